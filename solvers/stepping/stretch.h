/* The steps between two reviews of the method at work, and the verdict on them: explicit or
 * implicit? `auto` and the fast part of `multirate` both decide by it. It sees a solver only
 * through the `costs` and `stiffness` slots, and the statistics of its problem.
 *
 * An explicit step h is stable while h * r is below a bound, where r is the largest magnitude of
 * the Jacobian's eigenvalues. Steps that keep near that bound are the sign of stiffness (Hairer and
 * Wanner, Solving Ordinary Differential Equations II, section IV.2). Conversely, an explicit method
 * would need at least span * r / bound steps for what an implicit one has just done. */
#pragma once

#include "solvers/stepping/cost.h"

/* The bound on h * r for Dormand and Prince's pair, along the negative real axis. */
#define BS_EXPLICIT_STABILITY 3.3

typedef struct bs_step_stretch {
    double time;          /* at which it began */
    bs_statistics counts; /* as they stood then */
} bs_step_stretch;

/* What the statistics have counted since the stretch began, at these costs. */
static inline double bs_stretch_work(const bs_step_stretch *stretch, const bs_statistics *now,
                                     const bs_solver_costs *costs) {
    const bs_statistics *then = &stretch->counts;
    return (double)(now->rhs_evaluations - then->rhs_evaluations) * costs->evaluation +
           (double)(now->factorizations - then->factorizations) * costs->factorization +
           (double)(now->jacobian_evaluations - then->jacobian_evaluations) * costs->jacobian +
           (double)(now->steps - then->steps) * costs->step;
}

/* The explicit method that an implicit one is weighed against. */
typedef struct bs_explicit_rival {
    double step_cost;
    double stability;      /* its bound on h * r */
    double accurate_steps; /* how many it would need over the stretch if nothing were stiff */
} bs_explicit_rival;

/* Whether to go back to the rival, after an implicit method has `spent` so much up to `time`. */
static inline bool bs_stretch_favours(const bs_step_stretch *stretch, double time, double stiffness,
                                      bs_explicit_rival rival, bs_judge *judge, double spent,
                                      double switching) {
    double stable_steps = stiffness * (time - stretch->time) / rival.stability;
    double steps = stable_steps > rival.accurate_steps ? stable_steps : rival.accurate_steps;
    return bs_judge_trial(judge, spent, steps * rival.step_cost, switching);
}

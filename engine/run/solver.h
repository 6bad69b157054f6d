/* What the engine asks of a solver, and what it gives one. A solver only steps, interpolates and
 * restarts: events, ticks and rows are the engine's. Its type also says what kind of method it is,
 * what its work costs and how stiff it finds the problem, so that code which chooses among solvers
 * needs to know nothing else of them. */
#pragma once

#include "engine/crossing/features.h"
#include "engine/linear/pattern.h"
#include "engine/model/model.h"
#include "engine/model/settings.h"

/* x' = f(t, x), as it stands between two events. Every time that a solver is given or gives back
 * counts from `origin`, so that its steps are not bound by the rounding of a late t. */
typedef struct bs_problem bs_problem;
struct bs_problem {
    size_t size;        /* at least 1 */
    const double *atol; /* [size] never 0; they may change between steps */
    double origin;      /* it may move at each start and restart */
    bool blends_time;   /* see bs_problem_neighbour */
    const bs_settings *settings;
    bs_statistics *statistics; /* the engine counts the calls below, and restarts */
    bs_logger logger;
    /* BS_RETRY: shorten the step. A result that is not finite may also come with BS_OK, so a
     * solver must reject a step whose error is NaN. BS_FAILED: return it; the engine knows why. */
    bs_status (*derivative)(bs_problem *problem, double time, const double *states, double *rates);
    /* Includes the diagonal. Built at the first call; NULL if memory runs out. */
    const bs_pattern *(*pattern)(bs_problem *problem);
    bs_status (*jacobian)(bs_problem *problem, double time, const double *states, double *values);
    /* For solvers that make programs of their own: copy the frame, and set its states, and its
     * time to origin + time. */
    const bs_model *model;
    const bs_frame *frame;
    /* A solver that gives up names the state with the largest weighted error here, if it can. */
    uint32_t worst_state;
    /* A solver that passes the work on to others names the one at work here. */
    const char *method;
    /* A solver sets this while its steps cost less than `states` does, which is then called only
     * for a row or an instant. Each polynomial must start exactly where the last one ended. */
    bool local_steps;
    bs_fast_set fast; /* it may also say which states the last of those steps was for */
    /* A solver with no error control sets this when it is created. The origin then stays at 0,
     * and no step is withdrawn for a feature. */
    bool has_fixed_steps;
};

/* A model reads t as one double, so to steps that are only some roundings of t long, a source would
 * be a staircase. The derivative is then blended with that at the neighbouring t. Returns the share
 * of that neighbour, which is usually 0, and else gives its time. */
static inline double bs_problem_neighbour(const bs_problem *problem, double time, double *other) {
    if (!problem->blends_time) return 0;
    double shown = problem->origin + time, lost = time - (shown - problem->origin);
    double neighbour = nextafter(shown, copysign(INFINITY, lost));
    *other = neighbour - problem->origin;
    return lost / (neighbour - shown);
}

enum { BS_MAX_DEGREE = 15 };

typedef struct bs_driver bs_driver;

/* Methods of one family tend to err alike, so a result is checked by one of another. */
typedef enum bs_solver_family {
    BS_FAMILY_MIXED, /* it hands the run to other solvers */
    BS_FAMILY_ONE_STEP,
    BS_FAMILY_MULTISTEP, /* it starts again at order 1 after each event */
    BS_FAMILY_QUANTIZED,
} bs_solver_family;

/* What a solver's work costs. Times are rough nanoseconds, reckoned from sizes and never from a
 * clock, so that what is chosen by them is the same in every run. */
typedef struct bs_solver_costs {
    double evaluation, jacobian, factorization, step; /* of each that the statistics count */
    double uncounted;    /* all work since the start that those four leave out */
    double solve;        /* with the factors; `evaluation` includes its share */
    double typical_step; /* with all that it evaluates and factors */
    double
        reach; /* a step's length in steps of an explicit method of order 5, if nothing is stiff */
} bs_solver_costs;

struct bs_solver_type {
    const char *name, *summary;
    const void *variant; /* tells apart the types that share these functions */
    bs_solver_family family;
    bool handles_stiffness;  /* its steps are not bound by the fastest time constant */
    bool is_always_adaptive; /* it cannot do without error control, so it refuses fixed steps */
    bool is_witness; /* it has error control, and is sturdy enough to check another's result */
    /* Optional: refuses settings (BS_INVALID) before anything runs. */
    bs_status (*check)(const bs_solver_type *type, const bs_model *model,
                       const bs_settings *settings, bs_error *error);
    /* `problem` outlives the solver, and its settings stay the same. */
    bs_status (*create)(const bs_solver_type *type, bs_problem *problem, void **self,
                        bs_error *error);
    void (*destroy)(void *self);
    /* Forgets everything, so that a second run gives the same bits as the first. It also puts the
     * names of the solver and its linear solver in the statistics. */
    bs_status (*start)(void *self, double time, const double *states, bs_error *error);
    /* After an event, which may lie inside the last step. Keeps what still helps: the step size,
     * a Jacobian. `states` is never the solver's own array. */
    bs_status (*restart)(void *self, double time, const double *states, bs_error *error);
    /* One accepted step. It ends at `limit` exactly or before it, and evaluates nothing later.
     * `limit` may be only a few roundings away. BS_RETRY: the method gives up, and says why;
     * another might go on. Any other failure is final. */
    bs_status (*step)(void *self, double limit, double *reached, bs_error *error);
    /* [size] at the end of the last step. */
    const double *(*states)(void *self);
    /* Fills [size] at a time within the last step. */
    bs_status (*interpolate)(void *self, double time, double *states);
    /* The same interpolant for some states, over the last step from t0 to t1:
     * x[indices[j]] = sum over k of coefficients[k * count + j] * ((t - t0) / (t1 - t0))^k. */
    bs_status (*polynomial)(void *self, const uint32_t *indices, size_t count, double *coefficients,
                            unsigned *degree);
    /* Optional, for being weighed against others. `derivative_cost` is that of one evaluation of
     * the model. If the method factors nothing, `self` may be NULL. */
    bs_solver_costs (*costs)(const void *self, const bs_problem *problem, double derivative_cost);
    /* Optional: estimates the largest magnitude of the Jacobian's eigenvalues in the last step. It
     * evaluates nothing, and leaves the steps as they would have been. */
    double (*stiffness)(void *self);
    /* Set, in place of the slots from `create` on, by methods that schedule time themselves. */
    const bs_driver *driver;
};

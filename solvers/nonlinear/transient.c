/* Pseudo-transient continuation. Unlike Newton's method it keeps what the dynamics conserve, so a
 * closed system comes to the steady state that belongs to its start values. Each step solves
 *
 *   (J - D / duration) step = -r(x)
 *
 * where D has a 1 for each equation that is a rate. As the duration grows, this becomes Newton's
 * method. Kelley and Keyes, "Convergence analysis of pseudo-transient continuation", SIAM J. Numer.
 * Anal. 35 (1998). */
#include "solvers/nonlinear/methods.h"

enum { MOST_STEPS = 2000 };

/* The longest step, in units of the fastest time constant; beyond it rounding spoils invariants. */
#define LONGEST 1e11

static const double first_duration = 0.1;   /* in the same units */
static const double least_duration = 1e-15; /* below which time no longer moves */
static const double most_miss = 0.5;        /* of a step that is taken */
static const double small_miss = 0.1;       /* of a step that was nearly linear */
static const double quick_growth = 3;       /* of the duration after such a step */
static const double slow_growth = 1.2;      /* after any other */
static const double rounding_step = 1e-13;  /* a relative step that is only rounding */
static const double creeping_step = 1e-8;   /* a relative step that is too short to judge */

static double fastest_rate(const bs_nonlinear *solver) {
    const bs_pattern *pattern = solver->equations->pattern;
    double fastest = 0;
    for (size_t row = 0; row < solver->size; row++)
        for (uint32_t k = pattern->starts[row]; k < pattern->starts[row + 1]; k++)
            if (solver->equations->rates[row] && isfinite(solver->values[k]))
                fastest = fmax(fastest, fabs(solver->values[k]));
    return fastest > 0 ? fastest : 1;
}

/* One linearly implicit Euler step, to solver->trial. `miss` is how far it is from solving that
 * step's own equations, against its length. */
static bs_status take_step(bs_nonlinear *solver, const double *x, double duration, double *miss,
                           double *fastest) {
    const bs_pattern *pattern = solver->equations->pattern;
    const bool *rates = solver->equations->rates;
    BS_TRY(solver->equations->jacobian(solver->equations, x, solver->values));
    *fastest = fastest_rate(solver);
    for (size_t row = 0; row < solver->size; row++)
        for (uint32_t k = pattern->starts[row]; k < pattern->starts[row + 1]; k++) {
            if (!isfinite(solver->values[k])) solver->values[k] = 0;
            if (rates[row] && pattern->indices[k] == row) solver->values[k] -= 1 / duration;
        }
    BS_TRY(bs_matrix_factor(&solver->matrix, solver->values, false));
    if (!bs_newton_step(solver, solver->residuals, solver->step)) return BS_RETRY;
    for (size_t k = 0; k < solver->size; k++) solver->trial[k] = x[k] + solver->step[k];
    BS_TRY(bs_residuals_at(solver, solver->trial, solver->trial_residuals));
    for (size_t k = 0; k < solver->size; k++)
        solver->update[k] =
            solver->trial_residuals[k] - (rates[k] ? solver->step[k] / duration : 0);
    if (!bs_newton_step(solver, solver->update, solver->correction)) return BS_RETRY;
    double step = rounding_step, correction = 0;
    for (size_t k = 0; k < solver->size; k++) {
        step = fmax(step, fabs(solver->step[k]) / (fabs(x[k]) + 1));
        correction = fmax(correction, fabs(solver->correction[k]) / (fabs(x[k]) + 1));
    }
    *miss = step < creeping_step ? 0 : correction / step;
    return BS_OK;
}

bs_status bs_pseudo_transient(bs_nonlinear *solver, double *x) {
    BS_TRY(bs_residuals_at(solver, x, solver->residuals));
    BS_TRY(solver->equations->jacobian(solver->equations, x, solver->values));
    double unit = 1 / fastest_rate(solver), duration = first_duration * unit;
    for (unsigned count = 0; count < MOST_STEPS && duration > least_duration * unit; count++) {
        double miss = 0, fastest = 1;
        bs_status status = take_step(solver, x, duration, &miss, &fastest);
        if (status == BS_FAILED) return status;
        if (status != BS_OK || !(miss < most_miss)) {
            duration *= 0.25;
            continue;
        }
        bs_copy(solver, x, solver->trial);
        bs_copy(solver, solver->residuals, solver->trial_residuals);
        solver->report.iterations++;
        if (bs_within_rounding(solver, x, solver->residuals) ||
            (duration == LONGEST * unit && bs_is_small_step(solver, solver->step, x, rounding_step,
                                                            BS_NEGLIGIBLE * bs_unit_of(solver, x))))
            return BS_OK;
        unit = 1 / fastest;
        duration =
            fmin(duration * (miss < small_miss ? quick_growth : slow_growth), LONGEST * unit);
    }
    /* Some reactions die away more slowly than any exponential, and only creep by now. */
    return duration == LONGEST * unit &&
                   bs_is_small_step(solver, solver->step, x, creeping_step, creeping_step)
               ? BS_OK
               : BS_RETRY;
}

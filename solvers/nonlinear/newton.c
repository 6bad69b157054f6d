/* Newton's method, damped by the natural monotonicity test: a step is good if the correction that
 * the same Jacobian gives at its end is shorter. That does not depend on how residuals are scaled.
 *
 *   step = -J^-1 r(x),  correction = -J^-1 r(x + damping * step)
 *   contraction = |correction| / |step| <= 1 - least_progress * damping
 *
 * Deuflhard, Newton Methods for Nonlinear Problems (2004), chapter 3. */
#include "engine/linear/kernels.h"
#include "solvers/nonlinear/methods.h"

/* From this size on, old factors are tried before new ones are made. */
enum { COSTLY_FACTORS = 24 };

#define CONVERGED 1e-12   /* a relative correction after which only rounding is left */
#define KEEP_FACTORS 0.02 /* a contraction that a new Jacobian could hardly improve */
#define LEAST_SHARE 1e-15 /* of a variable, that a damped step must still move it by */
#define LEAST_STEP 1e-60
#define FADED 1e-14 /* of the variables' unit: a step at which the way to a multiple root ends */

static const double least_progress = 0.1;    /* the share of the promised decrease that must come */
static const double fast_contraction = 0.1;  /* a step gains a digit */
static const double sure_contraction = 0.25; /* up to which full steps are trusted to converge */
/* A contraction beyond which halving the step is too little. */
static const double overshoot = 100;
static const double rounding_allowance = 16; /* times the estimated rounding of a residual */
/* The same where dependent equations add up their errors. */
static const double singular_allowance = 256;
static const double resting_step = 1e-4; /* below which rounding may be all that moves x */

bs_status bs_residuals_at(bs_nonlinear *solver, const double *x, double *residuals) {
    BS_TRY(solver->equations->residuals(solver->equations, x, residuals));
    double norm = 0;
    for (size_t k = 0; k < solver->size; k++) norm += fabs(residuals[k]);
    if (!isfinite(norm)) return BS_RETRY;
    if (norm < solver->best_norm) {
        solver->best_norm = norm;
        bs_copy(solver, solver->best, x);
    }
    for (size_t k = 0; solver->offset_weight != 0 && k < solver->size; k++)
        residuals[k] -= solver->offset_weight * solver->offset[k];
    return BS_OK;
}

bs_status bs_factor_at(bs_nonlinear *solver, const double *x, bool wary) {
    BS_TRY(solver->equations->jacobian(solver->equations, x, solver->values));
    return bs_matrix_factor(&solver->matrix, solver->values, wary);
}

bool bs_newton_step(bs_nonlinear *solver, const double *residuals, double *step) {
    for (size_t k = 0; k < solver->size; k++) step[k] = -residuals[k];
    bs_matrix_solve(&solver->matrix, step);
    return bs_all_finite(step, solver->size);
}

bool bs_within_rounding(bs_nonlinear *solver, const double *x, const double *residuals) {
    double *bounds = solver->correction;
    solver->equations->rounding(solver->equations, x, bounds);
    double allowance = solver->matrix.singular ? singular_allowance : rounding_allowance;
    for (size_t k = 0; k < solver->size; k++)
        if (!(fabs(residuals[k]) <= allowance * bounds[k])) return false;
    return true;
}

typedef struct newton_state {
    bs_nonlinear *solver;
    bs_newton_mode mode;
    double *x;
    double damping;
    double contraction; /* the correction's length over the step's */
    double reach;       /* of `x`; farther out, rounding may hide that there is no solution */
    bool sifts;         /* residuals that rounding explains count as 0 */
    bool has_faded;     /* the last step was one of ever shorter ones, and tiny */
    uint64_t side;      /* of the poles, at the start */
    bool keeps_side, has_met_pole;
} newton_state;

static double contraction_of(const newton_state *iteration) {
    const bs_nonlinear *solver = iteration->solver;
    const double *x = iteration->x;
    double floor = bs_smaller(
        1, bs_larger(bs_largest_of(x, solver->size), bs_largest_of(solver->step, solver->size)));
    double step = 0, correction = 0;
    for (size_t k = 0; k < solver->size; k++) {
        double weight = 1 / (fabs(x[k]) + floor + 1e-300);
        step = bs_larger(step, weight * fabs(solver->step[k]));
        correction = bs_larger(correction, weight * fabs(solver->correction[k]));
    }
    return correction / step;
}

/* Where a residual hardly depends on the variables, as at a node between blocking diodes, its
 * rounding alone would ask for a huge step. Zeroes those; returns whether there are any. */
static bool sift(const newton_state *iteration, const double *x, double *residuals) {
    bs_nonlinear *solver = iteration->solver;
    if (!(bs_largest_of(x, solver->size) <= iteration->reach)) return false;
    double *bounds = solver->correction;
    solver->equations->rounding(solver->equations, x, bounds);
    const bs_pattern *pattern = solver->equations->pattern;
    bool any = false;
    for (size_t k = 0; k < solver->size; k++) {
        double slope = 0;
        for (uint32_t j = pattern->starts[k]; j < pattern->starts[k + 1]; j++)
            slope += fabs(solver->values[j] * x[pattern->indices[j]]);
        if (!(fabs(residuals[k]) <= 4 * bounds[k] && bounds[k] > 1e-9 * slope)) continue;
        residuals[k] = 0;
        any = true;
    }
    return any;
}

/* Leaves the contraction infinite where the residuals are not defined, and beyond a pole: there the
 * step may look good, but leads to another branch. */
static bs_status try_step(newton_state *iteration) {
    bs_nonlinear *solver = iteration->solver;
    for (size_t k = 0; k < solver->size; k++)
        solver->trial[k] = iteration->x[k] + iteration->damping * solver->step[k];
    bs_status status = bs_residuals_at(solver, solver->trial, solver->trial_residuals);
    if (status == BS_OK && iteration->keeps_side && solver->equations->side != iteration->side) {
        iteration->has_met_pole = true;
        status = BS_RETRY;
    }
    if (status == BS_OK && iteration->sifts)
        sift(iteration, solver->trial, solver->trial_residuals);
    bool defined =
        status == BS_OK && bs_newton_step(solver, solver->trial_residuals, solver->correction);
    iteration->contraction = defined ? contraction_of(iteration) : INFINITY;
    return status == BS_FAILED ? status : BS_OK;
}

static bool is_progress(const newton_state *iteration) {
    return iteration->contraction <= 1 - least_progress * iteration->damping;
}

static bs_status shorten_step(newton_state *iteration) {
    while (!is_progress(iteration)) {
        bool overshoots = iteration->contraction > overshoot && isfinite(iteration->contraction);
        iteration->damping *= overshoots ? 0.25 : 0.5;
        bs_nonlinear *solver = iteration->solver;
        if (bs_is_small_step(solver, solver->step, iteration->x, LEAST_SHARE / iteration->damping,
                             LEAST_STEP / iteration->damping))
            return BS_RETRY;
        BS_TRY(try_step(iteration));
    }
    return BS_OK;
}

static bool rests_on_rounding(const newton_state *iteration) {
    bs_nonlinear *solver = iteration->solver;
    return bs_is_small_step(solver, solver->step, iteration->x, resting_step, resting_step) &&
           bs_within_rounding(solver, iteration->x, solver->residuals);
}

/* Takes the trial point. True if its correction finishes the work. */
static bool accept(newton_state *iteration) {
    bs_nonlinear *solver = iteration->solver;
    bs_copy(solver, iteration->x, solver->trial);
    bs_copy(solver, solver->residuals, solver->trial_residuals);
    solver->report.iterations++;
    /* What the correction leaves is about its length times the contraction. */
    double enough = solver->size >= COSTLY_FACTORS
                        ? CONVERGED
                        : bs_smaller(1e-16 / iteration->contraction, CONVERGED);
    if (iteration->damping != 1 || iteration->contraction > fast_contraction ||
        solver->matrix.singular ||
        !bs_is_small_step(solver, solver->correction, iteration->x, enough,
                          BS_NEGLIGIBLE * bs_unit_of(solver, iteration->x)))
        return false;
    /* A tiny value may be meant, as for a concentration whose logarithm is read. */
    if (solver->size < COSTLY_FACTORS &&
        !bs_is_small_step(solver, solver->correction, iteration->x, 1e-9, 1e-40))
        return false;
    for (size_t k = 0; k < solver->size; k++) iteration->x[k] += solver->correction[k];
    return true;
}

/* Goes on with the factors at hand for as long as they contract fast. True once converged. */
static bs_status iterate_simplified(newton_state *iteration, double limit, bool *done) {
    bs_nonlinear *solver = iteration->solver;
    iteration->damping = 1;
    while (!*done && bs_newton_step(solver, solver->residuals, solver->step)) {
        BS_TRY(try_step(iteration));
        if (!(iteration->contraction <= limit)) break;
        *done = accept(iteration);
    }
    return BS_OK;
}

/* One step with a new Jacobian. */
static bs_status iterate(newton_state *iteration, unsigned count, double *last_length, bool *done) {
    bs_nonlinear *solver = iteration->solver;
    double *x = iteration->x;
    bs_status status = bs_factor_at(solver, x, solver->equations->rates != NULL);
    if (!count) solver->report.singular = solver->matrix.singular;
    if (status == BS_FAILED) return status;
    if (status != BS_OK || !bs_newton_step(solver, solver->residuals, solver->step)) {
        *done = bs_within_rounding(solver, x, solver->residuals);
        return *done ? BS_OK : BS_RETRY;
    }
    if (iteration->mode == BS_NEWTON_CONFIRM && !count &&
        !bs_is_small_step(solver, solver->step, x, 1e-3, 1e-6))
        return BS_RETRY;
    iteration->damping = 1;
    BS_TRY(try_step(iteration));
    double length = bs_largest_of(solver->step, solver->size);
    /* Towards a multiple root the steps only shrink by a constant factor. */
    iteration->has_faded = length < *last_length && iteration->contraction > fast_contraction &&
                           iteration->contraction < 1 && !solver->matrix.singular &&
                           length <= FADED;
    bool fades = iteration->has_faded && length <= FADED * bs_unit_of(solver, x);
    *last_length = length;
    *done =
        fades || (!(iteration->contraction <= fast_contraction) && rests_on_rounding(iteration));
    if (*done) return BS_OK;
    if (!(iteration->contraction <= sure_contraction) && !iteration->sifts &&
        sift(iteration, x, solver->residuals)) {
        iteration->sifts = true;
        *done = bs_largest_of(solver->residuals, solver->size) == 0;
        if (*done) return BS_OK;
        if (!bs_newton_step(solver, solver->residuals, solver->step)) return BS_RETRY;
        BS_TRY(try_step(iteration));
    }
    if (iteration->mode == BS_NEWTON_NEARBY && !(iteration->contraction <= sure_contraction))
        return BS_RETRY;
    BS_TRY(shorten_step(iteration));
    *done = accept(iteration);
    return BS_OK;
}

static bs_status converge(newton_state *iteration) {
    bs_nonlinear *solver = iteration->solver;
    const bs_matrix *matrix = &solver->matrix;
    bool costly = solver->size >= COSTLY_FACTORS, done = false;
    bool reuse = iteration->mode == BS_NEWTON_NEARBY && costly;
    double last_length = 0;
    BS_TRY(bs_residuals_at(solver, iteration->x, solver->residuals));
    iteration->side = solver->equations->side;
    for (unsigned count = 0; count < solver->iteration_limit; count++) {
        if (reuse && matrix->factored && matrix->status == BS_OK && !matrix->singular)
            BS_TRY(iterate_simplified(iteration, costly ? fast_contraction : KEEP_FACTORS, &done));
        if (done || bs_largest_of(solver->residuals, solver->size) == 0) return BS_OK;
        if (reuse && costly && rests_on_rounding(iteration)) return BS_OK;
        BS_TRY(iterate(iteration, count, &last_length, &done));
        if (done) return BS_OK;
        reuse = iteration->damping == 1 && iteration->contraction <= KEEP_FACTORS;
    }
    /* A multiple root at 0 has no unit of its own to end the way there. */
    return iteration->has_faded ? BS_OK : BS_RETRY;
}

bs_status bs_newton(bs_nonlinear *solver, bs_newton_mode mode, double *x) {
    newton_state iteration = {.solver = solver, .mode = mode, .x = x, .keeps_side = true};
    if (mode != BS_NEWTON_CONFIRM) iteration.reach = 1e3 + 10 * bs_largest_of(x, solver->size);
    bs_status status = converge(&iteration);
    if (status != BS_RETRY || !iteration.has_met_pole || mode == BS_NEWTON_NEARBY) return status;
    iteration.keeps_side = false;
    return converge(&iteration);
}

/* The order in which methods and starts are tried. */
#include "solvers/nonlinear/chain.h"

#include "engine/linear/kernels.h"
#include "solvers/nonlinear/methods.h"

#include <fenv.h>
#include <stdlib.h>

enum { NONLINEAR_SOLVER, LOOP_LINEAR_SOLVER, LOOP_ITERATIONS, HOMOTOPY_STEPS, TEARING, KEY_COUNT };
enum { TOTAL_PIVOTING = 3, VECTOR_COUNT = 13, NUDGES = 2, LARGE = 2000 };

/* How far a point between two solutions may be from one, as a share of the way. */
static const double branch_miss = 0.2;
/* The same for how far the slopes at the end miss the start. */
static const double leap_miss = 0.5;
static const double least_travel = 1e-12; /* of the unit: a way that is only rounding */

const bs_parameter_info bs_nonlinear_settings[KEY_COUNT + 1] = {
    {"nonlinear_solver", BS_CHOICE, "auto",
     "for nonlinear loops and initialisation; auto tries each in turn",
     .choices = "auto|newton|kinsol|hybrid|homotopy"},
    {"loop_linear_solver", BS_CHOICE, "auto", "how loops and initialisation factor their matrices",
     .choices = "auto|dense|klu|total-pivoting"},
    {"loop_iterations", BS_NUMBER, "100", "the most iterations of one method on one loop",
     .choices = NULL},
    {"homotopy_steps", BS_NUMBER, "0", "so many equal steps of a homotopy; 0: adaptive ones",
     .choices = NULL},
    {"tearing", BS_CHOICE, "on", "off makes every signal of a loop an iteration variable",
     .choices = "on|off"},
};

static const char *const method_names[] = {"another start", "Newton's method", "KINSOL",
                                           "Powell's hybrid method", "a homotopy"};

static double number(const bs_settings *settings, size_t key) {
    return bs_setting_number(settings, bs_nonlinear_settings[key].name,
                             key == LOOP_ITERATIONS ? 100 : 0);
}

static size_t choice(const bs_settings *settings, size_t key) {
    return bs_setting_choice(settings, &bs_nonlinear_settings[key]);
}

static bs_place place_of(const bs_settings *settings, size_t key) {
    return bs_value_member(settings->all, bs_nonlinear_settings[key].name)->place;
}

static bs_status check_settings(const bs_settings *settings, bs_error *error) {
    for (size_t key = LOOP_ITERATIONS; key <= HOMOTOPY_STEPS; key++) {
        double value = number(settings, key), least = key == LOOP_ITERATIONS;
        if (value >= least && value <= 1e6 && value == floor(value)) continue;
        return bs_invalid(error, place_of(settings, key),
                          "'%s' is %g; give a whole number from %g to 1000000",
                          bs_nonlinear_settings[key].name, value, least);
    }
    if (choice(settings, NONLINEAR_SOLVER) != BS_METHOD_HYBRID || bs_hybrid_is_available())
        return BS_OK;
    return bs_invalid(error, place_of(settings, NONLINEAR_SOLVER),
                      "the hybrid method needs libcminpack.so.1, which cannot be loaded; install "
                      "it, or choose another 'nonlinear_solver'");
}

static void destroy(bs_nonlinear *solver) {
    if (!solver) return;
    bs_hybrid_release(solver);
    bs_matrix_free(&solver->matrix);
    free(solver->values);
    free(solver);
}

static void reset(bs_nonlinear *solver, const bs_settings *settings) {
    bs_matrix_reset(&solver->matrix);
    solver->report = (bs_nonlinear_report){.method = method_names[BS_METHOD_NEWTON],
                                           .linear_solver = bs_matrix_method(&solver->matrix)};
    solver->method = (bs_nonlinear_method)choice(settings, NONLINEAR_SOLVER);
    solver->iteration_limit = (unsigned)fmin(fmax(number(settings, LOOP_ITERATIONS), 1), 1e6);
    solver->path_steps = (unsigned)fmin(fmax(number(settings, HOMOTOPY_STEPS), 0), 1e6);
    solver->best_norm = 0;
}

static bs_nonlinear *create(bs_equations *equations, const bs_settings *settings) {
    static const bs_lu_method methods[] = {BS_LU_AUTO, BS_LU_DENSE, BS_LU_KLU, BS_LU_AUTO};
    bs_nonlinear *solver = calloc(1, sizeof *solver);
    if (!solver) return NULL;
    size_t size = equations->size, entries = equations->pattern->starts[size];
    size_t linear = choice(settings, LOOP_LINEAR_SOLVER);
    solver->equations = equations;
    solver->size = size;
    solver->values = calloc(entries + VECTOR_COUNT * size, sizeof(double));
    if (!bs_matrix_init(&solver->matrix, equations->pattern, methods[linear],
                        linear == TOTAL_PIVOTING) ||
        !solver->values) {
        destroy(solver);
        return NULL;
    }
    double **vectors[VECTOR_COUNT] = {
        &solver->residuals,  &solver->step,   &solver->trial,   &solver->trial_residuals,
        &solver->correction, &solver->anchor, &solver->tangent, &solver->slope,
        &solver->update,     &solver->offset, &solver->start,   &solver->candidate,
        &solver->best};
    for (size_t k = 0; k < VECTOR_COUNT; k++) *vectors[k] = solver->values + entries + k * size;
    reset(solver, settings);
    return solver;
}

static const bs_nonlinear_report *last_report(const bs_nonlinear *solver) {
    return &solver->report;
}

static bs_status conclude(bs_nonlinear *solver, bs_status status) {
    solver->report.factorizations = solver->matrix.factorizations;
    solver->report.linear_solver = bs_matrix_method(&solver->matrix);
    return status;
}

static bs_status factor(bs_nonlinear *solver, const double *values) {
    bs_status status = bs_matrix_factor(&solver->matrix, values, true);
    solver->report.singular = solver->matrix.singular;
    return conclude(solver, status);
}

static bool is_singular(bs_nonlinear *solver, const double *x) {
    solver->matrix.factored = false;
    bs_factor_at(solver, x, true);
    return solver->matrix.singular;
}

/* The sign of the Jacobian's determinant changes where a solution passes a singularity. */
static int orientation(bs_nonlinear *solver, const double *x) {
    bool known = solver->size <= BS_LARGEST_DETERMINANT &&
                 solver->equations->jacobian(solver->equations, x, solver->values) == BS_OK;
    return known ? bs_determinant_sign(solver->equations->pattern, solver->values) : 0;
}

static void divide(bs_nonlinear *solver, double *vector) {
    bs_matrix_solve(&solver->matrix, vector);
}

static bs_status correct_linear(bs_nonlinear *solver, double *x) {
    BS_TRY(bs_residuals_at(solver, x, solver->residuals));
    if (!bs_newton_step(solver, solver->residuals, solver->step)) return BS_RETRY;
    for (size_t k = 0; k < solver->size; k++) x[k] += solver->step[k];
    return BS_OK;
}

/* A regular system is solved from 0, so that the result depends on nothing that went before. A
 * second pass recovers what sparse pivoting and cancellation in r(0) have lost. */
static bs_status solve_linear(bs_nonlinear *solver, bool same_matrix, double *x) {
    bs_status status = same_matrix ? BS_OK : bs_factor_at(solver, x, true);
    solver->report.singular = solver->matrix.singular;
    BS_TRY(status);
    if (!solver->matrix.singular) memset(x, 0, solver->size * sizeof *x);
    BS_TRY(correct_linear(solver, x));
    if (solver->size > 1) BS_TRY(correct_linear(solver, x));
    if (!solver->matrix.singular) return BS_OK;
    BS_TRY(bs_residuals_at(solver, x, solver->residuals));
    return bs_within_rounding(solver, x, solver->residuals) ? BS_OK : BS_RETRY;
}

static bs_status solve_linear_system(bs_nonlinear *solver, bool same_matrix, double *x) {
    return conclude(solver, solve_linear(solver, same_matrix, x));
}

/* A far search can end where a residual such as exp(x) is 0 only by underflow, slopes and all. */
static bs_status refuse_underflow(bs_nonlinear *solver) {
    const bs_pattern *pattern = solver->equations->pattern;
    double *bounds = solver->correction;
    feclearexcept(FE_UNDERFLOW);
    solver->equations->rounding(solver->equations, solver->candidate, bounds);
    if (!fetestexcept(FE_UNDERFLOW)) return BS_OK;
    BS_TRY(solver->equations->jacobian(solver->equations, solver->candidate, solver->values));
    for (size_t row = 0; row < solver->size; row++) {
        double size = bounds[row], farthest = 0;
        for (uint32_t k = pattern->starts[row]; k < pattern->starts[row + 1]; k++) {
            size += fabs(solver->values[k]);
            farthest = fmax(farthest, fabs(solver->candidate[pattern->indices[k]]));
        }
        if (size < 1e-300 && farthest > 1) return BS_RETRY;
    }
    return BS_OK;
}

/* From solver->start to solver->candidate. */
static bs_status attempt(bs_nonlinear *solver, bs_nonlinear_method method) {
    double *x = solver->candidate;
    bs_copy(solver, x, solver->start);
    solver->report.method = method_names[method];
    switch (method) {
    case BS_METHOD_KINSOL: BS_TRY(bs_kinsol(solver, x)); break;
    case BS_METHOD_HYBRID: BS_TRY(bs_hybrid(solver, x)); break;
    case BS_METHOD_HOMOTOPY: return bs_newton_homotopy(solver, x);
    default: return bs_newton(solver, BS_NEWTON_DAMPED, x);
    }
    return bs_newton(solver, BS_NEWTON_CONFIRM, x);
}

static bs_status attempt_transient(bs_nonlinear *solver) {
    if (!solver->equations->rates) return BS_RETRY;
    solver->report.method = "pseudo-transient continuation";
    bs_copy(solver, solver->candidate, solver->start);
    BS_TRY(bs_pseudo_transient(solver, solver->candidate));
    return refuse_underflow(solver);
}

static bs_status attempt_fallbacks(bs_nonlinear *solver) {
    if (solver->method != BS_METHOD_AUTO) return BS_RETRY;
    for (bs_nonlinear_method method = BS_METHOD_KINSOL; method <= BS_METHOD_HOMOTOPY; method++) {
        bs_status status = attempt(solver, method);
        if (status == BS_OK) status = refuse_underflow(solver);
        if (status != BS_RETRY) return status;
    }
    if (solver->size > 1) return BS_RETRY;
    solver->report.method = "bisection";
    bs_copy(solver, solver->candidate, solver->start);
    BS_TRY(bs_bracket(solver, solver->candidate));
    return refuse_underflow(solver);
}

static bs_nonlinear_method first_method(const bs_nonlinear *solver) {
    return solver->method == BS_METHOD_AUTO ? BS_METHOD_NEWTON : solver->method;
}

/* Starts ever farther from `centre`, on either side: first all variables the same way, then each
 * its own. No two move equally far, since symmetry is a common cause of singular Jacobians. */
static bs_status attempt_around(bs_nonlinear *solver, const double *centre, unsigned first,
                                unsigned end) {
    static const double distances[] = {1e-3, 0.1, 1, 1, 3, 10, 10, 100, 1e4};
    bs_status status = BS_RETRY;
    for (unsigned count = first;
         status == BS_RETRY && count < end && count < 2 * BS_COUNT(distances); count++) {
        bool mixed = count >= 2 && distances[count / 2] == distances[count / 2 - 1];
        for (size_t k = 0; k < solver->size; k++) {
            double share = 1 - (double)(k * (37 + 10 * count) % 101) / (mixed ? 50.25 : 202);
            solver->start[k] = centre[k] + (count % 2 ? -share : share) * distances[count / 2] *
                                               (1 + fabs(centre[k]));
        }
        status = attempt(solver, first_method(solver));
        if (status == BS_OK) status = refuse_underflow(solver);
    }
    solver->report.method = method_names[BS_METHOD_AUTO];
    return status;
}

static bs_status attempt_from(bs_nonlinear *solver, const double *start, bool *plain) {
    bs_copy(solver, solver->start, start);
    uint64_t iterations = solver->report.iterations;
    bs_status status = attempt(solver, first_method(solver));
    /* Among many steady states, the dynamics know which one is meant. */
    if (status == BS_OK && solver->equations->rates && solver->matrix.singular) {
        bs_copy(solver, solver->anchor, solver->candidate);
        status = attempt_transient(solver);
        if (status == BS_RETRY) bs_copy(solver, solver->candidate, solver->anchor);
        return status == BS_RETRY ? BS_OK : status;
    }
    if (status != BS_RETRY) return status;
    *plain = false;
    bool stuck = solver->report.iterations == iterations;
    status = attempt_transient(solver);
    if (status == BS_RETRY && stuck) status = attempt_around(solver, start, 0, NUDGES);
    if (status != BS_RETRY) return status;
    bs_copy(solver, solver->start, start);
    return attempt_fallbacks(solver);
}

static bs_status solve(bs_nonlinear *solver, const double *guess, double *x) {
    bool plain = true, differs = false;
    solver->best_norm = INFINITY;
    solver->report.singular = false;
    bs_copy(solver, solver->best, x);
    bs_status status = attempt_from(solver, x, &plain);
    bool singular = solver->report.singular;
    if (!bs_all_finite(guess, solver->size)) guess = x;
    for (size_t k = 0; k < solver->size; k++) differs |= guess[k] != x[k];
    if (status == BS_RETRY && differs) status = attempt_from(solver, guess, &plain);
    if (status == BS_RETRY)
        status = attempt_around(solver, guess, 0, solver->size < LARGE ? ~0U : 6);
    bs_copy(solver, x, status == BS_OK ? solver->candidate : solver->best);
    solver->best_norm = 0;
    solver->report.fallbacks += status == BS_OK && !plain;
    solver->report.singular = status == BS_OK ? solver->matrix.singular : singular;
    return conclude(solver, status);
}

/* Newton's method may converge well, and yet on another branch. On the same branch, a point part
 * of the way between the two solutions nearly solves the equations there. */
static bs_status check_branch(bs_nonlinear *solver, const double *from, const double *to) {
    const double place = 0.382; /* far from simple fractions, which periodic equations would fool */
    for (size_t k = 0; k < solver->size; k++)
        solver->trial[k] = from[k] + place * (to[k] - from[k]);
    solver->equations->move(solver->equations, place);
    bs_status status = bs_residuals_at(solver, solver->trial, solver->residuals);
    solver->equations->move(solver->equations, 1);
    BS_TRY(status);
    if (!solver->matrix.factored || solver->matrix.status != BS_OK ||
        !bs_newton_step(solver, solver->residuals, solver->step))
        return BS_RETRY;
    double travel = 0, miss = 0;
    for (size_t k = 0; k < solver->size; k++) {
        travel = bs_larger(travel, fabs(to[k] - from[k]));
        miss = bs_larger(miss, fabs(solver->step[k]) - 1e-6 * fabs(to[k]));
    }
    return miss <= branch_miss * travel + least_travel * bs_unit_of(solver, to) ? BS_OK : BS_RETRY;
}

/* From a solution near by to solver->candidate, by the method that was chosen. */
static bs_status approach(bs_nonlinear *solver, const double *x) {
    bs_copy(solver, solver->candidate, x);
    if (first_method(solver) == BS_METHOD_NEWTON)
        return bs_newton(solver, BS_NEWTON_NEARBY, solver->candidate);
    bs_copy(solver, solver->start, x);
    BS_TRY(attempt(solver, solver->method));
    BS_TRY(bs_factor_at(solver, solver->candidate, false));
    uint64_t side = solver->equations->side;
    /* These methods leap, so see whether the slopes there explain the way. */
    BS_TRY(bs_residuals_at(solver, x, solver->residuals));
    if (solver->equations->side != side || !bs_newton_step(solver, solver->residuals, solver->step))
        return BS_RETRY;
    double travel = 0, miss = 0;
    for (size_t k = 0; k < solver->size; k++) {
        travel = bs_larger(travel, fabs(solver->candidate[k] - x[k]));
        miss = bs_larger(miss, fabs(solver->candidate[k] - x[k] - solver->step[k]));
    }
    return miss <= leap_miss * travel + least_travel * bs_unit_of(solver, x) ? BS_OK : BS_RETRY;
}

static bs_status track(bs_nonlinear *solver, bool on_path, double *x) {
    on_path = on_path && solver->size < LARGE;
    bs_status status = approach(solver, x);
    if (status == BS_OK && on_path) status = check_branch(solver, x, solver->candidate);
    if (status == BS_RETRY && on_path) {
        bs_copy(solver, solver->candidate, x);
        status = bs_follow_path(solver, true, solver->candidate);
    }
    if (status == BS_OK) bs_copy(solver, x, solver->candidate);
    solver->report.singular = solver->matrix.singular;
    return conclude(solver, status);
}

static bs_status refine(bs_nonlinear *solver, double *x) { return track(solver, false, x); }

static bs_status track_path(bs_nonlinear *solver, double *x) { return track(solver, true, x); }

static bs_status follow(bs_nonlinear *solver, double *x) {
    return conclude(solver, bs_follow_path(solver, false, x));
}

const bs_nonlinear_type bs_nonlinear_chain = {
    .check = check_settings,
    .create = create,
    .destroy = destroy,
    .reset = reset,
    .last = last_report,
    .solve_linear = solve_linear_system,
    .solve = solve,
    .refine = refine,
    .track = track_path,
    .follow = follow,
    .is_singular = is_singular,
    .orientation = orientation,
    .factor = factor,
    .divide = divide,
};

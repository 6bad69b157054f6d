/* The unknowns are the stages' rates times the step, so the tableau's matrix A may be singular:
 *
 *   z[i] = h * f(t + c[i] * h, x + sum of a[i][j] * z[j]),   next x = x + sum of b[i] * z[i]
 *
 * In the basis of A's eigenvectors, Newton's system falls apart into (I - h * eigenvalue * J) for
 * each eigenvalue. If the corrections d fall at the rate r, what is left of the error is about
 * |d| * r / (1 - r). Both are from Hairer and Wanner, Solving Ordinary Differential Equations II,
 * section IV.8. The error estimate samples the defect of the step's polynomial; see scheme.c. */
#include "solvers/runge_kutta/radau.h"

#include "engine/linear/kernels.h"
#include "solvers/stepping/audit.h"

enum {
    MOST = BS_IMPLICIT_STAGES,
    ITERATIONS = 8,         /* and one for each stage; beyond that, a shorter step is cheaper */
    FIXED_ITERATIONS = 40,  /* a fixed step has no shorter one to turn to */
    LENIENT_ITERATIONS = 3, /* states that need more are left to the fast steps */
};

/* What the iteration may leave of its error, as a share of the tolerance. */
static const double iteration_tolerance = 0.02;
/* A rate of convergence above this asks for a new Jacobian at the next step. */
static const double slow_convergence = 0.02;

typedef struct radau {
    bs_stepper stepper;
    const bs_implicit_scheme *scheme;
    bs_implicit_scheme *own_scheme;
    size_t stages;
    bs_newton_matrix matrix;
    bs_audit audit;
    bs_lu *systems[MOST]; /* by eigenvalue; NULL for 0 */
    double *increments[MOST], *residuals[MOST], *corrections[MOST];
    double *weights, *errors, *start_rates, *start_defects, *work, *pairs;
    double factored_step;            /* 0: none */
    double solved_time, solved_step; /* of the increments; the step is 0 if they are of no use */
    bool converged_well;
    bool lenient, jacobian_is_fresh, wants_jacobian, has_start_rates;
} radau;

#define VECTORS(list) ((const double *const *)(list))

static bs_status factor(radau *self, double step) {
    static const double same_step = 0.01; /* factors for a step this near converge as well */
    if (fabs(step - self->factored_step) < same_step * step) return BS_OK;
    bs_statistics *statistics = self->stepper.problem->statistics;
    const bs_spectrum *spectrum = &self->scheme->spectrum;
    self->factored_step = 0;
    statistics->factorizations++;
    for (size_t k = 0; k < spectrum->count; k++) {
        bs_eigenvalue value = spectrum->values[k];
        if (!self->systems[k]) continue;
        bs_newton_matrix_form(&self->matrix, step * value.re, step * value.im, value.im > 0);
        bs_status status = bs_lu_factor(self->systems[k], self->matrix.values);
        if (k == self->scheme->filter) statistics->linear_solver = bs_lu_name(self->systems[k]);
        self->stepper.out_of_memory = status == BS_FAILED;
        if (status != BS_OK) return status;
    }
    self->factored_step = step;
    return BS_OK;
}

/* Solves one eigenvalue's system in place; `imaginary` is used only by a pair. */
static bool solve(radau *self, size_t system, double *real, double *imaginary) {
    if (!self->systems[system]) return true;
    if (self->scheme->spectrum.values[system].im == 0)
        return bs_lu_solve(self->systems[system], real);
    double *pairs = self->pairs;
    size_t size = self->stepper.size;
    BS_EACH(i, size) {
        pairs[2 * i] = real[i];
        pairs[2 * i + 1] = imaginary[i];
    }
    bool solved = bs_lu_solve(self->systems[system], pairs);
    BS_EACH(i, size) {
        real[i] = pairs[2 * i];
        imaginary[i] = pairs[2 * i + 1];
    }
    return solved;
}

/* Continues the last polynomial, unless that would reach too far for its degree. */
static void predict(radau *self, double time, double step) {
    bs_stepper *stepper = &self->stepper;
    double ratio = step / self->solved_step,
           offset = (time - self->solved_time) / self->solved_step;
    bool usable = self->solved_step > 0 && ratio < self->scheme->farthest_prediction;
    bs_interpolant last = stepper->interpolant;
    last.scale = ratio;
    for (size_t k = 0; k < self->stages; k++) {
        double share = offset + ratio * self->scheme->tableau->c[k];
        if (usable) bs_interpolant_slope(&last, share, self->residuals[k]);
        else memset(self->residuals[k], 0, stepper->size * sizeof(double));
    }
    for (size_t k = 0; k < self->stages; k++) {
        double *predicted = self->residuals[k];
        self->residuals[k] = self->increments[k];
        self->increments[k] = predicted;
    }
    self->solved_step = 0;
}

/* A runaway state must not reach the others as an infinity times 0. */
BS_KERNEL static void confine(double *residuals, const double *weights, size_t size) {
    static const double runaway = 1e20; /* in tolerances */
    BS_EACH(i, size) {
        double bound = runaway / weights[i];
        residuals[i] = bs_larger(bs_smaller(residuals[i], bound), -bound);
    }
}

static bs_status evaluate_residuals(radau *self, double time, double end) {
    bs_stepper *stepper = &self->stepper;
    const bs_tableau *tableau = self->scheme->tableau;
    for (size_t k = 0; k < self->stages; k++) {
        double *residuals = self->residuals[k];
        bs_combine(self->work, stepper->before, tableau->a[k], VECTORS(self->increments),
                   self->stages, stepper->size);
        BS_TRY(bs_stepper_rates(stepper, bs_stage_time(time, end, tableau->c[k]), self->work,
                                residuals));
        bs_combine(residuals, NULL, (double[]){end - time, -1},
                   (const double *[]){residuals, self->increments[k]}, 2, stepper->size);
        if (self->lenient) confine(residuals, self->weights, stepper->size);
    }
    return BS_OK;
}

/* One correction. Returns its weighted norm, and leaves the stages' changes in the residuals. */
static double correct(radau *self) {
    const bs_spectrum *spectrum = &self->scheme->spectrum;
    size_t size = self->stepper.size, stages = self->stages;
    for (size_t k = 0; k < stages; k++)
        bs_combine(self->corrections[k], NULL, spectrum->forward[k], VECTORS(self->residuals),
                   stages, size);
    for (size_t k = 0; k < spectrum->count; k++) {
        size_t column = spectrum->values[k].column, next = column + 1 < stages ? column + 1 : 0;
        if (!solve(self, k, self->corrections[column], self->corrections[next])) return INFINITY;
    }
    double sum = 0;
    for (size_t k = 0; k < stages; k++) {
        bs_combine(self->increments[k], self->increments[k], spectrum->back[k],
                   VECTORS(self->corrections), stages, size);
        bs_combine(self->residuals[k], NULL, self->scheme->changes[k], VECTORS(self->corrections),
                   stages, size);
        sum += bs_squared(bs_weighted_norm(self->residuals[k], self->weights, size));
    }
    return sqrt(sum / (double)stages);
}

/* Below this, corrections are lost in the rounding of the states, and have no rate. */
static double negligible_correction(const radau *self) {
    static const double roundings = 20, share = 1e-3; /* the latter where rounding is far smaller */
    double size = bs_weighted_norm(self->stepper.before, self->weights, self->stepper.size);
    return bs_larger(roundings * DBL_EPSILON * size, share * iteration_tolerance);
}

/* Only a small first correction ends the iteration, however fast the last step's converged: a large
 * one may have moved a stage across a corner that no evaluation has seen. */
static bs_status iterate(radau *self, double time, double end) {
    /* A first correction is taken to have this rate, if the last step had it. */
    static const double good_rate = 0.1;
    static const double fixed_share = 0.01; /* a fixed step has no error test behind it */
    enum { FIXED_PATIENCE = 4 };            /* iterations before its rate is held against it */
    bool fixed = self->stepper.fixed;
    int limit = self->stepper.options.max_iterations;
    if (!limit) limit = fixed ? FIXED_ITERATIONS : ITERATIONS + (int)self->stages;
    double previous = 0, wanted = iteration_tolerance * (fixed ? fixed_share : 1);
    self->wants_jacobian = false;
    for (int count = 1; count <= limit; count++) {
        BS_TRY(evaluate_residuals(self, time, end));
        double norm = correct(self), rate = count > 1 ? norm / previous : good_rate;
        if (isnan(norm)) return BS_RETRY;
        double left = rate < 1 ? norm * rate / (1 - rate) : INFINITY;
        self->wants_jacobian |= count > 2 && rate > slow_convergence;
        if (left <= wanted && (count > 1 || self->converged_well)) {
            self->converged_well = rate <= good_rate && (count > 1 || !fixed);
            return BS_OK;
        }
        if (norm <= negligible_correction(self)) return BS_OK;
        if (count > (fixed ? FIXED_PATIENCE : 1) && !(left * pow(rate, limit - count) <= 1)) break;
        previous = norm;
    }
    self->stepper.failure = BS_STEP_NOT_CONVERGED;
    self->converged_well = false;
    return BS_RETRY;
}

static bs_status iterate_leniently(radau *self, double time, double end) {
    double norm = INFINITY;
    for (int count = 0; count < LENIENT_ITERATIONS && norm > iteration_tolerance; count++) {
        BS_TRY(evaluate_residuals(self, time, end));
        norm = correct(self);
        if (!isfinite(norm)) return BS_RETRY;
    }
    return BS_OK;
}

static bool has_estimate(const radau *self) {
    return !self->stepper.fixed && !self->stepper.options.richardson;
}

/* The estimate's share from the start of the step; zeros if it takes none. */
static bs_status find_start_defects(radau *self, double time, double end) {
    bs_stepper *stepper = &self->stepper;
    double weight = self->scheme->start_weight, *defects = self->start_defects;
    if (weight == 0 || !has_estimate(self)) return BS_OK;
    if (!self->has_start_rates)
        BS_TRY(bs_stepper_rates(stepper, time, stepper->before, self->start_rates));
    self->has_start_rates = true;
    bs_interpolant_slope(&stepper->interpolant, 0, defects);
    bs_combine(defects, NULL, (double[]){-weight, weight * (end - time)},
               (const double *[]){defects, self->start_rates}, 2, stepper->size);
    return BS_OK;
}

static bool solve_for_audit(void *data, double *vector) {
    radau *self = data;
    memset(self->work, 0, self->stepper.size * sizeof *self->work);
    return solve(self, self->scheme->filter, vector, self->work);
}

/* The start's defects go with the residuals, since the estimate damps them too. A lenient stepper
 * counts what it finds as a change that is still to come. */
static bs_status audit_stage(radau *self, size_t stage, double time, double end) {
    bs_stepper *stepper = &self->stepper;
    const bs_tableau *tableau = self->scheme->tableau;
    bs_eigenvalue filter = self->scheme->spectrum.values[self->scheme->filter];
    if (tableau->c[stage] < 0 || tableau->c[stage] > 1) return BS_OK;
    bs_combine(self->audit.states, stepper->before, tableau->a[stage], VECTORS(self->increments),
               self->stages, stepper->size);
    double gamma = (end - time) * (fabs(filter.re) + filter.im);
    bs_combine(self->audit.slopes, NULL, (double[]){1 / (end - time), 1 / gamma},
               (const double *[]){self->increments[stage], self->start_defects}, 2, stepper->size);
    bool is_stuck = false;
    BS_TRY(bs_audit_run(&self->audit, bs_stage_time(time, end, tableau->c[stage]), gamma,
                        self->weights, &is_stuck));
    if (!is_stuck) return BS_OK;
    double *changes = self->residuals[0], *errors = self->audit.errors;
    BS_EACH(i, stepper->size) changes[i] = fabs(changes[i]) + fabs(errors[i]);
    stepper->failure = BS_STEP_NOT_CONVERGED;
    return self->lenient ? BS_OK : BS_RETRY;
}

static bs_status audit_stages(radau *self, double time, double end) {
    if (!bs_audit_is_due(&self->audit)) return BS_OK;
    for (size_t k = (self->stages - 1) % 2; k < self->stages; k += 2)
        if (k > 0 || self->stages == 1) BS_TRY(audit_stage(self, k, time, end));
    return BS_OK;
}

static bs_status solve_stages(radau *self, double time, double end) {
    bs_stepper *stepper = &self->stepper;
    if (stepper->arrival == BS_ARRIVAL_NEW && !self->has_start_rates) {
        BS_TRY(bs_stepper_rates(stepper, time, stepper->before, self->start_rates));
        self->has_start_rates = true;
        self->wants_jacobian |= bs_newton_matrix_disturbs_rest(&self->matrix, self->start_rates);
    }
    if (self->wants_jacobian && !self->jacobian_is_fresh) {
        BS_TRY(bs_newton_matrix_update(&self->matrix, time, self->stepper.before));
        self->jacobian_is_fresh = true;
        self->factored_step = 0;
    }
    predict(self, time, end - time);
    bs_status status = factor(self, end - time);
    if (status == BS_OK) status = (self->lenient ? iterate_leniently : iterate)(self, time, end);
    if (status == BS_OK) status = find_start_defects(self, time, end);
    if (status == BS_OK) status = audit_stages(self, time, end);
    self->wants_jacobian |= status != BS_OK;
    return status;
}

/* Raises the errors to the magnitudes of `work`, once its stiff part has been damped. */
static bs_status add_estimate(radau *self) {
    double *real = self->work, *imaginary = self->corrections[0], *errors = self->errors;
    size_t size = self->stepper.size;
    if (self->lenient) confine(real, self->weights, size);
    memset(imaginary, 0, size * sizeof *imaginary);
    if (!solve(self, self->scheme->filter, real, imaginary)) return BS_RETRY;
    BS_EACH(i, size) errors[i] = bs_larger(errors[i], fabs(real[i]) + fabs(imaginary[i]));
    return bs_all_finite(errors, size) ? BS_OK : BS_RETRY;
}

static bs_status estimate_by_defect(radau *self, double time, double end, double share) {
    double *defects = self->work;
    BS_TRY(bs_stepper_defect(&self->stepper, time, end, share, self->scheme->probe_weight, defects,
                             self->corrections[0]));
    BS_EACH(i, self->stepper.size) defects[i] += self->start_defects[i];
    return add_estimate(self);
}

static bs_status estimate(radau *self, double time, double end) {
    const bs_tableau *tableau = self->scheme->tableau;
    double *errors = self->errors, differences[MOST];
    size_t size = self->stepper.size;
    memset(errors, 0, size * sizeof *errors);
    for (size_t k = 0; self->lenient && k < self->stages; k++) {
        const double *changes = self->residuals[k];
        BS_EACH(i, size) errors[i] = bs_larger(errors[i], fabs(changes[i]));
    }
    BS_TRY(estimate_by_defect(self, time, end, self->scheme->probe));
    if (tableau->by_defect) return BS_OK;
    BS_TRY(estimate_by_defect(self, time, end, BS_EARLY_PROBE));
    for (size_t k = 0; k < self->stages; k++) differences[k] = tableau->b[k] - tableau->embedded[k];
    bs_combine(self->work, NULL, differences, VECTORS(self->increments), self->stages, size);
    return add_estimate(self);
}

static void take_origin(radau *self) {
    bs_stepper *stepper = &self->stepper;
    if (stepper->arrival == BS_ARRIVAL_SAME) return;
    if (stepper->arrival == BS_ARRIVAL_NEW) self->solved_step = 0;
    self->matrix.predates_event |= stepper->arrival == BS_ARRIVAL_NEW;
    self->jacobian_is_fresh = false;
    self->has_start_rates = self->solved_step > 0 && self->scheme->ends_on_stage;
    if (self->has_start_rates)
        bs_combine(self->start_rates, NULL, (double[]){1 / self->solved_step},
                   VECTORS(self->increments + self->stages - 1), 1, stepper->size);
}

static bs_status attempt(bs_stepper *stepper, double time, double end, double *error) {
    radau *self = (radau *)stepper;
    take_origin(self);
    bs_tolerance_weights(&stepper->tolerance, stepper->before, stepper->before, self->weights);
    bs_status status = solve_stages(self, time, end);
    if (status == BS_RETRY && !self->jacobian_is_fresh) status = solve_stages(self, time, end);
    if (status != BS_OK) return status;
    self->solved_time = time;
    self->solved_step = end - time;
    stepper->interpolant.origin = stepper->before;
    bs_combine(stepper->after, stepper->before, self->scheme->tableau->b, VECTORS(self->increments),
               self->stages, stepper->size);
    *error = 0;
    if (!has_estimate(self)) return BS_OK;
    BS_TRY(estimate(self, time, end));
    if (!self->lenient)
        bs_tolerance_weights(&stepper->tolerance, stepper->before, stepper->after, self->weights);
    *error = bs_weighted_norm(self->errors, self->weights, stepper->size);
    return BS_OK;
}

static void weigh_errors(bs_stepper *stepper, double *errors) {
    const radau *self = (const radau *)stepper;
    const double *source = self->solved_step > 0 ? self->errors : self->residuals[0];
    BS_EACH(i, stepper->size) errors[i] = source[i] * self->weights[i];
}

static void forget(bs_stepper *stepper) {
    radau *self = (radau *)stepper;
    self->wants_jacobian = true;
    self->factored_step = 0;
    self->converged_well = false;
    for (size_t k = 0; k < self->scheme->spectrum.count; k++) {
        if (!self->systems[k]) continue;
        bs_lu_reset(self->systems[k]);
        if (k == self->scheme->filter)
            stepper->problem->statistics->linear_solver = bs_lu_name(self->systems[k]);
    }
}

static void release(bs_stepper *stepper) {
    radau *self = (radau *)stepper;
    for (size_t k = 0; k < MOST; k++) bs_lu_free(self->systems[k]);
    bs_newton_matrix_free(&self->matrix);
    bs_audit_free(&self->audit);
    bs_implicit_scheme_free(self->own_scheme);
}

static const bs_method method = {
    .attempt = attempt, .errors = weigh_errors, .forget = forget, .release = release};

enum { SHARED_VECTORS = 7, STAGE_VECTORS = 3 }; /* as they are taken below */

static void place_vectors(radau *self) {
    bs_stepper *stepper = &self->stepper;
    self->weights = bs_stepper_vector(stepper);
    self->errors = bs_stepper_vector(stepper);
    self->start_rates = bs_stepper_vector(stepper);
    self->start_defects = bs_stepper_vector(stepper);
    self->work = bs_stepper_vector(stepper);
    self->pairs = bs_stepper_vector(stepper);
    bs_stepper_vector(stepper); /* their second half */
    for (size_t k = 0; k < self->stages; k++) {
        self->increments[k] = bs_stepper_vector(stepper);
        self->residuals[k] = bs_stepper_vector(stepper);
        self->corrections[k] = bs_stepper_vector(stepper);
    }
    stepper->interpolant = (bs_interpolant){.vectors = VECTORS(self->increments),
                                            .weights = self->scheme->dense.weights,
                                            .count = self->stages,
                                            .degree = self->scheme->dense.degree,
                                            .scale = 1};
}

static bool make_systems(radau *self) {
    const bs_spectrum *spectrum = &self->scheme->spectrum;
    if (!bs_newton_matrix_init(&self->matrix, self->stepper.problem, true) ||
        !bs_audit_init(&self->audit, &self->matrix, solve_for_audit, self))
        return false;
    for (size_t k = 0; k < spectrum->count; k++) {
        bs_eigenvalue value = spectrum->values[k];
        if (value.re == 0 && value.im == 0) continue;
        self->systems[k] =
            bs_lu_new(self->matrix.pattern, self->stepper.options.linear_solver, value.im > 0);
        if (!self->systems[k]) return false;
        bs_lu_set_weights(self->systems[k], self->weights);
    }
    return true;
}

bs_stepper *bs_radau_new(const bs_implicit_scheme *scheme, bs_problem *problem, bool lenient) {
    const bs_tableau *tableau = scheme->tableau;
    unsigned error_order = tableau->by_defect ? scheme->dense.order : tableau->embedded_order;
    if (error_order > scheme->dense.order) error_order = scheme->dense.order;
    bs_method_shape shape = {sizeof(radau), SHARED_VECTORS + STAGE_VECTORS * tableau->stages,
                             .order = tableau->order, .error_order = error_order};
    radau *self = (radau *)bs_stepper_new(&bs_radau_solver, &method, shape, problem);
    if (!self) return NULL;
    self->scheme = scheme;
    self->stages = tableau->stages;
    self->lenient = lenient;
    place_vectors(self);
    if (make_systems(self)) return &self->stepper;
    bs_stepper_free(self);
    return NULL;
}

static double stiffness(void *solver) {
    radau *self = solver;
    return bs_newton_matrix_radius(&self->matrix, self->stepper.scratch[0],
                                   self->stepper.scratch[1]);
}

static bs_solver_costs costs(const void *solver, const bs_problem *problem,
                             double derivative_cost) {
    enum {
        STAGE_OVERHEAD = 50, /* the calls around a stage and a step, whatever the size */
        STEP_OVERHEAD = 200,
        JACOBIAN_EVALUATIONS = 25, /* a Jacobian takes as long as so many derivatives */
        TYPICAL_EVALUATIONS = 11,  /* three iterations on three stages, and two for the estimate */
    };
    static const double mixing =
        0.6; /* for each state and stage, to change to eigenvectors and back */
    static const double reach_per_stage = 0.4;
    const radau *self = solver;
    double size = (double)problem->size, stages = (double)self->stages;
    bs_solver_costs each = {.jacobian = JACOBIAN_EVALUATIONS * derivative_cost,
                            .step = STEP_OVERHEAD + size * stages,
                            .reach = reach_per_stage * stages};
    for (size_t k = 0; k < self->scheme->spectrum.count; k++) {
        if (!self->systems[k]) continue;
        bs_lu_cost lu = bs_lu_estimate(self->systems[k]);
        each.factorization += lu.factor;
        each.solve += lu.solve;
    }
    each.evaluation =
        derivative_cost + each.solve / stages + STAGE_OVERHEAD + size * (1 + mixing * stages);
    each.typical_step =
        TYPICAL_EVALUATIONS * each.evaluation + each.factorization + each.jacobian + each.step;
    return each;
}

/* Orders 5, 9 and 13 each cost least over a range of tolerances. The transient after an event takes
 * many short steps at any order, so events count as a looser tolerance. */
static const char *tableau_for_tolerance(const bs_problem *problem) {
    static const double order_9_from = 3e-5, order_13_from = 3e-10, loosening_by_events = 300;
    const bs_system *system = &problem->model->system;
    double tolerance = bs_relative_accuracy(problem->settings);
    if (system->triggers.count || system->relations.count) tolerance *= loosening_by_events;
    return tolerance > order_9_from ? "radau5" : tolerance > order_13_from ? "radau9" : "radau13";
}

static bs_status create(const bs_solver_type *type, bs_problem *problem, void **made,
                        bs_error *error) {
    bs_implicit_scheme *scheme = NULL;
    const bs_value *given =
        type == &bs_radau_by_tolerance
            ? &(bs_value){.kind = BS_VALUE_TEXT, .text = tableau_for_tolerance(problem)}
            : bs_solver_options_of(problem->settings).tableau;
    BS_TRY(bs_implicit_scheme_new(given, &scheme, error));
    radau *self = *made = bs_radau_new(scheme, problem, false);
    if (self) self->own_scheme = scheme;
    else bs_implicit_scheme_free(scheme);
    return self ? BS_OK : bs_out_of_memory(error);
}

#define SLOTS                                                                                      \
    .name = "radau", .handles_stiffness = true, .create = create, .costs = costs,                  \
    .stiffness = stiffness, BS_STEPPER_SLOTS

const bs_solver_type bs_radau_solver = {
    .summary = "fully implicit Runge-Kutta, for stiff models with events or tight tolerances",
    .variant = &(const bs_tableau_form){BS_IMPLICIT},
    .is_witness = true,
    .check = bs_tableau_check,
    SLOTS,
};

const bs_solver_type bs_radau_by_tolerance = {SLOTS};

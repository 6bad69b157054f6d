/* ARKODE takes each step, and solves its implicit stages. The steps' sizes come from our stepper,
 * and the dense output from the stages that we see pass, since ARKODE's own stops at order 5.
 * ARKStep serves the explicit tableaus too: ERKStep 6.4 mistakes any last stage at the step's end
 * for the next step's first. ARKODE's clock only counts from its last reset. */
#include "solvers/sundials/arkode.h"

#include "engine/linear/kernels.h"
#include "solvers/runge_kutta/stepper.h"
#include "solvers/runge_kutta/tableau.h"
#include "solvers/sundials/bridge.h"

#include <arkode/arkode_arkstep.h>
#include <stdlib.h>

typedef struct arkode {
    bs_stepper stepper;
    bs_bridge bridge;
    void *memory;
    bs_tableau *tableau;        /* with the stages of the dense output */
    size_t stages;              /* those of a step */
    bs_continuous plain, dense; /* without and with the further stages */
    double *rates[BS_STAGES], *weights, *errors, *work, *defects;
    bool is_implicit, starts_on_stage, ends_on_stage;

    double time, end, clock; /* of the attempt */
    size_t stage;            /* the one at work */
    bool awaits_rates;       /* its states are known, and the next derivative is its own */
    bool passed_first, was_reset, is_solving;
    bool has_start_rates;
    size_t end_stage; /* whose rates are those at `after`; 0 if none is known */
    bool solved, completed;
} arkode;

#define VECTORS(list) ((const double *const *)(list))

static double stage_time(const arkode *self, size_t stage) {
    return bs_stage_time(self->time, self->end, self->tableau->c[stage]);
}

/* The stage's states, but for its own rates. */
static void sum_earlier_stages(const arkode *self, size_t stage, double *states) {
    double weights[BS_STAGES];
    for (size_t j = 0; j < stage; j++)
        weights[j] = (self->end - self->time) * self->tableau->a[stage][j];
    bs_combine(states, self->stepper.before, weights, VECTORS(self->rates), stage,
               self->stepper.size);
}

static int derivative(double clock, N_Vector states, N_Vector rates, void *data) {
    arkode *self = data;
    size_t bytes = self->stepper.size * sizeof(double), stage = self->stage;
    const double *values = bs_vector_data(states);
    double *result = bs_vector_data(rates);
    if (!self->awaits_rates && clock == self->clock &&
        !memcmp(values, self->stepper.before, bytes)) {
        if (self->starts_on_stage) memcpy(result, self->rates[0], bytes);
        if (self->starts_on_stage || !self->is_solving) return 0;
    }
    bs_status status = bs_stepper_rates(&self->stepper, stage_time(self, stage), values, result);
    if (self->awaits_rates) memcpy(self->rates[self->stage++], result, bytes);
    self->awaits_rates = false;
    return bs_bridge_verdict(&self->bridge, status, result);
}

/* An implicit stage's rates follow from its states; evaluating them would magnify the iteration's
 * error by the stiffness. SUNDIALS 6.4 also reports an explicit first stage. */
static int finish_stage(double clock, N_Vector states, void *data) {
    arkode *self = data;
    bool is_first = self->starts_on_stage && !self->passed_first && clock == self->clock;
    self->passed_first = true;
    if (is_first) return 0;
    double diagonal = (self->end - self->time) * self->tableau->a[self->stage][self->stage];
    self->awaits_rates = diagonal == 0;
    if (self->awaits_rates) return 0;
    double *rates = self->rates[self->stage++];
    const double *values = bs_vector_data(states), *known = self->work;
    BS_EACH(i, self->stepper.size) rates[i] = (values[i] - known[i]) / diagonal;
    return 0;
}

/* The weights of the earlier stages' rates in a guess at this one's: the line through the two that
 * are nearest in time, as long as that does not reach too far. */
static void guess_rates(const bs_tableau *tableau, size_t stage, double *weights) {
    static const double least_share = 0.4, least_gap = 1e-3; /* of the way to go, and of the step */
    const double *c = tableau->c;
    size_t nearest = stage - 1, other = stage;
    for (size_t j = 0; j < stage; j++)
        if (fabs(c[j] - c[stage]) < fabs(c[nearest] - c[stage])) nearest = j;
    for (size_t j = 0; j < stage; j++) {
        bool is_apart =
            fabs(c[j] - c[nearest]) > least_share * fabs(c[stage] - c[nearest]) + least_gap;
        if (is_apart && (other == stage || fabs(c[j] - c[stage]) < fabs(c[other] - c[stage])))
            other = j;
    }
    weights[other] = other == stage ? 0 : (c[stage] - c[nearest]) / (c[other] - c[nearest]);
    weights[nearest] = 1 - weights[other];
}

/* Leaves the known part of the stage in `work`. */
static int predict_stage(double clock, N_Vector guess, void *data) {
    (void)clock;
    arkode *self = data;
    size_t stage = self->stage;
    double weights[BS_OWN_STAGES] = {0};
    if (stage > 0) guess_rates(self->tableau, stage, weights);
    for (size_t j = 0; j < stage; j++)
        weights[j] *= (self->end - self->time) * self->tableau->a[stage][stage];
    sum_earlier_stages(self, stage, self->work);
    bs_combine(bs_vector_data(guess), self->work, weights, VECTORS(self->rates), stage,
               self->stepper.size);
    self->is_solving = true;
    self->bridge.restarted = self->was_reset; /* ARKODE would ask for a Jacobian at every stage */
    return 0;
}

static int linear_system(double clock, N_Vector states, N_Vector rates, SUNMatrix matrix,
                         SUNMatrix mass, int may_reuse, int *evaluated, double gamma, void *data,
                         N_Vector work1, N_Vector work2, N_Vector work3) {
    (void)clock, (void)matrix, (void)mass, (void)work1, (void)work2, (void)work3;
    arkode *self = data;
    double time = bs_larger(stage_time(self, self->stage), self->time);
    return bs_bridge_linear_system(&self->bridge, time, states, rates, may_reuse, evaluated, gamma);
}

static int fill_weights(N_Vector states, N_Vector weights, void *data) {
    const arkode *self = data;
    const double *values = bs_vector_data(states);
    bs_tolerance_weights(&self->stepper.tolerance, values, values, bs_vector_data(weights));
    return 0;
}

static bs_status find_start_rates(arkode *self) {
    bs_stepper *stepper = &self->stepper;
    if (stepper->arrival != BS_ARRIVAL_SAME) self->has_start_rates = false;
    if (!self->starts_on_stage || self->has_start_rates) return BS_OK;
    if (stepper->arrival == BS_ARRIVAL_AFTER && self->end_stage)
        memcpy(self->rates[0], self->rates[self->end_stage], stepper->size * sizeof(double));
    else BS_TRY(bs_stepper_rates(stepper, self->time, stepper->before, self->rates[0]));
    self->has_start_rates = true;
    return BS_OK;
}

static bs_status take_step(arkode *self) {
    /* In steps. Beyond it, the clock's rounding would blur the stages. */
    static const double longest_clock = 1e9;
    bs_stepper *stepper = &self->stepper;
    bs_bridge *bridge = &self->bridge;
    double step = self->end - self->time, *states = bs_vector_data(bridge->states);
    self->was_reset =
        stepper->arrival != BS_ARRIVAL_AFTER || !self->solved || self->clock > longest_clock * step;
    if (self->was_reset) {
        memcpy(states, stepper->before, stepper->size * sizeof *states);
        ARKStepReset(self->memory, self->clock = 0, bridge->states);
    }
    self->stage = self->starts_on_stage;
    self->awaits_rates = self->passed_first = self->is_solving = bridge->not_finite = false;
    bridge->limit = stepper->limit;
    double reached = 0;
    ARKStepSetFixedStep(self->memory, step);
    int flag =
        ARKStepEvolve(self->memory, self->clock + step, bridge->states, &reached, ARK_ONE_STEP);
    self->clock = reached;
    memcpy(stepper->after, states, stepper->size * sizeof *states);
    if (bs_vector_ran_out(bridge->states)) flag = ARK_MEM_FAIL;
    if (flag >= 0) return BS_OK;
    stepper->out_of_memory = flag == ARK_MEM_FAIL || bridge->linear.out_of_memory;
    if (bridge->failed || stepper->out_of_memory) return BS_FAILED;
    if (flag == ARK_TOO_MUCH_ACC) stepper->failure = BS_STEP_BELOW_ROUNDING;
    else if (!bridge->not_finite) stepper->failure = BS_STEP_NOT_CONVERGED;
    return BS_RETRY;
}

/* Audits the later implicit stages that lie within the step. */
static bs_status audit_stages(arkode *self) {
    bs_stepper *stepper = &self->stepper;
    bs_audit *audit = &self->bridge.audit;
    if (!self->is_implicit || !bs_audit_is_due(audit)) return BS_OK;
    stepper->failure = BS_STEP_NOT_CONVERGED;
    for (size_t k = self->stages > 2 ? self->stages - 2 : 0; k < self->stages; k++) {
        double diagonal = (self->end - self->time) * self->tableau->a[k][k];
        if (diagonal == 0 || self->tableau->c[k] < 0 || self->tableau->c[k] > 1) continue;
        sum_earlier_stages(self, k, audit->states);
        bs_combine(audit->states, audit->states, &diagonal, VECTORS(self->rates + k), 1,
                   stepper->size);
        memcpy(audit->slopes, self->rates[k], stepper->size * sizeof(double));
        BS_TRY(bs_bridge_audit(&self->bridge, stage_time(self, k), self->bridge.linear.weights));
    }
    return BS_OK;
}

static void use_weights(arkode *self, const bs_continuous *continuous) {
    self->stepper.interpolant = (bs_interpolant){.origin = self->stepper.before,
                                                 .vectors = VECTORS(self->rates),
                                                 .weights = continuous->weights,
                                                 .count = continuous->stages,
                                                 .size = self->stepper.size,
                                                 .degree = continuous->degree,
                                                 .scale = self->end - self->time};
}

/* A stiff state follows its equilibrium at the stages however long the step, so only the defect in
 * between shows the error of the rows. */
static bs_status add_stiff_estimate(arkode *self) {
    bs_stepper *stepper = &self->stepper;
    double diagonal = self->bridge.gamma / (self->end - self->time);
    double *errors = self->errors, *defects = self->defects;
    if (self->ends_on_stage && !bs_lu_solve(self->bridge.linear.lu, errors)) return BS_RETRY;
    for (int k = 0; k < 2; k++) {
        BS_TRY(bs_stepper_defect(stepper, self->time, self->end, k ? BS_LATE_PROBE : BS_EARLY_PROBE,
                                 diagonal, defects, self->work));
        if (!bs_all_finite(defects, stepper->size) || !bs_lu_solve(self->bridge.linear.lu, defects))
            return BS_RETRY;
        BS_EACH(i, stepper->size) errors[i] = bs_larger(fabs(defects[i]), fabs(errors[i]));
    }
    return BS_OK;
}

static bs_status estimate(arkode *self, double *error) {
    bs_stepper *stepper = &self->stepper;
    double differences[BS_STAGES];
    for (size_t j = 0; j < self->stages; j++)
        differences[j] =
            (self->end - self->time) * (self->tableau->b[j] - self->tableau->embedded[j]);
    bs_combine(self->errors, NULL, differences, VECTORS(self->rates), self->stages, stepper->size);
    if (self->is_implicit) BS_TRY(add_stiff_estimate(self));
    bs_tolerance_weights(&stepper->tolerance, stepper->before, stepper->after, self->weights);
    *error = bs_weighted_norm(self->errors, self->weights, stepper->size);
    return bs_all_finite(stepper->after, stepper->size) ? BS_OK : BS_RETRY;
}

static bs_status attempt(bs_stepper *stepper, double time, double end, double *error) {
    arkode *self = (arkode *)stepper;
    self->bridge.matrix.predates_event |= stepper->arrival == BS_ARRIVAL_NEW;
    self->time = time;
    self->end = end;
    bs_status status = find_start_rates(self);
    if (status == BS_OK) status = take_step(self);
    if (status == BS_OK) status = audit_stages(self);
    self->solved = status == BS_OK;
    self->end_stage = self->solved && self->ends_on_stage ? self->stages - 1 : 0;
    self->completed = false;
    if (status != BS_OK) return status;
    use_weights(self, &self->plain);
    *error = 0;
    return stepper->fixed || stepper->options.richardson ? BS_OK : estimate(self, error);
}

/* Takes the further stages once the interpolant is wanted. Where one of them is not defined, the
 * plain interpolant has to do. */
static bs_status complete(bs_stepper *stepper) {
    arkode *self = (arkode *)stepper;
    if (self->completed) return BS_OK;
    self->completed = true;
    for (size_t stage = self->stages; stage < self->dense.stages; stage++) {
        bool is_end = self->tableau->c[stage] == 1;
        if (!is_end) sum_earlier_stages(self, stage, self->work);
        bs_status status =
            bs_stepper_rates(stepper, stage_time(self, stage), is_end ? stepper->after : self->work,
                             self->rates[stage]);
        if (status == BS_FAILED) return status;
        if (status != BS_OK || !bs_all_finite(self->rates[stage], stepper->size)) return BS_OK;
        if (is_end) self->end_stage = stage;
    }
    use_weights(self, &self->dense);
    return BS_OK;
}

static void weigh_errors(bs_stepper *stepper, double *errors) {
    const arkode *self = (const arkode *)stepper;
    BS_EACH(i, stepper->size) errors[i] = self->errors[i] * self->weights[i];
}

static void forget(bs_stepper *stepper) {
    arkode *self = (arkode *)stepper;
    bs_bridge_start(&self->bridge, stepper->type->name);
    ARKStepReInit(self->memory, self->is_implicit ? NULL : derivative,
                  self->is_implicit ? derivative : NULL, 0, self->bridge.states);
}

static void release(bs_stepper *stepper) {
    arkode *self = (arkode *)stepper;
    ARKStepFree(&self->memory);
    bs_bridge_free(&self->bridge);
    free(self->tableau);
}

static const bs_method method = {.attempt = attempt,
                                 .complete = complete,
                                 .errors = weigh_errors,
                                 .forget = forget,
                                 .release = release};

static bool hand_over_tableau(arkode *self) {
    const bs_tableau *tableau = self->tableau;
    ARKodeButcherTable table = ARKodeButcherTable_Alloc((int)self->stages, false);
    if (!table) return false;
    size_t bytes = self->stages * sizeof(double);
    table->q = (int)tableau->order;
    memcpy(table->b, tableau->b, bytes);
    memcpy(table->c, tableau->c, bytes);
    for (size_t i = 0; i < self->stages; i++) memcpy(table->A[i], tableau->a[i], bytes);
    int flag = ARKStepSetTables(self->memory, table->q, 0, self->is_implicit ? table : NULL,
                                self->is_implicit ? NULL : table);
    ARKodeButcherTable_Free(table);
    return flag == ARK_SUCCESS;
}

static bool attach_newton(arkode *self) {
    /* A fixed step has no shorter one to turn to, and no error test behind it. */
    enum { ITERATIONS = 6, FIXED_ITERATIONS = 60 };
    static const double usual_share = 0.03,
                        fixed_share = 1e-3; /* of the tolerance, left unsolved */
    static const double same_gamma = 0.02;  /* factors for a step this near converge as well */
    int iterations = self->stepper.options.max_iterations;
    if (!iterations) iterations = self->stepper.fixed ? FIXED_ITERATIONS : ITERATIONS;
    double rtol = self->stepper.problem->settings->rtol;
    double share = self->stepper.fixed ? fixed_share : usual_share;
    if (rtol > 0) share = bs_larger(share, 4 * DBL_EPSILON / rtol);
    bs_sundials_linear *linear = &self->bridge.linear;
    return !ARKStepSetLinearSolver(self->memory, linear->solver, linear->matrix) &&
           !ARKStepSetLinSysFn(self->memory, linear_system) &&
           !ARKStepSetStagePredictFn(self->memory, predict_stage) &&
           !ARKStepSetDeduceImplicitRhs(self->memory, true) &&
           !ARKStepSetNonlinConvCoef(self->memory, share) &&
           !ARKStepSetDeltaGammaMax(self->memory, same_gamma) &&
           !ARKStepSetLinearSolutionScaling(self->memory, false) &&
           !ARKStepSetMaxNonlinIters(self->memory, iterations);
}

static bool configure(arkode *self) {
    if (!bs_bridge_init(&self->bridge, self->stepper.problem, self->stepper.size, false) ||
        (self->is_implicit && !bs_bridge_add_newton(&self->bridge)))
        return false;
    self->memory =
        ARKStepCreate(self->is_implicit ? NULL : derivative, self->is_implicit ? derivative : NULL,
                      0, self->bridge.states, self->bridge.context);
    if (!self->memory) return false;
    BS_SUNDIALS_SILENCE(ARKStepSetErrHandlerFn, self->memory);
    return !ARKStepSetUserData(self->memory, self) &&
           !ARKStepWFtolerances(self->memory, fill_weights) &&
           !ARKStepSetInterpolantType(self->memory, ARK_INTERP_LAGRANGE) &&
           !ARKStepSetInterpolantDegree(self->memory, 1) &&
           !ARKStepSetPostprocessStageFn(self->memory, finish_stage) && hand_over_tableau(self) &&
           (!self->is_implicit || attach_newton(self)) && !bs_vector_ran_out(self->bridge.states);
}

enum { SHARED_VECTORS = 4 }; /* beside those of the stages */

static void place_vectors(arkode *self) {
    bs_stepper *stepper = &self->stepper;
    for (size_t k = 0; k < self->tableau->stages; k++) self->rates[k] = bs_stepper_vector(stepper);
    self->weights = bs_stepper_vector(stepper);
    self->errors = bs_stepper_vector(stepper);
    self->work = bs_stepper_vector(stepper);
    self->defects = bs_stepper_vector(stepper);
}

/* Fehlberg's pair of order 8 differs only between stages at equal times, so it sees no error at all
 * in the integral of a given function. */
static bool estimate_is_blind(const bs_tableau *tableau) {
    static const double rounding = 1e-12; /* of sums of its coefficients */
    for (size_t i = 0; i < tableau->stages; i++) {
        double difference = 0;
        for (size_t j = 0; j < tableau->stages; j++)
            if (fabs(tableau->c[j] - tableau->c[i]) < rounding)
                difference += tableau->b[j] - tableau->embedded[j];
        if (fabs(difference) > rounding) return false;
    }
    return true;
}

/* Takes over `tableau` unless it returns NULL. */
static arkode *assemble(const bs_solver_type *type, bs_tableau *tableau, bs_problem *problem) {
    bool implicit = type->handles_stiffness;
    size_t stages = tableau->stages;
    bool ends_on_stage = bs_tableau_ends_on_stage(tableau), blind = estimate_is_blind(tableau);
    bs_continuous plain, dense;
    if (!bs_continuous_init(&plain, tableau, implicit)) return NULL;
    dense = plain;
    if (!implicit && !bs_continuous_raise(&dense, tableau)) return NULL;
    unsigned error_order = tableau->embedded_order;
    if (error_order > tableau->order) error_order = tableau->order;
    bs_method_shape shape = {sizeof(arkode), tableau->stages + SHARED_VECTORS, tableau->order,
                             error_order, blind};
    arkode *self = (arkode *)bs_stepper_new(type, &method, shape, problem);
    if (!self) return NULL;
    self->tableau = tableau;
    self->stages = stages;
    self->plain = plain;
    self->dense = dense;
    self->is_implicit = implicit;
    self->starts_on_stage = bs_tableau_starts_on_stage(tableau);
    self->ends_on_stage = ends_on_stage;
    place_vectors(self);
    return self;
}

static bs_status create(const bs_solver_type *type, bs_problem *problem, void **made,
                        bs_error *error) {
    static const bs_value order_8 = {.kind = BS_VALUE_TEXT, .text = "prince_dormand8"};
    const bs_value *given =
        type == &bs_dopri8_solver ? &order_8 : bs_solver_options_of(problem->settings).tableau;
    bs_tableau *tableau = NULL;
    BS_TRY(bs_tableau_read(given, *(const bs_tableau_form *)type->variant, &tableau, error));
    arkode *self = assemble(type, tableau, problem);
    if (!self) free(tableau);
    if (!self || !configure(self)) {
        bs_stepper_free(self);
        return bs_out_of_memory(error);
    }
    *made = self;
    return BS_OK;
}

/* Steps of order p go as tolerance^(1/p), so those of order 8 gain on those of order 5 by the power
 * 1/5 - 1/8. */
static bs_solver_costs dopri8_costs(const void *solver, const bs_problem *problem,
                                    double derivative_cost) {
    (void)solver;
    static const double stage_overhead = 250, stage_per_state = 2.5; /* ARKODE's own work */
    static const double typical_stages = 14;                         /* 13, and some for rows */
    static const double usual_tolerance = 1e-6, usual_reach = 3.5, gain_power = 0.075;
    double stage = derivative_cost + stage_overhead + stage_per_state * (double)problem->size;
    double tolerance = bs_relative_accuracy(problem->settings);
    return (bs_solver_costs){.evaluation = stage,
                             .typical_step = typical_stages * stage,
                             .reach = usual_reach * pow(usual_tolerance / tolerance, gain_power)};
}

const bs_solver_type bs_dopri8_solver = {
    .name = "erk",
    .variant = &(const bs_tableau_form){BS_EXPLICIT},
    .create = create,
    .costs = dopri8_costs,
    BS_STEPPER_SLOTS,
};

const bs_solver_type bs_erk_solver = {
    .name = "erk",
    .summary = "explicit Runge-Kutta from any tableau, of orders 1 to 8",
    .variant = &(const bs_tableau_form){BS_EXPLICIT},
    .check = bs_tableau_check,
    .create = create,
    BS_STEPPER_SLOTS,
};

const bs_solver_type bs_esdirk_solver = {
    .name = "esdirk",
    .summary = "diagonally implicit Runge-Kutta from any tableau, for stiff models with events",
    .variant = &(const bs_tableau_form){BS_DIAGONAL},
    .handles_stiffness = true,
    .check = bs_tableau_check,
    .create = create,
    BS_STEPPER_SLOTS,
};

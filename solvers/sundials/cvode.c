#include "solvers/sundials/cvode.h"

#include "engine/linear/kernels.h"
#include "solvers/stepping/control.h"
#include "solvers/stepping/landmarks.h"
#include "solvers/stepping/tolerance.h"
#include "solvers/sundials/bridge.h"

#include <cvode/cvode.h>
#include <stdlib.h>
#include <sunnonlinsol/sunnonlinsol_fixedpoint.h>

/* CVODE goes on with steps that are too short to change the time; this many in a row are a fault.
 */
enum { MOST_IDLE_STEPS = 50 };

typedef struct cvode {
    bs_bridge bridge;
    bs_tolerance tolerance;
    bs_landmarks *landmarks;
    const char *name;
    void *memory;
    SUNNonlinearSolver fixed_point;
    N_Vector scratch, selection;
    struct {
        double time;
        const double *states, *rates;
    } iterate;        /* the last that CVODE has evaluated */
    double time, end; /* of the last step */
    double anchor;    /* where CVODE stands, which is `end` but for roundings */
    bool moving;      /* CVODE has taken a step since the restart */
    bool held;        /* the last step was too short for it */
    long failures;    /* since the restart */
} cvode;

static const int bdf = CV_BDF, adams = CV_ADAMS;

static int derivative(double time, N_Vector states, N_Vector rates, void *solver) {
    cvode *self = solver;
    bs_bridge *bridge = &self->bridge;
    self->iterate.time = bs_smaller(time, bridge->limit);
    self->iterate.states = bs_vector_data(states);
    self->iterate.rates = bs_vector_data(rates);
    bs_status status = bridge->problem->derivative(bridge->problem, self->iterate.time,
                                                   self->iterate.states, bs_vector_data(rates));
    return bs_bridge_verdict(bridge, status, bs_vector_data(rates));
}

/* CVODE takes a failed audit for an iteration that does not converge. A large correction will not
 * be the last, so it needs none. */
static int review_correction(void *solver, const double *right, const double *correction,
                             const double *weights) {
    cvode *self = solver;
    bs_bridge *bridge = &self->bridge;
    size_t size = bridge->problem->size;
    if (!bs_audit_is_due(&bridge->audit) || bs_weighted_norm(correction, weights, size) > 30)
        return 0;
    double *states = bridge->audit.states, *slopes = bridge->audit.slopes,
           inverse = 1 / bridge->gamma;
    BS_EACH(i, size) {
        states[i] = self->iterate.states[i] + correction[i];
        slopes[i] = self->iterate.rates[i] + (correction[i] - right[i]) * inverse;
    }
    bs_status status = bs_bridge_audit(bridge, self->iterate.time, weights);
    return status == BS_OK ? 0 : status == BS_RETRY ? SUNLS_CONV_FAIL : BS_SUNDIALS_FATAL;
}

static int fill_weights(N_Vector states, N_Vector weights, void *solver) {
    cvode *self = solver;
    const double *values = bs_vector_data(states);
    bs_tolerance_advance(&self->tolerance, values);
    bs_tolerance_weights(&self->tolerance, values, values, bs_vector_data(weights));
    return 0;
}

static int linear_system(double time, N_Vector states, N_Vector rates, SUNMatrix matrix,
                         int may_reuse, int *evaluated, double gamma, void *solver, N_Vector work1,
                         N_Vector work2, N_Vector work3) {
    (void)matrix, (void)work1, (void)work2, (void)work3;
    return bs_bridge_linear_system(&((cvode *)solver)->bridge, time, states, rates, may_reuse,
                                   evaluated, gamma);
}

static void destroy(void *solver) {
    cvode *self = solver;
    if (!self) return;
    CVodeFree(&self->memory);
    if (self->fixed_point) SUNNonlinSolFree(self->fixed_point);
    if (self->scratch) N_VDestroy(self->scratch);
    if (self->selection) N_VDestroy(self->selection);
    bs_bridge_free(&self->bridge);
    bs_tolerance_free(&self->tolerance);
    bs_landmarks_free(self->landmarks);
    free(self);
}

static bool attach_corrector(cvode *self, int family) {
    bs_bridge *bridge = &self->bridge;
    bridge->linear.review = review_correction;
    bridge->linear.review_data = self;
    if (family == CV_BDF)
        return !CVodeSetLinearSolver(self->memory, bridge->linear.solver, bridge->linear.matrix) &&
               !CVodeSetLinSysFn(self->memory, linear_system);
    self->fixed_point = SUNNonlinSol_FixedPoint(bridge->states, 0, bridge->context);
    return self->fixed_point && !CVodeSetNonlinearSolver(self->memory, self->fixed_point);
}

static bool configure(cvode *self, int family) {
    bs_bridge *bridge = &self->bridge;
    bs_solver_options options = bs_solver_options_of(bridge->problem->settings);
    self->scratch = N_VClone(bridge->states);
    self->selection = bs_selection_new(bridge->context);
    self->memory = CVodeCreate(family, bridge->context);
    if (!self->scratch || !self->selection || !self->memory ||
        !bs_landmarks_new(bridge->problem, &self->landmarks) ||
        !bs_tolerance_init(&self->tolerance, bridge->problem->size))
        return false;
    BS_SUNDIALS_SILENCE(CVodeSetErrHandlerFn, self->memory);
    int highest = family == CV_BDF ? 5 : 12;
    if (options.max_order && options.max_order < highest)
        CVodeSetMaxOrd(self->memory, options.max_order);
    if (CVodeInit(self->memory, derivative, 0, bridge->states) ||
        CVodeSetUserData(self->memory, self) || !attach_corrector(self, family))
        return false;
    CVodeWFtolerances(self->memory, fill_weights);
    CVodeSetMaxHnilWarns(self->memory, -1);
    CVodeSetMaxErrTestFails(self->memory, options.max_error_failures);
    CVodeSetMaxConvFails(self->memory, options.max_convergence_failures);
    if (options.max_iterations) CVodeSetMaxNonlinIters(self->memory, options.max_iterations);
    return !bs_vector_ran_out(bridge->states);
}

static bs_status create(const bs_solver_type *type, bs_problem *problem, void **made,
                        bs_error *error) {
    int family = *(const int *)type->variant;
    cvode *self = calloc(1, sizeof *self);
    if (!self || !bs_bridge_init(&self->bridge, problem, family == CV_BDF, true) ||
        !configure(self, family)) {
        destroy(self);
        return bs_out_of_memory(error);
    }
    self->name = type->name;
    *made = self;
    return BS_OK;
}

static bs_status restart(void *solver, double time, const double *states, bs_error *error) {
    cvode *self = solver;
    memcpy(bs_vector_data(self->bridge.states), states,
           self->bridge.problem->size * sizeof *states);
    bs_tolerance_restart(&self->tolerance, states);
    self->bridge.restarted = self->bridge.matrix.predates_event = true;
    self->time = self->end = self->anchor = time;
    self->moving = false;
    self->held = true;
    self->failures = 0;
    CVodeSetInitStep(self->memory, 0);
    if (CVodeReInit(self->memory, time, self->bridge.states) == CV_SUCCESS) return BS_OK;
    return bs_fail(error, "CVODE could not be restarted");
}

static bs_status start(void *solver, double time, const double *states, bs_error *error) {
    cvode *self = solver;
    bs_bridge_start(&self->bridge, self->name);
    bs_landmarks_forget(self->landmarks);
    bs_tolerance_start(&self->tolerance, self->bridge.problem, states);
    BS_TRY(restart(self, time, states, error));
    CVodeSetInitStep(self->memory, self->bridge.problem->settings->first_step);
    return BS_OK;
}

static bs_status give_up(cvode *self, int flag, bs_error *error) {
    bs_bridge *bridge = &self->bridge;
    if (bridge->failed) return BS_FAILED;
    if (flag == CV_MEM_FAIL || bridge->linear.out_of_memory) return bs_out_of_memory(error);
    bs_step_failure failure = flag == CV_ERR_FAILURE    ? BS_STEP_TOO_INACCURATE
                              : flag == CV_TOO_MUCH_ACC ? BS_STEP_BELOW_ROUNDING
                              : flag >= 0               ? BS_STEP_TOO_SHORT
                                                        : BS_STEP_NOT_CONVERGED;
    CVodeGetEstLocalErrors(self->memory, self->scratch);
    double *errors = bs_vector_data(self->scratch), *values = bs_vector_data(bridge->states);
    for (size_t i = 0; i < bridge->problem->size; i++)
        errors[i] /= self->tolerance.absolute[i] + self->tolerance.relative * fabs(values[i]);
    bridge->problem->worst_state = bs_worst_index(errors, NULL, bridge->problem->size);
    return bs_step_fail(error, bridge->not_finite ? BS_STEP_NOT_FINITE : failure);
}

static void count_failures(cvode *self) {
    long inaccurate = 0, diverged = 0;
    CVodeGetNumErrTestFails(self->memory, &inaccurate);
    CVodeGetNumStepSolveFails(self->memory, &diverged);
    self->bridge.problem->statistics->rejected_steps +=
        (uint64_t)(inaccurate + diverged - self->failures);
    self->failures = inaccurate + diverged;
}

/* Where the first step's guess fails, for a derivative that is not finite near by, a short step
 * that CVODE may shorten further takes its place. */
static int take_step(cvode *self, double limit) {
    CVodeSetStopTime(self->memory, limit);
    int flag = CVode(self->memory, limit, self->bridge.states, &self->anchor, CV_ONE_STEP);
    if (self->moving || flag != CV_REPTD_RHSFUNC_ERR) return flag;
    CVodeSetInitStep(self->memory, 1e-6 * (limit - self->time) + bs_least_step(limit));
    return CVode(self->memory, limit, self->bridge.states, &self->anchor, CV_ONE_STEP);
}

static bs_status step(void *solver, double limit, double *reached, bs_error *error) {
    cvode *self = solver;
    self->time = self->end;
    limit = bs_landmarks_limit(self->landmarks, self->time, limit);
    self->bridge.limit = limit;
    self->held = limit - self->anchor < 4 * bs_least_step(limit);
    for (int idle = 0; !self->held && self->anchor <= self->time; idle++) {
        int flag = take_step(self, limit);
        if (flag < 0 || idle == MOST_IDLE_STEPS) return give_up(self, flag, error);
        self->moving = true;
        self->bridge.problem->statistics->steps++;
        count_failures(self);
    }
    *reached = self->end = self->held ? limit : self->anchor;
    return BS_OK;
}

static const double *states(void *solver) {
    return bs_vector_data(((cvode *)solver)->bridge.states);
}

static bs_status interpolate(void *solver, double time, double *result) {
    cvode *self = solver;
    if (self->held || time == self->end) {
        memcpy(result, states(self), self->bridge.problem->size * sizeof *result);
        return BS_OK;
    }
    double *own = bs_vector_data(self->scratch);
    NV_DATA_S(self->scratch) = result;
    int flag = CVodeGetDky(self->memory, time, 0, self->scratch);
    NV_DATA_S(self->scratch) = own;
    return flag == CV_SUCCESS ? BS_OK : BS_FAILED;
}

static bs_status polynomial(void *solver, const uint32_t *indices, size_t count,
                            double *coefficients, unsigned *degree) {
    cvode *self = solver;
    int order = 0;
    if (!self->held) CVodeGetLastOrder(self->memory, &order);
    *degree = (unsigned)order;
    for (size_t i = 0; self->held && i < count; i++) coefficients[i] = states(self)[indices[i]];
    return self->held || bs_selection_polynomial(self->selection, CVodeGetDky, self->memory,
                                                 *degree, self->anchor, self->time, self->end,
                                                 indices, count, coefficients)
               ? BS_OK
               : BS_FAILED;
}

static double stiffness(void *solver) {
    bs_bridge *bridge = &((cvode *)solver)->bridge;
    return bs_newton_matrix_radius(&bridge->matrix, bridge->audit.states, bridge->audit.slopes);
}

static bs_solver_costs costs(const void *solver, const bs_problem *problem,
                             double derivative_cost) {
    /* CVODE's own work around an iteration and a step: a fixed part, and one for each state. */
    enum { ITERATION = 200, ITERATION_PER_STATE = 2, STEP = 600, STEP_PER_STATE = 4 };
    static const double reach =
        0.5; /* BDF's error constants are larger than those of one-step methods */
    bs_lu_cost lu = bs_lu_estimate(((const cvode *)solver)->bridge.linear.lu);
    double size = (double)problem->size, step = STEP + STEP_PER_STATE * size;
    double iteration = derivative_cost + lu.solve + ITERATION + ITERATION_PER_STATE * size;
    return (bs_solver_costs){.evaluation = iteration,
                             .factorization = lu.factor,
                             .step = step,
                             .solve = lu.solve,
                             .typical_step = iteration + step,
                             .reach = reach};
}

#define SLOTS                                                                                      \
    .family = BS_FAMILY_MULTISTEP, .is_always_adaptive = true, .check = bs_solver_options_check,   \
    .create = create, .destroy = destroy, .start = start, .restart = restart, .step = step,        \
    .states = states, .interpolate = interpolate, .polynomial = polynomial

const bs_solver_type bs_cvode_solver = {
    .name = "cvode",
    .summary = "BDF of orders 1 to 5, for stiff models with few events",
    .variant = &bdf,
    .handles_stiffness = true,
    .is_witness = true,
    .costs = costs,
    .stiffness = stiffness,
    SLOTS,
};

const bs_solver_type bs_adams_solver = {
    .name = "adams",
    .summary = "Adams of orders 1 to 12, for smooth models whose derivatives are costly",
    .variant = &adams,
    SLOTS,
};

#include "solvers/sundials/cvode.h"

#include "engine/linear/kernels.h"
#include "solvers/sundials/multistep.h"

#include <cvode/cvode.h>
#include <stdlib.h>
#include <sunnonlinsol/sunnonlinsol_fixedpoint.h>

enum { HIGHEST_ADAMS_ORDER = 12 }; /* that CVODE has */

static const bs_multistep_library library = {CVodeGetDky, CVodeGetLastOrder, CVodeGetEstLocalErrors,
                                             CV_MEM_FAIL, CV_ERR_FAILURE,    CV_TOO_MUCH_ACC};

typedef struct cvode {
    bs_multistep base;
    const char *name;
    SUNNonlinearSolver fixed_point;
    struct {
        double time;
        const double *states, *rates;
    } iterate;     /* the last that CVODE has evaluated */
    bool moving;   /* CVODE has taken a step since the restart */
    long failures; /* since the restart */
} cvode;

static int derivative(double time, N_Vector states, N_Vector rates, void *solver) {
    cvode *self = solver;
    bs_bridge *bridge = &self->base.bridge;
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
    static const double large = 30; /* in tolerances */
    cvode *self = solver;
    bs_bridge *bridge = &self->base.bridge;
    size_t size = bridge->problem->size;
    if (!bs_audit_is_due(&bridge->audit) || bs_weighted_norm(correction, weights, size) > large)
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
    bs_multistep_weigh(solver, bs_vector_data(states), bs_vector_data(weights));
    return 0;
}

static int linear_system(double time, N_Vector states, N_Vector rates, SUNMatrix matrix,
                         int may_reuse, int *evaluated, double gamma, void *solver, N_Vector work1,
                         N_Vector work2, N_Vector work3) {
    (void)matrix, (void)work1, (void)work2, (void)work3;
    return bs_bridge_linear_system(&((cvode *)solver)->base.bridge, time, states, rates, may_reuse,
                                   evaluated, gamma);
}

static void destroy(void *solver) {
    cvode *self = solver;
    if (!self) return;
    CVodeFree(&self->base.memory);
    if (self->fixed_point) SUNNonlinSolFree(self->fixed_point);
    bs_multistep_free(&self->base);
    free(self);
}

static bool attach_corrector(cvode *self, bool is_bdf) {
    bs_bridge *bridge = &self->base.bridge;
    if (!is_bdf) {
        self->fixed_point = SUNNonlinSol_FixedPoint(bridge->states, 0, bridge->context);
        return self->fixed_point && !CVodeSetNonlinearSolver(self->base.memory, self->fixed_point);
    }
    if (!bs_bridge_add_newton(bridge)) return false;
    bridge->linear.review = review_correction;
    bridge->linear.review_data = self;
    return !CVodeSetLinearSolver(self->base.memory, bridge->linear.solver, bridge->linear.matrix) &&
           !CVodeSetLinSysFn(self->base.memory, linear_system);
}

static bool configure(cvode *self, bool is_bdf) {
    bs_bridge *bridge = &self->base.bridge;
    bs_solver_options options = bs_solver_options_of(bridge->problem->settings);
    void *memory = self->base.memory = CVodeCreate(is_bdf ? CV_BDF : CV_ADAMS, bridge->context);
    if (!memory) return false;
    BS_SUNDIALS_SILENCE(CVodeSetErrHandlerFn, memory);
    int highest = is_bdf ? BS_HIGHEST_BDF_ORDER : HIGHEST_ADAMS_ORDER;
    if (options.max_order && options.max_order < highest) CVodeSetMaxOrd(memory, options.max_order);
    if (CVodeInit(memory, derivative, 0, bridge->states) || CVodeSetUserData(memory, self) ||
        !attach_corrector(self, is_bdf))
        return false;
    CVodeWFtolerances(memory, fill_weights);
    CVodeSetMaxHnilWarns(memory, -1);
    CVodeSetMaxErrTestFails(memory, options.max_error_failures);
    CVodeSetMaxConvFails(memory, options.max_convergence_failures);
    if (options.max_iterations) CVodeSetMaxNonlinIters(memory, options.max_iterations);
    return !bs_vector_ran_out(bridge->states);
}

static bs_status create(const bs_solver_type *type, bs_problem *problem, void **made,
                        bs_error *error) {
    cvode *self = calloc(1, sizeof *self);
    if (!self || !bs_multistep_init(&self->base, &library, problem, problem->size, true) ||
        !configure(self, type->handles_stiffness)) {
        destroy(self);
        return bs_out_of_memory(error);
    }
    self->name = type->name;
    *made = self;
    return BS_OK;
}

static bs_status restart(void *solver, double time, const double *states, bs_error *error) {
    cvode *self = solver;
    bs_multistep_restart(&self->base, time, states);
    self->base.bridge.restarted = self->base.bridge.matrix.predates_event = true;
    self->moving = false;
    self->failures = 0;
    CVodeSetInitStep(self->base.memory, 0);
    if (CVodeReInit(self->base.memory, time, self->base.bridge.states) == CV_SUCCESS) return BS_OK;
    return bs_fail(error, "CVODE could not be restarted");
}

static bs_status start(void *solver, double time, const double *states, bs_error *error) {
    cvode *self = solver;
    bs_multistep_start(&self->base, self->name);
    BS_TRY(restart(self, time, states, error));
    CVodeSetInitStep(self->base.memory, self->base.bridge.problem->settings->first_step);
    return BS_OK;
}

static void count_failures(cvode *self) {
    long inaccurate = 0, diverged = 0;
    CVodeGetNumErrTestFails(self->base.memory, &inaccurate);
    CVodeGetNumStepSolveFails(self->base.memory, &diverged);
    self->base.bridge.problem->statistics->rejected_steps +=
        (uint64_t)(inaccurate + diverged - self->failures);
    self->failures = inaccurate + diverged;
}

/* Where the first step's guess fails, for a derivative that is not finite near by, a short step
 * that CVODE may shorten further takes its place. */
static int take_step(cvode *self, double limit) {
    static const double short_share = 1e-6; /* of the way to the limit */
    bs_multistep *base = &self->base;
    CVodeSetStopTime(base->memory, limit);
    int flag = CVode(base->memory, limit, base->bridge.states, &base->anchor, CV_ONE_STEP);
    if (self->moving || flag != CV_REPTD_RHSFUNC_ERR) return flag;
    CVodeSetInitStep(base->memory, short_share * (limit - base->time) + bs_least_step(limit));
    return CVode(base->memory, limit, base->bridge.states, &base->anchor, CV_ONE_STEP);
}

static bs_status step(void *solver, double limit, double *reached, bs_error *error) {
    cvode *self = solver;
    bs_multistep *base = &self->base;
    bs_multistep_open_step(base, limit);
    for (int idle = 0; !base->held && base->anchor <= base->time; idle++) {
        int flag = take_step(self, limit);
        if (flag < 0 || idle == BS_MOST_IDLE_STEPS)
            return bs_multistep_give_up(base, flag, true, error);
        self->moving = true;
        base->bridge.problem->statistics->steps++;
        count_failures(self);
    }
    *reached = base->end = base->held ? limit : base->anchor;
    return BS_OK;
}

static bs_status interpolate(void *solver, double time, double *result) {
    bs_multistep *base = solver;
    if (base->held || time == base->end) {
        memcpy(result, bs_multistep_states(base), base->bridge.problem->size * sizeof *result);
        return BS_OK;
    }
    double *own = bs_vector_data(base->scratch);
    NV_DATA_S(base->scratch) = result;
    int flag = CVodeGetDky(base->memory, time, 0, base->scratch);
    NV_DATA_S(base->scratch) = own;
    return flag == CV_SUCCESS ? BS_OK : BS_FAILED;
}

static double stiffness(void *solver) {
    bs_bridge *bridge = &((cvode *)solver)->base.bridge;
    return bs_newton_matrix_radius(&bridge->matrix, bridge->audit.states, bridge->audit.slopes);
}

static bs_solver_costs costs(const void *solver, const bs_problem *problem,
                             double derivative_cost) {
    /* CVODE's own work around an iteration and a step: a fixed part, and one for each state. */
    enum { ITERATION = 200, ITERATION_PER_STATE = 2, STEP = 600, STEP_PER_STATE = 4 };
    static const double reach =
        0.5; /* BDF's error constants are larger than those of one-step methods */
    bs_lu_cost lu = bs_lu_estimate(((const cvode *)solver)->base.bridge.linear.lu);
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
    .create = create, .destroy = destroy, .start = start, .restart = restart, .step = step,        \
    .interpolate = interpolate, BS_MULTISTEP_SLOTS

const bs_solver_type bs_cvode_solver = {
    .name = "cvode",
    .summary = "BDF of orders 1 to 5, for stiff models with few events",
    .handles_stiffness = true,
    .is_witness = true,
    .costs = costs,
    .stiffness = stiffness,
    SLOTS,
};

const bs_solver_type bs_adams_solver = {
    .name = "adams",
    .summary = "Adams of orders 1 to 12, for smooth models whose derivatives are costly",
    SLOTS,
};

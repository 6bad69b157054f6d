#include "solvers/sundials/ida.h"

#include "engine/linear/kernels.h"
#include "engine/loops/implicit.h"
#include "solvers/stepping/control.h"
#include "solvers/stepping/landmarks.h"
#include "solvers/stepping/tolerance.h"
#include "solvers/sundials/linear.h"
#include "solvers/sundials/residuals.h"
#include "solvers/sundials/vector.h"

#include <ida/ida.h>
#include <stdlib.h>

/* IDA goes on with steps that are too short to change the time; this many in a row are a fault. */
enum {
    MOST_UNREST = 12,
    MOST_IDLE_STEPS = 50,
    MOST_HOPS = 12,
    MOST_TROUBLE = 500,
    HIGHEST_ORDER = 5
};

typedef struct ida {
    bs_problem *problem;
    bs_residual_form form;
    bs_tolerance tolerance;
    bs_landmarks *landmarks;
    bs_sundials_linear linear;
    SUNContext context;
    void *memory;
    N_Vector y, rates, scratch, scratch_rates, selection;
    double time, end; /* of the last step */
    double anchor;    /* where IDA stands, which is `end` but for roundings */
    double limit, first_step;
    bool launched; /* IDA has been given consistent values since the restart */
    bool held;     /* the last step was too short for it */
    bool failed;   /* for a reason that the engine knows */
    bool not_finite;
    int hops;                   /* since the last step of any length */
    long failures, divergences; /* since the launch */
    double trouble;             /* a count of divergences and hops that fades with each step */
    double unrest; /* likewise of failed error tests; it stays once it passes MOST_UNREST */

} ida;

static int code_of(ida *self, bs_status status) {
    self->failed |= status == BS_FAILED;
    return status == BS_OK ? 0 : status == BS_RETRY ? 1 : -1;
}

static int residuals(double time, N_Vector y, N_Vector rates, N_Vector result, void *data) {
    ida *self = data;
    time = bs_smaller(time, self->limit);
    bs_status status = bs_residual_form_evaluate(&self->form, time, bs_vector_data(y),
                                                 bs_vector_data(rates), bs_vector_data(result));
    self->not_finite = status == BS_RETRY;
    /* The engine traces such a value to its block from the points that it has been asked about. */
    if (self->not_finite && !self->form.open.count)
        self->problem->derivative(self->problem, time, bs_vector_data(y), bs_vector_data(result));
    return code_of(self, status);
}

static int jacobian(double time, double shift, N_Vector y, N_Vector rates, N_Vector unused,
                    SUNMatrix matrix, void *data, N_Vector work1, N_Vector work2, N_Vector work3) {
    (void)unused, (void)matrix, (void)work1, (void)work2, (void)work3;
    ida *self = data;
    return code_of(self,
                   bs_residual_form_differentiate(&self->form, bs_smaller(time, self->limit),
                                                  bs_vector_data(y), bs_vector_data(rates), shift));
}

static int weigh(N_Vector y, N_Vector result, void *data) {
    ida *self = data;
    const double *values = bs_vector_data(y);
    double *weights = bs_vector_data(result);
    bs_tolerance_advance(&self->tolerance, values);
    bs_tolerance_weights(&self->tolerance, values, values, weights);
    const bs_settings *settings = self->problem->settings;
    double absolute = settings->atol > 0 ? settings->atol : 1e-3 * settings->rtol;
    double relative = fmax(settings->rtol, 1e-13);
    for (size_t k = self->problem->size; k < self->form.size; k++)
        weights[k] = 1 / (absolute + relative * fabs(values[k]));
    return 0;
}

static void release(ida *self) {
    IDAFree(&self->memory);
    bs_sundials_linear_free(&self->linear);
    N_Vector *vectors[] = {&self->y, &self->rates, &self->scratch, &self->scratch_rates,
                           &self->selection};
    for (size_t k = 0; k < BS_COUNT(vectors); k++)
        if (*vectors[k]) N_VDestroy(*vectors[k]);
    if (self->context) SUNContext_Free(&self->context);
    bs_tolerance_free(&self->tolerance);
    bs_landmarks_free(self->landmarks);
    bs_residual_form_free(&self->form);
}

static void destroy(void *solver) {
    if (solver) release(solver);
    free(solver);
}

static bool allocate(ida *self, bs_lu_method method, bool keeps_loops) {
    self->context = bs_sundials_context();
    if (!self->context || !bs_residual_form_init(&self->form, self->problem, keeps_loops) ||
        !bs_landmarks_new(self->problem, &self->landmarks) ||
        !bs_tolerance_init(&self->tolerance, self->problem->size))
        return false;
    N_Vector *vectors[] = {&self->y, &self->rates, &self->scratch, &self->scratch_rates};
    for (size_t k = 0; k < BS_COUNT(vectors); k++) {
        *vectors[k] = bs_vector_new(self->form.size, self->context);
        if (!*vectors[k]) return false;
    }
    self->selection = bs_selection_new(self->context);
    self->memory = IDACreate(self->context);
    return self->selection && self->memory &&
           bs_sundials_linear_init(&self->linear, &self->form.pattern, self->form.values, method,
                                   self->problem->statistics, self->context);
}

static bool configure(ida *self, const bs_solver_options *options) {
    BS_SUNDIALS_SILENCE(IDASetErrHandlerFn, self->memory);
    if (options->max_order && options->max_order < HIGHEST_ORDER)
        IDASetMaxOrd(self->memory, options->max_order);
    for (size_t k = 0; k < self->problem->size; k++) bs_vector_data(self->scratch)[k] = 1;
    if (IDAInit(self->memory, residuals, 0, self->y, self->rates) ||
        IDASetUserData(self->memory, self) || IDASetId(self->memory, self->scratch) ||
        IDASetLinearSolver(self->memory, self->linear.solver, self->linear.matrix) ||
        IDASetJacFn(self->memory, jacobian))
        return false;
    IDAWFtolerances(self->memory, weigh);
    /* A step of exactly half the last one can mirror it about a corner, and show no error. */
    IDASetEtaMin(self->memory, 0.47);
    IDASetEtaMinErrFail(self->memory, 0.23);
    IDASetMaxErrTestFails(self->memory, options->max_error_failures);
    IDASetMaxConvFails(self->memory, options->max_convergence_failures);
    if (options->max_iterations) IDASetMaxNonlinIters(self->memory, options->max_iterations);
    return !bs_vector_ran_out(self->y) && !bs_vector_ran_out(self->scratch);
}

/* Replaces all that the solver holds. Until that has succeeded, it has no `memory`. */
static bool build(ida *self, bs_problem *problem, bool keeps_loops) {
    bs_solver_options options = bs_solver_options_of(problem->settings);
    release(self);
    *self = (ida){.problem = problem};
    if (allocate(self, options.linear_solver, keeps_loops) && configure(self, &options))
        return true;
    IDAFree(&self->memory);
    return false;
}

static bs_status create(const bs_solver_type *type, bs_problem *problem, void **made,
                        bs_error *error) {
    (void)type;
    ida *self = calloc(1, sizeof *self);
    if (!self || !build(self, problem, false)) {
        destroy(self);
        return bs_out_of_memory(error);
    }
    *made = self;
    return BS_OK;
}

static bs_status restart(void *solver, double time, const double *states, bs_error *error) {
    (void)error;
    ida *self = solver;
    memcpy(bs_vector_data(self->y), states, self->problem->size * sizeof *states);
    bs_tolerance_restart(&self->tolerance, states);
    self->time = self->end = self->anchor = time;
    self->first_step = 0;
    self->hops = 0;
    self->launched = self->failed = self->not_finite = false;
    self->held = true;
    return BS_OK;
}

static bs_status begin(ida *self, double time, const double *states, bs_error *error) {
    self->problem->statistics->solver = bs_ida_solver.name;
    bs_sundials_linear_start(&self->linear);
    self->trouble = self->unrest = 0;
    bs_landmarks_forget(self->landmarks);
    bs_tolerance_start(&self->tolerance, self->problem, states);
    return restart(self, time, states, error);
}

static bs_status start(void *solver, double time, const double *states, bs_error *error) {
    ida *self = solver;
    if ((self->form.keeps_loops || !self->memory) && !build(self, self->problem, false))
        return bs_out_of_memory(error);
    BS_TRY(begin(self, time, states, error));
    self->first_step = self->problem->settings->first_step;
    return BS_OK;
}

/* The algebraic variables' rates only serve the first prediction, so a difference will do. */
static bs_status estimate_rates(ida *self) {
    size_t states = self->problem->size, size = self->form.size;
    double *y = bs_vector_data(self->y), *rates = bs_vector_data(self->rates);
    double *ahead = bs_vector_data(self->scratch), span = 1e-6 * (self->limit - self->anchor);
    if (size == states) return BS_OK;
    weigh(self->y, self->scratch, self);
    for (size_t k = 0; k < states; k++) span = bs_smaller(1 / fabs(ahead[k] * rates[k]), span);
    span = (self->anchor + fmax(span, bs_least_step(self->limit))) - self->anchor;
    for (size_t k = 0; k < states; k++) ahead[k] = y[k] + span * rates[k];
    bs_status status = bs_residual_form_complete(&self->form, self->anchor + span, ahead,
                                                 bs_vector_data(self->scratch_rates));
    for (size_t k = states; k < size; k++)
        rates[k] = status == BS_OK ? (ahead[k] - y[k]) / span : 0;
    return status == BS_FAILED ? status : BS_OK;
}

/* The closed form gives values that are consistent, whatever the mass matrix. */
static int launch(ida *self) {
    bs_status status = bs_residual_form_complete(&self->form, self->anchor, bs_vector_data(self->y),
                                                 bs_vector_data(self->rates));
    if (status == BS_OK) status = estimate_rates(self);
    self->not_finite = status == BS_RETRY;
    if (code_of(self, status)) return IDA_RES_FAIL;
    self->launched = true;
    self->failures = self->divergences = 0;
    IDASetSuppressAlg(self->memory, self->hops > 1 || self->unrest > MOST_UNREST);
    IDASetInitStep(self->memory, self->first_step);
    return IDAReInit(self->memory, self->anchor, self->y, self->rates);
}

static bs_status give_up(ida *self, int flag, bs_error *error) {
    if (self->failed) return BS_FAILED;
    if (flag == IDA_MEM_FAIL || self->linear.out_of_memory) return bs_out_of_memory(error);
    if (self->launched) {
        IDAGetEstLocalErrors(self->memory, self->scratch);
        weigh(self->y, self->scratch_rates, self);
        self->problem->worst_state =
            bs_worst_index(bs_vector_data(self->scratch), bs_vector_data(self->scratch_rates),
                           self->problem->size);
    }
    return bs_step_fail(error, self->not_finite           ? BS_STEP_NOT_FINITE
                               : flag == IDA_ERR_FAIL     ? BS_STEP_TOO_INACCURATE
                               : flag == IDA_TOO_MUCH_ACC ? BS_STEP_BELOW_ROUNDING
                               : flag >= 0                ? BS_STEP_TOO_SHORT
                                                          : BS_STEP_NOT_CONVERGED);
}

static void count_failures(ida *self) {
    long inaccurate = 0, diverged = 0;
    IDAGetNumErrTestFails(self->memory, &inaccurate);
    IDAGetNumStepSolveFails(self->memory, &diverged);
    self->problem->statistics->rejected_steps += (uint64_t)(inaccurate + diverged - self->failures);
    /* An unknown that stays near 0 is mostly the states' error, which no step size makes smooth. */
    if (self->unrest <= MOST_UNREST) {
        self->unrest = bs_larger(
            self->unrest + (double)(inaccurate + self->divergences - self->failures) - 0.3, 0);
        if (self->unrest > MOST_UNREST) IDASetSuppressAlg(self->memory, true);
    }
    self->failures = inaccurate + diverged;
    self->trouble = bs_larger(self->trouble + (double)(diverged - self->divergences) - 0.25, 0);
    self->divergences = diverged;
}

/* Returns IDA's flag; one that is not negative with no progress means that the steps vanished. */
static int advance(ida *self) {
    /* The first step is a share of this, and doubles. Were it round, it could keep time with a
     * source. */
    double aim = self->anchor + M_SQRT1_2 * (self->limit - self->anchor);
    int flag = IDA_SUCCESS;
    for (int idle = 0; flag >= 0 && self->anchor <= self->time && idle < MOST_IDLE_STEPS; idle++) {
        IDASetStopTime(self->memory, self->limit);
        flag = IDASolve(self->memory, aim, &self->anchor, self->y, self->rates, IDA_ONE_STEP);
        self->problem->statistics->steps += flag >= 0;
        count_failures(self);
    }
    return flag;
}

/* Where an algebraic variable jumps or has an infinite slope, no step converges. A step of a few
 * roundings in the closed form gets past, or shows the engine which loop has no solution. */
static bs_status hop(ida *self, double *reached, bs_error *error) {
    double *y = bs_vector_data(self->y), *rates = bs_vector_data(self->rates);
    double span = ldexp(bs_least_step(fabs(self->time) + 1e-3 * (self->limit - self->time)),
                        2 + self->hops++);
    double end = bs_smaller(self->time + span, self->limit);
    double *ahead = bs_vector_data(self->scratch);
    self->trouble += 10;
    bs_status status = bs_residual_form_complete(&self->form, self->time, y, rates);
    for (size_t k = 0; k < self->problem->size; k++)
        ahead[k] = y[k] + (end - self->time) * rates[k];
    if (status == BS_OK) status = bs_residual_form_complete(&self->form, end, ahead, rates);
    self->not_finite = status == BS_RETRY;
    if (code_of(self, status)) return give_up(self, IDA_RES_FAIL, error);
    memcpy(y, ahead, self->form.size * sizeof *y);
    *reached = self->end = self->anchor = end;
    self->first_step = 0;
    self->held = true;
    self->launched = false;
    return BS_OK;
}

/* IDA's iteration cannot cope with a loop that stays singular, as between blocking diodes, or
 * that has an infinite slope. The loops' own solvers can, so they take over for the rest of the
 * run. */
static bs_status close_loops(ida *self, bs_error *error) {
    bs_problem *problem = self->problem;
    double time = self->time, *kept = malloc(problem->size * sizeof *kept);
    if (!kept) return bs_out_of_memory(error);
    memcpy(kept, bs_vector_data(self->y), problem->size * sizeof *kept);
    if (problem->settings->log_topics & BS_LOG_SOLVER)
        bs_log(problem->logger, "solver",
               "t = %.15g: ida now solves the loops within each residual", time);
    bs_status status =
        build(self, problem, true) ? begin(self, time, kept, error) : bs_out_of_memory(error);
    free(kept);
    return status;
}

static bs_status step(void *solver, double limit, double *reached, bs_error *error) {
    ida *self = solver;
    self->time = self->end;
    limit = bs_landmarks_limit(self->landmarks, self->time, limit);
    self->limit = limit;
    self->held = limit - self->anchor < 4 * bs_least_step(limit);
    *reached = self->end = limit;
    if (self->held) return BS_OK;
    if (self->form.open.count && (self->hops == MOST_HOPS || self->trouble > MOST_TROUBLE) &&
        !bs_implicit_prefers_residuals(self->problem->model)) {
        BS_TRY(close_loops(self, error));
        self->limit = self->end = limit;
        self->held = false;
    }
    int flag = self->launched ? IDA_SUCCESS : launch(self);
    if (flag >= 0) flag = advance(self);
    bool stuck = flag < 0 || self->anchor <= self->time;
    if (stuck && !self->failed && self->form.open.count && self->hops < MOST_HOPS)
        return hop(self, reached, error);
    if (stuck) return give_up(self, flag, error);
    if (self->anchor - self->time > 1e6 * bs_least_step(self->anchor)) self->hops = 0;
    *reached = self->end = self->anchor;
    bs_residual_form_suggest(&self->form, bs_vector_data(self->y), bs_vector_data(self->rates));
    return BS_OK;
}

static const double *states(void *solver) { return bs_vector_data(((ida *)solver)->y); }

static bs_status interpolate(void *solver, double time, double *result) {
    ida *self = solver;
    bool at_end = self->held || time == self->end;
    N_Vector y = at_end ? self->y : self->scratch,
             rates = at_end ? self->rates : self->scratch_rates;
    if (!at_end && (IDAGetDky(self->memory, time, 0, y) ||
                    (self->form.open.count && IDAGetDky(self->memory, time, 1, rates))))
        return BS_FAILED;
    memcpy(result, bs_vector_data(y), self->problem->size * sizeof *result);
    if (!self->held)
        bs_residual_form_suggest(&self->form, bs_vector_data(y), bs_vector_data(rates));
    return BS_OK;
}

static bs_status polynomial(void *solver, const uint32_t *indices, size_t count,
                            double *coefficients, unsigned *degree) {
    ida *self = solver;
    int order = 0;
    if (!self->held) IDAGetLastOrder(self->memory, &order);
    *degree = (unsigned)order;
    for (size_t i = 0; self->held && i < count; i++) coefficients[i] = states(self)[indices[i]];
    return self->held || bs_selection_polynomial(self->selection, IDAGetDky, self->memory, *degree,
                                                 self->anchor, self->time, self->end, indices,
                                                 count, coefficients)
               ? BS_OK
               : BS_FAILED;
}

const bs_solver_type bs_ida_solver = {
    .name = "ida",
    .summary = "BDF of orders 1 to 5 on the residuals, for large DAEs and algebraic loops",
    .family = BS_FAMILY_MULTISTEP,
    .handles_stiffness = true,
    .is_always_adaptive = true,
    .check = bs_solver_options_check,
    .create = create,
    .destroy = destroy,
    .start = start,
    .restart = restart,
    .step = step,
    .states = states,
    .interpolate = interpolate,
    .polynomial = polynomial,
};

#include "solvers/sundials/ida.h"

#include "engine/linear/kernels.h"
#include "engine/loops/implicit.h"
#include "solvers/sundials/multistep.h"
#include "solvers/sundials/residuals.h"

#include <ida/ida.h>
#include <stdlib.h>

enum {
    MOST_UNREST = 12,   /* beyond it, the loops' unknowns leave the error test */
    MOST_HOPS = 12,     /* in a row; each is twice as long as the last */
    MOST_TROUBLE = 500, /* beyond it, the loops are closed */
    HOP_TROUBLE = 10,   /* a hop costs a launch, which is worth so many divergences */
};

/* What each step takes off the two counts: failures that are rarer than this are normal. */
static const double unrest_fading = 0.3, trouble_fading = 0.25;

static const bs_multistep_library library = {IDAGetDky,    IDAGetLastOrder, IDAGetEstLocalErrors,
                                             IDA_MEM_FAIL, IDA_ERR_FAIL,    IDA_TOO_MUCH_ACC};

typedef struct unknown_scale {
    double peak;
    bool is_grown;
} unknown_scale;

typedef struct ida {
    bs_multistep base;
    bs_problem *problem;
    bs_residual_form form;
    N_Vector y, rates, scratch_rates; /* the first is the bridge's */
    unknown_scale *scales;            /* by variable */
    double first_step;
    bool launched;              /* IDA has been given consistent values since the restart */
    int hops;                   /* since the last step of any length */
    long failures, divergences; /* since the launch */
    double trouble;             /* a count of divergences and hops that fades with each step */
    double unrest; /* likewise of failed error tests; it stays once it passes MOST_UNREST */
} ida;

/* As the problem does for its derivative. */
static bs_status blend(ida *self, double time, N_Vector y, N_Vector rates, double *result) {
    double other = time, share = bs_problem_neighbour(self->problem, time, &other);
    if (share == 0) return BS_OK;
    double *others = bs_vector_data(self->scratch_rates);
    BS_TRY(bs_residual_form_evaluate(&self->form, other, bs_vector_data(y), bs_vector_data(rates),
                                     others));
    BS_EACH(k, self->form.size) result[k] += share * (others[k] - result[k]);
    return BS_OK;
}

static int residuals(double time, N_Vector y, N_Vector rates, N_Vector result, void *data) {
    ida *self = data;
    bs_bridge *bridge = &self->base.bridge;
    time = bs_smaller(time, bridge->limit);
    bs_status status = bs_residual_form_evaluate(&self->form, time, bs_vector_data(y),
                                                 bs_vector_data(rates), bs_vector_data(result));
    if (status == BS_OK) status = blend(self, time, y, rates, bs_vector_data(result));
    bridge->not_finite = status == BS_RETRY;
    /* The engine traces such a value to its block from the points that it has been asked about. */
    if (bridge->not_finite && !self->form.open.count)
        self->problem->derivative(self->problem, time, bs_vector_data(y), bs_vector_data(result));
    return bs_bridge_code(bridge, status);
}

static int jacobian(double time, double shift, N_Vector y, N_Vector rates, N_Vector unused,
                    SUNMatrix matrix, void *data, N_Vector work1, N_Vector work2, N_Vector work3) {
    (void)unused, (void)matrix, (void)work1, (void)work2, (void)work3;
    ida *self = data;
    bs_bridge *bridge = &self->base.bridge;
    bs_status status =
        bs_residual_form_differentiate(&self->form, bs_smaller(time, bridge->limit),
                                       bs_vector_data(y), bs_vector_data(rates), shift);
    return bs_bridge_code(bridge, status);
}

/* An unknown's absolute tolerance is a share of the largest size that it has had, whatever its
 * unit. One that is still growing from 0 has no size yet, and is controlled only through the states
 * that it drives. */
static int weigh(N_Vector y, N_Vector result, void *data) {
    static const double share_of_rtol = 1e-2, tightest = 1e-13, unweighed = 1e-150;
    ida *self = data;
    const double *values = bs_vector_data(y);
    double *weights = bs_vector_data(result);
    bs_multistep_weigh(&self->base, values, weights);
    double relative = fmax(bs_relative_accuracy(self->problem->settings), tightest);
    for (size_t k = self->problem->size; k < self->form.size; k++) {
        const unknown_scale *scale = &self->scales[k];
        double tolerance = relative * (share_of_rtol * scale->peak + fabs(values[k]));
        weights[k] = scale->is_grown && tolerance > unweighed ? 1 / tolerance : unweighed;
    }
    return 0;
}

/* `is_launch`: a size that an unknown has at a launch is its own. */
static void follow_scales(ida *self, bool is_launch) {
    const double *values = bs_vector_data(self->y);
    for (size_t k = self->problem->size; k < self->form.size; k++) {
        unknown_scale *scale = &self->scales[k];
        double size = fabs(values[k]);
        scale->is_grown |= is_launch ? size > 0 : size < scale->peak;
        scale->peak = bs_larger(size, scale->peak);
    }
}

static void release(ida *self) {
    IDAFree(&self->base.memory);
    if (self->rates) N_VDestroy(self->rates);
    if (self->scratch_rates) N_VDestroy(self->scratch_rates);
    bs_multistep_free(&self->base);
    bs_residual_form_free(&self->form);
    free(self->scales);
}

static void destroy(void *solver) {
    if (solver) release(solver);
    free(solver);
}

static bool allocate(ida *self, bs_lu_method method, bool keeps_loops) {
    bs_multistep *base = &self->base;
    bs_bridge *bridge = &base->bridge;
    if (!bs_residual_form_init(&self->form, self->problem, keeps_loops) ||
        !bs_multistep_init(base, &library, self->problem, self->form.size, false))
        return false;
    self->y = bridge->states;
    self->rates = N_VClone(self->y);
    self->scratch_rates = N_VClone(self->y);
    base->memory = IDACreate(bridge->context);
    self->scales = calloc(self->form.size, sizeof *self->scales);
    return base->memory && self->scales && !bs_vector_ran_out(self->y) &&
           bs_sundials_linear_init(&bridge->linear, &self->form.pattern, self->form.values, method,
                                   self->problem->statistics, bridge->context);
}

static bool configure(ida *self, const bs_solver_options *options) {
    /* A step of exactly half the last one can mirror it about a corner, and show no error. */
    static const double nearly_half = 0.47, nearly_quarter = 0.23;
    void *memory = self->base.memory;
    const bs_sundials_linear *linear = &self->base.bridge.linear;
    BS_SUNDIALS_SILENCE(IDASetErrHandlerFn, memory);
    if (options->max_order && options->max_order < BS_HIGHEST_BDF_ORDER)
        IDASetMaxOrd(memory, options->max_order);
    for (size_t k = 0; k < self->problem->size; k++) bs_vector_data(self->base.scratch)[k] = 1;
    if (IDAInit(memory, residuals, 0, self->y, self->rates) || IDASetUserData(memory, self) ||
        IDASetId(memory, self->base.scratch) ||
        IDASetLinearSolver(memory, linear->solver, linear->matrix) || IDASetJacFn(memory, jacobian))
        return false;
    IDAWFtolerances(memory, weigh);
    IDASetEtaMin(memory, nearly_half);
    IDASetEtaMinErrFail(memory, nearly_quarter);
    IDASetMaxErrTestFails(memory, options->max_error_failures);
    IDASetMaxConvFails(memory, options->max_convergence_failures);
    if (options->max_iterations) IDASetMaxNonlinIters(memory, options->max_iterations);
    return !bs_vector_ran_out(self->y);
}

/* Replaces all that the solver holds. Until that has succeeded, it has no `memory`. */
static bool build(ida *self, bs_problem *problem, bool keeps_loops) {
    bs_solver_options options = bs_solver_options_of(problem->settings);
    release(self);
    *self = (ida){.problem = problem};
    if (allocate(self, options.linear_solver, keeps_loops) && configure(self, &options))
        return true;
    IDAFree(&self->base.memory);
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
    bs_multistep_restart(&self->base, time, states);
    self->first_step = 0;
    self->hops = 0;
    self->launched = self->base.bridge.failed = self->base.bridge.not_finite = false;
    return BS_OK;
}

static bs_status begin(ida *self, double time, const double *states, bs_error *error) {
    bs_multistep_start(&self->base, bs_ida_solver.name);
    self->trouble = self->unrest = 0;
    memset(self->scales, 0, self->form.size * sizeof *self->scales);
    return restart(self, time, states, error);
}

static bs_status start(void *solver, double time, const double *states, bs_error *error) {
    ida *self = solver;
    if ((self->form.keeps_loops || !self->base.memory) && !build(self, self->problem, false))
        return bs_out_of_memory(error);
    BS_TRY(begin(self, time, states, error));
    self->first_step = self->problem->settings->first_step;
    return BS_OK;
}

/* The algebraic variables' rates only serve the first prediction, so a difference will do. */
static bs_status estimate_rates(ida *self) {
    static const double longest_share = 1e-6; /* of the way to the limit */
    bs_multistep *base = &self->base;
    size_t states = self->problem->size, size = self->form.size;
    double *y = bs_vector_data(self->y), *rates = bs_vector_data(self->rates);
    double *ahead = bs_vector_data(base->scratch);
    double span = longest_share * (base->bridge.limit - base->anchor);
    if (size == states) return BS_OK;
    weigh(self->y, base->scratch, self);
    for (size_t k = 0; k < states; k++) span = bs_smaller(1 / fabs(ahead[k] * rates[k]), span);
    span = (base->anchor + fmax(span, bs_least_step(base->bridge.limit))) - base->anchor;
    for (size_t k = 0; k < states; k++) ahead[k] = y[k] + span * rates[k];
    bs_status status = bs_residual_form_complete(&self->form, base->anchor + span, ahead,
                                                 bs_vector_data(self->scratch_rates));
    for (size_t k = states; k < size; k++)
        rates[k] = status == BS_OK ? (ahead[k] - y[k]) / span : 0;
    return status == BS_FAILED ? status : BS_OK;
}

/* The closed form gives values that are consistent, whatever the mass matrix. */
static int launch(ida *self) {
    bs_multistep *base = &self->base;
    bs_status status = bs_residual_form_complete(&self->form, base->anchor, bs_vector_data(self->y),
                                                 bs_vector_data(self->rates));
    if (status == BS_OK) follow_scales(self, true);
    if (status == BS_OK) status = estimate_rates(self);
    base->bridge.not_finite = status == BS_RETRY;
    if (bs_bridge_code(&base->bridge, status)) return IDA_RES_FAIL;
    self->launched = true;
    self->failures = self->divergences = 0;
    IDASetSuppressAlg(base->memory, self->hops > 1 || self->unrest > MOST_UNREST);
    IDASetInitStep(base->memory, self->first_step);
    return IDAReInit(base->memory, base->anchor, self->y, self->rates);
}

static void count_failures(ida *self) {
    long inaccurate = 0, diverged = 0;
    IDAGetNumErrTestFails(self->base.memory, &inaccurate);
    IDAGetNumStepSolveFails(self->base.memory, &diverged);
    self->problem->statistics->rejected_steps += (uint64_t)(inaccurate + diverged - self->failures);
    /* An unknown that stays near 0 is mostly the states' error, which no step size makes smooth. */
    if (self->unrest <= MOST_UNREST) {
        double added = (double)(inaccurate + self->divergences - self->failures);
        self->unrest = bs_larger(self->unrest + added - unrest_fading, 0);
        if (self->unrest > MOST_UNREST) IDASetSuppressAlg(self->base.memory, true);
    }
    self->failures = inaccurate + diverged;
    self->trouble =
        bs_larger(self->trouble + (double)(diverged - self->divergences) - trouble_fading, 0);
    self->divergences = diverged;
}

/* Returns IDA's flag; one that is not negative with no progress means that the steps vanished. */
static int advance(ida *self) {
    bs_multistep *base = &self->base;
    /* The first step is a share of this, and doubles. Were it round, it could keep time with a
     * source. */
    double aim = base->anchor + M_SQRT1_2 * (base->bridge.limit - base->anchor);
    int flag = IDA_SUCCESS;
    for (int idle = 0; flag >= 0 && base->anchor <= base->time && idle < BS_MOST_IDLE_STEPS;
         idle++) {
        IDASetStopTime(base->memory, base->bridge.limit);
        flag = IDASolve(base->memory, aim, &base->anchor, self->y, self->rates, IDA_ONE_STEP);
        self->problem->statistics->steps += flag >= 0;
        count_failures(self);
    }
    return flag;
}

/* Where an algebraic variable jumps or has an infinite slope, no step converges. A step of a few
 * roundings in the closed form gets past, or shows the engine which loop has no solution. */
static bs_status hop(ida *self, double *reached, bs_error *error) {
    static const double span_share = 1e-3; /* gives roundings a size near t = 0 */
    bs_multistep *base = &self->base;
    double *y = bs_vector_data(self->y), *rates = bs_vector_data(self->rates);
    double span = ldexp(bs_least_step(fabs(self->problem->origin + base->time) +
                                      span_share * (base->bridge.limit - base->time)),
                        2 + self->hops++);
    double end = bs_smaller(base->time + span, base->bridge.limit);
    double *ahead = bs_vector_data(base->scratch);
    self->trouble += HOP_TROUBLE;
    bs_status status = bs_residual_form_complete(&self->form, base->time, y, rates);
    for (size_t k = 0; k < self->problem->size; k++)
        ahead[k] = y[k] + (end - base->time) * rates[k];
    if (status == BS_OK) status = bs_residual_form_complete(&self->form, end, ahead, rates);
    base->bridge.not_finite = status == BS_RETRY;
    if (status == BS_RETRY && !bs_implicit_prefers_residuals(self->problem->model)) {
        /* With the loops closed, the engine can tell the edge of a domain from a failure. */
        self->hops = MOST_HOPS;
        end = base->time;
    } else if (bs_bridge_code(&base->bridge, status)) {
        return bs_multistep_give_up(base, IDA_RES_FAIL, self->launched, error);
    } else {
        memcpy(y, ahead, self->form.size * sizeof *y);
    }
    *reached = base->end = base->anchor = end;
    self->first_step = 0;
    base->held = true;
    self->launched = false;
    return BS_OK;
}

/* IDA's iteration cannot cope with a loop that stays singular, as between blocking diodes, or
 * that has an infinite slope. The loops' own solvers can, so they take over for the rest of the
 * run. */
static bs_status close_loops(ida *self, bs_error *error) {
    bs_problem *problem = self->problem;
    double time = self->base.time, *kept = malloc(problem->size * sizeof *kept);
    if (!kept) return bs_out_of_memory(error);
    memcpy(kept, bs_vector_data(self->y), problem->size * sizeof *kept);
    if (problem->settings->log_topics & BS_LOG_SOLVER)
        bs_log(problem->logger, "solver",
               "t = %.15g: ida now solves the loops within each residual", problem->origin + time);
    bs_status status =
        build(self, problem, true) ? begin(self, time, kept, error) : bs_out_of_memory(error);
    free(kept);
    return status;
}

static bs_status step(void *solver, double limit, double *reached, bs_error *error) {
    static const double real_step = 1e6; /* in least steps: far longer than any hop */
    ida *self = solver;
    bs_multistep *base = &self->base;
    bs_multistep_open_step(base, limit);
    *reached = base->end = limit;
    if (base->held) return BS_OK;
    if (self->form.open.count && (self->hops == MOST_HOPS || self->trouble > MOST_TROUBLE) &&
        !bs_implicit_prefers_residuals(self->problem->model)) {
        BS_TRY(close_loops(self, error));
        base->bridge.limit = base->end = limit;
        base->held = false;
    }
    int flag = self->launched ? IDA_SUCCESS : launch(self);
    if (flag >= 0) flag = advance(self);
    bool stuck = flag < 0 || base->anchor <= base->time;
    if (stuck && !base->bridge.failed && self->form.open.count && self->hops < MOST_HOPS)
        return hop(self, reached, error);
    if (stuck) return bs_multistep_give_up(base, flag, self->launched, error);
    if (base->anchor - base->time > real_step * bs_least_step(self->problem->origin + base->anchor))
        self->hops = 0;
    *reached = base->end = base->anchor;
    follow_scales(self, false);
    bs_residual_form_suggest(&self->form, bs_vector_data(self->y), bs_vector_data(self->rates));
    return BS_OK;
}

static bs_status interpolate(void *solver, double time, double *result) {
    ida *self = solver;
    bs_multistep *base = &self->base;
    bool at_end = base->held || time == base->end;
    N_Vector y = at_end ? self->y : base->scratch,
             rates = at_end ? self->rates : self->scratch_rates;
    if (!at_end && (IDAGetDky(base->memory, time, 0, y) ||
                    (self->form.open.count && IDAGetDky(base->memory, time, 1, rates))))
        return BS_FAILED;
    memcpy(result, bs_vector_data(y), self->problem->size * sizeof *result);
    if (!base->held)
        bs_residual_form_suggest(&self->form, bs_vector_data(y), bs_vector_data(rates));
    return BS_OK;
}

const bs_solver_type bs_ida_solver = {
    .name = "ida",
    .summary = "BDF of orders 1 to 5 on the residuals, for large DAEs and algebraic loops",
    .handles_stiffness = true,
    .create = create,
    .destroy = destroy,
    .start = start,
    .restart = restart,
    .step = step,
    .interpolate = interpolate,
    BS_MULTISTEP_SLOTS,
};

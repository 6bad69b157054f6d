/* The slow step is dopri5's or Radau's, whichever costs less; its length weighs its own cost
 * against the number of states that it would leave to be refined. To the engine, each fast step is
 * a step. */
#include "solvers/multirate/multirate.h"

#include "engine/linear/kernels.h"
#include "solvers/multirate/fast.h"
#include "solvers/runge_kutta/explicit.h"

#include <stdlib.h>

enum {
    BINS = 128,              /* errors are counted by their binary exponents, from -BINS / 2 on */
    MOST_SPLIT_ATTEMPTS = 3, /* rejected in a row, before an ordinary step is taken */
    /* The lengths that a plan compares, in half octaves from the last step; all have a bin. */
    SHORTEST_PLAN = -8,
    LONGEST_PLAN = 12,
};

/* Two rates are used only where they differ by this much, and a slow step grows no faster. */
static const double least_ratio = 4;
/* A change must promise to bring a step or a cost down to this share, since estimates are rough. */
static const double clear_gain = 0.6;

typedef struct multirate {
    bs_problem *problem;
    bs_stepper *slow; /* one of the next two */
    bs_stepper *explicit_stepper, *implicit_stepper;
    bs_implicit_scheme *scheme;
    bs_fast fast;
    size_t capacity;
    double derivative_cost, explicit_cost; /* the latter of an attempt */
    double *errors, *states;               /* [size] */
    uint32_t counts[BINS + 1];             /* of the errors in each bin and those above it */

    double origin;    /* the problem's, from which the times here count */
    double time, end; /* of the last step that the engine got */
    bool refining;    /* that was a fast step */
    bool has_states;
    bool was_cut;        /* the slow step, by the limit */
    double fine_steps;   /* within the slow step */
    double single_step;  /* what one rate for all would have to be */
    double spare_states; /* refined in the last slow step, beyond those with large errors */

    double work;                         /* without that of the fast steps */
    double compared_time, compared_work; /* at the last comparison of the slow methods */
    double patience; /* the work until the next, in units of what one usually costs */
} multirate;

static double all_work(const multirate *self) { return self->work + self->fast.work; }

/* ---- Planning ---- */

static void count_errors(multirate *self, bs_stepper *stepper) {
    enum { FRACTION_BITS = DBL_MANT_DIG - 1, BIAS = DBL_MAX_EXP - 1, MASK = 2 * DBL_MAX_EXP - 1 };
    stepper->method->errors(stepper, self->errors);
    memset(self->counts, 0, sizeof self->counts);
    for (size_t i = 0; i < stepper->size; i++) {
        uint64_t bits = 0;
        memcpy(&bits, &self->errors[i], sizeof bits);
        int bin = (int)(bits >> FRACTION_BITS & MASK) - BIAS + BINS / 2;
        if (bin >= 0) self->counts[bin < BINS ? bin : BINS - 1]++;
    }
    for (size_t bin = BINS; bin-- > 0;) self->counts[bin] += self->counts[bin + 1];
}

/* How many errors would exceed 1 if the step were longer by 2^(half_octaves / 2). */
static double count_beyond(const multirate *self, const bs_stepper *stepper, int half_octaves) {
    int bin = BINS / 2 - half_octaves * ((int)stepper->error_order + 1) / 2;
    return self->counts[bin];
}

static double estimate_attempt(const multirate *self, const bs_stepper *stepper) {
    enum { COUNTING_PER_STATE = 3 }; /* what count_errors adds */
    return stepper->type->costs(stepper, self->problem, self->derivative_cost).typical_step +
           COUNTING_PER_STATE * (double)stepper->size;
}

static double attempt_cost(const multirate *self, const bs_stepper *stepper) {
    return stepper == self->explicit_stepper ? self->explicit_cost
                                             : estimate_attempt(self, stepper);
}

typedef struct plan {
    double step; /* 0: two rates would not do */
    double rate; /* work per unit of time */
} plan;

/* The best step for two rates, from the errors of one of length `taken`. It has the least
 * (slow attempt + arranging the fast part) / step + (a fast step) / single_step. */
static plan plan_split(const multirate *self, const bs_stepper *stepper, double taken,
                       int longest) {
    static const double fullest = 0.9; /* of the capacity, to leave room for readers */
    plan best = {0, INFINITY};
    double cost = attempt_cost(self, stepper), factor = ldexp(1, SHORTEST_PLAN / 2);
    for (int k = SHORTEST_PLAN; k <= longest && self->capacity; k++, factor *= M_SQRT2) {
        double count = count_beyond(self, stepper, k) + self->spare_states * bs_smaller(factor, 2);
        double step = factor * taken;
        if (count > fullest * (double)self->capacity) break;
        if (step < least_ratio * self->single_step) continue;
        double rate = (cost + bs_fast_setup_cost(&self->fast, count)) / step +
                      bs_fast_step_cost(&self->fast, count) / self->single_step;
        if (rate < best.rate) best = (plan){step, rate};
    }
    return best;
}

static void plan_next_step(multirate *self, double taken, bool may_grow) {
    bs_stepper *slow = self->slow;
    plan split = plan_split(self, slow, taken, may_grow ? LONGEST_PLAN : -1);
    double step = split.step > 0 ? bs_smaller(split.step, least_ratio * taken) : self->single_step;
    slow->step = self->was_cut && step >= taken ? bs_larger(slow->step, step) : step;
}

/* ---- The choice of the slow method ---- */

static bs_status start_slow(multirate *self, bs_stepper *stepper, const double *states,
                            bs_error *error) {
    const char *linear_solver = self->problem->statistics->linear_solver;
    BS_TRY(bs_stepper_start(stepper, self->end, states, error));
    self->problem->statistics->solver = bs_multirate_solver.name;
    if (stepper == self->explicit_stepper) self->problem->statistics->linear_solver = linear_solver;
    return BS_OK;
}

static bs_status attempt(multirate *self, bs_stepper *stepper, double limit, double *norm) {
    stepper->end = bs_stepper_aim(stepper, limit);
    self->was_cut = stepper->end == limit;
    self->work += attempt_cost(self, stepper);
    BS_TRY(bs_stepper_attempt(stepper, stepper->time, stepper->end, norm));
    if (self->capacity) count_errors(self, stepper);
    return BS_OK;
}

/* What the rival would cost per unit of time, judged by one attempt of it. */
static double try_rival(multirate *self, bs_stepper *rival, double limit, bs_status *status) {
    enum { AMBITION = 3 }; /* an implicit rival tries a step that would win by this factor */
    enum { MOST_GROWTH = 1 << LONGEST_PLAN / 2 };
    bool is_implicit = rival == self->implicit_stepper;
    double norm = NAN;
    double dearness = attempt_cost(self, rival) / attempt_cost(self, self->slow);
    rival->step = self->slow->step * (is_implicit ? AMBITION * dearness : 1);
    *status = bs_stepper_prepare(rival, limit);
    if (*status == BS_OK) *status = attempt(self, rival, limit, &norm);
    if (*status != BS_OK) return INFINITY;
    bool may_grow = is_implicit && !self->was_cut;
    double taken = rival->end - rival->time;
    double factor =
        bs_smaller(bs_step_factor(norm, rival->error_order), may_grow ? MOST_GROWTH : 1);
    plan best = plan_split(self, rival, taken, may_grow ? LONGEST_PLAN : 0);
    plan single = {factor * taken, attempt_cost(self, rival) / (factor * taken)};
    if (isfinite(norm) && single.rate < best.rate) best = single;
    rival->step = bs_smaller(best.step, least_ratio * taken);
    return best.rate;
}

/* Ever more rarely, so that it takes a small share of the time. */
static bs_status compare_methods(multirate *self, double limit, bs_error *error) {
    enum { USUAL_COST = 10 };   /* of a comparison, in explicit attempts */
    enum { LONGEST_WAIT = 30 }; /* in implicit attempts */
    bs_stepper *rival =
        self->slow == self->explicit_stepper ? self->implicit_stepper : self->explicit_stepper;
    double spent = all_work(self) - self->compared_work;
    double usual = USUAL_COST * self->explicit_cost;
    if (spent < self->patience * usual || self->end <= self->compared_time) return BS_OK;
    if (!rival) rival = self->implicit_stepper = bs_radau_new(self->scheme, self->problem, true);
    if (!rival) return bs_out_of_memory(error);
    double rate = spent / (self->end - self->compared_time);
    bs_status status = BS_OK;
    if (spent > attempt_cost(self, rival)) {
        BS_TRY(start_slow(self, rival, self->slow->before, error));
        if (try_rival(self, rival, limit, &status) < clear_gain * rate) self->slow = rival;
    }
    self->patience = bs_smaller(2 * self->patience,
                                LONGEST_WAIT * attempt_cost(self, self->implicit_stepper) / usual);
    self->compared_time = self->end;
    self->compared_work = all_work(self);
    return status == BS_FAILED ? bs_stepper_broke_down(rival, error) : BS_OK;
}

/* ---- Steps ---- */

static const double *states(void *solver) {
    multirate *self = solver;
    if (!self->refining) return bs_stepper_states(self->slow);
    if (!self->has_states) {
        bs_stepper_interpolate(self->slow, self->end, self->states);
        bs_part_scatter(&self->fast.part, bs_stepper_states(self->fast.stepper), self->states);
    }
    self->has_states = true;
    return self->states;
}

/* Ends the refinement where it stands, and plans the next slow step. */
static void close_refinement(multirate *self, bool was_crowded) {
    /* Where the fast states became too many, the next slow step ends well before that. */
    static const double covered_share = 0.5, least_share = 0.1;
    bs_stepper *slow = self->slow;
    double taken = slow->end - slow->time, covered = self->end - slow->time;
    if (self->fine_steps > 0) self->single_step = covered / self->fine_steps;
    self->spare_states = (double)self->fast.count - count_beyond(self, slow, 0);
    bs_fast_settle(&self->fast);
    plan_next_step(self, taken, !was_crowded);
    if (was_crowded)
        slow->step =
            bs_smaller(slow->step, bs_larger(covered_share * covered, least_share * taken));
}

static bs_status restart(void *solver, double time, const double *given, bs_error *error) {
    multirate *self = solver;
    if (self->refining) close_refinement(self, false);
    self->refining = false;
    self->compared_time -= self->problem->origin - self->origin;
    self->origin = self->problem->origin;
    self->time = self->end = time;
    return bs_stepper_restart(self->slow, time, given, error);
}

/* BS_RETRY: rejected. */
static bs_status try_slow_step(multirate *self, double limit, bs_error *error) {
    static const double spare_fading = 0.8; /* in each step that needs no refinement */
    bs_stepper *slow = self->slow;
    double norm = NAN;
    bs_status status = attempt(self, slow, limit, &norm);
    if (status == BS_FAILED) return bs_stepper_broke_down(slow, error);
    double taken = slow->end - slow->time;
    if (status == BS_OK && norm <= 1) {
        self->single_step = taken * bs_controller_accept(&slow->controller, norm);
        self->spare_states *= spare_fading;
        plan_next_step(self, taken, true);
        return BS_OK;
    }
    double shorter = taken * bs_controller_reject(&slow->controller, norm);
    double count = count_beyond(self, slow, 0);
    bool is_worth_it = shorter < clear_gain * taken && count > 0 && count <= (double)self->capacity;
    if (status == BS_OK && is_worth_it) {
        self->refining = slow->accepted = true;
        self->fine_steps = 0;
        return bs_fast_begin(&self->fast, slow, self->errors, shorter, error);
    }
    self->problem->statistics->rejected_steps++;
    self->single_step = bs_smaller(self->single_step, shorter);
    plan split = status == BS_OK ? plan_split(self, slow, taken, -1) : (plan){0, 0};
    slow->step = split.step > 0 ? split.step : shorter;
    slow->end = slow->time;
    return BS_RETRY;
}

/* After a few rejections, an ordinary step either succeeds or says why not. */
static bs_status take_slow_step(multirate *self, double limit, int rejections, bs_error *error) {
    BS_TRY(bs_stepper_prepare(self->slow, limit));
    BS_TRY(compare_methods(self, limit, error));
    for (; rejections < MOST_SPLIT_ATTEMPTS; rejections++) {
        bs_status status = try_slow_step(self, limit, error);
        if (status == BS_RETRY) continue;
        self->slow->accepted = status == BS_OK;
        self->problem->statistics->steps += status == BS_OK;
        return status;
    }
    double reached = 0;
    self->work += attempt_cost(self, self->slow);
    return bs_stepper_step(self->slow, limit, &reached, error);
}

static bs_status step(void *solver, double limit, double *reached, bs_error *error) {
    multirate *self = solver;
    if (self->refining && self->end == self->slow->end)
        BS_TRY(restart(self, self->end, states(self), error));
    for (int rejections = 0;; rejections++) {
        if (!self->refining) BS_TRY(take_slow_step(self, limit, rejections, error));
        *reached = self->slow->end;
        self->has_states = false;
        if (!self->refining) break;
        bs_status status =
            bs_fast_step(&self->fast, bs_smaller(limit, self->slow->end), reached, error);
        self->fine_steps += status == BS_OK;
        if (status == BS_OK) break;
        if (status != BS_RETRY) return status;
        const double *present = states(self);
        close_refinement(self, true);
        self->refining = false;
        BS_TRY(restart(self, self->end, present, error));
    }
    self->problem->fast.count = self->refining ? self->fast.count : 0;
    if (self->refining) self->problem->fast.interpolant = &self->fast.stepper->interpolant;
    self->time = self->end;
    self->end = *reached;
    return BS_OK;
}

static bs_status interpolate(void *solver, double time, double *result) {
    multirate *self = solver;
    BS_TRY(bs_stepper_interpolate(self->slow, time, result));
    if (!self->refining) return BS_OK;
    BS_TRY(bs_stepper_interpolate(self->fast.stepper, time, self->fast.values));
    bs_part_scatter(&self->fast.part, self->fast.values, result);
    return BS_OK;
}

static bs_status polynomial(void *solver, const uint32_t *indices, size_t count,
                            double *coefficients, unsigned *degree) {
    multirate *self = solver;
    BS_TRY(bs_stepper_polynomial(self->slow, indices, count, coefficients, degree));
    if (!self->refining) return BS_OK;
    const bs_interpolant *fine = &self->fast.stepper->interpolant;
    double scale = self->fast.part.inverse_step;
    bs_polynomials_rescale(coefficients, count, *degree, (self->time - self->slow->time) * scale,
                           (self->end - self->time) * scale);
    for (; *degree < fine->degree; ++*degree)
        memset(coefficients + (*degree + 1) * count, 0, count * sizeof *coefficients);
    for (size_t j = 0; j < count; j++) {
        uint32_t place = self->fast.part.places[indices[j]];
        if (place == BS_NONE) continue;
        double own[BS_MAX_DEGREE + 1] = {0};
        bs_interpolant_coefficients(fine, &place, 1, own);
        for (size_t k = 0; k <= *degree; k++) coefficients[k * count + j] = own[k];
    }
    return BS_OK;
}

/* ---- Its life ---- */

static bs_status start(void *solver, double time, const double *given, bs_error *error) {
    enum { FIRST_PATIENCE = 4 }; /* short, so that stiffness at the start is soon found */
    multirate *self = solver;
    if (self->capacity) bs_fast_forget(&self->fast);
    self->problem->local_steps = true;
    self->slow = self->explicit_stepper;
    self->origin = self->problem->origin;
    self->time = self->end = self->compared_time = time;
    self->refining = false;
    self->work = self->compared_work = self->spare_states = 0;
    self->single_step = INFINITY;
    self->patience = FIRST_PATIENCE;
    self->problem->statistics->linear_solver = "none";
    return start_slow(self, self->slow, given, error);
}

static void destroy(void *solver) {
    multirate *self = solver;
    if (!self) return;
    bs_fast_free(&self->fast);
    bs_stepper_free(self->explicit_stepper);
    bs_stepper_free(self->implicit_stepper);
    bs_implicit_scheme_free(self->scheme);
    free(self->errors);
    free(self);
}

static bool allocate(multirate *self) {
    size_t size = self->problem->size;
    self->errors = calloc(2 * size, sizeof *self->errors);
    self->explicit_stepper = bs_dopri5_new(self->problem);
    if (!self->errors || !self->explicit_stepper ||
        bs_implicit_scheme_new(NULL, &self->scheme, NULL) != BS_OK)
        return false;
    self->states = self->errors + size;
    self->capacity = (size_t)(self->explicit_stepper->options.fast_share * (double)size);
    self->derivative_cost = bs_derivative_cost(self->problem);
    self->explicit_cost = estimate_attempt(self, self->explicit_stepper);
    return !self->capacity ||
           bs_fast_init(&self->fast, self->problem, self->capacity, self->scheme);
}

static bs_status create(const bs_solver_type *type, bs_problem *problem, void **made,
                        bs_error *error) {
    (void)type;
    multirate *self = calloc(1, sizeof *self);
    if (self) self->problem = problem;
    if (!self || !allocate(self)) {
        destroy(self);
        return bs_out_of_memory(error);
    }
    *made = self;
    return BS_OK;
}

/* The statistics do not tell the two rates apart, so it keeps its own account. */
static bs_solver_costs costs(const void *solver, const bs_problem *problem,
                             double derivative_cost) {
    (void)problem, (void)derivative_cost;
    return (bs_solver_costs){.uncounted = all_work(solver)};
}

const bs_solver_type bs_multirate_solver = {
    .name = "multirate",
    .summary = "short steps only for the states that need them, stiff or not",
    .family = BS_FAMILY_ONE_STEP,
    .handles_stiffness = true,
    .is_always_adaptive = true,
    .check = bs_adaptive_options_check,
    .create = create,
    .destroy = destroy,
    .start = start,
    .restart = restart,
    .step = step,
    .states = states,
    .interpolate = interpolate,
    .polynomial = polynomial,
    .costs = costs,
};

/* A run starts on dopri5. Every few steps a review weighs what the method at work has cost against
 * what another would: an implicit one where the steps are held back by stiffness, one of high order
 * where they are held back by the tolerance, and two rates where the model is large. Each change is
 * a trial, which ends once it has lost more than changing costs. */
#include "solvers/automatic/automatic.h"

#include "engine/linear/kernels.h"
#include "engine/loops/implicit.h"
#include "solvers/automatic/density.h"
#include "solvers/multirate/multirate.h"
#include "solvers/qss/choice.h"
#include "solvers/runge_kutta/explicit.h"
#include "solvers/runge_kutta/radau.h"
#include "solvers/stepping/cost.h"
#include "solvers/sundials/arkode.h"
#include "solvers/sundials/cvode.h"
#include "solvers/sundials/ida.h"

#include <stdlib.h>

typedef enum method { EXPLICIT, BDF, RADAU, HIGH_ORDER, MULTIRATE, RESIDUAL, METHODS } method;

static const bs_solver_type *const types[METHODS] = {
    &bs_dopri5_solver, &bs_cvode_solver,     &bs_radau_solver,
    &bs_erk_solver,    &bs_multirate_solver, &bs_ida_solver,
};

enum {
    REVIEW_STEPS = 8,
    LONGEST_REVIEW = 64,
    STEADY_REVIEWS = 8,
    MOST_RADAU_STATES = 16,     /* up to here CVODE's fixed costs outweigh Radau's larger systems */
    STEPS_WORTH_A_RESTART = 30, /* BDF needs so many to make up for starting at order 1 */
    FEWEST_MULTIRATE_STATES = 400,
    FEWEST_RESIDUAL_LOOPS = 50,
};

/* The counts since the last review. */
typedef struct stretch {
    bs_statistics opening;
    double time, multirate_work;
    unsigned steps, cut_steps, restarts;
} stretch;

/* A visit to HIGH_ORDER or MULTIRATE, which is judged against the method that it left. */
typedef struct visit {
    method home;
    double home_rate;
    double expiry;       /* the work at which `home_rate` counts as stale */
    double due[METHODS]; /* how much work must have been done before each is tried */
    bs_judge judge;
} visit;

typedef struct automatic {
    bs_problem *problem;
    void *solvers[METHODS];
    bs_implicit_scheme *scheme;
    bs_solver_options options;
    double *scratch; /* [2 * size] */
    double size, derivative_cost, explicit_cost;
    double typical_row; /* of the Jacobian; 0 until it is needed */

    method method;
    double time, first_time;
    stretch stretch;
    unsigned review_steps, reviews; /* the latter since the method began */
    bs_judge stiffness;
    double stable_product;    /* dopri5's step times the largest eigenvalue, when it was left */
    double radius;            /* the largest eigenvalue */
    uint64_t radius_jacobian; /* the count of Jacobians when that was estimated */
    double steps_per_restart, unbroken_steps;
    double work, rate; /* all so far, and lately per unit of time */
    visit visit;
    double covered[METHODS], began; /* time under each, before the present one began */
    const char *linear_solvers[METHODS];
    bs_locality locality;
} automatic;

/* ---- Changing methods ---- */

/* The transient after an event takes many short steps at any order, so events favour a lower one.
 */
static size_t radau_stages(const bs_problem *problem) {
    const bs_system *system = &problem->model->system;
    double tolerance =
        problem->settings->rtol > 0 ? problem->settings->rtol : problem->settings->atol;
    if (system->triggers.count || system->relations.count) tolerance *= 300;
    return tolerance > 3e-5 ? 3 : tolerance > 3e-10 ? 5 : 7;
}

static bs_status make_solver(automatic *self, method which, bs_error *error) {
    bs_problem *problem = self->problem;
    if (which != RADAU && which != HIGH_ORDER)
        return types[which]->create(types[which], problem, &self->solvers[which], error);
    if (which == RADAU && !self->scheme) self->scheme = bs_radau_scheme_new(radau_stages(problem));
    self->solvers[which] = which == HIGH_ORDER ? bs_erk_new("prince_dormand8", problem)
                           : self->scheme      ? bs_radau_new(self->scheme, problem, false)
                                               : NULL;
    return self->solvers[which] ? BS_OK : bs_out_of_memory(error);
}

static void open_stretch(automatic *self) {
    self->stretch = (stretch){.opening = *self->problem->statistics, .time = self->time};
    if (self->method == MULTIRATE)
        self->stretch.multirate_work = bs_multirate_work(self->solvers[MULTIRATE]);
}

static bs_status begin(automatic *self, method which, const double *states, bs_error *error) {
    if (!self->solvers[which]) BS_TRY(make_solver(self, which, error));
    self->problem->local_steps = false;
    self->method = which;
    self->began = self->time;
    self->review_steps = REVIEW_STEPS;
    self->radius_jacobian = UINT64_MAX;
    self->rate = 0;
    self->reviews = 0;
    BS_TRY(types[which]->start(self->solvers[which], self->time, states, error));
    self->linear_solvers[which] = self->problem->statistics->linear_solver;
    open_stretch(self);
    return BS_OK;
}

static const double *states(void *solver) {
    automatic *self = solver;
    return types[self->method]->states(self->solvers[self->method]);
}

static bs_status change(automatic *self, method which, bs_error *error) {
    bs_problem *problem = self->problem;
    problem->statistics->solver_switches++;
    if (problem->settings->log_topics & BS_LOG_SOLVER)
        bs_log(problem->logger, "solver", "t = %.15g: from %s to %s", self->time,
               types[self->method]->name, types[which]->name);
    self->covered[self->method] += self->time - self->began;
    return begin(self, which, states(self), error);
}

/* The statistics name the method that has covered most of the time. */
static void name_solver(automatic *self) {
    method most = self->method;
    double longest = self->covered[most] + self->time - self->began;
    for (method k = 0; k < METHODS; k++) {
        if (self->covered[k] <= longest) continue;
        longest = self->covered[k];
        most = k;
    }
    self->problem->statistics->solver = types[most]->name;
    if (most != self->method || most == EXPLICIT)
        self->problem->statistics->linear_solver = self->linear_solvers[most];
    else if (most == BDF)
        self->problem->statistics->linear_solver = bs_lu_name(bs_cvode_factors(self->solvers[BDF]));
}

/* ---- Costs ---- */

static double typical_row(automatic *self) {
    if (self->typical_row == 0) self->typical_row = bs_typical_row(self->problem);
    return self->typical_row;
}

static double high_order_stage_cost(const automatic *self) {
    return self->derivative_cost + 250 + 2.5 * self->size;
}

static double bdf_work(const automatic *self, const bs_statistics *now, const bs_statistics *then) {
    bs_lu_cost lu = bs_lu_estimate(bs_cvode_factors(self->solvers[BDF]));
    double iteration = self->derivative_cost + lu.solve + 200 + 2 * self->size;
    return (double)(now->rhs_evaluations - then->rhs_evaluations) * iteration +
           (double)(now->factorizations - then->factorizations) * lu.factor +
           (double)(now->steps - then->steps) * (600 + 4 * self->size);
}

static double stretch_work(const automatic *self) {
    const bs_statistics *now = self->problem->statistics, *then = &self->stretch.opening;
    double evaluations = (double)(now->rhs_evaluations - then->rhs_evaluations);
    switch (self->method) {
    case BDF: return bdf_work(self, now, then);
    case RADAU: return bs_radau_work(self->solvers[RADAU], self->derivative_cost, now, then);
    case HIGH_ORDER: return evaluations * high_order_stage_cost(self);
    case MULTIRATE:
        return bs_multirate_work(self->solvers[MULTIRATE]) - self->stretch.multirate_work;
    default: return evaluations / 6 * self->explicit_cost;
    }
}

/* ---- Reviews ---- */

static method implicit_choice(const automatic *self) {
    bool is_small = self->size <= MOST_RADAU_STATES && self->derivative_cost < 500;
    bool restarts_often =
        bs_larger(self->steps_per_restart, self->unbroken_steps) < STEPS_WORTH_A_RESTART;
    return is_small || restarts_often ? RADAU : BDF;
}

/* Where the factors fill in, BDF's first thirty can cost more than all that is ahead. */
static bool is_worth_factoring(automatic *self) {
    double ahead = self->rate * (self->problem->settings->stop - self->time);
    if (self->size < FEWEST_MULTIRATE_STATES || self->rate == 0) return true;
    if (ahead < 200 * self->explicit_cost || ahead < 300 * self->size * typical_row(self))
        return false;
    if (!self->solvers[BDF] && make_solver(self, BDF, NULL) != BS_OK)
        return true; /* the change reports it */
    bs_lu_cost lu = bs_lu_estimate(bs_cvode_factors(self->solvers[BDF]));
    return ahead + self->work > 30 * lu.factor + 300 * lu.solve;
}

static method review_explicit(automatic *self) {
    double product = bs_dopri5_stiffness(self->solvers[EXPLICIT]);
    self->stable_product = bs_smaller(bs_larger(product, 1), BS_DOPRI5_STABILITY);
    if (2 * self->stretch.cut_steps > self->stretch.steps)
        product = 0; /* no method could go farther */
    if (product < 2 && self->review_steps < LONGEST_REVIEW && self->explicit_cost < 5000)
        self->review_steps *= 2;
    if (product > 2) self->review_steps = REVIEW_STEPS;
    bool is_stiff = bs_judge_explicit(&self->stiffness, product);
    return is_stiff && is_worth_factoring(self) ? implicit_choice(self) : EXPLICIT;
}

/* Of dopri5 over this stretch: as many steps as stability needs, and as accuracy probably does. */
static double explicit_work(automatic *self) {
    uint64_t jacobians = self->problem->statistics->jacobian_evaluations;
    const void *solver = self->solvers[self->method];
    if (jacobians != self->radius_jacobian)
        self->radius = bs_newton_matrix_radius(
            self->method == BDF ? bs_cvode_matrix(solver) : bs_radau_matrix(solver), self->scratch);
    self->radius_jacobian = jacobians;
    double steps = self->stretch.steps, cut = self->stretch.cut_steps;
    double reach = self->method == BDF ? 0.5 : 0.4 * (double)self->scheme->tableau->stages;
    double stable = self->radius * (self->time - self->stretch.time) / self->stable_product;
    return bs_larger(stable, cut + reach * (steps - cut)) * self->explicit_cost;
}

/* BDF spends its first steps on reaching its order, which counts as the cost of changing. */
static method review_implicit(automatic *self, double spent) {
    double switching = spent / self->stretch.steps * (self->method == BDF ? 40 : 8);
    bool is_speeding_up = self->reviews < 2 * STEADY_REVIEWS &&
                          spent < 0.7 * self->rate * (self->time - self->stretch.time);
    if (bs_judge_trial(&self->stiffness, spent, explicit_work(self),
                       is_speeding_up ? INFINITY : switching))
        return EXPLICIT;
    bool is_settled = self->unbroken_steps > 10 * STEPS_WORTH_A_RESTART;
    return self->method == BDF || is_settled ? implicit_choice(self) : RADAU;
}

/* Order 8 takes some 3 times longer steps than order 5 at a tolerance of 1e-6, and more below. */
static bool suits_high_order(const automatic *self) {
    const bs_settings *settings = self->problem->settings;
    if (self->method != EXPLICIT || self->stretch.cut_steps || self->stretch.restarts ||
        self->stable_product > 1)
        return false;
    double gain = 3.5 * pow(1e-6 / bs_larger(settings->rtol, settings->atol), 0.075);
    return 14 * high_order_stage_cost(self) < 0.75 * gain * self->explicit_cost;
}

static bool suits_multirate(automatic *self) {
    return self->size >= FEWEST_MULTIRATE_STATES && self->options.fast_share > 0 &&
           !self->options.richardson && !self->stretch.cut_steps && self->steps_per_restart > 300 &&
           typical_row(self) < 0.1 * self->size;
}

/* What a trial may lose before it is given up, which includes setting it up. */
static double stake(const automatic *self, method which) {
    if (which == HIGH_ORDER) return 2e6 + 15 * self->explicit_cost;
    return 2e6 + 400 * self->explicit_cost;
}

/* A trial waits until the work done and the work ahead are both large beside its stake, and the
 * steps have stopped growing: a rate that is falling says nothing of what is ahead. */
static method consider_visit(automatic *self) {
    bool is_steady = self->reviews >= STEADY_REVIEWS &&
                     2 * self->rate * (self->time - self->first_time) > self->work;
    if (!is_steady) return self->method;
    double ahead = self->rate * (self->problem->settings->stop - self->time);
    for (method which = HIGH_ORDER; which <= MULTIRATE; which++) {
        if (self->work < self->visit.due[which] || ahead < 10 * stake(self, which)) continue;
        if (!(which == HIGH_ORDER ? suits_high_order(self) : suits_multirate(self))) continue;
        self->visit.home = self->method;
        self->visit.home_rate = self->rate;
        self->visit.expiry = 4 * self->work + 8 * stake(self, which);
        self->visit.judge = bs_judge_make();
        return which;
    }
    return self->method;
}

/* A method that did not pay is tried again only after three times the work so far. */
static method review_visit(automatic *self, double spent) {
    visit *own = &self->visit;
    double other = own->home_rate * (self->time - self->stretch.time);
    if (self->method == MULTIRATE)
        other = bs_larger(other, 0.5 * self->stretch.steps * self->explicit_cost);
    /* BDF's steps may have grown since, so only what two rates gain counts against it. */
    bool is_unsplit =
        self->problem->statistics->steps - self->stretch.opening.steps == self->stretch.steps;
    if (own->home == BDF && is_unsplit) other = 0;
    /* Only dopri5 notices stiffness, so it gets a look ever more rarely. */
    if (self->method == HIGH_ORDER && self->work > own->expiry) return own->home;
    bool has_paid = own->judge.gain > 2 * stake(self, self->method);
    if (!bs_judge_trial(&own->judge, spent, other, stake(self, self->method))) return self->method;
    own->due[self->method] = has_paid ? self->work + stake(self, self->method)
                                      : 4 * self->work + 20 * stake(self, self->method);
    return own->home;
}

static method review(automatic *self) {
    double spent = stretch_work(self), rate = spent / (self->time - self->stretch.time);
    self->work += spent;
    self->reviews++;
    if (self->method >= HIGH_ORDER) return review_visit(self, spent);
    method best = self->method == EXPLICIT ? review_explicit(self) : review_implicit(self, spent);
    self->rate = self->rate > 0 ? 1 / (0.7 / self->rate + 0.3 / rate) : rate;
    return best == self->method ? consider_visit(self) : best;
}

/* ---- The slots ---- */

static bool may_change(const automatic *self) {
    return self->method != RESIDUAL && self->options.control != BS_CONTROL_FIXED;
}

/* IDA iterates on all loops at once, which beats solving each at every stage if they are many. */
static bool suits_residuals(const automatic *self) {
    const bs_model *model = self->problem->model;
    if (bs_implicit_prefers_residuals(model)) return true;
    if (!model || model->system.triggers.count || model->system.relations.count) return false;
    size_t nonlinear = 0;
    for (size_t k = 0; k < bs_model_loop_count(model); k++)
        nonlinear += !bs_model_loop(model, k).linear;
    return nonlinear >= FEWEST_RESIDUAL_LOOPS && 4 * (double)nonlinear >= self->size;
}

static bs_status start(void *solver, double time, const double *given, bs_error *error) {
    automatic *self = solver;
    bs_problem *problem = self->problem;
    if (self->options.tableau && time == problem->settings->start)
        bs_log(problem->logger, "warning",
               "the solver 'auto' ignores 'tableau'; set 'solver' to erk, esdirk or radau");
    self->time = self->first_time = time;
    self->stiffness = bs_judge_make();
    self->stable_product = BS_DOPRI5_STABILITY;
    self->steps_per_restart = INFINITY;
    self->unbroken_steps = self->work = 0;
    self->visit = (visit){.due = {[HIGH_ORDER] = 0.5 * stake(self, HIGH_ORDER),
                                  [MULTIRATE] = 0.5 * stake(self, MULTIRATE)}};
    memset(self->covered, 0, sizeof self->covered);
    bs_locality_start(&self->locality, problem, time);
    return begin(self, suits_residuals(self) ? RESIDUAL : EXPLICIT, given, error);
}

static bs_status restart(void *solver, double time, const double *given, bs_error *error) {
    automatic *self = solver;
    self->time = time;
    self->stretch.restarts++;
    self->steps_per_restart = isinf(self->steps_per_restart)
                                  ? 4 * STEPS_WORTH_A_RESTART + self->unbroken_steps
                                  : 0.6 * self->steps_per_restart + 0.4 * self->unbroken_steps;
    self->unbroken_steps = 0;
    bs_locality_restart(&self->locality);
    return types[self->method]->restart(self->solvers[self->method], time, given, error);
}

/* A method can give up where Radau's goes on: dopri5 if the stiffness is beyond what time can
 * resolve, and BDF at a corner. Only a method that gives up names a state; other faults are final.
 */
static bs_status rescue(automatic *self, double limit, double *reached, bs_error *error) {
    if (self->problem->worst_state == BS_NONE || !may_change(self) || self->method == RADAU)
        return BS_FAILED;
    self->problem->worst_state = BS_NONE;
    BS_TRY(change(self, RADAU, error));
    return types[RADAU]->step(self->solvers[RADAU], limit, reached, error);
}

static bs_status step(void *solver, double limit, double *reached, bs_error *error) {
    automatic *self = solver;
    if (self->stretch.steps >= self->review_steps && self->time > self->stretch.time &&
        may_change(self)) {
        method best = review(self);
        if (best != self->method) BS_TRY(change(self, best, error));
        open_stretch(self);
    }
    if (types[self->method]->step(self->solvers[self->method], limit, reached, error) != BS_OK)
        BS_TRY(rescue(self, limit, reached, error));
    self->time = *reached;
    self->stretch.steps++;
    self->stretch.cut_steps += *reached == limit;
    self->unbroken_steps++;
    if (self->began > self->first_time) name_solver(self);
    if (may_change(self) && self->method != MULTIRATE)
        bs_locality_step(&self->locality, self->problem, states(self));
    return BS_OK;
}

static bs_status interpolate(void *solver, double time, double *result) {
    automatic *self = solver;
    return types[self->method]->interpolate(self->solvers[self->method], time, result);
}

static bs_status polynomial(void *solver, const uint32_t *indices, size_t count,
                            double *coefficients, unsigned *degree) {
    automatic *self = solver;
    return types[self->method]->polynomial(self->solvers[self->method], indices, count,
                                           coefficients, degree);
}

static void destroy(void *solver) {
    automatic *self = solver;
    if (!self) return;
    for (size_t k = 0; k < METHODS; k++)
        if (self->solvers[k]) types[k]->destroy(self->solvers[k]);
    bs_implicit_scheme_free(self->scheme);
    free(self->scratch);
    free(self);
}

static bs_status create(const bs_solver_type *type, bs_problem *problem, void **made,
                        bs_error *error) {
    (void)type;
    automatic *self = calloc(1, sizeof *self);
    if (self) self->scratch = calloc(2 * problem->size, sizeof(double));
    if (!self || !self->scratch) {
        destroy(self);
        return bs_out_of_memory(error);
    }
    self->problem = problem;
    self->options = bs_solver_options_of(problem->settings);
    self->size = (double)problem->size;
    self->derivative_cost = bs_derivative_cost(problem);
    self->explicit_cost = bs_explicit_step_cost(self->derivative_cost, self->size);
    *made = self;
    return BS_OK;
}

const bs_solver_type bs_automatic_solver = {
    .name = "auto",
    .summary = "chooses from the model, and switches as stiffness comes and goes",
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

#include "solvers/runge_kutta/stepper.h"

#include "engine/linear/kernels.h"

#include <stdlib.h>

enum { OWN_VECTORS = 6 }; /* before, after, three for scratch, and the sample */

bs_stepper *bs_stepper_new(const bs_solver_type *type, const bs_method *method,
                           bs_method_shape shape, bs_problem *problem) {
    bs_stepper *self = calloc(1, shape.bytes);
    if (!self) return NULL;
    self->type = type;
    self->problem = problem;
    self->size = problem->size;
    self->options = bs_solver_options_of(problem->settings);
    self->options.richardson |= shape.needs_richardson;
    self->order = shape.order;
    self->error_order = self->options.richardson ? shape.order : shape.error_order;
    self->fixed = self->options.control == BS_CONTROL_FIXED || !self->error_order;
    problem->has_fixed_steps |= self->fixed;
    self->storage = bs_vectors_new(OWN_VECTORS + shape.vectors, problem->size, &self->stride);
    if (!self->storage) {
        bs_stepper_free(self);
        return NULL;
    }
    self->method = method;
    self->before = bs_stepper_vector(self);
    self->after = bs_stepper_vector(self);
    for (size_t k = 0; k < BS_COUNT(self->scratch); k++) self->scratch[k] = bs_stepper_vector(self);
    self->sample = bs_stepper_vector(self);
    return self;
}

void bs_stepper_free(void *stepper) {
    bs_stepper *self = stepper;
    if (!self) return;
    if (self->method && self->method->release) self->method->release(self);
    free(self->storage);
    free(self);
}

double *bs_stepper_vector(bs_stepper *stepper) {
    return stepper->storage + stepper->vectors_taken++ * stepper->stride;
}

bs_status bs_stepper_start(void *stepper, double time, const double *states, bs_error *error) {
    bs_stepper *self = stepper;
    self->size = self->interpolant.size = self->problem->size;
    self->step = self->problem->settings->first_step;
    self->controller = bs_controller_make(self->options.control, self->error_order);
    self->out_of_memory = self->has_warned = false;
    self->problem->statistics->solver = self->type->name;
    self->problem->statistics->linear_solver = "none";
    self->tolerance = bs_tolerance_of(self->problem);
    if (self->method->forget) self->method->forget(self);
    BS_TRY(bs_stepper_restart(self, time, states, error));
    self->restart_step = INFINITY;
    self->has_restarted = false;
    return BS_OK;
}

bs_status bs_stepper_restart(void *stepper, double time, const double *states, bs_error *error) {
    (void)error;
    bs_stepper *self = stepper;
    memcpy(self->before, states, self->size * sizeof *states);
    self->time = self->end = time;
    self->arrival = BS_ARRIVAL_NEW;
    self->accepted = false;
    self->has_restarted = true;
    self->controller.last_step = 0;
    return BS_OK;
}

static void swap(double **a, double **b) {
    double *kept = *a;
    *a = *b;
    *b = kept;
}

/* The step over which the larger of the first two derivatives, taken as the error's constant, would
 * give a small share of the tolerance: h^k * max(|x'|, |x''|) = share. An Euler step that moves the
 * states by the same share gives x''. The rule and its constants are from Hairer, Norsett and
 * Wanner, Solving Ordinary Differential Equations I, section II.4. */
static bs_status choose_first_step(bs_stepper *self, double limit) {
    static const double share = 0.01, most_growth = 100, negligible = 1e-5, blind_step = 1e-6;
    double shortest = 100 * bs_least_step(self->time); /* leaves room for some rejections */
    bs_problem *problem = self->problem;
    double *weights = self->scratch[0], *rates = self->scratch[1], *change = self->scratch[2];
    double span = problem->settings->stop - problem->origin - self->time;
    self->step = bs_larger(blind_step * bs_smaller(span, 1), shortest);
    bs_tolerance_weights(&self->tolerance, self->before, self->before, weights);
    BS_TRY(problem->derivative(problem, self->time, self->before, rates));
    double size = bs_weighted_norm(self->before, weights, self->size);
    double speed = bs_weighted_norm(rates, weights, self->size);
    if (!isfinite(speed)) return BS_OK;
    double reach = size > negligible && speed > negligible ? share * size / speed : self->step;
    double probe = bs_smaller(reach, 0.5 * (limit - self->time));
    BS_EACH(i, self->size) self->after[i] = self->before[i] + probe * rates[i];
    BS_TRY(problem->derivative(problem, self->time + probe, self->after, change));
    BS_EACH(i, self->size) change[i] -= rates[i];
    double constant = bs_larger(bs_weighted_norm(change, weights, self->size) / probe, speed);
    double step = bs_smaller(pow(share / constant, self->controller.exponent), most_growth * reach);
    self->step = bs_larger(bs_smaller(step, share * span), shortest);
    return BS_OK;
}

static double start_of_run(const bs_stepper *self) {
    return self->problem->settings->start - self->problem->origin;
}

/* Lagrange's polynomial in time, through evenly spaced samples from `edge` inwards. */
static bs_status extrapolate_rates(bs_stepper *self, double time, double edge, const double *states,
                                   double *rates) {
    unsigned count = self->order + 1;
    double room = (self->limit - start_of_run(self)) / count;
    double spacing = copysign(bs_smaller(fabs(time - edge), room), edge - time);
    double place = (time - edge) / spacing;
    for (unsigned j = 0; j < count; j++) {
        double weight = 1;
        for (unsigned m = 0; m < count; m++)
            if (m != j) weight *= (place - m) / ((double)j - m);
        BS_TRY(self->problem->derivative(self->problem, edge + j * spacing, states, self->sample));
        bs_combine(rates, j ? rates : NULL, &weight, (const double *[]){self->sample}, 1,
                   self->size);
    }
    return BS_OK;
}

bs_status bs_stepper_rates(bs_stepper *self, double time, const double *states, double *rates) {
    double edge = bs_smaller(bs_larger(time, start_of_run(self)), self->limit);
    if (fabs(time - edge) > bs_least_step(time))
        return extrapolate_rates(self, time, edge, states, rates);
    return self->problem->derivative(self->problem, edge, states, rates);
}

bs_status bs_stepper_defect(bs_stepper *self, double time, double end, double share, double weight,
                            double *defects, double *scratch) {
    bs_interpolant_evaluate(&self->interpolant, share, scratch);
    BS_TRY(bs_stepper_rates(self, bs_stage_time(time, end, share), scratch, defects));
    bs_interpolant_slope(&self->interpolant, share, scratch);
    bs_combine(defects, NULL, (double[]){weight * (end - time), -weight},
               (const double *[]){defects, scratch}, 2, self->size);
    return BS_OK;
}

static bs_status complete(bs_stepper *self) {
    return self->method->complete ? self->method->complete(self) : BS_OK;
}

bs_status bs_stepper_prepare(bs_stepper *self, double limit) {
    self->limit = limit;
    if (self->accepted) {
        swap(&self->before, &self->after);
        self->time = self->end;
        self->arrival = BS_ARRIVAL_AFTER;
        self->accepted = false;
    }
    if (self->step > 0 || self->fixed) return BS_OK;
    return choose_first_step(self, limit) == BS_FAILED ? BS_FAILED : BS_OK;
}

double bs_stepper_aim(const bs_stepper *self, double limit) {
    static const double most_stretch = 1.01; /* to reach the limit; well within the rule's safety */
    double left = limit - self->time, step = bs_larger(self->step, bs_least_step(self->time));
    if (most_stretch * step >= left) return limit;
    return self->time + bs_smaller(step, 0.5 * left); /* rather two even steps than a sliver */
}

/* An error estimate shrinks with the step even when it is only rounding, so the run would crawl. */
static bool asks_too_much(const bs_stepper *self) {
    const bs_tolerance *tolerance = &self->tolerance;
    for (size_t i = 0; tolerance->relative < DBL_EPSILON && !self->fixed && i < self->size; i++)
        if (tolerance->absolute[i] < (DBL_EPSILON - tolerance->relative) * fabs(self->before[i]))
            return true;
    return false;
}

bs_status bs_stepper_attempt(bs_stepper *self, double time, double end, double *error) {
    self->failure = BS_STEP_BELOW_ROUNDING;
    if (asks_too_much(self)) return BS_RETRY;
    self->failure = BS_STEP_NOT_FINITE;
    bs_status status = self->method->attempt(self, time, end, error);
    self->arrival = BS_ARRIVAL_SAME;
    return status;
}

/* Leaves the states after each half step in scratch[1] and scratch[2]. */
static bs_status attempt_halves(bs_stepper *self, double middle, double end) {
    double unused = 0;
    BS_TRY(bs_stepper_attempt(self, self->time, middle, &unused));
    swap(&self->before, &self->scratch[0]);
    swap(&self->before, &self->after);
    self->arrival = BS_ARRIVAL_AFTER;
    bs_status status = bs_stepper_attempt(self, middle, end, &unused);
    swap(&self->before, &self->scratch[1]);
    swap(&self->before, &self->scratch[0]);
    swap(&self->after, &self->scratch[2]);
    self->arrival = BS_ARRIVAL_NEW;
    return status;
}

/* Two half steps measure the error of the whole one, and that of its interpolant. At order p, that
 * error is (whole - halves) / (1 - 2^-p) (Richardson; Hairer, Norsett and Wanner, section II.4). */
static bs_status attempt_richardson(bs_stepper *self, double end, double *error) {
    double middle = self->time + 0.5 * (end - self->time);
    if (middle - self->time < bs_least_step(middle))
        return bs_stepper_attempt(self, self->time, end, error);
    BS_TRY(attempt_halves(self, middle, end));
    BS_TRY(bs_stepper_attempt(self, self->time, end, error));
    BS_TRY(complete(self));
    double *weights = self->scratch[0], *midway = self->scratch[1], *errors = self->scratch[2];
    double gain = 1 / (1 - ldexp(1, -(int)self->order));
    bs_interpolant_evaluate(&self->interpolant, (middle - self->time) / (end - self->time),
                            weights);
    BS_EACH(i, self->size) {
        errors[i] =
            bs_larger(fabs(weights[i] - midway[i]), gain * fabs(self->after[i] - errors[i]));
    }
    bs_tolerance_weights(&self->tolerance, self->before, self->after, weights);
    *error = bs_weighted_norm(errors, weights, self->size);
    return BS_OK;
}

static bs_status give_up(bs_stepper *self, bs_step_failure failure, bs_error *error) {
    const double *errors = self->after;
    if (self->method->errors) {
        self->method->errors(self, self->scratch[0]);
        errors = self->scratch[0];
    }
    self->problem->worst_state = bs_worst_index(errors, NULL, self->size);
    return bs_step_fail(error, failure);
}

bs_status bs_stepper_broke_down(const bs_stepper *self, bs_error *error) {
    return self->out_of_memory ? bs_out_of_memory(error) : BS_FAILED;
}

/* The engine will name the value that overflowed, which is not the cause. */
static bs_status give_up_as_unstable(bs_stepper *self, bs_error *error) {
    bs_log(self->problem->logger, "warning",
           "the states have grown beyond all bounds under a fixed step; if the model is stable, "
           "shorten 'step' or use the solver 'auto'");
    return give_up(self, BS_STEP_NOT_FINITE, error);
}

/* A step on the grid is halved only where it cannot be taken at all. */
static bs_status step_fixed(bs_stepper *self, double limit, bs_error *error) {
    static const double runaway = 1e100; /* no sound state is so large */
    double end = bs_next_grid_point(self->problem->settings, self->time, limit), unused = 0;
    for (int failures = 1;; failures++) {
        bs_status status = bs_stepper_attempt(self, self->time, end, &unused);
        if (status == BS_FAILED) return bs_stepper_broke_down(self, error);
        self->end = end;
        if (status == BS_OK && bs_all_finite(self->after, self->size)) return BS_OK;
        self->problem->statistics->rejected_steps++;
        if (fabs(self->before[bs_worst_index(self->before, NULL, self->size)]) > runaway)
            return give_up_as_unstable(self, error);
        double half = 0.5 * (end - self->time);
        if (half < bs_least_step(end) || failures >= self->options.max_convergence_failures)
            return give_up(self, self->failure, error);
        if (self->failure == BS_STEP_NOT_CONVERGED && !self->has_warned)
            bs_log(self->problem->logger, "warning",
                   "at t = %.12g the iteration of '%s' does not converge over a whole 'step', so "
                   "it takes shorter ones where it must",
                   self->time, self->type->name);
        self->has_warned |= self->failure == BS_STEP_NOT_CONVERGED;
        end = self->time + half;
    }
}

/* A step that the limit cut short says little about the next, unless it was barely good enough. */
static void plan_next_step(bs_stepper *self, double taken, double norm) {
    static const double cut_share = 0.9, easy_error = 0.1;
    static const double keep_from = 0.97,
                        keep_to = 1.2; /* a smaller change is not worth new factors */
    bool was_cut = taken < cut_share * self->step;
    if (was_cut) self->controller.last_step = 0;
    /* A step that was halved only to even out the way to the limit must be able to outgrow that. */
    if (was_cut && norm < easy_error && self->step < 2 * taken) self->step = 2 * taken;
    if (was_cut && norm < easy_error) return;
    if (!self->type->handles_stiffness) {
        self->step = taken * bs_controller_accept(&self->controller, norm);
        return;
    }
    double factor = bs_controller_predict(&self->controller, norm, taken);
    self->step = factor > keep_from && factor < keep_to ? taken : factor * taken;
}

static bs_status step_adaptive(bs_stepper *self, double limit, bs_error *error) {
    int error_failures = 0, other_failures = 0;
    bool is_restart = self->arrival == BS_ARRIVAL_NEW; /* events tend to start like transients */
    if (is_restart) self->step = bs_smaller(self->step, self->restart_step);
    for (;;) {
        double end = bs_stepper_aim(self, limit), taken = end - self->time, norm = NAN;
        bs_status status = self->options.richardson
                               ? attempt_richardson(self, end, &norm)
                               : bs_stepper_attempt(self, self->time, end, &norm);
        if (status == BS_FAILED) return bs_stepper_broke_down(self, error);
        if (status == BS_OK && norm <= 1) {
            self->end = end;
            plan_next_step(self, taken, norm);
            if (is_restart && self->has_restarted) self->restart_step = self->step;
            return BS_OK;
        }
        bool measured = status == BS_OK && !isnan(norm);
        self->problem->statistics->rejected_steps++;
        self->step = taken * bs_controller_reject(&self->controller, measured ? norm : NAN);
        if (taken < 2 * bs_least_step(self->time))
            return give_up(self, measured ? BS_STEP_TOO_SHORT : self->failure, error);
        if (measured && ++error_failures >= self->options.max_error_failures)
            return give_up(self, BS_STEP_TOO_INACCURATE, error);
        if (!measured && ++other_failures >= self->options.max_convergence_failures)
            return give_up(self, self->failure, error);
    }
}

bs_status bs_stepper_step(void *stepper, double limit, double *reached, bs_error *error) {
    bs_stepper *self = stepper;
    BS_TRY(bs_stepper_prepare(self, limit));
    BS_TRY(self->fixed ? step_fixed(self, limit, error) : step_adaptive(self, limit, error));
    self->accepted = true;
    self->problem->statistics->steps++;
    *reached = self->end;
    return BS_OK;
}

const double *bs_stepper_states(void *stepper) {
    const bs_stepper *self = stepper;
    return self->accepted ? self->after : self->before;
}

bs_status bs_stepper_interpolate(void *stepper, double time, double *states) {
    bs_stepper *self = stepper;
    if (time == self->end) {
        memcpy(states, bs_stepper_states(stepper), self->size * sizeof *states);
        return BS_OK;
    }
    BS_TRY(complete(self));
    bs_interpolant_evaluate(&self->interpolant, (time - self->time) / (self->end - self->time),
                            states);
    return BS_OK;
}

bs_status bs_stepper_polynomial(void *stepper, const uint32_t *indices, size_t count,
                                double *coefficients, unsigned *degree) {
    bs_stepper *self = stepper;
    BS_TRY(complete(self));
    bs_interpolant_coefficients(&self->interpolant, indices, count, coefficients);
    *degree = self->interpolant.degree;
    return BS_OK;
}

/* The slow step stands only while the fast states that it read turn out as it took them to be. Once
 * one strays, its readers become fast too, from the last time at which they were right. */
#include "solvers/multirate/fast.h"

#include "engine/linear/kernels.h"
#include "solvers/runge_kutta/explicit.h"

#include <stdlib.h>

enum {
    REVIEW_STEPS = 12, /* between two looks at the stiffness */
    COEFFICIENTS = 5,  /* of a slow step's polynomial, whose degree is at most 4 */
};

/* The halo grows quickly when it was too thin, since that costs a new part, and fades slowly. */
static const double halo_growth = 1.5, halo_fading = 0.95;

bool bs_fast_init(bs_fast *self, bs_problem *whole, size_t capacity,
                  const bs_implicit_scheme *scheme) {
    self->scheme = scheme;
    self->capacity = capacity;
    self->derivative_cost = bs_derivative_cost(whole);
    self->chosen = calloc(whole->size, sizeof *self->chosen);
    self->queue = calloc(2 * capacity, sizeof *self->queue);
    self->values = calloc(2 * whole->size + COEFFICIENTS * capacity, sizeof *self->values);
    if (!self->chosen || !self->queue || !self->values ||
        !bs_part_init(&self->part, whole, capacity) ||
        !bs_readers_init(&self->readers, whole->model))
        return false;
    self->exposed = self->queue + capacity;
    self->exposed_polynomials = self->values + 2 * whole->size;
    self->part.problem.size = capacity;
    self->stepper = self->explicit_stepper = bs_dopri5_new(&self->part.problem);
    self->part.problem.size = 0;
    return self->stepper != NULL;
}

void bs_fast_free(bs_fast *self) {
    bs_stepper_free(self->explicit_stepper);
    bs_stepper_free(self->implicit_stepper);
    bs_part_free(&self->part);
    bs_readers_free(&self->readers);
    free(self->chosen);
    free(self->queue);
    free(self->values);
}

static void drop_implicit_stepper(bs_fast *self) {
    bs_stepper_free(self->implicit_stepper);
    self->implicit_stepper = NULL;
    self->stepper = self->explicit_stepper;
}

void bs_fast_forget(bs_fast *self) {
    drop_implicit_stepper(self);
    bs_part_clear(&self->part);
    self->stepper->step = self->work = self->unreported_evaluations = 0;
    self->stretch.counts = self->part.statistics;
    self->judge = bs_judge_make();
    self->halo = 1;
    self->is_stiff = self->widened = false;
}

/* ---- Costs ---- */

static double part_derivative_cost(const bs_fast *self, double count) {
    static const double call = 30,
                        gathering = 0.3; /* the latter for each state, from the interpolant */
    return call + (self->derivative_cost / (double)self->part.whole->size + gathering) * count;
}

double bs_fast_setup_cost(const bs_fast *self, double count) {
    static const double least = 25000, evaluations = 400; /* what compiling a part is worth */
    return least + evaluations * part_derivative_cost(self, count);
}

double bs_fast_step_cost(const bs_fast *self, double count) {
    return bs_explicit_step_cost(part_derivative_cost(self, count), count);
}

static double work_since_review(const bs_fast *self) {
    const bs_problem *problem = &self->part.problem;
    bs_solver_costs costs = self->stepper->type->costs(
        self->stepper, problem, part_derivative_cost(self, (double)problem->size));
    return bs_stretch_work(&self->stretch, &self->part.statistics, &costs);
}

/* An evaluation of a part counts as its share of a whole one. */
void bs_fast_settle(bs_fast *self) {
    const bs_statistics *now = &self->part.statistics, *then = &self->stretch.counts;
    bs_problem *whole = self->part.whole;
    self->work += work_since_review(self);
    self->unreported_evaluations += (double)(now->rhs_evaluations - then->rhs_evaluations) *
                                    (double)self->part.problem.size / (double)whole->size;
    whole->statistics->rhs_evaluations += (uint64_t)self->unreported_evaluations;
    self->unreported_evaluations -= floor(self->unreported_evaluations);
    whole->statistics->factorizations += now->factorizations - then->factorizations;
    whole->statistics->jacobian_evaluations +=
        now->jacobian_evaluations - then->jacobian_evaluations;
    self->stretch.counts = *now;
    self->stretch.time = self->stepper->end;
}

/* ---- The choice of states ---- */

static bool choose(bs_fast *self, uint32_t state) {
    if (self->chosen[state]) return true;
    if (self->count == self->capacity) return false;
    self->chosen[state] = 1;
    self->queue[self->count++] = state;
    return true;
}

static bool choose_readers(bs_fast *self, uint32_t state) {
    const bs_readers *readers = &self->readers;
    if (state >= readers->known) return false;
    for (size_t k = readers->starts[state]; k < readers->starts[state + 1]; k++)
        if (!choose(self, readers->states.items[k])) return false;
    return true;
}

/* The layers that read the states from queue[first] on, as far as there is room. */
static void add_halo(bs_fast *self, size_t first) {
    for (size_t layer = 0; (double)layer < self->halo && first < self->count; layer++)
        for (size_t end = self->count; first < end; first++)
            choose_readers(self, self->queue[first]);
}

static bool is_exposed(const bs_fast *self, uint32_t state) {
    const bs_readers *readers = &self->readers;
    if (state >= readers->known) return self->count < self->part.whole->size;
    for (size_t k = readers->starts[state]; k < readers->starts[state + 1]; k++)
        if (!self->chosen[readers->states.items[k]]) return true;
    return false;
}

/* The part at hand will do if it has every chosen state, and its others cost less than a new one.
 */
static bool reuse_part(bs_fast *self, double time) {
    enum { LATER_USES = 4 }; /* a part tends to serve several slow steps */
    const bs_part *part = &self->part;
    for (size_t k = 0; k < self->count; k++)
        if (part->places[self->queue[k]] == BS_NONE) return false;
    double count = (double)self->count, steps = (self->slow->end - time) / self->stepper->step;
    double excess =
        bs_fast_step_cost(self, (double)part->problem.size) - bs_fast_step_cost(self, count);
    if (LATER_USES * excess * steps > bs_fast_setup_cost(self, count)) return false;
    for (size_t k = 0; k < part->problem.size; k++) choose(self, part->states[k]);
    return true;
}

/* ---- Steps ---- */

/* `states` are those of the part. */
static bs_status start_stepper(bs_fast *self, double time, const double *states, double step,
                               bs_error *error) {
    if (self->is_stiff && !self->implicit_stepper)
        self->implicit_stepper = bs_radau_new(self->scheme, &self->part.problem, false);
    if (self->is_stiff && !self->implicit_stepper) return bs_out_of_memory(error);
    self->stepper = self->is_stiff ? self->implicit_stepper : self->explicit_stepper;
    bs_status status = bs_stepper_start(self->stepper, time, states, error);
    self->stepper->step = step;
    self->stretch.time = time;
    return status;
}

/* Starts the chosen states from `states`, which are those of the whole. */
static bs_status arrange(bs_fast *self, double time, const double *states, bs_error *error) {
    const bs_stepper *slow = self->slow;
    bs_part *part = &self->part;
    double step = self->stepper->step, *own = self->values + part->whole->size;
    bs_fast_settle(self);
    if (!reuse_part(self, time)) {
        drop_implicit_stepper(self);
        if (!bs_part_select(part, self->chosen)) return bs_out_of_memory(error);
        self->work += bs_fast_setup_cost(self, (double)self->count);
    }
    bs_part_follow(part, &slow->interpolant, slow->time, slow->end);
    part->whole->fast = (bs_fast_set){.states = part->states,
                                      .places = part->places,
                                      .until = slow->end,
                                      .generation = part->whole->fast.generation + 1};
    self->exposed_count = 0;
    for (size_t k = 0; k < self->count; k++) {
        own[k] = states[part->states[k]];
        if (is_exposed(self, part->states[k]))
            self->exposed[self->exposed_count++] = part->states[k];
    }
    bs_interpolant_coefficients(&slow->interpolant, self->exposed, self->exposed_count,
                                self->exposed_polynomials);
    return start_stepper(self, time, own, step, error);
}

bs_status bs_fast_begin(bs_fast *self, const bs_stepper *slow, const double *errors, double step,
                        bs_error *error) {
    self->slow = slow;
    self->halo = self->widened ? self->halo : bs_larger(halo_fading * self->halo, 1);
    self->widened = false;
    self->count = 0;
    memset(self->chosen, 0, slow->size);
    for (uint32_t i = 0; i < slow->size; i++)
        if (!(fabs(errors[i]) <= 1)) choose(self, i);
    add_halo(self, 0);
    if (!(self->stepper->step > 0)) self->stepper->step = step;
    return arrange(self, slow->time, slow->before, error);
}

static bool has_strayed(const bs_fast *self, size_t index) {
    const bs_stepper *stepper = self->stepper;
    uint32_t place = self->part.places[self->exposed[index]];
    double share = (stepper->end - self->part.time) * self->part.inverse_step;
    double assumed = bs_polynomial_at(self->exposed_polynomials + index, self->exposed_count,
                                      self->slow->interpolant.degree, share);
    double value = stepper->after[place];
    return !(fabs(value - assumed) <=
             stepper->tolerance.absolute[place] + stepper->tolerance.relative * fabs(value));
}

/* Takes back the last step, for more states to share in it. */
static bs_status widen(bs_fast *self, bs_error *error) {
    bs_stepper *stepper = self->stepper;
    size_t first = self->count;
    bool fits = true;
    for (size_t k = 0; k < self->exposed_count && fits; k++)
        if (has_strayed(self, k)) fits = choose_readers(self, self->exposed[k]);
    stepper->accepted = false;
    stepper->end = stepper->time;
    if (!fits) return BS_RETRY;
    self->widened = true;
    self->halo = bs_smaller(halo_growth * self->halo + 1, (double)self->capacity);
    add_halo(self, first);
    bs_interpolant_evaluate(&self->slow->interpolant,
                            (stepper->time - self->part.time) * self->part.inverse_step,
                            self->values);
    bs_part_scatter(&self->part, stepper->before, self->values);
    return arrange(self, stepper->time, self->values, error);
}

static bool wants_other_method(bs_fast *self) {
    static const double implicit_reach =
        0.7; /* explicit steps for each implicit one, at the least */
    bs_stepper *stepper = self->stepper;
    double stiffness = stepper->type->stiffness(stepper);
    if (!self->is_stiff)
        return bs_judge_explicit(&self->judge, (stepper->end - stepper->time) * stiffness);
    bs_explicit_rival rival = {.step_cost = bs_fast_step_cost(self, (double)self->count),
                               .stability = BS_EXPLICIT_STABILITY,
                               .accurate_steps = implicit_reach * REVIEW_STEPS};
    double spent = work_since_review(self);
    return bs_stretch_favours(&self->stretch, stepper->end, stiffness, rival, &self->judge, spent,
                              spent);
}

static bs_status review(bs_fast *self, bs_error *error) {
    const bs_stepper *stepper = self->stepper;
    bool switches = wants_other_method(self);
    bs_fast_settle(self);
    if (!switches) return BS_OK;
    self->is_stiff = !self->is_stiff;
    return start_stepper(self, stepper->end, stepper->after, stepper->step, error);
}

bs_status bs_fast_step(bs_fast *self, double limit, double *reached, bs_error *error) {
    bs_part *part = &self->part;
    if (self->stepper->accepted &&
        part->statistics.steps >= self->stretch.counts.steps + REVIEW_STEPS)
        BS_TRY(review(self, error));
    for (;;) {
        part->problem.worst_state = BS_NONE;
        bs_status status = bs_stepper_step(self->stepper, limit, reached, error);
        if (part->problem.worst_state != BS_NONE)
            part->whole->worst_state = part->states[part->problem.worst_state];
        if (status != BS_OK) return status;
        size_t checked = 0;
        while (checked < self->exposed_count && !has_strayed(self, checked)) checked++;
        if (checked == self->exposed_count) return BS_OK;
        BS_TRY(widen(self, error));
    }
}

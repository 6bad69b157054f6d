/* Step doubling: for adaptive steps, as a check at a fixed step, and for Richardson's two
 * histories. Trials leave no rows; the own part replays the one that is accepted. */
#include "solvers/cosim/cosim.h"

#include "solvers/stepping/control.h"

/* Tighter bounds than a solver's, since a rejected step rolls every slave back. */
#define MOST_SHRINKING 0.2
#define MOST_GROWTH 4.0

/* This many unchecked steps within this fraction of the run mean that it will never get on. */
enum { MOST_CRAWL_STEPS = 2000 };
#define CRAWL_FRACTION 1e-4

static size_t result_size(const bs_cosim *self) {
    return self->active.count + self->wiring.states.count;
}

bool bs_cosim_doubling_init(bs_cosim *self) {
    const bs_system *system = self->host->system;
    bs_arena *arena = &self->arena;
    self->start.values = BS_NEW(arena, double, 3 * self->active.count);
    self->coarse.values = BS_NEW(arena, double, 3 * self->active.count);
    self->middle = BS_NEW(arena, double, 3 * self->active.count);
    self->end = BS_NEW(arena, double, 3 * self->active.count);
    self->whole = BS_NEW(arena, double, result_size(self));
    self->fine = BS_NEW(arena, double, result_size(self));
    self->corrections = BS_NEW(arena, double, result_size(self));
    self->amended = BS_NEW(arena, double, system->states.count + system->discretes.count);
    self->amended_row = BS_NEW(arena, double, system->columns.count);
    size_t switches = self->wiring.switches.root_count;
    self->sides_before = BS_NEW(arena, double, 3 * switches);
    if (!self->sides_before) return false;
    self->sides_after = self->sides_before + switches;
    self->sides = self->sides_after + switches;
    const bs_tape *columns = self->host->model->plan->columns.tape;
    if (self->options.richardson && columns && !(self->columns = bs_workspace_new(columns)))
        return false;
    return self->start.values && self->coarse.values && self->middle && self->end && self->whole &&
           self->fine && self->corrections && self->amended && self->amended_row;
}

/* `values` are the active outputs, then their slopes. */
static void keep_outputs(const bs_cosim *self, double *values) {
    for (size_t i = 0; i < self->active.count; i++)
        values[i] = self->signals[self->active.items[i]];
    memcpy(values + self->active.count, self->slopes, 2 * self->active.count * sizeof *values);
}

static void recall_outputs(bs_cosim *self, const double *values) {
    for (size_t i = 0; i < self->active.count; i++)
        self->signals[self->active.items[i]] = values[i];
    memcpy(self->slopes, values + self->active.count, 2 * self->active.count * sizeof *values);
}

static void keep_results(const bs_cosim *self, double *results) {
    const bs_indices *states = &self->wiring.states;
    for (size_t i = 0; i < self->active.count; i++)
        results[i] = self->signals[self->active.items[i]];
    for (size_t i = 0; i < states->count; i++)
        results[self->active.count + i] = self->host->frame->states[states->items[i]];
}

static bs_status move_slaves(bs_cosim *self, unsigned place, bool back, bs_error *error) {
    for (size_t i = 0; i < self->wiring.slave_count; i++) {
        const bs_cosim_member *member = &self->members[i];
        const bs_slave_type *type = member->slave->type;
        bs_status status = (back ? type->restore : type->save)(member->self, place, error);
        BS_TRY(bs_cosim_blame(self, member, self->time, status, error));
    }
    self->host->statistics->rollbacks += back;
    return BS_OK;
}

static bs_cosim_snapshot *snapshot_at(bs_cosim *self, unsigned place) {
    return place == BS_SAVE_START ? &self->start : &self->coarse;
}

static bs_status save(bs_cosim *self, unsigned place, bs_error *error) {
    bs_cosim_snapshot *snapshot = snapshot_at(self, place);
    keep_outputs(self, snapshot->values);
    if (self->own_rolls_back) BS_TRY(bs_run_snapshot(self->run, &snapshot->own, error));
    return move_slaves(self, place, false, error);
}

static bs_status restore_own(bs_cosim *self, bs_cosim_snapshot *snapshot, bs_error *error) {
    if (!self->own_rolls_back) return BS_OK;
    return bs_run_roll_back(self->run, &snapshot->own, error);
}

static bs_status restore(bs_cosim *self, unsigned place, bs_error *error) {
    bs_cosim_snapshot *snapshot = snapshot_at(self, place);
    recall_outputs(self, snapshot->values);
    BS_TRY(restore_own(self, snapshot, error));
    return move_slaves(self, place, true, error);
}

bs_status bs_cosim_doubling_start(bs_cosim *self, bs_error *error) {
    return self->options.richardson ? save(self, BS_SAVE_COARSE, error) : BS_OK;
}

static bool has_finished(const bs_cosim *self) {
    for (size_t i = 0; self->has_news && i < self->wiring.slave_count; i++)
        if (self->members[i].step.finished) return true;
    return false;
}

/* Where a trial would end the run, only a step that is not a trial may do so. */
static bs_status judge_trial(bs_cosim *self, bs_status status) {
    self->trial_ends =
        status == BS_OK ? bs_run_is_done(self->run) || has_finished(self) : self->own_failed;
    self->own_failed = false;
    return self->trial_ends ? BS_RETRY : status;
}

static bs_status try_step(bs_cosim *self, double from, double to, bs_error *error) {
    bs_cosim_span span = {.from = from, .to = to, .is_trial = true};
    return judge_trial(self, bs_cosim_step(self, &span, error));
}

static bs_status open_point(bs_cosim *self, bs_error *error) {
    BS_TRY(bs_cosim_take_limits(self, error));
    bs_cosim_publish(self, self->active);
    return bs_cosim_open(self, error);
}

static bs_status settle(bs_cosim *self, bs_error *error) {
    if (!self->own_rolls_back) return BS_OK;
    BS_TRY(open_point(self, error));
    return bs_cosim_settle(self, error);
}

static bs_status try_settling(bs_cosim *self, bs_error *error) {
    bs_status status = settle(self, error);
    self->own_failed = status != BS_OK;
    return judge_trial(self, status);
}

static double middle_of(const bs_cosim_span *span) {
    return span->from + (span->to - span->from) / 2;
}

static void take_sides(bs_cosim *self, double time, double *sides) {
    const bs_program *switches = &self->wiring.switches;
    if (!self->options.adaptive || !switches->root_count) return;
    self->frame.time = time;
    bs_program_evaluate(switches, &self->frame, self->nodes);
    self->fault.status = BS_OK;
    for (size_t i = 0; i < switches->root_count; i++) sides[i] = self->nodes[switches->roots[i]];
}

/* An own block switches on a held output only at the next point, however long the step. What is
 * undone and done again at every point is no switch, nor is a rounding that has moved far. */
static void look_for_switch(bs_cosim *self, double time) {
    take_sides(self, time, self->sides);
    for (size_t i = 0; self->options.adaptive && i < self->wiring.switches.root_count; i++) {
        double change = fabs(self->sides[i] - self->sides_after[i]);
        self->has_switched |= change > 0 && change <= 2 && self->sides[i] != self->sides_before[i];
    }
}

static bs_status try_halves(bs_cosim *self, const bs_cosim_span *span, bs_error *error) {
    BS_TRY(try_step(self, span->from, middle_of(span), error));
    keep_outputs(self, self->middle);
    for (size_t i = 0; i < self->wiring.slave_count; i++) {
        const bs_cosim_member *member = &self->members[i];
        memcpy(member->earlier_inputs, member->first_inputs,
               member->slave->info->input_count * sizeof(double));
    }
    look_for_switch(self, middle_of(span));
    if (self->has_switched) return BS_OK;
    BS_TRY(try_settling(self, error));
    BS_TRY(try_step(self, middle_of(span), span->to, error));
    look_for_switch(self, span->to);
    keep_results(self, self->fine);
    return BS_OK;
}

/* A signal that jumps in one half and stands still in the other can give the whole step and the
 * halves the same inputs, and so hide its error from their comparison. */
static bool hides_jump(const bs_cosim *self, uint32_t output, double first, double middle,
                       double last) {
    return (first == middle || middle == last) &&
           fabs(last - first) >
               bs_cosim_weight(self, bs_cosim_tolerance(self, output), first, last);
}

static bool inputs_hide_jump(bs_cosim *self, double time) {
    for (size_t i = 0; i < self->wiring.slave_count; i++) {
        const bs_cosim_member *member = &self->members[i];
        if (member->slave->is_direct) continue;
        bs_cosim_sample(self, member, time, member->inputs);
        for (size_t k = 0; k < member->slave->info->input_count; k++)
            if (hides_jump(self, BS_NONE, member->earlier_inputs[k], member->first_inputs[k],
                           member->inputs[k]))
                return true;
    }
    return false;
}

static double tolerance_at(const bs_cosim *self, size_t place) {
    if (place < self->active.count) return bs_cosim_tolerance(self, self->active.items[place]);
    uint32_t state = self->wiring.states.items[place - self->active.count];
    /* A state that only a slave moves has no scale of its own at first. */
    bool is_unmoved = bs_run_scale_of(self->run, state) == 0;
    return fmax(self->host->atol[state], is_unmoved ? bs_cosim_tolerance(self, BS_NONE) : 0);
}

static double squared_error(const bs_cosim *self, size_t place) {
    double whole = self->whole[place], fine = self->fine[place];
    double ratio =
        whole == fine
            ? 0
            : 2 * (fine - whole) / bs_cosim_weight(self, tolerance_at(self, place), whole, fine);
    return ratio * ratio;
}

/* A delay keeps the stairs of a held output, and no result shows their error until later. They are
 * kept as fine as a method of first order would make them. */
static double stored_error(const bs_cosim *self, size_t place) {
    double first = self->start.values[place], last = self->fine[place];
    double weight = bs_cosim_weight(self, tolerance_at(self, place), first, last),
           rtol = self->host->settings->rtol;
    double scale = rtol > 0 ? weight / rtol : fmax(weight, fmax(fabs(first), fabs(last)));
    return (last - first) / scale * ((last - first) / weight) / 2;
}

/* In units of the tolerance. */
static double estimate_error(const bs_cosim *self) {
    double stored = 0, sum = 0, count = (double)self->wiring.states.count;
    for (size_t i = self->active.count; i < result_size(self); i++) sum += squared_error(self, i);
    for (size_t i = 0; i < self->checked.count; i++) {
        size_t place = self->checked.items[i];
        uint32_t output = self->active.items[place];
        bool is_exact = self->wiring.kinds[output] == BS_SLAVE_EXACT;
        bool is_coupled = self->wiring.needs[output] == BS_NEED_STEP;
        if (is_coupled && self->options.adaptive &&
            (hides_jump(self, output, self->start.values[place], self->middle[place],
                        self->fine[place]) ||
             (is_exact && self->whole[place] != self->fine[place])))
            return INFINITY;
        sum += is_exact ? 0 : squared_error(self, place);
        count += is_exact ? 0 : 1;
        if (self->wiring.is_stored[output]) stored = fmax(stored, stored_error(self, place));
    }
    double estimate = count > 0 ? sqrt(sum / count) : 0;
    return stored > estimate ? stored : estimate;
}

static bs_status compare(bs_cosim *self, const bs_cosim_span *span, double *estimate,
                         bs_error *error) {
    BS_TRY(try_step(self, span->from, span->to, error));
    keep_results(self, self->whole);
    BS_TRY(restore(self, BS_SAVE_START, error));
    BS_TRY(try_halves(self, span, error));
    if (self->wiring.watchers.count && !self->has_switched) BS_TRY(open_point(self, error));
    for (size_t i = 0; i < self->active.count && !self->has_switched; i++)
        bs_cosim_guess_size(
            self, fmin(fabs(self->fine[i]), self->whole[i] == 0 ? INFINITY : fabs(self->whole[i])));
    bool jumps = self->has_switched || (self->options.adaptive && inputs_hide_jump(self, span->to));
    *estimate = jumps ? INFINITY : estimate_error(self);
    return BS_OK;
}

/* Takes the history of whole steps over the span, and comes back to that of the halves. */
static bs_status step_coarse(bs_cosim *self, const bs_cosim_span *span, bs_error *error) {
    bs_cosim_span trial = *span;
    trial.is_trial = true;
    BS_TRY(restore(self, BS_SAVE_COARSE, error));
    BS_TRY(judge_trial(self, bs_cosim_step(self, &trial, error)));
    keep_results(self, self->whole);
    if (bs_is_earlier(span->to, self->host->settings->stop)) BS_TRY(try_settling(self, error));
    for (size_t i = 0; i < self->wiring.slave_count; i++) {
        const bs_slave_event *events = NULL;
        self->members[i].slave->type->take_events(self->members[i].self, &events);
    }
    return save(self, BS_SAVE_COARSE, error);
}

static bs_status extrapolate(bs_cosim *self, const bs_cosim_span *span, bs_error *error) {
    BS_TRY(move_slaves(self, BS_SAVE_FINE, false, error));
    BS_TRY(step_coarse(self, span, error));
    double factor = self->options.order == 2 ? 1.0 / 3 : 1;
    for (size_t i = 0; i < result_size(self); i++) {
        bool is_smooth = i >= self->active.count ||
                         self->wiring.kinds[self->active.items[i]] == BS_SLAVE_CONTINUOUS;
        double correction = factor * (self->fine[i] - self->whole[i]);
        self->corrections[i] = is_smooth && isfinite(correction) ? correction : 0;
    }
    return move_slaves(self, BS_SAVE_FINE, true, error);
}

/* The slaves have taken both halves. Now the own part does, with its rows. */
static bs_status replay(bs_cosim *self, const bs_cosim_span *span, bs_error *error) {
    size_t count = self->active.count;
    bs_cosim_span half = {.from = span->from, .to = middle_of(span)};
    BS_TRY(restore_own(self, &self->start, error));
    if (self->own_rolls_back) {
        BS_TRY(bs_cosim_reach(self, self->start.values, self->start.values + count, &half, error));
        recall_outputs(self, self->middle);
        if (!bs_run_is_done(self->run)) BS_TRY(settle(self, error));
    }
    recall_outputs(self, self->end);
    if (self->wiring.own_is_idle || bs_run_is_done(self->run)) return BS_OK;
    half = (bs_cosim_span){.from = half.to, .to = span->to};
    return bs_cosim_reach(self, self->middle, self->middle + count, &half, error);
}

/* Gives BS_RETRY, with *estimate above 1 if the error is the cause. */
static bs_status try_doubled(bs_cosim *self, const bs_cosim_span *span, double *estimate,
                             bs_error *error) {
    const bs_cosim_options *options = &self->options;
    self->has_switched = false;
    bs_run_set_trial(self->run, true);
    bs_status status = options->adaptive || options->check ? compare(self, span, estimate, error)
                                                           : try_halves(self, span, error);
    if (status == BS_OK && options->adaptive && !(*estimate <= 1)) {
        bs_fail(error, "the error of the step at t = %.12g stays above the tolerance", span->from);
        status = BS_RETRY;
    }
    if (status == BS_OK) keep_outputs(self, self->end);
    if (status == BS_OK && options->richardson) status = extrapolate(self, span, error);
    bs_run_set_trial(self->run, false);
    return status;
}

static bs_status step_unchecked(bs_cosim *self, bs_cosim_span *span, bs_error *error) {
    if (self->options.richardson) {
        bs_run_set_trial(self->run, true);
        bs_status status = step_coarse(self, span, error);
        bs_run_set_trial(self->run, false);
        if (status != BS_OK && !self->trial_ends) return status;
        BS_TRY(restore(self, BS_SAVE_START, error));
    }
    return bs_cosim_step(self, span, error);
}

static bs_status count_crawl(bs_cosim *self, bs_error *error) {
    const bs_settings *settings = self->host->settings;
    if (self->time - self->crawl_start > CRAWL_FRACTION * (settings->stop - settings->start)) {
        self->crawl_start = self->time;
        self->crawl_steps = 0;
    }
    if (++self->crawl_steps < MOST_CRAWL_STEPS) return BS_OK;
    return bs_fail(error,
                   "the slaves chatter or do not converge at t = %.12g: %u steps have been too "
                   "short to check (%g s). Loosen rtol and atol, or raise cosim.fallback_step",
                   self->time, self->crawl_steps, self->options.fallback_step);
}

/* Halves the way to a barrier. If that twice finds nothing, the step may just have been too long,
 * so the rest is tried. */
static double choose_step(bs_cosim *self, double from) {
    enum { MOST_CLEAR = 2 };
    const bs_cosim_options *options = &self->options;
    bs_cosim_search *search = &self->search;
    if (search->barrier - from <= bs_cosim_slack(self, from)) search->barrier = INFINITY;
    double step = search->barrier - from;
    if (step > options->fallback_step && search->clear < MOST_CLEAR)
        step = fmax(step / 2, options->min_step);
    if (search->is_wary) step = fmin(step, fmax(2 * options->fallback_step, options->min_step));
    return fmin(step, self->next_step);
}

/* Ends on the bound in one step, or in two of like length, but never with a sliver. */
static double choose_end(const bs_cosim *self, double from, double step, double bound) {
    double rest = bound - from;
    if (rest <= step + bs_cosim_slack(self, bound)) return bound;
    return from + (rest < 2 * step && rest / 2 >= self->options.min_step ? rest / 2 : step);
}

static void plan_next(bs_cosim *self, double length, double estimate) {
    const bs_cosim_options *options = &self->options;
    double factor = bs_step_factor(estimate, (unsigned)options->order);
    double step = length * fmin(fmax(factor, MOST_SHRINKING), MOST_GROWTH);
    /* A step that a bound has cut short says nothing against the longer one. */
    if (factor >= 1) step = fmax(step, fmin(self->next_step, length * factor));
    self->next_step = fmin(fmax(step, options->min_step), options->max_step);
}

static bs_status fall_back(bs_cosim *self, bs_cosim_span *span, bs_error *error) {
    BS_TRY(count_crawl(self, error));
    span->is_plain = true;
    self->unchecked_time += span->to - span->from;
    BS_TRY(step_unchecked(self, span, error));
    plan_next(self, span->to - span->from, 0);
    take_sides(self, span->to, self->sides_before);
    self->search.is_wary = true;
    return BS_OK;
}

static bs_status pass_switch(bs_cosim *self, bs_cosim_span *span, bs_error *error) {
    if (!self->has_warned_of_switch)
        bs_log(self->host->logger, "warning",
               "a switch near t = %.12g, like any later one, is located only to within "
               "cosim.min_step (%g)",
               span->to, self->options.min_step);
    self->has_warned_of_switch = true;
    return fall_back(self, span, error);
}

/* Where a slave has ended the run in the last trial, or INFINITY if it only says that it did. */
static double earliest_end(const bs_cosim *self, const bs_cosim_span *span) {
    double end = INFINITY;
    for (size_t i = 0; i < self->wiring.slave_count; i++) {
        const bs_slave_step *step = &self->members[i].step;
        if (step->finished && bs_is_earlier(span->from, step->reached))
            end = fmin(end, step->reached);
    }
    return end;
}

static bs_status accept(bs_cosim *self, const bs_cosim_span *span, double estimate,
                        bs_error *error) {
    plan_next(self, span->to - span->from, estimate);
    memcpy(self->sides_before, self->sides, self->wiring.switches.root_count * sizeof(double));
    self->search.clear++;
    self->search.is_wary = false;
    return replay(self, span, error);
}

static bs_status step_adaptively(bs_cosim *self, bs_cosim_span *span, bs_error *error) {
    const bs_cosim_options *options = &self->options;
    take_sides(self, span->from, self->sides_after);
    for (double bound = span->to;;) {
        double step = choose_step(self, span->from);
        span->to = choose_end(self, span->from, step, bound);
        double length = span->to - span->from, estimate = 0;
        double nominal = fmin(length, step);
        if (nominal <= options->fallback_step) return fall_back(self, span, error);
        bs_status status = try_doubled(self, span, &estimate, error);
        if (status != BS_RETRY)
            return status == BS_OK ? accept(self, span, estimate, error) : status;
        /* A failure to restore is the lesser news if the trial itself failed. */
        if (restore(self, BS_SAVE_START, self->trial_ends ? NULL : error) != BS_OK)
            return BS_FAILED;
        BS_TRY(bs_run_poll(self->run, error));
        double end = has_finished(self) ? earliest_end(self, span) : INFINITY;
        if (self->trial_ends && (isfinite(end) || nominal <= options->min_step)) {
            span->to = fmin(span->to, end);
            return step_unchecked(self, span, error);
        }
        if (nominal <= options->min_step && isinf(estimate)) return pass_switch(self, span, error);
        if (nominal <= options->min_step) {
            bs_error_append(error,
                            ", even at cosim.min_step (%g). Lower that, or set "
                            "cosim.fallback_step to pass a discontinuity unchecked",
                            length);
            return BS_FAILED;
        }
        if (estimate > 1 && isfinite(estimate)) plan_next(self, length, estimate);
        else self->search = (bs_cosim_search){.barrier = span->to};
    }
}

static bs_status step_fixed(bs_cosim *self, bs_cosim_span *span, bs_error *error) {
    double estimate = 0;
    bs_status status = try_doubled(self, span, &estimate, error);
    if (status != BS_OK && !self->trial_ends) return status;
    if (!(estimate <= self->worst_error)) {
        self->worst_error = estimate;
        self->worst_time = span->from;
    }
    if (status == BS_OK && self->options.richardson) return replay(self, span, error);
    /* A check leaves the result as it would be without it. */
    if (restore(self, BS_SAVE_START, status == BS_OK ? error : NULL) != BS_OK) return BS_FAILED;
    return step_unchecked(self, span, error);
}

bs_status bs_cosim_doubled_step(bs_cosim *self, bs_cosim_span *span, bs_error *error) {
    self->trial_ends = false;
    BS_TRY(save(self, BS_SAVE_START, error));
    return self->options.adaptive ? step_adaptively(self, span, error)
                                  : step_fixed(self, span, error);
}

void bs_cosim_amend_row(void *master, double *values) {
    bs_cosim *self = master;
    if (!self->columns) return;
    size_t state_count = self->host->system->states.count;
    double *discretes = self->amended + state_count;
    memcpy(self->amended, self->host->frame->states,
           (state_count + self->host->system->discretes.count) * sizeof(double));
    for (size_t i = 0; i < self->active.count; i++)
        discretes[self->wiring.slots[self->active.items[i]]] += self->corrections[i];
    for (size_t i = 0; i < self->wiring.states.count; i++)
        self->amended[self->wiring.states.items[i]] += self->corrections[self->active.count + i];
    bs_frame frame = *self->host->frame;
    frame.states = self->amended;
    frame.discretes = discretes;
    frame.discrete_epoch = ++self->columns_epoch;
    frame.fault = &self->fault;
    bs_tape_run(self->columns, &frame, self->amended_row);
    /* Extrapolation may leave a function's domain, and the plain value then stands. */
    for (size_t i = 0; i < self->host->system->columns.count; i++)
        if (isfinite(self->amended_row[i])) values[i] = self->amended_row[i];
    self->fault.status = BS_OK;
}

/* The master as the run sees it. */
#include "solvers/cosim/master.h"
#include "solvers/cosim/cosim.h"

/* Initial values are polished to this relative error, where that can be done. */
#define POLISHED 1e-13
enum { INITIAL_ITERATIONS = 50 };

/* The programs read the run's frame, but for the signals. */
static void follow_frame(bs_cosim *self) {
    self->frame = *self->host->frame;
    self->frame.inputs = self->signals;
    self->frame.fault = &self->fault;
    self->fault.status = BS_OK;
    for (size_t i = 0; i < self->host->system->inputs.count; i++)
        self->signals[self->wiring.output_count + i] = self->host->frame->inputs[i];
}

static void forget_matrices(bs_cosim *self) {
    for (size_t i = 0; i < self->wiring.cycle_count; i++) {
        self->newtons[i].is_factored = false;
        if (self->newtons[i].lu) bs_lu_reset(self->newtons[i].lu);
    }
}

static void reset(bs_cosim *self) {
    self->time = self->crawl_start = self->host->frame->time;
    self->next_step = fmax(self->options.step, self->options.min_step);
    self->point = 1;
    self->search = (bs_cosim_search){.barrier = INFINITY};
    self->has_news = self->has_begun = self->has_warned_of_jump = self->own_failed = false;
    self->worst_error = self->unchecked_time = 0;
    self->crawl_steps = 0;
    self->has_warned_of_switch = false;
    for (size_t i = 0; self->sides_before && i < self->wiring.switches.root_count; i++)
        self->sides_before[i] = NAN;
    for (size_t i = 0; i < self->wiring.output_count; i++) self->signals[i] = NAN;
    for (size_t i = 0; i < self->wiring.slave_count; i++) {
        bs_slave_step *step = &self->members[i].step;
        step->has_event = step->finished = step->has_news = false;
        step->calls = 0;
    }
    memset(self->slopes, 0, 2 * self->active.count * sizeof(double));
    if (self->corrections)
        memset(self->corrections, 0,
               (self->active.count + self->wiring.states.count) * sizeof(double));
    forget_matrices(self);
    bs_cosim_forget_sizes(self);
}

static bs_status initial_pass(bs_cosim *self, const bs_cosim_cycle *cycle, void *unused, bool again,
                              bs_error *error) {
    (void)unused, (void)again;
    for (size_t i = cycle->first; i < cycle->first + cycle->count; i++) {
        bs_cosim_member *member = &self->members[i];
        const bs_slave_type *type = member->slave->type;
        bs_cosim_sample(self, member, self->time, member->inputs);
        bs_status status = type->set_initial(member->self, member->inputs, error);
        if (status == BS_OK)
            status = type->read(member->self, BS_NEED_STEP, member->step.outputs, error);
        BS_TRY(bs_cosim_blame(self, member, self->time, status, error));
    }
    return BS_OK;
}

/* Outputs start as NaN, so that the first pass leaves the inputs that read them as they are. */
static bs_status initialize_cycle(bs_cosim *self, size_t index, bs_error *error) {
    const bs_cosim_cycle *cycle = &self->wiring.cycles[index];
    BS_TRY(initial_pass(self, cycle, NULL, false, error));
    if (!bs_cycle_is_closed(cycle)) return BS_OK;
    BS_TRY(initial_pass(self, cycle, NULL, true, error));
    bs_cosim_iteration how = {.pass = initial_pass,
                              .most = INITIAL_ITERATIONS + (unsigned)cycle->count,
                              .by_newton = true,
                              .tolerance_scale = 1};
    bs_status status = bs_cosim_iterate(self, index, &how, error);
    if (status == BS_RETRY)
        bs_error_append(error, ", so its initial values are not consistent; give its inputs "
                               "better start values in `start`");
    if (status != BS_OK) return status == BS_RETRY ? BS_FAILED : status;
    how.tolerance_scale =
        fmin(1, POLISHED / bs_cosim_weight(self, self->host->settings->atol, 1, 1));
    how.gives_up_early = true;
    status = bs_cosim_iterate(self, index, &how, error);
    return status == BS_RETRY ? BS_OK : status;
}

static bool inputs_have_changed(bs_cosim *self) {
    bool changed = false;
    for (size_t i = 0; i < self->wiring.slave_count; i++) {
        bs_cosim_member *member = &self->members[i];
        size_t size = member->slave->info->input_count * sizeof(double);
        bs_cosim_sample(self, member, self->time, member->inputs);
        changed |= memcmp(member->inputs, member->first_inputs, size) != 0;
        memcpy(member->first_inputs, member->inputs, size);
    }
    return changed;
}

static bs_status show(bs_cosim *self, bs_error *error) {
    BS_TRY(bs_cosim_read(self, BS_NEED_ROW, error));
    bs_cosim_publish(self, self->active);
    bs_cosim_publish(self, self->shown);
    return BS_OK;
}

static bs_status initialize(void *master, bool first, bs_error *error) {
    bs_cosim *self = master;
    if (first) reset(self);
    follow_frame(self);
    if (first || inputs_have_changed(self)) {
        for (size_t i = 0; i < self->wiring.cycle_count; i++)
            BS_TRY(initialize_cycle(self, i, error));
        inputs_have_changed(self);
    }
    return show(self, error);
}

static void warn_of_inner_states(const bs_cosim *self) {
    bool resumes = self->host->frame->discretes[BS_DISCRETE_STARTED] != 0;
    if ((resumes || self->host->settings->steady) && !bs_run_is_resuming(self->run))
        bs_log(self->host->logger, "warning",
               "%s does not reach the inner states of co-simulation FMUs such as '%s', which "
               "start afresh; set them in `start`, or use model exchange",
               resumes ? "starting from a result" : "a steady start",
               bs_block_path(self->host->model, self->members[0].slave->block).text);
}

static bs_status initialized(void *master, bs_error *error) {
    bs_cosim *self = master;
    self->parameter_epoch = self->host->frame->parameter_epoch;
    forget_matrices(self);
    bs_cosim_forget_sizes(self);
    warn_of_inner_states(self);
    /* So that what cannot be rolled back is refused before the first row. */
    if (self->own_rolls_back && bs_cosim_doubles(&self->options))
        BS_TRY(bs_run_snapshot(self->run, &self->start.own, error));
    BS_TRY(bs_cosim_read(self, BS_NEED_STEP, error));
    return show(self, error);
}

static bs_status list_events(bs_cosim *self, bs_cosim_member *member, bs_error *error) {
    const bs_slave_event *events = NULL;
    size_t count = member->slave->type->take_events(member->self, &events);
    for (size_t i = 0; i < count; i++)
        BS_TRY(bs_record_event(self->run, member->slave->block, events[i].timed, error));
    if (!member->step.finished) return BS_OK;
    bs_run_end_at_next_instant(self->run);
    double lateness = self->options.adaptive ? self->options.fallback_step : 0;
    if (member->step.reached + lateness + bs_cosim_slack(self, self->time) < self->time)
        bs_log(self->host->logger, "warning",
               "block '%s' ended the run at t = %.12g, within a step that the rest had taken; the "
               "last row has its values from then",
               bs_block_path(self->host->model, member->slave->block).text, member->step.reached);
    return BS_OK;
}

/* The slave that has stopped the step gets a row from before its event, and one from after. */
static bs_status take_news(bs_cosim *self, bs_error *error) {
    bs_cosim_member *first = self->members;
    if (first->step.has_event) {
        BS_TRY(bs_instant_open(self->run, error));
        bs_status status =
            first->slave->type->handle_event(first->self, &first->step.finished, error);
        BS_TRY(bs_cosim_blame(self, first, self->time, status, error));
        BS_TRY(bs_cosim_read(self, BS_NEED_STEP, error));
        BS_TRY(show(self, error));
    }
    for (size_t i = 0; i < self->wiring.slave_count; i++)
        BS_TRY(list_events(self, &self->members[i], error));
    self->has_news = false;
    return BS_OK;
}

static bs_status arrive(bs_cosim *self, bs_error *error) {
    if (self->wiring.own_is_idle) BS_TRY(bs_run_reach(self->run, self->time, error));
    if (bs_run_is_done(self->run)) return BS_OK;
    BS_TRY(bs_cosim_take_limits(self, error));
    BS_TRY(show(self, error));
    BS_TRY(bs_cosim_open(self, error));
    if (self->has_news) BS_TRY(take_news(self, error));
    return bs_cosim_settle(self, error);
}

static void warn_of_jump(bs_cosim *self, double time) {
    const bs_settings *settings = self->host->settings;
    double step =
        settings->times ? self->options.step : fmin(self->options.step, settings->interval);
    double nearest = settings->start + round((time - settings->start) / step) * step;
    if (self->has_warned_of_jump || fabs(time - nearest) <= bs_cosim_slack(self, time)) return;
    self->has_warned_of_jump = true;
    bs_log(self->host->logger, "warning",
           "an input changes at t = %.12g, between communication points, and is passed on only at "
           "the next one, since an FMU lacks canHandleVariableCommunicationStepSize",
           time);
}

/* The next time that a step must end on. */
static double next_bound(bs_cosim *self, double until) {
    double bound = bs_record_next(self->run);
    if (bs_is_earlier(until, bound)) bound = until;
    if (!self->wiring.has_jumps) return bound;
    double jump = bs_run_next_known(self->run, self->wiring.jump_slots);
    if (!bs_is_earlier(jump, bound)) return bound;
    if (self->can_vary_step) return jump;
    warn_of_jump(self, jump);
    return bound;
}

/* Points are computed, never accumulated. */
static inline double next_point(bs_cosim *self, double bound, double slack) {
    if (self->options.adaptive) return bound;
    for (;; self->point++) {
        double point =
            self->host->settings->start + (double)(int64_t)self->point * self->options.step;
        if (point > self->time + slack) return point + slack < bound ? point : bound;
    }
}

static bs_status explain_retry(const bs_cosim *self, bs_error *error) {
    if (!self->options.adaptive)
        bs_error_append(error, "; shorten cosim.step, or set cosim.adaptive%s",
                        self->iterates && self->options.method != BS_NEWTON
                            ? ", or use the master \"newton\""
                            : "");
    return BS_FAILED;
}

/* An idle own part is left behind until the bound, or until a time that it knows of. */
static bs_status step_towards(bs_cosim *self, double bound, bs_error *error) {
    bs_run *run = self->run;
    bool is_idle = self->wiring.own_is_idle, doubles = bs_cosim_doubles(&self->options);
    double slack = bs_cosim_slack(self, bound);
    double known = is_idle ? bs_run_next_known(run, NULL) - slack : -INFINITY;
    if (bound - self->time <= slack) {
        self->time = bound;
        return is_idle ? BS_OK : bs_run_reach(run, bound, error);
    }
    do {
        bs_cosim_span span = {.from = self->time, .to = next_point(self, bound, slack)};
        if (is_idle && known < span.to) {
            BS_TRY(show(self, error));
            BS_TRY(bs_instant_resume(run, error));
        }
        if (doubles || self->iterates) bs_cosim_follow_sizes(self);
        bs_status status =
            doubles ? bs_cosim_doubled_step(self, &span, error) : bs_cosim_step(self, &span, error);
        if (status != BS_OK) return status == BS_RETRY ? explain_retry(self, error) : status;
        self->time = span.to;
        self->host->statistics->communication_steps++;
        BS_TRY(bs_run_poll(run, error));
    } while (self->time < bound && self->time < known && !self->has_news);
    return BS_OK;
}

static bs_status retune(bs_cosim *self, bs_error *error) {
    if (self->parameter_epoch == self->host->frame->parameter_epoch) return BS_OK;
    if (self->options.richardson)
        return bs_fail(error, "a parameter cannot change during a run with cosim.richardson");
    for (size_t i = 0; i < self->wiring.slave_count; i++) {
        const bs_cosim_member *member = &self->members[i];
        BS_TRY(bs_cosim_blame(self, member, self->time,
                              member->slave->type->retune(member->self, error), error));
    }
    return BS_OK;
}

static bs_status step_until(bs_cosim *self, double until, bs_error *error) {
    follow_frame(self);
    if (!self->has_begun) BS_TRY(bs_cosim_doubling_start(self, error));
    self->has_begun = true;
    BS_TRY(retune(self, error));
    while (!bs_run_is_done(self->run) && bs_is_earlier(self->time, until)) {
        BS_TRY(step_towards(self, next_bound(self, until), error));
        BS_TRY(arrive(self, error));
    }
    return BS_OK;
}

static void report_check(bs_cosim *self) {
    double share =
        self->unchecked_time / (self->host->settings->stop - self->host->settings->start);
    if (share > 0.01)
        bs_log(self->host->logger, "warning",
               "%.0f%% of the run passed in steps no longer than cosim.fallback_step, which are "
               "neither iterated nor checked; lower it",
               100 * share);
    self->unchecked_time = 0;
    if (!self->options.check || self->worst_error <= 1) return;
    bs_log(self->host->logger, "warning",
           "cosim.check: the error of a step reached %.3g times the tolerance, at t = %.12g; a "
           "cosim.step of about %.2g would meet it",
           self->worst_error, self->worst_time,
           self->options.step * pow(self->worst_error, -1.0 / (self->options.order + 1)));
    self->worst_error = 0;
}

static bs_status advance(void *master, double until, bs_error *error) {
    bs_cosim *self = master;
    bs_run *run = self->run;
    bs_status status = step_until(self, until, error);
    self->parameter_epoch = self->host->frame->parameter_epoch;
    for (size_t i = 0; i < self->wiring.slave_count; i++) {
        self->host->statistics->do_step_calls += self->members[i].step.calls;
        self->members[i].step.calls = 0;
    }
    if (status != BS_OK || bs_run_is_done(run) ||
        !bs_is_earlier(self->time, self->host->settings->stop))
        report_check(self);
    if (status != BS_OK && error) error->status = status;
    return status;
}

static bs_status refresh(void *master, bs_error *error) {
    bs_cosim *self = master;
    if (!self->rest.count) return BS_OK;
    /* Once the run is over, a slave may be unable to answer. */
    bool is_running = bs_run_is_started(self->run);
    for (size_t i = 0; i < self->rest.count; i++) self->signals[self->rest.items[i]] = NAN;
    bs_status status = bs_cosim_read(self, BS_NEED_REST, is_running ? error : NULL);
    bs_cosim_publish(self, self->rest);
    if (!is_running) return BS_OK;
    return status == BS_OK ? bs_instant_resume(self->run, error) : status;
}

static bs_status transfer(void *master, bs_archive *archive, bs_error *error) {
    bs_cosim *self = master;
    if (self->options.richardson)
        return bs_invalid(error, self->options.place,
                          "a checkpoint cannot hold the two histories of cosim.richardson");
    BS_TRANSFER(archive, self->time);
    BS_TRANSFER(archive, self->next_step);
    BS_TRANSFER(archive, self->point);
    BS_TRANSFER(archive, self->search.barrier);
    BS_TRANSFER(archive, self->search.clear);
    BS_TRANSFER(archive, self->search.is_wary);
    if (self->sides_before)
        bs_archive_bytes(archive, self->sides_before,
                         self->wiring.switches.root_count * sizeof(double));
    bs_archive_bytes(archive, self->signals, self->wiring.output_count * sizeof(double));
    bs_archive_bytes(archive, self->slopes, 2 * self->active.count * sizeof(double));
    /* An exported model may be brought back to here, so the slaves get no promise against that. */
    for (size_t i = 0; i < self->wiring.slave_count; i++) self->members[i].step.final = false;
    /* On both sides, so that a resumed run goes on as the one that was saved. */
    forget_matrices(self);
    bs_cosim_forget_sizes(self);
    return BS_OK;
}

static void find_slopes(void *master, double **slopes) {
    bs_cosim *self = master;
    for (size_t i = 0; i < self->active.count; i++) {
        size_t slot = self->wiring.slots[self->active.items[i]];
        slopes[2 * slot] = &self->slopes[i];
        slopes[2 * slot + 1] = &self->slopes[self->active.count + i];
    }
}

/* The step and what is recorded may differ from those of the run that was saved. */
static bs_status resumed(void *master, bool is_whole, bs_error *error) {
    bs_cosim *self = master;
    double passed = floor((self->time - self->host->settings->start) / self->options.step);
    if (!self->options.adaptive) self->point = (uint64_t)fmin(fmax(1, passed), 0x1p62);
    if (!is_whole) BS_TRY(bs_cosim_read(self, BS_NEED_STEP, error));
    return show(self, error);
}

const bs_master bs_cosim_master = {.is_needed = bs_has_slaves,
                                   .check = bs_cosim_check,
                                   .create = bs_cosim_create,
                                   .destroy = bs_cosim_destroy,
                                   .initialize = initialize,
                                   .initialized = initialized,
                                   .advance = advance,
                                   .amend_row = bs_cosim_amend_row,
                                   .refresh = refresh,
                                   .transfer = transfer,
                                   .find_slopes = find_slopes,
                                   .resumed = resumed};

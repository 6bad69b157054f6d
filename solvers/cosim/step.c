/* One communication step. */
#include "engine/support/inline.h"
#include "solvers/cosim/cosim.h"

#include "engine/support/time.h"

/* Threads are used if, over the first steps, they would have saved more than a hand-over costs. */
enum { TIMED_STEPS = 8 };
#define HAND_OVER_SECONDS 50e-6

bs_status bs_cosim_blame(const bs_cosim *self, const bs_cosim_member *member, double time,
                         bs_status status, bs_error *error) {
    if (status != BS_OK)
        bs_error_prepend(error, "block '%s' at t = %.12g: ",
                         bs_block_path(self->host->model, member->slave->block).text, time);
    return status;
}

void bs_cosim_publish(bs_cosim *self, bs_indices outputs) {
    for (size_t i = 0; i < outputs.count; i++) {
        uint32_t output = outputs.items[i];
        bs_run_store(self->run, self->wiring.slots[output], self->signals[output]);
    }
}

bs_status bs_cosim_take_limits(bs_cosim *self, bs_error *error) {
    const bs_indices *watchers = &self->wiring.watchers;
    const double *limits = NULL;
    if (!watchers->count) return BS_OK;
    BS_TRY(bs_run_left_limits(self->run, &limits, error));
    for (size_t i = 0; i < watchers->count; i++) self->left_limits[i] = limits[watchers->items[i]];
    return BS_OK;
}

bs_status bs_cosim_open(bs_cosim *self, bs_error *error) {
    bs_left_limits limits = {self->wiring.watchers, self->left_limits};
    return limits.jumps.count ? bs_instant_open_with(self->run, &limits, error) : BS_OK;
}

/* A block that watches for jumps would let a midpoint through. */
static bool takes_midpoints(const bs_cosim *self) {
    return self->options.order == 2 && self->wiring.own_listens && !self->wiring.watchers.count;
}

static bs_status settle(bs_cosim *self, bool is_half, bs_error *error) {
    return bs_run_settle_stairs(self->run, self->wiring.stairs.items, self->wiring.stairs.count,
                                self->stair_length, is_half, error);
}

bs_status bs_cosim_settle(bs_cosim *self, bs_error *error) {
    return settle(self, takes_midpoints(self), error);
}

bs_status bs_cosim_read(bs_cosim *self, bs_slave_need need, bs_error *error) {
    for (size_t i = 0; i < self->wiring.slave_count; i++) {
        const bs_cosim_member *member = &self->members[i];
        bs_status status =
            member->slave->type->read(member->self, need, member->step.outputs, error);
        BS_TRY(bs_cosim_blame(self, member, self->time, status, error));
    }
    return BS_OK;
}

static void evaluate(bs_cosim *self, const bs_program *program, double *nodes, double *inputs) {
    bs_program_evaluate(program, &self->frame, nodes);
    for (size_t i = 0; i < program->root_count; i++) inputs[i] = nodes[program->roots[i]];
}

static inline void gather(bs_cosim *self, const bs_cosim_slave *slave, double *inputs) {
    if (!slave->is_direct) evaluate(self, &slave->live, self->nodes, inputs);
    else
        for (size_t i = 0; i < slave->reads.count; i++)
            inputs[i] = self->signals[slave->sources[i]];
}

void bs_cosim_sample(bs_cosim *self, const bs_cosim_member *member, double time, double *inputs) {
    const bs_cosim_slave *slave = member->slave;
    self->frame.time = time;
    if (slave->is_direct) gather(self, slave, inputs);
    else evaluate(self, &slave->whole, self->signals + slave->first_node, inputs);
}

static bool is_second_order(const bs_cosim *self, const bs_cosim_span *span) {
    return self->options.order == 2 && !span->is_plain;
}

/* The gentler of the last two slopes, so that a jump is not extrapolated. */
static double safe_slope(const bs_cosim *self, const double *slopes, size_t place) {
    double last = slopes[place], before = slopes[self->active.count + place];
    return !(last * before > 0) ? 0 : fabs(last) < fabs(before) ? last : before;
}

static void predict(bs_cosim *self, double length) {
    for (size_t i = 0; i < self->active.count; i++) {
        double *output = &self->signals[self->active.items[i]];
        *output += length * safe_slope(self, self->slopes, i);
    }
}

static void update_slopes(bs_cosim *self, const bs_cosim_span *span) {
    double length = span->to - span->from;
    for (size_t i = 0; i < self->active.count && length > 0; i++) {
        uint32_t output = self->active.items[i];
        if (self->wiring.kinds[output] != BS_SLAVE_CONTINUOUS) continue;
        self->slopes[self->active.count + i] = self->slopes[i];
        self->slopes[i] = (self->signals[output] - self->first_outputs[i]) / length;
    }
}

/* Turns inputs for the step's end into a line from its start, or into that line's middle. */
static void interpolate(bs_cosim_member *member, const bs_cosim_span *span) {
    const bs_slave_info *info = member->slave->info;
    for (size_t i = 0; i < info->input_count; i++) {
        double first = member->first_inputs[i], change = member->inputs[i] - first;
        if (info->input_kinds[i] != BS_SLAVE_CONTINUOUS || !isfinite(change)) change = 0;
        else member->inputs[i] = info->takes_rates ? first : first + change / 2;
        member->rates[i] = change / (span->to - span->from);
    }
}

__attribute__((cold)) static bs_status refuse_input(bs_cosim *self, const bs_cosim_member *member,
                                                    double time, bs_error *error) {
    bs_status status = self->fault.status == BS_FAILED ? BS_FAILED : BS_RETRY;
    bs_fail(error, "an input is not a number");
    if (self->fault.status != BS_OK)
        bs_error_append(error, ", because of '%s': %s",
                        bs_block_path(self->host->model, self->fault.block).text,
                        self->fault.error.message);
    for (size_t i = 0; self->fault.status == BS_OK && i < member->slave->reads.count; i++) {
        uint32_t output = member->slave->reads.items[i];
        if (!isnan(self->signals[output])) continue;
        uint32_t block = self->wiring.slaves[self->wiring.owners[output]].block;
        bs_error_append(error, ", nor is an output of '%s'",
                        bs_block_path(self->host->model, block).text);
        break;
    }
    self->fault.status = BS_OK;
    return bs_cosim_blame(self, member, time, status, error);
}

static inline bs_status aim(bs_cosim *self, bs_cosim_member *member, const bs_cosim_span *span,
                            bs_error *error) {
    size_t count = member->slave->info->input_count;
    if (self->options.order == 2) {
        if (span->is_plain) memset(member->rates, 0, count * sizeof *member->rates);
        else interpolate(member, span);
    }
    member->step.from = span->from;
    member->step.to = span->to;
    for (size_t i = 0; i < count; i++)
        if (isnan(member->inputs[i])) return refuse_input(self, member, span->from, error);
    return BS_OK;
}

BS_INLINE bs_status step_slave(bs_cosim *self, bs_cosim_member *member, bs_cosim_span *span,
                               bs_error *error) {
    gather(self, member->slave, member->inputs);
    BS_TRY(aim(self, member, span, error));
    bs_status status = member->slave->type->step(member->self, &member->step, error);
    if (status != BS_OK) return bs_cosim_blame(self, member, span->from, status, error);
    if (!member->step.has_news) return BS_OK;
    self->has_news = true;
    if (member->step.may_stop_early && member->step.reached > span->from)
        span->to = member->step.reached;
    return BS_OK;
}

static bs_status pass(bs_cosim *self, const bs_cosim_cycle *cycle, void *data, bool again,
                      bs_error *error) {
    bs_cosim_span *span = data;
    self->host->statistics->rollbacks += again;
    for (size_t i = cycle->first; i < cycle->first + cycle->count; i++) {
        bs_cosim_member *member = &self->members[i];
        const bs_slave_type *type = member->slave->type;
        bs_status status =
            (again ? type->restore : type->save)(member->self, BS_SAVE_ITERATION, error);
        BS_TRY(bs_cosim_blame(self, member, span->from, status, error));
        BS_TRY(step_slave(self, member, span, error));
    }
    return bs_run_poll(self->run, error);
}

static bs_status step_cycles(bs_cosim *self, bs_cosim_span *span, bs_error *error) {
    bs_cosim_iteration how = {.pass = pass,
                              .data = span,
                              .most = self->options.iterations,
                              .by_newton = self->options.method == BS_NEWTON,
                              .gives_up_early = self->options.adaptive,
                              .tolerance_scale = 1};
    for (size_t i = 0; i < self->wiring.cycle_count; i++) {
        const bs_cosim_cycle *cycle = &self->wiring.cycles[i];
        BS_TRY(bs_cycle_is_closed(cycle)
                   ? bs_cosim_iterate(self, i, &how, error)
                   : step_slave(self, &self->members[cycle->first], span, error));
    }
    return BS_OK;
}

static void step_apart(void *master, size_t index, unsigned worker) {
    (void)worker;
    bs_cosim_member *member = &((bs_cosim *)master)->members[index];
    member->status = member->slave->type->step(member->self, &member->step, member->error);
}

/* The first step is left out, since it often does one-off work. */
static void step_and_time(bs_cosim *self) {
    double first = bs_clock_seconds(CLOCK_THREAD_CPUTIME_ID), last = first, longest = 0;
    for (size_t i = 0; i < self->wiring.slave_count; i++) {
        step_apart(self, i, 0);
        double now = bs_clock_seconds(CLOCK_THREAD_CPUTIME_ID);
        longest = fmax(longest, now - last);
        last = now;
    }
    if (self->timed_steps++) self->spare_seconds += last - first - longest;
    if (self->timed_steps <= TIMED_STEPS || self->spare_seconds < TIMED_STEPS * HAND_OVER_SECONDS)
        return;
    size_t threads = bs_processors();
    if (threads > self->wiring.slave_count) threads = self->wiring.slave_count;
    if (threads > 1) self->pool = bs_pool_new(threads - 1, 0);
}

static bs_status step_jacobi(bs_cosim *self, const bs_cosim_span *span, bs_error *error) {
    size_t count = self->wiring.slave_count;
    for (size_t i = 0; i < count; i++) {
        gather(self, self->members[i].slave, self->members[i].inputs);
        BS_TRY(aim(self, &self->members[i], span, error));
    }
    if (self->pool) bs_pool_run(self->pool, step_apart, self, count);
    else if (!self->options.threads && self->timed_steps <= TIMED_STEPS) step_and_time(self);
    else
        for (size_t i = 0; i < count; i++) step_apart(self, i, 0);
    const bs_cosim_member *failed = NULL;
    for (const bs_cosim_member *member = self->members; member < self->members + count; member++) {
        self->has_news |= member->step.has_news;
        if (member->status != BS_OK && (!failed || failed->status == BS_RETRY)) failed = member;
    }
    if (!failed) return BS_OK;
    if (error) *error = *failed->error;
    return bs_cosim_blame(self, failed, span->from, failed->status, error);
}

static inline bs_status step_slaves(bs_cosim *self, bs_cosim_span *span, bs_error *error) {
    if (self->iterates && !span->is_plain) return step_cycles(self, span, error);
    if (self->options.method == BS_JACOBI) return step_jacobi(self, span, error);
    for (size_t i = 0; i < self->wiring.slave_count; i++)
        BS_TRY(step_slave(self, &self->members[i], span, error));
    return BS_OK;
}

bs_status bs_cosim_reach(bs_cosim *self, const double *outputs, const double *slopes,
                         const bs_cosim_span *span, bs_error *error) {
    bs_status status = BS_OK;
    self->stair_length = span->to - span->from;
    if (!span->is_plain && takes_midpoints(self)) {
        double half = (span->to - span->from) / 2;
        for (size_t i = 0; i < self->active.count; i++)
            bs_run_store(self->run, self->wiring.slots[self->active.items[i]],
                         outputs[i] + half * safe_slope(self, slopes, i));
        status = self->wiring.stairs.count ? settle(self, false, error)
                                           : bs_instant_resume(self->run, error);
    }
    if (status == BS_OK) status = bs_run_reach(self->run, span->to, error);
    self->own_failed = status != BS_OK;
    return status;
}

static void sample_all(bs_cosim *self, double time) {
    for (size_t i = 0; i < self->wiring.slave_count; i++)
        bs_cosim_sample(self, &self->members[i], time, self->members[i].first_inputs);
}

/* A step of second order reads what depends on no slave at its end as well. */
static void look_ahead(bs_cosim *self, const bs_cosim_span *span) {
    predict(self, span->to - span->from);
    for (size_t i = 0; self->wiring.has_programs && i < self->wiring.slave_count; i++)
        bs_cosim_sample(self, &self->members[i], span->to, self->members[i].inputs);
}

__attribute__((noinline)) static bs_status step_with_own(bs_cosim *self, bs_cosim_span *span,
                                                         bs_error *error) {
    bool moves = span->is_trial ? self->own_rolls_back : !self->wiring.own_is_idle;
    sample_all(self, span->from);
    for (size_t i = 0; self->options.order == 2 && i < self->active.count; i++)
        self->first_outputs[i] = self->signals[self->active.items[i]];
    if (moves && self->own_first) {
        BS_TRY(bs_cosim_reach(self, self->first_outputs, self->slopes, span, error));
        if (bs_run_is_done(self->run)) return BS_OK;
        self->frame.time = span->to;
    }
    if (is_second_order(self, span)) look_ahead(self, span);
    BS_TRY(step_slaves(self, span, error));
    if (moves && !self->own_first)
        BS_TRY(bs_cosim_reach(self, self->first_outputs, self->slopes, span, error));
    if (self->options.order == 2) update_slopes(self, span);
    return BS_OK;
}

bs_status bs_cosim_step(bs_cosim *self, bs_cosim_span *span, bs_error *error) {
    if (self->is_bare) return step_slaves(self, span, error);
    return step_with_own(self, span, error);
}

/* Checks the slaves' capabilities against the settings, and builds the master. */
#include "solvers/cosim/cosim.h"

#include <stdlib.h>

static bs_status refuse(const bs_model *model, const bs_cosim_slave *slave, const char *reason,
                        const char *capability, const char *remedy, bs_error *error) {
    return bs_invalid(error, bs_block_place(model, slave->block),
                      "block '%s': %s, but its FMU lacks %s; %s",
                      bs_block_path(model, slave->block).text, reason, capability, remedy);
}

static bool is_multiple(double span, double step) {
    return fabs(span / step - round(span / step)) <= 1e-9 * span / step;
}

static bool has_equal_steps(const bs_settings *settings, double step) {
    if (!settings->times && settings->interval < settings->stop - settings->start) {
        if (!is_multiple(fmax(step, settings->interval), fmin(step, settings->interval)))
            return false;
        step = fmin(step, settings->interval);
    }
    for (size_t i = 0; settings->times && i < settings->time_count; i++)
        if (settings->times[i] > settings->start && settings->times[i] < settings->stop &&
            !is_multiple(settings->times[i] - settings->start, step))
            return false;
    return step >= settings->stop - settings->start ||
           is_multiple(settings->stop - settings->start, step);
}

static bs_status check_slave(const bs_model *model, const bs_settings *settings,
                             const bs_cosim_options *options, const bs_cosim_slave *slave,
                             bool is_in_cycle, bs_error *error) {
    static const char varies[] = "canHandleVariableCommunicationStepSize";
    static const char doubling[] =
        "`adaptive`, `richardson` and `check` take steps back and halve them";
    if (!slave->info->can_roll_back && bs_cosim_doubles(options))
        return refuse(model, slave, doubling, "canGetAndSetFMUstate", "use plain fixed steps",
                      error);
    if (!slave->info->can_roll_back && is_in_cycle && bs_cosim_iterates(options))
        return refuse(model, slave, "iterating its cycle takes steps back", "canGetAndSetFMUstate",
                      "use the master \"gauss-seidel\" with 1 iteration", error);
    if (slave->info->can_vary_step) return BS_OK;
    if (bs_cosim_doubles(options))
        return refuse(model, slave, doubling, varies, "use plain fixed steps", error);
    if (has_equal_steps(settings, options->step)) return BS_OK;
    return refuse(model, slave, "the output times and the stop time make the steps unequal", varies,
                  "make `interval` and `stop` whole multiples of cosim.step", error);
}

bs_status bs_cosim_check(const bs_model *model, const bs_settings *settings, bs_error *error) {
    bs_cosim_options options;
    BS_TRY(bs_cosim_options_read(settings, &options, error));
    if (!bs_has_slaves(model)) return BS_OK;
    double steps = (settings->stop - settings->start) / options.step;
    if (!options.adaptive && steps > (double)model->limits.ticks)
        return bs_invalid(error, options.place,
                          "cosim.step gives %.3g steps, and the limit is %zu; lengthen it, or "
                          "raise --max-ticks",
                          steps, model->limits.ticks);
    bs_cosim_wiring wiring;
    bs_status status = bs_cosim_wiring_init(&wiring, model) ? BS_OK : bs_out_of_memory(error);
    for (size_t i = 0; status == BS_OK && i < wiring.cycle_count; i++) {
        const bs_cosim_cycle *cycle = &wiring.cycles[i];
        for (size_t k = cycle->first; status == BS_OK && k < cycle->first + cycle->count; k++)
            status = check_slave(model, settings, &options, &wiring.slaves[wiring.order[k]],
                                 bs_cycle_is_closed(cycle), error);
    }
    bs_cosim_wiring_free(&wiring);
    return status;
}

static bool add_member(bs_cosim *self, bs_cosim_member *member, const bs_cosim_slave *slave) {
    size_t count = slave->info->input_count;
    double *inputs = BS_NEW(&self->arena, double, 4 * count);
    if (!inputs) return false;
    *member = (bs_cosim_member){slave,
                                self->host->frame->objects[slave->object],
                                .inputs = inputs,
                                .first_inputs = inputs + count,
                                .rates = inputs + 2 * count,
                                .earlier_inputs = inputs + 3 * count};
    member->step = (bs_slave_step){
        .inputs = inputs,
        .rates = self->options.order == 2 && slave->info->takes_rates ? member->rates : NULL,
        .outputs = self->signals + slave->first_output,
        .final = !bs_cosim_doubles(&self->options)};
    self->can_vary_step &= slave->info->can_vary_step;
    if (slave->info->runs_alone) self->options.threads = 1;
    if (self->options.method == BS_JACOBI) member->error = BS_NEW(&self->arena, bs_error, 1);
    return self->options.method != BS_JACOBI || member->error;
}

static bool allocate(bs_cosim *self) {
    const bs_cosim_wiring *wiring = &self->wiring;
    bs_arena *arena = &self->arena;
    size_t widest_cut = 0;
    for (size_t i = 0; i < wiring->cycle_count; i++) {
        size_t size = wiring->cycles[i].real.count + wiring->cycles[i].exact.count;
        if (size > widest_cut) widest_cut = size;
    }
    self->iterates = widest_cut && bs_cosim_iterates(&self->options);
    self->iterates_scratch = BS_NEW(arena, double, 5 * widest_cut);
    self->members = BS_NEW(arena, bs_cosim_member, wiring->slave_count);
    self->newtons = BS_NEW(arena, bs_cosim_newton, wiring->cycle_count);
    self->signals = BS_NEW(arena, double, wiring->signal_count);
    self->nodes = BS_NEW(arena, double, wiring->most_nodes);
    bs_indices *lists[] = {&self->active, &self->shown, &self->rest, &self->checked, NULL};
    for (size_t i = 0; lists[i]; i++)
        if (!(lists[i]->items = BS_NEW(arena, uint32_t, wiring->output_count))) return false;
    if (!self->iterates_scratch || !self->members || !self->newtons || !self->signals ||
        !self->nodes)
        return false;
    self->can_vary_step = true;
    for (size_t i = 0; i < wiring->slave_count; i++)
        if (!add_member(self, &self->members[i], &wiring->slaves[wiring->order[i]])) return false;
    for (size_t i = 0; self->options.method == BS_NEWTON && i < wiring->cycle_count; i++)
        if (!bs_cosim_newton_init(self, i)) return false;
    return true;
}

/* The error is that of the coupled and the declared outputs, so recording more changes nothing. */
static bs_status select_outputs(bs_cosim *self, const bs_cosim_member *member, bs_error *error) {
    const bs_cosim_slave *slave = member->slave;
    bs_indices *lists[BS_NEEDS] = {&self->active, &self->shown, &self->rest};
    uint8_t *needs = BS_NEW(&self->arena, uint8_t, slave->info->output_count);
    if (!needs) return bs_out_of_memory(error);
    for (uint32_t k = 0; k < slave->info->output_count; k++) {
        needs[k] = self->wiring.needs[slave->first_output + k];
        bool is_checked = needs[k] == BS_NEED_STEP || k < slave->info->main_count;
        if (bs_cosim_doubles(&self->options) && is_checked) {
            self->checked.items[self->checked.count++] = (uint32_t)self->active.count;
            needs[k] = BS_NEED_STEP;
        }
        if (self->options.richardson && needs[k] == BS_NEED_ROW) needs[k] = BS_NEED_STEP;
        lists[needs[k]]->items[lists[needs[k]]->count++] = slave->first_output + k;
    }
    return slave->type->select(member->self, needs, error);
}

static void choose_schedule(bs_cosim *self) {
    const bs_cosim_wiring *wiring = &self->wiring;
    bs_cosim_options *options = &self->options;
    if (options->method == BS_JACOBI && options->iterations > 1)
        bs_log(self->host->logger, "warning",
               "the master \"jacobi\" does not iterate, so cosim.iterations has no effect");
    if (bs_value_member(self->host->settings->all, "step") && !self->host->system->states.count)
        bs_log(self->host->logger, "warning",
               "`step` is for native states, and there are none; the communication step is "
               "cosim.step (--configure cosim.step=...)");
    if (options->method == BS_JACOBI && wiring->slave_count == 1 && !wiring->own_mediates)
        options->method = BS_GAUSS_SEIDEL; /* which is the same for one slave */
    self->own_first = options->order == 2 ? wiring->own_speaks
                                          : wiring->own_mediates && options->method != BS_JACOBI;
    self->own_rolls_back = wiring->own_listens || wiring->own_speaks;
    self->is_bare = wiring->own_is_idle && !wiring->has_programs && options->order == 1;
    /* Only what steps first can still shorten the step for all. */
    self->members[0].step.may_stop_early =
        (self->can_vary_step || wiring->slave_count == 1) && !self->own_first &&
        !bs_cosim_doubles(options) && options->method != BS_JACOBI && options->order == 1 &&
        !(self->iterates && bs_cycle_is_closed(&wiring->cycles[0]));
}

static bs_status build(bs_cosim *self, bs_error *error) {
    BS_TRY(bs_cosim_options_read(self->host->settings, &self->options, error));
    if (!bs_cosim_wiring_init(&self->wiring, self->host->model) || !allocate(self))
        return bs_out_of_memory(error);
    for (size_t i = 0; i < self->wiring.slave_count; i++)
        BS_TRY(select_outputs(self, &self->members[i], error));
    choose_schedule(self);
    size_t threads = self->options.threads, count = self->wiring.slave_count;
    bool has_pool = self->options.method == BS_JACOBI && threads > 1;
    if (has_pool) self->pool = bs_pool_new((threads < count ? threads : count) - 1, 0);
    self->first_outputs = BS_NEW(&self->arena, double, self->active.count);
    self->slopes = BS_NEW(&self->arena, double, 2 * self->active.count);
    self->left_limits = BS_NEW(&self->arena, double, self->wiring.watchers.count);
    self->sizes = BS_NEW(&self->arena, bs_cosim_size, self->wiring.output_count);
    if (!self->sizes || !self->first_outputs || !self->slopes || !self->left_limits ||
        (has_pool && !self->pool) ||
        (bs_cosim_doubles(&self->options) && !bs_cosim_doubling_init(self)))
        return bs_out_of_memory(error);
    return BS_OK;
}

bs_status bs_cosim_create(const bs_host *host, void **result, bs_error *error) {
    bs_cosim *self = *result = calloc(1, sizeof *self);
    if (!self) return bs_out_of_memory(error);
    self->run = host->run;
    self->host = host;
    bs_status status = build(self, error);
    if (status == BS_OK) return BS_OK;
    bs_cosim_destroy(self);
    *result = NULL;
    return status;
}

void bs_cosim_destroy(void *master) {
    bs_cosim *self = master;
    if (!self) return;
    bs_pool_free(self->pool);
    for (size_t i = 0; self->newtons && i < self->wiring.cycle_count; i++)
        bs_lu_free(self->newtons[i].lu);
    if (self->columns) bs_workspace_free(self->columns);
    free(self->start.own.bytes.items);
    free(self->coarse.own.bytes.items);
    bs_cosim_wiring_free(&self->wiring);
    bs_arena_free(&self->arena);
    free(self);
}

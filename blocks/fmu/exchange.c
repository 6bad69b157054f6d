/* A model-exchange FMU during a run. */
#include "blocks/fmu/exchange.h"

#include "engine/run/driver.h"

/* The arguments of one call, to carry them through the shield. */
typedef struct request {
    const bs_fmu_function *function;
    const double *arguments;
    double *results;
} request;

static bool samples_inputs(const bs_fmu_member *member) {
    const bs_system *system = &member->host->model->system;
    const bs_fmu_layout *layout = member->layout;
    const bs_id *nodes = system->kept.items + member->object->first_watched;
    for (size_t i = 0; i < layout->inputs.count; i++) {
        bs_fmu_item item = layout->inputs.items[i];
        if (layout->variables[item.variable].variability == BS_FMU_CONTINUOUS) continue;
        for (size_t k = item.position; k < item.position + item.size; k++)
            if (system->graph.nodes.items[nodes[k]].level == BS_LEVEL_CONTINUOUS) return true;
    }
    return false;
}

static bool allocate(void *object) {
    bs_fmu_exchange *self = object;
    bs_fmu_member *member = &self->member;
    const bs_fmu_exchange_layout *layout = self->layout = member->object->data;
    self->samples_inputs = samples_inputs(member);
    size_t states = layout->state_count, inputs = layout->layout.inputs.width;
    size_t most_results = states + layout->layout.outputs.width;
    bs_arena *arena = &member->arena;
    self->readers = BS_NEW(arena, bs_fmu_reader, layout->function_count);
    self->states = BS_NEW(arena, double, 3 * states);
    self->input_values = BS_NEW(arena, double, inputs);
    self->watched = BS_NEW(arena, double, member->object->watched_count);
    self->seed = BS_NEW(arena, double, BS_FMU_FIRST_STATE + states + inputs);
    self->column = BS_NEW(arena, double, 2 * most_results);
    if (!self->readers || !self->states || !self->input_values || !self->watched || !self->seed ||
        !self->column)
        return false;
    self->first_states = self->states + states;
    self->settled_states = self->first_states + states;
    self->shifted = self->column + most_results;
    for (size_t i = 0; i < layout->function_count; i++) {
        const bs_fmu_function *function = &layout->functions[i];
        if (!bs_fmu_batch_init(member, &self->readers[i].results, function->results, NULL, 0) ||
            !bs_fmu_batch_init(member, &self->readers[i].inputs, function->inputs, NULL, 0) ||
            (function->is_differentiable && !bs_fmu_reader_init_partials(self, function)))
            return false;
    }
    return bs_fmu_batch_init(member, &self->inputs, layout->layout.inputs, NULL, 0);
}

static bs_status create(const bs_object *object, uint32_t index, const bs_host *host, void **result,
                        bs_error *error) {
    return bs_fmu_member_new(sizeof(bs_fmu_exchange), allocate, object, index, host, result, error);
}

static void forget_point(bs_fmu_exchange *self) {
    self->time = NAN;
    for (size_t i = 0; i < self->layout->state_count; i++) self->states[i] = NAN;
}

static bs_status start(void *object, bs_error *error) {
    bs_fmu_exchange *self = object;
    forget_point(self);
    for (size_t i = 0; i < self->layout->layout.inputs.width; i++) self->input_values[i] = NAN;
    memset(self->snapshots, 0, sizeof self->snapshots);
    self->initial_revision = 0;
    self->has_warned = false;
    self->now = (bs_fmu_exchange_memory){
        .event_time = self->member.host->frame->time, .next_time = INFINITY, .is_first = true};
    return bs_fmu_member_start(self, error);
}

static bs_status get_vector(bs_fmu_exchange *self, bs_fmu_symbol symbol, double *values,
                            size_t count) {
    bs_fmu_instance *fmu = &self->member.instance;
    return count ? BS_FMU_INVOKE(fmu, bs_fmi_get_vector, symbol, fmu->component, values, count)
                 : BS_OK;
}

static bool is_finite(const double *values, size_t count) {
    for (size_t i = 0; i < count; i++)
        if (!isfinite(values[i])) return false;
    return true;
}

static bs_status set_point(bs_fmu_exchange *self, double time, const double *states) {
    bs_fmu_instance *fmu = &self->member.instance;
    size_t count = self->layout->state_count;
    if (fmu->mode != BS_FMU_RUNNING) return BS_OK;
    /* An event may have been taken a rounding later than the engine's time. */
    time = fmin(fmax(time, self->now.event_time), fmu->stop);
    if (time != self->time)
        BS_TRY(BS_FMU_INVOKE(fmu, bs_fmi_set_time, BS_FMI_SET_TIME, fmu->component, time));
    self->time = time;
    if (!memcmp(states, self->states, count * sizeof *states)) return BS_OK;
    memcpy(self->states, states, count * sizeof *states);
    bs_status status =
        BS_FMU_INVOKE(fmu, bs_fmi_set_vector, BS_FMI_SET_STATES, fmu->component, states, count);
    if (status != BS_OK) forget_point(self);
    return status;
}

/* `values` are those of the list's items, one after another. */
static bs_status set_inputs(bs_fmu_exchange *self, const bs_fmu_list *list,
                            const bs_fmu_batch *batch, const double *values) {
    bool changed = false;
    for (const bs_fmu_item *item = list->items; item < list->items + list->count; item++)
        for (size_t k = item->position; k < item->position + item->size; k++) {
            double value = bs_fmu_converted(&self->member, k, *values++);
            changed |= value != self->input_values[k];
            self->input_values[k] = value;
        }
    if (!changed) return BS_OK;
    bs_status status = bs_fmu_set(&self->member, batch, self->input_values);
    for (size_t i = 0; status != BS_OK && i < list->count; i++)
        self->input_values[list->items[i].position] = NAN;
    return status;
}

static bs_status leave_event_mode(bs_fmu_exchange *self) {
    bs_fmu_event event;
    BS_TRY(bs_fmu_leave_event_mode(&self->member.instance, &event));
    self->now.next_time = event.has_next_time ? event.next_time : INFINITY;
    self->now.ends |= event.terminate;
    return get_vector(self, BS_FMI_GET_STATES, self->states, self->layout->state_count);
}

static bs_status do_end_initialization(void *object, void *unused) {
    (void)unused;
    bs_fmu_exchange *self = object;
    if (self->member.instance.mode != BS_FMU_INITIALIZING) return BS_OK;
    BS_TRY(bs_fmu_exit_initialization(&self->member.instance));
    BS_TRY(leave_event_mode(self));
    memcpy(self->settled_states, self->states, self->layout->state_count * sizeof(double));
    return BS_OK;
}

static bs_status end_initialization(void *object, bs_error *error) {
    return bs_fmu_call(object, do_end_initialization, NULL, error);
}

bs_status bs_fmu_read(bs_fmu_exchange *self, const bs_fmu_function *function,
                      const double *arguments, double *results) {
    const bs_fmu_exchange_layout *layout = self->layout;
    const bs_fmu_reader *reader = &self->readers[function->index];
    if (function->reading == BS_FMU_READ_DISCRETES)
        return bs_fmu_get(&self->member, &reader->results, results);
    /* States can be set only after initialisation, and a steady state has to vary them. */
    if (function->reading == BS_FMU_READ_DERIVATIVES) BS_TRY(do_end_initialization(self, NULL));
    const double *states = arguments + BS_FMU_FIRST_STATE;
    BS_TRY(set_point(self, arguments[BS_FMU_TIME], states));
    BS_TRY(set_inputs(self, &function->inputs, &reader->inputs, states + layout->state_count));
    if (function->reading == BS_FMU_READ_DERIVATIVES)
        return get_vector(self, BS_FMI_GET_DERIVATIVES, results, layout->state_count);
    if (function->reading == BS_FMU_READ_VARIABLES)
        return bs_fmu_get(&self->member, &reader->results, results);
    if (self->member.instance.mode != BS_FMU_INITIALIZING)
        return get_vector(self, BS_FMI_GET_INDICATORS, results, layout->indicator_count);
    memset(results, 0, layout->indicator_count * sizeof *results);
    return BS_OK;
}

static bs_status do_read(void *object, void *data) {
    const request *call = data;
    return bs_fmu_read(object, call->function, call->arguments, call->results);
}

/* What is not defined is kept from the FMU, which might never recover from it. */
static bs_status evaluate(const bs_function *function, void *object, const double *arguments,
                          double *results, bs_error *error) {
    if (is_finite(arguments + 1, function->argument_count - 1))
        return bs_fmu_call(object, do_read, &(request){function->data, arguments, results}, error);
    for (size_t i = 0; i < function->result_count; i++) results[i] = NAN;
    return BS_OK;
}

static bs_status do_partials(void *object, void *data) {
    const request *call = data;
    return bs_fmu_read_partials(object, call->function, call->arguments, call->results);
}

static bs_status differentiate(const bs_function *function, void *object, const double *arguments,
                               double *partials, bs_error *error) {
    if (is_finite(arguments + 1, function->argument_count - 1))
        return bs_fmu_call(object, do_partials, &(request){function->data, arguments, partials},
                           error);
    bs_fail(error, "a state or an input of the FMU is not finite");
    return BS_RETRY;
}

static bool has_new_discrete_inputs(const bs_fmu_exchange *self, const double *inputs) {
    const bs_fmu_layout *layout = &self->layout->layout;
    for (size_t i = 0; i < layout->inputs.count; i++) {
        bs_fmu_item item = layout->inputs.items[i];
        if (layout->variables[item.variable].variability == BS_FMU_CONTINUOUS) continue;
        for (size_t k = item.position; k < item.position + item.size; k++)
            if (islessgreater(bs_fmu_converted(&self->member, k, inputs[k]), self->input_values[k]))
                return true;
    }
    return false;
}

static bs_status do_initial(void *object, void *data) {
    bs_fmu_exchange *self = object;
    const request *call = data;
    size_t count = self->layout->state_count;
    if (self->member.instance.mode == BS_FMU_INITIALIZING) {
        const double *inputs = call->arguments + 1;
        self->initial_revision +=
            self->initial_revision == 0 || has_new_discrete_inputs(self, inputs);
        BS_TRY(bs_fmu_set_initial_inputs(&self->member, inputs, self->input_values));
        BS_TRY(get_vector(self, BS_FMI_GET_STATES, self->first_states, count));
    }
    call->results[0] = self->initial_revision;
    memcpy(call->results + 1, self->first_states, count * sizeof(double));
    return BS_OK;
}

static bs_status initial_values(const bs_function *function, void *object, const double *arguments,
                                double *results, bs_error *error) {
    (void)function;
    return bs_fmu_call(object, do_initial, &(request){NULL, arguments, results}, error);
}

static bs_status run_event(bs_fmu_exchange *self, const double *inputs) {
    bs_fmu_member *member = &self->member;
    BS_TRY(bs_fmu_enter_event_mode(&member->instance));
    if (bs_fmu_needs_tuning(member)) BS_TRY(bs_fmu_tune(member));
    BS_TRY(set_inputs(self, &member->layout->inputs, &self->inputs, inputs));
    return leave_event_mode(self);
}

/* Gives the FMU the time, the states and the continuous inputs, out of all its inputs. */
static bs_status set_whole_point(bs_fmu_exchange *self, double time, const double *states,
                                 const double *inputs) {
    const bs_fmu_layout *layout = &self->layout->layout;
    BS_TRY(set_point(self, time, states));
    for (size_t i = 0; i < layout->inputs.count; i++) {
        bs_fmu_item item = layout->inputs.items[i];
        if (layout->variables[item.variable].variability != BS_FMU_CONTINUOUS) continue;
        bool changed = false;
        for (size_t k = item.position; k < item.position + item.size; k++) {
            double value = bs_fmu_converted(&self->member, k, inputs[k]);
            changed |= value != self->input_values[k];
            self->input_values[k] = value;
        }
        if (changed) BS_TRY(bs_fmu_set_item(&self->member, item, self->input_values));
    }
    return BS_OK;
}

static bs_status report_event(bs_fmu_exchange *self, double *results) {
    size_t state_count = self->layout->state_count, count = self->layout->indicator_count;
    double *sides = results + BS_FMU_NEW_STATES + state_count;
    results[BS_FMU_NEXT_TIME] = self->now.next_time;
    results[BS_FMU_ENDS] = self->now.ends;
    memcpy(results + BS_FMU_NEW_STATES, self->states, state_count * sizeof(double));
    BS_TRY(get_vector(self, BS_FMI_GET_INDICATORS, sides, count));
    for (size_t i = 0; i < count; i++) sides[i] = sides[i] > 0;
    return BS_OK;
}

static bs_status do_event(void *object, void *data) {
    bs_fmu_exchange *self = object;
    const request *call = data;
    size_t count = self->layout->state_count;
    const double *states = call->arguments + BS_FMU_EVENT_FIRST_STATE, *inputs = states + count;
    double time = call->arguments[BS_FMU_EVENT_TIME];
    bool is_first = self->now.is_first, is_timed = !bs_is_earlier(time, self->now.next_time);
    bool is_changed = call->arguments[BS_FMU_EVENT_CROSSED] != 0 || self->now.has_step_event;
    call->results[BS_FMU_WAS_TIME] = is_timed && !is_first;
    call->results[BS_FMU_WAS_STATE] = is_changed && !is_timed && !is_first;
    self->now.is_first = self->now.has_step_event = false;
    self->now.event_time =
        fmax(self->now.event_time, is_timed ? fmax(time, self->now.next_time) : time);
    /* The event that ends initialisation may have moved the states, unless they were replaced. */
    if (is_first && !memcmp(states, self->first_states, count * sizeof *states))
        states = self->settled_states;
    BS_TRY(set_whole_point(self, time, states, inputs));
    if (!self->now.ends && (!is_first || is_timed || has_new_discrete_inputs(self, inputs)))
        BS_TRY(run_event(self, inputs));
    /* Some FMUs go on announcing the time that has just come. */
    if (is_timed && !bs_is_earlier(time, self->now.next_time)) self->now.next_time = INFINITY;
    return report_event(self, call->results);
}

static bs_status handle_event(const bs_function *function, void *object, const double *arguments,
                              double *results, bs_error *error) {
    if (!is_finite(arguments, function->argument_count))
        return bs_fail(error, "a state or an input of the FMU is not finite at its event");
    bs_status status = bs_fmu_call(object, do_event, &(request){NULL, arguments, results}, error);
    return status == BS_RETRY ? BS_FAILED : status;
}

static bs_status do_pass(void *object, void *time) {
    bs_fmu_exchange *self = object;
    const bs_fmu_layout *layout = &self->layout->layout;
    const double *states = self->watched + layout->inputs.width + layout->starts.width;
    bs_fmu_step step = {0};
    BS_TRY(set_whole_point(self, *(double *)time, states, self->watched));
    bs_fmu_instance *fmu = &self->member.instance;
    bool is_final = !self->snapshots[0] && !fmu->saves[BS_FMU_SAVES - 1].state;
    BS_TRY(bs_fmu_complete_step(fmu, is_final, &step));
    self->now.has_step_event = step.has_event;
    self->now.ends = step.terminate;
    return BS_OK;
}

static bs_status passed(void *object, double from, double to, bool *wake, bs_error *error) {
    (void)from;
    bs_fmu_exchange *self = object;
    const bs_host *host = self->member.host;
    if (self->member.instance.mode != BS_FMU_RUNNING) return BS_OK;
    if (self->member.object->watched_count)
        BS_TRY(host->sample(host->run, self->member.index, to, self->watched, error));
    if (!is_finite(self->watched, self->member.object->watched_count))
        return bs_fail(error, "a state or an input of the FMU is not finite");
    if (bs_fmu_call(object, do_pass, &to, error) != BS_OK) return BS_FAILED;
    bs_fmu_report_warnings(&self->member.instance);
    bool has_drifted = has_new_discrete_inputs(self, self->watched);
    if (self->now.has_step_event || self->now.ends || has_drifted) *wake = true;
    if (!has_drifted || !self->samples_inputs || self->has_warned) return BS_OK;
    self->has_warned = true;
    bs_log(host->logger, "warning",
           "block '%s': a discrete input is wired to a signal that changes continuously, so it is "
           "sampled after each step, and at least every `interval`; put a sample_hold or a "
           "comparison before it",
           self->member.instance.name);
    return BS_OK;
}

/* No error estimate sees a discrete input that has fallen behind its signal. */
static double horizon(void *object, double time) {
    const bs_fmu_exchange *self = object;
    if (!self->samples_inputs) return INFINITY;
    const bs_settings *settings = self->member.host->settings;
    double passed = floor((time - settings->start) / settings->interval + 1e-6);
    return settings->start + (passed + 1) * settings->interval;
}

/* A snapshot within a run stays in the FMU, since many can save a state but not serialize it. */
static bs_status do_snapshot(void *object, void *data) {
    bs_fmu_exchange *self = object;
    const bs_archive *archive = data;
    bs_fmu_instance *fmu = &self->member.instance;
    unsigned place = 0;
    while (place + 2 < BS_FMU_SAVES && self->snapshots[place] && self->snapshots[place] != archive)
        place++;
    self->snapshots[place] = archive;
    return archive->reading ? bs_fmu_restore(fmu, place) : bs_fmu_save(fmu, place);
}

static bs_status transfer(void *object, bs_archive *archive, bs_error *error) {
    bs_fmu_exchange *self = object;
    const bs_fmu_package *package = self->member.instance.package;
    BS_TRANSFER(archive, self->now.event_time);
    BS_TRANSFER(archive, self->now.next_time);
    bs_archive_bytes(archive, self->input_values,
                     self->layout->layout.inputs.width * sizeof(double));
    if (archive->reading) {
        forget_point(self);
        self->now.is_first = self->now.has_step_event = self->now.ends = false;
    }
    if (!archive->rollback) return bs_fmu_member_transfer(self, archive, error);
    if (package->capabilities.saves_state) return bs_fmu_call(object, do_snapshot, archive, error);
    return bs_invalid(error, BS_NOWHERE,
                      "the `cosim` settings roll this block back, but '%s' lacks "
                      "canGetAndSetFMUstate; use fixed steps",
                      package->file);
}

const bs_function_type bs_fmu_reading_function = {.evaluate = evaluate};
const bs_function_type bs_fmu_differentiable_function = {.evaluate = evaluate,
                                                         .partials = differentiate};
const bs_function_type bs_fmu_initial_function = {.evaluate = initial_values};
const bs_function_type bs_fmu_event_function = {.evaluate = handle_event};

const bs_object_type bs_fmu_exchange_object = {.create = create,
                                               .destroy = bs_fmu_member_free,
                                               .start = start,
                                               .initialized = end_initialization,
                                               .passed = passed,
                                               .horizon = horizon,
                                               .finish = bs_fmu_member_finish,
                                               .transfer = transfer,
                                               .form = bs_fmu_member_form};

/* A co-simulation FMU as a slave of the master. */
#include "blocks/fmu/member.h"

#include "engine/run/driver.h"
#include "engine/run/slave.h"

#include <stdlib.h>

enum { MOST_STALLS = 1000 };

typedef struct slave_layout {
    bs_fmu_layout layout;
    bs_slave_info info;
} slave_layout;

/* What is rolled back with the FMU. */
typedef struct memory {
    double next_event; /* a time event that it has announced */
    size_t event_count;
    bool finished;
    double *inputs; /* as last set, converted */
} memory;

typedef struct slave {
    bs_fmu_member member;
    const bs_slave_info *info;
    bs_fmu_batch inputs, continuous_inputs, outputs[BS_NEEDS];
    memory now, saved[BS_SLAVE_SAVES];
    bool is_simple; /* has no event mode, and takes its inputs as they come */
    bool is_quick;  /* see do_quick_step */
    bs_fmu_group quick_inputs, quick_outputs;
    bool is_timed;   /* the event that it stopped for */
    double constant; /* the step of an FMU that cannot vary it, once known */
    BS_ARRAY(bs_slave_event) events;
    bs_fmi_reference *rate_references;
    int *rate_orders;
    double *rates;
} slave;

static uint8_t *signal_kinds(bs_builder *builder, const bs_fmu_layout *layout, bs_fmu_list list) {
    uint8_t *kinds = bs_builder_allocate(builder, list.width, 1);
    for (size_t i = 0; kinds && i < list.count; i++) {
        const bs_fmu_variable *variable = &layout->variables[list.items[i].variable];
        bs_slave_signal kind = variable->variability == BS_FMU_CONTINUOUS ? BS_SLAVE_CONTINUOUS
                               : bs_fmu_is_real(variable)                 ? BS_SLAVE_REAL
                                                                          : BS_SLAVE_EXACT;
        memset(kinds + list.items[i].position, (int)kind, list.items[i].size);
    }
    return kinds;
}

static bool has_string(const bs_fmu_layout *layout, bs_fmu_list list) {
    for (size_t i = 0; i < list.count; i++)
        if (layout->variables[list.items[i].variable].type == BS_FMU_STRING) return true;
    return false;
}

/* Each output starts as itself, since the master gives it its initial value. */
static void add_outputs(bs_builder *builder, const bs_fmu_layout *layout) {
    for (size_t i = 0; i < layout->outputs.count; i++) {
        bs_fmu_item item = layout->outputs.items[i];
        bs_signal start = bs_forward(builder, item.size);
        bs_signal output = bs_inner_discrete(builder, layout->variables[item.variable].name, start);
        bs_define(builder, start, output);
        bs_output(builder, item.origin, output);
    }
}

void bs_fmu_slave_equations(bs_builder *builder) {
    slave_layout *self = bs_builder_allocate(builder, 1, sizeof *self);
    bs_fmu_signals signals;
    if (bs_is_gated(builder))
        bs_refuse(builder,
                  "a co-simulation FMU keeps its own time, so it cannot be inside an "
                  "enabled or triggered composite; gate its inputs, or use model exchange");
    if (!self || !bs_fmu_lay_out(builder, &self->layout, &signals)) return;
    const bs_fmu_layout *layout = &self->layout;
    const bs_fmu_package *package = &layout->block->package;
    self->info =
        (bs_slave_info){.input_count = layout->inputs.width,
                        .output_count = layout->outputs.width,
                        .first_slot = (uint32_t)bs_builder_model(builder)->system.discretes.count,
                        .input_kinds = signal_kinds(builder, layout, layout->inputs),
                        .output_kinds = signal_kinds(builder, layout, layout->outputs),
                        .can_roll_back = package->capabilities.saves_state,
                        .can_vary_step = package->capabilities.varies_step,
                        .takes_rates = package->capabilities.takes_input_derivatives &&
                                       package->description.version < 3,
                        .runs_alone = has_string(layout, layout->inputs) || layout->block->verbose};
    for (size_t i = 0; i < layout->outputs.count; i++)
        if (layout->outputs.items[i].origin < layout->block->main_outputs)
            self->info.main_count += layout->outputs.items[i].size;
    add_outputs(builder, layout);
    bs_add_object(builder, &bs_fmu_slave_object, self,
                  bs_fmu_watched(builder, layout, &signals, BS_NO_SIGNAL), NULL);
}

static const bs_slave_info *describe(const bs_object *object) {
    return &((const slave_layout *)object->data)->info;
}

static void destroy(void *object) {
    slave *self = object;
    if (self) free(self->events.items);
    bs_fmu_member_free(self);
}

static bool allocate(void *object) {
    slave *self = object;
    bs_fmu_member *member = &self->member;
    self->info = describe(member->object);
    bs_fmu_list inputs = member->layout->inputs;
    uint8_t *kinds = BS_NEW(&member->arena, uint8_t, inputs.count);
    double *values = BS_NEW(&member->arena, double, (BS_SLAVE_SAVES + 2) * inputs.width);
    self->rate_references = BS_NEW(&member->arena, bs_fmi_reference, inputs.count);
    self->rate_orders = BS_NEW(&member->arena, int, inputs.count);
    if (!kinds || !values || !self->rate_references || !self->rate_orders) return false;
    for (size_t i = 0; i < BS_SLAVE_SAVES; i++) self->saved[i].inputs = values + i * inputs.width;
    self->now.inputs = values + BS_SLAVE_SAVES * inputs.width;
    self->rates = self->now.inputs + inputs.width;
    for (size_t i = 0; i < inputs.count; i++)
        kinds[i] = self->info->input_kinds[inputs.items[i].position];
    return bs_fmu_batch_init(member, &self->inputs, inputs, NULL, 0) &&
           bs_fmu_batch_init(member, &self->continuous_inputs, inputs, kinds, BS_SLAVE_CONTINUOUS);
}

static bs_status create(const bs_object *object, uint32_t index, const bs_host *host, void **result,
                        bs_error *error) {
    return bs_fmu_member_new(sizeof(slave), allocate, object, index, host, result, error);
}

static bool is_plain(const bs_fmu_batch *batch, bs_fmu_group *only) {
    *only = batch->count ? batch->groups[0] : (bs_fmu_group){.is_plain = true};
    return batch->count <= 1 && only->is_plain;
}

static bs_status start(void *object, bs_error *error) {
    slave *self = object;
    self->now = (memory){.next_event = INFINITY, .inputs = self->now.inputs};
    for (size_t i = 0; i < self->info->input_count; i++) self->now.inputs[i] = NAN;
    self->constant = 0;
    BS_TRY(bs_fmu_member_start(self, error));
    self->is_simple = !bs_fmu_has_event_mode(&self->member.instance) && !self->member.conversions;
    self->is_quick = self->is_simple && self->member.instance.version == 2 &&
                     is_plain(&self->inputs, &self->quick_inputs) &&
                     is_plain(&self->outputs[BS_NEED_STEP], &self->quick_outputs);
    return BS_OK;
}

/* An array is read as a whole, at the most urgent need of its elements. */
static bs_status select_outputs(void *object, const uint8_t *needs, bs_error *error) {
    slave *self = object;
    bs_fmu_list outputs = self->member.layout->outputs;
    uint8_t *classes = BS_NEW(&self->member.arena, uint8_t, outputs.count);
    if (!classes) return bs_out_of_memory(error);
    for (size_t i = 0; i < outputs.count; i++) {
        const uint8_t *own = needs + outputs.items[i].position;
        classes[i] = BS_NEED_REST;
        for (size_t k = 0; k < outputs.items[i].size; k++)
            if (own[k] < classes[i]) classes[i] = own[k];
    }
    for (unsigned need = 0; need < BS_NEEDS; need++)
        if (!bs_fmu_batch_init(&self->member, &self->outputs[need], outputs, classes, need))
            return bs_out_of_memory(error);
    return BS_OK;
}

/* Outside a step, a discard is a failure. */
static bs_status call(slave *self, bs_shielded *action, void *data, bs_error *error) {
    bs_status status = bs_fmu_call(&self->member.instance, action, data, error);
    if (status == BS_RETRY && error) error->status = BS_FAILED;
    return status == BS_RETRY ? BS_FAILED : status;
}

static bs_status begin_initialization(slave *self) {
    bs_fmu_instance *instance = &self->member.instance;
    return instance->mode == BS_FMU_INSTANTIATED ? bs_fmu_enter_initialization(instance) : BS_OK;
}

typedef struct reading {
    bs_slave_need need;
    double *outputs;
} reading;

static bs_status do_read(void *object, void *data) {
    slave *self = object;
    const reading *request = data;
    const bs_fmu_instance *fmu = &self->member.instance;
    if (fmu->version == 1 && fmu->mode == BS_FMU_TERMINATED)
        return bs_fail(fmu->error, "a slave of FMI 1.0 cannot be read once it has terminated");
    BS_TRY(begin_initialization(self));
    return bs_fmu_get(&self->member, &self->outputs[request->need], request->outputs);
}

static bs_status read_outputs(void *object, bs_slave_need need, double *outputs, bs_error *error) {
    slave *self = object;
    bs_fmu_report_warnings(&self->member.instance);
    return self->outputs[need].count ? call(self, do_read, &(reading){need, outputs}, error)
                                     : BS_OK;
}

static bs_status do_set_initial(void *object, void *inputs) {
    slave *self = object;
    return bs_fmu_set_initial_inputs(&self->member, inputs, self->now.inputs);
}

static bs_status set_initial(void *object, const double *inputs, bs_error *error) {
    return call(object, do_set_initial, (void *)inputs, error);
}

static bs_status leave_event_mode(slave *self) {
    if (self->member.instance.mode != BS_FMU_EVENT_MODE) return BS_OK;
    bs_fmu_event event;
    BS_TRY(bs_fmu_leave_event_mode(&self->member.instance, &event));
    self->now.next_event = event.has_next_time ? event.next_time : INFINITY;
    self->now.finished = event.terminate;
    return BS_OK;
}

static bs_status do_initialized(void *object, void *unused) {
    (void)unused;
    slave *self = object;
    BS_TRY(begin_initialization(self));
    BS_TRY(bs_fmu_exit_initialization(&self->member.instance));
    return leave_event_mode(self);
}

static bs_status end_initialization(void *object, bs_error *error) {
    slave *self = object;
    if (self->member.instance.mode > BS_FMU_INITIALIZING) return BS_OK;
    return call(self, do_initialized, NULL, error);
}

/* An FMU with an event mode takes new values of discrete inputs only there. */
static bs_status set_inputs(slave *self, const double *inputs) {
    bs_fmu_member *member = &self->member;
    bool jumps = false;
    for (size_t i = 0; i < self->info->input_count; i++) {
        double value = bs_fmu_converted(member, i, inputs[i]);
        jumps |= self->info->input_kinds[i] != BS_SLAVE_CONTINUOUS && value != self->now.inputs[i];
        self->now.inputs[i] = value;
    }
    bool has_event_mode = bs_fmu_has_event_mode(&member->instance);
    if (has_event_mode && !jumps)
        return bs_fmu_set(member, &self->continuous_inputs, self->now.inputs);
    if (has_event_mode) BS_TRY(bs_fmu_enter_event_mode(&member->instance));
    BS_TRY(bs_fmu_set(member, &self->inputs, self->now.inputs));
    return leave_event_mode(self);
}

static bs_status set_rates(slave *self, const double *rates) {
    bs_fmu_member *member = &self->member;
    size_t count = 0;
    for (size_t i = 0; i < member->layout->inputs.count; i++) {
        bs_fmu_item item = member->layout->inputs.items[i];
        const bs_fmu_variable *variable = &member->layout->variables[item.variable];
        if (variable->variability != BS_FMU_CONTINUOUS) continue;
        double factor = member->conversions ? member->conversions[item.position].factor : 1;
        self->rate_references[count] = variable->reference;
        self->rate_orders[count] = 1;
        self->rates[count++] = (variable->negated ? -factor : factor) * rates[item.position];
    }
    if (!count) return BS_OK;
    return BS_FMU_INVOKE(&member->instance, bs_fmi_set_input_derivatives,
                         BS_FMI_SET_INPUT_DERIVATIVES, member->instance.component,
                         self->rate_references, count, self->rate_orders, self->rates);
}

/* Rounding must neither vary a constant step nor carry the FMU past its stop time. */
static inline double step_length(slave *self, double from, double to) {
    double length = to - from, stop = self->member.instance.stop;
    if (!self->info->can_vary_step) {
        if (fabs(length - self->constant) <= 2 * bs_time_slack(to)) length = self->constant;
        self->constant = length;
    }
    if (from + length > stop) length = stop - from;
    while (from + length > stop) length = nextafter(length, 0);
    return length;
}

static bs_status run_event(slave *self) {
    if (!BS_RESERVE(self->events, self->now.event_count + 1))
        return bs_out_of_memory(self->member.instance.error);
    self->events.items[self->now.event_count++].timed = self->is_timed;
    BS_TRY(bs_fmu_enter_event_mode(&self->member.instance));
    return leave_event_mode(self);
}

/* One doStep, which may end early, and the event after it. */
static bs_status advance(slave *self, bs_slave_step *step) {
    bs_fmu_instance *instance = &self->member.instance;
    double from = step->reached, announced = self->now.next_event;
    bs_fmu_step result = {.reached = step->to};
    if (bs_is_earlier(announced, step->to)) result.reached = fmax(announced, from);
    if (result.reached > from) {
        step->calls++;
        BS_TRY(bs_fmu_do_step(instance, from, step_length(self, from, result.reached),
                              step->final && from == step->from, &result));
    }
    step->reached = bs_is_earlier(result.reached, step->to) ? fmax(result.reached, from) : step->to;
    self->now.finished = result.terminate;
    self->is_timed = !bs_is_earlier(step->reached, announced);
    if (result.terminate || !(result.has_event || self->is_timed) ||
        !bs_fmu_has_event_mode(instance))
        return BS_OK;
    step->has_event = step->may_stop_early && step->reached > step->from;
    return step->has_event ? BS_OK : run_event(self);
}

static bs_status advance_in_pieces(slave *self, bs_slave_step *step) {
    unsigned stalls = 0;
    while (step->reached < step->to && !step->has_event && !self->now.finished) {
        double from = step->reached;
        BS_TRY(advance(self, step));
        stalls = bs_is_earlier(from, step->reached) ? 0 : stalls + 1;
        if (stalls == MOST_STALLS)
            return bs_fail(self->member.instance.error,
                           "the FMU's events pile up: it has returned %u times without getting "
                           "past t = %.17g",
                           stalls, from);
    }
    return BS_OK;
}

static bs_status do_step(void *object, void *data) {
    slave *self = object;
    bs_slave_step *step = data;
    step->reached = step->from;
    step->has_event = false;
    if (!self->now.finished) {
        BS_TRY(self->is_simple ? bs_fmu_set(&self->member, &self->inputs, step->inputs)
                               : set_inputs(self, step->inputs));
        if (step->rates) BS_TRY(set_rates(self, step->rates));
        BS_TRY(advance_in_pieces(self, step));
    }
    step->finished = self->now.finished;
    return bs_fmu_get(&self->member, &self->outputs[BS_NEED_STEP], step->outputs);
}

__attribute__((noinline)) static bool has_ended(slave *self, bs_slave_step *step,
                                                bs_status status) {
    bs_fmu_step result = {.reached = step->to};
    if (status != BS_RETRY || bs_fmu_explain_discard(&self->member.instance, &result) != BS_OK)
        return false;
    step->reached = fmin(fmax(result.reached, step->from), step->to);
    return true;
}

/* The commonest step, with nothing between the three calls: FMI 2.0, and only doubles. */
static bs_status do_quick_step(void *object, void *data) {
    slave *self = object;
    bs_slave_step *step = data;
    bs_fmu_instance *fmu = &self->member.instance;
    const bs_fmu_group *inputs = &self->quick_inputs, *outputs = &self->quick_outputs;
    if (inputs->count)
        BS_TRY(BS_FMU_INVOKE(fmu, bs_fmi_set, BS_FMI_SET + BS_FMU_FLOAT64, fmu->component,
                             inputs->references, inputs->count, step->inputs));
    step->calls++;
    bs_status status =
        BS_FMU_INVOKE(fmu, bs_fmi2_do_step, BS_FMI_DO_STEP, fmu->component, step->from,
                      step_length(self, step->from, step->to), step->final);
    step->has_news = step->finished = status != BS_OK && has_ended(self, step, status);
    if (status != BS_OK && !step->finished) return status;
    if (!outputs->count) return BS_OK;
    return BS_FMU_INVOKE(fmu, bs_fmi_get, BS_FMI_GET + BS_FMU_FLOAT64, fmu->component,
                         outputs->references, outputs->count,
                         step->outputs + outputs->items->position);
}

static bs_status take_step(void *object, bs_slave_step *step, bs_error *error) {
    slave *self = object;
    if (self->is_quick && !step->rates) return bs_fmu_call(object, do_quick_step, step, error);
    bs_status status = bs_fmu_call(object, do_step, step, error);
    step->has_news = self->now.event_count || step->has_event || self->now.finished;
    return status;
}

static bs_status do_event(void *object, void *unused) {
    (void)unused;
    return run_event(object);
}

static bs_status handle_event(void *object, bool *finished, bs_error *error) {
    slave *self = object;
    BS_TRY(call(self, do_event, NULL, error));
    *finished = self->now.finished;
    return BS_OK;
}

static size_t take_events(void *object, const bs_slave_event **events) {
    slave *self = object;
    size_t count = self->now.event_count;
    self->now.event_count = 0;
    *events = self->events.items;
    return count;
}

static void copy_memory(const slave *self, memory *to, const memory *from) {
    double *inputs = to->inputs;
    *to = *from;
    to->inputs = memcpy(inputs, from->inputs, self->info->input_count * sizeof *inputs);
}

static bs_status do_save(void *object, void *place) {
    return bs_fmu_save(object, *(unsigned *)place);
}

static bs_status save(void *object, unsigned place, bs_error *error) {
    slave *self = object;
    copy_memory(self, &self->saved[place], &self->now);
    return call(self, do_save, &place, error);
}

static bs_status do_restore(void *object, void *place) {
    return bs_fmu_restore(object, *(unsigned *)place);
}

static bs_status restore(void *object, unsigned place, bs_error *error) {
    slave *self = object;
    copy_memory(self, &self->now, &self->saved[place]);
    return call(self, do_restore, &place, error);
}

static bs_status do_retune(void *object, void *unused) {
    (void)unused;
    slave *self = object;
    if (bs_fmu_has_event_mode(object)) BS_TRY(bs_fmu_enter_event_mode(object));
    BS_TRY(bs_fmu_tune(object));
    return leave_event_mode(self);
}

static bs_status retune(void *object, bs_error *error) {
    return bs_fmu_needs_tuning(object) ? call(object, do_retune, NULL, error) : BS_OK;
}

static bs_status transfer(void *object, bs_archive *archive, bs_error *error) {
    slave *self = object;
    if (archive->rollback) return BS_OK;
    BS_TRANSFER(archive, self->now.next_event);
    BS_TRANSFER(archive, self->constant);
    bs_archive_bytes(archive, self->now.inputs, self->info->input_count * sizeof(double));
    return bs_fmu_member_transfer(self, archive, error);
}

static const bs_slave_type slave_type = {.describe = describe,
                                         .select = select_outputs,
                                         .read = read_outputs,
                                         .set_initial = set_initial,
                                         .step = take_step,
                                         .handle_event = handle_event,
                                         .take_events = take_events,
                                         .save = save,
                                         .restore = restore,
                                         .retune = retune};

const bs_object_type bs_fmu_slave_object = {.create = create,
                                            .destroy = destroy,
                                            .start = start,
                                            .initialized = end_initialization,
                                            .finish = bs_fmu_member_finish,
                                            .transfer = transfer,
                                            .form = bs_fmu_member_form,
                                            .slave = &slave_type};

/* Writes a model-exchange FMU into the graph. */
#include "blocks/fmu/exchange.h"

#include "engine/model/model.h"

typedef struct writer {
    bs_builder *builder;
    bs_fmu_exchange_layout *self;
    bs_fmu_signals signals;
    uint32_t object;
    bs_signal inputs, states, revision; /* the first two may have width 0 */
    bs_signal *state_parts;             /* by derivative */
    bs_signal positive;                 /* whether each indicator is */
} writer;

static bs_signal call(const writer *self, bs_function function, const bs_signal *parts,
                      size_t count) {
    function.object = self->object;
    return bs_call_function(self->builder, function, bs_concatenate(self->builder, parts, count));
}

static bool count_states(bs_builder *builder, bs_fmu_exchange_layout *self) {
    const bs_fmu_description *description = &self->layout.block->package.description;
    self->derivatives.items =
        bs_builder_allocate(builder, description->derivatives.count, sizeof(bs_fmu_item));
    if (!self->derivatives.items) return false;
    for (size_t i = 0; i < description->derivatives.count; i++)
        bs_fmu_list_add(&self->derivatives, &self->layout, description->derivatives.items[i], i);
    self->state_count = self->derivatives.width;
    self->indicator_count = description->version == 3 ? 0 : description->indicator_count;
    for (size_t i = 0; i < description->indicators.count; i++)
        self->indicator_count += self->layout.sizes[description->indicators.items[i]];
    return true;
}

/* Returns the signal, yet to be defined, that the revision and the states start with. */
static bs_signal add_states(writer *self) {
    bs_builder *builder = self->builder;
    const bs_fmu_layout *layout = &self->self->layout;
    const bs_fmu_list *derivatives = &self->self->derivatives;
    bs_signal starts = bs_forward(builder, 1 + derivatives->width);
    self->revision = bs_inner_discrete(builder, "revision", bs_element(builder, starts, 0));
    for (size_t i = 0; i < derivatives->count; i++) {
        bs_fmu_item item = derivatives->items[i];
        uint32_t index = bs_fmu_state_of(layout, item);
        const bs_fmu_variable *state = &layout->variables[index == BS_NONE ? item.variable : index];
        self->state_parts[i] =
            bs_state(builder, state->name, bs_slice(builder, starts, 1 + item.position, item.size));
        /* Exporters write the standard's default of 1 where they know nothing. */
        if (index != BS_NONE && isnormal(state->nominal) && state->nominal != 1)
            bs_nominal(builder, self->state_parts[i], bs_number(builder, fabs(state->nominal)));
    }
    self->states = bs_concatenate(builder, self->state_parts, derivatives->count);
    return starts;
}

static void add_state_ports(const writer *self) {
    const bs_fmu_layout *layout = &self->self->layout;
    bs_signal *states = bs_builder_scratch(
        self->builder, layout->block->package.description.variable_count, sizeof *states);
    if (!states) return;
    for (size_t i = 0; i < self->self->derivatives.count; i++) {
        uint32_t index = bs_fmu_state_of(layout, self->self->derivatives.items[i]);
        if (index != BS_NONE) states[index] = self->state_parts[i];
    }
    for (size_t i = 0; i < layout->outputs.count; i++) {
        bs_fmu_item item = layout->outputs.items[i];
        if (states[item.variable].width)
            bs_output(self->builder, item.origin, states[item.variable]);
    }
}

static bs_signal call_reader(const writer *self, const bs_fmu_function *function) {
    size_t count = 0;
    bs_signal *parts = bs_builder_scratch(self->builder, 3 + function->inputs.count, sizeof *parts);
    if (!parts) return self->revision;
    parts[count++] = self->revision;
    if (function->reading != BS_FMU_READ_DISCRETES) {
        parts[count++] = bs_time(self->builder);
        parts[count++] = self->states;
    }
    for (size_t i = 0; i < function->inputs.count; i++)
        parts[count++] = self->signals.inputs[function->inputs.items[i].origin];
    size_t width = function->results.count ? function->results.width : self->self->indicator_count;
    return call(self,
                (bs_function){.type = function->is_differentiable ? &bs_fmu_differentiable_function
                                                                  : &bs_fmu_reading_function,
                              .data = function,
                              .result_count = (uint32_t)width,
                              .pattern_starts = function->pattern_starts,
                              .pattern_arguments = function->pattern_arguments},
                parts, count);
}

static void add_reader(writer *self, const bs_fmu_function *function) {
    bs_builder *builder = self->builder;
    bs_signal results = call_reader(self, function);
    if (function->reading == BS_FMU_READ_INDICATORS)
        self->positive = bs_binary(builder, BS_LESS, bs_number(builder, 0), results);
    for (size_t i = 0; i < function->results.count; i++) {
        bs_fmu_item item = function->results.items[i];
        bs_signal value = bs_slice(builder, results, item.position, item.size);
        if (function->reading == BS_FMU_READ_DERIVATIVES)
            bs_derivative(builder, self->state_parts[i], value);
        else bs_output(builder, item.origin, value);
    }
}

static bs_signal add_flag(bs_builder *builder, const char *name, double start) {
    return bs_inner_discrete(builder, name, bs_number(builder, start));
}

/* Makes `trigger` fire an event of its own, with `flags`, in the next round if `happened`. */
static void announce(bs_builder *builder, bs_signal trigger, bs_signal happened, unsigned flags) {
    bs_signal flag = add_flag(builder, "announces", 0);
    bs_assign(builder, bs_when(builder, flag, flags, "the FMU's event"), flag,
              bs_number(builder, 0));
    bs_assign(builder, trigger, flag, happened);
}

static void request_on_jumps(bs_builder *builder, bs_signal value, bs_signal requested) {
    const bs_model *model = bs_builder_model(builder);
    for (size_t k = 0; k < value.width; k++) {
        bs_signal element = bs_element(builder, value, k), before = BS_NO_SIGNAL;
        if (model->system.graph.nodes.items[bs_signal_node(model, value, k)].op == BS_OP_CONSTANT)
            continue;
        bs_assign(builder, bs_on_jump(builder, element, &before), requested, bs_number(builder, 1));
    }
}

static void add_requests(const writer *self, bs_signal woken, bs_signal requested) {
    const bs_fmu_layout *layout = &self->self->layout;
    bs_assign(self->builder, woken, requested, bs_number(self->builder, 1));
    for (size_t i = 0; i < layout->inputs.count; i++)
        if (layout->variables[layout->inputs.items[i].variable].variability != BS_FMU_CONTINUOUS)
            request_on_jumps(self->builder, self->signals.inputs[i], requested);
    for (size_t i = 0; i < layout->starts.count; i++)
        request_on_jumps(self->builder, self->signals.starts[i], requested);
}

/* The FMU needs an event for as long as an indicator is not on the side that it last saw, its next
 * time has come, or one is requested. `busy` rearms the trigger after each. */
static void add_event(const writer *self, bs_signal woken) {
    bs_builder *builder = self->builder;
    size_t state_count = self->self->state_count, indicator_count = self->self->indicator_count;
    bs_signal zero = bs_number(builder, 0), crossed = zero, sides = BS_NO_SIGNAL;
    bs_signal requested = add_flag(builder, "is requested", 1),
              busy = add_flag(builder, "is busy", 0);
    bs_signal next_time = add_flag(builder, "next time", INFINITY);
    if (indicator_count) {
        sides =
            bs_inner_discrete(builder, "indicator sides", bs_widen(builder, zero, indicator_count));
        crossed = bs_sum_of(builder, bs_binary(builder, BS_NOT_EQUAL, self->positive, sides));
    }
    bs_signal due = bs_binary(builder, BS_LESS_EQUAL, next_time, bs_time(builder));
    bs_signal needed =
        bs_binary(builder, BS_OR, bs_binary(builder, BS_OR, requested, due), crossed);
    bs_signal trigger =
        bs_when(builder, bs_binary(builder, BS_AND, needed, bs_unary(builder, BS_NOT, busy)),
                BS_EVENT_ARMED, "the FMU's event");
    bs_signal parts[] = {trigger, bs_time(builder), crossed, self->states, self->inputs};
    bs_function function = {.type = &bs_fmu_event_function,
                            .result_count =
                                (uint32_t)(BS_FMU_NEW_STATES + state_count + indicator_count),
                            .triggered = true};
    bs_signal results = call(self, function, parts, BS_COUNT(parts)), one = bs_number(builder, 1);

    if (state_count)
        bs_assign(builder, trigger, self->states,
                  bs_slice(builder, results, BS_FMU_NEW_STATES, state_count));
    if (indicator_count)
        bs_assign(builder, trigger, sides,
                  bs_slice(builder, results, BS_FMU_NEW_STATES + state_count, indicator_count));
    bs_assign(builder, trigger, next_time, bs_element(builder, results, BS_FMU_NEXT_TIME));
    bs_assign(builder, trigger, self->revision, bs_binary(builder, BS_ADD, self->revision, one));
    bs_assign(builder, trigger, requested, zero);
    bs_signal ends = bs_element(builder, results, BS_FMU_ENDS),
              ended = add_flag(builder, "has ended", 0);
    bs_assign(builder, trigger, busy, one);
    bs_assign(builder, trigger, ended, ends);
    bs_assign(builder, bs_when(builder, busy, 0, "the FMU's event"), busy, ended);
    bs_when(builder, ended, BS_EVENT_STOP, "the FMU's request to end");
    announce(builder, trigger, bs_element(builder, results, BS_FMU_WAS_STATE), BS_EVENT_LISTED);
    announce(builder, trigger, bs_element(builder, results, BS_FMU_WAS_TIME),
             BS_EVENT_LISTED | BS_EVENT_TIMED);
    add_requests(self, woken, requested);
}

void bs_fmu_exchange_equations(bs_builder *builder) {
    writer self = {.builder = builder, .self = bs_builder_allocate(builder, 1, sizeof *self.self)};
    bs_fmu_exchange_layout *exchange = self.self;
    if (!exchange || !bs_fmu_lay_out(builder, &exchange->layout, &self.signals) ||
        !count_states(builder, exchange) || !bs_fmu_plan_functions(builder, exchange))
        return;
    self.state_parts = bs_builder_scratch(builder, exchange->derivatives.count, sizeof(bs_signal));
    if (!self.state_parts) return;
    self.inputs = bs_concatenate(builder, self.signals.inputs, exchange->layout.inputs.count);

    bs_signal starts = add_states(&self), woken = BS_NO_SIGNAL;
    self.object = bs_add_object(
        builder, &bs_fmu_exchange_object, exchange,
        bs_fmu_watched(builder, &exchange->layout, &self.signals, self.states), &woken);
    bs_signal parts[] = {bs_time(builder), self.inputs};
    bs_function initial = {.type = &bs_fmu_initial_function, .result_count = starts.width};
    bs_define(builder, starts, call(&self, initial, parts, BS_COUNT(parts)));
    add_state_ports(&self);
    for (size_t i = 0; i < exchange->function_count; i++)
        add_reader(&self, &exchange->functions[i]);
    add_event(&self, woken);
}

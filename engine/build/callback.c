/* Writes a callback block into the graph, as opaque calls. */
#include "engine/build/building.h"
#include "engine/callbacks/invoke.h"
#include "engine/text/number.h"

/* Signals side by side. */
typedef struct group {
    bs_signal *parts;
    size_t count, width;
} group;

typedef struct writer {
    bs_builder *builder;
    const bs_block_type *type;
    const bs_callbacks *callbacks;
    bs_callback_shape *shape;
    uint32_t object;
    group parameters, inputs, states, discretes, unknowns, triggers;
    bs_signal revision; /* counts updates, so that the graph notices changes of the memory */
    size_t event_count;
} writer;

#define LENGTH(table) table_length(table, sizeof *(table))

/* Every table's entries begin with a text, which is NULL in the last. */
static size_t table_length(const void *table, size_t entry_size) {
    size_t count = 0;
    while (table && *(const char *const *)((const char *)table + count * entry_size)) count++;
    return count;
}

static bool new_group(const writer *self, size_t room, group *made) {
    *made = (group){.parts = bs_builder_scratch(self->builder, room, sizeof *made->parts)};
    return made->parts != NULL;
}

static void add(group *list, bs_signal part) {
    if (!part.width) return;
    list->parts[list->count++] = part;
    list->width += part.width;
}

static bs_signal joined(const writer *self, group list) {
    return list.count ? bs_concatenate(self->builder, list.parts, list.count) : BS_NO_SIGNAL;
}

static bs_signal not_numbers(const writer *self, size_t width) {
    return width ? bs_widen(self->builder, bs_number(self->builder, NAN), width) : BS_NO_SIGNAL;
}

static bs_signal slice(const writer *self, bs_signal vector, size_t first, size_t width) {
    if (first + width > vector.width) return not_numbers(self, width);
    return bs_slice(self->builder, vector, first, width);
}

static bool lists(const char *names, const char *name) {
    return names && bs_choice_index(names, name) != BS_NONE;
}

/* Refuses a list such as "u|v" with a name that is not among `ports`. */
static void check_names(const writer *self, const char *names, const bs_port_info *ports,
                        const char *member) {
    if (!names || !*names) return;
    size_t unmatched = 1;
    for (const char *letter = names; *letter; letter++) unmatched += *letter == '|';
    for (size_t k = 0; k < LENGTH(ports); k++) unmatched -= lists(names, ports[k].name);
    if (unmatched)
        bs_refuse(self->builder, "its type's '%s' is \"%s\", but it has no such port", member,
                  names);
}

static size_t port_width(const bs_port_info *port) { return port->width ? port->width : 1; }

static size_t total_width(const bs_variable_info *variables) {
    size_t width = 0;
    for (size_t k = 0; k < LENGTH(variables); k++) width += bs_variable_width(&variables[k]);
    return width;
}

static const char *missing_callback(const bs_block_type *type) {
    const bs_callbacks *callbacks = type->callbacks;
    if (LENGTH(type->outputs) && !callbacks->output) return "outputs but no 'output'";
    if (LENGTH(callbacks->states) && !callbacks->derivative && !callbacks->residual)
        return "states but no 'derivative' or 'residual'";
    if (LENGTH(callbacks->unknowns) && !callbacks->residual) return "unknowns but no 'residual'";
    if (LENGTH(callbacks->events) && !callbacks->event) return "events but no 'event'";
    if (callbacks->residual && callbacks->derivative && !LENGTH(callbacks->unknowns))
        return "no unknowns, so it cannot use both a 'derivative' and a 'residual'";
    return NULL;
}

/* ---- The arguments ---- */

static bs_signal parameter_value(const writer *self, size_t index, const char **text) {
    const bs_parameter_info *info = &self->type->parameters[index];
    bool absent = !bs_is_given(self->builder, index) && info->preset && !*info->preset;
    if (absent) return not_numbers(self, 1);
    if (info->kind <= BS_MATRIX) return bs_parameter(self->builder, index);
    *text = bs_parameter_text(self->builder, index);
    if (info->kind != BS_CHOICE) return not_numbers(self, 1);
    return bs_number(self->builder, (double)bs_parameter_choice(self->builder, index));
}

static bool read_parameters(writer *self) {
    size_t count = LENGTH(self->type->parameters);
    size_t *starts = bs_builder_allocate(self->builder, count + 1, sizeof *starts);
    const char **texts = bs_builder_allocate(self->builder, count, sizeof *texts);
    if (!starts || !texts || !new_group(self, count, &self->parameters)) return false;
    for (size_t k = 0; k < count; k++) {
        add(&self->parameters, parameter_value(self, k, &texts[k]));
        starts[k + 1] = self->parameters.width;
    }
    self->shape->layout.parameter_starts = starts;
    self->shape->layout.texts = texts;
    return true;
}

static const size_t *port_starts(const writer *self, const bs_port_info *ports) {
    size_t count = LENGTH(ports);
    size_t *starts = bs_builder_allocate(self->builder, count + 1, sizeof *starts);
    for (size_t k = 0; starts && k < count; k++) starts[k + 1] = starts[k] + port_width(&ports[k]);
    return starts;
}

static bool read_inputs(writer *self) {
    const bs_port_info *ports = self->type->inputs;
    if (!new_group(self, LENGTH(ports), &self->inputs)) return false;
    for (size_t k = 0; k < LENGTH(ports); k++) {
        bool absent = !bs_is_connected(self->builder, k) && ports[k].preset && !*ports[k].preset;
        bs_signal value = absent ? not_numbers(self, 1) : bs_input(self->builder, k);
        size_t width = port_width(&ports[k]);
        bool fits = value.width == 1 || value.width == width;
        if (!fits)
            bs_refuse(self->builder, "its input '%s' takes the width %zu, but gets the width %u",
                      ports[k].name, width, value.width);
        add(&self->inputs, fits ? bs_widen(self->builder, value, width) : not_numbers(self, width));
    }
    return true;
}

static bool lay_out(writer *self) {
    bs_callback_shape *shape = self->shape;
    const bs_callbacks *callbacks = self->callbacks;
    shape->type = self->type;
    shape->callbacks = callbacks;
    shape->layout.input_starts = port_starts(self, self->type->inputs);
    shape->layout.output_starts = port_starts(self, self->type->outputs);
    if (!shape->layout.input_starts || !shape->layout.output_starts || !read_parameters(self) ||
        !read_inputs(self))
        return false;
    shape->state_count = (uint32_t)total_width(callbacks->states);
    shape->discrete_count = (uint32_t)total_width(callbacks->discretes);
    shape->discretes = (uint32_t)self->parameters.width;
    shape->time = shape->discretes + shape->discrete_count + (callbacks->memory_size > 0);
    shape->states = shape->time + 1;
    shape->inputs = shape->states + shape->state_count;
    shape->unknowns = shape->inputs + (uint32_t)self->inputs.width;
    shape->rates = shape->unknowns + (uint32_t)total_width(callbacks->unknowns);
    return true;
}

/* The inputs that `names` lists, with NaN for the others. */
static bs_signal some_inputs(const writer *self, const char *names) {
    group list;
    if (!new_group(self, self->inputs.count, &list)) return BS_NO_SIGNAL;
    for (size_t k = 0; k < self->inputs.count; k++) {
        bs_signal input = self->inputs.parts[k];
        add(&list,
            lists(names, self->type->inputs[k].name) ? input : not_numbers(self, input.width));
    }
    return joined(self, list);
}

#define CONCATENATED(self, ...)                                                                    \
    bs_concatenate((self)->builder, (bs_signal[]){__VA_ARGS__},                                    \
                   BS_COUNT(((bs_signal[]){__VA_ARGS__})))

static bs_signal arguments_with(const writer *self, bs_signal inputs) {
    bs_signal revision = self->callbacks->memory_size ? self->revision : BS_NO_SIGNAL;
    return CONCATENATED(self, joined(self, self->parameters), joined(self, self->discretes),
                        revision, bs_time(self->builder), joined(self, self->states), inputs,
                        joined(self, self->unknowns));
}

/* For calls that come before there are any variables. */
static bs_signal early_arguments(const writer *self, bs_signal time, const char *inputs) {
    const bs_callback_shape *shape = self->shape;
    return CONCATENATED(self, joined(self, self->parameters),
                        not_numbers(self, shape->time - shape->discretes), time,
                        not_numbers(self, shape->state_count), some_inputs(self, inputs),
                        not_numbers(self, shape->rates - shape->unknowns));
}

/* ---- The calls ---- */

static bool same_texts(const char *left, const char *right) {
    return left && right ? !strcmp(left, right) : left == right;
}

static bool is_own_shape(const writer *self, const bs_callback_shape *other) {
    const bs_layout *own = &self->shape->layout, *layout = &other->layout;
    if (other->type != self->type) return false;
    for (size_t k = 0; k < self->parameters.count; k++)
        if (own->parameter_starts[k + 1] != layout->parameter_starts[k + 1] ||
            !same_texts(own->texts[k], layout->texts[k]))
            return false;
    return true;
}

/* Instances that are laid out alike share a site, which lets a tape call them as a batch. */
static const bs_callback_site *site_for(const writer *self, bs_callback *callback,
                                        const char *name) {
    enum { LOOKED_BACK = 64 };
    const bs_graph *graph = &bs_builder_model(self->builder)->system.graph;
    for (size_t k = 1; k <= LOOKED_BACK && k <= graph->functions.count; k++) {
        const bs_function *known = &graph->functions.items[graph->functions.count - k];
        if (known->type != &bs_plain_callback && known->type != &bs_callback_with_jacobian)
            continue;
        const bs_callback_site *site = known->data;
        if (site && site->callback == callback && site->name == name &&
            is_own_shape(self, site->shape))
            return site;
    }
    bs_callback_site *site = bs_builder_allocate(self->builder, 1, sizeof *site);
    if (site) *site = (bs_callback_site){self->shape, callback, name};
    return site;
}

static bs_function function_for(const writer *self, const bs_function_type *type,
                                bs_callback *callback, const char *name, size_t result_count) {
    return (bs_function){.type = type,
                         .data = site_for(self, callback, name),
                         .object = self->object,
                         .result_count = (uint32_t)result_count};
}

static void write_check(const writer *self) {
    bs_signal arguments = early_arguments(self, not_numbers(self, 1), NULL);
    double *values = bs_builder_scratch(self->builder, self->shape->rates, sizeof *values);
    if (!values || arguments.width != self->shape->rates) return;
    for (size_t k = 0; k < arguments.width; k++) values[k] = bs_peek(self->builder, arguments, k);
    bs_error error = {0};
    if (bs_callback_check(self->shape, values, &error) != BS_OK)
        bs_refuse(self->builder, "%s", error.message);
    bs_function function = function_for(self, &bs_check_callback, NULL, "check", 1);
    function.object = BS_NONE;
    /* Watching the call makes it run again whenever a parameter changes. */
    bs_when(self->builder, bs_call_function(self->builder, function, arguments), 0, "check");
}

typedef bs_signal variable_maker(bs_builder *builder, const char *name, bs_signal start);

static bool make_variables(writer *self, const bs_variable_info *variables, variable_maker *make,
                           bs_signal starts, size_t first, group *made) {
    if (!new_group(self, LENGTH(variables), made)) return false;
    for (size_t k = 0; k < LENGTH(variables); k++) {
        size_t width = bs_variable_width(&variables[k]);
        bs_signal preset = bs_number(self->builder, variables[k].start);
        bs_signal start = starts.width ? slice(self, starts, first + made->width, width)
                                       : bs_widen(self->builder, preset, width);
        add(made, make(self->builder, variables[k].name, start));
        if (make == bs_state && variables[k].nominal > 0)
            bs_nominal(self->builder, made->parts[k],
                       bs_number(self->builder, variables[k].nominal));
    }
    return true;
}

static bool write_variables(writer *self) {
    const bs_callbacks *callbacks = self->callbacks;
    size_t states = self->shape->state_count, changing = states + self->shape->discrete_count;
    size_t count = changing + total_width(callbacks->unknowns);
    bs_signal starts = BS_NO_SIGNAL;
    check_names(self, callbacks->start_inputs, self->type->inputs, "start_inputs");
    if (callbacks->start && count)
        starts = bs_call_function(
            self->builder, function_for(self, &bs_start_callback, callbacks->start, "start", count),
            early_arguments(self, bs_start_time(self->builder), callbacks->start_inputs));
    if (callbacks->memory_size || (callbacks->update && !changing))
        self->revision = bs_discrete(self->builder, "updates", bs_number(self->builder, 0));
    return make_variables(self, callbacks->states, bs_state, starts, 0, &self->states) &&
           make_variables(self, callbacks->discretes, bs_discrete, starts, states,
                          &self->discretes) &&
           make_variables(self, callbacks->unknowns, bs_unknown, starts, changing, &self->unknowns);
}

/* Gives `function` the user's Jacobian, over all the arguments from the time on. */
static void attach_jacobian(const writer *self, bs_function *function, size_t argument_count) {
    bs_callback_shape *shape = self->shape;
    size_t rows = function->result_count, stride = argument_count - shape->time;
    uint32_t *starts = bs_builder_allocate(self->builder, rows + 1, sizeof *starts);
    uint32_t *columns = bs_builder_allocate(self->builder, rows * stride, sizeof *columns);
    if (!starts || !columns) return;
    for (size_t row = 0; row <= rows; row++) starts[row] = (uint32_t)(row * stride);
    for (size_t k = 0; k < rows * stride; k++) columns[k] = shape->time + (uint32_t)(k % stride);
    shape->jacobian_rows = (uint32_t)rows;
    shape->jacobian_columns = (uint32_t)stride - 1;
    function->type = &bs_callback_with_jacobian;
    function->pattern_starts = starts;
    function->pattern_arguments = columns;
}

static bs_signal call_dynamics(const writer *self, bs_callback *callback, const char *name,
                               size_t count, bs_signal arguments, bool has_jacobian) {
    bs_function function = function_for(self, &bs_plain_callback, callback, name, count);
    if (has_jacobian && arguments.width > self->shape->time)
        attach_jacobian(self, &function, arguments.width);
    return bs_call_function(self->builder, function, arguments);
}

static void write_dynamics(const writer *self, bs_signal arguments) {
    const bs_callbacks *callbacks = self->callbacks;
    bool is_explicit = callbacks->derivative && self->states.count;
    if (is_explicit) {
        bs_signal rates = call_dynamics(self, callbacks->derivative, "derivative",
                                        self->states.width, arguments, callbacks->jacobian);
        for (size_t k = 0, first = 0; k < self->states.count;
             first += self->states.parts[k++].width)
            bs_derivative(self->builder, self->states.parts[k],
                          slice(self, rates, first, self->states.parts[k].width));
    }
    size_t count = self->unknowns.width + (is_explicit ? 0 : self->states.width);
    group rates;
    if (!count || !new_group(self, self->states.count, &rates)) return;
    /* Explicit states' rates would make the residuals look differential. */
    for (size_t k = 0; k < self->states.count; k++)
        add(&rates, is_explicit ? not_numbers(self, self->states.parts[k].width)
                                : bs_der(self->builder, self->states.parts[k]));
    bs_residual(self->builder, call_dynamics(self, callbacks->residual, "residual", count,
                                             CONCATENATED(self, arguments, joined(self, rates)),
                                             callbacks->jacobian && !is_explicit));
}

/* A period or an offset, which `text` names or gives. */
static bs_signal clock_value(const writer *self, const char *text) {
    double number = 0;
    for (size_t k = 0; text && k < self->parameters.count; k++)
        if (bs_same_word(self->type->parameters[k].name, text)) return self->parameters.parts[k];
    if (text && (!*text || text[bs_parse_number(text, &number)]))
        bs_refuse(self->builder, "a clock of its type uses \"%s\", which is no parameter or number",
                  text);
    return bs_number(self->builder, number);
}

/* Two triggers for each event, its rise and its fall, and then one for each clock. */
static bool write_triggers(writer *self, bs_signal arguments) {
    bs_builder *builder = self->builder;
    const bs_event_info *events = self->callbacks->events;
    const bs_clock_info *clocks = self->callbacks->clocks;
    size_t count = self->event_count = LENGTH(events);
    if (!new_group(self, 2 * count + LENGTH(clocks), &self->triggers)) return false;
    bs_signal zero = bs_number(builder, 0), values = BS_NO_SIGNAL;
    if (count)
        values = bs_call_function(
            builder, function_for(self, &bs_plain_callback, self->callbacks->event, "event", count),
            arguments);
    for (size_t k = 0; k < 2 * count; k++) {
        const bs_event_info *event = &events[k / 2];
        bs_signal value = slice(self, values, k / 2, 1), trigger = zero;
        if (event->direction != (k % 2 ? BS_RISING : BS_FALLING))
            trigger = bs_when(
                builder, bs_binary(builder, BS_LESS, k % 2 ? value : zero, k % 2 ? zero : value),
                event->flags | BS_EVENT_LISTED, event->name);
        add(&self->triggers, trigger);
    }
    for (size_t k = 0; k < LENGTH(clocks); k++) {
        check_names(self, clocks[k].outputs, self->type->outputs, "outputs");
        add(&self->triggers, bs_every(builder, clock_value(self, clocks[k].period),
                                      clock_value(self, clocks[k].offset)));
    }
    return true;
}

static bool is_used(const writer *self, size_t trigger) {
    if (trigger >= 2 * self->event_count) return true;
    return self->callbacks->events[trigger / 2].direction != (trigger % 2 ? BS_RISING : BS_FALLING);
}

static size_t assign_all(const writer *self, bs_signal trigger, group targets, bs_signal values,
                         size_t first) {
    for (size_t k = 0; k < targets.count; first += targets.parts[k++].width)
        bs_assign(self->builder, trigger, targets.parts[k],
                  slice(self, values, first, targets.parts[k].width));
    return first;
}

/* Of the triggers that fire together, only the last calls `update`, and its assignments win. */
static void write_update(const writer *self, size_t trigger, bs_signal arguments) {
    bs_builder *builder = self->builder;
    bs_signal fires = self->triggers.parts[trigger], due = fires;
    for (size_t later = trigger + 1; later < self->triggers.count; later++)
        due =
            bs_binary(builder, BS_AND, due, bs_unary(builder, BS_NOT, self->triggers.parts[later]));
    bs_function function = function_for(self, &bs_update_callback, NULL, "update",
                                        self->states.width + self->discretes.width + 1);
    function.triggered = true;
    bs_signal values = bs_call_function(builder, function, CONCATENATED(self, due, arguments));
    size_t last = assign_all(self, fires, self->discretes, values,
                             assign_all(self, fires, self->states, values, 0));
    if (self->revision.width)
        bs_assign(builder, fires, self->revision,
                  bs_binary(builder, BS_ADD, self->revision, slice(self, values, last, 1)));
}

/* `update` also takes the outputs, which it never reads: that puts their calls before it, so that
 * they see the memory as it was. */
static void write_updates(const writer *self, bs_signal arguments, group outputs) {
    const bs_signal *triggers = self->triggers.parts;
    group fired;
    if (!new_group(self, self->triggers.count, &fired)) return;
    for (size_t k = 0; k < self->event_count; k++)
        add(&fired, bs_binary(self->builder, BS_OR, triggers[2 * k], triggers[2 * k + 1]));
    for (size_t k = 2 * self->event_count; k < self->triggers.count; k++) add(&fired, triggers[k]);
    arguments = CONCATENATED(self, arguments, joined(self, fired),
                             self->callbacks->memory_size ? joined(self, outputs) : BS_NO_SIGNAL);
    for (size_t k = 0; k < self->triggers.count; k++)
        if (is_used(self, k)) write_update(self, k, arguments);
}

static bool read_same_inputs(const writer *self, const bs_port_info *left,
                             const bs_port_info *right) {
    for (size_t k = 0; k < self->inputs.count; k++) {
        const char *input = self->type->inputs[k].name;
        if (lists(left->feedthrough, input) != lists(right->feedthrough, input)) return false;
    }
    return true;
}

static bs_signal held_if_sampled(const writer *self, const bs_port_info *port, bs_signal value) {
    const bs_clock_info *clocks = self->callbacks->clocks;
    for (size_t k = 0; k < LENGTH(clocks); k++)
        if (lists(clocks[k].outputs, port->name))
            return bs_sample(self->builder, self->triggers.parts[2 * self->event_count + k], value,
                             port->name,
                             bs_widen(self->builder, bs_number(self->builder, 0), value.width));
    return value;
}

/* Outputs that read the same inputs share a call. Returns one result of each call. */
static group write_outputs(const writer *self) {
    const bs_port_info *ports = self->type->outputs;
    const size_t *starts = self->shape->layout.output_starts;
    size_t count = LENGTH(ports);
    bs_signal *calls = bs_builder_scratch(self->builder, count, sizeof *calls);
    group results;
    if (!new_group(self, count, &results) || !calls) return results;
    for (size_t k = 0; k < count; k++) {
        check_names(self, ports[k].feedthrough, self->type->inputs, "feedthrough");
        size_t first = 0;
        while (!read_same_inputs(self, &ports[first], &ports[k])) first++;
        if (first == k)
            calls[k] =
                bs_call_function(self->builder,
                                 function_for(self, &bs_plain_callback, self->callbacks->output,
                                              "output", starts[count]),
                                 arguments_with(self, some_inputs(self, ports[k].feedthrough)));
        bs_signal value = slice(self, calls[first], starts[k], port_width(&ports[k]));
        bs_output(self->builder, k, held_if_sampled(self, &ports[k], value));
        if (first == k) add(&results, bs_element(self->builder, value, 0));
    }
    return results;
}

void bs_callback_equations(bs_builder *builder) {
    const bs_block_type *type = bs_builder_type(builder);
    const bs_callbacks *callbacks = type->callbacks;
    writer self = {.builder = builder, .type = type, .callbacks = callbacks, .object = BS_NONE};
    const char *missing = missing_callback(type);
    if (missing) bs_refuse(builder, "its type '%s' has %s callback", type->name, missing);
    self.shape = bs_builder_allocate(builder, 1, sizeof *self.shape);
    if (missing || !self.shape || !lay_out(&self)) return;
    if (callbacks->check) write_check(&self);
    if (callbacks->memory_size || callbacks->open || callbacks->jacobian)
        self.object = bs_add_object(builder, &bs_callback_object, self.shape, BS_NO_SIGNAL, NULL);
    if (!write_variables(&self)) return;
    bs_signal arguments = arguments_with(&self, joined(&self, self.inputs));
    write_dynamics(&self, arguments);
    if (!write_triggers(&self, arguments)) return;
    group outputs = write_outputs(&self);
    if (callbacks->update) write_updates(&self, arguments, outputs);
}

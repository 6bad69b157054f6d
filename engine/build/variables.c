/* States, discretes, unknowns and residuals; opaque functions and their objects. */
#include "engine/build/building.h"

static bs_label label_for(const bs_builder *builder, const char *name, bs_signal shape, size_t k) {
    return (bs_label){name, builder->instance, bs_is_vector(shape) ? (uint32_t)k + 1 : 0};
}

static bs_id add_leaf(bs_builder *builder, uint8_t op, size_t index) {
    return bs_graph_append(builder->graph, (bs_node){.op = op, .a = (uint32_t)index});
}

bs_signal bs_state(bs_builder *builder, const char *name, bs_signal start) {
    if (builder->gating.clock)
        bs_refuse(builder, "a continuous state cannot be inside a triggered composite; use a "
                           "sampled block, or an enabled composite");
    bs_signal state = bs_signal_like(builder, start);
    for (size_t k = 0; k < state.width; k++) {
        bs_state_info info = {label_for(builder, name, start, k),
                              add_leaf(builder, BS_OP_STATE, builder->system->states.count),
                              .start = bs_node_of(builder, start, k)};
        if (bs_pushed(builder, BS_PUSH(builder->system->states, info)))
            bs_signal_set(builder, &state, k, info.node);
    }
    return state;
}

/* The entry of a state, or NULL after a refusal. */
static bs_state_info *state_info(bs_builder *builder, bs_signal state, size_t element) {
    const bs_node *node = &builder->graph->nodes.items[bs_node_of(builder, state, element)];
    if (node->op == BS_OP_STATE) return &builder->system->states.items[node->a];
    bs_refuse(builder, "only a state has a derivative; der() takes the name of one");
    return NULL;
}

void bs_derivative(bs_builder *builder, bs_signal state, bs_signal value) {
    if (builder->gating.enabled)
        value =
            bs_select(builder, bs_scalar(builder->gating.enabled), value, bs_number(builder, 0));
    value = bs_widen(builder, value, state.width);
    for (size_t k = 0; k < state.width; k++) {
        bs_state_info *info = state_info(builder, state, k);
        if (info) info->derivative = bs_node_of(builder, value, k);
    }
}

static void set_nominal(bs_builder *builder, bs_signal state, bs_signal nominal, bool is_relative) {
    nominal = bs_widen(builder, nominal, state.width);
    for (size_t k = 0; k < state.width; k++) {
        bs_state_info *info = state_info(builder, state, k);
        if (!info) continue;
        info->nominal = bs_node_of(builder, nominal, k);
        info->nominal_is_relative = is_relative;
    }
}

void bs_nominal(bs_builder *builder, bs_signal state, bs_signal nominal) {
    set_nominal(builder, state, nominal, false);
}

void bs_relative_nominal(bs_builder *builder, bs_signal state, bs_signal ratio) {
    set_nominal(builder, state, ratio, true);
}

static bs_id derivative_of(bs_builder *builder, bs_id state) {
    const bs_state_info *info = state_info(builder, bs_scalar(state), 0);
    return info
               ? add_leaf(builder, BS_OP_DERIVATIVE, (size_t)(info - builder->system->states.items))
               : 0;
}

bs_signal bs_der(bs_builder *builder, bs_signal state) {
    bs_signal result = bs_signal_like(builder, state);
    for (size_t k = 0; k < result.width; k++) {
        bs_id node = bs_node_of(builder, state, k);
        bool is_to_come = builder->graph->nodes.items[node].op == BS_OP_WIRE &&
                          builder->graph->blocks[node] == builder->instance;
        if (is_to_come) {
            node = bs_graph_append(builder->graph, (bs_node){.op = BS_OP_WIRE, .a = node});
            bs_pushed(builder, BS_PUSH(builder->early_derivatives, node));
        }
        bs_signal_set(builder, &result, k, is_to_come ? node : derivative_of(builder, node));
    }
    return result;
}

void bs_resolve_early_derivatives(bs_builder *builder) {
    while (builder->early_derivatives.count) {
        bs_id wire = builder->early_derivatives.items[--builder->early_derivatives.count];
        bs_id port = builder->graph->nodes.items[wire].a;
        bs_id derivative = derivative_of(builder, builder->graph->nodes.items[port].a);
        builder->graph->nodes.items[wire].a = derivative;
    }
}

bs_signal bs_discrete(bs_builder *builder, const char *name, bs_signal start) {
    bs_signal discrete = bs_signal_like(builder, start);
    for (size_t k = 0; k < discrete.width; k++)
        bs_signal_set(builder, &discrete, k,
                      bs_system_add_discrete(builder->system, label_for(builder, name, start, k),
                                             bs_node_of(builder, start, k)));
    return discrete;
}

bs_signal bs_inner_discrete(bs_builder *builder, const char *name, bs_signal start) {
    size_t first = builder->system->discretes.count;
    bs_signal discrete = bs_discrete(builder, NULL, start);
    for (size_t k = first; k < builder->system->discretes.count; k++)
        builder->system->discretes.items[k].inner_name = name;
    return discrete;
}

void bs_name_values(bs_builder *builder, bs_signal discrete, const char *const *names) {
    const bs_node *node = &builder->graph->nodes.items[bs_node_of(builder, discrete, 0)];
    if (node->op == BS_OP_DISCRETE) builder->system->discretes.items[node->a].meanings = names;
}

bs_signal bs_unknown(bs_builder *builder, const char *name, bs_signal guess) {
    bs_signal unknown = bs_signal_like(builder, guess);
    for (size_t k = 0; k < unknown.width; k++) {
        bs_unknown_info info = {label_for(builder, name, guess, k),
                                add_leaf(builder, BS_OP_UNKNOWN, builder->system->unknowns.count),
                                bs_node_of(builder, guess, k)};
        if (bs_pushed(builder, BS_PUSH(builder->system->unknowns, info)))
            bs_signal_set(builder, &unknown, k, info.node);
    }
    return unknown;
}

void bs_named_residual(bs_builder *builder, bs_signal value, const char *text) {
    for (size_t k = 0; k < value.width; k++) {
        bs_residual_info info = {bs_node_of(builder, value, k), builder->instance, BS_NONE, text};
        bs_pushed(builder, BS_PUSH(builder->system->residuals, info));
    }
}

void bs_residual(bs_builder *builder, bs_signal value) { bs_named_residual(builder, value, NULL); }

void bs_initial_equation(bs_builder *builder, bs_signal state, bs_signal value, const char *text) {
    value = bs_widen(builder, value, state.width);
    for (size_t k = 0; k < state.width; k++) {
        const bs_state_info *fixed = state_info(builder, state, k);
        if (!fixed) return;
        bs_residual_info info = {bs_node_of(builder, value, k), builder->instance,
                                 (uint32_t)(fixed - builder->system->states.items), text};
        bs_pushed(builder, BS_PUSH(builder->system->initial_equations, info));
    }
}

void bs_hint_loop(bs_builder *builder, bs_signal value, bs_signal guess, int preference) {
    if (guess.width) guess = bs_widen(builder, guess, value.width);
    for (size_t k = 0; k < value.width; k++) {
        bs_loop_hint hint = {bs_node_of(builder, value, k), bs_node_of(builder, guess, k),
                             preference};
        bs_pushed(builder, BS_PUSH(builder->system->loop_hints, hint));
    }
}

void bs_note_delay(bs_builder *builder, bs_signal output, bs_signal input, bs_signal length) {
    bs_delay_info delay = {bs_node_of(builder, output, 0), bs_node_of(builder, input, 0),
                           bs_node_of(builder, length, 0), builder->instance};
    bs_pushed(builder, BS_PUSH(builder->system->delays, delay));
}

uint32_t bs_add_object(bs_builder *builder, const bs_object_type *type, const void *data,
                       bs_signal watched, bs_signal *trigger) {
    bs_system *system = builder->system;
    bs_object object = {type,          data,   builder->instance, (uint32_t)system->kept.count,
                        watched.width, BS_NONE};
    for (size_t k = 0; k < watched.width; k++)
        bs_pushed(builder, BS_PUSH(system->kept, bs_node_of(builder, watched, k)));
    if (trigger) {
        object.trigger = (uint32_t)system->triggers.count;
        *trigger = bs_scalar(bs_add_trigger(builder, (bs_trigger){.kind = BS_TRIGGER_OBJECT}));
    }
    bs_pushed(builder, BS_PUSH(system->objects, object));
    return (uint32_t)system->objects.count - 1;
}

bs_signal bs_call_function(bs_builder *builder, bs_function function, bs_signal arguments) {
    bs_signal results = bs_signal_new(builder, function.result_count, false);
    builder->pending.count = 0;
    if (!bs_pushed(builder, BS_RESERVE(builder->pending, arguments.width + 1))) return results;
    bs_id *nodes = builder->pending.items;
    for (size_t k = 0; k < arguments.width; k++) nodes[k] = bs_node_of(builder, arguments, k);
    if (function.triggered && builder->gating.enabled)
        nodes[0] = bs_graph_apply(builder->graph, BS_AND, nodes[0], builder->gating.enabled, 0);
    function.block = builder->instance;
    function.argument_count = arguments.width;
    bs_id first = bs_graph_call(builder->graph, function, nodes);
    if (!function.result_count) return BS_NO_SIGNAL;
    for (uint32_t k = 0; k < results.width && first; k++)
        bs_signal_set(builder, &results, k, first + k);
    return results;
}

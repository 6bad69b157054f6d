/* Enabled and triggered composites. */
#include "engine/build/building.h"

static bs_signal option(bs_builder *builder, const bs_formula *formula) {
    return formula ? bs_term_signal(builder, bs_evaluate(builder, formula, NULL))
                   : bs_number(builder, 0);
}

static bool is_on(bs_builder *builder, const bs_formula *formula) {
    return formula && bs_term_number(builder, bs_evaluate(builder, formula, NULL), "a switch") != 0;
}

static bs_signal is_positive(bs_builder *builder, bs_signal control) {
    if (control.width > 1)
        bs_refuse(builder, "its enable or trigger input must be a scalar, but has width %u",
                  control.width);
    return bs_binary(builder, BS_LESS, bs_number(builder, 0), bs_element(builder, control, 0));
}

static bs_signal edge_clock(bs_builder *builder, bs_signal level) {
    bs_trigger trigger = {.kind = BS_TRIGGER_EDGE, .watched = level.id, .text = "trigger"};
    return bs_scalar(bs_add_trigger(builder, trigger));
}

static bs_signal trigger_clock(bs_builder *builder, bs_edge edge, bs_signal high) {
    bs_signal low = bs_unary(builder, BS_NOT, high);
    if (edge != BS_EDGE_EITHER) return edge_clock(builder, edge == BS_EDGE_RISING ? high : low);
    /* Either edge raises a flag, and the tick that follows lowers it. */
    bs_gating gating = builder->gating;
    builder->gating = (bs_gating){0};
    bs_signal flag = bs_inner_discrete(builder, "has an edge", bs_number(builder, 0));
    bs_assign(builder, bs_when(builder, high, 0, "trigger"), flag, bs_number(builder, 1));
    bs_assign(builder, bs_when(builder, low, 0, "trigger"), flag, bs_number(builder, 1));
    bs_signal clock = edge_clock(builder, flag);
    bs_assign(builder, clock, flag, bs_number(builder, 0));
    builder->gating = gating;
    return clock;
}

bs_open_gate bs_gate_open(bs_builder *builder) {
    const bs_composite *composite = builder->block->composite;
    bs_open_gate gate = {builder->gating, builder->system->states.count,
                         builder->system->discretes.count};
    size_t first = composite->outputs.count;
    bs_signal high = is_positive(
        builder, bs_read_port(builder, builder->instance, first + composite->gate.port));
    if (composite->gate.kind == BS_GATE_ENABLED) {
        if (gate.outer.enabled)
            high = bs_binary(builder, BS_AND, high, bs_scalar(gate.outer.enabled));
        builder->gating.enabled = high.id;
        return gate;
    }
    bs_signal clock = trigger_clock(builder, composite->gate.edge, high);
    builder->gating.clock = clock.id;
    /* Its blocks see their inputs only at the triggers. */
    for (size_t k = 0; k < composite->inputs.count; k++) {
        bs_signal input = bs_read_port(builder, builder->instance, first + k);
        bs_signal held = bs_inner_discrete(builder, composite->inputs.items[k].name, input);
        bs_assign(builder, clock, held, input);
        bs_write_port(builder, first + k, bs_sampled_view(builder, clock, input, held));
    }
    return gate;
}

/* `value` while enabled, and afterwards what it was just before the composite was disabled. */
static bs_signal hold_while_disabled(bs_builder *builder, bs_signal enabled, bs_signal value,
                                     bs_signal initial, const char *name) {
    bs_signal held = bs_discrete(builder, name, initial), before = BS_NO_SIGNAL;
    bs_signal live = bs_inner_discrete(builder, "is live", bs_number(builder, 0));
    bs_signal jumps = bs_on_jump(builder, bs_select(builder, live, value, initial), &before);
    bs_signal on = bs_when(builder, enabled, BS_EVENT_INITIAL, "enable");
    bs_signal off = bs_when(builder, bs_unary(builder, BS_NOT, enabled), 0, "enable");
    bs_assign(builder, on, live, bs_number(builder, 1));
    bs_assign(builder, off, live, bs_number(builder, 0));
    bs_assign(builder, off, held, bs_select(builder, jumps, before, value));
    return bs_select(builder, bs_binary(builder, BS_OR, enabled, live), value, held);
}

bs_signal bs_gate_output(bs_builder *builder, bs_gating inner, bs_signal value, const char *name) {
    const bs_gate *gate = &builder->block->composite->gate;
    bs_signal initial = bs_widen(builder, option(builder, gate->initial), value.width);
    if (gate->kind == BS_GATE_TRIGGERED)
        return bs_sample(builder, bs_scalar(inner.clock), value, name, initial);
    bs_signal enabled = bs_scalar(inner.enabled);
    if (is_on(builder, gate->reset_outputs)) return bs_select(builder, enabled, value, initial);
    bs_gating gating = builder->gating;
    builder->gating = (bs_gating){0};
    value = hold_while_disabled(builder, enabled, value, initial, name);
    builder->gating = gating;
    return value;
}

void bs_gate_reset_states(bs_builder *builder, const bs_open_gate *gate, bs_gating inner) {
    if (!is_on(builder, builder->block->composite->gate.reset_states)) return;
    bs_system *system = builder->system;
    size_t discretes = system->discretes.count;
    bs_signal on = bs_when(builder, bs_scalar(inner.enabled), 0, "enable");
    for (size_t k = gate->first_state; k < system->states.count; k++)
        bs_assign(builder, on, bs_scalar(system->states.items[k].node),
                  bs_scalar(system->states.items[k].start));
    for (size_t k = gate->first_discrete; k < discretes; k++) {
        bs_discrete_info info = system->discretes.items[k];
        if (!info.start || !info.label.name) continue;
        bs_node node = {.op = BS_OP_DISCRETE, .a = (uint32_t)k};
        bs_assign(builder, on, bs_scalar(bs_graph_append(builder->graph, node)),
                  bs_scalar(info.start));
    }
}

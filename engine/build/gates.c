/* What enabled and triggered composites share, and what is special to the enabled ones. */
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

/* With `reset_states`, the blocks come on only once they have been reset.
 * So their events see the start values, and none is undone by the reset. */
static void open_enabled(bs_builder *builder, bs_open_gate *gate) {
    if (gate->outer.enabled)
        gate->high = bs_binary(builder, BS_AND, gate->high, bs_scalar(gate->outer.enabled));
    bs_signal enabled = gate->high;
    if (is_on(builder, builder->block->composite->gate.reset_states)) {
        gate->awaits_reset = bs_inner_discrete(builder, "awaits reset", bs_number(builder, 0));
        enabled =
            bs_binary(builder, BS_AND, enabled, bs_unary(builder, BS_NOT, gate->awaits_reset));
    }
    builder->gating.enabled = enabled.id;
}

bs_open_gate bs_gate_open(bs_builder *builder) {
    const bs_composite *composite = builder->block->composite;
    bs_open_gate gate = {.outer = builder->gating,
                         .first_state = builder->system->states.count,
                         .first_discrete = builder->system->discretes.count};
    size_t port = composite->outputs.count + composite->gate.port;
    gate.high = is_positive(builder, bs_read_port(builder, builder->instance, port));
    if (composite->gate.kind == BS_GATE_ENABLED) open_enabled(builder, &gate);
    else bs_triggered_open(builder, &gate);
    gate.inner = builder->gating;
    return gate;
}

/* While paused, the mark is the block's time; otherwise it is how far that lags behind. */
bs_signal bs_own_time(bs_builder *builder) {
    bs_gating gating = builder->gating;
    if (!gating.enabled) return bs_time(builder);
    builder->gating = (bs_gating){0};
    bs_signal paused = bs_discrete(builder, "is paused", bs_number(builder, 0));
    bs_signal mark = bs_discrete(builder, "time mark", bs_number(builder, 0));
    bs_signal running = bs_unary(builder, BS_NOT, paused);
    bs_signal rest = bs_binary(builder, BS_SUBTRACT, bs_time(builder), mark);
    bs_signal on = bs_scalar(gating.enabled), off = bs_unary(builder, BS_NOT, on);
    for (int pauses = 0; pauses < 2; pauses++) {
        bs_signal turns = bs_binary(builder, BS_AND, pauses ? off : on, pauses ? running : paused);
        bs_signal fires = bs_when(builder, turns, BS_EVENT_ARMED, pauses ? "pauses" : "goes on");
        bs_assign(builder, fires, paused, bs_number(builder, pauses));
        bs_assign(builder, fires, mark, rest);
    }
    builder->gating = gating;
    return bs_select(builder, paused, mark, rest);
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

bs_signal bs_gate_output(bs_builder *builder, const bs_open_gate *open, bs_signal value,
                         const char *name) {
    const bs_gate *gate = &builder->block->composite->gate;
    bs_signal initial = bs_widen(builder, option(builder, gate->initial), value.width);
    if (gate->kind == BS_GATE_TRIGGERED)
        return bs_triggered_output(builder, open, value, name, initial);
    bs_signal enabled = bs_scalar(open->inner.enabled);
    if (is_on(builder, gate->reset_outputs)) return bs_select(builder, enabled, value, initial);
    bs_gating gating = builder->gating;
    builder->gating = (bs_gating){0};
    value = hold_while_disabled(builder, enabled, value, initial, name);
    builder->gating = gating;
    return value;
}

/* A start value may read another variable, so a reset takes a pass for each link of such a chain.
 */
static size_t count_passes(const bs_builder *builder, const bs_open_gate *gate) {
    enum { MOST_PASSES = 8 };
    const bs_system *system = builder->system;
    size_t passes = 1;
    for (size_t k = gate->first_state; k < system->states.count; k++)
        passes += !bs_is_constant(builder, bs_scalar(system->states.items[k].start));
    for (size_t k = gate->first_discrete; k < system->discretes.count; k++)
        passes += !bs_is_constant(builder, bs_scalar(system->discretes.items[k].start));
    return passes < MOST_PASSES ? passes : MOST_PASSES;
}

/* Fires once for each pass. `awaits_reset` counts those that are left, and is negative for the
 * round between two, in which the condition becomes false again. */
static bs_signal reset_trigger(bs_builder *builder, const bs_open_gate *gate) {
    bs_signal left = gate->awaits_reset, zero = bs_number(builder, 0);
    bs_signal passes = bs_number(builder, (double)count_passes(builder, gate));
    bs_signal due = bs_binary(builder, BS_AND, gate->high, bs_binary(builder, BS_LESS, zero, left));
    bs_signal pass = bs_when(builder, due, BS_EVENT_ARMED, "enable");
    bs_assign(builder, pass, left, bs_binary(builder, BS_SUBTRACT, bs_number(builder, 1), left));
    bs_signal again = bs_when(builder, bs_binary(builder, BS_LESS, left, zero), 0, "resets again");
    bs_assign(builder, again, left, bs_unary(builder, BS_NEGATE, left));
    bs_signal low = bs_unary(builder, BS_NOT, gate->high);
    bs_assign(builder, bs_when(builder, low, BS_EVENT_ARMED, "goes off"), left, passes);
    return pass;
}

static void reset_states(bs_builder *builder, const bs_open_gate *gate) {
    bs_system *system = builder->system;
    size_t discretes = system->discretes.count;
    builder->gating = (bs_gating){0};
    bs_signal on = reset_trigger(builder, gate);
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

void bs_gate_close(bs_builder *builder, bs_open_gate *gate) {
    if (gate->awaits_reset.width) reset_states(builder, gate);
    builder->gating = gate->outer;
    if (builder->block->composite->gate.kind == BS_GATE_TRIGGERED)
        bs_triggered_close(builder, gate);
}

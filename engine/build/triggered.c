/* Triggered composites. One with no events of its own runs in the tick that follows its edge: it
 * takes its inputs, its sampled blocks tick, and it gives its outputs.
 *
 * A relay, a latch or a state machine can answer the new inputs only in the rounds after that tick.
 * So what reads such a block waits for a further tick at the same instant. The outputs then come in
 * a final one, and the sampled blocks, if they must, in one between. */
#include "engine/build/building.h"

#include <stdlib.h>

enum { IDLE, HAS_INPUTS, HAS_TICKED };

static bs_signal edge_clock(bs_builder *builder, bs_signal level, const char *text) {
    bs_trigger trigger = {.kind = BS_TRIGGER_EDGE, .watched = level.id, .text = text};
    return bs_scalar(bs_add_trigger(builder, trigger));
}

/* Sets gate->edge, and returns the clock of the composite's blocks. */
static bs_signal make_clock(bs_builder *builder, bs_open_gate *gate, bs_edge edge) {
    bs_signal low = bs_unary(builder, BS_NOT, gate->high);
    gate->cue = bs_forward(builder, 1);
    if (edge != BS_EDGE_EITHER) {
        gate->edge = edge == BS_EDGE_RISING ? gate->high : low;
        return edge_clock(builder, gate->cue, "trigger");
    }
    /* Either edge raises a flag, and the tick that follows lowers it. */
    builder->gating = (bs_gating){0};
    gate->edge = bs_inner_discrete(builder, "has an edge", bs_number(builder, 0));
    bs_assign(builder, bs_when(builder, gate->high, 0, "trigger"), gate->edge,
              bs_number(builder, 1));
    bs_assign(builder, bs_when(builder, low, 0, "trigger"), gate->edge, bs_number(builder, 1));
    bs_signal clock = edge_clock(builder, gate->cue, "trigger");
    bs_assign(builder, clock, gate->edge, bs_number(builder, 0));
    builder->gating = gate->outer;
    return clock;
}

void bs_triggered_open(bs_builder *builder, bs_open_gate *gate) {
    const bs_composite *composite = builder->block->composite;
    size_t first = composite->outputs.count, count = composite->inputs.count;
    bs_signal clock = make_clock(builder, gate, composite->gate.edge);
    builder->gating.clock = clock.id;
    gate->inputs = bs_builder_allocate(builder, 2 * count, sizeof *gate->inputs);
    if (!gate->inputs) return;
    gate->held_inputs = gate->inputs + count;
    /* Its blocks see their inputs only at the triggers. */
    for (size_t k = 0; k < count; k++) {
        bs_signal input = gate->inputs[k] = bs_read_port(builder, builder->instance, first + k);
        bs_signal held = bs_inner_discrete(builder, composite->inputs.items[k].name, input);
        bs_assign(builder, clock, held, input);
        bs_write_port(builder, first + k, bs_sampled_view(builder, clock, input, held));
        gate->held_inputs[k] = held;
    }
    gate->first_node = builder->graph->nodes.count;
    gate->first_update = builder->system->updates.count;
}

/* ---- What waits for the composite's own events ---- */

enum { IS_ANSWER = 1, IS_SEEN = 2 };

static bool is_own_tick(const bs_builder *builder, const bs_open_gate *gate, bs_update update) {
    const bs_trigger *trigger = &builder->system->triggers.items[update.trigger];
    return trigger->kind == BS_TRIGGER_EDGE && trigger->watched == gate->cue.id;
}

/* For each node from gate->first_node on, IS_ANSWER if an event sets it. The caller frees this. */
static uint8_t *mark_answers(bs_builder *builder, const bs_open_gate *gate) {
    uint8_t *marks = calloc(builder->graph->nodes.count - gate->first_node + 1, 1);
    if (!marks) bs_builder_exhausted(builder);
    for (size_t k = gate->first_update; marks && k < gate->end_update; k++) {
        bs_update update = builder->system->updates.items[k];
        if (update.target >= gate->first_node && !is_own_tick(builder, gate, update))
            marks[update.target - gate->first_node] = IS_ANSWER;
    }
    return marks;
}

/* What has been seen and has not led to an answer is not looked at again. */
static bool reads_answer(bs_builder *builder, const bs_open_gate *gate, uint8_t *marks,
                         bs_id root) {
    const bs_graph *graph = builder->graph;
    bs_ids *pending = &builder->pending;
    pending->count = 0;
    bs_pushed(builder, BS_PUSH(*pending, root));
    while (pending->count && !builder->stopped) {
        bs_id id = pending->items[--pending->count];
        if (id < gate->first_node || marks[id - gate->first_node] == IS_SEEN) continue;
        if (marks[id - gate->first_node] == IS_ANSWER) return true;
        marks[id - gate->first_node] = IS_SEEN;
        size_t count = 0;
        const bs_id *operands =
            bs_node_operands(&graph->nodes.items[id], graph->arguments.items, &count);
        for (size_t k = 0; k < count; k++) bs_pushed(builder, BS_PUSH(*pending, operands[k]));
    }
    return false;
}

/* Sets gate->ticks_late, and returns whether any event sets a variable. */
static bool survey(bs_builder *builder, bs_open_gate *gate) {
    uint8_t *marks = mark_answers(builder, gate);
    bool has_events = false;
    for (size_t k = gate->first_update; marks && k < gate->end_update; k++) {
        bs_update update = builder->system->updates.items[k];
        if (!is_own_tick(builder, gate, update)) has_events = true;
        else if (!gate->ticks_late)
            gate->ticks_late = reads_answer(builder, gate, marks, update.value);
    }
    free(marks);
    return has_events;
}

static bs_signal is_at(bs_builder *builder, bs_signal stage, int value) {
    return bs_binary(builder, BS_EQUAL, stage, bs_number(builder, value));
}

void bs_triggered_close(bs_builder *builder, bs_open_gate *gate) {
    gate->end_update = builder->system->updates.count;
    if (builder->stopped || !survey(builder, gate)) {
        bs_define(builder, gate->cue, gate->edge);
        return;
    }
    builder->gating = (bs_gating){0};
    bs_signal stage = bs_inner_discrete(builder, "stage of a run", bs_number(builder, IDLE));
    bs_define(builder, gate->cue,
              gate->ticks_late ? is_at(builder, stage, HAS_INPUTS) : gate->edge);
    gate->final_clock = edge_clock(builder, is_at(builder, stage, HAS_TICKED), "gives its outputs");
    bs_assign(builder, gate->final_clock, stage, bs_number(builder, IDLE));
    bs_assign(builder, bs_scalar(gate->inner.clock), stage, bs_number(builder, HAS_TICKED));
    bs_signal first = BS_NO_SIGNAL;
    if (gate->ticks_late) {
        first = edge_clock(builder, gate->edge, "takes its inputs");
        bs_assign(builder, first, stage, bs_number(builder, HAS_INPUTS));
    }
    builder->gating = gate->outer;
    for (size_t k = 0; first.width && k < builder->block->composite->inputs.count; k++)
        bs_assign(builder, first, gate->held_inputs[k], gate->inputs[k]);
}

static bool waits_for_events(bs_builder *builder, const bs_open_gate *gate, bs_signal value) {
    uint8_t *marks = gate->final_clock.width ? mark_answers(builder, gate) : NULL;
    bool waits = false;
    for (size_t k = 0; marks && !waits && k < value.width; k++)
        waits = reads_answer(builder, gate, marks, bs_node_of(builder, value, k));
    free(marks);
    return waits;
}

bs_signal bs_triggered_output(bs_builder *builder, const bs_open_gate *gate, bs_signal value,
                              const char *name, bs_signal initial) {
    bool waits = waits_for_events(builder, gate, value);
    return bs_sample(builder, waits ? gate->final_clock : bs_scalar(gate->inner.clock), value, name,
                     initial);
}

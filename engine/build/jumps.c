/* Makes every jump of a signal an event, for a block that cannot do without. This waits until all
 * the blocks have written their equations, since the signal may come from one that is later. */
#include "engine/build/building.h"

#include <stdlib.h>

bs_signal bs_on_any_jump(bs_builder *builder, bs_signal value, bs_signal *before) {
    size_t first = builder->system->triggers.count;
    bs_signal fires = bs_on_jump(builder, value, before);
    for (size_t k = first; k < builder->system->triggers.count; k++)
        builder->system->triggers.items[k].needs_every_jump = true;
    return fires;
}

static bs_id is_negative(bs_builder *builder, bs_id value) {
    bs_graph *graph = builder->graph;
    return bs_hold(builder, bs_graph_apply(graph, BS_LESS, value, bs_graph_constant(graph, 0), 0));
}

/* atan2(y, x) is the angle in the first quadrant, mirrored by two conditions that are events. */
static bs_id angle_with_events(bs_builder *builder, bs_id y, bs_id x) {
    bs_graph *graph = builder->graph;
    bs_id height = bs_graph_apply(graph, BS_ABS, y, 0, 0);
    bs_id width = bs_graph_apply(graph, BS_ABS, x, 0, 0);
    bs_id acute = bs_graph_apply(graph, BS_ATAN2, height, width, 0);
    bs_id obtuse = bs_graph_apply(graph, BS_SUBTRACT, bs_graph_constant(graph, M_PI), acute, 0);
    bs_id upper = bs_graph_apply(graph, BS_OP_SELECT, is_negative(builder, x), obtuse, acute);
    bs_id lower = bs_graph_apply(graph, BS_NEGATE, upper, 0, 0);
    return bs_graph_apply(graph, BS_OP_SELECT, is_negative(builder, y), lower, upper);
}

/* The node becomes a wire to its equal with events. */
static void hold_jump(bs_builder *builder, bs_id id) {
    bs_graph *graph = builder->graph;
    bs_node node = graph->nodes.items[id];
    graph->block = graph->blocks[id];
    bs_id held = node.op == BS_ATAN2 ? angle_with_events(builder, node.a, node.b)
                                     : bs_hold(builder, bs_graph_append(graph, node));
    if (graph->failed) return;
    graph->nodes.items[id] = (bs_node){.op = BS_OP_WIRE, .level = node.level, .a = held};
}

void bs_make_jumps_events(bs_builder *builder) {
    bs_graph *graph = builder->graph;
    bs_ids *stack = &builder->pending;
    bool has_room = true;
    stack->count = 0;
    for (size_t k = 0; k < builder->system->triggers.count && has_room; k++) {
        const bs_trigger *trigger = &builder->system->triggers.items[k];
        if (trigger->needs_every_jump) has_room = BS_PUSH(*stack, trigger->watched);
    }
    if (!bs_pushed(builder, has_room) || !stack->count) return;
    bool *seen = calloc(graph->nodes.count, sizeof *seen);
    has_room = seen != NULL;
    builder->formula = NULL;
    while (stack->count && has_room) {
        bs_id id = stack->items[--stack->count];
        bs_node node = graph->nodes.items[id];
        if (!id || seen[id] || node.level < BS_LEVEL_CONTINUOUS) continue;
        seen[id] = true;
        size_t count = 0;
        const bs_id *operands = bs_node_operands(&node, graph->arguments.items, &count);
        if (bs_has_trait(node.op, BS_IS_STEP)) count = 0;
        for (size_t k = 0; k < count && has_room; k++) has_room = BS_PUSH(*stack, operands[k]);
        if (node.op == BS_ATAN2 || bs_has_trait(node.op, BS_IS_STEP)) hold_jump(builder, id);
    }
    free(seen);
    bs_pushed(builder, has_room);
}

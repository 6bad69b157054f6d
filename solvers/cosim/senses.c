/* The diagram's own blocks see a slave's outputs as a staircase. This finds those to which that
 * matters: the ones that watch for jumps, that switch on an output, or that keep its history. */
#include "solvers/cosim/wiring.h"

#include <stdlib.h>

enum {
    IS_DIRECT = 1, /* it reads an output with no memory in between */
    IS_LIVE = 2,   /* it acts at all times, not only at events */
    IS_STORED = 4, /* it reaches a delay's input at once */
    IS_WATCHED = 8 /* it reaches, at once, a block that must see its jumps */
};

static const bs_id *operands_of(const bs_graph *graph, size_t id, size_t *count) {
    const bs_node *node = &graph->nodes.items[id];
    const bs_id *operands = bs_node_operands(node, graph->arguments.items, count);
    if (node->op == BS_OP_SAMPLE) *count = 0;
    return operands;
}

static uint32_t output_at(const bs_node *node, const uint32_t *slot_outputs) {
    return node->op == BS_OP_DISCRETE ? slot_outputs[node->a] : BS_NONE;
}

static void mark_direct(const bs_graph *graph, const uint32_t *slot_outputs, uint8_t *marks) {
    for (size_t id = 1; id < graph->nodes.count; id++) {
        size_t count = 0;
        const bs_id *operands = operands_of(graph, id, &count);
        if (output_at(&graph->nodes.items[id], slot_outputs) != BS_NONE) marks[id] |= IS_DIRECT;
        for (size_t k = 0; k < count; k++) marks[id] |= marks[operands[k]] & IS_DIRECT;
    }
}

static void mark_uses(const bs_system *system, const bool *is_delay, uint8_t *marks) {
    for (size_t i = 0; i < system->states.count; i++)
        marks[system->states.items[i].derivative] |= IS_LIVE;
    for (size_t i = 0; i < system->latches.count; i++)
        marks[system->latches.items[i].value] |= IS_LIVE;
    for (size_t i = 0; i < system->kept.count; i++) marks[system->kept.items[i]] |= IS_LIVE;
    for (size_t i = 0; i < system->delays.count; i++)
        marks[system->delays.items[i].input] |= IS_STORED;
    for (size_t i = 0; i < system->triggers.count; i++) {
        const bs_trigger *trigger = &system->triggers.items[i];
        marks[trigger->watched] |= IS_LIVE;
        marks[trigger->enabled] |= IS_LIVE;
        if (trigger->kind == BS_TRIGGER_JUMP && !is_delay[trigger->block])
            marks[trigger->watched] |= IS_WATCHED;
    }
    for (size_t id = system->graph.nodes.count; id-- > 1;) {
        size_t count = 0;
        const bs_id *operands = operands_of(&system->graph, id, &count);
        for (size_t k = 0; k < count; k++)
            marks[operands[k]] |= marks[id] & (IS_LIVE | IS_STORED | IS_WATCHED);
    }
}

/* A continuous value has a relation for each switch that is an event. */
static bool is_switch(const bs_graph *graph, const bs_node *node) {
    bool is_held = node->op == BS_OP_HOLD;
    unsigned op = is_held ? graph->nodes.items[node->a].op : node->op;
    return bs_has_trait(op, BS_IS_STEP) && op != BS_OP_SEGMENT &&
           (is_held || node->level < BS_LEVEL_CONTINUOUS);
}

static bool list_switches(bs_cosim_wiring *wiring, const bs_graph *graph,
                          const uint32_t *slot_outputs, const uint8_t *marks) {
    bs_ids roots = {0};
    bool room = true;
    for (bs_id id = 1; room && id < graph->nodes.count; id++)
        if ((marks[id] & IS_DIRECT) && (marks[id] & IS_LIVE) &&
            is_switch(graph, &graph->nodes.items[id]))
            room = BS_PUSH(roots, id);
    bs_program *program = &wiring->switches;
    if (room && roots.count)
        room = bs_program_init(program, graph, roots.items, roots.count, BS_VIEW_SETTLE);
    free(roots.items);
    for (size_t i = 0; room && i < program->node_count; i++)
        bs_cosim_redirect(wiring, slot_outputs, &program->nodes[i]);
    if (bs_program_value_count(program) > wiring->most_nodes)
        wiring->most_nodes = bs_program_value_count(program);
    return room;
}

static void list_stored(bs_cosim_wiring *wiring, const bs_graph *graph,
                        const uint32_t *slot_outputs, const uint8_t *marks) {
    for (size_t id = 1; id < graph->nodes.count; id++) {
        uint32_t output = output_at(&graph->nodes.items[id], slot_outputs);
        if (output != BS_NONE && (marks[id] & IS_STORED))
            wiring->is_stored[output] = wiring->kinds[output] == BS_SLAVE_CONTINUOUS;
    }
}

/* Leaves IS_STORED on just what reads a stored output. */
static void mark_stairs(const bs_cosim_wiring *wiring, const bs_graph *graph,
                        const uint32_t *slot_outputs, uint8_t *marks) {
    for (size_t id = 1; id < graph->nodes.count; id++) {
        size_t count = 0;
        const bs_id *operands = operands_of(graph, id, &count);
        uint32_t output = output_at(&graph->nodes.items[id], slot_outputs);
        marks[id] &= (uint8_t)~IS_STORED;
        if (output != BS_NONE && wiring->is_stored[output]) marks[id] |= IS_STORED;
        for (size_t k = 0; k < count; k++) marks[id] |= marks[operands[k]] & IS_STORED;
    }
}

/* A delayed stair is no communication point, since each would make new stairs. */
static void drop_points(bs_cosim_wiring *wiring, const bs_system *system, uint32_t block) {
    for (size_t i = 0; i < system->relations.count; i++)
        if (system->relations.items[i].block == block)
            wiring->jump_slots[system->relations.items[i].slot] = false;
}

/* A delay would pass each stair of a continuous output on as an event, so it is told of them only
 * if a block after it has to know. */
static void list_watchers(bs_cosim_wiring *wiring, const bs_system *system, bool *is_delay,
                          const uint8_t *marks) {
    for (size_t i = 0; i < system->delays.count; i++) {
        const bs_delay_info *delay = &system->delays.items[i];
        if (!(marks[delay->output] & IS_WATCHED) || !is_delay[delay->block]) continue;
        is_delay[delay->block] = false;
        if (marks[delay->input] & IS_STORED) drop_points(wiring, system, delay->block);
    }
    for (uint32_t i = 0, place = 0; i < system->triggers.count; i++) {
        const bs_trigger *trigger = &system->triggers.items[i];
        if (trigger->kind != BS_TRIGGER_JUMP) continue;
        unsigned own = marks[trigger->watched];
        if ((own & IS_DIRECT) && !(is_delay[trigger->block] && (own & IS_STORED)))
            wiring->watchers.items[wiring->watchers.count++] = place;
        place++;
    }
}

/* Goes through the logic of a trigger's condition, to its comparisons that read an output. */
static bool list_stairs(bs_cosim_wiring *wiring, const bs_system *system, const uint8_t *marks,
                        uint32_t trigger, bs_id id, int depth) {
    enum { DEEPEST_LOGIC = 6 }; /* shared terms make the search exponential */
    const bs_node *node = &system->graph.nodes.items[id];
    if (!(marks[id] & IS_DIRECT) || depth > DEEPEST_LOGIC) return true;
    if (node->op == BS_NOT || node->op == BS_AND || node->op == BS_OR || node->op == BS_NOT_EQUAL)
        return list_stairs(wiring, system, marks, trigger, node->a, depth + 1) &&
               (node->op == BS_NOT ||
                list_stairs(wiring, system, marks, trigger, node->b, depth + 1));
    for (uint32_t i = 0; node->op == BS_OP_HOLD && i < system->relations.count; i++) {
        const bs_relation *relation = &system->relations.items[i];
        if (relation->node == id && bs_has_trait(relation->op, BS_COMPARES))
            return BS_PUSH(wiring->stairs, (bs_stair){.trigger = trigger, .relation = i});
    }
    return true;
}

/* The modes of a block, and a block that follows jumps, must see every crossing. `follows_jumps`
 * [blocks] is scratch. */
static bool list_edges(bs_cosim_wiring *wiring, const bs_system *system, const uint8_t *marks,
                       bool *follows_jumps) {
    const bs_trigger *triggers = system->triggers.items;
    for (size_t i = 0; i < system->triggers.count; i++) follows_jumps[triggers[i].block] = false;
    for (size_t i = 0; i < system->triggers.count; i++)
        follows_jumps[triggers[i].block] |= triggers[i].kind == BS_TRIGGER_JUMP;
    for (uint32_t i = 0; i < system->triggers.count; i++) {
        bool is_edge = triggers[i].kind == BS_TRIGGER_WHEN && !follows_jumps[triggers[i].block] &&
                       !(triggers[i].flags & (BS_EVENT_INITIAL | BS_EVENT_ARMED));
        if (is_edge && !list_stairs(wiring, system, marks, i, triggers[i].watched, 0)) return false;
    }
    return true;
}

static size_t count_blocks(const bs_system *system) {
    size_t count = 1;
    for (size_t i = 0; i < system->triggers.count; i++)
        if (system->triggers.items[i].block >= count) count = system->triggers.items[i].block + 1;
    for (size_t i = 0; i < system->delays.count; i++)
        if (system->delays.items[i].block >= count) count = system->delays.items[i].block + 1;
    return count;
}

bool bs_cosim_find_senses(bs_cosim_wiring *wiring, const bs_system *system,
                          const uint32_t *slot_outputs) {
    const bs_graph *graph = &system->graph;
    uint8_t *marks = calloc(graph->nodes.count, 1);
    bool *is_delay = calloc(count_blocks(system), sizeof *is_delay);
    wiring->is_stored = BS_NEW(&wiring->arena, bool, wiring->output_count);
    wiring->watchers.items = BS_NEW(&wiring->arena, uint32_t, system->triggers.count);
    bool room = marks && is_delay && wiring->is_stored && wiring->watchers.items;
    if (room) {
        for (size_t i = 0; i < system->delays.count; i++)
            is_delay[system->delays.items[i].block] = true;
        mark_direct(graph, slot_outputs, marks);
        mark_uses(system, is_delay, marks);
        list_stored(wiring, graph, slot_outputs, marks);
        mark_stairs(wiring, graph, slot_outputs, marks);
        list_watchers(wiring, system, is_delay, marks);
        room = list_switches(wiring, graph, slot_outputs, marks);
    }
    room = room && list_edges(wiring, system, marks, is_delay);
    free(marks);
    free(is_delay);
    return room;
}

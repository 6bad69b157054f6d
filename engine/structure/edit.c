#include "engine/structure/closing.h"

bs_id bs_closing_cover(bs_closing *closing, bs_id newest) {
    size_t count = closing->graph->nodes.count;
    if (!BS_RESERVE(closing->facts, count)) closing->graph->failed = true;
    if (closing->graph->failed) return 0;
    while (closing->facts.count < count)
        closing->facts.items[closing->facts.count++] = (bs_fact){.component = BS_NONE};
    return newest;
}

/* A new node that reads the component at work joins it. */
static bs_id adopt(bs_closing *closing, bs_id newest) {
    size_t first = closing->facts.count;
    newest = bs_closing_cover(closing, newest);
    for (bs_id id = (bs_id)first; id < closing->facts.count; id++) {
        const bs_node *node = bs_node_at(closing, id);
        for (unsigned k = 0; k < bs_operand_count(node->op); k++)
            if (bs_is_in_knot(closing, node->operands[k]))
                bs_fact_of(closing, id)->component = closing->component;
        bs_survey_node(closing, id, BS_POINT_START);
    }
    return newest;
}

bs_id bs_closing_append(bs_closing *closing, bs_node node) {
    return adopt(closing, bs_graph_append(closing->graph, node));
}

bs_id bs_closing_constant(bs_closing *closing, double value) {
    return adopt(closing, bs_graph_constant(closing->graph, value));
}

bs_id bs_closing_apply(bs_closing *closing, unsigned op, bs_id a, bs_id b) {
    return adopt(closing, bs_graph_apply(closing->graph, op, a, b, 0));
}

bs_id bs_closing_add_variable(bs_closing *closing, bs_variable variable) {
    bs_node node = {.op = BS_OP_UNKNOWN, .a = (uint32_t)closing->variables.count};
    variable.node = bs_closing_cover(closing, bs_graph_append(closing->graph, node));
    BS_NOTE(closing, closing->variables, variable);
    return variable.node;
}

void bs_closing_redirect(bs_closing *closing, bs_id from, bs_id to) {
    if (closing->graph->failed) return;
    bs_node *node = bs_node_at(closing, from);
    *node = (bs_node){.op = BS_OP_WIRE, .level = node->level, .a = to};
}

bs_id bs_closing_source(const bs_closing *closing, bs_id id) {
    /* Wires alone may close a cycle, so a second walker follows at half the speed. */
    bs_id behind = id;
    for (unsigned steps = 0; bs_node_at(closing, id)->op == BS_OP_WIRE; steps++) {
        id = bs_node_at(closing, id)->a;
        if (id == behind) break;
        if (steps % 2) behind = bs_node_at(closing, behind)->a;
    }
    return id;
}

bs_label bs_closing_label(const bs_closing *closing, bs_id id) {
    uint32_t name = bs_fact_of(closing, id)->name;
    if (!name) name = bs_fact_of(closing, bs_closing_source(closing, id))->name;
    return name ? closing->names.items[name - 1] : (bs_label){.block = closing->graph->blocks[id]};
}

bs_loop_hint bs_closing_hint(const bs_closing *closing, bs_id id) {
    uint32_t hint = bs_fact_of(closing, bs_closing_source(closing, id))->hint;
    return hint ? closing->system->loop_hints.items[hint - 1] : (bs_loop_hint){0};
}

void bs_closing_cut(bs_closing *closing, bs_id id) {
    bs_loop_hint hint = bs_closing_hint(closing, id);
    bs_variable variable = {bs_closing_label(closing, id), id, hint.guess, BS_NONE, BS_NONE,
                            .preference = hint.preference};
    uint32_t index = (uint32_t)closing->variables.count;
    closing->graph->block = closing->graph->blocks[id];
    bs_id moved = bs_closing_append(closing, *bs_node_at(closing, id));
    BS_NOTE(closing, closing->variables, variable);
    if (closing->graph->failed) return;
    /* The result of a call cannot be cut itself, so the wire that reads it takes over its name. */
    bs_fact *source = bs_fact_of(closing, bs_closing_source(closing, id));
    uint32_t name = source->name;
    source->name = 0;
    bs_fact_of(closing, id)->name = name;
    *bs_node_at(closing, id) =
        (bs_node){.op = BS_OP_UNKNOWN, .level = BS_LEVEL_CONTINUOUS, .a = index};
    bs_id gap = bs_closing_apply(closing, BS_SUBTRACT, moved, id);
    const char *text = bs_arena_format(&closing->model->arena, "=%s",
                                       bs_label_path(closing->model, variable.label).text);
    if (!text) closing->graph->failed = true;
    BS_NOTE(closing, closing->residuals,
            (bs_residual_info){gap, variable.label.block, BS_NONE, text});
}

bs_id bs_closing_add_latch(bs_closing *closing, bs_id value, bs_id start) {
    bs_system *system = closing->system;
    bs_label label = {.block = closing->graph->block = closing->graph->blocks[value]};
    if (!start) start = bs_closing_constant(closing, 0);
    BS_NOTE(closing, system->latches, (bs_latch){(uint32_t)system->discretes.count, value});
    system->latch_slots++;
    return adopt(closing, bs_system_add_discrete(system, label, start));
}

void bs_closing_latch(bs_closing *closing, bs_id id) {
    closing->graph->block = closing->graph->blocks[id];
    bs_id moved = bs_closing_append(closing, *bs_node_at(closing, id));
    bs_id held = bs_closing_add_latch(closing, moved, bs_closing_hint(closing, id).guess);
    bs_closing_redirect(closing, id, held);
}

/* A signal that several ports pass on goes by the port of the block that made it. */
static void name_signal(bs_closing *closing, bs_id port_node, bs_label label) {
    bs_id id = bs_closing_source(closing, port_node);
    bs_fact *fact = bs_fact_of(closing, id);
    if (fact->name && (closing->graph->blocks[id] != label.block ||
                       closing->names.items[fact->name - 1].block == label.block))
        return;
    BS_NOTE(closing, closing->names, label);
    fact->name = (uint32_t)closing->names.count;
}

static void name_outputs(bs_closing *closing, uint32_t block) {
    const bs_model *model = closing->model;
    for (size_t port = 0; port < bs_block_output_count(model, block); port++) {
        bs_signal signal = model->ports.items[model->instances.items[block].first_port + port];
        bs_label label = {bs_block_output_name(model, block, port), block, 0};
        for (uint32_t k = 0; k < signal.width; k++) {
            label.element = signal.width > 1 ? k + 1 : 0;
            name_signal(closing, bs_signal_node(model, signal, k), label);
        }
    }
}

static void place_hint(bs_closing *closing, size_t index) {
    bs_loop_hint *hints = closing->system->loop_hints.items, *hint = &hints[index];
    bs_fact *fact = bs_fact_of(closing, bs_closing_source(closing, hint->node));
    if (fact->hint && !hint->guess) hint->guess = hints[fact->hint - 1].guess;
    if (fact->hint && !hint->preference) hint->preference = hints[fact->hint - 1].preference;
    fact->hint = (uint32_t)index + 1;
}

void bs_closing_name_signals(bs_closing *closing) {
    for (size_t block = closing->model->instances.count; block-- > 1;)
        name_outputs(closing, (uint32_t)block);
    for (size_t k = 0; k < closing->system->loop_hints.count; k++) place_hint(closing, k);
}

#include "engine/plan/fingerprint.h"

#include "engine/plan/plan.h"

#include <stdlib.h>

/* Node numbers shift with what is recorded, so each node is hashed by its operands' hashes. */
static uint64_t hash_node(const bs_model *model, const bs_node *node, const uint64_t *nodes,
                          const uint64_t *tables) {
    const bs_graph *graph = &model->system.graph;
    size_t count = 0;
    const bs_id *operands = bs_node_operands(node, graph->arguments.items, &count);
    uint64_t hash = bs_hash_word(0, node->op), sum = 0;
    bool commutes = node->op == BS_ADD || node->op == BS_MULTIPLY;
    for (size_t k = 0; k < count; k++)
        sum = commutes ? sum + nodes[operands[k]] : bs_hash_word(sum, nodes[operands[k]]);
    hash = bs_hash_word(hash, sum);
    switch (node->op) {
    case BS_OP_CONSTANT: return bs_hash_word(bs_hash_word(hash, node->b), node->c);
    case BS_OP_CALL:
        return bs_hash_text(hash, bs_block_type_name(model, graph->functions.items[node->a].block));
    case BS_OP_SEGMENT:
    case BS_OP_FETCH: return bs_hash_word(hash, tables[node->b]);
    case BS_OP_RESULT:
    case BS_OP_HOLD:
    case BS_OP_SOLVED: return bs_hash_word(hash, node->b);
    default: return count ? hash : bs_hash_word(hash, node->a);
    }
}

static uint64_t hash_roles(const bs_model *model, const uint64_t *nodes) {
    const bs_system *system = &model->system;
    size_t counts[] = {system->parameters.count, system->inputs.count,     system->states.count,
                       system->discretes.count,  system->unknowns.count,   system->relations.count,
                       system->triggers.count,   model->plan->timed.count, system->objects.count,
                       model->plan->clock_count};
    uint64_t hash = bs_hash_bytes(0, counts, sizeof counts);
    for (size_t k = 0; k < system->states.count; k++)
        hash = bs_hash_word(hash, nodes[system->states.items[k].derivative]);
    for (size_t k = 0; k < system->states.count + system->discretes.count; k++) {
        bs_label label = bs_variable_label(system, k);
        hash = bs_hash_word(bs_hash_text(hash, label.name), nodes[bs_variable_start(system, k)]);
        if (label.name && label.block) hash = bs_hash_text(hash, bs_block_name(model, label.block));
    }
    for (size_t k = 0; k < system->relations.count; k++)
        hash = bs_hash_word(hash, nodes[system->relations.items[k].node]);
    for (size_t k = 0; k < system->triggers.count; k++) {
        const bs_trigger *trigger = &system->triggers.items[k];
        uint64_t parts[] = {trigger->kind,           trigger->flags,
                            nodes[trigger->watched], nodes[trigger->enabled],
                            nodes[trigger->period],  nodes[trigger->offset]};
        hash = bs_hash_bytes(hash, parts, sizeof parts);
    }
    for (size_t k = 0; k < system->updates.count; k++)
        hash = bs_hash_word(bs_hash_word(hash, model->plan->targets[k]),
                            nodes[system->updates.items[k].value]);
    for (size_t k = 0; k < system->kept.count; k++)
        hash = bs_hash_word(hash, nodes[system->kept.items[k]]);
    for (size_t k = 0; k < system->residuals.count; k++)
        hash = bs_hash_word(hash, nodes[system->residuals.items[k].node]);
    return hash;
}

bool bs_model_fingerprint(const bs_model *model, bool with_columns, uint64_t *fingerprint) {
    const bs_system *system = &model->system;
    const bs_graph *graph = &system->graph;
    uint64_t *nodes = calloc(graph->nodes.count + graph->tables.count, sizeof *nodes);
    if (!nodes) return false;
    uint64_t *tables = nodes + graph->nodes.count;
    for (size_t k = 0; k < graph->tables.count; k++)
        tables[k] = bs_hash_bytes(0, graph->tables.items[k].values,
                                  graph->tables.items[k].count * sizeof(double));
    for (size_t k = 1; k < graph->nodes.count; k++)
        nodes[k] = hash_node(model, &graph->nodes.items[k], nodes, tables);
    *fingerprint = hash_roles(model, nodes);
    for (size_t k = 0; with_columns && k < system->columns.count; k++)
        *fingerprint = bs_hash_word(bs_hash_text(*fingerprint, system->columns.items[k].name),
                                    nodes[system->columns.items[k].node]);
    free(nodes);
    return true;
}

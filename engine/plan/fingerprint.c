#include "engine/plan/fingerprint.h"

#include "engine/plan/plan.h"

#include <fcntl.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

static uint64_t mix(uint64_t hash, uint64_t value) {
    hash = (hash ^ value) * 0x9fb21c651e98df25U + 0x2545f4914f6cdd1dU;
    return hash ^ (hash >> 29);
}

uint64_t bs_hash_bytes(uint64_t hash, const void *bytes, size_t size) {
    for (size_t at = 0; at < size; at += sizeof(uint64_t)) {
        uint64_t word = 0;
        memcpy(&word, (const char *)bytes + at, size - at < sizeof word ? size - at : sizeof word);
        hash = mix(hash, word);
    }
    return mix(hash, size);
}

uint64_t bs_hash_text(uint64_t hash, const char *text) {
    return bs_hash_bytes(hash, text, text ? strlen(text) : 0);
}

uint64_t bs_hash_value(uint64_t hash, const bs_value *value) {
    if (!value) return hash;
    hash = mix(bs_hash_text(hash, value->key), value->kind);
    if (value->has_number) hash = bs_hash_bytes(hash, &value->number, sizeof value->number);
    if (value->kind == BS_VALUE_TEXT) return bs_hash_text(hash, value->text);
    if (value->kind != BS_VALUE_LIST && value->kind != BS_VALUE_OBJECT) return hash;
    for (size_t k = 0; k < value->count; k++) hash = bs_hash_value(hash, value->items[k]);
    return mix(hash, value->count);
}

uint64_t bs_hash_file(uint64_t hash, const char *path) {
    struct stat found;
    int descriptor =
        stat(path, &found) || !S_ISREG(found.st_mode) ? -1 : open(path, O_RDONLY | O_CLOEXEC);
    if (descriptor < 0) return hash;
    char block[1 << 14];
    for (ssize_t size; (size = read(descriptor, block, sizeof block)) > 0;)
        hash = bs_hash_bytes(hash, block, (size_t)size);
    close(descriptor);
    return hash;
}

/* Node numbers shift with what is recorded, so each node is hashed by its operands' hashes. */
static uint64_t hash_node(const bs_model *model, const bs_node *node, const uint64_t *nodes,
                          const uint64_t *tables) {
    const bs_graph *graph = &model->system.graph;
    size_t count = 0;
    const bs_id *operands = bs_node_operands(node, graph->arguments.items, &count);
    uint64_t hash = mix(0, node->op), sum = 0;
    bool commutes = node->op == BS_ADD || node->op == BS_MULTIPLY;
    for (size_t k = 0; k < count; k++)
        sum = commutes ? sum + nodes[operands[k]] : mix(sum, nodes[operands[k]]);
    hash = mix(hash, sum);
    switch (node->op) {
    case BS_OP_CONSTANT: return mix(mix(hash, node->b), node->c);
    case BS_OP_CALL:
        return bs_hash_text(hash, bs_block_type_name(model, graph->functions.items[node->a].block));
    case BS_OP_SEGMENT:
    case BS_OP_FETCH: return mix(hash, tables[node->b]);
    case BS_OP_RESULT:
    case BS_OP_HOLD:
    case BS_OP_SOLVED: return mix(hash, node->b);
    default: return count ? hash : mix(hash, node->a);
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
        hash = mix(hash, nodes[system->states.items[k].derivative]);
    for (size_t k = 0; k < system->states.count + system->discretes.count; k++) {
        bs_label label = bs_variable_label(system, k);
        hash = mix(bs_hash_text(hash, label.name), nodes[bs_variable_start(system, k)]);
        if (label.name && label.block) hash = bs_hash_text(hash, bs_block_name(model, label.block));
    }
    for (size_t k = 0; k < system->relations.count; k++)
        hash = mix(hash, nodes[system->relations.items[k].node]);
    for (size_t k = 0; k < system->triggers.count; k++) {
        const bs_trigger *trigger = &system->triggers.items[k];
        uint64_t parts[] = {trigger->kind,           trigger->flags,
                            nodes[trigger->watched], nodes[trigger->enabled],
                            nodes[trigger->period],  nodes[trigger->offset]};
        hash = bs_hash_bytes(hash, parts, sizeof parts);
    }
    for (size_t k = 0; k < system->updates.count; k++)
        hash = mix(mix(hash, model->plan->targets[k]), nodes[system->updates.items[k].value]);
    for (size_t k = 0; k < system->kept.count; k++) hash = mix(hash, nodes[system->kept.items[k]]);
    for (size_t k = 0; k < system->residuals.count; k++)
        hash = mix(hash, nodes[system->residuals.items[k].node]);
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
        *fingerprint = mix(bs_hash_text(*fingerprint, system->columns.items[k].name),
                           nodes[system->columns.items[k].node]);
    free(nodes);
    return true;
}

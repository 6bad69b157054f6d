#include "solvers/qss/form.h"

#include "engine/support/hash.h"

#include <stdlib.h>

/* Moves what differs between copies out of the nodes of one kind. */
static bool bind(bs_ids *bindings, const bs_program *program, unsigned op, size_t first,
                 uint32_t *count) {
    for (size_t k = 0; k < program->node_count; k++) {
        bs_node *node = &program->nodes[k];
        if (node->op != op) continue;
        if (!BS_PUSH(*bindings, node->a)) return false;
        node->a = (uint32_t)(bindings->count - 1 - first);
        ++*count;
    }
    return true;
}

static uint64_t hash(const bs_form *form) {
    uint64_t sum = form->root_count;
    for (size_t k = 0; k < form->node_count; k++) {
        const bs_node *node = &form->nodes[k];
        sum = bs_hash_word(sum, node->op ^ (uint64_t)node->a << 8 ^ (uint64_t)node->b << 36);
    }
    return sum;
}

static bool same_items(const void *left, const void *right, size_t count, size_t size) {
    return count == 0 || memcmp(left, right, count * size) == 0;
}

static bool is_same(const bs_form *a, const bs_form *b) {
    return a->node_count == b->node_count && a->argument_count == b->argument_count &&
           a->root_count == b->root_count &&
           same_items(a->nodes, b->nodes, a->node_count, sizeof *a->nodes) &&
           same_items(a->arguments, b->arguments, a->argument_count, sizeof(bs_id)) &&
           same_items(a->roots, b->roots, a->root_count, sizeof(bs_id));
}

static const bs_form **entry_for(const bs_form **table, size_t size, const bs_form *form) {
    size_t place = bs_hash_slot(hash(form), size);
    while (table[place] && !is_same(table[place], form)) place = (place + 1) % size;
    return &table[place];
}

static bool grow_table(bs_form_cutter *cutter) {
    size_t size = 4 * cutter->table_size + 64;
    const bs_form **table = calloc(size, sizeof(const bs_form *));
    if (!table) return false;
    for (size_t k = 0; k < cutter->table_size; k++)
        if (cutter->table[k]) *entry_for(table, size, cutter->table[k]) = cutter->table[k];
    free(cutter->table);
    cutter->table = table;
    cutter->table_size = size;
    return true;
}

static void *copy(bs_arena *arena, const void *items, size_t count, size_t size) {
    void *made = bs_arena_allocate(arena, count, size);
    return made && count ? memcpy(made, items, count * size) : made;
}

static const bs_form *share(bs_form_cutter *cutter, bs_form form) {
    bs_network *network = cutter->network;
    if (2 * network->form_count >= cutter->table_size && !grow_table(cutter)) return NULL;
    const bs_form **entry = entry_for(cutter->table, cutter->table_size, &form);
    if (*entry) return *entry;
    form.nodes = copy(&network->arena, form.nodes, form.node_count, sizeof *form.nodes);
    form.arguments = copy(&network->arena, form.arguments, form.argument_count, sizeof(bs_id));
    form.roots = copy(&network->arena, form.roots, form.root_count, sizeof(bs_id));
    if (!form.nodes || !form.arguments || !form.roots) return NULL;
    if (form.node_count > network->most_nodes) network->most_nodes = form.node_count;
    network->form_count++;
    *entry = copy(&network->arena, &form, 1, sizeof form);
    return *entry;
}

bool bs_form_cut(bs_form_cutter *cutter, const bs_id *roots, size_t count, bool linear,
                 bs_local_reader *reader) {
    bs_network *network = cutter->network;
    const uint8_t leaves[BS_MOTION_GENERAL + 1] = {
        [BS_MOTION_SETTLED] = BS_OP_DISCRETE, [BS_MOTION_TIMED] = linear ? BS_OP_INPUT : 0};
    bs_program program;
    bs_view view = reader->kind <= BS_READER_MEMBER || reader->kind == BS_READER_SOURCE
                       ? BS_VIEW_CONTINUOUS
                       : BS_VIEW_OBSERVED;
    if (!bs_extract_within(cutter->extractor, roots, count, view,
                           (bs_frontier){network->motions, leaves}, &program))
        return false;
    bs_form form = {.nodes = program.nodes,
                    .arguments = program.arguments,
                    .roots = program.roots,
                    .node_count = (uint32_t)program.node_count,
                    .argument_count = (uint32_t)program.argument_count,
                    .root_count = (uint32_t)count};
    bs_ids *bindings = &network->bindings;
    size_t first = bindings->count;
    uint32_t settled = 0, calls = 0;
    if (!bind(bindings, &program, BS_OP_STATE, first, &form.state_count) ||
        !bind(bindings, &program, BS_OP_INPUT, first, &form.source_count) ||
        !bind(bindings, &program, BS_OP_DISCRETE, first, &settled) ||
        !bind(bindings, &program, BS_OP_CALL, first, &calls))
        return false;
    form.has_calls = calls > 0;
    reader->first_binding = (uint32_t)first;
    reader->form = share(cutter, form);
    return reader->form != NULL;
}

void bs_form_cutter_free(bs_form_cutter *cutter) {
    bs_extractor_free(cutter->extractor);
    free(cutter->table);
}

/* Hands a node's weight in the result on to its operands. This kernel for the linear operators runs
 * at events, and divides where the table's slope would round twice. */
static void pass_weight(const bs_node *node, const double *values, double weight, double *weights) {
    switch (node->op) {
    case BS_NEGATE: weights[node->a] -= weight; break;
    case BS_ADD: weights[node->a] += weight, weights[node->b] += weight; break;
    case BS_SUBTRACT: weights[node->a] += weight, weights[node->b] -= weight; break;
    case BS_DIVIDE: weights[node->a] += weight / values[node->b]; break;
    case BS_MULTIPLY:
        weights[node->a] += weight * values[node->b];
        weights[node->b] += weight * values[node->a];
        break;
    case BS_OP_SELECT: weights[values[node->a] != 0 ? node->b : node->c] += weight; break;
    default: break;
    }
}

double bs_form_linearize(const bs_form *form, const uint32_t *bindings, const double *values,
                         double *scratch, double *factors) {
    double *at_zero = scratch, *weights = scratch + form->node_count;
    for (size_t k = 0; k < form->node_count; k++) {
        const bs_node *node = &form->nodes[k];
        weights[k] = 0;
        if (!bs_operand_count(node->op))
            at_zero[k] = node->op == BS_OP_DISCRETE ? values[bindings[node->a]] : 0;
        else
            at_zero[k] = bs_compute(node->op, at_zero[node->a], at_zero[node->b], at_zero[node->c]);
    }
    weights[form->roots[0]] = 1;
    for (size_t k = form->node_count; k-- > 0;) {
        const bs_node *node = &form->nodes[k];
        if (node->op == BS_OP_STATE || node->op == BS_OP_INPUT) factors[node->a] = weights[k];
        else if (weights[k] != 0) pass_weight(node, at_zero, weights[k], weights);
    }
    return at_zero[form->roots[0]];
}

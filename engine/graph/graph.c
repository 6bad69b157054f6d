#include "engine/graph/graph.h"

#include "engine/support/hash.h"

#include <stdlib.h>

bool bs_graph_init(bs_graph *graph) {
    *graph = (bs_graph){0};
    bs_graph_append(graph, bs_constant_node(NAN));
    return !graph->failed;
}

void bs_graph_free(bs_graph *graph) {
    free(graph->nodes.items);
    free(graph->blocks);
    free(graph->arguments.items);
    free(graph->functions.items);
    free(graph->tables.items);
    *graph = (bs_graph){0};
}

bool bs_graph_reserve(bs_graph *graph, size_t needed) {
    size_t capacity = graph->nodes.capacity;
    if (needed > capacity &&
        !(needed < INT32_MAX &&
          bs_array_grow(&graph->blocks, &capacity, needed, sizeof *graph->blocks) &&
          BS_RESERVE(graph->nodes, needed)))
        graph->failed = true;
    return !graph->failed;
}

/* Field by field: a node built on the stack and then copied whole stalls the processor. */
static inline bs_id put(bs_graph *graph, unsigned op, unsigned level, bs_id a, bs_id b, bs_id c) {
    size_t id = graph->nodes.count;
    if ((id == graph->nodes.capacity && !bs_graph_reserve(graph, id + 1)) || graph->failed)
        return 0;
    graph->nodes.count = id + 1;
    graph->blocks[id] = graph->block;
    bs_node *node = &graph->nodes.items[id];
    node->op = (uint8_t)op;
    node->level = (uint8_t)level;
    node->marks = 0;
    node->a = a;
    node->b = b;
    node->c = c;
    return (bs_id)id;
}

static unsigned higher(unsigned left, unsigned right) { return left > right ? left : right; }

static unsigned level_of(const bs_graph *graph, bs_node node) {
    const bs_node *nodes = graph->nodes.items;
    unsigned level = BS_LEVEL_DISCRETE;
    switch (node.op) {
    case BS_OP_CONSTANT: return BS_LEVEL_CONSTANT;
    case BS_OP_PARAMETER: return BS_LEVEL_PARAMETER;
    case BS_OP_DISCRETE:
    case BS_OP_HOLD:
    case BS_OP_SAMPLE: return BS_LEVEL_DISCRETE;
    case BS_OP_TIME:
    case BS_OP_INPUT:
    case BS_OP_STATE:
    case BS_OP_UNKNOWN:
    case BS_OP_DERIVATIVE:
    case BS_OP_WIRE:
    case BS_OP_RATE: return BS_LEVEL_CONTINUOUS;
    case BS_OP_SOLVED: return higher(level, nodes[node.a].level);
    case BS_OP_CALL:
        for (size_t k = 0; k < node.c; k++)
            level = higher(level, nodes[graph->arguments.items[node.b + k]].level);
        return level;
    default:
        level = BS_LEVEL_CONSTANT;
        for (unsigned k = 0; k < bs_operand_count(node.op); k++)
            level = higher(level, nodes[node.operands[k]].level);
        return level;
    }
}

bs_id bs_graph_append(bs_graph *graph, bs_node node) {
    return graph->failed ? 0 : put(graph, node.op, level_of(graph, node), node.a, node.b, node.c);
}

bs_id bs_graph_constant(bs_graph *graph, double value) {
    uint32_t halves[2];
    memcpy(halves, &value, sizeof halves);
    bs_id *recent = &graph->recent_constants[bs_hash_slot(halves[0] ^ halves[1],
                                                          BS_COUNT(graph->recent_constants))];
    /* A NaN keeps a node of its own, so that it can be traced to its block. */
    if (*recent && *recent < graph->nodes.count && !isnan(value)) {
        const bs_node *known = &graph->nodes.items[*recent];
        if (known->op == BS_OP_CONSTANT && known->b == halves[0] && known->c == halves[1])
            return *recent;
    }
    *recent = put(graph, BS_OP_CONSTANT, BS_LEVEL_CONSTANT, 0, halves[0], halves[1]);
    return *recent;
}

static bool is_number(const bs_node *node, double value) {
    return node->op == BS_OP_CONSTANT && bs_node_value(node) == value;
}

/* Only rules that keep every result, NaN included; so x * 0 stays. Returns 0 if none applies. */
static bs_id simplify(bs_graph *graph, unsigned op, bs_id a, bs_id b, bs_id c) {
    const bs_node *left = &graph->nodes.items[a], *right = &graph->nodes.items[b];
    switch (op) {
    case BS_NEGATE: return left->op == BS_NEGATE ? left->a : 0;
    case BS_ADD: return is_number(left, 0) ? b : is_number(right, 0) ? a : 0;
    case BS_SUBTRACT: return is_number(right, 0) ? a : 0;
    case BS_MULTIPLY: return is_number(left, 1) ? b : is_number(right, 1) ? a : 0;
    case BS_DIVIDE: return is_number(right, 1) ? a : 0;
    case BS_MIN: return is_number(right, INFINITY) ? a : is_number(left, INFINITY) ? b : 0;
    case BS_MAX: return is_number(right, -INFINITY) ? a : is_number(left, -INFINITY) ? b : 0;
    case BS_OP_TRIM_BELOW: return is_number(right, -INFINITY) ? a : 0;
    case BS_OP_TRIM_ABOVE: return is_number(right, INFINITY) ? a : 0;
    case BS_AND: return is_number(left, 0) ? a : is_number(right, 0) ? b : 0;
    case BS_OR: return is_number(left, 1) ? a : is_number(right, 1) ? b : 0;
    case BS_POWER: return is_number(right, 1) ? a : 0;
    case BS_OP_SELECT:
        if (left->op != BS_OP_CONSTANT) return 0;
        return isnan(bs_node_value(left)) ? a : bs_node_value(left) != 0 ? b : c;
    default: return 0;
    }
}

/* Small whole powers are products, which are many times faster. Returns 0 for any other. */
static bs_id expand_power(bs_graph *graph, bs_id base, double exponent) {
    if (exponent != 2 && exponent != 3 && exponent != 4) return 0;
    bs_id square = bs_graph_append(graph, (bs_node){.op = BS_MULTIPLY, .a = base, .b = base});
    if (exponent == 2) return square;
    bs_id factor = exponent == 3 ? base : square;
    return bs_graph_append(graph, (bs_node){.op = BS_MULTIPLY, .a = square, .b = factor});
}

bs_id bs_graph_apply(bs_graph *graph, unsigned op, bs_id a, bs_id b, bs_id c) {
    if (graph->failed) return 0;
    const bs_node *nodes = graph->nodes.items;
    unsigned level = higher(higher(nodes[a].level, nodes[b].level), nodes[c].level);
    /* What changes only at events has no continuation to keep smooth. */
    if (bs_is_trim(op) && level < BS_LEVEL_CONTINUOUS)
        return bs_graph_apply(graph, bs_trim_extreme(op), b, a, 0);
    /* An operand that is not used is node 0, a constant. */
    if (nodes[b].op != BS_OP_CONSTANT && nodes[a].op != BS_OP_CONSTANT)
        return put(graph, op, level, a, b, c);
    if ((nodes[a].op | nodes[b].op | nodes[c].op) == BS_OP_CONSTANT)
        return bs_graph_constant(graph,
                                 bs_compute(op, bs_node_value(&nodes[a]), bs_node_value(&nodes[b]),
                                            bs_node_value(&nodes[c])));
    bs_id simpler = simplify(graph, op, a, b, c);
    if (!simpler && op == BS_POWER && nodes[b].op == BS_OP_CONSTANT)
        simpler = expand_power(graph, a, bs_node_value(&nodes[b]));
    if (simpler) return simpler;
    return put(graph, op, level, a, b, c);
}

bs_id bs_graph_call(bs_graph *graph, bs_function function, const bs_id *arguments) {
    bs_node call = {.op = BS_OP_CALL,
                    .a = (uint32_t)graph->functions.count,
                    .b = (uint32_t)graph->arguments.count,
                    .c = function.argument_count};
    if (!BS_PUSH(graph->functions, function) ||
        !BS_RESERVE(graph->arguments, graph->arguments.count + call.c + 1))
        graph->failed = true;
    if (graph->failed) return 0;
    for (size_t k = 0; k < call.c; k++)
        graph->arguments.items[graph->arguments.count++] = arguments[k];
    bs_id id = bs_graph_append(graph, call);
    for (uint32_t k = 0; k < function.result_count; k++)
        bs_graph_append(graph, (bs_node){.op = BS_OP_RESULT, .a = id, .b = k});
    return graph->failed ? 0 : id + 1;
}

const bs_node *bs_graph_source(const bs_graph *graph, bs_id id) {
    const bs_node *node = &graph->nodes.items[id];
    /* Before linking, wires may go round in a circle. */
    for (size_t steps = 0; steps < graph->nodes.count; steps++) {
        if (node->op != BS_OP_WIRE && node->op != BS_OP_SAMPLE && !bs_is_trim(node->op)) break;
        node = &graph->nodes.items[node->op == BS_OP_SAMPLE ? node->c : node->a];
    }
    return node;
}

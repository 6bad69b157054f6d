/* The equation graph: flat and scalar. While it is built, wires may point forward and close
 * cycles. Once linked, every operand comes before its user and the levels are right. */
#pragma once

#include "engine/graph/node.h"
#include "engine/graph/opaque.h"

typedef BS_ARRAY(bs_id) bs_ids;

typedef struct bs_graph {
    BS_ARRAY(bs_node) nodes; /* node 0 is the constant NaN */
    uint32_t *blocks;        /* [nodes] the block that made each */
    bs_ids arguments;
    BS_ARRAY(bs_function) functions;
    BS_ARRAY(bs_table) tables;
    uint32_t block; /* the one that new nodes are credited to */
    bool failed;    /* memory ran out; new nodes are 0 from then on */
    bs_id recent_constants[64];
} bs_graph;

bool bs_graph_init(bs_graph *graph);
void bs_graph_free(bs_graph *graph);

/* Room for so many nodes in all. Sets `failed` and returns false if there is none. */
bool bs_graph_reserve(bs_graph *graph, size_t needed);
/* Appends a node as it stands, with its level worked out from its operands. */
bs_id bs_graph_append(bs_graph *graph, bs_node node);
bs_id bs_graph_constant(bs_graph *graph, double value);
/* A bs_operator or BS_OP_SELECT, folded and simplified; never an event. Unused operands are 0. */
bs_id bs_graph_apply(bs_graph *graph, unsigned op, bs_id a, bs_id b, bs_id c);
/* Adds `function` and a call of it. Returns the first result; the others follow it. */
bs_id bs_graph_call(bs_graph *graph, bs_function function, const bs_id *arguments);

/* The node whose value `id` shows between events, through wires, samples and trims. */
const bs_node *bs_graph_source(const bs_graph *graph, bs_id id);

static inline double bs_leaf_value(const bs_node *node, const bs_frame *frame) {
    switch (node->op) {
    case BS_OP_TIME: return frame->time;
    case BS_OP_PARAMETER: return frame->parameters[node->a];
    case BS_OP_DISCRETE: return frame->discretes[node->a];
    case BS_OP_INPUT: return frame->inputs[node->a];
    case BS_OP_STATE: return frame->states[node->a];
    case BS_OP_UNKNOWN: return frame->unknowns[node->a];
    default: return bs_node_value(node);
    }
}

/* The nodes that `node` reads, a call's arguments too. */
static inline const bs_id *bs_node_operands(const bs_node *node, const bs_id *arguments,
                                            size_t *count) {
    *count = node->op == BS_OP_CALL ? node->c : bs_operand_count(node->op);
    return node->op == BS_OP_CALL ? arguments + node->b : node->operands;
}

/* Part of an array of nodes. It lasts until the graph grows or is ordered again. */
typedef struct bs_id_list {
    const bs_id *items;
    size_t count;
} bs_id_list;

static inline bs_id_list bs_graph_operands(const bs_graph *graph, bs_id id) {
    bs_id_list list;
    list.items = bs_node_operands(&graph->nodes.items[id], graph->arguments.items, &list.count);
    return list;
}

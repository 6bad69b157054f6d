/* A node is one scalar operation, and every model is made of them. What its `op` means is in the
 * operator table. */
#pragma once

#include "engine/graph/operator.h"

#include <string.h>

/* An index into an array of nodes. In a graph, 0 is no node. */
typedef uint32_t bs_id;

/* How often a value can change. */
typedef enum bs_level {
    BS_LEVEL_CONSTANT,
    BS_LEVEL_PARAMETER,
    BS_LEVEL_DISCRETE,
    BS_LEVEL_CONTINUOUS
} bs_level;

typedef struct bs_node {
    uint8_t op, level;
    uint16_t marks; /* private to the pass at work */
    union {
        struct {
            uint32_t a, b, c;
        };
        uint32_t operands[3];
    };
} bs_node;

static inline double bs_node_value(const bs_node *node) {
    double value = 0;
    memcpy(&value, &node->operands[1], sizeof value);
    return value;
}

static inline bs_node bs_constant_node(double value) {
    bs_node node = {.op = BS_OP_CONSTANT};
    memcpy(&node.operands[1], &value, sizeof value);
    return node;
}

/* Equality for held values, where NaN is a value like any other. */
static inline bool bs_same_value(double left, double right) {
    return left == right || (isnan(left) && isnan(right));
}

/* The value of an operator, a segment or a fetch, whose operands are indices into `values`. */
static inline double bs_operation_value(const bs_node *node, const double *values,
                                        const bs_table *tables) {
    double a = values[node->a];
    if (bs_has_trait(node->op, BS_READS_TABLE)) return bs_table_read(node->op, tables[node->b], a);
    unsigned count = bs_operand_count(node->op);
    return bs_compute(node->op, a, count > 1 ? values[node->b] : 0,
                      count > 2 ? values[node->c] : 0);
}

/* Likewise its partials, given its value. */
static inline bs_slopes bs_node_slopes(const bs_node *node, const double *values, double value) {
    double b = bs_operand_count(node->op) > 1 ? values[node->b] : 0;
    return bs_operator_slopes(node->op, values[node->a], b, value);
}

/* Those of the BS_BREAKS of its operator that a node can meet while time passes. A divisor that
 * is fixed for the run has no pole, and a whole exponent puts no edge on its base. */
unsigned bs_node_breaks(const bs_node *nodes, const bs_node *node);

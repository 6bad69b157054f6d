/* Writes a formula out in the order of its evaluation. Like formulas give equal shapes. */
#pragma once

#include "engine/tape/partition.h"

/* Each operation may bring three loads, and each root a load and a store. */
enum { BS_LONGEST_SHAPE = BS_WIDEST_BUNDLE * (4 * BS_HEAVIEST_FORMULA + 2) };

/* A shape's operands are positions in it. Each load and store has its space in `b`, and the next of
 * the addresses. A constant's offset is its node's id; so is that of a store to the work space,
 * unless the store's `c` is 1. */
typedef struct bs_trace {
    const bs_program *program;
    bs_note *notes;
    uint32_t length, address_count;
    uint32_t width; /* of the formula; BS_NONE for a call */
    bs_node shape[BS_LONGEST_SHAPE];
    bs_id nodes[BS_LONGEST_SHAPE]; /* of each position, or BS_NONE */
    bs_address addresses[BS_LONGEST_SHAPE];
} bs_trace;

void bs_trace_formula(bs_trace *trace, bs_tape_formula formula);
/* A quicker way for a formula that has the shape of the last one. If it has not, returns false and
 * leaves the trace to be made afresh. */
bool bs_trace_again(bs_trace *trace, bs_tape_formula formula);

/* Loads a call's arguments and stores them side by side, at offsets that are yet to be chosen. Then
 * come BS_CALL_MARKS positions with what a batch must share, and the call's id as one more address.
 * False if the call cannot join a batch. */
bool bs_trace_call(bs_trace *trace, bs_id call);
enum { BS_CALL_MARKS = 2 };

static inline bs_address bs_leaf_address(const bs_node *node, bs_id id) {
    static const uint8_t spaces[] = {[BS_OP_PARAMETER] = BS_SPACE_PARAMETER,
                                     [BS_OP_DISCRETE] = BS_SPACE_DISCRETE,
                                     [BS_OP_INPUT] = BS_SPACE_INPUT,
                                     [BS_OP_STATE] = BS_SPACE_STATE,
                                     [BS_OP_UNKNOWN] = BS_SPACE_UNKNOWN};
    if (node->op == BS_OP_CONSTANT) return bs_address_in(BS_SPACE_CONSTANT, id);
    if (node->op == BS_OP_TIME) return bs_address_in(BS_SPACE_TIME, 0);
    return bs_address_in(spaces[node->op], node->a);
}

/* The walk over the part of a graph that some roots need, behind programs, cones of residuals and
 * local evaluation. It goes depth first and leaves each node after its operands, so copies of a
 * block come out in the same order as each other. It keeps its own stack, since a chain of nodes
 * may be as long as the model. */
#pragma once

#include "engine/graph/graph.h"
#include "engine/support/inline.h"

/* A node on the way, and its operands that are yet to be entered. */
typedef struct bs_stop {
    const bs_id *operands;
    uint32_t count;
    bs_id node;
} bs_stop;

/* Scratch. It never grows beyond the number of nodes, so reserving that avoids all allocation. */
typedef BS_ARRAY(bs_stop) bs_trail;

static inline bs_stop bs_stop_at(const bs_node *nodes, const bs_id *arguments, bs_id id) {
    size_t count = 0;
    const bs_id *operands = bs_node_operands(&nodes[id], arguments, &count);
    return (bs_stop){operands, (uint32_t)count, id};
}

/* `enter` returns false to pass a node by, as it must for one that has been left already; else it
 * fills in the stop. Neither function may move the nodes. False if `leave` is, or memory runs out.
 */
BS_INLINE bool bs_walk(bs_trail *trail, const bs_id *roots, size_t count,
                       bool (*enter)(void *data, bs_id id, bs_stop *stop),
                       bool (*leave)(void *data, bs_id id), void *data) {
    bs_stop at = {roots, (uint32_t)count, 0}, next;
    for (size_t depth = 0; at.count || depth;) {
        if (!at.count) {
            if (!leave(data, at.node)) return false;
            at = trail->items[--depth];
            continue;
        }
        at.count--;
        if (!enter(data, *at.operands++, &next)) continue;
        if (!BS_RESERVE(*trail, depth + 1)) return false;
        trail->items[depth++] = at;
        at = next;
    }
    return true;
}

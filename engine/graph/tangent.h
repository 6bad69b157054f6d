/* Symbolic differentiation of a graph that is not yet linked, in forward mode: each node's
 * derivative is built from its operands' by the tangent column of the operator table. Nodes are
 * only appended, and the graph may have cycles. */
#pragma once

#include "engine/graph/system.h"

/* The derivative of a leaf (time, an input, a state, an unknown or a BS_OP_DERIVATIVE), or 0 where
 * it is zero. It may append nodes. */
typedef bs_id bs_seed_function(void *data, bs_id leaf);

/* One direction. It remembers what it has built, so shared parts are differentiated once. */
typedef struct bs_tangent {
    bs_system *system;
    bs_seed_function *seed;
    void *data;
    BS_ARRAY(struct bs_tangent_entry) entries; /* [nodes] */
    bs_ids stack;
} bs_tangent;

/* The node of the derivative, or 0 where it is zero. Check graph.failed afterwards. */
bs_id bs_tangent_of(bs_tangent *tangent, bs_id node);
void bs_tangent_free(bs_tangent *tangent);

/* Adds a call that gives the derivatives of the results of `call` along a direction. `arguments`
 * are those of `call`, and then the direction of each. Returns the first result. */
bs_id bs_directional_call(bs_system *system, bs_id call, const bs_id *arguments);

/* Turns each BS_OP_RATE into a wire to its value. False if one depends on itself. */
bool bs_resolve_rates(bs_system *system);

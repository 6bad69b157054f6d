/* Linking: from the graph as the blocks wrote it to one in which operands come first. Wires
 * vanish, constants fold, equal nodes are shared, and held step functions become relations. */
#pragma once

#include "engine/graph/system.h"

typedef enum bs_link_result {
    BS_LINKED,
    BS_LINK_CYCLE,    /* the culprit is a block that waits on the cycle; the system is unchanged */
    BS_LINK_EQUALITY, /* the culprit is a trigger that tests a continuous value with == */
    BS_LINK_NO_MEMORY
} bs_link_result;

/* When linked, `*map` gives each old node's new id, and is the caller's to free. */
bs_link_result bs_link(bs_system *system, bs_id **map, uint32_t *culprit);

/* The linked graph as it grows. */
typedef struct bs_linker {
    bs_system *system;
    bs_graph graph;
    BS_ARRAY(struct bs_users) users; /* [nodes] */
    struct bs_shared *table;         /* open addressing, for leaves and crowded operands */
    size_t table_count, table_capacity;
} bs_linker;

/* Each gives the one node of the linked graph with this meaning. */
bs_id bs_share(bs_linker *linker, bs_node node);
bs_id bs_share_constant(bs_linker *linker, double value);
bs_id bs_share_operation(bs_linker *linker, unsigned op, bs_id a, bs_id b, bs_id c);
bs_id bs_share_held(bs_linker *linker, bs_id step, const char *text);
/* `left == right` as a scheduled instant, which at the start comes after initialisation. 0 unless
 * one side is affine in time, and the other changes only at events. */
bs_id bs_share_instant(bs_linker *linker, bs_id left, bs_id right, const char *text);

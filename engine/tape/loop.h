/* Makes one loop of formulas that have the same shape. No lane may read what another one stores, so
 * lanes can run in any order. */
#pragma once

#include "engine/tape/partition.h"

/* Traces of one shape. A lane's addresses start at addresses[rows[lane]], and the rows rise. */
typedef struct bs_lanes {
    const bs_node *shape;
    size_t length;
    const bs_address *addresses;
    const uint32_t *rows; /* [count] */
    size_t count;
} bs_lanes;

/* Appends the loop and its steps, and places the nodes that it stores. False if memory runs out. */
bool bs_tape_add_loop(bs_tape *tape, const bs_program *program, bs_note *notes,
                      const bs_lanes *lanes);

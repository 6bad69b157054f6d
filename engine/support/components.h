/* The strong components of a directed graph: the largest sets of nodes that all reach each other.
 *
 * Tarjan, "Depth-first search and linear graph algorithms", SIAM J. Computing 1 (1972). Nodes are
 * numbered as the search enters them. One that reaches no waiting node with a lower number closes a
 * component, of itself and all that have waited since. The search has a stack of its own, so a long
 * chain cannot overflow the thread's. It is inline so that a caller's functions are too. */
#pragma once

#include "engine/support/inline.h"

#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>

/* The nodes that `node` has an edge to. It is asked again each time that the search returns. */
typedef const uint32_t *bs_edges_function(void *data, uint32_t node, size_t *count);
/* Gets the members in the order in which they were entered; they last only for the call. */
typedef void bs_component_function(void *data, const uint32_t *members, size_t count);

/* Reports each component after all those that it has an edge to. False if memory runs out. */
BS_INLINE bool bs_strong_components(size_t nodes, bs_edges_function *edges_of,
                                    bs_component_function *report, void *data) {
    struct visit {
        uint32_t node, next_edge, number; /* the number is its place in `waiting`, from 1 */
    } *path = malloc((nodes + 1) * sizeof *path);
    /* The lowest number that each reaches; 0 until it is entered, and UINT32_MAX once reported. */
    uint32_t *lowest = calloc(2 * nodes + 1, sizeof *lowest);
    bool allocated = path && lowest;
    for (uint32_t root = 0; allocated && root < nodes; root++) {
        if (lowest[root]) continue;
        uint32_t *waiting = lowest + nodes, waiting_count = 1;
        struct visit here = {waiting[0] = root, 0, lowest[root] = 1}, *top = path;
        for (;;) {
            size_t count = 0;
            const uint32_t *next = edges_of(data, here.node, &count);
            uint32_t low = lowest[here.node], reach = 1;
            for (; here.next_edge < count && (reach = lowest[next[here.next_edge]]);
                 here.next_edge++)
                if (reach < low) low = reach;
            lowest[here.node] = low;
            if (!reach) {
                uint32_t node = waiting[waiting_count++] = next[here.next_edge];
                *top++ = here;
                here = (struct visit){node, 0, lowest[node] = waiting_count};
                continue;
            }
            if (low == here.number) {
                report(data, waiting + low - 1, waiting_count - low + 1);
                while (waiting_count >= low) lowest[waiting[--waiting_count]] = UINT32_MAX;
            }
            if (top == path) break;
            here = *--top;
        }
    }
    free(path);
    free(lowest);
    return allocated;
}

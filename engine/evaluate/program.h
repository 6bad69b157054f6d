/* A program is the part of a linked graph that some roots need, as a pure function of a frame.
 * Tapes, Jacobians, bounds and local evaluation all start from one. */
#pragma once

#include "engine/graph/graph.h"

typedef enum bs_view {
    BS_VIEW_CONTINUOUS, /* between events: relations and samples are read from the discretes */
    BS_VIEW_IMPLICIT,   /* likewise, and loops are left open: their solutions are the unknowns */
    BS_VIEW_OBSERVED,   /* between events, for rows and conditions: trims count */
    BS_VIEW_SETTLE,     /* at an instant: trims count, and relations are evaluated as they stand */
    BS_VIEW_FIRE        /* likewise, and samples whose triggers fire pass their new values on */
} bs_view;

/* Nodes are numbered from 0, operands first. None has the trait BS_IS_VIEWED,
 * a call's results follow it directly and are all there, and the levels are true for the view. A
 * triggered call counts as continuous, so that nobody caches it. */
typedef struct bs_program {
    const bs_graph *graph; /* for its functions, tables and blocks */
    bs_node *nodes;        /* [node_count] */
    bs_id *origins;        /* [node_count] each node's id in the graph */
    bs_id *arguments;      /* [argument_count] */
    bs_id *roots;          /* [root_count] */
    size_t node_count, argument_count, root_count;
    size_t most_arguments; /* of any call */
} bs_program;

static inline const bs_function *bs_called_function(const bs_program *program, bs_id call) {
    return &program->graph->functions.items[program->nodes[call].a];
}

/* Holds scratch as long as the graph, so that each extraction costs only the size of its result. */
typedef struct bs_extractor bs_extractor;

bs_extractor *bs_extractor_new(const bs_graph *graph);
void bs_extractor_free(bs_extractor *extractor);
/* False if memory runs out. */
bool bs_extract(bs_extractor *extractor, const bs_id *roots, size_t count, bs_view view,
                bs_program *program);

/* Where an extraction stops short: at each node whose kind has a leaf. It becomes that leaf, with
 * its id in the graph as `a`. */
typedef struct bs_frontier {
    const uint8_t *kinds;  /* [nodes of the graph]; NULL for no frontier */
    const uint8_t *leaves; /* by kind: an operation such as BS_OP_INPUT, or 0 to go on */
} bs_frontier;

/* As bs_extract, up to a frontier. The program's arrays remain the extractor's and last until its
 * next use, so that many small extractions allocate nothing. */
bool bs_extract_within(bs_extractor *extractor, const bs_id *roots, size_t count, bs_view view,
                       bs_frontier frontier, bs_program *program);
/* As bs_extract, with an extractor of its own. */
bool bs_program_init(bs_program *program, const bs_graph *graph, const bs_id *roots, size_t count,
                     bs_view view);
void bs_program_free(bs_program *program);

static inline size_t bs_program_value_count(const bs_program *program) {
    return program->node_count + program->most_arguments;
}

/* The plain evaluation, one node at a time, into values[bs_program_value_count]. */
void bs_program_evaluate(const bs_program *program, const bs_frame *frame, double *values);
/* After that: the node (of the program) that first made `node` not finite, by the branches taken.
 */
bs_id bs_program_culprit(const bs_program *program, const double *values, bs_id node);
/* Whether it calls a triggered function, which may change its object. */
bool bs_program_has_effects(const bs_program *program);

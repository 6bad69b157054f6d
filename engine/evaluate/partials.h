/* The partial derivatives of a function that the graph cannot see into: its own if it has them,
 * else forward differences. Arguments that share no result are moved together (Curtis, Powell and
 * Reid, "On the estimation of sparse Jacobian matrices", 1974). */
#pragma once

#include "engine/graph/graph.h"

/* What differencing one function needs: its colouring and scratch. It belongs to one thread. */
typedef struct bs_differencer bs_differencer;

/* `wanted[argument_count]` says which arguments matter; where differences are taken, the others are
 * not moved and their partials are 0. `function` must outlive it. NULL if memory runs out. */
bs_differencer *bs_differencer_new(bs_arena *arena, const bs_function *function,
                                   const bool *wanted);
/* Fills partials[bs_function_entry_count]: the function's own, or else coloured differences about
 * `results`, its value at `arguments`. A triggered function's are 0. A failure gives NaN and a
 * fault. */
void bs_call_partials(bs_differencer *differencer, const bs_frame *frame, const double *arguments,
                      const double *results, double *partials);

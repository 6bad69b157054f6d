/* The derivatives of one node with respect to its operands. */
#pragma once

#include "engine/graph/graph.h"

/* False for an operation that is constant wherever it is continuous, and for leaves and calls. */
static inline bool bs_has_partials(unsigned op) {
    return (op >= BS_NEGATE && op <= BS_TANH && op != BS_NOT) || (op >= BS_ADD && op <= BS_HYPOT) ||
           op == BS_OP_SELECT;
}

/* A partial times a derivative. A zero wins, so a branch not taken adds nothing even if it is not
 * finite. */
static inline double bs_chain(double partial, double derivative) {
    return partial == 0 || derivative == 0 ? 0 : partial * derivative;
}

/* For value = bs_compute(op, a, b, c), fills partials[3] by a, b and c. At a corner they are those
 * of the operand that bs_compute passes on; abs has the slope 1 at 0. */
void bs_operator_partials(unsigned op, double a, double b, double value, double *partials);

/* A function's pattern by rows, whether it has one or is dense. */
static inline size_t bs_function_row_start(const bs_function *function, size_t result) {
    return function->pattern_starts ? function->pattern_starts[result]
                                    : result * function->argument_count;
}

static inline size_t bs_function_entry_count(const bs_function *function) {
    return bs_function_row_start(function, function->result_count);
}

static inline size_t bs_function_entry_argument(const bs_function *function, size_t entry) {
    return function->pattern_starts ? function->pattern_arguments[entry]
                                    : entry % function->argument_count;
}

/* What differencing one function needs: its colouring and scratch. It belongs to one thread. */
typedef struct bs_differencer bs_differencer;

/* `wanted[argument_count]` (NULL: all) says which arguments matter; where differences are taken,
 * the others are not moved and their partials are 0. `function` must outlive it. NULL if memory
 * runs out. */
bs_differencer *bs_differencer_new(const bs_function *function, const bool *wanted);
void bs_differencer_free(bs_differencer *differencer);
/* Fills partials[bs_function_entry_count]: the function's own, or else coloured differences about
 * `results`, its value at `arguments`. A triggered function's are 0. A failure gives NaN and a
 * fault. */
void bs_call_partials(bs_differencer *differencer, const bs_frame *frame, const double *arguments,
                      const double *results, double *partials);

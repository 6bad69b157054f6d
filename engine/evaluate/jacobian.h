/* Exact sparse derivatives of a program's roots. An opaque function gives its own partials, or
 * gets coloured differences. A branch not taken adds nothing, even if it is not finite. */
#pragma once

#include "engine/evaluate/program.h"
#include "engine/linear/pattern.h"

/* The column of the first leaf of each kind, or BS_NONE for a kind that is held fixed. */
typedef struct bs_jacobian_columns {
    uint32_t states, unknowns, inputs, time;
    size_t count;
    bool diagonal; /* put the whole diagonal in the pattern */
} bs_jacobian_columns;

/* Has its own scratch, so it belongs to one thread. */
typedef struct bs_jacobian bs_jacobian;

/* `program` must outlive it. NULL if memory runs out. */
bs_jacobian *bs_jacobian_new(const bs_program *program, bs_jacobian_columns columns);
/* A square one: variable_of[columns.count] gives each column's place in it, or BS_NONE to hold that
 * leaf fixed. NULL keeps every column. */
bs_jacobian *bs_jacobian_narrowed(const bs_program *program, bs_jacobian_columns columns,
                                  const uint32_t *variable_of);
void bs_jacobian_free(bs_jacobian *jacobian);
const bs_pattern *bs_jacobian_pattern(const bs_jacobian *jacobian);
/* Fills one value for each entry of the pattern. */
void bs_jacobian_evaluate(bs_jacobian *jacobian, const bs_frame *frame, double *values);

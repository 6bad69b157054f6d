/* Sparse elimination, a row at a time, that tells cancellation from small numbers. It finds which
 * rows of a rectangular matrix depend on earlier ones, and lets the caller steer the pivots,
 * neither of which an LU of engine/linear can do. Each row that is kept has 0 at the pivots before
 * it. */
#pragma once

#include "engine/graph/graph.h"

typedef struct bs_row_entry {
    uint32_t column;
    double value;
} bs_row_entry;

/* Has 1 at its pivot. */
typedef struct bs_echelon_row {
    uint32_t pivot;
    uint32_t origin;     /* the caller's own number for it */
    size_t first, count; /* in `terms` */
} bs_echelon_row;

typedef struct bs_echelon {
    BS_ARRAY(bs_echelon_row) rows;
    BS_ARRAY(bs_row_entry) terms;
    uint32_t *row_of;      /* [columns] BS_NONE for one that is no pivot */
    const uint8_t *merits; /* optional: [columns] the greater, the more wanted as a pivot */
    size_t work;
    bool failed; /* memory has run out */

    double *values, *magnitudes; /* [columns] the row at work, and the size of what made it */
    bs_ids touched;
} bs_echelon;

/* False if memory runs out; it must be freed even then. */
bool bs_echelon_init(bs_echelon *echelon, size_t columns);
void bs_echelon_free(bs_echelon *echelon);
/* Adds to the row at work. */
void bs_echelon_add(bs_echelon *echelon, uint32_t column, double value);
/* Keeps the row at work, and returns its pivot; or BS_NONE, if it depends on the earlier ones. */
uint32_t bs_echelon_finish_row(bs_echelon *echelon, uint32_t origin);
/* Leaves terms only in the columns that are no pivots. */
void bs_echelon_reduce(bs_echelon *echelon);

/* Where a sparse matrix has entries, by compressed rows. No column stands twice in a row, and the
 * values are kept apart, in the same order. */
#pragma once

#include <stddef.h>
#include <stdint.h>

typedef struct bs_pattern {
    size_t rows, columns;
    uint32_t *starts;  /* [rows + 1] */
    uint32_t *indices; /* [starts[rows]] the columns, rising within a row */
} bs_pattern;

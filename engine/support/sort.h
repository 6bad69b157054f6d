/* Plain numbers in rising order, as qsort and bsearch want them compared. Each comparison gives -1,
 * 0 or 1, and none can overflow. */
#pragma once

#include <stdint.h>

/* Of uint32_t. */
static inline int bs_compare_indices(const void *left, const void *right) {
    uint32_t a = *(const uint32_t *)left, b = *(const uint32_t *)right;
    return (a > b) - (a < b);
}

/* Neither may be NaN. */
static inline int bs_compare_doubles(const void *left, const void *right) {
    double a = *(const double *)left, b = *(const double *)right;
    return (a > b) - (a < b);
}

/* Factors of a matrix that may be singular: those of bs_lu, and where that fails or is in doubt,
 * P A Q = L U with total pivoting, which finds the rank. Golub and Van Loan, Matrix Computations,
 * section 3.4. It is apart from the dense LU because a search of all that is left for each pivot
 * costs as much as the elimination itself. */
#pragma once

#include "engine/linear/lu.h"

typedef struct bs_matrix {
    const bs_pattern *pattern;
    bs_lu *lu;
    bool always_total;
    double *values; /* [entries] as last factored */
    double *probe;  /* [3 * size] */
    bs_status status;
    bool factored, singular;
    uint64_t factorizations;
    /* For total pivoting; made when first needed. */
    double *dense;
    uint32_t *order; /* the rows, then the columns */
    size_t rank;
} bs_matrix;

/* False if memory runs out; it must be freed even then. */
bool bs_matrix_init(bs_matrix *matrix, const bs_pattern *pattern, bs_lu_method method,
                    bool always_total);
void bs_matrix_free(bs_matrix *matrix);
void bs_matrix_reset(bs_matrix *matrix);
const char *bs_matrix_method(const bs_matrix *matrix);
/* Does nothing if the values are those of last time. With `wary`, a matrix that is singular but
 * for rounding counts as singular. BS_RETRY: not finite, or singular and too large. */
bs_status bs_matrix_factor(bs_matrix *matrix, const double *values, bool wary);
/* If it is singular, this solves the independent equations, with the free variables at 0. */
void bs_matrix_solve(bs_matrix *matrix, double *vector);

/* Dense LU with partial pivoting, P A = L U, stored by columns. Pivots are compared relative to the
 * largest entries of their rows. Golub and Van Loan, Matrix Computations, section 3.4. */
#include "engine/linear/factors.h"

#include <stdlib.h>
#include <string.h>

typedef struct dense {
    bs_factors base;
    double *matrix;     /* [size * size] with the pivots' reciprocals on the diagonal */
    double *row_scales; /* [size] */
    size_t *swaps;      /* [size] */
} dense;

BS_INLINE void swap(double *values, size_t first, size_t second, bool pair) {
    bs_scalar kept = bs_load(values, first, pair);
    bs_store(values, first, bs_load(values, second, pair), pair);
    bs_store(values, second, kept, pair);
}

BS_INLINE void scatter(dense *self, const double *values, bool pair) {
    const bs_pattern *pattern = self->base.pattern;
    size_t size = pattern->rows;
    memset(self->matrix, 0, size * size * (1U + pair) * sizeof(double));
    for (size_t row = 0; row < size; row++) {
        double largest = 0;
        for (size_t k = pattern->starts[row]; k < pattern->starts[row + 1]; k++) {
            bs_scalar value = bs_load(values, k, pair);
            bs_store(self->matrix, pattern->indices[k] * size + row, value, pair);
            largest = bs_larger(largest, bs_magnitude(value, pair));
        }
        self->row_scales[row] = 1 / largest;
    }
}

BS_INLINE size_t choose_pivot(const dense *self, const double *column, size_t k, bool pair) {
    size_t best = k;
    double largest = 0;
    for (size_t row = k; row < self->base.pattern->rows; row++) {
        double candidate = bs_magnitude(bs_load(column, row, pair), pair) * self->row_scales[row];
        if (candidate > largest) {
            largest = candidate;
            best = row;
        }
    }
    return best;
}

BS_INLINE bs_status decompose(dense *self, const double *values, bool pair) {
    size_t size = self->base.pattern->rows, width = 1U + pair;
    scatter(self, values, pair);
    for (size_t k = 0; k < size; k++) {
        double *column = self->matrix + k * size * width;
        size_t pivot = self->swaps[k] = choose_pivot(self, column, k, pair);
        swap(column, k, pivot, pair);
        swap(self->row_scales, k, pivot, false);
        bs_scalar inverse = bs_reciprocal(bs_load(column, k, pair), pair);
        if (!isfinite(bs_magnitude(inverse, pair))) return BS_RETRY;
        bs_store(column, k, inverse, pair);
        for (size_t row = k + 1; row < size; row++)
            bs_store(column, row, bs_times(bs_load(column, row, pair), inverse, pair), pair);
        for (size_t j = k + 1; j < size; j++) {
            double *target = self->matrix + j * size * width;
            swap(target, k, pivot, pair);
            bs_scalar factor = bs_load(target, k, pair);
            if (bs_magnitude(factor, pair) == 0) continue;
            bs_eliminate(target + (k + 1) * width, factor, column + (k + 1) * width, size - k - 1,
                         pair);
        }
    }
    return BS_OK;
}

BS_KERNEL static bs_status factor(bs_factors *factors, const double *values) {
    dense *self = (dense *)factors;
    return factors->is_complex ? decompose(self, values, true) : decompose(self, values, false);
}

BS_INLINE void substitute(const dense *self, double *vector, bool pair) {
    size_t size = self->base.pattern->rows, width = 1U + pair;
    for (size_t k = 0; k + 1 < size; k++) {
        swap(vector, k, self->swaps[k], pair);
        bs_eliminate(vector + (k + 1) * width, bs_load(vector, k, pair),
                     self->matrix + (k * size + k + 1) * width, size - k - 1, pair);
    }
    for (size_t k = size; k-- > 0;) {
        const double *column = self->matrix + k * size * width;
        bs_scalar value = bs_times(bs_load(vector, k, pair), bs_load(column, k, pair), pair);
        bs_store(vector, k, value, pair);
        bs_eliminate(vector, value, column, k, pair);
    }
}

BS_KERNEL static bool solve(bs_factors *factors, double *vector, const double *weights) {
    (void)weights;
    if (factors->is_complex) substitute((dense *)factors, vector, true);
    else substitute((dense *)factors, vector, false);
    return true;
}

static const bs_factors_type dense_type = {"dense", true, NULL, NULL, factor, solve};

bs_factors *bs_dense_new(const bs_pattern *pattern, bool is_complex) {
    dense *self = calloc(1, sizeof *self);
    if (!self) return NULL;
    size_t size = pattern->rows;
    double n = (double)size;
    bs_lu_cost cost = {n * (20 + n * (2 + 0.06 * n)), n * (6 + 0.2 * n)};
    self->base = (bs_factors){&dense_type, pattern, is_complex, .cost = cost};
    self->matrix = BS_NEW(&self->base.arena, double, size *size *(1U + is_complex));
    self->row_scales = BS_NEW(&self->base.arena, double, size);
    self->swaps = BS_NEW(&self->base.arena, size_t, size);
    return self->matrix && self->row_scales && self->swaps ? &self->base
                                                           : bs_factors_free(&self->base);
}

/* The determinant is the product of the pivots, negated for each exchange of rows. */
BS_INLINE int determinant_sign(bs_pattern pattern, size_t size, const double *values) {
    enum { MOST = BS_LARGEST_DETERMINANT };
    double matrix[MOST * MOST], row_scales[MOST];
    size_t swaps[MOST];
    pattern.rows = size;
    dense self = {{.pattern = &pattern}, matrix, row_scales, swaps};
    int sign = decompose(&self, values, false) == BS_OK;
    for (size_t k = 0; sign && k < size; k++) {
        double inverse = matrix[k * (size + 1)];
        sign *= inverse == 0 ? 0 : (inverse < 0) == (swaps[k] != k) ? 1 : -1;
    }
    return sign;
}

/* The usual sizes are unrolled. */
int bs_determinant_sign(const bs_pattern *pattern, const double *values) {
    if (pattern->rows == 1) return determinant_sign(*pattern, 1, values);
    if (pattern->rows == 2) return determinant_sign(*pattern, 2, values);
    return determinant_sign(*pattern, pattern->rows, values);
}

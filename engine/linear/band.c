/* Band LU without pivoting. Each row is divided by its pivot, so that a solve waits for just one
 * multiplication and one subtraction from row to row; a narrow band keeps its last results in
 * registers. Rows beyond both ends are zeros, so that no loop has a special first or last row.
 * Golub and Van Loan, Matrix Computations, section 4.3. */
#include "engine/linear/factors.h"

#include <stdlib.h>
#include <string.h>

enum { NARROW = 4 };

typedef struct band {
    bs_factors base;
    size_t lower, upper;
    uint32_t *order; /* [size] */
    uint32_t *slots; /* [entries] the place of each within its row of the band */
    double *left;    /* [size][lower + 1] ending with the pivot's reciprocal */
    double *right;   /* [lower + size][upper] */
    double *work;    /* [lower + size + upper + 1] */
} band;

static void release(bs_factors *factors) { free(((band *)factors)->order); }

/* Spreads a row of the matrix over `row`, and returns its largest magnitude. */
BS_INLINE double scatter_row(const band *self, const double *values, size_t i, double *row,
                             size_t length, bool pair) {
    const uint32_t *starts = self->base.pattern->starts + self->order[i];
    double largest = 0;
    memset(row, 0, length * (1U + pair) * sizeof *row);
    for (size_t k = starts[0]; k < starts[1]; k++) {
        bs_scalar value = bs_load(values, k, pair);
        bs_store(row, self->slots[k], value, pair);
        largest = bs_larger(largest, bs_magnitude(value, pair));
    }
    return largest;
}

/* The terms that elimination subtracts are an entry of L times a row of U, whose largest
 * magnitudes `reaches` keeps. */
BS_INLINE bs_status decompose(band *self, const double *values, size_t lower, size_t upper,
                              bool pair) {
    size_t size = self->base.pattern->rows, width = 1U + pair;
    double *row = self->work, *reaches = self->work + (lower + upper + 1) * width;
    memset(reaches, 0, lower * sizeof *reaches);
    for (size_t i = 0; i < size; i++) {
        double limit = BS_GROWTH_LIMIT * scatter_row(self, values, i, row, lower + upper + 1, pair);
        double growth = 0, reach = 0;
        for (size_t k = 0; k < lower; k++) {
            bs_scalar factor = bs_load(row, k, pair);
            const double *above = self->right + (i + k) * upper * width;
            growth += bs_magnitude(factor, pair) * reaches[i + k];
            if (upper > NARROW) {
                bs_eliminate(row + (k + 1) * width, factor, above, upper, pair);
                continue;
            }
            for (size_t j = 0; j < upper; j++) {
                bs_scalar term = bs_times(factor, bs_load(above, j, pair), pair);
                bs_store(row, k + 1 + j, bs_minus(bs_load(row, k + 1 + j, pair), term), pair);
            }
        }
        bs_scalar inverse = bs_reciprocal(bs_load(row, lower, pair), pair);
        if (!(growth <= limit) || !isfinite(bs_magnitude(inverse, pair))) return BS_RETRY;
        for (size_t k = 0; k < lower; k++)
            bs_store(self->left, i * (lower + 1) + k,
                     bs_times(bs_load(row, k, pair), inverse, pair), pair);
        bs_store(self->left, i * (lower + 1) + lower, inverse, pair);
        for (size_t j = 0; j < upper; j++) {
            bs_scalar entry = bs_times(bs_load(row, lower + 1 + j, pair), inverse, pair);
            bs_store(self->right, (lower + i) * upper + j, entry, pair);
            reach = bs_larger(reach, bs_magnitude(entry, pair));
        }
        reaches[lower + i] = reach;
    }
    return BS_OK;
}

BS_INLINE bs_status decompose_any(band *self, const double *values, bool pair) {
    size_t lower = self->lower, upper = self->upper;
    if (lower == 1 && upper == 0) return decompose(self, values, 1, 0, pair);
    if (lower == 1 && upper == 1) return decompose(self, values, 1, 1, pair);
    if (lower == 2 && upper == 2) return decompose(self, values, 2, 2, pair);
    return decompose(self, values, lower, upper, pair);
}

BS_KERNEL static bs_status factor(bs_factors *factors, const double *values) {
    band *self = (band *)factors;
    return factors->is_complex ? decompose_any(self, values, true)
                               : decompose_any(self, values, false);
}

/* value - sum of entries[k] * known[k], over the part of a wide band that is not in registers. */
BS_INLINE bs_scalar subtract_far(bs_scalar value, const double *entries, const double *known,
                                 size_t count, bool pair) {
    bs_scalar sum = {0, 0};
    if (pair) {
        BS_SUM(sum.re, k, count,
               entries[2 * k] * known[2 * k] - entries[2 * k + 1] * known[2 * k + 1]);
        BS_SUM(sum.im, k, count,
               entries[2 * k] * known[2 * k + 1] + entries[2 * k + 1] * known[2 * k]);
    } else {
        BS_SUM(sum.re, k, count, entries[k] * known[k]);
    }
    return bs_minus(value, sum);
}

/* Finishes a row with the `near` latest results, the very latest last, and joins them. The entry
 * for the latest result is at `nearest`, and older ones follow by `stride`. */
BS_INLINE bs_scalar subtract_near(bs_scalar value, const double *nearest, ptrdiff_t stride,
                                  bs_scalar *latest, size_t near, bool pair) {
#pragma GCC unroll 4
    for (size_t age = near; age > 0; age--) {
        bs_scalar entry = bs_load(nearest + stride * (ptrdiff_t)(age - 1), 0, pair);
        value = bs_minus(value, bs_times(entry, latest[age - 1], pair));
        latest[age] = latest[age - 1];
    }
    return latest[0] = value;
}

BS_INLINE void forward(const band *self, const double *vector, size_t near, bool wide, bool pair) {
    size_t size = self->base.pattern->rows, lower = wide ? self->lower : near, width = 1U + pair;
    const uint32_t *order = self->order;
    const double *row = self->left;
    double *work = self->work;
    bs_scalar latest[NARROW + 1] = {{0, 0}};
    memset(work, 0, lower * width * sizeof *work);
    for (size_t i = 0; i < size; i++, row += (lower + 1) * width) {
        bs_scalar value =
            bs_times(bs_load(vector, order[i], pair), bs_load(row, lower, pair), pair);
        if (wide) value = subtract_far(value, row, work + i * width, lower - near, pair);
        if (near)
            value = subtract_near(value, row + (lower - 1) * width, -(ptrdiff_t)width, latest, near,
                                  pair);
        bs_store(work, lower + i, value, pair);
    }
}

BS_INLINE void backward(const band *self, double *vector, size_t near, bool wide, bool pair) {
    size_t size = self->base.pattern->rows, upper = wide ? self->upper : near, width = 1U + pair;
    const uint32_t *order = self->order;
    const double *rows = self->right + self->lower * upper * width;
    double *work = self->work + self->lower * width;
    bs_scalar latest[NARROW + 1] = {{0, 0}};
    memset(work + size * width, 0, upper * width * sizeof *work);
    for (size_t i = size; i-- > 0;) {
        const double *row = rows + i * upper * width;
        bs_scalar value = bs_load(work, i, pair);
        if (wide)
            value = subtract_far(value, row + near * width, work + (i + 1 + near) * width,
                                 upper - near, pair);
        value = subtract_near(value, row, (ptrdiff_t)width, latest, near, pair);
        if (wide) bs_store(work, i, value, pair);
        bs_store(vector, order[i], value, pair);
    }
}

BS_INLINE void substitute(const band *self, double *vector, bool pair) {
    switch (self->lower) {
    case 0: forward(self, vector, 0, false, pair); break;
    case 1: forward(self, vector, 1, false, pair); break;
    case 2: forward(self, vector, 2, false, pair); break;
    case 3: forward(self, vector, 3, false, pair); break;
    default: forward(self, vector, NARROW, true, pair);
    }
    switch (self->upper) {
    case 0: backward(self, vector, 0, false, pair); break;
    case 1: backward(self, vector, 1, false, pair); break;
    case 2: backward(self, vector, 2, false, pair); break;
    case 3: backward(self, vector, 3, false, pair); break;
    default: backward(self, vector, NARROW, true, pair);
    }
}

BS_KERNEL static bool solve(bs_factors *factors, double *vector, const double *weights) {
    (void)weights;
    if (factors->is_complex) substitute((band *)factors, vector, true);
    else substitute((band *)factors, vector, false);
    return true;
}

static const bs_factors_type band_type = {"band", false, release, NULL, factor, solve};

static bool place_entries(band *self) {
    const bs_pattern *pattern = self->base.pattern;
    uint32_t *positions = calloc(pattern->rows + 1, sizeof *positions);
    if (!positions) return false;
    for (uint32_t i = 0; i < pattern->rows; i++) positions[self->order[i]] = i;
    for (size_t row = 0; row < pattern->rows; row++)
        for (size_t k = pattern->starts[row]; k < pattern->starts[row + 1]; k++)
            self->slots[k] =
                (uint32_t)self->lower + positions[pattern->indices[k]] - positions[row];
    free(positions);
    return true;
}

bs_factors *bs_band_new(const bs_pattern *pattern, bool is_complex, bs_band_order shape) {
    band *self = calloc(1, sizeof *self);
    if (!self) {
        free(shape.order);
        return NULL;
    }
    size_t size = pattern->rows, lower = shape.lower, upper = shape.upper;
    size_t scalar = (1U + is_complex) * sizeof(double);
    double n = (double)size, spread = (double)(lower + upper);
    bs_lu_cost cost = {n * (8 + 3 * spread + 0.06 * spread * spread),
                       n * (bs_smaller(2 + 0.7 * spread, 10) + 0.25 * spread)};
    *self =
        (band){{&band_type, pattern, is_complex, .cost = cost}, lower, upper, .order = shape.order};
    bs_arena *arena = &self->base.arena;
    self->slots = BS_NEW(arena, uint32_t, pattern->starts[size]);
    self->left = bs_arena_allocate(arena, size * (lower + 1), scalar);
    self->right = bs_arena_allocate(arena, (lower + size) * upper, scalar);
    self->work = bs_arena_allocate(arena, 2 * lower + size + upper + 1, scalar);
    bool made = self->slots && self->left && self->right && self->work && place_entries(self);
    return made ? &self->base : bs_factors_free(&self->base);
}

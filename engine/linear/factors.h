/* What each way of factoring offers to lu.c, which passes on only finite values. Real and complex
 * matrices share one source. */
#pragma once

#include "engine/linear/kernels.h"
#include "engine/linear/lu.h"
#include "engine/support/memory.h"

#include <math.h>

typedef struct bs_factors bs_factors;

typedef struct bs_factors_type {
    const char *name;
    bool pivots;                          /* so that BS_RETRY means singular, not merely unsafe */
    void (*release)(bs_factors *factors); /* optional: frees what is not in the arena */
    void (*reset)(bs_factors *factors);   /* optional */
    bs_status (*factor)(bs_factors *factors, const double *values);
    bool (*solve)(bs_factors *factors, double *vector, const double *weights);
} bs_factors_type;

/* The first member of each implementation. */
struct bs_factors {
    const bs_factors_type *type;
    const bs_pattern *pattern;
    bool is_complex;
    bs_lu_cost cost;
    bs_arena arena;
};

/* `factors` may be NULL. Returns NULL, for a constructor that gives up. */
bs_factors *bs_factors_free(bs_factors *factors);

/* An order of the rows and columns that keeps the entries near the diagonal. */
typedef struct bs_band_order {
    uint32_t *order; /* [rows] the row at each position; free() it */
    size_t lower, upper;
} bs_band_order;

bool bs_band_order_init(bs_band_order *band, const bs_pattern *pattern);

/* Each returns NULL if memory runs out. The band takes over band.order even then. */
bs_factors *bs_dense_new(const bs_pattern *pattern, bool is_complex);
bs_factors *bs_band_new(const bs_pattern *pattern, bool is_complex, bs_band_order band);
bs_factors *bs_klu_new(const bs_pattern *pattern, bool is_complex);
bs_factors *bs_frontal_new(const bs_pattern *pattern);
bs_factors *bs_gmres_new(const bs_pattern *pattern, bool is_complex);

bs_lu_cost bs_gmres_estimate(const bs_pattern *pattern);

/* Elimination without pivoting is trusted while no term grows beyond this many times its row. */
#define BS_GROWTH_LIMIT 1e3

/* Real and complex arithmetic from one source: `pair` is a constant in each BS_INLINE, so the
 * imaginary parts vanish from the real instance. */
typedef struct bs_scalar {
    double re, im;
} bs_scalar;

BS_INLINE bs_scalar bs_load(const double *values, size_t index, bool pair) {
    return pair ? (bs_scalar){values[2 * index], values[2 * index + 1]}
                : (bs_scalar){values[index], 0};
}

BS_INLINE void bs_store(double *values, size_t index, bs_scalar value, bool pair) {
    values[pair ? 2 * index : index] = value.re;
    if (pair) values[2 * index + 1] = value.im;
}

BS_INLINE bs_scalar bs_times(bs_scalar a, bs_scalar b, bool pair) {
    return pair ? (bs_scalar){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re}
                : (bs_scalar){a.re * b.re, 0};
}

BS_INLINE bs_scalar bs_minus(bs_scalar a, bs_scalar b) {
    return (bs_scalar){a.re - b.re, a.im - b.im};
}

BS_INLINE double bs_magnitude(bs_scalar a, bool pair) {
    return pair ? fabs(a.re) + fabs(a.im) : fabs(a.re);
}

BS_INLINE bs_scalar bs_reciprocal(bs_scalar a, bool pair) {
    if (!pair) return (bs_scalar){1 / a.re, 0};
    double scale = 1 / bs_magnitude(a, pair), re = a.re * scale, im = a.im * scale;
    scale /= re * re + im * im;
    return (bs_scalar){re * scale, -im * scale};
}

/* target[j] -= factor * source[j], for j below `count`. */
BS_INLINE void bs_eliminate(double *target, bs_scalar factor, const double *source, size_t count,
                            bool pair) {
    if (pair) {
        BS_EACH(j, count) {
            double re = source[2 * j], im = source[2 * j + 1];
            target[2 * j] -= factor.re * re - factor.im * im;
            target[2 * j + 1] -= factor.re * im + factor.im * re;
        }
    } else {
        BS_EACH(j, count) target[j] -= factor.re * source[j];
    }
}

/* The dense output of a one-step method: with s from 0 to 1 over the step,
 * x(s) = origin + scale * sum over j and k of weights[k][j] * s^(k + 1) * vectors[j].
 * It owns nothing: the vectors are the method's, and hold only until its next attempt. */
#pragma once

#include <stddef.h>
#include <stdint.h>

enum { BS_MOST_VECTORS = 128 }; /* bounds arrays on the stack; no tableau has more stages */

typedef struct bs_interpolant {
    const double *origin;
    const double *const *vectors; /* [count] */
    const double *weights;        /* [degree][count] */
    size_t count, size;
    unsigned degree;
    double scale;
} bs_interpolant;

void bs_interpolant_evaluate(const bs_interpolant *interpolant, double share, double *states);
/* The derivative by s. */
void bs_interpolant_slope(const bs_interpolant *interpolant, double share, double *slopes);
/* As the solvers' `polynomial` slot lays them out. */
void bs_interpolant_coefficients(const bs_interpolant *interpolant, const uint32_t *indices,
                                 size_t count, double *coefficients);
/* Fills [count] with bounds on the sizes of the vectors' weights over the step, without `scale`. */
void bs_interpolant_peaks(const bs_interpolant *interpolant, double *peaks);

/* One polynomial of such coefficients, which lie `stride` apart. */
static inline double bs_polynomial_at(const double *coefficients, size_t stride, unsigned degree,
                                      double share) {
    double value = coefficients[degree * stride];
    for (size_t k = degree; k-- > 0;) value = value * share + coefficients[k * stride];
    return value;
}

/* Rewrites such coefficients of p(s) into those of p(offset + factor * s). */
void bs_polynomials_rescale(double *coefficients, size_t count, unsigned degree, double offset,
                            double factor);

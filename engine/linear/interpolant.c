#include "engine/linear/interpolant.h"

#include "engine/linear/kernels.h"

#include <math.h>
#include <string.h>

BS_INLINE void evaluate(const bs_interpolant *self, double share, bool slope, double *result) {
    double weights[BS_MOST_VECTORS], power = self->scale * (slope ? 1 : share);
    size_t count = self->count;
    for (size_t j = 0; j < count; j++) weights[j] = power * self->weights[j];
    for (size_t k = 1; k < self->degree; k++) {
        power *= share;
        double factor = slope ? power * (double)(k + 1) : power;
        for (size_t j = 0; j < count; j++) weights[j] += factor * self->weights[k * count + j];
    }
    bs_combine(result, slope ? NULL : self->origin, weights, self->vectors, count, self->size);
}

void bs_interpolant_evaluate(const bs_interpolant *interpolant, double share, double *states) {
    evaluate(interpolant, share, false, states);
}

void bs_interpolant_slope(const bs_interpolant *interpolant, double share, double *slopes) {
    evaluate(interpolant, share, true, slopes);
}

enum { SHORTEST_RUN = 12 }; /* of neighbouring states, from which vector sums pay */

/* These two write the coefficients of one power `stride` after those of the last. */
static void fill_one(const bs_interpolant *self, size_t state, double *coefficients,
                     size_t stride) {
    double values[BS_MOST_VECTORS];
    for (size_t j = 0; j < self->count; j++) values[j] = self->vectors[j][state] * self->scale;
    coefficients[0] = self->origin[state];
    const double *weights = self->weights;
    for (size_t k = 1; k <= self->degree; k++, weights += self->count) {
        double sum = 0;
        for (size_t j = 0; j < self->count; j++) sum += weights[j] * values[j];
        coefficients[k * stride] = sum;
    }
}

static void fill_run(const bs_interpolant *self, size_t first, size_t length, double *coefficients,
                     size_t stride) {
    memcpy(coefficients, self->origin + first, length * sizeof *coefficients);
    for (size_t k = 0; k < self->degree; k++) {
        const double *vectors[BS_MOST_VECTORS];
        double weights[BS_MOST_VECTORS];
        size_t terms = 0;
        for (size_t j = 0; j < self->count; j++) {
            vectors[terms] = self->vectors[j] + first;
            weights[terms] = self->weights[k * self->count + j] * self->scale;
            terms += weights[terms] != 0;
        }
        bs_combine(coefficients + (k + 1) * stride, NULL, weights, vectors, terms, length);
    }
}

void bs_interpolant_coefficients(const bs_interpolant *interpolant, const uint32_t *indices,
                                 size_t count, double *coefficients) {
    for (size_t first = 0, end = 1; first < count; first = end++) {
        while (end < count && indices[end] == indices[end - 1] + 1) end++;
        if (end - first >= SHORTEST_RUN)
            fill_run(interpolant, indices[first], end - first, coefficients + first, count);
        else
            for (size_t i = first; i < end; i++)
                fill_one(interpolant, indices[i], coefficients + i, count);
    }
}

/* On [0, 1], a polynomial of degree n lies within its coefficients in Bernstein's basis, which are
 * b[i] = sum over k up to i of a[k] * C(i, k) / C(n, k). */
void bs_interpolant_peaks(const bs_interpolant *interpolant, double *peaks) {
    size_t count = interpolant->count, degree = interpolant->degree;
    for (size_t j = 0; j < count; j++) {
        peaks[j] = 0;
        for (size_t i = 1; i <= degree; i++) {
            double sum = 0, ratio = 1;
            for (size_t k = 0; k < i; k++) {
                ratio *= (double)(i - k) / (double)(degree - k);
                sum += ratio * interpolant->weights[k * count + j];
            }
            peaks[j] = fmax(peaks[j], fabs(sum));
        }
    }
}

/* A Taylor shift by repeated use of Horner's rule, and then a scaling of the powers. */
BS_INLINE void rescale(double *coefficients, size_t count, unsigned degree, double offset,
                       double factor) {
    for (size_t done = 0; done < degree; done++)
        for (size_t k = degree; k-- > done;) BS_EACH(i, count)
    coefficients[k * count + i] += offset * coefficients[(k + 1) * count + i];
    double power = 1;
    for (size_t k = 1; k <= degree && factor != 1; k++) {
        power *= factor;
        BS_EACH(i, count) coefficients[k * count + i] *= power;
    }
}

BS_KERNEL static void rescale_many(double *coefficients, size_t count, unsigned degree,
                                   double offset, double factor) {
    rescale(coefficients, count, degree, offset, factor);
}

void bs_polynomials_rescale(double *coefficients, size_t count, unsigned degree, double offset,
                            double factor) {
    if (count >= SHORTEST_RUN) rescale_many(coefficients, count, degree, offset, factor);
    else rescale(coefficients, count, degree, offset, factor);
}

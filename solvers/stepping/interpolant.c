#include "solvers/stepping/interpolant.h"

#include "engine/linear/kernels.h"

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

void bs_interpolant_all_coefficients(const bs_interpolant *interpolant, double *coefficients) {
    fill_run(interpolant, 0, interpolant->size, coefficients, interpolant->size);
}

/* A Taylor shift by repeated use of Horner's rule, and then a scaling of the powers. */
void bs_polynomials_rescale(double *coefficients, size_t count, unsigned degree, double offset,
                            double factor) {
    for (size_t done = 0; done < degree; done++)
        for (size_t k = degree; k-- > done;)
            BS_EACH(i, count)
            coefficients[k * count + i] += offset * coefficients[(k + 1) * count + i];
    double power = 1;
    for (size_t k = 1; k <= degree; k++) {
        power *= factor;
        BS_EACH(i, count) coefficients[k * count + i] *= power;
    }
}

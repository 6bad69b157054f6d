/* Eigenvalues by the shifted QR algorithm, A - s = Q R and then A = R Q + s, and eigenvectors by
 * inverse iteration (Golub and Van Loan, Matrix Computations, chapter 7). A tableau's entries are
 * of the order of 1, so all bounds here are absolute. */
#include "solvers/runge_kutta/spectrum.h"

#include "engine/linear/lu.h"

#include <complex.h>

enum { MOST = BS_IMPLICIT_STAGES };

static const double negligible = 1e-9; /* a real or imaginary part below this is rounding */
static const double least_gap = 1e-5;  /* between eigenvalues, for their vectors to be told apart */

typedef double complex square[MOST][MOST];

typedef struct analysis {
    size_t size;
    square matrix;
    uint32_t starts[MOST + 1], indices[MOST * MOST];
    bs_pattern pattern;
    bs_lu *lu;
} analysis;

/* One step of the QR algorithm on the leading `size` rows and columns, by Givens' rotations. */
static void qr_step(square h, size_t size, double complex shift) {
    square cosines, sines;
    for (size_t i = 0; i < size; i++) h[i][i] -= shift;
    for (size_t k = 0; k < size; k++) {
        for (size_t i = k + 1; i < size; i++) {
            double radius = hypot(cabs(h[k][k]), cabs(h[i][k]));
            double complex c = cosines[k][i] = radius > 0 ? h[k][k] / radius : 1;
            double complex s = sines[k][i] = radius > 0 ? h[i][k] / radius : 0;
            for (size_t j = k; j < size; j++) {
                double complex upper = conj(c) * h[k][j] + conj(s) * h[i][j];
                h[i][j] = c * h[i][j] - s * h[k][j];
                h[k][j] = upper;
            }
        }
    }
    for (size_t k = 0; k < size; k++) {
        for (size_t i = k + 1; i < size; i++) {
            for (size_t j = 0; j < size; j++) {
                double complex left = h[j][k] * cosines[k][i] + h[j][i] * sines[k][i];
                h[j][i] = h[j][i] * conj(cosines[k][i]) - h[j][k] * conj(sines[k][i]);
                h[j][k] = left;
            }
        }
    }
    for (size_t i = 0; i < size; i++) h[i][i] += shift;
}

/* Leaves the eigenvalues on the diagonal. A shift now and then leaves the real axis, on which no
 * complex pair could be found. */
static void triangulate(square h, size_t size) {
    enum { MOST_STEPS = 2000, COMPLEX_EVERY = 8 }; /* an eigenvalue usually takes a few steps */
    static const double rounding = 1e-15;
    const double complex askew = 0.3 + 0.7 * I; /* any direction off both axes would do */
    for (size_t last = size - 1, steps = 0; last > 0 && steps < MOST_STEPS; steps++) {
        double rest = 0;
        for (size_t j = 0; j < last; j++) rest += cabs(h[last][j]);
        if (rest < rounding) last--;
        else qr_step(h, last + 1, h[last][last] + (steps % COMPLEX_EVERY ? 0 : rest * askew));
    }
}

static bs_status factor(analysis *self, square matrix, double complex shift) {
    double complex values[MOST * MOST];
    for (size_t i = 0; i < self->size; i++)
        for (size_t j = 0; j < self->size; j++)
            values[i * self->size + j] = matrix[i][j] - (i == j ? shift : 0);
    return bs_lu_factor(self->lu, (const double *)values);
}

/* Inverse iteration; the vector's largest element becomes 1. */
static bs_status find_vector(analysis *self, double complex value, double complex *vector) {
    static const double offset =
        1e-11; /* keeps the matrix regular; each round gains its reciprocal */
    static const double irregular = 1.7; /* so that the start is orthogonal to no eigenvector */
    BS_TRY(factor(self, self->matrix, value + offset));
    for (size_t i = 0; i < self->size; i++) vector[i] = 1 / (irregular + (double)i);
    for (int round = 0; round < 3; round++) {
        bs_lu_solve(self->lu, (double *)vector);
        double complex largest = 0;
        for (size_t i = 0; i < self->size; i++)
            if (cabs(vector[i]) > cabs(largest)) largest = vector[i];
        for (size_t i = 0; i < self->size; i++) vector[i] /= largest;
    }
    return BS_OK;
}

static bs_status find_vectors(analysis *self, bs_spectrum *spectrum) {
    square h;
    memcpy(h, self->matrix, sizeof h);
    triangulate(h, self->size);
    size_t column = spectrum->count = 0;
    for (size_t k = 0; k < self->size; k++) {
        double re = creal(h[k][k]), im = fabs(cimag(h[k][k])) < negligible ? 0 : cimag(h[k][k]);
        if (im < 0) continue;
        if (column + (im > 0) >= self->size) return BS_RETRY;
        double complex vector[MOST];
        BS_TRY(find_vector(self, re + im * I, vector));
        spectrum->values[spectrum->count++] =
            (bs_eigenvalue){fabs(re) < negligible ? 0 : re, im, column};
        for (size_t i = 0; i < self->size; i++) {
            spectrum->back[i][column] = creal(vector[i]);
            if (im > 0) spectrum->back[i][column + 1] = -cimag(vector[i]);
        }
        column += im > 0 ? 2 : 1;
    }
    return column == self->size ? BS_OK : BS_RETRY;
}

static bs_status invert(analysis *self, bs_spectrum *spectrum) {
    static const double largest = 1e10; /* beyond it, too few digits are left for an iteration */
    square back;
    for (size_t i = 0; i < self->size; i++)
        for (size_t j = 0; j < self->size; j++) back[i][j] = spectrum->back[i][j];
    BS_TRY(factor(self, back, 0));
    for (size_t j = 0; j < self->size; j++) {
        double complex column[MOST] = {0};
        column[j] = 1;
        bs_lu_solve(self->lu, (double *)column);
        for (size_t i = 0; i < self->size; i++) {
            if (!(cabs(column[i]) < largest)) return BS_RETRY;
            spectrum->forward[i][j] = creal(column[i]);
        }
    }
    return BS_OK;
}

static bs_status decompose(analysis *self, bs_spectrum *spectrum, const bs_tableau *tableau,
                           double spread) {
    for (size_t i = 0; i < self->size; i++)
        for (size_t j = 0; j < self->size; j++)
            self->matrix[i][j] = tableau->a[i][j] + (i == j ? spread * (double)(i + 1) : 0);
    BS_TRY(find_vectors(self, spectrum));
    for (size_t i = 0; i < spectrum->count; i++) {
        bs_eigenvalue value = spectrum->values[i];
        if (value.im > 0 && value.im < least_gap) return BS_RETRY;
        for (size_t j = 0; j < i; j++)
            if (hypot(value.re - spectrum->values[j].re, value.im - spectrum->values[j].im) <
                least_gap)
                return BS_RETRY;
    }
    return invert(self, spectrum);
}

bs_status bs_spectrum_init(bs_spectrum *spectrum, const bs_tableau *tableau) {
    enum { TRIES = 8, GROWTH = 3 }; /* of a spread of the diagonal, which parts equal eigenvalues */
    static const double least_spread = 1e-4;
    size_t size = tableau->stages;
    analysis self = {.size = size, .pattern = {size, size, self.starts, self.indices}};
    for (size_t i = 0; i <= size; i++) self.starts[i] = (uint32_t)(i * size);
    for (size_t k = 0; k < size * size; k++) self.indices[k] = (uint32_t)(k % size);
    self.lu = bs_lu_new(&self.pattern, BS_LU_DENSE, true);
    bs_status status = self.lu ? decompose(&self, spectrum, tableau, 0) : BS_FAILED;
    for (int tries = 0; tries < TRIES && status == BS_RETRY; tries++)
        status = decompose(&self, spectrum, tableau, least_spread * pow(GROWTH, tries));
    bs_lu_free(self.lu);
    return status;
}

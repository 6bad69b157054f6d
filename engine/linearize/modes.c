/* Eigenvalues, and the states that take part in each. LAPACK is loaded only when it is needed. */
#include "engine/linear/kernels.h"
#include "engine/linearize/linear.h"

#include <dlfcn.h>
#include <stdlib.h>

/* Fortran passes the lengths of its two texts last. */
typedef void dgeev_function(const char *want_left, const char *want_right, const int *size,
                            double *matrix, const int *stride, double *real, double *imaginary,
                            double *left, const int *left_stride, double *right,
                            const int *right_stride, double *work, const int *work_size, int *info,
                            size_t, size_t);

#define LEAST_SHARE 0.1 /* of the largest, for a further state to be named */

typedef struct spectrum {
    size_t size;
    double *real, *imaginary;
    double *left, *right; /* by columns; a complex pair shares two, as real and imaginary part */
    double *shares;
} spectrum;

static double element_size(const spectrum *self, const double *vectors, size_t mode, size_t state) {
    if (self->imaginary[mode] == 0) return fabs(vectors[mode * self->size + state]);
    const double *first = vectors + (mode - (self->imaginary[mode] < 0)) * self->size;
    return hypot(first[state], first[self->size + state]);
}

/* Participation factors, |left[k] * right[k]|, which do not depend on the units of the states
 * (Perez-Arriaga, Verghese and Schweppe, "Selective modal analysis", 1982). A defective eigenvalue
 * may have none, and then the shape of its mode stands in. */
static double fill_shares(const spectrum *self, size_t mode) {
    double total = 0;
    for (int shape_only = 0; shape_only < 2 && !(total > 1e-200); shape_only++) {
        total = 0;
        for (size_t k = 0; k < self->size; k++)
            total += self->shares[k] = element_size(self, self->right, mode, k) *
                                       (shape_only ? 1 : element_size(self, self->left, mode, k));
    }
    return total;
}

static bs_mode describe(const spectrum *self, size_t index) {
    bs_mode mode = {.real = self->real[index] + 0.0, .imaginary = self->imaginary[index]};
    double total = fill_shares(self, index);
    while (mode.dominant_count < BS_DOMINANT_STATES) {
        size_t best = 0;
        for (size_t k = 1; k < self->size; k++)
            if (self->shares[k] > self->shares[best] * (1 + 1e-9)) best = k;
        double share = self->shares[best] / total;
        if (mode.dominant_count && !(share >= LEAST_SHARE * mode.shares[0])) break;
        mode.dominant[mode.dominant_count] = best;
        mode.shares[mode.dominant_count++] = share;
        self->shares[best] = 0;
    }
    return mode;
}

static int compare_modes(const void *left, const void *right) {
    const bs_mode *a = left, *b = right;
    if (a->real != b->real) return a->real > b->real ? -1 : 1;
    if (fabs(a->imaginary) != fabs(b->imaginary))
        return fabs(a->imaginary) < fabs(b->imaginary) ? -1 : 1;
    if (a->imaginary != b->imaginary) return a->imaginary > b->imaginary ? -1 : 1;
    return (a->dominant[0] > b->dominant[0]) - (a->dominant[0] < b->dominant[0]);
}

static bs_status decompose(dgeev_function *dgeev, const double *a, size_t size, bs_mode *modes,
                           bs_error *error) {
    enum { WORK_PER_STATE = 130 };
    double *matrix = malloc((3 * size + 3 + WORK_PER_STATE) * size * sizeof *matrix);
    if (!matrix) return bs_out_of_memory(error);
    double *vectors = matrix + 3 * size * size;
    spectrum self = {size,
                     vectors,
                     vectors + size,
                     matrix + size * size,
                     matrix + 2 * size * size,
                     vectors + 2 * size};
    for (size_t row = 0; row < size; row++)
        for (size_t column = 0; column < size; column++)
            matrix[column * size + row] = a[row * size + column];
    int order = (int)size, work_size = WORK_PER_STATE * order, info = 0;
    dgeev("V", "V", &order, matrix, &order, self.real, self.imaginary, self.left, &order,
          self.right, &order, vectors + 3 * size, &work_size, &info, 1, 1);
    for (size_t k = 0; !info && k < size; k++) modes[k] = describe(&self, k);
    free(matrix);
    if (info) return bs_fail(error, "the eigenvalues did not converge; rescale the states");
    qsort(modes, size, sizeof *modes, compare_modes);
    return BS_OK;
}

bs_status bs_linear_modes(bs_linear *linear, bs_error *error) {
    bs_linear_model *model = &linear->model;
    size_t size = model->state_count;
    bs_mode *modes = BS_NEW(&linear->arena, bs_mode, size);
    if (!modes) return bs_out_of_memory(error);
    model->modes = modes;
    if (!size) return BS_OK;
    /* LAPACK would end the process. */
    if (!bs_all_finite(model->a, size * size))
        return bs_fail(error, "A overflows; rescale the states");
    /* An optimised LAPACK may start threads, so it must stay loaded. */
    void *library = dlopen("liblapack.so.3", RTLD_NOW | RTLD_LOCAL | RTLD_NODELETE);
    dgeev_function *dgeev = library ? dlsym(library, "dgeev_") : NULL;
    bs_status status = dgeev ? decompose(dgeev, model->a, size, modes, error)
                             : bs_fail(error, "eigenvalues need liblapack.so.3, which cannot be "
                                              "loaded; install it (liblapack3 on Debian)");
    if (library) dlclose(library);
    return status;
}

/* Powell's hybrid method, from cminpack: dogleg steps within a trust region, with Broyden's updates
 * of the Jacobian (More, Garbow and Hillstrom, User Guide for MINPACK-1, 1980). Distributions have
 * it only as a shared library, so it is loaded when first needed, and costs other runs nothing. */
#include "solvers/nonlinear/methods.h"

#include <cminpack-1/cminpack.h>
#include <dlfcn.h>
#include <stdlib.h>

/* The method is dense. */
enum { LARGEST_SIZE = 1000 };

static const double huge_residual = 1e60; /* whose square cannot overflow a sum */
static const double last_step = 1e-12;    /* relative; Newton's method confirms what it finds */

typedef struct hybrid {
    bs_nonlinear *solver;
    bool failed;
} hybrid;

static void *open_library(void) { return dlopen("libcminpack.so.1", RTLD_NOW | RTLD_LOCAL); }

bool bs_hybrid_is_available(void) {
    void *library = open_library();
    if (library) dlclose(library);
    return library != NULL;
}

void bs_hybrid_release(bs_nonlinear *solver) {
    if (solver->library) dlclose(solver->library);
}

static bs_status fill_jacobian(bs_nonlinear *solver, const double *x, double *columns) {
    const bs_pattern *pattern = solver->equations->pattern;
    BS_TRY(solver->equations->jacobian(solver->equations, x, solver->values));
    memset(columns, 0, solver->size * solver->size * sizeof *columns);
    for (size_t row = 0; row < solver->size; row++)
        for (uint32_t k = pattern->starts[row]; k < pattern->starts[row + 1]; k++) {
            if (!isfinite(solver->values[k])) return BS_RETRY;
            columns[pattern->indices[k] * solver->size + row] = solver->values[k];
        }
    return BS_OK;
}

/* The method knows no undefined points, but it backs away from large residuals. */
static int evaluate(void *data, int size, const double *x, double *residuals, double *jacobian,
                    int stride, int wanted) {
    (void)stride;
    hybrid *self = data;
    bs_status status = wanted == 2 ? fill_jacobian(self->solver, x, jacobian)
                                   : bs_residuals_at(self->solver, x, residuals);
    self->failed |= status == BS_FAILED;
    if (wanted == 2 || status == BS_FAILED) return status == BS_OK ? 0 : -1;
    for (int k = 0; k < size; k++)
        residuals[k] = status == BS_OK ? fmax(-huge_residual, fmin(huge_residual, residuals[k]))
                                       : huge_residual;
    return 0;
}

bs_status bs_hybrid(bs_nonlinear *solver, double *x) {
    size_t size = solver->size, triangle = size * (size + 1) / 2;
    if (size > LARGEST_SIZE) return BS_RETRY;
    if (!solver->library) solver->library = open_library();
    __typeof__(hybrj) *method = solver->library ? dlsym(solver->library, "hybrj") : NULL;
    if (!method) return BS_RETRY;
    double *work = calloc(size * size + triangle + 7 * size, sizeof *work);
    if (!work) return BS_FAILED;
    double *jacobian = work + 7 * size;
    hybrid self = {solver, false};
    int evaluations = 0, jacobians = 0;
    method(evaluate, &self, (int)size, x, work, jacobian, (int)size, last_step,
           (int)(10 * solver->iteration_limit), work + size, 1, 1, 0, &evaluations, &jacobians,
           jacobian + size * size, (int)triangle, work + 2 * size, work + 3 * size, work + 4 * size,
           work + 5 * size, work + 6 * size);
    solver->report.iterations += (uint64_t)evaluations;
    free(work);
    return self.failed ? BS_FAILED : BS_OK;
}

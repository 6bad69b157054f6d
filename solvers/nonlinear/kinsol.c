/* KINSOL's Newton method with its line search, on our own factors. */
#include "solvers/nonlinear/methods.h"
#include "solvers/sundials/linear.h"
#include "solvers/sundials/vector.h"

#include <kinsol/kinsol.h>

static const double huge_residual = 1e100; /* scaled; its square is still finite */
/* Scaled; this ends the search, and the residuals' norm never does. */
static const double last_step = 1e-12;
static const double longest_step = 1e3; /* of each variable, scaled by 1 + |x| */

typedef struct kinsol {
    bs_nonlinear *solver;
    SUNContext context;
    void *memory;
    N_Vector x, x_scale, residual_scale;
    bs_sundials_linear linear;
    bs_statistics statistics;
    unsigned evaluations;
    bool failed;
} kinsol;

static int code_of(kinsol *self, bs_status status) {
    self->failed |= status == BS_FAILED;
    return status == BS_OK ? 0 : status == BS_RETRY ? 1 : -1;
}

/* The line search never ends on a norm that overflows, so huge residuals count as undefined, and
 * the evaluations are limited. */
static int residuals(N_Vector x, N_Vector result, void *data) {
    kinsol *self = data;
    bs_nonlinear *solver = self->solver;
    if (++self->evaluations > 50 * solver->iteration_limit) return -1;
    bs_status status = bs_residuals_at(solver, bs_vector_data(x), bs_vector_data(result));
    for (size_t k = 0; status == BS_OK && k < solver->size; k++)
        if (fabs(bs_vector_data(result)[k] * bs_vector_data(self->residual_scale)[k]) >
            huge_residual)
            status = BS_RETRY;
    return code_of(self, status);
}

static int jacobian(N_Vector x, N_Vector unused, SUNMatrix matrix, void *data, N_Vector work1,
                    N_Vector work2) {
    (void)unused, (void)matrix, (void)work1, (void)work2;
    kinsol *self = data;
    bs_equations *equations = self->solver->equations;
    return code_of(self, equations->jacobian(equations, bs_vector_data(x), self->solver->values));
}

/* The line search asks for the slope along a Newton step, which is the Jacobian times that step. */
static int multiply(N_Vector vector, N_Vector product, N_Vector x, int *is_new, void *data) {
    (void)x;
    const bs_nonlinear *solver = ((kinsol *)data)->solver;
    const bs_pattern *pattern = solver->equations->pattern;
    for (size_t row = 0; row < solver->size; row++) {
        double sum = 0;
        for (uint32_t k = pattern->starts[row]; k < pattern->starts[row + 1]; k++)
            sum += solver->values[k] * bs_vector_data(vector)[pattern->indices[k]];
        bs_vector_data(product)[row] = sum;
    }
    *is_new = 0;
    return 0;
}

static bool create(kinsol *self) {
    bs_nonlinear *solver = self->solver;
    self->context = bs_sundials_context();
    if (!self->context) return false;
    self->x = bs_vector_new(solver->size, self->context);
    self->x_scale = bs_vector_new(solver->size, self->context);
    self->residual_scale = bs_vector_new(solver->size, self->context);
    self->memory = KINCreate(self->context);
    if (!self->x || !self->x_scale || !self->residual_scale || !self->memory) return false;
    BS_SUNDIALS_SILENCE(KINSetErrHandlerFn, self->memory);
    if (!bs_sundials_linear_init(&self->linear, solver->equations->pattern, solver->values,
                                 BS_LU_AUTO, &self->statistics, self->context) ||
        KINInit(self->memory, residuals, self->x) || KINSetUserData(self->memory, self) ||
        KINSetLinearSolver(self->memory, self->linear.solver, self->linear.matrix) ||
        KINSetJacFn(self->memory, jacobian))
        return false;
    KINSetJacTimesVecFn(self->memory, multiply);
    KINSetMaxSetupCalls(self->memory, 1);
    KINSetNumMaxIters(self->memory, solver->iteration_limit);
    KINSetFuncNormTol(self->memory, 1e-300);
    KINSetScaledStepTol(self->memory, last_step);
    KINSetMaxNewtonStep(self->memory, longest_step * sqrt((double)solver->size));
    return !bs_vector_ran_out(self->x);
}

static void destroy(kinsol *self) {
    KINFree(&self->memory);
    bs_sundials_linear_free(&self->linear);
    if (self->x) N_VDestroy(self->x);
    if (self->x_scale) N_VDestroy(self->x_scale);
    if (self->residual_scale) N_VDestroy(self->residual_scale);
    if (self->context) SUNContext_Free(&self->context);
}

static bs_status run(kinsol *self, double *x) {
    bs_nonlinear *solver = self->solver;
    const bs_pattern *pattern = solver->equations->pattern;
    BS_TRY(bs_residuals_at(solver, x, solver->residuals));
    BS_TRY(solver->equations->jacobian(solver->equations, x, solver->values));
    for (size_t row = 0; row < solver->size; row++) {
        double size = fabs(solver->residuals[row]);
        for (uint32_t k = pattern->starts[row]; k < pattern->starts[row + 1]; k++)
            size += fabs(solver->values[k]) * (1 + fabs(x[pattern->indices[k]]));
        bs_vector_data(self->residual_scale)[row] = isnormal(size) ? 1 / size : 1;
        bs_vector_data(self->x_scale)[row] = 1 / (1 + fabs(x[row]));
    }
    bs_copy(solver, bs_vector_data(self->x), x);
    KINSol(self->memory, self->x, KIN_LINESEARCH, self->x_scale, self->residual_scale);
    long iterations = 0;
    KINGetNumNonlinSolvIters(self->memory, &iterations);
    solver->report.iterations += (uint64_t)iterations;
    bs_copy(solver, x, bs_vector_data(self->x));
    return self->failed || self->linear.out_of_memory ? BS_FAILED : BS_OK;
}

bs_status bs_kinsol(bs_nonlinear *solver, double *x) {
    kinsol self = {.solver = solver};
    bs_status status = create(&self) ? run(&self, x) : BS_FAILED;
    destroy(&self);
    return status;
}

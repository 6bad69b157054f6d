#include "solvers/sundials/linear.h"

#include "solvers/sundials/vector.h"

static SUNLinearSolver_Type solver_kind(SUNLinearSolver solver) {
    (void)solver;
    return SUNLINEARSOLVER_DIRECT;
}

static int set_weights(SUNLinearSolver solver, N_Vector left, N_Vector right) {
    (void)left;
    bs_sundials_linear *self = solver->content;
    self->weights = right ? bs_vector_data(right) : NULL;
    bs_lu_set_weights(self->lu, self->weights);
    return 0;
}

static int setup(SUNLinearSolver solver, SUNMatrix matrix) {
    (void)matrix;
    bs_sundials_linear *self = solver->content;
    self->statistics->factorizations += !self->unchanged;
    if (!self->unchanged) self->factored = bs_lu_factor(self->lu, self->values);
    bs_status status = self->factored;
    self->statistics->linear_solver = bs_lu_name(self->lu);
    self->out_of_memory = status == BS_FAILED;
    return status == BS_OK ? 0 : status == BS_RETRY ? SUNLS_LUFACT_FAIL : BS_SUNDIALS_FATAL;
}

static int solve(SUNLinearSolver solver, SUNMatrix matrix, N_Vector x, N_Vector b, double bound) {
    (void)matrix, (void)bound;
    bs_sundials_linear *self = solver->content;
    if (x != b) N_VScale(1, b, x);
    if (!bs_lu_solve(self->lu, bs_vector_data(x))) return SUNLS_CONV_FAIL;
    return self->review ? self->review(self->review_data, bs_vector_data(b), bs_vector_data(x),
                                       self->weights)
                        : 0;
}

static SUNMatrix_ID matrix_kind(SUNMatrix matrix) {
    (void)matrix;
    return SUNMATRIX_CUSTOM;
}

static int leave_matrix(SUNMatrix matrix) {
    (void)matrix;
    return 0;
}

bool bs_sundials_linear_init(bs_sundials_linear *linear, const bs_pattern *pattern,
                             const double *values, bs_lu_method method, bs_statistics *statistics,
                             SUNContext context) {
    *linear = (bs_sundials_linear){.solver = SUNLinSolNewEmpty(context),
                                   .matrix = SUNMatNewEmpty(context),
                                   .lu = bs_lu_new(pattern, method, false),
                                   .values = values,
                                   .statistics = statistics};
    if (!linear->solver || !linear->matrix || !linear->lu) return false;
    linear->solver->content = linear;
    linear->solver->ops->gettype = solver_kind;
    linear->solver->ops->setscalingvectors = set_weights;
    linear->solver->ops->setup = setup;
    linear->solver->ops->solve = solve;
    linear->matrix->ops->getid = matrix_kind;
    linear->matrix->ops->zero = leave_matrix;
    return true;
}

void bs_sundials_linear_free(bs_sundials_linear *linear) {
    if (linear->solver) SUNLinSolFreeEmpty(linear->solver);
    if (linear->matrix) SUNMatFreeEmpty(linear->matrix);
    bs_lu_free(linear->lu);
}

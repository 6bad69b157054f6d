#include "solvers/sundials/bridge.h"

#include "engine/linear/kernels.h"
#include "solvers/stepping/options.h"

static bool solve(void *bridge, double *vector) {
    return bs_lu_solve(((bs_bridge *)bridge)->linear.lu, vector);
}

bool bs_bridge_init(bs_bridge *self, bs_problem *problem, size_t size, bool deferred) {
    *self = (bs_bridge){.problem = problem, .context = bs_sundials_context()};
    if (!self->context) return false;
    self->states = deferred ? bs_deferred_vector_new(size, problem->frame, self->context)
                            : bs_vector_new(size, self->context);
    return self->states != NULL;
}

bool bs_bridge_add_newton(bs_bridge *self) {
    bs_problem *problem = self->problem;
    bs_lu_method method = bs_solver_options_of(problem->settings).linear_solver;
    bool made = bs_newton_matrix_init(&self->matrix, problem, false) &&
                bs_audit_init(&self->audit, &self->matrix, solve, self) &&
                bs_sundials_linear_init(&self->linear, self->matrix.pattern, self->matrix.values,
                                        method, problem->statistics, self->context);
    if (made && method == BS_LU_AUTO) bs_lu_allow_iteration(self->linear.lu);
    return made;
}

void bs_bridge_free(bs_bridge *self) {
    bs_sundials_linear_free(&self->linear);
    bs_newton_matrix_free(&self->matrix);
    bs_audit_free(&self->audit);
    if (self->states) N_VDestroy(self->states);
    if (self->context) SUNContext_Free(&self->context);
}

void bs_bridge_start(bs_bridge *self, const char *name) {
    self->problem->statistics->solver = name;
    if (self->linear.lu) bs_lu_reset(self->linear.lu);
    self->problem->statistics->linear_solver =
        self->linear.lu ? bs_lu_name(self->linear.lu) : "none";
    self->gamma = 0;
    self->failed = self->not_finite = false;
}

int bs_bridge_verdict(bs_bridge *self, bs_status status, const double *rates) {
    if (status == BS_OK && !bs_all_finite(rates, self->problem->size)) status = BS_RETRY;
    self->not_finite = status == BS_RETRY;
    return bs_bridge_code(self, status);
}

bs_status bs_bridge_audit(bs_bridge *self, double time, const double *weights) {
    bool is_stuck = false;
    bs_status status = bs_audit_run(&self->audit, time, self->gamma, weights, &is_stuck);
    self->failed |= status == BS_FAILED;
    self->is_stale |= is_stuck;
    return is_stuck ? BS_RETRY : status;
}

/* After a restart the old Jacobian gets one try: if it fails, the integrator asks again. */
int bs_bridge_linear_system(bs_bridge *self, double time, N_Vector states, N_Vector rates,
                            bool may_reuse, int *evaluated, double gamma) {
    static const double same_gamma = 1e-6; /* a change this small does not slow the iteration */
    /* A Jacobian from within a fast transient can be so much too large for the long steps after it
     * that the iteration seems to converge at once, wherever it is. */
    static const double outgrown = 1e3;
    *evaluated =
        self->gamma == 0 || fabs(gamma) > outgrown * self->fresh_gamma || self->is_stale ||
        !(may_reuse || self->restarted) ||
        (self->restarted && bs_newton_matrix_disturbs_rest(&self->matrix, bs_vector_data(rates)));
    self->restarted = self->is_stale = false;
    if (*evaluated) {
        self->gamma = 0;
        self->fresh_gamma = fabs(gamma);
        bs_status status = bs_newton_matrix_update(&self->matrix, bs_smaller(time, self->limit),
                                                   bs_vector_data(states));
        if (status != BS_OK) return bs_bridge_code(self, status);
    }
    self->linear.unchanged = fabs(gamma - self->gamma) < same_gamma * fabs(gamma);
    if (self->linear.unchanged) return 0;
    bs_newton_matrix_form(&self->matrix, gamma, 0, false);
    self->gamma = gamma;
    return 0;
}

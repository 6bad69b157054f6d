#include "solvers/sundials/multistep.h"

#include "engine/linear/interpolant.h"
#include "engine/linear/kernels.h"

#include <string.h>

/* The content of a vector that takes only some elements of a derivative, at a cost to match. */
typedef struct selection {
    const uint32_t *indices;
    size_t count;
    double *values;
    bool is_run; /* of neighbouring states, for which vector sums pay */
} selection;

static bool is_run(const uint32_t *indices, size_t count) {
    enum { SHORTEST_RUN = 12 };
    if (count < SHORTEST_RUN) return false;
    for (size_t i = 1; i < count; i++)
        if (indices[i] != indices[0] + i) return false;
    return true;
}

/* At the anchor, most weights are 0. */
static int combine_selected(int count, double *weights, N_Vector *terms, N_Vector z) {
    const selection *self = z->content;
    memset(self->values, 0, self->count * sizeof *self->values);
    for (int j = 0; j < count; j++) {
        const double *term = bs_vector_data(terms[j]), weight = weights[j];
        if (weight == 0) continue;
        if (self->is_run) {
            term += self->indices[0];
            bs_combine(self->values, self->values, &weight, &term, 1, self->count);
        } else {
            for (size_t i = 0; i < self->count; i++)
                self->values[i] += weight * term[self->indices[i]];
        }
    }
    return 0;
}

/* Only ever in place. */
static void scale_selected(double a, N_Vector x, N_Vector z) {
    (void)x;
    const selection *self = z->content;
    double *values = self->values;
    if (self->is_run) bs_combine(values, NULL, &a, (const double *[]){values}, 1, self->count);
    else
        for (size_t i = 0; i < self->count; i++) values[i] *= a;
}

bool bs_multistep_init(bs_multistep *self, const bs_multistep_library *library, bs_problem *problem,
                       size_t size, bool deferred) {
    self->library = library;
    if (!bs_bridge_init(&self->bridge, problem, size, deferred)) return false;
    self->scratch = N_VClone(self->bridge.states);
    self->selection = N_VNewEmpty(self->bridge.context);
    if (!self->selection) return false;
    self->selection->ops->nvlinearcombination = combine_selected;
    self->selection->ops->nvscale = scale_selected;
    return !bs_vector_ran_out(self->bridge.states);
}

void bs_multistep_free(bs_multistep *self) {
    if (self->scratch) N_VDestroy(self->scratch);
    if (self->selection) N_VFreeEmpty(self->selection);
    bs_bridge_free(&self->bridge);
}

void bs_multistep_start(bs_multistep *self, const char *name) {
    bs_bridge_start(&self->bridge, name);
    self->tolerance = bs_tolerance_of(self->bridge.problem);
}

void bs_multistep_restart(bs_multistep *self, double time, const double *states) {
    memcpy(bs_vector_data(self->bridge.states), states,
           self->bridge.problem->size * sizeof *states);
    self->time = self->end = self->anchor = time;
    self->held = true;
}

static void name_worst_state(bs_multistep *self) {
    bs_problem *problem = self->bridge.problem;
    self->library->local_errors(self->memory, self->scratch);
    double *errors = bs_vector_data(self->scratch);
    const double *values = bs_multistep_states(self);
    for (size_t i = 0; i < problem->size; i++)
        errors[i] /= self->tolerance.absolute[i] + self->tolerance.relative * fabs(values[i]);
    problem->worst_state = bs_worst_index(errors, NULL, problem->size);
}

bs_status bs_multistep_give_up(bs_multistep *self, int flag, bool has_errors, bs_error *error) {
    const bs_multistep_library *library = self->library;
    if (self->bridge.failed) return BS_FAILED;
    if (flag == library->out_of_memory || self->bridge.linear.out_of_memory)
        return bs_out_of_memory(error);
    if (has_errors) name_worst_state(self);
    return bs_step_fail(error, self->bridge.not_finite         ? BS_STEP_NOT_FINITE
                               : flag == library->inaccurate   ? BS_STEP_TOO_INACCURATE
                               : flag == library->too_accurate ? BS_STEP_BELOW_ROUNDING
                               : flag >= 0                     ? BS_STEP_TOO_SHORT
                                                               : BS_STEP_NOT_CONVERGED);
}

const double *bs_multistep_states(void *solver) {
    return bs_vector_data(((bs_multistep *)solver)->bridge.states);
}

/* Taylor's coefficients at the anchor, x^(k) * h^k / k!, moved to the step's start. */
bs_status bs_multistep_polynomial(void *solver, const uint32_t *indices, size_t count,
                                  double *coefficients, unsigned *degree) {
    bs_multistep *self = solver;
    if (self->held) {
        const double *states = bs_multistep_states(self);
        for (size_t i = 0; i < count; i++) coefficients[i] = states[indices[i]];
        *degree = 0;
        return BS_OK;
    }
    int order = 0;
    self->library->last_order(self->memory, &order);
    *degree = (unsigned)order;
    selection chosen = {indices, count, coefficients, is_run(indices, count)};
    self->selection->content = &chosen;
    double factor = 1, length = self->end - self->time;
    int flag = 0;
    for (int k = 0; k <= order && !flag; k++, chosen.values += count) {
        flag = self->library->derivative(self->memory, self->anchor, k, self->selection);
        scale_selected(factor, self->selection, self->selection);
        factor *= length / (k + 1);
    }
    self->selection->content = NULL;
    bs_polynomials_rescale(coefficients, count, *degree, (self->time - self->anchor) / length, 1);
    return flag ? BS_FAILED : BS_OK;
}

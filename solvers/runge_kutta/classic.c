/* Euler's method and Kutta's classic one of order 4. In both, a stage uses only the one before it:
 *
 *   k[i] = f(t + c[i] * h, x + c[i] * h * k[i - 1]),   next x = x + h * sum of b[i] * k[i]
 *
 * The dense output of order 3 is in Hairer, Norsett and Wanner, Solving Ordinary Differential
 * Equations I, section II.6. */
#include "solvers/runge_kutta/explicit.h"

#include "engine/linear/kernels.h"

enum { MOST_STAGES = 4 };

typedef struct scheme {
    unsigned stages, degree; /* its order is the number of stages */
    double nodes[MOST_STAGES], weights[MOST_STAGES], dense_weights[3 * MOST_STAGES];
} scheme;

typedef struct classic {
    bs_stepper stepper;
    const scheme *scheme;
    double *rates[MOST_STAGES];
} classic;

static const scheme euler = {1, 1, {0}, {1}, {1}};
static const scheme rk4 = {4,
                           3,
                           {0, 0.5, 0.5, 1},
                           {1. / 6, 1. / 3, 1. / 3, 1. / 6},
                           {1, 0, 0, 0, -1.5, 1, 1, -0.5, 2. / 3, -2. / 3, -2. / 3, 2. / 3}};

static bs_status attempt(bs_stepper *stepper, double time, double end, double *error) {
    classic *self = (classic *)stepper;
    bs_problem *problem = stepper->problem;
    const double *const *rates = stepper->interpolant.vectors;
    double step = end - time, weights[MOST_STAGES] = {step * self->scheme->weights[0]};
    BS_TRY(problem->derivative(problem, time, stepper->before, self->rates[0]));
    for (size_t k = 1; k < self->scheme->stages; k++) {
        double node = self->scheme->nodes[k], offset = step * node;
        bs_combine(stepper->after, stepper->before, &offset, rates + k - 1, 1, stepper->size);
        BS_TRY(problem->derivative(problem, node == 1 ? end : time + offset, stepper->after,
                                   self->rates[k]));
        weights[k] = step * self->scheme->weights[k];
    }
    bs_combine(stepper->after, stepper->before, weights, rates, self->scheme->stages,
               stepper->size);
    stepper->interpolant.origin = stepper->before;
    stepper->interpolant.scale = step;
    *error = 0;
    return BS_OK;
}

static const bs_method method = {.attempt = attempt};

static bs_status create(const bs_solver_type *type, bs_problem *problem, void **made,
                        bs_error *error) {
    const scheme *chosen = type->variant;
    bs_method_shape shape = {sizeof(classic), chosen->stages, .order = chosen->stages};
    classic *self = *made = bs_stepper_new(type, &method, shape, problem);
    if (!self) return bs_out_of_memory(error);
    self->scheme = chosen;
    for (size_t k = 0; k < chosen->stages; k++) self->rates[k] = bs_stepper_vector(&self->stepper);
    self->stepper.interpolant = (bs_interpolant){.vectors = (const double *const *)self->rates,
                                                 .weights = chosen->dense_weights,
                                                 .count = chosen->stages,
                                                 .degree = chosen->degree};
    return BS_OK;
}

const bs_solver_type bs_euler_solver = {
    .name = "euler",
    .summary = "Euler's explicit method, with a fixed step",
    .variant = &euler,
    .check = bs_solver_options_check,
    .create = create,
    BS_STEPPER_SLOTS,
};

const bs_solver_type bs_rk4_solver = {
    .name = "rk4",
    .summary = "the classic Runge-Kutta method of order 4, with a fixed step",
    .variant = &rk4,
    .check = bs_solver_options_check,
    .create = create,
    BS_STEPPER_SLOTS,
};

/* Fully implicit Runge-Kutta methods, by a simplified Newton iteration on all stages at once. A
 * scheme never changes once it is made. The Jacobian and its factors are kept from step to step,
 * and across events, for as long as the iteration converges quickly. */
#pragma once

#include "solvers/runge_kutta/spectrum.h"
#include "solvers/runge_kutta/stepper.h"

extern const bs_solver_type bs_radau_solver;
/* The same with the Radau IIA that suits the tolerance, whatever `tableau` says. */
extern const bs_solver_type bs_radau_by_tolerance;

/* All that follows from the tableau alone. Many steppers may share it. */
typedef struct bs_implicit_scheme {
    bs_tableau *tableau;
    bs_spectrum spectrum;
    bs_continuous dense;
    double changes[BS_IMPLICIT_STAGES][BS_IMPLICIT_STAGES]; /* A * T */
    size_t filter; /* the eigenvalue whose system damps the stiff part of an estimate */
    double probe;  /* the share of the step at which the defect is sampled */
    double probe_weight, start_weight; /* of the defects there and at the start */
    double farthest_prediction;        /* in lengths of the step whose polynomial is continued */
    bool ends_on_stage;
} bs_implicit_scheme;

/* `given` is the `tableau` setting, or NULL for Radau IIA of order 5. */
bs_status bs_implicit_scheme_new(const bs_value *given, bs_implicit_scheme **scheme,
                                 bs_error *error);
void bs_implicit_scheme_free(bs_implicit_scheme *scheme);

/* `scheme` must outlive it. A `lenient` stepper goes on where Newton's iteration fails for some
 * states, and counts that as their error. NULL if memory runs out. */
bs_stepper *bs_radau_new(const bs_implicit_scheme *scheme, bs_problem *problem, bool lenient);

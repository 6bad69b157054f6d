/* The keys of `simulation` that tune the solvers. bs_solver_options_of trusts its settings, so a
 * solver that reads them must have one of the checks below in its `check` slot. */
#pragma once

#include "engine/linear/lu.h"
#include "engine/run/solver.h"

extern const bs_parameter_info bs_solver_settings[];

typedef enum bs_control {
    BS_CONTROL_PI,
    BS_CONTROL_I,
    BS_CONTROL_PID,
    BS_CONTROL_FIXED
} bs_control;

typedef struct bs_solver_options {
    bs_lu_method linear_solver;
    bs_control control;
    bool richardson;
    int max_order, max_iterations; /* 0: the method's own */
    int max_error_failures, max_convergence_failures;
    double fast_share;
    const bs_value *tableau; /* may be NULL */
} bs_solver_options;

bs_solver_options bs_solver_options_of(const bs_settings *settings);
/* Refuses values out of range, and fixed steps if the type is always adaptive. Fits the `check`
 * slot. */
bs_status bs_solver_options_check(const bs_solver_type *type, const bs_model *model,
                                  const bs_settings *settings, bs_error *error);
/* The same for a method that lives by its embedded estimate. */
bs_status bs_adaptive_options_check(const bs_solver_type *type, const bs_model *model,
                                    const bs_settings *settings, bs_error *error);

/* The methods for r(x) = 0, and what they share. Each moves `x` in place. BS_RETRY means that it
 * found no solution and another may be tried; BS_FAILED ends the search. */
#pragma once

#include "engine/linear/kernels.h"
#include "engine/linear/matrix.h"
#include "engine/loops/nonlinear.h"

#include <math.h>
#include <string.h>

/* As the choices of `nonlinear_solver`. */
typedef enum bs_nonlinear_method {
    BS_METHOD_AUTO,
    BS_METHOD_NEWTON,
    BS_METHOD_KINSOL,
    BS_METHOD_HYBRID,
    BS_METHOD_HOMOTOPY
} bs_nonlinear_method;

struct bs_nonlinear {
    bs_equations *equations;
    size_t size;
    bs_matrix matrix;
    bs_nonlinear_report report;

    bs_nonlinear_method method;
    unsigned iteration_limit;
    unsigned path_steps; /* 0: adaptive */

    double *values; /* [entries] the Jacobian */
    /* [size] each. Newton's method has the first five, a path the next five. */
    double *residuals, *step, *trial, *trial_residuals, *correction;
    double *anchor, *tangent, *slope, *update, *offset;
    double *start, *candidate, *best;
    double best_norm;     /* of the residuals at `best` */
    double offset_weight; /* the residuals are r(x) - offset_weight * offset */
    void *library;        /* cminpack, once it is needed */
};

static inline void bs_copy(const bs_nonlinear *solver, double *to, const double *from) {
    memcpy(to, from, solver->size * sizeof *to);
}

static inline double bs_largest_of(const double *values, size_t count) {
    double largest = 0;
    for (size_t k = 0; k < count; k++) largest = bs_larger(largest, fabs(values[k]));
    return largest;
}

/* Of the variables' unit: a change that none of them minds. */
#define BS_NEGLIGIBLE 1e-16

/* What stands for 1 in absolute tests, so that they hold for variables that are all tiny. */
static inline double bs_unit_of(const bs_nonlinear *solver, const double *x) {
    static const double least_unit = 1e-30; /* below any that is in use */
    return bs_smaller(1, bs_larger(bs_largest_of(x, solver->size), least_unit));
}

static inline bool bs_is_small_step(const bs_nonlinear *solver, const double *step, const double *x,
                                    double relative, double absolute) {
    for (size_t k = 0; k < solver->size; k++)
        if (!(fabs(step[k]) <= relative * fabs(x[k]) + absolute)) return false;
    return true;
}

/* BS_RETRY unless all are finite. Keeps the best point up to date. */
bs_status bs_residuals_at(bs_nonlinear *solver, const double *x, double *residuals);
bs_status bs_factor_at(bs_nonlinear *solver, const double *x, bool wary);
/* step = -J^-1 residuals. False unless it is finite. */
bool bs_newton_step(bs_nonlinear *solver, const double *residuals, double *step);
/* Whether rounding explains `residuals`, those at `x`. Overwrites solver->correction. */
bool bs_within_rounding(bs_nonlinear *solver, const double *x, const double *residuals);

typedef enum bs_newton_mode {
    BS_NEWTON_DAMPED, /* steps over a pole only once it has failed on this side */
    BS_NEWTON_NEARBY, /* gives up unless full steps contract from the first, and cross no pole */
    BS_NEWTON_CONFIRM /* gives up unless `x` is nearly a solution already */
} bs_newton_mode;

bs_status bs_newton(bs_nonlinear *solver, bs_newton_mode mode, double *x);

/* The first two move `x` towards a solution, and leave it to BS_NEWTON_CONFIRM to judge. */
bs_status bs_kinsol(bs_nonlinear *solver, double *x);
bs_status bs_hybrid(bs_nonlinear *solver, double *x);
bs_status bs_newton_homotopy(bs_nonlinear *solver, double *x);
bs_status bs_bracket(bs_nonlinear *solver, double *x);
/* Follows the dynamics of equations->rates in ever longer implicit Euler steps. */
bs_status bs_pseudo_transient(bs_nonlinear *solver, double *x);

bool bs_hybrid_is_available(void);
void bs_hybrid_release(bs_nonlinear *solver);

/* Follows the equations' own path from 0 to 1. A `direct` one is given up where it turns back. */
bs_status bs_follow_path(bs_nonlinear *solver, bool direct, double *x);

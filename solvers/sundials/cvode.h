/* CVODE's multistep methods, of variable step and order q:
 *
 *   BDF, with Newton's iteration:   sum of a[j] * x[n - j], j = 0..q,  =  h * b * f[n]
 *   Adams, with a fixed-point one:  x[n] - x[n - 1]  =  h * sum of b[j] * f[n - j], j = 0..q - 1
 *
 * (Hindmarsh and others, "SUNDIALS: Suite of nonlinear and differential/algebraic equation
 * solvers", ACM TOMS 31, 2005). The history is of no use after an event, so each restart begins at
 * order 1. */
#pragma once

#include "engine/run/solver.h"

extern const bs_solver_type bs_cvode_solver, bs_adams_solver;

/* SUNDIALS' IDA: BDF on the residuals, with the algebraic loops left open. A step of order q solves
 *
 *   F(t[n], y[n], sum of a[j] * y[n - j] / h, j = 0..q) = 0
 *
 * by Newton's iteration (Brenan, Campbell and Petzold, Numerical Solution of Initial-Value Problems
 * in Differential-Algebraic Equations). y holds the states, then the loops' unknowns. IDA is only
 * ever launched from values that the loops' own solvers have made consistent. */
#pragma once

#include "engine/run/solver.h"

extern const bs_solver_type bs_ida_solver;

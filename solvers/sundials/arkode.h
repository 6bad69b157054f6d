/* Explicit and diagonally implicit Runge-Kutta methods from any tableau, on ARKODE. Each stage of
 * the latter solves X = known + h * a[i][i] * f(X) by Newton's iteration. The error estimate is h *
 * sum of (b[i] - embedded[i]) * k[i] (Hairer and Wanner, Solving Ordinary Differential Equations
 * II, section IV.6). ARKODE never chooses or rejects a step: the stepper does. */
#pragma once

#include "engine/run/solver.h"

extern const bs_solver_type bs_erk_solver, bs_esdirk_solver;
/* erk with Prince and Dormand's pair of order 8, whatever `tableau` says. */
extern const bs_solver_type bs_dopri8_solver;

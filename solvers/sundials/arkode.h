/* Explicit and diagonally implicit Runge-Kutta methods from any tableau, on ARKODE. */
#pragma once

#include "engine/run/solver.h"

extern const bs_solver_type bs_erk_solver, bs_esdirk_solver;
/* erk with Prince and Dormand's pair of order 8, whatever `tableau` says. */
extern const bs_solver_type bs_dopri8_solver;

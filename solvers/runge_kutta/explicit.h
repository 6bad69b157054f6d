/* Explicit methods with their stages written out, so that each is one pass over memory. They need
 * no Jacobian, and allocate nothing once they are made. */
#pragma once

#include "solvers/runge_kutta/stepper.h"

extern const bs_solver_type bs_dopri5_solver, bs_euler_solver, bs_rk4_solver;

/* NULL if memory runs out. */
bs_stepper *bs_dopri5_new(bs_problem *problem);

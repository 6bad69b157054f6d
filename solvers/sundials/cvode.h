/* CVODE's multistep methods: BDF with Newton's iteration, and Adams with a fixed-point one. */
#pragma once

#include "engine/run/solver.h"

extern const bs_solver_type bs_cvode_solver, bs_adams_solver;

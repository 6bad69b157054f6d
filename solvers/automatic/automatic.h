/* `auto`: the solver that hands each stretch of a run to the method that costs least there. Its
 * choices rest on counts and never on a clock, so a run always makes the same ones.
 *
 * candidates.c lists the methods, review.c weighs them, and automatic.c steps the one at work. */
#pragma once

#include "engine/run/solver.h"

extern const bs_solver_type bs_automatic_solver;

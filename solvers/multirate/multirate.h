/* Two rates: one long step for all states, then short ones for those that it did not suit, while
 * the others follow the long step's interpolant. The errors of the long step decide which states
 * are fast (after Savcenco, Hundsdorfer and Verwer, "A multirate time stepping strategy for stiff
 * ordinary differential equations", BIT 47, 2007). A state is only ever taken from a step that
 * passed the error test for it. */
#pragma once

#include "engine/run/solver.h"

extern const bs_solver_type bs_multirate_solver;

/* Two rates: one long step for all states, then short ones for those that it did not suit. */
#pragma once

#include "engine/run/solver.h"

extern const bs_solver_type bs_multirate_solver;

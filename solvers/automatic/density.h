/* How densely a model's states are coupled, at a cost that does not grow with its Jacobian. */
#pragma once

#include "engine/run/solver.h"

/* How many states a typical derivative reads, from a few of them, and without the Jacobian's
 * pattern: where a sum over all states feeds back into each, merely making that is ruinous. */
double bs_typical_row(const bs_problem *problem);

/* The nonlinear solver: a chain of methods, each tried where the one before it fails. */
#pragma once

#include "engine/loops/nonlinear.h"

extern const bs_nonlinear_type bs_nonlinear_chain;
/* The keys of `simulation` that tune it. */
extern const bs_parameter_info bs_nonlinear_settings[];

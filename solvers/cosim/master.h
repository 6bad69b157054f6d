/* The master that steps co-simulation slaves. */
#pragma once

#include "engine/run/master.h"

extern const bs_master bs_cosim_master;

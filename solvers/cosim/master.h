/* The master that steps co-simulation slaves. The engine finds it through the catalog, and it knows
 * its slaves only through bs_slave_type, never as FMUs. */
#pragma once

#include "engine/run/master.h"

extern const bs_master bs_cosim_master;

/* Results in memory, for the engine's own use. A column moves whenever a row is added, so it is
 * read once the run is over. */
#pragma once

#include "engine/blocksim.h"

/* By position; the time is column 0. */
const double *bs_result_values(const bs_result *result, size_t column);

/* Results in memory, for the engine's own use. */
#pragma once

#include "engine/blocksim.h"

/* By position; the time is column 0. */
const double *bs_result_values(const bs_result *result, size_t column);

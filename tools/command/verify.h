/* `run --verify`, which estimates the errors of a run and leaves its results as they are. */
#pragma once

#include "tools/command/command.h"

/* After `run` has succeeded and filled `result`: simulates `again`, a new run with the same start
 * and no sinks, and prints the estimated errors on standard error. */
bs_status verify_run(const bs_run *run, const bs_result *result, bs_run *again, bs_error *error);

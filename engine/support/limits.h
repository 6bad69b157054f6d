/* How large a job may be before it is refused. A limit that is in force is never 0. */
#pragma once

#include "engine/blocksim.h"

/* `given`, which may be NULL, with a default in place of each 0. */
static inline bs_limits bs_limits_in_force(const bs_limits *given) {
    bs_limits limits = given ? *given : (bs_limits){0};
    if (!limits.file_bytes) limits.file_bytes = (size_t)256 << 20;
    if (!limits.nesting) limits.nesting = 500;
    if (!limits.blocks) limits.blocks = 5000000;
    if (!limits.width) limits.width = 5000000;
    if (!limits.rows) limits.rows = 1000000000;
    if (!limits.ticks) limits.ticks = 10000000000;
    return limits;
}

static inline bs_limits bs_limits_of(const bs_options *options) {
    return bs_limits_in_force(options ? &options->limits : NULL);
}

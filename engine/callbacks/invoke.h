/* The run-time side of callback blocks: opaque functions that call the user's. */
#pragma once

#include "engine/graph/opaque.h"

/* One instance's sizes. Every function takes the same arguments, so that a bs_call only points into
 * them: the parameters, then the rest at these offsets. */
typedef struct bs_callback_shape {
    const bs_block_type *type;
    const bs_callbacks *callbacks;
    bs_layout layout;
    uint32_t discretes, time, states, inputs, unknowns, rates;
    uint32_t state_count, discrete_count;
    uint32_t jacobian_rows, jacobian_columns;
} bs_callback_shape;

/* A function's `data`. */
typedef struct bs_callback_site {
    const bs_callback_shape *shape;
    bs_callback *callback;
    const char *name;
} bs_callback_site;

extern const bs_function_type bs_plain_callback;
/* Its pattern is the arguments from the time on. */
extern const bs_function_type bs_callback_with_jacobian;
/* Gives the presets, changed by `start`. */
extern const bs_function_type bs_start_callback;
/* Gives 0, or fails as `check` does. */
extern const bs_function_type bs_check_callback;
/* Takes a trigger, the usual arguments, and what fired; gives the states, the discretes and 1. */
extern const bs_function_type bs_update_callback;
extern const bs_object_type bs_callback_object;

bs_status bs_callback_check(const bs_callback_shape *shape, const double *arguments,
                            bs_error *error);

static inline size_t bs_variable_width(const bs_variable_info *variable) {
    return variable->width ? variable->width : 1;
}

/* What a sweep varies, and the values that each of its runs gets. A value depends only on the
 * options and the number of the run, so threads, shards and ranks all agree on it. */
#pragma once

#include "engine/text/value.h"

typedef struct bs_varied_value {
    double number;    /* NaN for a text */
    const char *text; /* a word, a list or an expression in other parameters; NULL for a number */
} bs_varied_value;

typedef enum bs_axis_kind {
    BS_AXIS_LIST,
    BS_AXIS_RANGE,
    BS_AXIS_LOG_RANGE,
    BS_AXIS_UNIFORM, /* from here on, the distributions */
    BS_AXIS_LOG_UNIFORM,
    BS_AXIS_NORMAL,
    BS_AXIS_LOG_NORMAL,
    BS_AXIS_TRIANGULAR
} bs_axis_kind;

/* Run r, from 0, takes the axis' value number (r / stride) % count. */
typedef struct bs_axis {
    const char *name;
    bs_axis_kind kind;
    uint64_t count, stride;
    double arguments[3];
    const bs_varied_value *values; /* [count] of a list */
    bool is_numeric;
    uint64_t stream;        /* of a distribution's random numbers */
    const uint32_t *strata; /* [count] of a Latin hypercube, or NULL */
} bs_axis;

typedef struct bs_design {
    bs_arena arena;
    BS_ARRAY(bs_axis) axes;
    size_t case_axes; /* the first, which are the columns of a table */
    bs_place header;  /* of that table */
    uint64_t runs;
    uint64_t fingerprint; /* of all the values */
} bs_design;

/* Free the design in any case. */
bs_status bs_design_read(bs_design *design, const bs_sweep_options *options,
                         const bs_value *diagram, const bs_limits *limits, bs_error *error);
void bs_design_free(bs_design *design);

/* A number, if the text is one or a constant expression. */
bs_status bs_design_read_value(bs_design *design, const char *given, size_t length,
                               bs_varied_value *value, bs_error *error);

/* ---- cases.c ---- */

bs_status bs_design_read_cases(bs_design *design, const char *path, const bs_value *diagram,
                               const bs_limits *limits, bs_error *error);

/* ---- sampling.c ---- */

bs_varied_value bs_axis_value(const bs_axis *axis, uint64_t run);
/* Gives a distribution its random numbers, which depend only on the seed and its name. False if
 * memory runs out. */
bool bs_axis_seed(bs_axis *axis, bs_arena *arena, uint64_t seed, bool latin_hypercube);

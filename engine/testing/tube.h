/* Comparing signals within a tube in value and time. An infinity or a NaN matches only its like. */
#pragma once

#include "engine/testing/report.h"

/* Rows of a signal. The times do not fall, and a repeated one is a jump. */
typedef struct bs_samples {
    const double *times, *values;
    size_t count;
} bs_samples;

/* As a user gives them: NaN where one is left out. */
typedef struct bs_tolerances {
    double absolute, relative, time;
} bs_tolerances;

typedef struct bs_tube {
    double absolute, relative, time;
    bool shifts_jumps_only; /* so that a default slack in time does not loosen smooth stretches */
} bs_tube;

/* Fills in the defaults, which scale with the expected values and the length of the run. */
bs_tube bs_tube_for(bs_tolerances given, const double *expected, size_t count, double duration);
double bs_tube_width(bs_tube tube, double expected);

/* The first row at `time` or later. */
size_t bs_trace_row(bs_samples trace, double time);
/* How far `value` is from all that `curve` takes around `time`, whatever the tube's width. */
double bs_tube_distance(bs_tube tube, bs_samples curve, double time, double value);

typedef struct bs_comparison {
    const char *signal;
    bs_place place;
    bs_samples got, expected;
    bs_tube tube;
    bool both_ways; /* the rows of `got` must be near `expected` too, not only the reverse */
} bs_comparison;

/* Counts a check, and describes and plots its failure. */
void bs_check_traces(bs_report *report, const bs_comparison *comparison);
/* Plots a signal beside what was expected of it, on the same times; `low` and `high` bound it. */
void bs_plot_miss(bs_report *report, const char *signal, bs_samples got, const double *expected,
                  const double *low, const double *high, double time);

/* Taylor arithmetic with a bound on what it leaves out. A signal over a window of time, with s
 * running from 0 to 1 across it, is a polynomial of a chosen order within
 * remainder * s^(order + 1). So one expansion also tells how much of its window can be trusted.
 * These are Taylor models (Makino and Berz), with a remainder that shrinks towards the start. */
#pragma once

#include "engine/graph/interval.h"
#include "engine/graph/opaque.h"

enum { BS_SERIES_TERMS = 8, BS_MOST_SAMPLES = 7 };

typedef struct bs_series {
    double terms[BS_SERIES_TERMS]; /* 0 above `degree`; the first is as bs_compute gives it */
    double remainder;
    double valid; /* the s at which a corner, a jump or a singularity ends all of this; up to 1 */
    double noise; /* an estimate of the rounding error at s = 0 */
    unsigned degree;
} bs_series;

/* Makes it a constant. A plain initializer of this size compiles to a slow string instruction. */
static inline void bs_series_hold(bs_series *series, double value, double valid) {
    const double terms[BS_SERIES_TERMS] = {value};
    memcpy(series->terms, terms, sizeof terms);
    series->remainder = series->noise = 0;
    series->valid = valid;
    series->degree = 0;
}

static inline bool bs_series_is_constant(const bs_series *series) {
    return series->degree == 0 && series->remainder == 0;
}

/* Bounds how far it moves over the window. */
static inline double bs_series_travel(const bs_series *series) {
    double sum = series->remainder;
    for (unsigned k = 1; k <= series->degree; k++) sum += fabs(series->terms[k]);
    return sum;
}

/* From a polynomial in the time since the window's start; `window` may be negative. */
void bs_series_set(bs_series *series, unsigned order, const double *terms, unsigned degree,
                   double window, double noise);

/* An operator, selection, segment or fetch, whose operands are indices into `values`. */
void bs_series_apply(const bs_node *node, const bs_series *values, const bs_table *tables,
                     unsigned order, bs_series *result);

/* The s up to which it is surely within `range`, or less than its noise beyond. One that starts
 * outside counts from where it is. `caution` is a relative error to allow for in each term;
 * with any, it stops short of an end that is not yet within its noise. */
double bs_series_reach(const bs_series *series, unsigned order, bs_interval range, double caution);

/* Whether it starts outside `range`. Rounding alone does not count: it must be past its noise, or
 * clearly on its way out within this many `windows`. */
bool bs_series_has_left(const bs_series *series, bs_interval range, double windows);

/* How a function that the graph cannot see into is fitted through samples. */
typedef struct bs_sampling {
    const bs_frame *frame;
    unsigned count;    /* from 3 to BS_MOST_SAMPLES */
    double rtol, atol; /* a fit that seems worse than this is valid nowhere */
    double jitter;     /* the rounding of time, as a part of the window */
    double *scratch;   /* [argument_count + count * result_count] */
} bs_sampling;

/* `arguments` are indices into `values`. The remainders of the results are estimates. */
void bs_series_call(const bs_function *function, const uint32_t *arguments, const bs_series *values,
                    const bs_sampling *sampling, unsigned order, bs_series *results);

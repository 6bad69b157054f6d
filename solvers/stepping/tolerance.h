/* The error that each state may have: atol + rtol * |x|. It is never 0, so the weights, which are
 * its reciprocals, are finite wherever the states are. */
#pragma once

#include "engine/run/solver.h"

typedef struct bs_tolerance {
    size_t size;
    double relative;
    const double *absolute; /* [size] the problem's, which the engine keeps up to date */
} bs_tolerance;

static inline bs_tolerance bs_tolerance_of(const bs_problem *problem) {
    return (bs_tolerance){problem->size, problem->settings->rtol, problem->atol};
}

/* The reciprocal of what each state may err by, between two of its values. */
void bs_tolerance_weights(const bs_tolerance *tolerance, const double *before, const double *after,
                          double *weights);
/* The index of the first value that is not finite, else of the largest. `weights` may be NULL. */
uint32_t bs_worst_index(const double *errors, const double *weights, size_t size);

/* How many digits are asked for, for choosing among methods. A given `atol` has units and says
 * nothing of that, so with no `rtol` beside it, many are assumed. */
static inline double bs_relative_accuracy(const bs_settings *settings) {
    static const double assumed = 1e-9;
    return settings->rtol > 0 ? settings->rtol : assumed;
}

/* The error that each state may have: atol + rtol * |x|. It is never 0, so the weights, which are
 * its reciprocals, are finite wherever the states are. */
#pragma once

#include "engine/run/solver.h"

/* With an atol of 0, a state at 0 would be allowed no error at all. So its tolerance gets a floor,
 * a minute share of the largest state's size, until it has left 0 behind. */
typedef struct bs_tolerance {
    size_t size;
    double relative;
    double *absolute; /* [size] never 0 */
    const double *given;
    bool has_zeros, has_floors;
} bs_tolerance;

bool bs_tolerance_init(bs_tolerance *tolerance, size_t size);
void bs_tolerance_free(bs_tolerance *tolerance);
void bs_tolerance_start(bs_tolerance *tolerance, const bs_problem *problem, const double *states);
void bs_tolerance_raise_floors(bs_tolerance *tolerance, const double *states);
void bs_tolerance_drop_floors(bs_tolerance *tolerance, const double *states);

static inline void bs_tolerance_restart(bs_tolerance *tolerance, const double *states) {
    if (tolerance->has_zeros) bs_tolerance_raise_floors(tolerance, states);
}

/* Before each step. */
static inline void bs_tolerance_advance(bs_tolerance *tolerance, const double *states) {
    if (tolerance->has_floors) bs_tolerance_drop_floors(tolerance, states);
}

/* The reciprocal of what each state may err by, between two of its values. */
void bs_tolerance_weights(const bs_tolerance *tolerance, const double *before, const double *after,
                          double *weights);
/* The index of the first value that is not finite, else of the largest. `weights` may be NULL. */
uint32_t bs_worst_index(const double *errors, const double *weights, size_t size);

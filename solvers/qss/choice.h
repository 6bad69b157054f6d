/* When `auto` should leave global steps for a local method. It looks only at counts and at a fixed
 * sample of the states, so a run always makes the same choice. A model that has once been handed
 * over, or found too dense, is not looked at again until the next start. */
#pragma once

#include "engine/run/solver.h"

enum { BS_SAMPLED_STATES = 512 }; /* enough to tell a share of a few percent */

/* What a global solver has lately been doing. It owns no memory. */
typedef struct bs_locality {
    uint64_t steps, restarts; /* in this review */
    unsigned idle_reviews;    /* in a row, in which few states moved */
    bool is_out;              /* the model is too small or too dense */
    bool is_first;            /* no local method has had this run yet */
    double sampled[BS_SAMPLED_STATES];
} bs_locality;

void bs_locality_start(bs_locality *locality, const bs_problem *problem, double time);
static inline void bs_locality_restart(bs_locality *locality) { locality->restarts++; }
/* After each step. It may hand the run over; the local method hands it back if it does not pay. */
void bs_locality_step(bs_locality *locality, bs_problem *problem, const double *states);

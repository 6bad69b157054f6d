/* Every few steps, a review weighs what the method at work has cost against what another would.
 * Each change is a trial, which ends once it has lost more than changing costs. A trial that has
 * not paid makes the next wait several times as long, so failed trials stay a small share of a run.
 */
#pragma once

#include "solvers/automatic/candidates.h"

/* At the start of a run. */
void bs_review_start(bs_automatic *self);
/* When a method has just taken over. */
void bs_review_begin_turn(bs_automatic *self);
void bs_review_note_restart(bs_automatic *self);

static inline bool bs_review_is_due(const bs_automatic *self) {
    return self->steps >= self->review_steps && self->time > self->stretch.time;
}

/* Closes the stretch and opens the next. Returns the method that should take that one. */
bs_contender *bs_review(bs_automatic *self);

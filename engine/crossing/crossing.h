/* Finds where an untimed relation first leaves its held value within a solver's step.
 * Relations go by their index in the system. docs/crossings.md describes the method. */
#pragma once

#include "engine/graph/system.h"

/* The last step of a solver, from `start` to `end`. These, and all the times below but the
 * frame's, count from `origin`. */
typedef struct bs_span {
    double start, end, origin;
    /* All the states at `start`, as the relations were last settled with them. May be NULL. */
    const double *states;
    /* The solver and its slot of this name; NULL if the model has no states. */
    void *solver;
    bs_status (*polynomial)(void *solver, const uint32_t *indices, size_t count,
                            double *coefficients, unsigned *degree);
} bs_span;

typedef struct bs_crossing {
    double time;               /* the first at which they have changed; `to` if there is none */
    const uint32_t *relations; /* [count] rising; lasts until the next search */
    size_t count;
} bs_crossing;

/* What all the runs of a model share. `system` must outlive it. NULL if memory runs out. */
typedef struct bs_crossing_plan bs_crossing_plan;
bs_crossing_plan *bs_crossing_plan_new(const bs_system *system);
void bs_crossing_plan_free(bs_crossing_plan *plan);

/* One run's search. It reads all but the time and the states from `frame`, which must outlive it,
 * and relies on the frame's epochs. NULL if memory runs out. */
typedef struct bs_crossings bs_crossings;
bs_crossings *bs_crossings_new(const bs_crossing_plan *plan, const bs_frame *frame);
void bs_crossings_free(bs_crossings *crossings);
/* At each start of a run. Opaque conditions are sampled to these tolerances. */
void bs_crossings_start(bs_crossings *crossings, double rtol, double atol);

/* After each step, before the calls below. Fails only as the solver's polynomial does. */
bs_status bs_crossings_load(bs_crossings *crossings, const bs_span *span);
/* The earliest change in (from, to], within the span; call it again for the rest of the span.
 * A change to or from NaN counts. BS_FAILED: a function failed, and the frame's fault says why. */
bs_status bs_crossings_find(bs_crossings *crossings, double from, double to, bs_crossing *found);
/* Given the states interpolated at `time`, overwrites those that the last search looked at closely
 * with the very bits that it saw, so that settling the relations there agrees with the search. */
void bs_crossings_align(bs_crossings *crossings, double time, double *states);

/* A relation also counts as changed once its argument leaves [low, high], until the next call for
 * it; -INFINITY and INFINITY lift that. The caller tells the two cases apart by the held value. */
void bs_crossings_narrow(bs_crossings *crossings, uint32_t relation, double low, double high);
/* Until the next span, a relation counts as changed only once it is `margin` beyond its boundary.
 * False if it has been excused already. */
bool bs_crossings_excuse(bs_crossings *crossings, uint32_t relation, double margin);
/* A relation's argument and its time derivative on the span, with the frame's present discretes. */
void bs_crossings_probe(bs_crossings *crossings, uint32_t relation, double time, double *argument,
                        double *slope);
/* The same off the span: at the frame's time and states, moving at `rates` (all the states'). */
void bs_crossings_probe_frame(bs_crossings *crossings, uint32_t relation, const double *rates,
                              double *argument, double *slope);

/* Finds what a solver's step has passed over. Error control sees a derivative only where it samples
 * it, so a corner, a narrow bump or a pole may lie between the samples. Here the derivatives are
 * followed along the whole of the step's interpolant. docs/features.md describes the method. */
#pragma once

#include "engine/crossing/crossing.h"
#include "engine/linear/interpolant.h"

/* Whether a node may change more abruptly than a polynomial of low degree in its operands. */
bool bs_is_abrupt(const bs_node *nodes, const bs_node *node);

/* What all the runs of a model share. `system` must outlive it. It is left NULL if no derivative
 * has a term that can be rough. False if memory runs out. */
typedef struct bs_feature_plan bs_feature_plan;
bool bs_feature_plan_new(const bs_system *system, bs_feature_plan **made);
void bs_feature_plan_free(bs_feature_plan *plan);

/* One run's review, which reads `frame` as the search for crossings does. NULL if memory runs out.
 */
typedef struct bs_features bs_features;
bs_features *bs_features_new(const bs_feature_plan *plan, const bs_frame *frame);
void bs_features_free(bs_features *features);

typedef struct bs_feature_tolerances {
    const double *absolute; /* [states] they may change between steps */
    double relative;
    double opaque;     /* the absolute one for the fit of an opaque function */
    bool is_multistep; /* a withdrawal costs this solver much, and a corner little */
} bs_feature_tolerances;

/* At each start of a run. */
void bs_features_start(bs_features *features, bs_feature_tolerances tolerances);

/* Of a solver that steps only some states, while the polynomials of the others hold beyond the
 * span. It lets their terms be screened once for many steps. */
typedef struct bs_fast_set {
    size_t count;                      /* 0 if the last step was for all states */
    const uint32_t *states;            /* [count] */
    const uint32_t *places;            /* [states] in that list, or BS_NONE */
    double until;                      /* the others' polynomials hold so far */
    unsigned generation;               /* it changes with any of these */
    const bs_interpolant *interpolant; /* of the last step, for the states in that list */
} bs_fast_set;

/* Times in the span's terms, which are INFINITY where there is none. */
typedef struct bs_step_ends {
    double end;      /* the step must be withdrawn, and taken again up to here */
    double pause;    /* the one after that, or after a step that stands, should end here */
    bool is_at_pole; /* one that lies within the rounding of t, so that no step can be short enough
                      */
} bs_step_ends;

/* After each step. Fails as the solver's polynomial does, or a function with the frame's fault. */
bs_status bs_features_review(bs_features *features, const bs_span *span, const bs_fast_set *fast,
                             bs_step_ends *verdict);

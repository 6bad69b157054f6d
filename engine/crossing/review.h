/* What the files of the review of a step share. A term is an operation that can change abruptly;
 * a rate is a derivative that depends on one. The screen calls a term rough unless intervals show
 * it to be gentle over the whole step, and only the rates of rough terms are examined. */
#pragma once

#include "engine/crossing/features.h"
#include "engine/crossing/search.h"

enum { BS_UNSCREENED, BS_SCREENED, BS_TERM };

/* Nodes go by their place in the base's program, and rates by their place among its roots. */
struct bs_feature_plan {
    bs_crossing_plan *base; /* it has no watches */
    uint32_t *owners;       /* [rates] the state of each */
    uint8_t *roles;         /* [nodes + rates] in the screen */
    bs_id *leaves;          /* [states] the node of each, or BS_NONE */
    bs_ids other_leaves;    /* that move and are screened, such as time */
    bs_ids terms;
    bs_ids sampled_terms; /* those between an opaque function and a rate */
    bs_ids waves;         /* the sines and cosines that an opaque function reads */
    /* Who reads each node: a node, or the count of nodes plus a rate. */
    uint32_t *reader_starts, *readers;
};

typedef struct bs_boxes {
    bs_interval *bounds;       /* [nodes] */
    uint64_t *stale, *suspect; /* a bit for each node */
    uint64_t *stale_words;     /* a bit for each word of `stale` that is not 0 */
    bs_ids suspects;           /* `suspect` as a list */
    bs_ids states, operations; /* what the suspects need, operands first */
    bs_ids sharp;              /* the suspects that are rough over the step's own ranges too */
    double *lows, *highs;      /* [fast states] their boxes again, in the solver's order */
    unsigned degree; /* of the polynomials of a step for all states, in the review's scratch */
    const double *weights; /* of the interpolant that the peaks are for */
    double peaks[BS_MOST_VECTORS];
    uint64_t parameter_epoch, discrete_epoch;
    const uint32_t *movers; /* with the generation, it tells the set that `lows` is for */
    unsigned generation;
} bs_boxes;

struct bs_features {
    const bs_feature_plan *plan;
    bs_crossings *search; /* it evaluates, and its arena holds the arrays here */
    bs_feature_tolerances tolerances;
    const bs_span *span;

    bs_ids rough;     /* terms */
    bs_ids reached;   /* what the rough terms reach, as `readers` numbers it */
    bool *is_rough;   /* [nodes] */
    bool *is_reached; /* [nodes + rates] */

    bs_boxes boxes;

    uint32_t *indices;    /* [states + 1] scratch, for asking the solver */
    double *coefficients; /* [BS_POLYNOMIAL_TERMS + 1] for each of those */
};

/* Whether a term may have a feature, by its own bounds and those of its operands. */
bool bs_is_rough(const bs_node *nodes, bs_id term, const bs_interval *bounds);

/* Whether a term is a corner that its readers round off, as in max(x, 0)^2 and x * abs(x). */
bool bs_is_rounded(const bs_feature_plan *plan, bs_id term);

/* False if memory runs out. */
bool bs_boxes_init(bs_features *features);
/* Brings the boxes up to the step, and lists the sharp terms. All the others are gentle. */
bs_status bs_boxes_follow(bs_features *features, const bs_fast_set *fast);

/* Loads the polynomials of the states among `nodes`. With `own`, also that of the state `owner`. */
bs_status bs_features_load(bs_features *features, const bs_ids *nodes, uint32_t owner, double *own);
/* Follows a rate along the step. If the step has missed too much of it, and must end sooner than
 * the verdict says, it replaces that. */
bs_status bs_features_examine(bs_features *features, uint32_t rate, bs_step_ends *verdict);

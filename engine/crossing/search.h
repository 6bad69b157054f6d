/* What the files of the search share. A watch is an untimed relation. The screen may let through a
 * watch that does not change, but never drops one that does; the march then decides. */
#pragma once

#include "engine/crossing/crossing.h"
#include "engine/crossing/series.h"
#include "engine/evaluate/program.h"
#include "engine/graph/walk.h"

/* Most arguments are one moving value, the subject, behind offsets, signs and switches that are
 * fixed within a step. The screen bounds only the subject, and compares with what these allow. */
typedef struct bs_watch {
    uint32_t relation;
    bs_id argument;
    /* Watches that end in the same opaque call are neighbours, and are searched together. */
    uint32_t group_first, group_count;
    bool opaque;
} bs_watch;

/* A discrete node between a watch's subject and its argument. */
typedef struct bs_offset {
    bs_id node;
    uint32_t watch;
} bs_offset;

typedef struct bs_discrete_leaf {
    bs_id node;
    uint32_t slot;
} bs_discrete_leaf;

/* Its program is renumbered: the states come first, in the order of `states`. */
struct bs_crossing_plan {
    const bs_system *system;
    bs_arena arena;
    bs_program program;
    bs_watch *watches;                    /* [watch_count] */
    bs_id *subjects;                      /* [watch_count] */
    uint32_t *slots;                      /* [watch_count] in the discretes */
    uint32_t *watch_of;                   /* [relations] BS_NONE for a timed one */
    uint32_t *states;                     /* [state_count] rising */
    bs_ids settled[BS_LEVEL_CONTINUOUS];  /* the nodes that are fixed within a step, by level */
    BS_ARRAY(bs_discrete_leaf) discretes; /* apart from those, as they are many */
    bs_ids screened;                      /* the operations that the subjects need */
    BS_ARRAY(bs_offset) offsets;
    size_t watch_count, state_count, most_results;
};

struct bs_crossings {
    const bs_crossing_plan *plan;
    const bs_frame *frame;
    bs_arena arena;
    double rtol, atol;
    bool follows_rates; /* which, unlike conditions, are evaluated on the edges of their domains */
    uint64_t parameter_epoch, discrete_epoch;

    double start, end, origin;
    double *coefficients; /* [degree + 1][state_count] */
    unsigned degree;
    double pace; /* how far apart crossings have lately been */

    double *held;          /* [watch_count] the value that the next two were made for */
    double *offsets;       /* [offsets] likewise */
    bs_interval *allowed;  /* [watch_count] for the subject */
    bs_interval *ranges;   /* [watch_count] for the argument */
    bs_interval *narrowed; /* [watch_count] */
    double *margins;       /* [watch_count] 0 but for those in `excused` */
    bs_ids excused;

    double *values;      /* [nodes] */
    bs_interval *bounds; /* [nodes] */
    bs_series *series;   /* [nodes] */
    double *scratch;

    /* The local program: the moving nodes that the watches in hand need, operands first. */
    bs_ids local;
    bool *is_local; /* [nodes] */
    bs_trail trail; /* with room for all the nodes */

    bs_ids candidates, found;
    bs_ids examined;   /* the states that the last search looked at closely */
    bool *is_examined; /* [state_count] */
};

enum { BS_SEARCH_ORDER = BS_SERIES_TERMS - 1, BS_SCREEN_LANES = 4 };
typedef double bs_lanes __attribute__((vector_size(BS_SCREEN_LANES * sizeof(double))));
typedef int64_t bs_lane_bits __attribute__((vector_size(sizeof(bs_lanes))));

/* A plan with no watches, whose search only evaluates `roots`. NULL if memory runs out. */
bs_crossing_plan *bs_crossing_plan_for(const bs_system *system, const bs_id *roots, size_t count);

/* Brings the nodes that are fixed within a step up to the frame's epochs. */
void bs_search_settle(bs_crossings *search);
void bs_search_bound_states(bs_crossings *search, double from, double to);
/* Bounds the states and the screened nodes. */
void bs_search_bound(bs_crossings *search, double from, double to);
/* After functions have been called, with the status that the frame's fault had before. */
bs_status bs_search_finish_calls(const bs_crossings *search, bs_status before);
/* Lists as candidates the watches that cannot be shown to keep their values from `from` to `to`. */
void bs_search_screen(bs_crossings *search, double from, double to);
/* Makes the ranges of a watch afresh. */
void bs_search_aim(bs_crossings *search, uint32_t watch);
bs_interval bs_search_state_bounds(const bs_crossings *search, size_t state, double from,
                                   double to);
double bs_search_state(const bs_crossings *search, size_t state, double time);

void bs_local_gather(bs_crossings *search, uint32_t first_watch, uint32_t count);
void bs_local_gather_nodes(bs_crossings *search, const bs_id *nodes, size_t count);
/* Each fills one of the search's arrays, for the local program. */
void bs_local_values(bs_crossings *search, double time);
void bs_local_bounds(bs_crossings *search, const bs_ids *nodes, double from, double to);
/* With `rates`, time and states are the frame's, and move at those; else they follow the span. */
void bs_local_series(bs_crossings *search, double time, double window, const double *rates);
/* Computes one node that is no state, or all of a call's results, into the search's values.
 * Its time is the frame's kind, not the span's. */
void bs_local_compute(bs_crossings *search, bs_id id, double time);

/* Searches (from, *horizon] for the group of a watch. A crossing is added to `found`; an earlier
 * one replaces those, and the horizon. */
void bs_search_march(bs_crossings *search, uint32_t watch, double from, double *horizon);

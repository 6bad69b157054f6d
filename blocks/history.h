/* The past of a scalar signal: polynomial pieces, and the times at which it jumped or turned. */
#pragma once

#include "engine/graph/opaque.h"
#include "engine/support/archive.h"

enum { BS_PIECE_DEGREE = 8, BS_MOST_WATCHED = 3 };

typedef struct bs_piece {
    double from, to;
    double first, last;                       /* the values at those times */
    double coefficients[BS_PIECE_DEGREE + 1]; /* of the powers of x, from -1 to 1 over the piece */
} bs_piece;

typedef struct bs_history {
    BS_ARRAY(bs_piece) pieces; /* in order; those before `oldest` are forgotten */
    BS_ARRAY(double) breaks;
    size_t oldest;
    double peak;   /* the largest size that the signal has had */
    bool is_noisy; /* rounding in the signal outweighed the tolerance of the latest piece */
} bs_history;

/* A span between two breaks, over which the signal is smooth. */
typedef struct bs_stretch {
    double from, until;
} bs_stretch;

/* The signal over the span that has just passed: the first that an object watches. */
typedef struct bs_sampler {
    const bs_host *host;
    uint32_t object;
    double *watched;   /* holds the latest sample of all that the object watches */
    double longest;    /* of a piece, lest its samples miss a pulse that comes out of a call */
    bool marks_pulses; /* as breaks, for a reader whose pace cannot be foreseen */
} bs_sampler;

/* The error that the run allows where the signal has this size. */
double bs_history_tolerance(const bs_history *history, const bs_settings *settings, double size);

void bs_history_clear(bs_history *history);
void bs_history_free(bs_history *history);
void bs_history_transfer(bs_history *history, bs_archive *archive);

/* Notes that the signal jumps to `value` now. A later jump at the same time replaces it. */
bs_status bs_history_jump(bs_history *history, double time, double value, bs_error *error);
/* Appends a span, to a share of the tolerance. With `may_turn`, a corner at `from` is a break. */
bs_status bs_history_record(bs_history *history, const bs_sampler *sampler, double from, double to,
                            bool may_turn, bs_error *error);
/* The first break is kept, to show where the recording began. */
void bs_history_forget(bs_history *history, double before);
/* The earliest time that can still be read; -INFINITY if nothing has been forgotten. */
double bs_history_earliest(const bs_history *history);

/* How far on from `time` there are only a few pieces, or a straight line: the signal's own scale of
 * time there. INFINITY if the history ends first. */
double bs_history_scale(const bs_history *history, double time, const bs_settings *settings);
/* How far off the signal was read up to `until`, by continuing what was recorded at `known`. */
double bs_history_misreading(const bs_history *history, double known, double until);
bs_stretch bs_history_stretch(const bs_history *history, double time);
/* The value as `stretch` has it, continued smoothly beyond its ends. `slack` is how far rounding
 * may have moved `time`. `slope` may be NULL. */
double bs_history_value(const bs_history *history, bs_stretch stretch, double time, double slack,
                        double *slope);

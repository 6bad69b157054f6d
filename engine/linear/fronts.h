/* The plan of a multifrontal factorisation. Pivots with nearly the same neighbours make a front: a
 * dense matrix over them and those neighbours, whose remainder is added to the parent front.
 *
 * Each front's pivots, and its list of other rows, are padded to whole tiles. A padding pivot is 1
 * and stands alone; a padding row is the `spare` position. */
#pragma once

#include "engine/linear/pattern.h"
#include "engine/support/memory.h"

enum { BS_TILE = 4 };

typedef struct bs_front {
    uint32_t first;          /* the position of its first pivot */
    uint32_t pivots, others; /* unpadded */
    uint32_t children;       /* the fronts whose remainders it takes, which precede it */
    uint32_t entries;        /* the count of the matrix's entries that it takes */
    uint32_t *rows;          /* [others, padded] their positions, rising */
    uint32_t *in_parent;     /* [others] their rows within the parent */
} bs_front;

typedef struct bs_front_entry {
    uint32_t index, offset; /* in the pattern; in its front, row by row */
} bs_front_entry;

typedef struct bs_fronts {
    bs_arena *arena; /* the owner's, which holds the arrays */
    bs_front *items; /* [count] children first */
    size_t count;
    uint32_t *positions;     /* [size] of each row and column */
    bs_front_entry *entries; /* front by front */
    size_t spare;            /* the position after all the others */
    size_t widest;           /* padded */
    size_t stored;           /* the numbers in one factor, with its tiles on the diagonal */
    size_t stacked;          /* the most numbers in remainders at once */
    double multiplications;
} bs_fronts;

static inline size_t bs_padded(size_t count) { return (count + BS_TILE - 1) / BS_TILE * BS_TILE; }

static inline size_t bs_front_width(const bs_front *front) {
    return bs_padded(front->pivots) + bs_padded(front->others);
}

/* `order` lists the rows as they are to be eliminated. False if memory runs out. */
bool bs_fronts_init(bs_fronts *fronts, bs_arena *arena, const bs_pattern *pattern,
                    const uint32_t *order);

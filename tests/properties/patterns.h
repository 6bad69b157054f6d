/* The blocks that random diagrams are made of, each written so that it can be given in any units.
 *
 * A pattern is JSON with single quotes, and these holes:
 *   `0.2 0.9 ut`  a random number of two decimals, times the letters' units; `2 t` is not random.
 *                 u: the block's unit, v: its reciprocal, t: the second, f: its reciprocal,
 *                 @: an instant, counted from the start
 *   `a|b|c`       one of the words
 *   $p $q $r      an input, in the block's unit
 *   $s            the block's own output
 *   $t            the seconds since the start */
#pragma once

#include <stddef.h>

enum {
    SOURCE = 1,
    BREAKS_LOOPS = 2,   /* it may read any block, since its output does not follow at once */
    BOUND_TO_CLOCK = 4, /* by its definition, a later start gives it other values */
};

typedef struct pattern {
    const char *type;
    unsigned flags;
    const char *port;  /* what follows the block's name to read it; NULL if it has no output */
    const char *units; /* of that output */
    const char *keys;
} pattern;

extern const pattern patterns[];
extern const size_t pattern_count;

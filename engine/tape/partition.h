/* Cuts a program into formulas: small expressions whose inner values never reach memory. A formula
 * reads only leaves and kept nodes, and an operation that is not inline is always kept. */
#pragma once

#include "engine/tape/code.h"

enum {
    BS_HEAVIEST_FORMULA = 120, /* operations for one value */
    BS_WIDEST_BUNDLE = 8       /* roots in one formula */
};

/* What is known about a node. */
typedef struct bs_note {
    union {
        uint32_t signature; /* equal for formulas that look alike */
        bs_address address; /* once it is placed */
    };
    uint32_t rank; /* its stage, above how many formulas of that stage must run in turn before it */
    union {
        uint16_t weight;   /* the cost of its formula, counted as a tree */
        uint16_t position; /* in the formula being traced */
    };
    uint8_t users; /* at most 255 */
    uint8_t flags;
} bs_note;

enum {
    BS_NOTE_KEPT = 1,    /* it has a place in the work space, and ends the formulas that read it */
    BS_NOTE_PLACED = 2,  /* it has its address */
    BS_NOTE_DISTANT = 4, /* a user lies far off */
    BS_NOTE_COMMON = 8,  /* several roots need it */
    BS_NOTE_SPINE = 16
};

/* The formula of a kept node (width 0), or of `width` roots from the root `first` on. */
typedef struct bs_tape_formula {
    uint32_t first, width;
} bs_tape_formula;

/* A wave's formulas need only those of earlier waves. The roots come after them all. */
typedef struct bs_partition {
    bs_note *notes;                    /* [nodes] */
    bs_tape_formula *formulas;         /* by wave */
    uint32_t *waves;                   /* the first formula of each, and the end of the last */
    size_t stages[BS_STAGE_COUNT + 1]; /* the first wave of each */
    bs_tape_formula *roots;            /* [root_count] */
    size_t root_count;
} bs_partition;

/* Its arrays lie in `arena`. False if memory runs out. */
bool bs_partition_init(bs_partition *partition, bs_arena *arena, const bs_program *program);

static inline bool bs_is_leaf(const bs_node *node) { return bs_has_trait(node->op, BS_IS_LEAF); }

/* What an operator is: the questions that the rest of the engine may ask of the operator table,
 * which is in operator_table.h. Code asks for a trait, or names one operator. It never compares
 * their numbers by size, so a new operator may take any that is free. */
#pragma once

#include "engine/blocksim.h"

#include <math.h>

/* What a node can be besides a bs_operator, whose operands are `a` and `b`. The two share one
 * numbering, below BS_OPERATOR_LIMIT. Numbers never change, since checkpoints hold their hash. */
enum {
    BS_OP_CONSTANT,   /* bs_node_value */
    BS_OP_TIME,       /**/
    BS_OP_PARAMETER,  /* parameters[a] */
    BS_OP_DISCRETE,   /* discretes[a] */
    BS_OP_INPUT,      /* inputs[a] */
    BS_OP_STATE,      /* states[a] */
    BS_OP_UNKNOWN,    /* unknowns[a] */
    BS_OP_DERIVATIVE, /* the derivative of state a; gone once linked */
    BS_OP_CALL,       /* functions[a], on the c nodes from arguments[b] on; has no value itself */

    BS_OP_SEGMENT = 48, /* how many values of the sorted tables[b] are at most a */
    BS_OP_FETCH,        /* tables[b] at the index a, from 0, kept within the table */
    BS_OP_RESULT,       /* result b of the call a */
    BS_OP_HOLD,         /* the step function a, kept in discretes[b] between events; texts[c] */
    BS_OP_SOLVED,       /* a, a loop's solution; the implicit view reads unknowns[b] instead */
    BS_OP_WIRE,         /* a, which may come later in the graph; gone once linked */
    BS_OP_RATE,         /* the time derivative of a; gone once linked */

    BS_OP_SELECT = 96, /* a ? b : c */
    BS_OP_SAMPLE,      /* b while the trigger a fires, else c, which is a discrete */

    /* A trim is `a`, kept to a bound b that it passes only by rounding, or where a solver looks
     * beyond an event. Solvers need the smooth continuation, so their views leave trims out. */
    BS_OP_TRIM_BELOW,
    BS_OP_TRIM_ABOVE
};

enum { BS_OPERATOR_LIMIT = UINT8_MAX + 1 };

typedef enum bs_trait {
    BS_IS_LEAF = 1 << 0,     /* it reads no node, and is no call */
    BS_IS_UNLINKED = 1 << 1, /* it is gone once the graph is linked */
    BS_IS_VIEWED = 1 << 2,   /* its meaning depends on the bs_view, so no program holds it */
    BS_IS_FORMULA = 1 << 3,  /* bs_compute gives its value; every OPERATOR row has this */
    BS_READS_TABLE = 1 << 4, /* bs_table_read gives its value */
    BS_IS_INLINE = 1 << 5,   /* tape/x86.c has a kernel of a few instructions for it */
    BS_COMMUTES = 1 << 6,

    /* How it is linear. Tearing, known times and the crossing screen solve these operators by
     * name, so a new one must be taught to them before it takes such a trait. */
    BS_IS_SUM = 1 << 7,      /* in all of its operands together */
    BS_IS_PRODUCT = 1 << 8,  /* in either operand, while the other stands still */
    BS_IS_QUOTIENT = 1 << 9, /* in the first, while the second stands still */
    BS_IS_CHOICE = 1 << 10,  /* in the others, while the first stands still */

    BS_IS_FLAT = 1 << 11,   /* constant wherever it is continuous */
    BS_IS_STEP = 1 << 12,   /* flat and monotone, so that it can be held between events */
    BS_IS_SWITCH = 1 << 13, /* a step function whose only boundary is at 0 */
    BS_COMPARES = 1 << 14,  /* a switch of a - b, which falls from 1 to 0 as that rises */
    BS_REPEATS = 1 << 15,   /* a step function with a boundary in each unit of its argument */

    BS_IS_EXTREME = 1 << 16,     /* it passes one operand on; a diagram may give it more than two */
    BS_IS_PERIODIC = 1 << 17,    /* with a period of 2 pi */
    BS_IS_WAVE = 1 << 18,        /* periodic, with a crest or a zero at each multiple of pi / 2 */
    BS_IS_EXPONENTIAL = 1 << 19, /* it overflows for operands of ordinary size */

    /* Its breaks, which all lie at its bs_locus. Everywhere else it is smooth, or not defined. */
    BS_HAS_EDGE = 1 << 20,   /* its domain ends */
    BS_HAS_POLE = 1 << 21,   /* it grows without bound */
    BS_HAS_JUMP = 1 << 22,   /* it is not continuous */
    BS_HAS_CORNER = 1 << 23, /* it is continuous, but its slope is not */
    BS_BREAKS = BS_HAS_EDGE | BS_HAS_POLE | BS_HAS_JUMP | BS_HAS_CORNER
} bs_trait;

/* The operands a and b at which an operator breaks. */
typedef enum bs_locus {
    BS_AT_NO_POINT,
    BS_AT_ENDS,        /* a is at an end of the domain */
    BS_AT_ZERO,        /* a = 0 */
    BS_AT_ZERO_SECOND, /* b = 0 */
    BS_AT_ZERO_EITHER, /* a = 0 or b = 0 */
    BS_AT_ORIGIN,      /* a = 0 and b = 0 */
    BS_AT_CUT,         /* a = 0 and b <= 0 */
    BS_AT_EQUALITY,    /* a = b */
    BS_AT_GRID,        /* a = phase + k * period, for a whole k */
    BS_AT_ENTRIES      /* a is one of the values of its table */
} bs_locus;

/* Ends included. Both are NaN if nothing is known, or if the value may be NaN. */
typedef struct bs_interval {
    double low, high;
} bs_interval;

typedef struct bs_operator_info {
    const char *name; /* as a diagram writes it, such as "sin" or "/"; NULL unless a formula */
    uint8_t op;
    bs_locus where;
    double phase, period; /* of a grid */
    bs_interval domain;   /* of the first operand, if it has an edge */
    /* Optional: a library function that is the value, for machine code to call. */
    void (*routine)(void);
} bs_operator_info;

/* The rows, in the order of the table. */
extern const bs_operator_info bs_operators[];
extern const size_t bs_operator_count;
/* `op` must have a row. */
const bs_operator_info *bs_operator_info_of(unsigned op);

/* Every pass over a graph reads these two columns, so they are dense, and 0 at a free number. */
#pragma GCC visibility push(hidden)
extern const uint8_t bs_operand_counts[BS_OPERATOR_LIMIT];
extern const uint32_t bs_operator_traits[BS_OPERATOR_LIMIT];
#pragma GCC visibility pop

/* How many of a, b, c are nodes. A call's arguments are apart. */
static inline unsigned bs_operand_count(unsigned op) { return bs_operand_counts[op]; }

/* Whether it has any of `traits`. */
static inline bool bs_has_trait(unsigned op, unsigned traits) {
    return bs_operator_traits[op] & traits;
}

static inline bool bs_is_trim(unsigned op) {
    return op == BS_OP_TRIM_BELOW || op == BS_OP_TRIM_ABOVE;
}

/* What a trim is where it counts. With the operands swapped, a tie passes on the slope of `a`. */
static inline uint8_t bs_trim_extreme(unsigned op) {
    return op == BS_OP_TRIM_BELOW ? BS_MAX : BS_MIN;
}

/* Whether a diagram writes it as name(a, b), rather than as a symbol. */
static inline bool bs_is_function(const bs_operator_info *info) {
    return info->name && info->name[0] >= 'a' && info->name[0] <= 'z';
}

/* For a switch over a column of the table. */
// clang-format off
#define BS_CASE(number, result) case number: return result;
// clang-format on

/* ---- Values ---- */

/* The meaning of each formula, which every faster form must match to the bit. */
static inline double bs_compute(unsigned op, double a, double b, double c) {
    switch (op) {
#define OPERATOR(number, name, operands, traits, value, ...) BS_CASE(number, value)
#include "engine/graph/operator_table.h"
    default: return NAN;
    }
}

typedef struct bs_table {
    const double *values; /* [count] */
    size_t count;         /* at least 1 */
} bs_table;

static inline double bs_table_segment(bs_table table, double at) {
    if (isnan(at)) return at;
    size_t low = 0, high = table.count;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (table.values[middle] <= at) low = middle + 1;
        else high = middle;
    }
    return (double)low;
}

static inline double bs_table_fetch(bs_table table, double index) {
    if (isnan(index)) return index;
    size_t last = table.count - 1;
    return table.values[index <= 0 ? 0 : index >= (double)last ? last : (size_t)index];
}

static inline double bs_table_read(unsigned op, bs_table table, double a) {
    return op == BS_OP_SEGMENT ? bs_table_segment(table, a) : bs_table_fetch(table, a);
}

/* ---- Derivatives ---- */

static inline bool bs_has_partials(unsigned op) {
    return (bs_operator_traits[op] & (BS_IS_FORMULA | BS_IS_FLAT)) == BS_IS_FORMULA;
}

/* A partial times a derivative. A zero wins, so a branch not taken adds nothing even if it is not
 * finite. */
static inline double bs_chain(double partial, double derivative) {
    return partial == 0 || derivative == 0 ? 0 : partial * derivative;
}

typedef struct bs_slopes {
    double by[3]; /* the operands a, b and c */
} bs_slopes;

/* The partials of y = bs_compute(op, a, b, c); zeros for a node that has none. At a corner they are
 * those of the operand that is passed on; abs has the slope 1 at 0. */
bs_slopes bs_operator_slopes(unsigned op, double a, double b, double y);

/* ---- Breaks ---- */

/* How far the operands are from the operator's nearest edge, pole, jump or corner; INFINITY if it
 * has none. `table` matters only to a segment. For the step function of a relation, `a` is the
 * argument and `b` is 0. */
double bs_break_distance(unsigned op, const bs_table *table, double a, double b);

/* The scalar operations that every model is made of. */
#pragma once

#include "engine/blocksim.h"

#include <math.h>
#include <string.h>

/* An index into an array of nodes. In a graph, 0 is no node. */
typedef uint32_t bs_id;

/* These share their numbering with bs_operator, whose operands are `a` and `b`. */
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
    BS_OP_SAMPLE       /* b while the trigger a fires, else c, which is a discrete */
};

/* How often a value can change. */
typedef enum bs_level {
    BS_LEVEL_CONSTANT,
    BS_LEVEL_PARAMETER,
    BS_LEVEL_DISCRETE,
    BS_LEVEL_CONTINUOUS
} bs_level;

typedef struct bs_node {
    uint8_t op, level;
    uint16_t marks; /* private to the pass at work */
    union {
        struct {
            uint32_t a, b, c;
        };
        uint32_t operands[3];
    };
} bs_node;

/* How many of a, b, c are nodes. A call's arguments are apart. */
static inline unsigned bs_operand_count(unsigned op) {
    return (unsigned)(op >= BS_NEGATE) + (op >= BS_ADD) + (op >= BS_OP_SELECT);
}

static inline bool bs_is_step_function(unsigned op) {
    return (op >= BS_SIGN && op <= BS_ROUND) || op == BS_LESS || op == BS_LESS_EQUAL ||
           op == BS_OP_SEGMENT;
}

static inline double bs_node_value(const bs_node *node) {
    double value = 0;
    memcpy(&value, &node->operands[1], sizeof value);
    return value;
}

static inline bs_node bs_constant_node(double value) {
    bs_node node = {.op = BS_OP_CONSTANT};
    memcpy(&node.operands[1], &value, sizeof value);
    return node;
}

/* Equality for held values, where NaN is a value like any other. */
static inline bool bs_same_value(double left, double right) {
    return left == right || (isnan(left) && isnan(right));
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

/* The meaning of each bs_operator and of BS_OP_SELECT. NaN stands for "not defined here" and is
 * never swallowed, except by a branch not taken, `false && x` and `true || x`. */
static inline double bs_compute(unsigned op, double a, double b, double c) {
    switch (op) {
    case BS_NEGATE: return -a;
    case BS_NOT: return isnan(a) ? a : a == 0;
    case BS_ABS: return fabs(a);
    case BS_SQRT: return sqrt(a);
    case BS_EXP: return exp(a);
    case BS_LOG: return log(a);
    case BS_LOG10: return log10(a);
    case BS_SIN: return sin(a);
    case BS_COS: return cos(a);
    case BS_TAN: return tan(a);
    case BS_ASIN: return asin(a);
    case BS_ACOS: return acos(a);
    case BS_ATAN: return atan(a);
    case BS_SINH: return sinh(a);
    case BS_COSH: return cosh(a);
    case BS_TANH: return tanh(a);
    case BS_SIGN: return isnan(a) ? a : (a > 0) - (a < 0);
    case BS_FLOOR: return floor(a);
    case BS_CEIL: return ceil(a);
    case BS_ROUND: return round(a);
    case BS_ADD: return a + b;
    case BS_SUBTRACT: return a - b;
    case BS_MULTIPLY: return a * b;
    case BS_DIVIDE: return a / b;
    case BS_POWER: return isunordered(a, b) ? NAN : pow(a, b);
    case BS_MIN: return a < b || isnan(a) ? a : b;
    case BS_MAX: return a > b || isnan(a) ? a : b;
    case BS_ATAN2: return atan2(a, b);
    case BS_HYPOT: return hypot(a, b);
    case BS_LESS: return isunordered(a, b) ? NAN : (double)(a < b);
    case BS_LESS_EQUAL: return isunordered(a, b) ? NAN : (double)(a <= b);
    case BS_EQUAL: return isunordered(a, b) ? NAN : (double)(a == b);
    case BS_NOT_EQUAL: return isunordered(a, b) ? NAN : (double)(a != b);
    case BS_AND: return a == 0 || b == 0 ? 0 : isunordered(a, b) ? NAN : 1;
    case BS_OR: return fabs(a) > 0 || fabs(b) > 0 ? 1 : isunordered(a, b) ? NAN : 0;
    case BS_OP_SELECT: return isnan(a) ? a : a != 0 ? b : c;
    default: return NAN;
    }
}

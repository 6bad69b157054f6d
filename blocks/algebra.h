/* What the built-in blocks write their tables and formulas with. */
#pragma once

#include "blocks/catalog.h"
#include "engine/build/builder.h"

#include <float.h>

/* How far, as a share, a short formula may be off the number that it is meant to give. */
#define BS_PARAMETER_ROUNDING (8 * DBL_EPSILON)

#define PARAMETERS(...) ((const bs_parameter_info[]){__VA_ARGS__, {0}})
#define PORTS(...) ((const bs_port_info[]){__VA_ARGS__, {0}})
#define REQUIRED NULL
#define OPTIONAL ""
// clang-format off
#define KEY(kind_, name_, preset_, summary_)                                                       \
    {.name = name_, .kind = kind_, .preset = preset_, .summary = summary_}
#define CHOICE(name_, preset_, choices_, summary_)                                                 \
    {.name = name_, .kind = BS_CHOICE, .preset = preset_, .choices = choices_, .summary = summary_}
#define PORT(name_, preset_, summary_) {.name = name_, .preset = preset_, .summary = summary_}
// clang-format on

extern const bs_port_info bs_single_input[], bs_single_output[]; /* `u` and `y` */

/* These use the `builder` that is in scope. */
#define INPUT(port) bs_input(builder, port)
#define PARAMETER(index) bs_parameter(builder, index)
#define NUMBER(value) bs_number(builder, value)
#define TIME bs_time(builder)
#define ELEMENT(vector, index) bs_element(builder, vector, index)
#define APPLY(operation, x) bs_unary(builder, operation, x)
#define NEGATE(x) APPLY(BS_NEGATE, x)
#define NOT(x) APPLY(BS_NOT, x)
#define ABS(x) APPLY(BS_ABS, x)
#define ADD(x, y) bs_binary(builder, BS_ADD, x, y)
#define SUBTRACT(x, y) bs_binary(builder, BS_SUBTRACT, x, y)
#define MULTIPLY(x, y) bs_binary(builder, BS_MULTIPLY, x, y)
#define DIVIDE(x, y) bs_binary(builder, BS_DIVIDE, x, y)
#define POWER(x, y) bs_binary(builder, BS_POWER, x, y)
#define SMALLER(x, y) bs_binary(builder, BS_MIN, x, y)
#define LARGER(x, y) bs_binary(builder, BS_MAX, x, y)
#define LESS(x, y) bs_binary(builder, BS_LESS, x, y)
#define AT_MOST(x, y) bs_binary(builder, BS_LESS_EQUAL, x, y)
#define NEARLY_AT_MOST(x, y) bs_nearly_at_most(builder, x, y)
#define EQUAL(x, y) bs_binary(builder, BS_EQUAL, x, y)
#define UNEQUAL(x, y) bs_binary(builder, BS_NOT_EQUAL, x, y)
#define AND(x, y) bs_binary(builder, BS_AND, x, y)
#define OR(x, y) bs_binary(builder, BS_OR, x, y)
#define SELECT(condition, yes, no) bs_select(builder, condition, yes, no)
#define CLAMP(x, lower, upper) SMALLER(upper, LARGER(lower, x))
#define SCALE(factor, x) MULTIPLY(NUMBER(factor), x)
#define ZERO NUMBER(0)
#define ONE NUMBER(1)

/* For parameters: whether `left` is at most `right`, or above it only as 3 * 0.1 is above 0.3. */
bs_signal bs_nearly_at_most(bs_builder *builder, bs_signal left, bs_signal right);
/* bs_trim between two values in either order. */
bs_signal bs_trim_between(bs_builder *builder, bs_signal value, bs_signal one, bs_signal other);
/* Whether each element is `number` for good, and not a parameter that a run might change. */
bool bs_is_always(bs_builder *builder, bs_signal signal, double number);
/* Whether an element of a constant is 0 now. If so, it can no longer be changed. */
bool bs_fix_if_zero(bs_builder *builder, bs_signal constant, size_t element);
/* `value`, repeated to the width that it has together with `other`; a vector if either is. */
bs_signal bs_widen_like(bs_builder *builder, bs_signal value, bs_signal other);
bs_signal bs_join(bs_builder *builder, bs_signal first, bs_signal second);
bs_signal bs_clamp_unless_infinite(bs_builder *builder, bs_signal value, bs_signal lower,
                                   bs_signal upper);
/* A matrix, row by row, times a vector. Terms that are always 0 are left out. */
bs_signal bs_matrix_product(bs_builder *builder, bs_signal matrix, bs_signal vector);

/* Fires once `condition` holds in a mode, also at the start. An event that leaves the mode makes
 * this false, so it cannot be missed in the next mode for having stayed true. */
bs_signal bs_when_in_mode(bs_builder *builder, bs_signal condition, bs_signal mode, int value,
                          unsigned flags, const char *text);

/* Each returns the parameter, and refuses values that are not as its name says. */
bs_signal bs_positive_parameter(bs_builder *builder, size_t index); /* and finite */
bs_signal bs_nonnegative_parameter(bs_builder *builder, size_t index);
/* The whole number that `value` misses only by rounding, as 0.3 / 0.1 does; else `value`. */
double bs_whole_if_near(double value);
/* A whole number from `least` to `most`, which shapes the equations. */
size_t bs_count_parameter(bs_builder *builder, size_t index, size_t least, size_t most);

typedef struct bs_range {
    bs_signal lower, upper;
} bs_range;

/* The parameter `lower` and the one after it, which must be in order. */
bs_range bs_range_parameters(bs_builder *builder, size_t lower);
/* The parameter `initial`: refused if it is given outside `range`, moved into it if it is not. */
bs_signal bs_start_within(bs_builder *builder, size_t initial, bs_range range);
/* The clock of the parameter `period` and the offset after it. */
bs_signal bs_clock_parameters(bs_builder *builder, size_t period);

#define CLOCK_KEYS                                                                                 \
    KEY(BS_NUMBER, "period", REQUIRED, "time between ticks"),                                      \
        KEY(BS_NUMBER, "offset", "0", "time of the first tick")
#define LIMIT_KEYS(lower, upper)                                                                   \
    KEY(BS_VECTOR, "lower", lower, "lower limit"), KEY(BS_VECTOR, "upper", upper, "upper limit")

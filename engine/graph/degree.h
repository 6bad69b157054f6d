/* The one analysis of linearity. A pass picks its variables (a loop's unknowns, the states, or
 * time), gives each leaf a degree, and carries the degrees forward through the operators. The
 * answer errs only upwards: x * x / x counts as nonlinear. */
#pragma once

#include "engine/graph/operator.h"

/* How a value depends on the variables. Each degree includes those before it. */
typedef enum bs_degree {
    BS_DEGREE_STEADY,  /* not at all, and it stands still */
    BS_DEGREE_VARYING, /* not at all, but it moves */
    BS_DEGREE_SCALED,  /* linearly, with steady coefficients */
    BS_DEGREE_LINEAR,  /* linearly, with coefficients that move */
    BS_DEGREE_NONLINEAR
} bs_degree;

static inline bs_degree bs_higher_degree(bs_degree left, bs_degree right) {
    return left > right ? left : right;
}

/* The degree of an operation, from its operands'. Those that it lacks are steady. */
static inline bs_degree bs_degree_of(unsigned op, bs_degree a, bs_degree b, bs_degree c) {
    bs_degree highest = bs_higher_degree(bs_higher_degree(a, b), c);
    if (highest <= BS_DEGREE_VARYING || bs_has_trait(op, BS_IS_SUM)) return highest;
    bs_degree coefficient = bs_has_trait(op, BS_IS_PRODUCT)    ? (a < b ? a : b)
                            : bs_has_trait(op, BS_IS_QUOTIENT) ? b
                            : bs_has_trait(op, BS_IS_CHOICE)   ? a
                                                               : highest;
    if (coefficient > BS_DEGREE_VARYING) return BS_DEGREE_NONLINEAR;
    return coefficient == BS_DEGREE_STEADY ? highest : bs_higher_degree(highest, BS_DEGREE_LINEAR);
}

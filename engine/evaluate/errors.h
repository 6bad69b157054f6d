/* How far each value of a program may be off, given how far its states may be: a running error
 * analysis to first order (Wilkinson; Higham, Accuracy and Stability of Numerical Algorithms, 3.3),
 *
 *   error(y) = sum over the operands of |dy/da| * error(a)  +  epsilon * |y|.
 *
 * It also is the one place that knows what an error means at the edge of a domain: an operand that
 * is beyond it by no more than its own error is on it. So sqrt(-1e-12) is 0 if the 1e-12 is noise.
 */
#pragma once

#include "engine/evaluate/program.h"

/* Errors add up over the steps, so a value can be this many of their tolerances off. */
#define BS_GATHERED_TOLERANCES 30

/* A state's error is factor * (absolute + relative * |x|), and at least its rounding. */
typedef struct bs_allowance {
    double factor;          /* 0: only rounding */
    const double *absolute; /* [states] */
    double relative;
    double opaque; /* stands for `absolute` in unknowns, and in the results of a call that tells
                      none */
} bs_allowance;

/* Fills values[bs_program_value_count] and errors[node_count]. The program may hold no triggered
 * call, since a call that has no value is made again. */
void bs_program_evaluate_within(const bs_program *program, const bs_frame *frame,
                                const bs_allowance *allowance, double *values, double *errors);

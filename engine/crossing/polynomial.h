/* Polynomials on [0, 1], lowest power first. The crossing search relies on one promise: the first
 * place at which a polynomial turns negative is never passed over. */
#pragma once

#include <math.h>

enum { BS_POLYNOMIAL_TERMS = 16 };

static inline double bs_polynomial_value(const double *terms, unsigned degree, double at) {
    double value = terms[degree];
    for (unsigned k = degree; k-- > 0;) value = value * at + terms[k];
    return value;
}

/* Moves the origin to `at`. The new terms[0] has the bits of bs_polynomial_value. */
static inline void bs_polynomial_shift(double *terms, unsigned degree, double at) {
    for (unsigned done = 0; done < degree; done++)
        for (unsigned k = degree; k-- > done;) terms[k] = terms[k + 1] * at + terms[k];
}

/* Where it has first moved by `change` from its start, anywhere ahead. This is Newton's method for
 * the usual case that the slope dominates all the way; otherwise the result is NaN. */
static inline double bs_polynomial_steady_time(const double *terms, unsigned degree,
                                               double change) {
    double at = change / terms[1], bend = 0;
    for (unsigned k = degree; k > 1; k--) bend = (bend + k * fabs(terms[k])) * 1.5 * at;
    if (!(at > 0 && 3 * bend < fabs(terms[1]))) return NAN;
    for (int round = 0; degree > 1 && round < 8; round++) {
        double value = terms[degree], slope = 0;
        for (unsigned k = degree - 1; k > 0; k--) {
            slope = slope * at + value;
            value = value * at + terms[k];
        }
        double correction = (value * at - change) / (slope * at + value);
        at -= correction;
        if (fabs(correction) < 1e-8 * at) break;
    }
    return at;
}

/* Where it first turns negative, or 1 if it does not; 0 if a term is not finite. */
double bs_polynomial_first_negative(const double *terms, unsigned degree);

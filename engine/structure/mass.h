/* The reduced row echelon form of the mass matrix: the residuals' partials by the derivatives. It
 * is taken at arbitrary points, so it guides the choice of states and is no value of a run. */
#pragma once

#include "engine/structure/closing.h"
#include "engine/structure/echelon.h"

/* A column is a state, and a row's origin is a residual. A row stands for a combination of states
 * whose derivative the residuals fix. */
typedef struct bs_mass {
    bs_echelon form;
    size_t columns; /* the states with no derivative of their own */
    bool singular;
    bool turns; /* at any one point, its null space is larger */
} bs_mass;

/* Finds the null space that the matrix has at all times, or `at_one_point` just its pivots there.
 * Free `mass->form` whatever it returns. */
bs_status bs_mass_reduce(bs_closing *closing, bool at_one_point, bs_mass *mass);

/* Makes each fact's `open` say whether the node varies with the derivative of a state that is
 * `chosen` (NULL: any). */
void bs_trace_derivatives(bs_closing *closing, const bool *chosen);
/* Points the first `count` residuals at copies of their open nodes, in which each derivative is
 * what `replace` gives for its variable. */
void bs_replace_derivatives(bs_closing *closing, size_t count,
                            bs_id (*replace)(void *data, uint32_t variable), void *data);

/* Turns the states that are no pivots into unknowns, whose derivatives stay variables. */
bs_status bs_demote_states(bs_closing *closing, const bs_mass *mass);
bs_status bs_follow_null_space(bs_closing *closing, const bs_mass *mass);

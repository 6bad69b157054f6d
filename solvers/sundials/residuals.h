/* A model as F(t, y, y') = 0, with the loops that its derivatives need left open. The variables
 * are the states, then those iteration variables that are not themselves derivatives. */
#pragma once

#include "engine/evaluate/jacobian.h"
#include "engine/run/solver.h"
#include "engine/tape/tape.h"

typedef struct bs_residual_form {
    bs_problem *problem;
    bool keeps_loops; /* none is left open */

    size_t size;
    bs_pattern pattern;
    double *values; /* dF/dy + shift * dF/dy', one for each entry of the pattern */

    bs_arena arena;
    bs_ids open;           /* the unknowns that take part */
    uint32_t *variable_of; /* by unknown; that of a derivative is its state */
    bool *is_explicit;     /* by state: its row is f - y' */
    double *unknowns;      /* by unknown; NaN for those that take no part */
    bs_program program;
    bs_tape *tape, *closed_tape;
    bs_workspace *workspace, *closed_workspace;
    bs_jacobian *jacobian;
    double *partials, *closed;
    double *careful; /* the program's values and errors, at the edge of a domain */
    /* For guarded domains: the relations as they stand, a copy of the discretes, and scratch. */
    bs_program relations;
    double *discretes, *scratch;
    bool past_guard;     /* the last residuals needed them */
    uint32_t *targets;   /* by entry of the Jacobian: its place in `values` */
    uint32_t *diagonals; /* by row, likewise */
} bs_residual_form;

/* False if memory runs out; it must be freed even then. */
bool bs_residual_form_init(bs_residual_form *form, bs_problem *problem, bool keeps_loops);
void bs_residual_form_free(bs_residual_form *form);

/* Each returns BS_RETRY where a result is not finite, and BS_FAILED as the problem's calls do. */
bs_status bs_residual_form_evaluate(bs_residual_form *form, double time, const double *y,
                                    const double *rates, double *residuals);
bs_status bs_residual_form_differentiate(bs_residual_form *form, double time, const double *y,
                                         const double *rates, double shift);
/* From the states in `y`, solves the loops for the rest of it, and for the states' `rates`. */
bs_status bs_residual_form_complete(bs_residual_form *form, double time, double *y, double *rates);
/* Lets the loops start from these values when the engine next solves them. */
void bs_residual_form_suggest(bs_residual_form *form, const double *y, const double *rates);

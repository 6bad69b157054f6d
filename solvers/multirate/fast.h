/* The fast states' own steps within one slow step: which states they are, and by which method. The
 * slow stepper must not move meanwhile, since all other states are read from its interpolant.
 * Within a slow step the set of fast states only grows, and never beyond `capacity`. */
#pragma once

#include "solvers/multirate/part.h"
#include "solvers/multirate/readers.h"
#include "solvers/runge_kutta/radau.h"
#include "solvers/stepping/stretch.h"

typedef struct bs_fast {
    bs_part part;
    bs_stepper *stepper; /* one of the next two */
    bs_stepper *explicit_stepper, *implicit_stepper;
    const bs_implicit_scheme *scheme;
    const bs_stepper *slow;
    bs_readers readers;
    size_t capacity, count;
    uint8_t *chosen; /* [whole size] */
    uint32_t *queue; /* [count] the chosen states, as they were added */
    double halo;     /* how many layers of readers join the states that must be refined */
    bool widened;    /* within this slow step */

    uint32_t *exposed; /* [exposed_count] the fast states that slow ones read */
    size_t exposed_count;
    double *exposed_polynomials; /* as the slow step took them to be */
    double *values;              /* [whole size] scratch */

    bs_judge judge;
    bool is_stiff;
    bs_step_stretch stretch;
    double derivative_cost; /* of the whole problem */
    double work, unreported_evaluations;
} bs_fast;

/* False if memory runs out; it must be freed even then. */
bool bs_fast_init(bs_fast *fast, bs_problem *whole, size_t capacity,
                  const bs_implicit_scheme *scheme);
void bs_fast_free(bs_fast *fast);
void bs_fast_forget(bs_fast *fast);
/* Takes the states whose errors exceed 1, at most `capacity`, through the step that `slow` has just
 * taken. `step` is a guess at their own step, used if it has no better one. */
bs_status bs_fast_begin(bs_fast *fast, const bs_stepper *slow, const double *errors, double step,
                        bs_error *error);
/* One step. BS_RETRY: it would need more than `capacity` states, and stands where it stood. */
bs_status bs_fast_step(bs_fast *fast, double limit, double *reached, bs_error *error);
/* Adds its work and statistics since the last call to `work` and those of the whole. */
void bs_fast_settle(bs_fast *fast);

/* Of arranging for `count` states, and of one explicit step of them. */
double bs_fast_setup_cost(const bs_fast *fast, double count);
double bs_fast_step_cost(const bs_fast *fast, double count);

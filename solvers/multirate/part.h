/* Some of a problem's states as a problem of their own. It evaluates only the part of the graph
 * that they need, and reads the other states from an interpolant. */
#pragma once

#include "engine/evaluate/jacobian.h"
#include "engine/linear/interpolant.h"
#include "engine/run/solver.h"
#include "engine/tape/tape.h"

typedef struct bs_part {
    bs_problem problem;
    bs_problem *whole;
    bs_statistics statistics;
    uint32_t *states; /* [problem.size] rising */
    uint32_t *places; /* [whole size] each state's place among those, or BS_NONE */

    uint32_t *run_starts; /* [run_count + 1] places where consecutive states begin */
    uint32_t *border;     /* [border_count] the other states that it reads */
    size_t run_count, border_count;
    double *border_polynomials;
    const bs_interpolant *slow;
    double time, inverse_step; /* of that interpolant */
    double *values, *rates;    /* [whole size] */
    double *atol;
    bs_fault fault;

    bs_extractor *extractor;
    bs_program program;
    bs_tape *tape;
    bs_workspace *workspace;
    bs_jacobian *jacobian;
    bs_pattern pattern;
    double *wide_values; /* the Jacobian with its border columns */
} bs_part;

/* Has room for `capacity` states. False if memory runs out; it must be freed even then. */
bool bs_part_init(bs_part *part, bs_problem *whole, size_t capacity);
void bs_part_free(bs_part *part);
/* Makes it the states for which `chosen` is set. False if memory runs out. */
bool bs_part_select(bs_part *part, const uint8_t *chosen);
/* Forgets which states it has. */
void bs_part_clear(bs_part *part);
/* The other states follow `slow`, which spans from `time` to `end` and must stay as it is. */
void bs_part_follow(bs_part *part, const bs_interpolant *slow, double time, double end);
/* Writes its states' `values` into those of the whole. */
void bs_part_scatter(const bs_part *part, const double *values, double *whole);

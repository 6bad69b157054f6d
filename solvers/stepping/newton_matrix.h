/* The Jacobian of a problem, and the matrices I - gamma * Jacobian that implicit methods make of
 * it. Both lie on the problem's pattern, which includes the diagonal. The Jacobian changes only in
 * bs_newton_matrix_update, so it may be many steps old. */
#pragma once

#include "engine/linear/lu.h"
#include "engine/run/solver.h"

typedef struct bs_newton_matrix {
    bs_problem *problem;
    const bs_pattern *pattern;
    double *jacobian;    /* [entries] */
    double *values;      /* [entries], or pairs of them */
    uint32_t *diagonal;  /* [size] each row's entry on the diagonal */
    double radius;       /* of this Jacobian; NaN until it is asked for */
    bool predates_event; /* for the solver to set at a restart */
} bs_newton_matrix;

/* False if memory runs out; it must be freed even then. */
bool bs_newton_matrix_init(bs_newton_matrix *matrix, bs_problem *problem, bool is_complex);
void bs_newton_matrix_free(bs_newton_matrix *matrix);
/* Evaluates the Jacobian. */
bs_status bs_newton_matrix_update(bs_newton_matrix *matrix, double time, const double *states);
/* Whether an event has stopped a state that the Jacobian still couples to others. The iteration
 * would leave a small error in it, and so move it off the limit that it rests at. */
bool bs_newton_matrix_disturbs_rest(const bs_newton_matrix *matrix, const double *rates);
/* values = I - (re + i * im) * jacobian; real unless `is_complex`. */
void bs_newton_matrix_form(bs_newton_matrix *matrix, double re, double im, bool is_complex);
/* An estimate of the largest magnitude of the Jacobian's eigenvalues. The two vectors are scratch.
 */
double bs_newton_matrix_radius(bs_newton_matrix *matrix, double *vector, double *product);

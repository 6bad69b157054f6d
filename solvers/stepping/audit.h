/* A check on Newton's iteration. Where a derivative's slope falls away, as when a diode blocks or a
 * contact opens, an older Jacobian damps the corrections so much that the iteration seems to have
 * converged, and the error estimate is damped with them: the state then drifts, unnoticed. So each
 * result is audited: moving it by its tolerance must be enough to cure what is left of its
 * residual. With r = gamma * (f(x) - slopes), a move d changes r by d - gamma * (f(x + d) - f(x)).
 * A state is stuck if r exceeds its tolerance and that change is less than half of r. */
#pragma once

#include "solvers/stepping/newton_matrix.h"

/* Solves (I - gamma * Jacobian) in place. */
typedef bool bs_audit_solve(void *data, double *vector);

typedef struct bs_audit {
    const bs_newton_matrix *matrix;
    bs_audit_solve *solve;
    void *data;
    bool is_abrupt; /* the model is more than a polynomial in its states */
    double *states,
        *slopes;    /* [size] for the caller to fill: a result, and its rates by the method */
    double *errors; /* [size] afterwards: the residuals that nothing cures, else 0 */
    double *rates, *moves, *moved;
} bs_audit;

/* False if memory runs out; it must be freed even then. */
bool bs_audit_init(bs_audit *audit, const bs_newton_matrix *matrix, bs_audit_solve *solve,
                   void *data);
void bs_audit_free(bs_audit *audit);

/* A polynomial's slopes change only with its states, or at an event. */
static inline bool bs_audit_is_due(const bs_audit *audit) {
    return audit->is_abrupt || audit->matrix->predates_event;
}

/* `weights` are the reciprocals of the tolerances. */
bs_status bs_audit_run(bs_audit *audit, double time, double gamma, const double *weights,
                       bool *is_stuck);

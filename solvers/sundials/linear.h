/* SUNDIALS' linear solver interface over bs_lu, GMRES included. The matrix is only a token: the
 * integrator's Jacobian or linear-system function writes `values`, which are factored in place of
 * it, so nothing is zeroed, copied or rescaled on the way. */
#pragma once

#include "engine/linear/lu.h"
#include "solvers/sundials/versions.h"

typedef struct bs_sundials_linear {
    SUNLinearSolver solver;
    SUNMatrix matrix;
    bs_lu *lu;
    const double *values; /* one for each entry of the pattern */
    bs_statistics *statistics;
    bool unchanged; /* set by the integrator: the values are those of the last setup */
    bs_status factored;
    /* Optional: takes each right-hand side and solution; what it returns goes to the integrator. */
    int (*review)(void *data, const double *right, const double *solution, const double *weights);
    void *review_data;
    const double *weights;
    bool out_of_memory; /* why a setup failed for good */
} bs_sundials_linear;

/* `linear` must stay where it is. False if memory runs out; it must be freed even then. */
bool bs_sundials_linear_init(bs_sundials_linear *linear, const bs_pattern *pattern,
                             const double *values, bs_lu_method method, bs_statistics *statistics,
                             SUNContext context);
/* Does nothing to a zeroed struct. */
void bs_sundials_linear_free(bs_sundials_linear *linear);

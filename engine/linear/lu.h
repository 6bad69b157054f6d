/* LU factors of square matrices that share one pattern: analyse once, then factor and solve as
 * often as needed. A solve uses the last factorisation, which must have succeeded. */
#pragma once

#include "engine/blocksim.h"
#include "engine/linear/pattern.h"

/* BS_LU_AUTO chooses a direct method by size, density, bandwidth and fill. Bands and fronts are
 * factored without pivoting, and GMRES is preconditioned by incomplete factors; KLU stands in for
 * each on any matrix where that proves unsafe. */
typedef enum bs_lu_method {
    BS_LU_AUTO,
    BS_LU_DENSE,
    BS_LU_BAND,
    BS_LU_KLU,
    BS_LU_GMRES,
    BS_LU_FRONTAL /* KLU for complex values */
} bs_lu_method;

typedef struct bs_lu bs_lu;

/* Rough times in nanoseconds, from the structure alone, for comparing methods. Each method gives
 * them as a polynomial in its sizes, whose coefficients matter only in their ratios. */
typedef struct bs_lu_cost {
    double factor, solve;
} bs_lu_cost;

/* `pattern` must outlive it. Complex values are pairs of doubles. NULL if memory runs out. */
bs_lu *bs_lu_new(const bs_pattern *pattern, bs_lu_method method, bool is_complex);
/* For corrections that need not be exact: lets GMRES stand in while it costs less. */
void bs_lu_allow_iteration(bs_lu *lu);
void bs_lu_free(bs_lu *lu);
/* "dense", "band", "klu", "frontal" or "gmres". */
const char *bs_lu_name(const bs_lu *lu);
bs_lu_cost bs_lu_estimate(const bs_lu *lu);
/* Forgets earlier pivots, so that a second run gives the same bits as the first. */
void bs_lu_reset(bs_lu *lu);
/* One value for each entry of the pattern. BS_RETRY: singular or not finite. BS_FAILED: memory. */
bs_status bs_lu_factor(bs_lu *lu, const double *values);
/* Replaces the right-hand side by the solution. False only if GMRES does not converge. */
bool bs_lu_solve(bs_lu *lu, double *vector);
/* For GMRES: the reciprocal of each unknown's tolerance, read at every solve. NULL: all 1. */
void bs_lu_set_weights(bs_lu *lu, const double *weights);

/* A dense LU of up to so many rows fits on the stack, and is cheap beside a loop's solution. */
enum { BS_LARGEST_DETERMINANT = 24 };
/* 1 or -1; 0 if the real matrix is singular or not finite. It has at most that many rows. */
int bs_determinant_sign(const bs_pattern *pattern, const double *values);

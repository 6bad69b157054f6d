/* Sparse LU by KLU (Davis and Palamadai Natarajan, ACM Trans. Math. Software 37, 2010). It takes
 * columns and we have rows, so it factors the transpose. Pivots are reused while they stay sound.
 */
#include "engine/linear/factors.h"

#include <klu.h>
#include <stdlib.h>

typedef struct sparse {
    bs_factors base;
    klu_common common;
    klu_symbolic *symbolic;
    klu_numeric *numeric;
    double fresh_growth; /* the reciprocal pivot growth when the pivots were chosen */
    int *starts, *indices;
} sparse;

static void reset(bs_factors *factors) {
    sparse *self = (sparse *)factors;
    if (factors->is_complex) klu_z_free_numeric(&self->numeric, &self->common);
    else klu_free_numeric(&self->numeric, &self->common);
}

static void release(bs_factors *factors) {
    sparse *self = (sparse *)factors;
    reset(factors);
    klu_free_symbolic(&self->symbolic, &self->common);
}

/* The reciprocal pivot growth, or 0 where a pivot is 0. */
static double pivot_quality(sparse *self, double *values) {
    bool pair = self->base.is_complex;
    (pair ? klu_z_rcond : klu_rcond)(self->symbolic, self->numeric, &self->common);
    if (!(self->common.rcond > 0)) return 0;
    (pair ? klu_z_rgrowth : klu_rgrowth)(self->starts, self->indices, values, self->symbolic,
                                         self->numeric, &self->common);
    return self->common.rgrowth;
}

static bool reuse_pivots(sparse *self, double *values) {
    return self->numeric &&
           (self->base.is_complex ? klu_z_refactor : klu_refactor)(
               self->starts, self->indices, values, self->symbolic, self->numeric, &self->common) &&
           pivot_quality(self, values) * BS_GROWTH_LIMIT > self->fresh_growth;
}

static bs_status factor(bs_factors *factors, const double *given) {
    sparse *self = (sparse *)factors;
    double *values = (double *)given; /* KLU only reads them */
    if (reuse_pivots(self, values)) return BS_OK;
    reset(factors);
    self->numeric = (factors->is_complex ? klu_z_factor : klu_factor)(
        self->starts, self->indices, values, self->symbolic, &self->common);
    if (!self->numeric) return self->common.status == KLU_SINGULAR ? BS_RETRY : BS_FAILED;
    self->fresh_growth = pivot_quality(self, values);
    return BS_OK;
}

static bool solve(bs_factors *factors, double *vector, const double *weights) {
    (void)weights;
    sparse *self = (sparse *)factors;
    int size = (int)factors->pattern->rows;
    if (factors->is_complex)
        return klu_z_tsolve(self->symbolic, self->numeric, size, 1, vector, 0, &self->common);
    return klu_tsolve(self->symbolic, self->numeric, size, 1, vector, &self->common);
}

static const bs_factors_type klu_type = {"klu", true, release, reset, factor, solve};

static bs_lu_cost estimate(const klu_symbolic *symbolic) {
    double entries = symbolic->lnz + symbolic->unz + symbolic->nzoff;
    return (bs_lu_cost){100 + 30.0 * symbolic->n + 5 * entries + 0.5 * symbolic->est_flops,
                        20 + 8.0 * symbolic->n + entries};
}

bs_factors *bs_klu_new(const bs_pattern *pattern, bool is_complex) {
    sparse *self = calloc(1, sizeof *self);
    if (!self) return NULL;
    self->starts = (int *)pattern->starts;
    self->indices = (int *)pattern->indices;
    klu_defaults(&self->common);
    self->common.scale = -1; /* pivots are chosen within our rows, whatever their scales */
    self->symbolic = klu_analyze((int)pattern->rows, self->starts, self->indices, &self->common);
    if (!self->symbolic) {
        free(self);
        return NULL;
    }
    self->base = (bs_factors){&klu_type, pattern, is_complex, .cost = estimate(self->symbolic)};
    return &self->base;
}

/* Chooses how to factor a pattern, and falls back on pivoting where that choice proves unsafe. */
#include "engine/linear/factors.h"

#include <stdlib.h>

struct bs_lu {
    bs_factors *chosen;
    bs_factors *pivoting;  /* made once `chosen` has been unsafe */
    bs_factors *iterative; /* optional: goes first for as long as it costs less */
    bs_factors *active;
    const double *weights;
};

/* Below these, the overheads of sparse storage outweigh the zeros that it skips. */
enum { ALWAYS_DENSE = 6, SPARSE_ELSE_DENSE = 16, BAND_PLACES_PER_ENTRY = 12 };

static const double usual_solves = 10; /* for each factorisation */
/* Of the cost of factoring to that of solving, which shows fill. */
static const double filled_ratio = 8;
/* Of KLU's cost, since the estimates are rough and KLU is safer. */
static const double frontal_margin = 0.8;
static const double iterative_margin = 2; /* how much cheaper GMRES must promise to be */

bs_factors *bs_factors_free(bs_factors *factors) {
    if (!factors) return NULL;
    if (factors->type->release) factors->type->release(factors);
    bs_arena_free(&factors->arena);
    free(factors);
    return NULL;
}

static bs_factors *new_band(const bs_pattern *pattern, bool is_complex) {
    bs_band_order band;
    return bs_band_order_init(&band, pattern) ? bs_band_new(pattern, is_complex, band) : NULL;
}

/* Of a factorisation and the solves that usually follow it. */
static double cost_of(const bs_factors *factors) {
    return factors->cost.factor + usual_solves * factors->cost.solve;
}

static bool has_full_diagonal(const bs_pattern *pattern) {
    size_t count = 0;
    for (size_t row = 0; row < pattern->rows; row++)
        for (size_t k = pattern->starts[row]; k < pattern->starts[row + 1]; k++)
            count += pattern->indices[k] == row;
    return count == pattern->rows;
}

/* Fronts pay only where the factors fill in, which shows in a costly factorisation. */
static bs_factors *new_sparse(const bs_pattern *pattern, bool is_complex) {
    bs_factors *klu = bs_klu_new(pattern, is_complex);
    if (!klu || is_complex || klu->cost.factor < filled_ratio * klu->cost.solve ||
        !has_full_diagonal(pattern))
        return klu;
    bs_factors *frontal = bs_frontal_new(pattern);
    bool pays = frontal && cost_of(frontal) < frontal_margin * cost_of(klu);
    bs_factors_free(pays ? klu : frontal);
    return pays ? frontal : klu;
}

static bs_factors *new_best(const bs_pattern *pattern, bool is_complex) {
    size_t size = pattern->rows, entries = pattern->starts[size];
    if (size <= ALWAYS_DENSE || 3 * entries > size * size) return bs_dense_new(pattern, is_complex);
    bs_band_order band;
    if (!bs_band_order_init(&band, pattern)) return NULL;
    size_t width = band.lower + band.upper + 1;
    if (2 * width <= size && width * size <= BAND_PLACES_PER_ENTRY * entries)
        return bs_band_new(pattern, is_complex, band);
    free(band.order);
    return (size <= SPARSE_ELSE_DENSE ? bs_dense_new : new_sparse)(pattern, is_complex);
}

static bs_factors *new_factors(const bs_pattern *pattern, bs_lu_method method, bool is_complex) {
    if (pattern->rows == 0) return bs_dense_new(pattern, is_complex);
    switch (method) {
    case BS_LU_DENSE: return bs_dense_new(pattern, is_complex);
    case BS_LU_BAND: return new_band(pattern, is_complex);
    case BS_LU_KLU: return bs_klu_new(pattern, is_complex);
    case BS_LU_GMRES: return bs_gmres_new(pattern, is_complex);
    case BS_LU_FRONTAL: return is_complex ? bs_klu_new(pattern, true) : bs_frontal_new(pattern);
    default: return new_best(pattern, is_complex);
    }
}

bs_lu *bs_lu_new(const bs_pattern *pattern, bs_lu_method method, bool is_complex) {
    bs_lu *lu = calloc(1, sizeof *lu);
    if (!lu) return NULL;
    lu->active = lu->chosen = new_factors(pattern, method, is_complex);
    if (lu->chosen) return lu;
    free(lu);
    return NULL;
}

void bs_lu_allow_iteration(bs_lu *lu) {
    const bs_pattern *pattern = lu->chosen->pattern;
    bs_lu_cost cost = bs_gmres_estimate(pattern);
    if (cost_of(lu->chosen) < iterative_margin * (cost.factor + usual_solves * cost.solve)) return;
    lu->iterative = bs_gmres_new(pattern, lu->chosen->is_complex);
    bs_lu_reset(lu);
}

void bs_lu_free(bs_lu *lu) {
    if (!lu) return;
    bs_factors_free(lu->chosen);
    bs_factors_free(lu->pivoting);
    bs_factors_free(lu->iterative);
    free(lu);
}

const char *bs_lu_name(const bs_lu *lu) { return lu->active->type->name; }

bs_lu_cost bs_lu_estimate(const bs_lu *lu) {
    bs_lu_cost cost = lu->active->cost;
    return lu->active->is_complex ? (bs_lu_cost){2.5 * cost.factor, 2 * cost.solve} : cost;
}

void bs_lu_reset(bs_lu *lu) {
    if (lu->chosen->type->reset) lu->chosen->type->reset(lu->chosen);
    if (lu->pivoting) lu->pivoting->type->reset(lu->pivoting);
    if (lu->iterative) lu->iterative->type->reset(lu->iterative);
    lu->active = lu->iterative ? lu->iterative : lu->chosen;
}

bs_status bs_lu_factor(bs_lu *lu, const double *values) {
    const bs_pattern *pattern = lu->chosen->pattern;
    bool is_complex = lu->chosen->is_complex;
    if (!bs_all_finite(values, (size_t)pattern->starts[pattern->rows] * (1U + is_complex)))
        return BS_RETRY;
    lu->active = lu->iterative;
    if (lu->iterative && cost_of(lu->iterative) < cost_of(lu->chosen) &&
        lu->iterative->type->factor(lu->iterative, values) == BS_OK)
        return BS_OK;
    lu->active = lu->chosen;
    bs_status status = lu->chosen->type->factor(lu->chosen, values);
    if (status != BS_RETRY || lu->chosen->type->pivots) return status;
    if (!lu->pivoting) lu->pivoting = bs_klu_new(pattern, is_complex);
    if (!lu->pivoting) return BS_FAILED;
    lu->active = lu->pivoting;
    return lu->active->type->factor(lu->active, values);
}

bool bs_lu_solve(bs_lu *lu, double *vector) {
    return lu->active->type->solve(lu->active, vector, lu->weights);
}

void bs_lu_set_weights(bs_lu *lu, const double *weights) { lu->weights = weights; }

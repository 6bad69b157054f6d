/* Restarted GMRES, preconditioned on the left by LU factors with no fill, so that its residual
 * measures the error of the solution. A complex system counts as a real one of twice the size.
 *
 * A cycle adds V y to the solution, where Arnoldi's process gives M^-1 A V = V' H, and y minimises
 * | |r| e1 - H y |. Saad, Iterative Methods for Sparse Linear Systems, sections 6.5 and 10.3. */
#include "engine/linear/factors.h"

#include <stdlib.h>
#include <string.h>

enum { DIMENSION = 24, RESTARTS = 5, SOLUTION = DIMENSION + 1, SCALES, WORK, VECTORS };
enum { USUAL_ITERATIONS = 6, ITERATION_COST = 5 /* nanoseconds an entry */ };

/* It stops at this share of the first residual, or of the tolerance that the weights stand for. */
static const double reduction = 1e-4, negligible = 1e-7;

/* The weight of the latest solve in the estimate of cost. */
static const double learning_rate = 0.2;

typedef struct gmres {
    bs_factors base;
    size_t length, stride;
    double *matrix, *incomplete; /* [entries]; the latter has reciprocals on its diagonal */
    uint32_t *diagonal;          /* [size] each row's entry on the diagonal */
    uint32_t *entry_of;          /* [size] by column, within the row at work; else UINT32_MAX */
    double *vectors;             /* [VECTORS] the basis first */
    double hessenberg[DIMENSION][DIMENSION + 1]; /* by columns */
    double cosines[DIMENSION], sines[DIMENSION], residuals[DIMENSION + 1];
} gmres;

static double *vector_at(const gmres *self, size_t index) {
    return self->vectors + index * self->stride;
}

static void release(bs_factors *factors) { free(((gmres *)factors)->vectors); }

/* Returns the largest term that was subtracted or dropped. */
BS_INLINE double eliminate_row(gmres *self, size_t row, bool pair) {
    const bs_pattern *pattern = self->base.pattern;
    double *values = self->incomplete, growth = 0;
    for (size_t k = pattern->starts[row]; k < self->diagonal[row]; k++) {
        size_t above = pattern->indices[k], pivot = self->diagonal[above];
        bs_scalar factor = bs_times(bs_load(values, k, pair), bs_load(values, pivot, pair), pair);
        bs_store(values, k, factor, pair);
        for (size_t j = pivot + 1; j < pattern->starts[above + 1]; j++) {
            uint32_t target = self->entry_of[pattern->indices[j]];
            bs_scalar term = bs_times(factor, bs_load(values, j, pair), pair);
            growth = bs_larger(growth, bs_magnitude(term, pair));
            if (target != UINT32_MAX)
                bs_store(values, target, bs_minus(bs_load(values, target, pair), term), pair);
        }
    }
    return growth;
}

BS_INLINE bs_status decompose(gmres *self, bool pair) {
    const bs_pattern *pattern = self->base.pattern;
    for (size_t row = 0; row < pattern->rows; row++) {
        if (self->diagonal[row] == UINT32_MAX) return BS_RETRY;
        double largest = 0;
        for (uint32_t k = pattern->starts[row]; k < pattern->starts[row + 1]; k++) {
            self->entry_of[pattern->indices[k]] = k;
            largest = bs_larger(largest, bs_magnitude(bs_load(self->matrix, k, pair), pair));
        }
        double growth = eliminate_row(self, row, pair);
        for (size_t k = pattern->starts[row]; k < pattern->starts[row + 1]; k++)
            self->entry_of[pattern->indices[k]] = UINT32_MAX;
        bs_scalar inverse =
            bs_reciprocal(bs_load(self->incomplete, self->diagonal[row], pair), pair);
        if (!(growth <= BS_GROWTH_LIMIT * largest) || !isfinite(bs_magnitude(inverse, pair)))
            return BS_RETRY;
        bs_store(self->incomplete, self->diagonal[row], inverse, pair);
    }
    return BS_OK;
}

static bs_status factor(bs_factors *factors, const double *values) {
    gmres *self = (gmres *)factors;
    const bs_pattern *pattern = factors->pattern;
    size_t bytes = pattern->starts[pattern->rows] * sizeof *values * (1U + factors->is_complex);
    memcpy(self->matrix, values, bytes);
    memcpy(self->incomplete, values, bytes);
    return factors->is_complex ? decompose(self, true) : decompose(self, false);
}

/* value - the entries from `first` to `end` times `vector`. */
BS_INLINE bs_scalar subtract_entries(const gmres *self, bs_scalar value, const double *entries,
                                     size_t first, size_t end, const double *vector, bool pair) {
    const uint32_t *columns = self->base.pattern->indices;
    for (size_t k = first; k < end; k++)
        value = bs_minus(
            value, bs_times(bs_load(entries, k, pair), bs_load(vector, columns[k], pair), pair));
    return value;
}

BS_INLINE void precondition(const gmres *self, const double *right, const double *guess,
                            double *result, bool pair) {
    const uint32_t *starts = self->base.pattern->starts, *diagonal = self->diagonal;
    size_t size = self->base.pattern->rows;
    for (size_t i = 0; i < size; i++) {
        bs_scalar value = right ? bs_load(right, i, pair) : (bs_scalar){0, 0};
        if (guess)
            value =
                subtract_entries(self, value, self->matrix, starts[i], starts[i + 1], guess, pair);
        value =
            subtract_entries(self, value, self->incomplete, starts[i], diagonal[i], result, pair);
        bs_store(result, i, value, pair);
    }
    for (size_t i = size; i-- > 0;) {
        bs_scalar value = subtract_entries(self, bs_load(result, i, pair), self->incomplete,
                                           diagonal[i] + 1, starts[i + 1], result, pair);
        bs_store(result, i, bs_times(value, bs_load(self->incomplete, diagonal[i], pair), pair),
                 pair);
    }
}

/* The preconditioned and weighted residual of `guess`. NULL stands for zeros. */
static void residual(const gmres *self, const double *right, const double *guess, double *result) {
    if (self->base.is_complex) precondition(self, right, guess, result, true);
    else precondition(self, right, guess, result, false);
    const double *scales = vector_at(self, SCALES);
    BS_EACH(i, self->length) result[i] *= scales[i];
}

static double normalize(double *vector, size_t length) {
    double norm = sqrt(bs_dot(vector, vector, length)), inverse = 1 / norm;
    if (norm > 0) bs_combine(vector, NULL, &inverse, (const double *const *)&vector, 1, length);
    return norm;
}

/* Arnoldi's step: adds vector k + 1 to the basis, and column k to the Hessenberg matrix. */
static void extend_basis(gmres *self, size_t k) {
    double *work = vector_at(self, WORK), *next = vector_at(self, k + 1);
    const double *latest = vector_at(self, k), *scales = vector_at(self, SCALES);
    BS_EACH(i, self->length) work[i] = -latest[i] / scales[i];
    residual(self, NULL, work, next);
    for (size_t j = 0; j <= k; j++) {
        const double *earlier = vector_at(self, j);
        self->hessenberg[k][j] = bs_dot(next, earlier, self->length);
        double weight = -self->hessenberg[k][j];
        bs_combine(next, next, &weight, &earlier, 1, self->length);
    }
    self->hessenberg[k][k + 1] = normalize(next, self->length);
}

static void rotate(const gmres *self, size_t k, double *column) {
    double upper = self->cosines[k] * column[k] + self->sines[k] * column[k + 1];
    column[k + 1] = self->cosines[k] * column[k + 1] - self->sines[k] * column[k];
    column[k] = upper;
}

/* Keeps the Hessenberg matrix triangular, and returns the norm of the least residual. */
static double triangulate(gmres *self, size_t k) {
    double *column = self->hessenberg[k];
    for (size_t j = 0; j < k; j++) rotate(self, j, column);
    double radius = hypot(column[k], column[k + 1]);
    self->cosines[k] = column[k] / radius;
    self->sines[k] = column[k + 1] / radius;
    rotate(self, k, column);
    self->residuals[k + 1] = 0;
    rotate(self, k, self->residuals);
    return fabs(self->residuals[k + 1]);
}

static void update_solution(gmres *self, size_t count) {
    const double *basis[DIMENSION], *scales = vector_at(self, SCALES);
    double *weights = self->residuals;
    for (size_t k = count; k-- > 0;) {
        basis[k] = vector_at(self, k);
        weights[k] /= self->hessenberg[k][k];
        for (size_t j = 0; j < k; j++) weights[j] -= self->hessenberg[k][j] * weights[k];
    }
    double *work = vector_at(self, WORK), *solution = vector_at(self, SOLUTION);
    bs_combine(work, NULL, weights, basis, count, self->length);
    BS_EACH(i, self->length) solution[i] += work[i] / scales[i];
}

bs_lu_cost bs_gmres_estimate(const bs_pattern *pattern) {
    const uint32_t *starts = pattern->starts;
    double entries = starts[pattern->rows], terms = 0;
    for (size_t row = 0; row < pattern->rows; row++)
        for (size_t k = starts[row]; k < starts[row + 1] && pattern->indices[k] < row; k++)
            terms += starts[pattern->indices[k] + 1] - starts[pattern->indices[k]];
    return (bs_lu_cost){6 * entries + terms, USUAL_ITERATIONS * ITERATION_COST * entries};
}

static void reset(bs_factors *factors) { factors->cost = bs_gmres_estimate(factors->pattern); }

/* The estimate follows what the latest solves have cost. */
static void learn_cost(bs_factors *factors, size_t iterations) {
    double cost =
        (double)(iterations * ITERATION_COST) * factors->pattern->starts[factors->pattern->rows];
    factors->cost.solve += learning_rate * (cost - factors->cost.solve);
}

static bool solve(bs_factors *factors, double *vector, const double *weights) {
    gmres *self = (gmres *)factors;
    double *solution = vector_at(self, SOLUTION), *scales = vector_at(self, SCALES);
    for (size_t i = 0; i < self->length; i++)
        scales[i] = weights ? weights[factors->is_complex ? i / 2 : i] : 1;
    memset(solution, 0, self->length * sizeof *solution);
    double norm = INFINITY, target = weights ? negligible * sqrt((double)self->length) : 0;
    size_t iterations = 0;
    for (size_t cycle = 0; cycle < RESTARTS && norm > target; cycle++) {
        residual(self, vector, cycle ? solution : NULL, vector_at(self, 0));
        norm = self->residuals[0] = normalize(vector_at(self, 0), self->length);
        if (cycle == 0) target = bs_larger(target, reduction * norm);
        size_t count = 0;
        for (; count < DIMENSION && norm > (count ? target : 0); count++) {
            extend_basis(self, count);
            norm = triangulate(self, count);
        }
        if (count) update_solution(self, count);
        iterations += count + 1;
    }
    learn_cost(factors, iterations);
    memcpy(vector, solution, self->length * sizeof *vector);
    return isfinite(norm) && norm <= target;
}

static const bs_factors_type gmres_type = {"gmres", false, release, reset, factor, solve};

bs_factors *bs_gmres_new(const bs_pattern *pattern, bool is_complex) {
    gmres *self = calloc(1, sizeof *self);
    if (!self) return NULL;
    size_t size = pattern->rows, entries = pattern->starts[size], width = 1U + is_complex;
    self->base = (bs_factors){&gmres_type, pattern, is_complex, .cost = bs_gmres_estimate(pattern)};
    self->length = size * width;
    self->matrix = BS_NEW(&self->base.arena, double, entries *width);
    self->incomplete = BS_NEW(&self->base.arena, double, entries *width);
    self->diagonal = BS_NEW(&self->base.arena, uint32_t, size);
    self->entry_of = BS_NEW(&self->base.arena, uint32_t, size);
    self->vectors = bs_vectors_new(VECTORS, self->length, &self->stride);
    if (!self->matrix || !self->incomplete || !self->diagonal || !self->entry_of || !self->vectors)
        return bs_factors_free(&self->base);
    for (size_t row = 0; row < size; row++) {
        self->diagonal[row] = self->entry_of[row] = UINT32_MAX;
        for (uint32_t k = pattern->starts[row]; k < pattern->starts[row + 1]; k++)
            if (pattern->indices[k] == row) self->diagonal[row] = k;
    }
    return &self->base;
}

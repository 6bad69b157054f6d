/* Dense output for any tableau. The weights b(s) must give s^order / density on each tree up to the
 * interpolant's order, and b(1) must be the step's own. What freedom is left goes to the least
 * squares of the next order's errors. Where the stages do not reach far enough, further ones are
 * taken on the interpolant found so far (Hairer, Norsett and Wanner, Solving Ordinary Differential
 * Equations I, section II.6, has the conditions and this way of raising the order). */
#include "solvers/runge_kutta/tableau.h"

#include "engine/linear/kernels.h"

#include <stdlib.h>

enum { HIGHEST = 9 }; /* of the orders fitted; the trees nearly triple with each */

/* The weights are b * s plus a part that vanishes at s = 1, which this fits. */
typedef struct fit {
    const bs_tableau *tableau;
    size_t stages, rank;
    double weights[HIGHEST + 1][BS_STAGES];
    double basis[BS_STAGES][BS_STAGES];      /* [rank] of the conditions that hold exactly */
    double covariance[BS_STAGES][BS_STAGES]; /* of the least squares */
} fit;

static void add_multiple(double *target, double factor, const double *source, size_t count) {
    for (size_t i = 0; i < count; i++) target[i] += factor * source[i];
}

/* Removes what would disturb the exact conditions; twice, for full accuracy. */
static void project(const fit *self, double *vector) {
    for (size_t k = 0; k < 2 * self->rank; k++) {
        const double *unit = self->basis[k % self->rank];
        add_multiple(vector, -bs_dot(unit, vector, self->stages), unit, self->stages);
    }
}

/* Moves the weights by `gain` times what they lack for `row` to give b(1) * s^power; returns the
 * largest lack. */
static double correct(fit *self, const double *row, unsigned power, const double *gain) {
    double whole = bs_dot(self->tableau->b, row, self->stages), largest = 0;
    for (unsigned k = 0; k <= HIGHEST; k++) {
        double lack = (k + 1 == power ? whole : 0) - bs_dot(self->weights[k], row, self->stages);
        if (gain) add_multiple(self->weights[k], lack, gain, self->stages);
        largest = bs_larger(largest, fabs(lack));
    }
    return largest;
}

/* False if the condition contradicts the earlier ones. */
static bool impose(fit *self, const double *row, unsigned power, double scale) {
    /* A row that projects to so little follows from the others, and must then nearly hold. */
    static const double dependent = 1e-7, most_lack = 1e-6;
    double gain[BS_STAGES];
    memcpy(gain, row, self->stages * sizeof *gain);
    project(self, gain);
    double length = sqrt(bs_dot(gain, gain, self->stages));
    if (!(length > dependent * sqrt(bs_dot(row, row, self->stages))))
        return correct(self, row, power, NULL) * scale < most_lack;
    for (size_t i = 0; i < self->stages; i++) {
        self->basis[self->rank][i] = gain[i] / length;
        gain[i] /= length * length;
    }
    self->rank++;
    correct(self, row, power, gain);
    return true;
}

/* One update of recursive least squares. `noise` holds the weights back from growing large. */
static void prefer(fit *self, const double *row, unsigned power, double noise) {
    double free_part[BS_STAGES], direction[BS_STAGES], gain[BS_STAGES];
    size_t stages = self->stages;
    memcpy(free_part, row, stages * sizeof *row);
    project(self, free_part);
    for (size_t i = 0; i < stages; i++)
        direction[i] = bs_dot(self->covariance[i], free_part, stages);
    project(self, direction);
    double variance = bs_dot(direction, free_part, stages) + noise * noise;
    for (size_t i = 0; i < stages; i++) gain[i] = direction[i] / variance;
    for (size_t i = 0; i < stages; i++)
        add_multiple(self->covariance[i], -gain[i], direction, stages);
    correct(self, row, power, gain);
}

/* Solves a diagonally implicit tableau's matrix for the rates that give the stages `values`, from
 * the first implicit stage on. False if a later stage is explicit. */
static bool find_rates(const bs_tableau *tableau, const double *values, double *rates) {
    for (size_t i = bs_tableau_starts_on_stage(tableau); i < tableau->stages; i++) {
        if (tableau->a[i][i] == 0) return false;
        rates[i] = (values[i] - bs_dot(tableau->a[i], rates, i)) / tableau->a[i][i];
    }
    return true;
}

/* A stiff transient makes the rates huge in the direction that the matrix maps to 0. */
static void keep_bounded(fit *self) {
    double zeros[BS_STAGES] = {0}, direction[BS_STAGES] = {1};
    if (bs_tableau_starts_on_stage(self->tableau) && find_rates(self->tableau, zeros, direction) &&
        fabs(bs_dot(self->tableau->b, direction, self->stages)) < BS_TYPED_SLACK)
        impose(self, direction, 1, 1);
}

/* A stiff state's stages lie on its equilibrium, whose powers of time should come out exactly. */
static void follow_equilibrium(fit *self, unsigned degree) {
    for (unsigned power = 2; power <= degree && bs_tableau_ends_on_stage(self->tableau); power++) {
        double values[BS_STAGES], rates[BS_STAGES] = {0};
        for (size_t i = 0; i < self->stages; i++) values[i] = pow(self->tableau->c[i], power);
        if (find_rates(self->tableau, values, rates)) impose(self, rates, power, 1);
    }
}

/* Imposes the trees up to `order`, and returns the order that holds. */
static unsigned impose_order(fit *self, const bs_tableau *tableau, const bs_forest *forest,
                             unsigned order, bool stiff) {
    self->tableau = tableau;
    self->stages = tableau->stages;
    self->rank = 0;
    memset(self->weights, 0, sizeof self->weights);
    memcpy(self->weights[0], tableau->b, sizeof tableau->b);
    if (stiff) keep_bounded(self);
    for (size_t k = 0; k < forest->count && forest->trees[k].order <= order; k++) {
        bs_tree tree = forest->trees[k];
        if (!impose(self, bs_forest_values(forest, k), tree.order, tree.density))
            return tree.order - 1;
    }
    return order;
}

static void prefer_order(fit *self, const bs_forest *forest, unsigned order) {
    static const double noise_share = 0.02; /* of 1 / order!, the size of that order's terms */
    double noise = noise_share;
    for (unsigned k = 2; k <= order; k++) noise /= k;
    memset(self->covariance, 0, sizeof self->covariance);
    for (size_t i = 0; i < self->stages; i++) self->covariance[i][i] = 1;
    for (size_t k = 0; k < forest->count; k++)
        if (forest->trees[k].order == order)
            prefer(self, bs_forest_values(forest, k), order, noise);
}

static void derive(bs_continuous *result, fit *self, const bs_tableau *tableau,
                   const bs_forest *forest, unsigned highest, bool stiff) {
    unsigned order = impose_order(self, tableau, forest, highest, stiff);
    if (order < highest) impose_order(self, tableau, forest, order, stiff);
    bool has_freedom = self->rank < self->stages;
    if (stiff) follow_equilibrium(self, order + 1);
    if (has_freedom) prefer_order(self, forest, order + 1);
    result->stages = self->stages;
    result->order = order;
    result->degree = order + has_freedom;
    for (unsigned k = 0; k < result->degree; k++)
        memcpy(result->weights + k * self->stages, self->weights[k], self->stages * sizeof(double));
}

static bool fit_up_to(bs_continuous *result, const bs_tableau *tableau, unsigned highest,
                      bool stiff) {
    if (highest > tableau->order) highest = tableau->order;
    if (highest > HIGHEST) highest = HIGHEST;
    bs_forest forest;
    fit *self = malloc(sizeof *self);
    bool done = bs_forest_init(&forest, tableau, highest + 1) && self;
    if (done) derive(result, self, tableau, &forest, highest, stiff);
    bs_forest_free(&forest);
    free(self);
    return done;
}

bool bs_continuous_init(bs_continuous *continuous, const bs_tableau *tableau, bool stiff) {
    unsigned highest = stiff && tableau->order > 1 ? tableau->order - 1 : tableau->order;
    return fit_up_to(continuous, tableau,
                     highest < tableau->stages ? highest : (unsigned)tableau->stages, stiff);
}

static void append_stage(bs_tableau *tableau, const bs_continuous *continuous, double node) {
    double *row = tableau->a[tableau->stages];
    for (unsigned k = 0; k < continuous->degree; k++)
        add_multiple(row, pow(node, k + 1), continuous->weights + k * continuous->stages,
                     continuous->stages);
    if (node == 1) memcpy(row, tableau->b, sizeof tableau->b);
    tableau->c[tableau->stages++] = node;
}

bool bs_continuous_raise(bs_continuous *continuous, bs_tableau *tableau) {
    /* The nodes start away from the ends and the middle, and the golden ratio spreads them. */
    static const double first_node = 0.3, golden_share = 0.6180339887498949;
    unsigned order = tableau->order - 1;
    double node = bs_tableau_ends_on_stage(tableau) ? first_node : 1;
    while (continuous->order < order && continuous->order < HIGHEST &&
           tableau->stages < BS_STAGES) {
        append_stage(tableau, continuous, node);
        if (!fit_up_to(continuous, tableau, order, false)) return false;
        node = node == 1 ? first_node : fmod(node + golden_share, 1);
    }
    return true;
}

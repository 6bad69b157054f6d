/* The order conditions: a method has order p if sum of b[i] * weight[i](tree) = 1 / density(tree)
 * for every rooted tree of up to p nodes (Butcher; Hairer, Norsett and Wanner, Solving Ordinary
 * Differential Equations I, section II.2).
 *
 * Each rooted tree is a smaller one with one more branch on its root. Branches are added in the
 * order of their numbers, so that each tree arises once. */
#include "solvers/runge_kutta/tableau.h"

#include "engine/linear/kernels.h"

#include <stdlib.h>

static void finish_tree(bs_forest *forest, const bs_tableau *tableau, bs_tree tree) {
    size_t stages = forest->stages;
    double *values = forest->values + 2 * forest->count * stages;
    for (size_t i = 0; i < stages; i++) values[stages + i] = bs_dot(tableau->a[i], values, stages);
    forest->trees[forest->count++] = tree;
}

static void graft(bs_forest *forest, const bs_tableau *tableau, size_t stem, size_t branch) {
    size_t stages = forest->stages;
    double *values = forest->values + 2 * forest->count * stages;
    for (size_t i = 0; i < stages; i++)
        values[i] =
            bs_forest_values(forest, stem)[i] * bs_forest_values(forest, branch)[stages + i];
    bs_tree lower = forest->trees[stem], upper = forest->trees[branch];
    unsigned order = lower.order + upper.order;
    double density = lower.density / lower.order * upper.density * order;
    finish_tree(forest, tableau, (bs_tree){order, (uint32_t)branch, density});
}

bool bs_forest_init(bs_forest *forest, const bs_tableau *tableau, unsigned order) {
    /* How many trees there are below each order. */
    static const size_t firsts[BS_HIGHEST_ORDER + 2] = {
        0, 0, 1, 2, 4, 8, 17, 37, 85, 200, 486, 1205, 3047, 7813, 20299, 53272};
    size_t count = firsts[order + 1], stages = tableau->stages;
    *forest = (bs_forest){calloc(count, sizeof(bs_tree)),
                          calloc(2 * count * stages, sizeof(double)), 0, stages};
    if (!forest->trees || !forest->values) return false;
    for (size_t i = 0; i < stages; i++) forest->values[i] = 1;
    finish_tree(forest, tableau, (bs_tree){1, 0, 1});
    for (unsigned size = 2; size <= order; size++) {
        for (size_t stem = 0; stem < firsts[size]; stem++) {
            unsigned rest = size - forest->trees[stem].order;
            for (size_t branch = firsts[rest]; branch < firsts[rest + 1]; branch++)
                if (branch >= forest->trees[stem].last_branch) graft(forest, tableau, stem, branch);
        }
    }
    return true;
}

void bs_forest_free(bs_forest *forest) {
    free(forest->trees);
    free(forest->values);
}

unsigned bs_forest_order(const bs_forest *forest, const double *weights) {
    for (size_t k = 0; k < forest->count; k++) {
        const double *values = bs_forest_values(forest, k);
        double wanted = 1 / forest->trees[k].density, sum = 0, size = wanted;
        for (size_t i = 0; i < forest->stages; i++) {
            sum += weights[i] * values[i];
            size += fabs(weights[i] * values[i]);
        }
        if (!(fabs(sum - wanted) <= BS_TYPED_SLACK * size * forest->trees[k].order))
            return forest->trees[k].order - 1;
    }
    return forest->trees[forest->count - 1].order;
}

#include "solvers/stepping/tolerance.h"

#include "engine/linear/kernels.h"

BS_KERNEL static void fill_weights(const bs_tolerance *tolerance, const double *before,
                                   const double *after, double *weights) {
    const double *absolute = tolerance->absolute, relative = tolerance->relative;
    size_t size = tolerance->size;
    BS_EACH(i, size) {
        weights[i] = 1 / (absolute[i] + relative * bs_larger(fabs(before[i]), fabs(after[i])));
    }
}

void bs_tolerance_weights(const bs_tolerance *tolerance, const double *before, const double *after,
                          double *weights) {
    fill_weights(tolerance, before, after, weights);
}

uint32_t bs_worst_index(const double *errors, const double *weights, size_t size) {
    uint32_t worst = 0;
    double largest = 0;
    for (uint32_t i = 0; i < size && isfinite(largest); i++) {
        double error = fabs(errors[i]) * (weights ? weights[i] : 1);
        if (error <= largest) continue;
        largest = error;
        worst = i;
    }
    return worst;
}

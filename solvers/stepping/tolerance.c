#include "solvers/stepping/tolerance.h"

#include "engine/linear/kernels.h"

#include <stdlib.h>

static const double least = 1e-150;      /* of the tolerances: its reciprocal can be squared */
static const double floor_share = 1e-22; /* of the largest state, and far below its rounding */
static const double outgrown = 100;      /* a floor goes once the relative tolerance dwarfs it so */

bool bs_tolerance_init(bs_tolerance *tolerance, size_t size) {
    *tolerance = (bs_tolerance){.size = size, .absolute = calloc(size, sizeof(double))};
    return tolerance->absolute != NULL;
}

void bs_tolerance_free(bs_tolerance *tolerance) { free(tolerance->absolute); }

void bs_tolerance_start(bs_tolerance *tolerance, const bs_problem *problem, const double *states) {
    tolerance->size = problem->size;
    tolerance->relative = problem->settings->rtol;
    tolerance->given = problem->atol;
    tolerance->has_zeros = tolerance->has_floors = false;
    for (size_t i = 0; i < tolerance->size; i++) {
        tolerance->absolute[i] = bs_larger(problem->atol[i], least);
        tolerance->has_zeros |= problem->atol[i] == 0;
    }
    bs_tolerance_restart(tolerance, states);
}

void bs_tolerance_raise_floors(bs_tolerance *tolerance, const double *states) {
    double largest = 0;
    for (size_t i = 0; i < tolerance->size; i++) largest = bs_larger(largest, fabs(states[i]));
    double raised = bs_larger(floor_share * (largest > 0 && largest < 1 ? largest : 1), least);
    for (size_t i = 0; i < tolerance->size; i++) {
        if (tolerance->given[i] > 0 || states[i] != 0) continue;
        tolerance->absolute[i] = raised;
        tolerance->has_floors = true;
    }
}

void bs_tolerance_drop_floors(bs_tolerance *tolerance, const double *states) {
    tolerance->has_floors = false;
    for (size_t i = 0; i < tolerance->size; i++) {
        if (tolerance->given[i] > 0 || tolerance->absolute[i] == least) continue;
        if (tolerance->relative * fabs(states[i]) > outgrown * tolerance->absolute[i])
            tolerance->absolute[i] = least;
        else tolerance->has_floors = true;
    }
}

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

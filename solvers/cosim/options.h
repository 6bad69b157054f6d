/* The `cosim` object of `simulation`. Once it has been read, each default is filled in, and no step
 * is so short that the rounding of time would lose it. */
#pragma once

#include "engine/model/settings.h"

typedef enum bs_cosim_method { BS_GAUSS_SEIDEL, BS_JACOBI, BS_NEWTON } bs_cosim_method;

typedef struct bs_cosim_options {
    bs_cosim_method method;
    double step, min_step, max_step;
    double fallback_step; /* a step this short is one pass, and is not checked */
    unsigned iterations, order;
    unsigned threads; /* 0: as many as pay */
    bool adaptive, richardson, check;
    bs_place place;
} bs_cosim_options;

bs_status bs_cosim_options_read(const bs_settings *settings, bs_cosim_options *options,
                                bs_error *error);

static inline bool bs_cosim_iterates(const bs_cosim_options *options) {
    return options->method == BS_NEWTON ||
           (options->method == BS_GAUSS_SEIDEL && options->iterations > 1);
}

static inline bool bs_cosim_doubles(const bs_cosim_options *options) {
    return options->adaptive || options->richardson || options->check;
}

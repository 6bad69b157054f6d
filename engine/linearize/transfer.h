/* The transfer function of a cut model, from its sparse Jacobian, with the delays exact. The cut
 * must outlive it, and its entries must have been evaluated. */
#pragma once

#include "engine/linear/lu.h"
#include "engine/linearize/linear.h"

#include <complex.h>

typedef struct bs_transfer {
    const bs_cut *cut;
    bs_arena arena;
    bs_pattern pattern;
    bs_lu *lu;
    double complex *matrix, *gains, *solution; /* by entry; by row, twice */
    size_t input;
    bool singular; /* at this frequency, so every response is NaN */
    bool failed;   /* memory has run out */
} bs_transfer;

/* Sets `failed` if memory runs out; free it even then. */
void bs_transfer_init(bs_transfer *transfer, const bs_cut *cut);
void bs_transfer_free(bs_transfer *transfer);
/* Sets the frequency, in rad/s. */
void bs_transfer_tune(bs_transfer *transfer, double frequency);
/* The loop's own transfer function, at the frequency that has been set. */
double complex bs_transfer_loop(bs_transfer *transfer);

/* An eigenvalue, or a real part, that is no larger than this cannot be told from 0. */
double bs_still_rate(const bs_linear_model *model);
/* Rising frequencies that reach `margin` times beyond all that happens in the model, but not past
 * the Nyquist frequency, with more of them at resonances. NULL if memory runs out. */
const double *bs_choose_frequencies(bs_linear *linear, const bs_cut *cut, double margin,
                                    size_t *count);

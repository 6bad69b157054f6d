/* Serial vectors with our own kernels: distributions build SUNDIALS' own unoptimised. Read their
 * elements only through bs_vector_data, since sums may have been put off. */
#pragma once

#include "engine/graph/opaque.h"
#include "solvers/sundials/versions.h"

#include <nvector/nvector_serial.h>

/* Zeroed. Each of these returns NULL if memory runs out; N_VDestroy frees them. */
N_Vector bs_vector_new(size_t size, SUNContext context);

/* The same, but where it is long, sums of it and its clones are put off until a result is needed,
 * and then done together, a piece at a time within the cache. So its data is up to date only
 * directly after bs_vector_data, and it must outlive its clones. */
N_Vector bs_deferred_vector_new(size_t size, const bs_frame *frame, SUNContext context);

double *bs_vector_data(N_Vector vector);
/* Whether memory has run out for a clone of it. Ask after SUNDIALS has set up: it cannot be told.
 */
bool bs_vector_ran_out(N_Vector vector);

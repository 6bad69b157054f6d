/* Serial vectors with our own kernels: distributions build SUNDIALS' own unoptimised. Read their
 * elements only through bs_vector_data, since sums may have been put off. */
#pragma once

#include "engine/graph/opaque.h"
#include "solvers/sundials/versions.h"

#include <nvector/nvector_serial.h>
#include <stdint.h>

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

/* A target for CVodeGetDky and IDAGetDky that takes only some elements, at a cost to match. */
N_Vector bs_selection_new(SUNContext context);

typedef int bs_derivative_getter(void *memory, double time, int order, N_Vector result);

/* The polynomial of degree `order` that `get` describes, over the step from `time` to `end`, as the
 * solvers' `polynomial` slot lays it out. `anchor` lies within the integrator's own last step. */
bool bs_selection_polynomial(N_Vector selection, bs_derivative_getter *get, void *memory,
                             unsigned order, double anchor, double time, double end,
                             const uint32_t *indices, size_t count, double *coefficients);

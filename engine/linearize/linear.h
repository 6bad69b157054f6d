/* A linear model with the memory behind it, and the steps that fill it in. All that the public
 * struct points to lives in the arena, so it outlasts the run and the model that it came from. */
#pragma once

#include "engine/linearize/cut.h"

typedef struct bs_linear {
    bs_linear_model model; /* first, so that one pointer serves for both */
    bs_arena arena;
    const char *title;
    const char *const *files; /* that were read, and must not be overwritten; ends with NULL */
} bs_linear;

/* The matrices, with the states' names and values. The counts of inputs and outputs must be set;
 * the cut may have more of each. */
bs_status bs_linear_matrices(bs_linear *linear, bs_cut *cut, unsigned pade_order, bs_error *error);
bs_status bs_linear_notes(bs_linear *linear, const bs_cut *cut, unsigned pade_order,
                          bs_error *error);
bs_status bs_linear_modes(bs_linear *linear, bs_error *error);
/* These two need the modes. The loop is measured from the cut's last input to its last column. */
bs_status bs_linear_response(bs_linear *linear, const bs_cut *cut,
                             const bs_linearize_options *wanted, bs_error *error);
bs_status bs_linear_margins(bs_linear *linear, const bs_cut *cut, bs_error *error);

/* The whole path of a label, and then `suffix`. NULL if memory runs out. */
const char *bs_linear_name(bs_linear *linear, const bs_model *model, bs_label label,
                           const char *suffix);
/* From `count` pairs of real and imaginary parts: the phase, in degrees and without jumps. */
void bs_unwrap_phase(const double *pairs, size_t count, double *degrees);
bs_status bs_linear_write_page(const bs_linear *linear, const char *path, bs_error *error);

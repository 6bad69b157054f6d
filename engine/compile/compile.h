/* Compiling with what only the engine's own tools can ask for. */
#pragma once

#include "engine/model/model.h"

/* Each member is optional. */
typedef struct bs_compile_extras {
    /* The path of a scalar port. The model's last input (0 unless set) is then added to what the
     * port's readers see, and its last column is the port without that. */
    const char *probe;
    bs_locator files;
} bs_compile_extras;

bs_model *bs_compile_with(const bs_block *diagram, const bs_options *options,
                          bs_compile_extras extras, bs_error *error);

/* Building: every copy of every block writes its equations into the model's graph. The graph is
 * then complete, but not yet linked: wires may point forward and close cycles. */
#pragma once

#include "engine/diagram/reader.h"
#include "engine/model/model.h"

/* `root` is the definition of `diagram`, and `probe` is NULL or as in bs_compile_extras. Sets
 * `*has_rates` if the graph has a BS_OP_RATE. */
bs_status bs_build(bs_model *model, bs_diagram_reader *reader, const bs_block *diagram,
                   const bs_definition *root, const char *probe, bool *has_rates);

/* Gives each text in `value` that is a constant expression (with no parameters) its number. */
bs_status bs_value_evaluate(bs_value *value, bs_error *error);

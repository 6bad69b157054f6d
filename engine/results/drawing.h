/* A model's diagram, as Graphviz's language and as SVG. A block's copies are drawn once. Names are
 * escaped, so no text of a diagram can become markup. */
#pragma once

#include "engine/text/writer.h"

/* A graph for the top level and for each type of composite, cut to what can be laid out quickly. A
 * composite's node has the id "open-LEVEL-...". Returns how many there are. */
size_t bs_write_levels(bs_writer *dot, const bs_model *model);
/* Appends what Graphviz's `dot` makes of the text in `dot`. `seconds` is a limit; 0: none. */
bs_status bs_lay_out(const bs_writer *dot, double seconds, bs_writer *svg, bs_error *error);

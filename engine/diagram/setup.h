/* What a built-in block's `prepare` may use. It runs once for each block of a diagram, however many
 * copies the block has. */
#pragma once

#include "engine/support/names.h"
#include "engine/text/value.h"

typedef struct bs_formula bs_formula;

/* What the diagram gives for a parameter, or NULL. It does not outlive the compilation. */
const bs_value *bs_setup_value(const bs_setup *setup, size_t parameter);
/* A text, path or choice as given or preset, or NULL. It lasts as long as the model. */
const char *bs_setup_text(const bs_setup *setup, size_t parameter);
bs_place bs_setup_place(const bs_setup *setup);
const bs_options *bs_setup_options(const bs_setup *setup); /* with every limit filled in */
/* Zeroed memory and copied text that last as long as the model. NULL is already reported. */
void *bs_setup_allocate(bs_setup *setup, size_t count, size_t size);
const char *bs_setup_copy(bs_setup *setup, const char *text);
/* What bs_prepared returns. `release` may be NULL; it runs even if the compilation fails. */
void bs_setup_keep(bs_setup *setup, void *data, void (*release)(void *data));
void bs_setup_note_file(bs_setup *setup, const char *path);
/* The first mistake is kept, with the block's path put before it. */
void bs_setup_refuse(bs_setup *setup, bs_place place, const char *format, ...) BS_PRINTF(3, 4);
void bs_setup_report(bs_setup *setup, const bs_error *error);
bool bs_setup_failed(const bs_setup *setup);

/* Ports beyond the type's tables. These names are users', so their case matters; they are copied,
 * and one that stands twice is refused. Each returns the port's index. */
size_t bs_setup_add_input(bs_setup *setup, const char *name, bool optional, bs_place place);
size_t bs_setup_add_output(bs_setup *setup, const char *name, bs_place place);
/* An output that is reached only by name or by a record pattern, and that may be left unset. These
 * come after the others. */
size_t bs_setup_add_inner_output(bs_setup *setup, const char *name, bs_place place);
size_t bs_setup_input_count(const bs_setup *setup);
const char *bs_setup_input_name(const bs_setup *setup, size_t port);

/* Parses a number, an expression or a list of them. It sees `locals` (name to index; may be NULL),
 * then `i` and the parameters around the block, and `t`. NULL is already reported. */
const bs_formula *bs_setup_formula(bs_setup *setup, const bs_value *value,
                                   const bs_name_map *locals);
/* Room for a bs_name_map or the like, until the compilation ends. */
bs_arena *bs_setup_scratch(bs_setup *setup);
/* Its source text, which lasts as long as the model. */
const char *bs_formula_text(const bs_formula *formula);

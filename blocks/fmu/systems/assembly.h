/* Builds the diagram that another format's file stands for. It reads descriptions and runs no FMU's
 * code, and each value gets the place in that file which a message should name. */
#pragma once

#include "blocks/fmu/description.h"
#include "engine/text/value.h"

/* Once memory has run out, the calls below do nothing and return NULL or "". */
typedef struct bs_assembly {
    bs_arena *arena;  /* the diagram's */
    bs_arena scratch; /* until it is built */
    bs_limits limits;
    const char *input_file;
    bs_logger logger;
    bs_place place; /* given to new values */
    bs_value *root;
    bool failed;
    bs_error *error;
} bs_assembly;

/* An FMU in the diagram. */
typedef struct bs_component {
    const char *name;
    bs_value *block;
    const bs_fmu_description *description; /* NULL if it cannot be read; compiling will say why */
} bs_component;

bs_status bs_assemble_fmu(bs_assembly *self, const char *path);
bs_status bs_assemble_ssd(bs_assembly *self, const char *path);
bs_status bs_assemble_msim(bs_assembly *self, const char *path);

/* The member with exactly this key, or NULL. */
bs_value *bs_assembly_find(const bs_value *object, const char *key);
/* The same, but makes an empty object if there is none. */
bs_value *bs_assembly_section(bs_assembly *self, bs_value *object, const char *key);
/* Replaces the member, or adds it. A NULL key appends to a list. */
void bs_assembly_put(bs_assembly *self, bs_value *object, const char *key, bs_value *item);
/* The same for a key that is known to be new. */
void bs_assembly_add(bs_assembly *self, bs_value *object, const char *key, bs_value *item);
/* Adds nothing if `text` is NULL. */
void bs_assembly_add_text(bs_assembly *self, bs_value *object, const char *key, const char *text);
bs_value *bs_assembly_new(bs_assembly *self, bs_value_kind kind);
bs_value *bs_assembly_text(bs_assembly *self, const char *text);
bs_value *bs_assembly_number(bs_assembly *self, double number);
/* A number, or a list of them; NULL if `text` is neither. */
bs_value *bs_assembly_numbers(bs_assembly *self, const char *text);
/* A key of `simulation`, or of its `cosim`. */
void bs_assembly_setting(bs_assembly *self, bool cosim, const char *key, bs_value *value);

const char *bs_assembly_format(bs_assembly *self, const char *format, ...) BS_PRINTF(2, 3);
/* As an expression writes them. */
const char *bs_assembly_name(bs_assembly *self, const char *name);
const char *bs_assembly_signal(bs_assembly *self, const char *block, const char *port);
const char *bs_assembly_digits(bs_assembly *self, double number);
const char *bs_assembly_scaled(bs_assembly *self, const char *signal, bs_conversion conversion);
/* The whole path of `name`, which is relative to the folder of `file` unless it is absolute. */
const char *bs_assembly_path(bs_assembly *self, const char *file, const char *name);
void bs_assembly_warn(bs_assembly *self, bs_place place, const char *format, ...) BS_PRINTF(3, 4);

bs_value *bs_assembly_block(bs_assembly *self, const char *name, const char *type);
bs_status bs_assembly_component(bs_assembly *self, const char *name, const char *file,
                                bs_component *component);
/* A block that reads one column of a table. */
void bs_assembly_column(bs_assembly *self, const char *name, const char *file, const char *column,
                        bool is_held);
bs_status bs_component_connect(bs_assembly *self, const bs_component *component, const char *input,
                               const char *source);
/* So that the block does not convert this input's unit. */
void bs_component_keep_unit(bs_assembly *self, const bs_component *component, const char *input);

/* Turning a diagram's JSON into definitions. The first mistake ends the reading, and its message
 * gives the place in the file. */
#pragma once

#include "engine/diagram/formula.h"
#include "engine/diagram/resources.h"

#define BS_RESERVED_KEYS "type|in|count|description"

/* What bs_diagram_set or the `tunable` option asks for. */
typedef struct bs_override {
    const char *name;
    const char *rest;      /* the part of `name` that is still to be found */
    const bs_value *value; /* NULL: make it tunable */
    const bs_copy_choice *copies;
    struct bs_override *next;
} bs_override;

struct bs_block {
    bs_arena arena;
    bs_value *value;
    bs_value *settings; /* what bs_diagram_configure set: keys are paths */
    bs_value *overrides;
    const char *path; /* of the file that it was loaded from */
    bs_name_map child_names;
    bs_block *parent, *first_child, *next_sibling;
    bool is_composite;
};

typedef struct bs_named_type {
    const char *name;
    const bs_value *value;
    bs_composite *scope;
    const bs_composite *composite; /* once defined */
    bool open;                     /* while it is being defined */
} bs_named_type;

typedef struct bs_type_file {
    const char *real_path;
    bs_named_type type;
    struct bs_type_file *next;
} bs_type_file;

/* What all blocks of a leaf type share. */
typedef struct bs_leaf_type {
    const bs_block_type *type;
    bs_ports inputs, outputs;
    bs_argument *presets;
    uint32_t parameter_count;
    bool built_in;
    struct bs_leaf_type *next;
} bs_leaf_type;

typedef struct bs_diagram_reader {
    bs_arena *arena; /* for what lasts as long as the model */
    bs_resources *resources;
    bs_options options;
    bs_locator locator;
    bs_error *error; /* never NULL */
    bs_arena scratch;
    BS_ARRAY(bs_instruction) code;
    BS_ARRAY(char) name;
    BS_ARRAY(const bs_block_type *) library_types;
    bs_leaf_type *leaf_types;
    bs_type_file *files;
    size_t depth, waiting_mistakes;
} bs_diagram_reader;

void bs_reader_free(bs_diagram_reader *reader);
/* Puts the path of `block`, or else of `level`, before the message. */
bs_status bs_reader_refuse(bs_diagram_reader *reader, const bs_composite *level,
                           const bs_definition *block, bs_place place, const char *format, ...)
    BS_PRINTF(5, 6);
/* `path` as the file of `place` means it, in the model's arena. */
const char *bs_reader_path(bs_diagram_reader *reader, const char *path, bs_place place);
bs_status bs_reader_note_file(bs_diagram_reader *reader, const char *path);
/* The same place, lasting as long as the model. */
bs_place bs_reader_keep_place(bs_diagram_reader *reader, bs_place place);
bs_status bs_ports_add(bs_diagram_reader *reader, bs_ports *ports, bs_port port);

/* A diagram file of any kind that blocksim reads. */
bs_status bs_read_diagram_file(bs_arena *arena, const char *path, const bs_options *options,
                               bs_value **root, bs_error *error);

bs_status bs_parse_formula(bs_diagram_reader *reader, const bs_scope *scope, const bs_value *value,
                           const bs_formula **formula);
bs_status bs_collect_connections(bs_diagram_reader *reader, const bs_formula *const *formulas,
                                 size_t count, bs_connections *connections);

/* Defines the diagram and all that it holds. */
bs_status bs_define_diagram(bs_diagram_reader *reader, const bs_block *diagram,
                            const bs_definition **root);
/* `composite` comes with its type name, scope, user and gate kind. */
bs_status bs_define_composite(bs_diagram_reader *reader, bs_composite *composite,
                              const bs_value *value, bs_override *overrides);
bs_status bs_define_parameters(bs_diagram_reader *reader, bs_composite *composite,
                               const bs_value *list);
/* Takes out of the list, in order, those that lead into `block`; with NULL, into any block. */
bs_override *bs_take_overrides(bs_override **overrides, const char *block);
/* First its type, ports and parameters; then, once its siblings have ports, its wiring. */
bs_status bs_define_block(bs_diagram_reader *reader, bs_definition *block, const bs_value *value,
                          bs_override *overrides);
bs_status bs_define_wiring(bs_diagram_reader *reader, bs_definition *block, const bs_value *value);
/* The member of a block with a reserved key, unless its type has a parameter of that spelling. */
const bs_value *bs_reserved_member(const bs_definition *block, const bs_value *value,
                                   const char *key);
bs_status bs_define_arguments(bs_diagram_reader *reader, bs_definition *block,
                              const bs_value *value, const bs_leaf_type *leaf,
                              const bs_override *overrides);
bs_status bs_read_argument(bs_diagram_reader *reader, const bs_definition *block,
                           const bs_parameter_info *info, const bs_value *value,
                           bs_argument *argument);
bs_status bs_prepare_leaf(bs_diagram_reader *reader, bs_definition *block, const bs_value *value);
/* Whether an in-place composite of this kind has `key` as a word of its own. */
bool bs_is_composite_key(bs_gate_kind kind, const char *key);
void bs_offer_composite_keys(bs_gate_kind kind, bs_suggestion *suggestion);

bs_status bs_load_libraries(bs_diagram_reader *reader, const bs_composite *level,
                            const bs_value *list);
bs_status bs_check_block_type(bs_diagram_reader *reader, const bs_block_type *type, bs_place place);
bs_status bs_declare_types(bs_diagram_reader *reader, bs_composite *composite,
                           const bs_value *types);
bs_named_type *bs_find_named_type(const bs_composite *level, const char *name);
/* With overrides, the result is a private copy of the type. */
bs_status bs_define_named_type(bs_diagram_reader *reader, bs_named_type *type,
                               const bs_definition *user, bs_override *overrides,
                               const bs_composite **composite);
bs_status bs_find_leaf_type(bs_diagram_reader *reader, const bs_definition *block,
                            const bs_value *name, const bs_leaf_type **leaf);

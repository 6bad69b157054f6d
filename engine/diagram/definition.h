/* A diagram with its names resolved: each block and type once, however many copies it has.
 * Definitions last as long as the model; formulas and arguments only until it is compiled. */
#pragma once

#include "engine/diagram/setup.h"

#include <math.h>

typedef struct bs_definition bs_definition;
typedef struct bs_composite bs_composite;

typedef struct bs_port {
    const char *name;
    const bs_formula *formula; /* an input's default, or a composite's output */
    uint32_t width;            /* 0: as wired */
    bool optional;
} bs_port;

typedef struct bs_ports {
    bs_port *items;
    uint32_t count, capacity;
    uint32_t built_in; /* so many, from the first, are the format's words and match in any case */
    uint32_t inner;    /* so many, at the end, are reached only by name */
    bs_name_map names; /* filled once there are more than a few */
} bs_ports;

/* A signal that an input of a block, or an output of a composite, reads. */
typedef struct bs_connection {
    uint32_t source;      /* among the composite's blocks; BS_NONE: the composite's own inputs */
    uint32_t source_port; /* an output of that block, or an input of the composite */
    uint32_t port;
} bs_connection;

typedef struct bs_connections {
    const bs_connection *items;
    size_t count;
} bs_connections;

/* One copy of a block that lies on an override's path. */
typedef struct bs_copy_choice {
    const bs_definition *block;
    uint32_t copy;
    const struct bs_copy_choice *outer;
} bs_copy_choice;

/* An override of a parameter for some copies. */
typedef struct bs_variant {
    const bs_formula *formula;    /* NULL: it makes the parameter tunable */
    const bs_copy_choice *copies; /* NULL: all */
    const struct bs_variant *earlier;
} bs_variant;

typedef struct bs_argument {
    const bs_value *value;     /* as given, or NULL */
    const bs_formula *formula; /* as given, or else the default; NULL if there is neither */
    const bs_variant *variants;
    const char *text;
    uint32_t choice;
} bs_argument;

struct bs_definition {
    const char *name, *type_name;
    const char *caption; /* its parameters as written, in short, for a drawing; may be NULL */
    bs_place place;
    const bs_composite *owner;     /* NULL for the diagram itself */
    const bs_block_type *type;     /* of a leaf */
    const bs_composite *composite; /* otherwise */
    const bs_ports *inputs, *outputs;
    const bs_formula *count;   /* NULL without `count` */
    const bs_formula **wiring; /* [inputs] NULL where unconnected */
    bs_argument *arguments;    /* [argument_count] */
    uint32_t argument_count;
    uint32_t highest_copy_set; /* by an override, to check against `count` */
    bool built_in;
    uint64_t digest; /* of its arguments and wiring as written; a sum, so their order is free */
    const void *prepared;
    bs_connections connections; /* into its inputs */
};

typedef struct bs_composite_parameter {
    const char *name;
    const bs_formula *formula; /* NULL: each instance must give it */
    bs_place place;
    uint64_t digest; /* of its value as written */
} bs_composite_parameter;

typedef enum bs_gate_kind { BS_GATE_NONE, BS_GATE_ENABLED, BS_GATE_TRIGGERED } bs_gate_kind;
typedef enum bs_edge { BS_EDGE_RISING, BS_EDGE_FALLING, BS_EDGE_EITHER } bs_edge;

typedef struct bs_gate {
    bs_gate_kind kind;
    uint32_t port; /* `enable` or `trigger` */
    bs_edge edge;
    const bs_formula *initial, *reset_states, *reset_outputs; /* NULL: 0 */
} bs_gate;

typedef struct bs_output_note {
    const char *unit, *description;
} bs_output_note;

struct bs_composite {
    const char *type_name;     /* NULL if it is nested in place, or the diagram itself */
    const bs_composite *scope; /* whose parameters and types it sees; NULL for a file */
    const bs_definition *user; /* the first block of this type, or NULL */
    bs_name_map names;         /* its parameters, then its blocks */
    bs_composite_parameter *parameters;
    uint32_t *parameter_order; /* each after those that it uses */
    bs_definition *blocks;
    uint32_t parameter_count, block_count;
    bs_ports inputs, outputs;
    bs_output_note *notes;      /* [outputs] */
    bs_connections connections; /* into its outputs */
    bool has_outputs;           /* the key is there, even if it is empty */
    bs_gate gate;
    bs_name_map type_names;
    struct bs_named_type *types;
    uint32_t type_count;
    uint64_t digest; /* of its parameters, ports and gate as written */
    bs_name_map
        set_names; /* of the diagram: the parameters and inputs that were set from outside */
};

/* An empty name finds the only port, if there is but one. */
uint32_t bs_ports_find(const bs_ports *ports, const char *name);
/* The name of a leaf's or a composite's parameter. */
const char *bs_argument_name(const bs_definition *block, size_t index);
/* The block of this name in `composite`, or NULL. */
const bs_definition *bs_composite_block(const bs_composite *composite, const char *name);

/* One step of a path such as `a.'b c'[2].d`. */
typedef struct bs_path_step {
    char name[256];
    uint32_t index;   /* 0 if there is none */
    const char *rest; /* after the dot; NULL at the end */
} bs_path_step;

bool bs_path_step_read(const char *path, bs_path_step *step);

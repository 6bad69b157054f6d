/* A compiled diagram. Nothing in it changes once bs_compile has returned. */
#pragma once

#include "engine/diagram/resources.h"
#include "engine/graph/system.h"
#include "engine/text/value.h"

typedef struct bs_definition bs_definition; /* a block as the diagram writes it */
typedef struct bs_implicit bs_implicit;     /* loops and residuals */
typedef struct bs_plan bs_plan;             /* the tapes and lists that runs share */

/* One copy of a leaf or a composite. Block 0 is the diagram itself. */
typedef struct bs_instance {
    const bs_definition *definition;
    uint32_t parent;
    uint32_t copy;        /* from 1; 0 without `count` */
    uint32_t first_port;  /* its outputs, then a composite's inputs */
    uint32_t first_value; /* a composite's parameters and children, while it is compiled */
} bs_instance;

struct bs_model {
    bs_arena arena;
    bs_system system;
    BS_ARRAY(bs_instance) instances;
    BS_ARRAY(bs_signal) ports;
    bs_ids elements; /* the nodes of vector signals */
    bs_ids leaves;   /* the instances that are leaves */
    bs_ids tunable;  /* the parameters that a run can change */
    bs_resources resources;
    const char *name, *description; /* may be NULL */
    /* The top-level object, or NULL. It includes what bs_diagram_configure set, and
     * text in it that is a constant expression has its number. */
    const bs_value *simulation;
    bs_limits limits;
    bs_implicit *implicit; /* NULL if there is nothing to solve */
    bs_plan *plan;
    double compile_seconds;
};

/* Frees all that a model holds, but not the struct. */
void bs_model_release(bs_model *model);

/* Whether it has co-simulation slaves. */
bool bs_has_slaves(const bs_model *model);

typedef struct bs_path {
    char text[512]; /* a longer path loses its middle */
} bs_path;

/* Such as `a.b[2].c`, and `a.b[2].c.x[3]`. For messages: bs_block_path(model, block).text. */
bs_path bs_block_path(const bs_model *model, uint32_t block);
bs_path bs_label_path(const bs_model *model, bs_label label);
/* The whole path, written as snprintf does. A label with no name stands for its block. */
size_t bs_label_write(const bs_model *model, bs_label label, char *buffer, size_t size);
bs_place bs_block_place(const bs_model *model, uint32_t block);
/* A block's name in its parent, and its type's name. */
const char *bs_block_name(const bs_model *model, uint32_t block);
const char *bs_block_type_name(const bs_model *model, uint32_t block);
size_t bs_block_output_count(const bs_model *model, uint32_t block);
const char *bs_block_output_name(const bs_model *model, uint32_t block, size_t port);

static inline bs_id bs_signal_node(const bs_model *model, bs_signal signal, size_t element) {
    return signal.width == 1 ? signal.id & INT32_MAX : model->elements.items[signal.id + element];
}

typedef struct bs_port_element {
    uint32_t port;    /* in the model's ports */
    uint32_t element; /* from 1; 0 if the path has no index */
} bs_port_element;

bool bs_model_find_port(const bs_model *model, const char *path, bs_port_element *found);
/* The node of a column, an output port or a state, by its path. */
bs_status bs_model_find(const bs_model *model, const char *name, bs_id *node, bs_error *error);
/* The index of an input, or of a parameter that a run can change. */
bs_status bs_model_find_input(const bs_model *model, const char *name, uint32_t *index,
                              bs_error *error);
bs_status bs_model_find_parameter(const bs_model *model, const char *name, uint32_t *index,
                                  bs_error *error);

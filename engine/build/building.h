/* The state of a compilation while blocks write their equations.
 *
 * Blocks are built in the order written. Reading a port that is not yet built gives wires of a
 * guessed width. If a guess proves wrong, the widths are inferred and everything is built again. */
#pragma once

#include "engine/build/build.h"
#include "engine/build/builder.h"

/* An index or a count that is this close to a whole number has only been rounded on the way. */
#define BS_NEARLY_WHOLE 1e-9

/* A value in a formula. Numbers stay out of the graph until something needs their node. */
typedef struct bs_term {
    bs_signal signal;
    union {
        double number; /* if the width is 0 */
        struct {
            uint32_t rows;   /* of a matrix, else 0 */
            bool overridden; /* of a block's parameter */
        };
    };
} bs_term;

static inline uint32_t bs_term_rows(bs_term term) { return term.signal.width ? term.rows : 0; }

/* A composite's parameter; or the first instance (as the id) and the count of one of its blocks. */
typedef struct bs_slot {
    bs_signal signal;
    uint32_t rows;
} bs_slot;

/* A result that many copies ask for, such as the vector over all copies of a block. */
typedef struct bs_memo {
    uint32_t key[2];
    bs_signal signal;
} bs_memo;

/* What the enclosing enabled and triggered composites impose. */
typedef struct bs_gating {
    bs_id enabled, clock; /* 0: none */
} bs_gating;

/* Building one instance is two tasks: its inputs (and a leaf's equations), then a composite's
 * outputs. */
static inline uint32_t bs_task(uint32_t instance, bool outputs) { return 2 * instance + outputs; }

typedef struct bs_inference bs_inference;

struct bs_builder {
    bs_diagram_reader *reader;
    bs_model *model;
    bs_system *system;
    bs_graph *graph;
    bs_status status; /* of the first mistake */
    bool stopped;     /* by a mistake that no other width could mend */

    BS_ARRAY(bs_slot) slots;
    BS_ARRAY(bs_term) stack;
    BS_ARRAY(double) known; /* [nodes] the values of the marked parameter-level nodes */
    bs_ids pending;
    bs_ids early_derivatives; /* wires for der(x), to the block's output x, until x is made */
    bs_memo memos[64];

    uint8_t *guessed;        /* [ports] its signal is wires, waiting for the real one */
    bool *built;             /* [instances] a leaf that has written its equations */
    uint32_t *widths;        /* [ports] once inferred */
    bs_inference *inference; /* while widths are inferred */
    bool guessed_wrong, has_rates;

    const char *probe_path; /* or NULL */
    bs_port_element probe;
    bs_id probed, injected; /* the probed element itself, and a wire to what is added to it */

    uint32_t instance;
    const bs_definition *block;
    const bs_formula *formula; /* the one being evaluated */
    bs_gating gating;
    bool uses_events;
    BS_ARRAY(bs_signal) inputs;
    BS_ARRAY(bs_term) arguments;
    bs_arena scratch; /* of this instance */
    bs_id time;
};

static inline bs_id bs_node_of(const bs_builder *builder, bs_signal signal, size_t element) {
    if (signal.width <= 1) return signal.id & ~BS_VECTOR_OF_ONE;
    /* While widths are inferred, a port has no nodes of its own; any continuous one will do. */
    return signal.id == BS_NONE ? builder->time
                                : builder->model->elements.items[signal.id + element];
}

static inline bs_signal bs_scalar(bs_id node) { return (bs_signal){node, 1}; }

static inline bool bs_is_vector(bs_signal signal) {
    return signal.width > 1 || (signal.id & BS_VECTOR_OF_ONE);
}

/* signals.c. A new signal's nodes are set one by one; it is a scalar if there is no room. */
bs_signal bs_signal_new(bs_builder *builder, size_t width, bool is_vector);
void bs_signal_set(bs_builder *builder, bs_signal *signal, size_t element, bs_id node);
/* Refuses a model that has outgrown its limits, or would with a signal of this width. */
bool bs_check_room(bs_builder *builder, size_t width);
bs_signal bs_signal_like(bs_builder *builder, bs_signal model);
bs_id bs_hold(bs_builder *builder, bs_id step);
bs_memo *bs_find_memo(bs_builder *builder, uint32_t first, uint32_t second);

/* jumps.c */
void bs_make_jumps_events(bs_builder *builder);

/* builder.c */
static inline void bs_builder_enter(bs_builder *builder, uint32_t instance) {
    builder->instance = builder->graph->block = instance;
    builder->block = builder->model->instances.items[instance].definition;
    builder->uses_events = true;
}

void bs_builder_exhausted(bs_builder *builder);
void bs_builder_free(bs_builder *builder);
/* Records that memory ran out unless `pushed`. */
static inline bool bs_pushed(bs_builder *builder, bool pushed) {
    if (!pushed) bs_builder_exhausted(builder);
    return pushed;
}

/* constants.c */
void bs_clear_known(bs_builder *builder);
/* Replaces a constant by parameters that a run can change, named `name` or `name[k]`. */
bs_signal bs_make_tunable(bs_builder *builder, bs_signal value, const char *name);
const char *bs_element_name(bs_builder *builder, const char *name, bs_signal signal,
                            size_t element);

/* evaluate.c */
bs_term bs_evaluate(bs_builder *builder, const bs_formula *formula, const bs_signal *locals);
static inline bs_signal bs_term_signal(bs_builder *builder, bs_term term) {
    return term.signal.width ? term.signal : bs_number(builder, term.number);
}

/* A constant scalar, which may shape the model. */
double bs_term_number(bs_builder *builder, bs_term term, const char *what);
/* The present instance's parameter, overrides and defaults taken into account. */
bs_term bs_evaluate_argument(bs_builder *builder, size_t index);

/* callback.c: the `equations` of every block that has `callbacks`. */
void bs_callback_equations(bs_builder *builder);

/* triggers.c: returns the trigger's node. */
bs_id bs_add_trigger(bs_builder *builder, bs_trigger trigger);

/* variables.c: at the end of a leaf. */
void bs_resolve_early_derivatives(bs_builder *builder);

/* ports.c */
bs_signal bs_read_port(bs_builder *builder, uint32_t instance, size_t port);
void bs_write_port(bs_builder *builder, size_t port, bs_signal value);

/* expand.c, equations.c, widths.c */
void bs_expand(bs_builder *builder, const bs_definition *root);
void bs_write_equations(bs_builder *builder);
void bs_run_task(bs_builder *builder, uint32_t task);
void bs_infer_widths(bs_builder *builder);
void bs_inference_read(bs_builder *builder, uint32_t port);
void bs_inference_write(bs_builder *builder, uint32_t port, uint32_t width);

/* The lengths of all that building appends to, so that it can be undone. */
typedef struct bs_extent {
    size_t counts[21];
} bs_extent;

bs_extent bs_extent_of(bs_builder *builder);
void bs_roll_back(bs_builder *builder, const bs_extent *extent);

/* gates.c: an enabled or triggered composite, around the building of its blocks. */
typedef struct bs_open_gate {
    bs_gating outer, inner;
    size_t first_state, first_discrete;
    bs_signal high;         /* its control input is on */
    bs_signal awaits_reset; /* of width 0 without `reset_states` */

    /* Of a triggered composite. */
    size_t first_node, first_update, end_update; /* of its blocks */
    bs_signal edge;                              /* turns true at each edge that counts */
    bs_signal cue;                               /* a wire to what makes its blocks tick */
    bs_signal final_clock; /* ticks once their events are over; of width 0 if they have none */
    bool ticks_late;       /* its blocks tick after the events that the new inputs bring */
    bs_signal *inputs, *held_inputs;
} bs_open_gate;

bs_open_gate bs_gate_open(bs_builder *builder);
/* After its blocks, and before its outputs. Restores the outer gating. */
void bs_gate_close(bs_builder *builder, bs_open_gate *gate);
bs_signal bs_gate_output(bs_builder *builder, const bs_open_gate *gate, bs_signal value,
                         const char *name);

/* triggered.c: its part of those three. */
void bs_triggered_open(bs_builder *builder, bs_open_gate *gate);
void bs_triggered_close(bs_builder *builder, bs_open_gate *gate);
bs_signal bs_triggered_output(bs_builder *builder, const bs_open_gate *gate, bs_signal value,
                              const char *name, bs_signal initial);

/* probe.c */
void bs_find_probe(bs_builder *builder);
bs_signal bs_inject(bs_builder *builder, bs_signal value);
void bs_publish_probe(bs_builder *builder);

/* inputs.c, settings.c, columns.c */
void bs_build_inputs(bs_builder *builder);
void bs_build_settings(bs_builder *builder, const bs_block *diagram);
void bs_build_columns(bs_builder *builder);

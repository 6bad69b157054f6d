/* The work of bs_implicit_close, shared by its stages. They edit the unlinked graph in place, and
 * each node has a fact beside it. Only one set of nodes is marked at a time, and a fact's `local`
 * lasts only until the next pass. */
#pragma once

#include "engine/graph/degree.h"
#include "engine/graph/walk.h"
#include "engine/loops/implicit.h"

/* What is known about a node. */
typedef struct bs_fact {
    double value, adjoint;
    uint32_t component;
    uint32_t name, hint; /* one more than an index in `names` or system.loop_hints; 0: none */
    uint32_t stamp;      /* equals the closing's while the node is marked */
    uint32_t local;      /* private to the pass at work */
    bool open;           /* it depends on a variable */
} bs_fact;

/* Something to solve for: a block's unknown, a derivative, or a signal where a cycle was cut. */
typedef struct bs_variable {
    bs_label label;
    bs_id node;        /* a BS_OP_UNKNOWN whose `a` is this variable's index */
    bs_id guess;       /* may be 0 */
    uint32_t state;    /* whose derivative it is, or BS_NONE */
    uint32_t residual; /* once matched */
    int preference;
    uint32_t place; /* in its knot */
    bs_id rate;     /* of a demoted state that keeps its derivative: that node */
} bs_variable;

typedef BS_ARRAY(bs_residual_info) bs_residuals;

typedef struct bs_closing {
    bs_model *model;
    bs_system *system;
    bs_graph *graph;
    bs_implicit *implicit;
    bs_logger logger;
    bs_error *error;
    bool tearing;
    bool differentiated; /* residuals have been, so what is still singular has a higher index */

    BS_ARRAY(bs_fact) facts; /* by node */
    BS_ARRAY(bs_label) names;
    BS_ARRAY(bs_variable) variables;
    bs_residuals residuals;
    bs_ids order;  /* the nodes by component, operands first */
    bs_ids starts; /* of each component in `order`, and the end */
    bs_ids cone;
    bs_ids stack; /* scratch, for one function at a time */
    bs_trail trail;
    uint32_t stamp;
    uint32_t component; /* that is being closed, or BS_NONE */
    bs_name_map shapes; /* by hash */
    bs_arena scratch;
} bs_closing;

/* The component at work, which has variables in it. */
typedef struct bs_knot {
    bs_ids variables, residuals; /* as many of each; tearing shortens both */
    bs_ids eliminated;           /* variables */
    size_t switch_count;
} bs_knot;

/* Tearing stops where it would amplify the rounding of an iteration variable more than this. */
#define BS_LARGEST_GAIN 1e3

static inline bs_node *bs_node_at(const bs_closing *closing, bs_id id) {
    return &closing->graph->nodes.items[id];
}

static inline bs_fact *bs_fact_of(const bs_closing *closing, bs_id id) {
    return &closing->facts.items[id];
}

static inline bs_id_list bs_operands_of(const bs_closing *closing, bs_id id) {
    return bs_graph_operands(closing->graph, id);
}

static inline bs_id_list bs_members_of(const bs_closing *closing, size_t component) {
    const uint32_t *starts = closing->starts.items + component;
    return (bs_id_list){closing->order.items + starts[0], starts[1] - starts[0]};
}

static inline bs_variable *bs_knot_variable(const bs_closing *closing, const bs_knot *knot,
                                            size_t index) {
    return &closing->variables.items[knot->variables.items[index]];
}

static inline bs_residual_info *bs_knot_residual(const bs_closing *closing, const bs_knot *knot,
                                                 size_t row) {
    return &closing->residuals.items[knot->residuals.items[row]];
}

/* Running out of memory anywhere sets graph->failed, which each stage reports at its end. */
#define BS_NOTE(closing, array, ...)                                                               \
    ((void)(BS_PUSH(array, __VA_ARGS__) || ((closing)->graph->failed = true)))

static inline bs_status bs_closing_status(const bs_closing *closing) {
    return closing->graph->failed ? bs_out_of_memory(closing->error) : BS_OK;
}

/* ---- edit.c: changing the graph, with a fact for each new node ---- */

bs_id bs_closing_cover(bs_closing *closing, bs_id newest);
bs_id bs_closing_append(bs_closing *closing, bs_node node);
bs_id bs_closing_constant(bs_closing *closing, double value);
bs_id bs_closing_apply(bs_closing *closing, unsigned op, bs_id a, bs_id b);
/* Gives a variable its node, and returns that. */
bs_id bs_closing_add_variable(bs_closing *closing, bs_variable variable);
void bs_closing_redirect(bs_closing *closing, bs_id from, bs_id to);
/* Makes the readers of `id` read a new variable, with a residual that ties it to the old value. */
void bs_closing_cut(bs_closing *closing, bs_id id);
/* A discrete that takes `value` at each instant. A `start` of 0 stands for the number 0. */
bs_id bs_closing_add_latch(bs_closing *closing, bs_id value, bs_id start);
/* Makes the readers of `id` read such a latch of it. */
void bs_closing_latch(bs_closing *closing, bs_id id);
/* The node behind any wires. */
bs_id bs_closing_source(const bs_closing *closing, bs_id id);
bs_label bs_closing_label(const bs_closing *closing, bs_id id);
/* The hint on a node or its source; an empty one if there is none. */
bs_loop_hint bs_closing_hint(const bs_closing *closing, bs_id id);
void bs_closing_name_signals(bs_closing *closing);

/* ---- components.c ---- */

typedef enum bs_edges {
    BS_EDGES_PLAIN,
    BS_EDGES_BETWEEN_EVENTS, /* a held value depends on nothing */
    BS_EDGES_MATCHED         /* a variable depends on its residual */
} bs_edges;

/* Fills `order`, `starts` and each fact's component. */
bs_status bs_find_components(bs_closing *closing, bs_edges edges);
bool bs_is_cyclic(const bs_closing *closing, size_t component, bs_edges edges);
/* Gives each node its true level, in the order of the components. */
void bs_set_levels(bs_closing *closing);
/* Refuses a component that passes through a sample or a rate. */
bs_status bs_check_cycle(bs_closing *closing, size_t component);

/* ---- survey.c: numbers for the nodes of a graph without cycles ---- */

/* Point 0 is the start. At the others each continuous value is arbitrary and each switch stands
 * between its settings; from BS_POINT_RETUNED on, the parameters are arbitrary too. BS_POINT_SUMS
 * is only for sweeps: within the component at work all slopes are arbitrary but those of sums. */
enum { BS_POINT_START, BS_POINT_GENERIC, BS_POINT_RETUNED = 3, BS_POINT_SUMS };

/* Orders the graph, and sets each node's level, value and `open`. */
bs_status bs_survey(bs_closing *closing, unsigned point);
void bs_survey_node(bs_closing *closing, bs_id id, unsigned point);
bs_slopes bs_survey_slopes(const bs_closing *closing, bs_id id, unsigned point);
/* Between 1 and 2, and the same for the same key. */
double bs_arbitrary(uint64_t key);

typedef bool bs_node_test(const bs_closing *closing, bs_id id);

/* Fills `cone` with the nodes that `roots` reach through those that are `inside`, operands first,
 * and marks them. */
void bs_collect_cone(bs_closing *closing, const bs_id *roots, size_t count, bs_node_test *inside);

static inline bool bs_is_marked(const bs_closing *closing, bs_id id) {
    return closing->facts.items[id].stamp == closing->stamp;
}

bool bs_is_in_component(const bs_closing *closing, bs_id id, uint32_t component);
bool bs_is_in_knot(const bs_closing *closing, bs_id id);
/* Collects the cone of one root. Sets each adjoint, and in `local` the root's bs_degree in the
 * node. */
void bs_sweep_cone(bs_closing *closing, bs_id root, bs_node_test *inside, unsigned point);

/* ---- The stages, in their order ---- */

/* Stops holding the switches that would fold a continuous law back on itself. */
bs_status bs_unfold_switches(bs_closing *closing);
/* Leaves no cycle: each is cut at a new variable, or latched. */
bs_status bs_open_cycles(bs_closing *closing);
/* Changes the states so that the residuals are regular in the derivatives that remain. */
bs_status bs_reduce_states(bs_closing *closing);
/* Gives each variable a residual, or explains why that cannot be done. */
bs_status bs_match(bs_closing *closing);
/* Refuses a knot whose constant coefficients, or whole terms, cancel so as to constrain the states.
 */
bs_status bs_check_index(bs_closing *closing, const bs_knot *knot);
/* Makes a variable of each value that reads many variables and is read in many places, such as a
 * total, which would otherwise fill the Jacobian. */
void bs_cut_hubs(bs_closing *closing, bs_knot *knot);
/* Solves residuals for variables in the graph itself, where that is safe. */
bs_status bs_tear(bs_closing *closing, bs_knot *knot);
/* Replaces the remaining variables by a call. */
bs_status bs_call_loop(bs_closing *closing, const bs_knot *knot, bs_loop *loop);

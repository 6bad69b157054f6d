/* A hybrid system: a graph, and the roles of its nodes. Solvers see this and no block. Every list
 * that names a node must be known to bs_system_renumber, since linking gives the nodes new ids. */
#pragma once

#include "engine/graph/graph.h"

/* Names a variable within its block. */
typedef struct bs_label {
    const char *name; /* NULL: the engine's own, and never recorded */
    uint32_t block;
    uint32_t element; /* from 1; 0 for a scalar */
} bs_label;

/* A start value whose level is above BS_LEVEL_PARAMETER reads other signals at the start time, so
 * initialisation repeats such assignments until none changes. */
typedef struct bs_state_info {
    bs_label label;
    bs_id node, start;
    bs_id derivative;         /* 0 while residuals define it */
    bs_id nominal;            /* its usual size, which scales atol; 0: none */
    bool nominal_is_relative; /* to its block's output, so it counts only beside a given atol */
} bs_state_info;

typedef struct bs_discrete_info {
    bs_label label;
    bs_id start;                 /* 0 for triggers and relations, which start at 0 */
    const char *inner_name;      /* what checkpoints call it if its label has no name; or NULL */
    const char *const *meanings; /* the names that its values 1, 2, ... stand for, then NULL */
} bs_discrete_info;

typedef struct bs_unknown_info {
    bs_label label;
    bs_id node, guess;
} bs_unknown_info;

typedef struct bs_residual_info {
    bs_id node;
    uint32_t block;
    uint32_t state; /* the state that an initial equation fixes, else BS_NONE */
    const char *text;
} bs_residual_info;

/* A user's word on a signal in an algebraic loop. */
typedef struct bs_loop_hint {
    bs_id node, guess; /* `guess` may be 0 */
    int preference;    /* as an iteration variable: 1 prefer, -1 forbid */
} bs_loop_hint;

/* output(t) = input(t - length), for analyses that cannot see into the object that does it. */
typedef struct bs_delay_info {
    bs_id output, input, length;
    uint32_t block;
} bs_delay_info;

/* A step function of a continuous value, held between events. `op` maps the argument to the held
 * value and is monotone; the comparisons are against 0. NaN is a held value like any other.
 *
 * A timed relation has the argument (t - origin) / scale, so its changes are known in advance. Its
 * node reads that a few roundings later than t: sources are right-continuous, and instants that
 * differ by rounding are one. */
typedef struct bs_relation {
    bs_id node; /* the BS_OP_HOLD */
    bs_id argument;
    bs_id origin, scale; /* 0 unless timed; discrete at most */
    uint32_t slot;       /* in the discretes */
    uint32_t block;
    uint32_t table; /* of BS_OP_SEGMENT */
    uint8_t op;
    const char *text; /* the formula that it stands in, or NULL */
} bs_relation;

/* The first three fire in rounds; the last two in the tick that follows them. */
typedef enum bs_trigger_kind {
    BS_TRIGGER_WHEN,   /* `watched`, which is discrete, turns true */
    BS_TRIGGER_JUMP,   /* `watched` differs from its value before the instant or the last round */
    BS_TRIGGER_OBJECT, /* its object asks */
    BS_TRIGGER_CLOCK,  /* at offset + k * period, k = 0, 1, ... */
    BS_TRIGGER_EDGE    /* a clock that is due once `watched` has turned true in the rounds */
} bs_trigger_kind;

typedef struct bs_trigger {
    uint8_t kind, flags;   /* BS_EVENT_... */
    bool needs_every_jump; /* of `watched` to be an event */
    uint32_t slot;         /* the discrete that is 1 while it fires */
    uint32_t before;       /* of a jump: the discrete that the engine gives the earlier value */
    uint32_t block;
    bs_id watched;
    bs_id enabled;        /* it fires only while this is true; 0: always */
    bs_id period, offset; /* parameters at most; an infinite period ticks once */
    const char *text;
    uint32_t first_update, update_count; /* once linked */
} bs_trigger;

/* All that fire together are evaluated first, then stored; the highest `order` wins a target. */
typedef struct bs_update {
    uint32_t trigger, order;
    bs_id target; /* a BS_OP_STATE or BS_OP_DISCRETE */
    bs_id value;
} bs_update;

/* A discrete that opens a cycle through a switch: at an instant it takes `value` again and again,
 * until nothing changes, before any trigger is looked at. */
typedef struct bs_latch {
    uint32_t slot;
    bs_id value;
} bs_latch;

/* A condition on the parameters, to check whenever they change. */
typedef struct bs_requirement {
    bs_id condition;
    uint32_t block;
    const char *message;
} bs_requirement;

/* A parameter or an input, by element. */
typedef struct bs_named_value {
    const char *name;
    double value;    /* NaN for an input with no default */
    bool structural; /* it shaped the model, so a run cannot change it */
} bs_named_value;

/* A variable is recorded with this after its path, if another signal has that name already. */
#define BS_HIDDEN_SUFFIX ":inner"

typedef struct bs_column {
    const char *name;
    bs_id node;
    bool added;                     /* by a record pattern, not by `outputs` */
    const char *unit, *description; /* may be NULL */
} bs_column;

/* The first parameters and discretes are the engine's, to be set by the run. */
enum { BS_PARAMETER_START_TIME, BS_ENGINE_PARAMETERS };
enum {
    BS_DISCRETE_STARTED,  /* 0 in initialisation, where `t > start` is still false; then 1 */
    BS_DISCRETE_HOMOTOPY, /* from 0 (simplified) to 1 (actual); starts at 1 */
    BS_DISCRETE_INSTANT,  /* 1 while the events of an instant are handled */
    BS_ENGINE_DISCRETES
};

typedef struct bs_system {
    bs_graph graph;
    BS_ARRAY(bs_named_value) parameters, inputs;
    BS_ARRAY(bs_state_info) states;
    BS_ARRAY(bs_discrete_info) discretes;
    BS_ARRAY(bs_unknown_info) unknowns;
    BS_ARRAY(bs_residual_info) residuals, initial_equations;
    BS_ARRAY(bs_loop_hint) loop_hints;
    BS_ARRAY(bs_delay_info) delays;
    BS_ARRAY(bs_relation) relations; /* made by linking */
    BS_ARRAY(bs_trigger) triggers;
    BS_ARRAY(bs_update) updates; /* by trigger, once linked */
    BS_ARRAY(bs_latch) latches;
    BS_ARRAY(bs_requirement) requirements;
    BS_ARRAY(bs_object) objects;
    BS_ARRAY(bs_column) columns;
    BS_ARRAY(const char *) texts;
    bs_ids kept;        /* any other nodes that someone needs to find again after linking */
    size_t latch_slots; /* the discretes that were made for latches, even if since merged */
    bool uses_homotopy;
} bs_system;

/* The discretes lie in this order: the engine's, the blocks', the latches and the relations. */
static inline size_t bs_block_discretes_end(const bs_system *system) {
    return system->discretes.count - system->relations.count - system->latch_slots;
}

bool bs_system_init(bs_system *system);
void bs_system_free(bs_system *system);
/* Returns the new BS_OP_DISCRETE node. */
bs_id bs_system_add_discrete(bs_system *system, bs_label label, bs_id start);
/* Replaces each node that the system's lists name by map[node]. */
void bs_system_renumber(bs_system *system, const bs_id *map);
/* For qsort: by trigger, then by order. */
int bs_compare_updates(const void *left, const void *right);

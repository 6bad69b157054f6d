/* The tapes and lists that all the runs of a model share. A plan is made once, after linking, and
 * no run changes it. */
#pragma once

#include "engine/crossing/features.h"
#include "engine/model/model.h"
#include "engine/model/settings.h"
#include "engine/tape/tape.h"

typedef struct bs_indices {
    uint32_t *items; /* [count] */
    size_t count;
} bs_indices;

/* What a run evaluates. A phase with no roots has no tape. */
typedef enum bs_phase {
    BS_PHASE_CONSTANTS,        /* start values and the like that follow from parameters */
    BS_PHASE_STARTS,           /* start values that read other signals */
    BS_PHASE_DERIVATIVES,      /* by state */
    BS_PHASE_BARE_DERIVATIVES, /* the same with relations as they stand, for guarded domains */
    BS_PHASE_FRONTIER,         /* the discrete values that the derivatives read */
    BS_PHASE_EARLIER,          /* by jump trigger: what it watches, between events */
    BS_PHASE_SETTLE, /* relations, latches, watched, enabled, timings, latches' arguments */
    BS_PHASE_ROUND,  /* the updates of triggers that fire in rounds */
    BS_PHASE_TICK,   /* the updates of clocks and edges */
    BS_PHASE_COLUMNS,
    BS_PHASE_BARE_COLUMNS,
    BS_PHASES
} bs_phase;

/* Signals that are read between events. */
typedef struct bs_reader {
    bs_tape *tape;
    bs_indices states; /* those that they depend on */
} bs_reader;

/* Clocks with one period and offset. */
typedef struct bs_clock_group {
    bs_id period, offset;
    bs_indices triggers;
    bs_tape *tape; /* their updates in order, if those are a small part of BS_PHASE_TICK */
} bs_clock_group;

enum { BS_MOST_CLOCK_TAPES = 8 };

enum {
    BS_FEEDS_SETTLE = 1,
    BS_FEEDS_FRONTIER = 2,    /* the derivatives read something discrete that is made of it */
    BS_FEEDS_DERIVATIVES = 4, /* it is a state, or they read it directly */
    BS_FEEDS_COLUMNS = 8,
    BS_FEEDS_RESET = 16,    /* it is in the condition of a `when` that sets a state */
    BS_FEEDS_ANYTHING = 32, /* only among a run's changes: there has been one */
    BS_FEEDS_EVERYTHING = 63
};

struct bs_plan {
    bs_arena arena;
    bs_settings settings; /* the model's own */
    bs_tape *tapes[BS_PHASES];
    size_t root_counts[BS_PHASES];
    bs_crossing_plan *crossings; /* NULL if every relation is timed */
    bs_feature_plan *features;   /* NULL if no derivative has an abrupt term */
    bs_reader columns;           /* its tape is BS_PHASE_COLUMNS */
    bs_reader *watchers; /* [objects], then the same with relations as they stand, if guarded */
    size_t watcher_count;
    bs_indices constants; /* the roots of BS_PHASE_CONSTANTS, rising */
    bs_clock_group *clocks;
    size_t clock_count;
    bs_indices timed, movable;         /* relations; the latter have a discrete origin or scale */
    bs_indices watching, gated, jumps; /* triggers with `watched`, with `enabled`, of jumps */
    bs_indices late_starts;            /* the variables of BS_PHASE_STARTS */
    bs_indices set_states;             /* those that an event can set */
    uint32_t *fields; /* [states] the large group with one unit that each is in, or BS_NONE */
    size_t field_count;
    bool *matters_when_tiny;  /* [states] it might grow again, or a pole may magnify it */
    uint32_t *timers;         /* [relations] each one's place in `timed` */
    uint32_t *slot_relations; /* [discretes] or BS_NONE */
    uint32_t *targets;        /* [updates] as variables */
    uint32_t *update_roots;   /* [updates] each one's place in its phase */
    uint8_t *feeds;           /* [variables] BS_FEEDS_... */
    uint8_t *object_feeds;    /* [triggers] the same, of objects that it may change */
    bool relations_in_line;   /* there are some, and their slots follow each other */
    bool has_dense_jacobian;  /* so large that merely making it could outweigh the run */
    bool contested;           /* some variable has several updates */
    bool watchers_guarded;    /* an object watches a guarded domain */
    bool always_settle;       /* a trigger can change while no relation does */
    bool derivatives_may_fail, columns_may_fail, conditions_may_fail; /* have limited domains */
};

/* Checks model->simulation and sets model->plan, which the model then owns. */
bs_status bs_plan_build(bs_model *model, bs_error *error);
/* Checks `simulation` (which may be NULL, and must outlive the settings) and fills in the rest. */
bs_status bs_settings_read(const bs_model *model, const bs_value *simulation, bs_arena *arena,
                           bs_settings *settings, bs_error *error);
/* Checks each key by itself, but not how they fit together. */
bs_status bs_settings_check_keys(const bs_value *simulation, bs_error *error);
/* Refuses periods that make no sense, or too many ticks. */
bs_status bs_check_periods(const bs_model *model, const bs_settings *settings,
                           const double *constants, bs_error *error);

/* The relation that a latch follows, or BS_NONE. */
static inline uint32_t bs_latch_relation(const bs_system *system, const bs_plan *plan,
                                         size_t latch) {
    const bs_node *value = &system->graph.nodes.items[system->latches.items[latch].value];
    return value->op == BS_OP_HOLD ? plan->slot_relations[value->b] : BS_NONE;
}

/* The value of a node that is made of parameters, given the results of BS_PHASE_CONSTANTS. */
double bs_plan_constant(const bs_model *model, const double *constants, bs_id node);

static inline bs_id bs_variable_start(const bs_system *system, size_t variable) {
    size_t states = system->states.count;
    return variable < states ? system->states.items[variable].start
                             : system->discretes.items[variable - states].start;
}

static inline bs_label bs_variable_label(const bs_system *system, size_t variable) {
    size_t states = system->states.count;
    return variable < states ? system->states.items[variable].label
                             : system->discretes.items[variable - states].label;
}

static inline bool bs_fires_in_tick(const bs_trigger *trigger) {
    return trigger->kind == BS_TRIGGER_CLOCK || trigger->kind == BS_TRIGGER_EDGE;
}

/* What a run holds, and what the files of this folder offer each other. Each part of a run has one
 * file that changes it; the others only read. Nothing outside this folder includes this. */
#pragma once

#include "engine/graph/interval.h"
#include "engine/run/master.h"
#include "engine/run/scales.h"

#include <stdatomic.h>

#define BS_RUN_ARRAY(run, pointer, count)                                                          \
    ((pointer) = bs_arena_allocate(&(run)->arena, count, sizeof *(pointer)))

/* values.c: what the frame points at, and the workspaces that evaluate it. */
typedef struct bs_values {
    double *states, *discretes; /* one array, indexed by variable */
    double *unknowns;           /* guesses, then whatever engine/loops/ keeps there */
    double *inputs, *parameters;
    double *constants;        /* the results of BS_PHASE_CONSTANTS */
    uint64_t constants_epoch; /* of the parameters that those follow from */
    double *atol;             /* [states] as scales.c sets them */
    bs_fault fault;
    bs_workspace *phases[BS_PHASES], *clocks[BS_MOST_CLOCK_TAPES];
    bs_workspace **watchers; /* [plan->watcher_count] */
    double *results;         /* scratch for the roots of any phase but the derivatives */
} bs_values;

/* rounds.c and instant.c: the triggers, and what happens to them at the present instant. */
typedef struct bs_rounds {
    double *watched;      /* [triggers] as last settled */
    uint8_t *flags;       /* [triggers] */
    double *values;       /* [2 * updates] */
    uint32_t *updates;    /* [updates] scratch */
    uint32_t *winners;    /* [variables] scratch, if the plan is contested */
    bs_latch_move *moves; /* [latches] scratch */
    bool *standing;       /* [latches] scratch, all false between uses */
    bs_indices located;   /* the relations that the driver has stopped for */
    bs_indices ready;     /* the triggers that fire in the next round */
    bs_indices edges;     /* those that fire in the next tick */
    bs_indices firing;    /* those that fire now */
    bs_indices fired;     /* those that have fired in this instant's rounds */
    bs_indices switched;  /* the relations that have changed at this instant */
    double *earlier;      /* [relations] their values before it */
    bool *is_switched;    /* [relations] */
    size_t undefined;     /* how many conditions are NaN */
    unsigned changes;     /* BS_FEEDS_... of all that has changed since the driver last heard */
    bool unsettled;       /* relations or watched values may be out of date */
    bool is_open;         /* the values before the instant have been taken */
    bool from_outside;    /* it was opened to change a parameter or an input */
    bool is_last;         /* the run ends with it */
} bs_rounds;

/* doubt.c */
typedef struct bs_doubts {
    uint32_t relation; /* whose crossing at the coming instant may be mere error */
    bool is_open, has_warned;
} bs_doubts;

/* output.c */
typedef struct bs_outlets {
    BS_ARRAY(bs_sink) sinks;
    size_t begun;
    bool is_trial; /* nothing reaches the sinks, and the grid stays where it is */
} bs_outlets;

/* objects.c */
typedef struct bs_objects {
    void **instances;
    size_t created, started;
    double *sampled_states;     /* [states] scratch */
    bool is_passing;            /* so samples come from the driver, and not from the frame */
    struct bs_watched *watched; /* [objects] watched.c makes these two when they are wanted */
    struct bs_extractor *extractor;
} bs_objects;

/* driving.c */
typedef struct bs_driving {
    const bs_solver_type *type, *successor;
    const bs_driver *driver;
    const bs_master *master; /* NULL without co-simulation */
    void *driver_self, *master_self;
    bool is_in_charge; /* the driver has been started since the run was */
    atomic_bool interrupted;
    unsigned polls;
    double deadline; /* by the wall clock */
} bs_driving;

/* configure.c: the memory of the present settings, and those for the next start. */
typedef struct bs_configuration {
    bs_arena present, next;
    bs_value *simulation; /* for the next start; NULL if nothing has been set */
    bs_economy economy;
} bs_configuration;

/* origin.c: values from an earlier result or a checkpoint. */
typedef struct bs_origin {
    bool resumes;    /* the run goes on from there, and the events at its start have happened */
    double time;     /* of a checkpoint; NaN: the start time */
    double values[]; /* for the variables, then the unknowns; NaN where there is none */
} bs_origin;

/* rest.c */
typedef struct bs_rests {
    struct bs_laws *laws;      /* made when first needed */
    size_t chances, next_look; /* counted in steps and crossings */
    bool are_impossible;       /* the derivatives hold no root */
    bool is_urgent;            /* the coming instant is to look, whether that is due or not */
    bool are_inexact;          /* no numbers close some gap, so the rates need mending */
} bs_rests;

struct bs_run {
    /* What all the parts read. */
    const bs_model *model;
    const bs_system *system;
    const bs_plan *plan;
    bs_arena arena;
    bs_life stage;
    bs_settings settings;
    bs_statistics statistics;
    bs_frame frame;
    bs_host host;

    bs_values values;
    bs_scales scales;
    bs_rests rests;
    bs_objects objects;
    bs_rounds rounds;
    struct bs_schedule *schedule;
    struct bs_pileup *pileup;
    struct bs_recorder *recorder;
    bs_doubts doubts;
    bs_outlets output;
    bs_driving driving;
    bs_configuration configuration;
    bs_origin *origin; /* may be NULL */
    bool *pinned;      /* initialize.c: [variables] no longer follows its start value */
    struct bs_culprits *culprits;
    struct bs_readings *readings;
    struct bs_examiner *examiner; /* errors.c; made when first needed */
};

static inline bool bs_is_running(const bs_run *run) { return run->stage == BS_RUN_RUNNING; }

/* ---- run.c ---- */

/* A start has two halves: the settings, the objects and the initial values; and then the first
 * instant, the sinks and the driver. */
bs_status bs_run_prepare(bs_run *run, bs_error *error);
/* `given` is NULL, unless something has changed at this very time. */
bs_status bs_run_launch(bs_run *run, const bs_left_limits *given, bs_error *error);

/* A public call that does work. Its time is counted, and its failure ends the run. */
typedef struct bs_effort {
    double began;
    bs_error failure;
} bs_effort;

/* Returns the error for the work to fill. */
bs_error *bs_effort_begin(bs_effort *effort);
bs_status bs_effort_end(bs_effort *effort, bs_run *run, bs_status status, bs_error *error);

/* ---- configure.c ---- */

/* Makes the settings for the next start the present ones. */
bs_status bs_take_settings(bs_run *run, bs_error *error);

/* ---- values.c ---- */

bool bs_values_init(bs_run *run);
void bs_values_free(bs_run *run);
/* Evaluates and checks all that follows from the parameters. */
bs_status bs_values_take_parameters(bs_run *run, bs_error *error);

/* Tapes keep what they have made of the discretes until this is called. */
static inline void bs_values_changed(bs_run *run) { run->frame.discrete_epoch++; }

static inline void bs_put_discrete(bs_run *run, uint32_t slot, double value) {
    run->values.discretes[slot] = value;
    bs_values_changed(run);
}

/* A function that was merely not defined has given NaN, which says enough. */
static inline void bs_forget_retry(bs_run *run) {
    if (run->values.fault.status == BS_RETRY) run->values.fault.status = BS_OK;
}

static inline bs_status bs_run_tape(bs_run *run, bs_workspace *workspace, const bs_frame *frame,
                                    double *results, bs_error *error) {
    bs_tape_run(workspace, frame, results);
    if (run->values.fault.status == BS_FAILED) return bs_run_report_fault(run, error);
    run->values.fault.status = BS_OK;
    return BS_OK;
}

static inline bs_status bs_run_phase(bs_run *run, bs_phase phase, double *results,
                                     bs_error *error) {
    if (!run->values.phases[phase]) return BS_OK;
    return bs_run_tape(run, run->values.phases[phase], &run->frame, results, error);
}

/* ---- errors.c ---- */

void bs_examiner_free(struct bs_examiner *examiner);
/* How far a signal at the frame may be off, if each state is off by so many of its tolerances. */
double bs_error_of_signal(bs_run *run, bs_id node, double tolerances);
/* The same, if they are off by errors[states]. */
double bs_error_by_states(bs_run *run, bs_id node, const double *errors);
/* Fills errors[states] likewise for the derivatives. False if memory runs out. */
bool bs_errors_of_rates(bs_run *run, const bs_frame *frame, double tolerances, double *errors);
/* The Jacobian of the derivatives. NULL if it would be large and dense, or memory runs out. */
const bs_pattern *bs_slopes_of_rates(bs_run *run, const bs_frame *frame, const double **slopes);
/* Whether states that are off by their error could give a relation's `slope` the other sign. */
bool bs_has_no_direction(bs_run *run, uint32_t relation, double slope);
/* Whether a signal has jumped by more than rounding, where it has had the size `scale` (or 0). */
bool bs_has_jumped(bs_run *run, bs_id node, double before, double after, double scale);

/* ---- promise.c ---- */

/* Fills in those of sizes[states] that are 0, as far as anything feeds them. It spoils `rates`. */
void bs_find_promised_sizes(bs_run *run, const bs_frame *frame, double *rates, double *sizes);

/* ---- initialize.c ---- */

/* Gives every variable a consistent value at the start time, before any event. */
bs_status bs_run_initialize(bs_run *run, bs_error *error);

/* ---- origin.c ---- */

/* With no values. NULL if memory runs out. */
bs_origin *bs_origin_new(const bs_system *system, bool resumes);
/* Puts its values in place of start values and guesses. */
void bs_origin_apply(bs_run *run);

/* ---- instant.c ---- */

/* The first instant, which no driver leads up to. */
bs_status bs_instant_first(bs_run *run, bs_error *error);

/* ---- rounds.c, settle.c ---- */

/* An instant in progress. */
typedef struct bs_happening {
    bs_run *run;
    const bs_evaluator *evaluator;
    void *self; /* the evaluator's */
    bs_error *error;
    size_t round_count;
    uint32_t failure; /* a trigger that fails the run, or BS_NONE */
    bool stopping;    /* a `stop` event has fired */
} bs_happening;

/* Evaluates the whole model by its tapes; `self` is the run. */
extern const bs_evaluator bs_tape_evaluator;

static inline bs_happening bs_happening_on_tapes(bs_run *run, bs_error *error) {
    return (bs_happening){run, &bs_tape_evaluator, run, error, .failure = BS_NONE};
}

/* `states` may be NULL, for all of them. */
static inline void bs_expose(const bs_happening *now, const bs_indices *states) {
    if (!now->evaluator->expose) return;
    now->evaluator->expose(now->self, states ? states->items : NULL, states ? states->count : 0);
}

static inline void bs_rounds_note(bs_run *run, unsigned feeds) {
    run->rounds.changes |= feeds | BS_FEEDS_ANYTHING;
    if (feeds & BS_FEEDS_SETTLE) run->rounds.unsettled = true;
}

bool bs_rounds_init(bs_run *run);
void bs_rounds_start(bs_run *run);
/* Empties the lists of what has been located, has fired and has switched. */
void bs_rounds_forget(bs_rounds *rounds);
/* Gives relations, latches and watched values their values, and queues what that triggers. */
bs_status bs_settle(const bs_happening *now);
/* Rounds, the tick, and rounds again, until nothing is left to fire. */
bs_status bs_rounds_run(bs_happening *now);
/* Fails on a condition that has no value. */
bs_status bs_rounds_check_conditions(const bs_happening *now);
/* Fails with the message of now->failure, if there is one. */
bs_status bs_rounds_report_failure(const bs_happening *now);
/* Fires the triggers that belong to initialisation. */
bs_status bs_rounds_fire_initial(bs_run *run, bs_error *error);
/* Ends initialisation. Unless the run is `resumed`, armed triggers fire at the first instant. */
void bs_rounds_arm(bs_run *run, bool resumed);
void bs_rounds_transfer(bs_run *run, bs_archive *archive);

/* The triggers' watched values, among the results of BS_PHASE_SETTLE. */
static inline const double *bs_settled_watched(const bs_run *run) {
    return run->values.results + run->system->relations.count + run->system->latches.count;
}

/* ---- schedule.c ---- */

struct bs_schedule *bs_schedule_new(bs_run *run);
/* Takes periods and origins from the constants. A tick at the present time comes if `with_now`. */
void bs_schedule_start(bs_run *run, bool with_now);
void bs_schedule_relation(bs_run *run, uint32_t relation);
/* Takes what is due at the frame's time. Returns whether that includes a relation. */
bool bs_schedule_open(bs_run *run);
/* Appends the triggers of the clocks that are due, once. */
void bs_schedule_take_ticks(bs_run *run, bs_indices *triggers);
void bs_schedule_close(bs_run *run);
double bs_schedule_next_marked(const bs_run *run, const bool *slots);
void bs_schedule_transfer(bs_run *run, bs_archive *archive);

/* ---- pileup.c ---- */

struct bs_pileup *bs_pileup_new(bs_run *run);
void bs_pileup_start(bs_run *run);
/* Tells a new or rolled-back driver every bound, at the next review. */
void bs_pileup_renew(bs_run *run);
/* Before an instant: looks at the motion that leads up to the located relations. */
void bs_pileup_approach(bs_run *run);
/* Whether a relation has changed several times in next to no time, and not since. */
bool bs_pileup_is_restless(const bs_run *run, uint32_t relation);
double bs_pileup_last_change(const bs_run *run, uint32_t relation);
/* After an instant: fails on chatter and on events that pile up. */
bs_status bs_pileup_review(bs_run *run, bool restarted, bs_error *error);
void bs_pileup_transfer(bs_run *run, bs_archive *archive);

/* ---- doubt.c ---- */

/* After the instant's row: warns if the crossing in doubt has had consequences. */
void bs_doubt_conclude(bs_run *run);

/* ---- rest.c ---- */

/* When a solver takes over. */
void bs_rests_begin(bs_run *run);
void bs_rests_free(bs_rests *rests);

/* Counts a step or a crossing, and tells whether it is time to look. */
static inline bool bs_rests_are_due(bs_rests *rests) {
    return !rests->are_impossible && ++rests->chances >= rests->next_look;
}

/* Whether states of the whole frame should be put on an edge to rest, which takes an instant. */
bool bs_rests_find(bs_run *run);
/* Before the events of an instant: puts them there. */
void bs_rests_take(const bs_happening *now);
/* While rests.are_inexact: makes the rates those on the edges that the frame is a rounding from. */
void bs_rests_mend_rates(bs_run *run, const bs_frame *frame, double *rates);

/* ---- domain.c ---- */

/* Gives the `values` that are not finite what a tape gives with relations as they stand, or else
 * with the time compared exactly. `scratch` is as long as they are. */
bs_status bs_run_unguarded(bs_run *run, bs_phase phase, const bs_frame *frame, double *values,
                           double *scratch, bs_error *error);

/* ---- record.c ---- */

struct bs_recorder *bs_recorder_new(bs_run *run);
/* The grid goes on from the frame's time. */
void bs_record_start(bs_run *run);
/* Whether an instant at the frame's time could need the columns from before it. */
bool bs_record_needs_before(const bs_run *run);
bs_status bs_record_before(bs_run *run, bs_error *error);
/* Whether the instant, as it has gone, could need the columns. */
bool bs_record_needs_after(const bs_run *run, bool last);
bs_status bs_record_after(bs_run *run, bool last, bs_error *error);
/* Whether a column has jumped at the present time. */
bool bs_record_has_jumped(const bs_run *run);
/* Sends the row that was kept back in case more happened at its time. */
bs_status bs_record_flush(bs_run *run, bs_error *error);

/* ---- output.c ---- */

bs_status bs_output_row(bs_run *run, double time, const double *values, bs_error *error);
bs_status bs_output_event(bs_run *run, double time, uint32_t block, bool timed, bs_error *error);
/* `outcome` is the run's failure so far, and gets the sinks' first one if there was none. */
void bs_output_end(bs_run *run, bs_error *outcome);
void bs_output_free(bs_run *run);

/* ---- rounds.c, for stairs.c ---- */

bool bs_rounds_is_true(const bs_run *run, uint32_t trigger);
/* Has a trigger take its condition to have been true, so that it does not fire if it is. */
void bs_rounds_keep_true(bs_run *run, uint32_t trigger);
/* Marks one that a stair has made true only for a while. Snapshots keep that. */
bool bs_rounds_has_slipped(const bs_run *run, uint32_t trigger);
void bs_rounds_set_slipped(bs_run *run, uint32_t trigger, bool slipped);

/* ---- watched.c: the host's slots of these names ---- */

bs_status bs_watched_rounding(bs_run *run, uint32_t object, double time, double *rounding,
                              bs_error *error);
bs_status bs_watched_may_hide(bs_run *run, uint32_t object, bs_interval span, double size,
                              bool *hides, bs_error *error);
void bs_watched_free(bs_run *run);

/* ---- objects.c ---- */

bs_status bs_objects_create(bs_run *run, bs_error *error);
void bs_objects_destroy(bs_run *run);
bs_status bs_objects_start(bs_run *run, bs_error *error);
bs_status bs_objects_initialized(bs_run *run, bs_error *error);
bs_status bs_objects_finish(bs_run *run, bs_error *error);
bs_status bs_object_transfer(bs_run *run, size_t index, bs_archive *archive, bs_error *error);
double bs_objects_horizon(bs_run *run, double time);
/* The host's `sample`. */
/* The frame at a time of the span that is passing, with the states that a watcher reads. */
bs_status bs_objects_frame(bs_run *run, size_t watcher, double time, bs_frame *frame,
                           bs_error *error);
bs_status bs_objects_sample(bs_run *run, uint32_t object, double time, double *values,
                            bs_error *error);

/* ---- driving.c ---- */

extern const bs_driver bs_stepping_driver;
/* Makes the master if the model needs one, and sets the deadline. */
bs_status bs_driving_prepare(bs_run *run, bs_error *error);
/* Goes on to `time` and handles the instant there. */
bs_status bs_driving_advance(bs_run *run, double time, bs_error *error);
/* Destroys the master, the driver and the objects, which are made for the present settings. */
void bs_driving_dismiss(bs_run *run);

/* ---- blame.c ---- */

struct bs_culprits *bs_culprits_new(bs_run *run);
void bs_culprits_start(bs_run *run);
/* Whether the block that first put a NaN in this discrete is still to be found. */
bool bs_culprit_is_wanted(const bs_run *run, uint32_t slot);
/* Remembers the block that first makes `node` NaN, or `fallback` if that cannot be told. */
void bs_culprit_find(bs_run *run, uint32_t slot, bs_id node, uint32_t fallback);
/* Such as "the event 'h < 0'". */
bs_path bs_trigger_name(const bs_run *run, uint32_t trigger);
bs_path bs_relation_name(const bs_run *run, uint32_t relation);

/* ---- access.c ---- */

void bs_readings_free(struct bs_readings *readings);

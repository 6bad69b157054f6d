/* A master stands above the driver: it steps co-simulation slaves, and has the driver move the
 * model's own blocks beside them. */
#pragma once

#include "engine/run/driver.h"

typedef struct bs_master {
    bool (*is_needed)(const bs_model *model);
    /* Refuses settings (BS_INVALID) before anything runs, needed or not. */
    bs_status (*check)(const bs_model *model, const bs_settings *settings, bs_error *error);
    /* The objects exist by now. `host` outlives the master, and its settings stay the same. */
    bs_status (*create)(const bs_host *host, void **self, bs_error *error);
    void (*destroy)(void *self);
    /* In initialisation, once start values and relations stand; `first` at each start of the run.
     * It is called at least twice, and again for as long as anything changes. */
    bs_status (*initialize)(void *self, bool first, bs_error *error);
    /* Goes on to `until` and handles the instant there, unless the run is done on the way. */
    bs_status (*advance)(void *self, double until, bs_error *error);

    /* Follows the objects' `initialized`, and what it stores still
     * counts as an initial value. */
    bs_status (*initialized)(void *self, bs_error *error);
    /* Sees each row as it is made. */
    void (*amend_row)(void *self, double *values);
    /* Before bs_run_read evaluates. */
    bs_status (*refresh)(void *self, bs_error *error);
    /* For checkpoints, but not for the master's own snapshots. */
    bs_status (*transfer)(void *self, bs_archive *archive, bs_error *error);
    /* Points slopes[2 * slot] and the next at the last two slopes of the output in that discrete,
     * for each that has any. */
    void (*find_slopes)(void *self, double **slopes);
    /* The slaves have their states from a checkpoint. Unless `is_whole`, its own may be missing. */
    bs_status (*resumed)(void *self, bool is_whole, bs_error *error);
} bs_master;

/* solvers/catalog.c defines it. */
extern const bs_master *const bs_cosimulation_master;

/* Takes the own blocks to `time`, and leaves the instant there to come: its ticks, events and rows
 * follow with bs_run_settle, and so see whatever has been stored meanwhile. */
bs_status bs_run_reach(bs_run *run, double time, bs_error *error);
/* In initialisation: whether a checkpoint is about to replace what that finds. */
bool bs_run_is_resuming(const bs_run *run);
/* Sets a discrete. Outside initialisation, one of the next two must follow. */
void bs_run_store(bs_run *run, uint32_t slot, double value);
/* Handles an instant at the present time, unless the run is done. */
bs_status bs_run_settle(bs_run *run, bs_error *error);
/* A comparison of a slave's output with a signal that moves, in the condition of a `when`. */
typedef struct bs_stair {
    uint32_t trigger, relation;
    bool flips, returns, was_true; /* scratch */
} bs_stair;

/* bs_run_settle at a communication point, such that a `when` fires once however often the stairs
 * of a `step` take it across its boundary. Those of one trigger are next to each other. `is_half`:
 * the outputs will move again before time does. */
bs_status bs_run_settle_stairs(bs_run *run, bs_stair *stairs, size_t count, double step,
                               bool is_half, bs_error *error);
/* Has the driver take up what has changed, and judges the events that did it. */
bs_status bs_instant_resume(bs_run *run, bs_error *error);
void bs_run_end_at_next_instant(bs_run *run);
/* Lists an event at the frame's time, for the instant that is open or comes next. */
bs_status bs_record_event(bs_run *run, uint32_t block, bool timed, bs_error *error);

/* What some jump triggers watched at an earlier moment, by their places in plan->jumps. */
typedef struct bs_left_limits {
    bs_indices jumps;
    const double *values; /* [jumps.count] */
} bs_left_limits;

/* What all of them watch now, until the run is next used. */
bs_status bs_run_left_limits(bs_run *run, const double **limits, bs_error *error);
/* bs_instant_open, with those earlier values in place of the present ones. */
bs_status bs_instant_open_with(bs_run *run, const bs_left_limits *given, bs_error *error);

/* During a trial nothing reaches the sinks, and the grid stays where it is. */
void bs_run_set_trial(bs_run *run, bool is_trial);
/* Saves the own blocks, without the rows and the statistics, reusing the memory of `snapshot`
 * (start with zeros; free bytes.items). */
bs_status bs_run_snapshot(bs_run *run, bs_archive *snapshot, bs_error *error);
bs_status bs_run_roll_back(bs_run *run, bs_archive *snapshot, bs_error *error);

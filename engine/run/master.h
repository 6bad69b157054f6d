/* A master stands above the driver: it steps co-simulation slaves, and the native part of the
 * model beside them. */
#pragma once

#include "engine/run/driver.h"

typedef struct bs_master {
    bool (*is_needed)(const bs_model *model);
    /* Refuses settings (BS_INVALID) before anything runs, needed or not. */
    bs_status (*check)(const bs_model *model, const bs_settings *settings, bs_error *error);
    /* The objects exist by now. `run` outlives the master, and its settings stay the same. */
    bs_status (*create)(bs_run *run, void **self, bs_error *error);
    void (*destroy)(void *self);
    /* In initialisation, once start values and relations stand; `first` at each start of the run.
     * It is called at least twice, and again for as long as anything changes. */
    bs_status (*initialize)(void *self, bool first, bs_error *error);
    /* Goes on to `until` and handles the instant there, unless run->done is set on the way. */
    bs_status (*advance)(void *self, double until, bs_error *error);

    /* The rest are optional. This one follows the objects' `initialized`, and what it stores still
     * counts as an initial value. */
    bs_status (*initialized)(void *self, bs_error *error);
    /* Sees each row as it is made. */
    void (*amend_row)(void *self, double *values);
    /* Before bs_run_read evaluates. */
    bs_status (*refresh)(void *self, bs_error *error);
    /* For checkpoints, but not for the master's own snapshots. */
    bs_status (*transfer)(void *self, bs_archive *archive, bs_error *error);
} bs_master;

/* solvers/catalog.c defines it. */
extern const bs_master *const bs_cosimulation_master;

/* Takes the native part to `time`, and leaves the instant there to come: its ticks, events and
 * rows follow with bs_native_settle, and so see whatever has been stored meanwhile. */
bs_status bs_native_reach(bs_run *run, double time, bs_error *error);
/* Takes the values before the instant now, so that what is stored next counts as a jump. */
bs_status bs_native_open(bs_run *run, bs_error *error);
/* Handles the present instant. Doing so again at one time adds to the same rows. This or
 * bs_native_touch must follow bs_native_store, except in initialisation. */
bs_status bs_native_settle(bs_run *run, bs_error *error);
/* Lets the driver know of what was stored, with no instant. */
bs_status bs_native_touch(bs_run *run, bs_error *error);
/* The next time of a clock, a timed relation or an object's horizon whose slot (for a clock or an
 * object, its trigger's) is marked in slots[discretes]. NULL marks all. */
double bs_native_next_known(bs_run *run, const bool *slots);

/* Saves the native part, without the rows and the statistics, reusing the memory of `snapshot`
 * (start with zeros; free bytes.items). Set run->quiet for what may be rolled back. */
bs_status bs_native_save(bs_run *run, bs_archive *snapshot, bs_error *error);
bs_status bs_native_restore(bs_run *run, bs_archive *snapshot, bs_error *error);

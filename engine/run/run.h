/* A run, as the engine's tools see it beyond the public header. Its parts are private to this
 * folder: what may be read is in its bs_host, and every change goes through a function. */
#pragma once

#include "engine/plan/plan.h"
#include "engine/support/archive.h"

/* Where a run is in its life. A start leads from any stage to the second. */
typedef enum bs_life {
    BS_RUN_NEW,
    BS_RUN_INITIALIZING, /* until the start values are consistent */
    BS_RUN_RUNNING,
    BS_RUN_DONE,     /* it has had its last instant; sinks and objects are still open */
    BS_RUN_FINISHED, /* they are closed, and the last values can still be read */
    BS_RUN_ABORTED   /* it failed before it had values */
} bs_life;

bs_life bs_run_stage(const bs_run *run);

static inline bool bs_run_is_started(const bs_run *run) {
    return bs_run_stage(run) == BS_RUN_RUNNING || bs_run_stage(run) == BS_RUN_DONE;
}

static inline bool bs_run_has_values(const bs_run *run) {
    return bs_run_is_started(run) || bs_run_stage(run) == BS_RUN_FINISHED;
}

/* The view of a run that its objects, its driver, its master and the tools all share. */
const bs_host *bs_run_host(const bs_run *run);

/* How a run that is one of many saves effort. */
typedef struct bs_economy {
    double time_limit; /* for each start, in seconds of the wall clock; 0: none */
    bool shares_cores; /* with other runs, so it has no use for a second thread */
    bool ends_only;    /* only the first and the last row are wanted */
} bs_economy;

void bs_run_economize(bs_run *run, bs_economy economy);

/* `simulation`, as the next start will read it. */
const bs_value *bs_run_next_settings(const bs_run *run);
bs_status bs_run_configure_number(bs_run *run, const char *key, double value, bs_error *error);
/* Puts keys, given as "a|b", back to their defaults. */
bs_status bs_run_unconfigure(bs_run *run, const char *keys, bs_error *error);

/* These set a value by its index, and cause no event. */
void bs_run_put_parameter(bs_run *run, size_t index, double value);
void bs_run_put_input(bs_run *run, size_t index, double value);
/* The value of a node that is made of parameters and that the plan lists among its constants. */
double bs_run_constant(const bs_run *run, bs_id node);

/* bs_run_start, under `solver` in place of the settings' own unless that is NULL. */
bs_status bs_run_start_under(bs_run *run, const bs_solver_type *solver, bs_error *error);
/* Handles the event that changing parameters or inputs has opened, if there is one. */
bs_status bs_run_catch_up(bs_run *run, bs_error *error);
/* Handles an instant at the present time, with any such changes. A failure ends the run. */
bs_status bs_run_update(bs_run *run, bs_error *error);
/* The columns at the frame, with the master's outputs up to date. */
bs_status bs_run_columns(bs_run *run, double *values, bs_error *error);

/* Writes all that has changed since the start, or reads it into a run that has started. Parameters
 * and inputs are the caller's to keep. bs_run_go_on must follow reading. */
bs_status bs_run_transfer(bs_run *run, bs_archive *archive, bs_error *error);
/* Puts parameters and inputs in place for such reading, and drops an event that was open. */
bs_status bs_run_rewind(bs_run *run, const double *parameters, const double *inputs,
                        bs_error *error);
bs_status bs_run_go_on(bs_run *run, bool done, bs_error *error);
/* Has the solver forget its past, as it does after reading, so that a run that was saved goes on
 * with the same bits as one that is restored. */
bs_status bs_run_begin_afresh(bs_run *run, bs_error *error);

/* ---- Failures that name the block at fault ---- */

/* Fails at a block's place, with the time and the block's path before the message. */
bs_status bs_run_fail(const bs_run *run, uint32_t block, bs_error *error, const char *format, ...)
    BS_PRINTF(4, 5);
/* Fails with the frame's fault, naming its block, and clears it. */
bs_status bs_run_report_fault(bs_run *run, bs_error *error);
/* Fails, naming the first block that makes `node` not finite in a whole frame (or its fault).
 * `what` is such as "the derivative of 'plant.x'". */
bs_status bs_run_blame(bs_run *run, const bs_frame *frame, bs_id node, const char *what,
                       bs_error *error);
/* bs_run_blame for a variable; `role` is such as "the start value". */
bs_status bs_run_blame_variable(bs_run *run, const bs_frame *frame, bs_id node, const char *role,
                                uint32_t variable, bs_error *error);

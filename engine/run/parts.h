/* What the files of this folder offer each other. */
#pragma once

#include "engine/plan/fingerprint.h"
#include "engine/run/run.h"

#define BS_RUN_NEW(run, pointer, count)                                                            \
    ((pointer) = bs_arena_allocate(&(run)->arena, count, sizeof *(pointer)))

/* Cheaper than zeroing all of it. */
static inline void bs_error_clear(bs_error *error) {
    error->status = BS_OK;
    error->line = error->column = 0;
    error->file[0] = error->message[0] = 0;
    memset(error->reserved, 0, sizeof error->reserved);
}

/* Whether a value has jumped by more than rounding, where values of the size `scale` occur. */
bool bs_has_jumped(const bs_run *run, double before, double after, double scale);

/* ---- schedule.c ---- */

bs_schedule *bs_schedule_new(bs_run *run);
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

/* ---- rounds.c ---- */

bool bs_rounds_init(bs_run *run);
void bs_rounds_start(bs_run *run);
/* Empties the lists of what has fired and switched. */
void bs_rounds_forget(bs_rounds *rounds);
/* Fires the triggers that belong to initialisation. */
bs_status bs_rounds_fire_initial(bs_run *run, bs_error *error);
/* Ends initialisation. Unless the run is `resumed`, armed triggers fire at the first instant. */
void bs_rounds_arm(bs_run *run, bool resumed);
/* Notes that a variable has a new value. */
void bs_rounds_note(bs_run *run, uint32_t variable);
bs_status bs_instant_open(bs_run *run, const bs_evaluator *evaluator, void *self, bs_error *error);
/* bs_instant_handle, which settles only if rounds.unsettled says so or a relation is due. */
bs_status bs_instant_run(bs_run *run, const bs_evaluator *evaluator, void *self, bs_error *error);
void bs_rounds_transfer(bs_run *run, bs_archive *archive);

/* ---- evaluator.c ---- */

/* Evaluates the whole model by its tapes; `self` is the run. */
extern const bs_evaluator bs_tape_evaluator;
/* Whether every `when` has a value at the frame. It changes nothing. */
bool bs_conditions_are_defined(bs_run *run);

/* Whether some `when` would turn true with these states. It changes nothing. */
bool bs_event_is_due(bs_run *run, const double *states);

/* Runs a tape on the run's frame. What a function could not give is NaN. */
static inline bs_status bs_run_tape(bs_run *run, bs_workspace *workspace, const bs_frame *frame,
                                    double *results, bs_error *error) {
    bs_tape_run(workspace, frame, results);
    if (run->fault.status == BS_FAILED) return bs_run_report_fault(run, error);
    run->fault.status = BS_OK;
    return BS_OK;
}

static inline bs_status bs_run_phase(bs_run *run, bs_phase phase, double *results,
                                     bs_error *error) {
    if (!run->workspaces[phase]) return BS_OK;
    return bs_run_tape(run, run->workspaces[phase], &run->frame, results, error);
}

/* At the very time T, `t > T` already holds, so `t > 0 ? sin(t) / t : 1` has no value there. While
 * this is on, comparisons of the time are evaluated exactly. False if that would change nothing. */
bool bs_compare_time_exactly(bs_run *run, bool on);
/* Gives the `values` that are not finite what a tape gives with relations as they stand, or else
 * with the time compared exactly. `scratch` is as long as they are. */
bs_status bs_run_unguarded(bs_run *run, bs_phase phase, const bs_frame *frame, double *values,
                           double *scratch, bs_error *error);

/* ---- blame.c ---- */

/* The block that first makes `node` not finite, or `fallback` if that cannot be told. */
uint32_t bs_run_culprit(bs_run *run, bs_id node, uint32_t fallback);
/* Such as "the event 'h < 0'". */
bs_path bs_trigger_name(const bs_run *run, uint32_t trigger);
bs_path bs_relation_name(const bs_run *run, uint32_t relation);

/* ---- guard.c ---- */

/* How far an argument is from the nearest one at which the relation changes. */
double bs_boundary_distance(const bs_graph *graph, const bs_relation *relation, double argument);
/* How far a condition may stray before that means anything. */
double bs_pileup_tolerance(const bs_settings *settings);
bs_pileup *bs_pileup_new(bs_run *run);
void bs_pileup_start(bs_run *run);
/* Tells a new or rolled-back driver every bound, at the next review. */
void bs_pileup_renew(bs_run *run);
void bs_pileup_transfer(bs_run *run, bs_archive *archive);

/* ---- record.c ---- */

bs_recorder *bs_recorder_new(bs_run *run);
/* The grid goes on from the frame's time. */
void bs_record_start(bs_run *run);
/* Whether an instant at the frame's time could need the columns from before it. */
bool bs_record_needs_before(const bs_run *run);
/* Whether the instant, as it has gone, could need the columns. */
bool bs_record_needs_after(const bs_run *run, bool last);
bs_status bs_record_after(bs_run *run, bool last, bs_error *error);
/* Sends the row that was kept back in case more happened at its time. */
bs_status bs_record_flush(bs_run *run, bs_error *error);
/* The columns at the frame, with guarded domains taken as they stand. */
bs_status bs_record_evaluate(bs_run *run, double *values, bs_error *error);

/* ---- objects.c ---- */

bs_status bs_objects_create(bs_run *run, bs_error *error);
void bs_objects_destroy(bs_run *run);
bs_status bs_objects_start(bs_run *run, bs_error *error);
bs_status bs_objects_initialized(bs_run *run, bs_error *error);
bs_status bs_objects_finish(bs_run *run, bs_error *error);
bs_status bs_objects_transfer(bs_run *run, bs_archive *archive, bs_error *error);

/* ---- initialize.c ---- */

/* Evaluates and checks all that follows from the parameters. */
bs_status bs_run_take_parameters(bs_run *run, bs_error *error);
/* Gives every variable a consistent value at the start time, before any event. */
bs_status bs_run_initialize(bs_run *run, bs_error *error);

/* ---- native.c ---- */

extern const bs_driver bs_stepping_driver;
/* Puts `type` in charge from the frame on. */
bs_status bs_driver_begin(bs_run *run, const bs_solver_type *type, bs_error *error);
void bs_driver_destroy(bs_run *run);
bs_status bs_native_transfer(bs_run *run, bs_archive *archive, bs_error *error);

/* ---- run.c, access.c ---- */

/* The first half of a start: the settings, the objects and the initial values. */
bs_status bs_run_prepare(bs_run *run, bs_error *error);
/* The second half: the first instant, the sinks and the driver. */
bs_status bs_run_launch(bs_run *run, bs_error *error);
/* Begins the sinks that have not begun. */
bs_status bs_run_begin_sinks(bs_run *run, bs_error *error);
/* Makes whatever a sink returned BS_OK or BS_FAILED, with a message. */
bs_status bs_sink_status(bs_status status, bs_error *error);
/* Ends a public call that `began` on the wall clock. If `status` is a failure, it ends the run. */
bs_status bs_run_leave(bs_run *run, double began, bs_status status, bs_error *failure,
                       bs_error *error);
/* Refuses parameters that have been changed to bad values, and leaves the run as it is. */
bs_status bs_run_check_changes(bs_run *run, bs_error *error);
/* Handles the event that changing parameters or inputs has opened. */
bs_status bs_run_take_changes(bs_run *run, bs_error *error);
/* Both of those, from a public call. */
bs_status bs_run_catch_up(bs_run *run, bs_error *error);
void bs_readings_free(bs_reading *readings);

/* ---- origin.c ---- */

struct bs_origin {
    bool resumes;
    double time;     /* of a checkpoint; NaN: the start time */
    double values[]; /* for the variables, then the unknowns; NaN where there is none */
};

/* With no values. NULL if memory runs out. */
bs_origin *bs_origin_new(const bs_system *system, bool resumes);
/* Puts values from an earlier result in place of start values and guesses. */
void bs_origin_apply(bs_run *run);
/* Whether the run goes on from such a result, whose events at the start time have happened. */
bool bs_origin_resumes(const bs_origin *origin);

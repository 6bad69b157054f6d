/* Who moves time. A driver takes the native part of a model from one instant to the next: the
 * engine's own one steps a solver, and QSS is another. docs/time.md gives the rules that they
 * share. */
#pragma once

#include "engine/run/solver.h"
#include "engine/support/archive.h"

enum {
    BS_CHANGED_ANYTHING = 1,  /* a state, a discrete, a parameter, an input or an object */
    BS_CHANGED_CONTINUOUS = 2 /* a state, or something that the derivatives read */
};

/* Whenever the engine has control, run->frame is whole: all of it holds at frame.time. */
struct bs_driver {
    /* `run` outlives the driver, and its settings stay the same. */
    bs_status (*create)(const bs_solver_type *type, bs_run *run, void **self, bs_error *error);
    void (*destroy)(void *self);
    /* Forgets everything and takes over from the frame, whose events have been handled. It puts
     * the solver's name in the statistics. */
    bs_status (*start)(void *self, bs_error *error);
    /* Goes on to `until`, with the rows and the instants that are earlier (bs_is_earlier), and
     * lets the objects pass. The engine handles the instant at `until`. It returns sooner, with a
     * whole frame, once run->done or run->successor is set. */
    bs_status (*advance)(void *self, double until, bs_error *error);
    /* The engine has handled an instant itself, or has rolled back. `changes` is BS_CHANGED_... */
    bs_status (*resume)(void *self, unsigned changes, bs_error *error);
    /* Fills states[indices[k]] at a time within the span that it is passing to bs_objects_pass. */
    bs_status (*sample)(void *self, double time, const uint32_t *indices, size_t count,
                        double *states);
};

/* Asks for another solver or driver, from the end of the present step. From a solver's `start`, it
 * takes effect before any step. The next start of the run goes back to the settings' choice. */
void bs_problem_hand_over(bs_problem *problem, const bs_solver_type *successor);

/* ---- Instants ----
 * An evaluator works at frame.time. A variable is a state's index, or the number of states plus
 * a discrete's slot. The engine itself writes the slots of triggers, of jumps' earlier values and
 * BS_DISCRETE_INSTANT, none of which matters between events. */
typedef struct bs_evaluator {
    /* Optional. Before anything changes: bs_rounds_remember for each jump trigger whose watched
     * value varies between events and may jump now. */
    bs_status (*open)(void *self, bs_error *error);
    /* Evaluates whatever may have changed as it stands, with latches to a fixed point. Reports by
     * bs_rounds_relation, bs_rounds_watched, bs_rounds_enabled and bs_schedule_move. */
    bs_status (*settle)(void *self, bs_error *error);
    /* Fills values[update] for the updates of these triggers, in BS_VIEW_FIRE. A triggered function
     * runs once. */
    bs_status (*evaluate)(void *self, const uint32_t *triggers, size_t count, bool tick,
                          double *values, bs_error *error);
    /* Writes the frame; the engine bumps the epoch. Returns whether the value is new. */
    bool (*store)(void *self, uint32_t variable, double value);
    /* Optional. Brings these states of the frame to frame.time; NULL means all of them. */
    void (*expose)(void *self, const uint32_t *indices, size_t count);
} bs_evaluator;

/* One whole instant: rounds, the tick, rounds, then its events and rows. It may set run->done.
 * Afterwards run->rounds says what changed. Its own cost is in proportion to what happens. */
bs_status bs_instant_handle(bs_run *run, const bs_evaluator *evaluator, void *self,
                            bs_error *error);

/* Stores a relation's value, and if that is new, reschedules it and returns true. */
bool bs_rounds_relation(bs_run *run, uint32_t relation, double value);
void bs_rounds_watched(bs_run *run, uint32_t trigger, double value);
void bs_rounds_enabled(bs_run *run, uint32_t trigger, double value);
/* Gives a jump trigger its left limit, in `open` or at any time before that value changes. */
void bs_rounds_remember(bs_run *run, uint32_t trigger, double value);
/* Has a trigger fire at the next instant. */
void bs_rounds_wake(bs_run *run, uint32_t trigger);
/* Sets a discrete from outside the updates, and notes what that may affect. */
void bs_native_store(bs_run *run, uint32_t slot, double value);

/* ---- Known times: ticks and timed relations ---- */

/* INFINITY if there is none. */
double bs_schedule_next(const bs_run *run);
/* During an instant: the timed relations that are due, for `settle` to evaluate. */
const uint32_t *bs_schedule_due(const bs_run *run, size_t *count);
/* For a timed relation whose origin or scale is discrete. */
void bs_schedule_move(bs_run *run, uint32_t relation, double origin, double scale);

/* ---- Guards against events that pile up ---- */

typedef struct bs_prober {
    /* A relation's argument and its time derivative just after the present instant. */
    void (*probe)(void *self, uint32_t relation, double *argument, double *slope);
    /* From now on, call bs_pileup_sank once the argument leaves [low, high] while the relation
     * keeps its value. -INFINITY and INFINITY lift that. */
    void (*narrow)(void *self, uint32_t relation, double low, double high);
} bs_prober;

/* Optional, just before the instant at which a relation has been located; `probe` then looks at
 * the motion that leads up to it. */
void bs_pileup_approach(bs_run *run, uint32_t relation, const bs_prober *prober, void *self);
/* After each instant, also in `resume`. Fails on chatter and on events that pile up. */
bs_status bs_pileup_review(bs_run *run, bool continuous_changed, const bs_prober *prober,
                           void *self, bs_error *error);
/* Fails, or warns and lifts the bound; it does nothing if the relation has none. */
bs_status bs_pileup_sank(bs_run *run, uint32_t relation, const bs_prober *prober, void *self,
                         bs_error *error);

/* ---- Rows and objects ---- */

/* The next time on the grid. While it is earlier than where time is known to get without an event,
 * put the frame there (at least run->plan->columns.states) and call bs_record_row. */
double bs_record_next(const bs_run *run);
bs_status bs_record_row(bs_run *run, bs_error *error);
/* A row at the frame's time, off the grid, for settings.step_rows. */
bs_status bs_record_step(bs_run *run, bs_error *error);
/* Takes the columns from before an instant; bs_instant_handle does so too, if it needs them. */
bs_status bs_record_before(bs_run *run, bs_error *error);
/* Whether some of those are NaN; bs_record_mend then takes them from the frame instead. */
bool bs_record_needs_mending(const bs_run *run);
bs_status bs_record_mend(bs_run *run, bs_error *error);
/* Lists an event at the frame's time, for the instant that is open or comes next. */
bs_status bs_record_event(bs_run *run, uint32_t block, bool timed, bs_error *error);

/* After the rows before `to`. Sets *wake if an object asks for an instant at `to`. */
bs_status bs_objects_pass(bs_run *run, double from, double to, bool *wake, bs_error *error);
double bs_objects_horizon(bs_run *run, double time);
/* The same for one object, except that waking its trigger is left to the caller. */
bs_status bs_object_pass(bs_run *run, uint32_t index, double from, double to, bool *wake,
                         bs_error *error);
double bs_object_horizon(bs_run *run, uint32_t index, double time);

/* Call it often: it fails once the run is interrupted or out of time. */
bs_status bs_run_poll(bs_run *run, bs_error *error);
/* Fails, naming the first block that makes `node` not finite in a whole frame (or its fault).
 * `what` is such as "the derivative of 'plant.x'". */
bs_status bs_run_blame(bs_run *run, const bs_frame *frame, bs_id node, const char *what,
                       bs_error *error);
/* Fails with the frame's fault, naming its block, and clears it. */
bs_status bs_run_report_fault(bs_run *run, bs_error *error);
/* Fails at a block's place, with the time and the block's path before the message. */
bs_status bs_run_fail(const bs_run *run, uint32_t block, bs_error *error, const char *format, ...)
    BS_PRINTF(4, 5);
/* bs_run_blame for a variable; `role` is such as "the start value". */
bs_status bs_run_blame_variable(bs_run *run, const bs_frame *frame, bs_id node, const char *role,
                                uint32_t variable, bs_error *error);

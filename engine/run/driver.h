/* Who moves time. A driver takes a model from one instant to the next: the engine's own one steps a
 * solver, QSS is another, and so is an importer that runs an exported FMU. A driver decides when
 * there is an instant; what happens at one is bs_instant_handle's alone (docs/time.md).
 *
 * Whenever the engine has control, the run's frame is whole: all of it holds at frame.time. */
#pragma once

#include "engine/run/run.h"
#include "engine/run/solver.h"

struct bs_driver {
    /* `host` outlives the driver, and its settings stay the same. */
    bs_status (*create)(const bs_solver_type *type, const bs_host *host, void **self,
                        bs_error *error);
    void (*destroy)(void *self);
    /* Forgets everything and takes over from the frame, whose events have been handled. It puts
     * the solver's name in the statistics. */
    bs_status (*start)(void *self, bs_error *error);
    /* Goes on to `until`, with the rows and the instants that are earlier (bs_is_earlier), and
     * lets the objects pass. The engine handles the instant at `until`. It returns sooner, with a
     * whole frame, once the run is done or is being handed over. */
    bs_status (*advance)(void *self, double until, bs_error *error);
    /* Takes up what an instant or a rollback has changed, as BS_FEEDS_... in `changes`. Sets
     * `*restarted` if the continuous system is no longer the same. */
    bs_status (*resume)(void *self, unsigned changes, bool *restarted, bs_error *error);
    /* Fills states[indices[k]] at a time within the span that it is passing to the objects. */
    bs_status (*sample)(void *self, double time, const uint32_t *indices, size_t count,
                        double *states);
    /* A relation's argument and its time derivative at the frame. */
    void (*probe)(void *self, uint32_t relation, double *argument, double *slope);
    /* From now on, it also locates a relation whose argument leaves [low, high]. -INFINITY and
     * INFINITY lift that. */
    void (*narrow)(void *self, uint32_t relation, double low, double high);
};

/* Asks for another solver or driver, from the end of the present step. From a `start`, it takes
 * effect before any step. The next start of the run goes back to the settings' choice. */
void bs_run_hand_over(bs_run *run, const bs_solver_type *successor);
void bs_problem_hand_over(bs_problem *problem, const bs_solver_type *successor);
bool bs_run_is_handing_over(const bs_run *run);
/* Call it often: it fails once the run is interrupted or out of time. */
bs_status bs_run_poll(bs_run *run, bs_error *error);

/* ---- The frame ---- */

void bs_run_set_time(bs_run *run, double time);
/* The frame's states, for the driver to write. */
double *bs_run_states(bs_run *run);
/* So that host->atol follows states that the driver keeps to itself. It tells of each whose size
 * has changed notably in a `step` to `time`; and now and then it shows a whole frame, with the
 * number of `steps` that a state has taken since the last, and their mean length. */
void bs_run_note_state(bs_run *run, uint32_t state, double value, double time, double step);
void bs_run_survey_states(bs_run *run, size_t steps, double step);
/* Before it gives up at a whole frame: false if no tolerance is tighter than time allows. */
bool bs_run_relax_scales(bs_run *run);
/* The size that a state has had or is heading for; 0 if nothing is known. */
double bs_run_scale_of(const bs_run *run, uint32_t state);
/* How far a relation's argument may stray before that means anything: what the absolute tolerances
 * of its states make of it. It is never 0. */
double bs_condition_tolerance(bs_run *run, uint32_t relation);
/* For a node that is NaN in a whole frame: its value if each operand that is beyond a domain by no
 * more than its own error is taken to be on the edge. */
double bs_run_value_within_error(bs_run *run, const bs_frame *frame, bs_id node, bs_view view);
/* Runs a tape on a frame of this run. What a function could not give is NaN. */
bs_status bs_run_evaluate(bs_run *run, bs_workspace *workspace, const bs_frame *frame,
                          double *results, bs_error *error);
/* At the very time T, `t > T` already holds, so `t > 0 ? sin(t) / t : 1` has no value there. While
 * this is on, comparisons of the time are evaluated exactly. False if that would change nothing. */
bool bs_compare_time_exactly(bs_run *run, bool on);

/* ---- Instants ---- */

/* A latch that differs from its value. */
typedef struct bs_latch_move {
    uint32_t latch;
    double value;
    double argument; /* of the relation that it follows, if any */
} bs_latch_move;

/* How the model is evaluated at an instant. The engine runs the whole model's tapes; a driver that
 * can evaluate just what has changed brings its own, whose `self` is the driver's. It holds no
 * rule of time: it only gives values when asked.
 *
 * A variable is a state's index, or the number of states plus a discrete's slot. The engine itself
 * writes the slots of triggers, of jumps' earlier values and BS_DISCRETE_INSTANT, none of which
 * matters between events. */
typedef struct bs_evaluator {
    /* Evaluates whatever may have changed, with relations as they stand and latches held. */
    bs_status (*refresh)(void *self, bs_error *error);
    /* Lists the latches that differ from their values, rising, and returns how many. */
    size_t (*find_moves)(void *self, bs_latch_move *moves);
    /* Has the relation that a latch follows take the latch's value. */
    void (*overrule)(void *self, uint32_t latch);
    /* Tells what `refresh` has found, by bs_rounds_relation, bs_rounds_watched, bs_rounds_enabled
     * and bs_schedule_move. */
    bs_status (*report)(void *self);
    /* Fills values[update] for the updates of these triggers, in BS_VIEW_FIRE. A triggered function
     * runs once. */
    bs_status (*evaluate)(void *self, const uint32_t *triggers, size_t count, bool tick,
                          double *values, bs_error *error);
    /* Optional. A variable is about to be given this value in the frame. */
    void (*assign)(void *self, uint32_t variable, double value);
    /* Optional. Brings these states of the frame to frame.time; NULL means all of them. */
    void (*expose)(void *self, const uint32_t *indices, size_t count);
} bs_evaluator;

/* Names a relation that the driver has found to change, or to leave its narrowed range, at the
 * instant to come. */
void bs_instant_locate(bs_run *run, uint32_t relation);
/* Takes the values from before the instant now, so that what is changed next counts as a jump. */
bs_status bs_instant_open(bs_run *run, bs_error *error);
/* One whole instant at the frame's time, up to the driver's `resume`. `evaluator` is NULL for the
 * engine's own; another must call bs_rounds_remember itself, and costs in proportion to what
 * happens. Doing it again at one time adds to the same rows. The run may be done afterwards. */
bs_status bs_instant_handle(bs_run *run, const bs_evaluator *evaluator, bs_error *error);
/* For `resume`: the relations that the instant has changed. */
bs_indices bs_instant_switched(const bs_run *run);

/* Stores a relation's value, and reschedules it if that is new. */
void bs_rounds_relation(bs_run *run, uint32_t relation, double value);
void bs_rounds_watched(bs_run *run, uint32_t trigger, double value);
void bs_rounds_enabled(bs_run *run, uint32_t trigger, double value);
/* Gives a jump trigger its left limit, at any time before that value changes. */
void bs_rounds_remember(bs_run *run, uint32_t trigger, double value);
/* Has a trigger fire at the next instant. */
void bs_rounds_wake(bs_run *run, uint32_t trigger);

/* ---- Known times: ticks and timed relations ---- */

/* INFINITY if there is none. */
double bs_schedule_next(const bs_run *run);
/* During an instant: the timed relations that are due, for `refresh` to evaluate. */
bs_indices bs_schedule_due(const bs_run *run);
/* For a timed relation whose origin or scale is discrete. */
void bs_schedule_move(bs_run *run, uint32_t relation, double origin, double scale);
/* The next time of a clock, a timed relation or an object's horizon whose slot (for a clock or an
 * object, its trigger's) is marked in slots[discretes]. NULL marks all. */
double bs_run_next_known(bs_run *run, const bool *slots);

/* ---- Rows and objects ---- */

/* The next time on the grid. While it is earlier than where time is known to get without an event,
 * put the frame there (at least plan->columns.states) and call bs_record_row. */
double bs_record_next(const bs_run *run);
bs_status bs_record_row(bs_run *run, bs_error *error);
/* A row at the frame's time, off the grid, for settings.step_rows. */
bs_status bs_record_step(bs_run *run, bs_error *error);

/* After the rows before `to`. Sets *wake if an object asks for an instant at `to`. */
bs_status bs_objects_pass(bs_run *run, double from, double to, bool *wake, bs_error *error);
/* The same for one object, except that waking its trigger is left to the caller. The span lies
 * between events, even if an instant has begun at its end. */
bs_status bs_object_pass(bs_run *run, uint32_t index, double from, double to, bool *wake,
                         bs_error *error);
/* The latest time that a step from `time` may reach. */
double bs_object_horizon(bs_run *run, uint32_t index, double time);

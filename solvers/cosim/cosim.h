/* The co-simulation master. The "own part" is the diagram without its slaves, which the ordinary
 * solver runs. docs/fmi.md says what the master does; these are its layers:
 *   setup.c     capabilities, and what is decided before a run
 *   master.c    the run's side: initialisation, and the points that a step must end on
 *   doubling.c  error control and Richardson extrapolation, over rollback of everything
 *   step.c      one step of all slaves and the own part
 *   iterate.c   one cycle, to convergence
 *   sizes.c     the outputs' absolute tolerances
 *   senses.c    which own blocks must know that an output is a staircase
 */
#pragma once

#include "engine/linear/lu.h"
#include "engine/run/master.h"
#include "engine/support/pool.h"
#include "solvers/cosim/options.h"
#include "solvers/cosim/wiring.h"

/* Where slaves save their states. */
enum { BS_SAVE_ITERATION, BS_SAVE_START, BS_SAVE_FINE, BS_SAVE_COARSE };

typedef struct bs_cosim_member {
    const bs_cosim_slave *slave;
    void *self;
    bs_slave_step step;
    double *inputs, *first_inputs, *rates; /* `first_inputs` are those at the step's start */
    double *earlier_inputs;                /* the same for the first of two half steps */
    bs_status status;                      /* with `error`, of a step on another thread */
    bs_error *error;
} bs_cosim_member;

typedef struct bs_cosim_newton {
    bs_pattern pattern;
    bs_lu *lu; /* made when first needed, or at once for the Newton master */
    double *matrix;
    bool is_factored;
} bs_cosim_newton;

typedef struct bs_cosim_snapshot {
    double *values; /* the active outputs, then their slopes */
    bs_archive own;
} bs_cosim_snapshot;

/* Bisection for a switch, which leaves the step that the error allows as it is. */
typedef struct bs_cosim_search {
    double barrier;   /* a step up to here has failed; INFINITY if none has */
    uint32_t clear;   /* steps in a row that have since found nothing */
    uint32_t is_wary; /* a switch has just been passed, and more may follow from it */
} bs_cosim_search;

typedef struct bs_cosim_size {
    double peak;
    double rested; /* the last time at which it had never left 0 */
} bs_cosim_size;

typedef struct bs_cosim {
    bs_run *run;
    const bs_host *host;
    bs_cosim_options options;
    bs_cosim_wiring wiring;
    bs_arena arena;
    bs_cosim_member *members; /* in the order in which they step */
    bs_cosim_newton *newtons; /* [cycles] */
    bool own_first;           /* it steps before the slaves, so that they get its newest values */
    bool own_rolls_back;
    bool is_bare; /* a step is the slaves' alone, with nothing to prepare */
    bool iterates, can_vary_step, has_begun, has_warned_of_jump, has_warned_of_switch;

    double *signals, *nodes; /* see bs_cosim_slave; `nodes` is scratch for `live` programs */
    bs_frame frame;
    bs_fault fault;
    bs_indices active, shown, rest; /* the outputs, by bs_slave_need */
    bs_indices checked;             /* places in `active` whose error is controlled */
    double *first_outputs;          /* [active] at the start of a step of second order */
    double *slopes;                 /* [2 * active] over the last step, and the one before */
    double *iterates_scratch;       /* [5 * the most outputs at which a cycle is cut] */

    bs_cosim_size *sizes; /* [outputs] */
    double borrowed_size, least_size, guessed_size;

    double *left_limits; /* [wiring.watchers] from before the newest outputs */

    double time;
    double stair_length; /* of the last step */
    double next_step;    /* if adaptive */
    bs_cosim_search search;
    uint64_t point; /* else the next communication point is start + point * step */
    uint64_t parameter_epoch;
    bool has_news;   /* some slave has */
    bool own_failed; /* the last failure was the own part's */
    bool trial_ends; /* the last trial would have ended the run */

    bs_cosim_snapshot start, coarse;
    double *middle, *end;          /* after each half step, as a snapshot's values */
    double *whole, *fine;          /* [active + wiring.states] the results of step doubling */
    double *corrections;           /* likewise: what Richardson extrapolation adds */
    double *amended, *amended_row; /* [states + discretes], [columns] */
    /* [wiring.switches] at the step's start, before its instant and after it, and in a trial */
    double *sides_before, *sides_after, *sides;
    bool has_switched; /* in the last trial */
    bs_workspace *columns;
    uint64_t columns_epoch;
    double worst_error, worst_time; /* that the check has seen */
    double unchecked_time;          /* passed in steps that were too short to check */
    double crawl_start;
    unsigned crawl_steps; /* unchecked ones since then */

    bs_pool *pool;
    unsigned timed_steps;
    double spare_seconds; /* what threads could have saved in those */
} bs_cosim;

typedef struct bs_cosim_span {
    double from, to; /* a slave may bring `to` forward */
    bool is_plain;   /* one pass of first order, whatever the options */
    bool is_trial;   /* it may be rolled back */
} bs_cosim_span;

/* One pass over a cycle's slaves. `again` is false for the first. */
typedef bs_status bs_cosim_pass(bs_cosim *self, const bs_cosim_cycle *cycle, void *data, bool again,
                                bs_error *error);

typedef struct bs_cosim_iteration {
    bs_cosim_pass *pass;
    void *data;
    unsigned most;
    bool by_newton;
    bool gives_up_early; /* once it stops gaining, since a shorter step will do */
    double tolerance_scale;
} bs_cosim_iteration;

/* ---- setup.c: slots of a bs_master ---- */

bs_status bs_cosim_check(const bs_model *model, const bs_settings *settings, bs_error *error);
bs_status bs_cosim_create(const bs_host *host, void **self, bs_error *error);
void bs_cosim_destroy(void *self);

/* ---- iterate.c ---- */

bool bs_cosim_newton_init(bs_cosim *self, size_t cycle);
/* BS_RETRY: it did not converge, or a pass asked for a shorter step. */
bs_status bs_cosim_iterate(bs_cosim *self, size_t cycle, const bs_cosim_iteration *how,
                           bs_error *error);

/* ---- step.c ---- */

/* Puts the slave's path and the time before the message. */
bs_status bs_cosim_blame(const bs_cosim *self, const bs_cosim_member *member, double time,
                         bs_status status, bs_error *error);
/* Evaluates the `whole` program of a slave that has one, and gives its inputs as they stand. */
void bs_cosim_sample(bs_cosim *self, const bs_cosim_member *member, double time, double *inputs);
/* Steps the slaves, and the own part if `own_rolls_back` or it is no trial. The instant at
 * the end is yet to be handled. BS_RETRY asks for a shorter step. */
bs_status bs_cosim_step(bs_cosim *self, bs_cosim_span *span, bs_error *error);
/* Takes the own part over a step, with `outputs` [active] held. */
bs_status bs_cosim_reach(bs_cosim *self, const double *outputs, const double *slopes,
                         const bs_cosim_span *span, bs_error *error);
void bs_cosim_publish(bs_cosim *self, bs_indices outputs);
/* At a communication point these two stand on either side of publishing, so that the own blocks
 * that watch for jumps see one. The instant is then open. */
bs_status bs_cosim_take_limits(bs_cosim *self, bs_error *error);
bs_status bs_cosim_open(bs_cosim *self, bs_error *error);
/* Handles the instant at a communication point. */
bs_status bs_cosim_settle(bs_cosim *self, bs_error *error);
bs_status bs_cosim_read(bs_cosim *self, bs_slave_need need, bs_error *error);

/* ---- doubling.c ---- */

bool bs_cosim_doubling_init(bs_cosim *self);
bs_status bs_cosim_doubling_start(bs_cosim *self, bs_error *error);
/* Takes one accepted step, which ends at span->to or, if adaptive, before it. */
bs_status bs_cosim_doubled_step(bs_cosim *self, bs_cosim_span *span, bs_error *error);
void bs_cosim_amend_row(void *master, double *values);

/* ---- sizes.c ---- */

void bs_cosim_forget_sizes(bs_cosim *self);
/* Takes in the outputs at the start of a step. */
void bs_cosim_follow_sizes(bs_cosim *self);
/* Offers a size from a trial, for as long as no output has had one. */
void bs_cosim_guess_size(bs_cosim *self, double size);
/* The absolute tolerance of an output, or with BS_NONE of a signal that has no known size. */
double bs_cosim_tolerance(const bs_cosim *self, uint32_t output);

static inline double bs_cosim_weight(const bs_cosim *self, double absolute, double first,
                                     double second) {
    return fmax(absolute + self->host->settings->rtol * fmax(fabs(first), fabs(second)), DBL_MIN);
}

/* Times closer than this are one, also near 0 after a negative start. */
static inline double bs_cosim_slack(const bs_cosim *self, double time) {
    return 2 * bs_time_slack(fabs(time) + fabs(self->host->settings->start));
}

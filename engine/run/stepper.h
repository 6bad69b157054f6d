/* The engine's own driver, which steps a solver. Its files share this:
 *   stepper.c  the loop: step, locate, record, handle
 *   span.c     the solution over the last step
 *   withdraw.c steps that have passed over a feature, and where the next ones must end
 *   domain.c   edges, where a derivative or a condition has no value
 *   contact.c  conditions that rest on their boundaries
 *
 * Time has two parts: the problem's origin, which is about the last restart, and an offset from it.
 * The solver, the search and all times here are offsets. The frame's time is the sum of the two,
 * rounded, so it may stand still for many steps, and even from one event to the next.
 *
 * `now` always lies within the span. After a restart the span ends there. */
#pragma once

#include "engine/run/crawl.h"
#include "engine/run/parts.h"
#include "engine/run/problem.h"

/* What the frame and the problem hold for the frame's time. Each includes the one before. */
typedef enum bs_holding { BS_HOLDS_TIME, BS_HOLDS_STATES, BS_HOLDS_RATES } bs_holding;

typedef struct bs_time_loop {
    bs_run *run;
    bs_run_problem ode;
    const bs_solver_type *type;
    void *solver;            /* NULL if the model has no states */
    bs_crossings *crossings; /* NULL if no relation needs a search */
    bs_features *features;   /* NULL if no step needs a review */
    double *frontier;        /* BS_PHASE_FRONTIER, as the solver knows it */
    bool restarting;         /* the next step begins from the frame */
    bool is_cramped;       /* the steps are too short for their offsets, so the origin must move */
    double now;            /* the offset of the frame */
    double recorded;       /* the frame's time, as the loop last left it */
    bs_step_ends ceilings; /* steps end at these two, if they lie ahead */
    unsigned withdrawals;  /* in a row */

    bs_span span;
    bs_holding holding;
    double *span_states;     /* [states] at its start, if there are crossings or features */
    double from, located;    /* the stretch of it that led up to the latest crossing */
    double *coefficients;    /* the polynomials of the states that one object samples */
    const uint32_t *sampled; /* those states, or NULL */
    unsigned degree;

    double blind_time;     /* how long the search skips after a crossing that was none */
    size_t idle_steps;     /* in a row, that time hardly shows */
    size_t idle_crossings; /* likewise */
    double last_crossing;  /* the frame's time there */
    bs_crawl crawl;
} bs_time_loop;

static inline void bs_loop_restart_here(bs_time_loop *loop) {
    loop->restarting = true;
    loop->span.end = loop->now;
}

/* Moves the frame's time alone. */
static inline void bs_loop_set_time(bs_time_loop *loop, double offset) {
    loop->now = offset;
    loop->run->frame.time = loop->ode.problem.origin + offset;
}

/* ---- span.c ---- */

/* Gives the frame the states for `now`. */
bs_status bs_span_fill_states(bs_time_loop *loop, bs_error *error);
/* Puts the frame at a time within the span. */
bs_status bs_span_go_to(bs_time_loop *loop, double time, bs_error *error);
/* The same for loop->located, with the very states that the search saw there. */
bs_status bs_span_go_to_crossing(bs_time_loop *loop, bs_error *error);

static inline bs_status bs_span_make_whole(bs_time_loop *loop, bs_error *error) {
    if (loop->holding != BS_HOLDS_TIME) return BS_OK;
    return bs_span_fill_states(loop, error);
}

/* The driver's slots of these names. */
bs_status bs_span_sample(void *self, double time, const uint32_t *indices, size_t count,
                         double *states);
void bs_span_probe(void *self, uint32_t relation, double *argument, double *slope);

/* The least time that both the clock and the span's polynomials can show. */
static inline double bs_span_resolution(const bs_time_loop *loop, double time) {
    return bs_time_slack(loop->ode.problem.origin + time) +
           DBL_EPSILON * (loop->span.end - loop->span.start);
}

/* ---- doubt.c ---- */

/* With the frame at a crossing: notes whether the solver's error alone may have made it. */
void bs_doubt_examine(bs_time_loop *loop, const bs_crossing *found);

/* ---- withdraw.c ---- */

/* Takes back the span from loop->from on. The solver starts again there, and stops at `ceilings`.
 */
bs_status bs_withdraw(bs_time_loop *loop, bs_step_ends ceilings, bs_error *error);
/* Reviews a new span, and withdraws it if it has passed over a feature. */
bs_status bs_withdraw_if_blind(bs_time_loop *loop, bs_error *error);

/* Where the next step must end at the latest. */
static inline double bs_loop_ceiling(const bs_time_loop *loop) {
    if (loop->ceilings.end > loop->now) return loop->ceilings.end;
    return loop->ceilings.pause > loop->now ? loop->ceilings.pause : INFINITY;
}

/* ---- domain.c ---- */

/* A condition that has no value at a crossing may be the fault of too long a step. If so, this
 * withdraws the rest of the span and the crossing, and the next step goes half as far. */
bs_status bs_domain_doubt_crossing(bs_time_loop *loop, bs_crossing *found, bs_error *error);

/* ---- contact.c ---- */

/* The first crossing after loop->from that the equations bear out, up to found->time. */
bs_status bs_contact_find_crossing(bs_time_loop *loop, bs_crossing *found, bs_error *error);
/* After an instant: sees whether the relations that were located have really switched. */
void bs_contact_review(bs_time_loop *loop);

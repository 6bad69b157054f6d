/* How large is small. Each state has one absolute tolerance, which error norms, Newton's tests,
 * quanta and the tolerances of conditions all read from the host. It is never 0.
 *
 * A given `atol`, times the state's `nominal`, is that tolerance. Otherwise it is a share of the
 * state's scale, so that no result depends on the units. The scale is its `nominal`, or else the
 * largest size that it has had, with four amendments:
 * - a state that starts at 0 is tiny only because nothing has reached it yet. In a field of many
 *   with one unit it takes its scale from them; else from what feeds it, until it stops growing;
 * - an amount, which is a state that keeps its sign, takes its scale along as it dwindles;
 * - no tolerance is below what rounding in the derivative adds up to in one step.
 *
 * docs/accuracy.md states this for users. */
#pragma once

#include "engine/run/run.h"

typedef struct bs_scales {
    double *peaks;       /* [states] the value of the largest size so far, with its sign */
    double *promises;    /* [states] the scale of one that is still growing from 0, else 0 */
    double *field_peaks; /* [fields] sizes */
    double *units;       /* [states] a tolerance that is fixed; 0 if it follows the scale */
    uint8_t *flags;      /* [states] */
    struct bs_noise {
        double rate; /* the rounding error of the derivative */
        double size; /* of the state at the time; the error shrinks with it if it dwindles */
        double most; /* that it adds up to: the share of the peak that it is of the derivative */
        bool is_sounded;  /* it has been looked at since the state dwindled */
        double damping;   /* how fast the state undoes an error */
    } * noise;            /* [states] once it has been looked at */
    double *scratch;      /* [3 * states] */
    size_t next_sounding; /* the count of steps before which a state that dwindles must wait */
    double unmoved;       /* the tolerance of a state of which nothing is known */
    double step;          /* the latest */
    size_t steps, next_look, next_review;
    double review_time;
    double birth_time, promise_time; /* when a state last left 0 unforeseen; when to reckon again */
    unsigned idle_restarts; /* in a row, at which no state that waits at 0 has been set moving */
    unsigned generation;    /* counts the times that a tolerance has changed its power of 2 */
    bool has_warned_of_growth;
} bs_scales;

bool bs_scales_init(bs_run *run);
/* When a solver takes over: forgets all but the states' sizes. */
void bs_scales_begin(bs_run *run);
/* From the start values, and whenever the parameters have changed. */
void bs_scales_start(bs_run *run);
void bs_scales_retune(bs_run *run);

/* Counts a step of a global solver, and tells whether to call bs_scales_follow. */
static inline bool bs_scales_are_due(bs_scales *scales) {
    return ++scales->steps >= scales->next_look;
}

/* Takes in the states at the end of a step. `rarely` is for states that cost more than steps do. */
void bs_scales_follow(bs_run *run, double time, double step, const double *states, bool rarely);
/* Takes in the frame's states, which an event may have set. */
void bs_scales_restart(bs_run *run);
/* What a checkpoint keeps of a state's past. One that is not sound is passed over. */
typedef struct bs_scale_memory {
    double peak, flags;
} bs_scale_memory;

bs_scale_memory bs_scales_recall(const bs_run *run, size_t state);
void bs_scales_restore(bs_run *run, size_t state, bs_scale_memory memory);

/* For a solver that has given up at the frame: loosens the tolerances that it had no need to meet,
 * of states that are about to outgrow their past or that have run into 0. False if there are none.
 */
bool bs_scales_relax(bs_run *run);
/* At the end of a run: warns of a given tolerance that a state has never risen above. */
void bs_scales_judge(bs_run *run);

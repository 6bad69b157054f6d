/* A model with its delays and sampled variables cut out, which leaves a function without memory.
 * Each cut is a channel: the function reads the channel's output as a further variable after the
 * states, and gives the channel's input as a further row after the derivatives. */
#pragma once

#include "engine/evaluate/jacobian.h"
#include "engine/run/run.h"

/* A sampled variable has two channels in a row, and its value after a tick is the input of both. */
typedef enum bs_channel_kind {
    BS_CHANNEL_DELAY,
    BS_CHANNEL_HELD,    /* what the rest of the model reads between ticks */
    BS_CHANNEL_PREVIOUS /* what the next tick of its own clock reads */
} bs_channel_kind;

typedef struct bs_channel {
    bs_channel_kind kind;
    bs_label label;
    bs_id input;
    uint32_t place; /* a delay's output node, or the slot of a discrete */
    double length;  /* the delay, or the period */
    bool active;    /* it lies on a path that matters; any other keeps its value */
} bs_channel;

typedef struct bs_cut {
    bs_run *run;
    const bs_host *host;
    const bs_system *system;
    bs_arena arena;
    BS_ARRAY(bs_channel) channels;
    size_t size; /* the states and the channels */
    /* Its roots are the `size` rows, the columns, the diagram's inputs, and the latches. */
    bs_program program;
    bs_id *gaps; /* [size] nodes that are 0 in a steady state */
    bs_frame frame;
    bs_fault fault;
    double *variables, *discretes; /* those of the frame */
    double *values;                /* by node */
    bs_program rows;               /* shares the nodes; the `size` rows and the columns */
    bs_jacobian *jacobian;         /* of those, by the variables and then the inputs */
    const bs_pattern *pattern;
    double *entries;
} bs_cut;

/* About the run's present values. Free `cut` whatever it returns. */
bs_status bs_cut_init(bs_cut *cut, bs_run *run, bs_error *error);
void bs_cut_free(bs_cut *cut);
/* Fills `values`, with the latches settled. */
void bs_cut_evaluate(bs_cut *cut);
/* Says which channels are active. With `all_delays`, also those that nothing drives. */
bs_status bs_cut_activate(bs_cut *cut, bool all_delays, bs_error *error);
/* Moves the variables to a steady state, in which each channel passes its input on. */
bs_status bs_cut_trim(bs_cut *cut, bs_error *error);

static inline double bs_cut_root(const bs_cut *cut, size_t root) {
    return cut->values[cut->program.roots[root]];
}

static inline const bs_channel *bs_cut_channel(const bs_cut *cut, size_t variable) {
    size_t states = cut->system->states.count;
    return variable < states ? NULL : &cut->channels.items[variable - states];
}

/* Whether a row or a column of the Jacobian is that of a channel which is not active. */
static inline bool bs_cut_is_idle(const bs_cut *cut, size_t index) {
    return index >= cut->system->states.count && index < cut->size &&
           !bs_cut_channel(cut, index)->active;
}

static inline bs_label bs_cut_label(const bs_cut *cut, size_t variable) {
    const bs_channel *channel = bs_cut_channel(cut, variable);
    return channel ? channel->label : cut->system->states.items[variable].label;
}

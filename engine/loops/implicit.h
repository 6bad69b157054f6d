/* The implicit parts of a model, once they are closed: each algebraic loop is a call that returns
 * its iteration variables. system.unknowns lists those, loop by loop, and system.residuals[k] is
 * the equation that goes with unknowns[k] in BS_VIEW_IMPLICIT. */
#pragma once

#include "engine/model/model.h"

/* The residuals of a loop, in a graph of their own that loops of the same form share. There an
 * unknown is an iteration variable, an input is a varying argument and a discrete a steady one.
 * Parameter 0 is 1 to take the loop's switches as they stand, and 0 to hold them. */
typedef struct bs_loop_shape {
    bs_graph graph;
    bs_id *roots; /* [size] */
    uint32_t size, varying_count, steady_count, switch_count;
    bool linear, constant_matrix; /* while the switches are held */
    uint32_t *pattern_starts, *pattern_arguments;
} bs_loop_shape;

/* A call's arguments are the varying ones, the steady ones, `size` guesses, and the time. */
static inline uint32_t bs_shape_argument_count(const bs_loop_shape *shape) {
    return shape->varying_count + shape->steady_count + shape->size + 1;
}

typedef struct bs_loop {
    uint32_t index;
    uint32_t shape; /* BS_NONE: one linear equation, solved in the graph itself */
    uint32_t first_unknown;
    uint32_t first_signal, signal_count; /* the iteration variables come first */
    bool has_derivatives;
} bs_loop;

typedef struct bs_loop_signal {
    bs_label label;
    double guess;
} bs_loop_signal;

/* One of the diagram's states, within a combination that has replaced it. */
typedef struct bs_state_term {
    uint32_t state; /* the combination, or BS_NONE */
    bs_label label;
    double factor;
} bs_state_term;

struct bs_implicit {
    BS_ARRAY(bs_state_term) terms; /* those of one state together */

    BS_ARRAY(bs_loop *) loops;
    BS_ARRAY(bs_loop_shape) shapes;
    BS_ARRAY(bs_loop_signal) signals;
    bs_ids rate_of;          /* by unknown: the state whose derivative it is, or BS_NONE */
    bool has_turning_states; /* some state became an unknown along a direction that changes */
    uint32_t object;         /* that solves all the loops; BS_NONE if none needs it */
};

/* Whether solving the loops inside the derivatives would make their Jacobian large and dense. */
bool bs_implicit_prefers_residuals(const bs_model *model);

/* Whether it has delays or clocks. */
bool bs_has_memory(const bs_system *system);

/* The next solution of its loop starts from `value`. `objects` are the run's. */
void bs_implicit_set_guess(const bs_model *model, void *const *objects, size_t unknown,
                           double value);
/* Likewise for all of them. */
void bs_implicit_set_guesses(const bs_model *model, void *const *objects, const double *values);

/* Solves the initial equations, or for a steady state, following any homotopy if this is the
 * `first` call of a start. `states` and `discretes` are those of `frame`; it writes the states that
 * it solves for, and may set relations and latches. */
bs_status bs_implicit_initialize(const bs_host *host, bs_frame *frame, double *states,
                                 double *discretes, bool first, bs_error *error);

extern const bs_object_type bs_loop_object_type;
extern const bs_function_type bs_loop_function_type;

/* These add to a message: "a.y, b.y and 3 more", and "residual 'x - 1' of plant". */
void bs_append_loop(bs_error *error, const bs_model *model, const bs_loop *loop);
void bs_append_residual(bs_error *error, const bs_model *model, const bs_residual_info *residual);
/* What stands before item `index` of `count` in a list that shows only the first few. Returns
 * false, having said how many are left, once enough have been shown. */
bool bs_append_separator(bs_error *error, size_t index, size_t count);
/* Lists the blocks whose marks have a bit of `kind`. False if there are none. */
bool bs_append_blocks(bs_error *error, const bs_model *model, const uint8_t *marks, unsigned kind);

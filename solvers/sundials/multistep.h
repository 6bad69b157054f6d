/* What CVODE and IDA share as solvers. Each keeps a history of past steps as a polynomial, takes
 * one step at a time up to a stop time, and chooses its own order and step size.
 *
 * Neither can take a step of a few roundings. Such a step is "held": the states stay as they are,
 * the engine's time moves on, and the integrator catches up in its next step. */
#pragma once

#include "solvers/stepping/control.h"
#include "solvers/stepping/tolerance.h"
#include "solvers/sundials/bridge.h"

enum {
    BS_HIGHEST_BDF_ORDER = 5, /* the highest that SUNDIALS has; order 6 is barely stable */
    /* Both go on with steps that are too short to change the time. So many in a row are a fault. */
    BS_MOST_IDLE_STEPS = 50,
};

/* What the two libraries call by different names. */
typedef struct bs_multistep_library {
    int (*derivative)(void *memory, double time, int order, N_Vector result);
    int (*last_order)(void *memory, int *order);
    int (*local_errors)(void *memory, N_Vector errors);
    int out_of_memory, inaccurate, too_accurate; /* flags of a failed step */
} bs_multistep_library;

/* The first member of each solver's own struct. */
typedef struct bs_multistep {
    bs_bridge bridge;
    const bs_multistep_library *library;
    void *memory; /* the integrator's, which its solver makes and frees */
    bs_tolerance tolerance;
    N_Vector scratch, selection;
    double time, end; /* of the last step */
    double anchor;    /* where the integrator stands, which is `end` but for roundings */
    bool held;        /* the last step */
} bs_multistep;

/* `size` counts the states and any variables after them. False if memory runs out; it must be freed
 * even then. */
bool bs_multistep_init(bs_multistep *self, const bs_multistep_library *library, bs_problem *problem,
                       size_t size, bool deferred);
void bs_multistep_free(bs_multistep *self);
/* At a start, before the restart. */
void bs_multistep_start(bs_multistep *self, const char *name);
void bs_multistep_restart(bs_multistep *self, double time, const double *states);

static inline void bs_multistep_open_step(bs_multistep *self, double limit) {
    enum {
        SHORTEST_STEP = 4
    }; /* in least steps; the libraries refuse a stop time that is nearer */
    self->time = self->end;
    self->bridge.limit = limit;
    self->held = limit - self->anchor < SHORTEST_STEP * bs_least_step(limit);
}

/* The states' error weights, as the integrator asks for them before each step. */
static inline void bs_multistep_weigh(bs_multistep *self, const double *states, double *weights) {
    bs_tolerance_weights(&self->tolerance, states, states, weights);
}

/* Says why, from the library's flag; one that is not negative means that the steps vanished. If the
 * integrator `has_errors` from an attempt, it also names the worst state. */
bs_status bs_multistep_give_up(bs_multistep *self, int flag, bool has_errors, bs_error *error);

const double *bs_multistep_states(void *solver);
bs_status bs_multistep_polynomial(void *solver, const uint32_t *indices, size_t count,
                                  double *coefficients, unsigned *degree);

#define BS_MULTISTEP_SLOTS                                                                         \
    .family = BS_FAMILY_MULTISTEP, .is_always_adaptive = true, .check = bs_solver_options_check,   \
    .states = bs_multistep_states, .polynomial = bs_multistep_polynomial

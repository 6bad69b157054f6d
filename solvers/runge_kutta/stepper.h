/* What our one-step methods share: step control, fixed grids, Richardson's estimate and dense
 * output. A method only attempts a step; the functions at the end make a solver of it.
 *
 * An attempt never writes `before`, so a rejected one leaves the solver where it stood. An accepted
 * one leaves `before`, `after` and the interpolant as they are until the next step is prepared. */
#pragma once

#include "engine/linear/interpolant.h"
#include "solvers/stepping/control.h"
#include "solvers/stepping/tolerance.h"

typedef struct bs_stepper bs_stepper;

typedef struct bs_method {
    /* From `before` at `time` to `after` at `end`, with an interpolant. `*error` is the weighted
     * root mean square, which may be NaN. BS_RETRY: see `failure`. BS_FAILED: the engine knows
     * why, unless `out_of_memory` is set. */
    bs_status (*attempt)(bs_stepper *stepper, double time, double end, double *error);
    /* Optional: finishes the last attempt's interpolant, before each use of it. */
    bs_status (*complete)(bs_stepper *stepper);
    /* The weighted error of each state in the last attempt. Optional without an estimate. */
    void (*errors)(bs_stepper *stepper, double *errors);
    /* Optional: at a start. */
    void (*forget)(bs_stepper *stepper);
    /* Optional: frees what the method has added to the stepper. */
    void (*release)(bs_stepper *stepper);
} bs_method;

/* How `before` came about, so that a method knows what it can reuse. */
typedef enum bs_arrival {
    BS_ARRIVAL_NEW,   /* by a start or a restart */
    BS_ARRIVAL_SAME,  /* the last attempt began there too */
    BS_ARRIVAL_AFTER, /* the last attempt ended there */
} bs_arrival;

/* The first member of each method's own struct. */
struct bs_stepper {
    const bs_method *method;
    bs_problem *problem;
    size_t size;
    double *before, *after; /* [size] */
    double limit;           /* nothing later may be evaluated */
    bs_arrival arrival;
    bs_interpolant interpolant;
    bs_tolerance tolerance;
    bs_step_failure failure;
    bool out_of_memory;

    double time, end;    /* of the last accepted step */
    double step;         /* the next one; 0 until it has been chosen */
    double restart_step; /* what suited the first step after the last restart */
    bool accepted;       /* `after` holds the states */
    bool fixed, has_warned, has_restarted;
    bs_controller controller;
    bs_solver_options options;
    const bs_solver_type *type;
    unsigned order, error_order;
    double *scratch[3]; /* [size] each; free between attempts */
    double *sample;     /* [size] for bs_stepper_rates */
    double *storage;
    size_t stride, vectors_taken;
};

typedef struct bs_method_shape {
    size_t bytes, vectors;       /* of the method's struct, and how many vectors it needs */
    unsigned order, error_order; /* the latter is 0 without an estimate */
    bool needs_richardson;       /* its own estimate cannot be trusted */
} bs_method_shape;

/* A zeroed struct of shape.bytes. NULL if memory runs out. */
bs_stepper *bs_stepper_new(const bs_solver_type *type, const bs_method *method,
                           bs_method_shape shape, bs_problem *problem);
/* The method's next vector, of the shape's count. It directly follows the one before. */
double *bs_stepper_vector(bs_stepper *stepper);
/* Moves on from an accepted step, and chooses a first step if there is none. */
bs_status bs_stepper_prepare(bs_stepper *stepper, double limit);
/* Where a step from `time` should end. */
double bs_stepper_aim(const bs_stepper *stepper, double limit);
/* The method's `attempt`; after BS_FAILED, return what bs_stepper_broke_down does. */
bs_status bs_stepper_attempt(bs_stepper *stepper, double time, double end, double *error);
bs_status bs_stepper_broke_down(const bs_stepper *stepper, bs_error *error);

static inline double bs_stage_time(double time, double end, double node) {
    return node == 1 ? end : time + node * (end - time);
}

/* The derivative. Some tableaus have stages outside their step: one beyond the limit, or before the
 * run's start, gets the derivative's continuation from the times within. */
bs_status bs_stepper_rates(bs_stepper *stepper, double time, const double *states, double *rates);

/* Where to sample the defect if its shape is not known: twice, and away from the usual nodes. */
#define BS_EARLY_PROBE 0.15
#define BS_LATE_PROBE 0.73

/* `weight` times the step times (the derivative on the interpolant less the interpolant's own), at
 * a share of the last attempt. */
bs_status bs_stepper_defect(bs_stepper *stepper, double time, double end, double share,
                            double weight, double *defects, double *scratch);

/* The slots of a bs_solver_type. The problem may have shrunk since the last start. */
void bs_stepper_free(void *stepper);
bs_status bs_stepper_start(void *stepper, double time, const double *states, bs_error *error);
bs_status bs_stepper_restart(void *stepper, double time, const double *states, bs_error *error);
bs_status bs_stepper_step(void *stepper, double limit, double *reached, bs_error *error);
const double *bs_stepper_states(void *stepper);
bs_status bs_stepper_interpolate(void *stepper, double time, double *states);
bs_status bs_stepper_polynomial(void *stepper, const uint32_t *indices, size_t count,
                                double *coefficients, unsigned *degree);

#define BS_STEPPER_SLOTS                                                                           \
    .family = BS_FAMILY_ONE_STEP, .destroy = bs_stepper_free, .start = bs_stepper_start,           \
    .restart = bs_stepper_restart, .step = bs_stepper_step, .states = bs_stepper_states,           \
    .interpolate = bs_stepper_interpolate, .polynomial = bs_stepper_polynomial

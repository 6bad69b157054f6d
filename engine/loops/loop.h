/* What a run keeps for its algebraic loops. Loops of one shape share a solver; each loop keeps its
 * own past solutions, from which the next solve starts. */
#pragma once

#include "engine/loops/implicit.h"
#include "engine/loops/posed.h"

/* Solves all the loops of one shape. */
typedef struct bs_shape_solver {
    bs_posed posed;
    const bs_loop_shape *shape;
    bs_nonlinear *nonlinear;
    const double *from, *to; /* the varying arguments at the ends of the path */
    double *varying;         /* [varying_count] on the path */
    double *steady;          /* [steady_count] as the tape last saw them */
    double *scratch;         /* [3 * size] */
    double free_switches;    /* the shape's parameter */
    bool has_matrix;         /* the factors belong to `steady` */
    uint64_t solutions;
    /* For the partials: by the unknowns, then by the varying arguments. Made when first needed. */
    bs_jacobian *sensitivity;
    double *sensitivities;
} bs_shape_solver;

/* A loop remembers a few solutions, each as its time, its arguments and its variables. Evaluations
 * jump back and forth within a step, and the one nearest in time is surest to share the branch. */
typedef struct bs_loop_memory {
    double *entries;
    double *seeds; /* [size] values to start from next; NaN: none */
    struct {
        uint8_t count, newest;
        bool seeded, warned;
        int8_t orientation; /* the sign of the determinant since the last event; 0: not known */
        uint32_t doubts;    /* solutions that may have been one of many */
    } state;
} bs_loop_memory;

typedef struct bs_loop_set {
    const bs_host *host;
    const bs_implicit *implicit;
    bs_shape_solver *solvers; /* by shape */
    bs_loop_memory *memories; /* by loop */
    double *numbers;          /* that the memories point into */
    size_t number_count;
    bool starting;
    bs_fault fault; /* of functions within the loops */
} bs_loop_set;

static inline size_t bs_shape_entry_count(const bs_loop_shape *shape) {
    return shape->linear && !shape->switch_count ? 1 : 4;
}

static inline size_t bs_shape_entry_size(const bs_loop_shape *shape) {
    return 1 + (size_t)shape->varying_count + shape->steady_count + shape->size;
}

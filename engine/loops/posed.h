/* The roots of a program, posed as equations in some of its unknowns and states: residuals from a
 * tape, an exact Jacobian, and a bound on each residual's rounding. It belongs to one thread. */
#pragma once

#include "engine/evaluate/jacobian.h"
#include "engine/graph/system.h"
#include "engine/loops/nonlinear.h"
#include "engine/tape/tape.h"

typedef struct bs_posed bs_posed;
struct bs_posed {
    bs_equations equations;
    bs_frame frame; /* its owner fills this in; the fault is cleared before each evaluation */
    /* Puts the variables into the frame. */
    void (*place)(bs_posed *posed, const double *x);

    bs_program program;
    bs_tape *tape;
    bs_workspace *workspace;
    bs_jacobian *jacobian;
    bs_jacobian_columns columns;
    const uint32_t *variable_of; /* by column, rising, or BS_NONE; NULL: the column itself */
    double *values;              /* by node, twice */
    /* The tape's roots are the residuals, and then the operands that tell the side of each pole. */
    size_t divisor_count;
    double *results; /* for all those, if there are divisors */
};

/* Set `place`, `columns` and `variable_of` first. False if memory runs out; free it even then. */
bool bs_posed_init(bs_posed *posed, const bs_graph *graph, const bs_id *roots, size_t count,
                   bs_view view);
/* The same for a `program` that has been filled in. */
bool bs_posed_prepare(bs_posed *posed);
void bs_posed_free(bs_posed *posed);

/* Adds ". The largest residuals are ..." for the point `x` to a message. `scratch` has room for
 * them all, and `infos` describes them. */
void bs_posed_explain(bs_posed *posed, const bs_model *model, const bs_residual_info *infos,
                      const double *x, double *scratch, bs_error *error);

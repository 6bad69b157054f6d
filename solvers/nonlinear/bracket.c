/* For one variable: looks ever farther to both sides for a change of sign, and bisects. This needs
 * no slope, so it crosses the flat parts of saturations, dead zones and tables. */
#include "solvers/nonlinear/methods.h"

enum { RUNGS = 100, BISECTIONS = 80 };

static const double first_distance = 1e-3; /* as a share of 1 + |x| */
static const double widening = 1.4; /* from rung to rung; the last is at 3e11 times 1 + |x| */

typedef struct point {
    double x, residual; /* NaN where it is not defined */
} point;

static bs_status evaluate(bs_nonlinear *solver, double x, point *found) {
    *found = (point){x, NAN};
    bs_status status = bs_residuals_at(solver, &x, solver->residuals);
    if (status == BS_OK) found->residual = solver->residuals[0];
    return status == BS_FAILED ? status : BS_OK;
}

static bool straddle(point left, point right) {
    return (left.residual <= 0 && right.residual >= 0) ||
           (left.residual >= 0 && right.residual <= 0);
}

/* A pole or a jump changes the sign too, so Newton's method has the last word. */
static bs_status bisect(bs_nonlinear *solver, point inner, point outer, double *x) {
    for (unsigned count = 0; count < BISECTIONS; count++) {
        point middle;
        BS_TRY(evaluate(solver, inner.x + 0.5 * (outer.x - inner.x), &middle));
        if (isnan(middle.residual) || middle.x == inner.x || middle.x == outer.x) break;
        *(straddle(inner, middle) ? &outer : &inner) = middle;
        solver->report.iterations++;
    }
    *x = fabs(inner.residual) < fabs(outer.residual) ? inner.x : outer.x;
    return bs_newton(solver, BS_NEWTON_CONFIRM, x);
}

bs_status bs_bracket(bs_nonlinear *solver, double *x) {
    double centre = *x, distance = first_distance * (1 + fabs(centre));
    point last[2];
    BS_TRY(evaluate(solver, centre, &last[0]));
    last[1] = last[0];
    for (unsigned count = 0; count < 2 * RUNGS; count++) {
        point next, *side = &last[count % 2];
        BS_TRY(evaluate(solver, count % 2 ? centre - distance : centre + distance, &next));
        bs_status status = straddle(*side, next) ? bisect(solver, *side, next, x) : BS_RETRY;
        if (status != BS_RETRY) return status;
        *side = next;
        if (count % 2) distance *= widening;
    }
    return BS_RETRY;
}

/* The rule for the size of a step, and the reasons why no size would do.
 *
 * An error e is measured in tolerances, so a step is accepted if e <= 1. If e goes as h^k, the step
 * that would just meet the tolerance is h * e^(-1/k). All that chooses a step from an error aims a
 * little short of that (Hairer, Norsett and Wanner, Solving Ordinary Differential Equations I,
 * section II.4). A controller also looks at the two errors before, which keeps the steps from
 * swinging at a limit of stability:
 *
 *   next h = h * safety * e[n]^(-g0/k) * e[n-1]^(-g1/k) * e[n-2]^(-g2/k)
 *
 * (Hairer and Wanner, Solving Ordinary Differential Equations II, section IV.2). */
#pragma once

#include "solvers/stepping/options.h"

#include <float.h>

/* The rule with no memory and no bounds: safety * error^(-1/k), where k = order + 1. */
double bs_step_factor(double error, unsigned order);

/* Turns errors, where 1 is the tolerance, into factors for the step. */
typedef struct bs_controller {
    unsigned order;
    double exponent; /* 1 / k */
    double gains[3]; /* on the logarithms of the last three errors */
    double logarithms[2];
    double last_step; /* the accepted one before; 0 if there is no trend to follow */
    bool rejected;
} bs_controller;

/* `order` is that of the error estimate, whose local error goes as step^(order + 1). */
bs_controller bs_controller_make(bs_control control, unsigned order);
double bs_controller_accept(bs_controller *controller, double error);
/* The same, but where the steps have had to shrink, they go on shrinking. That spares an implicit
 * method every other attempt on the way into a sharp turn. The factor is at most
 * safety * (h[n] / h[n-1]) * (e[n-1] / e[n]^2)^(1/k) (Gustafsson, "Control-theoretic techniques for
 * stepsize selection in implicit Runge-Kutta methods", ACM TOMS 20, 1994). */
double bs_controller_predict(bs_controller *controller, double error, double step);
/* `error` may be NaN. */
double bs_controller_reject(bs_controller *controller, double error);

/* Steps no longer than this are lost in the rounding of `time`. The last term keeps a step at
 * t = 0, and its reciprocal, within the range of normal numbers. */
static inline double bs_least_step(double time) { return 4 * DBL_EPSILON * fabs(time) + 1e-290; }

/* The first point of the grid start + k * step that lies beyond `time`; or `limit`, if that comes
 * sooner or differs from it only by rounding. */
double bs_next_grid_point(const bs_settings *settings, double time, double limit);

typedef enum bs_step_failure {
    BS_STEP_TOO_SHORT,
    BS_STEP_TOO_INACCURATE,
    BS_STEP_NOT_FINITE,
    BS_STEP_NOT_CONVERGED,
    BS_STEP_BELOW_ROUNDING
} bs_step_failure;

/* Puts the reason in `error`, and returns BS_RETRY. */
bs_status bs_step_fail(bs_error *error, bs_step_failure failure);

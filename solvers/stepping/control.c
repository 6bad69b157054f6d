#include "solvers/stepping/control.h"

#include "engine/linear/kernels.h"

static const double safety = 0.9; /* a rejected step costs more than a tenth of one */
/* Bounds on one change, since an estimate holds only near the step that it came from. */
static const double most_growth = 10, most_shrinkage = 0.1;

double bs_step_factor(double error, unsigned order) {
    return safety * pow(error, -1.0 / (order + 1));
}

bs_controller bs_controller_make(bs_control control, unsigned order) {
    static const double gains[BS_CONTROL_FIXED + 1][3] = {
        [BS_CONTROL_PI] = {0.85, -0.2, 0}, /* as in Hairer and Wanner's DOPRI5 */
        [BS_CONTROL_I] = {1, 0, 0},
        [BS_CONTROL_PID] = {0.58, -0.21, 0.1}, /* as in ARKODE */
    };
    bs_controller controller = {.order = order, .exponent = 1.0 / (order + 1)};
    for (size_t k = 0; k < 3; k++) controller.gains[k] = gains[control][k] * controller.exponent;
    return controller;
}

double bs_controller_accept(bs_controller *controller, double error) {
    static const double least_error = 1e-30;   /* 0 has no logarithm */
    static const double least_remembered = -6; /* a tiny error says nothing about the trend */
    const double *gains = controller->gains;
    double *logarithms = controller->logarithms, logarithm = log(bs_larger(error, least_error));
    double factor =
        safety * exp(-gains[0] * logarithm - gains[1] * logarithms[0] - gains[2] * logarithms[1]);
    logarithms[1] = logarithms[0];
    logarithms[0] = bs_larger(logarithm, least_remembered);
    factor = bs_smaller(factor, controller->rejected ? 1 : most_growth);
    controller->rejected = false;
    return factor;
}

double bs_controller_predict(bs_controller *controller, double error, double step) {
    /* No trend is followed if the step has grown beyond rounding, or its error is far from 1. */
    static const double unchanged = 1.001, least_logarithm = -3;
    static const double least_factor = 0.3; /* the step was accepted, after all */
    double factor = bs_controller_accept(controller, error), *logarithms = controller->logarithms;
    double trend = controller->last_step > 0 ? step / controller->last_step : INFINITY;
    controller->last_step = step;
    if (!(trend <= unchanged) || logarithms[0] < least_logarithm) return factor;
    double predicted =
        safety * trend * exp(controller->exponent * (logarithms[1] - 2 * logarithms[0]));
    return bs_smaller(factor, bs_larger(predicted, least_factor));
}

/* An error that a shorter step has not cured comes from a corner or a stiff transient, and falls
 * far more slowly than the order says. So the rule then takes k = 1, and a wider margin. */
double bs_controller_reject(bs_controller *controller, double error) {
    static const double wide_safety = 0.3, without_estimate = 0.25;
    bool again = controller->rejected;
    controller->rejected = true;
    if (!isfinite(error)) return without_estimate;
    return bs_larger(again ? wide_safety / error : bs_step_factor(error, controller->order),
                     most_shrinkage);
}

double bs_next_grid_point(const bs_settings *settings, double time, double limit) {
    enum { SLACK = 4 }; /* in least steps, for the roundings in the grid and the limit */
    double slack = SLACK * bs_least_step(fabs(settings->start) + fabs(time) + settings->step);
    double index = floor((time + slack - settings->start) / settings->step) + 1;
    double next = settings->start + index * settings->step;
    return next + slack >= limit ? limit : next;
}

bs_status bs_step_fail(bs_error *error, bs_step_failure failure) {
    static const char *const reasons[] = {
        [BS_STEP_TOO_SHORT] = "the step has become too small for the tolerances",
        [BS_STEP_TOO_INACCURATE] = "one step failed its error test 'max_error_failures' times",
        [BS_STEP_NOT_FINITE] = "a derivative is not finite, however short the step",
        [BS_STEP_NOT_CONVERGED] = "its iteration does not converge, however short the step (within "
                                  "'max_convergence_failures')",
        [BS_STEP_BELOW_ROUNDING] = "the tolerances ask for more digits than a double has; raise "
                                   "'rtol' or 'atol'",
    };
    bs_fail(error, "%s", reasons[failure]);
    return BS_RETRY;
}

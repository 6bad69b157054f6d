#include "solvers/stepping/options.h"

#include "engine/loops/nonlinear.h"

enum {
    LINEAR_SOLVER,
    TABLEAU,
    CONTROLLER,
    ERROR_ESTIMATE,
    FAST_SHARE,
    MAX_ORDER,
    MAX_ITERATIONS,
    MAX_ERROR_FAILURES,
    MAX_CONVERGENCE_FAILURES,
    KEY_COUNT
};

/* A step that is halved so often has fallen below the rounding of any time. */
enum { USUAL_FAILURES = 60 };
static const double usual_fast_share = 0.5; /* beyond it, two rates save too little */

#define KEY(key, type, given, text) .name = key, .kind = type, .preset = given, .summary = text

const bs_parameter_info bs_solver_settings[KEY_COUNT + 1] = {
    {KEY("linear_solver", BS_CHOICE, "auto", "how implicit solvers solve their linear systems"),
     .choices = "auto|dense|band|klu|gmres|frontal"},
    {KEY("tableau", BS_TREE, "", "for erk, esdirk and radau: a name, or a, b, c and order")},
    {KEY("controller", BS_CHOICE, "pi", "how Runge-Kutta solvers choose the next step"),
     .choices = "pi|i|pid|fixed"},
    {KEY("error_estimate", BS_CHOICE, "embedded", "how Runge-Kutta solvers estimate their error"),
     .choices = "embedded|richardson"},
    {KEY("fast_share", BS_NUMBER, "0.5", "the largest share of the states that multirate refines")},
    {KEY("max_order", BS_NUMBER, "", "the highest order of cvode, ida (5) and adams (12)")},
    {KEY("max_iterations", BS_NUMBER, "", "the most iterations of an implicit step's corrector")},
    {KEY("max_error_failures", BS_NUMBER, "60", "how often one step may fail its error test")},
    {KEY("max_convergence_failures", BS_NUMBER, "60",
         "how often one step may fail to converge or to be finite")},
};

static double number(const bs_settings *settings, size_t key, double preset) {
    return bs_setting_number(settings, bs_solver_settings[key].name, preset);
}

static size_t choice(const bs_settings *settings, size_t key) {
    return bs_setting_choice(settings, &bs_solver_settings[key]);
}

static const bs_value *given(const bs_settings *settings, size_t key) {
    return bs_value_member(settings->all, bs_solver_settings[key].name);
}

bs_solver_options bs_solver_options_of(const bs_settings *settings) {
    return (bs_solver_options){
        .linear_solver = (bs_lu_method)choice(settings, LINEAR_SOLVER),
        .control = (bs_control)choice(settings, CONTROLLER),
        .richardson = choice(settings, ERROR_ESTIMATE) == 1,
        .max_order = (int)number(settings, MAX_ORDER, 0),
        .max_iterations = (int)number(settings, MAX_ITERATIONS, 0),
        .max_error_failures = (int)number(settings, MAX_ERROR_FAILURES, USUAL_FAILURES),
        .max_convergence_failures = (int)number(settings, MAX_CONVERGENCE_FAILURES, USUAL_FAILURES),
        .fast_share = number(settings, FAST_SHARE, usual_fast_share),
        .tableau = given(settings, TABLEAU),
    };
}

bs_status bs_solver_options_check(const bs_solver_type *type, const bs_model *model,
                                  const bs_settings *settings, bs_error *error) {
    (void)model;
    BS_TRY(bs_nonlinear_methods->check(settings, error));
    for (size_t key = MAX_ORDER; key < KEY_COUNT; key++) {
        double value = number(settings, key, 1);
        if (value >= 1 && value <= 1e6 && value == floor(value)) continue;
        return bs_invalid(error, given(settings, key)->place,
                          "'%s' is %g; give a whole number from 1 to 1000000",
                          bs_solver_settings[key].name, value);
    }
    double share = number(settings, FAST_SHARE, 0);
    if (!(share >= 0 && share <= 1))
        return bs_invalid(error, given(settings, FAST_SHARE)->place,
                          "'fast_share' is %g; give a number from 0 to 1", share);
    if (!type->is_always_adaptive || choice(settings, CONTROLLER) != BS_CONTROL_FIXED) return BS_OK;
    return bs_invalid(error, given(settings, CONTROLLER)->place,
                      "the solver '%s' cannot take fixed steps; remove 'controller', or use a "
                      "Runge-Kutta solver such as 'rk4' or 'radau'",
                      type->name);
}

bs_status bs_adaptive_options_check(const bs_solver_type *type, const bs_model *model,
                                    const bs_settings *settings, bs_error *error) {
    BS_TRY(bs_solver_options_check(type, model, settings, error));
    if (choice(settings, ERROR_ESTIMATE) == 0) return BS_OK;
    return bs_invalid(
        error, given(settings, ERROR_ESTIMATE)->place,
        "the solver '%s' finds its fast states by the embedded estimate; remove 'error_estimate'",
        type->name);
}

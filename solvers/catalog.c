/* How the engine finds its methods without naming them: the solvers that a diagram can choose, the
 * keys that they add to `simulation`, the co-simulation master and the nonlinear solver. */
#include "solvers/automatic/automatic.h"
#include "solvers/cosim/master.h"
#include "solvers/multirate/multirate.h"
#include "solvers/nonlinear/chain.h"
#include "solvers/qss/qss.h"
#include "solvers/runge_kutta/explicit.h"
#include "solvers/runge_kutta/radau.h"
#include "solvers/sundials/arkode.h"
#include "solvers/sundials/cvode.h"
#include "solvers/sundials/ida.h"

static const bs_solver_type *const solvers[] = {
    &bs_automatic_solver, &bs_cvode_solver,  &bs_adams_solver,  &bs_ida_solver,
    &bs_dopri5_solver,    &bs_erk_solver,    &bs_esdirk_solver, &bs_radau_solver,
    &bs_multirate_solver, &bs_euler_solver,  &bs_rk4_solver,    &bs_qss1_solver,
    &bs_qss2_solver,      &bs_qss3_solver,   &bs_qss5_solver,   &bs_liqss1_solver,
    &bs_liqss2_solver,    &bs_liqss3_solver,
};

static const bs_parameter_info *const setting_tables[] = {
    bs_solver_settings,
    bs_nonlinear_settings,
};

const bs_solver_type *bs_solver_at(size_t index) {
    return index < sizeof solvers / sizeof solvers[0] ? solvers[index] : NULL;
}

bs_solver_info bs_builtin_solver(size_t index) {
    const bs_solver_type *type = bs_solver_at(index);
    return type ? (bs_solver_info){.name = type->name, .summary = type->summary}
                : (bs_solver_info){0};
}

const bs_parameter_info *bs_setting_tables(size_t index) {
    return index < sizeof setting_tables / sizeof setting_tables[0] ? setting_tables[index] : NULL;
}

const bs_master *const bs_cosimulation_master = &bs_cosim_master;
const bs_nonlinear_type *const bs_nonlinear_methods = &bs_nonlinear_chain;

bs_status bs_check_methods(const bs_model *model, const bs_settings *settings, bs_error *error) {
    const bs_solver_type *solver = settings->solver;
    if (solver->check) BS_TRY(solver->check(solver, model, settings, error));
    return bs_cosim_master.check(model, settings, error);
}

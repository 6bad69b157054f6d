#include "solvers/automatic/candidates.h"

#include "engine/evaluate/program.h"
#include "engine/linear/kernels.h"
#include "engine/loops/implicit.h"
#include "solvers/multirate/multirate.h"
#include "solvers/runge_kutta/explicit.h"
#include "solvers/runge_kutta/radau.h"
#include "solvers/sundials/arkode.h"
#include "solvers/sundials/cvode.h"
#include "solvers/sundials/ida.h"

/* Iterating on all loops at once beats solving each at every stage, if they are many. */
static bool has_many_loops(bs_automatic *self, const bs_solver_type *type) {
    (void)type;
    enum { FEWEST_LOOPS = 50, MOST_STATES_EACH = 4 }; /* so that loops are most of the work */
    const bs_model *model = self->problem->model;
    if (bs_implicit_prefers_residuals(model)) return true;
    if (!model || model->system.triggers.count || model->system.relations.count) return false;
    size_t nonlinear = 0;
    for (size_t k = 0; k < bs_model_loop_count(model); k++)
        nonlinear += !bs_model_loop(model, k).linear;
    return nonlinear >= FEWEST_LOOPS && MOST_STATES_EACH * (double)nonlinear >= self->size;
}

static bool is_small_or_restarts_often(bs_automatic *self, const bs_solver_type *type) {
    (void)type;
    /* Up to here, the fixed costs of a multistep method outweigh a one-step method's stages. */
    enum { MOST_STATES = 16, MOST_DERIVATIVE_COST = 500 };
    return (self->size <= MOST_STATES && self->derivative_cost < MOST_DERIVATIVE_COST) ||
           bs_larger(self->steps_per_restart, self->unbroken_steps) < BS_RESTART_STEPS;
}

/* Longer steps help only where the tolerance alone holds them back. */
static bool gains_by_order(bs_automatic *self, const bs_solver_type *type) {
    static const double margin = 0.75; /* the estimates are rough, so the gain must be clear */
    if (self->current->row->role != BS_ROLE_EXPLICIT || self->cut_steps || self->restarts ||
        self->stability > 1)
        return false;
    bs_solver_costs costs = type->costs(NULL, self->problem, self->derivative_cost);
    return costs.typical_step < margin * costs.reach * self->explicit_cost;
}

static bool is_large_and_sparse(bs_automatic *self, const bs_solver_type *type) {
    (void)type;
    enum { FEWEST_UNBROKEN_STEPS = 300 };   /* a restart throws the rest of a slow step away */
    static const double most_density = 0.1; /* beyond it, a fast state's readers are too many */
    return self->size >= BS_LARGE_MODEL && self->options.fast_share > 0 &&
           !self->options.richardson && !self->cut_steps &&
           self->steps_per_restart > FEWEST_UNBROKEN_STEPS &&
           bs_automatic_typical_row(self) < most_density * self->size;
}

/* One rate for all would need steps about as short as the fast ones. But a multistep method's steps
 * may have grown since it was left, so only stretches with two rates count against it. */
static double single_rate_work(const bs_automatic *self, double estimate) {
    static const double least_steps = 0.5; /* explicit ones, for each fast step */
    bool is_unsplit = self->problem->statistics->steps - self->stretch.counts.steps == self->steps;
    if (is_unsplit && self->visit.home->row->type->family == BS_FAMILY_MULTISTEP) return 0;
    return bs_larger(estimate, least_steps * self->steps * self->explicit_cost);
}

/* BDF spends its first steps on reaching its order, and two rates on arranging the fast part. The
 * order is also that of falling back: Radau goes on at a corner and at stiffness beyond what time
 * can resolve, an explicit method where the Jacobian misleads, and IDA where a loop has no solution
 * at the others' trial points. */
const bs_candidate bs_candidates[] = {
    {&bs_radau_by_tolerance, BS_ROLE_STIFF, is_small_or_restarts_often, .change_steps = 8},
    {&bs_cvode_solver, BS_ROLE_STIFF, NULL, .change_steps = 40},
    {&bs_dopri5_solver, BS_ROLE_EXPLICIT, .suits = NULL},
    {&bs_ida_solver, BS_ROLE_WHOLE_RUN, .suits = has_many_loops},
    {&bs_dopri8_solver, BS_ROLE_VISIT, gains_by_order, .change_steps = 15},
    {&bs_multirate_solver, BS_ROLE_VISIT, is_large_and_sparse, .change_steps = 400,
     .home_work = single_rate_work},
};
const size_t bs_candidate_count = BS_COUNT(bs_candidates);

bool bs_contender_suits(bs_automatic *self, const bs_contender *contender) {
    return !contender->row->suits || contender->row->suits(self, contender->row->type);
}

bs_contender *bs_contender_for(bs_automatic *self, bs_candidate_role role) {
    for (bs_contender *each = self->contenders; each < self->end; each++)
        if (each->row->role == role && bs_contender_suits(self, each)) return each;
    return NULL;
}

bs_status bs_contender_prepare(const bs_automatic *self, bs_contender *contender, bs_error *error) {
    const bs_solver_type *type = contender->row->type;
    return contender->solver ? BS_OK : type->create(type, self->problem, &contender->solver, error);
}

/* An opaque function counts as one state, since it may be sparse within. */
static double count_states(const bs_system *system, size_t state) {
    bs_program program;
    if (!bs_program_init(&program, &system->graph, &system->states.items[state].derivative, 1,
                         BS_VIEW_CONTINUOUS))
        return 1;
    size_t count = 0, arguments = 0;
    for (size_t id = 0; id < program.node_count; id++) {
        count += program.nodes[id].op == BS_OP_STATE;
        if (program.nodes[id].op == BS_OP_CALL) arguments += program.nodes[id].c;
    }
    bs_program_free(&program);
    return fmax((double)count - (double)arguments, 1);
}

/* The largest row is left out, since one total over all states does no harm. */
double bs_automatic_typical_row(bs_automatic *self) {
    enum { SAMPLES = 7 };
    /* The multiples of this keep time with no pattern of copies. */
    static const double golden_share = 0.618034;
    if (self->typical_row > 0) return self->typical_row;
    const bs_problem *problem = self->problem;
    double sum = 0, largest = 0;
    for (size_t k = 1; problem->model && k <= SAMPLES; k++) {
        double place = fmod(golden_share * (double)k, 1) * (double)problem->size;
        double count = count_states(&problem->model->system, (size_t)place);
        sum += count;
        largest = fmax(largest, count);
    }
    self->typical_row = fmax((sum - largest) / (SAMPLES - 1), 1);
    return self->typical_row;
}

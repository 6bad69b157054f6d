/* Gives every variable its value at the start time. */
#include "engine/loops/implicit.h"
#include "engine/run/parts.h"

/* A chain of start values or of conditions settles in one pass for each link. These are for what
 * converges instead, such as a start value that reads a little of itself. */
enum { SPARE_PASSES = 200 };

static bool resumes(const bs_run *run) { return run->origin && run->origin->resumes; }

static bs_status settle(bs_run *run, bs_error *error) {
    bs_happening now = bs_happening_on_tapes(run, error);
    return bs_settle(&now);
}

static bool has_changed(const bs_run *run) { return run->rounds.changes & BS_FEEDS_ANYTHING; }
static void forget_changes(bs_run *run) { run->rounds.changes &= ~(unsigned)BS_FEEDS_ANYTHING; }

static bs_status check_inputs(const bs_run *run, bs_error *error) {
    for (size_t k = 0; k < run->system->inputs.count; k++)
        if (isnan(run->values.inputs[k]))
            return bs_invalid(error, BS_NOWHERE,
                              "the input '%s' has no value; feed it (--input FILE, or "
                              "bs_run_set_input), or give it a default in 'inputs'",
                              run->system->inputs.items[k].name);
    return BS_OK;
}

static void assign_constant_starts(bs_run *run) {
    const bs_system *system = run->system;
    size_t count = system->states.count + system->discretes.count;
    for (size_t k = 0; k < count; k++) {
        bs_id start = bs_variable_start(system, k);
        bool known = start && system->graph.nodes.items[start].level <= BS_LEVEL_PARAMETER;
        run->values.states[k] = known ? bs_run_constant(run, start) : 0;
    }
    memset(run->values.unknowns, 0, system->unknowns.count * sizeof *run->values.unknowns);
    bs_culprits_start(run);
    if (run->pinned) memset(run->pinned, 0, count * sizeof *run->pinned);
    bs_values_changed(run);
}

/* One pass. Returns a variable that moved by more than rounding, or BS_NONE. */
static uint32_t assign_late_starts(bs_run *run) {
    static const double rounding = 64 * DBL_EPSILON; /* of a formula of some length */
    const bs_indices *late = &run->plan->late_starts;
    uint32_t moved = BS_NONE;
    for (size_t k = 0; k < late->count; k++) {
        uint32_t variable = late->items[k];
        double before = run->values.states[variable], value = run->values.results[k];
        if (run->pinned[variable] || bs_same_value(before, value)) continue;
        run->values.states[variable] = value;
        if (isfinite(value) && fabs(value - before) <= rounding * fabs(value)) continue;
        bs_rounds_note(run, run->plan->feeds[variable]);
        moved = variable;
    }
    bs_values_changed(run);
    return moved;
}

static bs_status iterate_late_starts(bs_run *run, bs_error *error) {
    size_t count = run->plan->late_starts.count;
    uint32_t moved = BS_NONE;
    for (size_t pass = 0; count && pass < count + SPARE_PASSES; pass++) {
        BS_TRY(bs_run_phase(run, BS_PHASE_STARTS, run->values.results, error));
        moved = assign_late_starts(run);
        if (moved == BS_NONE) break;
    }
    if (moved == BS_NONE) return BS_OK;
    bs_label label = bs_variable_label(run->system, moved);
    return bs_run_fail(run, label.block, error,
                       "the start value of '%s' depends on itself and does not settle; give it a "
                       "number, or state the condition as an 'initial' equation",
                       bs_label_path(run->model, label).text);
}

/* The states that have been solved for no longer follow their start values. */
static bs_status solve(bs_run *run, bool first, bs_error *error) {
    const bs_system *system = run->system;
    BS_TRY(bs_implicit_initialize(&run->host, &run->frame, run->values.states,
                                  run->values.discretes, first, error));
    if (!run->pinned) return BS_OK;
    for (size_t k = 0; run->settings.steady && k < system->states.count; k++) run->pinned[k] = true;
    for (size_t k = 0; k < system->initial_equations.count; k++)
        if (system->initial_equations.items[k].state != BS_NONE)
            run->pinned[system->initial_equations.items[k].state] = true;
    return iterate_late_starts(run, error);
}

static bs_status take_pass(bs_run *run, size_t pass, bs_error *error) {
    bool solves = (run->settings.steady || run->model->implicit) && !resumes(run);
    BS_TRY(iterate_late_starts(run, error));
    forget_changes(run);
    if (solves) BS_TRY(solve(run, pass == 0, error));
    BS_TRY(settle(run, error));
    if (run->driving.master)
        BS_TRY(run->driving.master->initialize(run->driving.master_self, pass == 0, error));
    if (run->driving.master && pass == 0) bs_rounds_note(run, 0);
    return has_changed(run) ? BS_OK : bs_rounds_fire_initial(run, error);
}

static bs_status fail_unsettled(const bs_run *run, bs_error *error) {
    const bs_indices *switched = &run->rounds.switched;
    if (!switched->count)
        return bs_run_fail(run, BS_NONE, error,
                           "the initial values do not settle; break the cycle through them");
    return bs_run_fail(run, run->system->relations.items[switched->items[0]].block, error,
                       "the initial values do not settle: %s keeps changing as they are solved; "
                       "give start values on the side where the solution lies",
                       bs_relation_name(run, switched->items[0]).text);
}

static bs_status make_consistent(bs_run *run, bs_error *error) {
    size_t limit = SPARE_PASSES + run->system->triggers.count + run->system->objects.count;
    for (size_t pass = 0; pass < limit; pass++) {
        bs_rounds_forget(&run->rounds);
        BS_TRY(take_pass(run, pass, error));
        if (has_changed(run)) continue;
        if (run->settings.log_topics & BS_LOG_INITIALIZATION)
            bs_log(run->host.logger, "initialization",
                   "the start values are consistent after %zu pass%s", pass + 1, pass ? "es" : "");
        return BS_OK;
    }
    return fail_unsettled(run, error);
}

static bs_status check_states(bs_run *run, bs_error *error) {
    for (uint32_t k = 0; k < run->system->states.count; k++) {
        const bs_state_info *state = &run->system->states.items[k];
        if (!isfinite(run->values.states[k]))
            return bs_run_blame_variable(run, &run->frame, state->start, "the start value", k,
                                         error);
        if (run->settings.log_topics & BS_LOG_INITIALIZATION)
            bs_log(run->host.logger, "initialization", "%s = %.15g",
                   bs_label_path(run->model, state->label).text, run->values.states[k]);
    }
    return BS_OK;
}

/* Objects may have other outputs once they have left their own initialisation. */
static bs_status leave_initialization(bs_run *run, bs_error *error) {
    if (!run->objects.created) return BS_OK;
    BS_TRY(bs_objects_initialized(run, error));
    if (run->driving.master)
        BS_TRY(run->driving.master->initialized(run->driving.master_self, error));
    for (size_t pass = 0; pass <= run->system->triggers.count; pass++) {
        BS_TRY(settle(run, error));
        forget_changes(run);
        BS_TRY(bs_rounds_fire_initial(run, error));
        if (!has_changed(run)) break;
    }
    return BS_OK;
}

bs_status bs_run_initialize(bs_run *run, bs_error *error) {
    bool resumed = resumes(run);
    if (resumed && !isnan(run->origin->time)) run->frame.time = run->origin->time;
    BS_TRY(check_inputs(run, error));
    BS_TRY(bs_values_take_parameters(run, error));
    assign_constant_starts(run);
    run->values.discretes[BS_DISCRETE_STARTED] = resumed;
    bs_scales_start(run);
    bs_rounds_start(run);
    bs_pileup_start(run);
    bs_schedule_start(run, !resumed);
    BS_TRY(bs_objects_start(run, error));
    if (run->origin) bs_origin_apply(run);

    BS_TRY(make_consistent(run, error));
    BS_TRY(check_states(run, error));
    BS_TRY(leave_initialization(run, error));
    bs_scales_start(run);
    bs_rounds_arm(run, resumed);
    return BS_OK;
}

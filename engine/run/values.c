/* A run's values: the arrays behind its frame, what follows from its parameters, and the workspaces
 * of its tapes. */
#include "engine/run/parts.h"

static bool make_workspace(const bs_tape *tape, bs_workspace **workspace) {
    return !tape || (*workspace = bs_workspace_new(tape));
}

static bool make_workspaces(bs_run *run) {
    const bs_plan *plan = run->plan;
    bs_values *values = &run->values;
    size_t most = 0;
    for (size_t k = 0; k < BS_PHASES; k++) {
        if (!make_workspace(plan->tapes[k], &values->phases[k])) return false;
        bool elsewhere = k == BS_PHASE_DERIVATIVES || k == BS_PHASE_BARE_DERIVATIVES;
        if (!elsewhere && plan->root_counts[k] > most) most = plan->root_counts[k];
    }
    values->watchers = BS_NEW(&run->arena, bs_workspace *, plan->watcher_count);
    if (!BS_RUN_ARRAY(run, values->results, most) || !values->watchers) return false;
    for (size_t k = 0; k < plan->watcher_count; k++)
        if (!make_workspace(plan->watchers[k].tape, &values->watchers[k])) return false;
    for (size_t k = 0; k < plan->clock_count && k < BS_MOST_CLOCK_TAPES; k++)
        if (!make_workspace(plan->clocks[k].tape, &values->clocks[k])) return false;
    return true;
}

bool bs_values_init(bs_run *run) {
    const bs_system *system = run->system;
    bs_values *values = &run->values;
    size_t states = system->states.count, variables = states + system->discretes.count;
    bool made =
        BS_RUN_ARRAY(run, values->states, variables) && BS_RUN_ARRAY(run, values->atol, states) &&
        BS_RUN_ARRAY(run, values->unknowns, system->unknowns.count) &&
        BS_RUN_ARRAY(run, values->inputs, system->inputs.count) &&
        BS_RUN_ARRAY(run, values->parameters, system->parameters.count) &&
        BS_RUN_ARRAY(run, values->constants, run->plan->constants.count) &&
        BS_RUN_ARRAY(run, run->objects.instances, system->objects.count) &&
        BS_RUN_ARRAY(run, run->objects.sampled_states, system->objects.count ? states : 0) &&
        (!run->plan->late_starts.count || BS_RUN_ARRAY(run, run->pinned, variables));
    if (!made) return false;
    values->discretes = values->states + states;
    for (size_t k = 0; k < system->inputs.count; k++)
        values->inputs[k] = system->inputs.items[k].value;
    for (size_t k = 0; k < system->parameters.count; k++)
        values->parameters[k] = system->parameters.items[k].value;
    run->frame = (bs_frame){.time = run->settings.start,
                            .states = values->states,
                            .unknowns = values->unknowns,
                            .inputs = values->inputs,
                            .parameters = values->parameters,
                            .discretes = values->discretes,
                            .parameter_epoch = 1,
                            .discrete_epoch = 1,
                            .objects = run->objects.instances,
                            .fault = &values->fault};
    return make_workspaces(run);
}

void bs_values_free(bs_run *run) {
    bs_values *values = &run->values;
    bs_partner_free(run->frame.partner);
    for (size_t k = 0; k < BS_PHASES; k++) bs_workspace_free(values->phases[k]);
    for (size_t k = 0; values->watchers && k < run->plan->watcher_count; k++)
        bs_workspace_free(values->watchers[k]);
    for (size_t k = 0; k < BS_MOST_CLOCK_TAPES; k++) bs_workspace_free(values->clocks[k]);
}

void bs_run_set_time(bs_run *run, double time) { run->frame.time = time; }
double *bs_run_states(bs_run *run) { return run->values.states; }

/* An input counts as continuous, so no tape keeps what it has made of one. */
void bs_run_put_input(bs_run *run, size_t index, double value) {
    run->values.inputs[index] = value;
}

void bs_run_put_parameter(bs_run *run, size_t index, double value) {
    run->values.parameters[index] = value;
    run->frame.parameter_epoch++;
    bs_values_changed(run);
}

bs_status bs_run_evaluate(bs_run *run, bs_workspace *workspace, const bs_frame *frame,
                          double *results, bs_error *error) {
    return bs_run_tape(run, workspace, frame, results, error);
}

double bs_run_constant(const bs_run *run, bs_id node) {
    return bs_plan_constant(run->model, run->values.constants, node);
}

bs_status bs_values_take_parameters(bs_run *run, bs_error *error) {
    const bs_system *system = run->system;
    bs_run_put_parameter(run, BS_PARAMETER_START_TIME, run->settings.start);
    BS_TRY(bs_run_phase(run, BS_PHASE_CONSTANTS, run->values.constants, error));
    for (size_t k = 0; k < system->requirements.count; k++) {
        const bs_requirement *requirement = &system->requirements.items[k];
        if (!(fabs(bs_run_constant(run, requirement->condition)) > 0))
            return bs_invalid(error, bs_block_place(run->model, requirement->block), "%s: %s",
                              bs_block_path(run->model, requirement->block).text,
                              requirement->message);
    }
    BS_TRY(bs_check_periods(run->model, &run->settings, run->values.constants, error));
    bs_scales_retune(run);
    run->values.constants_epoch = run->frame.parameter_epoch;
    return BS_OK;
}

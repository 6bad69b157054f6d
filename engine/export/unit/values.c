/* Getting and setting variables by their references, and their derivatives. */
#include "engine/export/unit/parts.h"

#include <stdlib.h>

size_t bs_unit_count(const bs_unit *unit, bs_role role) {
    return bs_role_count(&unit->references, role);
}

/* BS_ROLES if there is no such variable. */
static bs_role role_of(const bs_unit *unit, uint32_t reference, size_t *index) {
    bs_role role = 0;
    while (role < BS_ROLES && reference >= unit->references.first[role + 1]) role++;
    *index = reference - unit->references.first[role];
    return role;
}

static bs_status evaluate_outputs(bs_unit *unit, double *values) {
    bs_run *run = unit->run;
    BS_TRY(bs_run_columns(run, values, &unit->error));
    /* Between events the importer may be at a trial point, where NaN tells it to go back. */
    if (unit->mode == BS_UNIT_CONTINUOUS || unit->mode == BS_UNIT_STARTING) return BS_OK;
    for (size_t k = 0; k < unit->host->system->columns.count; k++) {
        const bs_column *column = &unit->host->system->columns.items[k];
        if (isnan(values[k]) && !column->added)
            return bs_run_blame(run, unit->host->frame, column->node, column->name, &unit->error);
    }
    return BS_OK;
}

static bs_status evaluate_rates(bs_unit *unit, double *values) {
    bs_problem *problem = &unit->ode.problem;
    if (!problem->size) return BS_OK;
    if (problem->derivative(problem, unit->host->frame->time, unit->host->frame->states, values) !=
        BS_FAILED)
        return BS_OK;
    return bs_problem_explain(&unit->ode, BS_FAILED, &unit->error);
}

static bs_status evaluate(bs_unit *unit, bs_role role) {
    double *values = unit->values + unit->references.first[role];
    bs_run *run = unit->run;
    if (role == BS_ROLE_TIME) *values = bs_unit_time(unit);
    if (role == BS_ROLE_INPUT)
        memcpy(values,
               unit->mode == BS_UNIT_CONTINUOUS ? unit->exchange.inputs.given
                                                : unit->host->frame->inputs,
               bs_unit_count(unit, role) * sizeof *values);
    for (size_t k = 0; role == BS_ROLE_PARAMETER && k < bs_unit_count(unit, role); k++)
        values[k] = unit->host->frame->parameters[unit->model->tunable.items[k]];
    if (role == BS_ROLE_TIME || role == BS_ROLE_INPUT || role == BS_ROLE_PARAMETER) return BS_OK;
    BS_TRY(bs_unit_catch_up(unit));
    if (!bs_run_has_values(run))
        return bs_fail(&unit->error, "it has no values, since it has not started");
    if (role == BS_ROLE_OUTPUT) return evaluate_outputs(unit, values);
    if (role == BS_ROLE_RATE) return evaluate_rates(unit, values);
    if (role == BS_ROLE_INDICATOR) return bs_exchange_indicators(unit, values);
    memcpy(values, unit->host->frame->states, bs_unit_count(unit, role) * sizeof *values);
    return BS_OK;
}

static bool refresh(bs_unit *unit, bs_role role) {
    if (unit->evaluated >> role & 1) return true;
    if (!bs_unit_check(unit, evaluate(unit, role))) return false;
    unit->evaluated |= 1U << role;
    return true;
}

bool bs_unit_get(bs_unit *unit, const uint32_t *references, size_t count, double *values) {
    for (size_t k = 0, index = 0; k < count; k++) {
        bs_role role = role_of(unit, references[k], &index);
        if (role == BS_ROLES) return bs_unit_refuse(unit, "there is no variable %u", references[k]);
        if (!refresh(unit, role)) return false;
        values[k] = unit->values[references[k]];
    }
    return true;
}

bool bs_unit_get_all(bs_unit *unit, bs_role role, double *values, size_t count) {
    if (count != bs_unit_count(unit, role))
        return bs_unit_refuse(unit, "it has %zu such values, not %zu", bs_unit_count(unit, role),
                              count);
    if (!refresh(unit, role)) return false;
    if (count) memcpy(values, unit->values + unit->references.first[role], count * sizeof *values);
    return true;
}

static bs_status set_one(bs_unit *unit, uint32_t reference, double value) {
    bs_run *run = unit->run;
    size_t index = 0;
    bs_role role = role_of(unit, reference, &index);
    bool continuous = unit->mode == BS_UNIT_CONTINUOUS;
    if (continuous && (role == BS_ROLE_INPUT || role == BS_ROLE_STATE)) {
        if (role == BS_ROLE_INPUT) bs_inputs_give(unit, index, value);
        else bs_run_states(run)[index] = value;
        return BS_OK;
    }
    if (continuous || (role != BS_ROLE_INPUT && role != BS_ROLE_PARAMETER))
        return bs_fail(&unit->error, "variable %u cannot be set now", reference);
    if (role == BS_ROLE_PARAMETER) index = unit->model->tunable.items[index];
    if ((role == BS_ROLE_INPUT ? unit->host->frame->inputs
                               : unit->host->frame->parameters)[index] == value)
        return BS_OK;
    if (unit->mode == BS_UNIT_STARTING) BS_TRY(bs_run_finish(run, &unit->error));
    if (role == BS_ROLE_INPUT)
        return bs_run_set_input(run, unit->host->system->inputs.items[index].name, value,
                                &unit->error);
    return bs_run_set_parameter(run, unit->host->system->parameters.items[index].name, value,
                                &unit->error);
}

bool bs_unit_set(bs_unit *unit, const uint32_t *references, size_t count, const double *values) {
    unit->evaluated = 0;
    for (size_t k = 0; k < count; k++)
        if (!bs_unit_check(unit, set_one(unit, references[k], values[k]))) return false;
    return true;
}

/* Its rows and columns are numbered as the references, so most are empty. */
static bool make_jacobian(bs_unit *unit) {
    const bs_system *system = &unit->model->system;
    const size_t *first = unit->references.first;
    size_t count = first[BS_ROLE_INDICATOR];
    bs_id *roots = calloc(count, sizeof *roots);
    for (size_t k = 0; roots && k < system->columns.count; k++)
        roots[first[BS_ROLE_OUTPUT] + k] = system->columns.items[k].node;
    for (size_t k = 0; roots && k < system->states.count; k++) {
        roots[first[BS_ROLE_STATE] + k] = system->states.items[k].node;
        roots[first[BS_ROLE_RATE] + k] = system->states.items[k].derivative;
    }
    bool made = roots && (unit->program.nodes || bs_program_init(&unit->program, &system->graph,
                                                                 roots, count, BS_VIEW_OBSERVED));
    free(roots);
    bs_jacobian_columns columns = {
        (uint32_t)first[BS_ROLE_STATE], BS_NONE, (uint32_t)first[BS_ROLE_INPUT], 0, count, false};
    if (made && !unit->jacobian) unit->jacobian = bs_jacobian_new(&unit->program, columns);
    if (!unit->jacobian) return false;
    const bs_pattern *pattern = bs_jacobian_pattern(unit->jacobian);
    unit->partials = calloc(pattern->starts[count] + count, sizeof *unit->partials);
    return unit->partials;
}

static bool are_all(bs_unit *unit, bs_unit_selection selection, unsigned roles, const char *kinds) {
    for (size_t k = 0, index = 0; k < selection.count; k++)
        if (!(roles >> role_of(unit, selection.references[k], &index) & 1))
            return bs_unit_refuse(unit, "derivatives take %s, and variable %u is none", kinds,
                                  selection.references[k]);
    return true;
}

bool bs_unit_differentiate(bs_unit *unit, bs_unit_selection unknowns, bs_unit_selection knowns,
                           bool adjoint, const double *seed, double *product) {
    enum { PARTIALS = 1 << BS_ROLES };
    if (!are_all(unit, unknowns, 1 << BS_ROLE_OUTPUT | 1 << BS_ROLE_RATE | 1 << BS_ROLE_STATE,
                 "outputs and rates") ||
        !are_all(unit, knowns, 1 << BS_ROLE_TIME | 1 << BS_ROLE_INPUT | 1 << BS_ROLE_STATE,
                 "inputs and states") ||
        !refresh(unit, BS_ROLE_STATE))
        return false;
    if (!unit->partials && !make_jacobian(unit))
        return bs_unit_check(unit, bs_out_of_memory(&unit->error));
    const bs_pattern *pattern = bs_jacobian_pattern(unit->jacobian);
    if (!(unit->evaluated & PARTIALS))
        bs_jacobian_evaluate(unit->jacobian, unit->host->frame, unit->partials);
    if (unit->host->frame->fault->status != BS_OK)
        return bs_unit_check(unit, bs_run_report_fault(unit->run, &unit->error));
    unit->evaluated |= PARTIALS;
    double *by_column = unit->partials + pattern->starts[pattern->rows];
    memset(by_column, 0, pattern->columns * sizeof *by_column);
    for (size_t k = 0; !adjoint && k < knowns.count; k++)
        by_column[knowns.references[k]] += seed[k];
    for (size_t k = 0; k < unknowns.count; k++) {
        uint32_t row = unknowns.references[k];
        if (!adjoint) product[k] = 0;
        for (size_t entry = pattern->starts[row]; entry < pattern->starts[row + 1]; entry++) {
            double *column = &by_column[pattern->indices[entry]];
            if (adjoint && seed[k] != 0) *column += unit->partials[entry] * seed[k];
            if (!adjoint && *column != 0) product[k] += unit->partials[entry] * *column;
        }
    }
    for (size_t k = 0; adjoint && k < knowns.count; k++)
        product[k] = by_column[knowns.references[k]];
    return true;
}

#include "solvers/sundials/residuals.h"

#include "engine/evaluate/errors.h"
#include "engine/linear/kernels.h"
#include "engine/loops/implicit.h"
#include "engine/support/sort.h"

#include <stdlib.h>

static uint32_t rate_of(const bs_residual_form *form, size_t unknown) {
    return form->problem->model->implicit->rate_of.items[unknown];
}

static bs_view view_of(const bs_residual_form *form) {
    return form->keeps_loops ? BS_VIEW_CONTINUOUS : BS_VIEW_IMPLICIT;
}

static void list_derivatives(const bs_residual_form *form, bs_id *roots) {
    const bs_system *system = &form->problem->model->system;
    for (size_t k = 0; k < system->states.count; k++) roots[k] = system->states.items[k].derivative;
}

static bool find_open_unknowns(bs_residual_form *form, const bs_id *roots) {
    const bs_system *system = &form->problem->model->system;
    if (!system->unknowns.count || form->keeps_loops) return true;
    bs_program closed;
    if (!bs_program_init(&closed, &system->graph, roots, system->states.count, BS_VIEW_CONTINUOUS))
        return false;
    bool *needed = calloc(system->graph.nodes.count, sizeof *needed), done = needed != NULL;
    for (size_t k = 0; done && k < closed.node_count; k++) needed[closed.origins[k]] = true;
    for (uint32_t k = 0; done && k < system->unknowns.count; k++) {
        form->unknowns[k] = NAN;
        if (needed[system->graph.nodes.items[system->unknowns.items[k].node].a])
            done = BS_PUSH(form->open, k);
    }
    free(needed);
    bs_program_free(&closed);
    return done;
}

static bool compile_closed(bs_residual_form *form, bs_id *roots) {
    const bs_system *system = &form->problem->model->system;
    form->size = form->problem->size;
    for (size_t k = 0; k < form->open.count; k++) {
        uint32_t unknown = form->open.items[k], state = rate_of(form, unknown);
        form->variable_of[unknown] = state != BS_NONE ? state : (uint32_t)form->size++;
        if (state == BS_NONE) roots[form->size - 1] = system->unknowns.items[unknown].node;
    }
    if (form->size == form->problem->size) return true;
    form->closed_tape = bs_tape_new(&system->graph, roots, form->size, BS_VIEW_CONTINUOUS);
    form->closed_workspace = form->closed_tape ? bs_workspace_new(form->closed_tape) : NULL;
    form->closed = BS_NEW(&form->arena, double, form->size);
    return form->closed_workspace && form->closed;
}

static bool compile_open(bs_residual_form *form, bs_id *roots) {
    const bs_system *system = &form->problem->model->system;
    for (size_t k = 0; k < form->problem->size; k++) form->is_explicit[k] = true;
    for (size_t k = 0; k < form->open.count; k++) {
        uint32_t unknown = form->open.items[k], row = form->variable_of[unknown];
        roots[row] = system->residuals.items[unknown].node;
        if (row < form->problem->size) form->is_explicit[row] = false;
    }
    if (!bs_program_init(&form->program, &system->graph, roots, form->size, view_of(form)))
        return false;
    form->careful = BS_NEW(&form->arena, double, 2 * bs_program_value_count(&form->program));
    form->tape = form->careful ? bs_tape_compile(&form->program) : NULL;
    form->workspace = form->tape ? bs_workspace_new(form->tape) : NULL;
    form->jacobian = bs_jacobian_new(
        &form->program,
        (bs_jacobian_columns){.unknowns = (uint32_t)form->problem->size,
                              .inputs = BS_NONE,
                              .time = BS_NONE,
                              .count = form->problem->size + system->unknowns.count});
    return form->workspace && form->jacobian;
}

static uint32_t variable_at(const bs_residual_form *form, uint32_t column) {
    return column < form->problem->size ? column : form->variable_of[column - form->problem->size];
}

/* A state and its derivative share a column. `places` is scratch, by variable. */
static void lay_row(bs_residual_form *form, uint32_t row, uint32_t *places) {
    const bs_pattern *whole = bs_jacobian_pattern(form->jacobian);
    uint32_t first = form->pattern.starts[row], *columns = form->pattern.indices + first;
    uint32_t count = 1, kept = 0;
    columns[0] = row;
    for (uint32_t k = whole->starts[row]; k < whole->starts[row + 1]; k++)
        columns[count++] = variable_at(form, whole->indices[k]);
    qsort(columns, count, sizeof *columns, bs_compare_indices);
    for (uint32_t k = 0; k < count; k++) {
        if (kept && columns[kept - 1] == columns[k]) continue;
        places[columns[k]] = first + kept;
        columns[kept++] = columns[k];
    }
    for (uint32_t k = whole->starts[row]; k < whole->starts[row + 1]; k++)
        form->targets[k] = places[variable_at(form, whole->indices[k])];
    form->diagonals[row] = places[row];
    form->pattern.starts[row + 1] = first + kept;
}

static bool lay_pattern(bs_residual_form *form, uint32_t *scratch) {
    bs_arena *arena = &form->arena;
    size_t size = form->size, entries = bs_jacobian_pattern(form->jacobian)->starts[size];
    form->pattern = (bs_pattern){size, size, BS_NEW(arena, uint32_t, size + 1),
                                 BS_NEW(arena, uint32_t, entries + size)};
    form->values = BS_NEW(arena, double, entries + size);
    form->partials = BS_NEW(arena, double, entries);
    form->targets = BS_NEW(arena, uint32_t, entries);
    form->diagonals = BS_NEW(arena, uint32_t, size);
    if (!form->pattern.starts || !form->pattern.indices || !form->values || !form->partials ||
        !form->targets || !form->diagonals)
        return false;
    for (uint32_t row = 0; row < size; row++) lay_row(form, row, scratch);
    return true;
}

static bool compile_relations(bs_residual_form *form) {
    const bs_system *system = &form->problem->model->system;
    bs_id *roots = BS_NEW(&form->arena, bs_id, system->relations.count);
    if (!roots || !system->relations.count) return roots != NULL;
    for (size_t k = 0; k < system->relations.count; k++)
        roots[k] = system->graph.nodes.items[system->relations.items[k].node].a;
    if (!bs_program_init(&form->relations, &system->graph, roots, system->relations.count,
                         view_of(form)))
        return false;
    form->discretes = BS_NEW(&form->arena, double, system->discretes.count);
    form->scratch =
        BS_NEW(&form->arena, double,
               bs_program_value_count(&form->relations) + bs_program_value_count(&form->program));
    return form->discretes && form->scratch;
}

bool bs_residual_form_init(bs_residual_form *form, bs_problem *problem, bool keeps_loops) {
    *form = (bs_residual_form){.problem = problem, .keeps_loops = keeps_loops};
    size_t unknowns = problem->model->system.unknowns.count;
    bs_id *roots = BS_NEW(&form->arena, bs_id, problem->size + unknowns);
    form->variable_of = BS_NEW(&form->arena, uint32_t, unknowns);
    form->is_explicit = BS_NEW(&form->arena, bool, problem->size);
    form->unknowns = BS_NEW(&form->arena, double, unknowns);
    if (!roots || !form->variable_of || !form->is_explicit || !form->unknowns) return false;
    list_derivatives(form, roots);
    return find_open_unknowns(form, roots) && compile_closed(form, roots) &&
           compile_open(form, roots) && lay_pattern(form, roots) && compile_relations(form);
}

void bs_residual_form_free(bs_residual_form *form) {
    bs_jacobian_free(form->jacobian);
    bs_workspace_free(form->workspace);
    bs_workspace_free(form->closed_workspace);
    bs_tape_free(form->tape);
    bs_tape_free(form->closed_tape);
    bs_program_free(&form->program);
    bs_program_free(&form->relations);
    free(form->open.items);
    bs_arena_free(&form->arena);
}

static void load_unknowns(bs_residual_form *form, const double *y, const double *rates) {
    for (size_t k = 0; k < form->open.count; k++) {
        uint32_t unknown = form->open.items[k], variable = form->variable_of[unknown];
        form->unknowns[unknown] = variable < form->problem->size ? rates[variable] : y[variable];
    }
}

static bs_frame frame_at(const bs_residual_form *form, double time, const double *y) {
    bs_frame frame = *form->problem->frame;
    frame.time = form->problem->origin + time;
    frame.states = y;
    frame.unknowns = form->unknowns;
    return frame;
}

static bs_status outcome(const bs_frame *frame, const double *results, size_t count) {
    if (frame->fault->status == BS_FAILED) return BS_FAILED;
    frame->fault->status = BS_OK;
    return bs_all_finite(results, count) ? BS_OK : BS_RETRY;
}

/* Where a held branch is not finite past its crossing, the relations are taken as they stand. */
static void pass_guards(bs_residual_form *form, bs_frame frame, double *residuals) {
    enum { DEEPEST_NESTING = 4 };
    const bs_system *system = &form->problem->model->system;
    memcpy(form->discretes, frame.discretes, system->discretes.count * sizeof(double));
    frame.discretes = form->discretes;
    for (unsigned pass = 0, changes = 1; changes && pass < DEEPEST_NESTING; pass++) {
        bs_program_evaluate(&form->relations, &frame, form->scratch);
        changes = 0;
        for (size_t k = 0; k < system->relations.count; k++) {
            double value = form->scratch[form->relations.roots[k]];
            double *held = &form->discretes[system->relations.items[k].slot];
            if (isnan(value) || value == *held) continue;
            *held = value;
            changes++;
        }
    }
    bs_program_evaluate(&form->program, &frame, form->scratch);
    for (size_t k = 0; k < form->size; k++)
        if (!isfinite(residuals[k])) residuals[k] = form->scratch[form->program.roots[k]];
}

/* What is beyond a domain by no more than its error is on the edge. */
static void pass_edges(bs_residual_form *form, bs_frame frame, double *residuals) {
    const bs_settings *settings = form->problem->settings;
    bs_allowance allowance = {BS_GATHERED_TOLERANCES, form->problem->atol, settings->rtol,
                              settings->atol};
    if (form->past_guard) frame.discretes = form->discretes;
    double *values = form->careful, *errors = values + bs_program_value_count(&form->program);
    bs_program_evaluate_within(&form->program, &frame, &allowance, values, errors);
    for (size_t k = 0; k < form->size; k++)
        if (isnan(residuals[k])) residuals[k] = values[form->program.roots[k]];
}

bs_status bs_residual_form_evaluate(bs_residual_form *form, double time, const double *y,
                                    const double *rates, double *residuals) {
    bs_frame frame = frame_at(form, time, y);
    load_unknowns(form, y, rates);
    bs_tape_run(form->workspace, &frame, residuals);
    form->problem->statistics->rhs_evaluations++;
    form->past_guard = form->discretes && !bs_all_finite(residuals, form->size);
    if (form->past_guard) pass_guards(form, frame, residuals);
    if (frame.fault->status != BS_FAILED && !bs_all_finite(residuals, form->size))
        pass_edges(form, frame, residuals);
    const bool *is_explicit = form->is_explicit;
    BS_EACH(k, form->problem->size) residuals[k] -= is_explicit[k] * rates[k];
    return outcome(&frame, residuals, form->size);
}

/* An infinite partial, as of a square root at 0, would stop the iteration dead; 0 lets it move. */
bs_status bs_residual_form_differentiate(bs_residual_form *form, double time, const double *y,
                                         const double *rates, double shift) {
    bs_frame frame = frame_at(form, time, y);
    load_unknowns(form, y, rates);
    if (form->past_guard) frame.discretes = form->discretes;
    bs_jacobian_evaluate(form->jacobian, &frame, form->partials);
    form->problem->statistics->jacobian_evaluations++;
    const bs_pattern *whole = bs_jacobian_pattern(form->jacobian);
    size_t states = form->problem->size;
    memset(form->values, 0, form->pattern.starts[form->size] * sizeof *form->values);
    for (uint32_t k = 0; k < whole->starts[form->size]; k++) {
        uint32_t column = whole->indices[k];
        bool is_rate = column >= states && variable_at(form, column) < states;
        if (isfinite(form->partials[k]))
            form->values[form->targets[k]] +=
                is_rate ? shift * form->partials[k] : form->partials[k];
    }
    for (size_t k = 0; k < states; k++)
        if (form->is_explicit[k]) form->values[form->diagonals[k]] -= shift;
    return outcome(&frame, form->values, 0);
}

bs_status bs_residual_form_complete(bs_residual_form *form, double time, double *y, double *rates) {
    size_t states = form->problem->size;
    BS_TRY(form->problem->derivative(form->problem, time, y, rates));
    if (!bs_all_finite(rates, states)) return BS_RETRY;
    if (!form->closed) return BS_OK;
    bs_frame frame = frame_at(form, time, y);
    bs_tape_run(form->closed_workspace, &frame, form->closed);
    memcpy(y + states, form->closed + states, (form->size - states) * sizeof *y);
    return outcome(&frame, form->closed, form->size);
}

void bs_residual_form_suggest(bs_residual_form *form, const double *y, const double *rates) {
    if (!form->open.count) return;
    load_unknowns(form, y, rates);
    bs_implicit_set_guesses(form->problem->model, form->problem->frame->objects, form->unknowns);
}

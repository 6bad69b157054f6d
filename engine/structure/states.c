/* Residuals that are singular in der() fix only some combinations of the states, such as the
 * voltage across a floating capacitor. Those combinations become the states, so they stay
 * continuous through events; the states that are left over become unknowns. */
#include "engine/structure/mass.h"

#include <stdlib.h>

typedef enum role { KEPT, COMBINED, DEMOTED } role;

typedef struct change {
    role role;
    uint32_t variable;    /* of its derivative */
    uint32_t index;       /* among the states that remain */
    uint32_t heir;        /* of a demoted state: one more than a state that it is combined into */
    bs_id old_derivative; /* as the diagram's der() means it */
    bs_id new_derivative; /* as the residuals see it */
    bs_id value;          /* as the diagram means it */
    bs_id assigned;       /* by the trigger at hand, or 0 */
    bool initialized;     /* by an initial equation */
} change;

typedef struct state_reduction {
    bs_closing *closing;
    const bs_mass *mass;
    change *changes; /* [states] */
    bool *affected;  /* [states] */
    size_t old_nodes;
} state_reduction;

static bs_state_info *state_at(const state_reduction *reduction, size_t index) {
    return &reduction->closing->system->states.items[index];
}

static const bs_row_entry *terms_of(const state_reduction *reduction, size_t state, size_t *count) {
    const bs_echelon *form = &reduction->mass->form;
    *count = form->row_of[state] == BS_NONE ? 0 : form->rows.items[form->row_of[state]].count;
    return *count ? form->terms.items + form->rows.items[form->row_of[state]].first : NULL;
}

static bs_id add_term(bs_closing *closing, bs_id sum, double factor, bs_id term) {
    term = bs_closing_apply(closing, BS_MULTIPLY, bs_closing_constant(closing, fabs(factor)), term);
    return bs_closing_apply(closing, factor < 0 ? BS_SUBTRACT : BS_ADD, sum, term);
}

static void assign_roles(state_reduction *reduction) {
    bs_closing *closing = reduction->closing;
    for (uint32_t k = 0; k < closing->variables.count; k++) {
        uint32_t state = closing->variables.items[k].state;
        if (state == BS_NONE) continue;
        size_t count = 0;
        const bs_row_entry *terms = terms_of(reduction, state, &count);
        change *own = &reduction->changes[state];
        own->role = count                                            ? COMBINED
                    : reduction->mass->form.row_of[state] == BS_NONE ? DEMOTED
                                                                     : KEPT;
        own->variable = k;
        own->old_derivative = closing->variables.items[k].node;
        reduction->affected[state] = own->role != KEPT;
        while (count--) reduction->changes[terms[count].column].heir = state + 1;
    }
    uint32_t remaining = 0;
    for (size_t k = 0; k < closing->system->states.count; k++)
        reduction->changes[k].index = reduction->changes[k].role == DEMOTED ? BS_NONE : remaining++;
}

/* The residuals leave out the derivatives along the null space. */
static bs_id new_derivative(void *data, uint32_t variable) {
    state_reduction *reduction = data;
    bs_closing *closing = reduction->closing;
    change *own = &reduction->changes[closing->variables.items[variable].state];
    own->new_derivative =
        own->role == DEMOTED
            ? bs_closing_constant(closing, 0)
            : bs_closing_append(closing, (bs_node){.op = BS_OP_UNKNOWN, .a = variable});
    return own->new_derivative;
}

/* Where states are combined, the variable of the derivative becomes that of the value. Otherwise
 * the derivative stays a variable, beside a new one. */
static void demote(state_reduction *reduction, size_t index, bool combining) {
    bs_closing *closing = reduction->closing;
    change *own = &reduction->changes[index];
    const bs_state_info *state = state_at(reduction, index);
    bs_variable variable = {state->label, 0, state->start, BS_NONE, .residual = BS_NONE};
    closing->graph->block = state->label.block;
    if (!combining) {
        variable.rate = own->old_derivative;
        own->value = bs_closing_add_variable(closing, variable);
        return;
    }
    own->value = variable.node =
        bs_closing_append(closing, (bs_node){.op = BS_OP_UNKNOWN, .a = own->variable});
    closing->variables.items[own->variable] = variable;
    bs_closing_redirect(closing, own->old_derivative,
                        bs_closing_append(closing, (bs_node){.op = BS_OP_RATE, .a = own->value}));
}

static void append_name(bs_error *text, const bs_model *model, bs_label label, uint32_t block) {
    if (label.block != block || !label.name)
        bs_error_append(text, "%s", bs_label_path(model, label).text);
    else if (label.element) bs_error_append(text, "%s[%u]", label.name, label.element);
    else bs_error_append(text, "%s", label.name);
}

/* Such as "v1-v2". */
static void rename_state(state_reduction *reduction, size_t index) {
    bs_closing *closing = reduction->closing;
    bs_label *label = &state_at(reduction, index)->label;
    bs_error text = {0};
    size_t count = 0;
    const bs_row_entry *terms = terms_of(reduction, index, &count);
    append_name(&text, closing->model, *label, label->block);
    for (size_t k = 0; k < count && k < 4; k++) {
        bs_error_append(&text, terms[k].value < 0 ? "-" : "+");
        if (fabs(terms[k].value) != 1) bs_error_append(&text, "%.6g*", fabs(terms[k].value));
        append_name(&text, closing->model, state_at(reduction, terms[k].column)->label,
                    label->block);
    }
    if (count > 4) bs_error_append(&text, "+more");
    bs_arena *arena = &closing->model->arena;
    *label = (bs_label){bs_arena_copy(arena, text.message), label->block, 0};
    bs_label *rate = &closing->variables.items[reduction->changes[index].variable].label;
    *rate = (bs_label){bs_arena_format(arena, "der(%s)", text.message), label->block, 0};
    if (!label->name || !rate->name) closing->graph->failed = true;
}

static void combine(state_reduction *reduction, uint32_t index) {
    bs_closing *closing = reduction->closing;
    change *own = &reduction->changes[index];
    bs_state_info *state = state_at(reduction, index);
    closing->graph->block = state->label.block;
    own->value = state->node = bs_closing_append(closing, (bs_node){.op = BS_OP_STATE, .a = index});
    bs_id rate = state->derivative = closing->variables.items[own->variable].node =
        own->new_derivative;
    size_t count = 0;
    const bs_row_entry *terms = terms_of(reduction, index, &count);
    BS_NOTE(closing, closing->implicit->terms, (bs_state_term){index, state->label, 1});
    for (size_t k = 0; k < count; k++) {
        const change *other = &reduction->changes[terms[k].column];
        bs_label label = state_at(reduction, terms[k].column)->label;
        BS_NOTE(closing, closing->implicit->terms, (bs_state_term){index, label, terms[k].value});
        own->value = add_term(closing, own->value, -terms[k].value, other->value);
        rate = add_term(closing, rate, -terms[k].value, other->old_derivative);
        state->start = add_term(closing, state->start, terms[k].value,
                                state_at(reduction, terms[k].column)->start);
    }
    bs_closing_redirect(closing, own->old_derivative, rate);
    rename_state(reduction, index);
}

static bs_status refuse_demoted(const state_reduction *reduction, size_t index, const char *what) {
    const bs_closing *closing = reduction->closing;
    bs_label label = state_at(reduction, index)->label;
    return bs_invalid(closing->error, bs_block_place(closing->model, label.block),
                      "%s has %s, but it is no free state: the residuals fix its value, not its "
                      "derivative; remove that, or make it one of the unknowns",
                      bs_label_path(closing->model, label).text, what);
}

static uint32_t affected_target(const state_reduction *reduction, const bs_update *update) {
    const bs_closing *closing = reduction->closing;
    const bs_node *target = bs_node_at(closing, bs_closing_source(closing, update->target));
    return target->op == BS_OP_STATE && reduction->affected[target->a] ? target->a : BS_NONE;
}

/* Each combination takes the value that it has with the assigned states in it. */
static void assign_combinations(state_reduction *reduction, bs_update update) {
    bs_closing *closing = reduction->closing;
    for (size_t index = 0; index < closing->system->states.count; index++) {
        const change *own = &reduction->changes[index];
        if (own->role != COMBINED) continue;
        size_t count = 0;
        const bs_row_entry *terms = terms_of(reduction, index, &count);
        bool touched = own->assigned;
        for (size_t k = 0; k < count; k++) touched |= reduction->changes[terms[k].column].assigned;
        if (!touched) continue;
        update.target = state_at(reduction, index)->node;
        update.value = own->assigned ? own->assigned : own->value;
        for (size_t k = 0; k < count; k++) {
            const change *other = &reduction->changes[terms[k].column];
            update.value = add_term(closing, update.value, terms[k].value,
                                    other->assigned ? other->assigned : other->value);
        }
        BS_NOTE(closing, closing->system->updates, update);
    }
}

static bs_status reissue(state_reduction *reduction, bs_update *updates, size_t count) {
    qsort(updates, count, sizeof *updates, bs_compare_updates);
    for (size_t first = 0, k = 0; k < count; k++) {
        uint32_t state = affected_target(reduction, &updates[k]);
        change *own = &reduction->changes[state];
        if (own->role == DEMOTED && !own->heir)
            return refuse_demoted(reduction, state, "an event that sets it");
        own->assigned = updates[k].value;
        if (k + 1 < count && updates[k + 1].trigger == updates[k].trigger) continue;
        assign_combinations(reduction, updates[k]);
        for (; first <= k; first++)
            reduction->changes[affected_target(reduction, &updates[first])].assigned = 0;
    }
    return BS_OK;
}

static bs_status move_updates(state_reduction *reduction) {
    bs_closing *closing = reduction->closing;
    bs_system *system = closing->system;
    BS_ARRAY(bs_update) moved = {0};
    size_t kept = 0;
    for (size_t k = 0; k < system->updates.count; k++) {
        bs_update update = system->updates.items[k];
        if (affected_target(reduction, &update) == BS_NONE) system->updates.items[kept++] = update;
        else BS_NOTE(closing, moved, update);
    }
    system->updates.count = kept;
    bs_status status = moved.count ? reissue(reduction, moved.items, moved.count) : BS_OK;
    free(moved.items);
    return status;
}

static bs_status move_initial_equations(state_reduction *reduction) {
    bs_system *system = reduction->closing->system;
    change *changes = reduction->changes;
    for (size_t k = 0; k < system->initial_equations.count; k++)
        changes[system->initial_equations.items[k].state].initialized = true;
    for (size_t k = 0; k < system->initial_equations.count; k++) {
        uint32_t *state = &system->initial_equations.items[k].state, heir = changes[*state].heir;
        if (changes[*state].role == DEMOTED) {
            if (!heir || changes[heir - 1].initialized)
                return refuse_demoted(reduction, *state, "an initial equation");
            *state = heir - 1;
            changes[*state].initialized = true;
        }
        *state = changes[*state].index;
    }
    return BS_OK;
}

static void renumber_states(state_reduction *reduction) {
    bs_closing *closing = reduction->closing;
    const change *changes = reduction->changes;
    for (bs_id id = 0; id < closing->graph->nodes.count; id++) {
        bs_node *node = bs_node_at(closing, id);
        if (node->op != BS_OP_STATE) continue;
        /* The variable that replaces a state has its name already. */
        if (changes[node->a].role == DEMOTED) bs_fact_of(closing, id)->name = 0;
        if (id < reduction->old_nodes && changes[node->a].role != KEPT)
            bs_closing_redirect(closing, id, changes[node->a].value);
        else node->a = changes[node->a].index;
    }
    for (size_t k = 0; k < closing->variables.count; k++) {
        uint32_t *state = &closing->variables.items[k].state;
        if (*state != BS_NONE) *state = changes[*state].index;
    }
    for (size_t k = 0; k < closing->implicit->terms.count; k++) {
        uint32_t *state = &closing->implicit->terms.items[k].state;
        if (*state != BS_NONE) *state = changes[*state].index;
    }
    size_t remaining = 0;
    for (size_t k = 0; k < closing->system->states.count; k++)
        if (changes[k].role != DEMOTED) *state_at(reduction, remaining++) = *state_at(reduction, k);
    closing->system->states.count = remaining;
}

static bs_status change_states(bs_closing *closing, const bs_mass *mass, bool combining) {
    size_t count = closing->system->states.count;
    state_reduction reduction = {closing, mass, BS_NEW(&closing->scratch, change, count),
                                 BS_NEW(&closing->scratch, bool, count),
                                 closing->graph->nodes.count};
    if (closing->graph->failed || !reduction.changes || !reduction.affected)
        return bs_out_of_memory(closing->error);
    assign_roles(&reduction);
    if (combining) {
        bs_trace_derivatives(closing, reduction.affected);
        bs_replace_derivatives(closing, closing->residuals.count, new_derivative, &reduction);
    }
    for (size_t k = 0; k < count; k++)
        if (reduction.changes[k].role == DEMOTED) demote(&reduction, k, combining);
    for (uint32_t k = 0; k < count; k++)
        if (reduction.changes[k].role == COMBINED) combine(&reduction, k);
    BS_TRY(bs_closing_status(closing));
    BS_TRY(move_updates(&reduction));
    BS_TRY(move_initial_equations(&reduction));
    BS_TRY(bs_closing_status(closing));
    renumber_states(&reduction);
    return BS_OK;
}

bs_status bs_demote_states(bs_closing *closing, const bs_mass *mass) {
    return change_states(closing, mass, false);
}

bs_status bs_reduce_states(bs_closing *closing) {
    bs_mass mass;
    bs_status status = bs_mass_reduce(closing, false, &mass);
    if (status == BS_OK && mass.singular) status = change_states(closing, &mass, true);
    bs_echelon_free(&mass.form);
    if (status != BS_OK || !mass.turns) return status;
    status = bs_mass_reduce(closing, true, &mass);
    if (status == BS_OK && mass.singular) status = bs_follow_null_space(closing, &mass);
    bs_echelon_free(&mass.form);
    return status;
}

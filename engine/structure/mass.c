/* The mass matrix is taken at arbitrary points, stacked, so that only what is singular everywhere
 * counts as singular. */
#include "engine/structure/mass.h"

/* A matrix that fills in beyond this much work is left to the loop's solver. */
enum { WORK_BUDGET = 400000000 };

void bs_trace_derivatives(bs_closing *closing, const bool *chosen) {
    for (size_t k = 0; k < closing->order.count; k++) {
        const bs_node *node = bs_node_at(closing, closing->order.items[k]);
        uint32_t state =
            node->op == BS_OP_UNKNOWN ? closing->variables.items[node->a].state : BS_NONE;
        bool open = state != BS_NONE && (!chosen || chosen[state]);
        bs_id_list operands = bs_operands_of(closing, closing->order.items[k]);
        while (operands.count-- && node->level == BS_LEVEL_CONTINUOUS)
            open |= bs_fact_of(closing, operands.items[operands.count])->open;
        bs_fact_of(closing, closing->order.items[k])->open = open;
    }
}

static bool is_open(const bs_closing *closing, bs_id id) { return bs_fact_of(closing, id)->open; }

static bs_id copy_of(const bs_closing *closing, bs_id id) {
    return bs_is_marked(closing, id) ? bs_fact_of(closing, id)->local : id;
}

/* The copy of a call stands for its first result. */
static bs_id copy_call(bs_closing *closing, bs_node call) {
    bs_id *arguments = BS_NEW(&closing->scratch, bs_id, call.c);
    if (!arguments) closing->graph->failed = true;
    if (closing->graph->failed) return 0;
    for (uint32_t k = 0; k < call.c; k++)
        arguments[k] = copy_of(closing, closing->graph->arguments.items[call.b + k]);
    bs_function function = closing->graph->functions.items[call.a];
    return bs_closing_cover(closing, bs_graph_call(closing->graph, function, arguments));
}

static bs_id copy_node(bs_closing *closing, bs_node node) {
    if (node.op == BS_OP_CALL) return copy_call(closing, node);
    if (closing->graph->failed) return 0;
    for (unsigned k = 0; k < bs_operand_count(node.op); k++)
        node.operands[k] = copy_of(closing, node.operands[k]);
    if (node.op == BS_OP_RESULT) return node.a + node.b;
    return node.op == BS_OP_WIRE ? node.a : bs_closing_append(closing, node);
}

void bs_replace_derivatives(bs_closing *closing, size_t count,
                            bs_id (*replace)(void *data, uint32_t variable), void *data) {
    closing->stack.count = 0;
    for (size_t k = 0; k < count; k++)
        BS_NOTE(closing, closing->stack, closing->residuals.items[k].node);
    bs_collect_cone(closing, closing->stack.items, closing->stack.count, is_open);
    for (size_t k = 0; k < closing->cone.count; k++) {
        bs_id id = closing->cone.items[k];
        bs_node node = *bs_node_at(closing, id);
        closing->graph->block = closing->graph->blocks[id];
        bs_id copy = node.op == BS_OP_UNKNOWN ? replace(data, node.a) : copy_node(closing, node);
        bs_fact_of(closing, id)->local = copy;
    }
    for (size_t k = 0; k < count && !closing->graph->failed; k++)
        closing->residuals.items[k].node = copy_of(closing, closing->residuals.items[k].node);
}

static bool cone_is_transparent(const bs_closing *closing) {
    for (size_t k = 0; k < closing->cone.count; k++) {
        unsigned op = bs_node_at(closing, closing->cone.items[k])->op;
        if (op != BS_OP_UNKNOWN && op != BS_OP_WIRE && !bs_has_partials(op)) return false;
        if (!isfinite(bs_fact_of(closing, closing->cone.items[k])->adjoint)) return false;
    }
    return true;
}

/* Derivatives that pass through what cannot be differentiated here are each taken to be fixed. */
static void add_residual(bs_closing *closing, bs_echelon *form, uint32_t residual, unsigned point) {
    bs_sweep_cone(closing, closing->residuals.items[residual].node, is_open, point);
    form->work += closing->cone.count;
    bool transparent = cone_is_transparent(closing);
    for (size_t k = 0; k < closing->cone.count; k++) {
        bs_id id = closing->cone.items[k];
        if (bs_node_at(closing, id)->op != BS_OP_UNKNOWN) continue;
        bs_echelon_add(form, closing->variables.items[bs_node_at(closing, id)->a].state,
                       transparent ? bs_fact_of(closing, id)->adjoint : 1);
        if (!transparent) bs_echelon_finish_row(form, residual);
    }
    bs_echelon_finish_row(form, residual);
}

static bool may_be_singular(const bs_mass *mass) {
    return mass->form.rows.count < mass->columns && mass->form.work < WORK_BUDGET;
}

static bs_status add_point(bs_closing *closing, bs_mass *mass, unsigned point) {
    if (!may_be_singular(mass)) return BS_OK;
    BS_TRY(bs_survey(closing, point));
    bs_trace_derivatives(closing, NULL);
    for (uint32_t k = 0; k < closing->residuals.count && may_be_singular(mass); k++)
        add_residual(closing, &mass->form, k, point);
    return bs_closing_status(closing);
}

static bool is_constant(const bs_closing *closing, bs_id id) {
    return !bs_fact_of(closing, id)->open;
}

/* Where other parameter values would give another null space, runs may not change them. */
static bs_status fix_parameters(bs_closing *closing, bs_mass *mass) {
    size_t rank = mass->form.rows.count;
    BS_TRY(add_point(closing, mass, BS_POINT_RETUNED));
    if (mass->form.rows.count == rank) return BS_OK;
    while (mass->form.rows.count > rank)
        mass->form.row_of[mass->form.rows.items[--mass->form.rows.count].pivot] = BS_NONE;
    bs_ids *factors = &closing->stack;
    factors->count = 0;
    for (bs_id id = 0; id < closing->facts.count; id++) {
        const bs_node *node = bs_node_at(closing, id);
        if (!bs_fact_of(closing, id)->open || node->op == BS_ADD || node->op == BS_SUBTRACT)
            continue;
        for (unsigned k = 0; k < bs_operand_count(node->op); k++)
            BS_NOTE(closing, *factors, node->operands[k]);
    }
    bs_collect_cone(closing, factors->items, factors->count, is_constant);
    for (size_t k = 0; k < closing->cone.count; k++) {
        const bs_node *node = bs_node_at(closing, closing->cone.items[k]);
        if (node->op == BS_OP_PARAMETER)
            closing->system->parameters.items[node->a].structural = true;
    }
    return bs_closing_status(closing);
}

static bs_status find_null_space(bs_closing *closing, bs_mass *mass) {
    BS_TRY(add_point(closing, mass, BS_POINT_GENERIC));
    size_t rank = mass->form.rows.count;
    BS_TRY(add_point(closing, mass, BS_POINT_GENERIC + 1));
    mass->turns = mass->form.rows.count > rank;
    mass->singular = may_be_singular(mass);
    if (!mass->singular) return BS_OK;
    BS_TRY(fix_parameters(closing, mass));
    bs_echelon_reduce(&mass->form);
    return BS_OK;
}

/* A state had better stay one if no constraint can fix it, and if its derivative's coefficient
 * cannot pass through 0. */
static void weigh_states(bs_closing *closing, uint8_t *merits) {
    enum { CONSTANT_COEFFICIENT = 1, UNCONSTRAINED = 2 };
    memset(merits, UNCONSTRAINED, closing->system->states.count);
    for (size_t k = 0; k < closing->residuals.count; k++) {
        bs_id root = closing->residuals.items[k].node;
        bs_sweep_cone(closing, root, is_open(closing, root) ? is_open : is_constant,
                      BS_POINT_GENERIC);
        for (size_t j = 0; j < closing->cone.count; j++) {
            const bs_node *node = bs_node_at(closing, closing->cone.items[j]);
            const bs_fact *fact = bs_fact_of(closing, closing->cone.items[j]);
            if (node->op == BS_OP_STATE) merits[node->a] &= CONSTANT_COEFFICIENT;
            if (node->op == BS_OP_UNKNOWN && fact->open && fact->local == BS_DEGREE_SCALED)
                merits[closing->variables.items[node->a].state] |= CONSTANT_COEFFICIENT;
        }
    }
}

static bs_status find_pivots(bs_closing *closing, bs_mass *mass) {
    uint8_t *merits = BS_NEW(&closing->scratch, uint8_t, closing->system->states.count);
    if (!merits) return bs_out_of_memory(closing->error);
    BS_TRY(bs_survey(closing, BS_POINT_GENERIC));
    bs_trace_derivatives(closing, NULL);
    weigh_states(closing, merits);
    mass->form.merits = merits;
    BS_TRY(add_point(closing, mass, BS_POINT_GENERIC));
    mass->singular = may_be_singular(mass);
    for (size_t k = 0; k < mass->form.rows.count; k++) mass->form.rows.items[k].count = 0;
    return BS_OK;
}

bs_status bs_mass_reduce(bs_closing *closing, bool at_one_point, bs_mass *mass) {
    *mass = (bs_mass){0};
    for (size_t k = 0; k < closing->variables.count; k++)
        mass->columns += closing->variables.items[k].state != BS_NONE;
    if (!mass->columns) return BS_OK;
    if (!bs_echelon_init(&mass->form, closing->system->states.count))
        return bs_out_of_memory(closing->error);
    BS_TRY(at_one_point ? find_pivots(closing, mass) : find_null_space(closing, mass));
    return mass->form.failed ? bs_out_of_memory(closing->error) : BS_OK;
}

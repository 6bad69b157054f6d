/* What is done to a knot before it is torn. */
#include "engine/structure/closing.h"
#include "engine/structure/echelon.h"

/* The check of the index gives up after this much work, and looks for whole terms that cancel only
 * in knots up to this size. */
enum { WORK_BUDGET = 20000000, LARGEST_SUMMED = 2000 };
/* A hub reads more variables than this, and has more users than that. */
enum { HUB_WIDTH = 64, HUB_USERS = 16 };
/* Scales a column so that any other makes a better pivot. */
#define LAST_RESORT 1e-100

static bool is_continuous(const bs_closing *closing, bs_id id) {
    return bs_node_at(closing, id)->level == BS_LEVEL_CONTINUOUS;
}

/* Adds a residual's slope along an arbitrary change of the states, so small that it becomes a
 * pivot only where nothing else is left. */
static void add_state_slope(bs_closing *closing, bs_id root, unsigned point, uint32_t column,
                            bs_echelon *echelon) {
    bs_sweep_cone(closing, root, is_continuous, point);
    echelon->work += closing->cone.count;
    for (size_t k = 0; k < closing->cone.count; k++) {
        const bs_node *node = bs_node_at(closing, closing->cone.items[k]);
        double slope = bs_fact_of(closing, closing->cone.items[k])->adjoint;
        if (node->op == BS_OP_STATE && isfinite(slope))
            bs_echelon_add(echelon, column, LAST_RESORT * bs_arbitrary(node->a) * slope);
    }
}

/* False, with nothing added, unless the coefficients hold everywhere: at the start, only constant
 * ones do. */
static bool add_coefficients(bs_closing *closing, bs_id root, unsigned point, bs_echelon *echelon) {
    bs_sweep_cone(closing, root, bs_is_in_knot, point);
    echelon->work += closing->cone.count;
    for (int adding = 0; adding < 2; adding++)
        for (size_t k = 0; k < closing->cone.count; k++) {
            const bs_node *node = bs_node_at(closing, closing->cone.items[k]);
            const bs_fact *fact = bs_fact_of(closing, closing->cone.items[k]);
            if (node->op == BS_OP_CALL) return false;
            if (node->op != BS_OP_UNKNOWN) continue;
            if (point == BS_POINT_START && fact->local != BS_DEGREE_SCALED) return false;
            if (!isfinite(fact->adjoint)) return false;
            if (adding)
                bs_echelon_add(echelon, closing->variables.items[node->a].place, fact->adjoint);
        }
    return true;
}

/* The first row that depends on the earlier ones; with `states`, so as to constrain them. */
static uint32_t find_dependent_row(bs_closing *closing, const bs_knot *knot, unsigned point,
                                   bool states) {
    uint32_t size = (uint32_t)knot->variables.count, found = BS_NONE;
    bs_echelon echelon;
    bool made = bs_echelon_init(&echelon, (size_t)size + 1);
    for (uint32_t row = 0; made && row < size && found == BS_NONE && echelon.work < WORK_BUDGET;
         row++) {
        bs_id root = bs_knot_residual(closing, knot, row)->node;
        if (!add_coefficients(closing, root, point, &echelon)) continue;
        if (states) add_state_slope(closing, root, point, size, &echelon);
        if (bs_echelon_finish_row(&echelon, row) == (states ? size : BS_NONE)) found = row;
    }
    if (!made || echelon.failed) closing->graph->failed = true;
    bs_echelon_free(&echelon);
    return found;
}

static uint32_t find_constraint(bs_closing *closing, const bs_knot *knot) {
    if (find_dependent_row(closing, knot, BS_POINT_START, false) != BS_NONE)
        return find_dependent_row(closing, knot, BS_POINT_START, true);
    if (knot->variables.count > LARGEST_SUMMED ||
        find_dependent_row(closing, knot, BS_POINT_SUMS, false) == BS_NONE)
        return BS_NONE;
    return find_dependent_row(closing, knot, BS_POINT_SUMS, true);
}

bs_status bs_check_index(bs_closing *closing, const bs_knot *knot) {
    size_t size = knot->variables.count;
    if (size == 1 || !closing->system->states.count) return BS_OK;
    for (uint32_t k = 0; k < size; k++) bs_knot_variable(closing, knot, k)->place = k;
    uint32_t row = find_constraint(closing, knot);
    if (row == BS_NONE || closing->graph->failed) return bs_closing_status(closing);

    const bs_model *model = closing->model;
    const bs_residual_info *residual = bs_knot_residual(closing, knot, row);
    bs_invalid(closing->error, bs_block_place(model, residual->block),
               "%s: the equations have an index above 1: in a combination of ",
               bs_block_path(model, residual->block).text);
    bs_append_residual(closing->error, model, residual);
    bs_error_append(closing->error, " with others of its loop, ");
    for (size_t k = 0; k < size && bs_append_separator(closing->error, k, size); k++)
        bs_error_append(closing->error, "%s",
                        bs_label_path(model, bs_knot_variable(closing, knot, k)->label).text);
    bs_error_append(closing->error, " cancel out, which leaves a constraint on the states; choose "
                                    "states that are independent");
    return BS_INVALID;
}

static void cut_hub(bs_closing *closing, bs_knot *knot, bs_id id) {
    double value = bs_fact_of(closing, id)->value;
    bs_id guess = bs_closing_constant(closing, isfinite(value) ? value : 0);
    bs_closing_cut(closing, id);
    BS_NOTE(closing, knot->variables, (uint32_t)closing->variables.count - 1);
    BS_NOTE(closing, knot->residuals, (uint32_t)closing->residuals.count - 1);
    if (closing->graph->failed) return;
    bs_variable *variable = &closing->variables.items[closing->variables.count - 1];
    if (!variable->guess) variable->guess = guess;
    variable->preference = 1;
}

/* In `local`. A wire passes its own users on. */
static void count_uses(bs_closing *closing, bs_id id) {
    const bs_node *node = bs_node_at(closing, id);
    bs_id_list operands = bs_operands_of(closing, id);
    while (operands.count--)
        if (bs_is_marked(closing, operands.items[operands.count]))
            bs_fact_of(closing, operands.items[operands.count])->local +=
                node->op == BS_OP_WIRE ? bs_fact_of(closing, id)->local : 1;
}

/* At least how many variables a node varies with, from its operands' in `adjoint`. */
static double width_of(const bs_closing *closing, bs_id id) {
    const bs_node *node = bs_node_at(closing, id);
    bs_id_list operands = bs_operands_of(closing, id);
    double width = node->op == BS_OP_UNKNOWN;
    while (operands.count-- && node->op != BS_OP_HOLD)
        if (bs_is_marked(closing, operands.items[operands.count]))
            width += bs_fact_of(closing, operands.items[operands.count])->adjoint;
    return width;
}

void bs_cut_hubs(bs_closing *closing, bs_knot *knot) {
    if (knot->variables.count <= HUB_WIDTH) return;
    closing->stack.count = 0;
    for (size_t k = 0; k < knot->residuals.count; k++)
        BS_NOTE(closing, closing->stack, bs_knot_residual(closing, knot, k)->node);
    bs_collect_cone(closing, closing->stack.items, closing->stack.count, bs_is_in_knot);
    for (size_t k = 0; k < closing->cone.count; k++)
        bs_fact_of(closing, closing->cone.items[k])->local = 0;
    for (size_t k = closing->cone.count; k--;) count_uses(closing, closing->cone.items[k]);
    for (size_t k = 0; k < closing->cone.count && !closing->graph->failed; k++) {
        bs_id id = closing->cone.items[k];
        double width = width_of(closing, id);
        unsigned op = bs_node_at(closing, id)->op;
        bool is_hub = width > HUB_WIDTH && bs_fact_of(closing, id)->local > HUB_USERS &&
                      op != BS_OP_CALL && op != BS_OP_RESULT &&
                      bs_closing_hint(closing, id).preference >= 0;
        if (is_hub) cut_hub(closing, knot, id);
        bs_fact_of(closing, id)->adjoint = is_hub ? 1 : width;
    }
}

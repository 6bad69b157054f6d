/* Cellier's tearing: once some variables are taken as known, a residual with one variable left is
 * solved for it, if its coefficient is a constant and rounding does not grow on the way.
 * Cellier and Kofman, Continuous System Simulation, 2006, chapter 7. */
#include "engine/structure/closing.h"

#include <stdlib.h>

/* Beyond LARGEST_TORN variables, or with cones that overlap this much, sparse LU does better. */
enum { LARGEST_TORN = 1000, CONE_BUDGET = 4000000 };
/* A loop of up to this many variables is too short to be a stencil. */
enum { SMALL = 12 };
/* A row whose terms cancel to this part of their size is taken to be rounding alone. */
#define CANCELLED 1e-9

typedef struct entry {
    uint32_t column;
    uint32_t how; /* a bs_degree */
    double coefficient;
    bool is_steep; /* its residual holds an exponential */
} entry;

typedef struct tear_column {
    uint32_t uses;
    uint32_t row; /* that is solved for it, or BS_NONE */
    bs_id solution;
    bool known, nonlinear, guessed;
    int preference;
    double gain;
} tear_column;

typedef struct tearing_plan {
    bs_closing *closing;
    bs_knot *knot;
    size_t size;
    BS_ARRAY(entry) entries;
    uint32_t *starts;     /* [size + 1] of each row's entries */
    tear_column *columns; /* [size] */
    bool *spent;          /* [size] by row */
    bs_ids sequence;      /* the columns that are solved for, in order */
    bool nonlinear;
} tearing_plan;

static bs_variable *variable_of(const tearing_plan *tearing, size_t column) {
    return bs_knot_variable(tearing->closing, tearing->knot, column);
}

static bool is_solvable(uint32_t how, double coefficient) {
    return how == BS_DEGREE_SCALED && isnormal(coefficient);
}

/* slope * variable + rest, where 0 stands for a term that is absent. */
typedef struct affine {
    bs_id slope, rest;
} affine;

static bs_id combine(bs_closing *closing, unsigned op, bs_id left, bs_id right) {
    if (!right) return left;
    if (left) return bs_closing_apply(closing, op, left, right);
    return op == BS_ADD ? right : bs_closing_apply(closing, BS_NEGATE, right, 0);
}

static bs_id scale(bs_closing *closing, unsigned op, bs_id term, bs_id factor) {
    return term ? bs_closing_apply(closing, op, term, bs_closing_source(closing, factor)) : 0;
}

static affine affine_of(const bs_closing *closing, const affine *forms, bs_id id) {
    return bs_is_marked(closing, id) ? forms[bs_fact_of(closing, id)->local] : (affine){0, id};
}

static affine split_node(bs_closing *closing, const affine *forms, bs_id id) {
    bs_node node = *bs_node_at(closing, id);
    if (!bs_operand_count(node.op)) return (affine){0, id};
    affine a = affine_of(closing, forms, node.a);
    affine b = bs_operand_count(node.op) > 1 ? affine_of(closing, forms, node.b) : (affine){0};
    if (!a.slope && !b.slope) return (affine){0, id};
    switch (node.op) {
    case BS_OP_WIRE: return a;
    case BS_NEGATE:
        return (affine){combine(closing, BS_SUBTRACT, 0, a.slope),
                        combine(closing, BS_SUBTRACT, 0, a.rest)};
    case BS_ADD:
    case BS_SUBTRACT:
        return (affine){combine(closing, node.op, a.slope, b.slope),
                        combine(closing, node.op, a.rest, b.rest)};
    default: break;
    }
    affine term = a.slope ? a : b;
    bs_id factor = a.slope ? node.b : node.a;
    return (affine){scale(closing, node.op, term.slope, factor),
                    scale(closing, node.op, term.rest, factor)};
}

/* The coefficient was not 0 as compiled, and a run must not make it so. */
static void require_regular(bs_closing *closing, bs_id slope, bs_label label) {
    if (bs_node_at(closing, slope)->level == BS_LEVEL_CONSTANT) return;
    bs_id regular = bs_closing_apply(closing, BS_NOT_EQUAL, slope, bs_closing_constant(closing, 0));
    BS_NOTE(closing, closing->system->requirements,
            (bs_requirement){regular, label.block,
                             "these parameter values make an implicit equation singular; give "
                             "them before compiling (with --set) if that is meant"});
}

/* The value of a variable that makes a residual 0. The residual must be solvable for it. */
static bs_id solve_for(bs_closing *closing, const bs_knot *knot, size_t row, bs_variable variable) {
    const bs_residual_info *residual = bs_knot_residual(closing, knot, row);
    bs_collect_cone(closing, &residual->node, 1, bs_is_in_knot);
    affine *forms = calloc(closing->cone.count + 1, sizeof *forms), form = {0};
    if (!forms) closing->graph->failed = true;
    closing->graph->block = residual->block;
    for (uint32_t k = 0; k < closing->cone.count && !closing->graph->failed; k++) {
        bs_id id = closing->cone.items[k];
        form = id == variable.node ? (affine){bs_closing_constant(closing, 1), 0}
                                   : split_node(closing, forms, id);
        forms[k] = form;
        bs_fact_of(closing, id)->local = k;
    }
    free(forms);
    require_regular(closing, form.slope, variable.label);
    bs_id zero = bs_closing_constant(closing, 0);
    if (!form.rest || closing->graph->failed) return zero;
    /* Adding to 0, unlike negating, never gives -0. */
    const bs_node *slope = bs_node_at(closing, form.slope), *rest = bs_node_at(closing, form.rest);
    bool is_number = slope->op == BS_OP_CONSTANT;
    if (is_number && bs_node_value(slope) == -1) return form.rest;
    if (is_number && bs_node_value(slope) == 1 && rest->op == BS_NEGATE) return rest->a;
    return bs_closing_apply(closing, BS_SUBTRACT, zero,
                            bs_closing_apply(closing, BS_DIVIDE, form.rest, form.slope));
}

static bool cone_is_steep(const bs_closing *closing) {
    for (size_t k = 0; k < closing->cone.count; k++)
        if (bs_has_trait(bs_node_at(closing, closing->cone.items[k])->op, BS_IS_EXPONENTIAL))
            return true;
    return false;
}

static bool read_rows(tearing_plan *tearing) {
    bs_closing *closing = tearing->closing;
    size_t work = 0;
    for (size_t row = 0; row < tearing->size && work < CONE_BUDGET; row++) {
        bs_sweep_cone(closing, bs_knot_residual(closing, tearing->knot, row)->node, bs_is_in_knot,
                      BS_POINT_START);
        work += closing->cone.count;
        bool is_steep = cone_is_steep(closing);
        for (uint32_t k = 0; k < tearing->size; k++) {
            bs_id id = variable_of(tearing, k)->node;
            if (!bs_is_marked(closing, id)) continue;
            const bs_fact *fact = bs_fact_of(closing, id);
            BS_NOTE(closing, tearing->entries, (entry){k, fact->local, fact->adjoint, is_steep});
            tearing->columns[k].uses++;
            if (fact->local == BS_DEGREE_NONLINEAR)
                tearing->nonlinear = tearing->columns[k].nonlinear = true;
        }
        tearing->starts[row + 1] = (uint32_t)tearing->entries.count;
    }
    return work < CONE_BUDGET && !closing->graph->failed;
}

static void take_as_known(tearing_plan *tearing, size_t index) {
    tearing->columns[index].known = true;
    tearing->columns[index].gain = bs_arbitrary(index) - 0.5;
}

/* A guess for a variable that enters nonlinearly picks the solution, so that variable stays. */
static void read_columns(tearing_plan *tearing) {
    for (size_t k = 0; k < tearing->size; k++) {
        const bs_variable *variable = variable_of(tearing, k);
        tear_column *column = &tearing->columns[k];
        column->row = BS_NONE;
        column->preference = variable->preference;
        column->guessed = tearing->nonlinear && variable->guess &&
                          (bs_fact_of(tearing->closing, variable->guess)->value != 0 ||
                           bs_node_at(tearing->closing, variable->guess)->level);
        if (column->preference > 0 || (column->guessed && column->nonlinear && !column->preference))
            take_as_known(tearing, k);
    }
}

static bool try_row(tearing_plan *tearing, uint32_t row) {
    const entry *first = tearing->entries.items + tearing->starts[row];
    const entry *end = tearing->entries.items + tearing->starts[row + 1], *last = NULL;
    double response = 0;
    for (const entry *item = first; item < end; item++) {
        const tear_column *column = &tearing->columns[item->column];
        if (!column->known && last) return false;
        if (!column->known) last = item;
        else response += (isfinite(item->coefficient) ? item->coefficient : 1) * column->gain;
    }
    if (!last || !is_solvable(last->how, last->coefficient)) return false;
    tear_column *column = &tearing->columns[last->column];
    double gain = -response / last->coefficient;
    /* Marching along a nonlinear stencil is shooting, which fails where Newton's method does not.
     * So does one step from an exponential, whose gain at the start says nothing. */
    bool shoots =
        column->nonlinear && (last->is_steep || (tearing->size > SMALL && end - first > 2));
    if (column->preference >= 0 && (shoots || !(fabs(gain) <= BS_LARGEST_GAIN))) return false;
    column->known = tearing->spent[row] = true;
    column->row = row;
    column->gain = gain;
    BS_NOTE(tearing->closing, tearing->sequence, last->column);
    return true;
}

static uint64_t merit(const tear_column *column) {
    return (uint64_t)(column->preference >= 0) << 34 | (uint64_t)column->guessed << 33 |
           (uint64_t)column->nonlinear << 32 | column->uses;
}

static bool choose_known(tearing_plan *tearing) {
    const tear_column *columns = tearing->columns;
    size_t best = BS_NONE;
    for (size_t k = 0; k < tearing->size; k++)
        if (!columns[k].known && (best == BS_NONE || merit(&columns[k]) > merit(&columns[best])))
            best = k;
    if (best != BS_NONE) take_as_known(tearing, best);
    return best != BS_NONE;
}

static void plan(tearing_plan *tearing) {
    for (bool going = true; going;) {
        going = false;
        for (uint32_t row = 0; row < tearing->size; row++)
            going |= !tearing->spent[row] && try_row(tearing, row);
        going = going || choose_known(tearing);
    }
}

/* A residual that the eliminations cancel would be left as rounding, and hide a singular system. */
static bool cancels_a_row(const tearing_plan *tearing) {
    for (size_t row = 0; row < tearing->size; row++) {
        double sum = 0, size = 0;
        bool constant = !tearing->spent[row];
        for (uint32_t k = tearing->starts[row]; constant && k < tearing->starts[row + 1]; k++) {
            entry item = tearing->entries.items[k];
            constant = item.how == BS_DEGREE_SCALED;
            sum += item.coefficient * tearing->columns[item.column].gain;
            size += fabs(item.coefficient * tearing->columns[item.column].gain);
        }
        if (constant && fabs(sum) <= CANCELLED * size) return true;
    }
    return false;
}

/* Variables are replaced last, so that each residual is split over its own cone alone. */
static void carry_out(tearing_plan *tearing) {
    bs_closing *closing = tearing->closing;
    bs_knot *knot = tearing->knot;
    for (size_t k = 0; k < tearing->sequence.count; k++) {
        uint32_t index = tearing->sequence.items[k];
        tear_column *column = &tearing->columns[index];
        column->solution = solve_for(closing, knot, column->row, *variable_of(tearing, index));
    }
    for (size_t k = 0; k < tearing->sequence.count; k++) {
        uint32_t index = tearing->sequence.items[k];
        bs_closing_redirect(closing, variable_of(tearing, index)->node,
                            tearing->columns[index].solution);
        BS_NOTE(closing, knot->eliminated, knot->variables.items[index]);
    }
    knot->variables.count = knot->residuals.count = 0;
    for (size_t k = 0; k < tearing->size; k++) {
        if (tearing->columns[k].row == BS_NONE)
            knot->variables.items[knot->variables.count++] = knot->variables.items[k];
        if (!tearing->spent[k])
            knot->residuals.items[knot->residuals.count++] = knot->residuals.items[k];
    }
}

static void tear_block(bs_closing *closing, bs_knot *knot) {
    size_t size = knot->variables.count;
    tearing_plan tearing = {.closing = closing,
                            .knot = knot,
                            .size = size,
                            .starts = calloc(size + 1, sizeof(uint32_t)),
                            .columns = calloc(size, sizeof(tear_column)),
                            .spent = calloc(size, sizeof(bool))};
    if (!tearing.starts || !tearing.columns || !tearing.spent) closing->graph->failed = true;
    else if (read_rows(&tearing)) {
        read_columns(&tearing);
        plan(&tearing);
        if (!cancels_a_row(&tearing)) carry_out(&tearing);
    }
    free(tearing.entries.items);
    free(tearing.sequence.items);
    free(tearing.starts);
    free(tearing.columns);
    free(tearing.spent);
}

static void solve_single(bs_closing *closing, bs_knot *knot) {
    bs_variable variable = *bs_knot_variable(closing, knot, 0);
    bs_sweep_cone(closing, bs_knot_residual(closing, knot, 0)->node, bs_is_in_knot, BS_POINT_START);
    const bs_fact *fact = bs_fact_of(closing, variable.node);
    if (!bs_is_marked(closing, variable.node) || !is_solvable(fact->local, fact->adjoint)) return;
    bs_closing_redirect(closing, variable.node, solve_for(closing, knot, 0, variable));
    knot->residuals.count = 0;
}

bs_status bs_tear(bs_closing *closing, bs_knot *knot) {
    size_t size = knot->variables.count;
    if (closing->tearing && size > 1 && size <= LARGEST_TORN && !knot->switch_count)
        tear_block(closing, knot);
    BS_TRY(bs_closing_status(closing));
    if (closing->tearing && size == 1) solve_single(closing, knot);
    return bs_closing_status(closing);
}

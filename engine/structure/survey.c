/* Values and derivatives at compile time. They guide choices of structure, and reach no result. */
#include "engine/structure/closing.h"
#include "engine/support/hash.h"

/* A sum that is this small beside its last term is a few roundings, and counts as 0. */
#define CANCELLED 1e-15

/* These numbers decide ties in tearing, and so the bits of results: the mixing must not change. */
double bs_arbitrary(uint64_t key) {
    key = (key + 1) * BS_GOLDEN_STEP;
    key = (key ^ (key >> 29)) * 0xd6e8feb86659fd93U;
    return 1 + (double)(key >> 11) * 0x1p-53;
}

/* Between 0.3 and 0.6, where most functions are defined. */
static double modest(unsigned kind, uint32_t index, unsigned point) {
    return 0.3 * bs_arbitrary((uint64_t)index << 16 | kind << 8 | point);
}

static double value_of(const bs_closing *closing, bs_id id) {
    return bs_fact_of(closing, id)->value;
}

static double start_of(const bs_closing *closing, bs_id start) {
    return start && isfinite(value_of(closing, start)) ? value_of(closing, start) : 0;
}

static double leaf_value(const bs_closing *closing, const bs_node *node, unsigned point) {
    const bs_system *system = closing->system;
    if (node->op == BS_OP_CONSTANT) return bs_node_value(node);
    if (node->op == BS_OP_PARAMETER) {
        const bs_named_value *parameter = &system->parameters.items[node->a];
        if (point < BS_POINT_RETUNED || parameter->structural) return parameter->value;
        return (parameter->value != 0 ? parameter->value : 1) * (0.5 + modest(0, node->a, point));
    }
    if (point != BS_POINT_START) return modest(node->op, node->a, point);
    switch (node->op) {
    case BS_OP_STATE: return start_of(closing, system->states.items[node->a].start);
    case BS_OP_DISCRETE: return start_of(closing, system->discretes.items[node->a].start);
    case BS_OP_UNKNOWN: return start_of(closing, closing->variables.items[node->a].guess);
    default: return 0;
    }
}

static double inner_value(const bs_closing *closing, bs_id id, unsigned point) {
    const bs_node *node = bs_node_at(closing, id);
    double operands[3] = {0};
    for (unsigned k = 0; k < bs_operand_count(node->op); k++)
        operands[k] = value_of(closing, node->operands[k]);
    bool generic = point != BS_POINT_START && node->level > BS_LEVEL_PARAMETER;
    double share = modest(0, 0, point);
    switch (node->op) {
    case BS_OP_WIRE:
    case BS_OP_SOLVED: return operands[0];
    case BS_OP_HOLD: return generic ? share : operands[0];
    case BS_OP_SAMPLE: return operands[2];
    case BS_OP_RESULT:
    case BS_OP_RATE: return generic ? modest(node->op, id, point) : 0;
    case BS_OP_SEGMENT: return bs_table_segment(closing->graph->tables.items[node->b], operands[0]);
    case BS_OP_FETCH:
        return generic ? modest(node->op, node->b, point)
                       : bs_table_fetch(closing->graph->tables.items[node->b], operands[0]);
    case BS_OP_SELECT:
        if (generic) return share * operands[1] + (1 - share) * operands[2];
        break;
    default:
        if (generic && bs_has_trait(node->op, BS_IS_EXTREME))
            return share * operands[0] + (1 - share) * operands[1];
        if (generic && !bs_has_partials(node->op)) return share;
    }
    return bs_compute(node->op, operands[0], operands[1], operands[2]);
}

void bs_survey_node(bs_closing *closing, bs_id id, unsigned point) {
    const bs_node *node = bs_node_at(closing, id);
    bs_fact *fact = bs_fact_of(closing, id);
    fact->value = bs_operand_count(node->op) ? inner_value(closing, id, point)
                                             : leaf_value(closing, node, point);
    if (point != BS_POINT_START && node->level > BS_LEVEL_PARAMETER && !isfinite(fact->value))
        fact->value = modest(node->op, 0, point);
    fact->open = node->op == BS_OP_UNKNOWN;
    bs_id_list operands = bs_operands_of(closing, id);
    for (size_t k = 0; k < operands.count; k++)
        fact->open |= bs_fact_of(closing, operands.items[k])->open;
}

bs_status bs_survey(bs_closing *closing, unsigned point) {
    BS_TRY(bs_find_components(closing, BS_EDGES_PLAIN));
    bs_set_levels(closing);
    /* Start values and guesses are no operands, so the constants among them go first. */
    for (int constants = 1; constants >= 0; constants--)
        for (size_t k = 0; k < closing->order.count; k++) {
            bs_id id = closing->order.items[k];
            if ((bs_node_at(closing, id)->level <= BS_LEVEL_PARAMETER) == constants)
                bs_survey_node(closing, id, point);
        }
    return BS_OK;
}

bs_slopes bs_survey_slopes(const bs_closing *closing, bs_id id, unsigned point) {
    const bs_node *node = bs_node_at(closing, id);
    bs_slopes slopes = {{node->op == BS_OP_WIRE}};
    if (!bs_has_partials(node->op)) return slopes;
    unsigned count = bs_operand_count(node->op), first = bs_has_trait(node->op, BS_IS_CHOICE);
    if (point == BS_POINT_SUMS && !bs_has_trait(node->op, BS_IS_SUM) &&
        bs_is_in_knot(closing, id)) {
        for (unsigned k = first; k < count; k++)
            slopes.by[k] = 2 * (bs_arbitrary(3 * (uint64_t)id + k) - 0.9);
    } else if (bs_has_trait(node->op, BS_IS_CHOICE | BS_IS_EXTREME) && point != BS_POINT_START &&
               point != BS_POINT_SUMS) {
        slopes.by[first] = modest(0, 0, point);
        slopes.by[first + 1] = 1 - slopes.by[first];
    } else {
        slopes =
            bs_operator_slopes(node->op, value_of(closing, node->a),
                               count > 1 ? value_of(closing, node->b) : 0, value_of(closing, id));
    }
    return slopes;
}

bool bs_is_in_component(const bs_closing *closing, bs_id id, uint32_t component) {
    return bs_fact_of(closing, id)->component == component;
}

bool bs_is_in_knot(const bs_closing *closing, bs_id id) {
    return bs_is_in_component(closing, id, closing->component);
}

typedef struct cone_walk {
    bs_closing *closing;
    bs_node_test *inside;
} cone_walk;

static inline bool enter(void *data, bs_id id, bs_stop *stop) {
    const cone_walk *walk = data;
    bs_closing *closing = walk->closing;
    if (bs_is_marked(closing, id) || !walk->inside(closing, id)) return false;
    bs_fact_of(closing, id)->stamp = closing->stamp;
    *stop = bs_stop_at(closing->graph->nodes.items, closing->graph->arguments.items, id);
    return true;
}

static inline bool leave(void *data, bs_id id) {
    return BS_PUSH(((cone_walk *)data)->closing->cone, id);
}

void bs_collect_cone(bs_closing *closing, const bs_id *roots, size_t count, bs_node_test *inside) {
    closing->stamp++;
    closing->cone.count = 0;
    if (!closing->graph->failed &&
        bs_walk(&closing->trail, roots, count, enter, leave, &(cone_walk){closing, inside}))
        return;
    closing->graph->failed = true;
    closing->cone.count = 0;
}

/* The degree of a node in its operand `k`, where all of the cone counts as variables. */
static bs_degree degree_in(const bs_closing *closing, const bs_node *node, size_t k) {
    /* A branch has the coefficient 0 or 1, so it is never safe to solve for. */
    if (node->op == BS_OP_SELECT) return k ? BS_DEGREE_LINEAR : BS_DEGREE_NONLINEAR;
    bs_degree other = BS_DEGREE_STEADY;
    if (bs_has_trait(node->op, BS_IS_PRODUCT | BS_IS_QUOTIENT)) {
        bs_id id = node->operands[1 - k];
        if (bs_is_marked(closing, id)) other = BS_DEGREE_SCALED;
        else if (bs_node_at(closing, id)->level > BS_LEVEL_PARAMETER) other = BS_DEGREE_VARYING;
    }
    return k ? bs_degree_of(node->op, other, BS_DEGREE_SCALED, BS_DEGREE_STEADY)
             : bs_degree_of(node->op, BS_DEGREE_SCALED, other, BS_DEGREE_STEADY);
}

static void pass_back(bs_closing *closing, bs_id id, unsigned point) {
    const bs_node *node = bs_node_at(closing, id);
    const bs_fact *own = bs_fact_of(closing, id);
    bs_slopes slopes = bs_survey_slopes(closing, id, point);
    bs_id_list operands = bs_operands_of(closing, id);
    for (size_t k = 0; k < operands.count; k++) {
        if (!bs_is_marked(closing, operands.items[k])) continue;
        bs_fact *fact = bs_fact_of(closing, operands.items[k]);
        uint32_t how = degree_in(closing, node, k);
        if (own->local > how) how = own->local;
        if (how > fact->local) fact->local = how;
        double term = node->op == BS_OP_CALL ? 0 : bs_chain(slopes.by[k], own->adjoint);
        bool cancels = isfinite(term) && fabs(fact->adjoint + term) <= CANCELLED * fabs(term);
        fact->adjoint = cancels ? 0 : fact->adjoint + term;
    }
}

void bs_sweep_cone(bs_closing *closing, bs_id root, bs_node_test *inside, unsigned point) {
    bs_collect_cone(closing, &root, 1, inside);
    const bs_ids *cone = &closing->cone;
    for (size_t k = 0; k < cone->count; k++) {
        bs_fact *fact = bs_fact_of(closing, cone->items[k]);
        bool is_root = k + 1 == cone->count;
        fact->adjoint = is_root;
        fact->local = is_root ? BS_DEGREE_SCALED : BS_DEGREE_STEADY;
    }
    for (size_t k = cone->count; k--;) pass_back(closing, cone->items[k], point);
}

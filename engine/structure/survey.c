/* Values and derivatives at compile time. They guide choices of structure, and reach no result. */
#include "engine/evaluate/partials.h"
#include "engine/structure/closing.h"

double bs_arbitrary(uint64_t key) {
    key = (key + 1) * 0x9e3779b97f4a7c15U;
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
    case BS_MIN:
    case BS_MAX:
        if (generic) return share * operands[0] + (1 - share) * operands[1];
        break;
    default:
        if (generic && !bs_has_partials(node->op)) return share;
    }
    return bs_compute(node->op, operands[0], operands[1], operands[2]);
}

void bs_survey_node(bs_closing *closing, bs_id id, unsigned point) {
    const bs_node *node = bs_node_at(closing, id);
    bs_fact *fact = bs_fact_of(closing, id);
    fact->value =
        node->op < BS_NEGATE ? leaf_value(closing, node, point) : inner_value(closing, id, point);
    if (point != BS_POINT_START && node->level > BS_LEVEL_PARAMETER && !isfinite(fact->value))
        fact->value = modest(node->op, 0, point);
    fact->open = node->op == BS_OP_UNKNOWN;
    size_t count = 0;
    const bs_id *operands = bs_node_operands(node, closing->graph->arguments.items, &count);
    for (size_t k = 0; k < count; k++) fact->open |= bs_fact_of(closing, operands[k])->open;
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

void bs_survey_partials(const bs_closing *closing, bs_id id, unsigned point, double *partials) {
    const bs_node *node = bs_node_at(closing, id);
    double share = modest(0, 0, point);
    partials[0] = node->op == BS_OP_WIRE;
    partials[1] = partials[2] = 0;
    bool chooses = node->op == BS_OP_SELECT || node->op == BS_MIN || node->op == BS_MAX;
    bool sums = node->op == BS_ADD || node->op == BS_SUBTRACT || node->op == BS_NEGATE;
    if (point == BS_POINT_SUMS && !sums && bs_has_partials(node->op) &&
        bs_is_in_component(closing, id, closing->component)) {
        for (unsigned k = node->op == BS_OP_SELECT; k < bs_operand_count(node->op); k++)
            partials[k] = 2 * (bs_arbitrary(3 * (uint64_t)id + k) - 0.9);
    } else if (chooses && point != BS_POINT_START && point != BS_POINT_SUMS) {
        partials[node->op == BS_OP_SELECT] = share;
        partials[1 + (node->op == BS_OP_SELECT)] = 1 - share;
    } else if (bs_has_partials(node->op))
        bs_operator_partials(node->op, value_of(closing, node->a),
                             node->op >= BS_ADD ? value_of(closing, node->b) : 0,
                             value_of(closing, id), partials);
}

bool bs_is_in_component(const bs_closing *closing, bs_id id, uint32_t component) {
    return bs_fact_of(closing, id)->component == component;
}

void bs_collect_cone(bs_closing *closing, const bs_id *roots, size_t count, bs_node_test *inside,
                     uint32_t context) {
    bs_ids *stack = &closing->stack;
    closing->stamp++;
    closing->cone.count = stack->count = 0;
    while (count--)
        if (inside(closing, roots[count], context)) BS_NOTE(closing, *stack, roots[count]);
    while (stack->count && !closing->graph->failed) {
        size_t depth = stack->count;
        bs_id id = stack->items[depth - 1];
        if (!bs_is_marked(closing, id)) {
            const bs_id *operands =
                bs_node_operands(bs_node_at(closing, id), closing->graph->arguments.items, &count);
            while (count--)
                if (!bs_is_marked(closing, operands[count]) &&
                    inside(closing, operands[count], context))
                    BS_NOTE(closing, *stack, operands[count]);
            if (stack->count > depth) continue;
            bs_fact_of(closing, id)->stamp = closing->stamp;
            BS_NOTE(closing, closing->cone, id);
        }
        stack->count--;
    }
    if (closing->graph->failed) closing->cone.count = 0;
}

static uint32_t as_factor(const bs_closing *closing, bs_id other) {
    if (bs_is_marked(closing, other)) return BS_ENTERS_NONLINEARLY;
    return bs_node_at(closing, other)->level <= BS_LEVEL_PARAMETER ? BS_ENTERS_SCALED
                                                                   : BS_ENTERS_LINEARLY;
}

static uint32_t how_operand_enters(const bs_closing *closing, const bs_node *node, size_t k) {
    switch (node->op) {
    case BS_OP_WIRE:
    case BS_NEGATE:
    case BS_ADD:
    case BS_SUBTRACT: return BS_ENTERS_SCALED;
    case BS_MULTIPLY: return as_factor(closing, node->operands[1 - k]);
    case BS_DIVIDE: return k ? BS_ENTERS_NONLINEARLY : as_factor(closing, node->b);
    case BS_OP_SELECT: return k ? BS_ENTERS_LINEARLY : BS_ENTERS_NONLINEARLY;
    default: return BS_ENTERS_NONLINEARLY;
    }
}

static void pass_back(bs_closing *closing, bs_id id, unsigned point) {
    const bs_node *node = bs_node_at(closing, id);
    const bs_fact *own = bs_fact_of(closing, id);
    double partials[3];
    bs_survey_partials(closing, id, point, partials);
    size_t count = 0;
    const bs_id *operands = bs_node_operands(node, closing->graph->arguments.items, &count);
    for (size_t k = 0; k < count; k++) {
        if (!bs_is_marked(closing, operands[k])) continue;
        bs_fact *fact = bs_fact_of(closing, operands[k]);
        uint32_t how = how_operand_enters(closing, node, k);
        if (own->local > how) how = own->local;
        if (how > fact->local) fact->local = how;
        double term = node->op == BS_OP_CALL ? 0 : bs_chain(partials[k], own->adjoint);
        bool cancels = isfinite(term) && fabs(fact->adjoint + term) <= 1e-15 * fabs(term);
        fact->adjoint = cancels ? 0 : fact->adjoint + term;
    }
}

void bs_sweep_cone(bs_closing *closing, unsigned point) {
    const bs_ids *cone = &closing->cone;
    for (size_t k = 0; k < cone->count; k++) {
        bs_fact *fact = bs_fact_of(closing, cone->items[k]);
        bool is_root = k + 1 == cone->count;
        fact->adjoint = is_root;
        fact->local = is_root ? BS_ENTERS_SCALED : BS_ENTERS_NOT;
    }
    for (size_t k = cone->count; k--;) pass_back(closing, cone->items[k], point);
}

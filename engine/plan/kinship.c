/* What the form of the equations says about the sizes of the states; engine/run/scales.c uses it.
 */
#include "engine/graph/degree.h"
#include "engine/plan/planning.h"

#include <stdlib.h>

/* A smaller group is cheap to control state by state, which assumes nothing. */
enum { FEWEST_IN_FIELD = 32 };

static uint32_t root_of(uint32_t *parents, uint32_t state) {
    while (parents[state] != state) state = parents[state] = parents[parents[state]];
    return state;
}

/* Either may be BS_NONE. */
static uint32_t join(uint32_t *parents, uint32_t first, uint32_t second) {
    if (first == BS_NONE || second == BS_NONE) return first == BS_NONE ? second : first;
    return parents[root_of(parents, second)] = root_of(parents, first);
}

/* Values that are added up or compared have one unit, and so have the rates of such states. */
static void join_by_unit(const bs_system *system, uint32_t *units, uint32_t *parents) {
    const bs_node *nodes = system->graph.nodes.items;
    for (bs_id id = 0; id < system->graph.nodes.count; id++) {
        const bs_node *node = &nodes[id];
        units[id] = node->op == BS_OP_STATE ? node->a : BS_NONE;
        if (!bs_has_trait(node->op, BS_IS_SUM | BS_IS_EXTREME)) continue;
        for (unsigned k = 0; k < bs_operand_count(node->op); k++)
            units[id] = join(parents, units[id], units[node->operands[k]]);
    }
    uint32_t *rates = units;
    memset(rates, 0xff, system->states.count * sizeof *rates);
    for (uint32_t k = 0; k < system->states.count; k++) {
        const bs_node *rate = &nodes[system->states.items[k].derivative];
        uint32_t group = root_of(parents, k);
        if (rate->op == BS_OP_STATE) rates[group] = join(parents, rates[group], rate->a);
    }
}

static void find_fields(const bs_system *system, bs_plan *plan, uint32_t *scratch) {
    uint32_t count = (uint32_t)system->states.count, *parents = scratch + system->graph.nodes.count;
    for (uint32_t k = 0; k < count; k++) parents[k] = k;
    join_by_unit(system, scratch, parents);
    uint32_t *members = memset(scratch, 0, count * sizeof *members);
    for (uint32_t k = 0; k < count; k++) members[root_of(parents, k)]++;
    for (uint32_t k = 0; k < count; k++)
        members[k] = members[k] >= FEWEST_IN_FIELD ? (uint32_t)plan->field_count++ : BS_NONE;
    for (uint32_t k = 0; k < count; k++) plan->fields[k] = members[root_of(parents, k)];
}

/* A held value counts as moving, since a coefficient may change its sign at an event. */
static void find_proportional(const bs_system *system, bs_plan *plan, uint32_t *degrees) {
    for (bs_id id = 0; id < system->graph.nodes.count; id++) {
        const bs_node *node = &system->graph.nodes.items[id];
        bs_degree of[3] = {0};
        for (unsigned k = 0; k < bs_operand_count(node->op); k++)
            of[k] = degrees[node->operands[k]];
        if (node->level <= BS_LEVEL_PARAMETER) degrees[id] = BS_DEGREE_STEADY;
        else if (node->op == BS_OP_STATE) degrees[id] = BS_DEGREE_SCALED;
        else if (node->op == BS_OP_CALL) degrees[id] = BS_DEGREE_NONLINEAR;
        else if (node->level == BS_LEVEL_DISCRETE || bs_has_trait(node->op, BS_IS_LEAF))
            degrees[id] = BS_DEGREE_VARYING;
        else degrees[id] = bs_degree_of(node->op, of[0], of[1], of[2]);
    }
    for (size_t k = 0; k < system->states.count; k++)
        plan->matters_when_tiny[k] =
            degrees[system->states.items[k].derivative] >= BS_DEGREE_LINEAR;
}

/* A logarithm or a quotient turns a tiny value's relative error into an absolute one. */
static void find_magnified(const bs_system *system, bs_plan *plan, uint32_t *marks) {
    memset(marks, 0, system->graph.nodes.count * sizeof *marks);
    for (size_t id = system->graph.nodes.count; id-- > 0;) {
        const bs_node *node = &system->graph.nodes.items[id];
        if (node->op == BS_OP_STATE && marks[id]) plan->matters_when_tiny[node->a] = true;
        if (node->level < BS_LEVEL_CONTINUOUS) continue;
        if (bs_has_trait(node->op, BS_HAS_POLE))
            marks[bs_has_trait(node->op, BS_IS_QUOTIENT) ? node->b : node->a] = true;
        for (unsigned k = 0; marks[id] && k < bs_operand_count(node->op); k++)
            marks[node->operands[k]] = true;
    }
}

/* Counts each way from a state to a derivative, which bounds the entries from above. */
static bool has_dense_jacobian(const bs_system *system, uint32_t *counts) {
    enum { SURELY_SMALL = 100000, ENTRIES_FOR_A_NODE = 20 };
    const bs_graph *graph = &system->graph;
    for (bs_id id = 0; id < graph->nodes.count; id++) {
        const bs_node *node = &graph->nodes.items[id];
        size_t count = 0, sum = node->op == BS_OP_STATE;
        const bs_id *operands = bs_node_operands(node, graph->arguments.items, &count);
        for (size_t k = 0; node->level == BS_LEVEL_CONTINUOUS && k < count; k++)
            sum += counts[operands[k]];
        counts[id] = (uint32_t)(sum < system->states.count ? sum : system->states.count);
    }
    size_t entries = 0;
    for (size_t k = 0; k < system->states.count; k++)
        entries += counts[system->states.items[k].derivative];
    return entries > SURELY_SMALL + ENTRIES_FOR_A_NODE * graph->nodes.count;
}

bool bs_find_kinship(const bs_system *system, bs_plan *plan) {
    size_t count = system->states.count;
    plan->fields = BS_NEW(&plan->arena, uint32_t, count);
    plan->matters_when_tiny = BS_NEW(&plan->arena, bool, count);
    uint32_t *scratch = malloc((system->graph.nodes.count + 2 * count) * sizeof *scratch);
    bool made = plan->fields && plan->matters_when_tiny && scratch;
    if (made) find_proportional(system, plan, scratch);
    if (made) find_magnified(system, plan, scratch);
    plan->has_dense_jacobian = made && has_dense_jacobian(system, scratch);
    if (made) find_fields(system, plan, scratch);
    free(scratch);
    return made;
}

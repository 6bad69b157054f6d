#include "solvers/stepping/cost.h"

static double node_cost(const bs_node *node, double arithmetic) {
    if (node->level != BS_LEVEL_CONTINUOUS || node->op == BS_OP_STATE) return 0;
    if (node->op == BS_OP_CALL) return 20 + 2.0 * node->c;
    bool is_elementary = bs_has_partials(node->op) && !bs_has_trait(node->op, BS_IS_INLINE);
    return is_elementary ? 10 : arithmetic;
}

double bs_derivative_cost(const bs_problem *problem) {
    if (!problem->model) return 10 + 2 * (double)problem->size;
    const bs_graph *graph = &problem->model->system.graph;
    size_t count = graph->nodes.count, stride = count / 4096 * 2 + 1;
    double cost = 0, arithmetic = problem->size > 16 ? 0.2 : 1; /* wide models run as SIMD */
    for (size_t k = 0; k < count; k += stride)
        cost += node_cost(&graph->nodes.items[k], arithmetic);
    return 10 + cost * (double)stride;
}

static const double least_patience = 2;

bs_judge bs_judge_make(void) { return (bs_judge){.patience = least_patience}; }

/* At tight tolerances, stiffness shortens the steps well before they become unstable. */
bool bs_judge_explicit(bs_judge *judge, double stiffness) {
    judge->evidence += stiffness > 2 ? 1 : stiffness > 0.5 ? 0.05 : 0;
    return judge->evidence >= judge->patience;
}

bool bs_judge_trial(bs_judge *judge, double spent, double other, double switching) {
    judge->gain += other - spent;
    judge->loss = fmax(judge->loss + spent - other, 0);
    if (judge->loss <= switching) return false;
    *judge = (bs_judge){.patience = judge->gain > 0 ? least_patience : 4 * judge->patience};
    return true;
}

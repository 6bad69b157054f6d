#include "solvers/stepping/cost.h"

/* In nanoseconds. Arithmetic takes 1, or less in a model that is wide enough to run as vectors. */
enum { EVALUATION = 10, CALL = 20, ARGUMENT = 2, LIBRARY_FUNCTION = 10, WIDE_MODEL = 16 };
#define VECTOR_ARITHMETIC 0.2
/* A larger graph is sampled, with an odd stride so as not to keep step with its copies. */
enum { SAMPLED_NODES = 4096 };

static double node_cost(const bs_node *node, double arithmetic) {
    if (node->level != BS_LEVEL_CONTINUOUS || node->op == BS_OP_STATE) return 0;
    if (node->op == BS_OP_CALL) return CALL + ARGUMENT * (double)node->c;
    bool is_elementary = bs_has_partials(node->op) && !bs_has_trait(node->op, BS_IS_INLINE);
    return is_elementary ? LIBRARY_FUNCTION : arithmetic;
}

double bs_derivative_cost(const bs_problem *problem) {
    if (!problem->model) return EVALUATION + ARGUMENT * (double)problem->size;
    const bs_graph *graph = &problem->model->system.graph;
    size_t count = graph->nodes.count, stride = count / SAMPLED_NODES * 2 + 1;
    double cost = 0, arithmetic = problem->size > WIDE_MODEL ? VECTOR_ARITHMETIC : 1;
    for (size_t k = 0; k < count; k += stride)
        cost += node_cost(&graph->nodes.items[k], arithmetic);
    return EVALUATION + cost * (double)stride;
}

static const double least_patience = 2;
/* However many trials have failed, stiffness that lasts must be tried again soon enough. */
static const double most_patience = 128;

bs_judge bs_judge_make(void) { return (bs_judge){.patience = least_patience}; }

/* At tight tolerances, stiffness shortens the steps well before they become unstable. */
bool bs_judge_explicit(bs_judge *judge, double stiffness) {
    const double near_unstable = 2, held_back = 0.5, weak_evidence = 0.05;
    judge->evidence += stiffness > near_unstable ? 1 : stiffness > held_back ? weak_evidence : 0;
    return judge->evidence >= judge->patience;
}

bool bs_judge_trial(bs_judge *judge, double spent, double other, double switching) {
    judge->gain += other - spent;
    judge->loss = fmax(judge->loss + spent - other, 0);
    if (judge->loss <= switching) return false;
    *judge = (bs_judge){.patience = judge->gain > 0 ? least_patience
                                                    : fmin(4 * judge->patience, most_patience)};
    return true;
}

/* Matches residuals to variables by disjoint paths through the graph, so that no incidence matrix
 * is formed. Each inner node is both an equation and the variable that this equation starts with;
 * a residual is an equation with none, and takes one along an augmenting path. */
#include "engine/structure/closing.h"

typedef struct path_matching {
    bs_closing *closing;
    uint32_t node_count; /* equation node_count + r is residual r */
    bool differentiate;  /* a state leads on to its derivative */
    uint32_t *owner;     /* [nodes] the equation that has taken each, or BS_NONE */
    uint32_t *taken;     /* [equations] */
    uint32_t *from;      /* [nodes] the equation from which a search reached each */
    uint32_t *seen;      /* [nodes] by which search; BS_NONE: by one that failed */
    uint32_t *queue;     /* [nodes] */
    uint32_t search;
    size_t queued;
} path_matching;

static void reach(path_matching *matching, uint32_t equation, bs_id id) {
    if (matching->seen[id] >= matching->search) return;
    if (!matching->differentiate && !bs_fact_of(matching->closing, id)->open) return;
    matching->seen[id] = matching->search;
    matching->from[id] = equation;
    matching->queue[matching->queued++] = id;
}

static void reach_arguments(path_matching *matching, bs_id result) {
    const bs_graph *graph = matching->closing->graph;
    const bs_node *node = &graph->nodes.items[result], *call = &graph->nodes.items[node->a];
    const bs_function *function = &graph->functions.items[call->a];
    if (function->triggered) return;
    for (size_t k = bs_function_row_start(function, node->b);
         k < bs_function_row_start(function, node->b + 1); k++)
        reach(matching, result,
              graph->arguments.items[call->b + bs_function_entry_argument(function, k)]);
}

/* Queues the nodes that an equation varies with. */
static void expand(path_matching *matching, uint32_t equation) {
    const bs_closing *closing = matching->closing;
    if (equation >= matching->node_count) {
        reach(matching, equation, closing->residuals.items[equation - matching->node_count].node);
        return;
    }
    const bs_node *node = bs_node_at(closing, equation);
    reach(matching, equation, equation);
    if (node->op == BS_OP_RESULT) reach_arguments(matching, equation);
    else if (node->op == BS_OP_STATE && matching->differentiate)
        reach(matching, equation, closing->system->states.items[node->a].derivative);
    else if (node->op == BS_OP_WIRE || bs_has_partials(node->op))
        for (unsigned k = node->op == BS_OP_SELECT; k < bs_operand_count(node->op); k++)
            reach(matching, equation, node->operands[k]);
}

static void flip_path(path_matching *matching, bs_id id) {
    while (id != BS_NONE) {
        uint32_t equation = matching->from[id], released = matching->taken[equation];
        matching->owner[id] = equation;
        matching->taken[equation] = id;
        id = released;
    }
}

/* Breadth first, since a free variable is nearly always close by. */
static bool augment(path_matching *matching, uint32_t residual) {
    matching->search++;
    matching->queued = 0;
    expand(matching, matching->node_count + residual);
    for (size_t next = 0; next < matching->queued; next++) {
        bs_id id = matching->queue[next];
        if (matching->owner[id] == BS_NONE) {
            flip_path(matching, id);
            return true;
        }
        expand(matching, matching->owner[id]);
    }
    /* No later path can leave what this search has seen. */
    for (size_t k = 0; k < matching->queued; k++) matching->seen[matching->queue[k]] = BS_NONE;
    return false;
}

static size_t match_all(path_matching *matching) {
    const bs_closing *closing = matching->closing;
    for (bs_id id = 0; id < matching->node_count; id++) {
        matching->taken[id] = id;
        matching->owner[id] = bs_node_at(closing, id)->op == BS_OP_UNKNOWN ? BS_NONE : id;
        matching->seen[id] = 0;
    }
    size_t matched = 0;
    for (uint32_t k = 0; k < closing->residuals.count; k++) {
        matching->taken[matching->node_count + k] = BS_NONE;
        matched += augment(matching, k);
    }
    return matched;
}

static void pair_up(path_matching *matching) {
    bs_closing *closing = matching->closing;
    for (uint32_t k = 0; k < closing->residuals.count; k++) {
        bs_id id = matching->taken[matching->node_count + k];
        if (id == BS_NONE) continue;
        while (bs_node_at(closing, id)->op != BS_OP_UNKNOWN) id = matching->taken[id];
        closing->variables.items[bs_node_at(closing, id)->a].residual = k;
    }
}

/* The residuals that compete for too few variables: those that a failed search has met. */
static bool is_surplus(const path_matching *matching, size_t residual) {
    bs_id id = matching->taken[matching->node_count + residual];
    return id == BS_NONE || matching->seen[id] == BS_NONE;
}

static uint32_t append_surplus(const path_matching *matching) {
    const bs_closing *closing = matching->closing;
    size_t count = 0, shown = 0;
    uint32_t block = BS_NONE;
    for (size_t k = 0; k < closing->residuals.count; k++) count += is_surplus(matching, k);
    if (count) bs_error_append(closing->error, ". Too few unknowns are left for ");
    for (size_t k = 0; k < closing->residuals.count; k++) {
        if (!is_surplus(matching, k)) continue;
        if (block == BS_NONE) block = closing->residuals.items[k].block;
        if (!bs_append_separator(closing->error, shown++, count)) break;
        bs_append_residual(closing->error, closing->model, &closing->residuals.items[k]);
    }
    return block;
}

/* Marks the variables that could trade places with one that has no residual. */
static size_t mark_undetermined(bs_closing *closing, bool *loose) {
    enum { MOST_ROUNDS = 16 }; /* each sweeps the graph, and only a message depends on them */
    size_t count = 0;
    for (size_t k = 0; k < closing->variables.count; k++)
        count += loose[k] = closing->variables.items[k].residual == BS_NONE;
    for (size_t before = 0, round = 0; count != before && round < MOST_ROUNDS; round++) {
        before = count;
        for (size_t k = 0; k < closing->order.count; k++) {
            const bs_node *node = bs_node_at(closing, closing->order.items[k]);
            uint32_t *tainted = &bs_fact_of(closing, closing->order.items[k])->local;
            *tainted = node->op == BS_OP_UNKNOWN && loose[node->a];
            bs_id_list operands = bs_operands_of(closing, closing->order.items[k]);
            while (operands.count-- && node->op != BS_OP_HOLD)
                *tainted |= bs_fact_of(closing, operands.items[operands.count])->local;
        }
        for (size_t k = 0; k < closing->variables.count; k++) {
            if (loose[k]) continue;
            bs_id node = closing->residuals.items[closing->variables.items[k].residual].node;
            count += loose[k] = bs_fact_of(closing, node)->local;
        }
    }
    return count;
}

static uint32_t append_undetermined(bs_closing *closing) {
    bool *loose = BS_NEW(&closing->scratch, bool, closing->variables.count);
    size_t count = loose ? mark_undetermined(closing, loose) : 0, shown = 0;
    uint32_t block = BS_NONE;
    if (count) bs_error_append(closing->error, ". Too few residuals are left to fix ");
    for (size_t k = 0; count && k < closing->variables.count; k++) {
        bs_label label = closing->variables.items[k].label;
        if (!loose[k]) continue;
        if (block == BS_NONE) block = label.block;
        if (!bs_append_separator(closing->error, shown++, count)) break;
        bs_error_append(closing->error, "%s", bs_label_path(closing->model, label).text);
    }
    return block;
}

static bs_status explain(path_matching *matching) {
    bs_closing *closing = matching->closing;
    size_t residuals = closing->residuals.count, variables = closing->variables.count;
    bs_error detail = {0}, *error = closing->error;
    closing->error = &detail;
    uint32_t block = append_surplus(matching), loose_block = append_undetermined(closing);
    closing->error = error;
    if (block == BS_NONE) block = loose_block == BS_NONE ? 0 : loose_block;

    const char *fault = "are structurally singular";
    const char *remedy = "each unknown needs a residual of its own that varies with it";
    matching->differentiate = true;
    if (residuals != variables) {
        fault = residuals > variables ? "have too many residuals" : "have too few residuals";
        remedy = "write one residual for each unknown, and for each state with no der";
    } else if (closing->differentiated || match_all(matching) == residuals) {
        fault = "have an index above 1, since they constrain states";
        remedy = "differentiate those residuals by hand until the unknowns appear in them, or "
                 "choose states that are independent";
    }
    return bs_invalid(error, bs_block_place(closing->model, block), "%s: the equations %s%s; %s",
                      bs_block_path(closing->model, block).text, fault, detail.message, remedy);
}

bs_status bs_match(bs_closing *closing) {
    size_t nodes = closing->graph->nodes.count, residuals = closing->residuals.count;
    uint32_t *memory = BS_NEW(&closing->scratch, uint32_t, 5 * nodes + residuals);
    if (!memory) return bs_out_of_memory(closing->error);
    path_matching matching = {.closing = closing,
                              .node_count = (uint32_t)nodes,
                              .owner = memory,
                              .from = memory + nodes,
                              .seen = memory + 2 * nodes,
                              .queue = memory + 3 * nodes,
                              .taken = memory + 4 * nodes};
    bool perfect = match_all(&matching) == residuals && residuals == closing->variables.count;
    pair_up(&matching);
    return perfect ? BS_OK : explain(&matching);
}

/* Opens the cycles that wires close. Each is cut at a few signals, which become variables; more
 * are cut where the chains between them would amplify rounding or fill the Jacobian. */
#include "engine/structure/closing.h"

#include <stdlib.h>

enum {
    WIDEST_ROW = 64, /* a shared value that reads more cuts than this would fill the Jacobian */
    SEARCH_BUDGET = 20000000 /* nodes visited in looking for cuts that are not needed */
};

/* How much a node is wanted as a cut. */
enum { RANK_ALIAS, RANK_FORBIDDEN, RANK_INNER, RANK_SIGNAL, RANK_LOGIC, RANK_GUESSED, RANK_WANTED };

typedef struct member {
    uint32_t operands, users; /* how many of each are still in the cycle */
    uint32_t first_user;
    bool gone, cut;
} member;

typedef struct candidate {
    bs_id node;
    uint32_t rank, users;
} candidate;

typedef struct wire_cycle {
    bs_closing *closing;
    uint32_t component;
    bs_id_list nodes;
    bool discrete, arithmetic;
    member *members; /* [count + 1] by each fact's `local` */
    bs_id *users;
    candidate *candidates; /* [count] */
} wire_cycle;

static bool is_logic(unsigned op) { return bs_has_trait(op, BS_IS_FLAT) && op != BS_OP_FETCH; }

static member *member_of(const wire_cycle *cycle, bs_id id) {
    if (!bs_is_in_component(cycle->closing, id, cycle->component)) return NULL;
    return &cycle->members[bs_fact_of(cycle->closing, id)->local];
}

/* The first pass counts the edges, and the second files each under its operand. */
static void visit_edges(wire_cycle *cycle, bool filing) {
    for (size_t k = 0; k < cycle->nodes.count; k++) {
        bs_id_list operands = bs_operands_of(cycle->closing, cycle->nodes.items[k]);
        while (operands.count--) {
            member *operand = member_of(cycle, operands.items[operands.count]);
            if (operand && filing) cycle->users[--operand->first_user] = cycle->nodes.items[k];
            if (!operand || filing) continue;
            operand->users++;
            cycle->members[k].operands++;
        }
    }
}

static bool link_members(wire_cycle *cycle) {
    cycle->members = calloc(cycle->nodes.count + 1, sizeof(member));
    cycle->candidates = calloc(cycle->nodes.count + 1, sizeof(candidate));
    if (!cycle->members || !cycle->candidates) return false;
    for (uint32_t k = 0; k < cycle->nodes.count; k++) {
        unsigned op = bs_node_at(cycle->closing, cycle->nodes.items[k])->op;
        bs_fact_of(cycle->closing, cycle->nodes.items[k])->local = k;
        cycle->arithmetic |=
            !is_logic(op) && op != BS_OP_WIRE && !bs_has_trait(op, BS_IS_CHOICE | BS_IS_EXTREME);
    }
    visit_edges(cycle, false);
    uint32_t total = 0;
    for (size_t k = 0; k <= cycle->nodes.count; k++)
        cycle->members[k].first_user = total += cycle->members[k].users;
    cycle->users = calloc((size_t)total + 1, sizeof(bs_id));
    if (cycle->users) visit_edges(cycle, true);
    return cycle->users != NULL;
}

static uint32_t rank_of(const wire_cycle *cycle, bs_id id) {
    const bs_closing *closing = cycle->closing;
    const bs_node *node = bs_node_at(closing, id);
    bs_id source = node->op == BS_OP_WIRE ? node->a : id;
    if (node->op == BS_OP_WIRE && bs_node_at(closing, source)->op != BS_OP_RESULT)
        return RANK_ALIAS;
    bs_loop_hint hint = bs_closing_hint(closing, source);
    if (hint.preference) return hint.preference > 0 ? RANK_WANTED : RANK_FORBIDDEN;
    if (cycle->discrete && is_logic(node->op) && !hint.guess) return RANK_LOGIC;
    if (hint.guess) return RANK_GUESSED;
    if (!bs_fact_of(closing, source)->name) return RANK_INNER;
    return closing->tearing ? RANK_SIGNAL : RANK_WANTED;
}

static int compare_candidates(const void *left, const void *right) {
    const candidate *a = left, *b = right;
    if (a->rank != b->rank) return a->rank > b->rank ? -1 : 1;
    if (a->users != b->users) return a->users > b->users ? -1 : 1;
    return (a->node > b->node) - (a->node < b->node);
}

static size_t list_candidates(wire_cycle *cycle) {
    const bs_closing *closing = cycle->closing;
    size_t count = 0;
    for (size_t k = 0; k < cycle->nodes.count; k++) {
        bs_id id = cycle->nodes.items[k];
        unsigned op = bs_node_at(closing, id)->op;
        if (op == BS_OP_CALL || op == BS_OP_RESULT) continue;
        cycle->candidates[count++] = (candidate){id, rank_of(cycle, id), cycle->members[k].users};
    }
    qsort(cycle->candidates, count, sizeof(candidate), compare_candidates);
    return count;
}

static void drop(wire_cycle *cycle, bs_id id) {
    member *own = member_of(cycle, id);
    if (!own->gone) BS_NOTE(cycle->closing, cycle->closing->stack, id);
    own->gone = true;
}

/* Takes a node out, and with it all that can then lie on no cycle. */
static void peel(wire_cycle *cycle, bs_id first) {
    bs_ids *stack = &cycle->closing->stack;
    stack->count = 0;
    for (drop(cycle, first); stack->count;) {
        bs_id id = stack->items[--stack->count];
        const member *own = member_of(cycle, id);
        for (uint32_t k = own->first_user; k < own[1].first_user; k++)
            if (--member_of(cycle, cycle->users[k])->operands == 0) drop(cycle, cycle->users[k]);
        bs_id_list operands = bs_operands_of(cycle->closing, id);
        while (operands.count--) {
            member *operand = member_of(cycle, operands.items[operands.count]);
            if (operand && --operand->users == 0) drop(cycle, operands.items[operands.count]);
        }
    }
}

/* Whether a node reaches itself past the other cuts. Says yes once the budget is spent. */
static bool is_needed(wire_cycle *cycle, bs_id cut, size_t *budget) {
    bs_closing *closing = cycle->closing;
    closing->stamp++;
    closing->stack.count = 0;
    for (BS_NOTE(closing, closing->stack, cut); closing->stack.count && *budget; --*budget) {
        const member *own = member_of(cycle, closing->stack.items[--closing->stack.count]);
        for (uint32_t k = own->first_user; k < own[1].first_user; k++) {
            bs_id user = cycle->users[k];
            if (user == cut) return true;
            if (member_of(cycle, user)->cut || bs_is_marked(closing, user)) continue;
            bs_fact_of(closing, user)->stamp = closing->stamp;
            BS_NOTE(closing, closing->stack, user);
        }
    }
    return !*budget;
}

static void choose_cuts(wire_cycle *cycle, size_t count) {
    for (size_t k = 0; k < count; k++) {
        member *own = member_of(cycle, cycle->candidates[k].node);
        own->cut = !own->gone || cycle->candidates[k].rank == RANK_WANTED;
        if (own->cut) peel(cycle, cycle->candidates[k].node);
    }
    size_t budget = SEARCH_BUDGET;
    while (count-- && cycle->candidates[count].rank != RANK_WANTED) {
        member *own = member_of(cycle, cycle->candidates[count].node);
        own->cut = own->cut && is_needed(cycle, cycle->candidates[count].node, &budget);
    }
}

static void cut_cycle(bs_closing *closing, uint32_t component) {
    wire_cycle cycle = {closing, component, .nodes = bs_members_of(closing, component)};
    cycle.discrete = bs_node_at(closing, cycle.nodes.items[0])->level <= BS_LEVEL_DISCRETE;
    if (!link_members(&cycle)) closing->graph->failed = true;
    size_t count = closing->graph->failed ? 0 : list_candidates(&cycle);
    choose_cuts(&cycle, count);
    for (size_t k = 0; k < count; k++) {
        bs_id id = cycle.candidates[k].node;
        if (!member_of(&cycle, id)->cut) continue;
        if (cycle.discrete && (!cycle.arithmetic || is_logic(bs_node_at(closing, id)->op)))
            bs_closing_latch(closing, id);
        else bs_closing_cut(closing, id);
    }
    free(cycle.members);
    free(cycle.users);
    free(cycle.candidates);
}

/* What remains after the cuts are cycles that are closed only at events. */
static bs_status latch_switches(bs_closing *closing) {
    BS_TRY(bs_find_components(closing, BS_EDGES_PLAIN));
    for (size_t component = 0; component + 1 < closing->starts.count; component++) {
        if (!bs_is_cyclic(closing, component, BS_EDGES_PLAIN)) continue;
        bs_id_list members = bs_members_of(closing, component);
        for (size_t k = 0; k < members.count; k++)
            if (bs_node_at(closing, members.items[k])->op == BS_OP_HOLD)
                bs_closing_latch(closing, members.items[k]);
    }
    return bs_closing_status(closing);
}

/* How a node responds to the cuts of its cycle. */
typedef struct response {
    double gain;
    uint32_t cycle; /* one more than its component before the cuts; 0: none */
    uint32_t width; /* at least the number of cuts that it depends on */
    uint32_t users;
} response;

static void respond(const bs_closing *closing, bs_id id, response *responses, size_t known) {
    const bs_node *node = bs_node_at(closing, id);
    response *own = &responses[id];
    if (node->op == BS_OP_UNKNOWN) {
        *own = (response){bs_arbitrary(id) - 0.5, own->cycle, 1, 0};
        return;
    }
    bs_slopes slopes = bs_survey_slopes(closing, id, BS_POINT_START);
    bool opaque = node->op == BS_OP_CALL || node->op == BS_OP_RESULT;
    bs_id_list operands = bs_operands_of(closing, id);
    for (size_t k = 0; k < operands.count; k++) {
        if (operands.items[k] >= known || responses[operands.items[k]].cycle != own->cycle)
            continue;
        const response *operand = &responses[operands.items[k]];
        own->gain += (opaque || !isfinite(slopes.by[k]) ? 1 : slopes.by[k]) * operand->gain;
        own->width =
            own->width + operand->width > WIDEST_ROW ? WIDEST_ROW + 1 : own->width + operand->width;
    }
}

static void count_users(const bs_closing *closing, response *responses, size_t known) {
    for (bs_id id = 0; id < known; id++) {
        bs_id_list operands = bs_operands_of(closing, id);
        while (responses[id].cycle && operands.count--) {
            bs_id source = bs_closing_source(closing, operands.items[operands.count]);
            if (source < known && bs_node_at(closing, id)->op != BS_OP_WIRE)
                responses[source].users++;
        }
    }
}

static bs_status cut_long_chains(bs_closing *closing, response *responses, size_t known,
                                 size_t cuts) {
    BS_TRY(bs_survey(closing, BS_POINT_START));
    count_users(closing, responses, known);
    for (size_t k = 0; k < closing->order.count; k++) {
        bs_id id = closing->order.items[k];
        if (id >= known || !responses[id].cycle) continue;
        respond(closing, id, responses, known);
        const response *own = &responses[id];
        bool dense = cuts > WIDEST_ROW && own->width > WIDEST_ROW && own->users > 1;
        if ((fabs(own->gain) <= BS_LARGEST_GAIN && !dense) || !bs_fact_of(closing, id)->name ||
            bs_node_at(closing, id)->op == BS_OP_RESULT ||
            bs_closing_hint(closing, id).preference < 0)
            continue;
        bs_closing_cut(closing, id);
        BS_TRY(bs_closing_status(closing));
        respond(closing, id, responses, known);
    }
    return BS_OK;
}

static bs_status cut_cycles(bs_closing *closing) {
    size_t known = closing->graph->nodes.count, variables = closing->variables.count;
    response *responses = BS_NEW(&closing->scratch, response, known);
    if (!responses) return bs_out_of_memory(closing->error);
    BS_TRY(bs_find_components(closing, BS_EDGES_BETWEEN_EVENTS));
    bs_set_levels(closing);
    for (uint32_t component = 0; component + 1 < closing->starts.count; component++) {
        if (!bs_is_cyclic(closing, component, BS_EDGES_BETWEEN_EVENTS)) continue;
        bs_id_list members = bs_members_of(closing, component);
        for (size_t k = 0; k < members.count; k++)
            responses[members.items[k]].cycle = component + 1;
        cut_cycle(closing, component);
        BS_TRY(bs_closing_status(closing));
    }
    BS_TRY(latch_switches(closing));
    size_t cuts = closing->variables.count - variables;
    return cuts ? cut_long_chains(closing, responses, known, cuts) : BS_OK;
}

bs_status bs_open_cycles(bs_closing *closing) {
    bool cyclic = false;
    BS_TRY(bs_find_components(closing, BS_EDGES_PLAIN));
    for (size_t component = 0; component + 1 < closing->starts.count; component++) {
        if (!bs_is_cyclic(closing, component, BS_EDGES_PLAIN)) continue;
        cyclic = true;
        BS_TRY(bs_check_cycle(closing, component));
    }
    return cyclic ? cut_cycles(closing) : BS_OK;
}

/* Which variables matter to which phase, so that an instant can skip the others. */
#include "engine/plan/planning.h"

/* Nodes carry the BS_FEEDS_... of their users, and these. */
enum { FEEDS_CONDITION = 32, IS_FRONTIER = 64, FEEDS_OBJECT = 128 };

typedef struct walk {
    const bs_system *system;
    bs_plan *plan;
    uint8_t *marks;       /* [nodes] */
    uint8_t *objects;     /* [objects] */
    bool *earlier_slots;  /* [discretes] those that matter only within an instant */
    unsigned limited;     /* the marks of nodes with limited domains */
    unsigned conditional; /* the marks of relations */
} walk;

/* Whether it may turn ordinary operands into a value that is not finite. No double lies exactly on
 * a pole of a periodic function. */
static bool has_limited_domain(const bs_graph *graph, const bs_node *node) {
    if (node->op == BS_OP_CALL || bs_has_trait(node->op, BS_IS_EXPONENTIAL)) return true;
    return bs_has_trait(node->op, BS_HAS_EDGE | BS_HAS_POLE) &&
           !bs_has_trait(node->op, BS_IS_PERIODIC) && bs_node_breaks(graph->nodes.items, node);
}

static void mark_slot(walk *w, uint32_t slot, unsigned marks) {
    if (w->earlier_slots[slot]) marks &= BS_FEEDS_SETTLE;
    w->plan->feeds[w->system->states.count + slot] |= (uint8_t)(marks & (FEEDS_CONDITION - 1));
}

/* Returns the marks that go on to all of the node's operands. */
static unsigned visit(walk *w, bs_id id) {
    const bs_graph *graph = &w->system->graph;
    const bs_node *node = &graph->nodes.items[id];
    unsigned marks = w->marks[id];
    switch (node->op) {
    case BS_OP_DISCRETE: mark_slot(w, node->a, marks); return 0;
    case BS_OP_STATE: w->plan->feeds[node->a] |= (uint8_t)(marks & (FEEDS_CONDITION - 1)); return 0;
    case BS_OP_SAMPLE: w->marks[node->c] |= (uint8_t)marks; return 0;
    case BS_OP_HOLD:
        mark_slot(w, node->b, marks & ~(unsigned)BS_FEEDS_SETTLE);
        w->conditional |= marks;
        return marks & (BS_FEEDS_SETTLE | FEEDS_CONDITION);
    default: break;
    }
    if (has_limited_domain(graph, node))
        w->limited |= marks & (node->op == BS_OP_CALL ? ~(unsigned)FEEDS_OBJECT : ~0U);
    if (node->op == BS_OP_CALL && graph->functions.items[node->a].object != BS_NONE)
        w->objects[graph->functions.items[node->a].object] |= (uint8_t)(marks & (FEEDS_OBJECT - 1));
    if (node->level == BS_LEVEL_DISCRETE && (marks & BS_FEEDS_DERIVATIVES)) {
        w->marks[id] |= IS_FRONTIER;
        marks = (marks & ~(unsigned)BS_FEEDS_DERIVATIVES) | BS_FEEDS_FRONTIER;
    }
    return marks;
}

static bool sweep(walk *w, bs_ids *frontier) {
    const bs_graph *graph = &w->system->graph;
    for (bs_id id = (bs_id)graph->nodes.count; id-- > 0;) {
        const bs_node *node = &graph->nodes.items[id];
        if (!w->marks[id] || node->level <= BS_LEVEL_PARAMETER) continue;
        unsigned marks = visit(w, id);
        bs_id_list operands = bs_graph_operands(graph, id);
        for (size_t k = 0; k < operands.count; k++) w->marks[operands.items[k]] |= (uint8_t)marks;
        if ((w->marks[id] & IS_FRONTIER) && !BS_PUSH(*frontier, id)) return false;
    }
    return true;
}

static void mark_roots(walk *w, const bs_ids *settled) {
    const bs_system *system = w->system;
    for (size_t k = 0; k < system->states.count; k++) {
        w->marks[system->states.items[k].derivative] |= BS_FEEDS_DERIVATIVES;
        w->plan->feeds[k] = BS_FEEDS_DERIVATIVES;
    }
    for (size_t k = 0; k < system->columns.count; k++)
        w->marks[system->columns.items[k].node] |= BS_FEEDS_COLUMNS;
    for (size_t k = 0; k < system->objects.count; k++) {
        const bs_object *object = &system->objects.items[k];
        for (size_t j = 0; j < object->watched_count; j++)
            w->marks[system->kept.items[object->first_watched + j]] |= FEEDS_OBJECT;
    }
    for (size_t k = 0; k < settled->count; k++) w->marks[settled->items[k]] |= BS_FEEDS_SETTLE;
    for (size_t k = 0; k < system->triggers.count; k++) {
        const bs_trigger *trigger = &system->triggers.items[k];
        if (trigger->kind == BS_TRIGGER_JUMP) w->earlier_slots[trigger->before] = true;
        else w->marks[trigger->watched] |= FEEDS_CONDITION;
    }
    for (size_t k = 0; k < system->updates.count; k++) {
        const bs_trigger *trigger = &system->triggers.items[system->updates.items[k].trigger];
        if (trigger->kind == BS_TRIGGER_WHEN && w->plan->targets[k] < system->states.count)
            w->marks[trigger->watched] |= BS_FEEDS_RESET;
    }
}

/* A triggered function may change its object whenever a trigger of its block fires. */
static bool mark_triggers(const walk *w, const bs_model *model, bs_arena *scratch) {
    const bs_system *system = w->system;
    if (!system->objects.count) return true;
    uint8_t *blocks = BS_NEW(scratch, uint8_t, model->instances.count);
    if (!blocks) return false;
    for (size_t k = 0; k < system->graph.functions.count; k++) {
        const bs_function *function = &system->graph.functions.items[k];
        if (function->triggered && function->object != BS_NONE)
            blocks[function->block] |= w->objects[function->object];
    }
    for (size_t k = 0; k < system->objects.count; k++)
        if (system->objects.items[k].trigger != BS_NONE)
            w->plan->object_feeds[system->objects.items[k].trigger] = w->objects[k];
    for (size_t k = 0; k < system->triggers.count; k++)
        w->plan->object_feeds[k] |= blocks[system->triggers.items[k].block];
    return true;
}

bool bs_find_dependence(const bs_model *model, bs_plan *plan, const bs_ids *settled,
                        bs_ids *frontier, bool guarded[2]) {
    const bs_system *system = &model->system;
    bs_arena scratch = {0};
    walk w = {.system = system,
              .plan = plan,
              .marks = BS_NEW(&scratch, uint8_t, system->graph.nodes.count),
              .objects = BS_NEW(&scratch, uint8_t, system->objects.count),
              .earlier_slots = BS_NEW(&scratch, bool, system->discretes.count)};
    bool done = w.marks && w.objects && w.earlier_slots;
    if (done) mark_roots(&w, settled);
    done = done && sweep(&w, frontier) && mark_triggers(&w, model, &scratch);
    unsigned rates = BS_FEEDS_DERIVATIVES | BS_FEEDS_FRONTIER;
    plan->derivatives_may_fail = w.limited & rates;
    plan->columns_may_fail = w.limited & BS_FEEDS_COLUMNS;
    plan->conditions_may_fail = w.limited & FEEDS_CONDITION;
    plan->watchers_guarded = w.limited & w.conditional & FEEDS_OBJECT;
    guarded[0] = plan->derivatives_may_fail && (w.conditional & rates);
    guarded[1] = plan->columns_may_fail && (w.conditional & BS_FEEDS_COLUMNS);
    bs_arena_free(&scratch);
    return done;
}

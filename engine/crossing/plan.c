/* Arranges the relations of a system for the search. */
#include "engine/crossing/search.h"

#include <stdlib.h>

/* A watch, or a state, with what it is sorted by. */
typedef struct keyed {
    uint32_t key, index;
} keyed;

static int by_key(const void *left, const void *right) {
    const keyed *a = left, *b = right;
    if (a->key != b->key) return a->key < b->key ? -1 : 1;
    return (a->index > b->index) - (a->index < b->index);
}

static bool extract(bs_crossing_plan *plan, bs_arena *scratch) {
    const bs_system *system = plan->system;
    bs_id *roots = BS_NEW(scratch, bs_id, system->relations.count);
    if (!roots) return false;
    for (size_t k = 0; k < system->relations.count; k++)
        if (!system->relations.items[k].origin)
            roots[plan->watch_count++] = system->relations.items[k].argument;
    return bs_program_init(&plan->program, &system->graph, roots, plan->watch_count,
                           BS_VIEW_OBSERVED);
}

static void renumber(bs_program *program, const bs_id *map, const bs_node *old_nodes,
                     const bs_id *old_origins) {
    for (size_t id = 0; id < program->node_count; id++) {
        bs_node node = old_nodes[id];
        for (unsigned k = 0; k < bs_operand_count(node.op); k++)
            node.operands[k] = map[node.operands[k]];
        for (size_t k = 0; node.op == BS_OP_CALL && k < node.c; k++)
            program->arguments[node.b + k] = map[program->arguments[node.b + k]];
        program->nodes[map[id]] = node;
        program->origins[map[id]] = old_origins[id];
    }
    for (size_t k = 0; k < program->root_count; k++) program->roots[k] = map[program->roots[k]];
}

/* So that one loop bounds them all, straight into place. */
static bool put_states_first(bs_crossing_plan *plan, bs_arena *scratch) {
    bs_program *program = &plan->program;
    size_t count = program->node_count;
    keyed *states = BS_NEW(scratch, keyed, count);
    bs_id *map = BS_NEW(scratch, bs_id, count), *origins = BS_NEW(scratch, bs_id, count);
    bs_node *nodes = BS_NEW(scratch, bs_node, count);
    if (!states || !map || !origins || !nodes) return false;
    for (bs_id id = 0; id < count; id++) {
        nodes[id] = program->nodes[id];
        origins[id] = program->origins[id];
        if (nodes[id].op == BS_OP_STATE) states[plan->state_count++] = (keyed){nodes[id].a, id};
    }
    qsort(states, plan->state_count, sizeof *states, by_key);
    plan->states = BS_NEW(&plan->arena, uint32_t, plan->state_count);
    if (!plan->states) return false;
    bs_id next = 0;
    for (; next < plan->state_count; next++) {
        plan->states[next] = states[next].key;
        map[states[next].index] = next;
    }
    for (bs_id id = 0; id < count; id++)
        if (nodes[id].op != BS_OP_STATE) map[id] = next++;
    renumber(program, map, nodes, origins);
    return true;
}

/* For each node, 1 + the last moving call that it depends on, or 0. */
static uint32_t *find_calls(bs_crossing_plan *plan, bs_arena *scratch) {
    const bs_program *program = &plan->program;
    uint32_t *calls = BS_NEW(scratch, uint32_t, program->node_count);
    for (bs_id id = 0; calls && id < program->node_count; id++) {
        const bs_node *node = &program->nodes[id];
        for (unsigned k = 0; k < bs_operand_count(node->op); k++)
            if (calls[node->operands[k]] > calls[id]) calls[id] = calls[node->operands[k]];
        if (node->op != BS_OP_CALL) continue;
        if (node->level == BS_LEVEL_CONTINUOUS) calls[id] = id + 1;
        size_t results = program->graph->functions.items[node->a].result_count;
        if (results > plan->most_results) plan->most_results = results;
    }
    return calls;
}

/* How a node follows from its subject. */
typedef struct chain {
    bs_id subject;
    unsigned length; /* with every branch written out */
} chain;

/* A chain is walked whenever its watch is aimed, so a longer one is screened as a whole. */
enum { LONGEST_CHAIN = 16 };

static bool moves(const bs_program *program, bs_id id) {
    return program->nodes[id].level == BS_LEVEL_CONTINUOUS;
}

static chain chain_of(const bs_program *program, const chain *chains, bs_id id) {
    const bs_node *node = &program->nodes[id];
    chain own = {id, 0}, found = own;
    bool selects = node->op == BS_OP_SELECT;
    if (selects ? moves(program, node->a) : !bs_has_trait(node->op, BS_IS_SUM)) return own;
    for (unsigned k = selects; k < bs_operand_count(node->op); k++) {
        if (!moves(program, node->operands[k])) continue;
        chain next = chains[node->operands[k]];
        if (found.length && (!selects || next.subject != found.subject)) return own;
        found = (chain){next.subject, found.length + next.length + 1};
    }
    return found.length <= LONGEST_CHAIN ? found : own;
}

static bool list_offsets(bs_crossing_plan *plan, uint32_t watch) {
    bs_id stack[LONGEST_CHAIN + 1] = {plan->watches[watch].argument};
    for (size_t depth = 1; depth > 0;) {
        bs_id id = stack[--depth];
        const bs_node *node = &plan->program.nodes[id];
        for (unsigned k = 0; id != plan->subjects[watch] && k < bs_operand_count(node->op); k++) {
            bs_id operand = node->operands[k];
            if (moves(&plan->program, operand)) stack[depth++] = operand;
            else if (plan->program.nodes[operand].level == BS_LEVEL_DISCRETE &&
                     !BS_PUSH(plan->offsets, (bs_offset){operand, watch}))
                return false;
        }
    }
    return true;
}

static bool find_subjects(bs_crossing_plan *plan, bs_arena *scratch) {
    chain *chains = BS_NEW(scratch, chain, plan->program.node_count);
    if (!chains) return false;
    for (bs_id id = 0; id < plan->program.node_count; id++)
        chains[id] = chain_of(&plan->program, chains, id);
    for (uint32_t k = 0; k < plan->watch_count; k++) {
        plan->subjects[k] = chains[plan->watches[k].argument].subject;
        if (!list_offsets(plan, k)) return false;
    }
    return true;
}

static void group_watches(bs_crossing_plan *plan, const keyed *order) {
    for (uint32_t first = 0, end = 0; first < plan->watch_count; first = end) {
        end = first + 1;
        while (order[first].key && end < plan->watch_count && order[end].key == order[first].key)
            end++;
        for (uint32_t k = first; k < end; k++) {
            plan->watches[k].group_first = first;
            plan->watches[k].group_count = end - first;
            plan->watches[k].opaque = order[k].key != 0;
        }
    }
}

static bool make_watches(bs_crossing_plan *plan, bs_arena *scratch) {
    const bs_system *system = plan->system;
    const uint32_t *calls = find_calls(plan, scratch);
    keyed *order = BS_NEW(scratch, keyed, plan->watch_count);
    bs_id *arguments = BS_NEW(scratch, bs_id, system->relations.count);
    plan->watches = BS_NEW(&plan->arena, bs_watch, plan->watch_count);
    plan->subjects = BS_NEW(&plan->arena, bs_id, plan->watch_count);
    plan->slots = BS_NEW(&plan->arena, uint32_t, plan->watch_count);
    plan->watch_of = BS_NEW(&plan->arena, uint32_t, system->relations.count);
    if (!calls || !order || !arguments || !plan->watches || !plan->subjects || !plan->slots ||
        !plan->watch_of)
        return false;
    for (uint32_t k = 0, count = 0; k < system->relations.count; k++) {
        plan->watch_of[k] = BS_NONE;
        if (system->relations.items[k].origin) continue;
        arguments[k] = plan->program.roots[count];
        order[count++] = (keyed){calls[arguments[k]], k};
    }
    qsort(order, plan->watch_count, sizeof *order, by_key);
    for (uint32_t k = 0; k < plan->watch_count; k++) {
        uint32_t relation = order[k].index;
        plan->watches[k] = (bs_watch){.relation = relation, .argument = arguments[relation]};
        plan->slots[k] = system->relations.items[relation].slot;
        plan->watch_of[relation] = k;
    }
    group_watches(plan, order);
    return true;
}

static bool list_nodes(bs_crossing_plan *plan, bs_arena *scratch) {
    const bs_program *program = &plan->program;
    bool *needed = BS_NEW(scratch, bool, program->node_count);
    if (!needed) return false;
    for (size_t k = 0; k < plan->watch_count; k++) needed[plan->subjects[k]] = true;
    for (size_t id = program->node_count; id-- > 0;)
        for (unsigned k = 0; needed[id] && k < bs_operand_count(program->nodes[id].op); k++)
            needed[program->nodes[id].operands[k]] = true;
    for (bs_id id = (bs_id)plan->state_count; id < program->node_count; id++) {
        const bs_node *node = &program->nodes[id];
        if (node->op == BS_OP_DISCRETE) {
            if (!BS_PUSH(plan->discretes, (bs_discrete_leaf){id, node->a})) return false;
        } else if (node->level < BS_LEVEL_CONTINUOUS) {
            if (!BS_PUSH(plan->settled[node->level], id)) return false;
        } else if (needed[id] && !BS_PUSH(plan->screened, id)) {
            return false;
        }
    }
    return true;
}

bs_crossing_plan *bs_crossing_plan_new(const bs_system *system) {
    bs_crossing_plan *plan = calloc(1, sizeof *plan);
    if (!plan) return NULL;
    plan->system = system;
    bs_arena scratch = {0};
    bool made = extract(plan, &scratch) && put_states_first(plan, &scratch) &&
                make_watches(plan, &scratch) && find_subjects(plan, &scratch) &&
                list_nodes(plan, &scratch);
    bs_arena_free(&scratch);
    if (made) return plan;
    bs_crossing_plan_free(plan);
    return NULL;
}

bs_crossing_plan *bs_crossing_plan_for(const bs_system *system, const bs_id *roots, size_t count) {
    bs_crossing_plan *plan = calloc(1, sizeof *plan);
    if (!plan) return NULL;
    plan->system = system;
    bs_arena scratch = {0};
    bool made = bs_program_init(&plan->program, &system->graph, roots, count, BS_VIEW_CONTINUOUS) &&
                put_states_first(plan, &scratch) && find_calls(plan, &scratch) &&
                list_nodes(plan, &scratch);
    bs_arena_free(&scratch);
    if (made) return plan;
    bs_crossing_plan_free(plan);
    return NULL;
}

void bs_crossing_plan_free(bs_crossing_plan *plan) {
    if (!plan) return;
    bs_program_free(&plan->program);
    for (size_t level = 0; level < BS_COUNT(plan->settled); level++)
        free(plan->settled[level].items);
    free(plan->screened.items);
    free(plan->offsets.items);
    free(plan->discretes.items);
    bs_arena_free(&plan->arena);
    free(plan);
}

/* The order is Kahn's, with edges made on demand: a node that meets an operand which is not yet
 * linked waits on it, and is tried again once that one is. What still waits at the end lies on or
 * behind a cycle. */
#include "engine/graph/link.h"

#include <stdlib.h>

typedef struct waiting {
    bs_id first, next;
    uint32_t operand; /* where to go on, so that a call's arguments are looked at once */
} waiting;

typedef struct order {
    bs_linker linker;
    const bs_graph *raw;
    bs_id *map;     /* [raw nodes] 0 until linked */
    waiting *waits; /* [raw nodes] */
} order;

static const bs_id *operands_of(const order *o, const bs_node *node, size_t *count) {
    if (node->op != BS_OP_DERIVATIVE) return bs_node_operands(node, o->raw->arguments.items, count);
    *count = 1;
    return &o->linker.system->states.items[node->a].derivative;
}

static bs_id link_call(order *o, const bs_node *node) {
    bs_graph *graph = &o->linker.graph;
    if (!BS_RESERVE(graph->arguments, graph->arguments.count + node->c + 1)) graph->failed = true;
    if (graph->failed) return 0;
    bs_node call = {
        .op = BS_OP_CALL, .a = node->a, .b = (uint32_t)graph->arguments.count, .c = node->c};
    for (size_t k = 0; k < node->c; k++)
        graph->arguments.items[graph->arguments.count++] =
            o->map[o->raw->arguments.items[node->b + k]];
    bs_id id = bs_graph_append(graph, call);
    for (uint32_t k = 0; k < o->raw->functions.items[node->a].result_count; k++)
        bs_graph_append(graph, (bs_node){.op = BS_OP_RESULT, .a = id, .b = k});
    return id;
}

static bs_id link_table_read(order *o, bs_node node) {
    const bs_node *operand = &o->linker.graph.nodes.items[node.a];
    if (operand->op != BS_OP_CONSTANT) return bs_share(&o->linker, node);
    return bs_share_constant(
        &o->linker, bs_table_read(node.op, o->raw->tables.items[node.b], bs_node_value(operand)));
}

/* A linked condition, with each `t == T` in its logic as a scheduled instant. */
static bs_id with_instants(bs_linker *linker, bs_id id, const char *text, int *budget) {
    bs_node node = linker->graph.nodes.items[id];
    if (node.level < BS_LEVEL_CONTINUOUS || !bs_has_trait(node.op, BS_IS_FLAT) ||
        !bs_has_trait(node.op, BS_IS_FORMULA) || --*budget < 0)
        return id;
    if (node.op == BS_EQUAL || node.op == BS_NOT_EQUAL) {
        bs_id instant = bs_share_instant(linker, node.a, node.b, text);
        if (instant)
            return node.op == BS_EQUAL ? instant
                                       : bs_share_operation(linker, BS_NOT, instant, 0, 0);
    }
    bs_id a = with_instants(linker, node.a, text, budget);
    bs_id b = bs_operand_count(node.op) > 1 ? with_instants(linker, node.b, text, budget) : node.b;
    return a == node.a && b == node.b ? id : bs_share_operation(linker, node.op, a, b, 0);
}

static bs_id link_hold(bs_linker *linker, bs_node node) {
    enum { MOST_LOGIC = 4096 }; /* shared terms make the search exponential */
    const char *text = linker->system->texts.items[node.c];
    int budget = MOST_LOGIC;
    return bs_share_held(linker, with_instants(linker, node.a, text, &budget), text);
}

static bs_id link_node(order *o, bs_id id) {
    bs_linker *linker = &o->linker;
    const bs_node *raw = &o->raw->nodes.items[id];
    linker->graph.block = o->raw->blocks[id];
    if (bs_operand_count(raw->op) == 2)
        return bs_share_operation(linker, raw->op, o->map[raw->a], o->map[raw->b], 0);
    if (raw->op == BS_OP_CONSTANT) return bs_share_constant(linker, bs_node_value(raw));
    if (raw->op == BS_OP_WIRE) return raw->a ? o->map[raw->a] : bs_share_constant(linker, NAN);
    bs_node node = *raw;
    for (unsigned k = 0; k < bs_operand_count(node.op); k++)
        node.operands[k] = o->map[node.operands[k]];
    switch (node.op) {
    case BS_OP_DERIVATIVE: return o->map[linker->system->states.items[node.a].derivative];
    case BS_OP_CALL: return link_call(o, &node);
    case BS_OP_RESULT: return node.a + 1 + node.b;
    case BS_OP_HOLD: return link_hold(linker, node);
    case BS_OP_SEGMENT:
    case BS_OP_FETCH: return link_table_read(o, node);
    case BS_OP_SOLVED:
    case BS_OP_SAMPLE: return bs_share(linker, node);
    default: break;
    }
    if (bs_has_trait(node.op, BS_IS_LEAF))
        return bs_share(linker, (bs_node){.op = node.op, .a = node.a});
    return bs_share_operation(linker, node.op, node.a, node.b, node.c);
}

/* Puts `id` in line behind its first operand that is not linked. False if there is none. */
static inline bool must_wait(order *o, bs_id id, size_t first) {
    size_t count = 0;
    const bs_id *operands = operands_of(o, &o->raw->nodes.items[id], &count);
    for (size_t k = first; k < count; k++) {
        if (o->map[operands[k]] || !operands[k]) continue;
        o->waits[id].operand = (uint32_t)k;
        o->waits[id].next = o->waits[operands[k]].first;
        o->waits[operands[k]].first = id;
        return true;
    }
    return false;
}

/* Links `id` if it is ready, and then all that this sets free. Returns how many. */
static size_t link_from(order *o, bs_id id) {
    if (must_wait(o, id, 0)) return 0;
    size_t linked = 0;
    bs_id ready = 0;
    while (id && !o->linker.graph.failed) {
        o->map[id] = link_node(o, id);
        linked++;
        for (bs_id waiter = o->waits[id].first, next = 0; waiter; waiter = next) {
            next = o->waits[waiter].next;
            if (must_wait(o, waiter, o->waits[waiter].operand)) continue;
            o->waits[waiter].next = ready;
            ready = waiter;
        }
        id = ready;
        ready = o->waits[ready].next;
    }
    return linked;
}

/* Whether a condition is, through logic alone, an equality of continuous values. */
static bool tests_equality(const bs_graph *graph, bs_id id, int depth) {
    enum { DEEPEST_LOGIC = 12 }; /* shared terms make the search exponential */
    const bs_node *node = &graph->nodes.items[id];
    if (depth > DEEPEST_LOGIC) return false;
    if (node->op == BS_OP_HOLD) return tests_equality(graph, node->a, depth + 1);
    if (node->level < BS_LEVEL_CONTINUOUS) return false;
    if (node->op == BS_EQUAL || node->op == BS_NOT_EQUAL) return true;
    if (node->op == BS_NOT || node->op == BS_SIGN) return tests_equality(graph, node->a, depth + 1);
    return (node->op == BS_AND || node->op == BS_OR) &&
           (tests_equality(graph, node->a, depth + 1) || tests_equality(graph, node->b, depth + 1));
}

static void group_updates(bs_system *system) {
    bs_update *updates = system->updates.items;
    if (updates) qsort(updates, system->updates.count, sizeof *updates, bs_compare_updates);
    uint32_t next = 0;
    for (size_t k = 0; k < system->triggers.count; k++) {
        bs_trigger *trigger = &system->triggers.items[k];
        trigger->first_update = next;
        while (updates && next < system->updates.count && updates[next].trigger == k) next++;
        trigger->update_count = next - trigger->first_update;
    }
}

/* Copies of a block ask the same of a shared parameter. */
static void drop_repeated_requirements(bs_system *system) {
    bs_node *nodes = system->graph.nodes.items;
    size_t kept = 0;
    for (size_t k = 0; k < system->requirements.count; k++) {
        bs_requirement requirement = system->requirements.items[k];
        if (!nodes[requirement.condition].marks) system->requirements.items[kept++] = requirement;
        nodes[requirement.condition].marks = 1;
    }
    system->requirements.count = kept;
    for (size_t k = 0; k < kept; k++) nodes[system->requirements.items[k].condition].marks = 0;
}

static bs_link_result adopt(bs_system *system, bs_graph *linked, const bs_id *map,
                            uint32_t *culprit) {
    bs_graph raw = system->graph;
    system->graph = *linked;
    system->graph.functions = raw.functions;
    system->graph.tables = raw.tables;
    raw.functions = linked->functions;
    raw.tables = linked->tables;
    *linked = raw;
    bs_system_renumber(system, map);
    group_updates(system);
    drop_repeated_requirements(system);
    for (*culprit = 0; *culprit < system->triggers.count; ++*culprit) {
        const bs_trigger *trigger = &system->triggers.items[*culprit];
        if (trigger->kind == BS_TRIGGER_WHEN && tests_equality(&system->graph, trigger->watched, 0))
            return BS_LINK_EQUALITY;
    }
    return BS_LINKED;
}

static bs_link_result link_all(order *o, uint32_t *culprit) {
    size_t count = o->raw->nodes.count, linked = 1;
    for (bs_id id = 1; id < count && !o->linker.graph.failed; id++) linked += link_from(o, id);
    if (o->linker.graph.failed) return BS_LINK_NO_MEMORY;
    if (linked == count) return BS_LINKED;
    bs_id stuck = 1;
    while (o->map[stuck]) stuck++;
    *culprit = o->raw->blocks[stuck];
    return BS_LINK_CYCLE;
}

bs_link_result bs_link(bs_system *system, bs_id **map, uint32_t *culprit) {
    size_t count = system->graph.nodes.count, discretes = system->discretes.count;
    order o = {.linker.system = system,
               .raw = &system->graph,
               .map = calloc(count, sizeof *o.map),
               .waits = calloc(count, sizeof *o.waits)};
    bs_link_result result = BS_LINK_NO_MEMORY;
    if (o.map && o.waits && bs_graph_init(&o.linker.graph) &&
        bs_graph_reserve(&o.linker.graph, count))
        result = link_all(&o, culprit);
    free(o.waits);
    free(o.linker.users.items);
    free(o.linker.table);
    if (result == BS_LINKED) {
        result = adopt(system, &o.linker.graph, o.map, culprit);
    } else {
        system->relations.count = 0;
        system->discretes.count = discretes;
    }
    bs_graph_free(&o.linker.graph);
    *map = result == BS_LINKED ? o.map : NULL;
    if (result != BS_LINKED) free(o.map);
    return result;
}

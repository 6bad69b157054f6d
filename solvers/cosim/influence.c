/* What depends on a slave over time, and what can make a slave's input jump. */
#include "solvers/cosim/wiring.h"

#include <stdlib.h>

typedef struct edge {
    uint32_t cause, effect;
    bool jumps; /* a jump of the cause can be one of the effect */
} edge;

typedef struct web {
    const bs_system *system;
    BS_ARRAY(edge) edges;
    bool failed;
} web;

static void connect(web *self, size_t cause, size_t effect, bool jumps) {
    if (cause && !BS_PUSH(self->edges, (edge){(uint32_t)cause, (uint32_t)effect, jumps}))
        self->failed = true;
}

static size_t variable_of(const bs_system *system, const bs_node *node) {
    if (node->op == BS_OP_STATE) return bs_influence_state(system, node->a);
    if (node->op == BS_OP_HOLD) return bs_influence_discrete(system, node->b);
    return node->op == BS_OP_DISCRETE ? bs_influence_discrete(system, node->a) : 0;
}

static void connect_node(web *self, bs_id id) {
    const bs_system *system = self->system;
    const bs_node *node = &system->graph.nodes.items[id];
    bs_id_list operands = bs_graph_operands(&system->graph, id);
    for (size_t i = 0; i < operands.count; i++)
        connect(self, operands.items[i], id, node->op != BS_OP_SAMPLE || i != 1);
    connect(self, variable_of(system, node), id, true);
    if (node->op != BS_OP_CALL) return;
    const bs_function *function = &system->graph.functions.items[node->a];
    if (function->object == BS_NONE) return;
    connect(self, bs_influence_object(system, function->object), id, true);
    if (!function->triggered) return;
    connect(self, id, bs_influence_object(system, function->object), false);
    connect(self, operands.items[0], bs_influence_object(system, function->object), true);
}

static size_t trigger_slot(const bs_system *system, size_t trigger) {
    return bs_influence_discrete(system, system->triggers.items[trigger].slot);
}

static void connect_events(web *self) {
    const bs_system *system = self->system;
    for (size_t i = 0; i < system->relations.count; i++) {
        const bs_relation *relation = &system->relations.items[i];
        connect(self, relation->argument, bs_influence_discrete(system, relation->slot), true);
    }
    for (size_t i = 0; i < system->latches.count; i++) {
        bs_latch latch = system->latches.items[i];
        connect(self, latch.value, bs_influence_discrete(system, latch.slot), true);
    }
    for (size_t i = 0; i < system->triggers.count; i++) {
        const bs_trigger *trigger = &system->triggers.items[i];
        connect(self, trigger->watched, trigger_slot(system, i), true);
        connect(self, trigger->enabled, trigger_slot(system, i), false);
        if (trigger->kind == BS_TRIGGER_JUMP)
            connect(self, trigger->watched, bs_influence_discrete(system, trigger->before), false);
    }
    for (size_t i = 0; i < system->updates.count; i++) {
        const bs_update *update = &system->updates.items[i];
        size_t target = variable_of(system, &system->graph.nodes.items[update->target]);
        connect(self, update->value, target, false);
        connect(self, trigger_slot(system, update->trigger), target, true);
    }
}

static void connect_all(web *self) {
    const bs_system *system = self->system;
    for (bs_id id = 1; id < system->graph.nodes.count; id++) connect_node(self, id);
    for (size_t i = 0; i < system->states.count; i++)
        connect(self, system->states.items[i].derivative, bs_influence_state(system, i), false);
    connect_events(self);
    for (size_t i = 0; i < system->objects.count; i++) {
        const bs_object *object = &system->objects.items[i];
        size_t vertex = bs_influence_object(system, i);
        for (size_t k = 0; !object->type->slave && k < object->watched_count; k++)
            connect(self, system->kept.items[object->first_watched + k], vertex, false);
        if (object->trigger == BS_NONE) continue;
        connect(self, vertex, trigger_slot(system, object->trigger), false);
        connect(self, trigger_slot(system, object->trigger), vertex, true);
    }
}

/* Spreads BS_FROM_SLAVE from causes to effects, or BS_TO_JUMP the other way. */
static bool spread(const web *self, uint8_t flag, uint8_t *flags) {
    size_t size = bs_influence_size(self->system), count = self->edges.count, depth = 0;
    uint32_t *heads = calloc(2 * size + count, sizeof *heads); /* lists of edges, from 1 */
    if (!heads) return false;
    uint32_t *stack = heads + size, *links = stack + size;
    bool forward = flag == BS_FROM_SLAVE;
    for (uint32_t i = 0; i < count; i++) {
        edge present = self->edges.items[i];
        if (!forward && !present.jumps) continue;
        uint32_t *head = &heads[forward ? present.cause : present.effect];
        links[i] = *head;
        *head = i + 1;
    }
    for (uint32_t i = 0; i < size; i++)
        if (flags[i] & flag) stack[depth++] = i;
    while (depth)
        for (uint32_t next = heads[stack[--depth]]; next; next = links[next - 1]) {
            edge present = self->edges.items[next - 1];
            uint32_t other = forward ? present.effect : present.cause;
            if (!(flags[other] & flag)) stack[depth++] = other;
            flags[other] |= flag;
        }
    free(heads);
    return true;
}

bool bs_influence_trace(const bs_cosim_wiring *wiring, const bs_system *system, uint8_t *flags) {
    for (size_t i = 0; i < wiring->output_count; i++)
        flags[bs_influence_discrete(system, wiring->slots[i])] |= BS_FROM_SLAVE;
    for (size_t i = 0; i < wiring->slave_count; i++) {
        const bs_cosim_slave *slave = &wiring->slaves[i];
        size_t first = system->objects.items[slave->object].first_watched;
        for (size_t k = 0; k < slave->info->input_count; k++)
            flags[system->kept.items[first + k]] |= BS_TO_JUMP;
    }
    web self = {.system = system};
    connect_all(&self);
    bool done =
        !self.failed && spread(&self, BS_FROM_SLAVE, flags) && spread(&self, BS_TO_JUMP, flags);
    free(self.edges.items);
    return done;
}

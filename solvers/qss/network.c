#include "solvers/qss/network.h"

#include "solvers/qss/form.h"

#include <stdlib.h>

/* A node is heavy if it is shared and has at least this many operations behind it. */
enum { HEAVY_SIZE = 32 };
/* Beyond this, the lists of who reads what would take gigabytes. */
#define MOST_BINDINGS 100000000

typedef struct builder {
    bs_network *network;
    const bs_system *system;
    bs_form_cutter cutter;
    bs_arena scratch;
    uint32_t *only_states; /* [nodes] the one state that a linear node moves with, or BS_NONE */
    uint32_t *sizes;       /* [nodes] of the moving part behind each, counted as a tree */
} builder;

static bs_degree degree_of(const bs_network *network, const bs_node *node) {
    const uint8_t *motions = network->motions;
    unsigned count = bs_operand_count(node->op);
    return bs_degree_of(node->op, motions[node->a], count > 1 ? motions[node->b] : 0,
                        count > 2 ? motions[node->c] : 0);
}

static void classify_operation(builder *self, bs_id id) {
    bs_network *network = self->network;
    const bs_node *node = &self->system->graph.nodes.items[id];
    bs_id_list operands = bs_graph_operands(&self->system->graph, id);
    uint8_t motion = BS_MOTION_SETTLED;
    uint64_t size = 1;
    for (size_t k = 0; k < operands.count; k++) {
        bs_id operand = network->aliases[operands.items[k]];
        network->is_fleeting[id] |= network->is_fleeting[operand];
        if (network->motions[operand] == BS_MOTION_SETTLED) continue;
        bool agrees = !motion || self->only_states[id] == self->only_states[operand];
        self->only_states[id] = agrees ? self->only_states[operand] : BS_NONE;
        if (network->motions[operand] > motion) motion = network->motions[operand];
        size += self->sizes[operand];
    }
    if ((motion && node->op == BS_OP_CALL) ||
        (motion == BS_MOTION_LINEAR && degree_of(network, node) > BS_DEGREE_SCALED))
        motion = BS_MOTION_GENERAL;
    network->motions[id] = motion;
    self->sizes[id] = (uint32_t)(size < id ? size : id);
}

static void classify(builder *self) {
    bs_network *network = self->network;
    const bs_graph *graph = &self->system->graph;
    for (size_t k = 0; k < self->system->triggers.count; k++)
        if (self->system->triggers.items[k].kind == BS_TRIGGER_JUMP)
            network->jump_readers[self->system->triggers.items[k].before] = BS_NONE;
    for (bs_id id = 0; id < graph->nodes.count; id++) {
        const bs_node *node = &graph->nodes.items[id];
        bs_id alias = id;
        self->only_states[id] = node->op == BS_OP_STATE ? node->a : BS_NONE;
        switch (node->op) {
        case BS_OP_TIME: network->motions[id] = BS_MOTION_TIMED; break;
        case BS_OP_STATE: network->motions[id] = BS_MOTION_LINEAR; break;
        case BS_OP_SAMPLE: alias = network->aliases[node->c]; break;
        case BS_OP_SOLVED: alias = network->aliases[node->a]; break;
        case BS_OP_HOLD: network->slot_nodes[node->b] = id; break;
        case BS_OP_DISCRETE:
            if (!network->slot_nodes[node->a]) network->slot_nodes[node->a] = id;
            alias = network->slot_nodes[node->a];
            network->is_fleeting[id] =
                node->a == BS_DISCRETE_INSTANT || network->jump_readers[node->a];
            break;
        default: classify_operation(self, id); break;
        }
        network->aliases[id] = alias;
        network->motions[id] = network->motions[alias];
    }
    for (size_t k = 0; k < graph->functions.count; k++) {
        const bs_function *function = &graph->functions.items[k];
        if (function->argument_count > network->most_arguments)
            network->most_arguments = function->argument_count;
        if (function->result_count > network->most_results)
            network->most_results = function->result_count;
    }
}

static bool cut(builder *self, bs_local_reader *reader, const bs_id *roots, size_t count) {
    return self->network->bindings.count < MOST_BINDINGS &&
           bs_form_cut(&self->cutter, roots, count, reader->kind == BS_READER_LINEAR, reader);
}

static bool add_reader(builder *self, bs_reader_kind kind, size_t index, const bs_id *roots,
                       size_t count) {
    bs_local_reader reader = {.kind = (uint8_t)kind, .index = (uint32_t)index};
    for (size_t k = 0; k < count && k < BS_COUNT(reader.roots); k++) {
        reader.roots[k] = roots[k];
        reader.is_fleeting |= self->network->is_fleeting[self->network->aliases[roots[k]]];
    }
    return cut(self, &reader, roots, count) && BS_PUSH(self->network->readers, reader);
}

/* For each node, the first heavy node behind it, or 0. */
static bs_id *find_heavy_nodes(builder *self) {
    const bs_network *network = self->network;
    const bs_graph *graph = &self->system->graph;
    bs_id *heavy = BS_NEW(&self->scratch, bs_id, graph->nodes.count);
    uint32_t *uses = BS_NEW(&self->scratch, uint32_t, graph->nodes.count);
    if (!heavy || !uses) return NULL;
    for (size_t k = 0; k < network->state_count; k++)
        uses[network->aliases[self->system->states.items[k].derivative]]++;
    for (int pass = 0; pass < 2; pass++) {
        for (bs_id id = 0; id < graph->nodes.count; id++) {
            if (network->motions[id] < BS_MOTION_LINEAR || network->aliases[id] != id) continue;
            bs_id_list operands = bs_graph_operands(graph, id);
            if (pass == 1 && self->sizes[id] >= HEAVY_SIZE && uses[id] > 1) heavy[id] = id;
            for (size_t k = 0; k < operands.count; k++) {
                bs_id operand = network->aliases[operands.items[k]];
                if (pass == 0) uses[operand]++;
                else if (heavy[operand] && (!heavy[id] || heavy[operand] < heavy[id]))
                    heavy[id] = heavy[operand];
            }
        }
    }
    return heavy;
}

/* Derivatives are evaluated together if they are results of one call, or if the work that they
 * share outweighs their number. Returns the node that each has in common with its group, or 0. */
static bs_id *find_groups(builder *self) {
    const bs_network *network = self->network;
    const bs_id *heavy = find_heavy_nodes(self);
    bs_id *keys = BS_NEW(&self->scratch, bs_id, network->state_count);
    uint32_t *counts = BS_NEW(&self->scratch, uint32_t, self->system->graph.nodes.count);
    uint32_t *work = BS_NEW(&self->scratch, uint32_t, self->system->graph.nodes.count);
    if (!heavy || !keys || !counts || !work) return NULL;
    for (size_t k = 0; k < network->state_count; k++) {
        bs_id root = network->aliases[self->system->states.items[k].derivative];
        const bs_node *node = &self->system->graph.nodes.items[root];
        keys[k] = node->op == BS_OP_RESULT && network->motions[root] ? node->a : heavy[root];
        counts[keys[k]]++;
        if (self->sizes[root] > work[keys[k]]) work[keys[k]] = self->sizes[root];
    }
    for (size_t k = 0; k < network->state_count; k++)
        if (counts[keys[k]] < 2 || counts[keys[k]] / 4 > work[keys[k]]) keys[k] = 0;
    return keys;
}

/* `next` links the states of a group. */
static bool add_group(builder *self, uint32_t leader, const uint32_t *next, bs_id *roots) {
    bs_network *network = self->network;
    bs_local_reader *readers = network->readers.items;
    uint32_t first = (uint32_t)network->members.count, count = 0;
    for (uint32_t state = leader; state != BS_NONE; state = next[state]) {
        readers[state] = (bs_local_reader){.kind = BS_READER_MEMBER, .index = leader};
        roots[count++] = self->system->states.items[state].derivative;
        if (!BS_PUSH(network->members, state)) return false;
    }
    bool linear = count == 1 && network->motions[roots[0]] <= BS_MOTION_LINEAR;
    readers[leader] =
        (bs_local_reader){.kind = linear ? BS_READER_LINEAR : BS_READER_GENERAL, .index = first};
    return cut(self, &readers[leader], roots, count);
}

static bool add_derivatives(builder *self) {
    bs_network *network = self->network;
    size_t count = network->state_count;
    const bs_id *keys = find_groups(self);
    uint32_t *heads = BS_NEW(&self->scratch, uint32_t, self->system->graph.nodes.count);
    uint32_t *next = BS_NEW(&self->scratch, uint32_t, count);
    bs_id *roots = BS_NEW(&self->scratch, bs_id, count);
    if (!keys || !heads || !next || !roots || !BS_RESERVE(network->readers, count)) return false;
    network->readers.count = count;
    for (uint32_t k = (uint32_t)count; k-- > 0;) {
        next[k] = keys[k] && heads[keys[k]] ? heads[keys[k]] - 1 : BS_NONE;
        heads[keys[k]] = k + 1;
    }
    for (uint32_t k = 0; k < count; k++)
        if ((!keys[k] || heads[keys[k]] == k + 1) && !add_group(self, k, next, roots)) return false;
    return true;
}

static bs_reader_kind kind_of_relation(const builder *self, const bs_relation *relation) {
    bs_id argument = self->network->aliases[relation->argument];
    if (relation->origin) return BS_READER_TIMER;
    return self->network->motions[argument] == BS_MOTION_LINEAR &&
                   self->only_states[argument] != BS_NONE
               ? BS_READER_THRESHOLD
               : BS_READER_WATCH;
}

static bool add_relations(builder *self, bs_reader_kind kind) {
    for (size_t k = 0; k < self->system->relations.count; k++) {
        const bs_relation *relation = &self->system->relations.items[k];
        if (kind_of_relation(self, relation) != kind) continue;
        const bs_id *step = &self->system->graph.nodes.items[relation->node].a;
        self->network->relation_readers[k] = (uint32_t)self->network->readers.count;
        if (!add_reader(self, kind, k, kind == BS_READER_TIMER ? step : &relation->argument, 1))
            return false;
    }
    return true;
}

static bool add_objects(builder *self) {
    for (size_t k = 0; k < self->system->objects.count; k++) {
        const bs_object *object = &self->system->objects.items[k];
        bool follows_time = object->type->passed || object->type->horizon;
        self->network->object_readers[k] =
            follows_time ? (uint32_t)self->network->readers.count : BS_NONE;
        const bs_id *watched =
            object->watched_count ? self->system->kept.items + object->first_watched : NULL;
        if (follows_time && !add_reader(self, BS_READER_OBJECT, k, watched, object->watched_count))
            return false;
    }
    return true;
}

/* Their bindings then name the source's reader. */
static bool add_sources(builder *self) {
    bs_network *network = self->network;
    uint32_t *readers = BS_NEW(&self->scratch, uint32_t, self->system->graph.nodes.count);
    network->first_source = network->readers.count;
    for (size_t k = 0; readers && k < network->state_count; k++) {
        const bs_form *form = network->readers.items[k].form;
        for (size_t j = 0; form && j < form->source_count; j++) {
            size_t binding = network->readers.items[k].first_binding + form->state_count + j;
            bs_id node = network->bindings.items[binding];
            if (!readers[node]) {
                readers[node] = (uint32_t)network->readers.count;
                if (!add_reader(self, BS_READER_SOURCE, node, &node, 1)) return false;
            }
            network->bindings.items[binding] = readers[node];
        }
    }
    network->source_end = network->readers.count;
    return readers != NULL;
}

static bool add_reports(builder *self) {
    const bs_system *system = self->system;
    for (size_t k = 0; k < system->triggers.count; k++) {
        const bs_trigger *trigger = &system->triggers.items[k];
        if (trigger->kind == BS_TRIGGER_JUMP)
            self->network->jump_readers[trigger->before] = (uint32_t)self->network->readers.count;
        if ((trigger->watched && !add_reader(self, BS_READER_WATCHED, k, &trigger->watched, 1)) ||
            (trigger->enabled && !add_reader(self, BS_READER_ENABLED, k, &trigger->enabled, 1)))
            return false;
    }
    for (size_t k = 0; k < system->latches.count; k++)
        if (!add_reader(self, BS_READER_LATCH, k, &system->latches.items[k].value, 1)) return false;
    for (size_t k = 0; k < system->relations.count; k++) {
        const bs_relation *relation = &system->relations.items[k];
        const bs_id roots[] = {relation->origin, relation->scale};
        bool moves = system->graph.nodes.items[roots[0]].level > BS_LEVEL_PARAMETER ||
                     system->graph.nodes.items[roots[1]].level > BS_LEVEL_PARAMETER;
        if (moves && !add_reader(self, BS_READER_MOVE, k, roots, 2)) return false;
    }
    return true;
}

static bool add_readers(builder *self) {
    if (!add_derivatives(self) || !add_relations(self, BS_READER_WATCH) || !add_objects(self))
        return false;
    self->network->queued_count = self->network->readers.count;
    return add_relations(self, BS_READER_THRESHOLD) && add_relations(self, BS_READER_TIMER) &&
           add_sources(self) && add_reports(self);
}

static bool allocate(builder *self) {
    bs_network *network = self->network;
    const bs_system *system = self->system;
    bs_arena *arena = &network->arena;
    size_t nodes = system->graph.nodes.count;
    return (network->aliases = BS_NEW(arena, bs_id, nodes)) &&
           (network->motions = BS_NEW(arena, uint8_t, nodes)) &&
           (network->is_kept = BS_NEW(arena, bool, nodes)) &&
           (network->is_observed = BS_NEW(arena, bool, nodes)) &&
           (network->is_fleeting = BS_NEW(arena, bool, nodes)) &&
           (network->jump_readers = BS_NEW(arena, uint32_t, system->discretes.count)) &&
           (network->slot_nodes = BS_NEW(arena, bs_id, system->discretes.count)) &&
           (network->relation_readers = BS_NEW(arena, uint32_t, system->relations.count)) &&
           (network->object_readers = BS_NEW(arena, uint32_t, system->objects.count)) &&
           (self->cutter.extractor = bs_extractor_new(&system->graph)) &&
           (self->only_states = BS_NEW(&self->scratch, uint32_t, nodes)) &&
           (self->sizes = BS_NEW(&self->scratch, uint32_t, nodes));
}

bs_status bs_network_build(bs_network *network, const bs_system *system, bs_error *error) {
    *network = (bs_network){.system = system, .state_count = system->states.count};
    builder self = {.network = network, .system = system, .cutter = {.network = network}};
    bool built = allocate(&self);
    if (built) classify(&self);
    built = built && add_readers(&self) && bs_network_link(network);
    bs_form_cutter_free(&self.cutter);
    bs_arena_free(&self.scratch);
    if (built) return BS_OK;
    if (network->bindings.count < MOST_BINDINGS) return bs_out_of_memory(error);
    return bs_fail(error, "the states of this model are too densely coupled for a quantized-state "
                          "solver; use 'auto'");
}

void bs_network_free(bs_network *network) {
    free(network->readers.items);
    free(network->bindings.items);
    free(network->members.items);
    bs_arena_free(&network->arena);
}

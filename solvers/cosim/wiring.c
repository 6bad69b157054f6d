#include "solvers/cosim/wiring.h"

#include "engine/model/model.h"

#include <stdlib.h>

typedef struct survey {
    bs_cosim_wiring *wiring;
    const bs_system *system;
    bs_arena scratch;
    uint32_t *slot_outputs; /* [discretes] or BS_NONE */
    uint8_t *flags;         /* of bs_influence_trace */
    bs_extractor *extractor;
} survey;

static bool list_slaves(survey *self) {
    bs_cosim_wiring *wiring = self->wiring;
    wiring->slaves = BS_NEW(&wiring->arena, bs_cosim_slave, self->system->objects.count);
    if (!wiring->slaves) return false;
    for (uint32_t i = 0; i < self->system->objects.count; i++) {
        const bs_object *object = &self->system->objects.items[i];
        const bs_slave_type *type = object->type->slave;
        if (!type) continue;
        const bs_slave_info *info = type->describe(object);
        wiring->slaves[wiring->slave_count++] = (bs_cosim_slave){
            type, info, i, object->block, .first_output = (uint32_t)wiring->output_count};
        wiring->output_count += info->output_count;
    }
    wiring->signal_count = wiring->output_count + self->system->inputs.count;
    return true;
}

static bool list_outputs(survey *self) {
    bs_cosim_wiring *wiring = self->wiring;
    wiring->slots = BS_NEW(&wiring->arena, uint32_t, wiring->output_count);
    wiring->owners = BS_NEW(&wiring->arena, uint32_t, wiring->output_count);
    wiring->kinds = BS_NEW(&wiring->arena, uint8_t, wiring->output_count);
    self->slot_outputs = BS_NEW(&self->scratch, uint32_t, self->system->discretes.count);
    if (!wiring->slots || !wiring->owners || !wiring->kinds || !self->slot_outputs) return false;
    for (size_t i = 0; i < self->system->discretes.count; i++) self->slot_outputs[i] = BS_NONE;
    for (uint32_t i = 0; i < wiring->slave_count; i++) {
        const bs_cosim_slave *slave = &wiring->slaves[i];
        for (uint32_t k = 0; k < slave->info->output_count; k++) {
            uint32_t output = slave->first_output + k;
            wiring->slots[output] = slave->info->first_slot + k;
            wiring->owners[output] = i;
            wiring->kinds[output] = slave->info->output_kinds[k];
            self->slot_outputs[wiring->slots[output]] = output;
        }
    }
    return true;
}

static uint32_t output_of(const survey *self, const bs_node *node) {
    return node->op == BS_OP_DISCRETE ? self->slot_outputs[node->a] : BS_NONE;
}

static void mark_roots(const survey *self, uint8_t *needs) {
    const bs_system *system = self->system;
    for (size_t i = 0; i < system->columns.count; i++)
        needs[system->columns.items[i].node] = BS_NEED_ROW;
    for (size_t i = 0; i < system->discretes.count; i++)
        if (self->slot_outputs[i] == BS_NONE) needs[system->discretes.items[i].start] = BS_NEED_ROW;
    for (size_t i = 0; i < system->states.count; i++)
        needs[system->states.items[i].start] = BS_NEED_ROW;
#define NEED_AT_EACH_STEP(list, member)                                                            \
    for (size_t i = 0; i < system->list.count; i++)                                                \
    needs[system->list.items[i] member] = BS_NEED_STEP
    NEED_AT_EACH_STEP(states, .derivative);
    NEED_AT_EACH_STEP(relations, .node);
    NEED_AT_EACH_STEP(triggers, .watched);
    NEED_AT_EACH_STEP(triggers, .enabled);
    NEED_AT_EACH_STEP(updates, .value);
    NEED_AT_EACH_STEP(latches, .value);
    NEED_AT_EACH_STEP(residuals, .node);
    NEED_AT_EACH_STEP(initial_equations, .node);
    NEED_AT_EACH_STEP(kept, );
}

static bool find_needs(survey *self) {
    const bs_graph *graph = &self->system->graph;
    bs_cosim_wiring *wiring = self->wiring;
    uint8_t *needs = BS_NEW(&self->scratch, uint8_t, graph->nodes.count);
    wiring->needs = BS_NEW(&wiring->arena, uint8_t, wiring->output_count);
    if (!needs || !wiring->needs) return false;
    memset(needs, BS_NEED_REST, graph->nodes.count);
    memset(wiring->needs, BS_NEED_REST, wiring->output_count);
    mark_roots(self, needs);
    for (size_t id = graph->nodes.count; id-- > 0;) {
        size_t count = 0;
        const bs_id *operands =
            bs_node_operands(&graph->nodes.items[id], graph->arguments.items, &count);
        for (size_t i = 0; i < count; i++)
            if (needs[id] < needs[operands[i]]) needs[operands[i]] = needs[id];
        uint32_t output = output_of(self, &graph->nodes.items[id]);
        if (output != BS_NONE && needs[id] < wiring->needs[output])
            wiring->needs[output] = needs[id];
    }
    return true;
}

static bool is_from_slave(const survey *self, size_t vertex) {
    return self->flags[vertex] & BS_FROM_SLAVE;
}

static bool classify_own(survey *self) {
    const bs_system *system = self->system;
    bs_cosim_wiring *wiring = self->wiring;
    wiring->states.items = BS_NEW(&wiring->arena, uint32_t, system->states.count);
    wiring->jump_slots = BS_NEW(&wiring->arena, bool, system->discretes.count);
    if (!wiring->states.items || !wiring->jump_slots) return false;
    for (uint32_t i = 0; i < system->states.count; i++)
        if (is_from_slave(self, bs_influence_state(system, i)))
            wiring->states.items[wiring->states.count++] = i;
    wiring->own_listens = wiring->states.count;
    for (size_t i = 0; i < system->discretes.count; i++) {
        if (self->slot_outputs[i] != BS_NONE) continue;
        wiring->jump_slots[i] = self->flags[bs_influence_discrete(system, i)] & BS_TO_JUMP;
        wiring->has_jumps |= wiring->jump_slots[i];
        wiring->own_listens |= is_from_slave(self, bs_influence_discrete(system, i));
    }
    for (size_t i = 0; i < system->objects.count; i++)
        wiring->own_listens |= is_from_slave(self, bs_influence_object(system, i));
    wiring->own_is_idle = !system->states.count && !system->triggers.count &&
                          !wiring->own_listens && system->objects.count == wiring->slave_count;
    for (size_t i = 0; i < system->relations.count; i++)
        wiring->own_is_idle &= system->relations.items[i].origin != 0;
    return true;
}

/* The vertex of the own memory that a node of a program reads, or 0. */
static size_t memory_of(const survey *self, const bs_node *node) {
    const bs_system *system = self->system;
    if (node->op == BS_OP_STATE) return bs_influence_state(system, node->a);
    if (node->op == BS_OP_DISCRETE) return bs_influence_discrete(system, node->a);
    if (node->op != BS_OP_CALL) return 0;
    uint32_t object = system->graph.functions.items[node->a].object;
    return object == BS_NONE ? 0 : bs_influence_object(system, object);
}

static bs_node signal_node(size_t signal) {
    return (bs_node){.op = BS_OP_INPUT, .level = BS_LEVEL_CONTINUOUS, .a = (uint32_t)signal};
}

uint32_t bs_cosim_redirect(const bs_cosim_wiring *wiring, const uint32_t *slot_outputs,
                           bs_node *node) {
    uint32_t output = node->op == BS_OP_DISCRETE ? slot_outputs[node->a] : BS_NONE;
    if (node->op == BS_OP_INPUT) *node = signal_node(wiring->output_count + node->a);
    if (output != BS_NONE) *node = signal_node(output);
    return output;
}

/* Makes `whole` read the signals, and marks what depends on a slave. */
static void redirect(survey *self, bs_cosim_slave *slave, bool *is_live) {
    bs_cosim_wiring *wiring = self->wiring;
    for (size_t i = 0; i < slave->whole.node_count; i++) {
        bs_node *node = &slave->whole.nodes[i];
        uint32_t output = bs_cosim_redirect(wiring, self->slot_outputs, node);
        if (output != BS_NONE) slave->reads.items[slave->reads.count++] = output;
        size_t memory = memory_of(self, node), count = 0;
        bool mediates = memory && is_from_slave(self, memory);
        wiring->own_speaks |= memory && !wiring->own_is_idle;
        wiring->own_mediates |= mediates;
        is_live[i] = output != BS_NONE || mediates;
        const bs_id *operands = bs_node_operands(node, slave->whole.arguments, &count);
        for (size_t k = 0; k < count; k++) is_live[i] |= is_live[operands[k]];
    }
}

/* An object has moved on with the own part, so its functions take present arguments. */
static void keep_objects_present(const survey *self, const bs_program *program, bool *is_live,
                                 bool *is_present) {
    for (size_t i = program->node_count; i-- > 0;) {
        const bs_node *node = &program->nodes[i];
        is_present[i] |= is_live[i] && node->op == BS_OP_CALL && memory_of(self, node);
        if (!is_present[i]) continue;
        is_live[i] = true;
        size_t count = 0;
        const bs_id *operands = bs_node_operands(node, program->arguments, &count);
        for (size_t k = 0; k < count; k++) is_present[operands[k]] = true;
    }
}

static bool make_programs(survey *self, bs_cosim_slave *slave, const bs_id *inputs) {
    bs_cosim_wiring *wiring = self->wiring;
    if (!self->extractor) self->extractor = bs_extractor_new(&self->system->graph);
    if (!self->extractor || !bs_extract(self->extractor, inputs, slave->info->input_count,
                                        BS_VIEW_CONTINUOUS, &slave->whole))
        return false;
    size_t count = slave->whole.node_count, values = bs_program_value_count(&slave->whole);
    bool *is_live = BS_NEW(&self->scratch, bool, 2 * count);
    slave->reads = (bs_indices){BS_NEW(&wiring->arena, uint32_t, count), 0};
    slave->live = slave->whole;
    slave->live.nodes = BS_NEW(&wiring->arena, bs_node, count);
    if (!is_live || !slave->reads.items || !slave->live.nodes) return false;
    redirect(self, slave, is_live);
    keep_objects_present(self, &slave->whole, is_live, is_live + count);
    slave->first_node = (uint32_t)wiring->signal_count;
    for (size_t i = 0; i < count; i++) {
        const bs_node *node = &slave->whole.nodes[i];
        bool stays = is_live[node->op == BS_OP_RESULT ? node->a : i];
        slave->live.nodes[i] = stays ? *node : signal_node(slave->first_node + i);
    }
    wiring->signal_count += values;
    if (values > wiring->most_nodes) wiring->most_nodes = values;
    wiring->has_programs = true;
    return true;
}

static bool wire_inputs(survey *self, bs_cosim_slave *slave) {
    const bs_system *system = self->system;
    size_t count = slave->info->input_count;
    slave->sources = BS_NEW(&self->wiring->arena, uint32_t, count);
    slave->reads = (bs_indices){slave->sources, count};
    slave->is_direct = true;
    if (!slave->sources || !count) return slave->sources;
    const bs_id *inputs = system->kept.items + system->objects.items[slave->object].first_watched;
    for (size_t i = 0; i < count; i++) {
        slave->sources[i] = output_of(self, &system->graph.nodes.items[inputs[i]]);
        slave->is_direct &= slave->sources[i] != BS_NONE;
    }
    return slave->is_direct || make_programs(self, slave, inputs);
}

bool bs_cosim_wiring_init(bs_cosim_wiring *wiring, const bs_model *model) {
    *wiring = (bs_cosim_wiring){0};
    survey self = {.wiring = wiring, .system = &model->system};
    self.flags = BS_NEW(&self.scratch, uint8_t, bs_influence_size(self.system));
    bool done = self.flags && list_slaves(&self) && list_outputs(&self) && find_needs(&self) &&
                bs_influence_trace(wiring, self.system, self.flags) && classify_own(&self) &&
                bs_cosim_find_senses(wiring, self.system, self.slot_outputs);
    for (size_t i = 0; done && i < wiring->slave_count; i++)
        done = wire_inputs(&self, &wiring->slaves[i]);
    if (self.extractor) bs_extractor_free(self.extractor);
    bs_arena_free(&self.scratch);
    return done && bs_cosim_find_cycles(wiring);
}

void bs_cosim_wiring_free(bs_cosim_wiring *wiring) {
    free(wiring->stairs.items);
    for (size_t i = 0; i < wiring->slave_count; i++) bs_program_free(&wiring->slaves[i].whole);
    bs_program_free(&wiring->switches);
    bs_arena_free(&wiring->arena);
}

#include "solvers/multirate/readers.h"

#include "engine/evaluate/program.h"

#include <stdlib.h>

/* Where most derivatives read most states, a full search would be quadratic, and of no use. */
enum { VISITS_PER_NODE = 200 };

/* The program's edges reversed. Each state's derivative is one more node, after the program's. */
typedef struct search {
    bs_arena scratch;
    bs_program program;
    size_t count;
    uint32_t *starts, *users;
    uint32_t *leaves; /* [states] each one's node + 1; 0 if nothing reads it */
    uint32_t *visits, *stack;
} search;

static const bs_id *operands_of(const search *self, size_t node, size_t *count) {
    const bs_program *program = &self->program;
    if (node < program->node_count)
        return bs_node_operands(&program->nodes[node], program->arguments, count);
    *count = 1;
    return &program->roots[node - program->node_count];
}

static bool reverse_edges(search *self) {
    size_t count = 0;
    for (size_t node = 0; node < self->count; node++) {
        const bs_id *operands = operands_of(self, node, &count);
        for (size_t k = 0; k < count; k++) self->starts[operands[k]]++;
    }
    for (size_t node = 0; node < self->count; node++) self->starts[node + 1] += self->starts[node];
    self->users = BS_NEW(&self->scratch, uint32_t, self->starts[self->count]);
    for (uint32_t node = 0; self->users && node < self->count; node++) {
        const bs_id *operands = operands_of(self, node, &count);
        for (size_t k = 0; k < count; k++) self->users[--self->starts[operands[k]]] = node;
    }
    return self->users != NULL;
}

static bool prepare(search *self, const bs_system *system) {
    size_t states = system->states.count;
    self->leaves = BS_NEW(&self->scratch, uint32_t, states);
    if (!self->leaves) return false;
    for (size_t i = 0; i < states; i++) self->leaves[i] = system->states.items[i].derivative;
    if (!bs_program_init(&self->program, &system->graph, self->leaves, states, BS_VIEW_CONTINUOUS))
        return false;
    memset(self->leaves, 0, states * sizeof *self->leaves);
    for (uint32_t node = 0; node < self->program.node_count; node++)
        if (self->program.nodes[node].op == BS_OP_STATE)
            self->leaves[self->program.nodes[node].a] = node + 1;
    self->count = self->program.node_count + states;
    self->starts = BS_NEW(&self->scratch, uint32_t, self->count + 1);
    self->visits = BS_NEW(&self->scratch, uint32_t, self->count);
    self->stack = BS_NEW(&self->scratch, uint32_t, self->count);
    return self->starts && self->visits && self->stack && reverse_edges(self);
}

static bool follow(search *self, uint32_t state, bs_ids *found, size_t *visited) {
    size_t depth = 0;
    if (self->leaves[state]) self->stack[depth++] = self->leaves[state] - 1;
    for (; depth > 0; ++*visited) {
        uint32_t node = self->stack[--depth];
        if (node >= self->program.node_count &&
            !BS_PUSH(*found, node - (uint32_t)self->program.node_count))
            return false;
        for (size_t k = self->starts[node]; k < self->starts[node + 1]; k++) {
            if (self->visits[self->users[k]] == state + 1) continue;
            self->visits[self->users[k]] = state + 1;
            self->stack[depth++] = self->users[k];
        }
    }
    return true;
}

bool bs_readers_init(bs_readers *readers, const bs_model *model) {
    size_t states = model->system.states.count, visited = 0;
    search self = {0};
    *readers = (bs_readers){.starts = calloc(states + 1, sizeof *readers->starts)};
    bool done = readers->starts && prepare(&self, &model->system);
    while (done && readers->known < states && visited < VISITS_PER_NODE * self.count) {
        done = follow(&self, (uint32_t)readers->known, &readers->states, &visited);
        readers->starts[++readers->known] = (uint32_t)readers->states.count;
    }
    bs_program_free(&self.program);
    bs_arena_free(&self.scratch);
    return done;
}

void bs_readers_free(bs_readers *readers) {
    free(readers->starts);
    free(readers->states.items);
}

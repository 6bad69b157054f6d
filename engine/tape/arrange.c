/* Wave by wave, formulas of one shape become a loop, and the rest become scalar instructions. */
#include "engine/support/hash.h"
#include "engine/tape/loop.h"
#include "engine/tape/trace.h"

#include <stdlib.h>

enum {
    FEWEST_LANES = 8,
    LEAST_LOOP_WORK = 96,     /* lanes times length; below it, starting the loop costs too much */
    LEAST_SHARED_WORK = 50000 /* likewise of a wave, for a partner to help with it */
};

/* The formulas of one shape in a wave. */
typedef struct group {
    uint32_t hash, first_position, length;
    uint32_t count, next_row;
} group;

typedef struct member {
    uint32_t group; /* BS_NONE for a call that cannot join a batch */
    uint32_t row;
} member;

typedef struct arranger {
    bs_tape *tape;
    const bs_program *program;
    bs_note *notes;
    size_t stretch_end; /* the steps up to the stage's last scalar stretch, or SIZE_MAX */
    bs_trace *trace;
    bs_ids transients; /* the work space that formulas share for their inner values */
    /* Of the wave at hand: */
    BS_ARRAY(member) members;
    BS_ARRAY(group) groups;
    BS_ARRAY(bs_node) shapes;
    bs_ids addresses, rows;
    bs_ids table; /* groups by hash; its size is a power of two */
} arranger;

/* ---- Scalars and calls ---- */

static bool add_scalar(arranger *self, bs_tape_instruction instruction) {
    bs_tape *tape = self->tape;
    if (self->stretch_end != tape->steps.count) {
        bs_step step = {.kind = BS_STEP_SCALARS, .first = (uint32_t)tape->scalars.count};
        if (!BS_PUSH(tape->steps, step)) return false;
        self->stretch_end = tape->steps.count;
    }
    tape->steps.items[self->stretch_end - 1].count++;
    return BS_PUSH(tape->scalars, instruction);
}

static bool add_copy(arranger *self, bs_address target, bs_id source) {
    return add_scalar(self, (bs_tape_instruction){.op = BS_OP_COPY,
                                                  .target = target,
                                                  .a = self->notes[source].address});
}

/* Returns the first of the doubles. */
static uint32_t reserve_work(bs_tape *tape, size_t bytes) {
    size_t first = tape->work_count;
    tape->work_count += (bytes + sizeof(double) - 1) / sizeof(double);
    return (uint32_t)first;
}

/* Gives a leaf its address. Any other node has one already. */
static bool locate(arranger *self, bs_id id) {
    bs_note *note = &self->notes[id];
    if (note->flags & BS_NOTE_PLACED) return true;
    note->flags |= BS_NOTE_PLACED;
    note->address = bs_leaf_address(&self->program->nodes[id], id);
    if (bs_space_of(note->address) != BS_SPACE_CONSTANT) return true;
    note->address = bs_address_in(BS_SPACE_CONSTANT, self->tape->constants.count);
    return BS_PUSH(self->tape->constants, bs_node_value(&self->program->nodes[id]));
}

static bool add_operation(arranger *self, size_t position) {
    const bs_trace *formula = self->trace;
    const bs_node *entry = &formula->shape[position];
    bs_note *note = &self->notes[formula->nodes[position]];
    if (note->flags & BS_NOTE_PLACED) return true;
    bs_tape_instruction instruction = {.op = entry->op,
                                       .transient =
                                           !(note->flags & BS_NOTE_KEPT) && note->users == 1,
                                       .b = entry->b};
    for (unsigned k = 0; k < bs_operand_count(entry->op); k++)
        instruction.operands[k] = self->notes[formula->nodes[entry->operands[k]]].address;
    while (instruction.transient && self->transients.count <= position)
        if (!BS_PUSH(self->transients, (uint32_t)self->tape->work_count++)) return false;
    instruction.target =
        bs_address_in(BS_SPACE_WORK, instruction.transient ? self->transients.items[position]
                                                           : self->tape->work_count++);
    note->address = instruction.target;
    note->flags |= BS_NOTE_PLACED;
    return add_scalar(self, instruction);
}

static bool add_result(arranger *self, bs_id id, size_t root) {
    bs_tape *tape = self->tape;
    bs_address source = self->notes[id].address, target = bs_address_in(BS_SPACE_RESULT, root);
    bs_tape_instruction *last =
        tape->scalars.count ? &tape->scalars.items[tape->scalars.count - 1] : NULL;
    if (!last || !last->transient || last->target != source) return add_copy(self, target, id);
    last->target = target;
    last->transient = false;
    return true;
}

/* Of a kept node or of one root. */
static bool add_scalars(arranger *self, bs_tape_formula formula) {
    bs_trace_formula(self->trace, formula);
    const bs_trace *traced = self->trace;
    for (size_t position = 0; position + 1 < traced->length; position++)
        if (traced->shape[position].op == BS_OP_LOAD ? !locate(self, traced->nodes[position])
                                                     : !add_operation(self, position))
            return false;
    return !formula.width || add_result(self, self->program->roots[formula.first], formula.first);
}

static bool add_formula(arranger *self, bs_tape_formula formula) {
    if (!formula.width) return add_scalars(self, formula);
    for (uint32_t k = 0; k < formula.width; k++)
        if (!add_scalars(self, (bs_tape_formula){formula.first + k, 1})) return false;
    return true;
}

static bool is_call(const arranger *self, bs_tape_formula formula) {
    return !formula.width && self->program->nodes[formula.first].op == BS_OP_CALL;
}

static bool add_site(arranger *self, bs_id id, size_t first_argument, uint32_t shortcut) {
    bs_tape *tape = self->tape;
    bs_call_site site = {self->program->nodes[id].a, (uint32_t)first_argument,
                         (uint32_t)tape->work_count, shortcut};
    for (size_t k = 0; k < bs_called_function(self->program, id)->result_count; k++) {
        self->notes[id + 1 + k].address = bs_address_in(BS_SPACE_WORK, tape->work_count++);
        self->notes[id + 1 + k].flags |= BS_NOTE_PLACED;
    }
    return BS_PUSH(tape->calls, site);
}

static bool add_call(arranger *self, bs_id id) {
    bs_tape *tape = self->tape;
    const bs_function *function = bs_called_function(self->program, id);
    const bs_id *arguments = self->program->arguments + self->program->nodes[id].b;
    uint32_t first = reserve_work(tape, function->argument_count * sizeof(double)),
             shortcut = BS_NONE;
    for (size_t k = 0; k < function->argument_count; k++)
        if (!locate(self, arguments[k]) ||
            !add_copy(self, bs_address_in(BS_SPACE_WORK, first + k), arguments[k]))
            return false;
    if (tape->backend == BS_BACKEND_MACHINE && function->type->lay_shortcut &&
        !function->triggered) {
        if (tape->scratch_error == BS_NONE)
            tape->scratch_error = reserve_work(tape, sizeof(bs_error));
        shortcut = reserve_work(tape, sizeof(bs_shortcut));
        size_t echo = shortcut + offsetof(bs_shortcut, record) / sizeof(double);
        if (!add_copy(self, bs_address_in(BS_SPACE_WORK, echo),
                      arguments[function->type->echoed(function)]))
            return false;
    }
    bs_tape_instruction call = {.op = BS_OP_CALL, .a = (uint32_t)tape->calls.count};
    return add_scalar(self, call) && add_site(self, id, first, shortcut);
}

/* A loop that gathers the arguments, then the calls. */
static bool add_batch(arranger *self, bs_lanes lanes) {
    bs_tape *tape = self->tape;
    lanes.length -= BS_CALL_MARKS;
    bs_address *addresses = self->addresses.items;
    const bs_function *model =
        bs_called_function(self->program, addresses[lanes.rows[0] + lanes.length]);
    size_t width = model->argument_count, first = tape->work_count;
    bs_step step = {.kind = BS_STEP_BATCH,
                    .first = (uint32_t)tape->calls.count,
                    .count = (uint32_t)lanes.count,
                    .objects = model->object == BS_NONE ? BS_NONE : (uint32_t)tape->offsets.count};
    tape->work_count += lanes.count * width;
    for (size_t lane = 0; lane < lanes.count; lane++, first += width) {
        bs_address *stores = addresses + lanes.rows[lane] + lanes.length - width;
        for (size_t k = 0; k < width; k++) stores[k] = bs_address_in(BS_SPACE_WORK, first + k);
        if (!add_site(self, stores[width], first, BS_NONE) ||
            !BS_PUSH(tape->offsets, bs_called_function(self->program, stores[width])->object))
            return false;
    }
    return bs_tape_add_loop(tape, self->program, self->notes, &lanes) && BS_PUSH(tape->steps, step);
}

/* ---- Groups ---- */

static bool has_traced_shape(const arranger *self, uint32_t index) {
    const group *known = &self->groups.items[index];
    return known->length == self->trace->length &&
           !memcmp(self->shapes.items + known->first_position, self->trace->shape,
                   known->length * sizeof(bs_node));
}

static uint32_t hash_shape(const bs_trace *formula) {
    uint64_t hash = 0;
    for (const bs_node *entry = formula->shape; entry < formula->shape + formula->length; entry++)
        hash = bs_hash_word(hash, entry->op | entry->a << 8 |
                                      (uint64_t)(entry->b ^ entry->c << 16) << 32);
    return (uint32_t)(hash >> 32);
}

static bool grow_table(arranger *self) {
    size_t size = self->table.count ? 4 * self->table.count : 16;
    if (!BS_RESERVE(self->table, size)) return false;
    self->table.count = size;
    memset(self->table.items, 0xff, size * sizeof(uint32_t));
    for (uint32_t index = 0; index < self->groups.count; index++) {
        size_t slot = self->groups.items[index].hash;
        while (self->table.items[slot & (size - 1)] != BS_NONE) slot++;
        self->table.items[slot & (size - 1)] = index;
    }
    return true;
}

/* The group of the traced formula, or BS_NONE if memory runs out. */
static uint32_t find_group(arranger *self) {
    const bs_trace *formula = self->trace;
    if (2 * self->groups.count >= self->table.count && !grow_table(self)) return BS_NONE;
    uint32_t hash = hash_shape(formula), *slot = NULL;
    for (size_t k = hash; *(slot = &self->table.items[k & (self->table.count - 1)]) != BS_NONE; k++)
        if (self->groups.items[*slot].hash == hash && has_traced_shape(self, *slot)) return *slot;
    group added = {hash, (uint32_t)self->shapes.count, formula->length, 0, 0};
    if (!BS_RESERVE(self->shapes, self->shapes.count + formula->length) ||
        !BS_PUSH(self->groups, added))
        return BS_NONE;
    memcpy(self->shapes.items + added.first_position, formula->shape,
           added.length * sizeof(bs_node));
    self->shapes.count += added.length;
    return *slot = (uint32_t)self->groups.count - 1;
}

static bool form_groups(arranger *self, const bs_tape_formula *formulas, size_t count) {
    if (!BS_RESERVE(self->members, count)) return false;
    self->groups.count = self->shapes.count = self->addresses.count = self->table.count = 0;
    bs_ids *addresses = &self->addresses;
    uint32_t index = BS_NONE;
    for (size_t k = 0; k < count; k++) {
        self->members.items[k].group = BS_NONE;
        bool call = is_call(self, formulas[k]);
        if (call && !bs_trace_call(self->trace, formulas[k].first)) continue;
        if (call || index == BS_NONE || !bs_trace_again(self->trace, formulas[k])) {
            if (!call) bs_trace_formula(self->trace, formulas[k]);
            index = find_group(self);
        }
        size_t width = self->trace->address_count;
        if (index == BS_NONE || !BS_RESERVE(*addresses, addresses->count + width)) return false;
        self->groups.items[index].count++;
        self->members.items[k] = (member){index, (uint32_t)addresses->count};
        memcpy(addresses->items + addresses->count, self->trace->addresses,
               width * sizeof(bs_address));
        addresses->count += width;
    }
    return true;
}

static bool deserves_loop(const group *candidate) {
    return candidate->count >= FEWEST_LANES &&
           (size_t)candidate->count * candidate->length >= LEAST_LOOP_WORK;
}

static bool list_rows(arranger *self, size_t count) {
    if (!BS_RESERVE(self->rows, count)) return false;
    group *groups = self->groups.items;
    for (size_t k = 1; k < self->groups.count; k++)
        groups[k].next_row = groups[k - 1].next_row + groups[k - 1].count;
    for (const member *own = self->members.items; own < self->members.items + count; own++)
        if (own->group != BS_NONE) self->rows.items[groups[own->group].next_row++] = own->row;
    return true;
}

static bs_lanes lanes_of(const arranger *self, const group *own) {
    return (bs_lanes){self->shapes.items + own->first_position, own->length, self->addresses.items,
                      self->rows.items + own->next_row - own->count, own->count};
}

static bool is_batch(const arranger *self, const group *own) {
    return self->shapes.items[own->first_position + own->length - 1].op == BS_OP_CALL;
}

static int compare_sections(const void *left, const void *right) {
    const bs_step *a = left, *b = right;
    if (a->section != b->section) return a->section < b->section ? -1 : 1;
    return (a->first > b->first) - (a->first < b->first);
}

/* The wave's loops take turns section by section, so that data that they share stays cached. */
static bool add_loops(arranger *self) {
    bs_tape *tape = self->tape;
    size_t first = tape->steps.count, work = 0;
    for (size_t k = 0; k < self->groups.count; k++) {
        const group *own = &self->groups.items[k];
        if (!deserves_loop(own) || is_batch(self, own)) continue;
        bs_lanes lanes = lanes_of(self, own);
        if (!bs_tape_add_loop(tape, self->program, self->notes, &lanes)) return false;
        work += lanes.count * lanes.length;
    }
    size_t count = tape->steps.count - first;
    if (count > 1) qsort(tape->steps.items + first, count, sizeof(bs_step), compare_sections);
    if (work >= LEAST_SHARED_WORK) tape->steps.items[first].independent = (uint32_t)count;
    return true;
}

static bool add_batches(arranger *self) {
    for (size_t k = 0; k < self->groups.count; k++) {
        const group *own = &self->groups.items[k];
        if (deserves_loop(own) && is_batch(self, own) && !add_batch(self, lanes_of(self, own)))
            return false;
    }
    return true;
}

static bool is_in_loop(const arranger *self, size_t formula) {
    uint32_t index = self->members.items[formula].group;
    return index != BS_NONE && deserves_loop(&self->groups.items[index]);
}

static bool add_wave(arranger *self, const bs_tape_formula *formulas, size_t count) {
    bool grouped = count >= FEWEST_LANES;
    if (grouped && !form_groups(self, formulas, count)) return false;
    for (size_t k = 0; k < count; k++) {
        if (grouped && is_in_loop(self, k)) continue;
        if (is_call(self, formulas[k]) ? !add_call(self, formulas[k].first)
                                       : !add_formula(self, formulas[k]))
            return false;
    }
    return !grouped || (list_rows(self, count) && add_loops(self) && add_batches(self));
}

static bool add_stages(arranger *self, const bs_partition *partition) {
    bs_tape *tape = self->tape;
    for (size_t stage = 0; stage < BS_STAGE_COUNT; stage++) {
        self->stretch_end = SIZE_MAX;
        for (size_t wave = partition->stages[stage]; wave < partition->stages[stage + 1]; wave++)
            if (!add_wave(self, partition->formulas + partition->waves[wave],
                          partition->waves[wave + 1] - partition->waves[wave]))
                return false;
        if (stage == BS_STAGE_CONTINUOUS &&
            !add_wave(self, partition->roots, partition->root_count))
            return false;
        tape->stages[stage + 1] = tape->steps.count;
    }
    return tape->work_count < BS_OFFSET_LIMIT && tape->constants.count < BS_OFFSET_LIMIT;
}

bool bs_tape_arrange(bs_tape *tape, const bs_program *program) {
    if (program->node_count >= BS_OFFSET_LIMIT || program->root_count >= BS_OFFSET_LIMIT)
        return false;
    bs_arena arena = {0};
    bs_partition partition;
    bool done = bs_partition_init(&partition, &arena, program);
    arranger self = {tape, program, partition.notes, .trace = malloc(sizeof(bs_trace))};
    if (self.trace) {
        self.trace->program = program;
        self.trace->notes = partition.notes;
    }
    done = done && self.trace && add_stages(&self, &partition);
    void *scratch[] = {self.trace,        self.transients.items, self.members.items,
                       self.groups.items, self.shapes.items,     self.addresses.items,
                       self.rows.items,   self.table.items};
    for (size_t k = 0; k < BS_COUNT(scratch); k++) free(scratch[k]);
    bs_arena_free(&arena);
    return done;
}

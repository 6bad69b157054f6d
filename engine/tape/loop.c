#include "engine/tape/loop.h"

#include <stdlib.h>

enum {
    SHORTEST_RUN = 12, /* lanes between the breaks of a stream, on average, or it is listed */
    LONGEST_STRIDE = 1 << 20,
    SECTION = 8192 /* loads and stores of a wave */
};

/* A position of the shape, as it becomes an instruction. */
typedef struct value {
    uint32_t same_as; /* an earlier load of the same place, or its own position */
    uint32_t last_user, home;
    uint32_t stream, displacement;
    bool uniform;
} value;

typedef struct builder {
    bs_tape *tape;
    const bs_program *program;
    bs_note *notes;
    const bs_lanes *lanes;
    bs_tape_loop loop;
    value *values;  /* [length] */
    bs_ids columns; /* [streams][lanes] each stream's offsets */
} builder;

static const bs_stream *stream_at(const builder *self, size_t stream) {
    return &self->tape->streams.items[self->loop.first_stream + stream];
}

static bool same_constant(const bs_node *left, const bs_node *right) {
    return left->b == right->b && left->c == right->c;
}

/* Turns nodes into offsets: of one constant if they are all equal, or else of an array. */
static bool place_constants(builder *self, uint32_t *column) {
    const bs_node *nodes = self->program->nodes;
    size_t count = self->lanes->count, equal = 1;
    while (equal < count && same_constant(&nodes[column[equal]], &nodes[column[0]])) equal++;
    size_t first = self->tape->constants.count, distinct = equal == count ? 1 : count;
    if (!BS_RESERVE(self->tape->constants, first + distinct)) return false;
    for (size_t k = 0; k < distinct; k++)
        self->tape->constants.items[self->tape->constants.count++] =
            bs_node_value(&nodes[column[k]]);
    for (size_t k = 0; k < count; k++) column[k] = (uint32_t)(distinct == 1 ? first : first + k);
    return true;
}

static void place_results(builder *self, uint32_t *column) {
    for (size_t k = 0; k < self->lanes->count; k++) {
        bs_note *note = &self->notes[column[k]];
        column[k] = (uint32_t)self->tape->work_count++;
        note->address = bs_address_in(BS_SPACE_WORK, column[k]);
        note->flags |= BS_NOTE_PLACED;
    }
}

static bool parallel(const uint32_t *left, const uint32_t *right, size_t count) {
    uint32_t distance = left[0] - right[0];
    while (count--)
        if (left[count] - right[count] != distance) return false;
    return true;
}

/* The step between neighbours that most lanes take, if any does (Boyer and Moore's vote). */
static uint32_t usual_stride(const uint32_t *column, size_t count) {
    uint32_t stride = 0;
    for (size_t k = 1, lead = 0; k < count; k++) {
        if (!lead) stride = column[k] - column[k - 1];
        lead = column[k] - column[k - 1] == stride ? lead + 1 : lead - 1;
    }
    return stride;
}

static bool add_stream(builder *self, bs_space space, const uint32_t *column) {
    bs_tape *tape = self->tape;
    size_t count = self->lanes->count, breaks = 0;
    uint32_t stride = usual_stride(column, count);
    for (size_t k = 1; k < count; k++) breaks += column[k] - column[k - 1] != stride;
    bs_stream stream = {space, (int32_t)stride, BS_NONE};
    if (breaks * SHORTEST_RUN > count || abs(stream.stride) > LONGEST_STRIDE) {
        stream = (bs_stream){space, 1, (uint32_t)tape->offsets.count};
        if (!BS_RESERVE(tape->offsets, tape->offsets.count + count)) return false;
        memcpy(tape->offsets.items + stream.list, column, count * sizeof *column);
        tape->offsets.count += count;
    }
    self->columns.count += count;
    self->loop.stream_count++;
    return BS_PUSH(tape->streams, stream);
}

/* Accesses that stay a fixed distance apart, such as those of a stencil, share a stream. */
static bool find_stream(builder *self, size_t position, size_t access) {
    const bs_lanes *lanes = self->lanes;
    const bs_node *node = &lanes->shape[position];
    if (!BS_RESERVE(self->columns, self->columns.count + lanes->count) || !self->columns.items)
        return false;
    uint32_t *column = self->columns.items + self->columns.count, stream = 0;
    for (size_t k = 0; k < lanes->count; k++)
        column[k] = bs_offset_of(lanes->addresses[lanes->rows[k] + access]);
    if (node->b == BS_SPACE_CONSTANT && !place_constants(self, column)) return false;
    if (node->b == BS_SPACE_WORK && node->op == BS_OP_STORE && !node->c)
        place_results(self, column);

    const uint32_t *known = self->columns.items;
    for (; stream < self->loop.stream_count; stream++, known += lanes->count)
        if (stream_at(self, stream)->space == node->b && parallel(column, known, lanes->count))
            break;
    if (stream == self->loop.stream_count && !add_stream(self, node->b, column)) return false;
    self->values[position].stream = stream;
    self->values[position].displacement = column[0] - known[0];
    self->values[position].uniform = node->op == BS_OP_LOAD && !stream_at(self, stream)->stride;
    return true;
}

/* The first load of a constant that is the same in every lane, and equal to that at `position`. */
static uint32_t first_equal_constant(const builder *self, uint32_t position) {
    const value *own = &self->values[position];
    if (!own->uniform || stream_at(self, own->stream)->space != BS_SPACE_CONSTANT) return position;
    const double *constants =
        self->tape->constants.items + self->columns.items[own->stream * self->lanes->count];
    double wanted = constants[(int32_t)own->displacement];
    for (uint32_t k = 0; k < position; k++) {
        const value *other = &self->values[k];
        if (!other->uniform || other->stream != own->stream) continue;
        double found = constants[(int32_t)other->displacement];
        if (found == wanted && signbit(found) == signbit(wanted)) return k;
    }
    return position;
}

static bool find_streams(builder *self) {
    size_t access = 0;
    for (uint32_t position = 0; position < self->lanes->length; position++) {
        const bs_node *node = &self->lanes->shape[position];
        if ((node->op == BS_OP_LOAD || node->op == BS_OP_STORE) &&
            !find_stream(self, position, access++))
            return false;
        self->values[position].same_as = first_equal_constant(self, position);
        for (unsigned k = 0; k < bs_operand_count(node->op); k++)
            self->values[node->operands[k]].last_user = position;
    }
    return true;
}

/* Takes the lowest free register, since the lowest ones are the machine's own. `busy` has the
 * position at which each falls free. */
static void assign_registers(builder *self, uint32_t *busy) {
    uint32_t count = 0;
    for (uint32_t position = 0; position < self->lanes->length; position++) {
        value *own = &self->values[position];
        if (own->uniform || self->lanes->shape[position].op == BS_OP_STORE) continue;
        while (own->home < count && busy[own->home] > position) own->home++;
        if (own->home == count) count++;
        busy[own->home] = own->last_user;
    }
    for (uint32_t position = 0; position < self->lanes->length; position++) {
        value *own = &self->values[position];
        if (own->uniform)
            own->home = own->same_as == position ? count++ : self->values[own->same_as].home;
    }
    self->loop.register_count = count;
}

static void write_instructions(builder *self, bool uniform) {
    for (uint32_t position = 0; position < self->lanes->length; position++) {
        const bs_node *node = &self->lanes->shape[position];
        const value *own = &self->values[position];
        if (own->uniform != uniform || own->same_as != position) continue;
        bs_tape_instruction instruction = {.op = node->op, .target = own->home, .b = node->b};
        for (unsigned k = 0; k < bs_operand_count(node->op); k++)
            instruction.operands[k] = self->values[node->operands[k]].home;
        if (node->op == BS_OP_LOAD || node->op == BS_OP_STORE) {
            instruction.b = own->stream;
            instruction.c = own->displacement;
        }
        self->tape->bodies.items[self->tape->bodies.count++] = instruction;
        self->loop.instruction_count++;
        self->loop.uniform_count += uniform;
    }
}

static bool write_body(builder *self) {
    bs_tape *tape = self->tape;
    uint32_t *busy = calloc(self->lanes->length, sizeof *busy);
    if (!busy) return false;
    assign_registers(self, busy);
    free(busy);
    if (!BS_RESERVE(tape->bodies, tape->bodies.count + self->lanes->length)) return false;
    write_instructions(self, true);
    write_instructions(self, false);
    const bs_tape_loop *loop = &self->loop;
    if (loop->stream_count > tape->most_streams) tape->most_streams = loop->stream_count;
    if (loop->register_count > tape->most_registers) tape->most_registers = loop->register_count;
    return true;
}

/* How far from the lane `first` every stream keeps its stride, within one section. */
static size_t run_length(const builder *self, size_t first) {
    size_t count = self->lanes->count, length = 1;
    const uint32_t *rows = self->lanes->rows + first;
    while (first + length < count && rows[length] / SECTION == rows[0] / SECTION) length++;
    for (size_t stream = 0; stream < self->loop.stream_count; stream++) {
        if (stream_at(self, stream)->list != BS_NONE) continue;
        const uint32_t *column = self->columns.items + stream * count + first;
        uint32_t stride = (uint32_t)stream_at(self, stream)->stride;
        size_t even = 1;
        while (even < length && column[even] - column[even - 1] == stride) even++;
        length = even;
    }
    return length;
}

static bool write_steps(builder *self) {
    bs_tape *tape = self->tape;
    for (size_t lane = 0, count = self->lanes->count; lane < count;) {
        bs_step step = {.kind = BS_STEP_LOOP,
                        .first = (uint32_t)tape->offsets.count,
                        .count = (uint32_t)run_length(self, lane),
                        .loop = (uint32_t)tape->loops.count,
                        .section = self->lanes->rows[lane] / SECTION};
        for (size_t stream = 0; stream < self->loop.stream_count; stream++) {
            uint32_t list = stream_at(self, stream)->list;
            if (!BS_PUSH(tape->offsets, list == BS_NONE ? self->columns.items[stream * count + lane]
                                                        : list + (uint32_t)lane))
                return false;
        }
        if (!BS_PUSH(tape->steps, step)) return false;
        lane += step.count;
    }
    return true;
}

bool bs_tape_add_loop(bs_tape *tape, const bs_program *program, bs_note *notes,
                      const bs_lanes *lanes) {
    builder self = {tape, program, notes, lanes, .values = calloc(lanes->length, sizeof(value))};
    self.loop.first_instruction = (uint32_t)tape->bodies.count;
    self.loop.first_stream = (uint32_t)tape->streams.count;
    bool done = self.values && find_streams(&self) && write_body(&self) && write_steps(&self) &&
                BS_PUSH(tape->loops, self.loop);
    free(self.values);
    free(self.columns.items);
    return done;
}

/* A loop as machine code: four lanes at a time, then the rest one by one. */
#include "engine/tape/x86.h"

enum { CURSORS = BS_RDI, LANES = BS_RSI, SPILLS = BS_RDX };
enum { FIRST = BS_X86_SPARE, SECOND, THIRD, FOURTH };
enum { WIDTH = 4, NUMBER = sizeof(double), OFFSET = sizeof(uint32_t), UNSAVED_HOLDERS = 3 };

/* For the cursors of the first streams that move. The others stay in memory. */
static const unsigned holders[] = {BS_R8,  BS_R9,  BS_R10, BS_RBX, BS_RBP,
                                   BS_R12, BS_R13, BS_R14, BS_R15};

typedef struct writer {
    bs_assembler *out;
    const bs_tape_loop *loop;
    const bs_stream *streams;
    const bs_tape_instruction *body;
    uint32_t held[BS_COUNT(holders)]; /* the stream of each holder */
    size_t held_count;
} writer;

static bs_operand home_of(uint32_t number) {
    return number < BS_X86_SPARE ? bs_x86_register(number)
                                 : bs_x86_memory(SPILLS, (ptrdiff_t)number * WIDTH * NUMBER);
}

static bs_operand cursor_in_memory(size_t index) {
    return bs_x86_memory(CURSORS, (ptrdiff_t)(index * sizeof(void *)));
}

static bs_operand cursor_of(const writer *self, size_t stream) {
    for (size_t k = 0; k < self->held_count; k++)
        if (self->held[k] == stream) return bs_x86_register(holders[k]);
    return cursor_in_memory(BS_SPACE_COUNT + stream);
}

/* A load or a store, with its cursor in a register; for a listed stream, its base is in rcx. */
typedef struct access {
    const bs_stream *stream;
    unsigned cursor;
    ptrdiff_t displacement;
} access;

static access open_access(const writer *self, const bs_tape_instruction *instruction) {
    const bs_stream *stream = &self->streams[instruction->b];
    bs_operand cursor = cursor_of(self, instruction->b);
    if (cursor.kind != BS_IN_REGISTER) bs_x86_integer(self->out, BS_MOV_LOAD, BS_R11, cursor);
    if (stream->list != BS_NONE)
        bs_x86_integer(self->out, BS_MOV_LOAD, BS_RCX, cursor_in_memory(stream->space));
    return (access){stream, cursor.kind == BS_IN_REGISTER ? cursor.base : BS_R11,
                    (int32_t)instruction->c};
}

static bool has_stride(const access *place, int32_t stride) {
    return place->stream->list == BS_NONE && place->stream->stride == stride;
}

/* `number` doubles on from the first lane of a stream that is not listed. */
static bs_operand beyond(const access *place, ptrdiff_t number) {
    return bs_x86_memory(place->cursor, (place->displacement + number) * NUMBER);
}

/* Good until the next call. */
static bs_operand lane_of(const writer *self, const access *place, ptrdiff_t lane) {
    if (place->stream->list == BS_NONE) return beyond(place, lane * place->stream->stride);
    bs_x86_index(self->out, bs_x86_memory(place->cursor, lane * OFFSET));
    return (bs_operand){BS_AT_INDEX, BS_RCX, (int32_t)(place->displacement * NUMBER)};
}

static void shuffle(const writer *self, bs_avx code, unsigned first, unsigned second,
                    bs_operand third, unsigned selector) {
    bs_x86_avx(self->out, code, true, first, second, third);
    bs_x86_byte(self->out, selector);
}

static void load_two(const writer *self, const access *from, unsigned target, ptrdiff_t lane) {
    bs_x86_avx(self->out, BS_VMOVSD_LOAD, false, target, 0, lane_of(self, from, lane));
    bs_x86_avx(self->out, BS_VMOVHPD_LOAD, false, target, target, lane_of(self, from, lane + 1));
}

static void load(const writer *self, const bs_tape_instruction *instruction, unsigned target) {
    access from = open_access(self, instruction);
    if (!self->out->wide || has_stride(&from, 1)) {
        bs_x86_load(self->out, target, lane_of(self, &from, 0));
    } else if (has_stride(&from, 0)) {
        bs_x86_avx(self->out, BS_VBROADCASTSD, true, target, 0, beyond(&from, 0));
    } else if (has_stride(&from, 2)) {
        /* Two loads that overlap, so as to read nothing past the last lane: 0 2 1 3. */
        bs_x86_load(self->out, target, beyond(&from, 0));
        shuffle(self, BS_VBLENDPD, target, target, beyond(&from, 3), 0xa);
        shuffle(self, BS_VPERMPD, target, 0, bs_x86_register(target), 0xd8);
    } else {
        load_two(self, &from, target, 0);
        load_two(self, &from, SECOND, 2);
        shuffle(self, BS_VINSERTF128, target, target, bs_x86_register(SECOND), 1);
    }
}

static unsigned in_register(const writer *self, uint32_t number, unsigned spare) {
    if (number < BS_X86_SPARE) return number;
    bs_x86_load(self->out, spare, home_of(number));
    return spare;
}

static void store_two(const writer *self, const access *to, unsigned source, ptrdiff_t lane) {
    bs_x86_avx(self->out, BS_VMOVSD_STORE, false, source, 0, lane_of(self, to, lane));
    bs_x86_avx(self->out, BS_VMOVHPD_STORE, false, source, 0, lane_of(self, to, lane + 1));
}

static void store(const writer *self, const bs_tape_instruction *instruction) {
    access to = open_access(self, instruction);
    unsigned source = in_register(self, instruction->a, FIRST);
    if (!self->out->wide || has_stride(&to, 1)) {
        bs_x86_store(self->out, lane_of(self, &to, 0), source);
        return;
    }
    store_two(self, &to, source, 0);
    shuffle(self, BS_VEXTRACTF128, source, 0, bs_x86_register(SECOND), 1);
    store_two(self, &to, SECOND, 2);
}

static bool are_neighbours(const bs_tape_instruction *stores) {
    return stores[1].op == BS_OP_STORE && stores[1].b == stores[0].b &&
           stores[1].c == stores[0].c + 1;
}

static void store_neighbours(const writer *self, const bs_tape_instruction *stores) {
    access to = open_access(self, stores);
    unsigned left = in_register(self, stores[0].a, FIRST);
    bs_operand right = bs_x86_register(in_register(self, stores[1].a, SECOND));
    bs_x86_avx(self->out, BS_VUNPCKLPD, true, THIRD, left, right);
    bs_x86_avx(self->out, BS_VUNPCKHPD, true, FOURTH, left, right);
    if (has_stride(&to, 2)) {
        shuffle(self, BS_VINSERTF128, FIRST, THIRD, bs_x86_register(FOURTH), 1);
        shuffle(self, BS_VPERM2F128, SECOND, THIRD, bs_x86_register(FOURTH), 0x31);
        bs_x86_store(self->out, beyond(&to, 0), FIRST);
        bs_x86_store(self->out, beyond(&to, WIDTH), SECOND);
        return;
    }
    bs_x86_avx(self->out, BS_VMOVUPD_STORE, false, THIRD, 0, lane_of(self, &to, 0));
    bs_x86_avx(self->out, BS_VMOVUPD_STORE, false, FOURTH, 0, lane_of(self, &to, 1));
    shuffle(self, BS_VEXTRACTF128, THIRD, 0, lane_of(self, &to, 2), 1);
    shuffle(self, BS_VEXTRACTF128, FOURTH, 0, lane_of(self, &to, 3), 1);
}

static void produce(const writer *self, const bs_tape_instruction *instruction) {
    unsigned target = instruction->target < BS_X86_SPARE ? instruction->target : FIRST;
    bs_operand operands[3] = {0};
    for (unsigned k = 0; k < bs_operand_count(instruction->op); k++)
        operands[k] = home_of(instruction->operands[k]);
    if (instruction->op == BS_OP_LOAD) load(self, instruction, target);
    else bs_x86_compute(self->out, instruction->op, target, operands);
    bs_x86_store(self->out, home_of(instruction->target), target);
}

static void write_instructions(const writer *self, size_t first, size_t end) {
    for (size_t k = first; k < end; k++) {
        const bs_tape_instruction *instruction = &self->body[k];
        if (instruction->op != BS_OP_STORE) produce(self, instruction);
        else if (self->out->wide && k + 1 < end && are_neighbours(instruction))
            store_neighbours(self, &self->body[k++]);
        else store(self, instruction);
    }
}

/* Repeats the body while `width` lanes are left. */
static void write_pass(const writer *self, ptrdiff_t width) {
    bs_assembler *out = self->out;
    out->wide = width == WIDTH;
    bs_x86_immediate(out, BS_SUBTRACT_FROM, bs_x86_register(LANES), width);
    size_t skip = bs_x86_jump(out, BS_IF_BELOW), top = out->bytes.count;
    write_instructions(self, self->loop->uniform_count, self->loop->instruction_count);
    for (size_t k = 0; k < self->loop->stream_count; k++) {
        const bs_stream *stream = &self->streams[k];
        ptrdiff_t bytes = stream->list == BS_NONE ? (ptrdiff_t)stream->stride * NUMBER : OFFSET;
        if (bytes) bs_x86_immediate(out, BS_ADD_TO, cursor_of(self, k), width * bytes);
    }
    bs_x86_immediate(out, BS_SUBTRACT_FROM, bs_x86_register(LANES), width);
    bs_x86_aim(out, bs_x86_jump(out, BS_IF_NOT_BELOW), top);
    bs_x86_aim(out, skip, out->bytes.count);
    bs_x86_immediate(out, BS_ADD_TO, bs_x86_register(LANES), width);
}

size_t bs_x86_loop(bs_assembler *out, const bs_tape *tape, const bs_tape_loop *loop) {
    writer self = {out, loop, tape->streams.items + loop->first_stream,
                   tape->bodies.items + loop->first_instruction, .held_count = 0};
    size_t start = bs_x86_begin(out);
    for (uint32_t k = 0; k < loop->stream_count && self.held_count < BS_COUNT(holders); k++) {
        if (!self.streams[k].stride) continue;
        unsigned holder = holders[self.held_count];
        if (self.held_count >= UNSAVED_HOLDERS) bs_x86_push(out, holder);
        bs_x86_integer(out, BS_MOV_LOAD, holder, cursor_of(&self, k));
        self.held[self.held_count++] = k;
    }
    out->wide = true;
    write_instructions(&self, 0, loop->uniform_count);
    write_pass(&self, WIDTH);
    write_pass(&self, 1);
    for (size_t k = self.held_count; k-- > UNSAVED_HOLDERS;) bs_x86_pop(out, holders[k]);
    bs_x86_return(out, true);
    return start;
}

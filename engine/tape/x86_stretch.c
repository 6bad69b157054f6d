/* A scalar stretch as straight machine code. Registers are a cache of the latest values. */
#include "engine/tape/x86.h"

enum { FRAME, WORK, RESULTS, CONSTANTS, STATES, BASE_COUNT };

typedef struct cached {
    bs_address address; /* BS_NONE: the register is free */
    bool transient;     /* so it is not in memory */
    size_t last_use;
} cached;

typedef struct writer {
    bs_assembler *out;
    const bs_tape *tape;
    const unsigned *bases; /* [BASE_COUNT] their registers */
    cached cache[BS_X86_SPARE];
    size_t clock;
} writer;

/* Each row's value as a function, for an operator with neither a kernel nor a library routine. */
#define OPERATOR(number, ...)                                                                      \
    static double value_of_##number(double a, double b) { return bs_compute(number, a, b, 0); }
#include "engine/graph/operator_table.h"

static uintptr_t function_of(unsigned op) {
    static double (*const values[BS_OPERATOR_LIMIT])(double, double) = {
#define OPERATOR(number, ...) [number] = value_of_##number,
#include "engine/graph/operator_table.h"
    };
    uintptr_t routine = (uintptr_t)bs_operator_info_of(op)->routine;
    return routine ? routine : (uintptr_t)values[op];
}

/* The rarer spaces are reached through the frame, by way of the register `spare`. */
static bs_operand in_memory(writer *self, bs_address address, unsigned spare) {
    ptrdiff_t bytes = (ptrdiff_t)(bs_offset_of(address) * sizeof(double)), field = 0;
    switch (bs_space_of(address)) {
    case BS_SPACE_WORK: return bs_x86_memory(self->bases[WORK], bytes);
    case BS_SPACE_RESULT: return bs_x86_memory(self->bases[RESULTS], bytes);
    case BS_SPACE_CONSTANT: return bs_x86_memory(self->bases[CONSTANTS], bytes);
    case BS_SPACE_STATE: return bs_x86_memory(self->bases[STATES], bytes);
    case BS_SPACE_TIME: return bs_x86_memory(self->bases[FRAME], offsetof(bs_frame, time));
    case BS_SPACE_UNKNOWN: field = offsetof(bs_frame, unknowns); break;
    case BS_SPACE_INPUT: field = offsetof(bs_frame, inputs); break;
    case BS_SPACE_PARAMETER: field = offsetof(bs_frame, parameters); break;
    default: field = offsetof(bs_frame, discretes);
    }
    bs_x86_integer(self->out, BS_MOV_LOAD, spare, bs_x86_memory(self->bases[FRAME], field));
    return bs_x86_memory(spare, bytes);
}

static void fetch_operands(writer *self, const bs_tape_instruction *instruction,
                           bs_operand *operands) {
    static const unsigned spares[] = {BS_R9, BS_R10, BS_R11};
    unsigned count = bs_operand_count(instruction->op);
    for (unsigned k = 0; k < count; k++) {
        unsigned found = 0;
        while (found < BS_X86_SPARE && self->cache[found].address != instruction->operands[k])
            found++;
        operands[k] = found < BS_X86_SPARE ? bs_x86_register(found)
                                           : in_memory(self, instruction->operands[k], spares[k]);
    }
    for (unsigned k = 0; k < count; k++) {
        if (operands[k].kind != BS_IN_REGISTER) continue;
        cached *entry = &self->cache[operands[k].base];
        if (entry->transient) *entry = (cached){.address = BS_NONE};
        else if (entry->address != BS_NONE) entry->last_use = self->clock;
    }
}

static void vacate(writer *self, unsigned number) {
    cached *entry = &self->cache[number];
    if (entry->transient) bs_x86_store(self->out, in_memory(self, entry->address, BS_RAX), number);
    *entry = (cached){.address = BS_NONE};
}

/* A free register, or else the stalest of those whose values are in memory too, or else any. */
static unsigned take_register(writer *self) {
    unsigned best = 0;
    for (unsigned k = 1; k < BS_X86_SPARE; k++) {
        const cached *own = &self->cache[k], *rival = &self->cache[best];
        if (own->transient != rival->transient ? rival->transient : own->last_use < rival->last_use)
            best = k;
    }
    vacate(self, best);
    return best;
}

/* Leaves the result in register 0. */
static void call_function(writer *self, const bs_tape_instruction *instruction,
                          const bs_operand *operands) {
    for (unsigned k = 0; k < BS_X86_SPARE; k++) vacate(self, k);
    bool is_binary = bs_operand_count(instruction->op) == 2;
    if (is_binary) bs_x86_load(self->out, BS_X86_SPARE, operands[1]);
    bs_x86_load(self->out, 0, operands[0]);
    if (is_binary) bs_x86_load(self->out, 1, bs_x86_register(BS_X86_SPARE));
    if (bs_has_trait(instruction->op, BS_READS_TABLE)) {
        bs_table table = self->tape->graph->tables.items[instruction->b];
        bs_x86_set(self->out, BS_RDI, (uintptr_t)table.values);
        bs_x86_set(self->out, BS_RSI, table.count);
    }
    bs_x86_call(self->out, function_of(instruction->op));
}

static bs_operand in_work(const writer *self, size_t offset, size_t bytes) {
    return bs_x86_memory(self->bases[WORK], (ptrdiff_t)(offset * sizeof(double) + bytes));
}

/* Returns the jump that is taken if it succeeds. */
static size_t try_shortcut(const writer *self, const bs_call_site *call) {
    bs_assembler *out = self->out;
    bs_x86_set(out, BS_RAX, UINT64_MAX); /* a NaN */
    for (size_t k = 0; k < self->tape->graph->functions.items[call->function].result_count; k++)
        bs_x86_integer(out, BS_MOV_STORE, BS_RAX, in_work(self, call->first_result + k, 0));
    bs_x86_integer(out, BS_LEA, BS_RDI,
                   in_work(self, call->shortcut, offsetof(bs_shortcut, record)));
    bs_x86_integer(out, BS_LEA, BS_RSI, in_work(self, call->first_result, 0));
    bs_x86_call_and_test(out, in_work(self, call->shortcut, offsetof(bs_shortcut, function)));
    return bs_x86_jump(out, BS_IF_ZERO);
}

static void write_call(writer *self, uint32_t site) {
    bs_assembler *out = self->out;
    const bs_call_site *call = &self->tape->calls.items[site];
    for (unsigned k = 0; k < BS_X86_SPARE; k++) vacate(self, k);
    size_t done = call->shortcut == BS_NONE ? 0 : try_shortcut(self, call);
    bs_x86_set(out, BS_RDI, (uintptr_t)self->tape);
    bs_x86_integer(out, BS_MOV_LOAD, BS_RSI, bs_x86_register(self->bases[FRAME]));
    bs_x86_integer(out, BS_MOV_LOAD, BS_RDX, bs_x86_register(self->bases[WORK]));
    bs_x86_set(out, BS_RCX, site);
    bs_x86_call(out, (uintptr_t)bs_tape_call);
    if (done) bs_x86_aim(out, done, out->bytes.count);
}

static void write_instruction(writer *self, const bs_tape_instruction *instruction) {
    bs_operand operands[3] = {0};
    self->clock++;
    fetch_operands(self, instruction, operands);
    unsigned target = 0;
    if (instruction->op == BS_OP_COPY) {
        target = operands[0].kind == BS_IN_REGISTER ? operands[0].base : BS_X86_SPARE;
        bs_x86_load(self->out, target, operands[0]);
    } else if (bs_is_inline(instruction->op)) {
        target = take_register(self);
        bs_x86_compute(self->out, instruction->op, target, operands);
    } else call_function(self, instruction, operands);
    if (!instruction->transient)
        bs_x86_store(self->out, in_memory(self, instruction->target, BS_RAX), target);
    if (bs_space_of(instruction->target) == BS_SPACE_WORK && instruction->op != BS_OP_COPY)
        self->cache[target] = (cached){instruction->target, instruction->transient, self->clock};
}

size_t bs_x86_stretch(bs_assembler *out, const bs_tape *tape, const bs_step *step) {
    /* Five pushes also align the stack for calls. */
    static const unsigned passed[BASE_COUNT] = {BS_RDI, BS_RSI, BS_RDX, BS_RCX, BS_R8};
    static const unsigned saved[BASE_COUNT] = {BS_R12, BS_RBX, BS_R13, BS_RBP, BS_R14};
    const bs_tape_instruction *instructions = tape->scalars.items + step->first;
    bool calls = false;
    for (size_t k = 0; k < step->count; k++) calls = calls || !bs_is_inline(instructions[k].op);
    writer self = {out, tape, calls ? saved : passed, .clock = 0};
    for (unsigned k = 0; k < BS_X86_SPARE; k++) self.cache[k].address = BS_NONE;

    size_t start = bs_x86_begin(out);
    out->wide = false;
    for (unsigned k = 0; calls && k < BASE_COUNT; k++) bs_x86_push(out, saved[k]);
    for (unsigned k = 0; calls && k < CONSTANTS; k++)
        bs_x86_integer(out, BS_MOV_LOAD, saved[k], bs_x86_register(passed[k]));
    bs_x86_set(out, self.bases[CONSTANTS], (uintptr_t)tape->constants.items);
    bs_x86_integer(out, BS_MOV_LOAD, self.bases[STATES],
                   bs_x86_memory(BS_RDI, offsetof(bs_frame, states)));
    for (size_t k = 0; k < step->count; k++)
        if (instructions[k].op == BS_OP_CALL) write_call(&self, instructions[k].a);
        else write_instruction(&self, &instructions[k]);
    for (unsigned k = BASE_COUNT; calls && k--;) bs_x86_pop(out, saved[k]);
    bs_x86_return(out, false);
    return start;
}

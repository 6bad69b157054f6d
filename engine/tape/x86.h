/* Writes the few x86-64 and AVX2 instructions that tapes need, for the System V convention. Each
 * kernel must give the bits of bs_compute, except that one NaN may stand for another. */
#pragma once

#include "engine/tape/code.h"

typedef struct bs_assembler {
    BS_ARRAY(uint8_t) bytes;
    bool failed; /* memory ran out */
    bool wide;   /* arithmetic is on four lanes, not one */
} bs_assembler;

// clang-format off
enum {
    BS_RAX, BS_RCX, BS_RDX, BS_RBX, BS_RSP, BS_RBP, BS_RSI, BS_RDI,
    BS_R8, BS_R9, BS_R10, BS_R11, BS_R12, BS_R13, BS_R14, BS_R15
};
// clang-format on

/* Vector registers below BS_X86_SPARE are the caller's to allocate. The three from there on take
 * operands that were in memory, and bs_x86_compute may overwrite the last two. */
enum { BS_X86_SPARE = 11 };

/* A register, or a place in memory. */
typedef struct bs_operand {
    enum { BS_IN_REGISTER, BS_AT_BASE, BS_AT_INDEX /* base + 8 * rax */, BS_IN_CODE } kind;
    unsigned base;
    int32_t displacement;
} bs_operand;

static inline bs_operand bs_x86_register(unsigned number) {
    return (bs_operand){BS_IN_REGISTER, number, 0};
}
static inline bs_operand bs_x86_memory(unsigned base, ptrdiff_t displacement) {
    return (bs_operand){BS_AT_BASE, base, (int32_t)displacement};
}

/* An AVX instruction: its opcode, its opcode map << 8, its prefix << 12, and VEX.W << 15. */
typedef enum bs_avx {
    BS_VMOVUPD_LOAD = 0x1110,
    BS_VMOVUPD_STORE = 0x1111,
    BS_VMOVSD_LOAD = 0x3110,
    BS_VMOVSD_STORE = 0x3111,
    BS_VMOVHPD_LOAD = 0x1116,
    BS_VMOVHPD_STORE = 0x1117,
    BS_VUNPCKLPD = 0x1114,
    BS_VUNPCKHPD = 0x1115,
    BS_VBROADCASTSD = 0x1219,
    /* These are followed by one byte. */
    BS_VPERMPD = 0x9301,
    BS_VPERM2F128 = 0x1306,
    BS_VBLENDPD = 0x130d,
    BS_VINSERTF128 = 0x1318,
    BS_VEXTRACTF128 = 0x1319
} bs_avx;

/* An instruction on 64-bit integers, by its opcode. */
typedef enum bs_integer { BS_MOV_STORE = 0x89, BS_MOV_LOAD = 0x8b, BS_LEA = 0x8d } bs_integer;
/* One with a constant, by its opcode's extension. */
typedef enum bs_immediate { BS_ADD_TO = 0, BS_SUBTRACT_FROM = 5 } bs_immediate;
typedef enum bs_condition { BS_IF_BELOW = 2, BS_IF_NOT_BELOW, BS_IF_ZERO } bs_condition;

/* Starts the code with the constants that bs_x86_compute reads. */
void bs_x86_init(bs_assembler *out);
void bs_x86_byte(bs_assembler *out, unsigned byte);
/* `second` is 0 where the instruction has no such operand. */
void bs_x86_avx(bs_assembler *out, unsigned code, bool wide, unsigned first, unsigned second,
                bs_operand third);
/* Between a vector register and memory or another register, as wide as the arithmetic. */
void bs_x86_load(bs_assembler *out, unsigned target, bs_operand source);
void bs_x86_store(bs_assembler *out, bs_operand target, unsigned source);
/* An operation for which bs_is_inline holds. `target` may be one of the operands. */
void bs_x86_compute(bs_assembler *out, unsigned op, unsigned target, const bs_operand *operands);

void bs_x86_integer(bs_assembler *out, bs_integer code, unsigned first, bs_operand second);
void bs_x86_immediate(bs_assembler *out, bs_immediate code, bs_operand target, ptrdiff_t value);
void bs_x86_set(bs_assembler *out, unsigned target, uint64_t value);
/* Reads 32 bits into rax. */
void bs_x86_index(bs_assembler *out, bs_operand source);
void bs_x86_push(bs_assembler *out, unsigned source);
void bs_x86_pop(bs_assembler *out, unsigned target);
void bs_x86_call(bs_assembler *out, uintptr_t function);
/* Calls the function whose address is at `pointer`, and compares the int it returns with 0. */
void bs_x86_call_and_test(bs_assembler *out, bs_operand pointer);
/* Returns the jump, which bs_x86_aim then points at a place in the code. */
size_t bs_x86_jump(bs_assembler *out, bs_condition condition);
void bs_x86_aim(bs_assembler *out, size_t jump, size_t place);
/* Returns where the new function starts. */
size_t bs_x86_begin(bs_assembler *out);
void bs_x86_return(bs_assembler *out, bool used_wide);

/* Each writes a function, and returns where it starts. */
size_t bs_x86_stretch(bs_assembler *out, const bs_tape *tape, const bs_step *step);
size_t bs_x86_loop(bs_assembler *out, const bs_tape *tape, const bs_tape_loop *loop);

#include "engine/tape/x86.h"

enum { VECTOR_BYTES = 32, MASK = 14, OTHER_MASK = 15 };
enum literal { ZERO, ONE, MINUS_ONE, SIGN_BIT, ALL_BUT_SIGN };

/* As bs_avx, in their packed forms. */
enum {
    VSQRT = 0x1151,
    VAND = 0x1154,
    VANDN = 0x1155,
    VOR = 0x1156,
    VXOR = 0x1157,
    VADD = 0x1158,
    VMUL = 0x1159,
    VSUB = 0x115c,
    VMIN = 0x115d,
    VDIV = 0x115e,
    VMAX = 0x115f,
    VCMP = 0x11c2,
    VROUND = 0x1309,
    VBLENDV = 0x134b,
    SCALAR_FORM = 0x2000
};

/* Only DIFFERENT_OR_NAN and UNORDERED hold for a NaN. */
enum predicate {
    EQUAL = 0,
    UNORDERED = 3,
    DIFFERENT_OR_NAN = 4,
    DIFFERENT = 0x0c,
    LESS = 0x11,
    LESS_EQUAL = 0x12,
    GREATER = 0x1e
};

void bs_x86_byte(bs_assembler *out, unsigned byte) {
    if (!out->failed && !BS_PUSH(out->bytes, (uint8_t)byte)) out->failed = true;
}

static void put(bs_assembler *out, uint64_t value, unsigned bytes) {
    for (unsigned k = 0; k < bytes; k++) bs_x86_byte(out, value >> 8 * k & 0xff);
}

void bs_x86_init(bs_assembler *out) {
    static const uint64_t literals[] = {[ZERO] = 0,
                                        [ONE] = 0x3ffULL << 52,
                                        [MINUS_ONE] = 0xbffULL << 52,
                                        [SIGN_BIT] = 1ULL << 63,
                                        [ALL_BUT_SIGN] = INT64_MAX};
    *out = (bs_assembler){0};
    for (size_t k = 0; k < 4 * BS_COUNT(literals); k++) put(out, literals[k / 4], 8);
}

static bs_operand literal(enum literal which) {
    return (bs_operand){BS_IN_CODE, 0, (int32_t)which * VECTOR_BYTES};
}

/* The ModRM byte and what belongs to it. `trailing` bytes of the instruction come after. */
static void put_operands(bs_assembler *out, unsigned first, bs_operand second, unsigned trailing) {
    unsigned field = (first & 7) << 3, base = second.base & 7;
    if (second.kind == BS_IN_REGISTER) {
        bs_x86_byte(out, 0xc0 | field | base);
    } else if (second.kind == BS_IN_CODE) {
        bs_x86_byte(out, field | 5);
        put(out, (uint64_t)second.displacement - (out->bytes.count + 4 + trailing), 4);
    } else {
        bool is_short = second.displacement >= INT8_MIN && second.displacement <= INT8_MAX;
        bool extended = second.kind == BS_AT_INDEX || base == BS_RSP;
        bs_x86_byte(out, (is_short ? 0x40 : 0x80) | field | (extended ? 4 : base));
        if (extended) bs_x86_byte(out, (second.kind == BS_AT_INDEX ? 0xc0 : 0x20) | base);
        put(out, (uint64_t)second.displacement, is_short ? 1 : 4);
    }
}

void bs_x86_avx(bs_assembler *out, unsigned code, bool wide, unsigned first, unsigned second,
                bs_operand third) {
    unsigned map = code >> 8 & 3, high_first = first & 8 ? 0 : 0x80;
    unsigned rest = (~second & 15) << 3 | (unsigned)wide << 2 | (code >> 12 & 3);
    if (map == 1 && third.base < 8) put(out, 0xc5 | (high_first | rest) << 8, 2);
    else {
        put(out, 0xc4 | (high_first | 0x40 | (third.base & 8 ? 0 : 0x20) | map) << 8, 2);
        bs_x86_byte(out, (code >> 8 & 0x80) | rest);
    }
    bs_x86_byte(out, code & 0xff);
    put_operands(out, first, third, map == 3 || (code & 0xff) == (VCMP & 0xff));
}

void bs_x86_load(bs_assembler *out, unsigned target, bs_operand source) {
    bool in_register = source.kind == BS_IN_REGISTER;
    if (in_register && source.base == target) return;
    bs_x86_avx(out, out->wide || in_register ? BS_VMOVUPD_LOAD : BS_VMOVSD_LOAD, out->wide, target,
               0, source);
}

void bs_x86_store(bs_assembler *out, bs_operand target, unsigned source) {
    if (target.kind == BS_IN_REGISTER) bs_x86_load(out, target.base, bs_x86_register(source));
    else
        bs_x86_avx(out, out->wide ? BS_VMOVUPD_STORE : BS_VMOVSD_STORE, out->wide, source, 0,
                   target);
}

static void arithmetic(bs_assembler *out, unsigned code, unsigned target, unsigned a,
                       bs_operand b) {
    bs_x86_avx(out, out->wide ? code : code | SCALAR_FORM, out->wide, target, a, b);
}

/* It has no scalar form, so `b` is a register or a literal. */
static void bitwise(bs_assembler *out, unsigned code, unsigned target, unsigned a, bs_operand b) {
    bs_x86_avx(out, code, out->wide, target, a, b);
}

static void compare(bs_assembler *out, enum predicate predicate, unsigned target, unsigned a,
                    bs_operand b) {
    arithmetic(out, VCMP, target, a, b);
    bs_x86_byte(out, predicate);
}

/* MASK, or NaN where `a` or `b` is: a comparison gives all ones, which is a NaN. */
static void pass_nan(bs_assembler *out, unsigned target, unsigned a, bs_operand b) {
    compare(out, UNORDERED, OTHER_MASK, a, b);
    bitwise(out, VOR, target, MASK, bs_x86_register(OTHER_MASK));
}

static void relation(bs_assembler *out, enum predicate predicate, unsigned target, unsigned a,
                     bs_operand b) {
    compare(out, predicate, MASK, a, b);
    bitwise(out, VAND, MASK, MASK, literal(ONE));
    pass_nan(out, target, a, b);
}

static void sign(bs_assembler *out, unsigned target, unsigned a) {
    compare(out, GREATER, MASK, a, literal(ZERO));
    bitwise(out, VAND, MASK, MASK, literal(ONE));
    compare(out, LESS, OTHER_MASK, a, literal(ZERO));
    bitwise(out, VAND, OTHER_MASK, OTHER_MASK, literal(MINUS_ONE));
    bitwise(out, VOR, MASK, MASK, bs_x86_register(OTHER_MASK));
    pass_nan(out, target, a, bs_x86_register(a));
}

static void both(bs_assembler *out, unsigned target, unsigned a, unsigned b) {
    compare(out, UNORDERED, MASK, a, bs_x86_register(b));
    bitwise(out, VOR, MASK, MASK, literal(ONE));
    compare(out, DIFFERENT_OR_NAN, OTHER_MASK, a, literal(ZERO));
    bitwise(out, VAND, MASK, MASK, bs_x86_register(OTHER_MASK));
    compare(out, DIFFERENT_OR_NAN, OTHER_MASK, b, literal(ZERO));
    bitwise(out, VAND, target, MASK, bs_x86_register(OTHER_MASK));
}

static void either(bs_assembler *out, unsigned target, unsigned a, unsigned b) {
    compare(out, DIFFERENT, MASK, a, literal(ZERO));
    compare(out, DIFFERENT, OTHER_MASK, b, literal(ZERO));
    bitwise(out, VOR, MASK, MASK, bs_x86_register(OTHER_MASK));
    compare(out, UNORDERED, OTHER_MASK, a, bs_x86_register(b));
    bitwise(out, VANDN, OTHER_MASK, MASK, bs_x86_register(OTHER_MASK));
    bitwise(out, VAND, MASK, MASK, literal(ONE));
    bitwise(out, VOR, target, MASK, bs_x86_register(OTHER_MASK));
}

static void choose(bs_assembler *out, unsigned target, unsigned a, unsigned b, unsigned c) {
    compare(out, DIFFERENT, MASK, a, literal(ZERO));
    bitwise(out, VBLENDV, MASK, c, bs_x86_register(b));
    bs_x86_byte(out, MASK << 4);
    pass_nan(out, target, a, bs_x86_register(a));
}

static unsigned in_register(bs_assembler *out, const bs_operand *operands, unsigned k) {
    if (operands[k].kind == BS_IN_REGISTER) return operands[k].base;
    bs_x86_load(out, BS_X86_SPARE + k, operands[k]);
    return BS_X86_SPARE + k;
}

static void unary(bs_assembler *out, unsigned op, unsigned target, unsigned a) {
    enum { DOWN = 9, UP = 10 };
    switch (op) {
    case BS_NEGATE: bitwise(out, VXOR, target, a, literal(SIGN_BIT)); break;
    case BS_ABS: bitwise(out, VAND, target, a, literal(ALL_BUT_SIGN)); break;
    case BS_SQRT: arithmetic(out, VSQRT, target, out->wide ? 0 : a, bs_x86_register(a)); break;
    case BS_NOT: relation(out, EQUAL, target, a, literal(ZERO)); break;
    case BS_SIGN: sign(out, target, a); break;
    case BS_FLOOR:
    case BS_CEIL:
        bitwise(out, VROUND, target, 0, bs_x86_register(a));
        bs_x86_byte(out, op == BS_FLOOR ? DOWN : UP);
        break;
    default: bs_x86_load(out, target, bs_x86_register(a));
    }
}

void bs_x86_compute(bs_assembler *out, unsigned op, unsigned target, const bs_operand *operands) {
    /* Only the second operand can stay in memory. */
    const bs_operand swapped[] = {operands[1], operands[0]};
    if (bs_has_trait(op, BS_COMMUTES) && operands[1].kind == BS_IN_REGISTER) operands = swapped;
    unsigned a = in_register(out, operands, 0);
    switch (op) {
    case BS_ADD: arithmetic(out, VADD, target, a, operands[1]); break;
    case BS_SUBTRACT: arithmetic(out, VSUB, target, a, operands[1]); break;
    case BS_MULTIPLY: arithmetic(out, VMUL, target, a, operands[1]); break;
    case BS_DIVIDE: arithmetic(out, VDIV, target, a, operands[1]); break;
    case BS_MIN:
    case BS_MAX:
        arithmetic(out, op == BS_MIN ? VMIN : VMAX, MASK, a, operands[1]);
        pass_nan(out, target, a, bs_x86_register(a));
        break;
    case BS_LESS: relation(out, LESS, target, a, operands[1]); break;
    case BS_LESS_EQUAL: relation(out, LESS_EQUAL, target, a, operands[1]); break;
    case BS_EQUAL: relation(out, EQUAL, target, a, operands[1]); break;
    case BS_NOT_EQUAL: relation(out, DIFFERENT, target, a, operands[1]); break;
    case BS_AND: both(out, target, a, in_register(out, operands, 1)); break;
    case BS_OR: either(out, target, a, in_register(out, operands, 1)); break;
    case BS_OP_SELECT: {
        unsigned b = in_register(out, operands, 1);
        choose(out, target, a, b, in_register(out, operands, 2));
        break;
    }
    default: unary(out, op, target, a);
    }
}

static void integer(bs_assembler *out, unsigned rex, unsigned code, unsigned first,
                    bs_operand second) {
    put(out, rex | (first & 8) >> 1 | second.base >> 3 | code << 8, 2);
    put_operands(out, first, second, 0);
}

void bs_x86_integer(bs_assembler *out, bs_integer code, unsigned first, bs_operand second) {
    integer(out, 0x48, code, first, second);
}

void bs_x86_immediate(bs_assembler *out, bs_immediate code, bs_operand target, ptrdiff_t value) {
    integer(out, 0x48, 0x81, code, target);
    put(out, (uint64_t)value, 4);
}

void bs_x86_set(bs_assembler *out, unsigned target, uint64_t value) {
    put(out, 0x48 | target >> 3 | (0xb8 | (target & 7)) << 8, 2);
    put(out, value, 8);
}

void bs_x86_index(bs_assembler *out, bs_operand source) {
    integer(out, 0x40, BS_MOV_LOAD, BS_RAX, source);
}

void bs_x86_push(bs_assembler *out, unsigned source) {
    put(out, 0x40 | source >> 3 | (0x50 | (source & 7)) << 8, 2);
}

void bs_x86_pop(bs_assembler *out, unsigned target) {
    put(out, 0x40 | target >> 3 | (0x58 | (target & 7)) << 8, 2);
}

void bs_x86_call(bs_assembler *out, uintptr_t function) {
    bs_x86_set(out, BS_RAX, function);
    put(out, 0xd0ff, 2);
}

void bs_x86_call_and_test(bs_assembler *out, bs_operand pointer) {
    const uint32_t test_eax = 0xc085;
    integer(out, 0x40, 0xff, 2, pointer);
    put(out, test_eax, 2);
}

size_t bs_x86_jump(bs_assembler *out, bs_condition condition) {
    put(out, 0x0f | (0x80 | (unsigned)condition) << 8, 6);
    return out->bytes.count;
}

void bs_x86_aim(bs_assembler *out, size_t jump, size_t place) {
    uint32_t distance = (uint32_t)(place - jump);
    if (!out->failed) memcpy(out->bytes.items + jump - 4, &distance, sizeof distance);
}

size_t bs_x86_begin(bs_assembler *out) {
    const uint32_t trap = 0xcc, endbr64 = 0xfa1e0ff3;
    while (!out->failed && out->bytes.count % 16) bs_x86_byte(out, trap);
    size_t start = out->bytes.count;
    put(out, endbr64, 4);
    return start;
}

void bs_x86_return(bs_assembler *out, bool used_wide) {
    const uint32_t vzeroupper = 0x77f8c5, ret = 0xc3;
    if (used_wide) put(out, vzeroupper, 3);
    bs_x86_byte(out, ret);
}

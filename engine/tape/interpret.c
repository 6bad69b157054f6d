/* Runs scalar stretches and loops on any machine. */
#include "engine/support/inline.h"
#include "engine/tape/code.h"

static inline double *place_of(const void *const *bases, bs_address address) {
    return (double *)bases[bs_space_of(address)] + bs_offset_of(address);
}

void bs_interpret_scalars(const bs_workspace *workspace, const bs_frame *frame,
                          const bs_step *step) {
    const bs_tape *tape = workspace->tape;
    const void *const *bases = workspace->own.cursors;
    const bs_tape_instruction *next = tape->scalars.items + step->first, *end = next + step->count;
    for (; next < end; next++) {
        if (next->op == BS_OP_CALL) {
            bs_tape_call(tape, frame, workspace->work, next->a);
            continue;
        }
        double a = *place_of(bases, next->a), value = a;
        switch (next->op) {
        case BS_OP_COPY: break;
        case BS_ADD: value = a + *place_of(bases, next->b); break;
        case BS_SUBTRACT: value = a - *place_of(bases, next->b); break;
        case BS_MULTIPLY: value = a * *place_of(bases, next->b); break;
        case BS_DIVIDE: value = a / *place_of(bases, next->b); break;
        case BS_OP_SEGMENT: value = bs_table_segment(tape->graph->tables.items[next->b], a); break;
        case BS_OP_FETCH: value = bs_table_fetch(tape->graph->tables.items[next->b], a); break;
        default:
            value = bs_compute(next->op, a,
                               bs_operand_count(next->op) > 1 ? *place_of(bases, next->b) : 0,
                               bs_operand_count(next->op) > 2 ? *place_of(bases, next->c) : 0);
        }
        *place_of(bases, next->target) = value;
    }
}

/* `out` may be one of the operands, but overlaps none otherwise. */
#define EACH_LANE(expression)                                                                      \
    _Pragma("omp simd") for (size_t k = 0; k < count; k++) out[k] = (expression);                  \
    break

/* The cases are kernels that the compiler can vectorise. Any other operator takes the default. */
BS_INLINE void compute(const bs_tape *tape, const bs_tape_instruction *instruction,
                       const double *const *tiles, double *out, size_t count) {
    unsigned op = instruction->op;
    const double *a = tiles[instruction->a];
    const double *b = bs_operand_count(op) > 1 ? tiles[instruction->b] : a;
    const double *c = bs_operand_count(op) > 2 ? tiles[instruction->c] : a;
    const bs_table *tables = tape->graph->tables.items;
    // NOLINTBEGIN(bugprone-branch-clone): it does not see into OpenMP loops
    switch (op) {
    case BS_ADD: EACH_LANE(a[k] + b[k]);
    case BS_SUBTRACT: EACH_LANE(a[k] - b[k]);
    case BS_MULTIPLY: EACH_LANE(a[k] * b[k]);
    case BS_DIVIDE: EACH_LANE(a[k] / b[k]);
    case BS_NEGATE: EACH_LANE(-a[k]);
    case BS_ABS: EACH_LANE(fabs(a[k]));
    case BS_SQRT: EACH_LANE(sqrt(a[k]));
    case BS_MIN: EACH_LANE(((a[k] < b[k]) | (a[k] != a[k])) ? a[k] : b[k]);
    case BS_MAX: EACH_LANE(((a[k] > b[k]) | (a[k] != a[k])) ? a[k] : b[k]);
    case BS_EXP: EACH_LANE(bs_compute(BS_EXP, a[k], 0, 0));
    case BS_SIN: EACH_LANE(bs_compute(BS_SIN, a[k], 0, 0));
    case BS_COS: EACH_LANE(bs_compute(BS_COS, a[k], 0, 0));
    case BS_OP_SEGMENT: EACH_LANE(bs_table_segment(tables[instruction->b], a[k]));
    case BS_OP_FETCH: EACH_LANE(bs_table_fetch(tables[instruction->b], a[k]));
    default: EACH_LANE(bs_compute(op, a[k], b[k], c[k]));
    }
    // NOLINTEND(bugprone-branch-clone)
}

/* The lane k is at base[list[k] + shift], or without a list at base[k * stride]. */
typedef struct access {
    double *base;
    const uint32_t *list;
    ptrdiff_t stride, shift;
} access;

BS_INLINE access access_of(const bs_tape *tape, const bs_scratch *scratch, const bs_tape_loop *loop,
                           const bs_tape_instruction *instruction, size_t first) {
    const bs_stream *stream = &tape->streams.items[loop->first_stream + instruction->b];
    const void *cursor = scratch->cursors[BS_SPACE_COUNT + instruction->b];
    ptrdiff_t displacement = (int32_t)instruction->c;
    if (stream->list == BS_NONE)
        return (access){(double *)cursor + displacement + (ptrdiff_t)first * stream->stride, NULL,
                        stream->stride, 0};
    return (access){(double *)scratch->cursors[stream->space], (const uint32_t *)cursor + first, 0,
                    displacement};
}

/* Returns where the lanes are: in `out`, or where they already lay side by side. */
BS_INLINE const double *load(access from, double *restrict out, size_t count) {
    if (from.list)
        for (size_t k = 0; k < count; k++) out[k] = from.base[from.list[k] + from.shift];
    else if (from.stride == 1) return from.base;
    else if (from.stride == 2) {
#pragma omp simd
        for (size_t k = 0; k < count; k++) out[k] = from.base[2 * k];
    } else
        for (size_t k = 0; k < count; k++) out[k] = from.base[(ptrdiff_t)k * from.stride];
    return out;
}

BS_INLINE void store(access to, const double *restrict values, size_t count) {
    if (to.list)
        for (size_t k = 0; k < count; k++) to.base[to.list[k] + to.shift] = values[k];
    else if (to.stride == 1) memcpy(to.base, values, count * sizeof *values);
    else
        for (size_t k = 0; k < count; k++) to.base[(ptrdiff_t)k * to.stride] = values[k];
}

BS_INLINE void run_tiles(const bs_tape *tape, const bs_scratch *scratch, const bs_tape_loop *loop,
                         size_t lanes) {
    const bs_tape_instruction *body = tape->bodies.items + loop->first_instruction;
    const double **tiles = scratch->tiles;
    for (size_t first = 0; first < lanes; first += BS_TILE) {
        size_t count = lanes - first < BS_TILE ? lanes - first : BS_TILE;
        for (size_t k = first ? loop->uniform_count : 0; k < loop->instruction_count; k++) {
            double *out = scratch->registers + (size_t)body[k].target * BS_TILE;
            if (body[k].op == BS_OP_LOAD) {
                tiles[body[k].target] =
                    load(access_of(tape, scratch, loop, body + k, first), out, count);
            } else if (body[k].op == BS_OP_STORE) {
                store(access_of(tape, scratch, loop, body + k, first), tiles[body[k].a], count);
            } else {
                compute(tape, body + k, tiles, out, count);
                tiles[body[k].target] = out;
            }
        }
    }
}

#ifdef __x86_64__
__attribute__((target("avx2"))) static void run_wide_tiles(const bs_tape *tape,
                                                           const bs_scratch *scratch,
                                                           const bs_tape_loop *loop, size_t lanes) {
    run_tiles(tape, scratch, loop, lanes);
}
#endif

void bs_interpret_loop(const bs_tape *tape, const bs_scratch *scratch, const bs_tape_loop *loop,
                       size_t lanes) {
#ifdef __x86_64__
    if (tape->backend >= BS_BACKEND_AVX2) {
        run_wide_tiles(tape, scratch, loop, lanes);
        return;
    }
#endif
    run_tiles(tape, scratch, loop, lanes);
}

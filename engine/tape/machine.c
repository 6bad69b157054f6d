/* Turns a tape into machine code. Its memory is never writable and executable at once, and where
 * the system refuses such memory the tape stays interpreted. */
#include "engine/tape/x86.h"

#include <stdlib.h>
#include <sys/mman.h>

/* Jumps and literals reach 2 GB. Far sooner, code that large gains nothing on the interpreter. */
enum { LARGEST_CODE = 1 << 28, LARGEST_STRETCHES = LARGEST_CODE / 16 };

static bool is_inline_loop(const bs_tape *tape, const bs_tape_loop *loop) {
    for (size_t k = 0; k < loop->instruction_count; k++)
        if (!bs_is_inline(tape->bodies.items[loop->first_instruction + k].op)) return false;
    return true;
}

/* Fills starts[loops + steps], with 0 for those that get no code. The parameter stage's stretches
 * run too seldom to need any. */
static bool write_code(bs_assembler *out, const bs_tape *tape, size_t *starts) {
    bool any = false;
    for (size_t k = 0; k < tape->loops.count && out->bytes.count < LARGEST_CODE; k++) {
        if (!is_inline_loop(tape, &tape->loops.items[k])) continue;
        starts[k] = bs_x86_loop(out, tape, &tape->loops.items[k]);
        any = true;
    }
    for (size_t k = tape->stages[BS_STAGE_DISCRETE]; k < tape->steps.count; k++) {
        const bs_step *step = &tape->steps.items[k];
        if (step->kind != BS_STEP_SCALARS || out->bytes.count + step->count > LARGEST_STRETCHES)
            continue;
        starts[tape->loops.count + k] = bs_x86_stretch(out, tape, step);
        any = true;
    }
    return any;
}

static void install(bs_tape *tape, const bs_assembler *out, const size_t *starts) {
    size_t size = out->bytes.count;
    char *code = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (code == MAP_FAILED) return;
    memcpy(code, out->bytes.items, size);
    if (mprotect(code, size, PROT_READ | PROT_EXEC)) {
        munmap(code, size);
        return;
    }
    tape->machine_code = code;
    tape->machine_code_size = size;
    for (size_t k = 0; k < tape->loops.count; k++, starts++)
        if (*starts)
            tape->loops.items[k].machine_code = (bs_machine_loop *)(void *)(code + *starts);
    for (size_t k = 0; k < tape->steps.count; k++, starts++)
        if (*starts)
            tape->steps.items[k].machine_code = (bs_machine_stretch *)(void *)(code + *starts);
}

bool bs_tape_translate(bs_tape *tape) {
    size_t *starts = calloc(tape->loops.count + tape->steps.count + 1, sizeof *starts);
    if (!starts) return false;
    bs_assembler out;
    bs_x86_init(&out);
    if (write_code(&out, tape, starts) && !out.failed) install(tape, &out, starts);
    free(out.bytes.items);
    free(starts);
    return !out.failed;
}

void bs_tape_unmap(bs_tape *tape) {
    if (tape->machine_code) munmap(tape->machine_code, tape->machine_code_size);
}

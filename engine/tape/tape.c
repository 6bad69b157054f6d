#include "engine/tape/code.h"

#include <stdlib.h>

static bs_backend best_backend(void) {
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx2")) return BS_BACKEND_MACHINE;
#endif
    return BS_BACKEND_BASELINE;
}

bs_tape *bs_tape_compile_for(const bs_program *program, bs_backend backend) {
    bs_tape *tape = calloc(1, sizeof *tape);
    if (!tape) return NULL;
    tape->graph = program->graph;
    tape->backend = backend < best_backend() ? backend : best_backend();
    tape->scratch_error = BS_NONE;
    if (bs_tape_arrange(tape, program) &&
        (tape->backend != BS_BACKEND_MACHINE || bs_tape_translate(tape)))
        return tape;
    bs_tape_free(tape);
    return NULL;
}

bs_tape *bs_tape_compile(const bs_program *program) {
    const char *interpret = getenv("BLOCKSIM_INTERPRET");
    bool translate = !interpret || !*interpret || !strcmp(interpret, "0");
    return bs_tape_compile_for(program, translate ? BS_BACKEND_MACHINE : BS_BACKEND_AVX2);
}

bs_tape *bs_tape_new(const bs_graph *graph, const bs_id *roots, size_t count, bs_view view) {
    bs_program program;
    if (!bs_program_init(&program, graph, roots, count, view)) return NULL;
    bs_tape *tape = bs_tape_compile(&program);
    bs_program_free(&program);
    return tape;
}

void bs_tape_free(bs_tape *tape) {
    if (!tape) return;
    bs_tape_unmap(tape);
    void *lists[] = {tape->steps.items,   tape->scalars.items,  tape->bodies.items,
                     tape->loops.items,   tape->streams.items,  tape->calls.items,
                     tape->offsets.items, tape->constants.items};
    for (size_t k = 0; k < BS_COUNT(lists); k++) free(lists[k]);
    free(tape);
}

enum { CACHE_LINE = 64 };

static size_t scratch_bytes(const bs_tape *tape) {
    size_t pointers = tape->most_registers + BS_SPACE_COUNT + tape->most_streams;
    size_t bytes = tape->most_registers * BS_TILE * sizeof(double) + pointers * sizeof(void *);
    return (bytes + CACHE_LINE - 1) / CACHE_LINE * CACHE_LINE;
}

static bs_scratch scratch_at(const bs_tape *tape, void *memory) {
    bs_scratch scratch = {.registers = memory};
    scratch.tiles = (void *)(scratch.registers + tape->most_registers * BS_TILE);
    scratch.cursors = (void *)(scratch.tiles + tape->most_registers);
    return scratch;
}

bs_workspace *bs_workspace_new(const bs_tape *tape) {
    size_t scratch = scratch_bytes(tape);
    bs_workspace *workspace =
        calloc(1, sizeof *workspace + CACHE_LINE + 2 * scratch + tape->work_count * sizeof(double));
    if (!workspace) return NULL;
    char *rest = (char *)(workspace + 1);
    rest += -(uintptr_t)rest % CACHE_LINE;
    workspace->tape = tape;
    workspace->own = scratch_at(tape, rest);
    workspace->partners = scratch_at(tape, rest + scratch);
    workspace->work = (void *)(rest + 2 * scratch);

    workspace->own.cursors[BS_SPACE_WORK] = workspace->work;
    workspace->own.cursors[BS_SPACE_CONSTANT] = tape->constants.items;
    if (tape->steps.count == tape->stages[BS_STAGE_CONTINUOUS] + 1)
        workspace->whole = tape->steps.items[tape->steps.count - 1].machine_code;
    return workspace;
}

void bs_workspace_free(bs_workspace *workspace) { free(workspace); }

static inline void run_loop(const bs_tape *tape, const bs_scratch *scratch, const bs_step *step) {
    const bs_tape_loop *loop = &tape->loops.items[step->loop];
    const bs_stream *streams = tape->streams.items + loop->first_stream;
    const uint32_t *starts = tape->offsets.items + step->first;
    const void **cursors = scratch->cursors;
    for (size_t k = 0; k < loop->stream_count; k++) {
        const double *base = cursors[streams[k].space];
        if (streams[k].list == BS_NONE) cursors[BS_SPACE_COUNT + k] = base + starts[k];
        else cursors[BS_SPACE_COUNT + k] = tape->offsets.items + starts[k];
    }
    if (loop->machine_code) loop->machine_code(cursors, step->count, scratch->registers);
    else bs_interpret_loop(tape, scratch, loop, step->count);
}

typedef struct shared_loops {
    const bs_workspace *workspace;
    const bs_step *steps;
    size_t count, parts;
} shared_loops;

static void run_share(void *data, size_t part, unsigned worker) {
    const shared_loops *job = data;
    const bs_workspace *workspace = job->workspace;
    size_t end = job->count * (part + 1) / job->parts;
    for (size_t k = job->count * part / job->parts; k < end; k++)
        run_loop(workspace->tape, worker ? &workspace->partners : &workspace->own, &job->steps[k]);
}

/* Returns how many steps it ran. */
static size_t share_loops(const bs_workspace *workspace, bs_partner *partner,
                          const bs_step *steps) {
    size_t count = steps->independent;
    shared_loops job = {workspace, steps, count, count < BS_MOST_PARTS ? count : BS_MOST_PARTS};
    memcpy(workspace->partners.cursors, workspace->own.cursors, BS_SPACE_COUNT * sizeof(void *));
    bs_partner_share(partner, run_share, &job, job.parts);
    return count;
}

void bs_tape_call(const bs_tape *tape, const bs_frame *frame, double *work, size_t site) {
    const bs_call_site *call = &tape->calls.items[site];
    const bs_function *function = &tape->graph->functions.items[call->function];
    bs_function_call(function, frame, work + call->first_argument, work + call->first_result);
    if (call->shortcut == BS_NONE) return;
    void *object = function->object == BS_NONE ? NULL : frame->objects[function->object];
    function->type->lay_shortcut(function, object, work + call->first_argument,
                                 (void *)(work + call->shortcut),
                                 (void *)(work + tape->scratch_error));
}

static bs_status decline(void) { return BS_RETRY; }

static void close_shortcuts(const bs_workspace *workspace) {
    const bs_tape *tape = workspace->tape;
    for (size_t k = 0; tape->scratch_error != BS_NONE && k < tape->calls.count; k++) {
        if (tape->calls.items[k].shortcut == BS_NONE) continue;
        bs_shortcut *shortcut = (void *)(workspace->work + tape->calls.items[k].shortcut);
        shortcut->function = (uintptr_t)decline;
    }
}

static void run_batch(const bs_workspace *workspace, const bs_frame *frame, const bs_step *step) {
    const bs_tape *tape = workspace->tape;
    for (size_t done = 0; done < step->count;) {
        const bs_call_site *next = &tape->calls.items[step->first + done];
        const bs_function *function = &tape->graph->functions.items[next->function];
        bs_batch batch = {function,
                          step->count - done,
                          workspace->work + next->first_argument,
                          workspace->work + next->first_result,
                          step->objects == BS_NONE ? NULL
                                                   : tape->offsets.items + step->objects + done,
                          frame->objects};
        size_t made = frame->fault->status == BS_OK
                          ? function->type->evaluate_batch(&batch, &frame->fault->error)
                          : 0;
        if (made == batch.count) return;
        bs_tape_call(tape, frame, workspace->work, step->first + done + made);
        done += made + 1;
    }
}

static void run_stage(const bs_workspace *workspace, const bs_frame *frame, double *results,
                      bs_stage stage) {
    const bs_tape *tape = workspace->tape;
    const void **bases = workspace->own.cursors;
    bases[BS_SPACE_RESULT] = results;
    bases[BS_SPACE_TIME] = &frame->time;
    bases[BS_SPACE_STATE] = frame->states;
    bases[BS_SPACE_UNKNOWN] = frame->unknowns;
    bases[BS_SPACE_INPUT] = frame->inputs;
    bases[BS_SPACE_PARAMETER] = frame->parameters;
    bases[BS_SPACE_DISCRETE] = frame->discretes;
    for (size_t k = tape->stages[stage]; k < tape->stages[stage + 1]; k++) {
        const bs_step *step = &tape->steps.items[k];
        if (step->machine_code) step->machine_code(frame, workspace->work, results);
        else if (step->independent && frame->partner)
            k += share_loops(workspace, frame->partner, step) - 1;
        else if (step->kind == BS_STEP_LOOP) run_loop(tape, &workspace->own, step);
        else if (step->kind == BS_STEP_BATCH) run_batch(workspace, frame, step);

        else bs_interpret_scalars(workspace, frame, step);
    }
}

/* Apart from bs_tape_run, which then needs no stack frame of its own. */
__attribute__((noinline)) static void run_stale(bs_workspace *workspace, const bs_frame *frame,
                                                double *results) {
    const bs_tape *tape = workspace->tape;
    if (workspace->parameter_epoch != frame->parameter_epoch) {
        close_shortcuts(workspace);
        run_stage(workspace, frame, NULL, BS_STAGE_PARAMETER);
    }
    size_t first = tape->stages[BS_STAGE_DISCRETE],
           count = tape->stages[BS_STAGE_CONTINUOUS] - first;
    if (count == 1 && tape->steps.items[first].machine_code)
        tape->steps.items[first].machine_code(frame, workspace->work, NULL);
    else if (count) run_stage(workspace, frame, NULL, BS_STAGE_DISCRETE);
    workspace->parameter_epoch = frame->parameter_epoch;
    /* A call that failed must be made again, so that each run reports the fault. */
    bool failed = tape->calls.count && frame->fault->status != BS_OK;
    workspace->discrete_epoch = failed ? 0 : frame->discrete_epoch;
    if (workspace->whole) workspace->whole(frame, workspace->work, results);
    else run_stage(workspace, frame, results, BS_STAGE_CONTINUOUS);
}

void bs_tape_run(bs_workspace *workspace, const bs_frame *frame, double *results) {
    if (workspace->discrete_epoch != frame->discrete_epoch ||
        workspace->parameter_epoch != frame->parameter_epoch)
        run_stale(workspace, frame, results);
    else if (workspace->whole) workspace->whole(frame, workspace->work, results);
    else run_stage(workspace, frame, results, BS_STAGE_CONTINUOUS);
}

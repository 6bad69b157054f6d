/* Hand-built and seeded random graphs, with a frame to evaluate them in. */
#pragma once

#include "engine/evaluate/program.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>

#include <cmocka.h>

enum { LEAF_KINDS = BS_OP_UNKNOWN + 1 };

typedef struct fixture {
    bs_graph graph;
    bs_ids roots;
    uint64_t seed;
    size_t size;                /* leaves of each kind */
    double *leaves[LEAF_KINDS]; /* by operation, each allocated apart so that overruns show */
    bs_id *leaf_nodes;
    bs_frame frame;
    bs_fault fault;
} fixture;

static inline uint32_t random_below(fixture *f, size_t limit) {
    f->seed = f->seed * 6364136223846793005ULL + 1442695040888963407ULL;
    return (uint32_t)((f->seed >> 33) % limit);
}

static inline double random_number(fixture *f) {
    return random_below(f, 1 << 30) / 268435456.0 - 2;
}

static inline void fixture_init(fixture *f, size_t size, uint64_t seed) {
    *f = (fixture){.seed = seed, .size = size};
    assert_true(bs_graph_init(&f->graph));
    f->leaf_nodes = calloc(LEAF_KINDS * size, sizeof(bs_id));
    for (unsigned op = BS_OP_PARAMETER; op < LEAF_KINDS; op++) {
        f->leaves[op] = malloc(size * sizeof(double));
        for (size_t k = 0; k < size; k++) f->leaves[op][k] = random_number(f);
    }
    f->frame = (bs_frame){.time = 0.7,
                          .states = f->leaves[BS_OP_STATE],
                          .unknowns = f->leaves[BS_OP_UNKNOWN],
                          .inputs = f->leaves[BS_OP_INPUT],
                          .parameters = f->leaves[BS_OP_PARAMETER],
                          .discretes = f->leaves[BS_OP_DISCRETE],
                          .parameter_epoch = 1,
                          .discrete_epoch = 1,
                          .fault = &f->fault};
}

static inline void fixture_free(fixture *f) {
    bs_graph_free(&f->graph);
    free(f->roots.items);
    free(f->leaf_nodes);
    for (unsigned op = 0; op < LEAF_KINDS; op++) free(f->leaves[op]);
}

static inline bs_id node(fixture *f, unsigned op, uint32_t a, uint32_t b, uint32_t c) {
    return bs_graph_append(&f->graph, (bs_node){.op = (uint8_t)op, .a = a, .b = b, .c = c});
}

static inline bs_id leaf(fixture *f, unsigned op, size_t index) {
    index = op == BS_OP_TIME ? 0 : index % f->size;
    bs_id *known = &f->leaf_nodes[op * f->size + index];
    if (!*known) *known = node(f, op, (uint32_t)index, 0, 0);
    return *known;
}

static inline bs_id state(fixture *f, size_t index) { return leaf(f, BS_OP_STATE, index); }
static inline bs_id number(fixture *f, double value) { return bs_graph_constant(&f->graph, value); }
static inline bs_id unary(fixture *f, unsigned op, bs_id a) { return node(f, op, a, 0, 0); }
static inline bs_id binary(fixture *f, unsigned op, bs_id a, bs_id b) {
    return node(f, op, a, b, 0);
}
static inline void add_root(fixture *f, bs_id root) { assert_true(BS_PUSH(f->roots, root)); }

static inline bs_program extract(fixture *f, bs_view view) {
    bs_program program;
    assert_true(bs_program_init(&program, &f->graph, f->roots.items, f->roots.count, view));
    return program;
}

/* The roots by the plain evaluation, for the caller to free. */
static inline double *plain_results(const bs_program *program, const bs_frame *frame) {
    double *values = calloc(bs_program_value_count(program) + 1, sizeof *values);
    double *results = calloc(program->root_count + 1, sizeof *results);
    bs_program_evaluate(program, frame, values);
    for (size_t k = 0; k < program->root_count; k++) results[k] = values[program->roots[k]];
    free(values);
    return results;
}

/* (a, b) -> (a * b, a + sin b), undefined where a > 100. `data` may point at a count of calls. */
static inline bs_status evaluate_pair(const bs_function *function, void *object,
                                      const double *arguments, double *results, bs_error *error) {
    if (function->data) ++*(int *)function->data;
    results[0] = arguments[0] * arguments[1];
    results[1] = arguments[0] + sin(arguments[1]);
    return arguments[0] > 100 ? BS_RETRY : BS_OK;
}

static inline size_t evaluate_pairs(const bs_batch *batch, bs_error *scratch) {
    size_t k = 0;
    while (k < batch->count && evaluate_pair(batch->function, NULL, batch->arguments + 2 * k,
                                             batch->results + 2 * k, scratch) == BS_OK)
        k++;
    return k;
}

typedef struct pair_record {
    double second;
    const double *arguments;
    const bs_function *function;
} pair_record;

static inline bs_status pair_by_shortcut(const pair_record *record, double *results) {
    assert_true(isnan(results[0]) && isnan(results[1]));
    return evaluate_pair(record->function, NULL, (double[]){record->arguments[0], record->second},
                         results, NULL);
}

static inline void lay_pair(const bs_function *function, void *object, const double *arguments,
                            bs_shortcut *shortcut, bs_error *scratch) {
    memcpy(shortcut->record, &(pair_record){0, arguments, function}, sizeof(pair_record));
    shortcut->function = (uintptr_t)pair_by_shortcut;
}

static inline uint32_t second_argument(const bs_function *function) { return 1; }

static inline bs_id call_pair(fixture *f, bs_id a, bs_id b, int *calls, bool triggered) {
    static const bs_function_type type = {evaluate_pair, NULL, evaluate_pairs, lay_pair,
                                          second_argument};
    bs_function function = {.type = &type,
                            .data = calls,
                            .object = BS_NONE,
                            .block = 7,
                            .argument_count = 2,
                            .result_count = 2,
                            .triggered = triggered};
    return bs_graph_call(&f->graph, function, (bs_id[]){a, b});
}

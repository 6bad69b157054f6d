#include "engine/evaluate/partials.h"

#include <float.h>

/* An argument moves by sqrt(epsilon) of its size, which balances rounding against truncation, but
 * as if it were at least this large, so that one near 0 moves at all. */
#define LEAST_SIZE 0.1

struct bs_differencer {
    const bs_function *function;
    uint32_t color_count;
    uint32_t *colors; /* [arguments] those of one colour share no result; BS_NONE: not moved */
    double *moved;    /* [arguments] */
    double *results;  /* [results] */
};

/* The results of each argument, as linked lists of entries. */
typedef struct columns {
    uint32_t *first; /* [arguments] */
    uint32_t *next;  /* [entries] */
    uint32_t *row;   /* [entries] */
    uint32_t *taken; /* [arguments] by colour: the last argument that found it in use */
} columns;

static bool list_columns(bs_arena *arena, const bs_function *function, columns *lists) {
    size_t count = function->argument_count, entries = bs_function_entry_count(function);
    uint32_t *memory = BS_NEW(arena, uint32_t, 2 * (count + entries));
    if (!memory) return false;
    *lists = (columns){memory, memory + 2 * count, memory + 2 * count + entries, memory + count};
    for (uint32_t k = 0; k < count; k++) lists->first[k] = lists->taken[k] = BS_NONE;
    for (uint32_t row = 0; row < function->result_count; row++)
        for (uint32_t k = function->pattern_starts[row]; k < function->pattern_starts[row + 1];
             k++) {
            lists->row[k] = row;
            lists->next[k] = lists->first[function->pattern_arguments[k]];
            lists->first[function->pattern_arguments[k]] = k;
        }
    return true;
}

static uint32_t free_color(const bs_differencer *differencer, columns *lists, uint32_t argument) {
    const uint32_t *starts = differencer->function->pattern_starts;
    for (uint32_t entry = lists->first[argument]; entry != BS_NONE; entry = lists->next[entry])
        for (uint32_t k = starts[lists->row[entry]]; k < starts[lists->row[entry] + 1]; k++) {
            uint32_t other = differencer->function->pattern_arguments[k];
            if (other < argument && differencer->colors[other] != BS_NONE)
                lists->taken[differencer->colors[other]] = argument;
        }
    uint32_t color = 0;
    while (color < differencer->color_count && lists->taken[color] == argument) color++;
    return color;
}

static bool color_arguments(bs_arena *arena, bs_differencer *differencer, const bool *wanted) {
    const bs_function *function = differencer->function;
    columns lists = {0};
    if (function->pattern_starts && !list_columns(arena, function, &lists)) return false;
    for (uint32_t k = 0; k < function->argument_count; k++) {
        differencer->colors[k] = BS_NONE;
        if (!wanted[k] || (lists.first && lists.first[k] == BS_NONE)) continue;
        uint32_t color =
            lists.first ? free_color(differencer, &lists, k) : differencer->color_count;
        differencer->colors[k] = color;
        if (color == differencer->color_count) differencer->color_count++;
    }
    return true;
}

bs_differencer *bs_differencer_new(bs_arena *arena, const bs_function *function,
                                   const bool *wanted) {
    bs_differencer *differencer = BS_NEW(arena, bs_differencer, 1);
    if (!differencer) return NULL;
    differencer->function = function;
    if (function->type->partials || function->triggered) return differencer;
    differencer->colors = BS_NEW(arena, uint32_t, function->argument_count);
    differencer->moved = BS_NEW(arena, double, function->argument_count);
    differencer->results = BS_NEW(arena, double, function->result_count);
    if (!differencer->colors || !differencer->moved || !differencer->results) return NULL;
    return color_arguments(arena, differencer, wanted) ? differencer : NULL;
}

/* Calls the function with the arguments of one colour moved. True if its results are finite. */
static bool probe(bs_differencer *differencer, const bs_frame *frame, const double *arguments,
                  uint32_t color, double direction) {
    const bs_function *function = differencer->function;
    for (size_t k = 0; k < function->argument_count; k++) {
        differencer->moved[k] = arguments[k];
        if (differencer->colors[k] == color)
            differencer->moved[k] +=
                direction * sqrt(DBL_EPSILON) * fmax(fabs(arguments[k]), LEAST_SIZE);
    }
    bs_function_call(function, frame, differencer->moved, differencer->results);
    for (size_t k = 0; k < function->result_count; k++)
        if (!isfinite(differencer->results[k])) return false;
    return true;
}

static void store_quotients(const bs_differencer *differencer, uint32_t color,
                            const double *arguments, const double *results, double *partials) {
    const bs_function *function = differencer->function;
    if (!function->pattern_starts) {
        size_t k = 0;
        while (differencer->colors[k] != color) k++;
        for (size_t row = 0; row < function->result_count; row++)
            partials[row * function->argument_count + k] =
                (differencer->results[row] - results[row]) / (differencer->moved[k] - arguments[k]);
        return;
    }
    for (size_t row = 0; row < function->result_count; row++)
        for (size_t entry = function->pattern_starts[row];
             entry < function->pattern_starts[row + 1]; entry++) {
            size_t k = function->pattern_arguments[entry];
            if (differencer->colors[k] == color)
                partials[entry] = (differencer->results[row] - results[row]) /
                                  (differencer->moved[k] - arguments[k]);
        }
}

static bool own_partials(const bs_function *function, const bs_frame *frame,
                         const double *arguments, double *partials) {
    bs_fault *fault = frame->fault;
    if (fault->status == BS_FAILED) return false;
    void *object = function->object == BS_NONE ? NULL : frame->objects[function->object];
    bs_status status =
        function->type->partials(function, object, arguments, partials, &fault->error);
    if (status == BS_OK) return true;
    fault->status = status == BS_RETRY ? BS_RETRY : BS_FAILED;
    fault->block = function->block;
    return false;
}

void bs_call_partials(bs_differencer *differencer, const bs_frame *frame, const double *arguments,
                      const double *results, double *partials) {
    const bs_function *function = differencer->function;
    size_t entries = bs_function_entry_count(function);
    for (size_t k = 0; k < entries; k++) partials[k] = 0;
    if (function->triggered) return;
    if (function->type->partials && !own_partials(function, frame, arguments, partials))
        for (size_t k = 0; k < entries; k++) partials[k] = NAN;
    for (uint32_t color = 0; color < differencer->color_count; color++) {
        bs_status before = frame->fault->status;
        /* At the edge of the function's domain, the other side may still be inside. */
        if (!probe(differencer, frame, arguments, color, 1) && frame->fault->status != BS_FAILED) {
            frame->fault->status = before;
            probe(differencer, frame, arguments, color, -1);
        }
        store_quotients(differencer, color, arguments, results, partials);
    }
}

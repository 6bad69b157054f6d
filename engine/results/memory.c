/* Results in memory, by column. */
#include "engine/results/memory.h"

#include "engine/model/model.h"
#include "engine/support/names.h"

#include <stdlib.h>
#include <string.h>

typedef struct listed_event {
    double time;
    const char *block;
} listed_event;

struct bs_result {
    int holders; /* the caller, and the run while it lives */
    bool wanted; /* the caller has not freed it */
    bs_arena arena;
    const char **names; /* [columns] */
    bs_name_map columns_by_name, blocks_by_name;
    BS_ARRAY(const char *) blocks;
    double *values; /* [columns][capacity] */
    size_t rows, columns, capacity;
    BS_ARRAY(listed_event) events;
};

static void let_go(void *data) {
    bs_result *result = data;
    if (__atomic_sub_fetch(&result->holders, 1, __ATOMIC_ACQ_REL)) return;
    bs_arena_free(&result->arena);
    free(result->blocks.items);
    free(result->values);
    free(result->events.items);
    free(result);
}

static bool grow(bs_result *result) {
    size_t old = result->capacity, capacity = old ? 2 * old : 4;
    double *values = reallocarray(result->values, capacity, result->columns * sizeof *values);
    if (!values) return false;
    for (size_t column = result->columns - 1; column > 0; column--)
        memmove(values + column * capacity, values + column * old, old * sizeof *values);
    result->values = values;
    result->capacity = capacity;
    return true;
}

static bs_status begin(void *data, const bs_run *run, bs_error *error) {
    (void)run, (void)error;
    bs_result *result = data;
    result->rows = result->events.count = 0;
    return BS_OK;
}

static bs_status add_row(void *data, double time, const double *values, bs_error *error) {
    bs_result *result = data;
    if (!result->wanted) return BS_OK;
    if (result->rows == result->capacity && !grow(result)) return bs_out_of_memory(error);
    double *row = result->values + result->rows++;
    row[0] = time;
    for (size_t column = 1; column < result->columns; column++)
        row[column * result->capacity] = values[column - 1];
    return BS_OK;
}

static const char *keep_block_name(bs_result *result, const char *block) {
    uint32_t index = bs_name_map_get(&result->blocks_by_name, block);
    if (index != BS_NONE) return result->blocks.items[index];
    const char *copy = bs_arena_copy(&result->arena, block);
    index = (uint32_t)result->blocks.count;
    bool kept = copy && BS_PUSH(result->blocks, copy) &&
                bs_name_map_put(&result->blocks_by_name, &result->arena, copy, index);
    return kept ? copy : NULL;
}

static bs_status add_event(void *data, double time, const char *block, bool timed,
                           bs_error *error) {
    (void)timed;
    bs_result *result = data;
    if (!result->wanted) return BS_OK;
    listed_event event = {time, keep_block_name(result, block)};
    return event.block && BS_PUSH(result->events, event) ? BS_OK : bs_out_of_memory(error);
}

static bool name_columns(bs_result *result, const bs_model *model) {
    result->columns = model->system.columns.count + 1;
    if (!(result->names = BS_NEW(&result->arena, const char *, result->columns))) return false;
    /* Backwards, so that the first of two equal names wins. */
    for (size_t column = result->columns; column-- > 0;) {
        const char *name = column ? model->system.columns.items[column - 1].name : "time";
        if (!(name = result->names[column] = bs_arena_copy(&result->arena, name)) ||
            !bs_name_map_put(&result->columns_by_name, &result->arena, name, (uint32_t)column))
            return false;
    }
    return true;
}

bs_result *bs_result_attach(bs_run *run, bs_error *error) {
    bs_result *result = calloc(1, sizeof *result);
    if (!result) {
        bs_out_of_memory(error);
        return NULL;
    }
    *result = (bs_result){.holders = 1, .wanted = true};
    bs_sink sink = {
        .data = result, .begin = begin, .row = add_row, .event = add_event, .release = let_go};
    bool ready = name_columns(result, bs_run_model(run)) && grow(result);
    if ((ready ? bs_run_add_sink(run, &sink, error) : bs_out_of_memory(error)) != BS_OK) {
        let_go(result);
        return NULL;
    }
    result->holders++;
    return result;
}

void bs_result_free(bs_result *result) {
    if (!result) return;
    result->wanted = false;
    let_go(result);
}

size_t bs_result_rows(const bs_result *result) { return result->rows; }
size_t bs_result_columns(const bs_result *result) { return result->columns; }
size_t bs_result_events(const bs_result *result) { return result->events.count; }

const char *bs_result_name(const bs_result *result, size_t column) {
    return column < result->columns ? result->names[column] : NULL;
}

const double *bs_result_values(const bs_result *result, size_t column) {
    return result->values + column * result->capacity;
}

const double *bs_result_column(const bs_result *result, const char *name) {
    uint32_t column = bs_name_map_get(&result->columns_by_name, name);
    return column == BS_NONE ? NULL : bs_result_values(result, column);
}

double bs_result_event(const bs_result *result, size_t index, const char **block) {
    bool exists = index < result->events.count;
    if (block) *block = exists ? result->events.items[index].block : NULL;
    return exists ? result->events.items[index].time : __builtin_nan("");
}

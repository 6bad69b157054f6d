/* One sink for all the files of a run, so that none is emptied unless all can be opened. */

#include "engine/model/model.h"
#include "engine/results/format.h"
#include "engine/support/names.h"
#include "engine/support/path.h"

#include <stdlib.h>
#include <string.h>

typedef struct file_set {
    bs_arena arena;
    bs_output_file *files; /* [count] */
    const char **paths;    /* [count], then NULL */
    size_t count, begun;
} file_set;

const char *bs_model_unit(const bs_model *model, size_t column) {
    const char *unit = model->system.columns.items[column].unit;
    return unit ? unit : "";
}

const char *bs_model_description(const bs_model *model, size_t column) {
    const char *description = model->system.columns.items[column].description;
    return description ? description : "";
}

/* Every file is ended, and the first failure is reported. */
static bs_status end_files(void *data, const bs_run *run, const bs_error *failure,
                           bs_error *error) {
    file_set *set = data;
    bs_error first = {.status = BS_OK}, later;
    for (size_t i = 0; i < set->count; i++) {
        bs_output_file *file = &set->files[i];
        if (!file->writer.is_open) continue;
        if (i < set->begun && file->format->end)
            file->format->end(file, run, failure, first.status ? &later : &first);
        bs_writer_close(&file->writer, first.status ? &later : &first);
        if (first.status && !failure) failure = &first;
    }
    set->begun = 0;
    if (first.status && error) *error = first;
    return first.status;
}

static bs_status open_files(file_set *set, bs_error *error) {
    for (size_t i = 0; i < set->count; i++) {
        if (set->files[i].writer.is_open) continue;
        bs_status status = bs_writer_claim(&set->files[i].writer, set->paths[i], error);
        if (status == BS_OK) continue;
        while (i > 0) bs_writer_abandon(&set->files[--i].writer);
        return status;
    }
    for (size_t i = 0; i < set->count; i++) bs_writer_empty(&set->files[i].writer);
    return BS_OK;
}

static bs_status begin_files(void *data, const bs_run *run, bs_error *error) {
    file_set *set = data;
    BS_TRY(open_files(set, error));
    for (set->begun = 0; set->begun < set->count;) {
        bs_output_file *file = &set->files[set->begun++];
        memset(file->state, 0, file->format->state_size);
        bs_error failure;
        if (!file->format->begin || file->format->begin(file, run, &failure) == BS_OK) continue;
        end_files(set, run, &failure, NULL);
        if (error) *error = failure;
        return failure.status;
    }
    return BS_OK;
}

static bs_status write_row(void *data, double time, const double *values, bs_error *error) {
    const file_set *set = data;
    for (bs_output_file *file = set->files; file < set->files + set->begun; file++)
        if (file->format->row) BS_TRY(file->format->row(file, time, values, error));
    return BS_OK;
}

static bs_status write_event(void *data, double time, const char *block, bool timed,
                             bs_error *error) {
    const file_set *set = data;
    for (bs_output_file *file = set->files; file < set->files + set->begun; file++)
        if (file->format->event) BS_TRY(file->format->event(file, time, block, timed, error));
    return BS_OK;
}

static void free_files(void *data) {
    file_set *set = data;
    for (size_t i = 0; i < set->count; i++)
        if (set->files[i].writer.is_open) bs_writer_abandon(&set->files[i].writer);
    bs_arena_free(&set->arena);
    free(set);
}

/* Devices, pipes and other names with no extension get CSV. */
static const bs_format *format_of(const char *path) {
    static const bs_format *const formats[] = {&bs_csv_format, &bs_mat_format, &bs_report_format,
                                               NULL};
    const char *extension = bs_extension(path);
    if (!*extension) return &bs_csv_format;
    for (size_t i = 0; formats[i]; i++)
        if (bs_same_word(extension, formats[i]->extension)) return formats[i];
    return NULL;
}

static bs_status add_file(file_set *set, const char *path, const bs_format *format,
                          const bs_model *model, bs_error *error) {
    if (!path) return BS_OK;
    if (!format)
        return bs_invalid(error, BS_NOWHERE,
                          "cannot tell the format of '%s'; end the name in .csv, .mat or .html",
                          path);
    bs_output_file file = {.format = format,
                           .path = bs_arena_copy(&set->arena, path),
                           .columns = model->system.columns.count,
                           .state = bs_arena_allocate(&set->arena, 1, format->state_size)};
    if (!file.path || !file.state) return bs_out_of_memory(error);
    set->paths[set->count] = file.path;
    set->files[set->count++] = file;
    /* Taken now, so that the program can then send what native code prints elsewhere. */
    if (strcmp(path, "-") != 0) return BS_OK;
    return bs_writer_claim(&set->files[set->count - 1].writer, file.path, error);
}

static bs_status list_files(file_set *set, const bs_files *files, const bs_model *model,
                            bs_error *error) {
    size_t results = 0;
    while (files->results && files->results[results]) results++;
    set->files = BS_NEW(&set->arena, bs_output_file, results + 2);
    set->paths = BS_NEW(&set->arena, const char *, results + 3);
    if (!set->files || !set->paths) return bs_out_of_memory(error);
    for (size_t i = 0; i < results; i++)
        BS_TRY(add_file(set, files->results[i], format_of(files->results[i]), model, error));
    BS_TRY(add_file(set, files->events, &bs_events_format, model, error));
    return add_file(set, files->statistics, &bs_statistics_format, model, error);
}

bs_status bs_run_add_files(bs_run *run, const bs_files *files, bs_error *error) {
    const bs_model *model = bs_run_model(run);
    if (files->results) BS_TRY(bs_check_outputs(model, files->results, files->inputs, error));
    file_set *set = calloc(1, sizeof *set);
    if (!set) return bs_out_of_memory(error);
    bs_sink sink = {set, begin_files, write_row, NULL, end_files, free_files, {0}};
    bs_status status = list_files(set, files, model, error);
    /* The run spares itself the names of blocks if no sink takes events. */
    for (size_t i = 0; i < set->count; i++)
        if (set->files[i].format->event) sink.event = write_event;
    if (status == BS_OK) status = bs_check_outputs(model, set->paths, files->inputs, error);
    if (status == BS_OK) status = bs_run_add_sink(run, &sink, error);
    if (status != BS_OK) free_files(set);
    return status;
}

/* Rows are streamed, and the counts before them are brought up to date after each write, so the
 * file can be read even if the process is killed. */
#include "engine/results/format.h"

#include "engine/model/model.h"
#include "engine/text/mat.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

typedef struct mat_state {
    off_t span_at, header_at, rows_at; /* data_1's numbers, data_2's header and its numbers */
    off_t counted; /* the size of the file when it was last brought up to date */
    double span[2];
    int32_t rows;
} mat_state;

static off_t position(const bs_writer *writer) {
    return writer->written + (off_t)writer->buffer.count;
}

static void write_header(bs_writer *writer, const char *name, int type, size_t rows,
                         size_t columns) {
    if (__BYTE_ORDER__ == __ORDER_BIG_ENDIAN__) type += BS_MAT_BIG_ENDIAN;
    bs_mat_header header = {type, (int32_t)rows, (int32_t)columns, 0, (int32_t)strlen(name) + 1};
    bs_write_bytes(writer, &header, sizeof header);
    bs_write_bytes(writer, name, (size_t)header.name_length);
}

static void write_class(bs_writer *writer) {
    static const char lines[4][12] = {"Atrajectory", "1.1        ", "           ", "binTrans   "};
    write_header(writer, "Aclass", BS_MAT_TEXT, 4, 11);
    for (size_t column = 0; column < 11; column++)
        for (size_t row = 0; row < 4; row++) bs_write_bytes(writer, &lines[row][column], 1);
}

typedef void text_function(bs_writer *writer, const bs_model *model, size_t column);

static void write_name(bs_writer *writer, const bs_model *model, size_t column) {
    bs_write(writer, column ? model->system.columns.items[column - 1].name : "time");
}

static void write_description(bs_writer *writer, const bs_model *model, size_t column) {
    const char *description = column ? bs_model_description(model, column - 1) : "Time";
    const char *unit = column ? bs_model_unit(model, column - 1) : "s";
    bs_write(writer, description);
    if (*unit) bs_write_format(writer, "%s[%s]", *description ? " " : "", unit);
}

static bs_status write_texts(bs_output_file *file, const char *name, const bs_model *model,
                             text_function *write_text, bs_error *error) {
    bs_writer *writer = &file->writer;
    size_t width = 1;
    for (size_t i = 0, start = writer->buffer.count; i <= file->columns; i++) {
        write_text(writer, model, i);
        if (writer->buffer.count - start >= width) width = writer->buffer.count - start + 1;
        writer->buffer.count = start;
    }
    write_header(writer, name, BS_MAT_TEXT, width, file->columns + 1);
    for (size_t i = 0; i <= file->columns; i++) {
        size_t end = writer->buffer.count + width;
        char *room = bs_writer_room(writer, width);
        if (room) memset(room, 0, width);
        write_text(writer, model, i);
        if (room) writer->buffer.count = end;
        BS_TRY(bs_writer_commit(writer, error));
    }
    return BS_OK;
}

static bs_status begin(bs_output_file *file, const bs_run *run, bs_error *error) {
    bs_writer *writer = &file->writer;
    mat_state *state = file->state;
    write_class(writer);
    BS_TRY(write_texts(file, "name", bs_run_model(run), write_name, error));
    BS_TRY(write_texts(file, "description", bs_run_model(run), write_description, error));
    write_header(writer, "dataInfo", BS_MAT_INT32, 4, file->columns + 1);
    for (size_t i = 0; i <= file->columns; i++) {
        /* The matrix (0 for the time), the row in it, linear interpolation, no extrapolation. */
        int32_t info[4] = {i ? 2 : 0, (int32_t)i + 1, 0, -1};
        bs_write_bytes(writer, info, sizeof info);
    }
    write_header(writer, "data_1", BS_MAT_DOUBLE, 1, 2);
    state->span_at = position(writer);
    bs_write_bytes(writer, state->span, sizeof state->span);
    state->header_at = position(writer);
    write_header(writer, "data_2", BS_MAT_DOUBLE, file->columns + 1, 0);
    state->rows_at = state->counted = position(writer);
    return bs_writer_commit(writer, error);
}

static bs_status update_counts(bs_output_file *file, bs_error *error) {
    bs_writer *writer = &file->writer;
    mat_state *state = file->state;
    if (!state->rows_at || writer->written <= state->counted) return BS_OK;
    state->counted = writer->written;
    off_t row_size = (off_t)((file->columns + 1) * sizeof(double));
    int32_t rows = (int32_t)((writer->written - state->rows_at) / row_size);
    off_t rows_field = state->header_at + (off_t)offsetof(bs_mat_header, columns);
    if (pwrite(writer->descriptor, &rows, sizeof rows, rows_field) >= 0 &&
        pwrite(writer->descriptor, state->span, sizeof state->span, state->span_at) >= 0)
        return BS_OK;
    if (!writer->failure) writer->failure = errno;
    return bs_writer_commit(writer, error);
}

static bs_status write_row(bs_output_file *file, double time, const double *values,
                           bs_error *error) {
    mat_state *state = file->state;
    if (state->rows == INT32_MAX)
        return bs_fail(error, "'%s' has as many rows as a .mat file can hold; write CSV instead",
                       file->path);
    if (!state->rows++) state->span[0] = time;
    state->span[1] = time;
    bs_write_bytes(&file->writer, &time, sizeof time);
    bs_write_bytes(&file->writer, values, file->columns * sizeof *values);
    BS_TRY(bs_writer_commit(&file->writer, error));
    return update_counts(file, error);
}

static bs_status end(bs_output_file *file, const bs_run *run, const bs_error *failure,
                     bs_error *error) {
    (void)run, (void)failure;
    bs_writer_flush(&file->writer, NULL); /* closing reports a failure */
    return update_counts(file, error);
}

const bs_format bs_mat_format = {.extension = ".mat",
                                 .state_size = sizeof(mat_state),
                                 .begin = begin,
                                 .row = write_row,
                                 .end = end};

#include "engine/results/format.h"

#include "engine/model/model.h"
#include "engine/text/number.h"

static bs_status write_header(bs_output_file *file, const bs_run *run, bs_error *error) {
    const bs_column *columns = bs_run_model(run)->system.columns.items;
    bs_write(&file->writer, "time");
    for (size_t i = 0; i < file->columns; i++) {
        bs_write(&file->writer, ",");
        bs_write_csv_text(&file->writer, columns[i].name);
    }
    bs_write(&file->writer, "\n");
    return bs_writer_commit(&file->writer, error);
}

static bs_status write_row(bs_output_file *file, double time, const double *values,
                           bs_error *error) {
    char *start = bs_writer_room(&file->writer, (file->columns + 1) * BS_NUMBER_SIZE);
    if (start) {
        char *at = start + bs_format_number(time, start);
        for (size_t i = 0; i < file->columns; i++) {
            *at++ = ',';
            at += bs_format_number(values[i], at);
        }
        *at++ = '\n';
        file->writer.buffer.count += (size_t)(at - start);
    }
    return bs_writer_commit(&file->writer, error);
}

const bs_format bs_csv_format = {.extension = ".csv", .begin = write_header, .row = write_row};

static bs_status write_events_header(bs_output_file *file, const bs_run *run, bs_error *error) {
    (void)run;
    bs_write(&file->writer, "time,block,kind\n");
    return bs_writer_commit(&file->writer, error);
}

static bs_status write_event(bs_output_file *file, double time, const char *block, bool timed,
                             bs_error *error) {
    bs_write_number(&file->writer, time);
    bs_write(&file->writer, ",");
    bs_write_csv_text(&file->writer, block);
    bs_write(&file->writer, timed ? ",time\n" : ",state\n");
    return bs_writer_commit(&file->writer, error);
}

const bs_format bs_events_format = {.begin = write_events_header, .event = write_event};

/* The kinds of file that a run can write. files.c opens and closes them; a format only fills the
 * writer, and commits it after each whole record. */
#pragma once

#include "engine/text/writer.h"

typedef struct bs_output_file {
    const struct bs_format *format;
    const char *path;
    bs_writer writer;
    size_t columns; /* without the time */
    void *state;    /* the format's own: `state_size` bytes, zeroed before each `begin` */
} bs_output_file;

/* Each slot is optional. `end` follows every `begin`, also one that failed. */
typedef struct bs_format {
    const char *extension;
    size_t state_size;
    bs_status (*begin)(bs_output_file *file, const bs_run *run, bs_error *error);
    bs_status (*row)(bs_output_file *file, double time, const double *values, bs_error *error);
    bs_status (*event)(bs_output_file *file, double time, const char *block, bool timed,
                       bs_error *error);
    bs_status (*end)(bs_output_file *file, const bs_run *run, const bs_error *failure,
                     bs_error *error);
} bs_format;

extern const bs_format bs_csv_format, bs_events_format, bs_statistics_format, bs_mat_format,
    bs_report_format;

typedef struct bs_named_count {
    const char *name;
    uint64_t value;
} bs_named_count;

enum { BS_RUN_COUNTS = 16 };

/* The counts of a run, under the names of the statistics file. */
void bs_run_counts(const bs_run *run, bs_named_count counts[BS_RUN_COUNTS]);

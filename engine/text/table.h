/* The one reader of tables, as spreadsheets and loggers save them, and of .mat results. A table
 * does not change once it is loaded, and its names and cells last until it is freed. */
#pragma once

#include "engine/support/error.h"

typedef struct bs_table_file bs_table_file;

/* A table with the time in its first column, and at least one row. `limits` may be NULL. */
bs_status bs_table_file_load(const char *path, const bs_limits *limits, bs_table_file **table,
                             bs_error *error);
void bs_table_file_free(bs_table_file *table);
size_t bs_table_file_rows(const bs_table_file *table);
size_t bs_table_file_columns(const bs_table_file *table); /* with the first, the time */
/* As the file has it. Where it has no header, the columns are named "1", "2", ... */
const char *bs_table_file_name(const bs_table_file *table, size_t column);
/* Matches exactly, or else uniquely when case and a trailing [unit] are ignored. */
bs_status bs_table_file_find(const bs_table_file *table, const char *name, size_t *column,
                             bs_error *error);
/* The same match with no message, in constant time. */
bool bs_table_file_has(const bs_table_file *table, const char *name, size_t *column);
/* Fills [rows]. The first column in seconds; refused if it goes backwards. */
bs_status bs_table_file_times(const bs_table_file *table, double *times, bs_error *error);
/* Fills [rows]. A cell that is no finite number is refused with its line. */
bs_status bs_table_file_numbers(const bs_table_file *table, size_t column, double *values,
                                bs_error *error);
/* One cell, which may also be nan or inf, as results can be. */
bs_status bs_table_file_number(const bs_table_file *table, size_t row, size_t column, double *value,
                               bs_error *error);
/* The line of a row, for messages. */
bs_place bs_table_file_place(const bs_table_file *table, size_t row);

/* A list of cases: a header, then rows of any text, with no time column. The header is the first
 * row in which `is_known` accepts a name; failing that (or with NULL), the first full row. */
bs_status bs_table_file_load_cases(const char *path, const bs_limits *limits,
                                   bool (*is_known)(const void *data, const char *name),
                                   const void *data, bs_table_file **table, bs_error *error);
/* A cell as typed, trimmed and without quotes; "" if it is empty. Read numbers with
 * bs_table_file_number, which knows the file's decimal mark. */
const char *bs_table_file_text(const bs_table_file *table, size_t row, size_t column);

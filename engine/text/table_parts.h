/* The stages of the table reader: cells, then their layout, then numbers and times on demand. A
 * table has either cells or `mat_columns`, never both. */
#pragma once

#include "engine/support/names.h"
#include "engine/text/cell.h"
#include "engine/text/decode.h"
#include "engine/text/table.h"

typedef struct bs_table_row {
    size_t first; /* among the cells */
    uint32_t
        count; /* without the empty cells at its end; 0 for a comment, whose text is one cell */
    int line;
} bs_table_row;

/* A column of a .mat file: row r is the element at `first + r * stride`. */
typedef struct bs_mat_column {
    const struct bs_mat_matrix *matrix;
    size_t first, stride;
    bool negated;
} bs_mat_column;

struct bs_table_file {
    bs_arena arena;
    const char *path;
    bs_text text; /* the cells point into it */
    size_t rows, columns;
    const char **names; /* [columns] */
    bs_name_map exact_names, loose_names;

    char separator; /* ' ' stands for any run of blanks */
    BS_ARRAY(char *) cells;
    BS_ARRAY(bs_table_row) lines; /* once laid out, only the [rows] of data */
    bool is_case_list;
    int header_line;
    const char *time_unit;                   /* from a row of units, or NULL */
    bool shows_points, shows_commas, groups; /* in numbers that can be read only one way */

    const bs_mat_column *mat_columns; /* [columns], or NULL */
};

typedef struct bs_known_names {
    bool (*is_known)(const void *data, const char *name);
    const void *data;
} bs_known_names;

/* table_split.c */
bs_status bs_table_split(bs_table_file *table, bs_error *error);
bs_status bs_table_split_comment(bs_table_file *table, bs_table_row *row, bs_error *error);
bool bs_table_is_time(const char *cell);

/* table_layout.c */
bs_status bs_table_lay_out(bs_table_file *table, bs_known_names known, bs_error *error);

/* table_time.c */
bool bs_table_names_time(const char *name);
bool bs_table_is_time_unit(const char *cell);

/* table.c. The length of `name` without a trailing [unit] or (unit). */
size_t bs_table_stem_length(const char *name);

/* table_mat.c */
bool bs_is_mat_file(bs_text content);
bs_status bs_table_read_mat(bs_table_file *table, bs_error *error);
double bs_mat_column_value(const bs_mat_column *column, size_t row);

static inline const char *bs_row_cell(const bs_table_file *table, bs_table_row row, size_t column) {
    return column < row.count ? table->cells.items[row.first + column] : "";
}

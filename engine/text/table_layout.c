/* Tells the data from the header, the units and whatever stands above them. */
#include "engine/text/table_parts.h"

#include <string.h>

#define NO_ROW SIZE_MAX

typedef struct layout {
    size_t header, units, data; /* among the lines; the first two may be NO_ROW */
} layout;

static const char *cell(const bs_table_file *table, size_t row, size_t column) {
    return bs_row_cell(table, table->lines.items[row], column);
}

static size_t width(const bs_table_file *table, size_t row) {
    return row == NO_ROW ? 0 : table->lines.items[row].count;
}

/* These two pass over comments. */
static size_t row_above(const bs_table_file *table, size_t row) {
    while (row != NO_ROW && --row != NO_ROW && !width(table, row)) continue;
    return row;
}

static size_t row_from(const bs_table_file *table, size_t row) {
    while (row < table->lines.count && !width(table, row)) row++;
    return row < table->lines.count ? row : NO_ROW;
}

static size_t count_numbers(const bs_table_file *table, size_t row, size_t first_column) {
    size_t count = 0;
    bs_cell_number number;
    for (size_t column = first_column; column < width(table, row); column++)
        count += bs_cell_read_number(cell(table, row, column), &number);
    return count;
}

static void drop_columns(bs_table_file *table, size_t count) {
    for (bs_table_row *row = table->lines.items; row < table->lines.items + table->lines.count;
         row++) {
        if (row->count <= count) continue;
        row->first += count;
        row->count -= (uint32_t)count;
    }
}

/* A sheet's table need not start in column A. */
static void drop_margin(bs_table_file *table) {
    size_t margin = NO_ROW;
    for (size_t row = 0; row < table->lines.count && margin; row++) {
        size_t empty = 0;
        while (empty < width(table, row) && !*cell(table, row, empty)) empty++;
        if (width(table, row) > 1 && empty < margin) margin = empty;
    }
    if (margin && margin != NO_ROW) drop_columns(table, margin);
}

/* ---- Tables over time ---- */

static size_t find_data(const bs_table_file *table) {
    size_t first = NO_ROW, row = row_from(table, 0);
    for (; row != NO_ROW; row = row_from(table, row + 1)) {
        if (!bs_table_is_time(cell(table, row, 0))) continue;
        if (first == NO_ROW) first = row;
        /* A title such as "2025 test 4" does not count if a header follows it. */
        size_t next = row_from(table, row + 1);
        bool titles = next != NO_ROW && row_above(table, row) == NO_ROW &&
                      bs_table_names_time(cell(table, next, 0));
        if (count_numbers(table, row, 1) && !titles) break;
    }
    if (row == NO_ROW) return first;
    for (size_t above = 0; (above = row_above(table, row)) != NO_ROW; row = above)
        if (!bs_table_is_time(cell(table, above, 0))) break;
    return row;
}

static bool is_units_row(const bs_table_file *table, size_t row, size_t data_width) {
    size_t above = row_above(table, row);
    if (width(table, above) < 2 || width(table, above) < width(table, row)) return false;
    const char *first = cell(table, row, 0);
    if (bs_table_names_time(first)) return false;
    bool under_setting = width(table, above) == 2 && bs_table_is_time(cell(table, above, 1));
    if (under_setting) return false; /* such as "Rate,100" */
    bool has_numbers = count_numbers(table, row, 1) > 0;
    if (bs_table_is_time_unit(first)) return width(table, above) + 1 >= data_width;
    bool under_header =
        bs_table_names_time(cell(table, above, 0)) && width(table, above) >= data_width;
    return under_header && !has_numbers && (*first || !bs_table_names_time(cell(table, row, 1)));
}

/* A first row of data whose time is mistyped must not pass for a header. */
static bool is_broken_data(const bs_table_file *table, size_t row, size_t data_width) {
    size_t above = row_above(table, row);
    const char *first = cell(table, row, 0);
    return width(table, row) == data_width && width(table, above) >= data_width &&
           count_numbers(table, row, 1) && !bs_table_names_time(first) &&
           !bs_table_is_time_unit(first);
}

static bs_status lay_out_times(bs_table_file *table, layout *found, bs_error *error) {
    size_t data = find_data(table);
    if (data == NO_ROW) {
        size_t second = row_from(table, row_from(table, 0) + 1);
        if (second == NO_ROW)
            return bs_invalid(error, bs_table_file_place(table, row_from(table, 0)),
                              "the table is empty but for this line; add rows of data");
        return bs_invalid(error, bs_table_file_place(table, second),
                          "'%.60s' is no time, and no later row starts with one; the first column "
                          "must hold numbers, or dates such as 2025-03-01 12:00:00",
                          cell(table, second, 0));
    }
    size_t data_width = width(table, data), above = row_above(table, data);
    for (; above != NO_ROW && is_broken_data(table, above, data_width);
         above = row_above(table, data))
        data = above;
    *found = (layout){above, NO_ROW, data};
    if (above != NO_ROW && is_units_row(table, above, data_width))
        *found = (layout){row_above(table, above), above, data};
    if (width(table, found->header) > 1 || (found->header != NO_ROW && data_width < 2))
        return BS_OK;
    found->header = NO_ROW;
    if (!data || width(table, data - 1)) return BS_OK;
    /* NumPy and gnuplot put the header in a comment. */
    bs_table_row comment = table->lines.items[data - 1];
    if (bs_table_split_comment(table, &comment, error) == BS_FAILED) return BS_FAILED;
    table->lines.items[data - 1] = comment;
    if (comment.count == data_width) found->header = data - 1;
    return BS_OK;
}

/* ---- Lists of cases ---- */

static size_t find_case_header(const bs_table_file *table, bs_known_names known) {
    size_t widest = row_from(table, 0), best = NO_ROW, most = 0;
    for (size_t row = widest; row != NO_ROW; row = row_from(table, row + 1)) {
        if (width(table, row) > width(table, widest)) widest = row;
        size_t count = 0;
        for (size_t column = 0; known.is_known && column < width(table, row); column++) {
            char stem[256] = "";
            const char *name = cell(table, row, column);
            size_t length = bs_table_stem_length(name);
            memcpy(stem, name, length < sizeof stem ? length : 0);
            count += known.is_known(known.data, name) || known.is_known(known.data, stem);
        }
        if (count > most) best = row;
        if (count > most) most = count;
        if (best != NO_ROW && count_numbers(table, row, 0) > 0) break;
    }
    return best == NO_ROW ? widest : best;
}

static bs_status lay_out_cases(const bs_table_file *table, bs_known_names known, layout *found,
                               bs_error *error) {
    size_t header = find_case_header(table, known), data = row_from(table, header + 1);
    if (data == NO_ROW)
        return bs_invalid(error, bs_table_file_place(table, header),
                          "no case follows this header; add a row for each");
    *found = (layout){header, NO_ROW, data};
    size_t next = row_from(table, data + 1);
    /* Other text might be a case, so units must stand in brackets. */
    bool bracketed = true;
    for (size_t column = 0; column < width(table, data); column++)
        bracketed &= strchr("[(-", *cell(table, data, column)) != NULL &&
                     !strchr(cell(table, data, column), ',');
    if (next != NO_ROW && bracketed && !count_numbers(table, data, 0) &&
        count_numbers(table, next, 0))
        *found = (layout){header, data, next};
    return BS_OK;
}

/* To an accountant (1.5) is negative, but as an expression it is not. */
static bs_status check_brackets(const bs_table_file *table, bs_error *error) {
    for (size_t row = 0; row < table->rows; row++) {
        for (size_t column = 0; column < width(table, row); column++) {
            const char *text = cell(table, row, column);
            size_t digits = *text == '(' ? strspn(text + 1, "0123456789.,") : 0;
            if (digits && strcmp(text + 1 + digits, ")") == 0)
                return bs_invalid(error, bs_table_file_place(table, row),
                                  "'%.60s' is ambiguous, since spreadsheets show negative numbers "
                                  "so; write it without brackets",
                                  text);
        }
    }
    return BS_OK;
}

/* ---- Names and rows ---- */

/* A date, then a time of day: one column between blanks, or two that are read together. */
static bool has_clock_column(const bs_table_file *table, size_t row) {
    bs_stamp date, clock;
    return bs_cell_read_stamp(cell(table, row, 0), &date) && !date.has_clock &&
           bs_cell_read_stamp(cell(table, row, 1), &clock) && !clock.has_date;
}

static bs_status take_names(bs_table_file *table, layout found, bs_error *error) {
    bool named = found.header != NO_ROW;
    size_t count = width(table, named ? found.header : found.data);
    bool unnamed_clock = named && table->separator == ' ' &&
                         width(table, found.data) == count + 1 &&
                         has_clock_column(table, found.data);
    table->columns = count + unnamed_clock;
    table->names = BS_NEW(&table->arena, const char *, table->columns);
    if (!table->names) return bs_out_of_memory(error);
    for (size_t column = 0; column < table->columns; column++) {
        const char *name = named ? cell(table, found.header, column - (unnamed_clock && column))
                                 : bs_arena_format(&table->arena, "%zu", column + 1);
        if (!name) return bs_out_of_memory(error);
        if (unnamed_clock && column == 1) name = "";
        /* An apostrophe keeps a spreadsheet from running a name as a formula. */
        table->names[column] = name + (name[0] == '\'' && name[1] && strchr("=+-@", name[1]));
    }
    table->header_line = named ? table->lines.items[found.header].line : 0;
    table->time_unit = found.units == NO_ROW ? NULL : cell(table, found.units, 0);
    return BS_OK;
}

static bool repeats(const bs_table_file *table, bs_table_row row, bs_table_row header) {
    for (size_t column = 0; column < row.count; column++)
        if (strcmp(bs_row_cell(table, row, column), bs_row_cell(table, header, column)) != 0)
            return false;
    return row.count == header.count;
}

static bs_status check_width(const bs_table_file *table, size_t row, bs_error *error) {
    size_t count = width(table, row);
    bool spaced = table->separator == ' ';
    if (count == table->columns || (count < table->columns && !spaced)) return BS_OK;
    return bs_invalid(error, bs_table_file_place(table, row),
                      "this row has %zu cells, but the %s has %zu; %s", count,
                      table->header_line ? "header" : "first row", table->columns,
                      spaced ? "where blanks part the cells, fill every cell, and put names with "
                               "blanks in double quotes"
                      : table->separator == ','
                          ? "name every column, and write decimals with a point (or part the cells "
                            "with semicolons)"
                          : "name every column");
}

/* Files that were joined repeat their header. */
static bs_status keep_data(bs_table_file *table, layout found, bs_error *error) {
    bs_table_row *lines = table->lines.items, none = {0};
    bs_table_row header = found.header == NO_ROW ? none : lines[found.header];
    bs_table_row units = found.units == NO_ROW ? none : lines[found.units];
    for (size_t row = found.data; row != NO_ROW; row = row_from(table, row + 1)) {
        if (repeats(table, lines[row], header) || repeats(table, lines[row], units)) continue;
        BS_TRY(check_width(table, row, error));
        lines[table->rows++] = lines[row];
    }
    table->lines.count = table->rows;
    if (table->rows) return BS_OK;
    return bs_invalid(error, bs_table_file_place(table, found.data),
                      "the table is empty; add rows of data");
}

/* Data frames are saved with their row numbers first. A time column anywhere else is a mistake. */
static bs_status check_time_column(bs_table_file *table, bs_error *error) {
    const char *first = table->names[0];
    if (!table->header_line || bs_table_names_time(first)) return BS_OK;
    bool numbered =
        !*first || bs_is_among("index|row|no|no.|nr|nr.|unnamed: 0", first, strlen(first));
    if (numbered && table->columns > 1 && bs_table_names_time(table->names[1])) {
        for (size_t row = 0; row < table->rows; row++) {
            table->lines.items[row].first++;
            table->lines.items[row].count--;
        }
        table->names++;
        table->columns--;
        table->time_unit = NULL;
        return BS_OK;
    }
    for (size_t column = 1; column < table->columns; column++) {
        const char *name = table->names[column];
        if (bs_is_among("time|timestamp|date|datetime", name, bs_table_stem_length(name)) &&
            bs_table_is_time(cell(table, 0, column)) && !has_clock_column(table, 0))
            return bs_invalid(error, (bs_place){table->path, table->header_line, 0},
                              "the time must be in the first column, but that is '%s', and '%s' is "
                              "column %zu; move it to the front, or name the first column 'time'",
                              first, name, column + 1);
    }
    return BS_OK;
}

bs_status bs_table_lay_out(bs_table_file *table, bs_known_names known, bs_error *error) {
    if (row_from(table, 0) == NO_ROW)
        return bs_invalid(error, (bs_place){table->path, 1, 0},
                          "the table is empty; it needs a header and rows of data");
    drop_margin(table);
    layout found = {0};
    BS_TRY(table->is_case_list ? lay_out_cases(table, known, &found, error)
                               : lay_out_times(table, &found, error));
    BS_TRY(take_names(table, found, error));
    BS_TRY(keep_data(table, found, error));
    return table->is_case_list ? check_brackets(table, error) : check_time_column(table, error);
}

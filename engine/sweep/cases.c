/* Reads a table of cases: a column for each parameter, and a row for each case. */
#include "engine/sweep/design.h"
#include "engine/text/table.h"

#include <math.h>
#include <string.h>
#include <strings.h>

/* The length of a heading without its unit. In "k[2]" that is an element, and stays. */
static size_t name_length(const char *heading) {
    size_t length = strlen(heading);
    const char *bracket = strrchr(heading, '[');
    if (!bracket || heading[length - 1] != ']') return length;
    bool is_index = bracket > heading && bracket[-1] != ' ' &&
                    bracket[1 + strspn(bracket + 1, "0123456789")] == ']';
    if (!is_index) length = (size_t)(bracket - heading);
    while (length && heading[length - 1] == ' ') length--;
    return length;
}

/* The name in these sections of a diagram that matches exactly, or else uniquely in any case. */
static const char *find_name(const bs_value *diagram, const char *const *sections, const char *name,
                             size_t length) {
    const char *loose = NULL;
    size_t matches = 0;
    for (; *sections; sections++) {
        const bs_value *section = bs_value_member(diagram, *sections);
        if (!section || (section->kind != BS_VALUE_OBJECT && section->kind != BS_VALUE_LIST))
            continue;
        for (size_t k = 0; k < section->count; k++) {
            const bs_value *item = section->items[k];
            const char *known = item->key                     ? item->key
                                : item->kind == BS_VALUE_TEXT ? item->text
                                                              : "";
            if (strlen(known) != length || strncasecmp(known, name, length) != 0) continue;
            if (!strncmp(known, name, length)) return known;
            loose = known;
            matches++;
        }
    }
    return matches == 1 ? loose : NULL;
}

/* Tells the header from a title: it names a parameter, an input, or something in a block. */
static bool is_known(const void *diagram, const char *heading) {
    static const char *const sections[] = {"parameters", "inputs", "blocks", NULL};
    size_t length = strcspn(heading, ".["), whole = name_length(heading);
    return length && find_name(diagram, sections, heading, length < whole ? length : whole);
}

static const char *axis_name(bs_design *design, const bs_value *diagram, const char *heading) {
    static const char *const sections[] = {"parameters", "inputs", NULL};
    size_t length = name_length(heading);
    const char *known = find_name(diagram, sections, heading, length);
    return bs_arena_text(&design->arena, known ? known : heading, length);
}

static bs_status read_column(bs_design *design, const bs_value *diagram, const bs_table_file *table,
                             size_t column, bs_error *error) {
    size_t rows = bs_table_file_rows(table);
    bs_varied_value *values = BS_NEW(&design->arena, bs_varied_value, rows);
    bs_axis axis = {axis_name(design, diagram, bs_table_file_name(table, column)), BS_AXIS_LIST,
                    rows, .values = values, .is_numeric = true};
    if (!values || !axis.name) return bs_out_of_memory(error);
    if (!*axis.name)
        return bs_invalid(error, design->header,
                          "column %zu has no name; name a parameter, or remove it", column + 1);
    for (size_t row = 0; row < rows; row++) {
        const char *cell = bs_table_file_text(table, row, column);
        if (!*cell)
            return bs_invalid(error, bs_table_file_place(table, row),
                              "this case has no value for '%s'; fill it in, or remove the column",
                              axis.name);
        if (bs_table_file_number(table, row, column, &values[row].number, NULL) != BS_OK ||
            isnan(values[row].number))
            BS_TRY(bs_design_read_value(design, cell, strlen(cell), &values[row], error));
        axis.is_numeric &= !values[row].text;
    }
    return BS_PUSH(design->axes, axis) ? BS_OK : bs_out_of_memory(error);
}

/* The table places a column that it lacks at its header. */
static int header_line(const bs_table_file *table) {
    bs_error missing = {0};
    size_t column = 0;
    bs_table_file_find(table, "\n", &column, &missing);
    return missing.line;
}

bs_status bs_design_read_cases(bs_design *design, const char *path, const bs_value *diagram,
                               const bs_limits *limits, bs_error *error) {
    bs_table_file *table = NULL;
    BS_TRY(bs_table_file_load_cases(path, limits, is_known, diagram, &table, error));
    design->header = (bs_place){path, header_line(table), 0};
    bs_status status = BS_OK;
    for (size_t k = 0; status == BS_OK && k < bs_table_file_columns(table); k++)
        status = read_column(design, diagram, table, k, error);
    bs_table_file_free(table);
    return status;
}

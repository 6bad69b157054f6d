/* Tables of one argument: the time, or an input. */
#include "blocks/curve.h"

#include "engine/text/table.h"

#include <stdlib.h>

/* The curves that a definition's latest instance used. Copies with the same numbers share them. */
typedef struct curve_set {
    bs_curve *curves;
    size_t count;
} curve_set;

typedef struct prepared_table {
    curve_set *latest;
} prepared_table;

static curve_set *prepare_curves(bs_setup *setup) {
    prepared_table *table = bs_setup_allocate(setup, 1, sizeof *table);
    if (!table) return NULL;
    table->latest = bs_setup_allocate(setup, 1, sizeof *table->latest);
    bs_setup_keep(setup, table, NULL);
    return table->latest;
}

static curve_set *latest_curves(const bs_builder *builder) {
    return ((const prepared_table *)bs_prepared(builder))->latest;
}

/* `columns` holds the arguments and then each curve's values, `rows` of each. */
static bool has_numbers(const curve_set *set, const double *columns, size_t rows, size_t count) {
    if (set->count != count) return false;
    size_t bytes = rows * sizeof *columns;
    for (size_t k = 0; k < count; k++) {
        const bs_curve *curve = &set->curves[k];
        if (curve->count != rows || memcmp(curve->knots, columns, bytes) != 0 ||
            memcmp(curve->coefficients[0] + 1, columns + (k + 1) * rows, bytes) != 0)
            return false;
    }
    return true;
}

/* Arguments that differ only by rounding are made equal, so that they are a jump. */
static bool check_numbers(bs_builder *builder, bs_place place, const char *what, double *columns,
                          size_t rows, size_t count) {
    for (size_t k = 0; k < rows * (count + 1); k++) {
        if (!isfinite(columns[k])) {
            bs_refuse_at(builder, place, "point %zu of its table is not finite", k % rows + 1);
            return false;
        }
        if (k == 0 || k >= rows) continue;
        if (fabs(columns[k] - columns[k - 1]) <= BS_PARAMETER_ROUNDING * fabs(columns[k]))
            columns[k] = columns[k - 1];
        if (columns[k] < columns[k - 1]) {
            bs_refuse_at(builder, place,
                         "%s must be sorted in increasing order, but %g comes after %g", what,
                         columns[k], columns[k - 1]);
            return false;
        }
    }
    return true;
}

static bool fit_curves(bs_builder *builder, const double *columns, size_t rows, size_t count,
                       bs_interpolation method) {
    curve_set *set = latest_curves(builder);
    if (has_numbers(set, columns, rows, count)) return true;
    size_t size = bs_curve_storage(rows, method);
    bs_curve *curves = bs_builder_allocate(builder, count, sizeof *curves);
    double *storage = bs_builder_allocate(builder, count * size, sizeof *storage);
    if (!curves || !storage) return false;
    for (size_t k = 0; k < count; k++)
        curves[k] =
            bs_curve_fit(columns, columns + (k + 1) * rows, rows, method, storage + k * size);
    *set = (curve_set){curves, count};
    return true;
}

static void output_curves(bs_builder *builder, bs_signal at, bool is_source) {
    const curve_set *set = latest_curves(builder);
    bs_signal *parts = bs_builder_scratch(builder, set->count, sizeof *parts);
    if (!parts) return;
    bs_signal piece = bs_curve_piece(builder, &set->curves[0], at);
    for (size_t k = 0; k < set->count; k++) {
        parts[k] = bs_curve_value(builder, &set->curves[k], piece, at);
        if (is_source) parts[k] = bs_curve_trim(builder, &set->curves[k], piece, parts[k]);
    }
    bs_output(builder, 0, bs_widen_like(builder, bs_concatenate(builder, parts, set->count), at));
}

enum { POINTS, TABLE_FILE, COLUMN, TIME_INTERPOLATION };

static bs_status find_column(const bs_table_file *file, const bs_value *name, size_t *column,
                             bs_error *error) {
    *column = 1;
    if (!name) {
        if (bs_table_file_columns(file) == 2) return BS_OK;
        return bs_invalid(error, BS_NOWHERE,
                          "say with 'column' which of the file's columns to use");
    }
    if (name->kind == BS_VALUE_TEXT) return bs_table_file_find(file, name->text, column, error);
    double position = name->kind == BS_VALUE_NUMBER ? name->number : 0;
    if (position < 2 || position > (double)bs_table_file_columns(file) ||
        position != floor(position))
        return bs_invalid(error, name->place,
                          "'column' must be a column's name, or its position from 2 to %zu",
                          bs_table_file_columns(file));
    *column = (size_t)position - 1;
    return BS_OK;
}

/* `columns` has room for the times and one more column. */
static bs_status read_curves(bs_setup *setup, const bs_table_file *file, double *columns,
                             curve_set *set, bs_error *error) {
    const bs_value *names = bs_setup_value(setup, COLUMN);
    bool several = names && names->kind == BS_VALUE_LIST && names->count > 0;
    bs_interpolation method = (bs_interpolation)bs_choice_index(
        "linear|hold|cubic", bs_setup_text(setup, TIME_INTERPOLATION));
    size_t rows = bs_table_file_rows(file), size = bs_curve_storage(rows, method);
    set->count = several ? names->count : 1;
    set->curves = bs_setup_allocate(setup, set->count, sizeof *set->curves);
    double *storage = bs_setup_allocate(setup, set->count * size, sizeof *storage);
    if (!set->curves || !storage) return bs_out_of_memory(error);
    BS_TRY(bs_table_file_times(file, columns, error));
    for (size_t k = 0; k < set->count; k++) {
        size_t column = 0;
        BS_TRY(find_column(file, several ? names->items[k] : names, &column, error));
        BS_TRY(bs_table_file_numbers(file, column, columns + rows, error));
        set->curves[k] = bs_curve_fit(columns, columns + rows, rows, method, storage + k * size);
    }
    return BS_OK;
}

static bs_status load_curves(bs_setup *setup, const char *path, curve_set *set, bs_error *error) {
    bs_table_file *file = NULL;
    BS_TRY(bs_table_file_load(path, &bs_setup_options(setup)->limits, &file, error));
    size_t rows = bs_table_file_rows(file);
    double *columns = calloc(2 * rows + 1, sizeof *columns);
    bs_status status = !columns ? bs_out_of_memory(error)
                       : !rows  ? bs_invalid(error, BS_NOWHERE, "%s has no rows of numbers", path)
                                : read_curves(setup, file, columns, set, error);
    free(columns);
    bs_table_file_free(file);
    return status;
}

static void prepare_timetable(bs_setup *setup) {
    curve_set *set = prepare_curves(setup);
    bool from_file = bs_setup_value(setup, TABLE_FILE) != NULL;
    if (from_file == (bs_setup_value(setup, POINTS) != NULL) ||
        (!from_file && bs_setup_value(setup, COLUMN)))
        bs_setup_refuse(setup, bs_setup_place(setup),
                        "give either 'points', or 'file' and 'column'");
    if (!set || !from_file || bs_setup_failed(setup)) return;
    const char *path = bs_setup_text(setup, TABLE_FILE);
    bs_error error = {0};
    bs_setup_note_file(setup, path);
    if (load_curves(setup, path, set, &error) != BS_OK) bs_setup_report(setup, &error);
}

static bool fit_points(bs_builder *builder) {
    bs_signal points = PARAMETER(POINTS);
    bs_place place = bs_parameter_place(builder, POINTS);
    size_t rows = bs_parameter_rows(builder, POINTS), width = rows ? points.width / rows : 0;
    if (width < 2) {
        bs_refuse_at(builder, place, "write 'points' as [[t, y], [t, y], ...]");
        return false;
    }
    double *columns = bs_builder_scratch(builder, points.width, sizeof *columns);
    if (!columns) return false;
    for (size_t k = 0; k < points.width; k++)
        columns[k % width * rows + k / width] = bs_fixed(builder, points, k);
    return check_numbers(builder, place, "the times of 'points'", columns, rows, width - 1) &&
           fit_curves(builder, columns, rows, width - 1,
                      (bs_interpolation)bs_parameter_choice(builder, TIME_INTERPOLATION));
}

static void timetable(bs_builder *builder) {
    if (!bs_is_given(builder, POINTS) || fit_points(builder)) output_curves(builder, TIME, true);
}

const bs_block_type bs_timetable_block = {
    .name = "timetable",
    .summary = "A signal given by points in time",
    .description = "It holds its end values, and a repeated time is a jump. The solver stops at "
                   "each point. Several values in a point, or several columns, make a vector.",
    .parameters = PARAMETERS(
        KEY(BS_MATRIX, "points", OPTIONAL, "`[[t, y], ...]`"),
        KEY(BS_PATH, "file", OPTIONAL, "a table with the time first"),
        KEY(BS_TREE, "column", OPTIONAL, "a name or a position (the time is 1), or a list of them"),
        INTERPOLATION_KEY),
    .outputs = bs_single_output,
    .prepare = prepare_timetable,
    .equations = timetable};

static void prepare_lookup(bs_setup *setup) { prepare_curves(setup); }

static void lookup(bs_builder *builder) {
    enum { ARGUMENTS, VALUES, METHOD, EVENTS };
    bs_signal x = PARAMETER(ARGUMENTS), y = PARAMETER(VALUES);
    bs_place place = bs_parameter_place(builder, ARGUMENTS);
    if (x.width != y.width) {
        bs_refuse_at(builder, place, "'x' has %u values and 'y' has %u; they need the same length",
                     x.width, y.width);
        return;
    }
    double *columns = bs_builder_scratch(builder, 2 * (size_t)x.width, sizeof *columns);
    if (!columns) return;
    for (size_t k = 0; k < x.width; k++) {
        columns[k] = bs_fixed(builder, x, k);
        columns[x.width + k] = bs_fixed(builder, y, k);
    }
    if (!check_numbers(builder, place, "'x'", columns, x.width, 1) ||
        !fit_curves(builder, columns, x.width, 1,
                    (bs_interpolation)bs_parameter_choice(builder, METHOD)))
        return;
    bs_signal u = INPUT(0);
    bool events = bs_use_events(builder, bs_fixed(builder, PARAMETER(EVENTS), 0) != 0);
    output_curves(builder, u, false);
    bs_use_events(builder, events);
}

const bs_block_type bs_lookup_block = {
    .name = "lookup",
    .summary = "A function of one input, given by a table",
    .description = "It holds its end values, and a repeated `x` is a jump.",
    .parameters = PARAMETERS(KEY(BS_VECTOR, "x", REQUIRED, "inputs, in increasing order"),
                             KEY(BS_VECTOR, "y", REQUIRED, "the output at each"), INTERPOLATION_KEY,
                             EVENTS_KEY),
    .inputs = bs_single_input,
    .outputs = bs_single_output,
    .prepare = prepare_lookup,
    .equations = lookup};

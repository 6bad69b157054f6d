/* Tables of several arguments, on a rectangular grid. */
#include "blocks/curve.h"
#include "blocks/locals.h"

enum { AXES, VALUES, METHOD, EVENTS };
enum { MOST_AXES = 8 };

typedef struct grid_numbers {
    const double *axes[MOST_AXES], *values;
    size_t counts[MOST_AXES + 1]; /* of each axis, then of the values */
} grid_numbers;

typedef struct grid {
    size_t rank, row_count;
    const bs_formula *axes[MOST_AXES];
    const bs_formula **rows;   /* the innermost lists of `values` */
    size_t lengths[MOST_AXES]; /* of the lists around those */
    grid_numbers *latest;      /* copies with the same numbers share them */
} grid;

static const bs_value *row_at(bs_setup *setup, const grid *table, size_t row) {
    const bs_value *list = bs_setup_value(setup, VALUES);
    size_t stride = table->row_count;
    for (size_t axis = 0; axis + 1 < table->rank; axis++) {
        if (list->kind != BS_VALUE_LIST || list->count != table->lengths[axis]) {
            bs_setup_refuse(setup, list->place,
                            "this should be a list of %zu, as its neighbours are",
                            table->lengths[axis]);
            return NULL;
        }
        stride /= table->lengths[axis];
        list = list->items[row / stride % table->lengths[axis]];
    }
    return list;
}

static void read_rows(bs_setup *setup, grid *table) {
    const bs_value *list = bs_setup_value(setup, VALUES);
    table->row_count = 1;
    for (size_t axis = 0; axis + 1 < table->rank; axis++, list = list->items[0]) {
        if (list->kind != BS_VALUE_LIST || !list->count ||
            table->row_count > bs_setup_options(setup)->limits.width / list->count) {
            bs_setup_refuse(setup, list->place,
                            "'values' must be lists nested %zu deep, one level for each axis",
                            table->rank);
            return;
        }
        table->row_count *= table->lengths[axis] = list->count;
    }
    table->rows = bs_setup_allocate(setup, table->row_count, sizeof(bs_formula *));
    for (size_t k = 0; !bs_setup_failed(setup) && k < table->row_count; k++) {
        const bs_value *row = row_at(setup, table, k);
        if (row) table->rows[k] = bs_setup_formula(setup, row, NULL);
    }
}

static void prepare(bs_setup *setup) {
    const bs_value *axes = bs_setup_value(setup, AXES);
    grid *table = bs_setup_allocate(setup, 1, sizeof *table);
    if (!table || !bs_expect_kind(setup, axes, BS_VALUE_LIST, "axes")) return;
    bs_setup_keep(setup, table, NULL);
    table->rank = axes->count;
    if (!table->rank || table->rank > MOST_AXES || table->rank != bs_setup_input_count(setup)) {
        bs_setup_refuse(setup, axes->place,
                        "'axes' has %zu lists and 'in' has %zu inputs; give one input for each "
                        "axis, and from 1 to %d of them",
                        table->rank, bs_setup_input_count(setup), MOST_AXES);
        return;
    }
    table->latest = bs_setup_allocate(setup, 1, sizeof *table->latest);
    for (size_t k = 0; k < table->rank; k++)
        table->axes[k] = bs_setup_formula(setup, axes->items[k], NULL);
    read_rows(setup, table);
}

/* Makes `*kept` a lasting copy of `numbers`, unless it is one already. */
static bool keep(bs_builder *builder, const double *numbers, size_t count, const double **kept,
                 size_t *kept_count) {
    if (*kept_count == count && memcmp(*kept, numbers, count * sizeof *numbers) == 0) return true;
    double *copy = bs_builder_allocate(builder, count, sizeof *copy);
    if (!copy) return false;
    *kept = memcpy(copy, numbers, count * sizeof *copy);
    *kept_count = count;
    return true;
}

static bool fix_numbers(bs_builder *builder, size_t parameter, bs_signal list, double *numbers) {
    bool finite = bs_is_constant(builder, list);
    for (size_t k = 0; finite && k < list.width; k++)
        finite = isfinite(numbers[k] = bs_fixed(builder, list, k));
    if (!finite)
        bs_refuse_at(builder, bs_parameter_place(builder, parameter),
                     "its table must hold finite constants");
    return finite;
}

static bool fix_axis(bs_builder *builder, const grid *table, size_t axis) {
    bs_signal list = bs_formula_value(builder, table->axes[axis], NULL);
    double *knots = bs_builder_scratch(builder, list.width, sizeof *knots);
    if (!knots || !fix_numbers(builder, AXES, list, knots)) return false;
    bool sorted = list.width > 1;
    for (size_t k = 1; k < list.width; k++) sorted = sorted && knots[k - 1] < knots[k];
    if (!sorted)
        bs_refuse_at(builder, bs_parameter_place(builder, AXES),
                     "axis %zu must have two or more points, sorted in increasing order", axis + 1);
    return sorted && keep(builder, knots, list.width, &table->latest->axes[axis],
                          &table->latest->counts[axis]);
}

static bool has_length(bs_builder *builder, const grid *table, size_t axis, size_t length) {
    if (length == table->latest->counts[axis]) return true;
    bs_refuse_at(builder, bs_parameter_place(builder, VALUES),
                 "axis %zu has %zu points, but 'values' has %zu along it", axis + 1,
                 table->latest->counts[axis], length);
    return false;
}

static bool fix_grid(bs_builder *builder, const grid *table) {
    size_t last = table->rank - 1;
    for (size_t axis = 0; axis <= last; axis++)
        if (!fix_axis(builder, table, axis) ||
            (axis < last && !has_length(builder, table, axis, table->lengths[axis])))
            return false;
    size_t width = table->latest->counts[last];
    double *values = NULL;
    for (size_t k = 0; k < table->row_count; k++) {
        bs_signal row = bs_formula_value(builder, table->rows[k], NULL);
        if (!has_length(builder, table, last, row.width)) return false;
        if (!values) values = bs_builder_scratch(builder, table->row_count * width, sizeof *values);
        if (!values || !fix_numbers(builder, VALUES, row, values + k * width)) return false;
    }
    return values && keep(builder, values, table->row_count * width, &table->latest->values,
                          &table->latest->counts[table->rank]);
}

/* The points of an axis on both sides of an input, which are the same one beyond its ends. */
typedef struct cell {
    bs_signal sides[2], fraction;
} cell;

static cell locate(bs_builder *builder, const grid *table, size_t axis) {
    size_t count = table->latest->counts[axis];
    uint32_t knots = bs_add_table(builder, table->latest->axes[axis], count);
    bs_signal u = INPUT(axis);
    bool events = bs_use_events(builder, bs_fixed(builder, PARAMETER(EVENTS), 0) != 0);
    bs_signal passed = bs_segment(builder, knots, u);
    bs_use_events(builder, events);
    cell found = {{LARGER(ZERO, SUBTRACT(passed, ONE)), SMALLER(NUMBER((double)count - 1), passed)},
                  ZERO};
    bs_signal low = bs_fetch(builder, knots, found.sides[0]);
    bs_signal length = SUBTRACT(bs_fetch(builder, knots, found.sides[1]), low);
    found.fraction = SELECT(length, DIVIDE(SUBTRACT(u, low), length), ZERO);
    return found;
}

static void lookup_nd(bs_builder *builder) {
    const grid *table = bs_prepared(builder);
    if (!fix_grid(builder, table)) return;
    bool linear = bs_parameter_choice(builder, METHOD) == BS_LINEAR;
    cell cells[MOST_AXES];
    bs_signal corners[1 << MOST_AXES] = {ZERO};
    size_t count = 1;
    for (size_t axis = 0; axis < table->rank; axis++) {
        cells[axis] = locate(builder, table, axis);
        for (size_t k = count; k-- > 0;) {
            bs_signal base = SCALE((double)table->latest->counts[axis], corners[k]);
            if (linear) corners[2 * k + 1] = ADD(base, cells[axis].sides[1]);
            corners[2 * k] = ADD(base, cells[axis].sides[0]);
        }
        if (linear) count *= 2;
    }
    uint32_t values =
        bs_add_table(builder, table->latest->values, table->latest->counts[table->rank]);
    for (size_t k = 0; k < count; k++) corners[k] = bs_fetch(builder, values, corners[k]);
    for (size_t axis = table->rank; count > 1 && axis-- > 0;) {
        count /= 2;
        for (size_t k = 0; k < count; k++) {
            bs_signal rise = SUBTRACT(corners[2 * k + 1], corners[2 * k]);
            corners[k] = ADD(corners[2 * k], MULTIPLY(cells[axis].fraction, rise));
        }
    }
    bs_output(builder, 0, corners[0]);
}

const bs_block_type bs_lookup_nd_block = {
    .name = "lookup_nd",
    .summary = "A function of up to eight inputs, given by a table",
    .description = "`in` lists one input for each axis. The first axis picks from the outermost "
                   "list of `values`, so with two it picks the row. It holds its end values.",
    .parameters =
        PARAMETERS(KEY(BS_TREE, "axes", REQUIRED, "for each input, an increasing list"),
                   KEY(BS_TREE, "values", REQUIRED, "nested lists, a level for each axis"),
                   CHOICE("interpolation", "linear", "linear|hold", "along each axis"), EVENTS_KEY),
    .outputs = bs_single_output,
    .flags = BS_BLOCK_INPUT_LIST,
    .prepare = prepare,
    .equations = lookup_nd};

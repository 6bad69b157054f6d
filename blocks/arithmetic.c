/* Arithmetic on signals, and taking vectors apart and together. */
#include "blocks/algebra.h"

static void gain(bs_builder *builder) {
    bs_signal factor = PARAMETER(0), u = INPUT(0);
    size_t rows = bs_parameter_rows(builder, 0);
    if (!rows) {
        bs_output(builder, 0, MULTIPLY(factor, u));
    } else if (rows * u.width == factor.width) {
        bs_output(builder, 0, bs_matrix_product(builder, factor, u));
    } else {
        bs_output(builder, 0, bs_widen(builder, ZERO, rows));
        bs_refuse(builder, "'gain' has %zu columns, but its input has the width %u",
                  factor.width / rows, u.width);
    }
}

const bs_block_type bs_gain_block = {
    .name = "gain",
    .summary = "Multiplies by a number, a vector or a matrix",
    .parameters = PARAMETERS(
        KEY(BS_MATRIX, "gain", REQUIRED, "a number, a list (per element), or a list of rows")),
    .inputs = bs_single_input,
    .outputs = bs_single_output,
    .equations = gain};

/* Keeps the symbols of the first parameter, one for each input, without spaces and spacers. */
static void prepare_symbols(bs_setup *setup, const char *key, const char *allowed) {
    size_t inputs = bs_setup_input_count(setup), count = 0;
    const bs_value *given = bs_setup_value(setup, 0);
    if (!inputs)
        bs_setup_refuse(setup, bs_setup_place(setup), "connect its inputs, as a list 'in'");
    const char *text = given ? bs_setup_text(setup, 0) : NULL;
    char *symbols = text ? bs_setup_allocate(setup, strlen(text) + 1, 1) : NULL;
    if (!symbols) return;
    for (; *text; text++) {
        if (strchr(allowed, *text)) symbols[count++] = *text;
        else if (!strchr(" |", *text))
            bs_setup_refuse(setup, given->place, "'%s' may hold only %c and %c, one for each input",
                            key, allowed[0], allowed[1]);
    }
    if (count != inputs)
        bs_setup_refuse(setup, given->place,
                        "'%s' has %zu symbols, but 'in' connects %zu inputs; give one for each",
                        key, count, inputs);
    bs_setup_keep(setup, symbols, NULL);
}

static void prepare_sum(bs_setup *setup) { prepare_symbols(setup, "signs", "+-"); }

static void sum(bs_builder *builder) {
    const char *signs = bs_prepared(builder);
    bs_signal total = signs && signs[0] == '-' ? NEGATE(INPUT(0)) : INPUT(0);
    for (size_t k = 1; k < bs_input_count(builder); k++)
        total = signs && signs[k] == '-' ? SUBTRACT(total, INPUT(k)) : ADD(total, INPUT(k));
    bs_output(builder, 0, total);
}

const bs_block_type bs_sum_block = {
    .name = "sum",
    .summary = "Adds and subtracts its inputs",
    .description = "It works per element; the function `sum` adds up the elements of one vector.",
    .parameters = PARAMETERS(KEY(BS_TEXT, "signs", OPTIONAL, "such as `+-`; by default all `+`")),
    .outputs = bs_single_output,
    .flags = BS_BLOCK_INPUT_LIST,
    .prepare = prepare_sum,
    .equations = sum};

static void prepare_product(bs_setup *setup) { prepare_symbols(setup, "operations", "*/"); }

static void product(bs_builder *builder) {
    const char *symbols = bs_prepared(builder);
    bs_signal total = symbols && symbols[0] == '/' ? DIVIDE(ONE, INPUT(0)) : INPUT(0);
    for (size_t k = 1; k < bs_input_count(builder); k++)
        total = symbols && symbols[k] == '/' ? DIVIDE(total, INPUT(k)) : MULTIPLY(total, INPUT(k));
    bs_output(builder, 0, total);
}

const bs_block_type bs_product_block = {
    .name = "product",
    .summary = "Multiplies and divides its inputs",
    .parameters =
        PARAMETERS(KEY(BS_TEXT, "operations", OPTIONAL, "such as `**/`; by default all `*`")),
    .outputs = bs_single_output,
    .flags = BS_BLOCK_INPUT_LIST,
    .prepare = prepare_product,
    .equations = product};

static void mux(bs_builder *builder) {
    size_t count = bs_input_count(builder);
    if (!count) bs_refuse(builder, "connect its inputs, as a list 'in'");
    bs_signal *parts = bs_builder_scratch(builder, count, sizeof *parts);
    if (!parts || !count) return;
    for (size_t k = 0; k < count; k++) parts[k] = INPUT(k);
    bs_output(builder, 0, bs_concatenate(builder, parts, count));
}

const bs_block_type bs_mux_block = {.name = "mux",
                                    .summary = "Joins its inputs into one vector",
                                    .outputs = bs_single_output,
                                    .flags = BS_BLOCK_INPUT_LIST,
                                    .equations = mux};

static void selector(bs_builder *builder) {
    bs_signal indices = PARAMETER(0), u = INPUT(0);
    bs_signal *parts = bs_builder_scratch(builder, indices.width, sizeof *parts);
    if (!parts) return;
    size_t wrong = indices.width;
    for (size_t k = indices.width; k-- > 0;) {
        double index = bs_whole_if_near(bs_fixed(builder, indices, k));
        bool valid = index >= 1 && index <= u.width && index == floor(index);
        parts[k] = valid ? ELEMENT(u, (size_t)index - 1) : ZERO;
        if (!valid) wrong = k;
    }
    bs_output(builder, 0, bs_concatenate(builder, parts, indices.width));
    if (wrong < indices.width)
        bs_refuse_at(builder, bs_parameter_place(builder, 0),
                     "'indices' must be whole numbers from 1 to %u, the input's width, not %g",
                     u.width, bs_peek(builder, indices, wrong));
}

const bs_block_type bs_selector_block = {
    .name = "selector",
    .summary = "Picks elements from a vector",
    .parameters = PARAMETERS(KEY(BS_VECTOR, "indices", REQUIRED, "from 1, in any order")),
    .inputs = bs_single_input,
    .outputs = bs_single_output,
    .equations = selector};

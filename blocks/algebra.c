#include "blocks/algebra.h"

#include "engine/model/model.h"

#include <stdio.h>

const bs_port_info bs_single_input[] = {PORT("u", REQUIRED, "the input"), {0}};
const bs_port_info bs_single_output[] = {PORT("y", NULL, "the output"), {0}};

bs_signal bs_nearly_at_most(bs_builder *builder, bs_signal left, bs_signal right) {
    return AT_MOST(left, LARGER(SCALE(1 + BS_PARAMETER_ROUNDING, right),
                                SCALE(1 - BS_PARAMETER_ROUNDING, right)));
}

bs_signal bs_trim_between(bs_builder *builder, bs_signal value, bs_signal one, bs_signal other) {
    bs_signal lower = SMALLER(one, other);
    return bs_trim(builder, value, lower, LARGER(one, other));
}

bool bs_is_always(bs_builder *builder, bs_signal signal, double number) {
    const bs_model *model = bs_builder_model(builder);
    for (size_t k = 0; k < signal.width; k++) {
        const bs_node *node = &model->system.graph.nodes.items[bs_signal_node(model, signal, k)];
        if (node->op != BS_OP_CONSTANT || bs_node_value(node) != number) return false;
    }
    return true;
}

bool bs_fix_if_zero(bs_builder *builder, bs_signal constant, size_t element) {
    return bs_peek(builder, constant, element) == 0 && bs_fixed(builder, constant, element) == 0;
}

bs_signal bs_widen_like(bs_builder *builder, bs_signal value, bs_signal other) {
    if (value.width == 1 && other.width == 1) value.id |= other.id & BS_VECTOR_OF_ONE;
    if (value.width == other.width) return value;
    return bs_widen(builder, value, bs_common_width(builder, value.width, other.width));
}

bs_signal bs_join(bs_builder *builder, bs_signal first, bs_signal second) {
    return bs_concatenate(builder, (bs_signal[]){first, second}, 2);
}

bs_signal bs_clamp_unless_infinite(bs_builder *builder, bs_signal value, bs_signal lower,
                                   bs_signal upper) {
    if (!bs_is_always(builder, lower, -INFINITY)) value = LARGER(lower, value);
    if (!bs_is_always(builder, upper, INFINITY)) value = SMALLER(upper, value);
    return value;
}

static bs_signal add_to(bs_builder *builder, bs_signal total, bs_signal term) {
    return !total.width ? term : term.width ? ADD(total, term) : total;
}

/* A long row is summed in groups, each of which can stay in registers. */
static bs_signal row_product(bs_builder *builder, bs_signal matrix, size_t row, bs_signal vector) {
    enum { GROUP = 12 };
    bs_signal total = BS_NO_SIGNAL, group = BS_NO_SIGNAL;
    for (size_t k = 0, terms = 0; k < vector.width; k++) {
        bs_signal factor = ELEMENT(matrix, row * vector.width + k);
        if (bs_is_always(builder, factor, 0)) continue;
        group = add_to(builder, group, MULTIPLY(factor, ELEMENT(vector, k)));
        if (++terms % GROUP) continue;
        total = add_to(builder, total, group);
        group = BS_NO_SIGNAL;
    }
    total = add_to(builder, total, group);
    return total.width ? total : ZERO;
}

bs_signal bs_matrix_product(bs_builder *builder, bs_signal matrix, bs_signal vector) {
    size_t rows = vector.width ? matrix.width / vector.width : 0;
    bs_signal *parts = bs_builder_scratch(builder, rows, sizeof *parts);
    if (!parts || !rows) return ZERO;
    for (size_t row = 0; row < rows; row++) parts[row] = row_product(builder, matrix, row, vector);
    return bs_concatenate(builder, parts, rows);
}

bs_signal bs_when_in_mode(bs_builder *builder, bs_signal condition, bs_signal mode, int value,
                          unsigned flags, const char *text) {
    return bs_when(builder, AND(condition, EQUAL(mode, NUMBER(value))), flags | BS_EVENT_INITIAL,
                   text);
}

static const char *parameter_name(const bs_builder *builder, size_t index) {
    return bs_builder_type(builder)->parameters[index].name;
}

static void require_that(bs_builder *builder, size_t index, bs_signal condition,
                         const char *demand) {
    if (bs_is_always(builder, condition, 1)) return;
    const char *name = parameter_name(builder, index);
    size_t size = strlen(name) + strlen(demand) + sizeof "'' must ";
    char *message = bs_builder_allocate(builder, size, 1);
    if (!message) return;
    snprintf(message, size, "'%s' must %s", name, demand);
    for (size_t k = 0; k < condition.width; k++)
        if (bs_peek(builder, condition, k) != 1)
            bs_refuse_at(builder, bs_parameter_place(builder, index), "%s", message);
    bs_require(builder, condition, message);
}

bs_signal bs_positive_parameter(bs_builder *builder, size_t index) {
    bs_signal value = PARAMETER(index);
    require_that(builder, index, AND(LESS(ZERO, value), LESS(value, NUMBER(INFINITY))),
                 "be above 0 and finite");
    return value;
}

bs_signal bs_nonnegative_parameter(bs_builder *builder, size_t index) {
    bs_signal value = PARAMETER(index);
    require_that(builder, index, AT_MOST(ZERO, value), "not be negative");
    return value;
}

double bs_whole_if_near(double value) {
    double whole = round(value);
    return fabs(value - whole) <= BS_PARAMETER_ROUNDING * fabs(whole) ? whole : value;
}

size_t bs_count_parameter(bs_builder *builder, size_t index, size_t least, size_t most) {
    double count = bs_whole_if_near(bs_fixed(builder, PARAMETER(index), 0));
    if (count >= (double)least && count <= (double)most && count == floor(count))
        return (size_t)count;
    bs_refuse_at(builder, bs_parameter_place(builder, index),
                 "'%s' must be a whole number from %zu to %zu, not %g",
                 parameter_name(builder, index), least, most, count);
    return least;
}

bs_range bs_range_parameters(bs_builder *builder, size_t lower) {
    bs_range range = {PARAMETER(lower), PARAMETER(lower + 1)};
    require_that(builder, lower, NEARLY_AT_MOST(range.lower, range.upper), "not be above 'upper'");
    if (!bs_is_always(builder, range.lower, -INFINITY))
        range.lower = SMALLER(range.lower, range.upper);
    return range;
}

bs_signal bs_start_within(bs_builder *builder, size_t initial, bs_range range) {
    bs_signal start = PARAMETER(initial);
    bool is_given = bs_is_given(builder, initial);
    if (is_given && !bs_is_always(builder, range.lower, -INFINITY))
        require_that(builder, initial, NEARLY_AT_MOST(range.lower, start), "not be below 'lower'");
    if (is_given && !bs_is_always(builder, range.upper, INFINITY))
        require_that(builder, initial, NEARLY_AT_MOST(start, range.upper), "not be above 'upper'");
    return bs_clamp_unless_infinite(builder, start, range.lower, range.upper);
}

bs_signal bs_clock_parameters(bs_builder *builder, size_t period) {
    return bs_every(builder, bs_positive_parameter(builder, period), PARAMETER(period + 1));
}

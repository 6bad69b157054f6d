#include "blocks/linear.h"

static bs_signal new_state(bs_builder *builder, bs_signal clock, const char *name,
                           bs_signal start) {
    return clock.width ? bs_discrete(builder, name, start) : bs_state(builder, name, start);
}

static void advance(bs_builder *builder, bs_signal clock, bs_signal state, bs_signal value) {
    if (clock.width) bs_assign(builder, clock, state, value);
    else bs_derivative(builder, state, value);
}

/* Keeps the last coefficient, and any from `most` before the end on. */
static bs_signal without_leading_zeros(bs_builder *builder, bs_signal polynomial, size_t most) {
    size_t first = 0;
    while (first + most < polynomial.width && bs_fix_if_zero(builder, polynomial, first)) first++;
    return first ? bs_slice(builder, polynomial, first, polynomial.width - first) : polynomial;
}

/* Adds the term of `polynomial` in the given power, unless there is none. */
static bs_signal add_term(bs_builder *builder, bs_signal total, bs_signal polynomial, size_t power,
                          bs_signal value) {
    if (power >= polynomial.width) return total;
    bs_signal factor = ELEMENT(polynomial, polynomial.width - 1 - power);
    return bs_is_always(builder, factor, 0) ? total : ADD(total, MULTIPLY(factor, value));
}

/* State k is about y·w^k for poles of the size w, so `atol` has to scale with that. */
static void scale_tolerances(bs_builder *builder, bs_signal state, bs_signal monic, bs_signal u) {
    size_t order = monic.width - 1;
    bs_signal *parts = bs_builder_scratch(builder, order, sizeof *parts);
    if (!parts || order < 2) return;
    bs_signal speed = ONE;
    for (size_t k = 1; k <= order; k++) {
        bs_signal size = ABS(ELEMENT(monic, k));
        speed = SELECT(size, POWER(size, NUMBER(1 / (double)k)), speed);
    }
    for (size_t k = 0; k < order; k++)
        parts[k] = bs_widen(builder, POWER(speed, NUMBER((double)k)), u.width);
    bs_relative_nominal(builder, state, bs_concatenate(builder, parts, order));
}

/* The observable canonical form, whose first state is as large as the output. */
static bs_signal realize(bs_builder *builder, bs_signal u, bs_signal numerator, bs_signal monic,
                         bs_signal clock, const char *name) {
    size_t order = monic.width - 1, width = u.width;
    bs_signal *rates = bs_builder_scratch(builder, order, sizeof *rates);
    if (!rates) return u;
    bs_signal state = new_state(builder, clock, name, bs_widen(builder, ZERO, order * width));
    bs_signal y = add_term(builder, bs_slice(builder, state, 0, width), numerator, order, u);
    bs_signal feedback = NEGATE(monic);
    for (size_t k = 0; k < order; k++) {
        bs_signal rate = k + 1 < order ? bs_slice(builder, state, (k + 1) * width, width) : ZERO;
        rate = add_term(builder, rate, numerator, order - 1 - k, u);
        rates[k] = bs_widen(builder, add_term(builder, rate, feedback, order - 1 - k, y), width);
    }
    advance(builder, clock, state, bs_concatenate(builder, rates, order));
    if (!clock.width) scale_tolerances(builder, state, monic, u);
    return bs_widen_like(builder, y, u);
}

bs_signal bs_rational_filter(bs_builder *builder, bs_signal u, bs_signal numerator,
                             bs_signal denominator, bs_signal clock, const char *name) {
    denominator = without_leading_zeros(builder, denominator, 1);
    size_t order = denominator.width - 1;
    numerator = without_leading_zeros(builder, numerator, order ? order : 1);
    bs_signal leading = ELEMENT(denominator, 0);
    bs_require(builder, UNEQUAL(leading, ZERO),
               "the denominator's first coefficient must not be 0");
    if (numerator.width > denominator.width) {
        bs_refuse(builder,
                  "it is improper: the numerator has the degree %u, and the denominator only %zu; "
                  "add poles until the degrees are equal",
                  numerator.width - 1, order);
        return u;
    }
    bs_signal *scaled = bs_builder_scratch(builder, numerator.width, sizeof *scaled);
    if (!scaled) return u;
    for (size_t k = 0; k < numerator.width; k++) {
        scaled[k] = ELEMENT(numerator, k);
        if (!bs_is_always(builder, scaled[k], 0)) scaled[k] = DIVIDE(scaled[k], leading);
    }
    if (order == 0) return MULTIPLY(scaled[0], u);
    return realize(builder, u, bs_concatenate(builder, scaled, numerator.width),
                   DIVIDE(denominator, leading), clock, name);
}

enum { MATRIX_A, MATRIX_B, MATRIX_C, MATRIX_D, START };

/* A plain list stands for one row or one column, whichever fits. */
static bool has_shape(bs_builder *builder, size_t matrix, size_t rows, size_t columns) {
    size_t given = bs_parameter_rows(builder, matrix);
    if (PARAMETER(matrix).width != rows * columns) return false;
    return given ? given == rows : rows == 1 || columns == 1;
}

static bool check_shape(bs_builder *builder, size_t matrix, size_t rows, size_t columns,
                        const char *meaning) {
    if (has_shape(builder, matrix, rows, columns)) return true;
    bs_refuse_at(builder, bs_parameter_place(builder, matrix),
                 "'%c' must have %zu rows and %zu columns: %s", "ABCD"[matrix], rows, columns,
                 meaning);
    return false;
}

/* D with its zeros fixed, so that only the other entries feed through. */
static bs_signal feedthrough_matrix(bs_builder *builder) {
    bs_signal matrix = PARAMETER(MATRIX_D);
    bs_signal *parts = bs_builder_scratch(builder, matrix.width, sizeof *parts);
    if (!parts) return ZERO;
    for (size_t k = 0; k < matrix.width; k++)
        parts[k] = bs_fix_if_zero(builder, matrix, k) ? ZERO : ELEMENT(matrix, k);
    return bs_concatenate(builder, parts, matrix.width);
}

bs_signal bs_state_space(bs_builder *builder, bs_signal clock) {
    size_t order = bs_parameter_rows(builder, MATRIX_A),
           rows = bs_parameter_rows(builder, MATRIX_C);
    if (!order) order = 1;
    size_t outputs = rows ? rows : order == 1 ? PARAMETER(MATRIX_C).width : 1;
    bs_signal u = INPUT(0), unknown = bs_widen(builder, ZERO, outputs);
    bs_signal through = feedthrough_matrix(builder), start = PARAMETER(START);
    bool direct = through.width > 1 || !bs_is_always(builder, through, 0);
    if (!check_shape(builder, MATRIX_A, order, order, "it is a square list of rows") ||
        !check_shape(builder, MATRIX_B, order, u.width,
                     "a row for each state, and a column for each element of the input's width") ||
        !check_shape(builder, MATRIX_C, outputs, order, "a column for each state") ||
        (direct && !check_shape(builder, MATRIX_D, outputs, u.width,
                                "the rows of 'C', and the columns of 'B'")))
        return unknown;
    if (start.width != 1 && start.width != order) {
        bs_refuse_at(builder, bs_parameter_place(builder, START),
                     "'initial' has the width %u, but there are %zu states", start.width, order);
        return unknown;
    }
    bs_signal state = new_state(builder, clock, "x", bs_widen(builder, start, order));
    advance(builder, clock, state,
            ADD(bs_matrix_product(builder, PARAMETER(MATRIX_A), state),
                bs_matrix_product(builder, PARAMETER(MATRIX_B), u)));
    bs_signal y = bs_matrix_product(builder, PARAMETER(MATRIX_C), state);
    return direct ? ADD(y, bs_matrix_product(builder, through, u)) : y;
}

/* Continuous linear filters. */
#include "blocks/linear.h"

#include <stdio.h>

enum { HIGHEST_BUTTERWORTH_ORDER = 64 };

#define POLYNOMIAL(...)                                                                            \
    bs_concatenate(builder, (bs_signal[]){__VA_ARGS__}, BS_COUNT(((bs_signal[]){__VA_ARGS__})))

static void output_filtered(bs_builder *builder, bs_signal numerator, bs_signal denominator) {
    bs_output(builder, 0,
              bs_rational_filter(builder, INPUT(0), numerator, denominator, BS_NO_SIGNAL, "x"));
}

static void transfer_function(bs_builder *builder) {
    output_filtered(builder, PARAMETER(0), PARAMETER(1));
}

const bs_block_type bs_transfer_function_block = {
    .name = "transfer_function",
    .summary = "A ratio of polynomials in s",
    .description = "It is at rest at the start, and feeds through only if the degrees are equal.",
    .parameters = PARAMETERS(KEY(BS_VECTOR, "numerator", REQUIRED, "highest power of s first"),
                             KEY(BS_VECTOR, "denominator", REQUIRED, "of no lower degree")),
    .inputs = bs_single_input,
    .outputs = bs_single_output,
    .equations = transfer_function};

static void state_space(bs_builder *builder) {
    bs_output(builder, 0, bs_state_space(builder, BS_NO_SIGNAL));
}

const bs_block_type bs_state_space_block = {
    .name = "state_space",
    .summary = "A linear system given by matrices",
    .description = "x' = A·x + B·u and y = C·x + D·u. It feeds through only where `D` is not 0.",
    .parameters = PARAMETERS(STATE_SPACE_KEYS),
    .inputs = bs_single_input,
    .outputs = bs_single_output,
    .equations = state_space};

enum { ZEROS, POLES, ROOT_GAIN };

typedef struct root {
    const bs_formula *real, *imaginary; /* the second only for a conjugate pair */
} root;

typedef struct root_list {
    root *items;
    size_t count;
} root_list;

static void prepare_roots(bs_setup *setup, const bs_value *given, root_list *list) {
    if (!given) return;
    list->count = bs_item_count(given);
    list->items = bs_setup_allocate(setup, list->count, sizeof *list->items);
    for (size_t k = 0; list->items && k < list->count; k++) {
        const bs_value *item = bs_item_at(given, k);
        if (item->kind != BS_VALUE_LIST) {
            list->items[k].real = bs_setup_formula(setup, item, NULL);
        } else if (item->count == 2) {
            list->items[k].real = bs_setup_formula(setup, item->items[0], NULL);
            list->items[k].imaginary = bs_setup_formula(setup, item->items[1], NULL);
        } else {
            bs_setup_refuse(setup, item->place,
                            "write a conjugate pair once, as [real, imaginary]");
        }
    }
}

static void prepare_zero_pole_gain(bs_setup *setup) {
    root_list *lists = bs_setup_allocate(setup, 2, sizeof *lists);
    if (!lists) return;
    prepare_roots(setup, bs_setup_value(setup, ZEROS), &lists[ZEROS]);
    prepare_roots(setup, bs_setup_value(setup, POLES), &lists[POLES]);
    bs_setup_keep(setup, lists, NULL);
}

/* polynomial · (s + constant) */
static bs_signal times_linear(bs_builder *builder, bs_signal polynomial, bs_signal constant) {
    return ADD(bs_join(builder, polynomial, ZERO),
               bs_join(builder, ZERO, MULTIPLY(constant, polynomial)));
}

static bs_signal times_root(bs_builder *builder, bs_signal polynomial, root factor) {
    bs_signal real = NEGATE(bs_formula_value(builder, factor.real, NULL));
    bs_signal imaginary =
        factor.imaginary ? bs_formula_value(builder, factor.imaginary, NULL) : ZERO;
    if (!bs_is_constant(builder, real) || !bs_is_constant(builder, imaginary))
        bs_refuse(builder, "'zeros' and 'poles' must be constant");
    bs_signal product = polynomial;
    if (!factor.imaginary) {
        for (size_t k = 0; k < real.width; k++)
            product = times_linear(builder, product, ELEMENT(real, k));
        return product;
    }
    if (real.width != 1 || imaginary.width != 1)
        bs_refuse(builder, "a conjugate pair is [real, imaginary], of two numbers");
    product = times_linear(builder, times_linear(builder, polynomial, real), real);
    bs_signal rest = MULTIPLY(MULTIPLY(imaginary, imaginary), polynomial);
    return ADD(product, bs_join(builder, bs_widen(builder, ZERO, 2), rest));
}

static bs_signal polynomial_of(bs_builder *builder, root_list roots, bs_signal leading) {
    for (size_t k = 0; k < roots.count; k++) leading = times_root(builder, leading, roots.items[k]);
    return leading;
}

static void zero_pole_gain(bs_builder *builder) {
    const root_list *lists = bs_prepared(builder);
    output_filtered(builder, polynomial_of(builder, lists[ZEROS], PARAMETER(ROOT_GAIN)),
                    polynomial_of(builder, lists[POLES], ONE));
}

const bs_block_type bs_zero_pole_gain_block = {
    .name = "zero_pole_gain",
    .summary = "A transfer function given by its roots",
    .description = "gain·(s − z₁)(s − z₂)... / ((s − p₁)(s − p₂)...). A conjugate pair stands "
                   "once, as a list: `[-1, [-2, 3]]` has the three roots −1 and −2 ± 3i.",
    .parameters = PARAMETERS(KEY(BS_TREE, "zeros", OPTIONAL, "a list of roots"),
                             KEY(BS_TREE, "poles", REQUIRED, "a list of at least as many"),
                             KEY(BS_NUMBER, "gain", "1", "the factor in front")),
    .inputs = bs_single_input,
    .outputs = bs_single_output,
    .prepare = prepare_zero_pole_gain,
    .equations = zero_pole_gain};

/* The state of x' = (target - x) / time_constant. Its derivative goes to `rate`. */
static bs_signal follow(bs_builder *builder, bs_signal target, bs_signal time_constant,
                        bs_signal start, bs_signal *rate) {
    start = bs_widen_like(builder, bs_widen_like(builder, start, target), time_constant);
    bs_signal state = bs_state(builder, "x", start);
    *rate = DIVIDE(SUBTRACT(target, state), time_constant);
    bs_derivative(builder, state, *rate);
    return state;
}

static void first_order(bs_builder *builder) {
    enum { TIME_CONSTANT, GAIN, START };
    bs_signal rate, time_constant = bs_positive_parameter(builder, TIME_CONSTANT);
    bs_signal target = MULTIPLY(PARAMETER(GAIN), INPUT(0));
    bs_output(builder, 0, follow(builder, target, time_constant, PARAMETER(START), &rate));
}

const bs_block_type bs_first_order_block = {
    .name = "first_order",
    .summary = "A first-order lag",
    .description = "gain / (time_constant·s + 1).",
    .parameters = PARAMETERS(KEY(BS_VECTOR, "time_constant", REQUIRED, "in seconds"),
                             KEY(BS_VECTOR, "gain", "1", "at rest"),
                             KEY(BS_VECTOR, "initial", "0", "the output at the start")),
    .inputs = bs_single_input,
    .outputs = bs_single_output,
    .equations = first_order};

static void lead_lag(bs_builder *builder) {
    enum { LEAD, LAG, GAIN };
    bs_signal rate, target = MULTIPLY(PARAMETER(GAIN), INPUT(0));
    bs_signal lagged = follow(builder, target, bs_positive_parameter(builder, LAG), ZERO, &rate);
    bool leads = !bs_is_always(builder, PARAMETER(LEAD), 0);
    bs_output(builder, 0, leads ? ADD(lagged, MULTIPLY(PARAMETER(LEAD), rate)) : lagged);
}

const bs_block_type bs_lead_lag_block = {
    .name = "lead_lag",
    .summary = "A lead or lag compensator",
    .description = "gain·(lead·s + 1) / (lag·s + 1), at rest at the start.",
    .parameters = PARAMETERS(KEY(BS_VECTOR, "lead", REQUIRED, "the numerator's time constant"),
                             KEY(BS_VECTOR, "lag", REQUIRED, "the denominator's"),
                             KEY(BS_VECTOR, "gain", "1", "at rest")),
    .inputs = bs_single_input,
    .outputs = bs_single_output,
    .equations = lead_lag};

static void derivative(bs_builder *builder) {
    enum { FILTER, START };
    bs_signal rate, start = bs_is_given(builder, START) ? PARAMETER(START) : INPUT(0);
    follow(builder, INPUT(0), DIVIDE(ONE, bs_positive_parameter(builder, FILTER)), start, &rate);
    bs_output(builder, 0, rate);
}

const bs_block_type bs_derivative_block = {
    .name = "derivative",
    .summary = "A filtered derivative",
    .description = "s·filter / (s + filter). Without `initial`, its output starts at 0.",
    .parameters = PARAMETERS(KEY(BS_VECTOR, "filter", "100", "the bandwidth, in rad/s"),
                             KEY(BS_VECTOR, "initial", OPTIONAL, "the input before the start")),
    .inputs = bs_single_input,
    .outputs = bs_single_output,
    .equations = derivative};

static void second_order(bs_builder *builder) {
    enum { OMEGA, DAMPING, GAIN, START, START_RATE };
    bs_signal omega = bs_positive_parameter(builder, OMEGA), damping = PARAMETER(DAMPING);
    bs_signal target = MULTIPLY(PARAMETER(GAIN), INPUT(0));
    bs_signal all = ADD(ADD(omega, damping), ADD(PARAMETER(START), PARAMETER(START_RATE)));
    all = bs_widen_like(builder, all, target);
    bs_signal x = bs_state(builder, "x", bs_widen_like(builder, PARAMETER(START), all));
    bs_signal v = bs_state(builder, "v", bs_widen_like(builder, PARAMETER(START_RATE), all));
    bs_signal pull = SUBTRACT(MULTIPLY(omega, SUBTRACT(target, x)), MULTIPLY(SCALE(2, damping), v));
    bs_derivative(builder, x, v);
    bs_derivative(builder, v, MULTIPLY(omega, pull));
    bs_relative_nominal(builder, v, omega);
    bs_output(builder, 0, x);
}

const bs_block_type bs_second_order_block = {
    .name = "second_order",
    .summary = "A second-order lag",
    .description = "gain·ω² / (s² + 2·damping·ω·s + ω²).",
    .parameters = PARAMETERS(KEY(BS_VECTOR, "omega", REQUIRED, "the natural frequency ω, in rad/s"),
                             KEY(BS_VECTOR, "damping", REQUIRED, "the damping ratio"),
                             KEY(BS_VECTOR, "gain", "1", "at rest"),
                             KEY(BS_VECTOR, "initial", "0", "the output at the start"),
                             KEY(BS_VECTOR, "initial_rate", "0", "its derivative then")),
    .inputs = bs_single_input,
    .outputs = bs_single_output,
    .equations = second_order};

enum { ORDER, CUTOFF, BAND, UPPER_CUTOFF };
enum { LOWPASS, HIGHPASS, BANDPASS, BANDSTOP };

/* One factor of the filter. That of the normalized low-pass is 1/(p² + spread·p + 1), or 1/(p + 1)
 * where `spread` is 0, and the band decides what stands for p. */
static bs_signal butterworth_section(bs_builder *builder, bs_signal u, double spread,
                                     const char *name) {
    size_t band = bs_parameter_choice(builder, BAND);
    bs_signal omega = SCALE(2 * M_PI, PARAMETER(CUTOFF)), square = MULTIPLY(omega, omega);
    bs_signal numerator, denominator;
    if (band <= HIGHPASS) {
        denominator =
            spread > 0 ? POLYNOMIAL(ONE, SCALE(spread, omega), square) : POLYNOMIAL(ONE, omega);
        numerator = band == LOWPASS
                        ? ELEMENT(denominator, denominator.width - 1)
                        : bs_join(builder, ONE, bs_widen(builder, ZERO, 1 + (spread > 0)));
    } else {
        bs_signal upper = SCALE(2 * M_PI, PARAMETER(UPPER_CUTOFF));
        bs_signal width = SUBTRACT(upper, omega), center = MULTIPLY(upper, omega);
        bs_signal pass = POLYNOMIAL(ZERO, width, ZERO), stop = POLYNOMIAL(ONE, ZERO, center);
        bs_signal mixed = ZERO;
        if (spread > 0) {
            mixed = MULTIPLY(SCALE(spread, width), POLYNOMIAL(ZERO, ONE, ZERO, center, ZERO));
            pass = POLYNOMIAL(ZERO, ZERO, MULTIPLY(width, width), ZERO, ZERO);
            stop = POLYNOMIAL(ONE, ZERO, SCALE(2, center), ZERO, MULTIPLY(center, center));
        }
        numerator = band == BANDPASS ? pass : stop;
        denominator = ADD(ADD(pass, stop), mixed);
    }
    return bs_rational_filter(builder, u, numerator, denominator, BS_NO_SIGNAL, name);
}

static void butterworth(bs_builder *builder) {
    size_t order = bs_count_parameter(builder, ORDER, 1, HIGHEST_BUTTERWORTH_ORDER);
    bs_signal cutoff = bs_positive_parameter(builder, CUTOFF), y = INPUT(0);
    bool two_sided = bs_parameter_choice(builder, BAND) >= BANDPASS;
    if (two_sided != bs_is_given(builder, UPPER_CUTOFF)) {
        bs_output(builder, 0, y);
        bs_refuse(builder, "give 'upper_cutoff' for a bandpass or a bandstop, and only for those");
        return;
    }
    if (two_sided)
        bs_require(builder, LESS(cutoff, bs_positive_parameter(builder, UPPER_CUTOFF)),
                   "'cutoff' must be below 'upper_cutoff'");
    for (size_t k = 0; 2 * k < order; k++) {
        char *name = bs_builder_allocate(builder, sizeof "x64", 1);
        if (!name) return;
        snprintf(name, sizeof "x64", "x%u", (unsigned)(k + 1) % 100);
        double spread = 2 * k + 1 < order ? 2 * sin(M_PI * ((double)k + 0.5) / (double)order) : 0;
        y = butterworth_section(builder, y, spread, name);
    }
    bs_output(builder, 0, y);
}

const bs_block_type bs_butterworth_block = {
    .name = "butterworth",
    .summary = "A Butterworth filter",
    .description = "The gain at a cutoff is 1/√2. A bandpass or bandstop has 2·order states.",
    .parameters =
        PARAMETERS(KEY(BS_NUMBER, "order", "2", "from 1 to 64"),
                   KEY(BS_NUMBER, "cutoff", REQUIRED, "in hertz; the lower edge of a band"),
                   CHOICE("band", "lowpass", "lowpass|highpass|bandpass|bandstop", "what passes"),
                   KEY(BS_NUMBER, "upper_cutoff", OPTIONAL, "the upper edge of a band")),
    .inputs = bs_single_input,
    .outputs = bs_single_output,
    .equations = butterworth};

/* Blocks that run at the ticks of a clock, and hold their outputs in between. */
#include "blocks/linear.h"

enum { LONGEST_MEMORY = 1000000 };
enum { PERIOD, OFFSET, START };

static void output_sampled(bs_builder *builder, bs_signal clock, bs_signal value, bs_signal start) {
    start = bs_widen_like(builder, start, value);
    bs_output(builder, 0, bs_sample(builder, clock, value, "y", start));
}

static void sample_hold(bs_builder *builder) {
    output_sampled(builder, bs_clock_parameters(builder, PERIOD), INPUT(0), PARAMETER(START));
}

const bs_block_type bs_sample_hold_block = {
    .name = "sample_hold",
    .summary = "Samples its input and holds it",
    .parameters =
        PARAMETERS(CLOCK_KEYS, KEY(BS_VECTOR, "initial", "0", "the output before the first tick")),
    .inputs = bs_single_input,
    .outputs = bs_single_output,
    .equations = sample_hold};

/* The values of `u` at the last `length` ticks, the newest first. */
static bs_signal history(bs_builder *builder, bs_signal clock, bs_signal u, size_t length,
                         bs_signal start) {
    bs_signal *parts = bs_builder_scratch(builder, length, sizeof *parts);
    if (!parts) return u;
    start = bs_widen(builder, start, u.width);
    for (size_t k = 0; k < length; k++) parts[k] = start;
    bs_signal memory = bs_discrete(builder, "x", bs_concatenate(builder, parts, length));
    if (length > 1) u = bs_join(builder, u, bs_slice(builder, memory, 0, memory.width - u.width));
    bs_assign(builder, clock, memory, u);
    return memory;
}

static bs_signal ticks_ago(bs_builder *builder, bs_signal memory, bs_signal u, size_t ticks) {
    return ticks ? bs_slice(builder, memory, (ticks - 1) * u.width, u.width) : u;
}

static void delay_by(bs_builder *builder, size_t steps) {
    bs_signal clock = bs_clock_parameters(builder, PERIOD), start = PARAMETER(START);
    bs_signal u = bs_widen_like(builder, INPUT(0), start);
    bs_signal memory = steps ? history(builder, clock, u, steps, start) : u;
    output_sampled(builder, clock, ticks_ago(builder, memory, u, steps), start);
}

static void unit_delay(bs_builder *builder) { delay_by(builder, 1); }

const bs_block_type bs_unit_delay_block = {
    .name = "unit_delay",
    .summary = "Delays by one tick",
    .parameters =
        PARAMETERS(CLOCK_KEYS, KEY(BS_VECTOR, "initial", "0", "the output until the second tick")),
    .inputs = bs_single_input,
    .outputs = bs_single_output,
    .equations = unit_delay};

static void discrete_delay(bs_builder *builder) {
    delay_by(builder, bs_count_parameter(builder, START + 1, 0, LONGEST_MEMORY));
}

const bs_block_type bs_discrete_delay_block = {
    .name = "discrete_delay",
    .summary = "Delays by several ticks",
    .parameters = PARAMETERS(CLOCK_KEYS, KEY(BS_VECTOR, "initial", "0", "the output at first"),
                             KEY(BS_NUMBER, "steps", REQUIRED, "how many ticks")),
    .inputs = bs_single_input,
    .outputs = bs_single_output,
    .equations = discrete_delay};

/* The sum of weights[k] times the input k ticks ago, over `divisor`. */
static void convolve(bs_builder *builder, bs_signal weights, bs_signal divisor) {
    bs_signal clock = bs_clock_parameters(builder, PERIOD), start = PARAMETER(START);
    bs_signal u = bs_widen_like(builder, INPUT(0), start), total = bs_widen_like(builder, ZERO, u);
    bs_signal memory = weights.width > 1 ? history(builder, clock, u, weights.width - 1, start) : u;
    for (size_t k = 0; k < weights.width; k++) {
        if (k == 0 && bs_fix_if_zero(builder, weights, 0)) continue;
        total = ADD(total, MULTIPLY(ELEMENT(weights, k), ticks_ago(builder, memory, u, k)));
    }
    output_sampled(builder, clock, DIVIDE(total, divisor),
                   MULTIPLY(start, DIVIDE(bs_sum_of(builder, weights), divisor)));
}

static void fir(bs_builder *builder) { convolve(builder, PARAMETER(START + 1), ONE); }

const bs_block_type bs_fir_block = {
    .name = "fir",
    .summary = "A finite impulse response filter",
    .parameters = PARAMETERS(
        CLOCK_KEYS, KEY(BS_VECTOR, "initial", "0", "the input before the first tick"),
        KEY(BS_VECTOR, "coefficients", REQUIRED, "the weights of the samples, the newest first")),
    .inputs = bs_single_input,
    .outputs = bs_single_output,
    .equations = fir};

static void moving_average(bs_builder *builder) {
    size_t length = bs_count_parameter(builder, START + 1, 1, LONGEST_MEMORY);
    convolve(builder, bs_widen(builder, ONE, length), NUMBER((double)length));
}

const bs_block_type bs_moving_average_block = {
    .name = "moving_average",
    .summary = "The mean of the latest samples",
    .parameters =
        PARAMETERS(CLOCK_KEYS, KEY(BS_VECTOR, "initial", "0", "the input before the first tick"),
                   KEY(BS_NUMBER, "samples", REQUIRED, "how many, with the present one")),
    .inputs = bs_single_input,
    .outputs = bs_single_output,
    .equations = moving_average};

static void first_order_hold(bs_builder *builder) {
    bs_signal clock = bs_clock_parameters(builder, PERIOD);
    bs_signal u = bs_widen_like(builder, INPUT(0), PARAMETER(START));
    bs_signal start = bs_widen_like(builder, PARAMETER(START), u);
    bs_signal last = bs_discrete(builder, "x", start),
              primed = bs_discrete(builder, "primed", ZERO);
    bs_signal previous = SELECT(primed, last, u);
    bs_assign(builder, clock, last, u);
    bs_assign(builder, clock, primed, ONE);
    bool extrapolates = bs_parameter_choice(builder, START + 1) == 0;
    bs_signal base = bs_sample(builder, clock, extrapolates ? u : previous, "base", start);
    bs_signal slope = bs_sample(builder, clock, DIVIDE(SUBTRACT(u, previous), PARAMETER(PERIOD)),
                                "slope", bs_widen_like(builder, ZERO, u));
    bs_signal now = bs_own_time(builder);
    bs_signal elapsed = SUBTRACT(now, bs_sample(builder, clock, now, "since", ZERO));
    /* In a gated composite the next tick may be late, and the line then ends after one period. */
    if (bs_is_gated(builder))
        elapsed = SELECT(AT_MOST(PARAMETER(PERIOD), elapsed), PARAMETER(PERIOD), elapsed);
    bs_signal y = ADD(base, MULTIPLY(slope, elapsed));
    bs_output(builder, 0, extrapolates ? y : bs_trim_between(builder, y, base, last));
}

const bs_block_type bs_first_order_hold_block = {
    .name = "first_order_hold",
    .summary = "Samples its input and draws straight lines",
    .description = "`extrapolate` goes on from the latest sample, with the slope from the one "
                   "before. `interpolate` joins the samples, one period late. Both hold the first "
                   "sample.",
    .parameters =
        PARAMETERS(CLOCK_KEYS, KEY(BS_VECTOR, "initial", "0", "the output before the first tick"),
                   CHOICE("method", "extrapolate", "extrapolate|interpolate", "which lines")),
    .inputs = bs_single_input,
    .outputs = bs_single_output,
    .equations = first_order_hold};

static void discrete_integrator(bs_builder *builder) {
    enum { GAIN = START + 1, METHOD, LOWER };
    static const double present_share[] = {0, 1, 0.5};
    double share = present_share[bs_parameter_choice(builder, METHOD)];
    bs_signal clock = bs_clock_parameters(builder, PERIOD);
    bs_range range = bs_range_parameters(builder, LOWER);
    bs_signal area = MULTIPLY(MULTIPLY(PARAMETER(GAIN), PARAMETER(PERIOD)), INPUT(0));
    bs_signal start = bs_widen_like(builder, bs_start_within(builder, START, range), area);
    start = bs_widen_like(builder, bs_widen_like(builder, start, range.lower), range.upper);
    bs_signal x = bs_discrete(builder, "x", start);
    bs_signal y = share > 0 ? ADD(x, SCALE(share, area)) : x;
    y = bs_clamp_unless_infinite(builder, y, range.lower, range.upper);
    bs_assign(builder, clock, x, share < 1 ? ADD(y, SCALE(1 - share, area)) : y);
    output_sampled(builder, clock, y, start);
}

const bs_block_type bs_discrete_integrator_block = {
    .name = "discrete_integrator",
    .summary = "A sampled integrator",
    .description = "With K = gain·period, `forward` is K/(z − 1), which does not feed through; "
                   "`backward` is K·z/(z − 1); `trapezoid` is K·(z + 1)/(2·(z − 1)). It does not "
                   "wind up at a limit.",
    .parameters = PARAMETERS(CLOCK_KEYS, KEY(BS_VECTOR, "initial", "0", "the sum at the start"),
                             KEY(BS_VECTOR, "gain", "1", "multiplies the input"),
                             CHOICE("method", "forward", "forward|backward|trapezoid", "the rule"),
                             LIMIT_KEYS("-inf", "inf")),
    .inputs = bs_single_input,
    .outputs = bs_single_output,
    .equations = discrete_integrator};

static void discrete_transfer_function(bs_builder *builder) {
    bs_signal clock = bs_clock_parameters(builder, 2);
    bs_signal y = bs_rational_filter(builder, INPUT(0), PARAMETER(0), PARAMETER(1), clock, "x");
    output_sampled(builder, clock, y, ZERO);
}

const bs_block_type bs_discrete_transfer_function_block = {
    .name = "discrete_transfer_function",
    .summary = "A ratio of polynomials in z",
    .description = "It is at rest at the start, and feeds through only if the degrees are equal.",
    .parameters =
        PARAMETERS(KEY(BS_VECTOR, "numerator", REQUIRED, "highest power of z first"),
                   KEY(BS_VECTOR, "denominator", REQUIRED, "of no lower degree"), CLOCK_KEYS),
    .inputs = bs_single_input,
    .outputs = bs_single_output,
    .equations = discrete_transfer_function};

static void discrete_state_space(bs_builder *builder) {
    bs_signal clock = bs_clock_parameters(builder, BS_STATE_SPACE_KEY_COUNT);
    output_sampled(builder, clock, bs_state_space(builder, clock), ZERO);
}

const bs_block_type bs_discrete_state_space_block = {
    .name = "discrete_state_space",
    .summary = "A sampled linear system given by matrices",
    .description = "At each tick y = C·x + D·u, and then x becomes A·x + B·u. Before the first "
                   "tick y is 0.",
    .parameters = PARAMETERS(STATE_SPACE_KEYS, CLOCK_KEYS),
    .inputs = bs_single_input,
    .outputs = bs_single_output,
    .equations = discrete_state_space};

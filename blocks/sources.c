/* Functions of time. Each jump or corner is written as a step function of (t - origin) / scale,
 * which the engine knows in advance. */
#include "blocks/algebra.h"

static void constant(bs_builder *builder) { bs_output(builder, 0, PARAMETER(0)); }

const bs_block_type bs_constant_block = {
    .name = "constant",
    .summary = "A value that does not change",
    .parameters = PARAMETERS(KEY(BS_VECTOR, "value", REQUIRED, "the output")),
    .outputs = bs_single_output,
    .equations = constant};

static void step(bs_builder *builder) {
    enum { START, BEFORE, AFTER };
    bs_signal started = AT_MOST(PARAMETER(START), TIME);
    bs_output(builder, 0, SELECT(started, PARAMETER(AFTER), PARAMETER(BEFORE)));
}

const bs_block_type bs_step_block = {
    .name = "step",
    .summary = "Jumps from one value to another",
    .description = "At `time` itself the output is already `after`.",
    .parameters = PARAMETERS(KEY(BS_VECTOR, "time", "0", "when it jumps"),
                             KEY(BS_VECTOR, "before", "0", "the output until then"),
                             KEY(BS_VECTOR, "after", "1", "the output from then on")),
    .outputs = bs_single_output,
    .equations = step};

static void ramp(bs_builder *builder) {
    enum { SLOPE, START, OFFSET };
    bs_signal start = PARAMETER(START), offset = PARAMETER(OFFSET);
    bs_signal elapsed = bs_trim(builder, SUBTRACT(TIME, start), ZERO, NUMBER(INFINITY));
    bs_signal rising = ADD(offset, MULTIPLY(PARAMETER(SLOPE), elapsed));
    bs_output(builder, 0, SELECT(AT_MOST(start, TIME), rising, offset));
}

const bs_block_type bs_ramp_block = {
    .name = "ramp",
    .summary = "Rises at a constant rate from a given time",
    .parameters = PARAMETERS(KEY(BS_VECTOR, "slope", "1", "change per second"),
                             KEY(BS_VECTOR, "time", "0", "when it starts"),
                             KEY(BS_VECTOR, "offset", "0", "the output until then")),
    .outputs = bs_single_output,
    .equations = ramp};

enum { AMPLITUDE, FREQUENCY, PHASE, WAVE_OFFSET, OMEGA };

#define WAVE_KEYS                                                                                  \
    KEY(BS_VECTOR, "amplitude", "1", "from the middle to a peak"),                                 \
        KEY(BS_VECTOR, "frequency", "1", "in hertz"), KEY(BS_VECTOR, "phase", "0", "in radians"),  \
        KEY(BS_VECTOR, "offset", "0", "the middle")

static void output_wave(bs_builder *builder, bs_signal shape) {
    bs_output(builder, 0, ADD(MULTIPLY(PARAMETER(AMPLITUDE), shape), PARAMETER(WAVE_OFFSET)));
}

static void sine(bs_builder *builder) {
    bool angular = bs_is_given(builder, OMEGA);
    if (angular && bs_is_given(builder, FREQUENCY))
        bs_refuse_at(builder, bs_parameter_place(builder, OMEGA),
                     "give 'frequency' (hertz) or 'omega' (rad/s), not both");
    bs_signal omega = angular ? PARAMETER(OMEGA) : SCALE(2 * M_PI, PARAMETER(FREQUENCY));
    output_wave(builder, APPLY(BS_SIN, ADD(MULTIPLY(omega, TIME), PARAMETER(PHASE))));
}

const bs_block_type bs_sine_block = {
    .name = "sine",
    .summary = "A sine wave",
    .description = "y = offset + amplitude·sin(2π·frequency·t + phase).",
    .parameters = PARAMETERS(WAVE_KEYS,
                             KEY(BS_VECTOR, "omega", OPTIONAL, "in rad/s, instead of `frequency`")),
    .outputs = bs_single_output,
    .equations = sine};

/* A wave goes by in pieces of equal length. */
typedef struct piece {
    bs_signal origin, length;
    bs_signal number; /* of the present one */
} piece;

/* With `parts` for each cycle, the first of which begins `lead` cycles before the phase is 0. */
static piece wave_piece(bs_builder *builder, double parts, double lead) {
    bs_signal period = DIVIDE(ONE, bs_positive_parameter(builder, FREQUENCY));
    bs_signal cycles = ADD(DIVIDE(PARAMETER(PHASE), NUMBER(2 * M_PI)), NUMBER(lead));
    piece now = {.origin = NEGATE(MULTIPLY(cycles, period))};
    now.length = SCALE(1 / parts, period);
    now.number = APPLY(BS_FLOOR, DIVIDE(SUBTRACT(TIME, now.origin), now.length));
    return now;
}

/* 1 for an even whole number, and -1 for an odd one. */
static bs_signal parity(bs_builder *builder, bs_signal whole) {
    bs_signal odd = SUBTRACT(whole, SCALE(2, APPLY(BS_FLOOR, SCALE(0.5, whole))));
    return SUBTRACT(ONE, SCALE(2, odd));
}

/* Rises from -1 to 1 over a piece. The corner has the very bits of the instant that is scheduled
 * for it, so the wave is exactly -1 there. */
static bs_signal tooth(bs_builder *builder, piece now) {
    bs_signal corner = ADD(now.origin, MULTIPLY(now.number, now.length));
    bs_signal share = DIVIDE(SUBTRACT(TIME, corner), now.length);
    return bs_trim(builder, SUBTRACT(SCALE(2, share), ONE), NUMBER(-1), ONE);
}

static void square(bs_builder *builder) {
    output_wave(builder, parity(builder, wave_piece(builder, 2, 0).number));
}

const bs_block_type bs_square_block = {
    .name = "square",
    .summary = "A square wave",
    .description = "High while the `sine` of the same parameters is above its offset.",
    .parameters = PARAMETERS(WAVE_KEYS),
    .outputs = bs_single_output,
    .equations = square};

static void triangle(bs_builder *builder) {
    piece now = wave_piece(builder, 2, 0.25);
    output_wave(builder, MULTIPLY(parity(builder, now.number), tooth(builder, now)));
}

const bs_block_type bs_triangle_block = {
    .name = "triangle",
    .summary = "A triangle wave",
    .description = "Straight lines between the peaks of the `sine` of the same parameters.",
    .parameters = PARAMETERS(WAVE_KEYS),
    .outputs = bs_single_output,
    .equations = triangle};

static void sawtooth(bs_builder *builder) {
    output_wave(builder, tooth(builder, wave_piece(builder, 1, 0)));
}

const bs_block_type bs_sawtooth_block = {
    .name = "sawtooth",
    .summary = "A sawtooth wave",
    .description = "In each cycle it rises from offset − amplitude to offset + amplitude.",
    .parameters = PARAMETERS(WAVE_KEYS),
    .outputs = bs_single_output,
    .equations = sawtooth};

static bs_signal repeated_pulse(bs_builder *builder, bs_signal period, bs_signal start,
                                bs_signal width) {
    bs_require(builder, NEARLY_AT_MOST(width, period),
               "'width' must not exceed 'period'; it is in seconds, not a percentage");
    bs_signal rises = APPLY(BS_FLOOR, DIVIDE(SUBTRACT(TIME, start), period));
    bs_signal falls = APPLY(BS_FLOOR, DIVIDE(SUBTRACT(TIME, ADD(start, width)), period));
    return AND(AT_MOST(ZERO, rises), OR(LESS(falls, rises), NEARLY_AT_MOST(period, width)));
}

static void pulse(bs_builder *builder) {
    enum { PERIOD, WIDTH, START, LOW, HIGH };
    bs_signal period = PARAMETER(PERIOD), start = PARAMETER(START);
    bs_signal width = bs_nonnegative_parameter(builder, WIDTH);
    bool repeats = !bs_is_always(builder, period, INFINITY);
    bs_signal high =
        repeats ? repeated_pulse(builder, bs_positive_parameter(builder, PERIOD), start, width)
                : AND(AT_MOST(start, TIME), NOT(AT_MOST(ADD(start, width), TIME)));
    bs_output(builder, 0, SELECT(high, PARAMETER(HIGH), PARAMETER(LOW)));
}

const bs_block_type bs_pulse_block = {
    .name = "pulse",
    .summary = "A train of pulses",
    .description = "`high` for `width` seconds from time + k·period, for k = 0, 1, ...",
    .parameters =
        PARAMETERS(KEY(BS_VECTOR, "period", REQUIRED, "from one pulse to the next; `inf` for one"),
                   KEY(BS_VECTOR, "width", REQUIRED, "of a pulse, in seconds"),
                   KEY(BS_VECTOR, "time", "0", "when the first one starts"),
                   KEY(BS_VECTOR, "low", "0", "the output between pulses"),
                   KEY(BS_VECTOR, "high", "1", "the output during a pulse")),
    .outputs = bs_single_output,
    .equations = pulse};

enum { CHIRP_FROM, CHIRP_TO, CHIRP_DURATION, CHIRP_SWEEP, CHIRP_AMPLITUDE, CHIRP_OFFSET };
enum { CHIRP_START = CHIRP_OFFSET + 1 };

/* The cycles that a sweep has gone through after `elapsed` seconds. */
static bs_signal swept_cycles(bs_builder *builder, bs_signal elapsed) {
    bs_signal from = PARAMETER(CHIRP_FROM), to = PARAMETER(CHIRP_TO);
    bs_signal duration = PARAMETER(CHIRP_DURATION);
    if (bs_parameter_choice(builder, CHIRP_SWEEP) == 0) {
        bs_signal half_slope = DIVIDE(SUBTRACT(to, from), SCALE(2, duration));
        return MULTIPLY(elapsed, ADD(from, MULTIPLY(half_slope, elapsed)));
    }
    bs_require(builder, AND(AND(LESS(ZERO, from), LESS(ZERO, to)), UNEQUAL(from, to)),
               "a logarithmic sweep needs 'from' and 'to' above 0 and different");
    bs_signal growth = DIVIDE(APPLY(BS_LOG, DIVIDE(to, from)), duration);
    return MULTIPLY(DIVIDE(from, growth), SUBTRACT(APPLY(BS_EXP, MULTIPLY(growth, elapsed)), ONE));
}

static void chirp(bs_builder *builder) {
    bs_signal duration = bs_positive_parameter(builder, CHIRP_DURATION);
    bs_signal start = PARAMETER(CHIRP_START), end = ADD(start, duration);
    bs_signal beyond = MULTIPLY(PARAMETER(CHIRP_TO), SUBTRACT(TIME, end));
    bs_signal cycles = SELECT(AT_MOST(end, TIME), ADD(swept_cycles(builder, duration), beyond),
                              swept_cycles(builder, SUBTRACT(TIME, start)));
    bs_signal shape = SELECT(AT_MOST(start, TIME), APPLY(BS_SIN, SCALE(2 * M_PI, cycles)), ZERO);
    bs_output(builder, 0,
              ADD(MULTIPLY(PARAMETER(CHIRP_AMPLITUDE), shape), PARAMETER(CHIRP_OFFSET)));
}

const bs_block_type bs_chirp_block = {
    .name = "chirp",
    .summary = "A sine wave whose frequency sweeps",
    .description = "It gives `offset` until `time`, and stays at the frequency `to` afterwards.",
    .parameters = PARAMETERS(KEY(BS_VECTOR, "from", REQUIRED, "the first frequency, in hertz"),
                             KEY(BS_VECTOR, "to", REQUIRED, "the last frequency"),
                             KEY(BS_VECTOR, "duration", REQUIRED, "of the sweep"),
                             CHOICE("sweep", "linear", "linear|logarithmic", "how it changes"),
                             KEY(BS_VECTOR, "amplitude", "1", "from the middle to a peak"),
                             KEY(BS_VECTOR, "offset", "0", "the middle"),
                             KEY(BS_VECTOR, "time", "0", "when the sweep starts")),
    .outputs = bs_single_output,
    .equations = chirp};

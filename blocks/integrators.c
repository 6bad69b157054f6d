/* Integrators with limits, stops and friction. */
#include "blocks/algebra.h"

/* Whether `value` is above 0 while `armed`. Its crossings at other times are not events. */
static bs_signal positive_while(bs_builder *builder, bs_signal armed, bs_signal value) {
    return LESS(ZERO, SELECT(armed, value, NUMBER(-1)));
}

static bs_signal limit_integral(bs_builder *builder, bs_signal x, bs_range range, bs_signal *rate) {
    bs_signal y = x, u = *rate;
    if (!bs_is_always(builder, range.lower, -INFINITY)) {
        bs_signal reached = AT_MOST(x, range.lower);
        *rate = SELECT(positive_while(builder, reached, NEGATE(u)), ZERO, *rate);
        y = SELECT(reached, LARGER(range.lower, x), y);
    }
    if (!bs_is_always(builder, range.upper, INFINITY)) {
        bs_signal reached = AT_MOST(range.upper, x);
        *rate = SELECT(positive_while(builder, reached, u), ZERO, *rate);
        y = SELECT(reached, SMALLER(range.upper, x), y);
    }
    return bs_trim(builder, y, range.lower, range.upper);
}

static void integrator(bs_builder *builder) {
    enum { START, LOWER, UPPER };
    enum { RATE, RESET, RESET_VALUE };
    bool limited = bs_is_given(builder, LOWER) || bs_is_given(builder, UPPER);
    bool resets = bs_is_connected(builder, RESET);
    bs_range range = limited ? bs_range_parameters(builder, LOWER) : (bs_range){0};
    bs_signal start = limited ? bs_start_within(builder, START, range) : PARAMETER(START);
    bs_signal rate = INPUT(RATE), wide = bs_widen_like(builder, start, rate);
    if (limited)
        wide = bs_widen_like(builder, bs_widen_like(builder, wide, range.lower), range.upper);
    bs_signal value = bs_is_connected(builder, RESET_VALUE) ? INPUT(RESET_VALUE) : start;
    if (resets) wide = bs_widen_like(builder, bs_widen_like(builder, wide, value), INPUT(RESET));
    bs_signal x = bs_state(builder, "x", wide);
    bs_output(builder, 0, limited ? limit_integral(builder, x, range, &rate) : x);
    bs_derivative(builder, x, rate);
    if (!resets) return;
    if (limited) value = bs_clamp_unless_infinite(builder, value, range.lower, range.upper);
    bs_assign(builder, bs_when(builder, INPUT(RESET), BS_EVENT_LISTED, "reset"), x, value);
}

const bs_block_type bs_integrator_block = {
    .name = "integrator",
    .summary = "The integral of its input",
    .description = "At a limit it stops, and leaves as soon as the input turns back.",
    .parameters = PARAMETERS(KEY(BS_VECTOR, "initial", "0", "the output at the start"),
                             LIMIT_KEYS("-inf", "inf")),
    .inputs = PORTS(PORT("u", REQUIRED, "the derivative"),
                    PORT("reset", OPTIONAL, "resets it as this turns true"),
                    PORT("reset_value", OPTIONAL, "what it resets to; by default `initial`")),
    .outputs = bs_single_output,
    .equations = integrator};

/* A signal as wide as all the parameters and inputs together. */
static bs_signal common_shape(bs_builder *builder, size_t parameter_count) {
    bs_signal shape = ZERO;
    for (size_t k = 0; k < parameter_count; k++)
        if (bs_is_given(builder, k)) shape = bs_widen_like(builder, shape, PARAMETER(k));
    for (size_t k = 0; k < bs_input_count(builder); k++)
        shape = bs_widen_like(builder, shape, INPUT(k));
    return shape;
}

enum { POSITION, VELOCITY };

typedef struct motion {
    bs_signal x, v;
    bs_signal mode; /* which stop it rests on, or which way it slides: -1, 0 or 1 */
} motion;

static motion new_motion(bs_builder *builder, bs_signal shape, bs_signal position,
                         bs_signal velocity) {
    motion body = {0};
    body.x = bs_state(builder, "x", bs_widen_like(builder, position, shape));
    body.v = bs_state(builder, "v", bs_widen_like(builder, velocity, shape));
    bs_derivative(builder, body.x, body.v);
    return body;
}

enum { STOP_START, STOP_START_RATE, STOP_LOWER, STOP_UPPER, RESTITUTION, REST_SPEED, STOP_KEYS };

/* `side` is 1 for the upper stop and -1 for the lower one. */
static void hard_stop(bs_builder *builder, motion body, bs_signal limit, int side) {
    if (bs_is_always(builder, limit, side > 0 ? INFINITY : -INFINITY)) return;
    bs_signal reached = AT_MOST(SCALE(side, limit), SCALE(side, body.x));
    bs_signal resting = EQUAL(body.mode, NUMBER(side)), speed = SCALE(side, body.v);
    /* With no force it rests too, or a force that grows from 0 would meet it again and again. */
    bs_signal touching = OR(reached, resting);
    bs_signal pressed =
        AND(touching, NOT(positive_while(builder, touching, SCALE(-side, INPUT(0)))));
    bs_signal arriving = positive_while(builder, reached, speed);
    bs_signal leaving = positive_while(builder, reached, NEGATE(speed));
    bs_signal impact =
        bs_when_in_mode(builder, arriving, body.mode, 0, BS_EVENT_LISTED, "hits its stop");
    bs_signal still = AND(pressed, NOT(OR(arriving, leaving)));
    bs_signal settles = bs_when_in_mode(builder, still, body.mode, 0, 0, "rests on its stop");
    bs_signal release =
        bs_when_in_mode(builder, NOT(pressed), body.mode, side, 0, "leaves its stop");

    bool events = bs_use_events(builder, false);
    bs_signal rebound = MULTIPLY(PARAMETER(RESTITUTION), speed);
    bs_signal bounces = LESS(PARAMETER(REST_SPEED), rebound);
    bs_use_events(builder, events);
    bs_assign(builder, release, body.mode, ZERO);
    bs_assign(builder, settles, body.mode, NUMBER(side));
    bs_assign(builder, impact, body.x, limit);
    bs_assign(builder, impact, body.v, SELECT(bounces, SCALE(-side, rebound), ZERO));
    bs_assign(builder, impact, body.mode, SELECT(AND(pressed, NOT(bounces)), NUMBER(side), ZERO));
}

static void second_order_integrator(bs_builder *builder) {
    bs_range range = bs_range_parameters(builder, STOP_LOWER);
    bs_require(builder, UNEQUAL(range.lower, range.upper), "'lower' must be below 'upper'");
    bs_require(builder, NEARLY_AT_MOST(bs_nonnegative_parameter(builder, RESTITUTION), ONE),
               "'restitution' must not be above 1");
    bs_positive_parameter(builder, REST_SPEED);
    bs_signal shape = common_shape(builder, STOP_KEYS);
    motion body = new_motion(builder, shape, bs_start_within(builder, STOP_START, range),
                             PARAMETER(STOP_START_RATE));
    body.mode = bs_discrete(builder, "contact", shape);
    bs_derivative(builder, body.v, SELECT(body.mode, ZERO, INPUT(0)));
    bs_output(builder, POSITION, bs_trim(builder, body.x, range.lower, range.upper));
    bs_output(builder, VELOCITY, body.v);
    hard_stop(builder, body, range.lower, -1);
    hard_stop(builder, body, range.upper, 1);
}

const bs_block_type bs_second_order_integrator_block = {
    .name = "second_order_integrator",
    .summary = "Integrates twice, between hard stops",
    .description = "At a stop it bounces, or rests there until the input pulls it away. Each "
                   "impact is a listed event.",
    .parameters = PARAMETERS(KEY(BS_VECTOR, "initial", "0", "`x` at the start"),
                             KEY(BS_VECTOR, "initial_rate", "0", "`v` at the start"),
                             LIMIT_KEYS("-inf", "inf"),
                             KEY(BS_VECTOR, "restitution", "0", "the share of speed that rebounds"),
                             KEY(BS_VECTOR, "rest_speed", "1e-3", "no slower rebound happens")),
    .inputs = PORTS(PORT("u", REQUIRED, "the acceleration")),
    .outputs = PORTS(PORT("x", NULL, "the position"), PORT("v", NULL, "the velocity")),
    .equations = second_order_integrator};

enum { COULOMB, STATIC, VISCOUS, MASS, SLIDE_START, SLIDE_START_RATE, SLIDE_KEYS };
enum { FORCE, NORMAL };

/* It stops only under a force too weak to start it that way, so a start never looks like a stop. */
static void stick_and_slip(bs_builder *builder, motion body, bs_signal threshold) {
    bs_signal forward = LESS(threshold, INPUT(FORCE));
    bs_signal backward = LESS(INPUT(FORCE), NEGATE(threshold));
    bs_signal direction = SUBTRACT(forward, backward);
    bs_signal coasting = AND(body.mode, UNEQUAL(direction, body.mode));
    bs_signal halted = AT_MOST(SELECT(coasting, MULTIPLY(body.mode, body.v), ONE), ZERO);
    for (int mode = -1; mode <= 1; mode++) {
        bs_signal changes =
            bs_when_in_mode(builder, mode ? halted : direction, body.mode, mode, BS_EVENT_LISTED,
                            mode ? "comes to rest" : "breaks away");
        bs_assign(builder, changes, body.mode, direction);
        bs_assign(builder, changes, body.v, ZERO);
    }
}

static void friction(bs_builder *builder) {
    bs_signal coulomb = bs_nonnegative_parameter(builder, COULOMB);
    bs_signal stiction = bs_is_given(builder, STATIC) ? PARAMETER(STATIC) : coulomb;
    bs_require(builder, NEARLY_AT_MOST(coulomb, stiction), "'static' must not be below 'coulomb'");
    stiction = LARGER(coulomb, stiction);
    bs_signal shape = common_shape(builder, SLIDE_KEYS), speed = PARAMETER(SLIDE_START_RATE);
    motion body = new_motion(builder, shape, PARAMETER(SLIDE_START), speed);
    body.mode =
        bs_discrete(builder, "direction", bs_widen_like(builder, APPLY(BS_SIGN, speed), shape));
    bs_signal load = LARGER(ZERO, INPUT(NORMAL));
    bs_signal sliding = ADD(MULTIPLY(body.mode, MULTIPLY(coulomb, load)),
                            MULTIPLY(bs_nonnegative_parameter(builder, VISCOUS), body.v));
    bs_signal net = SELECT(body.mode, SUBTRACT(INPUT(FORCE), sliding), ZERO);
    bs_derivative(builder, body.v, DIVIDE(net, bs_positive_parameter(builder, MASS)));
    /* It comes to rest a rounding past 0, and that is no reversal. */
    bs_signal fastest = SELECT(body.mode, SCALE(INFINITY, body.mode), ZERO);
    bs_output(builder, POSITION, body.x);
    bs_output(builder, VELOCITY, bs_trim_between(builder, body.v, ZERO, fastest));
    bs_output(builder, VELOCITY + 1, SELECT(body.mode, sliding, INPUT(FORCE)));
    bs_output(builder, VELOCITY + 2, NOT(body.mode));
    stick_and_slip(builder, body, MULTIPLY(stiction, load));
}

const bs_block_type bs_friction_block = {
    .name = "friction",
    .summary = "A mass under Coulomb friction that sticks",
    .description = "While it sticks, the velocity is exactly 0 and friction cancels the input. It "
                   "breaks away once the input exceeds `static`. Starts, stops and reversals are "
                   "listed events. It serves as well for an inertia and torques.",
    .parameters = PARAMETERS(KEY(BS_VECTOR, "coulomb", REQUIRED, "the friction force in sliding"),
                             KEY(BS_VECTOR, "static", OPTIONAL, "at rest; by default `coulomb`"),
                             KEY(BS_VECTOR, "viscous", "0", "further force per velocity"),
                             KEY(BS_VECTOR, "mass", "1", "the mass"),
                             KEY(BS_VECTOR, "initial", "0", "`x` at the start"),
                             KEY(BS_VECTOR, "initial_rate", "0", "`v` at the start")),
    .inputs = PORTS(PORT("u", REQUIRED, "the sum of all other forces"),
                    PORT("normal", "1", "a load that multiplies `coulomb` and `static`")),
    .outputs = PORTS(PORT("x", NULL, "the position"), PORT("v", NULL, "the velocity"),
                     PORT("force", NULL, "the friction force, against `u`"),
                     PORT("stuck", NULL, "1 while it sticks")),
    .equations = friction};

/* Blocks that follow their input within a bound. Their outputs never jump by more than the bound
 * allows, even for a round: during an instant they read the input from before its jump. */
#include "blocks/algebra.h"

/* 1, 0 or -1 as `value` is above, within or below a range. Not an event. */
static bs_signal side_of(bs_builder *builder, bs_signal value, bs_signal lower, bs_signal upper) {
    bool events = bs_use_events(builder, false);
    bs_signal side = SUBTRACT(LESS(upper, value), LESS(value, lower));
    bs_use_events(builder, events);
    return side;
}

/* Only then may `before` stand in for the input: it has no rate for the next block to read. */
static bs_signal is_jumping(bs_builder *builder, bs_signal u, bs_signal before) {
    return AND(bs_instant(builder), UNEQUAL(u, before));
}

typedef struct slew {
    bs_signal direction; /* 0 while the output equals the input */
    bs_signal from, since;
} slew;

static void start_slew(bs_builder *builder, slew line, bs_signal trigger, bs_signal direction,
                       bs_signal from) {
    bs_assign(builder, trigger, line.direction, direction);
    bs_assign(builder, trigger, line.from, from);
    bs_assign(builder, trigger, line.since, TIME);
}

/* The output is the input or a straight line, so nothing is integrated and nothing drifts. */
static void limit_rate(bs_builder *builder) {
    enum { RATE, START, FALL_RATE };
    bs_signal up = bs_positive_parameter(builder, RATE), before;
    bs_signal down =
        NEGATE(bs_is_given(builder, FALL_RATE) ? bs_positive_parameter(builder, FALL_RATE) : up);
    bs_signal u = bs_widen_like(builder, bs_widen_like(builder, INPUT(0), up), down);
    bool preset = bs_is_given(builder, START);
    bs_signal start = preset ? PARAMETER(START) : ZERO;
    u = bs_widen_like(builder, u, start);
    start = bs_widen_like(builder, start, u);
    slew line = {0};
    line.direction =
        bs_discrete(builder, "direction", preset ? side_of(builder, u, start, start) : start);
    line.from = bs_discrete(builder, "from", start);
    line.since = bs_discrete(builder, "since", bs_widen_like(builder, TIME, u));
    bs_signal jump = bs_on_any_jump(builder, u, &before);
    bs_signal slope = SELECT(LESS(ZERO, line.direction), up, down);
    bs_signal on_line = ADD(line.from, MULTIPLY(slope, SUBTRACT(TIME, line.since)));
    bs_signal y =
        SELECT(line.direction, on_line, SELECT(is_jumping(builder, u, before), before, u));
    bs_output(builder, 0, y);

    bs_signal rate = bs_rate(builder, u), outruns = SUBTRACT(LESS(up, rate), LESS(rate, down));
    bs_signal closing = AND(line.direction, UNEQUAL(outruns, line.direction));
    bs_signal gap = SELECT(closing, MULTIPLY(line.direction, SUBTRACT(u, on_line)), ONE);
    bs_signal leaves =
        bs_when(builder, AND(NOT(line.direction), outruns), BS_EVENT_INITIAL, "falls behind");
    bs_signal met = AT_MOST(gap, ZERO);
    start_slew(builder, line, leaves, outruns, u);
    /* Whether it falls behind again is asked afterwards, since in a loop that changes the rate. */
    for (int way = -1; way <= 1; way += 2)
        bs_assign(builder, bs_when_in_mode(builder, met, line.direction, way, 0, "catches up"),
                  line.direction, ZERO);
    bs_signal side = side_of(builder, u, y, y);
    start_slew(builder, line, jump, SELECT(side, side, outruns), y);
}

static void rate_limiter(bs_builder *builder) { bs_ignore_enable(builder, limit_rate); }

const bs_block_type bs_rate_limiter_block = {
    .name = "rate_limiter",
    .summary = "Follows its input no faster than a given rate",
    .description =
        "It is exact: the output equals the input, or moves towards it at the limit. Each "
        "jump of the input becomes an event, even one under `noevent` or from `atan2`. A C block "
        "or an FMU must announce its own.",
    .parameters = PARAMETERS(
        KEY(BS_VECTOR, "rate", REQUIRED, "the largest change per second"),
        KEY(BS_VECTOR, "initial", OPTIONAL, "the start; by default the input"),
        KEY(BS_VECTOR, "fall_rate", OPTIONAL, "a limit for falling, above 0; by default `rate`")),
    .inputs = bs_single_input,
    .outputs = bs_single_output,
    .equations = rate_limiter};

static bs_signal within_play(bs_builder *builder, bs_signal position, bs_signal u, bs_signal play) {
    return CLAMP(position, SUBTRACT(u, play), ADD(u, play));
}

/* While the input moves one way, the output follows from where it was at the input's last turn. */
static void follow_with_play(bs_builder *builder) {
    bs_signal play = SCALE(0.5, bs_nonnegative_parameter(builder, 0)), before;
    bs_signal start = within_play(builder, PARAMETER(1), INPUT(0), play);
    bs_signal u = bs_widen_like(builder, INPUT(0), start), rate = bs_rate(builder, u);
    bs_signal rest = bs_discrete(builder, "rest", start),
              jump = bs_on_any_jump(builder, u, &before);
    bs_signal pushed =
        SELECT(is_jumping(builder, u, before), within_play(builder, rest, before, play), rest);
    bs_signal y = within_play(builder, pushed, u, play);
    bs_output(builder, 0, y);
    bs_assign(builder, bs_when(builder, LESS(rate, ZERO), 0, "u turns down"), rest, y);
    bs_assign(builder, bs_when(builder, LESS(ZERO, rate), 0, "u turns up"), rest, y);
    bs_assign(builder, jump, rest, y);
}

static void backlash(bs_builder *builder) { bs_ignore_enable(builder, follow_with_play); }

const bs_block_type bs_backlash_block = {
    .name = "backlash",
    .summary = "Play, as between gear teeth",
    .description = "The output moves only as far as it must to stay within width/2 of the input.",
    .parameters = PARAMETERS(KEY(BS_VECTOR, "width", REQUIRED, "the whole play"),
                             KEY(BS_VECTOR, "initial", "0", "the start, if it is within the play")),
    .inputs = bs_single_input,
    .outputs = bs_single_output,
    .equations = backlash};

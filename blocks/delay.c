/* The transport delay. An object records the input as time passes. Two discretes hold the smooth
 * stretch of that history which the output reads, so that leaving it is an ordinary event. */
#include "blocks/algebra.h"
#include "blocks/history.h"

#include "engine/evaluate/errors.h"
#include "engine/model/model.h"
#include "engine/model/settings.h"
#include "engine/support/time.h"

#include <float.h>
#include <stdlib.h>

/* A step no longer than the delay reads only what is recorded. A delay below this share of the run
 * would need too many, so steps may then read a little ahead, as far as that proves accurate. */
static const double shortest_strict_share = 1e-6;
/* That reach starts short after a jump, grows to the second share, and adapts up to the third. */
static const double first_reach_share = 1e-10, steady_reach_share = 1e-5,
                    longest_reach_share = 1e-4;

/* The input is sampled at least as closely as this makes it, however long a step is. */
static const double longest_piece_share = 1.0 / 128;

/* The output over a shorter share of the run than this shows in no result. */
static const double glimpse_share = 1e-8;

/* How far off a step was that read ahead of the history. */
typedef struct misreading {
    double size, time, step;
} misreading;

typedef struct delay_line {
    const bs_host *host;
    uint32_t index;
    uint32_t block;
    bool variable;
    bool reads_newest; /* the stretch that the output reads may have no end yet */
    bs_history history;
    misreading worst;
    double watched[BS_MOST_WATCHED];
    double reach;   /* how far ahead of the history a step may read */
    double pace;    /* at which the last step read the history */
    uint64_t epoch; /* of the discretes, when time last passed */
} delay_line;

enum { WATCHED_INPUT, WATCHED_DELAY, WATCHED_BOUND };

static double run_length(const delay_line *line) {
    return line->host->settings->stop - line->host->settings->start;
}

static bs_status create(const bs_object *object, uint32_t index, const bs_host *host, void **self,
                        bs_error *error) {
    delay_line *line = *self = calloc(1, sizeof *line);
    if (!line) return bs_out_of_memory(error);
    *line = (delay_line){.host = host,
                         .index = index,
                         .block = object->block,
                         .variable = *(const bool *)object->data};
    return BS_OK;
}

static void destroy(void *self) {
    if (self) bs_history_free(&((delay_line *)self)->history);
    free(self);
}

static bs_status start(void *self, bs_error *error) {
    (void)error;
    delay_line *line = self;
    bs_history_clear(&line->history);
    memset(line->watched, 0, sizeof line->watched);
    line->reach = first_reach_share * run_length(line);
    line->epoch = 0;
    line->pace = 1;
    line->reads_newest = true;
    line->worst = (misreading){0};
    return BS_OK;
}

static bool reads_ahead(const delay_line *line) {
    return line->variable ||
           line->watched[WATCHED_DELAY] < shortest_strict_share * run_length(line);
}

/* A step cannot be taken back, so the next one is cut by how well this one was foreseen. */
static void adapt_reach(delay_line *line, double from, double to, double predicted) {
    const bs_settings *settings = line->host->settings;
    double actual = line->watched[WATCHED_INPUT], miss = fabs(predicted - actual);
    double tolerance = bs_history_tolerance(&line->history, settings, actual);
    double growth = 0.8 * pow(0.1 * tolerance / (miss + DBL_MIN), 0.25);
    double reach = growth < 1 ? (to - from) * fmax(0.2, growth)
                              : fmax(line->reach, (to - from) * fmin(2, growth));
    double least = fmin(steady_reach_share * run_length(line), 2 * line->reach);
    line->reach = fmin(longest_reach_share * run_length(line), fmax(least, reach));
    double read_until = to - line->watched[WATCHED_DELAY];
    if (read_until <= from || to - from <= glimpse_share * run_length(line) ||
        to - from <= BS_SUMMED_ROUNDINGS * bs_time_slack(to))
        return;
    miss = fmax(miss, bs_history_misreading(&line->history, from, read_until));
    if (miss > line->worst.size) line->worst = (misreading){miss, to, to - from};
}

/* Only now is the signal's size known, which a miss in its first moments must be measured by. */
static bs_status finish(void *self, bs_error *error) {
    (void)error;
    static const double notable_tolerances = 100;
    const delay_line *line = self;
    const bs_host *host = line->host;
    double tolerance = bs_history_tolerance(&line->history, host->settings, line->history.peak);
    if (line->worst.size <= notable_tolerances * tolerance) return BS_OK;
    bs_log(host->logger, "warning",
           "%s: at t = %.10g its delay is shorter than a step, and its output may be off by %.2g; "
           "set 'max_step' below %.2g",
           bs_block_path(host->model, line->block).text, line->worst.time, line->worst.size,
           line->worst.step);
    return BS_OK;
}

static double rounding_of(double time, double delay) {
    return 16 * DBL_EPSILON * (fabs(time) + delay);
}

/* Only a bound that has been raised, in a run or on resuming it, can reach so far back. */
static bs_status check_remembered(const delay_line *line, double time, bs_error *error) {
    double delay = line->watched[WATCHED_DELAY], earliest = bs_history_earliest(&line->history);
    if (!(time - delay + rounding_of(time, delay) < earliest)) return BS_OK;
    return bs_fail(error,
                   "its delay has grown to %.6g s, but its history goes back only to t = %.15g; "
                   "give 'delay' its greatest value from the start, and vary the input 'delay'",
                   delay, earliest);
}

static bs_status passed(void *self, double from, double to, bool *wake, bs_error *error) {
    delay_line *line = self;
    const bs_host *host = line->host;
    if (to <= from) return BS_OK;
    bs_sampler sampler = {host, line->index, line->watched, longest_piece_share * run_length(line),
                          line->variable};
    bs_history *history = &line->history;
    bs_stretch latest = bs_history_stretch(history, from);
    double predicted = bs_history_value(history, latest, to, 0, NULL);
    double delay = line->watched[WATCHED_DELAY];
    BS_TRY(bs_history_record(history, &sampler, from, to,
                             line->epoch != host->frame->discrete_epoch, error));
    BS_TRY(check_remembered(line, to, error));
    line->epoch = host->frame->discrete_epoch;
    bs_stretch now = bs_history_stretch(history, from);
    /* A wake restarts the solver, which can make another corner, so none may be needless. */
    if (line->reads_newest && (now.from != latest.from || now.until != latest.until)) *wake = true;
    line->pace = fabs(1 - (line->watched[WATCHED_DELAY] - delay) / (to - from));
    if (reads_ahead(line)) adapt_reach(line, from, to, predicted);
    bs_history_forget(history, from - line->watched[WATCHED_BOUND]);
    return BS_OK;
}

static double horizon(void *self, double time) {
    const delay_line *line = self;
    double safe = line->watched[WATCHED_DELAY] * (line->variable ? 0.5 : 1);
    double length = reads_ahead(line) ? fmax(safe, line->reach) : safe;
    /* A solver that is at rest would step over a transient that comes out with no jump. */
    double scale =
        bs_history_scale(&line->history, time - line->watched[WATCHED_DELAY], line->host->settings);
    length = fmin(length, scale / fmax(1, line->pace));
    return time + fmax(length, 64 * DBL_EPSILON * fabs(time));
}

static bs_status transfer(void *self, bs_archive *archive, bs_error *error) {
    (void)error;
    delay_line *line = self;
    bs_history_transfer(&line->history, archive);
    BS_TRANSFER(archive, line->watched);
    BS_TRANSFER(archive, line->reach);
    /* These are the same for the run that saves and the one that resumes. */
    line->epoch = 0;
    line->pace = 1;
    line->reads_newest = true;
    return BS_OK;
}

static bs_memory_form form(const bs_object *object) {
    (void)object;
    return (bs_memory_form){.kind = "history"};
}

static const bs_object_type delay_object = {.create = create,
                                            .destroy = destroy,
                                            .start = start,
                                            .passed = passed,
                                            .horizon = horizon,
                                            .finish = finish,
                                            .transfer = transfer,
                                            .form = form};

enum { READ_TIME, READ_DELAY, READ_FROM, READ_UNTIL, READ_ARGUMENTS };

static double read_history(const delay_line *line, const double *arguments, double *slope) {
    bs_stretch stretch = {arguments[READ_FROM], arguments[READ_UNTIL]};
    double time = arguments[READ_TIME], delay = arguments[READ_DELAY];
    if (stretch.from == -INFINITY || !line->history.pieces.count) return 0;
    return bs_history_value(&line->history, stretch, time - delay, rounding_of(time, delay), slope);
}

static bs_status read_value(const bs_function *function, void *object, const double *arguments,
                            double *results, bs_error *error) {
    (void)function, (void)error;
    results[0] = read_history(object, arguments, NULL);
    return BS_OK;
}

static bs_status read_slopes(const bs_function *function, void *object, const double *arguments,
                             double *partials, bs_error *error) {
    (void)function, (void)error;
    memset(partials, 0, READ_ARGUMENTS * sizeof *partials);
    read_history(object, arguments, &partials[READ_TIME]);
    partials[READ_DELAY] = -partials[READ_TIME];
    return BS_OK;
}

enum {
    MOVE_TRIGGER,
    MOVE_JUMPED,
    MOVE_TIME,
    MOVE_INPUT,
    MOVE_DELAY,
    MOVE_POSITION,
    MOVE_ARGUMENTS
};

/* Notes a jump, and gives the stretch at a position. Doing so twice changes nothing. */
static bs_status move(const bs_function *function, void *object, const double *arguments,
                      double *results, bs_error *error) {
    (void)function;
    delay_line *line = object;
    line->watched[WATCHED_DELAY] = arguments[MOVE_DELAY];
    BS_TRY(check_remembered(line, arguments[MOVE_TIME], error));
    if (arguments[MOVE_JUMPED] != 0) {
        BS_TRY(bs_history_jump(&line->history, arguments[MOVE_TIME], arguments[MOVE_INPUT], error));
        line->reach = first_reach_share * run_length(line);
    }
    bs_stretch stretch = bs_history_stretch(&line->history, arguments[MOVE_POSITION]);
    line->reads_newest = stretch.until == INFINITY;
    results[0] = stretch.from;
    results[1] = stretch.until;
    return BS_OK;
}

typedef struct line_signals {
    bs_signal u, delay, bound;
    bs_signal from, until; /* the stretch being read */
    uint32_t object;
    bool variable;
} line_signals;

/* Whether the delayed time lies before the stretch, by more than rounding. */
static bs_signal is_behind(bs_builder *builder, line_signals line, bs_signal past) {
    bs_signal rounding = SCALE(64 * DBL_EPSILON, ADD(ABS(line.from), line.bound));
    return LESS(past, SUBTRACT(line.from, rounding));
}

/* Keeps the stretch current, as breaks are recorded and as the delayed time passes them. */
static void follow_breaks(bs_builder *builder, line_signals line, bs_signal wake) {
    static const bs_function_type move_type = {.evaluate = move};
    bs_signal before, past = SUBTRACT(TIME, line.delay);
    bs_signal beyond =
        line.variable ? AT_MOST(line.until, past) : AT_MOST(ADD(line.until, line.delay), TIME);
    bs_signal begun = bs_inner_discrete(builder, "has begun", ZERO);
    bs_signal moved = bs_inner_discrete(builder, "has moved", ZERO);
    bs_signal behind = is_behind(builder, line, past);
    /* `moved` drops the condition for a round, so that it fires again if it stays true. */
    bs_signal outside = AND(NOT(moved), line.variable ? OR(beyond, behind) : beyond);
    bs_signal begins = bs_when(builder, NOT(begun), BS_EVENT_ARMED, "it starts to record");
    bs_signal jumps = bs_on_any_jump(builder, line.u, &before);
    bs_signal leaves = bs_when(builder, outside, 0, "it passes on a jump or a corner");
    bs_signal shifts = bs_on_jump(builder, line.delay, &before);
    bs_signal triggers[] = {begins, jumps, leaves, wake, shifts};
    bool events = bs_use_events(builder, false);
    bs_signal position = SELECT(beyond, LARGER(past, line.until), LARGER(past, line.from));
    /* A fixed delay goes back only when its parameter changes, so it need not watch for that. */
    if (!line.variable) behind = AND(shifts, is_behind(builder, line, past));
    position = SELECT(behind, past, position);
    bs_use_events(builder, events);
    bs_signal arguments[MOVE_ARGUMENTS] = {ZERO,   OR(begins, jumps), TIME,
                                           line.u, line.delay,        position};
    for (size_t k = 0; k < BS_COUNT(triggers); k++)
        arguments[MOVE_TRIGGER] = OR(arguments[MOVE_TRIGGER], triggers[k]);
    bs_function function = {
        .type = &move_type, .object = line.object, .result_count = 2, .triggered = true};
    bs_signal stretch =
        bs_call_function(builder, function, bs_concatenate(builder, arguments, MOVE_ARGUMENTS));
    for (size_t k = 0; k < BS_COUNT(triggers); k++) {
        bs_assign(builder, triggers[k], line.from, ELEMENT(stretch, 0));
        bs_assign(builder, triggers[k], line.until, ELEMENT(stretch, 1));
    }
    bs_assign(builder, begins, begun, ONE);
    bs_assign(builder, leaves, moved, ONE);
    bs_assign(builder, bs_when(builder, moved, 0, "it has passed one on"), moved, ZERO);
}

static bs_signal delayed(bs_builder *builder, line_signals line, bs_signal initial,
                         uint32_t *object) {
    static const bs_function_type read_type = {.evaluate = read_value, .partials = read_slopes};
    static const bool truth[] = {false, true};
    bs_signal wake,
        watched = bs_concatenate(builder, (bs_signal[]){line.u, line.delay, line.bound}, 3);
    *object = line.object =
        bs_add_object(builder, &delay_object, &truth[line.variable], watched, &wake);
    line.from = bs_inner_discrete(builder, "from", NUMBER(-INFINITY));
    line.until = bs_inner_discrete(builder, "until", NUMBER(INFINITY));
    follow_breaks(builder, line, wake);
    bs_signal arguments[READ_ARGUMENTS] = {TIME, line.delay, line.from, line.until};
    bs_function function = {.type = &read_type, .object = line.object, .result_count = 1};
    bs_signal recorded =
        bs_call_function(builder, function, bs_concatenate(builder, arguments, READ_ARGUMENTS));
    bs_signal y = SELECT(EQUAL(line.from, NUMBER(-INFINITY)), initial, recorded);
    bs_note_delay(builder, y, line.u, line.delay);
    return y;
}

static bs_status read_slack(const bs_function *function, void *object, const double *arguments,
                            double *results, bs_error *error) {
    (void)function, (void)arguments, (void)error;
    static const double least_share = 1e-6;
    const bs_settings *settings = ((const delay_line *)object)->host->settings;
    results[0] = fmax(least_share, BS_GATHERED_TOLERANCES * (settings->atol + settings->rtol));
    return BS_OK;
}

/* The share of its bound by which a solver's error may take a variable delay out of its range. It
 * follows the run's settings, which only an object knows. */
static bs_signal slack_share(bs_builder *builder, uint32_t object) {
    static const bs_function_type slack_type = {.evaluate = read_slack};
    bs_function function = {.type = &slack_type, .object = object, .result_count = 1};
    return ELEMENT(bs_call_function(builder, function, ZERO), 0);
}

/* The input `delay`, which may stray out of its bounds by `slack`. */
static bs_signal checked_delay(bs_builder *builder, bs_signal wanted, bs_signal bound,
                               bs_signal slack) {
    bs_when(builder, OR(LESS(wanted, NEGATE(slack)), LESS(ADD(bound, slack), wanted)),
            BS_EVENT_ARMED | BS_EVENT_FAIL,
            "the input 'delay' is negative, or above its bound, the parameter 'delay'");
    return CLAMP(wanted, ZERO, bound);
}

static void delay_each(bs_builder *builder) {
    enum { BOUND, START };
    bs_signal bound = bs_nonnegative_parameter(builder, BOUND), initial = PARAMETER(START);
    bool variable = bs_is_connected(builder, 1);
    bs_signal share = variable ? bs_forward(builder, 1) : ZERO;
    bs_signal length =
        variable ? checked_delay(builder, INPUT(1), bound, MULTIPLY(share, bound)) : bound;
    uint32_t object = BS_NONE;
    bs_signal u = bs_widen_like(builder, bs_widen_like(builder, INPUT(0), length), initial);
    bs_signal *parts = bs_builder_scratch(builder, u.width, sizeof *parts);
    if (!parts) return;
    bound = bs_widen_like(builder, bound, u);
    length = bs_widen_like(builder, length, u);
    initial = bs_widen_like(builder, initial, u);
    for (size_t k = 0; k < u.width; k++) {
        line_signals line = {ELEMENT(u, k), ELEMENT(length, k), ELEMENT(bound, k),
                             .variable = variable};
        parts[k] = bs_fix_if_zero(builder, bound, k)
                       ? line.u
                       : delayed(builder, line, ELEMENT(initial, k), &object);
    }
    if (variable)
        bs_define(builder, share, object == BS_NONE ? ZERO : slack_share(builder, object));
    bs_output(builder, 0, bs_widen_like(builder, bs_concatenate(builder, parts, u.width), u));
}

static void delay(bs_builder *builder) { bs_ignore_enable(builder, delay_each); }

const bs_block_type bs_delay_block = {
    .name = "delay",
    .summary = "A transport delay, fixed or variable",
    .description =
        "y(t) = u(t − delay). Its history follows the solver's interpolant to the tolerance, and "
        "takes memory in proportion to the delay. Jumps and corners come out as events, as sharp "
        "as they went in, and steps shorten for a transient as it comes out. No pulse is too "
        "narrow for it, "
        "unless a C block or an FMU makes it; then set `max_step`. "
        "It breaks algebraic loops, unless the parameter is 0. Steps are no longer than the "
        "delay; one below a millionth of the run, or a variable one near 0, is extrapolated "
        "instead, with a warning if that misses the tolerance. A variable delay outside its "
        "bounds fails the run, and so does a parameter that is raised during a run to reach back "
        "beyond the history that was kept.",
    .parameters = PARAMETERS(KEY(BS_VECTOR, "delay", REQUIRED, "the delay, or the input's bound"),
                             KEY(BS_VECTOR, "initial", "0", "the input before the start")),
    .inputs = PORTS(PORT("u", REQUIRED, "the input"), PORT("delay", OPTIONAL, "a variable delay")),
    .outputs = bs_single_output,
    .equations = delay};

/* Switches, Boolean logic, and what remembers edges. Anything but 0 counts as true. */
#include "blocks/algebra.h"

static void two_way_switch(bs_builder *builder) {
    enum { CONTROL, ON, OFF };
    bs_output(builder, 0, SELECT(LESS(PARAMETER(0), INPUT(CONTROL)), INPUT(ON), INPUT(OFF)));
}

const bs_block_type bs_switch_block = {
    .name = "switch",
    .summary = "Passes one of two inputs",
    .parameters = PARAMETERS(KEY(BS_VECTOR, "threshold", "0", "for `control`")),
    .inputs = PORTS(PORT("control", REQUIRED, "decides"),
                    PORT("on", REQUIRED, "passed while control > threshold"),
                    PORT("off", "0", "passed otherwise")),
    .outputs = bs_single_output,
    .equations = two_way_switch};

static void multiport_switch(bs_builder *builder) {
    size_t count = bs_input_count(builder);
    if (count < 2) {
        bs_refuse(builder, "connect the index and then the choices, as a list 'in'");
        return;
    }
    bs_signal index = APPLY(BS_ROUND, INPUT(0)), y = INPUT(count - 1);
    for (size_t k = count - 2; k > 0; k--)
        y = SELECT(AT_MOST(index, NUMBER((double)k)), INPUT(k), y);
    bs_output(builder, 0, y);
    if (bs_parameter_choice(builder, 0) == 0)
        bs_when(builder, OR(LESS(index, ONE), AT_MOST(NUMBER((double)count), index)),
                BS_EVENT_ARMED | BS_EVENT_FAIL,
                "the index names no input; the first choice is 1, and \"outside\": \"clamp\" takes "
                "the nearest");
}

const bs_block_type bs_multiport_switch_block = {
    .name = "multiport_switch",
    .summary = "Passes one of several inputs",
    .description =
        "`in` lists an index, then the choices. The index is rounded, and counts from 1.",
    .parameters = PARAMETERS(CHOICE("outside", "fail", "fail|clamp", "for an index out of range")),
    .outputs = bs_single_output,
    .flags = BS_BLOCK_INPUT_LIST,
    .equations = multiport_switch};

static void comparator(bs_builder *builder) {
    static const bs_operator operations[] = {BS_LESS,       BS_LESS_EQUAL, BS_LESS,
                                             BS_LESS_EQUAL, BS_EQUAL,      BS_NOT_EQUAL};
    size_t choice = bs_parameter_choice(builder, 0);
    if (bs_is_connected(builder, 1) && bs_is_given(builder, 1))
        bs_refuse(builder, "give 'reference' as a parameter or as an input, not both");
    bs_signal u = INPUT(0), reference = bs_is_connected(builder, 1) ? INPUT(1) : PARAMETER(1);
    bool swapped = choice < 2;
    bs_output(
        builder, 0,
        bs_binary(builder, operations[choice], swapped ? reference : u, swapped ? u : reference));
}

const bs_block_type bs_comparator_block = {
    .name = "comparator",
    .summary = "Gives 1 while a comparison holds, else 0",
    .parameters = PARAMETERS(CHOICE("operator", ">", ">|>=|<|<=|==|!=", "with `u` on its left"),
                             KEY(BS_VECTOR, "reference", "0", "the right side")),
    .inputs = PORTS(PORT("u", REQUIRED, "the left side"),
                    PORT("reference", OPTIONAL, "the right side, instead of the parameter")),
    .outputs = bs_single_output,
    .equations = comparator};

static void logic(bs_builder *builder) {
    enum { INVERTED = 3, PLAIN_NOT = 6 };
    static const bs_operator operations[INVERTED] = {BS_AND, BS_OR, BS_NOT_EQUAL};
    size_t choice = bs_parameter_choice(builder, 0), count = bs_input_count(builder);
    if (!count || (choice == PLAIN_NOT && count > 1)) {
        bs_refuse(builder, count ? "'not' takes one input" : "connect its inputs, as a list 'in'");
        return;
    }
    bs_signal y = UNEQUAL(INPUT(0), ZERO);
    for (size_t k = 1; k < count; k++)
        y = bs_binary(builder, operations[choice % INVERTED], y, UNEQUAL(INPUT(k), ZERO));
    bs_output(builder, 0, choice >= INVERTED ? NOT(y) : y);
}

const bs_block_type bs_logic_block = {
    .name = "logic",
    .summary = "A logic gate",
    .description = "`xor` is true for an odd number of true inputs.",
    .parameters = PARAMETERS(CHOICE("operator", "and", "and|or|xor|nand|nor|xnor|not", "the gate")),
    .outputs = bs_single_output,
    .flags = BS_BLOCK_INPUT_LIST,
    .equations = logic};

#define EDGE_KEY CHOICE("edge", "rising", "rising|falling|either", "which changes count")

/* Fires at the edges of `value` that the first parameter names. */
static size_t edge_triggers(bs_builder *builder, bs_signal value, bs_signal triggers[2]) {
    enum { RISING, FALLING };
    size_t edge = bs_parameter_choice(builder, 0), count = 0;
    if (edge != FALLING) triggers[count++] = bs_when(builder, value, 0, "rising edge");
    if (edge != RISING) triggers[count++] = bs_when(builder, NOT(value), 0, "falling edge");
    return count;
}

static void edge_detector(bs_builder *builder) {
    bs_signal width = bs_nonnegative_parameter(builder, 1), edges[2];
    bs_signal u = bs_widen_like(builder, INPUT(0), width), zero = bs_widen_like(builder, ZERO, u);
    bs_signal y = bs_discrete(builder, "y", zero), until = bs_discrete(builder, "until", zero);
    bs_signal now = bs_is_always(builder, width, 0) ? TIME : bs_own_time(builder);
    bs_signal ends =
        bs_when(builder, AND(y, AT_MOST(until, now)), BS_EVENT_INITIAL, "its pulse ends");
    bs_signal end = ADD(now, width);
    bs_assign(builder, ends, y, ZERO);
    for (size_t k = 0, count = edge_triggers(builder, u, edges); k < count; k++) {
        bs_assign(builder, edges[k], y, OR(NOT(ends), width));
        bs_assign(builder, edges[k], until, end);
    }
    bs_output(builder, 0, y);
}

const bs_block_type bs_edge_detector_block = {
    .name = "edge_detector",
    .summary = "Gives a pulse as its input turns true or false",
    .description = "A pulse of no width lasts one round of events: it fires a `when`, a reset or a "
                   "counter, but shows in no row. An edge during a pulse prolongs it.",
    .parameters = PARAMETERS(EDGE_KEY, KEY(BS_VECTOR, "width", "0", "of the pulse, in seconds")),
    .inputs = bs_single_input,
    .outputs = bs_single_output,
    .equations = edge_detector};

static void counter(bs_builder *builder) {
    enum { UP, DOWN, RESET };
    bs_signal start = PARAMETER(1), ups[2], downs[2];
    for (size_t port = UP; port <= RESET; port++)
        start = bs_widen_like(builder, start, INPUT(port));
    bs_signal y = bs_discrete(builder, "y", start), next = y;
    size_t count = edge_triggers(builder, INPUT(UP), ups);
    edge_triggers(builder, INPUT(DOWN), downs);
    for (size_t k = 0; k < count; k++) next = ADD(next, SUBTRACT(ups[k], downs[k]));
    next = SELECT(INPUT(RESET), start, next);
    for (size_t k = 0; k < count; k++) {
        bs_assign(builder, ups[k], y, next);
        bs_assign(builder, downs[k], y, next);
    }
    bs_assign(builder, bs_when(builder, INPUT(RESET), BS_EVENT_INITIAL, "reset"), y, start);
    bs_output(builder, 0, y);
}

const bs_block_type bs_counter_block = {
    .name = "counter",
    .summary = "Counts edges",
    .description = "An input that is already true at the start is no edge.",
    .parameters = PARAMETERS(EDGE_KEY, KEY(BS_VECTOR, "initial", "0", "the count at the start")),
    .inputs =
        PORTS(PORT("u", REQUIRED, "its edges count up"), PORT("down", "0", "its edges count down"),
              PORT("reset", "0", "holds the count at `initial` while true")),
    .outputs = bs_single_output,
    .equations = counter};

static void latch(bs_builder *builder) {
    bs_signal set = INPUT(0), reset = INPUT(1);
    if (bs_parameter_choice(builder, 1) == 0) set = AND(set, NOT(reset));
    else reset = AND(reset, NOT(set));
    bs_signal start = bs_widen_like(builder, UNEQUAL(PARAMETER(0), ZERO), set);
    bs_signal y = bs_discrete(builder, "y", bs_widen_like(builder, start, reset));
    bs_assign(builder, bs_when(builder, AND(set, NOT(y)), BS_EVENT_INITIAL, "set"), y, ONE);
    bs_assign(builder, bs_when(builder, AND(reset, y), BS_EVENT_INITIAL, "reset"), y, ZERO);
    bs_output(builder, 0, y);
}

const bs_block_type bs_latch_block = {
    .name = "latch",
    .summary = "A set-reset flip-flop",
    .parameters = PARAMETERS(KEY(BS_VECTOR, "initial", "0", "the output until an input is true"),
                             CHOICE("priority", "reset", "reset|set", "which wins if both are")),
    .inputs = PORTS(PORT("set", REQUIRED, "makes the output 1"), PORT("reset", "0", "makes it 0")),
    .outputs = bs_single_output,
    .equations = latch};

static void timer(bs_builder *builder) {
    bs_signal u = INPUT(0);
    bs_signal running = bs_discrete(builder, "running", bs_widen_like(builder, ZERO, u));
    bs_signal since = bs_discrete(builder, "since", bs_widen_like(builder, ZERO, u));
    bs_signal now = bs_own_time(builder);
    bs_signal starts = bs_when(builder, AND(u, NOT(running)), BS_EVENT_INITIAL, "starts");
    bs_assign(builder, starts, running, ONE);
    bs_assign(builder, starts, since, now);
    bs_assign(builder, bs_when(builder, AND(running, NOT(u)), BS_EVENT_INITIAL, "stops"), running,
              ZERO);
    bs_output(builder, 0, SELECT(running, SUBTRACT(now, since), ZERO));
}

const bs_block_type bs_timer_block = {.name = "timer",
                                      .summary = "Gives how long its input has been true",
                                      .description = "While the input is false, the output is 0.",
                                      .inputs = bs_single_input,
                                      .outputs = bs_single_output,
                                      .equations = timer};

static void assertion(bs_builder *builder) {
    bs_when(builder, NOT(INPUT(0)), BS_EVENT_ARMED | BS_EVENT_FAIL, bs_parameter_text(builder, 0));
}

const bs_block_type bs_assert_block = {
    .name = "assert",
    .summary = "Fails the run when its input is false",
    .parameters = PARAMETERS(KEY(BS_TEXT, "message", "its condition is false", "what to say then")),
    .inputs = PORTS(PORT("u", REQUIRED, "the condition")),
    .equations = assertion};

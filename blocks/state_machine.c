/* A flat state machine, written as discretes and `when` events. */
#include "blocks/locals.h"

enum { STATES, FIRST_STATE, TRANSITIONS, OUTPUTS, DISCRETES };
/* A wait may end this many roundings off its time, where it shares an instant with another. */
enum { MERGED_ROUNDINGS = 16 };

typedef struct state {
    bs_bindings outputs, entry, exit;
} state;

typedef struct transition {
    uint32_t from, to; /* `from` is BS_NONE for any other state */
    const bs_formula *guard, *timeout;
    bs_bindings set;
    const char *text;
} transition;

typedef struct machine {
    size_t local_count, transition_count;
    uint32_t number_local, first_state;
    bs_bindings names, outputs, discretes;
    state *states;
    transition *transitions;
} machine;

static bs_bindings read_actions(bs_locals *scope, const machine *chart, const bs_value *owner,
                                const char *key) {
    return bs_locals_bind(scope, bs_value_member(owner, key), key,
                          (bs_targets){.first = chart->discretes, .kind = "a discrete"});
}

static void read_state(bs_locals *scope, const machine *chart, const bs_value *item, state *read) {
    static const char *const keys[] = {"outputs", "entry", "exit", "description", NULL};
    if (!bs_expect_keys(scope->setup, item, keys, "a state")) return;
    read->outputs =
        bs_locals_bind(scope, bs_value_member(item, "outputs"), "outputs",
                       (bs_targets){.first = chart->outputs, .kind = "among the 'outputs'"});
    read->entry = read_actions(scope, chart, item, "entry");
    read->exit = read_actions(scope, chart, item, "exit");
}

static uint32_t state_named(bs_locals *scope, const machine *chart, const bs_value *name,
                            const char *key) {
    if (!bs_expect_kind(scope->setup, name, BS_VALUE_TEXT, key)) return BS_NONE;
    uint32_t local = bs_locals_target(scope, name->text, name->place, key,
                                      (bs_targets){.first = chart->names, .kind = "a state"});
    return local == BS_NONE ? local : local - chart->names.items[0].local;
}

static const char *describe(bs_setup *setup, const machine *chart, const transition *change) {
    if (change->to == BS_NONE) return NULL;
    const char *text = bs_arena_format(
        bs_setup_scratch(setup), "%s -> %s",
        change->from == BS_NONE ? "any state" : chart->names.items[change->from].name,
        chart->names.items[change->to].name);
    return text ? bs_setup_copy(setup, text) : "a transition";
}

static void read_transition(bs_locals *scope, const machine *chart, const bs_value *item,
                            transition *read) {
    static const char *const keys[] = {"from", "to", "when", "after", "set", "description", NULL};
    if (!bs_expect_keys(scope->setup, item, keys, "a transition")) return;
    const bs_value *guard = bs_value_member(item, "when"),
                   *timeout = bs_value_member(item, "after");
    read->from = state_named(scope, chart, bs_value_member(item, "from"), "from");
    read->to = state_named(scope, chart, bs_value_member(item, "to"), "to");
    if (read->to == BS_NONE || (!guard && !timeout))
        bs_setup_refuse(scope->setup, item->place,
                        "a transition needs 'to', and 'when' or 'after' or both");
    if (guard) read->guard = bs_locals_formula(scope, guard);
    if (timeout) read->timeout = bs_locals_formula(scope, timeout);
    read->set = read_actions(scope, chart, item, "set");
    read->text = describe(scope->setup, chart, read);
}

static void declare_names(bs_locals *scope, machine *chart) {
    bs_setup *setup = scope->setup;
    const bs_value *outputs = bs_setup_value(setup, OUTPUTS),
                   *discretes = bs_setup_value(setup, DISCRETES);
    chart->number_local = bs_locals_declare(scope, "state", bs_setup_place(setup));
    chart->names = bs_locals_declare_all(scope, bs_setup_value(setup, STATES), "states");
    chart->outputs = bs_locals_declare_all(scope, outputs, "outputs");
    chart->discretes = bs_locals_declare_all(scope, discretes, "discrete");
    chart->local_count = scope->count;
    bs_locals_parse(scope, chart->outputs, outputs, false);
    bs_locals_parse(scope, chart->discretes, discretes, true);
    if (!chart->names.count) bs_setup_refuse(setup, bs_setup_place(setup), "it needs a state");
}

static void prepare(bs_setup *setup) {
    machine *chart = bs_setup_allocate(setup, 1, sizeof *chart);
    if (!chart) return;
    bs_setup_keep(setup, chart, NULL);
    bs_locals scope = bs_locals_open(setup);
    declare_names(&scope, chart);
    if (bs_setup_failed(setup)) return;
    const bs_value *first = bs_setup_value(setup, FIRST_STATE),
                   *list = bs_setup_value(setup, TRANSITIONS);
    if (first) chart->first_state = state_named(&scope, chart, first, "initial");
    chart->states = bs_setup_allocate(setup, chart->names.count, sizeof *chart->states);
    for (size_t k = 0; chart->states && k < chart->names.count; k++)
        read_state(&scope, chart, bs_setup_value(setup, STATES)->items[k], &chart->states[k]);
    if (!bs_expect_kind(setup, list, BS_VALUE_LIST, "transitions")) return;
    chart->transition_count = list->count;
    chart->transitions = bs_setup_allocate(setup, list->count, sizeof *chart->transitions);
    for (size_t k = 0; chart->transitions && k < list->count; k++)
        read_transition(&scope, chart, list->items[k], &chart->transitions[k]);
}

typedef struct instance {
    const machine *chart;
    bs_signal *locals;
    bs_signal number, now;
    bs_signal entered, remainder; /* their sum is when the present state was entered */
} instance;

static bs_signal is_active(const instance *self, size_t index) {
    return self->locals[self->chart->names.items[index].local];
}

static bs_signal action_value(bs_builder *builder, const instance *self, const bs_binding *action) {
    return bs_fit_binding(builder, action, bs_instant_value(builder, action->formula, self->locals),
                          self->locals[action->local]);
}

static void act(bs_builder *builder, const instance *self, bs_signal trigger, bs_bindings actions) {
    for (size_t k = 0; k < actions.count; k++)
        bs_assign(builder, trigger, self->locals[actions.items[k].local],
                  action_value(builder, self, &actions.items[k]));
}

/* Runs the exit actions of whichever state is active. */
static void exit_any(bs_builder *builder, const instance *self, bs_signal trigger) {
    const machine *chart = self->chart;
    bs_signal *next = bs_builder_scratch(builder, chart->local_count, sizeof *next);
    if (!next) return;
    memcpy(next, self->locals, chart->local_count * sizeof *next);
    for (size_t k = 0; k < chart->names.count; k++) {
        for (size_t j = 0; j < chart->states[k].exit.count; j++) {
            const bs_binding *action = &chart->states[k].exit.items[j];
            bs_signal *value = &next[action->local];
            *value = SELECT(is_active(self, k), action_value(builder, self, action), *value);
            bs_assign(builder, trigger, self->locals[action->local], *value);
        }
    }
}

/* `timeout` has the width 0 if there is none. */
static bs_signal is_enabled(bs_builder *builder, const instance *self, const transition *change,
                            bs_signal timeout) {
    bs_signal enabled =
        change->from == BS_NONE ? NOT(is_active(self, change->to)) : is_active(self, change->from);
    if (timeout.width) {
        if (bs_is_constant(builder, timeout))
            bs_require(builder, AT_MOST(ZERO, timeout), "'after' must not be negative");
        enabled = AND(enabled, AT_MOST(ADD(self->entered, timeout), self->now));
    }
    if (change->guard)
        enabled = AND(enabled, bs_formula_value(builder, change->guard, self->locals));
    if (enabled.width != 1) bs_refuse(builder, "the condition of %s is a vector", change->text);
    return enabled;
}

/* A transition that comes as its wait ends counts from when it was due. What that sum loses to
 * rounding is carried on to the next (Kahan, Comm. ACM 8, 1965), so waits in a row do not drift. */
static void note_entry(bs_builder *builder, const instance *self, bs_signal trigger,
                       bs_signal timeout) {
    bs_signal entered = self->now, remainder = ZERO;
    if (timeout.width) {
        bs_signal wait = ADD(timeout, self->remainder), due = ADD(self->entered, wait);
        bs_signal slack = SCALE(MERGED_ROUNDINGS * DBL_EPSILON, ADD(ABS(TIME), ABS(self->entered)));
        bool events = bs_use_events(builder, false);
        bs_signal is_punctual = AT_MOST(ABS(SUBTRACT(self->now, due)), slack);
        bs_use_events(builder, events);
        entered = SELECT(is_punctual, due, self->now);
        remainder = SELECT(is_punctual, SUBTRACT(wait, SUBTRACT(due, self->entered)), ZERO);
    }
    bs_assign(builder, trigger, self->entered, entered);
    bs_assign(builder, trigger, self->remainder, remainder);
}

static void take(bs_builder *builder, const instance *self, const transition *change,
                 bs_signal condition, bs_signal timeout) {
    const machine *chart = self->chart;
    bs_signal trigger = bs_when(builder, condition, BS_EVENT_LISTED | BS_EVENT_ARMED, change->text);
    if (change->from != BS_NONE) act(builder, self, trigger, chart->states[change->from].exit);
    else exit_any(builder, self, trigger);
    act(builder, self, trigger, change->set);
    act(builder, self, trigger, chart->states[change->to].entry);
    bs_assign(builder, trigger, self->number, NUMBER(change->to + 1));
    note_entry(builder, self, trigger, timeout);
}

/* A transition back into its own state may stay enabled, so it must not block the others. */
static void write_transitions(bs_builder *builder, const instance *self) {
    bs_signal leaving = ZERO;
    for (int loops = 0; loops < 2; loops++) {
        for (size_t k = 0; k < self->chart->transition_count; k++) {
            const transition *change = &self->chart->transitions[k];
            if ((change->from == change->to) != loops) continue;
            bs_signal timeout = change->timeout
                                    ? bs_formula_value(builder, change->timeout, self->locals)
                                    : BS_NO_SIGNAL;
            bs_signal enabled = is_enabled(builder, self, change, timeout);
            take(builder, self, change, AND(enabled, NOT(leaving)), timeout);
            if (!loops) leaving = OR(leaving, enabled);
        }
    }
}

static bs_signal output_value(bs_builder *builder, const instance *self, const bs_binding *output) {
    bs_signal value = bs_formula_value(builder, output->formula, self->locals);
    for (size_t k = 0; k < self->chart->names.count; k++) {
        bs_bindings own = self->chart->states[k].outputs;
        for (size_t j = 0; j < own.count; j++)
            if (own.items[j].local == output->local)
                value =
                    SELECT(is_active(self, k),
                           bs_formula_value(builder, own.items[j].formula, self->locals), value);
    }
    return value;
}

static void state_machine(bs_builder *builder) {
    const machine *chart = bs_prepared(builder);
    instance self = {.chart = chart, .locals = bs_new_locals(builder, chart->local_count)};
    bs_signal *locals = self.locals;
    if (!locals) return;
    locals[chart->number_local] = self.number =
        bs_discrete(builder, "state", NUMBER(chart->first_state + 1));
    self.entered = bs_discrete(builder, "entered at", TIME);
    self.remainder = bs_inner_discrete(builder, "rounding of entry", ZERO);
    self.now = bs_own_time(builder);
    const char **names = bs_builder_allocate(builder, chart->names.count + 1, sizeof *names);
    for (size_t k = 0; k < chart->names.count; k++) {
        locals[chart->names.items[k].local] = EQUAL(self.number, NUMBER((double)k + 1));
        if (names) names[k] = chart->names.items[k].name;
    }
    bs_name_values(builder, self.number, names);
    bs_make_variables(builder, chart->discretes, bs_discrete, locals);
    for (size_t k = 0; k < chart->outputs.count; k++)
        locals[chart->outputs.items[k].local] =
            output_value(builder, &self, &chart->outputs.items[k]);
    for (size_t k = chart->number_local; k < chart->local_count; k++)
        bs_output(builder, k - chart->number_local, locals[k]);
    bs_signal begun = bs_discrete(builder, "has started", ZERO);
    bs_signal begins = bs_when(builder, NOT(begun), BS_EVENT_INITIAL, "it enters its first state");
    bs_assign(builder, begins, begun, ONE);
    act(builder, &self, begins, chart->states[chart->first_state].entry);
    write_transitions(builder, &self);
}

const bs_block_type bs_state_machine_block = {
    .name = "state_machine",
    .summary = "States, with guarded and timed transitions and actions",
    .description =
        "A state may have `outputs` (name → expression while it is active), and `entry` and `exit` "
        "(discrete → expression). A transition has `from` (by default any other state), `to`, "
        "`when` (a guard), `after` (the time since its state was entered) and `set`. It is taken "
        "as "
        "soon as both hold, also at once, and is a listed event. Of several, the first in the list "
        "wins; one back into the same state comes last, and is taken as its condition turns true. "
        "`exit`, `set` and `entry` all read the values from before, and the later one wins. The "
        "output ports are `state` (its number, from 1), each state's name (1 while it is active), "
        "and the outputs and discretes.",
    .parameters = PARAMETERS(
        KEY(BS_TREE, "states", REQUIRED, "name → state"),
        KEY(BS_TREE, "initial", OPTIONAL, "a state's name; by default the first"),
        KEY(BS_TREE, "transitions", OPTIONAL, "a list of transitions"),
        KEY(BS_TREE, "outputs", OPTIONAL, "name → expression, where a state gives none"),
        KEY(BS_TREE, "discrete", OPTIONAL, "name → start value; changed only by actions")),
    .flags = BS_BLOCK_INPUT_NAMES,
    .prepare = prepare,
    .equations = state_machine};

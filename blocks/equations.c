/* Blocks that users write formulas in: `equations`, `expression` and `constraint`. */
#include "blocks/equations.h"

static void evaluate_all(bs_builder *builder, bs_bindings variables, bs_signal *locals) {
    for (size_t k = 0; k < variables.count; k++)
        locals[variables.items[k].local] =
            bs_formula_value(builder, variables.items[k].formula, locals);
}

/* The variables as they are before a tick, which the output ports cannot stand in for. */
static void evaluate_privately(bs_builder *builder, bs_bindings variables, bs_signal *locals) {
    for (size_t k = 0; k < variables.count; k++) {
        bs_signal *local = &locals[variables.items[k].local];
        *local = bs_forward(builder, bs_own_output(builder, local->id).width);
    }
    for (size_t k = 0; k < variables.count; k++) {
        bs_signal *local = &locals[variables.items[k].local];
        bs_signal value = bs_formula_value(builder, variables.items[k].formula, locals);
        /* A width that was guessed wrongly makes the builder come back with the right one. */
        bs_define(builder, *local,
                  value.width == local->width ? value : bs_widen(builder, ZERO, local->width));
        *local = value;
    }
}

static bs_signal constant_value(bs_builder *builder, const bs_formula *formula, bs_place place,
                                const char *key, const bs_signal *locals) {
    bs_signal value = bs_formula_value(builder, formula, locals);
    if (bs_is_constant(builder, value)) return value;
    bs_refuse_at(builder, place, "'%s' must be a constant%s", key,
                 strcmp(key, "at") == 0 ? "; for a time that changes, use \"when\": \"t >= ...\""
                                        : "");
    return ONE;
}

static bs_signal make_clock(bs_builder *builder, const bs_event_definition *event, unsigned flags,
                            const bs_signal *locals) {
    bs_signal period = constant_value(builder, event->trigger, event->place, "every", locals);
    bs_signal offset = event->offset
                           ? constant_value(builder, event->offset, event->place, "offset", locals)
                           : ZERO;
    bs_require(builder, LESS(ZERO, period), "the period of 'every' must be above 0");
    return bs_clock(builder, period, offset, flags, bs_formula_text(event->trigger));
}

/* `views`, if there are any, are the locals as other blocks see them within a tick. */
static void apply_changes(bs_builder *builder, bs_bindings changes, bs_signal trigger,
                          const bs_signal *locals, bs_signal *views, size_t first_discrete) {
    for (size_t k = 0; k < changes.count; k++) {
        const bs_binding *change = &changes.items[k];
        bs_signal target = locals[change->local];
        bs_signal value = bs_instant_value(builder, change->formula, locals);
        value = bs_fit_binding(builder, change, value, target);
        bs_assign(builder, trigger, target, value);
        if (views && change->local >= first_discrete)
            views[change->local] = bs_sampled_view(builder, trigger, value, views[change->local]);
    }
}

static void write_event(bs_builder *builder, const bs_equation_set *set,
                        const bs_event_definition *event, const bs_signal *locals,
                        bs_signal *views) {
    unsigned flags = event->stop ? BS_EVENT_STOP : 0;
    const char *text = bs_formula_text(event->trigger);
    if (event->kind == BS_ON_CLOCK) {
        apply_changes(builder, event->set, make_clock(builder, event, flags, locals), locals, views,
                      bs_input_count(builder) + set->states.count);
    } else if (event->kind == BS_ON_CONDITION) {
        bs_signal condition = bs_formula_value(builder, event->trigger, locals);
        bs_signal trigger = bs_when(builder, condition, flags | BS_EVENT_LISTED, text);
        apply_changes(builder, event->set, trigger, locals, NULL, 0);
    } else {
        bs_signal times = constant_value(builder, event->trigger, event->place, "at", locals);
        for (size_t k = 0; k < times.width; k++) {
            bs_signal trigger =
                bs_at(builder, ELEMENT(times, k), flags | BS_EVENT_LISTED | BS_EVENT_TIMED, text);
            apply_changes(builder, event->set, trigger, locals, NULL, 0);
        }
    }
}

static bs_signal value_for(bs_builder *builder, const bs_binding *binding,
                           const bs_signal *locals) {
    return bs_fit_binding(builder, binding, bs_formula_value(builder, binding->formula, locals),
                          locals[binding->local]);
}

static size_t total_width(bs_bindings names, const bs_signal *locals) {
    size_t total = 0;
    for (size_t k = 0; k < names.count; k++) total += locals[names.items[k].local].width;
    return total;
}

static const char *state_without_derivative(const bs_equation_set *set) {
    for (size_t k = 0; k < set->states.count; k++) {
        bool found = false;
        for (size_t j = 0; j < set->derivatives.count && !found; j++)
            found = set->derivatives.items[j].local == set->states.items[k].local;
        if (!found) return set->states.items[k].name;
    }
    return "";
}

static void write_residuals(bs_builder *builder, const bs_equation_set *set,
                            const bs_signal *locals) {
    size_t count = 0, unknowns = total_width(set->unknowns, locals);
    size_t open = total_width(set->states, locals) - total_width(set->derivatives, locals);
    for (size_t k = 0; k < set->residual_count; k++) {
        bs_signal value = bs_formula_value(builder, set->residuals[k], locals);
        bs_named_residual(builder, value, bs_formula_text(set->residuals[k]));
        count += value.width;
    }
    if (count == unknowns + open) return;
    if (!count && !unknowns)
        bs_refuse(builder, "the state '%s' has no derivative; give it one in 'der', or a residual",
                  state_without_derivative(set));
    else
        bs_refuse_at(builder, bs_parameter_place(builder, BS_KEY_RESIDUALS),
                     "it needs one residual for each unknown (%zu) and each state with no 'der' "
                     "(%zu), which makes %zu, but it has %zu",
                     unknowns, open, unknowns + open, count);
}

static void write_dynamics(bs_builder *builder, const bs_equation_set *set,
                           const bs_signal *locals) {
    for (size_t k = 0; k < set->derivatives.count; k++) {
        const bs_binding *rate = &set->derivatives.items[k];
        bs_derivative(builder, locals[rate->local], value_for(builder, rate, locals));
    }
    write_residuals(builder, set, locals);
    for (size_t k = 0; k < set->initial.count; k++) {
        const bs_binding *equation = &set->initial.items[k];
        bool events = bs_use_events(builder, false);
        bs_initial_equation(builder, locals[equation->local], value_for(builder, equation, locals),
                            bs_formula_text(equation->formula));
        bs_use_events(builder, events);
    }
}

static void write_hints(bs_builder *builder, const bs_equation_set *set, const bs_signal *locals) {
    for (size_t k = 0; k < set->nominal.count; k++) {
        const bs_binding *hint = &set->nominal.items[k];
        bs_signal size = constant_value(builder, hint->formula, hint->place, "nominal", locals);
        bs_require(builder, AND(LESS(ZERO, size), LESS(size, NUMBER(INFINITY))),
                   "a 'nominal' value must be above 0 and finite");
        bs_nominal(builder, locals[hint->local],
                   bs_fit_binding(builder, hint, size, locals[hint->local]));
    }
    for (size_t k = 0; k < set->guesses.count; k++) {
        const bs_binding *hint = &set->guesses.items[k];
        bs_signal guess = constant_value(builder, hint->formula, hint->place, "guess", locals);
        bs_hint_loop(builder, locals[hint->local],
                     bs_fit_binding(builder, hint, guess, locals[hint->local]), 0);
    }
    for (size_t k = 0; k < set->tearing_count; k++)
        bs_hint_loop(builder, locals[set->tearing[k].local], BS_NO_SIGNAL,
                     set->tearing[k].preference);
}

static void output_locals(bs_builder *builder, const bs_equation_set *set,
                          const bs_signal *locals) {
    size_t inputs = bs_input_count(builder);
    for (size_t k = inputs; k < set->local_count; k++) bs_output(builder, k - inputs, locals[k]);
}

static void equations(bs_builder *builder) {
    const bs_equation_set *set = bs_prepared(builder);
    bs_signal *locals = bs_new_locals(builder, set->local_count), *views = NULL;
    if (!locals) return;
    bs_make_variables(builder, set->discretes, bs_discrete, locals);
    bs_make_variables(builder, set->states, bs_state, locals);
    bs_make_variables(builder, set->unknowns, bs_unknown, locals);
    if (set->samples) {
        views = bs_builder_scratch(builder, set->local_count, sizeof *views);
        if (!views) return;
        memcpy(views, locals, set->local_count * sizeof *views);
        evaluate_privately(builder, set->variables, locals);
    } else {
        evaluate_all(builder, set->variables, locals);
    }
    for (size_t k = 0; k < set->event_count; k++)
        write_event(builder, set, &set->events[k], locals, views);
    if (views) evaluate_all(builder, set->variables, views);
    output_locals(builder, set, views ? views : locals);
    write_dynamics(builder, set, locals);
    write_hints(builder, set, locals);
}

const bs_block_type bs_equations_block = {
    .name = "equations",
    .summary = "Differential and algebraic equations with events",
    .description =
        "Every state, variable, discrete and unknown is an output. An event has one trigger: "
        "`when` (a condition that turns true), `at` (a time, or a list of times) or `every` (a "
        "period, with an optional `offset`). It has `set` (state or discrete → expression), "
        "`\"stop\": true`, or both. A `set` reads the block's own values from before the event, "
        "and of two events that set one name at once, the later in the list wins.",
    .parameters = PARAMETERS(
        KEY(BS_TREE, "states", OPTIONAL, "name → start value"),
        KEY(BS_TREE, "der", OPTIONAL, "state → its derivative"),
        KEY(BS_TREE, "variables", OPTIONAL, "name → expression, in any order"),
        KEY(BS_TREE, "discrete", OPTIONAL, "name → start value; changed only by events"),
        KEY(BS_TREE, "unknowns", OPTIONAL, "name → first guess"),
        KEY(BS_TREE, "residuals", OPTIONAL,
            "expressions that must be 0, one for each unknown and each state with no `der`; they "
            "may use `der(x)`"),
        KEY(BS_TREE, "initial", OPTIONAL,
            "state → an expression that must be 0 at the start; its start value is then a guess"),
        KEY(BS_TREE, "events", OPTIONAL, "a list of events"),
        KEY(BS_TREE, "nominal", OPTIONAL, "state → its usual size, which multiplies `atol`"),
        KEY(BS_TREE, "guess", OPTIONAL, "variable → where an algebraic loop through it starts"),
        KEY(BS_TREE, "tearing", OPTIONAL,
            "variable or unknown → `prefer` or `forbid` it as an iteration variable")),
    .flags = BS_BLOCK_INPUT_NAMES,
    .prepare = bs_prepare_equations,
    .equations = equations};

#define TEARING_KEY                                                                                \
    CHOICE("tearing", "auto", BS_TEARING_CHOICES, "the output as a loop's iteration variable")

static int preference(const bs_builder *builder, size_t parameter) {
    return (int)bs_parameter_choice(builder, parameter) - 1;
}

static void prepare_expression(bs_setup *setup) {
    bs_locals scope = bs_locals_open(setup);
    const bs_formula **formula = bs_setup_allocate(setup, 1, sizeof(bs_formula *));
    if (!formula) return;
    *formula = bs_locals_formula(&scope, bs_setup_value(setup, 0));
    bs_setup_keep(setup, formula, NULL);
}

static void expression(bs_builder *builder) {
    enum { GUESS = 1, TEARING };
    const bs_formula *const *formula = bs_prepared(builder);
    const bs_signal *locals = bs_new_locals(builder, bs_input_count(builder));
    if (!locals) return;
    bs_signal y = bs_formula_value(builder, *formula, locals);
    bs_output(builder, 0, y);
    bool guessed = bs_is_given(builder, GUESS);
    if (guessed || bs_is_given(builder, TEARING))
        bs_hint_loop(builder, y,
                     guessed ? bs_widen(builder, PARAMETER(GUESS), y.width) : BS_NO_SIGNAL,
                     preference(builder, TEARING));
}

const bs_block_type bs_expression_block = {
    .name = "expression",
    .summary = "A formula of its inputs",
    .description = "It uses the names of `in`, or `u` where `in` is one expression.",
    .parameters = PARAMETERS(
        KEY(BS_TREE, "expression", REQUIRED, "the formula, or a list of them for a vector"),
        KEY(BS_VECTOR, "guess", OPTIONAL, "where an algebraic loop through the output starts"),
        TEARING_KEY),
    .outputs = bs_single_output,
    .flags = BS_BLOCK_INPUT_NAMES,
    .prepare = prepare_expression,
    .equations = expression};

static void constraint(bs_builder *builder) {
    bs_signal u = INPUT(0), y = bs_unknown(builder, "y", bs_widen_like(builder, PARAMETER(0), u));
    bs_output(builder, 0, y);
    if (u.width != y.width)
        bs_refuse(builder, "'guess' has the width %u, but its input has the width %u", y.width,
                  u.width);
    bs_residual(builder, u);
    if (bs_is_given(builder, 1)) bs_hint_loop(builder, y, BS_NO_SIGNAL, preference(builder, 1));
}

const bs_block_type bs_constraint_block = {
    .name = "constraint",
    .summary = "Gives the value that makes its input 0",
    .parameters = PARAMETERS(KEY(BS_VECTOR, "guess", "0", "where the search starts"), TEARING_KEY),
    .inputs = PORTS(PORT("u", REQUIRED, "a residual that depends on the output")),
    .outputs = bs_single_output,
    .equations = constraint};

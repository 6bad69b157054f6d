#include "blocks/equations.h"

static void read_names(bs_locals *scope, bs_equation_set *set) {
    const bs_value *states = bs_setup_value(scope->setup, BS_KEY_STATES);
    const bs_value *variables = bs_setup_value(scope->setup, BS_KEY_VARIABLES);
    const bs_value *discretes = bs_setup_value(scope->setup, BS_KEY_DISCRETE);
    const bs_value *unknowns = bs_setup_value(scope->setup, BS_KEY_UNKNOWNS);
    set->states = bs_locals_declare_all(scope, states, "states");
    set->variables = bs_locals_declare_all(scope, variables, "variables");
    set->discretes = bs_locals_declare_all(scope, discretes, "discrete");
    set->unknowns = bs_locals_declare_all(scope, unknowns, "unknowns");
    set->local_count = scope->count;
    bs_locals_parse(scope, set->states, states, true);
    bs_locals_parse(scope, set->variables, variables, false);
    bs_locals_parse(scope, set->discretes, discretes, true);
    bs_locals_parse(scope, set->unknowns, unknowns, true);
}

static void read_residuals(bs_locals *scope, bs_equation_set *set) {
    const bs_value *list = bs_setup_value(scope->setup, BS_KEY_RESIDUALS);
    if (!list) return;
    bool single = list->kind == BS_VALUE_TEXT;
    if (!single && !bs_expect_kind(scope->setup, list, BS_VALUE_LIST, "residuals")) return;
    set->residual_count = single ? 1 : list->count;
    set->residuals = bs_setup_allocate(scope->setup, set->residual_count, sizeof(bs_formula *));
    for (size_t k = 0; set->residuals && k < set->residual_count; k++)
        set->residuals[k] = bs_locals_formula(scope, single ? list : list->items[k]);
}

static void read_trigger(bs_locals *scope, const bs_value *item, bs_event_definition *event) {
    static const char *const keys[] = {"when", "at", "every"};
    size_t found = 0;
    for (size_t kind = 0; kind < BS_COUNT(keys); kind++) {
        const bs_value *trigger = bs_value_member(item, keys[kind]);
        if (!trigger) continue;
        found++;
        event->kind = (bs_event_kind)kind;
        event->trigger = bs_locals_formula(scope, trigger);
        event->place = trigger->place;
    }
    if (found != 1)
        bs_setup_refuse(scope->setup, item->place,
                        "an event needs exactly one trigger: 'when', 'at' or 'every'");
    const bs_value *offset = bs_value_member(item, "offset");
    if (!offset) return;
    event->offset = bs_locals_formula(scope, offset);
    if (event->kind != BS_ON_CLOCK)
        bs_setup_refuse(scope->setup, offset->place, "'offset' goes only with 'every'");
}

static void read_event(bs_locals *scope, bs_equation_set *set, const bs_value *item,
                       bs_event_definition *event) {
    static const char *const keys[] = {"when", "at",   "every",       "offset",
                                       "set",  "stop", "description", NULL};
    if (!bs_expect_keys(scope->setup, item, keys, "an event")) return;
    read_trigger(scope, item, event);
    const bs_value *changes = bs_value_member(item, "set"), *stop = bs_value_member(item, "stop");
    if (!changes && !stop)
        bs_setup_refuse(scope->setup, item->place,
                        "an event needs 'set' or 'stop'; with \"set\": {} it only marks the time");
    if (stop && stop->kind != BS_VALUE_BOOLEAN && stop->kind != BS_VALUE_NUMBER)
        bs_setup_refuse(scope->setup, stop->place, "'stop' must be true or false");
    event->stop = stop && stop->number != 0;
    event->set = bs_locals_bind(scope, changes, "set",
                                (bs_targets){set->states, set->discretes, "a state or a discrete"});
    for (size_t k = 0; event->kind == BS_ON_CLOCK && k < event->set.count; k++)
        set->samples |= event->set.items[k].local >= scope->input_count + set->states.count;
}

static void read_events(bs_locals *scope, bs_equation_set *set) {
    const bs_value *list = bs_setup_value(scope->setup, BS_KEY_EVENTS);
    if (!bs_expect_kind(scope->setup, list, BS_VALUE_LIST, "events")) return;
    set->event_count = list->count;
    set->events = bs_setup_allocate(scope->setup, list->count, sizeof *set->events);
    for (size_t k = 0; set->events && k < list->count; k++)
        read_event(scope, set, list->items[k], &set->events[k]);
}

static void read_tearing(bs_locals *scope, bs_equation_set *set, bs_targets solved) {
    const bs_value *object = bs_setup_value(scope->setup, BS_KEY_TEARING);
    if (!bs_expect_kind(scope->setup, object, BS_VALUE_OBJECT, "tearing")) return;
    set->tearing_count = object->count;
    set->tearing = bs_setup_allocate(scope->setup, object->count, sizeof *set->tearing);
    for (size_t k = 0; set->tearing && k < object->count; k++) {
        const bs_value *item = object->items[k];
        uint32_t choice =
            item->kind == BS_VALUE_TEXT ? bs_choice_index(BS_TEARING_CHOICES, item->text) : BS_NONE;
        set->tearing[k].local =
            bs_locals_target(scope, item->key, bs_value_key_place(item), "tearing", solved);
        if (choice != BS_NONE) set->tearing[k].preference = (int)choice - 1;
        else bs_setup_refuse(scope->setup, item->place, "write \"prefer\", \"forbid\" or \"auto\"");
    }
}

void bs_prepare_equations(bs_setup *setup) {
    bs_equation_set *set = bs_setup_allocate(setup, 1, sizeof *set);
    if (!set) return;
    bs_setup_keep(setup, set, NULL);
    bs_locals scope = bs_locals_open(setup);
    read_names(&scope, set);
    if (bs_setup_failed(setup)) return;
    bs_targets states = {.first = set->states, .kind = "a state"};
    bs_targets variables = {.first = set->variables, .kind = "a variable"};
    set->derivatives = bs_locals_bind(&scope, bs_setup_value(setup, BS_KEY_DER), "der", states);
    set->initial = bs_locals_bind(&scope, bs_setup_value(setup, BS_KEY_INITIAL), "initial", states);
    set->nominal = bs_locals_bind(&scope, bs_setup_value(setup, BS_KEY_NOMINAL), "nominal", states);
    set->guesses = bs_locals_bind(&scope, bs_setup_value(setup, BS_KEY_GUESS), "guess", variables);
    read_residuals(&scope, set);
    read_events(&scope, set);
    read_tearing(&scope, set, (bs_targets){set->variables, set->unknowns, "a variable or unknown"});
}

#include "engine/testing/expect.h"

#include "engine/diagram/reader.h"
#include "engine/model/model.h"
#include "engine/support/path.h"

#define TOLERANCE_KEYS "tolerance", "relative", "time_tolerance"

static const char *const quantity_keys[BS_QUANTITIES] = {
    "signal", "equals", "min", "max", "at", "from", "to", "times", "count", "ends", TOLERANCE_KEYS};

/* By kind. The first key tells the kind. */
static const char *const check_keys[][12] = {
    {"signal", "equals", "min", "max", "at", "from", "to", TOLERANCE_KEYS, "description", NULL},
    {"events", "times", "count", "from", "to", "time_tolerance", "description", NULL},
    {"ends", "time_tolerance", "description", NULL},
    {"reference", "signals", TOLERANCE_KEYS, "description", NULL},
    {"fails", "description", NULL},
    {"refused", "description", NULL}};

static bs_status read_words(bs_arena *arena, const bs_value *value, const char *const **words,
                            bs_error *error) {
    if (!value) return BS_OK;
    const char **list = BS_NEW(arena, const char *, bs_item_count(value) + 1);
    if (!list) return bs_out_of_memory(error);
    for (size_t k = 0; k < bs_item_count(value) || k == 0; k++) {
        if (!bs_item_count(value) || bs_item_at(value, k)->kind != BS_VALUE_TEXT)
            return bs_invalid(error, value->place, "'%s' must be a text, or a list of them",
                              value->key);
        list[k] = bs_item_at(value, k)->text;
    }
    *words = list;
    return BS_OK;
}

static bs_status read_subject(bs_arena *arena, const bs_value *value, bs_check *check,
                              bs_error *error) {
    if (check->kind == BS_CHECK_ENDS) return BS_OK;
    if (check->kind >= BS_CHECK_FAILS) return read_words(arena, value, &check->words, error);
    if (value->kind != BS_VALUE_TEXT)
        return bs_invalid(error, value->place, "'%s' must be a text", value->key);
    const char *file = value->place.file;
    check->subject = value->text;
    if (check->kind == BS_CHECK_REFERENCE && file && value->text[0] != '/')
        check->subject =
            bs_arena_format(arena, "%.*s%s", bs_folder_length(file), file, value->text);
    return check->subject ? BS_OK : bs_out_of_memory(error);
}

static bool has(const bs_check *check, size_t quantity) {
    return check->quantities[quantity].source;
}

static bs_status check_completeness(const bs_check *check, bs_error *error) {
    bool bounded = has(check, BS_LEAST) || has(check, BS_MOST);
    const char *fault = NULL;
    if (check->kind == BS_CHECK_SIGNAL && bounded == has(check, BS_EQUALS))
        fault = "a check of a signal needs either 'equals', or 'min' or 'max'";
    if (has(check, BS_AT) && (bounded || has(check, BS_FROM) || has(check, BS_TO)))
        fault = "'at' goes with 'equals', and not with 'from', 'to', 'min' or 'max'";
    if (check->kind == BS_CHECK_EVENTS && !has(check, BS_TIMES) && !has(check, BS_EVENT_COUNT))
        fault = "a check of events needs 'times' or 'count'";
    return fault ? bs_invalid(error, check->place, "%s", fault) : BS_OK;
}

static bs_status refuse_unknown_check(const bs_value *item, bs_error *error) {
    bs_suggestion suggestion = {
        .wanted = item->kind == BS_VALUE_OBJECT && item->count ? item->items[0]->key : NULL};
    for (size_t k = 0; suggestion.wanted && k < BS_COUNT(check_keys); k++)
        bs_suggestion_offer(&suggestion, check_keys[k][0]);
    return bs_invalid(
        error, item->place,
        "a check is an object with 'signal', 'events', 'ends', 'reference', 'fails' or "
        "'refused'%s",
        suggestion.distance <= 2 ? bs_suggestion_text(&suggestion) : "");
}

static bs_status read_check(bs_arena *arena, const bs_value *expect, const bs_value *item,
                            bs_check *check, bs_error *error) {
    size_t kind = 0;
    while (kind < BS_COUNT(check_keys) && !bs_value_member(item, check_keys[kind][0])) kind++;
    if (kind == BS_COUNT(check_keys)) return refuse_unknown_check(item, error);
    *check = (bs_check){.kind = (bs_check_kind)kind, .place = item->place};
    BS_TRY(bs_value_check_keys(item, check_keys[kind], "this check", error));
    BS_TRY(read_subject(arena, bs_value_member(item, check_keys[kind][0]), check, error));
    BS_TRY(read_words(arena, bs_value_member(item, "signals"), &check->words, error));
    for (size_t k = 0; k < BS_QUANTITIES; k++)
        check->quantities[k].source = bs_value_member(item, quantity_keys[k]);
    /* A check's own tolerance in value replaces both of the section's. */
    bool own = has(check, BS_TOLERANCE) || has(check, BS_RELATIVE);
    for (size_t k = own ? BS_TIME_TOLERANCE : BS_TOLERANCE; k < BS_QUANTITIES; k++)
        if (!has(check, k)) check->quantities[k].source = bs_value_member(expect, quantity_keys[k]);
    return check_completeness(check, error);
}

bs_status bs_read_expectation(bs_arena *arena, const bs_value *expect, bs_expectation *read,
                              bs_error *error) {
    static const char *const keys[] = {"checks",      "solvers",      "source",
                                       "description", TOLERANCE_KEYS, NULL};
    *read = (bs_expectation){0};
    if (!expect) return BS_OK;
    if (expect->kind == BS_VALUE_OBJECT)
        BS_TRY(bs_value_check_keys(expect, keys, "'expect'", error));
    const bs_value *list =
        expect->kind == BS_VALUE_OBJECT ? bs_value_member(expect, "checks") : expect;
    if (!list) return BS_OK;
    if (list->kind != BS_VALUE_LIST)
        return bs_invalid(error, list->place, "'%s' must be a list of checks", list->key);
    BS_TRY(read_words(arena, bs_value_member(expect, "solvers"), &read->solvers, error));
    read->checks = BS_NEW(arena, bs_check, list->count);
    if (!read->checks) return bs_out_of_memory(error);
    for (; read->count < list->count; read->count++)
        BS_TRY(
            read_check(arena, expect, list->items[read->count], &read->checks[read->count], error));
    if (read->count > 1 && bs_find_check(read, BS_CHECK_REFUSED))
        return bs_invalid(error, list->place, "a diagram that is refused can have no other checks");
    return BS_OK;
}

const bs_check *bs_find_check(const bs_expectation *expectation, bs_check_kind kind) {
    for (size_t k = 0; k < expectation->count; k++)
        if (expectation->checks[k].kind == kind) return &expectation->checks[k];
    return NULL;
}

/* ---- Hidden outputs ---- */

static void find_columns(const bs_model *model, const char *name, bs_quantity *quantity) {
    quantity->width = 0;
    for (size_t k = 0; k < model->system.columns.count; k++) {
        if (!bs_is_column_of(model->system.columns.items[k].name, name)) continue;
        if (!quantity->width++) quantity->first = k;
    }
}

static bool is_plain(const bs_value *value) {
    for (size_t k = 0; k < bs_item_count(value); k++)
        if (bs_item_at(value, k)->kind != BS_VALUE_NUMBER) return false;
    return true;
}

/* A closed form's comparisons must not become events of the model that it checks. */
static bs_value *without_events(bs_arena *arena, const bs_value *value) {
    bs_value *copy = bs_value_copy(arena, value);
    for (size_t k = 0; copy && k < bs_item_count(copy); k++) {
        bs_value *item = copy->kind == BS_VALUE_LIST ? copy->items[k] : copy;
        if (item->kind != BS_VALUE_TEXT) continue;
        item->text = bs_arena_format(arena, "noevent(%s)", item->text);
        if (!item->text) return NULL;
    }
    return copy;
}

/* An expression for an element of a top-level block's port. */
static bs_value *port_element(bs_arena *arena, const bs_model *model, uint32_t block, size_t port,
                              size_t element) {
    uint32_t copy = model->instances.items[block].copy;
    const char *index = copy ? bs_arena_format(arena, "[%u]", copy) : "";
    const char *text =
        index ? bs_arena_format(arena, "'%s'%s.'%s'[%zu]", bs_block_name(model, block), index,
                                bs_block_output_name(model, block, port), element + 1)
              : NULL;
    return text ? bs_value_new_text(arena, text, BS_NOWHERE) : NULL;
}

static bool add_default_outputs(bs_arena *arena, bs_value *outputs, const bs_model *model) {
    const bs_column *column = model->system.columns.items;
    for (uint32_t block = 1; block < model->instances.count; block++) {
        const bs_instance *instance = &model->instances.items[block];
        for (size_t port = 0; !instance->parent && port < bs_block_output_count(model, block);
             port++)
            for (size_t k = 0; k < model->ports.items[instance->first_port + port].width; k++)
                if (!bs_value_append(arena, outputs, column++->name,
                                     port_element(arena, model, block, port, k)))
                    return false;
    }
    return true;
}

/* Naming one output would drop the default ones, so those are written out first. */
static bs_value *outputs_of(bs_block *diagram, const bs_model *plain) {
    bs_value *outputs = (bs_value *)bs_value_member(diagram->value, "outputs");
    if (outputs) return outputs;
    bs_arena *arena = &diagram->arena;
    outputs = bs_value_new(arena, BS_VALUE_OBJECT, BS_NOWHERE);
    bool added = bs_value_append(arena, diagram->value, "outputs", outputs) &&
                 add_default_outputs(arena, outputs, plain);
    return added ? outputs : NULL;
}

static bool add_probe(bs_arena *arena, bs_quantity *quantity, bool is_signal, bs_block *diagram,
                      const bs_model *plain) {
    const bs_value *source = quantity->source;
    if (!source || is_plain(source)) return true;
    quantity->output = is_signal ? source->text : NULL;
    if (is_signal) find_columns(plain, source->text, quantity);
    if (quantity->width) return true;
    bs_value *outputs = outputs_of(diagram, plain);
    bs_arena *kept = &diagram->arena;
    quantity->output = outputs ? bs_arena_format(arena, "expect %u", outputs->count + 1) : NULL;
    return quantity->output &&
           bs_value_append(kept, outputs, quantity->output,
                           is_signal ? bs_value_copy(kept, source) : without_events(kept, source));
}

bs_status bs_add_probes(bs_arena *arena, bs_expectation *expectation, bs_block *diagram,
                        const bs_model *plain, bs_error *error) {
    for (size_t k = 0; k < expectation->count; k++)
        for (size_t j = 0; j < BS_QUANTITIES; j++)
            if (!add_probe(arena, &expectation->checks[k].quantities[j], j == BS_SIGNAL, diagram,
                           plain))
                return bs_out_of_memory(error);
    return BS_OK;
}

static bs_status find_probe(bs_arena *arena, const bs_model *model, bs_quantity *quantity,
                            size_t role, bs_error *error) {
    const bs_value *source = quantity->source;
    if (quantity->output) find_columns(model, quantity->output, quantity);
    else quantity->width = bs_item_count(source);
    quantity->numbers = BS_NEW(arena, double, quantity->width);
    if (!quantity->numbers) return bs_out_of_memory(error);
    for (size_t k = 0; k < quantity->width; k++) {
        if (!quantity->output) quantity->numbers[k] = bs_item_at(source, k)->number;
        else if (role >= BS_AT &&
                 model->system.graph.nodes
                         .items[model->system.columns.items[quantity->first + k].node]
                         .level > BS_LEVEL_PARAMETER)
            return bs_invalid(error, source->place, "'%s' must be a constant", quantity_keys[role]);
    }
    if (role == BS_TIMES || quantity->width == 1 || (quantity->width && role <= BS_AT))
        return BS_OK;
    return bs_invalid(error, source->place, "'%s' must be one number", quantity_keys[role]);
}

static bs_status check_widths(bs_arena *arena, bs_check *check, bs_error *error) {
    size_t width = check->quantities[BS_SIGNAL].width, times = check->quantities[BS_AT].width;
    for (size_t k = BS_EQUALS; k <= BS_MOST; k++) {
        size_t given = check->quantities[k].width;
        if (given > 1 && given != width && (width > 1 || given != times))
            return bs_invalid(
                error, check->quantities[k].source->place,
                "'%s' has %zu values, but the signal has the width %zu, and 'at' has %zu times",
                quantity_keys[k], given, width, times);
    }
    check->got = BS_NEW(arena, double, width *times);
    check->expected = BS_NEW(arena, double, width *times);
    return check->got && check->expected ? BS_OK : bs_out_of_memory(error);
}

bs_status bs_find_probes(bs_arena *arena, bs_expectation *expectation, const bs_model *model,
                         bs_error *error) {
    for (size_t k = 0; k < expectation->count; k++) {
        bs_check *check = &expectation->checks[k];
        for (size_t role = 0; role < BS_QUANTITIES; role++)
            if (has(check, role))
                BS_TRY(find_probe(arena, model, &check->quantities[role], role, error));
        BS_TRY(check_widths(arena, check, error));
    }
    return BS_OK;
}

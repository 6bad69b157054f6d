/* The instance being built: its mistakes, memory, inputs and parameters. */
#include "engine/build/building.h"

#include <stdlib.h>

void bs_builder_free(bs_builder *builder) {
    void *lists[] = {builder->slots.items,     builder->stack.items,
                     builder->known.items,     builder->pending.items,
                     builder->guessed,         builder->built,
                     builder->widths,          builder->inputs.items,
                     builder->arguments.items, builder->early_derivatives.items};
    for (size_t k = 0; k < BS_COUNT(lists); k++) free(lists[k]);
    bs_arena_free(&builder->scratch);
}

void bs_builder_exhausted(bs_builder *builder) {
    if (!builder->stopped) builder->status = bs_out_of_memory(builder->reader->error);
    builder->stopped = builder->graph->failed = true;
}

BS_PRINTF(3, 0)
static void refuse(bs_builder *builder, bs_place place, const char *format, va_list arguments) {
    if (builder->graph->failed) bs_builder_exhausted(builder);
    if (builder->status != BS_OK) return;
    bs_error *error = builder->reader->error;
    const bs_formula *formula = builder->formula;
    if (!place.file)
        place = formula && formula->place.file ? formula->place : builder->block->place;
    builder->status = bs_error_set(error, BS_INVALID, place, format, arguments);
    if (formula)
        bs_error_prepend(error, "in \"%.60s%s\": ", formula->text,
                         strlen(formula->text) > 60 ? "..." : "");
    if (builder->instance)
        bs_error_prepend(error,
                         "block '%s': ", bs_block_path(builder->model, builder->instance).text);
}

void bs_refuse(bs_builder *builder, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    refuse(builder, BS_NOWHERE, format, arguments);
    va_end(arguments);
}

void bs_refuse_at(bs_builder *builder, bs_place place, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    refuse(builder, place, format, arguments);
    va_end(arguments);
}

bool bs_is_gated(const bs_builder *builder) {
    return builder->gating.enabled || builder->gating.clock;
}
const void *bs_prepared(const bs_builder *builder) { return builder->block->prepared; }
const bs_block_type *bs_builder_type(const bs_builder *builder) { return builder->block->type; }
const bs_model *bs_builder_model(const bs_builder *builder) { return builder->model; }
uint32_t bs_builder_block(const bs_builder *builder) { return builder->instance; }

void *bs_builder_scratch(bs_builder *builder, size_t count, size_t size) {
    void *memory = bs_arena_allocate(&builder->scratch, count, size);
    return bs_pushed(builder, memory) ? memory : NULL;
}

void *bs_builder_allocate(bs_builder *builder, size_t count, size_t size) {
    void *memory = bs_arena_allocate(&builder->model->arena, count, size);
    return bs_pushed(builder, memory) ? memory : NULL;
}

bool bs_use_events(bs_builder *builder, bool on) {
    bool previous = builder->uses_events;
    builder->uses_events = on;
    return previous;
}

size_t bs_input_count(const bs_builder *builder) { return builder->block->inputs->count; }

bool bs_is_connected(const bs_builder *builder, size_t port) {
    return port < bs_input_count(builder) && builder->block->wiring[port];
}

bs_signal bs_input(bs_builder *builder, size_t port) {
    if (port < builder->inputs.count) {
        bs_signal *input = &builder->inputs.items[port];
        const bs_port *info = &builder->block->inputs->items[port];
        if (!input->width && info->formula)
            *input = bs_term_signal(builder, bs_evaluate(builder, info->formula, NULL));
        if (input->width) return info->width ? bs_widen(builder, *input, info->width) : *input;
    }
    bs_refuse(builder, "its type reads input %zu, which it lacks or is not connected", port);
    return bs_scalar(0);
}

static const bs_argument *argument_at(const bs_builder *builder, size_t parameter) {
    static const bs_argument missing;
    const bs_definition *block = builder->block;
    return parameter < block->argument_count ? &block->arguments[parameter] : &missing;
}

bool bs_is_given(const bs_builder *builder, size_t parameter) {
    if (parameter >= builder->arguments.count) return false;
    return argument_at(builder, parameter)->value || builder->arguments.items[parameter].overridden;
}

static bs_term parameter_term(bs_builder *builder, size_t parameter) {
    if (parameter < builder->arguments.count) {
        bs_term *term = &builder->arguments.items[parameter];
        const bs_formula *preset = argument_at(builder, parameter)->formula;
        if (!term->signal.width && preset) {
            bs_term value = bs_evaluate(builder, preset, NULL);
            *term = (bs_term){bs_term_signal(builder, value), .rows = bs_term_rows(value)};
        }
        if (term->signal.width) return *term;
    }
    bs_refuse(builder, "its type reads parameter %zu, which has no numeric value", parameter);
    return (bs_term){.signal = bs_scalar(0)};
}

bs_signal bs_parameter(bs_builder *builder, size_t parameter) {
    return parameter_term(builder, parameter).signal;
}

size_t bs_parameter_rows(bs_builder *builder, size_t parameter) {
    return parameter_term(builder, parameter).rows;
}

const char *bs_parameter_text(const bs_builder *builder, size_t parameter) {
    return argument_at(builder, parameter)->text;
}

size_t bs_parameter_choice(const bs_builder *builder, size_t parameter) {
    return argument_at(builder, parameter)->choice;
}

bs_place bs_parameter_place(const bs_builder *builder, size_t parameter) {
    const bs_value *value = argument_at(builder, parameter)->value;
    return value ? value->place : builder->block->place;
}

static size_t list_counts(bs_builder *builder, size_t **counts) {
    bs_system *system = builder->system;
    bs_graph *graph = builder->graph;
    size_t *all[] = {
        &graph->nodes.count,      &graph->arguments.count,       &graph->functions.count,
        &graph->tables.count,     &system->parameters.count,     &system->inputs.count,
        &system->states.count,    &system->discretes.count,      &system->unknowns.count,
        &system->residuals.count, &system->loop_hints.count,     &system->initial_equations.count,
        &system->triggers.count,  &system->updates.count,        &system->requirements.count,
        &system->objects.count,   &system->texts.count,          &system->kept.count,
        &system->delays.count,    &builder->model->leaves.count, &builder->model->elements.count};
    _Static_assert(BS_COUNT(all) == BS_COUNT((bs_extent){0}.counts), "one count for each list");
    memcpy(counts, all, sizeof all);
    return BS_COUNT(all);
}

bs_extent bs_extent_of(bs_builder *builder) {
    bs_extent extent;
    size_t *counts[BS_COUNT(extent.counts)];
    for (size_t k = list_counts(builder, counts); k-- > 0;) extent.counts[k] = *counts[k];
    return extent;
}

void bs_roll_back(bs_builder *builder, const bs_extent *extent) {
    size_t *counts[BS_COUNT(extent->counts)];
    for (size_t k = list_counts(builder, counts); k-- > 0;) *counts[k] = extent->counts[k];
    memset(builder->memos, 0, sizeof builder->memos);
}

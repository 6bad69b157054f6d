/* Having every instance write its equations, in the order of the diagram. */
#include "engine/build/building.h"

#include <stdlib.h>

static bs_signal evaluate_signal(bs_builder *builder, const bs_formula *formula) {
    return bs_term_signal(builder, bs_evaluate(builder, formula, NULL));
}

static void evaluate_inputs(bs_builder *builder) {
    const bs_definition *block = builder->block;
    for (size_t k = 0; k < builder->inputs.count; k++) {
        const bs_port *port = &block->inputs->items[k];
        bs_signal input =
            block->wiring[k] ? evaluate_signal(builder, block->wiring[k]) : BS_NO_SIGNAL;
        if (port->width && input.width > 1 && input.width != port->width)
            bs_refuse_at(builder, block->wiring[k]->place,
                         "input '%s' has width %u, but is given a signal of width %u", port->name,
                         port->width, input.width);
        builder->inputs.items[k] = input;
    }
}

/* Defaults are left until the block asks for them. */
static void evaluate_arguments(bs_builder *builder) {
    const bs_definition *block = builder->block;
    for (size_t k = 0; k < block->argument_count; k++) {
        const bs_parameter_info *info = &block->type->parameters[k];
        bs_term *term = &builder->arguments.items[k];
        *term = (bs_term){.rows = 0};
        if (!block->arguments[k].value && !block->arguments[k].variants) continue;
        *term = bs_evaluate_argument(builder, k);
        if (info->kind == BS_NUMBER && term->signal.width > 1)
            bs_refuse_at(builder, bs_parameter_place(builder, k),
                         "'%s' must be one number, but has width %u", info->name,
                         term->signal.width);
        else if (info->kind == BS_VECTOR && term->rows > 1 && term->rows != term->signal.width)
            bs_refuse_at(builder, bs_parameter_place(builder, k),
                         "'%s' must be a number or a list, not a matrix", info->name);
        if (info->kind != BS_MATRIX) term->rows = 0;
        if (info->kind == BS_NUMBER && term->signal.width)
            term->signal = bs_element(builder, term->signal, 0);
    }
}

static void check_complete(bs_builder *builder, size_t first_state) {
    const bs_definition *block = builder->block;
    uint32_t first_port = builder->model->instances.items[builder->instance].first_port;
    for (size_t k = 0; k < block->outputs->count; k++) {
        bool is_inner = k >= block->outputs->count - block->outputs->inner;
        if (!builder->guessed[first_port + k] &&
            (is_inner || builder->model->ports.items[first_port + k].width))
            continue;
        bs_refuse(builder, "its output '%s' has no value%s", block->outputs->items[k].name,
                  is_inner ? ", so it cannot be read" : "; its type must call bs_output");

        bs_write_port(builder, k, bs_scalar(0));
    }
    for (size_t k = first_state; builder->gating.enabled && k < builder->system->states.count; k++)
        if (!builder->system->states.items[k].derivative)
            bs_refuse(builder, "a state inside an enabled composite needs an explicit derivative; "
                               "give it one in \"der\", through an unknown if need be");
}

static void build_leaf(bs_builder *builder) {
    const bs_definition *block = builder->block;
    if (!bs_pushed(builder, BS_RESERVE(builder->inputs, block->inputs->count) &&
                                BS_RESERVE(builder->arguments, block->argument_count) &&
                                BS_PUSH(builder->model->leaves, builder->instance)))
        return;
    builder->inputs.count = block->inputs->count;
    builder->arguments.count = block->argument_count;
    evaluate_inputs(builder);
    evaluate_arguments(builder);
    if (builder->stopped) return;
    size_t first_state = builder->system->states.count;
    if (block->type->equations) block->type->equations(builder);
    else bs_callback_equations(builder);
    bs_resolve_early_derivatives(builder);
    if (!builder->inference) check_complete(builder, first_state);
    builder->built[builder->instance] = true;
}

static void connect_inputs(bs_builder *builder) {
    const bs_definition *block = builder->block;
    for (size_t k = 0; k < block->inputs->count; k++) {
        const bs_formula *source =
            block->wiring[k] ? block->wiring[k] : block->inputs->items[k].formula;
        bs_write_port(builder, block->outputs->count + k, evaluate_signal(builder, source));
    }
}

/* `gate` may be NULL. */
static void connect_outputs(bs_builder *builder, const bs_open_gate *gate) {
    const bs_ports *outputs = builder->block->outputs;
    for (size_t k = 0; k < outputs->count; k++) {
        bs_signal value = evaluate_signal(builder, outputs->items[k].formula);
        if (gate) value = bs_gate_output(builder, gate, value, outputs->items[k].name);
        bs_write_port(builder, k, value);
    }
}

static void end_task(bs_builder *builder) {
    if (builder->scratch.chunk) bs_arena_free(&builder->scratch);
    if (builder->graph->nodes.count > builder->model->limits.blocks) bs_check_room(builder, 1);
    if (builder->graph->failed) bs_builder_exhausted(builder);
}

void bs_run_task(bs_builder *builder, uint32_t task) {
    bs_builder_enter(builder, task / 2);
    if (task % 2) connect_outputs(builder, NULL);
    else if (builder->block->type) build_leaf(builder);
    else if (builder->instance) connect_inputs(builder);
    else bs_build_inputs(builder);
    end_task(builder);
}

/* Recurses only as deep as composites nest. */
static void build(bs_builder *builder, uint32_t instance) {
    bs_run_task(builder, bs_task(instance, false));
    const bs_composite *composite = builder->block->composite;
    if (!composite || builder->stopped) return;
    bs_open_gate gate = {0};
    if (composite->gate.kind) gate = bs_gate_open(builder);
    const bs_slot *children = builder->slots.items + composite->parameter_count +
                              builder->model->instances.items[instance].first_value;
    for (size_t k = 0; k < composite->block_count; k++)
        for (uint32_t copy = 0; copy < children[k].signal.width && !builder->stopped; copy++)
            build(builder, children[k].signal.id + copy);
    bs_builder_enter(builder, instance);
    if (composite->gate.kind) bs_gate_close(builder, &gate);
    connect_outputs(builder, composite->gate.kind ? &gate : NULL);
    end_task(builder);
}

static void build_all(bs_builder *builder) {
    bs_model *model = builder->model;
    memset(model->ports.items, 0, model->ports.count * sizeof *model->ports.items);
    memset(builder->guessed, 0, model->ports.count);
    memset(builder->built, 0, model->instances.count * sizeof *builder->built);
    builder->guessed_wrong = false;
    build(builder, 0);
}

void bs_write_equations(bs_builder *builder) {
    builder->guessed = malloc(builder->model->ports.count + 1);
    builder->built = malloc(builder->model->instances.count * sizeof *builder->built);
    if (!bs_pushed(builder, builder->guessed && builder->built)) return;
    /* A guess at the size, which spares most of the copying as the graph grows. */
    if (!bs_pushed(builder,
                   bs_graph_reserve(builder->graph, builder->graph->nodes.count +
                                                        3 * builder->model->instances.count)))
        return;
    bs_extent start = bs_extent_of(builder);
    build_all(builder);
    if (!builder->guessed_wrong || builder->stopped) return;
    bs_roll_back(builder, &start);
    bs_infer_widths(builder);
    if (builder->stopped) return;
    builder->status = BS_OK;
    build_all(builder);
    if (builder->guessed_wrong)
        bs_refuse(builder, "the widths of the signals in a feedback loop do not settle; give an "
                           "integrator or a delay in it an initial value of the right width");
}

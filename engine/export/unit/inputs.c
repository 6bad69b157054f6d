/* Inputs in model exchange. Between events the importer moves them as it likes, and nothing tells
 * their rate, so blocks that remember an input look at it at fixed times. */
#include "engine/export/unit/parts.h"

#include <stdlib.h>

enum {
    IS_STORED = 1, /* a delay keeps its history, which is taken as linear over a step */
    IS_HELD = 2    /* a block follows it by its jumps and its rate, so it moves only at events */
};

static bool is_delay(const bs_system *system, uint32_t block) {
    for (size_t k = 0; k < system->delays.count; k++)
        if (system->delays.items[k].block == block) return true;
    return false;
}

/* Hands the marks on to all that is read at once. Returns whether a delay has new ones to pass. */
static bool spread(const bs_system *system, uint8_t *marks) {
    const bs_graph *graph = &system->graph;
    for (size_t id = graph->nodes.count; id-- > 1;) {
        const bs_node *node = &graph->nodes.items[id];
        bs_id_list operands = bs_graph_operands(graph, (bs_id)id);
        for (size_t k = 0; node->level == BS_LEVEL_CONTINUOUS && k < operands.count; k++)
            marks[operands.items[k]] |= marks[id];
    }
    bool again = false;
    for (size_t k = 0; k < system->delays.count; k++) {
        bs_delay_info delay = system->delays.items[k];
        uint8_t wanted = marks[delay.input] | marks[delay.output] | IS_STORED;
        again |= wanted != marks[delay.input];
        marks[delay.input] = wanted;
    }
    return again;
}

bool bs_inputs_init(bs_unit *unit) {
    const bs_system *system = &unit->model->system;
    bs_unit_inputs *inputs = &unit->exchange.inputs;
    size_t count = system->inputs.count;
    inputs->uses = BS_NEW(&unit->arena, uint8_t, count);
    inputs->given = BS_NEW(&unit->arena, double, 2 * count);
    if (!inputs->uses || !inputs->given) return false;
    inputs->earlier = inputs->given + count;
    if (!count || !unit->model_exchange) return true;
    uint8_t *marks = calloc(system->graph.nodes.count, 1);
    if (!marks) return false;
    for (size_t k = 0; k < system->triggers.count; k++) {
        const bs_trigger *trigger = &system->triggers.items[k];
        if (trigger->kind == BS_TRIGGER_JUMP && trigger->update_count &&
            !is_delay(system, trigger->block))
            marks[trigger->watched] = IS_HELD;
    }
    while (spread(system, marks)) continue;
    for (size_t id = 1; id < system->graph.nodes.count; id++) {
        const bs_node *node = &system->graph.nodes.items[id];
        if (node->op == BS_OP_INPUT) inputs->uses[node->a] |= marks[id];
    }
    free(marks);
    for (size_t k = 0; k < count; k++) {
        inputs->are_sampled |= inputs->uses[k] != 0;
        if (inputs->uses[k] & IS_HELD)
            bs_log(unit->host->logger, "warning",
                   "in model exchange the input '%s' is sampled every %g s, since a rate limiter "
                   "or the like follows it; export with a shorter --interval if that is too coarse",
                   system->inputs.items[k].name, unit->model->plan->settings.interval);
    }
    return true;
}

void bs_inputs_give(bs_unit *unit, size_t index, double value) {
    bs_unit_inputs *inputs = &unit->exchange.inputs;
    inputs->given[index] = value;
    if (!(inputs->uses[index] & IS_HELD)) bs_run_put_input(unit->run, index, value);
}

void bs_inputs_blend(bs_unit *unit, double fraction) {
    const bs_unit_inputs *inputs = &unit->exchange.inputs;
    for (size_t k = 0; k < unit->model->system.inputs.count; k++)
        if (!(inputs->uses[k] & IS_HELD))
            bs_run_put_input(unit->run, k,
                             inputs->given[k] +
                                 (1 - fraction) * (inputs->earlier[k] - inputs->given[k]));
}

void bs_inputs_pass(bs_unit *unit) {
    const bs_unit_inputs *inputs = &unit->exchange.inputs;
    for (size_t k = 0; k < unit->model->system.inputs.count; k++)
        inputs->earlier[k] = inputs->given[k];
}

bs_status bs_inputs_release(bs_unit *unit) {
    const bs_unit_inputs *inputs = &unit->exchange.inputs;
    const bs_system *system = &unit->model->system;
    for (size_t k = 0; k < system->inputs.count; k++)
        if ((inputs->uses[k] & IS_HELD) && inputs->given[k] != unit->host->frame->inputs[k])
            BS_TRY(bs_run_set_input(unit->run, system->inputs.items[k].name, inputs->given[k],
                                    &unit->error));
    return BS_OK;
}

void bs_inputs_settle(bs_unit *unit) {
    for (size_t k = 0; k < unit->model->system.inputs.count; k++)
        unit->exchange.inputs.given[k] = unit->exchange.inputs.earlier[k] =
            unit->host->frame->inputs[k];
}

double bs_inputs_next_time(const bs_unit *unit) {
    if (!unit->exchange.inputs.are_sampled) return INFINITY;
    double start = unit->experiment.start, interval = unit->model->plan->settings.interval;
    return start + (floor((unit->host->frame->time - start) / interval + 1e-6) + 1) * interval;
}

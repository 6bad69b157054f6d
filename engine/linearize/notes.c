/* Says what a linear model approximates or leaves out. */
#include "engine/linearize/linear.h"
#include "engine/loops/implicit.h"

enum { DELAYED = 1, SAMPLED = 2, OPAQUE = 4, DIFFERENCED = 8, EVENTFUL = 16, KINDS = 5 };

static void mark_blocks(const bs_cut *cut, uint8_t *marks) {
    const bs_system *system = cut->system;
    for (size_t k = 0; k < system->graph.functions.count; k++) {
        const bs_function *function = &system->graph.functions.items[k];
        if (function->triggered) marks[function->block] |= OPAQUE;
    }
    for (size_t k = 0; k < cut->program.node_count; k++) {
        const bs_node *node = &cut->program.nodes[k];
        if (node->op != BS_OP_CALL) continue;
        const bs_function *function = &cut->program.graph->functions.items[node->a];
        if (!function->triggered && !function->type->partials && function->argument_count)
            marks[function->block] |= DIFFERENCED;
    }
    for (size_t k = 0; k < system->objects.count; k++)
        if (system->objects.items[k].type->slave) marks[system->objects.items[k].block] |= OPAQUE;
    for (size_t k = 0; k < system->triggers.count; k++) {
        const bs_trigger *trigger = &system->triggers.items[k];
        for (size_t j = 0; trigger->kind == BS_TRIGGER_CLOCK && j < trigger->update_count; j++) {
            bs_id target = system->updates.items[trigger->first_update + j].target;
            if (system->graph.nodes.items[target].op == BS_OP_STATE)
                marks[trigger->block] |= EVENTFUL;
        }
    }
    for (size_t k = 0; k < cut->channels.count; k++) {
        const bs_channel *channel = &cut->channels.items[k];
        uint8_t *mark = &marks[channel->label.block];
        if (channel->kind == BS_CHANNEL_DELAY) *mark &= (uint8_t)~OPAQUE;
        if (channel->active) *mark |= channel->kind == BS_CHANNEL_DELAY ? DELAYED : SAMPLED;
    }
}

static void append_meaning(unsigned kind, unsigned pade_order, bs_error *text) {
    if (kind == DELAYED)
        bs_error_append(text,
                        ": in the matrices and eigenvalues, each delay is a Pade approximation "
                        "of order %u; the frequency response and the margins have it exactly",
                        pade_order);
    else if (kind == SAMPLED)
        bs_error_append(text,
                        ": in the matrices and eigenvalues, sampled blocks are made continuous "
                        "by Tustin's rule, with a lag of half a period for the hold; the "
                        "frequency response and the margins have z and the hold exactly, but "
                        "no aliasing");
    else if (kind == OPAQUE)
        bs_error_append(text,
                        ": what changes only in the block's own code, at its events or "
                        "communication points, is held constant, so paths through that are cut");
    else if (kind == DIFFERENCED)
        bs_error_append(text, ": no exact derivatives are offered, so finite differences are used");
    else bs_error_append(text, ": the periodic resets of states are left out");
}

bs_status bs_linear_notes(bs_linear *linear, const bs_cut *cut, unsigned pade_order,
                          bs_error *error) {
    const bs_model *model = cut->host->model;
    const char **notes = BS_NEW(&linear->arena, const char *, KINDS + 1);
    uint8_t *marks = BS_NEW(&linear->arena, uint8_t, model->instances.count);
    if (!notes || !marks) return bs_out_of_memory(error);
    linear->model.notes = notes;
    mark_blocks(cut, marks);
    for (unsigned kind = 1; kind < 1U << KINDS; kind *= 2) {
        bs_error text = {0};
        if (!bs_append_blocks(&text, model, marks, kind)) continue;
        append_meaning(kind, pade_order, &text);
        *notes = bs_arena_copy(&linear->arena, text.message);
        if (!*notes++) return bs_out_of_memory(error);
        bs_log(cut->host->logger, "warning", "%s", text.message);
    }
    return BS_OK;
}

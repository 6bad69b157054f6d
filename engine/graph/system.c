#include "engine/graph/system.h"

#include <stdlib.h>

bool bs_system_init(bs_system *system) {
    *system = (bs_system){0};
    if (!bs_graph_init(&system->graph)) return false;
    bs_system_add_discrete(system, (bs_label){0}, 0);
    bs_system_add_discrete(system, (bs_label){0}, bs_graph_constant(&system->graph, 1));
    bs_system_add_discrete(system, (bs_label){0}, 0);
    return !system->graph.failed && BS_PUSH(system->texts, NULL) &&
           BS_PUSH(system->parameters, (bs_named_value){"", 0, true});
}

void bs_system_free(bs_system *system) {
    bs_graph_free(&system->graph);
    void *lists[] = {system->parameters.items,   system->inputs.items,
                     system->states.items,       system->discretes.items,
                     system->unknowns.items,     system->residuals.items,
                     system->loop_hints.items,   system->initial_equations.items,
                     system->relations.items,    system->triggers.items,
                     system->updates.items,      system->latches.items,
                     system->requirements.items, system->objects.items,
                     system->columns.items,      system->texts.items,
                     system->kept.items,         system->delays.items};
    for (size_t k = 0; k < BS_COUNT(lists); k++) free(lists[k]);
    *system = (bs_system){0};
}

bs_id bs_system_add_discrete(bs_system *system, bs_label label, bs_id start) {
    uint32_t slot = (uint32_t)system->discretes.count;
    if (!BS_PUSH(system->discretes, (bs_discrete_info){label, .start = start}))
        system->graph.failed = true;
    return bs_graph_append(&system->graph, (bs_node){.op = BS_OP_DISCRETE, .a = slot});
}

#define RENUMBER(list, field)                                                                      \
    for (size_t k = 0; k < system->list.count; k++)                                                \
    system->list.items[k].field = map[system->list.items[k].field]

void bs_system_renumber(bs_system *system, const bs_id *map) {
    RENUMBER(states, node);
    RENUMBER(states, start);
    RENUMBER(states, derivative);
    RENUMBER(states, nominal);
    RENUMBER(discretes, start);
    RENUMBER(unknowns, node);
    RENUMBER(unknowns, guess);
    RENUMBER(residuals, node);
    RENUMBER(initial_equations, node);
    RENUMBER(loop_hints, node);
    RENUMBER(loop_hints, guess);
    RENUMBER(delays, output);
    RENUMBER(delays, input);
    RENUMBER(delays, length);
    RENUMBER(triggers, watched);
    RENUMBER(triggers, enabled);
    RENUMBER(triggers, period);
    RENUMBER(triggers, offset);
    RENUMBER(updates, target);
    RENUMBER(updates, value);
    RENUMBER(latches, value);
    RENUMBER(requirements, condition);
    RENUMBER(columns, node);
    for (size_t k = 0; k < system->kept.count; k++)
        system->kept.items[k] = map[system->kept.items[k]];
}

int bs_compare_updates(const void *left, const void *right) {
    const bs_update *a = left, *b = right;
    if (a->trigger != b->trigger) return a->trigger < b->trigger ? -1 : 1;
    return (a->order > b->order) - (a->order < b->order);
}

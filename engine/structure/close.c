/* From a graph with cycles and residuals to one that can be evaluated from front to back. */
#include "engine/structure/closing.h"
#include "engine/structure/structure.h"
#include "engine/support/sort.h"

#include <stdlib.h>

static void free_implicit(void *data) {
    bs_implicit *implicit = data;
    for (size_t k = 0; k < implicit->shapes.count; k++) {
        bs_graph_free(&implicit->shapes.items[k].graph);
        free(implicit->shapes.items[k].roots);
    }
    free(implicit->shapes.items);
    free(implicit->loops.items);
    free(implicit->signals.items);
    free(implicit->terms.items);
    free(implicit->rate_of.items);
}

static void add_derivative_variable(bs_closing *closing, uint32_t index) {
    bs_state_info *state = &closing->system->states.items[index];
    bs_label label = state->label;
    label.name = bs_arena_format(&closing->model->arena, "der(%s)", label.name ? label.name : "x");
    if (!label.name) closing->graph->failed = true;
    closing->graph->block = label.block;
    state->derivative =
        bs_closing_add_variable(closing, (bs_variable){label, .state = index, .residual = BS_NONE});
}

/* Takes over the system's unknowns and residuals; it gets back those that need iterating. */
static bs_status gather(bs_closing *closing) {
    bs_system *system = closing->system;
    bs_closing_cover(closing, 0);
    for (size_t k = 0; k < system->unknowns.count; k++) {
        bs_unknown_info unknown = system->unknowns.items[k];
        BS_NOTE(closing, closing->variables,
                (bs_variable){unknown.label, unknown.node, unknown.guess, BS_NONE, BS_NONE,
                              .preference = 0});
    }
    for (size_t k = 0; k < system->residuals.count; k++)
        BS_NOTE(closing, closing->residuals, system->residuals.items[k]);
    system->unknowns.count = system->residuals.count = 0;
    for (uint32_t k = 0; k < system->states.count; k++)
        if (!system->states.items[k].derivative) add_derivative_variable(closing, k);
    BS_TRY(bs_closing_status(closing));
    for (bs_id id = 0; id < closing->graph->nodes.count; id++) {
        const bs_node *node = bs_node_at(closing, id);
        if (node->op == BS_OP_DERIVATIVE)
            bs_closing_redirect(closing, id, system->states.items[node->a].derivative);
    }
    bs_closing_name_signals(closing);
    for (size_t k = 0; k < closing->variables.count; k++) {
        bs_variable *variable = &closing->variables.items[k];
        bs_loop_hint hint = bs_closing_hint(closing, variable->node);
        variable->preference = hint.preference;
        if (hint.guess) variable->guess = hint.guess;
    }
    return bs_closing_status(closing);
}

static void read_knot(bs_closing *closing, uint32_t component, bs_knot *knot) {
    bs_id_list nodes = bs_members_of(closing, component);
    closing->component = component;
    knot->variables.count = knot->residuals.count = knot->eliminated.count = 0;
    knot->switch_count = 0;
    /* The order of the diagram reads best in messages, and tends to keep a matrix banded. */
    qsort((bs_id *)nodes.items, nodes.count, sizeof(bs_id), bs_compare_indices);
    for (size_t k = 0; k < nodes.count; k++) {
        const bs_node *node = bs_node_at(closing, nodes.items[k]);
        knot->switch_count += node->op == BS_OP_HOLD;
        if (node->op != BS_OP_UNKNOWN) continue;
        BS_NOTE(closing, knot->variables, node->a);
        BS_NOTE(closing, knot->residuals, closing->variables.items[node->a].residual);
    }
}

static void list_variables(bs_closing *closing, const bs_ids *list, bs_loop *loop) {
    for (size_t k = 0; k < list->count; k++) {
        const bs_variable *variable = &closing->variables.items[list->items[k]];
        double guess = variable->guess ? bs_fact_of(closing, variable->guess)->value : 0;
        BS_NOTE(closing, closing->implicit->signals, (bs_loop_signal){variable->label, guess});
        bs_fact_of(closing, variable->node)->stamp = closing->stamp;
        loop->has_derivatives |= variable->state != BS_NONE;
    }
}

static bs_loop *describe(bs_closing *closing, const bs_knot *knot) {
    bs_implicit *implicit = closing->implicit;
    bs_loop *loop = BS_NEW(&closing->model->arena, bs_loop, 1);
    if (!loop || !BS_PUSH(implicit->loops, loop)) return NULL;
    *loop = (bs_loop){.index = (uint32_t)implicit->loops.count - 1,
                      .shape = BS_NONE,
                      .first_unknown = (uint32_t)closing->system->unknowns.count,
                      .first_signal = (uint32_t)implicit->signals.count};
    closing->stamp++;
    list_variables(closing, &knot->variables, loop);
    list_variables(closing, &knot->eliminated, loop);
    bs_id_list nodes = bs_members_of(closing, closing->component);
    for (size_t k = 0; k < nodes.count; k++) {
        bs_id id = nodes.items[k];
        if (bs_fact_of(closing, id)->name && !bs_is_marked(closing, id))
            BS_NOTE(closing, implicit->signals, (bs_loop_signal){bs_closing_label(closing, id), 0});
    }
    loop->signal_count = (uint32_t)implicit->signals.count - loop->first_signal;
    return closing->graph->failed ? NULL : loop;
}

static void warn_of_forbidden(const bs_closing *closing, const bs_knot *knot) {
    for (size_t k = 0; k < knot->variables.count; k++) {
        const bs_variable *variable = bs_knot_variable(closing, knot, k);
        if (variable->preference < 0)
            bs_log(closing->logger, "warning",
                   "%s is an iteration variable although that is forbidden, since no equation of "
                   "its loop can be solved for it directly",
                   bs_label_path(closing->model, variable->label).text);
    }
}

static bs_status close_knot(bs_closing *closing, bs_knot *knot) {
    BS_TRY(bs_closing_status(closing));
    BS_TRY(bs_check_cycle(closing, closing->component));
    BS_TRY(bs_check_index(closing, knot));
    bs_cut_hubs(closing, knot);
    BS_TRY(bs_closing_status(closing));
    BS_TRY(bs_tear(closing, knot));
    bool is_solved = !knot->residuals.count;
    /* A derivative that could be isolated is an ordinary differential equation, and no loop. */
    if (is_solved && bs_knot_variable(closing, knot, 0)->state != BS_NONE) return BS_OK;
    bs_loop *loop = describe(closing, knot);
    if (!loop) return bs_out_of_memory(closing->error);
    if (is_solved) return BS_OK;
    warn_of_forbidden(closing, knot);
    return bs_call_loop(closing, knot, loop);
}

static bs_status close_knots(bs_closing *closing, bs_knot *knot) {
    BS_TRY(bs_find_components(closing, BS_EDGES_MATCHED));
    for (uint32_t component = 0; component + 1 < closing->starts.count; component++) {
        if (!bs_is_cyclic(closing, component, BS_EDGES_MATCHED)) continue;
        read_knot(closing, component, knot);
        BS_TRY(close_knot(closing, knot));
    }
    return BS_OK;
}

static bs_status close_all(bs_closing *closing, bs_knot *knot) {
    BS_TRY(gather(closing));
    BS_TRY(bs_unfold_switches(closing));
    BS_TRY(bs_open_cycles(closing));
    if (!closing->variables.count && !closing->residuals.count) return BS_OK;
    BS_TRY(bs_reduce_states(closing));
    BS_TRY(bs_survey(closing, BS_POINT_START));
    BS_TRY(bs_match(closing));
    return close_knots(closing, knot);
}

static bool wants_tearing(const bs_model *model) {
    const bs_value *value = bs_value_member(model->simulation, "tearing");
    if (!value) return true;
    if (value->has_number) return value->number != 0;
    return value->kind != BS_VALUE_TEXT || !bs_same_word(value->text, "off");
}

bs_status bs_implicit_close(bs_model *model, bs_logger logger, bs_error *error) {
    bs_implicit *implicit = BS_NEW(&model->arena, bs_implicit, 1);
    if (!implicit || !BS_PUSH(model->resources.cleanups, (bs_cleanup){free_implicit, implicit}))
        return bs_out_of_memory(error);
    implicit->object = BS_NONE;
    model->implicit = implicit;
    bs_closing closing = {.model = model,
                          .system = &model->system,
                          .graph = &model->system.graph,
                          .implicit = implicit,
                          .logger = logger,
                          .error = error,
                          .component = BS_NONE,
                          .tearing = wants_tearing(model)};
    bs_knot knot = {0};
    bs_status status = close_all(&closing, &knot);
    void *arrays[] = {closing.facts.items,     closing.names.items,  closing.variables.items,
                      closing.residuals.items, closing.order.items,  closing.starts.items,
                      closing.cone.items,      closing.stack.items,  closing.trail.items,
                      knot.variables.items,    knot.residuals.items, knot.eliminated.items};
    for (size_t k = 0; k < BS_COUNT(arrays); k++) free(arrays[k]);
    bs_arena_free(&closing.scratch);
    return status;
}

/* A condition that is written twice is one relation once linked. With a latch for each mention, a
 * loop could be left half switched on its boundary. */
static bool merge_latches(bs_system *system) {
    bs_graph *graph = &system->graph;
    size_t slots = system->discretes.count, kept = 0;
    uint32_t *merged = calloc(2 * slots, sizeof *merged);
    if (!merged) return false;
    uint32_t *latch_of = merged + slots; /* by a relation's slot; slot 0 is no latch */

    for (size_t k = 0; k < system->latches.count; k++) {
        bs_latch latch = system->latches.items[k];
        const bs_node *value = &graph->nodes.items[latch.value];
        uint32_t first = value->op == BS_OP_HOLD ? latch_of[value->b] : 0;
        if (first &&
            system->discretes.items[first].start == system->discretes.items[latch.slot].start) {
            merged[latch.slot] = first;
            continue;
        }
        if (value->op == BS_OP_HOLD) latch_of[value->b] = latch.slot;
        system->latches.items[kept++] = latch;
    }
    system->latches.count = kept;
    for (size_t id = 0; id < graph->nodes.count; id++) {
        bs_node *node = &graph->nodes.items[id];
        if (node->op == BS_OP_DISCRETE && merged[node->a]) node->a = merged[node->a];
    }
    free(merged);
    return true;
}

/* Nothing here holds a node that linking renumbers, apart from the system's own lists. */
bs_status bs_implicit_finish(bs_model *model, bs_error *error) {
    const bs_system *system = &model->system;
    for (size_t k = 0; k < system->unknowns.count; k++)
        if (system->graph.nodes.items[system->unknowns.items[k].node].op != BS_OP_SOLVED)
            return bs_fail(error, "internal error: linking lost the iteration variable %s",
                           bs_label_path(model, system->unknowns.items[k].label).text);
    return !system->latches.count || merge_latches(&model->system) ? BS_OK
                                                                   : bs_out_of_memory(error);
}

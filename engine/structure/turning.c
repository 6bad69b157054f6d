/* Residuals that are singular in der() along a direction that changes, as der(x) + t * der(y)
 * does. No fixed combination of states will do, so those left over become unknowns that keep their
 * derivatives. A copy of the residuals, with those derivatives at 0, gives their values; its time
 * derivative gives theirs; and the residuals that are independent in der() give the others'. */
#include "engine/graph/tangent.h"
#include "engine/structure/mass.h"

typedef struct freezing {
    bs_closing *closing;
    const bs_mass *mass;
} freezing;

static bs_id add_variable(bs_closing *closing, const char *prefix, bs_label label) {
    label.name = bs_arena_format(&closing->model->arena, "%s(%s)", prefix,
                                 label.name ? label.name : "signal");
    if (!label.name) closing->graph->failed = true;
    return bs_closing_add_variable(closing,
                                   (bs_variable){label, .state = BS_NONE, .residual = BS_NONE});
}

static bs_id freeze(void *data, uint32_t index) {
    const freezing *self = data;
    bs_variable variable = self->closing->variables.items[index];
    if (self->mass->form.row_of[variable.state] == BS_NONE)
        return bs_closing_constant(self->closing, 0);
    return add_variable(self->closing, "part", variable.label);
}

static bs_id seed_by_time(void *data, bs_id leaf) {
    bs_closing *closing = data;
    bs_node node = *bs_node_at(closing, leaf);
    if (node.op == BS_OP_TIME) return bs_graph_constant(closing->graph, 1);
    if (node.op == BS_OP_STATE) return closing->system->states.items[node.a].derivative;
    if (node.op != BS_OP_UNKNOWN) return 0;
    bs_variable variable = closing->variables.items[node.a];
    return variable.rate ? variable.rate : add_variable(closing, "der", variable.label);
}

static void differentiate_residuals(bs_closing *closing, size_t count) {
    bs_tangent tangent = {.system = closing->system, .seed = seed_by_time, .data = closing};
    for (size_t k = 0; k < count && !closing->graph->failed; k++) {
        bs_residual_info residual = closing->residuals.items[k];
        residual.node = bs_closing_cover(closing, bs_tangent_of(&tangent, residual.node));
        BS_NOTE(closing, closing->residuals, residual);
    }
    bs_tangent_free(&tangent);
}

bs_status bs_follow_null_space(bs_closing *closing, const bs_mass *mass) {
    size_t count = closing->residuals.count;
    for (size_t k = 0; k < mass->form.rows.count; k++) {
        bs_residual_info residual = closing->residuals.items[mass->form.rows.items[k].origin];
        BS_NOTE(closing, closing->residuals, residual);
    }
    bs_trace_derivatives(closing, NULL);
    bs_replace_derivatives(closing, count, freeze, &(freezing){closing, mass});
    BS_TRY(bs_demote_states(closing, mass));
    differentiate_residuals(closing, count);
    closing->differentiated = closing->implicit->has_turning_states = true;
    return bs_closing_status(closing);
}

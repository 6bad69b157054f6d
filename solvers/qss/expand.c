/* Runs a reader's local program, plainly or on series, and paces its expansions. */
#include "solvers/qss/simulator.h"

/* Opaque functions are fitted through this many samples, and this loosely for a derivative, whose
 * quantum then sets the window. */
enum { RATE_SAMPLES = 5 };
#define RATE_FIT 1e-3
/* Where nothing can be bounded, steps grow to this part of the run. */
#define COARSEST_PART 1e-4

static const bs_function *function_of(const bs_qss *self, const uint32_t *bindings,
                                      const bs_node *call) {
    return &self->network.system->graph.functions.items[bindings[call->a]];
}

const double *bs_qss_read(bs_qss *self, const bs_local_reader *reader) {
    const bs_form *form = reader->form;
    const uint32_t *bindings = bs_qss_bindings(self, reader);
    double *values = self->scratch;
    for (size_t k = 0; k < form->node_count; k++) {
        const bs_node *node = &form->nodes[k];
        switch (node->op) {
        case BS_OP_DISCRETE: values[k] = self->values[bindings[node->a]]; break;
        case BS_OP_STATE: values[k] = bs_qss_state_at(self, bindings[node->a], self->now); break;
        case BS_OP_TIME: values[k] = self->now; break;
        case BS_OP_RESULT: break;
        case BS_OP_CALL:
            for (size_t j = 0; j < node->c; j++)
                self->call_scratch[j] = values[form->arguments[node->b + j]];
            bs_function_call(function_of(self, bindings, node), self->host->frame,
                             self->call_scratch, values + k + 1);
            bs_qss_check_calls(self);
            break;
        default:
            values[k] = bs_operation_value(node, values, self->network.system->graph.tables.items);
        }
    }
    return values;
}

static void expand_call(bs_qss *self, const bs_local_reader *reader, size_t index, unsigned order,
                        double window) {
    const bs_node *node = &reader->form->nodes[index];
    const bs_settings *settings = self->host->settings;
    bool is_rate = reader->kind == BS_READER_GENERAL;
    bs_sampling sampling = {.frame = self->host->frame,
                            .count =
                                is_rate && order < RATE_SAMPLES ? RATE_SAMPLES : BS_MOST_SAMPLES,
                            .rtol = is_rate ? RATE_FIT : settings->rtol,
                            .atol = settings->atol,
                            .jitter = DBL_EPSILON * fabs(self->now / window),
                            .scratch = self->call_scratch};
    bs_series_call(function_of(self, bs_qss_bindings(self, reader), node),
                   reader->form->arguments + node->b, self->series, &sampling, order,
                   self->series + index + 1);
    bs_qss_check_calls(self);
}

static void expand_state(bs_qss *self, const bs_local_reader *reader, uint32_t state,
                         unsigned order, double window, bs_series *series) {
    const bs_track *track = bs_qss_advance(self, state);
    bool quantized = reader->kind == BS_READER_GENERAL;
    bs_series_set(series, order, quantized ? track->q : track->x, self->method.order - quantized,
                  window, DBL_EPSILON * fabs(track->x[0]));
}

const bs_series *bs_qss_expand(bs_qss *self, const bs_local_reader *reader, unsigned order,
                               double window) {
    const bs_form *form = reader->form;
    const uint32_t *bindings = bs_qss_bindings(self, reader);
    const bs_table *tables = self->network.system->graph.tables.items;
    const double time[] = {self->now, 1};
    self->credit -= BS_NODE_COST * (double)(form->node_count + 4 * form->argument_count);
    bs_series *series = self->series;
    for (size_t k = 0; k < form->node_count; k++) {
        const bs_node *node = &form->nodes[k];
        switch (node->op) {
        case BS_OP_DISCRETE: bs_series_hold(series + k, self->values[bindings[node->a]], 1); break;
        case BS_OP_STATE:
            expand_state(self, reader, bindings[node->a], order, window, series + k);
            break;
        case BS_OP_TIME:
            bs_series_set(series + k, order, time, 1, window, DBL_EPSILON / 2 * fabs(self->now));
            break;
        case BS_OP_RESULT: break;
        case BS_OP_CALL: expand_call(self, reader, k, order, window); break;
        default: bs_series_apply(node, series, tables, order, series + k); break;
        }
    }
    return series;
}

/* By a difference along the arguments' own slopes, over a change of `step` in the state. */
static void slope_of_call(bs_qss *self, const bs_function *function, const bs_id *arguments,
                          double step, double *values, double *slopes, size_t first_result) {
    double *inputs = self->call_scratch, *moved = inputs + function->argument_count;
    bool moves = false;
    for (size_t j = 0; j < function->argument_count; j++) inputs[j] = values[arguments[j]];
    bs_function_call(function, self->host->frame, inputs, values + first_result);
    for (size_t j = 0; j < function->argument_count; j++) {
        inputs[j] += step * slopes[arguments[j]];
        moves = moves || slopes[arguments[j]] != 0;
    }
    if (moves) bs_function_call(function, self->host->frame, inputs, moved);
    for (size_t j = 0; j < function->result_count; j++)
        slopes[first_result + j] = moves ? (moved[j] - values[first_result + j]) / step : 0;
    bs_qss_check_calls(self);
}

static double slope_of_operation(const bs_node *node, const double *values, const double *slopes,
                                 double value) {
    switch (node->op) {
    case BS_ADD: return slopes[node->a] + slopes[node->b];
    case BS_SUBTRACT: return slopes[node->a] - slopes[node->b];
    case BS_MULTIPLY: return slopes[node->a] * values[node->b] + values[node->a] * slopes[node->b];
    case BS_OP_SELECT: return slopes[values[node->a] != 0 ? node->b : node->c];
    case BS_OP_SEGMENT:
    case BS_OP_FETCH: return 0;
    default: break;
    }
    bs_id second = bs_operand_count(node->op) > 1 ? node->b : node->a;
    if (slopes[node->a] == 0 && slopes[second] == 0) return 0;
    bs_slopes partials = bs_operator_slopes(node->op, values[node->a], values[second], value);
    return bs_chain(partials.by[0], slopes[node->a]) + bs_chain(partials.by[1], slopes[second]);
}

static double general_partial(bs_qss *self, uint32_t state, uint32_t input) {
    const bs_local_reader *reader = bs_qss_reader(self, bs_qss_rate_reader(self, state));
    const bs_form *form = reader->form;
    const uint32_t *bindings = bs_qss_bindings(self, reader);
    const bs_track *track = &self->tracks[input];
    double *values = self->scratch, *slopes = values + form->node_count;
    for (size_t k = 0; k < form->node_count; k++) {
        const bs_node *node = &form->nodes[k];
        if (node->op == BS_OP_RESULT) continue;
        slopes[k] = node->op == BS_OP_STATE && bindings[node->a] == input;
        if (bs_operand_count(node->op)) {
            values[k] = bs_operation_value(node, values, self->network.system->graph.tables.items);
            slopes[k] = slope_of_operation(node, values, slopes, values[k]);
        } else if (node->op == BS_OP_DISCRETE) {
            values[k] = self->values[bindings[node->a]];
        } else if (node->op == BS_OP_CALL) {
            slope_of_call(self, function_of(self, bindings, node), form->arguments + node->b,
                          bs_larger(track->quantum, 1e-8 * fabs(track->q[0])), values, slopes,
                          k + 1);
        } else {
            values[k] =
                node->op == BS_OP_TIME ? self->now : bs_qss_advance(self, bindings[node->a])->q[0];
        }
    }
    size_t root = 0;
    while (self->network.members.items[reader->index + root] != state) root++;
    return isfinite(slopes[form->roots[root]]) ? slopes[form->roots[root]] : 0;
}

double bs_qss_partial(bs_qss *self, uint32_t state, uint32_t input) {
    if (!self->tracks[state].is_linear) return general_partial(self, state, input);
    const bs_local_reader *reader = bs_qss_reader(self, state);
    double sum = 0;
    for (size_t k = 0; k < reader->form->state_count; k++)
        if (bs_qss_bindings(self, reader)[k] == input)
            sum += self->factors[reader->first_binding + k];
    return sum;
}

static double shortest_step(const bs_qss *self, const bs_pace *pace) {
    return bs_larger(pace->forced, self->least);
}

double bs_qss_window(bs_qss *self, uint32_t index) {
    const bs_local_reader *reader = bs_qss_reader(self, index);
    const bs_pace *pace = &self->paces[index];
    double window =
        bs_smaller(bs_larger(pace->window, 2 * shortest_step(self, pace)), self->longest);
    if (reader->form->has_calls) {
        /* Samples may miss what happens between them, so they stay close together. */
        window = bs_smaller(window, (self->stop - self->host->settings->start) / 64);
        window = bs_smaller(window, bs_qss_call_horizon(self, reader) - self->now);
    }
    return bs_larger(bs_smaller(window, self->stop - self->now), self->finest);
}

bool bs_qss_adapt(bs_qss *self, uint32_t index, double window, double trusted, double valid) {
    bs_pace *pace = &self->paces[index];
    if (trusted >= 1) pace->window = bs_larger(pace->window, 3 * window);
    else pace->window = window * bs_larger(1.5 * trusted, 1.0 / 16);
    /* A near corner may be real, or only a poor bound on a branch that is not taken. */
    if (valid < 1.0 / 8)
        pace->window = bs_smaller(pace->window, window * bs_larger(4 * valid, 1.0 / 16));
    /* A fit over much more than is used of it would be inaccurate where it is used. */
    double enough = bs_qss_reader(self, index)->form->has_calls ? 0.4 : 1.0 / 16;
    return !(trusted >= enough) && window > 4 * shortest_step(self, pace) && self->status == BS_OK;
}

double bs_qss_next_time(bs_qss *self, uint32_t index, double length) {
    bs_pace *pace = &self->paces[index];
    double shortest = shortest_step(self, pace);
    if (length >= shortest) {
        pace->forced /= 2;
        return self->now + length * (1 + 2 * DBL_EPSILON) + DBL_EPSILON * fabs(self->now);
    }
    pace->forced =
        bs_smaller(1.125 * shortest, COARSEST_PART * (self->stop - self->host->settings->start));
    return self->now + shortest;
}

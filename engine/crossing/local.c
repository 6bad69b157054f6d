/* Evaluates the part of the plan's program that a few watches need: plainly, by intervals, or as
 * series. That part is gathered when it is wanted, so sharing costs no memory. */
#include "engine/crossing/polynomial.h"
#include "engine/crossing/search.h"

#include <float.h>

static void note_state(bs_crossings *search, bs_id id) {
    if (search->is_examined[id]) return;
    search->is_examined[id] = true;
    search->examined.items[search->examined.count++] = id;
}

/* What is fixed within a step stays out of the local program, and only gets its series. */
static inline bool enter(void *data, bs_id id, bs_stop *stop) {
    bs_crossings *search = data;
    const bs_program *program = &search->plan->program;
    if (search->is_local[id]) return false;
    if (program->nodes[id].level < BS_LEVEL_CONTINUOUS) {
        bs_series_hold(&search->series[id], search->values[id], 1);
        return false;
    }
    *stop = bs_stop_at(program->nodes, program->arguments, id);
    return true;
}

static inline bool leave(void *data, bs_id id) {
    bs_crossings *search = data;
    if (id < search->plan->state_count) note_state(search, id);
    search->is_local[id] = true;
    search->local.items[search->local.count++] = id;
    return true;
}

void bs_local_gather_nodes(bs_crossings *search, const bs_id *nodes, size_t count) {
    for (size_t k = 0; k < search->local.count; k++)
        search->is_local[search->local.items[k]] = false;
    search->local.count = 0;
    if (count) bs_walk(&search->trail, nodes, count, enter, leave, search);
}

void bs_local_gather(bs_crossings *search, uint32_t first_watch, uint32_t count) {
    bs_local_gather_nodes(search, NULL, 0);
    for (uint32_t k = first_watch; k < first_watch + count; k++)
        bs_walk(&search->trail, &search->plan->watches[k].argument, 1, enter, leave, search);
}

void bs_local_compute(bs_crossings *search, bs_id id, double time) {
    const bs_program *program = &search->plan->program;
    const bs_node *node = &program->nodes[id];
    double *values = search->values;
    if (node->op == BS_OP_CALL) {
        for (size_t k = 0; k < node->c; k++)
            search->scratch[k] = values[program->arguments[node->b + k]];
        bs_function_call(&program->graph->functions.items[node->a], search->frame, search->scratch,
                         values + id + 1);
    } else if (bs_operand_count(node->op) == 0) {
        values[id] = node->op == BS_OP_TIME ? time : bs_leaf_value(node, search->frame);
    } else if (node->op != BS_OP_RESULT) {
        values[id] = bs_operation_value(node, values, program->graph->tables.items);
    }
}

void bs_local_values(bs_crossings *search, double time) {
    for (size_t k = 0; k < search->local.count; k++) {
        bs_id id = search->local.items[k];
        if (id < search->plan->state_count) search->values[id] = bs_search_state(search, id, time);
        else bs_local_compute(search, id, search->origin + time);
    }
}

void bs_local_bounds(bs_crossings *search, const bs_ids *nodes, double from, double to) {
    const bs_program *program = &search->plan->program;
    bs_interval *bounds = search->bounds;
    for (size_t k = 0; k < nodes->count; k++) {
        bs_id id = nodes->items[k];
        const bs_node *node = &program->nodes[id];
        if (!bs_has_trait(node->op, BS_IS_LEAF))
            bounds[id] = bs_interval_apply(node, bounds, program->graph->tables.items);
        else if (node->op == BS_OP_STATE) bounds[id] = bs_search_state_bounds(search, id, from, to);
        else if (node->op == BS_OP_TIME)
            bounds[id] = (bs_interval){search->origin + from, search->origin + to};
        else bounds[id].low = bounds[id].high = bs_leaf_value(node, search->frame);
    }
}

static void expand_state(bs_crossings *search, bs_id id, double time, double window) {
    double length = search->end - search->start, at = (time - search->start) / length;
    double terms[BS_POLYNOMIAL_TERMS], size = 0;
    for (size_t k = search->degree + 1; k-- > 0;) {
        terms[k] = search->coefficients[k * search->plan->state_count + id];
        size = size * fabs(at) + fabs(terms[k]);
    }
    if (at != 0) bs_polynomial_shift(terms, search->degree, at);
    bs_series_set(&search->series[id], BS_SEARCH_ORDER, terms, search->degree, window / length,
                  DBL_EPSILON * size);
}

static void expand_line(bs_series *series, double value, double rate, double window) {
    const double terms[] = {value, rate};
    bs_series_set(series, BS_SEARCH_ORDER, terms, 1, window, DBL_EPSILON / 2 * fabs(value));
}

static void expand_call(bs_crossings *search, bs_id id, double time, double window) {
    const bs_program *program = &search->plan->program;
    const bs_node *node = &program->nodes[id];
    bs_sampling sampling = {.frame = search->frame,
                            .count = BS_MOST_SAMPLES,
                            .rtol = search->rtol,
                            .atol = search->atol,
                            .jitter = DBL_EPSILON * fabs(time / window),
                            .scratch = search->scratch};
    bs_series_call(&program->graph->functions.items[node->a], program->arguments + node->b,
                   search->series, &sampling, BS_SEARCH_ORDER, search->series + id + 1);
}

/* An operand that is beyond its domain counts as on the edge, for as long as it surely stays out.
 */
static void hold_on_edge(const bs_node *node, const bs_series *all, bs_series *series) {
    const bs_series *operand = &all[node->a];
    bs_interval domain = bs_operator_info_of(node->op)->domain;
    double edge = operand->terms[0] < domain.low ? domain.low : domain.high;
    double gap = fabs(operand->terms[0] - edge), reach = operand->remainder;
    if (!isfinite(gap)) return;
    for (unsigned k = 1; k <= operand->degree; k++) reach += fabs(operand->terms[k]);
    double second = bs_operand_count(node->op) > 1 ? all[node->b].terms[0] : 0;
    bs_series_hold(series, bs_compute(node->op, edge, second, 0),
                   fmin(operand->valid, gap / reach));
}

void bs_local_series(bs_crossings *search, double time, double window, const double *rates) {
    const bs_program *program = &search->plan->program;
    double shown = rates ? time : search->origin + time;
    for (size_t k = 0; k < search->local.count; k++) {
        bs_id id = search->local.items[k];
        const bs_node *node = &program->nodes[id];
        bs_series *series = &search->series[id];
        if (node->op == BS_OP_RESULT) continue;
        if (bs_operand_count(node->op) > 0) {
            bs_series_apply(node, search->series, program->graph->tables.items, BS_SEARCH_ORDER,
                            series);
            if (search->follows_rates && isnan(series->terms[0]) &&
                bs_has_trait(node->op, BS_HAS_EDGE))
                hold_on_edge(node, search->series, series);
        } else if (node->op == BS_OP_CALL) expand_call(search, id, shown, window);
        else if (node->op == BS_OP_TIME) expand_line(series, shown, 1, window);
        else if (node->op != BS_OP_STATE)
            bs_series_hold(series, bs_leaf_value(node, search->frame), 1);
        else if (rates) expand_line(series, search->frame->states[node->a], rates[node->a], window);
        else expand_state(search, id, time, window);
    }
}

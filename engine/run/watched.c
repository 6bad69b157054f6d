/* What samples cannot tell an object about the first signal that it watches: whether something
 * hides between them, and how much of them is rounding. */
#include "engine/crossing/series.h"
#include "engine/evaluate/errors.h"
#include "engine/run/parts.h"

#include <stdlib.h>

enum { ORDER = BS_SERIES_TERMS - 1 };

typedef struct bs_watched {
    bs_program program;
    bs_series *series;               /* [nodes] */
    bs_interval *bounds;             /* [nodes] */
    double *values, *errors, *calls; /* `values` is NULL until all is there */
    bool may_hide;
} bs_watched;

/* Sums and products of the states and the time are polynomials, which samples show in full. */
static bool may_hide(const bs_program *program, const bs_node *node) {
    if (node->level < BS_LEVEL_CONTINUOUS || node->op == BS_OP_CALL || node->op == BS_OP_RESULT)
        return false;
    if (node->op == BS_DIVIDE) return program->nodes[node->b].level == BS_LEVEL_CONTINUOUS;
    if (node->op == BS_OP_SELECT) return program->nodes[node->a].level == BS_LEVEL_CONTINUOUS;
    return !bs_has_trait(node->op, BS_IS_LEAF | BS_IS_SUM | BS_IS_PRODUCT);
}

static void forget(bs_watched *watched) {
    bs_program_free(&watched->program);
    free(watched->series);
    free(watched->bounds);
    free(watched->values);
    *watched = (bs_watched){0};
}

static bool prepare(bs_run *run, uint32_t object, bs_watched *watched) {
    const bs_system *system = run->system;
    bs_program *program = &watched->program;
    bs_id signal = system->kept.items[system->objects.items[object].first_watched];
    if (!run->objects.extractor) run->objects.extractor = bs_extractor_new(&system->graph);
    if (!run->objects.extractor ||
        !bs_extract(run->objects.extractor, &signal, 1, BS_VIEW_CONTINUOUS, program))
        return false;
    size_t nodes = program->node_count, values = bs_program_value_count(program);
    if (!nodes) return false;
    for (size_t k = 0; k < nodes; k++) watched->may_hide |= may_hide(program, &program->nodes[k]);
    watched->series = calloc(nodes, sizeof *watched->series);
    watched->bounds = calloc(nodes, sizeof *watched->bounds);
    watched->values = calloc(values + nodes + BS_MOST_SAMPLES * values, sizeof(double));
    if (!watched->series || !watched->bounds || !watched->values) return false;
    watched->errors = watched->values + values;
    watched->calls = watched->errors + nodes;
    return true;
}

/* NULL if memory runs out. */
static bs_watched *watched_by(bs_run *run, uint32_t object) {
    if (!run->objects.watched)
        run->objects.watched = calloc(run->system->objects.count, sizeof(bs_watched));
    if (!run->objects.watched) return NULL;
    bs_watched *watched = &run->objects.watched[object];
    if (watched->values || prepare(run, object, watched)) return watched;
    forget(watched);
    return NULL;
}

void bs_watched_free(bs_run *run) {
    for (size_t k = 0; run->objects.watched && k < run->system->objects.count; k++)
        forget(&run->objects.watched[k]);
    free(run->objects.watched);
    bs_extractor_free(run->objects.extractor);
    run->objects.watched = NULL;
    run->objects.extractor = NULL;
}

bs_status bs_watched_rounding(bs_run *run, uint32_t object, double time, double *rounding,
                              bs_error *error) {
    bs_watched *watched = watched_by(run, object);
    if (!watched) return bs_out_of_memory(error);
    bs_frame frame;
    BS_TRY(bs_objects_frame(run, object, time, &frame, error));
    bs_program_evaluate_within(&watched->program, &frame, &(bs_allowance){0}, watched->values,
                               watched->errors);
    bs_forget_retry(run);
    *rounding = watched->errors[watched->program.roots[0]];
    if (!isfinite(*rounding)) *rounding = 0;
    return BS_OK;
}

/* Turns values at `places` into the terms of the polynomial through them, by Newton's form. */
static void interpolate(bs_series *series, const double *places) {
    double terms[BS_SERIES_TERMS];
    memcpy(terms, series->terms, sizeof terms);
    for (unsigned done = 1; done <= ORDER; done++)
        for (unsigned k = ORDER; k >= done; k--)
            terms[k] = (terms[k] - terms[k - 1]) / (places[k] - places[k - done]);
    for (unsigned done = ORDER; done-- > 1;)
        for (unsigned k = done; k < ORDER; k++) terms[k] -= places[done] * terms[k + 1];
    unsigned degree = ORDER;
    while (degree > 0 && terms[degree] == 0) degree--;
    bs_series_set(series, ORDER, terms, degree, 1, DBL_EPSILON * fabs(terms[0]));
}

/* Every driver can sample its states, so their polynomials are recovered from samples. */
static bs_status expand_states(bs_run *run, uint32_t object, double from, double to,
                               bs_error *error) {
    /* Chebyshev's extrema, rounded. */
    static const double shares[BS_SERIES_TERMS] = {0, 0.05, 0.19, 0.39, 0.61, 0.81, 0.95, 1};
    bs_watched *watched = &run->objects.watched[object];
    const bs_program *program = &watched->program;
    double places[BS_SERIES_TERMS];
    for (size_t j = 0; j < BS_SERIES_TERMS; j++) {
        double time = from + shares[j] * (to - from);
        bs_frame frame;
        BS_TRY(bs_objects_frame(run, object, time, &frame, error));
        places[j] = (time - from) / (to - from);
        for (size_t k = 0; k < program->node_count; k++)
            if (program->nodes[k].op == BS_OP_STATE)
                watched->series[k].terms[j] = frame.states[program->nodes[k].a];
    }
    for (size_t k = 0; k < program->node_count; k++)
        if (program->nodes[k].op == BS_OP_STATE) interpolate(&watched->series[k], places);
    return BS_OK;
}

static void expand(bs_run *run, bs_watched *watched, double from, double to) {
    static const double loose_fit = 1e-3; /* of a call, whose own samples are all there is */
    const bs_program *program = &watched->program;
    const double time[] = {from, 1};
    bs_sampling sampling = {.frame = &run->frame,
                            .count = BS_MOST_SAMPLES,
                            .rtol = loose_fit,
                            .jitter = DBL_EPSILON * fabs(from / (to - from)),
                            .scratch = watched->calls};
    for (size_t k = 0; k < program->node_count; k++) {
        const bs_node *node = &program->nodes[k];
        bs_series *series = &watched->series[k];
        if (node->op == BS_OP_RESULT || node->op == BS_OP_STATE) continue;
        if (node->op == BS_OP_CALL)
            bs_series_call(&program->graph->functions.items[node->a], program->arguments + node->b,
                           watched->series, &sampling, ORDER, series + 1);
        else if (node->op == BS_OP_TIME)
            bs_series_set(series, ORDER, time, 1, to - from, DBL_EPSILON / 2 * fabs(from));
        else if (bs_operand_count(node->op))
            bs_series_apply(node, watched->series, program->graph->tables.items, ORDER, series);
        else bs_series_hold(series, bs_leaf_value(node, &run->frame), 1);
    }
    bs_forget_retry(run);
}

/* The width of the signal's range. Unlike a series, that is not lost at a corner. */
static double spread_of(bs_watched *watched) {
    const bs_program *program = &watched->program;
    for (size_t k = 0; k < program->node_count; k++) {
        const bs_node *node = &program->nodes[k];
        const bs_series *series = &watched->series[k];
        double travel = bs_series_travel(series);
        if (series->valid >= 1 && (node->op == BS_OP_RESULT || bs_has_trait(node->op, BS_IS_LEAF)))
            watched->bounds[k] =
                (bs_interval){series->terms[0] - travel, series->terms[0] + travel};
        else
            watched->bounds[k] =
                bs_interval_apply(node, watched->bounds, program->graph->tables.items);
    }
    bs_interval range = watched->bounds[program->roots[0]];
    return range.high - range.low;
}

bs_status bs_watched_may_hide(bs_run *run, uint32_t object, bs_interval span, double size,
                              bool *hides, bs_error *error) {
    bs_watched *watched = watched_by(run, object);
    if (!watched) return bs_out_of_memory(error);
    *hides = false;
    if (!watched->may_hide) return BS_OK;
    BS_TRY(expand_states(run, object, span.low, span.high, error));
    expand(run, watched, span.low, span.high);
    const bs_series *signal = &watched->series[watched->program.roots[0]];
    size += signal->noise < INFINITY ? signal->noise : 0;
    *hides = !(signal->valid >= 1 && signal->remainder <= size) && !(spread_of(watched) <= size);
    return BS_OK;
}

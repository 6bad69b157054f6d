/* The search as a whole: screen a stretch of the step, then march through its candidates. */
#include "engine/crossing/polynomial.h"
#include "engine/crossing/search.h"
#include "engine/support/sort.h"

#include <float.h>
#include <stdlib.h>

/* A stretch is this many times as long as the usual gap between crossings, or as the last one. */
#define STRETCH 4
/* The shortest stretch, as a part of the search, so that a burst of crossings is soon forgotten. */
#define SHORTEST_STRETCH 0x1p-16
/* The usual gap is a moving average with this weight on the latest. Before that, it is cut to this
 * many times the latest, so that it falls quickly. */
#define LATEST_WEIGHT 0.25
#define FASTEST_FALL 16
/* A probe's window is at least this part of the time, which is 4,096 of its roundings. */
#define LEAST_PROBE 0x1p-40
/* The part of the span over which an opaque argument is fitted for its slope. */
#define PROBE_PART 1e-4

static bool allocate(bs_crossings *search) {
    const bs_crossing_plan *plan = search->plan;
    bs_arena *arena = &search->arena;
    size_t nodes = plan->program.node_count, watches = plan->watch_count;
    size_t scratch = plan->program.most_arguments + BS_MOST_SAMPLES * plan->most_results;
    search->trail.capacity = nodes;
    return (search->coefficients =
                BS_NEW(arena, double, BS_POLYNOMIAL_TERMS * plan->state_count)) &&
           (search->held = BS_NEW(arena, double, watches)) &&
           (search->offsets = BS_NEW(arena, double, plan->offsets.count)) &&
           (search->allowed = BS_NEW(arena, bs_interval, watches)) &&
           (search->ranges = BS_NEW(arena, bs_interval, watches)) &&
           (search->narrowed = BS_NEW(arena, bs_interval, watches)) &&
           (search->margins = BS_NEW(arena, double, watches)) &&
           (search->excused.items = BS_NEW(arena, uint32_t, watches)) &&
           (search->values = BS_NEW(arena, double, nodes)) &&
           (search->bounds = BS_NEW(arena, bs_interval, nodes)) &&
           (search->series = BS_NEW(arena, bs_series, nodes)) &&
           (search->scratch = BS_NEW(arena, double, scratch)) &&
           (search->local.items = BS_NEW(arena, bs_id, nodes)) &&
           (search->trail.items = BS_NEW(arena, bs_stop, nodes)) &&
           (search->is_local = BS_NEW(arena, bool, nodes)) &&
           (search->candidates.items = BS_NEW(arena, uint32_t, watches)) &&
           (search->found.items = BS_NEW(arena, uint32_t, watches)) &&
           (search->examined.items = BS_NEW(arena, uint32_t, plan->state_count)) &&
           (search->is_examined = BS_NEW(arena, bool, plan->state_count));
}

bs_crossings *bs_crossings_new(const bs_crossing_plan *plan, const bs_frame *frame) {
    bs_crossings *search = calloc(1, sizeof *search);
    if (!search) return NULL;
    search->plan = plan;
    search->frame = frame;
    if (allocate(search)) return search;
    bs_crossings_free(search);
    return NULL;
}

void bs_crossings_free(bs_crossings *search) {
    if (!search) return;
    bs_arena_free(&search->arena);
    free(search);
}

static void forget_examined(bs_crossings *search) {
    for (size_t k = 0; k < search->examined.count; k++)
        search->is_examined[search->examined.items[k]] = false;
    search->examined.count = 0;
}

void bs_crossings_start(bs_crossings *search, double rtol, double atol) {
    search->rtol = rtol;
    search->atol = atol;
    search->parameter_epoch = 0;
    search->start = search->end = search->origin = 0;
    search->pace = INFINITY;
    forget_examined(search);
    for (size_t k = 0; k < search->plan->watch_count; k++)
        search->narrowed[k] = (bs_interval){-INFINITY, INFINITY};
}

/* A multistep interpolant need not pass through the step's start; tilt it so that it does. */
static void anchor(bs_crossings *search, const double *states) {
    const bs_crossing_plan *plan = search->plan;
    double *constant = search->coefficients, *linear = constant + plan->state_count;
    size_t count = plan->state_count;
    if (plan->states[count - 1] - plan->states[0] == count - 1 &&
        memcmp((const void *)constant, (const void *)(states + plan->states[0]),
               count * sizeof *states) == 0)
        return;
    for (size_t k = 0; k < count; k++) {
        double state = states[plan->states[k]];
        if (constant[k] == state) continue;
        linear[k] += constant[k] - state;
        constant[k] = state;
    }
}

bs_status bs_crossings_load(bs_crossings *search, const bs_span *span) {
    const bs_crossing_plan *plan = search->plan;
    search->start = span->start;
    search->end = span->end;
    search->origin = span->origin;
    forget_examined(search);
    while (search->excused.count) {
        uint32_t watch = search->excused.items[--search->excused.count];
        search->margins[watch] = 0;
        bs_search_aim(search, watch);
    }
    if (plan->state_count == 0) return BS_OK;
    BS_TRY(span->polynomial(span->solver, plan->states, plan->state_count, search->coefficients,
                            &search->degree));
    if (span->states && search->degree > 0) anchor(search, span->states);
    return BS_OK;
}

static void search_stretch(bs_crossings *search, double from, double *horizon) {
    bs_search_screen(search, from, *horizon);
    uint32_t done = 0;
    for (size_t k = 0; k < search->candidates.count; k++) {
        uint32_t index = search->candidates.items[k];
        if (index < done) continue;
        const bs_watch *watch = &search->plan->watches[index];
        done = watch->group_first + watch->group_count;
        bs_search_march(search, index, from, horizon);
    }
}

/* Where crossings are dense, most conditions cross within a step but few within a short stretch. */
static double search_stretches(bs_crossings *search, double from, double to) {
    double reached = from, length = search->plan->watch_count > 1 ? search->pace : INFINITY;
    while (reached < to && !search->found.count) {
        length = fmax(STRETCH * length, (to - from) * SHORTEST_STRETCH);
        double start = reached;
        reached = fmin(start + length, to);
        search_stretch(search, start, &reached);
    }
    double gap = reached - from;
    if (!search->found.count) search->pace += gap;
    else
        search->pace = isinf(search->pace)
                           ? gap
                           : (1 - LATEST_WEIGHT) * fmin(search->pace, FASTEST_FALL * gap) +
                                 LATEST_WEIGHT * gap;
    return reached;
}

/* A point where a function is not defined is only a NaN here, and no reason to retry a step. */
bs_status bs_search_finish_calls(const bs_crossings *search, bs_status before) {
    bs_fault *fault = search->frame->fault;
    if (fault->status == BS_FAILED) return BS_FAILED;
    fault->status = before;
    return BS_OK;
}

bs_status bs_crossings_find(bs_crossings *search, double from, double to, bs_crossing *found) {
    *found = (bs_crossing){.time = to, .relations = search->found.items};
    if (search->plan->watch_count == 0 || !(to > from)) return BS_OK;
    bs_status before = search->frame->fault->status;
    search->found.count = 0;
    forget_examined(search);
    bs_search_settle(search);
    found->time = search_stretches(search, from, to);
    found->count = search->found.count;
    if (found->count > 1)
        qsort(search->found.items, found->count, sizeof(uint32_t), bs_compare_indices);
    return bs_search_finish_calls(search, before);
}

/* Settling knows of no margin, so the states that have strayed into one go back to their start. */
static void take_back(bs_crossings *search, uint32_t watch, double time, double *states) {
    bs_local_gather(search, watch, 1);
    bs_local_values(search, time);
    double argument = search->values[search->plan->watches[watch].argument];
    bs_interval range = search->ranges[watch];
    double room = fmin(argument - range.low, range.high - argument);
    if (!(room >= 0 && room <= search->margins[watch] * (1 + 4 * DBL_EPSILON))) return;
    for (size_t k = 0; k < search->local.count; k++) {
        bs_id id = search->local.items[k];
        if (id >= search->plan->state_count) continue;
        double *state = &states[search->plan->states[id]];
        if (fabs(*state - search->coefficients[id]) <= search->margins[watch])
            *state = search->coefficients[id];
    }
}

void bs_crossings_align(bs_crossings *search, double time, double *states) {
    for (size_t k = 0; k < search->examined.count; k++) {
        size_t state = search->examined.items[k];
        states[search->plan->states[state]] = bs_search_state(search, state, time);
    }
    for (size_t k = 0; k < search->excused.count; k++)
        take_back(search, search->excused.items[k], time, states);
}

void bs_crossings_narrow(bs_crossings *search, uint32_t relation, double low, double high) {
    uint32_t watch = search->plan->watch_of[relation];
    if (watch == BS_NONE) return;
    search->narrowed[watch] = (bs_interval){low, high};
    bs_search_aim(search, watch);
}

bool bs_crossings_excuse(bs_crossings *search, uint32_t relation, double margin) {
    uint32_t watch = search->plan->watch_of[relation];
    if (watch == BS_NONE || search->margins[watch] > 0 || !(margin > 0)) return false;
    search->margins[watch] = margin;
    search->excused.items[search->excused.count++] = watch;
    bs_search_aim(search, watch);
    return true;
}

static void probe(bs_crossings *search, uint32_t relation, double time, double window,
                  const double *rates, double *argument, double *slope) {
    uint32_t watch = search->plan->watch_of[relation];
    *argument = *slope = NAN;
    if (watch == BS_NONE) return;
    bs_status before = search->frame->fault->status;
    bs_search_settle(search);
    bs_local_gather(search, watch, 1);
    bs_local_series(search, time, window, rates);
    const bs_series *series = &search->series[search->plan->watches[watch].argument];
    *argument = series->terms[0];
    *slope = series->terms[1] / window;
    bs_search_finish_calls(search, before);
}

void bs_crossings_probe(bs_crossings *search, uint32_t relation, double time, double *argument,
                        double *slope) {
    double window = PROBE_PART * (search->end - search->start);
    probe(search, relation, time, time + window > search->end ? -window : window, NULL, argument,
          slope);
}

void bs_crossings_probe_frame(bs_crossings *search, uint32_t relation, const double *rates,
                              double *argument, double *slope) {
    static const double no_states = 0;
    double time = search->frame->time, length = search->end - search->start;
    double window = fmax(PROBE_PART * (length > 0 ? length : PROBE_PART), LEAST_PROBE * fabs(time));
    probe(search, relation, time, window, rates ? rates : &no_states, argument, slope);
}

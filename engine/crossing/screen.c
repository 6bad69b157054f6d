/* The cheap pass over all the watches, which leaves a few candidates. */
#include "engine/crossing/polynomial.h"
#include "engine/crossing/search.h"
#include "engine/support/inline.h"

#include <float.h>

static double place_in_span(const bs_crossings *search, double time) {
    return (time - search->start) / (search->end - search->start);
}

double bs_search_state(const bs_crossings *search, size_t state, double time) {
    size_t stride = search->plan->state_count;
    const double *terms = search->coefficients + state;
    double at = place_in_span(search, time), value = terms[search->degree * stride];
    for (size_t k = search->degree; k-- > 0;) value = value * at + terms[k * stride];
    return value;
}

/* How far a unit term of degree k can take a polynomial from its chord, rounding included. The
 * error of linear interpolation is at most max |p''| width^2 / 8. */
static double bulge(size_t k, double width) {
    return (double)(k * (k - 1)) * width * width / 8 + (double)(4 * k) * DBL_EPSILON;
}

bs_interval bs_search_state_bounds(const bs_crossings *search, size_t state, double from,
                                   double to) {
    double first = bs_search_state(search, state, from), last = bs_search_state(search, state, to);
    double width = place_in_span(search, to) - place_in_span(search, from), slack = 0;
    for (size_t k = 1; k <= search->degree; k++)
        slack +=
            bulge(k, width) * fabs(search->coefficients[k * search->plan->state_count + state]);
    return first < last ? (bs_interval){first - slack, last + slack}
                        : (bs_interval){last - slack, first + slack};
}

/* The same for all states, several at a time. */
BS_INLINE void bound_states(bs_crossings *search, double from, double to) {
    size_t count = search->plan->state_count, degree = search->degree, state = 0;
    double left = place_in_span(search, from), right = place_in_span(search, to);
    const double *coefficients = search->coefficients;
    bs_interval *bounds = search->bounds;
    double bulges[BS_POLYNOMIAL_TERMS];
    for (size_t k = 0; k <= degree; k++) bulges[k] = bulge(k, right - left);
    for (; state + BS_SCREEN_LANES <= count; state += BS_SCREEN_LANES) {
        bs_lanes first = {0}, last = {0}, slack = {0}, term;
        for (size_t k = degree + 1; k-- > 0;) {
            memcpy(&term, coefficients + k * count + state, sizeof term);
            first = first * left + term;
            last = last * right + term;
            slack += bulges[k] * (bs_lanes)((bs_lane_bits)term & INT64_MAX);
        }
        bs_lane_bits swap = ((bs_lane_bits)first ^ (bs_lane_bits)last) & (first > last);
        bs_lanes low = (bs_lanes)((bs_lane_bits)first ^ swap) - slack;
        bs_lanes high = (bs_lanes)((bs_lane_bits)last ^ swap) + slack;
        for (size_t lane = 0; lane < BS_SCREEN_LANES; lane++)
            bounds[state + lane] = (bs_interval){low[lane], high[lane]};
    }
    for (; state < count; state++)
        search->bounds[state] = bs_search_state_bounds(search, state, from, to);
}

#ifdef __x86_64__
__attribute__((target("avx2"))) static void bound_states_avx2(bs_crossings *search, double from,
                                                              double to) {
    bound_states(search, from, to);
}
#endif

void bs_search_bound_states(bs_crossings *search, double from, double to) {
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx2")) {
        bound_states_avx2(search, from, to);
        return;
    }
#endif
    bound_states(search, from, to);
}

/* The least value for which value + offset is at least `low`, or a rounding more. */
static double least_before(double low, double offset) {
    double value = low - offset;
    return value + offset < low ? nextafter(value, INFINITY) : value;
}

/* What the subject may do while the node `id` stays within `range`. */
static bs_interval allowed_subject(const bs_crossings *search, bs_id id, bs_id subject,
                                   bs_interval range) {
    const bs_interval anything = {-DBL_MAX, DBL_MAX};
    const bs_node *nodes = search->plan->program.nodes;
    while (id != subject) {
        const bs_node *node = &nodes[id];
        if (node->level < BS_LEVEL_CONTINUOUS) return anything;
        if (node->op == BS_OP_SELECT) {
            if (isnan(search->values[node->a])) return anything;
            id = search->values[node->a] != 0 ? node->b : node->c;
            continue;
        }
        bool first = nodes[node->a].level == BS_LEVEL_CONTINUOUS;
        double offset = node->op == BS_NEGATE ? 0 : search->values[first ? node->b : node->a];
        if (!isfinite(offset)) return anything;
        if (node->op == BS_SUBTRACT && first) offset = -offset;
        range = (bs_interval){least_before(range.low, offset), -least_before(-range.high, -offset)};
        if (node->op == BS_NEGATE || (node->op == BS_SUBTRACT && !first))
            range = (bs_interval){-range.high, -range.low};
        id = first ? node->a : node->b;
    }
    return range;
}

void bs_search_aim(bs_crossings *search, uint32_t index) {
    const bs_crossing_plan *plan = search->plan;
    const bs_watch *watch = &plan->watches[index];
    const bs_relation *relation = &plan->system->relations.items[watch->relation];
    double held = search->frame->discretes[relation->slot];
    bs_interval range =
        bs_step_range(relation->op, bs_relation_table(plan->system, relation), held);
    if (search->margins[index] > 0)
        range =
            (bs_interval){range.low - search->margins[index], range.high + search->margins[index]};
    if (search->narrowed[index].low > range.low) range.low = search->narrowed[index].low;
    if (search->narrowed[index].high < range.high) range.high = search->narrowed[index].high;
    search->held[index] = held;
    search->ranges[index] = range;
    search->allowed[index] = allowed_subject(search, watch->argument, plan->subjects[index], range);
}

static void settle_level(bs_crossings *search, bs_level level) {
    const bs_ids *list = &search->plan->settled[level];
    for (size_t k = 0; k < list->count; k++) {
        bs_id id = list->items[k];
        bs_local_compute(search, id, search->frame->time);
        search->bounds[id] = (bs_interval){search->values[id], search->values[id]};
    }
}

static bool differs(double a, double b) {
    uint64_t left = 0, right = 0;
    memcpy(&left, &a, sizeof left);
    memcpy(&right, &b, sizeof right);
    return left != right;
}

static void follow_discretes(bs_crossings *search) {
    const bs_discrete_leaf *leaves = search->plan->discretes.items;
    const double *discretes = search->frame->discretes;
    double *values = search->values;
    for (size_t k = 0, count = search->plan->discretes.count; k < count; k++) {
        double value = discretes[leaves[k].slot];
        if (!differs(value, values[leaves[k].node])) continue;
        values[leaves[k].node] = value;
        search->bounds[leaves[k].node] = (bs_interval){value, value};
    }
}

static void follow_offsets(bs_crossings *search) {
    const bs_offset *offsets = search->plan->offsets.items;
    const double *values = search->values;
    double *seen = search->offsets;
    for (size_t k = 0, count = search->plan->offsets.count; k < count; k++) {
        if (!differs(seen[k], values[offsets[k].node])) continue;
        seen[k] = values[offsets[k].node];
        bs_search_aim(search, offsets[k].watch);
    }
}

void bs_search_settle(bs_crossings *search) {
    const bs_frame *frame = search->frame;
    bool all = search->parameter_epoch != frame->parameter_epoch;
    if (!all && search->discrete_epoch == frame->discrete_epoch) return;
    search->parameter_epoch = frame->parameter_epoch;
    search->discrete_epoch = frame->discrete_epoch;
    if (all) settle_level(search, BS_LEVEL_CONSTANT);
    if (all) settle_level(search, BS_LEVEL_PARAMETER);
    follow_discretes(search);
    settle_level(search, BS_LEVEL_DISCRETE);
    follow_offsets(search);
    for (uint32_t k = 0; all && k < search->plan->watch_count; k++) bs_search_aim(search, k);
}

void bs_search_bound(bs_crossings *search, double from, double to) {
    bs_search_bound_states(search, from, to);
    bs_local_bounds(search, &search->plan->screened, from, to);
}

void bs_search_screen(bs_crossings *search, double from, double to) {
    const bs_crossing_plan *plan = search->plan;
    bs_search_bound(search, from, to);
    const double *discretes = search->frame->discretes, *held = search->held;
    const bs_interval *bounds = search->bounds, *allowed = search->allowed;
    const uint32_t *slots = plan->slots, *subjects = plan->subjects;
    uint32_t *candidates = search->candidates.items;
    size_t count = 0, kept = 0, watch_count = plan->watch_count;
    for (uint32_t k = 0; k < watch_count; k++)
        if (differs(discretes[slots[k]], held[k]) ||
            !bs_interval_within(bounds[subjects[k]], allowed[k]))
            candidates[count++] = k;
    for (size_t j = 0; j < count; j++) {
        uint32_t k = candidates[j];
        if (discretes[slots[k]] != held[k]) bs_search_aim(search, k);
        if (!bs_interval_within(bounds[subjects[k]], allowed[k])) candidates[kept++] = k;
    }
    search->candidates.count = kept;
}

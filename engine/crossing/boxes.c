/* The screen for a large model, where a step may cost less than a pass over all the terms. Each
 * leaf has a box that is wider than its range over a step, and the nodes are bounded over those
 * boxes. Only a leaf that leaves its box is followed up, and only a term that is rough over the
 * boxes is a suspect. The suspects are then bounded over the step, from what is already at hand. */
#include "engine/crossing/polynomial.h"
#include "engine/crossing/review.h"
#include "engine/linear/kernels.h"
#include "engine/support/error.h"

#include <string.h>

enum { WORD_BITS = 64 };

static size_t word_count(const bs_features *self) {
    return self->plan->base->program.node_count / WORD_BITS + 1;
}

bool bs_boxes_init(bs_features *self) {
    bs_arena *arena = &self->search->arena;
    bs_boxes *boxes = &self->boxes;
    size_t nodes = self->plan->base->program.node_count;
    size_t places = self->plan->base->system->states.count;
    return (boxes->bounds = BS_NEW(arena, bs_interval, nodes)) &&
           (boxes->lows = BS_NEW(arena, double, places)) &&
           (boxes->highs = BS_NEW(arena, double, places)) &&
           (boxes->states.items = BS_NEW(arena, bs_id, places)) &&
           (boxes->operations.items = BS_NEW(arena, bs_id, nodes)) &&
           (boxes->sharp.items = BS_NEW(arena, bs_id, self->plan->terms.count)) &&
           (boxes->stale = BS_NEW(arena, uint64_t, word_count(self))) &&
           (boxes->stale_words = BS_NEW(arena, uint64_t, word_count(self) / WORD_BITS + 1)) &&
           (boxes->suspect = BS_NEW(arena, uint64_t, word_count(self))) &&
           (boxes->suspects.items = BS_NEW(arena, bs_id, self->plan->terms.count));
}

static uint64_t bit_of(bs_id id) { return (uint64_t)1 << id % WORD_BITS; }

/* What the lowest of the `bits` of a word stands for. */
static bs_id first_of(size_t word, uint64_t bits) {
    return (bs_id)(word * WORD_BITS) + (bs_id)__builtin_ctzll(bits);
}

static inline void mark_readers(bs_features *self, bs_id id) {
    const bs_feature_plan *plan = self->plan;
    for (uint32_t k = plan->reader_starts[id]; k < plan->reader_starts[id + 1]; k++) {
        uint32_t reader = plan->readers[k];
        if (plan->roles[reader] == BS_UNSCREENED) continue;
        uint32_t word = reader / WORD_BITS;
        self->boxes.stale[word] |= bit_of(reader);
        self->boxes.stale_words[word / WORD_BITS] |= bit_of(word);
    }
}

/* With `may_shrink`, a box that has become far too wide is made anew too. */
static inline void fit_box(bs_features *self, bs_id leaf, bs_interval range, bool may_shrink) {
    /* The margin lasts for some steps, and for the wobble of a state at rest. */
    static const double steps = 16, share_of_size = 1e-1, too_wide = 8;
    bs_interval *box = &self->boxes.bounds[leaf];
    bool fits = bs_interval_within(range, *box);
    if (fits && !may_shrink) return;
    double margin = steps * (range.high - range.low) + share_of_size * fabs(range.low);
    if (fits && box->high - box->low <= too_wide * margin) return;
    *box = (bs_interval){range.low - margin, range.high + margin};
    mark_readers(self, leaf);
}

static void list_suspects(bs_features *self) {
    bs_boxes *boxes = &self->boxes;
    bs_crossings *search = self->search;
    boxes->suspects.count = boxes->states.count = boxes->operations.count = 0;
    for (size_t word = 0, count = word_count(self); word < count; word++)
        for (uint64_t left = boxes->suspect[word]; left; left &= left - 1)
            boxes->suspects.items[boxes->suspects.count++] = first_of(word, left);
    bs_local_gather_nodes(search, boxes->suspects.items, boxes->suspects.count);
    for (size_t k = 0; k < search->local.count; k++) {
        bs_id id = search->local.items[k];
        bs_ids *list = id < search->plan->state_count ? &boxes->states : &boxes->operations;
        list->items[list->count++] = id;
    }
}

/* Returns whether it has become a suspect, or has ceased to be one. */
static inline bool refresh(bs_features *self, bs_id id) {
    const bs_program *program = &self->plan->base->program;
    bs_boxes *boxes = &self->boxes;
    boxes->bounds[id] =
        bs_interval_apply(&program->nodes[id], boxes->bounds, program->graph->tables.items);
    mark_readers(self, id);
    bool was_suspect = boxes->suspect[id / WORD_BITS] & bit_of(id);
    if (self->plan->roles[id] != BS_TERM ||
        bs_is_rough(program->nodes, id, boxes->bounds) == was_suspect)
        return false;
    boxes->suspect[id / WORD_BITS] ^= bit_of(id);
    return true;
}

/* Readers come after their operands, so one pass in order does it. */
static void refresh_stale(bs_features *self) {
    uint64_t *stale = self->boxes.stale, *words = self->boxes.stale_words;
    bool has_changed = false;
    for (size_t group = 0, last = word_count(self) / WORD_BITS; group <= last; group++) {
        while (words[group]) {
            bs_id word = first_of(group, words[group]);
            while (stale[word]) {
                bs_id id = first_of(word, stale[word]);
                stale[word] &= ~bit_of(id);
                has_changed |= refresh(self, id);
            }
            words[group] &= ~bit_of(word);
        }
    }
    if (has_changed) list_suspects(self);
}

/* Takes in the values that are fixed within a step; with `all`, it begins from nothing. */
static void follow_settled(bs_features *self, bool all) {
    const bs_program *program = &self->plan->base->program;
    bs_interval *bounds = self->boxes.bounds;
    for (bs_id id = 0; id < program->node_count; id++) {
        bs_interval settled = self->search->bounds[id];
        if (program->nodes[id].level == BS_LEVEL_CONTINUOUS) {
            if (all) bounds[id] = BS_UNBOUNDED;
        } else if (all || !bs_same_value(bounds[id].low, settled.low)) {
            bounds[id] = settled;
            mark_readers(self, id);
        }
    }
}

static uint32_t fast_place(const bs_features *self, const bs_fast_set *fast, bs_id leaf) {
    return fast->places[self->search->plan->states[leaf]];
}

/* A box that is too wide does harm only where it makes a suspect. */
static bs_status fit_slow_states(bs_features *self, const bs_fast_set *fast) {
    bs_crossings *search = self->search;
    BS_TRY(bs_crossings_load(search, self->span));
    bs_search_bound_states(search, search->start, fast->until);
    const bs_interval *ranges = search->bounds, *boxes = self->boxes.bounds;
    for (bs_id id = 0, count = (bs_id)search->plan->state_count; id < count; id++)
        if (!bs_interval_within(ranges[id], boxes[id]) && fast_place(self, fast, id) == BS_NONE)
            fit_box(self, id, ranges[id], false);
    for (size_t k = 0; k < self->boxes.states.count; k++) {
        bs_id id = self->boxes.states.items[k];
        if (fast_place(self, fast, id) == BS_NONE) fit_box(self, id, ranges[id], true);
    }
    return BS_OK;
}

/* ---- Fast states ---- */

/* On [0, 1], each power lies between 0 and its coefficient. */
static bs_interval fast_range(const bs_features *self, const bs_fast_set *fast, uint32_t place) {
    double own[BS_POLYNOMIAL_TERMS], change = 0, travel = 0;
    const double *terms = fast->interpolant ? own : self->coefficients + place;
    size_t stride = fast->interpolant ? 1 : fast->count;
    size_t degree = fast->interpolant ? fast->interpolant->degree : self->boxes.degree;
    if (fast->interpolant) bs_interpolant_coefficients(fast->interpolant, &place, 1, own);
    for (size_t power = 1; power <= degree; power++) {
        change += terms[power * stride];
        travel += fabs(terms[power * stride]);
    }
    return (bs_interval){*terms + (change - travel) / 2, *terms + (change + travel) / 2};
}

static inline void copy_fast_box(bs_features *self, bs_id leaf, size_t place) {
    bs_interval box =
        leaf == BS_NONE ? (bs_interval){-INFINITY, INFINITY} : self->boxes.bounds[leaf];
    self->boxes.lows[place] = box.low;
    self->boxes.highs[place] = box.high;
}

/* The state at place i stays within the sum of weights[j] * |vectors[j][i]| of origin[i]. */
typedef struct reach {
    const double *origin, *vectors[BS_MOST_VECTORS];
    double weights[BS_MOST_VECTORS];
    size_t count;
} reach;

static void reach_of_interpolant(bs_boxes *boxes, const bs_interpolant *interpolant, bool is_new,
                                 reach *made) {
    if (is_new || boxes->weights != interpolant->weights)
        bs_interpolant_peaks(interpolant, boxes->peaks);
    boxes->weights = interpolant->weights;
    made->origin = interpolant->origin;
    made->count = interpolant->count;
    for (size_t j = 0; j < made->count; j++) {
        made->vectors[j] = interpolant->vectors[j];
        made->weights[j] = boxes->peaks[j] * fabs(interpolant->scale);
    }
}

static bs_status reach_of_polynomials(bs_features *self, const bs_fast_set *all, reach *made) {
    BS_TRY(self->span->polynomial(self->span->solver, all->states, all->count, self->coefficients,
                                  &self->boxes.degree));
    made->origin = self->coefficients;
    made->count = self->boxes.degree;
    for (size_t j = 0; j < made->count; j++) {
        made->vectors[j] = self->coefficients + (j + 1) * all->count;
        made->weights[j] = 1;
    }
    return BS_OK;
}

enum { GROUPS = 3, BATCH = GROUPS * BS_SCREEN_LANES };

/* Sets `fits` for a batch of places from `first` on. Returns whether all do. */
BS_INLINE bool test_batch(const bs_boxes *boxes, const reach *moves, size_t first,
                          bs_lane_bits *fits) {
    bs_lanes travels[GROUPS] = {0}, value, low, high;
    for (size_t j = 0; j < moves->count; j++) {
#pragma GCC unroll 3
        for (size_t group = 0; group < GROUPS; group++) {
            memcpy(&value, moves->vectors[j] + first + group * BS_SCREEN_LANES, sizeof value);
            travels[group] += moves->weights[j] * (bs_lanes)((bs_lane_bits)value & INT64_MAX);
        }
    }
    bs_lane_bits all = ~(bs_lane_bits){0};
#pragma GCC unroll 3
    for (size_t group = 0; group < GROUPS; group++) {
        size_t place = first + group * BS_SCREEN_LANES;
        memcpy(&value, moves->origin + place, sizeof value);
        memcpy(&low, boxes->lows + place, sizeof low);
        memcpy(&high, boxes->highs + place, sizeof high);
        fits[group] = (value - travels[group] >= low) & (value + travels[group] <= high);
        all &= fits[group];
    }
    return all[0] & all[1] & all[2] & all[3];
}

/* Lists the places of the states that may leave their boxes, and returns their count. The last
 * batch overlaps the one before it. */
BS_KERNEL static size_t find_strays(const bs_boxes *boxes, const reach *moves, size_t count,
                                    uint32_t *strays) {
    size_t found = 0;
    for (size_t done = 0; done < count; done += BATCH) {
        bs_lane_bits fits[GROUPS] = {0};
        size_t first = done && count - done < BATCH ? count - BATCH : done;
        if (count >= BATCH && test_batch(boxes, moves, first, fits)) continue;
        int64_t each[BATCH];
        memcpy(each, fits, sizeof each);
        for (size_t place = done; place < first + BATCH && place < count; place++) {
            strays[found] = (uint32_t)place;
            found += !each[place - first];
        }
    }
    return found;
}

static bs_status fit_fast_states(bs_features *self, const bs_fast_set *fast, bool is_new) {
    const bs_id *leaves = self->plan->leaves;
    reach moves;
    if (fast->interpolant) reach_of_interpolant(&self->boxes, fast->interpolant, is_new, &moves);
    else BS_TRY(reach_of_polynomials(self, fast, &moves));
    for (size_t k = 0; is_new && k < fast->count; k++)
        copy_fast_box(self, leaves[fast->states[k]], k);
    size_t count = find_strays(&self->boxes, &moves, fast->count, self->indices);
    for (size_t k = 0; k < count; k++) {
        uint32_t place = self->indices[k];
        bs_id leaf = leaves[fast->states[place]];
        if (leaf != BS_NONE) fit_box(self, leaf, fast_range(self, fast, place), false);
        copy_fast_box(self, leaf, place);
    }
    return BS_OK;
}

/* ---- The whole ---- */

/* A slow state keeps its box for a range. A box that shrinks here is followed up in the next step.
 */
static void list_sharp(bs_features *self, const bs_fast_set *fast) {
    bs_crossings *search = self->search;
    bs_boxes *boxes = &self->boxes;
    for (size_t k = 0; k < boxes->states.count; k++) {
        bs_id leaf = boxes->states.items[k];
        uint32_t place = fast_place(self, fast, leaf);
        search->bounds[leaf] =
            place == BS_NONE ? boxes->bounds[leaf] : fast_range(self, fast, place);
        if (place == BS_NONE) continue;
        fit_box(self, leaf, search->bounds[leaf], true);
        copy_fast_box(self, leaf, place);
    }
    bs_local_bounds(search, &boxes->operations, search->start, search->end);
    boxes->sharp.count = 0;
    for (size_t k = 0; k < boxes->suspects.count; k++)
        if (bs_is_rough(search->plan->program.nodes, boxes->suspects.items[k], search->bounds))
            boxes->sharp.items[boxes->sharp.count++] = boxes->suspects.items[k];
}

bs_status bs_boxes_follow(bs_features *self, const bs_fast_set *fast) {
    const bs_crossings *search = self->search;
    bs_boxes *boxes = &self->boxes;
    bool is_new = boxes->parameter_epoch != search->parameter_epoch;
    if (is_new || boxes->discrete_epoch != search->discrete_epoch) follow_settled(self, is_new);
    boxes->parameter_epoch = search->parameter_epoch;
    boxes->discrete_epoch = search->discrete_epoch;

    /* In a step for all states, each counts as fast, and its leaf is its place. */
    const bs_fast_set all = {.count = search->plan->state_count,
                             .states = search->plan->states,
                             .places = self->plan->leaves};
    if (!fast->count) fast = &all;
    is_new |= boxes->movers != fast->states || boxes->generation != fast->generation;
    boxes->movers = fast->states;
    boxes->generation = fast->generation;
    if (is_new && fast != &all) BS_TRY(fit_slow_states(self, fast));
    if (fast->count) BS_TRY(fit_fast_states(self, fast, is_new));
    for (size_t k = 0; k < self->plan->other_leaves.count; k++) {
        bs_ids one = {.items = &self->plan->other_leaves.items[k], .count = 1};
        bs_local_bounds(self->search, &one, search->start, search->end);
        fit_box(self, *one.items, search->bounds[*one.items], true);
    }
    refresh_stale(self);
    list_sharp(self, fast);
    return BS_OK;
}

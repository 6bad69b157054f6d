/* The screen for a large model, where a step may cost less than a pass over all the terms. Each
 * leaf has a box that is wider than its range over a step, and the nodes are bounded over those
 * boxes. Only a leaf that leaves its box is followed up, and only a term that is rough over the
 * boxes is a suspect. */
#include "engine/crossing/review.h"
#include "engine/linear/kernels.h"
#include "engine/support/error.h"

enum { WORD_BITS = 64 };

static size_t word_count(const bs_features *self) {
    return self->plan->base->program.node_count / WORD_BITS + 1;
}

bool bs_boxes_init(bs_features *self) {
    bs_arena *arena = &self->search->arena;
    bs_boxes *boxes = &self->boxes;
    return (boxes->bounds = BS_NEW(arena, bs_interval, self->plan->base->program.node_count)) &&
           (boxes->stale = BS_NEW(arena, uint64_t, word_count(self))) &&
           (boxes->suspect = BS_NEW(arena, uint64_t, word_count(self))) &&
           (boxes->suspects.items = BS_NEW(arena, bs_id, self->plan->terms.count));
}

static uint64_t bit_of(bs_id id) { return (uint64_t)1 << id % WORD_BITS; }

static void mark_readers(bs_features *self, bs_id id) {
    const bs_feature_plan *plan = self->plan;
    for (uint32_t k = plan->reader_starts[id]; k < plan->reader_starts[id + 1]; k++) {
        uint32_t reader = plan->readers[k];
        if (plan->roles[reader] != BS_UNSCREENED)
            self->boxes.stale[reader / WORD_BITS] |= bit_of(reader);
    }
}

/* With `may_shrink`, a box that has become far too wide is made anew too. */
static inline void fit_box(bs_features *self, bs_id leaf, bs_interval range, bool may_shrink) {
    /* The margin lasts for some steps, and for the wobble of a state at rest. */
    static const double steps = 3, share_of_size = 1e-2, too_wide = 8;
    bs_interval *box = &self->boxes.bounds[leaf];
    bool fits = bs_interval_within(range, *box);
    if (fits && !may_shrink) return;
    double margin = steps * (range.high - range.low) + share_of_size * fabs(range.low);
    if (fits && box->high - box->low <= too_wide * margin) return;
    *box = (bs_interval){range.low - margin, range.high + margin};
    mark_readers(self, leaf);
}

/* Readers come after their operands, so one pass in order does it. */
static void refresh_stale(bs_features *self) {
    const bs_program *program = &self->plan->base->program;
    bs_boxes *boxes = &self->boxes;
    bool has_changed = false;
    for (size_t word = 0, count = word_count(self); word < count; word++) {
        while (boxes->stale[word]) {
            bs_id id = (bs_id)(word * WORD_BITS) + (bs_id)__builtin_ctzll(boxes->stale[word]);
            boxes->stale[word] &= ~bit_of(id);
            boxes->bounds[id] =
                bs_interval_apply(&program->nodes[id], boxes->bounds, program->graph->tables.items);
            mark_readers(self, id);
            bool was_suspect = boxes->suspect[word] & bit_of(id);
            if (self->plan->roles[id] != BS_TERM ||
                bs_is_rough(program->nodes, id, boxes->bounds) == was_suspect)
                continue;
            boxes->suspect[word] ^= bit_of(id);
            has_changed = true;
        }
    }
    if (!has_changed) return;
    boxes->suspects.count = 0;
    for (size_t word = 0, count = word_count(self); word < count; word++)
        for (uint64_t left = boxes->suspect[word]; left; left &= left - 1)
            boxes->suspects.items[boxes->suspects.count++] =
                (bs_id)(word * WORD_BITS) + (bs_id)__builtin_ctzll(left);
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

static bs_status fit_slow_states(bs_features *self, const bs_fast_set *fast) {
    bs_crossings *search = self->search;
    const bs_crossing_plan *base = search->plan;
    BS_TRY(bs_crossings_load(search, self->span));
    bs_search_bound_states(search, search->start, fast->count ? fast->until : search->end);
    for (bs_id id = 0; id < base->state_count; id++)
        if (!fast->count || fast->places[base->states[id]] == BS_NONE)
            fit_box(self, id, search->bounds[id], true);
    return BS_OK;
}

/* A polynomial on [0, 1] moves by no more than the sum of its terms' sizes. */
static bs_status fit_fast_states(bs_features *self, const bs_fast_set *fast, bool may_shrink) {
    double *terms = self->coefficients;
    unsigned degree = 0;
    size_t count = fast->count;
    BS_TRY(self->span->polynomial(self->span->solver, fast->states, count, terms, &degree));
    double *travels = terms + (degree + 1) * count;
    BS_EACH(k, count) travels[k] = 0;
    for (size_t power = 1; power <= degree; power++)
        BS_EACH(k, count) travels[k] += fabs(terms[power * count + k]);
    for (size_t k = 0; k < count; k++) {
        bs_id leaf = self->plan->leaves[fast->states[k]];
        if (leaf != BS_NONE)
            fit_box(self, leaf, (bs_interval){terms[k] - travels[k], terms[k] + travels[k]},
                    may_shrink);
    }
    return BS_OK;
}

bs_status bs_boxes_follow(bs_features *self, const bs_fast_set *fast) {
    const bs_crossings *search = self->search;
    bs_boxes *boxes = &self->boxes;
    bool is_new = boxes->parameter_epoch != search->parameter_epoch;
    if (is_new || boxes->discrete_epoch != search->discrete_epoch) follow_settled(self, is_new);
    boxes->parameter_epoch = search->parameter_epoch;
    boxes->discrete_epoch = search->discrete_epoch;

    is_new |= !fast->count || boxes->generation != fast->generation;
    boxes->generation = fast->generation;
    if (is_new) BS_TRY(fit_slow_states(self, fast));
    if (fast->count) BS_TRY(fit_fast_states(self, fast, is_new));
    for (size_t k = 0; k < self->plan->other_leaves.count; k++) {
        bs_ids one = {.items = &self->plan->other_leaves.items[k], .count = 1};
        bs_local_bounds(self->search, &one, search->start, search->end);
        fit_box(self, *one.items, search->bounds[*one.items], true);
    }
    refresh_stale(self);
    return BS_OK;
}

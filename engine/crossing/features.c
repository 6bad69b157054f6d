/* The review as a whole: screen the terms, then examine the rates that the rough ones reach. */
#include "engine/crossing/polynomial.h"
#include "engine/crossing/review.h"
#include "engine/support/error.h"
#include "engine/support/time.h"

static bool allocate(bs_features *self) {
    const bs_feature_plan *plan = self->plan;
    bs_arena *arena = &self->search->arena;
    size_t nodes = plan->base->program.node_count, states = plan->base->system->states.count;
    size_t readers = nodes + plan->base->program.root_count;
    return (self->rough.items =
                BS_NEW(arena, bs_id, plan->terms.count + plan->sampled_terms.count)) &&
           (self->reached.items = BS_NEW(arena, bs_id, readers)) &&
           (self->is_rough = BS_NEW(arena, bool, nodes)) &&
           (self->is_reached = BS_NEW(arena, bool, readers)) && bs_boxes_init(self) &&
           (self->indices = BS_NEW(arena, uint32_t, states + 1)) &&
           (self->coefficients = BS_NEW(arena, double, (BS_POLYNOMIAL_TERMS + 1) * (states + 1)));
}

bs_features *bs_features_new(const bs_feature_plan *plan, const bs_frame *frame) {
    bs_crossings *search = bs_crossings_new(plan->base, frame);
    bs_features *self = search ? BS_NEW(&search->arena, bs_features, 1) : NULL;
    if (self) *self = (bs_features){.plan = plan, .search = search};
    if (self && allocate(self)) return self;
    bs_crossings_free(search);
    return NULL;
}

void bs_features_free(bs_features *features) {
    if (features) bs_crossings_free(features->search);
}

void bs_features_start(bs_features *features, bs_feature_tolerances tolerances) {
    features->tolerances = tolerances;
    features->boxes.parameter_epoch = 0;
    features->search->follows_rates = true;
    bs_crossings_start(features->search, tolerances.relative, tolerances.opaque);
}

bs_status bs_features_load(bs_features *self, const bs_ids *nodes, uint32_t owner, double *own) {
    bs_crossings *search = self->search;
    const bs_crossing_plan *base = search->plan;
    size_t count = 0;
    for (size_t k = 0; k < nodes->count; k++)
        if (nodes->items[k] < base->state_count)
            self->indices[count++] = base->states[nodes->items[k]];
    if (own) self->indices[count++] = owner;
    if (!count) return BS_OK;
    BS_TRY(self->span->polynomial(self->span->solver, self->indices, count, self->coefficients,
                                  &search->degree));
    const double *column = self->coefficients;
    for (size_t k = 0; k < nodes->count; k++) {
        bs_id id = nodes->items[k];
        if (id >= base->state_count) continue;
        for (size_t power = 0; power <= search->degree; power++)
            search->coefficients[power * base->state_count + id] = column[power * count];
        column++;
    }
    for (size_t power = 0; own && power <= search->degree; power++)
        own[power] = column[power * count];
    return BS_OK;
}

/* ---- From terms to rates ---- */

/* Whether a switch or a factor that is fixed for now keeps `operand` from its reader. */
static bool is_shut_out(const bs_crossings *search, bs_id operand, const bs_node *reader) {
    bool is_choice = bs_has_trait(reader->op, BS_IS_CHOICE);
    if (!is_choice && !bs_has_trait(reader->op, BS_IS_PRODUCT)) return false;
    bs_id gate = reader->a == operand && !is_choice ? reader->b : reader->a;
    if (search->plan->program.nodes[gate].level == BS_LEVEL_CONTINUOUS) return false;
    bool is_zero = search->values[gate] == 0;
    return is_choice ? operand != (is_zero ? reader->c : reader->b) : is_zero;
}

static void forget_reached(bs_features *self) {
    while (self->reached.count)
        self->is_reached[self->reached.items[--self->reached.count]] = false;
}

static void add_reached(bs_features *self, uint32_t id) {
    if (self->is_reached[id]) return;
    self->is_reached[id] = true;
    self->reached.items[self->reached.count++] = id;
}

/* Adds all that reads what has been reached. Returns whether that includes a rate. */
static bool reach_readers(bs_features *self) {
    const bs_feature_plan *plan = self->plan;
    const bs_program *program = &plan->base->program;
    bool has_rate = false;
    for (size_t k = 0; k < self->reached.count; k++) {
        bs_id id = self->reached.items[k];
        has_rate |= id >= program->node_count;
        if (id >= program->node_count) continue;
        for (uint32_t j = plan->reader_starts[id]; j < plan->reader_starts[id + 1]; j++) {
            uint32_t reader = plan->readers[j];
            if (reader >= program->node_count ||
                !is_shut_out(self->search, id, &program->nodes[reader]))
                add_reached(self, reader);
        }
    }
    return has_rate;
}

/* ---- The screen ---- */

/* Error control copes with a rounded corner if it knows of it, as it does if the term's values at
 * the ends of the step show a good part of its range. */
static bool is_in_sight(bs_features *self, bs_id term) {
    static const double shown_share = 0.25;
    bs_crossings *search = self->search;
    if (!bs_is_rounded(self->plan, term)) return false;
    bs_local_gather_nodes(search, &term, 1);
    bs_local_values(search, search->start);
    double shown = search->values[term];
    bs_local_values(search, search->end);
    shown = fmax(fabs(shown), fabs(search->values[term]));
    return shown >= shown_share * (search->bounds[term].high - search->bounds[term].low);
}

/* Whether a quotient passes smoothly through 0 / 0, as x / (1 - exp(-x)) does. The secant method
 * finds the divisor's one zero, and close beside that a pole would tower over the step's ends. */
static bool is_removable(bs_features *self, bs_id term) {
    enum { SECANT_STEPS = 3 };
    static const double shown_share = 0.5, beside = 1e-5,
                        farthest = 0.5; /* the last two of a step */
    bs_crossings *search = self->search;
    const bs_node *node = &search->plan->program.nodes[term];
    if (!bs_has_trait(node->op, BS_IS_QUOTIENT)) return false;
    bs_interval above = search->bounds[node->a], below = search->bounds[node->b];
    if (!(fmax(above.low, -above.high) < above.high - above.low)) return false;
    double length = search->end - search->start, *values = search->values;
    double times[2] = {search->start, search->end}, divisors[2], ends[2];
    bs_local_gather_nodes(search, &term, 1);
    for (size_t k = 0; k < 2; k++) {
        bs_local_values(search, times[k]);
        divisors[k] = values[node->b];
        ends[k] = values[term];
    }
    if (!(fabs(divisors[1] - divisors[0]) > shown_share * (below.high - below.low))) return false;
    for (int k = 0; k < SECANT_STEPS && divisors[1] != divisors[0] && divisors[1] != 0; k++) {
        double next = times[1] - divisors[1] * (times[1] - times[0]) / (divisors[1] - divisors[0]);
        if (!(fabs(next - search->start - length / 2) < (0.5 + farthest) * length)) return false;
        bs_local_values(search, next);
        times[0] = times[1];
        divisors[0] = divisors[1];
        times[1] = next;
        divisors[1] = values[node->b];
    }
    double signs = 1;
    for (int side = -1; side <= 1; side += 2) {
        bs_local_values(search, times[1] + side * beside * length);
        signs *= copysign(1, values[node->b]);
        if (!(fabs(values[term] - (ends[0] + ends[1]) / 2) <= 2 * fabs(ends[1] - ends[0])))
            return false;
    }
    return signs < 0;
}

static void find_rough(bs_features *self, const bs_ids *terms) {
    const bs_node *nodes = self->plan->base->program.nodes;
    for (size_t k = 0; k < terms->count; k++) {
        bs_id term = terms->items[k];
        if (!bs_is_rough(nodes, term, self->search->bounds)) continue;
        self->is_rough[term] = true;
        self->rough.items[self->rough.count++] = term;
    }
}

static bs_status screen_all(bs_features *self) {
    BS_TRY(bs_crossings_load(self->search, self->span));
    bs_search_bound(self->search, self->span->start, self->span->end);
    find_rough(self, &self->plan->terms);
    return BS_OK;
}

static bs_status screen_suspects(bs_features *self, const bs_fast_set *fast) {
    bs_crossings *search = self->search;
    const bs_ids *sharp = &self->boxes.sharp;
    BS_TRY(bs_boxes_follow(self, fast));
    if (sharp->count) {
        bs_local_gather_nodes(search, sharp->items, sharp->count);
        BS_TRY(bs_features_load(self, &search->local, 0, NULL));
        bs_local_bounds(search, &search->local, search->start, search->end);
    }
    find_rough(self, sharp);
    return BS_OK;
}

/* Gives each result of an opaque function among the local nodes the range of a few samples. */
static void sample_results(bs_crossings *search) {
    static const double shares[] = {0, 0.381966,
                                    1}; /* of the step; no symmetry favours the second */
    const bs_node *nodes = search->plan->program.nodes;
    for (size_t sample = 0; sample < BS_COUNT(shares); sample++) {
        bs_local_values(search, search->start + shares[sample] * (search->end - search->start));
        for (size_t k = 0; k < search->local.count; k++) {
            bs_id id = search->local.items[k];
            if (nodes[id].op != BS_OP_RESULT) continue;
            double value = search->values[id];
            bs_interval *range = &search->bounds[id];
            *range = sample ? (bs_interval){fmin(range->low, value), fmax(range->high, value)}
                            : (bs_interval){value, value};
        }
    }
}

/* A result that sweeps through a bump shows that in its samples, however narrow the bump is. */
static bs_status screen_sampled(bs_features *self) {
    static const double resting = 30; /* tolerances */
    bs_crossings *search = self->search;
    const bs_ids *terms = &self->plan->sampled_terms;
    bs_local_gather_nodes(search, terms->items, terms->count);
    BS_TRY(bs_features_load(self, &search->local, 0, NULL));
    sample_results(search);
    for (size_t k = 0; k < search->local.count; k++) {
        bs_ids one = {.items = &search->local.items[k], .count = 1};
        bs_interval *range = &search->bounds[*one.items];
        if (search->plan->program.nodes[*one.items].op != BS_OP_RESULT)
            bs_local_bounds(search, &one, search->start, search->end);
        else if (range->high - range->low < resting * search->rtol * fabs(range->low))
            range->high = range->low;
    }
    find_rough(self, terms);
    return BS_OK;
}

/* Whether a step of a few roundings of t divides by a function of t alone that reaches 0. */
static bool is_at_pole(bs_features *self, bs_id term) {
    static const double roundings = 16;
    bs_crossings *search = self->search;
    const bs_node *node = &search->plan->program.nodes[term];
    if (search->end - search->start > roundings * bs_time_slack(search->origin + search->end) ||
        !bs_has_trait(node->op, BS_IS_QUOTIENT) || !bs_interval_holds(search->bounds[node->b], 0) ||
        bs_interval_holds(search->bounds[node->a], 0))
        return false;
    forget_reached(self);
    add_reached(self, term);
    bs_local_gather_nodes(search, &node->b, 1);
    for (size_t k = 0; k < search->local.count; k++)
        if (search->local.items[k] < search->plan->state_count) return false;
    return reach_readers(self);
}

/* ---- Waves that go into opaque functions ---- */

/* Nothing bounds such a function, which may well be a diode's loop that conducts only at the
 * crests. So steps end at the crests and zeros, as the present speed of the phase foretells them.
 */
static bs_status foresee_crest(bs_features *self, double *pause) {
    enum { FEW_WAVES = 6, PARTS_OF_PERIOD = 24 }; /* more waves cut a period no finer than this */
    static const double passed_share = 0.02; /* of a quarter period: nearer is as good as on it */
    bs_crossings *search = self->search;
    const bs_ids *waves = &self->plan->waves;
    double wait = INFINITY, fastest = 0, length = search->end - search->start;
    for (size_t k = 0; k < waves->count; k++) {
        forget_reached(self);
        add_reached(self, waves->items[k]);
        if (!reach_readers(self)) continue;
        bs_id phase = search->plan->program.nodes[waves->items[k]].a;
        bs_local_gather_nodes(search, &phase, 1);
        BS_TRY(bs_features_load(self, &search->local, 0, NULL));
        bs_local_series(search, search->end, length, NULL);
        const double *terms = search->series[phase].terms;
        double speed = fabs(terms[1]) / length;
        double quarters = (terms[1] < 0 ? -terms[0] : terms[0]) / M_PI_2;
        wait = fmin(wait, (floor(quarters + 1 + passed_share) - quarters) * M_PI_2 / speed);
        fastest = fmax(fastest, speed);
    }
    if (waves->count > FEW_WAVES) wait = fmax(wait, 2 * M_PI / PARTS_OF_PERIOD / fastest);
    *pause = search->end + wait;
    return BS_OK;
}

/* ---- The whole ---- */

static bs_status review(bs_features *self, const bs_fast_set *fast, bs_step_ends *verdict) {
    enum { FEW_TERMS = 32 }; /* boxes pay only where most of a model is at rest */
    size_t node_count = self->plan->base->program.node_count;
    bs_search_settle(self->search);
    while (self->rough.count) self->is_rough[self->rough.items[--self->rough.count]] = false;
    if (self->plan->terms.count > FEW_TERMS) BS_TRY(screen_suspects(self, fast));
    else if (self->plan->terms.count) BS_TRY(screen_all(self));
    if (self->plan->sampled_terms.count) BS_TRY(screen_sampled(self));
    for (size_t k = 0; k < self->rough.count; k++)
        verdict->is_at_pole |= is_at_pole(self, self->rough.items[k]);
    if (self->rough.count && !verdict->is_at_pole) {
        forget_reached(self);
        for (size_t k = 0; k < self->rough.count; k++)
            if (!is_in_sight(self, self->rough.items[k]) &&
                !is_removable(self, self->rough.items[k]))
                add_reached(self, self->rough.items[k]);
        reach_readers(self);
        for (size_t k = 0; k < self->reached.count; k++)
            if (self->reached.items[k] >= node_count)
                BS_TRY(bs_features_examine(self, (uint32_t)(self->reached.items[k] - node_count),
                                           verdict));
    }
    if (verdict->end < INFINITY || !self->plan->waves.count) return BS_OK;
    return foresee_crest(self, &verdict->pause);
}

bs_status bs_features_review(bs_features *features, const bs_span *span, const bs_fast_set *fast,
                             bs_step_ends *verdict) {
    bs_crossings *search = features->search;
    bs_status before = search->frame->fault->status;
    /* The interpolant is judged as it is, without the tilt that the search for crossings adds. */
    bs_span untilted = *span;
    untilted.states = NULL;
    features->span = &untilted;
    search->start = span->start;
    search->end = span->end;
    search->origin = span->origin;
    *verdict = (bs_step_ends){.end = INFINITY, .pause = INFINITY};
    bs_status status = review(features, fast, verdict);
    features->span = NULL;
    return status == BS_OK ? bs_search_finish_calls(search, before) : status;
}

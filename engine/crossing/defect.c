/* The close look at one rate. With p the step's interpolant and f the rate, the step has missed
 *
 *   m(t) = integral from the start to t of f(u, p(u)) du  -  (p(t) - p(start)),
 *
 * the integral of its defect (Enright, "A new error-control for initial value solvers", 1989). It
 * is added up piece by piece. Each piece is as long as the series of f holds and is accurate, so it
 * ends at a corner, and is short within a bump or near a pole. */
#include "engine/crossing/polynomial.h"
#include "engine/crossing/review.h"
#include "engine/support/error.h"

#include <float.h>

/* How many tolerances a step may miss. An interpolant is less accurate than the step's end, so a
 * smooth step gets much room. The errors of corners tend to have one sign, and add up. */
static const double smooth_room = 30, corner_room = 2, multistep_corner_room = 10;
/* Of a tolerance: what the series of one piece may leave out, or all rough terms may do. */
static const double negligible_share = 0.1;
/* Of the step: the shortest piece; the longest that is passed unseen at a singular point; and how
 * near a corner may be to an end of the step, and yet not count as within it. */
static const double finest_share = 0x1p-46, coarsest_share = 1.0 / 64, margin_share = 1e-6;
/* A step with more pieces than this ends after them, however little it has missed. */
enum { MOST_PIECES = 1024 };

typedef struct look {
    bs_features *features;
    bs_crossings *search;
    bs_id root;
    uint32_t state;
    double own[BS_POLYNOMIAL_TERMS]; /* p, over the step */
    double length, tolerance;
    double speed; /* a bound on |p'|, and at least a tolerance per step */

    double missed, worst;       /* m, and its largest size in tolerances */
    bs_interval excess;         /* the piece in which that first was too much for a corner */
    double corner, next_corner; /* the last before the excess or else the first, and the next */
    double steep;               /* where f first was far from p' */
    bool has_soared, has_divisor_turned; /* together they make a pole */
} look;

/* A solver's norm is a root mean square, so one state alone may err by so many tolerances. */
static double tolerance_of(const look *self, uint32_t state, double size) {
    const bs_feature_tolerances *given = &self->features->tolerances;
    double count = (double)self->search->plan->system->states.count;
    return sqrt(count) * (given->absolute[state] + given->relative * size);
}

static double own_value(const look *self, double time) {
    return bs_polynomial_value(self->own, self->search->degree,
                               (time - self->search->start) / self->length);
}

/* Whether the rough terms, over their whole ranges, move the rate too little to matter while all
 * else stands still. The place for that is one that no symmetry of the model favours. */
static bool is_negligible(const look *self) {
    static const double golden_share = 0.381966;
    bs_crossings *search = self->search;
    double time = search->start + golden_share * self->length;
    bs_local_bounds(search, &search->local, search->start, search->end);
    for (size_t k = 0; k < search->local.count; k++) {
        bs_ids one = {.items = &search->local.items[k], .count = 1};
        if (!self->features->is_rough[*one.items]) bs_local_bounds(search, &one, time, time);
    }
    bs_interval range = search->bounds[self->root];
    return (range.high - range.low) * self->length < negligible_share * self->tolerance;
}

/* ---- What the states' own errors explain ---- */

/* Whether all that drives the rate is states that move by no more than their errors, as when one
 * rests on a corner. Even that must not carry them over a pole. */
static bool is_at_rest(const look *self) {
    /* In tolerances: how far an explicit method throws a state about that has run down to 0. */
    static const double jitter = 1e3;
    const bs_crossings *search = self->search;
    for (size_t k = 0; k < search->local.count; k++) {
        bs_id id = search->local.items[k];
        unsigned op = search->plan->program.nodes[id].op;
        if (op == BS_OP_TIME || op == BS_OP_CALL ||
            (self->features->is_rough[id] && bs_has_trait(op, BS_IS_QUOTIENT)))
            return false;
        if (op != BS_OP_STATE) continue;
        bs_interval range = bs_search_state_bounds(search, id, search->start, search->end);
        double tolerance = tolerance_of(self, search->plan->states[id], 0);
        bool is_spent = search->plan->states[id] == self->state &&
                        fmax(-range.low, range.high) < jitter * tolerance;
        if (!is_spent && range.high - range.low > smooth_room * tolerance) return false;
    }
    return true;
}

static double rate_from_values(const look *self, double time) {
    bs_crossings *search = self->search;
    for (size_t k = 0; k < search->local.count; k++)
        if (search->local.items[k] >= search->plan->state_count)
            bs_local_compute(search, search->local.items[k], search->origin + time);
    return search->values[self->root];
}

/* Moves every `stride`th state from the `first` by its tolerance, or with no `sign` puts it back.
 */
static size_t move_states(const look *self, double time, size_t first, size_t stride, double sign) {
    bs_crossings *search = self->search;
    size_t count = 0;
    for (size_t k = 0; k < search->local.count; k++) {
        bs_id id = search->local.items[k];
        if (id >= search->plan->state_count || count++ % stride != first) continue;
        double value = bs_search_state(search, id, time);
        search->values[id] =
            value + sign * tolerance_of(self, search->plan->states[id], fabs(value));
    }
    return count;
}

/* In a stiff model, states that are right within their tolerances still give a large defect, which
 * decays at once. Returns how large: the change of the rate as each state moves by its tolerance,
 * less what it would be if nothing were stiff. */
static double stiff_defect(const look *self, double time) {
    enum { MOST_MOVES = 13 }; /* beyond it, states are moved together */
    static const double ordinary_tolerances = 3, room = 10;
    size_t count = move_states(self, time, 0, 1, 0);
    double rate = rate_from_values(self, time), sum = 0;
    for (size_t k = 0; k < count && k < MOST_MOVES; k++) {
        move_states(self, time, k, MOST_MOVES, 1);
        sum += fmax(fabs(rate_from_values(self, time) - rate), 0);
        move_states(self, time, k, MOST_MOVES, 0);
    }
    return room * fmax(sum - ordinary_tolerances * self->tolerance / self->length, 0);
}

/* ---- The pieces ---- */

/* Sums that change whenever a corner is passed, or a divisor changes its sign. */
typedef struct sides {
    double corners, divisors;
} sides;

static sides find_sides(const look *self) {
    const bs_crossings *search = self->search;
    sides found = {0, 0};
    for (size_t k = 0; k < search->local.count; k++) {
        bs_id id = search->local.items[k];
        if (!self->features->is_rough[id]) continue;
        const bs_node *node = &search->plan->program.nodes[id];
        double a = search->series[node->a].terms[0], own = search->series[id].terms[0];
        double weight = sqrt((double)k + M_PI); /* no two sets of these have the same sum */
        if (bs_has_trait(node->op, BS_IS_FLAT)) found.corners += weight * fmax(own, -DBL_MAX);
        else if (bs_has_trait(node->op, BS_HAS_CORNER)) found.corners += weight * (own == a);
        else if (bs_has_trait(node->op, BS_IS_QUOTIENT))
            found.divisors += weight * (search->series[node->b].terms[0] < 0);
        else if (bs_has_trait(node->op, BS_HAS_POLE)) found.divisors += weight * (own < 0);
    }
    return found;
}

static void note_corner(look *self, double time) {
    double margin = margin_share * self->length;
    if (time < self->search->start + margin || time > self->search->end - margin) return;
    if (self->corner == INFINITY || self->excess.high == INFINITY) self->corner = time;
    else self->next_corner = fmin(self->next_corner, time);
}

/* The part of its window over which the series is good enough. */
static double accurate_part(const look *self, const bs_series *rate, double window) {
    enum { POWER = BS_SEARCH_ORDER + 2 }; /* of the integral of its remainder */
    double left_out = rate->remainder * window / POWER;
    double allowed = negligible_share * self->tolerance + rate->noise * window;
    if (left_out <= allowed || !isfinite(rate->terms[0])) return rate->valid;
    return isfinite(left_out) ? fmin(rate->valid, pow(allowed / left_out, 1.0 / POWER)) : 0;
}

static void add_piece(look *self, const bs_series *rate, double time, double window, double part) {
    /* A rate this many times the fastest that the step has is unbounded, unless it is rounding. */
    static const double soaring = 1e3, roundings = 10;
    double step = part * window, mean = 0;
    for (unsigned k = rate->degree + 1; k-- > 0;) mean = mean * part + rate->terms[k] / (k + 1);
    double defect = mean * step - (own_value(self, time + step) - own_value(self, time));
    if (!isfinite(defect)) return;
    double size = fabs(rate->terms[0]) - roundings * rate->noise;
    if (size > 2 * self->speed) self->steep = fmin(self->steep, time);
    self->has_soared |= size > soaring * self->speed;

    double explained = roundings * rate->noise * step;
    self->missed += defect;
    if (fabs(self->missed) > self->tolerance)
        explained += stiff_defect(self, time + step / 2) * step;
    self->missed = copysign(fmax(fabs(self->missed) - explained, 0), self->missed);
    self->worst = fmax(self->worst, fabs(self->missed) / self->tolerance);
    if (self->worst > corner_room && self->excess.high == INFINITY)
        self->excess = (bs_interval){time, time + step};
}

/* Towards the edge of a root, pieces would shrink to roundings. But the rate is bounded there, so
 * a piece of this length cannot hide much. It is 0 without a rough root, or without a bound. */
static double harmless_piece(const look *self) {
    static const double share_of_tolerance = 0.01;
    bs_crossings *search = self->search;
    bool has_edge = false;
    for (size_t k = 0; k < search->local.count; k++) {
        bs_id id = search->local.items[k];
        has_edge |= self->features->is_rough[id] &&
                    bs_has_trait(search->plan->program.nodes[id].op, BS_HAS_EDGE);
    }
    if (!has_edge) return 0;
    bs_local_bounds(search, &search->local, search->start, search->end);
    bs_interval range = search->bounds[self->root];
    double piece = share_of_tolerance * self->tolerance / (range.high - range.low);
    return piece > 0 ? fmin(piece, coarsest_share * self->length) : 0;
}

/* Returns how far it got. Once too much has been missed, it only seeks the corners that follow. */
static double follow(look *self) {
    enum { WINDOW_GROWTH = 3, WINDOW_FALL = 4, PIECES_AFTER_EXCESS = 16 };
    bs_crossings *search = self->search;
    const bs_series *rate = &search->series[self->root];
    double time = search->start, window = self->length;
    double finest = fmax(finest_share * self->length, DBL_EPSILON * fabs(search->end));
    finest = fmax(finest, harmless_piece(self));
    double least = finest;
    sides before = {0, 0};
    for (unsigned piece = 0, after = 0; time < search->end && piece < MOST_PIECES; piece++) {
        window = fmin(window, search->end - time);
        bs_local_series(search, time, window, NULL);
        sides now = find_sides(self);
        if (piece && now.corners != before.corners) note_corner(self, time);
        self->has_divisor_turned |= piece && now.divisors != before.divisors;
        before = now;

        double part = accurate_part(self, rate, window), step = part * window;
        if (self->worst <= smooth_room) add_piece(self, rate, time, window, part);
        else if (++after > PIECES_AFTER_EXCESS || self->next_corner < INFINITY) break;
        bool is_forced = step < least;
        if (is_forced) step = least;
        least = is_forced ? fmin(2 * least, coarsest_share * self->length) : least / 2;
        least = fmax(least, finest);
        time = step < search->end - time ? time + step : search->end;
        window = fmax(WINDOW_GROWTH * step, window / WINDOW_FALL);
    }
    return time;
}

/* ---- The verdict ---- */

/* A step that ends within a feature samples it, and error control does the rest. */
static bs_step_ends judge(const look *self, double reached) {
    static const double latest_share = 0.9; /* of the step, so that the new one is shorter */
    double start = self->search->start, latest = start + latest_share * self->length;
    double room = self->features->tolerances.is_multistep ? multistep_corner_room : corner_room;
    /* The step from one corner to the next might again sample nothing in between. */
    if (self->corner < INFINITY && self->worst > room)
        return (bs_step_ends){.end = self->corner, .pause = (self->corner + self->next_corner) / 2};
    if (self->worst > smooth_room)
        return (bs_step_ends){.end = fmin(self->excess.high, latest), .pause = INFINITY};
    if (self->has_soared && self->has_divisor_turned && self->steep > start)
        return (bs_step_ends){.end = self->steep, .pause = INFINITY};
    return (bs_step_ends){.end = reached < self->search->end ? reached : INFINITY,
                          .pause = INFINITY};
}

bs_status bs_features_examine(bs_features *features, uint32_t rate, bs_step_ends *verdict) {
    bs_crossings *search = features->search;
    look self = {.features = features,
                 .search = search,
                 .root = search->plan->program.roots[rate],
                 .state = features->plan->owners[rate],
                 .length = search->end - search->start,
                 .excess = {INFINITY, INFINITY},
                 .corner = INFINITY,
                 .next_corner = INFINITY,
                 .steep = INFINITY};
    bs_local_gather_nodes(search, &self.root, 1);
    BS_TRY(bs_features_load(features, &search->local, self.state, self.own));
    if (search->degree == 0) return BS_OK; /* a step of a few roundings, in which nothing moves */
    double size = fmax(fabs(self.own[0]), fabs(own_value(&self, search->end)));
    self.tolerance =
        tolerance_of(&self, self.state, size) + BS_POLYNOMIAL_TERMS * DBL_EPSILON * size;
    self.speed = self.tolerance / self.length;
    for (unsigned k = 1; k <= search->degree; k++)
        self.speed += k * fabs(self.own[k]) / self.length;
    if (is_at_rest(&self) || is_negligible(&self)) return BS_OK;
    bs_step_ends own = judge(&self, follow(&self));
    if (own.end < verdict->end) *verdict = own;
    return BS_OK;
}

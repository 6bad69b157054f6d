/* The steps of one state. This is where the time goes, so it is compiled once for each order. */
#include "engine/crossing/polynomial.h"
#include "solvers/qss/quantize.h"

enum { REVIEW_STEPS = 256, MOST_HASTY_STEPS = 200 };

BS_INLINE void shift(double *terms, unsigned degree, double by) {
    BS_UNROLLED(unsigned done = 0; done < degree; done++) {
        BS_UNROLLED(unsigned k = degree; k > done; k--) terms[k - 1] += terms[k] * by;
    }
}

BS_INLINE bs_track *advance(bs_qss *self, unsigned order, uint32_t state) {
    bs_track *track = &self->tracks[state];
    double elapsed = self->now - track->time;
    if (elapsed == 0) return track;
    shift(track->x, order, elapsed);
    shift(track->q, order - 1, elapsed);
    track->time = self->now;
    return track;
}

bs_track *bs_qss_advance(bs_qss *self, uint32_t state) {
    switch (self->method.order) {
    case 1: return advance(self, 1, state);
    case 2: return advance(self, 2, state);
    case 3: return advance(self, 3, state);
    default: return advance(self, BS_QSS_MOST_ORDER, state);
    }
}

double bs_qss_state_at(const bs_qss *self, uint32_t state, double time) {
    const bs_track *track = &self->tracks[state];
    if (time == track->time) return track->x[0];
    return bs_polynomial_value(track->x, self->method.order, time - track->time);
}

/* It allows steps that time can show. But it is no more than the state moves in one rounding of
 * time, by which the moment of its setting off is uncertain in any case. */
double bs_qss_onset_quantum(const bs_qss *self, const bs_track *track) {
    static const double shown = 4, rounding = 0.125; /* of the least step */
    double needed = fabs(track->x[self->method.order]);
    for (unsigned k = 0; k < self->method.order; k++) needed *= shown * self->least;
    return bs_smaller(needed, fabs(track->x[1]) * rounding * self->least);
}

/* For changing x. */
BS_INLINE bs_track *open_track(bs_qss *self, unsigned order, uint32_t state) {
    const bs_track *track = &self->tracks[state];
    if (track->has_objects) bs_qss_pass_observers(self, state);
    if (track->has_watches) {
        BS_EACH_LINK(link, bs_qss_audience(self, state, BS_FOR_WATCHES))
        bs_worklist_add(&self->stale_watches, link->user);
    }
    return advance(self, order, state);
}

void bs_qss_set_rate(bs_qss *self, uint32_t state, const double *terms, double stale) {
    bs_qss_advance(self, state);
    bs_track *track = open_track(self, 1, state);
    for (unsigned k = 0; k < self->method.order; k++) track->x[k + 1] = terms[k] / (k + 1);
    track->stale = stale;
    self->host->statistics->rhs_evaluations++;
    bs_worklist_add(&self->stale_tracks, state);
}

/* ---- The next time ---- */

static double winding_time(const double *x, unsigned order, double sign, double gap,
                           double length) {
    double terms[BS_QSS_MOST_ORDER + 1] = {gap}, scale = -sign;
    for (unsigned k = 1; k <= order; k++) terms[k] = (scale *= length) * x[k];
    double part = bs_polynomial_first_negative(terms, order);
    return part == 1 && bs_polynomial_value(terms, order, 1) > 0 ? INFINITY : part * length;
}

/* When sign * x reaches `level`. If it is there already, rounding has hidden that from the
 * condition, as in `1 + x > 1`; it must then go as far again, or by its noise. */
BS_INLINE double time_to_reach(const bs_qss *self, unsigned order, const double *x, double sign,
                               double level, double length) {
    double gap = level - sign * x[0];
    if (gap <= 0) {
        gap = bs_larger(2 * DBL_EPSILON * fabs(level), -gap);
        level = sign * x[0] + gap;
    }
    double wait = bs_polynomial_steady_time(x, order, sign * gap);
    if (isnan(wait)) wait = winding_time(x, order, sign, gap, length);
    if (wait > length) return INFINITY;
    double time =
        self->now + bs_larger(wait, bs_larger(DBL_EPSILON * fabs(self->now), self->finest));
    double nudge = bs_larger(0.75 * DBL_EPSILON * fabs(time), self->finest);
    for (int tries = 0; tries < 4; tries++, time += nudge, nudge *= 2)
        if (sign * (x[0] + bs_increment(x, order, time - self->now)) >= level) break;
    return time;
}

BS_INLINE double find_crossing(const bs_qss *self, unsigned order, const bs_track *track,
                               double until) {
    double length = until - self->now, rise = 0, fall = 0, crossing = INFINITY;
    BS_UNROLLED(unsigned k = order; k > 0; k--) {
        double up = bs_larger(track->x[k], 0);
        rise = (rise + up) * length;
        fall = (fall + (up - track->x[k])) * length;
    }
    if (track->x[0] + rise >= track->allowed.high && rise > 0)
        crossing = time_to_reach(self, order, track->x, 1, track->allowed.high, length);
    if (track->x[0] - fall <= track->allowed.low && fall > 0)
        crossing = bs_smaller(
            crossing, time_to_reach(self, order, track->x, -1, -track->allowed.low, length));
    return crossing;
}

BS_INLINE double find_step(const bs_qss *self, unsigned order, const bs_track *track) {
    double difference[BS_QSS_MOST_ORDER + 1], most = track->planned - self->now, length = 0;
    BS_UNROLLED(unsigned k = 0; k < order; k++) difference[k] = track->x[k] - track->q[k];
    difference[order] = track->x[order];
    if (order < BS_QSS_MOST_ORDER) {
        length = bs_time_to_leave(difference, order, track->band, most);
    } else {
        BS_UNROLLED(unsigned k = 0; k <= order; k++) difference[k] = fabs(difference[k]);
        double gap = track->band - difference[0];
        if (track->step > self->now &&
            bs_increment(difference, order, track->step - self->now) <= gap)
            return track->step;
        length = bs_time_to_cover(difference, order, 0.8 * gap, most, 1);
    }
    if (length >= most) return bs_larger(track->planned, self->now + self->least);
    return self->now + bs_larger(length, self->least);
}

BS_INLINE void schedule(bs_qss *self, unsigned order, uint32_t state) {
    bs_track *track = advance(self, order, state);
    self->credit -= BS_LINK_COST;
    track->step = find_step(self, order, track);
    double next = bs_smaller(track->step, track->stale);
    if (track->has_thresholds) {
        track->crossing = find_crossing(self, order, track, bs_smaller(next, self->stop));
        next = bs_smaller(next, track->crossing);
    }
    bs_heap_set(&self->queue, state, next);
}

/* ---- Linear derivatives ---- */

BS_INLINE const bs_source *source_now(bs_qss *self, unsigned order, uint32_t reader) {
    bs_source *source = &self->sources[reader - self->network.first_source];
    if (self->now >= source->renewal) bs_qss_renew_source(self, reader);
    if (source->shifted_time == self->now) return source;
    double terms[BS_SERIES_TERMS], by = self->now - source->time;
    memcpy(terms, source->terms, sizeof terms);
    BS_UNROLLED(unsigned done = 0; done < order; done++) {
        BS_UNROLLED(unsigned k = BS_SERIES_TERMS - 1; k > done; k--) terms[k - 1] += terms[k] * by;
        source->shifted[done] = terms[done];
    }
    source->shifted_time = self->now;
    return source;
}

BS_INLINE void evaluate_linear(bs_qss *self, unsigned order, uint32_t state) {
    const bs_local_reader *reader = bs_qss_reader(self, state);
    const uint32_t *bindings = bs_qss_bindings(self, reader);
    const double *factors = self->factors + reader->first_binding;
    bs_track *track = open_track(self, order, state);
    double terms[BS_QSS_MOST_ORDER] = {track->offset}, tail = 0, stale = INFINITY, check = 0;
    size_t states = reader->form->state_count, inputs = states + reader->form->source_count;
    for (size_t j = 0; j < states; j++) {
        const double *q = advance(self, order, bindings[j])->q;
        BS_UNROLLED(unsigned k = 0; k < order; k++) terms[k] += factors[j] * q[k];
    }
    for (size_t j = states; j < inputs; j++) {
        if (factors[j] == 0) continue;
        const bs_source *source = source_now(self, order, bindings[j]);
        BS_UNROLLED(unsigned k = 0; k < order; k++) terms[k] += factors[j] * source->shifted[k];
        tail += fabs(factors[j]) * source->tail;
        stale = bs_smaller(stale, source->until);
    }
    BS_UNROLLED(unsigned k = 0; k < order; k++) {
        track->x[k + 1] = terms[k] * (1.0 / (k + 1));
        check += terms[k];
    }
    double length =
        bs_rough_root((order + 1) * BS_LEFT_OUT_SHARE * track->quantum, tail, order + 1);
    track->stale = bs_larger(bs_smaller(stale, self->now + length), self->now + self->least);
    self->host->statistics->rhs_evaluations++;
    if (!isfinite(check)) bs_qss_recover(self, state);
}

/* ---- Steps ---- */

/* Tells those that read q. A linear derivative only needs the change. */
BS_INLINE void publish(bs_qss *self, unsigned order, uint32_t state, const double *q) {
    bs_track *own = &self->tracks[state];
    double change[BS_QSS_MOST_ORDER];
    BS_UNROLLED(unsigned k = 0; k < order; k++) {
        change[k] = (q[k] - own->q[k]) * (1.0 / (k + 1));
        own->q[k] = q[k];
    }
    BS_EACH_LINK(link, bs_qss_audience(self, state, BS_FOR_LINEAR)) {
        double factor = self->factors[link->binding];
        if (factor == 0) continue;
        bs_track *track = open_track(self, order, link->user);
        BS_UNROLLED(unsigned k = 0; k < order; k++) track->x[k + 1] += factor * change[k];
        bs_worklist_add(&self->stale_tracks, link->user);
    }
    BS_EACH_LINK(link, bs_qss_audience(self, state, BS_FOR_GENERAL))
    bs_worklist_add(&self->stale_rates, link->user);
    bs_worklist_add(&self->stale_tracks, state);
}

/* Returns how long the choice is good for. */
BS_INLINE double choose(bs_qss *self, unsigned order, uint32_t state, bool exact, double *q) {
    static const double none[BS_QSS_MOST_ORDER] = {0};
    bs_track *track = &self->tracks[state];
    bool rested = track->rests;
    track->rests = false;
    bool implicit = self->method.quantizer == BS_QUANTIZER_IMPLICIT;
    if (self->method.quantizer == BS_QUANTIZER_PLAIN && !exact) {
        memcpy(q, track->x, order * sizeof *q);
        return INFINITY;
    }
    double diagonal = track->diagonal;
    if (!track->is_linear && track->reads_itself) diagonal = bs_qss_partial(self, state, state);
    bool is_stiff =
        implicit ? diagonal < 0 : rested || diagonal * (self->now - track->last_step) < -1;
    if (is_stiff && !exact && bs_come_to_rest(track, order, diagonal, rested, q)) return INFINITY;
    if (order < BS_QSS_MOST_ORDER && !exact) return bs_choose_implicitly(track, order, diagonal, q);
    bs_follow(track, order, diagonal, none, q);
    return INFINITY;
}

BS_INLINE void note_habit(bs_qss *self, uint32_t state) {
    bs_track *track = &self->tracks[state];
    bs_habit *habit = &track->habit;
    double move = track->x[0] - habit->value;
    bool above = track->x[0] > track->q[0];
    bool rising = fabs(move) > 4 * track->band ? move > 0 : habit->was_rising;
    habit->reversals = (uint16_t)(habit->reversals + (above != habit->was_above));
    habit->turns = (uint16_t)(habit->turns + (rising != habit->was_rising));
    habit->was_above = above;
    habit->was_rising = rising;
    habit->value = track->x[0];
    habit->hasty_steps =
        self->now - track->last_step > 2 * self->least ? 0 : habit->hasty_steps + 1;
    /* A higher order comes to a pole in few steps, but then overshoots its band. */
    if (habit->hasty_steps > MOST_HASTY_STEPS ||
        (habit->hasty_steps > 2 && fabs(track->x[0] - track->q[0]) > 3 * track->band))
        bs_qss_fail_hasty(self, state);
    if (++habit->steps == REVIEW_STEPS) bs_qss_review_oscillation(self, state);
}

BS_INLINE void quantize(bs_qss *self, unsigned order, uint32_t state, bool exact) {
    bs_track *track = advance(self, order, state);
    double q[BS_QSS_MOST_ORDER];
    if (!exact) note_habit(self, state);
    self->host->statistics->steps++;
    self->credit -= BS_STEP_COST;
    bs_qss_set_quantum(self, state);
    double length = choose(self, order, state, exact, q);
    track->planned = self->now + bs_smaller(length, self->longest);
    track->step = track->last_step = self->now;
    publish(self, order, state, q);
}

/* At order 3 the time found may be early, and then it is looked for again. */
BS_INLINE bool needs_step(unsigned order, const bs_track *track, double due) {
    if (track->step > due) return false;
    double distance = fabs(track->x[0] - track->q[0]) + 8 * DBL_EPSILON * fabs(track->x[0]);
    return order != 3 || track->planned <= due || !(distance < 0.9 * track->band);
}

BS_INLINE void serve(bs_qss *self, unsigned order, uint32_t state) {
    bs_track *track = advance(self, order, state);
    double due = self->now + bs_time_slack(self->now);
    if (track->crossing <= due) {
        bs_qss_reach_threshold(self, state);
        return;
    }
    /* A q that fits for long would keep the quantum of a size that the state has long left. */
    bool steps = needs_step(order, track, due) ||
                 (!track->is_linear && fabs(track->x[0]) < BS_NOTABLE_DECAY * track->noted);
    if (steps || track->stale <= due) {
        if (track->is_linear) evaluate_linear(self, order, state);
        else if (!steps || bs_qss_rate_reader(self, state) == state)
            bs_worklist_add(&self->stale_rates, bs_qss_rate_reader(self, state));
    }
    if (steps) quantize(self, order, state, false);
    else bs_worklist_add(&self->stale_tracks, state);
}

#define KERNEL(order)                                                                              \
    static void serve_##order(bs_qss *self, uint32_t state) { serve(self, order, state); }         \
    static void quantize_##order(bs_qss *self, uint32_t state, bool exact) {                       \
        quantize(self, order, state, exact);                                                       \
    }                                                                                              \
    static void evaluate_##order(bs_qss *self, uint32_t state) {                                   \
        evaluate_linear(self, order, state);                                                       \
    }                                                                                              \
    static void schedule_##order(bs_qss *self) {                                                   \
        while (self->stale_tracks.count)                                                           \
            schedule(self, order, bs_worklist_take(&self->stale_tracks));                          \
    }                                                                                              \
    static const bs_qss_kernel kernel_##order = {serve_##order, quantize_##order,                  \
                                                 evaluate_##order, schedule_##order};

KERNEL(1)
KERNEL(2)
KERNEL(3)
KERNEL(5)

bs_qss_kernel bs_qss_kernel_of(unsigned order) {
    return order == 1 ? kernel_1 : order == 2 ? kernel_2 : order == 3 ? kernel_3 : kernel_5;
}

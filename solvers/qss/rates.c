/* Evaluates derivatives as polynomials in time, and says how long those can be trusted. */
#include "solvers/qss/form.h"
#include "solvers/qss/roots.h"

/* The terms in time itself, from those over a window. Beyond the first they may be unknown. */
static void unscale(const bs_series *series, unsigned count, double window, double *terms) {
    double scale = 1, inverse = 1 / window;
    terms[0] = series->terms[0];
    for (unsigned k = 1; k < count; k++) {
        terms[k] = series->terms[k] * (scale *= inverse);
        if (!isfinite(terms[k])) terms[k] = 0;
    }
}

/* ---- Sources ---- */

static double source_accuracy(const bs_qss *self) {
    double rtol = self->rtol;
    return rtol > 0 ? bs_larger(1e-3 * bs_smaller(rtol, 1e-5), 1e-15) : 1e-12;
}

/* Bounds the coefficient of degree `order`, wherever the origin is moved within `length`. */
static double tail_of(const double *terms, unsigned order, double length) {
    double tail = 0, weight = 1;
    for (unsigned k = order; k < BS_SERIES_TERMS; k++) {
        if (terms[k] != 0) tail += weight * fabs(terms[k]);
        weight *= length * (k + 1) / (k + 1 - order);
    }
    return tail;
}

void bs_qss_renew_source(bs_qss *self, uint32_t index) {
    const bs_local_reader *reader = bs_qss_reader(self, index);
    bs_source *source = &self->sources[index - self->network.first_source];
    const bs_series *series = NULL;
    double window = 0, trusted = 0;
    do {
        window = bs_qss_window(self, index);
        series = bs_qss_expand(self, reader, BS_SERIES_TERMS - 1, window) + reader->form->roots[0];
        if (isfinite(series->terms[0]))
            source->peak = bs_larger(source->peak, fabs(series->terms[0]));
        /* What cancels to 0, as in a dead zone, has no size but keeps its remainder. */
        double allowed = source_accuracy(self) * source->peak + 64 * series->noise + 0x1p-400;
        trusted = series->valid > 0 && series->remainder < INFINITY
                      ? bs_rough_root(allowed, series->remainder, BS_SERIES_TERMS)
                      : 0;
    } while (bs_qss_adapt(self, index, window, trusted, series->valid));
    source->time = self->now;
    source->until = bs_qss_next_time(self, index, bs_smaller(trusted, series->valid) * window);
    /* Renewing it halfway leaves each reader a fair stretch, but a corner is not worth nearing. */
    source->renewal =
        series->valid < bs_smaller(trusted, 1) ? source->until : (self->now + source->until) / 2;
    source->renewal -= bs_time_slack(source->renewal);
    unscale(series, BS_SERIES_TERMS, window, source->terms);
    source->tail = tail_of(source->terms, self->method.order, source->until - self->now);
    source->shifted_time = NAN;
}

/* ---- Derivatives ---- */

static void evaluate_linear(bs_qss *self, uint32_t state) {
    const bs_local_reader *reader = bs_qss_reader(self, state);
    const uint32_t *bindings = bs_qss_bindings(self, reader);
    double *factors = self->factors + reader->first_binding;
    bs_track *track = &self->tracks[state];
    track->offset = bs_form_linearize(reader->form, bindings, self->values, self->scratch, factors);
    track->diagonal = bs_qss_partial(self, state, state);
    self->kernel.evaluate_linear(self, state);
    bs_worklist_add(&self->stale_tracks, state);
}

/* The part of the window over which the terms from `order` on add up to little enough. */
static double trusted_part(const bs_series *series, unsigned order, double quantum, double window) {
    double allowed = BS_LEFT_OUT_SHARE / 2 * quantum / window, term = fabs(series->terms[order]);
    if (!(series->valid > 0 && term + series->remainder < INFINITY)) return 0;
    return bs_smaller(bs_rough_root((order + 1) * allowed, term, order + 1),
                      bs_rough_root((order + 2) * allowed, series->remainder, order + 2));
}

bool bs_qss_step_inputs(bs_qss *self, const bs_local_reader *reader) {
    const uint32_t *bindings = bs_qss_bindings(self, reader);
    bool any = false;
    for (size_t k = 0; k < reader->form->state_count; k++) {
        const bs_track *track = bs_qss_advance(self, bindings[k]);
        if (track->q[0] == track->x[0] || !isfinite(track->x[0])) continue;
        if (track->is_linear) self->kernel.evaluate_linear(self, bindings[k]);
        self->kernel.quantize(self, bindings[k], true);
        any = true;
    }
    return any;
}

static bool are_finite(const bs_form *form, const bs_series *series) {
    for (size_t k = 0; k < form->root_count; k++)
        if (!isfinite(series[form->roots[k]].terms[0])) return false;
    return true;
}

static void recover(bs_qss *self, uint32_t index) {
    const bs_local_reader *reader = bs_qss_reader(self, index);
    /* A q may lie outside a function's domain while its x is inside, which a step mends. */
    if (bs_qss_step_inputs(self, reader)) return;
    for (size_t k = 0; k < reader->form->root_count; k++)
        bs_qss_recover(self, self->network.members.items[reader->index + k]);
}

/* Beside a singularity, a step that is forced past what the series bounds must not follow it. */
static void drop_wild_terms(double *terms, unsigned order, double step) {
    double scale = 1;
    bool wild = false;
    for (unsigned k = 1; k < order; k++)
        wild = wild || fabs(terms[k]) * (scale *= step) > fabs(terms[0]);
    for (unsigned k = 1; wild && k < order; k++) terms[k] = 0;
}

static void evaluate_general(bs_qss *self, uint32_t index) {
    const bs_local_reader *reader = bs_qss_reader(self, index);
    const bs_form *form = reader->form;
    const uint32_t *states = self->network.members.items + reader->index;
    unsigned order = self->method.order;
    double window = 0, trusted = 0, valid = 0;
    do {
        window = bs_qss_window(self, index);
        const bs_series *series = bs_qss_expand(self, reader, order, window);
        if (!are_finite(form, series)) {
            recover(self, index);
            return;
        }
        trusted = valid = 1;
        for (size_t k = 0; k < form->root_count; k++) {
            const bs_series *root = &series[form->roots[k]];
            double quantum = self->tracks[states[k]].quantum;
            trusted = bs_smaller(trusted, trusted_part(root, order, quantum, window));
            valid = bs_smaller(valid, root->valid);
        }
    } while (bs_qss_adapt(self, index, window, trusted, valid));
    double length = bs_smaller(trusted, valid) * window,
           stale = bs_qss_next_time(self, index, length);
    for (size_t k = 0; k < form->root_count; k++) {
        double terms[BS_QSS_MOST_ORDER];
        unscale(&self->series[form->roots[k]], order, window, terms);
        if (length < self->least) drop_wild_terms(terms, order, stale - self->now);
        bs_qss_set_rate(self, states[k], terms, stale);
    }
}

void bs_qss_evaluate_rate(bs_qss *self, uint32_t reader) {
    if (self->tracks[reader].is_linear) evaluate_linear(self, reader);
    else evaluate_general(self, reader);
}

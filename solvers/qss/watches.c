/* Finds when relations change, from the polynomials of the states. A threshold on one state is
 * part of that state's place in the queue; any other relation has a place of its own. */
#include "solvers/qss/form.h"
#include "solvers/qss/roots.h"

enum { WATCH_ORDER = BS_QSS_MOST_ORDER };

/* The part of the run over which an opaque argument is fitted for its slope. */
#define PROBE_PART 1e-5

static bs_interval range_of(const bs_qss *self, uint32_t index) {
    const bs_system *system = self->network.system;
    const bs_relation *relation = &system->relations.items[index];
    bs_interval range = bs_step_range(relation->op, bs_relation_table(system, relation),
                                      self->values[relation->node]);
    bs_interval narrowed = self->lookouts[index].narrowed;
    if (narrowed.low > range.low) range.low = narrowed.low;
    if (narrowed.high < range.high) range.high = narrowed.high;
    return range;
}

void bs_qss_make_due(bs_qss *self, uint32_t relation) {
    bs_worklist_add(&self->due, relation);
    self->wants_instant = true;
}

/* ---- Thresholds ---- */

static void aim_threshold(bs_qss *self, const bs_local_reader *reader) {
    const uint32_t *bindings = bs_qss_bindings(self, reader);
    double factor = 0;
    double offset = bs_form_linearize(reader->form, bindings, self->values, self->scratch, &factor);
    bs_interval range = range_of(self, reader->index), allowed = {-INFINITY, INFINITY};
    if (factor != 0 && isfinite(factor + offset) && !isnan(range.low)) {
        double first = (range.low - offset) / factor, second = (range.high - offset) / factor;
        allowed = factor > 0 ? (bs_interval){first, second} : (bs_interval){second, first};
    }
    self->lookouts[reader->index].allowed = allowed;
    BS_EACH_LINK(link, bs_qss_audience(self, bindings[0], BS_FOR_THRESHOLDS)) {
        bs_interval other = self->lookouts[bs_qss_reader(self, link->user)->index].allowed;
        /* The last of them to be aimed does this for all. */
        if (self->stale_watches.holds[link->user]) return;
        allowed =
            (bs_interval){bs_larger(allowed.low, other.low), bs_smaller(allowed.high, other.high)};
    }
    self->tracks[bindings[0]].allowed = allowed;
    bs_worklist_add(&self->stale_tracks, bindings[0]);
}

void bs_qss_reach_threshold(bs_qss *self, uint32_t state) {
    bs_track *track = &self->tracks[state];
    double x = track->x[0], margin = 8 * DBL_EPSILON * fabs(x) + fabs(track->x[1]) * self->least;
    BS_EACH_LINK(link, bs_qss_audience(self, state, BS_FOR_THRESHOLDS)) {
        uint32_t relation = bs_qss_reader(self, link->user)->index;
        bs_interval allowed = self->lookouts[relation].allowed;
        if (x - margin <= allowed.low || x + margin >= allowed.high)
            bs_qss_make_due(self, relation);
    }
    self->wants_instant = true;
    track->crossing = INFINITY;
    bs_heap_set(&self->queue, state, INFINITY);
    bs_worklist_add(&self->parked, state);
}

/* ---- Other relations ---- */

static void watch_relation(bs_qss *self, uint32_t index) {
    const bs_local_reader *reader = bs_qss_reader(self, index);
    bs_interval range = range_of(self, reader->index);
    const bs_series *series = NULL;
    double window = 0, part = 0;
    for (bool again = true; again;) {
        window = bs_qss_window(self, index);
        series = bs_qss_expand(self, reader, WATCH_ORDER, window) + reader->form->roots[0];
        part = bs_series_reach(series, WATCH_ORDER, range, 8 * DBL_EPSILON);
        /* A root within the window is no reason to shorten it. */
        bool sharp = series->valid > 0 && series->remainder <= 0.1 * bs_series_travel(series) &&
                     series->remainder < INFINITY;
        again = bs_qss_adapt(self, index, window, sharp ? 1 : part, series->valid);
    }
    self->paces[index].nears_edge =
        self->host->model->plan->conditions_may_fail && series->valid < 1;
    if (bs_series_has_left(series, range, 1)) {
        part = 0;
        if (self->now > self->last_instant) bs_qss_make_due(self, reader->index);
    }
    /* A fit is only as good as its tolerance, so the last stretch is looked at again, and more
     * closely: the root may be only the fit's, and would then stay just ahead for ever. */
    if (reader->form->has_calls && part < series->valid) {
        self->paces[index].window = window * bs_larger(3 * part, 0.25);
        if (part * window > 16 * self->least) part *= 0.999;
    }
    bs_heap_set(&self->queue, index, bs_qss_next_time(self, index, part * window));
}

/* Finds when a relation or an object next needs attention. */
static void watch(bs_qss *self, uint32_t index) {
    const bs_local_reader *reader = bs_qss_reader(self, index);
    if (reader->kind == BS_READER_THRESHOLD) aim_threshold(self, reader);
    else if (reader->kind == BS_READER_WATCH) watch_relation(self, index);
    else bs_qss_pass(self, reader->index);
}

void bs_qss_flush(bs_qss *self) {
    while (self->stale_rates.count && self->status == BS_OK)
        bs_qss_evaluate_rate(self, bs_worklist_take(&self->stale_rates));
    while (self->stale_watches.count && self->status == BS_OK)
        watch(self, bs_worklist_take(&self->stale_watches));
    self->kernel.schedule(self);
}

/* ---- For the watch for events that pile up ---- */

void bs_qss_probe(void *data, uint32_t relation, double *argument, double *slope) {
    bs_qss *self = data;
    uint32_t index = self->network.relation_readers[relation];
    const bs_local_reader *reader = bs_qss_reader(self, index);
    double window = 1;
    if (reader->form->has_calls) {
        double room = bs_smaller(bs_qss_call_horizon(self, reader), self->stop) - self->now;
        window =
            bs_larger(bs_smaller(PROBE_PART * (self->stop - self->host->settings->start), room),
                      self->finest);
    }
    const bs_series *series = bs_qss_expand(self, reader, 1, window) + reader->form->roots[0];
    *argument = series->terms[0];
    *slope = series->terms[1] / window;
}

void bs_qss_narrow(void *data, uint32_t relation, double low, double high) {
    bs_qss *self = data;
    bs_interval *narrowed = &self->lookouts[relation].narrowed;
    if (narrowed->low == low && narrowed->high == high) return;
    *narrowed = (bs_interval){low, high};
    bs_worklist_add(&self->stale_watches, self->network.relation_readers[relation]);
}

/* The close search. From a time at which a relation holds, its series tells how far it surely goes
 * on holding; the march steps there and expands again. It cannot pass a crossing, and closes in on
 * one with the order of the series. */
#include "engine/crossing/search.h"

#include <float.h>

/* Crossings are told apart down to this part of the span, or to the rounding of time. */
#define FINEST_PART 0x1p-70
/* Where nothing can be bounded, steps grow to this part of the span: plain sampling. */
#define COARSEST_PART (1.0 / 64)
/* Each step that has to be forced is longer by this factor, so that a singular point is passed in
 * few steps, but closely. */
#define FORCED_GROWTH 1.125
/* The next window is this many times the last step, and shrinks by no more than the other. */
enum { WINDOW_GROWTH = 3, WINDOW_FALL = 4 };

typedef struct march {
    bs_crossings *search;
    uint32_t first, count; /* the watches */
    double *horizon;
    double finest;
} march;

static double argument_at(const march *self, uint32_t watch, double time) {
    bs_local_values(self->search, time);
    return self->search->values[self->search->plan->watches[watch].argument];
}

/* Times on both sides of a crossing, and the argument there. */
typedef struct bracket {
    double inside, outside, inner_value, outer_value;
} bracket;

static bool try_time(const march *self, uint32_t watch, double time, bracket *ends) {
    double value = argument_at(self, watch, time);
    bool inside = bs_interval_holds(self->search->ranges[watch], value);
    if (inside) ends->inside = time, ends->inner_value = value;
    else ends->outside = time, ends->outer_value = value;
    return inside;
}

/* The march has stopped just past the crossing, so look back from there. Further back there may be
 * the flicker that rounding leaves around the previous one. */
static bracket look_back(const march *self, uint32_t watch, double before, double time,
                         double window) {
    const bs_series *series = &self->search->series[self->search->plan->watches[watch].argument];
    bs_interval range = self->search->ranges[watch];
    bracket ends = {before, time, NAN, series->terms[0]};
    double depth = fmax(range.low - ends.outer_value, ends.outer_value - range.high);
    double distance = 1.5 * fabs(depth * window / series->terms[1]);
    distance = fmax(distance < time - before ? distance : 0, DBL_EPSILON * fabs(time));
    distance = fmax(distance, self->finest);
    while (ends.outside - distance > before &&
           !try_time(self, watch, ends.outside - distance, &ends))
        distance *= 4;
    return ends;
}

/* Narrows the bracket to one rounding, by the secant and by halving in turn. */
static double locate(const march *self, uint32_t watch, bracket ends) {
    bs_interval range = self->search->ranges[watch];
    for (bool secant = true; ends.outside - ends.inside > self->finest; secant = !secant) {
        double edge = ends.outer_value < range.low ? range.low : range.high;
        double part = (ends.outer_value - edge) / (ends.outer_value - ends.inner_value);
        double width = ends.outside - ends.inside, time = ends.outside - part * width;
        if (!secant || !(time > ends.inside && time < ends.outside)) time = ends.inside + width / 2;
        if (!(time > ends.inside && time < ends.outside)) break;
        try_time(self, watch, time, &ends);
    }
    return ends.outside;
}

static bool has_left(const march *self, uint32_t watch, double window) {
    const bs_crossings *search = self->search;
    return bs_series_has_left(&search->series[search->plan->watches[watch].argument],
                              search->ranges[watch], (search->end - search->start) / window);
}

/* Reports those of the group that have left by `time`, where their series start. */
static bool report(const march *self, double before, double time, double window) {
    bs_crossings *search = self->search;
    bool any = false;
    for (uint32_t watch = self->first; watch < self->first + self->count; watch++) {
        if (!has_left(self, watch, window)) continue;
        double crossing = locate(self, watch, look_back(self, watch, before, time, window));
        any = true;
        if (crossing > *self->horizon) continue;
        if (crossing < *self->horizon - self->finest || !search->found.count) {
            *self->horizon = crossing;
            search->found.count = 0;
        }
        search->found.items[search->found.count++] = search->plan->watches[watch].relation;
    }
    return any;
}

static bool bounds_hold(const march *self, double from, double to) {
    bs_crossings *search = self->search;
    const bs_watch *watch = &search->plan->watches[self->first];
    if (watch->opaque) return false;
    bs_local_bounds(search, &search->local, from, to);
    return bs_interval_within(search->bounds[watch->argument], search->ranges[self->first]);
}

static bool all_inside(const march *self) {
    const bs_crossings *search = self->search;
    for (uint32_t watch = self->first; watch < self->first + self->count; watch++)
        if (!bs_interval_holds(search->ranges[watch],
                               search->series[search->plan->watches[watch].argument].terms[0]))
            return false;
    return true;
}

/* The part of the window over which all of the group surely hold. */
static double safe_part(const march *self, double window) {
    const bs_crossings *search = self->search;
    double part = 1;
    for (uint32_t watch = self->first; watch < self->first + self->count; watch++) {
        const bs_series *series = &search->series[search->plan->watches[watch].argument];
        if (has_left(self, watch, window)) return 0;
        part = fmin(
            part, bs_series_reach(series, BS_SEARCH_ORDER, search->ranges[watch], 8 * DBL_EPSILON));
    }
    return part;
}

static void check_horizon(const march *self, double before) {
    bs_crossings *search = self->search;
    double time = *self->horizon, window = before - time;
    bs_local_values(search, time);
    for (uint32_t watch = self->first; watch < self->first + self->count; watch++) {
        if (bs_interval_holds(search->ranges[watch],
                              search->values[search->plan->watches[watch].argument]))
            continue;
        bs_local_series(search, time, window, NULL);
        report(self, before, time, window);
        return;
    }
}

void bs_search_march(bs_crossings *search, uint32_t watch, double from, double *horizon) {
    const bs_watch *lead = &search->plan->watches[watch];
    double length = search->end - search->start;
    march self = {search, lead->group_first, lead->group_count, horizon, FINEST_PART * length};
    bs_local_gather(search, self.first, self.count);
    double before = from, time = from, window = *horizon - from, least_step = 0;
    while (time < *horizon && search->frame->fault->status != BS_FAILED) {
        double finest = fmax(self.finest, DBL_EPSILON / 2 * fabs(time));
        least_step = fmax(least_step, finest);
        double end = fmin(time + fmax(window, 2 * least_step), *horizon);
        window = end - time;
        double part = 1;
        if (bounds_hold(&self, time, end)) {
            if (end == *horizon) return;
            before = time;
        } else {
            bs_local_series(search, time, window, NULL);
            if (time > from && report(&self, before, time, window)) return;
            if (all_inside(&self)) before = time;
            part = safe_part(&self, window);
        }
        double step = part * window;
        bool forced = part < 1 && step < least_step;
        double next = part == 1 ? end : fmin(time + (forced ? least_step : step), end);
        time = next > time ? next : nextafter(time, INFINITY);
        least_step =
            forced ? fmin(FORCED_GROWTH * least_step, COARSEST_PART * length) : least_step / 2;
        window = fmax(WINDOW_GROWTH * step, window / WINDOW_FALL);
    }
    if (time == *horizon && time > from) check_horizon(&self, before);
}

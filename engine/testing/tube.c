#include "engine/testing/tube.h"

#include <math.h>
#include <stdlib.h>

enum { MOST_PLOTS = 12 };

/* With no tolerance given: a share of the peak or of the run, and a floor for a signal of zeros. */
static const double default_share = 1e-4, default_floor = 1e-8;

bs_tube bs_tube_for(bs_tolerances given, const double *expected, size_t count, double duration) {
    bs_tube tube = {isnan(given.absolute) ? 0 : given.absolute,
                    isnan(given.relative) ? 0 : given.relative,
                    isnan(given.time) ? default_share * duration : given.time, isnan(given.time)};
    if (!isnan(given.absolute) || !isnan(given.relative)) return tube;
    for (size_t k = 0; k < count; k++)
        if (isfinite(expected[k]))
            tube.absolute = fmax(tube.absolute, default_share * fabs(expected[k]));
    if (tube.absolute == 0) tube.absolute = default_floor;
    return tube;
}

double bs_tube_width(bs_tube tube, double expected) {
    return tube.absolute + (isfinite(expected) ? tube.relative * fabs(expected) : 0);
}

size_t bs_trace_row(bs_samples trace, double time) {
    size_t low = 0, high = trace.count;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (trace.times[middle] < time) low = middle + 1;
        else high = middle;
    }
    return low;
}

/* The second divided difference from `row` on, or 0 across a jump or an end. */
static double bend(bs_samples trace, size_t row) {
    if (row >= trace.count || trace.count - row < 3) return 0;
    const double *t = trace.times + row, *y = trace.values + row;
    if (t[0] == t[1] || t[1] == t[2]) return 0;
    double change = (y[2] - y[1]) / (t[2] - t[1]) - (y[1] - y[0]) / (t[1] - t[0]);
    return isfinite(change) ? fabs(change) / (t[2] - t[0]) : 0;
}

/* Between rows the signal may leave the straight line, by about `*doubt`. */
static double interpolate(bs_samples trace, double time, double *doubt) {
    size_t row = bs_trace_row(trace, time);
    *doubt = 0;
    if (row == trace.count) return trace.values[row - 1];
    if (row == 0 || trace.times[row] == time) return trace.values[row];
    double behind = time - trace.times[row - 1], ahead = trace.times[row] - time;
    *doubt = 2 * fmax(bend(trace, row - 2), bend(trace, row - 1)) * behind * ahead;
    double before = trace.values[row - 1], after = trace.values[row];
    return before == after ? before : before + (after - before) * behind / (behind + ahead);
}

typedef struct span {
    double low, high;
    bool has_value; /* the very one that is asked for, which may be infinite or NaN */
} span;

static void include(span *range, double sample, double doubt, double value) {
    range->has_value |= sample == value || (isnan(sample) && isnan(value));
    if (!isfinite(sample)) return;
    range->low = fmin(range->low, sample - doubt);
    range->high = fmax(range->high, sample + doubt);
}

static void include_time(span *range, bs_samples curve, double time, double value) {
    double doubt = 0, sample = interpolate(curve, time, &doubt);
    include(range, sample, doubt, value);
}

static double distance_from(span range, double value) {
    if (range.has_value) return 0;
    return isfinite(value) ? fmax(0, fmax(range.low - value, value - range.high)) : INFINITY;
}

/* Stops looking once the distance is at most `enough`. */
static double distance(bs_tube tube, bs_samples curve, double time, double value, double enough) {
    span here = {INFINITY, -INFINITY, false};
    include_time(&here, curve, time, value);
    if (distance_from(here, value) <= enough) return distance_from(here, value);
    span around = here;
    bool shifts = !tube.shifts_jumps_only;
    include_time(&around, curve, time - tube.time, value);
    include_time(&around, curve, time + tube.time, value);
    size_t first = bs_trace_row(curve, time - tube.time);
    for (size_t row = first; row < curve.count && curve.times[row] <= time + tube.time; row++) {
        if (shifts && distance_from(around, value) <= enough) break;
        shifts |= row > first && curve.times[row] == curve.times[row - 1];
        include(&around, curve.values[row], 0, value);
    }
    return distance_from(shifts ? around : here, value);
}

double bs_tube_distance(bs_tube tube, bs_samples curve, double time, double value) {
    return distance(tube, curve, time, value, 0);
}

typedef struct miss {
    size_t count;
    double first_time, time, got, expected, excess;
} miss;

static void find_misses(const bs_comparison *comparison, bool of_expected, miss *worst) {
    bs_samples points = of_expected ? comparison->expected : comparison->got;
    bs_samples curve = of_expected ? comparison->got : comparison->expected;
    for (size_t row = 0; row < points.count; row++) {
        double time = points.times[row], value = points.values[row], doubt = 0;
        /* Where one of them ends early, that is reported once, and not for each signal. */
        if (time < curve.times[0] || time > curve.times[curve.count - 1]) continue;
        double other = interpolate(curve, time, &doubt), expected = of_expected ? value : other;
        double width = bs_tube_width(comparison->tube, expected);
        double excess = distance(comparison->tube, curve, time, value, width) - width;
        if (excess <= 0) continue;
        worst->first_time = worst->count++ ? fmin(worst->first_time, time) : time;
        if (excess <= worst->excess) continue;
        *worst = (miss){
            worst->count, worst->first_time, time, of_expected ? other : value, expected, excess};
    }
}

void bs_plot_miss(bs_report *report, const char *signal, bs_samples got, const double *expected,
                  const double *low, const double *high, double time) {
    if (!report->page_path || report->plots >= MOST_PLOTS) return;
    if (!report->plots++) report->page = bs_page_new(report->title, report->current.solver);
    bs_page *page = report->page;
    bs_plot plot = {.title = signal, .x_label = "time", .x = got.times, .count = got.count};
    bs_page_heading(page, signal);
    bs_page_plot(page, &plot);
    bs_page_series(page, &(bs_plot_line){.name = "result", .y = got.values});
    bs_page_series(
        page, &(bs_plot_line){
                  .name = "expected", .y = expected, .low = low, .high = high, .dashed = true});
    bs_page_mark(page, time, "worst");
    double *difference = calloc(got.count + 1, sizeof *difference);
    report->failed |= !difference;
    if (!difference) return;
    for (size_t k = 0; k < got.count; k++) difference[k] = got.values[k] - expected[k];
    plot.title = "result minus expected";
    bs_page_plot(page, &plot);
    bs_page_series(page, &(bs_plot_line){.name = "difference", .y = difference});
    bs_page_mark(page, time, "worst");
    free(difference);
}

static void plot_comparison(bs_report *report, const bs_comparison *comparison, double time) {
    bs_samples got = comparison->got, curve = comparison->expected;
    double *expected = calloc(3 * got.count + 1, sizeof *expected), doubt = 0;
    report->failed |= !expected;
    if (!expected) return;
    double *low = expected + got.count, *high = low + got.count;
    for (size_t k = 0; k < got.count; k++) {
        double at = got.times[k];
        bool covered = at >= curve.times[0] && at <= curve.times[curve.count - 1];
        if (k && at == got.times[k - 1]) at = nextafter(at, INFINITY);
        expected[k] = covered ? interpolate(curve, at, &doubt) : NAN;
        low[k] = expected[k] - bs_tube_width(comparison->tube, expected[k]);
        high[k] = 2 * expected[k] - low[k];
    }
    bs_plot_miss(report, comparison->signal, got, expected, low, high, time);
    free(expected);
}

void bs_check_traces(bs_report *report, const bs_comparison *comparison) {
    miss worst = {0};
    report->current.checks++;
    find_misses(comparison, true, &worst);
    if (comparison->both_ways) find_misses(comparison, false, &worst);
    if (!worst.count) return;
    bs_say(
        report, BS_MISMATCHED, comparison->place,
        "%s is %.10g at t = %.10g, but should be %.10g within %.3g (it first differs at t = %.10g)",
        comparison->signal, worst.got, worst.time, worst.expected,
        bs_tube_width(comparison->tube, worst.expected), worst.first_time);
    plot_comparison(report, comparison, worst.time);
}

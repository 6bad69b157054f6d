/* The page that shows how far a sweep's runs lie apart. */
#include "engine/results/page.h"
#include "engine/support/hash.h"
#include "engine/support/sort.h"
#include "engine/sweep/ledger.h"

#include <inttypes.h>
#include <stdlib.h>

enum {
    KEPT_SKETCHES = 1000,
    DRAWN_SKETCHES = 30,
    MOST_DOTS = 2000,
    MOST_AXES = 4,
    MOST_FAILURES = 20
};

struct bs_spread {
    const bs_study *study;
    bs_arena *arena;
    double *lowest, *highest;  /* [sketches][points] over every run */
    BS_ARRAY(double) sketches; /* of a sample of the runs */
    BS_ARRAY(double) finals; /* for each run that succeeded: its varied values, then its outputs */
    const char *failures[2 * (MOST_FAILURES + 1)];
    uint64_t runs, failed;
};

static size_t sketch_size(const bs_study *study) { return study->sketches * BS_SKETCH_POINTS; }
static size_t final_size(const bs_study *study) {
    return study->design.axes.count + study->sketches;
}

bs_spread *bs_spread_new(const bs_study *study, bs_arena *arena) {
    size_t size = sketch_size(study);
    bs_spread *spread = BS_NEW(arena, bs_spread, 1);
    double *bounds = BS_NEW(arena, double, 2 * size);
    if (!spread || !bounds) return NULL;
    *spread = (bs_spread){study, arena, bounds, bounds + size, .failures = {"run", "cause"}};
    for (size_t k = 0; k < 2 * size; k++) spread->lowest[k] = NAN;
    return spread;
}

void bs_spread_free(bs_spread *spread) {
    if (!spread) return;
    free(spread->sketches.items);
    free(spread->finals.items);
}

/* Picks about `wanted` of `count` by the golden ratio, which falls in step with no grid. */
static bool is_picked(uint64_t index, uint64_t count, size_t wanted) {
    return bs_golden_fraction(index) * (double)count < (double)wanted;
}

static bool note_failure(bs_spread *spread, const bs_sweep_row *row) {
    if (++spread->failed > MOST_FAILURES) return true;
    const char **cells = spread->failures + 2 * spread->failed;
    cells[0] = bs_arena_format(spread->arena, "%" PRIu64, row->run);
    cells[1] = bs_arena_copy(spread->arena, row->failure);
    return cells[0] && cells[1];
}

bool bs_spread_add(bs_spread *spread, const bs_sweep_row *row, const double *sketches) {
    const bs_study *study = spread->study;
    size_t size = sketch_size(study);
    uint64_t index = spread->runs++;
    if (row->failure) return note_failure(spread, row);
    bool kept = is_picked(index, study->count, KEPT_SKETCHES);
    for (size_t k = 0; k < size; k++) {
        spread->lowest[k] = fmin(spread->lowest[k], sketches[k]);
        spread->highest[k] = fmax(spread->highest[k], sketches[k]);
        if (kept && !BS_PUSH(spread->sketches, sketches[k])) return false;
    }
    for (size_t k = 0; k < final_size(study); k++)
        if (!BS_PUSH(spread->finals,
                     k < row->varied_count ? row->varied[k] : row->final[k - row->varied_count]))
            return false;
    return true;
}

/* A page being made, with scratch for one number from each run. */
typedef struct drawing {
    const bs_spread *spread;
    const bs_study *study;
    bs_page *page;
    double *sorted, *others;
    size_t runs, sketched_runs;
} drawing;

/* Sorts those of values[k * stride] that are finite into d->sorted, and returns how many. */
static size_t sort_values(const drawing *d, const double *values, size_t count, size_t stride) {
    size_t kept = 0;
    for (size_t k = 0; k < count; k++)
        if (isfinite(values[k * stride])) d->sorted[kept++] = values[k * stride];
    qsort(d->sorted, kept, sizeof(double), bs_compare_doubles);
    return kept;
}

static double quantile(const double *sorted, size_t count, double fraction) {
    if (!count) return NAN;
    double place = fraction * (double)(count - 1);
    size_t low = (size_t)place, high = low + (low + 1 < count);
    return sorted[low] + (place - (double)low) * (sorted[high] - sorted[low]);
}

static void describe_output(const drawing *d, size_t output, double figures[7]) {
    static const double fractions[] = {0, 0.05, 0.5, 0.95, 1};
    const double *first = d->spread->finals.items + d->study->design.axes.count + output;
    size_t count = sort_values(d, first, d->runs, final_size(d->study));
    double sum = 0, squares = 0;
    for (size_t k = 0; k < count; k++) sum += d->sorted[k];
    figures[0] = sum / (double)count;
    for (size_t k = 0; k < count; k++) squares += pow(d->sorted[k] - figures[0], 2);
    figures[1] = count > 1 ? sqrt(squares / (double)(count - 1)) : NAN;
    for (size_t k = 0; k < BS_COUNT(fractions); k++)
        figures[2 + k] = quantile(d->sorted, count, fractions[k]);
}

static void draw_table(const drawing *d) {
    enum { COLUMNS = 8 };
    const char *cells[(BS_SKETCH_OUTPUTS + 1) * COLUMNS] = {
        "output", "mean", "standard deviation", "minimum", "5%", "median", "95%", "maximum"};
    for (size_t output = 0; output < d->study->sketches; output++) {
        double figures[COLUMNS - 1];
        describe_output(d, output, figures);
        cells[(output + 1) * COLUMNS] = d->study->output_names[output];
        for (size_t k = 1; k < COLUMNS; k++)
            cells[(output + 1) * COLUMNS + k] =
                isnan(figures[k - 1]) ? "" : bs_page_format(d->page, "%.6g", figures[k - 1]);
    }
    bs_page_heading(d->page, "Final values");
    bs_page_table(d->page, cells, d->study->sketches + 1, COLUMNS);
}

static void draw_trajectories(const drawing *d, size_t output) {
    const bs_spread *spread = d->spread;
    size_t size = sketch_size(d->study), offset = output * BS_SKETCH_POINTS;
    double times[BS_SKETCH_POINTS], low[BS_SKETCH_POINTS], middle[BS_SKETCH_POINTS],
        high[BS_SKETCH_POINTS];
    for (size_t k = 0; k < BS_SKETCH_POINTS; k++) {
        size_t count = d->sketched_runs ? sort_values(d, spread->sketches.items + offset + k,
                                                      d->sketched_runs, size)
                                        : 0;
        times[k] = bs_sketch_time(d->study, k);
        low[k] = quantile(d->sorted, count, 0.05);
        middle[k] = quantile(d->sorted, count, 0.5);
        high[k] = quantile(d->sorted, count, 0.95);
    }
    const char *name = d->study->output_names[output];
    bs_page_plot(
        d->page,
        &(bs_plot){.title = name, .x_label = "time", .x = times, .count = BS_SKETCH_POINTS});
    bs_page_series(
        d->page,
        &(bs_plot_line){.name = "median, 5% to 95%", .y = middle, .low = low, .high = high});
    bs_page_series(
        d->page, &(bs_plot_line){.name = "minimum", .y = spread->lowest + offset, .dashed = true});
    bs_page_series(
        d->page, &(bs_plot_line){.name = "maximum", .y = spread->highest + offset, .dashed = true});
    for (size_t k = 0; k < d->sketched_runs; k++)
        if (is_picked(k, d->sketched_runs, DRAWN_SKETCHES))
            bs_page_series(d->page, &(bs_plot_line){.name = "one run",
                                                    .y = spread->sketches.items + k * size + offset,
                                                    .faint = true});
}

static void draw_dependence(const drawing *d, size_t output, size_t index) {
    const bs_study *study = d->study;
    const bs_axis *axis = &study->design.axes.items[index];
    size_t count = 0;
    for (size_t k = 0; k < d->runs; k++) {
        const double *values = d->spread->finals.items + k * final_size(study);
        if (!is_picked(k, d->runs, MOST_DOTS) || !isfinite(values[index])) continue;
        d->sorted[count] = values[index];
        d->others[count++] = values[study->design.axes.count + output];
    }
    if (!count) return;
    const char *name = study->output_names[output];
    bool logarithmic =
        (axis->kind == BS_AXIS_LOG_RANGE || axis->kind == BS_AXIS_LOG_UNIFORM) && d->sorted[0] > 0;
    const char *title = bs_page_format(d->page, "final %s against %s", name, axis->name);
    bs_page_plot(d->page, &(bs_plot){.title = title,
                                     .x_label = axis->name,
                                     .x = d->sorted,
                                     .count = count,
                                     .log_x = logarithmic,
                                     .scatter = true});
    bs_page_series(d->page, &(bs_plot_line){.name = name, .y = d->others});
}

static void draw_notes(const drawing *d) {
    const bs_spread *spread = d->spread;
    if (spread->runs < d->study->count) bs_page_alert(d->page, "The sweep was interrupted.");
    if (d->study->sketches < d->study->output_count)
        bs_page_paragraph(d->page,
                          bs_page_format(d->page, "This page shows the first %zu of %zu outputs.",
                                         d->study->sketches, d->study->output_count));
    if (!spread->failed) return;
    bs_page_alert(d->page,
                  bs_page_format(d->page,
                                 "%" PRIu64 " of the runs failed, and are left out of the figures.",
                                 spread->failed));
    bs_page_table(d->page, spread->failures,
                  1 + (spread->failed < MOST_FAILURES ? spread->failed : MOST_FAILURES), 2);
}

bs_status bs_spread_save(const bs_spread *spread, const char *path, bs_error *error) {
    const bs_study *study = spread->study;
    drawing d = {spread, study, .runs = spread->finals.count / final_size(study)};
    d.sketched_runs = study->sketches ? spread->sketches.count / sketch_size(study) : 0;
    d.sorted = calloc(2 * d.runs + 1, sizeof(double));
    if (!d.sorted) return bs_out_of_memory(error);
    d.others = d.sorted + d.runs;
    bs_error subtitle;
    bs_fail(&subtitle, "%" PRIu64 " runs, varying", spread->runs);
    for (size_t k = 0; k < study->design.axes.count; k++)
        bs_error_append(&subtitle, "%s %s", k ? "," : "", study->varied_names[k]);
    d.page = bs_page_new(study->model->name ? study->model->name : "Sweep", subtitle.message);
    draw_notes(&d);
    if (d.runs) draw_table(&d);
    for (size_t output = 0; d.runs && output < study->sketches; output++) {
        bs_page_heading(d.page, study->output_names[output]);
        draw_trajectories(&d, output);
        for (size_t k = 0; k < study->design.axes.count && k < MOST_AXES; k++)
            draw_dependence(&d, output, k);
    }
    free(d.sorted);
    return bs_page_save(d.page, path, error);
}

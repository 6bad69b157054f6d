/* Judging a finished run by one check. */
#include "engine/model/model.h"
#include "engine/results/memory.h"
#include "engine/support/path.h"
#include "engine/testing/expect.h"
#include "engine/text/writer.h"

#include <float.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static double number_or(const bs_check *check, size_t quantity, double preset) {
    return check->quantities[quantity].source ? check->quantities[quantity].numbers[0] : preset;
}

static bs_tolerances tolerances_of(const bs_check *check) {
    return (bs_tolerances){number_or(check, BS_TOLERANCE, NAN), number_or(check, BS_RELATIVE, NAN),
                           number_or(check, BS_TIME_TOLERANCE, NAN)};
}

static bs_samples column_trace(const bs_trial *trial, size_t column) {
    return (bs_samples){bs_result_values(trial->result, 0),
                        bs_result_values(trial->result, column + 1), bs_result_rows(trial->result)};
}

static double first_time(const bs_trial *trial) { return bs_result_values(trial->result, 0)[0]; }

static double last_time(const bs_trial *trial) {
    return bs_result_values(trial->result, 0)[bs_result_rows(trial->result) - 1];
}

static bs_tube tube_of(const bs_trial *trial, const bs_check *check, const double *expected,
                       size_t count) {
    return bs_tube_for(tolerances_of(check), expected, count, last_time(trial) - first_time(trial));
}

static const char *element_name(const bs_trial *trial, const bs_check *check, size_t element) {
    if (check->quantities[BS_SIGNAL].width == 1) return check->subject;
    const char *name =
        bs_arena_format(&trial->report->arena, "%s[%zu]", check->subject, element + 1);
    return name ? name : check->subject;
}

/* Fills values[rows] with an element of a quantity, or with `preset`. */
static void fill_rows(const bs_trial *trial, const bs_quantity *quantity, size_t element,
                      double preset, double *values) {
    size_t index = quantity->width > 1 ? element : 0;
    const double *column =
        quantity->output ? column_trace(trial, quantity->first + index).values : NULL;
    for (size_t row = 0; row < bs_result_rows(trial->result); row++)
        values[row] = column ? column[row] : quantity->source ? quantity->numbers[index] : preset;
}

static double rounding_of(double time) { return isfinite(time) ? 8 * DBL_EPSILON * fabs(time) : 0; }

/* The rows from `from` to `to`. At a jump on either end, only the inner row counts. */
static bs_samples within_range(const bs_check *check, bs_samples trace) {
    double from = number_or(check, BS_FROM, -INFINITY), to = number_or(check, BS_TO, INFINITY);
    size_t first = bs_trace_row(trace, from - rounding_of(from));
    size_t end = bs_trace_row(trace, nextafter(to + rounding_of(to), INFINITY));
    const double *times = trace.times;
    if (end > first + 1 && times[first] == times[first + 1] &&
        times[first] <= from + rounding_of(from))
        first++;
    if (end > first + 1 && times[end - 1] == times[end - 2] &&
        times[end - 1] >= to - rounding_of(to))
        end--;
    return (bs_samples){times + first, trace.values + first, end > first ? end - first : 0};
}

static void check_bounds(const bs_trial *trial, const bs_check *check, const char *name,
                         bs_samples got, double *low, double *high, double *nearest) {
    double worst = 0;
    size_t worst_row = 0;
    for (size_t row = 0; row < got.count; row++)
        nearest[row] = isunordered(low[row], high[row])
                           ? NAN
                           : fmax(low[row], fmin(high[row], got.values[row]));
    bs_tube tube = tube_of(trial, check, nearest, got.count);
    for (size_t row = 0; row < got.count; row++) {
        double excess = fabs(got.values[row] - nearest[row]) - bs_tube_width(tube, nearest[row]);
        if (isnan(excess)) excess = INFINITY;
        if (excess <= worst) continue;
        worst = excess;
        worst_row = row;
    }
    trial->report->current.checks++;
    if (worst == 0) return;
    double value = got.values[worst_row];
    bs_say(trial->report, BS_MISMATCHED, check->place,
           "%s is %.10g at t = %.10g, but should be at %s %.10g", name, value, got.times[worst_row],
           value < nearest[worst_row] ? "least" : "most", nearest[worst_row]);
    bs_plot_miss(trial->report, name, got, nearest, NULL, NULL, got.times[worst_row]);
}

/* `room` is three times the rows. */
static void check_element(const bs_trial *trial, const bs_check *check, size_t element,
                          double *room) {
    bs_samples whole = column_trace(trial, check->quantities[BS_SIGNAL].first + element);
    bs_samples got = within_range(check, whole);
    const char *name = element_name(trial, check, element);
    size_t skipped = (size_t)(got.times - whole.times);
    if (check->quantities[BS_EQUALS].source) {
        fill_rows(trial, &check->quantities[BS_EQUALS], element, 0, room);
        bs_samples expected = {got.times, room + skipped, got.count};
        bs_check_traces(trial->report,
                        &(bs_comparison){name, check->place, whole, expected,
                                         tube_of(trial, check, expected.values, got.count), false});
        return;
    }
    double *high = room + whole.count;
    fill_rows(trial, &check->quantities[BS_LEAST], element, -INFINITY, room);
    fill_rows(trial, &check->quantities[BS_MOST], element, INFINITY, high);
    check_bounds(trial, check, name, got, room + skipped, high + skipped, high + whole.count);
}

static void check_over_time(const bs_trial *trial, const bs_check *check) {
    double to = number_or(check, BS_TO, -INFINITY);
    if (!within_range(check, column_trace(trial, check->quantities[BS_SIGNAL].first)).count ||
        to > last_time(trial) + tube_of(trial, check, NULL, 0).time) {
        bs_say(trial->report, BS_MISMATCHED, check->place,
               "the rows, from t = %.10g to %.10g, do not cover the range of this check of %s",
               first_time(trial), last_time(trial), check->subject);
        return;
    }
    double *room = calloc(3 * bs_result_rows(trial->result), sizeof *room);
    trial->report->failed |= !room;
    for (size_t k = 0; room && k < check->quantities[BS_SIGNAL].width; k++)
        check_element(trial, check, k, room);
    free(room);
}

/* The expected value is drawn as a short level line around its time. */
static void plot_point(const bs_trial *trial, const char *name, bs_samples got, double time,
                       double expected) {
    double *values = calloc(got.count, sizeof *values);
    trial->report->failed |= !values;
    if (!values) return;
    size_t near = bs_trace_row(got, time), reach = got.count / 100 + 1;
    for (size_t row = 0; row < got.count; row++)
        values[row] = row + reach >= near && row <= near + reach ? expected : NAN;
    bs_plot_miss(trial->report, name, got, values, NULL, NULL, time);
    free(values);
}

static void check_at_times(const bs_trial *trial, const bs_check *check) {
    const bs_quantity *at = &check->quantities[BS_AT], *signal = &check->quantities[BS_SIGNAL];
    bs_tube tube = tube_of(trial, check, check->expected, check->visited * signal->width);
    trial->report->current.checks++;
    for (size_t k = 0; k < check->visited * signal->width; k++) {
        double time = at->numbers[k / signal->width], expected = check->expected[k];
        double width = bs_tube_width(tube, expected);
        bs_samples got = column_trace(trial, signal->first + k % signal->width);
        if (check->got[k] == expected || fabs(check->got[k] - expected) <= width) continue;
        const char *name = element_name(trial, check, k % signal->width);
        bs_say(trial->report, BS_MISMATCHED, check->place,
               "%s is %.10g at t = %.10g, but should be %.10g within %.3g", name, check->got[k],
               time, expected, width);
        plot_point(trial, name, got, time, expected);
        return;
    }
    if (check->visited < at->width)
        bs_say(trial->report, BS_MISMATCHED, check->place,
               "%s cannot be read at t = %.10g: 'at' must rise, within the run from %.10g to %.10g",
               check->subject, at->numbers[check->visited], first_time(trial), last_time(trial));
}

/* Whether `path` is the block `name`, one of its copies, or inside it. */
static bool is_within(const char *path, const char *name) {
    size_t length = strlen(name);
    return strncmp(path, name, length) == 0 && strchr(".[", path[length]);
}

static bool names_a_block(const bs_trial *trial, const bs_check *check) {
    bs_suggestion suggestion = {.wanted = check->subject};
    for (uint32_t block = 1; block < trial->model->instances.count; block++) {
        if (is_within(bs_block_path(trial->model, block).text, check->subject)) return true;
        if (!trial->model->instances.items[block].parent)
            bs_suggestion_offer(&suggestion, bs_block_name(trial->model, block));
    }
    bs_say(trial->report, BS_MALFORMED, check->place, "there is no block '%s'%s", check->subject,
           bs_suggestion_text(&suggestion));
    return false;
}

static void check_events(const bs_trial *trial, const bs_check *check) {
    if (!names_a_block(trial, check)) return;
    const bs_quantity *times = &check->quantities[BS_TIMES];
    double slack = tube_of(trial, check, NULL, 0).time;
    double from = number_or(check, BS_FROM, -INFINITY), to = number_or(check, BS_TO, INFINITY);
    size_t count = 0;
    bool on_time = true;
    trial->report->current.checks++;
    for (size_t k = 0; k < bs_result_events(trial->result); k++) {
        const char *block = NULL;
        double time = bs_result_event(trial->result, k, &block);
        if (time < from || time > to || !is_within(block, check->subject)) continue;
        if (count++ >= times->width || !on_time) continue;
        on_time = fabs(time - times->numbers[count - 1]) <= slack;
        if (!on_time)
            bs_say(trial->report, BS_MISMATCHED, check->place,
                   "event %zu of %s is at t = %.12g, but should be at %.12g within %.3g", count,
                   check->subject, time, times->numbers[count - 1], slack);
    }
    double wanted = number_or(check, BS_EVENT_COUNT, (double)times->width);
    if ((double)count != wanted || count < times->width)
        bs_say(trial->report, BS_MISMATCHED, check->place,
               "%s has %zu events, but should have %.10g", check->subject, count,
               fmax(wanted, (double)times->width));
}

static void check_end(const bs_trial *trial, const bs_check *check) {
    double expected = number_or(check, BS_ENDS, NAN), slack = tube_of(trial, check, NULL, 0).time;
    trial->report->current.checks++;
    if (!(fabs(last_time(trial) - expected) <= slack))
        bs_say(trial->report, BS_MISMATCHED, check->place,
               "the run ends at t = %.12g, but should end at %.12g within %.3g", last_time(trial),
               expected, slack);
}

static bool is_recorded(const bs_trial *trial, const bs_check *check, size_t column) {
    const char *const *name = check->words;
    while (name && *name && !bs_is_column_of(bs_result_name(trial->result, column), *name)) name++;
    return column == 0 || !name || *name;
}

static bs_status write_reference(const bs_trial *trial, const bs_check *check, bs_error *error) {
    if (!bs_same_word(bs_extension(check->subject), ".csv"))
        return bs_invalid(
            error, check->place,
            "only a .csv reference can be updated; write this one with 'blocksim run -o'");
    BS_TRY(
        bs_check_outputs(trial->model, (const char *const[]){check->subject, NULL}, NULL, error));
    bs_writer writer = {0};
    BS_TRY(bs_writer_open(&writer, check->subject, error));
    for (size_t line = 0; line <= bs_result_rows(trial->result); line++) {
        for (size_t column = 0; column <= trial->own_columns; column++) {
            if (!is_recorded(trial, check, column)) continue;
            if (column) bs_write(&writer, ",");
            if (line) bs_write_number(&writer, bs_result_values(trial->result, column)[line - 1]);
            else bs_write_csv_text(&writer, bs_result_name(trial->result, column));
        }
        bs_write(&writer, "\n");
        if (bs_writer_commit(&writer, error) != BS_OK) break;
    }
    return bs_writer_close(&writer, error);
}

static bs_status read_from_result(const void *data, const char *name, double *values, bool *found,
                                  bs_error *error) {
    (void)error;
    const double *column = bs_result_column(data, name);
    *found = column != NULL;
    if (column) memcpy(values, column, bs_result_rows(data) * sizeof *values);
    return BS_OK;
}

static void check_reference(const bs_trial *trial, const bs_check *check) {
    bs_error error = {0};
    if (trial->update && write_reference(trial, check, &error) != BS_OK) {
        bs_say_error(trial->report, BS_MALFORMED, &error);
        return;
    }
    if (trial->update) bs_say(trial->report, BS_PASSED, BS_NOWHERE, "wrote %s", check->subject);
    if (access(check->subject, F_OK) != 0) {
        bs_say(trial->report, BS_MALFORMED, check->place,
               "there is no reference %s; record it with --update, and look it over",
               check->subject);
        return;
    }
    bs_signal_source source = {trial->result, bs_result_values(trial->result, 0),
                               bs_result_rows(trial->result), read_from_result};
    bs_check_reference(trial->report, &source,
                       &(bs_reference){check->subject, check->words, tolerances_of(check),
                                       &trial->model->limits, check->place});
}

void bs_evaluate_check(const bs_trial *trial, const bs_check *check) {
    for (size_t k = BS_TOLERANCE; k < BS_QUANTITIES; k++) {
        if (number_or(check, k, 0) >= 0) continue;
        bs_say(trial->report, BS_MALFORMED, check->quantities[k].source->place,
               "a tolerance must not be negative");
        return;
    }
    if (check->kind == BS_CHECK_EVENTS) check_events(trial, check);
    else if (check->kind == BS_CHECK_ENDS) check_end(trial, check);
    else if (check->kind == BS_CHECK_REFERENCE) check_reference(trial, check);
    else if (check->quantities[BS_AT].source) check_at_times(trial, check);
    else check_over_time(trial, check);
}

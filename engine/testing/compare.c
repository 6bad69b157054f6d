#include "engine/testing/compare.h"

#include "engine/support/limits.h"
#include "engine/text/table.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

bool bs_is_column_of(const char *column, const char *name) {
    size_t length = strlen(name);
    if (strncmp(column, name, length) != 0) return false;
    const char *rest = column + length;
    return !*rest || (*rest == '[' && strcmp(rest + 1 + strspn(rest + 1, "0123456789"), "]") == 0);
}

static bs_status read_column(const bs_table_file *table, size_t column, double *values,
                             bs_error *error) {
    for (size_t row = 0; row < bs_table_file_rows(table); row++)
        BS_TRY(bs_table_file_number(table, row, column, &values[row], error));
    return BS_OK;
}

typedef struct pairing {
    bs_report *report;
    const bs_signal_source *source;
    const bs_reference *reference;
    const bs_table_file *table;
    double *times, *expected, *got;
    size_t rows;
} pairing;

static double duration(const pairing *pair) { return pair->times[pair->rows - 1] - pair->times[0]; }

static bs_status check_column(const pairing *pair, size_t column, bs_error *error) {
    const bs_signal_source *source = pair->source;
    const char *name = bs_table_file_name(pair->table, column);
    bool found = false;
    bs_status status = source->read(source->data, name, pair->got, &found, error);
    if (!pair->reference->signals && (!found || status != BS_OK) &&
        bs_table_file_number(pair->table, 0, column, pair->expected, NULL) != BS_OK) {
        bs_say(pair->report, BS_PASSED, BS_NOWHERE, "%s holds text, and is not compared", name);
        return BS_OK;
    }
    BS_TRY(status);
    BS_TRY(read_column(pair->table, column, pair->expected, error));
    if (!found) {
        bs_say(pair->report, BS_MISMATCHED, pair->reference->place,
               "%s is in %s, but not in the result", name, pair->reference->path);
        return BS_OK;
    }
    bs_tube tube =
        bs_tube_for(pair->reference->tolerances, pair->expected, pair->rows, duration(pair));
    bs_check_traces(pair->report, &(bs_comparison){name,
                                                   pair->reference->place,
                                                   {source->times, pair->got, source->rows},
                                                   {pair->times, pair->expected, pair->rows},
                                                   tube,
                                                   true});
    return BS_OK;
}

static bs_status check_signal(const pairing *pair, const char *name, bs_error *error) {
    size_t column = 0, matches = 0;
    for (size_t k = 1; k < bs_table_file_columns(pair->table); k++) {
        if (!bs_is_column_of(bs_table_file_name(pair->table, k), name)) continue;
        matches++;
        BS_TRY(check_column(pair, k, error));
    }
    if (matches) return BS_OK;
    BS_TRY(bs_table_file_find(pair->table, name, &column, error));
    return check_column(pair, column, error);
}

static bs_status check_table(const pairing *pair, bs_error *error) {
    BS_TRY(bs_table_file_times(pair->table, pair->times, error));
    const double *times = pair->source->times;
    double first = times[0], last = times[pair->source->rows - 1];
    double slack = bs_tube_for(pair->reference->tolerances, NULL, 0, duration(pair)).time;
    if (fabs(first - pair->times[0]) > slack || fabs(last - pair->times[pair->rows - 1]) > slack)
        bs_say(pair->report, BS_MISMATCHED, pair->reference->place,
               "the result goes from t = %.10g to %.10g, but %s from %.10g to %.10g", first, last,
               pair->reference->path, pair->times[0], pair->times[pair->rows - 1]);
    const char *const *signals = pair->reference->signals;
    for (size_t k = 0; signals && signals[k]; k++) BS_TRY(check_signal(pair, signals[k], error));
    for (size_t k = 1; !signals && k < bs_table_file_columns(pair->table); k++)
        BS_TRY(check_column(pair, k, error));
    return BS_OK;
}

void bs_check_reference(bs_report *report, const bs_signal_source *source,
                        const bs_reference *reference) {
    bs_error error = {0};
    bs_table_file *table = NULL;
    bs_status status = bs_table_file_load(reference->path, reference->limits, &table, &error);
    if (status == BS_OK) {
        size_t rows = bs_table_file_rows(table);
        double *room = calloc(2 * rows + source->rows, sizeof *room);
        status = room ? check_table(&(pairing){report, source, reference, table, room, room + rows,
                                               room + 2 * rows, rows},
                                    &error)
                      : bs_out_of_memory(&error);
        free(room);
    }
    if (status != BS_OK) bs_say_error(report, BS_MALFORMED, &error);
    bs_table_file_free(table);
}

static bs_status read_from_file(const void *data, const char *name, double *values, bool *found,
                                bs_error *error) {
    size_t column = 0;
    *found = bs_table_file_has(data, name, &column);
    return *found ? read_column(data, column, values, error) : BS_OK;
}

static double given(const double *value) { return value ? *value : NAN; }

static void compare_files(bs_report *report, const char *result, const bs_reference *reference) {
    bs_error error = {0};
    bs_table_file *table = NULL;
    bs_status status = bs_table_file_load(result, reference->limits, &table, &error);
    size_t rows = table ? bs_table_file_rows(table) : 0;
    double *times = bs_report_allocate(report, rows, sizeof *times);
    if (status == BS_OK && times) status = bs_table_file_times(table, times, &error);
    if (status != BS_OK) bs_say_error(report, BS_MALFORMED, &error);
    else if (times)
        bs_check_reference(report, &(bs_signal_source){table, times, rows, read_from_file},
                           reference);
    bs_table_file_free(table);
}

bs_report *bs_compare(const char *result, const char *reference, const bs_compare_options *options,
                      bs_error *error) {
    bs_compare_options chosen = options ? *options : (bs_compare_options){0};
    bs_limits limits = bs_limits_in_force(&chosen.limits);
    bs_report *report = bs_report_new(error);
    if (!report) return NULL;
    report->title = result;
    report->page_path = chosen.page;
    bs_case_begin(report, "");
    bs_tolerances tolerances = {given(chosen.tolerance), given(chosen.relative),
                                given(chosen.time_tolerance)};
    compare_files(report, result,
                  &(bs_reference){reference, chosen.signals, tolerances, &limits, BS_NOWHERE});
    if (!report->current.checks && report->current.verdict == BS_PASSED)
        bs_say(report, BS_UNCHECKED, BS_NOWHERE, "%s has no signals to compare", reference);
    bs_case_end(report);
    return bs_report_close(report, error);
}

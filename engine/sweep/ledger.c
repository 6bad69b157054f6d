#include "engine/sweep/ledger.h"

#include <inttypes.h>
#include <stdlib.h>
#include <sys/stat.h>

static const char *const summary_names[] = {"final", "min", "max", "mean"};

static bool shows_summary(const bs_study *study, size_t summary) {
    return !summary || (study->asked->flags & ((unsigned)BS_SWEEP_MINIMUM << (summary - 1)));
}

/* ---- Tables ---- */

static void write_cell(bs_writer *writer, double value) {
    bs_write_bytes(writer, ",", 1);
    if (!isnan(value)) bs_write_number(writer, value);
}

static void write_text(bs_writer *writer, const char *text) {
    bs_write_bytes(writer, ",", 1);
    bs_write_csv_text(writer, text);
}

static void write_run(bs_writer *writer, uint64_t run) {
    char digits[24], *first = digits + sizeof digits;
    for (; run; run /= 10) *--first = (char)('0' + run % 10);
    bs_write_bytes(writer, first, (size_t)(digits + sizeof digits - first));
}

static bool is_taken(const bs_study *study, const char *name) {
    for (size_t k = 0; k < study->design.axes.count; k++)
        if (!strcmp(name, study->varied_names[k])) return true;
    return !strcmp(name, "run") || !strcmp(name, "status");
}

static bs_status write_table_header(bs_ledger *ledger, bs_writer *writer, bs_error *error) {
    const bs_study *study = ledger->study;
    bs_write(writer, "run");
    for (size_t k = 0; k < study->design.axes.count; k++)
        write_text(writer, study->varied_names[k]);
    bs_write(writer, ",status");
    for (size_t k = 0; k < study->summaries * study->output_count; k++) {
        size_t summary = k / study->output_count;
        const char *name = study->output_names[k % study->output_count];
        if (!shows_summary(study, summary)) continue;
        if (summary || is_taken(study, name))
            name = bs_arena_format(&ledger->arena, "%s(%s)", summary_names[summary], name);
        if (!name) return bs_out_of_memory(error);
        write_text(writer, name);
    }
    bs_write(writer, "\n");
    return bs_writer_commit(writer, error);
}

static bs_status write_table_row(const bs_study *study, bs_writer *writer, const bs_sweep_row *row,
                                 bs_error *error) {
    write_run(writer, row->run);
    for (size_t k = 0; k < row->varied_count; k++) {
        if (!isnan(row->varied[k])) write_cell(writer, row->varied[k]);
        else write_text(writer, bs_axis_value(&study->design.axes.items[k], row->run - 1).text);
    }
    if (row->failure) write_text(writer, row->failure);
    else bs_write_bytes(writer, ",ok", 3);
    for (size_t summary = 0; summary < study->summaries; summary++)
        for (size_t k = 0; shows_summary(study, summary) && k < row->output_count; k++)
            write_cell(writer, row->final[summary * row->output_count + k]);
    bs_write_bytes(writer, "\n", 1);
    return bs_writer_commit(writer, error);
}

static bs_status write_trajectory_header(const bs_study *study, bs_writer *writer,
                                         bs_error *error) {
    bs_write(writer, "run,time");
    for (size_t k = 0; k < study->output_count; k++) write_text(writer, study->output_names[k]);
    bs_write(writer, "\n");
    return bs_writer_commit(writer, error);
}

static bs_status write_trajectory(bs_writer *writer, const bs_sweep_row *row, bs_error *error) {
    const double *value = row->trajectory;
    for (size_t line = 0; line < row->rows; line++) {
        write_run(writer, row->run);
        for (size_t k = 0; k <= row->output_count; k++) write_cell(writer, *value++);
        bs_write_bytes(writer, "\n", 1);
        BS_TRY(bs_writer_commit(writer, error));
    }
    return BS_OK;
}

/* ---- Outcomes ---- */

static bs_sweep_row row_of(bs_ledger *ledger, const bs_outcome *outcome) {
    const bs_study *study = ledger->study;
    uint64_t run = bs_study_run(study, outcome->position);
    const char *cause = bs_outcome_cause(study, outcome);
    const double *summaries[4] = {0};
    for (size_t k = 0; k < study->summaries; k++)
        if (shows_summary(study, k)) summaries[k] = outcome->values + k * study->output_count;
    for (size_t k = 0; k < study->design.axes.count; k++)
        ledger->varied[k] = bs_axis_value(&study->design.axes.items[k], run).number;
    return (bs_sweep_row){.run = run + 1,
                          .failure = *cause ? cause : NULL,
                          .varied_count = study->design.axes.count,
                          .output_count = study->output_count,
                          .varied_names = study->varied_names,
                          .output_names = study->output_names,
                          .varied = ledger->varied,
                          .final = summaries[0],
                          .minimum = summaries[1],
                          .maximum = summaries[2],
                          .mean = summaries[3],
                          .trajectory =
                              outcome->rows ? outcome->values + bs_trajectory_offset(study) : NULL,
                          .rows = outcome->rows};
}

static bs_status write_outcome(bs_ledger *ledger, const bs_outcome *outcome, bs_error *error) {
    const bs_study *study = ledger->study;
    bs_sweep_row row = row_of(ledger, outcome);
    if (row.failure && ledger->first_failure.status == BS_OK)
        bs_fail(&ledger->first_failure, "run %" PRIu64 ": %s", row.run, row.failure);
    for (size_t k = 0; k < ledger->writer_count; k++) {
        bs_writer *writer = &ledger->writers[k];
        BS_TRY(k < ledger->table_count ? write_table_row(study, writer, &row, error)
                                       : write_trajectory(writer, &row, error));
    }
    if (ledger->spread &&
        !bs_spread_add(ledger->spread, &row, outcome->values + bs_sketch_offset(study)))
        return bs_out_of_memory(error);
    if (!study->asked->row) return BS_OK;
    bs_fail(error, "run %" PRIu64 " could not be stored", row.run);
    return study->asked->row(study->asked->data, &row, error) == BS_OK ? BS_OK : BS_FAILED;
}

/* Up to the first run that has not finished, or with `past_gaps` to the last that has. */
static bs_status write_waiting(bs_ledger *ledger, bool past_gaps, bs_error *error) {
    bs_outcomes *waiting = &ledger->waiting;
    bs_status status = BS_OK;
    size_t place = ledger->next - ledger->base;
    for (; status == BS_OK && place < waiting->count && (past_gaps || waiting->items[place]);
         place++) {
        if (waiting->items[place]) status = write_outcome(ledger, waiting->items[place], error);
        free(waiting->items[place]);
        waiting->items[place] = NULL;
    }
    ledger->next = ledger->base + place;
    if (place && 2 * place >= waiting->count) {
        waiting->count -= place;
        memmove(waiting->items, waiting->items + place, waiting->count * sizeof(bs_outcome *));
        ledger->base = ledger->next;
    }
    return status;
}

static bool file_outcome(bs_ledger *ledger, bs_outcome *outcome) {
    bs_outcomes *waiting = &ledger->waiting;
    size_t place = outcome->position - ledger->base;
    bool repeated =
        outcome->position < ledger->next || (place < waiting->count && waiting->items[place]);
    if (repeated || !BS_RESERVE(*waiting, place + 1)) {
        free(outcome);
        return repeated;
    }
    while (waiting->count <= place) waiting->items[waiting->count++] = NULL;
    waiting->items[place] = outcome;
    ledger->finished++;
    ledger->failed += *bs_outcome_cause(ledger->study, outcome) != 0;
    return true;
}

bs_status bs_ledger_add(bs_ledger *ledger, bs_outcomes *outcomes, bs_error *error) {
    bs_status status = bs_journal_append(&ledger->journal, outcomes, error);
    for (size_t k = 0; k < outcomes->count; k++)
        if (!file_outcome(ledger, outcomes->items[k])) status = bs_out_of_memory(error);
    outcomes->count = 0;
    return status == BS_OK ? write_waiting(ledger, false, error) : status;
}

/* ---- Opening and closing ---- */

static bs_status resume(bs_ledger *ledger, bs_error *error) {
    const bs_study *study = ledger->study;
    for (;;) {
        bs_outcome *outcome = NULL;
        BS_TRY(bs_journal_read(&ledger->journal, &outcome, error));
        if (!outcome) break;
        uint64_t position = outcome->position;
        if (!ledger->resumed)
            ledger->resumed = BS_NEW(&ledger->arena, uint8_t, study->count / 8 + 1);
        if (!file_outcome(ledger, outcome) || !ledger->resumed) return bs_out_of_memory(error);
        ledger->resumed[position / 8] |= (uint8_t)(1U << position % 8);
        BS_TRY(write_waiting(ledger, false, error));
    }
    if (ledger->finished)
        bs_log((bs_logger){study->options.log, study->options.log_data}, "sweep",
               "resuming: %" PRIu64 " of %" PRIu64 " runs are done", ledger->finished,
               study->count);
    return BS_OK;
}

static bool is_plain_file(const char *path) {
    struct stat found;
    return strcmp(path, "-") != 0 && strncmp(path, "/dev/", 5) != 0 &&
           (stat(path, &found) || S_ISREG(found.st_mode));
}

/* No file is emptied until all can be opened. */
static bs_status claim_files(bs_ledger *ledger, const char *const *paths, bs_error *error) {
    const bs_study *study = ledger->study;
    const char *inputs[] = {study->asked->cases, NULL}, *first = NULL;
    BS_TRY(bs_check_outputs(study->model, paths, inputs, error));
    for (const char *const *path = paths; *path; path++) {
        bool is_table = path[1] || !study->asked->trajectories;
        if (!first && is_plain_file(*path)) first = *path;
        if (is_table && bs_is_page(*path)) {
            if (!ledger->spread) ledger->spread = bs_spread_new(study, &ledger->arena);
            if (!ledger->spread) return bs_out_of_memory(error);
            continue;
        }
        BS_TRY(bs_writer_claim(&ledger->writers[ledger->writer_count], *path, error));
        ledger->writer_count++;
        ledger->table_count += is_table;
    }
    return bs_journal_open(&ledger->journal, study, first, error);
}

bs_status bs_ledger_open(bs_ledger *ledger, const bs_study *study, bs_error *error) {
    const bs_sweep_options *asked = study->asked;
    size_t count = 0;
    while (asked->results && asked->results[count]) count++;
    ledger->study = study;
    ledger->varied = BS_NEW(&ledger->arena, double, study->design.axes.count);
    ledger->writers = BS_NEW(&ledger->arena, bs_writer, count + 1);
    const char **paths = BS_NEW(&ledger->arena, const char *, count + 2);
    if (!ledger->varied || !ledger->writers || !paths) return bs_out_of_memory(error);
    for (size_t k = 0; k <= count; k++)
        paths[k] = k < count ? asked->results[k] : asked->trajectories;
    BS_TRY(claim_files(ledger, paths, error));
    ledger->is_open = true;
    for (size_t k = 0; k < ledger->writer_count; k++) {
        bs_writer *writer = &ledger->writers[k];
        bs_writer_empty(writer);
        BS_TRY(k < ledger->table_count ? write_table_header(ledger, writer, error)
                                       : write_trajectory_header(study, writer, error));
    }
    return resume(ledger, error);
}

static bs_status close_files(bs_ledger *ledger, bs_status status, bs_error *error) {
    if (status == BS_OK) status = write_waiting(ledger, true, error);
    for (size_t k = 0; k < ledger->writer_count; k++) {
        bs_writer *writer = &ledger->writers[k];
        if (!ledger->is_open) bs_writer_abandon(writer);
        else if (status != BS_OK) bs_writer_close(writer, NULL);
        else status = bs_writer_close(writer, error);
    }
    for (const char *const *path = ledger->spread ? ledger->study->asked->results : NULL;
         status == BS_OK && path && *path; path++)
        if (bs_is_page(*path)) status = bs_spread_save(ledger->spread, *path, error);
    return status;
}

static bs_status judge(const bs_ledger *ledger, bs_error *error) {
    uint64_t count = ledger->study->count;
    if (ledger->finished < count)
        return bs_fail(error, "the sweep was interrupted after %" PRIu64 " of %" PRIu64 " runs; %s",
                       ledger->finished, count,
                       ledger->journal.file ? "repeat the command to resume it"
                                            : "one that writes to a file can be resumed");
    if (!ledger->failed) return BS_OK;
    return bs_fail(error, "%" PRIu64 " of %" PRIu64 " runs failed; the first is %s", ledger->failed,
                   count, ledger->first_failure.message);
}

bs_status bs_ledger_close(bs_ledger *ledger, bs_status status, bs_error *error) {
    if (!ledger->study) return status;
    status = close_files(ledger, status, error);
    bool complete = status == BS_OK && ledger->finished == ledger->study->count;
    if (status == BS_OK) status = judge(ledger, error);
    bs_journal_close(&ledger->journal, !complete);
    for (size_t k = 0; k < ledger->waiting.count; k++) free(ledger->waiting.items[k]);
    free(ledger->waiting.items);
    bs_spread_free(ledger->spread);
    bs_arena_free(&ledger->arena);
    return status;
}

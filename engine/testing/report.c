#include "engine/testing/report.h"
#include "engine/support/path.h"
#include "engine/support/time.h"

#include <stdlib.h>
#include <sys/stat.h>

size_t bs_report_count(const bs_report *report) { return report->cases.count; }

const bs_case *bs_report_case(const bs_report *report, size_t index) {
    return index < report->cases.count ? &report->cases.items[index] : NULL;
}

void bs_report_free(bs_report *report) {
    if (!report) return;
    bs_arena_free(&report->arena);
    free(report->cases.items);
    bs_writer_close(&report->text, NULL);
    free(report);
}

bs_report *bs_report_new(bs_error *error) {
    bs_report *report = calloc(1, sizeof *report);
    if (!report) bs_out_of_memory(error);
    return report;
}

bs_report *bs_report_close(bs_report *report, bs_error *error) {
    if (!report->failed && !report->text.failure) return report;
    bs_report_free(report);
    bs_out_of_memory(error);
    return NULL;
}

void *bs_report_allocate(bs_report *report, size_t count, size_t size) {
    void *memory = bs_arena_allocate(&report->arena, count, size);
    report->failed |= !memory;
    return memory;
}

void bs_case_begin(bs_report *report, const char *solver) {
    report->current =
        (bs_case){.solver = bs_arena_copy(&report->arena, solver), .seconds = bs_wall_clock()};
    report->text.buffer.count = report->plots = 0;
}

static void save_page(bs_report *report) {
    bs_error error = {0};
    const char *folder = bs_arena_text(&report->arena, report->page_path,
                                       (size_t)bs_folder_length(report->page_path));
    if (folder) mkdir(folder, 0777); /* if this fails, saving the page says why */
    if (bs_page_save(report->page, report->page_path, &error) == BS_OK)
        bs_say(report, BS_PASSED, BS_NOWHERE, "the difference is plotted in %s", report->page_path);
    else bs_say_error(report, BS_PASSED, &error);
    report->page = NULL;
}

void bs_case_end(bs_report *report) {
    if (report->plots) save_page(report);
    bs_case done = report->current;
    done.seconds = bs_wall_clock() - done.seconds;
    done.text = bs_arena_text(&report->arena, report->text.buffer.items, report->text.buffer.count);
    report->failed |= !done.solver || !done.text || !BS_PUSH(report->cases, done);
}

void bs_say_error(bs_report *report, bs_verdict verdict, const bs_error *error) {
    bs_error line = *error;
    if (verdict == BS_MALFORMED) bs_error_prepend(&line, "error: ");
    if (line.column) bs_error_prepend(&line, "%s:%d:%d: ", error->file, error->line, error->column);
    else if (line.line) bs_error_prepend(&line, "%s:%d: ", error->file, error->line);
    else if (*line.file) bs_error_prepend(&line, "%s: ", error->file);
    if (verdict > report->current.verdict) report->current.verdict = verdict;
    bs_write_format(&report->text, "%s\n", line.message);
}

void bs_say(bs_report *report, bs_verdict verdict, bs_place place, const char *format, ...) {
    bs_error line = {0};
    va_list arguments;
    va_start(arguments, format);
    bs_error_set(&line, BS_FAILED, place, format, arguments);
    va_end(arguments);
    bs_say_error(report, verdict, &line);
}

/* Collecting findings. Running out of memory is remembered, and reported by bs_report_close. */
#pragma once

#include "engine/results/page.h"
#include "engine/text/writer.h"

struct bs_report {
    bs_arena arena;
    BS_ARRAY(bs_case) cases;
    bool failed;
    /* The case being written. */
    bs_case current;
    bs_writer text;
    const char *title, *page_path; /* no page without a path */
    bs_page *page;
    size_t plots;
};

bs_report *bs_report_new(bs_error *error);
/* Returns the report, or frees it if it is incomplete. */
bs_report *bs_report_close(bs_report *report, bs_error *error);

void bs_case_begin(bs_report *report, const char *solver);
/* Saves the page, if a check has drawn one. */
void bs_case_end(bs_report *report);
/* Adds a line; any verdict but BS_PASSED becomes the case's. */
void bs_say(bs_report *report, bs_verdict verdict, bs_place place, const char *format, ...)
    BS_PRINTF(4, 5);
void bs_say_error(bs_report *report, bs_verdict verdict, const bs_error *error);
/* Memory that lasts as long as the report. */
void *bs_report_allocate(bs_report *report, size_t count, size_t size);

/* One self-contained HTML page of plots, tables and text. No call but the last can fail: a failure
 * is kept for it, and a NULL page is allowed. Everything is copied at once, and all text is
 * escaped.
 *
 *   bs_page *page = bs_page_new("Bode plot", NULL);
 *   bs_page_plot(page, &(bs_plot){.title = "gain", .x = omega, .count = n, .log_x = true, ...});
 *   bs_page_series(page, &(bs_plot_line){.name = "u to y", .y = gain});
 *   return bs_page_save(page, "bode.html", error);
 */
#pragma once

#include "engine/support/error.h"

typedef struct bs_page bs_page;

/* Plots with the same `x_label` zoom together. Long series are thinned without losing peaks. */
typedef struct bs_plot {
    const char *title, *x_label, *y_label;
    const double *x; /* [count] not falling, unless the plot is a scatter */
    size_t count;
    bool log_x, log_y;
    bool scatter; /* points in any order, with no lines, such as poles */
} bs_plot;

typedef struct bs_plot_line {
    const char *name, *unit, *description; /* the last two may be NULL */
    const double *y;                       /* [count of the plot]; NaN leaves a gap */
    const double *low, *high;              /* optional: a shaded band, such as a tube or a spread */
    bool dashed, faint;                    /* a faint series is one of many, with no legend entry */
} bs_plot_line;

bs_page *bs_page_new(const char *title, const char *subtitle);
/* A text that lasts as long as the page. */
const char *bs_page_format(bs_page *page, const char *format, ...) BS_PRINTF(2, 3);
void bs_page_heading(bs_page *page, const char *text);
void bs_page_paragraph(bs_page *page, const char *text);
void bs_page_alert(bs_page *page, const char *text);
/* `cells` is [rows][columns]; the first row is the header. */
void bs_page_table(bs_page *page, const char *const *cells, size_t rows, size_t columns);
void bs_page_plot(bs_page *page, const bs_plot *plot);
/* These add to the latest plot. A mark is a vertical line with a label. */
void bs_page_series(bs_page *page, const bs_plot_line *series);
void bs_page_mark(bs_page *page, double x, const char *label);
/* Writes the page, and frees it in any case. */
bs_status bs_page_save(bs_page *page, const char *path, bs_error *error);

/* ---- For the report of a run ---- */

struct bs_writer;

/* Where the page's body is written; NULL for a NULL page. */
struct bs_writer *bs_page_body(bs_page *page);
/* Starts a record for assets/page.js; add members, each after a comma, then end it. */
void bs_page_record(bs_page *page, const char *kind);
void bs_page_text_member(bs_page *page, const char *key, const char *text);
void bs_page_numbers_member(bs_page *page, const char *key, const double *values, size_t count,
                            size_t stride);
void bs_page_end_record(bs_page *page);
/* As bs_page_save, into a file that is open. */
bs_status bs_page_write(bs_page *page, struct bs_writer *file, bs_error *error);

/* The body is plain HTML with records of JSON between, which assets/page.js turns into plots. */
#include "engine/results/page.h"

#include "engine/results/thin.h"
#include "engine/text/writer.h"

#include "page_assets.h"

#include <errno.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { MOST_POINTS = 100000, MOST_ROWS = 2000 };

struct bs_page {
    bs_writer head, body;
    bs_arena texts;
    size_t count, run; /* the latest plot's points, and how many of them make a pair */
};

static void write_element(bs_writer *writer, const char *tag, const char *attributes,
                          const char *text) {
    if (!text || !*text) return;
    bs_write_format(writer, "<%s%s>", tag, attributes);
    bs_write_markup(writer, text);
    bs_write_format(writer, "</%s>\n", tag);
}

bs_page *bs_page_new(const char *title, const char *subtitle) {
    bs_page *page = calloc(1, sizeof *page);
    if (!page) return NULL;
    write_element(&page->head, "title", "", title);
    bs_write(&page->body, "<header>\n");
    write_element(&page->body, "h1", "", title);
    write_element(&page->body, "p", "", subtitle);
    bs_write(&page->body, "</header>\n");
    return page;
}

bs_writer *bs_page_body(bs_page *page) { return page ? &page->body : NULL; }

const char *bs_page_format(bs_page *page, const char *format, ...) {
    if (!page) return "";
    va_list arguments;
    va_start(arguments, format);
    const char *text = bs_arena_format_list(&page->texts, format, arguments);
    va_end(arguments);
    if (!text) page->body.failure = ENOMEM;
    return text ? text : "";
}

void bs_page_heading(bs_page *page, const char *text) {
    if (page) write_element(&page->body, "h2", "", text);
}

void bs_page_paragraph(bs_page *page, const char *text) {
    if (page) write_element(&page->body, "p", "", text);
}

void bs_page_alert(bs_page *page, const char *text) {
    if (page) write_element(&page->body, "p", " class=\"alert\" role=\"alert\"", text);
}

void bs_page_table(bs_page *page, const char *const *cells, size_t rows, size_t columns) {
    if (!page) return;
    bs_writer *body = &page->body;
    bs_write(body, "<div class=\"table\"><table>\n");
    for (size_t row = 0; row < rows && row <= MOST_ROWS; row++) {
        bs_write(body, "<tr>");
        for (size_t column = 0; column < columns; column++) {
            const char *text = cells[row * columns + column];
            bs_write(body, row ? "<td>" : "<th>");
            bs_write_markup(body, text ? text : "");
            bs_write(body, row ? "</td>" : "</th>");
        }
        bs_write(body, "</tr>\n");
    }
    if (rows > MOST_ROWS + 1)
        bs_write_format(body, "<tr><td colspan=\"%zu\">and %zu more</td></tr>\n", columns,
                        rows - MOST_ROWS - 1);
    bs_write(body, "</table></div>\n");
}

/* ---- Records ---- */

void bs_page_record(bs_page *page, const char *kind) {
    bs_write_format(&page->body, "<script type=\"application/json\">{\"kind\":\"%s\"", kind);
}

void bs_page_end_record(bs_page *page) { bs_write(&page->body, "}</script>\n"); }

void bs_page_text_member(bs_page *page, const char *key, const char *text) {
    if (!text || !*text) return;
    bs_write_format(&page->body, ",\"%s\":", key);
    bs_write_json_text(&page->body, text);
}

static void flag_member(bs_page *page, const char *key, bool flag) {
    if (flag) bs_write_format(&page->body, ",\"%s\":true", key);
}

/* Little-endian doubles in Base64, three at a time, which make 32 characters. */
void bs_page_numbers_member(bs_page *page, const char *key, const double *values, size_t count,
                            size_t stride) {
    static const char alphabet[] =
        "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
    bs_write_format(&page->body, ",\"%s\":\"", key);
    for (size_t first = 0; first < count; first += 3) {
        size_t taken = count - first < 3 ? count - first : 3;
        uint32_t bytes[24] = {0};
        for (size_t i = 0; i < taken; i++) {
            uint64_t bits = 0;
            memcpy(&bits, &values[(first + i) * stride], sizeof bits);
            for (size_t k = 0; k < 8; k++) bytes[8 * i + k] = (uint8_t)(bits >> 8 * k);
        }
        char text[32];
        for (size_t i = 0; i < sizeof text; i++) {
            const uint32_t *three = bytes + i / 4 * 3;
            text[i] =
                alphabet[(three[0] << 16 | three[1] << 8 | three[2]) >> (18 - i % 4 * 6) & 63];
        }
        bs_write_bytes(&page->body, text, (64 * taken + 5) / 6);
    }
    bs_write(&page->body, "\"");
}

typedef enum keeping { KEEP_BOTH, KEEP_LOWEST, KEEP_HIGHEST } keeping;

static void thinned_member(bs_page *page, const char *key, const double *values, keeping keep) {
    if (!values) return;
    if (page->run <= 2) {
        bs_page_numbers_member(page, key, values, page->count, 1);
        return;
    }
    size_t pairs = (page->count + page->run - 1) / page->run;
    double *points = calloc(pairs, 2 * sizeof *points);
    if (!points) {
        page->body.failure = ENOMEM;
        return;
    }
    for (size_t i = 0; i < page->count; i++) {
        double *pair = points + 2 * (i / page->run);
        if (i % page->run == 0) pair[0] = pair[1] = values[i];
        else bs_pair_take(&pair[0], &pair[1], values[i]);
    }
    for (double *pair = points; keep != KEEP_BOTH && pair < points + 2 * pairs; pair += 2)
        pair[0] = pair[1] = keep == KEEP_LOWEST ? fmin(pair[0], pair[1]) : fmax(pair[0], pair[1]);
    bs_page_numbers_member(page, key, points, 2 * pairs, 1);
    free(points);
}

void bs_page_plot(bs_page *page, const bs_plot *plot) {
    if (!page) return;
    page->count = plot->count;
    page->run = plot->scatter ? 0 : (2 * plot->count + MOST_POINTS - 1) / MOST_POINTS;
    bs_page_record(page, "plot");
    bs_page_text_member(page, "title", plot->title);
    bs_page_text_member(page, "xLabel", plot->x_label);
    bs_page_text_member(page, "yLabel", plot->y_label);
    flag_member(page, "logX", plot->log_x);
    flag_member(page, "logY", plot->log_y);
    flag_member(page, "scatter", plot->scatter);
    thinned_member(page, "x", plot->x, KEEP_BOTH);
    bs_page_end_record(page);
}

void bs_page_series(bs_page *page, const bs_plot_line *series) {
    if (!page) return;
    bs_page_record(page, "series");
    bs_page_text_member(page, "name", series->name);
    bs_page_text_member(page, "unit", series->unit);
    bs_page_text_member(page, "description", series->description);
    flag_member(page, "dashed", series->dashed);
    flag_member(page, "faint", series->faint);
    thinned_member(page, "y", series->y, KEEP_BOTH);
    thinned_member(page, "low", series->low, KEEP_LOWEST);
    thinned_member(page, "high", series->high, KEEP_HIGHEST);
    bs_page_end_record(page);
}

void bs_page_mark(bs_page *page, double x, const char *label) {
    if (!page || !isfinite(x)) return;
    bs_page_record(page, "mark");
    bs_page_text_member(page, "label", label);
    bs_write(&page->body, ",\"at\":");
    bs_write_number(&page->body, x);
    bs_page_end_record(page);
}

/* ---- The whole ---- */

static void write_page(const bs_page *page, bs_writer *file) {
    bs_write(file, "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n"
                   "<meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n"
                   "<meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; "
                   "script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data:\">\n");
    bs_write_bytes(file, page->head.buffer.items, page->head.buffer.count);
    bs_write(file, "<style>\n");
    bs_write_bytes(file, page_style, sizeof page_style);
    bs_write(file, "</style>\n</head>\n<body>\n<main>\n");
    bs_write_bytes(file, page->body.buffer.items, page->body.buffer.count);
    bs_write(file, "<noscript><p class=\"alert\">The plots need JavaScript.</p></noscript>\n"
                   "<footer>blocksim " BS_VERSION "</footer>\n</main>\n<script>\n");
    bs_write_bytes(file, page_script, sizeof page_script);
    bs_write(file, "</script>\n</body>\n</html>\n");
}

static bool is_whole(const bs_page *page) {
    return page && !page->head.failure && !page->body.failure;
}

static void free_page(bs_page *page) {
    if (!page) return;
    bs_writer_close(&page->head, NULL);
    bs_writer_close(&page->body, NULL);
    bs_arena_free(&page->texts);
    free(page);
}

bs_status bs_page_write(bs_page *page, bs_writer *file, bs_error *error) {
    bool whole = is_whole(page);
    if (whole) write_page(page, file);
    free_page(page);
    return whole ? bs_writer_commit(file, error) : bs_out_of_memory(error);
}

bs_status bs_page_save(bs_page *page, const char *path, bs_error *error) {
    bs_writer file = {0};
    bs_status status =
        is_whole(page) ? bs_writer_open(&file, path, error) : bs_out_of_memory(error);
    if (status == BS_OK) write_page(page, &file);
    free_page(page);
    return status == BS_OK ? bs_writer_close(&file, error) : status;
}

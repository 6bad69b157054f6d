/* The page of one run. Rows are thinned as they come, so its memory and its size are bounded. */
#include "engine/results/format.h"

#include "engine/model/model.h"
#include "engine/results/drawing.h"
#include "engine/results/page.h"
#include "engine/results/thin.h"
#include "engine/run/run.h"
#include "engine/support/path.h"
#include "engine/text/number.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum {
    MOST_VALUES = 1200000, /* about 13 MB of text */
    MOST_POINTS = 200000,
    MOST_COLUMNS = 2000,
    MOST_EVENTS = 20000,
    MOST_FACTS = 48,
    LONGEST_FACT = 127,
    LAYOUT_SECONDS = 10
};

typedef struct report {
    bs_thinner thinner;
    size_t columns, rows, events;
    double *last_row; /* [columns + 1] */
    bs_page *page;    /* takes the events as they come */
} report;

static const char *title_of(const bs_model *model) {
    if (model->name) return model->name;
    const char *path = model->resources.files.count ? model->resources.files.items[0] : "blocksim";
    return bs_file_name(path);
}

static bs_status begin(bs_output_file *file, const bs_run *run, bs_error *error) {
    report *self = file->state;
    self->columns = file->columns < MOST_COLUMNS ? file->columns : MOST_COLUMNS;
    size_t width = self->columns + 1, points = MOST_VALUES / width;
    self->last_row = calloc(width, sizeof *self->last_row);
    self->page = bs_page_new(title_of(bs_run_model(run)), bs_run_model(run)->description);
    bool ready =
        bs_thinner_init(&self->thinner, points < MOST_POINTS ? points : MOST_POINTS, width);
    return ready && self->last_row && self->page ? BS_OK : bs_out_of_memory(error);
}

static bs_status add_row(bs_output_file *file, double time, const double *values, bs_error *error) {
    (void)error;
    report *self = file->state;
    bs_thinner_add(&self->thinner, time, values);
    self->last_row[0] = time;
    for (size_t i = 0; i < self->columns; i++) self->last_row[i + 1] = values[i];
    self->rows++;
    return BS_OK;
}

static bs_status add_event(bs_output_file *file, double time, const char *block, bool timed,
                           bs_error *error) {
    (void)timed, (void)error;
    report *self = file->state;
    if (self->events++ < MOST_EVENTS) bs_page_mark(self->page, time, block);
    return BS_OK;
}

/* ---- Plots ---- */

static void write_signals(bs_page *page, const report *self, const bs_model *model) {
    const bs_thinner *thinner = &self->thinner;
    bs_page_record(page, "signals");
    bs_page_text_member(page, "xLabel", "time [s]");
    bs_page_numbers_member(page, "x", thinner->points, thinner->count, thinner->width);
    bs_page_end_record(page);
    for (size_t i = 0; i < self->columns; i++) {
        const bs_column *column = &model->system.columns.items[i];
        bs_page_record(page, "series");
        bs_page_text_member(page, "name", column->name);
        bs_page_text_member(page, "unit", column->unit);
        bs_page_text_member(page, "description", column->description);
        bs_page_numbers_member(page, "final", self->last_row + i + 1, 1, 1);
        bs_page_numbers_member(page, "y", thinner->points + i + 1, thinner->count, thinner->width);
        bs_page_end_record(page);
    }
}

static void write_omissions(bs_writer *body, const report *self, size_t columns) {
    bs_write(body, "<p class=\"note\">");
    if (self->thinner.count < self->rows)
        bs_write_format(body,
                        "Of %zu rows, the lowest and the highest value in every %zu are shown. ",
                        self->rows, self->thinner.run);
    if (self->columns < columns)
        bs_write_format(body, "The first %zu of %zu signals are shown. ", self->columns, columns);
    if (self->events > MOST_EVENTS)
        bs_write_format(body, "The first %d of %zu events are marked. ", MOST_EVENTS, self->events);
    bs_write(body, "</p>\n");
}

/* ---- The diagram ---- */

static void write_levels(bs_writer *body, const char *drawings) {
    bs_write(body, "<div class=\"diagram\">\n");
    for (const char *start = NULL, *end = drawings;
         (start = strstr(end, "<svg")) && (end = strstr(start, "</svg>"));) {
        bs_write(body, "<div class=\"level\">");
        bs_write_bytes(body, start, (size_t)(end - start));
        bs_write(body, "</svg></div>\n");
    }
    bs_write(body, "</div>\n");
}

/* A page with no drawing is still worth having. */
static void write_diagram(bs_page *page, const bs_run *run) {
    bs_writer dot = {0}, svg = {0};
    bs_error failure;
    bs_page_heading(page, "Diagram");
    bs_write_levels(&dot, bs_run_model(run));
    if (bs_lay_out(&dot, LAYOUT_SECONDS, &svg, &failure) == BS_OK) {
        write_levels(bs_page_body(page), svg.buffer.items);
    } else {
        bs_page_alert(page, failure.message);
        bs_log(bs_run_host(run)->logger, "warning", "the page has no diagram: %s", failure.message);
    }
    bs_writer_close(&dot, NULL);
    bs_writer_close(&svg, NULL);
}

/* ---- Settings and statistics ---- */

typedef struct facts {
    const char *cells[MOST_FACTS][2];
    bs_page *page; /* which holds the texts */
    size_t count;
} facts;

static void add_fact(facts *list, const char *name, const char *value) {
    if (list->count == MOST_FACTS || !value) return;
    for (size_t i = 1; i < list->count; i++)
        if (strcmp(list->cells[i][0], name) == 0) return;
    list->cells[list->count][0] = bs_page_format(list->page, "%.*s", LONGEST_FACT, name);
    list->cells[list->count++][1] = bs_page_format(list->page, "%.*s", LONGEST_FACT, value);
}

static void add_number(facts *list, const char *name, double value) {
    char text[BS_NUMBER_SIZE];
    bs_format_number(value, text);
    add_fact(list, name, text);
}

static void write_facts(facts *list) {
    if (list->count > 1) bs_page_table(list->page, &list->cells[0][0], list->count, 2);
    list->count = 0;
}

static void add_given(facts *list, const char *name, const bs_value *value) {
    if (value->kind == BS_VALUE_BOOLEAN)
        add_fact(list, name, value->number != 0 ? "true" : "false");
    else if (value->has_number) add_number(list, name, value->number);
    else
        add_fact(list, name,
                 value->kind == BS_VALUE_TEXT ? value->text : bs_value_kind_name(value));
}

static void list_settings(facts *list, const bs_settings *settings) {
    add_fact(list, "Setting", "");
    add_number(list, "start", settings->start);
    add_number(list, "stop", settings->stop);
    if (!settings->times) add_number(list, "interval", settings->interval);
    add_number(list, "rtol", settings->rtol);
    add_number(list, settings->has_atol ? "atol" : "atol, as a share of each state's size",
               settings->atol);
    for (uint32_t i = 0; settings->all->kind == BS_VALUE_OBJECT && i < settings->all->count; i++) {
        const bs_value *given = settings->all->items[i];
        if (given->kind != BS_VALUE_OBJECT) add_given(list, given->key, given);
        for (uint32_t k = 0; given->kind == BS_VALUE_OBJECT && k < given->count; k++)
            add_given(list, bs_page_format(list->page, "%s.%s", given->key, given->items[k]->key),
                      given->items[k]);
    }
    add_fact(list, "solver", "auto");
}

static void list_parameters(facts *list, const bs_run *run) {
    add_fact(list, "Parameter", "");
    for (size_t i = BS_ENGINE_PARAMETERS; i < bs_run_host(run)->system->parameters.count; i++) {
        const char *name = bs_run_host(run)->system->parameters.items[i].name;
        if (list->count == MOST_FACTS - 1) add_fact(list, "...", "");
        if (name) add_number(list, name, bs_run_host(run)->frame->parameters[i]);
    }
}

static void list_statistics(facts *list, const bs_run *run) {
    const bs_statistics *statistics = bs_run_statistics(run);
    bs_named_count counts[BS_RUN_COUNTS];
    bs_run_counts(run, counts);
    add_fact(list, "Statistic", "");
    add_fact(list, "solver", statistics->solver);
    add_fact(list, "linear_solver", statistics->linear_solver);
    for (size_t i = 0; i < BS_RUN_COUNTS; i++)
        if (counts[i].value) add_number(list, counts[i].name, (double)counts[i].value);
    size_t loops = bs_model_loop_count(bs_run_model(run));
    if (loops) add_number(list, "loops", (double)loops);
    add_number(list, "compile_seconds", round(1e5 * statistics->compile_seconds) / 1e5);
    add_number(list, "simulate_seconds", round(1e5 * statistics->simulate_seconds) / 1e5);
}

static void write_run(bs_page *page, const bs_run *run) {
    facts list = {.page = page};
    bs_page_heading(page, "Run");
    bs_write(bs_page_body(page), "<div class=\"facts\">\n");
    list_settings(&list, bs_run_host(run)->settings);
    write_facts(&list);
    list_parameters(&list, run);
    write_facts(&list);
    list_statistics(&list, run);
    write_facts(&list);
    bs_write(bs_page_body(page), "</div>\n");
}

static bs_status end(bs_output_file *file, const bs_run *run, const bs_error *failure,
                     bs_error *error) {
    report *self = file->state;
    bs_page *page = self->page;
    if (page && self->thinner.points && self->last_row) {
        if (failure) bs_page_alert(page, failure->message);
        write_signals(page, self, bs_run_model(run));
        write_omissions(bs_page_body(page), self, file->columns);
        write_diagram(page, run);
        write_run(page, run);
    }
    free(self->thinner.points);
    free(self->last_row);
    return bs_page_write(page, &file->writer, error);
}

const bs_format bs_report_format = {.extension = ".html",
                                    .state_size = sizeof(report),
                                    .begin = begin,
                                    .row = add_row,
                                    .event = add_event,
                                    .end = end};

/* Memory stays flat: each column keeps only the extremes of each slice of time. */
#include "tools/command/command.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

enum { MOST_SHOWN = 24, MOST_TALL = 4, TALL_LINES = 5, MOST_SLICES = 1024, NAME_WIDTH = 20 };
enum { DOTS_ACROSS = 2, DOTS_DOWN = 4, LABEL_WIDTH = 12 };

typedef struct range {
    double low, high;
} range;

typedef struct trace {
    range slices[MOST_SLICES], whole;
    double last;
} trace;

typedef struct summary {
    const char *title, *const *files;
    double start, time;
    double width; /* of a slice; 0 until the time has moved on */
    size_t shown, slice, rows;
    trace traces[MOST_SHOWN];
} summary;

static const range no_range = {INFINITY, -INFINITY};

static void widen(range *span, double value) {
    if (isfinite(value)) *span = (range){fmin(span->low, value), fmax(span->high, value)};
}

static bs_status begin(void *data, const bs_run *run, bs_error *error) {
    (void)error;
    summary *self = data;
    size_t columns = bs_model_count(bs_run_model(run), BS_COLUMNS);
    self->shown = columns < MOST_SHOWN ? columns : MOST_SHOWN;
    self->start = self->time = bs_run_time(run);
    for (trace *each = self->traces; each < self->traces + self->shown; each++) {
        each->whole = no_range;
        for (size_t i = 0; i < MOST_SLICES; i++) each->slices[i] = no_range;
    }
    return BS_OK;
}

/* A run may end long before its stop time, so the slices grow with it. */
static void double_slices(summary *self) {
    for (trace *each = self->traces; each < self->traces + self->shown; each++) {
        for (size_t i = 0; i < MOST_SLICES / 2; i++) {
            range left = each->slices[2 * i], right = each->slices[2 * i + 1];
            each->slices[i] = (range){fmin(left.low, right.low), fmax(left.high, right.high)};
        }
        for (size_t i = MOST_SLICES / 2; i < MOST_SLICES; i++) each->slices[i] = no_range;
    }
    self->slice /= 2;
    self->width *= 2;
}

/* Slices between two rows get the straight line that joins them. */
static bs_status add_row(void *data, double time, const double *values, bs_error *error) {
    (void)error;
    summary *self = data;
    double elapsed = time - self->start;
    if (self->width == 0) self->width = 2 * elapsed / MOST_SLICES;
    while (self->width > 0 && elapsed / self->width >= MOST_SLICES) double_slices(self);
    size_t slice = self->width > 0 ? (size_t)(elapsed / self->width) : 0;
    for (size_t column = 0; column < self->shown; column++) {
        trace *each = &self->traces[column];
        double slope = (values[column] - each->last) / (double)(slice - self->slice);
        for (size_t i = self->slice + 1; i < slice; i++)
            widen(&each->slices[i], each->last + slope * (double)(i - self->slice));
        each->last = values[column];
        widen(&each->slices[slice], each->last);
        widen(&each->whole, each->last);
    }
    self->slice = slice;
    self->time = time;
    self->rows++;
    return BS_OK;
}

static bool shows_unicode(void) {
    static const char *const names[] = {"LC_ALL", "LC_CTYPE", "LANG"};
    for (size_t i = 0; i < sizeof names / sizeof *names; i++) {
        const char *value = getenv(names[i]);
        if (value && *value) return strcasestr(value, "utf") != NULL;
    }
    return false;
}

static int terminal_width(void) {
    struct winsize size = {0};
    if (ioctl(STDOUT_FILENO, TIOCGWINSZ, &size) != 0 || !size.ws_col) return 80;
    return size.ws_col < 70 ? 70 : size.ws_col > 120 ? 120 : size.ws_col;
}

/* What a trace covers in one of `parts` of the run, in levels from 0 to `levels` - 1. */
static range levels_in(const summary *self, const trace *each, int part, int parts, int levels) {
    range span = no_range;
    size_t used = self->slice + 1, last = (size_t)(part + 1) * used / (size_t)parts;
    for (size_t i = (size_t)part * used / (size_t)parts; i <= last && i < used; i++) {
        widen(&span, each->slices[i].low);
        widen(&span, each->slices[i].high);
    }
    if (span.low > span.high) return span;
    double low = each->whole.low / 2, height = each->whole.high / 2 - low, top = levels - 1;
    if (height == 0) return (range){floor(top / 2), floor(top / 2)};
    return (range){round((span.low / 2 - low) / height * top),
                   round((span.high / 2 - low) / height * top)};
}

/* A Braille character is a grid of two by four dots. */
static void print_plot_line(const summary *self, const trace *each, int line, int lines,
                            int width) {
    static const int bits[DOTS_ACROSS][DOTS_DOWN] = {{1, 2, 4, 64}, {8, 16, 32, 128}};
    bool unicode = shows_unicode();
    for (int cell = 0; cell < width; cell++) {
        int dots = 0;
        for (int across = 0; across < DOTS_ACROSS; across++) {
            range span = levels_in(self, each, DOTS_ACROSS * cell + across, DOTS_ACROSS * width,
                                   DOTS_DOWN * lines);
            for (int down = 0; down < DOTS_DOWN; down++) {
                int level = DOTS_DOWN * (lines - line) - 1 - down;
                if (level >= span.low && level <= span.high) dots |= bits[across][down];
            }
        }
        bool top = dots & (1 | 8), middle = dots & (2 | 4 | 16 | 32), bottom = dots & (64 | 128);
        if (unicode) printf("\xE2%c%c", 0xA0 | dots >> 6, 0x80 | (dots & 63));
        else putchar(top && bottom ? '|' : middle ? '-' : top ? '\'' : bottom ? '_' : ' ');
    }
    putchar('\n');
}

/* Cut and padded to `width` characters, unless that is 0. */
static void print_name(const bs_model *model, size_t column, int width) {
    char name[256];
    bs_model_name(model, BS_COLUMNS, column, name, sizeof name);
    const char *unit = bs_model_unit(model, column);
    size_t length = strlen(name);
    if (*unit) snprintf(name + length, sizeof name - length, " [%s]", unit);
    int characters = 0;
    for (const char *at = name; *at; at++) characters += (*at & 0xC0) != 0x80;
    const char *shown = name;
    if (width && characters > width) {
        for (; characters >= width || (*shown & 0xC0) == 0x80; shown++)
            characters -= (*shown & 0xC0) != 0x80;
        characters += printf("~");
    }
    print_text(stdout, shown);
    if (width) printf("%*s", width - characters, "");
}

static void print_tall_plots(const summary *self, const bs_model *model) {
    int width = terminal_width() - LABEL_WIDTH - 3;
    for (size_t column = 0; column < self->shown; column++) {
        const trace *each = &self->traces[column];
        print_name(model, column, 0);
        printf(" ends at %.8g\n", each->last);
        for (int line = 0; line < TALL_LINES; line++) {
            if (line % (TALL_LINES - 1)) printf("%*s", LABEL_WIDTH, "");
            else printf("%*.5g", LABEL_WIDTH, line ? each->whole.low : each->whole.high);
            fputs(shows_unicode() ? " │" : " |", stdout);
            print_plot_line(self, each, line, TALL_LINES, width);
        }
    }
    printf("%*s  t = %-12.6g%*.6g\n", LABEL_WIDTH, "", self->start, width - 16, self->time);
}

static void print_table(const summary *self, const bs_model *model) {
    printf("%-*s%13s%12s%12s\n", NAME_WIDTH, "signal", "final", "min", "max");
    for (size_t column = 0; column < self->shown; column++) {
        const trace *each = &self->traces[column];
        print_name(model, column, NAME_WIDTH);
        printf(" %12.6g %11.4g %11.4g  ", each->last, each->whole.low, each->whole.high);
        print_plot_line(self, each, 0, 1, terminal_width() - NAME_WIDTH - 40);
    }
    size_t hidden = bs_model_count(model, BS_COLUMNS) - self->shown;
    if (hidden) printf("... and %zu more\n", hidden);
}

static bs_status end(void *data, const bs_run *run, const bs_error *failure, bs_error *error) {
    (void)error;
    const summary *self = data;
    const bs_statistics *statistics = bs_run_statistics(run);
    if (!self->rows) return BS_OK;
    clear_progress();
    print_text(stdout, self->title);
    printf(": t = %g to %g%s\n\n", self->start, self->time, failure ? ", where it failed" : "");
    if (self->shown > MOST_TALL) print_table(self, bs_run_model(run));
    else if (self->shown) print_tall_plots(self, bs_run_model(run));
    printf("\nsolver %s, steps %" PRIu64 ", events %" PRIu64 ", rows %zu, %.3g s\n",
           statistics->solver ? statistics->solver : "none", statistics->steps,
           statistics->state_events + statistics->time_events, self->rows,
           statistics->compile_seconds + statistics->simulate_seconds);
    fputs(*self->files ? "The results are in "
                       : "Keep the results with -o FILE.csv, FILE.mat or FILE.html",
          stdout);
    for (const char *const *path = self->files; *path; path++) {
        print_text(stdout, *path);
        fputs(path[1] ? ", " : "", stdout);
    }
    puts(".");
    return BS_OK;
}

bs_status add_summary(bs_run *run, const char *title, const char *const *files, bs_error *error) {
    summary *self = lasting(1, sizeof *self);
    self->title = title;
    self->files = files;
    bs_sink sink = {.data = self, .begin = begin, .row = add_row, .end = end};
    return bs_run_add_sink(run, &sink, error);
}

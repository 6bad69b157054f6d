/* A linear model as a page: margins, Bode plots, poles, and the operating point. */
#include "engine/results/page.h"
#include "engine/linearize/linear.h"

#include <stdlib.h>

enum { MOST_CURVES = 24, MOST_ROWS = 200 };

typedef struct report {
    const bs_linear_model *model;
    bs_page *page;
    double *x, *y;  /* scratch, for the frequencies or the states */
    size_t skipped; /* a frequency of 0 has no place on a logarithmic axis */
} report;

static void begin_bode(report *self, const char *title, bool phase) {
    bs_page_plot(self->page, &(bs_plot){.title = bs_page_format(self->page, "%s: %s", title,
                                                                phase ? "phase" : "gain"),
                                        .x_label = "frequency [rad/s]",
                                        .y_label = phase ? "degrees" : "dB",
                                        .x = self->model->frequencies + self->skipped,
                                        .count = self->model->frequency_count - self->skipped,
                                        .log_x = true});
}

static void add_curve(report *self, const char *name, const double *pairs, bool phase) {
    size_t count = self->model->frequency_count;
    if (phase) bs_unwrap_phase(pairs, count, self->y);
    for (size_t k = 0; k < count; k++) {
        double size = hypot(pairs[2 * k], pairs[2 * k + 1]);
        if (!isnormal(size)) self->y[k] = NAN;
        else if (!phase) self->y[k] = 20 * log10(size);
    }
    bs_page_series(self->page, &(bs_plot_line){.name = name, .y = self->y + self->skipped});
}

static const char *crossover_text(report *self, double frequency) {
    return isnan(frequency) ? "no crossover" : bs_page_format(self->page, "%.5g rad/s", frequency);
}

static void add_loop(report *self) {
    const bs_linear_model *model = self->model;
    const bs_margins *margins = model->margins;
    const char *gain = isinf(margins->gain)
                           ? "infinite"
                           : bs_page_format(self->page, "%.4g dB (a factor of %.4g)",
                                            20 * log10(margins->gain), margins->gain);
    const char *phase =
        isinf(margins->phase) ? "infinite" : bs_page_format(self->page, "%.4g°", margins->phase);
    const char *delay =
        isinf(margins->delay) ? "infinite" : bs_page_format(self->page, "%.4g s", margins->delay);
    const char *cells[] = {"margin", "value", "at",
                           "gain",   gain,    crossover_text(self, margins->phase_crossover),
                           "phase",  phase,   crossover_text(self, margins->gain_crossover),
                           "delay",  delay,   ""};
    bs_page_heading(self->page,
                    bs_page_format(self->page, "The loop, opened at %s", model->opened));
    if (!margins->stable)
        bs_page_alert(self->page, "The closed loop is unstable, whatever these margins suggest.");
    bs_page_table(self->page, cells, 4, 3);
    for (int is_phase = 0; model->loop_response && is_phase < 2; is_phase++) {
        begin_bode(self, "open loop", is_phase);
        add_curve(self, "L", model->loop_response, is_phase);
        if (margins->gain_crossover > 0)
            bs_page_mark(self->page, margins->gain_crossover, "gain crossover");
        if (margins->phase_crossover > 0)
            bs_page_mark(self->page, margins->phase_crossover, "phase crossover");
    }
}

static void add_responses(report *self) {
    const bs_linear_model *model = self->model;
    size_t inputs = model->input_count, pairs = inputs * model->output_count;
    bs_page_heading(self->page, "Bode plot");
    if (!pairs) bs_page_paragraph(self->page, "The diagram needs \"inputs\" and outputs for this.");
    if (pairs > MOST_CURVES)
        bs_page_paragraph(self->page,
                          bs_page_format(self->page, "The first %d of %zu pairs; the JSON has all.",
                                         MOST_CURVES, pairs));
    for (int phase = 0; pairs && phase < 2; phase++) {
        begin_bode(self, "inputs to outputs", phase);
        for (size_t k = 0; k < pairs && k < MOST_CURVES; k++)
            add_curve(self,
                      bs_page_format(self->page, "%s → %s", model->inputs[k % inputs],
                                     model->outputs[k / inputs]),
                      model->response + 2 * k * model->frequency_count, phase);
    }
}

static void fill_mode_row(report *self, const bs_mode *mode, const char **cells) {
    double size = hypot(mode->real, mode->imaginary);
    cells[0] = mode->imaginary == 0
                   ? bs_page_format(self->page, "%.6g", mode->real)
                   : bs_page_format(self->page, "%.6g ± %.6gi", mode->real, mode->imaginary);
    cells[1] = bs_page_format(self->page, "%.5g", size);
    cells[2] = size > 0 ? bs_page_format(self->page, "%.4g", 0 - mode->real / size) : "";
    cells[3] = "";
    for (size_t k = 0; k < mode->dominant_count; k++)
        cells[3] = bs_page_format(self->page, "%s%s%s (%.0f%%)", cells[3], k ? ", " : "",
                                  self->model->states[mode->dominant[k]], 100 * mode->shares[k]);
}

static void add_poles(report *self) {
    const bs_linear_model *model = self->model;
    const char *cells[MOST_ROWS + 1][4] = {{"eigenvalue", "rad/s", "damping", "dominant states"}};
    size_t rows = 1;
    for (size_t k = 0; k < model->state_count; k++) {
        self->x[k] = model->modes[k].real;
        self->y[k] = model->modes[k].imaginary;
        if (rows <= MOST_ROWS && self->y[k] >= 0)
            fill_mode_row(self, &model->modes[k], cells[rows++]);
    }
    bs_page_heading(self->page, "Poles");
    bs_page_plot(self->page, &(bs_plot){.title = "eigenvalues of A",
                                        .x_label = "real part [1/s]",
                                        .y_label = "imaginary part [rad/s]",
                                        .x = self->x,
                                        .count = model->state_count,
                                        .scatter = true});
    bs_page_series(self->page, &(bs_plot_line){.name = "poles", .y = self->y});
    bs_page_mark(self->page, 0, "stability limit");
    bs_page_table(self->page, &cells[0][0], rows, 4);
}

static void add_point(report *self) {
    const bs_linear_model *model = self->model;
    const char *cells[MOST_ROWS + 1][3] = {{"input or state", "value", "derivative"}};
    size_t rows = 1, inputs = model->input_count;
    for (size_t k = 0; k < inputs + model->state_count && rows <= MOST_ROWS; k++, rows++) {
        bool is_input = k < inputs;
        cells[rows][0] = is_input ? model->inputs[k] : model->states[k - inputs];
        cells[rows][1] =
            bs_page_format(self->page, "%.8g",
                           is_input ? model->input_values[k] : model->state_values[k - inputs]);
        cells[rows][2] =
            is_input ? "" : bs_page_format(self->page, "%.4g", model->derivatives[k - inputs]);
    }
    bs_page_heading(self->page, "Operating point");
    bs_page_table(self->page, &cells[0][0], rows, 3);
}

bs_status bs_linear_write_page(const bs_linear *linear, const char *path, bs_error *error) {
    const bs_linear_model *model = &linear->model;
    report self = {.model = model, .skipped = model->frequency_count && model->frequencies[0] == 0};
    self.x = calloc(2 * model->state_count + model->frequency_count + 1, sizeof *self.x);
    if (!self.x) return bs_out_of_memory(error);
    self.y = self.x + model->state_count;
    bs_error subtitle = {0};
    bs_error_append(&subtitle, "Linearised at t = %.10g. States: %zu, inputs: %zu, outputs: %zu.",
                    model->time, model->state_count, model->input_count, model->output_count);
    self.page = bs_page_new(linear->title, subtitle.message);
    for (size_t k = 0; model->notes[k]; k++) bs_page_paragraph(self.page, model->notes[k]);
    if (model->margins) add_loop(&self);
    if (model->response) add_responses(&self);
    if (model->modes && model->state_count) add_poles(&self);
    add_point(&self);
    free(self.x);
    return bs_page_save(self.page, path, error);
}

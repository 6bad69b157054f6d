/* A linear model as JSON. A number that is not finite is null. */
#include "engine/linearize/linear.h"
#include "engine/support/path.h"
#include "engine/text/writer.h"

#include <stdlib.h>

static void write_numbers(bs_writer *file, const char *before, const double *values, size_t count) {
    bs_write_format(file, "%s[", before);
    for (size_t k = 0; k < count; k++) {
        if (k) bs_write(file, ", ");
        bs_write_json_number(file, values[k]);
    }
    bs_write(file, "]");
    bs_writer_commit(file, NULL);
}

static void write_texts(bs_writer *file, const char *key, const char *const *texts) {
    bs_write_json_key(file, ",\n  ", key);
    bs_write_json_texts(file, texts, ", ");
}

static void write_matrix(bs_writer *file, const char *key, const double *values, size_t rows,
                         size_t columns) {
    bs_write_json_key(file, ",\n  ", key);
    bs_write(file, "[");
    for (size_t row = 0; row < rows; row++)
        write_numbers(file, row ? ",\n        " : "", values + row * columns, columns);
    bs_write(file, "]");
}

static void write_point(bs_writer *file, const bs_linear_model *model) {
    bs_write_number_member(file, ",\n  \"operating_point\": {\n    ", "time", model->time);
    write_numbers(file, ",\n    \"states\": ", model->state_values, model->state_count);
    write_numbers(file, ",\n    \"derivatives\": ", model->derivatives, model->state_count);
    write_numbers(file, ",\n    \"inputs\": ", model->input_values, model->input_count);
    write_numbers(file, ",\n    \"outputs\": ", model->output_values, model->output_count);
    bs_write(file, "\n  }");
}

static void write_modes(bs_writer *file, const bs_linear_model *model) {
    bs_write(file, ",\n  \"eigenvalues\": [");
    for (size_t k = 0; k < model->state_count; k++) {
        const bs_mode *mode = &model->modes[k];
        double size = hypot(mode->real, mode->imaginary);
        bs_write_number_member(file, k ? ",\n    {" : "\n    {", "real", mode->real);
        bs_write_number_member(file, ", ", "imaginary", mode->imaginary);
        bs_write_number_member(file, ", ", "omega", size);
        bs_write_number_member(file, ", ", "damping", 0 - mode->real / size);
        bs_write(file, ", \"dominant\": [");
        for (size_t j = 0; j < mode->dominant_count; j++) {
            bs_write_text_member(file, j ? ", {" : "{", "state", model->states[mode->dominant[j]]);
            bs_write_number_member(file, ", ", "share", round(1e4 * mode->shares[j]) / 1e4);
            bs_write(file, "}");
        }
        bs_write(file, "]}");
    }
    bs_write(file, "\n  ]");
}

static void write_curve(bs_writer *file, const char *before, const double *pairs, size_t count,
                        bool phase, double *scratch) {
    if (phase) bs_unwrap_phase(pairs, count, scratch);
    for (size_t k = 0; !phase && k < count; k++) scratch[k] = hypot(pairs[2 * k], pairs[2 * k + 1]);
    write_numbers(file, before, scratch, count);
}

static void write_curves(bs_writer *file, const bs_linear_model *model, bool phase,
                         double *scratch) {
    const double *pairs = model->response;
    bs_write_json_key(file, ",\n    ", phase ? "phase" : "magnitude");
    bs_write(file, "[");
    for (size_t output = 0; output < model->output_count; output++) {
        bs_write(file, output ? ",\n      [" : "\n      [");
        for (size_t input = 0; input < model->input_count; input++) {
            write_curve(file, input ? ",\n       " : "", pairs, model->frequency_count, phase,
                        scratch);
            pairs += 2 * model->frequency_count;
        }
        bs_write(file, "]");
    }
    bs_write(file, "]");
}

static void write_loop(bs_writer *file, const bs_linear_model *model, double *scratch) {
    const bs_margins *margins = model->margins;
    bs_write_text_member(file, ",\n  \"loop\": {\n    ", "signal", model->opened);
    bs_write_json_key(file, ",\n    ", "stable");
    bs_write(file, margins->stable ? "true" : "false");
    bs_write_number_member(file, ",\n    ", "gain_margin", margins->gain);
    bs_write_number_member(file, ",\n    ", "gain_margin_db", 20 * log10(margins->gain));
    bs_write_number_member(file, ",\n    ", "phase_crossover", margins->phase_crossover);
    bs_write_number_member(file, ",\n    ", "phase_margin", margins->phase);
    bs_write_number_member(file, ",\n    ", "gain_crossover", margins->gain_crossover);
    bs_write_number_member(file, ",\n    ", "delay_margin", margins->delay);
    for (int phase = 0; model->loop_response && phase < 2; phase++) {
        bs_write_json_key(file, ",\n    ", phase ? "phase" : "magnitude");
        write_curve(file, "", model->loop_response, model->frequency_count, phase, scratch);
    }
    bs_write(file, "\n  }");
}

static void write_model(bs_writer *file, const bs_linear_model *model, double *scratch) {
    bs_write(file, "{\n  \"format\": 1");
    write_texts(file, "states", model->states);
    write_texts(file, "inputs", model->inputs);
    write_texts(file, "outputs", model->outputs);
    write_matrix(file, "A", model->a, model->state_count, model->state_count);
    write_matrix(file, "B", model->b, model->state_count, model->input_count);
    write_matrix(file, "C", model->c, model->output_count, model->state_count);
    write_matrix(file, "D", model->d, model->output_count, model->input_count);
    write_point(file, model);
    write_texts(file, "notes", model->notes);
    if (model->modes) write_modes(file, model);
    if (model->response) {
        write_numbers(file, ",\n  \"response\": {\n    \"omega\": ", model->frequencies,
                      model->frequency_count);
        write_curves(file, model, false, scratch);
        write_curves(file, model, true, scratch);
        bs_write(file, "\n  }");
    }
    if (model->margins) write_loop(file, model, scratch);
    bs_write(file, "\n}\n");
    bs_writer_commit(file, NULL);
}

static bs_status write_json(const bs_linear_model *model, const char *path, bs_error *error) {
    double *scratch = calloc(model->frequency_count + 1, sizeof *scratch);
    if (!scratch) return bs_out_of_memory(error);
    bs_writer file;
    bs_status status = bs_writer_open(&file, path, error);
    if (status == BS_OK) {
        write_model(&file, model, scratch);
        status = bs_writer_close(&file, error);
    }
    free(scratch);
    return status;
}

bs_status bs_linear_model_write(const bs_linear_model *linear, const char *path, bs_error *error) {
    const bs_linear *whole = (const bs_linear *)linear;
    bool is_page = bs_same_word(bs_extension(path), ".html");
    if (!is_page && strcmp(path, "-") != 0 && !bs_same_word(bs_extension(path), ".json"))
        return bs_invalid(error, BS_NOWHERE,
                          "cannot tell what to write to '%s'; end its name in .json or .html",
                          path);
    BS_TRY(bs_check_outputs(NULL, (const char *const[]){path, NULL}, whole->files, error));
    return is_page ? bs_linear_write_page(whole, path, error) : write_json(linear, path, error);
}

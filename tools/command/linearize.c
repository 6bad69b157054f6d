#include "tools/command/command.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

enum { MOST_FREQUENCIES = 1000000 };

static const option_group point_options = {
    "Operating point",
    (const option[]){
        {"--time", "T", .help = "simulate until T first (default: the start)"},
        {"--steady", .help = "go from there to a steady state"},
        {"--value", "INPUT=NUMBER", .repeatable = true, .help = "hold an input at this value"},
        {0},
    },
};

static const option_group analysis_options = {
    "Results",
    (const option[]){
        {"--output", "FILE", .letter = 'o', .repeatable = true,
         .help = ".json, or .html with Bode and pole plots (default: JSON on standard output)"},
        {"--eigenvalues", .help = "add the eigenvalues, with their dominant states"},
        {"--frequencies", "RANGE",
         .help = "add the frequency response, in rad/s: auto, FIRST:LAST:COUNT or A,B,..."},
        {"--open", "SIGNAL", .help = "add the margins of the loop, opened at a block's output"},
        {"--pade", "ORDER", .help = "of the delays in the matrices, from 1 to 10 (default: 3)"},
        {"--record", "PATTERN", .repeatable = true, .help = "add these signals to the outputs"},
        {0},
    },
};

/* Reads numbers with `separator` between them. Returns how many, or 0 if that is not all. */
static size_t read_numbers(const char *text, char separator, double *numbers, size_t room) {
    for (size_t count = 0; count < room; text++) {
        char *end = NULL;
        numbers[count++] = strtod(text, &end);
        if (end == text || (*end && *end != separator)) break;
        if (!*end) return count;
        text = end;
    }
    return 0;
}

static bs_status read_values(const arguments *given, bs_linearize_options *wanted,
                             bs_error *error) {
    const char *const *list = option_list(given, "--value");
    const char **names = lasting(given->option_count + 1, sizeof *names);
    double *values = lasting(given->option_count, sizeof *values);
    for (size_t k = 0; list[k]; k++) {
        const char *sign = strrchr(list[k], '=');
        if (!sign || !read_numbers(sign + 1, ',', &values[k], 1))
            return complain(error, BS_INVALID, "--value %s: write INPUT=NUMBER", list[k]);
        names[k] = lasting_text(list[k], (size_t)(sign - list[k]));
    }
    wanted->input_names = names;
    wanted->input_values = values;
    return BS_OK;
}

static bs_status read_frequencies(const char *text, bs_linearize_options *wanted, bs_error *error) {
    wanted->response = true;
    if (strcasecmp(text, "auto") == 0) return BS_OK;
    double range[3];
    bool spans = read_numbers(text, ':', range, 3) == 3 && range[0] > 0 && range[1] > range[0] &&
                 range[2] >= 2 && range[2] <= MOST_FREQUENCIES && range[2] == floor(range[2]);
    size_t count = spans ? (size_t)range[2] : strlen(text) + 1;
    double *frequencies = lasting(count, sizeof *frequencies);
    wanted->frequencies = frequencies;
    for (size_t k = 0; spans && k < count; k++)
        frequencies[k] = range[0] * pow(range[1] / range[0], (double)k / (double)(count - 1));
    if (spans) frequencies[count - 1] = range[1];
    wanted->frequency_count = spans ? count : read_numbers(text, ',', frequencies, count);
    if (wanted->frequency_count) return BS_OK;
    return complain(error, BS_INVALID,
                    "--frequencies %s: write auto, a list such as 1,2,5, or FIRST:LAST:COUNT with "
                    "0 < FIRST < LAST and a COUNT from 2 to %d",
                    text, MOST_FREQUENCIES);
}

static bool ends_with(const char *path, const char *extension) {
    const char *dot = strrchr(path, '.');
    return dot && strcasecmp(dot, extension) == 0;
}

static bs_status read_outputs(const arguments *given, bs_linearize_options *wanted,
                              bs_error *error) {
    const char *const *paths = option_list(given, "--output");
    for (const char *const *path = paths; *path; path++) {
        if (ends_with(*path, ".html")) wanted->eigenvalues = wanted->response = true;
        else if (!ends_with(*path, ".json") && strcmp(*path, "-") != 0)
            return complain(error, BS_INVALID, "-o %s: end its name in .json or .html", *path);
    }
    return bs_check_outputs(NULL, paths, given->operands, error);
}

static bs_status read_request(const arguments *given, bs_linearize_options *wanted,
                              bs_error *error) {
    const char *frequencies = option_text(given, "--frequencies");
    size_t order = 0;
    wanted->at_time = option_text(given, "--time");
    wanted->steady = option_text(given, "--steady");
    wanted->eigenvalues = option_text(given, "--eigenvalues");
    wanted->opened = option_text(given, "--open");
    bs_status status = option_number(given, "--time", &wanted->time, error);
    if (status == BS_OK) status = option_count(given, "--pade", &order, error);
    wanted->pade_order = order < UINT32_MAX ? (unsigned)order : UINT32_MAX;
    if (status == BS_OK) status = read_values(given, wanted, error);
    if (status == BS_OK && frequencies) status = read_frequencies(frequencies, wanted, error);
    return status == BS_OK ? read_outputs(given, wanted, error) : status;
}

static bs_status linearize_main(const arguments *given, bs_error *error) {
    bs_linearize_options wanted = {0};
    bs_status status = read_request(given, &wanted, error);
    if (status != BS_OK) return status;
    bs_block *diagram = load_diagram(given, given->operands[0], error);
    divert_prints();
    bs_linear_model *linear =
        diagram ? bs_linearize(diagram, &given->engine_options, &wanted, error) : NULL;
    restore_prints();
    bs_block_free(diagram);
    if (!linear) return error->status;
    for (const char *const *path = output_paths(given); *path && status == BS_OK; path++)
        status = bs_linear_model_write(linear, *path, error);
    bs_linear_model_free(linear);
    return status;
}

const subcommand linearize_command = {
    .name = "linearize",
    .operands = "FILE",
    .summary = "give exact A, B, C, D, and eigenvalues, frequency response and margins",
    .description = "Linearises a diagram from its inputs to its outputs: at the start, at a given "
                   "time, or at a steady state. Inputs have their default, or 0, unless they are "
                   "fed or given a value. Delays and sampled blocks are approximated in the "
                   "matrices, and a warning says how.",
    .example = "blocksim linearize servo.json --steady --open control -o servo.html",
    .groups = {&point_options, &analysis_options, &model_options, &simulation_options,
               &limit_options},
    .main = linearize_main,
};

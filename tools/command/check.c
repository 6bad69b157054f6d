#include "tools/command/command.h"

enum { FEW_NAMES = 10, FEW_LOOPS = 20, NAME_SIZE = 512 };

static const option_group check_options = {
    "Description",
    (const option[]){
        {"--all", .help = "list every name, not only the first few"},
        {"--record", "PATTERN", .repeatable = true, .help = "add these signals to the outputs"},
        {0},
    },
};

static void print_separator(size_t index, bool all) {
    fputs(all ? "\n  " : index ? ", " : ": ", stdout);
}

static void print_list(const bs_model *model, bs_list list, const char *title, bool all) {
    size_t count = bs_model_count(model, list);
    printf("%-11s%zu", title, count);
    for (size_t i = 0; i < count && (all || i < FEW_NAMES); i++) {
        char name[NAME_SIZE];
        bs_model_name(model, list, i, name, sizeof name);
        print_separator(i, all);
        print_text(stdout, name);
    }
    puts(!all && count > FEW_NAMES ? ", ..." : "");
}

static void print_signals(const bs_model *model, size_t loop, size_t first, size_t end,
                          bool guesses, bool all) {
    for (size_t i = first; i < end && (all || i < first + FEW_NAMES); i++) {
        char name[NAME_SIZE];
        bs_model_loop_signal(model, loop, i, name, sizeof name);
        print_separator(i - first, false);
        print_text(stdout, name);
        if (guesses) printf(" (guess %g)", bs_model_loop_guess(model, loop, i));
    }
    puts(!all && end > first + FEW_NAMES ? ", ..." : "");
}

static void print_loop(const bs_model *model, size_t index, bool all) {
    bs_loop_info loop = bs_model_loop(model, index);
    printf("  loop %zu: %s, size %zu", index + 1, loop.linear ? "linear" : "nonlinear", loop.size);
    if (loop.constant_matrix) printf(", constant matrix");
    if (loop.switches) printf(", switches %zu", loop.switches);
    printf("; %s\n    iteration variables",
           loop.guesses_matter ? "the guesses may decide its solution" : "guesses do not matter");
    print_signals(model, index, 0, loop.iteration_variables, loop.guesses_matter, all);
    if (loop.size <= loop.iteration_variables) return;
    printf("    computed from them");
    print_signals(model, index, loop.iteration_variables, loop.size, false, all);
}

static bs_status check_main(const arguments *given, bs_error *error) {
    bs_model *model = load_model(given, error);
    if (!model) return error->status;
    bool all = option_text(given, "--all");
    print_text(stdout, given->operands[0]);
    puts(" compiles.");
    print_list(model, BS_BLOCKS, "blocks", all);
    print_list(model, BS_STATES, "states", all);
    print_list(model, BS_PARAMETERS, "parameters", all);
    print_list(model, BS_INPUTS, "inputs", all);
    print_list(model, BS_COLUMNS, "outputs", all);
    print_list(model, BS_FILES, "files", all);
    size_t loops = bs_model_loop_count(model);
    printf("%-11s%zu\n", "loops", loops);
    for (size_t i = 0; i < loops && (all || i < FEW_LOOPS); i++) print_loop(model, i, all);
    if (!all && loops > FEW_LOOPS) printf("  ... and %zu more\n", loops - FEW_LOOPS);
    bs_model_free(model);
    return BS_OK;
}

const subcommand check_command = {
    .name = "check",
    .operands = "FILE",
    .summary = "compile a diagram without running it, and describe the model",
    .description = "Compiles a diagram without running it, and lists its blocks, states, "
                   "parameters, inputs, outputs, files and algebraic loops.",
    .groups = {&check_options, &model_options, &simulation_options, &limit_options},
    .main = check_main,
};

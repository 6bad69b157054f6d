#include "tools/command/findings.h"

static const option_group compare_options = {
    "Comparison",
    (const option[]){
        {"--tolerance", "X", .help = "the absolute tolerance; by default 1e-4 of a signal's peak"},
        {"--relative", "X", .help = "a tolerance relative to each value of B"},
        {"--time-tolerance", "DT",
         .help = "how far a row may shift in time; by default only jumps may"},
        {"--signal", "NAME", .repeatable = true, .help = "compare only these; by default all of B"},
        {"--output", "FILE", .letter = 'o',
         .help = "where they differ, plot that in this .html page"},
        {0},
    },
};

static bs_status read_tolerance(const arguments *given, const char *name, double *value,
                                const double **chosen, bs_error *error) {
    if (!option_text(given, name)) return BS_OK;
    if (option_number(given, name, value, error) != BS_OK) return error->status;
    *chosen = value;
    return *value >= 0 ? BS_OK : complain(error, BS_INVALID, "%s must not be negative", name);
}

static bs_status compare_main(const arguments *given, bs_error *error) {
    const char *const *signals = option_list(given, "--signal");
    bs_compare_options options = {.signals = *signals ? signals : NULL,
                                  .page = option_text(given, "--output"),
                                  .limits = given->engine_options.limits};
    double values[3] = {0};
    if (read_tolerance(given, "--tolerance", &values[0], &options.tolerance, error) != BS_OK ||
        read_tolerance(given, "--relative", &values[1], &options.relative, error) != BS_OK ||
        read_tolerance(given, "--time-tolerance", &values[2], &options.time_tolerance, error) !=
            BS_OK ||
        bs_check_outputs(NULL, (const char *const[]){options.page, NULL}, given->operands, error) !=
            BS_OK)
        return error->status;
    bs_report *report = bs_compare(given->operands[0], given->operands[1], &options, error);
    if (!report) return error->status;
    const bs_case *outcome = bs_report_case(report, 0);
    bs_status status = status_of(outcome->verdict);
    print_findings(status == BS_INVALID ? stderr : stdout, "", outcome->text);
    if (status == BS_OK)
        printf("They agree in %zu signal%s.\n", outcome->checks, outcome->checks == 1 ? "" : "s");
    bs_report_free(report);
    return complain(error, status, "%s", "");
}

const subcommand compare_command = {
    .name = "compare",
    .operands = "A B",
    .summary = "compare a result with a reference, within a tube in value and time",
    .description = "Compares each signal of the reference B with the same signal of the result A. "
                   "Each is a .csv or .mat file, on any grid. The exit status is 1 if they differ.",
    .example = "blocksim compare new.csv old.mat --tolerance 1e-6 -o difference.html",
    .groups = {&compare_options, &limit_options},
    .main = compare_main,
};

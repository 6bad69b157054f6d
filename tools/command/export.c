#include "tools/command/command.h"

static const option_group export_options = {
    "Export",
    (const option[]){
        {"--output", "FILE", "the .fmu to write", .letter = 'o'},
        {"--fmi", "VERSION", "default: 2", .choices = "2|3"},
        {"--tunable", "BLOCK.PARAMETER", "make a block's parameter one of the FMU's",
         .repeatable = true},
        {"--record", "PATTERN", "add signals at any depth as outputs", .repeatable = true},
        {0},
    },
};

static bs_status export_main(const arguments *given, bs_error *error) {
    const char *path = option_text(given, "--output");
    double version = 2;
    bs_options options = given->engine_options;
    if (!path) return complain(error, BS_INVALID, "name the FMU to write, as in -o model.fmu");
    if (option_number(given, "--fmi", &version, error) != BS_OK) return error->status;
    if (version != 2 && version != 3) return complain(error, BS_INVALID, "--fmi must be 2 or 3");
    options.tunable = option_list(given, "--tunable");
    bs_block *diagram = load_diagram(given, given->operands[0], error);
    if (!diagram) return error->status;
    bs_export_options how = {.fmi_version = (unsigned)version};
    bs_status status = bs_export(diagram, &options, &how, path, error);
    bs_block_free(diagram);
    return status;
}

const subcommand export_command = {
    .name = "export",
    .operands = "FILE",
    .summary = "write the diagram as an FMU",
    .description = "Writes an FMU for model exchange and co-simulation, with the diagram's inputs, "
                   "outputs and parameters. It runs on Linux without blocksim.",
    .example = "blocksim export model.json -o model.fmu --fmi 3",
    .groups = {&export_options, &model_options, &simulation_options, &limit_options},
    .main = export_main,
};

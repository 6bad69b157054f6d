#include "tools/command/command.h"

#include <libgen.h>
#include <stdlib.h>
#include <string.h>

static const option_group convert_options = {
    "Output",
    (const option[]){
        {"--output", "FILE", "the diagram to write; default: standard output", .letter = 'o'},
        {0},
    },
};

static bs_status convert_main(const arguments *given, bs_error *error) {
    const char *output = option_text(given, "--output");
    if (output && !strcmp(output, "-")) output = NULL;
    if (bs_check_outputs(NULL, (const char *[]){output, NULL}, given->operands, error) != BS_OK)
        return error->status;
    const char *folder = output ? dirname(lasting_text(output, strlen(output))) : ".";
    char *text = bs_convert(given->operands[0], folder, &given->engine_options, error);
    if (!text) return error->status;
    bs_status status = save_text(output ? output : "-", text, error);
    free(text);
    return status;
}

const subcommand convert_command = {
    .name = "convert",
    .operands = "FILE",
    .summary = "write an SSP or MasterSim project, or an FMU, as a diagram",
    .description =
        "Writes the diagram that an .ssp, .ssd, .msim or .fmu file stands for, and names "
        "whatever it cannot carry over. The FMUs stay where they are.",
    .example = "blocksim convert plant.ssp -o plant.json",
    .groups = {&convert_options, &limit_options},
    .main = convert_main,
};

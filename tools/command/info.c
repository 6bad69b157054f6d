#include "tools/command/command.h"

#include <stdlib.h>

static const option_group info_options = {
    "Description",
    (const option[]){
        {"--json", .help = "print JSON, with every variable"},
        {0},
    },
};

static bs_status info_main(const arguments *given, bs_error *error) {
    char *text = bs_fmu_describe(given->operands[0], option_text(given, "--json"),
                                 &given->engine_options, error);
    if (!text) return error->status;
    fputs(text, stdout);
    free(text);
    return BS_OK;
}

const subcommand info_command = {
    .name = "info",
    .operands = "FILE",
    .summary = "describe an FMU",
    .description = "Lists the interfaces, capabilities, default experiment and variables of an FMU "
                   "(zipped or unpacked) or a bare modelDescription.xml. It runs none of its code.",
    .example = "blocksim info pump.fmu",
    .groups = {&info_options, &limit_options},
    .main = info_main,
};

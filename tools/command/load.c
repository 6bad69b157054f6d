/* From the command line to a compiled model. */
#include "tools/command/command.h"

#include <stdlib.h>
#include <string.h>

const option_group model_options = {
    "Model",
    (const option[]){
        {"--set", "NAME=VALUE", .repeatable = true,
         .help = "override a top-level parameter, or block.parameter"},
        {"--input", "FILE", .help = "a table that feeds the diagram's inputs, column by name"},
        {"--safe", .help = "refuse block libraries and FMUs, which run native code"},
        {0},
    },
};

const option_group simulation_options = {
    "Simulation (these override the diagram's settings)",
    (const option[]){
        {"--start", "T", "the start time", .setting = "start"},
        {"--stop", "T", "the stop time", .setting = "stop"},
        {"--interval", "DT", "the time between rows", .setting = "interval"},
        {"--solver", "NAME", "the integration method", .setting = "solver",
         .choices = "auto|cvode|adams|ida|dopri5|erk|esdirk|radau|multirate|euler|rk4|qss1|qss2|"
                    "qss3|liqss1|liqss2|liqss3"},
        {"--rtol", "X", "the relative tolerance", .setting = "rtol"},
        {"--atol", "X", "the absolute tolerance (default: a share of each state's size)",
         .setting = "atol"},
        {"--step", "DT", "the step of a fixed-step method", .setting = "step"},
        {"--max-step", "DT", "the longest step", .setting = "max_step"},
        {"--first-step", "DT", "the first step", .setting = "first_step"},
        {"--linear-solver", "NAME", "for implicit methods", .setting = "linear_solver",
         .choices = "auto|dense|band|klu|gmres|frontal"},
        {"--tableau", "NAME", "the tableau of erk, esdirk or radau", .setting = "tableau"},
        {"--initialize", "HOW", "from the start values, or at a steady state",
         .setting = "initialize", .choices = "start|steady"},
        {"--step-rows", .help = "also write a row at each of the solver's own steps",
         .setting = "step_rows"},
        {"--log", "TOPICS", "print what happens; join topics with commas", .setting = "log",
         .choices = "initialization|loops|events|solver|all"},
        {"--fmu-timeout", "SECONDS", "fail if one call into an FMU takes longer",
         .setting = "fmu_timeout"},
        {"--configure", "KEY=VALUE", .repeatable = true,
         .help = "set any key of the simulation, as in max_order=2 or cosim.master=newton"},
        {0},
    },
};

const option_group limit_options = {
    "Limits (a count may be written as 1e9, 500M or 2G)",
    (const option[]){
        {"--max-file-size", "BYTES", .help = "the largest file that is read"},
        {"--max-nesting", "N", .help = "the deepest brackets, expressions and composites"},
        {"--max-blocks", "N", .help = "the most blocks, with all their copies"},
        {"--max-width", "N", .help = "the widest vector"},
        {"--max-rows", "N", .help = "the most rows in a result"},
        {"--max-ticks", "N", .help = "the most ticks of a clock"},
        {0},
    },
};

bs_status read_engine_options(arguments *given, bs_error *error) {
    const char *const *record = option_list(given, "--record");
    given->engine_options = (bs_options){.safe = option_text(given, "--safe") != NULL,
                                         .input_file = option_text(given, "--input"),
                                         .record = *record ? record : NULL,
                                         .log = print_log};
    bs_limits *limits = &given->engine_options.limits;
    size_t *const fields[] = {&limits->file_bytes, &limits->nesting, &limits->blocks,
                              &limits->width,      &limits->rows,    &limits->ticks};
    for (size_t i = 0; i < sizeof fields / sizeof *fields; i++)
        if (option_count(given, limit_options.options[i].name, fields[i], error) != BS_OK)
            return error->status;
    return BS_OK;
}

typedef bs_status setter(bs_block *diagram, const char *name, const char *value, bs_error *error);

static bs_status assign(bs_block *diagram, const given_option *given, setter *set,
                        bs_error *error) {
    const char *text = given->value, *equals = text;
    for (bool quoted = false; *equals && (quoted || *equals != '='); equals++)
        if (*equals == '\'') quoted = !quoted;
    size_t length = (size_t)(equals - text);
    while (length && text[length - 1] == ' ') length--;
    if (!*equals || !length || !equals[1])
        return complain(error, BS_INVALID, "%s needs %s, but got '%s'", given->option->name,
                        given->option->argument, text);
    char *name = strndup(text, length);
    if (!name) return out_of_memory(error);
    bs_status status = set(diagram, name, equals + 1 + strspn(equals + 1, " "), error);
    free(name);
    return status;
}

static bs_status apply(bs_block *diagram, const given_option *given, bs_error *error) {
    const option *known = given->option;
    if (known->setting) return bs_diagram_configure(diagram, known->setting, given->value, error);
    if (strcmp(known->name, "--set") == 0) return assign(diagram, given, bs_diagram_set, error);
    if (strcmp(known->name, "--configure") == 0)
        return assign(diagram, given, bs_diagram_configure, error);
    return BS_OK;
}

bs_block *load_diagram(const arguments *given, const char *path, bs_error *error) {
    bs_block *diagram = bs_diagram_load(path, &given->engine_options, error);
    for (size_t i = 0; diagram && i < given->option_count; i++) {
        if (apply(diagram, &given->options[i], error) == BS_OK) continue;
        bs_block_free(diagram);
        return NULL;
    }
    return diagram;
}

bs_model *load_model(const arguments *given, bs_error *error) {
    bs_block *diagram = load_diagram(given, given->operands[0], error);
    bs_model *model = diagram ? bs_compile(diagram, &given->engine_options, error) : NULL;
    bs_block_free(diagram);
    return model;
}

#include "tools/command/command.h"

#include <stdlib.h>
#include <string.h>
#include <strings.h>

static const option_group draw_options = {
    "Drawing",
    (const option[]){
        {"--output", "FILE", "write .svg or .dot; default: standard output", .letter = 'o'},
        {"--format", "NAME", "default: by the extension, else svg", .choices = "svg|dot"},
        {"--depth", "N", .help = "draw so many levels; 1 opens no composite; default: all"},
        {0},
    },
};

static bs_status choose_format(const arguments *given, bs_drawing_format *format, bs_error *error) {
    const char *name = option_text(given, "--format"), *path = option_text(given, "--output");
    const char *dot = path ? strrchr(path, '.') : NULL;
    if (!name) name = dot && !strchr(dot, '/') ? dot + 1 : "svg";
    *format = strcasecmp(name, "svg") == 0 ? BS_DRAWING_SVG : BS_DRAWING_DOT;
    if (*format == BS_DRAWING_SVG || strcasecmp(name, "dot") == 0 || strcasecmp(name, "gv") == 0)
        return BS_OK;
    return complain(error, BS_INVALID,
                    "cannot draw as '%s'; use svg or dot, which Graphviz turns into other formats",
                    name);
}

static bs_status draw_main(const arguments *given, bs_error *error) {
    const char *const *outputs = output_paths(given);
    bs_drawing_format format = BS_DRAWING_SVG;
    size_t depth = 0;
    if (choose_format(given, &format, error) != BS_OK ||
        option_count(given, "--depth", &depth, error) != BS_OK)
        return error->status;
    bs_model *model = load_model(given, error);
    char *text = model && bs_check_outputs(model, outputs, NULL, error) == BS_OK
                     ? bs_model_draw(model, format, depth, error)
                     : NULL;
    bs_status status = text ? save_text(outputs[0], text, error) : error->status;
    free(text);
    bs_model_free(model);
    return status;
}

const subcommand draw_command = {
    .name = "draw",
    .operands = "FILE",
    .summary = "write the diagram as SVG or DOT",
    .description = "Writes the diagram as SVG (which needs Graphviz) or in Graphviz's DOT "
                   "language. Composites are opened in place, and copies are drawn once.",
    .example = "blocksim draw model.json -o model.svg",
    .groups = {&draw_options, &model_options, &limit_options},
    .main = draw_main,
};

#include "tools/command/command.h"

#include <string.h>

enum { PAGE_WIDTH = 100, TERMINAL_WIDTH = 80, NAME_COLUMN = 30, KEY_COLUMN = 18 };

static const option_group blocks_options = {
    "Other forms",
    (const option[]){
        {"--markdown", .help = "print the reference page of all blocks"},
        {"--schema", .help = "print the JSON Schema of diagrams, for editors"},
        {0},
    },
};

static void finish_line(const char *text, size_t indent, size_t width) {
    print_wrapped(text, indent, indent, width, false);
    putchar('\n');
}

static bool starts_family(size_t index) {
    return index == 0 || strcmp(bs_builtin_family(index), bs_builtin_family(index - 1)) != 0;
}

static void print_catalog(void) {
    for (size_t k = 0; bs_builtin_block(k); k++) {
        if (starts_family(k)) printf("%s%s\n", k ? "\n" : "", bs_builtin_family(k));
        printf("  %-*s", NAME_COLUMN - 2, bs_builtin_block(k)->name);
        finish_line(bs_builtin_block(k)->summary, NAME_COLUMN, PAGE_WIDTH);
    }
    puts("\n`composite`, `enabled` and `triggered` nest other blocks.\n"
         "`blocksim blocks TYPE` explains a block's parameters and ports.");
}

/* A parameter or a port. */
typedef struct entry {
    const char *role, *name, *preset, *summary, *choices;
} entry;

static void describe(entry item, char *text, size_t size) {
    snprintf(text, size, "%s", item.summary ? item.summary : "");
    const char *separator = ": ";
    for (const char *choice = item.choices; choice && *choice; separator = ", ") {
        size_t length = strcspn(choice, "|"), used = strlen(text);
        snprintf(text + used, size - used, "%s`%.*s`", separator, (int)length, choice);
        choice += length + (choice[length] != '\0');
    }
}

static void print_entry(entry item, bool markdown) {
    char text[1024];
    describe(item, text, sizeof text);
    bool has_default = item.preset && *item.preset;
    const char *need = strcmp(item.role, "output") == 0 ? ""
                       : item.preset                    ? "optional"
                                                        : "required";
    if (markdown) {
        const char *quote = has_default ? "`" : "";
        printf("| %s | `%s` | %s%s%s | %s |\n", item.role, item.name, quote,
               has_default ? item.preset : need, quote, text);
        return;
    }
    size_t used = strlen(text);
    if (*need)
        snprintf(text + used, sizeof text - used, " (%s%s)", has_default ? "default: " : need,
                 has_default ? item.preset : "");
    printf("  %-10s%-*s", item.role, KEY_COLUMN - 2, item.name);
    finish_line(text, KEY_COLUMN + 10, TERMINAL_WIDTH);
}

static void print_entries(const bs_block_type *type, bool markdown) {
    for (const bs_parameter_info *key = type->parameters; key && key->name; key++)
        print_entry((entry){"parameter", key->name, key->preset, key->summary, key->choices},
                    markdown);
    if (type->flags & BS_BLOCK_INPUT_LIST)
        print_entry((entry){"inputs", "in", .summary = "a list of any length"}, markdown);
    if (type->flags & BS_BLOCK_INPUT_NAMES)
        print_entry((entry){"inputs", "in", "", .summary = "name → expression"}, markdown);
    for (const bs_port_info *port = type->inputs; port && port->name; port++)
        print_entry((entry){"input", port->name, port->preset, port->summary, NULL}, markdown);
    for (const bs_port_info *port = type->outputs; port && port->name; port++)
        print_entry((entry){"output", port->name, .summary = port->summary}, markdown);
}

static void print_type(const bs_block_type *type, bool markdown) {
    char text[2048];
    snprintf(text, sizeof text, "%s. %s", type->summary,
             type->description ? type->description : "");
    printf("%s%s\n\n", markdown ? "\n### " : "", type->name);
    finish_line(text, 0, markdown ? PAGE_WIDTH : TERMINAL_WIDTH);
    puts(markdown ? "\n| | name | default | meaning |\n| --- | --- | --- | --- |" : "");
    print_entries(type, markdown);
}

static void print_reference(void) {
    puts(
        "# Built-in blocks\n\n"
        "<!-- Made by `make reference` from the tables in blocks/; do not edit. -->\n\n"
        "`blocksim blocks TYPE` prints the same entries. A parameter may be a constant expression, "
        "and\n"
        "most may be a list, which applies per element. [The format](format.md) covers wiring and\n"
        "composites, and [writing a block](writing-a-block.md) covers your own. For completion and "
        "checks\n"
        "in an editor, point a diagram's `$schema` at [diagram.schema.json](diagram.schema.json); "
        "it knows\n"
        "the format's words only as they are spelt here.\n\n"
        "| family | blocks |\n| --- | --- |");
    for (size_t k = 0; bs_builtin_block(k); k++) {
        const char *name = bs_builtin_block(k)->name;
        if (starts_family(k)) printf("| %s | ", bs_builtin_family(k));
        bool last = !bs_builtin_block(k + 1) || starts_family(k + 1);
        printf("[%s](#%s)%s", name, name, last ? " |\n" : ", ");
    }
    for (size_t k = 0; bs_builtin_block(k); k++) {
        if (starts_family(k)) printf("\n## %s\n", bs_builtin_family(k));
        print_type(bs_builtin_block(k), true);
    }
}

static bs_status explain(const char *name, bs_error *error) {
    const bs_block_type *nearest = bs_builtin_block(0);
    for (size_t k = 0; bs_builtin_block(k); k++) {
        const bs_block_type *type = bs_builtin_block(k);
        if (strcasecmp(type->name, name) == 0) {
            print_type(type, false);
            return BS_OK;
        }
        if (spelling_distance(name, type->name) < spelling_distance(name, nearest->name))
            nearest = type;
    }
    return complain(
        error, BS_INVALID,
        "there is no built-in block '%s'; did you mean '%s'? `blocksim blocks` lists them", name,
        nearest->name);
}

static bs_status blocks_main(const arguments *given, bs_error *error) {
    bool schema = option_text(given, "--schema"), markdown = option_text(given, "--markdown");
    if (given->operand_count + schema + markdown > 1)
        return complain(error, BS_INVALID, "give only one of TYPE, --markdown and --schema");
    if (given->operand_count) return explain(given->operands[0], error);
    if (schema) print_schema();
    else if (markdown) print_reference();
    else print_catalog();
    return BS_OK;
}

const subcommand blocks_command = {
    .name = "blocks",
    .operands = "[TYPE]",
    .summary = "list the built-in blocks, or explain one",
    .description = "Lists the built-in blocks, or gives the parameters and ports of one.",
    .example = "blocksim blocks pid",
    .groups = {&blocks_options},
    .main = blocks_main,
};

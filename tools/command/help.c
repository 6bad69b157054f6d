#include "tools/command/command.h"

#include <string.h>

enum { LINE_WIDTH = 79, HELP_COLUMN = 26 };

size_t print_wrapped(const char *text, size_t column, size_t indent, size_t width, bool choices) {
    for (const char *gap = choices ? "|" : " "; *text; text += strspn(text, gap)) {
        size_t length = strcspn(text, gap), characters = 0;
        for (size_t k = 0; k < length; k++) characters += (text[k] & 0xc0) != 0x80;
        if (column > indent && column + 1 + characters > width)
            column = (size_t)printf("\n%*s", (int)indent, "") - 1;
        bool spaced = column > indent, listed = choices && text[length];
        printf("%s%.*s%s", spaced ? " " : "", (int)length, text, listed ? "," : "");
        column += spaced + characters + listed;
        text += length;
    }
    return column;
}

static void print_option(const option *known) {
    int column = known->letter ? printf("  -%c, %s", known->letter, known->name)
                               : printf("  %s", known->name);
    if (known->argument) column += printf(" %s", known->argument);
    if (column >= HELP_COLUMN - 1) column = printf("\n") - 1;
    printf("%*s", HELP_COLUMN - column, "");
    size_t end = print_wrapped(known->help, HELP_COLUMN, HELP_COLUMN, LINE_WIDTH, false);
    if (known->choices)
        end = print_wrapped(known->choices, end + 1, HELP_COLUMN, LINE_WIDTH, putchar(':') > 0);
    if (known->repeatable) print_wrapped("(repeatable)", end, HELP_COLUMN, LINE_WIDTH, false);
    putchar('\n');
}

void print_help(const subcommand *command) {
    printf("usage: blocksim %s %s [OPTION]...\n\n", command->name,
           command->operands ? command->operands : "");
    print_wrapped(command->description ? command->description : command->summary, 0, 0, LINE_WIDTH,
                  false);
    putchar('\n');
    for (size_t i = 0; i < MOST_OPTION_GROUPS && command->groups[i]; i++) {
        printf("\n%s:\n", command->groups[i]->title);
        for (const option *known = command->groups[i]->options; known->name; known++)
            print_option(known);
    }
    if (command->example) printf("\nExample:\n  %s\n", command->example);
}

void print_overview(void) {
    puts("blocksim simulates block diagrams.\n\n"
         "usage: blocksim COMMAND [ARGUMENT]... [OPTION]...\n"
         "       blocksim FILE [OPTION]...    the same as blocksim run FILE\n"
         "       blocksim --version\n\nCommands:");
    for (const subcommand *const *command = subcommands; *command; command++) {
        int column =
            printf("  %s %s", (*command)->name, (*command)->operands ? (*command)->operands : "");
        printf("%*s", column < HELP_COLUMN ? HELP_COLUMN - column : 1, "");
        print_wrapped((*command)->summary, HELP_COLUMN, HELP_COLUMN, LINE_WIDTH, false);
        putchar('\n');
    }
    puts("\nExample:\n  blocksim run model.json --set k=2 --solver cvode -o result.csv -o "
         "page.html\n\n"
         "`blocksim COMMAND --help` lists a command's options.\n"
         "Exit status: 0 done; 1 the run or a check failed; 2 the command line, the\n"
         "diagram or a file that it names is wrong.");
}

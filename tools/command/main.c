#include "tools/command/command.h"

#include <errno.h>
#include <signal.h>
#include <string.h>
#include <unistd.h>

extern const subcommand run_command, check_command, test_command, compare_command, draw_command,
    blocks_command, solvers_command, info_command, convert_command, export_command,
    linearize_command, sweep_command, help_command;

const subcommand *const subcommands[] = {&run_command,    &check_command,
                                         &test_command,   &compare_command,
                                         &sweep_command,  &linearize_command,
                                         &draw_command,   &export_command,
                                         &info_command,   &convert_command,
                                         &blocks_command, &solvers_command,
                                         &help_command,   NULL};

static const subcommand *find_command(const char *name) {
    for (const subcommand *const *command = subcommands; *command; command++)
        if (strcmp((*command)->name, name) == 0) return *command;
    return NULL;
}

static bs_status refuse_command(const char *word, bs_error *error) {
    for (const subcommand *const *command = subcommands; *command; command++)
        if (spelling_distance(word, (*command)->name) <= 2)
            return complain(error, BS_INVALID, "'%s' is no command and no file; did you mean '%s'?",
                            word, (*command)->name);
    return complain(error, BS_INVALID, "'%s' is no command and no file; see `blocksim --help`",
                    word);
}

static bs_status help_main(const arguments *given, bs_error *error) {
    const char *topic = given->operands[0], *shell = option_text(given, "--completion");
    const subcommand *command = topic ? find_command(topic) : NULL;
    if (shell) return print_completion(shell, error);
    if (option_text(given, "--man")) print_manual();
    else if (command) print_help(command);
    else if (topic) return refuse_command(topic, error);
    else print_overview();
    return BS_OK;
}

static const option_group help_options = {
    "Other forms",
    (const option[]){
        {"--man", .help = "print the man page"},
        {"--completion", "SHELL", "print a completion script", .choices = "bash|zsh|fish"},
        {0},
    },
};

const subcommand help_command = {.name = "help",
                                 .operands = "[COMMAND]",
                                 .summary = "list the commands, or the options of one",
                                 .groups = {&help_options},
                                 .main = help_main};

static bs_status perform(const subcommand *command, int count, char **words, bs_error *error) {
    arguments given;
    if (parse_arguments(command, count, words, &given, error) != BS_OK) return error->status;
    if (!given.wants_help)
        return read_engine_options(&given, error) == BS_OK ? command->main(&given, error)
                                                           : error->status;
    print_help(command);
    return BS_OK;
}

static bs_status dispatch(int count, char **words, bs_error *error) {
    if (count < 1)
        return complain(error, BS_INVALID,
                        "nothing to do; usage: blocksim FILE [OPTION]..., or blocksim --help");
    const char *first = words[0];
    if (strcmp(first, "--help") == 0 || strcmp(first, "-h") == 0)
        return perform(&help_command, count - 1, words + 1, error);
    if (strcmp(first, "--version") == 0) {
        printf("blocksim %s\n", bs_version());
        return BS_OK;
    }
    const subcommand *command = find_command(first);
    if (command) return perform(command, count - 1, words + 1, error);
    if (first[0] != '-' && !strpbrk(first, "./") && access(first, F_OK) != 0)
        return refuse_command(first, error);
    return perform(&run_command, count, words, error);
}

int main(int count, char **words) {
    prepare_heap();
    /* A closed pipe or a file size limit is then a failed write, which gets a message. */
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
    bs_fmu_contain_faults();
    static char messages[BUFSIZ];
    setvbuf(stderr, messages, _IOLBF, sizeof messages);
    bs_error error = {.status = BS_OK};
    bs_status status = dispatch(count - 1, words + 1, &error);
    if ((fflush(stdout) != 0 || ferror(stdout)) && status == BS_OK)
        status =
            complain(&error, BS_FAILED, "cannot write to standard output: %s", strerror(errno));
    clear_progress();
    if (status != BS_OK && error.message[0]) print_error(&error);
    return status == BS_OK || status == BS_INVALID ? (int)status : BS_FAILED;
}

#include "tools/command/command.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { LONGEST_OPTION = 40 };

static size_t least(size_t a, size_t b) { return a < b ? a : b; }

size_t spelling_distance(const char *typed, const char *known) {
    size_t row[LONGEST_OPTION + 1], length = strnlen(known, LONGEST_OPTION);
    for (size_t j = 0; j <= length; j++) row[j] = j;
    for (size_t i = 0; typed[i] && typed[i] != '='; i++) {
        size_t diagonal = row[0]++;
        for (size_t j = 1; j <= length; j++) {
            size_t replaced = diagonal + ((typed[i] | 32) != (known[j - 1] | 32));
            diagonal = row[j];
            row[j] = least(replaced, least(row[j], row[j - 1]) + 1);
        }
    }
    return row[length];
}

const option *next_option(const subcommand *command, option_cursor *cursor) {
    for (; cursor->group < MOST_OPTION_GROUPS && command->groups[cursor->group]; cursor->group++) {
        const option *next = &command->groups[cursor->group]->options[cursor->index++];
        if (next->name) return next;
        cursor->index = 0;
    }
    return NULL;
}

/* `attached` gets the value in --name=value or -ovalue. */
static const option *find_option(const subcommand *command, const char *word,
                                 const char **attached) {
    size_t length = strcspn(word, "=");
    option_cursor cursor = {0};
    for (const option *known = NULL; (known = next_option(command, &cursor));) {
        if (strncmp(word, known->name, length) == 0 && !known->name[length]) {
            *attached = word[length] ? word + length + 1 : NULL;
            return known;
        }
        if (known->letter && word[1] == known->letter) {
            *attached = word[2] ? word + 2 + (word[2] == '=') : NULL;
            return known;
        }
    }
    return NULL;
}

static bs_status refuse_option(const subcommand *command, const char *word, bs_error *error) {
    const char *nearest = NULL;
    size_t best = 4;
    option_cursor cursor = {0};
    for (const option *known = NULL; (known = next_option(command, &cursor));) {
        bool abbreviates = strlen(word) > 3 && strncmp(word, known->name, strlen(word)) == 0;
        size_t distance = abbreviates ? 1 : spelling_distance(word, known->name);
        if (distance >= best) continue;
        best = distance;
        nearest = known->name;
    }
    if (nearest && strlen(word) > 2)
        return complain(error, BS_INVALID, "unknown option '%s'; did you mean %s?", word, nearest);
    return complain(error, BS_INVALID, "unknown option '%s'; see `blocksim %s --help`", word,
                    command->name);
}

/* Moves `*words` past the option's value. */
static bs_status take_option(arguments *given, char ***words, bs_error *error) {
    const char *word = **words, *value = NULL;
    const option *known = find_option(given->command, word, &value);
    if (!known) return refuse_option(given->command, word, error);
    if (value && !known->argument)
        return complain(error, BS_INVALID, "%s takes no value; give it alone", known->name);
    const char *next = (*words)[1];
    if (known->argument && !value && next && strncmp(next, "--", 2) != 0) value = *++*words;
    if (known->argument && (!value || !*value))
        return complain(error, BS_INVALID, "%s needs a value: %s %s", word, known->name,
                        known->argument);
    /* A later setting overrides an earlier one, but a file must not be dropped silently. */
    bool is_file = known->argument && strncmp(known->argument, "FILE", 4) == 0;
    if (is_file && !known->repeatable && option_text(given, known->name))
        return complain(error, BS_INVALID, "%s is given twice; give it once", known->name);
    given->options[given->option_count++] = (given_option){known, value ? value : "true"};
    return BS_OK;
}

static bs_status check_operands(const arguments *given, bs_error *error) {
    const char *pattern = given->command->operands ? given->command->operands : "";
    size_t needed = 0, allowed = 0;
    for (const char *at = pattern; *at; at += strcspn(at, " "), at += *at == ' ') {
        needed += *at != '[';
        allowed++;
    }
    if (given->operand_count < needed)
        return complain(error, BS_INVALID, "too few arguments; use: blocksim %s %s [OPTION]...",
                        given->command->name, pattern);
    if (given->operand_count > allowed && !strstr(pattern, "..."))
        return complain(error, BS_INVALID,
                        "unexpected argument '%s'; use: blocksim %s %s [OPTION]...",
                        given->operands[allowed], given->command->name, pattern);
    return BS_OK;
}

bs_status parse_arguments(const subcommand *command, int count, char **words, arguments *given,
                          bs_error *error) {
    *given = (arguments){.command = command,
                         .operands = lasting((size_t)count + 1, sizeof *given->operands),
                         .options = lasting((size_t)count, sizeof *given->options)};
    for (bool options_ended = false; *words && !given->wants_help; words++) {
        const char *word = *words;
        if (options_ended || word[0] != '-' || !word[1])
            given->operands[given->operand_count++] = word;
        else if (strcmp(word, "--") == 0) options_ended = true;
        else if (strcmp(word, "--help") == 0 || strcmp(word, "-h") == 0) given->wants_help = true;
        else if (take_option(given, &words, error) != BS_OK) return error->status;
    }
    return given->wants_help ? BS_OK : check_operands(given, error);
}

const char *option_text(const arguments *given, const char *name) {
    for (size_t i = given->option_count; i-- > 0;)
        if (strcmp(given->options[i].option->name, name) == 0) return given->options[i].value;
    return NULL;
}

const char *const *option_list(const arguments *given, const char *name) {
    const char **values = lasting(given->option_count + 1, sizeof *values);
    for (size_t i = 0, count = 0; i < given->option_count; i++)
        if (strcmp(given->options[i].option->name, name) == 0)
            values[count++] = given->options[i].value;
    return values;
}

const char *const *output_paths(const arguments *given) {
    static const char *const standard_output[] = {"-", NULL};
    return option_text(given, "--output") ? option_list(given, "--output") : standard_output;
}

bs_status option_number(const arguments *given, const char *name, double *value, bs_error *error) {
    const char *text = option_text(given, name);
    if (!text) return BS_OK;
    char *end = NULL;
    double number = strtod(text, &end);
    if (*end || isnan(number))
        return complain(error, BS_INVALID, "%s needs a number, such as 0.5, but got '%s'", name,
                        text);
    *value = number;
    return BS_OK;
}

bs_status option_count(const arguments *given, const char *name, size_t *value, bs_error *error) {
    static const char prefixes[] = "kmgt";
    const char *text = option_text(given, name);
    if (!text) return BS_OK;
    char *end = NULL;
    double number = strtod(text, &end);
    const char *prefix = *end ? strchr(prefixes, *end | 32) : NULL;
    if (prefix) number *= pow(1000, (double)(prefix - prefixes + 1));
    if (prefix) end += end[1] == 'B' ? 2 : 1;
    if (*end || !(number >= 1) || number != floor(number))
        return complain(error, BS_INVALID,
                        "%s needs a whole number from 1, such as 20, 500k or 1e9, but got '%s'",
                        name, text);
    *value = number < (double)(SIZE_MAX / 4) ? (size_t)number : SIZE_MAX / 4;
    return BS_OK;
}

/* MasterSim's project files. */
#include "blocks/fmu/systems/assembly.h"

#include "engine/support/path.h"
#include "engine/text/decode.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { USUAL_ROWS = 1000, MOST_ROWS = 10000 };
#define YEAR (365 * 86400.0)

// clang-format off
typedef enum key {
    START, END, LONGEST, SHORTEST, FALLBACK, FIRST_STEP, OUTPUT_STEP, /* times */
    ABSOLUTE, RELATIVE, ITERATIONS,                                   /* numbers */
    ADJUSTS, STOPS_AT_END, WRITES_INTERNAL, WRITES_UNCONNECTED,       /* yes or no */
    MASTER, ERROR_CONTROL, TIME_UNIT, KEYS
} key;
static const char *const keys[KEYS] = {
    "tStart", "tEnd", "hMax", "hMin", "hFallBackLimit", "hStart", "hOutputMin",
    "absTol", "relTol", "maxIterations",
    "adjustStepSize", "preventOversteppingOfEndTime", "writeInternalVariables",
    "writeUnconnectedFileReaderVars", "MasterMode", "ErrorControlMode", "outputTimeUnit"};
static const double presets[KEYS] = {0, YEAR, 1800, 1e-5, 1e-3, 600, 600, 1e-6, 1e-5, 1};
// clang-format on

enum { UNCHECKED, CHECKED };

typedef struct simulator {
    bs_component fmu; /* has no block if it is a table */
    const char *file;
    double cycle;
    bs_place place;
} simulator;

typedef struct line {
    char *word, *rest;
    bs_place place;
} line;

typedef struct project {
    bs_assembly *assembly;
    const char *path;
    double values[KEYS];
    bs_place places[KEYS];
    line *lines;
    simulator *simulators;
    size_t line_count, simulator_count;
} project;

/* Cuts off the next word, which may be in double quotes. "" at the end. */
static char *next_word(char **rest) {
    char *word = *rest + strspn(*rest, " \t");
    bool is_quoted = *word == '"';
    word += is_quoted;
    char *end = word + strcspn(word, is_quoted ? "\"" : " \t");
    *rest = end + (*end != 0);
    *rest += strspn(*rest, " \t");
    *end = 0;
    return word;
}

static bs_status refuse(const project *self, const char *format, const char *word) {
    return bs_invalid(self->assembly->error, self->assembly->place, format, word);
}

static bool is_comment(const char *text) {
    return !*text || *text == '#' || !strncmp(text, "//", 2);
}

static void mend_comma(char *word) {
    char *comma = strchr(word, ',');
    if (comma && !strchr(word, '.')) *comma = '.';
}

static bs_status read_number(const project *self, char **rest, double *value) {
    char *word = next_word(rest);
    mend_comma(word);
    const char *end = word;
    if (bs_xml_next_number(&end, value) && !*end && isfinite(*value)) return BS_OK;
    return refuse(self, "a number is expected here, not '%s'", word);
}

static bs_status read_choice(const project *self, char **rest, const char *choices, double *index) {
    uint32_t found = bs_choice_index(choices, next_word(rest));
    *index = found;
    return found == BS_NONE ? refuse(self, "one of %s is expected here", choices) : BS_OK;
}

static bs_status read_unit(const project *self, char **rest, double *seconds) {
    static const double lengths[] = {1, 1e-3, 60, 3600, 86400, YEAR};
    double index = 0;
    if (!is_comment(*rest)) BS_TRY(read_choice(self, rest, "s|ms|min|h|d|a", &index));
    *seconds = lengths[(size_t)index];
    return BS_OK;
}

/* The unit may touch the number. */
static bs_status read_time(const project *self, char **rest, double *value) {
    size_t length = strspn(*rest, "+-.,0123456789eE");
    char *digits =
        length ? bs_arena_format(&self->assembly->scratch, "%.*s", (int)length, *rest) : *rest;
    if (!digits) return bs_out_of_memory(self->assembly->error);
    double unit = 1;
    BS_TRY(read_number(self, &digits, value));
    *rest += length + strspn(*rest + length, " \t");
    BS_TRY(read_unit(self, rest, &unit));
    *value *= unit;
    return BS_OK;
}

static bs_status read_value(const project *self, key which, char **rest, double *value) {
    if (which == TIME_UNIT) return read_unit(self, rest, value);
    if (which == MASTER) return read_choice(self, rest, "GAUSS_SEIDEL|GAUSS_JACOBI|NEWTON", value);
    if (which == ERROR_CONTROL)
        return read_choice(self, rest, "NONE|CHECK|STEP_DOUBLING|ADAPT_STEP", value);
    if (which >= ADJUSTS) {
        BS_TRY(read_choice(self, rest, "no|yes|false|true|0|1", value));
        *value = fmod(*value, 2);
        return BS_OK;
    }
    if (which >= ABSOLUTE) return read_number(self, rest, value);
    BS_TRY(read_time(self, rest, value));
    bool is_step = which == FIRST_STEP || which == LONGEST;
    return is_step && !(*value > 0) ? refuse(self, "%s must be above 0", keys[which]) : BS_OK;
}

static bs_status read_setting(project *self, line *given) {
    bs_suggestion suggestion = {.wanted = given->word};
    for (key which = 0; which < KEYS; which++) {
        bs_suggestion_offer(&suggestion, keys[which]);
        if (!bs_same_word(keys[which], given->word)) continue;
        self->places[which] = given->place;
        BS_TRY(read_value(self, which, &given->rest, &self->values[which]));
        return is_comment(given->rest) ? BS_OK : refuse(self, "'%s' is unexpected", given->rest);
    }
    return bs_invalid(self->assembly->error, given->place,
                      "'%s' is no key of a MasterSim project%s", given->word,
                      bs_suggestion_text(&suggestion));
}

/* They stay in the order of their cycles. */
static bs_status read_simulator(project *self, char *rest) {
    simulator made = {.place = self->assembly->place};
    double index = 0;
    BS_TRY(read_number(self, &rest, &index));
    BS_TRY(read_number(self, &rest, &made.cycle));
    made.fmu.name = next_word(&rest);
    if (*rest == '#') next_word(&rest);
    char *file = *rest == '"' ? next_word(&rest) : rest;
    if (!*file)
        return refuse(self, "write this as: %s", "simulator INDEX CYCLE NAME #COLOUR \"PATH\"");
    for (char *c = file; (c = strchr(c, '\\'));) *c = '/';
    made.file = bs_assembly_path(self->assembly, self->path, file);
    size_t place = self->simulator_count++;
    for (; place && self->simulators[place - 1].cycle > made.cycle; place--)
        self->simulators[place] = self->simulators[place - 1];
    self->simulators[place] = made;
    return BS_OK;
}

static bs_status add_simulators(project *self) {
    if (!self->simulator_count)
        return bs_invalid(self->assembly->error, (bs_place){.file = self->path},
                          "the project has no `simulator` line");
    for (simulator *each = self->simulators; each < self->simulators + self->simulator_count;
         each++) {
        if (bs_choice_index(".tsv|.csv|.txt", bs_extension(each->file)) != BS_NONE) continue;
        self->assembly->place = each->place;
        BS_TRY(bs_assembly_component(self->assembly, each->fmu.name, each->file, &each->fmu));
        bs_assembly_add_text(self->assembly, each->fmu.block, "interface", "co-simulation");
    }
    return BS_OK;
}

/* Finds the simulator of `name.variable`, and leaves the variable in *reference. */
static bs_status find(const project *self, char **reference, bool needs_fmu,
                      const simulator **found) {
    char *name = *reference, *dot = strchr(name, '.');
    if (!dot) return refuse(self, "SIMULATOR.VARIABLE is expected here, not '%s'", name);
    size_t longest = 0;
    for (const simulator *each = self->simulators; each < self->simulators + self->simulator_count;
         each++) {
        size_t length = strlen(each->fmu.name);
        if (length <= longest || strncmp(name, each->fmu.name, length) != 0 || name[length] != '.')
            continue;
        *found = each;
        longest = length;
    }
    dot = longest ? name + longest : dot;
    *dot = 0;
    *reference = dot + 1;
    if (!longest) return refuse(self, "there is no simulator '%s'", name);
    return needs_fmu && !(*found)->fmu.block
               ? refuse(self, "'%s' is a table, which can only be read", name)
               : BS_OK;
}

static const char *source_of(project *self, const simulator *from, const char *output,
                             bool is_held) {
    if (from->fmu.block) return bs_assembly_signal(self->assembly, from->fmu.name, output);
    const char *name = bs_assembly_format(self->assembly, "%s.%s", from->fmu.name, output);
    bs_assembly_column(self->assembly, name, from->file, output, is_held);
    return bs_assembly_name(self->assembly, name);
}

static bs_status read_connection(project *self, char *rest) {
    char *output = next_word(&rest), *input = next_word(&rest);
    const simulator *from = NULL, *to = NULL;
    bs_conversion scale = {1, 0};
    BS_TRY(find(self, &output, false, &from));
    BS_TRY(find(self, &input, true, &to));
    if (!is_comment(rest)) {
        BS_TRY(read_number(self, &rest, &scale.offset));
        BS_TRY(read_number(self, &rest, &scale.factor));
    }
    const bs_fmu_variable *variable = bs_fmu_variable_named(to->fmu.description, input);
    if (variable && variable->type == BS_FMU_STRING && !from->fmu.block)
        return refuse(self, "'%s' is a string, and strings from a table are not supported", input);
    const char *source = source_of(self, from, output, variable && !bs_fmu_is_real(variable));
    return bs_component_connect(self->assembly, &to->fmu, input,
                                bs_assembly_scaled(self->assembly, source, scale));
}

static void unescape(char *text) {
    char *end = text;
    for (; *text; text++) {
        bool escaped = text[0] == '\\' && (text[1] == '\\' || text[1] == 'n');
        *end++ = (char)(escaped && text[1] == 'n' ? '\n' : *text);
        text += escaped;
    }
    *end = 0;
}

static bs_status read_parameter(project *self, char *rest) {
    bs_assembly *assembly = self->assembly;
    char *name = next_word(&rest);
    const simulator *owner = NULL;
    BS_TRY(find(self, &name, true, &owner));
    size_t length = strlen(rest);
    bool is_quoted = length > 1 && rest[0] == '"' && rest[length - 1] == '"';
    if (is_quoted) rest++ [length - 1] = 0;
    unescape(rest);
    const bs_fmu_variable *variable = bs_fmu_variable_named(owner->fmu.description, name);
    bool is_text = variable ? variable->type == BS_FMU_STRING : is_quoted;
    if (!is_text) {
        rest[strcspn(rest, "#")] = 0;
        mend_comma(rest);
    }
    bs_value *value = is_text ? NULL : bs_assembly_numbers(assembly, rest);
    bs_assembly_put(assembly, bs_assembly_section(assembly, owner->fmu.block, "start"), name,
                    value ? value : bs_assembly_text(assembly, rest));
    return BS_OK;
}

static bs_status read_output(project *self, char *rest) {
    bs_assembly *assembly = self->assembly;
    char *name = next_word(&rest);
    const char *column = bs_assembly_format(assembly, "%s", name);
    const simulator *owner = NULL;
    BS_TRY(find(self, &name, false, &owner));
    bs_assembly_put(assembly, bs_assembly_section(assembly, assembly->root, "outputs"), column,
                    bs_assembly_text(assembly, source_of(self, owner, name, false)));
    return BS_OK;
}

static void set(project *self, bool cosim, const char *name, key from, double value) {
    self->assembly->place = self->places[from];
    bs_assembly_setting(self->assembly, cosim, name, bs_assembly_number(self->assembly, value));
}

static void switch_on(project *self, const char *name) {
    bs_value *value = bs_assembly_new(self->assembly, BS_VALUE_BOOLEAN);
    if (value) value->number = value->has_number = true;
    bs_assembly_setting(self->assembly, true, name, value);
}

/* MasterSim writes a row after any step once hOutputMin has passed; here steps end on the rows. */
static double choose_interval(project *self, bool adaptive, double step) {
    double wanted = self->values[OUTPUT_STEP], span = self->values[END] - self->values[START];
    if (!adaptive) return step * fmax(1, ceil(wanted / step - 1e-9));
    if (wanted * MOST_ROWS >= span) return wanted;
    bs_assembly_warn(self->assembly, self->places[OUTPUT_STEP],
                     "rows are written every %g s, not after every step; --interval changes that",
                     span / USUAL_ROWS);
    return span / USUAL_ROWS;
}

static void add_settings(project *self) {
    static const char *const masters[] = {"gauss-seidel", "jacobi", "newton"};
    const double *values = self->values;
    bool adaptive = values[ADJUSTS] != 0 || values[ERROR_CONTROL] > CHECKED;
    double step = fmin(values[FIRST_STEP], values[LONGEST]);
    const char *master = masters[(size_t)values[MASTER]];
    set(self, false, "start", START, values[START]);
    set(self, false, "stop", END, values[END]);
    set(self, false, "interval", OUTPUT_STEP, choose_interval(self, adaptive, step));
    set(self, false, "rtol", RELATIVE, values[RELATIVE]);
    set(self, false, "atol", ABSOLUTE, values[ABSOLUTE]);
    bs_assembly_setting(self->assembly, true, "master", bs_assembly_text(self->assembly, master));
    set(self, true, "step", FIRST_STEP, step);
    if (master != masters[1]) set(self, true, "iterations", ITERATIONS, values[ITERATIONS]);
    if (!adaptive && values[ERROR_CONTROL] == CHECKED) switch_on(self, "check");
    if (!adaptive) return;
    switch_on(self, "adaptive");
    set(self, true, "max_step", LONGEST, values[LONGEST]);
    if (values[SHORTEST] > 0) set(self, true, "min_step", SHORTEST, values[SHORTEST]);
    /* Steps below the limit go unchecked here, so with error control it is the shortest step. */
    key limit = values[ERROR_CONTROL] > CHECKED ? SHORTEST : FALLBACK;
    if (values[limit] > 0) set(self, true, "fallback_step", limit, values[limit]);
}

static void warn_of_differences(project *self) {
    const double *values = self->values;
    const struct {
        bool applies;
        key which;
        const char *note;
    } notes[] = {
        {values[ADJUSTS] != 0 && values[ERROR_CONTROL] <= CHECKED, ADJUSTS,
         "adaptive steps here always control the error too"},
        {values[ERROR_CONTROL] > CHECKED && values[FALLBACK] > values[SHORTEST], FALLBACK,
         "with error control, iterating goes on down to hMin"},
        {values[WRITES_INTERNAL] != 0, WRITES_INTERNAL, "use --record all for that"},
        {values[WRITES_UNCONNECTED] != 0, WRITES_UNCONNECTED, "only connected columns are read"},
        {values[TIME_UNIT] != 0 && values[TIME_UNIT] != 1, TIME_UNIT, "results are in seconds"}};
    for (size_t i = 0; i < BS_COUNT(notes); i++)
        if (notes[i].applies && self->places[notes[i].which].line)
            bs_assembly_warn(self->assembly, self->places[notes[i].which],
                             "%s is not followed as it stands: %s", keys[notes[i].which],
                             notes[i].note);
}

static bool split_lines(project *self, char *text) {
    size_t room = 1;
    for (char *c = text; (c = strstr(c, "\u00a0"));) c[0] = c[1] = ' ';
    for (const char *c = text; *c; c++) room += *c == '\n';
    self->lines = BS_NEW(&self->assembly->scratch, line, room);
    if (!self->lines) return false;
    bs_place place = {self->assembly->place.file, 0, 1};
    for (char *rest; (rest = strsep(&text, "\n"));) {
        place.line++;
        for (size_t end = strlen(rest); end && strchr(" \t", rest[end - 1]);) rest[--end] = 0;
        char *word = next_word(&rest);
        if (!is_comment(word)) self->lines[self->line_count++] = (line){word, rest, place};
    }
    self->simulators = BS_NEW(&self->assembly->scratch, simulator, self->line_count);
    return self->simulators;
}

static bs_status read_project(project *self, char *text) {
    static bs_status (*const readers[])(project *, char *) = {read_connection, read_parameter,
                                                              read_output};
    static const char later_words[] = "graph|parameter|outputOnly";
    if (!split_lines(self, text)) return bs_out_of_memory(self->assembly->error);
    for (line *each = self->lines; each < self->lines + self->line_count; each++) {
        self->assembly->place = each->place;
        if (bs_same_word(each->word, "simulator")) BS_TRY(read_simulator(self, each->rest));
        else if (bs_choice_index(later_words, each->word) == BS_NONE)
            BS_TRY(read_setting(self, each));
    }
    BS_TRY(add_simulators(self));
    for (line *each = self->lines; each < self->lines + self->line_count; each++) {
        self->assembly->place = each->place;
        uint32_t index = bs_choice_index(later_words, each->word);
        if (index != BS_NONE) BS_TRY(readers[index](self, each->rest));
    }
    add_settings(self);
    warn_of_differences(self);
    return BS_OK;
}

bs_status bs_assemble_msim(bs_assembly *assembly, const char *path) {
    project self = {.assembly = assembly, .path = path};
    memcpy(self.values, presets, sizeof presets);
    for (size_t i = 0; i < KEYS; i++) self.places[i] = assembly->place;
    bs_text text = {0};
    BS_TRY(bs_text_load(path, &assembly->limits, &text, assembly->error));
    bs_status status = read_project(&self, text.bytes);
    free(text.bytes);
    return status;
}

#include "tools/command/command.h"

#include <string.h>

/* JSON is written here with ' for ". */
static void print_json(const char *text) {
    for (; *text; text++) putchar(*text == '\'' ? '"' : *text);
}

static void print_string(const char *text, size_t length) {
    putchar('"');
    for (size_t k = 0; k < length; k++) {
        if (text[k] == '"' || text[k] == '\\') putchar('\\');
        putchar(text[k] == '\n' ? ' ' : text[k]);
    }
    putchar('"');
}

static void print_quoted(const char *text) {
    print_string(text ? text : "", text ? strlen(text) : 0);
}

#define REF(name) "{'$ref': '#/definitions/" name "'}"
#define MAP(values) "{'type': 'object', " IGNORED ", 'additionalProperties': " values "}"
#define LIST(items) "{'type': 'array', 'items': " items "}"
#define ANY(...) "{'anyOf': [" __VA_ARGS__ "]}"
#define IGNORED "'patternProperties': {'^\\\\$': true}"
#define CLOSED "'type': 'object', " IGNORED ", 'additionalProperties': false"
#define TEXT "{'type': 'string'}"
#define NUMBER REF("number")
#define VECTOR REF("vector")
#define WORDS REF("words")
#define TOLERANCES "'tolerance': " NUMBER ", 'relative': " NUMBER ", 'time_tolerance': " NUMBER

// clang-format off
static const char *const fixed_part[] = {
    "{",
    "'$schema': 'http://json-schema.org/draft-07/schema#',",
    "'title': 'blocksim diagram',",
    "'allOf': [" REF("diagram") "],",
    "'definitions': {",
    "'number': {'type': ['number', 'string', 'boolean']},",
    "'vector': " ANY(NUMBER ", " LIST(NUMBER)) ",",
    "'matrix': " ANY(NUMBER ", " LIST(VECTOR)) ",",
    "'words': " ANY(TEXT ", " LIST(TEXT)) ",",
    "'diagram': {" CLOSED ", 'properties': {",
    "  'format': " NUMBER ",",
    "  'name': " TEXT ",",
    "  'description': " TEXT ",",
    "  'type': " TEXT ",",
    "  'parameters': " MAP(ANY(REF("matrix") ", {'type': 'null'}")) ",",
    "  'types': " MAP(ANY(TEXT ", " REF("diagram"))) ",",
    "  'libraries': " WORDS ",",
    "  'inputs': " ANY(LIST(TEXT) ", " MAP(ANY(VECTOR ", {'type': 'null'}"))) ",",
    "  'blocks': " MAP(REF("block")) ",",
    "  'outputs': " MAP(ANY(VECTOR ", " REF("output"))) ",",
    "  'simulation': " REF("simulation") ",",
    "  'expect': " ANY(REF("expect") ", " LIST(REF("check"))) "}},",
    "'output': {" CLOSED ", 'required': ['value'], 'properties': {",
    "  'value': " VECTOR ", 'unit': " TEXT ", 'description': " TEXT "}},",
    "'expect': {" CLOSED ", 'properties': {",
    "  'source': " TEXT ", 'description': " TEXT ", 'solvers': " WORDS ",",
    "  " TOLERANCES ",",
    "  'checks': " LIST(REF("check")) "}},",
    "'check': {" CLOSED ", 'properties': {",
    "  'signal': " TEXT ", 'equals': " VECTOR ", 'min': " VECTOR ", 'max': " VECTOR ",",
    "  'at': " VECTOR ", 'from': " NUMBER ", 'to': " NUMBER ", 'ends': " NUMBER ",",
    "  'events': " TEXT ", 'times': " VECTOR ", 'count': " NUMBER ",",
    "  'reference': " TEXT ", 'signals': " WORDS ", 'fails': " WORDS ", 'refused': " WORDS ",",
    "  'description': " TEXT ", " TOLERANCES "}},",
    "'simulation': {" CLOSED ", 'properties': {",
    "  'start': " NUMBER ", 'stop': " NUMBER ", 'interval': " NUMBER ", 'times': " VECTOR ",",
    "  'event_rows': " NUMBER ", 'step_rows': " NUMBER ", 'rtol': " NUMBER ", 'atol': " NUMBER ",",
    "  'step': " NUMBER ", 'max_step': " NUMBER ", 'first_step': " NUMBER ", 'log': " WORDS ",",
    "  'initialize': {'enum': ['start', 'steady']}, 'fmu_timeout': " NUMBER ",",
    "  'second_thread': " NUMBER ", 'cosim': {'type': 'object'},",
    NULL};
// clang-format on

static void print_choices(const char *choices) {
    print_json("'enum': [");
    for (size_t length = 0; *choices; choices += length + (choices[length] != '\0')) {
        if (length) print_json(", ");
        length = strcspn(choices, "|");
        print_string(choices, length);
    }
    putchar(']');
}

static void print_parameter(const bs_parameter_info *key) {
    static const char *const kinds[] = {[BS_NUMBER] = ", 'allOf': [" NUMBER "]",
                                        [BS_VECTOR] = ", 'allOf': [" VECTOR "]",
                                        [BS_MATRIX] = ", 'allOf': [" REF("matrix") "]",
                                        [BS_TEXT] = ", 'type': 'string'",
                                        [BS_PATH] = ", 'type': 'string'",
                                        [BS_CHOICE] = ", ",
                                        [BS_TREE] = ""};
    print_json(",\n  ");
    print_quoted(key->name);
    print_json(": {'description': ");
    print_quoted(key->summary);
    print_json(kinds[key->kind]);
    if (key->kind == BS_CHOICE) print_choices(key->choices);
    putchar('}');
}

static void print_settings(void) {
    print_json("  'solver': {'enum': [");
    for (size_t k = 0; bs_solver_name(k); k++) printf("%s\"%s\"", k ? ", " : "", bs_solver_name(k));
    print_json("]}");
    for (size_t k = 0; bs_solver_setting(k); k++) print_parameter(bs_solver_setting(k));
    print_json("}},\n");
}

static void print_block_rule(const bs_block_type *type) {
    print_json(",\n{'if': {'required': ['type'], 'properties': {'type': {'const': ");
    print_quoted(type->name);
    print_json("}}}, 'then': {'description': ");
    print_quoted(type->summary);
    print_json(",\n  " CLOSED ", 'required': ['type'");
    for (const bs_parameter_info *key = type->parameters; key && key->name; key++)
        if (!key->preset) printf(", \"%s\"", key->name);
    print_json(
        "], 'properties': {\n  'type': true, 'in': true, 'count': true, 'description': true");
    for (const bs_parameter_info *key = type->parameters; key && key->name; key++)
        print_parameter(key);
    print_json("}}}");
}

static void print_blocks(void) {
    print_json("'block': {'type': 'object', 'required': ['type'], 'properties': {\n"
               "  'in': " ANY(REF("matrix") ", " MAP(
                   VECTOR)) ",\n"
                            "  'count': " NUMBER ", 'description': " TEXT ",\n"
                            "  'type': {'anyOf': [" TEXT
                            ", {'enum': ['composite', 'enabled', 'triggered'");
    for (size_t k = 0; bs_builtin_block(k); k++)
        printf("%s\"%s\"", k % 5 ? ", " : ",\n    ", bs_builtin_block(k)->name);
    print_json("]}]}}, 'allOf': [\n"
               "{'if': {'required': ['type'], 'properties': {'type': {'enum': ['composite', "
               "'enabled', 'triggered']}}},\n"
               "  'then': {'properties': {'blocks': " MAP(REF("block")) "}}}");
    for (size_t k = 0; bs_builtin_block(k); k++) print_block_rule(bs_builtin_block(k));
    print_json("]}\n");
}

void print_schema(void) {
    for (const char *const *line = fixed_part; *line; line++) {
        print_json(*line);
        putchar('\n');
    }
    print_settings();
    print_blocks();
    print_json("}}\n");
}

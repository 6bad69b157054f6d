/* The expression language, from text or JSON to postfix code. */
#include "engine/diagram/reader.h"
#include "engine/graph/operator.h"
#include "engine/support/names.h"
#include "engine/text/number.h"

typedef struct parser {
    bs_diagram_reader *reader;
    const bs_scope *scope;
    const bs_value *value; /* the text being read */
    const char *at;
    size_t depth;
    unsigned branches; /* open ones, in which a name's mistake waits until it is reached */
    bool quiet;
} parser;

typedef struct function {
    const char *name;
    uint8_t code, op;
    unsigned arguments; /* 0: two or more */
} function;

enum { NOEVENT = UINT8_MAX, MOST_EXPLAINED = 20 };

/* The functions that are no single operator. All the others are rows of the operator table. */
static const function compounds[] = {
    {"mod", BS_CODE_MOD, 0, 2}, {"clamp", BS_CODE_CLAMP, 0, 3},
    {"sum", BS_CODE_SUM, 0, 1}, {"homotopy", BS_CODE_HOMOTOPY, 0, 2},
    {"der", BS_CODE_DER, 0, 1}, {"noevent", NOEVENT, 0, 1}};

enum { EITHER = 1, BOTH, EQUALITY, ORDER, TERMS, FACTORS };

/* Longer symbols come before those that they start with. */
static const struct infix {
    const char *symbol;
    uint8_t precedence, code, op;
} infixes[] = {
    {"+", TERMS, BS_CODE_BINARY, BS_ADD},         {"-", TERMS, BS_CODE_BINARY, BS_SUBTRACT},
    {"*", FACTORS, BS_CODE_BINARY, BS_MULTIPLY},  {"/", FACTORS, BS_CODE_BINARY, BS_DIVIDE},
    {"<=", ORDER, BS_CODE_BINARY, BS_LESS_EQUAL}, {">=", ORDER, BS_CODE_SWAPPED, BS_LESS_EQUAL},
    {"<", ORDER, BS_CODE_BINARY, BS_LESS},        {">", ORDER, BS_CODE_SWAPPED, BS_LESS},
    {"==", EQUALITY, BS_CODE_BINARY, BS_EQUAL},   {"!=", EQUALITY, BS_CODE_BINARY, BS_NOT_EQUAL},
    {"&&", BOTH, BS_CODE_BINARY, BS_AND},         {"||", EITHER, BS_CODE_BINARY, BS_OR}};

static const struct {
    const char *symbol, *advice;
} foreign_symbols[] = {{"**", "write a power with ^"},
                       {"*", "a value is missing; a power is written with ^"},
                       {",", "write decimals with a point, and a vector as [a, b]"},
                       {"=", "compare with =="},
                       {"~=", "write != instead"},
                       {"&", "write && instead"},
                       {"and ", "write && instead"},
                       {"|", "write || instead"},
                       {"or ", "write || instead"},
                       {"%", "use mod(a, b)"},
                       {";", "write a matrix as a list of rows, [[a, b], [c, d]]"},
                       {"\"", "put a name in single quotes"}};

static bs_status parse_expression(parser *p);

BS_PRINTF(3, 4) static bs_status refuse(parser *p, const char *at, const char *format, ...) {
    bs_place place = p->value->place;
    bool is_text = p->value->kind == BS_VALUE_TEXT;
    if (is_text && place.column) {
        place.column++;
        for (const char *letter = p->value->text; letter < at; letter++)
            place.column += (*letter & 0xC0) != 0x80;
    }
    bs_error *error = p->reader->error;
    va_list arguments;
    va_start(arguments, format);
    bs_error_set(error, BS_INVALID, place, format, arguments);
    va_end(arguments);
    if (is_text)
        bs_error_prepend(error, "in \"%.60s%s\": ", p->value->text,
                         strlen(p->value->text) > 60 ? "..." : "");
    if (p->scope->key) bs_error_prepend(error, "'%s': ", p->scope->key);
    return bs_reader_refuse(p->reader, p->scope->level, p->scope->block, place, "%s",
                            error->message);
}

static bs_status emit(parser *p, bs_instruction instruction) {
    instruction.quiet = p->quiet;
    return BS_PUSH(p->reader->code, instruction) ? BS_OK : bs_out_of_memory(p->reader->error);
}

static bs_status emit_code(parser *p, unsigned code, unsigned op) {
    return emit(p, (bs_instruction){.code = (uint8_t)code, .op = (uint8_t)op});
}

static void land_jump(parser *p, size_t jump) {
    p->reader->code.items[jump].index = (uint32_t)p->reader->code.count;
}

static bool starts_with(const char *text, const char *start) {
    return text[0] == start[0] && strncmp(text, start, strlen(start)) == 0;
}

/* The length of a blank: word processors leave no-break spaces behind. */
static size_t blank_length(const char *at) {
    return *at == ' ' || (*at >= '\t' && *at <= '\r') ? 1 : starts_with(at, "\xC2\xA0") ? 2 : 0;
}

static char peek(parser *p) {
    while (blank_length(p->at)) p->at += blank_length(p->at);
    return *p->at;
}

static bool accept(parser *p, char symbol) {
    if (peek(p) != symbol) return false;
    p->at++;
    return true;
}

/* Any character beyond ASCII counts as a letter, but for blanks, punctuation and operators. */
static bool is_letter(const char *at) {
    unsigned char first = (unsigned char)*at;
    if (first < 0x80) return first == '_' || ((first | 32) >= 'a' && (first | 32) <= 'z');
    if (first == 0xC2) return starts_with(at, "µ") || starts_with(at, "ª") || starts_with(at, "º");
    if (first == 0xE2) return (unsigned char)at[1] >= 0x82 && (unsigned char)at[1] <= 0x85;
    return !starts_with(at, "×") && !starts_with(at, "÷");
}

static bs_status unexpected(parser *p, const char *wanted) {
    if (!peek(p)) return refuse(p, p->at, "the expression ends where %s should follow", wanted);
    int length = 1;
    while ((p->at[length] & 0xC0) == 0x80) length++;
    for (size_t k = 0; k < BS_COUNT(foreign_symbols); k++)
        if (starts_with(p->at, foreign_symbols[k].symbol))
            return refuse(p, p->at, "unexpected '%s'; %s", foreign_symbols[k].symbol,
                          foreign_symbols[k].advice);
    return refuse(p, p->at, "found '%.*s' where %s should follow%s", length, p->at, wanted,
                  is_letter(p->at) ? "; write * to multiply, and put a name with spaces in "
                                     "single quotes"
                                   : "");
}

static bs_status expect(parser *p, char symbol) {
    char wanted[] = {'\'', symbol, '\'', '\0'};
    return accept(p, symbol) ? BS_OK : unexpected(p, wanted);
}

/* Appends the name to reader->name, from `offset` on. */
static bs_status read_name(parser *p, size_t offset) {
    bool quoted = accept(p, '\'');
    const char *start = p->at;
    if (quoted) p->at += strcspn(p->at, "'");
    while (!quoted && (is_letter(p->at) || (p->at > start && bs_is_digit(*p->at)))) p->at++;
    size_t length = (size_t)(p->at - start);
    if (quoted && !accept(p, '\'')) return refuse(p, start - 1, "the quote is never closed");
    if (!length) return unexpected(p, "a name");
    if (!BS_RESERVE(p->reader->name, offset + length + 2))
        return bs_out_of_memory(p->reader->error);
    memcpy(p->reader->name.items + offset, start, length);
    p->reader->name.items[offset + length] = '\0';
    return BS_OK;
}

static bs_status enter(parser *p) {
    size_t limit = p->reader->options.limits.nesting;
    if (++p->depth <= limit) return BS_OK;
    return refuse(p, p->at, "it is nested more than %zu deep; split it up, or raise --max-nesting",
                  limit);
}

/* The name is NULL if there is no such function. */
static function find_function(const char *name) {
    for (const bs_operator_info *row = bs_operators; row < bs_operators + bs_operator_count;
         row++) {
        if (!bs_is_function(row) || !bs_same_word(row->name, name)) continue;
        unsigned count = bs_operand_count(row->op);
        return (function){row->name, count == 1 ? BS_CODE_UNARY : BS_CODE_BINARY, row->op,
                          bs_has_trait(row->op, BS_IS_EXTREME) ? 0 : count};
    }
    for (size_t k = 0; k < BS_COUNT(compounds); k++)
        if (bs_same_word(compounds[k].name, name)) return compounds[k];
    return (function){0};
}

static bs_status refuse_function(parser *p, const char *start) {
    bs_suggestion suggestion = {.wanted = p->reader->name.items};
    for (const bs_operator_info *row = bs_operators; row < bs_operators + bs_operator_count; row++)
        if (bs_is_function(row)) bs_suggestion_offer(&suggestion, row->name);
    for (size_t k = 0; k < BS_COUNT(compounds); k++)
        bs_suggestion_offer(&suggestion, compounds[k].name);
    if (bs_same_word(suggestion.wanted, "ln")) suggestion.best = "log";
    return refuse(p, start, "unknown function '%s'%s", suggestion.wanted,
                  bs_suggestion_text(&suggestion));
}

static bs_status parse_call(parser *p, const char *start) {
    function called = find_function(p->reader->name.items);
    if (!called.name) return refuse_function(p, start);
    if (called.code == BS_CODE_DER && p->scope->reach != BS_REACH_LOCALS)
        return refuse(p, start, "der() can only be used inside an equations block");
    bool was_quiet = p->quiet;
    p->quiet = was_quiet || called.code == NOEVENT;
    unsigned count = 0;
    do {
        BS_TRY(parse_expression(p));
        if (++count > 1 && !called.arguments) BS_TRY(emit_code(p, called.code, called.op));
    } while (accept(p, ','));
    BS_TRY(expect(p, ')'));
    p->quiet = was_quiet;
    if (called.arguments ? count != called.arguments : count < 2)
        return refuse(p, start, "%s() takes %u argument%s, not %u", called.name,
                      called.arguments ? called.arguments : 2, called.arguments == 1 ? "" : "s",
                      count);
    if (!called.arguments || called.code == NOEVENT) return BS_OK;
    return emit_code(p, called.code, called.op);
}

/* The reader's error says why a name means nothing. */
static bs_status name_mistake(parser *p, const char *start) {
    bs_diagram_reader *reader = p->reader;
    if (!p->branches) return refuse(p, start, "%s", reader->error->message);
    reader->waiting_mistakes++;
    const char *message = bs_arena_copy(&reader->scratch, reader->error->message);
    if (!message) return bs_out_of_memory(reader->error);
    return emit(p, (bs_instruction){BS_CODE_MISTAKE, .message = message});
}

static bs_status parse_index(parser *p) {
    BS_TRY(parse_expression(p));
    return expect(p, ']');
}

/* A port's name may hold dots, as an FMU's do. */
static bs_status read_port(parser *p) {
    BS_TRY(read_name(p, 0));
    while (accept(p, '.')) {
        size_t length = strlen(p->reader->name.items);
        p->reader->name.items[length] = '.';
        BS_TRY(read_name(p, length + 1));
    }
    return BS_OK;
}

static bs_status parse_signal(parser *p, const char *start, bs_instruction signal) {
    if (signal.block->count && accept(p, '[')) {
        BS_TRY(parse_index(p));
        signal.code = BS_CODE_COPY_SIGNAL;
    }
    bool named = accept(p, '.');
    if (named) BS_TRY(read_port(p));
    if (bs_scope_find_port(signal.block, named ? p->reader->name.items : NULL, &signal.index,
                           p->reader->error))
        return emit(p, signal);
    return name_mistake(p, start);
}

static bs_status parse_reference(parser *p) {
    const char *start = p->at;
    BS_TRY(read_name(p, 0));
    if (*start != '\'' && accept(p, '(')) return parse_call(p, start);
    bs_instruction found;
    /* A suggestion looks at every name, which is too slow for each of many waiting mistakes. */
    bool explains = !p->branches || p->reader->waiting_mistakes < MOST_EXPLAINED;
    if (bs_scope_find(p->scope, p->reader->name.items, &found, explains ? p->reader->error : NULL))
        return found.code == BS_CODE_SIGNAL ? parse_signal(p, start, found) : emit(p, found);
    if (!explains) bs_fail(p->reader->error, "unknown name '%s'", p->reader->name.items);
    BS_TRY(name_mistake(p, start));
    if (accept(p, '[')) BS_TRY(parse_index(p));
    return accept(p, '.') ? read_port(p) : BS_OK;
}

/* A list whose items are all lists is a matrix; in any other, the items are joined. */
static bs_status emit_list(parser *p, size_t count, size_t lists) {
    uint8_t code = lists == count ? BS_CODE_MATRIX : BS_CODE_VECTOR;
    return emit(p, (bs_instruction){code, .index = (uint32_t)count});
}

static bs_status parse_list(parser *p) {
    size_t count = 0, lists = 0;
    do {
        if (count && peek(p) == ']') break;
        lists += peek(p) == '[';
        count++;
        BS_TRY(parse_expression(p));
    } while (accept(p, ','));
    BS_TRY(expect(p, ']'));
    return emit_list(p, count, lists);
}

static bs_status parse_number(parser *p) {
    bs_instruction number = {.code = BS_CODE_NUMBER};
    size_t length = bs_parse_number(p->at, &number.number);
    if (!length) return unexpected(p, "a value");
    if (isinf(number.number)) return refuse(p, p->at, "the number is too large; write inf");
    p->at += length;
    return emit(p, number);
}

static bs_status parse_primary(parser *p) {
    char first = peek(p);
    if (bs_is_digit(first) || first == '.') return parse_number(p);
    if (first == '\'' || is_letter(p->at)) return parse_reference(p);
    if (accept(p, '[')) return parse_list(p);
    if (!accept(p, '(')) return unexpected(p, "a value");
    BS_TRY(parse_expression(p));
    return expect(p, ')');
}

static bs_status parse_unary(parser *p) {
    BS_TRY(enter(p));
    char sign = peek(p);
    if (sign == '-' || sign == '+' || sign == '!') {
        p->at++;
        BS_TRY(parse_unary(p));
        if (sign != '+') BS_TRY(emit_code(p, BS_CODE_UNARY, sign == '-' ? BS_NEGATE : BS_NOT));
    } else {
        BS_TRY(parse_primary(p));
        while (accept(p, '[')) {
            BS_TRY(parse_index(p));
            BS_TRY(emit_code(p, BS_CODE_ELEMENT, 0));
        }
        if (peek(p) == '.')
            return refuse(p, p->at,
                          "only a block has ports, and only one with \"count\" takes an "
                          "index before the port");
        if (accept(p, '^')) {
            BS_TRY(parse_unary(p));
            BS_TRY(emit_code(p, BS_CODE_BINARY, BS_POWER));
        }
    }
    p->depth--;
    return BS_OK;
}

static const struct infix *next_infix(parser *p) {
    for (size_t k = 0; peek(p) && k < BS_COUNT(infixes); k++)
        if (starts_with(p->at, infixes[k].symbol)) return &infixes[k];
    return NULL;
}

static bs_status parse_infixes(parser *p, unsigned loosest) {
    BS_TRY(parse_unary(p));
    unsigned previous = 0;
    for (const struct infix *infix = next_infix(p); infix && infix->precedence >= loosest;
         infix = next_infix(p)) {
        if (infix->precedence == previous && (previous == ORDER || previous == EQUALITY))
            return refuse(p, p->at, "comparisons cannot be chained; write a < x && x < b");
        previous = infix->precedence;
        p->at += strlen(infix->symbol);
        size_t jump = p->reader->code.count;
        if (previous <= BOTH) BS_TRY(emit_code(p, BS_CODE_SHORT, infix->op));
        BS_TRY(parse_infixes(p, previous + 1));
        BS_TRY(emit_code(p, infix->code, infix->op));
        if (previous <= BOTH) land_jump(p, jump);
    }
    return BS_OK;
}

static bs_status parse_expression(parser *p) {
    BS_TRY(parse_infixes(p, EITHER));
    if (!accept(p, '?')) return BS_OK;
    BS_TRY(enter(p));
    p->branches++;
    size_t condition = p->reader->code.count;
    BS_TRY(emit_code(p, BS_CODE_IF, 0));
    BS_TRY(parse_expression(p));
    BS_TRY(expect(p, ':'));
    size_t otherwise = p->reader->code.count;
    BS_TRY(emit_code(p, BS_CODE_ELSE, 0));
    land_jump(p, condition);
    BS_TRY(parse_expression(p));
    land_jump(p, otherwise);
    p->branches--;
    p->depth--;
    return emit_code(p, BS_CODE_END_IF, 0);
}

static bs_status parse_value(parser *p, const bs_value *value) {
    p->value = value;
    if (value->kind == BS_VALUE_NUMBER || value->kind == BS_VALUE_BOOLEAN)
        return emit(p, (bs_instruction){BS_CODE_NUMBER, .number = value->number});
    if (value->kind == BS_VALUE_TEXT) {
        p->at = value->text;
        BS_TRY(parse_expression(p));
        return peek(p) ? unexpected(p, "an operator") : BS_OK;
    }
    if (value->kind != BS_VALUE_LIST)
        return refuse(p, NULL, "found %s; write a number, an expression or a list",
                      bs_value_kind_name(value));
    if (!value->count) return refuse(p, NULL, "the list is empty; give at least one value");
    size_t lists = 0, widest = p->reader->options.limits.width;
    if (value->count > widest)
        return refuse(p, NULL,
                      "a list of %u values is past the limit of %zu; raise it with --max-width",
                      value->count, widest);
    for (size_t k = 0; k < value->count; k++) {
        lists += value->items[k]->kind == BS_VALUE_LIST;
        BS_TRY(parse_value(p, value->items[k]));
    }
    return emit_list(p, value->count, lists);
}

static const char *source_text(bs_diagram_reader *reader, const bs_value *value) {
    char number[BS_NUMBER_SIZE];
    if (value->kind == BS_VALUE_LIST) return "[...]";
    if (value->kind != BS_VALUE_TEXT) bs_format_number(value->number, number);
    return bs_arena_copy(reader->arena, value->kind == BS_VALUE_TEXT ? value->text : number);
}

bs_status bs_parse_formula(bs_diagram_reader *reader, const bs_scope *scope, const bs_value *value,
                           const bs_formula **formula) {
    parser p = {.reader = reader, .scope = scope};
    reader->code.count = 0;
    BS_TRY(parse_value(&p, value));
    size_t bytes = reader->code.count * sizeof(bs_instruction);
    bs_formula *made = bs_arena_allocate(&reader->scratch, 1, sizeof *made + bytes);
    const char *text = source_text(reader, value);
    if (!made || !text) return bs_out_of_memory(reader->error);
    *made = (bs_formula){text, value->place, reader->code.count};
    memcpy(made->code, reader->code.items, bytes);
    *formula = made;
    return BS_OK;
}

const char *bs_formula_text(const bs_formula *formula) { return formula ? formula->text : ""; }

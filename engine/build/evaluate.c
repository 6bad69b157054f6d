/* Evaluating a formula for the present instance, into numbers or nodes. */
#include "engine/build/building.h"

#include <float.h>

/* Stands on the stack in place of a constant condition, of whose branches only one is evaluated. */
static const bs_term decided = {.signal = {BS_NONE, 0}};

static bool is_decided(bs_term term) { return !term.signal.width && term.signal.id == BS_NONE; }
static bs_term number_term(double number) { return (bs_term){.number = number}; }
static bs_term signal_term(bs_signal signal) { return (bs_term){.signal = signal}; }
static bool is_number(bs_term term) { return !term.signal.width; }

static bool is_constant_scalar(const bs_builder *builder, bs_term term) {
    return is_number(term) || (term.signal.width == 1 && bs_is_constant(builder, term.signal));
}

double bs_term_number(bs_builder *builder, bs_term term, const char *what) {
    if (is_number(term)) return term.number;
    if (is_constant_scalar(builder, term)) return bs_fixed(builder, term.signal, 0);
    bs_refuse(builder, "%s must be one constant number", what);
    return NAN;
}

/* From 0, or BS_NONE after a refusal. */
static uint32_t index_within(bs_builder *builder, bs_term term, size_t count, const char *name) {
    double given = bs_term_number(builder, term, "an index"), index = nearbyint(given);
    if (!(fabs(given - index) <= BS_NEARLY_WHOLE))
        bs_refuse(builder, "the index %.12g is not a whole number; round it with floor()", given);
    else if (index >= 1 && index <= (double)count) return (uint32_t)index - 1;
    else if (name)
        bs_refuse(builder,
                  "the index %.0f is out of range: '%s' has copies 1 to %zu; guard an end "
                  "as in i > 1 ? x[i-1] : 0",
                  index, name, count);
    else
        bs_refuse(builder,
                  "the index %.0f is out of range: the width is %zu, and indices start at 1", index,
                  count);
    return BS_NONE;
}

static const bs_instance *nearest_composite(const bs_builder *builder, const bs_composite *level) {
    const bs_instance *instances = builder->model->instances.items;
    const bs_instance *instance = &instances[builder->instance];
    while (instance->definition->composite != level) instance = &instances[instance->parent];
    return instance;
}

static uint32_t copy_of(const bs_builder *builder, const bs_definition *block) {
    const bs_instance *instances = builder->model->instances.items;
    const bs_instance *instance = &instances[builder->instance];
    while (instance->definition != block) instance = &instances[instance->parent];
    return instance->copy;
}

static bs_term read_parameter(const bs_builder *builder, const bs_instruction *read) {
    const bs_instance *level = nearest_composite(builder, read->composite);
    bs_slot slot = builder->slots.items[level->first_value + read->index];
    if (!bs_is_vector(slot.signal) && !slot.rows) {
        const bs_node *node = &builder->graph->nodes.items[slot.signal.id];
        if (node->op == BS_OP_CONSTANT) return number_term(bs_node_value(node));
    }
    return (bs_term){slot.signal, .rows = slot.rows};
}

static bs_signal read_input(bs_builder *builder, const bs_instruction *read) {
    const bs_instance *level = nearest_composite(builder, read->composite);
    return bs_read_port(builder, (uint32_t)(level - builder->model->instances.items),
                        read->composite->outputs.count + read->index);
}

/* The first instance of a block at the present level, and how many there are. */
static inline bs_signal copies_of(const bs_builder *builder, const bs_definition *block) {
    const bs_composite *owner = block->owner;
    size_t slot = owner->parameter_count + (size_t)(block - owner->blocks);
    return builder->slots.items[nearest_composite(builder, owner)->first_value + slot].signal;
}

static bs_signal read_all_copies(bs_builder *builder, const bs_instruction *read) {
    bs_signal copies = copies_of(builder, read->block);
    if (!read->block->count) return bs_read_port(builder, copies.id, read->index);
    if (!copies.width)
        bs_refuse(builder, "'%s' has no copies, so it has no value", read->block->name);
    bs_memo *memo = bs_find_memo(builder, copies.id, read->index);
    if (memo->signal.width) return memo->signal;
    bs_signal *parts = bs_builder_scratch(builder, copies.width, sizeof *parts);
    if (!parts || !copies.width) return bs_scalar(0);
    for (uint32_t k = 0; k < copies.width; k++)
        parts[k] = bs_read_port(builder, copies.id + k, read->index);
    memo->signal = bs_concatenate(builder, parts, copies.width);
    if (memo->signal.width == 1) memo->signal.id |= BS_VECTOR_OF_ONE;
    return memo->signal;
}

static bs_signal read_one_copy(bs_builder *builder, const bs_instruction *read, bs_term index) {
    bs_signal copies = copies_of(builder, read->block);
    uint32_t copy = index_within(builder, index, copies.width, read->block->name);
    return copy == BS_NONE ? bs_scalar(0) : bs_read_port(builder, copies.id + copy, read->index);
}

/* An element of a vector, or a row of a matrix. */
static bs_term pick(bs_builder *builder, bs_term from, bs_term index) {
    size_t width = is_number(from) ? 1 : from.signal.width,
           count = bs_term_rows(from) ? from.rows : width;
    uint32_t picked = index_within(builder, index, count, NULL);
    if (picked == BS_NONE) return signal_term(bs_scalar(builder->time));
    if (is_number(from)) return from;
    return signal_term(bs_slice(builder, from.signal, picked * (width / count), width / count));
}

static bs_term unary(bs_builder *builder, unsigned op, bs_term operand) {
    if (is_number(operand)) return number_term(bs_compute(op, operand.number, 0, 0));
    operand.signal = bs_unary(builder, (bs_operator)op, operand.signal);
    return operand;
}

static bs_term binary(bs_builder *builder, unsigned op, bs_term left, bs_term right) {
    if (is_number(left) && is_number(right))
        return number_term(bs_compute(op, left.number, right.number, 0));
    uint32_t left_rows = bs_term_rows(left), right_rows = bs_term_rows(right);
    if (left_rows && right_rows && left_rows != right_rows)
        bs_refuse(builder, "matrices of %u and %u rows do not match; operators apply per element",
                  left_rows, right_rows);
    bs_signal first = bs_term_signal(builder, left), second = bs_term_signal(builder, right);
    bs_signal result = bs_binary(builder, (bs_operator)op, first, second);
    if (left_rows && first.width == result.width) return (bs_term){result, .rows = left_rows};
    return (bs_term){result, .rows = second.width == result.width ? right_rows : 0};
}

/* The remainder stays a few roundings short of the divisor, so that dividing it into sectors, as in
 * floor(mod(a, 2 * pi) / (pi / 3)), cannot round up to one sector more. */
static bs_term modulo(bs_builder *builder, bs_term value, bs_term divisor) {
    bs_term whole = unary(builder, BS_FLOOR, binary(builder, BS_DIVIDE, value, divisor));
    bs_term rest =
        binary(builder, BS_SUBTRACT, value, binary(builder, BS_MULTIPLY, divisor, whole));
    bs_term end = binary(builder, BS_MULTIPLY, divisor, number_term(1 - 2 * DBL_EPSILON));
    bs_term lower = binary(builder, BS_MIN, end, number_term(0));
    bs_term upper = binary(builder, BS_MAX, end, number_term(0));
    if (is_number(rest))
        return binary(builder, BS_MIN, upper, binary(builder, BS_MAX, lower, rest));
    rest.signal = bs_trim(builder, rest.signal, bs_term_signal(builder, lower),
                          bs_term_signal(builder, upper));
    return rest;
}

static bs_term choose(bs_builder *builder, bs_term condition, bs_term yes, bs_term no) {
    bs_signal test = bs_term_signal(builder, condition), first = bs_term_signal(builder, yes);
    return signal_term(bs_select(builder, test, first, bs_term_signal(builder, no)));
}

static bs_term homotopy(bs_builder *builder, bs_term actual, bs_term simplified) {
    builder->system->uses_homotopy = true;
    bs_node node = {.op = BS_OP_DISCRETE, .a = BS_DISCRETE_HOMOTOPY};
    bs_term share = signal_term(bs_scalar(bs_graph_append(builder->graph, node)));
    bs_term rest = binary(builder, BS_SUBTRACT, number_term(1), share);
    bs_term from_actual = binary(builder, BS_MULTIPLY, share, actual);
    bs_term blend =
        binary(builder, BS_ADD, from_actual, binary(builder, BS_MULTIPLY, rest, simplified));
    /* At either end, the other expression may not even be finite. */
    return choose(builder, rest, choose(builder, share, blend, simplified), actual);
}

static bs_term join(bs_builder *builder, const bs_term *items, size_t count, bool is_matrix) {
    bs_signal *parts = bs_builder_scratch(builder, count, sizeof *parts);
    if (!parts) return signal_term(bs_scalar(0));
    for (size_t k = 0; k < count; k++) {
        parts[k] = bs_term_signal(builder, items[k]);
        if (is_matrix && parts[k].width != parts[0].width) {
            bs_refuse(builder, "row %zu has width %u, but row 1 has %u; make the rows equally long",
                      k + 1, parts[k].width, parts[0].width);
            is_matrix = false;
        }
    }
    bs_term result = {bs_concatenate(builder, parts, count),
                      .rows = is_matrix ? (uint32_t)count : 0};
    if (builder->stopped) result.rows = 0;
    if (result.signal.width == 1 && !is_matrix) result.signal.id |= BS_VECTOR_OF_ONE;
    return result;
}

static bs_term leaf_term(bs_builder *builder, const bs_instruction *read, const bs_signal *locals) {
    switch (read->code) {
    case BS_CODE_NUMBER: return number_term(read->number);
    case BS_CODE_TIME: return signal_term(bs_time(builder));
    case BS_CODE_COPY: return number_term(copy_of(builder, read->block));
    case BS_CODE_PARAMETER: return read_parameter(builder, read);
    case BS_CODE_INPUT: return signal_term(read_input(builder, read));
    case BS_CODE_SIGNAL: return signal_term(read_all_copies(builder, read));
    case BS_CODE_LOCAL:
        if (locals && locals[read->index].width) return signal_term(locals[read->index]);
        return signal_term(locals ? bs_own_output(builder, locals[read->index].id) : bs_scalar(0));
    default: bs_refuse(builder, "%s", read->message); return signal_term(bs_scalar(0));
    }
}

/* Applies an instruction to the terms below `top`, and returns the new top. */
static bs_term *apply(bs_builder *builder, const bs_instruction *step, bs_term *top) {
    switch (step->code) {
    case BS_CODE_COPY_SIGNAL:
        top[-1] = signal_term(read_one_copy(builder, step, top[-1]));
        return top;
    case BS_CODE_ELEMENT: top[-2] = pick(builder, top[-2], top[-1]); return top - 1;
    case BS_CODE_UNARY: top[-1] = unary(builder, step->op, top[-1]); return top;
    case BS_CODE_BINARY: top[-2] = binary(builder, step->op, top[-2], top[-1]); return top - 1;
    case BS_CODE_SWAPPED: top[-2] = binary(builder, step->op, top[-1], top[-2]); return top - 1;
    case BS_CODE_MOD: top[-2] = modulo(builder, top[-2], top[-1]); return top - 1;
    case BS_CODE_HOMOTOPY: top[-2] = homotopy(builder, top[-2], top[-1]); return top - 1;
    case BS_CODE_CLAMP:
        top[-3] = binary(builder, BS_MIN, binary(builder, BS_MAX, top[-3], top[-2]), top[-1]);
        return top - 2;
    case BS_CODE_SUM:
        top[-1] = signal_term(bs_sum_of(builder, bs_term_signal(builder, top[-1])));
        return top;
    case BS_CODE_DER:
        top[-1] = signal_term(bs_der(builder, bs_term_signal(builder, top[-1])));
        return top;
    default:
        top -= step->index;
        *top = join(builder, top, step->index, step->code == BS_CODE_MATRIX);
        return top + 1;
    }
}

/* The condition stays on the stack below its branches. */
static bs_term *branch(bs_builder *builder, const bs_instruction *step, bs_term *top,
                       size_t *next) {
    if (step->code == BS_CODE_SHORT) {
        bool is_or = step->op == BS_OR;
        if (!is_number(top[-1]) || isnan(top[-1].number) || (top[-1].number != 0) != is_or)
            return top;
        top[-1].number = is_or;
        *next = step->index;
    } else if (step->code == BS_CODE_IF) {
        double known =
            is_constant_scalar(builder, top[-1]) ? bs_term_number(builder, top[-1], "") : NAN;
        if (!isnan(known)) top[-1] = decided;
        if (known != 0) return top;
        *top++ = number_term(0);
        *next = step->index;
    } else if (step->code == BS_CODE_ELSE) {
        if (!is_decided(top[-2])) return top;
        *top = top[-1];
        *next = step->index;
        return top + 1;
    } else {
        top[-3] = is_decided(top[-3]) ? top[-1] : choose(builder, top[-3], top[-2], top[-1]);
        return top - 2;
    }
    return top;
}

static bs_term run_code(bs_builder *builder, const bs_formula *formula, const bs_signal *locals) {
    if (!bs_pushed(builder, BS_RESERVE(builder->stack, formula->length + 1)) || builder->stopped)
        return signal_term(bs_scalar(0));
    bs_term *top = builder->stack.items;
    bool used_events = builder->uses_events;
    builder->formula = formula;
    for (size_t next = 0; next < formula->length;) {
        const bs_instruction *step = &formula->code[next++];
        builder->uses_events = used_events && !step->quiet;
        if (step->code <= BS_CODE_MISTAKE) *top++ = leaf_term(builder, step, locals);
        else if (step->code >= BS_CODE_SHORT) top = branch(builder, step, top, &next);
        else top = apply(builder, step, top);
    }
    builder->uses_events = used_events;
    builder->formula = NULL;
    return builder->stack.items[0];
}

bs_term bs_evaluate(bs_builder *builder, const bs_formula *formula, const bs_signal *locals) {
    /* Most formulas are one number or one connection. */
    const bs_instruction *first = formula->code;
    if (formula->length == 1 && first->code == BS_CODE_NUMBER) return number_term(first->number);
    if (formula->length == 1 && first->code == BS_CODE_INPUT)
        return signal_term(read_input(builder, first));
    if (formula->length == 1 && first->code == BS_CODE_SIGNAL && !first->block->count)
        return signal_term(
            bs_read_port(builder, copies_of(builder, first->block).id, first->index));
    return run_code(builder, formula, locals);
}

bs_signal bs_formula_value(bs_builder *builder, const bs_formula *formula,
                           const bs_signal *locals) {
    return formula ? bs_term_signal(builder, bs_evaluate(builder, formula, locals)) : bs_scalar(0);
}

static bool applies(const bs_builder *builder, const bs_variant *variant) {
    for (const bs_copy_choice *choice = variant->copies; choice; choice = choice->outer)
        if (copy_of(builder, choice->block) != choice->copy) return false;
    return true;
}

static void check_not_nan(bs_builder *builder, bs_signal value, const bs_formula *formula,
                          const char *name) {
    for (size_t k = 0; k < value.width; k++)
        if (!bs_is_constant(builder, bs_element(builder, value, k)) ||
            isnan(bs_peek(builder, value, k)))
            bs_refuse_at(builder, formula->place,
                         "'%s' is not a number (NaN); check \"%.60s\" for 0/0, or a root or "
                         "logarithm of a negative value",
                         name, formula->text);
}

bs_term bs_evaluate_argument(bs_builder *builder, size_t index) {
    const bs_definition *block = builder->block;
    const bs_formula *formula = NULL;
    bool tunable = false;
    for (const bs_variant *variant = block->arguments[index].variants; variant;
         variant = variant->earlier) {
        if (!applies(builder, variant)) continue;
        tunable = tunable || !variant->formula;
        if (!formula) formula = variant->formula;
    }
    bool overridden = formula || tunable;
    if (!formula) formula = block->arguments[index].formula;
    if (!formula && block->composite) formula = block->composite->parameters[index].formula;
    if (!formula) return (bs_term){0};
    bs_term value = bs_evaluate(builder, formula, NULL);
    const char *name = bs_argument_name(block, index);
    bool is_plain = is_number(value) && !isnan(value.number);
    value = (bs_term){bs_term_signal(builder, value), .rows = bs_term_rows(value),
                      .overridden = overridden};
    if (!is_plain) check_not_nan(builder, value.signal, formula, name);
    if (tunable) {
        bs_label label = {name, builder->instance, 0};
        value.signal =
            bs_make_tunable(builder, value.signal, bs_label_path(builder->model, label).text);
    }
    return value;
}

/* Arithmetic on vector signals, as scalar nodes. */
#include "engine/build/building.h"
#include "engine/support/hash.h"

/* The limit on blocks also limits operations, to this many times as many. */
enum { OPERATIONS_PER_BLOCK = 10 };

bool bs_check_room(bs_builder *builder, size_t width) {
    const bs_limits *limits = &builder->model->limits;
    size_t used = builder->graph->nodes.count + builder->model->elements.count / 4 + width;
    if (width <= limits->width &&
        used / OPERATIONS_PER_BLOCK <= limits->blocks + limits->width / 5 &&
        builder->model->elements.count + width < INT32_MAX)
        return true;
    if (!builder->stopped) builder->status = BS_OK;
    if (width > limits->width && width != SIZE_MAX)
        bs_refuse(builder,
                  "a signal of width %zu is past the limit of %zu; raise it with --max-width",
                  width, limits->width);
    else
        bs_refuse(builder, "the model has more operations than the limit allows; raise it with "
                           "--max-blocks");
    builder->stopped = builder->graph->failed = true;
    return false;
}

bs_signal bs_signal_new(bs_builder *builder, size_t width, bool is_vector) {
    bs_ids *elements = &builder->model->elements;
    if (builder->stopped || !bs_check_room(builder, width)) return bs_scalar(0);
    if (width <= 1) return bs_scalar(is_vector ? BS_VECTOR_OF_ONE : 0);
    if (!bs_pushed(builder, BS_RESERVE(*elements, elements->count + width))) return bs_scalar(0);
    bs_signal signal = {(uint32_t)elements->count, (uint32_t)width};
    memset(elements->items + signal.id, 0, width * sizeof *elements->items);
    elements->count += width;
    return signal;
}

bs_signal bs_signal_like(bs_builder *builder, bs_signal model) {
    return bs_signal_new(builder, model.width, bs_is_vector(model));
}

void bs_signal_set(bs_builder *builder, bs_signal *signal, size_t element, bs_id node) {
    if (signal->width == 1) signal->id = (signal->id & BS_VECTOR_OF_ONE) | node;
    else builder->model->elements.items[signal->id + element] = node;
}

bs_memo *bs_find_memo(bs_builder *builder, uint32_t first, uint32_t second) {
    bs_memo *memo =
        &builder->memos[bs_hash_slot(first | (uint64_t)second << 32, BS_COUNT(builder->memos))];
    if (memo->key[0] != first || memo->key[1] != second) *memo = (bs_memo){{first, second}, {0, 0}};
    return memo;
}

size_t bs_common_width(bs_builder *builder, size_t left, size_t right) {
    if (left > 1 && right > 1 && left != right)
        bs_refuse(builder,
                  "widths %zu and %zu do not match; make them equal, or one of them a scalar", left,
                  right);
    return left > right ? left : right;
}

/* A mismatch has been refused by now; its narrower side then reads as a scalar. */
static bs_signal result_for(bs_builder *builder, bs_signal *operands, size_t count) {
    size_t width = 1;
    bool is_vector = false;
    for (size_t k = 0; k < count; k++) {
        width = bs_common_width(builder, width, operands[k].width);
        is_vector = is_vector || bs_is_vector(operands[k]);
    }
    for (size_t k = 0; k < count; k++)
        if (operands[k].width != width)
            operands[k] = bs_scalar(bs_node_of(builder, operands[k], 0));
    return bs_signal_new(builder, width, is_vector);
}

bs_id bs_hold(bs_builder *builder, bs_id step) {
    if (builder->graph->nodes.items[step].level < BS_LEVEL_CONTINUOUS) return step;
    bs_system *system = builder->system;
    const char *text = builder->formula ? builder->formula->text : NULL;
    if (text && system->texts.items[system->texts.count - 1] != text)
        bs_pushed(builder, BS_PUSH(system->texts, text));
    uint32_t index = text ? (uint32_t)system->texts.count - 1 : 0;
    return bs_graph_append(builder->graph, (bs_node){.op = BS_OP_HOLD, .a = step, .c = index});
}

static bs_id apply(bs_builder *builder, unsigned op, bs_id a, bs_id b, bs_id c) {
    bs_id node = bs_graph_apply(builder->graph, op, a, b, c);
    return builder->uses_events && bs_has_trait(op, BS_IS_STEP) ? bs_hold(builder, node) : node;
}

static bs_signal apply_to_each(bs_builder *builder, unsigned op, bs_signal a, bs_signal b,
                               bs_signal c) {
    if ((a.width | b.width | c.width) <= 1) {
        uint32_t mask = ~BS_VECTOR_OF_ONE;
        bs_id node = apply(builder, op, a.id & mask, b.id & mask, c.id & mask);
        return bs_scalar(node | ((a.id | b.id | c.id) & BS_VECTOR_OF_ONE));
    }
    bs_signal operands[] = {a, b, c};
    bs_signal result = result_for(builder, operands, 3);
    for (size_t k = 0; k < result.width; k++)
        bs_signal_set(builder, &result, k,
                      apply(builder, op, bs_node_of(builder, operands[0], k),
                            bs_node_of(builder, operands[1], k),
                            bs_node_of(builder, operands[2], k)));
    return result;
}

bs_signal bs_number(bs_builder *builder, double value) {
    return bs_scalar(bs_graph_constant(builder->graph, value));
}

bs_signal bs_time(bs_builder *builder) { return bs_scalar(builder->time); }

bs_signal bs_start_time(bs_builder *builder) {
    bs_node node = {.op = BS_OP_PARAMETER, .a = BS_PARAMETER_START_TIME};
    return bs_scalar(bs_graph_append(builder->graph, node));
}

bs_signal bs_instant(bs_builder *builder) {
    bs_node node = {.op = BS_OP_DISCRETE, .a = BS_DISCRETE_INSTANT};
    return bs_scalar(bs_graph_append(builder->graph, node));
}

/* A block library may pass any number. */
static bool is_operator(unsigned op, unsigned operands) {
    return op < BS_OPERATOR_LIMIT && bs_has_trait(op, BS_IS_FORMULA) && !bs_is_trim(op) &&
           bs_operand_count(op) == operands;
}

bs_signal bs_unary(bs_builder *builder, bs_operator operation, bs_signal operand) {
    if (is_operator(operation, 1))
        return apply_to_each(builder, operation, operand, BS_NO_SIGNAL, BS_NO_SIGNAL);
    bs_refuse(builder, "its type calls bs_unary with an operator of two operands; use bs_binary");
    return operand;
}

bs_signal bs_binary(bs_builder *builder, bs_operator operation, bs_signal left, bs_signal right) {
    if (is_operator(operation, 2))
        return apply_to_each(builder, operation, left, right, BS_NO_SIGNAL);
    bs_refuse(builder, "its type calls bs_binary with an operator of one operand; use bs_unary");
    return left;
}

bs_signal bs_select(bs_builder *builder, bs_signal condition, bs_signal yes, bs_signal no) {
    return apply_to_each(builder, BS_OP_SELECT, condition, yes, no);
}

bs_signal bs_trim(bs_builder *builder, bs_signal value, bs_signal lower, bs_signal upper) {
    value = apply_to_each(builder, BS_OP_TRIM_BELOW, value, lower, BS_NO_SIGNAL);
    return apply_to_each(builder, BS_OP_TRIM_ABOVE, value, upper, BS_NO_SIGNAL);
}

bs_signal bs_element(bs_builder *builder, bs_signal vector, size_t element) {
    if (element < vector.width || vector.width <= 1)
        return bs_scalar(bs_node_of(builder, vector, element));
    bs_refuse(builder, "there is no element %zu in a signal of width %u", element + 1,
              vector.width);
    return bs_scalar(0);
}

bs_signal bs_slice(bs_builder *builder, bs_signal vector, size_t first, size_t width) {
    if (width <= 1) return width ? bs_element(builder, vector, first) : BS_NO_SIGNAL;
    if (first + width > vector.width)
        return bs_widen(builder, bs_element(builder, vector, first), width);
    return (bs_signal){vector.id == BS_NONE ? BS_NONE : vector.id + (uint32_t)first,
                       (uint32_t)width};
}

bs_signal bs_concatenate(bs_builder *builder, const bs_signal *parts, size_t count) {
    size_t width = 0, next = 0;
    for (size_t k = 0; k < count; k++) width += parts[k].width;
    if (!width) return BS_NO_SIGNAL;
    bs_signal result = bs_signal_new(builder, width, false);
    for (size_t k = 0; k < count && result.width == width; k++)
        for (size_t j = 0; j < parts[k].width; j++)
            bs_signal_set(builder, &result, next++, bs_node_of(builder, parts[k], j));
    return result;
}

bs_signal bs_widen(bs_builder *builder, bs_signal value, size_t width) {
    if (value.width == width || !width) return value;
    if (value.width > 1)
        bs_refuse(builder, "a signal of width %u stands where width %zu is needed", value.width,
                  width);
    bs_signal result = bs_signal_new(builder, width, false);
    for (size_t k = 0; k < result.width; k++)
        bs_signal_set(builder, &result, k, bs_node_of(builder, value, 0));
    return result;
}

/* In pairs, which keeps both the rounding error and the chain of dependence short. */
static bs_id sum_range(bs_builder *builder, bs_signal vector, size_t first, size_t count) {
    if (count == 1) return bs_node_of(builder, vector, first);
    bs_id left = sum_range(builder, vector, first, count - count / 2);
    bs_id right = sum_range(builder, vector, first + count - count / 2, count / 2);
    return bs_graph_apply(builder->graph, BS_ADD, left, right, 0);
}

bs_signal bs_sum_of(bs_builder *builder, bs_signal vector) {
    if (vector.width <= 1 || vector.id == BS_NONE) return bs_element(builder, vector, 0);
    bs_memo *memo = bs_find_memo(builder, vector.id, vector.width | BS_VECTOR_OF_ONE);
    if (!memo->signal.width) memo->signal = bs_scalar(sum_range(builder, vector, 0, vector.width));
    return memo->signal;
}

static bs_signal wrap_each(bs_builder *builder, bs_signal value, uint8_t op, uint32_t b) {
    bs_signal result = bs_signal_like(builder, value);
    for (size_t k = 0; k < result.width; k++) {
        bs_node node = {.op = op, .a = bs_node_of(builder, value, k), .b = b};
        bs_id id = bs_graph_append(builder->graph, node);
        bs_signal_set(builder, &result, k,
                      op == BS_OP_SEGMENT && builder->uses_events ? bs_hold(builder, id) : id);
    }
    return result;
}

bs_signal bs_rate(bs_builder *builder, bs_signal value) {
    builder->has_rates = true;
    return wrap_each(builder, value, BS_OP_RATE, 0);
}

uint32_t bs_add_table(bs_builder *builder, const double *values, size_t count) {
    enum { RECENT = 32 };
    bs_graph *graph = builder->graph;
    /* Copies of a block often bring equal tables, which can then share their operations. */
    for (size_t k = graph->tables.count; k-- > 0 && k + RECENT >= graph->tables.count;) {
        bs_table known = graph->tables.items[k];
        if (known.count == count && values &&
            (known.values == values || memcmp(known.values, values, count * sizeof *values) == 0))
            return (uint32_t)k;
    }
    if (!values || !count) bs_refuse(builder, "a table needs at least one value");
    else if (bs_pushed(builder, BS_PUSH(graph->tables, (bs_table){values, count})))
        return (uint32_t)graph->tables.count - 1;
    return BS_NONE;
}

bs_signal bs_segment(bs_builder *builder, uint32_t table, bs_signal at) {
    return table == BS_NONE ? at : wrap_each(builder, at, BS_OP_SEGMENT, table);
}

bs_signal bs_fetch(bs_builder *builder, uint32_t table, bs_signal index) {
    return table == BS_NONE ? index : wrap_each(builder, index, BS_OP_FETCH, table);
}

bs_signal bs_forward(bs_builder *builder, size_t width) {
    bs_signal result = bs_signal_new(builder, width, false);
    for (size_t k = 0; k < result.width; k++)
        bs_signal_set(builder, &result, k,
                      bs_graph_append(builder->graph, (bs_node){.op = BS_OP_WIRE}));
    return result;
}

void bs_define(bs_builder *builder, bs_signal forward, bs_signal value) {
    value = bs_widen(builder, value, forward.width);
    for (size_t k = 0; k < forward.width && !builder->graph->failed; k++) {
        bs_node *wire = &builder->graph->nodes.items[bs_node_of(builder, forward, k)];
        if (wire->op == BS_OP_WIRE) wire->a = bs_node_of(builder, value, k);
    }
}

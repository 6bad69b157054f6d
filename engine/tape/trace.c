#include "engine/tape/trace.h"

enum { MOST_BATCHED_ARGUMENTS = 64 };

/* Field by field: a whole node that was put together in memory is slow to copy. */
static inline uint32_t record(bs_trace *trace, bs_id id, unsigned op, uint32_t a, uint32_t b,
                              uint32_t c) {
    uint32_t position = trace->length++;
    trace->shape[position].op = (uint8_t)op;
    trace->shape[position].level = 0;
    trace->shape[position].marks = 0;
    trace->shape[position].a = a;
    trace->shape[position].b = b;
    trace->shape[position].c = c;
    trace->nodes[position] = id;
    if (id != BS_NONE) trace->notes[id].position = (uint16_t)position;
    return position;
}

/* The position of a node's value, loading it if need be; BS_NONE if it is yet to be computed. A
 * constant is loaded for each use, so that copies look alike when two of theirs happen to agree. */
static inline uint32_t find_position(bs_trace *trace, bs_id id) {
    const bs_note *note = &trace->notes[id];
    const bs_node *node = &trace->program->nodes[id];
    if (node->op != BS_OP_CONSTANT && note->position < trace->length &&
        trace->nodes[note->position] == id)
        return note->position;
    if (!bs_is_leaf(node) && !(note->flags & BS_NOTE_KEPT)) return BS_NONE;
    bs_address address = bs_is_leaf(node) ? bs_leaf_address(node, id) : note->address;
    trace->addresses[trace->address_count++] = address;
    return record(trace, id, BS_OP_LOAD, 0, bs_space_of(address), 0);
}

static uint32_t trace_operation(bs_trace *trace, bs_id head) {
    struct {
        bs_id id;
        uint32_t done, positions[3];
    } stack[BS_HEAVIEST_FORMULA + 1], *top = stack;
    top->id = head;
    top->done = 0;
    for (;;) {
        const bs_node *node = &trace->program->nodes[top->id];
        unsigned count = bs_operand_count(node->op);
        uint32_t position = 0;
        while (top->done < count &&
               (position = find_position(trace, node->operands[top->done])) != BS_NONE)
            top->positions[top->done++] = position;
        if (top->done < count) {
            top[1].id = node->operands[top->done];
            (++top)->done = 0;
            continue;
        }
        bool has_table = bs_has_trait(node->op, BS_READS_TABLE);
        uint32_t second = count > 1 ? top->positions[1] : has_table ? node->b : 0;
        position = record(trace, top->id, node->op, count ? top->positions[0] : 0, second,
                          count > 2 ? top->positions[2] : 0);
        if (top == stack) return position;
        top--;
        top->positions[top->done++] = position;
    }
}

static void trace_store(bs_trace *trace, uint32_t position, bs_space space, size_t offset) {
    trace->addresses[trace->address_count++] = bs_address_in(space, offset);
    record(trace, BS_NONE, BS_OP_STORE, position, space, 0);
}

/* Neighbouring roots are stored together, which lets a loop write them as pairs. */
void bs_trace_formula(bs_trace *trace, bs_tape_formula formula) {
    trace->length = trace->address_count = 0;
    trace->width = formula.width;
    if (!formula.width)
        trace_store(trace, trace_operation(trace, formula.first), BS_SPACE_WORK, formula.first);
    for (size_t root = formula.first, end = root + formula.width; root < end; root += 2) {
        size_t count = end - root < 2 ? 1 : 2;
        uint32_t positions[2];
        for (size_t k = 0; k < count; k++) {
            bs_id id = trace->program->roots[root + k];
            positions[k] = find_position(trace, id);
            if (positions[k] == BS_NONE) positions[k] = trace_operation(trace, id);
        }
        for (size_t k = 0; k < count; k++)
            trace_store(trace, positions[k], BS_SPACE_RESULT, root + k);
    }
}

static inline bool bind(bs_id *position, bs_id id) {
    bool agrees = *position == BS_NONE || *position == id;
    *position = id;
    return agrees;
}

static inline bool bind_operands(bs_id *ids, const bs_node *entry, const bs_node *node) {
    if (node->op != entry->op || !bind(&ids[entry->a], node->a)) return false;
    unsigned count = bs_operand_count(entry->op);
    if (count < 2) return !bs_has_trait(entry->op, BS_READS_TABLE) || entry->b == node->b;
    return bind(&ids[entry->b], node->b) && (count < 3 || bind(&ids[entry->c], node->c));
}

/* Walks the shape backwards, where each position's node is known from its users. */
bool bs_trace_again(bs_trace *trace, bs_tape_formula formula) {
    if (formula.width != trace->width) return false;
    const bs_node *nodes = trace->program->nodes;
    const bs_note *notes = trace->notes;
    bs_id *ids = trace->nodes, head = formula.width ? BS_NONE : formula.first;
    bs_address *address = trace->addresses + trace->address_count;
    size_t root = formula.first + formula.width;
    memset(ids, 0xff, trace->length * sizeof *ids);
    for (size_t position = trace->length; position--;) {
        const bs_node *entry = &trace->shape[position];
        bs_id id = ids[position];
        if (entry->op == BS_OP_STORE) {
            *--address = bs_address_in(entry->b, formula.width ? --root : head);
            if (!bind(&ids[entry->a], formula.width ? trace->program->roots[root] : head))
                return false;
        } else if (entry->op == BS_OP_LOAD) {
            if (!bs_is_leaf(&nodes[id]) && !(notes[id].flags & BS_NOTE_KEPT)) return false;
            *--address =
                bs_is_leaf(&nodes[id]) ? bs_leaf_address(&nodes[id], id) : notes[id].address;
            if (bs_space_of(*address) != entry->b) return false;
        } else if ((notes[id].flags & BS_NOTE_KEPT && id != head) ||
                   !bind_operands(ids, entry, &nodes[id])) {
            return false;
        }
    }
    return true;
}

bool bs_trace_call(bs_trace *trace, bs_id call) {
    const bs_function *function = bs_called_function(trace->program, call);
    size_t count = function->argument_count;
    if (!function->type->evaluate_batch || function->triggered || !count ||
        count > MOST_BATCHED_ARGUMENTS)
        return false;
    trace->length = trace->address_count = 0;
    trace->width = BS_NONE;
    const bs_id *arguments = trace->program->arguments + trace->program->nodes[call].b;
    uint32_t positions[MOST_BATCHED_ARGUMENTS];
    for (size_t k = 0; k < count; k++) positions[k] = find_position(trace, arguments[k]);
    for (size_t k = 0; k < count; k++) {
        trace->addresses[trace->address_count++] = 0;
        record(trace, BS_NONE, BS_OP_STORE, positions[k], BS_SPACE_WORK, 1);
    }
    uint64_t type = (uintptr_t)function->type, data = (uintptr_t)function->data;
    record(trace, BS_NONE, BS_OP_CALL, function->object == BS_NONE, (uint32_t)type,
           (uint32_t)(type >> 32));
    record(trace, BS_NONE, BS_OP_CALL, function->result_count, (uint32_t)data,
           (uint32_t)(data >> 32));
    trace->addresses[trace->address_count++] = call;
    return true;
}

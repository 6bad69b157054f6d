/* A composite's parameters, which may use each other in any order. */
#include "engine/diagram/reader.h"

typedef struct visit {
    uint32_t parameter;
    size_t next; /* instruction */
} visit;

enum { UNSEEN, OPEN, PLACED };

static bs_status refuse_cycle(bs_diagram_reader *reader, const bs_composite *composite,
                              const visit *stack, size_t depth, uint32_t again) {
    const bs_composite_parameter *parameters = composite->parameters;
    bs_reader_refuse(reader, composite, NULL, parameters[again].place,
                     "parameters use each other in a cycle; give one of them a value: ");
    size_t first = 0;
    while (stack[first].parameter != again) first++;
    for (size_t k = first; k < depth && k < first + 20; k++)
        bs_error_append(reader->error, "%s -> ", parameters[stack[k].parameter].name);
    bs_error_append(reader->error, "%s", parameters[again].name);
    return BS_INVALID;
}

/* The next parameter of the same composite that the visited one uses, or BS_NONE. */
static uint32_t next_use(const bs_composite *composite, visit *top) {
    const bs_formula *formula = composite->parameters[top->parameter].formula;
    while (formula && top->next < formula->length) {
        const bs_instruction *read = &formula->code[top->next++];
        if (read->code == BS_CODE_PARAMETER && read->composite == composite) return read->index;
    }
    return BS_NONE;
}

static bs_status order_parameters(bs_diagram_reader *reader, bs_composite *composite) {
    size_t count = composite->parameter_count, placed = 0;
    visit *stack = BS_NEW(&reader->scratch, visit, count);
    uint8_t *progress = BS_NEW(&reader->scratch, uint8_t, count);
    composite->parameter_order = BS_NEW(&reader->scratch, uint32_t, count);
    if (!stack || !progress || !composite->parameter_order) return bs_out_of_memory(reader->error);
    for (uint32_t first = 0; first < count; first++) {
        size_t depth = 0;
        if (progress[first] == UNSEEN) stack[depth++] = (visit){first, 0};
        while (depth) {
            visit *top = &stack[depth - 1];
            progress[top->parameter] = OPEN;
            uint32_t used = next_use(composite, top);
            if (used == BS_NONE) {
                progress[top->parameter] = PLACED;
                composite->parameter_order[placed++] = top->parameter;
                depth--;
            } else if (progress[used] == OPEN) {
                return refuse_cycle(reader, composite, stack, depth, used);
            } else if (progress[used] == UNSEEN) {
                stack[depth++] = (visit){used, 0};
            }
        }
    }
    return BS_OK;
}

bs_status bs_define_parameters(bs_diagram_reader *reader, bs_composite *composite,
                               const bs_value *list) {
    for (size_t k = 0; k < composite->parameter_count; k++) {
        bs_composite_parameter *parameter = &composite->parameters[k];
        const bs_value *value = list->items[k];
        bs_scope scope = {composite, .key = parameter->name};
        parameter->place = value->place;
        parameter->digest = bs_hash_value(0, value);
        composite->digest += parameter->digest;
        if (value->kind != BS_VALUE_NULL)
            BS_TRY(bs_parse_formula(reader, &scope, value, &parameter->formula));
    }
    return order_parameters(reader, composite);
}

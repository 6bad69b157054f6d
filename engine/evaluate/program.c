#include "engine/evaluate/program.h"

#include <stdlib.h>

/* A node that waits for an operand, and how many of its operands are in the program. */
typedef struct waiting {
    bs_id id;
    uint32_t done;
} waiting;

struct bs_extractor {
    const bs_graph *graph;
    bs_id *places; /* [place_count] one more than a graph node's id in the program; 0: not in it */
    size_t place_count;
    BS_ARRAY(waiting) stack;
    bs_ids aliases; /* graph nodes that only pass another on */
    BS_ARRAY(bs_node) nodes;
    bs_ids origins, arguments;
    size_t most_arguments;
};

bs_extractor *bs_extractor_new(const bs_graph *graph) {
    bs_extractor *extractor = calloc(1, sizeof *extractor);
    if (extractor) extractor->graph = graph;
    return extractor;
}

void bs_extractor_free(bs_extractor *extractor) {
    if (!extractor) return;
    free(extractor->places);
    free(extractor->stack.items);
    free(extractor->aliases.items);
    free(extractor);
}

/* What a hold, a sample or a solution is in a view. A wire stands for its operand. */
static bs_node seen_in(bs_view view, const bs_node *node) {
    bool between_events = view == BS_VIEW_CONTINUOUS || view == BS_VIEW_IMPLICIT;
    if (node->op == BS_OP_HOLD && between_events)
        return (bs_node){.op = BS_OP_DISCRETE, .a = node->b};
    if (node->op == BS_OP_SOLVED && view == BS_VIEW_IMPLICIT)
        return (bs_node){.op = BS_OP_UNKNOWN, .a = node->b};
    if (node->op == BS_OP_SAMPLE && view == BS_VIEW_FIRE)
        return (bs_node){.op = BS_OP_SELECT, .a = node->a, .b = node->b, .c = node->c};
    return (bs_node){.op = BS_OP_WIRE, .a = node->op == BS_OP_SAMPLE ? node->c : node->a};
}

static inline uint8_t own_level(unsigned op) {
    switch (op) {
    case BS_OP_PARAMETER: return BS_LEVEL_PARAMETER;
    case BS_OP_DISCRETE: return BS_LEVEL_DISCRETE;
    case BS_OP_TIME:
    case BS_OP_INPUT:
    case BS_OP_STATE:
    case BS_OP_UNKNOWN: return BS_LEVEL_CONTINUOUS;
    default: return BS_LEVEL_CONSTANT;
    }
}

/* Returns the copy, to be finished where it lies; NULL if memory runs out. */
static inline bs_node *append(bs_extractor *extractor, const bs_node *node, bs_id origin) {
    size_t id = extractor->nodes.count;
    if (!BS_PUSH(extractor->origins, origin) || !BS_PUSH(extractor->nodes, *node)) return NULL;
    extractor->places[origin] = (bs_id)id + 1;
    extractor->nodes.items[id].marks = 0;
    return &extractor->nodes.items[id];
}

/* Replaces a graph id by the program's, and raises `level` to that node's. */
static inline bs_id translate(const bs_extractor *extractor, bs_id operand, uint8_t *level) {
    bs_id id = extractor->places[operand] - 1;
    uint8_t found = extractor->nodes.items[id].level;
    *level = found > *level ? found : *level;
    return id;
}

static bool append_call(bs_extractor *extractor, bs_node call, bs_id origin) {
    const bs_function *function = &extractor->graph->functions.items[call.a];
    const bs_id *arguments = extractor->graph->arguments.items + call.b;
    call.b = (uint32_t)extractor->arguments.count;
    call.level = function->triggered ? BS_LEVEL_CONTINUOUS : BS_LEVEL_DISCRETE;
    if (!BS_RESERVE(extractor->arguments, (size_t)call.b + call.c + 1)) return false;
    for (size_t k = 0; k < call.c; k++)
        extractor->arguments.items[extractor->arguments.count++] =
            translate(extractor, arguments[k], &call.level);
    if (call.c > extractor->most_arguments) extractor->most_arguments = call.c;

    bs_node result = {.op = BS_OP_RESULT, .level = call.level, .a = (bs_id)extractor->nodes.count};
    if (!append(extractor, &call, origin)) return false;
    for (result.b = 0; result.b < function->result_count; result.b++)
        if (!append(extractor, &result, origin + 1 + result.b)) return false;
    return true;
}

/* Its operands are in the program already. */
static inline bool place(bs_extractor *extractor, const bs_node *node, bs_id origin) {
    if (node->op == BS_OP_CALL) return append_call(extractor, *node, origin);
    if (node->op == BS_OP_WIRE) {
        if (!BS_PUSH(extractor->aliases, origin)) return false;
        extractor->places[origin] = extractor->places[node->a];
        return true;
    }
    unsigned count = bs_operand_count(node->op);
    uint8_t level = own_level(node->op);
    bs_node *copy = append(extractor, node, origin);
    if (!copy) return false;
    for (unsigned k = 0; k < count; k++)
        copy->operands[k] = translate(extractor, node->operands[k], &level);
    copy->level = level;
    return true;
}

/* As `place`, for the commonest nodes, whose operands have the places `a` and `b`. */
static inline bool place_binary(bs_extractor *extractor, uint8_t op, bs_id a, bs_id b,
                                bs_id origin) {
    size_t id = extractor->nodes.count;
    if (!BS_PUSH(extractor->origins, origin) || !BS_RESERVE(extractor->nodes, id + 1)) return false;
    bs_node *nodes = extractor->nodes.items;
    extractor->places[origin] = (bs_id)(extractor->nodes.count = id + 1);
    uint8_t left = nodes[a - 1].level, right = nodes[b - 1].level;
    nodes[id] = (bs_node){.op = op, .level = left > right ? left : right, .a = a - 1, .b = b - 1};
    return true;
}

/* Places the node, or else names an operand that must come first. False if memory runs out. */
static inline bool advance(bs_extractor *extractor, waiting *at, bs_view view, bs_id *missing) {
    const bs_node *node = &extractor->graph->nodes.items[at->id];
    bs_node seen;
    if (node->op == BS_OP_HOLD || node->op == BS_OP_SAMPLE || node->op == BS_OP_SOLVED) {
        seen = seen_in(view, node);
        node = &seen;
    }
    size_t count = 0;
    const bs_id *operands = bs_node_operands(node, extractor->graph->arguments.items, &count);
    while (at->done < count && extractor->places[operands[at->done]]) at->done++;
    if (at->done == count) return place(extractor, node, at->id);
    *missing = operands[at->done];
    return true;
}

/* Depth first, so that copies of a block come out in the same order as each other. */
static bool visit(bs_extractor *extractor, bs_id root, bs_view view) {
    const bs_node *nodes = extractor->graph->nodes.items;
    const bs_id *places = extractor->places;
    size_t depth = 0;
    for (waiting at = {root, 0}; !places[at.id];) {
        const bs_node *node = &nodes[at.id];
        bs_id missing = BS_NONE;
        if (bs_operand_count(node->op) != 2) {
            if (!advance(extractor, &at, view, &missing)) return false;
        } else if (!places[node->a]) missing = node->a;
        else if (!places[node->b]) missing = node->b;
        else if (!place_binary(extractor, node->op, places[node->a], places[node->b], at.id))
            return false;
        if (missing != BS_NONE) {
            if (!BS_RESERVE(extractor->stack, depth + 1)) return false;
            extractor->stack.items[depth++] = at;
            at = (waiting){missing, 0};
        }
        /* A result comes in with its call. */
        while (missing == BS_NONE && depth && places[at.id]) at = extractor->stack.items[--depth];
    }
    return true;
}

static bool cover_graph(bs_extractor *extractor) {
    size_t count = extractor->graph->nodes.count;
    if (extractor->places && count <= extractor->place_count) return true;
    free(extractor->places);
    extractor->places = calloc(count + 1, sizeof *extractor->places);
    extractor->place_count = extractor->places ? count : 0;
    return extractor->places != NULL;
}

/* Moves the result to `program`, and leaves the scratch clean. */
static void hand_over(bs_extractor *extractor, bs_program *program) {
    for (size_t k = 0; k < extractor->origins.count; k++)
        extractor->places[extractor->origins.items[k]] = 0;
    for (size_t k = 0; k < extractor->aliases.count; k++)
        extractor->places[extractor->aliases.items[k]] = 0;
    program->nodes = extractor->nodes.items;
    program->node_count = extractor->nodes.count;
    program->origins = extractor->origins.items;
    program->arguments = extractor->arguments.items;
    program->most_arguments = extractor->most_arguments;
    extractor->aliases.count = 0;
    *extractor = (bs_extractor){.graph = extractor->graph,
                                .places = extractor->places,
                                .place_count = extractor->place_count,
                                .stack = extractor->stack,
                                .aliases = extractor->aliases};
}

bool bs_extract(bs_extractor *extractor, const bs_id *roots, size_t count, bs_view view,
                bs_program *program) {
    *program = (bs_program){.graph = extractor->graph, .root_count = count};
    if (!cover_graph(extractor)) return false;
    program->roots = malloc((count + 1) * sizeof *program->roots);
    bool done = program->roots != NULL;
    for (size_t k = 0; done && k < count; k++) {
        done = visit(extractor, roots[k], view);
        program->roots[k] = extractor->places[roots[k]] - 1;
    }
    hand_over(extractor, program);
    if (!done) bs_program_free(program);
    return done;
}

bool bs_program_init(bs_program *program, const bs_graph *graph, const bs_id *roots, size_t count,
                     bs_view view) {
    *program = (bs_program){0};
    bs_extractor *extractor = bs_extractor_new(graph);
    bool done = extractor && bs_extract(extractor, roots, count, view, program);
    bs_extractor_free(extractor);
    return done;
}

void bs_program_free(bs_program *program) {
    free(program->nodes);
    free(program->origins);
    free(program->arguments);
    free(program->roots);
    *program = (bs_program){0};
}

static void evaluate_call(const bs_program *program, const bs_frame *frame, double *values,
                          size_t id) {
    const bs_node *call = &program->nodes[id];
    double *arguments = values + program->node_count;
    for (size_t k = 0; k < call->c; k++) arguments[k] = values[program->arguments[call->b + k]];
    values[id] = 0;
    bs_function_call(&program->graph->functions.items[call->a], frame, arguments, values + id + 1);
}

void bs_program_evaluate(const bs_program *program, const bs_frame *frame, double *values) {
    const bs_table *tables = program->node_count ? program->graph->tables.items : NULL;
    for (size_t id = 0; id < program->node_count; id++) {
        const bs_node *node = &program->nodes[id];
        uint32_t a = node->a, b = node->b;
        switch (node->op) {
        case BS_OP_CONSTANT: values[id] = bs_node_value(node); break;
        case BS_OP_TIME: values[id] = frame->time; break;
        case BS_OP_PARAMETER: values[id] = frame->parameters[a]; break;
        case BS_OP_DISCRETE: values[id] = frame->discretes[a]; break;
        case BS_OP_INPUT: values[id] = frame->inputs[a]; break;
        case BS_OP_STATE: values[id] = frame->states[a]; break;
        case BS_OP_UNKNOWN: values[id] = frame->unknowns[a]; break;
        case BS_OP_CALL: evaluate_call(program, frame, values, id); break;
        case BS_OP_RESULT: break;
        case BS_OP_SEGMENT: values[id] = bs_table_segment(tables[b], values[a]); break;
        case BS_OP_FETCH: values[id] = bs_table_fetch(tables[b], values[a]); break;
        case BS_ADD: values[id] = values[a] + values[b]; break;
        case BS_SUBTRACT: values[id] = values[a] - values[b]; break;
        case BS_MULTIPLY: values[id] = values[a] * values[b]; break;
        default:
            values[id] = bs_compute(node->op, values[a], node->op >= BS_ADD ? values[b] : 0,
                                    node->op >= BS_OP_SELECT ? values[node->c] : 0);
        }
    }
}

/* An operand that `id` took a value that is not finite from, or `id` itself. */
static bs_id infected_operand(const bs_program *program, const double *values, bs_id id) {
    const bs_node *node = &program->nodes[id];
    if (node->op == BS_OP_SELECT)
        return isnan(values[node->a]) ? node->a : values[node->a] != 0 ? node->b : node->c;
    if (node->op == BS_OP_RESULT) node = &program->nodes[node->a];
    size_t count = 0;
    const bs_id *operands = bs_node_operands(node, program->arguments, &count);
    bs_id found = id;
    for (size_t k = 0; k < count; k++) {
        double value = values[operands[k]];
        if (isnan(value)) return operands[k];
        /* An infinite constant, such as an absent limit, is meant. */
        if (isinf(value) && found == id && program->nodes[operands[k]].op != BS_OP_CONSTANT)
            found = operands[k];
    }
    return found;
}

bs_id bs_program_culprit(const bs_program *program, const double *values, bs_id node) {
    if (isfinite(values[node])) return node;
    for (bs_id next; (next = infected_operand(program, values, node)) != node;) node = next;
    return node;
}

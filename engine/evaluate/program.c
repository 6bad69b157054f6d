#include "engine/evaluate/program.h"

#include "engine/graph/walk.h"

#include <stdlib.h>

struct bs_extractor {
    const bs_graph *graph;
    bs_id *places; /* [place_count] one more than a graph node's id in the program; 0: not in it */
    size_t place_count;
    bs_trail trail;
    bs_ids aliases; /* graph nodes that only pass another on */

    bs_view view;
    bs_frontier frontier;
    BS_ARRAY(bs_node) nodes;
    bs_ids origins, arguments, roots;
    size_t most_arguments;
};

bs_extractor *bs_extractor_new(const bs_graph *graph) {
    bs_extractor *extractor = calloc(1, sizeof *extractor);
    if (extractor) extractor->graph = graph;
    return extractor;
}

void bs_extractor_free(bs_extractor *extractor) {
    if (!extractor) return;
    void *arrays[] = {extractor->places,      extractor->trail.items,   extractor->aliases.items,
                      extractor->nodes.items, extractor->origins.items, extractor->arguments.items,
                      extractor->roots.items};
    for (size_t k = 0; k < BS_COUNT(arrays); k++) free(arrays[k]);
    free(extractor);
}

/* What a hold, a sample, a solution or a trim is in a view. A wire stands for its operand. */
static bs_node seen_in(bs_view view, const bs_node *node) {
    bool is_smooth = view == BS_VIEW_CONTINUOUS || view == BS_VIEW_IMPLICIT;
    bool between_events = is_smooth || view == BS_VIEW_OBSERVED;
    if (bs_is_trim(node->op) && !is_smooth)
        return (bs_node){.op = bs_trim_extreme(node->op), .a = node->b, .b = node->a};
    if (node->op == BS_OP_HOLD && between_events)
        return (bs_node){.op = BS_OP_DISCRETE, .level = BS_LEVEL_DISCRETE, .a = node->b};
    if (node->op == BS_OP_SOLVED && view == BS_VIEW_IMPLICIT)
        return (bs_node){.op = BS_OP_UNKNOWN, .level = BS_LEVEL_CONTINUOUS, .a = node->b};
    if (node->op == BS_OP_SAMPLE && view == BS_VIEW_FIRE)
        return (bs_node){.op = BS_OP_SELECT, .a = node->a, .b = node->b, .c = node->c};
    return (bs_node){.op = BS_OP_WIRE, .a = node->op == BS_OP_SAMPLE ? node->c : node->a};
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

/* The leaf that stands for a node, or 0. A sample or a solution is left to what it passes on. */
static inline unsigned frontier_leaf(const bs_extractor *extractor, bs_id id) {
    unsigned op = extractor->graph->nodes.items[id].op;
    if (op == BS_OP_SAMPLE || op == BS_OP_SOLVED) return 0;
    return extractor->frontier.leaves[extractor->frontier.kinds[id]];
}

static inline bool enter(void *data, bs_id id, bs_stop *stop) {
    const bs_extractor *extractor = data;
    if (extractor->places[id]) return false;
    const bs_node *node = &extractor->graph->nodes.items[id];
    *stop = bs_stop_at(extractor->graph->nodes.items, extractor->graph->arguments.items, id);
    if (extractor->frontier.kinds && frontier_leaf(extractor, id)) {
        stop->count = 0;
    } else if (bs_has_trait(node->op, BS_IS_VIEWED)) {
        unsigned seen = seen_in(extractor->view, node).op;
        stop->count = bs_operand_count(seen);
        if (node->op == BS_OP_SAMPLE && seen == BS_OP_WIRE) stop->operands = &node->c;
    }
    return true;
}

/* Copies a node whose operands are in the program already. */
static inline bool leave(void *data, bs_id origin) {
    bs_extractor *extractor = data;
    const bs_node *node = &extractor->graph->nodes.items[origin];
    unsigned leaf = extractor->frontier.kinds ? frontier_leaf(extractor, origin) : 0;
    bs_node seen;
    if (leaf || bs_has_trait(node->op, BS_IS_VIEWED)) {
        seen = leaf ? (bs_node){.op = (uint8_t)leaf, .a = origin} : seen_in(extractor->view, node);
        node = &seen;
    }
    switch (node->op) {
    case BS_OP_CALL: return append_call(extractor, *node, origin);
    case BS_OP_RESULT: return true; /* it came in with its call */
    case BS_OP_WIRE:
        if (!BS_PUSH(extractor->aliases, origin)) return false;
        extractor->places[origin] = extractor->places[node->a];
        return true;
    default: break;
    }
    unsigned count = bs_operand_count(node->op);
    uint8_t level = count ? BS_LEVEL_CONSTANT : node->level;
    bs_node *copy = append(extractor, node, origin);
    if (!copy) return false;
    if (count > 0) copy->a = translate(extractor, node->a, &level);
    if (count > 1) copy->b = translate(extractor, node->b, &level);
    if (count > 2) copy->c = translate(extractor, node->c, &level);
    copy->level = level;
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

bool bs_extract_within(bs_extractor *extractor, const bs_id *roots, size_t count, bs_view view,
                       bs_frontier frontier, bs_program *program) {
    *program = (bs_program){0};
    if (!cover_graph(extractor) || !BS_RESERVE(extractor->roots, count + 1)) return false;
    extractor->view = view;
    extractor->frontier = frontier;
    extractor->nodes.count = extractor->origins.count = extractor->arguments.count = 0;
    extractor->aliases.count = extractor->most_arguments = 0;
    bool done = bs_walk(&extractor->trail, roots, count, enter, leave, extractor);

    bs_id *places = extractor->places;
    for (size_t k = 0; k < count; k++) extractor->roots.items[k] = places[roots[k]] - 1;
    for (size_t k = 0; k < extractor->origins.count; k++) places[extractor->origins.items[k]] = 0;
    for (size_t k = 0; k < extractor->aliases.count; k++) places[extractor->aliases.items[k]] = 0;
    if (!done) return false;
    *program = (bs_program){.graph = extractor->graph,
                            .nodes = extractor->nodes.items,
                            .origins = extractor->origins.items,
                            .arguments = extractor->arguments.items,
                            .roots = extractor->roots.items,
                            .node_count = extractor->nodes.count,
                            .argument_count = extractor->arguments.count,
                            .root_count = count,
                            .most_arguments = extractor->most_arguments};
    return true;
}

bool bs_extract(bs_extractor *extractor, const bs_id *roots, size_t count, bs_view view,
                bs_program *program) {
    if (!bs_extract_within(extractor, roots, count, view, (bs_frontier){0}, program)) return false;
    /* The program takes its arrays with it. */
    *extractor = (bs_extractor){.graph = extractor->graph,
                                .places = extractor->places,
                                .place_count = extractor->place_count,
                                .trail = extractor->trail,
                                .aliases = extractor->aliases};
    return true;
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

/* Leaves and arithmetic are most of any program, so they have cases of their own. */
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
        case BS_ADD: values[id] = values[a] + values[b]; break;
        case BS_SUBTRACT: values[id] = values[a] - values[b]; break;
        case BS_MULTIPLY: values[id] = values[a] * values[b]; break;
        case BS_DIVIDE: values[id] = values[a] / values[b]; break;
        default: values[id] = bs_operation_value(node, values, tables);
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

bool bs_program_has_effects(const bs_program *program) {
    for (size_t k = 0; k < program->node_count; k++)
        if (program->nodes[k].op == BS_OP_CALL &&
            program->graph->functions.items[program->nodes[k].a].triggered)
            return true;
    return false;
}

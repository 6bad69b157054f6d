/* Copies the residuals of a loop into a graph of their own, and puts a call in their place. */
#include "engine/structure/closing.h"
#include "engine/support/hash.h"

#include <stdio.h>
#include <stdlib.h>

/* A larger pattern is not worth its memory, since it is full anyway. */
enum { LARGEST_PATTERN = 1000000 };

typedef struct loop_copier {
    bs_closing *closing;
    const bs_knot *knot;
    bs_loop_shape shape;
    bs_ids varying, steady; /* the call's arguments */
    bs_ids arguments;       /* of a call within the loop */
} loop_copier;

static bs_id add_argument(loop_copier *copier, bs_id id) {
    bool varies = bs_node_at(copier->closing, id)->level == BS_LEVEL_CONTINUOUS;
    bs_ids *list = varies ? &copier->varying : &copier->steady;
    bs_node leaf = {.op = varies ? BS_OP_INPUT : BS_OP_DISCRETE, .a = (uint32_t)list->count};
    BS_NOTE(copier->closing, *list, id);
    return bs_graph_append(&copier->shape.graph, leaf);
}

/* A marked node has its copy in `local`. Any other comes from outside the loop. */
static bs_id copy_of(loop_copier *copier, bs_id id) {
    bs_closing *closing = copier->closing;
    if (!bs_is_marked(closing, id)) id = bs_closing_source(closing, id);
    if (!bs_is_marked(closing, id)) {
        bs_fact_of(closing, id)->local = add_argument(copier, id);
        bs_fact_of(closing, id)->stamp = closing->stamp;
    }
    return bs_fact_of(closing, id)->local;
}

static bs_id copy_call(loop_copier *copier, bs_node call) {
    const bs_graph *outer = copier->closing->graph;
    copier->arguments.count = 0;
    for (uint32_t k = 0; k < call.c; k++) {
        bs_id argument = copy_of(copier, outer->arguments.items[call.b + k]);
        BS_NOTE(copier->closing, copier->arguments, argument);
    }
    if (outer->failed) return 0;
    return bs_graph_call(&copier->shape.graph, outer->functions.items[call.a],
                         copier->arguments.items);
}

/* The call reads a latch of the switch, and the copy chooses between that and the switch itself.
 * Outside, the switch now follows the call, so it closes no cycle. */
static bs_id copy_switch(loop_copier *copier, bs_id id) {
    bs_closing *closing = copier->closing;
    bs_graph *graph = &copier->shape.graph;
    bs_id standing = copy_of(copier, bs_node_at(closing, id)->a);
    bs_id held = add_argument(copier, bs_closing_add_latch(closing, id, 0));
    bs_id free_to_move = bs_graph_append(graph, (bs_node){.op = BS_OP_PARAMETER});
    copier->shape.switch_count++;
    return bs_graph_append(
        graph, (bs_node){.op = BS_OP_SELECT, .a = free_to_move, .b = standing, .c = held});
}

static bs_id copy_node(loop_copier *copier, bs_id id) {
    bs_closing *closing = copier->closing;
    bs_graph *graph = &copier->shape.graph;
    bs_node node = *bs_node_at(closing, id);
    switch (node.op) {
    case BS_OP_UNKNOWN: return bs_fact_of(closing, id)->local;
    case BS_OP_WIRE: return copy_of(copier, node.a);
    case BS_OP_HOLD: return copy_switch(copier, id);
    case BS_OP_CALL: return copy_call(copier, node);
    case BS_OP_RESULT: return graph->failed ? 0 : copy_of(copier, node.a) + node.b;
    case BS_OP_SEGMENT:
    case BS_OP_FETCH:
        if (!BS_PUSH(graph->tables, closing->graph->tables.items[node.b])) graph->failed = true;
        node.b = (uint32_t)graph->tables.count - 1;
        break;
    default: break;
    }
    node.marks = 0;
    for (unsigned k = 0; k < bs_operand_count(node.op); k++)
        node.operands[k] = copy_of(copier, node.operands[k]);
    return bs_graph_append(graph, node);
}

static void copy_residuals(loop_copier *copier) {
    bs_closing *closing = copier->closing;
    const bs_knot *knot = copier->knot;
    bs_loop_shape *shape = &copier->shape;
    for (uint32_t k = 0; k < shape->size; k++) {
        bs_fact_of(closing, bs_knot_variable(closing, knot, k)->node)->local =
            bs_graph_append(&shape->graph, (bs_node){.op = BS_OP_UNKNOWN, .a = k});
        shape->roots[k] = bs_knot_residual(closing, knot, k)->node;
    }
    bs_collect_cone(closing, shape->roots, shape->size, bs_is_in_knot);
    for (size_t k = 0; k < closing->cone.count && !closing->graph->failed; k++) {
        bs_id copy = copy_node(copier, closing->cone.items[k]);
        bs_fact_of(closing, closing->cone.items[k])->local = copy;
    }
    for (size_t k = 0; k < shape->size && !closing->graph->failed; k++)
        shape->roots[k] = copy_of(copier, shape->roots[k]);
    shape->varying_count = (uint32_t)copier->varying.count;
    shape->steady_count = (uint32_t)copier->steady.count;
}

/* In the iteration variables, from the degrees of its operands in their marks. */
static bs_degree degree_of(const bs_graph *graph, const bs_node *node) {
    const bs_node *nodes = graph->nodes.items;
    if (node->op == BS_OP_INPUT) return BS_DEGREE_VARYING;
    if (node->op == BS_OP_UNKNOWN) return BS_DEGREE_SCALED;
    /* A switch of the loop, which is held while it is solved. */
    if (node->op == BS_OP_SELECT && nodes[node->a].op == BS_OP_PARAMETER) return BS_DEGREE_STEADY;
    size_t count = 0;
    const bs_id *operands = bs_node_operands(node, graph->arguments.items, &count);
    bs_degree degrees[3] = {BS_DEGREE_STEADY};
    for (size_t k = 0; k < count; k++) /* a call may have more, but only their highest counts */
        degrees[k % 3] = bs_higher_degree(degrees[k % 3], nodes[operands[k]].marks);
    return bs_degree_of(node->op, degrees[0], degrees[1], degrees[2]);
}

static void classify(bs_loop_shape *shape) {
    bs_node *nodes = shape->graph.nodes.items;
    for (size_t k = 0; k < shape->graph.nodes.count; k++)
        nodes[k].marks = (uint16_t)degree_of(&shape->graph, &nodes[k]);
    bs_degree most = BS_DEGREE_STEADY;
    for (size_t k = 0; k < shape->size; k++)
        most = bs_higher_degree(most, nodes[shape->roots[k]].marks);
    shape->linear = most <= BS_DEGREE_LINEAR;
    shape->constant_matrix = most <= BS_DEGREE_SCALED;
}

static bool same_bytes(const void *left, const void *right, size_t size) {
    return !size || memcmp(left, right, size) == 0;
}

static bool same_shape(const bs_loop_shape *left, const bs_loop_shape *right) {
    const bs_graph *a = &left->graph, *b = &right->graph;
    return left->size == right->size && a->nodes.count == b->nodes.count && !a->functions.count &&
           !b->functions.count && a->tables.count == b->tables.count &&
           same_bytes(a->nodes.items, b->nodes.items, a->nodes.count * sizeof(bs_node)) &&
           same_bytes(a->tables.items, b->tables.items, a->tables.count * sizeof(bs_table)) &&
           same_bytes(left->roots, right->roots, left->size * sizeof(bs_id));
}

static uint64_t hash_of(const bs_loop_shape *shape) {
    uint64_t hash = shape->size;
    for (size_t k = 0; k < shape->graph.nodes.count; k++) {
        const bs_node *node = &shape->graph.nodes.items[k];
        hash = bs_hash_word(hash, node->op ^ (uint64_t)node->a << 8 ^ (uint64_t)node->b << 32);
    }
    return hash;
}

static bool lay_pattern(bs_loop_shape *shape, bs_arena *arena) {
    size_t width = shape->varying_count, entries = width * shape->size;
    if (entries > LARGEST_PATTERN) return true;
    shape->pattern_starts = BS_NEW(arena, uint32_t, shape->size + 1);
    shape->pattern_arguments = BS_NEW(arena, uint32_t, entries);
    if (!shape->pattern_starts || !shape->pattern_arguments) return false;
    for (size_t k = 0; k <= shape->size; k++) shape->pattern_starts[k] = (uint32_t)(k * width);
    for (size_t k = 0; k < entries; k++) shape->pattern_arguments[k] = (uint32_t)(k % width);
    return true;
}

/* Returns the index of an equal shape, or moves this one to the model. BS_NONE: out of memory. */
static uint32_t share(bs_closing *closing, bs_loop_shape *shape) {
    bs_implicit *implicit = closing->implicit;
    char key[24];
    snprintf(key, sizeof key, "%llx", (unsigned long long)hash_of(shape));
    uint32_t index = bs_name_map_get(&closing->shapes, key);
    if (index != BS_NONE && same_shape(&implicit->shapes.items[index], shape)) return index;
    index = (uint32_t)implicit->shapes.count;
    const char *kept_key = bs_arena_copy(&closing->scratch, key);
    if (!kept_key || !bs_name_map_put(&closing->shapes, &closing->scratch, kept_key, index) ||
        !lay_pattern(shape, &closing->model->arena) || !BS_PUSH(implicit->shapes, *shape))
        return BS_NONE;
    *shape = (bs_loop_shape){0};
    return index;
}

/* A guess that reads a variable would close a cycle of its own, so it counts as none. */
static bs_id usable_guess(bs_closing *closing, bs_id guess) {
    return guess && !bs_fact_of(closing, guess)->open ? guess : bs_closing_constant(closing, 0);
}

static void add_unknown(bs_closing *closing, const bs_knot *knot, size_t k, bs_id result) {
    bs_system *system = closing->system;
    bs_variable variable = *bs_knot_variable(closing, knot, k);
    closing->graph->block = variable.label.block;
    bs_id solved = bs_closing_append(
        closing, (bs_node){.op = BS_OP_SOLVED, .a = result, .b = (uint32_t)system->unknowns.count});
    bs_closing_redirect(closing, variable.node, solved);
    bs_id guess = usable_guess(closing, variable.guess);
    BS_NOTE(closing, system->unknowns, (bs_unknown_info){variable.label, solved, guess});
    BS_NOTE(closing, system->residuals, *bs_knot_residual(closing, knot, k));
    BS_NOTE(closing, closing->implicit->rate_of, variable.state);
}

static uint32_t loop_object(bs_closing *closing, uint32_t block) {
    bs_implicit *implicit = closing->implicit;
    if (implicit->object == BS_NONE) {
        implicit->object = (uint32_t)closing->system->objects.count;
        BS_NOTE(closing, closing->system->objects,
                (bs_object){&bs_loop_object_type, implicit, block, 0, 0, BS_NONE});
    }
    return implicit->object;
}

static void add_call(loop_copier *copier, bs_loop *loop) {
    bs_closing *closing = copier->closing;
    const bs_knot *knot = copier->knot;
    const bs_loop_shape *shape = &closing->implicit->shapes.items[loop->shape];
    uint32_t block = closing->graph->block = bs_knot_variable(closing, knot, 0)->label.block;
    bs_ids *arguments = &copier->varying;
    for (size_t k = 0; k < copier->steady.count; k++)
        BS_NOTE(closing, *arguments, copier->steady.items[k]);
    for (size_t k = 0; k < shape->size; k++) {
        bs_id guess = usable_guess(closing, bs_knot_variable(closing, knot, k)->guess);
        BS_NOTE(closing, *arguments, guess);
    }
    bs_id time = shape->varying_count ? bs_closing_append(closing, (bs_node){.op = BS_OP_TIME})
                                      : bs_closing_constant(closing, 0);
    BS_NOTE(closing, *arguments, time);
    bs_function function = {.type = &bs_loop_function_type,
                            .data = loop,
                            .object = loop_object(closing, block),
                            .block = block,
                            .argument_count = bs_shape_argument_count(shape),
                            .result_count = shape->size,
                            .pattern_starts = shape->pattern_starts,
                            .pattern_arguments = shape->pattern_arguments};
    if (closing->graph->failed) return;
    bs_id first =
        bs_closing_cover(closing, bs_graph_call(closing->graph, function, arguments->items));
    for (uint32_t k = 0; k < shape->size && !closing->graph->failed; k++)
        add_unknown(closing, knot, k, first + k);
}

bs_status bs_call_loop(bs_closing *closing, const bs_knot *knot, bs_loop *loop) {
    loop_copier copier = {.closing = closing, .knot = knot};
    bs_loop_shape *shape = &copier.shape;
    shape->size = (uint32_t)knot->variables.count;
    shape->roots = malloc(shape->size * sizeof *shape->roots);
    if (shape->roots && bs_graph_init(&shape->graph)) copy_residuals(&copier);
    if (!shape->roots || shape->graph.failed) closing->graph->failed = true;
    if (!closing->graph->failed) {
        classify(shape);
        loop->shape = share(closing, shape);
        if (loop->shape == BS_NONE) closing->graph->failed = true;
        else add_call(&copier, loop);
    }
    bs_graph_free(&shape->graph);
    free(shape->roots);
    free(copier.varying.items);
    free(copier.steady.items);
    free(copier.arguments.items);
    return bs_closing_status(closing);
}

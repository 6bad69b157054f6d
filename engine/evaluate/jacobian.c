/* A node whose users all lie in one region joins it; any other node heads a region of its own.
 * Each region is swept backwards from its head, and the heads' sparse rows are combined forwards.
 * So a long sum costs one sweep, and a chain that many rows share is differentiated once.
 * The two sweeps are the reverse and the vector forward mode of Griewank and Walther, Evaluating
 * Derivatives, 2008: adjoint(x) += dy/dx * adjoint(y), and row(y) = the sum of dy/dx * row(x). */
#include "engine/evaluate/jacobian.h"

#include "engine/evaluate/partials.h"
#include "engine/support/sort.h"

#include <stdlib.h>

typedef struct call {
    bs_id node;
    bs_differencer *differencer;
} call;

struct bs_jacobian {
    bs_arena arena;
    const bs_program *program;
    bs_jacobian_columns columns;
    const uint32_t *variable_of; /* or NULL */
    bs_pattern pattern;

    bool *varies;   /* [nodes] with some column */
    bs_id *heads;   /* [nodes] of each node's region; BS_NONE if no root's derivative needs it */
    uint32_t *link; /* [nodes] the next earlier node of the region; of a call, its first partial */
    uint32_t *rows; /* [nodes + 1] where each head's row starts in `indices` and `entries` */
    bs_ids indices;
    bs_ids borders; /* for each head in turn: the other heads that its region reads, then BS_NONE */
    BS_ARRAY(call) calls;
    size_t partial_count;

    double *values, *adjoints; /* by node */
    double *entries, *call_partials;
    double *sums; /* [columns] */
};

static uint32_t column_of(const bs_jacobian *jacobian, const bs_node *node) {
    const bs_jacobian_columns *columns = &jacobian->columns;
    uint32_t first = BS_NONE;
    switch (node->op) {
    case BS_OP_TIME: return columns->time;
    case BS_OP_STATE: first = columns->states; break;
    case BS_OP_UNKNOWN: first = columns->unknowns; break;
    case BS_OP_INPUT: first = columns->inputs; break;
    default: break;
    }
    if (first == BS_NONE || (size_t)first + node->a >= columns->count) return BS_NONE;
    return jacobian->variable_of ? jacobian->variable_of[first + node->a] : first + node->a;
}

/* The operands that a node has a partial for are edge(node, k) for k from `first` below `end`. */
typedef struct edges {
    size_t first, end;
    const bs_id *operands;
    const bs_function *function; /* of a result, whose edges are its function's entries */
} edges;

static inline edges edges_of(const bs_program *program, const bs_node *node) {
    if (node->op != BS_OP_RESULT)
        return (edges){node->op == BS_OP_SELECT,
                       bs_has_partials(node->op) ? bs_operand_count(node->op) : 0, node->operands,
                       NULL};
    const bs_function *function = bs_called_function(program, node->a);
    if (function->triggered || !function->argument_count) return (edges){0};
    return (edges){bs_function_row_start(function, node->b),
                   bs_function_row_start(function, node->b + 1),
                   program->arguments + program->nodes[node->a].b, function};
}

static inline bs_id edge(const edges *list, size_t k) {
    return list->operands[list->function ? bs_function_entry_argument(list->function, k) : k];
}

static void find_what_varies(bs_jacobian *jacobian) {
    const bs_program *program = jacobian->program;
    for (size_t id = 0; id < program->node_count; id++) {
        bool varies = column_of(jacobian, &program->nodes[id]) != BS_NONE;
        edges list = edges_of(program, &program->nodes[id]);
        for (size_t k = list.first; k < list.end && !varies; k++)
            varies = jacobian->varies[edge(&list, k)];
        jacobian->varies[id] = varies;
        jacobian->heads[id] = jacobian->link[id] = BS_NONE;
    }
}

static void find_regions(bs_jacobian *jacobian) {
    const bs_program *program = jacobian->program;
    bs_id *heads = jacobian->heads, *last = jacobian->rows;
    for (size_t k = 0; k < program->root_count; k++)
        if (jacobian->varies[program->roots[k]]) heads[program->roots[k]] = program->roots[k];
    for (bs_id id = (bs_id)program->node_count; id--;) {
        if (heads[id] == BS_NONE) continue;
        if (!bs_operand_count(program->nodes[id].op)) heads[id] = id;
        bs_id head = heads[id];
        if (head != id) jacobian->link[last[head]] = id;
        last[head] = id;
        edges list = edges_of(program, &program->nodes[id]);
        for (size_t k = list.first; k < list.end; k++) {
            bs_id operand = edge(&list, k);
            if (jacobian->varies[operand])
                heads[operand] =
                    heads[operand] == BS_NONE || heads[operand] == head ? head : operand;
        }
    }
}

static void sort_columns(uint32_t *columns, size_t count) {
    enum { SHORT_ROW = 32 }; /* up to here, sorting by insertion is faster */
    if (count > SHORT_ROW) qsort(columns, count, sizeof *columns, bs_compare_indices);
    for (size_t k = 1; count <= SHORT_ROW && k < count; k++) {
        uint32_t column = columns[k];
        size_t place = k;
        for (; place && columns[place - 1] > column; place--) columns[place] = columns[place - 1];
        columns[place] = column;
    }
}

/* A mark is one more than the last head that met the node or column. */
static bool add_border(bs_jacobian *jacobian, bs_id head, bs_id border, bs_id *column_marks) {
    bs_ids *indices = &jacobian->indices;
    uint32_t first = jacobian->rows[border], end = jacobian->rows[border + 1];
    if (!BS_PUSH(jacobian->borders, border) || !BS_RESERVE(*indices, indices->count + end - first))
        return false;
    for (uint32_t k = first; k < end; k++) {
        uint32_t column = indices->items[k];
        if (column_marks[column] != head + 1) indices->items[indices->count++] = column;
        column_marks[column] = head + 1;
    }
    return indices->count < UINT32_MAX;
}

static bool shape_row(bs_jacobian *jacobian, bs_id head, bs_id *node_marks, bs_id *column_marks) {
    const bs_program *program = jacobian->program;
    if (!bs_operand_count(program->nodes[head].op))
        return BS_PUSH(jacobian->indices, column_of(jacobian, &program->nodes[head]));
    for (bs_id id = head; id != BS_NONE; id = jacobian->link[id]) {
        edges list = edges_of(program, &program->nodes[id]);
        for (size_t k = list.first; k < list.end; k++) {
            bs_id operand = edge(&list, k);
            if (jacobian->heads[operand] != operand || node_marks[operand] == head + 1) continue;
            node_marks[operand] = head + 1;
            if (!add_border(jacobian, head, operand, column_marks)) return false;
        }
    }
    sort_columns(jacobian->indices.items + jacobian->rows[head],
                 jacobian->indices.count - jacobian->rows[head]);
    return BS_PUSH(jacobian->borders, BS_NONE);
}

static bool shape_rows(bs_jacobian *jacobian) {
    size_t count = jacobian->program->node_count;
    bs_id *marks = calloc(count + jacobian->columns.count + 1, sizeof *marks);
    bool done = marks && BS_RESERVE(jacobian->indices, 1);
    jacobian->rows[0] = 0;
    for (bs_id id = 0; done && id < count; id++) {
        if (jacobian->heads[id] == id) done = shape_row(jacobian, id, marks, marks + count);
        jacobian->rows[id + 1] = (uint32_t)jacobian->indices.count;
    }
    free(marks);
    return done;
}

static bool shape_pattern(bs_jacobian *jacobian) {
    const bs_program *program = jacobian->program;
    const uint32_t *rows = jacobian->rows;
    size_t most = program->root_count + 1;
    for (size_t row = 0; row < program->root_count; row++)
        most += rows[program->roots[row] + 1] - rows[program->roots[row]];
    if (most >= UINT32_MAX) return false;
    bs_pattern *pattern = &jacobian->pattern;
    size_t width = jacobian->variable_of ? program->root_count : jacobian->columns.count;
    *pattern = (bs_pattern){program->root_count, width,
                            BS_NEW(&jacobian->arena, uint32_t, program->root_count + 1),
                            BS_NEW(&jacobian->arena, uint32_t, most)};
    if (!pattern->starts || !pattern->indices) return false;
    uint32_t count = 0;
    for (uint32_t row = 0; row < pattern->rows; row++) {
        bool owes_diagonal = jacobian->columns.diagonal && row < pattern->columns;
        for (uint32_t k = rows[program->roots[row]]; k < rows[program->roots[row] + 1]; k++) {
            uint32_t column = jacobian->indices.items[k];
            if (owes_diagonal && column > row) pattern->indices[count++] = row;
            owes_diagonal = owes_diagonal && column < row;
            pattern->indices[count++] = column;
        }
        if (owes_diagonal) pattern->indices[count++] = row;
        pattern->starts[row + 1] = count;
    }
    return true;
}

static bool is_differentiated(const bs_jacobian *jacobian, bs_id call_node) {
    for (size_t k = 0; k < bs_called_function(jacobian->program, call_node)->result_count; k++)
        if (jacobian->heads[call_node + 1 + k] != BS_NONE) return true;
    return false;
}

static bool find_calls(bs_jacobian *jacobian) {
    const bs_program *program = jacobian->program;
    bool *wanted = BS_NEW(&jacobian->arena, bool, program->most_arguments);
    for (bs_id id = 0; wanted && id < program->node_count; id++) {
        const bs_node *node = &program->nodes[id];
        if (node->op != BS_OP_CALL || !is_differentiated(jacobian, id)) continue;
        for (size_t k = 0; k < node->c; k++)
            wanted[k] = jacobian->varies[program->arguments[node->b + k]];
        call found = {
            id, bs_differencer_new(&jacobian->arena, bs_called_function(program, id), wanted)};
        if (!found.differencer || !BS_PUSH(jacobian->calls, found)) return false;
        jacobian->link[id] = (uint32_t)jacobian->partial_count;
        jacobian->partial_count += bs_function_entry_count(bs_called_function(program, id));
    }
    return wanted && jacobian->partial_count < UINT32_MAX;
}

static bool analyse(bs_jacobian *jacobian) {
    size_t count = jacobian->program->node_count + 1;
    jacobian->varies = BS_NEW(&jacobian->arena, bool, count);
    jacobian->heads = BS_NEW(&jacobian->arena, bs_id, count);
    jacobian->link = BS_NEW(&jacobian->arena, uint32_t, count);
    jacobian->rows = BS_NEW(&jacobian->arena, uint32_t, count);
    if (!jacobian->varies || !jacobian->heads || !jacobian->link || !jacobian->rows) return false;
    find_what_varies(jacobian);
    find_regions(jacobian);
    return shape_rows(jacobian) && shape_pattern(jacobian) && find_calls(jacobian);
}

static bool allocate_scratch(bs_jacobian *jacobian) {
    bs_arena *arena = &jacobian->arena;
    return (jacobian->values = BS_NEW(arena, double, bs_program_value_count(jacobian->program))) &&
           (jacobian->adjoints = BS_NEW(arena, double, jacobian->program->node_count)) &&
           (jacobian->entries = BS_NEW(arena, double, jacobian->indices.count)) &&
           (jacobian->call_partials = BS_NEW(arena, double, jacobian->partial_count)) &&
           (jacobian->sums = BS_NEW(arena, double, jacobian->columns.count));
}

bs_jacobian *bs_jacobian_narrowed(const bs_program *program, bs_jacobian_columns columns,
                                  const uint32_t *variable_of) {
    bs_jacobian *jacobian = calloc(1, sizeof *jacobian);
    if (!jacobian) return NULL;
    *jacobian = (bs_jacobian){.program = program, .columns = columns, .variable_of = variable_of};
    if (analyse(jacobian) && allocate_scratch(jacobian)) return jacobian;
    bs_jacobian_free(jacobian);
    return NULL;
}

bs_jacobian *bs_jacobian_new(const bs_program *program, bs_jacobian_columns columns) {
    return bs_jacobian_narrowed(program, columns, NULL);
}

void bs_jacobian_free(bs_jacobian *jacobian) {
    if (!jacobian) return;
    free(jacobian->indices.items);
    free(jacobian->borders.items);
    free(jacobian->calls.items);
    bs_arena_free(&jacobian->arena);
    free(jacobian);
}

const bs_pattern *bs_jacobian_pattern(const bs_jacobian *jacobian) { return &jacobian->pattern; }

static void differentiate_calls(bs_jacobian *jacobian, const bs_frame *frame) {
    const bs_program *program = jacobian->program;
    double *values = jacobian->values, *arguments = values + program->node_count;
    for (size_t j = 0; j < jacobian->calls.count; j++) {
        bs_id id = jacobian->calls.items[j].node;
        const bs_node *node = &program->nodes[id];
        for (size_t k = 0; k < node->c; k++) arguments[k] = values[program->arguments[node->b + k]];
        bs_call_partials(jacobian->calls.items[j].differencer, frame, arguments, values + id + 1,
                         jacobian->call_partials + jacobian->link[id]);
    }
}

/* Adds a node's adjoint to its operands'. Those of operands that do not vary are never read. */
static inline void pass_back(bs_jacobian *jacobian, bs_id id, double adjoint) {
    const bs_node *node = &jacobian->program->nodes[id];
    const double *values = jacobian->values;
    double *adjoints = jacobian->adjoints;
    if (node->op == BS_ADD || node->op == BS_SUBTRACT) {
        adjoints[node->a] += adjoint;
        adjoints[node->b] += node->op == BS_ADD ? adjoint : -adjoint;
        return;
    }
    if (node->op == BS_MULTIPLY) {
        adjoints[node->a] += bs_chain(values[node->b], adjoint);
        adjoints[node->b] += bs_chain(values[node->a], adjoint);
        return;
    }
    bool is_result = node->op == BS_OP_RESULT;
    bs_slopes own = is_result ? (bs_slopes){0} : bs_node_slopes(node, values, values[id]);
    const double *partials = is_result ? jacobian->call_partials + jacobian->link[node->a] : own.by;
    edges list = edges_of(jacobian->program, node);
    for (size_t k = list.first; k < list.end; k++)
        adjoints[edge(&list, k)] += bs_chain(partials[k], adjoint);
}

/* Returns the next region's borders. */
static const bs_id *differentiate_region(bs_jacobian *jacobian, bs_id head, const bs_id *borders) {
    double *adjoints = jacobian->adjoints, *sums = jacobian->sums, *entries = jacobian->entries;
    const uint32_t *rows = jacobian->rows, *indices = jacobian->indices.items;
    adjoints[head] = 1;
    for (bs_id id = head; id != BS_NONE; id = jacobian->link[id]) {
        if (adjoints[id] != 0) pass_back(jacobian, id, adjoints[id]);
        adjoints[id] = 0;
    }
    for (; *borders != BS_NONE; borders++) {
        for (uint32_t k = rows[*borders]; k < rows[*borders + 1]; k++)
            sums[indices[k]] += bs_chain(adjoints[*borders], entries[k]);
        adjoints[*borders] = 0;
    }
    for (uint32_t k = rows[head]; k < rows[head + 1]; k++) {
        entries[k] = sums[indices[k]];
        sums[indices[k]] = 0;
    }
    return borders + 1;
}

static void copy_rows(const bs_jacobian *jacobian, double *values) {
    const bs_pattern *pattern = &jacobian->pattern;
    for (size_t row = 0; row < pattern->rows; row++) {
        bs_id root = jacobian->program->roots[row];
        uint32_t from = jacobian->rows[root], end = jacobian->rows[root + 1];
        for (uint32_t k = pattern->starts[row]; k < pattern->starts[row + 1]; k++)
            values[k] = from < end && jacobian->indices.items[from] == pattern->indices[k]
                            ? jacobian->entries[from++]
                            : 0;
    }
}

void bs_jacobian_evaluate(bs_jacobian *jacobian, const bs_frame *frame, double *values) {
    const bs_program *program = jacobian->program;
    bs_program_evaluate(program, frame, jacobian->values);
    differentiate_calls(jacobian, frame);
    const bs_id *borders = jacobian->borders.items;
    for (bs_id id = 0; id < program->node_count; id++) {
        if (jacobian->heads[id] != id) continue;
        if (!bs_operand_count(program->nodes[id].op)) jacobian->entries[jacobian->rows[id]] = 1;
        else borders = differentiate_region(jacobian, id, borders);
    }
    copy_rows(jacobian, values);
}

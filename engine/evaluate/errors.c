#include "engine/evaluate/errors.h"

#include <float.h>

/* An opaque function may iterate, and then stops some digits short of the last. */
static const double opaque_rounding = 1e-13;

static double allowed(const bs_allowance *allowance, double absolute, double value) {
    return allowance->factor * (absolute + allowance->relative * fabs(value));
}

static double leaf_error(const bs_node *node, const bs_allowance *allowance, double value) {
    double rounding = DBL_EPSILON * fabs(value);
    if (node->op == BS_OP_UNKNOWN) return rounding + allowed(allowance, allowance->opaque, value);
    if (node->op != BS_OP_STATE || allowance->factor == 0) return rounding;
    return rounding + allowed(allowance, allowance->absolute[node->a], value);
}

static void operate(const bs_program *program, bs_id id, double *values, double *errors) {
    const bs_node *node = &program->nodes[id];
    unsigned count = bs_operand_count(node->op);
    double a = values[node->a], b = count > 1 ? values[node->b] : 0;
    double y = bs_operation_value(node, values, program->graph->tables.items);
    if (isnan(y) && bs_has_trait(node->op, BS_HAS_EDGE)) {
        bs_interval domain = bs_operator_info_of(node->op)->domain;
        double edge = a < domain.low ? domain.low : domain.high;
        if (fabs(a - edge) <= errors[node->a]) y = bs_compute(node->op, a = edge, b, 0);
    }
    values[id] = y;
    errors[id] = 0;
    if (!bs_has_partials(node->op)) return;
    bs_slopes slopes = bs_operator_slopes(node->op, a, b, y);
    double error = DBL_EPSILON * fabs(y);
    for (unsigned k = 0; k < count; k++) {
        double share = bs_chain(fabs(slopes.by[k]), errors[node->operands[k]]);
        /* The slope of a negative base by its whole exponent is NaN, and means nothing. */
        if (!isnan(share)) error += share;
    }
    /* Near an edge the slope grows without bound, but the change does not. */
    if (bs_has_trait(node->op, BS_HAS_EDGE) &&
        bs_break_distance(node->op, NULL, a, b) < errors[node->a])
        error = fmax(fabs(bs_compute(node->op, a + errors[node->a], b, 0) - y),
                     fabs(bs_compute(node->op, a - errors[node->a], b, 0) - y));
    /* Within its error of a corner, either operand may be the one that is passed on. */
    if (bs_has_trait(node->op, BS_IS_EXTREME) && fabs(a - b) <= errors[node->a] + errors[node->b])
        error = fmax(errors[node->a], errors[node->b]);
    errors[id] = error;
}

static bool try_call(const bs_function *function, const bs_frame *frame, const double *arguments,
                     double *results) {
    bs_function_call(function, frame, arguments, results);
    for (size_t k = 0; k < function->result_count; k++)
        if (isnan(results[k])) return false;
    return true;
}

/* Nothing says where an opaque function's domain ends, so each argument is tried on both sides. */
static void call(const bs_program *program, const bs_frame *frame, const bs_allowance *allowance,
                 bs_id id, double *values, double *errors) {
    enum { MOST_TRIES = 64 };
    const bs_node *node = &program->nodes[id];
    const bs_function *function = &program->graph->functions.items[node->a];
    const bs_id *sources = program->arguments + node->b;
    double *arguments = values + program->node_count, *results = values + id + 1;
    for (size_t k = 0; k < node->c; k++) arguments[k] = values[sources[k]];
    bool is_exact = try_call(function, frame, arguments, results), is_defined = is_exact;
    bool may_move = allowance->factor > 0;
    for (size_t k = 0, tries = 0; may_move && !is_defined && k < node->c && tries < MOST_TRIES;
         k++) {
        const bs_node *source = &program->nodes[sources[k]];
        if (source->level < BS_LEVEL_CONTINUOUS || source->op == BS_OP_TIME) continue;
        for (int side = 1; side >= -1 && !is_defined && frame->fault->status != BS_FAILED;
             side -= 2, tries++) {
            arguments[k] = values[sources[k]] + side * errors[sources[k]];
            is_defined = try_call(function, frame, arguments, results);
        }
        arguments[k] = values[sources[k]];
    }
    values[id] = errors[id] = 0;
    double *result_errors = errors + id + 1;
    void *object = function->object == BS_NONE ? NULL : frame->objects[function->object];
    bool are_known =
        is_exact && function->type->errors &&
        function->type->errors(function, object, arguments, errors, sources, result_errors);
    for (size_t k = 0; k < function->result_count; k++) {
        if (!are_known) result_errors[k] = allowed(allowance, allowance->opaque, results[k]);
        result_errors[k] += opaque_rounding * fabs(results[k]);
    }
}

/* Steps that are short enough to feel the rounding of t see it blended away, so the time since some
 * instant is as exact as its own size allows. */
static bool is_time_since(const bs_program *program, const bs_node *node) {
    return node->op == BS_SUBTRACT && program->nodes[node->a].op == BS_OP_TIME &&
           program->nodes[node->b].level < BS_LEVEL_CONTINUOUS;
}

void bs_program_evaluate_within(const bs_program *program, const bs_frame *frame,
                                const bs_allowance *allowance, double *values, double *errors) {
    for (bs_id id = 0; id < program->node_count; id++) {
        const bs_node *node = &program->nodes[id];
        if (bs_has_trait(node->op, BS_IS_LEAF)) {
            values[id] = bs_leaf_value(node, frame);
            errors[id] = leaf_error(node, allowance, values[id]);
        } else if (node->op == BS_OP_CALL) {
            call(program, frame, allowance, id, values, errors);
        } else if (node->op != BS_OP_RESULT) {
            operate(program, id, values, errors);
            if (allowance->factor == 0 && is_time_since(program, node))
                errors[id] = DBL_EPSILON * fabs(values[id]);
        }
    }
}

#include "engine/loops/posed.h"

#include "engine/loops/implicit.h"

#include <float.h>
#include <stdlib.h>
#include <string.h>

enum { RESIDUALS_SHOWN = 3 };
/* The most of a value that rounding may excuse near a pole, and in a periodic function. */
#define POLE_SHARE 1e-3
#define PERIODIC_SHARE 1e-6
/* The error that is assumed in the result of a call. */
#define CALL_RTOL 1e-12
#define CALL_ATOL 1e-14

static bs_posed *enter(bs_equations *equations, const double *x) {
    bs_posed *posed = (bs_posed *)equations;
    if (posed->frame.fault->status == BS_RETRY) posed->frame.fault->status = BS_OK;
    posed->place(posed, x);
    return posed;
}

/* A function that is not defined gives NaN, which matters only if it reaches a result. */
static bs_status outcome(const bs_posed *posed) {
    return posed->frame.fault->status == BS_FAILED ? BS_FAILED : BS_OK;
}

static bs_status evaluate_residuals(bs_equations *equations, const double *x, double *residuals) {
    bs_posed *posed = enter(equations, x);
    bs_tape_run(posed->workspace, &posed->frame, posed->results ? posed->results : residuals);
    if (!posed->results) return outcome(posed);
    memcpy(residuals, posed->results, equations->size * sizeof *residuals);
    equations->side = 0;
    const double *divisors = posed->results + equations->size;
    for (size_t k = 0; k < posed->divisor_count; k += 2)
        equations->side = 3 * equations->side + (divisors[k] < 0 && divisors[k + 1] < 0);
    return outcome(posed);
}

static bs_status evaluate_jacobian(bs_equations *equations, const double *x, double *values) {
    bs_posed *posed = enter(equations, x);
    bs_jacobian_evaluate(posed->jacobian, &posed->frame, values);
    return outcome(posed);
}

/* Near a pole or an infinite slope, first order would excuse any residual. */
static double most_share(unsigned op, unsigned operand, double size, double operand_bound) {
    if (op == BS_DIVIDE && operand == 1) return POLE_SHARE * size;
    if (op == BS_POWER && operand == 0) return fmax(POLE_SHARE * size, sqrt(operand_bound));
    if (op == BS_SQRT) return sqrt(operand_bound);
    return op == BS_LOG || op == BS_LOG10 ? POLE_SHARE : INFINITY;
}

static double rounding_of(const bs_program *program, const double *values, const double *bounds,
                          size_t id) {
    const bs_node *node = &program->nodes[id];
    double size = fabs(values[id]), bound = DBL_EPSILON * size;
    /* What a function does inside is not known, and may be an iteration of its own. */
    if (node->op == BS_OP_RESULT) return CALL_RTOL * size + CALL_ATOL;
    if (!bs_has_partials(node->op)) return bound;
    bs_slopes slopes = bs_node_slopes(node, values, values[id]);
    for (unsigned k = 0; k < bs_operand_count(node->op); k++) {
        double given = bounds[node->operands[k]], share = fabs(slopes.by[k]) * given;
        double most = most_share(node->op, k, size, given);
        if (share > most) share = most;
        if (isfinite(share)) bound += share;
    }
    /* At a pole, or at a huge angle, the function has lost all meaning and excuses nothing. */
    return bs_has_trait(node->op, BS_IS_PERIODIC) ? fmin(bound, PERIODIC_SHARE * (1 + size))
                                                  : bound;
}

/* A running error analysis, to first order: e(y) = epsilon |y| + the sum of |dy/dx| e(x) over the
 * operands x. Higham, Accuracy and Stability of Numerical Algorithms, 2002, section 3.3. */
static void estimate_rounding(bs_equations *equations, const double *x, double *results) {
    bs_posed *posed = enter(equations, x);
    const bs_program *program = &posed->program;
    double *bounds = posed->values + bs_program_value_count(program);
    bs_program_evaluate(program, &posed->frame, posed->values);
    for (size_t id = 0; id < program->node_count; id++)
        bounds[id] = rounding_of(program, posed->values, bounds, id);
    for (size_t k = 0; k < program->root_count; k++) results[k] = bounds[program->roots[k]];
}

bool bs_posed_init(bs_posed *posed, const bs_graph *graph, const bs_id *roots, size_t count,
                   bs_view view) {
    return bs_program_init(&posed->program, graph, roots, count, view) && bs_posed_prepare(posed);
}

/* Lists two nodes for each pole that the variables may cross, which are both negative on one side
 * of it: a divisor twice, or a base and its exponent. */
static size_t list_divisors(const bs_program *program, bool *moves, bs_id *roots) {
    size_t count = 0;
    for (bs_id id = 0; id < program->node_count; id++) {
        const bs_node *node = &program->nodes[id];
        size_t operand_count = 0;
        const bs_id *operands = bs_node_operands(node, program->arguments, &operand_count);
        moves[id] = node->op == BS_OP_UNKNOWN || node->op == BS_OP_STATE;
        while (operand_count--) moves[id] |= moves[operands[operand_count]];
        if (node->op != BS_DIVIDE && node->op != BS_POWER) continue;
        const bs_node *second = &program->nodes[node->b];
        bs_id divisor = node->op == BS_POWER ? node->a : node->b;
        if (!moves[divisor] || (second->op == BS_OP_CONSTANT && bs_node_value(second) >= 0))
            continue;
        roots[count++] = divisor;
        roots[count++] = node->b;
    }
    return count;
}

static bs_tape *compile(bs_posed *posed) {
    bs_program wider = posed->program;
    bool *moves = calloc(wider.node_count + 1, sizeof *moves);
    wider.roots = calloc(wider.root_count + 2 * wider.node_count + 1, sizeof *wider.roots);
    bs_tape *tape = NULL;
    if (moves && wider.roots) {
        for (size_t k = 0; k < wider.root_count; k++) wider.roots[k] = posed->program.roots[k];
        posed->divisor_count = list_divisors(&wider, moves, wider.roots + wider.root_count);
        wider.root_count += posed->divisor_count;
        if (posed->divisor_count) posed->results = calloc(wider.root_count, sizeof(double));
        if (posed->results || !posed->divisor_count) tape = bs_tape_compile(&wider);
    }
    free(moves);
    free(wider.roots);
    return tape;
}

bool bs_posed_prepare(bs_posed *posed) {
    posed->columns.diagonal = true;
    posed->tape = compile(posed);
    posed->workspace = posed->tape ? bs_workspace_new(posed->tape) : NULL;
    posed->jacobian = bs_jacobian_narrowed(&posed->program, posed->columns, posed->variable_of);
    posed->values = calloc(2 * bs_program_value_count(&posed->program) + 1, sizeof(double));
    if (!posed->workspace || !posed->jacobian || !posed->values) return false;
    posed->equations = (bs_equations){.size = posed->program.root_count,
                                      .pattern = bs_jacobian_pattern(posed->jacobian),
                                      .residuals = evaluate_residuals,
                                      .jacobian = evaluate_jacobian,
                                      .rounding = estimate_rounding};
    return true;
}

void bs_posed_free(bs_posed *posed) {
    bs_jacobian_free(posed->jacobian);
    bs_workspace_free(posed->workspace);
    bs_tape_free(posed->tape);
    bs_program_free(&posed->program);
    free(posed->values);
    free(posed->results);
}

static size_t worst_of(const double *residuals, size_t count) {
    size_t worst = 0;
    for (size_t k = 0; k < count && !isnan(residuals[worst]); k++)
        if (!(fabs(residuals[k]) <= fabs(residuals[worst]))) worst = k;
    return worst;
}

void bs_posed_explain(bs_posed *posed, const bs_model *model, const bs_residual_info *infos,
                      const double *x, double *scratch, bs_error *error) {
    evaluate_residuals(&posed->equations, x, scratch);
    for (size_t shown = 0; shown < RESIDUALS_SHOWN; shown++) {
        size_t worst = worst_of(scratch, posed->equations.size);
        if (scratch[worst] == 0) break;
        bs_error_append(error, shown ? ", " : ". The largest residuals: ");
        if (isnan(scratch[worst])) bs_error_append(error, "not a number in ");
        else bs_error_append(error, "%.3g in ", scratch[worst]);
        bs_append_residual(error, model, &infos[worst]);
        scratch[worst] = 0;
    }
    if (posed->frame.fault->status != BS_OK)
        bs_error_append(error, ". There, %.1000s", posed->frame.fault->error.message);
}

/* Which operations can hide a feature from a solver, and the plan of those in a system. */
#include "engine/crossing/review.h"

#include <stdlib.h>

/* ---- One term ---- */

/* Beyond this, a power is as steep as an exponential. */
enum { HIGHEST_GENTLE_POWER = 8 };

static bool moves(const bs_node *node) { return node->level == BS_LEVEL_CONTINUOUS; }

/* Error control cannot overlook a polynomial of low degree in the states and in waves. */
bool bs_is_abrupt(const bs_node *nodes, const bs_node *node) {
    if (!moves(node)) return false;
    if (!bs_has_trait(node->op, BS_IS_FORMULA | BS_READS_TABLE)) return node->op == BS_OP_CALL;
    if (bs_has_trait(node->op, BS_IS_SUM | BS_IS_PRODUCT | BS_IS_WAVE)) return false;
    if (bs_has_trait(node->op, BS_IS_QUOTIENT)) return moves(&nodes[node->b]);
    if (bs_has_trait(node->op, BS_IS_CHOICE)) return false; /* its condition is the term */
    if (node->op != BS_POWER || nodes[node->b].op != BS_OP_CONSTANT) return true;
    return bs_node_breaks(nodes, node) || bs_node_value(&nodes[node->b]) > HIGHEST_GENTLE_POWER;
}

static double width(bs_interval range) { return range.high - range.low; }

static double distance_from(bs_interval range, double point) {
    return range.low > point ? range.low - point : range.high < point ? point - range.high : 0;
}

/* A smooth function is gentle over less than the distance to its nearest singularity, be that off
 * the real axis. A power or a divisor may change by more, since it is often a high power of that
 * distance. All the tests hold for NaN, which stands for no bounds. */
bool bs_is_rough(const bs_node *nodes, bs_id term, const bs_interval *bounds) {
    static const double exponential_reach = 2, power_ratio = 4;
    const bs_node *node = &nodes[term];
    bs_interval a = bounds[node->a], own = bounds[term];
    if (bs_has_trait(node->op, BS_IS_EXTREME))
        return !(a.low >= bounds[node->b].high || a.high <= bounds[node->b].low);
    if (width(own) == 0) return false;
    if (bs_has_trait(node->op, BS_IS_FLAT) || isnan(own.low)) return true;
    if (bs_has_trait(node->op, BS_IS_EXPONENTIAL)) return width(a) > exponential_reach;
    if (bs_has_trait(node->op, BS_IS_QUOTIENT))
        return width(bounds[node->b]) > power_ratio * distance_from(bounds[node->b], 0);
    if (node->op == BS_POWER && width(own) > power_ratio * distance_from(own, 0)) return true;
    const bs_operator_info *info = bs_operator_info_of(node->op);
    switch (info->where) {
    case BS_AT_NO_POINT: return width(a) > fmax(1, distance_from(a, 0));
    case BS_AT_ZERO: return a.low < 0 && a.high > 0;
    case BS_AT_ORIGIN: return width(own) > distance_from(own, 0);
    case BS_AT_ENDS:
        return width(a) >
               fmin(distance_from(a, info->domain.low), distance_from(a, info->domain.high));
    default: return width(own) > fmax(1, distance_from(own, 0));
    }
}

static bool is_zero(const bs_node *node) {
    return node->op == BS_OP_CONSTANT && bs_node_value(node) == 0;
}

bool bs_is_rounded(const bs_feature_plan *plan, bs_id term) {
    const bs_program *program = &plan->base->program;
    const bs_node *nodes = program->nodes, *node = &nodes[term];
    bool is_extreme = bs_has_trait(node->op, BS_IS_EXTREME);
    if (is_extreme ? !is_zero(&nodes[node->a]) && !is_zero(&nodes[node->b]) : node->op != BS_ABS)
        return false;
    bs_id argument = is_extreme && is_zero(&nodes[node->a]) ? node->b : node->a;
    for (uint32_t k = plan->reader_starts[term]; k < plan->reader_starts[term + 1]; k++) {
        if (plan->readers[k] >= program->node_count) return false;
        const bs_node *reader = &nodes[plan->readers[k]];
        bool squares = reader->op == BS_MULTIPLY &&
                       (reader->a == reader->b || reader->a == argument || reader->b == argument);
        bool raises = reader->op == BS_POWER && nodes[reader->b].op == BS_OP_CONSTANT &&
                      bs_node_value(&nodes[reader->b]) >= 2;
        if (!squares && !raises) return false;
    }
    return true;
}

/* ---- The plan ---- */

enum {
    IS_OPAQUE = 1, /* it depends on a call, so only samples bound it */
    HAS_TERM = 2,
    HAS_WAVE = 4,
    IS_NEEDED = 8, /* by the screen */
    FEEDS_CALL = 16,
    IS_TERM = 32,
};

static bool is_open_wave(const bs_node *node, unsigned marks) {
    return bs_has_trait(node->op, BS_IS_WAVE) && moves(node) && !(marks & IS_OPAQUE);
}

/* Marks what each moving node depends on. Operands come first. */
static void mark_sources(const bs_node *nodes, size_t count, const bs_id *arguments,
                         uint8_t *marks) {
    for (bs_id id = 0; id < count; id++) {
        const bs_node *node = &nodes[id];
        if (!moves(node)) continue;
        size_t operand_count = 0;
        const bs_id *operands = bs_node_operands(node, arguments, &operand_count);
        unsigned own = 0;
        for (size_t k = 0; k < operand_count; k++) own |= marks[operands[k]];
        if (node->op == BS_OP_CALL) own |= own & HAS_WAVE ? IS_OPAQUE | HAS_TERM : IS_OPAQUE;
        if (node->op != BS_OP_CALL && bs_is_abrupt(nodes, node)) own |= HAS_TERM;
        if (is_open_wave(node, own)) own |= HAS_WAVE;
        marks[id] = (uint8_t)own;
    }
}

/* Most large models have no term, and this finds that out at little cost. */
static bool may_have_terms(const bs_graph *graph) {
    const bs_node *nodes = graph->nodes.items;
    for (size_t id = 0; id < graph->nodes.count; id++)
        if (bs_is_abrupt(nodes, &nodes[id])) return true;
    return false;
}

/* Leaves the base NULL if there are no rates. */
static bool find_rates(bs_feature_plan *plan, const bs_system *system, bs_arena *scratch) {
    const bs_graph *graph = &system->graph;
    uint8_t *marks = BS_NEW(scratch, uint8_t, graph->nodes.count);
    bs_id *roots = BS_NEW(scratch, bs_id, system->states.count);
    plan->owners = malloc(system->states.count * sizeof *plan->owners);
    if (!marks || !roots || !plan->owners) return false;
    mark_sources(graph->nodes.items, graph->nodes.count, graph->arguments.items, marks);
    size_t count = 0;
    for (uint32_t k = 0; k < system->states.count; k++) {
        if (!(marks[system->states.items[k].derivative] & HAS_TERM)) continue;
        roots[count] = system->states.items[k].derivative;
        plan->owners[count++] = k;
    }
    if (count) plan->base = bs_crossing_plan_for(system, roots, count);
    return plan->base || !count;
}

static bool assign_roles(bs_feature_plan *plan, const uint8_t *marks) {
    bs_crossing_plan *base = plan->base;
    const bs_program *program = &base->program;
    plan->roles = BS_NEW(&base->arena, uint8_t, program->node_count + program->root_count);
    plan->leaves = BS_NEW(&base->arena, bs_id, base->system->states.count);
    if (!plan->roles || !plan->leaves) return false;
    for (size_t k = 0; k < base->system->states.count; k++) plan->leaves[k] = BS_NONE;
    for (bs_id id = 0; id < base->state_count; id++) plan->leaves[base->states[id]] = id;
    for (bs_id id = (bs_id)base->state_count; id < program->node_count; id++) {
        const bs_node *node = &program->nodes[id];
        if (!(marks[id] & IS_NEEDED) || !moves(node)) continue;
        plan->roles[id] = marks[id] & IS_TERM ? BS_TERM : BS_SCREENED;
        if (!BS_PUSH(base->screened, id) ||
            (bs_has_trait(node->op, BS_IS_LEAF) && !BS_PUSH(plan->other_leaves, id)))
            return false;
    }
    return true;
}

/* Bounds that hold whatever the leaves do. A term that is gentle even over these needs no screen.
 */
static bs_interval *bound_always(const bs_program *program, bs_arena *scratch) {
    static const double vast = 1e50; /* and yet a product of a few does not overflow */
    bs_interval *bounds = BS_NEW(scratch, bs_interval, program->node_count);
    for (bs_id id = 0; bounds && id < program->node_count; id++) {
        const bs_node *node = &program->nodes[id];
        if (node->op == BS_OP_CONSTANT) bounds[id].low = bounds[id].high = bs_node_value(node);
        else if (bs_has_trait(node->op, BS_IS_LEAF)) bounds[id] = (bs_interval){-vast, vast};
        else bounds[id] = bs_interval_apply(node, bounds, program->graph->tables.items);
    }
    return bounds;
}

/* By node of the graph: whether each of its zeros is an event. NULL if memory runs out. */
static const bool *find_watched(const bs_system *system, bs_arena *scratch) {
    const bs_node *nodes = system->graph.nodes.items;
    bool *is_watched = BS_NEW(scratch, bool, system->graph.nodes.count);
    for (size_t k = 0; is_watched && k < system->relations.count; k++) {
        const bs_relation *relation = &system->relations.items[k];
        if (relation->op != BS_SIGN && !bs_has_trait(relation->op, BS_COMPARES)) continue;
        bs_id argument = relation->argument;
        is_watched[argument] = true;
        if (nodes[argument].op == BS_NEGATE) is_watched[nodes[argument].a] = true;
    }
    return is_watched;
}

/* In sign(d) * sqrt(abs(d)), no step counts beyond a zero of d, so the cusp there hides nothing. */
static bool ends_at_event(const bs_program *program, const bs_node *term, const bool *is_watched) {
    const bs_node *nodes = program->nodes;
    bool is_root = term->op == BS_SQRT ||
                   (term->op == BS_POWER && nodes[term->b].op == BS_OP_CONSTANT &&
                    bs_node_value(&nodes[term->b]) > 0 && bs_node_value(&nodes[term->b]) < 1);
    if (!is_root && term->op != BS_ABS) return false;
    bs_id operand = term->a;
    while (nodes[operand].op == BS_ABS || nodes[operand].op == BS_NEGATE)
        operand = nodes[operand].a;
    return is_watched[program->origins[operand]];
}

static bool list_terms(bs_feature_plan *plan, bs_arena *scratch) {
    const bs_program *program = &plan->base->program;
    uint8_t *marks = BS_NEW(scratch, uint8_t, program->node_count);
    const bs_interval *always = bound_always(program, scratch);
    const bool *is_watched = find_watched(plan->base->system, scratch);
    if (!marks || !always || !is_watched) return false;
    mark_sources(program->nodes, program->node_count, program->arguments, marks);
    for (bs_id id = (bs_id)program->node_count; id-- > 0;) {
        const bs_node *node = &program->nodes[id];
        if (!moves(node)) continue;
        bool is_term = node->op != BS_OP_CALL && bs_is_abrupt(program->nodes, node) &&
                       bs_is_rough(program->nodes, id, always) &&
                       !ends_at_event(program, node, is_watched);
        if (is_term && !(marks[id] & IS_OPAQUE)) {
            marks[id] |= IS_NEEDED | IS_TERM;
            if (!BS_PUSH(plan->terms, id)) return false;
        } else if (is_term && !(marks[id] & FEEDS_CALL) && !BS_PUSH(plan->sampled_terms, id)) {
            return false;
        }
        if ((marks[id] & FEEDS_CALL) && is_open_wave(node, marks[id]) && !BS_PUSH(plan->waves, id))
            return false;
        unsigned handed =
            node->op == BS_OP_CALL ? FEEDS_CALL : marks[id] & (IS_NEEDED | FEEDS_CALL);
        size_t count = 0;
        const bs_id *operands = bs_node_operands(node, program->arguments, &count);
        for (size_t k = 0; k < count; k++) marks[operands[k]] |= (uint8_t)handed;
    }
    return assign_roles(plan, marks);
}

/* With no `readers`, it counts them at the starts; with them, it fills them in from those ends. */
static void note_readers(const bs_program *program, uint32_t *starts, uint32_t *readers) {
    for (uint32_t reader = 0; reader < program->node_count + program->root_count; reader++) {
        size_t count = 1;
        const bs_id *operands =
            reader < program->node_count
                ? bs_node_operands(&program->nodes[reader], program->arguments, &count)
                : &program->roots[reader - program->node_count];
        for (size_t k = 0; k < count; k++) {
            if (readers) readers[--starts[operands[k]]] = reader;
            else starts[operands[k]]++;
        }
    }
}

static bool list_readers(bs_feature_plan *plan) {
    const bs_program *program = &plan->base->program;
    uint32_t *starts = BS_NEW(&plan->base->arena, uint32_t, program->node_count + 1);
    if (!starts) return false;
    note_readers(program, starts, NULL);
    for (size_t id = 0; id < program->node_count; id++) starts[id + 1] += starts[id];
    plan->reader_starts = starts;
    plan->readers = BS_NEW(&plan->base->arena, uint32_t, starts[program->node_count]);
    if (plan->readers) note_readers(program, starts, plan->readers);
    return plan->readers;
}

bool bs_feature_plan_new(const bs_system *system, bs_feature_plan **made) {
    *made = NULL;
    if (!system->states.count || !may_have_terms(&system->graph)) return true;
    bs_feature_plan *plan = calloc(1, sizeof *plan);
    bs_arena scratch = {0};
    bool done = plan && find_rates(plan, system, &scratch) &&
                (!plan->base || (list_terms(plan, &scratch) && list_readers(plan)));
    bs_arena_free(&scratch);
    if (done && (plan->terms.count || plan->sampled_terms.count || plan->waves.count)) *made = plan;
    else bs_feature_plan_free(plan);
    return done;
}

void bs_feature_plan_free(bs_feature_plan *plan) {
    if (!plan) return;
    bs_crossing_plan_free(plan->base);
    free(plan->owners);
    free(plan->other_leaves.items);
    free(plan->terms.items);
    free(plan->sampled_terms.items);
    free(plan->waves.items);
    free(plan);
}

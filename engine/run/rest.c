/* States that run into an edge which both sides drive them back to, and rest there.
 *
 * Under x' = -sign(x) sqrt(|x|), x reaches 0 in a finite time and stays. The slope of the root has
 * no bound there, so a solver hops from side to side for ever, in steps as short as its tolerance
 * asks. But on the edge itself the root is 0, and nothing moves. So a root's operand, its gap, is
 * closed once it is within its own error. The states move the way that the root itself drives them,
 * which keeps what the model conserves.
 *
 * All this is found by evaluating the derivatives, so it does not matter how the law is spelt, or
 * whether its switch is an event. */
#include "engine/evaluate/errors.h"
#include "engine/run/parts.h"

#include <stdlib.h>

enum {
    /* Looks are apart by an eighth of the chances so far, within these bounds. */
    LEAST_SPACING = 4,
    MOST_SPACING = 512,
    BACKING_OFF = 8,
    MOST_SWEEPS = 64, /* gaps that share states open each other, by less in each sweep */
    MOST_PROBES = 8
};

/* A gap may be closed from so many of its tolerances, and is closed within so many roundings. */
static const double near_tolerances = 8, closed_roundings = 4;
/* At this share of the distance the pull must keep that share of its strength. A pull that is
 * linear in the gap keeps less, and never arrives. */
static const double closer = 1.0 / 64, lasting_pull = 1.25 / 64;
/* How far all else may move the gap, in tolerances, while the root would move it by one. */
static const double least_drift = 1e-3;
/* What is left of a state that has been moved by nearly all its size is rounding. */
static const double cancelled = 1e-9;
/* Of its tolerance: a state that comes to rest so near 0 is put on 0, where gaps close exactly. */
static const double dregs_share = 1e-2;

typedef struct root {
    bs_id id;
    bs_node node;
    double gap, tolerance, rounding;
    bool is_near;
} root;

typedef struct bs_laws {
    bs_program program; /* the derivatives, with relations as they stand */
    root *roots;
    size_t root_count, evaluations;
    double *values, *errors;
    double *states, *trial, *others, *pull; /* [states]; `others` are the rates without the roots */
} bs_laws;

/* ---- The roots in the derivatives ---- */

static bool is_root(const bs_node *nodes, bs_id id) {
    const bs_node *node = &nodes[id];
    if (node->level != BS_LEVEL_CONTINUOUS) return false;
    if (node->op != BS_POWER) return node->op == BS_SQRT;
    return nodes[node->b].op != BS_OP_CONSTANT || fabs(bs_node_value(&nodes[node->b]) - 0.5) < 0.5;
}

void bs_rests_free(bs_rests *rests) {
    if (!rests->laws) return;
    bs_program_free(&rests->laws->program);
    free(rests->laws->roots);
    free(rests->laws->values);
    free(rests->laws);
    rests->laws = NULL;
}

static bool prepare(bs_laws *laws, const bs_system *system) {
    size_t count = system->states.count;
    bs_program *program = &laws->program;
    bs_id *rates = malloc(count * sizeof *rates);
    for (size_t k = 0; rates && k < count; k++) rates[k] = system->states.items[k].derivative;
    bool made = rates && bs_program_init(program, &system->graph, rates, count, BS_VIEW_SETTLE);
    free(rates);
    if (!made || bs_program_has_effects(program)) return false;
    for (bs_id id = 0; id < program->node_count; id++)
        laws->root_count += is_root(program->nodes, id);
    if (!laws->root_count) return false;
    size_t value_count = bs_program_value_count(program);
    laws->roots = calloc(laws->root_count, sizeof(root));
    laws->values = calloc(2 * value_count + 4 * count, sizeof(double));
    if (!laws->roots || !laws->values) return false;
    for (bs_id id = 0, k = 0; id < program->node_count; id++)
        if (is_root(program->nodes, id)) laws->roots[k++] = (root){id, .node = program->nodes[id]};
    laws->errors = laws->values + value_count;
    laws->states = laws->errors + value_count;
    laws->trial = laws->states + count;
    laws->others = laws->trial + count;
    laws->pull = laws->others + count;
    return true;
}

/* NULL if there are no roots, or no memory. */
static bs_laws *laws_of(bs_run *run) {
    bs_rests *rests = &run->rests;
    if (rests->laws) return rests->laws;
    const bs_graph *graph = &run->system->graph;
    bool any = false;
    for (bs_id id = 0; id < graph->nodes.count && !any; id++) any = is_root(graph->nodes.items, id);
    if (any && run->system->states.count) rests->laws = calloc(1, sizeof(bs_laws));
    if (rests->laws && !prepare(rests->laws, run->system)) bs_rests_free(rests);
    rests->are_impossible = !rests->laws;
    return rests->laws;
}

/* The roots that are near count as 0, but for those of this gap. */
static void silence_all_but(bs_laws *laws, double gap) {
    for (const root *each = laws->roots; each < laws->roots + laws->root_count; each++)
        laws->program.nodes[each->id] =
            each->is_near && each->gap != gap ? (bs_node){.op = BS_OP_CONSTANT} : each->node;
}

/* Finds the gaps, and takes those within so many tolerances, or within rounding, to be near. */
static bool find_near(bs_run *run, bs_frame frame, double tolerances) {
    bs_laws *laws = run->rests.laws;
    root *end = laws->roots + laws->root_count;
    for (root *each = laws->roots; each < end; each++) laws->program.nodes[each->id] = each->node;
    bs_allowance allowance = {tolerances, run->values.atol, run->settings.rtol, 0};
    bs_program_evaluate_within(&laws->program, &frame, &allowance, laws->values, laws->errors);
    bs_forget_retry(run);
    bool any = false;
    for (root *each = laws->roots; each < end; each++) {
        double error = laws->errors[each->node.a];
        each->gap = laws->values[each->node.a];
        if (tolerances > 0) each->tolerance = error / tolerances;
        else error = each->rounding = closed_roundings * error;
        each->is_near = each->gap > 0 && each->gap <= error;
        any |= each->is_near;
    }
    return any;
}

static double rate_of(const bs_laws *laws, size_t state) {
    return laws->values[laws->program.roots[state]];
}

/* As the solver sees them: an operand that only error puts beyond its domain is on the edge. */
static void evaluate_rates(bs_run *run, const bs_frame *frame) {
    bs_laws *laws = run->rests.laws;
    bs_program_evaluate(&laws->program, frame, laws->values);
    bool is_defined = true;
    for (size_t k = 0; k < laws->program.root_count; k++) is_defined &= !isnan(rate_of(laws, k));
    bs_allowance allowance = {BS_GATHERED_TOLERANCES, run->values.atol, run->settings.rtol, 0};
    if (!is_defined)
        bs_program_evaluate_within(&laws->program, frame, &allowance, laws->values, laws->errors);
    bs_forget_retry(run);
}

/* Evaluates at states + along * direction. */
static void evaluate(bs_run *run, const double *direction, double along, double time) {
    bs_laws *laws = run->rests.laws;
    for (size_t k = 0; k < laws->program.root_count; k++)
        laws->trial[k] = laws->states[k] + (along != 0 ? along * direction[k] : 0);
    bs_frame frame = run->frame;
    frame.time = time;
    frame.states = laws->trial;
    evaluate_rates(run, &frame);
    laws->evaluations++;
}

/* ---- Closing one gap. Distances are times, at the speed of the present pull. ---- */

/* Fills `others` and `pull`. Returns the state that is pulled hardest, or BS_NONE. */
static uint32_t find_pull(bs_run *run, const root *closing, double *distance) {
    bs_laws *laws = run->rests.laws;
    size_t count = laws->program.root_count;
    silence_all_but(laws, NAN);
    evaluate(run, NULL, 0, run->frame.time);
    for (size_t k = 0; k < count; k++) laws->others[k] = rate_of(laws, k);
    silence_all_but(laws, closing->gap);
    evaluate(run, NULL, 0, run->frame.time);
    uint32_t lead = BS_NONE;
    *distance = INFINITY;
    for (uint32_t k = 0; k < count; k++) {
        laws->pull[k] = rate_of(laws, k) - laws->others[k];
        if (!isfinite(laws->pull[k])) return BS_NONE;
        double tolerance = run->values.atol[k] + run->settings.rtol * fabs(laws->states[k]);
        if (!(tolerance < *distance * fabs(laws->pull[k]))) continue;
        *distance = tolerance / fabs(laws->pull[k]);
        lead = k;
    }
    return lead;
}

/* The distance in which the pull narrows the gap by its tolerance; NaN if it does not. */
static double find_reach(bs_run *run, const root *closing, double gap, double distance) {
    static const double most_growth = 1e3;
    bs_laws *laws = run->rests.laws;
    for (int probes = 0; probes < MOST_PROBES; probes++) {
        evaluate(run, laws->pull, -distance, run->frame.time);
        double share = (laws->values[closing->node.a] - gap) / closing->tolerance;
        if (share >= 0.5) return distance / share;
        if (!(share >= 0)) break;
        distance *= fmin(1 / share, most_growth);
    }
    return NAN;
}

/* As a multiple of the present pull. */
static double pull_at(bs_run *run, uint32_t lead, double distance) {
    bs_laws *laws = run->rests.laws;
    evaluate(run, laws->pull, distance, run->frame.time);
    return (rate_of(laws, lead) - laws->others[lead]) / laws->pull[lead];
}

/* Whether the edge is reached in a finite time, and cannot be left on either side. */
static bool holds(bs_run *run, const root *closing, uint32_t lead, double edge, double reach) {
    bs_laws *laws = run->rests.laws;
    double gap = edge / reach * closing->tolerance, far = pull_at(run, lead, edge - reach);
    if (!(far > 0 && pull_at(run, lead, edge - closer * reach) > lasting_pull * far &&
          pull_at(run, lead, edge + reach) < 0))
        return false;
    double lapse = fmin(reach / far, run->settings.stop - run->frame.time);
    evaluate(run, laws->others, lapse, run->frame.time + lapse);
    return fabs(laws->values[closing->node.a] - gap) <= least_drift * closing->tolerance;
}

/* Rounding can leave a gap that the next number for one of the states closes. */
static void close_exactly(bs_run *run, const root *closing) {
    bs_laws *laws = run->rests.laws;
    evaluate(run, NULL, 0, run->frame.time);
    double side = laws->values[closing->node.a];
    for (size_t k = laws->program.root_count, tries = 0; side != 0 && k-- && tries < MOST_PROBES;) {
        double state = laws->states[k];
        for (int sign = -1; laws->pull[k] != 0 && sign <= 1; sign += 2, tries++) {
            laws->states[k] = nextafter(state, sign * HUGE_VAL);
            evaluate(run, NULL, 0, run->frame.time);
            if (laws->values[closing->node.a] == 0) return;
        }
        laws->states[k] = state;
    }
}

/* Returns whether the states rest on this root's edge. */
static bool close_gap(bs_run *run, const root *closing) {
    bs_laws *laws = run->rests.laws;
    double distance = 0;
    uint32_t lead = find_pull(run, closing, &distance);
    if (lead == BS_NONE) return false;
    double gap = laws->values[closing->node.a], reach = find_reach(run, closing, gap, distance);
    double edge = gap / closing->tolerance * reach;
    if (isnan(reach) || !holds(run, closing, lead, edge, reach)) return false;
    for (size_t k = 0; gap > closing->rounding && k < laws->program.root_count; k++) {
        double moved = laws->states[k] + edge * laws->pull[k];
        double dregs = laws->pull[k] != 0 ? dregs_share * run->values.atol[k] : 0;
        laws->states[k] = fabs(moved) <= fmax(cancelled * fabs(laws->states[k]), dregs) ? 0 : moved;
    }
    close_exactly(run, closing);
    return true;
}

/* ---- All the gaps ---- */

void bs_rests_begin(bs_run *run) {
    run->rests.chances = run->rests.next_look = 0;
    run->rests.are_inexact = false;
}

bool bs_rests_find(bs_run *run) {
    bs_rests *rests = &run->rests;
    bs_laws *laws = laws_of(run);
    if (!laws) return false;
    size_t size = laws->program.root_count * sizeof(double);
    bs_frame frame = run->frame;
    frame.states = memcpy(laws->states, run->values.states, size);
    laws->evaluations = 0;
    bool any = false, goes_on = true;
    for (int sweeps = 0; goes_on && sweeps < MOST_SWEEPS; sweeps++) {
        if (!sweeps && !find_near(run, frame, near_tolerances)) break;
        find_near(run, frame, 0);
        find_near(run, frame, near_tolerances);
        goes_on = false;
        for (const root *each = laws->roots; each < laws->roots + laws->root_count; each++) {
            if (!each->is_near || !close_gap(run, each)) continue;
            any = true;
            goes_on |= each->gap > each->rounding;
        }
    }
    rests->are_inexact = any && find_near(run, frame, 0);
    size_t spacing = rests->chances / BACKING_OFF;
    spacing = spacing < LEAST_SPACING ? LEAST_SPACING : spacing;
    /* Work that was in vain is paid for by waiting. */
    rests->next_look = rests->chances + (spacing < MOST_SPACING ? spacing : MOST_SPACING) +
                       (any ? 0 : laws->evaluations);
    return any && memcmp((const void *)laws->states, (const void *)run->values.states, size) != 0;
}

void bs_rests_take(const bs_happening *now) {
    bs_run *run = now->run;
    run->rests.is_urgent = false;
    if (run->rests.are_impossible || !laws_of(run)) return;
    bs_expose(now, NULL);
    bool moves = bs_rests_find(run);
    if (moves || run->rests.are_inexact) run->doubts.is_open = false;
    for (uint32_t k = 0; moves && k < run->system->states.count; k++) {
        double value = run->rests.laws->states[k];
        if (value == run->values.states[k]) continue;
        if (now->evaluator->assign) now->evaluator->assign(now->self, k, value);
        run->values.states[k] = value;
        bs_rounds_note(run, run->plan->feeds[k] | BS_FEEDS_DERIVATIVES | BS_FEEDS_SETTLE);
    }
}

void bs_rests_mend_rates(bs_run *run, const bs_frame *frame, double *rates) {
    bs_laws *laws = run->rests.laws;
    if (!find_near(run, *frame, 0)) return;
    for (size_t k = 0; k < laws->program.root_count; k++) laws->others[k] = rate_of(laws, k);
    silence_all_but(laws, NAN);
    evaluate_rates(run, frame);
    for (size_t k = 0; k < laws->program.root_count; k++)
        if (rate_of(laws, k) != laws->others[k]) rates[k] = rate_of(laws, k);
}

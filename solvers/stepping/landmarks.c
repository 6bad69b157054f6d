#include "solvers/stepping/landmarks.h"

#include "engine/evaluate/program.h"
#include "engine/graph/degree.h"
#include "engine/linear/kernels.h"
#include "solvers/stepping/audit.h"
#include "solvers/stepping/control.h"

#include <stdlib.h>

/* However many sources there are, time is cut no finer than into so many parts of the shortest
 * period, or else of the run. */
enum { PARTS_OF_PERIOD = 24, PARTS_OF_RUN = 1000 };
/* A wave with more periods than this in the run is too fast to follow. */
enum { MOST_PERIODS = 10000000 };
/* Operations between a source and a switch that turns it off; each takes a bit of `inverted`. */
enum { FARTHEST_SWITCH = 16 };
/* A secant of a sweep spans this part of the run: a prime, so that it fits no round period. */
enum { PARTS_OF_SWEEP = 97 };
/* The slope of a phase is taken over no longer than this, since a run may have no end. */
#define LONGEST_BASE 1e12
/* A landmark is passed over if it is within this many least steps, plus this part of the grain. */
#define CLEAR_STEPS 1e3
#define CLEAR_PART 1e-9

/* Degrees in time, where all else that moves between events counts as nonlinear. */
#define STEADY BS_DEGREE_STEADY
#define LINEAR BS_DEGREE_SCALED
#define OTHER BS_DEGREE_NONLINEAR

typedef struct node_facts {
    uint8_t form;
    uint8_t readers; /* on the way to a derivative, counted up to 2 */
    bool is_gated;   /* something abrupt lies on that way */
    bool is_free;    /* it depends on more than time and steady values */
    bs_id reader;
} node_facts;

/* Its roots are two whose difference is its phase, then the switches that can turn it off. */
typedef struct source {
    uint32_t first_root, end_root;
    uint32_t inverted; /* a bit for each switch that turns it off unless it is 0 */
    bool repeats;
    bool sweeps; /* it repeats, but its phase is no line */

    double centre, spacing; /* of its landmarks; the centre is NaN while it has none */
} source;

struct bs_landmarks {
    const bs_problem *problem;
    BS_ARRAY(source) sources;
    bs_ids roots;
    bs_program program;
    double *values; /* [2][values of the program] */
    size_t sweep_count;
    bool reads_discretes;
    uint64_t parameter_epoch, discrete_epoch;
    double grain;
    double from, next; /* there is none in between */
};

/* ---- Finding the sources ---- */

static bs_degree form_of(const bs_node *node, const node_facts *facts) {
    if (node->op == BS_OP_TIME) return LINEAR;
    if (node->op == BS_OP_HOLD || node->op == BS_OP_SAMPLE) return STEADY;
    if (node->op == BS_OP_CALL) return OTHER;
    unsigned count = bs_operand_count(node->op);
    if (!count) return node->level < BS_LEVEL_CONTINUOUS ? STEADY : OTHER;
    if (facts[node->a].form == OTHER) return OTHER;
    return bs_degree_of(node->op, facts[node->a].form, count > 1 ? facts[node->b].form : STEADY,
                        count > 2 ? facts[node->c].form : STEADY);
}

static bool is_wave(const bs_node *node) { return bs_has_trait(node->op, BS_IS_WAVE); }

static bool has_corner(const bs_node *node) { return bs_has_trait(node->op, BS_IS_EXTREME); }

static bool is_sweep(const bs_node *node, const node_facts *facts) {
    return is_wave(node) && facts[node->a].form == OTHER && !facts[node->a].is_free;
}

/* Whether it is a sweep, or bends a line in time. */
static bool is_source(const bs_node *node, const node_facts *facts) {
    if (is_sweep(node, facts)) return true;
    unsigned count = bs_operand_count(node->op);
    if (!count || facts[node->a].form == OTHER) return false;
    if (has_corner(node)) return facts[node->b].form != OTHER;
    if (facts[node->a].form != LINEAR || (count > 1 && !bs_has_partials(node->op))) return false;
    if (bs_has_trait(node->op, BS_IS_PRODUCT)) return node->a == node->b;
    return !bs_has_trait(node->op, BS_IS_SUM | BS_IS_QUOTIENT | BS_IS_CHOICE);
}

/* Returns the first node that may be a source, or 0. */
static bs_id find_forms(const bs_graph *graph, node_facts *facts) {
    bs_id first = 0;
    for (bs_id id = 0; id < graph->nodes.count; id++) {
        const bs_node *node = &graph->nodes.items[id];
        facts[id].form = (uint8_t)form_of(node, facts);
        if (facts[id].form != OTHER) continue;
        facts[id].is_free = !bs_operand_count(node->op);
        for (unsigned k = 0; k < bs_operand_count(node->op); k++)
            facts[id].is_free |= facts[node->operands[k]].is_free;
        if (!first && is_source(node, facts)) first = id;
    }
    return first;
}

static void find_readers(const bs_system *system, bs_id first, node_facts *facts) {
    const bs_graph *graph = &system->graph;
    for (size_t k = 0; k < system->states.count; k++)
        facts[system->states.items[k].derivative].readers = 2;
    for (bs_id id = (bs_id)graph->nodes.count; id-- > first;) {
        if (!facts[id].readers || facts[id].form != OTHER) continue;
        const bs_node *node = &graph->nodes.items[id];
        bool gates = facts[id].is_gated || !bs_is_polynomial(graph, node);
        size_t count = 0;
        const bs_id *operands = bs_node_operands(node, graph->arguments.items, &count);
        while (count--) {
            node_facts *operand = &facts[operands[count]];
            if (operand->readers < 2) operand->readers++;
            operand->is_gated |= gates;
            operand->reader = id;
        }
    }
}

/* The factors and conditions on the one way from a source to the derivatives. */
static bool add_switches(bs_landmarks *self, const node_facts *facts, bs_id id, source *own) {
    const bs_node *nodes = self->problem->model->system.graph.nodes.items;
    for (int k = 0; k < FARTHEST_SWITCH && facts[id].readers == 1; k++, id = facts[id].reader) {
        const bs_node *reader = &nodes[facts[id].reader];
        if (reader->op != BS_MULTIPLY && reader->op != BS_OP_SELECT) continue;
        bs_id other = reader->a == id ? reader->b : reader->a;
        if (facts[other].form != STEADY || (reader->op == BS_OP_SELECT && reader->a == id))
            continue;
        if (reader->op == BS_OP_SELECT && reader->c == id)
            own->inverted |= 1U << (self->roots.count - own->first_root);
        if (!BS_PUSH(self->roots, other)) return false;
    }
    return true;
}

static bool add_source(bs_landmarks *self, const node_facts *facts, bs_id id) {
    const bs_node *node = &self->problem->model->system.graph.nodes.items[id];
    if (!facts[id].readers || facts[id].form != OTHER || !is_source(node, facts)) return true;
    /* Error control cannot overlook what reaches a derivative as a polynomial. */
    if (!facts[id].is_gated && bs_is_polynomial(&self->problem->model->system.graph, node))
        return true;
    source own = {.first_root = (uint32_t)self->roots.count,
                  .repeats = is_wave(node),
                  .sweeps = is_sweep(node, facts)};
    self->sweep_count += own.sweeps;
    if (!BS_PUSH(self->roots, node->a) ||
        !BS_PUSH(self->roots, has_corner(node) ? node->b : node->a) ||
        !add_switches(self, facts, id, &own))
        return false;
    own.end_root = (uint32_t)self->roots.count;
    return BS_PUSH(self->sources, own);
}

static bool find_sources(bs_landmarks *self) {
    const bs_system *system = &self->problem->model->system;
    node_facts *facts = calloc(system->graph.nodes.count, sizeof *facts);
    bool done = facts != NULL;
    bs_id first = done ? find_forms(&system->graph, facts) : 0;
    if (first) find_readers(system, first, facts);
    for (bs_id id = first; first && done && id < system->graph.nodes.count; id++)
        done = add_source(self, facts, id);
    free(facts);
    return done;
}

static bool compile(bs_landmarks *self) {
    if (!bs_program_init(&self->program, &self->problem->model->system.graph, self->roots.items,
                         self->roots.count, BS_VIEW_CONTINUOUS))
        return false;
    for (size_t k = 0; k < self->program.node_count; k++)
        self->reads_discretes |= self->program.nodes[k].level == BS_LEVEL_DISCRETE;
    self->values = calloc(2 * bs_program_value_count(&self->program), sizeof *self->values);
    return self->values != NULL;
}

static bool reads_time(const bs_model *model) {
    for (size_t id = 0; model && id < model->system.graph.nodes.count; id++)
        if (model->system.graph.nodes.items[id].op == BS_OP_TIME) return true;
    return false;
}

bool bs_landmarks_new(const bs_problem *problem, bs_landmarks **made) {
    *made = NULL;
    if (!reads_time(problem->model)) return true;
    bs_landmarks *self = calloc(1, sizeof *self);
    if (!self) return false;
    self->problem = problem;
    bool done = find_sources(self) && (!self->sources.count || compile(self));
    if (done && self->sources.count) *made = self;
    else bs_landmarks_free(self);
    return done;
}

void bs_landmarks_free(bs_landmarks *landmarks) {
    if (!landmarks) return;
    bs_program_free(&landmarks->program);
    free(landmarks->sources.items);
    free(landmarks->roots.items);
    free(landmarks->values);
    free(landmarks);
}

/* ---- During a run ---- */

void bs_landmarks_forget(bs_landmarks *landmarks) {
    if (landmarks) landmarks->parameter_epoch = 0;
}

static double phase_of(const bs_landmarks *self, const source *own, const double *values) {
    const bs_id *roots = self->program.roots + own->first_root;
    return roots[0] == roots[1] ? values[roots[0]] : values[roots[0]] - values[roots[1]];
}

static bool is_on(const bs_landmarks *self, const source *own) {
    for (uint32_t k = 2; own->first_root + k < own->end_root; k++) {
        bool is_zero = self->values[self->program.roots[own->first_root + k]] == 0;
        if (is_zero != (own->inverted >> k & 1)) return false;
    }
    return true;
}

static void place_sources(bs_landmarks *self) {
    const bs_settings *settings = self->problem->settings;
    double span = settings->stop - settings->start;
    double *later = self->values + bs_program_value_count(&self->program);
    bs_frame frame = *self->problem->frame;
    frame.time = settings->start;
    bs_program_evaluate(&self->program, &frame, self->values);
    frame.time += bs_smaller(span, LONGEST_BASE);
    bs_program_evaluate(&self->program, &frame, later);
    self->grain = span / PARTS_OF_RUN;
    for (size_t k = 0; k < self->sources.count; k++) {
        source *own = &self->sources.items[k];
        double phase = phase_of(self, own, self->values);
        double slope = (phase_of(self, own, later) - phase) / (frame.time - settings->start);
        own->spacing = M_PI_2 / fabs(slope);
        own->centre = settings->start - (own->repeats ? fmod(phase, M_PI_2) : phase) / slope;
        if (own->sweeps || !is_on(self, own) ||
            (own->repeats && !(4 * own->spacing * MOST_PERIODS > span)))
            own->centre = NAN;
        if (own->repeats && isfinite(own->centre))
            self->grain = bs_smaller(self->grain, 4 * own->spacing / PARTS_OF_PERIOD);
    }
    self->parameter_epoch = frame.parameter_epoch;
    self->discrete_epoch = frame.discrete_epoch;
    self->next = -INFINITY;
}

static double first_from(const bs_landmarks *self, double time) {
    double first = INFINITY;
    for (size_t k = 0; k < self->sources.count; k++) {
        const source *own = &self->sources.items[k];
        double at = own->centre;
        if (own->repeats) at += ceil((time - at) / own->spacing) * own->spacing;
        if (at < first && (own->repeats || at >= time)) first = at;
    }
    return first;
}

/* The share of the way from one evaluation to the other at which a sweep next has a landmark. */
static double sweep_share(const bs_landmarks *self, const double *later) {
    double share = 1, fastest = 0;
    for (size_t k = 0; k < self->sources.count; k++) {
        const source *own = &self->sources.items[k];
        if (!own->sweeps || !is_on(self, own)) continue;
        double phase = phase_of(self, own, self->values),
               travel = phase_of(self, own, later) - phase;
        double quarters = (travel < 0 ? -phase : phase) / M_PI_2;
        if (!(fabs(travel) < MOST_PERIODS)) continue;
        share = fmin(share, (floor(quarters + 1.02) - quarters) * M_PI_2 / fabs(travel));
        fastest = fmax(fastest, fabs(travel));
    }
    bool is_crowded = self->sweep_count > PARTS_OF_PERIOD / 4;
    return is_crowded ? fmax(share, 2 * M_PI / PARTS_OF_PERIOD / fastest) : share;
}

/* By secants. A phase may come back to where it was, so they reach only over a part of the run. */
static double limit_by_sweeps(bs_landmarks *self, double time, double limit) {
    const bs_settings *settings = self->problem->settings;
    double *later = self->values + bs_program_value_count(&self->program);
    double reach = (settings->stop - settings->start) / PARTS_OF_SWEEP,
           least = CLEAR_STEPS * bs_least_step(time) + CLEAR_PART * reach;
    if (limit - time > 1.5 * reach) limit = time + bs_larger(reach, least);
    bs_frame frame = *self->problem->frame;
    frame.time = time;
    bs_program_evaluate(&self->program, &frame, self->values);
    for (int round = 0; round < 4; round++) {
        frame.time = limit;
        bs_program_evaluate(&self->program, &frame, later);
        double share = sweep_share(self, later);
        if (!(share < 0.99 && share * (limit - time) > least)) break;
        limit = time + share * (limit - time);
    }
    return limit;
}

/* Only the first in each grain of time counts. */
double bs_landmarks_next(bs_landmarks *self, double time, double limit) {
    const bs_frame *frame = self->problem->frame;
    if (self->parameter_epoch != frame->parameter_epoch ||
        (self->reads_discretes && self->discrete_epoch != frame->discrete_epoch))
        place_sources(self);
    double margin = CLEAR_PART * self->grain + CLEAR_STEPS * bs_least_step(time),
           after = time + margin;
    if (after < self->from || after >= self->next) {
        double begin = floor(after / self->grain) * self->grain;
        self->from = after;
        self->next = first_from(self, begin);
        if (self->next <= after)
            self->next = first_from(self, bs_larger(begin + self->grain, after + margin));
    }
    if (self->next > after && self->next + margin < limit) limit = self->next;
    return self->sweep_count ? limit_by_sweeps(self, time, limit) : limit;
}

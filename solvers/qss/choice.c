/* A global step costs as much as the model is large, and a local method as much as happens in it.
 * The latter wins where events keep cutting steps short, or where few states move at a time. */
#include "solvers/qss/choice.h"

#include "solvers/qss/qss.h"
#include "solvers/qss/simulator.h"

#include <stdlib.h>

enum {
    FEWEST_STATES = 48,    /* below this, a global step is cheap anyway */
    MOST_NODES_EACH = 300, /* behind a derivative or a relation, on average */
    REVIEW_STEPS = 64,     /* enough to tell how often events cut them short */
    MOST_DOUBLINGS = 24,   /* of that, so that the shift is defined */
    MOVED = 20,            /* tolerances: more than a state at rest strays */
    LATENT_STATES = 1000,  /* the fewest with which a latent model pays */
    IDLE_REVIEWS = 32,     /* of global steps, about four times what a trial costs */
    ACTIVE_SHARE = 32      /* a model is latent if one state in this many moves */
};

/* Its multiples keep time with no pattern of copies. */
static const double golden_share = 0.6180339887498949;

/* ---- Moving to the local method ---- */

/* Counts the nodes behind each as a tree, which is about the work of evaluating it alone. */
static bool is_sparse(const bs_system *system) {
    const bs_graph *graph = &system->graph;
    float *sizes = calloc(graph->nodes.count, sizeof *sizes);
    if (!sizes) return false;
    for (size_t id = 0; id < graph->nodes.count; id++) {
        bs_id_list operands = bs_graph_operands(graph, (bs_id)id);
        if (graph->nodes.items[id].level != BS_LEVEL_CONTINUOUS) continue;
        sizes[id] = 1;
        for (size_t k = 0; k < operands.count; k++) sizes[id] += sizes[operands.items[k]];
    }
    double total = 0;
    for (size_t k = 0; k < system->states.count; k++)
        total += sizes[system->states.items[k].derivative];
    for (size_t k = 0; k < system->relations.count; k++)
        total += sizes[system->relations.items[k].argument];
    free(sizes);
    return total <= MOST_NODES_EACH * (double)(system->states.count + system->relations.count);
}

void bs_locality_start(bs_locality *locality, const bs_problem *problem, double time) {
    *locality = (bs_locality){.is_out = !problem->model || problem->size < FEWEST_STATES,
                              .is_first = time == problem->settings->start};
}

/* Among a scattered sample of the states, since the last review. */
static size_t count_moved(bs_locality *locality, const bs_problem *problem, const double *states) {
    size_t moved = 0;
    for (size_t k = 0; k < BS_SAMPLED_STATES; k++) {
        size_t index = (size_t)(fmod((double)k * golden_share, 1) * (double)problem->size);
        double allowed = problem->atol[index] + problem->settings->rtol * fabs(states[index]);
        moved += fabs(states[index] - locality->sampled[k]) > MOVED * allowed;
        locality->sampled[k] = states[index];
    }
    return moved;
}

static const bs_solver_type *review(bs_locality *locality, const bs_problem *problem,
                                    const double *states) {
    if (2 * locality->restarts >= locality->steps) return &bs_qss5_solver;
    if (!locality->is_first || problem->size < LATENT_STATES) return NULL;
    bool idle = count_moved(locality, problem, states) <= BS_SAMPLED_STATES / ACTIVE_SHARE;
    locality->idle_reviews = idle ? locality->idle_reviews + 1 : 0;
    return locality->idle_reviews >= IDLE_REVIEWS ? &bs_qss5_for_latency : NULL;
}

void bs_locality_step(bs_locality *locality, bs_problem *problem, const double *states) {
    if (locality->is_out) return;
    /* Each trial that fails makes the next one wait four times as long. */
    uint64_t switches = locality->is_first ? 0 : problem->statistics->solver_switches;
    if (++locality->steps < (uint64_t)REVIEW_STEPS
                                << (switches < MOST_DOUBLINGS ? switches : MOST_DOUBLINGS))
        return;
    const bs_solver_type *successor = review(locality, problem, states);
    locality->steps = locality->restarts = 0;
    if (successor) locality->is_out = true;
    if (successor && is_sparse(&problem->model->system)) bs_problem_hand_over(problem, successor);
}

/* ---- Moving back ---- */

enum {
    STARTING_STEPS = 256, /* global ones that it may spend before it has saved anything */
    MOST_SAVINGS = 16,    /* in starting credits, so that a good past does not hide a bad present */
    RELATION_COST = 20,   /* of looking at one, which a global instant does for all */
};

/* Of one step of an explicit global solver, in the units of BS_STEP_COST. */
static double global_step_cost(const bs_system *system) {
    static const double overhead = 500, per_node = 0.5, per_state = 4;
    return overhead + per_node * (double)system->graph.nodes.count +
           per_state * (double)system->states.count;
}

static double starting_credit(const bs_qss *self) {
    return STARTING_STEPS * global_step_cost(self->host->system);
}

void bs_qss_open_account(bs_qss *self) {
    double step = global_step_cost(self->host->system);
    self->credited_time = self->now;
    self->credit = starting_credit(self);
    self->instant_worth = 2 * step + RELATION_COST * (double)self->host->system->relations.count;
    self->time_worth = self->method.for_latency ? step * (double)self->host->statistics->steps /
                                                      (self->now - self->host->settings->start)
                                                : 0;
}

void bs_qss_review_account(bs_qss *self) {
    if (self->host->settings->solver == self->type) return;
    self->credit += self->time_worth * (self->now - self->credited_time);
    self->credit = bs_smaller(self->credit, MOST_SAVINGS * starting_credit(self));
    self->credited_time = self->now;
    if (self->credit < 0) bs_run_hand_over(self->run, self->host->settings->solver);
}

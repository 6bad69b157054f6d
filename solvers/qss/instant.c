/* The evaluator that the engine's rounds use under QSS. A change runs forward through the settled
 * nodes, in the graph's order and only as far as values change, and marks the readers on its way.
 *
 * What reads a jump's earlier value is fleeting: it has one form between events, which the lists
 * and the local programs keep, and another during an instant, which is evaluated when wanted. */
#include "engine/support/sort.h"
#include "solvers/qss/simulator.h"

#include <stdlib.h>

/* ---- The nodes that may have changed, lowest first ---- */

void bs_qss_unsettle(bs_qss *self, bs_id node) {
    bs_worklist *heap = &self->unsettled;
    if (heap->holds[node]) return;
    heap->holds[node] = true;
    size_t place = heap->count++;
    for (; place > 0 && heap->items[(place - 1) / 2] > node; place = (place - 1) / 2)
        heap->items[place] = heap->items[(place - 1) / 2];
    heap->items[place] = node;
}

static bs_id take_lowest(bs_worklist *heap) {
    bs_id lowest = heap->items[0], last = heap->items[--heap->count];
    size_t place = 0;
    for (size_t child = 1; child < heap->count; place = child, child = 2 * child + 1) {
        child += child + 1 < heap->count && heap->items[child + 1] < heap->items[child];
        if (heap->items[child] > last) break;
        heap->items[place] = heap->items[child];
    }
    heap->items[place] = last;
    heap->holds[lowest] = false;
    return lowest;
}

/* ---- Spreading a change ---- */

static void disturb_rate(bs_qss *self, uint32_t reader) {
    bs_worklist_add(&self->stale_rates, reader);
    self->changed_rates = true;
}

static void disturb_source(bs_qss *self, uint32_t index) {
    bs_source *source = &self->sources[index - self->network.first_source];
    source->renewal = -INFINITY;
    source->peak = 0;
    BS_EACH_LINK(link,
                 bs_network_list(&self->network,
                                 bs_node_list(&self->network, bs_qss_reader(self, index)->index)))
    disturb_rate(self, link->user);
}

static void disturb_reader(bs_qss *self, uint32_t index) {
    const bs_local_reader *reader = bs_qss_reader(self, index);
    switch (reader->kind) {
    case BS_READER_LINEAR:
    case BS_READER_GENERAL: disturb_rate(self, index); break;
    case BS_READER_WATCH:
    case BS_READER_THRESHOLD:
    case BS_READER_TIMER:
        bs_qss_unsettle(self, self->network.system->relations.items[reader->index].node);
        break;
    case BS_READER_OBJECT: break;
    case BS_READER_SOURCE: disturb_source(self, index); break;
    case BS_READER_LATCH: bs_worklist_add(&self->latches, index); break;
    default: bs_worklist_add(&self->reports, index); break;
    }
}

void bs_qss_disturb(bs_qss *self, size_t list) {
    BS_EACH_LINK(link, bs_network_list(&self->network, list)) {
        if (link->binding == BS_NONE) bs_qss_unsettle(self, link->user);
        else disturb_reader(self, link->user);
    }
}

static void set_node(bs_qss *self, bs_id id, double value) {
    if (bs_same_value(self->values[id], value)) return;
    size_t list = bs_node_list(&self->network, id);
    if (self->network.is_observed[id]) bs_qss_forewarn(self, list);
    self->values[id] = value;
    bs_qss_disturb(self, list);
}

static double fleeting_value(bs_qss *self, bs_id id) {
    self->stamp++;
    self->is_firing = false;
    return bs_qss_fresh_value(self, id);
}

static double read_root(bs_qss *self, const bs_local_reader *reader, size_t root) {
    if (reader->is_fleeting) return fleeting_value(self, reader->roots[root]);
    if (reader->form->node_count == 1 && reader->form->nodes[0].op == BS_OP_DISCRETE)
        return self->values[bs_qss_bindings(self, reader)[0]];
    return bs_qss_read(self, reader)[reader->form->roots[root]];
}

static void settle_relation(bs_qss *self, uint32_t index) {
    const bs_system *system = self->network.system;
    const bs_relation *relation = &system->relations.items[index];
    uint32_t reader = self->network.relation_readers[index];
    if (!relation->origin) bs_worklist_add(&self->stale_watches, reader);
    if (!self->is_open) return;
    double value = read_root(self, bs_qss_reader(self, reader), 0);
    if (!relation->origin)
        value = bs_step_value(relation->op, bs_relation_table(system, relation), value);
    bs_worklist_add(&self->touched, index);
    set_node(self, relation->node, value);
}

static void settle_node(bs_qss *self, bs_id id) {
    const bs_graph *graph = &self->network.system->graph;
    const bs_node *node = &graph->nodes.items[id];
    if (node->op == BS_OP_HOLD) {
        settle_relation(self, self->host->model->plan->slot_relations[node->b]);
        return;
    }
    bool is_call = node->op == BS_OP_CALL;
    uint32_t count = is_call ? graph->functions.items[node->a].result_count : 1;
    if (self->is_open && self->network.is_fleeting[id]) {
        bs_worklist_add(&self->fleeting, id);
        fleeting_value(self, id);
        memcpy(self->results, self->fresh_values + id + is_call, count * sizeof *self->results);
    } else {
        bs_qss_compute(self, id, self->results);
    }
    for (uint32_t k = 0; k < count; k++) set_node(self, id + is_call + k, self->results[k]);
}

static void spread(bs_qss *self) {
    while (self->unsettled.count) settle_node(self, take_lowest(&self->unsettled));
}

static void set_discrete(bs_qss *self, uint32_t slot, double value) {
    bs_id node = self->network.slot_nodes[slot];
    if (node && self->network.is_kept[node]) set_node(self, node, value);
}

/* The engine moves a jump's earlier value on after each round. */
static void follow_jumps(bs_qss *self) {
    for (size_t k = 0; k < self->remembered.count; k++) {
        const bs_local_reader *reader = bs_qss_reader(self, self->remembered.items[k]);
        if (reader->kind != BS_READER_WATCHED) continue;
        uint32_t slot = self->network.system->triggers.items[reader->index].before;
        set_discrete(self, slot, self->host->frame->discretes[slot]);
    }
}

/* ---- Latches ---- */

static void sort(bs_worklist *list) {
    if (list->count > 1) qsort(list->items, list->count, sizeof *list->items, bs_compare_indices);
}

static size_t find_moves(void *data, bs_latch_move *moves) {
    bs_qss *self = data;
    bs_worklist *latches = &self->latches;
    sort(latches);
    size_t count = latches->count;
    latches->count = 0;
    for (size_t k = 0; k < count; k++) {
        uint32_t index = latches->items[k], latch = bs_qss_reader(self, index)->index;
        const bs_system *system = self->network.system;
        double value = read_root(self, bs_qss_reader(self, index), 0), argument = NAN;
        latches->holds[index] = false;
        if (isnan(value) ||
            value == self->host->frame->discretes[system->latches.items[latch].slot])
            continue;
        uint32_t relation = bs_latch_relation(system, self->host->model->plan, latch);
        if (relation != BS_NONE)
            argument =
                read_root(self, bs_qss_reader(self, self->network.relation_readers[relation]), 0);
        moves[latches->count] = (bs_latch_move){latch, value, argument};
        bs_worklist_add(latches, index);
    }
    return latches->count;
}

static void overrule(void *data, uint32_t index) {
    bs_qss *self = data;
    const bs_latch *latch = &self->network.system->latches.items[index];
    set_node(self, latch->value, self->host->frame->discretes[latch->slot]);
}

/* ---- The evaluator ---- */

static void report(bs_qss *self, const bs_local_reader *reader) {
    double value = read_root(self, reader, 0);
    if (reader->kind == BS_READER_WATCHED) bs_rounds_watched(self->run, reader->index, value);
    else if (reader->kind == BS_READER_ENABLED) bs_rounds_enabled(self->run, reader->index, value);
    else bs_schedule_move(self->run, reader->index, value, read_root(self, reader, 1));
}

static bs_status refresh(void *data, bs_error *error) {
    (void)error;
    bs_qss *self = data;
    bs_indices timed = bs_schedule_due(self->run);
    for (size_t k = 0; k < timed.count; k++)
        bs_qss_unsettle(self, self->network.system->relations.items[timed.items[k]].node);
    follow_jumps(self);
    spread(self);
    return self->status;
}

/* In the order of the triggers, which is the order in which events are listed. */
static bs_status report_all(void *data) {
    bs_qss *self = data;
    spread(self);
    bs_worklist_clear(&self->latches);
    while (self->touched.count) {
        uint32_t relation = bs_worklist_take(&self->touched);
        bs_rounds_relation(self->run, relation,
                           self->values[self->network.system->relations.items[relation].node]);
    }
    sort(&self->reports);
    for (size_t k = 0; k < self->reports.count; k++)
        report(self, bs_qss_reader(self, self->reports.items[k]));
    bs_worklist_clear(&self->reports);
    return self->status;
}

static bs_status evaluate(void *data, const uint32_t *triggers, size_t count, bool tick,
                          double *values, bs_error *error) {
    (void)tick, (void)error;
    bs_qss *self = data;
    const bs_system *system = self->network.system;
    self->stamp++;
    self->is_firing = true;
    for (size_t k = 0; k < count; k++) {
        const bs_trigger *trigger = &system->triggers.items[triggers[k]];
        for (size_t j = trigger->first_update; j < trigger->first_update + trigger->update_count;
             j++)
            values[j] = bs_qss_fresh_value(self, system->updates.items[j].value);
    }
    return self->status;
}

static void assign_state(bs_qss *self, uint32_t state, double value) {
    bs_track *track = bs_qss_advance(self, state);
    self->states[state] = track->x[0]; /* which the engine compares with */
    if (track->x[0] == value) return;
    bs_qss_forewarn(self, bs_state_list(state, BS_FOR_OBJECTS));
    bs_qss_forewarn(self, bs_state_list(state, BS_FOR_REPORTS));
    track->x[0] = track->q[0] = value;
    for (bs_audience audience = 0; audience < BS_AUDIENCES; audience++)
        bs_qss_disturb(self, bs_state_list(state, audience));
    bs_worklist_add(&self->assigned, state);
    self->changed_rates = true;
}

static void assign(void *data, uint32_t variable, double value) {
    bs_qss *self = data;
    uint32_t states = (uint32_t)self->network.state_count;
    if (variable < states) assign_state(self, variable, value);
    else set_discrete(self, variable - states, value);
}

void bs_qss_expose(void *data, const uint32_t *indices, size_t count) {
    bs_qss *self = data;
    if (!indices) count = self->network.state_count;
    for (size_t k = 0; k < count; k++) {
        uint32_t state = indices ? indices[k] : (uint32_t)k;
        self->states[state] = bs_qss_state_at(self, state, self->host->frame->time);
    }
}

static const bs_evaluator evaluator = {.refresh = refresh,
                                       .find_moves = find_moves,
                                       .overrule = overrule,
                                       .report = report_all,
                                       .evaluate = evaluate,
                                       .assign = assign,
                                       .expose = bs_qss_expose};

/* ---- Around an instant ---- */

void bs_qss_handle_instant(bs_qss *self) {
    bs_run_set_time(self->run, self->now);
    self->last_instant = self->now;
    self->wants_instant = self->changed_rates = false;
    for (size_t k = 0; k < self->due.count; k++) {
        bs_instant_locate(self->run, self->due.items[k]);
        bs_qss_unsettle(self, self->network.system->relations.items[self->due.items[k]].node);
    }
    bs_worklist_clear(&self->due);
    bs_qss_wake_objects(self);
    self->is_open = true;
    bs_status status = bs_instant_handle(self->run, &evaluator, self->error);
    if (self->status == BS_OK) bs_qss_note(self, status);
    if (self->status == BS_OK && !bs_run_is_done(self->run) && self->stale_watches.count)
        bs_qss_flush(self);
}

static void close_instant(bs_qss *self) {
    self->is_open = false;
    while (self->fleeting.count) bs_qss_unsettle(self, bs_worklist_take(&self->fleeting));
    spread(self);
    bs_worklist_clear(&self->reports);
    bs_worklist_clear(&self->latches);
    bs_worklist_clear(&self->remembered);
    bs_worklist_clear(&self->forewarned);
    while (self->parked.count)
        bs_worklist_add(&self->stale_tracks, bs_worklist_take(&self->parked));
}

/* A condition reads x and a derivative reads q. After a switch the two must agree on which side
 * they are, or the motion could start off the wrong way; so the states concerned take a step. */
static void realign(bs_qss *self) {
    bs_indices switched = bs_instant_switched(self->run);
    for (size_t k = 0; k < switched.count; k++) {
        const bs_local_reader *reader =
            bs_qss_reader(self, self->network.relation_readers[switched.items[k]]);
        for (size_t j = 0; j < reader->form->state_count; j++)
            bs_worklist_add(&self->assigned, bs_qss_bindings(self, reader)[j]);
    }
    while (self->stale_rates.count && self->status == BS_OK)
        bs_qss_evaluate_rate(self, bs_worklist_take(&self->stale_rates));
    while (self->assigned.count)
        self->kernel.quantize(self, bs_worklist_take(&self->assigned), true);
}

void bs_qss_finish_instant(bs_qss *self) {
    close_instant(self);
    self->credit += (self->changed_rates ? self->instant_worth : 0) - BS_INSTANT_COST;
    if (self->changed_rates) realign(self);
    bs_qss_flush(self);
}

/* Objects and jump triggers look back at what they watch, so each gets a last look just before
 * that changes. Nothing else that happens concerns them. */
#include "solvers/qss/simulator.h"

static void pass_one(bs_qss *self, uint32_t object) {
    bs_passage *passage = &self->passages[object];
    bs_run_set_time(self->run, self->now);
    bool wake = false;
    if (passage->time < self->now && self->status == BS_OK)
        bs_qss_note(
            self, bs_object_pass(self->run, object, passage->time, self->now, &wake, self->error));
    passage->time = self->now;
    passage->horizon =
        bs_larger(bs_object_horizon(self->run, object, self->now), self->now + self->least);
    bs_heap_set(&self->queue, self->network.object_readers[object],
                bs_smaller(passage->horizon, self->now + self->longest));
    if (!wake) return;
    bs_worklist_add(&self->woken, object);
    self->wants_instant = true;
}

/* An object may forget its past as it passes, so those that read it must keep up. */
void bs_qss_pass(bs_qss *self, uint32_t object) {
    bs_worklist *passing = &self->passing;
    bs_worklist_add(passing, object);
    for (size_t k = 0; k < passing->count; k++) {
        if (self->passages[passing->items[k]].time == self->now) continue;
        BS_EACH_LINK(link, bs_network_list(&self->network,
                                           bs_object_list(&self->network, passing->items[k]))) {
            if (link->binding != BS_NONE &&
                bs_qss_reader(self, link->user)->kind == BS_READER_OBJECT)
                bs_worklist_add(passing, bs_qss_reader(self, link->user)->index);
        }
    }
    while (passing->count) pass_one(self, bs_worklist_take(passing));
}

void bs_qss_pass_observers(bs_qss *self, uint32_t state) {
    BS_EACH_LINK(link, bs_qss_audience(self, state, BS_FOR_OBJECTS))
    bs_qss_pass(self, bs_qss_reader(self, link->user)->index);
}

double bs_qss_call_horizon(bs_qss *self, const bs_local_reader *reader) {
    const uint32_t *bindings = bs_qss_bindings(self, reader);
    double horizon = INFINITY;
    for (size_t k = 0; k < reader->form->node_count; k++) {
        const bs_node *node = &reader->form->nodes[k];
        if (node->op != BS_OP_CALL) continue;
        uint32_t object = self->network.system->graph.functions.items[bindings[node->a]].object;
        if (object == BS_NONE || self->network.object_readers[object] == BS_NONE) continue;
        const bs_passage *passage = &self->passages[object];
        if (passage->horizon - self->now < self->now - passage->time) bs_qss_pass(self, object);
        horizon = bs_smaller(horizon, passage->horizon);
    }
    return horizon;
}

void bs_qss_forewarn_reader(bs_qss *self, uint32_t index) {
    const bs_local_reader *reader = bs_qss_reader(self, index);
    if (!bs_reader_observes(&self->network, reader) || self->remembered.holds[index]) return;
    bs_worklist_add(&self->remembered, index);
    if (reader->kind == BS_READER_OBJECT) {
        bs_qss_pass(self, reader->index);
        return;
    }
    double value = bs_qss_read(self, reader)[reader->form->roots[0]];
    bs_id earlier =
        self->network.slot_nodes[self->network.system->triggers.items[reader->index].before];
    bs_rounds_remember(self->run, reader->index, value);
    if (earlier) self->values[earlier] = value;
}

void bs_qss_forewarn(bs_qss *self, size_t list) {
    bs_worklist *nodes = &self->forewarned;
    for (size_t next = nodes->count;; list = bs_node_list(&self->network, nodes->items[next++])) {
        BS_EACH_LINK(link, bs_network_list(&self->network, list)) {
            if (link->binding != BS_NONE) bs_qss_forewarn_reader(self, link->user);
            else if (self->network.is_observed[link->user]) bs_worklist_add(nodes, link->user);
        }
        if (next == nodes->count) return;
    }
}

void bs_qss_wake_objects(bs_qss *self) {
    while (self->woken.count) {
        uint32_t trigger =
            self->network.system->objects.items[bs_worklist_take(&self->woken)].trigger;
        if (trigger != BS_NONE) bs_rounds_wake(self->run, trigger);
    }
}

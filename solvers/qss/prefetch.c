/* In a large model each step lands somewhere new in memory, and would spend most of its time
 * waiting for one load after another. But the queue knows what comes soon: as an item rises through
 * the top of the tree, each level fetches what the level before has made it possible to find. */
#include "engine/support/inline.h"
#include "solvers/qss/simulator.h"

/* The helpers must be inlined, since GCC drops a call to one that only prefetches. */
enum { LINE_BYTES = 64, MOST_NEIGHBOURS = 8, NODES_AROUND = 12 };

BS_INLINE void fetch(const void *first, size_t bytes) {
    for (size_t done = 0; done < bytes; done += LINE_BYTES)
        __builtin_prefetch((const char *)first + done);
    __builtin_prefetch((const char *)first + bytes - 1);
}

static bool is_crossing(const bs_track *track) { return track->crossing < track->step; }

static uint32_t threshold_of(const bs_qss *self, uint32_t state) {
    return bs_qss_audience(self, state, BS_FOR_THRESHOLDS).first->user;
}

BS_INLINE void fetch_state(const bs_qss *self, uint32_t state) {
    fetch(&self->tracks[state], sizeof(bs_track));
    __builtin_prefetch(bs_qss_reader(self, state));
    __builtin_prefetch(&self->network.starts[bs_state_list(state, 0)]);
    __builtin_prefetch(&self->queue.keys[self->queue.leaves + state]);
    __builtin_prefetch(&self->queue.owners[self->queue.leaves + state]);
    __builtin_prefetch(&self->atol[state]);
}

BS_INLINE void fetch_lists(const bs_qss *self, uint32_t state) {
    uint32_t first = bs_qss_reader(self, state)->first_binding;
    __builtin_prefetch(&self->network.bindings.items[first]);
    __builtin_prefetch(&self->factors[first]);
    __builtin_prefetch(bs_qss_audience(self, state, BS_FOR_LINEAR).first);
}

BS_INLINE void fetch_neighbours(const bs_qss *self, uint32_t state) {
    bs_links links = bs_qss_audience(self, state, BS_FOR_LINEAR);
    for (size_t k = 0; links.first + k < links.end && k < MOST_NEIGHBOURS; k++) {
        fetch(&self->tracks[links.first[k].user], sizeof(bs_track));
        __builtin_prefetch(&self->factors[links.first[k].binding]);
    }
    if (is_crossing(&self->tracks[state]))
        __builtin_prefetch(bs_qss_reader(self, threshold_of(self, state)));
}

BS_INLINE void fetch_relation(const bs_qss *self, uint32_t state) {
    const bs_local_reader *reader = bs_qss_reader(self, threshold_of(self, state));
    __builtin_prefetch(bs_qss_bindings(self, reader));
    __builtin_prefetch(&self->lookouts[reader->index]);
    __builtin_prefetch(&self->network.relation_readers[reader->index]);
    __builtin_prefetch(&self->network.system->relations.items[reader->index]);
    /* What a switch sets off is mostly in its own block, whose nodes lie together. */
    const bs_graph *graph = &self->network.system->graph;
    size_t first = reader->roots[0] > NODES_AROUND ? reader->roots[0] - NODES_AROUND : 0;
    size_t count = graph->nodes.count - first < 2 * NODES_AROUND ? graph->nodes.count - first
                                                                 : 2 * NODES_AROUND;
    fetch(graph->nodes.items + first, count * sizeof(bs_node));
    fetch(self->values + first, count * sizeof(double));
    fetch(self->network.aliases + first, count * sizeof(bs_id));
    fetch(self->network.starts + bs_node_list(&self->network, (bs_id)first),
          count * sizeof(uint32_t));
    __builtin_prefetch(self->network.is_observed + reader->roots[0]);
    __builtin_prefetch(self->network.is_fleeting + reader->roots[0]);
    __builtin_prefetch(self->unsettled.holds + reader->roots[0]);
}

void bs_qss_prefetch(const bs_qss *self, uint32_t item) {
    size_t states = self->network.state_count;
    uint32_t state = bs_heap_upcoming(&self->queue, item, 64);
    if (state < states) fetch_state(self, state);
    state = bs_heap_upcoming(&self->queue, item, 16);
    if (state < states) fetch_lists(self, state);
    state = bs_heap_upcoming(&self->queue, item, 4);
    if (state < states) fetch_neighbours(self, state);
    state = bs_heap_upcoming(&self->queue, item, 2);
    if (state < states && is_crossing(&self->tracks[state])) fetch_relation(self, state);
}

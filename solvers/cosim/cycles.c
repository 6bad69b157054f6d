/* The cycles among slaves, and the outputs at which each is cut open. */
#include "engine/support/components.h"
#include "engine/support/sort.h"
#include "solvers/cosim/wiring.h"

typedef struct search {
    bs_cosim_wiring *wiring;
    uint32_t **sources; /* [slaves][reads] the slave that each read is from */
    uint32_t *cycle_of; /* [slaves] */
    size_t placed;
} search;

static const uint32_t *sources_of(void *data, uint32_t slave, size_t *count) {
    const search *self = data;
    *count = self->wiring->slaves[slave].reads.count;
    return self->sources[slave];
}

static void add_cycle(void *data, const uint32_t *members, size_t count) {
    search *self = data;
    bs_cosim_wiring *wiring = self->wiring;
    uint32_t *order = memcpy(wiring->order + self->placed, members, count * sizeof *members);
    qsort(order, count, sizeof *order, bs_compare_indices);
    for (size_t i = 0; i < count; i++) self->cycle_of[members[i]] = (uint32_t)wiring->cycle_count;
    wiring->cycles[wiring->cycle_count++] = (bs_cosim_cycle){.first = self->placed, .count = count};
    self->placed += count;
}

static bool cut(search *self, bs_cosim_cycle *cycle, bool *taken) {
    bs_cosim_wiring *wiring = self->wiring;
    const uint32_t *members = wiring->order + cycle->first;
    size_t room = 0;
    for (size_t i = 0; i < cycle->count; i++) room += wiring->slaves[members[i]].reads.count;
    cycle->real.items = BS_NEW(&wiring->arena, uint32_t, room);
    cycle->exact.items = BS_NEW(&wiring->arena, uint32_t, room);
    if (!cycle->real.items || !cycle->exact.items) return false;
    for (size_t i = 0; i < cycle->count; i++) {
        const bs_indices *reads = &wiring->slaves[members[i]].reads;
        for (size_t k = 0; k < reads->count; k++) {
            uint32_t output = reads->items[k], source = wiring->owners[output];
            if (taken[output] || source < members[i] ||
                self->cycle_of[source] != self->cycle_of[members[i]])
                continue;
            bs_indices *list =
                wiring->kinds[output] == BS_SLAVE_EXACT ? &cycle->exact : &cycle->real;
            list->items[list->count++] = output;
            taken[output] = true;
        }
    }
    return true;
}

bool bs_cosim_find_cycles(bs_cosim_wiring *wiring) {
    bs_arena *arena = &wiring->arena;
    size_t count = wiring->slave_count;
    search self = {wiring, BS_NEW(arena, uint32_t *, count), BS_NEW(arena, uint32_t, count), 0};
    bool *taken = BS_NEW(arena, bool, wiring->output_count);
    wiring->cycles = BS_NEW(arena, bs_cosim_cycle, count);
    wiring->order = BS_NEW(arena, uint32_t, count);
    if (!self.sources || !self.cycle_of || !taken || !wiring->cycles || !wiring->order)
        return false;
    for (size_t i = 0; i < count; i++) {
        const bs_indices *reads = &wiring->slaves[i].reads;
        if (!(self.sources[i] = BS_NEW(arena, uint32_t, reads->count))) return false;
        for (size_t k = 0; k < reads->count; k++)
            self.sources[i][k] = wiring->owners[reads->items[k]];
    }
    if (!bs_strong_components(count, sources_of, add_cycle, &self)) return false;
    for (size_t i = 0; i < wiring->cycle_count; i++)
        if (!cut(&self, &wiring->cycles[i], taken)) return false;
    return true;
}

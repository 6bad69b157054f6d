#include "engine/support/components.h"
#include "engine/support/hash.h"
#include "tests/support/simulate.h"

enum { NODES = 24, LONG_CHAIN = 1000000 };

typedef struct graph {
    uint32_t edges[NODES][NODES];
    size_t degrees[NODES], component_of[NODES], components, reported;
} graph;

static const uint32_t *edges_of(void *data, uint32_t node, size_t *count) {
    *count = ((graph *)data)->degrees[node];
    return ((graph *)data)->edges[node];
}

static void note(void *data, const uint32_t *members, size_t count) {
    graph *self = data;
    for (size_t k = 0; k < count; k++) self->component_of[members[k]] = self->components;
    self->components++;
    self->reported += count;
}

/* Warshall's closure is the reference. */
static void components_are_the_nodes_that_reach_each_other(void **state) {
    for (uint64_t seed = 0; seed < 300; seed++) {
        graph self = {0};
        bool reaches[NODES][NODES];
        for (uint32_t i = 0; i < NODES; i++) {
            for (uint32_t j = 0; j < NODES; j++) {
                bool has_edge = bs_random_bits(seed, i * NODES + j) % 100 < seed % 15;
                if (has_edge) self.edges[i][self.degrees[i]++] = j;
                reaches[i][j] = has_edge || i == j;
            }
        }
        for (size_t k = 0; k < NODES; k++)
            for (size_t i = 0; i < NODES; i++)
                for (size_t j = 0; j < NODES; j++) reaches[i][j] |= reaches[i][k] && reaches[k][j];
        assert_true(bs_strong_components(NODES, edges_of, note, &self));
        assert_int_equal(self.reported, NODES);
        for (size_t i = 0; i < NODES; i++) {
            for (size_t j = 0; j < NODES; j++) {
                assert_int_equal(self.component_of[i] == self.component_of[j],
                                 reaches[i][j] && reaches[j][i]);
                if (reaches[i][j]) assert_true(self.component_of[j] <= self.component_of[i]);
            }
        }
    }
}

static const uint32_t *next_in_ring(void *data, uint32_t node, size_t *count) {
    static uint32_t next;
    next = (node + 1) % LONG_CHAIN;
    *count = 1;
    return &next;
}

static void note_size(void *data, const uint32_t *members, size_t count) {
    *(size_t *)data = count;
}

static void a_long_ring_does_not_overflow_the_stack(void **state) {
    size_t size = 0;
    assert_true(bs_strong_components(LONG_CHAIN, next_in_ring, note_size, &size));
    assert_int_equal(size, LONG_CHAIN);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(components_are_the_nodes_that_reach_each_other),
        cmocka_unit_test(a_long_ring_does_not_overflow_the_stack),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

#include "engine/support/hash.h"
#include "engine/support/heap.h"
#include "tests/support/simulate.h"

enum { MOST_ITEMS = 37, CHANGES = 2000 };

/* Few distinct times, so that ties are common. A scan of all the times is the reference. */
static void check_against_a_scan(size_t count, bool in_order) {
    static const double choices[] = {-INFINITY, -2, -1e-300, -0.0, 0, 1e-300, 1, 1.5, INFINITY};
    bs_arena arena = {0};
    bs_heap heap;
    double times[MOST_ITEMS];
    assert_true(bs_heap_init(&heap, &arena, count));
    bs_heap_clear(&heap);
    for (size_t k = 0; k < count; k++) times[k] = INFINITY;
    for (uint64_t change = 0; change < CHANGES; change++) {
        uint32_t item = bs_hash_slot(bs_random_bits(1, change), count);
        if (change % 2 && bs_heap_first_time(&heap) < INFINITY) item = bs_heap_first(&heap);
        times[item] = choices[bs_random_bits(2, change) % BS_COUNT(choices)];
        (in_order ? bs_heap_set_in_order : bs_heap_set)(&heap, item, times[item]);
        uint32_t first = 0;
        for (uint32_t k = 1; k < count; k++)
            if (times[k] < times[first]) first = k;
        assert_true(bs_heap_time(&heap, item) == times[item]);
        assert_true(bs_heap_first_time(&heap) == times[first]);
        if (in_order) assert_int_equal(bs_heap_first(&heap), first);
        else if (times[first] < INFINITY) assert_true(times[bs_heap_first(&heap)] == times[first]);
    }
    bs_arena_free(&arena);
}

static void the_earliest_item_comes_first(void **state) {
    for (size_t count = 1; count <= MOST_ITEMS; count++) check_against_a_scan(count, false);
}

static void equal_times_can_come_in_the_order_of_the_items(void **state) {
    for (size_t count = 1; count <= MOST_ITEMS; count++) check_against_a_scan(count, true);
}

static void a_heap_of_nothing_is_never_due(void **state) {
    bs_arena arena = {0};
    bs_heap heap;
    assert_true(bs_heap_init(&heap, &arena, 0));
    bs_heap_clear(&heap);
    assert_true(bs_heap_first_time(&heap) == INFINITY);
    bs_arena_free(&arena);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_earliest_item_comes_first),
        cmocka_unit_test(equal_times_can_come_in_the_order_of_the_items),
        cmocka_unit_test(a_heap_of_nothing_is_never_due),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

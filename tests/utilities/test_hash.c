/* The stored checkpoints, journals and results pin the values of the hashes themselves. */
#include "engine/support/hash.h"
#include "tests/support/simulate.h"

/* The first outputs of the reference SplitMix64 from the seed 1234567. */
static void random_bits_are_those_of_splitmix64(void **state) {
    const uint64_t published[] = {6457827717110365317U, 3203168211198807973U, 9817491932198370423U,
                                  4593380528125082431U, 16408922859458223821U};
    for (uint64_t k = 0; k < 5; k++) assert_int_equal(bs_random_bits(1234567, k), published[k]);
}

static void every_bit_and_the_length_change_a_hash(void **state) {
    unsigned char bytes[19] = {0};
    uint64_t of_zeros = bs_hash_bytes(0, bytes, sizeof bytes);
    for (size_t length = 0; length < sizeof bytes; length++)
        assert_int_not_equal(bs_hash_bytes(0, bytes, length), of_zeros);
    for (size_t bit = 0; bit < 8 * sizeof bytes; bit++) {
        bytes[bit / 8] = 1 << bit % 8;
        assert_int_not_equal(bs_hash_bytes(0, bytes, sizeof bytes), of_zeros);
        bytes[bit / 8] = 0;
    }
    assert_int_equal(bs_hash_text(7, NULL), bs_hash_bytes(7, "", 0));
    assert_int_equal(bs_hash_file(7, "."), 7);
}

/* Keys thrown at random would fill 1 - 1/e of as many slots. */
static void keys_that_differ_in_few_bits_spread_over_a_table(void **state) {
    enum { SLOTS = 1000 };
    for (unsigned shift = 0; shift <= 54; shift += 18) {
        bool taken[SLOTS] = {0};
        size_t filled = 0;
        for (uint64_t key = 0; key < SLOTS; key++) {
            size_t slot = bs_hash_slot(bs_hash_word(0, key << shift), SLOTS);
            assert_true(slot < SLOTS);
            filled += !taken[slot];
            taken[slot] = true;
        }
        assert_true(filled > SLOTS / 2);
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(random_bits_are_those_of_splitmix64),
        cmocka_unit_test(every_bit_and_the_length_change_a_hash),
        cmocka_unit_test(keys_that_differ_in_few_bits_spread_over_a_table),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

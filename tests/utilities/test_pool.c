#include "engine/support/partner.h"

#include <pthread.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdint.h>
#include <unistd.h>

#include <cmocka.h>

static void count_part(void *data, size_t part, unsigned worker) {
    for (volatile int spin = 0; spin < 200; spin++) continue;
    ((unsigned *)data)[part] += worker < 2;
}

static void every_part_is_done_once_before_the_job_returns(void **unused) {
    bs_partner *partners[] = {NULL, bs_partner_new()};
    for (size_t k = 0; k < 2; k++) {
        for (size_t round = 0; round < 5000; round++) {
            unsigned counts[BS_MOST_PARTS] = {0};
            size_t parts = round % (BS_MOST_PARTS + 1);
            if (round % 1000 == 0) usleep(1000); /* long enough for it to fall asleep */
            bs_partner_share(partners[k], count_part, counts, parts);
            for (size_t part = 0; part < BS_MOST_PARTS; part++)
                assert_int_equal(counts[part], part < parts);
        }
        bs_partner_free(partners[k]);
    }
}

enum { HELPERS = 3, PARTS = 9 };

static void note_worker(void *data, size_t part, unsigned worker) {
    if (worker && part == PARTS - 1) usleep(200); /* so that the owner falls asleep too */
    ((unsigned *)data)[part] += 1 + worker;
}

static void sleeping_threads_finish_every_job(void **unused) {
    for (size_t helpers = 0; helpers <= HELPERS; helpers++) {
        bs_pool *pool = bs_pool_new(helpers, 0);
        assert_int_equal(bs_pool_helpers(pool), helpers);
        for (size_t round = 0; round < 1000; round++) {
            unsigned workers[PARTS] = {0};
            bs_pool_run(pool, note_worker, workers, PARTS);
            for (size_t part = 0; part < PARTS; part++)
                assert_in_range(workers[part], 1, 1 + helpers);
        }
        bs_pool_free(pool);
    }
}

typedef struct meeting {
    pthread_barrier_t barrier;
    atomic_uint workers; /* a bit for each */
} meeting;

static void meet(void *data, size_t part, unsigned worker) {
    meeting *all = data;
    all->workers |= 1U << worker;
    pthread_barrier_wait(&all->barrier);
}

/* Each part waits for all the others, so one lost wake-up would hang the test. */
static void every_helper_wakes_for_a_job(void **unused) {
    meeting all;
    pthread_barrier_init(&all.barrier, NULL, HELPERS + 1);
    bs_pool *pool = bs_pool_new(HELPERS, 0);
    for (size_t round = 0; round < 300; round++) {
        all.workers = 0;
        bs_pool_run(pool, meet, &all, HELPERS + 1);
        assert_int_equal(all.workers, 0xf);
    }
    all.workers = 0;
    bs_pool_start(pool, meet, &all, HELPERS);
    pthread_barrier_wait(&all.barrier);
    bs_pool_free(pool);
    assert_int_equal(all.workers, 0xe);
    pthread_barrier_destroy(&all.barrier);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_part_is_done_once_before_the_job_returns),
        cmocka_unit_test(sleeping_threads_finish_every_job),
        cmocka_unit_test(every_helper_wakes_for_a_job),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

#include "engine/sweep/crew.h"

#include <stdlib.h>
#include <time.h>

static bool is_known(const bs_crew *crew, uint64_t position) {
    return crew->known && (crew->known[position / 8] >> position % 8 & 1);
}

static bool has_work(bs_crew *crew) {
    while (crew->next < crew->end && is_known(crew, crew->next)) crew->next++;
    return crew->next < crew->end;
}

static bs_crew_state state_of(bs_crew *crew) {
    if (crew->starved) return BS_CREW_STARVED;
    if (has_work(crew) || (crew->busy && crew->busy == crew->thread_count)) return BS_CREW_BUSY;
    return crew->busy ? BS_CREW_HUNGRY : BS_CREW_IDLE;
}

/* A run that was cut short has not failed, and is made again when the sweep resumes. */
static void deliver(bs_crew *crew, bs_outcome *outcome) {
    if (outcome && crew->stopping && *bs_outcome_cause(crew->study, outcome)) {
        free(outcome);
    } else if (!outcome || !BS_PUSH(crew->finished, outcome)) {
        free(outcome);
        crew->starved = true;
    }
}

static void work(void *data, size_t part, unsigned thread) {
    (void)thread;
    bs_crew *crew = data;
    bs_worker *worker = crew->workers[part];
    pthread_mutex_lock(&crew->lock);
    while (!crew->stopping) {
        if (crew->starved || !has_work(crew)) {
            pthread_cond_signal(&crew->has_news);
            pthread_cond_wait(&crew->has_work, &crew->lock);
            continue;
        }
        uint64_t position = crew->next++;
        crew->busy++;
        pthread_mutex_unlock(&crew->lock);
        bs_outcome *outcome = bs_worker_run(worker, position);
        pthread_mutex_lock(&crew->lock);
        crew->busy--;
        deliver(crew, outcome);
    }
    pthread_mutex_unlock(&crew->lock);
}

static void init_signals(bs_crew *crew) {
    pthread_condattr_t steady;
    pthread_condattr_init(&steady);
    pthread_condattr_setclock(&steady, CLOCK_MONOTONIC);
    pthread_cond_init(&crew->has_news, &steady);
    pthread_condattr_destroy(&steady);
    pthread_cond_init(&crew->has_work, NULL);
    pthread_mutex_init(&crew->lock, NULL);
}

bs_status bs_crew_start(bs_crew *crew, const bs_study *study, const uint8_t *known, size_t jobs,
                        bs_error *error) {
    *crew = (bs_crew){.study = study, .known = known};
    init_signals(crew);
    crew->workers = calloc(jobs + 1, sizeof(bs_worker *));
    crew->pool = bs_pool_new(jobs, 0);
    if (!crew->workers || !crew->pool) return bs_out_of_memory(error);
    for (size_t k = 0; k < jobs; k++) {
        crew->workers[k] = bs_worker_new(crew);
        if (!crew->workers[k]) return bs_out_of_memory(error);
    }
    /* Fewer threads give the same results, so any number but none will do. */
    crew->thread_count = bs_pool_helpers(crew->pool);
    bs_pool_start(crew->pool, work, crew, crew->thread_count);
    return crew->thread_count ? BS_OK : bs_fail(error, "cannot start a thread; end other programs");
}

void bs_crew_stop(bs_crew *crew) {
    if (!crew->study) return;
    pthread_mutex_lock(&crew->lock);
    crew->stopping = true;
    for (size_t k = 0; k < crew->thread_count; k++) bs_worker_interrupt(crew->workers[k]);
    pthread_cond_broadcast(&crew->has_work);
    pthread_mutex_unlock(&crew->lock);
    bs_pool_free(crew->pool);
    crew->pool = NULL;
    crew->thread_count = 0;
}

void bs_crew_free(bs_crew *crew) {
    if (!crew->study) return;
    bs_crew_stop(crew);
    for (size_t k = 0; crew->workers && crew->workers[k]; k++) bs_worker_free(crew->workers[k]);
    for (size_t k = 0; k < crew->finished.count; k++) free(crew->finished.items[k]);
    free(crew->finished.items);
    free(crew->workers);
    pthread_cond_destroy(&crew->has_news);
    pthread_cond_destroy(&crew->has_work);
    pthread_mutex_destroy(&crew->lock);
}

void bs_crew_assign(bs_crew *crew, uint64_t first, uint64_t count) {
    pthread_mutex_lock(&crew->lock);
    crew->next = first;
    crew->end = first + count;
    crew->reported = BS_CREW_BUSY;
    pthread_cond_broadcast(&crew->has_work);
    pthread_mutex_unlock(&crew->lock);
}

uint64_t bs_crew_share(bs_crew *crew, uint64_t most, size_t sharers, uint64_t *first) {
    pthread_mutex_lock(&crew->lock);
    uint64_t count = 0;
    if (!crew->stopping && has_work(crew)) {
        /* Shares shrink towards the end, so that all finish together. */
        uint64_t fair = (crew->end - crew->next - 1) / (2 * sharers) + 1;
        while (count < most && count < fair && !is_known(crew, crew->next + count)) count++;
        *first = crew->next;
        crew->next += count;
    }
    pthread_mutex_unlock(&crew->lock);
    return count;
}

bs_crew_state bs_crew_collect(bs_crew *crew, double seconds, bs_outcomes *outcomes) {
    struct timespec until;
    clock_gettime(CLOCK_MONOTONIC, &until);
    long nanoseconds = until.tv_nsec + (long)(seconds * 1e9);
    until = (struct timespec){until.tv_sec + nanoseconds / 1000000000, nanoseconds % 1000000000};
    pthread_mutex_lock(&crew->lock);
    if (seconds > 0 && state_of(crew) == crew->reported)
        pthread_cond_timedwait(&crew->has_news, &crew->lock, &until);
    bs_crew_state state = crew->reported = state_of(crew);
    bs_outcomes empty = *outcomes;
    *outcomes = crew->finished;
    crew->finished = empty;
    pthread_mutex_unlock(&crew->lock);
    return state;
}

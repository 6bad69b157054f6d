/* A sweep from start to end, as the thread that calls it sees it. */
#include "engine/sweep/ledger.h"
#include "engine/sweep/ranks.h"

#include <stdlib.h>

/* How long finished runs may wait to be written, and another rank for its answer. */
static const double collect_seconds = 0.02, serve_seconds = 5e-4;

typedef struct sweep {
    bs_study study;
    bs_ledger ledger;
    bs_crew crew;
    bs_leader leader;
    bs_outcomes outcomes;
    bs_error failure;
} sweep;

/* A launcher starts a rank on each core, so each has one thread unless it is told otherwise. */
static size_t count_jobs(const bs_study *study) {
    enum { MOST_JOBS = 4096 };
    size_t jobs = study->asked->jobs;
    if (!jobs && !study->asked->link) jobs = bs_processors();
    if (jobs > study->count) jobs = study->count;
    return jobs > MOST_JOBS ? MOST_JOBS : jobs ? jobs : 1;
}

static bool goes_on(const sweep *s) {
    const bs_sweep_options *asked = s->study.asked;
    return !asked->progress ||
           asked->progress(asked->data, s->ledger.finished, s->ledger.failed, s->study.count);
}

static bs_status run_all(sweep *s, bs_error *error) {
    if (!goes_on(s)) return BS_OK;
    BS_TRY(bs_crew_start(&s->crew, &s->study, s->ledger.resumed, count_jobs(&s->study), error));
    bs_crew_assign(&s->crew, 0, s->study.count);
    for (bool served = false;;) {
        double seconds = served ? 0 : s->leader.present ? serve_seconds : collect_seconds;
        bs_crew_state state = bs_crew_collect(&s->crew, seconds, &s->outcomes);
        served = bs_leader_serve(&s->leader, &s->crew, &s->outcomes);
        BS_TRY(bs_ledger_add(&s->ledger, &s->outcomes, error));
        if (state == BS_CREW_STARVED) return bs_out_of_memory(error);
        if (!goes_on(s) || s->leader.failure.status != BS_OK) return BS_OK;
        if (state == BS_CREW_IDLE && !s->leader.present) return BS_OK;
    }
}

static bs_status keep_outcomes(sweep *s, bs_status status, bs_error *error) {
    if (status == BS_OK) return bs_ledger_add(&s->ledger, &s->outcomes, error);
    if (s->ledger.is_open) bs_journal_append(&s->ledger.journal, &s->outcomes, NULL);
    while (s->outcomes.count) free(s->outcomes.items[--s->outcomes.count]);
    return status;
}

/* However the sweep has ended, what has finished is kept, and the other ranks are sent away. */
static bs_status wind_down(sweep *s, bs_status status, bs_error *error) {
    bs_crew_stop(&s->crew);
    if (s->crew.study) bs_crew_collect(&s->crew, 0, &s->outcomes);
    status = keep_outcomes(s, status, error);
    while (s->leader.present) {
        if (!bs_leader_serve(&s->leader, NULL, &s->outcomes)) bs_pause(serve_seconds);
        status = keep_outcomes(s, status, error);
    }
    return status;
}

static bs_status lead(sweep *s, const bs_sweep_link *link, bs_status status, bs_error *error) {
    s->leader.link = link;
    s->leader.present = link ? link->ranks - 1 : 0;
    s->leader.study = status == BS_OK ? &s->study : NULL;
    if (status == BS_OK) status = bs_ledger_open(&s->ledger, &s->study, error);
    if (status == BS_OK) status = run_all(s, error);
    status = wind_down(s, status, error);
    bs_crew_free(&s->crew);
    free(s->outcomes.items);
    bool blames_rank = status == BS_OK && s->leader.failure.status != BS_OK;
    status = bs_ledger_close(&s->ledger, status, error);
    if (!blames_rank) return status;
    *error = s->leader.failure;
    return error->status;
}

bs_status bs_sweep(const bs_block *diagram, const bs_options *options,
                   const bs_sweep_options *asked, bs_error *error) {
    if (!asked) return bs_invalid(error, BS_NOWHERE, "a sweep needs its options");
    const bs_sweep_link *link = asked->link;
    if (link && (link->rank >= link->ranks || !link->send || !link->probe || !link->receive))
        return bs_invalid(error, BS_NOWHERE, "a sweep's link needs a rank, and all its functions");
    sweep s = {0};
    bs_status status = bs_study_init(&s.study, diagram, options, asked, &s.failure);
    if (link && link->rank)
        status = bs_follow(link, &s.study, count_jobs(&s.study), status, &s.failure);
    else status = lead(&s, link, status, &s.failure);
    bs_study_free(&s.study);
    s.failure.status = status;
    if (status != BS_OK && error) *error = s.failure;
    return status;
}

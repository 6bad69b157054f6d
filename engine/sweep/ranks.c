#include "engine/sweep/ranks.h"

#include "engine/support/archive.h"
#include "engine/support/time.h"

#include <stdlib.h>

/* How long a share should keep a rank busy, and how often it looks up meanwhile. */
static const double share_seconds = 0.05, answer_seconds = 2e-4;

/* To rank 0. Outcomes follow, or with a failure its bs_error. */
typedef struct report {
    uint64_t fingerprint;
    uint64_t wanted; /* runs; unless it is 0, an answer must follow */
    uint32_t leaving, failed;
} report;

typedef struct share {
    uint64_t first, count; /* none: leave */
} share;

/* ---- Rank 0 ---- */

static void note_failure(bs_leader *leader, size_t rank, const bs_error *failure) {
    if (leader->failure.status != BS_OK) return;
    leader->failure = *failure;
    leader->failure.status = failure->status == BS_INVALID ? BS_INVALID : BS_FAILED;
    bs_error_prepend(&leader->failure, "rank %zu: ", rank);
}

/* After this, no rank is waited for. */
static void lose_contact(bs_leader *leader, size_t rank, const char *cause) {
    bs_error failure;
    bs_fail(&failure, "%s", cause);
    note_failure(leader, rank, &failure);
    leader->present = 0;
}

static bs_status take_outcomes(const bs_study *study, const char *bytes, size_t size,
                               bs_outcomes *outcomes, bs_error *error) {
    while (size) {
        const bs_outcome *sent = (const bs_outcome *)bytes;
        if (!bs_outcome_is_sound(study, sent, size))
            return bs_fail(error, "its results are damaged");
        bs_outcome *copy = malloc(sent->size);
        if (!copy || !BS_PUSH(*outcomes, copy)) {
            free(copy);
            return bs_out_of_memory(error);
        }
        memcpy(copy, sent, sent->size);
        bytes += sent->size;
        size -= sent->size;
    }
    return BS_OK;
}

static bs_status read_report(const bs_study *study, const report *head, size_t size,
                             bs_outcomes *outcomes, bs_error *error) {
    if (head->failed && size == sizeof *head + sizeof *error) {
        memcpy(error, head + 1, sizeof *error);
        error->file[sizeof error->file - 1] = error->message[sizeof error->message - 1] = 0;
        return BS_FAILED;
    }
    if (!study) return BS_OK;
    if (head->fingerprint != study->fingerprint)
        return bs_invalid(error, BS_NOWHERE,
                          "it has another model or other options than rank 0; give every rank the "
                          "same files and command, or keep them apart with --no-mpi");
    return take_outcomes(study, (const char *)(head + 1), size - sizeof *head, outcomes, error);
}

static void serve(bs_leader *leader, size_t rank, const report *head, size_t size, bs_crew *crew,
                  bs_outcomes *outcomes) {
    const bs_sweep_link *link = leader->link;
    bs_error failure;
    if (read_report(leader->study, head, size, outcomes, &failure) != BS_OK)
        note_failure(leader, rank, &failure);
    if (head->leaving) leader->present--;
    if (!head->wanted) return;
    share answer = {0};
    if (crew && leader->failure.status == BS_OK)
        answer.count = bs_crew_share(crew, head->wanted, link->ranks, &answer.first);
    if (!link->send(link->data, rank, &answer, sizeof answer))
        lose_contact(leader, rank, "it cannot be reached");
}

bool bs_leader_serve(bs_leader *leader, bs_crew *crew, bs_outcomes *outcomes) {
    const bs_sweep_link *link = leader->link;
    size_t rank = 0, size = 0, served = 0;
    for (; leader->present && served < link->ranks && link->probe(link->data, &rank, &size);
         served++) {
        report *message = size < sizeof *message ? NULL : malloc(size);
        if (message && link->receive(link->data, rank, message, size))
            serve(leader, rank, message, size, crew, outcomes);
        else lose_contact(leader, rank, "its message cannot be received");
        free(message);
    }
    return served;
}

/* ---- The other ranks ---- */

typedef struct follower {
    const bs_sweep_link *link;
    const bs_study *study;
    size_t jobs;
    bs_crew crew;
    bs_outcomes outcomes;
    bs_archive message;
    uint64_t wanted;
    double assigned; /* when it last got a share */
} follower;

static bs_status send_report(follower *self, uint64_t wanted, bool leaving, bs_error *error) {
    report head = {self->study->fingerprint, wanted, leaving, false};
    self->message.bytes.count = 0;
    BS_TRANSFER(&self->message, head);
    for (size_t k = 0; k < self->outcomes.count; k++) {
        bs_archive_bytes(&self->message, self->outcomes.items[k], self->outcomes.items[k]->size);
        free(self->outcomes.items[k]);
    }
    self->outcomes.count = 0;
    if (self->message.failed) return bs_out_of_memory(error);
    if (self->link->send(self->link->data, 0, self->message.bytes.items, self->message.bytes.count))
        return BS_OK;
    return bs_fail(error, "rank 0 cannot be reached");
}

/* Shares start small, and double for as long as they are over soon. */
static bs_status ask(follower *self, share *answer, bs_error *error) {
    const bs_sweep_link *link = self->link;
    double lasted = bs_wall_clock() - self->assigned;
    if (lasted < share_seconds && self->wanted < UINT32_MAX) self->wanted *= 2;
    else if (lasted > 4 * share_seconds) self->wanted = (self->wanted + 1) / 2;
    BS_TRY(send_report(self, self->wanted, false, error));
    size_t from = 0, size = 0;
    while (!link->probe(link->data, &from, &size)) bs_pause(answer_seconds);
    if (size != sizeof *answer || !link->receive(link->data, from, answer, size) ||
        answer->first > self->study->count || answer->count > self->study->count - answer->first)
        return bs_fail(error, "the answer of rank 0 cannot be received");
    self->assigned = bs_wall_clock();
    bs_crew_assign(&self->crew, answer->first, answer->count);
    return BS_OK;
}

static bs_status work(follower *self, bs_error *error) {
    const bs_sweep_options *asked = self->study->asked;
    BS_TRY(bs_crew_start(&self->crew, self->study, NULL, self->jobs, error));
    share answer = {.count = 1};
    for (;;) {
        bs_crew_state state = bs_crew_collect(&self->crew, share_seconds, &self->outcomes);
        if (state == BS_CREW_STARVED) return bs_out_of_memory(error);
        if (asked->progress && !asked->progress(asked->data, 0, 0, self->study->count)) break;
        if (state != BS_CREW_BUSY && answer.count) BS_TRY(ask(self, &answer, error));
        else if (self->outcomes.count) BS_TRY(send_report(self, 0, false, error));
        if (state == BS_CREW_IDLE && !answer.count) break;
    }
    BS_TRY(send_report(self, 0, false, error));
    bs_crew_stop(&self->crew);
    bs_crew_collect(&self->crew, 0, &self->outcomes);
    return send_report(self, 0, true, error);
}

bs_status bs_follow(const bs_sweep_link *link, const bs_study *study, size_t jobs, bs_status status,
                    bs_error *error) {
    follower self = {link, study, jobs, .wanted = 1};
    if (status == BS_OK) status = work(&self, error);
    bs_crew_free(&self.crew);
    for (size_t k = 0; k < self.outcomes.count; k++) free(self.outcomes.items[k]);
    free(self.outcomes.items);
    free(self.message.bytes.items);
    if (status == BS_OK) return BS_OK;
    struct {
        report head;
        bs_error failure;
    } message = {{.leaving = true, .failed = true}, *error};
    return link->send(link->data, 0, &message, sizeof message) ? BS_OK : status;
}

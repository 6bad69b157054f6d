/* Saving an instance and rolling it back. */
#include "engine/export/unit/parts.h"
#include "engine/plan/fingerprint.h"

#include <stdlib.h>

typedef struct header {
    uint64_t identity, checksum; /* the latter of all that follows it */
    bs_experiment experiment;
    uint64_t mode, model_exchange, started, done;
} header;

static uint64_t checksum(const unsigned char *bytes, size_t size) {
    size_t skipped = offsetof(header, experiment);
    return bs_hash_bytes(0, bytes + skipped, size - skipped);
}

/* They pass through the unit's scratch. */
static void transfer_settings(bs_unit *unit, bs_archive *archive) {
    size_t parameters = unit->host->system->parameters.count,
           inputs = unit->host->system->inputs.count;
    memcpy(unit->settings, unit->host->frame->parameters, parameters * sizeof(double));
    memcpy(unit->settings + parameters, unit->host->frame->inputs, inputs * sizeof(double));
    bs_archive_bytes(archive, unit->settings, (parameters + inputs) * sizeof(double));
}

static bs_status transfer_run(bs_unit *unit, bs_archive *archive) {
    BS_TRY(bs_run_transfer(unit->run, archive, &unit->error));
    bs_exchange_transfer(unit, archive);
    return BS_OK;
}

static bs_status save(bs_unit *unit, bs_archive *archive) {
    bs_run *run = unit->run;
    bool started = bs_run_is_started(run) && unit->mode != BS_UNIT_STARTING;
    if (started) BS_TRY(bs_unit_catch_up(unit));
    header head = {unit->identity,       0,       unit->experiment,   unit->mode,
                   unit->model_exchange, started, bs_run_is_done(run)};
    BS_TRANSFER(archive, head);
    transfer_settings(unit, archive);
    if (started) BS_TRY(transfer_run(unit, archive));
    if (archive->failed) return bs_out_of_memory(&unit->error);
    head.checksum = checksum(archive->bytes.items, archive->bytes.count);
    memcpy(archive->bytes.items, &head, sizeof head);
    return started && !unit->model_exchange ? bs_run_begin_afresh(run, &unit->error) : BS_OK;
}

bool bs_unit_save(bs_unit *unit, bs_unit_state **state) {
    bs_archive archive = {0};
    bs_status status = save(unit, &archive);
    bs_unit_state *saved =
        status == BS_OK ? realloc(*state, sizeof *saved + archive.bytes.count) : NULL;
    if (saved) {
        saved->size = archive.bytes.count;
        memcpy(saved->bytes, archive.bytes.items, saved->size);
        *state = saved;
    } else if (status == BS_OK) {
        status = bs_out_of_memory(&unit->error);
    }
    free(archive.bytes.items);
    return bs_unit_check(unit, status);
}

static bs_status restore(bs_unit *unit, const header *head, bs_archive *archive) {
    bs_run *run = unit->run;
    if (!head->started || unit->mode == BS_UNIT_STARTING ||
        !bs_same_value(head->experiment.start, unit->experiment.start) ||
        !bs_same_value(head->experiment.stop, unit->experiment.stop) ||
        !bs_same_value(head->experiment.tolerance, unit->experiment.tolerance)) {
        bs_run_finish(run, NULL);
        unit->experiment = head->experiment;
        BS_TRY(bs_unit_configure(unit));
    }
    transfer_settings(unit, archive);
    BS_TRY(bs_run_rewind(run, unit->settings, unit->settings + unit->host->system->parameters.count,
                         &unit->error));
    unit->mode = BS_UNIT_STARTING;
    if (head->started) {
        BS_TRY(bs_unit_catch_up(unit));
        BS_TRY(transfer_run(unit, archive));
        if (archive->failed) return bs_out_of_memory(&unit->error);
        BS_TRY(bs_run_go_on(run, head->done, &unit->error));
    }
    unit->mode = (bs_unit_mode)head->mode;
    return BS_OK;
}

bool bs_unit_restore(bs_unit *unit, const bs_unit_state *state) {
    header head = {0};
    bs_archive archive = {.reading = true};
    if (state)
        archive.bytes.items = (unsigned char *)state->bytes, archive.bytes.count = state->size;
    BS_TRANSFER(&archive, head);
    if (!state || archive.failed || head.identity != unit->identity ||
        head.model_exchange != unit->model_exchange ||
        head.checksum != checksum(state->bytes, state->size))
        return bs_unit_refuse(unit,
                              "the saved state is damaged, or belongs to another FMU or interface");
    bs_status status = restore(unit, &head, &archive);
    unit->evaluated = 0;
    return bs_unit_check(unit, status);
}

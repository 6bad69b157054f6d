/* A run's present state as bytes: for a master's trials, and for an exported FMU's importer. */
#include "engine/run/parts.h"

static bs_status transfer_own_part(bs_run *run, bs_archive *archive, bs_error *error) {
    const bs_system *system = run->system;
    size_t variables = system->states.count + system->discretes.count;
    BS_TRANSFER(archive, run->frame.time);
    bs_archive_bytes(archive, run->values.states, variables * sizeof(double));
    bs_archive_bytes(archive, run->values.unknowns, system->unknowns.count * sizeof(double));
    bs_rounds_transfer(run, archive);
    bs_schedule_transfer(run, archive);
    bs_pileup_transfer(run, archive);
    for (size_t k = 0; k < run->objects.created && !archive->failed; k++)
        BS_TRY(bs_object_transfer(run, k, archive, error));
    if (archive->reading) bs_values_changed(run);
    return BS_OK;
}

bs_status bs_run_transfer(bs_run *run, bs_archive *archive, bs_error *error) {
    const bs_master *master = run->driving.master;
    BS_TRY(transfer_own_part(run, archive, error));
    for (size_t k = 0; k < run->system->states.count; k++) {
        bs_scale_memory memory = bs_scales_recall(run, k);
        BS_TRANSFER(archive, memory);
        if (archive->reading) bs_scales_restore(run, k, memory);
    }
    return master ? master->transfer(run->driving.master_self, archive, error) : BS_OK;
}

bs_status bs_run_rewind(bs_run *run, const double *parameters, const double *inputs,
                        bs_error *error) {
    for (size_t k = 0; k < run->system->parameters.count; k++)
        bs_run_put_parameter(run, k, parameters[k]);
    for (size_t k = 0; k < run->system->inputs.count; k++) bs_run_put_input(run, k, inputs[k]);
    run->rounds.from_outside = run->rounds.is_open = false;
    return bs_run_is_started(run) ? bs_values_take_parameters(run, error) : BS_OK;
}

bs_status bs_run_go_on(bs_run *run, bool done, bs_error *error) {
    run->stage = done ? BS_RUN_DONE : BS_RUN_RUNNING;
    run->rounds.is_last = done;
    bs_record_start(run);
    return bs_run_begin_afresh(run, error);
}

bs_status bs_run_snapshot(bs_run *run, bs_archive *snapshot, bs_error *error) {
    snapshot->rollback = true;
    snapshot->reading = snapshot->failed = false;
    snapshot->bytes.count = 0;
    BS_TRY(transfer_own_part(run, snapshot, error));
    return snapshot->failed ? bs_out_of_memory(error) : BS_OK;
}

bs_status bs_run_roll_back(bs_run *run, bs_archive *snapshot, bs_error *error) {
    snapshot->reading = true;
    snapshot->position = 0;
    BS_TRY(transfer_own_part(run, snapshot, error));
    if (snapshot->failed) return bs_out_of_memory(error);
    run->stage = BS_RUN_RUNNING;
    run->rounds.is_last = false;
    run->rounds.changes = BS_FEEDS_EVERYTHING;
    return bs_instant_resume(run, error);
}

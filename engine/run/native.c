/* Moves the native part of a model through its driver, for the run itself or for a master. */
#include "engine/run/parts.h"

void bs_driver_destroy(bs_run *run) {
    if (run->driver) run->driver->destroy(run->driver_self);
    run->driver = NULL;
    run->driver_type = NULL;
}

static bs_status resume_driver(bs_run *run, bs_error *error) {
    bs_rounds *rounds = &run->rounds;
    unsigned changes = rounds->changed ? BS_CHANGED_ANYTHING : 0;
    if (rounds->feeds & (BS_FEEDS_DERIVATIVES | BS_FEEDS_FRONTIER))
        changes |= BS_CHANGED_CONTINUOUS;
    bs_status status = run->done ? BS_OK : run->driver->resume(run->driver_self, changes, error);
    rounds->feeds = 0;
    rounds->changed = false;
    return status;
}

bs_status bs_driver_begin(bs_run *run, const bs_solver_type *type, bs_error *error) {
    bool has_states = run->system->states.count;
    if (run->driver_type != type) {
        const bs_driver *driver = type->driver && has_states ? type->driver : &bs_stepping_driver;
        bs_driver_destroy(run);
        BS_TRY(driver->create(type, run, &run->driver_self, error));
        run->driver = driver;
        run->driver_type = type;
    }
    run->successor = NULL;
    run->rounds.feeds = 0;
    run->rounds.changed = false;
    bs_pileup_renew(run);
    BS_TRY(run->driver->start(run->driver_self, error));
    if (run->successor) return bs_driver_begin(run, run->successor, error);
    return resume_driver(run, error);
}

static bs_status hand_over(bs_run *run, bs_error *error) {
    if (run->settings.log_topics & BS_LOG_SOLVER)
        bs_log(run->logger, "solver", "t = %.15g: '%s' takes over from '%s'", run->frame.time,
               run->successor->name, run->statistics.solver);
    run->statistics.solver_switches++;
    return bs_driver_begin(run, run->successor, error);
}

bs_status bs_native_reach(bs_run *run, double time, bs_error *error) {
    while (run->frame.time < time && !run->done) {
        if (run->successor) BS_TRY(hand_over(run, error));
        BS_TRY(run->driver->advance(run->driver_self, time, error));
        run->rounds.feeds = 0;
        run->rounds.changed = false;
    }
    return BS_OK;
}

bs_status bs_native_open(bs_run *run, bs_error *error) {
    return bs_instant_open(run, &bs_tape_evaluator, run, error);
}

void bs_native_store(bs_run *run, uint32_t slot, double value) {
    if (bs_same_value(run->discretes[slot], value)) return;
    run->discretes[slot] = value;
    run->frame.discrete_epoch++;
    bs_rounds_note(run, (uint32_t)run->system->states.count + slot);
}

bs_status bs_native_settle(bs_run *run, bs_error *error) {
    if (run->done) return BS_OK;
    run->rounds.unsettled = true;
    if (run->frame.time >= run->settings.stop) run->ending = true;
    BS_TRY(bs_instant_run(run, &bs_tape_evaluator, run, error));
    return resume_driver(run, error);
}

bs_status bs_native_touch(bs_run *run, bs_error *error) { return resume_driver(run, error); }

bs_status bs_native_transfer(bs_run *run, bs_archive *archive, bs_error *error) {
    const bs_system *system = run->system;
    size_t variables = system->states.count + system->discretes.count;
    BS_TRANSFER(archive, run->frame.time);
    bs_archive_bytes(archive, run->states, variables * sizeof(double));
    bs_archive_bytes(archive, run->unknowns, system->unknowns.count * sizeof(double));
    bs_rounds_transfer(run, archive);
    bs_schedule_transfer(run, archive);
    bs_pileup_transfer(run, archive);
    BS_TRY(bs_objects_transfer(run, archive, error));
    if (archive->reading) run->frame.discrete_epoch++;
    return BS_OK;
}

bs_status bs_native_save(bs_run *run, bs_archive *snapshot, bs_error *error) {
    snapshot->rollback = true;
    snapshot->reading = snapshot->failed = false;
    snapshot->bytes.count = 0;
    BS_TRY(bs_native_transfer(run, snapshot, error));
    return snapshot->failed ? bs_out_of_memory(error) : BS_OK;
}

bs_status bs_native_restore(bs_run *run, bs_archive *snapshot, bs_error *error) {
    snapshot->reading = true;
    snapshot->position = 0;
    BS_TRY(bs_native_transfer(run, snapshot, error));
    if (snapshot->failed) return bs_out_of_memory(error);
    run->done = run->ending = false;
    run->rounds.feeds = ~0U;
    run->rounds.changed = true;
    return resume_driver(run, error);
}

/* One instant, from the values just before it to the driver's going on. Every driver and the master
 * come here, so this is the one place that knows the order; docs/time.md states it for users. */
#include "engine/run/parts.h"

void bs_instant_locate(bs_run *run, uint32_t relation) {
    bs_indices *located = &run->rounds.located;
    if (located->count < run->system->relations.count) located->items[located->count++] = relation;
}

bs_indices bs_instant_switched(const bs_run *run) { return run->rounds.switched; }

/* ---- Before ---- */

bs_status bs_run_left_limits(bs_run *run, const double **limits, bs_error *error) {
    *limits = run->values.results;
    return bs_run_phase(run, BS_PHASE_EARLIER, run->values.results, error);
}

/* `given` may be NULL. */
static bs_status remember_left_limits(bs_run *run, const bs_left_limits *given, bs_error *error) {
    const bs_indices *jumps = &run->plan->jumps;
    const double *limits = NULL;
    BS_TRY(bs_run_left_limits(run, &limits, error));
    for (size_t k = 0; k < jumps->count; k++) bs_rounds_remember(run, jumps->items[k], limits[k]);
    if (!given) return BS_OK;
    for (size_t k = 0; k < given->jumps.count; k++)
        bs_rounds_remember(run, jumps->items[given->jumps.items[k]], given->values[k]);
    /* The row from before the instant has the new values, but no watcher has passed them on. */
    bs_put_discrete(run, BS_DISCRETE_INSTANT, 1);
    return BS_OK;
}

static inline bs_status open_instant(const bs_happening *now, const bs_left_limits *given) {
    bs_run *run = now->run;
    if (run->rounds.is_open) return BS_OK;
    run->rounds.is_open = true;
    if (run->rounds.located.count) bs_pileup_approach(run);
    if (run->plan->jumps.count && now->evaluator == &bs_tape_evaluator)
        BS_TRY(remember_left_limits(run, given, now->error));
    if (!bs_record_needs_before(run)) return BS_OK;
    bs_expose(now, &run->plan->columns.states);
    return bs_record_before(run, now->error);
}

bs_status bs_instant_open_with(bs_run *run, const bs_left_limits *given, bs_error *error) {
    bs_happening now = bs_happening_on_tapes(run, error);
    return open_instant(&now, given);
}

bs_status bs_instant_open(bs_run *run, bs_error *error) {
    return bs_instant_open_with(run, NULL, error);
}

/* ---- The events ---- */

static inline void mark_instant(bs_run *run, double value) {
    if (run->plan->jumps.count) bs_put_discrete(run, BS_DISCRETE_INSTANT, value);
}

static inline bs_status run_events(bs_happening *now) {
    bs_run *run = now->run;
    /* A plain tick can skip the settling, which is most of an instant's cost on the tapes. */
    bool has_due_relations = bs_schedule_open(run);
    if (has_due_relations || run->rounds.located.count || run->plan->always_settle ||
        now->evaluator != &bs_tape_evaluator)
        run->rounds.unsettled = true;
    mark_instant(run, 1);
    bs_status status = bs_rounds_run(now);
    mark_instant(run, 0);
    bs_schedule_close(run);
    run->rounds.is_open = false;
    return status;
}

/* ---- After ---- */

static void log_relations(const bs_run *run) {
    for (size_t k = 0; k < run->rounds.switched.count; k++) {
        uint32_t index = run->rounds.switched.items[k];
        const bs_relation *relation = &run->system->relations.items[index];
        if (bs_same_value(run->rounds.earlier[index], run->values.discretes[relation->slot]))
            continue;
        bs_log(run->host.logger, "events", "t = %.15g: %s: %s goes from %g to %g", run->frame.time,
               bs_block_path(run->model, relation->block).text, bs_relation_name(run, index).text,
               run->rounds.earlier[index], run->values.discretes[relation->slot]);
    }
}

/* Records the instant, and ends the run if it was the last. */
static inline bs_status conclude(const bs_happening *now) {
    bs_run *run = now->run;
    if ((run->settings.log_topics & BS_LOG_EVENTS) && !run->output.is_trial) log_relations(run);
    bool cut_short = now->stopping || now->failure != BS_NONE;
    bool last = cut_short || run->rounds.is_last;
    if (run->rounds.undefined && !cut_short) BS_TRY(bs_rounds_check_conditions(now));
    bs_status status = BS_OK;
    if (bs_record_needs_after(run, last)) {
        bs_expose(now, &run->plan->columns.states);
        status = bs_record_after(run, last, now->error);
    }
    if (run->doubts.is_open) bs_doubt_conclude(run);
    if (last) run->stage = BS_RUN_DONE;
    return now->failure == BS_NONE ? status : bs_rounds_report_failure(now);
}

bs_status bs_instant_resume(bs_run *run, bs_error *error) {
    const bs_driving *driving = &run->driving;
    unsigned changes = run->rounds.changes;
    run->rounds.changes = 0;
    if (!bs_is_running(run)) return BS_OK;
    bool restarted = false;
    BS_TRY(driving->driver->resume(driving->driver_self, changes, &restarted, error));
    if (!run->system->relations.count && !run->rounds.fired.count) return BS_OK;
    BS_TRY(bs_pileup_review(run, restarted, error));
    bs_rounds_forget(&run->rounds);
    return BS_OK;
}

/* ---- The whole ---- */

bs_status bs_instant_handle(bs_run *run, const bs_evaluator *evaluator, bs_error *error) {
    bs_happening now = bs_happening_on_tapes(run, error);
    if (evaluator) {
        now.evaluator = evaluator;
        now.self = run->driving.driver_self;
    }
    BS_TRY(open_instant(&now, NULL));
    if (run->rests.is_urgent) bs_rests_take(&now);
    BS_TRY(run_events(&now));
    BS_TRY(conclude(&now));
    return run->driving.is_in_charge ? bs_instant_resume(run, error) : BS_OK;
}

bs_status bs_run_settle(bs_run *run, bs_error *error) {
    if (!bs_is_running(run)) return BS_OK;
    run->rounds.unsettled = true;
    if (run->frame.time >= run->settings.stop) bs_run_end_at_next_instant(run);
    return bs_instant_handle(run, NULL, error);
}

bs_status bs_instant_first(bs_run *run, bs_error *error) {
    run->doubts = (bs_doubts){0};
    BS_TRY(bs_instant_open(run, error));
    bs_run_store(run, BS_DISCRETE_STARTED, 1);
    run->rounds.unsettled = true;
    BS_TRY(bs_instant_handle(run, NULL, error));
    bs_rounds_forget(&run->rounds);
    return BS_OK;
}

void bs_run_end_at_next_instant(bs_run *run) { run->rounds.is_last = true; }

void bs_run_store(bs_run *run, uint32_t slot, double value) {
    if (bs_same_value(run->values.discretes[slot], value)) return;
    bs_put_discrete(run, slot, value);
    bs_rounds_note(run, run->plan->feeds[run->system->states.count + slot]);
}

/* What happens at one instant: rounds of events, the tick, and rounds again. */
#include "engine/run/parts.h"

enum { IS_TRUE = 1, IS_QUEUED = 2, IS_DISABLED = 4, IS_UNDEFINED = 8, HAS_FIRED = 16 };

/* An instant in progress. */
typedef struct instant {
    bs_run *run;
    const bs_evaluator *evaluator;
    void *self;
    bs_error *error;
    size_t round_count;
    uint32_t failure; /* a trigger that fails the run unless its condition clears, or BS_NONE */
    bool stopping;
} instant;

bool bs_has_jumped(const bs_run *run, double before, double after, double scale) {
    if (bs_same_value(before, after)) return false;
    if (!isfinite(before) || !isfinite(after)) return true;
    const bs_settings *settings = &run->settings;
    double coarseness = fmax(1, fabs(run->frame.time) / (settings->stop - settings->start));
    double size = fmax(scale, fmax(fabs(before), fabs(after)));
    return fabs(after - before) > 256 * DBL_EPSILON * coarseness * size + 1e-5 * settings->atol;
}

bool bs_rounds_init(bs_run *run) {
    const bs_system *system = run->system;
    bs_rounds *rounds = &run->rounds;
    size_t triggers = system->triggers.count, relations = system->relations.count;
    size_t variables = system->states.count + system->discretes.count;
    return BS_RUN_NEW(run, rounds->watched, triggers) && BS_RUN_NEW(run, rounds->flags, triggers) &&
           BS_RUN_NEW(run, rounds->values, 2 * system->updates.count) &&
           BS_RUN_NEW(run, rounds->updates, system->updates.count) &&
           BS_RUN_NEW(run, rounds->winners, run->plan->contested ? variables : 0) &&
           BS_RUN_NEW(run, rounds->ready.items, triggers) &&
           BS_RUN_NEW(run, rounds->edges.items, triggers) &&
           BS_RUN_NEW(run, rounds->firing.items, triggers) &&
           BS_RUN_NEW(run, rounds->fired.items, triggers) &&
           BS_RUN_NEW(run, rounds->switched.items, relations) &&
           BS_RUN_NEW(run, rounds->earlier, relations) &&
           BS_RUN_NEW(run, rounds->standing, system->latches.count) &&
           BS_RUN_NEW(run, rounds->is_switched, relations);
}

void bs_rounds_forget(bs_rounds *rounds) {
    while (rounds->switched.count)
        rounds->is_switched[rounds->switched.items[--rounds->switched.count]] = false;
    while (rounds->fired.count)
        rounds->flags[rounds->fired.items[--rounds->fired.count]] &= (uint8_t)~HAS_FIRED;
}

void bs_rounds_start(bs_run *run) {
    bs_rounds *rounds = &run->rounds;
    bs_rounds_forget(rounds);
    memset(rounds->watched, 0, run->system->triggers.count * sizeof *rounds->watched);
    memset(rounds->flags, 0, run->system->triggers.count);
    rounds->ready.count = rounds->edges.count = rounds->undefined = rounds->feeds = 0;
    rounds->changed = rounds->open = false;
    rounds->unsettled = true;
}

/* ---- What evaluators report ---- */

static inline void note_feeds(bs_rounds *rounds, unsigned feeds) {
    rounds->feeds |= feeds;
    rounds->changed = true;
    if (feeds & BS_FEEDS_SETTLE) rounds->unsettled = true;
}

void bs_rounds_note(bs_run *run, uint32_t variable) {
    note_feeds(&run->rounds, run->plan->feeds[variable]);
}

bool bs_rounds_relation(bs_run *run, uint32_t relation, double value) {
    bs_rounds *rounds = &run->rounds;
    uint32_t slot = run->system->relations.items[relation].slot;
    if (bs_same_value(run->discretes[slot], value)) return false;
    if (!rounds->is_switched[relation]) {
        rounds->is_switched[relation] = true;
        rounds->earlier[relation] = run->discretes[slot];
        rounds->switched.items[rounds->switched.count++] = relation;
    }
    run->discretes[slot] = value;
    run->frame.discrete_epoch++;
    note_feeds(rounds, run->plan->feeds[run->system->states.count + slot]);
    if (run->plan->timers[relation] != BS_NONE) bs_schedule_relation(run, relation);
    return true;
}

void bs_rounds_wake(bs_run *run, uint32_t trigger) {
    bs_rounds *rounds = &run->rounds;
    if (rounds->flags[trigger] & IS_QUEUED) return;
    rounds->flags[trigger] |= IS_QUEUED;
    bs_indices *queue =
        bs_fires_in_tick(&run->system->triggers.items[trigger]) ? &rounds->edges : &rounds->ready;
    queue->items[queue->count++] = trigger;
}

static void set_earlier(bs_run *run, const bs_trigger *trigger, double value) {
    run->discretes[trigger->before] = value;
    run->frame.discrete_epoch++;
    if (run->plan->feeds[run->system->states.count + trigger->before]) run->rounds.unsettled = true;
}

void bs_rounds_remember(bs_run *run, uint32_t trigger, double value) {
    run->discretes[run->system->triggers.items[trigger].before] = value;
    run->rounds.watched[trigger] = value;
    run->frame.discrete_epoch++;
}

static void watch_jump(bs_run *run, uint32_t index, double value) {
    const bs_trigger *trigger = &run->system->triggers.items[index];
    double before = run->discretes[trigger->before];
    if (bs_same_value(before, value)) return;
    bool exact = run->system->graph.nodes.items[trigger->watched].level < BS_LEVEL_CONTINUOUS;
    /* A left limit of NaN comes from a guarded domain, evaluated a rounding past its edge. */
    if (run->initializing || isnan(before)) set_earlier(run, trigger, value);
    else if (exact || bs_has_jumped(run, before, value, 0)) bs_rounds_wake(run, index);
}

void bs_rounds_watched(bs_run *run, uint32_t trigger, double value) {
    bs_rounds *rounds = &run->rounds;
    rounds->watched[trigger] = value;
    if (run->system->triggers.items[trigger].kind == BS_TRIGGER_JUMP) {
        watch_jump(run, trigger, value);
        return;
    }
    unsigned flags = rounds->flags[trigger];
    unsigned now = isnan(value) ? IS_UNDEFINED | (flags & IS_TRUE) : value != 0 ? IS_TRUE : 0;
    if (flags & IS_UNDEFINED) rounds->undefined--;
    if (now & IS_UNDEFINED) rounds->undefined++;
    rounds->flags[trigger] = (uint8_t)((flags & ~(unsigned)(IS_TRUE | IS_UNDEFINED)) | now);
    if (now & ~flags & IS_TRUE) bs_rounds_wake(run, trigger);
}

void bs_rounds_enabled(bs_run *run, uint32_t trigger, double value) {
    if (fabs(value) > 0) run->rounds.flags[trigger] &= (uint8_t)~IS_DISABLED;
    else run->rounds.flags[trigger] |= IS_DISABLED;
}

/* ---- Firing ---- */

static void expose(const instant *now, const bs_indices *states) {
    if (!now->evaluator->expose) return;
    now->evaluator->expose(now->self, states ? states->items : NULL, states ? states->count : 0);
}

/* A state must stay finite. A discrete may be NaN, but we remember where that came from. */
static bs_status examine_value(const instant *now, size_t update) {
    bs_run *run = now->run;
    uint32_t target = run->plan->targets[update];
    const bs_update *found = &run->system->updates.items[update];
    size_t states = run->system->states.count;
    if (target >= states &&
        (!isnan(run->rounds.values[update]) || run->culprits[target - states] != BS_NONE))
        return BS_OK;
    expose(now, NULL);
    if (target < states)
        return bs_run_blame_variable(run, &run->frame, found->value, "the new value", target,
                                     now->error);
    run->culprits[target - states] =
        bs_run_culprit(run, found->value, run->system->triggers.items[found->trigger].block);
    return BS_OK;
}

/* Lists the updates of rounds.firing, and returns how many there are. */
static inline size_t list_updates(const bs_run *run, uint32_t *updates) {
    const bs_trigger *triggers = run->system->triggers.items;
    const bs_indices firing = run->rounds.firing;
    size_t count = 0;
    for (size_t k = 0; k < firing.count; k++) {
        const bs_trigger *trigger = &triggers[firing.items[k]];
        for (uint32_t j = trigger->first_update, end = j + trigger->update_count; j < end; j++)
            updates[count++] = j;
    }
    return count;
}

/* Keeps the one of the highest order for each target. */
static size_t keep_winners(const bs_run *run, uint32_t *updates, size_t count) {
    uint32_t *winners = run->rounds.winners;
    const uint32_t *targets = run->plan->targets;
    const bs_update *all = run->system->updates.items;
    for (size_t k = 0; k < count; k++) winners[targets[updates[k]]] = updates[k];
    for (size_t k = 0; k < count; k++) {
        uint32_t *winner = &winners[targets[updates[k]]];
        if (all[updates[k]].order > all[*winner].order) *winner = updates[k];
    }
    size_t kept = 0;
    for (size_t k = 0; k < count; k++)
        if (winners[targets[updates[k]]] == updates[k]) updates[kept++] = updates[k];
    return kept;
}

static bool has_triggered_function(const bs_system *system, uint32_t block) {
    for (size_t k = 0; k < system->graph.functions.count; k++)
        if (system->graph.functions.items[k].triggered &&
            system->graph.functions.items[k].block == block)
            return true;
    return false;
}

/* Mends the new values that a comparison of the time was meant to guard. A triggered function
 * changes its object, and must not run twice. */
static bs_status evaluate_exactly(const instant *now, bool tick, size_t count) {
    bs_run *run = now->run;
    bs_rounds *rounds = &run->rounds;
    for (size_t k = 0; k < rounds->firing.count; k++)
        if (has_triggered_function(run->system,
                                   run->system->triggers.items[rounds->firing.items[k]].block))
            return BS_OK;
    if (!bs_compare_time_exactly(run, true)) return BS_OK;
    double *exact = rounds->values + run->system->updates.count;
    bs_status status = now->evaluator->evaluate(now->self, rounds->firing.items,
                                                rounds->firing.count, tick, exact, now->error);
    bs_compare_time_exactly(run, false);
    for (size_t k = 0; k < count && status == BS_OK; k++)
        if (isnan(rounds->values[rounds->updates[k]]))
            rounds->values[rounds->updates[k]] = exact[rounds->updates[k]];
    return status;
}

static bs_status examine_values(const instant *now, bool tick, size_t count) {
    const bs_rounds *rounds = &now->run->rounds;
    bool retried = false;
    for (size_t k = 0; k < count; k++) {
        const double *value = &rounds->values[rounds->updates[k]];
        if (isfinite(*value)) continue;
        if (isnan(*value) && !retried) {
            retried = true;
            BS_TRY(evaluate_exactly(now, tick, count));
        }
        if (!isfinite(*value)) BS_TRY(examine_value(now, rounds->updates[k]));
    }
    return BS_OK;
}

static bs_status commit(const instant *now, bool tick) {
    bs_run *run = now->run;
    const bs_plan *plan = run->plan;
    const double *values = run->rounds.values;
    uint32_t *updates = run->rounds.updates;
    size_t count = list_updates(run, updates);
    if (plan->contested) count = keep_winners(run, updates, count);
    BS_TRY(examine_values(now, tick, count));
    for (size_t k = 0; k < count; k++) {
        uint32_t target = plan->targets[updates[k]];
        if (now->evaluator->store(now->self, target, values[updates[k]]))
            note_feeds(&run->rounds, plan->feeds[target]);
    }
    for (size_t k = 0; run->initializing && run->pinned && k < count; k++)
        run->pinned[plan->targets[updates[k]]] = true;
    return BS_OK;
}

static inline void set_triggers(bs_run *run, double value) {
    const bs_indices *firing = &run->rounds.firing;
    for (size_t k = 0; k < firing->count; k++)
        run->discretes[run->system->triggers.items[firing->items[k]].slot] = value;
    run->frame.discrete_epoch++;
}

static bs_status announce(instant *now, uint32_t index) {
    bs_run *run = now->run;
    const bs_trigger *trigger = &run->system->triggers.items[index];
    if ((run->settings.log_topics & BS_LOG_EVENTS) && !run->quiet)
        bs_log(run->logger, "events", "t = %.15g: %s: %s fires", run->frame.time,
               bs_block_path(run->model, trigger->block).text, bs_trigger_name(run, index).text);
    if (trigger->flags & BS_EVENT_STOP) now->stopping = true;
    if ((trigger->flags & BS_EVENT_FAIL) && now->failure == BS_NONE) now->failure = index;
    if (!(trigger->flags & BS_EVENT_LISTED) || run->initializing) return BS_OK;
    return bs_record_event(run, trigger->block, trigger->flags & BS_EVENT_TIMED, now->error);
}

/* Evaluates the updates of rounds.firing, then stores them together. */
static bs_status fire(instant *now, bool tick) {
    bs_run *run = now->run;
    const bs_indices *firing = &run->rounds.firing;
    set_triggers(run, 1);
    bs_status status = now->evaluator->evaluate(now->self, firing->items, firing->count, tick,
                                                run->rounds.values, now->error);
    if (status == BS_OK) status = commit(now, tick);
    set_triggers(run, 0);
    for (size_t k = 0; k < firing->count && status == BS_OK; k++) {
        uint32_t index = firing->items[k];
        if (run->plan->object_feeds[index])
            note_feeds(&run->rounds, run->plan->object_feeds[index]);
        if (run->system->triggers.items[index].flags || run->settings.log_topics)
            status = announce(now, index);
    }
    return status;
}

/* Adds those of `queue` that are enabled to rounds.firing. `queue` may be that list itself. */
static inline void admit(bs_rounds *rounds, const uint32_t *queue, size_t count) {
    for (size_t k = 0; k < count; k++) {
        rounds->flags[queue[k]] &= (uint8_t)~IS_QUEUED;
        if (!(rounds->flags[queue[k]] & IS_DISABLED))
            rounds->firing.items[rounds->firing.count++] = queue[k];
    }
}

static bs_status count_round(instant *now, const bs_indices *queue) {
    const bs_run *run = now->run;
    if (++now->round_count <= 1000 + 2 * run->system->triggers.count) return BS_OK;
    uint32_t index = queue->items[0];
    for (size_t k = 0; k < queue->count; k++)
        if (run->system->triggers.items[queue->items[k]].kind == BS_TRIGGER_WHEN)
            index = queue->items[k];
    return bs_run_fail(run, run->system->triggers.items[index].block, now->error,
                       "the events do not settle: %s still fires after %zu rounds at one instant; "
                       "they keep undoing each other, so give their conditions some hysteresis, or "
                       "put a delay between them",
                       bs_trigger_name(run, index).text, now->round_count - 1);
}

static bs_status fire_round(instant *now) {
    bs_run *run = now->run;
    bs_rounds *rounds = &run->rounds;
    BS_TRY(count_round(now, &rounds->ready));
    size_t count = rounds->ready.count;
    rounds->ready.count = rounds->firing.count = 0;
    admit(rounds, rounds->ready.items, count);
    if (rounds->firing.count) BS_TRY(fire(now, false));
    for (size_t k = 0; k < count; k++) {
        uint32_t index = rounds->ready.items[k];
        const bs_trigger *trigger = &run->system->triggers.items[index];
        if (trigger->kind == BS_TRIGGER_JUMP) set_earlier(run, trigger, rounds->watched[index]);
        if (rounds->flags[index] & (HAS_FIRED | IS_DISABLED)) continue;
        rounds->flags[index] |= HAS_FIRED;
        rounds->fired.items[rounds->fired.count++] = index;
    }
    return BS_OK;
}

static inline bs_status run_rounds(instant *now) {
    bs_rounds *rounds = &now->run->rounds;
    for (int idle = 0;;) {
        if (rounds->unsettled) {
            rounds->unsettled = false;
            BS_TRY(now->evaluator->settle(now->self, now->error));
            if (rounds->unsettled && ++idle < 100) continue;
        }
        if (!rounds->ready.count) return BS_OK;
        BS_TRY(fire_round(now));
    }
}

/* The clocks that are due and the edges that have come. Returns whether there were any. */
static inline bool gather_tick(bs_run *run) {
    bs_rounds *rounds = &run->rounds;
    rounds->firing.count = 0;
    bs_schedule_take_ticks(run, &rounds->firing);
    if (run->plan->gated.count) {
        size_t count = rounds->firing.count;
        rounds->firing.count = 0;
        admit(rounds, rounds->firing.items, count);
    }
    admit(rounds, rounds->edges.items, rounds->edges.count);
    rounds->edges.count = 0;
    return rounds->firing.count > 0;
}

static bs_status run_events(instant *now) {
    bs_run *run = now->run;
    BS_TRY(run_rounds(now));
    while (gather_tick(run)) {
        BS_TRY(count_round(now, &run->rounds.firing));
        BS_TRY(fire(now, true));
        run->statistics.ticks += !run->quiet;
        BS_TRY(run_rounds(now));
    }
    return BS_OK;
}

/* ---- The whole instant ---- */

static bool is_lacking(const bs_run *run, uint32_t trigger) {
    return (run->rounds.flags[trigger] & (IS_UNDEFINED | IS_DISABLED)) == IS_UNDEFINED;
}

/* A condition that a comparison of the time guards may lack a value at this one time alone. */
static bool are_defined_exactly(const instant *now) {
    bs_run *run = now->run;
    if (!bs_compare_time_exactly(run, true)) return false;
    expose(now, NULL);
    bool defined = bs_run_phase(run, BS_PHASE_SETTLE, run->results, NULL) == BS_OK;
    bs_compare_time_exactly(run, false);
    const double *values = run->results + run->system->relations.count + run->system->latches.count;
    for (size_t k = 0; defined && k < run->plan->watching.count; k++)
        defined = !isnan(values[k]) || !is_lacking(run, run->plan->watching.items[k]);
    return defined;
}

static bs_status check_conditions(const instant *now) {
    bs_run *run = now->run;
    for (uint32_t k = 0; k < run->system->triggers.count; k++) {
        if (!is_lacking(run, k)) continue;
        if (are_defined_exactly(now)) break;
        const bs_trigger *trigger = &run->system->triggers.items[k];
        bs_error what;
        bs_fail(&what, "the condition of %s in '%s'", bs_trigger_name(run, k).text,
                bs_block_path(run->model, trigger->block).text);
        expose(now, NULL);
        return bs_run_blame(run, &run->frame, trigger->watched, what.message, now->error);
    }
    return BS_OK;
}

/* A condition that was true only between two rounds was never a value of the model. */
static uint32_t lasting_failure(const bs_run *run, uint32_t first) {
    if (run->system->triggers.items[first].kind != BS_TRIGGER_WHEN) return first;
    for (size_t k = 0; k < run->rounds.fired.count; k++) {
        uint32_t index = run->rounds.fired.items[k];
        const bs_trigger *trigger = &run->system->triggers.items[index];
        if ((trigger->flags & BS_EVENT_FAIL) &&
            (trigger->kind != BS_TRIGGER_WHEN || (run->rounds.flags[index] & IS_TRUE)))
            return index;
    }
    return BS_NONE;
}

static bs_status report_failure(const instant *now, uint32_t index) {
    const bs_trigger *trigger = &now->run->system->triggers.items[index];
    return bs_run_fail(now->run, trigger->block, now->error, "%s",
                       trigger->text ? trigger->text : "an assertion has failed");
}

static void log_relations(const bs_run *run) {
    for (size_t k = 0; k < run->rounds.switched.count; k++) {
        uint32_t index = run->rounds.switched.items[k];
        const bs_relation *relation = &run->system->relations.items[index];
        bs_log(run->logger, "events", "t = %.15g: %s: %s goes from %g to %g", run->frame.time,
               bs_block_path(run->model, relation->block).text, bs_relation_name(run, index).text,
               run->rounds.earlier[index], run->discretes[relation->slot]);
    }
}

static bs_status conclude(instant *now) {
    bs_run *run = now->run;
    if ((run->settings.log_topics & BS_LOG_EVENTS) && !run->quiet) log_relations(run);
    uint32_t failure = now->failure == BS_NONE ? BS_NONE : lasting_failure(run, now->failure);
    bool last = now->stopping || run->ending || failure != BS_NONE;
    if (run->rounds.undefined && !now->stopping && failure == BS_NONE)
        BS_TRY(check_conditions(now));
    bs_status status = BS_OK;
    if (bs_record_needs_after(run, last)) {
        expose(now, &run->plan->columns.states);
        status = bs_record_after(run, last, now->error);
    }
    if (last) run->done = true;
    return failure == BS_NONE ? status : report_failure(now, failure);
}

bs_status bs_instant_open(bs_run *run, const bs_evaluator *evaluator, void *self, bs_error *error) {
    if (run->rounds.open) return BS_OK;
    run->rounds.open = true;
    if (run->plan->jumps.count && evaluator->open) BS_TRY(evaluator->open(self, error));
    if (!bs_record_needs_before(run)) return BS_OK;
    const bs_indices *states = &run->plan->columns.states;
    if (evaluator->expose) evaluator->expose(self, states->items, states->count);
    return bs_record_before(run, error);
}

static inline void set_instant(bs_run *run, double value) {
    if (!run->plan->jumps.count) return;
    run->discretes[BS_DISCRETE_INSTANT] = value;
    run->frame.discrete_epoch++;
}

bs_status bs_instant_run(bs_run *run, const bs_evaluator *evaluator, void *self, bs_error *error) {
    instant now = {run, evaluator, self, error, .failure = BS_NONE};
    bs_rounds *rounds = &run->rounds;
    BS_TRY(bs_instant_open(run, evaluator, self, error));
    if (bs_schedule_open(run) || run->plan->always_settle) rounds->unsettled = true;
    set_instant(run, 1);
    bs_status status = run_events(&now);
    set_instant(run, 0);
    bs_schedule_close(run);
    rounds->open = false;
    return status == BS_OK ? conclude(&now) : status;
}

bs_status bs_instant_handle(bs_run *run, const bs_evaluator *evaluator, void *self,
                            bs_error *error) {
    run->rounds.feeds = 0;
    run->rounds.changed = false;
    run->rounds.unsettled = true;
    return bs_instant_run(run, evaluator, self, error);
}

/* ---- Initialisation ---- */

bs_status bs_rounds_fire_initial(bs_run *run, bs_error *error) {
    bs_rounds *rounds = &run->rounds;
    rounds->firing.count = 0;
    for (size_t k = 0; k < rounds->ready.count; k++) {
        uint32_t index = rounds->ready.items[k];
        rounds->flags[index] &= (uint8_t)~IS_QUEUED;
        if ((run->system->triggers.items[index].flags & BS_EVENT_INITIAL) &&
            (rounds->flags[index] & (IS_TRUE | IS_DISABLED)) == IS_TRUE)
            rounds->firing.items[rounds->firing.count++] = index;
    }
    rounds->ready.count = 0;
    instant now = {run, &bs_tape_evaluator, run, error, .failure = BS_NONE};
    if (rounds->firing.count) BS_TRY(fire(&now, false));
    if (now.stopping) run->ending = true;
    return now.failure == BS_NONE ? BS_OK : report_failure(&now, now.failure);
}

void bs_rounds_arm(bs_run *run, bool resumed) {
    bs_rounds *rounds = &run->rounds;
    const bs_indices *watching = &run->plan->watching;
    bs_rounds_forget(rounds);
    rounds->ready.count = rounds->edges.count = 0;
    for (size_t k = 0; k < watching->count; k++) {
        uint32_t index = watching->items[k];
        const bs_trigger *trigger = &run->system->triggers.items[index];
        unsigned arming = BS_EVENT_ARMED | (bs_fires_in_tick(trigger) ? BS_EVENT_INITIAL : 0);
        rounds->flags[index] &= (uint8_t)~IS_QUEUED;
        if (trigger->kind == BS_TRIGGER_JUMP || !(trigger->flags & arming)) continue;
        /* What sets a block up, such as a delay's recording, must also happen in a resumed run. */
        bool is_inner = (trigger->flags & (BS_EVENT_ARMED | BS_EVENT_LISTED | BS_EVENT_TIMED)) ==
                        BS_EVENT_ARMED;
        if (!resumed || is_inner || (trigger->flags & BS_EVENT_FAIL))
            bs_rounds_watched(run, index, 0);
    }
    rounds->unsettled = true;
}

void bs_rounds_transfer(bs_run *run, bs_archive *archive) {
    bs_rounds *rounds = &run->rounds;
    uint32_t count = (uint32_t)run->system->triggers.count;
    if (archive->reading) bs_rounds_forget(rounds);
    bs_archive_bytes(archive, rounds->watched, count * sizeof *rounds->watched);
    bs_archive_bytes(archive, rounds->flags, count);
    if (!archive->reading) return;
    rounds->ready.count = rounds->edges.count = rounds->undefined = 0;
    rounds->open = false;
    for (uint32_t k = 0; k < count; k++) {
        unsigned flags = rounds->flags[k];
        rounds->flags[k] &= IS_TRUE | IS_DISABLED | IS_UNDEFINED;
        if (flags & IS_UNDEFINED) rounds->undefined++;
        if ((flags & IS_QUEUED) && run->system->triggers.items[k].kind != BS_TRIGGER_CLOCK)
            bs_rounds_wake(run, k);
    }
}

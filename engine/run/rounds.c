/* The triggers of an instant: they are queued as their conditions turn true, and fire together in
 * rounds and ticks. */
#include "engine/run/parts.h"

enum {
    IS_TRUE = 1,
    IS_QUEUED = 2,
    IS_DISABLED = 4,
    IS_UNDEFINED = 8,
    HAS_FIRED = 16,
    HAS_SLIPPED = 32
};

bool bs_rounds_init(bs_run *run) {
    const bs_system *system = run->system;
    bs_rounds *rounds = &run->rounds;
    size_t triggers = system->triggers.count, relations = system->relations.count;
    size_t variables = system->states.count + system->discretes.count;
    return BS_RUN_ARRAY(run, rounds->watched, triggers) &&
           BS_RUN_ARRAY(run, rounds->flags, triggers) &&
           BS_RUN_ARRAY(run, rounds->values, 2 * system->updates.count) &&
           BS_RUN_ARRAY(run, rounds->updates, system->updates.count) &&
           BS_RUN_ARRAY(run, rounds->winners, run->plan->contested ? variables : 0) &&
           BS_RUN_ARRAY(run, rounds->ready.items, triggers) &&
           BS_RUN_ARRAY(run, rounds->edges.items, triggers) &&
           BS_RUN_ARRAY(run, rounds->firing.items, triggers) &&
           BS_RUN_ARRAY(run, rounds->fired.items, triggers) &&
           BS_RUN_ARRAY(run, rounds->switched.items, relations) &&
           BS_RUN_ARRAY(run, rounds->located.items, relations) &&
           BS_RUN_ARRAY(run, rounds->moves, system->latches.count) &&
           BS_RUN_ARRAY(run, rounds->earlier, relations) &&
           BS_RUN_ARRAY(run, rounds->standing, system->latches.count) &&
           BS_RUN_ARRAY(run, rounds->is_switched, relations);
}

void bs_rounds_forget(bs_rounds *rounds) {
    rounds->located.count = 0;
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
    rounds->ready.count = rounds->edges.count = rounds->undefined = rounds->changes = 0;
    rounds->is_open = rounds->from_outside = rounds->is_last = false;
    rounds->unsettled = true;
}

/* ---- What evaluators report ---- */

void bs_rounds_relation(bs_run *run, uint32_t relation, double value) {
    bs_rounds *rounds = &run->rounds;
    uint32_t slot = run->system->relations.items[relation].slot;
    if (bs_same_value(run->values.discretes[slot], value)) return;
    if (!rounds->is_switched[relation]) {
        rounds->is_switched[relation] = true;
        rounds->earlier[relation] = run->values.discretes[slot];
        rounds->switched.items[rounds->switched.count++] = relation;
    }
    bs_put_discrete(run, slot, value);
    bs_rounds_note(run, run->plan->feeds[run->system->states.count + slot]);
    if (run->plan->timers[relation] != BS_NONE) bs_schedule_relation(run, relation);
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
    bs_put_discrete(run, trigger->before, value);
    if (run->plan->feeds[run->system->states.count + trigger->before]) run->rounds.unsettled = true;
}

void bs_rounds_remember(bs_run *run, uint32_t trigger, double value) {
    bs_put_discrete(run, run->system->triggers.items[trigger].before, value);
    run->rounds.watched[trigger] = value;
}

static void watch_jump(bs_run *run, uint32_t index, double value) {
    const bs_trigger *trigger = &run->system->triggers.items[index];
    double before = run->values.discretes[trigger->before];
    if (bs_same_value(before, value)) return;
    /* A left limit of NaN comes from a guarded domain, evaluated a rounding past its edge. */
    if (run->stage == BS_RUN_INITIALIZING || isnan(before)) set_earlier(run, trigger, value);
    else if (bs_has_jumped(run, trigger->watched, before, value, 0)) bs_rounds_wake(run, index);
}

void bs_rounds_watched(bs_run *run, uint32_t trigger, double value) {
    bs_rounds *rounds = &run->rounds;
    if (isnan(value))
        value = bs_run_value_within_error(
            run, &run->frame, run->system->triggers.items[trigger].watched, BS_VIEW_SETTLE);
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

/* A state must stay finite. A discrete may be NaN, but we remember where that came from. */
static bs_status examine_value(const bs_happening *now, size_t update) {
    bs_run *run = now->run;
    uint32_t target = run->plan->targets[update];
    const bs_update *found = &run->system->updates.items[update];
    uint32_t states = (uint32_t)run->system->states.count;
    if (target >= states &&
        (!isnan(run->rounds.values[update]) || !bs_culprit_is_wanted(run, target - states)))
        return BS_OK;
    bs_expose(now, NULL);
    if (target < states)
        return bs_run_blame_variable(run, &run->frame, found->value, "the new value", target,
                                     now->error);
    bs_culprit_find(run, target - states, found->value,
                    run->system->triggers.items[found->trigger].block);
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
static bs_status evaluate_exactly(const bs_happening *now, bool tick, size_t count) {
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

static bs_status examine_values(const bs_happening *now, bool tick, size_t count) {
    const bs_rounds *rounds = &now->run->rounds;
    bool retried = false;
    for (size_t k = 0; k < count; k++) {
        double *value = &rounds->values[rounds->updates[k]];
        if (isfinite(*value)) continue;
        if (isnan(*value) && !retried) {
            retried = true;
            BS_TRY(evaluate_exactly(now, tick, count));
        }
        if (isnan(*value)) {
            bs_expose(now, NULL);
            *value = bs_run_value_within_error(
                now->run, &now->run->frame,
                now->run->system->updates.items[rounds->updates[k]].value, BS_VIEW_FIRE);
        }
        if (!isfinite(*value)) BS_TRY(examine_value(now, rounds->updates[k]));
    }
    return BS_OK;
}

static bs_status commit(const bs_happening *now, bool tick) {
    bs_run *run = now->run;
    const bs_plan *plan = run->plan;
    const double *values = run->rounds.values;
    uint32_t *updates = run->rounds.updates;
    size_t count = list_updates(run, updates);
    if (plan->contested) count = keep_winners(run, updates, count);
    BS_TRY(examine_values(now, tick, count));
    for (size_t k = 0; k < count; k++) {
        uint32_t target = plan->targets[updates[k]];
        double value = values[updates[k]];
        if (now->evaluator->assign) now->evaluator->assign(now->self, target, value);
        if (!bs_same_value(run->values.states[target], value))
            bs_rounds_note(run, plan->feeds[target]);
        run->values.states[target] = value;
    }
    for (size_t k = 0; run->stage == BS_RUN_INITIALIZING && run->pinned && k < count; k++)
        run->pinned[plan->targets[updates[k]]] = true;
    return BS_OK;
}

static inline void set_triggers(bs_run *run, double value) {
    const bs_indices *firing = &run->rounds.firing;
    for (size_t k = 0; k < firing->count; k++)
        bs_put_discrete(run, run->system->triggers.items[firing->items[k]].slot, value);
}

static bs_status announce(bs_happening *now, uint32_t index) {
    bs_run *run = now->run;
    const bs_trigger *trigger = &run->system->triggers.items[index];
    if ((run->settings.log_topics & BS_LOG_EVENTS) && !run->output.is_trial)
        bs_log(run->host.logger, "events", "t = %.15g: %s: %s fires", run->frame.time,
               bs_block_path(run->model, trigger->block).text, bs_trigger_name(run, index).text);
    if (trigger->flags & BS_EVENT_STOP) now->stopping = true;
    if ((trigger->flags & BS_EVENT_FAIL) && now->failure == BS_NONE) now->failure = index;
    if (!(trigger->flags & BS_EVENT_LISTED) || run->stage == BS_RUN_INITIALIZING) return BS_OK;
    return bs_record_event(run, trigger->block, trigger->flags & BS_EVENT_TIMED, now->error);
}

/* Evaluates the updates of rounds.firing, then stores them together. */
static bs_status fire(bs_happening *now, bool tick) {
    bs_run *run = now->run;
    const bs_indices *firing = &run->rounds.firing;
    set_triggers(run, 1);
    bs_status status = now->evaluator->evaluate(now->self, firing->items, firing->count, tick,
                                                run->rounds.values, now->error);
    if (status == BS_OK) status = commit(now, tick);
    set_triggers(run, 0);
    for (size_t k = 0; k < firing->count && status == BS_OK; k++) {
        uint32_t index = firing->items[k];
        if (run->plan->object_feeds[index]) bs_rounds_note(run, run->plan->object_feeds[index]);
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

static bs_status count_round(bs_happening *now, const bs_indices *queue) {
    const bs_run *run = now->run;
    /* Enough for a cascade that passes each trigger twice, and for a loop that counts. */
    enum { SPARE_ROUNDS = 1000 };
    if (++now->round_count <= SPARE_ROUNDS + 2 * run->system->triggers.count) return BS_OK;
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

static bs_status fire_round(bs_happening *now) {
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

static inline bs_status run_rounds(bs_happening *now) {
    bs_rounds *rounds = &now->run->rounds;
    /* Reporting can unsettle things once more, as when a jump's left limit was not defined. */
    enum { MOST_SETTLINGS = 100 };
    for (int settlings = 0;;) {
        if (rounds->unsettled) {
            BS_TRY(bs_settle(now));
            if (rounds->unsettled && ++settlings < MOST_SETTLINGS) continue;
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

bs_status bs_rounds_run(bs_happening *now) {
    bs_run *run = now->run;
    BS_TRY(run_rounds(now));
    while (gather_tick(run)) {
        BS_TRY(count_round(now, &run->rounds.firing));
        BS_TRY(fire(now, true));
        run->statistics.ticks += !run->output.is_trial;
        BS_TRY(run_rounds(now));
    }
    if (now->failure != BS_NONE) now->failure = lasting_failure(run, now->failure);
    return BS_OK;
}

/* ---- Failures ---- */

static bool is_lacking(const bs_run *run, uint32_t trigger) {
    return (run->rounds.flags[trigger] & (IS_UNDEFINED | IS_DISABLED)) == IS_UNDEFINED;
}

/* A condition that a comparison of the time guards may lack a value at this one time alone. */
static bool are_defined_exactly(const bs_happening *now) {
    bs_run *run = now->run;
    if (!bs_compare_time_exactly(run, true)) return false;
    bs_expose(now, NULL);
    bool defined = bs_run_phase(run, BS_PHASE_SETTLE, run->values.results, NULL) == BS_OK;
    bs_compare_time_exactly(run, false);
    const double *values = bs_settled_watched(run);
    for (size_t k = 0; defined && k < run->plan->watching.count; k++)
        defined = !isnan(values[k]) || !is_lacking(run, run->plan->watching.items[k]);
    return defined;
}

bs_status bs_rounds_check_conditions(const bs_happening *now) {
    bs_run *run = now->run;
    for (uint32_t k = 0; k < run->system->triggers.count; k++) {
        if (!is_lacking(run, k)) continue;
        if (are_defined_exactly(now)) break;
        const bs_trigger *trigger = &run->system->triggers.items[k];
        bs_error what;
        bs_fail(&what, "the condition of %s in '%s'", bs_trigger_name(run, k).text,
                bs_block_path(run->model, trigger->block).text);
        bs_expose(now, NULL);
        return bs_run_blame(run, &run->frame, trigger->watched, what.message, now->error);
    }
    return BS_OK;
}

bs_status bs_rounds_report_failure(const bs_happening *now) {
    if (now->failure == BS_NONE) return BS_OK;
    const bs_trigger *trigger = &now->run->system->triggers.items[now->failure];
    return bs_run_fail(now->run, trigger->block, now->error, "%s",
                       trigger->text ? trigger->text : "an assertion has failed");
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
    bs_happening now = bs_happening_on_tapes(run, error);
    if (rounds->firing.count) BS_TRY(fire(&now, false));
    if (now.stopping) bs_run_end_at_next_instant(run);
    return bs_rounds_report_failure(&now);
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
    rounds->is_open = false;
    for (uint32_t k = 0; k < count; k++) {
        unsigned flags = rounds->flags[k];
        rounds->flags[k] &= IS_TRUE | IS_DISABLED | IS_UNDEFINED;
        if (flags & IS_UNDEFINED) rounds->undefined++;
        if ((flags & IS_QUEUED) && run->system->triggers.items[k].kind != BS_TRIGGER_CLOCK)
            bs_rounds_wake(run, k);
    }
}

/* ---- Conditions on a staircase ---- */

bool bs_rounds_is_true(const bs_run *run, uint32_t trigger) {
    return run->rounds.flags[trigger] & IS_TRUE;
}

void bs_rounds_keep_true(bs_run *run, uint32_t trigger) { run->rounds.flags[trigger] |= IS_TRUE; }

bool bs_rounds_has_slipped(const bs_run *run, uint32_t trigger) {
    return run->rounds.flags[trigger] & HAS_SLIPPED;
}

void bs_rounds_set_slipped(bs_run *run, uint32_t trigger, bool slipped) {
    if (slipped) run->rounds.flags[trigger] |= HAS_SLIPPED;
    else run->rounds.flags[trigger] &= (uint8_t)~HAS_SLIPPED;
}

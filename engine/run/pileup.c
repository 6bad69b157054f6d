/* Ends a run whose events pile up or chatter, before it hangs or goes wrong in silence. There are
 * three signs, which docs/time.md lists for users:
 * - a relation changes again and again in next to no time;
 * - each of its changes drives it straight back;
 * - an event has turned it back, yet it sinks further in, so that the event cannot fire again. */
#include "engine/run/parts.h"

enum {
    WINDOW = 128,             /* changes of a relation over which their rate is taken */
    CROWDED_WINDOWS = 80,     /* in a row, at a rate that no run could keep up */
    SLIDING_CHANGES = 8,      /* in a row, each of which turns the motion back */
    RESTLESS_CHANGES = 4,     /* in a row and hasty; passing through 0 gives a sign two */
    STALLED_INSTANTS = 20000, /* more than a cascade takes whose links are a rounding apart */
    /* Probing costs a derivative, so of every so many hasty changes only one run of
     * SLIDING_CHANGES is looked at, and not the first two, which a sharp transient may have. */
    LOOK_PERIOD = 256,
    FIRST_LOOK = 2 * SLIDING_CHANGES,
    STILL_SLACKS = 8, /* a gap of so few roundings of time is none: the schedule adds two itself */
    DRIFT_SLACKS = 1000 /* how far off a crossing may be, if the speed before it was much greater */
};

/* As shares: of the run, for a gap between changes that is hasty; of the time elapsed and of a
 * second, for gaps at which a run would need a billion changes to get as far again. */
static const double hasty_share = 1e-6, crowded_share = 1e-9, crowded_share_at_start = 1e-12;
/* In tolerances: a motion that is mere rounding, and a bounce that the solver cannot resolve. */
static const double negligible_motion = 0.1, unresolved_height = 100;

enum { UNBOUNDED, TURNED_BACK, STOPPED };

typedef struct history {
    double window_start, last_change;
    double boundary, depth; /* while bounded: the argument at the event, and how far it may go */
    double approach;        /* its slope just before the present instant, or 0 */
    double rebound, rebound_time; /* its speed when it was last turned back */
    uint32_t trigger, era;
    uint16_t changes, hasty_changes;
    uint8_t crowded_windows, reversals, bound;
    bool is_located; /* at the present instant, so its own motion has brought it here */
} history;

typedef struct bs_pileup {
    history *relations;
    double last_instant;
    uint32_t stalled;
    uint32_t era; /* counts the changes of the continuous system */
    bool renewing, warned;
} bs_pileup;

static void probe(const bs_run *run, uint32_t relation, double *argument, double *slope) {
    run->driving.driver->probe(run->driving.driver_self, relation, argument, slope);
}

bs_pileup *bs_pileup_new(bs_run *run) {
    bs_pileup *pileup = NULL;
    bool made = BS_RUN_ARRAY(run, pileup, 1) &&
                BS_RUN_ARRAY(run, pileup->relations, run->system->relations.count);
    return made ? pileup : NULL;
}

void bs_pileup_start(bs_run *run) {
    bs_pileup *pileup = run->pileup;
    *pileup = (bs_pileup){pileup->relations, .last_instant = run->frame.time};
    for (size_t k = 0; k < run->system->relations.count; k++)
        pileup->relations[k] = (history){.window_start = run->frame.time, .last_change = -INFINITY};
}

void bs_pileup_renew(bs_run *run) { run->pileup->renewing = true; }

static void transfer_history(bs_archive *archive, history *past) {
    BS_TRANSFER(archive, past->window_start);
    BS_TRANSFER(archive, past->last_change);
    BS_TRANSFER(archive, past->boundary);
    BS_TRANSFER(archive, past->depth);
    BS_TRANSFER(archive, past->approach);
    BS_TRANSFER(archive, past->rebound);
    BS_TRANSFER(archive, past->rebound_time);
    BS_TRANSFER(archive, past->trigger);
    BS_TRANSFER(archive, past->era);
    BS_TRANSFER(archive, past->changes);
    BS_TRANSFER(archive, past->hasty_changes);
    BS_TRANSFER(archive, past->crowded_windows);
    BS_TRANSFER(archive, past->reversals);
    BS_TRANSFER(archive, past->bound);
}

void bs_pileup_transfer(bs_run *run, bs_archive *archive) {
    bs_pileup *pileup = run->pileup;
    size_t count = run->system->relations.count;
    if (archive->rollback) bs_archive_bytes(archive, pileup->relations, count * sizeof(history));
    else
        for (size_t k = 0; k < count; k++) transfer_history(archive, &pileup->relations[k]);
    BS_TRANSFER(archive, pileup->last_instant);
    BS_TRANSFER(archive, pileup->stalled);
    BS_TRANSFER(archive, pileup->era);
    if (!archive->reading) return;
    pileup->renewing = true;
    for (size_t k = 0; k < count; k++)
        if (pileup->relations[k].trigger >= run->system->triggers.count)
            pileup->relations[k].bound = UNBOUNDED;
}

static void narrow(const bs_run *run, uint32_t relation) {
    const history *past = &run->pileup->relations[relation];
    double edge = past->boundary + past->depth, low = -INFINITY, high = INFINITY;
    if (past->bound) *(past->depth < 0 ? &low : &high) = edge;
    run->driving.driver->narrow(run->driving.driver_self, relation, low, high);
}

static void lift(const bs_run *run, uint32_t relation) {
    history *past = &run->pileup->relations[relation];
    if (!past->bound) return;
    past->bound = UNBOUNDED;
    narrow(run, relation);
}

static bool is_hasty(const bs_run *run, double gap) {
    return gap <= hasty_share * (run->settings.stop - run->settings.start);
}

static bool feeds_reset(const bs_run *run, uint32_t relation) {
    size_t slot = run->system->relations.items[relation].slot;
    return run->plan->feeds[run->system->states.count + slot] & BS_FEEDS_RESET;
}

/* How a relation that has just changed moves on from its boundary. */
typedef struct motion {
    double argument;
    double direction; /* of the argument as it crossed: 1 or -1 */
    double onward;    /* its slope in that direction */
} motion;

/* False unless it has crossed its boundary just now, rather than jumped over it. */
static bool find_motion(bs_run *run, uint32_t index, motion *found) {
    const bs_relation *relation = &run->system->relations.items[index];
    double change = run->values.discretes[relation->slot] - run->rounds.earlier[index], slope = 0;
    if (relation->scale || !(fabs(change) > 0)) return false;
    bool falls = bs_has_trait(relation->op, BS_COMPARES);
    found->direction = (change > 0) != falls ? 1 : -1;
    probe(run, index, &found->argument, &slope);
    found->onward = slope * found->direction;
    double distance = bs_boundary_distance(run->system, relation, found->argument);
    double speed = fabs(slope) + fabs(run->pileup->relations[index].approach);
    return distance <= bs_condition_tolerance(run, index) +
                           DRIFT_SLACKS * bs_time_slack(run->frame.time) * speed;
}

static bs_status fail_chattering(const bs_run *run, uint32_t relation, bs_error *error) {
    return bs_run_fail(run, run->system->relations.items[relation].block, error,
                       "%s chatters: each switch drives it straight back; give it hysteresis (a "
                       "'relay'), smooth it (tanh), or model the sliding motion as a mode of its "
                       "own",
                       bs_relation_name(run, relation).text);
}

bool bs_pileup_is_restless(const bs_run *run, uint32_t relation) {
    return run->pileup->relations[relation].hasty_changes >= RESTLESS_CHANGES;
}

double bs_pileup_last_change(const bs_run *run, uint32_t relation) {
    return run->pileup->relations[relation].last_change;
}

static bs_status check_sliding(bs_run *run, uint32_t relation, bool restarted, bs_error *error) {
    history *past = &run->pileup->relations[relation];
    double gap = run->frame.time - past->last_change;
    past->last_change = run->frame.time;
    past->hasty_changes = is_hasty(run, gap) ? past->hasty_changes + 1 : 0;
    motion found = {0};
    unsigned place = past->hasty_changes % LOOK_PERIOD;
    bool reversed = place >= FIRST_LOOK && place < FIRST_LOOK + SLIDING_CHANGES && restarted &&
                    find_motion(run, relation, &found) && found.onward < 0;
    past->reversals = reversed ? past->reversals + 1 : 0;
    if (past->reversals < SLIDING_CHANGES) return BS_OK;
    if (!bs_has_no_direction(run, relation, found.onward))
        return fail_chattering(run, relation, error);
    /* The two sides differ only by error, so this is a corner, and contact.c lets it be. */
    past->reversals = 0;
    if (run->driving.driver == &bs_stepping_driver) return BS_OK;
    return bs_run_fail(run, run->system->relations.items[relation].block, error,
                       "%s comes to rest on its boundary, where the solver '%s' keeps switching "
                       "it; choose 'auto', or smooth the law",
                       bs_relation_name(run, relation).text, run->statistics.solver);
}

/* Resets can keep each other going at the level of rounding, far below the tolerance. */
static bool is_below_tolerance(bs_run *run, uint32_t relation, double gap) {
    const bs_relation *found = &run->system->relations.items[relation];
    if (found->scale || !feeds_reset(run, relation) || !is_hasty(run, gap)) return false;
    double argument = 0, slope = 0;
    probe(run, relation, &argument, &slope);
    return slope != 0 && fabs(slope) * gap + fabs(argument) <
                             negligible_motion * bs_condition_tolerance(run, relation);
}

/* Ever shorter waits come down to a rounding within one window, and the timer then sticks. */
static bool has_run_down(const bs_run *run, uint32_t relation) {
    const history *past = &run->pileup->relations[relation];
    double now = run->frame.time, gap = now - past->last_change;
    return run->system->relations.items[relation].scale && past->hasty_changes >= SLIDING_CHANGES &&
           gap > 0 && gap <= STILL_SLACKS * bs_time_slack(now);
}

static bs_status fail_piling_up(const bs_run *run, uint32_t relation, double gap, bs_error *error) {
    return bs_run_fail(run, run->system->relations.items[relation].block, error,
                       "events pile up (Zeno behaviour or chatter): %s changes every %.3g s; add "
                       "hysteresis, or a mode for what follows, such as resting or sliding",
                       bs_relation_name(run, relation).text, gap);
}

static bs_status check_rate(bs_run *run, uint32_t relation, bs_error *error) {
    history *past = &run->pileup->relations[relation];
    if (++past->changes < WINDOW) return BS_OK;
    const bs_settings *settings = &run->settings;
    double now = run->frame.time, gap = (now - past->window_start) / WINDOW;
    double crowded = crowded_share * (now - settings->start) +
                     crowded_share_at_start * fmin(settings->stop - settings->start, 1);
    past->changes = 0;
    past->window_start = now;
    if (is_below_tolerance(run, relation, gap)) past->crowded_windows += CROWDED_WINDOWS / 2;
    else past->crowded_windows = gap < crowded ? past->crowded_windows + 1 : 0;
    if (gap == 0 ||
        (gap > STILL_SLACKS / 2.0 * bs_time_slack(now) && past->crowded_windows < CROWDED_WINDOWS))
        return BS_OK;
    return fail_piling_up(run, relation, gap, error);
}

void bs_pileup_approach(bs_run *run) {
    run->rests.is_urgent |= bs_rests_are_due(&run->rests) || run->doubts.is_open;
    for (size_t k = 0; k < run->rounds.located.count; k++) {
        uint32_t relation = run->rounds.located.items[k];
        history *past = &run->pileup->relations[relation];
        double argument = 0;
        past->is_located = true;
        /* What can come to rest must do so before it is taken for chatter. */
        run->rests.is_urgent |= past->hasty_changes % LOOK_PERIOD == SLIDING_CHANGES;
        if (feeds_reset(run, relation)) probe(run, relation, &argument, &past->approach);
    }
}

/* A bounce smaller than the solver's error can seem to land while it is still rising. Reversing
 * it then sends it inwards, and that is the same pile-up. */
static bool is_unresolved(bs_run *run, uint32_t relation, const motion *found) {
    const history *past = &run->pileup->relations[relation];
    double height = past->rebound * (run->frame.time - past->rebound_time);
    return past->approach * found->direction < 0 ||
           (past->rebound > 0 &&
            height < unresolved_height * bs_condition_tolerance(run, relation));
}

static void bound(bs_run *run, uint32_t trigger, uint32_t relation) {
    history *past = &run->pileup->relations[relation];
    motion found;
    if (past->bound || !past->is_located || !find_motion(run, relation, &found)) return;
    bool unresolved = found.onward > 0 && is_unresolved(run, relation, &found);
    past->rebound = fmax(-found.onward, 0);
    past->rebound_time = run->frame.time;
    if (!unresolved && !(found.onward <= 0)) return;
    past->bound = found.onward == 0 ? STOPPED : TURNED_BACK;
    past->trigger = trigger;
    past->era = run->pileup->era;
    past->boundary = found.argument;
    past->depth = found.direction * bs_condition_tolerance(run, relation);
    narrow(run, relation);
}

/* Bounds the relations that made a `when` fire, if its event has turned them back. */
static void watch_condition(bs_run *run, uint32_t trigger) {
    enum { MOST_NODES = 256 }; /* so that an event's cost has a bound, whatever its condition */
    bs_id nodes[MOST_NODES] = {run->system->triggers.items[trigger].watched};
    for (size_t k = 0, count = 1; k < count; k++) {
        const bs_node *node = &run->system->graph.nodes.items[nodes[k]];
        if (node->op == BS_OP_HOLD) {
            uint32_t relation = run->plan->slot_relations[node->b];
            if (run->rounds.is_switched[relation]) bound(run, trigger, relation);
        } else if (node->op != BS_OP_SAMPLE) {
            for (unsigned j = 0; j < bs_operand_count(node->op) && count < MOST_NODES; j++)
                nodes[count++] = node->operands[j];
        }
    }
}

static bs_status check_progress(const bs_run *run, bs_error *error) {
    bs_pileup *pileup = run->pileup;
    double now = run->frame.time, gap = now - pileup->last_instant;
    pileup->last_instant = now;
    if (gap > STILL_SLACKS * bs_time_slack(now) + 2 * DBL_MIN) pileup->stalled = 0;
    else pileup->stalled += gap > 0;
    if (pileup->stalled < STALLED_INSTANTS + run->system->relations.count) return BS_OK;
    uint32_t trigger = run->rounds.fired.items[0];
    return bs_run_fail(run, run->system->triggers.items[trigger].block, error,
                       "events pile up (Zeno behaviour or chatter): %s keeps firing while time "
                       "stands still; add hysteresis, or a mode for what follows",
                       bs_trigger_name(run, trigger).text);
}

/* For a relation that was located but has not switched: fails, or warns and lifts its bound. */
static bs_status check_sinking(const bs_run *run, uint32_t relation, bs_error *error) {
    const history *past = &run->pileup->relations[relation];
    if (!past->bound) return BS_OK;
    double argument = 0, slope = 0;
    probe(run, relation, &argument, &slope);
    if (!((argument - past->boundary) / past->depth > 0.5)) return BS_OK;
    const bs_trigger *trigger = &run->system->triggers.items[past->trigger];
    bs_path name = bs_trigger_name(run, past->trigger);
    if (past->bound == TURNED_BACK && run->rounds.watched[past->trigger] != 0)
        return bs_run_fail(run, trigger->block, error,
                           "events pile up (Zeno behaviour): %s turned the motion back, but it "
                           "has gone further in without leaving the condition; add a mode for "
                           "resting there, or a 'stop' event",
                           name.text);
    /* After another event, moving on may well be meant. */
    bool unprompted = past->era == run->pileup->era && run->rounds.watched[past->trigger] != 0;
    if (unprompted && !run->pileup->warned && !run->output.is_trial) {
        run->pileup->warned = true;
        bs_log(run->host.logger, "warning",
               "at t = %.15g: %s: %s stopped the motion, but it now goes further in, and the event "
               "cannot fire again; if it should rest there, add a mode for that",
               run->frame.time, bs_block_path(run->model, trigger->block).text, name.text);
    }
    lift(run, relation);
    return BS_OK;
}

bs_status bs_pileup_review(bs_run *run, bool restarted, bs_error *error) {
    const bs_rounds *rounds = &run->rounds;
    for (size_t k = 0; k < rounds->located.count; k++)
        if (!rounds->is_switched[rounds->located.items[k]])
            BS_TRY(check_sinking(run, rounds->located.items[k], error));
    for (uint32_t k = 0; run->pileup->renewing && k < run->system->relations.count; k++)
        if (!run->system->relations.items[k].scale) narrow(run, k);
    run->pileup->renewing = false;
    run->pileup->era += restarted;
    for (size_t k = 0; k < rounds->switched.count; k++) {
        uint32_t relation = rounds->switched.items[k];
        lift(run, relation);
        if (has_run_down(run, relation))
            return fail_piling_up(run, relation,
                                  run->frame.time - run->pileup->relations[relation].last_change,
                                  error);
        BS_TRY(check_sliding(run, relation, restarted, error));
        BS_TRY(check_rate(run, relation, error));
    }
    for (size_t k = 0; restarted && k < rounds->fired.count; k++) {
        uint32_t index = rounds->fired.items[k];
        const bs_trigger *trigger = &run->system->triggers.items[index];
        /* One that belongs to initialisation holds a mode, and need not become false again. */
        if (trigger->kind == BS_TRIGGER_WHEN && !(trigger->flags & BS_EVENT_INITIAL) &&
            rounds->watched[index] != 0)
            watch_condition(run, index);
    }
    for (size_t k = 0; k < rounds->located.count; k++) {
        history *past = &run->pileup->relations[rounds->located.items[k]];
        past->is_located = false;
        past->approach = 0;
    }
    return rounds->fired.count ? check_progress(run, error) : BS_OK;
}

/* The times that are known in advance: ticks, and the changes of timed relations. */
#include "engine/run/parts.h"
#include "engine/support/heap.h"

/* A group of clocks, at origin + count * scale, or a timed relation. */
typedef struct timer {
    double origin, scale, count;
} timer;

typedef struct bs_schedule {
    timer *timers; /* the plan's clocks, then its timed relations */
    bs_heap times; /* by timer */
    size_t count;
    bs_indices due_clocks, due_relations;
} bs_schedule;

bs_schedule *bs_schedule_new(bs_run *run) {
    bs_schedule *schedule = NULL;
    if (!BS_RUN_ARRAY(run, schedule, 1)) return NULL;
    schedule->count = run->plan->clock_count + run->plan->timed.count;
    bool made = BS_RUN_ARRAY(run, schedule->timers, schedule->count) &&
                bs_heap_init(&schedule->times, &run->arena, schedule->count) &&
                BS_RUN_ARRAY(run, schedule->due_clocks.items, run->plan->clock_count) &&
                BS_RUN_ARRAY(run, schedule->due_relations.items, run->plan->timed.count);
    return made ? schedule : NULL;
}

static void set_time(bs_schedule *schedule, uint32_t index, double time) {
    bs_heap_set_in_order(&schedule->times, index, time);
}

static void empty_heap(bs_schedule *schedule) {
    bs_heap_clear(&schedule->times);
    schedule->due_clocks.count = schedule->due_relations.count = 0;
}

/* A time that is computed from a distant origin carries that origin's rounding. */
static inline double slack(const timer *entry, double now) {
    return bs_time_slack(fabs(now) + fabs(entry->origin));
}

static double just_after(const timer *entry, double now) {
    return now + fmax(2 * slack(entry, now), DBL_MIN);
}

static inline double tick_time(const timer *clock) {
    return clock->count == 0 ? clock->origin : clock->origin + clock->count * clock->scale;
}

static void wind_clock(bs_schedule *schedule, uint32_t index, double now, bool with_now) {
    timer *clock = &schedule->timers[index];
    double earliest =
        with_now ? now - slack(clock, now) : nextafter(now + slack(clock, now), INFINITY);
    clock->count = fmax(0, floor((now - clock->origin) / clock->scale) - 1);
    enum { MOST_OFF = 8 }; /* ticks, by the roundings of that quotient */
    for (int tries = 0; tries < MOST_OFF && tick_time(clock) < earliest; tries++) clock->count++;
    set_time(schedule, index, tick_time(clock));
}

static uint32_t timer_of(const bs_run *run, uint32_t relation) {
    return (uint32_t)run->plan->clock_count + run->plan->timers[relation];
}

/* The decimal of few digits that `time` misses only by rounding, or else `time`. A wait that counts
 * from the end of the last one would otherwise hand its rounding on, and the sum would drift. */
static double tidy_time(double time) {
    enum { DIGITS = 12, LARGEST_EXACT_POWER = 22 };
    int exponent = 0;
    frexp(time, &exponent);
    int places = DIGITS - (int)(exponent * (M_LN2 / M_LN10));
    double unit = 1;
    for (int k = 0; k < places && k < LARGEST_EXACT_POWER; k++) unit *= 10;
    double decimal = rint(time * unit) / unit;
    return fabs(decimal - time) <= bs_time_slack(time) / 2 ? decimal : time;
}

void bs_schedule_relation(bs_run *run, uint32_t relation) {
    uint32_t index = timer_of(run, relation);
    const timer *entry = &run->schedule->timers[index];
    const bs_relation *found = &run->system->relations.items[relation];
    double boundary = bs_step_boundary(found->op, bs_relation_table(run->system, found),
                                       run->values.discretes[found->slot], entry->scale > 0);
    double time = entry->origin + boundary * entry->scale, now = run->frame.time;
    if (bs_has_trait(found->op, BS_IS_SWITCH) && isfinite(time) &&
        run->system->graph.nodes.items[found->origin].level == BS_LEVEL_DISCRETE)
        time = tidy_time(time);
    /* If rounding has kept it from changing on time, look again just afterwards. */
    if (!isfinite(time) || entry->scale == 0) time = INFINITY;
    else if (time <= now + slack(entry, now)) time = just_after(entry, now);
    set_time(run->schedule, index, time);
}

void bs_schedule_move(bs_run *run, uint32_t relation, double origin, double scale) {
    timer *entry = &run->schedule->timers[timer_of(run, relation)];
    if (bs_same_value(entry->origin, origin) && bs_same_value(entry->scale, scale)) return;
    entry->origin = origin;
    entry->scale = scale;
    bs_schedule_relation(run, relation);
}

void bs_schedule_start(bs_run *run, bool with_now) {
    bs_schedule *schedule = run->schedule;
    const bs_plan *plan = run->plan;
    empty_heap(schedule);
    for (uint32_t k = 0; k < plan->clock_count; k++) {
        timer *clock = &schedule->timers[k];
        clock->origin = bs_run_constant(run, plan->clocks[k].offset);
        clock->scale = bs_run_constant(run, plan->clocks[k].period);
        wind_clock(schedule, k, run->frame.time, with_now);
    }
    /* A movable relation gets NaN here, and its true values from the next settling. */
    for (size_t k = 0; k < plan->timed.count; k++) {
        const bs_relation *relation = &run->system->relations.items[plan->timed.items[k]];
        timer *entry = &schedule->timers[plan->clock_count + k];
        entry->origin = bs_run_constant(run, relation->origin);
        entry->scale = bs_run_constant(run, relation->scale);
        bs_schedule_relation(run, plan->timed.items[k]);
    }
}

double bs_schedule_next(const bs_run *run) { return bs_heap_first_time(&run->schedule->times); }

bool bs_schedule_open(bs_run *run) {
    bs_schedule *schedule = run->schedule;
    const bs_plan *plan = run->plan;
    double now = run->frame.time;
    for (double time; (time = bs_heap_first_time(&schedule->times)) < INFINITY;) {
        uint32_t index = bs_heap_first(&schedule->times);
        timer *entry = &schedule->timers[index];
        if (!(time <= now + slack(entry, now))) break;
        if (index < plan->clock_count) {
            schedule->due_clocks.items[schedule->due_clocks.count++] = index;
            entry->count++;
            if (tick_time(entry) > now + slack(entry, now))
                set_time(schedule, index, tick_time(entry));
            else set_time(schedule, index, just_after(entry, now));
        } else {
            schedule->due_relations.items[schedule->due_relations.count++] =
                plan->timed.items[index - plan->clock_count];
            set_time(schedule, index, INFINITY);
        }
    }
    return schedule->due_relations.count > 0;
}

bs_indices bs_schedule_due(const bs_run *run) { return run->schedule->due_relations; }

void bs_schedule_take_ticks(bs_run *run, bs_indices *triggers) {
    bs_indices *due = &run->schedule->due_clocks;
    for (size_t k = 0; k < due->count; k++) {
        const bs_indices *members = &run->plan->clocks[due->items[k]].triggers;
        for (size_t j = 0; j < members->count; j++)
            triggers->items[triggers->count++] = members->items[j];
    }
    due->count = 0;
}

void bs_schedule_close(bs_run *run) {
    bs_indices *due = &run->schedule->due_relations;
    while (due->count) bs_schedule_relation(run, due->items[--due->count]);
}

static bool is_marked(const bs_run *run, size_t index, const bool *slots) {
    const bs_plan *plan = run->plan;
    if (index >= plan->clock_count)
        return slots[run->system->relations.items[plan->timed.items[index - plan->clock_count]]
                         .slot];
    const bs_indices *members = &plan->clocks[index].triggers;
    for (size_t k = 0; k < members->count; k++)
        if (slots[run->system->triggers.items[members->items[k]].slot]) return true;
    return false;
}

double bs_schedule_next_marked(const bs_run *run, const bool *slots) {
    const bs_schedule *schedule = run->schedule;
    double next = INFINITY;
    for (uint32_t k = 0; k < schedule->count; k++)
        if (bs_heap_time(&schedule->times, k) < next && is_marked(run, k, slots))
            next = bs_heap_time(&schedule->times, k);
    return next;
}

void bs_schedule_transfer(bs_run *run, bs_archive *archive) {
    bs_schedule *schedule = run->schedule;
    if (archive->reading) empty_heap(schedule);
    for (uint32_t k = 0; k < schedule->count; k++) {
        timer *entry = &schedule->timers[k];
        double time = bs_heap_time(&schedule->times, k);
        BS_TRANSFER(archive, time);
        BS_TRANSFER(archive, entry->origin);
        BS_TRANSFER(archive, entry->scale);
        BS_TRANSFER(archive, entry->count);
        if (archive->reading) set_time(schedule, k, isnan(time) ? INFINITY : time);
    }
}

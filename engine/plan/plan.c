/* Lists what each phase of a run evaluates, and compiles its tape. */
#include "engine/plan/planning.h"
#include "engine/support/sort.h"

#include <stdlib.h>

/* Running out of memory is noted in `failed`, and everything after that does nothing. */
typedef struct planner {
    const bs_model *model;
    const bs_system *system;
    bs_plan *plan;
    bs_extractor *extractor;
    bs_ids list; /* the roots or indices being gathered */
    bool failed;
} planner;

static void add(planner *p, uint32_t item) {
    if (!BS_PUSH(p->list, item)) p->failed = true;
}

static void *allocate(planner *p, size_t count, size_t size) {
    void *memory = bs_arena_allocate(&p->plan->arena, count, size);
    if (!memory) p->failed = true;
    return memory;
}

static bs_indices take_list(planner *p) {
    bs_indices taken = {allocate(p, p->list.count, sizeof(uint32_t)), p->list.count};
    if (!taken.items) taken.count = 0;
    if (taken.count) memcpy(taken.items, p->list.items, taken.count * sizeof(uint32_t));
    p->list.count = 0;
    return taken;
}

/* Compiles the gathered roots, and lists the states that they read if `states` is given. */
static bs_tape *take_tape(planner *p, bs_view view, bs_indices *states) {
    size_t count = p->list.count;
    p->list.count = 0;
    bs_program program;
    if (p->failed || !count) return NULL;
    p->failed = !bs_extract(p->extractor, p->list.items, count, view, &program);
    if (p->failed) return NULL;
    bs_tape *tape = bs_tape_compile(&program);
    if (!tape) p->failed = true;
    for (size_t k = 0; states && k < program.node_count; k++)
        if (program.nodes[k].op == BS_OP_STATE) add(p, program.nodes[k].a);
    if (states) *states = take_list(p);
    bs_program_free(&program);
    return tape;
}

static void take_phase(planner *p, bs_phase phase, bs_view view) {
    bool columns = phase == BS_PHASE_COLUMNS || phase == BS_PHASE_BARE_COLUMNS;
    p->plan->root_counts[phase] = p->list.count;
    p->plan->tapes[phase] = take_tape(p, view, columns ? &p->plan->columns.states : NULL);
}

static unsigned level(const planner *p, bs_id node) {
    return p->system->graph.nodes.items[node].level;
}

static void list_relations(planner *p) {
    const bs_system *system = p->system;
    bs_plan *plan = p->plan;
    memset(plan->slot_relations, 0xff, system->discretes.count * sizeof(uint32_t));
    plan->relations_in_line = system->relations.count;
    for (uint32_t k = 0; k < system->relations.count; k++) {
        const bs_relation *relation = &system->relations.items[k];
        if (relation->slot != system->relations.items[0].slot + k) plan->relations_in_line = false;
        plan->slot_relations[relation->slot] = k;
        plan->timers[k] = relation->scale ? (uint32_t)p->list.count : BS_NONE;
        if (relation->scale) add(p, k);
    }
    plan->timed = take_list(p);
    for (size_t k = 0; k < plan->timed.count; k++) {
        const bs_relation *relation = &system->relations.items[plan->timed.items[k]];
        if (level(p, relation->origin) > BS_LEVEL_PARAMETER ||
            level(p, relation->scale) > BS_LEVEL_PARAMETER)
            add(p, plan->timed.items[k]);
    }
    plan->movable = take_list(p);
    if (!p->failed && !bs_feature_plan_new(system, &plan->features)) p->failed = true;
    if (p->failed || plan->timed.count == system->relations.count) return;
    plan->crossings = bs_crossing_plan_new(system);
    if (!plan->crossings) p->failed = true;
}

static void list_triggers(planner *p) {
    const bs_trigger *triggers = p->system->triggers.items;
    uint32_t count = (uint32_t)p->system->triggers.count;
    for (uint32_t k = 0; k < count; k++) {
        bool watches =
            triggers[k].kind != BS_TRIGGER_CLOCK && triggers[k].kind != BS_TRIGGER_OBJECT;
        if (watches) add(p, k);
        if ((watches && level(p, triggers[k].watched) == BS_LEVEL_CONTINUOUS) ||
            level(p, triggers[k].enabled) == BS_LEVEL_CONTINUOUS)
            p->plan->always_settle = true;
    }
    p->plan->watching = take_list(p);
    for (uint32_t k = 0; k < count; k++)
        if (triggers[k].enabled) add(p, k);
    p->plan->gated = take_list(p);
    for (uint32_t k = 0; k < count; k++)
        if (triggers[k].kind == BS_TRIGGER_JUMP) add(p, k);
    p->plan->jumps = take_list(p);
}

/* Equal constants may be different nodes. */
static int compare_nodes(const bs_graph *graph, bs_id left, bs_id right) {
    const bs_node *a = &graph->nodes.items[left], *b = &graph->nodes.items[right];
    if (a->op != b->op) return a->op - b->op;
    return memcmp(a->operands, b->operands, sizeof a->operands);
}

static int compare_timing(const bs_system *system, uint32_t left, uint32_t right) {
    const bs_trigger *a = &system->triggers.items[left], *b = &system->triggers.items[right];
    int order = compare_nodes(&system->graph, a->period, b->period);
    return order ? order : compare_nodes(&system->graph, a->offset, b->offset);
}

static int compare_clocks(const void *left, const void *right, void *data) {
    uint32_t a = *(const uint32_t *)left, b = *(const uint32_t *)right;
    int order = compare_timing(((const planner *)data)->system, a, b);
    return order ? order : bs_compare_indices(left, right);
}

static void group_clocks(planner *p) {
    const bs_system *system = p->system;
    bs_plan *plan = p->plan;
    for (uint32_t k = 0; k < system->triggers.count; k++)
        if (system->triggers.items[k].kind == BS_TRIGGER_CLOCK) add(p, k);
    bs_indices clocks = take_list(p);
    plan->clocks = allocate(p, clocks.count, sizeof *plan->clocks);
    if (p->failed) return;
    qsort_r(clocks.items, clocks.count, sizeof(uint32_t), compare_clocks, p);
    for (size_t k = 0; k < clocks.count; k++) {
        const bs_trigger *trigger = &system->triggers.items[clocks.items[k]];
        if (k == 0 || compare_timing(system, clocks.items[k - 1], clocks.items[k]))
            plan->clocks[plan->clock_count++] =
                (bs_clock_group){trigger->period, trigger->offset, {clocks.items + k, 0}, NULL};
        plan->clocks[plan->clock_count - 1].triggers.count++;
    }
}

static void add_constant(planner *p, bs_id node) {
    const bs_node *found = &p->system->graph.nodes.items[node];
    if (found->op != BS_OP_CONSTANT && found->level <= BS_LEVEL_PARAMETER) add(p, node);
}

static void sort_list(bs_ids *list) {
    size_t sorted = 1, kept = 0;
    while (sorted < list->count && list->items[sorted - 1] <= list->items[sorted]) sorted++;
    if (sorted < list->count) qsort(list->items, list->count, sizeof(bs_id), bs_compare_indices);
    for (size_t k = 0; k < list->count; k++)
        if (!kept || list->items[k] != list->items[kept - 1]) list->items[kept++] = list->items[k];
    list->count = kept;
}

static void plan_constants(planner *p) {
    const bs_system *system = p->system;
    bs_plan *plan = p->plan;
    for (size_t k = 0; k < system->states.count + system->discretes.count; k++)
        add_constant(p, bs_variable_start(system, k));
    for (size_t k = 0; k < system->states.count; k++)
        add_constant(p, system->states.items[k].nominal);
    for (size_t k = 0; k < system->requirements.count; k++)
        add_constant(p, system->requirements.items[k].condition);
    for (size_t k = 0; k < plan->clock_count; k++) {
        add_constant(p, plan->clocks[k].period);
        add_constant(p, plan->clocks[k].offset);
    }
    for (size_t k = 0; k < plan->timed.count; k++) {
        add_constant(p, system->relations.items[plan->timed.items[k]].origin);
        add_constant(p, system->relations.items[plan->timed.items[k]].scale);
    }
    sort_list(&p->list);
    plan->constants = take_list(p);
    p->list.count = plan->constants.count;
    take_phase(p, BS_PHASE_CONSTANTS, BS_VIEW_CONTINUOUS);
}

double bs_plan_constant(const bs_model *model, const double *constants, bs_id node) {
    const bs_node *found = &model->system.graph.nodes.items[node];
    if (found->op == BS_OP_CONSTANT) return bs_node_value(found);
    const bs_indices *list = &model->plan->constants;
    const bs_id *place = bsearch(&node, list->items, list->count, sizeof node, bs_compare_indices);
    return place ? constants[place - list->items] : NAN;
}

static void plan_starts(planner *p) {
    const bs_system *system = p->system;
    for (uint32_t k = 0; k < system->states.count + system->discretes.count; k++)
        if (level(p, bs_variable_start(system, k)) > BS_LEVEL_PARAMETER) add(p, k);
    bs_indices late = p->plan->late_starts = take_list(p);
    for (size_t k = 0; k < late.count; k++) add(p, bs_variable_start(system, late.items[k]));
    take_phase(p, BS_PHASE_STARTS, BS_VIEW_SETTLE);
}

static void add_settled(planner *p) {
    const bs_system *system = p->system;
    const bs_plan *plan = p->plan;
    for (size_t k = 0; k < system->relations.count; k++) add(p, system->relations.items[k].node);
    for (size_t k = 0; k < system->latches.count; k++) add(p, system->latches.items[k].value);
    for (size_t k = 0; k < plan->watching.count; k++)
        add(p, system->triggers.items[plan->watching.items[k]].watched);
    for (size_t k = 0; k < plan->gated.count; k++)
        add(p, system->triggers.items[plan->gated.items[k]].enabled);
    for (size_t k = 0; k < plan->movable.count; k++) {
        add(p, system->relations.items[plan->movable.items[k]].origin);
        add(p, system->relations.items[plan->movable.items[k]].scale);
    }
    for (size_t k = 0; k < system->latches.count; k++) {
        uint32_t relation = bs_latch_relation(system, plan, k);
        add(p, relation == BS_NONE ? 0 : system->relations.items[relation].argument);
    }
}

static void plan_derivatives(planner *p, bs_phase phase, bs_view view) {
    for (size_t k = 0; k < p->system->states.count; k++)
        add(p, p->system->states.items[k].derivative);
    take_phase(p, phase, view);
}

static void plan_columns(planner *p, bs_phase phase, bs_view view) {
    for (size_t k = 0; k < p->system->columns.count; k++) add(p, p->system->columns.items[k].node);
    take_phase(p, phase, view);
}

static void plan_evaluation(planner *p) {
    bs_plan *plan = p->plan;
    bs_ids frontier = {0};
    bool guarded[2] = {0};
    add_settled(p);
    if (!p->failed) p->failed = !bs_find_dependence(p->model, plan, &p->list, &frontier, guarded);
    take_phase(p, BS_PHASE_SETTLE, BS_VIEW_SETTLE);
    while (frontier.count) add(p, frontier.items[--frontier.count]);
    free(frontier.items);
    take_phase(p, BS_PHASE_FRONTIER, BS_VIEW_CONTINUOUS);
    for (size_t k = 0; k < plan->jumps.count; k++)
        add(p, p->system->triggers.items[plan->jumps.items[k]].watched);
    take_phase(p, BS_PHASE_EARLIER, BS_VIEW_OBSERVED);
    plan_derivatives(p, BS_PHASE_DERIVATIVES, BS_VIEW_CONTINUOUS);
    if (guarded[0]) plan_derivatives(p, BS_PHASE_BARE_DERIVATIVES, BS_VIEW_SETTLE);
    plan_columns(p, BS_PHASE_COLUMNS, BS_VIEW_OBSERVED);
    if (guarded[1]) plan_columns(p, BS_PHASE_BARE_COLUMNS, BS_VIEW_SETTLE);
    plan->columns.tape = plan->tapes[BS_PHASE_COLUMNS];
}

static void plan_updates(planner *p, bs_phase phase) {
    const bs_system *system = p->system;
    for (size_t k = 0; k < system->updates.count; k++) {
        const bs_update *update = &system->updates.items[k];
        if (bs_fires_in_tick(&system->triggers.items[update->trigger]) != (phase == BS_PHASE_TICK))
            continue;
        p->plan->update_roots[k] = (uint32_t)p->list.count;
        add(p, update->value);
    }
    take_phase(p, phase, BS_VIEW_FIRE);
}

/* So that a fast clock does not pay for a slow one with much to do. A triggered function may hang
 * on the update of another trigger than its own, and then only the whole tick is sure to call it.
 */
static void plan_clock_tapes(planner *p) {
    enum { LEAST_SAVING = 16 };
    const bs_system *system = p->system;
    bs_plan *plan = p->plan;
    for (size_t k = 0; k < system->graph.functions.count; k++)
        if (system->graph.functions.items[k].triggered) return;
    for (size_t k = 0; k < plan->clock_count && k < BS_MOST_CLOCK_TAPES; k++) {
        bs_clock_group *group = &plan->clocks[k];
        for (size_t j = 0; j < group->triggers.count; j++) {
            const bs_trigger *trigger = &system->triggers.items[group->triggers.items[j]];
            for (size_t u = 0; u < trigger->update_count; u++)
                add(p, system->updates.items[trigger->first_update + u].value);
        }
        if (2 * p->list.count + LEAST_SAVING > plan->root_counts[BS_PHASE_TICK]) p->list.count = 0;
        group->tape = take_tape(p, BS_VIEW_FIRE, NULL);
    }
}

static void list_targets(planner *p) {
    const bs_system *system = p->system;
    for (size_t k = 0; k < system->updates.count; k++) {
        const bs_node *target = &system->graph.nodes.items[system->updates.items[k].target];
        p->plan->targets[k] =
            target->a + (target->op == BS_OP_STATE ? 0 : (uint32_t)system->states.count);
        add(p, p->plan->targets[k]);
    }
    sort_list(&p->list);
    p->plan->contested = p->list.count < system->updates.count;
    while (p->list.count && p->list.items[p->list.count - 1] >= system->states.count)
        p->list.count--;
    p->plan->set_states = take_list(p);
}

static void plan_watchers(planner *p, bs_view view) {
    const bs_system *system = p->system;
    for (size_t k = 0; k < system->objects.count; k++) {
        const bs_object *object = &system->objects.items[k];
        for (size_t j = 0; j < object->watched_count; j++)
            add(p, system->kept.items[object->first_watched + j]);
        bs_reader *watcher = &p->plan->watchers[p->plan->watcher_count++];
        watcher->tape = take_tape(p, view, &watcher->states);
    }
}

static void make_plan(planner *p) {
    const bs_system *system = p->system;
    bs_plan *plan = p->plan;
    plan->watchers = allocate(p, 2 * system->objects.count, sizeof *plan->watchers);
    plan->timers = allocate(p, system->relations.count, sizeof(uint32_t));
    plan->slot_relations = allocate(p, system->discretes.count, sizeof(uint32_t));
    plan->targets = allocate(p, system->updates.count, sizeof(uint32_t));
    plan->update_roots = allocate(p, system->updates.count, sizeof(uint32_t));
    plan->feeds = allocate(p, system->states.count + system->discretes.count, 1);
    plan->object_feeds = allocate(p, system->triggers.count, 1);
    if (!bs_find_kinship(system, plan)) p->failed = true;
    if (p->failed) return;
    list_relations(p);
    list_triggers(p);
    list_targets(p);
    group_clocks(p);
    plan_constants(p);
    plan_starts(p);
    plan_evaluation(p);
    plan_updates(p, BS_PHASE_ROUND);
    plan_updates(p, BS_PHASE_TICK);
    plan_clock_tapes(p);
    plan_watchers(p, BS_VIEW_CONTINUOUS);
    if (plan->watchers_guarded) plan_watchers(p, BS_VIEW_SETTLE);
}

static void free_plan(void *data) {
    bs_plan *plan = data;
    for (size_t k = 0; k < BS_PHASES; k++) bs_tape_free(plan->tapes[k]);
    for (size_t k = 0; k < plan->watcher_count; k++) bs_tape_free(plan->watchers[k].tape);
    for (size_t k = 0; k < plan->clock_count; k++) bs_tape_free(plan->clocks[k].tape);
    bs_crossing_plan_free(plan->crossings);
    bs_feature_plan_free(plan->features);
    bs_arena_free(&plan->arena);
    free(plan);
}

bs_status bs_plan_build(bs_model *model, bs_error *error) {
    bs_plan *plan = model->plan = calloc(1, sizeof *plan);
    if (!plan || !BS_PUSH(model->resources.cleanups, (bs_cleanup){free_plan, plan})) {
        free(plan);
        return bs_out_of_memory(error);
    }
    BS_TRY(bs_settings_read(model, model->simulation, &plan->arena, &plan->settings, error));
    planner p = {model, &model->system, plan, .extractor = bs_extractor_new(&model->system.graph)};
    if (!p.extractor) return bs_out_of_memory(error);
    make_plan(&p);
    bs_extractor_free(p.extractor);
    free(p.list.items);
    return p.failed ? bs_out_of_memory(error) : bs_check_own_periods(model, error);
}

/* Events, clocks and what they assign. */
#include "engine/build/building.h"

#include <float.h>

bs_id bs_add_trigger(bs_builder *builder, bs_trigger trigger) {
    bs_system *system = builder->system;
    trigger.slot = (uint32_t)system->discretes.count;
    trigger.block = builder->instance;
    bs_id node = bs_system_add_discrete(system, (bs_label){.block = builder->instance}, 0);
    if (!bs_pushed(builder, node && BS_PUSH(system->triggers, trigger))) return 0;
    /* Until linking, the node knows its trigger. */
    builder->graph->nodes.items[node].b = (uint32_t)system->triggers.count;
    return node;
}

/* A condition that changes only at events, even if it is a plain continuous number. */
static bs_id truth_of(bs_builder *builder, bs_id condition) {
    bs_graph *graph = builder->graph;
    if (graph->nodes.items[condition].level < BS_LEVEL_CONTINUOUS) return condition;
    return bs_hold(builder, bs_graph_apply(graph, BS_SIGN, condition, 0, 0));
}

bs_signal bs_when(bs_builder *builder, bs_signal condition, unsigned flags, const char *text) {
    /* What fires at the start because it holds already must also fire on being enabled. */
    if (builder->gating.enabled && flags & (BS_EVENT_ARMED | BS_EVENT_INITIAL) &&
        !(flags & BS_EVENT_TIMED))
        condition = bs_binary(builder, BS_AND, condition, bs_scalar(builder->gating.enabled));
    bs_signal fires = bs_signal_like(builder, condition);
    for (size_t k = 0; k < fires.width; k++) {
        bs_trigger trigger = {.kind = BS_TRIGGER_WHEN,
                              .flags = (uint8_t)flags,
                              .watched = truth_of(builder, bs_node_of(builder, condition, k)),
                              .enabled = builder->gating.enabled,
                              .text = text};
        bs_signal_set(builder, &fires, k, bs_add_trigger(builder, trigger));
    }
    return fires;
}

bs_signal bs_at(bs_builder *builder, bs_signal time, unsigned flags, const char *text) {
    if (!bs_is_constant(builder, time))
        bs_refuse(builder, "'at' must be a constant; for a time that changes, use "
                           "\"when\": \"t >= ...\"");
    bool used_events = bs_use_events(builder, true);
    bs_signal start = bs_start_time(builder), rounding = bs_number(builder, 4 * DBL_EPSILON);
    bs_signal slack = bs_binary(builder, BS_MULTIPLY, rounding, bs_unary(builder, BS_ABS, start));
    bs_signal earliest = bs_binary(builder, BS_SUBTRACT, start, slack);
    bs_signal to_come = bs_binary(builder, BS_LESS_EQUAL, earliest, time);
    bs_signal reached = bs_binary(builder, BS_LESS_EQUAL, time, bs_time(builder));
    bs_use_events(builder, used_events);
    return bs_when(builder, bs_binary(builder, BS_AND, to_come, reached),
                   flags | BS_EVENT_ARMED | BS_EVENT_TIMED, text);
}

static void check_clock(bs_builder *builder, bs_signal period, bs_signal offset) {
    if (!bs_is_constant(builder, period) || !bs_is_constant(builder, offset))
        bs_refuse(builder, "a period and an offset must be constants");
    bs_require(builder, bs_binary(builder, BS_LESS, bs_number(builder, 0), period),
               "the period must be greater than 0");
    bs_signal size = bs_unary(builder, BS_ABS, offset);
    bs_require(builder, bs_binary(builder, BS_LESS, size, bs_number(builder, INFINITY)),
               "the offset must be finite");
}

bs_signal bs_clock(bs_builder *builder, bs_signal period, bs_signal offset, unsigned flags,
                   const char *text) {
    check_clock(builder, period, offset);
    bs_gating gating = builder->gating;
    if (gating.clock && !flags) return bs_scalar(gating.clock);
    size_t width = bs_common_width(builder, period.width, offset.width);
    period = bs_widen(builder, period, width);
    offset = bs_widen(builder, offset, width);
    bs_signal ticks = bs_signal_new(builder, width, false);
    for (size_t k = 0; k < ticks.width && !builder->stopped; k++) {
        bs_trigger trigger = {.kind = BS_TRIGGER_CLOCK,
                              .period = bs_node_of(builder, period, k),
                              .offset = bs_node_of(builder, offset, k)};
        if (gating.clock)
            trigger =
                builder->system->triggers.items[builder->graph->nodes.items[gating.clock].b - 1];
        trigger.flags = (uint8_t)flags;
        trigger.text = text;
        /* A plain clock is gated where it acts, so that an enable sampled in the same tick counts.
         */
        if (flags) trigger.enabled = gating.enabled;
        bs_signal_set(builder, &ticks, k, bs_add_trigger(builder, trigger));
    }
    return ticks;
}

bs_signal bs_every(bs_builder *builder, bs_signal period, bs_signal offset) {
    return bs_clock(builder, period, offset, 0, NULL);
}

bs_signal bs_on_jump(bs_builder *builder, bs_signal value, bs_signal *before) {
    bs_signal fires = bs_signal_like(builder, value), earlier = bs_signal_like(builder, value);
    for (size_t k = 0; k < fires.width && !builder->stopped; k++) {
        bs_trigger trigger = {.kind = BS_TRIGGER_JUMP,
                              .before = (uint32_t)builder->system->discretes.count,
                              .watched = bs_node_of(builder, value, k),
                              .enabled = builder->gating.enabled};
        bs_label label = {.block = builder->instance};
        bs_signal_set(builder, &earlier, k, bs_system_add_discrete(builder->system, label, 0));
        bs_signal_set(builder, &fires, k, bs_add_trigger(builder, trigger));
    }
    if (before) *before = earlier;
    return fires;
}

static void add_update(bs_builder *builder, bs_id trigger, bs_id target, bs_id value) {
    const bs_node *fires = &builder->graph->nodes.items[trigger];
    uint8_t op = builder->graph->nodes.items[target].op;
    bs_update update = {fires->b - 1, (uint32_t)builder->system->updates.count, target, value};
    if (fires->op != BS_OP_DISCRETE || !fires->b || (op != BS_OP_STATE && op != BS_OP_DISCRETE))
        bs_refuse(builder, "bs_assign takes a trigger, then a state or a discrete");
    else bs_pushed(builder, BS_PUSH(builder->system->updates, update));
}

void bs_assign(bs_builder *builder, bs_signal trigger, bs_signal target, bs_signal value) {
    value = bs_widen(builder, value, target.width);
    if (builder->gating.enabled)
        value = bs_select(builder, bs_scalar(builder->gating.enabled), value, target);
    size_t width = bs_common_width(builder, trigger.width, target.width);
    for (size_t k = 0; k < width && builder->status == BS_OK; k++)
        add_update(builder, bs_node_of(builder, trigger, k), bs_node_of(builder, target, k),
                   bs_node_of(builder, value, k));
}

bs_signal bs_sampled_view(bs_builder *builder, bs_signal clock, bs_signal value, bs_signal held) {
    if (builder->gating.enabled)
        clock = bs_binary(builder, BS_AND, clock, bs_scalar(builder->gating.enabled));
    clock = bs_widen(builder, clock, held.width);
    value = bs_widen(builder, value, held.width);
    bs_signal view = bs_signal_like(builder, held);
    for (size_t k = 0; k < view.width; k++) {
        bs_node node = {.op = BS_OP_SAMPLE,
                        .a = bs_node_of(builder, clock, k),
                        .b = bs_node_of(builder, value, k),
                        .c = bs_node_of(builder, held, k)};
        /* A state goes on changing between ticks, so its view is a plain choice. */
        if (builder->graph->nodes.items[node.c].level == BS_LEVEL_CONTINUOUS)
            node.op = BS_OP_SELECT;
        bs_signal_set(builder, &view, k, bs_graph_append(builder->graph, node));
    }
    return view;
}

bs_signal bs_sample(bs_builder *builder, bs_signal clock, bs_signal value, const char *name,
                    bs_signal start) {
    size_t width =
        bs_common_width(builder, bs_common_width(builder, clock.width, value.width), start.width);
    start = bs_widen(builder, start, width);
    if (width == 1) start.id |= value.id & BS_VECTOR_OF_ONE;
    bs_signal held = bs_discrete(builder, name, start);
    bs_assign(builder, clock, held, value);
    return bs_sampled_view(builder, clock, value, held);
}

void bs_ignore_enable(bs_builder *builder, void (*equations)(bs_builder *builder)) {
    bs_id enabled = builder->gating.enabled;
    builder->gating.enabled = 0;
    equations(builder);
    builder->gating.enabled = enabled;
}

/* The program of a cut model is spliced together from parts: one for the time between events, and
 * one for the ticks of each period. */
#include "engine/linearize/cut.h"

#include <stdlib.h>

/* The program begins with these two constants, and a leaf for each variable. */
enum { ZERO, ONE, FIRST_LEAF };

typedef struct splicer {
    bs_cut *cut;
    BS_ARRAY(bs_node) nodes;
    bs_ids origins, arguments;
    bs_id *roots;
    uint32_t *delay_at;  /* by node of the graph: one more than a variable */
    uint32_t *sample_at; /* by discrete, likewise */
    double *tick_at;     /* by discrete: the period of the clock that it is the trigger of, or 0 */
    bs_extractor *extractor;
    bool failed;
} splicer;

/* Evaluates one node at the run's present values. */
static double value_now(splicer *self, bs_id node) {
    bs_program program;
    bool made = bs_extract(self->extractor, &node, 1, BS_VIEW_CONTINUOUS, &program);
    double *values = made ? calloc(bs_program_value_count(&program), sizeof *values) : NULL;
    double value = NAN;
    if (values) {
        bs_frame frame = *self->cut->host->frame;
        frame.fault = &self->cut->fault;
        bs_program_evaluate(&program, &frame, values);
        value = values[program.roots[0]];
    }
    self->failed |= !values;
    free(values);
    bs_program_free(&program);
    return value;
}

static uint32_t add_channel(splicer *self, bs_channel channel) {
    self->failed |= !BS_PUSH(self->cut->channels, channel);
    return (uint32_t)(self->cut->system->states.count + self->cut->channels.count);
}

static void list_samples(splicer *self, const bs_trigger *clock) {
    const bs_system *system = self->cut->system;
    double period = value_now(self, clock->period);
    if (!isfinite(period) || (clock->enabled && value_now(self, clock->enabled) == 0)) return;
    self->tick_at[clock->slot] = period;
    /* The later of two updates wins. */
    for (size_t k = clock->first_update + clock->update_count; k-- > clock->first_update;) {
        const bs_update *update = &system->updates.items[k];
        const bs_node *target = &system->graph.nodes.items[update->target];
        if (target->op != BS_OP_DISCRETE || self->sample_at[target->a]) continue;
        bs_channel channel = {BS_CHANNEL_HELD, system->discretes.items[target->a].label,
                              update->value,   target->a,
                              period,          false};
        self->sample_at[target->a] = add_channel(self, channel);
        channel.kind = BS_CHANNEL_PREVIOUS;
        add_channel(self, channel);
    }
}

static void list_channels(splicer *self) {
    const bs_system *system = self->cut->system;
    for (size_t k = 0; k < system->delays.count; k++) {
        bs_delay_info delay = system->delays.items[k];
        self->delay_at[delay.output] = add_channel(self, (bs_channel){BS_CHANNEL_DELAY,
                                                                      {.block = delay.block},
                                                                      delay.input,
                                                                      delay.output,
                                                                      value_now(self, delay.length),
                                                                      false});
    }
    for (size_t k = 0; k < system->triggers.count; k++)
        if (system->triggers.items[k].kind == BS_TRIGGER_CLOCK)
            list_samples(self, &system->triggers.items[k]);
    self->cut->size = system->states.count + self->cut->channels.count;
}

static bs_id append(splicer *self, bs_node node, bs_id origin) {
    size_t count = 0;
    const bs_id *operands = bs_node_operands(&node, self->arguments.items, &count);
    for (size_t k = 0; k < count && !self->failed; k++)
        if (self->nodes.items[operands[k]].level > node.level)
            node.level = self->nodes.items[operands[k]].level;
    self->failed |= !BS_PUSH(self->nodes, node) || !BS_PUSH(self->origins, origin);
    return self->failed ? ZERO : (bs_id)self->nodes.count - 1;
}

static bool same_period(double left, double right) {
    const double rounding = 1e-12; /* of periods that are computed in different ways */
    return fabs(left - right) <= rounding * right;
}

/* The node that stands for a part's, or BS_NONE if that is to be copied. `period` is that of the
 * part, or 0. */
static bs_id stand_in(const splicer *self, bs_node node, bs_id origin, double period) {
    if (self->delay_at[origin]) return FIRST_LEAF + self->delay_at[origin] - 1;
    if (node.op == BS_OP_STATE) return FIRST_LEAF + node.a;
    if (node.op != BS_OP_DISCRETE) return BS_NONE;
    if (period > 0 && same_period(self->tick_at[node.a], period)) return ONE;
    uint32_t held = self->sample_at[node.a];
    if (!held--) return BS_NONE;
    return FIRST_LEAF + held + same_period(bs_cut_channel(self->cut, held)->length, period);
}

/* A triggered function would change its object, so it is never let run. */
static bs_id copy_node(splicer *self, const bs_program *part, bs_id id, const bs_id *map) {
    bs_node node = part->nodes[id];
    for (unsigned k = 0; k < bs_operand_count(node.op); k++)
        node.operands[k] = map[node.operands[k]];
    if (node.op == BS_OP_SELECT && node.a == ONE) return node.b;
    if (node.op == BS_OP_CALL) {
        bool triggered = part->graph->functions.items[node.a].triggered;
        const bs_id *arguments = part->arguments + node.b;
        node.b = (uint32_t)self->arguments.count;
        for (size_t k = 0; k < node.c; k++)
            self->failed |= !BS_PUSH(self->arguments, triggered && !k ? ZERO : map[arguments[k]]);
    }
    return self->failed ? ZERO : append(self, node, part->origins[id]);
}

/* Replaces `roots`, which are nodes of the graph, by those of the spliced program. */
static void splice(splicer *self, bs_id *roots, size_t count, double period) {
    bs_program part;
    bs_view view = period > 0 ? BS_VIEW_FIRE : BS_VIEW_SETTLE;
    bs_id *map = bs_extract(self->extractor, roots, count, view, &part)
                     ? calloc(part.node_count + 1, sizeof *map)
                     : NULL;
    self->failed |= !map;
    for (bs_id id = 0; !self->failed && id < part.node_count; id++) {
        map[id] = stand_in(self, part.nodes[id], part.origins[id], period);
        if (map[id] == BS_NONE) map[id] = copy_node(self, &part, id, map);
    }
    for (size_t k = 0; !self->failed && k < count; k++) roots[k] = map[part.roots[k]];
    if (part.most_arguments > self->cut->program.most_arguments)
        self->cut->program.most_arguments = part.most_arguments;
    free(map);
    bs_program_free(&part);
}

/* The diagram's inputs follow its outputs among its ports; a probe's input has none. */
static void list_inputs(const bs_model *model, bs_id *roots) {
    size_t port = model->instances.items[0].first_port + bs_block_output_count(model, 0);
    size_t end =
        model->instances.count > 1 ? model->instances.items[1].first_port : model->ports.count;
    for (size_t count = 0; port < end; port++)
        for (size_t k = 0; k < model->ports.items[port].width && count < model->system.inputs.count;
             k++)
            roots[count++] = bs_signal_node(model, model->ports.items[port], k);
}

static void splice_continuous(splicer *self, size_t count) {
    const bs_cut *cut = self->cut;
    const bs_system *system = cut->system;
    bs_id *roots = self->roots, *next = roots + cut->size;
    for (size_t k = 0; k < cut->size; k++) {
        const bs_channel *channel = bs_cut_channel(cut, k);
        if (!channel) roots[k] = system->states.items[k].derivative;
        else if (channel->kind == BS_CHANNEL_DELAY) roots[k] = channel->input;
    }
    for (size_t k = 0; k < system->columns.count; k++) *next++ = system->columns.items[k].node;
    list_inputs(cut->host->model, next);
    next += system->inputs.count;
    for (size_t k = 0; k < system->latches.count; k++) *next++ = system->latches.items[k].value;
    splice(self, roots, count, 0);
}

static void splice_ticks(splicer *self) {
    bs_cut *cut = self->cut;
    const bs_channel *channels = cut->channels.items;
    size_t count = cut->channels.count;
    bs_id *group = BS_NEW(&cut->arena, bs_id, count);
    double *periods = BS_NEW(&cut->arena, double, count); /* of the part that took each */
    self->failed |= !group || !periods;
    for (size_t first = 0; first < count && !self->failed; first++) {
        if (channels[first].kind == BS_CHANNEL_DELAY || periods[first] > 0) continue;
        double period = channels[first].length;
        size_t members = 0;
        for (size_t k = first; k < count; k++) {
            if (periods[k] > 0 || !same_period(channels[k].length, period)) continue;
            periods[k] = period;
            group[members++] = channels[k].input;
        }
        splice(self, group, members, period);
        for (size_t k = count; k-- > first;)
            if (periods[k] == period) self->roots[cut->system->states.count + k] = group[--members];
    }
}

static void build(splicer *self) {
    bs_cut *cut = self->cut;
    const bs_system *system = cut->system;
    list_channels(self);
    size_t count = cut->size + system->columns.count + system->inputs.count + system->latches.count;
    self->roots = calloc(count + 1, sizeof(bs_id));
    cut->gaps = BS_NEW(&cut->arena, bs_id, cut->size);
    cut->variables = BS_NEW(&cut->arena, double, cut->size);
    cut->program.root_count = count;
    self->failed |= !self->roots || !cut->gaps || !cut->variables;
    append(self, bs_constant_node(0), 0);
    append(self, bs_constant_node(1), 0);
    for (uint32_t k = 0; k < cut->size && !self->failed; k++) {
        const bs_channel *channel = bs_cut_channel(cut, k);
        append(self, (bs_node){.op = BS_OP_STATE, .level = BS_LEVEL_CONTINUOUS, .a = k}, 0);
        cut->variables[k] = !channel ? cut->host->frame->states[k]
                            : channel->kind == BS_CHANNEL_DELAY
                                ? value_now(self, channel->place)
                                : cut->host->frame->discretes[channel->place];
    }
    if (!self->failed) splice_continuous(self, count);
    splice_ticks(self);
    for (uint32_t k = 0; k < cut->size && !self->failed; k++) {
        bs_node gap = {.op = BS_SUBTRACT, .a = self->roots[k], .b = FIRST_LEAF + k};
        cut->gaps[k] = bs_cut_channel(cut, k) ? append(self, gap, 0) : self->roots[k];
    }
}

static bool make_program(bs_cut *cut) {
    const bs_system *system = cut->system;
    splicer self = {.cut = cut,
                    .delay_at = BS_NEW(&cut->arena, uint32_t, system->graph.nodes.count),
                    .sample_at = BS_NEW(&cut->arena, uint32_t, system->discretes.count),
                    .tick_at = BS_NEW(&cut->arena, double, system->discretes.count),
                    .extractor = bs_extractor_new(&system->graph)};
    self.failed = !self.delay_at || !self.sample_at || !self.tick_at || !self.extractor;
    if (!self.failed) build(&self);
    bs_extractor_free(self.extractor);
    cut->program.graph = &system->graph;
    cut->program.nodes = self.nodes.items;
    cut->program.node_count = self.nodes.count;
    cut->program.origins = self.origins.items;
    cut->program.arguments = self.arguments.items;
    cut->program.roots = self.roots;
    return !self.failed;
}

bs_status bs_cut_init(bs_cut *cut, bs_run *run, bs_error *error) {
    const bs_host *host = bs_run_host(run);
    const bs_system *system = host->system;
    *cut = (bs_cut){.run = run, .host = host, .system = system, .frame = *host->frame};
    if (!make_program(cut)) return bs_out_of_memory(error);
    cut->rows = cut->program;
    cut->rows.root_count = cut->size + system->columns.count;
    cut->jacobian =
        bs_jacobian_new(&cut->rows, (bs_jacobian_columns){.unknowns = BS_NONE,
                                                          .inputs = (uint32_t)cut->size,
                                                          .time = BS_NONE,
                                                          .count = cut->size + system->inputs.count,
                                                          .diagonal = true});
    if (!cut->jacobian) return bs_out_of_memory(error);
    cut->pattern = bs_jacobian_pattern(cut->jacobian);
    cut->entries = BS_NEW(&cut->arena, double, cut->pattern->starts[cut->pattern->rows]);
    cut->values = BS_NEW(&cut->arena, double, bs_program_value_count(&cut->program));
    cut->discretes = BS_NEW(&cut->arena, double, system->discretes.count);
    if (!cut->entries || !cut->values || !cut->discretes) return bs_out_of_memory(error);
    memcpy(cut->discretes, host->frame->discretes, system->discretes.count * sizeof(double));
    cut->frame.states = cut->variables;
    cut->frame.discretes = cut->discretes;
    cut->frame.fault = &cut->fault;
    return BS_OK;
}

void bs_cut_free(bs_cut *cut) {
    bs_jacobian_free(cut->jacobian);
    bs_program_free(&cut->program);
    free(cut->channels.items);
    bs_arena_free(&cut->arena);
}

void bs_cut_evaluate(bs_cut *cut) {
    enum { LATCH_PASSES = 16 };
    size_t latches = cut->system->latches.count, first = cut->program.root_count - latches;
    for (unsigned pass = 0, changes = 1; changes && pass < LATCH_PASSES; pass++) {
        bs_program_evaluate(&cut->program, &cut->frame, cut->values);
        changes = 0;
        for (size_t k = 0; k < latches; k++) {
            double value = bs_cut_root(cut, first + k);
            double *held = &cut->discretes[cut->system->latches.items[k].slot];
            if (isnan(value) || value == *held) continue;
            *held = value;
            cut->frame.discrete_epoch++;
            changes++;
        }
    }
}

enum { DRIVEN = 1, READ = 2 };

/* One sweep along the edges, forwards and backwards at once. Returns whether any mark spread. */
static bool spread(const bs_cut *cut, uint8_t *marks) {
    const bs_pattern *pattern = cut->pattern;
    bool spreading = false;
    for (size_t row = 0; row < pattern->rows; row++) {
        uint8_t output = DRIVEN | READ, *own = row < cut->size ? &marks[row] : &output;
        for (uint32_t k = pattern->starts[row]; k < pattern->starts[row + 1]; k++) {
            uint8_t *other = &marks[pattern->indices[k]];
            spreading |= (*other & ~*own & DRIVEN) || (*own & ~*other & READ);
            *own |= *other & DRIVEN;
            *other |= *own & READ;
        }
    }
    return spreading;
}

bs_status bs_cut_activate(bs_cut *cut, bool all_delays, bs_error *error) {
    size_t states = cut->system->states.count;
    uint8_t *marks = BS_NEW(&cut->arena, uint8_t, cut->pattern->columns);
    if (!marks) return bs_out_of_memory(error);
    for (size_t k = 0; k < cut->pattern->columns; k++)
        if (k < states || k >= cut->size) marks[k] = DRIVEN | READ;
        else if (all_delays && bs_cut_channel(cut, k)->kind == BS_CHANNEL_DELAY) marks[k] = DRIVEN;
    while (cut->channels.count && spread(cut, marks)) continue;
    for (size_t k = 0; k < cut->channels.count; k++) {
        bs_channel *channel = &cut->channels.items[k];
        const uint8_t *own = marks + states + k - (channel->kind == BS_CHANNEL_PREVIOUS);
        channel->active = (own[0] | own[channel->kind != BS_CHANNEL_DELAY]) == (DRIVEN | READ);
    }
    return BS_OK;
}

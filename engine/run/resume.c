/* Resuming from a checkpoint, in two steps. First the run is brought to stand as the saved one did,
 * with the saved parameters and inputs, and with no event. Then whatever is new, a value or an
 * edited equation, takes effect as an event at the checkpoint's time. */
#include "engine/loops/implicit.h"
#include "engine/run/checkpoint.h"
#include "engine/support/time.h"

#include <stdlib.h>

typedef struct resumption {
    bs_run *run;
    bs_checkpoint checkpoint;
    bs_entries *own; /* [BS_SECTIONS] the model's list */
    bs_error *error;
    double *given;  /* [parameters + inputs] as the run had them */
    double *wanted; /* likewise, from the checkpoint on */
    double *values; /* [variables + unknowns] as saved */
    bool *is_saved; /* [variables] */
} resumption;

#define FOR_ENTRIES(entry, self, section)                                                          \
    for (const bs_entry *entry = (self)->own[section].items;                                       \
         entry && entry < (self)->own[section].items + (self)->own[section].count; entry++)

static size_t variable_count(const bs_system *system) {
    return system->states.count + system->discretes.count;
}

static double saved_number(const bs_entry *own) { return bs_entry_number(own->partner, 0); }

/* ---- Parameters and inputs ---- */

/* The saved value holds, unless this run has been given its own, or the diagram's own is new. */
static double choose_value(const resumption *self, const bs_entry *own, double present) {
    double preset = bs_entry_number(own, BS_SAVED_PRESET), saved = saved_number(own);
    double saved_preset = bs_entry_number(own->partner, BS_SAVED_PRESET);
    double was_set = bs_entry_number(own->partner, BS_SAVED_IS_SET);
    bool is_given = bs_entry_number(own, BS_SAVED_IS_SET) != 0 || !bs_same_value(present, preset);
    bool is_as_before = bs_same_value(present, saved_preset);
    if (is_given) return is_as_before && was_set != 0 ? saved : present;
    if (is_as_before || was_set == 1 || isnan(present)) return saved;
    if (!bs_same_value(present, saved))
        bs_log(self->checkpoint.logger, "warning",
               "'%s' was %.15g when '%s' was saved, and now takes the diagram's value, %.15g; to "
               "keep it, give --set %s=%.15g",
               own->name, saved, self->checkpoint.path, present, own->name, saved);
    return present;
}

static void put_values(bs_run *run, const double *values) {
    size_t parameters = run->system->parameters.count;
    for (size_t k = BS_ENGINE_PARAMETERS; k < parameters; k++)
        bs_run_put_parameter(run, k, values[k]);
    for (size_t k = 0; k < run->system->inputs.count; k++)
        bs_run_put_input(run, k, values[parameters + k]);
}

/* Puts the saved values in place, and notes those that are wanted afterwards. */
static void take_values(resumption *self) {
    bs_run *run = self->run;
    size_t parameters = run->system->parameters.count;
    FOR_ENTRIES (own, self, BS_SECTION_PARAMETERS) {
        if (!own->partner || run->system->parameters.items[own->index].structural) continue;
        self->wanted[own->index] = choose_value(self, own, self->given[own->index]);
        bs_run_put_parameter(run, own->index, saved_number(own));
    }
    FOR_ENTRIES (own, self, BS_SECTION_INPUTS) {
        if (!own->partner &&
            self->given[parameters + own->index] == bs_entry_number(own, BS_SAVED_PRESET))
            bs_log(self->checkpoint.logger, "warning",
                   "'%s' has no value for the input '%s', which takes its default; if a table fed "
                   "it, give --input again",
                   self->checkpoint.path, own->name);
        if (!own->partner) continue;
        size_t place = parameters + own->index;
        self->wanted[place] = choose_value(self, own, self->given[place]);
        bs_run_put_input(run, own->index, saved_number(own));
    }
}

/* ---- Variables ---- */

static bs_status find_meaning(const resumption *self, const bs_entry *own, double *value) {
    const bs_system *system = self->run->system;
    const char *const *meanings =
        system->discretes.items[own->index - system->states.count].meanings;
    if (!meanings || own->partner->size == sizeof(double)) return BS_OK;
    const char *name = (const char *)own->partner->bytes + sizeof(double);
    size_t room = own->partner->size - sizeof(double);
    if (!memchr(name, 0, room)) return bs_refuse_damaged(self->checkpoint.path, self->error);
    for (size_t k = 0; meanings[k]; k++) {
        *value = (double)(k + 1);
        if (!strcmp(meanings[k], name)) return BS_OK;
    }
    return bs_refuse_misfit(&self->checkpoint, own->path, self->error,
                            "its '%s' was '%s', which it no longer has", own->name, name);
}

/* The value of a node by the saved outputs that it is made of, or NaN. */
static double recall(const resumption *self, const bs_entry *const *outputs, bs_id id, int depth) {
    enum { DEEPEST = 10 }; /* of a formula within one block */
    const bs_node *node = &self->run->system->graph.nodes.items[id];
    if (outputs[id]) return saved_number(outputs[id]);
    if (node->op == BS_OP_CONSTANT) return bs_node_value(node);
    if (depth == DEEPEST || node->op == BS_OP_SOLVED) return NAN;
    double operands[3] = {0};
    for (unsigned k = 0; k < bs_operand_count(node->op); k++)
        operands[k] = recall(self, outputs, node->operands[k], depth + 1);
    return bs_compute(node->op, operands[0], operands[1], operands[2]);
}

/* Blocks' outputs have names that do not depend on where a cycle was cut, so they come first. A
 * latch that follows a comparison can also be set by settling, but a cycle of logic is a memory. */
static bs_status gather_cycles(resumption *self) {
    const bs_system *system = self->run->system;
    if (!self->run->model->implicit) return BS_OK;
    const bs_entry **outputs =
        BS_NEW(&self->checkpoint.own.arena, const bs_entry *, system->graph.nodes.count);
    if (!outputs) return bs_out_of_memory(self->error);
    FOR_ENTRIES (own, self, BS_SECTION_SIGNALS) {
        if (!own->partner) continue;
        outputs[own->index] = own;
        const bs_node *node = &system->graph.nodes.items[own->index];
        if (node->op != BS_OP_DISCRETE || node->a < bs_block_discretes_end(system)) continue;
        self->values[system->states.count + node->a] = saved_number(own);
        self->is_saved[system->states.count + node->a] = true;
    }
    for (size_t k = 0; k < system->unknowns.count; k++) {
        const bs_entry *own = &self->own[BS_SECTION_UNKNOWNS].items[k];
        self->values[variable_count(system) + k] =
            saved_number(outputs[own->index] ? outputs[own->index] : own);
    }
    for (size_t k = 0; k < system->latches.count; k++) {
        const bs_entry *own = &self->own[BS_SECTION_LATCHES].items[k];
        if (self->is_saved[own->index]) continue;
        self->values[own->index] = recall(self, outputs, system->latches.items[k].value, 0);
        self->is_saved[own->index] = !isnan(self->values[own->index]);
        if (!self->is_saved[own->index] && bs_latch_relation(system, self->run->plan, k) == BS_NONE)
            return bs_refuse_misfit(&self->checkpoint, own->path, self->error,
                                    "the checkpoint lacks what its cycle of logic holds");
    }
    return BS_OK;
}

static bs_status gather_variables(resumption *self) {
    const bs_system *system = self->run->system;
    size_t variables = variable_count(system);
    for (size_t k = 0; k < variables; k++) self->values[k] = NAN;
    for (bs_section section = BS_SECTION_STATES; section <= BS_SECTION_LATCHES; section++)
        FOR_ENTRIES (own, self, section) {
            if (!own->partner) continue;
            self->values[own->index] = saved_number(own);
            self->is_saved[own->index] = true;
            if (section == BS_SECTION_DISCRETES)
                BS_TRY(find_meaning(self, own, &self->values[own->index]));
        }
    return gather_cycles(self);
}

/* Initialises at the checkpoint's time and values, so that every object is alive when it reads its
 * memory. */
static bs_status prepare(resumption *self) {
    bs_run *run = self->run;
    const bs_system *system = run->system;
    if (run->configuration.simulation || self->checkpoint.start != run->settings.start)
        BS_TRY(bs_run_configure_number(run, "start", self->checkpoint.start, self->error));
    bs_origin *own = run->origin, *origin = bs_origin_new(system, true);
    if (!origin) return bs_out_of_memory(self->error);
    origin->time = self->checkpoint.time;
    memcpy(origin->values, self->values,
           (variable_count(system) + system->unknowns.count) * sizeof(double));
    run->origin = origin;
    bs_status status = bs_run_prepare(run, self->error);
    run->origin = own;
    free(origin);
    if (status != BS_OK || bs_is_earlier(run->frame.time, run->settings.stop)) return status;
    return bs_invalid(self->error, (bs_place){.file = self->checkpoint.path},
                      "the checkpoint is at t = %.15g, so 'stop' (%.15g) must be later; give "
                      "--stop",
                      run->frame.time, run->settings.stop);
}

bool bs_run_is_resuming(const bs_run *run) { return run->origin && !isnan(run->origin->time); }

/* A sampled block's memory belongs to its period. A run may `retune` that all the same. */
static bs_status check_clocks(resumption *self, bool retune) {
    bs_run *run = self->run;
    FOR_ENTRIES (own, self, BS_SECTION_CLOCKS) {
        const bs_trigger *clock = &run->system->triggers.items[own->index];
        const char *names[] = {"period", "offset"};
        double now[] = {bs_run_constant(run, clock->period), bs_run_constant(run, clock->offset)};
        for (size_t k = 0; own->partner && k < BS_COUNT(now); k++) {
            double saved = bs_entry_number(own->partner, k);
            if (saved == now[k] || fabs(saved - now[k]) <= bs_time_slack(now[k])) continue;
            if (!retune)
                return bs_refuse_misfit(&self->checkpoint, own->path, self->error,
                                        "its %s was %.15g, and is now %.15g", names[k], saved,
                                        now[k]);
            bs_log(self->checkpoint.logger, "warning",
                   "%s: its %s changes from %.15g to %.15g at t = %.15g, but its memory still "
                   "belongs to the old one; to run with the new one throughout, start afresh",
                   own->path, names[k], saved, now[k], run->frame.time);
            return BS_OK;
        }
    }
    return BS_OK;
}

/* A delay has kept only the past that it needed. */
static bs_status check_delays(resumption *self) {
    bs_run *run = self->run;
    BS_TRY(bs_evaluate_entries(run, &self->checkpoint.own, BS_SECTION_DELAYS, self->error));
    FOR_ENTRIES (own, self, BS_SECTION_DELAYS)
        if (bs_is_earlier(saved_number(own), bs_entry_number(own, 0)))
            return bs_refuse_misfit(&self->checkpoint, own->path, self->error,
                                    "its history goes back by %.15g, and its delay is now %.15g",
                                    saved_number(own), bs_entry_number(own, 0));
    return BS_OK;
}

/* Initialising has moved some variables, on the word of objects that had no memory yet. */
static bs_status restore_memory(resumption *self) {
    bs_run *run = self->run;
    for (size_t k = 0; k < variable_count(run->system); k++)
        if (self->is_saved[k]) run->values.states[k] = self->values[k];
    FOR_ENTRIES (own, self, BS_SECTION_STATES)
        bs_scales_restore(
            run, own->index,
            (bs_scale_memory){bs_entry_number(own->partner, 1), bs_entry_number(own->partner, 2)});
    FOR_ENTRIES (own, self, BS_SECTION_OBJECTS) {
        if (!own->partner) continue;
        bs_archive archive = bs_entry_archive(own->partner, 1);
        BS_TRY(bs_object_transfer(run, own->index, &archive, self->error));
        if (archive.failed) return bs_refuse_damaged(self->checkpoint.path, self->error);
    }
    bs_values_changed(run);
    bs_transfer_slopes(run, &self->checkpoint.own, true);
    return self->checkpoint.own.failed ? bs_out_of_memory(self->error) : BS_OK;
}

/* Reads the parts that fit, and tells whether all did. Writing a part gives its size. */
static bs_status restore_parts(resumption *self, bool *is_whole) {
    *is_whole = true;
    for (const bs_run_part *part = bs_run_parts; part->name; part++) {
        const bs_entry *saved =
            bs_contents_find(&self->checkpoint.saved, BS_SECTION_PARTS, part->name);
        bs_archive own = {0}, archive = bs_entry_archive(saved, 0);
        bs_status status = part->transfer(self->run, &own, self->error);
        free(own.bytes.items);
        BS_TRY(own.failed ? bs_out_of_memory(self->error) : status);
        if (self->checkpoint.has_same_places && saved && saved->size == own.bytes.count)
            BS_TRY(part->transfer(self->run, &archive, self->error));
        else *is_whole = false;
    }
    return BS_OK;
}

/* ---- Deriving what is not saved ---- */

static void seed_loops(const resumption *self) {
    bs_run *run = self->run;
    const bs_implicit *implicit = run->model->implicit;
    const double *guesses = self->values + variable_count(run->system);
    for (size_t k = 0; implicit && k < implicit->loops.count; k++) {
        const bs_loop *loop = implicit->loops.items[k];
        if (loop->shape == BS_NONE) continue;
        const bs_loop_shape *shape = &implicit->shapes.items[loop->shape];
        bool is_told = shape->linear && !shape->switch_count; /* it has one solution */
        for (size_t j = loop->first_unknown; j < loop->first_unknown + shape->size; j++) {
            if (isfinite(guesses[j]))
                bs_implicit_set_guess(run->model, run->objects.instances, j, guesses[j]);
            if (isfinite(guesses[j]) || is_told) continue;
            is_told = true;
            bs_log(self->checkpoint.logger, "warning",
                   "'%s' has no value for '%s', so its loop starts from its guess; if it has "
                   "several solutions, check that it goes on with the same one",
                   self->checkpoint.path,
                   bs_entry_path(&self->own[BS_SECTION_UNKNOWNS].items[j]).text);
        }
    }
}

/* Whether a condition that holds now, and that the checkpoint does not know, is yet to fire. What
 * keeps a built-in block in its mode may fire again without harm. */
static bool is_yet_to_fire(const resumption *self, const bs_entry *own) {
    const bs_trigger *trigger = &self->run->system->triggers.items[own->index];
    const bs_definition *block = self->run->model->instances.items[own->block].definition;
    if ((trigger->flags & BS_EVENT_INITIAL) && (block->built_in || block->composite)) return true;
    if (!bs_block_is_edited(&self->checkpoint, own->block)) return false;
    if (trigger->flags & (BS_EVENT_INITIAL | BS_EVENT_ARMED)) return true;
    if (trigger->flags & BS_EVENT_LISTED)
        bs_log(self->checkpoint.logger, "warning",
               "%s: the condition \"%s\" is new and holds already at t = %.15g, so it fires only "
               "once it has been false",
               own->path, own->name, self->checkpoint.time);
    return false;
}

/* Gives relations, latches, triggers and timers the values that follow from the memory. What holds
 * now has fired already, unless the checkpoint says that it did not hold. */
static bs_status derive(resumption *self) {
    bs_run *run = self->run;
    seed_loops(self);
    bs_schedule_start(run, false);
    bs_happening now = bs_happening_on_tapes(run, self->error);
    BS_TRY(bs_settle(&now));
    bs_rounds_arm(run, true);
    FOR_ENTRIES (own, self, BS_SECTION_CONDITIONS) {
        if (!(fabs(run->rounds.watched[own->index]) > 0)) continue;
        if (own->partner ? saved_number(own) == 0 : is_yet_to_fire(self, own))
            bs_rounds_watched(run, own->index, 0);
    }
    return BS_OK;
}

/* With no edit, a signal that differs means that a loop has settled on another solution. */
static bs_status check_signals(resumption *self) {
    static const double share = 1e-3; /* far above a loop's error, and below a branch's distance */
    bs_run *run = self->run;
    if (self->checkpoint.is_edited || !self->checkpoint.saved.sections[BS_SECTION_SIGNALS].count)
        return BS_OK;
    BS_TRY(bs_evaluate_entries(run, &self->checkpoint.own, BS_SECTION_SIGNALS, self->error));
    FOR_ENTRIES (own, self, BS_SECTION_SIGNALS) {
        double saved = saved_number(own), value = bs_entry_number(own, 0);
        if (!(fabs(value - saved) >
              share * fabs(saved) + bs_error_of_signal(run, own->index, 1) / share))
            continue;
        bs_log(self->checkpoint.logger, "warning",
               "'%s' was %.6g when '%s' was saved, and is now %.6g, since a loop has settled on "
               "another solution; keep the blocks in their order, or give the loop a 'guess'",
               bs_entry_path(own).text, saved, self->checkpoint.path, value);
        break;
    }
    return BS_OK;
}

/* ---- Going on ---- */

/* What the jump triggers watched before the changes. Only the checkpoint knows that of an edit. */
static bs_status take_left_limits(resumption *self, bs_left_limits *limits) {
    bs_run *run = self->run;
    size_t count = run->plan->jumps.count;
    uint32_t *places = BS_NEW(&self->checkpoint.own.arena, uint32_t, count);
    double *values = BS_NEW(&self->checkpoint.own.arena, double, count);
    if (!places || !values) return bs_out_of_memory(self->error);
    const double *present = NULL;
    BS_TRY(bs_run_left_limits(run, &present, self->error));
    for (uint32_t k = 0; k < count; k++) {
        const bs_entry *own = &self->own[BS_SECTION_JUMPS].items[k];
        places[k] = k;
        values[k] = self->checkpoint.is_edited && own->partner ? saved_number(own) : present[k];
    }
    *limits = (bs_left_limits){{places, count}, values};
    return BS_OK;
}

static bool differ(const double *left, const double *right, size_t count) {
    for (size_t k = 0; k < count; k++)
        if (!bs_same_value(left[k], right[k])) return true;
    return false;
}

static bs_status go_on(resumption *self) {
    bs_run *run = self->run;
    size_t parameters = run->system->parameters.count;
    self->wanted[BS_PARAMETER_START_TIME] = run->settings.start;
    bool is_retuned = differ(self->wanted, run->values.parameters, parameters);
    if (!is_retuned && !self->checkpoint.is_edited &&
        !differ(self->wanted + parameters, run->values.inputs, run->system->inputs.count))
        return bs_run_launch(run, NULL, self->error);
    bs_left_limits limits = {0};
    BS_TRY(take_left_limits(self, &limits));
    for (size_t k = 0; k < run->system->inputs.count; k++)
        bs_run_put_input(run, k, self->wanted[parameters + k]);
    bs_values_changed(run);
    if (is_retuned) {
        put_values(run, self->wanted);
        BS_TRY(bs_values_take_parameters(run, self->error));
        BS_TRY(check_delays(self));
        BS_TRY(check_clocks(self, true));
        bs_schedule_start(run, false);
    }
    return bs_run_launch(run, &limits, self->error);
}

static bs_status restore(resumption *self) {
    const bs_driving *driving = &self->run->driving;
    BS_TRY(gather_variables(self));
    take_values(self);
    BS_TRY(prepare(self));
    BS_TRY(check_clocks(self, false));
    BS_TRY(check_delays(self));
    BS_TRY(restore_memory(self));
    bool is_whole = false;
    BS_TRY(restore_parts(self, &is_whole));
    if (driving->master)
        BS_TRY(driving->master->resumed(driving->master_self, is_whole, self->error));
    if (!is_whole) {
        BS_TRY(derive(self));
        BS_TRY(check_signals(self));
    }
    return go_on(self);
}

static bs_status read_and_restore(resumption *self) {
    bs_run *run = self->run;
    const bs_system *system = run->system;
    BS_TRY(bs_checkpoint_read(&self->checkpoint, self->error));
    bs_arena *arena = &self->checkpoint.own.arena;
    size_t parameters = system->parameters.count, count = parameters + system->inputs.count;
    self->own = self->checkpoint.own.sections;
    self->given = BS_NEW(arena, double, count);
    self->wanted = BS_NEW(arena, double, count);
    self->values = BS_NEW(arena, double, variable_count(system) + system->unknowns.count);
    self->is_saved = BS_NEW(arena, bool, variable_count(system));
    if (!self->given || !self->wanted || !self->values || !self->is_saved)
        return bs_out_of_memory(self->error);
    for (size_t k = 0; k < count; k++)
        self->wanted[k] = self->given[k] =
            k < parameters ? run->values.parameters[k] : run->values.inputs[k - parameters];
    bs_status status = restore(self);
    /* A checkpoint that is refused must leave nothing behind for the next start. */
    if (status != BS_OK) put_values(run, self->given);
    return status;
}

bs_status bs_run_resume_revised(bs_run *run, const char *path, const bs_revision *revisions,
                                bs_error *error) {
    if (!path) return bs_invalid(error, BS_NOWHERE, "there is no checkpoint to resume from");
    BS_TRY(bs_run_finish(run, error));
    bs_effort effort;
    resumption self = {run,
                       {path, run->model, revisions, .logger = run->host.logger},
                       .error = bs_effort_begin(&effort)};
    bs_status status = read_and_restore(&self);
    bs_checkpoint_free(&self.checkpoint);
    return bs_effort_end(&effort, run, status, error);
}

bs_status bs_run_resume(bs_run *run, const char *path, bs_error *error) {
    return bs_run_resume_revised(run, path, bs_block_revisions, error);
}

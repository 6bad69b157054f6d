/* The reader of format 1, which is frozen: its sizes are those of the files, and of no struct.
 *
 * The format has no names and no counts. After the header come, end to end:
 *   start; a preset and a value for each parameter and input; the time; the states;
 *   the discretes: the engine's three, the blocks', the latches, the relations;
 *   the unknowns; a number for each trigger, then a byte for each;
 *   a timer for each group of clocks and each timed relation; a history for each relation;
 *   a trailer; the blocks' objects; the loops' memory; the master.
 *
 * The front is named by walking the model's variables with the blocks' revisions undone. The middle
 * can all be derived again, so it is only crossed. How long it is depends on the number of
 * relations, which is found by trying: at the right one, every record is plausible and the objects
 * end where the file does. */
#include "engine/checkpoint/reading.h"
#include "engine/loops/implicit.h"
#include "engine/plan/fingerprint.h"

#include <stdlib.h>

/* In bytes. */
enum {
    NUMBER = 8,
    TIMER = 32,   /* its next time first, and its count of ticks last */
    HISTORY = 72, /* two times first, and a bound and a zero byte last */
    TRAILER = 16, /* the time of the last event first */
    PIECE = 104,  /* of a delay's history */
    LOOP_FLAGS = 3,
    LEAST_MASTER = 40 /* its time first */
};
enum { MOST_TRIGGER_FLAGS = 31, MOST_BOUND = 2, MOST_SOLUTIONS = 4 };

/* How many more or fewer latches and unknowns than the model's a file is searched for. */
enum { MOST_LOOP_CHANGE = 64 };

typedef struct reader {
    bs_checkpoint *checkpoint;
    const bs_system *system;
    const unsigned char *bytes;
    size_t size, at; /* `at` is beyond `size` once something did not fit */
    double start, time;
    size_t triggers;
    size_t front_end; /* where the latches begin */
    size_t loop_size; /* of the memory of the model's loops */
    bool has_master;
} reader;

static bool is_within(const reader *in) { return in->at <= in->size; }
static void reject(reader *in) { in->at = in->size + 1; }

static void skip(reader *in, uint64_t count, size_t size) {
    if (is_within(in) && count <= (in->size - in->at) / size) in->at += count * size;
    else reject(in);
}

static double number_at(const reader *in, size_t at) {
    double value = NAN;
    if (at + NUMBER <= in->size) memcpy(&value, in->bytes + at, NUMBER);
    return value;
}

static double take_number(reader *in) {
    double value = number_at(in, in->at);
    skip(in, 1, NUMBER);
    return value;
}

static uint64_t take_count(reader *in) {
    uint64_t count = 0;
    skip(in, 1, NUMBER);
    if (is_within(in)) memcpy(&count, in->bytes + in->at - NUMBER, NUMBER);
    return count;
}

static void keep_number(reader *in, bs_section section, bs_entry name, double value) {
    bs_contents_add_number(&in->checkpoint->saved, section,
                           (bs_entry){name.path, name.name, .element = name.element}, value);
}

/* ---- The front ---- */

/* Whether a value was given from outside is not known, which NaN stands for. */
static void read_values(reader *in, bs_section section) {
    const bs_entries *own = &in->checkpoint->own.sections[section];
    for (size_t k = 0; k < own->count; k++) {
        double preset = take_number(in), numbers[] = {take_number(in), preset, NAN};
        bs_entry entry = {.name = own->items[k].name};
        bs_entry_fill(&in->checkpoint->saved, &entry, numbers, sizeof numbers, NULL, 0);
        bs_contents_add(&in->checkpoint->saved, section, entry);
    }
}

/* One of the model's states or discretes. */
typedef struct slot {
    bs_label label; /* with the name that revisions know it by */
    bool is_memory, is_trigger;
} slot;

static void list_discretes(const bs_system *system, slot *slots) {
    static const char *const kinds[] = {[BS_TRIGGER_WHEN] = "",
                                        [BS_TRIGGER_JUMP] = "jump",
                                        [BS_TRIGGER_OBJECT] = "wake",
                                        [BS_TRIGGER_CLOCK] = "clock",
                                        [BS_TRIGGER_EDGE] = ""};
    for (size_t k = 0; k < system->discretes.count; k++) {
        const bs_discrete_info *discrete = &system->discretes.items[k];
        slots[k] = (slot){discrete->label, .is_memory = discrete->start != 0};
        if (!discrete->label.name) slots[k].label.name = discrete->inner_name;
    }
    for (size_t k = 0; k < system->triggers.count; k++) {
        const bs_trigger *trigger = &system->triggers.items[k];
        const char *name = trigger->text ? trigger->text : kinds[trigger->kind];
        slots[trigger->slot].label.name = name;
        slots[trigger->slot].is_trigger = true;
        if (trigger->kind == BS_TRIGGER_JUMP) slots[trigger->before].label.name = name;
    }
}

static const char *name_of(const slot *found) { return found->label.name ? found->label.name : ""; }

static bool is_added(const reader *in, uint32_t block, const char *name) {
    return bs_find_revision(in->checkpoint, BS_REVISION_ADDED,
                            bs_block_type_name(in->checkpoint->model, block), name);
}

static void skip_removed(reader *in, const slot *beside, size_t width, bool before) {
    const char *type = bs_block_type_name(in->checkpoint->model, beside->label.block);
    for (const bs_revision *gone = in->checkpoint->revisions; gone->type; gone++) {
        if (!gone->beside || gone->stood_before != before || strcmp(gone->type, type) != 0 ||
            strcmp(gone->beside, name_of(beside)) != 0)
            continue;
        skip(in, width * (gone->variables + gone->triggers), NUMBER);
        in->triggers += width * gone->triggers;
    }
}

/* Takes the slots by runs of one name. No trigger is firing in a checkpoint. */
static void read_slots(reader *in, bs_section section, const slot *slots, size_t count) {
    for (size_t first = 0, end = 0; first < count; first = end) {
        const slot *head = &slots[first];
        size_t width = 0;
        for (; end < count && slots[end].label.block == head->label.block &&
               !strcmp(name_of(&slots[end]), name_of(head));
             end++)
            width += slots[end].is_memory || slots[end].is_trigger;
        skip_removed(in, head, width, true);
        bool is_there = !is_added(in, head->label.block, name_of(head));
        for (size_t k = first; is_there && k < end; k++) {
            double value = take_number(in);
            if (slots[k].is_trigger && value != 0) reject(in);
            in->triggers += slots[k].is_trigger;
            if (slots[k].is_memory)
                keep_number(in, section, bs_entry_for(&in->checkpoint->own, slots[k].label, 0),
                            value);
        }
        skip_removed(in, head, width, false);
    }
}

static void read_front(reader *in, slot *slots) {
    const bs_system *system = in->system;
    in->start = take_number(in);
    read_values(in, BS_SECTION_PARAMETERS);
    read_values(in, BS_SECTION_INPUTS);
    in->time = take_number(in);
    keep_number(in, BS_SECTION_RUN, (bs_entry){.name = "start"}, in->start);
    keep_number(in, BS_SECTION_RUN, (bs_entry){.name = "time"}, in->time);
    for (size_t k = 0; k < system->states.count; k++)
        slots[k] = (slot){system->states.items[k].label, .is_memory = true};
    read_slots(in, BS_SECTION_STATES, slots, system->states.count);
    /* The run has started, any homotopy is at its end, and no instant is open. */
    static const double engine_values[] = {1, 1, 0};
    for (size_t k = 0; k < BS_COUNT(engine_values); k++)
        if (take_number(in) != engine_values[k]) reject(in);
    list_discretes(system, slots);
    read_slots(in, BS_SECTION_DISCRETES, slots + BS_ENGINE_DISCRETES,
               bs_block_discretes_end(system) - BS_ENGINE_DISCRETES);
    in->front_end = in->at;
}

/* ---- The objects ---- */

static void skip_delay(reader *in) {
    uint64_t pieces = take_count(in), breaks = take_count(in);
    if (!pieces && !breaks) reject(in);
    skip(in, pieces, PIECE);
    skip(in, breaks, NUMBER);
    skip(in, 3, NUMBER);                    /* its input, its delay and their bound */
    if (!(take_number(in) > 0)) reject(in); /* how far it may read ahead */
}

static void skip_fmu(reader *in, bs_memory_form form) {
    skip(in, 2 + form.inputs, NUMBER);
    for (uint64_t strings = take_count(in); strings && is_within(in); strings--) {
        uint64_t length = take_count(in);
        skip(in, length, 1);
        if (!length || (is_within(in) && in->bytes[in->at - 1])) reject(in);
    }
    skip(in, form.starts, NUMBER);
    uint64_t state_size = take_count(in);
    if (!state_size) reject(in);
    skip(in, state_size, 1);
}

static void cross_objects(reader *in, bool keeps) {
    const bs_entries *own = &in->checkpoint->own.sections[BS_SECTION_OBJECTS];
    for (size_t k = 0; k < own->count && is_within(in); k++) {
        bs_entry entry = {own->items[k].path, .name = own->items[k].name};
        if (is_added(in, own->items[k].block, entry.name)) continue;
        const bs_object *object = &in->system->objects.items[own->items[k].index];
        bs_memory_form form = object->type->form(object);
        size_t first = in->at;
        if (form.token) skip_fmu(in, form);
        else if (form.bytes) skip(in, form.bytes, 1);
        else skip_delay(in);
        if (!keeps) continue;
        uint64_t unknown_form = 0;
        bs_entry_fill(&in->checkpoint->saved, &entry, &unknown_form, sizeof unknown_form,
                      in->bytes + first, in->at - first);
        bs_contents_add(&in->checkpoint->saved, BS_SECTION_OBJECTS, entry);
    }
}

/* ---- The loops ---- */

/* A loop has a seed for each unknown, then its solutions: a time, the arguments, the unknowns. */
static size_t solution_count(const bs_loop_shape *shape) {
    return shape->linear && !shape->switch_count ? 1 : MOST_SOLUTIONS;
}

static size_t solution_size(const bs_loop_shape *shape) {
    return NUMBER * (1 + (size_t)shape->varying_count + shape->steady_count + shape->size);
}

static size_t loop_size(const bs_loop_shape *shape) {
    return NUMBER * (size_t)shape->size + solution_count(shape) * solution_size(shape);
}

static const bs_loop_shape *shape_of(const bs_implicit *implicit, size_t loop) {
    uint32_t shape = implicit->loops.items[loop]->shape;
    return shape == BS_NONE ? NULL : &implicit->shapes.items[shape];
}

/* The solution that is nearest in time gives the guesses. */
static void read_loops(reader *in, const bs_implicit *implicit) {
    const bs_entry *unknowns = in->checkpoint->own.sections[BS_SECTION_UNKNOWNS].items;
    size_t flags = in->at + in->loop_size;
    for (size_t k = 0; k < implicit->loops.count; k++)
        if (shape_of(implicit, k)) flags -= LOOP_FLAGS;
    for (size_t k = 0; k < implicit->loops.count; k++) {
        const bs_loop_shape *shape = shape_of(implicit, k);
        if (!shape) continue;
        size_t room = solution_count(shape), count = in->bytes[flags], best = 0;
        size_t newest = in->bytes[flags + 1] % room, first = in->at + NUMBER * (size_t)shape->size;
        for (size_t age = 0; age < count && age < room; age++) {
            size_t at = first + (newest + room - age) % room * solution_size(shape);
            if (!best || fabs(number_at(in, at) - in->time) < fabs(number_at(in, best) - in->time))
                best = at;
        }
        for (size_t j = 0; j < shape->size; j++) {
            size_t at = best + solution_size(shape) - NUMBER * (shape->size - j);
            keep_number(in, BS_SECTION_UNKNOWNS,
                        unknowns[implicit->loops.items[k]->first_unknown + j],
                        best ? number_at(in, at) : NAN);
        }
        in->at += loop_size(shape);
        flags += LOOP_FLAGS;
    }
}

/* ---- The middle ---- */

static bool has_passed(const reader *in, size_t at) {
    return number_at(in, at) >= in->start && number_at(in, at) <= in->time;
}

static bool is_timer(const reader *in, size_t at) {
    double ticks = number_at(in, at + TIMER - NUMBER);
    return number_at(in, at) > in->time && ticks >= 0 && ticks == floor(ticks);
}

static bool is_history(const reader *in, size_t at) {
    return has_passed(in, at) && number_at(in, at + NUMBER) <= in->time &&
           in->bytes[at + HISTORY - 2] <= MOST_BOUND && !in->bytes[at + HISTORY - 1];
}

static bool ends_after_loops(reader *in) {
    skip(in, in->loop_size, 1);
    if (!in->has_master) return in->at == in->size;
    return in->at + LEAST_MASTER <= in->size && has_passed(in, in->at);
}

/* Loops whose equations have changed take another size. The first still begins with its seeds,
 * which are NaN, and each still has a time and a value for each unknown, and its flags. */
static bool ends_after_revised_loops(reader *in) {
    const bs_implicit *implicit = in->checkpoint->model->implicit;
    size_t loops = 0;
    for (size_t k = 0; k < implicit->loops.count; k++) {
        const bs_loop_shape *shape = shape_of(implicit, k);
        for (size_t j = 0; shape && j < shape->size; j++)
            if (!isnan(take_number(in)) && !loops) return false;
        if (shape) skip(in, 1 + (size_t)shape->size, NUMBER);
        loops += shape != NULL;
    }
    if (!loops) return ends_after_loops(in);
    skip(in, loops, LOOP_FLAGS);
    if (!is_within(in) || (in->size - in->at) % NUMBER) return false;
    for (size_t k = 1; !in->has_master && k <= loops * LOOP_FLAGS; k++)
        if (in->bytes[in->size - k] > MOST_SOLUTIONS) return false;
    return true;
}

/* Where the objects begin if the file has so many relations, and so many latches and unknowns;
 * else 0. The cheap tests come first. */
static size_t try_middle(reader in, size_t relations, size_t others, bool has_same_loops) {
    in.at = in.front_end;
    skip(&in, others + relations + in.triggers, NUMBER);
    size_t flags = in.at;
    skip(&in, in.triggers, 1);
    if (!is_within(&in) || (in.triggers && in.bytes[in.at - 1] > MOST_TRIGGER_FLAGS)) return 0;
    for (size_t k = 0; k < in.triggers + relations && is_timer(&in, in.at); k++) in.at += TIMER;
    size_t histories = in.at;
    skip(&in, relations, HISTORY);
    if (!has_passed(&in, in.at)) return 0;
    skip(&in, 1, TRAILER);
    size_t objects = in.at;
    cross_objects(&in, false);
    if (!is_within(&in) ||
        !(has_same_loops ? ends_after_loops(&in) : ends_after_revised_loops(&in)))
        return 0;
    for (size_t k = 0; k < relations; k++)
        if (!is_history(&in, histories + k * HISTORY)) return 0;
    for (size_t k = 0; k < in.triggers; k++)
        if (in.bytes[flags + k] > MOST_TRIGGER_FLAGS) return 0;
    return objects;
}

static size_t most_relations(const reader *in) {
    return (in->size - in->front_end) / (NUMBER + HISTORY);
}

/* With the model's own loops, trying outwards from its own number of relations. */
static size_t find_objects(const reader *in, size_t others) {
    size_t own = in->system->relations.count, found = 0;
    for (size_t gap = 0; !found && (gap <= own || own + gap <= most_relations(in)); gap++) {
        found = try_middle(*in, own + gap, others, true);
        if (!found && gap && gap <= own) found = try_middle(*in, own - gap, others, true);
    }
    return found;
}

/* With revised loops, the file's end tells little. So if there are objects, only
 * one place may suit them. */
static size_t find_objects_with_revised_loops(const reader *in, size_t others) {
    bool has_objects = in->checkpoint->own.sections[BS_SECTION_OBJECTS].count;
    size_t found = 0, least = others > MOST_LOOP_CHANGE ? others - MOST_LOOP_CHANGE : 0;
    for (size_t tried = least; tried <= others + MOST_LOOP_CHANGE; tried++)
        for (size_t relations = 0; relations <= most_relations(in); relations++) {
            size_t place = try_middle(*in, relations, tried, false);
            if (place && !has_objects) return place;
            if (place && found && place != found) return 0;
            if (place) found = place;
        }
    return found;
}

static void read_latches(reader *in) {
    const bs_entries *own = &in->checkpoint->own.sections[BS_SECTION_LATCHES];
    size_t first = in->system->states.count + bs_block_discretes_end(in->system);
    for (size_t k = 0; k < own->count; k++)
        keep_number(in, BS_SECTION_LATCHES, own->items[k],
                    number_at(in, in->front_end + NUMBER * (own->items[k].index - first)));
}

static bool read_rest(reader *in) {
    const bs_system *system = in->system;
    const bs_implicit *implicit = in->checkpoint->model->implicit;
    for (size_t k = 0; implicit && k < implicit->loops.count; k++)
        if (shape_of(implicit, k)) in->loop_size += loop_size(shape_of(implicit, k)) + LOOP_FLAGS;
    for (size_t k = 0; k < system->objects.count; k++)
        in->has_master |= system->objects.items[k].type->slave != NULL;
    size_t others = system->discretes.count - system->relations.count -
                    bs_block_discretes_end(system) + system->unknowns.count;
    size_t objects = find_objects(in, others);
    bool has_same_loops = objects != 0;
    if (!objects && implicit) objects = find_objects_with_revised_loops(in, others);
    if (!objects) return false;
    in->at = objects;
    cross_objects(in, true);
    if (!has_same_loops) return true;
    size_t master = in->at + in->loop_size;
    read_latches(in);
    if (implicit) read_loops(in, implicit);
    /* Only the master can name its bytes, and format 2 has kept them as they were. */
    bs_contents_add(
        &in->checkpoint->saved, BS_SECTION_PARTS,
        (bs_entry){.name = "master", .bytes = in->bytes + master, .size = in->size - master});
    return true;
}

bs_status bs_read_format_1(bs_checkpoint *checkpoint, bs_archive *body, uint64_t fingerprint,
                           bs_error *error) {
    const bs_system *system = &checkpoint->model->system;
    reader in = {checkpoint, system, body->bytes.items, body->bytes.count, .at = body->position};
    uint64_t own_fingerprint = 0;
    slot *slots = calloc(system->states.count + system->discretes.count, sizeof *slots);
    bool has_room = slots && bs_model_fingerprint(checkpoint->model, false, &own_fingerprint);
    if (has_room) read_front(&in, slots);
    free(slots);
    if (!has_room) return bs_out_of_memory(error);
    if (!is_within(&in) || !read_rest(&in))
        return bs_invalid(error, (bs_place){.file = checkpoint->path},
                          "the checkpoint belongs to another model, and its format (1) has no "
                          "names to tell where they differ; resume with the diagram that it was "
                          "saved from, or carry values over from a result with --start-from");
    if (own_fingerprint != fingerprint)
        bs_log(checkpoint->logger, "warning",
               "'%s' was saved from other equations: the diagram has changed, or blocksim's own "
               "blocks have. Its format (1) has no names, but its layout fits, so its values are "
               "taken in order. That is right unless blocks or states have been moved or replaced",
               checkpoint->path);
    return BS_OK;
}

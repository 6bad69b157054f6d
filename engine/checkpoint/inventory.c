/* Gives a name to all that a checkpoint holds of a model. The names are part of the format. */
#include "engine/checkpoint/reading.h"
#include "engine/loops/implicit.h"
#include "engine/plan/fingerprint.h"
#include "engine/plan/plan.h"
#include "engine/support/path.h"

typedef struct lister {
    bs_contents *own;
    const bs_model *model;
    const bs_system *system;
} lister;

bs_entry bs_entry_for(const bs_contents *own, bs_label label, size_t index) {
    return (bs_entry){own->sections[BS_SECTION_BLOCKS].items[label.block].path,
                      label.name ? label.name : "", label.element, label.block,
                      .index = (uint32_t)index};
}

static void add(const lister *list, bs_section section, bs_label label, size_t index) {
    bs_contents_add(list->own, section, bs_entry_for(list->own, label, index));
}

static void add_word(const lister *list, bs_section section, bs_entry entry, uint64_t word) {
    bs_entry_fill(list->own, &entry, &word, sizeof word, NULL, 0);
    bs_contents_add(list->own, section, entry);
}

/* Returns a hash of their paths, in order. */
static uint64_t list_blocks(const lister *list) {
    uint64_t hash = 0;
    for (uint32_t k = 0; k < list->model->instances.count && !list->own->failed; k++) {
        const bs_definition *block = list->model->instances.items[k].definition;
        size_t size = bs_label_write(list->model, (bs_label){.block = k}, NULL, 0) + 1;
        char *path = BS_NEW(&list->own->arena, char, size);
        if (!path) list->own->failed = true;
        else bs_label_write(list->model, (bs_label){.block = k}, path, size);
        hash = bs_hash_text(hash, path);
        add_word(list, BS_SECTION_BLOCKS, (bs_entry){path, block->type_name, .block = k},
                 block->digest + (block->composite ? block->composite->digest : 0));
    }
    return hash;
}

/* Diagrams are left out, since their blocks tell more exactly what has changed. */
static void list_files(const lister *list) {
    const char *diagram = bs_block_place(list->model, 0).file;
    for (size_t k = 0; k < list->model->resources.files.count; k++) {
        const char *path = list->model->resources.files.items[k];
        if (!bs_same_word(bs_extension(path), ".json") && !(diagram && !strcmp(path, diagram)))
            add_word(list, BS_SECTION_FILES, (bs_entry){.name = bs_file_name(path)},
                     bs_hash_file(0, path));
    }
}

/* The entry of `map` for a value, or for the vector that it is an element of. */
static uint32_t find_value(const lister *list, const bs_name_map *map, const char *name) {
    uint32_t index = bs_name_map_get(map, name);
    const char *bracket = strrchr(name, '[');
    if (index != BS_NONE || !bracket) return index;
    const char *vector = bs_arena_text(&list->own->arena, name, (size_t)(bracket - name));
    if (!vector) list->own->failed = true;
    return vector ? bs_name_map_get(map, vector) : BS_NONE;
}

static void list_value(const lister *list, bs_section section, const bs_named_value *value,
                       size_t index) {
    const bs_composite *root = list->model->instances.items[0].definition->composite;
    uint32_t parameter = find_value(list, &root->names, value->name);
    uint64_t digest = parameter < root->parameter_count ? root->parameters[parameter].digest : 0;
    double numbers[] = {value->value, value->value,
                        find_value(list, &root->set_names, value->name) != BS_NONE};
    bs_entry entry = {.name = value->name, .index = (uint32_t)index};
    bs_entry_fill(list->own, &entry, numbers, sizeof numbers, &digest, sizeof digest);
    bs_contents_add(list->own, section, entry);
}

static void list_variables(const lister *list) {
    const bs_system *system = list->system;
    size_t states = system->states.count;
    for (size_t k = 0; k < states; k++)
        add(list, BS_SECTION_STATES, system->states.items[k].label, k);
    for (size_t k = BS_ENGINE_DISCRETES; k < bs_block_discretes_end(system); k++) {
        const bs_discrete_info *discrete = &system->discretes.items[k];
        bs_label label = discrete->label;
        if (!label.name) label.name = discrete->inner_name;
        if (discrete->start) add(list, BS_SECTION_DISCRETES, label, states + k);
    }
    for (size_t k = 0; k < system->latches.count; k++) {
        uint32_t slot = system->latches.items[k].slot;
        uint32_t relation = bs_latch_relation(system, list->model->plan, k);
        bs_label label = system->discretes.items[slot].label;
        if (relation != BS_NONE) label.name = system->relations.items[relation].text;
        add(list, BS_SECTION_LATCHES, label, states + slot);
    }
}

static void list_objects(const lister *list) {
    for (size_t k = 0; k < list->system->objects.count; k++) {
        const bs_object *object = &list->system->objects.items[k];
        bs_memory_form form = object->type->form ? object->type->form(object) : (bs_memory_form){0};
        if (!form.kind) continue;
        uint64_t sizes[] = {form.bytes, form.inputs, form.starts};
        add_word(list, BS_SECTION_OBJECTS,
                 bs_entry_for(list->own, (bs_label){form.kind, object->block, 0}, k),
                 bs_hash_bytes(bs_hash_text(0, form.token), sizes, sizeof sizes));
    }
}

static void list_timing(const lister *list) {
    const bs_system *system = list->system;
    for (size_t k = 0; k < system->triggers.count; k++) {
        const bs_trigger *trigger = &system->triggers.items[k];
        bs_label label = {trigger->text, trigger->block, 0};
        if (trigger->kind == BS_TRIGGER_CLOCK)
            add(list, BS_SECTION_CLOCKS, (bs_label){.block = trigger->block}, k);
        else if (trigger->kind == BS_TRIGGER_JUMP) add(list, BS_SECTION_JUMPS, label, k);
        /* Whether a given time has come follows from the time alone. */
        else if (trigger->watched && !(trigger->flags & BS_EVENT_TIMED))
            add(list, BS_SECTION_CONDITIONS, label, k);
    }
    for (size_t k = 0; k < system->delays.count; k++) {
        const bs_delay_info *delay = &system->delays.items[k];
        if (system->graph.nodes.items[delay->length].level <= BS_LEVEL_PARAMETER)
            add(list, BS_SECTION_DELAYS, (bs_label){.block = delay->block}, delay->length);
    }
}

static void list_outputs(const lister *list, uint32_t block, bs_level most) {
    const bs_model *model = list->model;
    for (size_t port = 0; port < bs_block_output_count(model, block); port++) {
        bs_signal signal = model->ports.items[model->instances.items[block].first_port + port];
        for (uint32_t k = 0; k < signal.width; k++) {
            bs_id node = bs_signal_node(model, signal, k);
            bs_level level = list->system->graph.nodes.items[node].level;
            bs_label label = {bs_block_output_name(model, block, port), block,
                              signal.width > 1 ? k + 1 : 0};
            if (level >= BS_LEVEL_DISCRETE && level <= most)
                add(list, BS_SECTION_SIGNALS, label, node);
        }
    }
}

/* Another model may cut its loops and its cycles of logic elsewhere, so every output that one of
 * them could pass through is listed. */
static void list_loops(const lister *list) {
    const bs_model *model = list->model;
    if (!model->implicit) return;
    for (size_t k = 0; k < list->system->unknowns.count; k++)
        add(list, BS_SECTION_UNKNOWNS, list->system->unknowns.items[k].label,
            list->system->unknowns.items[k].node);
    bool *in_loop = BS_NEW(&list->own->arena, bool, model->instances.count);
    if (!in_loop) list->own->failed = true;
    for (size_t k = 0; in_loop && k < model->implicit->signals.count; k++)
        in_loop[model->implicit->signals.items[k].label.block] = true;
    for (uint32_t k = 1; in_loop && k < model->instances.count; k++)
        if (in_loop[k] || list->system->latches.count)
            list_outputs(list, k, in_loop[k] ? BS_LEVEL_CONTINUOUS : BS_LEVEL_DISCRETE);
}

void bs_contents_list(bs_contents *own, const bs_model *model) {
    const bs_system *system = &model->system;
    lister list = {own, model, system};
    uint64_t paths = list_blocks(&list), fingerprint = 0;
    if (!bs_model_fingerprint(model, false, &fingerprint)) own->failed = true;
    if (own->failed) return;
    add_word(&list, BS_SECTION_RUN, (bs_entry){.name = "graph"}, bs_hash_word(paths, fingerprint));
    list_files(&list);
    for (size_t k = BS_ENGINE_PARAMETERS; k < system->parameters.count; k++)
        list_value(&list, BS_SECTION_PARAMETERS, &system->parameters.items[k], k);
    for (size_t k = 0; k < system->inputs.count; k++)
        list_value(&list, BS_SECTION_INPUTS, &system->inputs.items[k], k);
    list_variables(&list);
    list_objects(&list);
    list_timing(&list);
    list_loops(&list);
}

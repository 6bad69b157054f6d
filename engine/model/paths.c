/* The paths of blocks and signals: writing them, and finding what they name. */
#include "engine/diagram/definition.h"
#include "engine/model/model.h"

#include <stdio.h>

/* Paths are written backwards, from the block up. Only the part within `size` is stored. */
typedef struct writer {
    char *buffer;
    size_t size, position; /* `position` counts down to 0; it counts up while there is no buffer */
} writer;

static void put_text(writer *out, const char *text) {
    size_t length = strlen(text);
    out->position = out->buffer ? out->position - length : out->position + length;
    for (size_t k = 0; out->buffer && k < length && out->position + k < out->size; k++)
        out->buffer[out->position + k] = text[k];
}

static void put_index(writer *out, uint32_t index) {
    char text[16];
    if (!index) return;
    snprintf(text, sizeof text, "[%u]", index);
    put_text(out, text);
}

static void put_label(writer *out, const bs_model *model, bs_label label) {
    put_index(out, label.element);
    if (label.name) put_text(out, label.name);
    bool follows = label.name != NULL;
    for (uint32_t block = label.block; block; block = model->instances.items[block].parent) {
        if (follows) put_text(out, ".");
        put_index(out, model->instances.items[block].copy);
        put_text(out, model->instances.items[block].definition->name);
        follows = true;
    }
}

size_t bs_label_write(const bs_model *model, bs_label label, char *buffer, size_t size) {
    writer measure = {0};
    put_label(&measure, model, label);
    size_t length = measure.position;
    if (!size) return length;
    put_label(&(writer){buffer, size - 1, length}, model, label);
    buffer[length < size ? length : size - 1] = '\0';
    return length;
}

bs_path bs_label_path(const bs_model *model, bs_label label) {
    bs_path path;
    if (bs_label_write(model, label, path.text, sizeof path.text) >= sizeof path.text) {
        enum { KEPT = sizeof path.text / 2 };
        snprintf(path.text + KEPT, KEPT, "...%s",
                 label.name ? label.name : bs_block_name(model, label.block));
    }
    return path;
}

bs_path bs_block_path(const bs_model *model, uint32_t block) {
    return bs_label_path(model, (bs_label){.block = block});
}

/* The instance that is copy `copy` of `block` within `parent`, or 0. Instances are in that order.
 */
static uint32_t find_child(const bs_model *model, uint32_t parent, const bs_definition *block,
                           uint32_t copy) {
    size_t low = 1, high = model->instances.count;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        const bs_instance *probe = &model->instances.items[middle];
        if (probe->parent == parent && probe->definition == block && probe->copy == copy)
            return (uint32_t)middle;
        bool before = probe->parent != parent      ? probe->parent < parent
                      : probe->definition != block ? probe->definition < block
                                                   : probe->copy < copy;
        if (before) low = middle + 1;
        else high = middle;
    }
    return 0;
}

/* Follows `*path` down as far as it names blocks. An index after a block with no copies is left. */
static uint32_t find_block(const bs_model *model, const char **path) {
    uint32_t instance = 0;
    bs_path_step step;
    while (*path && bs_path_step_read(*path, &step)) {
        const bs_composite *level = model->instances.items[instance].definition->composite;
        const bs_definition *block = level ? bs_composite_block(level, step.name) : NULL;
        if (!block ||
            (instance && !step.rest && bs_ports_find(&level->outputs, step.name) != BS_NONE))
            break;
        uint32_t child = find_child(model, instance, block, block->count ? step.index : 0);
        if (!child) break;
        instance = child;
        *path = step.index && !block->count ? strchr(*path, '[') : step.rest;
    }
    return instance;
}

/* Splits what follows a block's path into a name, which may be empty, and an element. */
static bool read_tail(const char *tail, bs_path_step *step) {
    *step = (bs_path_step){.name = ""};
    if (!tail) return true;
    if (*tail == '\'') return bs_path_step_read(tail, step) && !step->rest;
    size_t length = strlen(tail);
    const char *bracket = length && tail[length - 1] == ']' ? strrchr(tail, '[') : NULL;
    if (bracket) {
        char indexed[24];
        snprintf(indexed, sizeof indexed, "x%s", bracket);
        if (!bs_path_step_read(indexed, step)) return false;
        length = (size_t)(bracket - tail);
    }
    snprintf(step->name, sizeof step->name, "%.*s", (int)length, tail);
    return true;
}

static bool find_port(const bs_model *model, uint32_t block, const char *name, uint32_t element,
                      bs_port_element *found) {
    const bs_instance *instance = &model->instances.items[block];
    const bs_definition *definition = instance->definition;
    uint32_t port = bs_ports_find(definition->outputs, name);
    if (port == BS_NONE && *name && definition->composite) {
        port = bs_ports_find(definition->inputs, name);
        if (port != BS_NONE) port += definition->outputs->count;
    }
    *found = (bs_port_element){instance->first_port + port, element};
    return port != BS_NONE;
}

bool bs_model_find_port(const bs_model *model, const char *path, bs_port_element *found) {
    bs_path_step step;
    uint32_t block = find_block(model, &path);
    return (path && find_port(model, block, path, 0, found)) ||
           (read_tail(path, &step) && find_port(model, block, step.name, step.index, found));
}

static bs_id find_state(const bs_model *model, const char *path) {
    bs_path_step step;
    uint32_t block = find_block(model, &path);
    if (!read_tail(path, &step)) return 0;
    for (size_t k = 0; k < model->system.states.count; k++) {
        bs_label label = model->system.states.items[k].label;
        if (label.block == block && label.name && strcmp(label.name, step.name) == 0 &&
            label.element == step.index)
            return model->system.states.items[k].node;
    }
    return 0;
}

bs_status bs_model_find(const bs_model *model, const char *name, bs_id *node, bs_error *error) {
    const bs_system *system = &model->system;
    for (size_t k = 0; k < system->columns.count; k++) {
        *node = system->columns.items[k].node;
        if (strcmp(system->columns.items[k].name, name) == 0) return BS_OK;
    }
    bs_port_element found;
    if (bs_model_find_port(model, name, &found)) {
        bs_signal signal = model->ports.items[found.port];
        if (found.element > signal.width || (!found.element && signal.width != 1))
            return bs_invalid(error, BS_NOWHERE, "'%s' needs an index from 1 to %u", name,
                              signal.width);
        *node = bs_signal_node(model, signal, found.element ? found.element - 1 : 0);
        return BS_OK;
    }
    *node = find_state(model, name);
    if (*node) return BS_OK;
    bs_suggestion suggestion = {.wanted = name};
    for (size_t k = 0; k < system->columns.count; k++)
        bs_suggestion_offer(&suggestion, system->columns.items[k].name);
    return bs_invalid(error, BS_NOWHERE, "there is no signal '%s'%s", name,
                      bs_suggestion_text(&suggestion));
}

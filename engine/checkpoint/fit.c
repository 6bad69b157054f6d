/* Whether a checkpoint fits a model, and what has been edited since it was saved. Edits are told
 * from the diagram's text, so that a release's changes to a built-in block count for nothing. */
#include "engine/checkpoint/reading.h"

#include <stdio.h>

bs_path bs_entry_path(const bs_entry *entry) {
    bs_path path;
    char element[16] = "";
    if (entry->element) snprintf(element, sizeof element, "[%u]", entry->element);
    snprintf(path.text, sizeof path.text, "%.300s%s%.150s%s", entry->path,
             *entry->path && *entry->name ? "." : "", entry->name, element);
    return path;
}

bs_status bs_refuse_misfit(const bs_checkpoint *checkpoint, const char *block, bs_error *error,
                           const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    bs_error_set(error, BS_INVALID, (bs_place){.file = checkpoint->path}, format, arguments);
    va_end(arguments);
    bs_error_prepend(error, "the checkpoint does not fit block '%s': ", block);
    bs_error_append(error, "; resume with the diagram and the --set options that it was saved "
                           "with, or carry values over from a result with --start-from");
    return BS_INVALID;
}

const bs_revision *bs_find_revision(const bs_checkpoint *checkpoint, bs_revision_kind kind,
                                    const char *type, const char *name) {
    for (const bs_revision *revision = checkpoint->revisions; revision->type; revision++)
        if (revision->kind == kind && !strcmp(revision->type, type) &&
            !strcmp(revision->name, name))
            return revision;
    return NULL;
}

static bool differs(const bs_entry *own) {
    return !own->partner || bs_entry_word(own, 0) != bs_entry_word(own->partner, 0);
}

bool bs_block_is_edited(const bs_checkpoint *checkpoint, uint32_t block) {
    return checkpoint->version > 1 &&
           differs(&checkpoint->own.sections[BS_SECTION_BLOCKS].items[block]);
}

/* ---- Memory ---- */

static const struct {
    bs_section section;
    const char *noun;
} memories[] = {{BS_SECTION_STATES, "the state"},
                {BS_SECTION_DISCRETES, "the discrete value"},
                {BS_SECTION_OBJECTS, "the memory"}};

typedef struct fitting {
    const bs_checkpoint *checkpoint;
    bs_name_map saved_blocks; /* by path */
    bs_error *error;
} fitting;

static const bs_entry *saved_block(const fitting *fit, const char *path) {
    uint32_t index = bs_name_map_get(&fit->saved_blocks, path);
    if (index == BS_NONE) return NULL;
    return &fit->checkpoint->saved.sections[BS_SECTION_BLOCKS].items[index];
}

static bs_status check_own(const fitting *fit, const bs_entry *own, const char *noun) {
    const bs_checkpoint *checkpoint = fit->checkpoint;
    const bs_entry *block = &checkpoint->own.sections[BS_SECTION_BLOCKS].items[own->block];
    const bs_entry *before = block->partner ? block->partner : saved_block(fit, own->path);
    if (before && !block->partner && strcmp(before->name, block->name) != 0)
        return bs_refuse_misfit(checkpoint, own->path, fit->error,
                                "its type was '%s', and is now '%s'", before->name, block->name);
    if (own->partner) return BS_OK;
    if (own->other_width && own->other_width != own->width)
        return bs_refuse_misfit(checkpoint, own->path, fit->error,
                                "%s '%s' had width %u, and now has width %u", noun, own->name,
                                own->other_width, own->width);
    bool is_known = before || checkpoint->version == 1;
    if (is_known && bs_find_revision(checkpoint, BS_REVISION_ADDED, block->name, own->name))
        return BS_OK;
    return bs_refuse_misfit(checkpoint, own->path, fit->error, "%sthe checkpoint lacks %s '%s'",
                            is_known ? "" : "the block is new, so ", noun, bs_entry_path(own).text);
}

static bs_status check_saved(const fitting *fit, const bs_entry *saved, const char *noun) {
    if (saved->partner) return BS_OK;
    const bs_entry *block = saved_block(fit, saved->path);
    bool is_there = block && block->partner;
    if (is_there &&
        bs_find_revision(fit->checkpoint, BS_REVISION_REMOVED, block->name, saved->name))
        return BS_OK;
    return bs_refuse_misfit(fit->checkpoint, saved->path, fit->error, "%s '%s' is left over%s",
                            noun, bs_entry_path(saved).text,
                            is_there ? "" : ", since the block is gone or has another type");
}

static bs_status check_memory(bs_checkpoint *checkpoint, bs_error *error) {
    const bs_contents *own = &checkpoint->own;
    bs_contents *saved = &checkpoint->saved;
    fitting fit = {checkpoint, .error = error};
    for (uint32_t k = 0; k < saved->sections[BS_SECTION_BLOCKS].count; k++)
        if (!bs_name_map_put(&fit.saved_blocks, &saved->arena,
                             saved->sections[BS_SECTION_BLOCKS].items[k].path, k))
            return bs_out_of_memory(error);
    for (size_t k = 0; k < BS_COUNT(memories); k++) {
        bs_section section = memories[k].section;
        for (size_t j = 0; j < own->sections[section].count; j++)
            BS_TRY(check_own(&fit, &own->sections[section].items[j], memories[k].noun));
        for (size_t j = 0; j < saved->sections[section].count; j++)
            BS_TRY(check_saved(&fit, &saved->sections[section].items[j], memories[k].noun));
    }
    return BS_OK;
}

/* Format 1 tells nothing of an object but its bytes, and has a form of 0. */
static bs_status check_objects(const bs_checkpoint *checkpoint, bs_error *error) {
    const bs_entries *objects = &checkpoint->own.sections[BS_SECTION_OBJECTS];
    for (size_t k = 0; k < objects->count; k++) {
        const bs_entry *own = &objects->items[k];
        const bs_object *object = &checkpoint->model->system.objects.items[own->index];
        bool is_fmu = object->type->form(object).token != NULL;
        if (bs_entry_word(own->partner, 0) && differs(own))
            return bs_refuse_misfit(checkpoint, own->path, error, "%s",
                                    is_fmu ? "it has another FMU, or other inputs or start values"
                                           : "its memory has another size");
        if (is_fmu && bs_block_is_edited(checkpoint, own->block))
            bs_log(checkpoint->logger, "warning",
                   "the FMU of '%s' goes on from its saved state, so an edit of its 'start' has no "
                   "effect; to change a tunable value, give it a parameter of the diagram",
                   own->path);
    }
    return BS_OK;
}

/* ---- Edits ---- */

typedef struct edit_list {
    bs_error text;
    size_t length, hidden;
} edit_list;

static void add_edit(edit_list *list, const char *noun, const char *name) {
    enum { MOST_SHOWN = 10 };
    if (list->length < MOST_SHOWN)
        bs_error_append(&list->text, "%s%s '%.100s'", list->length ? ", " : "", noun, name);
    else list->hidden++;
    list->length++;
}

/* A parameter that shapes the model cannot take a saved value, so another one is an edit. */
static bool is_reshaped(const bs_checkpoint *checkpoint, const bs_entry *own) {
    const bs_entry *saved = own->partner;
    return saved && checkpoint->model->system.parameters.items[own->index].structural &&
           (bs_entry_word(saved, BS_SAVED_DIGEST) != bs_entry_word(own, BS_SAVED_DIGEST) ||
            !bs_same_value(bs_entry_number(saved, BS_SAVED_VALUE),
                           bs_entry_number(saved, BS_SAVED_PRESET)));
}

static void report_edits(bs_checkpoint *checkpoint) {
    const bs_entries *own = checkpoint->own.sections, *saved = checkpoint->saved.sections;
    edit_list list = {0};
    for (size_t k = 0; k < own[BS_SECTION_PARAMETERS].count; k++) {
        const bs_entry *parameter = &own[BS_SECTION_PARAMETERS].items[k];
        if (!is_reshaped(checkpoint, parameter)) continue;
        add_edit(&list, "parameter", parameter->name);
        double saved_value = bs_entry_number(parameter->partner, BS_SAVED_VALUE);
        if (!list.hidden && !isnan(saved_value))
            bs_error_append(&list.text, " (to keep it, give --set %.100s=%.15g)", parameter->name,
                            saved_value);
    }
    for (uint32_t k = 1; k < own[BS_SECTION_BLOCKS].count; k++) {
        const bs_entry *block = &own[BS_SECTION_BLOCKS].items[k];
        if (differs(block)) add_edit(&list, block->partner ? "block" : "new block", block->path);
    }
    for (size_t k = 0; k < saved[BS_SECTION_BLOCKS].count; k++)
        if (!saved[BS_SECTION_BLOCKS].items[k].partner)
            add_edit(&list, "former block", saved[BS_SECTION_BLOCKS].items[k].path);
    for (size_t k = 0; k < own[BS_SECTION_FILES].count; k++) {
        const bs_entry *file = &own[BS_SECTION_FILES].items[k];
        if (file->partner && differs(file)) add_edit(&list, "file", file->name);
    }
    if (list.hidden) bs_error_append(&list.text, " and %zu more", list.hidden);
    checkpoint->is_edited = list.length > 0;
    if (checkpoint->is_edited)
        bs_log(checkpoint->logger, "warning",
               "the diagram has changed since '%s' was saved, by an edit or by --set: %s. Its "
               "states fit, so the run goes on from them with the diagram as it is now",
               checkpoint->path, list.text.message);
}

bs_status bs_checkpoint_fit(bs_checkpoint *checkpoint, bs_error *error) {
    BS_TRY(check_memory(checkpoint, error));
    BS_TRY(check_objects(checkpoint, error));
    if (checkpoint->version > 1) report_edits(checkpoint);
    return BS_OK;
}

#include "blocks/fmu/systems/assembly.h"

#include "engine/support/path.h"
#include "engine/text/number.h"

#include <limits.h>
#include <math.h>
#include <string.h>
#include <unistd.h>

static void *checked(bs_assembly *self, void *made) {
    self->failed |= !made;
    return made;
}

bs_value *bs_assembly_find(const bs_value *object, const char *key) {
    for (size_t i = 0; object && key && i < object->count; i++)
        if (!strcmp(object->items[i]->key, key)) return object->items[i];
    return NULL;
}

void bs_assembly_add(bs_assembly *self, bs_value *object, const char *key, bs_value *item) {
    if (!object || !bs_value_append(self->arena, object, key, item)) self->failed = true;
}

void bs_assembly_add_text(bs_assembly *self, bs_value *object, const char *key, const char *text) {
    if (text) bs_assembly_add(self, object, key, bs_assembly_text(self, text));
}

void bs_assembly_put(bs_assembly *self, bs_value *object, const char *key, bs_value *item) {
    bs_value *present = bs_assembly_find(object, key);
    if (!present || !item) {
        bs_assembly_add(self, object, key, item);
        return;
    }
    item->key = present->key;
    *present = *item;
}

bs_value *bs_assembly_new(bs_assembly *self, bs_value_kind kind) {
    return checked(self, bs_value_new(self->arena, kind, self->place));
}

bs_value *bs_assembly_section(bs_assembly *self, bs_value *object, const char *key) {
    if (!bs_assembly_find(object, key))
        bs_assembly_add(self, object, key, bs_assembly_new(self, BS_VALUE_OBJECT));
    return bs_assembly_find(object, key);
}

bs_value *bs_assembly_text(bs_assembly *self, const char *text) {
    return checked(self, bs_value_new_text(self->arena, text, self->place));
}

bs_value *bs_assembly_number(bs_assembly *self, double number) {
    if (!isfinite(number)) return bs_assembly_text(self, bs_assembly_digits(self, number));
    return checked(self, bs_value_new_number(self->arena, number, self->place));
}

bs_value *bs_assembly_numbers(bs_assembly *self, const char *text) {
    bs_value *list = bs_assembly_new(self, BS_VALUE_LIST);
    for (double number = 0; bs_xml_next_number(&text, &number);)
        bs_assembly_add(self, list, NULL, bs_assembly_number(self, number));
    if (*text || !list || !list->count) return NULL;
    return list->count == 1 ? list->items[0] : list;
}

void bs_assembly_setting(bs_assembly *self, bool cosim, const char *key, bs_value *value) {
    bs_value *object = bs_assembly_section(self, self->root, "simulation");
    bs_assembly_put(self, cosim ? bs_assembly_section(self, object, "cosim") : object, key, value);
}

const char *bs_assembly_format(bs_assembly *self, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    const char *text = checked(self, bs_arena_format_list(&self->scratch, format, arguments));
    va_end(arguments);
    return text ? text : "";
}

const char *bs_assembly_name(bs_assembly *self, const char *name) {
    static const char plain[] = "0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ_";
    bool is_plain = *name > '9' && !name[strspn(name, plain)];
    return is_plain ? name : bs_assembly_format(self, "'%s'", name);
}

const char *bs_assembly_signal(bs_assembly *self, const char *block, const char *port) {
    return bs_assembly_format(self, "%s.%s", bs_assembly_name(self, block),
                              bs_assembly_name(self, port));
}

const char *bs_assembly_digits(bs_assembly *self, double number) {
    if (!isfinite(number)) return isnan(number) ? "0 / 0" : number > 0 ? "inf" : "-inf";
    char digits[BS_NUMBER_SIZE];
    bs_format_number(number, digits);
    return bs_assembly_format(self, "%s", digits);
}

const char *bs_assembly_scaled(bs_assembly *self, const char *signal, bs_conversion conversion) {
    if (conversion.factor != 1)
        signal = bs_assembly_format(self, strchr(signal, ' ') ? "%s * (%s)" : "%s * %s",
                                    bs_assembly_digits(self, conversion.factor), signal);
    if (conversion.offset == 0) return signal;
    return bs_assembly_format(self, "%s %c %s", signal, conversion.offset < 0 ? '-' : '+',
                              bs_assembly_digits(self, fabs(conversion.offset)));
}

const char *bs_assembly_path(bs_assembly *self, const char *file, const char *name) {
    char here[PATH_MAX] = "";
    if (*name == '/') return name;
    if (*file != '/' && !getcwd(here, sizeof here)) here[0] = 0;
    while (!strncmp(name, "./", 2)) name += 2;
    return bs_assembly_format(self, "%s%s%.*s%s", here, here[0] ? "/" : "", bs_folder_length(file),
                              file, name);
}

void bs_assembly_warn(bs_assembly *self, bs_place place, const char *format, ...) {
    bs_error note;
    va_list arguments;
    va_start(arguments, format);
    bs_error_set(&note, BS_INVALID, place, format, arguments);
    va_end(arguments);
    if (place.line)
        bs_log(self->logger, "warning", "%s:%d: %s", note.file, note.line, note.message);
    else bs_log(self->logger, "warning", "%s: %s", note.file, note.message);
}

bs_value *bs_assembly_block(bs_assembly *self, const char *name, const char *type) {
    bs_value *block = bs_assembly_new(self, BS_VALUE_OBJECT);
    bs_assembly_add_text(self, block, "type", type);
    bs_assembly_add(self, bs_assembly_section(self, self->root, "blocks"), name, block);
    return block;
}

bs_status bs_assembly_component(bs_assembly *self, const char *name, const char *file,
                                bs_component *component) {
    if (bs_assembly_find(bs_assembly_find(self->root, "blocks"), name))
        return bs_invalid(self->error, self->place, "there are two FMUs called '%s'", name);
    *component = (bs_component){name, bs_assembly_block(self, name, "fmu"), NULL};
    bs_assembly_add_text(self, component->block, "file", file);
    bs_fmu_description *description = BS_NEW(&self->scratch, bs_fmu_description, 1);
    if (!description || self->failed) return bs_out_of_memory(self->error);
    bs_status status =
        bs_fmu_description_load(&self->scratch, file, &self->limits, description, self->error);
    if (status == BS_OK) component->description = description;
    return status == BS_FAILED ? status : BS_OK;
}

void bs_assembly_column(bs_assembly *self, const char *name, const char *file, const char *column,
                        bool is_held) {
    if (bs_assembly_find(bs_assembly_find(self->root, "blocks"), name)) return;
    bs_value *block = bs_assembly_block(self, name, "timetable");
    bs_assembly_add_text(self, block, "file", file);
    bs_assembly_add_text(self, block, "column", column);
    if (is_held) bs_assembly_add_text(self, block, "interpolation", "hold");
}

bs_status bs_component_connect(bs_assembly *self, const bs_component *component, const char *input,
                               const char *source) {
    bs_value *wiring = bs_assembly_section(self, component->block, "in");
    if (bs_assembly_find(wiring, input))
        return bs_invalid(self->error, self->place, "'%s.%s' is connected twice", component->name,
                          input);
    bs_assembly_add_text(self, wiring, input, source);
    return BS_OK;
}

void bs_component_keep_unit(bs_assembly *self, const bs_component *component, const char *input) {
    if (!bs_assembly_find(component->block, "unconverted"))
        bs_assembly_add(self, component->block, "unconverted",
                        bs_assembly_new(self, BS_VALUE_LIST));
    bs_assembly_add_text(self, bs_assembly_find(component->block, "unconverted"), NULL, input);
}

#include "engine/model/settings.h"

#include "engine/support/names.h"

double bs_setting_number(const bs_settings *settings, const char *key, double preset) {
    const bs_value *value = bs_value_member(settings->all, key);
    return value && value->has_number ? value->number : preset;
}

size_t bs_setting_choice(const bs_settings *settings, const bs_parameter_info *key) {
    const bs_value *value = bs_value_member(settings->all, key->name);
    if (!value || value->kind != BS_VALUE_TEXT) return 0;
    uint32_t index = bs_choice_index(key->choices, value->text);
    return index == BS_NONE ? 0 : index;
}

bs_place bs_setting_place(const bs_settings *settings, const char *key) {
    const bs_value *value = bs_value_member(settings->all, key);
    return (value ? value : settings->all)->place;
}

bool bs_setting_put(bs_arena *arena, bs_value *simulation, const char *key, bs_value *value) {
    uint32_t grid = bs_choice_index("interval|times", key);
    for (size_t k = 0; grid != BS_NONE && k < simulation->count; k++)
        if (bs_same_word(simulation->items[k]->key, grid ? "interval" : "times"))
            simulation->items[k] = simulation->items[--simulation->count];
    return bs_value_put(arena, simulation, key, value);
}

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

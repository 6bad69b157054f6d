#include "blocks/fmu/units.h"

#include <math.h>
#include <string.h>

static bs_status read_unit(const bs_xml *element, bs_unit_definition *unit, bs_error *error) {
    /* The radian is left out, since it counts as 1. */
    static const char *const bases[BS_BASE_UNITS] = {"kg", "m", "s", "A", "K", "mol", "cd"};
    const bs_xml *base = bs_xml_child(element, "BaseUnit");
    *unit = (bs_unit_definition){.name = bs_xml_text_or(element, "name", ""), .factor = 1};
    for (size_t i = 0; i < BS_BASE_UNITS; i++)
        BS_TRY(bs_xml_number(base, bases[i], &unit->exponents[i], error));
    BS_TRY(bs_xml_number(base, "factor", &unit->factor, error));
    BS_TRY(bs_xml_number(base, "offset", &unit->offset, error));
    unit->is_defined = base && isnormal(unit->factor) && isfinite(unit->offset);
    return BS_OK;
}

bs_status bs_units_read(bs_arena *arena, const bs_xml *list, bs_units *units, bs_error *error) {
    *units = (bs_units){.items = BS_NEW(arena, bs_unit_definition, bs_xml_count(list))};
    if (!units->items) return bs_out_of_memory(error);
    BS_XML_EACH(element, list) {
        if (bs_xml_is(element, "Unit"))
            BS_TRY(read_unit(element, &units->items[units->count++], error));
    }
    return BS_OK;
}

bs_unit_definition bs_units_find(bs_units units, const char *name) {
    for (size_t i = 0; name && i < units.count; i++)
        if (!strcmp(units.items[i].name, name)) return units.items[i];
    return (bs_unit_definition){.name = name};
}

bool bs_unit_convert(bs_unit_definition from, bs_unit_definition to, bool relative,
                     bs_conversion *conversion) {
    *conversion = (bs_conversion){1, 0};
    if (!from.name || !*from.name || !to.name || !*to.name || !strcmp(from.name, to.name))
        return true;
    if (!from.is_defined || !to.is_defined) return false;
    for (size_t i = 0; i < BS_BASE_UNITS; i++)
        if (from.exponents[i] != to.exponents[i]) return false;
    conversion->factor = from.factor / to.factor;
    conversion->offset = relative ? 0 : (from.offset - to.offset) / to.factor;
    return true;
}

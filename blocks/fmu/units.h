/* Units as FMI and SSP files define them: a factor and an offset over the SI base units. A name is
 * never parsed, so two different units convert only if both are defined. */
#pragma once

#include "blocks/fmu/xml.h"

enum { BS_BASE_UNITS = 7 };

typedef struct bs_unit_definition {
    const char *name;
    bool is_defined;
    double exponents[BS_BASE_UNITS], factor, offset;
} bs_unit_definition;

typedef struct bs_units {
    bs_unit_definition *items;
    size_t count;
} bs_units;

/* to = factor * from + offset */
typedef struct bs_conversion {
    double factor, offset;
} bs_conversion;

/* `list` holds the Unit elements, and may be NULL. The names are not copied. */
bs_status bs_units_read(bs_arena *arena, const bs_xml *list, bs_units *units, bs_error *error);
/* A unit that the list lacks has only its name. */
bs_unit_definition bs_units_find(bs_units units, const char *name);
/* False if they differ and nothing relates them; the conversion then changes nothing. */
bool bs_unit_convert(bs_unit_definition from, bs_unit_definition to, bool relative,
                     bs_conversion *conversion);

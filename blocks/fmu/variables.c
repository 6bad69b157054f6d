/* The types, the variables and the structure in a model description. */
#include "blocks/fmu/description.h"

#include "engine/support/sort.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

static const char *const type_names[BS_FMU_TYPES] = {
    "Float64", "Float32", "Int8",    "UInt8",  "Int16",       "UInt16", "Int32", "UInt32",
    "Int64",   "UInt64",  "Boolean", "String", "Enumeration", "Binary", "Clock"};
static const char *const variability_names[] = {"continuous", "discrete", "tunable", "fixed",
                                                "constant"};

typedef struct declared_type {
    const bs_xml *element; /* the one with its attributes */
    const bs_fmu_enumeration *enumeration;
} declared_type;

typedef struct referenced {
    bs_fmi_reference reference; /* first, so that these sort as plain indices do */
    uint32_t variable;
} referenced;

typedef struct reader {
    bs_arena *arena;
    bs_fmu_description *description;
    bs_name_map type_indices;
    declared_type *types;
    referenced *by_reference; /* in 3.0, sorted */
    bs_error *error;
} reader;

const char *bs_fmu_type_name(int version, bs_fmu_type type) {
    if (version < 3 && type == BS_FMU_FLOAT64) return "Real";
    return version < 3 && type == BS_FMU_INT32 ? "Integer" : type_names[type];
}

const char *bs_fmu_variability_name(const bs_fmu_variable *variable) {
    return variability_names[variable->variability];
}

static bs_fmu_type type_of(int version, const bs_xml *element) {
    bs_fmu_type type = 0;
    while (type < BS_FMU_TYPES && !bs_xml_is(element, bs_fmu_type_name(version, type))) type++;
    return type;
}

static bs_status read_enumeration(reader *self, declared_type *type) {
    size_t room = bs_xml_count(type->element);
    bs_fmu_enumeration *result = BS_NEW(self->arena, bs_fmu_enumeration, 1);
    if (!result || !(result->names = BS_NEW(self->arena, const char *, room)) ||
        !(result->values = BS_NEW(self->arena, double, room)))
        return bs_out_of_memory(self->error);
    BS_XML_EACH(item, type->element) {
        if (!bs_xml_is(item, "Item") || !bs_xml_text(item, "name")) continue;
        size_t index = result->count++;
        result->values[index] = (double)result->count; /* 1.0 counts from 1 */
        BS_TRY(bs_xml_number(item, "value", &result->values[index], self->error));
        result->names[index] = bs_xml_text(item, "name");
    }
    type->enumeration = result;
    return BS_OK;
}

static bs_status read_types(reader *self, const bs_xml *list) {
    self->types = BS_NEW(self->arena, declared_type, bs_xml_count(list));
    if (!self->types) return bs_out_of_memory(self->error);
    uint32_t count = 0;
    BS_XML_EACH(element, list) {
        const char *name = bs_xml_text(element, "name");
        if (!name) continue;
        declared_type *type = &self->types[count];
        type->element = self->description->version == 3 ? element : bs_xml_first(element);
        if (bs_xml_child(type->element, "Item")) BS_TRY(read_enumeration(self, type));
        if (!bs_name_map_put(&self->type_indices, self->arena, name, count++))
            return bs_out_of_memory(self->error);
    }
    return BS_OK;
}

static bs_status read_causality(reader *self, const bs_xml *element, bs_fmu_variable *variable) {
    static const char *const names[] = {"local",
                                        "input",
                                        "output",
                                        "parameter",
                                        "calculatedParameter",
                                        "structuralParameter",
                                        "independent",
                                        "internal",
                                        "none"};
    const char *given = bs_xml_text_or(element, "causality",
                                       self->description->version == 1 ? "internal" : "local");
    for (size_t i = 0; i < BS_COUNT(names); i++) {
        if (!bs_same_word(given, names[i])) continue;
        variable->causality_name = names[i];
        variable->causality = (uint8_t)(i <= BS_FMU_INDEPENDENT ? i : BS_FMU_LOCAL);
        return BS_OK;
    }
    return bs_invalid(self->error, element->place, "'%s' has the unknown causality \"%s\"",
                      variable->name, given);
}

static void read_variability(const bs_xml *element, bs_fmu_variable *variable) {
    const char *given = bs_xml_text_or(element, "variability", "");
    uint32_t index = bs_choice_index("continuous|discrete|tunable|fixed|constant", given);
    if (bs_same_word(given, "parameter") && variable->causality != BS_FMU_OUTPUT)
        variable->causality = variable->start ? BS_FMU_PARAMETER : BS_FMU_CALCULATED;
    bool is_parameter =
        variable->causality >= BS_FMU_PARAMETER && variable->causality <= BS_FMU_STRUCTURAL;
    if (index == BS_NONE) index = is_parameter ? BS_FMU_FIXED : BS_FMU_CONTINUOUS;
    if (index == BS_FMU_CONTINUOUS && !bs_fmu_is_real(variable)) index = BS_FMU_DISCRETE;
    variable->variability = (uint8_t)index;
}

/* What a variable may leave to its declared type. */
static void read_attributes(const reader *self, const bs_xml *typed, bs_fmu_variable *variable) {
    const char *name = bs_xml_text(typed, "declaredType");
    uint32_t index = name ? bs_name_map_get(&self->type_indices, name) : BS_NONE;
    declared_type declared = index == BS_NONE ? (declared_type){0} : self->types[index];
    const char *unit = bs_xml_text_or(typed, "unit", bs_xml_text_or(declared.element, "unit", ""));
    variable->unit = *unit ? unit : NULL;
    variable->enumeration = declared.enumeration;
    variable->relative =
        bs_xml_flag(typed, "relativeQuantity") || bs_xml_flag(declared.element, "relativeQuantity");
    const char *nominal =
        bs_xml_text_or(typed, "nominal", bs_xml_text(declared.element, "nominal"));
    if (nominal) bs_xml_next_number(&nominal, &variable->nominal);
}

static bs_status read_reference(reader *self, const bs_xml *element, bs_fmu_variable *variable) {
    double reference = NAN;
    BS_TRY(bs_xml_number(element, "valueReference", &reference, self->error));
    if (!(reference >= 0 && reference <= UINT32_MAX))
        return bs_invalid(self->error, element->place,
                          "'%s' needs a valueReference from 0 to 4294967295", variable->name);
    variable->reference = (bs_fmi_reference)reference;
    return BS_OK;
}

static bs_status read_variable(reader *self, const bs_xml *element, bs_fmu_variable *variable) {
    int version = self->description->version;
    const bs_xml *typed = version == 3 ? element : bs_xml_first(element);
    while (version < 3 && typed && type_of(version, typed) == BS_FMU_TYPES) typed = typed->next;
    *variable = (bs_fmu_variable){
        .name = bs_xml_text(element, "name"),
        .description = bs_xml_text(element, "description"),
        .start = bs_xml_text_or(typed, "start", bs_xml_text(bs_xml_child(typed, "Start"), "value")),
        .type = (uint8_t)type_of(version, typed),
        .negated = bs_same_word(bs_xml_text_or(element, "alias", ""), "negatedAlias"),
        .clocked = bs_xml_text(element, "clocks"),
        .state = BS_NONE};
    if (!variable->name || variable->type == BS_FMU_TYPES)
        return bs_invalid(self->error, element->place,
                          "this variable lacks a name or a known type");
    BS_TRY(read_reference(self, element, variable));
    BS_TRY(read_causality(self, element, variable));
    read_variability(element, variable);
    read_attributes(self, typed, variable);
    return BS_OK;
}

/* 2.0 names a variable by its place from 1, and 3.0 by its value reference. */
static uint32_t variable_at(const reader *self, double number) {
    size_t count = self->description->variable_count;
    if (!(number >= 0 && number <= UINT32_MAX)) return BS_NONE;
    uint32_t whole = (uint32_t)number;
    if (self->description->version < 3) return whole >= 1 && whole <= count ? whole - 1 : BS_NONE;
    const referenced *found = bsearch(&(referenced){whole, 0}, self->by_reference, count,
                                      sizeof *found, bs_compare_indices);
    return found ? found->variable : BS_NONE;
}

static uint32_t variable_in(const reader *self, const bs_xml *element, const char *attribute) {
    const char *text = bs_xml_text(element, attribute);
    double number = NAN;
    return text && bs_xml_next_number(&text, &number) ? variable_at(self, number) : BS_NONE;
}

static bs_status read_dimensions(reader *self, const bs_xml *element, bs_fmu_variable *variable) {
    if (!bs_xml_child(element, "Dimension")) return BS_OK;
    variable->dimensions = BS_NEW(self->arena, bs_fmu_dimension, bs_xml_count(element));
    if (!variable->dimensions) return bs_out_of_memory(self->error);
    BS_XML_EACH(child, element) {
        if (!bs_xml_is(child, "Dimension")) continue;
        bs_fmu_dimension *dimension = &variable->dimensions[variable->dimension_count++];
        *dimension = (bs_fmu_dimension){NAN, variable_in(self, child, "valueReference")};
        BS_TRY(bs_xml_number(child, "start", &dimension->size, self->error));
        if (dimension->variable == BS_NONE && isnan(dimension->size))
            return bs_invalid(self->error, child->place, "a dimension of '%s' has no size",
                              variable->name);
    }
    return BS_OK;
}

/* The first of a name wins, since real files repeat some. */
static bs_status add_name(reader *self, const char *name, uint32_t index) {
    bs_name_map *names = &self->description->names;
    if (bs_name_map_get(names, name) != BS_NONE || bs_name_map_put(names, self->arena, name, index))
        return BS_OK;
    return bs_out_of_memory(self->error);
}

static bs_status read_aliases(reader *self, const bs_xml *element, uint32_t index) {
    bs_fmu_description *description = self->description;
    BS_XML_EACH(child, element) {
        const char *name = bs_xml_text(child, "name");
        if (!bs_xml_is(child, "Alias") || !name) continue;
        if (bs_name_map_get(&description->names, name) != BS_NONE) continue;
        description->aliases[description->alias_count++] = (bs_fmu_alias){name, index};
        BS_TRY(add_name(self, name, index));
    }
    return BS_OK;
}

/* If one of them cannot be found, the variable is taken to depend on everything. */
static bs_status read_dependencies(reader *self, const char *list, bs_fmu_variable *variable) {
    if (!list) return BS_OK;
    bs_fmu_indices found = {BS_NEW(self->arena, uint32_t, strlen(list) / 2 + 1), 0};
    if (!found.items) return bs_out_of_memory(self->error);
    for (double number = 0; bs_xml_next_number(&list, &number); found.count++) {
        found.items[found.count] = variable_at(self, number);
        if (found.items[found.count] == BS_NONE) return BS_OK;
    }
    variable->has_dependencies = !list[strspn(list, " \t\n")];
    variable->dependencies = found;
    return BS_OK;
}

/* The children of `list` called `name`. `found` may be NULL. */
static bs_status read_unknowns(reader *self, const bs_xml *list, const char *name,
                               bs_fmu_indices *found) {
    const char *key = self->description->version == 3 ? "valueReference" : "index";
    if (found && !(found->items = BS_NEW(self->arena, uint32_t, bs_xml_count(list))))
        return bs_out_of_memory(self->error);
    BS_XML_EACH(element, list) {
        if (!bs_xml_is(element, name)) continue;
        uint32_t index = variable_in(self, element, key);
        if (index == BS_NONE && !found) continue;
        if (index == BS_NONE)
            return bs_invalid(self->error, element->place, "the %s here names no variable", key);
        if (found) found->items[found->count++] = index;
        BS_TRY(read_dependencies(self, bs_xml_text(element, "dependencies"),
                                 &self->description->variables[index]));
    }
    return BS_OK;
}

static bs_status read_structure(reader *self, const bs_xml *structure) {
    bs_fmu_description *description = self->description;
    if (description->version == 3) {
        BS_TRY(read_unknowns(self, structure, "Output", NULL));
        BS_TRY(read_unknowns(self, structure, "EventIndicator", &description->indicators));
        return read_unknowns(self, structure, "ContinuousStateDerivative",
                             &description->derivatives);
    }
    BS_TRY(read_unknowns(self, bs_xml_child(structure, "Outputs"), "Unknown", NULL));
    return read_unknowns(self, bs_xml_child(structure, "Derivatives"), "Unknown",
                         &description->derivatives);
}

static bool is_variable(const reader *self, const bs_xml *element) {
    return self->description->version == 3 || bs_xml_is(element, "ScalarVariable");
}

static bs_status read_list(reader *self, const bs_xml *list) {
    bs_fmu_description *description = self->description;
    size_t room = bs_xml_count(list), alias_room = 0;
    description->variables = BS_NEW(self->arena, bs_fmu_variable, room);
    self->by_reference = BS_NEW(self->arena, referenced, room);
    if (!description->variables || !self->by_reference) return bs_out_of_memory(self->error);
    BS_XML_EACH(element, list) {
        if (!is_variable(self, element)) continue;
        uint32_t index = (uint32_t)description->variable_count++;
        bs_fmu_variable *variable = &description->variables[index];
        BS_TRY(read_variable(self, element, variable));
        BS_TRY(add_name(self, variable->name, index));
        self->by_reference[index] = (referenced){variable->reference, index};
        if (bs_xml_child(element, "Alias")) alias_room += bs_xml_count(element);
    }
    qsort(self->by_reference, description->variable_count, sizeof(referenced), bs_compare_indices);
    description->aliases = BS_NEW(self->arena, bs_fmu_alias, alias_room);
    return description->aliases ? BS_OK : bs_out_of_memory(self->error);
}

/* What refers to other variables, and so waits until all are known. */
static bs_status read_references(reader *self, const bs_xml *list) {
    uint32_t index = 0;
    BS_XML_EACH(element, list) {
        if (!is_variable(self, element)) continue;
        bs_fmu_variable *variable = &self->description->variables[index];
        const bs_xml *typed =
            self->description->version == 3 ? element : bs_xml_child(element, "Real");
        variable->state = variable_in(self, typed, "derivative");
        if (self->description->version == 3) BS_TRY(read_dimensions(self, element, variable));
        BS_TRY(read_aliases(self, element, index++));
    }
    return BS_OK;
}

bs_status bs_fmu_variables_read(bs_arena *arena, const bs_xml *root,
                                bs_fmu_description *description, bs_error *error) {
    reader self = {.arena = arena, .description = description, .error = error};
    const bs_xml *list = bs_xml_child(root, "ModelVariables");
    BS_TRY(read_types(&self, bs_xml_child(root, "TypeDefinitions")));
    BS_TRY(read_list(&self, list));
    BS_TRY(read_references(&self, list));
    return read_structure(&self, bs_xml_child(root, "ModelStructure"));
}

/* XML as a tree of elements and attributes. Text between tags and namespace prefixes are dropped,
 * and a document that declares entities is refused. */
#pragma once

#include "engine/support/error.h"
#include "engine/support/memory.h"

typedef struct bs_xml bs_xml;
struct bs_xml {
    const char *name;
    const char **attributes; /* names and values in turn; ends with NULL */
    bs_xml *parent, *first_child, *last_child, *next;
    bs_place place;
};

/* `path` may lead into an archive. The tree lives in `arena`, but for its attributes' values,
 * which go to `value_arena` so that they can outlive it. */
bs_status bs_xml_load(bs_arena *arena, bs_arena *value_arena, const char *path,
                      const bs_limits *limits, bs_xml **root, bs_error *error);

/* Each takes a NULL element as an empty one. */
bool bs_xml_is(const bs_xml *element, const char *name);
const bs_xml *bs_xml_first(const bs_xml *element);
const bs_xml *bs_xml_child(const bs_xml *element, const char *name);
size_t bs_xml_count(const bs_xml *element);
const char *bs_xml_text(const bs_xml *element, const char *attribute); /* NULL if absent */
const char *bs_xml_text_or(const bs_xml *element, const char *attribute, const char *otherwise);
bool bs_xml_flag(const bs_xml *element, const char *attribute);
/* Leaves `*value` as it is if the attribute is absent or empty. */
bs_status bs_xml_number(const bs_xml *element, const char *attribute, double *value,
                        bs_error *error);
/* Reads one of a list of numbers or Booleans, and moves `*cursor` past it. */
bool bs_xml_next_number(const char **cursor, double *value);

#define BS_XML_EACH(child, element)                                                                \
    for (const bs_xml *child = bs_xml_first(element); child; child = child->next)

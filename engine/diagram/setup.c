/* What a leaf's `prepare` can do. */
#include "engine/diagram/reader.h"

struct bs_setup {
    bs_diagram_reader *reader;
    bs_definition *block;
    bs_ports *inputs, *outputs; /* the block's own, once it needs more than its type's */
    bs_status status;
};

static void *checked(bs_setup *setup, void *memory) {
    if (!memory && setup->status == BS_OK) setup->status = bs_out_of_memory(setup->reader->error);
    return memory;
}

const bs_value *bs_setup_value(const bs_setup *setup, size_t parameter) {
    return setup->block->arguments[parameter].value;
}

const char *bs_setup_text(const bs_setup *setup, size_t parameter) {
    return setup->block->arguments[parameter].text;
}

bs_place bs_setup_place(const bs_setup *setup) { return setup->block->place; }
const bs_options *bs_setup_options(const bs_setup *setup) { return &setup->reader->options; }
bs_arena *bs_setup_scratch(bs_setup *setup) { return &setup->reader->scratch; }
bool bs_setup_failed(const bs_setup *setup) { return setup->status != BS_OK; }
size_t bs_setup_input_count(const bs_setup *setup) { return setup->block->inputs->count; }

const char *bs_setup_input_name(const bs_setup *setup, size_t port) {
    return setup->block->inputs->items[port].name;
}

void *bs_setup_allocate(bs_setup *setup, size_t count, size_t size) {
    return checked(setup, bs_arena_allocate(setup->reader->arena, count, size));
}

const char *bs_setup_copy(bs_setup *setup, const char *text) {
    return checked(setup, bs_arena_copy(setup->reader->arena, text));
}

void bs_setup_keep(bs_setup *setup, void *data, void (*release)(void *data)) {
    setup->block->prepared = data;
    if (!release || BS_PUSH(setup->reader->resources->cleanups, (bs_cleanup){release, data}))
        return;
    /* Room for this entry was reserved before `prepare`, so only a second call gets here. */
    release(data);
    checked(setup, NULL);
}

void bs_setup_note_file(bs_setup *setup, const char *path) {
    if (setup->status == BS_OK) setup->status = bs_reader_note_file(setup->reader, path);
}

void bs_setup_refuse(bs_setup *setup, bs_place place, const char *format, ...) {
    if (setup->status != BS_OK) return;
    bs_error *error = setup->reader->error;
    va_list arguments;
    va_start(arguments, format);
    bs_error_set(error, BS_INVALID, place, format, arguments);
    va_end(arguments);
    setup->status =
        bs_reader_refuse(setup->reader, NULL, setup->block,
                         place.file ? place : setup->block->place, "%s", error->message);
}

void bs_setup_report(bs_setup *setup, const bs_error *error) {
    if (setup->status != BS_OK) return;
    bs_place place = {*error->file ? error->file : NULL, error->line, error->column};
    bs_setup_refuse(setup, place, "%s", error->message);
    if (error->status == BS_FAILED) setup->status = setup->reader->error->status = BS_FAILED;
}

static size_t add_port(bs_setup *setup, bs_ports **own, const bs_ports **shown, bs_port port,
                       bs_place place) {
    if (setup->status != BS_OK) return 0;
    if (!*own) {
        *own = bs_setup_allocate(setup, 1, sizeof **own);
        if (!*own) return 0;
        **own = (bs_ports){(*shown)->items, (*shown)->count, 0, (*shown)->built_in, 0, {0}};
        *shown = *own;
    }
    if (bs_ports_find(*own, port.name) != BS_NONE)
        bs_setup_refuse(setup, place, "the name '%s' is used twice; rename one", port.name);
    port.name = bs_setup_copy(setup, port.name);
    if (setup->status == BS_OK) setup->status = bs_ports_add(setup->reader, *own, port);
    return setup->status == BS_OK ? (*own)->count - 1 : 0;
}

size_t bs_setup_add_input(bs_setup *setup, const char *name, bool optional, bs_place place) {
    bs_port port = {.name = name, .optional = optional};
    return add_port(setup, &setup->inputs, &setup->block->inputs, port, place);
}

size_t bs_setup_add_output(bs_setup *setup, const char *name, bs_place place) {
    return add_port(setup, &setup->outputs, &setup->block->outputs, (bs_port){.name = name}, place);
}

size_t bs_setup_add_inner_output(bs_setup *setup, const char *name, bs_place place) {
    size_t port = bs_setup_add_output(setup, name, place);
    if (setup->status == BS_OK) setup->outputs->inner++;
    return port;
}

const bs_formula *bs_setup_formula(bs_setup *setup, const bs_value *value,
                                   const bs_name_map *locals) {
    bs_scope scope = {setup->block->owner, setup->block, locals, BS_REACH_LOCALS, value->key};
    const bs_formula *formula = NULL;
    if (setup->status == BS_OK)
        setup->status = bs_parse_formula(setup->reader, &scope, value, &formula);
    return formula;
}

static void add_listed_inputs(bs_setup *setup, size_t count, bs_place place) {
    for (size_t k = 1; bs_setup_input_count(setup) < count && setup->status == BS_OK; k++) {
        const char *name = checked(setup, bs_arena_format(&setup->reader->scratch, "u%zu", k));
        if (name) bs_setup_add_input(setup, name, false, place);
    }
}

/* Makes the ports that `in` calls for. */
static void add_wired_inputs(bs_setup *setup, const bs_value *wiring) {
    bool listed = setup->block->type->flags & BS_BLOCK_INPUT_LIST;
    size_t fixed = bs_setup_input_count(setup);
    if (wiring && wiring->kind == BS_VALUE_OBJECT) {
        for (size_t k = 0; k < wiring->count; k++) {
            const bs_value *item = wiring->items[k];
            if (!listed && strcmp(item->key, "t") == 0)
                bs_setup_refuse(setup, bs_value_key_place(item),
                                "'t' is reserved for the time; choose another name");
            if (bs_ports_find(setup->block->inputs, item->key) == BS_NONE)
                bs_setup_add_input(setup, item->key, false, bs_value_key_place(item));
        }
    } else if (wiring && listed && wiring->kind == BS_VALUE_LIST) {
        add_listed_inputs(setup, wiring->count, wiring->place);
    } else if (wiring && !fixed) {
        bs_setup_add_input(setup, "u", false, wiring->place);
    }
    if (listed && bs_setup_input_count(setup) == fixed)
        bs_setup_refuse(setup, setup->block->place,
                        "its inputs are not connected; list them in \"in\"");
}

bs_status bs_prepare_leaf(bs_diagram_reader *reader, bs_definition *block, const bs_value *value) {
    bs_setup setup = {.reader = reader, .block = block};
    if (block->type->flags & (BS_BLOCK_INPUT_LIST | BS_BLOCK_INPUT_NAMES))
        add_wired_inputs(&setup, bs_reserved_member(block, value, "in"));
    if (setup.status != BS_OK || !block->type->prepare) return setup.status;
    if (!BS_RESERVE(reader->resources->cleanups, reader->resources->cleanups.count + 1))
        return bs_out_of_memory(reader->error);
    block->type->prepare(&setup);
    return setup.status;
}

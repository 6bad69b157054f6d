/* What is recorded: the diagram's outputs, and the signals that patterns add. */
#include "engine/build/building.h"

#include <stdlib.h>

typedef struct recorder {
    bs_builder *builder;
    const char *const *patterns;
    bool *used; /* [patterns] */
    bs_name_map names;
    BS_ARRAY(char) path;
} recorder;

/* `*` stands for any text. Brackets are plain characters, and an index may be left out. */
static bool matches(const char *pattern, const char *path) {
    const char *star = NULL, *resume = NULL;
    while (*path) {
        if (*pattern == '\'' && *path != '\'') {
            pattern++;
        } else if (*pattern == '*') {
            star = ++pattern;
            resume = path;
        } else if (*pattern == *path) {
            pattern++, path++;
        } else if (!*pattern && *path == '.') {
            return true;
        } else if (*path == '[' && (!*pattern || *pattern == '.') && strchr(path, ']')) {
            path = strchr(path, ']') + 1;
        } else if (star) {
            pattern = star;
            path = ++resume;
        } else {
            return false;
        }
    }
    return !pattern[strspn(pattern, "*'")];
}

static bool is_wanted(recorder *r, const char *path) {
    bool wanted = false;
    for (size_t k = 0; r->patterns[k]; k++) {
        bool match = bs_same_word(r->patterns[k], "all") || matches(r->patterns[k], path);
        r->used[k] = r->used[k] || match;
        wanted = wanted || match;
    }
    return wanted;
}

static void add_column(recorder *r, bs_column column) {
    bs_builder *builder = r->builder;
    uint32_t known = bs_name_map_get(&r->names, column.name);
    if (known != BS_NONE) {
        if (!column.added)
            bs_refuse(builder, "two outputs would both be recorded as '%s'; rename one",
                      column.name);
        return;
    }
    column.name = bs_arena_copy(&builder->model->arena, column.name);
    bs_pushed(builder, column.name && BS_PUSH(builder->system->columns, column) &&
                           bs_name_map_put(&r->names, &builder->scratch, column.name,
                                           (uint32_t)builder->system->columns.count - 1));
}

static const char *path_of(recorder *r, bs_label label) {
    size_t length = bs_label_write(r->builder->model, label, r->path.items, r->path.capacity);
    if (length < r->path.capacity) return r->path.items;
    if (!bs_pushed(r->builder, BS_RESERVE(r->path, length + 1))) return "";
    bs_label_write(r->builder->model, label, r->path.items, r->path.capacity);
    return r->path.items;
}

/* Whether a column shows the variable. A gated composite's outputs stand for what it holds. */
static bool shows(const recorder *r, bs_column column, bs_label label, bs_id variable) {
    const bs_model *model = r->builder->model;
    const bs_node *own = &model->system.graph.nodes.items[variable];
    const bs_node *shown = bs_graph_source(&model->system.graph, column.node);
    return (shown->op == own->op && shown->a == own->a) ||
           model->instances.items[label.block].definition->composite;
}

static void add_if_wanted(recorder *r, bs_label label, bs_id node) {
    bs_builder *builder = r->builder;
    const char *path = label.name ? path_of(r, label) : NULL;
    if (!path || !is_wanted(r, path)) return;
    uint32_t known = bs_name_map_get(&r->names, path);
    if (known != BS_NONE && !shows(r, builder->system->columns.items[known], label, node))
        path = bs_arena_format(&builder->scratch, "%s" BS_HIDDEN_SUFFIX, path);
    if (bs_pushed(builder, path)) add_column(r, (bs_column){path, node, .added = true});
}

/* A leaf's only output goes by the leaf's name, unless a user has named it. */
static void add_port(recorder *r, uint32_t block, size_t port, bool added) {
    const bs_instance *instance = &r->builder->model->instances.items[block];
    const bs_ports *outputs = instance->definition->outputs;
    bs_signal signal = r->builder->model->ports.items[instance->first_port + port];
    bool is_input = port >= outputs->count;
    const char *name = is_input ? instance->definition->inputs->items[port - outputs->count].name
                                : outputs->items[port].name;
    bs_output_note note =
        block || is_input ? (bs_output_note){0} : instance->definition->composite->notes[port];
    for (uint32_t k = 0; k < signal.width && !r->builder->stopped; k++) {
        bs_label label = {name, block, bs_is_vector(signal) ? k + 1 : 0};
        bool by_port = added && is_wanted(r, path_of(r, label));
        if (outputs->count == 1 && outputs->built_in) label.name = NULL;
        const char *path = path_of(r, label);
        if (!added || is_wanted(r, path) || by_port)
            add_column(r, (bs_column){path, bs_node_of(r->builder, signal, k), added, note.unit,
                                      note.description});
    }
}

static void add_outputs(recorder *r) {
    const bs_model *model = r->builder->model;
    bool declared = model->instances.items[0].definition->composite->has_outputs;
    for (uint32_t block = !declared; block < model->instances.count; block++) {
        if (block && (declared || model->instances.items[block].parent)) break;
        const bs_ports *outputs = model->instances.items[block].definition->outputs;
        for (size_t port = 0; port < outputs->count - outputs->inner; port++)
            add_port(r, block, port, false);
    }
}

static void add_matches(recorder *r) {
    const bs_model *model = r->builder->model;
    bs_system *system = r->builder->system;
    for (uint32_t block = 0; block < model->instances.count; block++) {
        const bs_definition *definition = model->instances.items[block].definition;
        size_t ports =
            definition->outputs->count + (definition->composite ? definition->inputs->count : 0);
        for (size_t port = 0; port < ports; port++) add_port(r, block, port, true);
    }
    for (size_t k = 0; k < system->states.count; k++)
        add_if_wanted(r, system->states.items[k].label, system->states.items[k].node);
    for (size_t k = 0; k < system->unknowns.count; k++)
        add_if_wanted(r, system->unknowns.items[k].label, system->unknowns.items[k].node);
    for (uint32_t k = 0; k < system->discretes.count; k++)
        if (system->discretes.items[k].label.name)
            add_if_wanted(r, system->discretes.items[k].label,
                          bs_graph_append(&system->graph, (bs_node){.op = BS_OP_DISCRETE, .a = k}));
    for (size_t k = 0; r->patterns[k] && r->builder->status == BS_OK; k++)
        if (!r->used[k] && !bs_same_word(r->patterns[k], "all"))
            r->builder->status = bs_invalid(
                r->builder->reader->error, BS_NOWHERE,
                "no signal matches '%s'; `--record all` shows every path", r->patterns[k]);
}

void bs_build_columns(bs_builder *builder) {
    recorder r = {.builder = builder, .patterns = builder->reader->options.record};
    bs_builder_enter(builder, 0);
    add_outputs(&r);
    size_t count = 0;
    while (r.patterns && r.patterns[count]) count++;
    r.used = count ? bs_builder_scratch(builder, count, sizeof *r.used) : NULL;
    if (r.used) add_matches(&r);
    free(r.path.items);
}

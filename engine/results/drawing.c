#include "engine/results/drawing.h"

#include "engine/diagram/definition.h"
#include "engine/model/model.h"
#include "engine/text/decode.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    LONGEST_NAME = 32,
    LONGEST_CAPTION = 24,
    CAPTION_LINES = 4,
    MOST_PORTS = 12,   /* that are shown by name */
    LEVEL_NODES = 150, /* of each kind, in one level of a page */
    LEVEL_EDGES = 600,
    PAGE_NODES = 2000,
    MOST_LEVELS = 200,
    MOST_LAID_OUT = 3000 /* beyond which `dot` takes minutes */
};

typedef struct copies {
    const bs_definition *block;
    uint32_t count;
} copies;

typedef struct painter {
    bs_writer *dot;
    BS_ARRAY(copies) copies; /* sorted by block */
    size_t nodes, edges_left;
    uint32_t most_nodes;
    const bs_composite *levels[MOST_LEVELS]; /* of a page */
    size_t level_count;
} painter;

/* The nodes of a composite are numbered from `first`: its inputs, its outputs, then its blocks. */
typedef struct frame {
    const bs_composite *composite;
    size_t first;
    uint32_t inputs, outputs, blocks; /* those drawn */
} frame;

typedef struct placed_block {
    frame opened;  /* its composite is NULL unless the block is drawn open */
    uint32_t rank; /* from 1, along the flow of signals */
    uint32_t caller, next_wire;
    bool seen;
} placed_block;

static uint32_t least(uint32_t a, uint32_t b) { return a < b ? a : b; }

/* ---- Copies ---- */

static int by_block(const void *left, const void *right) {
    uintptr_t a = (uintptr_t)((const copies *)left)->block;
    uintptr_t b = (uintptr_t)((const copies *)right)->block;
    return (a > b) - (a < b);
}

static void count_copies(painter *p, const bs_model *model) {
    for (size_t i = 0; i < model->instances.count; i++) {
        copies found = {model->instances.items[i].definition, model->instances.items[i].copy};
        if (found.count && !BS_PUSH(p->copies, found)) p->dot->failure = ENOMEM;
    }
    if (!p->copies.count) return;
    copies *all = p->copies.items, *last = all;
    qsort(all, p->copies.count, sizeof *all, by_block);
    for (size_t i = 1; i < p->copies.count; i++) {
        if (all[i].block != last->block) *++last = all[i];
        else if (all[i].count > last->count) *last = all[i];
    }
    p->copies.count = (size_t)(last - all) + 1;
}

static uint32_t copies_of(const painter *p, const bs_definition *block) {
    if (!p->copies.count) return 0;
    const copies *found =
        bsearch(&(copies){block, 0}, p->copies.items, p->copies.count, sizeof *found, by_block);
    return found ? found->count : 0;
}

/* ---- Nodes ---- */

/* Graphviz expands backslashes after it has read a label's markup. */
static void write_text(painter *p, const char *text, size_t longest) {
    if (!text || !*text) text = " ";
    for (size_t count = 0; *text; count++) {
        uint32_t code = 0;
        size_t length = bs_utf8_read(text, &code);
        char character[5] = "?";
        if (length && code >= ' ') memcpy(character, text, length);
        text += length ? length : 1;
        if (count + 1 == longest && *text) {
            bs_write(p->dot, "\u2026");
            return;
        }
        if (code == '\\') bs_write(p->dot, "\\\\");
        else if (code == ']') bs_write(p->dot, "&#93;");
        else bs_write_markup(p->dot, character);
    }
}

static void write_small(painter *p, const char *text, size_t longest) {
    bs_write(p->dot, "<FONT POINT-SIZE=\"9\" COLOR=\"#57606a\">");
    write_text(p, text, longest);
    bs_write(p->dot, "</FONT>");
}

/* A line for each parameter, but for lists, which a caption does not spell out. */
static void write_caption(painter *p, const char *caption) {
    char line[4 * LONGEST_CAPTION];
    for (size_t lines = 0; *caption && lines < CAPTION_LINES; caption += strspn(caption, ", ")) {
        size_t length = 0;
        for (int depth = 0; caption[length] && (depth || caption[length] != ','); length++)
            depth +=
                (strchr("([", caption[length]) != NULL) - (strchr(")]", caption[length]) != NULL);
        snprintf(line, sizeof line, "%.*s", (int)length, caption);
        caption += length;
        if (strstr(line, "=[...]") || strstr(line, "={...}")) continue;
        bs_write(p->dot, "<BR/>");
        write_small(p, line, LONGEST_CAPTION);
        lines++;
    }
}

static void write_name(painter *p, const bs_definition *block) {
    bs_write(p->dot, "<B>");
    write_text(p, block->name, LONGEST_NAME);
    if (block->count) bs_write_format(p->dot, " \u00D7%u", copies_of(p, block));
    bs_write(p->dot, "</B><BR/>");
    write_small(p, block->type_name ? block->type_name : "composite", LONGEST_NAME);
    if (block->caption) write_caption(p, block->caption);
}

static bool shows_ports(const bs_ports *ports) {
    return ports && ports->count > 1 && ports->count <= MOST_PORTS;
}

/* A block whose only wired input is its first needs no names there. */
static bool shows_inputs(const bs_definition *block) {
    for (size_t i = 0; shows_ports(block->inputs) && i < block->connections.count; i++)
        if (block->connections.items[i].port > 0) return true;
    return false;
}

static void write_ports(painter *p, const bs_ports *ports, char side) {
    bs_write(p->dot, "<TD><TABLE BORDER=\"0\" CELLSPACING=\"0\" CELLPADDING=\"1\">");
    for (uint32_t port = 0; port < ports->count; port++) {
        bs_write_format(p->dot, "<TR><TD PORT=\"%c%u\" ALIGN=\"%s\">", side, port,
                        side == 'i' ? "LEFT" : "RIGHT");
        write_small(p, ports->items[port].name, LONGEST_NAME / 2);
        bs_write(p->dot, "</TD></TR>");
    }
    bs_write(p->dot, "</TABLE></TD>");
}

static size_t level_of(painter *p, const bs_composite *composite) {
    size_t level = 0;
    while (level < p->level_count && p->levels[level] != composite) level++;
    if (level == p->level_count && level < MOST_LEVELS) p->levels[p->level_count++] = composite;
    return level;
}

static void write_block(painter *p, const bs_definition *block, size_t node) {
    bs_write_format(p->dot, "n%zu [", node);
    if (block->composite && p->level_count)
        bs_write_format(p->dot, "id=\"open-%zu-%zu\" ", level_of(p, block->composite), node);
    bs_write_format(p->dot,
                    "label=<<TABLE PORT=\"b0\" BORDER=\"%d\" CELLBORDER=\"0\" CELLSPACING=\"0\" "
                    "CELLPADDING=\"0\" "
                    "COLOR=\"%s\" BGCOLOR=\"%s\"><TR>",
                    block->count ? 2 : 1, block->composite ? "#2f6fbe" : "#57606a",
                    block->composite ? "#e8f1fc" : "#f6f8fa");
    if (shows_inputs(block)) write_ports(p, block->inputs, 'i');
    bs_write(p->dot, "<TD CELLPADDING=\"7\">");
    write_name(p, block);
    bs_write(p->dot, "</TD>");
    if (shows_ports(block->outputs)) write_ports(p, block->outputs, 'o');
    bs_write(p->dot, "</TR></TABLE>>]\n");
}

static void write_terminals(painter *p, const bs_ports *ports, uint32_t count, size_t first,
                            const char *color) {
    for (uint32_t port = 0; port < count; port++) {
        bs_write_format(p->dot,
                        "n%zu [shape=box style=\"rounded,filled\" penwidth=0 height=0.28 width=0.3 "
                        "margin=\"0.1,0.03\" fillcolor=\"%s\" label=<",
                        first + port, color);
        write_text(p, ports->items[port].name, LONGEST_NAME);
        bs_write(p->dot, ">]\n");
    }
}

/* ---- Edges ---- */

static size_t block_node(const frame *level, uint32_t block) {
    return level->first + level->inputs + level->outputs + block;
}

/* Searches upstream, so that a loop is cut where it feeds back from the outputs. */
static void rank_from(const frame *level, placed_block *placed, uint32_t at, uint32_t *rank) {
    if (at >= level->blocks || placed[at].seen) return;
    placed[at] = (placed_block){.seen = true, .caller = BS_NONE};
    while (at != BS_NONE) {
        bs_connections wires = level->composite->blocks[at].connections;
        if (placed[at].next_wire == wires.count) {
            placed[at].rank = ++*rank;
            at = placed[at].caller;
            continue;
        }
        uint32_t source = wires.items[placed[at].next_wire++].source;
        if (source >= level->blocks || placed[source].seen) continue;
        placed[source] = (placed_block){.seen = true, .caller = at};
        at = source;
    }
}

static void rank_blocks(const frame *level, placed_block *placed) {
    bs_connections outputs = level->composite->connections;
    uint32_t rank = 0;
    for (size_t i = 0; i < outputs.count; i++)
        rank_from(level, placed, outputs.items[i].source, &rank);
    for (uint32_t i = level->blocks; i-- > 0;) rank_from(level, placed, i, &rank);
}

typedef struct endpoint {
    size_t node;
    char side; /* 'i' or 'o' for a named port, 'b' for a block's box, or 0 for a terminal */
    uint32_t port, rank;
} endpoint;

static endpoint source_of(const frame *level, const placed_block *placed, bs_connection wire) {
    if (wire.source == BS_NONE) return (endpoint){.node = level->first + wire.source_port};
    const frame *opened = &placed[wire.source].opened;
    uint32_t rank = placed[wire.source].rank;
    if (opened->composite)
        return (endpoint){.node = opened->first + opened->inputs + wire.source_port, .rank = rank};
    bool named = shows_ports(level->composite->blocks[wire.source].outputs);
    return (endpoint){block_node(level, wire.source), named ? 'o' : 'b', wire.source_port, rank};
}

/* Feedback takes the shortest way, unless it has a named port to keep to. */
static void write_endpoint(painter *p, endpoint end, bool is_source, bool feeds_back) {
    bs_write_format(p->dot, "n%zu", end.node);
    if (feeds_back && end.side != 'i' && end.side != 'o') return;
    if (end.side) bs_write_format(p->dot, ":%c%u", end.side, end.side == 'b' ? 0 : end.port);
    bs_write(p->dot, is_source ? ":e" : ":w");
}

static void write_edge(painter *p, const frame *level, const placed_block *placed,
                       bs_connection wire, endpoint target) {
    bool is_drawn =
        wire.source == BS_NONE ? wire.source_port < level->inputs : wire.source < level->blocks;
    if (!is_drawn || !p->edges_left) return;
    p->edges_left--;
    endpoint source = source_of(level, placed, wire);
    bool feeds_back = source.rank >= target.rank;
    if (source.node == target.node) source.side = target.side = 0;
    write_endpoint(p, feeds_back ? target : source, !feeds_back, feeds_back);
    bs_write(p->dot, " -> ");
    write_endpoint(p, feeds_back ? source : target, feeds_back, feeds_back);
    bs_write(p->dot, feeds_back ? " [dir=back weight=0 color=\"#8c959f\"]\n" : "\n");
}

/* An expression may name one signal several times, close together. */
static bool is_repeated(bs_connections wires, size_t index) {
    for (size_t i = index > MOST_PORTS ? index - MOST_PORTS : 0; i < index; i++)
        if (memcmp(&wires.items[i], &wires.items[index], sizeof *wires.items) == 0) return true;
    return false;
}

static void write_edges(painter *p, const frame *level, const placed_block *placed) {
    for (uint32_t index = 0; index < level->blocks; index++) {
        const bs_definition *block = &level->composite->blocks[index];
        const frame *opened = &placed[index].opened;
        char side = shows_inputs(block) ? 'i' : 'b';
        for (size_t i = 0; i < block->connections.count; i++) {
            bs_connection wire = block->connections.items[i];
            endpoint target = {block_node(level, index), side, wire.port, placed[index].rank};
            if (opened->composite)
                target = (endpoint){.node = opened->first + wire.port, .rank = target.rank};
            if (!is_repeated(block->connections, i)) write_edge(p, level, placed, wire, target);
        }
    }
    for (size_t i = 0; i < level->composite->connections.count; i++) {
        bs_connection wire = level->composite->connections.items[i];
        endpoint output = {.node = level->first + level->inputs + wire.port, .rank = UINT32_MAX};
        if (wire.port < level->outputs) write_edge(p, level, placed, wire, output);
    }
}

/* ---- Graphs ---- */

static frame write_composite(painter *p, const bs_composite *composite, size_t depth) {
    frame level = {composite, p->nodes, least(composite->inputs.count, p->most_nodes),
                   least(composite->outputs.count, p->most_nodes),
                   least(composite->block_count, p->most_nodes)};
    p->nodes = block_node(&level, level.blocks);
    placed_block *placed = calloc((size_t)level.blocks + 1, sizeof *placed);
    if (!placed) {
        p->dot->failure = ENOMEM;
        return level;
    }
    rank_blocks(&level, placed);
    write_terminals(p, &composite->inputs, level.inputs, level.first, "#d8f0dc");
    write_terminals(p, &composite->outputs, level.outputs, level.first + level.inputs, "#fdebc8");
    for (uint32_t index = 0; index < level.blocks; index++) {
        const bs_definition *block = &composite->blocks[index];
        if (!block->composite || depth <= 1 || (block->count && !copies_of(p, block))) {
            write_block(p, block, block_node(&level, index));
            continue;
        }
        bs_write_format(p->dot, "subgraph cluster%zu {\nstyle=rounded color=\"#2f6fbe\" label=<",
                        block_node(&level, index));
        write_name(p, block);
        bs_write(p->dot, ">\n");
        placed[index].opened = write_composite(p, block->composite, depth - 1);
        bs_write(p->dot, "}\n");
    }
    write_edges(p, &level, placed);
    free(placed);
    return level;
}

static void write_graph(painter *p, const bs_composite *composite, size_t depth) {
    bs_write(p->dot, "digraph diagram {\n"
                     "graph [rankdir=LR nodesep=0.28 ranksep=0.35 pad=0.15 fontname=Arial "
                     "fontsize=11 labeljust=l]\n"
                     "node [shape=none margin=\"0.02,0.05\" fontname=Arial fontsize=11]\n"
                     "edge [color=\"#57606a\" arrowsize=0.6]\n");
    if (p->level_count) bs_write_format(p->dot, "graph [id=\"from-%zu\"]\n", p->nodes);
    frame level = write_composite(p, composite, depth);
    bool cut = level.blocks < composite->block_count || level.inputs < composite->inputs.count ||
               level.outputs < composite->outputs.count || !p->edges_left;
    if (cut)
        bs_write_format(p->dot,
                        "labelloc=t label=\"Only a part is shown: %u of %u blocks, and some of "
                        "the wires. `blocksim draw` writes it all.\"\n",
                        level.blocks, composite->block_count);
    bs_write(p->dot, "}\n");
}

static const bs_composite *top_level(const bs_model *model) {
    return model->instances.items[0].definition->composite;
}

size_t bs_write_levels(bs_writer *dot, const bs_model *model) {
    painter p = {
        .dot = dot, .most_nodes = LEVEL_NODES, .levels = {top_level(model)}, .level_count = 1};
    count_copies(&p, model);
    size_t level = 0;
    for (; level < p.level_count && p.nodes < PAGE_NODES; level++) {
        p.edges_left = LEVEL_EDGES;
        write_graph(&p, p.levels[level], 1);
    }
    free(p.copies.items);
    return level;
}

char *bs_model_draw(const bs_model *model, bs_drawing_format format, size_t depth,
                    bs_error *error) {
    bs_writer dot = {0}, svg = {0}, *made = format == BS_DRAWING_SVG ? &svg : &dot;
    painter p = {.dot = &dot, .edges_left = SIZE_MAX, .most_nodes = UINT32_MAX};
    count_copies(&p, model);
    write_graph(&p, top_level(model), depth ? depth : SIZE_MAX);
    free(p.copies.items);
    bs_status status = dot.failure ? bs_out_of_memory(error) : BS_OK;
    if (status == BS_OK && made == &svg)
        status = p.nodes <= MOST_LAID_OUT
                     ? bs_lay_out(&dot, 0, &svg, error)
                     : bs_invalid(error, BS_NOWHERE,
                                  "the diagram has %zu blocks and ports, and the limit for SVG is "
                                  "%d; draw fewer levels with --depth, or write a .dot file",
                                  p.nodes, MOST_LAID_OUT);
    char *text = status == BS_OK ? bs_writer_take_text(made, error) : NULL;
    bs_writer_close(&dot, NULL);
    bs_writer_close(&svg, NULL);
    return text;
}

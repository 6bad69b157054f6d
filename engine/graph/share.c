/* Finding equal nodes. A node is listed under its newest operand, which was made a moment ago and
 * is still in the cache; only leaves and the users of crowded operands go to a hash table. */
#include "engine/graph/link.h"

#include "engine/support/hash.h"

#include <stdlib.h>

/* A longer list of users would be slower to search than the table. */
enum { MOST_LISTED = 4 };

struct bs_users {
    bs_id first, next;
};

struct bs_shared {
    bs_id id;
    uint32_t hash; /* spares a look at most nodes that differ */
};

/* A held node is the same whichever slot it has. */
static bool is_same(const bs_node *known, const bs_node *wanted) {
    return known->a == wanted->a && known->op == wanted->op &&
           (known->op == BS_OP_HOLD || (known->b == wanted->b && known->c == wanted->c));
}

static uint32_t hash_of(const bs_node *node) {
    uint64_t hash = bs_hash_word(0, node->a | (uint64_t)node->op << 32);
    if (node->op != BS_OP_HOLD) hash ^= node->b | (uint64_t)node->c << 32;
    return (uint32_t)(bs_hash_word(hash, 0) >> 32);
}

/* With no `node`, the first free entry. */
static struct bs_shared *table_entry(const bs_linker *linker, uint32_t hash, const bs_node *node) {
    for (size_t slot = hash;; slot++) {
        struct bs_shared *entry = &linker->table[slot & (linker->table_capacity - 1)];
        if (!entry->id ||
            (node && entry->hash == hash && is_same(&linker->graph.nodes.items[entry->id], node)))
            return entry;
    }
}

static bool grow_table(bs_linker *linker) {
    struct bs_shared *old = linker->table;
    size_t old_capacity = linker->table_capacity, capacity = old ? 2 * old_capacity : 256;
    struct bs_shared *table = calloc(capacity, sizeof *table);
    if (!table) return false;
    linker->table = table;
    linker->table_capacity = capacity;
    for (size_t k = 0; old && k < old_capacity; k++)
        if (old[k].id) *table_entry(linker, old[k].hash, NULL) = old[k];
    free(old);
    return true;
}

/* Where an equal node is listed, or would be. NULL if memory runs out. */
static bs_id *entry_for(bs_linker *linker, const bs_node *node) {
    unsigned count = bs_operand_count(node->op);
    if (count) {
        bs_id newest = count > 1 && node->b > node->a ? node->b : node->a;
        if (count > 2 && node->c > newest) newest = node->c;
        bs_id *entry = &linker->users.items[newest].first;
        for (int k = 0; k < MOST_LISTED; k++, entry = &linker->users.items[*entry].next)
            if (!*entry || is_same(&linker->graph.nodes.items[*entry], node)) return entry;
    }
    if (2 * (linker->table_count + 1) > linker->table_capacity && !grow_table(linker)) return NULL;
    uint32_t hash = hash_of(node);
    struct bs_shared *entry = table_entry(linker, hash, node);
    linker->table_count += !entry->id;
    entry->hash = hash;
    return &entry->id;
}

/* Lists the newest node, or drops it for an equal one. */
static bs_id keep_or_drop(bs_linker *linker, bs_id id) {
    bs_graph *graph = &linker->graph;
    if (!BS_RESERVE(linker->users, graph->nodes.capacity)) graph->failed = true;
    if (graph->failed) return 0;
    while (linker->users.count < graph->nodes.count)
        linker->users.items[linker->users.count++] = (struct bs_users){0};
    const bs_node *node = &graph->nodes.items[id];
    if (node->op == BS_OP_STATE || (node->op == BS_OP_CONSTANT && isnan(bs_node_value(node))))
        return id;
    bs_id *entry = entry_for(linker, node);
    if (!entry) {
        graph->failed = true;
        return 0;
    }
    if (*entry) graph->nodes.count--;
    else *entry = id;
    return *entry;
}

bs_id bs_share(bs_linker *linker, bs_node node) {
    return keep_or_drop(linker, bs_graph_append(&linker->graph, node));
}

bs_id bs_share_constant(bs_linker *linker, double value) {
    size_t before = linker->graph.nodes.count;
    bs_id id = bs_graph_constant(&linker->graph, value);
    return id >= before ? keep_or_drop(linker, id) : id;
}

bs_id bs_share_operation(bs_linker *linker, unsigned op, bs_id a, bs_id b, bs_id c) {
    size_t before = linker->graph.nodes.count;
    bs_id id = bs_graph_apply(&linker->graph, op, a, b, c);
    return id >= before ? keep_or_drop(linker, id) : id;
}

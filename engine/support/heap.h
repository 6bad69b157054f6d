/* The next time of each of a fixed set of items, with the earliest always at hand.
 *
 * It is a tournament tree (Knuth, The Art of Computer Programming 3, section 5.4.1): item k is leaf
 * `leaves + k`, node 1 is the root, and each node holds the earlier of its two children. A change
 * replays the path to the root, as far as it makes a difference. An item with no time has INFINITY;
 * a time is never NaN. */
#pragma once

#include "engine/support/memory.h"

#include <math.h>
#include <stdint.h>
#include <string.h>

typedef struct bs_heap {
    size_t leaves; /* 2 to the power of `depth` */
    unsigned depth;
    int64_t *keys;    /* [2 * leaves] times, as integers in the same order */
    uint32_t *owners; /* [2 * leaves] the item that each key belongs to */
} bs_heap;

/* Makes the bits of doubles compare as the doubles do, but -0 before 0. It is its own inverse. */
static inline int64_t bs_heap_order(int64_t bits) { return bits < 0 ? bits ^ INT64_MAX : bits; }

static inline int64_t bs_heap_key(double time) {
    int64_t bits = 0;
    memcpy(&bits, &time, sizeof bits);
    return bs_heap_order(bits);
}

/* Sets every time to INFINITY. */
static inline void bs_heap_clear(bs_heap *heap) {
    for (size_t k = 2 * heap->leaves; k-- > 1;) {
        heap->keys[k] = bs_heap_key(INFINITY);
        heap->owners[k] = k >= heap->leaves ? (uint32_t)(k - heap->leaves) : heap->owners[2 * k];
    }
}

/* `count` may be 0. Clear the heap before its first use. False if memory runs out. */
static inline bool bs_heap_init(bs_heap *heap, bs_arena *arena, size_t count) {
    *heap = (bs_heap){.leaves = 1};
    for (; heap->leaves < count; heap->depth++) heap->leaves *= 2;
    heap->keys = BS_NEW(arena, int64_t, 2 * heap->leaves);
    heap->owners = BS_NEW(arena, uint32_t, 2 * heap->leaves);
    return heap->keys && heap->owners;
}

static inline double bs_heap_node_time(const bs_heap *heap, size_t node) {
    int64_t bits = bs_heap_order(heap->keys[node]);
    double time = 0;
    memcpy(&time, &bits, sizeof time);
    return time;
}

static inline double bs_heap_time(const bs_heap *heap, uint32_t item) {
    return bs_heap_node_time(heap, heap->leaves + item);
}

static inline double bs_heap_first_time(const bs_heap *heap) { return bs_heap_node_time(heap, 1); }

/* It means nothing while the first time is INFINITY. */
static inline uint32_t bs_heap_first(const bs_heap *heap) { return heap->owners[1]; }

/* The earliest item in the one of so many `parts` that holds `item`; so about that many come
 * before it. `parts` is a power of 2, and at most the number of leaves. */
static inline uint32_t bs_heap_upcoming(const bs_heap *heap, uint32_t item, size_t parts) {
    return heap->owners[parts + ((item * parts) >> heap->depth)];
}

/* The winner is chosen without a branch, which would be mispredicted half of the time. */
static inline void bs_heap_replay(bs_heap *heap, uint32_t item, int64_t key, bool left_wins_ties) {
    int64_t *keys = heap->keys;
    uint32_t *owners = heap->owners;
    size_t place = heap->leaves + item;
    while (keys[place] != key || owners[place] != item) {
        keys[place] = key;
        owners[place] = item;
        if (place == 1) return;
        int64_t rival = keys[place ^ 1], rival_wins_tie = left_wins_ties && place % 2;
        item ^= (item ^ owners[place ^ 1]) & -(uint32_t)(rival < key + rival_wins_tie);
        key = rival < key ? rival : key;
        place /= 2;
    }
}

/* A heap is set through only one of the next two. This is the faster: equal times come in an order
 * that follows from the sequence of changes. */
static inline void bs_heap_set(bs_heap *heap, uint32_t item, double time) {
    bs_heap_replay(heap, item, bs_heap_key(time), false);
}

/* Equal times come lowest item first, whatever the changes that led to them, and -0 is 0. */
static inline void bs_heap_set_in_order(bs_heap *heap, uint32_t item, double time) {
    bs_heap_replay(heap, item, bs_heap_key(time + 0.0), true);
}

#include "engine/tape/partition.h"

#include "engine/support/hash.h"

#include <stdlib.h>

enum {
    NEAR = 256,          /* nodes between a value and a user that still count as neighbours */
    MOST_REPEATED = 8,   /* operations that are cheaper to do again than to keep their result */
    DIVISION_WEIGHT = 4, /* a division or a root takes as long as this many additions */
    FEWEST_PERIODS = 6,
    FEWEST_JUDGED_ROOTS = 64
};

/* A rank is laid out like an address. */
static inline uint32_t first_rank(const bs_node *node) {
    unsigned stage = node->level <= BS_LEVEL_PARAMETER ? BS_STAGE_PARAMETER : node->level - 1U;
    return stage << BS_OFFSET_BITS;
}

static inline size_t wave_of(const bs_partition *partition, const bs_note *note) {
    return partition->stages[note->rank >> BS_OFFSET_BITS] + bs_offset_of(note->rank);
}

static inline void add_user(bs_note *note, uint32_t rank, unsigned flags) {
    if (note->users < UINT8_MAX) note->users++;
    note->flags |= (uint8_t)(flags | (note->rank != rank ? BS_NOTE_KEPT : 0));
}

/* The nodes from `first` below `end` are those that one root adds to the program. */
static inline void count_users_of(bs_note *notes, const bs_program *program, bs_id first,
                                  bs_id end) {
    for (bs_id id = first; id < end; id++) {
        const bs_node *node = &program->nodes[id];
        uint32_t rank = first_rank(node);
        uint8_t alone = bs_is_leaf(node) || bs_is_inline(node->op) ? 0 : BS_NOTE_KEPT;
        notes[id] = (bs_note){.rank = rank, .flags = alone};
        size_t count = 0;
        const bs_id *operands = bs_node_operands(node, program->arguments, &count);
        for (size_t k = 0; k < count; k++)
            if (!k || operands[k] != operands[k - 1])
                add_user(&notes[operands[k]], rank,
                         alone | (id - operands[k] > NEAR ? BS_NOTE_DISTANT : 0) |
                             (operands[k] < first ? BS_NOTE_COMMON : 0));
    }
}

static void count_users(bs_note *notes, const bs_program *program) {
    bs_id done = 0;
    for (size_t k = 0; k < program->root_count; k++) {
        if (program->roots[k] < done) continue;
        count_users_of(notes, program, done, program->roots[k] + 1);
        done = program->roots[k] + 1;
    }
    count_users_of(notes, program, done, (bs_id)program->node_count);
    for (size_t k = 0; k < program->root_count; k++)
        add_user(&notes[program->roots[k]], (uint32_t)BS_STAGE_CONTINUOUS << BS_OFFSET_BITS, 0);
}

/* An expression too large for one formula, such as a long sum, becomes a spine of single
 * operations. What hangs from it stays whole, so that like terms can share a loop. Returns whether
 * that changed a node that had been looked at already. */
static bool keep_spine(bs_note *notes, const bs_program *program, size_t id) {
    const bs_node *node = &program->nodes[id];
    bool changed = false;
    notes[id].flags |= notes[id].users == 1 ? BS_NOTE_KEPT | BS_NOTE_SPINE : BS_NOTE_KEPT;
    for (unsigned k = 0; k < bs_operand_count(node->op); k++) {
        bs_note *operand = &notes[node->operands[k]];
        if (bs_is_leaf(&program->nodes[node->operands[k]]) || operand->flags & BS_NOTE_KEPT)
            continue;
        operand->flags |= BS_NOTE_KEPT;
        changed = true;
    }
    return changed;
}

/* Sets a note from those of its operands, and returns the weight. */
static inline unsigned measure(bs_note *notes, const bs_program *program, size_t id) {
    const bs_node *node = &program->nodes[id];
    unsigned weight = node->op == BS_DIVIDE || node->op == BS_SQRT ? DIVISION_WEIGHT : 1;
    uint32_t rank = notes[id].rank, signature = node->op + 1U;
    size_t count = 0;
    const bs_id *operands = bs_node_operands(node, program->arguments, &count);
    for (size_t k = 0; k < count; k++) {
        const bs_note *operand = &notes[operands[k]];
        uint32_t after = operand->rank + (operand->flags & BS_NOTE_KEPT);
        rank = after > rank ? after : rank;
        signature = (uint32_t)bs_hash_word(signature, operand->signature);
        if (!k || operands[k] != operands[0]) weight += operand->weight;
    }
    notes[id].rank = node->op == BS_OP_RESULT ? notes[node->a].rank : rank;
    notes[id].signature = signature;
    return weight;
}

/* A shared value with one of the flags `costly` is kept however cheap it is. Returns whether the
 * choice must be made again. */
static bool choose_what_to_keep(bs_note *notes, const bs_program *program, unsigned costly) {
    bool again = false;
    for (size_t id = 0; id < program->node_count; id++) {
        const bs_node *node = &program->nodes[id];
        bs_note *note = &notes[id];
        if (bs_is_leaf(node)) {
            note->signature = node->op + 1U;
            note->flags = 0;
            continue;
        }
        unsigned weight = measure(notes, program, id);
        if (weight > BS_HEAVIEST_FORMULA && bs_is_inline(node->op))
            again |= keep_spine(notes, program, id);
        else if (note->users > 1 &&
                 (note->flags & costly || weight * (note->users - 1U) > MOST_REPEATED))
            note->flags |= BS_NOTE_KEPT;
        if (note->flags & BS_NOTE_KEPT) {
            weight = note->flags & BS_NOTE_SPINE ? BS_HEAVIEST_FORMULA : 0;
            note->signature = 0;
        }
        note->weight = (uint16_t)weight;
    }
    return again;
}

/* How many times the `period` roots from `first` on repeat, themselves included. */
static size_t count_periods(const bs_note *notes, const bs_program *program, size_t first,
                            size_t period) {
    const bs_id *roots = program->roots;
    size_t end = first + period;
    while (end < program->root_count &&
           notes[roots[end]].signature == notes[roots[end - period]].signature)
        end++;
    return (end - first) / period;
}

/* Copies with several states give roots that repeat with a period. One formula takes a whole
 * period, so that one pass reads the states and writes the results. Returns how many roots repeat.
 */
static size_t bundle_roots(bs_partition *partition, const bs_program *program, size_t *count) {
    size_t repeating = 0;
    *count = 0;
    for (uint32_t root = 0; root < program->root_count;) {
        uint32_t width = 1;
        size_t periods = 1;
        for (uint32_t period = 1; period <= BS_WIDEST_BUNDLE && periods == 1; period++) {
            size_t found = count_periods(partition->notes, program, root, period);
            if (found < FEWEST_PERIODS || found * period <= BS_WIDEST_BUNDLE) continue;
            width = period;
            periods = found;
            repeating += found * period;
        }
        for (; periods--; root += width)
            partition->roots[(*count)++] = (bs_tape_formula){root, width};
    }
    return repeating;
}

/* Where neighbouring copies differ, computing a common value twice would multiply the shapes. */
static void cut(bs_partition *partition, const bs_program *program) {
    count_users(partition->notes, program);
    for (unsigned costly = BS_NOTE_DISTANT;; costly |= BS_NOTE_COMMON) {
        while (choose_what_to_keep(partition->notes, program, costly)) continue;
        size_t repeating = bundle_roots(partition, program, &partition->root_count);
        if (costly & BS_NOTE_COMMON || program->root_count < FEWEST_JUDGED_ROOTS ||
            2 * repeating >= program->root_count)
            return;
    }
}

static bool list_heads(bs_partition *partition, const bs_program *program, bs_ids *heads) {
    for (bs_id id = 0; id < program->node_count; id++) {
        const bs_note *note = &partition->notes[id];
        if (!(note->flags & BS_NOTE_KEPT) || program->nodes[id].op == BS_OP_RESULT) continue;
        if (!BS_PUSH(*heads, id)) return false;
        size_t *waves = &partition->stages[(note->rank >> BS_OFFSET_BITS) + 1];
        if (bs_offset_of(note->rank) >= *waves) *waves = (size_t)bs_offset_of(note->rank) + 1;
    }
    for (size_t k = 0; k < BS_STAGE_COUNT; k++) partition->stages[k + 1] += partition->stages[k];
    return true;
}

static bool sort_into_waves(bs_partition *partition, bs_arena *arena, const bs_ids *heads) {
    uint32_t *waves = partition->waves =
        BS_NEW(arena, uint32_t, partition->stages[BS_STAGE_COUNT] + 2);
    partition->formulas = BS_NEW(arena, bs_tape_formula, heads->count);
    if (!waves || !partition->formulas) return false;
    for (size_t k = 0; k < heads->count; k++)
        waves[wave_of(partition, &partition->notes[heads->items[k]]) + 2]++;
    for (size_t k = 0; k < partition->stages[BS_STAGE_COUNT]; k++) waves[k + 1] += waves[k];
    for (size_t k = 0; k < heads->count; k++) {
        size_t wave = wave_of(partition, &partition->notes[heads->items[k]]);
        partition->formulas[waves[wave + 1]++] = (bs_tape_formula){heads->items[k], 0};
    }
    return true;
}

bool bs_partition_init(bs_partition *partition, bs_arena *arena, const bs_program *program) {
    *partition = (bs_partition){.notes = BS_NEW(arena, bs_note, program->node_count),
                                .roots = BS_NEW(arena, bs_tape_formula, program->root_count)};
    if (!partition->notes || !partition->roots) return false;
    cut(partition, program);
    bs_ids heads = {0};
    bool done = list_heads(partition, program, &heads) && sort_into_waves(partition, arena, &heads);
    free(heads.items);
    return done;
}

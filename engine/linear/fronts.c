#include "engine/linear/fronts.h"

#include "engine/support/names.h"
#include "engine/support/sort.h"

#include <stdlib.h>

/* What one more front costs, in stored numbers. */
enum { FRONT_OVERHEAD = 32 };

/* A pivot is named by its rank in the order of elimination. Each array is [size] unless it says. */
typedef struct planner {
    const bs_pattern *pattern;
    bs_fronts *fronts;
    uint32_t size;
    uint32_t *ranks;               /* of each row */
    uint32_t *starts, *neighbours; /* [size + 1], [2 * entries]: the pattern and its transpose */
    uint32_t *parents, *first_children, *siblings; /* the elimination tree */
    uint32_t *sequence;                            /* the tree, children first */
    uint32_t *others;                              /* the later pivots that each touches */
    uint32_t *members;                             /* the pivots of the front that each heads */
    uint32_t *owners;                              /* the pivot that heads each one's front */
    uint32_t *front_of, *positions;
} planner;

static void list_neighbours(planner *self) {
    const bs_pattern *pattern = self->pattern;
    for (size_t row = 0; row < self->size; row++) {
        self->starts[self->ranks[row]] += pattern->starts[row + 1] - pattern->starts[row];
        for (size_t k = pattern->starts[row]; k < pattern->starts[row + 1]; k++)
            self->starts[self->ranks[pattern->indices[k]]]++;
    }
    for (size_t i = 0; i < self->size; i++) self->starts[i + 1] += self->starts[i];
    for (size_t row = 0; row < self->size; row++) {
        for (size_t k = pattern->starts[row]; k < pattern->starts[row + 1]; k++) {
            uint32_t i = self->ranks[row], j = self->ranks[pattern->indices[k]];
            self->neighbours[--self->starts[i]] = j;
            self->neighbours[--self->starts[j]] = i;
        }
    }
}

/* Row i of the lower factor has the pivots on the paths from its earlier neighbours up to i. */
static void grow_tree(planner *self) {
    uint32_t *visits = self->sequence;
    for (uint32_t i = 0; i < self->size; i++) {
        self->parents[i] = self->first_children[i] = BS_NONE;
        visits[i] = i;
        for (size_t k = self->starts[i]; k < self->starts[i + 1]; k++) {
            for (uint32_t j = self->neighbours[k]; j < i && visits[j] != i; j = self->parents[j]) {
                visits[j] = i;
                self->others[j]++;
                if (self->parents[j] != BS_NONE) continue;
                self->parents[j] = i;
                self->siblings[j] = self->first_children[i];
                self->first_children[i] = j;
            }
        }
    }
}

/* Filled from the end, parents first. The front of the same array is the stack. */
static void put_children_first(planner *self) {
    uint32_t *sequence = self->sequence;
    size_t waiting = 0, next = self->size;
    for (uint32_t i = 0; i < self->size; i++)
        if (self->parents[i] == BS_NONE) sequence[waiting++] = i;
    while (waiting) {
        uint32_t i = sequence[--waiting];
        sequence[--next] = i;
        for (uint32_t j = self->first_children[i]; j != BS_NONE; j = self->siblings[j])
            sequence[waiting++] = j;
    }
}

/* A child joins its parent if the zeros that this stores are fewer than its own padding. */
static bool is_worth_joining(const planner *self, uint32_t child, uint32_t parent) {
    size_t pivots = self->members[child], others = self->others[child];
    size_t zeros = pivots * (self->members[parent] + self->others[parent] - others);
    return zeros <= FRONT_OVERHEAD + (bs_padded(pivots) - pivots) * others;
}

static void group_pivots(planner *self) {
    for (uint32_t i = 0; i < self->size; i++) {
        self->members[i] = 1;
        self->owners[i] = i;
        for (uint32_t j = self->first_children[i]; j != BS_NONE; j = self->siblings[j]) {
            if (!is_worth_joining(self, j, i)) continue;
            self->members[i] += self->members[j];
            self->owners[j] = i;
        }
    }
    for (uint32_t i = self->size; i-- > 0;) {
        self->fronts->count += self->owners[i] == i;
        self->owners[i] = self->owners[self->owners[i]];
    }
}

static void place_pivots(planner *self) {
    bs_fronts *fronts = self->fronts;
    for (uint32_t k = 0, count = 0; k < self->size; k++) {
        uint32_t i = self->sequence[k];
        if (self->owners[i] != i) continue;
        self->front_of[i] = count;
        fronts->items[count++] =
            (bs_front){.first = (uint32_t)fronts->spare, .others = self->others[i]};
        fronts->spare += bs_padded(self->members[i]);
    }
    for (uint32_t i = 0; i < self->size; i++) {
        bs_front *front = &fronts->items[self->front_of[i] = self->front_of[self->owners[i]]];
        self->positions[i] = front->first + front->pivots++;
    }
    for (uint32_t i = 0; i < self->size; i++) {
        if (self->owners[i] == i && self->parents[i] != BS_NONE)
            fronts->items[self->front_of[self->parents[i]]].children++;
        fronts->positions[i] = self->positions[self->ranks[i]];
    }
}

/* ---- Rows and entries of each front ---- */

typedef struct filler {
    bs_fronts *fronts;
    uint32_t *pivots; /* [spare] at each position */
    uint32_t *visits; /* [spare] 1 + the first position of the last front that listed each */
    bs_front **stack; /* [fronts] those whose parents are yet to come */
    size_t depth, stacked;
} filler;

static size_t add_row(filler *self, bs_front *front, size_t count, uint32_t position) {
    if (position < front->first + front->pivots || self->visits[position] == front->first + 1)
        return count;
    self->visits[position] = front->first + 1;
    front->rows[count] = position;
    return count + 1;
}

static uint32_t row_within(const bs_front *front, uint32_t position) {
    if (position < front->first + front->pivots) return position - front->first;
    const uint32_t *row =
        bsearch(&position, front->rows, front->others, sizeof *row, bs_compare_indices);
    return (uint32_t)(bs_padded(front->pivots) + (size_t)(row - front->rows));
}

static void list_rows(filler *self, const planner *plan, bs_front *front) {
    bs_front **children = self->stack + self->depth - front->children;
    size_t count = 0;
    for (size_t p = 0; p < front->pivots; p++) {
        uint32_t i = self->pivots[front->first + p];
        for (size_t k = plan->starts[i]; k < plan->starts[i + 1]; k++)
            count = add_row(self, front, count, plan->positions[plan->neighbours[k]]);
    }
    for (size_t c = 0; c < front->children; c++)
        for (size_t k = 0; k < children[c]->others; k++)
            count = add_row(self, front, count, children[c]->rows[k]);
    qsort(front->rows, count, sizeof *front->rows, bs_compare_indices);
    while (count % BS_TILE) front->rows[count++] = (uint32_t)self->fronts->spare;
    for (size_t c = 0; c < front->children; c++) {
        for (size_t k = 0; k < children[c]->others; k++)
            children[c]->in_parent[k] = row_within(front, children[c]->rows[k]);
        self->stacked -= (size_t)children[c]->others * children[c]->others;
    }
    self->depth -= front->children;
    self->stack[self->depth++] = front;
    self->stacked += (size_t)front->others * front->others;
}

static void count_work(bs_fronts *fronts, const bs_front *front, size_t stacked) {
    size_t width = bs_front_width(front);
    if (width > fronts->widest) fronts->widest = width;
    if (stacked > fronts->stacked) fronts->stacked = stacked;
    for (size_t done = 0; done < front->pivots; done += BS_TILE) {
        fronts->stored += BS_TILE * (width - done);
        fronts->multiplications += (double)(BS_TILE * (width - done) * (width - done));
    }
}

static bool fill_fronts(const planner *plan, bs_arena *scratch) {
    bs_fronts *fronts = plan->fronts;
    filler self = {fronts,
                   BS_NEW(scratch, uint32_t, fronts->spare),
                   BS_NEW(scratch, uint32_t, fronts->spare),
                   BS_NEW(scratch, bs_front *, fronts->count),
                   0,
                   0};
    size_t rows = 0;
    for (size_t k = 0; k < fronts->count; k++) rows += bs_padded(fronts->items[k].others);
    uint32_t *lists = BS_NEW(fronts->arena, uint32_t, 2 * rows);
    if (!self.pivots || !self.visits || !self.stack || !lists) return false;
    for (uint32_t i = 0; i < plan->size; i++) self.pivots[plan->positions[i]] = i;
    for (bs_front *front = fronts->items; front < fronts->items + fronts->count; front++) {
        front->rows = lists;
        front->in_parent = lists + rows;
        lists += bs_padded(front->others);
        list_rows(&self, plan, front);
        count_work(fronts, front, self.stacked);
    }
    return true;
}

static uint32_t front_with(const planner *self, size_t row, size_t column) {
    uint32_t i = self->ranks[row], j = self->ranks[column];
    return self->front_of[i < j ? i : j];
}

static void share_out_entries(planner *self) {
    const bs_pattern *pattern = self->pattern;
    bs_fronts *fronts = self->fronts;
    uint32_t *next = self->sequence;
    for (size_t row = 0; row < self->size; row++)
        for (size_t k = pattern->starts[row]; k < pattern->starts[row + 1]; k++)
            fronts->items[front_with(self, row, pattern->indices[k])].entries++;
    for (uint32_t k = 0, count = 0; k < fronts->count; count += fronts->items[k++].entries)
        next[k] = count;
    for (size_t row = 0; row < self->size; row++) {
        for (uint32_t k = pattern->starts[row]; k < pattern->starts[row + 1]; k++) {
            uint32_t column = pattern->indices[k], owner = front_with(self, row, column);
            const bs_front *front = &fronts->items[owner];
            size_t offset = row_within(front, fronts->positions[row]) * bs_front_width(front) +
                            row_within(front, fronts->positions[column]);
            fronts->entries[next[owner]++] = (bs_front_entry){k, (uint32_t)offset};
        }
    }
}

static bool make_plan(planner *self, const uint32_t *order, bs_arena *scratch) {
    bs_fronts *fronts = self->fronts;
    size_t entries = self->pattern->starts[self->size];
    uint32_t **arrays[] = {&self->ranks,    &self->starts,   &self->parents,  &self->first_children,
                           &self->siblings, &self->sequence, &self->others,   &self->members,
                           &self->owners,   &self->front_of, &self->positions};
    for (size_t k = 0; k < BS_COUNT(arrays); k++) {
        *arrays[k] = BS_NEW(scratch, uint32_t, self->size + 1);
        if (!*arrays[k]) return false;
    }
    self->neighbours = BS_NEW(scratch, uint32_t, 2 * entries);
    if (!self->neighbours) return false;
    for (uint32_t i = 0; i < self->size; i++) self->ranks[order[i]] = i;
    list_neighbours(self);
    grow_tree(self);
    put_children_first(self);
    group_pivots(self);
    fronts->items = BS_NEW(fronts->arena, bs_front, fronts->count);
    fronts->positions = BS_NEW(fronts->arena, uint32_t, self->size);
    fronts->entries = BS_NEW(fronts->arena, bs_front_entry, entries);
    if (!fronts->items || !fronts->positions || !fronts->entries) return false;
    place_pivots(self);
    if (!fill_fronts(self, scratch) || fronts->widest > UINT16_MAX) return false;
    share_out_entries(self);
    return true;
}

bool bs_fronts_init(bs_fronts *fronts, bs_arena *arena, const bs_pattern *pattern,
                    const uint32_t *order) {
    *fronts = (bs_fronts){.arena = arena};
    planner self = {.pattern = pattern, .fronts = fronts, .size = (uint32_t)pattern->rows};
    bs_arena scratch = {0};
    bool made = make_plan(&self, order, &scratch);
    bs_arena_free(&scratch);
    return made;
}

/* Cuthill and McKee's ordering: breadth first from a far end of each connected part, neighbours by
 * rising degree. "Reducing the bandwidth of sparse symmetric matrices", ACM National Conference
 * 1969. */
#include "engine/linear/factors.h"

#include <stdlib.h>
#include <string.h>

enum { LONGEST_SORTED = 64 };

/* The graph of the pattern and its transpose together. */
typedef struct search {
    const bs_pattern *pattern;
    bs_pattern transpose;
    uint32_t *visits; /* [rows] the last pass that reached each */
    uint32_t pass;
} search;

static void transpose(const bs_pattern *pattern, bs_pattern *result) {
    size_t rows = pattern->rows;
    for (size_t k = 0; k < pattern->starts[rows]; k++) result->starts[pattern->indices[k]]++;
    for (size_t row = 0; row < rows; row++) result->starts[row + 1] += result->starts[row];
    for (size_t row = rows; row-- > 0;)
        for (size_t k = pattern->starts[row]; k < pattern->starts[row + 1]; k++)
            result->indices[--result->starts[pattern->indices[k]]] = (uint32_t)row;
}

static uint32_t degree(const search *self, uint32_t row) {
    return self->pattern->starts[row + 1] - self->pattern->starts[row] +
           self->transpose.starts[row + 1] - self->transpose.starts[row];
}

static size_t enqueue(search *self, const bs_pattern *edges, uint32_t row, uint32_t *queue,
                      size_t count) {
    for (size_t k = edges->starts[row]; k < edges->starts[row + 1]; k++) {
        uint32_t next = edges->indices[k];
        if (self->visits[next] == self->pass) continue;
        self->visits[next] = self->pass;
        queue[count++] = next;
    }
    return count;
}

/* A long list is left as it is: no band will come of such a row. */
static void sort_by_degree(const search *self, uint32_t *rows, size_t count) {
    if (count > LONGEST_SORTED) return;
    for (size_t i = 1; i < count; i++) {
        uint32_t row = rows[i];
        size_t j = i;
        for (; j > 0 && degree(self, rows[j - 1]) > degree(self, row); j--) rows[j] = rows[j - 1];
        rows[j] = row;
    }
}

static size_t breadth_first(search *self, uint32_t root, uint32_t *queue) {
    self->visits[root] = ++self->pass;
    queue[0] = root;
    size_t count = 1;
    for (size_t next = 0; next < count; next++) {
        size_t first = count;
        count = enqueue(self, self->pattern, queue[next], queue, count);
        count = enqueue(self, &self->transpose, queue[next], queue, count);
        sort_by_degree(self, queue + first, count - first);
    }
    return count;
}

static void order_parts(search *self, uint32_t *order) {
    size_t placed = 0;
    for (uint32_t row = 0; row < self->pattern->rows; row++) {
        if (self->visits[row]) continue;
        size_t count = breadth_first(self, row, order + placed);
        placed += breadth_first(self, order[placed + count - 1], order + placed);
    }
}

static void measure(bs_band_order *band, const bs_pattern *pattern, uint32_t *positions) {
    band->lower = band->upper = 0;
    for (uint32_t i = 0; i < pattern->rows; i++) positions[band->order[i]] = i;
    for (size_t row = 0; row < pattern->rows; row++) {
        for (size_t k = pattern->starts[row]; k < pattern->starts[row + 1]; k++) {
            size_t i = positions[row], j = positions[pattern->indices[k]];
            if (i > j + band->lower) band->lower = i - j;
            if (j > i + band->upper) band->upper = j - i;
        }
    }
}

static void keep_order(bs_band_order *band, const bs_pattern *pattern, uint32_t *positions) {
    for (uint32_t i = 0; i < pattern->rows; i++) band->order[i] = i;
    measure(band, pattern, positions);
}

static bool is_narrowest(const bs_band_order *band, const bs_pattern *pattern) {
    for (size_t row = 0; row < pattern->rows; row++)
        if (pattern->starts[row + 1] - pattern->starts[row] > band->lower + band->upper)
            return true;
    return false;
}

bool bs_band_order_init(bs_band_order *band, const bs_pattern *pattern) {
    size_t rows = pattern->rows;
    uint32_t *scratch = calloc(2 * rows + 1 + pattern->starts[rows], sizeof *scratch);
    band->order = calloc(rows + 1, sizeof *band->order);
    if (!scratch || !band->order) {
        free(scratch);
        free(band->order);
        return false;
    }
    keep_order(band, pattern, scratch);
    if (!is_narrowest(band, pattern)) {
        size_t given_width = band->lower + band->upper;
        search self = {pattern, {rows, rows, scratch + rows, scratch + 2 * rows + 1}, scratch, 0};
        memset(self.visits, 0, rows * sizeof *self.visits);
        transpose(pattern, &self.transpose);
        order_parts(&self, band->order);
        measure(band, pattern, scratch);
        if (band->lower + band->upper >= given_width) keep_order(band, pattern, scratch);
    }
    free(scratch);
    return true;
}

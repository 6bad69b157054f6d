#include "engine/structure/echelon.h"

#include <stdlib.h>

static const double cancelled = 1e-13;         /* a sum below this share of its terms is 0 */
static const double nearly_whole = 1e-14;      /* an entry so near a whole number is that number */
static const double least_pivot = 0.25;        /* as a share of the row's largest entry */
static const double least_wanted_pivot = 1e-6; /* the same where merits decide */

bool bs_echelon_init(bs_echelon *echelon, size_t columns) {
    *echelon = (bs_echelon){.row_of = malloc(columns * sizeof(uint32_t)),
                            .values = calloc(2 * columns, sizeof(double))};
    if (!echelon->row_of || !echelon->values) return false;
    memset(echelon->row_of, 0xff, columns * sizeof(uint32_t));
    echelon->magnitudes = echelon->values + columns;
    return true;
}

void bs_echelon_free(bs_echelon *echelon) {
    free(echelon->rows.items);
    free(echelon->terms.items);
    free(echelon->row_of);
    free(echelon->values);
    free(echelon->touched.items);
}

void bs_echelon_add(bs_echelon *echelon, uint32_t column, double value) {
    if (value == 0) return;
    if (echelon->magnitudes[column] == 0) echelon->failed |= !BS_PUSH(echelon->touched, column);
    echelon->magnitudes[column] += fabs(value);
    echelon->values[column] += value;
    if (fabs(echelon->values[column]) <= cancelled * echelon->magnitudes[column])
        echelon->values[column] = 0;
}

static void eliminate(bs_echelon *echelon) {
    while (!echelon->failed) {
        uint32_t earliest = BS_NONE;
        for (size_t k = 0; k < echelon->touched.count; k++) {
            uint32_t column = echelon->touched.items[k];
            if (echelon->values[column] != 0 && echelon->row_of[column] < earliest)
                earliest = echelon->row_of[column];
        }
        if (earliest == BS_NONE) return;
        bs_echelon_row row = echelon->rows.items[earliest];
        const bs_row_entry *terms = echelon->terms.items;
        double factor = echelon->values[row.pivot];
        echelon->values[row.pivot] = 0;
        for (size_t k = row.first; k < row.first + row.count; k++)
            bs_echelon_add(echelon, terms[k].column, -factor * terms[k].value);
        echelon->work += echelon->touched.count + row.count;
    }
}

/* Moves the row at work into `row`, and leaves the scratch clean. */
static void store(bs_echelon *echelon, bs_echelon_row *row, double divisor) {
    row->first = echelon->terms.count;
    for (size_t k = 0; k < echelon->touched.count; k++) {
        uint32_t column = echelon->touched.items[k];
        double value = echelon->values[column] / divisor;
        if (fabs(value - round(value)) < nearly_whole * fabs(value)) value = round(value);
        if (value != 0 && column != row->pivot)
            echelon->failed |= !BS_PUSH(echelon->terms, (bs_row_entry){column, value});
        echelon->values[column] = echelon->magnitudes[column] = 0;
    }
    row->count = echelon->terms.count - row->first;
    echelon->touched.count = 0;
}

/* The best column by merit, else the first, whose entry is not much below any other's. */
static uint32_t choose_pivot(const bs_echelon *echelon) {
    const bs_ids *touched = &echelon->touched;
    const uint8_t *merits = echelon->merits;
    double least = 0;
    uint32_t pivot = BS_NONE;
    for (size_t k = 0; k < touched->count; k++)
        least = fmax(least, (merits ? least_wanted_pivot : least_pivot) *
                                fabs(echelon->values[touched->items[k]]));
    for (size_t k = 0; k < touched->count; k++) {
        uint32_t column = touched->items[k];
        if (!(fabs(echelon->values[column]) > least)) continue;
        bool tied = pivot == BS_NONE || !merits || merits[column] == merits[pivot];
        if (tied ? column < pivot : merits[column] > merits[pivot]) pivot = column;
    }
    return pivot;
}

uint32_t bs_echelon_finish_row(bs_echelon *echelon, uint32_t origin) {
    eliminate(echelon);
    bs_echelon_row row = {.pivot = choose_pivot(echelon), .origin = origin};
    store(echelon, &row, row.pivot == BS_NONE ? 1 : echelon->values[row.pivot]);
    if (row.pivot == BS_NONE) return BS_NONE;
    if (BS_PUSH(echelon->rows, row)) echelon->row_of[row.pivot] = (uint32_t)echelon->rows.count - 1;
    else echelon->failed = true;
    return row.pivot;
}

void bs_echelon_reduce(bs_echelon *echelon) {
    for (size_t k = echelon->rows.count; k--;) {
        bs_echelon_row *row = &echelon->rows.items[k];
        for (size_t j = row->first; j < row->first + row->count; j++)
            bs_echelon_add(echelon, echelon->terms.items[j].column, echelon->terms.items[j].value);
        eliminate(echelon);
        store(echelon, row, 1);
    }
}

#include "engine/support/hash.h"
#include "engine/sweep/study.h"

#include <stdlib.h>

static uint64_t checksum(const bs_outcome *outcome) {
    return bs_hash_bytes(0, &outcome->size, outcome->size - sizeof outcome->checksum);
}

bs_outcome *bs_outcome_new(const bs_study *study, uint64_t position, const double *values,
                           size_t rows, const char *cause) {
    size_t count = bs_trajectory_offset(study) + rows * (study->output_count + 1);
    size_t length = strlen(cause),
           size = sizeof(bs_outcome) + (count + length / 8 + 1) * sizeof(double);
    bs_outcome *outcome = malloc(size);
    if (!outcome) return NULL;
    *outcome = (bs_outcome){.size = size, .position = position, .rows = rows};
    if (count) memcpy(outcome->values, values, count * sizeof(double));
    outcome->values[count + length / 8] = 0;
    memcpy(outcome->values + count, cause, length);
    outcome->checksum = checksum(outcome);
    return outcome;
}

bool bs_outcome_is_sound(const bs_study *study, const bs_outcome *outcome, size_t size) {
    size_t least = sizeof *outcome + (bs_trajectory_offset(study) + 1) * sizeof(double);
    return size >= least && outcome->size >= least && outcome->size <= size &&
           outcome->size % sizeof(double) == 0 && outcome->position < study->count &&
           outcome->rows <= (outcome->size - least) / sizeof(double) / (study->output_count + 1) &&
           outcome->checksum == checksum(outcome) && !((const char *)outcome)[outcome->size - 1];
}

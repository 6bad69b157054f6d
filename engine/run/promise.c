/* The size that a state which starts at 0 is heading for. Its own size says nothing yet: to control
 * x = t^5 relative to itself from t = 0 on would take hundreds of steps. So it is reckoned from
 * what feeds it, through the Jacobian J of the rates f and the sizes S of the other states:
 *
 *   S[i] = (|f[i]| + sum over j of |J[i][j]| * S[j]) / (pace[i] + 1 / length of the run)
 *
 * The pace at which a state answers is the larger of |J[i][i]| and sqrt(|J[i][j] * J[j][i]|). Each
 * term has the state's own unit, so the result does not depend on the units. */
#include "engine/linear/kernels.h"
#include "engine/run/parts.h"
#include "engine/support/sort.h"

#include <stdlib.h>

static double entry_at(const bs_pattern *pattern, const double *slopes, uint32_t row,
                       uint32_t column) {
    const uint32_t *first = pattern->indices + pattern->starts[row];
    const uint32_t *found = bsearch(&column, first, pattern->starts[row + 1] - pattern->starts[row],
                                    sizeof column, bs_compare_indices);
    return found ? slopes[found - pattern->indices] : 0;
}

static double size_from_feeders(const bs_run *run, const bs_pattern *pattern, const double *slopes,
                                uint32_t state, double rate, const double *sizes) {
    double feed = fabs(rate), pace = 0;
    for (size_t entry = pattern->starts[state]; entry < pattern->starts[state + 1]; entry++)
        if (pattern->indices[entry] != state && isfinite(slopes[entry]))
            feed += fabs(slopes[entry]) * sizes[pattern->indices[entry]];
    if (!(feed > 0)) return 0;
    for (size_t entry = pattern->starts[state]; entry < pattern->starts[state + 1]; entry++) {
        double back = entry_at(pattern, slopes, pattern->indices[entry], state);
        pace = fmax(pace, sqrt(fabs(slopes[entry])) * sqrt(fabs(back)));
    }
    double size = feed / (pace + 1 / (run->settings.stop - run->settings.start));
    return isfinite(size) ? size : 0;
}

/* Leaves of each rate what does not come from the states that are to be sized. Their present values
 * are only where they start from, and must not be taken for what drives the others. */
static void keep_forcing(const bs_pattern *pattern, const double *slopes, const double *states,
                         const double *sizes, double *rates) {
    static const double explained = 1e-3; /* far above what linearising leaves of a small motion */
    for (size_t row = 0; row < pattern->rows; row++) {
        double part = 0, terms = 0;
        for (size_t entry = pattern->starts[row]; entry < pattern->starts[row + 1]; entry++) {
            uint32_t column = pattern->indices[entry];
            if (sizes[column] > 0 || !isfinite(slopes[entry])) continue;
            part += slopes[entry] * states[column];
            terms += fabs(slopes[entry] * states[column]);
        }
        if (fabs(rates[row] - part) <= explained * terms) rates[row] = 0;
    }
}

void bs_find_promised_sizes(bs_run *run, const bs_frame *frame, double *rates, double *sizes) {
    /* A sweep follows any chain that runs its way, so this many are for one that keeps turning. */
    enum { MOST_SWEEPS = 32 };
    const double *slopes = NULL;
    const bs_pattern *pattern = bs_slopes_of_rates(run, frame, &slopes);
    uint32_t count = (uint32_t)run->system->states.count;
    if (pattern) keep_forcing(pattern, slopes, frame->states, sizes, rates);
    bool has_spread = pattern != NULL;
    for (int sweep = 0; has_spread && sweep < MOST_SWEEPS; sweep++) {
        has_spread = false;
        for (uint32_t k = 0; k < count; k++) {
            uint32_t state = sweep % 2 ? count - 1 - k : k;
            if (sizes[state] > 0) continue;
            sizes[state] = size_from_feeders(run, pattern, slopes, state, rates[state], sizes);
            has_spread |= sizes[state] > 0;
        }
    }
}

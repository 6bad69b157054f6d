/* Each piece interpolates the signal at Chebyshev points. The last two terms of its series estimate
 * its error, and it is halved until they are small. Trefethen, Approximation Theory and
 * Approximation Practice (2013). Samples can miss a narrow pulse, so a piece is accepted only once
 * bounds on the signal have ruled one out. */
#include "blocks/history.h"

#include "engine/model/settings.h"
#include "engine/support/time.h"

#include <float.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

enum {
    DEGREE = BS_PIECE_DEGREE,
    MOST_HALVINGS = 50,
    MOST_SLIVERS = 4,
    MOST_WINDOWS = 256, /* that are searched for a pulse in one piece */
    FEW_PIECES = 4,
    MANY_PIECES = 256,
    MOST_PIECES_IN_A_SPAN = 4000000
};

/* The share of the run's tolerance that the history may add. */
static const double tolerance_share = 0.01;
/* The last terms of a series add up the rounding of its samples. */
static const double noise_margin = 8;
/* How far a piece's polynomial is trusted, in half lengths from its middle. Then it is a line. */
static const double trusted_reach = 5;

static const double sliver_ratio = 1e3; /* a piece is a sliver beside one so many times as long */
static const double pulse_ratio = 20;   /* a pulse begins where pieces become so much shorter */
/* How far from their chord pieces still count as straight. */
static const double straight_tolerances = 30;
static const double least_turn = 1e-3; /* the relative change of slope at a corner */
/* How far a corner must move the signal over one piece. */
static const double corner_tolerances = 100;

/* cos(k pi / DEGREE) */
static const double cosines[DEGREE + 1] = {
    1,          0.92387953251128674,  M_SQRT1_2, 0.38268343236508977, 0, -0.38268343236508977,
    -M_SQRT1_2, -0.92387953251128674, -1};

void bs_history_clear(bs_history *history) {
    history->pieces.count = history->breaks.count = history->oldest = 0;
    history->peak = 0;
    history->is_noisy = false;
}

double bs_history_tolerance(const bs_history *history, const bs_settings *settings, double size) {
    static const double least = 1e-150; /* far below any unit, and far above underflow */
    double scale = settings->has_atol ? fmin(1, history->peak) : history->peak;
    return settings->atol * scale + settings->rtol * fabs(size) + least;
}

void bs_history_free(bs_history *history) {
    free(history->pieces.items);
    free(history->breaks.items);
}

void bs_history_transfer(bs_history *history, bs_archive *archive) {
    size_t pieces = history->pieces.count - history->oldest, breaks = history->breaks.count;
    if (archive->reading) bs_history_clear(history);
    bs_archive_count(archive, &pieces, sizeof(bs_piece));
    bs_archive_count(archive, &breaks, sizeof(double));
    if (!BS_RESERVE(history->pieces, pieces + 1) || !BS_RESERVE(history->breaks, breaks + 1)) {
        archive->failed = true;
        return;
    }
    bs_archive_bytes(archive, history->pieces.items + history->oldest, pieces * sizeof(bs_piece));
    bs_archive_bytes(archive, history->breaks.items, breaks * sizeof(double));
    history->pieces.count = history->oldest + pieces;
    history->breaks.count = breaks;
    /* These are the same for the run that saves and the one that resumes. */
    history->is_noisy = false;
    history->peak = 0;
    for (size_t k = history->oldest; k < history->pieces.count; k++)
        history->peak = fmax(history->peak, fabs(history->pieces.items[k].last));
}

/* ---- Reading ---- */

static double piece_value(const bs_piece *piece, double time, double *slope) {
    double half = (piece->to - piece->from) / 2;
    *slope = 0;
    if (half <= 0) return piece->first;
    double position = (time - piece->from) / half - 1;
    double x = fmax(-trusted_reach, fmin(trusted_reach, position)), value = 0, rate = 0;
    for (size_t power = DEGREE + 1; power-- > 0;) {
        rate = rate * x + value;
        value = value * x + piece->coefficients[power];
    }
    *slope = rate / half;
    return value + rate * (position - x);
}

/* The last piece of the stretch that starts at `time` or before it. */
static const bs_piece *find_piece(const bs_history *history, bs_stretch stretch, double time) {
    size_t low = history->oldest, high = history->pieces.count;
    time = fmax(time, stretch.from);
    while (high - low > 1) {
        size_t middle = low + (high - low) / 2;
        double from = history->pieces.items[middle].from;
        if (from <= time && from < stretch.until) low = middle;
        else high = middle;
    }
    return &history->pieces.items[low];
}

/* A sliver's slope is mostly rounding, so reading ahead of one continues the piece before it. */
static double read_ahead(const bs_history *history, bs_stretch stretch, const bs_piece *last,
                         double time, double *slope) {
    const bs_piece *guide = last, *oldest = &history->pieces.items[history->oldest];
    for (const bs_piece *piece = last;
         piece > oldest && last - piece < MOST_SLIVERS && piece[-1].from >= stretch.from;) {
        piece--;
        if (piece->to - piece->from > sliver_ratio * (guide->to - guide->from)) guide = piece;
    }
    double offset = last->last - piece_value(guide, last->to, slope);
    return piece_value(guide, time, slope) + offset;
}

double bs_history_value(const bs_history *history, bs_stretch stretch, double time, double slack,
                        double *slope) {
    double unused = 0;
    if (!slope) slope = &unused;
    *slope = 0;
    if (!history->pieces.count || isnan(time)) return NAN;
    const bs_piece *piece = find_piece(history, stretch, time);
    if (time > piece->to + slack) return read_ahead(history, stretch, piece, time, slope);
    double value = piece_value(piece, time, slope);
    /* Exact ends keep a corner from looking like a tiny jump. */
    if (fabs(time - piece->from) <= slack) return piece->first;
    return fabs(time - piece->to) <= slack ? piece->last : value;
}

static bool is_constant(const bs_piece *piece) {
    for (size_t power = 1; power <= DEGREE; power++)
        if (piece->coefficients[power] != 0) return false;
    return true;
}

/* Whether the pieces from `first` to `last` keep near their chord, so that they hide nothing. */
static bool are_straight(const bs_piece *first, const bs_piece *last, double tolerance) {
    double slope = (last->last - first->first) / (last->to - first->from);
    for (const bs_piece *piece = first; piece <= last; piece++) {
        double chord = first->first + slope * ((piece->from + piece->to) / 2 - first->from);
        if (!(fabs(piece->coefficients[0] - chord) <= tolerance)) return false;
    }
    return true;
}

double bs_history_scale(const bs_history *history, double time, const bs_settings *settings) {
    if (!history->pieces.count || isnan(time)) return INFINITY;
    const bs_piece *piece = find_piece(history, (bs_stretch){-INFINITY, INFINITY}, time);
    size_t later = history->pieces.count - 1 - (size_t)(piece - history->pieces.items);
    if (later && is_constant(piece) && !is_constant(piece + 1)) return piece[1].to - time;
    /* Short steps make short pieces, which in a loop must not keep the steps short. */
    double tolerance = straight_tolerances * bs_history_tolerance(history, settings, piece->last);
    size_t count = FEW_PIECES;
    while (count < MANY_PIECES && 4 * count <= later &&
           are_straight(piece, piece + 4 * count, tolerance))
        count *= 4;
    return later >= count ? piece[count].to - time : INFINITY;
}

static size_t breaks_until(const bs_history *history, double time) {
    size_t low = 0, high = history->breaks.count;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (history->breaks.items[middle] <= time) low = middle + 1;
        else high = middle;
    }
    return low;
}

bs_stretch bs_history_stretch(const bs_history *history, double time) {
    size_t passed = breaks_until(history, time);
    return (bs_stretch){passed ? history->breaks.items[passed - 1] : -INFINITY,
                        passed < history->breaks.count ? history->breaks.items[passed] : INFINITY};
}

double bs_history_misreading(const bs_history *history, double known, double until) {
    bs_stretch before = bs_history_stretch(history, known);
    double miss = 0;
    if (before.from == known) return 0;
    before.until = known;
    for (size_t k = history->pieces.count; k-- > history->oldest;) {
        const bs_piece *piece = &history->pieces.items[k];
        if (piece->to <= known) break;
        if (piece->to <= until)
            miss = fmax(miss,
                        fabs(piece->last - bs_history_value(history, before, piece->to, 0, NULL)));
    }
    return miss;
}

/* ---- Fitting ---- */

static double cosine(size_t multiple) {
    multiple %= 2 * (size_t)DEGREE;
    return cosines[multiple <= DEGREE ? multiple : 2 * (size_t)DEGREE - multiple];
}

/* The Chebyshev series through values[k] at x = cosines[k]. Constants come out exactly. */
static void chebyshev_series(const double *values, double *series) {
    for (size_t order = 0; order <= DEGREE; order++) {
        double sum = (values[0] - values[DEGREE]) / 2;
        for (size_t k = 1; k < DEGREE; k++) sum += (values[k] - values[DEGREE]) * cosine(order * k);
        series[order] = sum * (order == 0 || order == DEGREE ? 1 : 2) / DEGREE;
    }
    series[0] += values[DEGREE];
}

static void to_powers(const double *series, size_t degree, double *powers) {
    double older[DEGREE + 2] = {1}, newer[DEGREE + 2] = {0, 1};
    powers[0] = series[0];
    for (size_t order = 1; order <= degree; order++) {
        for (size_t k = 0; k <= order; k++) powers[k] += series[order] * newer[k];
        for (size_t k = order + 2; k-- > 0;) {
            double next = (k ? 2 * newer[k - 1] : 0) - older[k];
            older[k] = newer[k];
            newer[k] = next;
        }
    }
}

static bs_status sample(bs_history *history, const bs_sampler *sampler, double time, double *value,
                        bs_error *error) {
    const bs_host *host = sampler->host;
    BS_TRY(host->sample(host->run, sampler->object, time, sampler->watched, error));
    *value = sampler->watched[0];
    if (!isfinite(*value)) return bs_fail(error, "its input is not finite at t = %.15g", time);
    if (fabs(*value) > history->peak) history->peak = fabs(*value);
    return BS_OK;
}

/* How good a piece is. */
typedef struct quality {
    double size, error;
    double noise; /* the rounding in its samples */
} quality;

/* Fills in the piece's polynomial. */
static quality fit(const double *values, bs_piece *piece) {
    double series[DEGREE + 1], size = 0, variation = 0;
    chebyshev_series(values, series);
    for (size_t k = 0; k <= DEGREE; k++) size = fmax(size, fabs(values[k]));
    for (size_t k = 1; k <= DEGREE; k++) variation += fabs(series[k]);
    double time_rounding = fmax(fabs(piece->from), fabs(piece->to)) / (piece->to - piece->from);
    double noise = DBL_EPSILON * (4 * size + variation * time_rounding);
    size_t degree = DEGREE;
    while (degree > 1 && fabs(series[degree]) <= noise) degree--;
    to_powers(series, degree, piece->coefficients);
    piece->first = values[DEGREE];
    piece->last = values[0];
    return (quality){size, fabs(series[DEGREE]) + fabs(series[DEGREE - 1]), noise};
}

/* Halves each window in which something may hide, widest first, and compares the signal there with
 * the piece. Bounds can be too wide, so only a sample condemns it. */
static bs_status find_pulse(bs_history *history, const bs_sampler *sampler, const bs_piece *piece,
                            quality found, bool *misses, bs_error *error) {
    static const double narrowest = 16; /* roundings of time, to keep a window's samples apart */
    const bs_host *host = sampler->host;
    bs_interval windows[MOST_WINDOWS];
    windows[0] = (bs_interval){piece->from, piece->to};
    double allowed =
        bs_history_tolerance(history, host->settings, found.size) + noise_margin * found.noise;
    for (size_t next = 0, count = 1; next < count && count + 2 <= MOST_WINDOWS && !*misses;
         next++) {
        bs_interval window = windows[next];
        double middle = window.low + (window.high - window.low) / 2, value = 0, slope = 0;
        if (window.high - window.low <= narrowest * bs_time_slack(middle)) continue;
        if (next > 0) {
            BS_TRY(sample(history, sampler, middle, &value, error));
            double miss = fabs(value - piece_value(piece, middle, &slope));
            *misses = miss > allowed;
        }
        bool hides = false;
        BS_TRY(host->may_hide(host->run, sampler->object, window, allowed, &hides, error));
        if (!hides) continue;
        windows[count++] = (bs_interval){window.low, middle};
        windows[count++] = (bs_interval){middle, window.high};
    }
    return BS_OK;
}

/* The sampler is left with its sample at the piece's end. */
static bs_status make_piece(bs_history *history, const bs_sampler *sampler, bs_piece *piece,
                            bool *misses, bs_error *error) {
    double half = (piece->to - piece->from) / 2, values[DEGREE + 1];
    for (size_t k = DEGREE + 1; k-- > 0;) {
        double time = k ? fmin(piece->to, piece->from + half * (1 + cosines[k])) : piece->to;
        BS_TRY(sample(history, sampler, time, &values[k], error));
    }
    quality found = fit(values, piece);
    const bs_host *host = sampler->host;
    double allowed = tolerance_share * bs_history_tolerance(history, host->settings, found.size);
    if (history->is_noisy || found.error > allowed + noise_margin * found.noise) {
        double rounding = 0;
        BS_TRY(host->rounding(host->run, sampler->object, piece->from + half, &rounding, error));
        history->is_noisy = rounding > allowed;
        found.noise = fmax(found.noise, rounding);
        /* What terms that cancel leave is no signal, and a solver would labour to follow it. */
        if (found.size <= rounding) *piece = (bs_piece){.from = piece->from, .to = piece->to};
    }
    *misses = found.error > allowed + noise_margin * found.noise;
    if (*misses) return BS_OK;
    double aside[BS_MOST_WATCHED];
    bs_sampler searcher = *sampler;
    searcher.watched = aside;
    return find_pulse(history, &searcher, piece, found, misses, error);
}

/* ---- Writing ---- */

static bs_piece *newest(bs_history *history) {
    return history->pieces.count ? &history->pieces.items[history->pieces.count - 1] : NULL;
}

static bool ends_in_break(const bs_history *history, double time) {
    return history->breaks.count && history->breaks.items[history->breaks.count - 1] == time;
}

static bool add_break(bs_history *history, double time) {
    return ends_in_break(history, time) || BS_PUSH(history->breaks, time);
}

bs_status bs_history_jump(bs_history *history, double time, double value, bs_error *error) {
    const bs_piece *last = newest(history);
    if (last && last->from == time) history->pieces.count--;
    else if (last && fabs(value - last->last) <= 64 * DBL_EPSILON * fabs(value)) return BS_OK;
    bs_piece point = {time, time, value, value, {value}};
    if (!BS_PUSH(history->pieces, point) || !add_break(history, time))
        return bs_out_of_memory(error);
    return BS_OK;
}

/* Interpolants of neighbouring steps differ in slope too, but by no more than the tolerance. */
static bool turns(const bs_history *history, const bs_sampler *sampler, const bs_piece *before,
                  const bs_piece *after) {
    double left = 0, right = 0;
    piece_value(before, before->to, &left);
    piece_value(after, after->from, &right);
    double change = fabs(right - left);
    if (change <= least_turn * fmax(fabs(left), fabs(right))) return false;
    double length = fmax(before->to - before->from, after->to - after->from);
    return change * length >
           corner_tolerances * bs_history_tolerance(history, sampler->host->settings, after->first);
}

static bool append(bs_history *history, const bs_sampler *sampler, bs_piece piece, bool may_turn) {
    bs_piece *last = newest(history);
    if (last && last->from == piece.from) {
        /* A guarded domain may have had no value at the very instant. */
        if (isfinite(last->first)) piece.first = last->first;
        *last = piece;
        return true;
    }
    if (last && is_constant(last) && is_constant(&piece) && last->last == piece.first) {
        last->to = piece.to;
        return true;
    }
    if (last && may_turn && turns(history, sampler, last, &piece) &&
        !add_break(history, piece.from))
        return false;
    if (last) piece.first = last->last;
    return BS_PUSH(history->pieces, piece);
}

bs_status bs_history_record(bs_history *history, const bs_sampler *sampler, double from, double to,
                            bool may_turn, bs_error *error) {
    double ends[MOST_HALVINGS] = {to}, coarsest = fmin(to - from, sampler->longest);
    for (size_t pending = from < to, made = 0; pending;) {
        bs_piece piece = {.from = from, .to = ends[pending - 1]};
        double middle = from + (piece.to - from) / 2;
        bool divides = pending < MOST_HALVINGS && from < middle && middle < piece.to;
        bool misses = divides && piece.to - from > sampler->longest;
        if (!misses) BS_TRY(make_piece(history, sampler, &piece, &misses, error));
        if (misses && divides) {
            ends[pending++] = middle;
            continue;
        }
        if (++made > MOST_PIECES_IN_A_SPAN)
            return bs_fail(error,
                           "its input is too rough to record near t = %.15g; loosen 'rtol' "
                           "or 'atol', or set 'max_step'",
                           from);
        if (!append(history, sampler, piece, may_turn && made == 1)) return bs_out_of_memory(error);
        bool narrows = sampler->marks_pulses && pulse_ratio * (piece.to - from) < coarsest;
        if (narrows && !add_break(history, from)) return bs_out_of_memory(error);
        if (narrows || piece.to - from > coarsest) coarsest = piece.to - from;
        from = ends[--pending];
    }
    return BS_OK;
}

void bs_history_forget(bs_history *history, double before) {
    bs_piece *pieces = history->pieces.items;
    while (history->oldest + 1 < history->pieces.count && pieces[history->oldest].to < before)
        history->oldest++;
    if (2 * history->oldest <= history->pieces.count) return;
    history->pieces.count -= history->oldest;
    memmove(pieces, pieces + history->oldest, history->pieces.count * sizeof *pieces);
    history->oldest = 0;
    size_t passed = breaks_until(history, before);
    if (passed < 3) return;
    history->breaks.count -= passed - 2;
    memmove(history->breaks.items + 1, history->breaks.items + passed - 1,
            (history->breaks.count - 1) * sizeof(double));
}

double bs_history_earliest(const bs_history *history) {
    if (!history->pieces.count || !history->breaks.count) return -INFINITY;
    double from = history->pieces.items[history->oldest].from;
    return from > history->breaks.items[0] ? from : -INFINITY;
}

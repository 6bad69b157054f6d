/* Reads NAME=VALUES, and arranges all that varies into runs. */
#include "engine/sweep/design.h"

#include "engine/build/build.h"
#include "engine/support/hash.h"
#include "engine/text/json.h"

#include <stdlib.h>

static const char forms[] = "NAME=FIRST:LAST:COUNT, NAME=A,B,... or NAME=normal(MEAN,SIGMA)";
static const char distributions[] = "uniform|loguniform|normal|lognormal|triangular";

/* Part of a text. */
typedef struct piece {
    const char *text;
    size_t length;
} piece;

static piece trimmed(piece part) {
    while (part.length && part.text[0] == ' ') part = (piece){part.text + 1, part.length - 1};
    while (part.length && part.text[part.length - 1] == ' ') part.length--;
    return part;
}

/* The place of the first `mark` outside brackets and quotes, or the length. */
static size_t find_mark(piece whole, char mark) {
    int depth = 0;
    char quote = 0;
    for (size_t k = 0; k < whole.length; k++) {
        char letter = whole.text[k];
        if (quote) quote = (char)(letter == quote ? 0 : quote);
        else if (letter == mark && depth == 0) return k;
        else if (letter == '\'' || letter == '"') quote = letter;
        else if (strchr("([{", letter)) depth++;
        else if (strchr(")]}", letter)) depth--;
    }
    return whole.length;
}

/* Takes all up to the next `mark` off `rest`. */
static piece take(piece *rest, char mark) {
    size_t length = find_mark(*rest, mark), skipped = length + (length < rest->length);
    piece part = {rest->text, length};
    *rest = (piece){rest->text + skipped, rest->length - skipped};
    return trimmed(part);
}

static size_t count_parts(piece whole, char mark) {
    size_t count = 1;
    for (; find_mark(whole, mark) < whole.length; count++) take(&whole, mark);
    return count;
}

bs_status bs_design_read_value(bs_design *design, const char *given, size_t length,
                               bs_varied_value *value, bs_error *error) {
    const char *text = bs_arena_text(&design->arena, given, length);
    bs_value *parsed = text ? bs_json_or_text(&design->arena, text) : NULL;
    if (!parsed) return bs_out_of_memory(error);
    if (parsed->kind == BS_VALUE_TEXT) BS_TRY(bs_value_evaluate(parsed, error));
    bool is_number = parsed->has_number && !isnan(parsed->number);
    *value = is_number ? (bs_varied_value){parsed->number, NULL} : (bs_varied_value){NAN, text};
    return BS_OK;
}

static bs_status read_arguments(bs_design *design, bs_axis *axis, piece *rest, char mark,
                                size_t count, bs_error *error) {
    for (size_t k = 0; k < count; k++) {
        bs_varied_value value;
        piece part = take(rest, mark);
        BS_TRY(bs_design_read_value(design, part.text, part.length, &value, error));
        if (!isfinite(value.number))
            return bs_invalid(error, BS_NOWHERE, "'%.*s' is no finite number", (int)part.length,
                              part.text);
        axis->arguments[k] = value.number;
    }
    return BS_OK;
}

static bs_status read_range(bs_design *design, bs_axis *axis, piece rest, bs_error *error) {
    size_t parts = count_parts(rest, ':');
    if (parts < 3 || parts > 4)
        return bs_invalid(error, BS_NOWHERE,
                          "a range is FIRST:LAST:COUNT, or FIRST:LAST:COUNT:log");
    BS_TRY(read_arguments(design, axis, &rest, ':', 3, error));
    double first = axis->arguments[0], last = axis->arguments[1], count = axis->arguments[2];
    if (count < 1 || count > 1e15 || count != floor(count) || (count == 1 && first != last))
        return bs_invalid(error, BS_NOWHERE,
                          "the last part of FIRST:LAST:COUNT is the number of values, not a step; "
                          "make it a whole number from 2");
    axis->count = (uint64_t)count;
    axis->kind = parts == 4 ? BS_AXIS_LOG_RANGE : BS_AXIS_RANGE;
    if (parts == 3) return BS_OK;
    if (!bs_same_word(trimmed(rest).text, "log"))
        return bs_invalid(error, BS_NOWHERE, "only 'log' can follow FIRST:LAST:COUNT");
    if (first != 0 && last / first > 0) return BS_OK;
    return bs_invalid(error, BS_NOWHERE, "a logarithmic range cannot reach or pass 0");
}

static bs_status read_distribution(bs_design *design, bs_axis *axis, piece rest, bs_error *error) {
    static const char *const usage[] = {
        "uniform(LOW, HIGH), with LOW <= HIGH", "loguniform(LOW, HIGH), with 0 < LOW <= HIGH",
        "normal(MEAN, SIGMA), with SIGMA >= 0", "lognormal(MU, SIGMA), with SIGMA >= 0",
        "triangular(LOW, PEAK, HIGH), in that order"};
    size_t count = axis->kind == BS_AXIS_TRIANGULAR ? 3 : 2;
    const double *given = axis->arguments;
    bool sound = count_parts(rest, ',') == count;
    if (sound) BS_TRY(read_arguments(design, axis, &rest, ',', count, error));
    if (axis->kind == BS_AXIS_NORMAL || axis->kind == BS_AXIS_LOG_NORMAL) sound &= given[1] >= 0;
    else sound &= given[0] <= given[1] && given[1] <= given[count - 1];
    if (axis->kind == BS_AXIS_LOG_UNIFORM) sound &= given[0] > 0;
    if (sound) return BS_OK;
    return bs_invalid(error, BS_NOWHERE, "write %s", usage[axis->kind - BS_AXIS_UNIFORM]);
}

static bs_status read_list(bs_design *design, bs_axis *axis, piece rest, bs_error *error) {
    axis->count = count_parts(rest, ',');
    bs_varied_value *values = BS_NEW(&design->arena, bs_varied_value, axis->count);
    if (!values) return bs_out_of_memory(error);
    for (size_t k = 0; k < axis->count; k++) {
        piece part = take(&rest, ',');
        if (!part.length)
            return bs_invalid(error, BS_NOWHERE, "a value is missing; write %s", forms);
        BS_TRY(bs_design_read_value(design, part.text, part.length, &values[k], error));
        axis->is_numeric &= !values[k].text;
    }
    axis->values = values;
    return BS_OK;
}

static bs_status read_axis(bs_design *design, const char *text, bs_axis *axis, bs_error *error) {
    piece rest = {text, strlen(text)}, name = take(&rest, '=');
    rest = trimmed(rest);
    if (!name.length || !rest.length) return bs_invalid(error, BS_NOWHERE, "write %s", forms);
    *axis = (bs_axis){bs_arena_text(&design->arena, name.text, name.length), .is_numeric = true};
    piece inner = rest, head = take(&inner, '(');
    const char *word = bs_arena_text(&design->arena, head.text, head.length);
    if (!axis->name || !word) return bs_out_of_memory(error);
    uint32_t distribution = bs_choice_index(distributions, word);
    if (distribution != BS_NONE && inner.length && find_mark(inner, ')') == inner.length - 1) {
        axis->kind = BS_AXIS_UNIFORM + distribution;
        inner.length--;
        return read_distribution(design, axis, inner, error);
    }
    bool is_range = count_parts(rest, ':') > 1 && count_parts(rest, '?') == 1;
    return is_range ? read_range(design, axis, rest, error) : read_list(design, axis, rest, error);
}

static bs_status multiply_runs(bs_design *design, uint64_t count, size_t limit, bs_error *error) {
    if (count > limit / design->runs || count > UINT32_MAX)
        return bs_invalid(error, BS_NOWHERE,
                          "the sweep would have more runs than the limit of %zu; vary less, or "
                          "raise the limit with --max-rows",
                          limit);
    design->runs *= count;
    return BS_OK;
}

static bs_status arrange_samples(bs_design *design, const bs_sweep_options *options, size_t limit,
                                 bs_error *error) {
    uint64_t stride = design->runs;
    bool any = false, latin = options->flags & BS_SWEEP_LATIN_HYPERCUBE;
    if (options->samples) BS_TRY(multiply_runs(design, options->samples, limit, error));
    for (size_t k = 0; k < design->axes.count; k++) {
        bs_axis *axis = &design->axes.items[k];
        if (axis->kind < BS_AXIS_UNIFORM) continue;
        if (!options->samples)
            return bs_invalid(error, BS_NOWHERE,
                              "'%s' is drawn at random; say how often with --samples N",
                              axis->name);
        any = true;
        axis->count = options->samples;
        axis->stride = stride;
        if (!bs_axis_seed(axis, &design->arena, options->seed, latin))
            return bs_out_of_memory(error);
    }
    if (any || !(options->samples || latin)) return BS_OK;
    return bs_invalid(error, BS_NOWHERE,
                      "there is nothing to sample; give a distribution, as in "
                      "--vary 'k=uniform(1,2)'");
}

/* The cases change slowest, then the samples, then each grid in turn. So every point of a grid
 * sees the same random numbers. */
static bs_status arrange(bs_design *design, const bs_sweep_options *options, size_t limit,
                         bs_error *error) {
    bs_axis *axes = design->axes.items;
    size_t case_axes = design->case_axes;
    design->runs = 1;
    for (size_t k = design->axes.count; k-- > case_axes;) {
        if (axes[k].kind >= BS_AXIS_UNIFORM) continue;
        axes[k].stride = design->runs;
        BS_TRY(multiply_runs(design, axes[k].count, limit, error));
    }
    BS_TRY(arrange_samples(design, options, limit, error));
    for (size_t k = 0; k < case_axes; k++) axes[k].stride = design->runs;
    return case_axes ? multiply_runs(design, axes[0].count, limit, error) : BS_OK;
}

static uint64_t hash_axis(uint64_t hash, const bs_axis *axis) {
    uint64_t shape[] = {axis->kind, axis->count, axis->stride, axis->stream, axis->strata != NULL};
    hash = bs_hash_bytes(bs_hash_text(hash, axis->name), shape, sizeof shape);
    for (size_t k = 0; axis->values && k < axis->count; k++)
        hash = axis->values[k].text ? bs_hash_text(hash, axis->values[k].text)
                                    : bs_hash_bytes(hash, &axis->values[k].number, sizeof(double));
    return bs_hash_bytes(hash, axis->arguments, sizeof axis->arguments);
}

bs_status bs_design_read(bs_design *design, const bs_sweep_options *options,
                         const bs_value *diagram, const bs_limits *limits, bs_error *error) {
    if (options->cases)
        BS_TRY(bs_design_read_cases(design, options->cases, diagram, limits, error));
    design->case_axes = design->axes.count;
    for (const char *const *text = options->vary; text && *text; text++) {
        bs_axis axis;
        bs_status status = read_axis(design, *text, &axis, error);
        if (status == BS_INVALID) bs_error_prepend(error, "cannot vary '%.200s': ", *text);
        BS_TRY(status);
        if (!BS_PUSH(design->axes, axis)) return bs_out_of_memory(error);
    }
    if (!design->axes.count)
        return bs_invalid(error, BS_NOWHERE, "nothing varies; give --vary %s, or --cases FILE",
                          forms);
    BS_TRY(arrange(design, options, limits->rows, error));
    bs_name_map names = {0};
    for (uint32_t k = 0; k < design->axes.count; k++) {
        const bs_axis *axis = &design->axes.items[k];
        if (bs_name_map_get(&names, axis->name) != BS_NONE)
            return bs_invalid(error, BS_NOWHERE, "'%s' is varied twice; keep one", axis->name);
        if (!bs_name_map_put(&names, &design->arena, axis->name, k)) return bs_out_of_memory(error);
        design->fingerprint = hash_axis(design->fingerprint, axis);
    }
    return BS_OK;
}

void bs_design_free(bs_design *design) {
    free(design->axes.items);
    bs_arena_free(&design->arena);
}

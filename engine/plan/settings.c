/* Reads and checks the keys of `simulation`. */
#include "engine/plan/plan.h"
#include "engine/support/sort.h"

#include <stdlib.h>

enum { MOST_KEYS = 128 };
/* Rows enough for a smooth plot, where the diagram asks for none. */
enum { DEFAULT_INTERVALS = 500 };

static const char log_topics[] = "initialization|loops|events|solver";
static const bs_parameter_info initialize_key = {"initialize", BS_CHOICE,
                                                 .choices = "start|steady"};

static bs_status check_number(const bs_value *value, const char *key, bs_error *error) {
    if (!value->has_number || value->kind == BS_VALUE_BOOLEAN)
        return bs_invalid(error, value->place,
                          "'%s' in 'simulation' must be a number or a constant expression", key);
    if (isnan(value->number)) return bs_invalid(error, value->place, "'%s' is not a number", key);
    return BS_OK;
}

static bs_status check_time(const bs_value *value, const char *key, bs_error *error) {
    BS_TRY(check_number(value, key, error));
    if (isfinite(value->number)) return BS_OK;
    return bs_invalid(error, value->place, "'%s' must be finite", key);
}

static bs_status check_length(const bs_value *value, const char *key, bs_error *error) {
    BS_TRY(check_number(value, key, error));
    if (value->number > 0) return BS_OK;
    return bs_invalid(error, value->place, "'%s' must be greater than 0, not %g", key,
                      value->number);
}

static bs_status check_size(const bs_value *value, const char *key, bs_error *error) {
    BS_TRY(check_time(value, key, error));
    if (value->number >= 0) return BS_OK;
    return bs_invalid(error, value->place, "'%s' must be 0 or more, not %g", key, value->number);
}

static bs_status check_flag(const bs_value *value, const char *key, bs_error *error) {
    if (value->has_number && (value->number == 0 || value->number == 1)) return BS_OK;
    return bs_invalid(error, value->place, "'%s' must be true or false", key);
}

static bs_status check_each(const bs_value *value, const char *key,
                            bs_status (*check)(const bs_value *, const char *, bs_error *),
                            bs_error *error) {
    for (size_t k = 0; k < bs_item_count(value); k++)
        BS_TRY(check(bs_item_at(value, k), key, error));
    return BS_OK;
}

static bs_status check_times(const bs_value *value, const char *key, bs_error *error) {
    return check_each(value, key, check_time, error);
}

static bs_status check_text(const bs_value *value, const char *key, bs_error *error) {
    if (value->kind == BS_VALUE_TEXT) return BS_OK;
    return bs_invalid(error, value->place, "'%s' must be text, not %s", key,
                      bs_value_kind_name(value));
}

static bs_status refuse_word(const char *word, const char *key, const char *choices, bs_place place,
                             bs_error *error) {
    char names[512] = {0};
    strncpy(names, choices, sizeof names - 1);
    bs_suggestion suggestion = {.wanted = word};
    bs_invalid(error, place, "'%s' cannot be '%s'; it is one of", key, word);
    char *rest = names;
    for (const char *name; (name = strsep(&rest, "|"));) {
        bs_suggestion_offer(&suggestion, name);
        bs_error_append(error, " %s%s", name, rest ? "," : "");
    }
    bs_error_append(error, "%s", bs_suggestion_text(&suggestion));
    return BS_INVALID;
}

static bs_status check_choice(const bs_value *value, const bs_parameter_info *key,
                              bs_error *error) {
    BS_TRY(check_text(value, key->name, error));
    if (bs_choice_index(key->choices, value->text) != BS_NONE) return BS_OK;
    return refuse_word(value->text, key->name, key->choices, value->place, error);
}

static bs_status check_initialize(const bs_value *value, const char *key, bs_error *error) {
    (void)key;
    return check_choice(value, &initialize_key, error);
}

static const bs_solver_type *find_solver(const char *name) {
    size_t k = 0;
    while (bs_solver_at(k) && !bs_same_word(bs_builtin_solver(k).name, name)) k++;
    return bs_solver_at(k);
}

static bs_status check_solver(const bs_value *value, const char *key, bs_error *error) {
    BS_TRY(check_text(value, key, error));
    if (find_solver(value->text)) return BS_OK;
    bs_suggestion suggestion = {.wanted = value->text};
    bs_invalid(error, value->place, "there is no solver '%s'; the solvers are", value->text);
    for (size_t k = 0; bs_solver_at(k); k++) {
        bs_suggestion_offer(&suggestion, bs_builtin_solver(k).name);
        bs_error_append(error, "%s %s", k ? "," : "", bs_builtin_solver(k).name);
    }
    bs_error_append(error, "%s", bs_suggestion_text(&suggestion));
    return BS_INVALID;
}

/* Adds the topics of a text such as "events, solver". */
static bs_status read_topics(const bs_value *value, unsigned *topics, bs_error *error) {
    BS_TRY(check_text(value, "log", error));
    for (const char *at = value->text; *(at += strspn(at, ", "));) {
        char word[64] = {0};
        size_t length = strcspn(at, ", ");
        memcpy(word, at, length < sizeof word ? length : sizeof word - 1);
        at += length;
        uint32_t topic =
            bs_same_word(word, "initialisation") ? 0 : bs_choice_index(log_topics, word);
        if (topic != BS_NONE) *topics |= 1U << topic;
        else if (bs_same_word(word, "all")) *topics = ~0U;
        else return refuse_word(word, "log", log_topics, value->place, error);
    }
    return BS_OK;
}

static bs_status read_log(const bs_value *value, unsigned *topics, bs_error *error) {
    for (size_t k = 0; k < bs_item_count(value); k++)
        BS_TRY(read_topics(bs_item_at(value, k), topics, error));
    return BS_OK;
}

static bs_status check_log(const bs_value *value, const char *key, bs_error *error) {
    (void)key;
    return read_log(value, &(unsigned){0}, error);
}

static const struct {
    const char *name;
    bs_status (*check)(const bs_value *value, const char *key, bs_error *error);
} own_keys[] = {{"start", check_time},
                {"stop", check_time},
                {"interval", check_length},
                {"times", check_times},
                {"event_rows", check_flag},
                {"step_rows", check_flag},
                {"solver", check_solver},
                {"rtol", check_size},
                {"atol", check_size},
                {"step", check_length},
                {"max_step", check_length},
                {"first_step", check_size},
                {"second_thread", check_flag},
                {"log", check_log},
                {"initialize", check_initialize},
                {"cosim", NULL},
                {"fmu_timeout", check_length}};

static bs_status check_listed_key(const bs_value *value, const bs_parameter_info *key,
                                  bs_error *error) {
    switch (key->kind) {
    case BS_NUMBER:
        return value->kind == BS_VALUE_BOOLEAN ? BS_OK : check_number(value, key->name, error);
    case BS_VECTOR: return check_each(value, key->name, check_number, error);
    case BS_TEXT:
    case BS_PATH: return check_text(value, key->name, error);
    case BS_CHOICE: return check_choice(value, key, error);
    default: return BS_OK;
    }
}

static bs_status check_names(const bs_value *simulation, bs_error *error) {
    const char *names[MOST_KEYS + 1] = {0};
    size_t count = 0;
    for (size_t k = 0; k < BS_COUNT(own_keys); k++) names[count++] = own_keys[k].name;
    for (size_t table = 0; bs_setting_tables(table); table++)
        for (const bs_parameter_info *key = bs_setting_tables(table); key->name; key++)
            if (count < MOST_KEYS) names[count++] = key->name;
    return bs_value_check_keys(simulation, names, "'simulation'", error);
}

bs_status bs_settings_check_keys(const bs_value *simulation, bs_error *error) {
    if (simulation->kind != BS_VALUE_OBJECT)
        return bs_invalid(error, simulation->place,
                          "'simulation' must be an object such as {\"stop\": 10}, not %s",
                          bs_value_kind_name(simulation));
    BS_TRY(check_names(simulation, error));
    for (size_t k = 0; k < BS_COUNT(own_keys); k++) {
        const bs_value *value = bs_value_member(simulation, own_keys[k].name);
        if (value && own_keys[k].check) BS_TRY(own_keys[k].check(value, own_keys[k].name, error));
    }
    for (size_t table = 0; bs_setting_tables(table); table++) {
        for (const bs_parameter_info *key = bs_setting_tables(table); key->name; key++) {
            const bs_value *value = bs_value_member(simulation, key->name);
            if (value) BS_TRY(check_listed_key(value, key, error));
        }
    }
    return BS_OK;
}

/* Refuses a length of time that would cut the run into too many parts, or that time cannot show. */
static bs_status check_parts(const bs_settings *settings, const char *key, double length,
                             size_t limit, const char *parts, bs_error *error) {
    double count = (settings->stop - settings->start) / length;
    double largest = fmax(fabs(settings->start), fabs(settings->stop));
    if (count > (double)limit)
        return bs_invalid(error, bs_setting_place(settings, key),
                          "'%s' = %g would make %.3g %s, and the limit is %zu; make it longer, or "
                          "raise the limit with --max-%s",
                          key, length, count, parts, limit,
                          strcmp(parts, "rows") ? "ticks" : "rows");
    if (length <= 2 * bs_time_slack(largest))
        return bs_invalid(error, bs_setting_place(settings, key),
                          "'%s' = %g is lost in the rounding of a time near %g; make it longer, or "
                          "count time from nearer the start",
                          key, length, largest);
    return BS_OK;
}

/* Keeps the times within the run, so that another `start` or `stop` needs no other list. */
static bs_status read_times(const bs_value *list, bs_arena *arena, bs_settings *settings,
                            bs_error *error) {
    size_t count = bs_item_count(list);
    double *times = BS_NEW(arena, double, count);
    if (!times) return bs_out_of_memory(error);
    for (size_t k = 0; k < count; k++) times[k] = bs_item_at(list, k)->number;
    qsort(times, count, sizeof *times, bs_compare_doubles);
    double previous = settings->start;
    for (size_t k = 0; k < count; k++)
        if (bs_is_earlier(previous, times[k]) && bs_is_earlier(times[k], settings->stop))
            previous = times[settings->time_count++] = times[k];
    settings->times = times;
    return BS_OK;
}

static bs_status read_grid(const bs_model *model, bs_arena *arena, bs_settings *settings,
                           bs_error *error) {
    const bs_value *interval = bs_value_member(settings->all, "interval");
    const bs_value *times = bs_value_member(settings->all, "times");
    if (interval && times)
        return bs_invalid(error, times->place, "give either 'interval' or 'times', not both");
    double length = settings->stop - settings->start;
    settings->interval = interval ? fmin(interval->number, length) : length / DEFAULT_INTERVALS;
    if (times) return read_times(times, arena, settings, error);
    return check_parts(settings, "interval", settings->interval, model->limits.rows, "rows", error);
}

static bs_status read_span(bs_settings *settings, bs_error *error) {
    settings->start = bs_setting_number(settings, "start", 0);
    settings->stop = bs_setting_number(settings, "stop", 10);
    const char *key = bs_value_member(settings->all, "stop") ? "stop" : "start";
    if (!bs_is_earlier(settings->start, settings->stop))
        return bs_invalid(error, bs_setting_place(settings, key),
                          "'stop' (%.15g) must be later than 'start' (%.15g)", settings->stop,
                          settings->start);
    if (isinf(settings->stop - settings->start))
        return bs_invalid(error, bs_setting_place(settings, key),
                          "'stop' is too far from 'start' to compute with");
    return BS_OK;
}

/* It tightens with `rtol`, down to some roundings. It never loosens, since a state's last few
 * decades above 0 cost few steps. */
static double share_of_scale(double rtol) {
    static const double loosest = 1e-8, share_of_rtol = 1e-2, tightest = 1e-15;
    return rtol > 0 ? fmax(fmin(loosest, share_of_rtol * rtol), tightest) : loosest;
}

static bs_status read_solver(const bs_model *model, bs_settings *settings, bs_error *error) {
    const bs_value *name = bs_value_member(settings->all, "solver");
    settings->solver = name ? find_solver(name->text) : bs_solver_at(0);
    settings->rtol = bs_setting_number(settings, "rtol", 1e-6);
    settings->has_atol = bs_value_member(settings->all, "atol");
    settings->atol = bs_setting_number(settings, "atol", share_of_scale(settings->rtol));
    settings->step = bs_setting_number(settings, "step", settings->interval);
    settings->max_step = bs_setting_number(settings, "max_step", INFINITY);
    settings->first_step = bs_setting_number(settings, "first_step", 0);
    settings->second_thread = bs_setting_number(settings, "second_thread", 1) != 0;
    if (settings->rtol == 0 && settings->atol == 0)
        return bs_invalid(error, bs_setting_place(settings, "rtol"),
                          "'rtol' and 'atol' cannot both be 0; make one of them positive");
    if (settings->rtol >= 1)
        return bs_invalid(error, bs_setting_place(settings, "rtol"),
                          "'rtol' is a fraction, such as 1e-6, and must be less than 1");
    size_t limit = model->limits.ticks;
    if (bs_value_member(settings->all, "step"))
        BS_TRY(check_parts(settings, "step", settings->step, limit, "steps", error));
    settings->step = fmin(settings->step, settings->stop - settings->start);
    return check_parts(settings, "max_step", settings->max_step, limit, "steps", error);
}

bs_status bs_settings_read(const bs_model *model, const bs_value *simulation, bs_arena *arena,
                           bs_settings *settings, bs_error *error) {
    static const bs_value nothing = {.kind = BS_VALUE_OBJECT};
    *settings = (bs_settings){.all = simulation ? simulation : &nothing};
    BS_TRY(bs_settings_check_keys(settings->all, error));
    BS_TRY(read_span(settings, error));
    BS_TRY(read_grid(model, arena, settings, error));
    BS_TRY(read_solver(model, settings, error));
    settings->event_rows = bs_setting_number(settings, "event_rows", 1) != 0;
    settings->step_rows = bs_setting_number(settings, "step_rows", 0) != 0;
    settings->steady = bs_setting_choice(settings, &initialize_key) == 1;
    const bs_value *log = bs_value_member(settings->all, "log");
    if (log) BS_TRY(read_log(log, &settings->log_topics, error));
    return bs_check_methods(model, settings, error);
}

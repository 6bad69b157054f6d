/* Changes of the settings. They wait for the next start, since drivers and objects rely on the
 * present ones. */
#include "engine/build/build.h"
#include "engine/run/parts.h"
#include "engine/text/json.h"
#include "engine/text/number.h"

static bs_status configure(const bs_run *run, bs_arena *arena, const char *key, const char *text,
                           bs_value **simulation, bs_error *error) {
    *simulation = bs_value_copy(arena, bs_run_next_settings(run));
    bs_value *value = bs_json_or_text(arena, text);
    if (!*simulation || !value) return bs_out_of_memory(error);
    BS_TRY(bs_value_evaluate(value, error));
    if (!bs_setting_put(arena, *simulation, key, value)) return bs_out_of_memory(error);
    return bs_settings_check_keys(*simulation, error);
}

/* Takes over the arena, and keeps the settings in it if `status` is BS_OK. */
static bs_status adopt(bs_run *run, bs_arena arena, bs_value *simulation, bs_status status) {
    bs_arena_free(status == BS_OK ? &run->configuration.next : &arena);
    if (status != BS_OK) return status;
    run->configuration.next = arena;
    run->configuration.simulation = simulation;
    return BS_OK;
}

bs_status bs_run_configure(bs_run *run, const char *key, const char *value, bs_error *error) {
    if (!key || !value) return bs_invalid(error, BS_NOWHERE, "a setting needs a key and a value");
    bs_arena arena = {0};
    bs_value *simulation = NULL;
    bs_status status = configure(run, &arena, key, value, &simulation, error);
    return adopt(run, arena, simulation, status);
}

bs_status bs_run_unconfigure(bs_run *run, const char *keys, bs_error *error) {
    bs_arena arena = {0};
    bs_value *simulation = bs_value_copy(&arena, bs_run_next_settings(run));
    for (size_t k = simulation ? simulation->count : 0; k-- > 0;)
        if (bs_choice_index(keys, simulation->items[k]->key) != BS_NONE)
            simulation->items[k] = simulation->items[--simulation->count];
    return adopt(run, arena, simulation, simulation ? BS_OK : bs_out_of_memory(error));
}

bs_status bs_run_configure_number(bs_run *run, const char *key, double value, bs_error *error) {
    char text[BS_NUMBER_SIZE];
    bs_format_number(value, text);
    return bs_run_configure(run, key, text, error);
}

const bs_value *bs_run_next_settings(const bs_run *run) {
    return run->configuration.simulation ? run->configuration.simulation : run->settings.all;
}

void bs_run_economize(bs_run *run, bs_economy economy) { run->configuration.economy = economy; }

bs_status bs_take_settings(bs_run *run, bs_error *error) {
    bs_configuration *configuration = &run->configuration;
    if (configuration->simulation) {
        bs_settings settings;
        BS_TRY(bs_settings_read(run->model, configuration->simulation, &configuration->next,
                                &settings, error));
        bs_driving_dismiss(run);
        bs_arena_free(&configuration->present);
        run->settings = settings;
        *configuration = (bs_configuration){configuration->next, .economy = configuration->economy};
    }
    bool wants_partner = run->settings.second_thread && !configuration->economy.shares_cores &&
                         run->system->states.count >= BS_PARTNER_STATES;
    if (wants_partner == (run->frame.partner != NULL)) return BS_OK;
    bs_partner_free(run->frame.partner);
    run->frame.partner = wants_partner ? bs_partner_new() : NULL;
    return BS_OK;
}

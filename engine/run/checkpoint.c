/* Saving a run: the model's list of entries is filled in with the run's values. */
#include "engine/run/checkpoint.h"
#include "engine/loops/implicit.h"

#include <stdlib.h>

/* ---- The run's own parts ---- */

/* The discretes that no block names: the engine's, triggers, latches and relations. */
static bs_status transfer_held(bs_run *run, bs_archive *archive, bs_error *error) {
    (void)error;
    const bs_system *system = run->system;
    for (size_t k = 0; k < system->discretes.count; k++)
        if (!system->discretes.items[k].start || k >= bs_block_discretes_end(system))
            BS_TRANSFER(archive, run->values.discretes[k]);
    bs_archive_bytes(archive, run->values.unknowns, system->unknowns.count * sizeof(double));
    if (archive->reading) bs_values_changed(run);
    return BS_OK;
}

static bs_status transfer_events(bs_run *run, bs_archive *archive, bs_error *error) {
    (void)error;
    bs_rounds_transfer(run, archive);
    bs_schedule_transfer(run, archive);
    return BS_OK;
}

static bs_status transfer_pileup(bs_run *run, bs_archive *archive, bs_error *error) {
    (void)error;
    bs_pileup_transfer(run, archive);
    return BS_OK;
}

static bs_status transfer_loops(bs_run *run, bs_archive *archive, bs_error *error) {
    const bs_implicit *implicit = run->model->implicit;
    if (!implicit || implicit->object == BS_NONE) return BS_OK;
    return bs_object_transfer(run, implicit->object, archive, error);
}

static bs_status transfer_master(bs_run *run, bs_archive *archive, bs_error *error) {
    const bs_driving *driving = &run->driving;
    return driving->master ? driving->master->transfer(driving->master_self, archive, error)
                           : BS_OK;
}

const bs_run_part bs_run_parts[] = {{"held values", transfer_held}, {"events", transfer_events},
                                    {"pile-up", transfer_pileup},   {"loops", transfer_loops},
                                    {"master", transfer_master},    {0}};

/* ---- Values ---- */

bs_status bs_evaluate_entries(bs_run *run, bs_contents *own, bs_section section, bs_error *error) {
    bs_entries *entries = &own->sections[section];
    if (!entries->count) return BS_OK;
    bs_id *roots = BS_NEW(&own->arena, bs_id, entries->count);
    for (size_t k = 0; roots && k < entries->count; k++) roots[k] = entries->items[k].index;
    bs_program program;
    if (!roots ||
        !bs_program_init(&program, &run->system->graph, roots, entries->count, BS_VIEW_CONTINUOUS))
        return bs_out_of_memory(error);
    double *values = BS_NEW(&own->arena, double, bs_program_value_count(&program));
    if (values) bs_program_evaluate(&program, &run->frame, values);
    for (size_t k = 0; values && k < entries->count; k++) {
        entries->items[k].bytes = (const unsigned char *)&values[program.roots[k]];
        entries->items[k].size = sizeof *values;
    }
    bs_program_free(&program);
    if (!values) return bs_out_of_memory(error);
    bs_forget_retry(run);
    return run->values.fault.status == BS_OK ? BS_OK : bs_run_report_fault(run, error);
}

static void take_numbers(bs_contents *own, bs_section section, const double *values) {
    for (size_t k = 0; k < own->sections[section].count; k++) {
        bs_entry *entry = &own->sections[section].items[k];
        /* Those that were listed with values keep all but the first. */
        size_t rest = entry->size ? entry->size - sizeof *values : 0;
        bs_entry_fill(own, entry, &values[entry->index], sizeof *values,
                      rest ? entry->bytes + sizeof *values : NULL, rest);
    }
}

static void take_states(const bs_run *run, bs_contents *own) {
    for (size_t k = 0; k < own->sections[BS_SECTION_STATES].count; k++) {
        bs_entry *entry = &own->sections[BS_SECTION_STATES].items[k];
        bs_scale_memory memory = bs_scales_recall(run, entry->index);
        bs_entry_fill(own, entry, &run->values.states[entry->index], sizeof(double), &memory,
                      sizeof memory);
    }
}

/* A number that stands for a name is saved with it, since an edit may renumber the names. */
static void take_meanings(const bs_run *run, bs_contents *own) {
    for (size_t k = 0; k < own->sections[BS_SECTION_DISCRETES].count; k++) {
        bs_entry *entry = &own->sections[BS_SECTION_DISCRETES].items[k];
        size_t slot = entry->index - run->system->states.count;
        const char *const *meanings = run->system->discretes.items[slot].meanings;
        for (size_t j = 0; meanings && meanings[j]; j++)
            if (run->values.discretes[slot] == (double)(j + 1))
                bs_entry_fill(own, entry, &run->values.discretes[slot], sizeof(double), meanings[j],
                              strlen(meanings[j]) + 1);
    }
}

void bs_transfer_slopes(bs_run *run, bs_contents *own, bool reading) {
    const bs_driving *driving = &run->driving;
    if (!driving->master) return;
    double **slopes = BS_NEW(&own->arena, double *, 2 * run->system->discretes.count);
    if (slopes) driving->master->find_slopes(driving->master_self, slopes);
    else own->failed = true;
    for (size_t k = 0; slopes && k < own->sections[BS_SECTION_DISCRETES].count; k++) {
        bs_entry *entry = &own->sections[BS_SECTION_DISCRETES].items[k];
        double **pair = &slopes[2 * (entry->index - run->system->states.count)];
        for (size_t age = 0; age < 2 && pair[age]; age++) {
            double saved = bs_entry_number(entry->partner, 1 + age);
            if (!reading)
                bs_entry_fill(own, entry, entry->bytes, entry->size, pair[age], sizeof(double));
            else if (!isnan(saved)) *pair[age] = saved;
        }
    }
}

static void take_clocks(const bs_run *run, bs_contents *own) {
    for (size_t k = 0; k < own->sections[BS_SECTION_CLOCKS].count; k++) {
        bs_entry *entry = &own->sections[BS_SECTION_CLOCKS].items[k];
        const bs_trigger *clock = &run->system->triggers.items[entry->index];
        double numbers[] = {bs_run_constant(run, clock->period),
                            bs_run_constant(run, clock->offset)};
        bs_entry_fill(own, entry, numbers, sizeof numbers, NULL, 0);
    }
}

static bs_status take_memory(bs_run *run, bs_contents *own, bs_archive *scratch, bs_error *error) {
    for (size_t k = 0; k < own->sections[BS_SECTION_OBJECTS].count; k++) {
        bs_entry *entry = &own->sections[BS_SECTION_OBJECTS].items[k];
        scratch->bytes.count = 0;
        BS_TRY(bs_object_transfer(run, entry->index, scratch, error));
        bs_entry_fill(own, entry, entry->bytes, entry->size, scratch->bytes.items,
                      scratch->bytes.count);
    }
    for (const bs_run_part *part = bs_run_parts; part->name; part++) {
        bs_entry entry = {.name = part->name};
        scratch->bytes.count = 0;
        BS_TRY(part->transfer(run, scratch, error));
        bs_entry_fill(own, &entry, scratch->bytes.items, scratch->bytes.count, NULL, 0);
        bs_contents_add(own, BS_SECTION_PARTS, entry);
    }
    return scratch->failed ? bs_out_of_memory(error) : BS_OK;
}

static bs_status fill_contents(bs_run *run, bs_contents *own, bs_error *error) {
    bs_contents_list(own, run->model);
    if (own->failed) return bs_out_of_memory(error);
    bs_contents_add_number(own, BS_SECTION_RUN, (bs_entry){.name = "start"}, run->settings.start);
    bs_contents_add_number(own, BS_SECTION_RUN, (bs_entry){.name = "time"}, run->frame.time);
    take_numbers(own, BS_SECTION_PARAMETERS, run->values.parameters);
    take_numbers(own, BS_SECTION_INPUTS, run->values.inputs);
    take_states(run, own);
    take_numbers(own, BS_SECTION_DISCRETES, run->values.states);
    take_numbers(own, BS_SECTION_LATCHES, run->values.states);
    take_numbers(own, BS_SECTION_CONDITIONS, run->rounds.watched);
    take_numbers(own, BS_SECTION_JUMPS, run->rounds.watched);
    take_meanings(run, own);
    bs_transfer_slopes(run, own, false);
    take_clocks(run, own);
    /* Evaluating may add to the loops' memory, so that is taken afterwards. */
    BS_TRY(bs_evaluate_entries(run, own, BS_SECTION_DELAYS, error));
    BS_TRY(bs_evaluate_entries(run, own, BS_SECTION_UNKNOWNS, error));
    BS_TRY(bs_evaluate_entries(run, own, BS_SECTION_SIGNALS, error));
    bs_archive scratch = {0};
    bs_status status = take_memory(run, own, &scratch, error);
    free(scratch.bytes.items);
    return status;
}

bs_status bs_run_save(bs_run *run, const char *path, bs_error *error) {
    if (!path) return bs_invalid(error, BS_NOWHERE, "a checkpoint needs a file name");
    if (!bs_run_is_started(run))
        return bs_invalid(error, BS_NOWHERE,
                          "a checkpoint can be made only between bs_run_start and bs_run_finish");
    BS_TRY(bs_run_catch_up(run, error));
    bs_error failure;
    bs_error_clear(&failure);
    bs_contents own = {0};
    bs_status status = fill_contents(run, &own, &failure);
    if (status == BS_OK) status = bs_contents_write(&own, path, &failure);
    bs_contents_free(&own);
    if (status != BS_OK && error) *error = failure;
    if (status != BS_OK) return status;
    bs_effort effort;
    return bs_effort_end(&effort, run, bs_run_begin_afresh(run, bs_effort_begin(&effort)), error);
}

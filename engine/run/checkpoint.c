/* Checkpoint files. docs/checkpoints.md describes their layout. */
#include "engine/plan/fingerprint.h"
#include "engine/run/parts.h"
#include "engine/text/decode.h"
#include "engine/text/writer.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>

enum { VERSION = 1, BYTE_ORDER_MARK = 0x01020304 };
static const char signature[16] = "blocksim state\n";

typedef struct header {
    char signature[sizeof signature];
    uint32_t version, byte_order;
    uint64_t fingerprint, checksum; /* of the model, and of all that follows the header */
} header;

static uint64_t checksum(const bs_archive *archive) {
    return bs_hash_bytes(0, archive->bytes.items + sizeof(header),
                         archive->bytes.count - sizeof(header));
}

/* Each goes with the model's own value, so that a resumed run can tell what it was given anew. */
static void save_values(bs_archive *archive, const bs_named_value *presets, const double *values,
                        size_t count) {
    for (size_t k = 0; k < count; k++) {
        double pair[2] = {presets[k].value, values[k]};
        BS_TRANSFER(archive, pair);
    }
}

/* Returns whether any has been given a new value, which it then keeps. */
static bool restore_values(bs_archive *archive, double *values, size_t count) {
    bool changed = false;
    for (size_t k = 0; k < count; k++) {
        double pair[2] = {0};
        BS_TRANSFER(archive, pair);
        if (bs_same_value(values[k], pair[0])) values[k] = pair[1];
        changed |= !bs_same_value(values[k], pair[1]);
    }
    return changed;
}

static bs_status fill_archive(bs_run *run, bs_archive *archive, bs_error *error) {
    const bs_system *system = run->system;
    header head = {.version = VERSION, .byte_order = BYTE_ORDER_MARK};
    memcpy(head.signature, signature, sizeof signature);
    if (!bs_model_fingerprint(run->model, false, &head.fingerprint)) return bs_out_of_memory(error);
    BS_TRANSFER(archive, head);
    BS_TRANSFER(archive, run->settings.start);
    save_values(archive, system->parameters.items + BS_ENGINE_PARAMETERS,
                run->values.parameters + BS_ENGINE_PARAMETERS,
                system->parameters.count - BS_ENGINE_PARAMETERS);
    save_values(archive, system->inputs.items, run->values.inputs, system->inputs.count);
    BS_TRY(bs_run_transfer(run, archive, error));
    if (archive->failed) return bs_out_of_memory(error);
    head.checksum = checksum(archive);
    memcpy(archive->bytes.items, &head, sizeof head);
    return BS_OK;
}

static bs_status write_bytes(const char *path, const bs_archive *archive, bs_error *error) {
    bs_writer writer = {0};
    BS_TRY(bs_writer_open(&writer, path, error));
    bs_write_bytes(&writer, archive->bytes.items, archive->bytes.count);
    return bs_writer_close(&writer, error);
}

/* An earlier checkpoint is replaced only by a whole one. */
static bs_status write_file(const char *path, const bs_archive *archive, bs_error *error) {
    struct stat found;
    if (lstat(path, &found) || !S_ISREG(found.st_mode)) return write_bytes(path, archive, error);
    char *draft = NULL;
    if (asprintf(&draft, "%s.part", path) < 0) return bs_out_of_memory(error);
    bs_status status = write_bytes(draft, archive, error);
    if (status == BS_OK && rename(draft, path))
        status = bs_fail(error, "cannot replace '%s': %s", path, strerror(errno));
    if (status != BS_OK) remove(draft);
    free(draft);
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
    bs_archive archive = {0};
    bs_status status = fill_archive(run, &archive, &failure);
    if (status == BS_OK) status = write_file(path, &archive, &failure);
    free(archive.bytes.items);
    if (status != BS_OK && error) *error = failure;
    if (status != BS_OK) return status;
    bs_effort effort;
    return bs_effort_end(&effort, run, bs_run_begin_afresh(run, bs_effort_begin(&effort)), error);
}

static bs_status refuse_damaged(const char *path, bs_error *error) {
    return bs_invalid(error, (bs_place){.file = path},
                      "the checkpoint is damaged or cut short; make it again");
}

static bs_status check_header(const bs_run *run, bs_archive *archive, const char *path,
                              bs_error *error) {
    bs_place place = {.file = path};
    header head = {0};
    BS_TRANSFER(archive, head);
    if (archive->failed || memcmp(head.signature, signature, sizeof signature) != 0)
        return bs_invalid(error, place,
                          "this is no blocksim checkpoint; to start from a result, use "
                          "--start-from");
    if (head.byte_order != BYTE_ORDER_MARK)
        return bs_invalid(error, place,
                          "the checkpoint comes from a machine with another byte order");
    if (head.version != VERSION)
        return bs_invalid(error, place,
                          "the checkpoint has version %u, and this blocksim reads version %d; "
                          "resume it with the blocksim that wrote it",
                          head.version, VERSION);
    if (head.checksum != checksum(archive)) return refuse_damaged(path, error);
    uint64_t fingerprint = 0;
    if (!bs_model_fingerprint(run->model, false, &fingerprint)) return bs_out_of_memory(error);
    if (fingerprint == head.fingerprint) return BS_OK;
    return bs_invalid(error, place,
                      "the checkpoint belongs to another model: only top-level parameters, inputs "
                      "and settings may differ; to carry values over by name, use --start-from");
}

/* Initialises at the checkpoint's own time and values, which stand first in the rest of it, so
 * that every object is alive when it reads its memory. */
static bs_status prepare_at(bs_run *run, const bs_archive *archive, bs_error *error) {
    const bs_system *system = run->system;
    bs_origin *own = run->origin, *origin = bs_origin_new(system, true);
    if (!origin) return bs_out_of_memory(error);
    bs_archive ahead = *archive;
    BS_TRANSFER(&ahead, origin->time);
    bs_archive_bytes(&ahead, origin->values,
                     (system->states.count + system->discretes.count) * sizeof(double));
    run->origin = origin;
    bs_status status = bs_run_prepare(run, error);
    run->origin = own;
    free(origin);
    return status;
}

static bs_status restore(bs_run *run, bs_archive *archive, const char *path, bs_error *error) {
    const bs_system *system = run->system;
    BS_TRY(check_header(run, archive, path, error));
    double start = 0;
    BS_TRANSFER(archive, start);
    if (run->configuration.simulation || start != run->settings.start)
        BS_TRY(bs_run_configure_number(run, "start", start, error));
    bool changed = restore_values(archive, run->values.parameters + BS_ENGINE_PARAMETERS,
                                  system->parameters.count - BS_ENGINE_PARAMETERS);
    restore_values(archive, run->values.inputs, system->inputs.count);
    BS_TRY(prepare_at(run, archive, error));
    BS_TRY(bs_run_transfer(run, archive, error));
    if (archive->failed || archive->position != archive->bytes.count)
        return refuse_damaged(path, error);
    if (!bs_is_earlier(run->frame.time, run->settings.stop))
        return bs_invalid(error, (bs_place){.file = path},
                          "the checkpoint is at t = %.15g, so 'stop' (%.15g) must be later; give "
                          "--stop",
                          run->frame.time, run->settings.stop);
    if (changed) bs_schedule_start(run, false);
    return bs_run_launch(run, error);
}

bs_status bs_run_resume(bs_run *run, const char *path, bs_error *error) {
    if (!path) return bs_invalid(error, BS_NOWHERE, "there is no checkpoint to resume from");
    BS_TRY(bs_run_finish(run, error));
    bs_text content = {0};
    BS_TRY(bs_file_read(path, &run->model->limits, &content, error));
    bs_archive archive = {
        .reading = true, .bytes = {(unsigned char *)content.bytes, content.length, content.length}};
    bs_effort effort;
    bs_status status = restore(run, &archive, path, bs_effort_begin(&effort));
    free(content.bytes);
    return bs_effort_end(&effort, run, status, error);
}

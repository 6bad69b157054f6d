/* Packing a diagram, its description and the runtime into an archive. */

#include "engine/export/export.h"
#include "engine/plan/fingerprint.h"
#include "engine/support/path.h"
#include "engine/text/decode.h"

#include <errno.h>
#include <minizip/zip.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/utsname.h>
#include <unistd.h>

typedef struct packer {
    bs_package *package;
    zipFile zip;
    const char *path;
} packer;

static bs_status cannot_write(const char *path, bs_error *error) {
    return bs_fail(error, "cannot write '%s': %s", path, strerror(errno ? errno : EIO));
}

/* Every entry has the same date, so that the same diagram gives the same bytes. */
static bs_status add_entry(packer *p, const char *name, const void *bytes, size_t size,
                           bs_error *error) {
    enum { UTF8_NAME = 1 << 11, CHUNK = 1 << 30 };
    static const zip_fileinfo info = {.tmz_date = {.tm_mday = 1, .tm_year = 1980}};
    if (!name) return bs_out_of_memory(error);
    errno = 0;
    int result = zipOpenNewFileInZip4_64(p->zip, name, &info, NULL, 0, NULL, 0, NULL, Z_DEFLATED,
                                         Z_BEST_SPEED, 0, -MAX_WBITS, 8, Z_DEFAULT_STRATEGY, NULL,
                                         0, 0, UTF8_NAME, size >= UINT32_MAX);
    for (size_t done = 0; result == ZIP_OK && done < size; done += CHUNK)
        result = zipWriteInFileInZip(p->zip, (const char *)bytes + done,
                                     (unsigned)(size - done < CHUNK ? size - done : CHUNK));
    if (result == ZIP_OK) result = zipCloseFileInZip(p->zip);
    return result == ZIP_OK ? BS_OK : cannot_write(p->path, error);
}

static bs_status add_text(packer *p, const char *name,
                          bs_status (*write)(bs_package *, bs_writer *, bs_error *),
                          bs_error *error) {
    bs_writer text = {0};
    bs_status status = write(p->package, &text, error);
    if (status == BS_OK && text.failure) status = bs_out_of_memory(error);
    if (status == BS_OK) status = add_entry(p, name, text.buffer.items, text.buffer.count, error);
    bs_writer_close(&text, NULL);
    return status;
}

static bs_status add_resources(packer *p, bs_error *error) {
    bs_package *package = p->package;
    for (size_t k = 1; k < package->resources.count; k++) {
        bs_resource resource = package->resources.items[k];
        bs_text content = {0};
        BS_TRY(bs_file_read(resource.path, &package->model->limits, &content, error));
        const char *name = bs_arena_format(&package->arena, "resources/%s", resource.copy);
        bs_status status = add_entry(p, name, content.bytes, content.length, error);
        free(content.bytes);
        BS_TRY(status);
    }
    return BS_OK;
}

static bs_status add_runtime(packer *p, bs_error *error) {
    bs_package *package = p->package;
    struct utsname host = {0};
    uname(&host);
    const char *folder = package->version == 3
                             ? bs_arena_format(&package->arena, "binaries/%s-linux", host.machine)
                             : "binaries/linux64";
    if (!folder) return bs_out_of_memory(error);
    for (const bs_bundled_file *file = bs_bundled_files; file->name; file++) {
        const char *name = file->name;
        if (file == bs_bundled_files)
            name = bs_arena_format(&package->arena, "%s/%s.so", folder, package->identifier);
        else if (*name == '*') name = bs_arena_format(&package->arena, "%s%s", folder, name + 1);
        BS_TRY(add_entry(p, name, file->start, (size_t)(file->end - file->start), error));
    }
    return BS_OK;
}

/* Into a draft beside `path`, which replaces it only when it is whole. */
static bs_status write_archive(bs_package *package, const char *path, bs_error *error) {
    const char *draft = bs_arena_format(&package->arena, "%s.%ld.part", path, (long)getpid());
    if (!draft) return bs_out_of_memory(error);
    errno = 0;
    packer p = {package, zipOpen64(draft, APPEND_STATUS_CREATE), path};
    if (!p.zip) return cannot_write(path, error);
    bs_status status = add_text(&p, "modelDescription.xml", bs_write_description, error);
    if (status == BS_OK) status = add_text(&p, "resources/" BS_MANIFEST, bs_write_manifest, error);
    if (status == BS_OK) status = add_resources(&p, error);
    if (status == BS_OK) status = add_runtime(&p, error);
    if (zipClose(p.zip, NULL) != ZIP_OK && status == BS_OK) status = cannot_write(path, error);
    if (status == BS_OK && rename(draft, path) != 0) status = cannot_write(path, error);
    if (status != BS_OK) remove(draft);
    return status;
}

/* The file's name as a C identifier, which is what the standard asks for. */
static void choose_identifier(bs_package *package, const char *path) {
    const char *name = bs_file_name(path);
    snprintf(package->identifier, sizeof package->identifier, "%s%.*s",
             bs_is_digit(*name) ? "_" : "", (int)(strlen(name) - strlen(".fmu")), name);
    for (char *letter = package->identifier; *letter; letter++)
        if (!bs_is_letter(*letter) && !bs_is_digit(*letter)) *letter = '_';
}

static bs_status choose_token(bs_package *package, bs_error *error) {
    uint64_t equations = 0;
    bs_writer manifest = {0};
    bs_status status = bs_write_manifest(package, &manifest, error);
    uint64_t text = bs_hash_bytes(0, manifest.buffer.items, manifest.buffer.count);
    bs_writer_close(&manifest, NULL);
    BS_TRY(status);
    if (!bs_model_fingerprint(package->model, true, &equations)) return bs_out_of_memory(error);
    snprintf(package->token, sizeof package->token, "{%016llx%016llx}",
             (unsigned long long)equations, (unsigned long long)text);
    return BS_OK;
}

static void warn_of_omissions(const bs_package *package) {
    const bs_system *system = &package->model->system;
    bs_logger logger = {package->options.log, package->options.log_data};
    if (!bs_allows_model_exchange(package->model))
        bs_log(logger, "warning",
               "the diagram has co-simulation slaves, so the FMU offers only co-simulation");
    bs_error names = {0};
    for (size_t k = BS_ENGINE_PARAMETERS; k < system->parameters.count; k++)
        if (system->parameters.items[k].structural)
            bs_error_append(&names, "%s%s", *names.message ? ", " : "",
                            system->parameters.items[k].name);
    if (*names.message)
        bs_log(logger, "warning",
               "these shape the model or follow from other parameters, so they "
               "are not parameters of the FMU: %s",
               names.message);
}

static bs_status export(bs_package *package, const char *path, bs_error *error) {
    const char *extension = bs_extension(path);
    if (package->version != 2 && package->version != 3)
        return bs_invalid(error, BS_NOWHERE, "cannot export FMI %u; choose 2 or 3",
                          package->version);
    if (extension == bs_file_name(path) || !bs_same_word(extension, ".fmu"))
        return bs_invalid(error, BS_NOWHERE, "'%s' must be a name that ends in .fmu", path);
    BS_TRY(bs_package_compile(package, error));
    BS_TRY(bs_check_outputs(package->model, (const char *const[]){path, NULL}, NULL, error));
    choose_identifier(package, path);
    BS_TRY(choose_token(package, error));
    warn_of_omissions(package);
    return write_archive(package, path, error);
}

bs_status bs_export(const bs_block *diagram, const bs_options *options,
                    const bs_export_options *how, const char *path, bs_error *error) {
    bs_package package = {diagram, .version = how && how->fmi_version ? how->fmi_version : 2};
    if (options) package.options = *options;
    bs_error failure;
    bs_status status = export(&package, path ? path : "", &failure);
    if (status != BS_OK && error) *error = failure;
    bs_model_free(package.model);
    free(package.resources.items);
    free(package.mentions.items);
    bs_arena_free(&package.arena);
    return status;
}

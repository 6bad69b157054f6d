#include "blocks/fmu/package.h"

#include "blocks/fmu/archive.h"

#include <dirent.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#if defined(__aarch64__)
#define PLATFORM "aarch64-linux"
#else
#define PLATFORM "x86_64-linux"
#endif

static bs_status choose_interface(bs_fmu_package *self, const bs_fmu_interface *wanted,
                                  bs_error *error) {

    const bs_fmu_description *description = &self->description;
    bool offered[] = {description->interfaces[BS_FMU_EXCHANGE].identifier,
                      description->interfaces[BS_FMU_COSIMULATION].identifier};
    if (!offered[BS_FMU_EXCHANGE] && !offered[BS_FMU_COSIMULATION])
        return bs_invalid(
            error, BS_NOWHERE, "'%s' offers neither model exchange nor co-simulation%s", self->file,
            description->has_scheduled_execution ? ", and scheduled execution is not supported"
                                                 : "");
    if (description->version == 1 && offered[BS_FMU_EXCHANGE])
        return bs_invalid(error, BS_NOWHERE,
                          "'%s' is for model exchange in FMI 1.0, which is not supported; export "
                          "it for co-simulation, or as FMI 2.0 or 3.0",
                          self->file);
    self->interface = offered[BS_FMU_EXCHANGE] ? BS_FMU_EXCHANGE : BS_FMU_COSIMULATION;
    if (wanted && !offered[*wanted])
        return bs_invalid(error, BS_NOWHERE, "'%s' does not offer %s; set \"interface\" to \"%s\"",
                          self->file, bs_fmu_interface_names[*wanted],
                          bs_fmu_interface_names[self->interface]);
    if (wanted) self->interface = *wanted;
    self->capabilities = description->interfaces[self->interface];
    return BS_OK;
}

static bs_status find_root(bs_fmu_package *self, const bs_limits *limits, bs_error *error) {
    if (!bs_is_folder(self->file)) {
        BS_TRY(bs_temporary_folder_new(&self->temporary, error));
        self->root = self->temporary;
        return bs_unpack(self->file, self->root, limits, error);
    }
    char whole[PATH_MAX];
    if (!realpath(self->file, whole))
        return bs_invalid(error, BS_NOWHERE, "cannot read '%s': %m", self->file);
    self->root = bs_arena_copy(&self->arena, whole);
    return self->root ? BS_OK : bs_out_of_memory(error);
}

static bs_status refuse_platform(const bs_fmu_package *self, const char *wanted, bs_error *error) {
    bs_invalid(error, BS_NOWHERE, "'%s' has no binary for this platform (binaries/%s/%s.so); ",
               self->file, wanted, self->capabilities.identifier);
    char path[PATH_MAX];
    (void)snprintf(path, sizeof path, "%s/binaries", self->root);
    DIR *folder = opendir(path);
    size_t count = 0;
    for (const struct dirent *entry; folder && (entry = readdir(folder));)
        if (entry->d_name[0] != '.')
            bs_error_append(error, "%s%s", count++ ? ", " : "it has ", entry->d_name);
    if (folder) closedir(folder);
    bs_error_append(error, "%s. Export or build it for Linux", count ? "" : "it has none at all");
    return BS_INVALID;
}

/* Exporters mix up the two names for the platform, so both are tried. */
static bs_status find_binary(bs_fmu_package *self, bs_error *error) {
    const char *const platforms[] = {"linux64", PLATFORM};
    size_t first = self->description.version == 3;
    for (size_t i = 0; i < BS_COUNT(platforms); i++) {
        self->binary = bs_arena_format(&self->arena, "%s/binaries/%s/%s.so", self->root,
                                       platforms[first ^ i], self->capabilities.identifier);
        if (!self->binary) return bs_out_of_memory(error);
        if (!access(self->binary, R_OK)) return BS_OK;
    }
    return refuse_platform(self, platforms[first], error);
}

static char *file_uri(bs_arena *arena, const char *root, const char *tail) {
    static const char plain[] =
        "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-._~/";
    char *encoded = BS_NEW(arena, char, 3 * strlen(root) + 1), *end = encoded;
    if (!encoded) return NULL;
    for (; *root; root++)
        if (strchr(plain, *root)) *end++ = *root;
        else end += snprintf(end, sizeof "%00", "%%%02X", (unsigned char)*root);
    return bs_arena_format(arena, "file://%s%s", encoded, tail);
}

bs_status bs_fmu_package_open(bs_fmu_package *self, const char *path,
                              const bs_fmu_interface *interface, const bs_limits *limits,
                              bs_error *error) {
    *self = (bs_fmu_package){0};
    self->file = bs_arena_copy(&self->arena, path);
    if (!self->file) return bs_out_of_memory(error);
    BS_TRY(bs_fmu_description_load(&self->arena, path, limits, &self->description, error));
    BS_TRY(choose_interface(self, interface, error));
    BS_TRY(find_root(self, limits, error));
    BS_TRY(find_binary(self, error));
    int version = self->description.version;
    self->location = version == 3
                         ? bs_arena_format(&self->arena, "%s/resources/", self->root)
                         : file_uri(&self->arena, self->root, version == 2 ? "/resources" : "");
    return self->location ? BS_OK : bs_out_of_memory(error);
}

void bs_fmu_package_close(bs_fmu_package *self) {
    bs_temporary_folder_free(self->temporary);
    bs_arena_free(&self->arena);
    *self = (bs_fmu_package){0};
}

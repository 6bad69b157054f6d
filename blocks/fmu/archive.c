#include "blocks/fmu/archive.h"

#include "engine/support/names.h"
#include "engine/support/path.h"

#include <errno.h>
#include <ftw.h>
#include <limits.h>
#include <minizip/unzip.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

/* What an entry takes on a disk at least, so that countless empty ones meet the limit too. */
enum { ENTRY_BYTES = 4096, PIECE_BYTES = 1 << 14 };

typedef struct archive {
    unzFile zip;
    bs_place place;
    char name[PATH_MAX]; /* of the current entry, with forward slashes */
    unz_file_info64 info;
} archive;

static void *given_stream(void *stream, const void *name, int mode) {
    (void)name, (void)mode;
    return stream;
}

/* Reads `content` if it has bytes, else the file at `path`. */
static bs_status open_archive(archive *self, const char *path, bs_text content, bs_error *error) {
    self->place = (bs_place){.file = path};
    FILE *stream =
        content.bytes ? fmemopen(content.bytes, content.length, "r") : fopen(path, "rbe");
    if (!stream && errno == ENOMEM) return bs_out_of_memory(error);
    if (!stream) return bs_invalid(error, BS_NOWHERE, "cannot read '%s': %m", path);
    zlib_filefunc64_def functions;
    fill_fopen64_filefunc(&functions);
    functions.zopen64_file = given_stream;
    functions.opaque = stream;
    self->zip = unzOpen2_64(path, &functions);
    if (self->zip) return BS_OK;
    return bs_invalid(error, BS_NOWHERE, "'%s' is not a zip archive, or is cut short", path);
}

static bs_status damaged(const archive *self, bs_error *error) {
    return bs_invalid(error, BS_NOWHERE,
                      "the zip archive '%s' is damaged or encrypted at '%s'; get a fresh copy",
                      self->place.file, self->name);
}

/* Moves to the first entry or the next, and clears `*more` at the end. */
static bs_status move(archive *self, bool first, bool *more, bs_error *error) {
    unz_global_info64 whole = {0};
    unzGetGlobalInfo64(self->zip, &whole);
    int result = !whole.number_entry ? UNZ_END_OF_LIST_OF_FILE
                 : first             ? unzGoToFirstFile(self->zip)
                                     : unzGoToNextFile(self->zip);
    *more = result == UNZ_OK;
    if (result == UNZ_END_OF_LIST_OF_FILE) return BS_OK;
    if (result == UNZ_OK)
        result = unzGetCurrentFileInfo64(self->zip, &self->info, self->name, sizeof self->name - 1,
                                         NULL, 0, NULL, 0);
    if (result != UNZ_OK || self->info.size_filename >= sizeof self->name - 1)
        return damaged(self, error);
    for (char *c = self->name; (c = strchr(c, '\\'));) *c = '/';
    while (!strncmp(self->name, "./", 2))
        memmove(self->name, self->name + 2, strlen(self->name) - 1);
    return BS_OK;
}

/* minizip never gives more bytes than the entry declares. */
static bs_status copy_entry(archive *self, FILE *target, bs_error *error) {
    if (unzOpenCurrentFile(self->zip) != UNZ_OK) return damaged(self, error);
    char piece[PIECE_BYTES];
    uint64_t total = 0;
    int length = 0;
    bool written = true;
    while (written && (length = unzReadCurrentFile(self->zip, piece, sizeof piece)) > 0) {
        written = fwrite(piece, 1, (size_t)length, target) == (size_t)length;
        total += (uint64_t)length;
    }
    bool whole = unzCloseCurrentFile(self->zip) == UNZ_OK && total == self->info.uncompressed_size;
    if (!written || fflush(target))
        return bs_fail(error, "cannot unpack '%s' from '%s': %m; set TMPDIR to a folder with room",
                       self->name, self->place.file);
    return whole ? BS_OK : damaged(self, error);
}

static bs_status too_large(const archive *self, uint64_t limit, bs_error *error) {
    return bs_invalid(
        error, BS_NOWHERE,
        "'%s' unpacks to more than the limit of %llu bytes, at '%s'; if you trust it, "
        "raise --max-file-size",
        self->place.file, (unsigned long long)limit, self->name);
}

static bs_status read_entry(archive *self, size_t limit, bs_text *content, bs_error *error) {
    if (self->info.uncompressed_size > limit) return too_large(self, limit, error);
    size_t length = self->info.uncompressed_size;
    char *bytes = calloc(length + 1, 1);
    FILE *stream = bytes ? fmemopen(bytes, length + 1, "w") : NULL;
    bs_status status = stream ? copy_entry(self, stream, error) : bs_out_of_memory(error);
    if (stream) (void)fclose(stream);
    if (status == BS_OK) *content = (bs_text){bytes, length};
    else free(bytes);
    return status;
}

/* Finds the entry that `wanted` names, or that it leads into. */
static bs_status find_entry(archive *self, const char *wanted, bs_error *error) {
    char nearby[256] = "";
    bool more = false;
    BS_TRY(move(self, true, &more, error));
    while (more) {
        size_t length = strlen(self->name);
        if (length && !strncmp(self->name, wanted, length) && strchr("/", wanted[length]))
            return BS_OK;
        if (bs_same_word(bs_file_name(self->name), wanted))
            (void)snprintf(nearby, sizeof nearby, ", only '%.200s'", self->name);
        BS_TRY(move(self, false, &more, error));
    }
    return bs_invalid(error, BS_NOWHERE, "the archive '%s' has no '%s'%s", self->place.file, wanted,
                      nearby);
}

/* The length of the part of `path` that names an archive on the disk, or 0. */
static size_t outer_length(const char *path) {
    char part[PATH_MAX];
    struct stat status;
    if (!stat(path, &status) || errno != ENOTDIR || strlen(path) >= sizeof part) return 0;
    memcpy(part, path, strlen(path) + 1);
    for (char *slash; (slash = strrchr(part, '/'));) {
        *slash = 0;
        if (!stat(part, &status)) return S_ISREG(status.st_mode) ? strlen(part) : 0;
    }
    return 0;
}

static bs_status read_inner(const char *path, size_t length, size_t limit, bs_text *content,
                            bs_error *error) {
    bs_status status = BS_OK;
    *content = (bs_text){0};
    while (status == BS_OK && path[length]) {
        char outer[PATH_MAX];
        (void)snprintf(outer, sizeof outer, "%.*s", (int)length, path);
        archive self = {0};
        bs_text inner = {0};
        status = open_archive(&self, outer, *content, error);
        if (status == BS_OK) status = find_entry(&self, path + length + 1, error);
        if (status == BS_OK) status = read_entry(&self, limit, &inner, error);
        if (self.zip) unzClose(self.zip);
        free(content->bytes);
        *content = inner;
        length += 1 + strlen(self.name);
    }
    return status;
}

bs_status bs_nested_file_read(const char *path, const bs_limits *limits, bs_text *content,
                              bs_error *error) {
    size_t length = outer_length(path);
    if (!length) return bs_file_read(path, limits, content, error);
    return read_inner(path, length, limits->file_bytes, content, error);
}

bs_status bs_nested_file_check(const char *path, bs_error *error) {
    struct stat status;
    if (outer_length(path) || !stat(path, &status)) return BS_OK;
    return bs_invalid(error, BS_NOWHERE, "cannot read '%s': %m", path);
}

bool bs_is_folder(const char *path) {
    struct stat status;
    return !stat(path, &status) && S_ISDIR(status.st_mode);
}

bs_status bs_temporary_folder_new(char **folder, bs_error *error) {
    const char *base = getenv("TMPDIR");
    if (!base || !*base) base = "/tmp";
    char whole[PATH_MAX];
    *folder = NULL;
    if (realpath(base, whole)) {
        size_t size = strlen(whole) + sizeof "/blocksim-XXXXXX";
        char *name = malloc(size);
        if (!name) return bs_out_of_memory(error);
        (void)snprintf(name, size, "%s/blocksim-XXXXXX", whole);
        if (mkdtemp(name)) {
            *folder = name;
            return BS_OK;
        }
        free(name);
    }
    return bs_fail(error, "cannot make a temporary folder in '%s': %m; set TMPDIR", base);
}

static int remove_entry(const char *path, const struct stat *status, int kind, struct FTW *walk) {
    (void)status, (void)kind, (void)walk;
    (void)remove(path);
    return 0;
}

void bs_temporary_folder_free(char *folder) {
    if (folder) nftw(folder, remove_entry, 16, FTW_DEPTH | FTW_PHYS);
    free(folder);
}

static bool leaves_root(const char *name) {
    if (name[0] == '/' || (name[0] && name[1] == ':')) return true;
    for (const char *part = name; *part; part += strspn(part, "/")) {
        size_t length = strcspn(part, "/");
        if (length == 2 && !strncmp(part, "..", 2)) return true;
        part += length;
    }
    return false;
}

static bs_status check_entries(archive *self, uint64_t limit, bs_error *error) {
    uint64_t room = limit;
    bool more = false;
    BS_TRY(move(self, true, &more, error));
    while (more) {
        if (leaves_root(self->name))
            return bs_invalid(error, BS_NOWHERE,
                              "the archive '%s' is refused: its entry '%s' lies outside its root",
                              self->place.file, self->name);
        uint64_t size = self->info.uncompressed_size;
        if (size < ENTRY_BYTES) size = ENTRY_BYTES;
        if (size > room) return too_large(self, limit, error);
        room -= size;
        BS_TRY(move(self, false, &more, error));
    }
    return BS_OK;
}

/* Every entry becomes a plain file or a folder, never a link. */
static bs_status write_entry(archive *self, const char *folder, bs_error *error) {
    char path[PATH_MAX];
    int length = snprintf(path, sizeof path, "%s/%s", folder, self->name);
    if (length >= (int)sizeof path) return damaged(self, error);
    for (char *slash = path + strlen(folder) + 1; (slash = strchr(slash, '/')); *slash++ = '/') {
        *slash = 0;
        (void)mkdir(path, S_IRWXU);
    }
    bool marked_folder = S_ISDIR(self->info.external_fa >> 16) || (self->info.external_fa & 0x10);
    if (marked_folder && !self->info.uncompressed_size) (void)mkdir(path, S_IRWXU);
    if (bs_is_folder(path)) return BS_OK;
    FILE *file = fopen(path, "wbe");
    if (!file && errno == ENOTDIR) return damaged(self, error);
    if (!file) return bs_fail(error, "cannot write '%s': %m; set TMPDIR", path);
    (void)fchmod(fileno(file), S_IRWXU); /* some FMUs start programs from their resources */
    bs_status status = copy_entry(self, file, error);
    (void)fclose(file);
    return status;
}

static bs_status write_entries(archive *self, const char *folder, bs_error *error) {
    bool more = false;
    BS_TRY(move(self, true, &more, error));
    while (more) {
        BS_TRY(write_entry(self, folder, error));
        BS_TRY(move(self, false, &more, error));
    }
    return BS_OK;
}

bs_status bs_unpack(const char *path, const char *folder, const bs_limits *limits,
                    bs_error *error) {
    uint64_t limit = UINT64_MAX;
    if (limits->file_bytes < limit / BS_UNPACKED_FACTOR)
        limit = (uint64_t)limits->file_bytes * BS_UNPACKED_FACTOR;
    bs_text content = {0};
    if (outer_length(path)) BS_TRY(bs_nested_file_read(path, limits, &content, error));
    archive self = {0};
    bs_status status = open_archive(&self, path, content, error);
    if (status == BS_OK) status = check_entries(&self, limit, error);
    if (status == BS_OK) status = write_entries(&self, folder, error);
    if (self.zip) unzClose(self.zip);
    free(content.bytes);
    return status;
}

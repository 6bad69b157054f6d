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
    const char *path;
    char name[PATH_MAX]; /* of the current entry, with forward slashes */
    unz_file_info64 info;
    uint64_t limit, used; /* bytes, once unpacked */
    const char *target;   /* the entry that is sought, or the folder to unpack into */
    char nearby[256];     /* for a message: an entry that is almost the one sought */
    bool is_found;
} archive;

static void *given_stream(void *stream, const void *name, int mode) {
    (void)name, (void)mode;
    return stream;
}

/* Reads `content` if it has bytes, else the file at `path`. */
static bs_status open_archive(archive *self, const char *path, bs_text content, bs_error *error) {
    self->path = path;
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
                      self->path, self->name);
}

/* Makes each entry the current one in turn, and visits it, until a visit fails or sets `is_found`.
 */
static bs_status each_entry(archive *self, bs_status (*visit)(archive *, bs_error *),
                            bs_error *error) {
    unz_global_info64 whole = {0};
    unzGetGlobalInfo64(self->zip, &whole);
    int result = whole.number_entry ? unzGoToFirstFile(self->zip) : UNZ_END_OF_LIST_OF_FILE;
    for (; result != UNZ_END_OF_LIST_OF_FILE; result = unzGoToNextFile(self->zip)) {
        if (result == UNZ_OK)
            result = unzGetCurrentFileInfo64(self->zip, &self->info, self->name,
                                             sizeof self->name - 1, NULL, 0, NULL, 0);
        if (result != UNZ_OK || self->info.size_filename >= sizeof self->name - 1)
            return damaged(self, error);
        for (char *c = self->name; (c = strchr(c, '\\'));) *c = '/';
        while (!strncmp(self->name, "./", 2))
            memmove(self->name, self->name + 2, strlen(self->name) - 1);
        BS_TRY(visit(self, error));
        if (self->is_found) break;
    }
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
                       self->name, self->path);
    return whole ? BS_OK : damaged(self, error);
}

static bs_status too_large(const archive *self, bs_error *error) {
    return bs_invalid(
        error, BS_NOWHERE,
        "'%s' unpacks to more than the limit of %llu bytes, at '%s'; if you trust it, "
        "raise --max-file-size",
        self->path, (unsigned long long)self->limit, self->name);
}

static bs_status read_entry(archive *self, bs_text *content, bs_error *error) {
    if (self->info.uncompressed_size > self->limit) return too_large(self, error);
    size_t length = self->info.uncompressed_size;
    char *bytes = calloc(length + 1, 1);
    FILE *stream = bytes ? fmemopen(bytes, length + 1, "w") : NULL;
    bs_status status = stream ? copy_entry(self, stream, error) : bs_out_of_memory(error);
    if (stream) (void)fclose(stream);
    if (status == BS_OK) *content = (bs_text){bytes, length};
    else free(bytes);
    return status;
}

/* The target may name the entry, or lead into it. */
static bs_status match_entry(archive *self, bs_error *error) {
    (void)error;
    size_t length = strlen(self->name);
    self->is_found =
        length && !strncmp(self->name, self->target, length) && strchr("/", self->target[length]);
    if (bs_same_word(bs_file_name(self->name), self->target))
        (void)snprintf(self->nearby, sizeof self->nearby, ", only '%.200s'", self->name);
    return BS_OK;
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

bs_status bs_nested_file_read(const char *path, const bs_limits *limits, bs_text *content,
                              bs_error *error) {
    size_t length = outer_length(path);
    if (!length) return bs_file_read(path, limits, content, error);
    bs_status status = BS_OK;
    *content = (bs_text){0};
    while (status == BS_OK && path[length]) {
        char outer[PATH_MAX];
        (void)snprintf(outer, sizeof outer, "%.*s", (int)length, path);
        archive self = {.limit = limits->file_bytes, .target = path + length + 1};
        bs_text inner = {0};
        status = open_archive(&self, outer, *content, error);
        if (status == BS_OK) status = each_entry(&self, match_entry, error);
        if (status == BS_OK && !self.is_found)
            status = bs_invalid(error, BS_NOWHERE, "the archive '%s' has no '%s'%s", outer,
                                self.target, self.nearby);
        if (status == BS_OK) status = read_entry(&self, &inner, error);
        if (self.zip) unzClose(self.zip);
        free(content->bytes);
        *content = inner;
        length += 1 + strlen(self.name);
    }
    return status;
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
    char whole[PATH_MAX], *name = NULL;
    *folder = NULL;
    if (realpath(base, whole)) {
        if (asprintf(&name, "%s/blocksim-XXXXXX", whole) < 0) return bs_out_of_memory(error);
        *folder = mkdtemp(name);
        if (*folder) return BS_OK;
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

static bs_status check_entry(archive *self, bs_error *error) {
    if (leaves_root(self->name))
        return bs_invalid(error, BS_NOWHERE,
                          "the archive '%s' is refused: its entry '%s' lies outside its root",
                          self->path, self->name);
    uint64_t size = self->info.uncompressed_size;
    if (size < ENTRY_BYTES) size = ENTRY_BYTES;
    if (size > self->limit - self->used) return too_large(self, error);
    self->used += size;
    return BS_OK;
}

/* Every entry becomes a plain file or a folder, never a link. */
static bs_status write_entry(archive *self, bs_error *error) {
    char path[PATH_MAX];
    int length = snprintf(path, sizeof path, "%s/%s", self->target, self->name);
    if (length >= (int)sizeof path) return damaged(self, error);
    for (char *slash = path + strlen(self->target) + 1; (slash = strchr(slash, '/'));
         *slash++ = '/') {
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

bs_status bs_unpack(const char *path, const char *folder, const bs_limits *limits,
                    bs_error *error) {
    archive self = {.limit = UINT64_MAX, .target = folder};
    if (limits->file_bytes < UINT64_MAX / BS_UNPACKED_FACTOR)
        self.limit = (uint64_t)limits->file_bytes * BS_UNPACKED_FACTOR;
    bs_text content = {0};
    if (outer_length(path)) BS_TRY(bs_nested_file_read(path, limits, &content, error));
    bs_status status = open_archive(&self, path, content, error);
    if (status == BS_OK) status = each_entry(&self, check_entry, error);
    if (status == BS_OK) status = each_entry(&self, write_entry, error);
    if (self.zip) unzClose(self.zip);
    free(content.bytes);
    return status;
}

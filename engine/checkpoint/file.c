/* Checkpoint files: the header that all formats share, and the sections of format 2.
 * docs/checkpoints.md gives the layout. */
#include "engine/checkpoint/reading.h"
#include "engine/support/hash.h"
#include "engine/text/writer.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>

enum { VERSION = 2, BYTE_ORDER_MARK = 0x01020304, HEADER_SIZE = 40 };
enum { REQUIRED = 1 }; /* a section's flag: a reader that does not know it must refuse the file */

static const char signature[16] = "blocksim state\n";

static const struct {
    const char *tag;
    uint32_t flags;
    size_t values; /* of eight bytes, that each entry has at least */
} sections[BS_SECTIONS] = {[BS_SECTION_RUN] = {"run", REQUIRED, 0},
                           [BS_SECTION_PARAMETERS] = {"parameters", REQUIRED, 4},
                           [BS_SECTION_INPUTS] = {"inputs", REQUIRED, 4},
                           [BS_SECTION_STATES] = {"states", REQUIRED, 1},
                           [BS_SECTION_DISCRETES] = {"discretes", REQUIRED, 1},
                           [BS_SECTION_LATCHES] = {"latches", REQUIRED, 1},
                           [BS_SECTION_OBJECTS] = {"objects", REQUIRED, 1},
                           [BS_SECTION_BLOCKS] = {"blocks", 0, 1},
                           [BS_SECTION_FILES] = {"files", 0, 1},
                           [BS_SECTION_CLOCKS] = {"clocks", 0, 2},
                           [BS_SECTION_DELAYS] = {"delays", 0, 1},
                           [BS_SECTION_CONDITIONS] = {"conditions", 0, 1},
                           [BS_SECTION_JUMPS] = {"jumps", 0, 1},
                           [BS_SECTION_UNKNOWNS] = {"unknowns", 0, 1},
                           [BS_SECTION_SIGNALS] = {"signals", 0, 1},
                           [BS_SECTION_PARTS] = {"parts", 0, 0}};

typedef struct header {
    char signature[sizeof signature];
    uint32_t version, byte_order;
    uint64_t size;     /* of the file; format 1 has the model's fingerprint here */
    uint64_t checksum; /* of all that follows the header */
} header;

static uint64_t checksum(const bs_archive *archive) {
    return bs_hash_bytes(0, archive->bytes.items + HEADER_SIZE, archive->bytes.count - HEADER_SIZE);
}

static void transfer_header(bs_archive *archive, header *head) {
    BS_TRANSFER(archive, head->signature);
    BS_TRANSFER(archive, head->version);
    BS_TRANSFER(archive, head->byte_order);
    BS_TRANSFER(archive, head->size);
    BS_TRANSFER(archive, head->checksum);
}

/* What is read stays where it is in the archive, here and in transfer_block. */
static void transfer_text(bs_archive *archive, const char **text) {
    if (!archive->reading) {
        bs_archive_bytes(archive, (char *)*text, strlen(*text) + 1);
        return;
    }
    size_t left = archive->bytes.count - archive->position;
    *text = (const char *)archive->bytes.items + archive->position;
    size_t length = strnlen(*text, left);
    if (length == left) archive->failed = true;
    else archive->position += length + 1;
}

static void transfer_block(bs_archive *archive, const unsigned char **bytes, size_t *size) {
    bs_archive_count(archive, size, 1);
    if (!archive->reading) {
        bs_archive_bytes(archive, (unsigned char *)*bytes, *size);
        return;
    }
    *bytes = archive->bytes.items + archive->position;
    archive->position += *size;
}

static void transfer_entry(bs_archive *archive, bs_entry *entry) {
    transfer_text(archive, &entry->path);
    transfer_text(archive, &entry->name);
    BS_TRANSFER(archive, entry->element);
    transfer_block(archive, &entry->bytes, &entry->size);
}

/* A section is framed like an entry with no path, and has its flags in place of the element. */
static void transfer_section(bs_archive *archive, bs_entry *section) {
    transfer_text(archive, &section->name);
    BS_TRANSFER(archive, section->element);
    transfer_block(archive, &section->bytes, &section->size);
}

/* ---- Writing ---- */

static bool encode(const bs_contents *contents, bs_archive *file) {
    header head = {.version = VERSION, .byte_order = BYTE_ORDER_MARK};
    memcpy(head.signature, signature, sizeof signature);
    transfer_header(file, &head);
    bs_archive body = {0};
    for (size_t k = 0; k < BS_SECTIONS; k++) {
        body.bytes.count = 0;
        for (size_t j = 0; j < contents->sections[k].count; j++)
            transfer_entry(&body, &contents->sections[k].items[j]);
        bs_entry section = {.name = sections[k].tag,
                            .element = sections[k].flags,
                            .bytes = body.bytes.items,
                            .size = body.bytes.count};
        if (section.size) transfer_section(file, &section);
    }
    free(body.bytes.items);
    if (contents->failed || body.failed || file->failed) return false;
    head.size = file->bytes.count;
    head.checksum = checksum(file);
    transfer_header(&(bs_archive){.bytes = {file->bytes.items, 0, HEADER_SIZE}}, &head);
    return true;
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

bs_status bs_contents_write(const bs_contents *contents, const char *path, bs_error *error) {
    bs_archive file = {0};
    bs_status status =
        encode(contents, &file) ? write_file(path, &file, error) : bs_out_of_memory(error);
    free(file.bytes.items);
    return status;
}

/* ---- Reading ---- */

bs_status bs_refuse_damaged(const char *path, bs_error *error) {
    return bs_invalid(error, (bs_place){.file = path},
                      "the checkpoint is damaged or cut short; make it again");
}

static bs_status read_header(const char *path, bs_archive *file, header *head, bs_error *error) {
    bs_place place = {.file = path};
    transfer_header(file, head);
    if (memcmp(head->signature, signature, sizeof signature) != 0)
        return bs_invalid(error, place,
                          "this is no blocksim checkpoint; to start from a result, use "
                          "--start-from");
    if (file->failed) return bs_refuse_damaged(path, error);
    if (head->byte_order != BYTE_ORDER_MARK)
        return bs_invalid(error, place,
                          "the checkpoint comes from a machine with another byte order");
    if (head->version < 1 || head->version > VERSION)
        return bs_invalid(error, place,
                          "the checkpoint has version %u, and this blocksim reads 1 to %d; resume "
                          "it with the blocksim that wrote it",
                          head->version, VERSION);
    bool is_whole = head->version == 1 || head->size == file->bytes.count;
    return is_whole && head->checksum == checksum(file) ? BS_OK : bs_refuse_damaged(path, error);
}

static bs_status read_sections(bs_checkpoint *checkpoint, bs_archive *file, bs_error *error) {
    while (file->position < file->bytes.count) {
        bs_entry section = {0};
        transfer_section(file, &section);
        if (file->failed) return bs_refuse_damaged(checkpoint->path, error);
        bs_section kind = 0;
        while (kind < BS_SECTIONS && strcmp(sections[kind].tag, section.name) != 0) kind++;
        if (kind == BS_SECTIONS && (section.element & REQUIRED))
            return bs_invalid(error, (bs_place){.file = checkpoint->path},
                              "the checkpoint needs its section '%s', which this blocksim does not "
                              "know; resume it with the blocksim that wrote it, or a later one",
                              section.name);
        bs_archive body = bs_entry_archive(&section, 0);
        while (kind < BS_SECTIONS && body.position < body.bytes.count) {
            bs_entry entry = {0};
            transfer_entry(&body, &entry);
            if (body.failed || entry.size < sections[kind].values * sizeof(double))
                return bs_refuse_damaged(checkpoint->path, error);
            bs_contents_add(&checkpoint->saved, kind, entry);
        }
    }
    return BS_OK;
}

bs_status bs_checkpoint_read(bs_checkpoint *checkpoint, bs_error *error) {
    bs_contents *own = &checkpoint->own, *saved = &checkpoint->saved;
    bs_text *text = &checkpoint->file;
    BS_TRY(bs_file_read(checkpoint->path, &checkpoint->model->limits, text, error));
    bs_archive file = {.reading = true,
                       .bytes = {(unsigned char *)text->bytes, text->length, text->length}};
    header head = {0};
    BS_TRY(read_header(checkpoint->path, &file, &head, error));
    checkpoint->version = head.version;
    bs_contents_list(own, checkpoint->model);
    if (own->failed) return bs_out_of_memory(error);
    BS_TRY(head.version == 1 ? bs_read_format_1(checkpoint, &file, head.size, error)
                             : read_sections(checkpoint, &file, error));
    bs_contents_pair(own, saved);
    if (own->failed || saved->failed) return bs_out_of_memory(error);

    checkpoint->start = bs_entry_number(bs_contents_find(saved, BS_SECTION_RUN, "start"), 0);
    checkpoint->time = bs_entry_number(bs_contents_find(saved, BS_SECTION_RUN, "time"), 0);
    if (!isfinite(checkpoint->time - checkpoint->start) || checkpoint->time < checkpoint->start)
        return bs_refuse_damaged(checkpoint->path, error);
    const bs_entry *graph = bs_contents_find(own, BS_SECTION_RUN, "graph");
    checkpoint->has_same_places =
        head.version == 1 || bs_entry_word(graph, 0) == bs_entry_word(graph->partner, 0);
    return bs_checkpoint_fit(checkpoint, error);
}

void bs_checkpoint_free(bs_checkpoint *checkpoint) {
    bs_contents_free(&checkpoint->own);
    bs_contents_free(&checkpoint->saved);
    free(checkpoint->file.bytes);
}

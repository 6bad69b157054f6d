#include "engine/support/archive.h"

#include <string.h>

void bs_archive_bytes(bs_archive *archive, void *data, size_t size) {
    if (archive->failed || size == 0) return;
    if (archive->reading) {
        archive->failed = size > archive->bytes.count - archive->position;
        if (archive->failed) return;
        memcpy(data, archive->bytes.items + archive->position, size);
        archive->position += size;
    } else {
        archive->failed = !BS_RESERVE(archive->bytes, archive->bytes.count + size);
        if (archive->failed) return;
        memcpy(archive->bytes.items + archive->bytes.count, data, size);
        archive->bytes.count += size;
    }
}

void bs_archive_count(bs_archive *archive, size_t *count, size_t item_size) {
    uint64_t stored = archive->reading ? 0 : *count;
    BS_TRANSFER(archive, stored);
    if (!archive->reading) return;
    if (item_size && stored > (archive->bytes.count - archive->position) / item_size)
        archive->failed = true;
    *count = archive->failed ? 0 : (size_t)stored;
}

#include "engine/support/hash.h"

#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

uint64_t bs_hash_bytes(uint64_t hash, const void *bytes, size_t size) {
    for (size_t at = 0; at < size; at += sizeof(uint64_t)) {
        uint64_t word = 0;
        memcpy(&word, (const char *)bytes + at, size - at < sizeof word ? size - at : sizeof word);
        hash = bs_hash_word(hash, word);
    }
    return bs_hash_word(hash, size);
}

uint64_t bs_hash_text(uint64_t hash, const char *text) {
    return bs_hash_bytes(hash, text, text ? strlen(text) : 0);
}

uint64_t bs_hash_file(uint64_t hash, const char *path) {
    struct stat found;
    int descriptor =
        stat(path, &found) || !S_ISREG(found.st_mode) ? -1 : open(path, O_RDONLY | O_CLOEXEC);
    if (descriptor < 0) return hash;
    char block[1 << 14]; /* its size is part of the value, since each block folds in its length */
    for (ssize_t size; (size = read(descriptor, block, sizeof block)) > 0;)
        hash = bs_hash_bytes(hash, block, (size_t)size);
    close(descriptor);
    return hash;
}

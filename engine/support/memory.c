#include "engine/support/memory.h"

#include "engine/support/error.h"

#include <stdalign.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#ifdef BS_SANITIZED
#include <sanitizer/asan_interface.h>
enum { GAP = 8 }; /* after each allocation, so that ASan sees an overrun within a chunk */
#else
#define ASAN_POISON_MEMORY_REGION(start, size) (void)0
#define ASAN_UNPOISON_MEMORY_REGION(start, size) (void)0
enum { GAP = 0 };
#endif

enum { SMALLEST_CHUNK = 512, LARGEST_CHUNK = 1 << 20 };
enum { SHORT_TEXT = 256 }; /* which is formatted only once */

struct bs_arena_chunk {
    struct bs_arena_chunk *previous;
    alignas(max_align_t) char bytes[];
};

void *bs_arena_allocate(bs_arena *arena, size_t count, size_t size) {
    size_t bytes = 0;
    if (__builtin_mul_overflow(count, size, &bytes) || bytes > SIZE_MAX / 2) return NULL;
    size_t alignment = size >= alignof(max_align_t) ? alignof(max_align_t) : size > 1 ? 8 : 1;
    size_t start = (arena->used + alignment - 1) & ~(alignment - 1);
    if (!arena->chunk || start + bytes > arena->capacity) {
        size_t capacity = arena->capacity < SMALLEST_CHUNK ? SMALLEST_CHUNK : 2 * arena->capacity;
        if (capacity > LARGEST_CHUNK) capacity = LARGEST_CHUNK;
        if (capacity < bytes) capacity = bytes;
        struct bs_arena_chunk *chunk = calloc(1, sizeof *chunk + capacity);
        if (!chunk) return NULL;
        ASAN_POISON_MEMORY_REGION(chunk->bytes, capacity);
        chunk->previous = arena->chunk;
        *arena = (bs_arena){chunk, 0, capacity};
        start = 0;
    }
    arena->used = start + bytes + GAP;
    ASAN_UNPOISON_MEMORY_REGION(arena->chunk->bytes + start, bytes);
    return arena->chunk->bytes + start;
}

char *bs_arena_text(bs_arena *arena, const char *text, size_t length) {
    char *copy = bs_arena_allocate(arena, length + 1, 1);
    if (copy && length) memcpy(copy, text, length);
    return copy;
}

char *bs_arena_copy(bs_arena *arena, const char *text) {
    return bs_arena_text(arena, text, strlen(text));
}

char *bs_arena_format_list(bs_arena *arena, const char *format, va_list arguments) {
    char start[SHORT_TEXT];
    va_list again;
    va_copy(again, arguments);
    int length = bs_format_plainly(start, sizeof start, format, arguments);
    char *text = length < 0 ? NULL : bs_arena_allocate(arena, (size_t)length + 1, 1);
    if (text && length < SHORT_TEXT) memcpy(text, start, (size_t)length);
    else if (text) bs_format_plainly(text, (size_t)length + 1, format, again);
    va_end(again);
    return text;
}

char *bs_arena_format(bs_arena *arena, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    char *text = bs_arena_format_list(arena, format, arguments);
    va_end(arguments);
    return text;
}

void bs_arena_free(bs_arena *arena) {
    while (arena->chunk) {
        struct bs_arena_chunk *previous = arena->chunk->previous;
        free(arena->chunk);
        arena->chunk = previous;
    }
    *arena = (bs_arena){0};
}

bool bs_array_grow(void *items, size_t *capacity, size_t needed, size_t size) {
    size_t wanted = *capacity < 8 ? 8 : 2 * *capacity, bytes = 0;
    if (wanted < needed) wanted = needed;
    if (__builtin_mul_overflow(wanted, size, &bytes)) return false;
    void *old = NULL;
    memcpy(&old, items, sizeof old);
    void *grown = realloc(old, bytes);
    if (!grown) return false;
    memcpy(items, &grown, sizeof grown);
    *capacity = wanted;
    return true;
}

/* Arenas and growable arrays. Whatever allocates can fail, and says so. What an arena hands out
 * never moves, while an array's items may move whenever it grows. Neither takes a lock. */
#pragma once

#include <stdarg.h>
#include <stdbool.h>
#include <stddef.h>

#define BS_COUNT(array) (sizeof(array) / sizeof *(array))

/* Memory that is freed all at once. A zeroed arena is empty. */
typedef struct bs_arena {
    struct bs_arena_chunk *chunk;
    size_t used, capacity;
} bs_arena;

/* Zeroed; never NULL for a count of 0. */
void *bs_arena_allocate(bs_arena *arena, size_t count, size_t size);
char *bs_arena_text(bs_arena *arena, const char *text, size_t length);
char *bs_arena_copy(bs_arena *arena, const char *text);
/* Numbers are printed the same in every locale. */
char *bs_arena_format(bs_arena *arena, const char *format, ...)
    __attribute__((format(printf, 2, 3)));
char *bs_arena_format_list(bs_arena *arena, const char *format, va_list arguments)
    __attribute__((format(printf, 2, 0)));
void bs_arena_free(bs_arena *arena);

#define BS_NEW(arena, type, count) ((type *)bs_arena_allocate(arena, count, sizeof(type)))

/* A zeroed array is empty; free its `items`. */
#define BS_ARRAY(type)                                                                             \
    struct {                                                                                       \
        type *items;                                                                               \
        size_t count, capacity;                                                                    \
    }

bool bs_array_grow(void *items, size_t *capacity, size_t needed, size_t size);

/* Both yield false if memory runs out, and leave the array as it was. */
#define BS_RESERVE(array, needed)                                                                  \
    ((needed) <= (array).capacity ||                                                               \
     bs_array_grow(&(array).items, &(array).capacity, needed, sizeof(__typeof__(*(array).items))))
#define BS_PUSH(array, ...)                                                                        \
    (BS_RESERVE(array, (array).count + 1) &&                                                       \
     ((array).items[(array).count] = (__VA_ARGS__), ++(array).count))

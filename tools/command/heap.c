/* The command's memory. */
#include "tools/command/command.h"

#include <limits.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>

/* The blocks are chained only so that a leak checker finds them in use. */
void *lasting(size_t count, size_t size) {
    static struct block {
        struct block *previous;
        max_align_t bytes[];
    } *volatile latest;
    struct block *made = calloc(1, sizeof *made + count * size);
    if (!made) {
        print_error(&(bs_error){.message = "out of memory"});
        exit(BS_FAILED);
    }
    made->previous = latest;
    latest = made;
    return made->bytes;
}

char *lasting_text(const char *text, size_t length) {
    return memcpy(lasting(length + 1, 1), text, length);
}

#if defined(__GLIBC__) && !defined(BS_SANITIZED)
#include <malloc.h>

enum { HUGE_PAGE = 2 << 20, SMALL_MODEL = 1 << 20, RESERVED = 512 << 20 };

static int is_unlimited(int resource) {
    struct rlimit limit;
    return !getrlimit(resource, &limit) && limit.rlim_cur == RLIM_INFINITY;
}

/* Page faults are a quarter of a large model's compile time. So the command keeps what it frees,
 * and asks for huge pages beyond what a small model uses. The library leaves that to its host. */
void prepare_heap(void) {
    if (!is_unlimited(RLIMIT_AS) || !is_unlimited(RLIMIT_DATA)) return;
    mallopt(M_MMAP_MAX, 0);
    mallopt(M_TRIM_THRESHOLD, INT_MAX);
    /* Only addresses: no page of it exists until it is used. */
    char *heap = malloc(RESERVED);
    if (!heap) return;
    size_t skipped = SMALL_MODEL + -((uintptr_t)heap + SMALL_MODEL) % HUGE_PAGE;
    madvise(heap + skipped, (RESERVED - skipped) / HUGE_PAGE * HUGE_PAGE, MADV_HUGEPAGE);
    free(heap);
}
#else
void prepare_heap(void) {}
#endif

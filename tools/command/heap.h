/* How the command sets up the C library's allocator. */
#pragma once

/* Makes memory cheaper to get for the rest of the process. Call it first. */
void prepare_heap(void);

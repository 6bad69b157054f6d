/* Inlining that does not depend on the compiler's judgement. Results never depend on it. */
#pragma once

/* For a body that is compiled once for each constant, or instruction set, that it is given. The
 * sanitizers would take minutes over all those copies. */
#ifdef BS_SANITIZED
#define BS_INLINE static inline
#else
#define BS_INLINE static inline __attribute__((always_inline))
#endif

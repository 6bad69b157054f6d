/* Hashes for tables and checksums, and random bits that can be indexed. None is cryptographic.
 * The values must never change: checkpoints, sweep journals and exported FMUs store the hashes,
 * and noise and random sweeps are made of the bits. */
#pragma once

#include <math.h>
#include <stddef.h>
#include <stdint.h>

/* Each of these folds its argument into `hash`, which starts from any constant, such as 0.
 * The odd multiplier carries every bit upwards, and the shift brings the high bits down again. */
static inline uint64_t bs_hash_word(uint64_t hash, uint64_t word) {
    hash = (hash ^ word) * 0x9fb21c651e98df25U + 0x2545f4914f6cdd1dU;
    return hash ^ hash >> 29;
}

uint64_t bs_hash_bytes(uint64_t hash, const void *bytes, size_t size);
/* NULL counts as "". */
uint64_t bs_hash_text(uint64_t hash, const char *text);
/* Anything but a regular file that can be read counts as empty. */
uint64_t bs_hash_file(uint64_t hash, const char *path);

/* 2^64 over the golden ratio, whose multiples spread most evenly. */
#define BS_GOLDEN_STEP 0x9e3779b97f4a7c15U

/* A place among `size` (at most 2^32) for a hash, or for a plain key of one word. Fibonacci
 * hashing: Knuth, The Art of Computer Programming 3, section 6.4. */
static inline size_t bs_hash_slot(uint64_t hash, size_t size) {
    return (size_t)((hash * BS_GOLDEN_STEP >> 32) * size >> 32);
}

/* Element `index` of the SplitMix64 sequence whose seed is `stream`: a counter that advances by
 * the golden step, then scrambled. Steele, Lea and Flood, "Fast splittable pseudorandom
 * number generators", OOPSLA 2014, with the multipliers of Stafford's Mix13. */
static inline uint64_t bs_random_bits(uint64_t stream, uint64_t index) {
    uint64_t bits = stream + (index + 1) * BS_GOLDEN_STEP;
    bits = (bits ^ bits >> 30) * 0xbf58476d1ce4e5b9U;
    bits = (bits ^ bits >> 27) * 0x94d049bb133111ebU;
    return bits ^ bits >> 31;
}

/* Random bits as a number strictly between 0 and 1. */
static inline double bs_random_fraction(uint64_t bits) {
    return ((double)(bits >> 12) + 0.5) * 0x1p-52;
}

/* The fractional part of `index` over the golden ratio: even over 0 to 1, and in step with no grid.
 */
static inline double bs_golden_fraction(uint64_t index) {
    return fmod((double)index * 0.6180339887498949, 1);
}

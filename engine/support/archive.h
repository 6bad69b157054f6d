/* A checkpoint's bytes. One function both writes and reads, so that the two cannot disagree. */
#pragma once

#include "engine/support/error.h"
#include "engine/support/memory.h"

typedef struct bs_archive bs_archive;

struct bs_archive {
    bool reading;
    bool rollback; /* a master's snapshot within one run, which leaves out the master's slaves */
    bool failed;   /* memory or the bytes ran out; later calls do nothing, and the engine reports */
    BS_ARRAY(unsigned char) bytes;
    size_t position;
};

/* Appends `data`, or fills it. */
void bs_archive_bytes(bs_archive *archive, void *data, size_t size);
#define BS_TRANSFER(archive, variable) bs_archive_bytes(archive, &(variable), sizeof(variable))
/* The length of an array that follows. One that the remaining bytes cannot hold reads as 0. */
void bs_archive_count(bs_archive *archive, size_t *count, size_t item_size);

/* What the fuzz targets share. Each works in a scratch folder, and under small limits. */
#pragma once

#include "engine/compile/compile.h"

#include <stdio.h>
#include <stdlib.h>

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size);

static const bs_options fuzz_options = {.limits = {.file_bytes = 1 << 20,
                                                   .nesting = 60,
                                                   .blocks = 300,
                                                   .width = 200,
                                                   .rows = 2000,
                                                   .ticks = 2000},
                                        .safe = true};

static inline const char *fuzz_file(const char *name, const void *bytes, size_t size) {
    remove(name); /* truncating it would make the file system wait for the disk */
    FILE *file = fopen(name, "wb");
    if (!file || fwrite(bytes, 1, size, file) != size || fclose(file) != 0) abort();
    return name;
}

/* The caller frees it. */
static inline char *fuzz_text(const uint8_t *bytes, size_t size) {
    char *text = calloc(size + 1, 1);
    if (!text) abort();
    return memcpy(text, bytes, size);
}

/* Every refusal must say something. */
static inline void fuzz_expect_message(bool succeeded, const bs_error *error) {
    if (!succeeded && (error->status == BS_OK || !error->message[0])) abort();
}

static inline const char *fuzz_no_file(void *data, const char *referrer, const char *written,
                                       const char *path) {
    return "absent";
}

/* Compiles and frees `diagram`, which may be NULL, and reads none of the files that it names. */
static inline bs_model *fuzz_compile(bs_block *diagram, bs_error *error) {
    bs_compile_extras extras = {.files.locate = fuzz_no_file};
    bs_model *model = diagram ? bs_compile_with(diagram, &fuzz_options, extras, error) : NULL;
    bs_block_free(diagram);
    fuzz_expect_message(model, error);
    return model;
}

#define FUZZ_MODEL                                                                                 \
    "{\"parameters\": {\"k\": 2, \"v\": [1, 2, 3], \"A\": [[1, 2], [3, 4]]}, \"inputs\": {\"u\": " \
    "1},"                                                                                          \
    "\"blocks\": {\"x\": {\"type\": \"integrator\", \"count\": 2, \"in\": \"u - k * late\"},"      \
    "\"late\": {\"type\": \"delay\", \"delay\": 0.3, \"in\": \"x[1]\"},"                           \
    "\"n\": {\"type\": \"unit_delay\", \"period\": 0.25, \"in\": \"n + (x[2] > 0.2)\"}},"          \
    "\"simulation\": {\"stop\": 1, \"interval\": 0.5}}"

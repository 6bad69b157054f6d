/* The parts of an FMU, as they are gathered. The same diagram and files must give the same bytes.
 */
#pragma once

#include "engine/diagram/reader.h"
#include "engine/export/unit/variables.h"
#include "engine/text/writer.h"

/* A file that goes into the FMU. Number 0 stands for the diagram itself. */
typedef struct bs_resource {
    const char *path, *copy; /* here, and under the FMU's resources */
} bs_resource;

/* One file names another. */
typedef struct bs_mention {
    size_t referrer, resource;
    const char *written;
} bs_mention;

typedef struct bs_package {
    const bs_block *diagram;
    bs_options options;
    bs_model *model;
    unsigned version;
    char identifier[64], token[40];
    bs_arena arena;
    BS_ARRAY(bs_resource) resources;
    BS_ARRAY(bs_mention) mentions;
    size_t input_resource; /* 0 without an input file */
} bs_package;

/* A file of the runtime, compiled into the library. The list ends with a NULL name. */
typedef struct bs_bundled_file {
    const char *name;
    const unsigned char *start, *end;
} bs_bundled_file;

/* The first is the library with the FMI functions; names are those within the FMU, where `*`
 * stands for the folder of binaries. */
extern const bs_bundled_file bs_bundled_files[];

/* Compiles the diagram, and notes each file that it reads. */
bs_status bs_package_compile(bs_package *package, bs_error *error);
bs_status bs_write_manifest(bs_package *package, bs_writer *out, bs_error *error);
bs_status bs_write_description(bs_package *package, bs_writer *out, bs_error *error);
/* The description's ModelStructure. */
bs_status bs_write_structure(const bs_package *package, bs_writer *out, bs_error *error);

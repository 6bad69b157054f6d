/* An FMU on the disk, ready to be loaded: unpacked, with one of its interfaces chosen. It must
 * outlive its instances, since closing it removes the files that were unpacked. */
#pragma once

#include "blocks/fmu/description.h"

typedef struct bs_fmu_package {
    bs_arena arena;
    bs_fmu_description description;
    bs_fmu_interface interface;
    bs_fmu_capabilities capabilities; /* of that interface */
    const char *file;                 /* as it was named */
    const char *root, *binary;        /* absolute */
    const char *location;             /* of its resources, as its version wants to be told */
    char *temporary;                  /* `root`, if it was unpacked */
} bs_fmu_package;

/* `interface` may be NULL, for model exchange where it is offered. Close it after a failure too. */
bs_status bs_fmu_package_open(bs_fmu_package *package, const char *path,
                              const bs_fmu_interface *interface, const bs_limits *limits,
                              bs_error *error);
void bs_fmu_package_close(bs_fmu_package *package);

/* MAT files of version 4, in the layout of Dymola and OpenModelica. The reader and the writer share
 * these numbers, which the format fixes. */
#pragma once

#include <stdint.h>

/* Stands before each matrix's name and its elements, which go column by column. */
typedef struct bs_mat_header {
    int32_t type, rows, columns, imaginary, name_length;
} bs_mat_header;

/* The decimal digits of `type`: byte order, 0, the elements' kind, and whether they are text. */
enum { BS_MAT_DOUBLE = 0, BS_MAT_INT32 = 20, BS_MAT_TEXT = 51, BS_MAT_BIG_ENDIAN = 1000 };

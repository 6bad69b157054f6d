/* Results in the layout of Dymola and OpenModelica: MAT v4, transposed or not, of any precision. */
#include "engine/text/mat.h"
#include "engine/text/table_parts.h"

#include <math.h>
#include <string.h>

enum { CLASS, NAMES, INFO, CONSTANTS, TRAJECTORIES, MATRICES };
enum { DOUBLE, SINGLE, INT32, INT16, UINT16, UINT8, KINDS };

static const size_t element_sizes[KINDS] = {8, 4, 4, 2, 2, 1};

/* Once it is known how the file is laid out, `rows` counts the names or the times. */
typedef struct bs_mat_matrix {
    const char *elements;
    size_t rows, columns, row_stride, column_stride;
    int kind;
    bool swapped;
} matrix;

static void load(void *to, const char *from, size_t size, bool swapped) {
    if (!swapped) memcpy(to, from, size);
    for (size_t i = 0; swapped && i < size; i++) ((char *)to)[i] = from[size - 1 - i];
}

static double element(const matrix *source, size_t index) {
    union {
        double as_double;
        float as_float;
        int32_t as_int32;
        int16_t as_int16;
        uint16_t as_uint16;
        uint8_t as_uint8;
    } value = {0};
    size_t size = element_sizes[source->kind];
    load(&value, source->elements + index * size, size, source->swapped);
    switch (source->kind) {
    case DOUBLE: return value.as_double;
    case SINGLE: return value.as_float;
    case INT32: return value.as_int32;
    case INT16: return value.as_int16;
    case UINT16: return value.as_uint16;
    default: return value.as_uint8;
    }
}

static double entry(const matrix *source, size_t row, size_t column) {
    return element(source, row * source->row_stride + column * source->column_stride);
}

double bs_mat_column_value(const bs_mat_column *column, size_t row) {
    double value = element(column->matrix, column->first + row * column->stride);
    return column->negated ? -value : value;
}

bool bs_is_mat_file(bs_text content) {
    if (content.length < sizeof(bs_mat_header) + sizeof "Aclass") return false;
    return memcmp(content.bytes + sizeof(bs_mat_header), "Aclass", sizeof "Aclass") == 0 &&
           memchr(content.bytes, '\0', 4);
}

/* Returns the size of the matrix at `at`, or 0. The last may be cut short by a run that died. */
static size_t read_matrix(const char *at, size_t left, matrix found[MATRICES]) {
    static const char *const names[] = {"Aclass", "name", "dataInfo", "data_1", "data_2"};
    bs_mat_header header;
    if (left < sizeof header) return 0;
    memcpy(&header, at, sizeof header);
    bool swapped = header.type < 0 || header.type >= 2 * BS_MAT_BIG_ENDIAN;
    for (size_t i = 0; i < sizeof header; i += sizeof(int32_t))
        load((char *)&header + i, at + i, sizeof(int32_t), swapped);
    size_t start = sizeof header + (size_t)header.name_length;
    int kind = header.type / 10 % 10;
    if (header.type < 0 || kind >= KINDS || header.rows < 0 || header.columns < 0 ||
        header.imaginary || header.name_length < 1 || start > left || at[start - 1])
        return 0;
    size_t rows = (size_t)header.rows, columns = (size_t)header.columns;
    size_t column_size = rows * element_sizes[kind];
    size_t whole = column_size ? (left - start) / column_size : 0;
    bool cut = column_size && whole < columns;
    if (cut || !rows) columns = whole;
    for (size_t i = 0; i < MATRICES; i++)
        if (strcmp(at + sizeof header, names[i]) == 0)
            found[i] = (matrix){at + start, columns ? rows : 0, columns, 1, rows, kind, swapped};
    return cut ? left : start + columns * column_size;
}

static bool is_transposed(const matrix *class) {
    return class->rows >= 4 && class->columns >= 4 && entry(class, 3, 3) == 'T';
}

static matrix transposed(matrix source) {
    return (matrix){source.elements,   source.columns, source.rows,   source.column_stride,
                    source.row_stride, source.kind,    source.swapped};
}

static bs_status damaged(const bs_table_file *table, const char *part, bs_error *error) {
    return bs_invalid(error, (bs_place){table->path, 0, 0},
                      "this MAT file is damaged or holds no simulation result: %s; write it again",
                      part);
}

static bs_status read_name(bs_table_file *table, const matrix *names, size_t index,
                           bs_error *error) {
    size_t length = 0;
    while (length < names->columns && entry(names, index, length) >= ' ') length++;
    while (length && entry(names, index, length - 1) == ' ') length--;
    char *name = bs_arena_allocate(&table->arena, length + 1, 1);
    if (!name) return bs_out_of_memory(error);
    for (size_t i = 0; i < length; i++) name[i] = (char)(int)fmin(entry(names, index, i), 255);
    table->names[index] = name;
    return BS_OK;
}

/* dataInfo gives a name's matrix (0 for the time) and its column there, negative to negate it. */
static bool locate(const matrix *found, size_t index, bs_mat_column *column) {
    double block = entry(&found[INFO], index, 0), place = entry(&found[INFO], index, 1);
    const matrix *data = &found[block == 1 ? CONSTANTS : TRAJECTORIES];
    if (!(block >= 0 && block <= 2) || !data->rows ||
        !(fabs(place) >= 1 && fabs(place) <= (double)data->columns))
        return false;
    *column = (bs_mat_column){data, ((size_t)fabs(place) - 1) * data->column_stride,
                              block == 1 ? 0 : data->row_stride, place < 0};
    return true;
}

bs_status bs_table_read_mat(bs_table_file *table, bs_error *error) {
    matrix *found = BS_NEW(&table->arena, matrix, MATRICES);
    if (!found) return bs_out_of_memory(error);
    for (size_t at = 0, size = 1; size && at < table->text.length; at += size)
        size = read_matrix(table->text.bytes + at, table->text.length - at, found);
    for (size_t i = NAMES; is_transposed(&found[CLASS]) && i < MATRICES; i++)
        found[i] = transposed(found[i]);
    table->rows = found[TRAJECTORIES].rows;
    table->columns = found[NAMES].rows;
    if (!table->rows) return damaged(table, "data_2 has no rows", error);
    if (!table->columns || found[INFO].rows != table->columns || found[INFO].columns < 2)
        return damaged(table, "name and dataInfo do not match", error);
    bs_mat_column *columns = BS_NEW(&table->arena, bs_mat_column, table->columns);
    table->names = BS_NEW(&table->arena, const char *, table->columns);
    if (!columns || !table->names) return bs_out_of_memory(error);
    for (size_t i = 0; i < table->columns; i++) {
        BS_TRY(read_name(table, &found[NAMES], i, error));
        if (!locate(found, i, &columns[i])) return damaged(table, "dataInfo is wrong", error);
    }
    table->mat_columns = columns;
    return BS_OK;
}

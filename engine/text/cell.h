/* Numbers, dates and units of time, as the cells of a table spell them. Each function judges one
 * text alone, in no locale, and leaves to the table what that text cannot settle. */
#pragma once

#include "engine/support/names.h"

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef struct bs_cell_number {
    double value;
    char mark;      /* the decimal mark that it shows, or 0 */
    bool grouped;   /* its thousands are set off */
    bool ambiguous; /* such as 1,234, where `mark` might set off thousands instead */
    double as_thousands;
} bs_cell_number;

/* Takes either decimal mark, grouped thousands, true and false, nan and inf. */
bool bs_cell_read_number(const char *text, bs_cell_number *number);

typedef enum bs_date_order { BS_YEAR_FIRST, BS_DAY_FIRST, BS_MONTH_FIRST, BS_ORDERS } bs_date_order;

/* A date, a time of day, or both. */
typedef struct bs_stamp {
    bool has_date, has_clock, has_zone;
    unsigned orders;         /* a bit for each order that gives a day of the calendar */
    int64_t days[BS_ORDERS]; /* from a fixed day */
    int64_t seconds;         /* into the day; in UTC if it has a zone */
    double fraction;
} bs_stamp;

bool bs_cell_read_stamp(const char *text, bs_stamp *stamp);
/* The orders that a pattern such as dd/mm/yyyy allows; 0 if `text` holds none. */
unsigned bs_date_pattern_orders(const char *text);

typedef struct bs_time_unit {
    double multiplier, divisor; /* apart, so that 1500 ms is exactly 1.5 s */
} bs_time_unit;

bool bs_time_unit_find(const char *text, size_t length, bs_time_unit *unit);

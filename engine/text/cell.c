#include "engine/text/cell.h"

#include "engine/support/memory.h"
#include "engine/text/number.h"

#include <math.h>
#include <string.h>

enum { LONGEST_NUMBER = 400, SECONDS_A_DAY = 86400, FIRST_TWO_DIGIT_YEAR = 1969 };

static size_t count_digits(const char *text) {
    size_t count = 0;
    while (bs_is_digit(text[count])) count++;
    return count;
}

static size_t count_letters(const char *text) {
    size_t count = 0;
    while (bs_is_letter(text[count])) count++;
    return count;
}

static bool skip(const char **at, const char *text) {
    size_t length = strlen(text);
    if (strncmp(*at, text, length) != 0) return false;
    *at += length;
    return true;
}

/* ---- Numbers ---- */

static bool read_word(const char *text, double *value) {
    size_t length = strlen(text);
    if (bs_is_among("true|wahr|vrai", text, length)) *value = 1;
    else if (bs_is_among("false|falsch|faux", text, length)) *value = 0;
    else if (bs_is_among("inf|infinity", text, length)) *value = INFINITY;
    else if (bs_is_among("nan", text, length)) *value = NAN;
    else return false;
    return true;
}

static size_t group_mark_length(const char *text) {
    static const char *const marks[] = {",", ".", " ", "'", "\u00A0", "\u202F", "\u2009", "\u2019"};
    for (size_t i = 0; i < BS_COUNT(marks); i++)
        if (text[0] == marks[i][0] && strncmp(text, marks[i], strlen(marks[i])) == 0)
            return strlen(marks[i]);
    return 0;
}

/* Copies the digits before the decimal mark, without what sets off their thousands. */
static char *copy_whole_part(const char **text, char *out, bs_cell_number *number) {
    const char *at = *text;
    size_t lead = count_digits(at), groups = 0;
    const char *mark = at + lead;
    size_t size = lead >= 1 && lead <= 3 && *at != '0' ? group_mark_length(mark) : 0;
    out = mempcpy(out, at, lead);
    for (at = mark; size && strncmp(at, mark, size) == 0 && count_digits(at + size) == 3;
         groups++) {
        out = mempcpy(out, at + size, 3);
        at += size + 3;
    }
    bool punctuated = *mark == ',' || *mark == '.';
    if (groups == 1 && punctuated && *at != ',' && *at != '.') {
        number->ambiguous = !*at;
        *text = mark;
        return out - 3;
    }
    if (groups && punctuated) number->mark = *mark == ',' ? '.' : ',';
    number->grouped = groups > 0;
    *text = at;
    return out;
}

static bool read_unsigned(const char *at, bs_cell_number *number) {
    if (bs_is_letter(*at)) return read_word(at, &number->value);
    char plain[LONGEST_NUMBER + 1];
    if (strnlen(at, LONGEST_NUMBER) == LONGEST_NUMBER || *at == '-' || *at == '+') return false;
    char *out = copy_whole_part(&at, plain, number), *point = out;
    if (*at == '.' || (*at == ',' && bs_is_digit(at[1]))) {
        if (number->mark && number->mark != *at) return false;
        number->mark = *at++;
        *out++ = '.';
        out = mempcpy(out, at, count_digits(at));
        at += count_digits(at);
    }
    if (bs_lower(*at) == 'd' || bs_lower(*at) == 'e') { /* Fortran writes 1D+03 */
        *out++ = 'e';
        at++;
        if (skip(&at, "\u2212")) *out++ = '-';
    }
    out = stpcpy(out, at);
    if (out == plain || bs_parse_number(plain, &number->value) != (size_t)(out - plain))
        return false;
    if (number->ambiguous) {
        memmove(point, point + 1, 4);
        bs_parse_number(plain, &number->as_thousands);
    }
    return true;
}

bool bs_cell_read_number(const char *text, bs_cell_number *number) {
    *number = (bs_cell_number){0};
    bool negative =
        !bs_is_digit(*text) && (skip(&text, "-") || skip(&text, "\u2212") || skip(&text, "\u2013"));
    if (!read_unsigned(text + (!negative && *text == '+'), number)) return false;
    if (negative) number->value = -number->value;
    if (negative) number->as_thousands = -number->as_thousands;
    return true;
}

/* ---- Dates ---- */

typedef struct date_part {
    int value;
    size_t digits; /* 0 for a month's name */
} date_part;

static int read_digits(const char **at, size_t count) {
    int value = 0;
    while (count--) value = 10 * value + (*(*at)++ - '0');
    return value;
}

static bool read_date_part(const char **at, date_part *part) {
    static const char *const months[] = {"jan|january", "feb|february", "mar|march",
                                         "apr|april",   "may",          "jun|june",
                                         "jul|july",    "aug|august",   "sep|sept|september",
                                         "oct|october", "nov|november", "dec|december"};
    size_t digits = count_digits(*at), letters = count_letters(*at);
    if (digits) {
        if (digits > 4 || digits == 3) return false;
        *part = (date_part){read_digits(at, digits), digits};
        if (bs_is_among("st|nd|rd|th", *at, count_letters(*at))) *at += 2;
        return true;
    }
    for (int month = 0; month < 12; month++) {
        if (!bs_is_among(months[month], *at, letters)) continue;
        *part = (date_part){month + 1, 0};
        *at += letters;
        return true;
    }
    return false;
}

static bool count_days(date_part year, date_part month, date_part day, int64_t *days) {
    static const int lengths[] = {31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31};
    if (year.digits < 2 || month.digits > 2 || !day.digits || day.digits > 2) return false;
    int64_t full = year.value;
    if (year.digits == 2) full += full + 1900 < FIRST_TWO_DIGIT_YEAR ? 2000 : 1900;
    bool leap = full % 4 == 0 && (full % 100 != 0 || full % 400 == 0);
    if (month.value < 1 || month.value > 12 || day.value < 1 ||
        day.value > lengths[month.value - 1] + (month.value == 2 && leap))
        return false;
    int64_t past = full - 1;
    *days = 365 * past + past / 4 - past / 100 + past / 400 + day.value + (month.value > 2 && leap);
    for (int i = 1; i < month.value; i++) *days += lengths[i - 1];
    return true;
}

static void try_orders(const date_part parts[3], char divider, bs_stamp *stamp) {
    bool named = !parts[0].digits || !parts[1].digits, long_year = parts[0].digits == 4;
    /* By custom, dates with dots start with the day, and so do those like 01-Mar-25. */
    bool customary = named || divider == '.';
    if ((long_year || !customary) && count_days(parts[0], parts[1], parts[2], &stamp->days[0]))
        stamp->orders |= 1 << BS_YEAR_FIRST;
    if (count_days(parts[2], parts[1], parts[0], &stamp->days[BS_DAY_FIRST]))
        stamp->orders |= 1 << BS_DAY_FIRST;
    if ((named || !customary) && count_days(parts[2], parts[0], parts[1], &stamp->days[2]))
        stamp->orders |= 1 << BS_MONTH_FIRST;
}

static bool read_date(const char **text, bs_stamp *stamp) {
    static const char weekdays[] = "mon|tue|wed|thu|fri|sat|sun|monday|tuesday|wednesday|thursday|"
                                   "friday|saturday|sunday";
    const char *at = *text;
    size_t letters = count_letters(at);
    if (letters && bs_is_among(weekdays, at, letters)) at += letters + strspn(at + letters, ", ");
    date_part parts[3];
    char divider = '-';
    bool compact = count_digits(at) == 8 && at[8] == 'T';
    for (size_t i = 0; i < 3; i++) {
        if (compact) parts[i] = (date_part){read_digits(&at, i ? 2 : 4), i ? 2 : 4};
        else if (!read_date_part(&at, &parts[i])) return false;
        if (i == 0 && !compact) divider = *at;
        if (i < 2) at += strspn(at, "-/., ");
    }
    if ((divider == ' ' || divider == ',') && parts[0].digits && parts[1].digits) return false;
    try_orders(parts, divider, stamp);
    *text = at + strspn(at, "T_,. ");
    return true;
}

static bool read_zone(const char *at, bs_stamp *stamp) {
    at += strspn(at, " ");
    size_t letters = count_letters(at);
    stamp->has_zone = *at != '\0';
    if (bs_is_among("z|utc|gmt", at, letters)) at += letters;
    if (*at != '+' && *at != '-') return !*at;
    int sign = *at++ == '-' ? -1 : 1;
    size_t digits = count_digits(at);
    if (digits != 1 && digits != 2 && digits != 4) return false;
    int minutes = 60 * read_digits(&at, digits == 1 ? 1 : 2);
    at += *at == ':';
    if (count_digits(at) == 2) minutes += read_digits(&at, 2);
    stamp->seconds -= 60 * sign * minutes;
    return !*at;
}

static void read_fraction(const char **at, bs_stamp *stamp) {
    size_t digits = **at == '.' || **at == ',' ? count_digits(*at + 1) : 0;
    if (!digits) return;
    char plain[24] = ".";
    memcpy(plain + 1, *at + 1, digits < sizeof plain - 2 ? digits : sizeof plain - 2);
    bs_parse_number(plain, &stamp->fraction);
    *at += digits + 1;
}

static bool read_clock(const char *at, bs_stamp *stamp) {
    size_t digits = count_digits(at), count = 1;
    bool compact = stamp->has_date && (digits == 4 || digits == 6);
    if (!digits || (digits > 5 && !compact)) return false;
    int fields[3] = {read_digits(&at, compact ? 2 : digits), 0, 0};
    for (; count < 3 && (compact || *at == ':') && count_digits(at + !compact) >= 2; count++) {
        at += !compact;
        fields[count] = read_digits(&at, 2);
    }
    const char *whole_end = at;
    read_fraction(&at, stamp);
    if (count < 2 || fields[1] > 59 || fields[2] > 60) return false;
    if (count == 2 && at > whole_end) { /* minutes and seconds, as in 05:30.2 */
        stamp->seconds = 60 * fields[0] + fields[1];
        return !*at && !stamp->has_date;
    }
    while (skip(&at, " ") || skip(&at, "\u202F") || skip(&at, "\u00A0")) continue;
    if (bs_is_among("am|pm", at, count_letters(at))) {
        if (fields[0] > 12) return false;
        fields[0] = fields[0] % 12 + (bs_lower(*at) == 'p' ? 12 : 0);
        at += 2;
    }
    stamp->seconds = 3600 * fields[0] + 60 * fields[1] + fields[2];
    return (!stamp->has_date || stamp->seconds <= SECONDS_A_DAY) && read_zone(at, stamp);
}

bool bs_cell_read_stamp(const char *text, bs_stamp *stamp) {
    *stamp = (bs_stamp){0};
    stamp->has_date = read_date(&text, stamp);
    if (!stamp->has_date) stamp->orders = 1 << BS_YEAR_FIRST;
    stamp->has_clock = *text != '\0';
    return stamp->has_clock ? read_clock(text, stamp) : stamp->has_date;
}

static const char *find_double(const char *text, const char *letters) {
    for (; *text; text++)
        if (strchr(letters, *text) && text[1] == text[0]) return text;
    return NULL;
}

unsigned bs_date_pattern_orders(const char *text) {
    const char *year = find_double(text, "yYjJ");
    if (!year) return 0;
    const char *start = year;
    while (start > text && strchr("dDmMtT./-", start[-1])) start--;
    start += strspn(start, "./-");
    return 1u << (start == year             ? BS_YEAR_FIRST
                  : bs_lower(*start) == 'm' ? BS_MONTH_FIRST
                                            : BS_DAY_FIRST);
}

/* ---- Units ---- */

bool bs_time_unit_find(const char *text, size_t length, bs_time_unit *unit) {
    static const struct {
        const char *names;
        bs_time_unit unit;
    } units[] = {
        {"s|sec|secs|second|seconds|sek|sekunden", {1, 1}},
        {"ms|msec|millisecond|milliseconds", {1, 1e3}},
        {"us|\u00B5s|\u03BCs|usec|microsecond|microseconds", {1, 1e6}},
        {"ns|nanosecond|nanoseconds", {1, 1e9}},
        {"ps|picosecond|picoseconds", {1, 1e12}},
        {"min|mins|minute|minutes|minuten", {60, 1}},
        {"h|hr|hrs|hour|hours|std|stunden", {3600, 1}},
        {"d|day|days|tage", {SECONDS_A_DAY, 1}},
        {"wk|week|weeks", {7 * SECONDS_A_DAY, 1}},
    };
    for (size_t i = 0; i < BS_COUNT(units); i++) {
        if (!bs_is_among(units[i].names, text, length)) continue;
        *unit = units[i].unit;
        return true;
    }
    return false;
}

/* Both directions scale by a 128-bit power of ten, whose error is known. The rare number that falls
 * within that error of a decision is settled exactly by strtod. */
#include "engine/text/number.h"

#include "engine/support/names.h"

#include <locale.h>
#include <math.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

typedef unsigned __int128 uint128;

enum {
    POWER_STEP = 28,
    LOWEST_POWER = -364,
    HIGHEST_POWER = 335,
    MOST_DIGITS = 19, /* that always fit in 64 bits */
    SLACK = 64,       /* far above the error of a scaled number, in its last place */
    DIGIT_FIELD = 17
};

typedef struct binary_number { /* mantissa * 2^exponent */
    uint128 mantissa;
    int exponent;
} binary_number;

typedef struct decimal_number { /* digits * 10^exponent */
    uint64_t digits;
    int exponent;
} decimal_number;

/* The leading 128 bits of the product; `number` must have its top bit set. */
static inline binary_number multiply(binary_number number, uint64_t factor) {
    int zeros = __builtin_clzll(factor);
    factor <<= zeros;
    uint128 low = (uint128)(uint64_t)number.mantissa * factor;
    uint128 product = (number.mantissa >> 64) * factor + (low >> 64);
    int shift = !(product >> 127);
    return (binary_number){product << shift, number.exponent + 64 - zeros - shift};
}

/* Too small by at most 4 in the last place. */
static inline binary_number power_of_ten(int power) {
    /* 10^(LOWEST_POWER + POWER_STEP * i), rounded down. */
    static const struct {
        uint64_t high, low;
        int exponent;
    } coarse[] = {{0xE1AFA13AFBD14D6D, 0x82189C09A3A1EC21, -1337},
                  {0xE3E27A444D8D98B7, 0xFD1B1B2308169B25, -1244},
                  {0xE61ACF033D1A45DF, 0x6FB92487298E33BD, -1151},
                  {0xE858AD248F5C22C9, 0xD1B3400F8F9CFF68, -1058},
                  {0xEA9C227723EE8BCB, 0x465E15A979C1CADC, -965},
                  {0xECE53CEC4A314EBD, 0xA4F8BF5635246428, -872},
                  {0xEF340A98172AACE4, 0x86FB897116C87C34, -779},
                  {0xF18899B1BC3F8CA1, 0xDC44E6C3CB279AC1, -686},
                  {0xF3E2F893DEC3F126, 0x5A89DBA3C3EFCCFA, -593},
                  {0xF64335BCF065D37D, 0x4D4617B5FF4A16D5, -500},
                  {0xF8A95FCF88747D94, 0x75A44C6397CE912A, -407},
                  {0xFB158592BE068D2E, 0xEED6E2F0F0D56712, -314},
                  {0xFD87B5F28300CA0D, 0x8BCA9D6E188853FC, -221},
                  {0x8000000000000000, 0x0000000000000000, -127},
                  {0x813F3978F8940984, 0x4000000000000000, -34},
                  {0x82818F1281ED449F, 0xBFF8F10E7A8921A4, 59},
                  {0x83C7088E1AAB65DB, 0x792667C6DA79E0FA, 152},
                  {0x850FADC09923329E, 0x03E2CF6BC604DDB0, 245},
                  {0x865B86925B9BC5C2, 0x0B8A2392BA45A9B2, 338},
                  {0x87AA9AFF79042286, 0x90FB44D2F05D0842, 431},
                  {0x88FCF317F22241E2, 0x441FECE3BDF81F03, 524},
                  {0x8A5296FFE33CC92F, 0x82BD6B70D99AAA6F, 617},
                  {0x8BAB8EEFB6409C1A, 0x1AD089B6C2F7548E, 710},
                  {0x8D07E33455637EB2, 0xDB0B487B6423E1E8, 803},
                  {0x8E679C2F5E44FF8F, 0x570F09EAA7EA7648, 896}};
    // clang-format off
    static const uint64_t fives[POWER_STEP] = {
        1, 5, 25, 125, 625, 3125, 15625, 78125, 390625, 1953125, 9765625, 48828125, 244140625,
        1220703125, 6103515625, 30517578125, 152587890625, 762939453125, 3814697265625,
        19073486328125, 95367431640625, 476837158203125, 2384185791015625, 11920928955078125,
        59604644775390625, 298023223876953125, 1490116119384765625, 7450580596923828125};
    // clang-format on
    unsigned index = (unsigned)(power - LOWEST_POWER) / POWER_STEP;
    unsigned rest = (unsigned)(power - LOWEST_POWER) % POWER_STEP;
    binary_number base = {(uint128)coarse[index].high << 64 | coarse[index].low,
                          coarse[index].exponent + (int)rest};
    return multiply(base, fives[rest]);
}

/* ---- Reading ---- */

static double read_exactly(const char *text) {
    locale_t plain = newlocale(LC_ALL_MASK, "C", (locale_t)0);
    if (!plain) return NAN;
    double value = strtod_l(text, NULL, plain);
    freelocale(plain);
    return value;
}

static bool scale_up(decimal_number number, double *value) {
    static const double exact[] = {1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,
                                   1e8,  1e9,  1e10, 1e11, 1e12, 1e13, 1e14, 1e15,
                                   1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22};
    *value = (double)number.digits;
    if (!number.digits) return true;
    if (number.digits >> 53 == 0 && abs(number.exponent) <= 22) {
        if (number.exponent < 0) *value /= exact[-number.exponent];
        else *value *= exact[number.exponent];
        return true;
    }
    if (number.exponent < LOWEST_POWER || number.exponent > HIGHEST_POWER) return false;
    binary_number scaled = multiply(power_of_ten(number.exponent), number.digits);
    uint128 half = (uint128)1 << 74, dropped = scaled.mantissa & (2 * half - 1);
    int biased = scaled.exponent + 127 + 1023;
    if (dropped + SLACK - half <= (uint128)2 * SLACK || biased < 1 || biased > 2045) return false;
    uint64_t bits =
        ((uint64_t)(biased - 1) << 52) + (uint64_t)(scaled.mantissa >> 75) + (dropped > half);
    memcpy(value, &bits, sizeof bits);
    return true;
}

static const char *read_exponent(const char *at, long *exponent) {
    if (*at != 'e' && *at != 'E') return at;
    const char *digit = at + 1 + (at[1] == '-' || at[1] == '+');
    if (!bs_is_digit(*digit)) return at;
    long size = 0;
    for (; bs_is_digit(*digit); digit++)
        if (size < INT32_MAX) size = 10 * size + (*digit - '0');
    *exponent += at[1] == '-' ? -size : size;
    return digit;
}

size_t bs_parse_number(const char *text, double *value) {
    const char *start = text + (*text == '-' || *text == '+'), *at = start, *point = NULL;
    uint64_t digits = 0;
    size_t significant = 0;
    for (; bs_is_digit(*at) || (*at == '.' && !point); at++) {
        if (*at == '.') point = at;
        else if (significant || *at != '0') {
            if (++significant <= MOST_DIGITS) digits = 10 * digits + (uint64_t)(*at - '0');
        }
    }
    if (at - start == (point != NULL)) return 0;
    long exponent = point ? point + 1 - at : 0;
    at = read_exponent(at, &exponent);
    if (significant > MOST_DIGITS || labs(exponent) > INT16_MAX ||
        !scale_up((decimal_number){digits, (int)exponent}, value))
        *value = read_exactly(start);
    if (*text == '-') *value = -*value;
    return (size_t)(at - text);
}

/* ---- Writing ---- */

static char *write_integer(int value, char *out) {
    if (value < 0) *out++ = '-';
    value = abs(value);
    if (value >= 100) *out++ = (char)('0' + value / 100);
    if (value >= 10) *out++ = (char)('0' + value / 10 % 10);
    *out++ = (char)('0' + value % 10);
    return out;
}

/* Splits into halves, quarters and digits, each time in all the lanes of one word at once. */
static inline void write_eight_digits(uint64_t value, char *out) {
    uint64_t lanes = value / 10000 | value % 10000 << 32;
    uint64_t high = (lanes * 10486 >> 20) & 0x0000007F0000007F;
    lanes = high | (lanes - 100 * high) << 16;
    high = (lanes * 103 >> 10) & 0x000F000F000F000F;
    lanes = (high | (lanes - 10 * high) << 8) + 0x3030303030303030;
#if __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
    lanes = __builtin_bswap64(lanes);
#endif
    memcpy(out, &lanes, sizeof lanes);
}

static inline void write_digit_field(uint64_t digits, char out[DIGIT_FIELD]) {
    uint64_t upper = digits / 100000000;
    out[0] = (char)('0' + upper / 100000000);
    write_eight_digits(upper % 100000000, out + 1);
    write_eight_digits(digits % 100000000, out + 9);
}

static bool reads_back(decimal_number number, double value) {
    char text[BS_NUMBER_SIZE];
    write_digit_field(number.digits, text);
    text[DIGIT_FIELD] = 'e';
    *write_integer(number.exponent, text + DIGIT_FIELD + 1) = '\0';
    return read_exactly(text) == value;
}

/* The reals that round to a double, scaled so that they span 1 to 10, with 64 bits of fraction. */
typedef struct rounding_range {
    uint128 lower, middle, upper;
    int exponent;
    double value;
} rounding_range;

static inline rounding_range range_of(double value) {
    uint64_t bits = 0;
    memcpy(&bits, &value, sizeof bits);
    int biased = (int)(bits >> 52), exponent = (biased ? biased : 1) - 1075;
    uint64_t fraction = bits & ((UINT64_C(1) << 52) - 1);
    uint64_t mantissa = biased ? fraction | UINT64_C(1) << 52 : fraction;
    bool lopsided = !fraction && biased > 1; /* the double below is half as far away */
    /* The floor of log10(2^exponent), or of three quarters of that power. */
    int decade = (int)((exponent * INT64_C(1292913986) - (lopsided ? 536607788 : 0)) >> 32);
    binary_number scale = power_of_ten(-decade), scaled = multiply(scale, mantissa);
    uint128 middle = scaled.mantissa >> -(scaled.exponent + exponent + 64);
    uint128 reach = scale.mantissa >> -(scale.exponent + exponent + 63);
    return (rounding_range){middle - (reach >> lopsided), middle, middle + reach, decade, value};
}

static inline bool holds(const rounding_range *range, uint64_t digits) {
    uint128 point = (uint128)digits << 64;
    if (point + SLACK < range->lower || point > range->upper + SLACK) return false;
    if (point > range->lower + SLACK && point + SLACK < range->upper) return true;
    return reads_back((decimal_number){digits, range->exponent}, range->value);
}

/* The range holds at most one multiple of ten, which is then shorter than all its neighbours. */
static inline decimal_number shortest(double value) {
    rounding_range range = range_of(value);
    uint64_t digits = (uint64_t)((range.upper + SLACK) >> 64) / 10 * 10;
    if (holds(&range, digits)) return (decimal_number){digits, range.exponent};
    uint64_t below = (uint64_t)(range.middle >> 64), fraction = (uint64_t)range.middle;
    uint64_t half = UINT64_C(1) << 63;
    bool tie = fraction + SLACK - half <= (uint64_t)2 * SLACK;
    digits = below + (tie ? below & 1 : fraction > half);
    if (!holds(&range, digits)) digits = digits == below ? below + 1 : below;
    return (decimal_number){digits, range.exponent};
}

/* `digits` is followed by zeros. Copies have fixed sizes, which need no call. */
static inline char *lay_out(const char *digits, int count, int point, char *out) {
    if (point > 16 || point < -4) {
        out[0] = digits[0];
        out[1] = '.';
        memcpy(out + 2, digits + 1, DIGIT_FIELD - 1);
        out += count + (count > 1);
        *out = 'e';
        return write_integer(point - 1, out + 1);
    }
    if (point <= 0) {
        memset(out, '0', 8);
        out[1] = '.';
        memcpy(out + 2 - point, digits, DIGIT_FIELD);
        return out + 2 - point + count;
    }
    char spread[2 * DIGIT_FIELD];
    memcpy(spread, digits, DIGIT_FIELD);
    spread[point] = '.';
    memcpy(spread + point + 1, digits + point, DIGIT_FIELD);
    memcpy(out, spread, DIGIT_FIELD + 1);
    return out + (count > point ? count + 1 : point);
}

static inline char *write_positive(double value, char *out) {
    decimal_number number = shortest(value);
    char field[3 * DIGIT_FIELD];
    memset(field, '0', sizeof field);
    write_digit_field(number.digits, field);
    int first = field[0] == '0', end = DIGIT_FIELD;
    while (field[first] == '0') first++;
    while (field[end - 1] == '0') end--;
    return lay_out(field + first, end - first, number.exponent + DIGIT_FIELD - first, out);
}

size_t bs_format_number(double value, char buffer[BS_NUMBER_SIZE]) {
    char *out = buffer;
    *out = '-';
    out += signbit(value) && !isnan(value);
    if (value == 0) *out++ = '0';
    else if (isfinite(value)) out = write_positive(fabs(value), out);
    else out = stpcpy(out, isnan(value) ? "nan" : "inf");
    *out = '\0';
    return (size_t)(out - buffer);
}

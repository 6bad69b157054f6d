#include "engine/support/error.h"

#include <locale.h>
#include <stdio.h>
#include <string.h>

int bs_format_plainly(char *buffer, size_t size, const char *format, va_list arguments) {
    locale_t plain = newlocale(LC_ALL_MASK, "C", (locale_t)0);
    locale_t previous = plain ? uselocale(plain) : (locale_t)0;
    int length = vsnprintf(buffer, size, format, arguments);
    if (!plain) return length;
    uselocale(previous);
    freelocale(plain);
    return length;
}

bs_status bs_error_set(bs_error *error, bs_status status, bs_place place, const char *format,
                       va_list arguments) {
    if (!error) return status;
    /* The arguments may point into `error`. */
    bs_error fresh = {.status = status, .line = place.line, .column = place.column};
    snprintf(fresh.file, sizeof fresh.file, "%s", place.file ? place.file : "");
    bs_format_plainly(fresh.message, sizeof fresh.message, format, arguments);
    *error = fresh;
    return status;
}

bs_status bs_fail(bs_error *error, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    bs_error_set(error, BS_FAILED, BS_NOWHERE, format, arguments);
    va_end(arguments);
    return BS_FAILED;
}

bs_status bs_invalid(bs_error *error, bs_place place, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    bs_error_set(error, BS_INVALID, place, format, arguments);
    va_end(arguments);
    return BS_INVALID;
}

bs_status bs_out_of_memory(bs_error *error) {
    return bs_fail(error, "out of memory; make the model smaller, or give it more memory");
}

void bs_error_append(bs_error *error, const char *format, ...) {
    if (!error) return;
    size_t length = strlen(error->message);
    va_list arguments;
    va_start(arguments, format);
    bs_format_plainly(error->message + length, sizeof error->message - length, format, arguments);
    va_end(arguments);
}

void bs_error_prepend(bs_error *error, const char *format, ...) {
    if (!error) return;
    char rest[sizeof error->message];
    memcpy(rest, error->message, sizeof rest);
    va_list arguments;
    va_start(arguments, format);
    bs_format_plainly(error->message, sizeof error->message, format, arguments);
    va_end(arguments);
    bs_error_append(error, "%s", rest);
}

void bs_log(bs_logger logger, const char *topic, const char *format, ...) {
    if (!logger.function) return;
    char message[sizeof((bs_error){0}).message];
    va_list arguments;
    va_start(arguments, format);
    bs_format_plainly(message, sizeof message, format, arguments);
    va_end(arguments);
    logger.function(logger.data, topic, message);
}

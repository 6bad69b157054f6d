#include "engine/text/writer.h"

#include "engine/support/time.h"
#include "engine/text/number.h"

#include <errno.h>
#include <fcntl.h>
#include <math.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum { BUFFER_BYTES = 1 << 16, BUFFER_RECORDS = 1 << 11 };
/* Records that come slowly go out at once: a write is earned every so often, and a few can be saved
 * up, as for the two rows of an event. */
static const double seconds_a_write = 0.02, saved_writes = 3;

static bool is_standard_output(const bs_writer *writer) { return strcmp(writer->path, "-") == 0; }

static bs_status report(const bs_writer *writer, bs_error *error) {
    int code = writer->failure;
    if (!code) return BS_OK;
    if (code == ENOMEM) return bs_out_of_memory(error);
    char buffer[128];
    const char *cause = strerror_r(code, buffer, sizeof buffer);
    const char *advice = code == EPIPE ? "the program that was reading has closed the pipe"
                         : code == ENOSPC || code == EDQUOT || code == EFBIG
                             ? "free some space, write elsewhere, or record less"
                             : "write to another place";
    if (is_standard_output(writer))
        return bs_fail(error, "cannot write to standard output: %s; %s", cause, advice);
    return bs_fail(error, "cannot write '%s': %s; %s", writer->path, cause, advice);
}

static void release(bs_writer *writer) {
    if (writer->is_open && close(writer->descriptor) != 0 && !writer->failure)
        writer->failure = errno;
    free(writer->buffer.items);
    free(writer->record_ends.items);
    *writer = (bs_writer){.path = writer->path, .failure = writer->failure};
}

bs_status bs_writer_claim(bs_writer *writer, const char *path, bs_error *error) {
    *writer = (bs_writer){.path = path};
    if (!BS_RESERVE(writer->buffer, (size_t)2 * BUFFER_BYTES) ||
        !BS_RESERVE(writer->record_ends, BUFFER_RECORDS)) {
        writer->failure = ENOMEM;
    } else if (is_standard_output(writer)) {
        writer->descriptor = fcntl(STDOUT_FILENO, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
        if (writer->descriptor < 0) writer->failure = errno;
    } else {
        writer->descriptor = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0666);
        writer->created = writer->descriptor >= 0;
        if (!writer->created) writer->descriptor = open(path, O_WRONLY | O_CREAT | O_CLOEXEC, 0666);
        if (writer->descriptor < 0) writer->failure = errno;
    }
    writer->is_open = !writer->failure;
    if (writer->failure) release(writer);
    return report(writer, error);
}

void bs_writer_empty(bs_writer *writer) {
    struct stat status;
    if (writer->created || is_standard_output(writer)) return;
    if (fstat(writer->descriptor, &status) == 0 && S_ISREG(status.st_mode) &&
        ftruncate(writer->descriptor, 0) != 0)
        writer->failure = errno;
}

bs_status bs_writer_open(bs_writer *writer, const char *path, bs_error *error) {
    BS_TRY(bs_writer_claim(writer, path, error));
    bs_writer_empty(writer);
    return BS_OK;
}

void bs_writer_abandon(bs_writer *writer) {
    if (writer->created) unlink(writer->path);
    release(writer);
}

static size_t send_buffer(bs_writer *writer) {
    size_t sent = 0;
    while (sent < writer->buffer.count) {
        ssize_t count =
            write(writer->descriptor, writer->buffer.items + sent, writer->buffer.count - sent);
        if (count >= 0) {
            sent += (size_t)count;
        } else if (errno == EAGAIN) {
            poll(&(struct pollfd){.fd = writer->descriptor, .events = POLLOUT}, 1, -1);
        } else if (errno != EINTR) {
            writer->failure = errno;
            break;
        }
    }
    return sent;
}

/* Returns how many of the bytes sent are left in the file. */
static size_t cut_broken_record(const bs_writer *writer, size_t sent) {
    size_t whole = 0;
    for (size_t i = 0; i < writer->record_ends.count && writer->record_ends.items[i] <= sent; i++)
        whole = writer->record_ends.items[i];
    off_t end = lseek(writer->descriptor, 0, SEEK_CUR) - (off_t)(sent - whole);
    return sent > whole && end >= 0 && ftruncate(writer->descriptor, end) == 0 ? whole : sent;
}

bs_status bs_writer_flush(bs_writer *writer, bs_error *error) {
    if (!writer->is_open) return report(writer, error);
    size_t records = writer->record_ends.count;
    /* After a failed allocation the open record has a hole, but those before it are sound. */
    if (writer->failure)
        writer->buffer.count = records ? writer->record_ends.items[records - 1] : 0;
    size_t sent = send_buffer(writer);
    writer->written +=
        (off_t)(sent < writer->buffer.count ? cut_broken_record(writer, sent) : sent);
    writer->buffer.count = writer->record_ends.count = 0;
    double now = bs_clock_seconds(CLOCK_MONOTONIC_COARSE),
           earliest = now - (saved_writes - 1) * seconds_a_write;
    writer->next_write = fmin(fmax(writer->next_write, earliest), now) + seconds_a_write;
    return report(writer, error);
}

bs_status bs_writer_commit(bs_writer *writer, bs_error *error) {
    if (writer->failure || !writer->is_open) return report(writer, error);
    writer->record_ends.items[writer->record_ends.count++] = writer->buffer.count;
    bool due = writer->buffer.count >= BUFFER_BYTES ||
               writer->record_ends.count == BUFFER_RECORDS ||
               bs_clock_seconds(CLOCK_MONOTONIC_COARSE) >= writer->next_write;
    return due ? bs_writer_flush(writer, error) : BS_OK;
}

bs_status bs_writer_close(bs_writer *writer, bs_error *error) {
    bs_writer_flush(writer, NULL);
    release(writer);
    return report(writer, error);
}

char *bs_writer_take_text(bs_writer *writer, bs_error *error) {
    char *text = writer->failure ? NULL : writer->buffer.items;
    if (text) {
        text[writer->buffer.count] = '\0';
        writer->buffer.items = NULL;
    }
    bs_writer_close(writer, error);
    return text;
}

char *bs_writer_room(bs_writer *writer, size_t size) {
    if (!writer->failure && !BS_RESERVE(writer->buffer, writer->buffer.count + size + 1))
        writer->failure = ENOMEM;
    return writer->failure ? NULL : writer->buffer.items + writer->buffer.count;
}

void bs_write_bytes(bs_writer *writer, const void *bytes, size_t size) {
    char *room = bs_writer_room(writer, size);
    if (!room) return;
    if (size) memcpy(room, bytes, size);
    room[size] = '\0';
    writer->buffer.count += size;
}

void bs_write(bs_writer *writer, const char *text) { bs_write_bytes(writer, text, strlen(text)); }

void bs_write_format(bs_writer *writer, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    int length = vsnprintf(NULL, 0, format, arguments);
    va_end(arguments);
    char *room = length < 0 ? NULL : bs_writer_room(writer, (size_t)length);
    if (!room) return;
    va_start(arguments, format);
    writer->buffer.count += (size_t)vsnprintf(room, (size_t)length + 1, format, arguments);
    va_end(arguments);
}

void bs_write_number(bs_writer *writer, double value) {
    char *room = bs_writer_room(writer, BS_NUMBER_SIZE);
    if (room) writer->buffer.count += bs_format_number(value, room);
}

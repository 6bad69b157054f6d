#include "tools/command/command.h"

#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <string.h>
#include <unistd.h>

bs_status complain(bs_error *error, bs_status status, const char *format, ...) {
    bs_error fresh = {.status = status}; /* the arguments may point into `error` */
    va_list values;
    va_start(values, format);
    vsnprintf(fresh.message, sizeof fresh.message, format, values);
    va_end(values);
    *error = fresh;
    return status;
}

bs_status out_of_memory(bs_error *error) { return complain(error, BS_FAILED, "out of memory"); }

void print_text(FILE *stream, const char *text) {
    while (*text) {
        size_t plain = 0;
        while (((unsigned char)text[plain] >= ' ' && text[plain] != 0x7F) || text[plain] == '\n')
            plain++;
        fwrite(text, 1, plain, stream);
        text += plain;
        if (*text) fputc(*text++ == '\t' ? ' ' : '?', stream);
    }
}

void print_error(const bs_error *error) {
    flockfile(stderr);
    clear_progress();
    print_text(stderr, error->file[0] ? error->file : "blocksim");
    if (error->line) fprintf(stderr, ":%d", error->line);
    if (error->line && error->column) fprintf(stderr, ":%d", error->column);
    fputs(": error: ", stderr);
    print_text(stderr, error->message);
    fputc('\n', stderr);
    funlockfile(stderr);
}

void print_log(void *data, const char *topic, const char *message) {
    (void)data;
    flockfile(stderr);
    clear_progress();
    fprintf(stderr, "%s%s: ", strcmp(topic, "warning") == 0 ? "blocksim: " : "", topic);
    print_text(stderr, message);
    fputc('\n', stderr);
    funlockfile(stderr);
}

bs_status save_text(const char *path, const char *text, bs_error *error) {
    FILE *file = strcmp(path, "-") == 0 ? stdout : fopen(path, "we");
    bool written = file && fputs(text, file) >= 0 && fflush(file) == 0;
    int code = errno;
    if (file && file != stdout && fclose(file) != 0 && written) code = errno;
    else if (written) return BS_OK;
    return complain(error, BS_FAILED, "cannot write '%s': %s",
                    file == stdout ? "standard output" : path, strerror(code));
}

static int kept_output = -1;

void divert_prints(void) {
    if (kept_output >= 0) return;
    kept_output = fcntl(STDOUT_FILENO, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
    if (kept_output >= 0) dup2(STDERR_FILENO, STDOUT_FILENO);
}

void restore_prints(void) {
    if (kept_output < 0) return;
    fflush(stdout);
    dup2(kept_output, STDOUT_FILENO);
    close(kept_output);
    kept_output = -1;
}

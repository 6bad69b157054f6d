/* An output never overwrites an input or another output, under whatever name it goes. */

#include "engine/model/model.h"
#include "engine/support/path.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum { MOST_LINKS = 16 };

/* A file that exists, or else the folder and the name that it would get. */
typedef struct identity {
    struct stat status;
    char name[NAME_MAX + 1];
    int problem; /* the errno that writing would give */
} identity;

static void follow_links(char path[PATH_MAX]) {
    char target[PATH_MAX];
    for (int i = 0; i < MOST_LINKS; i++) {
        ssize_t length = readlink(path, target, sizeof target - 1);
        if (length < 0) return;
        target[length] = '\0';
        char *start = target[0] == '/' ? path : path + bs_folder_length(path);
        snprintf(start, (size_t)(path + PATH_MAX - start), "%s", target);
    }
}

static identity identify_missing(const char *path) {
    identity file = {0};
    char folder[PATH_MAX];
    snprintf(folder, sizeof folder, "%s", path);
    follow_links(folder);
    snprintf(file.name, sizeof file.name, "%.*s", NAME_MAX, bs_file_name(folder));
    folder[bs_folder_length(folder)] = '\0';
    if (!folder[0]) strcpy(folder, ".");
    if (!file.name[0]) file.problem = ENOENT;
    else if (stat(folder, &file.status) != 0 || access(folder, W_OK) != 0) file.problem = errno;
    return file;
}

static identity identify_output(const char *path) {
    identity file = {0};
    bool is_named = strcmp(path, "-") != 0;
    bool writable = is_named ? stat(path, &file.status) == 0 && access(path, W_OK) == 0
                             : fstat(STDOUT_FILENO, &file.status) == 0;
    file.problem = !writable ? errno : S_ISDIR(file.status.st_mode) ? EISDIR : 0;
    return file.problem == ENOENT ? identify_missing(path) : file;
}

/* Devices, such as /dev/null or a terminal, hold nothing that could be lost. */
static bool is_same(const identity *left, const identity *right) {
    return !S_ISCHR(left->status.st_mode) && left->status.st_dev == right->status.st_dev &&
           left->status.st_ino == right->status.st_ino && strcmp(left->name, right->name) == 0;
}

static const char *shown(const char *path) { return strcmp(path, "-") ? path : "standard output"; }

static bs_status check_input(const char *output, const identity *file, const char *input,
                             bs_error *error) {
    identity other = {0};
    if (stat(input, &other.status) != 0 || !S_ISREG(other.status.st_mode) || !is_same(file, &other))
        return BS_OK;
    return bs_invalid(
        error, BS_NOWHERE,
        "the output '%s' would overwrite '%s', which is an input; choose another name",
        shown(output), input);
}

static bs_status check_output(const bs_model *model, const char *const *outputs, size_t index,
                              const char *const *inputs, bs_error *error) {
    const char *path = outputs[index];
    identity file = identify_output(path);
    char buffer[128];
    if (file.problem)
        return bs_invalid(error, BS_NOWHERE, "cannot write '%s': %s; %s", shown(path),
                          strerror_r(file.problem, buffer, sizeof buffer),
                          file.problem == ENOENT ? "make its folder first" : "choose another path");
    for (size_t i = 0; model && i < model->resources.files.count; i++)
        BS_TRY(check_input(path, &file, model->resources.files.items[i], error));
    for (; inputs && *inputs; inputs++) BS_TRY(check_input(path, &file, *inputs, error));
    for (size_t i = 0; i < index; i++) {
        identity other = identify_output(outputs[i]);
        if (is_same(&file, &other))
            return bs_invalid(error, BS_NOWHERE,
                              "the outputs '%s' and '%s' are the same file, so one would overwrite "
                              "the other; give each its own name",
                              shown(outputs[i]), shown(path));
    }
    return BS_OK;
}

bs_status bs_check_outputs(const bs_model *model, const char *const *outputs,
                           const char *const *inputs, bs_error *error) {
    for (size_t i = 0; outputs[i]; i++) BS_TRY(check_output(model, outputs, i, inputs, error));
    return BS_OK;
}

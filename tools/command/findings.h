/* What `test`, `compare` and `--verify` share: printing a report's cases, for people and as JUnit
 * XML. Their texts may come from users' files, so control characters never go out as they are. */
#pragma once

#include "tools/command/command.h"

void print_findings(FILE *stream, const char *indent, const char *lines);
/* The exit status for a verdict. */
bs_status status_of(bs_verdict verdict);

/* A model's cases, or why it could not be loaded. */
typedef struct model_test {
    char *path;
    bs_report *report;
    bs_case unloaded;
    bool is_done;
} model_test;

size_t case_count(const model_test *test);
const bs_case *case_at(const model_test *test, size_t index);
bs_status write_junit(const char *path, const model_test *tests, size_t count, bs_error *error);

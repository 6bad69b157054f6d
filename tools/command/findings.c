#include "tools/command/findings.h"

#include <errno.h>
#include <string.h>

void print_findings(FILE *stream, const char *indent, const char *lines) {
    while (*lines) {
        char line[sizeof(bs_error){0}.message];
        size_t length = strcspn(lines, "\n");
        snprintf(line, sizeof line, "%.*s", (int)length, lines);
        fputs(indent, stream);
        print_text(stream, line);
        fputc('\n', stream);
        lines += length + (lines[length] != '\0');
    }
}

bs_status status_of(bs_verdict verdict) {
    return verdict == BS_PASSED ? BS_OK : verdict == BS_MALFORMED ? BS_INVALID : BS_FAILED;
}

size_t case_count(const model_test *test) {
    return test->report ? bs_report_count(test->report) : test->unloaded.text != NULL;
}

const bs_case *case_at(const model_test *test, size_t index) {
    return test->report ? bs_report_case(test->report, index) : &test->unloaded;
}

/* The length of the UTF-8 character at `text`, or 0. A file's name need not be UTF-8. */
static size_t character_length(const unsigned char *text) {
    size_t length = text[0] < 0x80   ? 1
                    : text[0] < 0xc2 ? 0
                    : text[0] < 0xe0 ? 2
                    : text[0] < 0xf0 ? 3
                    : text[0] < 0xf5 ? 4
                                     : 0;
    for (size_t k = 1; k < length; k++)
        if ((text[k] & 0xc0) != 0x80) return 0;
    return length;
}

static void write_escaped(FILE *file, const char *text, size_t size) {
    for (const char *end = text + size; text < end;) {
        size_t length = character_length((const unsigned char *)text);
        if (strchr("<>&\"", *text)) fprintf(file, "&#%d;", *text);
        else if (!length || ((unsigned char)*text < ' ' && *text != '\n')) fputc('?', file);
        else fwrite(text, 1, length, file);
        text += length ? length : 1;
    }
}

static void write_case(FILE *file, const char *path, const bs_case *outcome) {
    static const char *const elements[] = {"system-out", "failure", "skipped", "error"};
    const char *name = *outcome->solver ? outcome->solver : "default solver";
    fputs("  <testcase classname=\"", file);
    write_escaped(file, path, strlen(path));
    fputs("\" name=\"", file);
    write_escaped(file, name, strlen(name));
    fprintf(file, "\" time=\"%.3f\">", outcome->seconds);
    if (*outcome->text) {
        fprintf(file, "<%s", elements[outcome->verdict]);
        if (outcome->verdict != BS_PASSED) {
            fputs(" message=\"", file);
            write_escaped(file, outcome->text, strcspn(outcome->text, "\n"));
            fputc('"', file);
        }
        fputc('>', file);
        write_escaped(file, outcome->text, strlen(outcome->text));
        fprintf(file, "</%s>", elements[outcome->verdict]);
    }
    fputs("</testcase>\n", file);
}

bs_status write_junit(const char *path, const model_test *tests, size_t count, bs_error *error) {
    FILE *file = fopen(path, "w");
    if (!file) return complain(error, BS_FAILED, "cannot write %s: %s", path, strerror(errno));
    size_t totals[BS_MALFORMED + 1] = {0}, all = 0;
    for (size_t k = 0; k < count; k++)
        for (size_t j = 0; j < case_count(&tests[k]); j++, all++)
            totals[case_at(&tests[k], j)->verdict]++;
    fprintf(
        file,
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuites>\n<testsuite name=\"blocksim\" "
        "tests=\"%zu\" failures=\"%zu\" errors=\"%zu\" skipped=\"%zu\">\n",
        all, totals[BS_MISMATCHED], totals[BS_MALFORMED], totals[BS_UNCHECKED]);
    for (size_t k = 0; k < count; k++)
        for (size_t j = 0; j < case_count(&tests[k]); j++)
            write_case(file, tests[k].path, case_at(&tests[k], j));
    fputs("</testsuite>\n</testsuites>\n", file);
    bool failed = ferror(file);
    if (fclose(file) != 0 || failed)
        return complain(error, BS_FAILED, "cannot write %s: %s", path, strerror(errno));
    return BS_OK;
}

#include "tests/properties/sketch.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* SplitMix64, whose sequences from neighbouring seeds are unrelated. */
unsigned draw(uint64_t *random, unsigned count) {
    uint64_t bits = *random += 0x9e3779b97f4a7c15U;
    bits = (bits ^ bits >> 30) * 0xbf58476d1ce4e5b9U;
    bits = (bits ^ bits >> 27) * 0x94d049bb133111ebU;
    return (unsigned)((bits ^ bits >> 31) % count);
}

/* ---- Drawing ---- */

static const pattern *draw_pattern(uint64_t *random, unsigned flags) {
    for (;;) {
        const pattern *drawn = &patterns[draw(random, (unsigned)pattern_count)];
        if ((drawn->flags & flags) == flags) return drawn;
    }
}

static bool may_read(const sketch *self, unsigned reader, unsigned source) {
    const pattern *from = self->blocks[source].pattern;
    return from->port && (source < reader ||
                          ((from->flags | self->blocks[reader].pattern->flags) & BREAKS_LOOPS));
}

sketch sketch_of(uint64_t seed) {
    enum { FEWEST_BLOCKS = 4 };
    uint64_t random = seed;
    sketch self = {seed, FEWEST_BLOCKS + draw(&random, MOST_BLOCKS - FEWEST_BLOCKS + 1)};
    for (unsigned k = 0; k < self.count; k++)
        self.blocks[k].pattern = draw_pattern(&random, k == 0 ? SOURCE : k == 1 ? BREAKS_LOOPS : 0);
    /* Most first inputs come from an earlier block, so that the source stirs the whole diagram. */
    for (unsigned k = 1; k < self.count; k++)
        for (unsigned port = 0; port < PORTS; port++) {
            unsigned *source = &self.blocks[k].sources[port];
            do *source = draw(&random, port == 0 && draw(&random, 3) ? k : self.count);
            while (!may_read(&self, k, *source));
        }
    return self;
}

bool sketch_has(const sketch *self, unsigned flag) {
    for (unsigned k = 0; k < self->count; k++)
        if (self->blocks[k].pattern && (self->blocks[k].pattern->flags & flag)) return true;
    return false;
}

/* ---- Writing ---- */

typedef struct writer {
    FILE *file;
    const sketch *sketch;
    const guise *how;
    unsigned block;
    uint64_t random;
} writer;

static double size_of(const char *units, const guise *how, unsigned block) {
    int power = 0;
    for (; *units && *units != '`'; units++)
        power += how->unit_powers[block] * ((*units == 'u') - (*units == 'v')) +
                 how->second_power * ((*units == 't' || *units == '@') - (*units == 'f'));
    return pow(10, power);
}

double sketch_unit(const sketch *self, const guise *how, unsigned block) {
    return size_of(self->blocks[block].pattern->units, how, block);
}

static void put_choice(writer *out, const char *hole, const char *end) {
    unsigned count = 1;
    for (const char *at = hole; at < end; at++) count += *at == '|';
    for (unsigned skipped = draw(&out->random, count); skipped; skipped--)
        hole = strchr(hole, '|') + 1;
    fwrite(hole, 1, strcspn(hole, "|`"), out->file);
}

static void put_number(writer *out, const char *hole, const char *end) {
    char *rest = NULL, *units = NULL;
    double value = strtod(hole, &rest), high = strtod(rest, &units);
    if (units != rest)
        value =
            (round(100 * value) + draw(&out->random, (unsigned)lround(100 * (high - value)) + 1)) /
            100;
    value *= size_of(units, out->how, out->block);
    fprintf(out->file, "%.15g", end[-1] == '@' ? out->how->start + value : value);
}

static void put_source(writer *out, unsigned source, double gain) {
    const pattern *from = out->sketch->blocks[source].pattern;
    if (!from) {
        fprintf(out->file, "%.15g", 0.437 * gain);
        return;
    }
    gain /= sketch_unit(out->sketch, out->how, source);
    if (gain != 1) fprintf(out->file, "%.15g * ", gain);
    fprintf(out->file, "b%u%s", source, from->port);
}

/* A first input that closes a loop is fed back against the source, as in a control system. */
static void put_input(writer *out, unsigned port) {
    static const double gains[] = {1, 1, -1, 0.7, -1.3};
    const guise *how = out->how;
    unsigned source = out->sketch->blocks[out->block].sources[port];
    double unit = size_of("u", how, out->block);
    double gain = gains[draw(&out->random, sizeof gains / sizeof *gains)];
    uint64_t signs = (how->nudge_seed * MOST_BLOCKS + out->block) * PORTS + port;
    fputc('(', out->file);
    if (port == 0 && source >= out->block) {
        put_source(out, 0, unit);
        fputs(" + ", out->file);
        gain = -fabs(gain);
    }
    put_source(out, source, unit * gain * (1 + (draw(&signs, 2) ? how->nudge : -how->nudge)));
    /* Half the size, so that it cannot cancel the gain's error on a signal of 1. */
    if (how->nudge != 0)
        fprintf(out->file, " + %g", unit * (draw(&signs, 2) ? how->nudge : -how->nudge) / 2);
    fputc(')', out->file);
}

static void put_keys(writer *out, const char *keys) {
    for (const char *at = keys; *at; at++) {
        if (*at == '`') {
            const char *hole = at + 1;
            at = strchr(hole, '`');
            (memchr(hole, '|', (size_t)(at - hole)) ? put_choice : put_number)(out, hole, at);
        } else if (*at != '$') {
            fputc(*at == '\'' ? '"' : *at, out->file);
        } else if (*++at == 's') {
            fprintf(out->file, "b%u", out->block);
        } else if (*at == 't') {
            fprintf(out->file, "((t - %g) * %g)", out->how->start, size_of("f", out->how, 0));
        } else {
            put_input(out, (unsigned)(*at - 'p'));
        }
    }
}

static void put_blocks(writer *out) {
    const char *comma = "";
    fputs(" \"blocks\": {", out->file);
    for (out->block = 0; out->block < out->sketch->count; out->block++) {
        const pattern *each = out->sketch->blocks[out->block].pattern;
        if (!each) continue;
        out->random = ~(out->sketch->seed * MOST_BLOCKS + out->block);
        fprintf(out->file, "%s\n  \"b%u\": {\"type\": \"%s\", ", comma, out->block, each->type);
        put_keys(out, each->keys);
        fputc('}', out->file);
        comma = ",";
    }
    if (out->how->bystander)
        fprintf(out->file, "%s\n  \"bystander\": {%s}", comma, out->how->bystander);
    fputs("},\n", out->file);
}

static void put_outputs(const writer *out, bool from_wrapper) {
    const char *comma = "";
    fputs(" \"outputs\": {", out->file);
    for (unsigned k = 0; k < out->sketch->count; k++) {
        const pattern *each = out->sketch->blocks[k].pattern;
        if (!each || !each->port) continue;
        fprintf(out->file, "%s\"y%u\": \"%s%u%s\"", comma, k, from_wrapper ? "all.y" : "b", k,
                from_wrapper ? "" : each->port);
        comma = ", ";
    }
    fputc('}', out->file);
}

static void put_settings(const writer *out) {
    const guise *how = out->how;
    double second = size_of("t", how, 0);
    bool is_stretched = how->row_stretch > 0;
    fprintf(out->file,
            " \"simulation\": {\"start\": %.15g, \"stop\": %.15g, \"interval\": %.15g, "
            "\"event_rows\": %s",
            how->start, how->start + duration * second,
            row_interval * second * (is_stretched ? how->row_stretch : 1),
            is_stretched ? "true" : "false");
    if (how->rtol > 0) fprintf(out->file, ", \"rtol\": %g", how->rtol);
    if (how->max_step > 0) fprintf(out->file, ", \"max_step\": %g", how->max_step);
    if (how->solver) fprintf(out->file, ", \"solver\": \"%s\"", how->solver);
    fputs("},\n", out->file);
}

char *sketch_write(const sketch *self, const guise *how) {
    char *text = NULL;
    size_t length = 0;
    writer out = {open_memstream(&text, &length), self, how};
    if (!out.file) abort();
    fputs("{\n", out.file);
    put_settings(&out);
    if (how->is_wrapped)
        fputs(" \"blocks\": {\"all\": {\"type\": \"enabled\", \"in\": {\"enable\": \"t > -1\"},\n",
              out.file);
    put_blocks(&out);
    put_outputs(&out, false);
    if (how->is_wrapped) {
        fputs("}},\n", out.file);
        put_outputs(&out, true);
    }
    fputs("\n}\n", out.file);
    fclose(out.file);
    return text;
}

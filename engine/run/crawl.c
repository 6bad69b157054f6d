#include "engine/run/crawl.h"

#include "engine/run/parts.h"

#include <stdlib.h>

/* A run crawls if it would take this many steps at its present pace. */
#define TOO_MANY_STEPS 5e6
/* A switch chatters if it turns so often within one look, and never leaves its boundary. */
enum { ENOUGH_FLIPS = 24, NEAR = 100 /* tolerances */ };

void bs_crawl_reset(bs_crawl *crawl, double time) {
    if (crawl->values) bs_program_free(&crawl->program);
    free(crawl->values);
    *crawl = (bs_crawl){.since = time};
}

static bool is_switch(const bs_node *node) {
    return node->level == BS_LEVEL_CONTINUOUS && bs_has_trait(node->op, BS_IS_SWITCH);
}

/* Those that the derivatives still evaluate between events. With no memory, none is watched. */
static void find_switches(bs_crawl *crawl, const bs_system *system) {
    bs_id *rates = calloc(system->states.count, sizeof *rates), found[BS_CRAWL_SWITCHES];
    size_t count = 0;
    bs_program all;
    for (size_t k = 0; rates && k < system->states.count; k++)
        rates[k] = system->states.items[k].derivative;
    if (rates &&
        bs_program_init(&all, &system->graph, rates, system->states.count, BS_VIEW_CONTINUOUS)) {
        for (size_t k = 0; k < all.node_count && count < BS_CRAWL_SWITCHES; k++)
            if (is_switch(&all.nodes[k])) found[count++] = all.origins[k];
        bs_program_free(&all);
    }
    free(rates);
    if (!count ||
        !bs_program_init(&crawl->program, &system->graph, found, count, BS_VIEW_CONTINUOUS))
        return;
    crawl->values = calloc(bs_program_value_count(&crawl->program), sizeof *crawl->values);
    if (!crawl->values) bs_program_free(&crawl->program);
}

/* Returns one that has flipped often and never left its boundary, or BS_NONE. */
static uint32_t follow_switches(bs_crawl *crawl, const bs_settings *settings) {
    uint32_t suspect = BS_NONE;
    for (uint32_t k = 0; k < crawl->program.root_count; k++) {
        const bs_node *node = &crawl->program.nodes[crawl->program.roots[k]];
        double left = crawl->values[node->a], gap = left;
        if (bs_has_trait(node->op, BS_COMPARES)) gap -= crawl->values[node->b];
        double near = NEAR * (settings->atol + settings->rtol * fabs(left));
        crawl->switches[k].strayed |= !(fabs(gap) <= near);
        /* Only the solver's trial points may cross, so a zigzag beside the boundary counts too. */
        double change = gap - crawl->switches[k].last;
        crawl->switches[k].flips +=
            change * crawl->switches[k].change < 0 && fabs(change) > fabs(gap) / 4;
        crawl->switches[k].last = gap;
        if (change != 0) crawl->switches[k].change = change;
        if (!crawl->switches[k].strayed && crawl->switches[k].flips >= ENOUGH_FLIPS) suspect = k;
    }
    return suspect;
}

bs_status bs_crawl_look(bs_crawl *crawl, bs_run *run, double time, const double *states,
                        bs_error *error) {
    double pace = (time - crawl->since) / (double)crawl->steps;
    if (crawl->steps == BS_CRAWL_PERIOD && pace * TOO_MANY_STEPS < run->settings.stop - time)
        find_switches(crawl, run->system);
    uint32_t suspect = BS_NONE;
    if (crawl->values) {
        bs_frame frame = run->frame;

        frame.time = time;
        frame.states = states;
        bs_program_evaluate(&crawl->program, &frame, crawl->values);
        bs_forget_retry(run);
        suspect = follow_switches(crawl, &run->settings);
        if (crawl->steps < BS_CRAWL_PERIOD + BS_CRAWL_LOOK) return BS_OK;
    }
    bs_status status = BS_OK;
    if (suspect != BS_NONE) {
        bs_id node = crawl->program.origins[crawl->program.roots[suspect]];
        status = bs_run_fail(
            run, run->system->graph.blocks[node], error,
            "a switch under 'noevent' chatters, and holds the steps to %.2g s; give it hysteresis "
            "(a 'relay'), smooth it (tanh), or model the sliding motion as a mode of its own",
            pace);
    }
    bs_crawl_reset(crawl, time);
    return status;
}

#include "solvers/runge_kutta/tableau.h"

#include "solvers/stepping/options.h"

#include <stdlib.h>

static bool is_name_of(const bs_named_tableau *entry, const char *name) {
    char in_arkode[64] = "ARKODE_";
    if (bs_same_word(entry->name, name)) return true;
    if (!entry->alias) return false;
    strncat(in_arkode, entry->alias, sizeof in_arkode - sizeof "ARKODE_");
    return bs_same_word(entry->alias, name) || bs_same_word(in_arkode, name);
}

static bs_status refuse_name(const bs_value *given, bs_tableau_form form, bs_error *error) {
    const bs_named_tableau *entry = NULL;
    bs_suggestion nearest = {.wanted = given->text};
    for (size_t i = 0; (entry = bs_named_tableau_at(i)); i++) {
        if (is_name_of(entry, given->text))
            return bs_invalid(error, given->place,
                              "the tableau '%s' is not for the solver '%s'; use the solver '%s'",
                              given->text, bs_solver_for_form(form),
                              bs_solver_for_form(entry->form));
        if (entry->form == form) bs_suggestion_offer(&nearest, entry->name);
    }
    return bs_invalid(error, given->place,
                      "the solver '%s' has no tableau '%s' (`blocksim solvers` lists them)%s",
                      bs_solver_for_form(form), given->text, bs_suggestion_text(&nearest));
}

static bs_status read_named(const bs_value *given, bs_tableau_form form, bs_tableau *tableau,
                            bs_error *error) {
    const bs_named_tableau *entry = NULL;
    for (size_t i = 0; (entry = bs_named_tableau_at(i)); i++)
        if (entry->form == form && (!given || is_name_of(entry, given->text)))
            return entry->load(entry, tableau) ? BS_OK : bs_out_of_memory(error);
    return given ? refuse_name(given, form, error) : BS_INVALID;
}

/* A list may be shorter than `most`, down to `least`; the rest are zeros. */
static bs_status read_numbers(const bs_value *list, const char *what, size_t least, size_t most,
                              double *numbers, bs_error *error) {
    if (list->kind != BS_VALUE_LIST || list->count < least || list->count > most)
        return bs_invalid(error, list->place,
                          "%s of the tableau must be a list of %zu numbers, one for each stage",
                          what, most);
    for (size_t i = 0; i < list->count; i++) {
        const bs_value *item = list->items[i];
        if (!item->has_number || !isfinite(item->number))
            return bs_invalid(error, item->place,
                              "%s of the tableau must hold finite numbers or constant expressions",
                              what);
        numbers[i] = item->number;
    }
    return BS_OK;
}

static bs_status read_matrix(const bs_value *rows, bs_tableau_form form, bs_tableau *tableau,
                             bs_error *error) {
    size_t most = form == BS_IMPLICIT ? BS_IMPLICIT_STAGES : BS_OWN_STAGES;
    if (rows->kind != BS_VALUE_LIST || rows->count == 0 || rows->count > most)
        return bs_invalid(error, rows->place, "'a' of the tableau must be a list of 1 to %zu rows",
                          most);
    size_t stages = tableau->stages = rows->count;
    bs_tableau_form needed = BS_EXPLICIT;
    for (size_t i = 0; i < stages; i++) {
        BS_TRY(read_numbers(rows->items[i], "each row of 'a'", i, stages, tableau->a[i], error));
        for (size_t j = i; j < stages; j++)
            if (tableau->a[i][j] != 0 && needed != BS_IMPLICIT)
                needed = j == i ? BS_DIAGONAL : BS_IMPLICIT;
    }
    if (needed == form || (needed == BS_DIAGONAL && form == BS_IMPLICIT)) return BS_OK;
    static const char *const kinds[] = {"explicit", "diagonally implicit", "fully implicit"};
    return bs_invalid(error, rows->place, "this tableau is %s; use the solver '%s', not '%s'",
                      kinds[needed], bs_solver_for_form(needed), bs_solver_for_form(form));
}

static bs_status check_nodes(const bs_value *nodes, const bs_tableau *tableau, bs_error *error) {
    for (size_t i = 0; i < tableau->stages; i++) {
        double sum = 0, size = 1;
        for (size_t j = 0; j < tableau->stages; j++) {
            sum += tableau->a[i][j];
            size += fabs(tableau->a[i][j]);
        }
        if (fabs(sum - tableau->c[i]) <= BS_TYPED_SLACK * size) continue;
        return bs_invalid(error, nodes->items[i]->place,
                          "in the tableau, c[%zu] is %.12g, but it must be the sum of row %zu of "
                          "'a', which is %.12g",
                          i + 1, tableau->c[i], i + 1, sum);
    }
    return BS_OK;
}

static bs_status check_orders(const bs_value *given, bs_tableau *tableau, bs_error *error) {
    const bs_value *embedded = bs_value_member(given, "b_embedded");
    bs_forest forest;
    bool made = bs_forest_init(&forest, tableau, tableau->order);
    unsigned order = made ? bs_forest_order(&forest, tableau->b) : 0;
    if (made && embedded) tableau->embedded_order = bs_forest_order(&forest, tableau->embedded);
    bs_forest_free(&forest);
    if (!made) return bs_out_of_memory(error);
    if (order == 0)
        return bs_invalid(error, bs_value_member(given, "b")->place,
                          "the tableau fails the condition of order 1: 'b' must add up to 1");
    if (order < tableau->order)
        return bs_invalid(
            error, bs_value_member(given, "order")->place,
            "the tableau is said to be of order %u, but fails the conditions of order "
            "%u; check its coefficients, which need ten digits, or lower 'order'",
            tableau->order, order + 1);
    if (!embedded) return BS_OK;
    double difference = 0;
    for (size_t i = 0; i < tableau->stages; i++)
        difference += fabs(tableau->b[i] - tableau->embedded[i]);
    if (tableau->embedded_order > 0 && difference > BS_TYPED_SLACK) return BS_OK;
    return bs_invalid(error, embedded->place,
                      "'b_embedded' of the tableau must add up to 1 and differ from 'b', or it "
                      "cannot estimate the error");
}

static bs_status read_own(const bs_value *given, bs_tableau_form form, bs_tableau *tableau,
                          bs_error *error) {
    enum { A, B, C, ORDER, EMBEDDED, KEYS };
    static const char *const keys[KEYS + 1] = {"a", "b", "c", "order", "b_embedded"};
    const bs_value *members[KEYS];
    BS_TRY(bs_value_check_keys(given, keys, "the tableau", error));
    for (size_t k = 0; k < KEYS; k++) {
        members[k] = bs_value_member(given, keys[k]);
        if (!members[k] && k != EMBEDDED)
            return bs_invalid(error, given->place,
                              "the tableau lacks '%s'; it needs 'a', 'b', 'c' and 'order'",
                              keys[k]);
    }
    BS_TRY(read_matrix(members[A], form, tableau, error));
    size_t stages = tableau->stages;
    BS_TRY(read_numbers(members[B], "'b'", stages, stages, tableau->b, error));
    BS_TRY(read_numbers(members[C], "'c'", stages, stages, tableau->c, error));
    if (members[EMBEDDED])
        BS_TRY(read_numbers(members[EMBEDDED], "'b_embedded'", stages, stages, tableau->embedded,
                            error));
    double order = members[ORDER]->has_number ? members[ORDER]->number : 0;
    if (!(order >= 1 && order <= BS_HIGHEST_ORDER && order == floor(order)))
        return bs_invalid(error, members[ORDER]->place,
                          "'order' of the tableau must be a whole number from 1 to %d",
                          BS_HIGHEST_ORDER);
    tableau->order = (unsigned)order;
    BS_TRY(check_nodes(members[C], tableau, error));
    return check_orders(given, tableau, error);
}

bs_status bs_tableau_read(const bs_value *given, bs_tableau_form form, bs_tableau **tableau,
                          bs_error *error) {
    *tableau = NULL;
    bool is_named = !given || given->kind == BS_VALUE_TEXT;
    if (!is_named && given->kind != BS_VALUE_OBJECT)
        return bs_invalid(
            error, given->place,
            "'tableau' is %s; give a name, or an object with 'a', 'b', 'c' and 'order'",
            bs_value_kind_name(given));
    bs_tableau *result = calloc(1, sizeof *result);
    if (!result) return bs_out_of_memory(error);
    bs_status status = (is_named ? read_named : read_own)(given, form, result, error);
    if (status == BS_OK) *tableau = result;
    else free(result);
    return status;
}

bs_status bs_tableau_check(const bs_solver_type *type, const bs_model *model,
                           const bs_settings *settings, bs_error *error) {
    BS_TRY(bs_solver_options_check(type, model, settings, error));
    bs_tableau *tableau = NULL;
    bs_status status = bs_tableau_read(bs_solver_options_of(settings).tableau,
                                       *(const bs_tableau_form *)type->variant, &tableau, error);
    free(tableau);
    return status;
}

bool bs_tableau_ends_on_stage(const bs_tableau *tableau) {
    static const double rounding = 1e-15; /* of weights, which are near 1 */
    for (size_t j = 0; j < tableau->stages; j++)
        if (fabs(tableau->a[tableau->stages - 1][j] - tableau->b[j]) > rounding) return false;
    return true;
}

bool bs_tableau_starts_on_stage(const bs_tableau *tableau) {
    for (size_t j = 0; j < tableau->stages; j++)
        if (tableau->a[0][j] != 0) return false;
    return true;
}

/* The tableaus that have names: ARKODE's, some that it lacks, and those of quadrature rules. */
#include "solvers/runge_kutta/tableau.h"

#include <stdio.h> /* ARKODE's headers need it first */

#include <arkode/arkode_butcher_dirk.h>
#include <arkode/arkode_butcher_erk.h>

enum { WRITTEN_STAGES = 13 }; /* of the largest here */

/* A row that sums to 1 but for this lies at the step's end. */
static const double sum_rounding = 1e-14;

typedef struct written {
    size_t stages;
    unsigned order, embedded_order;
    double a[WRITTEN_STAGES][WRITTEN_STAGES], b[WRITTEN_STAGES], embedded[WRITTEN_STAGES];
} written;

// clang-format off
static const written euler = {1, 1, 0, {{0}}, {1}, {0}};
static const written midpoint = {2, 2, 1, {{0}, {0.5}}, {0, 1}, {1, 0}};
static const written rk4 = {
    4, 4, 0, {{0}, {0.5}, {0, 0.5}, {0, 0, 1}}, {1. / 6, 1. / 3, 1. / 3, 1. / 6}, {0}};
static const written backward_euler = {1, 1, 0, {{1}}, {1}, {0}};
static const written trapezoid = {2, 2, 0, {{0}, {0.5, 0.5}}, {0.5, 0.5}, {0}};

static const written merson = {
    5, 4, 3,
    {{0}, {1. / 3}, {1. / 6, 1. / 6}, {1. / 8, 0, 3. / 8}, {0.5, 0, -1.5, 2}},
    {1. / 6, 0, 0, 2. / 3, 1. / 6},
    {0.1, 0, 0.3, 0.4, 0.2}};

#define TSITOURAS_WEIGHTS                                                                          \
    {0.09646076681806523, 0.01, 0.4798896504144996, 1.379008574103742, -3.290069515436081,         \
     2.324710524099774}

static const written tsitouras = {
    7, 5, 4,
    {{0},
     {0.161},
     {-0.008480655492356989, 0.335480655492357},
     {2.8971530571054935, -6.359448489975075, 4.3622954328695815},
     {5.325864828439257, -11.748883564062828, 7.4955393428898365, -0.09249506636175525},
     {5.86145544294642, -12.92096931784711, 8.159367898576159, -0.071584973281401,
      -0.028269050394068383},
     TSITOURAS_WEIGHTS},
    TSITOURAS_WEIGHTS,
    {0.09646076681806523 + 0.00178001105222577714, 0.01 + 0.0008164344596567469,
     0.4798896504144996 - 0.007880878010261995, 1.379008574103742 + 0.1447110071732629,
     -3.290069515436081 - 0.5823571654525552, 2.324710524099774 + 0.45808210592918697, -1. / 66}};

static const written prince_dormand = {
    13, 8, 7,
    {{0},
     {1. / 18},
     {1. / 48, 1. / 16},
     {1. / 32, 0, 3. / 32},
     {5. / 16, 0, -75. / 64, 75. / 64},
     {3. / 80, 0, 0, 3. / 16, 3. / 20},
     {29443841. / 614563906, 0, 0, 77736538. / 692538347, -28693883. / 1125000000,
      23124283. / 1800000000},
     {16016141. / 946692911, 0, 0, 61564180. / 158732637, 22789713. / 633445777,
      545815736. / 2771057229, -180193667. / 1043307555},
     {39632708. / 573591083, 0, 0, -433636366. / 683701615, -421739975. / 2616292301,
      100302831. / 723423059, 790204164. / 839813087, 800635310. / 3783071287},
     {246121993. / 1340847787, 0, 0, -37695042795. / 15268766246, -309121744. / 1061227803,
      -12992083. / 490766935, 6005943493. / 2108947869, 393006217. / 1396673457,
      123872331. / 1001029789},
     {-1028468189. / 846180014, 0, 0, 8478235783. / 508512852, 1311729495. / 1432422823,
      -10304129995. / 1701304382, -48777925059. / 3047939560, 15336726248. / 1032824649,
      -45442868181. / 3398467696, 3065993473. / 597172653},
     {185892177. / 718116043, 0, 0, -3185094517. / 667107341, -477755414. / 1098053517,
      -703635378. / 230739211, 5731566787. / 1027545527, 5232866602. / 850066563,
      -4093664535. / 808688257, 3962137247. / 1805957418, 65686358. / 487910083},
     {403863854. / 491063109, 0, 0, -5068492393. / 434740067, -411421997. / 543043805,
      652783627. / 914296604, 11173962825. / 925320556, -13158990841. / 6184727034,
      3936647629. / 1978049680, -160528059. / 685178525, 248638103. / 1413531060}},
    {14005451. / 335480064, 0, 0, 0, 0, -59238493. / 1068277825, 181606767. / 758867731,
     561292985. / 797845732, -1041891430. / 1371343529, 760417239. / 1151165299,
     118820643. / 751138087, -528747749. / 2220607170, 0.25},
    {13451932. / 455176623, 0, 0, 0, 0, -808719846. / 976000145, 1757004468. / 5645159321,
     656045339. / 265891186, -3867574721. / 1518517206, 465885868. / 322736535,
     53011238. / 667516719, 2. / 45}};
// clang-format on

/* With `number` 1, the embedded weights carry the solution. */
static bool load_written(const bs_named_tableau *entry, bs_tableau *tableau) {
    const written *source = entry->data;
    bool swapped = entry->number == 1;
    tableau->stages = source->stages;
    tableau->order = swapped ? source->embedded_order : source->order;
    tableau->embedded_order = swapped ? source->order : source->embedded_order;
    memcpy(tableau->b, swapped ? source->embedded : source->b, sizeof source->b);
    memcpy(tableau->embedded, swapped ? source->b : source->embedded, sizeof source->b);
    for (size_t i = 0; i < source->stages; i++) {
        memcpy(tableau->a[i], source->a[i], sizeof source->a[i]);
        for (size_t j = 0; j <= i; j++) tableau->c[i] += source->a[i][j];
        if (fabs(tableau->c[i] - 1) < sum_rounding) tableau->c[i] = 1;
    }
    return true;
}

static bool load_arkode(const bs_named_tableau *entry, bs_tableau *tableau) {
    ARKodeButcherTable source = entry->form == BS_EXPLICIT
                                    ? ARKodeButcherTable_LoadERK(entry->number)
                                    : ARKodeButcherTable_LoadDIRK(entry->number);
    if (!source) return false;
    size_t bytes = (size_t)source->stages * sizeof(double);
    tableau->stages = (size_t)source->stages;
    tableau->order = (unsigned)source->q;
    tableau->embedded_order = (unsigned)source->p;
    for (size_t i = 0; i < tableau->stages; i++) memcpy(tableau->a[i], source->A[i], bytes);
    memcpy(tableau->b, source->b, bytes);
    memcpy(tableau->c, source->c, bytes);
    if (source->p) memcpy(tableau->embedded, source->d, bytes);
    ARKodeButcherTable_Free(source);
    return true;
}

static bool load_quadrature(const bs_named_tableau *entry, bs_tableau *tableau) {
    bs_tableau_of_quadrature(tableau, *(const bs_quadrature *)entry->data, (size_t)entry->number);
    return true;
}

#define OWN(form, name, summary)                                                                   \
    { #name, NULL, summary, form, load_written, 0, &(name) }
#define ERK(name, id, summary)                                                                     \
    { name, #id, summary, BS_EXPLICIT, load_arkode, ARKODE_##id, NULL }
#define DIRK(name, id, summary)                                                                    \
    { name, #id, summary, BS_DIAGONAL, load_arkode, ARKODE_##id, NULL }
#define RULE(name, alias, kind, stages, summary)                                                   \
    {                                                                                              \
        name, alias, summary, BS_IMPLICIT, load_quadrature, stages, &(const bs_quadrature) {       \
            kind                                                                                   \
        }                                                                                          \
    }

// clang-format off
static const bs_named_tableau entries[] = {
    {"tsitouras", "tsit5", "Tsitouras", BS_EXPLICIT, load_written, 0, &tsitouras},
    OWN(BS_EXPLICIT, euler, "Euler"),
    ERK("heun", HEUN_EULER_2_1_2, "Heun"),
    OWN(BS_EXPLICIT, midpoint, "the explicit midpoint rule"),
    ERK("bogacki_shampine", BOGACKI_SHAMPINE_4_2_3, "Bogacki and Shampine"),
    ERK("knoth_wolke", KNOTH_WOLKE_3_3, "Knoth and Wolke"),
    ERK("ark3", ARK324L2SA_ERK_4_2_3, "Kennedy and Carpenter"),
    OWN(BS_EXPLICIT, rk4, "the classic method"),
    OWN(BS_EXPLICIT, merson, "Merson"),
    ERK("zonneveld", ZONNEVELD_5_3_4, "Zonneveld"),
    ERK("sayfy_aburub", SAYFY_ABURUB_6_3_4, "Sayfy and Aburub"),
    ERK("ark4", ARK436L2SA_ERK_6_3_4, "Kennedy and Carpenter"),
    ERK("ark4b", ARK437L2SA_ERK_7_3_4, "Kennedy and Carpenter"),
    ERK("cash_karp", CASH_KARP_6_4_5, "Cash and Karp"),
    ERK("fehlberg5", FEHLBERG_6_4_5, "Fehlberg"),
    ERK("dormand_prince", DORMAND_PRINCE_7_4_5, "Dormand and Prince"),
    ERK("ark5", ARK548L2SA_ERK_8_4_5, "Kennedy and Carpenter"),
    ERK("ark5b", ARK548L2SAb_ERK_8_4_5, "Kennedy and Carpenter"),
    ERK("verner6", VERNER_8_5_6, "Verner"),
    {"prince_dormand7", NULL, "Prince and Dormand", BS_EXPLICIT, load_written, 1, &prince_dormand},
    {"prince_dormand8", "dopri8", "Prince and Dormand", BS_EXPLICIT, load_written, 0,
     &prince_dormand},
    ERK("fehlberg8", FEHLBERG_13_7_8, "Fehlberg"),

    DIRK("esdirk4", ARK436L2SA_DIRK_6_3_4, "Kennedy and Carpenter"),
    OWN(BS_DIAGONAL, backward_euler, "Euler's implicit method"),
    OWN(BS_DIAGONAL, trapezoid, "the trapezoidal rule; does not damp"),
    DIRK("sdirk2", SDIRK_2_1_2, "two implicit stages"),
    DIRK("billington", BILLINGTON_3_3_2, "Billington"),
    DIRK("trbdf2", TRBDF2_3_3_2, "the trapezoidal rule, then BDF2"),
    DIRK("kvaerno3", KVAERNO_4_2_3, "Kvaerno"),
    DIRK("esdirk3", ARK324L2SA_DIRK_4_2_3, "Kennedy and Carpenter"),
    DIRK("cash4", CASH_5_3_4, "Cash"),
    DIRK("cash4b", CASH_5_2_4, "Cash"),
    DIRK("sdirk4", SDIRK_5_3_4, "Hairer and Wanner"),
    DIRK("kvaerno4", KVAERNO_5_3_4, "Kvaerno"),
    DIRK("esdirk4b", ARK437L2SA_DIRK_7_3_4, "Kennedy and Carpenter"),
    DIRK("kvaerno5", KVAERNO_7_4_5, "Kvaerno"),
    DIRK("esdirk5", ARK548L2SA_DIRK_8_4_5, "Kennedy and Carpenter"),
    DIRK("esdirk5b", ARK548L2SAb_DIRK_8_4_5, "Kennedy and Carpenter"),

    RULE("radau5", "radau_iia5", BS_RADAU_IIA, 3, "Radau IIA"),
    RULE("radau3", "radau_iia3", BS_RADAU_IIA, 2, "Radau IIA"),
    RULE("radau9", "radau_iia9", BS_RADAU_IIA, 5, "Radau IIA"),
    RULE("radau13", "radau_iia13", BS_RADAU_IIA, 7, "Radau IIA"),
    RULE("gauss2", NULL, BS_GAUSS, 1, "Gauss; keeps quadratic invariants, does not damp"),
    RULE("gauss4", NULL, BS_GAUSS, 2, "Gauss"),
    RULE("gauss6", NULL, BS_GAUSS, 3, "Gauss"),
    RULE("gauss8", NULL, BS_GAUSS, 4, "Gauss"),
    RULE("lobatto_iiia4", NULL, BS_LOBATTO_IIIA, 3, "Lobatto IIIA; does not damp"),
    RULE("lobatto_iiia6", NULL, BS_LOBATTO_IIIA, 4, "Lobatto IIIA"),
    RULE("lobatto_iiib4", NULL, BS_LOBATTO_IIIB, 3, "Lobatto IIIB; not for stiff models"),
    RULE("lobatto_iiib6", NULL, BS_LOBATTO_IIIB, 4, "Lobatto IIIB"),
    RULE("lobatto_iiic2", NULL, BS_LOBATTO_IIIC, 2, "Lobatto IIIC; damps strongly"),
    RULE("lobatto_iiic4", NULL, BS_LOBATTO_IIIC, 3, "Lobatto IIIC"),
    RULE("lobatto_iiic6", NULL, BS_LOBATTO_IIIC, 4, "Lobatto IIIC"),
};
// clang-format on

const bs_named_tableau *bs_named_tableau_at(size_t index) {
    return index < BS_COUNT(entries) ? &entries[index] : NULL;
}

const char *bs_solver_for_form(bs_tableau_form form) {
    return form == BS_EXPLICIT ? "erk" : form == BS_DIAGONAL ? "esdirk" : "radau";
}

#include "tests/properties/patterns.h"

#define WAVE                                                                                       \
    "'amplitude': `0.5 1.5 u`, 'frequency': `0.2 2 f`, 'phase': `0 3`, 'offset': `-0.3 0.3 u`"
#define NOISE "'period': `0.1 0.5 t`, 'seed': `1|2|3`, "
#define CLOCK "'period': `0.1 0.5 t`, 'offset': `0 0.2 @`, 'in': '$p'"
#define LIMITS "'lower': `-0.8 -0.1 u`, 'upper': `0.1 0.8 u`"
#define INITIAL "'initial': `-0.1 0.1 u`"
#define GAINS "'kp': `0.3 2`, 'ki': `0.1 2 f`, 'kd': `0 0.1 t`, 'filter': `5 20 f`"
#define HIGH(input) input " > `-0.2 0.5 u`"
#define POINTS "[`-1 -0.6 u`, `-0.5 0 u`, `0.1 0.5 u`, `0.6 1 u`]"
#define VALUE "`-1 1 u`"
#define VALUES "[" VALUE ", " VALUE ", " VALUE ", " VALUE "]"

// clang-format off
const pattern patterns[] = {
    {"constant", 0, "", "u", "'value': " VALUE},
    {"step", SOURCE, "", "u", "'time': `0 3 @`, 'after': " VALUE},
    {"ramp", SOURCE, "", "u", "'time': `0 2 @`, 'slope': `-1 1 uf`, 'offset': " VALUE},
    {"sine", SOURCE, "", "u", WAVE},
    {"square", SOURCE, "", "u", WAVE},
    {"triangle", SOURCE, "", "u", WAVE},
    {"sawtooth", SOURCE, "", "u", WAVE},
    {"pulse", SOURCE, "", "u",
     "'period': `0.5 1.5 t`, 'width': `0.01 0.4 t`, 'time': `0 1 @`, 'high': `0.5 2 u`"},
    {"chirp", SOURCE, "", "u",
     "'from': `0.1 0.5 f`, 'to': `1 3 f`, 'duration': `1 3 t`, 'time': `0 1 @`, "
     "'sweep': '`linear|logarithmic`', 'amplitude': `0.5 1.5 u`"},
    {"timetable", SOURCE, "", "u",
     "'points': [[`0 0.9 @`, " VALUE "], [`1 1.9 @`, " VALUE "], [`2 2.9 @`, " VALUE "], "
     "[`3 3.9 @`, " VALUE "]], 'interpolation': '`linear|hold|cubic`'"},
    {"noise", BOUND_TO_CLOCK, "", "u", NOISE "'sigma': `0.3 1 u`"},
    {"uniform_noise", BOUND_TO_CLOCK, "", "u", NOISE LIMITS},
    {"band_limited_noise", BOUND_TO_CLOCK, "", "u", NOISE "'power': `0.02 0.2 uut`"},

    {"gain", 0, "", "u", "'gain': `-2 2`, 'in': '$p'"},
    {"sum", 0, "", "u", "'signs': '`++|+-`', 'in': ['$p', '$q']"},
    {"product", 0, "", "u", "'in': ['$p', 'tanh($q * `1 v`)']"},
    {"mux", 0, "[2]", "u", "'in': ['$p', '$q']"},
    {"selector", 0, "", "u", "'indices': `1|2`, 'in': '[$p, $q]'"},
    {"lookup", 0, "", "u",
     "'x': " POINTS ", 'y': " VALUES ", 'interpolation': '`linear|hold|cubic`', 'in': '$p'"},
    {"lookup_nd", 0, "", "u",
     "'axes': [[`-1 -0.1 u`, `0.1 1 u`], " POINTS "], 'values': [" VALUES ", " VALUES "], "
     "'interpolation': '`linear|hold`', 'in': ['$p', '$q']"},

    {"expression", 0, "", "u",
     "'in': {'p': '$p', 'q': '$q'}, 'expression': '`min|max|hypot`(p, q)'"},
    {"expression", 0, "", "u", "'in': '$p', 'expression': 'abs(u - `-0.5 0.5 u`)'"},
    {"expression", 0, "", "u", "'in': '$p', 'expression': 'mod(u, `0.3 1 u`)'"},
    {"expression", 0, "", "u",
     "'in': '$p', 'expression': '`1 u` * `sin|tanh|atan|floor|sign`(u * `1 3 v` + `0.1 0.9`)'"},
    {"expression", 0, "", "u", "'in': '$p', 'expression': 'u > 0 ? sqrt(u * `1 u`) : 0'"},
    {"expression", SOURCE, "", "u",
     "'expression': '`1 3 u` * exp(-(($t - `0.5 3.5`) * `3 50`)^2)'"},
    {"equations", BREAKS_LOOPS, ".x", "u",
     "'in': {'p': '$p'}, 'states': {'x': `0 0.5 u`}, "
     "'der': {'x': '`1 2 uf` * (1.2 + tanh(p * `1 v`))'}, "
     "'events': [{'when': 'x > `0.6 1.5 u`', 'set': {'x': 0}}]"},
    {"equations", BREAKS_LOOPS, ".x", "u",
     "'in': {'p': '$p'}, 'states': {'x': " VALUE ", 'v': 0}, "
     "'der': {'x': 'v', 'v': '`0.5 3 f` * (1 - (x * `1 v`)^2) * v + `1 4 ff` * (p - x)'}"},
    {"equations", BREAKS_LOOPS, ".x", "u",
     "'in': {'p': '$p'}, 'states': {'x': 0}, "
     "'der': {'x': '`5 20 uf` * exp(-((p * `1 v` - `-0.5 0.5`) * `3 50`)^2) - `0.5 2 f` * x'}"},
    {"equations", BREAKS_LOOPS, ".x", "u",
     "'in': {'p': '$p'}, 'states': {'x': `0.1 1 u`}, "
     "'der': {'x': '`1 f` * (max(p, 0) - sqrt(x * `0.5 2 u`))'}"},
    {"equations", BREAKS_LOOPS, ".x", "u",
     "'in': {'p': '$p'}, 'states': {'x': 0}, 'discrete': {'d': 0}, "
     "'der': {'x': '`1 5 f` * (d - x)'}, "
     "'events': [{'every': `0.2 0.7 t`, 'offset': `0 0.2 @`, 'set': {'d': 'p'}}, "
     "{'at': `0.5 3 @`, 'set': {'x': 'x + `1 u`'}}]"},
    {"equations", 0, ".y", "u",
     "'in': {'p': '$p'}, 'unknowns': {'y': 0}, 'residuals': ['y + y * (y * `0.5 2 v`)^2 - p']"},
    {"constraint", 0, "", "u", "'in': '2 * $s + `1 u` * sin($s * `1 v`) - $p'"},

    {"integrator", BREAKS_LOOPS, "", "u", "'in': '`0.3 1 f` * $p'"},
    {"integrator", BREAKS_LOOPS, "", "u", LIMITS ", " INITIAL ", 'in': '`0.5 3 f` * $p'"},
    {"integrator", 0, "", "u",
     INITIAL ", 'in': {'u': '`0.5 2 f` * $p', 'reset': '" HIGH("$q") "'}"},
    {"second_order_integrator", BREAKS_LOOPS, ".x", "u",
     LIMITS ", 'restitution': `0|0.5|0.8`, 'rest_speed': `0.01 uf`, 'in': '`1 5 ff` * $p'"},
    {"derivative", 0, "", "uf", "'filter': `2 10 f`, 'in': '$p'"},
    {"first_order", BREAKS_LOOPS, "", "u", "'time_constant': `0.05 1 t`, 'in': '$p'"},
    {"first_order", BREAKS_LOOPS, "", "u", "'time_constant': `0.001 t`, " INITIAL ", 'in': '$p'"},
    {"second_order", BREAKS_LOOPS, "", "u",
     "'omega': `1 10 f`, 'damping': `0.1 1.5`, " INITIAL ", 'in': '$p'"},
    {"lead_lag", 0, "", "u", "'lead': `0.1 0.6 t`, 'lag': `0.2 1 t`, 'in': '$p'"},
    {"transfer_function", BREAKS_LOOPS, "", "u",
     "'numerator': [`0 1 t`, 1], 'denominator': [`0.05 0.5 tt`, `0.2 1 t`, 1], 'in': '$p'"},
    {"zero_pole_gain", BREAKS_LOOPS, "", "u",
     "'zeros': [`-3 -1 f`], 'poles': [`-3 -1 f`, [`-2 -0.5 f`, `1 4 f`]], 'gain': `2 8 ff`, "
     "'in': '$p'"},
    {"state_space", BREAKS_LOOPS, "", "u",
     "'A': [[`-2 -0.5 f`, `0 3 f`], [`-3 0 f`, `-2 -0.5 f`]], 'B': [[0], [`1 3 f`]], "
     "'C': [[1, `-1 1`]], 'in': '$p'"},
    {"butterworth", BREAKS_LOOPS, "", "u", "'order': `1|2|5`, 'cutoff': `0.3 2 f`, 'in': '$p'"},
    {"butterworth", 0, "", "u",
     "'band': '`bandpass|bandstop`', 'cutoff': `0.2 0.8 f`, 'upper_cutoff': `1 2 f`, 'in': '$p'"},
    {"pid", 0, "", "u", GAINS ", " LIMITS ", 'in': '$p'"},
    {"delay", BREAKS_LOOPS, "", "u", "'delay': `0.1 1 t`, " INITIAL ", 'in': '$p'"},
    {"delay", 0, "", "u",
     "'delay': `1 t`, 'in': {'u': '$p', 'delay': '`0.4 0.6 t` + `0.1 0.3 t` * sin($t)'}"},

    {"saturation", 0, "", "u", LIMITS ", 'in': '$p'"},
    {"dead_zone", 0, "", "u", LIMITS ", 'in': '$p'"},
    {"quantizer", 0, "", "u",
     "'interval': `0.1 0.5 u`, 'rounding': '`nearest|down|up`', 'in': '$p'"},
    {"relay", 0, "", "u", LIMITS ", 'below': `-1 0 u`, 'above': `0.3 1 u`, 'in': '$p'"},
    {"rate_limiter", 0, "", "u", "'rate': `0.3 3 uf`, 'fall_rate': `0.3 3 uf`, 'in': '$p'"},
    {"backlash", 0, "", "u", "'width': `0.1 0.8 u`, 'in': '$p'"},
    {"friction", BREAKS_LOOPS, ".v", "uf",
     "'coulomb': `0.1 0.3 u`, 'static': `0.3 0.5 u`, 'viscous': `0 1 t`, 'mass': `0.3 1 tt`, "
     "'in': '$p'"},

    {"switch", 0, "", "u",
     "'threshold': `-0.2 0.5 u`, 'in': {'control': '$p', 'on': '$q', 'off': '$r'}"},
    {"multiport_switch", 0, "", "u",
     "'outside': 'clamp', 'in': ['1.7 + $p * `1 v`', '$q', '$r', " VALUE "]"},
    {"comparator", 0, "", "", "'operator': '`>|>=|<|<=`', 'reference': `-0.2 0.5 u`, 'in': '$p'"},
    {"logic", 0, "", "",
     "'operator': '`and|or|xor|nand`', 'in': ['" HIGH("$p") "', '" HIGH("$q") "']"},
    {"edge_detector", 0, "", "",
     "'edge': '`rising|falling|either`', 'width': `0.05 0.5 t`, 'in': '" HIGH("$p") "'"},
    {"latch", 0, "", "", "'in': {'set': '" HIGH("$p") "', 'reset': '" HIGH("$q") "'}"},
    {"counter", 0, "", "", "'edge': '`rising|falling|either`', 'in': '" HIGH("$p") "'"},
    {"timer", 0, "", "t", "'in': '" HIGH("$p") "'"},
    {"state_machine", 0, ".y", "u",
     "'in': {'p': '$p', 'q': '$q'}, 'outputs': {'y': 0}, "
     "'states': {'idle': {'outputs': {'y': " VALUE "}}, 'busy': {'outputs': {'y': 'q'}}, "
     "'resting': {}}, "
     "'transitions': [{'from': 'idle', 'to': 'busy', 'when': '" HIGH("p") "'}, "
     "{'from': 'busy', 'to': 'resting', 'after': `0.1 0.7 t`}, "
     "{'from': 'resting', 'to': 'idle', 'after': `0.1 0.7 t`}]"},
    {"assert", 0, NULL, "", "'in': '$p < `1000000 u`'"},

    {"sample_hold", 0, "", "u", CLOCK},
    {"first_order_hold", 0, "", "u", CLOCK ", 'method': '`extrapolate|interpolate`'"},
    {"unit_delay", BREAKS_LOOPS, "", "u", CLOCK ", " INITIAL},
    {"discrete_delay", BREAKS_LOOPS, "", "u", CLOCK ", 'steps': `2|3`"},
    {"discrete_integrator", 0, "", "u",
     CLOCK ", " LIMITS ", 'gain': `0.5 2 f`, 'method': '`forward|backward|trapezoid`'"},
    {"discrete_pid", 0, "", "u", CLOCK ", " LIMITS ", " GAINS},
    {"discrete_transfer_function", BREAKS_LOOPS, "", "u",
     CLOCK ", 'numerator': [`0.2 1`], 'denominator': [1, `-0.8 0.8`]"},
    {"discrete_state_space", BREAKS_LOOPS, "", "u",
     CLOCK ", 'A': [[`-0.8 0.8`]], 'B': [[1]], 'C': [[`0.2 1`]]"},
    {"fir", 0, "", "u", CLOCK ", 'coefficients': [`-1 1`, `-1 1`, `-1 1`]"},
    {"moving_average", 0, "", "u", CLOCK ", 'samples': `2|5`"},

    {"composite", BREAKS_LOOPS, "", "u",
     "'in': {'p': '$p'}, 'outputs': {'y': 'x'}, "
     "'blocks': {'x': {'type': 'integrator', 'in': '`1 5 f` * (p - x)'}}"},
    {"enabled", 0, "", "u",
     "'in': {'enable': '" HIGH("$p") "', 'q': '$q'}, 'reset_states': `true|false`, "
     "'reset_outputs': `true|false`, 'outputs': {'y': 'x'}, 'blocks': {"
     "'heat': {'type': 'relay', " LIMITS ", 'below': `1 2 u`, 'above': `-2 -1 u`, 'in': 'x'}, "
     "'x': {'type': 'first_order', 'time_constant': `0.3 1 t`, 'in': 'heat + q'}}"},
    {"triggered", 0, "", "u",
     "'in': {'trigger': '" HIGH("$p") "', 'q': '$q'}, 'edge': '`rising|falling|either`', "
     "'outputs': {'y': 'q + last'}, "
     "'blocks': {'last': {'type': 'unit_delay', 'period': `1 t`, 'in': 'q'}}"},
};
// clang-format on
const size_t pattern_count = sizeof patterns / sizeof *patterns;

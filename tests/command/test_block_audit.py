"""Every built-in block gives the same in any unit, at any time, and inside a gated composite."""

import json
import re
from pathlib import Path

import pytest

SPAN, TICK, FIRST_TICK = 4, 0.25, 0.125
CLOCK = {"period": TICK, "offset": f"T + {FIRST_TICK}"}
LIMITS = {"lower": "-0.3 * k", "upper": "0.4 * k"}
WAVE = {"amplitude": "2 * k", "offset": "k", "phase": 0.5}
SYSTEM = {"A": [[-0.5, 0.4], [0, -0.3]], "B": [[0], [1]], "C": [[1, 1]], "D": [[0.5]]}
HIGH, LOW = "u > 0.2 * k", "u < -0.5 * k"

# In each table, `k` is the unit of the signals, `T` the start, and `u` the input. A block is read
# at its only output, or by "read", which must also bring a pure number to the unit `k`.
SOURCES = {
    "constant": {"value": "k"},
    "step": {"time": "T + 1", "after": "k"},
    "ramp": {"time": "T + 1", "slope": "k"},
    "sine": WAVE,
    "square": WAVE,
    "triangle": WAVE,
    "sawtooth": WAVE,
    "pulse": {"time": "T + 0.5", "period": 0.75, "width": 0.25, "high": "k"},
    "chirp": {"time": "T + 0.5", "from": 0.2, "to": 1, "duration": 2, "amplitude": "k"},
    "timetable": {"points": [["T", 0], ["T + 1", "k"], ["T + 1", "-k"], ["T + 3", 0]]},
}
# Their samples go by the time itself.
NOISES = {
    "noise": {"period": TICK, "seed": 1, "sigma": "k"},
    "uniform_noise": {"period": TICK, "seed": 1, **LIMITS},
    "band_limited_noise": {"period": TICK, "seed": 1, "power": "k * k"},
}
STATIC = {
    "gain": {"in": "u", "gain": 2},
    "sum": {"in": ["u", "k"]},
    "product": {"in": ["u", "u", "k"], "operations": "**/"},
    "mux": {"in": ["u", "k"], "read": "b[1] + b[2]"},
    "selector": {"in": "[k, u]", "indices": 2},
    "lookup": {"in": "u", "x": ["-k", 0, "k / 2"], "y": [0, "k", "-k"], "interpolation": "cubic"},
    "lookup_nd": {"in": ["u"], "axes": [["-k", 0, "k / 2"]], "values": [0, "k", "-k"]},
    "expression": {"in": {"a": "u"}, "expression": "mod(a, 0.35 * k)"},
    "constraint": {"in": "b + b^3 / k^2 - u"},
    "saturation": {"in": "u", **LIMITS},
    "dead_zone": {"in": "u", **LIMITS},
    "quantizer": {"in": "u", "interval": "0.3 * k"},
    "switch": {"in": {"control": "u", "on": "k", "off": "u"}, "threshold": "0.2 * k"},
    "multiport_switch": {"in": ["2 + u / k", "k", "u", "-k"]},
    "comparator": {"in": "u", "reference": "0.2 * k", "read": "k * b"},
    "logic": {"in": [HIGH, LOW], "operator": "or", "read": "k * b"},
    "assert": {"in": "u < 2 * k", "read": "u"},
}
SWITCHING = {
    "relay": {"in": "u", **LIMITS, "above": "k"},
    "latch": {"in": {"set": HIGH, "reset": LOW}, "read": "k * b"},
    "counter": {"in": LOW, "edge": "either", "read": "k * b"},
    "edge_detector": {"in": LOW, "width": 1.3, "read": "k * b"},
    "timer": {"in": "u > -0.9 * k", "read": "k * b"},
    "state_machine": {
        "in": {"a": "u"},
        "states": {"idle": {}, "busy": {}, "done": {}},
        "transitions": [
            {"from": "idle", "to": "busy", "when": "a > 0.2 * k"},
            {"from": "busy", "to": "done", "after": 2.2},
            {"from": "done", "to": "idle", "after": 0.2},
        ],
        "read": "k * b.state",
    },
}
SAMPLED = {
    "sample_hold": {},
    "first_order_hold": {"method": "interpolate"},
    "unit_delay": {"initial": "k"},
    "discrete_delay": {"steps": 3},
    "discrete_integrator": {"lower": "-0.3 * k", "upper": "0.4 * k"},
    "discrete_pid": {"ki": 2, "kd": 0.1, **LIMITS},
    "discrete_transfer_function": {"numerator": [1, 0.5], "denominator": [1, -0.5]},
    "discrete_state_space": SYSTEM,
    "fir": {"coefficients": [1, 2, 3]},
    "moving_average": {"samples": 3},
}
SAMPLED = {name: {"in": "u", **CLOCK, **keys} for name, keys in SAMPLED.items()}
CONTINUOUS = {
    "integrator": {"in": "u", **LIMITS},
    "second_order_integrator": {
        "in": "3 * u",
        **LIMITS,
        "restitution": 0.5,
        "rest_speed": "0.1 * k",
        "read": "b.x + b.v",
    },
    "friction": {"in": "u", "coulomb": "0.5 * k", "static": "0.6 * k", "read": "b.x + b.v"},
    "derivative": {"in": "u", "filter": 10},
    "first_order": {"in": "u", "time_constant": 0.5, "initial": "k"},
    "second_order": {"in": "u", "omega": 3, "damping": 0.3},
    "lead_lag": {"in": "u", "lead": 1, "lag": 0.5},
    "transfer_function": {"in": "u", "numerator": [1, 2], "denominator": [1, 2, 3]},
    "zero_pole_gain": {"in": "u", "zeros": [-1], "poles": [[-2, 3]]},
    "state_space": {"in": "u", **SYSTEM},
    "butterworth": {"in": "u", "order": 3, "cutoff": 1},
    "pid": {"in": "u", "ki": 2, "kd": 0.1, "filter": 10, **LIMITS},
    "equations": {
        "in": {"a": "u"},
        "states": {"x": 0},
        "der": {"x": "a + k"},
        "events": [{"when": "x > 0.9 * k", "set": {"x": 0}}],
    },
}
# They go on following their inputs while they are disabled.
FOLLOWERS = {
    "delay": {"in": "u", "delay": 0.3},
    "rate_limiter": {"in": "u", "rate": "1.5 * k"},
    "backlash": {"in": "u", "width": "0.5 * k"},
}
GATED = STATIC | SWITCHING | SAMPLED | CONTINUOUS
ALL = SOURCES | NOISES | GATED | FOLLOWERS


def signal(time="(t - T)"):
    return f"k * cos(2.3 * {time} + 0.4)"


def simulate(command, name, gate=None, u=None, unit=1, origin=0, start=0, stop=SPAN):
    """The block's output in the unit `k`, by the time since `start`."""
    keys = dict(ALL[name])
    read = keys.pop("read", "b")
    part = {"type": "composite", "blocks": {"b": {"type": name, **keys}}, "outputs": {"y": read}}
    part |= gate or {}
    part["in"] = {**part.get("in", {}), "u": u or signal()}
    held = {"type": "sample_hold", "in": signal(), "initial": signal("0"), **CLOCK}
    model = {
        "parameters": {"k": unit, "T": origin},
        "blocks": {"part": part, **({"held": held} if u == "held" else {})},
        "outputs": {"y": "part.y / k"},
        "simulation": {"start": start, "stop": start + stop, "interval": 1 / 16, "rtol": 1e-8},
    }
    model["simulation"]["event_rows"] = False
    Path("model.json").write_text(json.dumps(model))
    assert "warning" not in command("model.json", "-o", "out.csv").stderr
    return {float(time) - start: float(y) for time, y in command.rows("out.csv")[1:]}


def same(values):
    return pytest.approx(values, abs=2e-5)


def test_every_block_is_audited(command):
    names = set(re.findall(r"^  (\w+) ", command("blocks").stdout, re.MULTILINE))
    assert names - set(ALL) == {"fmu"}


@pytest.mark.parametrize("name", ALL)
def test_units_do_not_matter(command, name):
    plain = same(simulate(command, name))
    for unit in (1e-12, 1e12):
        assert simulate(command, name, unit=unit) == plain, unit


@pytest.mark.parametrize("name", SOURCES | GATED | FOLLOWERS)
def test_a_late_start_does_not_matter(command, name):
    assert simulate(command, name, origin=1e8, start=1e8) == same(simulate(command, name))


@pytest.mark.parametrize("name", ALL)
def test_a_composite_that_is_always_on_does_not_matter(command, name):
    gate = {"type": "enabled", "in": {"enable": 1}, "reset_states": True}
    assert simulate(command, name, gate) == same(simulate(command, name))


@pytest.mark.parametrize("name", GATED)
@pytest.mark.parametrize("enable", ["t >= T", "t < 1.7 || t >= T"])
def test_coming_on_with_a_reset_is_like_a_start(command, name, enable):
    gate = {"type": "enabled", "in": {"enable": enable}, "reset_states": True}
    rows = simulate(command, name, gate, origin=SPAN, stop=2 * SPAN)
    later = {time - SPAN: y for time, y in rows.items() if time >= SPAN}
    assert later == same(simulate(command, name))


@pytest.mark.parametrize("name", GATED)
def test_a_pause_leaves_no_trace(command, name):
    off, on = 1.7, 1.7 + SPAN
    gate = {"type": "enabled", "in": {"enable": f"t < {off} || t >= {on}"}}
    u = f"t > {off + 1} && t < {on - 1} ? -k : " + signal(f"(t - clamp(t - {off}, 0, {SPAN}))")
    rows = simulate(command, name, gate, u, stop=2 * SPAN)
    joined = {time - SPAN * (time > on): y for time, y in rows.items() if not off < time < on}
    assert joined == same(simulate(command, name))


@pytest.mark.parametrize("name", STATIC | SWITCHING | SAMPLED | {"backlash": None})
def test_a_trigger_is_like_a_sample_of_the_input(command, name):
    gate = {"type": "triggered", "in": {"trigger": f"mod(t, {TICK}) >= {FIRST_TICK}"}}
    triggered, sampled = simulate(command, name, gate), simulate(command, name, u="held")
    ticks = [time for time in sampled if time % TICK == FIRST_TICK]
    assert [triggered[time] for time in ticks] == same([sampled[time] for time in ticks])

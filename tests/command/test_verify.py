"""--verify must not share the first run's mistakes, nor claim digits that it has not tested."""

import math
import re

import pytest


def verdict(command, output, *options):
    said = command("run", "model.json", "--verify", "-o", "x.csv", *options).stderr
    error, _, _, digits = re.search(rf"^ +{output} +(\S+ +\S+ +\S+ +\d+)$", said, re.MULTILINE)[
        1
    ].split()
    return float(error), int(digits), said


def model(command, simulation, outputs, **keys):
    blocks = {"b": {"type": "equations", **keys}}
    command.write(blocks=blocks, outputs=outputs, simulation=simulation)


@pytest.mark.parametrize("solver", ["auto", "cvode", "radau"])
@pytest.mark.parametrize("given", [{}, {"atol": 1e-6}])
def test_the_error_is_found_in_any_unit(command, solver, given):
    states, der = {"x": 1e-15, "v": 0}, {"x": "v", "v": "-x"}
    model(command, {"stop": 20, "rtol": 1e-4, **given}, {"x": "b.x"}, states=states, der=der)
    error, _, _ = verdict(command, "x", "--solver", solver)
    rows = command.rows("x.csv")[1:]
    true = max(abs(float(x) - 1e-15 * math.cos(float(t))) for t, x in rows)
    assert error == pytest.approx(true, rel=0.1, abs=0)


def test_equal_runs_vouch_only_for_what_the_tolerance_tests(command):
    model(command, {"stop": 1}, {"x": "b.x"}, states={"x": 1}, der={"x": 0})
    assert verdict(command, "x")[:2] == (0, 8)
    assert verdict(command, "x", "--rtol", 1e-13)[:2] == (0, 12)


def test_a_pulse_that_fixed_steps_pass_over_leaves_no_digit(command):
    der = {"x": "noevent(abs(t - 0.37) < 0.002 ? 250 : 0)"}
    model(command, {"stop": 1}, {"x": "b.x"}, states={"x": 1}, der=der)
    error, digits, _ = verdict(command, "x", "--solver", "rk4", "--step", 0.5)
    assert error == pytest.approx(1, rel=0.05) and digits == 0


def test_a_false_pulse_between_rows_leaves_no_digit(command):
    """Euler's rule makes the swing grow, so that it passes -1.01 near t = pi."""
    states, der = {"x": 1, "v": 0}, {"x": "v", "v": "-x"}
    model(command, {"stop": 5, "interval": 5}, {"low": "b.x < -1.01"}, states=states, der=der)
    _, digits, said = verdict(command, "low", "--solver", "euler", "--step", 0.05)
    assert digits == 0 and "low jumps 2 times, but 0" in said


def test_the_row_of_a_stop_event_is_compared(command):
    events = [{"when": "x < 0.5", "stop": True}]
    states, der = {"x": 1, "age": 0}, {"x": "-x", "age": 1}
    simulation = {"stop": 5, "interval": 5}
    model(command, simulation, {"age": "b.age"}, states=states, der=der, events=events)
    error, _, _ = verdict(command, "age", "--solver", "euler", "--step", 0.5)
    assert error == pytest.approx(math.log(2) - 0.5, rel=0.05)


def test_the_first_methods_keys_do_not_bind_the_second(command):
    simulation = {"stop": 1, "solver": "erk", "controller": "fixed", "step": 0.1}
    model(command, simulation, {"x": "b.x"}, states={"x": 1}, der={"x": "-x"})
    assert "erk, verified against cvode" in verdict(command, "x")[2]

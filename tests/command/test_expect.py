"""`blocksim test`, `blocksim compare` and `run --verify`."""

import math
import re
import subprocess
import time
from pathlib import Path
from xml.etree import ElementTree

import pytest

BALL = {
    "blocks": {
        "ball": {
            "type": "equations",
            "states": {"h": 1, "v": 0},
            "der": {"h": "v", "v": -2},
            "events": [{"when": "h < 0", "set": {"v": "-v / 2"}}],
        }
    },
    "outputs": {"h": "ball.h", "both": "[ball.h, ball.v]"},
    "simulation": {"stop": 2.25, "interval": 0.125},
}


def check(command, *checks, status=0, model=None, options=(), **section):
    command.write(**(model or BALL), expect={"checks": list(checks), **section})
    return command("test", "model.json", *options, status=status).stdout


GOOD_AND_BAD = [
    ({"signal": "h", "to": 1, "equals": "1 - k * t^2"}, {"to": 1.5}, "h is 0.25"),
    ({"signal": "ball.v", "to": 2, "equals": "t < 1 ? -2 * t : 3 - 2 * t"}, {"to": 2.25}, "t = 2"),
    ({"signal": "ball.v", "from": 1, "to": 2, "equals": "3 - 2 * t"}, {"from": 0.5}, "ball.v"),
    ({"signal": "h", "to": 1, "equals": "1 - t^2"}, {"equals": "0 / (t - t)"}, "nan"),
    ({"signal": "h", "from": 2, "max": 0.0625}, {"from": 5}, "do not cover"),
    ({"signal": "h", "at": [0.3, "3 / 2"], "equals": [0.91, 0.25]}, {"equals": [0.91, 0.3]}, "0.3"),
    ({"signal": "both", "at": 1.5, "equals": [0.25, 0]}, {"equals": [0.25, 1]}, "both[2]"),
    ({"signal": "h", "at": 0, "equals": 1}, {"at": 7}, "cannot be read at t = 7"),
    ({"signal": "h", "at": 0, "equals": 1.1, "relative": 0.1}, {"relative": 0.05}, "within 0.055"),
    ({"signal": "h", "min": 0, "max": 1}, {"min": 0.1}, "at least 0.1"),
    ({"events": "ball", "times": [1, "2 * k"]}, {"times": [1, 2.1]}, "event 2 of ball"),
    ({"events": "ball", "times": [1, 2]}, {"times": [1]}, "has 2 events"),
    ({"events": "ball", "from": 1.5, "count": 1}, {"count": 0}, "has 1 events"),
    ({"signal": "sqrt(t - 1)", "from": 1, "equals": "(t - 1)^0.5"}, {"equals": "t"}, "sqrt"),
    ({"ends": 2.25}, {"ends": 2}, "ends at t = 2.25"),
]


@pytest.mark.parametrize("good, change, words", GOOD_AND_BAD)
def test_each_kind_of_check_can_pass_and_fail(command, good, change, words):
    assert "1 passed" in check(command, good)
    assert words in check(command, {**good, **change}, status=1)


def test_a_failure_has_its_place_values_and_page(command):
    text = check(command, {"signal": "h", "to": 1, "equals": "1 - t"}, status=1)
    assert re.search(r"model.json:1:\d+: h is 0.75\d* at t = 0.5, but should be 0.5 within", text)
    assert "result minus expected" in Path("blocksim-failures/model.html").read_text()


def test_a_pass_leaves_no_files(command):
    check(command, {"ends": 2.25})
    assert [path.name for path in Path().iterdir()] == ["model.json"]


def test_default_outputs_can_be_checked(command):
    blocks = '"blocks": {"a b": {"type": "constant", "value": [1, 2]}, "c": {"type": "step", "count": 2}}'
    checks = '[{"signal": "\'a b\'[2] * t", "equals": "2 * t"}, {"reference": "r.csv"}]'
    Path("model.json").write_text(f'{{{blocks}, "expect": {checks}}}')
    command("test", "model.json", "--update")
    command("run", "model.json", "-o", "own.csv")
    assert command.rows("r.csv") == command.rows("own.csv")


def test_expected_failures_and_refusals(command):
    failing = {
        "blocks": {"a": {"type": "assert", "in": "t < 0.5", "message": "Boom"}},
        "outputs": {},
    }
    check(command, {"fails": "boom"}, {"ends": 0.5}, model=failing)
    assert "should say 'bang'" in check(command, {"fails": ["bang"]}, model=failing, status=1)
    assert "Boom" in check(command, {"ends": 0.5}, model=failing, status=1)
    assert "should fail" in check(command, {"fails": "boom"}, status=1)
    wrong = {"blocks": {"a": {"type": "gian"}}}
    check(command, {"refused": "gain"}, model=wrong)
    assert "gian" in check(command, {"fails": "gain"}, model=wrong, status=2)
    assert "should be refused" in check(command, {"refused": "gain"}, status=1)


@pytest.mark.parametrize(
    "wrong, words",
    [
        ({"singal": "h"}, "did you mean 'signal'"),
        ({"signal": "h"}, "needs either"),
        ({"signal": "h", "equal": 1}, "equals"),
        ({"signal": "nothing", "equals": 1}, "nothing"),
        ({"signal": "h", "equals": [1, 2]}, "2 values"),
        ({"signal": "h", "at": "t", "equals": 1}, "constant"),
        ({"signal": "h", "at": [], "equals": 1}, "'at'"),
        ({"signal": "h", "equals": 1, "tolerance": -1}, "negative"),
        ({"events": "bal", "count": 0}, "did you mean 'ball'"),
        ({"reference": "none.csv"}, "--update"),
        ({"fails": []}, "text"),
        (3, "object"),
    ],
)
def test_a_wrong_check_is_an_error(command, wrong, words):
    assert words in check(command, wrong, status=2)


def test_a_model_without_checks_does_not_pass(command):
    assert "NO CHECKS" in command("test", "model.json", status=1).stdout
    assert "NO CHECKS" in check(command, status=1)


def test_references_are_written_only_on_request(command):
    reference = {"reference": "ball.csv", "signals": "both"}
    assert "wrote" in check(command, reference, options=["--update"], solvers=["cvode", "dopri5"])
    assert command.rows("ball.csv")[0] == ["time", "both[1]", "both[2]"]
    recorded = Path("ball.csv").read_text()
    check(command, reference, options=["--solver", "radau", "--interval", 0.07])
    check(command, reference, options=["--stop", 2.1], status=1)
    assert Path("ball.csv").read_text() == recorded


def test_a_suite_in_folders_with_junit(command):
    Path("suite/b/parts").mkdir(parents=True)
    cosine = {"solvers": ["cvode", "dopri5"], "checks": [{"signal": "x", "equals": "cos(t)"}]}
    command.write("suite/a.json", expect=cosine)
    command.write("suite/b/<&>.json", expect=[{"signal": "x", "equals": 1}])
    command.write("suite/b/parts/part.json")
    command.write("suite/c.json")
    Path("suite/d.json").write_text("{")
    text = command("test", "suite", "--junit", "j.xml", "--jobs", 4, status=2).stdout
    assert text == command("test", "suite", "--jobs", 1, status=2).stdout
    assert "2 passed, 1 failed, 1 without checks, 1 with errors" in text
    cases = ElementTree.parse("j.xml").findall(".//testcase")
    assert [[part.tag for part in case] for case in cases] == [
        [],
        [],
        ["failure"],
        ["skipped"],
        ["error"],
    ]
    assert cases[2].get("classname") == "suite/b/<&>.json"
    assert "under rk4" in command("test", "suite/a.json", "--solvers", "rk4", "--step", 0.01).stdout
    assert "missing" in command.refuses("test", "missing")
    command.refuses("test", "suite", "--junit", "suite/a.json")


def test_a_suite_can_be_interrupted_between_rows(command):
    command.write("a.json", expect=[{"ends": 1}])
    command.write("b.json", simulation={"stop": 1e12, "interval": 1e12}, expect=[{"ends": 1e12}])
    with subprocess.Popen(
        [command.path, "test", "a.json", "b.json"], stdout=subprocess.PIPE
    ) as suite:
        try:
            assert suite.stdout.readline().startswith(b"ok")
            time.sleep(0.1)
            suite.terminate()
            assert suite.wait(timeout=30) == 1
        finally:
            suite.kill()


def table(name, rows, header="time,y"):
    Path(name).write_text(header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in rows))
    return name


def jump(name, time):
    return table(name, sorted([(0, 0), (time, 0), (time, 1), (2, 1), (1, int(time <= 1))]))


def test_a_jump_a_hair_early_agrees(command):
    command("compare", jump("a.csv", 0.99999), jump("b.csv", 1.00001))
    assert (
        "y is" in command("compare", jump("a.csv", 0.9), "b.csv", "-o", "d.html", status=1).stdout
    )
    assert Path("d.html").exists()
    command("compare", "a.csv", "b.csv", "--time-tolerance", 0.11)


def test_grids_may_differ_but_a_glitch_is_found(command):
    coarse = table("coarse.csv", [(k / 5, math.sin(k / 5)) for k in range(51)])
    fine = [(k / 200, math.sin(k / 200)) for k in range(2001)]
    command("compare", table("fine.csv", fine), coarse)
    command("compare", coarse, "fine.csv")
    fine[1020] = (5.1, 0)
    assert "t = 5.1" in command("compare", table("fine.csv", fine), coarse, status=1).stdout
    command("compare", coarse, "fine.csv", status=1)


def test_what_compare_must_not_overlook(command):
    plain = table("plain.csv", [(0, 1), (1, 1), (2, 1)])
    command("compare", table("nan.csv", [(0, 1), (1, "nan"), (2, 1)]), plain, status=1)
    command("compare", plain, "nan.csv", status=1)
    command("compare", "nan.csv", "nan.csv")
    assert (
        "goes from"
        in command("compare", table("short.csv", [(0, 1), (1, 1)]), plain, status=1).stdout
    )
    other = table("other.csv", [(0, 1), (2, 1)], "time,z")
    assert "not in the result" in command("compare", other, plain, status=1).stdout
    close = table("close.csv", [(0, 1), (1, 1.00001), (2, 1)])
    command("compare", close, plain)
    command("compare", close, plain, "--tolerance", 1e-6, status=1)
    command.refuses("compare", plain, "missing.csv")
    command.refuses("compare", plain, plain, "--signal", "nothing")
    command.refuses("compare", plain, "nan.csv", "-o", plain)


def test_compare_skips_remarks_but_not_bad_numbers(command):
    plain = table("plain.csv", [(0, 1), (1, 1)])
    noted = table("noted.csv", [(0, 1, "cold"), (1, 1, "warm")], "time,y,Remarks")
    assert "Remarks holds text" in command("compare", plain, noted).stdout
    assert "bad.csv:3: error:" in command.refuses(
        "compare", plain, table("bad.csv", [(0, 1), (1, "x")])
    )


def test_compare_reads_mat(command):
    command.write(**BALL)
    command("run", "model.json", "-o", "a.mat", "-o", "b.csv")
    assert "3 signals" in command("compare", "a.mat", "b.csv", "--tolerance", 0).stdout


@pytest.mark.parametrize(
    ("solver", "witness"),
    [("cvode", "radau"), ("adams", "dopri5"), ("dopri5", "cvode"), ("euler", "cvode")],
)
def test_verify_estimates_the_true_error(command, solver, witness):
    options = ["--solver", solver, "--stop", 20, "--rtol", 1e-4, "--step", 1e-3]
    said = command("run", "model.json", "--verify", "-o", "x.csv", *options).stderr
    true = max(abs(float(x) - math.cos(float(t))) for t, x in command.rows("x.csv")[1:])
    error, _, _, digits = re.search(r"^ +x +(.*)", said, re.MULTILINE).group(1).split()
    assert float(error) == pytest.approx(true, rel=0.1)
    assert int(digits) == math.floor(-math.log10(true))
    assert f"{solver}, verified against {witness}" in said


def test_verify_reports_events_that_move_or_vanish(command):
    command.write(**BALL)
    coarse = ["--verify", "-o", "x.csv", "--solver", "euler", "--step", 0.125]
    said = command("run", "model.json", *coarse, "--stop", 2.1).stderr
    assert "1 moved" in said and "was missed" in said
    alarm = {"type": "equations", "in": {"x": "x"}, "events": [{"when": "x < -1.01", "set": {}}]}
    blocks = {
        "x": {"type": "integrator", "in": "v", "initial": 1},
        "v": {"type": "integrator", "in": "-x"},
    }
    command.write(blocks={**blocks, "alarm": alarm})
    assert "vanished" in command("run", "model.json", *coarse, "--stop", 4).stderr

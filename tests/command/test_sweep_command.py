"""`blocksim sweep`: its files, resuming, and real MPI ranks."""

import contextlib
import math
import os
import shutil
import signal
import subprocess
import time
from pathlib import Path

import pytest

# The second of these runs takes hours.
STUCK = ("--vary", "k=1,1e20,4,9", "--solver", "dopri5", "--jobs", 2)
needs_mpi = pytest.mark.skipif(not shutil.which("mpirun"), reason="needs mpirun")


def test_table_has_values_status_outputs_and_measures(command):
    command.write(outputs={"x": "x", "k": "2 * k"})
    lines = command(
        "sweep", "model.json", "--vary", "k=0,4", "--measure", "max,MEAN"
    ).stdout.split()
    assert lines[0] == "run,k,status,x,final(k),max(x),max(k),mean(x),mean(k)"
    assert lines[1] == "1,0,ok,1,0,1,0,1,0"
    assert float(lines[2].split(",")[3]) == pytest.approx(math.cos(2), abs=1e-4)


def test_trajectories_are_those_of_single_runs(command):
    command("sweep", "model.json", "--vary", "k=1,4", "-o", "runs.csv", "--trajectories", "all.csv")
    command("run", "model.json", "--set", "k=4", "-o", "one.csv")
    header, *rows = command.rows("all.csv")
    assert header == ["run", "time", "x"]
    assert [row[1:] for row in rows if row[0] == "2"] == command.rows("one.csv")[1:]
    assert sorted(os.listdir()) == ["all.csv", "model.json", "one.csv", "runs.csv"]


def test_cases_come_from_a_spreadsheet(command):
    Path("cases.csv").write_text("k [1/s^2];x.initial\r\n0,25;2\r\npi^2;3\r\n", encoding="utf-16")
    command("sweep", "model.json", "--cases", "cases.csv", "--vary", "v.initial=0,1", "-o", "r.csv")
    header, *rows = command.rows("r.csv")
    assert header == ["run", "k", "x.initial", "v.initial", "status", "x"]
    exact = [2 * math.cos(0.5), 2 * math.cos(0.5) + 2 * math.sin(0.5), -3, -3]
    assert [float(row[5]) for row in rows] == pytest.approx(exact, abs=1e-4)
    assert "cases.csv" in command.refuses(
        "sweep", "model.json", "--cases", "cases.csv", "-o", "cases.csv"
    )
    Path("titled.csv").write_text("Stiff springs\nk\n4\n")
    assert command("sweep", "model.json", "--cases", "titled.csv").stdout.startswith("run,k,status")
    Path("loose.csv").write_text("K[1/s^2],Remarks\n4,stiff\n")
    assert "loose.csv:1" in command.refuses("sweep", "model.json", "--cases", "loose.csv")
    Path("loose.csv").write_text("K[1/s^2]\n4\n")
    assert command("sweep", "model.json", "--cases", "loose.csv").stdout.startswith("run,k,status")
    Path("gap.csv").write_text("k,x.initial\n1,2\n3,\n")
    assert "gap.csv:3" in command.refuses("sweep", "model.json", "--cases", "gap.csv")


def test_outputs_that_depend_on_the_values_leave_cells_empty(command):
    copies = {"c": {"type": "constant", "count": "k", "value": "i"}}
    command.write(blocks=copies, outputs={"c": "c"})
    lines = command("sweep", "model.json", "--vary", "k=1,3").stdout.split()
    assert lines == ["run,k,status,c[1],c[2],c[3]", "1,1,ok,1,,", "2,3,ok,1,2,3"]


def test_page_shows_the_spread_and_the_failures(command):
    command.write(name="<b>", outputs={"<i>": "sqrt(k) * x"})
    words = ("--vary", "k=uniform(-0.1,1)", "--samples", 22, "--latin-hypercube")
    command("sweep", "model.json", *words, "-o", "spread.html", status=1)
    page = Path("spread.html").read_text(encoding="utf-8")
    assert "2 of the runs failed" in page and "median" in page and "22 runs" in page
    assert "&lt;b&gt;" in page and "&lt;i&gt;" in page


def test_a_refusal_leaves_the_old_result(command):
    Path("runs.csv").write_text("old")
    for words in (
        ("--vary", "c=1,2"),
        ("--vary", "k=1", "--shard", "0/2"),
        ("--vary", "k=1", "--shard", "3/2"),
        ("--vary", "k=1", "--seed", "-1"),
        ("--vary", "k=1", "--measure", "median"),
        ("--vary", "k=1", "--time-limit", "0"),
        ("--vary", "k=1", "-o", "runs.mat"),
        ("--vary", "k=1", "-o", "missing/runs.csv"),
    ):
        command.refuses("sweep", "model.json", "-o", "runs.csv", *words)
    Path("runs.csv.resume").write_text("my own notes")
    assert "in the way" in command.refuses("sweep", "model.json", "-o", "runs.csv", "--vary", "k=1")
    assert Path("runs.csv").read_text() == "old"
    assert Path("runs.csv.resume").read_text() == "my own notes"


@contextlib.contextmanager
def start_stuck_sweep(command, *words):
    """Enters once every run but the second has finished."""
    arguments = [command.path, "sweep", "model.json", *map(str, STUCK + words), "-o", "runs.csv"]
    journal, header, record = Path("runs.csv.resume"), 32, 48
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, encoding="utf-8") as process:
        try:
            deadline = time.monotonic() + 60
            while not (journal.exists() and journal.stat().st_size >= header + 3 * record):
                assert time.monotonic() < deadline, "the runs did not finish"
                time.sleep(0.01)
            yield process
            process.wait(timeout=60)
        finally:
            process.kill()


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_sweep_keeps_its_runs_and_resumes(command, ending):
    with start_stuck_sweep(command) as process:
        refusal = command("sweep", "model.json", *STUCK, "-o", "runs.csv", status=2).stderr
        process.send_signal(ending)
        message = process.communicate(timeout=60)[1]
    assert "another sweep" in refusal
    if ending == signal.SIGINT:
        assert process.returncode == 1 and "after 3 of 4 runs" in message
        assert [row[0] for row in command.rows("runs.csv")] == ["run", "1", "3", "4"]
    with open("runs.csv.resume", "ab") as journal:
        journal.write(b"half a record")
    with start_stuck_sweep(command) as process:
        assert "3 of 4 runs are done" in process.stderr.readline()
        process.terminate()
    assert [row[0] for row in command.rows("runs.csv")] == ["run", "1", "3", "4"]
    message = command("sweep", "model.json", *STUCK, "--stop", 1e-9, "-o", "runs.csv").stderr
    assert "afresh" in message and not Path("runs.csv.resume").exists()


def test_a_resumed_sweep_writes_the_same_files(command):
    words = ["sweep", "model.json", "--vary", "k=1:1e4:2000", "--measure", "min"]
    command(*words, "-o", "whole.csv", "--trajectories", "whole-rows.csv")
    words += ["-o", "runs.csv", "--trajectories", "rows.csv"]
    # A full disk, as far as the sweep can tell.
    limited = ["sh", "-c", 'ulimit -f 40; trap "" XFSZ; exec "$@"', "sh", command.path, *words]
    assert subprocess.run(limited, capture_output=True, check=False).returncode == 1
    assert "resuming" in command(*words, "--jobs", 3).stderr
    assert Path("runs.csv").read_bytes() == Path("whole.csv").read_bytes()
    assert Path("rows.csv").read_bytes() == Path("whole-rows.csv").read_bytes()


def mpirun(*words, status=0):
    environment = {
        **os.environ,
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
        "OMPI_MCA_btl": "self,vader",
        "OMPI_MCA_pml": "ob1",
        "ASAN_OPTIONS": "detect_leaks=0",  # MPI keeps what it allocates
    }
    done = subprocess.run(
        ["mpirun", *map(str, words)],
        capture_output=True,
        encoding="utf-8",
        env=environment,
        timeout=120,
        check=False,
    )
    assert done.returncode == status, done.stderr
    return done


@needs_mpi
def test_ranks_share_a_sweep_and_give_the_same_bits(command):
    words = ["sweep", "model.json", "--vary", "k=uniform(1e4,1e5)", "--samples", 600]
    command(*words, "-o", "alone.csv", "--trajectories", "alone-rows.csv")
    words += ["-o", "shared.csv", "--trajectories", "shared-rows.csv", "--log", "initialization"]
    # mpirun forwards output in pieces that may end within a line, so each rank logs to a file.
    own_log = ["sh", "-c", 'exec "$@" 2> rank-$OMPI_COMM_WORLD_RANK.log', "sh"]
    mpirun("-n", 3, *own_log, command.path, *words)
    assert Path("shared.csv").read_bytes() == Path("alone.csv").read_bytes()
    assert Path("shared-rows.csv").read_bytes() == Path("alone-rows.csv").read_bytes()
    runs = [Path(f"rank-{rank}.log").read_text().count("are consistent") for rank in range(3)]
    assert sum(runs) == 600
    assert runs[1] > 0 and runs[2] > 0


@needs_mpi
def test_ranks_that_disagree_or_fail_end_together(command):
    words = [command.path, "sweep", "model.json", "-o", "runs.csv", "--vary"]
    message = mpirun("-n", 1, *words, "k=1,2", ":", "-n", 1, *words, "k=1,3", status=2).stderr
    assert "rank 1: it has another model" in message
    assert mpirun("-n", 2, *words, "c=1,2", status=2).stderr.count("cannot set 'c'") == 1


def test_the_plain_command_does_not_load_mpi(command):
    traced = {**os.environ, "LD_DEBUG": "files"}
    log = command("sweep", "model.json", "--vary", "k=1,2", env=traced).stderr
    assert "libc.so" in log and "libmpi" not in log and "_mpi.so" not in log

"""A mistake gets one line and a status, and costs the user no file."""

import errno
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import pyide
from pyide.cli import main

SOLVE = "solve m.ide --span 0 1"
FIT = "fit m.ide d.csv --estimate k"
FILES = {
    "m.ide": "y' = -k*y\ny(0) = 1\nk = 1\n",
    "free.ide": "input u\ny' = u - k*y\ny(0) = 1\n",
    "bad.ide": "y' = -y\ny(0) = (1\n",
    "blows.ide": "y' = y^2\ny(0) = 2\n",
    "d.csv": "t,y\n1,0.4\n2,0.1\n3,0.05\n",
    "twice.csv": "t,z\n0,1\n0,2\n1,2\n",
    "old.csv": "kept",
}


@pytest.fixture(autouse=True)
def files_are_untouched(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).write_text(text)
    Path("link.csv").symlink_to("d.csv")
    yield
    Path("link.csv").unlink()
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == FILES


def launch(line):
    environment = os.environ | {"PYTHONPATH": str(Path(pyide.__file__).parent.parent)}
    command, pipe = [sys.executable, "-m", "pyide", *line.split()], subprocess.PIPE
    return subprocess.Popen(command, stdout=pipe, stderr=pipe, text=True, env=environment)


@pytest.mark.parametrize(
    ("line", "status", "cause"),
    [
        ("", 2, "required: COMMAND"),
        ("slove m.ide", 2, "invalid choice"),
        ("solve m.ide", 2, "required: --span"),
        ("solve m.ide --span 0 x", 2, "--span: 'x' is not a number"),
        (f"{SOLVE} --rtoll 1", 2, "did you mean '--rtol'"),
        (f"{SOLVE} --params k=1", 2, "did you mean '--set'"),
        (f"{SOLVE} --set k", 2, "expected NAME=VALUE"),
        (f"{SOLVE} --set k=1,5", 2, "decimal point"),
        (f"{SOLVE} --set k=1 --set k=2", 2, "'k' is given twice"),
        (f"{SOLVE} --set K=1", 2, "did you mean 'k'"),
        (f"{SOLVE} --atol 1 --atol y=1", 2, "one value for all"),
        (f"{SOLVE} --points 1e9", 1, "fewer --points"),
        (f"{SOLVE} --steps 1e15", 2, "whole number"),
        (f"{SOLVE} --join u=steps", 2, "no --input"),
        ("solve none.ide --span 0 1", 2, "none.ide: No such file"),
        ("solve . --span 0 1", 2, "Is a directory"),
        ("solve bad.ide --span 0 1", 2, "bad.ide: line 2, column 8"),
        ("solve free.ide --span 0 1 --set k=1", 2, "--input u=FILE"),
        ("solve free.ide --span 1 2 --input u=d.csv", 2, "--set k=..."),
        ("solve free.ide --span 0 1 --set k=1 --input u=twice.csv", 2, "two values at t = 0"),
        ("solve blows.ide --span 0 1 --out old.csv --plot p.png", 1, "t = 0.5"),
        (f"{SOLVE} --out none/x.csv", 2, "folder does not exist"),
        (f"{SOLVE} --out .", 2, "is a folder"),
        (f"{SOLVE} --out ./m.ide", 2, "overwrite an input"),
        (f"{SOLVE} --input u=d.csv:y --out d.csv", 2, "overwrite an input"),
        (f"{SOLVE} --out p.png --plot p.png", 2, "overwrite the table"),
        (f"{SOLVE} --plot p.doc", 2, ".png"),
        (f"{SOLVE} --json --out -", 2, "choose one"),
        (f"{FIT} --out link.csv", 2, "overwrite an input"),
        (f"{FIT} --bound k=3", 2, "LOW:HIGH"),
        (f"{FIT} --profile y", 2, "not estimated"),
        ("fit m.ide twice.csv --estimate k", 2, "--observe NAME=COLUMN"),
    ],
)
def test_one_line_names_the_cause(line, status, cause, capsys):
    assert main(line.split()) == status
    out, err = capsys.readouterr()
    assert out == ""
    assert err.startswith("pyide: error: ") and err.count("\n") == 1
    assert cause in err


@pytest.mark.parametrize(
    ("trouble", "status", "cause"),
    [(OSError(errno.ENOSPC, "No space"), 2, "old.csv: No space"), (KeyboardInterrupt, 130, "int")],
)
def test_a_write_that_is_cut_short_leaves_the_old_file(trouble, status, cause, monkeypatch, capsys):
    def parts(frame):
        yield "t,y\n"
        raise trouble

    monkeypatch.setattr("pyide.cli.output.csv_parts", parts)
    assert main(f"{SOLVE} --out old.csv".split()) == status
    assert cause in capsys.readouterr().err


def test_a_closed_pipe_ends_the_command_quietly():
    with launch(f"{SOLVE} --points 100000") as job:
        assert job.stdout.readline() == "t,y\n"
        job.stdout.close()
        assert (job.stderr.read(), job.wait()) == ("", 141)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_a_long_solve(number, tmp_path_factory):
    model = tmp_path_factory.mktemp("slow") / "slow.ide"
    model.write_text("y' = cos(y*t) - integral(sin(y(s)*t), s, 0, t)\ny(0) = 1\nunused(u) = u\n")
    with launch(f"solve {model} --span 0 1e6 --out old.csv") as job:
        try:
            assert "warning" in job.stderr.readline()  # so the command has begun
            job.send_signal(number)
            assert job.wait(30) == 128 + number
            assert job.stderr.read() == "pyide: interrupted\n" * (number == signal.SIGINT)
        finally:
            job.kill()

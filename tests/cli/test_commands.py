"""Each command gives the library's answer, in each of its forms."""

import csv
import io
import json
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest

import pyide
from pyide.cli import main

T = np.arange(1.0, 13)
DECAY = "y' = -k*y\ny(0) = y0\nhalf = y/2\nrate = 2*k\n"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("decay.ide").write_text(DECAY)
    noisy = 3 * np.exp(-0.4 * T) + 0.003 * (-1) ** T
    np.savetxt("data.csv", np.column_stack([T, noisy]), delimiter=",", header="t,y", comments="")

    def run(line, model=None, status=0):
        if model is not None:
            Path("m.ide").write_text(model.replace(" | ", "\n"), encoding="utf-8")
        assert main(line.split() if isinstance(line, str) else line) == status
        out, run.err = capsys.readouterr()
        return out

    return run


def columns(text):
    head, *rows = csv.reader(io.StringIO(text))
    return dict(zip(head, np.array(rows, dtype=float).T, strict=True))


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_solve_prints_what_varies_with_its_sensitivities(run):
    found = columns(run("solve decay.ide --span 0 2 --set k=0.5,y0=3 --sensitivities k"))
    t = np.linspace(0, 2, 101)
    assert list(found) == ["t", "y", "half", "dy/dk", "dhalf/dk"]
    np.testing.assert_allclose(found["t"], t, rtol=1e-15)
    np.testing.assert_allclose(found["half"], 1.5 * np.exp(-t / 2), rtol=1e-5)
    np.testing.assert_allclose(found["dy/dk"], -3 * t * np.exp(-t / 2), rtol=1e-5)
    assert run.err == ""


def test_csv_and_json_keep_every_digit(run):
    line = "solve decay.ide --span 0 2 --set k=0.5 --set y0=3 --t-eval 1,2 --rtol 1e-9 --atol y=0"
    exact = pyide.solve(
        pyide.Model(DECAY), (0, 2), params={"k": 0.5, "y0": 3}, t_eval=[1, 2], rtol=1e-9, atol=0
    )["y"].tolist()
    assert run(f"{line} --out run.csv") == ""
    assert pyide.read_data("run.csv")["y"].tolist() == exact
    assert strict(run(f"{line} --json"))["values"]["y"] == exact


def test_a_stopped_solve_ends_at_its_stop_and_times_may_be_negative(run):
    out = run("solve m.ide --span -1e0 3 --points 5", "y' = 1 | y(-1) = 0 | when y > 1.5: stop")
    np.testing.assert_allclose(columns(out)["t"], [-1, 0, 0.5])


@pytest.mark.parametrize(("join", "area"), [("steps", 1), ("u=linear", 3), ("cubic", 8 / 3)])
def test_an_input_joins_its_points_as_asked(run, join, area):
    Path("u.csv").write_text("time,other,dose\n2,9,4\n0,9,0\n0.5,9,NA\n1,9,1\n")
    line = f"solve m.ide --span 0 2 --t-eval 2 --input u=u.csv:dose --join {join}"
    assert columns(run(line, "input u | y' = u | y(0) = 0"))["y"] == pytest.approx([area])


def test_the_last_step_of_an_input_holds(run):
    Path("u.csv").write_text("t,dose\n0,2\n1,5\n")
    line = "solve m.ide --span 0 3 --t-eval 3 --input u=u.csv --join steps"
    assert columns(run(line, "input u | y' = u | y(0) = 0"))["y"] == pytest.approx([12])


def test_fit_agrees_with_the_library(run):
    start = {"k": 1, "y0": 1}
    fit = pyide.fit(pyide.Model(DECAY), "data.csv", estimate=list(start), start=start, sigma=0.01)
    line = "fit decay.ide data.csv --estimate k,y0 --start k=1,y0=1 --sigma 0.01"
    found = strict(run(f"{line} --json --profile k --out fit.csv --plot fit.png"))
    assert (found["params"], found["stderr"], found["ssr"]) == (fit.params, fit.stderr, fit.ssr)
    assert found["profiles"]["k"] == list(fit.profile("k").interval)
    assert Path("fit.csv").read_text().splitlines()[1].startswith(f"k,{fit.params['k']!r},")
    assert Path("fit.png").read_bytes().startswith(b"\x89PNG")
    assert run(line) == f"{fit}\n"


@pytest.mark.parametrize("limit", ["--bound k=:0.3", "--bound k=0,0.3", "--constraint k<=0.3"])
def test_a_limit_holds(run, limit):
    out = run(f"fit decay.ide data.csv --estimate k --set y0=3 --start k=0.1 --json {limit}")
    assert strict(out)["params"]["k"] == pytest.approx(0.3)


def test_an_infinite_stderr_is_null(run):
    model = "y' = -a*b*y | y(0) = 3 | a = 1 | b = 1"
    found = strict(run("fit m.ide data.csv --estimate a,b --json", model))
    assert found["stderr"] == {"a": None, "b": None}
    assert found["undetermined"] == ["a", "b"]


def test_a_fit_that_does_not_converge_is_printed_with_its_own_status(run):
    model = "y' = -k*y | y(0) = 3 + 1e-9*sqrt(0.2 - k) | k = 0.1"
    assert strict(run("fit m.ide data.csv --estimate k --json", model, 3))["success"] is False
    assert run.err.startswith("pyide: warning: the fit did not converge")


def test_guess_identify_and_order(run):
    guessed = strict(run("guess decay.ide data.csv --estimate k,y0 --json"))
    assert guessed["params"] == pytest.approx({"k": 0.4, "y0": 3}, rel=0.1)
    verdicts = run("identify m.ide --outputs y --out -", "y' = c - a*b*y")
    assert verdicts == "parameter,verdict\nc,global\na,none\nb,none\n"
    line = "order decay.ide --span 0 2 --set k=1,y0=1 --method past3 --steps 32,64,128"
    assert strict(run(f"{line} --json --plot order.svg"))["order"] == pytest.approx(3, abs=0.2)
    assert "<svg" in Path("order.svg").read_text()


def test_names_stay_text_in_a_spreadsheet(run):
    names = ["=1+1", "-x", "@a", "+b", "1e5", " =c", "a;=d", 'p,"q"', "τ"]
    out = run("solve m.ide --span 0 1", " | ".join(f"`{x}`' = -1 | `{x}`(0) = 0" for x in names))
    found = columns(out)
    expected = ["'=1+1", "'-x", "'@a", "'+b", "'1e5", "' =c", "a;'=d", 'p,"q"', "τ"]
    assert list(found)[1:] == expected
    assert found["τ"][-1] == pytest.approx(-1)


def test_a_model_in_sbml_is_known_by_its_ending(run):
    pytest.importorskip("libsbml")
    Path("m.SBML").write_text(
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        '<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2"><model>'
        '<listOfParameters><parameter id="p" value="1" constant="false"/></listOfParameters>'
        '<listOfRules><rateRule variable="p"><math xmlns="http://www.w3.org/1998/Math/MathML">'
        "<ci>p</ci></math></rateRule></listOfRules></model></sbml>"
    )
    assert columns(run("solve m.SBML --span 0 1"))["p"][-1] == pytest.approx(np.e, rel=1e-5)


def test_an_output_keeps_its_link_and_its_permissions(run):
    Path("real.csv").touch(mode=0o600)
    Path("link.csv").symlink_to("real.csv")
    run("solve decay.ide --span 0 1 --set k=1,y0=1 --out link.csv")
    assert Path("link.csv").is_symlink()
    assert Path("real.csv").stat().st_mode & 0o777 == 0o600
    assert len(pyide.read_data("real.csv")["y"]) == 101


def test_the_manual_runs(run):
    root = Path(__file__).parents[2]
    shutil.copytree(root / "examples", "examples")
    (block,) = re.findall(
        r"```sh\n(.*?)```", (root / "docs/command-line.md").read_text(), re.DOTALL
    )
    for line in block.replace("\\\n", " ").splitlines():
        run(shlex.split(line)[1:])
    assert run.err == "" and Path("fit.png").exists()


def test_steps_hold_after_their_table_but_not_before(tmp_path, capsys):
    (tmp_path / "u.csv").write_text("t,u,note\n5,10,2 bags\n6,0,\n")
    for start, status in ((5, 0), (0, 1)):
        (tmp_path / "m.ide").write_text(f"input u\nC' = u\nC({start}) = 0\n")
        line = f"--span {start} 8 --points 2 --join steps --input".split()
        assert main(["solve", str(tmp_path / "m.ide"), *line, f"u={tmp_path / 'u.csv'}"]) == status
    printed = capsys.readouterr()
    assert float(printed.out.split(",")[-1]) == pytest.approx(10)
    assert "outside its range" in printed.err

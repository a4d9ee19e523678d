"""Results as DataFrames, and in a notebook."""

import html
import sys

import numpy as np
import pytest
from support import model, solve

import pyide

T = np.arange(1.0, 13)
DECAY = model("y' = -k*y | y(0) = a | k = 1 | a = 2")
DATA = {"t": T, "y": 3 * np.exp(-0.4 * T) + 0.003 * (-1) ** T}


def test_a_solution_has_its_derivatives_and_can_be_fitted():
    sol = pyide.solve(
        DECAY, (0, 2), t_eval=[1, 2], sensitivities=["k", "a"], second_order=True, rtol=1e-9
    )
    frame = sol.to_dataframe()
    assert list(frame) == ["y", "dy/dk", "dy/da", "d2y/dk dk", "d2y/dk da", "d2y/da da"]
    np.testing.assert_allclose(frame.loc[2.0], np.array([2, -4, 1, 8, -2, 0]) / np.e**2, atol=1e-7)
    assert pyide.fit(DECAY, frame, estimate=["k"], start={"k": 2}).params["k"] == pytest.approx(1)


def test_an_undefined_definition_is_left_out_unless_it_is_named():
    sol = solve("`t`' = 1 | `t`(0) = 0 | r = `t`/`t`", 1)
    with pytest.warns(UserWarning, match="'r' is left out"):
        frame = sol.to_dataframe()
    assert (frame.index.name, list(frame)) == ("t", ["t"])
    with pytest.raises(pyide.SolveError):
        sol.to_dataframe(names="r")


def test_a_batch_goes_by_run_and_time():
    two = model("x' = k | y' = -k | x(0) = 0 | y(0) = 0")
    batch = pyide.solve_many(
        two, (0, 3), params={"k": [1, np.nan, 5]}, t_eval=[2, 3], sensitivities=["k"]
    )
    frame = batch.to_dataframe()
    assert frame.loc[2, 3.0].to_dict() == pytest.approx(
        {"x": 15, "y": -15, "dx/dk": 3, "dy/dk": -3}
    )
    assert frame.loc[1].isna().all(axis=None)


def test_estimates_go_by_parameter():
    fit = pyide.fit(DECAY, DATA, estimate=["k", "a"])
    row = [fit.params["a"], fit.stderr["a"], *fit.intervals()["a"]]
    assert fit.to_dataframe().loc["a"].tolist() == row
    assert fit.profile("k").to_dataframe()["ssr"].idxmin() == fit.params["k"]
    guess = pyide.guess(DECAY, DATA, estimate=["k", "a"])
    assert guess.to_dataframe()["estimate"].to_dict() == guess.params
    verdicts = pyide.identifiability(DECAY, ["y"], known=["a"])
    assert verdicts.to_dataframe()["verdict"].to_dict() == {"k": "global"}


def test_an_order_goes_by_steps():
    frame = pyide.estimate_order(DECAY, (0, 1), method="past2").to_dataframe()
    assert frame.slope[64] == pytest.approx(np.log2(frame.error[32] / frame.error[64]))


def test_a_missing_pandas_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(pyide.Error, match="pip install pandas"):
        pyide.solve(DECAY, (0, 1)).to_dataframe()


def test_the_table_of_a_fit_escapes_names():
    k, y = "<script>&", "<b>y"
    decay = model(f"`{y}`' = -`{k}`*`{y}` | `{y}`(0) = 3")
    fit = pyide.fit(decay, DATA, estimate=[k], observe={y: "y"}, start={k: 1}, bounds={k: (1, 2)})
    page = fit._repr_html_()
    assert k not in page and y not in page
    assert f"<th>{html.escape(k)}</th><td>1</td>" in page
    assert f"{html.escape(k)} is on its lower bound" in page

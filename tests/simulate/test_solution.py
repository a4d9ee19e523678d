"""Reading a solution, and the options of a solve."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import error, model, solve

import pyide

TEXT = (
    "x' = -k*x(t - 1) | y' = integral(x(s), s, 0, t) | x(t < 0) = 1 + t | y(0) = 0 | k = 1 | "
    "N = x + y | B = integral(x(s), s, t - 1, t)"
)


def test_shapes():
    sol = solve(TEXT, 3, t_eval=[2, 0.5, 3])
    assert list(sol.t) == [2, 0.5, 3]
    assert sol.y.shape == (2, 3)
    assert (sol(1).shape, sol([[1, 2]]).shape, sol([], "B").shape) == ((2,), (2, 1, 2), (0,))
    assert isinstance(sol(1, "N"), float)
    assert list(sol["N"]) == list(sol.y.sum(axis=0))
    assert list(sol["k"]) == [1, 1, 1]


def test_before_the_start_is_the_history():
    assert solve(TEXT, 3)([-2, 0], "x") == pytest.approx([-1, 1])
    with pytest.raises(pyide.SolveError, match="history"):
        solve(TEXT, 3)(-1)


def test_a_span_of_no_length():
    sol = solve(TEXT, 0)
    assert (list(sol.t), sol.y.tolist()) == ([0], [[1], [0]])


def test_solutions_are_immutable_and_pickle():
    sol = solve(TEXT, 3, sensitivities=["k"])
    with pytest.raises(ValueError, match="read-only"):
        sol.y[0, 0] = 2
    with pytest.raises(AttributeError):
        sol.t = None
    for other in (pickle.loads(pickle.dumps(sol)), copy.deepcopy(sol)):
        assert other.sensitivity(2.5, "B", "k") == sol.sensitivity(2.5, "B", "k")
        assert (other.stats, repr(other)) == (sol.stats, repr(sol))


def test_threads_share_a_model():
    def run(k):
        return pyide.solve(shared, (0, 20), params={"k": k}, rtol=1e-8 * k)(20, "B")

    shared, values = model(TEXT), np.linspace(0.5, 1.5, 40)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(run, values)) == [run(k) for k in values]


def test_evaluations_count_every_call():
    calls = []
    inputs = {"u": lambda t: calls.append(t) or 1.0}
    # On longer steps a callable is also sampled by itself, for pulses.
    sol = solve("input u | y' = u(t)*y | y(0) = 1", 5, inputs=inputs, max_step=0.05)
    assert sol.stats.evaluations == len(calls)


def test_atol_by_name():
    text = "x' = cos(t) | y' = 1e-15*cos(9*t) | x(0) = 0 | y(0) = 0"
    sol = solve(text, 9, rtol=1e-6, atol={"y": 1e-24})
    assert sol(9, "y") == pytest.approx(1e-15 * np.sin(81) / 9, rel=1e-5, abs=0)


def test_max_step():
    assert np.diff(solve("y' = 1 | y(0) = 0", 1, max_step=0.07).t).max() <= 0.07 + 1e-15


@pytest.mark.parametrize(
    "rate",
    ["y(t - 2)", "y(t - 2 - sin(y))", "y'(t - 0.7)/3", "integral(y(s)/(1 + t - s), s, t - 3, t)",
     "integral(y(s)/(1 + t - s)^2, s, -inf, t)", "y(t/2)"],
)  # fmt: skip
def test_without_dense_output_the_values_are_the_same(rate):
    text = f"y' = sin(t) - y - {rate}/3 | y(t < 0) = 1 | every 10 from 10: y += 1 | F = 2*y + t"
    t = [200, 0, 30, 77.7]
    whole = solve(text, 200, rtol=1e-7)
    lean = pickle.loads(pickle.dumps(solve(text, 200, rtol=1e-7, t_eval=t, dense_output=False)))
    assert error(lean.y, whole(t)) < 1e-6
    assert error(lean["F"], whole(t, "F")) < 1e-6
    with pytest.raises(pyide.Error, match="not in t_eval"):
        lean(5)


def test_a_lag_that_leaps_into_the_dropped_past_fails_aloud():
    text = "y' = sin(t) - y(t - 1) + y(t - 1 - 150*(t > 190))/9 | y(t < 0) = 1"
    with pytest.raises(pyide.SolveError, match="dense_output=False has dropped"):
        solve(text, 200, t_eval=[200], dense_output=False)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"start": 1}, "model starts at 0"),
        ({"end": -1}, "run forwards"),
        ({"params": {"kk": 1}}, "did you mean 'k'"),
        ({"params": {"N": 1}}, "definition"),
        ({"params": {"k": float("nan")}}, "real number"),
        ({"method": "DOP853"}, "did you mean 'dop853'"),
        ({"rtol": 0}, "positive"),
        ({"atol": {"z": 1}}, "no state"),
        ({"t_eval": [4]}, "outside"),
        ({"steps": 2.5}, "whole number"),
        ({"second_order": True}, "needs the parameters"),
        ({"interpolation": "newton"}, "past2"),
        ({"dense_output": False}, "t_eval"),
    ],
)
def test_senseless_options(options, words):
    with pytest.raises(pyide.Error, match=words):
        solve(TEXT, **{"end": 3} | options)


def test_senseless_readings():
    sol = solve(TEXT, 3, sensitivities=["k"])
    for read, words in [
        (lambda: sol(3.1), "outside"),
        (lambda: sol(float("nan")), "outside"),
        (lambda: sol["n"], "did you mean 'N'"),
        (lambda: sol.sensitivity(1, "x", "k", "k"), "second_order"),
        (lambda: solve(TEXT, 3).sensitivity(1, "x", "k"), "not computed"),
    ]:
        with pytest.raises(pyide.Error, match=words):
            read()


def test_reading_a_parameter_compiles_nothing(monkeypatch):
    parsed = pyide.Model("y' = -a*b*y \n y(0) = 1 \n a = 2 \n b = 3")
    sol = pyide.solve(parsed, (0, 1), params={"a": 5}, sensitivities=["b", "a"], second_order=True)
    monkeypatch.delattr("pyide.simulate.record.compile_observer")
    assert sol(0.5, "a") == 5 and sol([[-1, 1]], "b").tolist() == [[3, 3]]
    by = [("a",), ("b",), ("a", "a"), ("a", "b")]
    assert [sol.sensitivity(1, "a", *names) for names in by] == [1, 0, 0, 0]

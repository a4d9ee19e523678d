"""A start that is far from zero changes nothing, however fast the model or tight the tolerance."""

import math
import pickle

import numpy as np
import pytest
from scipy.interpolate import CubicSpline, interp1d
from support import model

import pyide

START = 1_700_000_000
OFFSETS = np.array([0, 0.3, 0.5, 1, 1.7, 2.25, 3])


def solve(text, start, **options):
    return pyide.solve(model(text.replace("START", str(start))), (start, start + 3), **options)


@pytest.mark.parametrize(
    "text",
    [
        "y' = -1000*y(t - 0.001) + 1 | y(t < START) = 1",
        "y' = -1e7*(y - (t > START + 0.3)) | y(START) = 2 | at START + 1: y = 5",
        "y' = -integral((t - s)^-0.5*y(s), s, START, t) | y(START) = 1",
        "y' = -integral(exp(-(t - s)^2)*(y(s) > 0.5), s, -inf, t) | y(t < START) = 1",
        "y' = -integral(exp(-u)*y(t - u), u, 0, 2) | y(t < START) = cos(t - START)",
        "y' = -integral(integral(y(r), r, s - 1, s), s, max(START, t - 1), t) | y(t < START) = 1",
        "y' = (t - dose)^-0.9 if t > dose else 0 | y(START) = 0 | dose = START",
        "y' = min(t, stop_at) - START - y(t - 0.3) | y(t < START) = 1 | stop_at = START + 0.6",
        "y' = exp(-(t/0.01 - START/0.01 - 100)^2) | y(START) = 0",
        "y' = sin(2*pi*t/0.5) + mod(t, 0.4) + floor(t/2) - START/2 | y(START) = 0",
        "y' = 0 | y(START) = 0 | every 0.1 from START: y += (t < START + 0.65)",
        "x' = -x | x(t < START) = 1 | y = integral((t - s)^-0.5*x(s), s, START, t)",
    ],
)
def test_it_is_the_solution_from_zero(text):
    expected = solve(text, 0, rtol=1e-10)(OFFSETS, "y")
    sol = solve(text, START, rtol=1e-10)
    assert sol(START + OFFSETS, "y") == pytest.approx(expected, rel=1e-8, abs=1e-10)
    copy = pickle.loads(pickle.dumps(sol))
    assert np.array_equal(copy(START + OFFSETS, "y"), sol(START + OFFSETS, "y"))


def test_a_frequency_that_is_a_parameter():
    sol = solve("y' = w*cos(w*t) | y(START) = 0 | w = 2", START, rtol=1e-10)
    assert sol(START + 3, "y") == pytest.approx(math.sin(2 * START + 6) - math.sin(2 * START))


def test_a_table():
    def outcome(start):
        inputs = {"u": CubicSpline(start + np.arange(-1.0, 4), [0, 1, 3, 2, 5])}
        text = "y' = 1e5*(u(t - 0.3) - y) | y(START) = 0 | input u"
        return solve(text, start, inputs=inputs, rtol=1e-10)(start + OFFSETS, "y")

    assert outcome(START) == pytest.approx(outcome(0), rel=1e-8)


def test_a_table_that_is_continuous_from_the_left():
    times = START + np.array([0, 0.3, 1.1, 3])
    inputs = {"u": interp1d(times, [1, 2, 3, 4], "next")}
    sol = solve("input u | y' = 0 | y(START) = 0 | v = u", START, inputs=inputs)
    assert sol(times, "v").tolist() == [1, 2, 3, 4]


def test_results_are_in_the_models_time():
    text = "y' = 1 | y(START) = 0 | when y > 1/3: y = 0 | when t > end: stop | end = START + 0.9"
    sol = solve(text + " | hour = t/3600", START, sensitivities=["end"])
    assert sol.events[0] - START == pytest.approx([1 / 3, 2 / 3], abs=1e-6)
    assert sol(sol.events[0], "y").tolist() == [0, 0]
    assert np.isin(sol.events[0], sol.breakpoints).all()
    assert (sol.t[0], sol.t[-1]) == (START, START + 0.9) and (np.diff(sol.t) > 0).all()
    assert sol.y[0] == pytest.approx(sol["y"])
    assert sol(START, "end") == START + 0.9
    assert sol(START, "hour") == pytest.approx(START / 3600, rel=1e-14)


def test_a_failure_is_in_the_models_time():
    with pytest.raises(pyide.SolveError, match=r"t = 1700000001, .* blows up") as failure:
        solve("y' = y^2 | y(START) = 1", START)
    assert failure.value.t == pytest.approx(START + 1, abs=1e-4)
    with pytest.raises(pyide.SolveError, match="read at 1699999999,"):
        solve("y' = y(t - 1) | y(START) = 1", START)


def test_times_that_are_parameters_in_a_batch():
    doses = START + np.array([0.3, 1.1])
    text = f"y' = -y | y(first) = 0 | at dose: y += 1 | dose = 0 | first = {START - 7}"
    batch = pyide.solve_many(
        model(text), (START + 0.1, START + 3), params={"dose": doses, "first": START + 0.1},
        t_eval=[START + 2], sensitivities=["dose"], rtol=1e-10, dense_output=False,
    )  # fmt: skip
    exact = np.exp(-np.array([1.7, 0.9]))
    assert batch["y"].ravel() == pytest.approx(exact, rel=1e-8)
    assert batch.sensitivity("y", "dose").ravel() == pytest.approx(exact, rel=1e-8)


def test_a_fit_of_an_onset_is_the_same_from_any_origin():
    t = np.linspace(0, 10, 41)
    y = 2 - 2 * np.exp(-np.maximum(t - 3.3, 0)) + np.random.default_rng(0).normal(0, 0.05, 41)

    def onset(origin):
        text, start = f"y' = (A if t > k else 0) - y | y({origin}) = 0", {"A": 1, "k": origin + 4.3}
        fit = pyide.fit(model(text), {"t": origin + t, "y": y}, estimate=["A", "k"], start=start)
        return fit.params["k"] - origin

    assert onset(START) == pytest.approx(onset(0), abs=1e-5)


def test_a_fit():
    t = np.arange(1, 31) / 10
    data = {"t": START + t, "y": np.exp(-2 * np.maximum(t - 0.75, 0))}
    text = f"y' = -k*y*(t > onset) | y({START}) = 1 | k = 1 | onset = {START + 0.55}"
    fit = pyide.fit(
        model(text), data, estimate=["k", "onset"], start={"k": 1, "onset": START + 0.55}
    )
    assert fit.params["k"] == pytest.approx(2, rel=1e-4)
    assert fit.params["onset"] - START == pytest.approx(0.75, abs=1e-4)


@pytest.mark.parametrize("rate", ["log(t)", "u(t) | input u"])
def test_a_time_that_does_not_cancel_is_used_as_it_is(rate):
    inputs = {"u": math.log} if "input" in rate else None
    sol = solve(f"y(START) = 0 | y' = {rate}", START, inputs=inputs, max_step=1)
    assert sol(START + 3, "y") == pytest.approx(3 * math.log(START), rel=1e-8)

"""Multiple shooting finds the minima that single shooting misses, and the same ones otherwise."""

import warnings

import numpy as np
import pytest
from estimate.cases import MACKEY_GLASS, simulate

import pyide


def is_near(fit, truth):
    return all(abs(fit.params[name] - x) < 4 * fit.stderr[name] for name, x in truth.items())


def test_chaotic_mackey_glass_is_recovered_where_single_shooting_fails():
    case, data = MACKEY_GLASS, MACKEY_GLASS.data(noise=0.05)
    start = {name: 1.2 * value for name, value in case.truth.items()}
    options = {"estimate": list(start), "start": start, "sigma": 0.05}
    with warnings.catch_warnings(action="ignore"):  # it may not even converge
        assert pyide.fit(case.model, data, **options, rtol=1e-5).p_value < 1e-100
    fit = pyide.fit(case.model, data, **options, segments=10)
    assert fit.success and fit.p_value > 0.01
    assert is_near(fit, case.truth)
    from_the_truth = pyide.fit(case.model, data, **options | {"start": case.truth})
    assert fit.params == pytest.approx(from_the_truth.params, rel=1e-4)
    assert np.std(fit.solution(data["t"], "y") - data["y"]) < 0.055


def test_loose_solves_do_not_lead_a_chaotic_fit_away_from_a_good_start():
    case = MACKEY_GLASS
    data = simulate(case.model, np.linspace(0.5, 130, 260), case.truth, noise=0.01)
    fit = pyide.fit(case.model, data, estimate=list(case.truth), start=case.truth, sigma=0.01)
    assert fit.p_value > 0.01


def test_an_oscillator_with_a_hidden_state():
    model = pyide.Model("y'' = -w^2*sin(y)\ny(0) = a\ny'(0) = 0")
    truth, start = {"w": 3.0, "a": 1.0}, {"w": 2.0, "a": 0.8}
    data = simulate(model, np.linspace(0, 30, 200), truth, ["y"], noise=0.05)
    assert not is_near(pyide.fit(model, data, estimate=list(start), start=start), truth)
    assert is_near(pyide.fit(model, data, estimate=list(start), start=start, segments=20), truth)


LORENZ = pyide.Model("""
    x' = s*(y - x)
    y' = x*(r - z) - y
    z' = x*y - b*z
    x(0) = x0
    y(0) = 7
    z(0) = 20
""")


def test_chaos_that_no_single_solve_can_follow_is_fitted_in_joined_segments():
    truth = {"s": 10, "r": 28, "b": 8 / 3, "x0": 5}
    data = simulate(LORENZ, np.linspace(0, 25, 201), truth, noise=0.5)
    start = {name: 0.8 * value for name, value in truth.items()}
    with pytest.warns(UserWarning, match="joined segments"):
        fit = pyide.fit(LORENZ, data, estimate=list(start), start=start, sigma=0.5, segments=30)
    assert fit.success and fit.p_value > 0.01 and is_near(fit, truth)


@pytest.mark.parametrize(
    "text",
    [
        "y' = a*y*(1 - y) - b*y*integral(y(s), s, 0, t)\ny(0) = 0.1",
        "y' = -a*integral(exp(-(t - s)^2)*y(s), s, t - 3*b, t)\ny(t < 0) = 1",
        "y' = -a*y(t - 1) + b*y'(t - 1)\ny(t < 0) = 1",
        "y' = -a*y(t - 0.5 - b*y^2)\ny(t < 0) = 1",
        "y' = -a*y + x(t - b)\nx' = -x\nevery 2 from 0: x += 1\nx(t < 0) = 0\ny(0) = 0",
        "N = y^2 + y\nN(t < 0) = 3\ny' = 1 - a*y - b*N(t - 2.5)/4\ny(0) = b",
    ],
)
def test_every_kind_of_memory_ends_at_the_minimum_of_single_shooting(text):
    model, truth = pyide.Model(text), {"a": 1.0, "b": 0.3}
    data = simulate(model, np.linspace(0.5, 6, 12), truth, ["y"], noise=0.01)
    single = pyide.fit(model, data, estimate=["a", "b"], start=truth)
    multiple = pyide.fit(model, data, estimate=["a", "b"], start={"a": 1.2, "b": 0.25}, segments=3)
    assert multiple.params == pytest.approx(single.params, rel=1e-4)
    assert multiple.stderr == pytest.approx(single.stderr, rel=1e-3)


def test_segments_combine_with_the_other_options():
    model, truth = pyide.Model("y' = -a*y(t - b)\ny(t < 0) = c"), {"a": 1.5, "b": 1.0}
    times = np.linspace(0.2, 12, 40)
    experiments = [
        pyide.Experiment(simulate(model, times, truth | {"c": c}, noise=0.02), params={"c": c})
        for c in (1, -2)
    ]
    options = {
        "estimate": ["a", "b"],
        "log": ["a"],
        "constraints": ["a*b <= 1.49"],
        "loss": "huber",
    }
    single = pyide.fit(model, experiments, start=truth, **options)
    multiple = pyide.fit(model, experiments, start={"a": 1, "b": 0.7}, segments=4, **options)
    assert multiple.params == pytest.approx(single.params, rel=1e-4)

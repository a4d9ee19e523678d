"""Guesses recover the parameters that made the data."""

import pickle

import numpy as np
import pytest
from scipy.interpolate import PPoly
from support import model

import pyide
from pyide.errors import OptionError
from pyide.symbolic import limits

EXCHANGE = (
    "x1' = -k12*x1 + k21*x2 - Ve*x1/({} + x1) | x2' = k12*x1 - k21*x2 | x1(0) = {} | x2(0) = {}"
)
NOISE_MODEL = model(EXCHANGE.format(1, "a", "b"))
NOISE_TRUTH = {"k12": 1, "k21": 5, "Ve": 3, "a": 1, "b": 10}
DECAY = model("y' = u - k*y | y(0) = y0 | u = 0")


def measure(system, truth, names, times, sigma=0.0, seed=0, **options):
    sol = pyide.solve(system, (0, times[-1]), params=truth, rtol=1e-10, atol=1e-12, **options)
    rng = np.random.default_rng(seed)
    return {"t": times} | {x: sol(times, x) + rng.normal(0, sigma, len(times)) for x in names}


def recovered(system, truth, names, times, sigma=0.0, inputs=None, **options):
    data = measure(system, truth, names, times, sigma, inputs=inputs)
    return pyide.guess(system, data, estimate=list(truth), inputs=inputs, **options)


def test_lepisme_is_fitted_where_a_plain_fit_sticks():
    system, truth = model(EXCHANGE.format(7, 50, 0)), {"k12": 0.5, "k21": 3, "Ve": 101}
    data = measure(system, truth, ["x1"], np.linspace(0, 1.5, 31))
    stuck = pyide.fit(
        system, data, estimate=list(truth), start={"k12": 0.77, "k21": 0.17, "Ve": 83}
    )
    assert stuck.params == pytest.approx({"k12": 0.766, "k21": 0.167, "Ve": 82.82}, rel=1e-2)
    assert pyide.fit(system, data, estimate=list(truth)).params == pytest.approx(truth, rel=1e-5)


@pytest.mark.parametrize(
    ("form", "sigma", "limit"),
    [
        ("integral", 0, 1e-4),
        ("integral", 0.01, 0.01),
        ("integral", 0.05, 0.05),
        ("integral", 0.2, 0.2),
        ("modulating", 0.05, 0.08),
    ],
)
def test_noise_experiment_of_2014(form, sigma, limit):
    def error(seed):
        data = measure(NOISE_MODEL, NOISE_TRUTH, ["x1"], np.linspace(0, 4, 401), sigma, seed)
        p = pyide.guess(NOISE_MODEL, data, estimate=list(NOISE_TRUTH), form=form).params
        blocks = [p["k21"] * p["Ve"], p["k12"] + p["k21"], p["k12"] + p["k21"] + p["Ve"]]
        return np.linalg.norm(np.subtract(blocks, [15, 6, 9])) / np.linalg.norm([15, 6, 9])

    assert np.median([error(seed) for seed in range(11 if sigma else 1)]) <= limit


@pytest.mark.parametrize("form", ["integral", "modulating", "derivative"])
def test_every_form_is_exact_on_clean_uneven_samples(form):
    times = np.sort(np.random.default_rng(0).uniform(0, 2, 300)) ** 2
    found = recovered(NOISE_MODEL, NOISE_TRUTH, ["x1"], times, form=form)
    assert found.form == form
    assert found.params == pytest.approx(NOISE_TRUTH, rel=1e-3)


@pytest.mark.parametrize("sigma", [0, 0.005])
def test_an_integral_term_with_a_hidden_state_and_a_stepped_dose(sigma):
    system = model(
        "input u | z1' = -k12*z1 + k21*z2 - mu*z1*integral(exp(s - t)*z1(s), s, 0, t) + u"
        " | z2' = k12*z1 - k21*z2 | z1(0) = 1 | z2(0) = 0"
    )
    truth, dose = {"k12": 1, "k21": 0.5, "mu": 0.8}, PPoly([[2, 0, 1.0]], [0, 1.03, 4.51, 20])
    found = recovered(system, truth, ["z1"], np.linspace(0, 10, 101), sigma, {"u": dose})
    assert found.form == "integral"
    assert found.params == pytest.approx(truth, rel=0.05 if sigma else 1e-3)


@pytest.mark.parametrize(
    ("text", "truth", "names", "end", "sigma"),
    [
        pytest.param(
            "y' = r*y*(1 - y(t - tau)/K) | y(t < 0) = y0",
            {"r": 1.2, "K": 3, "tau": 1.5, "y0": 0.5}, "y", 30, 0.03, id="delayed logistic",
        ),
        pytest.param(
            "y' = b*y(t - tau)/(1 + y(t - tau)^10) - g*y | y(t < 0) = 1.2",
            {"b": 0.2, "g": 0.1, "tau": 17}, "y", 200, 0.005, id="a lag of zero also fits",
        ),
        pytest.param(
            "y' = 1 - y*integral(c*exp(r*(s - t))*y(s), s, 0, t) | y(0) = 0.1",
            {"c": 0.8, "r": 0.3}, "y", 12, 0, id="kernel parameter",
        ),
        pytest.param(
            EXCHANGE.format("ke", 50, 0),
            {"k12": 0.5, "k21": 3, "Ve": 101, "ke": 7}, ["x1"], 1.5, 0, id="unknown in the divisor",
        ),
        pytest.param(
            "S' = -b*S*I | I' = b*S*I - g*I | y = k*I | S(0) = 762 | I(0) = I0",
            {"b": 2e-3, "g": 0.45, "k": 0.02, "I0": 2}, "y", 14, 0, id="scale from the start",
        ),
        pytest.param(
            "V' = c*(V - V^3/3 + R) | R' = -(V - a + b*R)/c | V(0) = V0 | R(0) = R0",
            {"a": 0.2, "b": 0.2, "c": 3, "V0": -1, "R0": 1}, "V", 20, 0, id="over-determined",
        ),
        pytest.param(
            "S' = -(b1 if t < t1 else b2)*S*I | I' = -S' - g*I | S(0) = 0.99 | I(0) = 0.01",
            {"b1": 0.5, "b2": 0.15, "t1": 13.3, "g": 0.1}, "SI", 60, 0, id="switch",
        ),
    ],
)  # fmt: skip
def test_kinds_of_model(text, truth, names, end, sigma):
    found = recovered(model(text), truth, names, np.linspace(0, end, 151), sigma)
    assert (found.form, found.note) == ("integral", "")
    assert found.params == pytest.approx(truth, rel=0.05 if sigma else 5e-3)


def test_all_solutions_are_found_and_bounds_choose_among_them():
    system = model(
        "D' = -a*D | x' = a*D - e*x | C = x/V | D(0) = 0 | x(0) = 0 | every 12 from 0: D += 9"
    )
    truth, twin = {"a": 1.2, "e": 0.15, "V": 30}, {"a": 0.15, "e": 1.2, "V": 3.75}
    times = np.linspace(0, 47, 95)
    found = recovered(system, truth, "C", times).candidates
    assert sorted(found, key=lambda x: x["a"]) == [
        pytest.approx(x, rel=1e-3) for x in (twin, truth)
    ]
    bounded = recovered(system, truth, "C", times, bounds={"a": (0.5, 5)})
    assert bounded.params == pytest.approx(truth, rel=1e-3)


def test_positive_values_win_a_tie_and_missing_initial_values_are_found():
    times = np.linspace(0, 6, 60)
    found = pyide.guess(
        model("x'' = -w^2*x"), {"t": times, "x": np.sin(2 * times + 1)}, estimate="w"
    )
    assert found.params == pytest.approx({"w": 2}, rel=1e-5)


def test_a_start_settles_what_the_data_leave_open():
    system, truth = model("y' = -a*b*y | y(0) = 5"), {"a": 4, "b": 0.5}
    for name, value in truth.items():
        found = recovered(system, truth, "y", np.linspace(0, 3, 30), start={name: value})
        assert found.params == pytest.approx(truth, rel=1e-4)


def test_experiments_share_parameters_and_the_algebra_is_done_once(monkeypatch):
    times = np.linspace(0, 3, 30)
    data = [
        pyide.Experiment(measure(DECAY, {"k": 2, "y0": 5, "u": u}, "y", times), params={"u": u})
        for u in (1, 4)
    ]
    first = pyide.guess(DECAY, data, estimate=["k", "y0"])
    assert first.params == pytest.approx({"k": 2, "y0": 5}, rel=1e-5)
    monkeypatch.setattr(limits, "run", None)
    again = pyide.guess(DECAY, data[:1], estimate=["y0", "k"], bounds={"k": (3, 4)})
    assert 3 <= again.params["k"] < 3.001
    assert pickle.loads(pickle.dumps(first)) == first


def test_without_an_equation_auto_says_that_it_ran_a_multistart():
    system = model(
        "S' = -beta*S*I/763 | I' = beta*S*I/763 - g*I | B = g*integral(I(s), s, t - T, t)"
        " | I(t < 0) = 0 | I(0) = 1 | S(0) = 762"
    )
    truth, times = {"beta": 1.9, "g": 0.47, "T": 2.2}, np.arange(1.0, 15)
    found = recovered(system, truth, "B", times)
    assert found.form == "multistart"
    assert "multi-start" in repr(found) and "'I' remains under an integral" in found.note
    assert found.params == pytest.approx(truth, rel=1e-3)
    assert recovered(system, truth, "B", times) == found
    with pytest.raises(pyide.ModelError, match="integral form cannot be used"):
        recovered(system, truth, "B", times, form="integral")


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"period": 3}, OptionError, '"periodic" alone'),
        ({"form": "integrals"}, OptionError, "did you mean 'integral'"),
        ({"start": {"u": 1}}, OptionError, "not estimated"),
        ({"seed": -1}, OptionError, "seed"),
        ({"estimate": ["k"]}, pyide.ModelError, "'y0' has no value"),
        ({"form": "integral"}, pyide.DataError, "4 times or more"),
    ],
)
def test_refusals(options, error, message):
    with pytest.raises(error, match=message):
        pyide.guess(DECAY, {"t": [0, 1], "y": [2, 1]}, **{"estimate": ["k", "y0"]} | options)

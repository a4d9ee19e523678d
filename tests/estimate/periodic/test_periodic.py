"""The periodic form, on the paper's two oscillators and on linear parts of higher dimension."""

import json
from pathlib import Path

import numpy as np
import pytest
from support import model

import pyide
from pyide._core.periodic import NODES, periodic_solution

PREY, LECAR = json.loads((Path(__file__).parents[2] / "reference" / "periodic.json").read_text())
PREY_TRUTH = {"p1": 1, "p2": 1.3, "p4": 1, "p5": 3, "p6": 0.1}
NEURON = pyide.Model(LECAR["model"])
NEURON_TRUTH = {name: NEURON.parameters[name] for name in [*LECAR["lambda_names"], "gL", "I"]}


def sampled(equation, end, count, name="x", first=0.0, endpoint=False, **options):
    t = np.linspace(first, end, count, endpoint=endpoint)
    return {
        "t": t,
        name: pyide.solve(equation, (0, end), rtol=1e-11, atol=1e-15, **options)(t, name),
    }


def off(truth, share):
    return {name: x * (1 + share * (-1) ** k) for k, (name, x) in enumerate(truth.items())}


def periodic(equation, data, truth, **options):
    options.setdefault("start", off(truth, 0.2))
    return pyide.guess(equation, data, estimate=list(truth), form="periodic", **options)


@pytest.mark.parametrize("stiffness", [1, -0.5, 1e6])
def test_the_recurrence_is_stable_and_has_order_five(stiffness):
    errors = []
    for cells in (16, 32):
        t = 2 * np.pi / cells * (np.arange(cells)[:, None] + NODES)[..., None]
        alpha = -stiffness * (1 + np.cos(t) / 2)
        u = periodic_solution(alpha, np.cos(t) - alpha * np.sin(t), 2 * np.pi / cells)
        errors.append(np.abs(u - np.sin(t))[:, 2].max())
    assert errors[1] < 1e-6
    assert stiffness > 1 or np.log2(errors[0] / errors[1]) == pytest.approx(5, abs=0.2)


@pytest.mark.parametrize("period", [PREY["period"], None])
def test_predator_prey_from_the_papers_start(period):
    data = sampled(pyide.Model(PREY["model"]), PREY["period"], 2048)
    found = periodic(
        pyide.Model(PREY["transformed_model"]), data, PREY_TRUTH, period=period,
        start=dict(zip(PREY_TRUTH, PREY["table1_start"], strict=True)),
        bounds=dict.fromkeys(PREY_TRUTH, (0, None)),
    )  # fmt: skip
    assert found.params == pytest.approx(PREY_TRUTH, rel=1e-4)


@pytest.mark.parametrize(("share", "endpoint"), [(0.2, False), (-0.2, True)])
def test_morris_lecar(share, endpoint):
    data = sampled(NEURON, LECAR["period"], 4096, endpoint=endpoint)
    found = periodic(NEURON, data, NEURON_TRUTH, start=off(NEURON_TRUTH, share))
    assert found.params == pytest.approx(NEURON_TRUTH, rel=1e-3)
    assert (found.form, found.note) == ("periodic", "")


@pytest.fixture(scope="module")
def form():
    return pyide.PeriodicForm(NEURON, sampled(NEURON, LECAR["period"], 1024), estimate=NEURON_TRUTH)


def test_the_truth_predicts_the_data_the_linear_parameters_and_the_start(form):
    assert (form.linear, form.period) == (("gL", "I"), pytest.approx(LECAR["period"], rel=1e-8))
    found = form({name: NEURON_TRUTH[name] for name in form.nonlinear})
    assert found.y == pytest.approx(form.y, abs=1e-5)
    assert found.params == pytest.approx({"gL": -0.5, "I": 10}, rel=1e-6)
    assert found.initial == pytest.approx({"x": 0, "q": LECAR["values"]["q"][0]}, abs=1e-7)


def test_the_gradient_is_exact(form):
    point = {name: 1.1 * NEURON_TRUTH[name] for name in form.nonlinear}
    for column, name in zip(form.gradient(point).T, form.nonlinear, strict=True):
        up, down = form(point | {name: point[name] + np.array([1e-5, -1e-5])}).y
        assert column == pytest.approx((up - down) / 2e-5, abs=1e-6 * np.abs(column).max())


def test_many_vectors_give_the_same_bits_on_any_threads(form):
    rng = np.random.default_rng(0)
    table = {name: NEURON_TRUTH[name] * rng.uniform(0.8, 1.2, 37) for name in form.nonlinear}
    one, three = form(table, threads=1), form(table, threads=3)
    assert np.array_equal(one.y, three.y)
    assert one.y[36] == pytest.approx(form({name: x[36] for name, x in table.items()}).y)


OSCILLATORS = {
    "Lienard": ("x' = mu*(x - x^3/3) - v | v' = w*x | x(0) = 2 | v(0) = 0", {"mu": 1.5, "w": 2}),
    "FitzHugh-Nagumo": (
        "x' = x - x^3/3 - v + I | v' = e*(x + 0.7 - b*v) | x(0) = 0 | v(0) = 0",
        {"I": 0.6, "e": 0.1, "b": 0.8},
    ),
    "Goodwin": (
        "a' = k/(1 + x^n) - d*a | b' = a - b | x' = b - x | a(0) = 1 | b(0) = 1 | x(0) = 0",
        {"k": 6, "n": 14, "d": 0.8},
    ),
    "third order": (
        "x''' = -a*x'' - b*x' - k*tanh(x) | x(0) = 1 | x'(0) = 0 | x''(0) = 0",
        {"a": 1.2, "b": 2, "k": 6},
    ),
}


@pytest.mark.parametrize("name", OSCILLATORS)
def test_other_oscillators(name):
    text, truth = OSCILLATORS[name]
    whole = pyide.solve(model(text), (0, 400), params=truth, rtol=1e-11)
    data = sampled(model(text), 400, 3000, first=300 if "Fitz" in name else 385, params=truth)
    assert periodic(model(text), data, truth).params == pytest.approx(truth, rel=1e-4)
    form = pyide.PeriodicForm(model(text), data, estimate=truth)
    initial = form({key: truth[key] for key in form.nonlinear}).initial
    assert list(initial.values()) == pytest.approx(whole(form.t[0]), abs=1e-4)


def test_several_noisy_periods():
    text, truth = OSCILLATORS["FitzHugh-Nagumo"]
    data = sampled(model(text), 500, 4000, first=200, params=truth)
    data["x"] = data["x"] + np.random.default_rng(0).normal(0, 0.05, 4000)
    found = periodic(model(text), data, truth)
    assert (found.params, found.note) == (pytest.approx(truth, rel=0.05), "")


@pytest.mark.parametrize("count", [500, 800])
def test_many_periods_with_few_samples_in_each(count):
    text, truth = OSCILLATORS["Lienard"][0], {"mu": 1.5, "w": 0.8}
    data = sampled(model(text), 500, count, first=100, params=truth)
    assert periodic(model(text), data, truth).params == pytest.approx(truth, rel=2e-3)


def test_samples_that_fall_at_few_phases_get_a_warning():
    text, truth, period = OSCILLATORS["Lienard"][0], {"mu": 1.5, "w": 0.8}, 8.135085
    data = sampled(model(text), 100 + 30 * period, 300, first=100, params=truth)
    with pytest.warns(UserWarning, match="too few phases"):
        periodic(model(text), data, truth, period=period)


@pytest.mark.parametrize("resumed", [122, 136])
def test_a_record_with_a_hole(resumed):
    text, truth = OSCILLATORS["Lienard"][0], {"mu": 1.5, "w": 0.8}
    data = sampled(model(text), 160, 2000, first=100, params=truth)
    kept = (data["t"] <= 118) | (data["t"] >= resumed)
    found = periodic(model(text), {name: x[kept] for name, x in data.items()}, truth)
    assert (found.params, found.note) == (pytest.approx(truth, rel=1e-4), "")


def test_data_that_do_not_repeat_take_the_approximate_form():
    forced = model(
        "x' = a*sin(t) + sin(sqrt(2)*t)^3 - q*x - x | q' = x^2 - c*q | x(0) = 3 | q(0) = 1"
    )
    truth = {"a": 2, "c": 1.5}
    found = periodic(forced, sampled(forced, 40, 2000, params=truth), truth)
    assert found.params == pytest.approx(truth, rel=1e-4)
    assert "approximate" in found.note


def test_a_spurious_minimum_is_never_returned_in_silence():
    data = sampled(NEURON, LECAR["period"], 256)
    data["x"] = data["x"] + 40
    with pytest.warns(UserWarning, match="does not follow the data"):
        found = periodic(pyide.Model(PREY["transformed_model"]), data, {"p5": 3}, params=PREY_TRUTH)
    assert "does not follow" in found.note


def test_a_drifting_parameter_is_tracked():
    text, truth = OSCILLATORS["Lienard"]
    data = sampled(
        model(text.replace("w*x", "(2 + t/200)*x")), 100, 5000, first=20, params={"mu": 1.5}
    )
    found = pyide.track(model(text), data, estimate=list(truth), window=16, start=off(truth, 0.2))
    assert found["w"] == pytest.approx(2 + found["t"] / 200, rel=0.02)
    assert found["mu"] == pytest.approx(1.5, rel=0.02)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (PREY["model"].replace("p6", "k"), "multiple of it.*change variables"),
        ("x' = -k*q | q' = x - q^3", "'q' does not enter linearly"),
        ("x' = -k*x*u | u' = v | v' = x - u", "coefficient that varies"),
        ("x' = -k*x(t - 1)", "lags"),
        ("x' = k*(u + v) | u' = -x | v' = x^3", "not observable"),
    ],
)
def test_a_model_outside_the_class_is_refused_with_the_reason(text, words):
    t = np.linspace(0, 20, 200)
    with pytest.raises(pyide.ModelError, match=words):
        periodic(model(text), {"t": t, "x": 2 + np.sin(t)}, {"k": 1})

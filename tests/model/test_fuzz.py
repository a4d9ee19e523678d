"""Random models, whole or mangled, raise nothing but pyide's errors and never give NaN."""

import contextlib
import random
import warnings

import numpy as np
import pytest

import pyide
from pyide.model.fluxes import fluxes

LEAVES = ["x", "y", "x", "y", "t", "k", "tau", "0", "1", "2", "0.5", "x(t - tau)", "y(t - 1)"]
RARE = ["inf", "1e308", "1e-320", "pi", "x'(t - tau)", "y'", "y(t/2)", "u", "u'", "d(t - k)", "d"]
FORMS = [
    *(f"({{}} {sign} {{}})" for sign in [*"++--**/^<", ">=", "==", "and", "or"]),
    *(f"{name}({{}})" for name in ["exp", "log", "sqrt", "abs", "sign", "floor", "sin", "gamma"]),
    *["-{}", "(not {})", "min({}, {})", "max({}, {})", "({} if {} else {})", "f({})", "u({})"],
    *["x(t - abs({}))", "y({})", "integral({}*x(s), s, 0, t)", "integral(y(s), s, t - {}, t)"],
    *["integral(exp(s - t)*f(x(s) + {}), s, -inf, t)", "integral(sin(s*{}), s, {}, t)"],
]
EVENTS = ["at 0.5, tau: x += {}", "every k from 0: y = {}", "when {} > 1: x = {}", "when {}: stop"]
DEBRIS = [
    *"()',=<:;`#^-.e\n\0\u2033\u00b2\ud800",
    "t",
    "if ",
    " else ",
    "integral",
    "input ",
    "at ",
]
OPTIONS = [{}, {}, {"method": "radau"}, {"method": "past3", "steps": 8}, {"sensitivities": ["tau"]}]


def expression(rng, depth):
    if depth == 0 or rng.random() < 0.15:
        return rng.choice(RARE if rng.random() < 0.1 else LEAVES)
    return fill(rng, rng.choice(FORMS), depth - 1)


def fill(rng, form, depth):
    return form.format(*(expression(rng, depth) for _ in range(form.count("{}"))))


def random_text(rng):
    lines = [
        "x' = {}",
        "y' = {}",
        "d = {}",
        "f(z) = z/(1 + z^2)",
        "input u",
        "k = 0.7",
        "tau = 0.3",
    ]
    lines += ["x(t < 0) = 1", "y(t < 0) = cos(k*t)", *rng.sample(EVENTS, rng.choice([0, 0, 1, 2]))]
    text = "\n".join(fill(rng, line, rng.randint(1, 3)) for line in lines)
    for _ in range(rng.choice([0, 0, 1, 3])):
        at = rng.randrange(len(text))
        text = text[:at] + rng.choice(["", *DEBRIS]) + text[at + rng.randint(0, 3) :]
    return text


def exercise(seed):
    """Whether the model of this seed was solved."""
    rng = random.Random(seed)
    text = random_text(rng)
    with warnings.catch_warnings(), contextlib.suppress(pyide.Error):
        warnings.simplefilter("ignore", UserWarning)
        model = pyide.Model(text)
        try:
            assert pyide.Model(str(model)) == model
        except pyide.Error as error:
            pytest.fail(f"the printed model does not parse: {error}")
        assert model._repr_latex_().endswith("$$")
        assert all(any(ends) for ends in fluxes(model._statements))
        inputs = {"u": ([-3, 0, 1, 3], [1, 0, 2, 1])}
        sol = pyide.solve(model, (0, 1), inputs=inputs, max_steps=60, **rng.choice(OPTIONS))
        assert np.isfinite(sol.y).all()
        assert not np.isnan(sol["d"]).any()
        return True
    return False


def test_random_models_solve_or_are_refused():
    assert sum(map(exercise, range(200))) > 20

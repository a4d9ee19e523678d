"""Following a message must not lead to a wrong number."""

import math

import pytest
from scipy import special
from support import solve

import pyide


def message(text):
    with pytest.raises(pyide.ModelError) as caught:
        solve(text, 1)
    return str(caught.value)


@pytest.mark.parametrize(
    "name",
    ["sinc", "erfinv", "erfcx", "digamma", "log2", "logit", "expit", "cot", "fmod", "gammap"],
)
def test_another_function_is_not_corrected_to_a_built_in_one(name):
    assert "did you mean" not in message(f"y' = {name}(5) | y(0) = 0")


@pytest.mark.parametrize(
    ("name", "meant"), [("gammaln", "lgamma"), ("ln", "log"), ("Exp", "exp"), ("sqtr", "sqrt")]
)
def test_another_name_of_a_built_in_function_is_corrected(name, meant):
    assert f"did you mean {meant!r}" in message(f"y' = {name}(5) | y(0) = 0")


@pytest.mark.parametrize(
    ("call", "exact"),
    [
        ("log2(8)", 3), ("exp2(3)", 8), ("pow(2, 3)", 8), ("cbrt(-8)", -2), ("factorial(4)", 24),
        ("cot(1)", math.cos(1) / math.sin(1)), ("sec(pi/3)", 2), ("csc(pi/6)", 2),
        ("coth(log(2))", 5 / 3), ("sech(log(2))", 0.8), ("expit(1)", special.expit(1)),
        ("logit(0.2)", special.logit(0.2)), ("gammaincc(2, 1)", special.gammaincc(2, 1)),
    ],
)  # fmt: skip
def test_the_line_that_is_offered_defines_the_function(call, exact):
    text = f"y' = {call} | y(0) = 0"
    line = message(text).partition("add the line ")[2]
    assert solve(f"{text} | {line}", 1)(1, "y") == pytest.approx(exact)


@pytest.mark.parametrize("name", ["rate2", "rate", "pool0", "pool_max"])
def test_a_missing_value_is_not_taken_for_its_relative(name):
    found = message(f"pool' = rate1*{name} | pool(0) = 1 | rate1 = 1")
    assert "did you mean" not in found and f"params={{{name!r}" in found


@pytest.mark.parametrize(
    ("text", "wanted", "misleading"),
    [
        ("y(t) = 1 + integral(y(s), s, 0, t)", "integral equation", "empty"),
        ("y(t) = y(t - 1)/2 | y(t < 0) = 1", "refers to itself", "y(t < 0)"),
        ("y = -2*y | y(0) = 1", "prime was lost", "y(t < 0)"),
        ("y(t) = sin(t) | y(t < 0) = 1", "is a function", "y(t < 0)"),
        ("y' = time | y(0) = 0 | times = 2", "did you mean 't'", "times"),
        ("y' = delay(y, 1)", "x(t - tau)", "multiply"),
        ("y' = y(t - 1)'", "x'(t - 1)", "'*'"),
        ("dy/dt = 1", "is written x'", "'*'"),
        ("y' = 1 | N = 2*y | at 1: N = 0", "follows from line 2", "N' = 0"),
        ("rate' = rates | rates = 1 | at 1: rates = 2", "rates(0) =", "did you mean"),
        ("y' = 1 | N = 2*y | N(0) = 1", "defined on line 2", "N' ="),
        ("y' = y' + 1", "solve the equation", "earlier time"),
        ("y' = y[1]", "no arrays", "y(1)"),
        ("y' = 3!", "factorial", "'*'"),
        ("y' = 10 000", "in one piece", "missing"),
        ("y' = 2^-3t", "Bracket a product", "comment"),
        ("y' = (y + 1)(t - 1)", "give it a name", "comment"),
        ("y' = gamma(y) | gamma = 2", "rename", "did you mean"),
    ],
)
def test_advice_fits_the_mistake(text, wanted, misleading):
    found = message(text)
    assert wanted in found and misleading not in found


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("y' = y(1 - y) | y(0) = 2", r"to multiply, write y\*"),
        ("y' = y(1 - y) | y(0) = 0.5", r"to multiply, write y\*"),
        ("y' = 2 + log(y'(t/2)/2) | y(0) = 0", r"first slope, as y'\(0\)"),
        ("input u | y' = u(t - 1) | y(0) = 0", r"u\(t < start\)"),
    ],
)
def test_a_failed_solve_offers_the_likely_remedy(text, wanted):
    inputs = {"u": ([0, 1, 2], [1, 2, 3])} if "input" in text else None
    with pytest.raises(pyide.SolveError, match=wanted):
        solve(text, 1, inputs=inputs)


def test_a_guess_comes_with_the_other_remedy():
    assert "did you mean 'K'? If not, write k = " in message("y' = k*K | y(0) = 0 | K = 1")


def test_an_unknown_law_is_not_taken_for_its_opposite():
    with pytest.raises(pyide.ModelError, match="one of linear, michaelis-menten, custom"):
        pyide.Model.from_compartments([("a", "b", "nonlinear")])

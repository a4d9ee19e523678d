"""What model text means, that it prints back, and what its mistakes are called."""

import math
import pickle
import random

import pytest
from support import CASES, model, solve

import pyide


def value(expression, **params):
    return float(solve(f"F = t*0 + ({expression})", 2, params=params)(2, "F"))


@pytest.mark.parametrize("name", CASES)
def test_text_round_trips(name):
    original = pyide.Model(CASES[name]["model"])
    assert pyide.Model(str(original)) == original == pickle.loads(pickle.dumps(original))
    assert hash(pyide.Model(str(original))) == hash(original)


def drawn_expression(rng, depth):
    if depth == 0:
        return rng.choice(["t", "p", "3", "0.5"])
    a, b, c = (drawn_expression(rng, rng.randrange(depth)) for _ in range(3))
    a, b = (f"({x})" if rng.random() < 0.5 else x for x in (a, b))
    return rng.choice([
        *(f"{a} {sign} {b}" for sign in ("+", "-", "*", "/", "**", "<", ">=", "==", "!=")),
        f"-{a}", f"({a} if {b} else {c})", f"(not {a})", f"({a} < {b} and {c} > 1 or t < p)",
    ])  # fmt: skip


@pytest.mark.parametrize("seed", range(150))
def test_precedence_is_pythons(seed):
    text = drawn_expression(random.Random(seed), 4)
    parsed = model(f"F = t*0 + ({text}) | p = 1.5")
    assert pyide.Model(str(parsed)) == parsed
    try:
        expected = float(eval(text, {"t": 2.0, "p": 1.5}))
    except (ArithmeticError, TypeError):
        return  # Python has no answer to compare with
    assert pyide.solve(parsed, (0, 2))(2, "F") == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("name", "x"),
    [(name, 0.3) for name in ("exp", "log", "log10", "sqrt", "erf", "gamma", "sin", "cos", "tan",
                              "asin", "acos", "atan", "sinh", "cosh", "tanh", "asinh", "atanh")]
    + [("acosh", 1.7), ("gamma", -1.3), ("gamma", 20.0)],
)  # fmt: skip
def test_each_function_and_its_two_derivatives(name, x):
    import mpmath

    sol = solve(f"F = {name}(p)", 1, params={"p": x}, sensitivities=["p"], second_order=True)
    found = [sol(1, "F"), sol.sensitivity(1, "F", "p"), sol.sensitivity(1, "F", "p", "p")]
    with mpmath.workdps(30):
        exact = [float(mpmath.diff(getattr(mpmath, name), x, k)) for k in range(3)]
    assert found == pytest.approx(exact, rel=1e-12)


def test_kinds_of_statement():
    parsed = model("x'' = -k*x + mu + w | k = pi/2 | mu = k/10 | x(0) = x0 | x'(0) = 0 | y' = x''")
    assert parsed.states == ("x", "x'", "y")
    assert parsed.parameters == {"k": math.pi / 2, "w": None, "x0": None}


def test_layout_does_not_matter():
    assert pyide.Model("\ufeff# decay\r\n\ty' = -(2 *\r\n y) # twice\r\n") == model("y'=-(2*y)")


def test_ordinary_names_and_backticks():
    text = "`pi`' = lambda*τ + gamma + I*E + `a b` | `pi`(0) = pi | lambda = 1 | τ = 2 | gamma = 3"
    sol = solve(text, 1, params={"I": 1, "E": 4, "a b": 1})
    assert sol(1, "pi") == pytest.approx(math.pi + 10)
    assert pyide.Model(str(model(text))) == model(text)


def test_arguments_and_variables_shadow():
    text = "x' = 1 | x(0) = 0 | k = 5 | f(x, k) = x*k | F = f(2, 3) + integral(k, k, 0, x)"
    assert solve(text, 2)(2, "F") == pytest.approx(8)


def test_a_definition_with_an_integral_nests_in_itself():
    text = "x' = 1 | x(0) = 0 | A = integral(x(s), s, 0, t) | F = integral(A(s), s, 0, A)"
    assert solve(text, 1)(1, "F") == pytest.approx(0.5**3 / 6)


def test_initial_values_may_use_each_other():
    sol = solve("S' = 0 | I' = 0 | S(0) = N - I(0) | I(0) = 2*h | N = 10 | h = 1.5", 1)
    assert list(sol(0)) == [7, 3]


def test_a_branch_that_is_not_taken_cannot_fail():
    assert value("1 if t > 0 or log(-t) > 0 else sqrt(-t)/0") == 1


def test_long_sums_and_chains_need_no_recursion():
    lines = [f"a{k} = a{k - 1} + 1" for k in range(1, 3000)]
    total = " + ".join(f"a{k}" for k in range(3000))
    sol = solve(" | ".join([*lines, "a0 = t", f"y' = {total}", "y(0) = 0"]), 1)
    assert sol(1, "y") == pytest.approx(4.5e6, rel=1e-12)


@pytest.mark.parametrize(
    ("text", "line", "column", "words"),
    [
        ("y' = 2 y", 1, 8, "'\\*' missing"),
        ("y' = (1 + y", 1, 6, "never closed"),
        ("y' = y | x' = y $ 2", 2, 8, "character"),
        ("y' = y | y' = 2", 2, 1, "already defined on line 1"),
        ("y' = y | y = 2", 2, 1, r"y\(0\)"),
        ("y' = sine(y)", 1, 6, "did you mean 'sin'"),
        ("y' = k(1 - y) | k = 2", 1, 6, "multiply"),
        ("y' = gamma(y) | gamma = 2", 1, 6, "not a function"),
        ("y' = exp(y, 2)", 1, 6, "takes 1 argument"),
        ("y' = y' + 1", 1, 1, "its own equation"),
        ("y' = N | N = N(t - 1) + y", 2, 1, "'N' refers to itself"),
        ("y' = y | y(0) = 1 | y(t < 1) = 0", 3, 7, "same on every line"),
        ("y' = y | y(t < 0) = y", 2, 12, "no state"),
        ("y' = y | z(0) = 1", 2, 1, "not a state"),
        ("y' = k | at 1: k = 2", 2, 7, "states only"),
        ("y' = y | at y: stop", 2, 4, "use 'when'"),
        ("y' = y | every 2: stop", 2, 8, "from"),
        ("y' = integral(y(t), t, 0, 1)", 1, 6, "other than t"),
        ("t = 3", 1, 1, "reserved"),
        ("y' = k | k = 1/0", 2, 5, "not a number"),
        ("y' = __import__('os')", 1, 17, "expected"),
        ("", 1, 1, "empty"),
    ],
)
def test_mistakes_have_a_place(text, line, column, words):
    with pytest.raises(pyide.ModelError, match=words) as caught:
        model(text)
    assert (caught.value.line, caught.value.column) == (line, column)


def test_a_missing_value_suggests_the_name_that_was_meant():
    with pytest.raises(
        pyide.ModelError, match=r"line 2, column 7: 'bta' has no value; did you mean 'beta'\?"
    ):
        solve("beta = 1 | y' = -bta*y | y(0) = beta", 1)


def test_likely_slips_warn():
    with pytest.warns(UserWarning, match="'yy' is never used"):
        model("y' = -y | yy(t0) = 1")
    with pytest.warns(UserWarning, match="does not hold its variable"):
        model("y' = integral(y, s, 0, t)")

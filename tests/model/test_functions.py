"""Every evaluator gives each function the same meaning, and the solver knows where it jumps."""

import math

import mpmath
import numpy as np
import pytest
import sympy
from scipy import special
from scipy.integrate import quad
from support import model, solve

import pyide
from pyide.estimate.guess.evaluation import Evaluator
from pyide.simulate.literal import Literal
from pyide.symbolic.expressions import from_graph


def lower_gamma(a, x):
    return mpmath.gammainc(a, 0, x, regularized=True)


TURN = [(0.3, 2), (1, 1), (2, 0), (2, -1), (0.5, -2), (-0.5, -2), (-2, -2), (-2, 0.5), (0, 3)]
POINTS = [
    *(("lgamma(p)", lambda p, q: mpmath.loggamma(p).real, p, 1)
      for p in (0.3, 1.001, -200.5, 1e6 + 0.3)),
    *(("erfc(p)", lambda p, q: mpmath.erfc(p), p, 1) for p in (-1, 0.3, 9)),
    *(("expm1(p)", lambda p, q: mpmath.expm1(p), p, 1) for p in (1e-13, 2)),
    *(("log1p(p)", lambda p, q: mpmath.log1p(p), p, 1) for p in (1e-13, 2)),
    *(("atan2(p, q)", mpmath.atan2, p, q) for p, q in TURN),
    *((text, lambda p, q: p % q, p, q) for text in ("mod(p, q)", "p % q")
      for p, q in [(7.5, 2), (-7.5, 2), (7.5, -2)]),
    *(("gammainc(p, q)", lower_gamma, p, q)
      for p, q in [(0.01, 0.5), (0.5, 1.6), (1, 2), (3, 1e-3), (3, 9), (2.5, 25), (400, 390),
                   (400, 420), (150, 60)]),
]  # fmt: skip


@pytest.mark.parametrize(("text", "exact", "p", "q"), POINTS)
def test_all_evaluators_agree(text, exact, p, q):
    params, written = {"p": p, "q": q}, model(f"F = {text} + 0*q")
    node, numbers = written._system.definitions["F"], f"f(p, q) = {text} | k = f({p}, {q})"
    with mpmath.workdps(30):
        expected = float(exact(mpmath.mpf(p), mpmath.mpf(q)))
        literal = Literal(written, params, {}, 0).observe("F", 0)
    found = [
        literal,
        pyide.solve(written, (0, 1), params=params)(1, "F"),
        model(numbers)._system.definitions["k"].value,
        Evaluator(params, {}, None, 0, 1, 1)(node, np.zeros(1))[0],
        from_graph(node, sympy.Symbol("t"), None, ()).subs(
            {"p": sympy.Rational(p), "q": sympy.Rational(q)}
        ).evalf(30),
    ]  # fmt: skip
    assert list(map(float, found)) == pytest.approx([expected] * 5, rel=1e-12, abs=0)


@pytest.mark.parametrize(("text", "exact", "p", "q"), POINTS)
def test_first_and_second_derivatives_in_machine_code(text, exact, p, q):
    sol = solve(
        f"p' = 0 | q' = 0 | p(0) = a | q(0) = b | F' = {text} | F(0) = 0",
        1, params={"a": p, "b": q}, sensitivities=["a", "b"], second_order=True,
    )  # fmt: skip
    for names in ("a", "b", "aa", "ab", "bb"):
        with mpmath.workdps(40):
            expected = float(mpmath.diff(exact, (p, q), (names.count("a"), names.count("b"))))
        assert sol.sensitivity(1, "F", *names) == pytest.approx(expected, rel=1e-10, abs=1e-30)


def test_gammainc_is_scipys_everywhere():
    from pyide._core.special import gammainc

    rng = np.random.default_rng(0)
    shapes = 10 ** rng.uniform(-6, 5, 2000)
    points = [
        *zip(shapes, shapes * np.exp(rng.normal(size=2000) / np.sqrt(shapes + 0.1)), strict=True)
    ]
    edges = [-1, 0, 1e-300, 1, 1e300, math.inf, math.nan]
    points += [(a, x) for a in edges for x in edges if not a == x == 1e300]
    found = [gammainc(a, x, 0) for a, x in points]
    np.testing.assert_allclose(found, special.gammainc(*np.transpose(points)), rtol=1e-11)


@pytest.mark.parametrize("a", [0.5, 1, 2.5])
def test_gammainc_from_its_onset_and_as_a_kernel(a):
    def area(a, k):
        return quad(lambda t: special.gammainc(a, k * t), 0, 3, epsabs=0, epsrel=1e-13)[0]

    text = "y' = gammainc(a, k*t) | y(0) = 0 | z = integral(gammainc(a, k*(t - s)), s, 0, t)"
    sol = solve(text, 3, params={"a": a, "k": 2}, sensitivities=["a", "k"], rtol=1e-9)
    h = 1e-4
    slopes = [area(a + h, 2) - area(a - h, 2), area(a, 2 + h) - area(a, 2 - h)]
    for name in "yz":
        assert sol(3, name) == pytest.approx(area(a, 2), rel=1e-7)
        found = [sol.sensitivity(3, name, x) for x in "ak"]
        assert found == pytest.approx(np.array(slopes) / (2 * h), rel=1e-5)


def test_the_teeth_of_a_remainder_are_breakpoints_that_move():
    sol = solve("y' = t % T | y(0) = 0 | T = 2", 7, sensitivities=["T"])
    assert list(sol.breakpoints) == pytest.approx([2, 4, 6])
    # y = 3 T^2/2 + (7 - 3 T)^2/2
    assert [sol(7, "y"), sol.sensitivity(7, "y", "T")] == pytest.approx([6.5, 3], rel=1e-9)


@pytest.mark.parametrize("size", [1, 1e-200, 1e200])
def test_the_branch_cut_of_atan2_is_a_breakpoint_that_moves(size):
    text = "y' = atan2(r*sin(w*t), r*cos(w*t)) | y(0) = 0 | w = 1"
    sol = solve(text, 5, params={"r": size}, sensitivities=["w"])
    # y = w t^2/2 - 2 pi (t - pi/w)
    assert sol(5, "y") == pytest.approx(12.5 - 2 * math.pi * (5 - math.pi), rel=1e-7)
    assert sol.sensitivity(5, "y", "w") == pytest.approx(12.5 - 2 * math.pi**2, rel=1e-6)


def test_atan2_passes_through_the_origin():
    sol = solve("y' = atan2(h, 1 - t) | y(0) = 0 | h = 0 | F = atan2(h, h)", 3)
    assert [sol(3, "y"), sol(3, "F")] == pytest.approx([2 * math.pi, 0])


def test_a_models_own_names_hide_the_functions():
    text = "mod(a, b) = a + b | erfc = 2 | F = mod(7, 4) + erfc + lgamma + 7 % 4 + 0*t"
    assert solve(text, 1, params={"lgamma": 100})(1, "F") == 116


def test_a_remainder_prints_and_binds_as_a_product():
    parsed = model("k = -2*7 % 4/2 + 7 % (2*2)")
    assert parsed.parameters == {"k": -2 * 7 % 4 / 2 + 7 % (2 * 2)}
    assert pyide.Model(str(parsed)) == parsed
    assert r"(((-2) \cdot 7) \bmod 4) / 2" in parsed._repr_latex_()


@pytest.mark.parametrize("text", ["% decay", "y' = -y % rate of decay", "y' = -y | r = 5%"])
def test_a_percent_sign_that_is_no_remainder_is_explained(text):
    with pytest.raises(pyide.ModelError, match="# before a comment"):
        model(text)


def test_sympys_functions_keep_their_meaning():
    t, y = sympy.Symbol("t"), sympy.Symbol("y")
    shape = sympy.Float(2.3)
    right = sympy.loggamma(t) + sympy.erfc(t) + sympy.atan2(t, -2) + 3 * sympy.Mod(-t, 2)
    right += sympy.lowergamma(shape, t) + 2 * sympy.uppergamma(shape, t)
    sol = pyide.solve(pyide.Model.from_sympy({y: right}), (1, 3))
    assert sol(2.5, "y") == pytest.approx(float(right.subs(t, 2.5)), rel=1e-13)

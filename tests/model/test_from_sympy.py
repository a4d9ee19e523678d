import math
import random

import pytest
import sympy
from sympy import Eq, Function, Integral, Piecewise, Rational, exp, symbols

import pyide
from pyide import Model, ModelError

t, s, a, b, tau = symbols("t s a b tau")
x, y, u, K, N = map(Function, "xyuKN")
dx = x(t).diff(t)


def test_every_kind_of_statement():
    model = Model.from_sympy(
        [
            Eq(dx, a * x(t - tau) + u(t)),
            Eq(y(t).diff(t, 2), Integral(K(t - s) * N(s), (s, -sympy.oo, t))),
            Eq(N(t), x(t) + dx.subs(t, t - 1)),
            Eq(K(s), exp(-s)),
            Eq(a, Rational(1, 2)),
            Eq(x(t < 0), sympy.cos(t)),
            Eq(y(0), 1),
            Eq(y(t).diff(t).subs(t, 0), b),
            "at 1: x += 2",
        ]
    )
    assert model == Model("""
        x' = a*x(t - tau) + u
        y'' = integral(K(-s + t)*N(s), s, -inf, t)
        N = x + x'(t - 1)
        K(s) = exp(-s)
        a = 1/2
        x(t < 0) = cos(t)
        y(0) = 1
        y'(0) = b
        at 1: x += 2
        input u
    """)
    assert Model(str(model)) == model


@pytest.mark.parametrize(
    "history",
    [Eq(x(t < 0), 1), Eq(x(t), 1), Eq(x(t), Piecewise((1, t < 0)), evaluate=False)],
)
def test_a_delay_equation_has_its_known_solution(history):
    sol = pyide.solve(Model.from_sympy([Eq(dx, -x(t - 1)), history]), (0, 2))
    assert sol(2, "x") == pytest.approx(-0.5, abs=1e-9)


def test_an_equation_is_solved_for_its_highest_derivative():
    equations = {a * x(t).diff(t, 2) + 4 * a * x(t): 0, x(0): 0, dx.subs(t, 0): 2}
    sol = pyide.solve(Model.from_sympy(equations), (0, 1), rtol=1e-10)
    assert sol(1, "x") == pytest.approx(math.sin(2), rel=1e-8)
    assert Model.from_sympy(dx + x(t)) == Model("x' = -x")


def test_any_symbol_can_be_the_time_and_any_name_a_parameter():
    model = Model.from_sympy(
        [Eq(x(s).diff(s), t * s + symbols("pi") * symbols("k_{1}")), Eq(x(0), 0)]
    )
    sol = pyide.solve(model, (0, 2), params={"t": 3, "pi": 5, "k_{1}": 7})
    assert sol(2, "x") == pytest.approx(3 * 2 + 35 * 2)


def test_integration_variables_are_never_captured():
    other = sympy.Dummy("a")
    nested = Integral(a * other * s, (other, 0, s), (s, 0, t)) + Integral(t, (t, 0, t))
    sol = pyide.solve(Model.from_sympy([Eq(dx, nested), Eq(x(0), 0)]), (0, 1), params={"a": 40})
    assert sol(1, "x") == pytest.approx(1 + 1 / 6, rel=1e-6)


def draw(rng, depth):
    if depth == 0:
        return rng.choice([t, a, b, t, Rational(-2, 3), sympy.Float(0.7), sympy.pi, sympy.E])
    p, q = draw(rng, depth - 1), draw(rng, rng.randrange(depth))
    return rng.choice(
        [
            lambda: p + q,
            lambda: p - q,
            lambda: -p * q,
            lambda: p / (2 + q**2),
            lambda: (1 + p**2) ** Rational(rng.randint(-3, 3), 2),
            lambda: 2 ** sympy.sin(p) * sympy.sech(q),
            lambda: sympy.Max(p, q) - sympy.Abs(q),
            lambda: sympy.Heaviside(t - 1) * p - sympy.erfc(q),
            lambda: Piecewise((p, (t > 1) & ~(a > b)), (q, (t < 0) | (a >= 1)), (3, True)),
            lambda: sympy.Mod(p + t, 3) * q,
        ]
    )()


@pytest.mark.parametrize("seed", range(25))
def test_expressions_keep_their_values(seed):
    expression = draw(random.Random(seed), 3) + t
    model = Model.from_sympy({N(t): expression, dx: a * b, x(0): 0})
    sol = pyide.solve(model, (0, 2), params={"a": 0.4, "b": 1.3})
    for time in (0.3, 1.7):
        expected = float(expression.subs({t: time, a: 0.4, b: 1.3}))
        assert sol(time, "N") == pytest.approx(expected, rel=1e-12, abs=1e-12)


@pytest.mark.parametrize(
    ("equations", "message"),
    [
        ("x' = 1", "use Model"),
        ([dx == 1], "not left == right"),
        ([Eq(dx**2, 1)], "not solved for one derivative"),
        ([Eq(dx + y(t).diff(t), 1)], "not solved for one derivative"),
        ([Eq(dx, y(s).diff(s))], "one independent variable"),
        ([Eq(dx, sympy.I * x(t))], "not a real number"),
        ([Eq(dx, sympy.besselj(0, t))], "cannot hold besselj"),
        ([Eq(dx, sympy.DiracDelta(t - 1))], "as an event"),
        ([Eq(dx, Integral(x(s), s))], "both its limits"),
        ([Eq(dx, Piecewise((1, t < 1)))], "end it with True"),
        ([Eq(dx, a + sympy.Symbol("a", positive=True))], "two different symbols"),
        ([Eq(dx, 1), Eq(dx, 2)], "in \"x' = 2\": 'x' is already defined"),
    ],
)
def test_mistakes_are_named(equations, message):
    with pytest.raises(ModelError, match=message):
        Model.from_sympy(equations)

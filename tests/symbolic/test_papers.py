"""The equations printed by Boulier et al. in 2005, 2014 and 2018, derived from their models."""

import pytest
import sympy
from scipy.integrate import quad
from sympy import Function, Integral, Rational, Symbol, symbols

from pyide import Model
from pyide.errors import OptionError
from pyide.symbolic import integrate, io_equations, iterated_integral, modulated_integral

t, s, r, a, k12, k21, Ve, ke, mu = symbols("t s r a k12 k21 Ve ke mu")
y, u, K, phi = map(Function, ["y", "u", "K", "phi"])
dy, ddy = y(t).diff(t), y(t).diff(t, 2)
th1, th2, th3 = k21 * Ve, k12 + k21, k12 + k21 + Ve
EXCHANGE = "x1' = -k12*x1 + k21*x2 - Ve*x1/({} + x1)\nx2' = k12*x1 - k21*x2\ny = x1"


@pytest.fixture(scope="module")
def io_2014():
    return io_equations(Model(EXCHANGE.format(1)), ["y"])


@pytest.fixture(scope="module")
def eq3(io_2014):
    return io_2014[0] / io_2014.divisors[0]


@pytest.fixture(scope="module")
def io_2018():
    model = Model("""
        input u, K
        z1' = -k12*z1 + k21*z2 - mu*z1*integral(K(t - s)*z1(s), s, 0, t) + u
        z2' = k12*z1 - k21*z2
        y = z1
    """)
    return io_equations(model, ["y"])


def value(expression, curve=lambda x: 2 + x + x**3 / 5):
    """A number, with curves for the functions and values for the symbols."""
    curves = {
        y: curve,
        u: lambda x: 1 - x**2,
        K: lambda x: 3 - x,
        phi: lambda x: (x - a) ** 2 * (2 - x) ** 2,
    }
    for function, replacement in curves.items():
        expression = expression.replace(function, replacement)
    numbers = {k12: 2, k21: 3, Ve: 5, mu: 7, a: Rational(1, 2)}
    expression = (
        expression.replace(lambda x: x.is_Derivative, lambda x: x.doit()).subs(numbers).subs(t, 2)
    )
    integrals = {
        each: quad(sympy.lambdify(each.variables, each.function, "math"), 0.5, 2)[0]
        for each in expression.atoms(Integral)
    }
    return float(expression.xreplace(integrals))


def test_2005_section_3_1():
    io = io_equations(Model(EXCHANGE.format("ke")), ["y"])
    x = y(t)
    printed = (ddy + th2 * dy) * (x + ke) ** 2 + Ve * dy * ke + k21 * Ve * x * (x + ke)
    assert sympy.expand(io[0] - printed) == 0
    assert sympy.cancel(io.normal_forms["x2"] - (dy + k12 * x + Ve * x / (ke + x)) / k21) == 0


def test_2014_eq_2(io_2014):
    x = y(t)  # with the misprint 2*y'*y corrected to 2*y''*y
    printed = ddy * (x**2 + 2 * x + 1) + dy * (x**2 + 2 * x) * th2 + dy * th3 + (x**2 + x) * th1
    assert sympy.expand(io_2014[0] - printed) == 0
    assert set(io_2014.blocks[0]) == {th1, th2, th3}
    assert sympy.factor(io_2014.divisors[0]) == (x + 1) ** 2


def test_2014_eq_7(eq3):
    x = y(t)
    w0, w1, w2 = integrate(eq3, t)
    assert sympy.cancel(w0 - th1 * x / (x + 1)) == 0
    assert not sympy.cancel(w1 - (th2 * x**2 - th3) / (x + 1)).has(t)
    assert w2 == x


def test_2014_eq_8(eq3):
    def once(f):
        return Integral(f(y(s)), (s, a, t)) - f(y(a)) * (t - a)

    printed = (
        th1 * Integral((t - s) * y(s) / (y(s) + 1), (s, a, t))
        + th2 * once(lambda x: x**2 / (x + 1))
        - th3 * once(lambda x: 1 / (x + 1))
        - y(a).diff(a) * (t - a) + y(t) - y(a)
    )  # fmt: skip
    found = iterated_integral(eq3, t, a)
    assert value(found) == pytest.approx(value(printed), rel=1e-10)
    assert found.atoms(sympy.Derivative) == {y(a).diff(a)}
    assert not any(x.has(k12, k21, Ve) for x in found.atoms(Integral))


def test_2014_eq_9(eq3):
    x, f = y(s), phi(s)
    printed = (
        th1 * Integral(f * x / (x + 1), (s, a, t))
        - th2 * Integral(f.diff(s) * x**2 / (x + 1), (s, a, t))
        + th3 * Integral(f.diff(s) / (x + 1), (s, a, t))
        + Integral(f.diff(s, 2) * x, (s, a, t))
    )
    found = modulated_integral(eq3, t, a, phi=phi(t))
    assert value(found) == pytest.approx(value(printed), rel=1e-10)
    assert not any(each.has(y) for each in found.atoms(sympy.Derivative))


X = (s - a) / (t - a)
ANGLE = 2 * sympy.pi * X
MODULATING = {
    "polynomial": (16 * X**2 * (1 - X) ** 2, 1e-10),
    "hartley": (
        sympy.cos(2 * ANGLE) + sympy.sin(2 * ANGLE) - 2 * (sympy.cos(ANGLE) + sympy.sin(ANGLE)) + 1,
        1e-10,
    ),
    "hermite": (
        sympy.exp(-Rational(25, 2) * (1 - 2 * X) ** 2),
        1e-3,
    ),  # it is not quite 0 at the ends
}


@pytest.mark.parametrize("kind", MODULATING)
def test_modulated_form_is_the_integral_against_phi(eq3, kind):
    function, tolerance = MODULATING[kind]
    direct = Integral(function * eq3.subs(t, s), (s, a, t))
    found = modulated_integral(eq3, t, a, phi=kind)
    assert value(found) == pytest.approx(value(direct), rel=tolerance)


def test_iterated_form_differentiates_back():
    fraction = (k12 * y(t).diff(t, 3) + y(t) * dy + k21 * t * y(t) + dy**2) / (1 + mu)
    found = iterated_integral(fraction, t)
    assert sympy.cancel(found.diff(t, 3).doit(integrals=False) - fraction) == 0


def test_2018_eqs_4_and_5(io_2018):
    F = Function("F")(t)
    (memory,) = io_2018[0].atoms(Integral)
    assert memory == Integral(K(t - s) * y(s), (s, 0, t))  # z1 is in normal form
    x, v = y(t), u(t)
    eq4 = ddy + (mu * F + th2) * dy - v.diff(t) + mu * x * F.diff(t) + k21 * (mu * x * F - v)
    assert sympy.expand(io_2018[0].xreplace({memory: F}) - eq4) == 0
    eq5 = [k21 * (mu * x * F - v), th2 * x + mu * x * F - v, x]
    parts = [part.xreplace({memory: F}) for part in integrate(io_2018[0], t)]
    assert [sympy.expand(p - q) for p, q in zip(parts, eq5, strict=True)] == [0, 0, 0]
    assert set(io_2018.blocks[0]) == {mu, th2, k21, mu * k21}


def test_2018_eqs_6_and_7(io_2018):
    def eq6(F):
        return (
            mu * k21 * Integral((t - s) * y(s) * F(s), (s, 0, t))
            - k21 * Integral((t - s) * u(s), (s, 0, t))
            + th2 * (Integral(y(s), (s, 0, t)) - t * y(0))
            + mu * (Integral(y(s) * F(s), (s, 0, t)) - t * y(0) * F(0))
            - (Integral(u(s), (s, 0, t)) - t * u(0))
            + y(t) - y(0) - t * dy.subs(t, 0)
        )  # fmt: skip

    (memory,), F = io_2018[0].atoms(Integral), Function("F")
    renamed = iterated_integral(io_2018[0].xreplace({memory: F(t)}), t)
    assert sympy.expand(renamed - eq6(F)) == 0

    def exactly(expression):
        polynomials = {y: lambda x: 2 + x**2, u: lambda x: 1 - x, K: lambda x: 3 - x}
        for function, replacement in polynomials.items():
            expression = expression.replace(function, replacement)
        return sympy.expand(expression.doit())

    eq7 = eq6(lambda x: Integral(K(x - r) * y(r), (r, 0, x)))  # with y, not F, inside m4
    assert exactly(iterated_integral(io_2018[0], t)) == exactly(eq7)


def test_a_parameter_in_the_denominator_stays_inside():
    fraction = k12 * dy / (ke + y(t)) ** 2 + k21 * y(t) / (ke + y(t))
    inside = {
        x for each in iterated_integral(fraction, t).atoms(Integral) for x in each.free_symbols
    }
    assert inside == {t, ke}
    with pytest.raises(OptionError, match="ke shares a denominator"):
        iterated_integral(fraction, t, parameters=[ke, k12])


def test_refusals():
    with pytest.raises(OptionError, match="did you mean 'hartley'"):
        modulated_integral(dy, t, phi="Hartley")
    with pytest.raises(OptionError, match="pole at the lower limit"):
        iterated_integral(dy / t - y(t) / t**2 + y(t), t)
    with pytest.raises(OptionError, match="lower limit"):
        iterated_integral(dy, t, Symbol("t"))

"""Algorithms 1 to 3 of Boulier et al. (2014)."""

import json
import random
import re
from pathlib import Path

import pytest
import sympy

from pyide.errors import OptionError
from pyide.symbolic import integrate
from pyide.symbolic.integration import decompose, hermite, integrate_once
from pyide.symbolic.plain import Layout
from pyide.symbolic.rational import degree
from pyide.symbolic.ring import Ring

CASES = json.loads((Path(__file__).parents[1] / "reference" / "fractions.json").read_text())
t = sympy.Symbol("t")
u, v, y = (sympy.Function(name)(t) for name in "uvy")
RING = Ring(Layout(constants=1, states=0, functions=2, order=5))


def read(text):
    names = {name: sympy.Function(name) for name in "uvyF"}
    text = re.sub(r"\b([uvyF])\b('*)", lambda m: f"diff({m[1]}(t), t, {len(m[2])})", text)
    return sympy.parse_expr(text, names)


def at_random_point(expression):
    """The exact value when each function is a seeded polynomial, and t is 0."""
    rng = random.Random(1)
    atoms = sorted(expression.atoms(sympy.Derivative, sympy.core.function.AppliedUndef), key=str)
    atoms += sorted(expression.free_symbols, key=str)
    return expression.xreplace({x: sympy.Rational(rng.randint(1, 10**6), 997) for x in atoms})


def order(expression):
    return max((len(x.variables) for x in expression.atoms(sympy.Derivative)), default=0)


def leading_zeros(parts):
    return next((k for k, part in enumerate(parts) if part), len(parts))


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_reference_fraction(case):
    fraction = read(case["fraction"])
    parts = integrate(fraction, t)
    total = sum(part.diff(t, k) for k, part in enumerate(parts))
    assert at_random_point(total - fraction) == 0
    assert leading_zeros(parts) == case["times"]
    assert all(k + order(part) <= order(fraction) for k, part in enumerate(parts))  # Proposition 2
    assert max(map(order, parts)) <= max(order(read(x)) for x in case["decomposition"])


def draw(rng):
    """A fraction in a constant, the time, two functions and their first derivatives."""

    def polynomial(terms):
        total = RING.number(rng.randint(1, 3))
        for _ in range(terms):
            term = RING.number(rng.choice([-3, -2, -1, 1, 2]))
            for _ in range(rng.randint(1, 2)):
                term *= RING.variable(rng.randrange(RING.layout.jet(0, 2)))
            total += term
        return total

    return polynomial(3) / (polynomial(rng.randint(0, 2)) ** rng.randint(1, 2))


@pytest.mark.parametrize("seed", range(40))
def test_parts_add_up_and_derivatives_are_exact(seed):
    rng = random.Random(seed)
    fraction, times = draw(rng), rng.randint(0, 2)
    varies = RING.leader(fraction) is not None
    for _ in range(times):
        fraction = RING.derive(fraction)
    parts = decompose(RING, fraction)
    total = RING.zero
    for part in reversed(parts):
        total = RING.derive(total) + part
    assert total == fraction
    assert leading_zeros(parts) >= times * varies


@pytest.mark.parametrize("seed", range(20))
def test_remainder_is_a_normal_form(seed):
    rng = random.Random(seed)
    f, g = draw(rng), draw(rng)

    def remainder(fraction):
        return integrate_once(RING, fraction)[1]

    assert remainder(f + RING.derive(g)) == remainder(f)
    assert remainder(remainder(f)) == remainder(f)
    assert remainder(f * 3 + g) == remainder(f) * 3 + remainder(g)


@pytest.mark.parametrize("seed", range(20))
def test_hermite_leaves_a_proper_fraction_with_simple_poles(seed):
    rng, z = random.Random(seed), RING.layout.jet(0, 0)
    fraction = draw(rng) / (RING.variable(z) * RING.variable(0) + rng.randint(1, 5)) ** 3
    g, h = hermite(fraction, z)
    assert g.partial(z) + h == fraction
    assert degree(h.top, z) < degree(h.bottom, z)
    assert degree(h.bottom.gcd(h.bottom.derivative(z)), z) == 0


def test_coefficients_are_not_integrated():
    a = sympy.Symbol("a")
    assert integrate(sympy.S.Zero, t) == []
    assert integrate(a * t, t) == [a * t]
    assert integrate(a + u, t) == [a + u]


def test_other_terms_count_as_functions():
    delayed = y.subs(t, t - 1)
    assert integrate(sympy.Derivative(u * v, t) + sympy.sin(u), t) == [sympy.sin(u), u * v]
    assert integrate(sympy.Derivative(delayed, t) * delayed, t) == [0, delayed**2 / 2]
    assert integrate(0.5 * u.diff(t), t) == [0, u / 2]


@pytest.mark.parametrize(
    ("fraction", "time", "message"),
    [
        ("u(t)", t, "SymPy expression"),
        (u, "t", "SymPy symbol"),
        (u, sympy.Symbol("t", positive=True), "other assumptions"),
        (1 / ((u + 1) ** 2 - u**2 - 2 * u - 1), t, "always zero"),
    ],
)
def test_refusals(fraction, time, message):
    with pytest.raises(OptionError, match=message):
        integrate(fraction, time)

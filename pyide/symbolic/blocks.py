"""An equation as blocks of parameters times terms without them, and what to divide it by."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Sequence

from pyide.symbolic.integration import decompose
from pyide.symbolic.rational import (
    Monomial,
    Poly,
    Rational,
    coefficients,
    collect,
    content,
    factors,
    primitive,
    size,
    variables,
)
from pyide.symbolic.ring import Ring

MOST_DIVISORS = 40
MOST_TERMS = 400  # a longer equation is not divided


def split(
    poly: Poly, parameters: Collection[int], constants: Collection[int]
) -> list[tuple[Poly, Rational]]:
    """Pairs (block, term) whose products add up to the polynomial; no term holds `parameters`.

    The blocks are the simplest coefficients that are linearly independent over the rest of the
    `constants`. Gaussian elimination writes each other coefficient in terms of them.
    """
    ring = poly.context()
    others = set(constants).difference(parameters)
    blocks: list[Poly] = []
    terms: list[Rational] = []
    # Rows in echelon form: a leading monomial, the row, and the row as a combination of blocks.
    rows: list[tuple[Monomial, Rational, dict[int, Rational]]] = []
    for monomial, coefficient in sorted(collect(poly, constants).items(), key=lambda x: size(x[1])):
        rest, shares = Rational(coefficient), dict[int, Rational]()
        for leading, row, combination in rows:
            if (entry := collect(rest.top, others).get(leading)) is not None:
                multiple = Rational(entry, rest.bottom)
                rest -= row * multiple
                for k, share in combination.items():
                    shares[k] = share * multiple + shares.get(k, 0)
        if rest:
            block = primitive(coefficient / content(collect(coefficient, others).values()))
            own = {len(blocks): Rational(coefficient, block)}
            leading, entry = max(collect(rest.top, others).items(), key=lambda x: x[0])
            scale = Rational(entry, rest.bottom)
            combination = {k: -share for k, share in shares.items()} | own
            rows.append((leading, rest / scale, {k: x / scale for k, x in combination.items()}))
            blocks.append(block)
            terms.append(rest * 0)
            shares = own
        for k, share in shares.items():
            terms[k] += share * ring.term(exp_vec=monomial)
    return list(zip(blocks, terms, strict=True))


def derivatives_left(ring: Ring, parts: Sequence[Rational]) -> list[int]:
    """The order of each derivative that is left to estimate, once for each monomial it is in.

    A term f(y)*y' does not count: it is the derivative of a function of y, such as a logarithm,
    and quadrature of an interpolant finds that function without being told.
    """
    layout, left = ring.layout, []
    for part in parts:
        below = {z for z in variables(part.bottom) if z >= layout.time}
        for monomial in collect(part.top, range(layout.constants)):
            present = below | {z for z, power in enumerate(monomial) if power}
            highest = max(present, default=0)
            order = layout.unjet(highest)[1] if highest in layout.jets else 0
            plain = monomial[highest] == 1 and highest not in below
            if order > 1 or (
                order and not (plain and present <= {highest, highest - layout.functions})
            ):
                left += [order] * max(1, monomial[highest])
    return left


def roughness(ring: Ring, fraction: Rational) -> tuple[int, int]:
    """The highest order and the sum of the orders of the derivatives that integration leaves."""
    left = derivatives_left(ring, decompose(ring, fraction))
    return max(left, default=0), sum(left)


def best_divisor(ring: Ring, equation: Poly, leader: int, avoided: Collection[int] = ()) -> Poly:
    """The simplest divisor after which integration leaves the lowest and fewest derivatives.

    It is a product of the factors of the equation's initial, and of the output itself. Factors
    that hold a derivative, or one of the `avoided` parameters, are not tried.
    """
    if len(equation) > MOST_TERMS:
        return ring.one.top
    divisors = _divisors(ring, equation, leader, avoided)
    return min(divisors, key=lambda divisor: roughness(ring, Rational(equation, divisor)))


def _divisors(ring: Ring, equation: Poly, leader: int, avoided: Collection[int]) -> list[Poly]:
    """The candidates, the simplest first."""
    layout = ring.layout
    usable = set(range(layout.jet(0, 1))).difference(avoided)
    output = layout.jet(layout.unjet(leader)[0], 0)
    highest = {}
    for factor, power in factors(coefficients(equation, leader)[-1]):
        if variables(factor) <= usable and max(variables(factor)) >= layout.time:
            highest[str(factor)] = factor, power + 1
    if leader != output and len(equation) > 1:
        own = ring.variable(output).top
        highest.setdefault(str(own), (own, 1))
    choices = [[factor**k for k in range(top + 1)] for factor, top in highest.values()]
    products = (math.prod(each, start=ring.one.top) for each in itertools.product(*choices))
    return sorted(itertools.islice(products, 10 * MOST_DIVISORS), key=size)[:MOST_DIVISORS]

"""Simple functions of the parameters that the outputs determine.

Candidates are cheap to list and each is tested on the fibre, so what is reported is identifiable.
Of those that pass, the simplest are kept that do not follow from the ones before.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Iterator, Sequence

from pyide.symbolic.fibre import Fibre
from pyide.symbolic.rational import Poly, Rational, collect, factors, primitive

MOST_MONOMIALS = 700
MOST_TERMS = 60  # a longer combination tells a reader nothing


def combinations(fibre: Fibre, loose: Sequence[int]) -> list[Rational]:
    """Identifiable combinations of the `loose` parameters, which alone are not identifiable."""
    ring = fibre.elimination.ring
    candidates = [*_monomial_ratios(fibre, loose), *_sums([ring.variable(z) for z in loose])]
    for ratio in fibre.ratios:
        if ratio.size()[1] <= 10 * MOST_TERMS:
            candidates += _pieces(ratio, loose)
    distinct = {repr(each): each for each in map(_tidy, filter(None, candidates))}

    kept: list[Rational] = []
    most = 2 * len(loose)
    implied = Fibre(fibre.elimination, loose, spare=most + 1)
    implied.restrict([], [implied.specialise(ring.variable(z).top) for z in loose])
    for each in sorted(distinct.values(), key=_complexity):
        short = each.size()[1] <= MOST_TERMS and len(kept) < most
        if short and fibre.determines(each) and not implied.determines(each):
            kept.append(each)
            implied.restrict([implied.level(each)], [implied.specialise(each.bottom)])
    return kept


def _complexity(fraction: Rational) -> int:
    """About the number of symbols in its printed form."""
    polys = fraction.top, fraction.bottom
    return sum(int(sum(powers)) for poly in polys for powers in poly.monoms())


def _tidy(fraction: Rational) -> Rational:
    """Without numerical factors, and with the more complex side above the line."""
    top, bottom = primitive(fraction.top), primitive(fraction.bottom)
    if _complexity(Rational(top)) < _complexity(Rational(bottom)):
        top, bottom = bottom, top
    return Rational(top, bottom)


def _monomial_ratios(fibre: Fibre, loose: Sequence[int]) -> Iterator[Rational]:
    """Ratios of monomials of low degree whose normal forms are proportional."""
    ring = fibre.elimination.ring
    first: dict[str, Rational] = {}
    for degree in range(5):
        if degree > 1 and math.comb(len(loose) + degree, degree) > MOST_MONOMIALS:
            break
        for chosen in itertools.combinations_with_replacement(loose, degree):
            monomial = ring.one
            for z in chosen:
                monomial *= ring.variable(z)
            form = fibre.ideal.reduce(fibre.specialise(monomial.top))
            other = first.setdefault(str(form / form.leading_coefficient()), monomial)
            if other is not monomial:
                yield other / monomial


def _sums(parameters: Sequence[Rational]) -> Iterator[Rational]:
    for a, b in itertools.combinations(parameters, 2):
        yield from (a + b, a - b)
    for a, b, c in itertools.combinations(parameters[:20], 3):
        yield a + b + c


def _pieces(ratio: Rational, loose: Collection[int]) -> Iterator[Rational]:
    """A ratio of coefficients, and what is left of it without the identifiable parameters."""

    def parts(poly: Poly) -> list[Poly]:
        essential = poly.context().constant(1)
        found = []
        for factor, power in factors(poly):
            if not Rational(factor).variables.isdisjoint(loose):
                essential *= factor**power
                found += [factor, *collect(factor, loose).values()]
        return [essential, *found]

    tops, bottoms = parts(ratio.top), parts(ratio.bottom)
    yield from map(Rational, tops + bottoms)
    yield from (Rational(top, bottoms[0]) for top in tops)

"""Gröbner bases modulo a prime, by Buchberger's algorithm with Gebauer and Möller's criteria.

FLINT does the arithmetic; its own Gröbner bases are over the integers, where coefficients swell.
"""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Iterable
from operator import le

from flint import nmod_mpoly

Monomial = tuple[int, ...]
_Element = tuple[Monomial, nmod_mpoly]  # a monic polynomial, after its leading monomial
_Pair = tuple[
    int, Monomial, _Element, _Element
]  # the degree of their least common multiple, and it


def _leading(poly: nmod_mpoly) -> Monomial:
    return tuple(map(int, poly.monomial(0)))


def _divides(a: Monomial, b: Monomial) -> bool:
    return all(map(le, a, b))


def _lcm(a: Monomial, b: Monomial) -> Monomial:
    return tuple(map(max, a, b))


class Ideal:
    """An ideal in a degree ordering, on whose components no variable vanishes.

    That lets monomial factors be dropped. It holds for the fibre through a generic point.
    """

    def __init__(self, generators: Iterable[nmod_mpoly] = ()) -> None:
        self._basis: list[_Element] = []
        self.extend(generators)

    @property
    def basis(self) -> list[nmod_mpoly]:
        return [poly for _, poly in self._basis]

    def reduce(self, poly: nmod_mpoly) -> nmod_mpoly:
        """The normal form, which is zero exactly for the members."""
        changed = True
        while changed and not poly.is_zero():
            changed, degrees = False, tuple(map(int, poly.degrees()))
            for leading, divisor in self._basis:
                if _divides(leading, degrees):
                    quotient, poly = divmod(poly, divisor)
                    changed |= not quotient.is_zero()
        return poly

    def extend(self, generators: Iterable[nmod_mpoly]) -> None:
        """Add generators. They wait their turn among the pairs, lowest degree first, so that the
        large ones are mostly reduced to zero by what the small ones gave."""
        ticket = itertools.count()
        waiting = [(int(g.total_degree()), len(g), next(ticket), g) for g in generators]
        heapq.heapify(waiting)
        pairs: list[_Pair] = []
        while waiting or pairs:
            if pairs and (not waiting or pairs[-1][0] < waiting[0][0]):
                poly = _s_polynomial(*pairs.pop()[1:])
            else:
                poly = heapq.heappop(waiting)[-1]
            poly = self.reduce(poly)
            while not poly.is_zero() and not (monomial := poly.term_content()).is_constant():
                poly = self.reduce(poly / monomial)
            if not poly.is_zero():
                pairs = self._insert((_leading(poly), poly / poly.leading_coefficient()), pairs)

    def _insert(self, new: _Element, pairs: list[_Pair]) -> list[_Pair]:
        """Add an element, and return the pairs that remain to be reduced, the next one last."""
        head = new[0]
        pairs = [
            pair
            for pair in pairs
            if not _divides(head, pair[1]) or pair[1] in (_lcm(head, x[0]) for x in pair[2:])
        ]
        fresh = []
        for old in self._basis:
            common = _lcm(head, old[0])
            fresh.append((sum(common), sum(common) != sum(head) + sum(old[0]), common, old))
        minimal: list[Monomial] = []
        for total, overlap, common, old in sorted(fresh, key=lambda each: each[:2]):
            if not any(_divides(other, common) for other in minimal):
                minimal.append(common)
                if overlap:
                    pairs.append((total, common, new, old))
        self._basis = [old for old in self._basis if not _divides(head, old[0])]
        self._basis = [(leading, poly % new[1]) for leading, poly in self._basis] + [new]
        return sorted(pairs, key=lambda pair: (-pair[0], pair[1][::-1]))


def _s_polynomial(common: Monomial, first: _Element, second: _Element) -> nmod_mpoly:
    def raised(leading: Monomial, poly: nmod_mpoly) -> nmod_mpoly:
        powers = tuple(a - b for a, b in zip(common, leading, strict=True))
        return poly * poly.context().term(exp_vec=powers)

    return raised(*first) - raised(*second)

"""Elimination by resultants, guided by a generic point that tells the true factor of each."""

from __future__ import annotations

import functools
from collections.abc import Collection, Sequence
from typing import NamedTuple

from pyide.symbolic.rational import (
    Poly,
    coefficients,
    content,
    degree,
    factors,
    primitive,
    variables,
)
from pyide.symbolic.series import PRIME

SHORT = 12  # terms; substituting with so short a pivot costs little, whatever it goes into

Point = Sequence[int]


class Link(NamedTuple):
    """One step of an elimination: `pivot` gives `variable` from the variables of later links."""

    variable: int
    pivot: Poly
    others: list[Poly]  # the relations from which it removed the variable


def value_at(poly: Poly, point: Point) -> int:
    return int(poly(*point)) % PRIME


def _bezout(f: Sequence[Poly], g: Sequence[Poly]) -> list[list[Poly]]:
    """The hybrid Bézout matrix of two lists of coefficients, of which f is not the shorter.

    Each row is a combination of f and g with a degree below that of f, so the determinant
    vanishes where they have a common root.
    """
    m, n, zero = len(f) - 1, len(g) - 1, f[0] * 0
    rows = [[zero] * shift + list(g) + [zero] * (m - n - 1 - shift) for shift in range(m - n)]
    raised, row = [zero] * (m - n) + list(g), [zero] * m
    for k in range(n):
        shifted = [zero, *row[:-1]]
        row = [shifted[i] + raised[m - k] * f[i] - f[m - k] * raised[i] for i in range(m)]
        rows.append(row)
    return rows


def _determinant(rows: Sequence[Sequence[Poly]]) -> Poly:
    """By minors, which needs no division of large polynomials."""

    @functools.cache
    def minor(columns: tuple[int, ...]) -> Poly:
        row = rows[len(columns) - 1]
        if len(columns) == 1:
            return row[columns[0]]
        total = row[0] * 0
        for k, column in enumerate(columns):
            if not row[column].is_zero():
                term = row[column] * minor(columns[:k] + columns[k + 1 :])
                total = total - term if k % 2 else total + term
        return total

    try:
        return minor(tuple(range(len(rows))))
    finally:
        minor.cache_clear()


def true_factor(poly: Poly, point: Point) -> Poly:
    """The irreducible factor that vanishes at the point."""
    *smaller, largest = sorted((factor for factor, _ in factors(poly)), key=len)
    return primitive(next((f for f in smaller if value_at(f, point) == 0), largest))


def eliminant(f: Poly, g: Poly, z: int, point: Point) -> Poly:
    """The irreducible relation free of z that follows from two which vanish at the point."""
    short, long = sorted((coefficients(f, z), coefficients(g, z)), key=len)
    if len(short) == 2:
        total, power = long[-1], short[1]
        for coefficient in reversed(long[:-1]):
            total, power = coefficient * power - total * short[0], power * short[1]
        return true_factor(total, point)
    rows = _bezout(long, short)
    for _ in range(2):  # common factors of the rows, then of the columns
        commons = [content(row) for row in rows]
        for common in commons:
            if value_at(common, point) == 0:
                return true_factor(common, point)
        divided = [[x / common for x in row] for row, common in zip(rows, commons, strict=True)]
        rows = [list(column) for column in zip(*divided, strict=True)]
    return true_factor(_determinant(rows), point)


def triangulate(
    pivots: Sequence[Poly], others: Sequence[Poly], hidden: Collection[int], point: Point
) -> tuple[list[Link], list[Poly]]:
    """Use each pivot to remove one hidden variable from the remaining pivots and from `others`.

    The pivots must be irreducible, and independent as functions of the hidden variables.
    """
    chain = []
    pivots, others = list(pivots), list(others)
    while pivots:
        _, position, z = min(
            (_cost(pivot, z, pivots + others), position, z)
            for position, pivot in enumerate(pivots)
            for z in variables(pivot)
            if z in hidden
        )
        pivot = pivots.pop(position)
        chain.append(Link(z, pivot, [f for f in pivots + others if z in variables(f)]))
        for polys in (pivots, others):
            polys[:] = [eliminant(pivot, f, z, point) if z in variables(f) else f for f in polys]
    return chain, others


def _cost(pivot: Poly, z: int, polys: Sequence[Poly]) -> tuple[int, ...]:
    """Low degrees first: the others grow with the power of the initial that clears them."""
    parts = coefficients(pivot, z)
    power = max((degree(poly, z) for poly in polys if poly is not pivot), default=0)
    return len(parts), len(pivot) > SHORT, power * min(len(parts[-1]), 2), len(pivot)

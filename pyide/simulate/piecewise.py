"""Piecewise polynomials in one or two arguments, laid out as the core reads them."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyide._core.splines import RAISED, Outside

Floats = NDArray[np.float64]
SMOOTH = 100  # the order of a knot at which nothing jumps
CONTINUOUS = 1e-11  # a mismatch at a knot below this share of the terms is their rounding


class Axis(NamedTuple):
    knots: Floats
    centres: Floats  # each piece is a polynomial in the distance from its centre
    orders: NDArray[np.intc]  # of the lowest derivative that jumps at each knot
    outside: Outside


class Piecewise(NamedTuple):
    axes: list[Axis]
    coefficients: Floats  # by the piece of each argument, then by its rising power


def axis(knots: Any, centres: Any, orders: Any, extrapolate: Any) -> Axis:
    """Make an axis. `extrapolate` is True, False or "periodic", as in SciPy."""
    outside = Outside.EXTRAPOLATED if extrapolate else Outside.BOUNDED
    return Axis(
        np.array(knots, dtype=float),
        np.array(centres, dtype=float),
        np.array(np.broadcast_to(orders, len(knots)), dtype=np.intc),
        Outside.PERIODIC if extrapolate == "periodic" else outside,
    )


WHOLE_LINE = axis([0, 1], [0], SMOOTH, True)


def from_pieces(knots: Floats, centres: Floats, c: Floats, extrapolate: Any) -> Piecewise:
    """Join the polynomials `c[piece, power]` between ascending knots, and find where they jump.

    A piece of no width is dropped, unless it is at an end and so says what holds from there on.
    """
    if math.prod(c.shape[2:]) == 1:
        c = c.reshape(c.shape[:2])
    knots, wide = np.array(knots, dtype=float), np.diff(knots) > 0
    if extrapolate != "periodic":
        if extrapolate and not wide[0]:
            knots[0], wide[0] = -math.inf, True
        if not wide[-1]:
            knots[-1] = math.inf if extrapolate else np.nextafter(knots[-1], math.inf)
            wide[-1] = True
    knots, centres, c = np.append(knots[:-1][wide], knots[-1]), centres[wide], c[wide]
    places = np.where(np.isfinite(knots), knots, np.append(centres, centres[-1]))
    orders = np.full(len(knots), SMOOTH)
    for order in reversed(range(c.shape[1] if c.ndim == 2 else 0)):
        powers = np.arange(order, c.shape[1])
        terms = c[:, order:] * [math.perm(power, order) for power in powers]
        with np.errstate(over="ignore", invalid="ignore"):  # the last knot may be very far
            starts, ends = (
                terms * (x - centres)[:, None] ** (powers - order)
                for x in (places[:-1], places[1:])
            )
            ends = np.roll(ends, 1, axis=0)
            size = np.abs(starts).sum(axis=1) + np.abs(ends).sum(axis=1)
            joined = np.abs(starts.sum(axis=1) - ends.sum(axis=1)) <= CONTINUOUS * size
        orders[:-1][~joined] = order
    return Piecewise([axis(knots, centres, orders, extrapolate)], c)


def from_derivatives(
    axes: list[Axis], degrees: Sequence[int], evaluate: Callable[[Floats, tuple[int, ...]], Floats]
) -> Piecewise:
    """Take Taylor coefficients at the centre of each cell, from `evaluate(points, orders)`."""
    grid = np.stack(np.meshgrid(*[each.centres for each in axes], indexing="ij"), axis=-1)
    shape = tuple(int(degree) + 1 for degree in degrees)
    terms = [
        evaluate(grid, nu) / float(math.prod(map(math.factorial, nu))) for nu in np.ndindex(shape)
    ]
    stacked = np.stack(terms, axis=-1)
    cells, vector = stacked.shape[: len(axes)], stacked.shape[len(axes) : -1]
    return Piecewise(axes, np.moveaxis(stacked, -1, len(axes)).reshape(*cells, *shape, *vector))


def filled(table: Piecewise, below: float, above: float) -> Piecewise:
    """Give a table constant values outside its range. Where one is NaN, reading is an error."""
    for k in range(len(table.axes)):
        for end, value in ((0, below), (-1, above)):
            piece = np.zeros(table.coefficients.take([end], k).shape)
            piece.reshape(*piece.shape[: len(table.axes)], -1)[..., 0] = value
            table = table if math.isnan(value) else _extended(table, k, end, piece, 0)
    return table


def held(table: Piecewise) -> Piecewise:
    """Give a table, outside its range, the value at the nearest point of its edge."""
    for k in range(len(table.axes)):
        for end in (0, -1):
            along, power = table.axes[k], len(table.axes) + k
            edge = np.moveaxis(table.coefficients.take([end], k), power, 0)
            piece = np.zeros_like(edge)
            piece[0] = np.polynomial.polynomial.polyval(along.knots[end] - along.centres[end], edge)
            table = _extended(table, k, end, np.moveaxis(piece, 0, power), 1)
    return table


def continuous_from_left(table: Piecewise) -> Piecewise:
    """Mark the jumps of a step function whose inner knots have been raised by one double."""
    for each in table.axes:
        each.orders[1:-1][each.orders[1:-1] == 0] = RAISED
    return table


def _extended(table: Piecewise, k: int, end: int, piece: Floats, order: int) -> Piecewise:
    """Add a piece from the first (0) or the last (-1) knot of axis k to infinity."""
    knots, centres, orders, _ = table.axes[k]
    knots, orders, place = knots.copy(), orders.copy(), 0 if end == 0 else len(centres)
    orders[end] = order
    centres = np.insert(centres, place, knots[end])
    if end == 0:
        knots, orders = np.append(-math.inf, knots), np.append(0, orders)
    else:
        if order == 0:  # the last point itself belongs to the table
            knots[-1], orders[-1] = np.nextafter(knots[-1], math.inf), RAISED
        knots, orders = np.append(knots, math.inf), np.append(orders, 0)
    axes = [*table.axes[:k], axis(knots, centres, orders, False), *table.axes[k + 1 :]]
    parts = [piece, table.coefficients] if end == 0 else [table.coefficients, piece]
    return Piecewise(axes, np.concatenate(parts, axis=k))

"""Minimises a cost that has kinks and jumps, piece by piece (ZivariPiran 2009, section 4.3.3)."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pyide.errors import Error
from pyide.estimate.borders import Piece
from pyide.estimate.data import Array
from pyide.estimate.descent import Descent, sequential_quadratic
from pyide.estimate.misfit import Linear, SingleShooting, all_series
from pyide.estimate.problem import Point, Problem, Work
from pyide.model import Model
from pyide.model.areas import with_areas
from pyide.model.declarations import Declarations
from pyide.model.printer import format_expression

OVERRUN = 0.01
NEARLY_EXACT = 1e-4  # residuals this small, beside the data, may well vanish altogether
MAX_PIECES = 200
MAX_SETBACKS = 2  # pieces in which the descent does not converge


def follow_descent(problem: Problem, start: Point, work: Work, sharp: int = 0) -> Descent:
    """Minimise within a piece and, while that ends on a border, go on in the piece across it.

    A border is crossed only for a lower cost, so the descent cannot loop. If no piece beside a
    point is lower, the point is a minimum on a kink.
    """

    def descend(piece: Piece, x: Array) -> Descent | None:
        smooth = replace(problem, misfit=piece)
        first = work.attempt(smooth, x)
        return None if first is None else sequential_quadratic(smooth, first, work)

    if not isinstance(problem.misfit, SingleShooting):
        return sequential_quadratic(problem, start, work)
    if start.cost <= NEARLY_EXACT**2 * (start.raw.sizes @ start.raw.sizes):
        plain = sequential_quadratic(problem, start, work)
        if plain.converged and plain.point.cost <= plain.point.resolution:
            return plain  # no piece can be lower than zero
        start = plain.point
    piece = Piece.around(problem, problem.misfit, start, sharp)
    best = descend(piece, start.x) if any(len(each.times) for each in piece.borders) else None
    if best is None:
        return sequential_quadratic(problem, start, work)
    setbacks = 0
    for _ in range(MAX_PIECES):
        point, touching = best.point, piece.touching(best.point)
        best = best._replace(on_kink=bool(touching.any()))
        to_beat = point.cost - point.resolution
        setbacks += not best.converged
        if setbacks > MAX_SETBACKS or (best.converged and (to_beat <= 0 or not best.on_kink)):
            return best
        for reverse in _reversals(point.raw.slack, touching):
            beside = piece.across(problem, point, reverse)
            found = descend(beside, point.x)
            if found is not None and found.point.cost < to_beat and beside.holds(found.point):
                piece, best = beside, found
                break
        else:
            return best
    return best._replace(converged=False)


def follow_hidden_kinks(problem: Problem, start: Point, work: Work) -> Descent | None:
    """The descent again, on solves that also see the breakpoints which ordinary ones miss.

    Those are the ones just beyond the last measurement, and those of measured definitions.
    """
    shooting = problem.misfit
    if not isinstance(shooting, SingleShooting):
        return None
    model = _integrating_definitions(shooting)
    for overrun in (OVERRUN, 0.0):  # an input may end where the data do
        exposed = replace(problem, misfit=replace(shooting, model=model, overrun=overrun))
        with contextlib.suppress(Error):
            point = work.evaluate(exposed, start.x)
            descent = follow_descent(exposed, point, work, sharp=int(model is not shooting.model))
            return descent._replace(point=work.evaluate(problem, descent.point.x))
    return None


def _integrating_definitions(shooting: SingleShooting) -> Model:
    """The model with an equation for each measured definition, so that solves track its kinks."""
    model = shooting.model
    measured = {series.name for series in all_series(shooting.datasets)} - set(model.states)
    starts = Declarations(model._statements).starts
    first = min(dataset.first for dataset in shooting.datasets)
    start = format_expression(starts[0]) if starts else repr(first)
    return with_areas(model, sorted(measured), start)


def _reversals(slack: Sequence[Linear], touching: NDArray[np.bool_]) -> Iterator[NDArray[np.bool_]]:
    """The ways on: across every border that is touched, then across each by itself.

    Parallel borders are one surface, and are reversed together.
    """
    yield touching
    normals = np.concatenate([each.jacobian for each in slack])
    normals = normals / np.linalg.norm(normals, axis=1, keepdims=True)
    left = touching.copy()
    while left.any():
        group = left & (np.abs(normals @ normals[np.argmax(left)]) > 1 - 1e-9)
        left &= ~group
        if not np.array_equal(group, touching):
            yield group

"""Minimises a cost that has kinks and jumps, piece by piece (ZivariPiran 2009, section 4.3.3)."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pyide.estimate.borders import Piece
from pyide.estimate.data import Array
from pyide.estimate.descent import Descent, sequential_quadratic
from pyide.estimate.misfit import Linear, SingleShooting, all_series
from pyide.estimate.problem import Point, Problem, Work
from pyide.model import Model
from pyide.model.declarations import Declarations
from pyide.model.printer import format_expression, quote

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


def follow_definitions(problem: Problem, start: Point, work: Work) -> Descent | None:
    """The descent again, minding the kinks that measured definitions have and the states lack.

    A solve knows only the breakpoints of its equations, so each definition becomes an equation.
    """
    shooting = problem.misfit
    if not isinstance(shooting, SingleShooting):
        return None
    model = shooting.model
    measured = {series.name for series in all_series(shooting.datasets)} - set(model.states)
    if not measured:
        return None
    starts = Declarations(model._statements).starts
    first = min(float(dataset.times[0]) for dataset in shooting.datasets)
    begin = format_expression(starts[0]) if starts else repr(first)
    lines = [str(model)]
    for name in sorted(measured):
        area = quote(f"area under {name}")
        lines += [f"{area}' = {quote(name)}", f"{area}({begin}) = 0"]
    text = "\n".join(lines)
    wider = replace(shooting, model=model._once(text, lambda: Model(text)))
    exposed = replace(problem, misfit=wider)
    point = work.attempt(exposed, start.x)
    if point is None:
        return None
    descent = follow_descent(exposed, point, work, sharp=1)
    point = work.attempt(problem, descent.point.x)
    return None if point is None else descent._replace(point=point)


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

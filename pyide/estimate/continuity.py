"""Minimises a sum of squares that has kinks and jumps (ZivariPiran 2009, section 4.3).

The cost is smooth for as long as no breakpoint passes a data point. *Borders* are the constraints
that keep them in order, and beyond its borders a piece of the cost is extended smoothly. When the
optimum of a piece lies on a border, the descent goes on in the piece across it.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyide.estimate.data import Array, Dataset
from pyide.estimate.descent import is_converged, sequential_quadratic
from pyide.estimate.misfit import (
    Linear,
    Names,
    Options,
    Params,
    Residuals,
    SingleShooting,
    all_series,
    compare,
    predict,
    varying,
    widen,
)
from pyide.estimate.problem import Point, Problem, Work
from pyide.model import Model
from pyide.model.declarations import Declarations
from pyide.model.printer import format_expression, quote

if TYPE_CHECKING:
    from pyide.simulate.solution import Solution

ROUGH_ORDER = 2  # a jump in a higher derivative leaves the cost twice differentiable
NEIGHBOURS = 2  # breakpoints on each side of a data point that get a border
TOUCH = 1e-9  # times this close, relative to the span, count as one
MAX_PIECES = 200


@dataclass(frozen=True, eq=False)
class Borders:
    """For one experiment: the constraints side*(time - breakpoint) >= margin, one in each row."""

    times: Array  # of the data
    sides: Array  # 1 if the data point comes after the breakpoint, else -1
    margins: Array  # keep clear of a jump in a value or a slope, either of which may be measured
    breakpoints: Linear  # where they are at the base point, and how they move
    touch: float

    @classmethod
    def of(cls, solution: Solution, dataset: Dataset, names: Names, rtol: float) -> Borders:
        """The order that data points and breakpoints have in a solution (equation 4.7)."""
        places, orders = _moving(solution, dataset, names)
        times = dataset.times
        span = max(abs(float(solution.t[0])), abs(dataset.end), dataset.end - float(solution.t[0]))
        after = np.searchsorted(places.values, times, side="right")
        which = (after[:, None] + np.arange(-NEIGHBOURS, NEIGHBOURS)).ravel()
        exists = (which >= 0) & (which < len(orders))
        times, which = np.repeat(times, 2 * NEIGHBOURS)[exists], which[exists]
        return cls(
            times,
            np.where(places.values[which] <= times, 1.0, -1.0),
            np.where(orders[which] <= 1, min(max(rtol, 2 * TOUCH), 1e-6) * span, 0.0),
            places[which],
            TOUCH * span,
        )

    def track(self, places: Linear, change: Array) -> Linear:
        """The same breakpoints among `places`, after the parameters have moved by `change`.

        One that has merged with another, or has left the span, is taken to move linearly.
        """
        base = self.breakpoints
        expected = base.values + base.jacobian @ change
        if not len(places.values):
            return Linear(expected, base.jacobian)
        after = np.searchsorted(places.values, expected)
        near = np.clip(after[:, None] + np.arange(-2, 2), 0, len(places.values) - 1)
        misses = np.abs(places.values[near] - expected[:, None])
        misses += np.abs(places.jacobian[near] - base.jacobian[:, None]) @ np.abs(change) / 2
        which = near[np.arange(len(near)), misses.argmin(axis=1)]
        allowed = np.abs(base.jacobian) @ np.abs(change) / 2 + self.touch / 2
        found = misses.min(axis=1) <= allowed
        found &= np.sum(places.jacobian[which] * base.jacobian, axis=1) > 0
        return Linear(
            np.where(found, places.values[which], expected),
            np.where(found[:, None], places.jacobian[which], base.jacobian),
        )

    def slack(self, breakpoints: Linear) -> Linear:
        ahead = Linear(self.times - breakpoints.values, -breakpoints.jacobian).scaled(self.sides)
        return Linear(ahead.values - self.margins, ahead.jacobian)

    def stencil(self, solution: Solution, breakpoints: Array, time: float) -> tuple[Array, Array]:
        """Nodes and weights that extend to `time` the piece of the solution to which it belongs."""
        own = np.flatnonzero(self.times == time)
        worst = own[np.argmin(self.sides[own] * (time - breakpoints[own]))]
        side = self.sides[worst]
        edge = breakpoints[worst] + side * self.touch / 4
        if edge >= solution.t[-1]:  # the solve ended before the border
            return np.array([time]), np.ones(1)
        ends = np.append(solution._jumps.times, [-np.inf, solution.t[0], solution.t[-1]])
        depths = side * (ends - edge)
        spacing = min(max(abs(time - edge), self.touch), depths[depths > 0].min() / 3)
        u = side * (time - edge) / spacing
        weights = np.array([(u - 1) * (u - 2) / 2, u * (2 - u), u * (u - 1) / 2])
        return edge + side * spacing * np.arange(3), weights


def _moving(solution: Solution, dataset: Dataset, names: Names) -> tuple[Linear, NDArray[np.intp]]:
    """The breakpoints that can make the cost rough, and their orders."""
    jumps, columns = solution._jumps, varying(dataset, names)
    start = solution._record.model._system.start
    at_start = [start is not None and start.value == name for name in columns]
    gradients = widen(np.vstack([at_start, jumps.gradients]), columns, names)
    times, orders = np.append(solution.t[0], jumps.times), np.append(0, jumps.orders)
    kept = (orders <= ROUGH_ORDER) & gradients.any(axis=1) & np.isfinite(gradients).all(axis=1)
    return Linear(times, gradients)[kept], orders[kept]


@dataclass(frozen=True, eq=False)
class Piece:
    """The misfit for one order of data points and breakpoints, extended beyond its borders."""

    shooting: SingleShooting
    borders: tuple[Borders, ...]
    base: Params
    solutions: tuple[Solution, ...]  # at the base

    def __call__(self, params: Params, names: Names, options: Options) -> Residuals:
        at_base = params == self.base
        solutions = self.solutions if at_base else self.shooting.solve(params, names, options)
        change = np.array([params[name] - self.base[name] for name in names])
        predictions, slack = [], []
        for solution, dataset, borders in zip(
            solutions, self.shooting.datasets, self.borders, strict=True
        ):
            breakpoints = borders.track(_moving(solution, dataset, names)[0], change)
            slack.append(borders.slack(breakpoints))
            strayed = borders.times[slack[-1].values + borders.margins < borders.touch / 4]
            for series in dataset.series:
                exact = predict(solution, dataset, names, series.times, series.name)
                values, jacobian = exact.values.copy(), exact.jacobian.copy()
                for k in np.flatnonzero(np.isin(series.times, strayed)):
                    nodes, weights = borders.stencil(solution, breakpoints.values, series.times[k])
                    inside = predict(solution, dataset, names, nodes, series.name)
                    values[k], jacobian[k] = weights @ inside.values, weights @ inside.jacobian
                predictions.append(Linear(values, jacobian))
        found = compare(self.shooting.datasets, predictions, solutions)
        return replace(found, slack=slack, evaluations=0 if at_base else found.evaluations)

    def touching(self, point: Point) -> NDArray[np.bool_]:
        """Which borders, of all experiments in turn, `point` lies on."""
        pairs = zip(point.raw.slack, self.borders, strict=True)
        return np.concatenate([slack.values <= 10 * borders.touch for slack, borders in pairs])

    def across(self, problem: Problem, point: Point, reverse: NDArray[np.bool_]) -> Piece:
        """The piece that is reached from `point` by reversing some borders."""
        params, names = problem.space.decode(point.x), problem.space.names
        change = np.array([params[name] - self.base[name] for name in names])
        chosen = np.split(reverse, np.cumsum([len(each.times) for each in self.borders])[:-1])
        renewed = []
        for old, flip, solution, dataset in zip(
            self.borders, chosen, point.raw.solutions, self.shooting.datasets, strict=True
        ):
            places = old.track(_moving(solution, dataset, names)[0], change)
            new = Borders.of(solution, dataset, names, problem.rtol)
            # On a border the solution cannot say which side is meant, so those borders carry over.
            kept = old.slack(places).values <= 10 * old.touch
            same = new.times[:, None] == old.times[kept]
            same &= np.abs(new.breakpoints.values[:, None] - places.values[kept]) <= old.touch
            fresh = ~same.any(axis=1)
            renewed.append(
                Borders(
                    np.append(new.times[fresh], old.times[kept]),
                    np.append(new.sides[fresh], np.where(flip, -old.sides, old.sides)[kept]),
                    np.append(new.margins[fresh], old.margins[kept]),
                    Linear.stack([new.breakpoints[fresh], places[kept]], len(names)),
                    new.touch,
                )
            )
        return Piece(self.shooting, tuple(renewed), params, point.raw.solutions)


class Descent(NamedTuple):
    point: Point
    converged: bool
    on_kink: bool


def follow_descent(problem: Problem, start: Point, work: Work) -> Descent:
    """The way down from `start`, piece by piece (section 4.3.3).

    A border is crossed only for a lower cost, so the descent cannot loop. If no piece beside a
    point is lower, the point is a minimum on a kink.
    """
    shooting, space, solutions = problem.misfit, problem.space, start.raw.solutions
    if not isinstance(shooting, SingleShooting) or not any(
        len(_moving(solution, dataset, space.names)[1])
        for solution, dataset in zip(solutions, shooting.datasets, strict=True)
    ):
        point = sequential_quadratic(problem, start, work)
        return Descent(point, is_converged(problem, point), on_kink=False)

    def descend(piece: Piece, x: Array) -> Point | None:
        smooth = replace(problem, misfit=piece)
        first = work.attempt(smooth, x)
        return first and sequential_quadratic(smooth, first, work)

    borders = tuple(
        Borders.of(solution, dataset, space.names, problem.rtol)
        for solution, dataset in zip(solutions, shooting.datasets, strict=True)
    )
    piece = Piece(shooting, borders, space.decode(start.x), solutions)
    best = descend(piece, start.x)
    if best is None:
        return Descent(start, is_converged(problem, start), on_kink=False)
    for _ in range(MAX_PIECES):
        touching = piece.touching(best)
        converged = is_converged(problem, best)
        if converged and not touching.any():
            return Descent(best, converged, on_kink=False)
        for reverse in _reversals(best.raw.slack, touching):
            beside = piece.across(problem, best, reverse)
            found = descend(beside, best.x)
            if found and found.cost < best.cost - best.resolution and _is_inside(found, beside):
                piece, best = beside, found
                break
        else:
            return Descent(best, converged, on_kink=bool(touching.any()))
    return Descent(best, converged=False, on_kink=False)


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
    descent = follow_descent(exposed, point, work)
    point = work.attempt(problem, descent.point.x)
    return None if point is None else descent._replace(point=point)


def _is_inside(point: Point, piece: Piece) -> bool:
    """Whether the cost at `point` is the true one, rather than that of an extension."""
    pairs = zip(point.raw.slack, piece.borders, strict=True)
    return all(np.all(slack.values >= -borders.touch) for slack, borders in pairs)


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

"""The smooth pieces of a cost that has kinks and jumps (ZivariPiran 2009, section 4.3.2).

The cost is smooth for as long as no breakpoint passes a data point. *Borders* are the constraints
that keep them in order, and beyond its borders a piece of the cost is extended smoothly.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from pyide.estimate.data import Array, Dataset
from pyide.estimate.misfit import (
    Linear,
    Names,
    Options,
    Params,
    Residuals,
    SingleShooting,
    compare,
    predict,
    varying,
    widen,
)
from pyide.estimate.problem import Point, Problem

if TYPE_CHECKING:
    from pyide.simulate.solution import Solution

ROUGH_ORDER = 2  # a jump in a higher derivative leaves the cost twice differentiable
TOUCH = 1e-9  # times this close, relative to the span, count as one


@dataclass(frozen=True, eq=False)
class Borders:
    """For one experiment: the constraints side*(time - breakpoint) >= margin, one in each row."""

    times: Array  # of the data
    sides: Array  # 1 if the data point comes after the breakpoint, else -1
    margins: Array  # keep clear of a jump in what is measured, where the side decides the cost
    breakpoints: Linear  # where they are at the base point, and how they move
    touch: float

    @classmethod
    def of(
        cls, solution: Solution, dataset: Dataset, names: Names, rtol: float, sharp: int
    ) -> Borders:
        """The order that data points and breakpoints have in a solution (equation 4.7).

        What is measured may jump at breakpoints of orders up to `sharp`.
        """
        places, orders = _moving(solution, dataset, names)
        times = dataset.times
        span = dataset.end - float(solution.t[0])
        touch = TOUCH * span + 4 * solution._rounding
        # Two data points on each side of a breakpoint: the second holds it after a crossing.
        beside = (np.searchsorted(times, places.values)[:, None] + [-2, -1, 0, 1]).ravel()
        exists = (beside >= 0) & (beside < len(times))
        times, which = times[beside[exists]], np.repeat(np.arange(len(orders)), 4)[exists]
        return cls(
            times,
            np.where(places.values[which] <= times, 1.0, -1.0),
            np.where(orders[which] <= sharp, max(min(rtol, 1e-6) * span, 2 * touch), 0.0),
            places[which],
            touch,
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

    def touching(self, slack: Linear) -> NDArray[np.bool_]:
        """Borders that are one surface, such as multiples of a lag, differ by their margins."""
        return np.asarray(slack.values <= 10 * self.touch + 100 * self.margins)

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
    sharp: int

    @classmethod
    def around(cls, problem: Problem, shooting: SingleShooting, point: Point, sharp: int) -> Piece:
        """The piece that holds `point`."""
        space, solutions = problem.space, point.raw.solutions
        borders = tuple(
            Borders.of(solution, dataset, space.names, problem.rtol, sharp)
            for solution, dataset in zip(solutions, shooting.datasets, strict=True)
        )
        return cls(shooting, borders, space.decode(point.x), solutions, sharp)

    def __call__(self, params: Params, names: Names, options: Options) -> Residuals:
        at_base = params == self.base
        solutions = self.solutions if at_base else self.shooting.solve(params, names, options)
        change = np.array([params[name] - self.base[name] for name in names])
        predictions, slack = [], []
        for number, (solution, borders) in enumerate(zip(solutions, self.borders, strict=True)):
            dataset, breakpoints = self.shooting.datasets[number], borders.breakpoints
            if not at_base:
                breakpoints = borders.track(_moving(solution, dataset, names)[0], change)
            slack.append(borders.slack(breakpoints))
            strayed = borders.times[slack[-1].values + borders.margins < borders.touch / 4]
            exact = self.shooting.predict(number, solution, names)
            values, jacobian = exact.values.copy(), exact.jacobian.copy()
            for time in set(strayed.tolist()):
                nodes, weights = borders.stencil(solution, breakpoints.values, time)
                for k in np.flatnonzero(dataset.joined.times == time).tolist():
                    inside = predict(solution, dataset, names, nodes, dataset.name_of(k))
                    values[k], jacobian[k] = weights @ inside.values, weights @ inside.jacobian
            predictions.append(Linear(values, jacobian))
        found = compare(self.shooting.datasets, predictions, solutions)
        return replace(found, slack=slack, evaluations=0 if at_base else found.evaluations)

    def touching(self, point: Point) -> NDArray[np.bool_]:
        """Which borders, of all experiments in turn, `point` lies on."""
        pairs = zip(point.raw.slack, self.borders, strict=True)
        return np.concatenate([borders.touching(slack) for slack, borders in pairs])

    def holds(self, point: Point) -> bool:
        """Whether the cost at `point` is the true one, rather than that of an extension."""
        pairs = zip(point.raw.slack, self.borders, strict=True)
        return all(np.all(slack.values >= -borders.touch) for slack, borders in pairs)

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
            new = Borders.of(solution, dataset, names, problem.rtol, self.sharp)
            # On a border the solution cannot say which side is meant, so those borders carry over.
            kept = old.touching(old.slack(places))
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
        return Piece(self.shooting, tuple(renewed), params, point.raw.solutions, self.sharp)

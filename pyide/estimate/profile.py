"""The profile likelihood: the best fit that is left when one parameter is held at other values."""

from __future__ import annotations

import math
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.optimize import brentq

from pyide.errors import DataError, Error, warn
from pyide.estimate.blas import one_thread
from pyide.estimate.constraints import Infeasible
from pyide.estimate.data import Array, frozen
from pyide.estimate.descent import typical_sizes
from pyide.estimate.problem import Problem, Work
from pyide.estimate.search import Outcome, settle
from pyide.estimate.uncertainty import Uncertainty
from pyide.workers import run_all

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

POINTS = 6  # aimed at between the estimate and each end of the interval
MAX_POINTS = 60
FARTHEST = 1e4  # a profile that is still low at this multiple of the estimate is taken as open


@dataclass(frozen=True, eq=False, repr=False)
class Profile:
    """`ssr[k]` is the least sum of squares (or robust cost) with the parameter at `values[k]`.

    `interval` is where that stays below `threshold`. An end that the data do not give is the
    parameter's bound, which may be infinite.
    """

    name: str
    values: Array
    ssr: Array
    level: float
    threshold: float
    interval: tuple[float, float]

    def to_dataframe(self) -> DataFrame:
        """By the parameter's value: the least sum of squares."""
        from pyide.frames import of_profile

        return of_profile(self).to_dataframe()

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the profile, its threshold and the interval."""
        from pyide.plot.fit import draw_profile

        return draw_profile(self, ax)

    def __repr__(self) -> str:
        low, high = self.interval
        return (
            f"<Profile of {self.name} at {len(self.values)} values: "
            f"{100 * self.level:g}% interval [{low:.6g}, {high:.6g}]>"
        )


class Sample(NamedTuple):
    x: Array  # all the coordinates, the profiled one included
    cost: float
    converged: bool


class Side(NamedTuple):
    samples: list[Sample]
    end: float  # of the interval, as a coordinate
    doubt: str | None


@dataclass(frozen=True, eq=False)
class Walk:
    """Follows the valley of the cost away from its minimum, along one coordinate."""

    problem: Problem
    index: int
    centre: Sample
    tangent: Array  # of the valley at the minimum
    step: float
    reach: float
    allowance: float  # the rise of the cost at the ends of the interval

    def height(self, sample: Sample) -> float:
        """1 at an end of the interval, and linear in the parameter if the model is."""
        return math.sqrt(max(sample.cost - self.centre.cost, 0.0) / self.allowance)

    def refit(self, near: Sample, tangent: Array, place: float, work: Work) -> Sample:
        """The best fit at `place`, from a start along the tangent or, failing that, at `near`."""
        k, space = self.index, self.problem.space
        value = float(space.values(np.where(np.arange(len(near.x)) == k, place, near.x))[k])
        problem = replace(self.problem, space=space.pin(space.names[k], value))
        starts, failure = [], None
        for x in (near.x + tangent * (place - near.x[k]), near.x):
            try:
                x = np.clip(np.delete(x, k), *problem.space.box)
                starts.append(work.evaluate(problem, problem.constraints.admit(problem.space, x)))
            except Error as error:
                failure = error
        if not starts:
            assert failure is not None
            raise failure
        with one_thread(bool(starts[0].raw.gaps)):
            found = settle(problem, min(starts, key=lambda point: point.cost), work)
        return Sample(np.insert(found.point.x, k, place), found.point.cost, found.trouble is None)

    def side(self, direction: int) -> Side:
        k, work = self.index, Work()
        bound = float(self.problem.space.box[direction > 0][k])
        samples, last, tangent, step = list[Sample](), self.centre, self.tangent, self.step
        for _ in range(MAX_POINTS):
            if last.x[k] == bound or abs(last.x[k] - self.centre.x[k]) > self.reach:
                return Side(samples, bound, None)
            place = bound if step >= abs(bound - last.x[k]) else last.x[k] + direction * step
            try:
                sample = self.refit(last, tangent, place, work)
            except Error as error:
                step /= 3
                if step < 1e-5 * self.step:
                    return self._blocked(samples, last, bound, error)
                continue
            climb = self.height(sample) - self.height(last)
            if climb > 4 / POINTS and step > 1e-3 * self.step:
                step /= 3  # so bold a step may have left the valley
                continue
            samples.append(sample)
            tangent = (sample.x - last.x) / (place - last.x[k])
            if self.height(sample) >= 1:
                return self._crossing(samples, last, tangent, work)
            last, step = sample, step / min(max(climb * POINTS, 0.4), 2.0)
        return Side(samples, bound, f"it was still low after {MAX_POINTS} steps")

    def _blocked(self, samples: list[Sample], last: Sample, bound: float, error: Error) -> Side:
        if isinstance(error, Infeasible):
            return Side(samples, float(last.x[self.index]), None)
        return Side(samples, bound, f"it stops where the solve fails ({error})")

    def _crossing(self, samples: list[Sample], inner: Sample, tangent: Array, work: Work) -> Side:
        outer, k = samples[-1], self.index
        known = {inner.x[k]: inner, outer.x[k]: outer}

        def excess(place: float) -> float:
            if place not in known:
                known[place] = self.refit(inner, tangent, place, work)
            return self.height(known[place]) - 1

        try:
            end = brentq(excess, inner.x[k], outer.x[k], xtol=1e-4 * abs(outer.x[k] - inner.x[k]))
        except Error as error:
            return Side(samples, float(outer.x[k]), f"a solve failed near its end ({error})")
        doubt = None if known[end].converged else "the fit at its end did not converge"
        return Side([*samples, known[end]], float(end), doubt)


def profile(
    outcome: Outcome, uncertainty: Uncertainty, name: str, level: float, executor: Executor | None
) -> Profile:
    problem, point, space = outcome.problem, outcome.point, outcome.problem.space
    k, quantile = space.names.index(name), uncertainty.quantile(level)
    if math.isinf(uncertainty.rise):
        raise DataError("there are too few points to show the noise; give sigma for a profile")
    allowance = max(quantile**2 * uncertainty.rise, 1e-300)
    size, inverse = typical_sizes(problem, point)[k], uncertainty.inverse
    tangent, step = np.zeros_like(point.x), size / 10
    if not uncertainty.undetermined[k] and inverse[k, k] > 0:
        tangent[: len(inverse)] = inverse[k] / inverse[k, k]
        step = min(step, math.sqrt(allowance * inverse[k, k]) / POINTS)
    reach = 2 * math.log(FARTHEST) if space.logged[k] else FARTHEST * size
    centre = Sample(point.x, point.cost, True)
    walk = Walk(problem, k, centre, tangent, step, reach, allowance)
    sides = run_all(walk.side, [-1, 1], executor, f"profile of {name}", "sides")

    def value(place: float) -> float:
        return float(space.values(np.full_like(point.x, place))[k])

    samples = {value(each.x[k]): each.cost for side in sides for each in (centre, *side.samples)}
    for side, word in zip(sides, ("lower", "upper"), strict=True):
        if side.doubt:
            warn(f"the {word} end of the profile interval of {name!r} is uncertain: {side.doubt}")
    lowest = min(samples, key=samples.__getitem__)
    if samples[lowest] < point.cost - 0.01 * allowance:
        warn(
            f"the profile found a better fit at {name} = {lowest:.6g}, so its interval means "
            "little; fit again from there"
        )
    values, costs = np.array(sorted(samples.items())).T
    interval = value(sides[0].end), value(sides[1].end)
    return Profile(name, frozen(values), frozen(costs), level, point.cost + allowance, interval)

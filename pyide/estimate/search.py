"""From a start to a local minimum: a quick approach on loose solves, then an exact finish."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass, replace

import numpy as np

from pyide.concurrency import cached_property
from pyide.errors import Error
from pyide.estimate.continuity import follow_descent, follow_hidden_kinks
from pyide.estimate.data import Array
from pyide.estimate.descent import blind_moves, sequential_quadratic, trust_region
from pyide.estimate.misfit import Params, Residuals
from pyide.estimate.problem import Point, Problem, Work
from pyide.estimate.space import Space
from pyide.estimate.step import unit_columns

ROUGH_RTOL = 1e-5  # the accuracy that will do while the minimum is still far away
LOOSE_RTOL = 1e-3  # the tolerance that mostly delivers it
MAX_ROUNDS = 40
MAX_ESCAPES = 4

FLAT = "none of the parameters changes the fitted values here; try another start, or more starts"
STALLED = (
    "the cost still slopes, but the search could not follow it; a parameter may be running off to "
    "infinity, or the solves may be too noisy. Try bounds, a smaller rtol, more starts or segments"
)


@dataclass(frozen=True, eq=False)
class Outcome:
    """Where a search ended. `problem` is the one that `point` belongs to."""

    problem: Problem
    point: Point
    trouble: str | None  # why it did not converge, if it did not
    on_kink: bool = False  # whether a breakpoint that moves lies on a data point

    @cached_property
    def params(self) -> dict[str, float]:
        return self.problem.space.decode(self.point.x)


def minimise(problem: Problem, start: Params, work: Work) -> Outcome:
    """The local minimum that `start` leads to. Raises if the model cannot be solved there."""
    x = problem.constraints.admit(problem.space, problem.space.encode(start))
    outcome = _descend(problem, x, work)
    for _ in range(MAX_ESCAPES):
        lower = _escape(problem, outcome, work)
        if lower is None:
            break
        outcome = lower
    return replace(outcome, trouble=FLAT) if _is_flat(outcome.point) else outcome


def _descend(problem: Problem, x: Array, work: Work) -> Outcome:
    near = _approach_loosely(problem, x, work) or approach(problem, work.evaluate(problem, x), work)
    return refine(near.problem, near.point, work)


def _escape(problem: Problem, outcome: Outcome, work: Work) -> Outcome | None:
    """A lower minimum, if the descent ended on a saddle or a plateau."""
    point, cost = outcome.point, outcome.problem.loss.cost
    if outcome.trouble is not None or point.cost <= 1e4 * point.floor:
        return None
    to_beat = 0.999 * cost(point.raw.data.values) - point.resolution
    for x in blind_moves(outcome.problem, point):
        with contextlib.suppress(Error):
            x = problem.constraints.admit(problem.space, x)
            if work.attempt(problem, x) is not None:
                other = _descend(problem, x, work)
                if other.trouble is None and cost(other.point.raw.data.values) < to_beat:
                    return other
    return None


def _approach_loosely(problem: Problem, x: Array, work: Work) -> Outcome | None:
    """The approach on cheap solves; None if they fail, or mislead as they do in chaos."""
    rough = roughened(problem)
    if rough.rtol == problem.rtol:
        return None
    # Smooth solves are far more accurate than they are asked to be. Both ends check that.
    loose = replace(rough.with_options(rtol=LOOSE_RTOL), accuracy=rough.rtol)
    try:
        point = work.evaluate(loose, x)
        finer = problem.misfit(problem.space.decode(x), (), rough.options)
        work.evaluations += finer.evaluations
        if _distance(point.raw, finer) > 0.1 * np.linalg.norm(finer.data.values):
            return None
        near = approach(loose, point, work)
        problem = replace(problem, loss=near.problem.loss)
        point = work.evaluate(problem, near.point.x)
    except Error:
        return None
    if _distance(point.raw, near.point.raw) > LOOSE_RTOL * np.linalg.norm(point.raw.sizes):
        return approach(problem, point, work)
    return replace(near, problem=problem, point=point)


def _distance(one: Residuals, other: Residuals) -> float:
    return float(np.linalg.norm(one.data.values - other.data.values))


def _is_flat(point: Point) -> bool:
    felt = unit_columns(point.jacobian, point.x, point.noise)[0].any()
    return not felt and point.cost > 1e4 * point.floor


def roughened(problem: Problem) -> Problem:
    if problem.options.get("steps") is not None:
        return problem
    return problem.with_options(rtol=max(problem.rtol, ROUGH_RTOL))


def approach(problem: Problem, point: Point, work: Work) -> Outcome:
    """Head for a minimum, straight over the kinks of the cost."""
    problem = _rescaled(problem, point)
    for _ in range(MAX_ROUNDS):
        point = problem.recast(point)
        # SciPy's method is the better beside bounds. Without any it takes our steps, more slowly.
        if problem.constraints.rows or not np.isfinite(problem.space.box).any():
            point = sequential_quadratic(problem, point, work).point
        else:
            point = trust_region(problem, point, work)
        before, problem = problem.loss.scale, _rescaled(problem, point)
        if problem.loss.scale > 0.9 * before:
            break
    return Outcome(problem, point, "it has not been refined")


def refine(problem: Problem, point: Point, work: Work) -> Outcome:
    """Settle on a minimum, with a robust loss on the scale that the residuals there have."""
    if problem.loss.known:
        problem = replace(problem, loss=replace(problem.loss, scale=1.0))
    for _ in range(MAX_ROUNDS):
        outcome = settle(problem, problem.recast(point), work)
        point = outcome.point
        before, problem = problem.loss.scale, _rescaled(problem, point)
        if problem.loss.known or abs(problem.loss.scale - before) <= 1e-3 * before:
            break
    return outcome


def settle(problem: Problem, point: Point, work: Work) -> Outcome:
    """Descend as far as possible, along the edge of a region where solves fail if need be."""
    for _ in range(MAX_ROUNDS):
        earlier = len(work.failures)
        descent = follow_descent(problem, point, work)
        if not descent.converged and len(work.failures) == earlier:
            descent = follow_hidden_kinks(problem, descent.point, work) or descent
        point, converged, on_kink = descent
        if converged:
            return Outcome(problem, point, None, on_kink)
        if len(work.failures) == earlier:
            return Outcome(problem, point, STALLED)
        failed, error = work.failures[-1]
        fenced = replace(problem, space=_fence(problem, point.x, failed, work))
        lower = sequential_quadratic(fenced, problem.recast(point), work).point
        if lower.cost >= (1 - 1e-4) * point.cost - point.resolution:
            break
        point = lower
    return Outcome(
        problem,
        point,
        f"the cost falls towards parameters at which the solve fails ({error}); "
        "keep them out with bounds",
    )


def _fence(problem: Problem, x: Array, failed: Array, work: Work) -> Space:
    """The space with a bound at `x` on each coordinate whose move alone makes the solve fail."""
    space = problem.space
    lower, upper, values = space.lower.copy(), space.upper.copy(), space.values(x)
    for k in np.flatnonzero(failed != x):
        if work.attempt(problem, np.where(np.arange(len(x)) == k, failed, x)) is None:
            (upper if failed[k] > x[k] else lower)[k] = values[k]
    return replace(space, lower=lower, upper=upper)


def _rescaled(problem: Problem, point: Point) -> Problem:
    if not problem.loss.robust:
        return problem
    residuals = point.raw.data.values
    floor = 10 * problem.rtol * float(np.sqrt(np.mean(point.raw.sizes[: len(residuals)] ** 2)))
    unknowns = 0 if point.raw.gaps else len(point.x)
    return replace(problem, loss=problem.loss.rescaled(residuals, unknowns, floor))

"""Two local optimisers for a smooth problem, and the tests that end them.

Both step back from a trial point at which the solve fails.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from pyide.estimate.data import Array
from pyide.estimate.problem import Point, Problem, Work
from pyide.estimate.step import Quadratic, Step, rank_tolerance, unit_columns

MAX_TRIALS = 200
FIRST_RADIUS = 0.1  # of the trust region, in typical sizes: a bolder step tends to change valleys
SMALLEST_RADIUS = 1e-12
DATED = 30  # spans from zero: a later start shows that times are counted from some epoch


class Descent(NamedTuple):
    point: Point
    converged: bool
    on_kink: bool = False  # whether a breakpoint that moves lies on a data point


def quadratic(problem: Problem, point: Point) -> Quadratic:
    residuals = point.residuals, point.jacobian, point.noise
    constraints = point.normals, point.slack
    tolerance = rank_tolerance(problem.rtol)
    model = Quadratic.of(point.x, problem.space.box, residuals, constraints, tolerance)
    if problem.constraints.rows and (step := model.full) is not None:
        multipliers = step.prices[: len(problem.constraints.rows)] / 2
        scale = typical_sizes(problem, point)
        return model.stiffened(problem.constraints.bend(problem.space, point.x, multipliers, scale))
    return model


def is_stationary(problem: Problem, point: Point, step: Step | None) -> bool:
    """Whether the full Gauss-Newton step is lost in the residuals, or in the solver's noise."""
    offset = min(100 * problem.rtol, 1e-2)
    return step is not None and step.gain <= offset**2 * point.cost + point.floor


def is_minimum(problem: Problem, point: Point, model: Quadratic) -> bool:
    """The verdict on a point from which no step, however short, went lower."""
    full, short = model.full, model.within(1e-3, typical_sizes(problem, point))
    if full is None or short is None:
        return False
    # What is left is a hundredth of a standard error (a tenth, if the solves can resolve no
    # less), or the global error of the solves.
    variance = point.cost / len(point.residuals)
    negligible = min(max(1e-4 * variance, 10 * point.resolution), 1e-2 * variance)
    negligible += 1e4 * point.floor
    # Where the Jacobian is nearly singular, the full step promises a gain that is not there.
    return full.gain <= negligible or short.gain <= 1e-6 * point.cost


def magnitudes(point: Point) -> Array:
    """The size of each coordinate. That of a date or a time stamp is the length of the span."""
    sizes = np.abs(point.x)
    for solution in point.raw.solutions[:1]:
        start, end = solution._record.start, point.raw.solutions[-1]._record.end
        if abs(start) > DATED * (end - start) > 0:
            return np.where(
                np.abs(point.x - start) < DATED / 10 * (end - start), end - start, sizes
            )
    return sizes


def typical_sizes(problem: Problem, point: Point) -> Array:
    """For each coordinate, the size of a large step.

    That is the coordinate's own size, unless it lies so near zero that the data hardly feel it.
    """
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        felt = 0.1 * np.sqrt(point.cost) / np.linalg.norm(point.jacobian, axis=0)
    sizes = np.fmax(magnitudes(point), np.fmin(felt, np.where(point.x == 0, np.inf, 1.0)))
    return np.where(problem.space.logged | (sizes == 0) | np.isinf(sizes), 1.0, sizes)


def blind_moves(problem: Problem, point: Point) -> Iterator[Array]:
    """Points to start again from, along the directions that the Gauss-Newton step leaves out.

    A parameter that is hardly felt may be far too small, and equal ones may need to part.
    """
    unit, lengths = unit_columns(point.jacobian, point.x, point.noise)
    felt, box = unit.any(axis=0), problem.space.box
    if not felt.all():
        pull = -point.residuals @ point.jacobian
        squares = np.sum(point.jacobian**2, axis=0)
        faint = ~felt & (pull**2 > 0.01 * point.cost * squares) & (squares > 0)
        moves = np.divide(pull, squares, out=np.zeros_like(pull), where=faint) / max(faint.sum(), 1)
        if faint.any():
            moves = np.where(problem.space.logged, np.sign(moves) * np.log1p(np.abs(moves)), moves)
            yield np.clip(point.x + moves / 2, *box)
    _, singular, right = np.linalg.svd(unit[:, felt], full_matrices=False)
    unseen = right[singular <= rank_tolerance(problem.rtol)]
    if len(unseen):
        moves = np.zeros_like(point.x)
        moves[felt] = np.cos(np.arange(felt.sum()) ** 2 + 1) @ unseen.T @ unseen / lengths[felt]
        moves *= FIRST_RADIUS / (np.abs(moves / typical_sizes(problem, point)).max() or 1)
        yield np.clip(point.x + moves, *box)


class _Finished(Exception):
    """Ends SciPy's iteration, whose own tests know nothing of the solver's noise."""


def trust_region(problem: Problem, start: Point, work: Work) -> Point:
    """SciPy's trust-region reflective method. It honours bounds, but no other constraint."""
    scale, (low, high) = FIRST_RADIUS * typical_sizes(problem, start), problem.space.box
    best = latest = start
    begun = False

    def residuals(z: Array) -> Array:
        nonlocal latest
        if not begun:
            return start.residuals
        x = np.clip(start.x + scale * z, low, high)
        trial = work.attempt(problem, x)
        if trial is None or trial.cost >= best.cost:
            change = best.jacobian @ (x - best.x)
            if -change @ (2 * best.residuals + change) <= best.resolution:
                raise _Finished
        if trial is None:
            return np.full_like(start.residuals, np.inf)
        latest = trial
        return trial.residuals

    def jacobian(z: Array) -> Array:
        nonlocal best, begun
        work.iterations += begun
        best, begun = latest, True
        if is_stationary(problem, best, quadratic(problem, best).full):
            raise _Finished
        return best.jacobian * scale

    with contextlib.suppress(_Finished), np.errstate(all="ignore"):
        least_squares(
            residuals,
            np.zeros_like(start.x),
            jacobian,
            bounds=((low - start.x) / scale, (high - start.x) / scale),
            ftol=problem.rtol / 10 + 1e-15,
            xtol=SMALLEST_RADIUS,
            gtol=None,
            max_nfev=MAX_TRIALS,
        )
    return min(best, latest, key=lambda point: point.cost)


def sequential_quadratic(problem: Problem, point: Point, work: Work) -> Descent:
    """Gauss-Newton steps under linearised constraints, in a trust region.

    Trial points are moved onto the user's constraints before they are solved. Any others, which
    only a solve can evaluate, enter the merit through their multipliers.
    """
    space, radius = problem.space, FIRST_RADIUS
    model, scale = quadratic(problem, point), typical_sizes(problem, point)
    for _ in range(MAX_TRIALS):
        full = model.full
        if full is None:
            break
        stationary = is_stationary(problem, point, full)
        if stationary and _is_in_place(point, full, scale):
            return Descent(point, converged=True)
        step = model.within(radius, scale) or full
        x = problem.constraints.project(space, step.x, scale)
        trial = None if x is None else work.attempt(problem, x)
        fall = -np.inf if trial is None else _merit(point, step) - _merit(trial, step)
        length = float(np.linalg.norm((step.x - point.x) / scale))
        if trial is not None and fall > (-point.resolution if stationary else 0):
            work.iterations += 1
            point, model = trial, quadratic(problem, trial)
            scale = np.maximum(scale, np.where(space.logged, 1.0, magnitudes(point)))
        elif step.gain <= point.resolution or not SMALLEST_RADIUS < length <= 2 * radius:
            return Descent(point, stationary or is_minimum(problem, point, model))
        if stationary:
            return Descent(point, converged=True)
        if fall < 0.25 * step.gain:
            radius = min(length, radius) / (2 if fall > 0 else 4)
        elif fall > 0.75 * step.gain:
            radius = max(radius, 2.5 * length)
    return Descent(point, converged=False)


def _is_in_place(point: Point, step: Step, scale: Array) -> bool:
    """Whether the point meets the constraints, and lies exactly on the bounds that stop it."""
    feasible = np.all(point.slack >= -1e-12 * (np.abs(point.normals) @ scale))
    return bool(feasible) and np.array_equal(step.x[step.on_bound], point.x[step.on_bound])


def _merit(point: Point, step: Step) -> float:
    return point.cost + float(step.prices @ np.maximum(-point.slack, 0))

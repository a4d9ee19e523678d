"""Two local optimisers for a smooth problem, and the test that both must pass.

Both step back from a trial point at which the solve fails.
"""

from __future__ import annotations

import contextlib

import numpy as np
from scipy.optimize import least_squares

from pyide.estimate.data import Array
from pyide.estimate.problem import Point, Problem, Work
from pyide.estimate.step import Quadratic, Step, rank_tolerance

MAX_TRIALS = 300
SMALLEST_RADIUS = 1e-12


def quadratic(problem: Problem, point: Point) -> Quadratic:
    residuals = point.residuals, point.jacobian, point.noise
    constraints = point.normals, point.slack
    tolerance = rank_tolerance(problem.rtol)
    return Quadratic.of(point.x, problem.space.box, residuals, constraints, tolerance)


def is_stationary(problem: Problem, point: Point, step: Step | None) -> bool:
    """Whether the full Gauss-Newton step is lost in the residuals, or in the solver's noise."""
    offset = min(100 * problem.rtol, 1e-2)
    return step is not None and step.gain <= offset**2 * point.cost + point.floor


def is_converged(problem: Problem, point: Point) -> bool:
    """The verdict on a point from which no lower one was found."""
    model = quadratic(problem, point)
    step = model.step()
    if step is None or is_stationary(problem, point, step):
        return step is not None
    # What is left is a hundredth of a standard error, or the global error of the solves.
    if step.gain <= 1e-4 * point.cost / len(point.residuals) + 1e4 * point.floor:
        return True
    # Where the Jacobian is nearly singular, the full step promises a gain that is not there.
    short = model.within(1e-3, typical_sizes(problem, point))
    return short is not None and short.gain <= 1e-7 * point.cost and not model.is_regular


def typical_sizes(problem: Problem, point: Point) -> Array:
    """For each coordinate, the size of a large step.

    That is the coordinate's own size, unless it lies so near zero that the data hardly feel it.
    """
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        felt = 0.1 * np.sqrt(point.cost) / np.linalg.norm(point.jacobian, axis=0)
    sizes = np.fmax(np.abs(point.x), np.fmin(felt, np.where(point.x == 0, np.inf, 1.0)))
    return np.where(problem.space.logged | (sizes == 0) | np.isinf(sizes), 1.0, sizes)


class _Finished(Exception):
    """Ends SciPy's iteration, whose own tests know nothing of the solver's noise."""


def trust_region(problem: Problem, start: Point, work: Work) -> Point:
    """SciPy's trust-region reflective method. It honours bounds, but no other constraint."""
    scale, (low, high) = typical_sizes(problem, start), problem.space.box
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
        if is_stationary(problem, best, quadratic(problem, best).step()):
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


def sequential_quadratic(problem: Problem, point: Point, work: Work) -> Point:
    """Gauss-Newton steps under linearised constraints, in a trust region.

    Trial points are moved onto the user's constraints before they are solved. Any others, which
    only a solve can evaluate, enter the merit through their multipliers.
    """
    space, radius = problem.space, 1.0
    model, scale = quadratic(problem, point), typical_sizes(problem, point)
    for _ in range(MAX_TRIALS):
        full = model.step()
        if full is None or radius < SMALLEST_RADIUS:
            break
        feasible = np.all(point.slack >= -1e-12 * (np.abs(point.normals) @ scale))
        arrived = np.array_equal(full.x[full.on_bound], point.x[full.on_bound])
        stationary = is_stationary(problem, point, full)
        if stationary and feasible and arrived:
            break
        step = model.within(radius, scale) or full
        x = problem.constraints.project(space, step.x, scale)
        trial = None if x is None else work.attempt(problem, x)
        fall = -np.inf if trial is None else _merit(point, step) - _merit(trial, step)
        length = float(np.linalg.norm((step.x - point.x) / scale))
        if trial is not None and (fall > 0 or (stationary and fall > -point.resolution)):
            work.iterations += 1
            point, model = trial, quadratic(problem, trial)
            scale = np.maximum(scale, np.where(space.logged, 1.0, np.abs(point.x)))
            if stationary:
                break
        elif step.gain <= point.resolution or stationary or length > 2 * radius:
            break
        if fall < 0.25 * step.gain:
            radius = min(length, radius) / (2 if fall > 0 else 4)
        elif fall > 0.75 * step.gain:
            radius = max(radius, 2.5 * length)
    return point


def _merit(point: Point, step: Step) -> float:
    return point.cost + float(step.prices @ np.maximum(-point.slack, 0))

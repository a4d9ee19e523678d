"""A fit as the optimisers see it: a sum of squares over coordinates, under constraints."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from pyide.concurrency import cached_property
from pyide.errors import Error, SolveError
from pyide.estimate.constraints import Constraints
from pyide.estimate.data import Array
from pyide.estimate.loss import Loss
from pyide.estimate.misfit import Linear, Misfit, Options, Residuals
from pyide.estimate.space import Space

if TYPE_CHECKING:
    from pyide.simulate.solution import Solution

LARGEST = 1e100  # of a residual or a derivative: products of three still fit a double
STEP_ALLOWANCE = 8  # a trial may take at least this many times the steps of any solve before it
LEAST_STEPS = 1000


@dataclass(frozen=True, eq=False)
class Point:
    """A problem linearised at `x`. Derivatives are by the coordinates."""

    x: Array
    residuals: Array
    jacobian: Array
    slack: Array  # of the constraints, none of which may be negative
    normals: Array
    noise: Array  # how far the solver's tolerance lets each residual stray
    raw: Residuals

    @cached_property
    def cost(self) -> float:
        return float(self.residuals @ self.residuals)

    @cached_property
    def floor(self) -> float:
        """The cost that the solver's noise alone would leave."""
        return float(self.noise @ self.noise)

    @cached_property
    def resolution(self) -> float:
        """The smallest change of the cost that is not the solver's noise."""
        return float(self.noise @ (2 * np.abs(self.residuals) + self.noise))

    def holding(self, solutions: tuple[Solution, ...]) -> Point:
        return replace(self, raw=replace(self.raw, solutions=solutions))


@dataclass(frozen=True, eq=False)
class Problem:
    misfit: Misfit
    space: Space
    options: Options
    loss: Loss = field(default_factory=Loss)
    constraints: Constraints = field(default_factory=Constraints)
    accuracy: float | None = None  # of the solves, if it is taken to differ from their rtol

    @property
    def rtol(self) -> float:
        return self.accuracy or max(float(self.options["rtol"]), 1e-14)

    def with_options(self, **options: object) -> Problem:
        return replace(self, options={**self.options, **options})

    def recast(self, point: Point) -> Point:
        """A point that was found under another loss, or within borders, as one of this problem."""
        return self.point(point.x, replace(point.raw, slack=()))

    def point(self, x: Array, raw: Residuals) -> Point:
        space, width = self.space, len(x)
        data, noise, limits = raw.data, self.rtol * raw.sizes, list(raw.slack)
        if self.loss.robust:
            softened, rates = self.loss.transform(data.values)
            data = Linear(softened, data.jacobian * rates[:, None])
            noise[: len(rates)] *= rates
        if self.constraints.rows:
            limits.insert(0, self.constraints(space.decode(x), space.names))
        rows, slack = Linear.stack([data, *raw.gaps], width), Linear.stack(limits, width)
        jacobian, normals = rows.jacobian, slack.jacobian
        if space.any_logged:
            jacobian, normals = jacobian * space.slopes(x), normals * space.slopes(x)
        return Point(x, rows.values, jacobian, slack.values, normals, noise, raw)


@dataclass
class Work:
    """Evaluates problems, keeps count of what that costs, and remembers where solves failed."""

    tick: Callable[[], object] | None = None  # called after each solve
    evaluations: int = 0
    iterations: int = 0
    steps: int = 0
    failures: list[tuple[Array, str]] = field(default_factory=list)

    def evaluate(self, problem: Problem, x: Array) -> Point:
        """The problem at `x`. Raises if it cannot be solved there."""
        if self.tick is not None:
            self.tick()
        try:
            with np.errstate(all="ignore"):
                raw = problem.misfit(problem.space.decode(x), problem.space.names, problem.options)
                point = problem.point(x, raw)
        except SolveError as error:
            self.evaluations += 0 if error.solution is None else error.solution.stats.evaluations
            raise
        self.evaluations += raw.evaluations
        self.steps = max([self.steps, *(each.stats.steps for each in raw.solutions)])
        parts = (raw.data.values, point.residuals, point.jacobian, point.slack, point.normals)
        if not np.abs(np.concatenate(parts, axis=None)).max() < LARGEST:
            raise SolveError(
                "an output, a constraint or a derivative of one is undefined or overflows",
                float(raw.solutions[0].t[-1]),
            )
        return point

    def attempt(self, problem: Problem, x: Array) -> Point | None:
        """The problem at a trial point; None if solving there fails, or takes far too long."""
        if self.steps and "max_steps" not in problem.options and "steps" not in problem.options:
            # A power of two, so that the options seldom change and their plan serves again.
            allowed = 1 << max(LEAST_STEPS, STEP_ALLOWANCE * self.steps).bit_length()
            problem = problem.with_options(max_steps=allowed)
        try:
            return self.evaluate(problem, x)
        except Error as error:
            self.failures.append((x, str(error)))
            return None

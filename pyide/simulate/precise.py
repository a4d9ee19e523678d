"""The past-stage schemes in any precision: section 3.1 of Boulier et al. 2018, line by line.

This follows orders below the floor of double precision, and checks _core/past.pyx.
"""

from __future__ import annotations

import bisect
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import Any

import mpmath
import numpy as np
from numpy.typing import ArrayLike, NDArray

from pyide._core.past import halvings
from pyide.errors import OptionError, SolveError
from pyide.model import Model
from pyide.simulate import methods, options
from pyide.simulate.literal import Literal, Real, exact, precision
from pyide.simulate.plan import Plan
from pyide.simulate.solution import Stats
from pyide.simulate.tableau import Tableau

Vector = NDArray[np.object_]


class Interpolant:
    """Newton's divided differences. A point that comes with a slope counts twice: Hermite's."""

    def __init__(self, points: Sequence[tuple[Real, Vector, Vector | None]]) -> None:
        nodes = [point for point in points for _ in range(1 if point[2] is None else 2)]
        table = [value for _, value, _ in nodes]
        for j in range(1, len(nodes)):
            for i in range(len(nodes) - 1, j - 1, -1):
                gap, slope = nodes[i][0] - nodes[i - j][0], nodes[i][2]
                if gap == 0 and slope is not None:
                    table[i] = slope
                else:
                    table[i] = (table[i] - table[i - 1]) / gap
        self.times, self.table = [time for time, _, _ in nodes], table

    def __call__(self, t: Real) -> Vector:
        total = self.table[-1]
        for time, coefficient in zip(self.times[-2::-1], self.table[-2::-1], strict=True):
            total = total * (t - time) + coefficient
        return total


def simpson(f: Callable[[Real], Real], a: Real, b: Real, h: Real) -> Real:
    """Simpson's rule, ending in Newton's three-eighths rule if the intervals are odd in number."""
    n = max(math.ceil((b - a) / h - 1e-6), 2)
    even, y = n - 3 * (n % 2), [f(a + (b - a) * k / n) for k in range(n + 1)]
    total = mpmath.fsum(y[k] + 4 * y[k + 1] + y[k + 2] for k in range(0, even, 2)) / 3
    if even < n:
        total += (y[even] + 3 * y[even + 1] + 3 * y[even + 2] + y[n]) * 3 / 8
    return total * (b - a) / n


class Integrator:
    """The history, and the fixed-step loop that fills it."""

    def __init__(self, literal: Literal, critical: Sequence[Real], steps: int) -> None:
        self.literal = literal
        self.critical = critical  # the start, the critical points, the end
        self.steps = steps
        self.reference_step = (critical[-1] - critical[0]) / steps
        self.margin = (abs(critical[0]) + abs(critical[-1])) * mpmath.eps * 1000
        self.starts: list[Real] = []
        self.pieces: list[Callable[[Real], Vector]] = []
        self.evaluations = 0
        literal.stored, literal.integrate = self.stored, self.integrate

    def stored(self, t: Real) -> Vector:
        return self.pieces[max(bisect.bisect_right(self.starts, t) - 1, 0)](t)

    def integrate(self, f: Callable[[Real], Real], a: Real, b: Real) -> Real:
        if abs(b - a) <= 4 * self.margin:
            return mpmath.mpf(0)
        if a > b:
            return -self.integrate(f, b, a)
        cuts = [
            a,
            *(x for x in self.critical[:-1] if a + 4 * self.margin < x < b - 4 * self.margin),
            b,
        ]
        return mpmath.fsum(
            simpson(f, low + self.margin, high - self.margin, self.reference_step)
            for low, high in itertools.pairwise(cuts)
        )

    def run(self, tableau: Tableau, hermite: bool) -> None:
        y = self.literal.initial_values()
        self.starts, self.pieces = [self.critical[0]], [Interpolant([(self.critical[0], y, None)])]
        for first, last in itertools.pairwise(self.critical):
            y = self.cross(tableau, hermite, first, last, y)

    def cross(self, tableau: Tableau, hermite: bool, first: Real, last: Real, y: Vector) -> Vector:
        """From one critical point to the next: an Euler step, then steps that double."""

        def f(t: Real, y: Vector) -> Vector:
            self.evaluations += 1  # the margin keeps t on this side of both critical points
            return self.literal.rates(min(max(t, first + self.margin), last - self.margin), y)

        def combine(weights: Sequence[Fraction | float], k: Sequence[Vector]) -> Any:
            return y + sum(slope * (h * exact(w)) for w, slope in zip(weights, k, strict=True))

        p = tableau.order
        euler = self.reference_step / 2 ** halvings(p, self.steps, mpmath.mp.prec)
        t, slope, earlier = first, f(first, y), list[tuple[Real, Vector, Vector | None]]()
        while t < last:
            h = min(self.reference_step, t - first) if earlier else euler
            end = last if t + h > last - h / 10**6 else t + h
            h, k = end - t, [slope]
            for row, c in zip(tableau.a[1:], tableau.c[1:], strict=True) if earlier else ():
                k.append(f(t + exact(c) * h, combine(row, k)))
            new = combine(tableau.b if earlier else [1], k)
            self.starts.append(t)
            ends = [(t, y, slope if hermite else None), (end, new, None)]
            self.pieces.append(Interpolant(ends + earlier[: max(p - 3 if hermite else p - 1, 1)]))
            new_slope = f(end, new)
            if hermite:
                self.pieces[-1] = Interpolant(
                    [ends[0], (end, new, new_slope), *earlier[: max(p - 4, 0)]]
                )
            earlier.insert(0, (t, y, None))
            t, y, slope = end, new, new_slope
        return y


class PreciseSolution:
    """A solution whose arrays hold mpmath numbers. It is read as a Solution is."""

    def __init__(self, integrator: Integrator, digits: int, t_eval: Any) -> None:
        self._integrator = integrator
        self._digits = digits
        mesh = [*integrator.starts[1:], integrator.critical[-1]]
        if t_eval is not None:
            options.times(t_eval, -math.inf, math.inf, "t_eval")
        self.t: Vector = np.array(mesh if t_eval is None else [exact(x) for x in t_eval])
        self.y = self(self.t)
        self.stats = Stats(len(mesh) - 1, 0, integrator.evaluations)

    def __call__(self, t: Any, name: str | None = None) -> Any:
        integrator, shape = self._integrator, np.shape(t)
        options.times(t, -math.inf, math.inf, "t")
        with precision(self._digits):
            times = [exact(x) for x in np.ravel(np.array(t, dtype=object))]
            if any(
                not integrator.critical[0] <= x <= integrator.critical[-1] + integrator.margin
                for x in times
            ):
                raise OptionError(f"t = {t} is outside the solved span")
            if name is not None:
                values = [integrator.literal.observe(name, x) for x in times]
                return np.array(values, dtype=object).reshape(shape)[()]
            return np.array([integrator.stored(x) for x in times]).T.reshape(-1, *shape)

    def __getitem__(self, name: str) -> Any:
        return self(self.t, name)

    def __repr__(self) -> str:
        return f"<Solution in {self._digits} digits and {self.stats.steps} steps>"


def solve_precisely(
    model: Model,
    t_span: tuple[float, float],
    params: Mapping[str, Any] | None,
    inputs: Mapping[str, Any] | None,
    t_eval: ArrayLike | None,
    method: str | Tableau,
    steps: int | None,
    interpolation: str,
    digits: int,
) -> PreciseSolution:
    """The same solve in double precision goes first, to find the critical points and faults."""
    digits = options.count(digits, "digits")
    plan = Plan(model, inputs, method=method, steps=steps, interpolation=interpolation)
    if plan.tableau is None or not methods.looks_back(plan.tableau) or steps is None:
        raise OptionError("digits needs steps, and the method 'past2', 'past3' or 'past4'")
    rough = plan.solve(t_span, params)
    first, last = t_span
    with precision(digits):
        literal = Literal(model, {} if params is None else params, inputs or {}, exact(first))
        inner = [x for x in rough.breakpoints if x < rough.t[-1]]
        for x in inner:
            if abs(float(f"{x:.10g}") - x) > 4 * math.ulp(x):
                raise OptionError(
                    f"digits needs critical points that are short decimals, unlike {x}"
                )
        critical = [literal.start, *(mpmath.mpf(f"{x:.10g}") for x in inner), exact(last)]
        integrator = Integrator(literal, critical, plan.steps)
        try:
            integrator.run(plan.tableau, plan.hermite)
        except (ZeroDivisionError, ValueError, TypeError) as error:
            if isinstance(error, OptionError):
                raise
            t = float(integrator.starts[-1] if integrator.starts else literal.start)
            raise SolveError(
                f"at t = {t:.10g}, a right side is undefined in mpmath: {error!r}", t
            ) from error
        return PreciseSolution(integrator, digits, t_eval)

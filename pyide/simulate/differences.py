"""Derivatives of a function that can only be called, in whatever units its argument has.

The step is found by climbing a ladder from the rounding error of the argument. On the lowest rungs
the function shows only its own rounding. Then it is resolved: a parabola through one rung predicts
the rung below. Where that ends, the step has reached the function's own scale, and Richardson's
extrapolation descends from there. Coming from below, the ladder cannot jump over a narrow feature.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Callable

# Both ratios are irrational, so that no period or quantum of the function fits several steps.
RUNG = 8 * (1 + math.sqrt(5))
DESCENT = math.sqrt(3)
# The ladder serves functions that vary on any scale from 1e-12 to 1e12.
LOWEST_STEP, HIGHEST_STEP = 1e-24, 1e12
WIDEST_ROUNDING = 1e-3  # rounding cannot keep such a function constant for longer than this
RESOLVED, UNRESOLVED = 2e-3, 0.05  # a parabola's error, as a share of the change that it predicts
ROUGH_RUNGS = 5  # rounding is left behind within so many rungs of the first change
JUMP = 1e-9  # a change by this share of the values is more than their rounding
NOISE = 4 * sys.float_info.epsilon  # the relative error of a value
AIM, TOLERANCE = 1e-11, 1e-8  # for a first derivative; each further order may lose two digits
NEGLIGIBLE = 1e-3  # a derivative below this share of value/scale^order is judged as if it were that
BLUR = 20  # each difference may magnify the rounding of the argument so many times
LEVELS, COLUMNS = 60, 6  # of Richardson's table


class Unsettled(ArithmeticError):
    """Differences do not converge. The cause, if any, is what the function raised."""


def derivative(function: Callable[[float], float], x: float, order: int) -> float:
    """Return a derivative from central differences or, at an edge, from one-sided ones."""
    values = _Values(function)
    flat = False
    for side in (0, 1, -1):
        stencil = _Stencil(values, x, order, side)
        if (found := stencil.climb()) is not None:
            return found
        flat = flat or stencil.is_flat
    if flat:
        return 0.0
    raise Unsettled from values.raised


class _Values(dict[float, float]):
    """The function's values so far, with NaN where it is not defined."""

    def __init__(self, function: Callable[[float], float]) -> None:
        self.function = function
        self.raised: Exception | None = None

    def __missing__(self, x: float) -> float:
        try:
            value = self.function(x)
        except Exception as error:
            self.raised, value = error, math.nan
        self[x] = value = value if math.isfinite(value) else math.nan
        return value


class _Stencil:
    """Differences at x: central if `side` is 0, and otherwise forward (1) or backward (-1)."""

    def __init__(self, values: _Values, x: float, order: int, side: int) -> None:
        self.values, self.x, self.order, self.side = values, x, order, side
        self.is_flat = False  # whether the function was constant as far as it is defined
        first = {0: -order / 2, 1: 0, -1: -order}[side]
        self.offsets = [
            (first + k) * (2 if side == 0 and order % 2 else 1) for k in range(order + 1)
        ]
        self.weights = [(-1) ** (order - k) * math.comb(order, k) for k in range(order + 1)]
        self.pair = (side, 2 * side) if side else (-1, 1)  # the points of a rung, besides x

    def climb(self) -> float | None:
        """Return the derivative, or None if differences on this side cannot tell it."""
        x, values = self.x, self.values
        h = self.exact(max(4 * math.ulp(x), LOWEST_STEP))
        previous, _ = self.quotient(h)
        flat = 0.0  # the widest step with no change on a side
        resolved = 0.0  # the least step at which the function is resolved
        rough = 0
        while h < max(HIGHEST_STEP, abs(x)):
            inner, h = h, self.exact(h * RUNG)
            outer = [values[x + k * h] for k in (0, *self.pair)]
            quotient, size = self.quotient(h)
            if math.isnan(quotient + sum(outer)):
                h = inner
                break
            if not resolved and not rough and outer[0] in outer[1:]:
                jumps = self.change(h) > JUMP * max(map(abs, outer))
                if jumps and not flat and outer[0] != outer[2]:
                    return None  # at an onset, the derivative from the right is wanted
                if jumps and h > WIDEST_ROUNDING:
                    return 0.0
                flat = h
                continue
            if flat > WIDEST_ROUNDING and not rough and self.change(h) > JUMP * abs(outer[0]):
                return 0.0
            if abs(quotient - previous) + NOISE * size < AIM * abs(quotient):
                return quotient
            previous, roughness = quotient, self.roughness(inner, h)
            if resolved and roughness > UNRESOLVED:
                return self.descend(h, resolved, at_scale=True)
            if resolved and roughness > RESOLVED:
                if (found := self.descend(h, resolved, at_scale=False)) is not None:
                    return found
            elif not resolved and roughness < RESOLVED:
                resolved = inner
            elif not resolved and (rough := rough + 1) > ROUGH_RUNGS:
                return 0.0 if flat else self.descend(h, 0.0, at_scale=True)
        if flat and not resolved:
            self.is_flat = True
            return 0.0 if h > WIDEST_ROUNDING and not rough else None
        return self.descend(h, resolved, at_scale=self.side != 0 or h >= HIGHEST_STEP)

    def exact(self, h: float) -> float:
        """Round a step so that adding it to x is exact."""
        return (abs(self.x) + h) - abs(self.x)

    def quotient(self, h: float) -> tuple[float, float]:
        """Return the difference quotient, and the size of its largest term."""
        values = [self.values[self.x + k * h] for k in self.offsets]
        total = sum(w * (v - values[0]) for w, v in zip(self.weights, values, strict=True))
        size = max(map(abs, values))
        for _ in range(self.order):
            width = h * (self.offsets[1] - self.offsets[0])
            total, size = total / width, size / width
        return total, size

    def roughness(self, inner: float, outer: float, change: float = 0.0) -> float:
        """Return how badly the parabola through the outer rung predicts the inner one.

        That is a share of `change`, by default of the change on the inner rung.
        """
        x, values, (a, b) = self.x, self.values, self.pair
        slope_a, slope_b = ((values[x + k * outer] - values[x]) / k for k in (a, b))
        miss = NOISE * abs(values[x])
        for k in (a, b):
            s, actual = k * inner / outer, values[x + k * inner] - values[x]
            miss += abs(s * (slope_a + (slope_b - slope_a) * (s - a) / (b - a)) - actual)
        change = change or self.change(inner)
        return miss / change if change else math.inf

    def change(self, h: float) -> float:
        return sum(abs(self.values[self.x + k * h] - self.values[self.x]) for k in self.pair)

    def descend(self, h: float, resolved: float, at_scale: bool) -> float | None:
        """Extrapolate quotients to a step of zero by Neville's scheme, if they converge.

        Where no longer step can serve (`at_scale`), the error that rounding leaves is accepted.
        """
        power, tolerance = 1 if self.side else 2, TOLERANCE * 100 ** (self.order - 1)
        best, least, steps, row = None, 1.0, list[float](), list[float]()
        typical = change = math.nan
        for _ in range(LEVELS):
            quotient, size = self.quotient(h)
            new = [quotient]
            for old, step in zip(row[: COLUMNS - 1], reversed(steps), strict=False):
                new.append(new[-1] + (new[-1] - old) / ((step / h) ** power - 1))
            if math.isnan(typical):
                change = self.change(h)
                typical = at_scale * (change / h**self.order + NEGLIGIBLE * size)
            if len(row) > 1 and self.roughness(h, steps[-1], change) < UNRESOLVED:
                error = max(abs(new[-1] - row[-1]), abs(new[-1] - new[-2])) + NOISE * size
                # Far from zero, the rounding of x itself limits what a function can tell.
                blur = at_scale * min(BLUR**self.order * math.ulp(self.x) / h, RESOLVED)
                error /= (tolerance + blur) * (abs(new[-1]) + typical) or math.nan
                if error < least:
                    best, least = new[-1], error
                if least < AIM / TOLERANCE or (best is not None and error > 2 * least):
                    break
            steps.append(h)
            row, h = new, self.exact(h / DESCENT)
            if not resolved / RUNG < h < steps[-1]:
                break
        return best

"""Turns what users pass as inputs into the core's piecewise polynomials and callables."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyide._core.splines import Input, Outside
from pyide.errors import OptionError, suggestion
from pyide.model.system import System

Floats = NDArray[np.float64]
Axis = tuple[Floats, Floats, NDArray[np.intc], Outside]
SMOOTH = 100  # the order of a knot at which nothing jumps


def prepare_inputs(system: System, given: Mapping[str, Any] | None) -> tuple[Input, ...]:
    """The inputs in the model's order. One that has been prepared before passes through."""
    if not given and not system.inputs:
        return ()
    if not isinstance(given or {}, Mapping):
        raise OptionError("inputs maps each name to a spline, a pair (x, y) or a function")
    given = given or {}
    for name in given:
        if name not in system.inputs:
            hint = suggestion(name, system.inputs) or f"; declare it with 'input {name}'"
            raise OptionError(f"{name!r} is not an input of the model{hint}")
    prepared = []
    for name, arity in system.inputs.items():
        if name in given:
            prepared.append(_convert(name, given[name], arity))
        elif arity:
            raise system.places[name].error(
                f"the input {name!r} was not supplied; pass inputs={{{name!r}: ...}}"
            )
        else:
            prepared.append(_spline([_WHOLE_LINE] * 2, np.zeros((1, 1, 1, 1))))
    return tuple(prepared)


def has_jumps(prepared: Input) -> bool:
    return any((orders[1:-1] == 0).any() for _, _, orders, _ in prepared.parts[0])


def _convert(name: str, source: Any, arity: int) -> Input:
    if isinstance(source, Input):
        return source
    if isinstance(source, tuple | list | np.ndarray) and len(source) == 2:
        source = _through(name, *source)
    interpolate = sys.modules.get("scipy.interpolate")  # if it is not loaded, this is no spline
    table = None
    if interpolate is not None:
        if isinstance(source, interpolate.BPoly):
            source = interpolate.PPoly.from_bernstein_basis(source)
        if isinstance(source, interpolate.PPoly):
            table = _from_ppoly(source)
        elif isinstance(source, interpolate.BSpline):
            table = _from_bspline(
                source, [source.t], [source.k], lambda x, nu: source(x[..., 0], nu[0])
            )
        elif isinstance(source, interpolate.NdBSpline):
            table = _from_bspline(source, source.t, source.k, lambda x, nu: source(x, nu=nu))
    if table is None:
        if not callable(source):
            raise OptionError(
                f"the input {name!r} must be a SciPy spline, a pair (x, y) or a function, "
                f"not {type(source).__name__}; for a constant, use a parameter"
            )
        function = _Function(name, source, arity)
        return Input([_WHOLE_LINE] * 2, np.zeros((1, 1, 1, 1)), function)
    axes, coefficients = table
    if len(axes) != (arity or len(axes)):
        raise OptionError(
            f"the model calls {name!r} with {arity} argument(s); the spline has {len(axes)}"
        )
    if coefficients.ndim != 2 * len(axes) or np.iscomplexobj(coefficients):
        raise OptionError(f"the input {name!r} must have one real value; give each its own name")
    if not np.isfinite(coefficients).all():
        raise OptionError(f"the spline for {name!r} has coefficients that are not finite")
    if len(axes) == 1:
        return _spline([axes[0], _WHOLE_LINE], coefficients[:, None, :, None])
    return _spline(axes, coefficients)


def _spline(axes: list[Axis], coefficients: Floats) -> Input:
    return Input(axes, np.array(coefficients, dtype=float, order="C"))


def _through(name: str, x: Any, y: Any) -> Any:
    from scipy.interpolate import CubicSpline

    try:
        return CubicSpline(x, y, extrapolate=False)
    except (TypeError, ValueError) as error:
        raise OptionError(
            f"no cubic spline passes through the pair for {name!r}: {error}"
        ) from None


def _axis(knots: Any, centres: Any, orders: Any, extrapolate: Any) -> Axis:
    outside = Outside.EXTRAPOLATED if extrapolate else Outside.BOUNDED
    return (
        np.array(knots, dtype=float),
        np.array(centres, dtype=float),
        np.array(orders, dtype=np.intc),
        Outside.PERIODIC if extrapolate == "periodic" else outside,
    )


_WHOLE_LINE = _axis([0, 1], [0], [SMOOTH, SMOOTH], True)


def _from_ppoly(spline: Any) -> tuple[list[Axis], Floats]:
    knots, centres, c = spline.x, spline.x[:-1], np.swapaxes(spline.c[::-1], 0, 1)
    if knots[0] > knots[-1]:
        knots, centres, c = knots[::-1], centres[::-1], c[::-1]
    wide = np.diff(knots) > 0
    knots, centres, c = np.append(knots[:-1][wide], knots[-1]), centres[wide], c[wide]
    orders = np.full(len(knots), SMOOTH)
    for order in reversed(range(c.shape[1] if c.ndim == 2 else 0)):
        powers = np.arange(order, c.shape[1])
        terms = c[:, order:] * [math.perm(power, order) for power in powers]
        starts, ends = (
            terms * (x - centres)[:, None] ** (powers - order) for x in (knots[:-1], knots[1:])
        )
        ends = np.roll(ends, 1, axis=0)
        size = np.abs(starts).sum(axis=1) + np.abs(ends).sum(axis=1)
        orders[:-1][np.abs(starts.sum(axis=1) - ends.sum(axis=1)) > 1e-11 * size] = order
    return [_axis(knots, centres, orders, spline.extrapolate)], c


def _from_bspline(
    spline: Any, knots: Any, degrees: Any, evaluate: Callable[[Floats, tuple[int, ...]], Floats]
) -> tuple[list[Axis], Floats]:
    """Taylor coefficients at the middle of each cell."""
    axes = []
    for t, degree in zip(knots, degrees, strict=True):
        points = np.unique(t[degree : len(t) - degree])
        repeats = np.searchsorted(t, points, "right") - np.searchsorted(t, points, "left")
        orders = np.maximum(degree + 1 - repeats, 0)
        orders[0] = 0  # matters only where a periodic spline closes, which it may do with a jump
        axes.append(_axis(points, (points[:-1] + points[1:]) / 2, orders, spline.extrapolate))
    grid = np.stack(np.meshgrid(*[axis[1] for axis in axes], indexing="ij"), axis=-1)
    shape = tuple(int(degree) + 1 for degree in degrees)
    terms = [evaluate(grid, nu) / math.prod(map(math.factorial, nu)) for nu in np.ndindex(shape)]
    stacked = np.stack(terms, axis=-1)
    return axes, stacked.reshape(*stacked.shape[:-1], *shape)


@dataclass(frozen=True)
class _Function:
    """A Python callable as the core calls it. Its derivatives can only be estimated."""

    name: str
    function: Callable[..., Any]
    arity: int

    def __call__(self, x: float, y: float, x_order: int, y_order: int) -> float:
        if x_order:
            return self._differentiate(lambda v: self(v, y, 0, y_order), x, x_order)
        if y_order:
            return self._differentiate(lambda v: self(x, v, 0, 0), y, y_order)
        value = self.function(x, y) if self.arity == 2 else self.function(x)
        return value if type(value) is float else float(np.asarray(value).item())

    def _differentiate(self, function: Callable[[float], float], x: float, order: int) -> float:
        """Richardson's extrapolation of central differences or, at an edge, one-sided ones."""
        failure = None
        for offset in (order / 2, 0, order):
            try:
                value, error = _extrapolated_difference(function, x, order, offset)
            except Exception as raised:  # the function may be undefined on one side
                failure = raised
                continue
            if error <= 1e-8 * 100 ** (order - 1):
                return value
        raise OptionError(
            f"the derivative of the function {self.name!r} is needed at {x:.10g}, where "
            "differences do not settle; pass a spline instead"
        ) from failure


def _extrapolated_difference(
    function: Callable[[float], float], x: float, order: int, offset: float
) -> tuple[float, float]:
    """The best estimate of a derivative, and its error relative to the differences' size."""
    signs = [(-1) ** (order - k) * math.comb(order, k) for k in range(order + 1)]
    ratio = 4 if 2 * offset == order else 2
    best, least, row = math.nan, math.inf, list[float]()
    h = 2.0 ** math.floor(math.log2(0.05 * max(abs(x), 1) ** 0.25))
    for _ in range(30):
        values = [function(x + (k - offset) * h) for k in range(order + 1)]
        new = [sum(s * v for s, v in zip(signs, values, strict=True)) / h**order]
        for power, old in enumerate(row[:5], 1):
            new.append(new[-1] + (new[-1] - old) / (ratio**power - 1))
        if len(row) > 1:
            noise = 1e-15 * max(map(abs, values)) / h**order
            error = abs(new[-1] - row[-1]) + noise
            error /= abs(new[-1]) + 1e-3 * max(map(abs, values)) + 1e-300
            if error < least:
                best, least = new[-1], error
            if least < 1e-11 or (least < 1e-8 and error > 2 * least):
                break
        row, h = new, h / 2
    return best, least

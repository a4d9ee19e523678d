"""Turns what users pass as inputs into the core's piecewise polynomials and callables."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyide._core.splines import Input
from pyide.arrays import reals
from pyide.errors import OptionError, suggestion
from pyide.model.system import System
from pyide.simulate import interpolants, piecewise
from pyide.simulate.differences import Unsettled, derivative
from pyide.simulate.piecewise import WHOLE_LINE, Axis, Floats, Piecewise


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
            prepared.append(_input([], None))
    return tuple(prepared)


def has_jumps(prepared: Input) -> bool:
    return any((orders[1:-1] <= 0).any() for _, _, orders, _ in prepared.parts[0])


def as_callable(name: str, source: Any) -> Callable[..., Any]:
    """Return an input as something that is called with one argument for each coordinate."""
    return interpolants.of_coordinates(_unpaired(name, source))


def knots_of(name: str, source: Any) -> Floats:
    """Return the knots of an input that is piecewise in one argument, and none for any other."""
    table = interpolants.as_piecewise(name, _unpaired(name, source))
    if table is None or len(table.axes) != 1:
        return np.empty(0)
    return table.axes[0].knots[np.isfinite(table.axes[0].knots)]


def _unpaired(name: str, source: Any) -> Any:
    if isinstance(source, tuple | list) and len(source) == 3 and _is_from_splrep(*source):
        from scipy.interpolate import BSpline

        return BSpline(*source)
    is_pair = isinstance(source, tuple | list) or (isinstance(source, np.ndarray) and source.ndim)
    return interpolants.spline_through(name, *source) if is_pair and len(source) == 2 else source


def _is_from_splrep(knots: Any, coefficients: Any, degree: Any) -> bool:
    shaped = isinstance(knots, np.ndarray) and isinstance(coefficients, np.ndarray)
    return (
        shaped and isinstance(degree, int) and 0 <= 2 * degree < len(knots) - 1 < len(coefficients)
    )


def _convert(name: str, source: Any, arity: int) -> Input:
    if isinstance(source, Input):
        return source
    source = _unpaired(name, source)
    if not callable(source):
        is_table = getattr(source, "shape", ()) or isinstance(source, Mapping | tuple | list)
        advice = "pass its times and values as a pair" if is_table else "use a parameter"
        raise OptionError(
            f"the input {name!r} must be a SciPy spline, a pair (x, y) or a function, not "
            f"{type(source).__name__}; for a {'table' if is_table else 'constant'}, {advice}"
        )
    table = interpolants.as_piecewise(name, source)
    function = _Function(name, interpolants.of_coordinates(source), arity)
    if table is None:
        return _input([], None, function)
    if interpolants.has_own_call(source):
        return _called_between_knots(table, function)
    axes, coefficients = table
    if len(axes) != (arity or len(axes)):
        raise OptionError(
            f"the model calls {name!r} with {arity} argument(s); the spline has {len(axes)}"
        )
    if math.prod(coefficients.shape[2 * len(axes) :]) != 1 or np.iscomplexobj(coefficients):
        raise OptionError(f"the input {name!r} must have one real value; give each its own name")
    if not np.isfinite(coefficients).any():  # mere gaps may lie where it is never read
        raise OptionError(f"the spline for {name!r} has coefficients that are not finite")
    return _input(axes, coefficients)


def _called_between_knots(table: Piecewise, function: _Function) -> Input:
    """Take the values from the function, and from its table only the places where steps end."""
    axes = []
    for each in table.axes if len(table.axes) == function.arity else []:
        knots = np.unique([-math.inf, *each.knots, math.inf])
        axes.append(piecewise.axis(knots, np.zeros(len(knots) - 1), 1, True))
    return _input(axes, None, function)


def _input(axes: list[Axis], c: Floats | None, function: _Function | None = None) -> Input:
    """The core's inputs all have two arguments. Without coefficients the polynomial is zero."""
    both = [*axes, WHOLE_LINE, WHOLE_LINE][:2]
    pieces = [len(each.centres) for each in both]
    powers = [1, 1] if c is None else [*c.shape[len(axes) : 2 * len(axes)], 1][:2]
    shape = (*pieces, *powers)
    table = np.zeros(shape) if c is None else np.array(c.reshape(shape), dtype=float, order="C")
    return Input([each[:] for each in both], table, function)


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
        if isinstance(value, float):
            return value
        return float(reals(value, f"the value of {self.name!r}").item())

    def _differentiate(self, function: Callable[[float], float], x: float, order: int) -> float:
        try:
            with np.errstate(all="ignore"):  # the search for a step may leave the domain
                return derivative(function, x, order)
        except Unsettled as failure:
            raise OptionError(
                f"the derivative of the function {self.name!r} is needed at {x:.10g}, where "
                "differences do not settle; pass a spline instead"
            ) from failure.__cause__

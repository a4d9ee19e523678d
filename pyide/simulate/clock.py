"""The time that the core counts in: the model's own, or one from a start that is far from zero."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from pyide._core.splines import RAISED, Input
from pyide.compiler.origin import Shifted, is_near, shift
from pyide.model import Model
from pyide.model.graph import Op

Floats = NDArray[np.float64]
T = TypeVar("T")

FAR = 300  # spans from zero: a start beyond that would cost the times several digits
ROUNDING = 1e4  # spans, at most, to which a start that varies is rounded
INPUTS_KEPT = 4  # sets of shifted inputs


class Clock:
    """A model in a time that is counted from `origin`. `instants` are the parameters that hold
    times, and so are counted from there too."""

    def __init__(
        self, model: Model, origin: float, instants: frozenset[str], shifted: Shifted
    ) -> None:
        self.model = model
        self.origin = origin
        self.instants = instants
        self.system, self.timed_axes = shifted
        self._derived: dict[Hashable, Any] = {}

    @classmethod
    def of(cls, model: Model, origin: float = 0.0, instants: frozenset[str] = frozenset()) -> Clock:
        """The model's own clock if the origin is zero, or cannot be cancelled from the model."""

        def build() -> Clock:
            if not origin:
                return cls(model, 0.0, frozenset(), Shifted(model._system, frozenset()))
            shifted = shift(model._system, origin, instants, lambda t: float(_local(t, origin)))
            return cls.of(model) if shifted is None else cls(model, origin, instants, shifted)

        return model._once(("clock", origin, instants), build)

    @classmethod
    def for_span(
        cls,
        model: Model,
        values: Mapping[str, float],
        inputs: Sequence[Input],
        start: float,
        end: float,
    ) -> Clock:
        """For a start that is FAR from zero. One that the caller has chosen is rounded, since each
        origin compiles the model again."""
        origin, first = start, model._system.start
        if first is None or (
            first.op is Op.PARAMETER and model._system.parameters[first.value] != start
        ):
            origin = round(start, -math.floor(math.log10(ROUNDING * (end - start))))
            if not is_near(start, origin):
                return cls.of(model)
        instants = frozenset(name for name, value in values.items() if is_near(value, origin))
        clock = cls.of(model, origin, instants)
        given = dict(zip(model._system.inputs, inputs, strict=True))
        if any(given[name].parts[2] is not None for name, _ in clock.timed_axes):
            return cls.of(model)  # a Python function takes the large time, and its rounding
        return clock

    def once(self, key: Hashable, build: Callable[[], T]) -> T:
        """What `build` returns, kept for the model's life. Racing threads may each build it."""
        if key not in self._derived:
            self._derived.setdefault(key, build())
        found: T = self._derived[key]
        return found

    def time(self, t: float) -> float:
        return float(_local(t, self.origin)) if self.origin else t

    def times(self, times: Floats) -> Floats:
        return _local(times, self.origin) if self.origin else times

    def values(self, values: Mapping[str, float]) -> Mapping[str, float]:
        if not self.instants:
            return values
        return {name: self.time(x) if name in self.instants else x for name, x in values.items()}

    def inputs(self, inputs: tuple[Input, ...]) -> tuple[Input, ...]:
        return _local_inputs(self, inputs) if self.timed_axes else inputs


def _local(times: float | Floats, origin: float) -> Floats:
    """Times less the origin. One that is a short decimal to within its rounding was most likely
    typed as that, and becomes it, so that 1700000000.3 meets a lag of 0.3."""
    spacing = math.ulp(origin)
    exact = np.subtract(times, origin)
    with np.errstate(over="ignore", invalid="ignore"):  # for the times that stand for never
        short = np.round(exact, -math.ceil(math.log10(4 * spacing)))
        return np.where(np.abs(short - exact) <= spacing, short, exact)


def _local_knots(clock: Clock, knots: Floats, orders: NDArray[np.intc]) -> Floats:
    raised = orders == RAISED
    local = clock.times(np.where(raised, np.nextafter(knots, -math.inf), knots))
    return np.where(raised, np.nextafter(local, math.inf), local)


@functools.lru_cache(maxsize=INPUTS_KEPT)
def _local_inputs(clock: Clock, inputs: tuple[Input, ...]) -> tuple[Input, ...]:
    shifted = []
    for name, given in zip(clock.system.inputs, inputs, strict=True):
        axes, coefficients, function = given.parts
        axes = [
            (_local_knots(clock, axis[0], axis[2]), clock.times(axis[1]), *axis[2:])
            if (name, k) in clock.timed_axes
            else axis
            for k, axis in enumerate(axes)
        ]
        shifted.append(Input(axes, coefficients, function))
    return tuple(shifted)

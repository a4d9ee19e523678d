"""The unknowns of a fit: their bounds, and the coordinates in which the optimisers move them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyide.arrays import reals
from pyide.concurrency import cached_property
from pyide.errors import OptionError, suggestion
from pyide.estimate.data import Array, as_dict
from pyide.model import Model


@dataclass(frozen=True, eq=False)
class Space:
    """A coordinate `x` is a parameter's value or, where `logged`, its logarithm."""

    names: tuple[str, ...]
    lower: Array  # of the values
    upper: Array
    logged: NDArray[np.bool_]
    pinned: Mapping[str, float] = field(default_factory=dict)  # held still, as in a profile

    @classmethod
    def of(cls, model: Model, estimate: Any, bounds: Any = None, log: Any = ()) -> Space:
        """The space that the options of a call describe."""
        names = parameter_names(model, estimate, "estimate")
        if not names:
            raise OptionError("estimate is empty; name the parameters to fit")
        bounds = as_dict(bounds, "bounds")
        parameter_names(model, bounds, "bounds")
        logs = parameter_names(model, () if log is None or log is False else log, "log")
        limits = [_limits(name, bounds.get(name, (None, None)), name in logs) for name in names]
        lower, upper = np.array(limits).T
        return cls(names, lower, upper, np.array([name in logs for name in names]))

    @cached_property
    def box(self) -> tuple[Array, Array]:
        """The bounds of the coordinates."""
        return self._coordinates(self.lower), self._coordinates(self.upper)

    @cached_property
    def any_logged(self) -> bool:
        return bool(self.logged.any())

    def encode(self, params: Mapping[str, float]) -> Array:
        """The coordinates of the nearest point within the bounds."""
        values = np.array([params[name] for name in self.names], dtype=float)
        return self._coordinates(np.clip(values, self.lower, self.upper))

    def decode(self, x: Array) -> dict[str, float]:
        return {**self.pinned, **dict(zip(self.names, self.values(x).tolist(), strict=True))}

    def values(self, x: Array) -> Array:
        if not self.any_logged:
            return np.minimum(np.maximum(x, self.lower), self.upper)
        low, high = self.box
        with np.errstate(over="ignore"):
            values = np.where(self.logged, np.exp(x), x)
        return np.where(x <= low, self.lower, np.where(x >= high, self.upper, values))

    def slopes(self, x: Array) -> Array:
        """The derivative of each value by its coordinate."""
        return np.where(self.logged, self.values(x), 1.0) if self.any_logged else np.ones(len(x))

    def pin(self, name: str, value: float) -> Space:
        """This space with one unknown held at a value."""
        free = np.array([other != name for other in self.names])
        names = tuple(other for other in self.names if other != name)
        pinned = {**self.pinned, name: value}
        return Space(names, self.lower[free], self.upper[free], self.logged[free], pinned)

    def extend(self, names: Iterable[str]) -> Space:
        """This space with further unknowns, which have no bounds."""
        names = tuple(names)
        far = np.full(len(names), np.inf)
        lower, upper = np.append(self.lower, -far), np.append(self.upper, far)
        logged = np.append(self.logged, np.zeros(len(names), dtype=bool))
        return Space(self.names + names, lower, upper, logged, self.pinned)

    def _coordinates(self, values: Array) -> Array:
        if not self.any_logged:
            return values
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.logged, np.log(values), values)


def parameter_names(model: Model, given: Any, option: str) -> tuple[str, ...]:
    """The names in an option, each of which must be a parameter and stand once."""
    if not isinstance(given, Iterable):
        raise OptionError(f"{option} is a list of names, not {type(given).__name__}")
    names = (given,) if isinstance(given, str) else tuple(given)
    known = model._system.parameters
    for name in names:
        if not isinstance(name, str) or name not in known:
            hint = suggestion(name, known) or f"; the parameters are {', '.join(known) or 'none'}"
            if name in model.states:
                hint = f"; for its value at the start, write {name}(0) = a and name 'a'"
            raise OptionError(f"{option} names {name!r}, which is not a parameter{hint}")
        if names.count(name) > 1:
            raise OptionError(f"{option} names {name!r} twice")
    return tuple(map(str, names))


def _bound(value: Any) -> float:
    return float(reals(value, "a bound").item())


def _limits(name: str, pair: Any, logged: bool) -> tuple[float, float]:
    try:
        low, high = pair
        low = -math.inf if low is None else _bound(low)
        high = math.inf if high is None else _bound(high)
    except (TypeError, ValueError):
        raise OptionError(f"the bounds of {name!r} are a pair (low, high), not {pair!r}") from None
    if not low < high:
        raise OptionError(
            f"the bounds of {name!r}, {pair!r}, leave it no room; to fix a value, use params"
        )
    if logged and high <= 0:
        raise OptionError(f"log keeps {name!r} positive, but its upper bound is {high:g}")
    return (max(low, 0.0) if logged else low), high

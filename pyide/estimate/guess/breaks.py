"""The times at which an experiment is not smooth: timed events, and jumps of known functions."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pyide.errors import ModelError
from pyide.estimate.data import Array
from pyide.model.graph import Node
from pyide.model.system import System
from pyide.simulate.inputs import knots_of

PROBES = 2000
MOST_KNOTS = 2000


def event_times(system: System, value: Callable[[Node], float], end: float) -> Array:
    """When the states jump. The equations hold only in between, so these times must be known."""
    found = [np.empty(0)]
    for event in system.events:
        if not event.assignments:
            continue
        times = np.array([value(time) for time in event.times])
        period = None if event.period is None else value(event.period)
        if (
            event.condition is not None
            or np.isnan(times).any()
            or not (period is None or period > 0)
        ):
            raise ModelError(
                f"the event on line {event.place.line} changes the states at times that are not "
                "known in advance"
            )
        if period is not None:
            times = times[0] + period * np.arange(min((end - times[0]) / period + 1, 1e6))
        found.append(times)
    return np.unique(np.concatenate(found))


def input_knots(inputs: Mapping[str, Any]) -> Array:
    """The knots of the inputs that are splines in one variable, unless they are very many."""
    found = [np.empty(0)]
    for name, source in inputs.items():
        if len(knots := knots_of(name, source)) <= MOST_KNOTS:
            found.append(knots)
    return np.unique(np.concatenate(found))


def jumps(function: Callable[[Array], Array], first: float, last: float, knots: Array) -> Array:
    """Where a function jumps: bisect each change that stands out, and see whether it stays."""
    edges = np.unique(np.clip([first, *knots, last], first, last))
    x = np.union1d(np.linspace(first, last, PROBES), (edges[:-1] + edges[1:]) / 2)
    values = function(x)
    changes = np.abs(np.diff(values))
    slopes = np.pad(changes / np.diff(x), 1, "edge")
    found = np.flatnonzero(slopes[1:-1] > 2 * np.minimum(slopes[:-2], slopes[2:]))
    if not len(found):
        return np.empty(0)
    a, b, left, right = x[found], x[found + 1], values[found], values[found + 1]
    for _ in range(55):
        middle = (a + b) / 2
        value = function(middle)
        later = np.abs(right - value) > np.abs(value - left)
        a, left = np.where(later, middle, a), np.where(later, value, left)
        b, right = np.where(later, b, middle), np.where(later, right, value)
    real = np.abs(right - left) > np.maximum(changes[found] / 10, 1e-9 * np.nanmax(np.abs(values)))
    return np.unique(b[real])

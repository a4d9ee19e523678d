"""What is left of a solution without its dense output: the states at t_eval."""

from __future__ import annotations

import sys
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pyide._core.history import History
from pyide.errors import OptionError
from pyide.model.graph import USES_PAST, Node
from pyide.simulate.methods import TERMS

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Samples:
    """Stands in for a History, at its own times only."""

    times: Floats
    values: Floats  # one row a component

    def _columns(self, times: Floats) -> NDArray[np.intp] | slice:
        if np.array_equal(times, self.times[: len(times)]):
            return slice(len(times))
        order = np.argsort(self.times)
        near = 16 * sys.float_info.epsilon * np.abs(self.times).max(initial=0)
        found = np.searchsorted(self.times, times - near, sorter=order)
        missed = np.abs(np.append(self.times[order], np.inf)[found] - times) > near
        if missed.any():
            raise OptionError(
                f"t = {times[missed][0]:.10g} is not in t_eval, "
                "and dense_output=False kept nothing else"
            )
        return order.take(np.atleast_1d(found))

    def sample(self, times: Floats, first: int, stride: int, count: int) -> Floats:
        return self.values[first::stride][:count, self._columns(times)]

    def as_history(self, times: Floats, name: str, quantity: Node) -> History:
        """A history that is right at these times, for a quantity that reads no other."""
        if quantity.uses & USES_PAST:
            raise OptionError(f"{name!r} reads the past, which dense_output=False has dropped")
        times = np.unique(times)
        size = len(self.values)
        steps = np.zeros((len(times) + 1, 2 + TERMS * size))
        steps[:, 0], steps[:, 1] = np.append(times, times.max(initial=0)), 1
        steps[:-1, 2 : 2 + size] = self.values[:, self._columns(times)].T
        points = np.column_stack([0 * times, np.arange(len(times)), times])
        return History.from_arrays(steps, points)

    def arrays(self) -> tuple[Floats, Floats]:
        return self.times, self.values

"""Confirms a solution with tighter ones, where the equations magnify errors within the tolerance.

They do so when a growing mode ends a lull (see _core/lulls.pyx), when a condition or a lag reads a
fast flux (see compiler/fluxes.py), and when a sensitivity rises and falls back in a narrow pulse.
None of these proves the solution wrong, so review.py repeats the solve at ever lower tolerances
until two in a row agree.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from pyide._core.driver import Driver
from pyide._core.tolerances import FOLLOWED_SHARE
from pyide.compiler.blocks import Blocks

Floats = NDArray[np.float64]

TIGHTENING = 1e-3  # of the tolerances, from one solve to the next
TIGHTEST_RTOL = 1e-14  # below it the rounding of the states is the larger error
AGREEMENT = 1e-3  # of a state's size; the tighter of two such solves is far better still
NEIGHBOURS = 3  # times on each side, which give that size where the state passes zero
MOST_TIMES = 1000  # at which two solutions are compared


def tighter(rtol: float) -> float:
    return max(rtol * TIGHTENING, TIGHTEST_RTOL)


def steps_allowed(attempts: int) -> int:
    """A tighter solve that needs more than this is fighting rounding, and will not finish."""
    return 30 * attempts + 5000


class Witness(NamedTuple):
    """What one solve gave, for the next to be compared with."""

    succeeded: bool
    attempts: int
    duration: float
    times: Floats
    values: Floats  # [block, state, time]; NaN after the solve has ended

    @classmethod
    def of(cls, driver: Driver, blocks: Blocks, count: int, earlier: Witness | None) -> Witness:
        """The first `count` states: at the output times if only those are kept, and otherwise
        inside the steps of the earlier solve, clear of jumps that the tolerance may shift."""
        problem = driver.problem
        duration = problem.t - problem.start
        if driver.recorder is not None:
            times, recorded = map(np.array, driver.recorder.recorded())
            values = recorded[:, :count, np.argsort(times)]
        else:
            times = _inside_steps(problem.history.mesh(0)[0]) if earlier is None else earlier.times
            values = problem.history.sample(times, 0, 1, count * blocks.count)
            values[:, times > problem.t] = math.nan
            values = values.reshape(count, blocks.count, len(times)).swapaxes(0, 1)
        return cls(driver.succeeded, driver.steps + driver.rejected, duration, times, values)

    def agrees_with(self, later: Witness, derivatives: bool) -> bool:
        if not (self.succeeded and later.succeeded):
            same_time = math.isclose(self.duration, later.duration, rel_tol=AGREEMENT)
            return self.succeeded == later.succeeded and same_time
        used = None if derivatives else 1
        return _agree(self.values[:used], later.values[:used])

    def ends_like(self, later: Witness) -> bool:
        return _agree(self.values[..., -1:], later.values[..., -1:])


def _agree(first: Floats, second: Floats) -> bool:
    """Each series is judged by its size around each time."""
    if (np.isnan(first) != np.isnan(second)).any():
        return False
    sizes = np.pad(np.nan_to_num(np.abs(second)), [(0, 0), (0, 0), (NEIGHBOURS, NEIGHBOURS + 1)])
    around = sliding_window_view(sizes, 2 * NEIGHBOURS + 1, axis=2).max(axis=3)[..., :-1]
    allowed = AGREEMENT * (around + FOLLOWED_SHARE * sizes.max(axis=2, keepdims=True))
    return not (np.abs(first - second) > allowed).any()


def _inside_steps(mesh: Floats) -> Floats:
    return ((mesh[1:] + mesh[:-1]) / 2)[:: -1 - len(mesh) // MOST_TIMES][::-1].copy()


class Inquiry(NamedTuple):
    """A solution that awaits confirmation."""

    astray: bool  # whether its states are in doubt, and not only their sensitivities
    warning: str | None  # to give if none comes
    witness: Witness | None  # None once a tighter solve has failed, and the last good one stands

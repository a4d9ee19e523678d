"""Finds a finer solution for a definition that magnifies the errors of the states.

The net flux of a fast reaction is a small difference of large terms, and `a*exp(t)` makes much of a
state that has decayed. The solve does not watch definitions, since most are never read. So each is
judged when it first is, by a bound on its error at some sample times.
"""

from __future__ import annotations

import math
import sys
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyide._core.tolerances import FOLLOWED_SHARE
from pyide.compiler.fluxes import Fluxes
from pyide.concurrency import cached_property
from pyide.errors import SolveError, warn
from pyide.model.graph import Node
from pyide.simulate.caveats import magnification_warning
from pyide.simulate.clock import Clock
from pyide.simulate.confirmation import AGREEMENT
from pyide.simulate.record import Record, Refiner
from pyide.simulate.samples import Samples

Floats = NDArray[np.float64]

SAMPLES = 12  # of each kind: spread evenly over the steps, and over the span
SHARES = (np.arange(SAMPLES) + math.sqrt(0.5)) / SAMPLES  # no round numbers, to miss the jumps
MEAN_SHARE = 1e-2  # of its mean: down to there a difference keeps its digits as it tends to zero
ALLOWED_BOUND = 2000  # times rtol. A bound is about ten times the error, so two digits may be lost.
ROUNDING_MARGIN = 1000  # a conserved sum gathers the rounding of many steps
WORTHLESS = 0.1  # of a quantity's size: a bound that is worth a warning
STEADY = 0.01  # the relative change of a bound, below which its terms count as constant


def fluxes_of(clock: Clock) -> Fluxes:
    return clock.once("fluxes", lambda: Fluxes(clock.system))


class Need(NamedTuple):
    """What a quantity needs of a solution."""

    excess: float = 0.0  # the bound on its error, over what is allowed
    deeper: bool = False  # whether that is due to atol, and not to rtol
    worthless: bool = False  # whether its error may be as large as itself


class Refinement:
    """A record, and the finer ones that have been made from it to give definitions to `rtol`."""

    def __init__(self, record: Record, rtol: float) -> None:
        self._record = record
        self._rtol = rtol
        self._sources: dict[str, Record] = {}
        self._finer: dict[bool, Refinement | None] = {}

    def source_of(self, name: str) -> Record:
        """The record to read a definition from."""
        if name not in self._sources:
            self._sources[name] = self._find_source(name)
        return self._sources[name]

    def _find_source(self, name: str) -> Record:
        record, quantity = self._record, self._record.quantity(name)
        if record.refiner is None:
            return record
        # No bound passes through a switch or an integral, so the fluxes in those are judged too.
        fluxes = record.clock.once(
            ("fluxes", name), lambda: fluxes_of(record.clock).hidden_in(quantity)
        )
        atol = record.refiner.followed_atol
        need = max(self._need_of(node, name, atol) for node in (quantity, *fluxes))
        if need.excess <= 1:
            return record
        if need.deeper not in self._finer:
            self._finer[need.deeper] = self._refined(record.refiner, need.deeper)
        if finer := self._finer[need.deeper]:
            return finer.source_of(name)
        if need.worthless:
            warn(magnification_warning(name))
        return record

    def _refined(self, refiner: Refiner, deeper: bool) -> Refinement | None:
        """A finer solve is of no use if it takes another path, as a chaotic one does."""
        record, times = self._record, self._times
        try:
            finer = refiner.finer(record, deeper)
        except SolveError:
            return None
        if finer is None:
            return None
        own, other = record.states(times), finer.states(record.matched(times, finer))
        peaks = np.abs(own).max(axis=1, keepdims=True)
        return (
            Refinement(finer, self._rtol) if (abs(own - other) <= AGREEMENT * peaks).all() else None
        )

    @cached_property
    def _times(self) -> Floats:
        """The later half of them show what is typical of the span."""
        history = self._record.history
        if isinstance(history, Samples):
            times = np.unique(
                history.times[history.times <= self._record.clock.time(self._record.end)]
            )
            return times[:: 1 + len(times) // (2 * SAMPLES)].copy()
        mesh = history.mesh(0)[0]
        by_step = np.interp(SHARES * (len(mesh) - 1), np.arange(len(mesh)), mesh)
        return np.concatenate([by_step, mesh[0] + SHARES * (mesh[-1] - mesh[0])])

    def _need_of(self, node: Node, name: str, atol: bytes) -> Need:
        """`atol` leaves out what the caller has stated, since that error is accepted."""
        record, times = self._record, self._times
        program, function = record.observer(node, 1)
        errors, with_atol = (
            record.evaluator(program, times, name, self._rtol, each).observe_errors(function, times)
            for each in (b"", atol)
        )
        known = np.isfinite(errors + with_atol).all(axis=0)
        values, roundings, relative = np.abs(errors[:, known])
        is_flux = record.clock.once(
            ("is a flux", node), lambda: fluxes_of(record.clock).appear_in(node)
        )
        if not (values > (0 if is_flux else ROUNDING_MARGIN * roundings)).any():
            return Need()
        absolute = with_atol[2, known] - relative
        relative *= record.rtol / self._rtol
        typical = _typical(times[known], values)
        allowed = ALLOWED_BOUND * self._rtol * np.maximum(values, typical)
        least = ALLOWED_BOUND * self._rtol * FOLLOWED_SHARE * values.max()
        excesses = (relative / allowed).max(), (absolute / np.maximum(allowed, least)).max()
        bounds = relative + absolute
        moving = np.ptp(bounds) > STEADY * bounds.max()
        worthless = moving and (bounds > WORTHLESS * np.maximum(values, typical)).any()
        return Need(max(excesses), bool(excesses[1] > excesses[0]), bool(worthless))


def _typical(times: Floats, sizes: Floats) -> float:
    """A size against which a quantity keeps its accuracy as it passes or tends to zero. Its peak
    will not do, since a fast flux begins with a huge one."""
    order = np.argsort(times)
    lower_sum = np.minimum(sizes[order][1:], sizes[order][:-1]) @ np.diff(times[order])
    mean = lower_sum / np.ptp(times) if lower_sum else 0.0
    return float(max(sizes[len(sizes) // 2 :].max(), MEAN_SHARE * mean, sys.float_info.min))

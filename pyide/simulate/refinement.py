"""Finds a finer solution for a definition that magnifies the errors of the states.

The net flux of a fast reaction is a small difference of large terms, and `a*exp(t)` makes much of a
state that has decayed. The solve does not watch definitions, since most are never read. So each is
judged when it first is, by a bound on its error at some sample times. The derivative of a flux by
its own fast rate is a still smaller difference, so the derivatives of fluxes are judged as well.
So are all second derivatives: that of log(V) is the difference of V''/V and (V'/V)^2.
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
        self._sources: dict[tuple[str, range], Record] = {}
        self._finer: dict[bool, Refinement | None] = {}

    def source_of(self, name: str, blocks: range) -> Record:
        """The record from which to read a definition, or its derivatives in `blocks`."""
        if (name, blocks) not in self._sources:
            self._sources[name, blocks] = self._find_source(name, blocks)
        return self._sources[name, blocks]

    def _find_source(self, name: str, blocks: range) -> Record:
        record, quantity = self._record, self._record.quantity(name)
        if record.refiner is None:
            return record
        # No bound passes through a switch or an integral, so the fluxes in those are judged too.
        fluxes = record.clock.once(
            ("fluxes", name), lambda: fluxes_of(record.clock).hidden_in(quantity)
        )
        judged = [(node, 0) for node in (quantity, *fluxes)]
        judged += [(node, k) for node, _ in judged for k in blocks if self._may_cancel(node, k)]
        atol = record.refiner.followed_atol
        needs = {each: self._need_of(*each, name, atol) for each in judged}
        (_, block), need = max(needs.items(), key=lambda item: item[1])
        if need.excess <= 1:
            return record
        if need.deeper not in self._finer:
            self._finer[need.deeper] = self._refined(record.refiner, need.deeper)
        if finer := self._finer[need.deeper]:
            return finer.source_of(name, blocks)
        if need.worthless:
            warn(magnification_warning(name, record.blocks.parameters_of(block)))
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

    def _may_cancel(self, node: Node, block: int) -> bool:
        """Whether a block holds a derivative that may be far smaller than its terms."""
        return block > len(self._record.blocks.parameters) or (block > 0 and self._is_flux(node))

    def _is_flux(self, node: Node) -> bool:
        clock = self._record.clock
        return clock.once(("is a flux", node), lambda: fluxes_of(clock).appear_in(node))

    def _need_of(self, node: Node, block: int, name: str, atol: bytes) -> Need:
        """`atol` leaves out what the caller has stated, since that error is accepted."""
        errors, with_atol = (self._errors(node, block, name, each) for each in (b"", atol))
        known = np.isfinite(errors + with_atol).all(axis=0)
        values, roundings, relative = np.abs(errors[:, known])
        if not (values > (0 if self._is_flux(node) else ROUNDING_MARGIN * roundings)).any():
            return Need()
        absolute = with_atol[2, known] - relative
        relative *= self._record.rtol / self._rtol
        typical = _typical(self._times[known], values)
        if block:
            typical = max(typical, self._negligible_derivative(node, block, name))
        allowed = ALLOWED_BOUND * self._rtol * np.maximum(values, typical)
        least = ALLOWED_BOUND * self._rtol * FOLLOWED_SHARE * values.max()
        excesses = (relative / allowed).max(), (absolute / np.maximum(allowed, least)).max()
        bounds = relative + absolute
        moving = np.ptp(bounds) > STEADY * bounds.max()
        worthless = moving and (bounds > WORTHLESS * np.maximum(values, typical)).any()
        return Need(max(excesses), bool(excesses[1] > excesses[0]), bool(worthless))

    def _errors(self, node: Node, block: int, name: str, atol: bytes) -> Floats:
        """Three rows: the values, a bound on their rounding, and one on their other errors."""
        program, function = self._record.observer(node, range(block, block + 1))
        evaluator = self._record.evaluator(program, self._times, name, self._rtol, atol)
        return evaluator.observe_errors(function, self._times)

    def _negligible_derivative(self, node: Node, block: int, name: str) -> float:
        """A derivative may be zero by a symmetry. So like that of a state, it is followed only
        down to a small share of the quantity over its parameters."""
        record = self._record
        values = np.abs(np.nan_to_num(self._errors(node, 0, name, b"")[0], posinf=0, neginf=0))
        parameters = record.clock.values(record.values)
        scale = math.prod(abs(parameters[p]) for p in record.blocks.parameters_of(block))
        return FOLLOWED_SHARE * _typical(self._times, values) / scale if scale else 0.0


def _typical(times: Floats, sizes: Floats) -> float:
    """A size against which a quantity keeps its accuracy as it passes or tends to zero. Its peak
    will not do, since a fast flux begins with a huge one."""
    order = np.argsort(times)
    lower_sum = np.minimum(sizes[order][1:], sizes[order][:-1]) @ np.diff(times[order])
    mean = lower_sum / np.ptp(times) if lower_sum else 0.0
    return float(max(sizes[len(sizes) // 2 :].max(), MEAN_SHARE * mean, sys.float_info.min))

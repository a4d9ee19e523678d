"""The result of a solve."""

from __future__ import annotations

import dataclasses
import math
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pyide._core.evaluator import Evaluator
from pyide._core.history import History
from pyide.compiler.blocks import Blocks
from pyide.compiler.programs import compile_tie_finder
from pyide.concurrency import cached_property
from pyide.errors import OptionError, SolveError, warn
from pyide.simulate import options
from pyide.simulate.clock import Clock
from pyide.simulate.failures import describe_fault
from pyide.simulate.record import Jumps, Record
from pyide.simulate.refinement import Refinement
from pyide.simulate.samples import Samples

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

Floats = NDArray[np.float64]
A = TypeVar("A", bound=np.ndarray[Any, Any])
FORMAT = 2  # of a pickled solution


@dataclass(frozen=True, slots=True)
class Stats:
    """The work of a solve. `evaluations` counts every call of the right-hand side."""

    steps: int
    rejected: int
    evaluations: int


def _frozen(array: A) -> A:
    array.setflags(write=False)
    return array


def _shaped(values: Floats, times: Floats) -> Floats:
    """In the shape of the times: a scalar for a scalar."""
    return values.reshape(times.shape)[()]


class Solution:
    """A solved model, which can be read at any time up to the end of its span.

    `sol.t` and `sol.y` are as in SciPy. `sol["B"]` is a state or definition at `sol.t`, and
    `sol(t, "B")` the same at any times. Solutions are continuous from the right.
    """

    _record: Record

    def __init__(self, record: Record) -> None:
        self.__dict__["_record"] = record

    @cached_property
    def t(self) -> Floats:
        """`t_eval` as far as the solve came, or else the ends of the steps."""
        record = self._record
        if record.t_eval is None:
            return self._mesh
        return _frozen(record.t_eval[record.t_eval <= record.end + self._rounding])

    @cached_property
    def y(self) -> Floats:
        """The states at `t`, one row a state."""
        record = self._record
        if record.t_eval is not None or record.clock.origin:
            return _frozen(self._states(self.t))
        return cast(History, record.history).mesh(len(record.clock.system.states))[1:]

    @cached_property
    def _mesh(self) -> Floats:
        """The ends of the steps."""
        record = self._record
        assert isinstance(record.history, History)
        if not record.clock.origin:
            return cast(Floats, record.history.mesh(0)[0])
        times = np.unique(record.clock.origin + record.history.mesh(0)[0])
        times = times[(record.start < times) & (times < record.end)]
        return _frozen(np.unique([record.start, *times, record.end]))

    @property
    def stats(self) -> Stats:
        return Stats(*self._record.counts)

    @property
    def breakpoints(self) -> Floats:
        """The times after the start at which the solution or a low derivative may jump, sorted."""
        return self._jumps.times

    @cached_property
    def events(self) -> tuple[Floats, ...]:
        """For each event statement, in the order written, the times at which it fired."""
        fired: list[list[float]] = [[] for _ in self._record.model._system.events]
        for event, time in self._record.firings:
            fired[event].append(self._record.clock.origin + time)
        return tuple(_frozen(np.array(times, dtype=float)) for times in fired)

    def __call__(self, t: ArrayLike, name: str | None = None) -> Floats:
        """All states at t, one row a state; or one state, definition or parameter.

        Before the start this reads the history.
        """
        times = self._times(t)
        if name is not None:
            return _shaped(self._blocks(times.ravel(), name, 1)[0], times)
        record, flat = self._record, times.ravel()
        states = record.model._system.states
        if self._is_stored(flat):
            values = self._states(flat)
        else:
            values = np.array([self._blocks(flat, state.name, 1)[0] for state in states])
        return values.reshape(len(states), *times.shape)

    def __getitem__(self, name: str) -> Floats:
        return self(self.t, name)

    def sensitivity(
        self, t: ArrayLike, name: str, parameter: str, second: str | None = None
    ) -> Floats:
        """The derivative of a state or definition by a parameter, or by two, at fixed t."""
        blocks, times = self._record.blocks, self._times(t)
        block = options.block_of(blocks, parameter, second)
        positions = [blocks.parameters.index(x) for x in (parameter, second) if x is not None]
        self._warn_on_breakpoints(times.ravel(), positions)
        values = self._blocks(times.ravel(), name, blocks.count, range(block, block + 1))[block]
        self._check(times.ravel(), values, f"the sensitivity of {name!r}", None)
        self._warn_on_ties(times.ravel(), name, positions)
        return _shaped(values, times)

    def breakpoint_sensitivity(self, parameter: str) -> Floats:
        """The derivative of each of `breakpoints` by a parameter.

        Where several coincide, it is that of the roughest one.
        """
        return self._jumps.gradients[:, options.block_of(self._record.blocks, parameter, None) - 1]

    def to_dataframe(self, *, names: Iterable[str] | None = None) -> DataFrame:
        """By `t`: the states and the definitions that vary, or `names`; and their sensitivities."""
        from pyide.frames import of_solution

        return of_solution(self, names, self.t).to_dataframe()

    def plot(self, ax: Axes | None = None, *, names: Iterable[str] | None = None) -> Axes:
        """Draw the states, or `names`, against time, and mark the breakpoints."""
        from pyide.plot.solution import draw_solution

        return draw_solution(self, ax, names)

    def plot_phase(
        self,
        ax: Axes | None = None,
        *,
        names: Iterable[str] | None = None,
        lag: float | str | None = None,
    ) -> Axes:
        """Draw the second of two `names`, `lag` earlier, against the first.

        One name is drawn against its own past, by default at the model's longest constant lag.
        """
        from pyide.plot.solution import draw_phase

        return draw_phase(self, ax, names, lag)

    def plot_sensitivities(
        self, ax: Axes | None = None, *, names: Iterable[str] | None = None, scaled: bool = False
    ) -> Axes:
        """Draw the derivatives of the states, or of `names`; if `scaled`, times each parameter."""
        from pyide.plot.solution import draw_sensitivities

        return draw_sensitivities(self, ax, names, scaled)

    def _gradient(self, t: ArrayLike, name: str) -> tuple[Floats, Floats]:
        """A quantity at some times, and its derivatives: one column a parameter."""
        times = self._times(t).ravel()
        rows = self._blocks(times, name, 1 + len(self._record.blocks.parameters))
        self._check(times, rows.sum(axis=0), f"the sensitivity of {name!r}", None)
        return rows[0], rows[1:].T

    @property
    def _marks(self) -> Floats:
        return self._record.dated_marks()

    @cached_property
    def _jumps(self) -> Jumps:
        return self._record.jumps()

    @property
    def _one_sided(self) -> bool:
        return bool(self._marks[:, 1].any())

    @property
    def _rounding(self) -> float:
        return 16 * sys.float_info.epsilon * max(abs(self._record.start), abs(self._record.end))

    def _times(self, t: ArrayLike) -> Floats:
        return options.times(t, -math.inf, self._record.end + self._rounding, "t")

    def _states(self, times: Floats) -> Floats:
        return self._record.states(self._record.local(times))

    def _is_stored(self, times: Floats) -> bool:
        return not times.size or bool(times.min() >= self._record.start)

    def _warn_on_breakpoints(self, times: Floats, positions: Sequence[int]) -> None:
        marks = self._marks
        moving = np.sum([marks[:, 3 + k] != 0 for k in positions], axis=0)
        points = marks[(moving > 0) & (marks[:, 0] <= moving), 2]
        nearest = np.searchsorted(points, times - self._rounding).clip(max=len(points) - 1)
        if len(points) and (hits := np.abs(points[nearest] - times) <= self._rounding).any():
            warn(
                f"t = {times[hits][0]:.10g} is a breakpoint that moves with the parameter, so the "
                "derivative may be one-sided there; this is its limit from later times"
            )

    def _warn_on_ties(self, times: Floats, name: str, positions: Sequence[int]) -> None:
        """The solve has not watched the switches of a definition that no equation uses."""
        model, blocks = self._record.model, self._record.blocks
        if name not in model._system.definitions or self._one_sided:
            return
        record = self._record
        finder = record.clock.once(
            ("ties", name, blocks),
            lambda: [compile_tie_finder(record.clock.system, blocks, record.quantity(name))],
        )[0]
        if finder is None:
            return
        local = record.local(times)
        evaluator = record.evaluator(finder[0], local, name, record.rtol)
        ties = evaluator.observe(finder[1], len(blocks.parameters), local)[:, positions]
        if (hits := (ties > 0).any(axis=1)).any():
            warn(
                f"at t = {times[hits][0]:.10g} a comparison, min, max or abs in {name!r} is at a "
                "tie, so its derivative may be one-sided; move the parameters a little to choose "
                "the side"
            )

    def _blocks(self, times: Floats, name: str, count: int, judged: range = range(0)) -> Floats:
        """A quantity and its derivatives: the first `count` blocks, one row each.

        The derivatives in `judged` are held to their own size, and the rest to the quantity's.
        """
        record = self._record
        model, blocks = record.model, record.blocks
        indices = model._once("indices", lambda: {x: k for k, x in enumerate(model.states)})
        if not isinstance(name, str):
            raise OptionError(
                f"expected the name of a state, definition or parameter, not {name!r}"
            )
        if name in indices and self._is_stored(times):
            return record.history.sample(
                record.local(times), indices[name] * blocks.count, 1, count
            )
        if name in record.values:
            column = [record.values[name], *(x == name for x in blocks.parameters)]
            column += [0] * len(blocks.pairs)
            return np.outer(column[:count], np.ones(len(times)))
        source = record
        if record.refiner is not None and name in model._system.definitions:
            source = self._refinement.source_of(name, judged)
        local = record.matched(record.local(times), source)
        rows, evaluator = source.observe(name, local, count, record.rtol)
        self._check(times, rows[0], repr(name), evaluator)
        return rows

    @cached_property
    def _refinement(self) -> Refinement:
        return Refinement(self._record, self._record.rtol)

    def _check(self, times: Floats, values: Floats, what: str, source: Evaluator | None) -> None:
        if (undefined := np.isnan(values)).any():
            t = float(times[undefined][0])
            reason = source and describe_fault(self._record.clock, source)
            message = f"at t = {t:.10g}, {what} is NaN" + (f": {reason}" if reason else "")
            raise SolveError(message, t, self) from (source.raised if source else None)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a Solution never changes")

    def __repr__(self) -> str:
        record = self._record
        states, wanted = record.model.states, record.blocks.parameters
        names = ", ".join(states) if len(states) <= 8 else f"{len(states)} states"
        derived = f", with sensitivities to {', '.join(wanted)}" if wanted else ""
        span = f"[{record.start:g}, {record.end:g}]"
        return f"<Solution for [{names}] on {span} in {record.counts[0]} steps{derived}>"

    def __getstate__(self) -> dict[str, Any]:
        """Arrays and text, and nothing of the compiled code."""
        record = self._record
        return record._asdict() | {
            "format": FORMAT,
            "blocks": dataclasses.astuple(record.blocks),
            "clock": (record.clock.origin, record.clock.instants),
            "dense": isinstance(record.history, History),
            "history": record.history.arrays(),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state.pop("format") > FORMAT:
            raise OptionError("this solution was saved by a later pyide; upgrade to read it")
        state["blocks"] = Blocks(*state["blocks"])
        state["clock"] = Clock.of(state["model"], *state.get("clock", ()))
        restore = History.from_arrays if state.pop("dense") else Samples
        state["history"] = restore(*state["history"])
        self.__dict__["_record"] = Record(**state)

"""What a solve leaves behind, and how a quantity is worked out from it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol, cast

import numpy as np
from numpy.typing import NDArray

from pyide._core.evaluator import Evaluator
from pyide._core.history import History
from pyide._core.splines import Input
from pyide._core.tape import Program
from pyide.compiler.blocks import Blocks
from pyide.compiler.programs import compile_observer
from pyide.errors import OptionError, suggestion
from pyide.model import Model
from pyide.model.graph import Node, Op
from pyide.simulate.clock import Clock
from pyide.simulate.samples import Samples

Floats = NDArray[np.float64]
NO_JUMP = 1000  # the order of a mark that only says that derivatives are one-sided


class Jumps(NamedTuple):
    """The breakpoints after the start, with the lowest derivative that may jump at each."""

    times: Floats
    orders: NDArray[np.int_]
    gradients: Floats  # of the times, one column a parameter


class Refiner(Protocol):
    """Solves the problem of a record again: see Recipe in plan.py."""

    @property
    def followed_atol(self) -> bytes: ...

    def finer(self, record: Record, deeper: bool) -> Record | None: ...


class Record(NamedTuple):
    """`history`, `marks` and `firings` are in the time of `clock`, and the rest in the model's."""

    model: Model
    values: Mapping[str, float]
    inputs: tuple[Input, ...]
    blocks: Blocks
    history: History | Samples
    start: float
    end: float
    rtol: float
    atol: float  # in a solution of format 1, which has no `tolerances`
    t_eval: Floats | None
    marks: bytes  # see `read_marks`
    firings: Sequence[tuple[int, float]]
    counts: tuple[int, int, int]
    clock: Clock
    tolerances: bytes = b""  # doubles: the widest absolute tolerance of each component
    caveats: tuple[str, ...] = ()  # warnings of what the steps may have missed
    refiner: Refiner | None = None  # None if no definition can need a finer solution

    def dated_marks(self) -> Floats:
        """The marks, with their times in the model's own."""
        marks = read_marks(self.marks, self.blocks)
        if self.clock.origin:
            marks = marks.copy()
            marks[:, 2] += self.clock.origin
        return marks

    def local(self, times: NDArray[np.floating[Any]]) -> Floats:
        """Times in those of the clock. One that a breakpoint rounds to is that breakpoint."""
        local = self.clock.times(cast(Floats, times))
        if not self.clock.origin or isinstance(self.history, Samples):
            return local
        rounding = math.ulp(self.clock.origin)
        marks = np.append(-math.inf, read_marks(self.marks, self.blocks)[:, 2])
        last = marks[np.searchsorted(marks, local + rounding, side="right") - 1]
        return np.where(last >= local - rounding, last, local)

    def jumps(self) -> Jumps:
        marks = self.dated_marks()
        marks = marks[(marks[:, 2] > self.start) & (marks[:, 0] < NO_JUMP)]
        marks = marks[np.lexsort((marks[:, 0], marks[:, 2]))]
        marks = marks[np.unique(marks[:, 2], return_index=True)[1]]
        marks.setflags(write=False)
        gradients = marks[:, 3 : 3 + len(self.blocks.parameters)]
        return Jumps(marks[:, 2], marks[:, 0].astype(int), gradients)

    def matched(self, times: Floats, other: Record) -> Floats:
        """The same local times in another solve, whose located jumps lie a little elsewhere."""
        if other is self or isinstance(self.history, Samples):
            return times
        own, others = self._landmarks(), other._landmarks()
        return times + np.interp(times, own, others - own) if len(own) == len(others) else times

    def _landmarks(self) -> Floats:
        marks = read_marks(self.marks, self.blocks)
        return np.union1d(marks[marks[:, 0] <= 1, 2], self.local(np.array([self.start, self.end])))

    def states(self, times: Floats) -> Floats:
        """At local times: one row a state."""
        return self.history.sample(times, 0, self.blocks.count, len(self.clock.system.states))

    def quantity(self, name: str) -> Node:
        system, states = self.clock.system, self.model.states
        if name in system.definitions:
            return system.definitions[name]
        if name not in states:
            hint = suggestion(name, [*states, *system.definitions, *system.parameters])
            raise OptionError(f"{name!r} is not a state, definition or parameter{hint}")
        return Node(system.graph, Op.STATE, (), states.index(name), 0)

    def observer(self, node: Node, stored: range) -> tuple[Program, int]:
        """The program, and its function, for some blocks of a node."""
        return self.clock.once(
            ("observer", node.op, node.index, node.value, self.blocks, stored),
            lambda: compile_observer(self.clock.system, self.blocks, stored, node),
        )

    def observe(
        self, name: str, times: Floats, count: int, rtol: float
    ) -> tuple[Floats, Evaluator]:
        """At local times: one row a block, with integrals taken to `rtol`; and what can explain
        a NaN in them."""
        program, function = self.observer(self.quantity(name), range(count))
        evaluator = self.evaluator(program, times, name, rtol)
        return evaluator.observe(function, count, times).T, evaluator

    def evaluator(
        self, program: Program, times: Floats, name: str, rtol: float, atol: bytes | None = None
    ) -> Evaluator:
        """For a program that reads what `name` does, at these times."""
        history, clock = self.history, self.clock
        if isinstance(history, Samples):
            history = history.as_history(times, name, self.quantity(name))
        return Evaluator(
            program, clock.values(self.values).values(), clock.inputs(self.inputs), history, rtol,
            self.atol, self.tolerances if atol is None else atol,
        )  # fmt: skip


def read_marks(marks: bytes, blocks: Blocks) -> Floats:
    """One row a breakpoint: its order, whether derivatives are one-sided, its time, and the
    derivatives of its time. Breakpoints that the parameters would part have a row each."""
    return np.frombuffer(marks).reshape(-1, 2 + blocks.count)

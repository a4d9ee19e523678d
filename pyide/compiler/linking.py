"""From a tape to a program that the core can run."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from pyide._core.evaluator import Evaluator
from pyide._core.history import History
from pyide._core.tape import Program
from pyide.compiler.blocks import Blocks
from pyide.compiler.native import compile_tape
from pyide.compiler.operands import mark_operands
from pyide.compiler.tape import Assembler, Tape
from pyide.model.graph import Node

Floats = NDArray[np.float64]


def link(tape: Tape) -> Program:
    mark_operands(tape)
    frame = np.zeros(tape.registers)
    frame[list(tape.constants)] = list(tape.constants.values())
    code = [x for function in tape.functions for each in function.code for x in each]
    engine, addresses = compile_tape(tape)
    return Program(
        code=np.array(code, dtype=np.intc),
        functions=tape.functions,
        addresses=addresses,
        pool=np.array(tape.pool, dtype=np.intc),
        frame=frame,
        reads=tape.reads,
        integrals=tape.integrals,
        engine=engine,
    )


class Curve:
    """A smooth node that holds nothing but the time."""

    def __init__(self, node: Node) -> None:
        assembler = Assembler(node.graph, [], Blocks(0), {})
        self._number = assembler.function([node])
        self._evaluator = Evaluator(link(assembler.tape), (), (), History(0, 1, 0), 0, 0)

    def __call__(self, times: Floats) -> Floats:
        """Its values. After one NaN all are NaN."""
        return self._evaluator.observe(self._number, 1, times.ravel()).reshape(times.shape)

    def hidden_area(self, low: float, high: float, ratio: float, negligible: float) -> float:
        """A bound on the area that would be missed by samples whose times have this ratio."""
        return self._evaluator.hidden_area(self._number, low, high, ratio, negligible)

"""Foresees that histories or sensitivities will pass the limit on operations, and refuses early.

Building millions of nodes only to refuse them would take a minute. Nothing here runs until a
graph has grown by `WORTH_COUNTING` nodes.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence

from pyide._core.tally import Tally
from pyide.model import graph as graphs
from pyide.model.graph import USES_TIME, Graph, Node, Op, walk
from pyide.model.system import System


def check_histories(system: System) -> None:
    """Count the operations of the rates, with a state's history written into each delayed value."""
    rates = [state.rate for state in system.states]
    histories = {k: x.history for k, x in enumerate(system.states) if x.history is not None}
    tally, kinds, shapes = Tally(graphs.MAX_NODES), dict[Hashable, int](), dict[Node, int]()
    try:
        for node in walk([system.graph.time, *rates, *histories.values()]):
            kind = kinds.setdefault((node.op, node.value), len(kinds))
            operands = [shapes[arg] for arg in node.args]
            timed = node.uses & USES_TIME
            shapes[node] = tally.apply(kind, operands) if operands else tally.leaf(kind, timed)
        for node in shapes:
            if node.op is Op.PAST and node.value[0] in histories:
                moved = {shapes[system.graph.time]: shapes[node.args[0]]}
                tally.substitute(shapes[histories[node.value[0]]], moved, USES_TIME)
    except OverflowError:
        raise graphs.too_many_operations() from None


def build_blocks(graph: Graph, build: Callable[[int], list[Node]], count: int) -> list[list[Node]]:
    """Return `build(k)` for each block of derivatives, unless the first show that they cannot fit.

    The blocks differ only where their parameters occur, so each adds about as many nodes as the
    last. In case the early parameters are the common ones, later blocks are tried before refusing.
    `build` must remember what it has made.
    """
    rows: list[list[Node]] = []
    start, later = len(graph), None
    for k in range(count):
        before = len(graph)
        rows.append(build(k))
        growth, left = len(graph) - before, count - k - 1
        if len(graph) - start > graphs.WORTH_COUNTING and not graph.has_room(growth * left):
            if later is None:
                later = _least_growth(graph, build, _two_of(range(k + 1, count)))
            if not graph.has_room(min(growth, later) * (left - 2)):
                raise graphs.too_many_operations()
    return rows


def _two_of(blocks: range) -> Sequence[int]:
    """The middle one and the last but one. The last pair repeats a parameter, and so is smaller."""
    return sorted({blocks[len(blocks) // 2], blocks[max(len(blocks) - 2, 0)]})


def _least_growth(graph: Graph, build: Callable[[int], object], blocks: Sequence[int]) -> int:
    growths = []
    for k in blocks:
        before = len(graph)
        build(k)
        growths.append(len(graph) - before)
    return min(growths)

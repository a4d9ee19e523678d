"""The equations linearised in the present and in the past, for the core's check of their stability.

A disturbance exp(lambda t) v solves them where the characteristic matrix

    lambda - A - sum(B lambda^k exp(-lambda tau)) - integral(K(age) lambda^k exp(-lambda age), age)

is singular. Its *terms* are numbered: A is 0, each pair of a lag tau and an order k follows, and
then each order k of what integrals read. _core/characteristic.pyx evaluates the matrix.
"""

from __future__ import annotations

from collections.abc import Callable, Container, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pyide._core.characteristic import Linearisation
from pyide._core.tape import Kind
from pyide.compiler.calculus import Derivative
from pyide.compiler.sparsity import Integers, colour, elimination, loop_labels
from pyide.compiler.switches import switch
from pyide.model.graph import (
    USES_PAST,
    USES_SOLUTION,
    USES_VARIABLES,
    Graph,
    Node,
    Op,
    walk,
)

# The core supplies a range of ages, and then a direction for each read, in its CURVATURE array.
YOUNGEST, OLDEST, FIRST_DIRECTION = range(3)
_LOOKUPS = (Op.READ, Op.SWITCH, Op.FAULT)


class Coefficients(NamedTuple):
    """A function that stores a matrix times a direction, and the entries of that matrix by colour.

    The columns are the states, and then the reads of the past.
    """

    function: int
    rows: Integers
    slots: Integers  # where each entry goes among the factors of the characteristic matrix
    terms: Integers
    colours: Integers  # of each column
    ends: Integers  # of each colour among the entries


def _supplied(graph: Graph, index: int) -> Node:
    return graph.node(Op.SLOPE, (), (index, 2))


class _PointDerivative(Derivative):
    """In a direction of the current state and of the values at discrete lags."""

    moves = USES_SOLUTION

    def __init__(self, graph: Graph, smooth: Container[Node], reads: Mapping[Node, int]) -> None:
        super().__init__(graph, smooth)
        self.reads = reads

    def leaf(self, node: Node) -> Node:
        moved = node.op is Op.STATE
        return self.graph.node(Op.SLOPE, (), (node.value, 1)) if moved else self.graph.zero

    def stored(self, read: Node) -> Node:
        if read not in self.reads:
            return self.graph.zero
        return _supplied(self.graph, FIRST_DIRECTION + self.reads[read])


class _KernelDerivative(_PointDerivative):
    """In a direction of the values that integrals read within a range of ages."""

    moves = USES_PAST

    def leaf(self, node: Node) -> Node:
        return self.graph.zero

    def stored(self, read: Node) -> Node:
        graph, age = self.graph, self.graph.time - read.args[0]
        young, old = (
            graph.apply(Op.LESS, switch(Kind.SIGN, age - _supplied(graph, limit)), 0.0)
            for limit in (YOUNGEST, OLDEST)
        )
        return super().stored(read) * graph.choose(young, 0.0, old)


def linearise(
    graph: Graph,
    rates: Sequence[Node],
    leaves: Sequence[Sequence[Node]],
    smooth: Container[Node],
    function: Callable[[Sequence[Node]], int],
) -> Linearisation:
    """Add the functions of the linearised equations to a program, and describe their outputs.

    `leaves` holds what each rate reads. `function` adds one function, and returns its number.
    """
    size = len(rates)
    reads = dict.fromkeys(x for row in leaves for x in row if x.op is Op.READ)
    discrete = {x: k for k, x in enumerate(x for x in reads if not x.uses & USES_VARIABLES)}
    distributed = {x: k for k, x in enumerate(x for x in reads if x not in discrete)}
    lags = list(dict.fromkeys((x.args[0], x.value[1]) for x in discrete))
    kernels = list(dict.fromkeys((None, x.value[1]) for x in distributed))
    terms = {term: k for k, term in enumerate([(graph.time, 0), *lags, *kernels])}

    def state(leaf: Node) -> int:
        return int(leaf.value if leaf.op is Op.STATE else leaf.value[0])

    def term(leaf: Node) -> int:
        if leaf.op is Op.STATE:
            return 0
        return terms[leaf.args[0] if leaf in discrete else None, leaf.value[1]]

    links = np.array([(i, state(x)) for i, row in enumerate(leaves) for x in row], dtype=np.intc)
    readers, sources = links.reshape(-1, 2).T
    places, (starts, columns) = elimination(readers, sources, size)
    keys = np.repeat(np.arange(size), np.diff(starts)) * size + columns

    def coefficients(derivative: _PointDerivative, instant: bool) -> Coefficients:
        def column(leaf: Node) -> int:
            return state(leaf) if leaf.op is Op.STATE else size + derivative.reads[leaf]

        chosen = [
            [x for x in row if x in derivative.reads or (instant and x.op is Op.STATE)]
            for row in leaves
        ]
        colours = colour([[column(x) for x in row] for row in chosen], size + len(derivative.reads))
        if not instant and any(chosen):
            # A kernel is costly to weigh, and moves no root unless it closes a loop.
            labels = loop_labels(leaves)
            chosen = [
                [x for x in row if labels[state(x)] == labels[i]] for i, row in enumerate(chosen)
            ]
        entries = [(i, state(x), term(x), column(x)) for i, row in enumerate(chosen) for x in row]
        table = np.array(entries, dtype=np.intc).reshape(-1, 4)
        rows, states, own_terms, own = table[np.argsort(colours[table[:, 3]], kind="stable")].T
        slots = np.searchsorted(keys, places[rows].astype(np.int64) * size + places[states])
        ends = np.cumsum(np.bincount(colours[own]), dtype=np.intc)
        number = function(derivative.of_all(rates)) if entries else 0
        return Coefficients(number, rows, slots.astype(np.intc), own_terms, colours, ends)

    return Linearisation(
        point=coefficients(_PointDerivative(graph, smooth, discrete), True),
        kernel=coefficients(_KernelDerivative(graph, smooth, distributed), False),
        lag_function=function([graph.time - time for time, _ in lags]) if lags else 0,
        lags=len(lags),
        orders=[order for _, order in terms],
        places=places,
        starts=starts,
        columns=columns,
        driven=_is_driven(rates),
    )


def _is_driven(rates: Sequence[Node]) -> bool:
    """Whether the coefficients may follow the time, or a state that is a clock."""
    if any(x is not x.graph.zero and not x.uses & USES_SOLUTION for x in rates):
        return True
    timed: set[Node] = set()  # nodes that hold the time other than as the argument of a read
    for node in walk(rates):
        if node.op is Op.TIME or (node.op not in _LOOKUPS and not timed.isdisjoint(node.args)):
            timed.add(node)
            if node.uses & USES_SOLUTION and node.op not in (Op.ADD, Op.SUB, Op.NEG, Op.IF):
                return True
    return False

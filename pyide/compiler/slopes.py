"""Checks a stated y'(0) against the equations.

Where a neutral lag vanishes at the start, the first slope s solves s = f(s), which may have several
roots. The stated value picks one, and the iteration within the first step refines it.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

from pyide._core.tape import Fault
from pyide.compiler.calculus import Partial
from pyide.compiler.forms import magnitude
from pyide.model.graph import USES_PAST, Graph, Node, Op
from pyide.model.system import System

STATED_ERROR = 1e-3  # relative, so that a slope may be written to four digits
ROUNDING = 1e-12  # of the terms of a right side, whose sum may be 0

Convert = Callable[[Sequence[Node]], list[Node]]


class FirstSlopes:
    """`copy` brings nodes into the graph, and `lower` lowers those that read only the history."""

    def __init__(self, system: System, graph: Graph, copy: Convert, lower: Convert) -> None:
        assert system.start is not None
        self.states, self.graph, self.copy, self.lower = system.states, graph, copy, lower
        (self.start,) = copy([system.start])
        self.stated = {k: lower(copy([x.slope]))[0] for k, x in enumerate(self.states) if x.slope}
        self.unknowns = {k: graph.node(Op.PARAMETER, (), ("slope", k)) for k in self.stated}
        self.rates: dict[int, Node] = {}  # at the start, in terms of the unknowns

    def checked(self, state: int, value: Node) -> Node:
        """The value, or a fault if the state's stated slope is no root or not one to follow."""
        graph, stated = self.graph, self.stated[state]
        (rate,) = self.lower([self._rate(state)])
        rate, coefficient = self._filled([rate, Partial(self.unknowns[state]).of(rate)])
        allowed = STATED_ERROR * graph.function("abs", stated) + ROUNDING * magnitude(rate)
        for fault, found, size, most in (
            (Fault.REPELLING_SLOPE, coefficient, coefficient, graph.one),
            (Fault.WRONG_SLOPE, rate, rate - stated, allowed),
        ):
            passes = graph.apply(Op.LESS_EQUAL, graph.function("abs", size), most)
            value = graph.choose(passes, value, graph.node(Op.FAULT, (found,), (fault, state)))
        return value

    def slope(self, state: int) -> Node | None:
        """The first slope of a state, if it is stated or a stated one depends on it."""
        if state in self.stated or state not in self.rates:
            return self.stated.get(state)
        return self._filled(self.lower([self.rates[state]]))[0]

    def _filled(self, nodes: Sequence[Node]) -> list[Node]:
        return self.graph.substitute(nodes, {self.unknowns[k]: x for k, x in self.stated.items()})

    def _rate(self, state: int) -> Node:
        """The right side at the start. One that needs its own value, unstated, meets a fault."""
        graph, start = self.graph, self.start
        if state not in self.rates:
            self.rates[state] = graph.node(Op.FAULT, (start,), (Fault.UNSTATED_SLOPE, state))
            rate = graph.substitute(self.copy([self.states[state].rate]), {graph.time: start})
            self.rates[state] = graph.rewrite(rate, self._read, USES_PAST)[0]
        return self.rates[state]

    def _read(self, node: Node) -> Node:
        if node.op is not Op.PAST:
            return node
        graph, (state, order) = self.graph, node.value
        early = graph.apply(Op.LESS, node.args[0], self.start)
        if early is graph.one:
            return node
        if order:
            return graph.choose(early, node, self.unknowns.get(state) or self._rate(state))
        initial = self.states[state].initial
        return graph.choose(early, node, self.copy([initial])[0] if initial else node)

"""Finds the fluxes of a model that something other than their own equations reads.

A *flux* is a sum in a state's rate that holds that state, such as the net rate of a reversible
reaction. If it is fast it is a small difference of large terms, so the small errors of the states
are large errors in it. Its own equations are none the worse, since it is what corrects those
errors. But a condition, a lag or an integral that reads it gets them in full.
"""

from __future__ import annotations

import functools
from collections.abc import Iterable, Sequence
from typing import Any

from pyide.model.graph import USES_SOLUTION, Node, Op, is_switching, outside_binders, walk
from pyide.model.system import System

_SUMS = (Op.ADD, Op.SUB)
_UNORDERED = (Op.ADD, Op.MUL)
MOST_STATES = 32  # that are noted for a node, so that a total of many costs no more than its length


class Fluxes:
    def __init__(self, system: System) -> None:
        self._system = system
        self._numbers: dict[Any, int] = {}
        self._shapes: dict[Node, int] = {}
        self._states: dict[Node, frozenset[int]] = {}
        self._by_shape: dict[int, Node] = {}
        rates = [state.rate for state in system.states]
        self._describe(rates)
        for index, rate in enumerate(rates):
            for node in walk([rate], functools.partial(self._towards, index)):
                if node.op in _SUMS and index in self._states[node]:
                    self._by_shape.setdefault(self._shapes[node], node)

    def are_read(self) -> bool:
        """Whether an event, or the equation of a state outside a flux, depends on its value."""
        system = self._system
        for event in system.events:
            roots = [value for _, value in event.assignments]
            roots += [event.condition] if event.condition else []
            if self._among(walk(roots)):
                return True
        if not self._among(self._exposed([state.rate for state in system.states])):
            return False
        return any(
            index not in self._states[flux]
            for index, state in enumerate(system.states)
            for flux in self.hidden_in(state.rate)
        )

    def appear_in(self, node: Node) -> bool:
        return bool(self._among(walk([node])))

    def hidden_in(self, node: Node) -> list[Node]:
        """The fluxes, at the current time, that a node reads through a switch or from the past."""
        return self._among(self._exposed([node]))

    def _exposed(self, roots: Sequence[Node]) -> list[Node]:
        self._describe(roots)
        nodes = walk(roots)
        past = [x for x in nodes if x.op in _SUMS and not self._states[x]]
        return past + walk(arg for x in nodes if is_switching(x) for arg in x.args)

    def _among(self, nodes: Sequence[Node]) -> list[Node]:
        self._describe(nodes)
        found = (self._by_shape.get(self._shapes[x]) for x in nodes if x.op in _SUMS)
        return list(dict.fromkeys(filter(None, found)))

    def _towards(self, index: int, node: Node) -> Sequence[Node]:
        """A choice for `walk`, which keeps to the nodes that hold one state."""
        return outside_binders(node) if index in self._states[node] else ()

    def _describe(self, roots: Iterable[Node]) -> None:
        """Give each node the states that it reads now, and a shape that is the same at any lag."""
        for node in walk(roots, lambda x: () if x in self._shapes else x.args):
            if node in self._shapes:
                continue
            key: Any = node if node.op in (Op.CONSTANT, Op.PARAMETER) else "time"
            states: frozenset[int] = frozenset()
            if node.op is Op.STATE:
                key, states = (node.value, 0), frozenset([node.value])
            elif node.op is Op.PAST:
                key = node.value
            elif node.uses & USES_SOLUTION:
                shapes = [self._shapes[arg] for arg in node.args]
                key = node.op, node.value, *(sorted(shapes) if node.op in _UNORDERED else shapes)
                for arg in node.args:
                    states = states if len(states) > MOST_STATES else states | self._states[arg]
            self._shapes[node] = self._numbers.setdefault(key, len(self._numbers))
            self._states[node] = states

"""From what a model means to what the core can run: hidden states, histories and modes.

The history is no part of the core. A delayed value becomes "the history if its time lies before
the start, else the stored solution", so the history's own jumps and derivatives need no care.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence

from pyide._core.tape import Fault, Kind
from pyide.compiler.calculus import TimeDerivative
from pyide.compiler.fading import Fading
from pyide.compiler.forecast import check_histories
from pyide.compiler.infinite_limits import reflected
from pyide.compiler.integrands import in_logarithms, with_age
from pyide.compiler.integrating_factors import with_joined_factors
from pyide.compiler.quotients import mend_quotient
from pyide.compiler.separable import Hider
from pyide.compiler.slopes import FirstSlopes
from pyide.compiler.switches import switch
from pyide.model.graph import (
    USES_ANY_TIME,
    USES_PAST,
    USES_TIME,
    USES_VARIABLES,
    WORTH_COUNTING,
    Graph,
    Node,
    Op,
)
from pyide.model.system import Event, System

# Of the lines that part the sectors of atan2. It is no round number, so that no model rests on one.
SECTOR_SLOPE = math.e / 3
# How long before the start a history's branch is chosen: a share of the start, or if that is zero a
# time whose cube is still a number.
JUST_BEFORE, TINY_TIME = 1e-15, 1e-100


class Lowering:
    """A copy of a system in a graph of its own."""

    def __init__(self, system: System, fading: Fading | None = None) -> None:
        self.system = system
        self.graph = graph = Graph()
        self.inputs = {name: index for index, name in enumerate(system.inputs)}
        self.start = graph.time if system.start is None else self._copy([system.start])[0]
        self.hider = Hider(graph, self.start, len(system.states), fading)
        self.neutral = False  # whether anything lowered so far reads a past derivative
        self._histories: dict[tuple[int, int], Node | None] = {}
        self._from_histories = 0  # nodes made by writing histories into delayed values
        self._slopes = None
        if any(state.slope for state in system.states):
            self._slopes = FirstSlopes(system, graph, self._copy, self._all_before_start)

    def equations(self, hide: bool) -> tuple[list[Node], list[Event]]:
        """The rates and the events. With `hide`, separable integrals become further states."""
        graph, system = self.graph, self.system

        def prepare(roots: Sequence[Node]) -> list[Node]:
            copies = self._copy(roots)
            return self.hider.hide(copies) if hide and system.start is not None else copies

        rates = prepare([state.rate for state in system.states])
        events = [_map_event(event, prepare) for event in system.events]
        known = {graph.past(i, 1, graph.time): rate for i, rate in enumerate(rates)}
        hidden = [self.hider.states[index].rate for index in sorted(self.hider.states)]
        rates += graph.rewrite(hidden, lambda x: known.get(x, x), USES_PAST)
        return self.lower(rates), [_map_event(event, self.lower) for event in events]

    def _copy(self, roots: Sequence[Node]) -> list[Node]:
        return self.graph.rewrite(roots, _tidied)

    def observed(self, node: Node) -> Node:
        """An expression of the model's graph, to be evaluated at any time after the solve."""
        graph = self.graph

        def from_store(x: Node) -> Node:
            return graph.node(Op.PAST, (graph.time,), (x.value, 0)) if x.op is Op.STATE else x

        def rule(x: Node) -> Node:
            return self._lower_node(from_store(x))

        return graph.rewrite(self._copy([node]), rule)[0]

    def lower(self, roots: Sequence[Node]) -> list[Node]:
        return self.graph.rewrite(roots, self._lower_node)

    def initial_values(self) -> list[Node | None]:
        """The state at the start, as a function of the parameters; None where none is given."""
        graph, values = self.graph, list[Node | None]()
        given = {i: x.initial for i, x in enumerate(self.system.states) if x.initial is not None}
        lowered = self.before_start(list(given.values()))
        stated = dict(zip(given, lowered, strict=True))
        if self._slopes:
            for index in sorted(self._slopes.stated.keys() & stated.keys()):
                stated[index] = self._slopes.checked(index, stated[index])
        for index in range(len(self.system.states) + len(self.hider.states)):
            hidden = self.hider.states.get(index)
            if index in stated:
                values.append(stated[index])
            elif hidden is not None and self.start in hidden.past.args[1:2]:
                values.append(graph.zero)
            else:
                values.append(self.at_start(index, 0))
        return values

    def before_start(self, roots: Sequence[Node]) -> list[Node]:
        """Expressions of the model's graph, reading nothing but the history."""
        return self._all_before_start(self._copy(roots))

    def first_slope(self, state: int) -> Node | None:
        """What a neutral lag that vanishes at the start reads. Call `initial_values` first."""
        return (self._slopes and self._slopes.slope(state)) or self.at_start(state, 1)

    def at_start(self, state: int, order: int) -> Node | None:
        """What the history gives at the start. A slope is that of its last piece before then."""
        graph, history, states = self.graph, self._history(state, order), self.system.states
        if history is None:
            return None
        derived = state < len(states) and states[state].history is None
        if order or derived:
            earlier = self.start - (JUST_BEFORE * graph.function("abs", self.start) + TINY_TIME)

            def from_the_left(node: Node) -> Node:
                is_switch = node.op is Op.SWITCH and not node.uses & USES_VARIABLES
                return graph.substitute([node], {graph.time: earlier})[0] if is_switch else node

            (history,) = graph.rewrite([history], from_the_left, USES_TIME)
        return graph.substitute([history], {graph.time: self.start})[0]

    def _history(self, state: int, order: int) -> Node | None:
        if (state, order) not in self._histories:
            self._histories[state, order] = self._build_history(state, order)
        return self._histories[state, order]

    def _build_history(self, state: int, order: int) -> Node | None:
        if order:
            lower = self._history(state, order - 1)
            return lower and TimeDerivative(self.graph).of(lower)
        if state in self.hider.states:
            past = self.hider.states[state].past
            return past if past.op is Op.CONSTANT else self._all_before_start([past])[0]
        written = self.system.states[state]
        if written.history is not None:
            return self.lower(self._copy([written.history]))[0]
        return None if written.derivative_of is None else self._history(written.derivative_of, 1)

    def _all_before_start(self, roots: Sequence[Node]) -> list[Node]:
        return self.graph.rewrite(roots, self._lower_before_start)

    def _before_start(self, past: Node) -> Node:
        graph, history, (time,) = self.graph, self._history(*past.value), past.args
        if history is None:
            return graph.node(Op.FAULT, (time,), (Fault.NO_HISTORY, past.value[0]))
        size, value = len(graph), graph.substitute([history], {graph.time: time})[0]
        before, self._from_histories = (
            self._from_histories,
            self._from_histories + len(graph) - size,
        )
        if before <= WORTH_COUNTING < self._from_histories:
            check_histories(self.system)
        return value

    def _lower_before_start(self, node: Node) -> Node:
        """For what is evaluated before any step, and so reads nothing but the history."""
        if node.op is not Op.PAST:
            return self._lower_node(node)
        graph = self.graph
        late = graph.apply(Op.LESS, self.start, node.args[0])
        future = graph.node(Op.FAULT, node.args, (Fault.FUTURE_READ, node.value[0]))
        return graph.choose(late, future, self._before_start(node))

    def _lower_node(self, node: Node) -> Node:
        graph, args = self.graph, node.args
        if node.op is Op.PAST:
            self.neutral |= node.value[1] > 0
            mode = switch(Kind.LAG, args[0])
            stored = graph.node(Op.READ, (args[0], mode), node.value)
            return graph.choose(graph.apply(Op.LESS, mode, 0.0), self._before_start(node), stored)
        if node.op is Op.INPUT:
            first = 2 * self.inputs[node.value[0]]
            modes = [switch(Kind.KNOT, arg, first + axis) for axis, arg in enumerate(args)]
            return graph.node(Op.PIECE, (*args, *modes), (first // 2, node.value[1]))
        if node.op is Op.INTEGRAL:
            return in_logarithms(node)
        if node.op is Op.DIV and args[1].op is not Op.CONSTANT:
            return mend_quotient(node)
        if node.op is Op.ATAN2:
            return self._angle(*args)
        if not node.uses & USES_ANY_TIME:
            return node
        match node.op, node.value:
            case Op.LESS | Op.LESS_EQUAL | Op.EQUAL, _:
                return graph.apply(node.op, switch(Kind.SIGN, args[0] - args[1]), 0.0)
            case Op.MIN | Op.MAX, _:
                below = graph.apply(Op.LESS, switch(Kind.KINK, args[0] - args[1]), 0.0)
                return graph.choose(below, *(args if node.op is Op.MIN else args[::-1]))
            case Op.FUNCTION, "abs":
                below = graph.apply(Op.LESS, switch(Kind.KINK, args[0]), 0.0)
                return graph.choose(below, -args[0], args[0])
            case Op.FUNCTION, "sign":
                return switch(Kind.SIGN, args[0])
            case Op.FUNCTION, "floor":
                return switch(Kind.FLOOR, args[0])
            case Op.FUNCTION, "ceil":
                return -switch(Kind.FLOOR, -args[0])
        return node

    def _angle(self, y: Node, x: Node) -> Node:
        """Write atan2 with atan, in the four sectors between two lines through the origin.

        Each formula stays smooth well beyond its sector, as a frozen mode needs. The only jump is
        the branch cut, in the left sector.
        """
        graph = self.graph

        def choose(small: Node, large: Node, taken: Node | float, otherwise: Node | float) -> Node:
            test = self._lower_node(graph.apply(Op.LESS_EQUAL, small, large))
            return graph.choose(test, taken, otherwise)

        # The least double changes no divisor but 0, and so gives the origin the angle 0.
        flat, steep = (graph.function("atan", a / (b + math.ulp(0))) for a, b in ((y, x), (x, y)))
        left = flat + choose(graph.zero, y, math.pi, -math.pi)
        top, bottom = math.pi / 2 - steep, -math.pi / 2 - steep
        edge = SECTOR_SLOPE * x
        return choose(y, edge, choose(-y, edge, flat, bottom), choose(-y, edge, top, left))


def _tidied(node: Node) -> Node:
    """Integrals in the forms that the rest of the compiler knows."""
    turned = reflected(node)
    if turned.op is Op.ADD and node.op is Op.INTEGRAL:  # the two halves of the whole line
        return _tidied(turned.args[0]) + _tidied(turned.args[1])
    return with_joined_factors(with_age(turned))


def _map_event(event: Event, convert: Callable[[Sequence[Node]], list[Node]]) -> Event:
    return dataclasses.replace(
        event,
        times=tuple(convert(event.times)),
        period=event.period and convert([event.period])[0],
        condition=event.condition and convert([event.condition])[0],
        assignments=tuple((target, convert([value])[0]) for target, value in event.assignments),
    )

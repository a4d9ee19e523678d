"""Rewrites a model for a time that is counted from its start.

Near t = 1.7e9 doubles lie 2e-7 apart, which is noise in every lag, kernel and pulse. So the time
becomes `local time + origin`, and the origin is cancelled exactly against the other large times in
the model. An expression that holds a multiple of it is a *carrier*: the sum of a small rest and an
offset, which is kept as a fraction.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Container, Iterator, Sequence
from fractions import Fraction
from types import MappingProxyType
from typing import NamedTuple

from pyide.compiler.forms import linear_form
from pyide.model.graph import COMPARISONS, USES_ANY_TIME, Graph, Node, Op, walk
from pyide.model.system import State, System

NEAR = 0.01  # two times cancel if their difference is less than this share of them
TURN = Fraction(repr(math.tau))  # as the model's own 2*pi is read


class Shifted(NamedTuple):
    system: System
    timed_axes: frozenset[tuple[str, int]]  # the arguments of inputs that are now local times


class _Uncancelled(Exception):
    """The origin stays in an expression that varies, where it would be noise."""


class _Carrier(NamedTuple):
    """rest + offset*factor, where the factor depends on parameters alone."""

    rest: Node
    offset: Fraction
    factor: Node


def is_near(value: float, origin: float) -> bool:
    return abs(value - origin) < NEAR * abs(origin)


def shift(
    system: System, origin: float, instants: Container[str], local: Callable[[float], float]
) -> Shifted | None:
    """None if the origin does not cancel from the equations, as in `y(t/2)` or `log(t)`.

    `instants` are the parameters whose values are times. `local` subtracts the origin from a time.
    """
    shifter = _Shifter(system, origin, instants, local)
    try:
        return Shifted(shifter.system(), shifter.timed_axes)
    except _Uncancelled:
        return None


class _Shifter:
    def __init__(
        self, old: System, origin: float, instants: Container[str], local: Callable[[float], float]
    ) -> None:
        self.old, self.origin, self.instants, self.local = old, origin, instants, local
        self.graph = Graph()
        self.carriers: dict[Node, _Carrier] = {}
        self.strict = True
        self.timed_axes = frozenset(
            (node.value[0], axis)
            for node in walk(self._roots())
            if node.op is Op.INPUT
            for axis, arg in enumerate(node.args)
            if self._is_time(arg)
        )

    def _roots(self) -> Iterator[Node]:
        yield from self.old.definitions.values()
        for state in self.old.states:
            yield from _parts(state)
        for event in self.old.events:
            yield from filter(None, [event.condition, *(x for _, x in event.assignments)])

    def system(self) -> System:
        old = self.old
        parts = [x for state in old.states for x in _parts(state)]
        for event in old.events:
            parts += filter(None, [event.period, event.condition])
            parts += [value for _, value in event.assignments]
        new: dict[Node | None, Node] = dict(zip(parts, self._convert(parts), strict=True))
        states = [
            dataclasses.replace(
                x, rate=new[x.rate], history=new.get(x.history), initial=new.get(x.initial),
                slope=new.get(x.slope),
            )
            for x in old.states
        ]  # fmt: skip
        events = [
            dataclasses.replace(
                x, times=tuple(self._convert(x.times, are_times=True)), period=new.get(x.period),
                condition=new.get(x.condition),
                assignments=tuple((target, new[value]) for target, value in x.assignments),
            )
            for x in old.events
        ]  # fmt: skip
        start = old.start and self._convert([old.start], are_times=True)[0]
        self.strict = False  # noise in what is only read does no harm
        definitions = self._convert(list(old.definitions.values()))
        parameters = {
            name: self.local(value) if name in self.instants and value is not None else value
            for name, value in old.parameters.items()
        }
        return dataclasses.replace(
            old, graph=self.graph, states=tuple(states), events=tuple(events), start=start,
            definitions=MappingProxyType(dict(zip(old.definitions, definitions, strict=True))),
            parameters=MappingProxyType(parameters),
        )  # fmt: skip

    def _convert(self, roots: Sequence[Node], are_times: bool = False) -> list[Node]:
        plain = Graph()
        written = plain.rewrite(roots, self._write_out)
        if are_times:
            written = [self._less_origin(node) for node in written]
        converted = self.graph.rewrite(written, self._cancel)
        self._give_up_on(converted)
        return converted

    def _is_time(self, node: Node) -> bool:
        """Whether a node holds the origin once. A wrong guess costs only the shift."""
        total = 0.0
        for term, weight in linear_form(node).items():
            if term is node.graph.one:
                total += weight / self.origin
            elif term.op in (Op.TIME, Op.VARIABLE):
                total += weight
            elif term.op is Op.PARAMETER:
                total += weight * (term.value in self.instants)
            elif term.op in (Op.MIN, Op.MAX, Op.IF):
                total += weight * any(map(self._is_time, term.args[-2:]))
        return is_near(total, 1)

    def _write_out(self, node: Node) -> Node:
        """Add the origin to each time, and take it off where the core is given a time."""
        graph, args = node.graph, node.args
        if node.op is Op.TIME or (node.op is Op.PARAMETER and node.value in self.instants):
            return node + self.origin
        if node.op is Op.PAST:
            return graph.node(Op.PAST, (self._less_origin(args[0]),), node.value)
        if node.op is Op.INPUT:
            timed = [(node.value[0], axis) in self.timed_axes for axis in range(len(args))]
            moved = (self._less_origin(x) if t else x for x, t in zip(args, timed, strict=True))
            return graph.node(Op.INPUT, tuple(moved), node.value)
        if node.op is Op.INTEGRAL and any(map(self._is_written_time, args[1:])):
            variable = graph.node(Op.VARIABLE, (), node.level)
            (body,) = graph.substitute(args[:1], {variable: variable + self.origin})
            return graph.apply(
                Op.INTEGRAL, body, *map(self._less_origin, args[1:]), value=node.value
            )
        return node

    def _is_written_time(self, limit: Node) -> bool:
        """`_is_time` for a node in which the origin has been written out."""
        form = linear_form(limit)
        return is_near(form.pop(limit.graph.one, 0.0), self.origin) or any(
            weight == 1
            and (
                term.op is Op.VARIABLE
                or (term.op in (Op.MIN, Op.MAX) and any(map(self._is_written_time, term.args)))
            )
            for term, weight in form.items()
        )

    def _less_origin(self, node: Node) -> Node:
        if node.op is Op.CONSTANT and is_near(node.value, self.origin):
            return node.graph.constant(self.local(node.value))
        return node - self.origin

    def _cancel(self, node: Node) -> Node:
        """Move offsets outwards, until they meet and cancel."""
        if node in self.carriers or not node.args:
            return node
        parts = [self._as_carrier(arg) for arg in node.args]
        if any(part.offset for part in parts) and (found := self._carry(node, parts)) is not None:
            return self._as_node(found)
        self._give_up_on(node.args)
        return node

    def _give_up_on(self, nodes: Sequence[Node]) -> None:
        if self.strict and any(x in self.carriers and x.uses & USES_ANY_TIME for x in nodes):
            raise _Uncancelled

    def _as_carrier(self, node: Node) -> _Carrier:
        zero, one = self.graph.zero, self.graph.one
        if node.op is Op.CONSTANT and is_near(abs(node.value), abs(self.origin)):
            sign = 1 if is_near(node.value, self.origin) else -1
            exact = _exactly(self.origin) + _exactly(self.local(sign * node.value))
            return _Carrier(zero, sign * exact, one)
        return self.carriers.get(node) or _Carrier(node, Fraction(0), one)

    def _as_node(self, carrier: _Carrier) -> Node:
        if not carrier.offset:
            return carrier.rest
        node = carrier.rest + float(carrier.offset) * carrier.factor
        if node.op is not Op.CONSTANT:
            self.carriers[node] = carrier
        return node

    def _carry(self, node: Node, parts: Sequence[_Carrier]) -> _Carrier | None:
        """The node as a carrier, if its operation lets an offset through."""
        graph, op, first, last = self.graph, node.op, parts[0], parts[-1]
        if op is Op.NEG:
            return _Carrier(-first.rest, -first.offset, first.factor)
        if op is Op.ADD:
            return self._difference(first, _Carrier(-last.rest, -last.offset, last.factor))
        if op is Op.SUB:
            return self._difference(first, last)
        if op in (Op.MUL, Op.DIV):
            return self._scaled(node, parts)
        if op is Op.FUNCTION:
            return self._function_of(node.value, first)
        if op not in (*COMPARISONS, Op.MIN, Op.MAX, Op.IF):
            return None
        pair = parts[-2:]
        lead = max(pair, key=lambda x: (bool(x.offset), bool(x.rest.uses & USES_ANY_TIME)))
        moved = [self._difference(each, lead._replace(rest=graph.zero)) for each in pair]
        if any(x is None or (x.offset and x.rest.uses & USES_ANY_TIME) for x in moved):
            return None
        rest = graph.apply(op, *node.args[:-2], *(self._as_node(x) for x in moved if x))
        return lead._replace(rest=rest, offset=Fraction(0) if op in COMPARISONS else lead.offset)

    def _difference(self, a: _Carrier, b: _Carrier) -> _Carrier | None:
        a, b = self._taken_in(a, b), self._taken_in(b, a)
        if a.offset and b.offset and a.factor is not b.factor:
            return None
        rest, offset = a.rest - b.rest, a.offset - b.offset
        factor = a.factor if a.offset else b.factor
        if abs(offset) < NEAR * abs(a.offset):
            return _Carrier(rest + float(offset) * factor, Fraction(0), self.graph.one)
        return _Carrier(rest, offset, factor)

    def _taken_in(self, part: _Carrier, other: _Carrier) -> _Carrier:
        """A constant that cancels the other's offset, as in `t/3600 - 472222`, is an offset too."""
        rest, one = part.rest, self.graph.one
        constant = not part.offset and rest.op is Op.CONSTANT
        if constant and other.factor is one and is_near(rest.value, float(other.offset)):
            return _Carrier(self.graph.zero, _exactly(rest.value), one)
        return part

    def _scaled(self, node: Node, parts: Sequence[_Carrier]) -> _Carrier | None:
        first = node.op is Op.DIV or node.args[0] in self.carriers
        part, by = (parts[0], node.args[1]) if first else (parts[1], node.args[0])
        if by.uses & USES_ANY_TIME or node.args[not first] not in self.carriers:
            return None
        rest = self.graph.apply(node.op, part.rest, by)
        if by.op is not Op.CONSTANT:
            return _Carrier(rest, part.offset, self.graph.apply(node.op, part.factor, by))
        if not 0 < abs(by.value) < math.inf:
            return None
        scale = _exactly(by.value) ** (-1 if node.op is Op.DIV else 1)
        return _Carrier(rest, part.offset * scale, part.factor)

    def _function_of(self, name: str, part: _Carrier) -> _Carrier | None:
        """Periodic functions forget whole periods, and floor passes whole numbers through."""
        graph, (rest, offset, factor) = self.graph, part
        if name in ("floor", "ceil") and factor is graph.one:
            whole = Fraction(round(offset))
            return _Carrier(graph.function(name, rest + float(offset - whole)), whole, factor)
        if name not in ("sin", "cos"):
            return None
        if factor is graph.one:
            value = graph.function(name, rest + float(offset - TURN * round(offset / TURN)))
        else:
            phase = float(offset) * factor
            sine, cosine = (graph.function(each, phase) for each in ("sin", "cos"))
            weights = (cosine, sine) if name == "sin" else (-sine, cosine)
            value = weights[0] * graph.function("sin", rest)
            value += weights[1] * graph.function("cos", rest)
        return _Carrier(value, Fraction(0), graph.one)


def _parts(state: State) -> Iterator[Node]:
    return filter(None, [state.rate, state.history, state.initial, state.slope])


def _exactly(value: float) -> Fraction:
    """The decimal number that was most likely typed."""
    return Fraction(repr(float(value)))

"""Finds where a model makes much of small values, so that a state that has sunk still matters.

An absolute tolerance serves a state that is only added and multiplied. It does not serve one whose
logarithm is taken, or that is compared with a threshold far below its peak.
"""

from __future__ import annotations

from collections.abc import Container, Mapping
from enum import IntEnum
from typing import NamedTuple

from pyide.model.graph import COMPARISONS, Node, Op, is_switching, walk
from pyide.model.system import System

# A power below this turns the default absolute tolerance into more than the relative one.
STEEP_EXPONENT = 0.6
_THROUGH_ZERO = ("sqrt", "abs", "sin", "tan", "sinh", "tanh", "atan", "erf", "expm1", "log1p")


class Magnification(IntEnum):
    """How far down the small values matter."""

    NONE = 0
    BOUNDED = 1  # by a threshold or a root
    UNBOUNDED = 2  # by a logarithm or a quotient


class Magnifiers(NamedTuple):
    always: Magnification
    exponents: frozenset[str]  # the parameters to which a small value is raised
    timed: bool  # whether the time at which a small value reaches zero matters

    def given(self, values: Mapping[str, float]) -> Magnification:
        return max([self.always, *(_of_power(values[name], self.timed) for name in self.exponents)])


def find_magnifiers(system: System, sunk: Container[int]) -> Magnifiers:
    """What the model does with expressions that vanish along with the `sunk` states."""
    roots = [*(state.rate for state in system.states), *system.definitions.values()]
    for event in system.events:
        roots += [value for _, value in event.assignments]
        roots += [event.condition] if event.condition else []
    small: set[Node] = set()
    always, exponents = Magnification.NONE, set()
    nodes = walk(roots)
    for node in nodes:
        if _vanishes(node, small, sunk):
            small.add(node)
    shifted = {x for x in nodes if x.op in (Op.ADD, Op.SUB) and not small.isdisjoint(x.args)}
    shifted -= small
    if any(_has_threshold(x, small, shifted) for x in nodes if _is_rough(x)):
        always = Magnification.BOUNDED
    timed = any(x.op in COMPARISONS and not small.isdisjoint(x.args) for x in nodes)
    for node in nodes:
        if node.op is Op.POW and node.args[0] in small and node.args[1].op is Op.PARAMETER:
            exponents.add(node.args[1].value)
        elif not small.isdisjoint(node.args):
            always = max(always, _magnification(node, small, timed))
    if any(
        value in small and value.args for event in system.events for _, value in event.assignments
    ):
        always = Magnification.UNBOUNDED  # the factor may be as large as the fall
    return Magnifiers(always, frozenset(exponents), timed)


def _vanishes(node: Node, small: Container[Node], sunk: Container[int]) -> bool:
    args = [arg in small or arg is node.graph.zero for arg in node.args]
    match node.op:
        case Op.STATE:
            return node.value in sunk
        case Op.PAST:
            return node.value[0] in sunk
        case Op.ADD | Op.SUB | Op.MAX | Op.NEG:
            return all(args)
        case Op.MUL | Op.SCALE | Op.MIN:
            return any(args)
        case Op.DIV | Op.POW | Op.INTEGRAL:
            return args[0]
        case Op.IF:
            return any(arg in small for arg in node.args[1:])
    return node.op is Op.FUNCTION and node.value in _THROUGH_ZERO and args[0]


def _is_rough(node: Node) -> bool:
    return is_switching(node) or node.op is Op.INPUT


def _has_threshold(node: Node, small: Container[Node], shifted: Container[Node]) -> bool:
    """Whether a rough node holds a small value against anything but zero. `shifted` are the sums of
    a small value and another."""
    if any(arg in shifted for arg in node.args):
        return True
    against_zero = node.op is Op.FUNCTION or node.graph.zero in node.args
    return not against_zero and any(arg in small for arg in node.args)


def _magnification(node: Node, small: Container[Node], timed: bool) -> Magnification:
    """Of a node that has a small argument."""
    first, last = node.args[0], node.args[-1]
    match node.op, node.value:
        case Op.FUNCTION, "log" | "log10":
            return Magnification.UNBOUNDED
        case Op.DIV | Op.LESS | Op.LESS_EQUAL, _ if last in small and (
            node.op is Op.DIV or first in small
        ):
            return Magnification.UNBOUNDED
        case Op.FUNCTION, "sqrt":
            return Magnification.BOUNDED
        case Op.POW, _ if first in small:
            return _of_power(last.value, timed) if last.op is Op.CONSTANT else Magnification.BOUNDED
    return Magnification.NONE


def _of_power(exponent: float, timed: bool) -> Magnification:
    """Under y' = -y^p, what is left of the time until y is zero goes as y^(1 - p)."""
    if timed and exponent < 1:
        exponent = min(exponent, 1 - exponent)
    if exponent >= STEEP_EXPONENT:
        return Magnification.NONE
    return Magnification.BOUNDED if exponent >= STEEP_EXPONENT / 2 else Magnification.UNBOUNDED

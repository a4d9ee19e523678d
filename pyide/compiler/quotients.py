"""Quotients such as z/(1 - exp(-z)), which are 0/0 at z = 0 and lose all their digits near it.

The gating rates of Hodgkin and Huxley and the flux of Goldman have this form, and are often held at
that very voltage.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from pyide.model.graph import Node, Op

MOST_FACTORS = 16  # that are looked through, so that a long product costs no more than a short one
# Within this |z| the series is exact to rounding. Beyond it, the second derivative of the quotient
# loses three digits at most.
SERIES_RADIUS = 0.1
SERIES_TERMS = 11


class Product(NamedTuple):
    """sign * prod(above) / prod(below)"""

    sign: float
    above: list[Node]
    below: list[Node]


def mend_quotient(node: Node) -> Node:
    """The same quotient, in a form that keeps its digits and has its limit."""
    graph, (sign, above, below) = node.graph, _factors(node)
    for own, other in ((below, above), (above, below)):
        for k, factor in enumerate(own):
            if (found := _as_expm1(factor)) is None:
                continue
            z, sign = found[0], sign * found[1]
            inner = _factors(z)
            shared = next((u for u in inner.above if u in other and u.op is not Op.CONSTANT), None)
            if shared is None:
                own[k] = graph.function("expm1", z)
            else:
                other.remove(shared)
                inner.above.remove(shared)
                own[k] = _exprel(z) * _join(inner, z)
            return _join(Product(sign, above, below), node)
    return node


def _as_expm1(node: Node) -> tuple[Node, float] | None:
    """z and a sign, if the node is that sign times exp(z) - 1."""
    if node.op is Op.FUNCTION and node.value == "expm1":
        return node.args[0], 1
    if node.op is Op.SUB:
        for (first, second), sign in ((node.args, 1), (node.args[::-1], -1)):
            if second is node.graph.one and first.op is Op.FUNCTION and first.value == "exp":
                return first.args[0], sign
    return None


def _exprel(z: Node) -> Node:
    """(exp(z) - 1)/z. Its two forms agree where they meet, so the choice is no switch."""
    graph, series = z.graph, z.graph.zero
    for power in reversed(range(SERIES_TERMS)):
        series = series * z + 1 / math.factorial(power + 1)
    near_zero = graph.apply(Op.LESS, z * z, SERIES_RADIUS**2)
    return graph.choose(near_zero, series, graph.function("expm1", z) / z)


def _factors(node: Node) -> Product:
    sign, sides, pending = 1.0, (list[Node](), list[Node]()), [(node, 0)]
    while pending:
        each, side = pending.pop()
        has_room = len(pending) + len(sides[0]) + len(sides[1]) < MOST_FACTORS
        if each.op is Op.NEG:
            sign = -sign
            pending.append((each.args[0], side))
        elif each.op in (Op.MUL, Op.DIV) and has_room:
            pending += [(each.args[1], side ^ (each.op is Op.DIV)), (each.args[0], side)]
        else:
            sides[side].append(each)
    return Product(sign, *sides)


def _join(product: Product, sibling: Node) -> Node:
    """The product as a node of the sibling's graph."""
    graph = sibling.graph
    above = math.prod(product.above, start=graph.constant(product.sign))
    return above / math.prod(product.below, start=graph.one)

"""Joins the two halves of an integrating factor, as in `exp(-k*t)*integral(exp(k*s)*u(s), ...)`.

Apart they overflow after 709 time constants. Together they are a kernel that fades.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from fractions import Fraction

from pyide.compiler.forms import Factor, affine, factors, product
from pyide.compiler.integrands import bound_leaves, with_age
from pyide.model.graph import USES_ANY_TIME, USES_TIME, Node, Op, walk

_ARITHMETIC: dict[Op, Callable[..., Fraction]] = {
    Op.ADD: operator.add,
    Op.SUB: operator.sub,
    Op.MUL: operator.mul,
    Op.DIV: operator.truediv,
    Op.NEG: operator.neg,
}


def with_joined_factors(node: Node) -> Node:
    """A rule for `rewrite`."""
    if node.op is Op.INTEGRAL:
        joined = _joined(node, [])
        return node if joined is None else joined[0]
    if node.op not in (Op.MUL, Op.DIV) or not node.height or not node.uses & USES_TIME:
        return node
    outside = factors(node, lambda _: True)
    for k, (factor, divides) in enumerate(outside):
        others = outside[:k] + outside[k + 1 :]
        if factor.op is Op.INTEGRAL and not divides and (joined := _joined(factor, others)):
            return joined[0] * product(node.graph, joined[1])
    return node


def _joined(integral: Node, outside: Sequence[Factor]) -> tuple[Node, list[Factor]] | None:
    """The integral with both halves in one exponential, and the factors that stay outside it."""
    graph, (variable, _) = integral.graph, bound_leaves(integral)
    inside, left = factors(integral.args[0], lambda _: True), list(outside)
    for rising, rate, start in _exponentials(inside, variable):
        for falling, other_rate, other_start in _exponentials(left or inside, graph.time):
            if _cancel(rate, other_rate):
                inside.remove(rising)
                (left or inside).remove(falling)
                kernel = graph.function(
                    "exp", rate * (variable - graph.time) + (start + other_start)
                )
                body = kernel * product(graph, inside)
                joined = graph.apply(Op.INTEGRAL, body, *integral.args[1:], value=integral.level)
                return with_age(joined), left
    return None


def _exponentials(parts: Sequence[Factor], leaf: Node) -> list[tuple[Factor, Node, Node]]:
    """The factors exp(rate*leaf + start) in which nothing else varies, with those two numbers."""
    graph, found = leaf.graph, []
    for part in parts:
        node, divides = part
        if node.op is Op.FUNCTION and node.value == "exp" and node.uses & leaf.uses:
            line = affine(
                node.args[0], {leaf: (graph.one, graph.zero)}, lambda x: not x.uses & USES_ANY_TIME
            )
            if line is not None:
                found.append((part, -line[0], -line[1]) if divides else (part, *line))
    return found


def _cancel(first: Node, second: Node) -> bool:
    """Whether two rates are opposite, whatever the values of the parameters.

    Their sum is a rational function of its other parts, such as `k` or `min(a, b)`. It is
    evaluated exactly, with an unrelated number for each part, so only an identity gives zero.
    """
    values = dict[Node, Fraction]()
    for node in walk([first, second], lambda x: x.args if x.op in _ARITHMETIC else ()):
        if node.op in _ARITHMETIC:
            try:
                values[node] = _ARITHMETIC[node.op](*(values[arg] for arg in node.args))
            except ZeroDivisionError:
                return False
        elif node.op is Op.CONSTANT and math.isfinite(node.value):
            values[node] = Fraction(str(node.value))  # as it was written, so that 0.1 is 1/10
        else:
            values[node] = Fraction(math.sqrt(math.pi + len(values)))
    return values[first] + values[second] == 0

"""Finds the switches of expressions: every place where they stop being smooth.

A switch is a function g and a set of thresholds. Its *mode* is the number of the interval
between thresholds that holds g. Conditionals, floor, spline knots and the crossing of old
breakpoints by a delayed argument are all switches (ZivariPiran 2009, section 2.4).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from pyide._core.tape import Kind
from pyide.compiler.forms import affine, simplify_sum
from pyide.compiler.integrands import bound_leaves, is_singular, varying
from pyide.compiler.scopes import Scopes
from pyide.model.graph import (
    USES_ANY_TIME,
    USES_VARIABLES,
    Node,
    Op,
    variable_bit,
)


def switch(kind: Kind, g: Node, detail: int = 0) -> Node:
    return g.graph.node(Op.SWITCH, (g,), (int(kind), detail))


def inner_switches(body: Node, level: int) -> list[Node]:
    """The switches that cut an integrand as the variable of this level moves."""
    deeper = USES_VARIABLES & ((variable_bit(level) & -variable_bit(level)) - 1)
    return [x for x in varying([body], level) if x.op is Op.SWITCH and not x.uses & deeper]


def at_limit(nodes: Sequence[Node], integral: Node, limit: Node) -> list[Node]:
    """Parts of an integrand, with the variable at one of the limits."""
    variable, age = bound_leaves(integral)
    distance = simplify_sum(integral.args[2] - limit)
    return integral.graph.substitute(nodes, {variable: limit, age: distance})


def is_infinite(node: Node) -> bool:
    return node.op is Op.CONSTANT and math.isinf(node.value)


def limit_switches(integral: Node) -> list[Node]:
    """The switches that flip when a cut enters or leaves the range of an integral."""
    inner = inner_switches(integral.args[0], integral.level)
    for node in varying(integral.args[:1], integral.level):
        if node.op is Op.INTEGRAL and node.level < integral.level:
            for limit_switch in limit_switches(node):
                inner += inner_switches(limit_switch, integral.level)
    limits = [limit for limit in integral.args[1:] if not is_infinite(limit)]
    return [x for limit in limits for x in at_limit(list(dict.fromkeys(inner)), integral, limit)]


@dataclass(frozen=True)
class Tracked:
    """A switch whose mode is frozen during a step, and whose flips are breakpoints."""

    node: Node
    active: Node  # 1 where the branch that holds it is taken
    smoothing: int  # orders of smoothness gained between its threshold and the solution
    line: tuple[Node, Node] | None  # slope and intercept, if g is affine in time

    @property
    def g(self) -> Node:
        return self.node.args[0]


def track(roots: Sequence[Node]) -> list[Tracked]:
    edges: dict[Node, list[Node]] = {}

    def children(node: Node) -> Sequence[Node]:
        if node.op is not Op.INTEGRAL or node.uses & USES_VARIABLES:
            return node.args
        if node not in edges:
            edges[node] = limit_switches(node)
        return (*node.args, *edges[node])

    scopes = Scopes(roots, children)
    direct = {arg for node in scopes.order for arg in node.args} | set(roots)
    direct -= {arg for node in scopes.order if node.op is Op.JUMPS for arg in node.args[4:]}
    direct |= {node.args[1] for node in scopes.order if node.op is Op.READ}
    neutral = {
        node.args[1]
        for node in scopes.order
        if node.op is Op.READ and node.value[1] > 0
    }
    sharp = {x for integral, found in edges.items() if is_singular(integral) for x in found}
    if any(node.uses & USES_VARIABLES for node in neutral):
        sharp.update(x for found in edges.values() for x in found)

    tracked = []
    for node in scopes.order:
        if node.op is not Op.SWITCH or node.uses & USES_VARIABLES:
            continue
        graph, kind, (g,) = node.graph, node.value[0], node.args
        if g is graph.time if kind == Kind.LAG else not g.uses & USES_ANY_TIME:
            continue
        smoothing = 1 + (kind == Kind.KINK) - (node in neutral)
        smoothing += node not in direct and node not in sharp
        line = affine(g, {graph.time: (graph.one, graph.zero)}, _constant_in_a_step)
        tracked.append(Tracked(node, scopes.mask(node, graph), smoothing, line))
    return tracked


def _constant_in_a_step(node: Node) -> bool:
    return node.op is Op.SWITCH or not node.uses & USES_ANY_TIME

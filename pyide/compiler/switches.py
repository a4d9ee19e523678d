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
from pyide.compiler.integrands import Role, bound_leaves, is_singular, role, varying
from pyide.compiler.scopes import Scopes
from pyide.model.graph import (
    USES_ANY_TIME,
    USES_VARIABLES,
    Node,
    Op,
    variable_bit,
    walk,
)
from pyide.model.system import Event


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


def cut_line(binder: Node, g: Node) -> tuple[Node, Node] | None:
    """Slope and intercept of g in the variable of an integral, if it is affine."""
    graph, bits, (variable, age) = binder.graph, variable_bit(binder.level), bound_leaves(binder)
    lines = {variable: (graph.one, graph.zero), age: (-graph.one, binder.args[2])}
    return affine(g, lines, lambda x: not x.uses & bits)


def moves(cut: Node, level: int) -> bool:
    """Whether a cut moves through the integrand as time goes on."""
    return role(cut.args[0], level) is not Role.SIGNAL


def sole_position(cut: Node, integral: Node) -> Node | None:
    """Where a switch cuts the integrand, if that is at one place which a formula gives."""
    line = cut_line(integral, cut.args[0]) if cut.value[0] in (Kind.SIGN, Kind.KINK) else None
    if line is None or line[0] is cut.graph.zero:
        return None
    slope, intercept = line
    return simplify_sum(intercept * (-1 / slope))


def if_inside(cut: Node, integral: Node, value: Node) -> Node:
    """The value while a cut with a sole position lies between the limits, else zero."""
    graph = cut.graph
    modes = [at_limit([cut], integral, limit)[0] for limit in integral.args[1:]]
    return graph.choose(graph.apply(Op.EQUAL, *modes), 0.0, value)


def is_infinite(node: Node) -> bool:
    return node.op is Op.CONSTANT and math.isinf(node.value)


def limit_switches(integral: Node) -> list[Node]:
    """What flips when a cut enters or leaves the range of an integral, or passes another."""
    inner = inner_switches(integral.args[0], integral.level)
    for node in varying(integral.args[:1], integral.level):
        if node.op is Op.INTEGRAL and node.level < integral.level:
            for limit_switch in limit_switches(node):
                inner += inner_switches(limit_switch, integral.level)
    limits = [limit for limit in integral.args[1:] if not is_infinite(limit)]
    inner = list(dict.fromkeys(inner))
    found = [x for limit in limits for x in at_limit(inner, integral, limit)]
    still = [cut for cut in inner if not moves(cut, integral.level)]
    for cut in inner:
        if cut not in still and (position := sole_position(cut, integral)) is not None:
            found += [if_inside(cut, integral, x) for x in at_limit(still, integral, position)]
    return found


def passing_cuts(roots: Sequence[Node]) -> list[tuple[int, int]]:
    """(kind, detail) of the cuts that may pass others unseen, since no formula places them."""
    found = []
    for node in walk(roots, lambda x: x.args if x.height else ()):
        if node.op is Op.INTEGRAL and len(cuts := inner_switches(node.args[0], node.level)) > 1:
            moving = [cut for cut in cuts if moves(cut, node.level)]
            found += [cut.value for cut in moving if sole_position(cut, node) is None]
    return found


def overwritten(event: Event) -> list[Node]:
    """The comparisons in an event's condition whose g the event sets to a constant."""
    if event.condition is None:
        return []
    graph, found = event.condition.graph, []
    values = {graph.node(Op.STATE, (), k): value for k, value in event.assignments}
    for node in walk([event.condition]):
        if node.op is Op.SWITCH and node.value[0] == Kind.SIGN and not node.height:
            (after,) = graph.substitute(node.args, values)
            if after is not node.args[0] and not simplify_sum(after).uses & USES_ANY_TIME:
                found.append(node)
    return found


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
    direct = set(walk(roots))
    direct -= {arg for node in scopes.order if node.op is Op.JUMPS for arg in node.args[4:]}
    direct |= {node.args[1] for node in scopes.order if node.op is Op.READ}
    neutral = {node.args[1] for node in scopes.order if node.op is Op.READ and node.value[1] > 0}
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
        tracked.append(Tracked(node, scopes.mask(node, graph), smoothing, _time_line(g)))
    return tracked


def _time_line(g: Node) -> tuple[Node, Node] | None:
    return affine(g, {g.graph.time: (g.graph.one, g.graph.zero)}, _constant_in_a_step)


def _constant_in_a_step(node: Node) -> bool:
    return node.op is Op.SWITCH or not node.uses & USES_ANY_TIME

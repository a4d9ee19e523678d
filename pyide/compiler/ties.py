"""Finds where a derivative by a parameter may be one-sided with no breakpoint to show it."""

from __future__ import annotations

import math
import sys
from collections.abc import Container, Sequence

from pyide._core.tape import Kind
from pyide.compiler.calculus import TimeDerivative
from pyide.compiler.forms import magnitude
from pyide.compiler.integrands import bound_leaves
from pyide.compiler.lowering import Lowering
from pyide.compiler.scopes import Scopes
from pyide.compiler.switches import Tracked, inner_switches, is_infinite, moves, switch
from pyide.model.graph import (
    USES_ANY_TIME,
    USES_PARAMETER,
    USES_PAST,
    USES_TIME,
    USES_VARIABLES,
    Graph,
    Node,
    Op,
    walk,
)
from pyide.model.system import System

_ROUNDING = 4 * sys.float_info.epsilon  # of the terms of a g; as in _core/switches.pxd
_RESOLUTION = 16 * sys.float_info.epsilon  # of a time; as in _core/history.pxd
_KINDS = {
    Op.LESS: Kind.SIGN, Op.LESS_EQUAL: Kind.SIGN, Op.EQUAL: Kind.SIGN,
    Op.MIN: Kind.KINK, Op.MAX: Kind.KINK,
    "abs": Kind.KINK, "sign": Kind.SIGN, "floor": Kind.FLOOR, "ceil": Kind.FLOOR,
}  # fmt: skip


def _expressions(system: System) -> list[Node]:
    found = [x for state in system.states for x in (state.rate, state.history, state.initial)]
    for event in system.events:
        found += [*event.times, event.period, event.condition, *dict(event.assignments).values()]
    return [x for x in (*found, *system.definitions.values()) if x is not None]


def fixed_switches(system: System, graph: Graph, lowered: Sequence[Node]) -> list[Tracked]:
    """The switches whose g holds parameters but no time, as `min(a, b)` or a spline read at `a`.

    They are built in `graph`, to which `lowered` belongs.
    """
    roots = _expressions(system)
    kinds = {
        node: kind
        for node in walk(roots)
        if node.uses == USES_PARAMETER
        and not node.height
        and (kind := _KINDS.get(node.value if node.op is Op.FUNCTION else node.op)) is not None
    }
    scopes, found = Scopes(roots if kinds else [], lambda x: x.args), []
    for node, kind in kinds.items():
        # The model's graph is shared, so the conditions are copied before they are combined.
        active = graph.one
        for condition, taken in scopes.branches(node):
            if condition.uses == USES_PARAMETER and not condition.height:
                (copy,) = graph.rewrite([condition])
                active = graph.choose(copy, *((active, 0.0) if taken else (0.0, active)))
        first, *others = graph.rewrite(node.args)
        g = first - graph.sum(others)
        found.append(Tracked(switch(kind, g), active, 1 + (kind == Kind.KINK), None))
    for node in walk(lowered):
        if node.op is Op.SWITCH and node.uses & USES_PARAMETER and not node.uses & USES_ANY_TIME:
            kind = node.value[0]
            if kind != Kind.LAG:
                found.append(Tracked(node, graph.one, 1 + (kind == Kind.KINK), None))
    return found


def history_switches(model: Lowering) -> list[Tracked]:
    """The switches that may rest on their thresholds in the history of an integral from -inf.

    No limit of the integral passes there, so each is looked at in both ends of the history.
    """
    graph, found = model.graph, []
    inside = walk(_expressions(model.system), lambda x: x.args if x.height else ())
    endless = [x for x in inside if x.op is Op.INTEGRAL and is_infinite(x.args[1])]
    for integral in model.before_start([x for x in endless if not x.uses & USES_VARIABLES]):
        for part in walk([integral], lambda x: x.args if x.height else ()):
            if part.op is not Op.INTEGRAL or part.uses & USES_VARIABLES:
                continue
            for cut in inner_switches(part.args[0], part.level):
                if moves(cut, part.level) or cut.value[0] == Kind.KNOT:
                    continue
                (g,) = graph.substitute(cut.args, {bound_leaves(part)[0]: graph.time})
                rests = graph.apply(Op.EQUAL, TimeDerivative(graph).of(g), 0.0)
                for end in (graph.constant(-math.inf), model.start):
                    level, active = graph.substitute([g, rests], {graph.time: end})
                    found.append(Tracked(switch(Kind(cut.value[0]), level), active, 1, None))
    return found


def on_threshold(each: Tracked) -> Node:
    """Whether a comparison, a kink or `floor` stands on a threshold, to within rounding."""
    graph, gap = each.node.graph, each.g
    if each.node.value[0] == Kind.FLOOR:
        gap = gap - graph.function("floor", gap + 0.5)
    return graph.apply(Op.LESS_EQUAL, graph.function("abs", gap), _ROUNDING * magnitude(each.g))


def on_the_dot(values: Sequence[Node], held: Container[Node]) -> list[Node]:
    """Values that are read at one time, in which a rounding error from a threshold is on it.

    The third firing of `every 0.1` comes at 0.30000000000000004, and `t <= 0.3` must hold there.
    Switches whose modes are `held` need no such care.
    """

    def rule(node: Node) -> Node:
        if node.op is not Op.SWITCH or node in held or node.uses & USES_ANY_TIME != USES_TIME:
            return node
        graph, kind, (g,) = node.graph, node.value[0], node.args
        if node.uses & USES_VARIABLES or kind not in (Kind.SIGN, Kind.FLOOR, Kind.KNOT):
            return node
        near = _RESOLUTION * magnitude(g)
        if kind != Kind.SIGN:
            return graph.node(Op.SWITCH, (g + near,), node.value)
        stands = graph.apply(Op.LESS, graph.function("abs", g), near)
        return graph.choose(stands, 0.0, node)

    return values[0].graph.rewrite(values, rule) if values else []


def curved_memory(system: System) -> list[int]:
    """The states whose past may show in which order two of their jumps came.

    That takes a read that is not linear, or a jump whose size depends on the value before it.
    """
    nodes = walk(_expressions(system), lambda x: x.args if x.uses & USES_PAST else ())
    operands = [arg for node in nodes for arg in _curved_operands(node)]
    curved = {node.value[0] for node in walk(operands) if node.op is Op.PAST}
    remembered = {node.value[0] for node in nodes if node.op is Op.PAST}
    for event in system.events:
        for target, value in event.assignments:
            if target in remembered and not _adds_a_constant(value, target):
                curved.add(target)
    return sorted(curved)


def _curved_operands(node: Node) -> Sequence[Node]:
    if not node.uses & USES_PAST or node.op in (Op.ADD, Op.SUB, Op.NEG):
        return ()
    match node.op:
        case Op.MUL:
            return node.args if all(arg.uses & USES_PAST for arg in node.args) else ()
        case Op.DIV:
            return node.args if node.args[1].uses & USES_PAST else ()
        case Op.IF:
            return node.args[:1]
        case Op.INTEGRAL:
            return node.args[1:]
    return node.args


def _adds_a_constant(value: Node, target: int) -> bool:
    varying = [arg for arg in value.args if arg.uses & USES_ANY_TIME]
    if value.op not in (Op.ADD, Op.SUB) or len(varying) != 1:
        return False
    (state,) = varying
    own = state.op is Op.STATE and state.value == target
    return own and (value.op is Op.ADD or state is value.args[0])

"""Turns an integral up to `inf` into one from `-inf`, which is the kind that the core takes."""

from __future__ import annotations

import math

from pyide.compiler.forms import linear_form, simplify_sum
from pyide.compiler.integrands import bound_leaves, varying
from pyide.model.graph import USES_TIME, Node, Op, variable_bit


def reflected(integral: Node) -> Node:
    """A rule for `rewrite`. In a distributed delay, `integral(g(u)*y(t - u), u, 0, inf)`, the time
    that is read becomes the variable."""
    if integral.op is not Op.INTEGRAL or integral.args[2] is not integral.graph.constant(math.inf):
        return integral
    graph, level, (body, lower, _) = integral.graph, integral.level, integral.args
    variable, never = bound_leaves(integral)[0], graph.constant(-math.inf)
    mirror = graph.time if any(x.uses & USES_TIME for x in varying([body], level)) else graph.zero

    def collected(node: Node) -> Node:
        is_sum = node.op in (Op.ADD, Op.SUB) and variable in linear_form(node)
        return simplify_sum(node) if is_sum else node

    (turned,) = graph.substitute([body], {variable: mirror - variable})
    (turned,) = graph.rewrite([turned], collected, variable_bit(level))
    if lower is not never:
        return graph.apply(Op.INTEGRAL, turned, never, simplify_sum(mirror - lower), value=level)
    first = graph.apply(Op.INTEGRAL, body, never, graph.zero, value=level)
    return first + graph.apply(Op.INTEGRAL, turned, never, mirror, value=level)

"""Recognises the shape of an expression: linear, affine, a product, a sum of products."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

from pyide.model.graph import Graph, Node, Op, walk

LinearForm = dict[Node, float]


def _linear_parts(node: Node) -> list[tuple[Node, float]]:
    match node.op, node.args:
        case Op.ADD, (a, b):
            return [(a, 1.0), (b, 1.0)]
        case Op.SUB, (a, b):
            return [(a, 1.0), (b, -1.0)]
        case Op.NEG, (a,):
            return [(a, -1.0)]
        case Op.MUL, (a, b) if Op.CONSTANT in (a.op, b.op):
            return [(b, a.value)] if a.op is Op.CONSTANT else [(a, b.value)]
    return []


def linear_form(node: Node) -> LinearForm:
    """The numerical coefficient of each term. The constant term is the coefficient of 1."""
    weights, form = {node: 1.0}, LinearForm()
    for each in reversed(walk([node], lambda x: [part for part, _ in _linear_parts(x)])):
        weight, parts = weights[each], _linear_parts(each)
        for part, factor in parts:
            weights[part] = weights.get(part, 0.0) + weight * factor
        if each.op is Op.CONSTANT:
            form[each.graph.one] = form.get(each.graph.one, 0.0) + weight * each.value
        elif not parts:
            form[each] = weight
    return {term: weight for term, weight in form.items() if weight != 0}


def from_linear_form(graph: Graph, form: Mapping[Node, float]) -> Node:
    total = graph.zero
    for term in sorted(form, key=lambda x: (form[x] < 0, x.index)):
        total = total - -form[term] * term if form[term] < 0 else total + form[term] * term
    return total


def simplify_sum(node: Node) -> Node:
    """The same sum with like terms collected, so that t - (t - T) is T exactly."""
    return from_linear_form(node.graph, linear_form(node))


def magnitude(node: Node) -> Node:
    """The sum of the sizes of the terms: the scale of the expression's rounding error."""
    graph = node.graph
    return graph.sum(abs(w) * graph.function("abs", x) for x, w in linear_form(node).items())


def affine(
    node: Node, lines: Mapping[Node, tuple[Node, Node]], fixed: Callable[[Node], bool]
) -> tuple[Node, Node] | None:
    """(slope, intercept) if the node is affine in a variable, else None.

    `lines` gives them for the leaves that vary, and `fixed` tells what does not vary.
    """
    graph, zero = node.graph, node.graph.zero
    found = dict(lines)
    for each in walk([node], lambda x: () if fixed(x) or x in lines else x.args):
        if each in found:
            continue
        if fixed(each):
            found[each] = zero, each
            continue
        slopes, intercepts = ([found[arg][k] for arg in each.args] for k in (0, 1))
        if not each.args or each.op in (Op.INTEGRAL, Op.JUMPS, Op.READ, Op.PAST, Op.SWITCH):
            return None
        if all(slope is zero for slope in slopes):
            slope = zero
        elif each.op in (Op.ADD, Op.SUB, Op.NEG):
            slope = graph.apply(each.op, *slopes)
        elif each.op is Op.MUL and zero in slopes:
            slope = slopes[0] * intercepts[1] + slopes[1] * intercepts[0]
        elif each.op is Op.DIV and slopes[1] is zero:
            slope = slopes[0] / intercepts[1]
        elif each.op is Op.IF and slopes[0] is zero:
            slope = graph.choose(intercepts[0], slopes[1], slopes[2])
        else:
            return None
        found[each] = slope, graph.apply(each.op, *intercepts, value=each.value)
    return found[node]


Factor = tuple[Node, bool]  # a node, and whether it divides


def factors(node: Node, enter: Callable[[Node], bool], limit: int = 200) -> list[Factor]:
    """The node as a product, opening those products and quotients that `enter` accepts."""
    found, stack = list[Factor](), [(node, False)]
    while stack:
        each, divides = stack.pop()
        if each.op not in (Op.MUL, Op.DIV, Op.NEG) or len(found) > limit or not enter(each):
            found.append((each, divides))
        elif each.op is Op.NEG:
            stack += [(each.args[0], divides), (each.graph.constant(-1), False)]
        else:
            stack += [(each.args[1], divides != (each.op is Op.DIV)), (each.args[0], divides)]
    return found


def product(graph: Graph, parts: Sequence[Factor]) -> Node:
    """The product in an order of its own, so that equal products are one node."""
    result = graph.one
    for part, divides in sorted(parts, key=lambda x: (x[1], x[0].index)):
        result = result / part if divides else result * part
    return result

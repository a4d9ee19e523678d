"""The anatomy of an integrand: its age, its kernel and its signal.

In an integral over s up to b, the age is b - s. A *signal* is a factor that depends on s and on
parameters alone, so its values never change. A *kernel* is any other factor that varies with s
and does not read the solution there. What is neither is *mixed*.
"""

from __future__ import annotations

from collections.abc import Sequence
from enum import Enum, auto

from pyide.compiler.forms import Factor, factors, from_linear_form, linear_form, product
from pyide.model.graph import (
    USES_ANY_TIME,
    USES_PAST,
    USES_SOLUTION,
    USES_STATE,
    USES_TIME,
    USES_VARIABLES,
    Node,
    Op,
    age_bit,
    variable_bit,
    walk,
)

MAX_TERMS = 64
_SUMS, _SCALINGS = (Op.ADD, Op.SUB, Op.NEG), (Op.MUL, Op.DIV)


class Role(Enum):
    OUTER = auto()
    SIGNAL = auto()
    KERNEL = auto()
    MIXED = auto()


def bound_leaves(binder: Node) -> tuple[Node, Node]:
    """The variable and the age of an integral."""
    graph = binder.graph
    return graph.node(Op.VARIABLE, (), binder.level), graph.node(Op.AGE, (), binder.level)


def varying(roots: Sequence[Node], level: int) -> list[Node]:
    """The nodes under `roots` that depend on the variable of this level."""
    bits = variable_bit(level)
    inside = walk(roots, lambda x: x.args if x.uses & bits else ())
    return [node for node in inside if node.uses & bits]


def role(node: Node, level: int) -> Role:
    bits = variable_bit(level)
    if not node.uses & bits:
        return Role.OUTER
    if not node.uses & (USES_TIME | USES_STATE | USES_VARIABLES & ~bits | age_bit(level)):
        return Role.SIGNAL
    if node.uses & USES_PAST and any(
        x.op in (Op.PAST, Op.READ, Op.BASIS) for x in varying([node], level)
    ):
        return Role.MIXED
    return Role.KERNEL


def with_age(integral: Node) -> Node:
    """The integral with b - s written as its age, which stays exact as s nears b."""
    if integral.op is not Op.INTEGRAL:
        return integral
    graph, (body, lower, upper) = integral.graph, integral.args
    variable, age = bound_leaves(integral)
    limit = linear_form(upper)
    moving = [term for term in limit if term.uses & USES_ANY_TIME]
    timely = {variable, age}  # and the sums that may hold them: a long sum of states does not

    def rule(node: Node) -> Node:
        constant = any(arg.op is Op.CONSTANT for arg in node.args)
        if (node.op in _SUMS or (node.op in _SCALINGS and constant)) and timely & set(node.args):
            timely.add(node)
        if node.op not in (Op.ADD, Op.SUB) or node not in timely:
            return node
        form = linear_form(node)
        weight = form.pop(variable, 0.0)
        if not weight and age not in form:
            return node
        for term, coefficient in (*limit.items(), (age, -1.0)):
            form[term] = form.get(term, 0.0) + weight * coefficient
        form = {term: coefficient for term, coefficient in form.items() if coefficient}
        cancels = not any(term in form for term in moving) if moving else list(form) == [age]
        if weight and not cancels:
            return node
        node = from_linear_form(graph, form)
        timely.add(node)
        return node

    (body,) = graph.rewrite([body], rule, variable_bit(integral.level))
    return graph.apply(Op.INTEGRAL, body, lower, upper, value=integral.level)


def fragile_operands(body: Node, level: int) -> list[Node]:
    """The varying operands at whose zeros the integrand, or a derivative, may be infinite."""
    found = []
    for node in varying([body], level):
        if node.op is Op.DIV or (node.op is Op.GAMMAINC and natural(node.args[0]) is None):
            found.append(node.args[1])
        elif node.op is Op.FUNCTION and node.value == "log1p":
            found.append(1 + node.args[0])
        elif (node.op is Op.POW and natural(node.args[1]) is None) or (
            node.op is Op.FUNCTION and node.value in ("log", "log10", "sqrt")
        ):
            found.append(node.args[0])
    return [node for node in found if node.uses & variable_bit(level)]


def is_singular(integral: Node) -> bool:
    """Whether the integrand, or a derivative, may be infinite at the upper limit."""
    graph, (_, age) = integral.graph, bound_leaves(integral)
    operands = fragile_operands(integral.args[0], integral.level)
    return graph.zero in graph.substitute(operands, {age: graph.zero})


def is_regular(signal: Node, level: int) -> bool:
    """Whether a signal has no singularity at a fixed time, as 1/s and log(s) have."""
    return all(node.uses & USES_SOLUTION for node in fragile_operands(signal, level))


def natural(node: Node) -> int | None:
    """The node's value if it is a constant natural number."""
    if node.op is Op.CONSTANT and node.value >= 0 and node.value.is_integer():
        return int(node.value)
    return None


def by_role(body: Node, level: int) -> dict[Role, list[Factor]]:
    groups: dict[Role, list[Factor]] = {each: [] for each in Role}
    for factor in factors(body, lambda x: role(x, level) is not Role.OUTER):
        groups[role(factor[0], level)].append(factor)
    return groups


def terms(integral: Node) -> list[tuple[Node, Node]]:
    """The integrand as a sum of (outer coefficient, product), opening the sums that are mixed
    or that hide signals in a kernel.

    Beside a singular kernel a difference such as y(t) - y(s) stays whole, for its parts diverge.
    """
    graph, level, body = integral.graph, integral.level, integral.args[0]
    singular = is_singular(integral)
    found: dict[Node, Node] = {}
    pending = [(graph.one, body)]
    while pending:
        if len(pending) + len(found) > MAX_TERMS:
            return [(graph.one, body)]
        coefficient, term = pending.pop()
        groups = by_role(term, level)
        coefficient = coefficient * product(graph, groups.pop(Role.OUTER))
        inner = [factor for group in groups.values() for factor in group]
        hiding = [x for x in groups[Role.KERNEL] if _carries_signals(x[0], level)]
        for factor, divides in groups[Role.MIXED] + hiding:
            parts = linear_form(factor)
            outer = any(role(part, level) is Role.OUTER for part in parts)
            if not divides and list(parts) != [factor] and not (singular and outer):
                inner.remove((factor, divides))
                rest = product(graph, inner)
                pending += [(coefficient * weight, rest * part) for part, weight in parts.items()]
                break
        else:
            whole = product(graph, inner)
            found[whole] = found.get(whole, graph.zero) + coefficient
    return [(coefficient, term) for term, coefficient in found.items()]


def _carries_signals(node: Node, level: int) -> bool:
    """Whether each term of a node has a signal as a factor, as the product rule leaves them."""
    carries = dict[Node, bool]()
    for each in varying([node], level):
        found = [carries.get(arg, False) for arg in each.args]
        if role(each, level) is Role.SIGNAL:
            carries[each] = True
        elif each.op in _SUMS:
            carries[each] = all(found)
        elif each.op in _SCALINGS:
            carries[each] = any(found)
    return carries.get(node, False)


def split(integral: Node) -> Node:
    """The integral as a combination of integrals of products."""
    if integral.op is not Op.INTEGRAL:
        return integral
    graph, (_, lower, upper) = integral.graph, integral.args
    return graph.sum(
        coefficient * graph.apply(Op.INTEGRAL, term, lower, upper, value=integral.level)
        for coefficient, term in terms(integral)
    )


def in_logarithms(integral: Node) -> Node:
    """Merge the factors of a gamma density, which overflow apart when its shape is large."""
    if integral.op is not Op.INTEGRAL:
        return integral
    graph, level, (body, lower, upper) = integral.graph, integral.level, integral.args
    logarithms, rest, kinds = list[Node](), list[Factor](), set[Op]()
    for factor, divides in factors(body, lambda _: True):
        logarithm = sign = None
        if role(factor, level) in (Role.KERNEL, Role.OUTER):
            logarithm, sign = _logarithm(factor)
        if logarithm is not None:
            logarithms.append(-logarithm if divides else logarithm)
            if factor.uses & age_bit(level):
                kinds.add(factor.op)
        if logarithm is None or sign is not None:
            rest.append((sign or factor, divides))
    if kinds != {Op.FUNCTION, Op.POW}:
        return integral
    logarithms.sort(key=lambda x: bool(x.uses & variable_bit(level)))
    merged = product(graph, [*rest, (graph.function("exp", graph.sum(logarithms)), False)])
    return graph.apply(Op.INTEGRAL, merged, lower, upper, value=level)


def _logarithm(factor: Node) -> tuple[Node | None, Node | None]:
    """The logarithm of a factor's size, and its sign unless that is surely 1."""
    graph = factor.graph
    match factor.op, factor.value, factor.args:
        case Op.FUNCTION, "exp", (argument,):
            return argument, None
        case Op.FUNCTION, "gamma", (argument,) if not argument.uses & USES_ANY_TIME:
            return graph.function("lgamma", argument), graph.function("sign", factor)
        case Op.POW, _, (base, exponent) if not exponent.uses & USES_ANY_TIME:
            if base.op is Op.AGE and natural(exponent) is None:
                return graph.apply(Op.SCALE, exponent, graph.function("log", base)), None
            if not base.uses & USES_ANY_TIME:
                size = graph.function("log", graph.function("abs", base))
                return graph.apply(Op.SCALE, exponent, size), graph.function(
                    "sign", base
                ) ** exponent
            if base.op in (Op.MUL, Op.DIV) and natural(exponent) is None:
                return graph.apply(Op.SCALE, exponent, graph.function("log", base)), None
    return None, None

"""The derivative of each arithmetic operation and built-in function."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from pyide._core.special import HIGHEST_ORDER
from pyide.errors import LimitError
from pyide.model.graph import STEPWISE, Node, Op

_Function = Callable[[str, Node], Node]
# The derivative of f at x, given y = f(x) and a builder of function calls.
_RULES: dict[str, Callable[[Node, Node, _Function], Node]] = {
    "exp": lambda x, y, f: y,
    "log": lambda x, y, f: 1 / x,
    "log10": lambda x, y, f: 1 / (x * math.log(10)),
    "expm1": lambda x, y, f: f("exp", x),
    "log1p": lambda x, y, f: 1 / (1 + x),
    "sqrt": lambda x, y, f: 0.5 / y,
    "erf": lambda x, y, f: f("exp", -(x * x)) * (2 / math.sqrt(math.pi)),
    "erfc": lambda x, y, f: f("exp", -(x * x)) * (-2 / math.sqrt(math.pi)),
    "gamma": lambda x, y, f: y * f("digamma", x),
    "lgamma": lambda x, y, f: f("digamma", x),
    "digamma": lambda x, y, f: f("trigamma", x),
    "trigamma": lambda x, y, f: f("tetragamma", x),
    "sin": lambda x, y, f: f("cos", x),
    "cos": lambda x, y, f: -f("sin", x),
    "tan": lambda x, y, f: 1 + y * y,
    "asin": lambda x, y, f: 1 / f("sqrt", (1 - x) * (1 + x)),
    "acos": lambda x, y, f: -1 / f("sqrt", (1 - x) * (1 + x)),
    "atan": lambda x, y, f: 1 / (1 + x * x),
    "sinh": lambda x, y, f: f("cosh", x),
    "cosh": lambda x, y, f: f("sinh", x),
    "tanh": lambda x, y, f: (1 - y) * (1 + y),
    "asinh": lambda x, y, f: 1 / f("sqrt", x * x + 1),
    "acosh": lambda x, y, f: 1 / f("sqrt", (x - 1) * (x + 1)),
    "atanh": lambda x, y, f: 1 / ((1 - x) * (1 + x)),
    "abs": lambda x, y, f: f("sign", x),
}
_STEEP = ("sqrt", "asin", "acos", "acosh")  # finite where their derivative is not


def chain_rule(node: Node, d: Sequence[Node]) -> Node:
    """Return the derivative of an operation between its jumps, given those of its arguments."""
    graph, args = node.graph, node.args
    match node.op:
        case Op.ADD | Op.SUB | Op.NEG:
            return graph.apply(node.op, *d)
        case Op.MUL:
            return d[0] * args[1] + d[1] * args[0]
        case Op.SCALE:
            return graph.apply(Op.SCALE, d[0], args[1]) + graph.apply(Op.SCALE, args[0], d[1])
        case Op.DIV:
            return (d[0] - node * d[1]) / args[1]
        case Op.POW:
            return _power(node, *d)
        case Op.FUNCTION:
            if d[0] is graph.zero or node.value in STEPWISE:
                return graph.zero
            if node.value not in _RULES:
                raise LimitError("gamma and its relatives have 3 derivatives at most")
            slope = _RULES[node.value](args[0], node, graph.function)
            return graph.apply(Op.SCALE if node.value in _STEEP else Op.MUL, d[0], slope)
        case Op.GAMMAINC:
            return _gammainc_derivative(node, *d)
        case Op.ATAN2:
            y, x = args
            return (d[0] * x - d[1] * y) / (x * x + y * y)
        case Op.MIN | Op.MAX:
            first, second = args if node.op is Op.MIN else args[::-1]
            return graph.choose(graph.apply(Op.LESS_EQUAL, first, second), *d)
        case Op.IF:
            return graph.choose(args[0], d[1], d[2])
    raise AssertionError(f"no derivative for {node}")


def _power(node: Node, d_base: Node, d_exponent: Node) -> Node:
    """Zero times a steep slope counts as zero, so that a base of zero is no failure."""
    graph, (base, exponent) = node.graph, node.args
    if exponent.op is Op.CONSTANT and exponent.value >= 0 and exponent.value.is_integer():
        return d_base * (exponent * base ** (exponent - 1))
    slope = graph.apply(Op.SCALE, exponent, base ** (exponent - 1))
    growth = graph.apply(Op.SCALE, node, graph.function("log", base))
    return graph.apply(Op.SCALE, d_base, slope) + graph.apply(Op.SCALE, d_exponent, growth)


def _gammainc_derivative(node: Node, d_shape: Node, d_x: Node) -> Node:
    """By x it is the gamma density, differentiated by the shape as often as the node is."""
    graph, (a, x), order, f = node.graph, node.args, node.value, node.graph.function
    if order == HIGHEST_ORDER and d_shape is not graph.zero:
        raise LimitError(f"gammainc has {HIGHEST_ORDER} derivatives by its shape at most")
    # A power has derivatives at x = 0, which a logarithm lacks; but at large x it overflows.
    density = graph.choose(
        graph.apply(Op.LESS, x, 1.0),
        x ** (a - 1) * f("exp", -x - f("lgamma", a)),
        f("exp", (a - 1) * f("log", x) - x - f("lgamma", a)),
    )
    score, spread = f("log", x) - f("digamma", a), f("trigamma", a)
    factors = (
        graph.one,
        score,
        score**2 - spread,
        score**3 - 3 * score * spread - f("tetragamma", a),
    )
    total = graph.apply(Op.SCALE, d_x, graph.apply(Op.SCALE, density, factors[order]))
    if d_shape is not graph.zero:
        total += d_shape * graph.apply(Op.GAMMAINC, a, x, value=order + 1)
    return total

"""Exact derivatives on the graph, through delayed values and integrals.

Modes count as constants. What a moving switch adds is the driver's jump correction at the top
level, and a JUMPS term inside an integral.
"""

from __future__ import annotations

import copy
import sys
from collections.abc import Container, Sequence

from pyide._core.tape import Kind
from pyide.compiler.blocks import Blocks
from pyide.compiler.integrands import bound_leaves, is_singular
from pyide.compiler.switches import (
    at_limit,
    if_inside,
    inner_switches,
    is_infinite,
    moves,
    sole_position,
)
from pyide.model.chain_rule import chain_rule
from pyide.model.graph import (
    BINDERS,
    USES_PARAMETER,
    USES_PAST,
    USES_SOLUTION,
    USES_STATE,
    USES_TIME,
    USES_VARIABLES,
    Graph,
    Node,
    Op,
    variable_bit,
    walk,
)

_FLAT = (Op.SWITCH, Op.LESS, Op.LESS_EQUAL, Op.EQUAL, Op.NOT, Op.FAULT)


class Derivative:
    """A derivation. This one moves nothing; subclasses say how leaves and the stored past move.

    `smooth` holds integrals whose integrands are continuous across abs, min and max.
    """

    moves = 0  # the bits of Node.uses that can give a derivative

    def __init__(self, graph: Graph, smooth: Container[Node] = ()) -> None:
        self.graph = graph
        self.smooth = smooth
        self._known: dict[Node, Node] = {}
        self._outer: Derivative | None = None
        self._bits = 0

    def leaf(self, node: Node) -> Node:
        return self.graph.zero

    def stored(self, read: Node) -> Node:
        """The derivative of a stored value at a fixed time."""
        return self.graph.zero

    def threshold(self, level: int) -> Node:
        """The derivative of the old breakpoint that a JUMPS term is at."""
        return self.graph.zero

    def lower_limit(self, integral: Node) -> Node:
        """From where the derivative of the integrand can differ from zero."""
        return integral.args[1]

    def of(self, root: Node) -> Node:
        return self.of_all([root])[0]

    def of_all(self, roots: Sequence[Node]) -> list[Node]:
        known, outer, zero = self._known, self._outer, self.graph.zero
        own = self._bits or self.moves

        def enter(node: Node) -> Sequence[Node]:
            if node in known or not node.uses & own or node.op in _FLAT or node.op in BINDERS:
                return ()
            return node.args[1:] if node.op is Op.IF else node.args

        for node in walk(roots, enter):
            if node in known:
                continue
            if node.op in _FLAT:
                known[node] = node if node.op is Op.FAULT else zero
            elif not node.uses & own:
                known[node] = zero if outer is None else outer.of(node)
            elif node.op in BINDERS:
                known[node] = (self._integral if node.op is Op.INTEGRAL else self._jumps)(node)
            elif node.args:
                known[node] = self._chain(node, [known.get(arg, zero) for arg in node.args])
            else:
                known[node] = self.leaf(node)
        return [known[root] for root in roots]

    def within(self, binder: Node, variable: Node, age: Node) -> Derivative:
        """This derivation inside an integral, whose variable and age have these derivatives."""
        inner = copy.copy(self)
        inner._outer, inner._bits = self, variable_bit(binder.level)
        inner._known = dict(zip(bound_leaves(binder), (variable, age), strict=True))
        return inner

    def _chain(self, node: Node, d: Sequence[Node]) -> Node:
        graph, args = self.graph, node.args
        match node.op:
            case Op.DIV if d[1] is not graph.zero and not node.uses & USES_VARIABLES:
                # What does not move has no derivative, even where it divides by zero, as K/C does
                # in a Hill function. Under an integral the plain form keeps its factors apart.
                change = d[0] - graph.apply(Op.SCALE, d[1], node)
                return graph.apply(Op.SCALE, change, 1 / args[1])
            case Op.READ:
                component, order = node.value
                return self.stored(node) + d[0] * graph.node(Op.READ, args, (component, order + 1))
            case Op.PIECE:
                name, orders = node.value
                return graph.sum(
                    graph.apply(
                        Op.SCALE, d[k], graph.node(Op.PIECE, args, (name, _raise(orders, k)))
                    )
                    for k in range(len(orders))
                )
        return chain_rule(node, d)

    def _integral(self, integral: Node) -> Node:
        """Leibniz's rule on each smooth piece.

        Beside a singular kernel the variable is carried along with the upper limit, so that the
        kernel is neither differentiated in its age nor evaluated at age zero.
        """
        graph, level, (body, lower, upper) = self.graph, integral.level, integral.args
        d_lower, d_upper = self.of_all([lower, upper])
        carried = d_upper is not graph.zero and is_singular(integral)
        shift, d_age = (d_upper, graph.zero) if carried else (graph.zero, d_upper)
        inner = self.within(integral, shift, d_age)
        total = graph.apply(
            Op.INTEGRAL, inner.of(body), self.lower_limit(integral), upper, value=level
        )
        for limit, speed in ((upper, d_age), (lower, shift - d_lower)):
            if speed is not graph.zero and not is_infinite(limit):
                total += graph.apply(Op.SCALE, speed, at_limit([body], integral, limit)[0])
        for cut in inner_switches(body, level):
            if cut.value[0] == Kind.KINK and integral in self.smooth:
                continue
            speed = inner._speed(integral, cut.value[0], cut.args[0])
            if speed is not graph.zero:
                total += _jumps_at(cut, integral, speed)
        return total

    def _jumps(self, jumps: Node) -> Node:
        """The summand is differentiated along the cut, which moves."""
        graph, (summand, _, upper, g, *_) = self.graph, jumps.args
        d_upper = self.of(upper)
        speed = self.within(jumps, graph.zero, d_upper)._speed(jumps, jumps.value[1], g)
        along = self.within(jumps, speed, d_upper - speed).of(summand)
        return graph.apply(Op.JUMPS, along, *jumps.args[1:], value=jumps.value)

    def _speed(self, binder: Node, kind: int, g: Node) -> Node:
        """How fast the cut at g = threshold moves (ZivariPiran 2009, equation 3.16)."""
        threshold = self.threshold(binder.level) if kind == Kind.LAG else self.graph.zero
        return (threshold - self.of(g)) / _along_variable(binder).of(g)


def _raise(orders: tuple[int, ...], position: int) -> tuple[int, ...]:
    return tuple(order + (k == position) for k, order in enumerate(orders))


def _along_variable(binder: Node) -> Derivative:
    return Derivative(binder.graph).within(binder, binder.graph.one, -binder.graph.one)


def _jumps_at(cut: Node, integral: Node, speed: Node) -> Node:
    """The sum, over the places where a switch cuts an integrand, of its jump times their speed."""
    graph, (body, lower, upper) = integral.graph, integral.args
    modes = [at_limit([cut], integral, limit)[0] for limit in (lower, upper)]
    summand = graph.apply(Op.SCALE, speed, _beside(body, cut, integral))
    position = sole_position(cut, integral)
    if position is None:
        operands = (summand, lower, upper, cut.args[0], *modes)
        return graph.apply(Op.JUMPS, *operands, value=(integral.level, *cut.value))
    side = graph.node(Op.SIDE, (), integral.level)
    sides = [graph.substitute([summand], {side: mode})[0] for mode in modes]
    return if_inside(cut, integral, at_limit([sides[0] - sides[1]], integral, position)[0])


def _beside(body: Node, cut: Node, integral: Node) -> Node:
    """The integrand beside a cut. Of other cuts at the same place, the older count as passed."""
    graph, bits = body.graph, variable_bit(integral.level)
    side = graph.node(Op.SIDE, (), integral.level)
    (body,) = graph.rewrite([body], lambda x: side if x is cut else x, bits)
    others = {
        other
        for other in inner_switches(body, integral.level)
        if moves(other, integral.level) == moves(cut, integral.level) and side not in walk([other])
    }
    size = graph.sum(graph.function("abs", leaf) for leaf in bound_leaves(integral))
    nudge, slopes = size * (64 * sys.float_info.epsilon), _along_variable(integral)

    def rule(node: Node) -> Node:
        if node not in others:
            return node
        shift = nudge * slopes.of(node.args[0])
        g = node.args[0] + shift if node.index < cut.index else node.args[0] - shift
        return graph.node(Op.SWITCH, (g,), node.value)

    return graph.rewrite([body], rule, bits)[0]


class TimeDerivative(Derivative):
    """Along the solution. The core supplies the derivatives of the current state."""

    moves = USES_TIME | USES_STATE

    def leaf(self, node: Node) -> Node:
        if node.op is Op.STATE:
            return self.graph.node(Op.SLOPE, (), (node.value, 1))
        if node.op is Op.SLOPE:
            return self.graph.node(Op.SLOPE, (), (node.value[0], node.value[1] + 1))
        return self.graph.one if node.op is Op.TIME else self.graph.zero


class ParameterDerivative(Derivative):
    """With respect to one parameter at a fixed time: the sensitivity equations (3.6)."""

    moves = USES_PARAMETER | USES_SOLUTION

    def __init__(self, graph: Graph, smooth: Container[Node], blocks: Blocks, position: int):
        super().__init__(graph, smooth)
        self.blocks = blocks
        self.position = position

    def leaf(self, node: Node) -> Node:
        graph, blocks = self.graph, self.blocks
        if node.op is Op.STATE:
            return graph.node(Op.STATE, (), blocks.derive_component(node.value, self.position))
        if node.op is Op.MOTION:
            return graph.node(
                Op.MOTION, (), (node.level, blocks.derive(node.value[1], self.position))
            )
        chosen = node.op is Op.PARAMETER and node.value == blocks.parameters[self.position]
        return graph.one if chosen else graph.zero

    def stored(self, read: Node) -> Node:
        component = self.blocks.derive_component(read.value[0], self.position)
        return self.graph.node(Op.READ, read.args, (component, read.value[1]))

    def threshold(self, level: int) -> Node:
        return self.graph.node(Op.MOTION, (), (level, 1 + self.position))


class Partial(Derivative):
    """By one state, stored value or parameter, with all the others held."""

    moves = USES_PARAMETER | USES_SOLUTION

    def __init__(self, source: Node) -> None:
        super().__init__(source.graph)
        self.source = source

    def leaf(self, node: Node) -> Node:
        return self.graph.one if node is self.source else self.graph.zero

    def stored(self, read: Node) -> Node:
        return self.leaf(read)


class StateDerivative(Derivative):
    """In a direction of the current state, which the core supplies: a product J v."""

    moves = USES_STATE

    def leaf(self, node: Node) -> Node:
        moved = node.op is Op.STATE
        return self.graph.node(Op.SLOPE, (), (node.value, 1)) if moved else self.graph.zero


class MemoryDerivative(Derivative):
    """In a direction of the current step's polynomial (ZivariPiran 2009, equation 2.32)."""

    moves = USES_PAST

    def stored(self, read: Node) -> Node:
        graph, (component, order) = self.graph, read.value
        return graph.node(Op.SLOPE, (), (component, 1)) * graph.node(Op.BASIS, read.args, order)

    def lower_limit(self, integral: Node) -> Node:
        graph, (_, lower, upper) = self.graph, integral.args
        return graph.apply(Op.MAX, lower, graph.apply(Op.MIN, graph.node(Op.STEP_START), upper))

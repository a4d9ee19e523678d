"""What a prime on a definition, a function or an input's history means.

It is the ordinary derivative, to which a jump adds nothing. The compiler has its own calculus,
for graphs in which every jump is a switch; this one gives an expression that a model could hold.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from enum import IntEnum, auto

from pyide.model.chain_rule import chain_rule
from pyide.model.declarations import Declarations
from pyide.model.graph import (
    COMPARISONS,
    MAX_INTEGRAL_DEPTH,
    STEPWISE,
    USES_STATE,
    USES_TIME,
    Graph,
    Node,
    Op,
    variable_bit,
    walk,
)

_BOUND_INSIDE = sum(variable_bit(level) for level in range(1, MAX_INTEGRAL_DEPTH + 1))

Speeds = Mapping[Node, Node]  # the derivatives of the leaves that move


class MovingJump(Exception):
    """Leibniz's rule would miss a jump that moves through an integrand."""


class _Hazard(IntEnum):
    """What differentiating a part of an integrand entails, from harmless to impossible."""

    NONE = auto()
    INPUT = auto()  # it is right if the input is continuous, which only a solve can check
    PAST_SLOPE = auto()  # it reads the derivative of a continuous state
    SINGULARITY = auto()  # it may be infinite at the upper limit, and then the solve fails
    JUMP = auto()


class Differentiator:
    """`continuous_inputs` collects the inputs that the derivatives so far assume not to jump."""

    def __init__(self, graph: Graph, declared: Declarations) -> None:
        self.graph = graph
        self.declared = declared
        self.keys = list(declared.states)
        self.continuous_inputs: set[str] = set()

    def derivative(self, node: Node, by: Node, order: int = 1) -> Node:
        """Differentiate by the time, along the solution, or by a function's argument."""
        for _ in range(order):
            node = self._derivatives([node], {by: self.graph.one})[0]
        return node

    def _derivatives(self, roots: Sequence[Node], speeds: Speeds) -> list[Node]:
        graph, known, moving = self.graph, dict(speeds), 0
        for leaf in speeds:
            moving |= leaf.uses | (USES_STATE if leaf.uses & USES_TIME else 0)

        def enter(node: Node) -> Sequence[Node]:
            flat = node.op in (*COMPARISONS, Op.NOT, Op.INTEGRAL) or not node.uses & moving
            return () if flat else node.args[1:] if node.op is Op.IF else node.args

        nodes = walk(roots, enter)
        graph.charge(len(nodes))
        for node in nodes:
            if node.uses & moving and node not in known:
                d = [known.get(arg, graph.zero) for arg in node.args]
                known[node] = self._rule(node, d, speeds)
        return [known.get(root, graph.zero) for root in roots]

    def _rule(self, node: Node, d: Sequence[Node], speeds: Speeds) -> Node:
        graph = self.graph
        match node.op:
            case Op.STATE:
                return self._slope(node.value, 0, graph.time)
            case Op.PAST:
                return d[0] * self._slope(node.value[0], node.value[1], node.args[0])
            case Op.INPUT:
                name, orders = node.value
                raised = [tuple(n + (j == k) for j, n in enumerate(orders)) for k in range(len(d))]
                return graph.sum(
                    speed * graph.node(Op.INPUT, node.args, (name, higher))
                    for speed, higher in zip(d, raised, strict=True)
                )
            case Op.LESS | Op.LESS_EQUAL | Op.EQUAL | Op.NOT:
                return graph.zero
            case Op.INTEGRAL:
                return self._integral(node, speeds)
        return graph.zero if all(x is graph.zero for x in d) else chain_rule(node, d)

    def _slope(self, state: int, order: int, time: Node) -> Node:
        name, primes = self.keys[state]
        if (name, primes + 1) in self.declared.states:
            return self.graph.past(state + 1, order, time)
        return self.graph.past(state, order + 1, time)

    def _integral(self, integral: Node, speeds: Speeds) -> Node:
        """Leibniz's rule, with the variable at rest or carried along, whichever holds jumps still.

        In K(t - s)*x(s) the jumps of x stand still if s does, and those of K if s moves with t.
        """
        graph, (body, lower, upper) = self.graph, integral.args
        d_lower, d_upper = self._derivatives([lower, upper], speeds)
        with graph.variable() as variable:
            (body,) = graph.substitute(
                [body], {graph.node(Op.VARIABLE, (), integral.level): variable}
            )
            hazards = {
                shift: self._hazards(body, variable, upper, {**speeds, variable: shift})
                for shift in (graph.zero, graph.one, d_upper)
            }
            shift = min(hazards, key=lambda x: max(hazards[x].values(), default=_Hazard.NONE))
            if _Hazard.JUMP in hazards[shift].values():
                raise MovingJump
            self.continuous_inputs.update(x.value[0] for x in hazards[shift] if x.op is Op.INPUT)
            (slope,) = self._derivatives([body], {**speeds, variable: shift})
            total = graph.integral(slope, variable, lower, upper)
            for limit, speed in ((upper, d_upper - shift), (lower, shift - d_lower)):
                if not (limit.op is Op.CONSTANT and abs(limit.value) == float("inf")):
                    total += speed * graph.substitute([body], {variable: limit})[0]
        return total

    def _hazards(
        self, body: Node, variable: Node, upper: Node, speeds: Speeds
    ) -> dict[Node, _Hazard]:
        """The parts of an integrand that vary with its variable and move at these speeds."""
        bits, found = variable_bit(variable.level), dict[Node, _Hazard]()
        for node in walk([body], lambda x: x.args if x.uses & bits else ()):
            if node.uses & bits and not node.uses & _BOUND_INSIDE:
                hazard = self._hazard(node, upper - variable)
                if hazard is not _Hazard.NONE and self._moves(node, speeds):
                    found[node] = hazard
        return found

    def _moves(self, node: Node, speeds: Speeds) -> bool:
        d = self._derivatives(node.args, speeds)
        if node.op in COMPARISONS:
            return d[0] is not d[1]
        if node.op is Op.DIV:  # it is singular where its divisor vanishes
            return d[1] is not self.graph.zero
        return any(x is not self.graph.zero for x in d)

    def _hazard(self, node: Node, age: Node) -> _Hazard:
        if node.op in (*COMPARISONS, Op.ATAN2) or node.value in STEPWISE:
            return _Hazard.JUMP
        if node.op is Op.INPUT:
            return _Hazard.JUMP if any(node.value[1]) else _Hazard.INPUT
        if node.op is Op.PAST:
            smooth = not node.value[1] and self.declared.is_continuous(self.keys[node.value[0]])
            return _Hazard.PAST_SLOPE if smooth else _Hazard.JUMP
        if node.op is Op.POW and not (node.args[1].op is Op.CONSTANT and node.args[1].value > 0):
            operand = node.args[0]
        elif node.op is Op.DIV or node.value in ("log", "log10"):
            operand = node.args[-1]
        else:
            return _Hazard.NONE
        return _Hazard.SINGULARITY if age in walk([operand], _towards_zeros) else _Hazard.NONE


def _towards_zeros(node: Node) -> Sequence[Node]:
    """The arguments at whose zeros the node vanishes too."""
    if node.op in (Op.DIV, Op.POW) or node.value == "sqrt":
        return node.args[:1]
    return node.args if node.op is Op.MUL else ()

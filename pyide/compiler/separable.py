"""Hidden states for integrals whose kernel is a polynomial times exponentials and a sinusoid.

With u = t - s, the integral z_n of u^n exp(r u) G(s) obeys the chain z_n' = r z_n + n z_(n-1),
z_0' = r z_0 + G(t), which never expands (t - s)^n. Only integrals from a fixed time are treated
so: a sliding window would be a difference of two large numbers, and would drift.

A kernel that is not of this form may be as near to a sum of exponentials as rounding allows. Its
integral is then one more state, whose error is controlled in place of theirs.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from pyide.compiler.exponentials import Exponentials
from pyide.compiler.fading import Fading
from pyide.compiler.forms import affine, product
from pyide.compiler.integrands import Role, bound_leaves, by_role, is_regular, natural, terms
from pyide.model.graph import (
    USES_ANY_TIME,
    Graph,
    Node,
    Op,
    outside_binders,
    variable_bit,
    walk,
)

MAX_CHAIN = 24
MAX_EXPANDED_POWER = 4  # of a sum; higher ones cancel badly


class Shape(NamedTuple):
    """u^power exp(rate u) times cos or sin of (frequency u)."""

    rate: Node
    frequency: Node
    sine: bool
    power: int


Series = dict[Shape, Node]  # the coefficient of each shape


class HiddenState(NamedTuple):
    rate: Node
    past: Node  # the integral that it stands for, up to the time


class Fit(NamedTuple):
    """The struct Fit of _core/dynamics.pxd."""

    first: int
    total: int
    error: float


class Hider:
    """Replaces integrals by hidden states, which are numbered from `first`."""

    def __init__(self, graph: Graph, start: Node, first: int, fading: Fading | None) -> None:
        self.graph = graph
        self.start = start
        self.first = first
        self.fading = fading
        self.fits: list[Fit] = []
        self.indices: dict[tuple[Shape | Node, Node, Node], int] = {}
        self.states: dict[int, HiddenState] = {}

    def hide(self, roots: Sequence[Node]) -> list[Node]:
        """An integral in a branch is left as it is: a state would run, and could fail, always."""

        def certain(node: Node) -> Sequence[Node]:
            return (
                (node.args[:1] if node.op is Op.IF else outside_binders(node))
                if node.height
                else ()
            )

        done: dict[Node, Node] = {}
        for node in walk(roots, certain):
            if node.height:
                args = [done.get(arg, arg) for arg in node.args]
                if node.op is Op.INTEGRAL:
                    args[0] = self.hide(args[:1])[0]
                new = self.graph.apply(node.op, *args, value=node.value)
                done[node] = self._integral(new) if new.op is Op.INTEGRAL else new
        return [done.get(root, root) for root in roots]

    def _starts_early(self, lower: Node) -> bool:
        if lower.op is not Op.CONSTANT:
            return lower is self.start
        return bool(
            lower.value <= (self.start.value if self.start.op is Op.CONSTANT else -math.inf)
        )

    def _integral(self, integral: Node) -> Node:
        graph, level, (_, lower, upper) = self.graph, integral.level, integral.args
        if not self._starts_early(lower) or not upper.uses & USES_ANY_TIME:
            return integral
        parts: list[tuple[Node, Node, Node, Series | Exponentials]] = []
        for coefficient, term in terms(integral):
            groups = by_role(term, level)
            if groups[Role.MIXED]:
                return integral
            kernel, signal = (product(graph, groups[x]) for x in (Role.KERNEL, Role.SIGNAL))
            series: Series | Exponentials | None = _series(kernel, integral)
            if series is None and self.fading and lower is self.start and upper is graph.time:
                series = self.fading.fit(kernel, bound_leaves(integral)[1])
            if series is None or not is_regular(signal, level):
                return integral
            parts.append((coefficient * product(graph, groups[Role.OUTER]), kernel, signal, series))
        summands = []
        for coefficient, kernel, signal, series in parts:
            if isinstance(series, Exponentials):
                states = {self._total(series, kernel, signal, integral): coefficient}
            else:
                weights = {shape: coefficient * weight for shape, weight in series.items()}
                states = {
                    self._state(shape, signal, integral): weight
                    for shape, weight in weights.items()
                    if weight is not graph.zero
                }
            summands += [weight * graph.past(state, 0, upper) for state, weight in states.items()]
        return graph.sum(summands)

    def _total(self, series: Exponentials, kernel: Node, signal: Node, integral: Node) -> int:
        """The state I = sum of Re(c z), from I' = a I + sum of Re(c (z' - a z)) with z' = r z + G.

        Any a would do. A negative one keeps I from drifting away from the sum.
        """
        graph, key = self.graph, (kernel, signal, self.start)
        if key in self.indices:
            return self.indices[key]
        first, pull = self.first + len(self.indices), max(x.real for x in series.exponents)
        now = graph.substitute([signal], {bound_leaves(integral)[0]: graph.time})[0]
        rate = sum(weight.real for weight in series.weights) * now
        for exponent, weight in zip(series.exponents, series.weights, strict=True):
            shape = Shape(graph.constant(exponent.real), graph.constant(exponent.imag), False, 0)
            weight *= exponent - pull
            for sine, factor in ((False, weight.real), (True, -weight.imag)):
                if factor and (exponent.imag or not sine):
                    state = self._state(shape._replace(sine=sine), signal, integral)
                    rate += factor * graph.past(state, 0, graph.time)
        index = self.indices[key] = self.first + len(self.indices)
        past = graph.apply(Op.INTEGRAL, kernel * signal, *integral.args[1:], value=integral.level)
        self.states[index] = HiddenState(rate + pull * graph.past(index, 0, graph.time), past)
        self.fits.append(Fit(first, index, series.error))
        return index

    def _state(self, shape: Shape, signal: Node, integral: Node) -> int:
        graph, lower = self.graph, integral.args[1]
        key = (shape, signal, lower)
        if key in self.indices:
            return self.indices[key]
        index = self.indices[key] = self.first + len(self.indices)
        variable, age = bound_leaves(integral)

        def now(other: Shape) -> Node:
            return graph.past(self._state(other, signal, integral), 0, graph.time)

        rate = shape.rate * now(shape)
        if shape.frequency is not graph.zero:
            turn = shape.frequency * now(shape._replace(sine=not shape.sine))
            rate = rate + turn if shape.sine else rate - turn
        if shape.power:
            rate = rate + shape.power * now(shape._replace(power=shape.power - 1))
        elif not shape.sine:
            rate = rate + graph.substitute([signal], {variable: graph.time})[0]
        wave = graph.function("sin" if shape.sine else "cos", shape.frequency * age)
        kernel = age**shape.power * graph.function("exp", shape.rate * age) * wave
        past = graph.apply(Op.INTEGRAL, kernel * signal, lower, graph.time, value=integral.level)
        self.states[index] = HiddenState(rate, past)
        return index


def _series(kernel: Node, integral: Node) -> Series | None:
    """The kernel as a sum of shapes in the age, if it is one."""
    graph, zero, one = kernel.graph, kernel.graph.zero, kernel.graph.one
    bits, (variable, age) = variable_bit(integral.level), bound_leaves(integral)
    flat = Shape(zero, zero, False, 0)
    lines = {age: (one, zero), variable: (-one, integral.args[2])}

    def enter(node: Node) -> Sequence[Node]:
        return node.args if node.uses & bits and node.op is not Op.FUNCTION else ()

    found: dict[Node, Series] = {}
    for node in walk([kernel], enter):
        series: Series | None = None
        if not node.uses & bits:
            series = {flat: node}
        elif node is age:
            series = {flat._replace(power=1): one}
        elif node.op is Op.FUNCTION and node.value in ("exp", "sin", "cos"):
            line = affine(node.args[0], lines, lambda x: not x.uses & bits)
            if line is not None and not line[0].uses & USES_ANY_TIME:
                series = _elementary(node.value, *line)
        elif node.op in (Op.ADD, Op.SUB, Op.NEG):
            operands = [found[arg] for arg in node.args]
            series = {
                shape: graph.apply(node.op, *[each.get(shape, zero) for each in operands])
                for operand in operands
                for shape in operand
            }
        elif node.op is Op.MUL:
            series = _multiply(found[node.args[0]], found[node.args[1]])
        elif node.op is Op.DIV and list(found[node.args[1]]) == [flat]:
            series = {shape: x / node.args[1] for shape, x in found[node.args[0]].items()}
        elif node.op is Op.POW and (power := natural(node.args[1])) is not None:
            base = found[node.args[0]]
            if power <= (MAX_CHAIN if len(base) == 1 else MAX_EXPANDED_POWER):
                series = base
                for _ in range(power - 1):
                    series = series and _multiply(series, base)
        if series is None or sum(shape.power + 1 for shape in series) > MAX_CHAIN:
            return None
        found[node] = series
    return found[kernel]


def _elementary(name: str, slope: Node, intercept: Node) -> Series:
    graph, zero = slope.graph, slope.graph.zero
    if name == "exp":
        return {Shape(slope, zero, False, 0): graph.function("exp", intercept)}
    cos, sin = graph.function("cos", intercept), graph.function("sin", intercept)
    even, odd = (cos, -sin) if name == "cos" else (sin, cos)
    return {Shape(zero, slope, False, 0): even, Shape(zero, slope, True, 0): odd}


def _multiply(left: Series, right: Series) -> Series | None:
    result = Series()
    for a, x in left.items():
        for b, y in right.items():
            zero = x.graph.zero
            if a.frequency is not zero and b.frequency is not zero:
                return None
            shape = Shape(
                a.rate + b.rate, a.frequency + b.frequency, a.sine or b.sine, a.power + b.power
            )
            result[shape] = result.get(shape, zero) + x * y
    return result

"""A model as a rational system, with everything else in it renamed (Boulier et al. 2018, 2.3).

An integral, a delayed value, an input or any other term that is not rational becomes a *signal*:
a new function of time about which nothing is known. If it does not vary it becomes a constant.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, TypeVar

from pyide.errors import ModelError, OptionError, suggestion
from pyide.model import Model
from pyide.model.graph import USES_ANY_TIME, USES_PARAMETER, USES_VARIABLES, Graph, Node, Op, walk

T = TypeVar("T")

HIGHEST_POWER = 100  # beyond it, a power is renamed like any other function
OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
}
_SYMBOLS = {Op.ADD: "+", Op.SUB: "-", Op.MUL: "*", Op.SCALE: "*", Op.DIV: "/"}

# An operator and the positions of its operands, or a leaf: ("number", top, bottom),
# ("constant", index, 0), ("time", 0, 0), ("state", index, 0) or ("signal", index, order).
Step = tuple[str, int, int]


@dataclass(frozen=True)
class Program:
    """A rational system as a list of steps. The other fields are counts, or positions in it."""

    steps: tuple[Step, ...]
    constants: int
    signals: int
    rates: tuple[int, ...]
    outputs: tuple[int, ...]
    initials: Mapping[int, int]  # for the states whose initial values stand for a parameter

    def evaluate(self, leaf: Callable[[str, int, int], T]) -> list[T]:
        """The value of each step, in any field."""
        values: list[T] = []
        for kind, a, b in self.steps:
            apply = OPERATORS.get(kind)
            values.append(leaf(kind, a, b) if apply is None else apply(values[a], values[b]))
        return values


@dataclass(frozen=True)
class Renamed:
    """A program, and what its constants and signals stand for. The parameters come first."""

    program: Program
    outputs: tuple[str, ...]
    constants: tuple[Node, ...]
    signals: tuple[Node, ...]


def output_names(model: Model, outputs: Any) -> tuple[str, ...]:
    """The option `outputs`, checked."""
    if not isinstance(model, Model):
        raise OptionError(f"expected a pyide.Model, not {type(model).__name__}; use Model(text)")
    known = (*model.states, *model._system.definitions)
    names = name_list(outputs, "outputs", known, "a state or a definition")
    if not names:
        raise OptionError("outputs is empty; name the states or definitions that are measured")
    return names


def name_list(given: Any, option: str, known: Sequence[str], kind: str) -> tuple[str, ...]:
    """The distinct names in an option, each of which must be among `known`."""
    try:
        names = (given,) if isinstance(given, str) else tuple(given)
    except TypeError:
        raise OptionError(f"{option} is a list of names, not {type(given).__name__}") from None
    for name in names:
        if not isinstance(name, str) or name not in known:
            hint = suggestion(name, known) or f"; choose among {', '.join(known) or 'none'}"
            raise OptionError(f"{option} names {name!r}, which is not {kind}{hint}")
    return tuple(dict.fromkeys(names))


def parameters_in(*roots: Node) -> set[str]:
    return {node.value for node in walk(roots) if node.op is Op.PARAMETER}


def states_in(*roots: Node) -> set[int]:
    """The states that expressions read, now or in the past."""
    reads = [node for node in walk(roots) if node.op in (Op.STATE, Op.PAST)]
    return {node.value if node.op is Op.STATE else node.value[0] for node in reads}


def exact(value: float) -> Fraction:
    """The fraction that a float stands for, allowing for the rounding of folded constants."""
    if not math.isfinite(value):
        raise ModelError(f"the equations hold the number {value}, which algebra cannot use")
    simple = Fraction(value).limit_denominator(10**6)
    return simple if abs(simple - value) <= 4 * math.ulp(value) else Fraction(repr(value))


def rename(
    model: Model,
    outputs: Sequence[str],
    fixed: Mapping[str, float] | None = None,
    initials: Sequence[int] = (),
) -> Renamed:
    """The model's rates and outputs, and some initial values, with `fixed` parameters put in."""
    system, graph, fixed = model._system, Graph(), fixed or {}
    roots = [state.rate for state in system.states]
    roots += [system.definitions[name] for name in outputs if name in system.definitions]
    roots += [node for index in initials if (node := system.states[index].initial) is not None]

    def simplify(node: Node) -> Node:
        if node.op is Op.PARAMETER and node.value in fixed:
            return graph.constant(fixed[node.value])
        return _factor_out(node) if node.op is Op.INTEGRAL else node

    states, seen = len(system.states), len(system.states) + len(outputs)
    roots = graph.rewrite(roots, simplify)
    for position, name in enumerate(outputs, states):
        if name not in system.definitions:
            roots.insert(position, graph.past(model.states.index(name), 0, graph.time))
    builder = _Builder([graph.parameter(name) for name in system.parameters])
    positions = builder.add(roots)
    program = Program(
        steps=tuple(builder.steps),
        constants=len(builder.constants),
        signals=len(builder.signals),
        rates=tuple(positions[:states]),
        outputs=tuple(positions[states:seen]),
        initials=dict(zip(initials, positions[seen:], strict=True)),
    )
    return Renamed(program, tuple(outputs), tuple(builder.constants), tuple(builder.signals))


def _factor_out(integral: Node) -> Node:
    """Move the factors that do not depend on the variable out of an integral, into the blocks."""
    graph = integral.graph
    outside = inside = graph.one
    pending = [(integral.args[0], Op.MUL)]
    while pending:
        factor, op = pending.pop()
        if not factor.uses & USES_VARIABLES:
            outside = graph.apply(op, outside, factor)
        elif factor.op in (Op.MUL, Op.DIV):
            second = op if factor.op is Op.MUL else Op.DIV if op is Op.MUL else Op.MUL
            pending += [(factor.args[1], second), (factor.args[0], op)]
        else:
            inside = graph.apply(op, inside, factor)
    if not outside.uses & USES_PARAMETER:
        return integral
    return outside * graph.node(Op.INTEGRAL, (inside, *integral.args[1:]), integral.value)


def _integer_power(node: Node) -> int | None:
    if node.op is Op.POW and node.args[1].op is Op.CONSTANT:
        power = node.args[1].value
        if power.is_integer() and abs(power) <= HIGHEST_POWER:
            return int(power)
    return None


def _operands(node: Node) -> Sequence[Node]:
    """The arguments of a rational operation; none for what must be renamed."""
    if _integer_power(node) is not None:
        return node.args[:1]
    return node.args if node.op in (*_SYMBOLS, Op.NEG, Op.IF) else ()


class _Builder:
    def __init__(self, parameters: Sequence[Node]) -> None:
        self.steps: dict[Step, int] = {}
        self.constants = {node: index for index, node in enumerate(parameters)}
        self.signals: dict[Node, int] = {}

    def add(self, roots: Sequence[Node]) -> list[int]:
        done: dict[Node, int] = {}
        for node in walk(roots, _operands):
            operands = [done[arg] for arg in _operands(node)]
            done[node] = self._operation(node, operands) if operands else self._leaf(node)
        return [done[root] for root in roots]

    def _step(self, kind: str, a: int = 0, b: int = 0) -> int:
        return self.steps.setdefault((kind, a, b), len(self.steps))

    def _operation(self, node: Node, operands: Sequence[int]) -> int:
        step = self._step
        if node.op in _SYMBOLS:
            return step(_SYMBOLS[node.op], *operands)
        if node.op is Op.NEG:
            return step("-", step("number", 0, 1), operands[0])
        if node.op is Op.IF:
            condition, taken, otherwise = operands
            return step("+", otherwise, step("*", condition, step("-", taken, otherwise)))
        power, result = int(node.args[1].value), operands[0]
        for bit in f"{abs(power):b}"[1:]:
            result = step("*", result, result)
            if bit == "1":
                result = step("*", result, operands[0])
        return result if power > 0 else step("/", step("number", 1, 1), result)

    def _leaf(self, node: Node) -> int:
        if node.op is Op.CONSTANT:
            return self._step("number", *exact(node.value).as_integer_ratio())
        if node.op is Op.TIME:
            return self._step("time")
        if node.op is Op.STATE:
            return self._step("state", node.value)
        if not node.uses & USES_ANY_TIME:
            return self._step("constant", self.constants.setdefault(node, len(self.constants)))
        order = 0
        if is_plain_input(node):
            name, (order,) = node.value
            node = node.graph.node(Op.INPUT, node.args, (name, (0,)))
        return self._step("signal", self.signals.setdefault(node, len(self.signals)), order)


def is_plain_input(node: Node) -> bool:
    """Whether the node is an input, or a derivative of one, at the current time."""
    return node.op is Op.INPUT and node.args == (node.graph.time,)

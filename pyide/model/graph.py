"""The expression graph: immutable nodes, merged and simplified as they are built.

Equal expressions of one graph are one object, so `is` compares them. Nothing here recurses on
the depth of an expression, only on the nesting of integrals.
"""

from __future__ import annotations

import functools
import math
import operator
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from enum import IntEnum, auto
from typing import Any

from pyide._core.special import gammainc
from pyide.errors import LimitError

MAX_NODES = 3_000_000
WORTH_COUNTING = 20_000  # once so many nodes are spent on an expansion, the rest is counted first
MAX_INTEGRAL_DEPTH = 8


class Op(IntEnum):
    """What a node computes. Comments give `value`, then `args`."""

    CONSTANT = auto()  # the number
    PARAMETER = auto()  # the name
    TIME = auto()
    VARIABLE = auto()  # the level of the integral that binds it
    STATE = auto()  # the index of the state, read at the current time
    PAST = auto()  # (index of the state, order of its derivative); the time
    INPUT = auto()  # (name, order of the derivative in each argument); the arguments
    INTEGRAL = auto()  # the level; integrand, lower limit, upper limit
    ADD = auto()
    SUB = auto()
    MUL = auto()
    DIV = auto()
    POW = auto()
    NEG = auto()
    FUNCTION = auto()  # a key of FUNCTIONS; the argument
    GAMMAINC = auto()  # the order of its derivative by the shape; the shape, the argument
    ATAN2 = auto()  # y, x. Lowering writes it with atan, so no tape holds it
    MIN = auto()
    MAX = auto()
    LESS = auto()
    LESS_EQUAL = auto()
    EQUAL = auto()
    NOT = auto()
    IF = auto()  # a condition that is 0 or 1, the value if it is 1, the value if it is 0
    SCALE = auto()  # a product that is 0 when its first factor is, even if the second is not finite

    # The rest appear only in the compiler's graphs.
    AGE = auto()  # the level; upper limit minus variable, without the rounding of the difference
    SWITCH = auto()  # (kind, detail); g. The number of the interval that holds g: its mode
    READ = auto()  # (component, order of its derivative); the time, the mode of that time
    PIECE = auto()  # as INPUT, for a spline; the arguments, then the mode of each
    FAULT = auto()  # (a Fault of the core, the index of a state); the number that its message gives
    SLOPE = auto()  # (component, order) of a time derivative, or of a direction, from the core
    JUMPS = auto()  # (level, kind, detail); summand, lower, upper, g, its modes at both limits
    SIDE = auto()  # the level; the mode that JUMPS imposes
    MOTION = auto()  # (level, block); a derivative of the breakpoint that JUMPS is at
    BASIS = auto()  # the order of a derivative of a collocation polynomial; the time
    STEP_START = auto()


# Bits of Node.uses. Each integration variable has further bits: see `variable_bit`.
USES_PARAMETER, USES_TIME, USES_STATE, USES_PAST, USES_INPUT, USES_SWITCH = 1, 2, 4, 8, 16, 32
USES_SOLUTION = USES_STATE | USES_PAST
USES_VARIABLES = ~63
USES_ANY_TIME = USES_TIME | USES_SOLUTION | USES_VARIABLES

BINDERS = (Op.INTEGRAL, Op.JUMPS)
BOUND = (Op.VARIABLE, Op.AGE, Op.SIDE, Op.MOTION)
_BINARY = frozenset([Op.ADD, Op.SUB, Op.MUL, Op.DIV])
_COMMUTING = frozenset([Op.ADD, Op.MUL])
_OWN_USES = {
    Op.PARAMETER: USES_PARAMETER,
    Op.TIME: USES_TIME,
    Op.STEP_START: USES_TIME | USES_PAST,
    Op.STATE: USES_STATE,
    Op.SLOPE: USES_STATE,
    Op.PAST: USES_PAST,
    Op.READ: USES_PAST,
    Op.BASIS: USES_TIME | USES_PAST,
    Op.INPUT: USES_INPUT,
    Op.PIECE: USES_INPUT,
    Op.FAULT: USES_INPUT,
    Op.SWITCH: USES_SWITCH,
}


def too_many_operations() -> LimitError:
    return LimitError(
        f"the model expands to more than {MAX_NODES:,} operations; "
        "simplify it, or ask for fewer sensitivities"
    )


def _sign(x: float) -> float:
    return x if math.isnan(x) else float((x > 0) - (x < 0))


def _rounding(to_integer: Callable[[float], int]) -> Callable[[float], float]:
    return lambda x: float(to_integer(x)) if math.isfinite(x) else x


FUNCTIONS: dict[str, Callable[[float], float]] = {
    **{
        name: getattr(math, name)
        for name in (
            "exp", "log", "log10", "sqrt", "erf", "gamma", "expm1", "log1p", "erfc", "lgamma",
            "sin", "cos", "tan", "asin", "acos", "atan",
            "sinh", "cosh", "tanh", "asinh", "acosh", "atanh",
        )
    },
    "abs": abs,
    "sign": _sign,
    "floor": _rounding(math.floor),
    "ceil": _rounding(math.ceil),
}  # fmt: skip

STEPWISE = ("sign", "floor", "ceil")  # the functions that are constant between their jumps
COMPARISONS = (Op.LESS, Op.LESS_EQUAL, Op.EQUAL)

_FOLDS: dict[Op, Callable[..., float]] = {
    Op.ADD: operator.add,
    Op.SUB: operator.sub,
    Op.MUL: operator.mul,
    Op.SCALE: operator.mul,
    Op.DIV: operator.truediv,
    Op.POW: math.pow,
    Op.NEG: operator.neg,
    Op.ATAN2: lambda y, x: math.atan2(y + 0.0, x + 0.0),  # a model's zero has no sign
    Op.MIN: min,
    Op.MAX: max,
    Op.LESS: operator.lt,
    Op.LESS_EQUAL: operator.le,
    Op.EQUAL: operator.eq,
    Op.NOT: operator.not_,
}
_NEVER_ZERO = frozenset(
    [(Op.MUL, None), (Op.DIV, None), (Op.POW, None), (Op.FUNCTION, "exp"), (Op.FUNCTION, "erfc")]
)  # unless an argument is


def variable_bit(level: int) -> int:
    """The bits of Node.uses that mark the variable of this level, or its age, as free."""
    return 192 << 2 * level


def age_bit(level: int) -> int:
    return 128 << 2 * level


class Node:
    """One operation. `index` grows with creation, so arguments come before their users."""

    __slots__ = ("args", "graph", "height", "index", "op", "uses", "value")

    def __init__(self, graph: Graph, op: Op, args: tuple[Node, ...], value: Any, index: int):
        self.graph = graph
        self.op = op
        self.args = args
        self.value = value
        self.index = index
        uses, height = _OWN_USES.get(op, 0), 0
        for arg in args:
            uses |= arg.uses
            if arg.height > height:
                height = arg.height
        if op in BOUND:
            uses = age_bit(self.level) >> (op is not Op.AGE)
        elif op in BINDERS:
            height = self.level
            uses &= ~variable_bit(height)
        self.uses: int = uses
        self.height: int = height  # the highest level that is bound inside

    @property
    def level(self) -> int:
        """The level of a binder, or of what it binds."""
        return self.value if isinstance(self.value, int) else int(self.value[0])

    def __add__(self, other: Node | float) -> Node:
        return self.graph.apply(Op.ADD, self, other)

    def __radd__(self, other: float) -> Node:
        return self.graph.apply(Op.ADD, other, self)

    def __sub__(self, other: Node | float) -> Node:
        return self.graph.apply(Op.SUB, self, other)

    def __rsub__(self, other: float) -> Node:
        return self.graph.apply(Op.SUB, other, self)

    def __mul__(self, other: Node | float) -> Node:
        return self.graph.apply(Op.MUL, self, other)

    def __rmul__(self, other: float) -> Node:
        return self.graph.apply(Op.MUL, other, self)

    def __truediv__(self, other: Node | float) -> Node:
        return self.graph.apply(Op.DIV, self, other)

    def __rtruediv__(self, other: float) -> Node:
        return self.graph.apply(Op.DIV, other, self)

    def __pow__(self, other: Node | float) -> Node:
        return self.graph.apply(Op.POW, self, other)

    def __mod__(self, other: Node) -> Node:
        return self - other * self.graph.function("floor", self / other)

    def __neg__(self) -> Node:
        return self.graph.apply(Op.NEG, self)

    def __repr__(self) -> str:
        value = [] if self.value is None else [repr(self.value)]
        return f"{self.op.name}({', '.join(value + [f'#{arg.index}' for arg in self.args])})"


Rule = Callable[[Node], Node]


def walk(
    roots: Iterable[Node], enter: Callable[[Node], Sequence[Node]] | None = None
) -> list[Node]:
    """Every node under `roots`, arguments first. `enter` chooses the arguments to follow."""
    seen = set(roots)
    stack = list(seen)
    while stack:
        node = stack.pop()
        for arg in node.args if enter is None else enter(node):
            if arg not in seen:
                seen.add(arg)
                stack.append(arg)
    return sorted(seen, key=operator.attrgetter("index"))


def outside_binders(node: Node) -> Sequence[Node]:
    """The arguments in which a binder's own variable has no meaning: a choice for `walk`."""
    if node.op is Op.INTEGRAL:
        return node.args[1:]
    if node.op is Op.JUMPS:
        return (*node.args[1:3], *node.args[4:])
    return node.args


class Graph:
    """Builds nodes. A graph is not for sharing between threads while it grows.

    An integral's level is higher than that of any integral inside it, so its variable is never
    captured. While an integrand is being built or rewritten its variable has a temporary level,
    above all of these.
    """

    def __init__(self) -> None:
        self._nodes: dict[tuple[Op, tuple[Node, ...], Any], Node] = {}
        self._open = MAX_INTEGRAL_DEPTH
        self.charge: Callable[[int], object] = int  # is told the size of each rewrite, beforehand
        self.zero = self.constant(0.0)
        self.one = self.constant(1.0)
        self.time = self.node(Op.TIME)

    def __len__(self) -> int:
        return len(self._nodes)

    def has_room(self, nodes: int) -> bool:
        """Whether so many further nodes would stay within the limit."""
        return len(self._nodes) + nodes <= MAX_NODES

    def node(self, op: Op, args: tuple[Node, ...] = (), value: Any = None) -> Node:
        """The node exactly as described, with no simplification."""
        key = (op, args, value)
        found = self._nodes.get(key)
        if found is None:
            if len(self._nodes) >= MAX_NODES:
                raise too_many_operations()
            found = self._nodes[key] = Node(self, op, args, value, len(self._nodes))
        return found

    def constant(self, value: float) -> Node:
        return self.node(Op.CONSTANT, (), float(value))

    def parameter(self, name: str) -> Node:
        return self.node(Op.PARAMETER, (), name)

    def past(self, state: int, order: int, time: Node) -> Node:
        """A state, or its derivative, at any time."""
        if order == 0 and time is self.time:
            return self.node(Op.STATE, (), state)
        return self.node(Op.PAST, (time,), (state, order))

    def function(self, name: str, argument: Node) -> Node:
        return self.apply(Op.FUNCTION, argument, value=name)

    def choose(self, condition: Node, taken: Node | float, otherwise: Node | float) -> Node:
        return self.apply(Op.IF, condition, taken, otherwise)

    def sum(self, terms: Iterable[Node]) -> Node:
        return sum(terms, self.zero)

    def apply(self, op: Op, *operands: Node | float, value: Any = None) -> Node:
        """The node for an operation, simplified where that changes no result."""
        args = tuple([x if isinstance(x, Node) else self.constant(x) for x in operands])
        if op in _BINARY:  # the usual case, with nothing to simplify
            a, b = args
            if a.uses and b.uses:
                return self.node(op, (b, a) if op in _COMMUTING and a.index > b.index else args)
        if op is Op.PAST:
            return self.past(value[0], value[1], args[0])
        if args and args[0].op is Op.CONSTANT and args[-1].op is Op.CONSTANT:
            folded = _fold(op, value, args)
            if folded is not None and not _is_beyond_range(folded, op, value, args):
                return self.constant(folded)
        simpler = self._identity(op, args)
        if simpler is not None:
            return simpler
        if op in _COMMUTING and args[0].index > args[1].index:
            args = (args[1], args[0])
        return self.node(op, args, value)

    def _identity(self, op: Op, args: tuple[Node, ...]) -> Node | None:
        zero, one = self.zero, self.one
        match op, args:
            case Op.MUL | Op.SCALE, (a, b):
                if a is zero or b is zero:
                    return zero
                return b if a is one else a if b is one else None
            case Op.ADD, (a, b):
                return b if a is zero else a if b is zero else None
            case Op.SUB, (a, b):
                return a if b is zero else -b if a is zero else None
            case Op.DIV, (a, b) if b is one or (a is zero and b is not zero):
                return a
            case Op.POW, (a, b):
                return one if b is zero else a if b is one else None
            case Op.NEG | Op.NOT, (a,) if a.op is op:
                return a.args[0]
            case Op.IF, (condition, a, b):
                return a if condition is one or a is b else b if condition is zero else None
            case Op.INTEGRAL | Op.JUMPS, (body, *_) if body is zero:
                return zero
        return None

    @contextmanager
    def variable(self) -> Iterator[Node]:
        """A fresh integration variable. Call `integral` before the block ends."""
        self._open += 1
        try:
            yield self.node(Op.VARIABLE, (), self._open)
        finally:
            self._open -= 1

    def integral(self, body: Node, variable: Node, lower: Node, upper: Node) -> Node:
        return self._bind(Op.INTEGRAL, variable.level, (body, lower, upper), 0)

    def _bind(self, op: Op, temporary: int, args: Sequence[Node], value: Any) -> Node:
        level = 1 + max(arg.height for arg in args)
        if level > MAX_INTEGRAL_DEPTH:
            raise LimitError(f"integrals may nest {MAX_INTEGRAL_DEPTH} deep at most")
        closed = self._rewrite(args, None, variable_bit(temporary), {temporary: level})
        return self.apply(op, *closed, value=_with_level(value, level))

    def substitute(self, roots: Sequence[Node], leaves: Mapping[Node, Node]) -> list[Node]:
        """Replace leaves. Replacing the time moves every state to the new time as well."""
        moved = leaves.get(self.time)
        mask = 0 if moved is None else USES_STATE
        for leaf in leaves:
            mask |= leaf.uses

        def replace(node: Node) -> Node:
            if moved is not None and node.op is Op.STATE and node not in leaves:
                return self.past(node.value, 0, moved)
            return leaves.get(node, node)

        return self._rewrite(roots, replace, mask, {}, leaves_only=True)

    def rewrite(
        self, roots: Sequence[Node], rule: Rule | None = None, mask: int = -1
    ) -> list[Node]:
        """Rebuild `roots` from the leaves up, passing each new node through `rule`.

        A `mask` leaves alone what uses none of its bits. With no mask the roots may belong to
        another graph, and are copied into this one.
        """
        return self._rewrite(roots, rule, mask, {})

    def _rewrite(
        self,
        roots: Sequence[Node],
        rule: Rule | None,
        mask: int,
        levels: Mapping[int, int],
        leaves_only: bool = False,
    ) -> list[Node]:
        def enter(node: Node) -> Sequence[Node]:
            return node.args if node.op not in BINDERS and (mask == -1 or node.uses & mask) else ()

        done: dict[Node, Node] = {}
        nodes = walk(roots, enter)
        self.charge(len(nodes))
        for node in nodes:
            if mask != -1 and not node.uses & mask:
                done[node] = node
                continue
            if node.op in BOUND and node.level in levels:
                done[node] = self.node(node.op, (), _with_level(node.value, levels[node.level]))
                continue
            if node.op in BINDERS:
                with self.variable() as variable:
                    inner = {**levels, node.level: variable.level}
                    wider = mask | variable_bit(node.level)
                    args = self._rewrite(node.args, rule, wider, inner, leaves_only)
                    new = self._bind(node.op, variable.level, args, node.value)
            else:
                new = self.apply(node.op, *[done[arg] for arg in node.args], value=node.value)
            done[node] = new if rule is None or (leaves_only and node.args) else rule(new)
        return [done[root] for root in roots]


def _with_level(value: Any, level: int) -> Any:
    return level if isinstance(value, int) else (level, *value[1:])


def is_switching(node: Node) -> bool:
    """Whether an operation has a jump or a kink where its arguments pass some threshold."""
    if node.op is Op.FUNCTION:
        return node.value in ("abs", *STEPWISE)
    return node.op in (*COMPARISONS, Op.MIN, Op.MAX)


def rounded(node: Node) -> Node:
    """A rule for `rewrite` that folds the constants which overflow or underflow, too."""
    if not node.args or any(arg.op is not Op.CONSTANT for arg in node.args):
        return node
    folded = _fold(node.op, node.value, node.args)
    return node if folded is None else node.graph.constant(folded)


def _is_beyond_range(result: float, op: Op, value: Any, args: tuple[Node, ...]) -> bool:
    """Such an operation is left for the core, which keeps the logarithm of its result."""
    return (
        not sys.float_info.min <= abs(result) < math.inf
        and (op, value) in _NEVER_ZERO
        and all(0 < abs(arg.value) < math.inf for arg in args)
    )


def _fold(op: Op, value: Any, args: tuple[Node, ...]) -> float | None:
    """The value of an operation on constants. What fails is left for the solve to report."""
    compute = FUNCTIONS.get(value) if op is Op.FUNCTION else _FOLDS.get(op)
    if op is Op.GAMMAINC:
        compute = functools.partial(gammainc, order=value)
    if compute is None:
        return None
    try:
        result = float(compute(*[arg.value for arg in args]))
    except (ArithmeticError, ValueError):
        return None
    return None if math.isnan(result) else result

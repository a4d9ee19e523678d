"""A model as it was written: the trees that the parser makes and the printer reads.

Places do not count in comparisons, so two texts that differ only in layout give equal trees.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from pyide.errors import ModelError

MAX_NESTING = 100  # so that whatever recurses on an expression has room

RESERVED = frozenset([
    "t", "pi", "inf", "input", "integral", "at", "every", "from", "when", "stop",
    "if", "else", "and", "or", "not",
])  # fmt: skip

# How tightly each operator binds, as in Python.
CHOICE, OR, AND, NOT, COMPARISON, SUM, PRODUCT, SIGN, POWER, ATOM = range(10)
PRECEDENCE = {
    "or": OR,
    "and": AND,
    **dict.fromkeys(["<", "<=", ">", ">=", "==", "!="], COMPARISON),
    **dict.fromkeys("+-", SUM),
    **dict.fromkeys("*/%", PRODUCT),
    "^": POWER,
}


class Place(NamedTuple):
    line: int
    column: int

    def error(self, message: str) -> ModelError:
        return ModelError(message, self.line, self.column)


@dataclass(frozen=True, slots=True)
class Located:
    place: Place = field(compare=False, repr=False)


@dataclass(frozen=True, slots=True)
class Number(Located):
    value: float


@dataclass(frozen=True, slots=True)
class Keyword(Located):
    """`t`, `pi` or `inf`. In backticks these are Names."""

    word: str


@dataclass(frozen=True, slots=True)
class Name(Located):
    name: str
    primes: int = 0

    @property
    def spelling(self) -> str:
        return self.name + "'" * self.primes


@dataclass(frozen=True, slots=True)
class Call(Located):
    callee: Name
    args: tuple[Expression, ...]


@dataclass(frozen=True, slots=True)
class Integral(Located):
    body: Expression
    variable: Name
    lower: Expression
    upper: Expression


@dataclass(frozen=True, slots=True)
class Prefix(Located):
    operator: str  # "-" or "not"
    operand: Expression


@dataclass(frozen=True, slots=True)
class Chain(Located):
    """Operands joined by operators of one precedence. A long sum is wide, not deep."""

    operators: tuple[str, ...]
    operands: tuple[Expression, ...]


@dataclass(frozen=True, slots=True)
class Choice(Located):
    """`a if p else b if q else c`: one value more than there are conditions."""

    conditions: tuple[Expression, ...]
    values: tuple[Expression, ...]


Expression = Number | Keyword | Name | Call | Integral | Prefix | Chain | Choice


@dataclass(frozen=True, slots=True)
class Equation(Located):
    """A state's equation, a parameter or a definition; with a Call on the left, a function,
    a history or an initial value."""

    left: Name | Call
    right: Expression


@dataclass(frozen=True, slots=True)
class Inputs(Located):
    names: tuple[Name, ...]


@dataclass(frozen=True, slots=True)
class Action(Located):
    target: Name
    operator: str  # "=", "+=" or "-="
    value: Expression


@dataclass(frozen=True, slots=True)
class EventRule(Located):
    """`at` with its times, `every` with its period and first time, or `when` with its condition."""

    word: str
    arguments: tuple[Expression, ...]
    actions: tuple[Action, ...]
    stops: bool


Statement = Equation | Inputs | EventRule


def children(expression: Expression) -> tuple[Expression, ...]:
    match expression:
        case Name() | Number():
            pass  # the commonest cases first
        case Chain():
            return expression.operands
        case Call():
            return expression.callee, *expression.args
        case Integral():
            return expression.body, expression.lower, expression.upper
        case Prefix():
            return (expression.operand,)
        case Choice():
            return expression.values + expression.conditions
    return ()


def parts(expression: Expression) -> Iterator[Expression]:
    """The expression and everything inside it, in reading order."""
    stack = [expression]
    while stack:
        part = stack.pop()
        yield part
        stack += reversed(children(part))


def height(expression: Expression) -> int:
    level, count = [expression], 0
    while level:
        level, count = [child for part in level for child in children(part)], count + 1
    return count

"""Building and rewriting formulas, which are the syntax trees of the model language.

Until `text` writes them down, they differ from parsed trees in two ways: `delay(x, lag)` is a
call like any other, and a call never refers to an SBML id, even one that has the same name.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence

from pyide.errors import LimitError
from pyide.model.declarations import Declarations
from pyide.model.expand import Expander
from pyide.model.graph import Graph, Op
from pyide.model.parser import parse_expression
from pyide.model.syntax import (
    POWER,
    PRECEDENCE,
    SUM,
    Call,
    Chain,
    Choice,
    Expression,
    Integral,
    Keyword,
    Name,
    Number,
    Place,
    Prefix,
    parts,
)

MAX_OPERATIONS = 1_000_000
NOWHERE = Place(0, 0)
TIME = Keyword(NOWHERE, "t")
ZERO, ONE = Number(NOWHERE, 0.0), Number(NOWHERE, 1.0)
UNDEFINED = Chain(NOWHERE, ("/",), (ZERO, ZERO))

_parsed = functools.lru_cache(maxsize=256)(parse_expression)


class Budget:
    """Counts operations as they would be written out: shared parts can hide a great many."""

    def __init__(self) -> None:
        self.left = MAX_OPERATIONS

    def spend(self, formula: Expression) -> Expression:
        self.left -= sum(1 for _ in itertools.islice(parts(formula), self.left + 1))
        if self.left < 0:
            raise LimitError(
                f"the formulas of an SBML model may hold {MAX_OPERATIONS:,} operations at most, "
                "with their functions written out"
            )
        return formula


def symbol(name: str, primes: int = 0) -> Name:
    return Name(NOWHERE, name, primes)


def number(value: float) -> Expression:
    if math.isnan(value):
        return UNDEFINED
    if value < 0:
        return negative(number(-value))
    return Keyword(NOWHERE, "inf") if math.isinf(value) else Number(NOWHERE, abs(float(value)))


def negative(formula: Expression) -> Expression:
    return Prefix(NOWHERE, "-", formula)


def call(function: str, *args: Expression) -> Expression:
    return Call(NOWHERE, symbol(function), args)


def chain(operators: Sequence[str], operands: Sequence[Expression]) -> Expression:
    """Operands joined from the left by operators of one precedence."""
    first, *rest = operands
    if not rest:
        return first
    level = PRECEDENCE[operators[0]]
    if isinstance(first, Chain) and SUM <= level == PRECEDENCE[first.operators[0]] < POWER:
        return Chain(NOWHERE, (*first.operators, *operators), (*first.operands, *rest))
    return Chain(NOWHERE, tuple(operators), tuple(operands))


def join(operator: str, *operands: Expression) -> Expression:
    return chain([operator] * (len(operands) - 1), operands)


def fill(template: str, **values: Expression) -> Expression:
    """A formula from model text, with these values in place of its names."""
    return substitute(_parsed(template), values)


def substitute(formula: Expression, values: Mapping[str, Expression]) -> Expression:
    return rewrite(formula, lambda x: values.get(x.spelling, x) if isinstance(x, Name) else x)


def rewrite(formula: Expression, rule: Callable[[Expression], Expression]) -> Expression:
    """Rebuild a formula from the leaves up, passing each new part through `rule`."""

    def each(formulas: Sequence[Expression]) -> tuple[Expression, ...]:
        return tuple([rewrite(x, rule) for x in formulas])

    match formula:
        case Call(callee=callee, args=args):
            formula = Call(NOWHERE, callee, each(args))
        case Prefix(operator=operator, operand=operand):
            formula = Prefix(NOWHERE, operator, rewrite(operand, rule))
        case Chain(operators=operators, operands=operands):
            formula = chain(operators, each(operands))
        case Choice(conditions=conditions, values=values):
            formula = Choice(NOWHERE, each(conditions), each(values))
        case Integral(body=body, variable=variable, lower=lower, upper=upper):
            formula = Integral(NOWHERE, rewrite(body, rule), variable, lower, upper)
    return rule(formula)


def symbols(formula: Expression) -> Iterator[Name]:
    """The quantities that a formula reads. One with a prime is a rate of change."""
    callee = None
    for part in parts(formula):
        if isinstance(part, Call):
            callee = part.callee
        elif isinstance(part, Name) and part is not callee:
            yield part


def calls(formula: Expression) -> Iterator[str]:
    return (part.callee.name for part in parts(formula) if isinstance(part, Call))


def reads_time(formula: Expression) -> bool:
    return any(part == TIME for part in parts(formula))


def is_literal(formula: Expression) -> bool:
    """Whether it reads neither the time nor any quantity."""
    return not reads_time(formula) and not any(symbols(formula))


def evaluate(formula: Expression) -> float | None:
    """The value of a literal formula, unless it is undefined or overflows."""
    node = Expander(Graph(), Declarations([]), None).expand(formula)
    return float(node.value) if node.op is Op.CONSTANT else None

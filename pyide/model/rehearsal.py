"""Counts the operations of a large expansion on the shapes of its expressions, before it is made.

A line of text can double the expansion, and building millions of nodes only to refuse them takes
a minute. The rehearsal follows the expander, but checks no names and builds no nodes. It leaves
out the work of derivatives and integrals, which the expander counts as it goes.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping

from pyide._core.tally import Tally
from pyide.model import graph
from pyide.model.declarations import Declarations
from pyide.model.graph import USES_PARAMETER, USES_TIME
from pyide.model.syntax import (
    Call,
    Chain,
    Expression,
    Integral,
    Keyword,
    Name,
    Number,
    Place,
    children,
)

Judge = Callable[[int, int, Place], None]  # of the operations and the parts so far, at a call
Scope = Mapping[str, int]
_TIME = ""  # the key of t in a scope; no name is empty
_USES_VARIABLE = 1 << 6


def rehearse(declared: Declarations, order: Iterable[str], judge: Judge) -> None:
    """Go through the definitions and functions in `order`, then through the other statements."""
    try:
        rehearsal = _Rehearsal(declared, judge)
        for name in order:
            rehearsal.declare(name)
        for expression in _other_expressions(declared):
            rehearsal.shape(expression, {})
    except OverflowError:
        raise graph.too_many_operations() from None


def _other_expressions(declared: Declarations) -> Iterator[Expression]:
    for table in (declared.equations, declared.histories, declared.initials):
        yield from (equation.right for equation in table.values())
    for event in declared.events:
        yield from (action.value for action in event.actions)
        yield from event.arguments


class _Rehearsal:
    """An expression is the number that the tally gives it."""

    def __init__(self, declared: Declarations, judge: Judge) -> None:
        self.declared = declared
        self.judge = judge
        self.tally = Tally(graph.MAX_NODES)
        self.kinds: dict[Hashable, int] = {}
        self.templates: dict[str, tuple[int, list[int], int]] = {}  # body, its leaves, their bit
        self.results: dict[tuple[int, ...], int] = {}
        self.parts = 0
        self.time = self._leaf(_TIME, USES_TIME)
        self.tally.zero = self._leaf(0.0, 0)
        self.tally.times, self.tally.plus = self._kind("*"), self._kind("+")

    def declare(self, name: str) -> None:
        if name in self.declared.definitions:
            body = self.shape(self.declared.definitions[name], {})
            self.templates[name] = body, [self.time], USES_TIME
        elif name in self.declared.functions:
            arguments, written = self.declared.functions[name]
            scope = {
                each.name if isinstance(each, Name) else _TIME: self._leaf(
                    (name, k), USES_PARAMETER
                )
                for k, each in enumerate(arguments)
            }
            self.templates[name] = self.shape(written, scope), [*scope.values()], USES_PARAMETER

    def shape(self, expression: Expression, scope: Scope) -> int:
        self.parts += 1
        match expression:
            case Name(name=name) if name in scope:
                return scope[name]
            case Name(name=name):
                if name in self.declared.places and name not in self.declared.values:
                    return self._call(expression, [scope.get(_TIME, self.time)])
                return self._leaf(name, USES_PARAMETER)
            case Number(value=value):
                return self._leaf(value, 0)
            case Chain(operators=operators, operands=operands):
                result = self.shape(operands[0], scope)
                for operator, operand in zip(operators, operands[1:], strict=True):
                    result = self._apply(operator, [result, self.shape(operand, scope)])
                return result
            case Call(callee=callee, args=args):
                return self._call(callee, [self.shape(arg, scope) for arg in args])
            case Keyword(word=word):
                return scope.get(_TIME, self.time) if word == "t" else self._leaf(word, 0)
            case Integral(variable=variable):
                scope = {**scope, variable.name: self._leaf(Integral, _USES_VARIABLE)}
        inside = [self.shape(child, scope) for child in children(expression)]
        return self._apply((type(expression).__name__,), inside)

    def _call(self, callee: Name, args: list[int]) -> int:
        if callee.primes or callee.name not in self.templates:
            return self._apply(callee.spelling, args)
        body, leaves, bit = self.templates[callee.name]
        if args == leaves or len(args) != len(leaves):
            return body
        if (key := (body, *args)) not in self.results:
            replaced = dict(zip(leaves, args, strict=True))
            self.results[key] = self.tally.substitute(body, replaced, bit)
            self.judge(self.tally.visited, self.parts, callee.place)
        return self.results[key]

    def _leaf(self, name: Hashable, uses: int) -> int:
        return self.tally.leaf(self._kind((name, uses)), uses)

    def _apply(self, name: Hashable, operands: list[int]) -> int:
        return self.tally.apply(self._kind(name), operands)

    def _kind(self, name: Hashable) -> int:
        return self.kinds.setdefault(name, len(self.kinds))

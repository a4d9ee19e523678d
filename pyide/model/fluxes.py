"""Reads equations as balances: a term that one state loses and another gains flows between them."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

from pyide.model.printer import format_expression
from pyide.model.syntax import Chain, Equation, Expression, Name, Number, Prefix, Statement

MOST_TERMS = 12  # a product that would multiply out to more stays whole
_OUTSIDE: Sequence[str | None] = (None,)


class Term(NamedTuple):
    sign: int
    above: tuple[Expression, ...]
    below: tuple[Expression, ...] = ()

    @property
    def key(self) -> tuple[tuple[str, ...], ...]:
        """The same for terms that differ in their sign and in the order of their factors."""
        return tuple(tuple(sorted(map(format_expression, x))) for x in (self.above, self.below))


def fluxes(statements: Sequence[Statement]) -> dict[tuple[str | None, str | None], list[Term]]:
    """The terms that flow from each source to each target, with None for the outside."""
    ends: dict[object, tuple[Term, list[str], list[str]]] = {}
    for state, rate in _rates(statements):
        for term in _terms(rate):
            _, sources, targets = ends.setdefault(term.key, (term, [], []))
            own, other = (targets, sources) if term.sign > 0 else (sources, targets)
            if state in other:
                other.remove(state)
            else:
                own.append(state)
    found: dict[tuple[str | None, str | None], list[Term]] = {}
    for term, sources, targets in ends.values():
        if sources or targets:
            for pair in itertools.product(sources or _OUTSIDE, targets or _OUTSIDE):
                found.setdefault(pair, []).append(term)
    return found


def _rates(statements: Sequence[Statement]) -> list[tuple[str, Expression]]:
    rates = []
    for statement in statements:
        match statement:
            case Equation(left=Name(place=place, name=name, primes=order), right=right):
                for k in range(order):
                    rate = right if k == order - 1 else Name(place, name, k + 1)
                    rates.append((name + "'" * k, rate))
    return rates


def _terms(expression: Expression, sign: int = 1) -> list[Term]:
    match expression:
        case Number(value=0):
            return []
        case Prefix(operator="-", operand=operand):
            return _terms(operand, -sign)
        case Chain(operators=("+" | "-", *_) as operators, operands=operands):
            signs = [sign, *(sign if operator == "+" else -sign for operator in operators)]
            return [x for pair in zip(operands, signs, strict=True) for x in _terms(*pair)]
        case Chain(operators=("*" | "/", *_) as operators, operands=operands) if (
            "%" not in operators
        ):
            product = [Term(sign, ())]
            for operator, factor in zip(("*", *operators), operands, strict=True):
                parts = _terms(factor) if operator == "*" else [Term(1, (), (factor,))]
                if len(parts) * len(product) > MOST_TERMS:
                    parts = [Term(1, (factor,))]
                product = [_times(a, b) for a in product for b in parts]
            return product
    return [Term(sign, (expression,))]


def _times(a: Term, b: Term) -> Term:
    factors = a.above + b.above
    above = tuple(x for x in factors if not (isinstance(x, Number) and x.value == 1))
    return Term(a.sign * b.sign, above or factors[:1], a.below + b.below)

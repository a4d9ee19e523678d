"""An elimination as plain data: the work that `io_equations` gives to a child."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from pyide.errors import LimitError
from pyide.symbolic.blocks import best_divisor
from pyide.symbolic.elimination import Elimination
from pyide.symbolic.plain import Layout, Polynomial, Quotient
from pyide.symbolic.rational import Poly, coefficients, collect, primitive, size
from pyide.symbolic.renaming import Program

MOST_TERMS = 20_000  # SymPy needs some seconds to build an expression of this size


@dataclass(frozen=True)
class Equation:
    terms: tuple[tuple[Polynomial, Polynomial], ...]  # coefficients and their monomials
    blocks: tuple[Polynomial, ...]
    divisor: Polynomial


@dataclass(frozen=True)
class Summary:
    layout: Layout
    equations: tuple[Equation, ...]
    forms: Mapping[int, Quotient]


def summarise(program: Program) -> Iterator[Summary]:
    elimination = Elimination(program)
    if (terms := sum(map(len, elimination.equations))) > MOST_TERMS:
        raise LimitError(
            f"the input-output equations have {terms:,} terms, more than the {MOST_TERMS:,} that "
            "are handed to SymPy; `identifiability` does not have this limit"
        )
    pairs = zip(elimination.equations, elimination.leaders, strict=True)
    equations = tuple(_describe(elimination, *pair) for pair in pairs)
    forms = {state: Quotient.of(form) for state, form in elimination.normal_forms().items()}
    yield Summary(elimination.layout, equations, forms)


def _describe(elimination: Elimination, equation: Poly, leader: int) -> Equation:
    ring, constants = elimination.ring, range(elimination.layout.constants)
    if coefficients(equation, leader)[-1].leading_coefficient() < 0:
        equation = -equation
    terms = collect(equation, constants)
    distinct = {str(block): block for block in map(primitive, terms.values())}
    blocks = sorted((block for block in distinct.values() if not block.is_constant()), key=size)
    divisor = best_divisor(ring, equation, leader, constants)
    return Equation(
        terms=tuple(
            (Polynomial.of(coefficient), Polynomial.of(ring.context.term(exp_vec=monomial)))
            for monomial, coefficient in terms.items()
        ),
        blocks=tuple(map(Polynomial.of, blocks)),
        divisor=Polynomial.of(divisor),
    )

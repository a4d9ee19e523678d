"""Global identifiability of a rational system: the work that `identifiability` gives to a child."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from pyide.symbolic.combinations import combinations
from pyide.symbolic.elimination import Elimination
from pyide.symbolic.fibre import Fibre
from pyide.symbolic.plain import Quotient
from pyide.symbolic.renaming import Program


@dataclass(frozen=True)
class Findings:
    """Constants by their indices. `combinations` is None until they have been found."""

    unique: frozenset[int]
    combinations: tuple[Quotient, ...] | None = None


def examine(program: Program, unknowns: Sequence[int], local: set[int]) -> Iterator[Findings]:
    """Yields the verdicts as soon as they are final, and again with the combinations."""
    if not local:
        yield Findings(frozenset())
    elimination = Elimination(program)
    states = list(elimination.states) if program.initials else []
    fibre = Fibre(elimination, [*states, *unknowns], spare=len(program.outputs) + 2)
    unique: frozenset[int] = frozenset()
    for _ in _narrow(fibre):
        unique = frozenset(z for z in local if fibre.determines(elimination.ring.variable(z)))
        if len(unique) == len(unknowns):
            yield Findings(unique, ())
            return
        if unique == local:
            yield Findings(unique)
    yield Findings(unique)
    found = combinations(fibre, [z for z in unknowns if z not in unique])
    yield Findings(unique, tuple(map(Quotient.of, found)))


def _narrow(fibre: Fibre) -> Iterator[None]:
    """Impose all that the outputs say, the cheapest first, and pause after each step."""
    elimination = fibre.elimination
    pairs = zip(elimination.equations, elimination.leaders, strict=True)
    for equation, leader in sorted(pairs, key=lambda pair: len(pair[0])):
        fibre.impose(equation, leader)
        yield
    if (joint := elimination.joint_equation()) is not None:
        fibre.impose(*joint)
        yield
    if initials := elimination.program.initials:
        # Given the parameters, the derivatives up to the leaders say all about the states.
        ring, values = elimination.ring, elimination.values
        fractions = list(elimination.derivatives.values())
        fractions += [ring.variable(elimination.states[k]) - values[i] for k, i in initials.items()]
        fibre.restrict(map(fibre.level, fractions), (fibre.specialise(x.bottom) for x in fractions))
        yield

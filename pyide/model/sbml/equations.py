"""The equations of an SBML model, sorted by how each quantity changes."""

from __future__ import annotations

import graphlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from pyide.errors import ModelError
from pyide.model.sbml.formulas import symbols
from pyide.model.syntax import Expression


@dataclass
class Equations:
    """A quantity in none of the tables is a parameter with no value."""

    rates: dict[str, Expression] = field(default_factory=dict)  # of the states
    definitions: dict[str, Expression] = field(default_factory=dict)  # hold at all times
    initials: dict[str, Expression] = field(default_factory=dict)  # hold up to t = 0

    def sources(self, formulas: Iterable[Expression]) -> set[str]:
        """Every quantity that these read, directly or through definitions and rates."""
        seen: set[tuple[str, int]] = set()
        stack = list(formulas)
        while stack:
            for each in symbols(stack.pop()):
                table = self.rates if each.primes else self.definitions
                if (each.name, each.primes) not in seen and each.name in table:
                    stack.append(table[each.name])
                seen.add((each.name, each.primes))
        return {name for name, _ in seen}


def in_order(formulas: Mapping[str, Expression]) -> list[str]:
    """The keys, each after those that its formula reads."""
    needs = {
        name: [each.spelling for each in symbols(formula) if each.spelling in formulas]
        for name, formula in formulas.items()
    }
    try:
        return list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as cycle:
        names = cycle.args[1][::-1]
        raise ModelError(
            f"the value of {names[0]!r} depends on itself ({' -> '.join(names)}), "
            "and algebraic loops are not supported"
        ) from None

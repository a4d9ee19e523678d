"""Results of the algebra as plain data, which pickle and can be used without FLINT or SymPy."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pyide.symbolic.rational import Poly, Rational

Lookup = Callable[[int], Any]  # from the index of a variable to a number, an array or a symbol


@dataclass(frozen=True)
class Layout:
    """Numbers the variables: constants, the time, states, then derivatives by rising order."""

    constants: int
    states: int
    functions: int
    order: int  # of the highest derivative

    @property
    def time(self) -> int:
        return self.constants

    def state(self, index: int) -> int:
        return self.constants + 1 + index

    def jet(self, function: int, order: int) -> int:
        return self.state(self.states) + order * self.functions + function

    def unjet(self, variable: int) -> tuple[int, int]:
        """The function and the order of a derivative."""
        order, function = divmod(variable - self.jet(0, 0), self.functions)
        return function, order

    @property
    def size(self) -> int:
        return self.jet(0, self.order + 1)

    @property
    def jets(self) -> range:
        return range(self.jet(0, 0), self.size)


@dataclass(frozen=True)
class Polynomial:
    """Terms, each an integer and the powers of its variables."""

    terms: tuple[tuple[int, tuple[tuple[int, int], ...]], ...]

    @classmethod
    def of(cls, poly: Poly) -> Polynomial:
        return cls(
            tuple(
                (int(number), tuple((z, int(power)) for z, power in enumerate(powers) if power))
                for powers, number in poly.terms()
            )
        )

    @property
    def variables(self) -> set[int]:
        return {z for _, powers in self.terms for z, _ in powers}

    def __call__(self, value: Lookup) -> Any:
        total: Any = 0.0
        for number, powers in self.terms:
            term: Any = float(number)
            for z, power in powers:
                term = term * (value(z) if power == 1 else value(z) ** power)
            total = total + term
        return total


@dataclass(frozen=True)
class Quotient:
    top: Polynomial
    bottom: Polynomial

    @classmethod
    def of(cls, fraction: Rational) -> Quotient:
        return cls(Polynomial.of(fraction.top), Polynomial.of(fraction.bottom))

    @property
    def variables(self) -> set[int]:
        return self.top.variables | self.bottom.variables

    def __call__(self, value: Lookup) -> Any:
        return self.top(value) / self.bottom(value)

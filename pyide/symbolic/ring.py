"""A differential ring: its variables, their ranking and the total derivative."""

from __future__ import annotations

from collections.abc import Sequence

from flint import fmpz_mpoly_ctx

from pyide.symbolic.plain import Layout
from pyide.symbolic.rational import Poly, Rational, variables


class Ring:
    """Fractions in the variables of a layout. A higher index ranks higher, which is orderly."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.context = fmpz_mpoly_ctx.get(("v", layout.size), "lex")
        self.zero, self.one = self.number(0), self.number(1)

    def number(self, top: int, bottom: int = 1) -> Rational:
        return Rational(self.context.constant(top), self.context.constant(bottom))

    def variable(self, index: int) -> Rational:
        return Rational(self.context.gen(index))

    def leader(self, fraction: Rational) -> int | None:
        """The highest derivative in a fraction; None if it holds only constants and the time."""
        highest = max(fraction.variables, default=-1)
        return highest if highest in self.layout.jets else None

    def derive(self, fraction: Rational, rates: Sequence[Rational] = ()) -> Rational:
        """The total derivative. If the ring has states, `rates` are their derivatives."""
        top, bottom = fraction.top, fraction.bottom
        return (self._derive(top, rates) - fraction * self._derive(bottom, rates)) / bottom

    def _derive(self, poly: Poly, rates: Sequence[Rational]) -> Rational:
        layout = self.layout
        total = Rational(poly.derivative(layout.time))
        for z in variables(poly):
            if z in layout.jets:
                total += self.variable(z + layout.functions) * poly.derivative(z)
            elif z > layout.time:
                total += rates[z - layout.state(0)] * poly.derivative(z)
        return total

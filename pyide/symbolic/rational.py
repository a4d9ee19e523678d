"""Reduced fractions of FLINT's integer polynomials, and their arithmetic in one variable.

A variable is named by its index in the polynomials' context.
"""

from __future__ import annotations

from collections.abc import Container, Iterable
from typing import Any

from flint import fmpq_mpoly_ctx, fmpz_mpoly

Poly = fmpz_mpoly
Monomial = tuple[int, ...]


def degree(poly: Poly, variable: int) -> int:
    return int(poly.degrees()[variable])


def variables(poly: Poly) -> set[int]:
    return {index for index, power in enumerate(poly.degrees()) if power > 0}


def size(poly: Poly) -> tuple[int, int]:
    """A key that sorts simple polynomials first."""
    return int(poly.total_degree()), len(poly)


def coefficients(poly: Poly, variable: int) -> list[Poly]:
    """The coefficients of 1, z, z^2, ... in a polynomial; none for zero."""
    found, z = [], poly.context().gen(variable)
    while not poly.is_zero():
        poly, lowest = divmod(poly, z)
        found.append(lowest)
    return found


def content(polys: Iterable[Poly]) -> Poly:
    """The greatest common divisor. Short polynomials go first, since they often settle it."""
    common, *rest = sorted(polys, key=len)
    for poly in rest:
        if common.is_one():
            break
        common = common.gcd(poly)
    return common


def primitive(poly: Poly) -> Poly:
    """The polynomial without its integer content, with a positive leading coefficient."""
    poly = poly.primitive()[1]
    return -poly if poly.leading_coefficient() < 0 else poly


def factors(poly: Poly) -> list[tuple[Poly, int]]:
    """The irreducible factors that are not numbers, with their multiplicities."""
    try:
        return [(factor, int(power)) for factor, power in poly.factor()[1]]
    except OverflowError:  # python-flint 0.9 cannot sort integer factors with large coefficients
        ring = poly.context()
        rational = fmpq_mpoly_ctx.get(ring.names(), "lex").from_dict(dict(poly.terms()))
        return [
            (ring.from_dict({m: number.p for m, number in factor.terms()}), int(power))
            for factor, power in rational.factor()[1]
        ]


def collect(poly: Poly, inner: Container[int]) -> dict[Monomial, Poly]:
    """The coefficient, a polynomial in the `inner` variables, of each monomial in the others."""
    found = {(0,) * poly.context().nvars(): poly}
    for z in sorted(variables(poly)):
        if z not in inner:
            found = {
                (*monomial[:z], power, *monomial[z + 1 :]): part
                for monomial, whole in found.items()
                for power, part in enumerate(coefficients(whole, z))
                if not part.is_zero()
            }
    return found


class Rational:
    """`top/bottom` in lowest terms, with a positive leading coefficient below."""

    __slots__ = ("bottom", "top")

    def __init__(self, top: Poly, bottom: Poly | None = None) -> None:
        if bottom is None:
            bottom = top.context().constant(1)
        elif bottom.is_zero():
            raise ZeroDivisionError("a denominator is identically zero")
        elif not bottom.is_one():
            common = top.gcd(bottom)
            if bottom.leading_coefficient() < 0:
                common = -common
            top, bottom = top / common, bottom / common
        self.top: Poly = top
        self.bottom: Poly = bottom

    def _coerce(self, other: Rational | Poly | int) -> Rational:
        if isinstance(other, Rational):
            return other
        return Rational(self.top.context().constant(other) if isinstance(other, int) else other)

    def __add__(self, other: Rational | Poly | int) -> Rational:
        other = self._coerce(other)
        common = self.bottom.gcd(other.bottom)
        mine, theirs = self.bottom / common, other.bottom / common
        return Rational(self.top * theirs + other.top * mine, self.bottom * theirs)

    def __neg__(self) -> Rational:
        return Rational(-self.top, self.bottom)

    def __sub__(self, other: Rational | Poly | int) -> Rational:
        return self + -self._coerce(other)

    def __mul__(self, other: Rational | Poly | int) -> Rational:
        other = self._coerce(other)
        return Rational(self.top * other.top, self.bottom * other.bottom)

    def __truediv__(self, other: Rational | Poly | int) -> Rational:
        other = self._coerce(other)
        return Rational(self.top * other.bottom, self.bottom * other.top)

    def __pow__(self, power: int) -> Rational:
        top, bottom = self.top ** abs(power), self.bottom ** abs(power)
        return Rational(top, bottom) if power >= 0 else Rational(bottom, top)

    def __bool__(self) -> bool:
        return not self.top.is_zero()

    def __eq__(self, other: Any) -> bool:
        return isinstance(other, Rational) and (self.top, self.bottom) == (other.top, other.bottom)

    def __repr__(self) -> str:
        return f"({self.top})/({self.bottom})"

    @property
    def variables(self) -> set[int]:
        return variables(self.top) | variables(self.bottom)

    def size(self) -> tuple[int, int]:
        """A key that sorts simple fractions first."""
        (a, b), (c, d) = size(self.top), size(self.bottom)
        return a + c, b + d

    def partial(self, z: int) -> Rational:
        top, bottom = self.top, self.bottom
        return Rational(top.derivative(z) * bottom - top * bottom.derivative(z), bottom * bottom)

    def substitute(self, z: int, value: Rational) -> Rational:
        def horner(poly: Poly) -> Rational:
            total = value * 0
            for coefficient in reversed(coefficients(poly, z)):
                total = total * value + coefficient
            return total

        return horner(self.top) / horner(self.bottom) if z in self.variables else self

    def polynomial_part(self, z: int) -> Rational:
        """The quotient of top by bottom, as polynomials in z over the other variables."""
        return divide(Rational(self.top), Rational(self.bottom), z)[0]

    def coefficient(self, z: int, power: int) -> Rational:
        """The coefficient of z^power in the polynomial part."""
        part = self.polynomial_part(z)
        found = coefficients(part.top, z)
        return Rational(found[power], part.bottom) if power < len(found) else self * 0


def divide(a: Rational, b: Rational, z: int) -> tuple[Rational, Rational]:
    """Quotient and remainder of polynomials in z, whose denominators are free of it."""
    lowest, generator = degree(b.top, z), a.top.context().gen(z)
    if lowest == 0:
        return a / b, a * 0
    leading = Rational(coefficients(b.top, z)[-1], b.bottom)
    quotient = a * 0
    while (excess := degree(a.top, z) - lowest) >= 0:
        term = Rational(coefficients(a.top, z)[-1] * generator**excess, a.bottom) / leading
        quotient, a = quotient + term, a - term * b
    return quotient, a

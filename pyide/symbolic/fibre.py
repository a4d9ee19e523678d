"""The fibre: all the values of the unknowns that give the output of one generic experiment.

Put that output, a power series, into the input-output equations: each power of the time gives an
equation for the unknowns. Usually these say that every ratio of coefficients keeps its value. They
say less when the monomials are linearly dependent along one solution, as a conserved quantity
can make them; so the dependence is computed, not assumed away.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

from flint import nmod_mat, nmod_mpoly, nmod_mpoly_ctx, nmod_poly

from pyide.symbolic.elimination import Elimination
from pyide.symbolic.groebner import Ideal
from pyide.symbolic.rational import Monomial, Poly, Rational, coefficients, collect, size
from pyide.symbolic.series import PRIME, differentiate

SMALL_WRONSKIAN = 1000  # up to this many monomials, a rank takes about a second
SIMPLE_RATIOS = 40  # so many ratios of coefficients, the simplest, are kept from each equation


class Fibre:
    """An ideal in some variables of an elimination. The others have their generic values."""

    def __init__(self, elimination: Elimination, unknowns: Sequence[int], spare: int) -> None:
        """`spare` further variables, which come first, can stand for inverses."""
        self.elimination = elimination
        self.unknowns = list(unknowns)
        self.context = nmod_mpoly_ctx.get(
            ("v", spare + len(unknowns)), ordering="degrevlex", modulus=PRIME
        )
        self.ideal = Ideal()
        self.ratios: list[Rational] = []  # of coefficients of the equations imposed so far
        self._spare = list(self.context.gens()[:spare])
        self._padding = (0,) * spare
        self._truth = [*self._padding, *(elimination.point[z] for z in unknowns)]

    def specialise(self, poly: Poly) -> nmod_mpoly:
        """A polynomial modulo the prime, with values for all that is not unknown."""
        point, degrees = self.elimination.point, poly.degrees()
        known: dict[str | int, int] = {
            z: x for z, x in enumerate(point) if degrees[z] > 0 and z not in self.unknowns
        }
        return self.context.from_dict(
            {
                (*self._padding, *[powers[z] for z in self.unknowns]): int(number) % PRIME
                for powers, number in (poly.subs(known) if known else poly).terms()
            }
        )

    def level(self, fraction: Rational) -> nmod_mpoly:
        """The polynomial that vanishes where the fraction has its value at the generic point."""
        top, bottom = self.specialise(fraction.top), self.specialise(fraction.bottom)
        return top * bottom(*self._truth) - bottom * top(*self._truth)

    def determines(self, fraction: Rational) -> bool:
        """Whether the fraction is constant on the fibre: whether it is globally identifiable."""
        return self.ideal.reduce(self.level(fraction)).is_zero()

    def restrict(self, equations: Iterable[nmod_mpoly], nonzero: Iterable[nmod_mpoly]) -> None:
        """Add equations, and remove the zeros of `nonzero`. This uses up a spare variable."""
        product = self._spare.pop()
        for poly in map(self.ideal.reduce, nonzero):
            # Each factor is needed once. (python-flint's factor() overflows on so large a modulus.)
            repeated = poly
            for z in range(self.context.nvars()):
                repeated = repeated.gcd(poly.derivative(z))
            squarefree = poly / repeated
            product *= squarefree / squarefree.gcd(product)
        self.ideal.extend([product - 1, *equations])

    def impose(self, equation: Poly, leader: int) -> None:
        """Keep the parameters with which the generic output satisfies an input-output equation."""
        terms = collect(equation, range(self.elimination.layout.constants))
        simplest, *others = sorted(terms.values(), key=size)
        ratios = [Rational(poly, simplest) for poly in others]
        ratios = sorted((ratio for ratio in ratios if ratio.variables), key=Rational.size)
        self.ratios += ratios[:SIMPLE_RATIOS]
        conditions = self._weaker_conditions(terms)
        if conditions is None:
            self.restrict(map(self.level, ratios), [self.specialise(simplest)])
        else:
            singular = coefficients(equation, leader)[-1], equation.derivative(leader)
            self.restrict(conditions, map(self.specialise, singular))

    def _weaker_conditions(self, terms: Mapping[Monomial, Poly]) -> list[nmod_mpoly] | None:
        """What one solution says of the coefficients; None if it fixes all their ratios."""
        monomials, count = list(terms), len(terms)
        small = count <= SMALL_WRONSKIAN
        if small and _taylor(self.elimination, monomials, count).rank() == count - 1:
            return None
        # Only the span of the coefficients matters, and it can be far smaller than their number.
        matrix, powers = self._matrix(
            [self.ideal.reduce(self.specialise(x)) for x in terms.values()]
        )
        rank = matrix.rank()
        reduced, found = (_taylor(self.elimination, monomials, rank) * matrix).rref()
        if found == rank - 1:
            return None
        return [
            self.context.from_dict({m: int(x) for m, x in zip(powers, row, strict=True) if x})
            for row in reduced.tolist()[:found]
        ]

    def _matrix(self, polys: Sequence[nmod_mpoly]) -> tuple[nmod_mat, list[Monomial]]:
        """A row of coefficients for each polynomial, and the monomials, the highest first."""
        support = self.context.from_dict({m: 1 for poly in polys for m in poly.monoms()})
        columns = {monomial: k for k, monomial in enumerate(support.monoms())}
        matrix = nmod_mat(len(polys), len(columns), PRIME)
        for row, poly in enumerate(polys):
            for monomial, number in poly.terms():
                matrix[row, columns[monomial]] = number
        return matrix, list(columns)


def _taylor(elimination: Elimination, monomials: Sequence[Monomial], length: int) -> nmod_mat:
    """A column for each monomial: its Taylor coefficients along the generic solution."""
    layout = elimination.layout
    functions = elimination.solution.functions(length + layout.order)
    series = {layout.time: nmod_poly([elimination.solution.start, 1], PRIME)}
    for z in layout.jets:
        function, order = layout.unjet(z)
        series[z] = nmod_poly(differentiate(functions[function], order)[:length], PRIME)
    known = {(0,) * layout.size: nmod_poly([1], PRIME)}

    def expand(monomial: Monomial) -> nmod_poly:
        if monomial not in known:
            z = next(z for z, power in enumerate(monomial) if power)
            lower = (*monomial[:z], monomial[z] - 1, *monomial[z + 1 :])
            known[monomial] = expand(lower).mul_low(series[z], length)
        return known[monomial]

    columns = [(expand(monomial).coeffs() + [0] * length)[:length] for monomial in monomials]
    return nmod_mat(columns, PRIME).transpose()

"""Differential equations as integral equations: Algorithms 3 to 5 of Boulier et al. (2014)."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

import sympy

from pyide.errors import OptionError, suggestion
from pyide.symbolic.blocks import split
from pyide.symbolic.expressions import Expression, Translation
from pyide.symbolic.integration import decompose
from pyide.symbolic.rational import Rational, collect, content, variables

HERMITE_DECAY = sympy.Rational(25, 2)  # alpha in eq. (11)


def integrate(fraction: Expression, t: Expression) -> list[Expression]:
    """[W0, W1, ...] with fraction = W0 + W1' + W2'' + ..., integrated as far as it can be.

    Functions of `t` are the unknown functions, and other symbols are constants. The list starts
    with k zeros exactly if the fraction is the k-th derivative of a fraction. A term that is not
    rational, such as sin(t) or an integral, is treated as one more unknown function.
    """
    translation = Translation(fraction, t)
    parts = decompose(translation.ring, translation.fraction)
    return [translation.expression(part) for part in parts]


def iterated_integral(
    fraction: Expression,
    t: Expression,
    a: Expression = 0,
    *,
    parameters: Iterable[Expression] | None = None,
) -> Expression:
    """The fraction integrated from `a` to `t`, as many times as `integrate` finds derivatives.

    Blocks of `parameters` stand outside the integrals; by default these are all the constants
    that can. Repeated integrals are written as single ones, with a kernel (t - s)^k/k!.
    """
    translation, a = Translation(fraction, t), _lower_limit(a, t)
    terms = list(_terms(translation, parameters))
    highest = max((order for _, _, order in terms), default=0)
    s, total = _variable(translation), sympy.S.Zero
    for block, term, order in terms:
        value = term
        if times := highest - order:
            kernel = (t - s) ** (times - 1) / math.factorial(times - 1)
            value = sympy.Integral(kernel * term.subs(t, s), (s, a, t))
        for j in range(1, order + 1):
            constant = _value_at(term, t, order - j, a)
            value -= constant * (t - a) ** (highest - j) / math.factorial(highest - j)
        total += block * value
    return total


def modulated_integral(
    fraction: Expression,
    t: Expression,
    a: Expression = 0,
    *,
    phi: Expression = "polynomial",
    parameters: Iterable[Expression] | None = None,
) -> Expression:
    """The integral of phi times the fraction from `a` to `t`, with derivatives moved onto phi.

    `phi` is "polynomial", "hartley" or "hermite", or an expression in `t` that vanishes at both
    ends with as many derivatives as `integrate` finds, less one. The Hermite function only nearly
    vanishes there: it is 3.7e-6, so its equation is approximate.
    """
    translation, a = Translation(fraction, t), _lower_limit(a, t)
    terms = list(_terms(translation, parameters))
    highest = max((order for _, _, order in terms), default=0)
    s = _variable(translation)
    if isinstance(phi, str):
        phi = _modulating(phi, max(highest, 1), (s - a) / (t - a))
    else:
        phi = sympy.sympify(phi, strict=True).subs(t, s)
    return sympy.Add(
        *(
            block * (-1) ** order * sympy.Integral(phi.diff(s, order) * term.subs(t, s), (s, a, t))
            for block, term, order in terms
        )
    )


def _modulating(kind: str, order: int, x: Expression) -> Expression:
    """Eqs. (10) to (12): a modulating function of some order, on 0 <= x <= 1."""
    if kind == "polynomial":
        return 4**order * x**order * (1 - x) ** order
    if kind == "hermite":
        return sympy.exp(-HERMITE_DECAY * (1 - 2 * x) ** 2)
    if kind == "hartley":
        angles = [2 * sympy.pi * (order - k) * x for k in range(order + 1)]
        return sum(
            (-1) ** k * math.comb(order, k) * (sympy.cos(angle) + sympy.sin(angle))
            for k, angle in enumerate(angles)
        )
    kinds = ["polynomial", "hartley", "hermite"]
    raise OptionError(
        f"there is no modulating function {kind!r}"
        + (suggestion(kind, kinds) or f"; choose among {', '.join(kinds)}")
    )


def _terms(
    translation: Translation, parameters: Iterable[Expression] | None
) -> Iterator[tuple[Expression, Expression, int]]:
    """Triples (block, term, i): the fraction is the sum of block times term's i-th derivative."""
    ring, fraction = translation.ring, translation.fraction
    constants = range(ring.layout.constants)
    if parameters is None:
        scale = content(collect(fraction.bottom, constants).values())
        chosen = set(constants) - variables(fraction.bottom / scale)
    else:
        named = {str(each) for each in parameters}
        chosen = {
            z for z in constants if named & set(map(str, translation.symbols[z].free_symbols))
        }
    scale = content(collect(fraction.bottom, chosen).values())
    if stuck := chosen & variables(fraction.bottom / scale):
        raise OptionError(
            f"{translation.symbols[min(stuck)]} shares a denominator with a function, "
            "so it cannot leave the integrals; multiply by that factor, or drop it from parameters"
        )
    if not fraction:
        return
    for block, term in split(fraction.top, chosen, chosen):
        for order, part in enumerate(decompose(ring, term * scale / fraction.bottom)):
            if part:
                sign = -1 if part.top.leading_coefficient() < 0 else 1
                outside = translation.expression(Rational(block, scale))
                yield sign * outside, translation.expression(part * sign), order


def _lower_limit(a: Expression, t: Expression) -> Expression:
    try:
        limit = sympy.sympify(a, strict=True)
    except sympy.SympifyError:
        limit = None
    if not isinstance(limit, sympy.Expr) or limit == t or limit.is_infinite:
        raise OptionError(f"the lower limit is a finite number or a symbol other than t, not {a!r}")
    return limit


def _variable(translation: Translation) -> Expression:
    """An integration variable whose name nothing else has."""
    taken = {x.name for each in translation.symbols for x in each.atoms(sympy.Symbol)}
    return sympy.Symbol(next(x for k in range(len(taken) + 1) if (x := "s" + "_" * k) not in taken))


def _value_at(term: Expression, t: Expression, order: int, a: Expression) -> Expression:
    """A derivative of a term at the lower limit, where integrals from there vanish."""
    value = term.diff(t, order).subs(t, a)

    def is_empty(part: Expression) -> bool:
        return isinstance(part, sympy.Integral) and part.limits[-1][1:] == (a, a)

    value = value.replace(is_empty, lambda _: sympy.S.Zero)
    if value.has(sympy.zoo, sympy.nan):
        raise OptionError(f"{term} has a pole at the lower limit {a}; choose another")
    return value

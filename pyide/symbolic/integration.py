"""Integration of differential fractions: Algorithms 1 to 3 of Boulier et al. (2014)."""

from __future__ import annotations

from pyide.symbolic.rational import Rational, coefficients, content, degree, divide
from pyide.symbolic.ring import Ring


def diophantine(p: Rational, q: Rational, a: Rational, z: int) -> tuple[Rational, Rational]:
    """Algorithm 2: b and c with b*p + c*q = a and b of lower degree than q, for coprime p, q."""
    previous, current = q, divide(p, q, z)[1]
    before, multiplier = a * 0, a * 0 + 1  # multiplier*p = current, modulo q
    while degree(current.top, z) > 0:
        quotient, remainder = divide(previous, current, z)
        previous, current = current, remainder
        before, multiplier = multiplier, before - quotient * multiplier
    b = divide(a * multiplier / current, q, z)[1]
    return b, (a - b * p) / q


def hermite(fraction: Rational, z: int) -> tuple[Rational, Rational]:
    """Algorithm 1: g and h with fraction = dg/dz + h, h proper with a squarefree denominator.

    As printed, the algorithm loses the squarefree factor from h and keeps its polynomial part.
    """
    scale = content(coefficients(fraction.bottom, z))
    denominator = fraction.bottom / scale
    repeated = denominator.gcd(denominator.derivative(z))
    squarefree = Rational(denominator, repeated)
    a, g = Rational(fraction.top), fraction * 0
    while degree(repeated, z) > 0:
        rest = repeated.gcd(repeated.derivative(z))
        layer = Rational(repeated, rest)
        b, c = diophantine(-squarefree * repeated.derivative(z) / repeated, layer, a, z)
        a = c - b.partial(z) * squarefree / layer
        g, repeated = g + b / repeated, rest
    g, h = g / scale, a / (squarefree * repeated * scale)

    whole = h.polynomial_part(z)
    generator = whole.top.context().gen(z)
    for power, coefficient in enumerate(coefficients(whole.top, z), 1):
        g += Rational(coefficient * generator**power, whole.bottom * power)
    return g, h - whole


def integrate_once(ring: Ring, fraction: Rational) -> tuple[Rational, Rational]:
    """r and w with fraction = r' + w, where w is zero exactly if the fraction is a derivative.

    The derivative of a fraction whose leader is v is linear in v', with a coefficient that holds
    nothing above v. Each turn integrates the part of that shape and leaves a lower leader.
    """
    layout = ring.layout
    r = w = ring.zero
    while (leader := ring.leader(fraction)) is not None:
        lower = fraction.coefficient(leader, 0)
        w += fraction - lower
        below = leader - layout.functions
        if below in layout.jets:
            slope = fraction.coefficient(leader, 1)
            for z in range(leader - 1, below, -1):
                slope = slope.coefficient(z, 0)
            g, h = hermite(slope, below)
            exact = (slope - h) * ring.variable(leader)
            r, w = r + g, w - exact
            lower += exact - ring.derive(g)
        fraction = lower
    g, h = hermite(fraction, layout.time)
    return r + g, w + h


def decompose(ring: Ring, fraction: Rational) -> list[Rational]:
    """Algorithm 3: [w0, w1, ...] with fraction = w0 + w1' + w2'' + ...

    Terms in the time alone could be integrated for ever, so they are moved back down. Unlike the
    printed algorithm this stops at the first part that is not zero, which keeps exactness visible.
    """
    parts = []
    while ring.leader(fraction) is not None:
        fraction, remainder = integrate_once(ring, fraction)
        parts.append(remainder)
    parts.append(fraction)
    first = next((i for i, part in enumerate(parts) if part), len(parts))
    for i in range(len(parts) - 1, first, -1):
        free = parts[i]
        while (leader := ring.leader(free)) is not None:
            free = free.coefficient(leader, 0)
        parts[i] -= free
        parts[i - 1] += ring.derive(free)
    while parts and not parts[-1]:
        parts.pop()
    return parts

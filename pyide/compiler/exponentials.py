"""A smooth kernel that dies out, as a short sum of exponentials.

The Hankel matrix K(a_i + a_j) of such a sum has its rank, and the same matrix a little later has
the same range. The eigenvalues of the map between them give the exponents (Kung's method).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]

OLDEST = 1e12  # of the ages that are searched; the youngest is its reciprocal
FINENESS = 0.002  # of their logarithms
NODES = 64
MOST_TERMS = 20
MOST_CANCELLATION = 500.0
WORST_ERROR = 1e-8
ROUNDING = 1e-14  # of the sum in a solve


class Exponentials(NamedTuple):
    """The sum of Re(weight exp(exponent u)). No exponent has a negative imaginary part."""

    exponents: list[complex]
    weights: list[complex]
    error: float  # the worst, over U, of the integrals of |error| and |kernel| to U, as a ratio
    mass: float  # the integral of |kernel|


def approximate(kernel: Callable[[Floats], Floats], aim: float) -> Exponentials | None:
    """The shortest sum whose error reaches `aim`, else the best, else None."""
    ages = np.exp(np.arange(-math.log(OLDEST), math.log(OLDEST), FINENESS))
    with np.errstate(all="ignore"):
        values = kernel(ages)
        masses = np.cumsum(np.abs(values) * ages)
        rest = np.cumsum((np.abs(values) * ages)[::-1])[::-1]
        if not (masses[0] > 0 and rest[-1] < 1e-30 * masses[-1] < math.inf):
            return None
        young = ages[np.argmax(masses > 0.05 * masses[-1])]
        old = ages[np.argmax(rest < 1e-15 * masses[-1])]
        checked = (ages < 4 * old) & ((ages > 1e-3 * young) | (np.arange(len(ages)) % 50 == 0))
        best, mass = None, FINENESS * float(masses[-1])
        for exponents, weights in _candidates(kernel, young, old, aim):
            if exponents.real.max() * old > -10:
                continue
            if np.abs(weights / exponents).sum() > MOST_CANCELLATION * mass:
                continue
            error = _error(exponents, weights, ages[checked], values[checked])
            if error < (WORST_ERROR if best is None else best.error):
                best = Exponentials(exponents.tolist(), weights.tolist(), error, mass)
            if error <= aim:
                break
    return best


def _candidates(
    kernel: Callable[[Floats], Floats], young: float, old: float, aim: float
) -> list[tuple[Complexes, Complexes]]:
    """Sums of a few lengths. Ages up to `young` hold a twentieth of the kernel, `old` all of it."""
    stretch = old / young / 8
    nodes = old / stretch * np.sinh(np.arcsinh(stretch) * np.linspace(0, 1, NODES) ** 2)
    ages, roots, shift = np.add.outer(nodes, nodes), np.sqrt(np.gradient(nodes)), young / 8
    hankel, later = (roots[:, None] * kernel(x) * roots for x in (ages, ages + shift))
    if not np.isfinite(hankel + later).all():
        return []
    sizes, vectors = np.linalg.eigh(hankel)
    order = np.argsort(-np.abs(sizes))
    rank = int(np.sum(np.abs(sizes) > aim * np.abs(sizes).max()))
    grid = np.unique(ages[::3, ::3])
    found = []
    for terms in range(rank, min(rank + 2, MOST_TERMS) + 1):
        basis = vectors[:, order[:terms]] / np.sqrt(np.abs(sizes[order[:terms]]))
        step = np.sign(sizes[order[:terms], None]) * (basis.T @ later @ basis)
        if np.isfinite(step).all():
            exponents = (np.log(np.linalg.eigvals(step) + 0j) / shift).astype(np.complex128)
            exponents = exponents[exponents.imag >= 0]
            if np.isfinite(exponents).all() and exponents.real.max(initial=-1) < 0:
                found.append((exponents, _weights(exponents, grid, kernel(grid))))
    return found


def _weights(exponents: Complexes, ages: Floats, values: Floats) -> Complexes:
    roots, turning = np.sqrt(np.gradient(ages)), exponents.imag != 0
    waves = roots[:, None] * np.exp(np.outer(ages, exponents))
    columns = np.column_stack([waves.real, -waves.imag[:, turning]])
    solution = np.linalg.lstsq(columns, roots * values, rcond=1e-17)[0]
    weights: Complexes = solution[: len(exponents)].astype(np.complex128)
    weights[turning] += 1j * solution[len(exponents) :]
    return weights


def _error(exponents: Complexes, weights: Complexes, ages: Floats, values: Floats) -> float:
    misses = np.einsum("at,t->a", np.exp(np.outer(ages, exponents)), weights).real - values
    widths = np.gradient(ages)
    ratios = np.cumsum(np.abs(misses) * widths) / np.cumsum(np.abs(values) * widths)
    return float(ratios.max()) + ROUNDING

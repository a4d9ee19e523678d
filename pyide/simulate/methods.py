"""The built-in methods. A method is only its coefficients."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from pyide._core.explicit import Formula
from pyide.simulate import dormand_prince as dp

Row = Sequence[float | Fraction]
TERMS = 8  # of a step's polynomial
MOST_STAGES = 5  # of a collocation method

# Where the defect is measured, and the median ratio there of the dense output's true local error
# to h times the defect, over drawn scalar problems. With them the estimate was within a factor
# of 4 (DOP853) and 8 (DOPRI5) of the truth; DOP853's own fell 5,000 times short once in 100 steps.
DOP853_PROBES = [(0.4, 0.3), (0.9, 0.15)]
DOPRI5_PROBES = [(0.55, 0.25)]


def nested_dense_output(b: Row, extra: Sequence[Row], stages: int, total: int) -> list[list[float]]:
    """The weights of each power of theta, from the nested form that dormand_prince.py describes."""

    def exact(row: Row) -> Any:
        return np.array([*map(Fraction, row), *[Fraction(0)] * (total - len(row))], dtype=object)

    first, last, rise = exact([1]), exact([0] * stages + [1]), exact(b)
    powers: list[Any] = []  # from the first
    for k, row in reversed(list(enumerate([rise, first - rise, 2 * rise - first - last, *map(exact, extra)]))):
        inner = [row + powers[0], *powers[1:]] if powers else [row]
        shifted = [0 * row, *inner]
        powers = [x - y for x, y in zip([*inner, 0 * row], shifted, strict=True)] if k % 2 else shifted
    return [[float(weight) for weight in row] for row in powers[1:]]


@functools.cache
def dop853() -> Formula:
    dense = nested_dense_output(dp.DOP853_A[12], dp.DOP853_DENSE, 12, 16)
    return Formula(dp.DOP853_A, dp.DOP853_C, 12, dp.DOP853_ERRORS, dense, DOP853_PROBES, 8, 7)


@functools.cache
def dopri5() -> Formula:
    dense = nested_dense_output(dp.DOPRI5_A[6], dp.DOPRI5_DENSE, 6, 7)
    return Formula(dp.DOPRI5_A, [sum(row) for row in dp.DOPRI5_A], 6, dp.DOPRI5_ERRORS, dense, DOPRI5_PROBES, 5, 4)


@functools.cache
def radau(stages: int) -> bytes:
    """Radau IIA with an odd number of stages, as the struct Collocation of _core/newton.pxd."""
    polynomials = np.polynomial
    roots = polynomials.legendre.legroots([0] * (stages - 1) + [-1, 1])
    c = np.append((1 + roots[:-1].real) / 2, 1.0)
    nodes = np.append(0.0, c)
    basis = [polynomials.Polynomial.fromroots(np.delete(nodes, k + 1)) for k in range(stages)]
    basis = [p / np.prod(c[k] - np.delete(nodes, k + 1)) for k, p in enumerate(basis)]

    # The derivative of the basis at the nodes, from differences alone so that nothing cancels.
    gaps = nodes[:, None] - nodes + np.eye(stages + 1)
    weights = gaps.prod(axis=1)
    derivative = weights[:, None] / weights / gaps
    np.fill_diagonal(derivative, (1 / gaps).sum(axis=1) - 1)
    inverse = derivative[1:, 1:]

    values, vectors = np.linalg.eig(inverse)
    real = int(np.argmin(np.abs(values.imag)))
    pairs = [vectors[:, k] for k in range(stages) if k != real and values[k].imag > 0]
    forward = np.column_stack([vectors[:, real].real, *(x for v in pairs for x in (v.real, v.imag))])
    backward = np.linalg.inv(forward)

    # The defect has the shape of the node polynomial. The error of the dense output has that of
    # its integral, or in a stiff component of theta times it.
    theta = np.linspace(0, 1, 1001)
    defect = polynomials.Polynomial.fromroots(c)
    probe = theta[np.argmax(np.abs(theta * defect(theta)))]
    caution = values[real].real * np.abs(defect.integ()(theta)).max() / abs(defect(probe))

    def padded(matrix: Any, columns: int = MOST_STAGES) -> Any:
        return np.pad(matrix, [(0, MOST_STAGES - stages), (0, columns - matrix.shape[1])]).ravel()

    return np.concatenate([
        np.pad(c, (0, MOST_STAGES - stages)),
        *map(padded, (inverse, forward, backward, backward @ inverse @ forward)),
        padded(np.array([p.coef for p in basis]), TERMS),
        [probe, max(1.0, caution)],
    ]).tobytes()  # fmt: skip

"""The built-in methods. A method is only its coefficients."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from pyide._core.formula import Formula
from pyide.errors import OptionError
from pyide.simulate import dormand_prince as dp
from pyide.simulate.tableau import Tableau

Row = Sequence[float | Fraction]
TERMS = 8  # of a step's polynomial
MOST_STAGES = 5  # of a collocation method

# Where the defect is measured, and the median ratio there of the dense output's true local error
# to h times the defect, over drawn scalar problems. With them the estimate was within a factor
# of 4 (DOP853) and 8 (DOPRI5) of the truth; DOP853's own fell 5,000 times short once in 100 steps.
DOP853_PROBES = [(0.4, 0.3), (0.9, 0.15)]
DOPRI5_PROBES = [(0.55, 0.25)]
HERMITE_PROBES = [(0.2, 0.33), (0.8, 0.33)]  # exact for a cubic, and used for any user's formula

# Boulier et al. 2018, figure 3: a, b, c and the embedded weights, with "|" between rows.
_PAST = {
    "past2": ("-1/2", "2 -1", "0 -1/2", "1 0"),
    "past3": ("-1/3 | -4/9 -2/9", "19/4 -6 9/4", "0 -1/3 -2/3", "5/2 -3/2 0"),
    "past4": (
        "-1/4 | 0 -1/2 | 0 -3/8 -3/8 | -23/123 10/41 -38/41 -16/123",
        "35/6 0 -58/3 64/3 -41/6",
        "0 -1/4 -1/2 -3/4 -1",
        "1 0 29/3 -52/3 23/3",
    ),
}
NAMES = ("auto", "dop853", "dopri5", "radau", *_PAST)


@functools.cache
def past_tableau(name: str) -> Tableau | None:
    if name not in _PAST:
        return None
    a, b, c, embedded = _PAST[name]
    return Tableau([row.split() for row in a.split("|")], b.split(), c.split(), embedded.split())


def looks_back(tableau: Tableau) -> bool:
    return min(tableau.c) < 0 and max(tableau.c) <= 0


@functools.lru_cache(maxsize=32)
def formula(tableau: Tableau) -> Formula:
    """The tableau with the slope at the end of the step as one more stage."""
    stages, backwards = len(tableau.b), looks_back(tableau)
    if tableau.order == 0:
        raise OptionError(
            "the weights b of the tableau do not sum to 1, so it converges to nothing"
        )
    if backwards and (
        min(tableau.c) < -1 or tableau.dense or any((tableau.embedded or ())[stages:])
    ):
        raise OptionError(
            "a tableau with its stages in the past needs nodes from -1 to 0, and takes neither "
            "a dense output nor an embedded weight for the end of the step"
        )
    errors, lower = [], tableau.order
    if tableau.embedded is not None:
        errors = [[x - y for x, y in zip((*tableau.b, 0), tableau.embedded, strict=False)]]
        lower = min(lower, tableau._order_of(tableau.embedded))
    dense: Sequence[Row] = nested_dense_output(tableau.b, [], stages, stages + 1)
    if tableau.dense is not None:
        dense = list(itertools.zip_longest(*tableau.dense, fillvalue=0))
    rows, nodes = [*tableau.a, tableau.b], [*tableau.c, 1]
    return Formula(rows, nodes, stages, errors, dense, HERMITE_PROBES, tableau.order, lower)


def nested_dense_output(b: Row, extra: Sequence[Row], stages: int, total: int) -> list[list[float]]:
    """The weights of each power of theta, from the nested form that dormand_prince.py describes."""

    def exact(row: Row) -> Any:
        return np.array(
            [*(Fraction(x) for x in row), *[Fraction(0)] * (total - len(row))], dtype=object
        )

    first, last, rise = exact([1]), exact([0] * stages + [1]), exact(b)
    powers: list[Any] = []  # from the first
    for k, row in reversed(
        list(enumerate([rise, first - rise, 2 * rise - first - last, *map(exact, extra)]))
    ):
        inner = [row + powers[0], *powers[1:]] if powers else [row]
        shifted = [0 * row, *inner]
        powers = (
            [x - y for x, y in zip([*inner, 0 * row], shifted, strict=True)] if k % 2 else shifted
        )
    return [[float(weight) for weight in row] for row in powers[1:]]


@functools.cache
def dop853() -> Formula:
    dense = nested_dense_output(dp.DOP853_A[12], dp.DOP853_DENSE, 12, 16)
    return Formula(dp.DOP853_A, dp.DOP853_C, 12, dp.DOP853_ERRORS, dense, DOP853_PROBES, 8, 7)


@functools.cache
def dopri5() -> Formula:
    dense = nested_dense_output(dp.DOPRI5_A[6], dp.DOPRI5_DENSE, 6, 7)
    return Formula(
        dp.DOPRI5_A,
        [sum(row) for row in dp.DOPRI5_A],
        6,
        dp.DOPRI5_ERRORS,
        dense,
        DOPRI5_PROBES,
        5,
        4,
    )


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
    forward = np.column_stack(
        [vectors[:, real].real, *(x for v in pairs for x in (v.real, v.imag))]
    )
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
        padded(np.array([p.coef[1:] for p in basis]).T),
        [probe, max(1.0, caution)],
    ]).tobytes()  # fmt: skip

"""The hidden states of the linear part, at one time, from the output after it."""

from __future__ import annotations

import numpy as np
from scipy.integrate import cumulative_simpson
from scipy.linalg import expm

from pyide.errors import ModelError
from pyide.estimate.data import Array


def check_observable(matrix: Array) -> None:
    """`matrix` is c, then the rows of B, at generic values of the parameters (assumption A2)."""
    rows = [matrix[0] @ np.linalg.matrix_power(matrix[1:], k) for k in range(len(matrix) - 1)]
    if rows and np.linalg.matrix_rank([row / (np.abs(row).max() or 1) for row in rows]) < len(rows):
        raise ModelError(
            "the periodic form does not apply, because the linear part is not observable: "
            "some hidden states leave no trace in the output"
        )


def hidden_start(matrix: Array, forcing: Array, y: Array, step: float) -> Array:
    """h at the first of some even times, given (F0, F) and y there: one row a time.

    With x = (y, h) and x' = M x + (F0, F), y is linear in the start of h. The stretch is cut
    short where exp(M t) would grow or fade too much for least squares.
    """
    system = np.column_stack([np.zeros(len(matrix)), matrix])
    if not np.isfinite(system).all() or not np.isfinite(forcing).all():
        return np.full(len(matrix) - 1, np.nan)
    rate = np.abs(np.linalg.eigvals(system).real).max()
    count = min(len(y), max(2 * len(matrix) + 1, int(4 / (rate * step + 1e-9))))
    times = step * np.arange(count)[:, None, None]
    forwards, backwards = expm(system * times), expm(-system * times)
    pulled = np.einsum("tij,tj->ti", backwards, forcing[:count])
    gathered = cumulative_simpson(pulled, dx=step, axis=0, initial=0)
    left = y[:count] - np.einsum("tj,tj->t", forwards[:, 0], gathered)
    start: Array = np.linalg.lstsq(forwards[:, 0], left)[0][1:]
    return start

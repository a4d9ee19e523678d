"""The sparsity of a Jacobian: a colouring to compute it by, and an order that makes it a band."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pyide.model.graph import USES_SOLUTION, Node, Op, walk

DENSE_BELOW = 12  # reordering so few states gains nothing


@dataclass(frozen=True)
class Pattern:
    """The entries that can differ from zero. Columns of one colour share no row."""

    rows: NDArray[np.intc]
    columns: NDArray[np.intc]
    colours: NDArray[np.intc]
    positions: NDArray[np.intc]  # of each state in the band


def pattern(rates: Sequence[Node]) -> Pattern:
    reads = _dependencies(rates)
    rows = np.repeat(np.arange(len(rates), dtype=np.intc), [len(row) for row in reads])
    columns = np.array([column for row in reads for column in row], dtype=np.intc)
    positions = np.arange(len(rates), dtype=np.intc)
    if len(rates) >= DENSE_BELOW:
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        matrix = csr_array((np.ones(len(rows)), (rows, columns)), shape=(len(rates),) * 2)
        positions[reverse_cuthill_mckee(matrix)] = positions.copy()
    return Pattern(rows, columns, _colour(reads), positions)


def _dependencies(rates: Sequence[Node]) -> list[list[int]]:
    """The states that each rate reads, now or in the past."""
    leaves = (Op.STATE, Op.READ)
    found: list[list[int]] = []
    for rate in rates:
        inside = walk([rate], lambda x: x.args if x.uses & USES_SOLUTION else ())
        states = {x.value if x.op is Op.STATE else x.value[0] for x in inside if x.op in leaves}
        found.append(sorted(states | {len(found)}))
    return found


def _colour(reads: Sequence[Sequence[int]]) -> NDArray[np.intc]:
    """Greedy colouring. Each row keeps the colours that it has seen."""
    rows_of: list[list[int]] = [[] for _ in reads]
    for row, columns in enumerate(reads):
        for column in columns:
            rows_of[column].append(row)
    seen, colours = [0] * len(reads), []
    for rows in rows_of:
        taken = 0
        for row in rows:
            taken |= seen[row]
        colour = next(k for k in itertools.count() if not taken >> k & 1)
        colours.append(colour)
        for row in rows:
            seen[row] |= 1 << colour
    return np.array(colours, dtype=np.intc)

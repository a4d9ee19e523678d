"""The sparsity of a Jacobian: a colouring to compute it by, and an order to factor it in."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyide.errors import LimitError
from pyide.model.graph import USES_PAST, USES_SOLUTION, Node, Op, walk

Integers = NDArray[np.intc]
Fill = tuple[Integers, Integers]  # the start of each row of the factors, and their columns

DENSE_BELOW = 12  # reordering so few states gains nothing
NARROW = 8  # a band that no other order can beat
BAND_SPEED = 6  # of arithmetic in a band, over that in a sparse matrix
MOST_ENTRIES = 10_000_000  # of the factors; Newton's matrices hold up to 34 numbers for each
SAMPLED_RATES = 8  # enough to meet one dense rate, if a fair share of them are
STATES_AT_ONCE = 4096  # whose bits a node holds, in half a kilobyte


class Pattern(NamedTuple):
    """The entries that can differ from zero, by colour. Columns of one colour share no row."""

    rows: Integers
    columns: Integers
    colours: Integers
    ends: Integers  # of each colour among the entries
    positions: Integers  # of each state in the matrix
    fill: Fill | None  # None for a band


def pattern(leaves: Sequence[Sequence[Node]]) -> Pattern:
    """`leaves` is what `leaves_read` returns."""
    reads = _dependencies(leaves)
    rows = np.repeat(np.arange(len(reads), dtype=np.intc), [len(row) for row in reads])
    columns = np.array([column for row in reads for column in row], dtype=np.intc)
    colours = colour(reads, len(reads))
    order = np.argsort(colours[columns], kind="stable")
    ends = np.cumsum(np.bincount(colours[columns]), dtype=np.intc)
    return Pattern(rows[order], columns[order], colours, ends, *_order(rows, columns, len(reads)))


def loop_labels(leaves: Sequence[Sequence[Node]]) -> Integers:
    """A number for each state, which it shares with those that it drives and is driven by."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    reads = _dependencies(leaves)
    ends = np.cumsum([0, *map(len, reads)])
    links = csr_array((np.ones(ends[-1]), np.concatenate(reads), ends), shape=(len(leaves),) * 2)
    return np.asarray(connected_components(links, connection="strong")[1], dtype=np.intc)


def states_in_loops(rates: Sequence[Node]) -> frozenset[int]:
    """The states that act on themselves through other states, or through their own past."""
    labels = loop_labels(leaves_read(rates))
    found = set(np.flatnonzero(np.bincount(labels)[labels] > 1).tolist())
    for state, rate in enumerate(rates):
        inside = walk([rate], lambda x: x.args if x.uses & USES_PAST else ())
        if any(x.op is Op.READ and x.value[0] == state for x in inside):
            found.add(state)
    return frozenset(found)


def _order(rows: Integers, columns: Integers, size: int) -> tuple[Integers, Fill | None]:
    """A band by Cuthill and McKee's order, or least degree first if that is much less work."""
    positions, fill = np.arange(size, dtype=np.intc), None
    if size < DENSE_BELOW:
        return positions, None
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    matrix = csr_array((np.ones(len(rows)), (rows, columns)), shape=(size, size))
    positions[reverse_cuthill_mckee(matrix)] = positions.copy()
    width = int(np.abs(positions[rows] - positions[columns]).max())
    entries = size * 3 * width
    if width > NARROW:
        places, factors = _least_degree(rows, columns, size)
        owners = np.repeat(np.arange(size), np.diff(factors[0]))
        work = np.sum(np.bincount(owners, factors[1] > owners) ** 2)
        if BAND_SPEED * work < size * width**2 or entries > MOST_ENTRIES:
            positions, fill, entries = places, factors, len(factors[1])
    if entries > MOST_ENTRIES:
        raise _too_dense()
    return positions, fill


def elimination(rows: Integers, columns: Integers, size: int) -> tuple[Integers, Fill]:
    """The place of each state in an elimination without pivoting, and the factors' pattern."""
    if size >= DENSE_BELOW:
        return _least_degree(rows, columns, size)
    places = np.arange(size, dtype=np.intc)
    return places, _fill(places, rows, columns)


def _least_degree(rows: Integers, columns: Integers, size: int) -> tuple[Integers, Fill]:
    """SuperLU chooses the order."""
    from scipy.sparse import csc_array, diags_array
    from scipy.sparse.linalg import spilu

    links = csc_array((np.ones(len(rows)), (rows, columns)), shape=(size, size))
    dominant = csc_array(links + links.T + diags_array(np.full(size, 4.0 * size)))
    options = {"SymmetricMode": True}
    places = spilu(dominant, 1.0, 1.0, None, "MMD_AT_PLUS_A", 0.0, options=options).perm_c
    positions: Integers = places.astype(np.intc)
    return positions, _fill(positions, rows, columns)


def _fill(places: Integers, rows: Integers, columns: Integers) -> Fill:
    """The elimination of each state passes its links on to the first of them."""
    size = len(places)
    later: list[set[int]] = [set() for _ in range(size)]
    for i, j in zip(places[rows].tolist(), places[columns].tolist(), strict=True):
        if i != j:
            later[min(i, j)].add(max(i, j))
    total = size
    for own in later:
        total += 2 * len(own)
        if total + len(own) * (len(own) - 1) > MOST_ENTRIES:  # those states all become linked
            raise _too_dense()
        if own:
            later[min(own)] |= own - {min(own)}
    first = np.repeat(np.arange(size), [len(own) for own in later])
    second = np.array([j for own in later for j in own], dtype=int)
    keys = np.sort(
        np.r_[first * size + second, second * size + first, np.arange(size) * (size + 1)]
    )
    starts = np.searchsorted(keys, np.arange(size + 1) * size)
    return starts.astype(np.intc), (keys % size).astype(np.intc)


def check_coupling(rates: Sequence[Node]) -> None:
    """Refuse the rates of a model, as written, if their Jacobian's factors would be too large.

    This spares compiling them first. Integrals are left out, since hidden states may replace them.
    """
    size = len(rates)
    if size * size <= MOST_ENTRIES:
        return
    sample = rates[:: max(size // SAMPLED_RATES, 1)]
    if any(size * len(_outside_integrals([rate])) > MOST_ENTRIES for rate in sample):
        _check_entries(rates)
    rows, columns = list(range(size)), list(range(size))
    for row, rate in enumerate(rates):
        columns += {_state_read(node) for node in _outside_integrals([rate])} - {-1, row}
        rows += [row] * (len(columns) - len(rows))
        if len(rows) > MOST_ENTRIES:
            raise _too_dense()
    _order(np.array(rows, dtype=np.intc), np.array(columns, dtype=np.intc), size)


def _check_entries(rates: Sequence[Node]) -> None:
    """Count a Jacobian's entries unlisted: each node holds the states below it as bits."""
    nodes, entries = _outside_integrals(rates), 0
    for first in range(0, len(rates), STATES_AT_ONCE):
        bits: dict[Node, int] = {}
        for node in nodes:
            state = _state_read(node) - first
            own = 1 << state if 0 <= state < STATES_AT_ONCE else 0
            for arg in node.args:
                own |= bits.get(arg, 0)
            bits[node] = own
        if (entries := entries + sum(bits[rate].bit_count() for rate in rates)) > MOST_ENTRIES:
            raise _too_dense()


def _outside_integrals(roots: Sequence[Node]) -> list[Node]:
    return walk(
        roots, lambda x: x.args if x.uses & USES_SOLUTION and x.op is not Op.INTEGRAL else ()
    )


def _state_read(node: Node) -> int:
    """The state that a node of a model's own graph reads, or -1."""
    return int(node.value if node.op is Op.STATE else node.value[0] if node.op is Op.PAST else -1)


def _too_dense() -> LimitError:
    return LimitError(
        f"the stiff method needs factors with more than {MOST_ENTRIES:,} entries, since the states "
        "are too densely coupled; use method='dop853', or a smaller model"
    )


def leaves_read(rates: Sequence[Node]) -> list[list[Node]]:
    """The current states and the stored values that each rate reads."""
    found: list[list[Node]] = []
    total = 0
    for rate in rates:
        inside = walk([rate], lambda x: x.args if x.uses & USES_SOLUTION else ())
        found.append([x for x in inside if x.op in (Op.STATE, Op.READ)])
        if (total := total + len(found[-1])) > MOST_ENTRIES:
            raise _too_dense()
    return found


def _dependencies(leaves: Sequence[Sequence[Node]]) -> list[list[int]]:
    """The states that each rate reads, now or in the past, and its own."""
    return [
        sorted({x.value if x.op is Op.STATE else x.value[0] for x in row} | {own})
        for own, row in enumerate(leaves)
    ]


def colour(reads: Sequence[Sequence[int]], width: int) -> NDArray[np.intc]:
    """Greedy colouring of `width` columns. Each row keeps the colours that it has seen."""
    rows_of: list[list[int]] = [[] for _ in range(width)]
    for row, columns in enumerate(reads):
        for column in columns:
            rows_of[column].append(row)
    seen, colours = [0] * len(reads), []
    for rows in rows_of:
        taken = 0
        for row in rows:
            taken |= seen[row]
        free = (~taken & (taken + 1)).bit_length() - 1  # its lowest bit that is not set
        colours.append(free)
        for row in rows:
            seen[row] |= 1 << free
    return np.array(colours, dtype=np.intc)

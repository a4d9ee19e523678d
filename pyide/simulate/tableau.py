"""Explicit Runge-Kutta formulas of the user's own, and their order."""

from __future__ import annotations

import functools
import math
import numbers
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from pyide.concurrency import cached_property
from pyide.errors import OptionError

Number = Fraction | float
Row = tuple[Number, ...]
Tree = tuple["Tree", ...]  # the subtrees of the root

HIGHEST_ORDER = 14
HIGHEST_DEGREE = 7  # of a dense output
ROUNDING = 1e-13  # allowed in a condition that holds a float, relative to the size of its terms


@dataclass(frozen=True, init=False, repr=False)
class Tableau:
    """An explicit Runge-Kutta formula, for `method=`.

    a: the rows of the matrix, either square or without their zeros from the diagonal on.
    b, c: the weights and the nodes. If no node is positive and one is negative, the stages lie
        in the past and the formula runs as "past4" does.
    embedded: the weights of a second formula, for error control. Without them pass `steps=`.
    dense: one row a stage, with the coefficients of theta, theta^2, ... in its weight. Without
        it the dense output is Hermite's cubic, which limits models with memory to order 4.

    `embedded` and `dense` may have one more row, for the slope at the end of the step. Entries
    that are integers, Fractions or text such as "1/6" are kept exact.
    """

    a: tuple[Row, ...]
    b: Row
    c: Row
    embedded: Row | None
    dense: tuple[Row, ...] | None

    def __init__(
        self,
        a: Sequence[Sequence[Any]],
        b: Sequence[Any],
        c: Sequence[Any],
        embedded: Sequence[Any] | None = None,
        dense: Sequence[Sequence[Any]] | None = None,
    ) -> None:
        weights, nodes, rows = _row(b, "b"), _row(c, "c"), _rows(a, "a")
        stages = len(weights)
        rows = [(), *rows] if len(rows) == stages - 1 else rows
        if not stages or len(rows) != stages or len(nodes) != stages:
            raise OptionError(
                f"a, b and c need a row or entry a stage; "
                f"they have {len(rows)}, {stages} and {len(nodes)}"
            )
        for i, row in enumerate(rows):
            if any(row[i:]):
                raise OptionError(
                    f"row {i + 1} of a reaches the diagonal; the formula must be explicit"
                )
            if not _adds_up(row, nodes[i]):
                raise OptionError(
                    f"row {i + 1} of a sums to {sum(row)}, but its node c is {nodes[i]}"
                )
        second = (
            None if embedded is None else _per_stage(_row(embedded, "embedded"), stages, "embedded")
        )
        powers = (
            None if dense is None else _per_stage(tuple(_rows(dense, "dense")), stages, "dense")
        )
        if powers is not None:
            _check_dense(powers, weights)
        matrix = tuple(_padded(row[:i], i) for i, row in enumerate(rows))
        self.__dict__.update(a=matrix, b=weights, c=nodes, embedded=second, dense=powers)

    @cached_property
    def order(self) -> int:
        """The highest order whose conditions all hold; exactly, if every entry is rational."""
        return self._order_of(self.b)

    def _order_of(self, weights: Row) -> int:
        """Butcher's conditions: for each rooted tree, the elementary weight is 1/density."""
        rows = (*self.a, self.b)

        @functools.cache
        def stage_weights(tree: Tree) -> Row:
            inner = [[_dot(row, stage_weights(branch)) for row in rows] for branch in tree]
            return tuple(math.prod(column[i] for column in inner) for i in range(len(rows)))

        for order in range(1, HIGHEST_ORDER + 1):
            for tree in _trees(order):
                terms = [w * x for w, x in zip(weights, stage_weights(tree), strict=False)]
                if not _adds_up(terms, Fraction(1, _density(tree))):
                    return order - 1
        return HIGHEST_ORDER

    def __repr__(self) -> str:
        pair = "" if self.embedded is None else f"({self._order_of(self.embedded)})"
        return f"<Tableau of {len(self.b)} stages and order {self.order}{pair}>"


def _number(entry: Any, name: str) -> Number:
    try:
        if isinstance(entry, str | numbers.Rational) or getattr(entry, "is_Rational", False):
            return Fraction(str(entry))
        if math.isfinite(entry):
            return int(entry) * Fraction(1) if float(entry).is_integer() else float(entry)
    except (TypeError, ValueError, ZeroDivisionError):
        pass
    raise OptionError(f"{name} holds {entry!r}, which is not a finite number")


def _row(entries: Any, name: str) -> Row:
    if isinstance(entries, str) or not hasattr(entries, "__iter__"):
        raise OptionError(f"{name} needs a list of numbers where it has {entries!r}")
    return tuple(_number(entry, name) for entry in entries)


def _rows(rows: Any, name: str) -> list[Row]:
    if not hasattr(rows, "__iter__"):
        raise OptionError(f"{name} is a list of rows, not {rows!r}")
    return [_row(row, name) for row in (rows.tolist() if hasattr(rows, "tolist") else rows)]


def _padded(row: Row, length: int) -> Row:
    return row + (Fraction(0),) * (length - len(row))


def _per_stage(entries: tuple[Any, ...], stages: int, name: str) -> tuple[Any, ...]:
    if len(entries) not in (stages, stages + 1):
        raise OptionError(f"{name} needs {stages} or {stages + 1} entries, not {len(entries)}")
    return entries


def _check_dense(dense: Sequence[Row], b: Row) -> None:
    degree = max(map(len, dense))
    if degree > HIGHEST_DEGREE:
        raise OptionError(f"a dense output may have degree {HIGHEST_DEGREE} at most, not {degree}")
    columns = list(zip(*[_padded(row, degree) for row in dense], strict=True))
    ends = all(_adds_up(row, weight) for row, weight in zip(dense, (*b, Fraction(0)), strict=False))
    if not (ends and all(_adds_up(x, Fraction(k == 0)) for k, x in enumerate(columns))):
        raise OptionError(
            "the weights of dense must sum to theta, and equal b at theta = 1; "
            "its rows are stages, and its columns the powers of theta from the first"
        )


def _dot(row: Row, values: Row) -> Number:
    return sum((x * y for x, y in zip(row, values, strict=False)), Fraction(0))


def _adds_up(terms: Sequence[Number], total: Number) -> bool:
    miss = sum(terms, -total)
    if isinstance(miss, Fraction):
        return miss == 0
    return abs(miss) <= ROUNDING * (1e-2 + sum(abs(float(x)) for x in (*terms, total)))


@functools.cache
def _trees(order: int) -> tuple[Tree, ...]:
    """The rooted trees with so many vertices."""

    def forests(vertices: int, largest: tuple[int, int]) -> Iterator[Tree]:
        if vertices == 0:
            yield ()
        for size in range(min(vertices, largest[0]), 0, -1):
            for index, tree in enumerate(_trees(size)):
                if (size, index) <= largest:
                    yield from ((tree, *rest) for rest in forests(vertices - size, (size, index)))

    return tuple(forests(order - 1, (order, 0)))


def _size(tree: Tree) -> int:
    return 1 + sum(map(_size, tree))


def _density(tree: Tree) -> int:
    return _size(tree) * math.prod(map(_density, tree))

"""The cells of a table as numbers, however its author's locale writes them."""

from __future__ import annotations

import contextlib
import itertools
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyide.concurrency import cached_property
from pyide.errors import DataError, excerpt

MISSING = frozenset([
    "", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "-nan", "null", "none", "missing",
    "-", "--", "\u2013", "\u2014", ".", "?",
])  # fmt: skip

# Typeset minus signs; spaces and apostrophes, which can only group thousands.
_PLAIN = str.maketrans("\u2212\u2013\u00a0\u202f\u2009'\u2019", "--     ")
_PLAIN |= {0xFEE0 + ord(c): ord(c) for c in "0123456789+-.,eE"}  # their full-width forms
_NUMBER = re.compile(r"([-+]?)([.,]?[0-9][0-9., ]*)(?:[eEdD]([-+]?[0-9]+))?")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}([., ])[0-9]{3}(?:\1[0-9]{3})*")
_UNUSUAL = re.compile(r"[^-+0-9.eE]")
_OTHER = {".": ",", ",": "."}
_NAMES = {".": "point", ",": "comma"}


class Cell(NamedTuple):
    row: int  # the line of the file, from 1
    column: str
    text: str

    def error(self, message: str) -> DataError:
        return DataError(f"row {self.row}, column {excerpt(self.column)!r}: {message}")


@dataclass
class Column:
    name: str
    rows: Sequence[int]
    texts: Sequence[str]

    def __iter__(self) -> Iterator[Cell]:
        return map(Cell, self.rows, itertools.repeat(self.name), self.texts)

    @cached_property
    def plain(self) -> NDArray[np.float64] | None:
        """The values, if each is missing or is a finite number as programs write it."""
        texts = [None if is_missing(text) else text for text in self.texts]
        if not _UNUSUAL.search("".join(filter(None, texts))):
            with contextlib.suppress(ValueError):
                values = np.array([math.nan if text is None else float(text) for text in texts])
                return None if np.isinf(values).any() else values
        return None


def is_missing(text: str) -> bool:
    return text.lower() in MISSING


def is_number(text: str) -> bool:
    """Whether the text is a number with a decimal point, or with a decimal comma."""
    return _read(text, ".") is not None or _read(text, ",") is not None


def _read(text: str, mark: str) -> float | None:
    """The value of `text` if `mark` is the decimal mark; None if it then is no number."""
    match = _NUMBER.fullmatch(text.translate(_PLAIN))
    if match is None:
        return None
    sign, digits, exponent = match.groups()
    whole, _, fraction = digits.partition(mark)
    if fraction and not fraction.isdigit():
        return None
    if whole and not whole.isdigit():
        grouped = _GROUPED.fullmatch(whole)
        if grouped is None or (exponent and grouped[1] != " "):
            return None
        whole = whole.replace(grouped[1], "")
    return float(f"{sign}{whole}.{fraction}e{exponent or 0}")


@dataclass(frozen=True)
class Notation:
    """How one file writes numbers. A cell such as 1,234 means what the other cells show."""

    mark: str  # the decimal mark
    witness: Cell | None  # the first cell that shows it, if any does
    groups: bool  # whether some cell surely groups thousands with the other mark

    @classmethod
    def of(cls, columns: Sequence[Column], delimiter: str) -> Notation:
        if delimiter != ";" and all(column.plain is not None for column in columns):
            return cls(".", None, False)
        mark, witness, groups = None, None, False
        for cell in itertools.chain.from_iterable(columns):
            if cell.text.isdigit() or (mark and _OTHER[mark] not in cell.text):
                continue  # it can show nothing new
            possible = [each for each in ".," if _read(cell.text, each) is not None]
            if len(possible) != 1:
                continue
            if witness is None:
                mark, witness = possible[0], cell
            groups = groups or (possible[0] == mark and _OTHER[possible[0]] in cell.text)
        # Spreadsheets turn to semicolons where the comma is the decimal mark.
        return cls(mark or ("," if delimiter == ";" else "."), witness, groups)

    def values(self, column: Column) -> NDArray[np.float64]:
        if self.mark == "." and column.plain is not None:
            return column.plain
        return np.array([self.value(cell) for cell in column])

    def value(self, cell: Cell) -> float:
        """The number in a cell, or NaN if it is marked as missing."""
        if is_missing(cell.text):
            return math.nan
        value = _read(cell.text, self.mark)
        if value is None or (_OTHER[self.mark] in cell.text and not self.groups):
            raise self._refusal(cell, value)
        if math.isinf(value):
            raise cell.error(f"{excerpt(cell.text)} is too large for a floating-point number")
        return value

    def _refusal(self, cell: Cell, grouped: float | None) -> DataError:
        decimal = _read(cell.text, _OTHER[self.mark])
        if decimal is None:
            return cell.error(
                f"{excerpt(cell.text)!r} is not a number; correct it, or leave the cell empty if "
                "the value is missing"
            )
        if grouped is None and self.witness is not None:
            return cell.error(
                f"{cell.text!r} has a decimal {_NAMES[_OTHER[self.mark]]}, but "
                f"{self.witness.text!r} in row {self.witness.row} has a decimal "
                f"{_NAMES[self.mark]}; use one of them throughout"
            )
        return cell.error(
            f"{cell.text!r} is ambiguous: it may be {decimal:g} or {grouped:g}; save the table "
            "with commas between cells, decimal points, and no separator of thousands"
        )

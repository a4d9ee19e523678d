"""Recognises the dose rows of a table in NONMEM's layout, which are not measurements."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyide.errors import warn

# EVID (the kind of event) and MDV (missing dependent variable) are 0 in a row that is measured.
_FLAGS = ("evid", "mdv")
_AMOUNT = "amt"


def marking_columns(names: Iterable[Any]) -> list[str]:
    """Return the names of the columns that can mark a row as a dose."""
    return [x for x in names if isinstance(x, str) and x.lower() in (*_FLAGS, _AMOUNT)]


def measured_rows(marks: Mapping[str, NDArray[Any]], rows: int) -> NDArray[np.bool_]:
    """Tell which rows hold measurements, and warn if others are left out or doses go unread."""
    marked = {name: np.nan_to_num(column) != 0 for name, column in marks.items()}
    flags = [name for name in marked if name.lower() in _FLAGS and marked[name].any()]
    measured = np.ones(rows, dtype=bool)
    for name in flags:
        measured &= ~marked[name]
    unread = "doses are not read from a table, so the model must give them, as in 'at 12: A += 100'"
    if flags:
        names = " or ".join(map(repr, flags))
        warn(f"{rows - measured.sum()} row(s) in which {names} is not 0 are not fitted; {unread}")
        return measured
    for name, column in marked.items():
        if column.any() and not column.all():  # an amount in every row is a covariate
            warn(
                f"the column {name!r} seems to mark {column.sum()} row(s) as doses; {unread}; any "
                "value in those rows is fitted, so leave it empty unless it was measured"
            )
    return measured

"""A model's inputs, from the tables that `--input` names."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from pyide.errors import DataError, OptionError, suggestion


def source(text: str) -> tuple[str, str | None]:
    """The file and the column of FILE[:COLUMN]. Either may hold a colon of its own."""
    if not os.path.exists(text):
        for k, character in enumerate(text):
            if character == ":" and os.path.exists(text[:k]):
                return text[:k], text[k + 1 :]
    return text, None


def read_inputs(given: Mapping[str, str], joins: str | Mapping[str, str]) -> dict[str, Any]:
    joins = dict.fromkeys(given, joins) if isinstance(joins, str) else joins
    for name in joins:
        if name not in given:
            raise OptionError(f"--join names {name!r}, which no --input gives")
    return {name: _input(name, *source(given[name]), joins.get(name, "cubic")) for name in given}


def _input(name: str, path: str, column: str | None, join: str) -> Any:
    from scipy.interpolate import PPoly

    from pyide.estimate.table import TextTable

    table = TextTable(path)
    others = [each for each in table.names if each != "t"]
    if column is None:
        column = others[0] if len(others) == 1 else name
    if column not in others:
        raise DataError(
            f"{path} has no column of numbers called {column!r}"
            + (suggestion(column, others) or f"; choose one with --input {name}={path}:COLUMN")
        )
    columns = table.numbers([column])
    order = np.argsort(columns["t"])
    order = order[~np.isnan(columns[column][order])]
    x, y = columns["t"][order], columns[column][order]
    if len(repeated := x[1:][np.diff(x) == 0]):
        raise DataError(
            f"{path}: {column!r} has two values at t = {repeated[0]:g}; keep one, and for an "
            "input that jumps add --join steps"
        )
    if len(x) < (1 if join == "steps" else 2):
        raise DataError(f"{path}: {column!r} has too few values for an input")
    if join == "steps":
        return PPoly(y[None], np.append(x, np.inf), extrapolate=False)
    if join == "linear":
        return PPoly(np.array([np.diff(y) / np.diff(x), y[:-1]]), x, extrapolate=False)
    return x, y

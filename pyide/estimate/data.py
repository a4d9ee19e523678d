"""Measurements, in whichever form they are given, matched to a model's states and definitions."""

from __future__ import annotations

import itertools
import os
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyide.errors import DataError, OptionError, suggestion, warn
from pyide.estimate.table import read_data, time_columns
from pyide.model import Model

Array = NDArray[np.floating[Any]]


@dataclass(frozen=True, eq=False, repr=False)
class Experiment:
    """One table of measurements, with the parameter values and inputs that are its own.

    `data` is a path, a mapping of columns or a DataFrame. `params` and `inputs` take precedence
    over those of the call, and an estimated parameter that `params` names is fixed here.
    """

    data: Any
    _: KW_ONLY
    params: Mapping[str, float] | None = None
    inputs: Mapping[str, Any] | None = None

    def __repr__(self) -> str:
        source = list(self.data.keys()) if hasattr(self.data, "keys") else self.data
        return (
            f"<Experiment on {source} with params {dict(self.params or {})} "
            f"and inputs {list(self.inputs or {})}>"
        )


@dataclass(frozen=True, eq=False)
class Series:
    """The measurements of one state or definition, in order of time, with none missing."""

    name: str
    times: Array
    values: Array
    sigma: Array  # ones if the noise is unknown

    def select(self, chosen: NDArray[np.bool_]) -> Series:
        return Series(self.name, self.times[chosen], self.values[chosen], self.sigma[chosen])


@dataclass(frozen=True, eq=False)
class Dataset:
    """An experiment that has been checked against a model."""

    series: tuple[Series, ...]
    params: dict[str, float]  # those of the call and of the experiment; none of them is estimated
    inputs: dict[str, Any]

    @cached_property
    def times(self) -> Array:
        """The distinct times at which anything was measured."""
        return np.unique(np.concatenate([each.times for each in self.series]))

    @cached_property
    def joined(self) -> Series:
        """All the series, one after another."""
        columns = zip(*((x.times, x.values, x.sigma) for x in self.series), strict=True)
        return Series("", *map(np.concatenate, columns))

    def name_of(self, row: int) -> str:
        """What a row of `joined` measures."""
        ends = itertools.accumulate(len(each.times) for each in self.series)
        return next(each.name for each, end in zip(self.series, ends, strict=True) if row < end)

    @cached_property
    def first(self) -> float:
        return min(float(each.times[0]) for each in self.series)

    @cached_property
    def end(self) -> float:
        return max(float(each.times[-1]) for each in self.series)


def match(
    model: Model,
    data: Any,
    *,
    params: Mapping[str, float] | None = None,
    inputs: Mapping[str, Any] | None = None,
    observe: Mapping[str, str] | None = None,
    sigma: Any = None,
) -> tuple[Dataset, ...]:
    """One Dataset for each experiment. `params` must not name an estimated parameter."""
    several = isinstance(data, list | tuple)
    if several and not data:
        raise DataError("the list of experiments is empty")
    observe = as_dict(observe, "observe")
    outputs = (*model.states, *model._system.definitions)
    for name in observe:
        if name not in outputs:
            hint = "; write observe={name in the model: name of the column}"
            raise DataError(
                f"observe names {name!r}, which is not a state or a definition"
                + (suggestion(name, outputs) or hint)
            )

    datasets = []
    seen: set[Any] = set()
    for number, each in enumerate(data if several else [data], 1):
        experiment = each if isinstance(each, Experiment) else Experiment(each)
        try:
            columns = _columns(experiment.data)
            series = _series(columns, _pairs(outputs, columns, observe, several), sigma)
        except DataError as error:
            raise DataError(f"experiment {number}: {error}" if several else str(error)) from None
        seen.update(columns)
        own_params = as_dict(params, "params") | as_dict(experiment.params, "params")
        own_inputs = as_dict(inputs, "inputs") | as_dict(experiment.inputs, "inputs")
        datasets.append(Dataset(series, own_params, own_inputs))
    for column in observe.values():
        if column not in seen:
            raise _no_column(column, seen)
    if isinstance(sigma, Mapping):
        for name in sigma:
            if name not in outputs and name not in seen:
                raise OptionError(
                    f"sigma names {name!r}, which is not measured" + suggestion(name, outputs)
                )
    return tuple(datasets)


def as_dict(given: Any, option: str) -> dict[str, Any]:
    """A copy of an option that maps names to values."""
    if given is None:
        return {}
    if not hasattr(given, "keys"):
        raise OptionError(f"{option} is a mapping by name, not {type(given).__name__}")
    return dict(given)


def frozen(array: Array) -> Array:
    """A read-only copy, for a result."""
    array = array.copy()
    array.flags.writeable = False
    return array


def _columns(data: Any) -> dict[Any, Any]:
    """The columns by name, with the time as "t"."""
    if isinstance(data, str | os.PathLike):
        return read_data(data)
    if isinstance(data, np.ndarray) and data.dtype.names:
        data = {name: data[name] for name in data.dtype.names}
    if not hasattr(data, "keys"):
        raise DataError(
            "data is a path, a mapping of columns, a DataFrame or a list of Experiments, "
            f"not {type(data).__name__}"
        )
    names = list(data.keys())
    columns = {name.strip() if isinstance(name, str) else name: data[name] for name in names}
    if len(columns) < len(names):
        raise DataError(f"two of the columns {names} have the same name; rename one")
    index = getattr(data, "index", None)
    if not time_columns(columns) and time_columns([getattr(index, "name", None)]):
        columns["t"] = index
    times = time_columns(columns)
    if len(times) != 1:
        raise DataError(f"exactly one of the columns {names} must be the time, 't' or 'time'")
    columns["t"] = columns.pop(times[0])
    return columns


def _pairs(
    outputs: tuple[str, ...], columns: Mapping[Any, Any], observe: Mapping[str, str], several: bool
) -> dict[str, str]:
    """The column that measures each output. One of several experiments may lack some."""
    if not several:
        for column in observe.values():
            if column not in columns:
                raise _no_column(column, columns)
    spare = [column for column in columns if column != "t" and column not in observe.values()]
    pairs = {name: name for name in outputs if name in spare}
    pairs |= {name: column for name, column in observe.items() if column in columns}
    if not pairs:
        raise DataError(
            f"none of the columns {spare} is a state or a definition of the model "
            f"({', '.join(outputs[:20])}); match them with observe={{name: column}}"
        )
    unmeasured = {name.lower(): name for name in outputs if name not in pairs}
    for column in spare:
        if column not in outputs and (name := unmeasured.get(str(column).lower())):
            warn(
                f"the column {column!r} is not used, because names keep their case; "
                f"if it measures {name!r}, pass observe={{{name!r}: {column!r}}}"
            )
    return pairs


def _no_column(column: str, known: Any) -> DataError:
    names = sorted(map(str, known))
    return DataError(
        f"there is no column {column!r}" + (suggestion(column, names) or f" among {names}")
    )


def _series(columns: Mapping[Any, Any], pairs: Mapping[str, str], sigma: Any) -> tuple[Series, ...]:
    times = _numbers(columns["t"], "the time column", None)
    if np.isnan(times).any():
        raise DataError(f"row {np.argmax(np.isnan(times)) + 1}: the time is missing")
    order = np.argsort(times, kind="stable")
    found = []
    for name, column in pairs.items():
        values = _numbers(columns[column], f"the column {column!r}", len(times))
        noise = _sigma(sigma, name, column, columns, len(times))
        faulty = ~np.isnan(values) & ~(noise > 0)
        if faulty.any():
            row = int(np.argmax(faulty))
            raise DataError(f"row {row + 1}: sigma of {name!r} is {noise[row]:g}, not positive")
        kept = order[~np.isnan(values[order])]
        if len(kept):
            found.append(Series(name, times[kept], values[kept], noise[kept]))
    if not found:
        raise DataError(f"the columns {list(pairs.values())} hold no values")
    return tuple(found)


def _sigma(sigma: Any, name: str, column: str, columns: Mapping[Any, Any], rows: int) -> Array:
    """The standard deviation of each row: from a number, an array or the name of a column."""
    if sigma is None:
        return np.ones(rows)
    if isinstance(sigma, Mapping):
        if name not in sigma and column not in sigma:
            raise OptionError(f"sigma has no entry for {name!r}; give one for every output")
        sigma = sigma[name if name in sigma else column]
    if isinstance(sigma, str):
        if sigma not in columns:
            raise _no_column(sigma, columns)
        sigma = columns[sigma]
    scalar = not isinstance(sigma, list | tuple) and np.ndim(sigma) == 0
    return _numbers([sigma] * rows if scalar else sigma, f"sigma of {name!r}", rows)


def _numbers(given: Any, what: str, rows: int | None) -> Array:
    """A column as floats, with NaN for what is masked or missing."""
    if getattr(getattr(given, "dtype", None), "kind", None) in ("M", "m", "c"):
        raise DataError(f"{what} holds {given.dtype}; convert it to real numbers")
    try:
        if hasattr(given, "to_numpy") and hasattr(given, "isna"):
            values = np.array(given.to_numpy(dtype=float, na_value=np.nan))
        elif isinstance(given, np.ma.MaskedArray):
            values = np.ma.filled(given.astype(float), np.nan)
        else:
            values = np.array(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise DataError(f"{what} must hold numbers: {error}") from None
    if values.ndim != 1:
        raise DataError(f"{what} has shape {values.shape}; it must have one value for each time")
    if rows is not None and len(values) != rows:
        raise DataError(f"{what} has {len(values)} values, but there are {rows} times")
    if np.isinf(values).any():
        raise DataError(
            f"row {np.argmax(np.isinf(values)) + 1}: {what} is infinite; a missing value is NaN"
        )
    return values

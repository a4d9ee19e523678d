"""Measurements, in whichever form they are given, matched to a model's states and definitions."""

from __future__ import annotations

import contextlib
import itertools
import os
from collections.abc import Collection, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyide.arrays import index_levels, named_columns, real_times, reals, warn_of_shuffled
from pyide.concurrency import cached_property
from pyide.errors import DataError, OptionError, suggestion, warn
from pyide.estimate import doses
from pyide.estimate.table import TextTable, time_columns
from pyide.model import Model

Array = NDArray[np.floating[Any]]

RANGES = 30  # of a series, in its scale
LEAST_SIZE = 1e-6  # of its values: at the usual rtol of a fit, the error is then their rounding


@dataclass(frozen=True, eq=False, repr=False)
class Experiment:
    """One table of measurements, with the parameter values and inputs that are its own.

    `data` is a path, a mapping of columns or a data frame. `params` and `inputs` take precedence
    over those of the call, and an estimated parameter that `params` names is fixed here.
    """

    data: Any
    _: KW_ONLY
    params: Mapping[str, float] | None = None
    inputs: Mapping[str, Any] | None = None

    def __repr__(self) -> str:
        has_keys = hasattr(self.data, "keys")
        source = list(self.data.keys()) if has_keys else getattr(self.data, "columns", self.data)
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

    @cached_property
    def largest_sizes(self) -> Array:
        """For each row of `joined`, the most that `rtol` applies to. Like a state's scale in a
        solve, that of a series far from zero is set by its range."""
        sizes = [
            np.full(len(x.times), RANGES * np.ptp(x.values) + LEAST_SIZE * np.abs(x.values).max())
            for x in self.series
        ]
        varies = [np.full(len(x.times), np.ptp(x.values) > 0) for x in self.series]
        return np.where(np.concatenate(varies), np.concatenate(sizes), np.inf)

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
            table = _table(experiment.data)
            pairs = _pairs(outputs, table.names, observe, several)
            noise = {name: _sigma_source(sigma, name, column) for name, column in pairs.items()}
            used = [*pairs.values(), *filter(_is_name, noise.values())]
            for column in used:
                if column not in table.names:
                    raise _no_column(column, table.names)
            if isinstance(table, _Columns):
                given = {f"the column {x!r}": table.given(x) for x in ("t", *used)}
                warn_of_shuffled(given | {f"sigma of {name!r}": x for name, x in noise.items()})
            marks = doses.marking_columns(x for x in table.names if x not in used)
            series = _series(table.numbers(used, marks), pairs, noise, marks)
        except DataError as error:
            raise DataError(f"experiment {number}: {error}" if several else str(error)) from None
        seen.update(table.names)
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


class _Columns:
    """A table in memory. Like a TextTable, it reads only the columns that are asked for."""

    def __init__(self, given: list[tuple[Any, Any]], levels: Mapping[str, Any]) -> None:
        given = [(name.strip() if isinstance(name, str) else name, x) for name, x in given]
        names = [name for name, _ in given]
        if not time_columns(names):
            given += [(name, levels[name]) for name in time_columns(levels)]
        times = time_columns(name for name, _ in given)
        if len(times) != 1:
            raise DataError(f"exactly one of the columns {names} must be the time, 't' or 'time'")
        self._given = [("t" if name == times[0] else name, column) for name, column in given]
        self.names = list(dict.fromkeys(name for name, _ in self._given))

    def given(self, name: Any) -> Any:
        return dict(self._given)[name]

    def numbers(self, names: Iterable[Any], if_numeric: Iterable[str] = ()) -> dict[Any, Array]:
        """Return the time and the named columns, and each of `if_numeric` that holds numbers."""
        times, _ = real_times(self.given("t"), "the time column", DataError)
        found, wanted = {"t": _numbers(times, "the time column", None)}, set(names) - {"t"}
        for name, column in self._given:
            if name in wanted:
                if name in found:
                    raise DataError(f"two columns have the same name, {name!r}; rename one")
                found[name] = _numbers(column, f"the column {name!r}", len(times))
            elif name in if_numeric:
                with contextlib.suppress(DataError):
                    found[name] = _numbers(column, name, len(times))
        return found


def _table(data: Any) -> TextTable | _Columns:
    if isinstance(data, str | os.PathLike):
        return TextTable(data)
    if time_columns(index_levels(data)) and data.ndim == 1:  # a pandas Series, by time
        data = data.to_frame()
    given = named_columns(data)
    if given is None:
        raise DataError(
            "data is a path, a mapping of columns, a data frame or a list of Experiments, "
            f"not {type(data).__name__}"
        )
    return _Columns(given, index_levels(data))


def _pairs(
    outputs: tuple[str, ...], columns: Collection[Any], observe: Mapping[str, str], several: bool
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


def _series(
    columns: Mapping[Any, Array],
    pairs: Mapping[str, str],
    sigmas: Mapping[str, Any],
    marks: Iterable[str],
) -> tuple[Series, ...]:
    times = columns["t"]
    order = np.argsort(times, kind="stable")
    measured = doses.measured_rows({x: columns[x] for x in marks if x in columns}, len(times))
    found = []
    for name, column in pairs.items():
        values, noise = columns[column], _sigma(sigmas[name], name, columns)
        present = ~np.isnan(values) & measured
        if (timeless := present & np.isnan(times)).any():
            raise DataError(f"row {np.argmax(timeless) + 1}: the time is missing")
        if (faulty := present & ~(noise > 0)).any():
            row = int(np.argmax(faulty))
            raise DataError(f"row {row + 1}: sigma of {name!r} is {noise[row]:g}, not positive")
        kept = order[present[order]]
        if len(kept):
            found.append(Series(name, times[kept], values[kept], noise[kept]))
    if not found:
        raise DataError(f"the columns {list(pairs.values())} hold no values")
    return tuple(found)


def _sigma_source(sigma: Any, name: str, column: str) -> Any:
    """What gives the noise of one output: a number, an array or the name of a column."""
    if not isinstance(sigma, Mapping):
        return 1.0 if sigma is None else sigma
    if name not in sigma and column not in sigma:
        raise OptionError(f"sigma has no entry for {name!r}; give one for every output")
    return sigma[name if name in sigma else column]


def _is_name(given: Any) -> bool:
    """Whether this names a column. Under pandas's MultiIndex, a name is a tuple."""
    return isinstance(given[0] if isinstance(given, tuple) and given else given, str)


def _sigma(source: Any, name: str, columns: Mapping[Any, Array]) -> Array:
    """The standard deviation of each row."""
    if _is_name(source):
        return columns[source]
    what, rows = f"sigma of {name!r}", len(columns["t"])
    noise = reals(source, what, DataError)
    return _numbers(np.full(rows, noise) if noise.ndim == 0 else noise, what, rows)


def _numbers(given: Any, what: str, rows: int | None) -> Array:
    """A column as floats, with NaN for what is masked or missing."""
    values = reals(given, what, DataError)
    if values.ndim != 1:
        raise DataError(f"{what} has shape {values.shape}; it must have one value for each time")
    if rows is not None and len(values) != rows:
        raise DataError(f"{what} has {len(values)} values, but there are {rows} times")
    if np.isinf(values).any():
        raise DataError(
            f"row {np.argmax(np.isinf(values)) + 1}: {what} is infinite; a missing value is NaN"
        )
    return values

"""Takes real numbers and columns out of NumPy's, pandas's and other libraries' objects."""

from __future__ import annotations

import datetime
import itertools
import math
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyide.errors import Error, OptionError, excerpt, warn

Floats = NDArray[np.float64]

_DURATIONS = (datetime.timedelta, np.timedelta64)
_DATES = (datetime.date, np.datetime64)
_EXACT_POWER = 22  # the largest power of ten that a double holds exactly


def reals(given: Any, what: str, error: type[Error] = OptionError) -> Floats:
    """Return a new array of doubles, with NaN for whatever is masked or missing.

    Dates and durations are refused, since NumPy would count them in the unit of their storage.
    """
    try:
        array = given if isinstance(given, np.ma.MaskedArray) else np.asarray(given)
        if array.dtype == object and any(map(np.ma.isMaskedArray, array.flat)):
            array = np.array([math.nan if np.ma.is_masked(x) else x for x in array.flat], object)
            array = array.reshape(np.shape(given))
        if fault := _fault(array):
            raise error(f"{what} holds {fault}")
        if isinstance(array, np.ma.MaskedArray):
            return np.where(np.ma.getmaskarray(array), math.nan, array.data).astype(float)
        if array.dtype == object and (pandas := sys.modules.get("pandas")):
            array = np.where(pandas.isna(array), math.nan, array)
        return array.astype(float)
    except Error:
        raise
    except (TypeError, ValueError, OverflowError) as reason:
        cause = excerpt(str(reason), 200)
        raise error(f"{what} must hold numbers; reading it as real numbers gave: {cause}") from None


def _fault(array: NDArray[Any]) -> str | None:
    """Say what an array holds that NumPy would turn into wrong numbers, and what to do."""
    if array.dtype.kind in "fiub":
        return None
    kinds = set(map(type, array.flat)) if array.dtype == object else {array.dtype.type}
    if any(issubclass(kind, _DURATIONS) for kind in kinds):
        return (
            "durations, but a model does not know its unit of time; convert it to numbers, for a "
            "model in hours by np.asarray(x, 'm8') / np.timedelta64(1, 'h')"
        )
    if any(issubclass(kind, _DATES) for kind in kinds):
        return (
            "dates, but a model has no calendar; convert it to numbers, for a model in days by "
            "(np.asarray(x, 'M8') - np.datetime64(date of t = 0)) / np.timedelta64(1, 'D')"
        )
    if any(issubclass(kind, complex | np.complexfloating) for kind in kinds):
        return "complex numbers; convert it to real numbers"
    return None


def real(given: Any, what: str) -> float:
    """Return one number as a double, which may be infinite but not NaN."""
    if isinstance(given, (float, int)) and abs(given) <= sys.float_info.max:
        return float(given)
    try:
        if isinstance(given, (np.ndarray, np.generic, *_DURATIONS, *_DATES)):
            result = math.nan if isinstance(given, str) else float(reals(given, what).item())
        else:
            result = math.nan if isinstance(given, str) else float(given)
    except OptionError:
        raise
    except (TypeError, ValueError, OverflowError):
        result = math.nan
    if result != result:
        raise OptionError(f"{what} must be a real number, not {excerpt(repr(given))}")
    return result


def real_times(given: Any, what: str, error: type[Error] = OptionError) -> tuple[Floats, float]:
    """Return times as doubles, and the relative rounding error of the type that they came in.

    A time in single precision stands for the short decimal that it prints as. Otherwise 0.7
    would lie before an event at 0.7, and 0.3 beyond a span that ends there.
    """
    if type(given) in (float, int) or (type(given) is np.ndarray and given.dtype == float):
        return np.array(given, dtype=float), sys.float_info.epsilon
    times = reals(given, what, error)
    dtype = np.asarray(given).dtype
    if dtype.kind != "f" or dtype.itemsize >= times.itemsize:
        return times, sys.float_info.epsilon
    info = np.finfo(dtype)
    with np.errstate(all="ignore"):
        places = info.precision - 1 - np.floor(np.log10(np.abs(times)))
        scale = 10.0 ** np.clip(places, 0, _EXACT_POWER)
        short = np.round(times * scale) / scale
        return np.where(short.astype(dtype) == times, short, times), float(info.eps)


def named_columns(table: Any) -> list[tuple[Any, Any]] | None:
    """Return each column of a mapping, record array or data frame with its name, or else None.

    A name may occur twice. In a name of several levels, those that pandas left blank are dropped.
    """
    if isinstance(table, np.ndarray):
        return [(name, table[name]) for name in table.dtype.names] if table.dtype.names else None
    if hasattr(table, "items") and not hasattr(table, "compute"):  # Dask's frames are lazy
        return [(_plain_name(name), column) for name, column in table.items()]
    if hasattr(table, "keys"):
        return [(name, table[name]) for name in table.keys()]  # noqa: SIM118
    import narwhals.stable.v2 as narwhals

    frame = narwhals.from_native(table, pass_through=True)
    if isinstance(frame, narwhals.LazyFrame):
        frame = frame.collect()
    if not isinstance(frame, narwhals.DataFrame):
        return None
    return [(name, frame[name].to_native()) for name in frame.columns]


def _plain_name(name: Any) -> Any:
    if isinstance(name, tuple) and name and all(level == "" for level in name[1:]):
        return name[0]
    return name


def index_levels(table: Any) -> dict[str, Any]:
    """Return the named levels of a pandas frame's index, which may be a MultiIndex."""
    index: Any = getattr(table, "index", None)
    if not hasattr(index, "get_level_values"):
        return {}
    return {name: index.get_level_values(k) for k, name in enumerate(index.names) if name}


def warn_of_shuffled(columns: Mapping[str, Any]) -> None:
    """Columns are paired by position, which is not what pandas does if their indexes differ."""
    indexed = {what: x.index for what, x in columns.items() if hasattr(x, "reindex_like")}
    for (first, index), (second, other) in itertools.pairwise(indexed.items()):
        if len(index) == len(other) and not index.equals(other) and index.isin(other).all():
            warn(
                f"{first} and {second} have the same index in different orders, and are paired by "
                "position; to pair them by label, put them in one DataFrame"
            )

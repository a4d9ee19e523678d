"""Parameters that drift, from a sequence of windows."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from pyide.errors import DataError, OptionError
from pyide.estimate.data import Array, as_dict, match
from pyide.estimate.guess import guess
from pyide.estimate.space import parameter_names
from pyide.model import Model
from pyide.simulate.options import positive, system_of


def track(
    model: Model,
    data: Any,
    *,
    estimate: Iterable[str],
    window: float,
    step: float | None = None,
    start: Mapping[str, float] | None = None,
    observe: Mapping[str, str] | None = None,
    **settings: Any,
) -> dict[str, Array]:
    """Guess by the periodic form on each window of the data, starting from the last one's result.

    A window should hold two periods or more; by default each begins half a window after the last.
    Returns a column for each parameter, and the middles of the windows as "t". The other options
    are those of `guess`.
    """
    system_of(model)
    names, window = parameter_names(model, estimate, "estimate"), positive(window, "window")
    step = window / 2 if step is None else positive(step, "step")
    datasets = match(model, data, observe=observe)
    if (
        len(datasets) != 1
        or len(datasets[0].series) != 1
        or datasets[0].params
        or datasets[0].inputs
    ):
        raise DataError("track takes one plain table, with one measured state")
    (series,), values = datasets[0].series, as_dict(start, "start")
    firsts = np.arange(series.times[0], series.times[-1] - window + 1e-9 * step, step)
    if not len(firsts):
        raise OptionError(f"the window, {window:g}, is longer than the data")
    rows = []
    for first in firsts:
        part = series.select((series.times >= first) & (series.times <= first + window))
        table = {"t": part.times, part.name: part.values}
        values = guess(
            model, table, estimate=names, form="periodic", start=values, **settings
        ).params
        rows.append([values[name] for name in names])
    return {"t": firsts + window / 2, **dict(zip(names, np.transpose(rows), strict=True))}

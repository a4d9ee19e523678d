"""A fit beside its data, its residuals, and the profiles of its parameters."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pyide.errors import OptionError, suggestion
from pyide.estimate.misfit import all_series, widen
from pyide.frames import name_list
from pyide.plot.canvas import GREY, Floats, axes, grid, legend, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from pyide.estimate.data import Array, Series
    from pyide.estimate.profile import Profile
    from pyide.estimate.result import Fit


class Trace(NamedTuple):
    """One output of one experiment."""

    experiment: int
    series: Series
    label: str
    residuals: Array  # measured minus fitted, divided by sigma


def draw_fit(fit: Fit, ax: Axes | None, names: Iterable[str] | None, level: float | None) -> Axes:
    traces = list(_traces(fit, names))
    reach = None if level is None else fit._uncertainty.quantile(level)
    ax, banded = axes(ax), False
    for experiment, series, label, _ in traces:
        times, curve, stderr = prediction(fit, experiment, series.name)
        (line,) = ax.plot(times, curve, label=label)
        colour = line.get_color()
        if reach is not None and stderr is not None:
            low, high, banded = curve - reach * stderr, curve + reach * stderr, True
            ax.fill_between(times, low, high, color=colour, alpha=0.2, linewidth=0)
        bars = series.sigma if fit._outcome.problem.loss.known else None
        size = _marker_size(series)
        ax.errorbar(series.times, series.values, bars, fmt="o", ms=size, lw=0.8, color=colour)
    if banded and level is not None:
        label = f"{100 * level:g}% band"
        if label not in ax.get_legend_handles_labels()[1]:
            colour = colour if len(traces) == 1 else GREY
            ax.fill_between([], [], color=colour, alpha=0.2, linewidth=0, label=label)
    outputs = {trace.series.name for trace in traces}
    ax.set(xlabel="t", ylabel=literal(outputs.pop()) if len(outputs) == 1 else "")
    legend(ax)
    return ax


def prediction(fit: Fit, experiment: int, name: str) -> tuple[Floats, Floats, Floats | None]:
    """Times, a fitted curve, and its standard error by the delta method, where there is one."""
    solutions, uncertainty = fit._outcome.point.raw.solutions, fit._uncertainty
    space, estimated = fit._outcome.problem.space, tuple(fit.params)
    segments = len(solutions) // len(fit._datasets)
    pieces = solutions[experiment * segments : (experiment + 1) * segments]
    grids = [grid(piece) for piece in pieces]
    times = np.concatenate(grids)
    curve = np.concatenate([piece(t, name) for piece, t in zip(pieces, grids, strict=True)])
    if segments > 1 or uncertainty.unbounded.any():
        return times, curve, None
    (solution,) = pieces
    parameters = solution._record.blocks.parameters
    rows = solution._blocks(times, name, 1 + len(parameters))[1:].T
    slopes = space.slopes(fit._outcome.point.x)[: len(estimated)]
    gradient = widen(rows, parameters, estimated) * slopes
    with np.errstate(invalid="ignore", over="ignore"):  # the band has a gap where these are NaN
        variance = uncertainty.variance * np.sum(gradient @ uncertainty.inverse * gradient, axis=1)
    return times, curve, np.sqrt(variance.clip(0))


def draw_residuals(fit: Fit, ax: Axes | None, names: Iterable[str] | None) -> Axes:
    traces, known = list(_traces(fit, names)), fit._outcome.problem.loss.known
    ax = axes(ax)
    for _, series, label, residuals in traces:
        (points,) = ax.plot(series.times, residuals, "o", ms=_marker_size(series), label=label)
        ax.vlines(series.times, 0, residuals, color=points.get_color(), linewidth=0.8, alpha=0.4)
    ax.axhline(0, color=GREY, linewidth=0.8, zorder=1)
    for edge in (-2, 2) if known else ():
        ax.axhline(edge, color=GREY, linewidth=0.8, linestyle=":", zorder=1)
    top = max(map(abs, ax.get_ylim()))
    ax.set(xlabel="t", ylabel="(data - fit)/sigma" if known else "data - fit", ylim=(-top, top))
    if len(traces) > 1:
        legend(ax)
    return ax


def draw_profile(profile: Profile, ax: Axes | None) -> Axes:
    ax = axes(ax)
    values, (low, high) = profile.values, profile.interval
    (line,) = ax.plot(values, profile.ssr, "o-", markersize=3)
    colour, level = line.get_color(), f"{100 * profile.level:g}%"
    ax.axhline(profile.threshold, color=GREY, linestyle="--", lw=1, label=f"{level} threshold")
    inside, label = (values >= low) & (values <= high), f"[{low:.4g}, {high:.4g}]"
    floor = np.minimum(profile.ssr, profile.threshold)[inside]
    ax.fill_between(values[inside], floor, profile.threshold, color=colour, alpha=0.15, label=label)
    least = float(profile.ssr.min())
    if (rise := profile.threshold - least) > 1e-12 * least:
        ax.set_ylim(least - 0.1 * rise, least + 1.6 * rise)
    # An open interval is followed far out, which would squeeze the rest into a corner.
    near = min((abs(x) for x in (low, high, values[np.argmin(profile.ssr)]) if x), default=math.inf)
    if values[0] > 0 and values[-1] > 100 * values[0]:
        ax.set_xscale("log")
    elif math.isinf(high - low) and np.abs(values).max() > 100 * near:
        ax.set_xscale("symlog", linthresh=10 ** math.ceil(math.log10(near)))
        ax.locator_params(axis="x", numticks=7)
        ax.set_xlim(values[0], values[-1])
    ax.set(xlabel=literal(profile.name), ylabel="ssr")
    ax.ticklabel_format(axis="y", useOffset=False)
    legend(ax)
    return ax


def draw_page(figure: Figure, fit: Fit, profiles: Sequence[Profile]) -> None:
    """The fit above its residuals, and any profiles in rows below."""
    rows = -(-len(profiles) // 3)
    figure.set_figheight(5.5 + 2.5 * rows)
    layout = figure.add_gridspec(2 + rows, 1, height_ratios=[3, 1.2] + [2] * rows)
    top = draw_fit(fit, figure.add_subplot(layout[0]), None, 0.95)
    below = draw_residuals(fit, figure.add_subplot(layout[1], sharex=top), None)
    if repeated := below.get_legend():
        repeated.remove()
    top.set_xlabel("")
    top.tick_params(labelbottom=False)
    for row in range(rows):
        some = profiles[3 * row : 3 * row + 3]
        cells = layout[2 + row].subgridspec(1, len(some))
        for k, profile in enumerate(some):
            draw_profile(profile, figure.add_subplot(cells[k]))


def _traces(fit: Fit, names: Iterable[str] | None) -> Iterator[Trace]:
    measured = [series.name for series in all_series(fit._datasets)]
    chosen = measured if names is None else name_list(names)
    for name in chosen:
        if name not in measured:
            raise OptionError(f"{name!r} was not measured{suggestion(name, measured)}")
    residuals, first = -fit._outcome.point.raw.data.values, 0
    for k, dataset in enumerate(fit._datasets):
        for series in dataset.series:
            label = series.name + f", experiment {k + 1}" * (len(fit._datasets) > 1)
            own, first = residuals[first : first + len(series.times)], first + len(series.times)
            if series.name in chosen:
                yield Trace(k, series, literal(label), own)


def _marker_size(series: Series) -> float:
    return 4 if len(series.times) <= 100 else 2

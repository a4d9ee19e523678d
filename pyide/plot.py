"""Figures of results. Matplotlib, the extra `plot`, is imported only when one is drawn."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from pyide.errors import Error

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from pyide.estimate.result import Fit
    from pyide.simulate.solution import Solution

SAMPLES = 400  # of a curve, besides a few in each step of its solve


def plot_fit(fit: Fit, ax: Axes | None = None) -> Axes:
    """Each measured output as points, with error bars if sigma is known, and its fitted curve."""
    ax = _new_axes() if ax is None else ax
    datasets, solutions = fit._datasets, fit._outcome.point.raw.solutions
    segments = len(solutions) // len(datasets)
    for number, dataset in enumerate(datasets):
        pieces = solutions[number * segments : (number + 1) * segments]
        grids = [_grid(piece) for piece in pieces]
        for series in dataset.series:
            curve = [piece(grid, series.name) for piece, grid in zip(pieces, grids, strict=True)]
            label = series.name + (f", experiment {number + 1}" if len(datasets) > 1 else "")
            (line,) = ax.plot(np.concatenate(grids), np.concatenate(curve), label=label)
            bars = series.sigma if fit._outcome.problem.loss.known else None
            ax.errorbar(
                series.times, series.values, bars, fmt="o", ms=4, lw=0.8, color=line.get_color()
            )
    names = [series.name for dataset in datasets for series in dataset.series]
    ax.set_xlabel("t")
    if len(names) == 1:
        ax.set_ylabel(names[0])
    else:
        ax.legend()
    return ax


def _grid(solution: Solution) -> np.typing.NDArray[np.float64]:
    """Times that resolve a solution, with both sides of each breakpoint."""
    steps = solution.t
    within = np.interp(np.arange(4 * len(steps) - 3) / 4, np.arange(len(steps)), steps)
    before = np.asarray(solution.breakpoints) - 1e-9 * (steps[-1] - steps[0])
    times = np.concatenate([np.linspace(steps[0], steps[-1], SAMPLES), within, before])
    return np.unique(np.clip(times, steps[0], steps[-1]))


def _new_axes() -> Axes:
    try:
        from matplotlib import pyplot
    except ImportError:
        raise Error("plots need Matplotlib; install it with: pip install matplotlib") from None
    return pyplot.subplots(layout="constrained")[1]

"""What the figures share: their axes, their labels, and the times at which curves are drawn."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from pyide.errors import Error, OptionError
from pyide.simulate.samples import Samples

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from pyide.simulate.solution import Solution

Floats = NDArray[np.float64]

SAMPLES = 600  # of a curve, besides those in each step of its solve
PER_STEP = 12
MOST_SAMPLES = 300_000  # beyond which a step gets fewer
MOST_LABELS = 16
GREY = "0.55"


def require_matplotlib() -> None:
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise Error("plots need Matplotlib; install it with: pip install matplotlib") from None


def axes(ax: Axes | None) -> Axes:
    """The given axes, or those of a new pyplot figure."""
    if ax is None:
        require_matplotlib()
        from matplotlib import pyplot

        return pyplot.subplots(layout="constrained")[1]
    if not hasattr(ax, "add_line"):
        hint = f"; to choose what is drawn, write names={ax!r}" * isinstance(ax, str | list | tuple)
        raise OptionError(f"ax is one Matplotlib Axes, not {type(ax).__name__}{hint}")
    return ax


def literal(text: str) -> str:
    """A label that Matplotlib neither reads as a formula nor hides from the legend."""
    return " " * text.startswith("_") + text.replace("$", r"\$")


def legend(ax: Axes) -> None:
    """A legend of all that is on the axes, unless it would bury them."""
    count = len(ax.get_legend_handles_labels()[1])
    if 0 < count <= MOST_LABELS:
        ax.legend(loc="best", fontsize="small", handlelength=1.6, ncols=1 + (count > 8))


def grid(solution: Solution) -> Floats:
    """Times that resolve a solution, with both sides of each breakpoint."""
    record = solution._record
    if isinstance(record.history, Samples):
        return np.unique(solution.t)
    steps = solution._mesh
    parts = min(max(MOST_SAMPLES // len(steps), 1), PER_STEP)
    places = np.arange(parts * (len(steps) - 1) + 1) / parts
    within = np.interp(places, np.arange(len(steps)), steps)
    even = np.linspace(record.start, record.end, SAMPLES)
    times = np.concatenate([even, within, just_before(solution, solution.breakpoints)])
    return np.unique(np.clip(times, record.start, record.end))


def just_before(solution: Solution, times: Floats) -> Floats:
    record = solution._record
    return times - max(1e-9 * (record.end - record.start), 4 * solution._rounding)

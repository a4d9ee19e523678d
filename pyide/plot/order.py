"""The convergence of a method."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from pyide.plot.canvas import axes, legend, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from pyide.simulate.order import OrderEstimate


def draw_order(found: OrderEstimate, ax: Axes | None, label: str | None) -> Axes:
    ax = axes(ax)
    steps, errors = found.steps[found.used], found.errors[found.used]
    text = f"order {found.order:.2f}" + ("" if found.reliable else " (unreliable)")
    text = text if len(steps) > 1 else "no order can be measured"
    (points,) = ax.plot(steps, errors, "o", label=literal(f"{label}: {text}") if label else text)
    colour, unused = points.get_color(), ~found.used & (found.errors > 0)
    ax.plot(found.steps[unused], found.errors[unused], "o", color=colour, fillstyle="none")
    if len(steps) > 1:
        level = np.mean(np.log(errors) + found.order * np.log(steps))
        ax.plot(steps, np.exp(level - found.order * np.log(steps)), color=colour, linewidth=1)
    if not found.errors.any():  # a logarithmic axis needs something positive
        ax.update_datalim([(found.steps[0], 1e-17), (found.steps[-1], 1e-15)])
    ax.set_xscale("log", base=2)
    ax.set(yscale="log", xlabel="steps", ylabel="relative error")
    ax.xaxis.set_major_formatter("{x:.0f}")
    ax.grid(alpha=0.25)
    legend(ax)
    return ax

"""A solution against time, against itself, and differentiated."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from pyide.errors import OptionError
from pyide.frames import name_list
from pyide.model.graph import USES_ANY_TIME, Graph, Node, Op, walk
from pyide.plot.canvas import GREY, Floats, axes, grid, just_before, legend, literal
from pyide.simulate import options

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from pyide.simulate.solution import Solution

MOST_RULES = 40  # more breakpoints than this are ticks along the axis, not lines across it
DASHES = ("-", "--", ":", "-.")


def draw_solution(solution: Solution, ax: Axes | None, names: Iterable[str] | None) -> Axes:
    times, chosen = grid(solution), _chosen(solution, names)
    curves = [solution(times, name) for name in chosen]
    ax = axes(ax)
    for name, curve in zip(chosen, curves, strict=True):
        ax.plot(times, curve, label=literal(name))
    _mark_breakpoints(solution, ax)
    ax.set(xlabel="t", ylabel=literal(chosen[0]) if len(ax.lines) == 1 else "")
    ax.margins(x=0)
    legend(ax)
    return ax


def draw_sensitivities(
    solution: Solution, ax: Axes | None, names: Iterable[str] | None, scaled: bool
) -> Axes:
    record = solution._record
    parameters = record.blocks.parameters
    if not parameters:
        raise OptionError("this solution has no sensitivities; solve with sensitivities=[...]")
    times, chosen = grid(solution), _chosen(solution, names)
    gradients = [solution._gradient(times, name)[1] for name in chosen]
    ax = axes(ax)
    colours: dict[str, object] = {}
    for k, (name, gradient) in enumerate(zip(chosen, gradients, strict=True)):
        for parameter, slope in zip(parameters, gradient.T, strict=True):
            (line,) = ax.plot(
                times,
                slope * record.values[parameter] if scaled else slope,
                color=colours.get(parameter),
                linestyle=DASHES[k % len(DASHES)],
                label=literal(f"{parameter} " * scaled + f"∂{name}/∂{parameter}"),
            )
            colours[parameter] = line.get_color()
    ax.axhline(0, color=GREY, linewidth=0.6, zorder=1)
    ax.set(xlabel="t", ylabel="scaled sensitivity" if scaled else "sensitivity")
    ax.margins(x=0)
    legend(ax)
    return ax


def draw_phase(
    solution: Solution, ax: Axes | None, names: Iterable[str] | None, lag: float | str | None
) -> Axes:
    record, times = solution._record, grid(solution)
    chosen = _chosen(solution, names)
    if names is None:
        chosen = chosen[: 2 if lag is None else 1]
    if len(chosen) > 2:
        raise OptionError(f"a phase portrait shows one name or two, not {len(chosen)}")
    if len(chosen) == 1 and lag is None:
        lag = _longest_lag(solution)
    across, up = chosen[0], chosen[-1]
    delay, labels = 0.0, (across, up)
    if lag is not None:
        if isinstance(lag, str):
            options.check_parameter(record.model._system, lag)
        delay = options.positive(record.values[lag] if isinstance(lag, str) else lag, "lag")
        if delay >= record.end - record.start:
            raise OptionError(f"the lag, {delay:g}, is not shorter than the solved span")
        later = solution.breakpoints + delay
        times = np.concatenate([times, later, just_before(solution, later), [record.start + delay]])
        times = np.unique(times[(times >= record.start + delay) & (times <= record.end)])
        labels = f"{across}(t)", f"{up}(t - {lag if isinstance(lag, str) else f'{delay:g}'})"
    x, y = solution(times, across), solution(np.maximum(times - delay, record.start), up)
    ax = axes(ax)
    (line,) = ax.plot(x, y, linewidth=1.5 if record.counts[0] < 200 else 0.6)
    ax.plot(x[0], y[0], "o", color=line.get_color(), markerfacecolor="white")
    _point_the_way(ax, x, y, line.get_color())
    ax.set(xlabel=literal(labels[0]), ylabel=literal(labels[1]))
    return ax


def _chosen(solution: Solution, names: Iterable[str] | None) -> list[str]:
    system = solution._record.model._system
    default = solution._record.model.states or system.definitions or system.parameters
    return name_list(default if names is None else names)


def _mark_breakpoints(solution: Solution, ax: Axes) -> None:
    """The rougher a breakpoint, the darker its mark."""
    from matplotlib.collections import LineCollection

    times, orders, _ = solution._jumps
    if not len(times):
        return
    height = 1.0 if len(times) <= MOST_RULES else 0.025
    marks = LineCollection(
        [[(t, 0), (t, height)] for t in times],
        colors=[(0.4, 0.4, 0.4, max(0.9 - 0.15 * order, 0.25)) for order in orders],
        linewidths=0.8,
        linestyles="dotted" if height == 1 else "solid",
        transform=ax.get_xaxis_transform(),
        label="" if "breakpoints" in ax.get_legend_handles_labels()[1] else "breakpoints",
        zorder=1,
    )
    ax.add_collection(marks, autolim=False)


def _point_the_way(ax: Axes, x: Floats, y: Floats, colour: object) -> None:
    """Arrowheads at even distances along a curve."""
    moves = np.hypot(np.diff(x) / (np.ptp(x) or 1), np.diff(y) / (np.ptp(y) or 1))
    if not 0 < moves.sum() < math.inf:
        return
    style = {"arrowstyle": "-|>", "color": colour, "shrinkA": 0, "shrinkB": 0, "linewidth": 0}
    for k in np.searchsorted(moves.cumsum(), moves.sum() * np.array([0.1, 0.45, 0.8])):
        tail, head = (x[k], y[k]), (x[k + 1], y[k + 1])
        ax.annotate("", head, tail, arrowprops=style | {"mutation_scale": 18})


def _longest_lag(solution: Solution) -> float:
    record = solution._record
    graph = Graph()

    def valued(node: Node) -> Node:
        return graph.constant(record.values[node.value]) if node.op is Op.PARAMETER else node

    nodes = walk(state.rate for state in record.model._system.states)
    reads = [node.args[0] for node in nodes if node.op is Op.PAST]
    lags = [
        x.args[1]
        for x in reads
        if x.op is Op.SUB and x.args[0].op is Op.TIME and not x.args[1].uses & USES_ANY_TIME
    ]
    values = [x.value for x in graph.rewrite(lags, valued) if x.op is Op.CONSTANT and x.value > 0]
    if not values:
        raise OptionError(
            "the model has no constant lag to draw one quantity against; give two names, or lag="
        )
    return float(max(values))

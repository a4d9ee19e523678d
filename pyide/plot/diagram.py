"""A model as compartments, with an arrow for each flux."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pyide.errors import LimitError, OptionError
from pyide.model.fluxes import Term, fluxes
from pyide.model.latex import Latex, latex_name
from pyide.model.printer import format_expression
from pyide.model.syntax import PRODUCT, SIGN
from pyide.plot.canvas import Floats, axes, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from pyide.model import Model

MOST_STATES = 30
MOST_LINES = 4  # of a label
RADIUS = 0.15  # of a compartment; the columns are 1 apart
STUB = 0.27  # the length of an arrow to or from the outside
LABEL_WIDTH = 0.62
ROW = 1.5
INK = "0.25"


class _Label(NamedTuple):
    place: Floats
    side: Floats  # on which the text stands
    terms: list[Term]
    along: bool  # whether it follows an arrow, or else stands level at its end


def draw_diagram(model: Model, ax: Axes | None) -> Axes:
    states = model.states
    if not states:
        raise OptionError("this model has no states to draw")
    if len(states) > MOST_STATES:
        raise LimitError(f"a diagram shows {MOST_STATES} states at most, not {len(states):,}")
    flows = fluxes(model._statements)
    places = _layout(states, [(a, b) for a, b in flows if a is not None and b is not None])
    ax = axes(ax)
    from matplotlib.patches import Circle

    labels: list[_Label] = []
    taken: dict[str, list[Floats]] = {name: [] for name in states}  # directions of arrows
    for (source, target), terms in flows.items():
        if source is not None and target is not None:
            apart = abs(places[source][0] - places[target][0])
            bend = 0.42 if apart > 1.5 else 0.18 if (target, source) in flows else 0.0
            tail, control, head, left = _bow(places[source], places[target], bend)
            _arrow(ax, tail, head, control)
            taken[source].append((tail - places[source]) / RADIUS)
            taken[target].append((head - places[target]) / RADIUS)
            labels.append(_Label((tail + 2 * control + head) / 4, left, terms, along=True))
    for (source, target), terms in flows.items():
        if source is None or target is None:
            name = source or str(target)
            side = _free_side(taken[name], upwards=source is None)
            taken[name].append(side)
            near, far = places[name] + RADIUS * side, places[name] + (RADIUS + STUB) * side
            _arrow(ax, *((far, near) if source is None else (near, far)))
            labels.append(_Label(far, side, terms, along=False))

    points = np.array([*places.values(), *(x.place + 0.15 * x.side for x in labels)])
    margin = np.array([0.4, 0.25])
    low, high = points.min(axis=0) - margin, points.max(axis=0) + margin
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    ax.set_axis_off()
    inches = min(np.array(ax.get_position(original=True).size) * _size(ax) / (high - low))
    size, latex = float(np.clip(9 * inches, 5, 12)), Latex(model._system.places)
    for label in labels:
        _write(ax, label, latex, size, LABEL_WIDTH * inches)
    name_size = max(min(1.3 * size, 36 * inches / max(map(len, states))), 5)
    for name, (x, y) in places.items():
        ax.add_patch(Circle((x, y), RADIUS, facecolor="#dbe9f6", edgecolor="C0", zorder=3))
        bare = name.rstrip("'") or name
        text = _formula(latex_name(bare) + name[len(bare) :], name)
        ax.text(x, y, text, fontsize=name_size, ha="center", va="center", zorder=4)
    return ax


def _free_side(taken: Sequence[Floats], upwards: bool) -> Floats:
    """Straight up or down, unless another arrow is near; then the direction farthest from all."""
    angles = np.radians([0, -45, 45, -90, 90, 180])
    sides = np.column_stack([np.sin(angles), np.cos(angles) * (1 if upwards else -1)])
    nearness = (sides @ np.reshape(taken, (-1, 2)).T).max(axis=1, initial=0.6)
    free: Floats = sides[np.argmin(nearness)]
    return free


def _write(ax: Axes, label: _Label, latex: Latex, size: float, room: float) -> None:
    """Writes a label, in smaller letters if it would be wider than `room` inches."""
    (across, up), terms = label.side, label.terms
    lines = [_formula(latex.fraction(x.above, x.below), _plain(x)) for x in terms[:MOST_LINES]]
    lines += [f"{len(terms) - MOST_LINES} more"] * (len(terms) > MOST_LINES)
    x, y = label.place + 0.03 * label.side
    text = ax.text(
        x,
        y,
        "\n+ ".join(lines),
        fontsize=size,
        rotation_mode="anchor",
        ha="center" if label.along or abs(across) < 0.9 else "left" if across > 0 else "right",
        va="center" if abs(up) < 1e-9 else "bottom" if up > 0 else "top",
        multialignment="center",
    )
    width = text.get_window_extent().width / ax.figure.dpi
    text.set_fontsize(size * np.clip(room * (1 if label.along else 1.4) / width, 0.6, 1))
    text.set_rotation(-np.degrees(np.arctan(across / up)) if label.along else 0)


def _size(ax: Axes) -> Floats:
    """Of the figure, or the subfigure, in inches."""
    return np.array(ax.figure.bbox.size) / ax.figure.dpi


def _layout(states: Sequence[str], edges: Iterable[tuple[str, str]]) -> dict[str, Floats]:
    """Columns in the direction of the flow, with unconnected groups side by side."""
    after: dict[str, list[str]] = {name: [] for name in states}
    groups = {name: {name} for name in states}
    for source, target in edges:
        after[source].append(target)
        joined = groups[source] | groups[target]
        groups.update(dict.fromkeys(joined, joined))
    # A state is finished after all that it feeds, except along an edge that closes a cycle.
    seen, finished = set[str](), list[str]()

    def visit(name: str) -> None:
        if name not in seen:
            seen.add(name)
            for target in after[name]:
                visit(target)
            finished.append(name)

    for name in states:
        visit(name)
    depth = dict.fromkeys(states, 0)
    for k, name in reversed(list(enumerate(finished))):
        for target in set(after[name]).intersection(finished[:k]):
            depth[target] = max(depth[target], depth[name] + 1)

    places: dict[str, Floats] = {}
    left = 0
    for first in states:
        members = [name for name in states if name in groups[first] and name not in places]
        for name in members:
            column = [other for other in members if depth[other] == depth[name]]
            row = (len(column) - 1) / 2 - column.index(name)
            places[name] = np.array([left + depth[name], ROW * row])
        left += max((depth[name] + 1 for name in members), default=0)
    return places


def _bow(source: Floats, target: Floats, bend: float) -> tuple[Floats, Floats, Floats, Floats]:
    """The tail, control point and head of an arrow that bows to its left; and that direction."""
    chord = target - source
    left = np.array([-chord[1], chord[0]])
    control = (source + target) / 2 + bend * left
    tail, head = (x + RADIUS * (control - x) / np.hypot(*(control - x)) for x in (source, target))
    return tail, control, head, left / np.hypot(*left)


def _arrow(ax: Axes, tail: Floats, head: Floats, control: Floats | None = None) -> None:
    from matplotlib.patches import FancyArrowPatch
    from matplotlib.path import Path

    middle = (tail + head) / 2 if control is None else control
    path = Path([tail, middle, head], [Path.MOVETO, Path.CURVE3, Path.CURVE3])
    style: dict[str, Any] = {"arrowstyle": "-|>", "mutation_scale": 11, "color": INK}
    ax.add_patch(FancyArrowPatch(path=path, linewidth=1, **style))


def _plain(term: Term) -> str:
    text = "*".join(format_expression(x, PRODUCT) for x in term.above)
    return text + "".join(f"/{format_expression(x, SIGN)}" for x in term.below)


def _formula(latex: str, plain: str) -> str:
    """Typeset if it is short and Matplotlib's own subset of LaTeX allows."""
    from matplotlib.mathtext import MathTextParser

    typeset = "$" + latex.replace(r"\frac", r"\dfrac", 1) + "$"
    try:
        if len(plain) <= 60 and "$" not in latex:
            MathTextParser("path").parse(typeset)
            return typeset
    except (ValueError, RecursionError):
        pass
    return literal(textwrap.fill(plain, 22, max_lines=3, placeholder=" ..."))

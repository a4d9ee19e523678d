"""An input-output equation as a linear system for its blocks (Boulier et al. 2014, 1.2 and 1.3)."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from numpy.polynomial import Polynomial

from pyide.estimate.data import Array
from pyide.estimate.guess.grid import WEIGHTS, Grid, Indices, running_integral
from pyide.estimate.guess.record import Params, Record
from pyide.symbolic.plan import Relation

# From the parts (order, window, panel, point, term) to the rows (window, row, term).
Operator = Callable[[Array], Array]


def _iterated(grid: Grid, windows: Indices, order: int) -> Operator:
    """Eq. (8), with the constants of integration left free: a polynomial is projected out."""
    widths, x = np.diff(grid.edges)[windows], _positions(grid, windows)[0]
    basis = np.linalg.qr(x.reshape(len(x), -1, 1) ** np.arange(max(order, 1)))[0][..., :order]

    def apply(parts: Array) -> Array:
        total = parts[0]
        for part in parts[1:]:
            total = running_integral(total, widths) + part
        rows = total.reshape(len(total), -1, total.shape[-1])
        projected: Array = rows - basis @ (basis.mT @ rows)
        return projected

    return apply


def _modulated(grid: Grid, windows: Indices, order: int) -> Operator:
    """Eq. (9), with the polynomial modulating function (1 - x^2)^order."""
    x, radius = _positions(grid, windows)
    phi = Polynomial([1, 0, -1]) ** max(order, 1)
    weights = np.diff(grid.edges)[windows][..., None] * WEIGHTS
    tests = [(-1) ** i * phi.deriv(i)(x) * radius ** (order - 1 - i) for i in range(order + 1)]
    kernels = np.array(tests) * weights
    return lambda parts: np.einsum("iwpq,iwpqk->wk", kernels, parts)[:, None]


def _pointwise(grid: Grid, windows: Indices, order: int) -> Operator:
    """Eq. (3), on the derivatives of the splines."""
    return lambda parts: parts[0].reshape(len(windows), -1, parts.shape[-1])


def _positions(grid: Grid, windows: Indices) -> tuple[Array, Array]:
    """The nodes of each window mapped onto [-1, 1], and its half-length."""
    a, b = grid.edges[windows[:, :1, None]], grid.edges[windows[:, -1:, None] + 1]
    return (2 * grid.nodes[windows] - a - b) / (b - a), (b - a) / 2


# For each form, its operator and the number of windows that begin within one window.
FORMS = {"integral": (_iterated, 2), "modulating": (_modulated, 8), "derivative": (_pointwise, 1)}


def window_widths(record: Record, form: str) -> list[int]:
    """Widths to try, in panels. Noise asks for long windows; but its integral grows along them."""
    panels = len(record.grid.nodes)
    if form == "derivative":
        return [1]
    longest = panels if form == "integral" else panels // 2
    order = max(relation.order for relation in record.plan.relations)
    shortest = min(longest, max(panels * (order + 4) / record.samples, panels / 60))
    return sorted({round(width) for width in np.geomspace(shortest, longest, 4)})


class Regression:
    """Rows m, one column for each block, such that m @ blocks is zero for exact data.

    The windows avoid the panels that are not safe at the `searched` values; with None for those,
    they lie everywhere.
    """

    def __init__(
        self, record: Record, relation: Relation, form: str, width: int, searched: Params | None
    ) -> None:
        self.record, self.relation = record, relation
        self.fractions = (
            [[term] for term in relation.terms] if form == "derivative" else relation.parts
        )
        every = [fraction for each in self.fractions for fraction in each]
        grid, layout = record.grid, record.plan.layout
        safe = np.ones(len(grid.nodes), dtype=bool)
        if searched is not None:
            safe = record.safe(every, searched)
        # Where a signal jumps its derivative has an impulse, which no window may hold.
        jets = {layout.unjet(z) for x in every for z in x.variables if z in layout.jets}
        impulses = any(order and function >= len(record.curves) for function, order in jets)
        cuts = np.union1d(record.events, record.jumps) if impulses else record.events

        operator, overlap = FORMS[form]
        least = min(width, len(grid.nodes) * (relation.order + 1) // record.samples + 1)
        self.groups = [
            (windows, operator(grid, windows, len(self.fractions[0]) - 1))
            for windows in grid.windows(width, max(width // overlap, 1), least, safe, cuts)
        ]

    def rows(self, params: Params) -> list[Array]:
        """For each group of windows, (window, row, block). A last column has the leader's part."""
        value, shape = self.record.lookup(params), self.record.grid.nodes.shape
        parts = np.zeros((len(self.fractions[0]), *shape, len(self.fractions) + 1))
        for k, each in enumerate(self.fractions):
            for order, fraction in enumerate(each):
                if fraction.top.terms:
                    parts[order, ..., k] = fraction(value)
        top = max(i for i, fraction in enumerate(self.fractions[0]) if fraction.top.terms)
        parts[top, ..., -1] = parts[top, ..., 0]
        return [operator(parts[:, windows]) for windows, operator in self.groups]

    def matrix(self, params: Params, weights: Sequence[Array] | None = None) -> tuple[Array, float]:
        """The rows in units of the leader's part, and the share of them that have values.

        Those that have none, as where a lag reaches back before the data, are zero.
        """
        groups = self.rows(params)
        if weights is not None:
            groups = [
                rows * weight[:, None, None] for rows, weight in zip(groups, weights, strict=True)
            ]
        width = len(self.fractions) + 1
        rows = np.concatenate([np.empty((0, width)), *(x.reshape(-1, width) for x in groups)])
        live = np.isfinite(rows).all(axis=1)
        rows[~live] = 0
        scale = np.linalg.norm(rows[:, -1])
        if not 0 < scale < np.inf or live.sum() < width:
            return np.zeros_like(rows[:, :-1]), 0.0
        return rows[:, :-1] / scale, float(live.mean())

    def robust_weights(self, params: Params) -> list[Array]:
        """Weights that quieten the windows where the equation fits worst: at a kink, an outlier,
        or where dividing the equation has magnified the noise."""
        groups = [np.nan_to_num(rows[..., :-1], posinf=0, neginf=0) for rows in self.rows(params)]
        weights: list[Array] = [np.ones(len(rows)) for rows in groups]
        for _ in range(3 if sum(map(len, groups)) > 2 else 0):
            weighted = (x * w[:, None, None] for x, w in zip(groups, weights, strict=True))
            blocks = solve(np.concatenate([x.reshape(-1, x.shape[-1]) for x in weighted]))
            squares = [np.mean((rows @ blocks) ** 2, axis=1) for rows in groups]
            if not (typical := 4 * np.median(np.concatenate(squares))) > 0:
                break
            weights = [1 / np.sqrt(1 + each / typical) for each in squares]
        return weights


def solve(matrix: Array) -> Array:
    """The blocks that make the rows least, with the first block equal to 1."""
    norms = np.linalg.norm(matrix[:, 1:], axis=0)
    norms[~((norms > 0) & (norms < np.inf))] = np.inf
    return np.append(1, np.linalg.lstsq(matrix[:, 1:] / norms, -matrix[:, 0], 1e-12)[0] / norms)

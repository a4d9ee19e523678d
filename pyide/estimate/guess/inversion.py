"""From estimated blocks to parameters (Boulier et al. 2005, 3.4).

Every solution of a square subsystem is a seed. Where there are more blocks than parameters, each
seed then descends on the error of the equations, which weighs each block by how well it is known.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from pyide.estimate.data import Array
from pyide.estimate.guess.ranking import negatives
from pyide.estimate.guess.record import Record
from pyide.estimate.guess.regression import Regression, solve, window_widths
from pyide.estimate.guess.searching import close
from pyide.estimate.guess.task import Params, Task
from pyide.estimate.multistart import scatter
from pyide.model.graph import Op

MOST_ROOTS = 48
MOST_SOLUTIONS = 6
EXTRA_SEEDS = 6
WORSE = 20  # a solution whose error is so many times the least is not kept


class EquationError:
    """The residuals of all the relations in one form, each in units of its least value."""

    def __init__(self, records: Sequence[Record], form: str, scale: int, searched: Params) -> None:
        """`scale` counts each record's window widths from the shortest."""
        self.records = records
        self.searched = searched
        self.blocks: dict[tuple[Record, int], Array] = {}  # by linear least squares
        self._systems = []
        for record in records:
            widths = window_widths(record, form)
            width = widths[min(scale, len(widths) - 1)]
            for index, relation in enumerate(record.plan.relations):
                regression = Regression(record, relation, form, width, searched)
                weights = regression.robust_weights(searched)
                matrix, share = regression.matrix(searched, weights)
                if share:
                    blocks = self.blocks[record, index] = solve(matrix)
                    least = max(float(np.linalg.norm(matrix @ blocks)), 1e-9)
                    self._systems.append((regression, weights, least, matrix))
        self._triangles = [np.linalg.qr(system[-1]).R for system in self._systems]

    def __call__(self, params: Params) -> Array:
        moved = any(params[name] != value for name, value in self.searched.items())
        found = []
        for (regression, weights, least, rows), triangle in zip(
            self._systems, self._triangles, strict=True
        ):
            if moved:
                rows, share = regression.matrix(params, weights)
                rows = rows if share else rows * np.nan
            elif not self.searched:
                rows = triangle
            constants = regression.record.constants(params)
            blocks = np.array(
                [block(constants.__getitem__) for block in regression.relation.blocks]
            )
            found.append(rows @ (blocks / blocks[0]) / least)
        return np.concatenate(found)

    @property
    def floor(self) -> float:
        """The cost if every block could take its own best value."""
        return float(len(self._systems))


def solutions(task: Task, error: EquationError, hunt: bool) -> list[dict[str, float]]:
    """Values of all the unknowns that give the estimated blocks, or come nearest to them.

    With `hunt`, random seeds are tried too if the algebraic ones do not come near.
    """
    if not error.blocks:
        return []
    base = task.typical | dict(error.searched)
    linear = sorted({name for record in error.records for name in record.plan.linear})
    names = sorted({*linear, *error.searched})

    def settle(seed: Params) -> tuple[dict[str, float], float]:
        seed = task.clip(seed)
        cost = float(np.sum(error(seed) ** 2))
        if cost <= error.floor * (1 + 1e-6):
            return seed, cost
        params, cost = task.descend(error, seed, linear)
        return task.descend(error, params, names, 8) if error.searched else (params, cost)

    seeds = [seed for record in error.records[:3] for seed in roots(record, error, base)]
    seeds.sort(key=lambda seed: np.nan_to_num(np.sum(error(task.clip(seed)) ** 2), nan=np.inf))
    found = [settle(seed) for seed in _distinct(seeds, 1e-6)[: 2 * MOST_SOLUTIONS]]
    least = min((cost for _, cost in found), default=np.inf)
    if linear and (not np.isfinite(least) or (hunt and least > 3 * error.floor)):
        for draw in scatter(task.space, base, EXTRA_SEEDS, task.seed):
            found.append(settle(base | {name: draw[name] for name in linear}))
    least = min((cost for _, cost in found), default=np.inf)
    good = [(params, cost) for params, cost in found if cost < WORSE * least]
    good.sort(key=lambda each: (negatives(each[0]), each[1]))
    return _distinct([params for params, _ in good], 1e-2)[:MOST_SOLUTIONS]


def _distinct(found: Sequence[dict[str, float]], tolerance: float) -> list[dict[str, float]]:
    kept: list[dict[str, float]] = []
    for params in found:
        if not any(close(params, other, tolerance) for other in kept):
            kept.append(params)
    return kept


def roots(record: Record, error: EquationError, base: Params) -> Iterator[dict[str, float]]:
    """The solutions of the triangular system. Noise can make two real roots a complex pair, whose
    real part is then moved apart again, so that a descent can leave the line of symmetry."""
    inversion = record.plan.inversion
    if inversion is None or any((record, k) not in error.blocks for k, _ in inversion.ratios):
        return
    ratios = [error.blocks[record, relation][k] for relation, k in inversion.ratios]
    points = [np.append(record.constants(base), ratios)]
    for z, coefficients in inversion.links:
        extended = []
        for point in points:
            values = np.array([each(point.__getitem__) for each in reversed(coefficients)])
            for root in np.roots(values) if np.isfinite(values).all() else ():
                extended.append(point.copy())
                extended[-1][z] = root.real + root.imag / 4
        points = sorted(extended, key=lambda point: int(np.sum(point[: -len(ratios)] < 0)))
        points = points[:MOST_ROOTS]
    nodes = record.renamed.constants
    solved = {nodes[z].value: z for z, _ in inversion.links if nodes[z].op is Op.PARAMETER}
    for point in points:
        yield {**base, **{name: float(point[z]) for name, z in solved.items()}}

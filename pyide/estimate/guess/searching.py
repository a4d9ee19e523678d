"""Lags and other parameters that are inside the terms, by a search with the blocks projected out.

For each trial value the blocks follow by linear least squares, so only these few are searched.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pyide.estimate.data import Array
from pyide.estimate.guess.record import Record
from pyide.estimate.guess.regression import Regression, solve, window_widths
from pyide.estimate.guess.task import Params, Task

LEAST_SHARE = 0.25  # of the windows; with fewer left, a small residual proves nothing
DESCENTS = 4
MOST_MINIMA = 3
WORSE = 30  # a minimum whose cost is so many times the least is not kept


def search(task: Task, records: Sequence[Record], form: str) -> list[dict[str, float]]:
    """The best distinct minima of the equations' error."""
    names = sorted({name for record in records for name in record.plan.searched})
    if not names:
        return [{}]
    regressions = []
    for record in records:
        widths = window_widths(record, form)
        width = widths[len(widths) // 3]
        regressions += [Regression(record, x, form, width, None) for x in record.plan.relations]

    def residuals(params: Params) -> Array:
        matrices = [regression.matrix(params) for regression in regressions]
        found = np.concatenate([matrix @ solve(matrix) for matrix, _ in matrices])
        return found if min(share for _, share in matrices) >= LEAST_SHARE else found * np.nan

    shares = _design(len(names), max(record.samples for record in records), task.seed)
    columns = [_spread(task, records, name, x) for name, x in zip(names, shares.T, strict=True)]
    trials = [dict(zip(names, row, strict=True)) for row in np.transpose(columns).tolist()]
    costs = np.nan_to_num([np.sum(residuals(trial) ** 2) for trial in trials], nan=np.inf)
    starts = [trials[k] for k in _valleys(shares, costs)[: DESCENTS * len(names)]]
    if any(name in task.hints for name in names):
        starts.append({name: task.typical[name] for name in names})

    minima = sorted((task.descend(residuals, x, names, 15) for x in starts), key=lambda x: x[1])
    kept: list[dict[str, float]] = []
    for params, cost in minima:
        if cost < WORSE * minima[0][1] + 1e-12 and not any(close(params, x, 0.02) for x in kept):
            kept.append(params)
    return kept[:MOST_MINIMA]


def close(a: Params, b: Params, tolerance: float) -> bool:
    return all(abs(a[name] - b[name]) <= tolerance * max(abs(a[name]), abs(b[name])) for name in a)


def _design(dimension: int, samples: int, seed: int) -> Array:
    """Points in the unit cube: a grid on a line, else a Latin hypercube."""
    if dimension == 1:
        count = int(np.clip(samples // 3, 50, 150))
        return (np.arange(count)[:, None] + 0.5) / count
    rng, count = np.random.default_rng(seed), 150 * min(dimension, 4)
    return (np.transpose([rng.permutation(count) for _ in range(dimension)]) + 0.5) / count


def _spread(task: Task, records: Sequence[Record], name: str, shares: Array) -> Array:
    """Values across a parameter's bounds. Where it has none, across the scales of the data."""
    low, high = task.bounds(name)
    if name in task.lags and not np.isfinite(high - low) and high > 0:
        low = max(low, 0.0)
        return np.asarray(low + (min(high, low + task.duration / 2) - low) * shares**1.5)
    if np.isfinite(high - low):
        if low > 0 and high > 20 * low:
            return np.asarray(low * (high / low) ** shares)
        return low + (high - low) * shares
    step = task.duration / max(record.samples for record in records)
    sizes = [float(np.abs(x.values).max()) or 1 for each in task.datasets for x in each.series]
    scales = [1, step, task.duration, 1 / step, 1 / task.duration, *sizes, *np.reciprocal(sizes)]
    least, most = min(scales) / 3, max(scales) * 3
    distances: Array = least * (most / least) ** shares
    if high <= 0:
        return high - distances
    return np.minimum(max(low, 0.0) + distances, high)


def _valleys(points: Array, costs: Array) -> list[int]:
    """The points that are lower than their nearest neighbours, the lowest first."""
    distances = np.linalg.norm(points[:, None] - points, axis=-1)
    near = np.argsort(distances, axis=1)[:, 1 : 1 + 2 * points.shape[1]]
    lowest = np.isfinite(costs) & (costs <= costs[near].min(axis=1))
    return [int(k) for k in np.argsort(costs, kind="stable") if lowest[k]]

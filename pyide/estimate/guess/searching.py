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

    # As a lag vanishes, y(t - tau) - y becomes a multiple of y', and fits any data perfectly.
    samples = max(record.samples for record in records)
    floors = {
        x: min(2 * task.duration / samples, task.bounds(x)[1] / 10) for x in names if x in task.lags
    }
    shares = _design(len(names), samples, task.seed)
    columns = [
        np.maximum(_spread(task, samples, name, share), floors.get(name, -np.inf))
        for name, share in zip(names, shares.T, strict=True)
    ]
    trials = [dict(zip(names, row, strict=True)) for row in np.transpose(columns).tolist()]
    costs = np.nan_to_num(
        [np.sum(residuals(trial) ** 2) for trial in trials], nan=np.inf, posinf=np.inf
    )
    starts = [trials[k] for k in _valleys(shares, costs)[: DESCENTS * len(names)]]
    if any(name in task.hints for name in names):
        starts.append({name: task.typical[name] for name in names})

    proper: list[tuple[dict[str, float], float]] = []
    doubtful = []
    descents = (task.descend(residuals, start, names, 15, floors) for start in starts)
    for params, cost in sorted(descents, key=lambda each: each[1]):
        if any(params[name] < 1.05 * floor for name, floor in floors.items()):
            doubtful.append(params)
        elif np.isfinite(cost) and not any(close(params, other, 0.02) for other, _ in proper):
            proper.append((params, cost))
    kept = [params for params, cost in proper if cost < WORSE * proper[0][1] + 1e-12]
    return kept[:MOST_MINIMA] + doubtful[:1]


def close(a: Params, b: Params, tolerance: float) -> bool:
    return all(abs(a[name] - b[name]) <= tolerance * max(abs(a[name]), abs(b[name])) for name in a)


def _design(dimension: int, samples: int, seed: int) -> Array:
    """Points in the unit cube: a grid on a line, else a Latin hypercube."""
    if dimension == 1:
        count = int(np.clip(samples // 3, 50, 150))
        return (np.arange(count)[:, None] + 0.5) / count
    rng, count = np.random.default_rng(seed), 150 * min(dimension, 4)
    return (np.transpose([rng.permutation(count) for _ in range(dimension)]) + 0.5) / count


def _spread(task: Task, samples: int, name: str, shares: Array) -> Array:
    """Values across a parameter's bounds. Where it has none, across the scales of the data."""
    low, high = task.bounds(name)
    if name in task.lags and high == np.inf:
        return np.asarray(low + task.duration / 2 * shares**1.5)
    if name in task.moments and not np.isfinite(high - low):
        return np.asarray(np.clip(task.first + task.duration * shares, low, high))
    if np.isfinite(high - low):
        if low > 0 and high > 20 * low:
            return np.asarray(low * (high / low) ** shares)
        return np.asarray(low + (high - low) * shares)
    step = task.duration / samples
    sizes = [float(np.abs(x.values).max()) or 1 for each in task.datasets for x in each.series]
    scales = [1, step, task.duration, 1 / step, 1 / task.duration, *sizes, *np.reciprocal(sizes)]
    least, most = min(scales) / 3, max(scales) * 3
    distances: Array = least * (most / least) ** shares
    if high <= 0:
        return high - distances
    return np.asarray(np.clip(max(low, 0.0) + distances, low, high))


def _valleys(points: Array, costs: Array) -> list[int]:
    """The points that are lower than their nearest neighbours, the lowest first."""
    distances = np.linalg.norm(points[:, None] - points, axis=-1)
    near = np.argsort(distances, axis=1)[:, 1 : 1 + 2 * points.shape[1]]
    lowest = np.isfinite(costs) & (costs <= costs[near].min(axis=1))
    return [int(k) for k in np.argsort(costs, kind="stable") if lowest[k]]

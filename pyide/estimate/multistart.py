"""Seeded starts, and the best of the minima that they lead to."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from pyide.errors import Error
from pyide.estimate.misfit import Params
from pyide.estimate.problem import Problem, Work
from pyide.estimate.search import Outcome, minimise
from pyide.estimate.space import Space
from pyide.workers import portable, progress, run_all

Search = Callable[[Problem, Params, Work], Outcome]


@dataclass(frozen=True, eq=False)
class Best:
    outcome: Outcome
    evaluations: int  # of all the starts
    starts: int = 1
    agreeing: int = 1  # how many starts reached its cost


def scatter(space: Space, start: Params, count: int, seed: int) -> list[dict[str, float]]:
    """`start`, then a Latin hypercube of `count - 1` further starts.

    A parameter is drawn between its bounds if it has both, else within a factor of ten of its
    start. A range of one sign that spans a factor of ten or more is drawn on a log scale.
    """
    if count == 1:
        return [space.decode(space.encode(start))]
    rng, centre = np.random.default_rng(seed), space.values(space.encode(start))
    columns = []
    for value, low, high, logged in zip(
        centre, space.lower, space.upper, space.logged, strict=True
    ):
        if not np.isfinite(high - low) or (logged and low == 0):
            near = sorted([value / 10, value * 10]) if value else [-1.0, 1.0]
            low, high = max(low, near[0]), min(high, near[1])
        share = (rng.permutation(count - 1) + rng.random(count - 1)) / max(count - 1, 1)
        wide = low * high > 0 and max(high / low, low / high) >= 10
        columns.append(
            low * (high / low) ** share if wide or logged else low + (high - low) * share
        )
    rows = [centre.tolist(), *np.transpose(columns).tolist()]
    return [dict(zip(space.names, row, strict=True)) for row in rows]


def best_of(
    problem: Problem,
    starts: Sequence[Params],
    executor: Executor | None = None,
    search: Search = minimise,
) -> Best:
    """Search from every start. Only if all of them fail is the first one's error raised."""
    if len(starts) == 1:
        with progress("fit", "solves") as tick:
            work = Work(tick)
            return Best(search(problem, starts[0], work), work.evaluations)

    runs = run_all(functools.partial(_run, search, problem), starts, executor, "fit", "starts")
    outcomes = [outcome for outcome, _ in runs if isinstance(outcome, Outcome)]
    if not outcomes:
        first = runs[0][0]
        assert isinstance(first, Error)
        raise first
    # Robust losses are comparable only on one scale.
    loss = min((outcome.problem.loss for outcome in outcomes), key=lambda loss: loss.scale)
    costs = np.array([loss.cost(outcome.point.raw.data.values) for outcome in outcomes])
    lowest = int(np.argmin(costs))
    tied = costs <= costs[lowest] * (1 + 1e-6) + 1e4 * outcomes[lowest].point.floor
    # Among equal minima the first that converged wins, so that rounding cannot change the choice.
    winner = min(np.flatnonzero(tied), key=lambda k: outcomes[k].trouble is not None)
    outcome, work = outcomes[winner], Work()
    solutions = work.evaluate(outcome.problem, outcome.point.x).raw.solutions
    outcome = replace(outcome, point=outcome.point.holding(solutions))
    evaluations = work.evaluations + sum(count for _, count in runs)
    return Best(outcome, evaluations, len(starts), int(tied.sum()))


def _run(search: Search, problem: Problem, start: Params) -> tuple[Outcome | Error, int]:
    """One search, without its solutions: they are large, and only the winner's are needed."""
    work = Work()
    try:
        outcome = search(problem, start, work)
    except Error as error:
        return portable(error), work.evaluations
    return replace(outcome, point=outcome.point.holding(())), work.evaluations

"""Candidates are simulated, and ranked by how well they follow the data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pyide.errors import DataError, Error, SolveError
from pyide.estimate.guess.task import Params, Task
from pyide.estimate.misfit import SingleShooting, all_series
from pyide.estimate.multistart import scatter
from pyide.estimate.problem import Problem, Work
from pyide.estimate.search import approach

RTOL = 1e-8
ROUGH_RTOL = 1e-5
MOST_STEPS = 20_000
TIED = 0.02  # candidates whose misfits differ by less than this share are equally good
CLOSE = 0.02  # a simulation that leaves this share of the variance, besides noise, follows the data
LOST = 0.3  # and one that leaves this share does not
DRAWS = 60  # for each unknown, of a multi-start
DESCENTS = 10


@dataclass(frozen=True)
class Candidate:
    params: dict[str, float]
    form: str
    ssr: float = np.inf
    reach: int = 0  # how many measurements, in order of time, its simulation follows


def negatives(params: Mapping[str, float]) -> int:
    return sum(value < 0 for value in params.values())


class Simulator:
    """`noise` is the sum of squares that noise alone would leave, as far as that is known."""

    def __init__(self, task: Task, noise: float) -> None:
        self.task = task
        self.failure: Error | None = None  # the latest
        self._misfit = SingleShooting(task.model, task.datasets)
        series = all_series(task.datasets)
        self._order = np.argsort(np.concatenate([each.times for each in series]), kind="stable")
        self._rounding = (100 * RTOL) ** 2 * sum(float(x.values @ x.values) for x in series)
        variance = sum(float(np.var(each.values)) * len(each.values) for each in series)
        noise = min(1.5 * noise, LOST * variance) + self._rounding
        self.close, self.lost = CLOSE * variance + noise, LOST * variance + noise
        self._noise = noise
        self._negatives = np.inf  # the fewest in a candidate that leaves nothing but noise
        self._steps = MOST_STEPS + 20 * len(self._order)

    def could_win(self, params: Params) -> bool:
        """Whether a candidate is worth simulating, which takes long for one that blows up."""
        return negatives(params) <= self._negatives

    def _options(self, rtol: float) -> dict[str, float]:
        return {"rtol": rtol, "max_steps": self._steps}

    def judge(self, params: Params, form: str, rtol: float = RTOL) -> Candidate:
        try:
            found = self._misfit(params, (), self._options(rtol))
        except (SolveError, DataError) as error:
            self.failure = error
            return Candidate(dict(params), form)
        sums = np.nan_to_num(
            np.cumsum(found.data.values[self._order] ** 2), nan=np.inf, posinf=np.inf
        )
        if sums[-1] <= self.lost and rtol == RTOL:
            # What needs far more steps than a solution near the data is not near them.
            steps = max(solution.stats.steps for solution in found.solutions)
            self._steps = min(self._steps, 200 + 10 * steps)
        if sums[-1] <= min(self._noise, self.close - self._noise):
            self._negatives = min(self._negatives, negatives(params))
        return Candidate(
            dict(params), form, float(sums[-1]), int(np.searchsorted(sums, self.close))
        )

    def improve(self, params: Params, names: Sequence[str], rtol: float) -> dict[str, float]:
        """The parameters with `names` fitted to the data; as they were, if that fails."""
        space = self.task.space
        for name in space.names:
            space = space if name in names else space.pin(name, params[name])
        problem, work = Problem(self._misfit, space, self._options(rtol)), Work()
        point = work.attempt(problem, space.encode(params))
        return dict(params) if point is None else approach(problem, point, work).params

    def rank(self, candidates: Sequence[Candidate]) -> list[Candidate]:
        """Those that could be simulated. Among the equally best, positive values come first."""
        ranked = sorted((x for x in candidates if np.isfinite(x.ssr)), key=lambda x: x.ssr)
        if not ranked:
            return []
        # In a chaotic model even the right values lose the data, and then do worse than a constant.
        steadiest = max(ranked, key=lambda candidate: candidate.reach)
        if ranked[0].ssr > self.lost and steadiest.reach > 2 * ranked[0].reach:
            return sorted(ranked, key=lambda candidate: -candidate.reach)
        limit = (1 + TIED) * ranked[0].ssr + self._rounding
        return sorted(ranked, key=lambda x: negatives(x.params) if x.ssr <= limit else np.inf)

    def multistart(self) -> list[Candidate]:
        """Fits from the best of many seeded draws, half of which range over further decades."""
        space, seed = self.task.space, self.task.seed
        count = DRAWS * min(len(space.names), 8) // 2
        draws = far = scatter(space, self.task.typical, count, seed)
        for lap in (1, 2):
            far = [scatter(space, x, 2, seed + lap * count + k)[1] for k, x in enumerate(far)]
        tried = [self.judge(draw, "multistart", ROUGH_RTOL) for draw in draws + far]
        starts = sorted((x for x in tried if np.isfinite(x.ssr)), key=lambda x: x.ssr)[:DESCENTS]
        return [self.judge(self.improve(x.params, space.names, ROUGH_RTOL), x.form) for x in starts]

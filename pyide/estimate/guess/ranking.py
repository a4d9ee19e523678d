"""Candidates are completed with their initial values, simulated, and ranked by their misfit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyide.errors import DataError, Error, SolveError
from pyide.estimate.data import Array
from pyide.estimate.guess.inversion import EquationError, negatives
from pyide.estimate.guess.record import Record
from pyide.estimate.guess.task import Params, Task
from pyide.estimate.misfit import SingleShooting, all_series
from pyide.estimate.multistart import scatter
from pyide.estimate.problem import Problem, Work
from pyide.estimate.search import approach
from pyide.symbolic.plain import Quotient
from pyide.symbolic.renaming import parameters_in

RTOL = 1e-8
ROUGH_RTOL = 1e-5
MAX_STEPS = 20_000
TIED = 0.02  # candidates whose misfits differ by less than this share are equally good
DRAWS = 60  # for each unknown, of a multi-start
DESCENTS = 10


@dataclass(frozen=True)
class Candidate:
    params: dict[str, float]
    ssr: float
    form: str


class Simulator:
    """Simulates candidates, and remembers the last reason why one could not be."""

    def __init__(self, task: Task) -> None:
        self.task = task
        self.misfit = SingleShooting(task.model, task.datasets)
        series = all_series(task.datasets)
        self.size = float(sum(each.values @ each.values for each in series))
        scale = min(float(np.abs(each.values).max()) or 1.0 for each in series)
        self.options = {
            "atol": 1e-10 * min(scale, 1.0),
            "max_steps": MAX_STEPS + 20 * sum(len(x.times) for x in series),
        }
        self.failure: Error | None = None

    def ssr(self, params: Params, rtol: float = RTOL) -> float:
        try:
            residuals = self.misfit(params, (), self.options | {"rtol": rtol}).data.values
        except (SolveError, DataError) as error:
            self.failure = error
            return np.inf
        return float(np.nan_to_num(residuals @ residuals, nan=np.inf, posinf=np.inf))

    def improve(self, params: Params, names: Sequence[str], rtol: float = RTOL) -> dict[str, float]:
        """The parameters with `names` fitted to the data; as they were, if that fails."""
        space = self.task.space
        for name in space.names:
            space = space if name in names else space.pin(name, params[name])
        if not space.names:
            return dict(params)
        problem, work = Problem(self.misfit, space, self.options | {"rtol": rtol}), Work()
        point = work.attempt(problem, space.encode(params))
        return dict(params) if point is None else approach(problem, point, work).params

    def rank(self, candidates: Sequence[Candidate]) -> list[Candidate]:
        """Those that could be simulated. Among the equally best, positive values come first."""
        ranked = sorted((x for x in candidates if np.isfinite(x.ssr)), key=lambda x: x.ssr)
        limit = (1 + TIED) * ranked[0].ssr + (100 * RTOL) ** 2 * self.size if ranked else 0
        return sorted(ranked, key=lambda x: negatives(x.params) if x.ssr <= limit else np.inf)


def complete(simulator: Simulator, error: EquationError, params: Params, form: str) -> Candidate:
    """Find the unknowns that the blocks leave open, such as initial values, and the misfit."""
    task, settled, loose = simulator.task, set[str](), set[str]()
    for record in error.records:
        plan, constants = record.plan, record.renamed.constants
        own = (
            parameters_in(*(constants[z] for z in plan.inversion.loose))
            if plan.inversion
            else set()
        )
        loose |= own.intersection(plan.linear)
        settled |= {*plan.linear, *plan.searched} - own
    loose -= settled
    rest = [name for name in task.space.names if name not in settled]
    if rest:
        params = _match_start(task, error, params, rest, bool(loose))
        params = simulator.improve(params, rest, 1e-7)
    return Candidate(dict(params), simulator.ssr(params), form)


def _match_start(
    task: Task, error: EquationError, params: Params, rest: Sequence[str], keep_blocks: bool
) -> Params:
    """Make the initial values agree with the normal forms of the states at the first sample."""
    states = task.model._system.states
    pairs = [
        (record, form, initial)
        for record in error.records
        for index, form in record.plan.forms.items()
        if (initial := states[index].initial) is not None
    ]

    def gaps(values: Params) -> Array:
        found = np.array(
            [_at_start(x, form, values) - x.number(node, values) for x, form, node in pairs]
        )
        return np.where(np.isfinite(found), found, 0.0)

    sizes = np.array([abs(record.number(node, params)) for record, _, node in pairs])
    sizes = np.where(sizes > 0, sizes, np.max(np.nan_to_num(sizes), initial=1e-300))
    if not keep_blocks:
        names = [name for name in rest if name in parameters_in(*(node for _, _, node in pairs))]
        return task.descend(lambda values: gaps(values) / sizes, params, names, 10)[0]
    weight = 1 / np.linalg.norm(error(params))
    return task.descend(lambda x: np.append(gaps(x) / sizes, weight * error(x)), params, rest, 200)[
        0
    ]


def _at_start(record: Record, form: Quotient, params: Params) -> float:
    return float(np.ravel(form(record.lookup(params, np.array([record.first]))))[0])


def multistart(simulator: Simulator) -> list[Candidate]:
    """Fits from the best of many seeded draws, half of which range over further decades."""
    task = simulator.task
    count = DRAWS * min(len(task.space.names), 8) // 2
    near = scatter(task.space, task.typical, count, task.seed)
    far = [scatter(task.space, x, 2, task.seed + k)[1] for k, x in enumerate(near)]
    far = [scatter(task.space, x, 2, task.seed + count + k)[1] for k, x in enumerate(far)]
    draws = near + far
    costs = np.array([simulator.ssr(draw, ROUGH_RTOL) for draw in draws])
    starts = [
        draws[k] for k in np.argsort(costs, kind="stable")[:DESCENTS] if np.isfinite(costs[k])
    ]
    fitted = [simulator.improve(start, task.space.names, ROUGH_RTOL) for start in starts]
    return [Candidate(params, simulator.ssr(params), "multistart") for params in fitted]

"""Multiple shooting, for data that one trajectory soon loses (ZivariPiran 2009, section 4.2).

Each segment starts from the smoothed data, and at first only the parameters move. Then the
segments' own starts and pasts are released, and the gaps between them are weighted more and more.
Once they are closed, single shooting takes over, so that the result is an ordinary fit.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyide.estimate.joints import lay_out, measured_unknowns, renew_pasts
from pyide.estimate.misfit import Params, SingleShooting
from pyide.estimate.problem import Problem, Work
from pyide.estimate.search import Outcome, approach, refine, roughened
from pyide.estimate.segments import MultipleShooting
from pyide.estimate.workers import one_thread

OPEN_WEIGHTS = (1.0, 10.0)  # of a gap, beside a measurement
CLOSED_WEIGHTS = (1e2, 1e3, 1e4)  # after each of these, single shooting is tried
SCOUTING_SEGMENTS = 16  # the first stage is cheap, so it takes this many if the data allow


@one_thread()
def shoot(problem: Problem, start: Params, work: Work, segments: int) -> Outcome:
    """The minimum that `start` leads to, by way of `segments` pieces of each experiment."""
    single, space, rough = problem.misfit, problem.space, roughened(problem)
    assert isinstance(single, SingleShooting)
    start = space.decode(problem.constraints.admit(space, space.encode(start)))
    finer = min(SCOUTING_SEGMENTS, *(len(dataset.times) // 8 for dataset in single.datasets))
    if finer > segments:
        scouted = _from_the_data(rough, single, finer, start, work)[1].params
        start = {name: scouted[name] for name in space.names}
    misfit, joined = _from_the_data(rough, single, segments, start, work)
    params, best = joined.params, None
    whole = space.extend(name for name in params if name not in space.names)

    for weight in (*OPEN_WEIGHTS, *CLOSED_WEIGHTS):
        closed = weight in CLOSED_WEIGHTS
        stage = replace(problem if closed else rough, misfit=misfit.weighted(weight), space=whole)
        point = work.attempt(stage, whole.encode(params))
        if point is None:
            break
        joined = approach(stage, point, work)
        if closed:
            best = _as_one(replace(problem, loss=joined.problem.loss), joined, work) or best
            if best is not None and _is_as_good(best, joined):
                return best
        if weight == CLOSED_WEIGHTS[-1]:
            joined = refine(joined.problem, joined.point, work)
            if _is_closed(joined):
                return joined
        misfit, params = renew_pasts(misfit, joined)
    return replace(best or joined, trouble="the segments did not join; try more of them")


def _from_the_data(
    problem: Problem, single: SingleShooting, segments: int, start: Params, work: Work
) -> tuple[MultipleShooting, Outcome]:
    """The first stage, in which each segment's measured states start from the smoothed data."""
    misfit, params = lay_out(single, segments, start, problem.options, work)
    measured = {name: params[name] for name in measured_unknowns(misfit)}
    hidden = [name for name in params if name not in start and name not in measured]
    space = replace(problem.space.extend(hidden), pinned=measured)
    stage = replace(problem, misfit=misfit, space=space)
    return misfit, approach(stage, work.evaluate(stage, space.encode(params)), work)


def _as_one(problem: Problem, joined: Outcome, work: Work) -> Outcome | None:
    point = work.attempt(problem, problem.space.encode(joined.params))
    return None if point is None else refine(problem, point, work)


def _is_as_good(single: Outcome, joined: Outcome) -> bool:
    """Whether one trajectory fits as well as the segments do, but for a few degrees of freedom."""
    loss, point = joined.problem.loss, single.point
    cost = np.sum(loss.transform(point.raw.data.values)[0] ** 2)
    margin = min(10 / len(point.residuals), 0.25) * joined.point.cost
    return bool(cost <= joined.point.cost + margin + 1e4 * point.floor)


def _is_closed(joined: Outcome) -> bool:
    point = joined.point
    gaps = np.concatenate([gap.values for gap in point.raw.gaps])
    return bool(gaps @ gaps <= 0.01 * point.cost + point.resolution)

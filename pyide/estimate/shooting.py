"""Multiple shooting, for data that one trajectory soon loses (ZivariPiran 2009, section 4.2).

Each segment starts from the smoothed data, and at first only the parameters move. Then the
segments' own starts and pasts are released, and the gaps between them are weighted more and more.
Once they are closed, single shooting takes over, so that the result is an ordinary fit.
"""

from __future__ import annotations

import contextlib
from dataclasses import replace

import numpy as np

from pyide.errors import Error, LimitError, OptionError
from pyide.estimate.blas import one_thread
from pyide.estimate.joints import (
    lay_out,
    measured_unknowns,
    renew_pasts,
    smoothed_data,
    trajectories,
)
from pyide.estimate.misfit import Params, SingleShooting
from pyide.estimate.problem import Problem, Work
from pyide.estimate.restart import restart
from pyide.estimate.search import Outcome, approach, minimise, refine, roughened
from pyide.estimate.segments import MultipleShooting

OPEN_WEIGHTS = (3.0, 20.0)  # of a gap, beside a measurement
CLOSED_WEIGHTS = (1e2, 1e3, 1e4)  # after each of these, single shooting is tried
CHEAP_UNKNOWNS = 150
MAX_UNKNOWNS = 3000


@one_thread()
def shoot(problem: Problem, start: Params, work: Work, segments: int) -> Outcome:
    """The minimum that `start` leads to, by way of `segments` pieces of each experiment."""
    outcome = _join(problem, start, work, segments)
    if outcome.trouble is not None:  # sparse data make poor pasts, which can spoil a good start
        with contextlib.suppress(Error):
            plain = minimise(problem, start, work)
            if plain.trouble is None and _is_as_good(plain, outcome):
                return plain
    return outcome


def _join(problem: Problem, start: Params, work: Work, segments: int) -> Outcome:
    single, space, rough = problem.misfit, problem.space, roughened(problem)
    assert isinstance(single, SingleShooting)
    start = space.decode(problem.constraints.admit(space, space.encode(start)))
    finer = _first_segments(single, segments)
    misfit, joined = _from_the_data(rough, single, finer, start, work)
    params, best = joined.params, None
    if finer > segments:
        start, guides = {name: params[name] for name in space.names}, trajectories(misfit, joined)
        misfit, params = lay_out(single, segments, start, guides, rough.options, work)
    else:
        misfit, params = renew_pasts(misfit, joined)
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
                return best if best is not None and _is_as_good(best, joined) else joined
        misfit, params = renew_pasts(misfit, joined)
    return replace(best or joined, trouble="the segments did not join; try more of them")


def _first_segments(single: SingleShooting, segments: int) -> int:
    """How many segments to begin with: more if that is cheap, as short ones forgive a bad start."""
    model, times = single.model, min(len(dataset.times) for dataset in single.datasets)
    if not model.states or model._system.start is None:
        raise OptionError("segments needs a model with states, and their values at the start")
    if 2 * segments > times:
        raise OptionError(
            f"{segments} segments need measurements at {2 * segments} times, but there are {times}"
        )
    each = len(single.datasets) * sum(map(len, restart(model).unknowns.values()))
    if each * (segments - 1) > MAX_UNKNOWNS:
        raise LimitError(
            f"{segments} segments need more than {MAX_UNKNOWNS} unknowns; "
            f"use {1 + MAX_UNKNOWNS // each} at most"
        )
    return max(segments, min(CHEAP_UNKNOWNS // each, times // 4))


def _from_the_data(
    problem: Problem, single: SingleShooting, segments: int, start: Params, work: Work
) -> tuple[MultipleShooting, Outcome]:
    """Fit with the measured states pinned to the smoothed data at each joint, then released."""
    misfit, params = lay_out(single, segments, start, smoothed_data(single), problem.options, work)
    nodal = [name for name in params if name not in start]
    for pinned in ({name: params[name] for name in measured_unknowns(misfit)}, {}):
        space = replace(problem.space.extend(x for x in nodal if x not in pinned), pinned=pinned)
        stage = replace(problem, misfit=misfit, space=space)
        joined = approach(stage, work.evaluate(stage, space.encode(params)), work)
        params = joined.params
    return misfit, joined


def _as_one(problem: Problem, joined: Outcome, work: Work) -> Outcome | None:
    try:
        point = work.evaluate(problem, problem.space.encode(joined.params))
    except Error:
        return None
    return refine(problem, point, work)


def _is_as_good(single: Outcome, joined: Outcome) -> bool:
    """Whether one trajectory fits as well as the segments do, but for a few degrees of freedom."""
    loss, point = joined.problem.loss, single.point
    cost, aim = (loss.cost(each.point.raw.data.values) for each in (single, joined))
    return cost <= aim * (1 + min(10 / len(point.residuals), 0.25)) + 1e4 * point.floor


def _is_closed(joined: Outcome) -> bool:
    point = joined.point
    gaps = np.concatenate([gap.values for gap in point.raw.gaps])
    return bool(gaps @ gaps <= 0.01 * point.cost + point.resolution)

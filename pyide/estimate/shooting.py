"""Multiple shooting, for data that one trajectory soon loses (ZivariPiran 2009, section 4.2).

Each segment starts from the smoothed data, and at first only the parameters move. Then the
segments' own starts and pasts are released, and the gaps between them are weighted more and more.
Once they are closed, single shooting takes over, so that the result is an ordinary fit.
"""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.interpolate import CubicSpline, make_smoothing_spline

from pyide.errors import Error, LimitError, OptionError
from pyide.estimate.data import Array, Dataset, Series
from pyide.estimate.misfit import Options, Params, SingleShooting, all_series
from pyide.estimate.problem import Problem, Work
from pyide.estimate.restart import BUMPS, bumps, longest_lag, restart
from pyide.estimate.search import Outcome, approach, refine, roughened
from pyide.estimate.segments import Chain, Joint, MultipleShooting, extend

Curve = Callable[[Array], Array]

OPEN_WEIGHTS = (1.0, 1.0, 10.0)  # of a gap beside a measurement; the first with data as the past
CLOSED_WEIGHTS = (1e2, 1e3, 1e4)  # after each of these, single shooting is tried
BEFORE_DATA = 0.0381966  # of a gap in the data: an odd share, so that no event falls on a joint
KNOTS = 40  # of a past's spline, in its window and in each segment before that
MAX_UNKNOWNS = 3000


def shoot(problem: Problem, start: Params, work: Work, segments: int) -> Outcome:
    """The minimum that `start` leads to, by way of `segments` pieces of each experiment."""
    single, space = problem.misfit, problem.space
    assert isinstance(single, SingleShooting)
    params = space.decode(problem.constraints.admit(space, space.encode(start)))
    rough = roughened(problem)
    misfit, params = _lay_out(single, segments, params, rough.options, work)
    nodal = [name for name in params if name not in space.names]
    measured = _measured_unknowns(misfit)

    # While the segments' measured states are pinned, the data are their past.
    hidden = space.extend(name for name in nodal if name not in measured)
    stage = replace(rough, space=replace(hidden, pinned={name: params[name] for name in measured}))
    whole, loss, best = space.extend(nodal), problem.loss, None
    for weight in (*OPEN_WEIGHTS, *CLOSED_WEIGHTS):
        weights = {state: weight * unit for state, unit in misfit.weights.items()}
        stage = replace(stage, misfit=replace(misfit, weights=weights), loss=loss)
        joined = approach(stage, work.evaluate(stage, stage.space.encode(params)), work)
        loss = joined.problem.loss
        if weight in CLOSED_WEIGHTS:
            best = _as_one(replace(problem, loss=loss), joined, work) or best
            if best is not None and _is_as_good(best, joined):
                return best
        if stage.space is whole:
            misfit, params = _renew_pasts(misfit, joined)
        else:
            params = joined.params
        stage = replace(rough if weight < OPEN_WEIGHTS[-1] else problem, space=whole)

    stage = replace(stage, misfit=replace(misfit, weights=weights), loss=loss)
    joined = refine(stage, work.evaluate(stage, whole.encode(params)), work)
    gaps = np.concatenate([gap.values for gap in joined.point.raw.gaps])
    if gaps @ gaps <= 0.01 * joined.point.cost + joined.point.resolution:
        return joined
    return replace(best or joined, trouble="the segments did not join; try more of them, or fewer")


def _as_one(problem: Problem, joined: Outcome, work: Work) -> Outcome | None:
    try:
        return refine(problem, work.evaluate(problem, problem.space.encode(joined.params)), work)
    except Error:
        return None


def _is_as_good(single: Outcome, joined: Outcome) -> bool:
    """Whether one trajectory fits as well as the segments do, but for a few degrees of freedom."""
    loss, point = joined.problem.loss, single.point
    cost = np.sum(loss.transform(point.raw.data.values)[0] ** 2)
    margin = min(10 / len(point.residuals), 0.25) * joined.point.cost
    return bool(cost <= joined.point.cost + margin + 1e4 * point.floor)


def _lay_out(
    single: SingleShooting, segments: int, start: Params, options: Options, work: Work
) -> tuple[MultipleShooting, dict[str, float]]:
    """The joints and their unknowns: measured states follow the data, and others the model."""
    model, params, all_joints = single.model, dict(start), []
    if not model.states:
        raise OptionError("segments needs a model with states")
    unknowns = restart(model).unknowns
    count = len(single.datasets) * (segments - 1) * sum(map(len, unknowns.values()))
    if count > MAX_UNKNOWNS:
        raise LimitError(
            f"{segments} segments need {count} unknowns, more than {MAX_UNKNOWNS}; use fewer"
        )
    samples: dict[str, list[Array]] = {state: [] for state in model.states}
    for number, dataset in enumerate(single.datasets):
        times = _joint_times(dataset, segments)
        smoothed = {x.name: _smooth(x) for x in dataset.series if x.name in model.states}
        chain, joints = Chain(), list[Joint]()
        for time in times:
            last = joints[-1] if joints else None
            chain = extend(chain, single, dataset, last, time, params, (), options)
            curves = _curves(chain, model.states) | smoothed
            joint = Joint(f"#{number}.{len(joints)}", time, 0.0, {})
            joints.append(_with_pasts(joint, single, dataset, chain, curves, params))
            for state, locals_ in unknowns.items():
                samples[state].append(curves[state](np.linspace(chain.solutions[-1].t[0], time, 9)))
                value = 0.0 if len(locals_) > 1 else float(samples[state][-1][-1])
                params |= {joint.unknown(local): value for local in locals_}
        work.evaluations += sum(solution.stats.evaluations for solution in chain.solutions)
        all_joints.append(tuple(joints))

    # A gap weighs as much as a residual that is the same share of its output's variation.
    series = all_series(single.datasets)
    unit = float(np.median([_variation(x.values) / np.median(x.sigma) for x in series]))
    weights = {state: unit / _variation(np.concatenate(parts)) for state, parts in samples.items()}
    return MultipleShooting(single, tuple(all_joints), weights), params


def _joint_times(dataset: Dataset, segments: int) -> list[float]:
    """Times that share the data evenly among the segments."""
    times = dataset.times
    if 2 * segments > len(times):
        raise OptionError(
            f"{segments} segments need measurements at {2 * segments} times or more, "
            f"and there are {len(times)}"
        )
    first = np.round(np.arange(1, segments) * len(times) / segments).astype(int)
    return [float(times[k] - BEFORE_DATA * (times[k] - times[k - 1])) for k in first]


def _smooth(series: Series) -> Curve:
    """A curve through the noise, as smooth as cross-validation finds it; level beyond the data."""
    times, which, counts = np.unique(series.times, return_inverse=True, return_counts=True)
    means = np.bincount(which, series.values) / counts
    if len(times) >= 10:
        # Cross-validation searches a fixed range, which suits times that are about one apart.
        spacing = float(np.median(np.diff(times)))
        with contextlib.suppress(ValueError, np.linalg.LinAlgError):
            spline = make_smoothing_spline(times / spacing, means, counts.astype(float))
            return lambda t: spline(np.clip(t, times[0], times[-1]) / spacing)
    return lambda t: np.interp(t, times, means)


def _variation(values: Array) -> float:
    return max(float(np.std(values)), 0.05 * float(np.abs(values).max())) or 1.0


def _curves(chain: Chain, states: Sequence[str]) -> dict[str, Curve]:
    def curve(state: str) -> Curve:
        return lambda times: chain(times, state, side="left").values

    return {state: curve(state) for state in states}


def _with_pasts(
    joint: Joint,
    single: SingleShooting,
    dataset: Dataset,
    chain: Chain,
    curves: Mapping[str, Curve],
    params: Params,
) -> Joint:
    """The joint with splines through `curves` as its past, and a window that covers the lags."""
    starts = [float(each.t[0]) for each in chain.solutions if each.t[0] < joint.time]
    lag = longest_lag(single.model, {**params, **dataset.params}, joint.time)
    length = joint.time - starts[-1]
    window = length if lag is None else max(1.1 * lag, length / 100)
    window = min(window, 0.99 * (joint.time - starts[0]))
    edge = joint.time - window
    older = np.linspace(starts[0], edge, 2 + int(KNOTS * (edge - starts[0]) / length))[:-1]
    grid = np.append(older, np.linspace(edge, joint.time, KNOTS + 1))
    remembered = restart(single.model).remembered
    pasts = {state: CubicSpline(grid, curves[state](grid)) for state in remembered}
    return replace(joint, window=window, pasts=pasts)


def _renew_pasts(
    misfit: MultipleShooting, joined: Outcome
) -> tuple[MultipleShooting, dict[str, float]]:
    """Make the segments' own trajectories the pasts, and leave only the gaps to the bumps.

    A few bumps cannot mend the fine detail of a past. This does, and so closed gaps mean that
    the pasts are continuous throughout, not only at the checkpoints.
    """
    single, params, all_joints = misfit.single, joined.params, []
    unknowns, solutions = restart(single.model).unknowns, iter(joined.point.raw.solutions)
    for dataset, joints in zip(single.datasets, misfit.joints, strict=True):
        chain = Chain(tuple(itertools.islice(solutions, len(joints) + 1)))
        curves, renewed = _curves(chain, single.model.states), []
        for old in joints:
            new = _with_pasts(old, single, dataset, chain, curves, params)
            times = new.checkpoints(BUMPS)
            shape = bumps((old.time - times) / old.window * (BUMPS - 1))
            for state in old.pasts:
                names = [old.unknown(local) for local in unknowns[state]]
                was = old.pasts[state](times) + shape @ [params[name] for name in names]
                heights = np.linalg.solve(bumps(), was - new.pasts[state](times))
                params |= dict(zip(names, heights.tolist(), strict=True))
            renewed.append(new)
        all_joints.append(tuple(renewed))
    return replace(misfit, joints=tuple(all_joints)), params


def _measured_unknowns(misfit: MultipleShooting) -> set[str]:
    unknowns = restart(misfit.single.model).unknowns
    return {
        joint.unknown(local)
        for dataset, joints in zip(misfit.single.datasets, misfit.joints, strict=True)
        for series in dataset.series
        for local in unknowns.get(series.name, ())
        for joint in joints
    }

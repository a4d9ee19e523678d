"""Lays out the joints of multiple shooting, and gives each a past."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.interpolate import CubicSpline, make_smoothing_spline

from pyide.errors import LimitError, OptionError
from pyide.estimate.data import Array, Dataset, Series
from pyide.estimate.misfit import Options, Params, SingleShooting, all_series, prepared
from pyide.estimate.problem import Work
from pyide.estimate.restart import BUMPS, bumps, longest_lag, past_name, restart
from pyide.estimate.search import Outcome
from pyide.estimate.segments import Chain, Joint, MultipleShooting, extend

Curve = Callable[[Array], Array]

BEFORE_DATA = 0.0381966  # of a gap in the data: an odd share, so that no event falls on a joint
KNOTS = 40  # of a past's spline, in its window and in each segment before that
MAX_UNKNOWNS = 3000


def lay_out(
    single: SingleShooting, segments: int, start: Params, options: Options, work: Work
) -> tuple[MultipleShooting, dict[str, float]]:
    """The joints and their unknowns: measured states follow the data, and others the model."""
    model, params, all_joints = single.model, dict(start), []
    if not model.states or model._system.start is None:
        raise OptionError("segments needs a model with states, and their values at the start")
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
            joint = Joint(f"#{number}.{len(joints)}", time, 0.0, {}, {})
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
    later = restart(single.model)
    pasts = {state: CubicSpline(grid, curves[state](grid)) for state in later.remembered}
    inputs = dataset.inputs | {past_name(state): spline for state, spline in pasts.items()}
    return replace(joint, window=window, pasts=pasts, inputs=prepared(later.model, inputs))


def renew_pasts(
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


def measured_unknowns(misfit: MultipleShooting) -> list[str]:
    unknowns = restart(misfit.single.model).unknowns
    return [
        joint.unknown(local)
        for dataset, joints in zip(misfit.single.datasets, misfit.joints, strict=True)
        for series in dataset.series
        for local in unknowns.get(series.name, ())
        for joint in joints
    ]

"""Lays out the joints of multiple shooting, and gives each a past."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.interpolate import CubicSpline, make_smoothing_spline

from pyide.estimate.data import Array, Dataset, Series
from pyide.estimate.loss import NORMAL_MAD
from pyide.estimate.misfit import Options, Params, SingleShooting, all_series, prepared
from pyide.estimate.problem import Work
from pyide.estimate.restart import BUMPS, bumps, longest_lag, past_name, restart
from pyide.estimate.search import Outcome
from pyide.estimate.segments import Chain, Joint, MultipleShooting, extend

Curve = Callable[[Array], Array]

BEFORE_DATA = 0.0381966  # of a gap in the data: an odd share, so that no event falls on a joint
KNOTS = 40  # of a past's spline, in its window


def lay_out(
    single: SingleShooting,
    segments: int,
    start: Params,
    guides: Sequence[Mapping[str, Curve]],
    options: Options,
    work: Work,
) -> tuple[MultipleShooting, dict[str, float]]:
    """The joints and their unknowns. A state follows its experiment's guide, or else the model."""
    model, params, all_joints = single.model, dict(start), []
    unknowns = restart(model).unknowns
    samples: dict[str, list[Array]] = {state: [] for state in model.states}
    for number, dataset in enumerate(single.datasets):
        chain, joints = Chain(), list[Joint]()
        for time in _joint_times(dataset, segments):
            last = joints[-1] if joints else None
            chain = extend(chain, single, dataset, last, time, params, (), options)
            curves = _curves(chain, model.states, guides[number])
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
    first = np.round(np.arange(1, segments) * len(times) / segments).astype(int)
    return [float(times[k] - BEFORE_DATA * (times[k] - times[k - 1])) for k in first]


def smoothed_data(single: SingleShooting) -> list[dict[str, Curve]]:
    """For each experiment, curves for the measured states."""
    states = single.model.states
    return [
        {series.name: _smooth(series) for series in dataset.series if series.name in states}
        for dataset in single.datasets
    ]


def trajectories(misfit: MultipleShooting, joined: Outcome) -> list[dict[str, Curve]]:
    """For each experiment, the states along its segments."""
    return [_curves(chain, misfit.single.model.states) for chain in _chains(misfit, joined)]


def _chains(misfit: MultipleShooting, joined: Outcome) -> list[Chain]:
    solutions = iter(joined.point.raw.solutions)
    return [Chain(tuple(itertools.islice(solutions, len(joints) + 1))) for joints in misfit.joints]


def _smooth(series: Series) -> Curve:
    """A curve through the noise: NaN before the data, and level after them.

    It errs on the rough side: cross-validation can take a fast oscillation for noise, and a
    segment that starts from its mean is lost.
    """
    times, which, counts = np.unique(series.times, return_inverse=True, return_counts=True)
    means = np.bincount(which, series.values) / counts
    if len(times) < 10:
        return lambda t: np.interp(t, times, means, left=np.nan)
    spacing = float(np.median(np.diff(times)))
    ticks = (times - times[0]) / spacing
    allowed = 0.8 * min(_noise(ticks, means), 0.1 * float(np.std(means)))
    spline = make_smoothing_spline(ticks, means, lam=1e-6)
    for stiffness in np.logspace(-3, 6, 19):
        smoother = make_smoothing_spline(ticks, means, lam=stiffness)
        if np.std(smoother(ticks) - means) > allowed:
            break
        spline = smoother
    return lambda t: spline(np.minimum((t - times[0]) / spacing, ticks[-1]), extrapolate=False)


def _noise(times: Array, values: Array) -> float:
    """The standard deviation of the noise, from sixth divided differences of unit length."""
    nodes, samples = (sliding_window_view(each, 7) for each in (times, values))
    weights = 1 / np.prod(nodes[:, :, None] - nodes[:, None, :] + np.eye(7), axis=2)
    differences = np.sum(weights * samples, axis=1) / np.linalg.norm(weights, axis=1)
    return float(np.median(np.abs(differences))) / NORMAL_MAD


def _variation(values: Array) -> float:
    return max(float(np.std(values)), 0.05 * float(np.abs(values).max())) or 1.0


def _curves(
    chain: Chain, states: Sequence[str], guides: Mapping[str, Curve] | None = None
) -> dict[str, Curve]:
    """The states along their guides, and along the chain wherever no guide has a value."""

    def curve(state: str, times: Array) -> Array:
        values = guides[state](times) if guides and state in guides else times * np.nan
        unknown = np.isnan(values)
        values[unknown] = chain(times[unknown], state, side="left").values
        return values

    return {state: functools.partial(curve, state) for state in states}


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
    # The knots thin out with age, slowly enough for lags that grow and for long memories.
    reach = np.arcsinh((joint.time - starts[0]) / (2 * window))
    ages = 2 * window * np.sinh(np.linspace(reach, 0, 4 + int(2 * KNOTS * reach)))
    grid = np.maximum(joint.time - ages, starts[0])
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
    unknowns, chains = restart(single.model).unknowns, _chains(misfit, joined)
    for dataset, joints, chain in zip(single.datasets, misfit.joints, chains, strict=True):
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

"""The misfit of multiple shooting: each experiment solved in segments, with gaps between them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from pyide.estimate.data import Array, Dataset
from pyide.estimate.misfit import (
    Linear,
    Names,
    Options,
    Params,
    Residuals,
    SingleShooting,
    compare,
    varying,
    widen,
)
from pyide.estimate.restart import BUMPS, NODE, SPACING, bumps, restart
from pyide.simulate.solve import solve_quietly

if TYPE_CHECKING:
    from pyide.simulate.solution import Solution


@dataclass(frozen=True, eq=False)
class Joint:
    """Where a segment begins, other than the first."""

    label: str  # tells its unknowns from those of other joints
    time: float
    window: float  # how much of the past before it can be adjusted
    pasts: Mapping[str, Any]  # by remembered state: the spline that the bumps are added to
    inputs: Mapping[str, Any]  # of the restarted model: those splines, and the experiment's

    def unknown(self, local: str) -> str:
        return f"{local} {self.label}"

    def checkpoints(self, count: int) -> Array:
        """The times at which a state with `count` unknowns must agree with earlier segments."""
        return self.time - self.window / (BUMPS - 1) * np.arange(count)

    def state(self, state: str, locals_: Names, params: Params) -> Linear:
        """A state at its checkpoints, differentiated by its own unknowns."""
        values = np.array([params[self.unknown(local)] for local in locals_])
        if state not in self.pasts:
            return Linear(values, np.ones((1, 1)))
        shape = bumps()
        return Linear(self.pasts[state](self.checkpoints(BUMPS)) + shape @ values, shape)


@dataclass(frozen=True, eq=False)
class Chain:
    """The solved segments of one experiment, or its first few."""

    solutions: tuple[Solution, ...] = ()
    columns: tuple[Names, ...] = ()  # the unknowns that each is differentiated by

    def __call__(self, times: Array, name: str, names: Names = (), side: Any = "right") -> Linear:
        """An output, from the segment that holds each time; at a joint, from the given side."""
        owners = np.searchsorted([each.t[0] for each in self.solutions[1:]], times, side=side)
        values, jacobian = np.empty(len(times)), np.zeros((len(times), len(names)))
        for owner in np.unique(owners):
            held = owners == owner
            values[held], rows = self.solutions[owner]._gradient(times[held], name)
            if names:
                jacobian[held] = widen(rows, self.columns[owner], names)
        return Linear(values, jacobian)


@dataclass(frozen=True, eq=False)
class MultipleShooting:
    single: SingleShooting
    joints: tuple[tuple[Joint, ...], ...]  # by experiment
    weights: Mapping[str, float]  # of the gaps in each state

    def __call__(self, params: Params, names: Names, options: Options) -> Residuals:
        chains = self.chains(params, names, options)
        datasets = self.single.datasets
        predictions = [
            chain(series.times, series.name, names)
            for chain, dataset in zip(chains, datasets, strict=True)
            for series in dataset.series
        ]
        found = compare(datasets, predictions, [each for x in chains for each in x.solutions])
        gaps, sizes = [], [found.sizes]
        for chain, joints in zip(chains, self.joints, strict=True):
            for state, locals_ in restart(self.single.model).unknowns.items():
                times = np.concatenate([joint.checkpoints(len(locals_)) for joint in joints])
                before = chain(times, state, names, side="left")
                after = Linear.stack(
                    [_adjusted(joint, state, locals_, params, names) for joint in joints],
                    len(names),
                )
                gap = Linear(after.values - before.values, after.jacobian - before.jacobian)
                gaps.append(gap.scaled(np.full(len(times), self.weights[state])))
                sizes.append(np.abs(before.values) * self.weights[state])
        return replace(found, gaps=gaps, sizes=np.concatenate(sizes))

    def weighted(self, factor: float) -> MultipleShooting:
        return replace(self, weights={state: factor * x for state, x in self.weights.items()})

    def chains(self, params: Params, names: Names, options: Options) -> list[Chain]:
        chains = []
        for dataset, joints in zip(self.single.datasets, self.joints, strict=True):
            chain, ends = Chain(), [*(joint.time for joint in joints), dataset.end]
            for joint, end in zip([None, *joints], ends, strict=True):
                chain = extend(chain, self.single, dataset, joint, end, params, names, options)
            chains.append(chain)
        return chains


def _adjusted(joint: Joint, state: str, locals_: Names, params: Params, names: Names) -> Linear:
    own = joint.state(state, locals_, params)
    columns = tuple(map(joint.unknown, locals_))
    if columns[0] not in names:
        return Linear(own.values, np.zeros((len(columns), len(names))))
    return Linear(own.values, widen(own.jacobian, columns, names))


def extend(
    chain: Chain,
    single: SingleShooting,
    dataset: Dataset,
    joint: Joint | None,
    end: float,
    params: Params,
    names: Sequence[str],
    options: Options,
) -> Chain:
    """The chain with one more segment: from `joint`, or else from the model's start, to `end`."""
    model, inputs = single.model, single.inputs[single.datasets.index(dataset)]
    values = {name: params[name] for name in model._system.parameters if name in params}
    values |= dataset.params
    start = single.span(dataset, values)[0]
    aliases = {name: name for name in model._system.parameters}
    if joint is not None:
        later = restart(model)
        model, start = later.model, joint.time
        nodal = {x: joint.unknown(x) for locals_ in later.unknowns.values() for x in locals_}
        values |= {local: params[name] for local, name in nodal.items()}
        values |= {NODE: joint.time, SPACING: joint.window / (BUMPS - 1)}
        # A parameter that only the initial values held is gone from the later model.
        aliases = {
            x: name for x, name in (aliases | nodal).items() if x in model._system.parameters
        }
        values = {name: value for name, value in values.items() if name in model._system.parameters}
        inputs = dict(joint.inputs)
    free = set(varying(dataset, tuple(names)))
    columns = {local: name for local, name in aliases.items() if name in free}
    solution = solve_quietly(
        model, (start, end), params=values, inputs=inputs, sensitivities=tuple(columns), **options
    )
    return Chain((*chain.solutions, solution), (*chain.columns, tuple(columns.values())))

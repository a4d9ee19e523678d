"""How far a model's solutions lie from the data, with exact derivatives."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import NDArray

from pyide._core.history import History
from pyide.concurrency import cached_property
from pyide.errors import DataError, SolveError
from pyide.estimate.data import Array, Dataset, Series
from pyide.model import Model
from pyide.model.graph import Op
from pyide.simulate.inputs import prepare_inputs
from pyide.simulate.solve import solve_quietly, start_time

if TYPE_CHECKING:
    from pyide.simulate.solution import Solution

Options = Mapping[str, Any]  # of `solve`
Params = Mapping[str, float]
Names = tuple[str, ...]

JACOBIAN_SLACK = 30.0  # times rtol: its error moves an estimate only in proportion to the residuals


@dataclass(frozen=True, eq=False)
class Linear:
    """The values of some functions of the parameters, and a row of derivatives for each."""

    values: Array
    jacobian: Array

    @classmethod
    def stack(cls, parts: Sequence[Linear], width: int) -> Linear:
        if len(parts) == 1:
            return parts[0]
        if not parts:
            return cls(np.empty(0), np.empty((0, width)))
        return cls(
            np.concatenate([part.values for part in parts]),
            np.concatenate([part.jacobian for part in parts]),
        )

    def __getitem__(self, rows: Any) -> Linear:
        return Linear(self.values[rows], self.jacobian[rows])

    def scaled(self, factors: Array) -> Linear:
        return Linear(self.values * factors, self.jacobian * factors[:, None])


@dataclass(frozen=True, eq=False)
class Residuals:
    """What a misfit finds at one set of parameters."""

    data: Linear  # (model - measurement)/sigma, by experiment, then by output, then by time
    sizes: Array  # of what is compared in `data`, then in `gaps`, in the same units
    solutions: tuple[Solution, ...]
    evaluations: int
    gaps: Sequence[Linear] = field(default=())  # further residuals, which no loss softens
    slack: Sequence[Linear] = field(default=())  # what must not turn negative


class Misfit(Protocol):
    def __call__(self, params: Params, names: Names, options: Options) -> Residuals:
        """The residuals at `params`, differentiated by `names`. Raises if a solve fails."""


@dataclass(frozen=True, eq=False)
class SingleShooting:
    """One solve for each experiment, from the model's start to the last measurement."""

    model: Model
    datasets: tuple[Dataset, ...]
    overrun: float = 0.0  # how far the solves go beyond it, as a share of their span

    def __call__(self, params: Params, names: Names, options: Options) -> Residuals:
        solutions = self.solve(params, names, options)
        predictions = [self.predict(k, solution, names) for k, solution in enumerate(solutions)]
        return compare(self.datasets, predictions, solutions)

    def predict(self, experiment: int, solution: Solution, names: Names) -> Linear:
        """Every measurement of one experiment. If all are of states, one call reads them."""
        dataset, states, record = (
            self.datasets[experiment],
            self._states[experiment],
            solution._record,
        )
        within = record.start <= dataset.first and dataset.end <= record.end
        if states is not None and within and isinstance(record.history, History):
            rows = record.history.gather(
                record.local(dataset.joined.times), states, record.blocks.count
            )
            return Linear(rows[:, 0], widen(rows[:, 1:], record.blocks.parameters, names))
        parts = [predict(solution, dataset, names, x.times, x.name) for x in dataset.series]
        return Linear.stack(parts, len(names))

    @cached_property
    def _states(self) -> list[NDArray[np.intc] | None]:
        """For each experiment, the state of each measurement; None if some are of definitions."""
        numbers = {name: k for k, name in enumerate(self.model.states)}
        return [
            np.concatenate([np.full(len(x.times), numbers[x.name], np.intc) for x in each.series])
            if all(x.name in numbers for x in each.series)
            else None
            for each in self.datasets
        ]

    def solve(self, params: Params, names: Names, options: Options) -> tuple[Solution, ...]:
        return tuple(
            solve_quietly(
                self.model,
                self.span(dataset, params),
                params={**params, **dataset.params},
                inputs=inputs or None,
                sensitivities=varying(dataset, names),
                _slack=JACOBIAN_SLACK,
                **options,
            )
            for dataset, inputs in zip(self.datasets, self.inputs, strict=True)
        )

    @cached_property
    def inputs(self) -> list[dict[str, Any]]:
        return [prepared(self.model, dataset.inputs) for dataset in self.datasets]

    @property
    def start_name(self) -> str | None:
        """The parameter at which the model starts, if it is one."""
        start = self.model._system.start
        return start.value if start is not None and start.op is Op.PARAMETER else None

    def span(self, dataset: Dataset, params: Params) -> tuple[float, float]:
        """A start that is estimated may pass measurements, which then read the history."""
        start = start_time(self.model, {**params, **dataset.params})
        first = dataset.first
        start = first if start is None else start
        estimated = self.start_name in params and self.start_name not in dataset.params
        if first < start - 1e-15 * abs(start) and not estimated:
            raise DataError(
                f"there is a measurement at t = {first:g}, but the model starts at {start:g}; "
                "start the model earlier, or leave the measurement out"
            )
        return start, max(start, dataset.end + self.overrun * (dataset.end - start))


def prepared(model: Model, inputs: Mapping[str, Any]) -> dict[str, Any]:
    """The inputs in the core's form, so that no solve has to convert them again."""
    return dict(zip(model._system.inputs, prepare_inputs(model._system, inputs), strict=True))


def varying(dataset: Dataset, names: Names) -> Names:
    """The unknowns that an experiment does not fix."""
    return tuple(name for name in names if name not in dataset.params)


def widen(jacobian: Array, columns: Names, names: Names) -> Array:
    """Derivatives by `columns` as derivatives by `names`, on the rest of which nothing depends."""
    if columns == names:
        return jacobian
    wide = np.zeros((len(jacobian), len(names)))
    wide[:, [names.index(name) for name in columns]] = jacobian
    return wide


def predict(solution: Solution, dataset: Dataset, names: Names, times: Array, name: str) -> Linear:
    """A state or a definition at some times."""
    if (end := solution._record.end) < dataset.end and end < times.max() - 1e-12 * abs(end):
        message = f"at t = {end:.10g}, an event stops the solve before the last measurement"
        raise SolveError(message, end, solution)
    values, jacobian = solution._gradient(times, name)
    return Linear(values, widen(jacobian, varying(dataset, names), names))


def all_series(datasets: Sequence[Dataset]) -> list[Series]:
    """Every series, in the order of the residuals."""
    return [series for dataset in datasets for series in dataset.series]


def compare(
    datasets: Sequence[Dataset], predictions: Sequence[Linear], solutions: Sequence[Solution]
) -> Residuals:
    """The residuals of `predictions`, which follow the order of the series."""
    measured = np.concatenate([each.joined.values for each in datasets])
    weights = 1 / np.concatenate([each.joined.sigma for each in datasets])
    ranges = np.concatenate([each.largest_sizes for each in datasets])
    predicted = Linear.stack(predictions, predictions[0].jacobian.shape[1])
    return Residuals(
        data=Linear((predicted.values - measured) * weights, predicted.jacobian * weights[:, None]),
        sizes=np.minimum(np.maximum(np.abs(predicted.values), np.abs(measured)), ranges) * weights,
        solutions=tuple(solutions),
        evaluations=sum(solution.stats.evaluations for solution in solutions),
    )

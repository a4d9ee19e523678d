"""The question that a guess answers, and typical values for unknowns of which nothing is known."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from pyide.concurrency import cached_property
from pyide.estimate.data import Array, Dataset
from pyide.estimate.misfit import all_series
from pyide.estimate.space import Space
from pyide.model import Model
from pyide.model.graph import USES_ANY_TIME, Node, Op, walk
from pyide.symbolic.renaming import parameters_in

Params = Mapping[str, float]


@dataclass(frozen=True, eq=False)
class Task:
    model: Model
    datasets: tuple[Dataset, ...]
    space: Space
    hints: Params  # from `start` or the model; they never replace what the data say
    seed: int

    def known(self, dataset: Dataset) -> dict[str, float]:
        values = self.model.parameters.items()
        fixed = {name: x for name, x in values if x is not None and name not in self.space.names}
        return fixed | {name: float(value) for name, value in dataset.params.items()}

    def bounds(self, name: str) -> tuple[float, float]:
        """The user's bounds. A lag that may be positive is kept so."""
        k = self.space.names.index(name)
        low, high = float(self.space.lower[k]), float(self.space.upper[k])
        return (0.0 if name in self.lags and low == -np.inf and high > 0 else low), high

    def clip(self, params: Params) -> dict[str, float]:
        return {name: float(np.clip(value, *self.bounds(name))) for name, value in params.items()}

    @cached_property
    def first(self) -> float:
        return min(dataset.first for dataset in self.datasets)

    @cached_property
    def duration(self) -> float:
        return max(float(np.ptp(dataset.times)) for dataset in self.datasets) or 1.0

    @cached_property
    def _nodes(self) -> list[Node]:
        system = self.model._system
        conditions = filter(None, (event.condition for event in system.events))
        return walk([*(x.rate for x in system.states), *system.definitions.values(), *conditions])

    @cached_property
    def lags(self) -> set[str]:
        """The parameters that are subtracted from the time at which the past is read."""
        reads = [x for x in self._nodes if x.op in (Op.PAST, Op.INTEGRAL)]
        times = walk(time for node in reads for time in node.args[node.op is Op.INTEGRAL :])
        pairs = [node.args for node in times if node.op is Op.SUB]
        return parameters_in(*(b for a, b in pairs if a.uses & USES_ANY_TIME and _is_steady(b)))

    @cached_property
    def moments(self) -> set[str]:
        """The parameters that are times: of an event, a switch, or the shift of an input."""
        times = [time for event in self.model._system.events for time in event.times]
        for node in self._nodes:
            if node.op in (Op.LESS, Op.LESS_EQUAL, Op.SUB) and node.graph.time in node.args:
                times += filter(_is_steady, node.args)
        return parameters_in(*times) - self.lags

    @cached_property
    def typical(self) -> dict[str, float]:
        """A value for each unknown, within its bounds."""
        system = self.model._system
        values = dict.fromkeys(self.space.names, 1.0) | dict.fromkeys(self.lags, self.duration / 10)
        values |= dict.fromkeys(self.moments, self.first + self.duration / 3)
        for series in all_series(self.datasets):
            initial = next((x.initial for x in system.states if x.name == series.name), None)
            if initial is not None and initial.op is Op.PARAMETER and series.values[0]:
                values[initial.value] = float(series.values[0])
        if system.start is not None and system.start.op is Op.PARAMETER:
            values[system.start.value] = self.first
        typical = {}
        for name in self.space.names:
            (low, high), value = self.bounds(name), values[name]
            if not low < value < high:
                edge = low if np.isfinite(low) else high
                inside = edge + (abs(edge) or 1) * (1 if np.isfinite(low) else -1)
                value = (low + high) / 2 if np.isfinite(high - low) else inside
            typical[name] = self.hints.get(name, value)
        return typical

    def descend(
        self,
        residuals: Callable[[Params], Array],
        start: Params,
        names: Sequence[str],
        iterations: int = 40,
        floors: Params | None = None,
    ) -> tuple[dict[str, float], float]:
        """Least squares in `names` within the bounds, and above any `floors`.

        This is for residuals that are cheap and need no simulation. Returns the cost too.
        """
        start = self.clip(start)
        first = residuals(start)
        cost = float(first @ first)
        if not names or not 0 < cost < np.inf:
            return start, cost if np.isfinite(cost) else np.inf
        origin = np.array([start[name] for name in names])
        scale = np.where(origin == 0, 1, np.abs(origin))
        low, high = np.transpose([self.bounds(name) for name in names])
        low = np.maximum(low, np.minimum(origin, [(floors or {}).get(x, -np.inf) for x in names]))

        def decode(x: Array) -> dict[str, float]:
            return start | dict(zip(names, (x * scale).tolist(), strict=True))

        def scaled(x: Array) -> Array:
            found = residuals(decode(x)) / np.sqrt(cost)
            return found if np.all(np.abs(found) < 1e50) else np.full_like(found, 1e50)

        # A switch in time changes the residuals only as it passes a node, so it needs a long step.
        steps = np.where(
            [name in self.moments for name in names], self.duration / 200 / scale, 1e-8
        )
        found = least_squares(
            scaled, origin / scale, bounds=(low / scale, high / scale), ftol=1e-5, xtol=1e-8,
            gtol=1e-14, diff_step=steps, max_nfev=iterations,
        )  # fmt: skip
        return self.clip(decode(found.x)), 2 * float(found.cost) * cost


def _is_steady(node: Node) -> bool:
    return not node.uses & USES_ANY_TIME

"""One experiment as functions of time, so that the terms of a plan can be evaluated on it."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pyide.estimate.data import Array, Dataset, Series
from pyide.estimate.guess.breaks import event_times, input_knots, jumps
from pyide.estimate.guess.curves import Curve
from pyide.estimate.guess.evaluation import Evaluator, differentiate, vectorised
from pyide.estimate.guess.grid import Grid
from pyide.model import Model
from pyide.model.graph import USES_SOLUTION, Node, Op
from pyide.symbolic.plain import Lookup, Quotient
from pyide.symbolic.plan import Plan
from pyide.symbolic.renaming import Renamed, parameters_in

Params = Mapping[str, float]


class Record:
    """The `series` are the plan's outputs, in order. `smooth` says whether to smooth them."""

    def __init__(
        self,
        model: Model,
        dataset: Dataset,
        series: Sequence[Series],
        known: Params,
        planned: tuple[Renamed, Plan],
        smooth: bool,
    ) -> None:
        self.system = model._system
        self.known = known
        self.renamed, self.plan = planned
        self.first = max(float(each.times[0]) for each in series)
        self.last = min(float(each.times[-1]) for each in series)
        times = np.unique(np.concatenate([each.times for each in series]))
        times = times[(times >= self.first) & (times <= self.last)]
        self.samples = len(times)

        inputs = {name: vectorised(name, source) for name, source in dataset.inputs.items()}
        panels = int(np.clip(self.samples // 6, 12, 60))
        span = self.last - self.first
        self._blank = Evaluator(known, inputs, _no_state, self.first, span, panels)
        start = np.nan if self.system.start is None else self.number(self.system.start, {})
        self._blank = replace(self._blank, start=self.first if np.isnan(start) else start)

        knots = input_knots(dataset.inputs)
        self.events = self._inside(
            event_times(self.system, lambda x: self.number(x, {}), self.last)
        )
        given = [node for node in self.renamed.signals if not node.uses & USES_SOLUTION]
        found = [
            jumps(functools.partial(self._blank, x), self.first, self.last, knots) for x in given
        ]
        self.jumps = self._inside(np.unique(np.concatenate([np.empty(0), *found])))
        self.curves = [Curve.through(each, self.events, self.jumps, smooth) for each in series]
        costly = any(node.height for node in self.renamed.signals) and bool(self.plan.searched)
        fixed = np.union1d(self.events, self.jumps)
        self.grid = Grid.over(times, fixed, self._inside(knots), 150 if costly else 1000)
        self._cache: dict[int, tuple[tuple[float, ...], Array]] = {}

    def _inside(self, times: Array) -> Array:
        return times[(times > self.first) & (times <= self.last)]

    def evaluator(self, params: Params) -> Evaluator:
        """The experiment's own values take precedence over `params`."""
        params = {**params, **self.known}
        return replace(self._blank, params=params, state=functools.partial(self._state, params))

    def number(self, node: Node, params: Params) -> float:
        """An expression that does not vary."""
        if node.op is Op.PARAMETER:
            return self.known.get(node.value, params.get(node.value, np.nan))
        return float(self.evaluator(params)(node, np.array([self._blank.start]))[0])

    def constants(self, params: Params) -> Array:
        return np.array([self.number(node, params) for node in self.renamed.constants])

    def lookup(self, params: Params, times: Array | None = None) -> Lookup:
        """The value of each variable at some times; by default, at the nodes of the grid."""
        layout, constants = self.plan.layout, self.constants(params)
        key = tuple(params.get(name, np.nan) for name in self.plan.searched)

        @functools.cache
        def value(z: int) -> Array:
            if z < layout.time:
                return constants[z, ...]
            if times is not None:
                return self._variable(z, params, times)
            own = key if z in layout.jets and self._may_move(z) else ()
            if z not in self._cache or self._cache[z][0] != own:
                self._cache[z] = own, self._variable(z, params, self.grid.nodes)
            return self._cache[z][1]

        return value

    def _may_move(self, z: int) -> bool:
        """Whether a variable can depend on the searched parameters."""
        index = self.plan.layout.unjet(z)[0] - len(self.curves)
        if index < 0:
            return False
        node = self.renamed.signals[index]
        return bool(node.uses & USES_SOLUTION or parameters_in(node))

    def _variable(self, z: int, params: Params, times: Array) -> Array:
        if z == self.plan.layout.time:
            return times
        function, order = self.plan.layout.unjet(z)
        if function < len(self.curves):
            return self.curves[function](times, order)
        node = self.renamed.signals[function - len(self.curves)]
        signal = functools.partial(self.evaluator(params), node)
        return differentiate(signal, times, order, self.grid.small_step)

    def _state(self, params: Params, index: int, order: int, times: Array, held: bool) -> Array:
        """A state, from its normal form or its history.

        Where neither says anything it is NaN; or, if `held`, what it was at the first sample. A
        rough value does little harm to an integral, and without one the integral would be lost.
        """
        form, history = self.plan.forms.get(index), self.system.states[index].history
        if form is None:
            return np.full(times.shape, np.nan)
        step = self.grid.small_step
        measured = differentiate(lambda x: form(self.lookup(params, x)) + 0 * x, times, order, step)
        early = times < self.first - step
        if not early.any():
            return measured
        found = measured if held else np.where(early, np.nan, measured)
        if history is not None:
            past = differentiate(functools.partial(self._blank, history), times, order, step)
            found = np.where((times < self._blank.start) & np.isfinite(past), past, found)
        return found

    def safe(self, fractions: Sequence[Quotient], params: Params) -> NDArray[np.bool_]:
        """The panels on which the fractions have values, and noise cannot reach their poles."""
        value, layout = self.lookup(params), self.plan.layout
        shifts = {layout.jet(k, 0): 2 * curve.noise for k, curve in enumerate(self.curves)}
        safe = np.ones(self.grid.nodes.shape, dtype=bool)
        for fraction in fractions:
            safe &= np.isfinite(fraction(value))
            if not fraction.bottom.variables.isdisjoint(shifts):
                above = fraction.bottom(lambda z: value(z) + shifts.get(z, 0))
                below = fraction.bottom(lambda z: value(z) - shifts.get(z, 0))
                safe &= np.abs(above - below) <= 2 * np.abs(fraction.bottom(value))
        return np.asarray(safe.all(axis=1))


def _no_state(index: int, order: int, times: Array, held: bool) -> Array:
    return np.full(times.shape, np.nan)

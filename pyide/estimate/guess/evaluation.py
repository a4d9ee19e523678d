"""Expressions of a model, evaluated on arrays of times with the states taken from data."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from pyide._core.special import gammainc
from pyide.arrays import reals
from pyide.estimate.data import Array
from pyide.model.graph import Node, Op, outside_binders, walk
from pyide.simulate.inputs import as_callable

Function = Callable[..., Array]
StateReader = Callable[[int, int, Array, bool], Array]  # index, order, times, under an integral

GRADED_PANELS = 14  # towards the upper limit, where kernels are largest or singular
_OPERATIONS: dict[Op, Function] = {
    Op.ADD: np.add,
    Op.SUB: np.subtract,
    Op.MUL: np.multiply,
    Op.SCALE: lambda a, b: np.where(a == 0, 0, a * b),
    Op.DIV: np.divide,
    Op.POW: np.power,
    Op.NEG: np.negative,
    Op.ATAN2: lambda y, x: np.arctan2(y + 0.0, x + 0.0),  # a model's zero has no sign
    Op.MIN: np.minimum,
    Op.MAX: np.maximum,
    Op.LESS: lambda a, b: np.heaviside(b - a, 0),
    Op.LESS_EQUAL: lambda a, b: np.heaviside(b - a, 1),
    Op.EQUAL: lambda a, b: 1 - np.heaviside(np.abs(b - a), 0),
    Op.NOT: lambda a: 1 - a,
    Op.IF: lambda test, a, b: np.where(test != 0, a, b) + 0 * test,
}
_FUNCTIONS: dict[str, Function] = {  # those that NumPy and SciPy call otherwise
    "lgamma": special.gammaln,
    "trigamma": lambda x: np.asarray(special.polygamma(1, x)),
    "tetragamma": lambda x: np.asarray(special.polygamma(2, x)),
}


@functools.cache
def _unit_rule(panels: int, graded: int) -> tuple[Array, Array]:
    """Gauss nodes and weights on [0, 1], with the first panel cut ever finer towards 0."""
    edges = np.concatenate([[0], 3.0 ** np.arange(-graded, 0), np.arange(1, panels + 1)]) / panels
    x, w = np.polynomial.legendre.leggauss(4)
    widths = np.diff(edges)[:, None]
    return (edges[:-1, None] + widths * (x + 1) / 2).ravel(), (widths * w / 2).ravel()


def differentiate(function: Callable[[Array], Array], x: Array, order: int, h: float) -> Array:
    """By central differences."""
    if order == 0:
        return function(x)
    after, before = (differentiate(function, x + d, order - 1, h) for d in (h / 2, -h / 2))
    return (after - before) / h


def vectorised(name: str, given: Any) -> Function:
    """An input, in any of the forms that `solve` takes, as a function of arrays."""
    source = as_callable(name, given)

    def one(*args: float) -> float:
        try:
            return float(reals(source(*args), name).item())
        except (ValueError, ArithmeticError):  # a trial lag may read where it is not defined
            return np.nan

    def many(*args: Array) -> Array:
        with contextlib.suppress(Exception):  # it need not take arrays; `one` shows real faults
            found = reals(source(*(x.ravel() for x in args)), name)
            if found.size == args[0].size:
                return found.reshape(args[0].shape)
        each: Array = np.vectorize(one, otypes=[float])(*args)
        return each

    return many


@dataclass(frozen=True, eq=False)
class Evaluator:
    """What has no value, such as a parameter that is not given, is NaN."""

    params: Mapping[str, float]
    inputs: Mapping[str, Function]
    state: StateReader
    start: float  # integrals are split here, where the history may jump
    span: float
    panels: int  # of an integral over the whole span

    def __call__(self, root: Node, times: Array, bound: Mapping[int, Array] | None = None) -> Array:
        return self.all([root], times, bound)[0]

    def all(
        self, roots: Sequence[Node], times: Array, bound: Mapping[int, Array] | None = None
    ) -> list[Array]:
        done: dict[Node, Any] = {}
        for node in walk(roots, outside_binders):
            args = [done[arg] for arg in outside_binders(node)]
            if node.op in _OPERATIONS:
                done[node] = _OPERATIONS[node.op](*args)
            else:
                done[node] = self._special(node, args, times, bound or {})
        return [done[root] + np.zeros_like(times) for root in roots]

    def _special(
        self, node: Node, args: list[Any], times: Array, bound: Mapping[int, Array]
    ) -> Any:
        match node.op:
            case Op.CONSTANT:
                return node.value
            case Op.PARAMETER:
                return self.params.get(node.value, np.nan)
            case Op.VARIABLE:
                return bound[node.level]
            case Op.GAMMAINC if node.value:
                return np.vectorize(gammainc, otypes=[float])(*args, node.value)
            case Op.GAMMAINC:
                return special.gammainc(*args)
            case Op.FUNCTION if node.value in _FUNCTIONS:
                return _FUNCTIONS[node.value](*args)
            case Op.FUNCTION:
                return (getattr(np, node.value, None) or getattr(special, node.value))(*args)
            case Op.STATE:
                return self.state(node.value, 0, times, bool(bound))
            case Op.PAST:
                return self.state(node.value[0], node.value[1], np.atleast_1d(args[0]), bool(bound))
            case Op.INPUT:
                points = np.broadcast_arrays(*map(np.atleast_1d, args))
                return self._partial(self.inputs[node.value[0]], points, node.value[1])
            case Op.INTEGRAL:
                return self._integral(node, args[0], args[1], times, bound)
        return times

    def _partial(self, function: Function, points: Sequence[Array], orders: Sequence[int]) -> Array:
        """A derivative of a function, of these orders in its arguments."""
        if not any(orders):
            return function(*points)

        def rest(x: Array) -> Array:
            return self._partial(functools.partial(function, x), points[1:], orders[1:])

        return differentiate(rest, points[0], orders[0], 1e-4 * self.span)

    def _integral(
        self, node: Node, lower: Any, upper: Any, times: Array, bound: Mapping[int, Array]
    ) -> Array:
        nested = bool(bound) or node.args[0].height > 0
        ages, weights = _unit_rule(*((6, 3) if nested else (self.panels, GRADED_PANELS)))
        lower = np.maximum(lower, self.start - 10 * self.span)
        middle = np.clip(self.start, np.minimum(lower, upper), np.maximum(lower, upper))
        inner = {level: x[..., None] for level, x in bound.items()}
        total = np.zeros_like(times)
        for a, b in ((lower, middle), (middle, upper)):
            length = np.asarray(b - a)
            if np.any(length != 0):
                s = np.asarray(b)[..., None] - length[..., None] * ages
                body = self(node.args[0], times[..., None], inner | {node.level: s})
                sums = np.sum(body * weights, axis=-1)
                total = total + np.where(length == 0, 0, length * sums)
        return total

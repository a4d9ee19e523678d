"""Constraints on parameters, written in the model's language, such as "k12 + k21 <= 5"."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import minimize
from scipy.special import digamma

from pyide.compiler.calculus import Derivative
from pyide.errors import ModelError, OptionError, suggestion
from pyide.estimate.data import Array
from pyide.estimate.misfit import Linear, Names, Params
from pyide.estimate.space import Space
from pyide.estimate.step import box_rows, least_distance
from pyide.model import Model
from pyide.model.declarations import Declarations
from pyide.model.expand import Expander
from pyide.model.graph import USES_PARAMETER, Graph, Node, Op, walk
from pyide.model.parser import parse_expression
from pyide.model.syntax import Chain, Expression


class Infeasible(OptionError):
    """Constraints that no parameters were found to meet."""


class Row(NamedTuple):
    """`slack >= 0`. An equality is two opposite rows."""

    text: str
    equality: bool
    slack: Node
    derivatives: dict[str, Node]


@dataclass(frozen=True, eq=False)
class Constraints:
    model: Model | None = None
    texts: tuple[str, ...] = ()
    known: Params = field(default_factory=dict)  # the parameters that are not estimated

    @classmethod
    def of(cls, model: Model, given: Any, names: Names, params: Params) -> Constraints:
        """The constraints that the options of a call describe."""
        several = isinstance(given, Iterable) and not isinstance(given, str)
        texts = tuple(given) if several else () if given is None else (given,)
        for text in texts:
            if not isinstance(text, str):
                raise OptionError(f"a constraint is text such as 'a + b <= 1', not {text!r}")
        values = {name: value for name, value in model.parameters.items() if value is not None}
        constraints = cls(model, texts, {**values, **params})
        for row in constraints.rows:
            for name in row.derivatives:
                if name not in names and name not in constraints.known:
                    raise OptionError(f"constraint {row.text!r}: {name!r} has no value in params")
        return constraints

    @property
    def rows(self) -> tuple[Row, ...]:
        model = self.model
        if model is None or not self.texts:
            return ()
        return model._once(("constraints", self.texts), lambda: _compile(model, self.texts))

    def __call__(self, params: Params, names: Names) -> Linear:
        """The slack of each row. What is undefined is NaN."""
        values = {**self.known, **params}
        table = np.zeros((len(self.rows), 1 + len(names)))
        for k, row in enumerate(self.rows):
            zero = row.slack.graph.zero
            table[k] = evaluate([row.slack, *(row.derivatives.get(x, zero) for x in names)], values)
        return Linear(table[:, 0], table[:, 1:])

    def at(self, space: Space, x: Array) -> Linear:
        """The slack, differentiated by the coordinates."""
        slack = self(space.decode(x), space.names)
        return Linear(slack.values, slack.jacobian * space.slopes(x))

    def bend(self, space: Space, x: Array, multipliers: Array, scale: Array) -> Array:
        """Rows B such that following the curved constraints along d costs a further |B @ d|².

        This is the constraints' part of the Hessian of the Lagrangian, where that is positive
        along them. It only speeds convergence, so differences of exact gradients will do.
        """
        normals, hessian = self.at(space, x).jacobian, np.zeros((len(x), len(x)))
        pushing = multipliers > 0
        for k in np.flatnonzero(normals[pushing].any(axis=0)):
            moved = self.at(space, x + 1e-6 * scale * (np.arange(len(x)) == k)).jacobian
            hessian[k] = multipliers[pushing] @ (normals - moved)[pushing] * scale / 1e-6
        if not hessian.any() or not np.isfinite(hessian).all():
            return np.empty((0, len(x)))
        along = null_space(normals[pushing] * scale)
        curvatures, axes = np.linalg.eigh(along.T @ (hessian + hessian.T) @ along / 4)
        rows: Array = (along @ axes * np.sqrt(curvatures.clip(0))).T / scale
        return rows

    def project(self, space: Space, x: Array, scale: Array) -> Array | None:
        """A point near `x` that meets the constraints, by Newton's method; None if that fails."""
        if not self.rows:
            return x
        for _ in range(50):
            slack = self.at(space, x)
            if not np.isfinite(slack.values).all() or not np.isfinite(slack.jacobian).all():
                return None
            if np.all(slack.values >= -_rounding(slack, x)):
                return x
            walls, room = box_rows(x, space.box)
            rows, needed = np.vstack([slack.jacobian, walls]), -np.append(slack.values, room)
            found = least_distance(rows * scale, needed)
            if found is None:
                return None
            x = np.clip(x + scale * found[0], *space.box)
        return None

    def admit(self, space: Space, x: Array) -> Array:
        """A feasible start near `x`, which may be far from feasible."""
        scale = np.where(space.logged | (x == 0), 1.0, np.abs(x))
        near = self.project(space, x, scale)
        if near is not None:
            return near

        def violation(z: Array) -> tuple[float, Array]:
            slack = self.at(space, z * scale)
            short = np.minimum(slack.values, 0)
            return float(short @ short), 2 * short @ slack.jacobian * scale

        low, high = space.box
        # The nudge leaves a point where the constraints are level, such as a = b = 0 in a*b >= 1.
        for nudge in (0.1, -0.1) if len(x) else ():
            with np.errstate(all="ignore"):
                bounds = list(zip(low / scale, high / scale, strict=True))
                start = np.clip(x + nudge * scale, low, high) / scale
                z = minimize(violation, start, jac=True, bounds=bounds).x
                near = self.project(space, np.clip(z * scale, low, high), scale)
            if near is not None:
                return near
        raise Infeasible(
            f"found no parameters within the bounds that meet {list(self.texts)}; "
            "check that the constraints agree, or give a start that meets them"
        )

    def active(self, space: Space, x: Array) -> list[str]:
        """The inequalities that hold as equalities at `x`."""
        if not self.rows:
            return []
        slack = self.at(space, x)
        tight = slack.values <= 1e4 * _rounding(slack, x)
        rows = itertools.compress(self.rows, tight)
        return list(dict.fromkeys(row.text for row in rows if not row.equality))


def _rounding(slack: Linear, x: Array) -> Array:
    return 1e-13 * (np.abs(slack.jacobian) @ np.abs(x)) + 1e-300


class _Partial(Derivative):
    moves = USES_PARAMETER

    def __init__(self, parameter: Node) -> None:
        super().__init__(parameter.graph)
        self.parameter = parameter

    def leaf(self, node: Node) -> Node:
        return self.graph.one if node is self.parameter else self.graph.zero


def _compile(model: Model, texts: Sequence[str]) -> tuple[Row, ...]:
    expander = Expander(Graph(), Declarations(model._statements), None)
    expander.expand_declarations()
    rows = []
    for text in texts:
        try:
            for operator, left, right in _comparisons(parse_expression(text)):
                excess = expander.expand(left) - expander.expand(right)
                for slack in {"<": [-excess], ">": [excess], "=": [excess, -excess]}[operator[0]]:
                    rows.append(Row(text, operator == "==", slack, _derivatives(model, slack)))
        except ModelError as error:
            hint = "; write an equality with ==" if "'='" in str(error) else ""
            raise ModelError(f"constraint {text!r}: {error}{hint}") from None
    return tuple(rows)


def _comparisons(expression: Expression) -> list[tuple[str, Expression, Expression]]:
    if isinstance(expression, Chain):
        operators, operands = expression.operators, expression.operands
        if operators[0] == "and":
            return [each for operand in operands for each in _comparisons(operand)]
        if set(operators) <= {"<", "<=", ">", ">=", "=="}:
            return list(zip(operators, operands, operands[1:], strict=False))
    raise ModelError("a constraint compares with <=, >= or ==")


def _derivatives(model: Model, slack: Node) -> dict[str, Node]:
    nodes = walk([slack])
    if slack.uses & ~USES_PARAMETER or any(node.op is Op.INTEGRAL for node in nodes):
        raise ModelError("it may hold parameters, but no time, state, input or integral")
    parameters = [node for node in nodes if node.op is Op.PARAMETER]
    for node in parameters:
        if node.value not in model.parameters:
            hint = suggestion(node.value, model.parameters)
            raise ModelError(f"{node.value!r} is not a parameter of the model{hint}")
    return {node.value: _Partial(node).of(slack) for node in parameters}


def evaluate(roots: Sequence[Node], values: Params, time: float | None = None) -> list[float]:
    """Expressions of parameters and the time, folded to numbers; NaN for those that do not fold."""
    graph = Graph()

    def number(node: Node) -> Node:
        if node.op is Op.FUNCTION and node.value == "digamma" and not node.args[0].args:
            return graph.constant(digamma(node.args[0].value))
        if node.op is Op.TIME and time is not None:
            return graph.constant(time)
        return graph.constant(values[node.value]) if node.op is Op.PARAMETER else node

    return [x.value if x.op is Op.CONSTANT else math.nan for x in graph.rewrite(roots, number)]

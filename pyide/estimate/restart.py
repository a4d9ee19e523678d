"""A model rewritten to start at a later node, from a state and a past that can be adjusted.

The past of a state that the model reads is a spline plus a few Gaussian bumps, which lie evenly
over a window before the node. A state whose past is never read has only a value at the node.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pyide.estimate.constraints import evaluate
from pyide.estimate.data import Array
from pyide.model import Model
from pyide.model.declarations import Declarations
from pyide.model.graph import Node, Op, walk
from pyide.model.printer import format_expression, format_statement, quote
from pyide.model.syntax import Equation, Name

BUMPS = 6
SHARPNESS = 0.4  # a bump is exp(-SHARPNESS*d²) at d spacings from its centre

# These names need backticks, so that no model is likely to hold them already.
NODE = "time of the node"
SPACING = "spacing of the bumps"


def past_name(state: str) -> str:
    return f"{state} before the node"


def bumps(depths: ArrayLike = range(BUMPS)) -> Array:
    """A column for each bump, at `depths` spacings before the node; by default at the centres."""
    shape: Array = np.exp(-SHARPNESS * np.subtract.outer(depths, np.arange(BUMPS)) ** 2)
    return shape


@dataclass(frozen=True, eq=False)
class Restart:
    model: Model
    unknowns: dict[str, tuple[str, ...]]  # by state: its value, or the heights of its bumps

    @property
    def remembered(self) -> list[str]:
        return [state for state, names in self.unknowns.items() if len(names) > 1]


def restart(model: Model) -> Restart:
    return model._once("restart", lambda: _rewrite(model))


def _rewrite(model: Model) -> Restart:
    declared = Declarations(model._statements)
    replaced = [*declared.histories.values(), *declared.initials.values()]
    replaced += declared.slopes.values()
    node, start = quote(NODE), format_expression(declared.starts[0])

    def after_history(name: str, primes: int, since_start: str) -> str:
        given = declared.histories.get((name, primes))
        before = f"({format_expression(given.right)}) if t < {start} else " if given else ""
        return f"{before}({since_start})"

    lines = []
    for statement in model._statements:
        match statement:
            case Equation(left=Name(name=name, primes=0)) if name in declared.definitions:
                right = after_history(name, 0, format_expression(statement.right))
                lines.append(f"{quote(name)} = {right}")
            case _ if statement not in replaced:
                lines.append(format_statement(statement))
    for name in declared.inputs:
        if (name, 0) in declared.histories:
            lines.append(f"{quote(name)}(t < {node}) = {after_history(name, 0, quote(name))}")

    read, unknowns = {past.value[0] for past in _past_values(model)}, {}
    for ((name, primes), index), state in zip(declared.states.items(), model.states, strict=True):
        left = quote(name) + "'" * primes
        if index in read:
            names = tuple(f"bump {k} of {state}" for k in range(BUMPS))
            terms = [
                f"{quote(height)}*exp(-{SHARPNESS}*(({node} - t)/{quote(SPACING)} - {k})^2)"
                for k, height in enumerate(names)
            ]
            lines.append(f"input {quote(past_name(state))}")
            past = after_history(name, primes, " + ".join([quote(past_name(state)), *terms]))
            lines.append(f"{left}(t < {node}) = {past}")
        else:
            names = (f"{state} at the node",)
            lines.append(f"{left}({node}) = {quote(names[0])}")
        unknowns[state] = names
    return Restart(Model("\n".join(lines)), unknowns)


def _past_values(model: Model) -> list[Node]:
    system = model._system
    roots = [state.rate for state in system.states] + list(system.definitions.values())
    for event in system.events:
        roots += [value for _, value in event.assignments]
        roots += [event.condition] if event.condition else []
    return [node for node in walk(roots) if node.op is Op.PAST]


def longest_lag(model: Model, params: Mapping[str, float], time: float) -> float | None:
    """How far back the model reads at `time`; None if the solution or an integral decides that."""
    times = [past.args[0] for past in _past_values(model)]
    given = {name: value for name, value in model.parameters.items() if value is not None}
    lags = time - np.array(evaluate(times, {**given, **params}, time))
    return float(lags.max(initial=0.0)) if np.isfinite(lags).all() else None

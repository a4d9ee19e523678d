"""A numerical rank test, for the models that algebra cannot decide.

A parameter is at least locally identifiable if its sensitivity is no combination of those to the
other parameters and the initial values. That is tried near the model's own values, and believed
only where solves at two tolerances agree on what is left over.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import NdBSpline, PchipInterpolator

from pyide.errors import SolveError
from pyide.model import Model
from pyide.model.areas import with_areas
from pyide.model.graph import USES_SOLUTION, Node, Op, walk
from pyide.model.printer import format_expression, format_statement
from pyide.model.syntax import Call, Chain, Equation
from pyide.simulate.solution import Solution
from pyide.simulate.solve import solve_quietly, start_time
from pyide.symbolic.starts import start_text, state_text

Array = NDArray[np.float64]

DRAWS = 3
STRETCHES = (1.0, 20.0, 0.05)  # of the horizon, since the model's time scale is not known
TOLERANCES = (1e-8, 1e-11)
SAMPLES = 200
SMALLEST_EFFECT = 1e-9  # relative change of the outputs, for a relative change of a parameter
ROUNDING = 1e-12  # of a column of length one
MAX_STEPS = 5000
_TESTS = (Op.LESS, Op.LESS_EQUAL, Op.ATAN2, Op.PAST, Op.INPUT)
_STEPS = ("sign", "floor", "ceil")


def rank_test(
    model: Model, outputs: Sequence[str], unknowns: Sequence[str], kept: Collection[int]
) -> Iterator[tuple[set[str], list[str]]]:
    """Yields the unknowns that are seen to be identifiable, and lines for the report.

    The initial values of the states in `kept` are generic as they stand.
    """
    loosened, offsets = _with_generic_start(model, kept)
    loosened = _seeing_jumps(loosened, outputs)
    seen: set[str] = set()
    horizons: list[float] = []
    failure = None
    for draw in range(DRAWS):
        rng = np.random.default_rng(draw)
        values = {
            name: _generic(value, name in unknowns, rng) for name, value in model.parameters.items()
        }
        values |= {name: size * rng.uniform(0.5, 1.5) for name, size in offsets.items()}
        horizon = _horizon(loosened, values)
        for stretch in STRETCHES:
            if horizons and len(seen) == len(unknowns):
                break
            span = stretch * horizon
            for _ in range(3):  # a solution that ends early is still of use up to there
                try:
                    effects = _effects(loosened, outputs, [*unknowns, *offsets], values, span, draw)
                except SolveError as error:
                    failure, span = error, (error.t - (start_time(loosened, values) or 0)) / 2
                    if not span > 0:
                        break
                else:
                    seen |= {name for name in unknowns if name in effects}
                    horizons.append(span)
                    break
    if not horizons and failure is not None:
        raise SolveError(
            f"the numerical rank test found no parameters at which to solve the model: {failure}; "
            "give the model typical parameter and initial values",
            failure.t,
        )
    yield seen, [
        "parameters lie near the model's values, or near 1 where it has none",
        "histories have the form that the model gives them, or else are constant",
        f"the outputs are measured for up to {max(horizons):.3g} units of time",
    ]  # fmt: skip


def _generic(value: float | None, unknown: bool, rng: np.random.Generator) -> float:
    if value is None:
        return float(rng.uniform(0.4, 1.2))
    return (value or 0.05) * float(rng.uniform(0.85, 1.0)) if unknown else value


def _with_generic_start(model: Model, kept: Collection[int]) -> tuple[Model, dict[str, float]]:
    """The model with a new parameter in each initial value, and a constant for a missing history.

    Also returns a typical size for each new parameter.
    """
    system, start = model._system, start_text(model._system, 0)
    lines, initials, histories = [], {}, {}
    for statement in model._statements:
        match statement:
            case Equation(left=Call(callee=x, args=(when,))) if x.spelling in model.states:
                if isinstance(when, Chain) and when.operators[0] in ("<", "<="):
                    histories[x.spelling] = format_expression(statement.right)
                else:
                    initials[x.spelling] = format_expression(statement.right)
                    continue
        lines.append(format_statement(statement))

    offsets = {}
    for index, name in enumerate(model.states):
        state, offset = state_text(name), f"{name} at the start"
        written, initial = initials.get(name), system.states[index].initial
        if written is None and name in histories:
            lines.append(f"`history of {name}`(t) = {histories[name]}")
            written = f"`history of {name}`({start})"
        if index not in kept:
            offsets[offset] = 1.0 if initial is None else 0.05
            written = f"({written or 0}) + `{offset}`"
        lines.append(f"{state}({start}) = {written}")
        if initial is None or (
            name not in histories and system.states[index].derivative_of is None
        ):
            offsets[f"{name} in the past"] = 1.0
            lines.append(f"{state}(t < {start}) = `{name} in the past`")
    return Model("\n".join(lines)), offsets


def _seeing_jumps(model: Model, outputs: Sequence[str]) -> Model:
    """The model with an equation for each output that may jump, so that solves find where."""
    system, jumping = model._system, []
    for name in outputs:
        nodes = walk([system.definitions[name]]) if name in system.definitions else []
        if any(x.op in _TESTS or (x.op is Op.FUNCTION and x.value in _STEPS) for x in nodes):
            jumping.append(name)
    return with_areas(model, jumping, start_text(system, 0))


def _horizon(model: Model, values: Mapping[str, float]) -> float:
    """A time by which every lag, threshold in time and timed event has had its effect."""
    system = model._system
    marks: list[Node] = []
    for event in system.events:
        marks += [*event.times, *filter(None, [event.period])]
    roots = [*(state.rate for state in system.states), *system.definitions.values()]
    for node in walk([*roots, *filter(None, (event.condition for event in system.events))]):
        if node.op in (Op.PAST, Op.INPUT):
            marks += node.args
        elif node.op is Op.INTEGRAL:
            marks += node.args[1:]
        elif node.op in (Op.LESS, Op.LESS_EQUAL) and not node.uses & USES_SOLUTION:
            marks += node.args
    leaves = [node for node in walk(marks) if node.op in (Op.CONSTANT, Op.PARAMETER)]
    start = start_time(model, values) or 0.0
    sizes: list[float] = [values[x.value] if x.op is Op.PARAMETER else x.value for x in leaves]
    return max([10.0, *(4 * min(abs(x), abs(x - start)) for x in sizes if np.isfinite(x))])


def _inputs(model: Model, start: float, span: float, rng: np.random.Generator) -> dict[str, Any]:
    """Random positive inputs. They level off outside the span, so they can be read anywhere."""
    inputs: dict[str, Any] = {}
    for name, arity in model._system.inputs.items():
        knots = np.linspace(min(start, 0) - span / 4, max(start, 0) + span, 24)
        if arity == 1:
            heights = np.pad(rng.uniform(0.2, 1.2, len(knots) - 2), 1, mode="edge")
            inputs[name] = PchipInterpolator(knots, heights)
        elif arity == 2:
            clamped = np.pad(knots[::4], 2, mode="edge")
            heights = np.pad(rng.uniform(0.2, 1.2, (len(clamped) - 7,) * 2), 2, mode="edge")
            inputs[name] = NdBSpline((clamped, clamped), heights, 2)
    return inputs


def _effects(
    model: Model,
    outputs: Sequence[str],
    names: Sequence[str],
    values: Mapping[str, float],
    span: float,
    seed: int,
) -> set[str]:
    """The parameters whose effect on the outputs no others can mimic."""
    rng, start = np.random.default_rng(seed), start_time(model, values) or 0.0
    inputs = _inputs(model, start, span, rng)
    shares = np.sort(rng.random(SAMPLES + 4 * len(names)) ** 2)
    distances = []
    for rtol in TOLERANCES:
        solution = solve_quietly(
            model, (start, start + span), params=values, inputs=inputs, sensitivities=names,
            rtol=rtol, max_steps=MAX_STEPS,
        )  # fmt: skip
        times = start + shares * (solution.t[-1] - start)
        rows = []
        for output in outputs:
            measured, jacobian = solution._gradient(times, output)
            sizes = [abs(values[name]) for name in names]
            relative = jacobian * sizes
            rows.append(_jump_times(solution, output, np.abs(measured).max()) * sizes / span)
            rows.append(relative / (max(np.linalg.norm(measured), np.abs(relative).max()) or 1))
        distances.append(_distances(np.concatenate(rows)))
    coarse, fine = distances
    real = (fine > SMALLEST_EFFECT) & (np.abs(coarse - fine) < 0.02 * fine)
    return {name for name, is_real in zip(names, real, strict=True) if is_real}


def _jump_times(solution: Solution, output: str, height: float) -> Array:
    """The derivatives of the times at which an output jumps, which no fixed time shows."""
    times, gradients = solution._jumps.times, solution._jumps.gradients
    instant = 1e-9 * (solution.t[-1] - solution.t[0])
    inside = (times > solution.t[0] + 2 * instant) & (times < solution.t[-1] - instant)
    earlier, before, after = (solution(times[inside] + k * instant, output) for k in (-2, -1, 1))
    jumps = np.abs(after - before) > 1e-5 * height + 100 * np.abs(before - earlier)
    return np.asarray(gradients[inside][jumps])


def _distances(matrix: Array) -> Array:
    """How far each column lies from the span of the others.

    Where the others depend on each other, their rounding errors must not count as a direction.
    """
    norms = np.linalg.norm(matrix, axis=0)
    unit = matrix / np.where(norms > 0, norms, 1)
    distances = []
    for k, column in enumerate(matrix.T):
        basis, singular, _ = np.linalg.svd(np.delete(unit, k, axis=1), full_matrices=False)
        basis = basis[:, singular > ROUNDING]
        distances.append(np.linalg.norm(column - basis @ (basis.T @ column)))
    return np.array(distances)

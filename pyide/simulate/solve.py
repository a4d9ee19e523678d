"""`solve`: checks its arguments, compiles the model once, and runs the driver."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any

from numpy.typing import ArrayLike

from pyide._core.driver import Driver
from pyide._core.dynamics import Problem, Status
from pyide._core.explicit import Explicit
from pyide._core.newton import Newton
from pyide._core.radau import Radau
from pyide._core.stepper import Stepper
from pyide.compiler.blocks import Blocks
from pyide.compiler.programs import compile_dynamics, compile_jacobian
from pyide.errors import OptionError, SolveError, suggestion, warn
from pyide.model import Model
from pyide.simulate import methods, options
from pyide.simulate.failures import describe_failure
from pyide.simulate.inputs import prepare_inputs
from pyide.simulate.solution import Record, Solution

METHODS = ("auto", "dop853", "dopri5", "radau")
MAX_STEPS = 1_000_000
FIVE_STAGES_BELOW = 1e-4  # rtol from which Radau of order 9 is cheaper than that of order 5


def solve(
    model: Model,
    t_span: tuple[float, float],
    *,
    params: Mapping[str, float] | None = None,
    inputs: Mapping[str, Any] | None = None,
    t_eval: ArrayLike | None = None,
    method: str = "auto",
    rtol: float = 1e-6,
    atol: float | Mapping[str, float] = 1e-9,
    sensitivities: Iterable[str] | None = None,
    second_order: bool = False,
    steps: int | None = None,
    max_step: float = math.inf,
    max_steps: int = MAX_STEPS,
) -> Solution:
    """Solve a model over `t_span`, which begins at the model's start.

    params: values that replace the model's own.
    inputs: for each input a SciPy spline, a pair (x, y) or a function.
    t_eval: the times of `sol.t`; the solution can be read at any other time too.
    method: "auto" (DOP853, and Radau while the problem is stiff), "dop853", "dopri5" or "radau".
    rtol, atol: bounds on the local error of steps and quadratures; atol may go by state name.
    sensitivities: parameters to differentiate by; twice with `second_order`.
    steps: a number of equal steps, cut at breakpoints, with no error control.
    max_step, max_steps: the longest step, and the most attempts before the solve fails.

    Raises SolveError, with the time and the partial solution, if the solution cannot be had.
    """
    solution = solve_quietly(
        model, t_span, params=params, inputs=inputs, t_eval=t_eval, method=method, rtol=rtol,
        atol=atol, sensitivities=sensitivities, second_order=second_order, steps=steps,
        max_step=max_step, max_steps=max_steps,
    )  # fmt: skip
    if sensitivities is not None and solution._one_sided:
        marks = solution._record.marks
        warn(
            f"from t = {marks[marks[:, 1] != 0, 2][0]:.10g} on, only one-sided derivatives exist: "
            "breakpoints coincide and interact there, or a threshold is grazed; the sensitivities "
            "are those of one side"
        )
    return solution


def solve_quietly(
    model: Model,
    t_span: tuple[float, float],
    *,
    params: Mapping[str, float] | None = None,
    inputs: Mapping[str, Any] | None = None,
    t_eval: ArrayLike | None = None,
    method: str = "auto",
    rtol: float = 1e-6,
    atol: float | Mapping[str, float] = 1e-9,
    sensitivities: Iterable[str] | None = None,
    second_order: bool = False,
    steps: int | None = None,
    max_step: float = math.inf,
    max_steps: int = MAX_STEPS,
) -> Solution:
    """`solve` without its warning, for callers that look at `_one_sided` themselves."""
    system = options.system_of(model)
    if method not in METHODS:
        hint = suggestion(method, METHODS) or f"; choose from {', '.join(METHODS)}"
        raise OptionError(f"there is no method {method!r}{hint}")
    wanted = options.sensitivity_names(system, sensitivities)
    if second_order and not wanted:
        raise OptionError("second_order needs the parameters, as in sensitivities=['tau']")
    second = bool(second_order)
    compiled = model._once(
        ("dynamics", wanted, second), lambda: compile_dynamics(system, True, wanted, second)
    )
    blocks = compiled.blocks
    values = options.parameter_values(system, params)
    start, end = options.span(system, values, t_span)
    rtol, atols = options.tolerances(system, rtol, atol, blocks.states)
    prepared = prepare_inputs(system, inputs)
    times = None if t_eval is None else options.times(t_eval, start, end, "t_eval").ravel()
    fixed = 0 if steps is None else options.count(steps, "steps")
    max_steps = options.count(max_steps, "max_steps")
    max_step = options.positive(max_step, "max_step")

    scales = _block_scales(blocks, values)
    problem = Problem(compiled.dynamics, values.values(), prepared, start, end, rtol, atols, scales)
    stepper: Stepper
    if method == "radau":
        stepper = _radau(model, problem, rtol, fixed)
    else:
        formula = methods.dopri5() if method == "dopri5" else methods.dop853()
        stepper = Explicit(problem, formula, not fixed)
    switching = method == "auto" and not fixed
    driver = Driver(problem, stepper, switching, max_steps + fixed, max_step, fixed)
    status = driver.run()
    if status == Status.NEEDS_STIFF_STEPPER:
        status = driver.run(_radau(model, problem, rtol, fixed))

    solution = Solution(Record(
        model, values, prepared, blocks, problem.history, start, problem.t, rtol,
        min(atols, default=1e-9), times, driver.breakpoints.table(), driver.events.firings(),
        (driver.steps, driver.rejected, problem.evaluations),
    ))  # fmt: skip
    if status != Status.FINISHED and status != Status.STOPPED:
        message = describe_failure(system, blocks, problem, status, max_steps, start)
        raise SolveError(message, problem.t, solution) from problem.evaluator.raised
    return solution


def start_time(model: Model, params: Mapping[str, float] | None = None) -> float | None:
    """Where the model starts; None if it has no state that would fix that."""
    system = options.system_of(model)
    return options.model_start(system, options.parameter_values(system, params))


def _block_scales(blocks: Blocks, values: Mapping[str, float]) -> list[float]:
    """A derivative by a large parameter is small, so its absolute tolerance must be too."""
    first = [1 / min(max(1.0, abs(values[name])), 1e70) for name in blocks.parameters]
    return [1.0, *first, *[first[p] * first[q] for p, q in blocks.pairs]]


def _radau(model: Model, problem: Problem, rtol: float, fixed: int) -> Radau:
    jacobian = model._once("jacobian", lambda: compile_jacobian(model._system, True))
    pattern = jacobian.pattern
    stages = 5 if rtol < FIVE_STAGES_BELOW and not fixed else 3
    newton = Newton(
        problem, stages, methods.radau(stages), jacobian.program, jacobian.instant, jacobian.memory,
        pattern.rows, pattern.columns, pattern.colours, pattern.positions,
    )  # fmt: skip
    return Radau(problem, newton, not fixed)

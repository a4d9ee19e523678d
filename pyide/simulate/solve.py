"""`solve`, the call that everything else is built on."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, overload

from numpy.typing import ArrayLike

from pyide.errors import OptionError, warn
from pyide.model import Model
from pyide.simulate import options
from pyide.simulate.plan import MAX_STEPS, Plan
from pyide.simulate.solution import Solution
from pyide.simulate.tableau import Tableau

if TYPE_CHECKING:
    from pyide.simulate.precise import PreciseSolution


@overload
def solve(
    model: Model, t_span: tuple[float, float], *, digits: int, **options: Any
) -> PreciseSolution: ...
@overload
def solve(
    model: Model, t_span: tuple[float, float], *, digits: None = None, **options: Any
) -> Solution: ...
def solve(  # type: ignore[misc]
    model: Model,
    t_span: tuple[float, float],
    *,
    params: Mapping[str, float] | None = None,
    inputs: Mapping[str, Any] | None = None,
    t_eval: ArrayLike | None = None,
    method: str | Tableau = "auto",
    rtol: float = 1e-6,
    atol: float | Mapping[str, float] | None = None,
    sensitivities: Iterable[str] | None = None,
    second_order: bool = False,
    steps: int | None = None,
    interpolation: str = "hermite",
    digits: int | None = None,
    dense_output: bool = True,
    max_step: float = math.inf,
    max_steps: int = MAX_STEPS,
) -> Solution | PreciseSolution:
    """Solve a model over `t_span`, which begins at the model's start.

    params: values that replace the model's own.
    inputs: for each input a SciPy spline, a pair (x, y) or a function.
    t_eval: the times of `sol.t`; the solution can be read at any other time too.
    method: "auto" (DOP853, and Radau while the problem is stiff), "dop853", "dopri5", "radau",
        "past2", "past3", "past4", or a Tableau.
    rtol, atol: bounds on the local error of steps and quadratures. atol may go by state name,
        and by default follows the size of each state.
    sensitivities: parameters to differentiate by; twice with `second_order`.
    steps: a number of equal steps, cut at breakpoints, with no error control.
    interpolation: "hermite" or "newton", the history of the past-stage schemes.
    digits: run a past-stage scheme with `steps` in so many decimal digits.
    dense_output: if False, keep only `t_eval`, and drop the past that no lag can reach.
    max_step, max_steps: the longest step, and the most attempts before the solve fails.

    Raises SolveError, with the time and the partial solution, if the solution cannot be had.
    """
    if digits is not None:
        from pyide.simulate.precise import solve_precisely

        if options.sensitivity_names(options.system_of(model), sensitivities):
            raise OptionError("sensitivities are computed in double precision; leave out digits")
        return solve_precisely(
            model, t_span, params, inputs, t_eval, method, steps, interpolation, digits
        )
    if type(sensitivities) is list:
        sensitivities = tuple(sensitivities)
    solution = Plan.reuse(
        model, inputs, method, rtol, atol, sensitivities, second_order, steps, interpolation,
        dense_output, max_step, max_steps,
    ).solve(t_span, params, t_eval)  # fmt: skip
    for caveat in solution._record.caveats:
        warn(caveat)
    if sensitivities is not None and solution._one_sided:
        marks = solution._marks
        warn(
            f"from t = {marks[marks[:, 1] != 0, 2][0]:.10g} on, only one-sided derivatives exist: "
            "breakpoints coincide and interact there, a threshold is grazed, or a comparison, min, "
            "max or abs is at a tie; the sensitivities are those of one side, so move the "
            "parameters a little to choose which"
        )
    return solution


def solve_quietly(
    model: Model,
    t_span: tuple[float, float],
    *,
    params: Mapping[str, float] | None = None,
    t_eval: ArrayLike | None = None,
    **settings: Any,
) -> Solution:
    """`solve` without its warning, for callers that look at `_one_sided` themselves."""
    return Plan.reuse(model, **settings).solve(t_span, params, t_eval)


def start_time(model: Model, params: Mapping[str, float] | None = None) -> float | None:
    """Where the model starts; None if it has no state that would fix that."""
    system = options.system_of(model)
    return options.model_start(system, options.parameter_values(system, params))

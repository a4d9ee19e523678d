"""`fit`: checks its options once, chooses a search, and sums up what that finds."""

from __future__ import annotations

import functools
import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np

from pyide.arrays import real
from pyide.errors import OptionError, SolveError, suggestion, warn
from pyide.estimate.blas import one_thread
from pyide.estimate.constraints import Constraints
from pyide.estimate.data import Dataset, as_dict, match
from pyide.estimate.loss import Loss
from pyide.estimate.misfit import SingleShooting, all_series
from pyide.estimate.multistart import Search, best_of, scatter
from pyide.estimate.problem import Problem
from pyide.estimate.result import Fit, summarise
from pyide.estimate.search import minimise
from pyide.estimate.shooting import shoot
from pyide.estimate.space import Space, parameter_names
from pyide.model import Model
from pyide.simulate.solve import solve
from pyide.workers import check_executor

_SET_BY_FIT = ("t_eval", "sensitivities", "second_order")


def fit(
    model: Model,
    data: Any,
    *,
    estimate: Iterable[str],
    start: Mapping[str, float] | None = None,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    params: Mapping[str, float] | None = None,
    inputs: Mapping[str, Any] | None = None,
    observe: Mapping[str, str] | None = None,
    sigma: Any = None,
    constraints: Iterable[str] = (),
    log: Iterable[str] = (),
    loss: str = "linear",
    starts: int = 1,
    segments: int = 1,
    seed: int = 0,
    executor: Executor | None = None,
    method: Any = "auto",
    rtol: float = 1e-8,
    atol: float | Mapping[str, float] | None = None,
    **options: Any,
) -> Fit:
    """Estimate parameters by least squares, with exact derivatives.

    Args:
        model: The model, which is solved from its start to the last measurement.
        data: A path, a mapping of columns or a DataFrame; or a list of `Experiment`s.
        estimate: The parameters to estimate.
        start: Where each begins. The default is its value in `params` or in the model, and
            failing that, what `guess` finds.
        bounds: A pair (low, high) by name. None stands for no bound.
        params, inputs: As for `solve`.
        observe: The column that measures a state or a definition, where their names differ.
        sigma: The standard deviation of the noise: a number, an array with a value for each row,
            or the name of a column; or a mapping with one of these for each output.
        constraints: Comparisons in the model's language, such as "k12 + k21 <= 5".
        log: Parameters to estimate on a log scale, which keeps them positive.
        loss: "linear", or against outliers "huber", "soft_l1", "cauchy" or "arctan".
        starts: How many starts to try. All but the first are drawn with `seed`.
        segments: How many pieces multiple shooting cuts each experiment into.
        executor: Runs the starts in parallel, with the same result.
        method, rtol, atol, options: As for `solve`.

    A fit that does not converge warns, and its `success` is False.
    """
    if not isinstance(model, Model):
        raise OptionError(f"fit takes a Model, not {type(model).__name__}; use pyide.Model(text)")
    _check_solver_options(options)
    _check_counts(starts=(starts, 1), segments=(segments, 1), seed=(seed, 0))
    if not isinstance(rtol, numbers.Real) or not 0 < float(rtol) < 1:
        raise OptionError(f"rtol is a number between 0 and 1, not {rtol!r}")
    check_executor(executor)

    space, params = Space.of(model, estimate, bounds, log), as_dict(params, "params")
    fixed = {name: value for name, value in params.items() if name not in space.names}
    datasets = match(model, data, params=fixed, inputs=inputs, observe=observe, sigma=sigma)
    for name in space.names:
        if all(name in dataset.params for dataset in datasets):
            raise OptionError(f"{name!r} is to be estimated, but every experiment fixes it")
    shooting = SingleShooting(model, datasets)
    problem = Problem(
        shooting,
        space,
        {"method": method, "rtol": rtol, "atol": atol, **options},
        Loss(loss, known=sigma is not None),
        Constraints.of(model, constraints, space.names, fixed),
    )
    _check_scale(model, datasets, atol)

    first = _given_start(model, space, as_dict(start, "start"), params)
    if len(first) < len(space.names):
        from pyide.estimate.guess import guess

        limits = dict(zip(space.names, zip(space.lower, space.upper, strict=True), strict=True))
        first = (
            guess(
                model,
                data,
                estimate=space.names,
                start=first,
                bounds={name: pair for name, pair in limits.items() if np.isfinite(pair).any()},
                params=fixed,
                inputs=inputs,
                observe=observe,
                seed=seed,
            ).params
            | first
        )
    for name, logged, low in zip(space.names, space.logged, space.lower, strict=True):
        if logged and max(first[name], low) <= 0:
            raise OptionError(f"log needs a positive start for {name!r}, not {first[name]:g}")

    search: Search = minimise if segments == 1 else functools.partial(shoot, segments=segments)
    try:
        with one_thread(segments > 1):
            best = best_of(problem, scatter(space, first, starts, seed), executor, search)
    except SolveError as error:
        at = ", ".join(f"{name} = {first[name]:g}" for name in space.names)
        advice = "give another start" + (", or try several with starts=20" if starts == 1 else "")
        message = f"the fit cannot begin at {at}: {error}; {advice}"
        raise SolveError(message, error.t, error.solution) from None

    outcome = best.outcome
    solutions = outcome.point.raw.solutions
    if outcome.trouble is not None:
        warn(f"the fit did not converge: {outcome.trouble}")
    for caveat in next(filter(None, (each._record.caveats for each in solutions)), ()):
        warn(caveat)
    if outcome.point.raw.gaps:
        warn(
            "the model is too sensitive for one solve to follow all the data, so fit.solution "
            "drifts away from them; the estimates, ssr and plot are those of the joined segments"
        )
        estimates = {name: outcome.params[name] for name in space.names}
        solutions = shooting.solve(estimates, (), problem.options)
        spent = sum(solution.stats.evaluations for solution in solutions)
        best = replace(best, evaluations=best.evaluations + spent)
    several = isinstance(data, list | tuple)
    with one_thread(segments > 1):
        return summarise(best, space.names, datasets, solutions if several else solutions[0])


def _check_solver_options(options: Iterable[str]) -> None:
    known = [*(solve.__kwdefaults__ or ()), *(fit.__kwdefaults__ or ())]
    for option in options:
        if option in _SET_BY_FIT:
            raise OptionError(f"fit chooses {option} itself; pass it to solve instead")
        if option not in known:
            raise OptionError(f"fit has no option {option!r}" + suggestion(option, known))


def _check_counts(**counts: tuple[Any, int]) -> None:
    for option, (count, least) in counts.items():
        if not isinstance(count, int | np.integer) or count < least:
            raise OptionError(f"{option} is a whole number, {least} or more, not {count!r}")


def _given_start(
    model: Model, space: Space, start: Mapping[str, Any], params: Mapping[str, Any]
) -> dict[str, float]:
    """The start of each unknown that has one. A model's value is brought within the bounds."""
    for name in parameter_names(model, start, "start"):
        if name not in space.names:
            raise OptionError(
                f"start names {name!r}, which is not estimated; to fix its value, use params"
            )
    given, values = {}, {**model.parameters, **params, **start}
    for name, low, high, logged in zip(
        space.names, space.lower, space.upper, space.logged, strict=True
    ):
        value = values[name]
        if value is None:
            continue
        value = value if isinstance(value, float) else real(value, f"the start of {name!r}")
        if not math.isfinite(value):
            raise OptionError(f"the start of {name!r} is {value!r}, not a finite number")
        if name in start and not low <= value <= high and not (logged and float(value) <= 0):
            raise OptionError(
                f"the start of {name!r}, {value}, is outside its bounds [{low:g}, {high:g}]"
            )
        given[name] = min(max(float(value), float(low)), float(high))
    return given


def _check_scale(model: Model, datasets: Sequence[Dataset], atol: Any) -> None:
    """Warn of measurements so small that the absolute tolerance lets the solves ignore them."""
    sizes: dict[str, float] = {}
    for series in all_series(datasets):
        sizes[series.name] = max(sizes.get(series.name, 0.0), float(np.abs(series.values).max()))
    for name, size in sizes.items():
        tolerance = atol.get(name) if isinstance(atol, Mapping) else atol
        if name in model.states and isinstance(tolerance, float) and 0 < size < 1e3 * tolerance:
            warn(
                f"the measurements of {name!r} are at most {size:.3g}, too near to atol = "
                f"{tolerance:g} for accurate solves; pass atol={size * 1e-10:.0e}"
            )

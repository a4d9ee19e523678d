"""`guess`: checks its options, gathers candidates from the equations, and keeps the best."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from pyide.errors import (
    DataError,
    Error,
    LimitError,
    ModelError,
    OptionError,
    SolveError,
    suggestion,
)
from pyide.estimate.data import Dataset, as_dict, match
from pyide.estimate.fitting import _given_start
from pyide.estimate.guess.completion import complete
from pyide.estimate.guess.curves import FEWEST_SAMPLES
from pyide.estimate.guess.inversion import EquationError, solutions
from pyide.estimate.guess.ranking import Candidate, Simulator
from pyide.estimate.guess.record import Record
from pyide.estimate.guess.regression import FORMS, window_widths
from pyide.estimate.guess.result import Guess
from pyide.estimate.guess.searching import close, search
from pyide.estimate.guess.task import Task
from pyide.estimate.space import Space
from pyide.model import Model
from pyide.simulate.inputs import prepare_inputs
from pyide.simulate.options import parameter_values, system_of
from pyide.symbolic.plan import plan_for
from pyide.symbolic.starts import start_text, state_text


def guess(
    model: Model,
    data: Any,
    *,
    estimate: Iterable[str],
    form: str = "auto",
    start: Mapping[str, float] | None = None,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    params: Mapping[str, float] | None = None,
    inputs: Mapping[str, Any] | None = None,
    observe: Mapping[str, str] | None = None,
    period: float | None = None,
    seed: int = 0,
) -> Guess:
    """Estimate parameters with no starting values, well enough for a fit to start from.

    The model's input-output equations are linear in blocks of parameters, which least squares
    finds. Lags and kernel parameters are searched within their bounds. Every solution from blocks
    to parameters is given its initial values and simulated, and the best is returned.

    Args:
        form: "integral", "modulating", "derivative" or "periodic". "auto" takes the integral form,
            goes on to the modulating one if that fits poorly, and falls back to a multi-start.
        start: Values for whatever the data leave undetermined, and centres for the searches. The
            model's own values serve likewise.
        period: For the periodic form, which otherwise finds it in the data.

    The other arguments are those of `fit`.
    """
    system = system_of(model)
    _check_form(form, period)
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise OptionError(f"seed is a whole number, 0 or more, not {seed!r}")
    space, params = Space.of(model, estimate, bounds), as_dict(params, "params")
    wanted = space.names
    fixed = {name: value for name, value in params.items() if name not in wanted}
    datasets = match(model, data, params=fixed, inputs=inputs, observe=observe)
    hints = _given_start(model, space, as_dict(start, "start"), params)
    for name in wanted:
        if all(name in dataset.params for dataset in datasets):
            raise OptionError(f"{name!r} is to be estimated, but every experiment fixes it")
    if form == "periodic":
        from pyide.estimate.periodic.form import PeriodicForm  # it builds on this package
        from pyide.estimate.periodic.search import guess_periodic

        prepared = PeriodicForm(
            model,
            data,
            estimate=wanted,
            period=period,
            params=fixed,
            inputs=inputs,
            observe=observe,
        )
        return guess_periodic(prepared, space, hints, int(seed))
    for dataset in datasets:
        parameter_values(system, dict.fromkeys(wanted, 0.0) | dataset.params)
        prepare_inputs(system, dataset.inputs)
    model, extra = _with_initial_values(model, datasets)
    task = Task(model, datasets, space.extend(extra), hints, int(seed))

    with np.errstate(all="ignore"):
        ranked, note = _solve(task, form)
    distinct: list[dict[str, float]] = []
    for candidate in ranked:
        values = {name: float(candidate.params[name]) for name in wanted}
        if not any(close(values, other, 0.1) for other in distinct):
            distinct.append(values)
    return Guess(dict(distinct[0]), ranked[0].form, ranked[0].ssr, tuple(distinct), note)


def _solve(task: Task, form: str) -> tuple[list[Candidate], str]:
    """The candidates, the best first, and what the user should know about them."""
    versions, reason = [], ""
    try:
        versions = _records(task)
    except (ModelError, LimitError, DataError) as error:
        if form != "auto":
            raise type(error)(f'the {form} form cannot be used: {error}; try form="auto"') from None
        reason = str(error)
    noise = sum(x.noise**2 * r.samples for each in versions[:1] for r in each for x in r.curves)
    simulator = Simulator(task, noise)

    ranked: list[Candidate] = []
    for each in ("integral", "modulating") if form == "auto" else (form,):
        ranked = simulator.rank([*ranked, *_candidates(simulator, versions, each)])
        if ranked and ranked[0].ssr <= simulator.close:
            return ranked, ""
    notes = []
    if form == "auto":
        outcome = "only a poor fit" if ranked else "no values with which the model can be solved"
        reason = reason or f"the input-output equations gave {outcome}"
        notes.append(f"a seeded multi-start was run, because {reason}")
        ranked = simulator.rank([*ranked, *simulator.multistart()])
    if not ranked:
        raise _failure(simulator.failure, form)
    if ranked[0].ssr > simulator.lost:
        notes.append("the simulation with these values does not follow the data throughout")
    return ranked, "; ".join(notes)


def _records(task: Task) -> list[list[Record]]:
    """The experiments that have equations: smoothed and, unless plainly noisy, interpolated too."""
    versions: list[list[Record]] = [[], []]
    obstacle: Error = DataError(f"no output is measured at {FEWEST_SAMPLES} times or more")
    for dataset in task.datasets:
        most = max(len(np.unique(each.times)) for each in dataset.series)
        least = max(FEWEST_SAMPLES, min(most // 4, 10))  # a sparser output would spoil the rest
        series = [each for each in dataset.series if len(np.unique(each.times)) >= least]
        if not series:
            continue
        outputs, known = tuple(each.name for each in series), task.known(dataset)
        first, last = max(x.times[0] for x in series), min(x.times[-1] for x in series)
        try:
            if np.count_nonzero((dataset.times >= first) & (dataset.times <= last)) < least:
                raise DataError(f"{', '.join(outputs)} are not measured over a common stretch")
            unknowns = tuple(name for name in task.space.names if name not in known)
            planned = plan_for(task.model, outputs, unknowns, known)
            record = Record(task.model, dataset, series, known, planned, smooth=True)
        except (ModelError, LimitError, DataError) as error:
            obstacle = error
            continue
        versions[0].append(record)
        versions[1].append(Record(task.model, dataset, series, known, planned, smooth=False))
    if not versions[0]:
        raise obstacle
    noisy = any(curve.is_noisy for record in versions[0] for curve in record.curves)
    return versions[:1] if noisy else versions


def _candidates(
    simulator: Simulator, versions: Sequence[Sequence[Record]], form: str
) -> Iterator[Candidate]:
    """Each version of the data, minimum of the search and width of the windows gives some."""
    task = simulator.task
    for records in versions:
        count = max(len(window_widths(record, form)) for record in records)
        scales = [*range(count // 3, count), *range(count // 3)]  # the shortest is the least sure
        for place, searched in enumerate(search(task, records, form)):
            for scale in scales[: 1 if place else None]:
                error = EquationError(records, form, scale, searched)
                for params in solutions(task, error, hunt=scale == scales[0]):
                    if simulator.could_win(params):
                        yield from complete(simulator, error, params, form)


def _failure(cause: Error | None, form: str) -> Error:
    advice = "give bounds or a start" + ("" if form == "auto" else ', or try form="auto"')
    if isinstance(cause, SolveError):
        message = f"guess found no values with which the model can be solved ({cause}); {advice}"
        return SolveError(message, cause.t, cause.solution)
    return cause or DataError(
        f"the {form} form gives no values; the data may be too few or too flat; {advice}"
    )


def _check_form(form: str, period: float | None) -> None:
    forms = ["auto", *FORMS, "periodic"]
    if period is not None and form != "periodic":
        raise OptionError('a period is for form="periodic" alone')
    if form not in forms:
        hint = suggestion(form, forms) or f"; choose from {', '.join(forms)}"
        raise OptionError(f"there is no form {form!r}{hint}")


def _with_initial_values(model: Model, datasets: Sequence[Dataset]) -> tuple[Model, list[str]]:
    """The model with a new unknown for each initial value that it does not state."""
    system = model._system
    missing = [state.name for state in system.states if state.initial is None]
    if not missing:
        return model, []
    start = start_text(system, min(dataset.times[0] for dataset in datasets))
    lines = [f"{state_text(name)}({start}) = `{name} at the start`" for name in missing]
    text = "\n".join([str(model), *lines])
    return model._once(text, lambda: Model(text)), [f"{name} at the start" for name in missing]

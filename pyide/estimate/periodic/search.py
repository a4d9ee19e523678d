"""`guess(..., form="periodic")`: a search over the nonlinear parameters, checked by simulation."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from pyide.errors import DataError, Error, warn
from pyide.estimate.blas import one_thread
from pyide.estimate.data import Array
from pyide.estimate.guess.result import Guess
from pyide.estimate.periodic.form import PeriodicForm
from pyide.estimate.space import Space
from pyide.model import Model
from pyide.model.printer import format_statement
from pyide.model.syntax import Call, Equation
from pyide.simulate.solve import solve_quietly
from pyide.symbolic.starts import state_text

STARTS = 24
GOOD = 0.05  # a simulation within this share of the signal's spread ends the search
LOST = 0.4  # beyond this it does not follow the data
TURNS = 1.0  # of a signal with no period, that are simulated


class Trial(NamedTuple):
    miss: float  # of the simulation from the smoothed signal, as a share of its spread
    params: dict[str, float]
    ssr: float


def guess_periodic(
    form: PeriodicForm, space: Space, hints: Mapping[str, float], seed: int
) -> Guess:
    """The objective has spurious minima, so a small residual proves nothing: each is simulated."""
    limits = dict(zip(space.names, zip(space.lower, space.upper, strict=True), strict=True))
    low, high = np.reshape([limits[name] for name in form.nonlinear], (-1, 2)).T
    trials: list[Trial] = []
    with np.errstate(all="ignore"), one_thread():
        for start in _starts(form, hints, low, high, seed):
            if (found := _minimise(form, start, low, high)) is not None:
                trials.append(_simulate(form, found, limits))
                # Noise leaves a miss that no start removes: two that agree are then enough.
                misses = sorted(trial.miss for trial in trials)[:2]
                agree = len(misses) == 2 and misses[1] < min(1.001 * misses[0], LOST)
                if misses[0] < GOOD or agree:
                    break
    if not trials:
        raise DataError("the periodic form is undefined at every start; give a start, or bounds")
    best = min(trials, key=lambda trial: trial.miss)
    notes = [] if form.period else ["the data do not repeat, so the approximate form was used"]
    if not form._signal.resolved:
        notes.append("the samples fall at too few phases to show the shape of the oscillation")
        warn(f"{notes[-1]}, so the guess may be far off; refine it with fit")
    if not best.miss < LOST:
        notes.append("the simulation with these values does not follow the data")
        warn(f"{notes[-1]}, so the minimum is spurious; try another start, or bounds")
    params = {name: best.params[name] for name in space.names}
    return Guess(params, "periodic", best.ssr, (dict(params),), "; ".join(notes))


def _starts(
    form: PeriodicForm, hints: Mapping[str, float], low: Array, high: Array, seed: int
) -> Iterator[Array]:
    """The user's start, then ever wider draws about it."""
    rng, boxed = np.random.default_rng(seed), np.isfinite(high - low)
    usual = np.where(boxed, (low + high) / 2, np.clip(1.0, low + 1, high - 1))
    centre = np.array([hints.get(name, x) for name, x in zip(form.nonlinear, usual, strict=True)])
    blind = np.array([name not in hints for name in form.nonlinear], dtype=bool)
    yield centre
    for k in range(1, STARTS if len(centre) else 1):
        drawn = centre * np.exp(rng.normal(0, np.where(blind, 1.5, 0.2 + k / STARTS)))
        anywhere = np.where(boxed, low + (high - low) * rng.random(len(centre)), centre)
        yield np.where((low < drawn) & (drawn < high) & ~(blind & boxed), drawn, anywhere)


def _minimise(form: PeriodicForm, start: Array, low: Array, high: Array) -> dict[str, float] | None:
    scale, size = np.where(start == 0, 1, np.abs(start)), np.linalg.norm(form.y - form.y.mean())

    def named(x: Array) -> dict[str, float]:
        return dict(zip(form.nonlinear, (x * scale).tolist(), strict=True))

    def residuals(x: Array) -> Array:
        values = named(x)
        return form._errors(values, form._driven(values))[0][:, 0] / size

    def jacobian(x: Array) -> Array:
        return np.nan_to_num(form.gradient(named(x)) * scale / size, posinf=0, neginf=0)

    if not np.isfinite(residuals(start / scale)).all():
        return None
    if not len(start):
        return {}
    return named(least_squares(
        residuals, start / scale, jacobian, bounds=(low / scale, high / scale), x_scale="jac",
        ftol=1e-10, xtol=1e-10, gtol=1e-15, max_nfev=300,
    ).x)  # fmt: skip


def _simulate(
    form: PeriodicForm, found: dict[str, float], limits: Mapping[str, tuple[float, float]]
) -> Trial:
    """One period, from where the output is greatest: noise matters least there."""
    driven = form._driven(found)
    linear = form._errors(found, driven)[1][:, 0]
    params = found | {
        name: float(np.clip(x, *limits[name])) for name, x in zip(form.linear, linear, strict=True)
    }
    length = form.period or min(TURNS * form._turn, float(np.ptp(form.t)) / 2)
    row = int(np.argmax(form.y[: len(form.y) // (1 if form.period else 2)]))
    states, first = form._states(params, driven, row), float(form.t[row])
    initial = {f"initial {k}": float(x[0]) for k, x in states.items()} | {"initial time": first}
    model = form._model._once("started anywhere", lambda: _started_anywhere(form._model))
    given = {name: x for name, x in (form._known | params).items() if name in model.parameters}
    series, times = form._series, np.linspace(first, first + length, 400)
    measured = first + (series.times - first) % length if form.period else series.times
    inside = (measured >= first) & (measured <= first + length)
    try:
        solution = solve_quietly(
            model, (first, first + length), params=given | initial, inputs=form._dataset.inputs,
            rtol=1e-8, atol=1e-12 * float(np.abs(form.y).max()), max_steps=20000,
        )  # fmt: skip
    except Error:
        return Trial(math.inf, params, math.inf)
    miss = np.sqrt(np.mean((solution(times, series.name) - form._signal.curve(times)) ** 2))
    residuals = solution(measured[inside], series.name) - series.values[inside]
    return Trial(float(miss / form.y.std()), params, float(residuals @ residuals))


def _started_anywhere(model: Model) -> Model:
    """The model with its start and its initial values as parameters."""
    names = {name.rstrip("'") for name in model.states}
    lines = [
        format_statement(x)
        for x in model._statements
        if not (
            isinstance(x, Equation) and isinstance(x.left, Call) and x.left.callee.name in names
        )
    ]
    lines += [
        f"{state_text(x)}(`initial time`) = `initial {k}`" for k, x in enumerate(model.states)
    ]
    return Model("\n".join(lines))

"""`estimate_order`: how fast a method's error falls with its step."""

from __future__ import annotations

import contextlib
import math
import sys
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from pyide.arrays import real, real_times
from pyide.errors import OptionError, SolveError, warn
from pyide.model import Model
from pyide.simulate import options
from pyide.simulate.solve import solve
from pyide.simulate.tableau import Tableau

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

Floats = NDArray[np.float64]

STEPS = (16, 32, 64, 128, 256)
POINTS = 16  # the most times at which errors are measured
SCATTER = 0.35  # of the local slopes about the order, beyond which it is unreliable


@dataclass(frozen=True, eq=False)
class OrderEstimate:
    """The `errors` at each number of `steps`, and the `order` that fits those which are `used`.

    `slopes` are the orders between neighbours. If `reliable` is False, `doubt` says why.
    """

    order: float
    reliable: bool
    doubt: str
    steps: NDArray[np.int_]
    errors: Floats
    slopes: Floats
    used: NDArray[np.bool_]

    def __repr__(self) -> str:
        lines = [f"{'steps':>8} {'error':>10} {'slope':>7}"]
        for k, (count, error) in enumerate(zip(self.steps, self.errors, strict=True)):
            slope = f"{self.slopes[k - 1]:7.2f}" if k and math.isfinite(self.slopes[k - 1]) else ""
            note = "" if self.used[k] else "  at the floor" if error < math.inf else "  failed"
            lines.append(f"{count:8d} {error:10.2e} {slope:>7}{note}".rstrip())
        verdict = "" if self.reliable else f" (unreliable: {self.doubt})"
        return "\n".join([*lines, f"order {self.order:.2f}{verdict}"])

    def to_dataframe(self) -> DataFrame:
        """By steps: the error, the slope from the row before, and whether it was used."""
        from pyide.frames import of_order

        return of_order(self).to_dataframe()

    def plot(self, ax: Axes | None = None, *, label: str | None = None) -> Axes:
        """The errors against the steps on logarithmic axes, with the fitted line."""
        from pyide.plot.order import draw_order

        return draw_order(self, ax, label)


def estimate_order(
    model: Model,
    t_span: tuple[float, float],
    *,
    method: str | Tableau = "past4",
    steps: Iterable[int] = STEPS,
    exact: Any = None,
    **settings: Any,
) -> OrderEstimate:
    """Measure a method's order of convergence on a model (Boulier et al. 2018, equation 11).

    exact: a function of t that gives the states; a mapping from names of states or definitions to
        such functions; or the states at the end. Without it a far finer solution is the reference.

    The error is the largest at up to 16 times that all the grids share, or at `t_eval`, relative
    to each quantity's greatest size. The other options are those of `solve`.
    """
    if not isinstance(steps, Iterable):
        raise OptionError(f"steps is a list such as [64, 128, 256], not {steps!r}")
    counts = sorted({options.count(count, "steps") for count in steps})
    if len(counts) < 2:
        raise OptionError("an order needs at least two different numbers of steps")
    digits, given = settings.get("digits"), settings.pop("t_eval", None)
    with _precision(digits):
        times = _times(t_span, counts, given, exact, digits)
        names, reference, floor = _reference(model, t_span, times, exact, method, counts, settings)
        size = np.abs(reference).max(axis=1, keepdims=True)
        size[size == 0] = 1
        errors, failure = np.full(len(counts), math.inf), None
        for k, count in enumerate(counts):
            try:
                solution = solve(model, t_span, method=method, steps=count, **settings)
            except SolveError as raised:  # too few steps may be unstable
                failure = raised
                continue
            found = np.array([solution(times, name) for name in names])
            errors[k] = float((np.abs(found - reference) / size).max())
    if failure is not None and np.isfinite(errors).sum() < 2:
        raise failure
    epsilon = sys.float_info.epsilon if digits is None else 10.0 ** (3 - digits)
    return _fit(np.array(counts), errors, floor, epsilon)


def _precision(digits: int | None) -> contextlib.AbstractContextManager[Any]:
    if digits is None:
        return contextlib.nullcontext()
    from pyide.simulate.literal import precision

    return precision(options.count(digits, "digits"))


def _is_values(exact: Any) -> bool:
    values = exact.values() if isinstance(exact, Mapping) else [exact]
    return exact is not None and not any(map(callable, values))


def _times(t_span: Any, counts: list[int], given: Any, exact: Any, digits: int | None) -> Any:
    convert: Callable[[Any], Any] = float
    if digits is not None:
        from pyide.simulate.literal import exact as convert
    ends = [real(end, "an end of the span") for end in t_span]
    if given is not None:
        checked = options.times(given, min(ends), max(ends), "t_eval").ravel()
        return checked if digits is None else np.array([convert(t) for t in np.ravel(given)])
    shared = 1 if _is_values(exact) else math.gcd(*counts)
    points = max(k for k in range(1, POINTS + 1) if shared % k == 0)
    start, end = (convert(x if digits else real_times(x, "the span")[0]) for x in t_span)
    inner = [start + (end - start) * convert(Fraction(k, points)) for k in range(1, points)]
    return np.array([*inner, end])


def _reference(
    model: Model,
    t_span: tuple[float, float],
    times: Any,
    exact: Any,
    method: str | Tableau,
    counts: list[int],
    settings: Mapping[str, Any],
) -> tuple[list[str], Any, float]:
    """The quantities to compare, their values (one row each), and the error of those."""
    options.system_of(model)
    names = list(exact if isinstance(exact, Mapping) else model.states)
    if exact is None and settings.get("digits") is not None:
        finer = solve(model, t_span, method=method, steps=4 * counts[-1], **settings)
        return names, finer(times), 0.0
    if exact is None:
        problem = {key: settings[key] for key in ("params", "inputs") if key in settings}
        rough = solve(model, t_span, **problem)
        atol = dict(zip(names, 1e-16 * np.abs(rough.y).max(axis=1) + 1e-100, strict=True))
        fine, finer = (
            solve(model, t_span, rtol=x, atol=atol, **problem)(times) for x in (1e-13, 1e-14)
        )
        size = np.abs(finer).max(axis=1, keepdims=True) + 1e-300
        return names, finer, float((np.abs(fine - finer) / size).max())
    try:
        parts = exact.values() if isinstance(exact, Mapping) else [exact]
        rows = [np.array([x(t) for t in times]).T if callable(x) else np.array(x) for x in parts]
        reference = np.concatenate([row.reshape(-1, len(times)) for row in rows])
        complete = len(reference) == len(names) and np.isfinite(reference.astype(float)).all()
    except (TypeError, ValueError) as error:
        raise OptionError(f"exact does not give numbers at each time: {error}") from error
    if not complete:
        raise OptionError(f"exact must give a finite value for each of {', '.join(names)}")
    return names, reference, 0.0


def _fit(steps: NDArray[np.int_], errors: Floats, floor: float, epsilon: float) -> OrderEstimate:
    with np.errstate(divide="ignore", invalid="ignore"):
        slopes = -np.diff(np.log(errors)) / np.diff(np.log(steps))
    used = np.isfinite(errors) & (errors > np.maximum(floor, epsilon * (30 + 5 * np.sqrt(steps))))
    for k in range(1, len(steps)):  # a problem that magnifies rounding has a higher floor
        stalled = k > 1 and slopes[k - 1] < 0.5 * slopes[: k - 1].max()
        if errors[k] < 1e5 * epsilon and (
            stalled or (not used[k - 1] and errors[k - 1] < math.inf)
        ):
            used[k] = False
    x, y = np.log(steps[used]), np.log(errors[used])
    order, doubt = math.nan, ""
    if len(x) < 2:
        doubt = "the errors are at the rounding floor; take fewer steps, or more digits"
        warn(f"no order can be measured: {doubt}")
    else:
        order = -float(np.polyfit(x, y, 1)[0])
        local = -np.diff(y) / np.diff(x)
        if len(x) < 3:
            doubt = "only two errors are above the rounding floor"
        elif np.abs(local - order).max() > SCATTER:
            doubt = f"the local slopes range from {local.min():.2f} to {local.max():.2f}"
        elif errors[used][-1] > 0.1:
            doubt = "the errors are too large to show an order; take more steps"
    for array in (steps, errors, slopes, used):
        array.flags.writeable = False
    return OrderEstimate(order, not doubt, doubt, steps, errors, slopes, used)

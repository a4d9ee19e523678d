"""A fit as text or HTML: its table, and what the reader of that table should know."""

from __future__ import annotations

import html
import itertools
import math
import textwrap
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from pyide.estimate.misfit import all_series

if TYPE_CHECKING:
    from pyide.estimate.multistart import Best
    from pyide.estimate.result import Fit
    from pyide.estimate.uncertainty import Uncertainty

WIDTH = 88
STRONG_CORRELATION = 0.95
MOST_CORRELATIONS = 5


def table(fit: Fit) -> str:
    """Plain ASCII apart from the user's names, so that it prints in any locale."""
    rows = _rows(fit)
    widths = [max(len(row[k]) for row in rows) for k in range(3)]
    lines = [
        f"  {name:<{widths[0]}}  {value:>{widths[1]}}  {error:>{widths[2]}}  {interval}"
        for name, value, error, interval in rows
    ]
    return "\n".join([_wrap(_heading(fit)), "", *lines, "", *map(_wrap, _remarks(fit))])


def html_table(fit: Fit) -> str:
    """The same, for a notebook. The classes keep MathJax from reading a name as a formula."""
    head, *body = [[html.escape(cell) for cell in row] for row in _rows(fit)]
    return "\n".join([
        '<div class="tex2jax_ignore mathjax_ignore">',
        f"<p>{html.escape(_heading(fit))}</p>",
        f"<table><thead><tr><th>{'</th><th>'.join(head)}</th></tr></thead><tbody>",
        *(f"<tr><th>{name}</th><td>{'</td><td>'.join(rest)}</td></tr>" for name, *rest in body),
        "</tbody></table>",
        f"<p>{'<br>'.join(map(html.escape, _remarks(fit)))}</p>",
        "</div>",
    ])  # fmt: skip


def _heading(fit: Fit) -> str:
    series, experiments = all_series(fit._datasets), len(fit._datasets)
    outputs = ", ".join(dict.fromkeys(each.name for each in series))
    points = sum(len(each.times) for each in series)
    where = f" in {experiments} experiments" if experiments > 1 else ""
    return f"Fit to {points} point{'s' * (points > 1)} of {outputs}{where}: {fit.message}"


def _rows(fit: Fit) -> list[tuple[str, str, str, str]]:
    rows = [("parameter", "estimate", "stderr", "95% interval")]
    for name, (low, high) in fit.intervals().items():
        value, error = fit.params[name], fit.stderr[name]
        digits = _digits(value, error)
        interval = f"[{low:.{digits}g}, {high:.{digits}g}]"
        interval = "not determined" if name in fit.undetermined else interval
        rows.append((name, f"{value:.6g}", f"{error:.3g}", interval))
    return rows


def _remarks(fit: Fit) -> list[str]:
    quality = f"ssr {fit.ssr:.7g} on {fit._uncertainty.freedom} degrees of freedom"
    if fit.aic is not None:
        quality += f", AIC {fit.aic:.2f}, BIC {fit.bic:.2f}"
    return [quality, *_verdict(fit.p_value), *_correlations(fit), *fit._notes]


def notes(best: Best, names: Sequence[str], uncertainty: Uncertainty) -> Iterator[str]:
    """Whatever makes the estimates or their errors mean less than they seem to."""
    outcome = best.outcome
    problem, point, params = outcome.problem, outcome.point, outcome.params
    space, loss = problem.space, problem.loss
    if uncertainty.undetermined.any():
        unknown = ", ".join(itertools.compress(names, uncertainty.undetermined))
        yield f"The data do not determine {unknown}: other values near these fit as well."
    if math.isinf(uncertainty.variance):
        yield "There are too few points to show the noise; standard errors need sigma."
    if uncertainty.limited:
        yield "The standard errors reflect the solver's tolerance, which exceeds the noise."
    for name, low, high in zip(names, space.lower, space.upper, strict=False):
        if params[name] in (low, high):
            side = "lower" if params[name] == low else "upper"
            yield f"{name} is on its {side} bound, which the standard errors ignore."
    for text in problem.constraints.active(space, point.x):
        yield f"The constraint {text} is active, which the standard errors ignore."
    if outcome.on_kink or any(solution._one_sided for solution in point.raw.solutions):
        yield (
            "A breakpoint meets a data point or another breakpoint, so the standard errors rest "
            "on one-sided derivatives; profile() does not."
        )
    if loss.robust:
        yield f"The loss is {loss.name}, on a scale of {loss.scale:.3g}{' sigma' * loss.known}."
    if best.starts > 1:
        yield f"{best.agreeing} of {best.starts} starts reached this minimum."
    if point.raw.gaps:
        yield "These figures are those of the joined segments; no single solve follows the data."


def _verdict(p_value: float | None) -> Iterator[str]:
    if p_value is not None:
        reading = ""
        if p_value < 0.01:
            reading = "; the model does not fit the data, or sigma is too small"
        elif p_value > 0.999:
            reading = "; the fit is closer than sigma allows, which may be too large"
        yield f"Chi-squared test: p = {p_value:.3g}{reading}."


def _correlations(fit: Fit) -> Iterator[str]:
    pairs = [
        (float(fit.correlation[i, j]), first, second)
        for (i, first), (j, second) in itertools.combinations(enumerate(fit.params), 2)
        if abs(fit.correlation[i, j]) >= STRONG_CORRELATION
    ]
    pairs.sort(key=lambda pair: -abs(pair[0]))
    listed = [f"{first} and {second} {r:+.3f}" for r, first, second in pairs[:MOST_CORRELATIONS]]
    if listed:
        more = f", and {len(pairs) - len(listed)} more" if len(pairs) > len(listed) else ""
        yield f"Strong correlations: {', '.join(listed)}{more}."


def _digits(value: float, error: float) -> int:
    """Enough significant digits to tell the ends of an interval apart."""
    if not value or not 0 < error < math.inf:
        return 4
    return min(max(math.ceil(math.log10(abs(value)) - math.log10(error)) + 2, 4), 12)


def _wrap(text: str) -> str:
    return textwrap.fill(text, WIDTH, subsequent_indent="  ")

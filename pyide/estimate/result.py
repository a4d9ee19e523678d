"""The result of a fit."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from pyide.errors import OptionError, suggestion
from pyide.estimate.data import Array, Dataset, frozen
from pyide.estimate.misfit import all_series
from pyide.estimate.multistart import Best
from pyide.estimate.profile import Profile, profile
from pyide.estimate.report import html_table, notes, table
from pyide.estimate.search import Outcome
from pyide.estimate.uncertainty import Uncertainty, goodness_of_fit, information_criteria
from pyide.workers import check_executor

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

    from pyide.simulate.solution import Solution


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """Estimates and how far they can be trusted. `print(fit)` shows them as a table.

    Attributes:
        params, stderr: By name, in the order of `estimate`.
        covariance, correlation: Matrices in that order.
        undetermined: The parameters that the data do not determine. Their `stderr` is infinite.
        ssr: The sum of the squared residuals, each divided by its `sigma` if that was given.
        aic, bic: Information criteria; lower is better. None with a robust loss.
        p_value: Of the chi-squared test: a small one rejects the model. None without `sigma`,
            or with a robust loss.
        success, message: Whether the fit converged, and if not, why not.
        solution: The model solved at the estimates; a tuple for a list of experiments.
        evaluations: Calls of the right-hand side, in all the solves of the search.
    """

    params: dict[str, float]
    stderr: dict[str, float]
    covariance: Array
    correlation: Array
    undetermined: tuple[str, ...]
    ssr: float
    aic: float | None
    bic: float | None
    p_value: float | None
    success: bool
    message: str
    solution: Solution | tuple[Solution, ...]
    evaluations: int
    _outcome: Outcome
    _uncertainty: Uncertainty
    _datasets: tuple[Dataset, ...]
    _notes: tuple[str, ...]

    def intervals(self, level: float = 0.95) -> dict[str, tuple[float, float]]:
        """Confidence intervals from the standard errors, cut off at the bounds.

        They are symmetric, on a log scale for the parameters in `log`. Where the model is far
        from linear in a parameter, `profile` gives a better one.
        """
        space, x = self._outcome.problem.space, self._outcome.point.x
        reach = np.zeros_like(x)
        errors = np.sqrt(np.diag(self._uncertainty.covariance))
        reach[: len(errors)] = self._uncertainty.quantile(level) * errors
        ends = zip(space.values(x - reach).tolist(), space.values(x + reach).tolist(), strict=True)
        return dict(zip(self.params, ends, strict=False))

    def profile(
        self, name: str, level: float = 0.95, *, executor: Executor | None = None
    ) -> Profile:
        """The profile likelihood of a parameter, and the confidence interval that it gives."""
        if name not in self.params:
            raise OptionError(f"{name!r} was not estimated" + suggestion(name, self.params))
        check_executor(executor)
        return profile(self._outcome, self._uncertainty, name, level, executor)

    def to_dataframe(self) -> DataFrame:
        """By parameter: its estimate, its stderr, and the ends of its 95% interval."""
        from pyide.frames import of_fit

        return of_fit(self).to_dataframe()

    def plot(
        self,
        ax: Axes | None = None,
        *,
        names: Iterable[str] | None = None,
        level: float | None = 0.95,
    ) -> Axes:
        """Draw the data and the fitted curves, with confidence bands unless `level` is None."""
        from pyide.plot.fit import draw_fit

        return draw_fit(self, ax, names, level)

    def plot_residuals(self, ax: Axes | None = None, *, names: Iterable[str] | None = None) -> Axes:
        """Draw the data minus the fit against time, in units of `sigma` if that was given."""
        from pyide.plot.fit import draw_residuals

        return draw_residuals(self, ax, names)

    def _repr_html_(self) -> str:
        return html_table(self)

    def __str__(self) -> str:
        return table(self)

    def __repr__(self) -> str:
        estimates = ", ".join(f"{name}={value:.6g}" for name, value in self.params.items())
        state = "" if self.success else ", not converged"
        return f"<Fit with {estimates}; ssr={self.ssr:.6g}{state}>"


def summarise(
    best: Best,
    names: tuple[str, ...],
    datasets: tuple[Dataset, ...],
    solution: Solution | tuple[Solution, ...],
) -> Fit:
    outcome = best.outcome
    problem, point, loss = outcome.problem, outcome.point, outcome.problem.loss
    uncertainty = Uncertainty.of(outcome, len(names))
    slopes = problem.space.slopes(point.x)[: len(names)].clip(1e-150)
    covariance = uncertainty.covariance * slopes * slopes[:, None]
    ssr = float(point.raw.data.values @ point.raw.data.values)
    sigma = np.concatenate([series.sigma for series in all_series(datasets)])
    aic, bic = information_criteria(ssr, sigma, loss.known, uncertainty.rank)
    tested = loss.known and not loss.robust
    return Fit(
        params={name: outcome.params[name] for name in names},
        stderr=dict(zip(names, np.sqrt(np.diag(covariance)).tolist(), strict=True)),
        covariance=frozen(covariance),
        correlation=frozen(uncertainty.correlation),
        undetermined=tuple(itertools.compress(names, uncertainty.undetermined)),
        ssr=ssr,
        aic=None if loss.robust else aic,
        bic=None if loss.robust else bic,
        p_value=goodness_of_fit(ssr, uncertainty.freedom) if tested else None,
        success=outcome.trouble is None,
        message=f"did not converge: {outcome.trouble}" if outcome.trouble else "converged",
        solution=solution,
        evaluations=best.evaluations,
        _outcome=outcome,
        _uncertainty=uncertainty,
        _datasets=datasets,
        _notes=tuple(notes(best, names, uncertainty)),
    )

"""What the Jacobian at a minimum says about the estimates, and how well the model fits."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import special
from scipy.linalg import null_space

from pyide.errors import OptionError
from pyide.estimate.data import Array
from pyide.estimate.loss import Loss
from pyide.estimate.search import Outcome
from pyide.estimate.step import rank_tolerance, unit_columns


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Of the first few coordinates of a problem; any others are nodes of multiple shooting."""

    inverse: Array  # of JᵀJ, on the directions that the data determine
    undetermined: NDArray[np.bool_]
    rank: int  # how many combinations of the parameters were fitted
    freedom: int  # points minus rank
    variance: float  # the factor from `inverse` to the covariance
    rise: float  # of the cost, at one standard error
    normal: bool  # whether the noise is known, so that no t distribution is needed
    limited: bool  # whether the solver's tolerance, rather than the noise, sets the variance

    @classmethod
    def of(cls, outcome: Outcome, count: int) -> Uncertainty:
        """Equalities among the parameters reduce the uncertainty; bounds and inequalities don't."""
        # Huber's formula for a robust loss wants the Jacobian before the loss has softened it.
        problem, loss = replace(outcome.problem, loss=Loss()), outcome.problem.loss
        point = problem.recast(outcome.point)
        tolerance = rank_tolerance(problem.rtol)
        unit, lengths = unit_columns(point.jacobian, point.x, point.noise)
        free = np.eye(len(lengths))
        equalities = [k for k, row in enumerate(problem.constraints.rows) if row.equality]
        if equalities:
            normals = point.normals[equalities] / lengths
            free = null_space(normals / np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-300))

        padded = np.vstack([unit @ free, np.zeros((free.shape[1],) * 2)])
        _, singular, right = np.linalg.svd(padded, full_matrices=False)
        directions, seen = right @ free.T, singular > tolerance
        spread = directions[seen] / singular[seen, None]
        # A direction that the data do not see has a singular value below the tolerance. Its share
        # of a parameter's variance is then at least this, unless the share is rounding error.
        unseen = np.sum(directions[~seen] ** 2, axis=0) / tolerance**2
        undetermined = unseen > np.sum(spread**2, axis=0) + 1e-6
        inverse = (spread / lengths).T @ (spread / lengths)

        rank = max(int(seen.sum()) - (len(lengths) - count), 0)
        residuals = point.raw.data.values
        variance, rise = loss.variances(residuals, rank)
        # The solver's errors do not average out, so all of them may bear on one estimate.
        floor = float(np.sum(point.noise[: len(residuals)] ** 2))
        return cls(
            inverse=inverse[:count, :count],
            undetermined=undetermined[:count],
            rank=rank,
            freedom=len(residuals) - rank,
            variance=max(variance, floor),
            rise=max(rise, floor),
            normal=loss.known,
            limited=floor > variance,
        )

    @property
    def unbounded(self) -> NDArray[np.bool_]:
        return self.undetermined | math.isinf(self.variance)

    @property
    def covariance(self) -> Array:
        """Infinite in the row and the column of a parameter that is not determined."""
        finite = self.inverse * (0.0 if math.isinf(self.variance) else self.variance)
        return np.where(self.unbounded[:, None] | self.unbounded, np.inf, finite)

    @property
    def correlation(self) -> Array:
        """NaN for a parameter that is not determined, and 0 for one that an equality fixes."""
        sizes = np.sqrt(np.diag(self.inverse)).clip(1e-150)
        correlation: Array = np.clip(self.inverse / sizes / sizes[:, None], -1, 1)
        correlation[self.undetermined[:, None] | self.undetermined] = np.nan
        np.fill_diagonal(correlation, 1.0)
        return correlation

    def quantile(self, level: float) -> float:
        """How many standard errors an interval of this level reaches to each side."""
        if not isinstance(level, float | np.floating) or not 0 < level < 1:
            raise OptionError(
                f"a confidence level lies between 0 and 1, as 0.95 does; not {level!r}"
            )
        if self.normal:
            return float(special.ndtri((1 + level) / 2))
        return float(special.stdtrit(max(self.freedom, 1), (1 + level) / 2))


def information_criteria(ssr: float, sigma: Array, known: bool, rank: int) -> tuple[float, float]:
    """AIC and BIC for independent normal noise. An unknown variance counts as a parameter."""
    points, fitted = len(sigma), rank + (not known)
    if known:
        deviance = ssr + float(np.sum(np.log(2 * math.pi) + 2 * np.log(sigma)))
    else:
        deviance = points * (math.log(2 * math.pi * ssr / points) + 1) if ssr else -math.inf
    return deviance + 2 * fitted, deviance + fitted * math.log(points)


def goodness_of_fit(ssr: float, freedom: int) -> float | None:
    """The chance that the right model, with the stated noise, leaves this ssr or more."""
    return float(special.chdtrc(freedom, ssr)) if freedom > 0 else None

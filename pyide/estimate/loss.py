"""Robust losses, as changes of the residuals that leave a least-squares problem."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pyide.errors import OptionError, suggestion
from pyide.estimate.data import Array

NORMAL_MAD = 0.6744897501960817  # the median of |r| for a standard normal r


class Shape(NamedTuple):
    """A loss rho(z) of the squared residual z, in units of `corner` standard deviations.

    The corners keep 95% of the efficiency of least squares when the noise is normal.
    """

    corner: float
    rho: Callable[[Array], Array]
    first: Callable[[Array], Array]
    second: Callable[[Array], Array]


SHAPES = {
    "huber": Shape(
        1.345,
        lambda z: np.where(z <= 1, z, 2 * np.sqrt(z) - 1),
        lambda z: np.maximum(z, 1) ** -0.5,
        lambda z: np.where(z <= 1, 0, -0.5 * np.maximum(z, 1) ** -1.5),
    ),
    "soft_l1": Shape(
        1.287,
        lambda z: 2 * z / (np.sqrt(1 + z) + 1),
        lambda z: (1 + z) ** -0.5,
        lambda z: -0.5 * (1 + z) ** -1.5,
    ),
    "cauchy": Shape(2.385, np.log1p, lambda z: 1 / (1 + z), lambda z: -((1 + z) ** -2)),
    "arctan": Shape(2.571, np.arctan, lambda z: 1 / (1 + z**2), lambda z: -2 * z / (1 + z**2) ** 2),
}


@dataclass(frozen=True)
class Loss:
    name: str = "linear"
    scale: float = 1.0  # the standard deviation of the residuals that are no outliers
    known: bool = False  # whether sigma was given, so that the right scale is 1

    def __post_init__(self) -> None:
        names = ["linear", *SHAPES]
        if self.name not in names:
            hint = suggestion(self.name, names) or f"; choose from {', '.join(names)}"
            raise OptionError(f"there is no loss {self.name!r}{hint}")

    @property
    def robust(self) -> bool:
        return self.name != "linear"

    def transform(self, residuals: Array) -> tuple[Array, Array]:
        """Residuals whose squares are the losses, and their derivatives by the given ones."""
        if not self.robust:
            return residuals, np.ones_like(residuals)
        shape, z = SHAPES[self.name], self._squares(residuals)
        shrink = np.sqrt(shape.rho(z) / z)
        return residuals * shrink, shape.first(z) / shrink

    def cost(self, residuals: Array) -> float:
        return float(np.sum(self.transform(residuals)[0] ** 2))

    def rescaled(self, residuals: Array, unknowns: int, floor: float) -> Loss:
        """This loss on the scale of the median residual.

        A fit can zero as many residuals as it has unknowns, so the smallest do not count.
        """
        sizes = np.sort(np.abs(residuals))[min(unknowns, len(residuals) - 1) :]
        scale = float(np.median(sizes)) / NORMAL_MAD
        return replace(self, scale=max(scale, 1.0 if self.known else floor, 1e-150))

    def variances(self, residuals: Array, rank: int) -> tuple[float, float]:
        """The factor on inv(JᵀJ) in the covariance, and the rise of the cost at one stderr.

        For a robust loss the first is Huber's: K² Σψ²/(n - p) / mean(ψ')², with his correction K
        for small samples. Both are infinite when the residuals cannot show the noise.
        """
        count = len(residuals)
        if self.known and not self.robust:
            return 1.0, 1.0
        if count <= rank:
            return (1.0, 1.0) if self.known else (np.inf, np.inf)
        if not self.robust:
            variance = float(residuals @ residuals) / (count - rank)
            return variance, variance
        shape, z = SHAPES[self.name], self._squares(residuals)
        psi, slope = residuals * shape.first(z), shape.first(z) + 2 * z * shape.second(z)
        mean = float(slope.mean())
        if mean <= 0:
            return np.inf, np.inf
        correction = 1 + rank / count * float(slope.var()) / mean**2
        variance = correction**2 * float(psi @ psi) / (count - rank) / mean**2
        variance = max(variance, 1.0) if self.known else variance
        return variance, variance * mean

    def _squares(self, residuals: Array) -> Array:
        corner = SHAPES[self.name].corner * self.scale
        return np.square(np.clip(np.abs(residuals), 1e-30 * corner, 1e30 * corner) / corner)

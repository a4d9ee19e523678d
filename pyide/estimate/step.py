"""The Gauss-Newton step under linearised constraints.

Least squares with inequalities becomes a least-distance problem, and that a non-negative
least-squares problem, as in Lawson and Hanson's algorithms LSI and LDP.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import nnls

from pyide.concurrency import cached_property
from pyide.estimate.data import Array


def least_distance(rows: Array, needed: Array) -> tuple[Array, Array] | None:
    """The shortest u with `rows @ u >= needed`, and its multipliers; None if there is none."""
    multipliers = np.zeros(len(needed))
    if not np.any(needed > 0):
        return np.zeros(rows.shape[1]), multipliers
    lengths = np.linalg.norm(rows, axis=1)
    lengths[lengths == 0] = 1.0
    rows, needed = rows / lengths[:, None], needed / lengths
    columns = np.vstack([rows.T, needed / needed.max()])
    columns /= np.maximum(1.0, np.abs(columns[-1]))
    target = np.zeros(len(columns))
    target[-1] = 1.0
    try:
        active = nnls(columns, target, maxiter=30 * len(needed) + 100)[0] > 0
    except RuntimeError:
        return None
    # The residual of that problem gives u too, but loses digits where the rows nearly agree.
    u = np.linalg.lstsq(rows[active], needed[active])[0]
    if np.any(rows @ u - needed < -1e-6 * needed.max() - 1e-12 * np.linalg.norm(u)):
        return None
    multipliers[active] = np.abs(np.linalg.lstsq(rows[active].T, u)[0])
    return u, multipliers / lengths


def box_rows(x: Array, box: tuple[Array, Array]) -> tuple[Array, Array]:
    """The finite bounds as constraints: their normals, and their slack at `x`."""
    slack = np.concatenate([x - box[0], box[1] - x])
    finite = np.flatnonzero(np.isfinite(slack))
    normals = np.zeros((len(finite), len(x)))
    normals[np.arange(len(finite)), finite % max(len(x), 1)] = np.where(finite < len(x), 1.0, -1.0)
    return normals, slack[finite]


def rank_tolerance(rtol: float) -> float:
    """Singular values this far below the largest may be the solver's error."""
    return min(max(10 * rtol, 1e-11), 1e-5)


def unit_columns(jacobian: Array, x: Array, noise: Array) -> tuple[Array, Array]:
    """The Jacobian with columns of length one, and the lengths that it was divided by.

    A column is zeroed if doubling its coordinate would change less than the solver's noise.
    """
    reach = np.maximum(np.abs(x), 1.0)
    lengths = np.sqrt(np.einsum("ij,ij->j", jacobian, jacobian))
    felt = lengths * reach > math.sqrt(noise @ noise)
    if felt.all():
        return jacobian / lengths, lengths
    lengths = np.where(felt, lengths, max(float(np.max(lengths * reach, initial=0)), 1.0) / reach)
    return jacobian / lengths * felt, lengths


class Step(NamedTuple):
    x: Array  # where it leads, exactly on the bounds that stop it
    gain: float  # the predicted fall of the merit: the cost, plus `prices` times the violations
    prices: Array  # one for each constraint: twice its multiplier
    on_bound: NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Quadratic:
    """The cost near `x` as |offset + factor @ (lengths*d)|², with negligible directions cut."""

    x: Array
    box: tuple[Array, Array]
    factor: Array
    offset: Array
    lengths: Array
    floor: float  # the damping that keeps a step out of those directions
    normals: Array
    slack: Array
    free: Array | None = None  # the step with no constraint and no damping, if that is known

    @classmethod
    def of(
        cls,
        x: Array,
        box: tuple[Array, Array],
        residuals: tuple[Array, Array, Array],
        constraints: tuple[Array, Array],
        tolerance: float,
    ) -> Quadratic:
        values, jacobian, noise = residuals
        unit, lengths = unit_columns(jacobian, x, noise)
        left, singular, right = np.linalg.svd(unit, full_matrices=False)
        kept = singular > tolerance
        factor, offset = singular[kept, None] * right[kept], left[:, kept].T @ values
        free = -(offset / singular[kept]) @ right[kept] / lengths
        return cls(x, box, factor, offset, lengths, tolerance / 10, *constraints, free)

    @property
    def gradient(self) -> Array:
        """Of the cost."""
        return 2 * (self.offset @ self.factor) * self.lengths

    def stiffened(self, rows: Array) -> Quadratic:
        """This model plus |rows @ d|²."""
        factor = np.vstack([self.factor, rows / self.lengths])
        offset = np.append(self.offset, np.zeros(len(rows)))
        return replace(self, factor=factor, offset=offset, free=None)

    @cached_property
    def full(self) -> Step | None:
        """The undamped step."""
        return (self.free is not None and self._unhindered(self.free)) or self.step()

    def _unhindered(self, d: Array) -> Step | None:
        """The step d, if no constraint or bound stands in its way."""
        x = self.x + d
        room = np.concatenate([x - self.box[0], self.box[1] - x, self.slack + self.normals @ d])
        if not room.min(initial=1) > 0:
            return None
        change = self.factor @ (self.lengths * d)
        gain = float(-change @ (2 * self.offset + change))
        return Step(x, gain, np.zeros(len(self.slack)), np.zeros(len(x), dtype=bool))

    def _free_within(self, radius: float, scale: Array) -> Array:
        """Levenberg and Marquardt's step. One over its length is nearly linear in the damping."""
        left, singular, right = np.linalg.svd(self.factor * (self.lengths * scale), False)
        pull, squares, damping = singular * (self.offset @ left), singular**2, 0.0
        for _ in range(30):
            parts = pull / (squares + damping)
            length = math.sqrt(parts @ parts)
            if not length > radius:
                break
            damping += (
                (length / (0.98 * radius) - 1) * length**2 / (parts**2 @ (1 / (squares + damping)))
            )
        d: Array = -(parts @ right) * scale
        return d

    def within(self, radius: float, scale: Array) -> Step | None:
        """The best step whose length in units of `scale` is about `radius` at most."""

        def fits(step: Step | None) -> bool:
            return step is not None and float(np.linalg.norm((step.x - self.x) / scale)) <= radius

        if fits(self.full):
            return self.full
        if step := self._unhindered(self._free_within(radius, scale)):
            return step
        strong = float(np.sqrt(np.linalg.norm(self.gradient * scale) / radius))
        weak, best = strong * 1e-8, self.step(strong / scale)
        for _ in range(8):
            middle = float(np.sqrt(weak) * np.sqrt(strong))
            if fits(step := self.step(middle / scale)):
                strong, best = middle, step
            else:
                weak = middle
        return best

    def step(self, damping: Array | float = 0.0) -> Step | None:
        """The d that minimises the model plus |damping*d|²; None if the constraints conflict."""
        count = len(self.x)
        diagonal = np.diag(np.maximum(damping / self.lengths, self.floor))
        q, r = np.linalg.qr(np.vstack([self.factor, diagonal]))
        basis = np.linalg.inv(r) / self.lengths[:, None]
        free = -basis @ (self.offset @ q[: len(self.offset)])

        walls, room = box_rows(self.x, self.box)
        normals, slack = np.vstack([self.normals, walls]), np.concatenate([self.slack, room])
        found = least_distance(normals @ basis, -slack - normals @ free)
        if found is None:
            return None
        detour, multipliers = found
        prices, pushes = np.split(4 * multipliers, [len(self.slack)])
        side = np.sign(pushes) @ walls if len(room) else np.zeros(count)
        x = np.clip(self.x + free + basis @ detour, *self.box)
        x = np.where(side > 0, self.box[0], np.where(side < 0, self.box[1], x))
        change = self.factor @ (self.lengths * (x - self.x))
        gain = -change @ (2 * self.offset + change) + prices @ np.maximum(-self.slack, 0)
        return Step(x, float(gain), prices, side != 0)

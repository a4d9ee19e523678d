"""Measurements as functions of time: quintic splines that interpolate them, or smooth them."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline, make_lsq_spline

from pyide.estimate.data import Array, Series

DEGREE = 5
FEWEST_SAMPLES = 4  # in a piece; with fewer, the curve is unknown there
MOST_KNOTS = 1000


@dataclass(frozen=True, eq=False)
class Curve:
    """A spline between each two `breaks`. It is NaN where the data say nothing."""

    breaks: Array
    pieces: tuple[BSpline | None, ...]
    ranges: Array  # for each piece, the times at which it is trusted
    noise: float  # the standard deviation of the data about it
    is_noisy: bool  # whether the data are surely not worth interpolating

    @classmethod
    def through(cls, series: Series, jumps: Array, kinks: Array, smooth: bool) -> Curve:
        """An interpolant also breaks at the kinks that have enough samples on both sides."""
        times, position, counts = np.unique(series.times, return_inverse=True, return_counts=True)
        values = np.bincount(position, series.values) / counts
        every = np.union1d(jumps, kinks)
        between = np.diff(np.searchsorted(times, [-np.inf, *every, np.inf]))
        ample = (np.minimum(between[:-1], between[1:]) > DEGREE) & (not smooth)
        breaks = np.union1d(jumps, every[ample])
        cuts = np.searchsorted(times, breaks)
        pieces: list[BSpline | None] = []
        squares = spare = 0.0
        for x, y, n in zip(*(np.split(a, cuts) for a in (times, values, counts)), strict=True):
            spline = None
            if len(x) >= FEWEST_SAMPLES:
                spline = _smoothed(x, y, n) if smooth else None
                if spline is None:
                    spline = make_interp_spline(x, y, min(DEGREE, len(x) - 1))
                squares += float(n @ (spline(x) - y) ** 2)
                spare += len(x) - len(spline.c)
            pieces.append(spline)
        noise = math.sqrt(squares / spare) if spare else 0.0
        is_noisy = spare > max(0.7 * len(times), 30) and noise > 1e-4 * float(np.std(values))
        # Windows run across a kink, so pieces reach it; towards a jump they need not extrapolate.
        is_jump, last = np.isin(breaks, jumps), len(times) - 1
        starts = np.where(is_jump, times[np.minimum(cuts, last)], breaks)
        ends = np.where(is_jump, times[cuts - 1], breaks)
        ranges = np.transpose([[times[0], *starts], [*ends, times[-1]]])
        return cls(breaks, tuple(pieces), ranges, noise, is_noisy)

    def __call__(self, times: Array, order: int = 0) -> Array:
        """A derivative. Before the first sample and after the last, the curve is held."""
        times = np.clip(times, self.ranges[0, 0], self.ranges[-1, 1])
        found = np.full(times.shape, np.nan)
        which = np.searchsorted(self.breaks, times, "right")
        for k, spline in enumerate(self.pieces):
            if spline is not None:
                chosen = (which == k) & (times >= self.ranges[k, 0]) & (times <= self.ranges[k, 1])
                found[chosen] = spline(times[chosen], order)
        return found


def _smoothed(x: Array, y: Array, counts: Array) -> BSpline | None:
    """The least-squares spline whose number of knots wins generalised cross-validation.

    Knots lie at quantiles of the times, so uneven samples leave no piece without data.
    """
    best, least = None, math.inf
    most = min(int(0.7 * len(x)) - DEGREE, MOST_KNOTS)
    for pieces in np.unique(np.geomspace(1, most, 24).astype(int)) if most >= 1 else ():
        knots = np.interp(np.linspace(0, len(x) - 1, pieces + 1), np.arange(len(x)), x)
        spline = make_lsq_spline(x, y, np.pad(knots, DEGREE, "edge"), DEGREE, np.sqrt(counts))
        score = float(counts @ (spline(x) - y) ** 2) / (len(x) - len(spline.c)) ** 2
        if score < least:
            best, least = spline, score
    return best

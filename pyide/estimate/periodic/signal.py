"""The measured output as a smooth function: of one period if it repeats, else of its whole span."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.optimize import minimize_scalar

from pyide.errors import DataError
from pyide.estimate.data import Array, Series
from pyide.estimate.guess.curves import Curve

FEWEST_SAMPLES = 16
MOST_HARMONICS = 80
CLEAN = 1e-4  # noise below this share of the signal's spread is interpolated, not smoothed
DRIFT = 0.02  # of the spread, by which periods may differ beyond the noise


@dataclass(frozen=True, eq=False)
class Signal:
    curve: Callable[[Array], Array]
    start: float
    length: float  # the period, or the span of data that have none
    periodic: bool
    samples: int  # in that length


def read_signal(series: Series, period: float | None) -> Signal:
    t, position, counts = np.unique(series.times, return_inverse=True, return_counts=True)
    y = np.bincount(position, series.values) / counts
    if len(t) < FEWEST_SAMPLES or np.ptp(y) == 0:
        raise DataError(
            f"the periodic form needs {FEWEST_SAMPLES} samples or more, of a signal that varies"
        )
    span, gap, noise = t[-1] - t[0], float(np.median(np.diff(t))), _noise(t, y)
    clean = noise < CLEAN * y.std()
    if period is not None and period > span + 2 * np.diff(t).max():
        raise DataError(f"the data span {span:g}, which is less than the period {period:g}")
    if period is None:
        period = _repetition(t, y, gap, noise)
        period = period and _sharpened(t, y, period, gap, clean)
        period = period or _closure(t, y, gap, noise)
    if period:
        curve = _interpolated(t, y, period, gap) if clean else _harmonics(t, y, period)
        if np.sqrt(np.mean((curve(t) - y) ** 2)) <= 1.5 * noise + DRIFT * y.std():
            return Signal(curve, t[0], period, True, round(period / gap))
    whole = Curve.through(series, np.empty(0), np.empty(0), smooth=not clean)
    return Signal(whole, t[0], span, False, len(t))


def _noise(t: Array, y: Array) -> float:
    """From divided differences of order 6, which a smooth signal hardly affects."""
    windows = np.lib.stride_tricks.sliding_window_view
    times = windows(t, 7) / np.median(np.diff(t))
    weights = 1 / np.prod(times[:, :, None] - times[:, None, :] + np.eye(7), axis=2)
    scaled = (weights * windows(y, 7)).sum(axis=1) / np.linalg.norm(weights, axis=1)
    return float(np.median(np.abs(scaled)) / 0.6745)


def _repetition(t: Array, y: Array, gap: float, noise: float) -> float | None:
    """The first shift, after the signal has moved away, that lays it on itself again."""
    count = min(round((t[-1] - t[0]) / gap) + 1, 1 << 17)
    x = np.interp(np.linspace(t[0], t[-1], count), t, y - y.mean())
    overlap = np.arange(count, 0, -1)
    products = np.fft.irfft(np.abs(np.fft.rfft(x, 2 * count)) ** 2)[:count]
    squares = np.cumsum(x**2)[::-1] + np.cumsum(x[::-1] ** 2)[::-1]
    sums = np.cumsum(x)[::-1] + np.cumsum(x[::-1])[::-1]
    spread = squares - sums**2 / (2 * overlap) + 1e-12 * overlap * x.var()
    mismatch = (squares - 2 * products) / spread  # 0 at a period, about 1 for unrelated stretches
    # A short overlap may match by chance, so it must match better.
    allowed = 2.5 * noise**2 / x.var() + np.where(overlap > count / 3, 0.05, 2e-3)
    telling = (overlap > max(8, count / 25)) & (spread > 20 * overlap * noise**2)
    returned = (np.maximum.accumulate(mismatch) > 0.5) & (mismatch < allowed) & telling
    if not returned.any():
        return None
    first = int(np.argmax(returned))
    last = min(round(1.25 * first) + 1, int(np.flatnonzero(telling)[-1]) + 1)
    return float((first + np.argmin(mismatch[first:last])) * (t[-1] - t[0]) / (count - 1))


def _sharpened(t: Array, y: Array, period: float, gap: float, clean: bool) -> float:
    """The period to a fraction of the sampling interval."""
    reach = (
        2 * gap if clean else max(2 * gap, 0.02 * period * min(1, 4 * period / float(np.ptp(t))))
    )
    spline, early = make_interp_spline(t, y, 5), t <= t[-1] - period - reach
    count = 0 if clean else _harmonic_count(t, y, period)

    def mismatch(shift: float) -> float:
        if clean:
            return float(np.sum((spline(t[early] + period + shift) - y[early]) ** 2))
        basis = _fourier(t - t[0], period + shift, count)
        return float(np.sum((basis @ np.linalg.lstsq(basis, y)[0] - y) ** 2))

    found = minimize_scalar(
        mismatch, bounds=(-reach, reach), options={"xatol": 1e-9 * gap if clean else 1e-5 * reach}
    )
    return period + float(found.x)


def _closure(t: Array, y: Array, gap: float, noise: float) -> float | None:
    """For a record of about one period: the length at which its end runs on into its start."""
    if noise > CLEAN * y.std():
        return None
    ends = make_interp_spline(t, y, 5)
    own = np.array([ends(t[0]), gap * ends(t[0], 1)])
    scale = np.abs(own[1]) + gap**2 * np.abs(ends(t[0], 2)) + 1e-12 * y.std()

    def mismatch(shift: float) -> float:
        end = t[-1] + shift
        return float(np.sum((np.array([ends(end), gap * ends(end, 1)]) - own) ** 2) / scale**2)

    found = minimize_scalar(mismatch, bounds=(-8 * gap, 2 * gap), options={"xatol": 1e-9 * gap})
    return float(t[-1] + found.x - t[0]) if found.fun < 1e-3 else None


def _interpolated(t: Array, y: Array, period: float, gap: float) -> Callable[[Array], Array]:
    """Through the first period. Samples a period back and on lend it smooth ends."""
    first = t < t[0] + period - gap / 4
    times = np.concatenate([t[first][-8:] - period, t[first], t[first][:8] + period])
    spline = make_interp_spline(times, np.concatenate([y[first][-8:], y[first], y[first][:8]]), 5)
    return _Repeated(spline, t[0], period)


def _fourier(t: Array, period: float, count: int) -> Array:
    angles = np.multiply.outer(t, 2 * math.pi / period * np.arange(1, count + 1))
    waves = np.stack([np.cos(angles), np.sin(angles)], axis=-1).reshape(*t.shape, -1)
    return np.concatenate([np.ones((*t.shape, 1)), waves], axis=-1)


def _harmonic_count(t: Array, y: Array, period: float) -> int:
    """By Akaike's criterion; one factorisation serves every count."""
    phases = len(np.unique(np.round((t - t[0]) % period / np.median(np.diff(t)))))
    most = max(1, min(MOST_HARMONICS, phases // 3))
    explained = np.cumsum((np.linalg.qr(_fourier(t - t[0], period, most))[0].T @ y) ** 2)[2::2]
    left = np.maximum(y @ y - explained, 1e-14 * (y @ y))
    return 1 + int(np.argmin(len(t) * np.log(left) + 4 * np.arange(1, most + 1)))


def _harmonics(t: Array, y: Array, period: float) -> Callable[[Array], Array]:
    """All the periods at once, so that their noise averages out."""
    count = _harmonic_count(t, y, period)
    weights = np.linalg.lstsq(_fourier(t - t[0], period, count), y)[0]
    grid = np.linspace(0, period, 32 * count + 1)
    values = _fourier(grid % period, period, count) @ weights
    return _interpolated(t[0] + grid, values, period, grid[1])


@dataclass(frozen=True, eq=False)
class _Repeated:
    spline: Callable[[Array], Array]
    start: float
    period: float

    def __call__(self, times: Array) -> Array:
        return self.spline(self.start + (times - self.start) % self.period)

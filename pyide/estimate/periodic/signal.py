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
FEWEST_A_TURN = 12  # of a record that is not folded
MOST_HARMONICS = 80
CLEAN = 1e-4  # noise below this share of the signal's spread is interpolated, not smoothed
HOLE = 15  # an interval of this many usual ones is no part of the record
DRIFT = 0.02  # of the spread, by which periods may differ beyond the noise


@dataclass(frozen=True, eq=False)
class Signal:
    curve: Callable[[Array], Array]
    start: float
    length: float  # the period, or the span of data that have none
    periodic: bool
    samples: int  # in that length
    resolved: bool  # whether the phases of the samples are dense enough to show its shape


def read_signal(series: Series, period: float | None) -> Signal:
    t, position, counts = np.unique(series.times, return_inverse=True, return_counts=True)
    y = np.bincount(position, series.values) / counts
    if len(t) < FEWEST_SAMPLES or np.ptp(y) == 0:
        raise DataError(
            f"the periodic form needs {FEWEST_SAMPLES} samples or more, of a signal that varies"
        )
    span, gap, noise = t[-1] - t[0], float(np.median(np.diff(t))), _noise(t, y)
    holes = np.diff(t) > HOLE * gap
    exact = noise < CLEAN * y.std()
    clean = exact and not holes.any()
    if period is not None and period > span + 2 * np.diff(t).max():
        raise DataError(f"the data span {span:g}, which is less than the period {period:g}")
    if period is None:
        period = _repetition(t, y, gap, noise)
        period = period and (_matched(t, y, period, gap) if clean else _folded(t, y, period, gap))
        period = period or _closure(t, y, gap, noise)
    if period:
        samples, resolved = round(period / gap), True
        if clean:
            curve = _interpolated(t, y, period, gap)
        else:
            count, resolved = _harmonic_count(t, y, period)
            curve, samples = _harmonics(t, y, period, count), max(samples, 8 * count)
        miss = np.sqrt(np.mean((curve(t) - y) ** 2))
        if miss <= 1.5 * noise + DRIFT * y.std():
            return Signal(curve, t[0], period, True, samples, resolved or miss < 1e-3 * y.std())
    stretch = max(np.split(t, np.flatnonzero(holes) + 1), key=len)
    series = series.select((series.times >= stretch[0]) & (series.times <= stretch[-1]))
    whole = Curve.through(series, np.empty(0), np.empty(0), smooth=not exact)
    swings = np.count_nonzero(np.diff(whole(stretch) > series.values.mean())) / 2
    dense = bool(len(stretch) > FEWEST_A_TURN * swings)
    return Signal(whole, stretch[0], stretch[-1] - stretch[0], False, len(stretch), dense)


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
    grid = np.linspace(t[0], t[-1], count)
    present = np.diff(t)[np.searchsorted(t, grid).clip(1, len(t) - 1) - 1] <= HOLE * gap
    x = np.interp(grid, t, y - y.mean()) * present

    def both_ways(a: Array, b: Array) -> Array:
        """For each shift, the sum of a(t) b(t + shift) + b(t) a(t + shift)."""
        spectra = np.fft.rfft([a, b], 2 * count)
        return np.fft.irfft(2 * (spectra[0] * spectra[1].conj()).real)[:count]

    ones = present.astype(float)
    overlap, products = np.round(both_ways(ones, ones) / 2).clip(1), both_ways(x, x) / 2
    squares, sums = both_ways(x**2, ones), both_ways(x, ones)
    spread = np.abs(squares - sums**2 / (2 * overlap)) + 1e-12 * overlap * y.var()
    mismatch = (squares - 2 * products) / spread  # 0 at a period, about 1 for unrelated stretches
    # A short overlap may match by chance, so it must match better.
    allowed = 2.5 * noise**2 / y.var() + np.where(overlap > ones.sum() / 3, 0.05, 2e-3)
    telling = (overlap > max(8, count / 25)) & (spread > 20 * overlap * noise**2)
    returned = (np.maximum.accumulate(mismatch) > 0.5) & (mismatch < allowed) & telling
    if not returned.any():
        return None
    first = int(np.argmax(returned))
    near = np.where(telling, mismatch, np.inf)[first : round(1.25 * first) + 2]
    return float((first + np.argmin(near)) * (t[-1] - t[0]) / (count - 1))


def _matched(t: Array, y: Array, period: float, gap: float) -> float:
    """The period of a clean record, to a tiny fraction of the sampling interval."""
    spline, early = make_interp_spline(t, y, 5), t <= t[-1] - period - 2 * gap

    def mismatch(shift: float) -> float:
        return float(np.sum((spline(t[early] + period + shift) - y[early]) ** 2))

    found = minimize_scalar(mismatch, bounds=(-2 * gap, 2 * gap), options={"xatol": 1e-9 * gap})
    return period + float(found.x)


def _folded(t: Array, y: Array, period: float, gap: float) -> float:
    """The period at which a Fourier series fits best. Over many periods that optimum is one among
    many, so the record is taken in ever longer parts."""
    length, reach, complete = 3 * period, max(gap, 0.02 * period), 0
    while complete < 3:
        part = t - t[0] <= max(length, t[FEWEST_SAMPLES - 1] - t[0])
        times, values = t[part] - t[0], y[part]
        period = _best_period(times, values, period, reach)
        reach, length = min(reach, 0.02 * period**2 / times[-1]), 4 * length
        complete += bool(part.all())
    return period


def _best_period(t: Array, y: Array, period: float, reach: float) -> float:
    count = _harmonic_count(t, y, period)[0]

    def mismatch(shift: float) -> float:
        basis = _fourier(t, period + shift, count)
        return float(np.sum((basis @ np.linalg.lstsq(basis, y)[0] - y) ** 2))

    near = min(np.linspace(-reach, reach, 9).tolist(), key=mismatch)
    bounds = near - reach / 4, near + reach / 4
    found = minimize_scalar(mismatch, bounds=bounds, options={"xatol": 1e-6 * reach})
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


def _harmonic_count(t: Array, y: Array, period: float) -> tuple[int, bool]:
    """By Akaike's criterion, and whether the phases of the samples allow as many as that wants."""
    phases = np.sort((t - t[0]) % period)
    widest = np.diff(phases, append=period).max()
    most = max(1, min(MOST_HARMONICS, len(t) // 3, max(int(period / widest / 2.2), 2)))
    explained = np.cumsum((np.linalg.qr(_fourier(t - t[0], period, most))[0].T @ y) ** 2)[2::2]
    left = np.maximum(y @ y - explained, 1e-14 * (y @ y))
    count = 1 + int(np.argmin(len(t) * np.log(left) + 4 * np.arange(1, most + 1)))
    return count, count < most - 1


def _harmonics(t: Array, y: Array, period: float, count: int) -> Callable[[Array], Array]:
    """All the periods at once, so that their noise averages out."""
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

"""Gauss panels over a record, and windows of them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pyide.estimate.data import Array

Indices = NDArray[np.intp]

FEWEST_PANELS = 120
_x, _w = np.polynomial.legendre.leggauss(4)
POINTS, WEIGHTS = (_x + 1) / 2, _w / 2
# Row i integrates, from 0 to POINTS[i], the cubic through values at the POINTS.
PARTIAL = (POINTS[:, None] ** np.arange(1, 5) / np.arange(1, 5)) @ np.linalg.inv(
    np.vander(POINTS, increasing=True)
)


@dataclass(frozen=True, eq=False)
class Grid:
    """Panels follow the samples, so a number of panels stands for an amount of data."""

    edges: Array
    nodes: Array  # (panels, points)

    @classmethod
    def over(cls, times: Array, jumps: Array, knots: Array, most: int) -> Grid:
        """Panels that end at every jump and every knot of an input, so that these are exact."""
        intervals = len(times) - 1
        count = min(intervals * -(-FEWEST_PANELS // intervals), most)
        edges = np.interp(np.linspace(0, intervals, count + 1), np.arange(len(times)), times)
        for fixed in (knots, jumps):
            if len(fixed):
                distance = np.abs(edges[:, None] - fixed).min(axis=1)
                apart = distance > 0.2 * np.median(np.diff(edges))
                edges = np.union1d(
                    edges[apart | np.isin(edges, knots)], [times[0], *fixed, times[-1]]
                )
        edges = edges[np.append(True, np.diff(edges) > 1e-10 * (times[-1] - times[0]))]
        return cls(edges, edges[:-1, None] + np.diff(edges)[:, None] * POINTS)

    @property
    def small_step(self) -> float:
        """A step for differences that stays within a panel."""
        return 0.01 * float(self.edges[-1] - self.edges[0]) / len(self.nodes)

    def windows(
        self, width: int, stride: int, least: int, safe: NDArray[np.bool_], cuts: Array
    ) -> Iterator[Indices]:
        """For each run of safe panels with no cut in it, rows of consecutive panels.

        A run shorter than `width` is one window, if it has `least` panels.
        """
        piece = np.searchsorted(cuts, self.nodes[:, 0])
        ends = np.flatnonzero((np.diff(piece) != 0) | (safe[1:] != safe[:-1])) + 1
        for run in np.split(np.arange(len(safe)), ends):
            if safe[run[0]] and len(run) >= least:
                size = min(width, len(run))
                count = -(-(len(run) - size) // stride) + 1
                starts = np.linspace(run[0], run[-1] + 1 - size, count).round().astype(np.intp)
                yield starts[:, None] + np.arange(size)


def running_integral(values: Array, widths: Array) -> Array:
    """The integral from each window's start to each node; axes are (window, panel, point, term)."""
    scaled = values * widths[..., None, None]
    whole = WEIGHTS @ scaled
    found: Array = PARTIAL @ scaled + (np.cumsum(whole, axis=1) - whole)[:, :, None]
    return found

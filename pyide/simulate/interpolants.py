"""Reads SciPy's interpolants and NumPy's polynomials as the piecewise polynomials that they are."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pyide.arrays import real_times, reals, warn_of_shuffled
from pyide.errors import OptionError
from pyide.simulate import piecewise
from pyide.simulate.piecewise import SMOOTH, Axis, Floats, Piecewise

HIGHEST_DEGREE = 100  # of a polynomial whose Taylor coefficients are taken


def spline_through(name: str, x: Any, y: Any) -> Any:
    """Return the cubic spline through the points of a pair, leaving out those that are masked."""
    from scipy.interpolate import CubicSpline

    what = f"the pair for {name!r}"
    knots, values = real_times(x, f"x of {what}")[0], reals(y, f"y of {what}")
    warn_of_shuffled({f"x of {what}": x, "its y": y})
    if knots.ndim == 1 and knots.shape == values.shape:
        masks = [np.ma.getmaskarray(each) for each in (x, y) if np.ma.isMaskedArray(each)]
        kept = ~np.any([np.zeros(len(knots), dtype=bool), *masks], axis=0)
        knots, values = knots[kept], values[kept]
        if (np.diff(knots) < 0).all():
            knots, values = knots[::-1], values[::-1]
    try:
        return CubicSpline(knots, values, extrapolate=False)
    except ValueError as error:
        raise OptionError(f"no cubic spline passes through {what}: {error}") from None


def as_piecewise(name: str, source: Any) -> Piecewise | None:
    """Return the pieces of an interpolant or a polynomial, and None for anything else."""
    source = _owner(source)
    if isinstance(source, np.poly1d):
        source = np.polynomial.Polynomial(source.coeffs[::-1])
    if _is_a(source, "numpy.polynomial._polybase", "ABCPolyBase"):
        return _from_series(source)
    for kind in ("interp1d", "RegularGridInterpolator"):
        if _is_a(source, "scipy.interpolate", kind):
            for points in getattr(source, "grid", None) or [source.x]:
                reals(points, f"the grid of the input {name!r}")
    for kind, read in _READERS.items():
        if _is_a(source, "scipy.interpolate", kind):
            return read(source)
    return None


def has_own_call(source: Any) -> bool:
    """Tell whether a subclass has replaced a method by which its library computes values."""
    return any(
        kind.__module__.partition(".")[0] not in ("scipy", "numpy")
        and not vars(kind).keys().isdisjoint(["__call__", "_evaluate", "ev", "_val"])
        for kind in type(_owner(source)).__mro__
    )


def of_coordinates(source: Any) -> Callable[..., Any]:
    """Return a callable that takes each coordinate as an argument, which not all of SciPy's do."""
    if _is_a(source, "scipy.interpolate", "BivariateSpline") and not has_own_call(source):
        source = source.ev
    kinds = ("NdBSpline", "NdPPoly", "RegularGridInterpolator", "RBFInterpolator")
    takes_points = any(_is_a(_owner(source), "scipy.interpolate", kind) for kind in kinds)
    return _OfPoints(source) if takes_points else source


class _OfPoints:
    def __init__(self, source: Callable[[Floats], Any]) -> None:
        self.source = source

    def __call__(self, *coordinates: Any) -> Any:
        points = np.stack(np.broadcast_arrays(*coordinates), axis=-1)
        return np.reshape(self.source(points.reshape(-1, len(coordinates))), points.shape[:-1])


def _is_a(source: Any, module: str, name: str) -> bool:
    """No object belongs to a module that has not been imported, so this imports none."""
    return isinstance(source, getattr(sys.modules.get(module), name, ()))


def _owner(source: Any) -> Any:
    """The interpolant behind a bound method that only evaluates it."""
    is_method = getattr(source, "__name__", None) in ("ev", "__call__")
    return getattr(source, "__self__", source) if is_method else source


def _from_series(series: Any) -> Piecewise | None:
    """Expand about each zero of the basis, since one power series would cancel badly."""
    degree = series.degree()
    if degree > HIGHEST_DEGREE:
        return None
    plain = next(kind for kind in type(series).__mro__ if kind.__module__.startswith("numpy"))
    series = plain(np.asarray(series.coef) * 1.0, series.domain, series.window)
    if series.coef.dtype == object:
        return None
    centres = np.unique(series.basis(max(degree, 1), series.domain, series.window).roots().real)
    knots = [-math.inf, *(centres[:-1] + centres[1:]) / 2, math.inf]
    axes = [piecewise.axis(knots, centres, SMOOTH, True)]
    with np.errstate(all="ignore"):
        return piecewise.from_derivatives(axes, [degree], lambda x, n: series.deriv(*n)(x[..., 0]))


def _from_ppoly(spline: Any) -> Piecewise:
    knots, centres, c = spline.x, spline.x[:-1], np.swapaxes(spline.c[::-1], 0, 1)
    if knots[0] > knots[-1]:
        knots, centres, c = knots[::-1], centres[::-1], c[::-1]
    return piecewise.from_pieces(knots, centres, c, spline.extrapolate)


def _from_bpoly(spline: Any) -> Piecewise:
    from scipy.interpolate import PPoly

    with np.errstate(divide="ignore", invalid="ignore"):  # on pieces of no width
        return _from_ppoly(PPoly.from_bernstein_basis(spline))


def _from_ndppoly(spline: Any) -> Piecewise:
    count = len(spline.x)
    axes = [piecewise.axis(x, x[:-1], 0, spline.extrapolate) for x in spline.x]
    rising = np.flip(spline.c, tuple(range(count)))
    return Piecewise(axes, np.moveaxis(rising, range(count), range(count, 2 * count)))


def _bspline_axis(t: Floats, degree: int, extrapolate: Any) -> Axis:
    points = np.unique(t[degree : len(t) - degree])
    repeats = np.searchsorted(t, points, "right") - np.searchsorted(t, points, "left")
    orders = np.maximum(degree + 1 - repeats, 0)
    orders[0] = 0  # matters only where a periodic spline closes, which it may do with a jump
    return piecewise.axis(points, (points[:-1] + points[1:]) / 2, orders, extrapolate)


def _bspline(t: Floats, c: Floats, k: int, extrapolate: Any) -> Piecewise:
    from scipy.interpolate import BSpline

    if k == 0:
        return piecewise.from_pieces(t, t[:-1], c[: len(t) - 1, None], extrapolate)
    plain = BSpline.construct_fast(t, c, k)
    axes = [_bspline_axis(t, k, extrapolate)]
    return piecewise.from_derivatives(axes, [k], lambda x, nu: plain(x[..., 0], nu[0]))


def _tensor_bspline(t: Sequence[Floats], c: Floats, k: Any, extrapolate: Any) -> Piecewise:
    from scipy.interpolate import NdBSpline

    if len(t) == 1:
        return _bspline(t[0], c, int(k[0]), extrapolate)
    plain = NdBSpline(tuple(t), c, tuple(k))
    axes = [_bspline_axis(knots, n, extrapolate) for knots, n in zip(t, k, strict=True)]
    return piecewise.from_derivatives(axes, k, lambda x, nu: plain(x, nu=nu))


def _from_univariate(spline: Any) -> Piecewise:
    """`ext` says what holds outside: 0 extrapolates, 1 is zero, 2 raises and 3 holds the ends."""
    t, c, k = spline._eval_args
    table = _bspline(t, c, k, spline.ext == 0)
    if spline.ext == 1:
        return piecewise.filled(table, 0, 0)
    return piecewise.held(table) if spline.ext == 3 else table


def _from_bivariate(spline: Any) -> Piecewise:
    """FITPACK moves a point outside the rectangle to its edge."""
    knots, degrees = spline.get_knots(), spline.degrees
    shape = [len(t) - k - 1 for t, k in zip(knots, degrees, strict=True)]
    c = spline.get_coeffs().reshape(shape)
    return piecewise.held(_tensor_bspline(knots, c, degrees, False))


def _from_interp1d(source: Any) -> Piecewise | None:
    x, y = np.asarray(source.x, dtype=float), np.ravel(source.y) * np.float64(1)
    if len(y) != len(x) or np.iscomplexobj(y) or not (len(x) > 1 and (np.diff(x) >= 0).all()):
        return None
    kind = source._kind
    beyond = source._extrapolate and not source.bounds_error
    if kind == "spline":
        if np.isnan(y).any() and source._spline.k > 1:
            return None
        table = _bspline(source._spline.t, source._spline.c.ravel(), source._spline.k, beyond)
    elif kind == "linear":
        widths = np.diff(x)
        slopes = np.diff(y) / np.where(widths > 0, widths, math.inf)
        starts = np.where(widths > 0, y[:-1], np.append(y[:-2], y[-1]))
        table = piecewise.from_pieces(x, x[:-1], np.c_[starts, slopes], beyond)
    else:
        inner = {"previous": x[1:], "next": x[:-1]}.get(kind, x[:-1] / 2 + x[1:] / 2)
        if kind in ("next", "nearest"):  # these are continuous from the left
            inner = np.minimum(np.nextafter(inner, math.inf), x[-1])
        table = piecewise.from_pieces(np.r_[x[0], inner, x[-1]], x, y[:, None], beyond)
        if kind in ("next", "nearest"):
            table = piecewise.continuous_from_left(table)
    if beyond or source.bounds_error:
        return table
    below, above = source._fill_value_below, source._fill_value_above
    return piecewise.filled(table, np.asarray(below, float).item(), np.asarray(above, float).item())


def _from_grid(source: Any) -> Piecewise | None:
    from scipy.interpolate import PchipInterpolator

    grid, values = [np.asarray(x, dtype=float) for x in source.grid], np.asarray(source.values)
    if values.ndim != len(grid) or values.dtype.kind == "c" or min(map(len, grid)) < 2:
        return None
    values, beyond = values.astype(float), source.fill_value is None and not source.bounds_error
    if source.method in ("linear", "slinear_legacy"):
        knots = [np.r_[x[0], x, x[-1]] for x in grid]
        table = _tensor_bspline(knots, values, [1] * len(grid), beyond)
    elif source.method == "nearest":
        knots = [np.r_[x[0], np.nextafter(x[:-1] / 2 + x[1:] / 2, math.inf), x[-1]] for x in grid]
        table = piecewise.continuous_from_left(
            _tensor_bspline(knots, values, [0] * len(grid), beyond)
        )
    elif source.method == "pchip" and len(grid) == 1 and np.isfinite(values).all():
        table = _from_ppoly(PchipInterpolator(grid[0], values, extrapolate=beyond))
    elif source.method in ("slinear", "cubic", "quintic"):
        table = _tensor_bspline(source._spline.t, source._spline.c, source._spline.k, beyond)
    else:
        return None
    if beyond or source.bounds_error:
        return table
    return piecewise.filled(table, float(source.fill_value), float(source.fill_value))


_READERS: dict[str, Callable[[Any], Piecewise | None]] = {
    "PPoly": _from_ppoly,
    "BPoly": _from_bpoly,
    "NdPPoly": _from_ndppoly,
    "BSpline": lambda s: _bspline(s.t, s.c, s.k, s.extrapolate),
    "NdBSpline": lambda s: _tensor_bspline(s.t, s.c, s.k, s.extrapolate),
    "UnivariateSpline": _from_univariate,
    "BivariateSpline": _from_bivariate,
    "interp1d": _from_interp1d,
    "RegularGridInterpolator": _from_grid,
}

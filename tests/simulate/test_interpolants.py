"""Each of SciPy's interpolants and NumPy's polynomials means in a model what it does in Python."""

import math
import pickle

import numpy as np
import pytest
from scipy import interpolate
from scipy.integrate import quad
from support import error, solve

import pyide

X = np.array([0.5, 0.9, 1.1, 1.5, 2.7, 3.0, 3.5])
Y = np.array([1, 0.2, -1, 0.5, 2, 0, 1.5])
Z = np.random.default_rng(0).random((7, 7))
CUTS = np.unique([*X, *(X[1:] + X[:-1]) / 2])
KINDS = ["linear", "nearest", "nearest-up", "previous", "next", "zero", "slinear", "cubic", 5]
METHODS = ["linear", "nearest", "slinear", "cubic"]
INTEGRATOR = "input u | y' = u | y(0) = 0 | seen = u"


def grid(points, values, method, fill):
    return interpolate.RegularGridInterpolator(points, values, method, False, fill)


WHOLE_LINE = {
    **{
        f"{kind}, fill {fill}": interpolate.interp1d(
            X, Y, kind, bounds_error=False, fill_value=fill
        )
        for kind in KINDS
        for fill in (0.0, (-2.0, 3.0), "extrapolate")
        if not (fill == "extrapolate" and kind in ("previous", "next"))
    },
    **{
        f"FITPACK of degree {k}, {ext}": interpolate.InterpolatedUnivariateSpline(
            X, Y, k=k, ext=ext
        )
        for k in (1, 3)
        for ext in ("extrapolate", "zeros", "const")
    },
    **{
        f"grid, {method}, fill {fill}": grid([X], Y, method, fill)
        for method in [*METHODS, "pchip"]
        for fill in (None, 2.0)
    },
    "unsorted": interpolate.interp1d(X[::-1], Y, fill_value="extrapolate"),
    "one row": interpolate.interp1d(X, Y[None], fill_value="extrapolate"),
    "repeated point": interpolate.interp1d([0, 1.5, 1.5, 4], [0, 1, 3, 2]),
    "smoothed": interpolate.UnivariateSpline(X, Y, s=1),
    "its derivative": interpolate.UnivariateSpline(X, Y, s=0, ext=3).derivative(),
    "least squares": interpolate.LSQUnivariateSpline(X, Y, [1.5]),
    "penalised": interpolate.make_smoothing_spline(X, Y, lam=0.01),
    "Akima": interpolate.Akima1DInterpolator([0, *X, 4], [0, *Y, 1]),
    "degree 0": interpolate.make_interp_spline(X, Y, k=0),
    "last piece of no width": interpolate.PPoly([[1.0, 2.0], [10.0, 0.0]], [0, 1.5, 1.5]),
    "first piece of no width": interpolate.PPoly([[1.0, 2.0], [0.0, 10.0]], [1.5, 1.5, 6]),
    "inner piece of no width": interpolate.PPoly([[1.0, 7.0, 3.0]], [0, 1.5, 1.5, 6]),
    "only a piece of no width": interpolate.PPoly([[2.0], [1.0]], [1.5, 1.5]),
    "gap that is not read": interpolate.interp1d([0, 1.5, 5, 6, 7], [1, 2, 0, np.nan, 1]),
    "poly1d": np.poly1d([1, -2, 3]),
    "constant": np.polynomial.Polynomial([2]),
    "fitted polynomial": np.polynomial.Polynomial.fit(X, Y, 4),
    "Chebyshev": np.polynomial.Chebyshev(np.cos(np.arange(40)), domain=[0, 4]),
    "Laguerre": np.polynomial.Laguerre(Y),
}


def value(source, *point):
    takes_points = isinstance(source, interpolate.RegularGridInterpolator | interpolate.NdPPoly)
    return np.asarray(source([point]) if takes_points else source(*point)).item()


@pytest.mark.parametrize("kind", WHOLE_LINE)
def test_values_and_area_are_the_librarys(kind):
    source = WHOLE_LINE[kind]
    sol = pickle.loads(pickle.dumps(solve(INTEGRATOR, 4, inputs={"u": source})))
    times = [*np.linspace(0.013, 3.99, 40), *X]
    assert error(sol(times, "seen"), [value(source, t) for t in times]) < 1e-10
    area = quad(lambda t: value(source, t), 0, 4, points=CUTS, limit=200)[0]
    assert sol(4, "y") == pytest.approx(area, rel=1e-8, abs=1e-8)


@pytest.mark.parametrize("kind", WHOLE_LINE)
def test_the_derivative_by_a_dead_time_follows_every_jump(kind):
    source = WHOLE_LINE[kind]
    text = "input u | y' = u(t - lag) | y(0) = 0 | lag = -0.07"
    sol = solve(text, 3.8, inputs={"u": source}, sensitivities=["lag"])
    exact = value(source, 0.07) - value(source, 3.87)
    assert sol.sensitivity(3.8, "y", "lag") == pytest.approx(exact, rel=1e-7, abs=1e-7)


@pytest.mark.parametrize("kind", KINDS[:7])
@pytest.mark.parametrize("start", [0, 1.7e9])
def test_a_short_dose_after_a_long_rest_is_delivered(kind, start):
    dose = interpolate.interp1d(start + np.array([0, 69, 70, 71, 100]), [0, 0, 10, 0, 0], kind)
    text = f"input u | y' = u | y({start}) = 0"
    sol = solve(text, start + 100, start=start, inputs={"u": dose}, rtol=1e-6, atol=1e-6)
    assert sol.y[0, -1] == pytest.approx(10, rel=1e-5)


@pytest.mark.parametrize(
    "source",
    [
        *(interpolate.interp1d(X, Y, kind) for kind in KINDS),
        interpolate.interp1d(X, Y, bounds_error=False),
        interpolate.interp1d(X, Y, "next", fill_value="extrapolate"),
        interpolate.interp1d([*X, 5, 6], [*Y, np.nan, 1]),
        interpolate.UnivariateSpline(X, Y, ext="raise"),
        interpolate.RegularGridInterpolator([X], Y),
        interpolate.Akima1DInterpolator(X, Y),
    ],
)
def test_where_scipy_has_no_value_the_solve_fails(source):
    with pytest.raises(pyide.SolveError, match="outside its range") as caught:
        solve("input u | y' = u | y(0.5) = 0", 4, start=0.5, inputs={"u": source})
    assert caught.value.t == pytest.approx(3.5)


@pytest.mark.parametrize("end", [1e15, 1e100, math.inf])
def test_a_last_step_for_ever_does_not_open_the_start(end):
    steps = interpolate.PPoly([[10.0, 0.0]], [5, 6, end], extrapolate=False)
    assert solve("input u | y' = u | y(5) = 0", 9, 5, inputs={"u": steps})(9, "y") == pytest.approx(
        10
    )
    with pytest.raises(pyide.SolveError, match="outside its range"):
        solve(INTEGRATOR, 8, inputs={"u": steps})


SURFACES = {
    **{
        f"{each}, {fill}": grid([X, X[::-1]], Z, each, fill)
        for each in METHODS
        for fill in (None, 2)
    },
    "rectangle": interpolate.RectBivariateSpline(X, X, Z, kx=1, ky=3),
    "its method": interpolate.RectBivariateSpline(X, X, Z).ev,
    "pieces": interpolate.NdPPoly(Z[:6, :6].reshape(3, 2, 2, 3), (X[:5:2], X[::2])),
}


@pytest.mark.parametrize("kind", SURFACES)
def test_a_kernel_of_two_arguments_is_the_librarys(kind):
    kernel = SURFACES[kind]
    text = "input K | x' = 1 | x(0) = 0 | F = integral(K(t, s)*x(s), s, 0, t)"
    sol = solve(text, 4, inputs={"K": kernel})
    for t in (0.3, 2.2, 3.9):
        exact = quad(lambda s, t=t: value(kernel, t, s) * s, 0, t, points=CUTS[t > CUTS])[0]
        assert sol(t, "F") == pytest.approx(exact, rel=1e-8)


def test_interpolants_of_scattered_points_are_called_as_they_expect():
    corners = np.array([[0, 0], [0, 2], [2, 0], [2, 2]], dtype=float)
    text = "input K | y' = K(1, t) | y(0) = 0"
    for kind in (interpolate.RBFInterpolator, interpolate.LinearNDInterpolator):
        sol = solve(text, 1, inputs={"K": kind(corners, corners[:, 1])}, max_step=0.01)
        assert sol(1, "y") == pytest.approx(1 / 2)


@pytest.mark.parametrize(
    "base", [interpolate.PchipInterpolator, interpolate.interp1d, interpolate.Akima1DInterpolator]
)
def test_a_subclass_is_read_through_its_own_call_and_keeps_its_knots(base):
    class Doubled(base):
        def __call__(self, x):
            return 2 * super().__call__(x)

    x, y = [0, 68, 69, 70, 71, 72, 100], [0, 0, 0, 10, 0, 0, 0]
    area = quad(base(x, y), 68, 72, points=x[2:5])[0]
    sol = solve(INTEGRATOR, 100, inputs={"u": Doubled(x, y)})
    assert sol(100, "y") == pytest.approx(2 * area)


def test_masked_points_of_a_pair_are_left_out():
    values = np.ma.masked_values([1.0, 1.0, -999.0, 1.0, 1.0], -999.0)
    assert solve(INTEGRATOR, 4, inputs={"u": (np.arange(5), values)})(4, "y") == pytest.approx(4)


def test_a_masked_value_of_a_function_is_no_number():
    with pytest.raises(pyide.SolveError, match="NaN"):
        solve(INTEGRATOR, 4, inputs={"u": lambda t: np.ma.sqrt(1 - t)})


@pytest.mark.parametrize("form", ["held", "grid"])
def test_guess_reads_the_same_inputs(form):
    x, y = np.array([0, 2.0, 3, 10]), np.array([0, 3.0, 1, 1])
    source = interpolate.interp1d(x, y, "previous") if form == "held" else grid([x], y, "linear", 0)
    model, times = pyide.Model("input u\ny' = u - k*y\ny(0) = 1"), np.linspace(0, 8, 81)
    data = {
        "t": times,
        "y": pyide.solve(model, (0, 8), params={"k": 0.7}, inputs={"u": source})(times, "y"),
    }
    found = pyide.guess(model, data, estimate=["k"], inputs={"u": source})
    assert found.params["k"] == pytest.approx(0.7, rel=1e-2)

"""Inputs as splines, steps and callables."""

import math
import pickle

import numpy as np
import pytest
from scipy import interpolate
from scipy.integrate import quad
from support import error, solve

import pyide

X = np.array([0, 0.4, 1.1, 1.5, 2.7, 3.0, 4.0])
Y = np.array([1, 0.2, -1, 0.5, 2, 0, 1.0])
SPLINES = {
    "cubic": interpolate.CubicSpline(X, Y),
    "periodic": interpolate.CubicSpline(X / 3, Y, bc_type="periodic"),
    "extrapolated": interpolate.CubicSpline(1 + X / 2, Y / 50),
    "pchip": interpolate.PchipInterpolator(X, Y),
    "steps": interpolate.PPoly([Y[:-1]], X),
    "descending": interpolate.PPoly([Y[:-1], Y[1:]], X[::-1]),
    "linear": interpolate.make_interp_spline(X, Y, k=1),
    "quintic": interpolate.make_interp_spline(X, Y, k=5),
    "bernstein": interpolate.BPoly([Y[:-1], Y[1:]], X),
}
INTEGRATOR = "input u | y' = u | y(0) = 0"
T = np.linspace(0, 4, 21)


@pytest.mark.parametrize("kind", SPLINES)
def test_a_spline_is_integrated_exactly(kind):
    spline = SPLINES[kind]
    sol = pickle.loads(pickle.dumps(solve(INTEGRATOR, 4, inputs={"u": spline})))
    assert error(sol(T, "y"), [spline.integrate(0, t) for t in T]) < 1e-12


def test_knots_are_breakpoints():
    assert solve(INTEGRATOR, 3.5, inputs={"u": (X, Y)}).breakpoints == pytest.approx(X[2:-2])
    assert solve(INTEGRATOR, 3.5, inputs={"u": SPLINES["steps"]}).breakpoints == pytest.approx(
        X[1:-1]
    )


@pytest.mark.parametrize("source", [(X, Y), interpolate.CubicSpline(X, Y, extrapolate=False)])
def test_reading_outside_the_range_fails(source):
    assert solve(INTEGRATOR, 4, inputs={"u": source}).t[-1] == 4
    with pytest.raises(pyide.SolveError, match=r"'u' is read at 4\.0.*outside") as caught:
        solve(INTEGRATOR, 5, inputs={"u": source})
    assert caught.value.t == pytest.approx(4)


def test_a_spline_of_the_state():
    # y' = 1 + |y - 1|, through a table.
    table = interpolate.make_interp_spline([0, 1, 99], [2, 1, 99], k=1)
    sol = solve("input f | y' = f(y) | y(0) = 0", 2, inputs={"f": table})
    assert sol(2, "y") == pytest.approx(math.exp(2) / 2, rel=1e-9)


@pytest.mark.parametrize("kind", ["cubic", "steps", "linear"])
def test_a_tabulated_kernel(kind):
    kernel = SPLINES[kind]
    text = (
        "input K | x'' = -x | x(t < 0) = sin(t) | y(0) = 0 | y' = integral(K(t - s)*x(s), s, 0, t)"
    )
    exact = quad(lambda u: kernel(u) * (1 - math.cos(4 - u)), 0, 4, points=X[1:-1])[0]
    assert solve(text, 4, inputs={"K": kernel})(4, "y") == pytest.approx(exact, abs=1e-9)


def test_a_kernel_of_two_arguments():
    knots = np.array([0, 0, 0, 1.3, 2.2, 4, 4, 4])
    kernel = interpolate.NdBSpline((knots, knots), np.random.default_rng(0).random((5, 5)), 2)
    text = "input K | x' = 1 | x(0) = 0 | F = integral(K(t, s)*x(s), s, 0, t)"
    exact = quad(lambda s: kernel([3.0, s]) * s, 0, 3, points=[1.3, 2.2])[0]
    for source in (kernel, lambda t, s: kernel([t, s])):
        assert solve(text, 4, inputs={"K": source})(3, "F") == pytest.approx(exact, rel=1e-9)


def test_an_earlier_solution_is_the_past():
    whole = solve("y' = -y(t - 1) | y(t < 0) = 1", 14)
    inputs = {"past": lambda t: whole(t, "y")}
    rest = solve("input past | y' = -y(t - 1) | y(t < 10) = past", 14, start=10, inputs=inputs)
    assert error(rest(10 + T), whole(10 + T)) < 1e-9


def test_a_callable_with_a_jump_is_handled_by_error_control():
    sol = solve(INTEGRATOR, 4, inputs={"u": lambda t: float(t > 1.234)}, max_step=1)
    assert sol(4, "y") == pytest.approx(4 - 1.234, rel=1e-8)


def test_what_a_callable_raises_is_the_cause():
    with pytest.raises(pyide.SolveError, match="'u' raised ValueError") as caught:
        solve(INTEGRATOR, 4, inputs={"u": lambda t: math.sqrt(1 - t)})
    assert isinstance(caught.value.__cause__, ValueError)


@pytest.mark.parametrize(
    ("inputs", "words"),
    [({}, "not supplied"), ({"u": 3}, "must be a SciPy spline"),
     ({"u": (X, Y), "v": 1}, "not an input"),
     ({"u": (np.roll(X, 1), Y)}, "no cubic spline"),
     ({"u": interpolate.CubicSpline(X, np.c_[Y, Y])}, "one real value")],
)  # fmt: skip
def test_mistakes(inputs, words):
    with pytest.raises(pyide.Error, match=words):
        solve(INTEGRATOR, 1, inputs=inputs)

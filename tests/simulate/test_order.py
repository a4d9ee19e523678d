"""Orders of convergence: of the past-stage schemes, of users' tableaux, and of the harness."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from support import CASES, error, model

import pyide
from pyide.simulate import dormand_prince, methods

COS = pyide.Model(CASES["paper_cos"]["model"])
GAUSS = pyide.Model(CASES["paper_vk_gauss"]["model"])
COMPARTMENT = CASES["paper_compartment"]["model"]
DELAY = model("y' = -2*y(t - 1)*(1 + y) | y(t < 0) = 1 + t")
RK4 = pyide.Tableau(
    [["1/2"], [0, "1/2"], [0, 0, 1]], ["1/6", "1/3", "1/3", "1/6"], [0, "1/2", "1/2", 1]
)

past = pytest.mark.parametrize("order", [2, 3, 4])
both = pytest.mark.parametrize("interpolation", ["hermite", "newton"])


def measured(equation, end, order, steps, **options):
    method = f"past{order}" if isinstance(order, int) else order
    return pyide.estimate_order(equation, (0, end), method=method, steps=steps, **options)


@past
@both
def test_cosine(order, interpolation):
    found = measured(COS, 2, order, [64, 128, 256, 512], exact=np.cos, interpolation=interpolation)
    assert found.reliable
    assert found.order == pytest.approx(order, abs=0.2)


@past
@both
def test_gaussian_kernel(order, interpolation):
    found = measured(GAUSS, 20, order, [128, 256, 512], interpolation=interpolation)
    assert found.order == pytest.approx(order, abs=0.2)


@past
@both
@pytest.mark.parametrize("unit", [1, 3600])
def test_a_stepped_input_costs_no_order_in_any_unit_of_time(order, interpolation, unit):
    text = (
        "z1' = (-k12*z1 + k21*z2 - mu*z1*integral(K((t - s)/h)*z1(s), s, 0, t)/h + dose(t/h))/h\n"
        "z2' = (k12*z1 - k21*z2)/h\n" + COMPARTMENT.split("\n", 2)[2]
    )
    options = {"params": {"h": unit}, "interpolation": interpolation}
    found = measured(pyide.Model(text), 10 * unit, order, [40, 80, 160, 320], **options)
    assert found.order > order - 0.2


@both
def test_a_spline_kernel_keeps_order_four(interpolation):
    knots = np.array([0, 0.7, 1.9, 3.1, 5.3, 8.2, 20])
    inputs = {"K": CubicSpline(knots, [1, 0.9, 0.4, 0.45, 0.1, 0.02, 0])}
    equation = model(
        "input K | y' = y*(1 - y/10 - integral(K(t - s)*y(s), s, 0, t)/2) | y(0) = 0.1"
    )
    found = measured(
        equation, 20, 4, [128, 256, 512, 1024], inputs=inputs, interpolation=interpolation
    )
    assert found.reliable
    assert found.order == pytest.approx(4, abs=0.2)


@past
@both
@pytest.mark.parametrize("lag", ["0.7", "0.001", "y^2/2 + 0.5"])
def test_retarded_terms(order, interpolation, lag):
    equation = model(f"y' = -y(t - ({lag}))*(1 + sin(t)) | y(t < 0) = 0.5 | y(0) = 1")
    found = measured(equation, 4, order, [128, 256, 512, 1024], interpolation=interpolation)
    assert found.order > order - 0.2


@pytest.mark.parametrize(
    ("method", "order", "steps"),
    [("dopri5", 5, [64, 128, 256]), ("dop853", 8, [32, 48, 64]), ("radau", 5, [32, 64, 128]),
     (RK4, 4, [64, 128, 256])],
)  # fmt: skip
def test_other_methods_on_a_delay_and_an_integral(method, order, steps):
    delay = model("y' = cos(9*t) - pi/2*y(t - 1) | y(t < 0) = 1")
    integral = model("y' = cos(9*t) - y - integral(y(s)/(1 + t*s), s, 0, t) | y(0) = 1")
    for equation in (delay, integral):
        assert measured(equation, 4, method, steps).order == pytest.approx(order, abs=0.2)


def test_radau_has_the_order_of_its_dense_output_when_the_step_does_not_divide_the_lag():
    equation = model("y' = -2*y(t - 1)*(1 + y) | y(t < 0) = 1 + t")
    found = measured(equation, 4, "radau", [4 * k + 1 for k in (16, 32, 64, 128)])
    assert found.order == pytest.approx(4, abs=0.2)


@both
@pytest.mark.parametrize("method", ["past2", "past3", "past4"])
@pytest.mark.parametrize(
    "name", ["paper_compartment", "thesis_case4_mackey_glass", "paper_vk_window"]
)
def test_adaptive_past_schemes_and_their_sensitivities(name, method, interpolation):
    case, rtol = CASES[name], 1e-4 if method == "past2" else 1e-6
    sol = pyide.solve(
        pyide.Model(case["model"]), case["t_span"], method=method, interpolation=interpolation,
        rtol=rtol, atol=rtol, sensitivities=list(case["sensitivities"]),
    )  # fmt: skip
    for state, reference in case["values"].items():
        assert error(sol(case["t"], state), reference) < 100 * rtol
        for parameter, rows in case["sensitivities"].items():
            assert error(sol.sensitivity(case["t"], state, parameter), rows[state]) < 1000 * rtol


def test_a_fit_with_a_past_scheme():
    t = np.arange(1.0, 11)
    data = {"t": t, "y": pyide.solve(GAUSS, (0, 10), rtol=1e-10)(t, "y")}
    fit = pyide.fit(
        GAUSS, data, estimate=["c", "m"], start={"c": 0.4, "m": 2}, method="past4", steps=200
    )
    assert fit.params == pytest.approx({"c": 0.5, "m": 3}, rel=1e-3)


@past
@both
@pytest.mark.parametrize("equation", [COS, DELAY, pyide.Model(COMPARTMENT)])
def test_mpmath_and_cython_agree(equation, order, interpolation):
    options = {"method": f"past{order}", "steps": 10, "interpolation": interpolation}
    double, precise = (pyide.solve(equation, (0, 1.7), digits=d, **options) for d in (None, 30))
    t = np.linspace(0, 1.7, 18)
    assert error(precise(t).astype(float), double(t)) < 1e-9


def test_order_four_below_the_floor_of_doubles():
    found = measured(COS, 1e-3, 4, [16, 32, 64], exact=mpmath.cos, digits=40)
    assert found.errors.max() < 1e-16
    assert found.order == pytest.approx(4, abs=0.2)
    assert mpmath.mp.dps == 15


def test_digits_keep_constants_exact():
    sol = pyide.solve(
        model("y' = k/3 + pi | y(0) = 0.1 | k = 0.1"), (0, 1), method="past2", steps=2, digits=40
    )
    with mpmath.workdps(40):
        assert abs(sol(1, "y") - mpmath.mpf(4) / 30 - mpmath.pi) < 1e-38


@pytest.mark.parametrize(
    "text",
    ["y' = -y | at 0.5: y = 2", "y' = t > sqrt(0.5)", "y' = integral(y(s)/sqrt(t - s), s, 0, t)",
     "y' = integral(max(y(s), 2), s, 0, t)"],
)  # fmt: skip
def test_digits_refuse_what_they_would_blur(text):
    with pytest.raises(pyide.Error, match="digits"):
        pyide.solve(model(f"{text} | y(0) = 1"), (0, 1), method="past4", steps=4, digits=30)


def test_points_at_the_floor_are_left_out():
    found = measured(DELAY, 4, "dop853", [8, 16, 32, 256, 512])
    assert list(found.used) == [True, True, True, False, False]
    assert "at the floor" in str(found)


def test_scattered_slopes_are_flagged():
    equation = model("input u | y' = u | y(0) = 0")
    found = measured(
        equation,
        1,
        RK4,
        [10, 20, 40, 80, 160],
        inputs={"u": lambda t: float(t > 0.3141)},
        exact=[0.6859],
    )
    assert not found.reliable
    assert "local slopes" in str(found)


def test_no_order_when_every_error_is_rounding():
    with pytest.warns(UserWarning, match="rounding floor"):
        assert not measured(
            model("y' = 1 | y(0) = 0"), 1, 4, [8, 16, 32], exact=lambda t: t
        ).reliable


def test_orders_from_the_order_conditions():
    assert [methods.past_tableau(f"past{p}").order for p in (2, 3, 4)] == [2, 3, 4]
    assert repr(methods.past_tableau("past4")) == "<Tableau of 5 stages and order 4(3)>"
    a = dormand_prince.DOPRI5_A
    assert pyide.Tableau(a[:6], a[6], [sum(row) for row in a[:6]]).order == 5
    a, c = dormand_prince.DOP853_A, dormand_prince.DOP853_C
    assert pyide.Tableau(a[:12], a[12], c[:12]).order == 8
    assert pyide.Tableau(np.diag([0.5, 0.5, 1], -1), [1 / 6, 1 / 3, 1 / 3, 1 / 6], RK4.c).order == 4


def test_rational_entries_are_judged_exactly():
    tiny = Fraction(1, 10**30)
    assert pyide.Tableau(RK4.a, [RK4.b[0] + tiny, *RK4.b[1:3], RK4.b[3] - tiny], RK4.c).order == 1


def test_a_users_pair_controls_its_error():
    bogacki_shampine = pyide.Tableau(
        [["1/2"], [0, "3/4"]], ["2/9", "1/3", "4/9"], [0, "1/2", "3/4"],
        embedded=["7/24", "1/4", "1/3", "1/8"],
        dense=[[1, "-4/3", "5/9"], [0, 1, "-2/3"], [0, "4/3", "-8/9"], [0, -1, 1]],
    )  # fmt: skip
    t = np.linspace(0, 2, 21)
    assert (
        error(pyide.solve(COS, (0, 2), method=bogacki_shampine, rtol=1e-8)(t, "y"), np.cos(t))
        < 1e-6
    )


@pytest.mark.parametrize(
    ("arguments", "words"),
    [(([[1]], [1], [1]), "explicit"), (([[1]], [0.5, 0.5], [0, 0.5]), "sums to"),
     (([[1]], [1, "x"], [0, 1]), "not a finite number"),
     (([[]], [1], [0], None, [[0.5]]), "dense")],
)  # fmt: skip
def test_mistakes_in_a_tableau(arguments, words):
    with pytest.raises(pyide.Error, match=words):
        pyide.Tableau(*arguments)

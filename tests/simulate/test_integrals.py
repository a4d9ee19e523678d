"""Integral terms, against closed forms and against quadrature of the dense output."""

import math

import mpmath
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import beta, erf, exp1, gammainc
from support import difference, error, model, solve, solve_by_default

from pyide.compiler.programs import compile_dynamics

T = np.linspace(0, 4, 17)
KNOWN = "x'' = -x | x(t < 0) = sin(t)"  # so x = sin(t) at all times


def reference(integrand, lower, upper, points=None):
    def at(t):
        a, b = lower(t), upper(t)
        if a == b:
            return 0
        inside = [p for p in (points(t) if points else []) if a < p < b] or None
        return quad(lambda s: integrand(t, s), a, b, points=inside, epsabs=1e-13, epsrel=1e-12)[0]

    return at


sin, exp = math.sin, math.exp
zero, now = (lambda t: 0), (lambda t: t)
INTEGRALS = {
    "sin(x(s) - x), s, 0, t": reference(lambda t, s: sin(sin(s) - sin(t)), zero, now),
    "x(s)*x(t - s), s, 0, t": lambda t: (sin(t) - t * math.cos(t)) / 2,
    "x(t - s)*exp(-s), s, 0, 2": reference(lambda t, s: sin(t - s) * exp(-s), zero, lambda t: 2),
    "x(t + s), s, -1, 0": lambda t: math.cos(t - 1) - math.cos(t),
    "x(s), s, t, t - 1": lambda t: math.cos(t) - math.cos(t - 1),
    "x(s), s, t/2, t": lambda t: math.cos(t / 2) - math.cos(t),
    "x(s), s, 0, t - 1": lambda t: 1 - math.cos(t - 1),
    "x(s), s, -2, t": lambda t: math.cos(2) - math.cos(t),
    "x(s), s, t - 2 - x, t - x^2": lambda t: math.cos(t - 2 - sin(t)) - math.cos(t - sin(t) ** 2),
    "x''(s)*x(s - 1)/(1 + t - s), s, 0, t": reference(
        lambda t, s: -sin(s) * sin(s - 1) / (1 + t - s), zero, now
    ),
    "exp(-(t - s))*x(s), s, -inf, t": lambda t: (sin(t) - math.cos(t)) / 2,
    "exp(-(t - s))*x(s), s, -inf, t - 1": lambda t: (sin(t - 1) - math.cos(t - 1)) / 2 / math.e,
    "(t - s)^3*exp(s - t)*cos(2*(t - s) + 1)*x(s), s, 0, t": reference(
        lambda t, s: (t - s) ** 3 * exp(s - t) * math.cos(2 * (t - s) + 1) * sin(s), zero, now
    ),
    "(1 + t - s)^2*(t*x(s) + x), s, 0, t": reference(
        lambda t, s: (1 + t - s) ** 2 * (t * sin(s) + sin(t)), zero, now
    ),
    "exp(-(2 + x)*(t - s))*x(s), s, 0, t": reference(
        lambda t, s: exp(-(2 + sin(t)) * (t - s)) * sin(s), zero, now
    ),
    "max(x(s) - 0.5, 0)/(1 + t - s), s, t - 3, t": reference(
        lambda t, s: max(sin(s) - 0.5, 0) / (1 + t - s),
        lambda t: t - 3, now, lambda t: [math.pi / 6, 5 * math.pi / 6],
    ),
    "x(s) > 0.5, s, t - 3, t": reference(
        lambda t, s: sin(s) > 0.5, lambda t: t - 3, now, lambda t: [math.pi / 6, 5 * math.pi / 6]
    ),
    "abs(x(s) - x), s, 0, t": reference(
        lambda t, s: abs(sin(s) - sin(t)), zero, now, lambda t: [math.pi - t]
    ),
    "floor(t - s)*x(s), s, 0, t": reference(
        lambda t, s: math.floor(t - s) * sin(s), zero, now, lambda t: t - np.arange(5)
    ),
    "x(s)/s, s, 0, t": reference(lambda t, s: sin(s) / s, zero, now),
    "log(t - s)*x(s), s, 0, t": lambda t: t and quad(
        lambda u: sin(t - u), 0, t, weight="alg-loga", wvar=(0, 0), epsabs=1e-13
    )[0],
    "x(s)/sqrt(t - 1 - s), s, -2, t - 1": lambda t: quad(
        sin, -2, t - 1, weight="alg", wvar=(0, -0.5), epsabs=1e-13
    )[0],
    "x(s)*integral(x(v)/(1 + t - v), v, s - 1, s), s, t - 1, t": reference(
        lambda t, s: sin(s) * quad(lambda v: sin(v) / (1 + t - v), s - 1, s)[0],
        lambda t: t - 1, now,
    ),
    "integral(x(v), v, 0, s)/(1 + t - s), s, 0, t": reference(
        lambda t, s: (1 - math.cos(s)) / (1 + t - s), zero, now
    ),
    "exp(-((t - s - 3)/0.003)^2)*x(s)/0.003, s, t - 50, t": lambda t: (
        math.sqrt(math.pi) * exp(-(0.003**2) / 4) * sin(t - 3)
    ),
    "1e6*exp(-1e6*(t - s))*x(s), s, t - 50, t": lambda t: (
        (sin(t) - 1e-6 * math.cos(t)) / (1 + 1e-12)
    ),
}  # fmt: skip


@pytest.mark.parametrize("integral", INTEGRALS)
def test_observed_and_in_an_equation(integral):
    exact = INTEGRALS[integral]
    sol = solve(f"{KNOWN} | F = integral({integral}) | y' = F | y(0) = 0", 4)
    assert error(sol(T, "F"), [exact(t) for t in T]) < 1e-8
    kinks = [1, 2, 3, math.pi / 6, math.pi / 2, 5 * math.pi / 6, math.pi, 3 + math.pi / 6]
    total = quad(exact, 0, 4, points=kinks, epsabs=1e-10, epsrel=1e-10)[0]
    assert error(sol(4, "y"), total) < 1e-8


@pytest.mark.parametrize("power", [-0.999, -0.9, -0.5, -0.01, 0.3])
def test_singular_kernel_of_any_strength(power):
    text = "y' = 2*t + integral((t - s)^a*y(s), s, 0, t) - c*t^(a + 3) | y(0) = 0"
    text = text.replace("+ integral", "- (1 + a)*integral").replace("- c", "+ (1 + a)*c")
    sol = solve(text, 4, params={"a": power, "c": beta(power + 1, 3)})
    assert error(sol(T, "y"), T**2) < 1e-9


def test_singular_at_both_ends():
    sol = solve(
        "F = integral((t - s)^-0.6*s^-0.3, s, 0, t) | G = integral(1/sqrt(t^2 - s^2), s, 0, t)", 4
    )
    assert error(sol(T[1:], "F"), beta(0.4, 0.7) * T[1:] ** 0.1) < 1e-9
    assert error(sol(T[1:], "G"), math.pi / 2) < 1e-9


def test_singular_at_a_lower_limit_that_moves():
    sol = solve(
        f"{KNOWN} | y' = integral(x(s)/sqrt(s - t + 1), s, t - 1, t) | y(0) = 0", 4, rtol=1e-8
    )
    exact = quad(lambda v: math.cos(v - 1) - math.cos(v + 3), 0, 1, weight="alg", wvar=(-0.5, 0))[0]
    assert sol(4, "y") == pytest.approx(exact, rel=1e-7)


def test_caputo_derivative_under_the_integral():
    text = "y' = 2*t + 8/3*t^1.5 - integral(y'(s)/sqrt(t - s), s, 0, t) | y(0) = 0"
    assert error(solve(text, 4)(T, "y"), T**2) < 1e-8


@pytest.mark.parametrize("shape", [0.02, 0.5, 1, 7.3, 400])
def test_gamma_density_of_any_shape(shape):
    kernel = "K(u) = b^a*u^(a - 1)*exp(-b*u)/gamma(a)"
    text = f"x' = 0 | x(t < 0) = 0 | x(0) = 1 | {kernel} | F = integral(K(t - s)*x(s), s, -inf, t)"
    sol = solve(text, 4000, params={"a": shape, "b": shape})
    t = np.append(T, 4000)
    assert error(sol(t, "F"), gammainc(shape, shape * t)) < 1e-9


def test_heavy_tail_over_the_infinite_past():
    text = "y' = 2 - integral(y(s)/(1 + t - s)^1.5, s, -inf, t) | y(t < 0) = 1"
    assert error(solve(text, 4)(T, "y"), 1) < 1e-9


def test_a_history_that_switches_on_far_back():
    text = "y' = 0 | y(t < 0) = t < -1000 | F = integral(y(s)*exp((s - t)/500), s, -inf, t)"
    assert error(solve(text, 4)(T, "F"), 500 * np.exp(-(T + 1000) / 500)) < 1e-9


def test_a_narrow_kernel_far_back_in_a_long_solution():
    text = "x' = 1 | x(0) = 0 | F = integral(exp(-((t - s - 300)/0.2)^2)*x(s), s, 0, t)"
    t = np.array([299.9, 300.1, 500, 1000])
    exact = 0.1 * math.sqrt(math.pi) * (t - 300) * (1 + erf((t - 300) / 0.2))
    exact += 0.02 * np.exp(-(((t - 300) / 0.2) ** 2))
    assert error(solve(text, 1000)(t, "F"), exact) < 1e-9


@pytest.mark.parametrize("centre", [-30, 30])
def test_a_narrow_pulse_in_the_history_or_the_integrand(centre):
    text = (
        "y' = integral(x(s) + P(s), s, t - 100, t) | y(0) = 0 | x' = 0 | x(t < 0) = P(t) | "
        f"P(u) = exp(-((u - ({centre}))/0.002)^2)"
    )
    exact = 0.002 * math.sqrt(math.pi) * (2 * 60 if centre < 0 else 30)
    assert solve(text, 60)(60, "y") == pytest.approx(exact, rel=1e-8)


def test_a_window_does_not_drift():
    sol = solve("x' = -x | x(t < 0) = exp(-t) | B = integral(x(s), s, t - 1, t)", 60, atol=0)
    assert sol(60, "B") == pytest.approx(exp(-60) * (math.e - 1), rel=1e-7)


def test_an_integral_in_a_branch_that_is_not_taken_cannot_fail():
    sol = solve("y' = integral(x(s), s, 2, t) if t > 2 else 0 | x' = 1 | x(0) = 0 | y(0) = 0", 4)
    assert sol(4, "y") == pytest.approx(16 / 3, rel=1e-10)


def test_tiny_integrals_keep_their_relative_accuracy():
    text = f"{KNOWN} | y' = 1e20*integral(1e-20*x(s)*K(t - s), s, 0, t) | y(0) = 0 | K(u) = "
    exact = quad(lambda s: sin(s) * (1 - exp(-30 * (4 - s))) / 30, 0, 4, epsabs=1e-14, limit=200)[0]
    for kernel in ("exp(-30*u)", "exp(-30*sqrt(u^2))"):
        assert solve(text + kernel, 4)(4, "y") == pytest.approx(exact, rel=1e-8)


def test_stiffness_in_the_kernel_alone():
    forcing = "1e8*(1e4*sin(t) - cos(t))/(1e8 + 1)"
    text = f"y' = cos(t) + {forcing} - 1e8*integral(exp(-1e4*(t - s))*y(s), s, t - 1, t)"
    sol = solve(f"{text} | y(t < 0) = sin(t)", 4, rtol=1e-7)
    assert error(sol(T, "y"), np.sin(T)) < 1e-6
    assert sol.stats.steps < 300


@pytest.mark.parametrize(
    ("kernel", "hidden"),
    [("1", 1), ("exp(-r*u)", 1), ("u^3*exp(-r*u)", 4), ("exp(-u)*sin(r*u)", 2), ("1/(1 + u)", 0)],
)
def test_separable_kernels_become_hidden_states(kernel, hidden):
    equation = model(f"y' = -integral(K(t - s)*y(s), s, 0, t) | K(u) = {kernel} | y(0) = 1")
    assert compile_dynamics(equation._system, True, 0.0, (), False).blocks.states == 1 + hidden
    assert equation.states == ("y",)


def test_a_narrow_kernel_where_its_signal_is_zero_late_in_a_solve():
    text = "y' = sin(t) - y + 6*integral(exp(-(30*(t - s))^2)*y(s), s, 0, t) | y(0) = 1"
    sol = solve(text, 70, method="dop853", rtol=1e-12, atol=1e-15)
    assert sol(70, "y") == pytest.approx(sol(70 - 2 * math.pi, "y"), rel=1e-9)


@pytest.mark.parametrize(
    ("integrand", "area"),
    [
        ("1/(1 + (t - s)^2) if 1 < s < 1.001 else 0", np.arctan),
        ("1/(1 + (t - s)^2 + 1e30*(abs(s - 1.0005) > 0.0005))", np.arctan),
    ],
)
def test_a_pulse_that_stands_inside_the_kernel(integrand, area):
    sol = solve_by_default(f"y = integral({integrand}, s, 0, t) | z' = y - z | z(0) = 0", 200)
    t = np.linspace(1.1, 6, 50)
    assert sol(t, "y") == pytest.approx(area(t - 1) - area(t - 1.001), rel=1e-6)


@pytest.mark.parametrize("end", [1.001, 2])
def test_the_response_to_a_pulse_by_the_shape_of_a_weibull_kernel(end):
    kernel = "a*(t - s)^(a - 1)*exp(-(t - s)^a)"
    text = f"z' = integral({kernel}*(1 < s < {end}), s, 0, t) | y = z' | z(0) = 0 | a = 2"
    sol, t = solve_by_default(text, 200, sensitivities=["a"]), np.linspace(2.1, 6, 40)
    since_start, since_end = (u**2 * np.log(u) * np.exp(-(u**2)) for u in (t - 1, t - end))
    assert sol.sensitivity(t, "y", "a") == pytest.approx(
        since_start - since_end, abs=1e-6 * (end - 1)
    )


@pytest.mark.parametrize(("rest", "order"), [(100, 0.5), (1e4, 0.8)])
def test_a_fractional_element_after_a_long_rest(rest, order):
    def exact(a):
        with mpmath.workdps(30):
            return float(mpmath.invertlaplace(lambda s: 1 / (s * (s + 1 + s**a)), 3))

    memory = "integral((t - s)^-a*y'(s), s, 0, t)/gamma(1 - a)"
    text = f"y' = (t > {rest}) - y - {memory} | y(0) = 0 | a = {order}"
    sol = solve_by_default(text, rest + 100, sensitivities=["a"], max_steps=1000)
    assert sol(rest + 3, "y") == pytest.approx(exact(order), rel=1e-5)
    assert sol.sensitivity(rest + 3, "y", "a") == pytest.approx(
        difference(exact, order, 1e-3), abs=1e-5
    )


@pytest.mark.parametrize("modulus", [1, 1e9])
def test_power_law_relaxation_after_a_ramp(modulus):
    def exact(a):
        return modulus * (10 ** (2 - a) - 9 ** (2 - a)) / math.gamma(3 - a)

    stress = f"{modulus}*integral((t - s)^-a/gamma(1 - a)*strain'(s), s, 0, t)"
    text = f"strain = min(max(t - 10, 0), 1) | z' = {stress} | z(0) = 0 | a = 0.5"
    sol = solve_by_default(text, 20, sensitivities=["a"], max_steps=1000)
    assert sol.sensitivity(20, "z", "a") == pytest.approx(difference(exact, 0.5, 1e-3), rel=1e-5)


def test_a_running_mean_square_that_falls_through_a_threshold():
    def mean_square(t):
        lost = (t - 1) / 2 - math.sin(200 * math.pi * t) / (400 * math.pi)
        return 0.5 - 0.75 * lost / 0.02

    text = "v = sin(100*pi*t)*(0.5 if 1 < t < 1.1 else 1) | x' = 0 | x(0) = 0"
    text += " | when sqrt(integral(v(s)^2, s, t - 0.02, t)/0.02) < 0.6: x = t"
    (fired,) = solve_by_default(text, 1.2).events[0]
    assert mean_square(fired) == pytest.approx(0.36)


@pytest.mark.parametrize("rest", [3600, 86400])
def test_a_diffusion_kernel_whose_input_begins_after_a_rest(rest):
    """Theis's well, whose drawdown is an exponential integral."""
    text = f"y' = integral((s > {rest})*exp(-a/(t - s))/(t - s), s, 0, t) | y(0) = 0 | a = 0.25"
    sol = solve_by_default(text, 2 * rest, sensitivities=["a"])
    drawdown, fading = exp1(0.25 / rest), math.exp(-0.25 / rest)
    assert sol(2 * rest, "y") == pytest.approx((rest + 0.25) * drawdown - rest * fading)
    assert sol.sensitivity(2 * rest, "y", "a") == pytest.approx(drawdown - 4 * rest * fading)

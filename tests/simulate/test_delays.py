"""Delay equations with known solutions."""

import math

import numpy as np
import pytest
from scipy.special import lambertw
from support import error, solve

T = np.linspace(0, 5, 51)


def by_steps(a, lag, t):
    """The solution of y' = a y(t - lag) with history 1."""
    terms = range(int(t / lag) + 2)
    return math.fsum((a * (t - (k - 1) * lag)) ** k / math.factorial(k) for k in terms)


@pytest.mark.parametrize("method", ["auto", "dopri5", "radau"])
@pytest.mark.parametrize("lag", [1, 0.3, 0.05])
def test_constant_lag(lag, method):
    sol = solve("y' = -y(t - tau) | y(t < 0) = 1", 5, params={"tau": lag}, method=method)
    assert error(sol(T, "y"), [by_steps(-1, lag, t) for t in T]) < 1e-8


@pytest.mark.parametrize("lag", [0, 1e-15, 1e-9, 1e-3])
def test_a_lag_far_shorter_than_the_step(lag):
    rate = lambertw(-lag).real / lag if lag else -1
    sol = solve(f"y' = -y(t - tau) | y(t < 0) = exp({rate}*t)", 5, params={"tau": lag})
    assert error(sol(T, "y"), np.exp(rate * T)) < 1e-9
    assert sol.stats.steps < 60


def test_pantograph_needs_no_history():
    series = sum((-T) ** k * 0.5 ** (k * (k - 1) / 2) / math.factorial(k) for k in range(30))
    assert error(solve("y' = -y(t/2) | y(0) = 1", 5)(T, "y"), series) < 1e-9


def test_neutral_pantograph():
    coefficients = [1.0]
    for k in range(60):
        coefficients.append(-coefficients[-1] / ((k + 1) * (1 - 0.5 * 0.5**k)))
    sol = solve("y' = -y + 0.5*y'(t/2) | y(0) = 1", 5)
    assert error(sol(T, "y"), np.polyval(coefficients[::-1], T)) < 1e-8


def test_neutral_lag_of_zero():
    sol = solve("y' = -y + 0.5*y'(t - tau) | y(t < 0) = exp(-2*t) | tau = 0", 5)
    assert error(sol(T, "y"), np.exp(-2 * T)) < 1e-8


def test_an_argument_that_runs_backwards():
    sol = solve("y' = y(-t) | y(t < 0) = 1 if t > -1 else 3", 5)
    assert error(sol(T, "y"), 1 + T + 2 * np.maximum(T - 1, 0)) < 1e-12


def test_piecewise_constant_argument():
    sol = solve("y' = -0.5*y(floor(t)) | y(0) = 1", 5)
    assert error(sol(T, "y"), 0.5 ** np.floor(T) * (1 - 0.5 * (T % 1))) < 1e-12


def test_a_fixed_argument_and_a_nested_one():
    sol = solve("x' = 1 | y' = x(x(t - 1)) + (x(2) if t > 2 else 0) | x(t < 0) = t | y(0) = 0", 5)
    assert error(sol(T, "y"), T**2 / 2 - T + 2 * np.maximum(T - 2, 0)) < 1e-12


def test_a_definition_is_read_in_the_past_with_its_own_history():
    sol = solve("x' = 1 | N = 2*x | y' = N(t - 1) | x(0) = 0 | y(0) = 0 | N(t < 0) = 7", 5)
    assert error(sol(T, "y"), 7 * np.minimum(T, 1) + np.maximum(T - 1, 0) ** 2) < 1e-12


def test_second_order_equation_takes_its_slope_from_the_history():
    sol = solve("x'' = x'(t - pi/2) - 2*x | x(t < 0) = sin(t)", 5)
    assert error(sol(T), [np.sin(T), np.cos(T)]) < 1e-9


def test_a_kink_in_the_history_of_a_neutral_equation_keeps_coming_back():
    sol = solve("y' = y'(t - 1) | y(t < 0) = abs(t + 0.4)", 5)
    wave = np.abs(T % 1 - 0.6) - 0.2 * np.floor(T) - 0.2
    assert error(sol(T, "y"), wave) < 1e-12


def test_a_late_start():
    sol = solve("y' = -y(t - 1) | y(t < 1e6) = 1", 1e6 + 5, start=1e6)
    assert error(sol(1e6 + T, "y"), [by_steps(-1, 1, t) for t in T]) < 1e-8


@pytest.mark.parametrize("unit", [1e-9, 3600, 1e9])
def test_the_unit_of_time_does_not_matter(unit):
    text = "y' = -(y(t - u) + integral(y(s)/(u + t - s), s, t - 2*u, t))/u | y(t < 0) = 1"
    plain, scaled = (solve(text, 5 * u, params={"u": u}) for u in (1, unit))
    assert error(scaled(T * unit), plain(T)) < 1e-9
    assert scaled.stats.steps < 1.3 * plain.stats.steps


def test_many_incommensurate_lags_make_few_breakpoints():
    lags = np.sqrt(np.arange(2, 22))
    text = "y' = -(" + " + ".join(f"y(t - {lag})" for lag in lags) + ")/60 | y(t < 0) = 1"
    sol = solve(text, 40)
    assert len(sol.breakpoints) < 600
    reference = solve(text, 40, rtol=1e-13, atol=1e-15, max_step=0.02)
    assert error(sol(8 * T), reference(8 * T)) < 1e-8


def test_damped_neutral_breakpoints_die_out():
    text = "y' = -y + sin(t) + 0.1*(y'(t - 1) + y'(t - sqrt(2)) - y'(t - sqrt(3))) | y(t < 0) = 1"
    sol = solve(text, 100, rtol=1e-8, atol=1e-8)
    assert len(sol.breakpoints) < 5000  # of some 70,000
    echo = 0.1 * 1j * (np.exp(-1j) + np.exp(-1j * 2**0.5) - np.exp(-1j * 3**0.5))
    late = 80 + 4 * T
    assert error(sol(late, "y"), (np.exp(1j * late) / (1j + 1 - echo)).imag) < 1e-6


@pytest.mark.parametrize(
    ("rate", "exact"),
    [
        ("abs(sin(t))", lambda t: 2 * np.floor(t / np.pi) + 1 - np.cos(t % np.pi)),
        ("floor(t)", lambda t: np.floor(t) * (t - (np.floor(t) + 1) / 2)),
        ("ceil(t) - floor(t)", lambda t: t),
        ("max(t, 2, 1)", lambda t: 2 * t + np.maximum(t - 2, 0) ** 2 / 2),
        ("1 < t <= 2 or t > 4", lambda t: np.clip(t - 1, 0, 1) + np.maximum(t - 4, 0)),
        ("t - floor(t) < 0.001", lambda t: 0.001 * np.ceil(t - 1e-9)),
        ("sqrt(t - 0.1 - 0.2) if t > 0.3 else 0", lambda t: np.maximum(t - 0.3, 0) ** 1.5 / 1.5),
        ("sqrt(1 - t) if t < 1 else 0", lambda t: (1 - np.maximum(1 - t, 0) ** 1.5) / 1.5),
        ("sqrt(1 - y) if y < 1 else 0", lambda t: 1 - np.maximum(1 - t / 2, 0) ** 2),
        ("sqrt(max(1 - y, 0))", lambda t: 1 - np.maximum(1 - t / 2, 0) ** 2),
        ("integral(s, s, 0, t)/t if t > 0 else 0", lambda t: t**2 / 4),
        ("sign(1 - y)", lambda t: np.minimum(t, 1)),
        ("1 if y < 1 else (2 if y < 3 else 0)", lambda t: np.minimum(np.maximum(t, 2 * t - 1), 3)),
        ("1 if y > 0 else 0", lambda t: 0 * t),
        ("1 if t^2 > 0 else 0", lambda t: t),
        ("1 if t >= 0 else log(-1 - t) + y(t - 9)", lambda t: t),
        ("1 + floor(y)", lambda t: _staircase(t)),
    ],
)
def test_switches(rate, exact):
    t = T[T <= 3] if "floor(y)" in rate else T
    assert error(solve(f"y' = {rate} | y(0) = 0", t[-1])(t, "y"), exact(t)) < 1e-8


def _staircase(t):
    levels = np.arange(100)
    return np.interp(t, np.append(0, np.cumsum(1 / levels[1:])), levels)


def test_brief_pulses_are_not_stepped_over():
    sol = solve("y' = sin(20*t) > 0.999 | y(0) = 0", 100 * math.pi)
    assert sol(100 * math.pi, "y") == pytest.approx(1000 * math.acos(0.999) / 10, rel=1e-9)


def test_a_narrow_smooth_pulse_is_not_stepped_over():
    sol = solve("y' = exp(-((t - 70)/0.05)^2) | y(0) = 0", 100)
    assert sol(100, "y") == pytest.approx(0.05 * math.sqrt(math.pi), rel=1e-8)


def test_relay_feedback_oscillates_exactly():
    sol = solve("y' = -sign(y(t - 1)) | y(t < 0) = 1", 50)
    t = 10 * T
    assert error(sol(t, "y"), np.abs((t % 4) - 2) - 1) < 1e-10


@pytest.mark.parametrize("rtol", 10.0 ** -np.arange(4, 12.1, 0.5))
def test_an_argument_that_leaves_the_start_slowly_is_not_taken_for_sliding(rtol):
    sol = solve(
        "y' = y(y) + 3*t^2 - t^9 | y(t < 0) = 0", 1, method="radau", rtol=rtol, atol=rtol / 99
    )
    assert sol(0.9, "y") == pytest.approx(0.9**3, abs=10 * rtol)


def test_the_history_of_a_definition_is_kept_inside_another():
    sol = solve("x' = y(t - 1) | x(0) = 0 | y = 2*q | q = 1 + x - x | q(t < 0) = 5", 3)
    assert sol([1, 3], "x") == pytest.approx([10, 14])
    assert sol([-1, 0], "q") == pytest.approx([5, 1])


def test_an_argument_that_rests_on_the_start_within_rounding():
    """While x = 1 + t the argument is 0, up to noise that no subdivision resolves."""
    sol = solve("x' = x(t - abs(x(t - 0.3) - x)) | x(t < 0) = 1", 1, rtol=1e-6)
    assert sol(0.3, "x") == pytest.approx(1.3)


@pytest.mark.parametrize("rtol", [1e-6, 1e-9])
def test_a_short_lag_may_cross_a_neutral_breakpoint_that_has_died_out(rtol):
    errors = "2*(sin(t) - y) + y(a) - sin(a) + 0.2*(y'(t - 1) - cos(t - 1)) | a = t - 1/(1 + t)"
    sol = solve(f"y' = cos(t) + {errors} | y(t < 0) = sin(t)", 60, rtol=rtol, atol=rtol)
    assert error(sol["y"], np.sin(sol.t)) < 10 * rtol


@pytest.mark.parametrize("argument", ["t - 2 - 1.9*sin(5*t)", "t*cos(t)^2"])
def test_an_argument_that_swings_makes_few_breakpoints(argument):
    text = f"y' = cos(t) + 2*(sin(t) - y) + y(a) - sin(a) | a = {argument} | y(t < 0) = sin(t)"
    sol = solve(text, 30, rtol=1e-8, atol=1e-8)
    assert error(sol["y"], np.sin(sol.t)) < 1e-7
    assert sol.stats.steps < 20000


def test_lags_that_vary_do_not_flood_the_solve_with_breakpoints():
    text = (
        "x' = -x | x(t < 0) = 0 | x(0) = 1 | z(t < 0) = 0 | "
        "z' = x(t - 1) + z(t - 0.1) - z(t - 0.5 - 0.2*sin(t)) + 0.1*z(t - 0.3 - 0.1*x)"
    )
    sol = solve(text, 6, rtol=1e-8)
    assert len(sol.breakpoints) < 1500
    assert sol(6, "z") == pytest.approx(solve(text, 6, method="radau")(6, "z"), rel=1e-6)

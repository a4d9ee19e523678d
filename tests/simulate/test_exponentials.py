"""Kernels that die out are solved as sums of exponentials, with no loss of accuracy."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import erf
from support import error, model, solve

import pyide
from pyide.compiler.exponentials import approximate

T = np.linspace(0, 12, 97)
GROWTH = "y' = y - y^2/10 - c*y*integral(K(t - s)*y(s), s, 0, t) | y(0) = 0.1 | c = 0.5"


def states(solution):
    return solution._record.blocks.states


@pytest.mark.parametrize("unit", [1e-6, 1, 1e5])
@pytest.mark.parametrize(
    "kernel",
    [lambda u: np.exp(-u * u), lambda u: 1 / np.cosh(u), lambda u: np.exp(-u * u) * np.cos(3 * u)],
)
def test_the_sum_is_the_kernel_in_any_unit(kernel, unit):
    fit = approximate(lambda u: kernel(u / unit), 1e-12)
    u = np.linspace(0, 60, 5000)
    assert fit.error < 1e-11
    assert error((np.exp(np.outer(u * unit, fit.exponents)) @ fit.weights).real, kernel(u)) < 1e-10


@pytest.mark.parametrize(
    "kernel",
    [
        lambda u: 1 / (1 + u) ** 2,
        lambda u: np.exp(-u) / np.sqrt(u),
        lambda u: np.exp(-(u**1.5)),
        lambda u: np.exp(-((u - 8) ** 2)),
        lambda u: np.exp(-u * u) + np.exp(-(((u - 100) / 0.05) ** 2)),
        lambda u: np.exp(-u * u) + 1e-3 * np.exp(-(((u - 2) / 0.002) ** 2)),
        lambda u: np.sqrt(50 - u) * np.exp(-u * u),
        lambda u: 0 * u,
    ],
)
def test_other_kernels_have_no_sum(kernel):
    assert approximate(kernel, 1e-12) is None


@pytest.mark.parametrize("rtol", [1e-3, 1e-6, 1e-8])
@pytest.mark.parametrize("kernel", ["exp(-(u/3)^2)", "exp(-u)/(1 + u)", "30*exp(-(30*u)^2)"])
def test_it_agrees_with_quadrature(kernel, rtol):
    text = f"{GROWTH} | K(u) = {kernel} | at 6: y += 2"
    fitted, direct = solve(text, 12, rtol=rtol, atol=rtol / 1e3), solve(text, 12, method="dop853")
    assert states(fitted) > states(direct) == 1
    assert error(fitted(T), direct(T)) < 10 * rtol


def test_an_integral_that_sinks_far_below_its_peak_keeps_its_relative_accuracy():
    # With this forcing y = exp(-5t), and z follows the integral, which falls by 22 decades.
    exact = "sqrt(pi)/2*exp(6.25 - 5*t)*(erf(2.5) + erf(t - 2.5))"
    text = f"y' = -5*y | y(0) = 1 | z' = I - 6*z | z(0) = 0 | w' = {exact} - 6*w | w(0) = 0"
    sol = solve(f"{text} | I = integral(exp(-(t - s)^2)*y(s), s, 0, t)", 12, rtol=1e-6, atol=1e-40)
    assert sol(T, "z") == pytest.approx(sol(T, "w"), rel=1e-4, abs=0)


def test_the_sum_serves_only_the_values_for_which_it_was_made():
    equation = model("y' = integral(exp(-((t - s)/w)^2)*x(s), s, 0, t) | x' = 0 | w = 2 | "
                     "x(0) = a | y(0) = 0 | a = 1")  # fmt: skip

    def exact(w):
        return w * math.sqrt(math.pi) / 2 * T * erf(T / w) + w * w / 2 * np.expm1(-((T / w) ** 2))

    batch = pyide.solve_many(equation, (0, 12), params={"w": [2, 3]}, t_eval=T, rtol=1e-8)
    for run, w in enumerate((2, 3)):
        sol = pyide.solve(equation, (0, 12), params={"w": w}, rtol=1e-8, sensitivities=["a"])
        assert (states(sol) > 2) == (w == 2)
        assert error(sol.sensitivity(T, "y", "a"), exact(w)) < 1e-7
        assert error(batch["y"][run], exact(w)) < 1e-7
    sol = pyide.solve(equation, (0, 12), rtol=1e-8, sensitivities=["w"])
    assert error(sol.sensitivity(T, "y", "w"), (exact(2.0001) - exact(1.9999)) / 2e-4) < 1e-6


def test_a_batch_falls_back_to_quadrature_run_by_run():
    equation = model("y' = -k*y | z' = integral(exp(-(t - s)^2)*y(s), s, 0, t) - 6*z | "
                     "y(0) = 1 | z(0) = 0")  # fmt: skip
    options = {"t_eval": T, "atol": 1e-40}
    batch = pyide.solve_many(equation, (0, 12), params={"k": [0.1, 5, 0.2]}, **options)
    for run, k in enumerate((0.1, 5, 0.2)):
        sol = pyide.solve(equation, (0, 12), params={"k": k}, **options)
        assert (states(sol) == 2) == (k == 5)
        assert np.array_equal(batch.y[run], sol.y)


def test_a_large_factor_does_not_bring_out_the_error_of_the_sum():
    sol = solve("y' = integral(exp(-(t - s)^2)*exp(5*t)*exp(-5*s), s, 0, t) | y(0) = 0", 20,
                rtol=1e-6, atol=1e-9)  # fmt: skip
    exact = quad(lambda u: (20 - u) * math.exp(5 * u - u * u), 0, 20)[0]
    assert sol(20, "y") == pytest.approx(exact, rel=1e-5)


def test_the_integral_of_a_positive_signal_stays_positive():
    text = "x' = 0 | x(0) = 1 | at 1: x = 0 | y' = integral(exp(-(t - s)^2)*x(s), s, 0, t) >= 0"
    assert solve(f"{text} | y(0) = 0", 12, rtol=1e-6, atol=1e-9)(12, "y") == pytest.approx(12)

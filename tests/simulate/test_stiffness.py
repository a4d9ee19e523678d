"""Stiff equations: the change of method, and each way to factor the Jacobian."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import error, model, ode, solve, solve_by_default

import pyide
from pyide.compiler.blocks import Blocks
from pyide.compiler.programs import compile_jacobian

T = np.linspace(0, 5, 51)


def test_van_der_pol_switches_method():
    text = "x'' = 1000*(1 - x^2)*x' - x | x(0) = 2 | x'(0) = 0"
    sol = solve(text, 2000, rtol=1e-8, atol=1e-10)
    other = solve_ivp(
        lambda t, y: [y[1], 1000 * (1 - y[0] ** 2) * y[1] - y[0]],
        (0, 2000), [2, 0], method="LSODA", rtol=1e-12, atol=1e-14,
    )  # fmt: skip
    assert error(sol(2000), other.y[:, -1]) < 1e-6
    assert sol.stats.steps < 2000


def test_stiffness_in_the_delayed_term_alone():
    text = "y' = cos(t) - 1e5*(y(t - 1e-5) - sin(t - 1e-5)) | y(t < 0) = sin(t)"
    sol = solve(text, 5, rtol=1e-8, atol=1e-8)
    assert error(sol(T, "y"), np.sin(T)) < 1e-7
    assert sol.stats.steps < 300


def test_a_large_stiff_system_uses_its_band():
    n = 300
    lines = [
        f"u{i}' = {(n + 1) ** 2}*(u{i - 1} - 2*u{i} + u{i + 1}) + u{i}(t - 1) | "
        f"u{i}(t < 0) = sin(pi*{i}/{n + 1})"
        for i in np.random.default_rng(0).permutation(n) + 1
    ]
    sol = solve(" | ".join([*lines, "u0 = 0", f"u{n + 1} = 0"]), 1, rtol=1e-7)
    rate = 4 * (n + 1) ** 2 * math.sin(math.pi / 2 / (n + 1)) ** 2
    exact = 1 / rate + (1 - 1 / rate) * math.exp(-rate)
    assert sol(1, "u150") == pytest.approx(exact * math.sin(math.pi * 150 / (n + 1)), rel=1e-6)
    assert sol.stats.steps < 200


def test_a_dense_stiff_system():
    n = 60
    lines = [f"u{i}' = -1e5*(u{i} - m) - m | u{i}(0) = {i}" for i in range(n)]
    mean = "m = (" + " + ".join(f"u{i}" for i in range(n)) + f")/{n}"
    sol = solve(" | ".join([*lines, mean]), 2, rtol=1e-7)
    assert error(sol(2), np.full(n, 29.5 * math.exp(-2))) < 1e-6


@pytest.mark.parametrize("lag", [1, 1e-3])
@pytest.mark.parametrize("parent", [lambda i: 0, lambda i: i // 2, lambda i: i * 37 % 101 % i])
def test_a_stiff_network_with_no_narrow_band(parent, lag):
    """Fast exchange on a star, a tree and a tangle keeps the total, whose equation is known."""
    n = 150
    links = {(i, parent(i)) for i in range(1, n)} | {(i, i // 7) for i in range(1, n, 5)}
    rates = [[f"-k*u{i}(t - {lag})"] for i in range(n)]
    for i, j in sorted(links):
        rates[i].append(f"1e5*(u{j} - u{i})")
        rates[j].append(f"1e5*(u{i} - u{j})")
    lines = [f"u{i}' = {' + '.join(x)} | u{i}(t < 0) = {i}" for i, x in enumerate(rates)]
    options = {"params": {"k": 0.5}, "sensitivities": ["k"], "rtol": 1e-7}
    network = model(" | ".join(lines))
    sol = pyide.solve(network, (0, 2), **options)
    mean = solve(f"u' = -k*u(t - {lag}) | u(t < 0) = {(n - 1) / 2}", 2, **options)
    assert compile_jacobian(network._system, 0.0, Blocks(n)).pattern.fill is not None
    assert sol(2) == pytest.approx(mean(2, "u"), rel=1e-5)
    assert sol.sensitivity(2, "u9", "k") == pytest.approx(mean.sensitivity(2, "u", "k"), rel=1e-5)
    assert sol.stats.steps < 400


@pytest.mark.parametrize("method", ["auto", "radau"])
@pytest.mark.parametrize(
    ("k", "rtol", "steps"),
    [(1e4, 1e-3, 5000), (1e6, 1e-5, 5000), (1e8, 1e-6, 5000), (1e8, 1e-3, 20000)],
)
def test_a_solution_that_stays_within_tolerance_of_a_kink(k, rtol, steps, method):
    text = "y' = 2 - k*max(y - sin(t), 0) | y(0) = 0"
    sol = solve(text, 50, params={"k": k}, rtol=rtol, atol=1e-9, method=method)
    t = np.linspace(1, 50, 99)
    assert error(sol(t, "y"), np.sin(t) + (2 - np.cos(t)) / k) < 10 * rtol
    assert sol.stats.steps < steps


@pytest.mark.parametrize("method", ["auto", "radau"])
@pytest.mark.parametrize("rtol", [1e-3, 1e-6, 1e-9])
@pytest.mark.parametrize(
    ("text", "end", "exact"),
    [
        ("y' = 1e-3 - 1e12*exp(-t)*y | y(0) = 1", 50, (50 - math.log(1e12) - np.euler_gamma) / 1e3),
        ("y' = 1 - 1e9*exp(-t)*(y - 1) | y(0) = 2", 50, 51 - math.log(1e9) - np.euler_gamma),
        ("y' = 1e-3 - 1e14*y*z | z' = -1e14*y*z | y(0) = 0 | z(0) = 1", 2000, 1),
        ("y' = 1e-3 - 1e10*y*z | z' = -1e10*y*z | y(0) = 0 | z(0) = 1", 2000, 1),
        (
            "y' = 1 - 1e9*exp(-t)*(y(t - 1e-13) - 1) | y(t < 0) = 1 | z'' = -z | z(t < 0) = 1",
            50,
            51 - math.log(1e9) - np.euler_gamma,
        ),
    ],
)
def test_a_state_is_released_when_its_stiffness_fades(text, end, exact, rtol, method):
    sol = solve(text, end, rtol=rtol, atol=1e-9, method=method)
    assert sol(end, "y") == pytest.approx(exact, rel=30 * rtol, abs=1e-7)


@pytest.mark.parametrize("method", ["auto", "radau"])
@pytest.mark.parametrize(
    ("inflow", "end", "exact"), [("(t > 5)", 8, 0.828469), ("max(sin(t), 0)", 20, 0.275546)]
)
def test_a_tank_that_empties_fills_again(inflow, end, exact, method):
    """The values are SciPy's."""
    text = f"h' = {inflow} - sqrt(max(h, 0)) | h(0) = 1"
    sol = solve(text, end, rtol=1e-7, atol=1e-9, method=method)
    assert sol(end, "h") == pytest.approx(exact, abs=2e-6)


@pytest.mark.parametrize(
    ("part", "rest"),
    [
        ("w' = 1e6*w*(1 - w) | w(0) = 0", 0),
        ("w' = 1e6*w*(w - 1) | w(0) = 1", 1),
        ("w' = 2e4*v - 1e4*w | v' = 1e4*(w - v) | w(0) = 0 | v(0) = 0", 0),
    ],
)
def test_a_part_that_rests_on_an_unstable_equilibrium_costs_nothing(part, rest):
    sol = solve(f"y' = 1e6*(sin(t) - y) - w | y(0) = 0 | {part}", 100, rtol=1e-6)
    assert sol(100)[:2] == pytest.approx([math.sin(100), rest], abs=1e-5)
    assert sol.stats.steps < 1000


def test_robertson_far_out():
    """Once it is slow, y decays as 3e7*(0.04/1e4)^2*y^2."""
    text = "y' = 1e4*u*z - 0.04*y | u' = 0.04*y - 1e4*u*z - 3e7*u^2 | z' = 3e7*u^2"
    sol = solve(f"{text} | y(0) = 1 | u(0) = 0 | z(0) = 0", 1e14, rtol=1e-6, atol=1e-24)
    assert sol(1e14, "y") == pytest.approx(1 / 4.8e10, rel=1e-4)
    assert sol.stats.steps < 1000


IN_UNITS = {
    "spring": ("Y", "-1e6*(X - sin(T)) - 100*Y", 0, 30),
    "van der Pol": ("Y", "1000*(1 - X^2)*Y - X", 2, 1000),
    "Hopf point": ("1e4*(Y - X^3/3 + X)", "1.5 - T/100 - X", 1.5, 49),
}


def solve_in_units(name, method, time=1.0, x=1.0, y=1.0, origin=0.0):
    first, second, start, span = IN_UNITS[name]
    text = (
        f"x' = {x}/{time}*({first}) | y' = {y}/{time}*({second}) | X = x/{x} | Y = y/{y} | "
        f"T = (t - {origin})/{time} | x({origin}) = {start}*{x} | y({origin}) = 0"
    )
    end, atol = origin + span * time, {"x": 1e-9 * x, "y": 1e-9 * y}
    sol = solve(text, end, origin, rtol=1e-6, atol=atol, method=method)
    return sol(end, "X"), sol.stats.evaluations


@pytest.mark.parametrize("method", ["auto", "radau"])
@pytest.mark.parametrize("name", IN_UNITS)
def test_units_change_neither_the_solution_nor_the_work(name, method):
    """Powers of two leave the rounding of the equations as it is."""
    value, work = solve_in_units(name, method)
    for powers in [(40, 40, -40), (-40, -40, 40), (0, 40, 0)]:
        scaled = solve_in_units(name, method, *(2.0**power for power in powers))
        assert scaled == (pytest.approx(value, rel=1e-8), pytest.approx(work, rel=0.05))


@pytest.mark.parametrize("method", ["auto", "radau"])
def test_fast_jumps_at_a_unix_time(method):
    value, work = solve_in_units("van der Pol", method)
    shifted = solve_in_units("van der Pol", method, origin=1.7e9)
    assert shifted == (pytest.approx(value, rel=1e-5), pytest.approx(work, rel=0.1))


@pytest.mark.parametrize("other", ["", " | x' = cos(t/1000) | x(0) = 0"])
def test_stiffness_that_shows_only_in_a_sensitivity(other):
    text = f"R' = 1e5 - k*R | R(0) = 100 | k = 1000{other}"
    sol = solve(text, 1e4, rtol=1e-6, atol=None, sensitivities=["k"])
    assert sol.sensitivity(1e4, "R", "k") == pytest.approx(-0.1, rel=1e-5)
    assert sol.stats.steps < 500


@pytest.mark.parametrize(
    ("saturation", "amplitude", "hertz", "decay"),
    [(1e-9, 24, 50, 10), (1e-10, 325, 50, 10), (1e-11, 5, 50, 1), (2e-12, 30, 1, 1)],
)
def test_a_diode_rectifier(saturation, amplitude, hertz, decay):
    """Off the solution, the diode's current and its Jacobian reach the largest doubles."""

    def rate(t, v):
        forward = (amplitude * math.sin(2 * math.pi * hertz * t) - v) / 0.026
        return saturation * np.expm1(np.minimum(forward, 60)) - decay * v

    end = 4 / hertz
    exact = ode(rate, (0, end), [0], method="LSODA", rtol=1e-9, atol=1e-9, max_step=end / 2000)
    forward = f"({amplitude}*sin(2*pi*{hertz}*t) - v)/0.026"
    text = f"v' = {saturation}*(exp({forward}) - 1) - {decay}*v | v(0) = 0"
    assert solve_by_default(text, end)(end, "v") == pytest.approx(exact(end)[0], rel=1e-5)

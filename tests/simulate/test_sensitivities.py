"""Sensitivities against central differences on drawn models, and against closed forms."""

import math

import numpy as np
import pytest
from scipy.interpolate import CubicSpline, PPoly
from support import error, model, solve

import pyide

JUMPY = "y(t < 0) = c + 0.3*t | y(0) = 1"
MODELS = {
    "equation": "y' = a*y*(1 - y/b) - gamma(c + 1)*erf(y) | y(0) = c",
    "lag": f"y' = -a*y(t - b)*y | {JUMPY}",
    "two lags": f"y' = -y(t - a)*y(t - b) + sin(t) | {JUMPY}",
    "state-dependent lag": f"y' = -a*y(t - b - 0.2*y^2) | {JUMPY}",
    "time-dependent lag": f"y' = -y(t - b - 0.3*a*sin(t)) | {JUMPY}",
    "proportional lag": "y' = -b*y(a*t/2)^2 | y(0) = c",
    "neutral": f"y' = -y + 0.4*a*sin(y'(t - b)) | {JUMPY}",
    "state-dependent neutral": f"y' = -y + 0.4*a*y'(t - b - 0.1*y) | {JUMPY}",
    "history jump": "y' = -y(t - 2*b)*y | y(t < 0) = c if t < -a/2 else 1 + t/2",
    "history kink": "y' = -y(t - 2*b) | y(t < 0) = c*abs(t + a/2)",
    "start time": "y' = -a*y(t - b) + t*y/5 | y(t < t0) = c + t | y(t0) = 2*c",
    "threshold": "y' = a*cos(t) - (y if y > b/2 else y/3) + (t > c) | y(0) = 0",
    "kinks": "y' = abs(y - a) - max(y, b*t) + min(t, c) | y(0) = 0",
    "floor": "y' = floor(a*t) - b*y/3 + floor(y/2 + c)/2 + 1 | y(0) = 0",
    "timed event": "y' = -y*y(t - 0.9) | y(t < 0) = 1 | at a, 2*b: y += c*sin(y + t)",
    "periodic event": "y' = -y(t - 0.77) | y(t < 0) = 1 | every a from b/3: y = c*y + y(t - 0.5)",
    "conditional event": "y' = a + y(t - 0.9)/3 | y(t < 0) = 0 | when y > b + t/9: y = -c*y/2",
    "bounce": "y'' = -a | y(0) = b/2 | y'(0) = 0 | when y < 0: y' = -(0.7 + c/5)*y'",
    "kernel": "y' = -integral(exp(-((t - s)/a)^2)*y(s)^b, s, 0, t)/4 | y(0) = 3*c",
    "separable": (
        "y' = -integral((t - s)*exp(-a*(t - s))*cos(b*(t - s))*y(s), s, -inf, t) | " + JUMPY
    ),
    "window": f"y' = -integral(y(s)/(a + t - s), s, t - b, t) | {JUMPY}",
    "delayed window": f"y' = -integral(y(s)^2, s, t - a - b, t - a)/3 | {JUMPY}",
    "state-dependent limit": f"y' = a - integral(y(s), s, t - b - y^2/4, t) | {JUMPY}",
    "lag under an integral": f"y' = -integral(y(s - a)/(b + t - s), s, 0, t) | {JUMPY}",
    "slope under an integral": (
        f"y' = -y(t - a) - integral(y'(s)/(1 + t - s), s, t - b, t) | {JUMPY}"
    ),
    "kernel with a jump": f"y' = -integral((1 if t - s < a else b/3)*y(s), s, -1, t) | {JUMPY}",
    "kernel with a kink": "y' = -integral(max(a - t + s, 0)*y(s), s, 0, t)*b | y(0) = c",
    "threshold under an integral": (
        "y' = b*cos(2*t) - integral(y(s) > a/4, s, t - c, t)/4 | y(t < 0) = 0"
    ),
    "event under an integral": (
        "y' = -integral(y(s)^2/(1 + t - s), s, t - b, t)/3 | y(t < 0) = 1 | at a: y += c"
    ),
    "singular kernel": "y' = -integral((t - s)^(-a/2)*y(s), s, t - b, t) | y(t < 0) = c",
    "delayed singular kernel": (
        "y' = -integral(y(s)/sqrt(t - a - s), s, t - a - b, t - a) | y(t < 0) = c"
    ),
    "gamma density": (
        "y' = 1 - y*integral(b^(2*a)*(t - s)^(2*a - 1)*exp(-b*(t - s))/gamma(2*a)*y(s), s, -inf, t)"
        " | y(t < 0) = c"
    ),
    "nested": f"y' = -integral(y(s)*integral(y(v), v, s - a, s), s, t - b, t)/3 | {JUMPY}",
    "condition on an integral": (
        "y' = 1 - y/2 | y(t < 0) = 0 | when integral(y(s), s, t - a, t) > b/2: y -= c"
    ),
    "inputs": "input u, w | y' = u(t - a)*w(b*t) - u(y + c) | y(0) = 0",
    "tabulated kernel": (
        "input u, w | y' = -integral(u(a*(t - s))*w(s/b)*y(s), s, 0, t)/3 | y(0) = c"
    ),
    "stepped kernel": f"input w | y' = -integral(w(a*(t - s))*y(s), s, -b, t)/3 | {JUMPY}",
    "callable": "input f | y' = f(t - a) - b*f(y) | y(0) = c",
    "stiff": f"y' = -1e4*(y - a*sin(y(t - b))) | {JUMPY}",
}  # fmt: skip
FIRST_ORDER_ONLY = {"stepped kernel": "not available", "delayed singular kernel": "singular"}
OBSERVED = "F = y^2 + integral(y(s)*exp(a*(s - t)), s, t/2, t) + y(t*b/2)"
GRID = np.linspace(-2, 6, 9)
INPUTS = {
    "u": CubicSpline(GRID, np.cos(GRID)),
    "w": PPoly([[1.0, 2.0, 0.5]], [0, 1.1, 2.3, 9]),
    "f": math.sin,
}
END = 3.0


def drawn(kind, seed):
    rng = np.random.default_rng([seed, list(MODELS).index(kind)])
    equation = model(f"{MODELS[kind]} | {OBSERVED}")
    values = {name: rng.uniform(0.6, 1.4) for name in "abc"}
    if "t0" in equation.parameters:
        values["t0"] = rng.uniform(-0.2, -0.1)
    inputs = {name: INPUTS[name] for name in equation._system.inputs}

    def run(name="a", step=0.0, rtol=1e-11, **options):
        moved = values | {name: values[name] + step}
        span = (moved.get("t0", 0), END)
        return pyide.solve(
            equation, span, params=moved, inputs=inputs, rtol=rtol, atol=rtol, **options
        )

    return run, list(values), rng


def away_from(breakpoints, rng, b):
    t = rng.uniform(0.3, END, 12)
    rough = np.concatenate([breakpoints, 2 * breakpoints, 2 * breakpoints / b, [9]])
    return t[np.abs(t[:, None] - rough).min(axis=1) > 3e-3]


def compare(kind, seed, second, **options):
    run, names, rng = drawn(kind, seed)
    sol = run(sensitivities=names, second_order=second, rtol=1e-9, **options)
    t = away_from(sol.breakpoints[sol._jumps.orders < 3], rng, sol(0, "b"))
    assert len(t) >= 3
    worst, step = 0, 1e-4
    for name in names:
        extra = {"sensitivities": names, "rtol": 1e-10} if second else {}
        up, down = run(name, step, **extra), run(name, -step, **extra)
        for quantity in ("y", "F"):
            for other in names if second else [None]:
                if second:
                    rise = up.sensitivity(t, quantity, other) - down.sensitivity(t, quantity, other)
                else:
                    rise = up(t, quantity) - down(t, quantity)
                found = sol.sensitivity(t, quantity, name, other)
                worst = max(worst, error(found, rise / (2 * step), max(1, np.abs(found).max())))
    return worst


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", MODELS)
def test_first_order(kind, seed):
    assert compare(kind, seed, False, method=["auto", "radau"][seed]) < 1e-5


@pytest.mark.parametrize("kind", sorted(set(MODELS) - set(FIRST_ORDER_ONLY)))
def test_second_order(kind):
    assert compare(kind, 2, True) < 1e-4


@pytest.mark.parametrize(("kind", "words"), FIRST_ORDER_ONLY.items())
def test_second_order_fails_aloud_where_it_is_out_of_reach(kind, words):
    with pytest.raises(pyide.Error, match=words):
        compare(kind, 2, True)


@pytest.mark.parametrize("method", ["auto", "radau"])
def test_many_parameters_at_once_give_what_each_gives_alone(method):
    """The first goes through the sparse product, the second through expanded equations."""
    lines = [
        f"x{i}' = k{i % 3}*x{(i + 1) % 12}(t - tau) - x{i}*abs(x{i} - c) + x{i}'(t - 1 - x0/9)/5 | "
        f"x{i}(t < 0) = h + {i / 12}*t"
        for i in range(12)
    ]
    params = {"k0": 0.3, "k1": 0.4, "k2": 0.5, "tau": 0.77, "c": 0.9, "h": 0.6}
    options = {"params": params, "method": method, "rtol": 1e-9}
    together, t = solve(" | ".join(lines), 3, sensitivities=list(params), **options), [0.5, 1.9, 3]
    for name in params:
        alone = solve(" | ".join(lines), 3, sensitivities=[name], **options)
        assert error(together.sensitivity(t, "x5", name), alone.sensitivity(t, "x5", name)) < 1e-6


def test_breakpoints_have_sensitivities():
    sol = solve(
        "y' = y(y) | y(t < 2) = 0.5 | y(2) = y0 | y0 = 1", 5.5, start=2, sensitivities=["y0"]
    )
    assert sol.breakpoint_sensitivity("y0")[0] == pytest.approx(-2)
    sol = solve("y' = -y(t - tau) | y(t < 0) = 1 | tau = 0.9", 3, sensitivities=["tau"])
    assert sol.breakpoint_sensitivity("tau") == pytest.approx([1, 2, 3])


def test_lags_that_coincide_and_interact_are_one_sided():
    text = "y' = y(t - a)*y(t - b) | y(t < 0) = 0 | y(0) = 1 | a = 1 | b = 1"
    with pytest.warns(UserWarning, match="t = 1 on, only one-sided"):
        sol = solve(text, 1.5, sensitivities=["a", "b"])
    assert sol.sensitivity(1.5, "y", "a") == pytest.approx(-1)
    assert sol.sensitivity(1.5, "y", "b") == pytest.approx(0, abs=1e-12)


def test_events_that_coincide_and_do_not_commute_are_one_sided():
    text = "y' = 1 | y(0) = 0 | at a: y = 2*y | at 1: y += 1 | a = 1"
    with pytest.warns(UserWarning, match="one-sided"):
        solve(text, 2, sensitivities=["a"])


def test_events_that_coincide_and_commute_are_not():
    text = "y' = -y | y(0) = 0 | at a: y += 2 | at 1: y += 1 | a = 1"
    sol = solve(text, 2, sensitivities=["a"], second_order=True)
    assert sol.sensitivity(2, "y", "a") == pytest.approx(2 / math.e)
    assert sol.sensitivity(2, "y", "a", "a") == pytest.approx(2 / math.e)


def test_reading_on_a_moving_jump_warns():
    sol = solve("y' = -y | y(0) = 0 | at a: y += 2 | a = 1", 2, sensitivities=["a"])
    with pytest.warns(UserWarning, match="one-sided"):
        assert sol.sensitivity(1, "y", "a") == pytest.approx(2)


def test_a_lag_of_zero_has_the_derivative_from_above():
    sol = solve("y' = -y(t - tau) | y(t < 0) = 1 | tau = 0", 2, sensitivities=["tau"])
    assert sol.sensitivity(2, "y", "tau") == pytest.approx(-2 * math.exp(-2))


def test_a_base_of_zero_is_no_failure():
    text = "x' = 1 | x(0) = 0 | y' = x^n + sqrt(x) | y(0) = 0 | n = 2.5"
    sol = solve(text, 1, sensitivities=["n"], second_order=True)
    assert sol.sensitivity(1, "y", "n") == pytest.approx(-1 / 3.5**2)
    assert sol.sensitivity(1, "y", "n", "n") == pytest.approx(2 / 3.5**3)

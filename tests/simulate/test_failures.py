"""Each way to fail has its own message, the time, and the solution up to there."""

import math
import pickle
import signal
import subprocess
import sys

import numpy as np
import pytest
from scipy.integrate import quad
from support import model, solve

import pyide

FAILURES = [
    ("y' = y^2 | y(0) = 1", "blows up", 1),
    ("y' = exp(y) | y(0) = 0", "blows up", 1),
    ("y' = 1000*y | y(0) = 1", "blows up", None),
    ("y' = y*integral(y(s), s, 0, t) | y(0) = 2", "blows up", math.pi / 2),
    ("y' = y*integral(y(s)/(1 + t - s), s, 0, t) | y(0) = 2", "blows up", None),
    ("y' = sqrt(1 - t) | y(0) = 0", "NaN", 1),
    ("y' = log(y - 2) | y(0) = 1", "NaN", 0),
    ("y' = 1 | y(0) = sqrt(-p) | p = 1", "NaN", 0),
    ("y' = 1 if sqrt(1 - t) > 0.5 else 0 | y(0) = 0", "NaN", 1),
    ("y' = 1/t | y(0) = 0", "infinite", 0),
    ("y' = sin(t)/t/t if t > 0 else 0 | y(0) = 0", "NaN", 0),
    ("y' = -1/y | y(0) = 1", "singular", 0.5),
    ("y' = y(t + 1) | y(t < 0) = 1", "future", 0),
    ("y' = y(2*t - 1) | y(t < 0) = 1", "future", 1),
    ("y' = y(t^2) | y(t < 0) = 1", "future", 1),
    ("x' = -1 | x(0) = 1 | y' = y(t - x) | y(t < 0) = 1", "future", 1),
    ("y' = integral(y(s), s, 0, t + 1) | y(0) = 1", "future", 0),
    ("y' = integral(y(s + 1)/(1 + t - s), s, 0, t) | y(0) = 1", "future", 0),
    ("y' = 1 | x' = 0 | x(t < 0) = 1 | y(0) = x(1)", "future", 0),
    ("y' = y(t - 1) | y(0) = 1", "history", 0),
    ("y' = y(1 - t) if t > 0.5 else 0 | y(0) = 1", "history", 1),
    ("y' = integral(y(s), s, t - 1, t) | y(0) = 1", "history", 0),
    ("y' = integral(exp(s - t)*y(s), s, -inf, t) | y(0) = 1", "history", 0),
    (
        "y' = 5 - y(t - 2 - y^2) | y(t < 0) = 4.5 if t < -1 else -0.5",
        "cannot be continued",
        125 / 121,
    ),
    ("y' = 1 if y < 1 else -1 | y(0) = 0", "cannot be continued", 1),
    ("y' = 0.5 - sign(y) | y(0) = 1", "cannot be continued", 2),
    ("h'' = -2 | h(0) = 1 | h'(0) = 0 | when h < 0: h' = -0.5*h'", "pile up", 3),
    ("h'' = -2 | h(0) = 2 | h'(0) = 0 | when h < 1: h' = -0.5*h'", "pile up", 3),
    ("h'' = -2 | h(0) = 1 | h'(0) = 0 | when h <= 0: h' = -0.01*h'", "pile up", 1.01 / 0.99),
    ("x' = 1 | x(0) = 0 | when x > 1: x = -2 | when x < -1: x = 2", "pile up", 1),
    ("x' = 1 | x(0) = 0 | every p from 0: x = 0 | p = 0", "positive period", 0),
    ("x' = 1 | x(0) = 0 | at 1: x = log(-x)", "line 3", 1),
    ("x' = 1 | x(0) = 0 | when sqrt(1 - x) > 5: stop", "condition", 1),
    ("y' = integral(y(s)/(t - s), s, t - 1, t) | y(t < 0) = 1", "diverges", 0),
    ("y' = integral(y(s), s, -inf, t) | y(t < 0) = 1", "diverges", 0),
]


@pytest.mark.parametrize(("text", "words", "time"), FAILURES)
def test_failure(text, words, time):
    with pytest.raises(pyide.SolveError, match=words) as caught:
        solve(text, 5, rtol=1e-8)
    failure = caught.value
    if time is not None:
        assert failure.t == pytest.approx(time, abs=1e-5)
    assert f"t = {failure.t:.10g}" in str(failure)
    assert failure.solution.t[-1] == failure.t


def test_too_many_steps_keeps_the_partial_solution():
    with pytest.raises(pyide.SolveError, match="too many steps") as caught:
        solve("y' = cos(t) | y(0) = 0", 1000, max_steps=20)
    failure = pickle.loads(pickle.dumps(caught.value))
    assert failure.solution(failure.t / 2, "y") == pytest.approx(math.sin(failure.t / 2))


@pytest.mark.parametrize(
    ("definition", "words"),
    [("y(t - 1)", "history"), ("y(t + 0.1)", "future"), ("log(-y)", "NaN"),
     ("integral(y(s), s, 0, t + 0.1)", "future")],
)  # fmt: skip
def test_an_observed_definition_fails_when_it_is_read(definition, words):
    sol = solve(f"y' = 1 | y(0) = 1 | F = {definition}", 2)
    with pytest.raises(pyide.SolveError, match=words):
        sol(0.5, "F")


@pytest.mark.parametrize(
    "rate", ["cos(1000*t) - y(t - 1)", "cos(100*t) - integral(sin(y(s) - y(t)), s, 0, t)"]
)
def test_ctrl_c_stops_a_solve(rate):
    script = (
        "import pyide\n"
        f'model = pyide.Model("y\' = {rate}\\ny(t < 0) = 1")\n'
        "pyide.solve(model, (0, 0.1))\n"
        "import os, signal, threading\n"
        "threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT)).start()\n"
        "pyide.solve(model, (0, 1e9), max_steps=10**12)\n"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, timeout=60
    )
    assert done.returncode == -signal.SIGINT
    assert "KeyboardInterrupt" in done.stderr


@pytest.mark.parametrize("method", ["auto", "dopri5", "radau"])
@pytest.mark.parametrize(
    ("equation", "words"),
    [
        ("x' = P^2.5 - x", "of 'x' (is|turns) NaN.* reads 'P'"),
        ("x' = sqrt(1 - t)", "of 'x' turns NaN"),
        ("x' = asin(w)", "of 'x' turns NaN"),
    ],
)
def test_a_nan_names_its_equation(method, equation, words):
    table = ([0, 1, 2, 4, 6], [0, 0.2, 1.5, 4, 3])  # not negative, but its cubic spline is
    text = f"input P | w' = 1 | {equation} | z' = x | w(0) = 0 | x(0) = 0 | z(0) = 0"
    with pytest.raises(pyide.SolveError, match=words):
        solve(text, 6, inputs={"P": table}, method=method)


def test_the_advice_on_a_spike_that_outruns_time_gives_the_right_period():
    text = "V' = (exp(V + 50) - V - 45)/10 | V(0) = -65 | when V > {}: V = -65"
    with pytest.raises(pyide.SolveError, match=r"'V' has reached -1\d\.\d.* event on line 3"):
        pyide.solve(model(text.format(0)), (0, 100))
    period = quad(lambda v: 10 / (math.exp(v + 50) - v - 45), -65, 0, points=[-50])[0]
    sol = pyide.solve(model(text.format(-20)), (0, 100))
    assert sol.events[0] == pytest.approx(period * np.arange(1, 6), rel=1e-5)


def test_a_state_that_leaves_zero_is_not_blamed_for_the_nan_of_another():
    text = "x' = (t >= 1) | x(0) = 0 | y' = log(0.5 - (t >= 1)) | y(0) = 0 | when x > 5: x = 0"
    with pytest.raises(pyide.SolveError, match=r"'y'.*NaN"):
        solve(text, 3)

"""Timed and conditional events."""

import math

import numpy as np
import pytest
from support import error, solve

import pyide


def test_a_jump_is_continuous_from_the_right():
    sol = solve("y' = -y | y(0) = 1 | at 1, 2: y += 1", 3)
    assert sol(1, "y") == pytest.approx(1 + math.exp(-1))
    assert sol(1 - 1e-9, "y") == pytest.approx(math.exp(-1))
    assert sol["y"][list(sol.t).index(1)] == sol(1, "y")
    assert list(sol.events[0]) == list(sol.breakpoints) == [1, 2]


def test_timed_events_fire_at_both_ends_and_not_outside():
    sol = solve("n' = 0 | n(0) = 0 | at -1, 0, 3, 4: n += 1 | every 0.1 from -0.5: n += 100", 3)
    assert (sol(0, "n"), sol(3, "n"), sol.y[0, -1]) == (101, 3102, 3102)
    assert list(sol.events[0]) == [0, 3]


def test_a_rounding_error_neither_hides_an_event_nor_delays_it():
    sol = solve(
        "y' = -y(t - 0.1) | y(t < 0) = 1 | n' = 0 | n(0) = 0 | every 0.1 from 0.1: n += 1", 0.7
    )
    assert list(sol([0.3, 0.6, 0.7], "n")) == [3, 6, 7]


def test_actions_see_the_old_state_and_events_run_in_order():
    text = "a' = 0 | b' = 0 | a(0) = 1 | b(0) = 2 | at 1: a = b; b = a | when t >= 1: a = 10*a"
    assert list(solve(f"{text} | at 1: a -= 1", 2)(2)) == [19, 1]


def test_a_condition_that_starts_true_waits():
    sol = solve("x'' = -x | x(0) = 1 | x'(0) = 0 | n' = 0 | n(0) = 0 | when x > 0: n += 1", 12)
    assert sol.events[0] == pytest.approx([1.5 * math.pi, 3.5 * math.pi], rel=1e-9)


def test_an_event_that_makes_a_condition_true_fires_it_at_once():
    sol = solve("x' = 0 | x(0) = 0 | when x > 4: x = -1 | at 1: x = 5", 2)
    assert (sol(1, "x"), list(sol.events[0])) == (-1, [1])


def test_equality_fires_in_passing():
    sol = solve("x' = x | x(0) = 1 | when x == 2: x = 1", 2)
    assert sol.events[0] == pytest.approx([math.log(2), math.log(4)], rel=1e-9)


def test_compound_condition():
    sol = solve("x' = cos(t) | x(0) = 0 | when x < 0.5 and t > 1 and not t > 9: stop", 10)
    assert sol.t[-1] == pytest.approx(5 * math.pi / 6, rel=1e-9)


def test_stop_ends_the_solution_after_its_actions():
    sol = solve("x' = 1 | x(0) = 0 | when x > 1.5: x = 0; stop", 5, t_eval=[0, 1, 2, 3])
    assert list(sol.t) == [0, 1]
    assert sol(sol.events[0][0], "x") == 0


@pytest.mark.parametrize("method", ["auto", "dopri5", "radau"])
@pytest.mark.parametrize("floor", [0, 1])
def test_every_bounce_is_found(floor, method):
    text = f"h'' = -2 | h(0) = {floor + 1} | h'(0) = 0 | when h <= {floor}: h' = -0.5*h'"
    bounces = 3 - 2 * 0.5 ** np.arange(15)
    assert error(solve(text, bounces[-1] + 1e-5, method=method).events[0], bounces) < 1e-8


def test_jumps_pass_through_lags_and_integrals():
    text = (
        "x' = 0 | x(t < 0) = 0 | at 0, 1: x += 1 | y' = x(t - 0.7) | y(0) = 0 | z(0) = 0 | "
        "z' = integral(x(s)/(1 + t - s), s, t - 0.7, t) | late = x(t - 0.7)"
    )
    sol, t = solve(text, 3), np.linspace(0, 3, 31)

    def response(u):
        u = np.maximum(u, 0)
        v = np.minimum(u, 0.7)
        return (1 + v) * np.log1p(v) - v + (u - v) * math.log(1.7)

    assert error(sol(t, "y"), np.maximum(t - 0.7, 0) + np.maximum(t - 1.7, 0)) < 1e-12
    assert error(sol(t, "z"), response(t) + response(t - 1)) < 1e-9
    assert list(sol([0.69, 0.7, 1.69, 1.7], "late")) == [0, 1, 1, 2]


def test_conditions_and_actions_may_read_the_past():
    text = "x' = 1 | x(t < 0) = 0 | when integral(x(s), s, t - 1, t) > 2: x = x(t - 2); stop"
    sol = solve(text, 9)
    assert (sol.t[-1], sol.y[0, -1]) == pytest.approx((2.5, 0.5))


def test_integrate_and_fire():
    sol = solve("v' = 2 - v | v(0) = 0 | when v >= 1: v = 0", 1000)
    assert error(sol.events[0], math.log(2) * np.arange(1, 1443)) < 1e-9


def test_a_threshold_far_below_the_starting_value():
    sol = solve("y' = -y | y(0) = 1 | when y < 1e-30: stop", 100, atol=0)
    assert sol.t[-1] == pytest.approx(30 * math.log(10), rel=1e-9)


@pytest.mark.parametrize("method", ["auto", "radau"])
@pytest.mark.parametrize(
    ("text", "time"),
    [
        ("x' = -0.3 | x(0) = 1 | when x < 0: x = 0", 10 / 3),
        ("x' = x | x(0) = 1 | when x > top: x = top | top = 2", math.log(2)),
        ("x'' = -1 | x(0) = 1 | x'(0) = 0 | when x < 0: x = 0; x' = 0", math.sqrt(2)),
        ("x' = 1 | x(0) = 0 | top' = 0 | top(0) = 1 | when x > top: top = x", 1),
    ],
)
def test_a_state_that_is_put_back_on_its_threshold_does_not_pass_it(text, time, method):
    with pytest.raises(pyide.SolveError, match="make its rate 0") as caught:
        solve(text, 10, method=method)
    assert caught.value.t == pytest.approx(time, rel=1e-6)


def test_a_rate_of_zero_holds_a_state_at_its_bound():
    sol = solve("x' = rate if x > 0 or rate > 0 else 0 | rate = t - 2 | x(0) = 1", 4)
    assert sol([1.5, 4], "x") == pytest.approx([0, 2], abs=1e-9)


@pytest.mark.parametrize(
    "event",
    [
        "when x <= 0: x = 0",
        "when x < 0: x += dose | dose = 0",
        "when x < low: low = 0 | low' = 0 | low(0) = 0",
    ],
)
def test_a_condition_that_stays_true_fires_once(event):
    assert solve(f"x' = -1 | x(0) = 1 | {event}", 3).events[0] == pytest.approx([1])


def test_a_ball_may_be_put_on_the_floor_as_it_bounces():
    text = "h'' = -g | h(0) = 1 | h'(0) = 0 | when h < 0: h = 0; h' = -e*h' | g = 2 | e = 0.5"
    sol = solve(text, 1.5, sensitivities=["e", "g"], second_order=True)
    # h = (1 + e) sqrt(2 g) t - g t^2/2 - 1 - 2 e after the first bounce, at t = 1.
    found = [sol(1.5, "h"), *(sol.sensitivity(1.5, "h", *by) for by in ("e", "g", "eg"))]
    assert found == pytest.approx([0.25, 1, 0, 0.75], abs=1e-8)

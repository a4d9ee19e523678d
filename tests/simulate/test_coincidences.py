"""Breakpoints that meet, lags of zero, ties, and what happens at the two ends of the span."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.interpolate import PPoly
from support import model, solve

import pyide


def one_sided(text, end, wanted, **options):
    with pytest.warns(UserWarning, match="only one-sided derivatives"):
        return solve(text, end, sensitivities=wanted, **options)


class TestTheSolutionIsLeftAlone:
    def test_a_lag_sees_no_value_between_two_jumps_at_one_time(self):
        text = (
            "x' = 0 | x(t < 0) = 1 | at b: x = 0 | at 1: x = 1 | b = 1 | "
            "n' = 0 | n(0) = 0 | when x(t - 1) >= 0.5: n += 1"
        )
        with pytest.warns(UserWarning, match="one-sided"):
            assert solve(text, 3, sensitivities=["b"])(3, "n") == 0

    def test_a_lag_meets_the_end_of_a_window(self):
        """The method of steps, with the window as a state w' = x(t) - x(t - 2)."""
        pieces, state = [lambda t: [1.0]] * 2, [1.0, 2.0]
        for k in range(8):

            def rates(t, y, one=pieces[-1], two=pieces[-2]):
                return [-0.5 * one(t - 1)[0] - 0.3 * y[1], y[0] - two(t - 2)[0]]

            options = {"rtol": 1e-12, "atol": 1e-14, "dense_output": True}
            pieces.append(solve_ivp(rates, (k, k + 1), state, "DOP853", **options).sol)
            state = pieces[-1](k + 1)
        text = "x' = -0.5*x(t - a) - 0.3*integral(x(s), s, t - 2, t) | x(t < 0) = 1 | a = 1"
        sol = solve(text, 8, sensitivities=["a"])
        assert sol([6, 8], "x") == approx([pieces[7](6)[0], state[0]], abs=1e-8)

    @pytest.mark.parametrize(
        ("events", "value"),
        [
            ("when t > a and t < 1: y += 1", 1),
            ("when t > 1 and t < a: y += 1", 1),
            ("when t >= a and t <= 1: y += 1", 2),
            ("when t == a and t == 1: y += 1", 2),
            ("at a: y = 2*y | at 1: y += 1", 3),
            ("at 1: y += 1 | at a: y = 2*y", 4),
            ("when t >= a - 1: y += 1", 1),
            ("when t > a - 1: y += 1", 2),
        ],
    )
    def test_events_that_a_parameter_would_make_or_reorder(self, events, value):
        text = f"y' = 0 | y(0) = 1 | {events} | a = 1"
        assert solve(text, 2)(2, "y") == one_sided(text, 2, ["a"])(2, "y") == value


class TestLagOfZero:
    @pytest.mark.parametrize("method", ["auto", "radau"])
    @pytest.mark.parametrize("jump", ["D(0) = 1", "at 0: D += 1"])
    def test_after_a_jump_at_the_start(self, jump, method):
        """C = 1 - exp(lag - t)."""
        text = f"D' = -D | C' = D(t - lag) | D(t < 0) = 0 | C(0) = 0 | {jump} | lag = 0"
        sol = solve(text, 3, sensitivities=["lag"], second_order=True, method=method)
        assert sol.sensitivity(2, "C", "lag") == approx(-math.exp(-2))
        assert sol.sensitivity(2, "C", "lag", "lag") == approx(-math.exp(-2))

    def test_after_a_kink_at_the_start(self):
        """The dominant root and its residue give (1 - 3t + t^2) exp(-t)."""
        text = "y' = -y(t - tau) | y(t < 0) = 1 | tau = 0"
        sol = solve(text, 3, sensitivities=["tau"], second_order=True)
        assert sol.sensitivity(2, "y", "tau", "tau") == approx(-math.exp(-2))

    def test_that_grows_as_its_parameter_falls(self):
        text = "D' = -D | C' = D(t - (1 - p)) | D(t < 0) = 0 | D(0) = 1 | C(0) = 0 | p = 1"
        assert solve(text, 3, sensitivities=["p"]).sensitivity(2, "C", "p") == approx(math.exp(-2))

    def test_follows_all_the_events_of_an_instant(self):
        """z = t - 1 - lag."""
        text = (
            "x' = 0 | y' = 0 | z' = x(t - lag)*y | x(t < 0) = 0 | y(0) = 0 | z(0) = 0 | "
            "at 1: x += 1 | at 1: y += 1 | lag = 0"
        )
        assert solve(text, 2, sensitivities=["lag"]).sensitivity(2, "z", "lag") == approx(-1)


class TestAtTheStart:
    @pytest.mark.parametrize("pulse", ["lag <= t < lag + 1", "lag < t <= lag + 1"])
    def test_a_switch_has_the_derivative_from_above(self, pulse):
        """C(2) = exp(lag - 1) - exp(lag - 2) for lag >= 0."""
        sol = one_sided(f"C' = ({pulse}) - C | C(0) = 0 | lag = 0", 3, ["lag"])
        assert sol.sensitivity(2, "C", "lag") == approx(math.exp(-1) - math.exp(-2))

    def test_an_event_has_the_derivative_of_the_side_where_it_fires(self):
        sol = one_sided("C' = -C | C(0) = 0 | at lag: C += 1 | lag = 0", 3, ["lag"])
        assert sol.sensitivity(2, "C", "lag") == approx(math.exp(-2))

    def test_a_lag_that_starts_on_a_jump_of_the_history(self):
        text = "y' = y(t - a) | y(t < 0) = 0 if t < -1 else 1 | a = 1"
        assert one_sided(text, 0.5, ["a"]).sensitivity(0.5, "y", "a") == approx(-1)

    def test_a_kink_that_is_left_at_once_has_a_derivative(self):
        sol = solve("x' = 1 + max(x, 0) | x(0) = c | c = 0", 1, sensitivities=["c"])
        assert sol.sensitivity(1, "x", "c") == approx(math.e)

    def test_an_event_that_moves_with_the_start_has_a_derivative(self):
        sol = solve("C' = -C | C(t0) = 0 | at t0: C += 1 | t0 = 0", 3, sensitivities=["t0"])
        assert sol.sensitivity(2, "C", "t0") == approx(math.exp(-2))

    def test_a_rounding_error_does_not_decide_a_condition(self):
        text = "x' = 1 | x(0) = 0.1*k | n' = 0 | n(0) = 0 | when x > 0.3: n += 1 | k = 3"
        assert solve(text, 1)(1, "n") == 1


@pytest.mark.parametrize(
    ("event", "total"),
    [
        ("every 0.1 from 0: n += t <= 0.3", 4),
        ("every 0.7 from 0: n += t < 2.1", 3),
        ("every 0.7 from 0: n += t == 2.1", 1),
        ("every 0.7 from 0: n += floor(t/2.1)", 3 + 2 * 2),
    ],
)
def test_an_action_takes_a_time_within_rounding_of_a_threshold_as_on_it(event, total):
    assert solve(f"n' = 0 | n(0) = 0 | {event}", 5)(5, "n") == total


class TestAtTheEnd:
    @pytest.mark.parametrize("end", [100, 150])
    def test_an_event_fires(self, end):
        text = "due' = 0 | due(0) = 100 | c' = 0 | c(0) = 0 | when due - t <= 0: due += 100; c = 1"
        assert solve(text, end)(100, "c") == 1

    def test_sliding_that_would_begin_there_is_no_failure(self):
        assert solve("y' = 1 if y < 1 else -1 | y(0) = 0", 1)(1, "y") == approx(1)


class TestTies:
    @pytest.mark.parametrize(
        "text",
        [
            "y' = -max(a, 1)*y | y(0) = 1",
            "y' = -min(a, 3*0.1/0.3)*y | y(0) = 1",
            "y' = -abs(a - 1) | y(0) = 1",
            "y' = -y if a > 1 else y | y(0) = 1",
            "y' = -y | y(0) = floor(a)",
            "y' = -y | y(0) = 1 | at max(a, 1): y += 1",
            "y' = -y | y(0) = 1 | F = y*max(a, 1)",
            "y' = 0 | y(0) = 1 | at 1: y = max(y, a)",
            "y' = 0 | y(0) = 1 | at a: y += t > 1",
            "y' = 0 | y(t < 0) = 0 | y(0) = 1 | at 1: y += y(t - a)",
            "x' = 0 | x(0) = 1 | y' = max(x, a) | y(0) = 0",
            "x' = a - 1 - abs(x) | x(0) = 0",
            "x' = a - 1 - t | x(0) = 1 | y' = x > 1 | y(0) = 0",
            "x' = a - 1 - t + (x(t - 1) > 1) | x(t < 0) = 1",
            "x' = 0 | x(0) = 1 | y' = integral(max(x(s), a)/(1 + t - s), s, 0, t) | y(0) = 0",
            "y' = integral(exp(s - t)*max(y(s) - a, 0), s, -inf, t) + 1 | y(t < 0) = 1",
            "y' = integral(exp(s - t)*abs(y(s) - a), s, -inf, t) | y(t < 0) = t < -1",
            "y' = ((1 if t > 1 else 0) if t > a else 0) | y(0) = 0",
            "y' = ((1 if t > a else 0) if t > 1 else 0) | y(0) = 0",
            "x' = 0 | x(t < 0) = 0 | at a: x += 1 | at 1: x += 2 | y' = x(t - 0.5)^2 | y(0) = 0",
            "x' = 0 | x(t < 0) = 1 | at a: x = 2*x | at 1: x = 3*x | y' = x(t - 0.5) | y(0) = 0",
        ],
    )
    def test_warn(self, text):
        text += " | a = 1"
        assert one_sided(text, 2, ["a"])(2) == approx(solve(text, 2)(2))

    @pytest.mark.parametrize(
        ("text", "derivative"),
        [
            ("y' = max(a, 0.5) + max(b, 1) | y(0) = 0 | b = 1", 2),
            ("y' = max(a, 1) if b > 2 else a | y(0) = 0 | b = 1", 2),
            ("x' = 0 | x(0) = a | y' = max(x, a) | y(0) = 0", 2),
            ("x' = -1.3 if x > 0 else 0 | x(0) = a | y' = x | y(0) = 0", 1 / 1.3),
            ("y' = exp((1 - a)*t) | y(0) = 0", -2),
            ("x' = a*t | x(0) = 1 | y' = a*(x > 1) | y(0) = 0", 2),
            ("y' = sin(2*pi*t) > 0.9*a | y(0) = 0", -1.8 / math.pi / math.sqrt(0.19)),
            ("x' = 0 | x(t < 0) = 0 | at a: x += 1 | at 1: x += 2 | y' = x(t - .5) | y(0) = 0", -1),
        ],
    )  # fmt: skip
    def test_that_change_nothing_do_not(self, text, derivative):
        sol = solve(f"{text} | a = 1", 2, sensitivities=["a"])
        assert sol.sensitivity(2, "y", "a") == approx(derivative)

    @pytest.mark.parametrize(
        "definition",
        ["max(y, 1)", "y(t - 0.2) >= 1", "floor(y)", "integral(abs(y(s) - 1), s, t - 1, t)"],
    )
    def test_in_a_definition_warn_when_it_is_read(self, definition):
        text = f"y' = b*(t > 1) | y(t < 0) = a | F = {definition} | a = 1 | b = 0.3"
        sol = solve(text, 3, sensitivities=["a", "b"])
        with pytest.warns(UserWarning, match=r"at t = 0\.5 .* 'F' is at a tie"):
            sol.sensitivity([2.5, 0.5], "F", "a")
        assert sol.sensitivity(0.5, "F", "b") == 0
        assert sol.sensitivity(2.5, "F", "a") == approx(definition.startswith(("max", "int")) + 0)

    def test_reading_on_a_moving_jump_that_a_fixed_one_hides(self):
        text = "y' = t > a | y(0) = 0 | at 1: y += 1 | a = 1"
        sol = solve(text, 2, sensitivities=["a"])
        assert list(sol.breakpoints) == [1]
        with pytest.warns(UserWarning, match="one-sided"):
            sol.sensitivity(1, "y", "a")


class TestArmedOnItsThreshold:
    @pytest.mark.parametrize("rtol", [1e-4, 1e-6, 1e-9])
    @pytest.mark.parametrize("rate", [10, 1000, 1e5])
    @pytest.mark.parametrize(
        "release", ["x < 0.2 and F == 2", "F == 2 and x < 0.2", "F == 2 and 5*x <= 1"]
    )
    def test_an_event_waits_for_the_return(self, release, rate, rtol):
        text = (
            f"x' = {rate}*(sin(t) - x) | x(0) = 0 | F' = 0 | F(0) = 1 | "
            f"when x > 0.2 and F == 1: F = 2 | when {release}: F = 0"
        )
        falls = math.pi - math.asin(0.2 * math.hypot(1, 1 / rate)) + math.atan(1 / rate)
        assert solve(text, 4, rtol=rtol).events[1] == approx([falls], rel=100 * rtol)


class TestDecidedByAnError:
    """Each state tends to its threshold and never reaches it."""

    @pytest.mark.parametrize("method", ["auto", "radau"])
    @pytest.mark.parametrize(
        "text",
        [
            "C' = -C | C(0) = 1 | n' = C > 0",
            "C' = -C | C(0) = 1 | n' = 0 | when C <= 0: n += 1",
            "C' = -C | C(0) = 1 | n' = 1 | when C <= 0: stop",
            "C' = 1 - C | C(0) = 0 | n' = floor(C)",
        ],
    )
    def test_a_condition_that_matters_warns(self, text, method):
        with pytest.warns(UserWarning, match="own error may have changed it"):
            pyide.solve(model(f"{text} | n(0) = 0"), (0, 60), method=method, atol=1e-12)

    @pytest.mark.parametrize("method", ["auto", "radau"])
    def test_the_default_atol_follows_a_decay_that_decides(self, method):
        decay = model("C' = -C | C(0) = 1 | n' = C > 0 | n(0) = 0")
        assert pyide.solve(decay, (0, 60), method=method)(60, "n") == approx(60)

    def test_in_a_batch_too(self):
        decay = model("C' = -k*C | C(0) = 1 | n' = C > 0 | n(0) = 0")
        with pytest.warns(UserWarning, match="in run 1, .* own error"):
            pyide.solve_many(decay, (0, 60), params={"k": [0.1, 1]}, t_eval=[60], atol=1e-12)

    def test_a_guard_does_not(self):
        guarded = model("C' = -C | C(0) = 1 | n' = C^1.5 if C > 0 else 0 | n(0) = 0")
        assert pyide.solve(guarded, (0, 60))(60, "n") == approx(2 / 3, rel=1e-5)

    def test_the_advice_gives_the_right_time(self):
        decay = model("C' = -C | C(0) = 1 | when C < 1e-20: stop")
        assert pyide.solve(decay, (0, 60), atol=1e-27).t[-1] == approx(20 * math.log(10))


class TestUnderAnIntegral:
    @pytest.mark.parametrize("start", [0, 1_700_000_000])
    def test_a_threshold_moves_its_cut(self, start):
        """x = exp(-t) is above a until -log(a), so y(2) = 2 - L^2/2 + 2L with L = -log(a)."""
        text = (
            f"x' = -x | x(t < {start}) = 1 | y' = integral(x(s) > a, s, t - 2, t) | "
            f"y({start}) = 0 | a = 0.5"
        )
        sol = pyide.solve(model(text), (start, start + 2), sensitivities=["a"])
        assert sol.sensitivity(start + 2, "y", "a") == approx(-2 * (2 - math.log(2)), rel=1e-4)

    @pytest.mark.parametrize("method", ["auto", "radau"])
    @pytest.mark.parametrize(
        ("signal", "periods", "level"),
        [
            ("sin(2*pi*s)", 1, 0),
            ("sin(2*pi*s)", 1, 0.5),
            ("sin(2*pi*s)", 3, 0.999),
            ("x(s)", 1, 0.3),
        ],
    )
    def test_a_window_of_whole_periods(self, signal, periods, level, method):
        """A sine spends the share acos(c)/pi of its time above c."""
        text = (
            "x' = 2*pi*cos(2*pi*t) | x(t < 0) = sin(2*pi*t) | y(0) = 0 | "
            f"y' = integral({signal} > c, s, t - {periods}, t) | c = {level}"
        )
        sol = pyide.solve(model(text), (0, 2.9), sensitivities=["c"], method=method)
        exact = -2.9 * periods / (math.pi * math.sqrt(1 - level**2))
        assert sol.sensitivity(2.9, "y", "c") == approx(exact, rel=1e-4)

    def test_the_phase_of_whole_periods_changes_nothing(self):
        text = "y' = integral(sin(2*pi*(s - c)) > 0, s, t - 2, t) | y(0) = 0 | c = 0.1"
        sol = pyide.solve(model(text), (0, 5), sensitivities=["c"])
        assert sol.sensitivity(5, "y", "c") == approx(0, abs=1e-5)

    @pytest.mark.parametrize(
        ("integral", "history", "area"),
        [
            ("y(s) < 1, s, t - 1, t", "1 | y(0) = 0.25", 0.125),
            ("y(s) > 1, s, t - 2, t - 1", "2 if t > -1 else 0", 0.125),
            ("y(s) >= 1, s, t - 2, t", "1 if t > -1 else 0", 0.625),
        ],
    )
    def test_a_leap_at_a_threshold_or_a_limit(self, integral, history, area):
        text = f"y' = a*integral({integral}) | y(t < 0) = {history} | a = 1"
        assert solve(text, 0.5, sensitivities=["a"]).sensitivity(0.5, "y", "a") == approx(area)


@pytest.mark.parametrize("power", range(-12, 13, 3))
def test_a_lag_that_leaves_a_threshold_fires_nothing_in_any_unit(power):
    start, end = float(f"2020e{power}"), float(f"2024e{power}")
    text = f"x' = -2e{-power}*x | x(t < {start}) = 1 | when x(t - 1.5e{power}) > 1: x += 0.5"
    assert not solve(text, end, start).events[0].size


class TestBranchesNotTaken:
    @pytest.mark.parametrize("term", ["max(x, 1)", "x(t - 0.5)", "floor(x)"])
    def test_an_action_shares_a_switch_with_one(self, term):
        text = f"x' = 1 | x(t < 0) = 0 | y' = {term} if t < 0.2 else 0 | y(0) = 0"
        exact = {"max(x, 1)": 2.5, "x(t - 0.5)": 2, "floor(x)": 2}[term]
        assert solve(f"{text} | at 2.5: y = {term}", 3)(3, "y") == approx(exact)

    @pytest.mark.parametrize(
        "late",
        [
            "x' = 5*cos(5*t) + (0.01*(x(t - 16*pi) - x) if t > 200 else 0)",
            "x' = 5*cos(5*t) | at 250: x = x(t - 16*pi)",
            "x' = 5*cos(5*t) | at 250: x += integral(x(s), s, t - 16*pi, t)",
        ],
    )
    def test_flat_memory_keeps_what_a_late_lag_will_read(self, late):
        """x = sin(5t), whose period divides the lag."""
        sol = solve(f"{late} | x(t < 0) = sin(5*t)", 300, t_eval=[300], dense_output=False)
        assert sol["x"][0] == approx(math.sin(1500), abs=1e-7)


class TestAfterALongRest:
    def test_a_train_of_events_does_not_pile_up(self):
        text = "v' = t > 1e9 | v(0) = 0 | when v >= 1: v = 0"
        assert solve(text, 1e9 + 300.5).events[0] - 1e9 == approx(np.arange(1, 301), abs=1e-3)

    def test_timed_breakpoints_do_not_pile_up(self):
        text = "n' = 0 | n(0) = 0 | every 0.01 from 1e9: n += 1"
        assert solve(text, 1e9 + 3.005)(1e9 + 3.005, "n") == 301

    def test_bounces_still_do(self):
        text = "h'' = -2*(t > 1e3) | h(0) = 2 | h'(0) = 0 | when h < 1: h' = -0.5*h'"
        with pytest.raises(pyide.SolveError, match="pile up") as failure:
            solve(text, 1e3 + 4)
        assert failure.value.t == approx(1e3 + 3, abs=1e-5)

    @pytest.mark.parametrize(("rest", "unit"), [(0, 1), (1e7, 1), (0, 1e-12)])
    def test_a_lag_that_turns_negative_is_refused(self, rest, unit):
        text = (
            f"a' = -(t > {rest})/{unit} | a(0) = 1 | y' = y(t - {unit}*a)*(t > {rest})/{unit} | "
            "y(t < 0) = 1"
        )
        with pytest.raises(pyide.SolveError, match="future") as failure:
            solve(text, rest + 2 * unit, rtol=1e-6)
        assert failure.value.t == approx(rest + unit, abs=1e-3 * unit)

    def test_so_is_a_definition_that_reads_ahead(self):
        text = "y' = sin(t - 1e7) if t > 1e7 else 0 | y(0) = 0 | ahead = y(t + lead) | lead = 1"
        sol = solve(text, 1e7 + 10, rtol=1e-6)
        with pytest.raises(pyide.SolveError, match="future"):
            sol(1e7 + 5, "ahead")


@pytest.mark.parametrize(
    "text",
    [
        "y' = integral(y(s) > b, s, t - 1, t) | y(t < 0) = 1 | y(0) = 0.25 | b = 0.25",
        "x' = y(t - b) - x | y' = -integral(x(s) >= 1, s, t - 2, t - 0.5)/2 | x(t < 0) = 1 | "
        "y(t < 0) = 0 | y(0) = 0.5 | b = 0",
        # It leaps there, and only then does the lag of zero make its sensitivity jump.
        "x' = y(t - b) | y' = -integral(x(s) >= 1, s, t - 2, t) | x(t < 0) = 0 | x(0) = 1 | "
        "y(t < 0) = 0 | y(0) = 0.25 | b = 0",
        # It leaves at a tangent, and for b < 1 would first dip below.
        "x' = 2 - y/b - x | y' = -integral(x(s) >= 1, s, t - 2, t)/4 - y | x(t < 0) = 1 | "
        "y(t < 0) = 1 | b = 1",
    ],
)
def test_a_condition_under_an_integral_that_starts_on_its_threshold_warns(text):
    with pytest.warns(UserWarning, match="one-sided"):
        solve(text, 3, sensitivities=["b"])


@pytest.mark.parametrize("wanted", [["a", "b"], ["b", "a"]])
@pytest.mark.parametrize(
    "text",
    [
        "z' = b <= t < a | z(0) = 0 | a = 0 | b = 0",
        "z' = (b <= t < a)*(t >= 1) | z(0) = 0 | a = 1 | b = 1",
        "z' = (b <= t < a)*(t < 1) | z(0) = 0 | a = 1 | b = 1",
    ],
)
def test_three_times_that_meet_warn_whichever_parameter_comes_first(text, wanted):
    """The window opens in only one of the six orders of its ends and a third time."""
    assert one_sided(text, 2, wanted)(2, "z") == 0


@pytest.mark.parametrize(
    ("reader", "exact"),
    [
        ("x' = 0 | x(0) = 0 | every 0.3 from 0: x += u", 1),
        ("x' = u(0.3*floor(t/0.3)) | x(0) = 0", 0.3),
        ("x' = 0 | x(0) = 0 | at 1.2: x = u(t - 0.3)", 1),
        ("y' = 0 | y(0) = 0 | x = u(0.3*3 + (t - 1.3))", 1),
    ],
)
def test_a_table_is_read_on_a_knot_that_rounding_falls_short_of(reader, exact):
    inputs = {"u": PPoly([[0, 0, 0, 1, 0]], [0, 0.3, 0.6, 0.9, 1.2, 1.5])}
    assert solve(f"input u | {reader}", 1.3, inputs=inputs)(1.3, "x") == approx(exact)


def test_a_lag_sees_a_value_that_is_left_at_once_with_sensitivities_too():
    text = "x' = -x | x(t < 0) = 1 | when x(t - a) >= 1: x = 0 | when t > 1: x = 1 | a = 0.5"
    assert solve(text, 3, sensitivities=["a"], second_order=True)(1.6, "x") == 0


@pytest.mark.parametrize("rate", ["k*max(1 - y, 0)", "k*(1 - y) if y < 1 else 0"])
@pytest.mark.parametrize("options", [{}, {"rtol": 1e-3}, {"atol": 1e-8}])
def test_a_state_that_only_tends_to_a_kink_has_two_sided_derivatives(rate, options):
    text, t = f"y' = {rate} | y(0) = 0 | k = 1", np.linspace(0, 100, 51)
    sol = pyide.solve(model(text), (0, 100), sensitivities=["k"], **options)
    exact = t * np.exp(-t)
    assert sol.sensitivity(t, "y", "k") == pytest.approx(exact, abs=options.get("rtol", 1e-6))


FILLING = "x' = 10*dose/cosh((t - 2)/0.05)^2 - max(x - 0.5, 0) | x(0) = 0 | at 3: x = x"


@pytest.mark.parametrize("options", [{}, {"method": "radau"}, {"rtol": 1e-10}])
def test_a_smooth_dose_that_just_reaches_a_kink_is_a_tie(options):
    with pytest.warns(UserWarning, match="one-sided"):
        pyide.solve(model(f"{FILLING} | dose = 0.5"), (0, 4), sensitivities=["dose"], **options)


def test_a_smooth_dose_that_stops_short_of_a_kink_is_no_tie():
    sol = pyide.solve(model(f"{FILLING} | dose = 0.49999"), (0, 4), sensitivities=["dose"])
    assert sol.sensitivity(4, "x", "dose") == approx(1)
